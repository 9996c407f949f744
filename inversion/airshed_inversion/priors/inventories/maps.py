"""Maps of emissions, or of anything else, from NetCDF files on a latitude–longitude grid."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from airshed_core.arrays import Bools, Floats, Ints
from airshed_core.errors import UserError, suggest
from airshed_core.formats.netcdf_file import is_usual_fill, opened
from airshed_core.formats.netcdf_grid import gridded_names, gridded_variable
from airshed_core.results import Finding
from airshed_core.time import EARLIEST, LATEST, MINUTE, spoken
from airshed_core.units import Gas
from airshed_inversion.flux_units import FluxUnit, parse_flux_unit
from airshed_inversion.mesh import Box, Mesh
from airshed_inversion.priors.inventories import time_axis
from airshed_inversion.priors.inventories.cells import Window, window

_GAS_WORDS = {
    "ch4": r"(?i:ch4|methane)",
    "n2o": r"(?i:n2o|nitrous.oxide)",
    "co2": r"(?i:co2|carbon.dioxide)",
    "co": r"(?i:carbon.monoxide|^co\b|emi_co\b)|EmisCO(?![A-Za-z0-9])",
}
_DESCRIPTIONS = ("long_name", "longname", "standard_name", "species", "substance")
_AS_ELEMENT = re.compile(r"(?i)expressed.as.(c)arbon(?!.(?:di|mon)oxide)|expressed.as.(n)itrogen")
MAX_VALUES = 150_000_000
_BLOCK_VALUES = 4_000_000
_ENSEMBLE = re.compile(r"(?i)model|member|ens|reali[sz]ation|^number$|^run")
_MOST_UMOL_M2_S = 1e8  # a large power plant's CO2 from a cell of 10 m


class TooLarge(UserError):
    """More of a file is wanted than memory should hold."""


@dataclass(frozen=True)
class Inventory:
    """`values` is (step, lat, lon). A constant map has one step, from `EARLIEST` to `LATEST`."""

    mesh: Mesh
    start: Ints
    end: Ints
    values: Floats
    name: str
    unit: str  # as the file or the user wrote it
    is_total: bool
    dates: tuple[int, int] | None  # the first and last moment of the files, if they say
    findings: tuple[Finding, ...]
    missing: Bools | None  # where a flux's zero stands for no value, if anywhere
    file_box: Box  # of all its cells, read or not

    @property
    def is_constant(self) -> bool:
        return bool(self.end[0] == LATEST)


def read_flux(
    path: Path | Sequence[Path],
    variable: str | None,
    gas: Gas | None,
    *,
    box: Box | None = None,
    span: tuple[int, int] | None = None,
    unit: str | None = None,
    members: tuple[str, ...] = (),
    stamp: str | None = None,
    repeat: bool = False,
) -> Inventory:
    """One variable of a file or a series of files, in µmol m⁻² s⁻¹ and zero where it is missing.

    With no gas it keeps its own unit, and NaN. Only the cells that touch `box` and the steps
    within `span` are read; the steps may leave gaps in the span, or be none at all.
    """
    paths = [path] if isinstance(path, Path) else list(path)
    found: list[time_axis.TimeAxis | None] = []
    for file_path in paths:
        with opened(file_path) as dataset:
            source = _variable(dataset, variable, gas)
            cells = window(dataset, source, box)
            if not found:
                first, name, total = cells, source.name, is_total(source)
                file_box = window(dataset, source, None).mesh.box
                unit_written = unit or unit_text(source)
            if not _same(cells.mesh, first.mesh):
                raise UserError(f"its grid differs from that of {paths[0].name}.")
            times = time_axis.read_time_axis(
                dataset, _time_dimension(dataset, source, cells), file_path
            )
            if times is None and len(paths) > 1:
                raise UserError("has no date in a time axis or its name, so it is in no series.")
            found.append(times)
    dated = [times for times in found if times]
    bounds, files, indices, dates = _steps(paths, dated, span, stamp, repeat)
    if len(bounds) * first.mesh.size > MAX_VALUES:
        raise TooLarge(
            f"{paths[0]}: {len(bounds):,} steps of {first.mesh.size:,} cells would take "
            f"{len(bounds) * first.mesh.size * 8e-9:.1f} GB, and the limit is "
            f"{MAX_VALUES * 8e-9:.1f} GB. Shorten the run, or average the file."
        )
    values = np.empty((len(bounds), *first.mesh.shape))
    missing = np.zeros(values.shape, bool)
    findings: list[Finding] = []
    for file in np.unique(files):
        with opened(paths[file]) as dataset:
            source = _variable(dataset, variable, gas)
            cells, places = window(dataset, source, box), np.flatnonzero(files == file)
            scale, per_month = _scale(dataset, source, cells, gas, unit, findings)
            for into, block in _blocks(dataset, source, cells, indices[places], members, findings):
                values[places[into]] = block if gas is None else _as_flux(block, scale, name)
                if (empty := np.isnan(block)).any():
                    missing[places[into]] = empty
            if per_month:
                values[places] /= _month_lengths(bounds[places], dates)[:, None, None]
    start, end = bounds.T
    distinct = tuple(dict.fromkeys(findings))
    described = name, unit_written, total, dates, distinct
    return Inventory(
        first.mesh, start, end, values, *described, missing if missing.any() else None, file_box
    )


def unit_text(variable: Any) -> str:
    names = [name for name in variable.ncattrs() if name.lower() in ("units", "unit")]
    return str(variable.getncattr(names[0])).strip() if names else ""


def is_flux(variable: Any) -> bool:
    try:
        parse_flux_unit(unit_text(variable))
    except UserError:
        return False
    return True


def is_total(variable: Any) -> bool:
    """Whether it calls itself the sum of other sectors."""
    return bool(re.search(r"(?i)total|all.sectors|\bsum\b", _described(variable)))


def flux_unit_of(
    dataset: Any, variable: Any, gas: Gas, stated: str | None, findings: list[Finding]
) -> FluxUnit:
    """The unit that the user states, or else the file's."""
    written, name = unit_text(variable), variable.name
    if not written and not stated:
        raise UserError(f'{name} has no unit. State it, as in unit = "kg m-2 s-1".')
    try:
        unit = parse_flux_unit(stated or written)
    except UserError as error:
        raise UserError(f'{name}: {error} State the right one as unit = "…".') from None
    if stated and is_flux(variable) and replace(parse_flux_unit(written), text=stated) != unit:
        detail = f"{name} is read as {stated}, though its file says {written}."
        findings.append(Finding("note", "The file's unit is overridden", detail))
    named = _gases(_described(variable)) or _gases(str(getattr(dataset, "species", "")))
    if named and gas.name not in named and gas.name not in _described(variable).lower().split():
        found = f"{name} is described as {min(named).upper()}, but the case's gas is {gas.label}."
        if not stated:
            raise UserError(f"{found} To use its pattern all the same, state its unit.")
        findings.append(Finding("warning", "The inventory is of another gas", found))
    element = _AS_ELEMENT.search(_described(variable))
    if element and not (stated or unit.element or unit.gas):
        return replace(unit, element=(element[1] or element[2]).lower())
    return unit


def _described(variable: Any) -> str:
    return " ".join(
        [variable.name, *(str(getattr(variable, attribute, "")) for attribute in _DESCRIPTIONS)]
    )


def _gases(text: str) -> set[str]:
    return {gas for gas, words in _GAS_WORDS.items() if re.search(words, text)}


def _variable(dataset: Any, name: str | None, gas: Gas | None) -> Any:
    if name is not None or gas is None:
        return gridded_variable(dataset, name)
    fluxes = [
        candidate for candidate in gridded_names(dataset) if is_flux(dataset.variables[candidate])
    ]
    return gridded_variable(dataset, None, fluxes)


def _same(one: Mesh, other: Mesh) -> bool:
    return one.shape == other.shape and np.allclose(one.box, other.box, rtol=0, atol=1e-3)


def _time_dimension(dataset: Any, variable: Any, cells: Window) -> str | None:
    axes = [n for n in variable.dimensions if n not in cells.dimensions]
    axes = [n for n in axes if time_axis.is_time(dataset, n)]
    long = [n for n in axes if len(dataset.dimensions[n]) != 1]
    if len(long) > 1:
        raise UserError(f"{variable.name} has two time axes, {' and '.join(long)}. Join them.")
    return next(iter(long + axes), None)


def _steps(
    paths: list[Path],
    dated: list[time_axis.TimeAxis],
    span: tuple[int, int] | None,
    stamp: str | None,
    repeat: bool,
) -> tuple[Ints, Ints, Ints, tuple[int, int] | None]:
    """The bounds of each step to be read, its file and its index there, and the files' dates."""
    counts = [len(axis.stamps) for axis in dated]
    is_climatology = all(axis.is_climatology for axis in dated)
    if sum(counts) <= 1:
        dates = None
        if not is_climatology:
            ends = dated[0].stamps if dated[0].bounds is None else dated[0].bounds[0]
            dates = int(ends[0]), int(ends[-1])
        return np.array([[EARLIEST, LATEST]]), np.zeros(1, int), np.zeros(1, int), dates
    bounds = time_axis.intervals(dated, stamp)
    order = np.argsort(bounds[:, 0], kind="stable")
    order = order[bounds[order, 1] > bounds[order, 0]]  # CLM begins with a step of no length
    files = np.repeat(np.arange(len(counts)), counts)[order]
    indices, bounds = np.concatenate([np.arange(count) for count in counts])[order], bounds[order]
    for at in np.flatnonzero(bounds[1:, 0] < bounds[:-1, 1] - MINUTE)[:1]:
        raise UserError(
            f"{paths[files[at + 1]]}: its step at {spoken(bounds[at + 1, 0])} is also in "
            f"{paths[files[at]].name}. A category's files should follow one another in time; "
            "give each sector a category of its own."
        )
    dates = int(bounds[0, 0]), int(bounds[-1, 1])
    if span is None:
        return bounds, files, indices, dates
    edges, steps = time_axis.schedule(bounds, span, repeat=repeat or is_climatology)
    bounds, steps = np.stack([edges[:-1], edges[1:]], axis=1)[steps >= 0], steps[steps >= 0]
    return bounds, files[steps], indices[steps], None if is_climatology else dates


def _scale(
    dataset: Any,
    variable: Any,
    cells: Window,
    gas: Gas | None,
    stated: str | None,
    findings: list[Finding],
) -> tuple[Floats | float, bool]:
    """What turns the file's numbers into µmol m⁻² s⁻¹, and whether they are monthly amounts."""
    if gas is None:
        return 1.0, False
    unit = flux_unit_of(dataset, variable, gas, stated, findings)
    if unit.per_cell:
        return unit.umol_s(gas) / cells.mesh.area_m2, unit.per_month
    land = dataset.variables.get("landfrac")
    if land is None or set(land.dimensions) != set(cells.dimensions):
        return unit.umol_s(gas), unit.per_month
    detail = f"{variable.name} is multiplied by landfrac, since CLM gives fluxes per area of land."
    findings.append(Finding("note", "Fluxes are spread over land and water", detail))
    return unit.umol_s(gas) * np.clip(np.nan_to_num(cells.read(land, {})[0]), 0, 1), unit.per_month


def _as_flux(block: Floats, scale: Floats | float, name: str) -> Floats:
    flux = np.nan_to_num(block) * scale
    if (impossible := np.abs(flux) > _MOST_UMOL_M2_S).any():
        raise UserError(
            f"{name} holds {block[impossible][0]:g}, which would be {flux[impossible][0]:.2g} "
            "µmol m-2 s-1, more than any source emits. Correct its unit, or declare that value "
            "as its _FillValue."
        )
    return flux


def _month_lengths(bounds: Ints, dates: tuple[int, int] | None) -> Floats:
    """In twelfths of a year. A constant map is of the month that it is dated, if it is of one."""
    if bounds[0, 1] != LATEST:
        return time_axis.days_in_month(bounds[:, 0]) * 12 / 365
    if dates and dates[1] - dates[0] <= 31 * 1440 * MINUTE:
        return time_axis.days_in_month(np.array(dates[:1])) * 12 / 365
    return np.ones(1)


def _blocks(
    dataset: Any,
    variable: Any,
    cells: Window,
    steps: Ints,
    members: tuple[str, ...],
    findings: list[Finding],
) -> Iterator[tuple[Ints, Floats]]:
    """Places in `steps` and their values, a few megabytes at a time."""
    time = _time_dimension(dataset, variable, cells)
    layers, weight = _layers(dataset, variable, (*cells.dimensions, time), members, findings)
    wanted, most = np.unique(steps), max(_BLOCK_VALUES // cells.mesh.size, 1)
    for run in np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1):
        for first in range(run[0], run[-1] + 1, most):
            last = min(first + most, run[-1] + 1)
            when: dict[str, int | slice] = {time: slice(first, last)} if time else {}
            total = None
            for layer in layers:
                block = _cleaned(cells.read(variable, when | layer), variable.name, findings)
                if total is not None:
                    missing = np.isnan(total) & np.isnan(block)
                    block = np.where(missing, np.nan, np.nan_to_num(total) + np.nan_to_num(block))
                total = block
            into = np.flatnonzero((steps >= first) & (steps < last))
            yield into, np.asarray(total)[steps[into] - first] * weight


def _cleaned(block: Floats, name: str, findings: list[Finding]) -> Floats:
    codes = is_usual_fill(block)
    if codes.any():
        detail = f"{name} holds {block[codes][0]:g}, which is taken to mean a missing value."
        findings.append(Finding("warning", "A fill value is not declared", detail))
        block[codes] = np.nan
    return block


def _layers(
    dataset: Any,
    variable: Any,
    known: tuple[str | None, ...],
    members: tuple[str, ...],
    findings: list[Finding],
) -> tuple[list[dict[str, int]], float]:
    """The indices to add up along a further axis, and the weight of each."""
    axes = [n for n in variable.dimensions if n not in known and len(dataset.dimensions[n]) != 1]
    if len(axes) > 1:
        raise UserError(f"{variable.name} also varies along {' and '.join(axes)}. Keep one.")
    if not axes:
        if members:
            raise UserError(f"{variable.name} has no axis of members. Remove member.")
        return [{}], 1.0
    labels, is_ensemble = _labels(dataset, axes[0]), _ENSEMBLE.search(axes[0])
    if not labels or not (members or is_ensemble):
        raise UserError(
            f"{variable.name} has {len(labels)} values of {axes[0]}. List those to add up, as in "
            f"member = [{', '.join(labels[:12])}{', …' if len(labels) > 12 else ''}]."
        )
    for member in members:
        if member not in labels:
            raise UserError(f"its {axes[0]} has no member {member}. {suggest(member, labels)}")
    if not members:
        detail = f"{variable.name} is the mean of its {len(labels)} values of {axes[0]}."
        findings.append(Finding("note", "An ensemble is averaged", f"{detail} Set member for one."))
    chosen = [at for at, label in enumerate(labels) if label in members or not members]
    return [{axes[0]: at} for at in chosen], 1 / len(chosen) if is_ensemble else 1.0


def _labels(dataset: Any, dimension: str) -> list[str]:
    """The axis's own values, or else a count from 1."""
    axis = dataset.variables.get(dimension)
    if axis is None or axis.dimensions[:1] != (dimension,):
        return [str(at + 1) for at in range(len(dataset.dimensions[dimension]))]
    values = np.ma.getdata(axis[:])
    values = netCDF4.chartostring(values) if values.ndim == 2 else values
    return [f"{value:.10g}" if values.dtype.kind == "f" else str(value).strip() for value in values]
