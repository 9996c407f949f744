"""Which rows of a flight are its legs: those stated, or the legs and passes that are found."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from airshed_core.arrays import Ints
from airshed_core.geodesy import Place
from airshed_core.time import SECOND, nanoseconds
from airshed_flux.transects.passes import Rows, Wall, find_walls
from airshed_flux.transects.plumes import EDGE_S
from airshed_flux.windows import FEWEST_READINGS
from airshed_processing.flight.legs import find_legs
from airshed_processing.flight.model import Flight

SHORT_WINDOW_S = 4 * EDGE_S
_GAP_S = 30.0
_FEWEST_IN_A_PASS = 4


@dataclass(frozen=True)
class LegRows:
    """`rows` is the leg. `with_edges` is wider if a stated window has its edges outside it."""

    rows: Rows
    with_edges: Rows
    is_stated: bool = False
    wall: Wall | None = None  # of which it is a pass
    is_stray: bool = False  # a drone's pass that fits no wall


def select_legs(
    flight: Flight, stated: Sequence[Rows] = (), source: Place | None = None
) -> list[LegRows]:
    """The stated windows, or else the legs and passes that are found, in order of time.

    Edges inside a window of under two minutes would be most of it, so they go just outside, if
    the aircraft was on the same leg there.
    """
    time = flight.time
    track = flight["latitude_deg"], flight["longitude_deg"], flight["altitude_m"]
    found = [(leg.first, leg.stop) for leg in find_legs(time, *track)]
    if not stated:
        walls, strays = find_walls(flight, found, source)
        legs = [LegRows(rows, rows, wall=wall) for wall in walls for rows in wall.passes]
        legs += [LegRows(rows, rows, is_stray=True) for rows in strays]
        is_free = np.ones(len(time), bool)
        for leg in legs:
            is_free[slice(*leg.rows)] = False
        legs += [LegRows(rows, rows) for rows in found if is_free[slice(*rows)].mean() > 0.5]
        return sorted(legs, key=lambda leg: leg.rows)
    result = []
    for first, stop in sorted(set(stated)):
        wider = first, stop
        start, end = time[first], time[stop - 1]
        around = [(a, b) for a, b in found if a < first and stop < b]
        if around and end - start < nanoseconds(SHORT_WINDOW_S):
            low = int(np.searchsorted(time, start - nanoseconds(EDGE_S)))
            high = int(np.searchsorted(time, end + nanoseconds(EDGE_S), "right"))
            wider = max(low, around[0][0]), min(high, around[0][1])
        result.append(LegRows((first, stop), wider, is_stated=True))
    return result


def is_read(leg: LegRows, time: Ints, span: tuple[int, int]) -> bool:
    """Whether the gas, read at these times, covers half the leg."""
    step = np.diff(time)
    covered = step[step <= _GAP_S * SECOND].sum()
    fewest = _FEWEST_IN_A_PASS if leg.wall else FEWEST_READINGS
    return len(time) >= fewest and bool(covered >= (span[1] - span[0]) / 2)
