"""One NetCDF file of ERA5's fields: what it holds, and a window of one field.

Its grid is turned so that rows run north and columns east.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from airshed_core.arrays import Floats, Ints
from airshed_core.errors import UserError
from airshed_core.formats.netcdf_file import filled, text_attribute, times_of
from airshed_core.geodesy import wrapped
from airshed_inversion.meteorology.files.wrf import MAX_COLUMNS
from airshed_inversion.meteorology.model_grid import ModelGrid, Window

_METRES = {"m": 1.0, "meter": 1.0, "meters": 1.0, "metre": 1.0, "metres": 1.0, "km": 1e3}
_DECIMALS = 4  # hides the difference between single and double precision
GRAVITY_M_S2 = 9.80665  # ECMWF's own
_HOUR_S = 3600  # ERA5 accumulates over the hour that ends at each time

# The factor to our unit from each unit, as `_plain` spells it. ECMWF's comes first.
_SPEED = {"ms-1": 1.0, "m/s": 1.0}
_KELVIN = {"k": 1.0, "kelvin": 1.0}
_PRESSURE = {"pa": 1.0} | dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars"), 100.0)
_ALTITUDE = dict.fromkeys(("m2s-2", "m2/s2"), 1 / GRAVITY_M_S2) | {"m": 1.0, "gpm": 1.0}
_STRESS = {"nm-2": 1.0, "n/m2": 1.0, "pa": 1.0}
_HEAT = {"wm-2": -1.0, "w/m2": -1.0}  # ECMWF counts fluxes downward
ALOFT = {
    "t": _KELVIN,
    "u": _SPEED,
    "v": _SPEED,
    "q": {"kgkg-1": 1.0, "kg/kg": 1.0, "1": 1.0, "gkg-1": 1e-3, "g/kg": 1e-3},
    "z": _ALTITUDE,
}
_SURFACE = {
    "sp": _PRESSURE,
    "terrain": _ALTITUDE,
    "t2m": _KELVIN,
    "u10": _SPEED,
    "v10": _SPEED,
    "blh": {"m": 1.0},
    "fsr": {"m": 1.0},
    "lsm": {"(0-1)": 1.0, "0-1": 1.0, "1": 1.0, "~": 1.0, "fraction": 1.0, "%": 0.01},
    "zust": _SPEED,
    "ishf": _HEAT,
    "msshf": _HEAT,
    "sshf": dict.fromkeys(("jm-2", "j/m2", "wm-2s"), -1 / _HOUR_S),
    **dict.fromkeys(("iews", "inss", "metss", "mntss"), _STRESS),
    **{name: {"nm-2s": 1 / _HOUR_S} for name in ("ewss", "nsss")},
}
_ALIASES = {"2t": "t2m", "10u": "u10", "10v": "v10"}
_ALIASES |= {"avg_ishf": "msshf", "avg_iews": "metss", "avg_inss": "mntss"}
_LEVEL_NAMES = ("pressure_level", "level", "plev", "lev", "isobaricInhPa")
_GRID_WINDS = ("x_wind", "grid_eastward_wind")


@dataclass(frozen=True)
class Axes:
    """Ascending, in degrees or else in the projection's metres."""

    rows: tuple[float, ...]
    columns: tuple[float, ...]
    projection: str = ""

    @property
    def grid(self) -> ModelGrid:
        return _grid(self)


@dataclass(frozen=True)
class Layout:
    """How one file stores its axes."""

    axes: Axes
    row_dimension: str
    column_dimension: str
    row_order: tuple[int, ...]  # the file's index of each row
    column_order: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Era5File:
    """Fields go by ECMWF's short names, but for `terrain`, which is `z` at the surface."""

    path: Path
    layout: Layout
    fields: dict[str, tuple[str, float]]  # the variable, and the factor to our unit
    times: Ints  # none in a file of terrain alone
    time_dimension: str
    levels_pa: tuple[float, ...]
    level_dimension: str
    winds_follow_grid: bool

    def window(self, dataset: Any, name: str, time: int, window: Window) -> Floats:
        """As (level, row, column), in SI units and the file's order of levels."""
        (stored, factor), layout = self.fields[name], self.layout
        variable = dataset[stored]
        steps = np.flatnonzero(self.times == time)
        step = int(steps[0]) if len(steps) else 0  # terrain is the same at any time
        rows = np.array(layout.row_order)[window[0]]
        columns = np.array(layout.column_order)[window[1]]
        wanted = ("expver", self.level_dimension, layout.row_dimension, layout.column_dimension)
        kept = [axis for axis in variable.dimensions if axis in wanted]

        def block(row_run: Ints, column_run: Ints) -> Floats:
            chosen: dict[str, int | slice] = dict.fromkeys(wanted, slice(None))
            chosen[self.time_dimension] = step
            for dimension, run in zip(wanted[2:], (row_run, column_run), strict=True):
                chosen[dimension] = slice(run.min(), run.max() + 1)
            values = filled(variable[tuple(chosen.get(axis, 0) for axis in variable.dimensions)])
            values = values.transpose([kept.index(axis) for axis in wanted if axis in kept])
            values = values if "expver" in kept else values[None]
            # Final and preliminary data lie side by side, each missing where the other is not.
            merged = values[0]
            for version in values[1:]:
                merged = np.where(np.isnan(merged), version, merged)
            merged = merged.reshape(-1, *merged.shape[-2:])
            return np.asarray(
                merged[:, row_run - row_run.min()][..., column_run - column_run.min()]
            )

        blocks = [[block(row, column) for column in _runs(columns)] for row in _runs(rows)]
        return np.block(blocks) * factor


def layout_of(dataset: Any, field: Any) -> Layout:
    """Of the grid that the variable `field` lies on."""
    known = [dataset[name] for name in field.dimensions if name in dataset.variables]
    y = _axis(known, ("latitude", "lat"), "latitude")
    x = _axis(known, ("longitude", "lon"), "longitude")
    projected = y is None or x is None
    if projected:
        y = _axis(known, ("y",), "projection_y_coordinate")
        x = _axis(known, ("x",), "projection_x_coordinate")
    if y is None or x is None:
        raise UserError(
            f"{field.name} has no latitude and longitude axes, nor x and y with a projection. "
            "Download or remap it on a regular latitude–longitude grid."
        )
    if min(y.size, x.size) < 2 or y.size * x.size > MAX_COLUMNS:
        raise UserError(f"its grid should have from 2 by 2 to {MAX_COLUMNS:,} cells.")
    rows, columns = filled(y[:]), filled(x[:])
    if not np.isfinite(rows.sum() + columns.sum()) or (not projected and abs(rows).max() > 90):
        raise UserError(f"its {y.name} and {x.name} are not all places. The file is damaged.")
    if projected:
        projection = _projection(dataset, field)
        rows, row_order = np.unique(rows * _metres(y), return_index=True)
        columns, column_order = np.unique(columns * _metres(x), return_index=True)
    else:
        projection = ""
        rows, row_order = np.unique(rows.round(_DECIMALS), return_index=True)
        columns, column_order = _eastward(columns)
    for axis, values in ((y, rows), (x, columns)):
        steps = np.diff(values)
        if not len(steps) or steps.max() > 1.5 * steps.min():
            raise UserError(f"its {axis.name} is not evenly spaced. Give one unbroken area.")
    axes = Axes(tuple(rows.tolist()), tuple(columns.tolist()), projection)
    return Layout(axes, y.name, x.name, tuple(row_order.tolist()), tuple(column_order.tolist()))


def scan(path: Path, dataset: Any) -> Era5File | None:
    """None if the file has none of the fields."""
    level = _level(dataset)
    level_dimension = level.dimensions[0] if level is not None and level.ndim else ""
    found = {}
    for variable in dataset.variables.values():
        name = _ALIASES.get(variable.name.lower(), variable.name.lower())
        aloft = level is not None and (not level.ndim or level_dimension in variable.dimensions)
        name = "terrain" if name == "z" and not aloft else name
        if variable.ndim >= 2 and (name in ALOFT or name in _SURFACE):
            if name in ALOFT and not aloft:
                raise UserError(
                    f"{variable.name} is not on pressure levels in hPa or Pa. Model levels "
                    "cannot be used: download ERA5 on pressure levels."
                )
            found[name] = variable
    if not found:
        return None
    layout = layout_of(dataset, next(iter(found.values())))
    clocks = [dataset[name] for name in ("valid_time", "time") if name in dataset.variables]
    clock = next((clock for clock in clocks if clock.ndim < 2), None)
    if (clock is None and set(found) != {"terrain"}) or (clock is not None and not clock.size):
        raise UserError("has no times. They should be in a variable named time or valid_time.")
    time_dimension = clock.dimensions[0] if clock is not None and clock.ndim else ""
    for name, variable in found.items():
        own_level = level_dimension if name in ALOFT else ""
        _check_dimensions(variable, layout, (time_dimension, own_level, "expver"))
    return Era5File(
        path=path,
        layout=layout,
        fields={
            name: (variable.name, _factor(variable, (ALOFT | _SURFACE)[name]))
            for name, variable in found.items()
        },
        times=np.empty(0, np.int64) if clock is None else times_of(clock),
        time_dimension=time_dimension,
        levels_pa=() if level is None else _levels_pa(level),
        level_dimension=level_dimension,
        winds_follow_grid="u" in found
        and text_attribute(found["u"], "standard_name") in _GRID_WINDS,
    )


def _axis(variables: list[Any], names: tuple[str, ...], standard_name: str) -> Any:
    for axis in variables:
        named = axis.name.lower() in names or text_attribute(axis, "standard_name") == standard_name
        if named and axis.ndim == 1:
            return axis
    return None


def _eastward(longitude_deg: Floats) -> tuple[Floats, Ints]:
    """Each meridian once, from the area's western edge, or from 180° W if it has none."""
    east = wrapped(longitude_deg.round(_DECIMALS)).round(_DECIMALS)
    east, order = np.unique(east, return_index=True)
    gaps = np.diff(east, prepend=east[-1] - 360)
    first = int(gaps.argmax()) if gaps.max() > 1.5 * gaps.min() else 0
    east = np.concatenate([east[first:], east[:first] + 360])
    return east.round(_DECIMALS), np.roll(order, -first)


def _metres(axis: Any) -> float:
    unit = text_attribute(axis, "units")
    if unit not in _METRES:
        raise UserError(f"{axis.name} has the unit {unit!r}. It should be m or km.")
    return _METRES[unit]


def _projection(dataset: Any, field: Any) -> str:
    import pyproj  # slow to load, and most files have no projection

    mapping = dataset.variables.get(text_attribute(field, "grid_mapping"))
    if mapping is None:
        raise UserError(f"{field.name} lies on x and y, but has no grid_mapping to place them.")
    try:
        stated = text_attribute(mapping, "proj_params")  # CDO's
        crs = pyproj.CRS(stated) if stated else pyproj.CRS.from_cf(mapping.__dict__)
    except (pyproj.exceptions.CRSError, KeyError, ValueError):
        crs = None
    if crs is None or not crs.is_projected:
        raise UserError(
            f"{mapping.name} is not a projection that can be read. "
            "Give it CF's attributes, or a PROJ string as proj_params."
        )
    return str(crs.to_wkt())


@lru_cache(maxsize=4)
def _grid(axes: Axes) -> ModelGrid:
    y, x = np.meshgrid(axes.rows, axes.columns, indexing="ij")
    if axes.projection:
        import pyproj

        x, y = pyproj.Proj(axes.projection, preserve_units=False)(x, y, inverse=True)
        if not np.isfinite(x + y).all():
            raise UserError("The meteorology's x and y reach beyond what its projection covers.")
    return ModelGrid(y, x)


def _level(dataset: Any) -> Any:
    for name in _LEVEL_NAMES:
        level = dataset.variables.get(name)
        if level is not None and level.ndim < 2 and _plain(level) in _PRESSURE:
            return level
    return None


def _levels_pa(level: Any) -> tuple[float, ...]:
    levels_pa = (np.ravel(filled(level[...])) * _PRESSURE[_plain(level)]).round(2)
    if not ((levels_pa > 0) & (levels_pa <= 110_000)).all():
        raise UserError(f"{level.name} holds values that are not pressures. Check its units.")
    return tuple(levels_pa.tolist())


def _check_dimensions(variable: Any, layout: Layout, others: tuple[str, ...]) -> None:
    horizontal = (layout.row_dimension, layout.column_dimension)
    if not set(horizontal) <= set(variable.dimensions):
        raise UserError(f"{variable.name} is not on the grid of the file's other fields.")
    for dimension, size in zip(variable.dimensions, variable.shape, strict=True):
        if size != 1 and dimension not in (*horizontal, *others):
            raise UserError(
                f"{variable.name} has {size} values along {dimension!r}, such as ensemble members "
                "or forecast steps. Keep one, or download the reanalysis."
            )


def _plain(variable: Any) -> str:
    return re.sub(r"[ *^.]", "", text_attribute(variable, "units").lower())


def _factor(variable: Any, units: dict[str, float]) -> float:
    usual = next(iter(units))
    if (_plain(variable) or usual) not in units:
        raise UserError(
            f"{variable.name} has the unit {text_attribute(variable, 'units')!r}, which is not "
            "ERA5's. Give the field as it was downloaded."
        )
    return units[_plain(variable) or usual]


def _runs(indices: Ints) -> list[Ints]:
    """Split where the file's order jumps, as it does at its seam."""
    return np.split(indices, np.flatnonzero(np.abs(np.diff(indices)) > 1) + 1)
