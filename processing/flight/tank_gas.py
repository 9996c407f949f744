"""Tank gas in readings that the valve calls air, as when `lag_s` or `flush_s` is too short."""

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools, Floats, Ints, changes
from airshed_core.time import SECOND

_REACH_S = 15  # the air's own level is read over as long again
_CLEAR_STEP_SD = 10
_MATCH_SD = 4
_NEGLIGIBLE_SHARE = 0.02
_FEWEST_SWITCHES = 5


def tank_gas_at_edges(time: Ints, value: Floats, visit: Ints, on_tank: Bools) -> Bools:
    """Which of these accepted readings of one gas are air in name only.

    Next to a tank's visit, those that still read like the tank go, with one more. So do those in
    the seconds that, over all switches, typically keep over 2 % of the step from the tank.
    """
    within = on_tank[1:] & (visit[1:] == visit[:-1])
    if not within.any():
        return np.zeros(len(time), bool)
    noise = 1.048 * np.median(np.abs(np.diff(value)[within]))  # an SD, from differences
    after = _after_tanks(time, value, visit, on_tank, noise)
    return after | _after_tanks(-time[::-1], value[::-1], visit[::-1], on_tank[::-1], noise)[::-1]


def _after_tanks(time: Ints, value: Floats, visit: Ints, on_tank: Bools, noise: float) -> Bools:
    leads = changes(visit)
    first, run = np.flatnonzero(leads), np.cumsum(leads) - 1
    since_s = (time - time[first][run]) / SECOND
    values = pd.Series(value)
    tank = values.where(on_tank).groupby(run).median().shift().to_numpy()[run]
    later = (since_s >= _REACH_S) & (since_s < 2 * _REACH_S)
    air = values.where(later).groupby(run).median().to_numpy()[run]
    early = ~on_tank & np.isfinite(tank) & (since_s < _REACH_S)
    clear = early & (np.abs(tank - air) > _CLEAR_STEP_SD * noise)

    unlike = pd.Series(~(np.abs(value - tank) <= _MATCH_SD * noise)).groupby(run).cumsum()
    found = clear & (unlike.to_numpy() == 0)
    found[1:] |= found[:-1] & ~leads[1:]

    share = pd.Series((value - air)[clear] / (tank - air)[clear])
    by_second = share.groupby(np.round(since_s[clear]))
    typical, count = by_second.median(), by_second.size()
    # The air's own changes make a share too, so it must exceed what is left long after.
    spread = (by_second.quantile(0.75) - by_second.quantile(0.25)) / np.sqrt(count)
    tainted = (typical > _NEGLIGIBLE_SHARE) & (typical > 3 * spread) | (typical > 0.5)
    tainted = tainted[count >= _FEWEST_SWITCHES].cummin()
    return found | early & (np.round(since_s) <= max(tainted.index[tainted], default=-1))
