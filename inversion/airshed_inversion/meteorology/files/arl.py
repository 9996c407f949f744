"""Meteorology in NOAA's ARL format, as HYSPLIT and STILT read it: a file and its grid."""

import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
from pyproj import Proj
from pyproj.exceptions import ProjError

from airshed_core.arrays import Floats, Ints
from airshed_core.errors import UnreadableFile, naming
from airshed_core.geodesy import wrapped
from airshed_core.time import spoken
from airshed_inversion.meteorology.files import arl_records as records
from airshed_inversion.meteorology.files.arl_fields import USED, Fields
from airshed_inversion.meteorology.files.arl_records import Layout
from airshed_inversion.meteorology.files.arl_weather import ECMWF_SOURCES, weather
from airshed_inversion.meteorology.files.arl_wrf import has_mean_winds
from airshed_inversion.meteorology.files.heat_flux import WeatherSource
from airshed_inversion.meteorology.model_grid import WHOLE, ModelGrid, Window
from airshed_inversion.meteorology.weather import Weather

_EARTH_RADIUS_M = 6_371_200.0  # NCEP's sphere
_DOWNWARD_SOURCES = ("EDAS", "ETA")
_EITHER_WAY_SOURCES = (*ECMWF_SOURCES, "NARR", "NAM")


class ArlFile(WeatherSource):
    """One file. It pickles, and holds nothing open."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        with self._opened() as file:
            found = list(records.periods(file, USED))
            # Of a time that joined files both hold, the first is kept.
            by_time = {period.time: period for period in reversed(found) if not period.missing}
            self._periods = [by_time[time] for time in sorted(by_time)]
            first = (self._periods or found)[0]
            _check_alike(first, self._periods)
            index = records.read_index(file, first)
        self.source = first.source
        self.times: Ints = np.array(sorted(by_time), np.int64)
        self.missing_times = sum(period.missing for period in found)
        self.has_mean_winds = False
        if ("MUU0", 0) in index.entries and self._periods:
            with self.fields(len(self.times) - 1) as fields:
                self.has_mean_winds = has_mean_winds(fields)
        self.grid_key: Hashable = (first.layout, index.heights[1:], self.has_mean_winds)

    def grid(self, step: int) -> ModelGrid:
        with naming(self.path):
            return model_grid(self._periods[step].layout)

    def stored(self, step: int, window: Window) -> Weather:
        with self.fields(step, window) as fields:
            return weather(fields)

    @property
    def usual_sign(self) -> int:
        if self.source.upper().startswith(_EITHER_WAY_SOURCES):
            return 0
        return -1 if self.source.upper().startswith(_DOWNWARD_SOURCES) else 1

    @contextmanager
    def fields(self, step: int, window: Window = WHOLE) -> Iterator[Fields]:
        """The variables under their own names and in their own units."""
        period = self._periods[step]
        layout = period.layout
        rows, columns = range(layout.rows)[window[0]], range(distinct_columns(layout))[window[1]]
        if rows.step != 1 or columns.step != 1 or not (rows and columns):
            raise ValueError(f"{window} is not a block of the grid.")
        with self._opened() as file:
            index, status = records.read_index(file, period), os.fstat(file.fileno())

            def unpack(name: str, level: int, rows: range, columns: range) -> Floats:
                entry = index.entries[name, level]
                packing = _packing(self.path, (status.st_ino, status.st_ctime_ns), period, entry)
                return records.unpack(file, layout, entry, packing, rows, columns)

            grid = partial(model_grid, layout)
            yield Fields(period.source, layout, index, unpack, grid, rows, columns)

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        with naming(self.path):
            try:
                with self.path.open("rb", buffering=0) as file:
                    yield file
            except OSError as error:
                raise UnreadableFile(f"it cannot be read: {error.strerror}.") from None


@lru_cache(maxsize=4)
def model_grid(layout: Layout) -> ModelGrid:
    spacing_km = layout.numbers[4]
    latitude, longitude = _projected(layout) if spacing_km else _regular(layout)
    return ModelGrid(latitude, wrapped(longitude))


def distinct_columns(layout: Layout) -> int:
    """Without a last column that repeats the first, round the globe."""
    step_deg, spacing_km = layout.numbers[3:5]
    repeats = not spacing_km and abs((layout.columns - 1) * step_deg - 360) < step_deg / 2
    return layout.columns - repeats


def _regular(layout: Layout) -> tuple[Floats, Floats]:
    north, east, step_north, step_east, *_, south, west, _ = layout.numbers
    top = south + step_north * (layout.rows - 1)
    if min(step_north, step_east) <= 0 or south < -90 or top > 90 + step_north / 10:
        raise _impossible(layout)
    latitude = _axis(south, step_north, north - top, layout.rows)
    beyond_deg = wrapped(east - west - step_east * (layout.columns - 1))
    longitude = _axis(west, step_east, beyond_deg, layout.columns)[: distinct_columns(layout)]
    rows, columns = np.meshgrid(np.minimum(latitude, 90), longitude, indexing="ij")
    return rows, columns


def _axis(first: float, step: float, corner_miss: float, count: int) -> Floats:
    """A step such as 1/3 is rounded in the index, and the far corner restores it."""
    if abs(corner_miss) < step / 2:
        step += corner_miss / (count - 1)
    return first + step * np.arange(count, dtype=np.float64)


def _projected(layout: Layout) -> tuple[Floats, Floats]:
    pole, _, latitude, longitude, spacing_km, orientation, cone = layout.numbers[:7]
    sync_column, sync_row, sync_latitude, sync_longitude = layout.numbers[7:11]
    if spacing_km < 0 or max(abs(cone), abs(latitude), abs(sync_latitude)) > 90:
        raise _impossible(layout)
    if abs(cone) == 90 and abs(pole) != 90:
        raise UnreadableFile(
            f"the grid is oblique stereographic (its pole is at latitude {pole:g}), which is not "
            "read. Use a polar stereographic, Lambert, Mercator or latitude-longitude grid."
        )
    if abs(cone) == 90:
        shape = {"proj": "stere", "lat_0": cone}
    else:
        shape = {"proj": "lcc", "lat_1": cone, "lat_0": cone} if cone else {"proj": "merc"}
    try:
        project = Proj(**shape, lon_0=longitude, R=_EARTH_RADIUS_M)
        scale = project.get_factors(longitude, latitude, errcheck=True).parallel_scale
        sync = complex(*project(sync_longitude, sync_latitude, errcheck=True))
    except ProjError:
        raise _impossible(layout) from None
    row, column = np.ogrid[1 : layout.rows + 1, 1 : layout.columns + 1]
    # The orientation is the bearing of the y axis, clockwise from north at the reference point.
    cell = 1000 * spacing_km * scale * np.exp(-1j * np.radians(orientation))
    place = sync + cell * (column - sync_column + 1j * (row - sync_row))
    longitudes, latitudes = project(place.real, place.imag, inverse=True)
    if not np.isfinite(latitudes + longitudes).all():
        raise _impossible(layout)
    return latitudes, longitudes


def _impossible(layout: Layout) -> UnreadableFile:
    numbers = ", ".join(f"{number:g}" for number in layout.numbers)
    return UnreadableFile(
        f"the index describes no grid on the Earth ({numbers}). Check the program that wrote it."
    )


@lru_cache(maxsize=8192)
def _packing(
    path: Path, _version: Hashable, period: records.Period, entry: records.Entry
) -> records.Packing:
    """A record is read whole once, for its checksum. Later windows read only their rows."""
    with path.open("rb", buffering=0) as file:
        return records.verified_packing(file, period, entry)


def _check_alike(first: records.Period, periods: list[records.Period]) -> None:
    """A nest may move, but not change its size or levels."""
    for period in periods:
        if period.layout.extent != first.layout.extent:
            raise UnreadableFile(
                f"the grid or levels change at {spoken(period.time)}. "
                "Keep each grid in files of its own."
            )
