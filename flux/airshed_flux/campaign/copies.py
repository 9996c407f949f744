"""Files that hold the same flight, or parts of it, and what they would count twice."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from airshed_core import geodesy
from airshed_core.arrays import Floats, Ints
from airshed_core.time import HOUR, SECOND
from airshed_flux.campaign.attribution import Row

_CLOCKS_DIFFER_S = 10
_ZONE_STEP, _FURTHEST_ZONE = HOUR // 4, 14 * HOUR


@dataclass(frozen=True)
class FlightPath:
    """A flight's track, thinned."""

    time: Ints
    latitude_deg: Floats
    longitude_deg: Floats
    altitude_m: Floats
    spread_ppb: dict[str, float]  # each gas's SD, which tells one flight's readings from another's


@dataclass(frozen=True)
class Sortie:
    """Which flight a file is of."""

    first: str  # the longest file of that flight
    shift: int = 0  # how far this file's clock is ahead of that one's
    is_within: bool = False  # that file has all its times and gases


def sorties(paths: Mapping[str, FlightPath]) -> dict[str, Sortie]:
    """By file, the longest first. One aircraft is in one place at a time."""
    found: dict[str, Sortie] = {}
    seconds = {name: round(np.ptp(path.time) / SECOND) for name, path in paths.items()}
    for name in sorted(paths, key=lambda name: (-seconds[name], -len(paths[name].spread_ppb))):
        path, sortie = paths[name], Sortie(name)
        for other, theirs in found.items():
            shift = _zone_shift(path, paths[other])
            if share := _share_together(path, paths[other], shift):
                has_gases = path.spread_ppb.keys() <= paths[other].spread_ppb.keys()
                sortie = Sortie(theirs.first, theirs.shift + shift, share > 0.98 and has_gases)
                break
        found[name] = sortie
    return found


def once(rows: Sequence[Row], files: Mapping[str, Sortie], *keys: str) -> list[Row]:
    """Without rows that another file of the flight has for that time. Usable ones come first."""
    rank = {name: at for at, name in enumerate(files)}
    kept: dict[tuple[object, ...], list[tuple[int, int, Row]]] = defaultdict(list)
    for row in sorted(rows, key=lambda row: (not row["usable"], rank[row["flight"]])):
        sortie = files[row["flight"]]
        start, end = row["start"] - sortie.shift, row["end"] - sortie.shift
        alike = kept[sortie.first, *(row[key] for key in keys)]
        if not any(a < end and start < b and one["flight"] != row["flight"] for a, b, one in alike):
            alike.append((start, end, row))
    return [row for alike in kept.values() for *_, row in alike]


def _zone_shift(path: FlightPath, other: FlightPath) -> int:
    """Of a copy in local time, known by its readings."""
    shift = round((path.time[0] - other.time[0]) / _ZONE_STEP) * _ZONE_STEP
    is_alike = abs(shift) <= _FURTHEST_ZONE and any(
        abs(sd - other.spread_ppb.get(gas, np.inf)) < 1e-5 * sd
        for gas, sd in path.spread_ppb.items()
    )
    return int(shift) * is_alike


def _share_together(path: FlightPath, other: FlightPath, shift: int) -> float:
    """Of the times of `path`, if the two were in one place then."""
    if path.time[0] - shift > other.time[-1] or path.time[-1] - shift < other.time[0]:
        return 0.0
    ours_s, theirs_s = ((t - other.time[0]) / SECOND for t in (path.time - shift, other.time))
    origin = other.latitude_deg[0], other.longitude_deg[0]
    ours, theirs = (
        np.dot([1, 1j], geodesy.to_local(one.latitude_deg, one.longitude_deg, origin))
        for one in (path, other)
    )
    step_s = np.median(np.diff(theirs_s))
    after = np.searchsorted(theirs_s, ours_s).clip(1, len(theirs_s) - 1)
    nearest_s = np.minimum(np.abs(theirs_s[after] - ours_s), np.abs(ours_s - theirs_s[after - 1]))
    if not (common := nearest_s <= step_s + _CLOCKS_DIFFER_S).any():
        return 0.0
    apart_m = np.abs(np.interp(ours_s, theirs_s, theirs) - ours)[common]
    speed_m_s = np.median(np.abs(np.diff(theirs))) / step_s
    is_together = np.median(apart_m) <= speed_m_s * (_CLOCKS_DIFFER_S + step_s / 2)
    return float(common.mean() * is_together)
