"""Time is UTC in nanoseconds: plain integers inside the science, datetimes in tables."""

from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from airshed_core.arrays import Bools, Floats, Ints

SECOND = 1_000_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
NO_TIME = np.iinfo(np.int64).min
# Open ends of an interval, with room left to add a margin or subtract one from the other.
EARLIEST = -(2**62) + 1
LATEST = 2**62 - 1


def nanoseconds(seconds: float) -> int:
    return round(seconds * SECOND)


def is_plausible(time: Ints) -> Bools:
    """Whether each time lies between 1950 and 2110. Damaged bytes give others."""
    return (time >= -7305 * DAY) & (time < 51499 * DAY)


def from_datetime(moment: datetime | None, default: int = NO_TIME) -> int:
    return default if moment is None else pd.Timestamp(moment).as_unit("ns").value


def from_unix(seconds: Floats) -> Ints:
    """Seconds since 1970 as times, to the microsecond that a float can hold."""
    plausible = (seconds > 1e8) & (seconds < 4.5e9)
    micro = np.round(np.where(plausible, seconds, 0) * 1e6).astype(np.int64)
    return np.where(plausible, micro * 1000, NO_TIME)


def to_column(time: Ints, *, utc: bool = True) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(np.asarray(time, np.int64).view("datetime64[ns]"))
    return index.tz_localize("UTC") if utc else index


def from_column(column: pd.Series) -> Ints:
    return column.array.as_unit("ns").asi8


def to_iso(time: Ints, *, utc: bool = True) -> NDArray[np.str_]:
    """ISO 8601 text with as many decimals as the finest time needs."""
    known = time[time != NO_TIME]
    steps = (("s", SECOND), ("ms", 10**6), ("us", 10**3), ("ns", 1))
    unit = next(name for name, step in steps if not (known % step).any())
    moments = time.view("datetime64[ns]").astype(f"datetime64[{unit}]")
    return np.datetime_as_string(moments, timezone="UTC" if utc else "naive")


def spoken(time: int | pd.Timestamp) -> str:
    """A time for a sentence."""
    return f"{pd.Timestamp(time):%Y-%m-%d %H:%M} UTC"
