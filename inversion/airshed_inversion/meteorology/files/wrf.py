"""wrfout files: their fields and tracers, their nests, and the weather that carries particles."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from airshed_core.air import DRY_AIR_KG_MOL, GAS_CONSTANT, GRAVITY, virtual_temperature_k
from airshed_core.arrays import Floats, Ints
from airshed_core.errors import UserError, suggest
from airshed_core.formats.chunk import find_name
from airshed_core.formats.netcdf_file import filled, number_attribute, opened, text_attribute
from airshed_core.time import NO_TIME, SECOND, is_plausible
from airshed_core.units import PER_MOLE, per_mole
from airshed_inversion.meteorology.files.heat_flux import WeatherSource
from airshed_inversion.meteorology.model_grid import WHOLE, ModelGrid, Window, rotated
from airshed_inversion.meteorology.weather import Weather

MAX_COLUMNS = 25_000_000
_GRAVITY_M_S2, _BASE_THETA_K, _KAPPA = 9.81, 300.0, 2 / 7  # WRF's own
_VAPOUR_OVER_DRY = 461.6 / 287  # gas constants, likewise
_HORIZONTAL = ("south_north", "west_east")
_NEEDED = ("Times", "XLAT", "XLONG", "U", "V", "PH", "PHB", "P", "PB", "T", "HGT")
_SURFACE = ("PBLH", "UST", "HFX", "ZNT", "U10", "V10", "T2", "PSFC")
_IDLE_USTAR_M_S = 1e-3  # WRF starts UST at 1e-4


class WrfFile:
    """Fields are (level, row, column) or (row, column), lowest level first, NaN where missing."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self.shape = tuple(len(dataset.dimensions[name]) for name in _HORIZONTAL)
        if min(self.shape) < 2 or self.shape[0] * self.shape[1] > MAX_COLUMNS:
            raise UserError(f"its grid should have from 2 by 2 to {MAX_COLUMNS:,} cells.")
        self._grids: dict[bytes, ModelGrid] = {}

    @property
    def domain(self) -> int:
        """The nest's number, as in ``d02``."""
        return int(getattr(self._dataset, "GRID_ID", 1))

    @property
    def levels(self) -> int:
        return len(self._dataset.dimensions.get("bottom_top", ()))

    @property
    def run_start(self) -> str:
        """As written, which sorts by time. A restart keeps it."""
        return text_attribute(self._dataset, "SIMULATION_START_DATE")

    @cached_property
    def times(self) -> Ints:
        """UTC, as WRF's clock always is."""
        written = self._variable("Times")[:]
        if written.ndim == 2:
            written = netCDF4.chartostring(np.ma.filled(written, b" "), encoding="latin-1")
        try:
            times = parse_wrf_times(written)
        except ValueError:
            times = np.array([NO_TIME])
        if not is_plausible(times).all():
            raise UserError(
                "its Times are not all dates from 1950 to 2110, written as 2010-06-01_00:00:00. "
                "The run may have stopped while writing it."
            )
        return times

    def has(self, *names: str) -> bool:
        return all(name in self._dataset.variables for name in names)

    def grid(self, step: int) -> ModelGrid:
        """At one time, since a nest may move. Equal grids are one object."""
        names = ("XLAT_M", "XLONG_M") if self.has("XLAT_M") else ("XLAT", "XLONG")
        corner = (slice(0, 1), slice(0, 1))
        key = b"".join(self.field(name, step, corner).tobytes() for name in names)
        if key not in self._grids:
            latitude, longitude = (self.field(name, step) for name in names)
            if not np.isfinite(latitude + longitude).all() or not np.ptp(latitude):
                raise UserError("its XLAT and XLONG are not filled in. It may be cut short.")
            self._grids = {key: _grid(latitude.tobytes(), longitude.tobytes(), self.shape)}
        return self._grids[key]

    def field(self, name: str, step: int, window: Window = WHOLE) -> Floats:
        """In the file's unit. A staggered field is averaged to the mass points."""
        variable = self._variable(name)
        index: list[int | slice] = []
        staggered: list[bool] = []
        for dimension in variable.dimensions:
            if dimension.lower() == "time":
                index.append(step)
                continue
            plain = dimension.removesuffix("_stag")
            staggered.append(plain != dimension and plain in (*_HORIZONTAL, "bottom_top"))
            if plain in _HORIZONTAL:
                axis = _HORIZONTAL.index(plain)
                if len(self._dataset.dimensions[dimension]) != self.shape[axis] + staggered[-1]:
                    raise UserError(f"{dimension} should be one longer than {plain}. Crop it so.")
                start, stop, _ = window[axis].indices(self.shape[axis])
                index.append(slice(start, stop + staggered[-1]))
            else:
                index.append(slice(None))
        if tuple(axis.removesuffix("_stag") for axis in variable.dimensions[-2:]) != _HORIZONTAL:
            raise UserError(f"{name} is not a field on the grid.")
        try:
            values = filled(variable[tuple(index)])
        except (OSError, RuntimeError, IndexError) as error:
            raise UserError(f"{name} cannot be read: {error}. The file is damaged.") from None
        for axis in np.flatnonzero(staggered).tolist():
            before = (slice(None),) * axis
            values = (values[(*before, slice(1, None))] + values[(*before, slice(-1))]) / 2
        return np.asarray(values)

    def altitude_m(self, step: int, window: Window = WHOLE) -> Floats:
        """Above sea level."""
        return (self.field("PH", step, window) + self.field("PHB", step, window)) / _GRAVITY_M_S2

    def height_m(self, step: int, window: Window = WHOLE) -> Floats:
        """Above the model's ground."""
        return self.altitude_m(step, window) - self.field("HGT", step, window)

    def pressure_pa(self, step: int, window: Window = WHOLE) -> Floats:
        return self.field("P", step, window) + self.field("PB", step, window)

    def temperature_k(self, step: int, window: Window = WHOLE) -> Floats:
        """T is dry whatever `use_theta_m` was. THM, used only without it, is moist if so."""
        name = "THM" if self.has("THM") and not self.has("T") else "T"
        theta_k = self.field(name, step, window) + _BASE_THETA_K
        # Versions that write THM default to moist.
        if name == "THM" and number_attribute(self._dataset, "USE_THETA_M").all():
            theta_k /= 1 + _VAPOUR_OVER_DRY * self.field("QVAPOR", step, window)
        return theta_k * (self.pressure_pa(step, window) / 1e5) ** _KAPPA

    def wind_m_s(
        self, step: int, window: Window = WHOLE, *, at_10_m: bool = False
    ) -> tuple[Floats, Floats]:
        """Toward true east and north. The file's own winds follow the grid."""
        u, v = (self.field(name + "10" * at_10_m, step, window) for name in "UV")
        return rotated(u, v, self.grid(step).rotation_rad[window])

    def mole_fraction(self, name: str, unit: str, step: int, window: Window = WHOLE) -> Floats:
        """A tracer in `unit`, as (level, row, column). The name may be in any case."""
        variable = self._variable(find_name(name, self._dataset.variables) or name)
        written = str(getattr(variable, "units", ""))
        if (size := per_mole(written)) is None:
            raise UserError(
                f"{variable.name} has the unit {written!r}, which is not a mole fraction. "
                "Its units attribute should be ppmv, ppbv, pptv or mol mol-1."
            )
        values = self.field(variable.name, step, window) * (PER_MOLE[unit] / size)
        return values.reshape(-1, *values.shape[-2:])

    def _variable(self, name: str) -> Any:
        if not self.has(name):
            raise UserError(f"has no variable {name!r}. {suggest(name, self._dataset.variables)}")
        return self._dataset[name]


@dataclass(frozen=True, eq=False)
class WrfOutput(WeatherSource):
    """What the catalogue keeps of one file."""

    path: Path
    times: Ints
    nest: int
    shape: tuple[int, ...]  # levels, rows and columns
    run_start: str
    corners: Floats  # unit vectors of the first and last cell, as (time, 2, 3)

    @classmethod
    def of(cls, path: Path, file: WrfFile) -> "WrfOutput":
        lacking = [name for name in _NEEDED if not file.has(name)]
        if "T" in lacking and file.has("THM", "QVAPOR"):
            lacking.remove("T")
        if lacking:
            raise UserError(
                f"is a WRF file without {', '.join(lacking)}, which transport needs. "
                "Give wrfout files that keep them, or leave this one out."
            )
        if not len(file.times):
            raise UserError("holds no times. The run may have stopped before writing it.")
        corners = np.array([_corners(file, step) for step in range(len(file.times))])
        shape = (file.levels, *file.shape)
        return cls(path, file.times, file.domain, shape, file.run_start, corners)

    def grid(self, step: int) -> ModelGrid:
        with open_wrf(self.path) as file:
            return file.grid(step)

    def stored(self, step: int, window: Window) -> Weather:
        with open_wrf(self.path) as file:
            return _weather(file, step, window)


@contextmanager
def open_wrf(path: Path) -> Iterator["WrfFile"]:
    """Errors raised while it is open get the file's name."""
    with opened(path) as dataset:
        if not has_wrf_grid(dataset):
            raise UserError("is not WRF output: it has no south_north and west_east dimensions.")
        yield WrfFile(dataset)


def is_wrf(path: Path) -> bool:
    with opened(path) as dataset:
        return has_wrf_grid(dataset)


def has_wrf_grid(dataset: Any) -> bool:
    return set(_HORIZONTAL) <= set(dataset.dimensions)


def parse_wrf_times(written: Iterable[object]) -> Ints:
    """From texts such as ``2010-06-01_00:00:00``. Raises `ValueError` for any that is no date."""
    texts = [str(text).strip().replace("_", "T", 1).replace("_", ":") for text in written]
    seconds = np.array(texts, "datetime64[s]").astype(np.int64)
    return np.clip(seconds, -(9 * 10**9), 9 * 10**9) * SECOND


def nests(outputs: Iterable[WrfOutput]) -> list[list[WrfOutput]]:
    """The files of each nest, those of the earliest run first, since it has spun up longest.

    A nest may move, but is never in two places at once, and never jumps by half its diagonal.
    """
    found: list[tuple[list[WrfOutput], dict[int, Floats]]] = []
    for output in sorted(
        outputs, key=lambda output: (output.times.min(), output.path.name, output.path)
    ):
        moves = [_move(members[-1], places, output) for members, places in found]
        if min(moves, default=np.inf) > 0.5:
            found.append(([], {}))
            moves.append(0)
        members, places = found[int(np.argmin(moves))]
        members.append(output)
        places.update(zip(output.times.tolist(), output.corners, strict=True))
    return [sorted(members, key=lambda output: output.run_start) for members, _ in found]


@lru_cache(maxsize=2)
def _grid(latitude: bytes, longitude: bytes, shape: tuple[int, ...]) -> ModelGrid:
    """A run's thousands of files share one grid, and so one search tree."""
    return ModelGrid(
        np.frombuffer(latitude).reshape(shape), np.frombuffer(longitude).reshape(shape)
    )


def _move(last: WrfOutput, places: dict[int, Floats], output: WrfOutput) -> float:
    """How far a nest must move to become `output`, in diagonals. Infinite if it cannot."""
    if (last.nest, last.shape) != (output.nest, output.shape):
        return np.inf
    before, after = last.corners[-1], output.corners[0]
    diagonal, other = (np.linalg.norm(ends[1] - ends[0]) for ends in (before, after))
    tenth_cell = diagonal / np.linalg.norm(output.shape[1:]) / 10
    elsewhere = any(
        np.abs(places[time] - corners).max() > tenth_cell
        for time, corners in zip(output.times.tolist(), output.corners, strict=True)
        if time in places
    )
    if elsewhere or not 0.8 < other / diagonal < 1.25:
        return np.inf
    shared = int(output.times[0]) in places
    return 0.0 if shared else float(np.linalg.norm(after - before, axis=1).max() / diagonal)


def _corners(file: WrfFile, step: int) -> Floats:
    ends = [(slice(0, 1), slice(0, 1)), (slice(-1, None), slice(-1, None))]
    latitude, longitude = (
        np.hstack([file.field(name, step, end) for end in ends]) for name in ("XLAT", "XLONG")
    )
    if not np.isfinite(latitude + longitude).all() or not np.ptp(latitude) + np.ptp(longitude):
        raise UserError("its XLAT and XLONG are not filled in. It may be cut short, or idealised.")
    return np.asarray(ModelGrid(latitude, longitude).points[0])


def _weather(file: WrfFile, step: int, window: Window) -> Weather:
    height_m, pressure_pa = file.height_m(step, window), file.pressure_pa(step, window)
    temperature_k = file.temperature_k(step, window)
    humidity = np.zeros_like(height_m)
    if file.has("QVAPOR"):
        mixing_ratio = np.maximum(file.field("QVAPOR", step, window), 0)
        humidity = mixing_ratio / (1 + mixing_ratio)
    surface = {name: file.field(name, step, window) for name in _computed(file, step)}
    if "PSFC" not in surface:
        virtual_k = virtual_temperature_k(temperature_k[0], humidity[0])
        scale_m = GAS_CONSTANT * virtual_k / (DRY_AIR_KG_MOL * GRAVITY)
        surface["PSFC"] = pressure_pa[0] * np.exp(height_m[0] / scale_m)
    terrain_m = file.field("HGT", step, window)
    land = file.field("LANDMASK", step, window) if file.has("LANDMASK") else terrain_m != 0
    return Weather(
        height_m=height_m,
        pressure_pa=pressure_pa,
        temperature_k=temperature_k,
        humidity_kg_kg=humidity,
        u_m_s=file.field("U", step, window),
        v_m_s=file.field("V", step, window),
        terrain_m=terrain_m,
        surface_pressure_pa=surface["PSFC"],
        u_10_m_s=surface.get("U10"),
        v_10_m_s=surface.get("V10"),
        temperature_2_k=surface.get("T2"),
        mixing_height_m=surface.get("PBLH"),
        ustar_m_s=surface.get("UST"),
        heat_flux_w_m2=surface.get("HFX"),
        water=1.0 - land,
        roughness_m=surface.get("ZNT"),
    )


def _computed(file: WrfFile, step: int) -> set[str]:
    """The surface fields that hold results: a run's first output precedes its physics.

    Judged on the grid's middle row, so that every window gets the same answer.
    """
    middle = file.shape[0] // 2
    row = (slice(middle, middle + 1), slice(None))
    sample = {
        name: np.nan_to_num(file.field(name, step, row)) for name in _SURFACE if file.has(name)
    }
    good = {name for name, values in sample.items() if values.max() > 0}
    if "UST" in good:
        preset = "PBLH" in sample and "PBLH" not in good and not np.ptp(sample["UST"])
        if preset or sample["UST"].max() < _IDLE_USTAR_M_S:
            good.remove("UST")
    # A flux of zero is a result only if the physics has run.
    if "HFX" in sample and (sample["HFX"].any() or "UST" in good):
        good.add("HFX")
    winds = {"U10", "V10"}
    if winds <= sample.keys() and any(sample[name].any() for name in winds):
        return good | winds
    return good - winds
