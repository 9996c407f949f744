"""Particles' sensitivities summed to hourly maps, smoothed by a kernel that grows with the plume.

Near the receptor, steps are refined where a narrow plume would skip the cells of a fine grid.
After Fasoli et al. (2018), Geosci. Model Dev., doi:10.5194/gmd-11-2813-2018.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from airshed_core.arrays import Floats, Ints, changes
from airshed_core.time import HOUR
from airshed_inversion.compiling import compiled
from airshed_inversion.footprints.model import Footprint, Receptor, Steps
from airshed_inversion.mesh import Box, Mesh

_NEAR_FIELD_S = 6000.0
_SPANS_S = ((0, 600, 6), (600, 1200, 12), (1200, 6000, 30))  # start, end and new step
_MOST_PIECES = 8
_CUT = 3  # standard deviations
_ALIKE = 0.05  # steps of an hour share a kernel if their widths are within this share
_WIDEST_DEG = 30.0  # the formula has no bound at a pole


class Gridder:
    """The footprint of one receptor, built as its particles go back in time.

    `mesh` must be evenly spaced, `particles` is the number released, and `smoothing` multiplies
    the kernel's width. Hours count back from the receptor's time, and a step belongs to the hour
    in which it ends. Only whole hours are gridded, so how steps are split changes nothing.
    Without `origin`, nothing is placed before the end of the first step, as in STILT.
    """

    def __init__(
        self,
        mesh: Mesh,
        receptor_time_ns: int,
        particles: int,
        smoothing: float,
        origin: Receptor | None = None,
    ) -> None:
        self._origin = origin
        self._mesh, self._time = mesh, receptor_time_ns
        self._particles, self._smoothing = particles, smoothing
        self._height_deg = _spacing(mesh.latitude_edges_deg)
        self._width_deg = _spacing(mesh.longitude_edges_deg)
        self._turn = math.ceil(360 / self._width_deg - 1e-6)  # columns once round the globe
        self._columns = min(mesh.shape[1], self._turn)  # any more repeat the first, and stay empty
        self._waiting: list[Steps] = []
        self._near = True
        # In 32 bits, as files hold them: days of a continent have millions of entries.
        self._hours: dict[int, tuple[NDArray[np.uint32], NDArray[np.float32]]] = {}
        self._outside = 0.0
        self.gained = np.zeros(particles)  # by each particle while over the grid, before smoothing

    def add(self, steps: Steps) -> None:
        """Take the next steps, youngest first. Their arrays may be reused afterwards."""
        if not len(steps.age_s):
            return
        self._waiting.append(_joined([steps]))
        if self._near and steps.age_s[-1] < _NEAR_FIELD_S:
            return
        whole = int(steps.age_s[-1] // 3600)
        if self._near or _hour(self._waiting[0].age_s)[0] < whole:
            self._grid_hours_before(whole)

    def finish(self) -> tuple[Footprint, float]:
        """The footprint, oldest hour first, and the sensitivity that fell beside its grid.

        Hours without influence are left out. If all are, the one before the receptor is listed.
        """
        if self._waiting:
            self._grid_hours_before(math.inf)
        hours = sorted(self._hours, reverse=True)
        cells, values = ([self._hours[hour][part] for hour in hours] for part in (0, 1))
        footprint = Footprint(
            self._mesh,
            self._time - HOUR * (np.array(hours or [0], np.int64) + 1),
            np.repeat(np.arange(len(hours)), [len(cell) for cell in cells]),
            np.concatenate([np.empty(0, np.int64), *cells]),
            np.concatenate([np.empty(0), *values]),
        )
        return footprint, self._outside

    def _grid_hours_before(self, end: float) -> None:
        steps = _joined(self._waiting) if len(self._waiting) > 1 else self._waiting[0]
        if self._near and self._origin:
            steps = _subdivided(self._origin, steps, self._height_deg, self._width_deg)
        elif self._near and _skips_cells(steps, self._height_deg, self._width_deg):
            steps = _refined(steps)
        self._near, self._waiting = False, []
        hour = _hour(steps.age_s)
        starts = np.flatnonzero(changes(hour))
        for start, stop in zip(starts, [*starts[1:], len(hour)], strict=True):
            part = Steps(*(field[start:stop] for field in vars(steps).values()))
            if hour[start] < end:
                self._grid(int(hour[start]), part)
            else:
                self._waiting.append(_joined([part]))

    def _grid(self, hour: int, steps: Steps) -> None:
        size = steps.sensitivity.size
        gained, felt, felt_step = (
            np.zeros(len(steps.age_s)),
            np.empty((3, size)),
            np.empty(size, int),
        )
        places = steps.latitude_deg, steps.longitude_deg
        count = _gather(
            *places, steps.sensitivity, self._mesh.box, felt, felt_step, gained, self.gained
        )
        starts = np.searchsorted(felt_step[:count], np.arange(len(gained) + 1))
        if not (total := float(gained.sum()) / self._particles):
            return
        sd_deg = kernel_sd_deg(steps, self._smoothing)
        sd_deg[_CUT * sd_deg < min(self._height_deg, self._width_deg)] = 0
        kind = np.floor(np.log(np.maximum(sd_deg, 1e-30)) / _ALIKE)
        groups = []
        for alike in (kind == one for one in np.unique(kind[gained > 0])):
            shared_deg = math.sqrt(np.average(sd_deg[alike] ** 2, weights=gained[alike]))
            runs = starts[np.flatnonzero(np.diff(alike, prepend=False, append=False))]
            north, east, value = np.hstack([felt[:, a:b] for a, b in runs.reshape(-1, 2)])
            group = self._sources(north, east, value, shared_deg)
            if len(group.value):
                groups.append(group)
        if groups:
            cell, value = _smoothed(groups, self._mesh.shape, self._columns)
            value /= self._particles
            self._hours[hour] = cell.astype(np.uint32), value.astype(np.float32)
            missing = total - float(value.sum())
            self._outside += missing if missing > 1e-10 * total else 0.0  # else it is rounding
        else:
            self._outside += total

    def _sources(
        self, latitude_deg: Floats, longitude_deg: Floats, value: Floats, sd_deg: float
    ) -> "_Sources":
        """Summed by cell, for the cells on or beside the grid whose kernel reaches it."""
        rows, columns, turn = self._mesh.shape[0], self._columns, self._turn
        west, east, south, north = self._mesh.box
        up, across = _weights(sd_deg / self._height_deg), _weights(sd_deg / self._width_deg)
        tall, wide = len(up) // 2, len(across) // 2
        # A place on an edge belongs to the cell after it, however the division rounds.
        row = np.floor((latitude_deg - south) / self._height_deg + 1e-9).astype(np.int64)
        if north >= 90:
            row = np.minimum(row, rows - 1)
        offset_deg = longitude_deg - west
        offset_deg -= 360 * np.floor((offset_deg - min(east - west, 360) / 2) / 360 + 0.5)
        column = np.floor(offset_deg / self._width_deg + 1e-9).astype(np.int64)
        if columns + 2 * wide >= turn:  # a kernel can leave by one side and enter by the other
            column = np.concatenate([column - turn, column, column + turn])
            row, value = np.tile(row, 3), np.tile(value, 3)
        span = columns + 2 * wide
        row, column = row + tall, column + wide
        reach = (row >= 0) & (row < rows + 2 * tall) & (column >= 0) & (column < span)
        cell, value = _summed((row * span + column)[reach], value[reach])
        return _Sources(cell // span - tall, cell % span - wide, value, up, across)


@dataclass(frozen=True)
class _Sources:
    """Cells that share a kernel, sorted by row and column."""

    row: Ints
    column: Ints
    value: Floats
    up: Floats
    across: Floats


def kernel_sd_deg(steps: Steps, smoothing: float) -> Floats:
    """For each step, ``0.06 (var lon + var lat)^(1/4) days^(1/2) / cos(lat)`` times `smoothing`."""
    variance_deg2, centre_deg = np.zeros((2, len(steps.age_s)))
    _measure_spread(steps.latitude_deg, steps.longitude_deg, variance_deg2, centre_deg)
    sd_deg = 0.06 * smoothing * variance_deg2**0.25 * np.sqrt(steps.age_s / 86400)
    return np.minimum(sd_deg / np.cos(np.radians(centre_deg)), _WIDEST_DEG)


def _skips_cells(steps: Steps, height_deg: float, width_deg: float) -> bool:
    """Whether the median particle's median step in the near field is longer than a cell."""
    near = steps.age_s < _NEAR_FIELD_S
    north = np.abs(np.diff(steps.latitude_deg[near], axis=0))
    east = np.abs(_turn(np.diff(steps.longitude_deg[near], axis=0)))
    return _typical(north) > height_deg or _typical(east) > width_deg


def _refined(steps: Steps) -> Steps:
    """With the near field interpolated to short steps. Each span keeps its sensitivity."""
    old = steps.age_s
    fine = np.concatenate([np.arange(start + by, end + 1, by) for start, end, by in _SPANS_S])
    age_s = np.union1d(old, fine[(fine > old[0]) & (fine < old[-1])])
    before = np.searchsorted(old, age_s, side="right") - 1
    after = np.searchsorted(old, age_s)  # the same at an old step, which may be a particle's last
    share = ((age_s - old[before]) / np.maximum(old[after] - old[before], 1e-9))[:, None]

    def between(values: Floats) -> Floats:
        return values[before] + share * (values[after] - values[before])

    longitude_deg = steps.longitude_deg[before]
    longitude_deg += share * _turn(steps.longitude_deg[after] - longitude_deg)
    sensitivity = between(steps.sensitivity)
    for start, end, _ in _SPANS_S:
        span = (age_s > start) & (age_s <= end)
        if total := np.nansum(sensitivity[span]):
            sensitivity[span] *= np.nansum(steps.sensitivity[(old > start) & (old <= end)]) / total
    return Steps(
        age_s, between(steps.latitude_deg), longitude_deg, between(steps.height_m), sensitivity
    )


def _subdivided(origin: Receptor, steps: Steps, height_deg: float, width_deg: float) -> Steps:
    """With each step of the near field shared along its path, in pieces no longer than a cell."""
    starts = (0.0, origin.latitude_deg, origin.longitude_deg, origin.height_m)
    ends = (steps.age_s, steps.latitude_deg, steps.longitude_deg, steps.height_m)
    moves = [np.diff(end, axis=0, prepend=start) for start, end in zip(starts, ends, strict=True)]
    moves[2] = _turn(moves[2])
    cells = np.fmax(np.abs(moves[1]) / height_deg, np.abs(moves[2]) / width_deg)
    felt = steps.sensitivity > 0
    usual = cells.sum(axis=1, where=felt) / np.maximum(felt.sum(axis=1), 1)
    pieces = np.clip(np.ceil(usual * (steps.age_s <= _NEAR_FIELD_S)), 1, _MOST_PIECES).astype(int)
    if pieces.max() == 1:
        return steps
    step = np.repeat(np.arange(len(pieces)), pieces)
    to_go = (np.cumsum(pieces)[step] - 1 - np.arange(len(step))) / pieces[step]
    age_s, north, east, height_m = (
        end[step] - (to_go * move[step].T).T for end, move in zip(ends, moves, strict=True)
    )
    return Steps(age_s, north, east, height_m, steps.sensitivity[step] / pieces[step, None])


def _turn(degrees: Floats) -> Floats:
    return degrees - 360 * np.rint(degrees / 360)


def _typical(moves: Floats) -> float:
    """The median of the columns' medians. NumPy's `nanmedian` is several times slower."""
    count = np.isfinite(moves).sum(axis=0)
    if not (moved := np.flatnonzero(count)).size:
        return 0.0
    ordered, count = np.sort(moves, axis=0), count[moved]
    return float(np.median(ordered[(count - 1) // 2, moved] + ordered[count // 2, moved]) / 2)


@compiled
def _gather(
    latitude_deg: Floats,
    longitude_deg: Floats,
    sensitivity: Floats,
    box: Box,
    felt: Floats,
    felt_step: Ints,
    by_step: Floats,
    by_particle: Floats,
) -> int:
    """List the places and values of the gains, with their steps, and return how many there are.

    They are also added to `by_step` and, if within `box`, to `by_particle`.
    """
    west, east, south, north = box
    count = 0
    for step in range(len(sensitivity)):
        for particle in range(sensitivity.shape[1]):
            y, x = latitude_deg[step, particle], longitude_deg[step, particle]
            value = sensitivity[step, particle]
            if value > 0 and math.isfinite(x + y):
                felt[0, count], felt[1, count], felt[2, count], felt_step[count] = y, x, value, step
                count += 1
                by_step[step] += value
                if south <= y <= north and x - 360 * np.floor((x - west) * (1 / 360)) <= east:
                    by_particle[particle] += value
    return count


@compiled
def _measure_spread(
    latitude_deg: Floats, longitude_deg: Floats, variance_deg2: Floats, centre_deg: Floats
) -> None:
    """Fill in, for each step, the variance of both coordinates added, and the mean latitude."""
    steps, particles = latitude_deg.shape
    for step in range(steps):
        count, north, east, first = 0, 0.0, 0.0, 0.0
        for particle in range(particles):
            y, x = latitude_deg[step, particle], longitude_deg[step, particle]
            if not math.isnan(x + y):
                if count == 0:
                    first = x
                count += 1
                north += y
                east += x - first - 360 * np.rint((x - first) * (1 / 360))
        if count < 2:
            continue
        north, east, squares = north / count, first + east / count, 0.0
        for particle in range(particles):
            y, x = latitude_deg[step, particle] - north, longitude_deg[step, particle] - east
            if not math.isnan(x + y):
                x -= 360 * np.rint(x * (1 / 360))
                squares += x * x + y * y
        variance_deg2[step], centre_deg[step] = squares / (count - 1), north


@compiled
def _add_smoothed(
    grid: Floats, row: Ints, column: Ints, value: Floats, up: Floats, across: Floats, line: Floats
) -> None:
    """Spread values, sorted by row and column, by the weights `up` times `across`.

    They may lie beside `grid`. `line` is a row of zeros, and is left so. Neighbours in a row are
    spread along it first and then up and down together, so empty cells cost nothing.
    """
    rows, columns = grid.shape
    tall, wide = len(up) // 2, len(across) // 2
    count, at = len(value), 0
    while at < count:
        y = row[at]
        west = east = max(column[at] - wide, 0)
        while at < count and row[at] == y and column[at] - wide <= east:
            x = column[at]
            start, east = max(x - wide, 0), max(min(x + wide + 1, columns), west)
            into, weights, amount = line[start:east], across[start - x + wide :], value[at]
            for i in range(len(into)):
                into[i] += amount * weights[i]
            at += 1
        run = line[west:east]
        for j in range(max(y - tall, 0), min(y + tall + 1, rows)):
            into, amount = grid[j][west:east], up[j - y + tall]
            for i in range(len(run)):
                into[i] += amount * run[i]
        for i in range(len(run)):
            run[i] = 0.0


def _smoothed(groups: list[_Sources], shape: tuple[int, int], columns: int) -> tuple[Ints, Floats]:
    """The cells that are not zero, and their values. Only the box that they reach is held."""
    south = max(min(group.row[0] - len(group.up) // 2 for group in groups), 0)
    north = min(max(group.row[-1] + len(group.up) // 2 for group in groups) + 1, shape[0])
    west = max(min(group.column.min() - len(group.across) // 2 for group in groups), 0)
    east = min(max(group.column.max() + len(group.across) // 2 for group in groups) + 1, columns)
    box, line = np.zeros((north - south, east - west)), np.zeros(east - west)
    for group in groups:
        _add_smoothed(
            box, group.row - south, group.column - west, group.value, group.up, group.across, line
        )
    filled = box != 0
    cells = np.add.outer(np.arange(south, north) * shape[1], np.arange(west, east))
    return cells[filled], box[filled]


def _summed(cell: Ints, value: Floats) -> tuple[Ints, Floats]:
    """The distinct cells, ascending, and the sum in each."""
    if len(cell) and np.ptp(cell) < 8 * len(cell):  # counting beats sorting in a dense cloud
        first = cell.min()
        sums = np.bincount(cell - first, value)
        found = np.flatnonzero(sums != 0)
        return found + first, sums[found].astype(float)
    found, which = np.unique(cell, return_inverse=True)
    return found, np.bincount(which, value).astype(float)


def _weights(sd_cells: float) -> Floats:
    if not (radius := int(_CUT * sd_cells)):
        return np.ones(1)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sd_cells) ** 2)
    return np.asarray(weights / weights.sum())


def _hour(age_s: Floats) -> Ints:
    return np.maximum(np.ceil(age_s / 3600).astype(np.int64) - 1, 0)


def _joined(runs: list[Steps]) -> Steps:
    """A copy, in the one layout that the kernels are compiled for."""
    parts = zip(*(vars(run).values() for run in runs), strict=True)
    return Steps(*(np.ascontiguousarray(np.concatenate(part, dtype=float)) for part in parts))


def _spacing(edges_deg: Floats) -> float:
    even = edges_deg[:-1] if len(edges_deg) > 2 and edges_deg[-1] == 90 else edges_deg
    step = float(even[-1] - even[0]) / (len(even) - 1)
    if not np.allclose(np.diff(even), step, rtol=1e-3, atol=0):
        raise ValueError("Particles can be gridded only on evenly spaced cells.")
    return step
