"""The lag to fall back on where a flux is too weak to show its own."""

import numpy as np

from airshed_core.arrays import Floats, Ints
from airshed_core.time import DAY

_NEIGHBOURS = 25
_FEWEST = 3
_AGREEMENT_SHARE = 0.1


def usual_lags(time: Ints, clear_s: Floats, wanted: Ints, *, window_s: float) -> Floats:
    """For each wanted time, the median of the 25 clear lags round the middle of its UTC day.

    `clear_s` is NaN where the peak was not clear. Chance makes a clear peak now and then, so the
    result is NaN if there are only one or two among many periods, or if they do not agree.
    """
    known = ~np.isnan(clear_s)
    if not known.any() or known.sum() < min(_FEWEST, len(known) / 2):
        return np.full(len(wanted), np.nan)
    time, clear_s = time[known], clear_s[known]
    size = min(_NEIGHBOURS, len(time))
    days, day = np.unique(wanted // DAY, return_inverse=True)
    first = np.clip(np.searchsorted(time, days * DAY + DAY // 2) - size // 2, 0, len(time) - size)
    near = np.sort(clear_s[first[:, None] + np.arange(size)])
    usual = near[:, size // 2]
    apart = np.median(np.abs(near - usual[:, None]), axis=1)
    return np.where(apart <= max(_AGREEMENT_SHARE * window_s, 0.2), usual, np.nan)[day]
