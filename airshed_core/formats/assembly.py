"""Columns that a format has decoded by its own means, as the chunk that was asked for."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from airshed_core.arrays import Floats, Ints
from airshed_core.formats.cells import code_text
from airshed_core.formats.chunk import Chunk, ReadOptions, select_names
from airshed_core.formats.text import as_labels
from airshed_core.time import NO_TIME, is_plausible


def assembled(
    kind: str,
    column: Callable[[str], Any],
    units: dict[str, str],
    rows: int,
    time: Ints | None,
    options: ReadOptions,
    problems: Counter[str],
    *,
    utc: bool = True,
) -> Chunk:
    """`units` names every column of the file, and `column` gives one as floats or text."""
    columns: dict[str, Any] = {}
    for name, own in select_names(options, units).items():
        values = column(own)
        if name in options.labels:
            codes, spellings = pd.factorize(values, use_na_sentinel=False)
            values = as_labels(codes, [code_text(code) for code in spellings])
        elif values.dtype != float and options.columns is not None:
            written, values = values, pd.to_numeric(values, errors="coerce").astype(float)
            problems["unreadable_value"] += int((np.isnan(values) & (written != "")).sum())
        columns[name] = values
    frame = pd.DataFrame(columns, index=pd.RangeIndex(rows), copy=False)
    if time is not None and (unknown := ~is_plausible(time)).any():
        problems["unreadable_time"] += int(unknown.sum())
        frame, time = frame[~unknown].reset_index(drop=True), time[~unknown]
    return Chunk(kind, frame, time, utc and time is not None, units, +problems)


def after(origin_s: int, seconds: Floats) -> Ints:
    """The times so many seconds after a Unix time, to the microsecond."""
    known = np.abs(origin_s + seconds) < 9e9
    micro = np.round(np.where(known, seconds, 0) * 1e6).astype(np.int64)
    return np.where(known, (origin_s * 10**6 + micro) * 1000, NO_TIME)


def scaled(values: Floats, factor: float) -> Floats:
    """10176 scaled by 0.1 is 1017.6, which dividing by 10 gives and multiplying misses."""
    if factor == 1:
        return values
    with np.errstate(over="ignore"):
        values = values / (1 / factor) if (1 / factor).is_integer() else values * factor
    return np.where(np.isinf(values), np.nan, values)
