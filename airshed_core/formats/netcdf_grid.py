"""The variables of a NetCDF file that lie on a latitude–longitude grid, and their axes."""

from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from airshed_core.arrays import Floats, Ints
from airshed_core.errors import UserError, suggest
from airshed_core.formats.netcdf_file import decode_times, filled, opened
from airshed_core.geodesy import unbroken
from airshed_core.grids import Grid
from airshed_core.time import NO_TIME, spoken

MAX_CELLS = 200_000_000
_AXES = {
    "latitude": ("lat", "latitude", "degrees_north", "degree_north", "degree_n", "degrees_n"),
    "longitude": ("lon", "longitude", "degrees_east", "degree_east", "degree_e", "degrees_e"),
}


class NoSuchStep(UserError):
    """The grid is sound, but does not reach the time."""


@dataclass(frozen=True)
class Axis:
    """Latitudes or longitudes in ascending order, which `order` also puts the file's values in."""

    dimension: str
    centres_deg: Floats
    order: Ints
    variable: Any


def gridded_names(dataset: Any) -> list[str]:
    """The numeric variables that have both a latitude and a longitude axis."""
    north, east = ({found.dimensions[0] for found in _candidates(dataset, axis)} for axis in _AXES)
    names = [
        name
        for name, variable in dataset.variables.items()
        if np.dtype(variable.dtype).kind in "fiu"
        and any(a in north and b in east for a, b in permutations(set(variable.dimensions), 2))
    ]
    if not names:
        raise UserError("has no variable on a latitude–longitude grid.")
    return names


def gridded_variable(dataset: Any, name: str | None, among: list[str] | None = None) -> Any:
    """Without a name, the file's only one, or the only one `among` some."""
    gridded = gridded_names(dataset)
    choices = among or gridded
    if name is None and len(choices) > 1:
        raise UserError(f"has several gridded variables. Name one of {', '.join(choices[:20])}.")
    if name is not None and name not in gridded:
        raise UserError(f"has no gridded variable {name!r}. {suggest(name, gridded)}")
    return dataset.variables[name or choices[0]]


def axes_of(dataset: Any, variable: Any) -> tuple[Axis, Axis]:
    """The latitudes and longitudes of a gridded variable."""
    found = []
    for axis in _AXES:
        coordinate = next(
            c for c in _candidates(dataset, axis) if c.dimensions[0] in variable.dimensions
        )
        if not 0 < len(coordinate) <= MAX_CELLS:
            raise UserError(f"has {len(coordinate):,} {axis}s.")
        centres = filled(coordinate[:])
        if not (np.abs(centres) <= (90.001 if axis == "latitude" else 720)).all():
            raise UserError(f"its {coordinate.name} is not a {axis} in degrees throughout.")
        if axis == "longitude":
            centres = unbroken(centres)
        order = np.argsort(centres)
        # Only longitudes may start part of the way along, where a grid was cut and sorted.
        breaks = np.count_nonzero(np.abs(np.diff(order)) != 1)
        if breaks > (axis == "longitude") or not (np.diff(centres[order]) > 0).all():
            raise UserError("its latitudes or longitudes are not in order.")
        found.append(Axis(coordinate.dimensions[0], centres[order], order, coordinate))
    return found[0], found[1]


def read_grid(path: Path, variable: str | None = None, *, time: int | None = None) -> Grid:
    """Of a variable with several times, the step nearest to `time`, which is then needed."""
    with opened(path) as dataset:
        return _grid(dataset, variable, time)


def _candidates(dataset: Any, axis: str) -> list[Any]:
    """The variables that could be this axis, the likeliest first: `lat` may be a mere index."""
    found = []
    for name, variable in dataset.variables.items():
        words = (name, getattr(variable, "standard_name", ""), getattr(variable, "units", ""))
        signs = [str(word).strip().lower() in _AXES[axis] for word in words]
        if variable.ndim == 1 and any(signs) and np.dtype(variable.dtype).kind in "fiu":
            found.append(((signs[2], signs[1], name.lower() == axis), variable))
    if not found:
        raise UserError(f"has no {axis} axis. A projected grid must first be put on degrees.")
    return [variable for _, variable in sorted(found, key=lambda pair: pair[0], reverse=True)]


def _grid(dataset: Any, name: str | None, time: int | None) -> Grid:
    variable = gridded_variable(dataset, name)
    north, east = axes_of(dataset, variable)
    sizes = len(north.centres_deg), len(east.centres_deg)
    if min(sizes) < 2 or sizes[0] * sizes[1] > MAX_CELLS:
        raise UserError(f"its grid should have from 2 by 2 to {MAX_CELLS:,} cells. Cut it down.")
    index = [
        slice(None) if along in (north.dimension, east.dimension) else _step(dataset, along, time)
        for along in variable.dimensions
    ]
    values = np.ma.filled(variable[tuple(index)].astype(np.float32), np.nan)
    if variable.dimensions.index(north.dimension) > variable.dimensions.index(east.dimension):
        values = values.T
    unit = str(getattr(variable, "units", ""))
    values = values[np.ix_(north.order, east.order)]
    return Grid(north.centres_deg, east.centres_deg, values, variable.name, unit)


def _step(dataset: Any, dimension: str, time: int | None) -> int:
    size, clock = len(dataset.dimensions[dimension]), dataset.variables.get(dimension)
    if size == 1:
        return 0
    if time is None or "since" not in str(getattr(clock, "units", "")):
        raise UserError(f"its variable also has {size} steps of {dimension}. Keep one.")
    steps = decode_times(clock, any_calendar=True)
    steps = np.where(steps == NO_TIME, np.inf, steps)
    nearest = int(np.abs(steps - time).argmin())
    if abs(steps[nearest] - time) > np.abs(np.diff(steps)).max():
        raise NoSuchStep(f"has no step of {dimension} near {spoken(time)}.")
    return nearest
