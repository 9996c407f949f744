"""Reading the record, also while the daemon writes it."""

import json
import sqlite3
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from daq.record.layout import Entry, Part, check_version, list_parts

_ROWS_PER_TRANSACTION = 20_000
_TRIES = 20
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def is_damage(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE


def query(part: Part, sql: str, *values: object) -> list[Any]:
    """One short read. A reader that stays connected would keep the day from being sealed."""
    for tries_left in reversed(range(_TRIES)):
        path = part.path
        try:
            uri = f"{path.resolve().as_uri()}?mode=ro"
            with closing(sqlite3.connect(uri, uri=True, timeout=5)) as connection:
                check_version(connection, path)
                return connection.execute(sql, values).fetchall()
        except sqlite3.OperationalError as error:
            if "no such table" in str(error):  # created, and then killed or out of room
                break
            if not tries_left or not part.path.exists():
                raise
            time.sleep(0.05)  # it is being sealed, or recovered after a crash
    return []


def last_row(part: Part) -> int:
    return next((row or 0 for (row,) in query(part, "SELECT max(rowid) FROM entries")), 0)


def read_entries(
    part: Part,
    problems: Counter[str],
    *,
    source: str | None = None,
    events: bool = False,
    after: int = 0,
    until: int | None = None,
) -> Iterator[Entry]:
    """A part's entries in order, as of now: one source's, or the events, or all."""
    where = " AND source = ?" * (source is not None) + " AND kind = 'event'" * events
    sql = f"SELECT * FROM entries WHERE rowid > ? AND rowid <= ?{where}"

    def between(low: int, high: int) -> list[Any]:
        try:
            return query(part, sql, low, high, *([] if source is None else [source]))
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            problems["damaged_record"] = 1
            middle = (low + high) // 2
            return between(low, middle) + between(middle, high) if high - low > 16 else []

    try:
        until = last_row(part) if until is None else until
    except sqlite3.DatabaseError as error:
        if not is_damage(error):
            raise
        problems["damaged_record"] = 1
        return
    latest = (0, 0)
    for low in range(after, until, _ROWS_PER_TRANSACTION):
        for entry in map(Entry._make, between(low, min(low + _ROWS_PER_TRANSACTION, until))):
            # A commit that reported failure may have succeeded, and been made again.
            if (number := entry[:2]) > latest:
                latest = number
                yield entry
            elif entry.kind in ("context", "header"):
                yield entry


def event_of(entry: Entry) -> dict[str, Any]:
    try:
        return dict(json.loads(entry.data))
    except (ValueError, TypeError):
        return {"event": "unreadable"}


@dataclass(frozen=True)
class Extent:
    part: Part
    first: tuple[int, int]  # run and sequence number
    last: tuple[int, int]
    last_wall_ns: int


def extents(folder: Path) -> list[Extent]:
    """The parts that hold entries, in the order written, which a clock step can make unlike
    that of their names."""
    found = []
    select = (
        "SELECT run, seq, wall_ns FROM entries WHERE kind NOT IN ('context', 'header') "
        "ORDER BY rowid"
    )
    for part in list_parts(folder):
        with suppress(sqlite3.DatabaseError, IndexError):
            first, last = (query(part, f"{select} {way} LIMIT 1")[0] for way in ("ASC", "DESC"))
            found.append(Extent(part, first[:2], last[:2], last[2]))
    # A rescued copy goes before the damaged file that it came from, which then adds nothing.
    return sorted(found, key=lambda extent: (extent.first, -extent.last[0], -extent.last[1]))
