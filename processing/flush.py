"""Flush curves: how much of the previous line's gas is left, by time since the switch."""

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools, Floats, Ints, ratio
from airshed_core.results import FlushCurve
from airshed_core.time import SECOND
from processing.segments import Visits

_EDGES_S = np.r_[0:30, 30:60:2, 60:120:5, 120:300:10, 300:600:30, 600:1801:60]
USED = -1.0  # in place of a bin: all the readings that were kept


def flush_sums(
    time: Ints, value: Floats, good: Bools, visits: Visits, flush: Ints, chosen: Bools
) -> pd.DataFrame:
    """Sums, by route and bin, from which `flush_curve` regresses departure on step.

    A visit's final value is the mean of its last third, and its step is the previous visit's
    final value less its own. Only steps far larger than the scatter count, so that changes in
    the air do not pose as slow flushing. `flush` and `chosen` are given per visit.
    """
    stop = visits.first + visits.count
    # Sums of departures from a typical value keep their digits over a day of readings.
    centred = np.where(good, value - (value[good.argmax()] if good.any() else 0), 0)
    sums, counts = np.append(0, np.cumsum(centred)), np.append(0, np.cumsum(good))

    def mean(first: Ints, last: Ints) -> Floats:
        return ratio(sums[last] - sums[first], counts[last] - counts[first])

    tail = stop - visits.count // 3
    final = mean(tail, stop)
    halves = np.column_stack([tail.clip(max=len(time) - 1), stop.clip(max=len(time) - 1)]).ravel()
    square = np.add.reduceat(centred * centred, halves)[::2]
    scatter = np.sqrt(np.maximum(ratio(square, counts[stop] - counts[tail]) - final**2, 0))
    step = np.append(np.nan, final[:-1]) - final
    waited = visits.switched - np.append(0, time[stop[:-1] - 1])
    follows = waited <= 5 * (time[stop - 1] - time[visits.first]) // visits.count.clip(min=1)
    picked = np.flatnonzero(
        chosen & follows & (np.abs(step) > 10 * scatter) & (visits.count >= 6) & (stop < len(time))
    )

    longest = (time[stop[picked] - 1] - visits.switched[picked]).max(initial=0)
    edges = _EDGES_S[: np.searchsorted(_EDGES_S, longest / SECOND, "right") + 1]
    at = np.searchsorted(time, visits.switched[picked, None] + edges * SECOND)
    at = np.clip(at, visits.first[picked, None], stop[picked, None])
    kept = np.searchsorted(time, visits.switched[picked] + flush[picked])
    kept = np.clip(kept, visits.first[picked], stop[picked])
    departure = np.column_stack([mean(at[:, :-1], at[:, 1:]), mean(kept, stop[picked])])
    departure -= final[picked, None]
    visit, column = np.nonzero(np.isfinite(departure))
    size, left = step[picked][visit], departure[visit, column]
    terms = pd.DataFrame(
        {
            "route": visits.route[picked][visit],
            "after_s": np.append((edges[:-1] + edges[1:]) / 2, USED)[column],
            "visits": 1.0,
            "step_step": size * size,
            "step_left": size * left,
            "left_left": left * left,
        }
    )
    return terms.groupby(["route", "after_s"], as_index=False).sum()


def flush_curve(sums: pd.DataFrame, *, tolerance: float) -> FlushCurve | None:
    """One line's curve from its `flush_sums` over any number of days, if they are enough.

    The flush is too short if a typical step clearly leaves more than `tolerance` in the mean.
    """
    total = sums.groupby("after_s")[["visits", "step_step", "step_left", "left_left"]].sum()
    visits = total["visits"].get(USED, 0)
    total = total[total["visits"] >= max(3, visits / 10)]
    if visits < 3 or len(total) < 3:
        return None
    step = float(np.sqrt(total["step_step"][USED] / visits))
    share = total["step_left"] / total["step_step"]
    unexplained = (total["left_left"] - share * total["step_left"]).clip(lower=0)
    error = np.sqrt(unexplained / (total["visits"] - 1) / total["step_step"])
    carry_over = float(share[USED] * step)
    after_s, left, noise = (column.to_numpy()[1:] for column in (total.index, share, error))
    settled = np.abs(left) < np.maximum(tolerance / step, noise)
    return FlushCurve(
        after_s, left, step, carry_over, int(visits),
        too_short=bool(abs(carry_over) > max(tolerance, 3 * error[USED] * step)),
        settled_after_s=float(after_s[settled.argmax() if settled.any() else -1]),
    )  # fmt: skip
