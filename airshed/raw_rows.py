"""The daemon's record as chunks of rows, like those that files give."""

import sqlite3
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools, Floats, Ints
from airshed_core.errors import UnreadableFile
from airshed_core.formats.cells import code_text
from airshed_core.formats.chunk import Chunk, ReadOptions, select_names
from airshed_core.formats.text import as_labels
from daq.clock import EARLIEST_PLAUSIBLE_NS
from daq.console import describe
from daq.drivers import make_driver
from daq.protocol import Protocol
from daq.record.layout import Part, list_parts
from daq.record.reader import extents, read_entries
from daq.replay import RowsDecoder, stream_samples, timed_events, unseen
from processing.screening import UNCONFIRMED

VALVE = "valve"


@dataclass(frozen=True)
class RawPart:
    part: Part
    after: tuple[int, int]  # entries up to this run and number are in an earlier part too


def raw_parts(folder: Path) -> list[RawPart]:
    """The record's files in the order written, then any that cannot be read."""
    parts, reached = [], (0, 0)
    for extent in extents(folder):
        parts.append(RawPart(extent.part, reached if extent.first <= reached else (0, 0)))
        reached = max(reached, extent.last)
    ordered = {raw.part for raw in parts}
    return parts + [RawPart(part, (0, 0)) for part in list_parts(folder) if part not in ordered]


@dataclass(frozen=True)
class RawSource:
    name: str
    protocol: Protocol | None = None  # None: the rows of a file or logger
    is_valve: bool = False

    def chunks(
        self,
        raw: RawPart,
        options: ReadOptions,
        problems: Counter[str],
        *,
        keep_doubtful: bool = False,
    ) -> Iterator[Chunk]:
        """Rows stamped by a clock that was unset, or later stepped back past them, are doubtful."""
        try:
            if self.protocol is None and not self.is_valve:
                entries = unseen(read_entries(raw.part, problems, source=self.name), raw.after)
                yield from RowsDecoder(options, problems).decode(entries)
                return
            for time, columns, good_until in self._stamped(raw, problems):
                sound = (time >= EARLIEST_PLAUSIBLE_NS) & (time < good_until) | keep_doubtful
                if self.protocol and make_driver(self.protocol).keeps_time:
                    sound[:] = True
                problems["doubtful_clock"] += int((~sound).sum())
                yield _chunk(time, columns, sound, options)
        except sqlite3.Error as error:
            raise UnreadableFile(f"{raw.part.path}: cannot be read: {error}.") from None

    def _stamped(
        self, raw: RawPart, problems: Counter[str]
    ) -> Iterator[tuple[Ints, dict[str, Floats], Ints | int]]:
        if self.protocol is not None:
            for samples in stream_samples(
                raw.part, self.name, self.protocol, problems, after=raw.after
            ):
                problems["garbled"] += samples.garbled
                yield samples.time, samples.columns, samples.good_until
            return
        events = [
            event
            for event in timed_events(raw.part, problems, self.name)
            if event["event"] in ("valve", "valve_moving")
            and (event["run"], event["seq"]) > raw.after
        ]
        # While it moves the valve is nowhere; after a failed move it is where it was sent, flagged.
        columns = {
            VALVE: np.array(
                [e["valve"] if e["event"] == "valve" else np.nan for e in events], float
            ),
            UNCONFIRMED: np.array([not e.get("confirmed", True) for e in events], float),
        }
        time, until = (
            np.array([e[key] for e in events], np.int64) for key in ("time", "good_until")
        )
        yield time // 1000 * 1000, columns, until


def _chunk(time: Ints, columns: dict[str, Floats], rows: Bools, options: ReadOptions) -> Chunk:
    chosen: dict[str, object] = {}
    for name, own in select_names(options, columns).items():
        chosen[name] = values = columns[own] if rows.all() else columns[own][rows]
        if name in options.labels:
            distinct, codes = np.unique(values, return_inverse=True)
            chosen[name] = as_labels(codes, [code_text(code) for code in distinct.tolist()])
    frame = pd.DataFrame(chosen, index=pd.RangeIndex(int(rows.sum())), copy=False)
    return Chunk("record", frame, time[rows], True, dict.fromkeys(columns, ""))


def event_table(
    parts: list[RawPart], problems: Counter[str], *, skip: tuple[str, ...] = ()
) -> pd.DataFrame:
    """The daemon's events in order: `time`, `source`, `event` and the same in words as `text`."""
    rows = [
        (event["time"], event["source"], event["event"], describe(event))
        for raw in parts
        for event in timed_events(raw.part, problems)
        if event["event"] not in skip and (event["run"], event["seq"]) > raw.after
    ]
    table = pd.DataFrame(rows, columns=["time", "source", "event", "text"])
    return table.astype({"time": "int64", "source": "str", "event": "str", "text": "str"})
