"""Where an analyzer read nothing, so that a plume could have passed unseen."""

from dataclasses import replace

import numpy as np

from airshed_core.arrays import Bools, Floats, Ints
from airshed_core.results import Finding
from airshed_core.time import SECOND
from airshed_processing.flight.model import Flight

_GAP = 10 * SECOND
_FEWEST_FILLED = 15  # readings
_ROUTINE = 40 * SECOND  # calibrations in flight are shorter, and are bridged on purpose
_FILLED_TIMES = 8  # a usual straight run, which a slow or coarse analyzer has by nature
_STRAIGHT = 0.02  # of the upper quartile of the readings' bends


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


def _is_filled(time: Ints, values: Floats) -> Bools:
    if len(values) < _FEWEST_FILLED or np.ptp(values) == 0:
        return np.full(len(values), len(values) >= _FEWEST_FILLED)
    bends = np.abs(np.diff(values, 2))
    is_bent = bends > _STRAIGHT * np.quantile(bends, 0.75)
    runs = np.cumsum(np.r_[True, is_bent, True])
    lengths = np.bincount(runs)
    usual = max(np.median(lengths[runs]), np.quantile(lengths, 0.97))
    is_long = lengths[runs] >= max(_FEWEST_FILLED, _FILLED_TIMES * usual)
    lasting = np.bincount(runs, np.diff(time, prepend=time[0]))
    return np.asarray(is_long & (lasting[runs] > _ROUTINE) & np.r_[False, ~is_bent, False])
