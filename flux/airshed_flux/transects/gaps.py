"""Where an analyzer read nothing, so that a plume could have passed unseen."""

from dataclasses import replace

import numpy as np

from airshed_core.arrays import Bools, Floats, Ints
from airshed_core.results import Finding
from airshed_core.time import SECOND
from airshed_flux.transects.crossing import is_gap
from airshed_flux.transects.plumes import Track, Vectors
from airshed_processing.flight.model import Flight

_GAP = 10 * SECOND
_FEWEST_FILLED = 15  # readings
_ROUTINE = 40 * SECOND  # calibrations in flight are shorter, and are bridged on purpose
_FILLED_TIMES = 8  # a usual straight run, which a slow or coarse analyzer has by nature
_STRAIGHT = 0.02  # of the upper quartile of the readings' bends
# Where a source's plume is expected, either side of the wind's line, as a share of the distance;
# the gap that hides a mixed plume, in depths of the layer; and the share of a leg in such gaps.
_LEE_SHARE, _HIDING_DEPTHS, _HIDING_SHARE = 0.2, 2.0, 0.1


def without_filled(flight: Flight) -> Flight:
    """Merges hold the last value through an outage, or draw a line. Those are no readings."""
    rows, findings = flight.rows.copy(deep=False), list(flight.findings)
    for name, gas in flight.gases.items():
        values = flight[column := f"{name}_{gas.unit}"].copy()
        known = np.flatnonzero(np.isfinite(values))
        values[known[_is_filled(flight.time[known], values[known])]] = np.nan
        rows[column] = values
        if len(known) and np.isnan(values).all():
            detail = "No working analyzer reads so. It is left out."
            findings.append(Finding("warning", f"{name.upper()} never changes.", detail))
    return replace(flight, rows=rows, findings=tuple(findings))


def unread_m(time: Ints, across_m: Floats, values: Floats) -> float:
    """How much of `across_m` was flown in gaps of the readings."""
    is_read = np.isfinite(values)
    if is_read.sum() < 2:
        return float(np.ptp(across_m))
    longest = max(_GAP, 3 * np.median(np.diff(time[is_read])))
    is_read[[0, -1]] = True
    return float(np.abs(np.diff(across_m[is_read]))[np.diff(time[is_read]) > longest].sum())


def could_hide_plume(
    track: Track, span: tuple[int, int], from_source_m: Vectors | None, depth_m: float
) -> bool:
    """Whether a leg's gaps cover the lee of a source or, with none, much room for a mixed plume."""
    flown_m = np.append(0, np.cumsum(np.abs(track.steps_m)))
    at_m = flown_m if from_source_m is None else from_source_m.imag
    # The leg may begin before the first reading, and end after the last.
    before_s = max(track.time[0] - span[0], 0) / SECOND
    after_s = max(span[1] - track.time[-1], 0) / SECOND
    speed_m_s = (at_m[-1] - at_m[0]) / track.seconds[-1]
    at_m = np.r_[at_m[0] - before_s * speed_m_s, at_m, at_m[-1] + after_s * speed_m_s]
    unread = is_gap(np.r_[before_s, np.diff(track.seconds), after_s])
    if from_source_m is None:
        gap_m = np.diff(at_m)[unread]
        return bool(gap_m[gap_m > _HIDING_DEPTHS * depth_m].sum() > _HIDING_SHARE * np.ptp(at_m))
    reach_m = _LEE_SHARE * from_source_m.real[np.abs(from_source_m.imag).argmin()]
    return bool(np.abs(np.diff(at_m.clip(-reach_m, reach_m))) @ unread > reach_m > 0)


def _is_filled(time: Ints, values: Floats) -> Bools:
    if len(values) < _FEWEST_FILLED or np.ptp(values) == 0:
        return np.full(len(values), len(values) >= _FEWEST_FILLED)
    bends = np.abs(np.diff(values, 2))
    is_bent = bends > (tolerance := _STRAIGHT * np.quantile(bends, 0.75))
    runs = np.cumsum(np.r_[True, is_bent, True])
    lengths = np.bincount(runs)
    usual = max(np.median(lengths[runs]), np.quantile(lengths, 0.97))
    is_long = lengths[runs] >= max(_FEWEST_FILLED, _FILLED_TIMES * usual)
    lasting = np.bincount(runs, np.diff(time, prepend=time[0]))
    is_filled = is_long & (lasting[runs] > _ROUTINE) & np.r_[False, ~is_bent, False]
    # A smooth plume's tail bends as little at each step, but leaves the line between its ends.
    row = np.arange(len(values))
    off_line = np.abs(values - np.interp(row, row[~is_filled], values[~is_filled]))
    return np.asarray(is_filled & (np.bincount(runs, off_line > 2 * tolerance)[runs] == 0))
