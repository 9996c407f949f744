"""An aircraft's instruments: their rows round one flight, and that flight's seconds."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from airshed_core.aircraft import SCALES
from airshed_core.arrays import Floats, Ints
from airshed_core.errors import UserError
from airshed_core.formats.chunk import find_name
from airshed_core.results import Finding
from airshed_core.time import DAY, HOUR, SECOND, nanoseconds, to_iso
from airshed_processing.flight.columns import unit_meant
from airshed_processing.flight.settings import Clock
from airshed_processing.plans.flight import Sensor, present, sensors_of
from airshed_processing.plans.plan import Plan, timing_of
from airshed_processing.readings.ordering import OVERLAP
from airshed_processing.readings.screening import column_values, during, status_rejects
from airshed_processing.tower.ingest import units_of, why_no_rows
from airshed_processing.tower.record import StationRecord
from airshed_processing.tower.spans import by_day, rows_between, touching


@dataclass
class Logs:
    """Rows are kept from `low` to `high`: far enough round the flight to hold its calibrations."""

    record: StationRecord
    low: int
    high: int
    irregular: dict[str, dict[str, Ints]] = field(default_factory=dict)
    _rows: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def plan(self) -> Plan:
        return self.record.plan

    def rows(self, name: str, began: int | None) -> pd.DataFrame:
        """With the clock corrected as the settings say. Its drift counts from `began`, if known."""
        if name not in self._rows:
            files = self.record.files[name]
            blocks = [block for file in files for block in file.blocks]
            low = max(self.low, min((block.first for block in blocks), default=0))
            high = min(self.high, max((block.last for block in blocks), default=0) + 1)
            found = touching(by_day(files), low, high)
            self._rows[name], self.irregular[name] = rows_between(
                found, low, high, self.record.cache
            )
        clock = self.plan.station.flight.clocks.get(name, Clock())
        drift_s_h = 0 if began is None else clock.drift_s_h
        return retimed(self._rows[name], clock.ahead_s, drift_s_h, began or 0)

    def sensors(self, name: str) -> dict[str, Sensor]:
        return present(sensors_of(self.plan, name), units_of(self.record.files[name]))

    def series(self, name: str, began: int | None) -> tuple[Ints, dict[str, Floats]]:
        """An instrument's times, and its series in our units with NaN for what is rejected."""
        instrument, rows = self.plan.station.instruments[name], self.rows(name, began)
        timing, missing = timing_of(instrument), tuple(instrument.missing)
        time = rows["time"].to_numpy() + timing.duration // 2 - timing.stamp_after_start
        is_analyzer = name in self.plan.analyzers
        bad = rows[OVERLAP].to_numpy(bool) if OVERLAP in rows else np.zeros(len(rows), bool)
        if not is_analyzer:  # whose lag and flags concern its gases alone
            time -= nanoseconds(instrument.lag_s)
            # A manual flag that names no instrument is meant for gases.
            flags = self.plan.manual_flags
            if len(periods := flags[flags["instrument"] == name]):
                bad = bad | during(time, periods["start"].to_numpy(), periods["end"].to_numpy())
            for word in self.plan.columns[name].status_words(instrument):
                if word.columns[0] in rows:
                    status = column_values(rows, word.columns[0], missing)
                    bad = bad | status_rejects(status, word.rule)
        limits, series = dict(self.plan.columns[name].limits), {}
        for what, sensor in self.sensors(name).items():
            read = column_values(rows, sensor.column, missing)
            low, high = limits.get(sensor.column, (-np.inf, np.inf))
            values = read * sensor.scale + sensor.offset
            good = (values >= sensor.limits[0]) & (values <= sensor.limits[1])
            series[what] = np.where(good & (read >= low) & (read <= high) & ~bad, values, np.nan)
        if "latitude" in series and "longitude" in series:  # a receiver with no fix may say 0, 0
            series["latitude"][(series["latitude"] == 0) & (series["longitude"] == 0)] = np.nan
        return time, series

    def unit_findings(self, name: str) -> Iterator[Finding]:
        units, rows = units_of(self.record.files[name]), self.rows(name, None)
        series = self.series(name, None)[1]
        for what, sensor in self.sensors(name).items():
            stated = units[find_name(sensor.column, units) or ""].strip().lower()
            meant = unit_meant(stated, SCALES)
            key = f"instruments.{name}.columns.{sensor.setting}"
            if meant and not sensor.setting.endswith(f"_{meant}"):
                yield Finding(
                    "problem",
                    f"{key}: the file says that {sensor.column} is in {stated}.",
                    "It was read in the unit that ends the key. If that is wrong, change the key.",
                )
            read = rows[sensor.column].count() if sensor.column in rows else 0
            is_inside = name in self.plan.analyzers and what in ("pressure", "temperature")
            if np.isfinite(series[what]).sum() < read / 2 and not is_inside:
                yield Finding(
                    "warning",
                    f"{key}: most of {sensor.column} was rejected.",
                    f"It reads about {rows[sensor.column].median():.4g}. Check the unit that ends "
                    "the key, and the instrument's limits and status.",
                )


def retimed(rows: pd.DataFrame, late_s: float, drift_s_h: float, began: int) -> pd.DataFrame:
    """With the stamps set back by `late_s` at `began`, and by `drift_s_h` more each hour."""
    if not (late_s or drift_s_h) or rows.empty:
        return rows
    time = rows["time"].to_numpy()
    hours = (time - began - nanoseconds(late_s)) / HOUR / (1 + drift_s_h / 3600)
    return rows.assign(time=time - np.round((late_s + drift_s_h * hours) * SECOND).astype(np.int64))


def flight_seconds(logs: Logs, start: int, end: int) -> Ints:
    """Every second from the first known position to the last, between `start` and `end`."""
    plan, fixes = logs.plan, []
    stated = plan.station.flight.sources.get("position")
    able = [n for n in plan.station.instruments if {"latitude", "longitude"} <= {*logs.sensors(n)}]
    if not able:
        silent = "".join(
            f"\n  instruments.{name}: {why_no_rows(plan.readings[name], files)}"
            for name, files in logs.record.files.items()
            if not any(file.blocks for file in files)
        )
        raise UserError(
            f"{plan.path}: no instrument gives a position. Name its columns, as in columns = "
            '{ latitude_deg = "LAT", longitude_deg = "LON", altitude_m = "ALT" }.' + silent
        )
    for name in [stated] if stated in able else able:
        time, series = logs.series(str(name), None)
        known = np.isfinite(series["latitude"] + series["longitude"])
        fixes.append(time[known & (time >= start) & (time <= end)])
    time = np.sort(np.concatenate(fixes))
    if len(time) < 2 or time[-1] - time[0] < 2 * SECOND:
        raise UserError(
            f"{plan.path}: {', '.join(able)} has no positions in this period. Check the start and "
            "end, the columns' names and utc_offset_h."
        )
    if time[-1] - time[0] > DAY:
        pauses = np.flatnonzero(np.diff(time) > HOUR)
        edges = (time[at] // SECOND * SECOND for at in (np.r_[0, pauses + 1], np.r_[pauses, -1]))
        first, last = (to_iso(edge).to_pylist() for edge in edges)
        listed = "".join(f"\n  --start {a} --end {b}" for a, b in zip(first, last, strict=True))
        raise UserError(
            f"{plan.path}: the positions span over a day. Choose one flight from:{listed[:2000]}"
        )
    half = SECOND // 2
    return np.arange((time[0] + half) // SECOND, (time[-1] + half) // SECOND + 1) * SECOND
