"""How the rows of a text file tell their time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from airshed_core.arrays import Bools, Floats, Ints
from airshed_core.formats.chunk import DateOrder, DecimalMark
from airshed_core.formats.dates import from_parts, parse_times
from airshed_core.time import NO_TIME, SECOND, from_unix


@dataclass(frozen=True)
class Clock:
    """`text`: columns joined and read as a date. `iso`: the same, expected in ISO 8601 with no
    zone. `seconds`: a count from `epoch_s`, then perhaps nanoseconds. `parts`: year, month, day
    and so on. `digits`: yymmdd and hhmmss.
    """

    kind: Literal["text", "iso", "seconds", "parts", "digits"]
    columns: tuple[str, ...]
    epoch_s: float = 0
    zoned: bool = True

    @property
    def is_text(self) -> bool:
        return self.kind in ("text", "iso")

    def from_text(
        self, columns: list[pa.Array], order: DateOrder | None, decimal: DecimalMark
    ) -> tuple[Ints, Bools | bool]:
        if pa.types.is_timestamp(columns[0].type):
            return columns[0].cast(pa.int64()).fill_null(NO_TIME).to_numpy(), False
        return parse_times(joined(columns), order, decimal)

    def from_numbers(self, columns: list[Floats]) -> tuple[Ints, Bools | bool]:
        if self.kind == "seconds":
            time = from_unix(columns[0] + self.epoch_s)
            if len(columns) > 1:
                known = (time != NO_TIME) & (columns[1] >= 0) & (columns[1] < SECOND)
                time = np.where(known, time + np.where(known, columns[1], 0).astype(int), NO_TIME)
            return time, self.zoned
        known = np.all([(column >= 0) & (column < 1e7) for column in columns], axis=0)
        numbers = [np.where(known, column, 0) for column in columns]
        parts = [number.astype(np.int64) for number in numbers]
        if self.kind == "digits":
            parts = [part for n in parts for part in (n // 10000, n // 100 % 100, n % 100)]
        time = from_parts(*parts, *[np.zeros_like(parts[0])] * (6 - len(parts)))
        known &= time != NO_TIME
        fraction = np.round(numbers[5] % 1 * 1e6).astype(int) * 1000 if len(numbers) > 5 else 0
        return np.where(known, time + fraction, NO_TIME), False


def joined(columns: list[pa.Array]) -> pa.Array:
    """A date column and a time column as one."""
    if len(columns) == 1:
        return columns[0]
    # A spreadsheet stores a date as its midnight.
    date = pc.replace_substring_regex(columns[0], r"[T ]00:00:00$", "")
    return pc.binary_join_element_wise(date, *columns[1:], " ")
