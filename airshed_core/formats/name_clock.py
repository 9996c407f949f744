"""Times for the rows of a file that has its only time in its name."""

import re
from datetime import datetime

import numpy as np

from airshed_core.arrays import Ints
from airshed_core.errors import UnreadableFile
from airshed_core.formats.chunk import NameClock
from airshed_core.time import SECOND, from_datetime, nanoseconds

_DIGITS = {"%Y": 4, "%j": 3}


def row_times(name: str, clock: NameClock, rows_before: int, rows: int) -> Ints:
    """Each row is stamped at the end of its interval, so a full file's last ends the file."""
    start = _named_time(name, clock.format) - nanoseconds(clock.after_start_s)
    if clock.interval_s and rows_before + rows > 1.05 * clock.interval_s * clock.rate_hz:
        raise UnreadableFile(
            f"has more rows than fit {clock.interval_s:g} s at {clock.rate_hz:g} Hz. Check rate_hz "
            "and time_in_name.interval_s."
        )
    ticks = np.arange(rows_before + 1, rows_before + rows + 1)
    return start + np.round(ticks * (SECOND / clock.rate_hz)).astype(np.int64)


def _named_time(name: str, format: str) -> int:
    pattern = "".join(
        rf"\d{{{_DIGITS.get(part, 2)}}}" if part.startswith("%") else re.escape(part)
        for part in re.split("(%.)", format)
    )
    for written in re.findall(rf"(?<!\d){pattern}(?!\d)", name):
        try:
            moment = datetime.strptime(written, format)
        except ValueError:
            continue
        if 1950 <= moment.year <= 2110:
            return from_datetime(moment)
    raise UnreadableFile(f"its name holds no time like {format}, which time_in_name expects.")
