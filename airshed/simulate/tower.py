"""A tower's air, valves and analyzer. Times are seconds since the simulation's start."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import lfilter

Floats = NDArray[np.float64]
HOUR_S, DAY_S = 3600, 86400
START = pd.Timestamp("2016-07-01T00:00:00Z")
_WARM_UP_S = 300


class Atmosphere(Protocol):
    def at(self, time: Floats, height_m: Floats) -> Floats: ...


@dataclass(frozen=True)
class Air:
    """A background, passing weather, and a build-up near the ground at night."""

    background: float
    weather: float
    night: float
    plumes: tuple[float, ...] = ()  # when a brief plume passes the lowest inlets

    def at(self, time: Floats, height_m: Floats) -> Floats:
        days = time / DAY_S
        weather = 1 + 0.7 * np.sin(2.3 * days + 1) + 0.3 * np.sin(7.1 * days)
        # The night is deepest at 10:00 UTC in Minnesota.
        night = np.maximum(np.cos(2 * np.pi * (days - 10 / 24)) + 0.2, 0) ** 2
        night *= 1 + 0.3 * np.sin(1.9 * days) + 0.08 * np.sin(97 * days)
        value = (
            self.background
            + self.weather * weather
            + self.night * (night + 0.05) * np.exp(-height_m / 60)
        )
        return add_plumes(value, time, height_m, self.plumes, 2 * self.night)


def add_plumes(
    value: Floats, time: Floats, height_m: Floats, moments: tuple[float, ...], size: float
) -> Floats:
    for moment in moments:
        near = np.flatnonzero((np.abs(time - moment) < 10) & (height_m < 40))
        value[near] += size * np.exp(-(((time[near] - moment) / 1.5) ** 2))
    return value


@dataclass(frozen=True)
class Detector:
    """How an analyzer misreads one gas."""

    noise_at_1_s: float
    gain: float = 1.0
    offset: float = 0.0
    gain_per_day: float = 0.0
    daily_swing: float = 0.0  # of the offset, with the shelter's temperature
    hourly_wander: float = 0.0  # of the offset, a random walk

    def read(self, time: Floats, gas: Floats, seed: list[int]) -> Floats:
        hours = np.arange(-1, time[-1] // HOUR_S + 2)
        walk = np.cumsum(np.random.default_rng(seed).normal(0, self.hourly_wander, len(hours)))
        offset = self.offset + self.daily_swing * np.sin(2 * np.pi * time / DAY_S + 2)
        offset += np.interp(time / HOUR_S, hours, walk)
        return (self.gain + self.gain_per_day * time / DAY_S) * gas + offset


@dataclass(frozen=True)
class Cylinder:
    valve: int
    contents: dict[str, float]
    since_s: float = -np.inf


@dataclass(frozen=True)
class Run:
    """A valve that opens on a schedule and overrides the inlets."""

    valve: int
    at_s: float
    for_s: float
    every_s: float = HOUR_S


@dataclass(frozen=True)
class Fault:
    """`empty`: the valve gives air. `leak`: a share of air. `stuck`: every valve gives its gas."""

    kind: Literal["empty", "leak", "stuck"]
    valve: int
    start_s: float
    end_s: float
    share: float = 0.05


@dataclass(frozen=True)
class Tower:
    air: dict[str, Atmosphere]
    detectors: dict[str, Detector]
    inlets: dict[int, float]  # valve → height
    dwell_s: float
    cylinders: tuple[Cylinder, ...]
    runs: tuple[Run, ...]
    rate_hz: float
    mixing_s: float  # time constant of the tubing and cell
    faults: tuple[Fault, ...] = ()
    outages: tuple[tuple[float, float], ...] = ()
    seed: int = 0
    flush_s: float = 0  # what the truth leaves out


@dataclass(frozen=True)
class Day:
    time: Floats
    valve: NDArray[np.int64]
    readings: dict[str, Floats]
    truth: pd.DataFrame  # time, height_m, gas, truth, n: the air sampled after each flush, by hour


def simulate_day(tower: Tower, day: int) -> Day:
    ticks = np.arange(round(-_WARM_UP_S * tower.rate_hz), round(DAY_S * tower.rate_hz))
    time = day * DAY_S + ticks / tower.rate_hz
    valve = np.array(list(tower.inlets))[(time // tower.dwell_s).astype(int) % len(tower.inlets)]
    for run in tower.runs:
        valve[(time - run.at_s) % run.every_s < run.for_s] = run.valve
    switched = np.maximum.accumulate(np.where(np.diff(valve, prepend=0) != 0, time, time[0]))
    opened = valve.copy()
    for fault in (fault for fault in tower.faults if fault.kind == "stuck"):
        opened[(time >= fault.start_s) & (time < fault.end_s)] = fault.valve
    heights = np.full(100, min(tower.inlets.values()))  # a faulty tank line draws in low air
    heights[list(tower.inlets)] = list(tower.inlets.values())

    logged = ticks >= 0
    for start, end in tower.outages:
        logged &= (time < start) | (time >= end)
    sampled = logged & np.isin(valve, list(tower.inlets)) & (time - switched > tower.flush_s - 1e-6)
    readings, truths = {}, []
    for number, (gas, air) in enumerate(tower.air.items()):
        outside = air.at(time, heights[opened])
        entering = _through_valves(tower, gas, time, opened, outside)
        kept = np.exp(-1 / (tower.rate_hz * tower.mixing_s))
        in_cell = lfilter([1 - kept], [1, -kept], entering)
        detector = tower.detectors[gas]
        noise = np.random.default_rng([tower.seed, number, day + 1]).standard_normal(len(time))
        read = detector.read(time, in_cell, [tower.seed, number, 0])
        readings[gas] = (read + noise * detector.noise_at_1_s * tower.rate_hz**0.5)[logged]
        keys = [time[sampled] // HOUR_S, heights[valve[sampled]]]
        hours = pd.Series(outside[sampled]).groupby(keys).agg(truth="mean", n="size")
        truths.append(hours.rename_axis(["hour", "height_m"]).reset_index().assign(gas=gas))
    truth = pd.concat(truths, ignore_index=True)
    truth.insert(0, "time", START + pd.to_timedelta(truth.pop("hour"), "h"))
    return Day(time[logged], valve[logged], readings, truth)


def _through_valves(
    tower: Tower, gas: str, time: Floats, opened: NDArray[np.int64], outside: Floats
) -> Floats:
    entering = outside.copy()
    for cylinder in tower.cylinders:
        entering[(opened == cylinder.valve) & (time >= cylinder.since_s)] = cylinder.contents[gas]
    for fault in (fault for fault in tower.faults if fault.kind != "stuck"):
        during = (opened == fault.valve) & (time >= fault.start_s) & (time < fault.end_s)
        share = 1 if fault.kind == "empty" else fault.share
        entering[during] += share * (outside[during] - entering[during])
    return entering
