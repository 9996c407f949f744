"""Named regions from a NetCDF mask, whose cells hold the number of the region that they are in."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from airshed_core.arrays import Floats
from airshed_core.errors import UserError, listed, printable
from airshed_core.formats.chunk import composed
from airshed_core.formats.netcdf_file import (
    filled,
    is_netcdf,
    is_text,
    is_usual_fill,
    opened,
    strings_of,
)
from airshed_core.formats.netcdf_grid import gridded_names
from airshed_inversion.mesh import Mesh
from airshed_inversion.priors.geojson import MAX_POINTS, MAX_REGIONS, read_features, wrapped
from airshed_inversion.priors.inventories.cells import window

MAX_CELLS = 30_000_000
MAX_RUNS = MAX_POINTS // 25  # joining them takes about a minute


def read_outlines(path: Path) -> dict[str, Geometry]:
    """From GeoJSON or a NetCDF mask, whichever the file is."""
    return read_mask(path) if is_netcdf(path) or path.suffix == ".nc" else read_features(path)


def read_mask(path: Path) -> dict[str, Geometry]:
    """The outline of each name's cells. A name with no cell is left out."""
    with opened(path) as dataset:
        variable, names = _named_mask(dataset)
        if variable.size > MAX_CELLS:
            raise UserError(f"{variable.name} has over {MAX_CELLS:,} cells. Cut it down.")
        cells = window(dataset, variable, None)
        if variable.size > np.prod([len(dataset.dimensions[n]) for n in cells.dimensions]):
            raise UserError(
                f"{variable.name} has several layers. Give one map of the regions' numbers."
            )
        codes = cells.read(variable, {})[0]
        codes[(codes < 0) & ~np.isin(codes, list(names)) | is_usual_fill(codes)] = np.nan
        found = np.unique(codes[np.isfinite(codes)])
        if (unnamed := found[~np.isin(found, [0, *names])]).size:
            raise UserError(
                f"{variable.name} holds {unnamed[0]:g}, which has no name. Names count from 0, "
                "unless flag_values and flag_meanings, or the names' own axis, give their numbers."
            )
        if not np.isin(found, list(names)).any():
            raise UserError(f"no cell of {variable.name} is in a region.")
        return _outlines(codes, cells.mesh, names)


def _named_mask(dataset: Any) -> tuple[Any, dict[int, str]]:
    maps = [dataset.variables[name] for name in gridded_names(dataset)]
    pairs = [(one, _meanings(one)) for one in maps if hasattr(one, "flag_meanings")]
    lists = [one for one in dataset.variables.values() if _is_list_of_names(one)]
    if len(lists) > 1:
        lists = [one for one in lists if "name" in one.name.lower()] or lists
    if not pairs and len(lists) == 1:
        called = " ".join([lists[0].name, lists[0].dimensions[0]]).lower()
        # As country goes with countrynames and ncountries.
        own = [one for one in maps if one.name.lower()[:6] in called]
        pairs = [(one, _listed_names(dataset, lists[0])) for one in own or maps]
    if not pairs:
        raise UserError(
            "should hold a map of the regions' numbers with their names: one variable of text, or "
            "the attributes flag_values and flag_meanings."
        )
    if len(pairs) > 1:
        raise UserError(f"{listed(one.name for one, _ in pairs)} could each be the mask. Keep one.")
    if len(pairs[0][1]) > MAX_REGIONS:
        raise UserError(f"has over {MAX_REGIONS:,} regions. Keep those that you need.")
    return pairs[0]


def _is_list_of_names(variable: Any) -> bool:
    return bool(variable.ndim == (1 if variable.dtype is str else 2) and is_text(variable))


def _meanings(variable: Any) -> dict[int, str]:
    """CF's flags, whose names have _ for a space."""
    names, values = str(variable.flag_meanings).split(), getattr(variable, "flag_values", ())
    values = values.replace(",", " ").split() if isinstance(values, str) else np.ravel(values)
    if len(values) != len(names) or not all(str(v).lstrip("-")[:1].isdigit() for v in values):
        raise UserError(f"{variable.name} needs a number in flag_values for each of flag_meanings.")
    return {int(float(v)): _tidy(name, v) for v, name in zip(values, names, strict=True)}


def _listed_names(dataset: Any, variable: Any) -> dict[int, str]:
    variable.set_auto_chartostring(False)
    texts = strings_of(variable)
    axis = dataset.variables.get(variable.dimensions[0])
    numbers = range(len(texts)) if axis is None or is_text(axis) else filled(axis[:])
    return {int(n): _tidy(text, n) for n, text in zip(numbers, texts, strict=True) if n == n}


def _tidy(name: str, number: Any) -> str:
    return composed(" ".join(printable(str(name)).split())) or f"{float(number):g}"


def _outlines(codes: Floats, mesh: Mesh, names: dict[int, str]) -> dict[str, Geometry]:
    """Runs of like cells along each row, joined."""
    begins = np.ones(codes.shape, bool)
    begins[:, 1:] = np.diff(np.nan_to_num(codes, nan=0.5)) != 0
    first = np.flatnonzero(begins)
    if len(first) > MAX_RUNS:
        raise UserError(f"its outlines have over {MAX_RUNS:,} steps. Coarsen it or cut it down.")
    row, column = np.divmod(first, codes.shape[1])
    north, east = mesh.latitude_edges_deg, mesh.longitude_edges_deg
    beyond = column + np.diff(first, append=codes.size)
    runs = shapely.box(east[column], north[row], east[beyond], north[row + 1])
    code = codes[row, column]
    parts: dict[str, list[Geometry]] = defaultdict(list)
    for number, name in names.items():
        parts[name] += list(runs[code == number])
    return {name: wrapped(shapely.union_all(boxes)) for name, boxes in parts.items() if boxes}
