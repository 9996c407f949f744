"""The records of an ARL file: labels, indexes and packed fields.

Every record is a label of 50 characters and a byte for each point of the grid. Each time opens
with an index, which lists the records that follow and their checksums.
"""

import math
import os
import re
from collections.abc import Iterator, Set
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from airshed_core.arrays import Floats
from airshed_core.errors import UnreadableFile, printable
from airshed_core.time import HOUR, MINUTE, SECOND, spoken

LABEL_BYTES = 50
_HEAD_BYTES = 108  # of an index, before its list of levels
_ENTRY_BYTES = 8  # of a level or a variable in that list
_NO_CHANGE = 127
_FIRST_YEAR = 1940  # of the longest reanalysis; years have two digits
_OPENING = re.compile(rb"[ \d]{8}[- \d]{2}[ 0]0..INDX", re.DOTALL)
_SIXTEEN_BIT_SOURCES = ("DWRF", "NWRF", "DGEO", "RAMS", "ECX")
_FETCH_AGAIN = "Copy or download it again, as binary."


@dataclass(frozen=True)
class Layout:
    """The grid as the index gives it."""

    numbers: tuple[float, ...]  # twelve
    rows: int
    columns: int
    levels: int  # with the surface
    vertical: int

    @property
    def extent(self) -> tuple[int, ...]:
        return self.rows, self.columns, self.levels, self.vertical

    @property
    def record_bytes(self) -> int:
        return LABEL_BYTES + self.rows * self.columns


@dataclass(frozen=True)
class Period:
    """Where one time lies in the file."""

    time: int
    source: str
    layout: Layout
    start: int
    index_bytes: int
    index_records: int
    missing: bool = False

    @property
    def fields(self) -> int:
        return (self.index_bytes - _HEAD_BYTES) // _ENTRY_BYTES - self.layout.levels

    def offset(self, field: int) -> int:
        return self.start + (self.index_records + field) * self.layout.record_bytes


@dataclass(frozen=True)
class Entry:
    """A record, as its index lists it."""

    name: str
    level: int
    checksum: int  # 0 where none was worked out, as for the fluxes in some of NOAA's archives
    offset: int

    @property
    def described(self) -> str:
        return f"{printable(self.name)} at level {self.level} (byte {self.offset})"


@dataclass(frozen=True)
class Index:
    heights: tuple[float, ...]  # in the vertical coordinate, the surface first
    entries: dict[tuple[str, int], Entry]


@dataclass(frozen=True)
class Packing:
    """What it takes to unpack any row of a record without reading the others."""

    first: float
    step: float
    west_edge: NDArray[np.int32]  # steps from `first` to just before each row's first byte


def is_arl(path: str | os.PathLike[str]) -> bool:
    if not Path(path).is_file():  # looking at a pipe would use it up
        return False
    try:
        with Path(path).open("rb") as file:
            return _opens_index(file.read(LABEL_BYTES))
    except OSError:
        return False


def periods(file: BinaryIO, needed: Set[str]) -> Iterator[Period]:
    """Every time in the file, from a few hundred bytes of each.

    A time is `missing` if its index is marked so, or a record of a `needed` variable.
    """
    size, start, period = os.fstat(file.fileno()).st_size, 0, None
    if not _opens_index(_read(file, 0, min(size, LABEL_BYTES))):
        raise UnreadableFile(
            "this is not ARL meteorology: it does not open with an INDX record. "
            "If it is compressed, unpack it."
        )
    while start < size:
        opening = _read(file, start, LABEL_BYTES + _HEAD_BYTES)
        if period and _is_missing(opening):  # its index may be blank
            period = replace(period, start=start, missing=True)
        else:
            period = _period(file, start, opening)
        start = period.offset(period.fields)
        if start > size:
            raise UnreadableFile(
                f"the file is cut short: the time that starts at byte {period.start} should end "
                f"at {start}, and there are {size} bytes. {_FETCH_AGAIN}"
            )
        yield period if period.missing else replace(period, missing=_lacks(file, period, needed))


def read_index(file: BinaryIO, period: Period) -> Index:
    layout = period.layout
    room = layout.rows * layout.columns
    text = b"".join(
        _read(
            file,
            period.start + part * layout.record_bytes + LABEL_BYTES,
            min(room, period.index_bytes - part * room),
        )
        for part in range(period.index_records)
    ).decode("latin-1")
    cells = (text[at : at + _ENTRY_BYTES] for at in range(_HEAD_BYTES, len(text), _ENTRY_BYTES))
    heights: list[float] = []
    entries: dict[tuple[str, int], Entry] = {}
    try:
        for level, cell in enumerate(cells):
            heights.append(_finite(cell[:6]))
            for _ in range(int(cell[6:])):
                listed = next(cells)
                offset = period.offset(len(entries))
                entries[listed[:4], level] = Entry(listed[:4], level, int(listed[4:7]), offset)
        if (len(heights), len(entries)) != (layout.levels, period.fields):
            raise ValueError
    except (ValueError, StopIteration):
        raise _damaged(f"the list of levels and variables for {spoken(period.time)}") from None
    return Index(tuple(heights), entries)


def verified_packing(file: BinaryIO, period: Period, entry: Entry) -> Packing:
    """Check a whole record against its index. One that is marked as missing unpacks to NaN."""
    layout = period.layout
    record = _read(file, entry.offset, layout.record_bytes)
    where = f"{entry.described} for {spoken(period.time)}"
    if _is_missing(record):
        return Packing(math.nan, math.nan, np.zeros(layout.rows, np.int32))
    try:
        exponent, precision = int(record[18:22]), _finite(record[22:36])
        first = _finite(record[36:50])
        # No checksum covers the label, but it repeats the index and gives the scale twice.
        if (
            record[14:18].decode("latin-1") != entry.name
            or (entry.level < 100 and int(record[10:12]) != entry.level)
            or not _is_of(period, record)
            or not -150 < exponent < 100
            or abs(first) > 2.0**100
            or (precision and not math.isclose(precision * 254, 2.0**exponent, rel_tol=0.01))
        ):
            raise ValueError
    except ValueError:
        raise _damaged(f"the label of {where}") from None
    packed = np.frombuffer(record, np.uint8, offset=LABEL_BYTES).reshape(layout.rows, -1)
    total = int(packed.sum(axis=1, dtype=np.uint32).sum())
    checksum = (total - 1) % 255 + 1
    if not total or entry.checksum not in (0, checksum):
        raise UnreadableFile(f"{where} does not match its checksum. {_FETCH_AGAIN}")
    northward = packed[:, 0].astype(np.int32) - _NO_CHANGE
    return Packing(first, 2.0 ** (exponent - 7), northward.cumsum(dtype=np.int32) - northward)


def unpack(
    file: BinaryIO, layout: Layout, entry: Entry, packing: Packing, rows: range, columns: range
) -> Floats:
    """A block of a field. Differences are summed as integers, so every block agrees exactly."""
    start = entry.offset + LABEL_BYTES + rows.start * layout.columns
    packed = np.frombuffer(_read(file, start, len(rows) * layout.columns), np.uint8)
    packed = packed.reshape(len(rows), layout.columns)
    west = packed[:, : columns.start].sum(axis=1, dtype=np.int32) - _NO_CHANGE * columns.start
    steps = np.subtract(packed[:, columns.start : columns.stop], _NO_CHANGE, dtype=np.int32)
    steps[:, :1] += (west + packing.west_edge[rows.start : rows.stop])[:, None]
    values: Floats = steps.cumsum(axis=1, out=steps) * packing.step
    values += packing.first
    return values


def _period(file: BinaryIO, start: int, opening: bytes) -> Period:
    head = opening[LABEL_BYTES:]
    try:
        # Letters in place of the grid's number count thousands of points: @ is 0, A is 1.
        more_columns, more_rows = (1000 * max(0, letter - ord("@")) for letter in opening[12:14])
        columns, rows = int(head[93:96]) + more_columns, int(head[96:99]) + more_rows
        levels, vertical, length = int(head[99:102]), int(head[102:104]), int(head[104:108])
        numbers = tuple(_finite(head[at : at + 7]) for at in range(9, 93, 7))
        minutes = int(head[7:9])
        time = _hour(opening) + minutes * MINUTE
        if (
            not _opens_index(opening)
            or not 0 <= minutes < 60
            or min(rows, columns, levels) < 2
            or rows * columns < _HEAD_BYTES
            or length <= _HEAD_BYTES + _ENTRY_BYTES * levels
            or (length - _HEAD_BYTES) % _ENTRY_BYTES
        ):
            raise ValueError
    except ValueError:
        raise _damaged(f"the index at byte {start}") from None
    layout = Layout(numbers, rows, columns, levels, vertical)
    records = -(-length // (rows * columns))
    if length % (rows * columns) == 0:  # a full last part may be followed by an empty one
        records += _opens_index(_read(file, start + records * layout.record_bytes, LABEL_BYTES))
    source = printable(head[:4].decode("latin-1")).strip()
    return Period(time, source, layout, start, length, records, _is_missing(opening))


def _lacks(file: BinaryIO, period: Period, needed: Set[str]) -> bool:
    """Every label is looked at only if the first or last is marked, to spare a seek for each."""
    ends = [_read(file, period.offset(field), LABEL_BYTES) for field in (0, period.fields - 1)]
    if any(map(_is_missing, ends)):
        return any(
            entry.name in needed and _is_missing(_read(file, entry.offset, LABEL_BYTES))
            for entry in read_index(file, period).entries.values()
        )
    if not all(_is_of(period, label) for label in ends):
        if period.source.startswith(_SIXTEEN_BIT_SOURCES):
            raise UnreadableFile(
                f"its source, {period.source}, packs 16 bits to a value, which is not read. "
                "Give the model's own wrfout or ERA5 files, or convert them again with 8 bits."
            )
        raise UnreadableFile(
            f"the records of {spoken(period.time)} are not where its index puts them, on a grid "
            f"of {period.layout.columns} by {period.layout.rows} points. {_FETCH_AGAIN}"
        )
    return False


def _opens_index(label: bytes) -> bool:
    return _OPENING.match(label) is not None


def _is_of(period: Period, label: bytes) -> bool:
    try:
        return 0 <= period.time - _hour(label) < HOUR
    except ValueError:
        return False


def _is_missing(label: bytes) -> bool:
    return label[8:10] == b"-1" or label[14:18].upper() == b"NULL"


def _hour(label: bytes) -> int:
    year, month, day, hour = (int(label[at : at + 2]) for at in range(0, 8, 2))
    year = _FIRST_YEAR + (year - _FIRST_YEAR) % 100
    return int(datetime(year, month, day, hour, tzinfo=UTC).timestamp()) * SECOND


def _finite(text: bytes | str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError
    return value


def _read(file: BinaryIO, start: int, count: int) -> bytes:
    file.seek(start)
    if len(found := file.read(count)) < count:
        raise UnreadableFile(f"the file is cut short before byte {start + count}. {_FETCH_AGAIN}")
    return found


def _damaged(what: str) -> UnreadableFile:
    return UnreadableFile(f"{what} is damaged. {_FETCH_AGAIN}")
