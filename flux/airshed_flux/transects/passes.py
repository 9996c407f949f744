"""A drone's track, or an aircraft's box, as walls in space: passes across the wind, or vertical.

A pass runs from one reversal to the next, however it sways, climbs or bends on the way: what
crosses it depends only on the distance that it covers across the wind.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from airshed_core import geodesy
from airshed_core.arrays import Floats, Ints, changes
from airshed_core.time import HOUR, SECOND
from airshed_flux.transects.plumes import Vectors, known_mean, running_mean
from airshed_processing.flight.model import Flight

Rows = tuple[int, int]  # first and stop
_DRONE_M_S, _WIDEST_M = 35.0, 3000.0
_WIDEST_BOX_M, _LEAST_BOX_HEIGHT_M = 20e3, 100.0
_LEG_COVER, _STRAIGHT_SHARE = 0.75, 0.3  # of a pass's width, and of its mean rate of turn
_JITTER_M, _SHORTEST_M, _LOWEST_M = 3.0, 10.0, 5.0  # of a position; of a pass across, and upward
_REVERSAL_SHARE, _END_SHARE, _OVERRUN_SHARE = 0.25, 0.01, 0.1  # of a pass
_APART_SHARE, _BULGE_SHARE, _LEAST_COVER = 0.12, 0.4, 0.6  # of a wall's width
_LEAST_APART_M = 5.0
_FEWEST_ROWS, _FEWEST_VERTICAL = 4, 4
_LONGEST_GAP, _LONGEST_PAUSE = 60 * SECOND, 3 * HOUR // 2


@dataclass(frozen=True)
class Wall:
    passes: list[Rows]
    is_vertical: bool
    toward: complex  # unit vector of the wind, or else of the wall's normal


def find_walls(
    flight: Flight, legs: list[Rows], source: geodesy.Place | None
) -> tuple[list[Wall], list[Rows]]:
    """The walls in order of time, and a drone's passes that fit none.

    An aircraft has walls only where its straight `legs` miss much of them: on a small box, or one
    that stands askew to the wind.
    """
    latitude_deg, longitude_deg = flight["latitude_deg"], flight["longitude_deg"]
    origin = source or geodesy.centre(latitude_deg, longitude_deg)
    east_m, north_m = geodesy.to_local(latitude_deg, longitude_deg, origin)
    place, seconds = east_m + 1j * north_m, (flight.time - flight.time[0]) / SECOND
    later = np.searchsorted(seconds, seconds[:-1] + 2).clip(max=len(place) - 1)
    speed = np.abs(place[later] - place[:-1]) / (seconds[later] - seconds[:-1])
    is_drone = np.percentile(speed, 90) <= _DRONE_M_S
    toward = complex(known_mean(flight["wind_u_m_s"]), known_mean(flight["wind_v_m_s"]))
    if not abs(toward) > 0:
        toward = 1j * np.sqrt(np.mean((place - place.mean()) ** 2)) or 1
    toward /= abs(toward)
    place = place / toward
    height_m = flight["height_m" if np.isfinite(flight["height_m"]).all() else "altitude_m"]
    breaks = np.flatnonzero(np.diff(flight.time) > _LONGEST_GAP) + 1
    sorties = list(pairwise([0, *breaks.tolist(), len(place)]))
    upward = _swings(running_mean(height_m, seconds, 1), sorties, _LOWEST_M) if is_drone else []
    across = _swings(running_mean(place.imag, seconds, 1), sorties, _SHORTEST_M)
    walls = [
        Wall(run, True, toward)
        for run in _vertical_runs(upward, place, height_m)
        # Or else these climbs and descents lead to, through and from a stack of level passes.
        if sum(run[0][0] <= first and stop <= run[-1][1] for first, stop in across) < len(run) / 2
    ]
    is_free = np.ones(len(place), bool)
    for wall in walls:
        is_free[wall.passes[0][0] : wall.passes[-1][1]] = False
    across = [rows for rows in across if is_free[slice(*rows)].mean() > 0.8]
    widest_m = _WIDEST_M if is_drone else _WIDEST_BOX_M
    across = [rows for rows in across if np.ptp(place.imag[slice(*rows)]) < widest_m]
    strays = []
    for group in _planes(across, place, flight.time, height_m, has_source=source is not None):
        whole, short = _on_the_wall(group, place.imag)
        levels_m = [np.median(height_m[slice(*rows)]) for rows in whole]
        is_wall = len(whole) > 1 and bool(np.ptp(levels_m) > 1)
        if not is_drone:
            is_wall = len(whole) > 2 and bool(np.ptp(levels_m) > _LEAST_BOX_HEIGHT_M)
            is_wall = is_wall and _is_box_without_legs(whole, legs, place)
        walls += [Wall(whole, False, toward)] * is_wall
        strays += short if is_wall else group
    return sorted(walls, key=lambda wall: wall.passes[0]), strays if walls and is_drone else []


def _is_box_without_legs(passes: list[Rows], legs: list[Rows], place: Vectors) -> bool:
    """Flown in straight pieces, unlike a circle, none of which is a leg across most of it."""
    covers, bends = [], []
    for first, stop in passes:
        shared = (place.imag[max(first, a) : min(stop, b)] for a, b in legs)
        covered_m = max((np.ptp(across_m) for across_m in shared if len(across_m)), default=0)
        covers.append(covered_m / np.ptp(place.imag[first:stop]))
        steps = np.diff(place[first : stop : (stop - first) // 20 + 1])
        turns = np.abs(np.angle(steps[1:] * steps[:-1].conjugate()))
        bends.append(np.percentile(turns, 30) / (turns.mean() + 0.01))
    return bool(np.median(covers) < _LEG_COVER and np.median(bends) < _STRAIGHT_SHARE)


def _swings(values: Floats, sorties: list[Rows], shortest_m: float) -> list[Rows]:
    """From each reversal to the next, without the wait at either."""

    def between_reversals(least_m: float) -> list[Rows]:
        turns = ([a + at for at in _reversals(values[a:b], least_m)] for a, b in sorties)
        pairs = (pair for of_sortie in turns for pair in pairwise(of_sortie))
        return [(a, b) for a, b in pairs if abs(values[b] - values[a]) >= shortest_m]

    if not (rough := between_reversals(_JITTER_M)):
        return []
    usual_m = float(np.percentile([abs(values[b] - values[a]) for a, b in rough], 60))
    found = []
    for a, b in between_reversals(max(_JITTER_M, _REVERSAL_SHARE * usual_m)):
        done = (values[a : b + 1] - values[a]) / (values[b] - values[a])
        last = int(np.argmax(done >= 1 - _END_SHARE))
        first = int(np.flatnonzero(done[:last] <= _END_SHARE)[-1])
        found.append((a + first, a + last + 1))
    return [rows for rows in found if rows[1] - rows[0] >= _FEWEST_ROWS]


def _reversals(values: Floats, least: float) -> list[int]:
    """The extremes from which the values go back by `least` or more, and the last one."""
    if len(values) < 2:
        return []
    turns: list[int] = []
    low = high = sense = 0
    for at in [*np.flatnonzero(changes(np.diff(values) > 0)).tolist(), len(values) - 1]:
        low, high = (
            (at if values[at] < values[low] else low),
            (at if values[at] > values[high] else high),
        )
        if sense <= 0 and values[at] - values[low] >= least:
            turns.append(low)
            sense, high = 1, at
        elif sense >= 0 and values[high] - values[at] >= least:
            turns.append(high)
            sense, low = -1, at
    return [*turns, high if sense > 0 else low] if turns else []


def _vertical_runs(swings: list[Rows], place: Vectors, height_m: Floats) -> list[list[Rows]]:
    """Climbs and descents in a row, side by side, that each span most of the wall's height."""
    spans = {rows: np.sort(height_m[[rows[0], rows[1] - 1]]) for rows in swings}
    middles = {rows: complex(place[slice(*rows)].mean()) for rows in swings}
    steps_m = [abs(middles[b] - middles[a]) for a, b in pairwise(swings)]
    runs: list[list[Rows]] = [swings[:1]]
    for (before, rows), step_m in zip(pairwise(swings), steps_m, strict=True):
        (low, high), (other_low, other_high) = spans[before], spans[rows]
        shared_m = min(high, other_high) - max(low, other_low)
        is_alike = shared_m > (max(high, other_high) - min(low, other_low)) / 2
        downwind_m = abs((middles[rows] - middles[before]).real)
        is_next_wall = downwind_m > step_m / 2 and step_m > 3 * max(np.median(steps_m), _JITTER_M)
        if is_alike and not is_next_wall:
            runs[-1].append(rows)
        else:
            runs.append([rows])

    def is_wall(run: list[Rows]) -> bool:
        width_m, bounds_m = (
            np.ptp([middles[r].imag for r in run]),
            np.array([spans[r] for r in run]),
        )
        aside_m = np.median([np.ptp(place.imag[slice(*rows)]) for rows in run])
        is_tall = np.median(np.diff(bounds_m)) > _LEAST_COVER * np.ptp(bounds_m)
        return bool(is_tall and _SHORTEST_M < width_m < _WIDEST_M and aside_m < width_m / 2)

    return [run for run in runs if len(run) >= _FEWEST_VERTICAL and is_wall(run)]


def _planes(
    passes: list[Rows], place: Vectors, time: Ints, height_m: Floats, *, has_source: bool
) -> list[list[Rows]]:
    """Passes that overlap across the wind and lie about as far down it.

    Those a little further off join too if they are flown in turn and add heights of their own: a
    wall may lean or bulge, but two walls would repeat the same heights.
    """

    def apart(one: Rows, other: Rows) -> float:
        """Along the wind, as a share of their width."""
        ours, theirs = (p[p.imag.argsort()] for p in (place[slice(*one)], place[slice(*other)]))
        low, high = max(ours[0].imag, theirs[0].imag), min(ours[-1].imag, theirs[-1].imag)
        shorter_m = min(np.ptp(ours.imag), np.ptp(theirs.imag))
        if high - low < shorter_m / 2 or time[other[0]] - time[one[1] - 1] > _LONGEST_PAUSE:
            return np.inf
        across_m = np.linspace(low, high, 21)
        ours_m, theirs_m = (np.interp(across_m, p.imag, p.real) for p in (ours, theirs))
        if has_source and np.median(ours_m) * np.median(theirs_m) < 0:
            return np.inf
        off_m = max(abs((ours_m - theirs_m).mean()), (ours_m - theirs_m).std() / 2)
        return float(off_m / max(shorter_m, _LEAST_APART_M / _APART_SHARE))

    def completes(group: list[Rows], other: list[Rows]) -> bool:
        ours_m, theirs_m = (
            np.array([np.median(height_m[a:b]) for a, b in g]) for g in (group, other)
        )
        usual_m = np.ptp(np.append(ours_m, theirs_m)) / (len(group) + len(other))
        is_new = np.abs(ours_m[:, None] - theirs_m).min() > max(usual_m / 2, 0.5)
        return bool(is_new and apart(group[-1], other[0]) < _BULGE_SHARE)

    groups: list[list[Rows]] = []
    for rows in passes:
        near = (g for g in groups[::-1] if any(apart(one, rows) < _APART_SHARE for one in g[-3:]))
        if group := next(near, None):
            group.append(rows)
        else:
            groups.append([rows])
    walls: list[list[Rows]] = []
    for group in groups:
        if wall := next((wall for wall in walls[::-1] if completes(wall, group)), None):
            wall[:] = sorted(wall + group)
        else:
            walls.append(group)
    return walls


def _on_the_wall(group: list[Rows], across_m: Floats) -> tuple[list[Rows], list[Rows]]:
    """The passes without the way to and from the wall; and those that cover too little of it."""
    ends_m = np.sort([across_m[[first, stop - 1]] for first, stop in group])
    low_m, high_m = np.percentile(ends_m[:, 0], 25), np.percentile(ends_m[:, 1], 75)
    width_m, usual_m = high_m - low_m, np.median(np.diff(ends_m))
    whole, short = [], []
    for first, stop in group:
        off_m = np.abs(across_m[first:stop] - (low_m + high_m) / 2)
        inside = first + np.flatnonzero(off_m <= (0.5 + _OVERRUN_SHARE) * width_m)
        if len(inside) >= _FEWEST_ROWS and np.ptp(across_m[inside]) > _LEAST_COVER * usual_m:
            whole.append((int(inside[0]), int(inside[-1]) + 1))
        else:
            short.append((first, stop))
    return whole, short
