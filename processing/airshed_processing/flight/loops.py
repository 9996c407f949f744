"""Where a track circles one place."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from airshed_core import geodesy
from airshed_core.arrays import Bools, Floats, Ints, changes

_SMOOTH_S = 5  # quiets the noise of positions, and is short beside any turn
_LONGEST_STEP_S = 60
_SLOWEST_M_S = 0.7
_SMALLEST_RADIUS_M = 8
_SECTOR = np.radians(20)
_REVERSAL_SECTORS = 4
# 4π area / perimeter²: 1 for a circle, 0.79 for a square, 0.69 for a racetrack of 3 by 1.
_LEAST_ROUNDNESS = 0.74
_LEAST_LAP_ROUNDNESS = 0.25  # 10 by 1; legs out and back along one line enclose less
_WIDEST_LAP_OPENING = 0.1
_STEADY_RATIO = 2  # of the slowest eighth of a turn to the fastest
_WIDEST_OPENING = 0.25  # from a turn's end back to its start, over its length
_FULL_TURN = np.radians(345)  # the first and last steps of a lone circle do not quite align


@dataclass(frozen=True)
class Circuit:
    """One stay of circling in one direction: rows `first` up to, but without, `stop`."""

    first: int
    stop: int
    latitude_deg: float
    longitude_deg: float
    radius_m: float
    turns: float  # positive anticlockwise


@dataclass(frozen=True)
class _Turns:
    """Full turns of the track's direction, one from each row that starts a round one."""

    first: Ints
    last: Ints
    centre_m: Floats  # east and north, a row for each
    radius_m: Floats
    opening: Floats
    is_lap: Bools  # of a box or a racetrack


def find_circuits(time: Ints, latitude_deg: Floats, longitude_deg: Floats) -> list[Circuit]:
    """Each stay of circling at one place, in order of time.

    A stay is made of full turns that are nearly round and nearly closed, so circles may drift or
    spiral. A longer shape, such as a box or a racetrack, counts if it is flown again lap after
    lap. U-turns do not count. A turn needs about eight rows or more.
    """
    rows = np.flatnonzero(np.isfinite(latitude_deg) & np.isfinite(longitude_deg))
    seconds = (time[rows] - time[:1]) / 1e9
    breaks = np.flatnonzero(np.diff(seconds) > _LONGEST_STEP_S) + 1
    found = []
    for unbroken, unbroken_s in zip(np.split(rows, breaks), np.split(seconds, breaks), strict=True):
        if len(unbroken) >= 8:
            found += _circuits(
                unbroken, unbroken_s, latitude_deg[unbroken], longitude_deg[unbroken]
            )
    return found


def _circuits(rows: Ints, seconds: Floats, latitude: Floats, longitude: Floats) -> list[Circuit]:
    steps = np.column_stack(geodesy.steps_m(latitude, longitude))
    place_m = np.vstack([[0, 0], np.cumsum(steps, axis=0)])
    direction = _direction(seconds, place_m)
    found: list[Circuit] = []
    for start, end in pairwise(_reversals(direction)):
        stretch = slice(start, end + 1)
        sense = np.sign(direction[end] - direction[start])
        turns = _round_turns(place_m[stretch], sense * direction[stretch])
        for first, last, radius_m in _stays(turns, sense * direction[stretch], place_m[stretch]):
            first, last = first + start, last + start
            if found:
                first = max(first, int(np.searchsorted(rows, found[-1].stop)))
            turned = (direction[last] - direction[min(first, last)]) / (2 * np.pi)
            if abs(turned) < 0.9:
                continue
            # Over whole turns only, or the part turn would pull the centre toward itself.
            progress = np.abs(direction[first : last + 1] - direction[first]) / (2 * np.pi)
            whole = first + np.flatnonzero(progress <= max(1, int(abs(turned))))
            place = _middle(latitude[whole], longitude[whole])
            stop = int(rows[last]) + 1
            found.append(Circuit(int(rows[first]), stop, *place, radius_m, float(turned)))
    return found


def _direction(seconds: Floats, place_m: Floats) -> Floats:
    """Of travel, anticlockwise and unwrapped. It holds still while the aircraft does. [rad]"""
    reach = max(1, round(_SMOOTH_S / 2 / float(np.median(np.diff(seconds)))))
    at = np.arange(len(seconds))
    before, after = np.maximum(at - reach, 0), np.minimum(at + reach, len(at) - 1)
    east_m, north_m = (place_m[after] - place_m[before]).T
    moving = np.hypot(east_m, north_m) > _SLOWEST_M_S * (seconds[after] - seconds[before])
    if not moving.any():
        return np.zeros(len(at))
    return np.interp(at, at[moving], np.unwrap(np.arctan2(north_m, east_m)[moving]))


def _reversals(direction: Floats) -> list[int]:
    """Rows that part the track into stretches that turn one way, small corrections aside."""
    sectors = np.floor(direction / _SECTOR)
    marks, extreme, sense = [0], 0, 0
    for row in np.flatnonzero(changes(sectors)).tolist():
        moved = sectors[row] - sectors[extreme]
        if moved * sense > 0:
            extreme = row
        elif abs(moved) >= _REVERSAL_SECTORS:
            if sense:
                marks.append(extreme + int(np.argmax(sense * direction[extreme:row])))
            extreme, sense = row, int(np.sign(moved))
    return [*marks, len(direction) - 1]


def _round_turns(place_m: Floats, turned: Floats) -> _Turns:
    furthest = np.maximum.accumulate(turned)
    first = np.flatnonzero(turned + _FULL_TURN <= furthest[-1])
    last = np.searchsorted(furthest, turned[first] + 2 * np.pi) - 1
    first, last = first[last > first], last[last > first]
    place_m = place_m - place_m[0]

    def summed(per_step: Floats) -> Floats:
        total = np.insert(np.cumsum(per_step, axis=0), 0, 0, axis=0)
        return total[last] - total[first]

    def cross(a: Floats, b: Floats) -> Floats:
        return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]

    step_m = np.hypot(*np.diff(place_m, axis=0).T)
    length_m = np.maximum(summed(step_m), 1e-9)
    opening_m = np.hypot(*(place_m[last] - place_m[first]).T)
    swept_m2 = summed(cross(place_m[:-1], place_m[1:])) + cross(place_m[last], place_m[first])
    area_m2 = np.abs(swept_m2) / 2
    centre_m = summed((place_m[1:] + place_m[:-1]) / 2 * step_m[:, None]) / length_m[:, None]
    radius_m = np.sqrt(area_m2 / np.pi)
    # A turn ends on a row, so it may fall short by one step.
    opening = np.maximum(opening_m / length_m - 1 / (last - first), 0)
    # A circle that drifts with the wind is not round on the ground, but it turns steadily.
    eighths = turned[first, None] + np.arange(9) * _FULL_TURN / 8
    eighth_rows = np.diff(np.interp(eighths, furthest, np.arange(len(turned))))
    is_steady = eighth_rows.max(axis=1) < _STEADY_RATIO * eighth_rows.min(axis=1)
    roundness = 4 * np.pi * area_m2 / (length_m + opening_m) ** 2
    is_round = is_steady | (roundness >= _LEAST_ROUNDNESS)
    closes = (roundness >= _LEAST_LAP_ROUNDNESS) & (opening < _WIDEST_LAP_OPENING)
    then = np.searchsorted(first, last + 1).clip(max=len(first) - 1)
    is_lap = closes & closes[then] & (first[then] > (first + last) / 2)
    is_lap &= np.hypot(*(centre_m[then] - centre_m).T) < 0.4 * radius_m
    is_lap &= np.abs(radius_m[then] - radius_m) < 0.25 * radius_m
    is_lap[then[is_lap]] = True
    good = (
        (is_round | is_lap)
        & (opening < _WIDEST_OPENING)
        & (radius_m > _SMALLEST_RADIUS_M)
        & (last - first >= 5)
    )
    parts = first, last, centre_m, radius_m, opening, is_lap & ~is_steady
    return _Turns(*(part[good] for part in parts))


def _stays(turns: _Turns, turned: Floats, place_m: Floats) -> list[tuple[int, int, float]]:
    """First row, last row and radius of each run of turns that keep to one place."""
    if not len(turns.first):
        return []
    moved_m = np.hypot(*np.diff(turns.centre_m, axis=0).T)
    paused = turns.first[1:] - turns.last[:-1] > (turns.last - turns.first)[:-1]
    parted = np.flatnonzero(paused | (moved_m > 0.7 * turns.radius_m[:-1])) + 1
    stays = []
    for members in np.split(np.arange(len(turns.first)), parted):
        first, last = _turning(turned, int(turns.first[members[0]]), int(turns.last[members].max()))
        # A straight start or end counts if it closes a turn, as a box's side does. The way there
        # and the way home leave a turn more open than the others.
        opening = turns.opening[members]
        usual = np.quantile(opening, 0.75 if np.ptp(members) > 3 * _rows(turns, members) else 0.25)
        members = members[opening <= 1.2 * usual + 0.01]
        first, last = (
            min(first, int(turns.first[members[0]])),
            max(last, int(turns.last[members].max())),
        )
        radius_m = float(np.median(turns.radius_m[members]))
        if turns.is_lap[members].mean() > 0.5:
            lap = round(_rows(turns, members))
            first -= _rows_on_lap(place_m[::-1], len(place_m) - 1 - first, lap, radius_m)
            last += _rows_on_lap(place_m, last, lap, radius_m)
        stays.append((first, min(last + 1, len(turned) - 1), radius_m))
    return stays


def _rows_on_lap(place_m: Floats, last: int, lap: int, radius_m: float) -> int:
    """How many rows after `last` keep to the lap before it: a side that ends in no corner."""
    path_m = place_m[max(last - lap, 0) : last + 1 : max(lap // 400, 1)]
    near_m = max(0.15 * radius_m, float(np.hypot(*np.diff(path_m, axis=0).T).max(initial=0)))
    off_m = np.linalg.norm(place_m[last + 1 : last + 1 + lap, None] - path_m, axis=2).min(axis=1)
    return int(np.argmax(np.append(off_m > near_m, True)))


def _turning(turned: Floats, first: int, last: int) -> tuple[int, int]:
    """These rows, less any straight flight at either end."""
    angle = turned[first : last + 1]
    reach = round(_SECTOR / max(angle[-1] - angle[0], np.pi) * len(angle))
    begun, unfinished = (
        np.argmax(angle > angle[0] + _SECTOR),
        np.argmax(angle[::-1] < angle[-1] - _SECTOR),
    )
    return first + max(int(begun) - reach, 0), last - max(int(unfinished) - reach, 0)


def _rows(turns: _Turns, members: Ints) -> float:
    return float(np.median((turns.last - turns.first)[members]))


def _middle(latitude: Floats, longitude: Floats) -> geodesy.Place:
    """Of the path, not of its rows, which crowd where the aircraft flies into the wind."""
    origin = geodesy.centre(latitude, longitude)
    place_m = np.column_stack(geodesy.to_local(latitude, longitude, origin))
    step_m = np.hypot(*np.diff(place_m, axis=0).T)
    east_m, north_m = np.average((place_m[1:] + place_m[:-1]) / 2, axis=0, weights=step_m)
    middle = geodesy.from_local(np.array([east_m]), np.array([north_m]), origin)
    return float(middle[0][0]), float(middle[1][0])
