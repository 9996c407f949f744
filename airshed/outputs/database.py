"""The products database, ``airshed.db``."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import sqlite_utils

from airshed.engine.provenance import Provenance
from airshed_core.errors import UserError
from airshed_core.model import Table
from airshed_core.time import from_column, iso_unit, to_iso

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"AIRS")
_ROWS_AT_ONCE = 20_000
_TYPES = {"time": str, "text": str, "flag": str, "number": float, "count": int, "boolean": int}


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(path, timeout=30, isolation_level=None)) as connection:
            yield connection
    except sqlite3.DatabaseError as error:
        raise UserError(
            f"{path}: {error}. Close any program that has it open; if it is damaged, "
            "move it away and it will be built again."
        ) from None


def check_format(path: Path) -> None:
    """Refuse a database that this version might harm."""
    if not path.exists():
        return
    with _opened(path) as connection:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > FORMAT_VERSION:
        raise UserError(
            f"{path}: has format version {version}, but this Airshed knows only up to "
            f"{FORMAT_VERSION}. Upgrade Airshed, or choose another folder."
        )


def write_database(path: Path, tables: dict[Table, pd.DataFrame], provenance: Provenance) -> None:
    """Replace these tables in one transaction. Users' own tables and views stay."""
    with _opened(path) as connection:
        database = sqlite_utils.Database(connection, execute_plugins=False)
        connection.execute("BEGIN IMMEDIATE")
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")

        def replace(name: str, columns: dict[str, Any], rows: Iterator[tuple[Any, ...]]) -> None:
            connection.execute(f'DROP TABLE IF EXISTS "{name}"')
            connection.execute(database.create_table_sql(name, columns))
            connection.executemany(
                f'INSERT INTO "{name}" VALUES ({",".join("?" * len(columns))})', rows
            )

        for table, frame in tables.items():
            replace(table.name, {c.name: _TYPES[c.kind] for c in table.columns}, _rows(frame))
            connection.execute(f'CREATE INDEX "{table.name}_time" ON "{table.name}" (time)')
        replace("run", {"key": str, "value": str}, iter(provenance.as_text().items()))
        connection.execute("COMMIT")


def _rows(frame: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    units = {name: iso_unit(from_column(c)) for name, c in frame.items() if c.dtype.kind == "M"}
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        part = frame.iloc[start : start + _ROWS_AT_ONCE]
        # SQLite stores NaN as NULL.
        columns = (
            to_iso(from_column(column), unit=units[name]).to_pylist()
            if name in units
            else column.to_numpy(int if column.dtype == bool else None).tolist()
            for name, column in part.items()
        )
        yield from zip(*columns, strict=True)
