"""The record's files and rows. docs/record.md describes them for users."""

import re
import sqlite3
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from airshed_core.errors import UserError

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"AIRR")
SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE IF NOT EXISTS entries (
    run INTEGER, seq INTEGER, source TEXT, kind TEXT, wall_ns INTEGER, monotonic_ns INTEGER,
    offset INTEGER, data BLOB, reads BLOB
);
CREATE TABLE IF NOT EXISTS positions (key TEXT PRIMARY KEY, value TEXT);
"""
READ = struct.Struct("<II")  # microseconds after the entry's time, and the number of bytes
DAEMON = ""  # the source of the daemon's own events
Kind = Literal["received", "sent", "context", "header", "rows", "event"]

_PART = re.compile(r"(\d{4}-\d\d-\d\d)_(\d+)(?:\.(live|damaged))?\.db")


class Entry(NamedTuple):
    """About a second of one source's bytes, or an event."""

    run: int
    seq: int
    source: str
    kind: Kind
    wall_ns: int
    monotonic_ns: int
    offset: int  # of the first byte, within its connection
    data: bytes
    reads: bytes


def valve_source(manifold: str) -> str:
    return f"manifolds.{manifold}"


@dataclass(frozen=True, order=True)
class Part:
    """A day's file. A day has several only after a fault."""

    day: str
    number: int
    folder: Path

    def named(self, state: Literal["", "live", "damaged"]) -> Path:
        return self.folder / f"{self.day}_{self.number:02}{'.' * bool(state)}{state}.db"

    @property
    def path(self) -> Path:
        """Its name now, which changes when it is sealed."""
        return next(
            (p for p in (self.named("live"), self.named("damaged")) if p.exists()), self.named("")
        )


def list_parts(folder: Path) -> list[Part]:
    names = (_PART.fullmatch(path.name) for path in folder.glob("*.db"))
    return sorted({Part(name[1], int(name[2]), folder) for name in names if name})


def check_version(connection: sqlite3.Connection, path: Path) -> None:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > FORMAT_VERSION:
        raise UserError(
            f"{path}: has format version {version}, but this Airshed knows only up to "
            f"{FORMAT_VERSION}. Upgrade Airshed."
        )
