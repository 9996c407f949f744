"""One variable of a NetCDF file on a latitude–longitude grid, such as terrain or soil moisture."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from airshed_core.arrays import Floats
from airshed_core.errors import UserError, naming, suggest

MAX_CELLS = 200_000_000
_AXES = {
    "latitude": ("lat", "latitude", "degrees_north", "degree_north", "degree_n", "degrees_n"),
    "longitude": ("lon", "longitude", "degrees_east", "degree_east", "degree_e", "degrees_e"),
}


@dataclass(frozen=True)
class Grid:
    """Cell centres ascend, and `values` is (latitude, longitude) with NaN where it is missing."""

    latitude_deg: Floats
    longitude_deg: Floats
    values: Floats
    name: str
    unit: str

    def at(self, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        """Interpolated between the cells' centres. NaN outside the cells."""
        (row, north), (column, east) = self._located(latitude_deg, longitude_deg)
        total = np.zeros(np.shape(north))
        for up, right in ((0, 0), (0, 1), (1, 0), (1, 1)):
            weight = (north if up else 1 - north) * (east if right else 1 - east)
            total += np.where(weight == 0, 0, weight * self.values[row + up, column + right])
        return total

    def cell_at(self, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        """The value of the cell that each place lies in. NaN outside the cells."""
        (row, north), (column, east) = self._located(latitude_deg, longitude_deg)
        values = self.values[row + (north > 0.5), column + (east > 0.5)]
        return np.where(np.isnan(north + east), np.nan, values.astype(float))

    def _located(self, latitude_deg: Floats, longitude_deg: Floats) -> list[tuple[Any, Floats]]:
        west_deg = self.longitude_deg[0] - (self.longitude_deg[1] - self.longitude_deg[0]) / 2
        return [
            _places(self.latitude_deg, latitude_deg),
            _places(self.longitude_deg, (longitude_deg - west_deg) % 360 + west_deg),
        ]


def read_grid(path: Path, variable: str | None = None, *, time: int | None = None) -> Grid:
    """Of a variable with several times, the step nearest to `time`, which is then needed."""
    with naming(path):
        try:
            dataset = netCDF4.Dataset(path)
        except OSError as error:
            raise UserError(f"cannot be read as NetCDF: {error.strerror or error}.") from None
        with dataset:
            return _grid(dataset, variable, time)


def _grid(dataset: Any, name: str | None, time: int | None) -> Grid:
    axes = [_axis(dataset, axis) for axis in _AXES]
    dimensions = [axis.dimensions[0] for axis in axes]
    gridded = [n for n, own in dataset.variables.items() if set(dimensions) <= set(own.dimensions)]
    if dimensions[0] == dimensions[1] or not gridded:
        raise UserError("has no variable on a latitude–longitude grid.")
    if name is None and len(gridded) > 1:
        raise UserError(f"has several gridded variables. Name one of {', '.join(gridded[:20])}.")
    if name is not None and name not in gridded:
        raise UserError(f"has no gridded variable {name!r}. {suggest(name, gridded)}")
    variable = dataset[name or gridded[0]]
    if not min(map(len, axes)) >= 2 or len(axes[0]) * len(axes[1]) > MAX_CELLS:
        raise UserError(f"its grid should have from 2 by 2 to {MAX_CELLS:,} cells. Cut it down.")
    index = [
        slice(None) if own in dimensions else _step(dataset, own, time)
        for own in variable.dimensions
    ]
    values = np.ma.filled(variable[tuple(index)].astype(np.float32), np.nan)
    if variable.dimensions.index(dimensions[0]) > variable.dimensions.index(dimensions[1]):
        values = values.T
    latitude, longitude = (np.ma.filled(axis[:].astype(float), np.nan) for axis in axes)
    longitude = np.unwrap(longitude, period=360)
    rows, columns = (
        slice(None, None, 1 if own[-1] > own[0] else -1) for own in (latitude, longitude)
    )
    latitude, longitude = latitude[rows], longitude[columns]
    if not ((np.diff(latitude) > 0).all() and (np.diff(longitude) > 0).all()):
        raise UserError("its latitudes or longitudes are not in order.")
    unit = str(getattr(variable, "units", ""))
    return Grid(latitude, longitude, values[rows, columns], variable.name, unit)


def _axis(dataset: Any, axis: str) -> Any:
    for name, variable in dataset.variables.items():
        words = {name, getattr(variable, "units", ""), getattr(variable, "standard_name", "")}
        if variable.ndim == 1 and {str(word).lower() for word in words} & set(_AXES[axis]):
            return variable
    raise UserError(f"has no {axis} axis. A projected grid must first be put on degrees.")


def _step(dataset: Any, dimension: str, time: int | None) -> int:
    size, clock = len(dataset.dimensions[dimension]), dataset.variables.get(dimension)
    if size == 1:
        return 0
    if time is None or "since" not in str(getattr(clock, "units", "")):
        raise UserError(f"its variable also has {size} steps of {dimension}. Keep one.")
    wanted = np.datetime64(time, "ns").astype("datetime64[us]").item()
    try:
        number = netCDF4.date2num(wanted, clock.units, getattr(clock, "calendar", "standard"))
    except ValueError as error:
        raise UserError(f"its times cannot be read: {error}.") from None
    steps = np.ma.filled(clock[:].astype(float), np.inf)
    nearest = int(np.abs(steps - number).argmin())
    if abs(steps[nearest] - number) > np.abs(np.diff(steps)).max():
        raise UserError(f"has no step of {dimension} near {wanted:%Y-%m-%d %H:%M}.")
    return nearest


def _places(centres: Floats, wanted: Floats) -> tuple[Any, Floats]:
    """The centre before each, and the share of the way to the next. The outer cells are level."""
    reach = np.diff(centres)[[0, -1]] / 2
    inside = (wanted >= centres[0] - reach[0]) & (wanted <= centres[-1] + reach[1])
    place = np.interp(np.where(inside, wanted, centres[0]), centres, np.arange(len(centres)))
    before = np.minimum(place.astype(np.int64), len(centres) - 2)
    return before, np.where(inside, place - before, np.nan)
