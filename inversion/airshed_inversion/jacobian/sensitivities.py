"""What the footprints give for every map, built in a stream of batches that are cached."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from airshed_core.arrays import Floats, Ints, changes, ratio
from airshed_core.engine.atomic import scratch_folder
from airshed_core.engine.cache import file_stamp, key_of
from airshed_core.engine.parallel import run_map
from airshed_core.errors import UserError
from airshed_core.results import Finding
from airshed_core.time import DAY, spoken
from airshed_core.units import factor
from airshed_inversion.context import Run
from airshed_inversion.domain import DRIVER, Extent
from airshed_inversion.jacobian.grid import continued
from airshed_inversion.jacobian.patches import Patches, patches_round
from airshed_inversion.jacobian.reading import read_catalogue
from airshed_inversion.jacobian.reduction import Batch, reduce_batch
from airshed_inversion.mesh import Mesh
from airshed_inversion.periods import Periods
from airshed_inversion.priors.flux_map import FluxMap

MAX_MAP_VALUES = 200_000_000  # periods × cells
MAX_ENTRIES = 500_000_000  # of the Jacobian by cell, at 12 bytes each
_MOST_ROWS = 100
_MUCH_OUTSIDE, _SOME_OUTSIDE = 0.1, 0.0005


@dataclass(frozen=True)
class Sensitivities:
    """What the footprints give, with a row per observation.

    A footprint is in the gas's own unit per µmol m⁻² s⁻¹, so a flux map gives an enhancement.
    """

    mesh: Mesh  # of the maps and of a gridded inversion's unknowns
    total: Floats  # each footprint's sum
    by_layer: dict[str, Floats]  # each footprint times each map
    outside: dict[str, Floats]  # the share of each footprint that a map's grid does not cover
    mean_footprint: Floats  # (period of the observation, lat, lon)
    by_cell: sparse.csr_array | None  # (observation, period of the emission × cell)
    patches: Patches | None = None
    # (observation, … × patch): each map's sources, then its sinks, and last the bare footprint
    by_patch: sparse.csr_array | None = None
    # What each map gives in a footprint's oldest hour, and in the margin of its grid: (2, row)
    at_ends: dict[str, Floats] = field(default_factory=dict)
    # Of the fluxes' enhancement, from sampling and from an ensemble: (2, row). NaN if not stated
    errors: Floats | None = None


def sensitivities(
    run: Run,
    used: pd.DataFrame,
    extent: Extent,
    layers: dict[str, FluxMap],
    periods: Periods,
    *,
    by_cell: bool,
    by_patch: bool = False,
) -> Sensitivities:
    """`used` has the column `footprints`, and is in order of time."""
    mesh, time = extent.mesh, used["time"].to_numpy()
    if len(periods) * mesh.size > MAX_MAP_VALUES:
        raise run.mistake(
            "grid",
            f"{len(periods):,} periods of {mesh.size:,} cells need "
            f"{len(periods) * mesh.size * 8 / 1e9:,.1f} GB for each map. Set a larger step_deg "
            "or a longer period.",
        )
    period = periods.index_of(time)
    starts = _batch_starts(time, period)
    receptors = read_catalogue(run).receptors
    reach = dict(zip(receptors["path"], receptors["reach"], strict=True))
    batches = _batches(run, used, starts, extent, layers, periods if by_cell else None, reach)
    patches = _patches(used, extent, len(layers)) if by_patch else None
    if patches:
        digest = key_of(patches.boxes.tolist())
        batches = [replace(one, key=key_of(one.key, digest), patches=patches) for one in batches]
    _fill_cache(run, batches, layers)

    scale = factor("ppm", run.case.gas.unit)
    mean = np.zeros((len(periods), mesh.size))
    parts: dict[str, list[Any]] = {n: [] for n in ("total", "on_mesh", "by_layer", "covered")}
    parts |= {"lengths": [], "at_ends": [], "errors": []}
    for batch, start in zip(batches, starts, strict=True):
        arrays = _loaded(run, batch)
        mean[period[start], arrays["map_cells"]] += arrays["map"]
        for name, collected in parts.items():
            collected.append(arrays[name])
    total, on_mesh, by_layer, covered, lengths, at_ends, errors = map(
        np.concatenate, parts.values()
    )
    mean *= scale / np.maximum(np.bincount(period, minlength=len(periods)), 1)[:, None]
    outside = np.nan_to_num(1 - ratio(covered, total[:, None])).clip(0, 1)
    _note_outside(run, total, on_mesh, dict(zip(layers, outside.T, strict=True)))
    _note_empty(run, used[total == 0])
    if any(not reach[stored.path] for row in used["footprints"] for stored in row):
        _note_timeless(run, layers)
    rows = _rows(run, batches, lengths, periods, scale) if by_cell else None
    width = len(patches or ()) * (2 * len(layers) + 1)
    patch_rows = _patch_rows(run, batches, width, scale) if patches else None
    run.cache.trim()
    return Sensitivities(
        mesh=mesh,
        total=total * scale,
        by_layer=dict(zip(layers, by_layer.T * scale, strict=True)),
        outside=dict(zip(layers, outside.T, strict=True)),
        at_ends=dict(zip(layers, at_ends.T * scale, strict=True)),
        mean_footprint=mean.reshape(len(periods), *mesh.shape),
        by_cell=rows,
        patches=patches,
        by_patch=patch_rows,
        errors=errors.T * scale,
    )


def _patches(used: pd.DataFrame, extent: Extent, maps: int) -> Patches:
    places = [
        (stored.receptor.latitude_deg, stored.receptor.longitude_deg)
        for row in used["footprints"]
        for stored in row
    ]
    latitude_deg, longitude_deg = np.array(places).T
    return patches_round(continued(extent.mesh, extent.box), latitude_deg, longitude_deg, maps)


def _patch_rows(run: Run, batches: list[Batch], width: int, scale: float) -> sparse.csr_array:
    parts = []
    for batch in batches:
        arrays = _loaded(run, batch)
        packed = arrays["patch_values"] * np.float32(scale), arrays["patches"], arrays["ends"]
        parts.append(sparse.csr_array(packed, shape=(len(batch.rows), width)))
    return sparse.vstack(parts, format="csr")


def _batch_starts(time: Ints, period: Ints) -> Ints:
    """A batch lies within a day and a period, so that more days leave the others as they are."""
    row = np.arange(len(time))
    first_of_day = np.maximum.accumulate(np.where(changes(time // DAY, period), row, 0))
    return np.flatnonzero((row - first_of_day) % _MOST_ROWS == 0)


def _batches(
    run: Run,
    used: pd.DataFrame,
    starts: Ints,
    extent: Extent,
    layers: dict[str, FluxMap],
    periods: Periods | None,
    reach: dict[Path, int],
) -> list[Batch]:
    """Each is keyed by just the steps of the maps, and the periods, that its footprints feel."""
    settings, footprints = run.case.settings, used["footprints"].tolist()
    unit = settings.matching.footprint_unit
    coarse = continued(extent.mesh, extent.box) if settings.grid.step_deg else None
    digests = [
        [hashlib.sha256(np.ascontiguousarray(step).data).hexdigest() for step in layer.values]
        for layer in layers.values()
    ]
    batches, fluxes = [], sum(not name.startswith(DRIVER) for name in layers)
    for start, end in zip(starts, [*starts[1:], len(used)], strict=True):
        rows = footprints[start:end]
        stored = [one for row in rows for one in row]
        earliest = min(one.receptor.time - reach[one.path] for one in stored)
        span = np.array([earliest, max(one.receptor.time for one in stored)])
        maps = []
        for layer, steps in zip(layers.values(), digests, strict=True):
            first, last = layer.step_at(span)
            changed = layer.start[first + 1 : last + 1].tolist()
            maps.append((layer.mesh, changed, steps[first : last + 1]))
        reached = None
        if periods:
            first, last = periods.index_of(span)
            reached = Periods(periods.edges[first : last + 2], periods.labels[first : last + 1])
        files = [file_stamp(path) for path in dict.fromkeys(s.path for s in stored)]
        inner = reached and reached.edges[1:-1].tolist()
        key = key_of(rows, files, unit, extent.mesh, coarse, maps, inner, fluxes)
        batches.append(Batch(key, rows, unit, extent.mesh, coarse, reached, fluxes=fluxes))
    return batches


def _fill_cache(run: Run, batches: list[Batch], layers: dict[str, FluxMap]) -> None:
    missing = [batch for batch in batches if run.cache.arrays(batch.key) is None]
    if not missing:
        return
    with scratch_folder(run.cache.folder) as folder:
        shared = []
        for number, layer in enumerate(layers.values()):
            path = folder / f"{number}.npy"
            np.save(path, layer.values)
            shared.append((replace(layer, values=np.empty(0)), path))
        tasks = [replace(batch, layers=tuple(shared)) for batch in missing]
        run_map(partial(reduce_batch, run.cache), tasks, jobs=run.jobs, label="Reading footprints")


def _loaded(run: Run, batch: Batch) -> dict[str, Any]:
    arrays = run.cache.arrays(batch.key)
    if arrays is None:
        raise UserError(f"{run.cache.folder}: was emptied or damaged during the run. Run it again.")
    return arrays


def _rows(
    run: Run, batches: list[Batch], lengths: Ints, periods: Periods, scale: float
) -> sparse.csr_array:
    """Filled in place, since stacking the batches would hold them twice."""
    count, cells = int(lengths.sum()), batches[0].mesh.size
    if count > MAX_ENTRIES:
        raise run.mistake(
            "grid", f"the Jacobian would take {count * 12 / 1e9:,.1f} GB. Set a larger step_deg."
        )
    values, columns, at = np.empty(count), np.empty(count, np.int32), 0
    for batch in batches:
        arrays = _loaded(run, batch)
        first = int(periods.index_of((batch.periods or periods).start)[0])
        part = slice(at, at := at + len(arrays["values"]))
        values[part], columns[part] = arrays["values"], arrays["columns"] + first * cells
    values *= scale
    edges = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    return sparse.csr_array((values, columns, edges), shape=(len(lengths), len(periods) * cells))


def _note_outside(run: Run, total: Floats, on_mesh: Floats, outside: dict[str, Floats]) -> None:
    if total.sum() <= 0:
        return
    alike: dict[tuple[bool, str, float], list[str]] = {}
    for name, share in outside.items():
        if share.max() > _SOME_OUTSIDE:
            overall = float(share @ total / total.sum())
            percent = f"{overall:.1%}" if overall > _SOME_OUTSIDE else "Under 0.1%"
            key = name.startswith(DRIVER), percent, round(float(share.max()), 3)
            alike.setdefault(key, []).append(name.removeprefix(DRIVER))
    for (is_driver, percent, most), names in alike.items():
        detail = (
            f"This holds for {', '.join(names)}. The most for one observation is {most:.1%}. The "
            "map counts as zero there"
            + ("." if is_driver else ", so any sources beyond it are put down to those within.")
        )
        title = f"{percent} of the footprints lies outside " + (
            "a driver's map" if is_driver else "the inventory"
        )
        run.findings.append(Finding("warning" if most > _MUCH_OUTSIDE else "note", title, detail))
    if not alike and outside:
        run.methods.append("The maps cover the whole of the footprints.")
    if (beyond := 1 - on_mesh.sum() / total.sum()) > _SOME_OUTSIDE:
        run.findings.append(
            Finding(
                "warning" if beyond > _MUCH_OUTSIDE else "note",
                f"{beyond:.1%} of the footprints lies outside the grid",
                "That part counts in each category's enhancement, but is not mapped and has no "
                "gridded unknowns. Widen [grid] to take it in.",
            )
        )


def _note_empty(run: Run, empty: pd.DataFrame) -> None:
    if len(empty):
        first = empty.iloc[0]
        detail = (
            f"The first is {first['footprints'][0].path.name}, for {spoken(first['time'])}. Either "
            "the air did not touch the ground within the grid, or the values are missing. Such "
            "observations say nothing about emissions."
        )
        title = f"The footprint is empty for {len(empty):,} of the observations"
        run.findings.append(Finding("warning", title, detail))


def _note_timeless(run: Run, layers: dict[str, FluxMap]) -> None:
    quick = [name for name, layer in layers.items() if (np.diff(layer.start) <= DAY).any()]
    if quick := [name.removeprefix(DRIVER) for name in quick]:
        detail = (
            f"They meet {', '.join(quick)} at the time of the observation, although the air took "
            "up its gas over the hours and days before. Use footprints by the hour if you can."
        )
        title = "Footprints summed over time meet a map that changes daily or faster"
        run.findings.append(Finding("warning", title, detail))
