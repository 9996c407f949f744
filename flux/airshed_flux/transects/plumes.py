"""One leg's readings of one gas, and the plumes in them.

Vectors are complex: east, plus i times north.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from airshed_core import air, geodesy
from airshed_core.arrays import Bools, Floats, Ints, robust_sd, true_runs
from airshed_core.time import SECOND
from airshed_processing.flight.model import TRACERS, Flight

Vectors = NDArray[np.complex128]
EDGE_S = 30.0
THETA, HUMIDITY = "theta_k", "humidity_g_kg"
_EDGE_SHARE, _LEAST_EDGE_SHARE = 0.15, 0.03  # of a leg too short, or too full, for EDGE_S
_BASELINE_QUANTILE = 0.25
_CLEAR_SDS = 5.0
_SPARSE_ROWS = 5
_UNMISTAKABLE_SHARE = 0.005  # of the mole fraction: more than a background wanders
_SLIGHT_SHARE, _MINOR_SHARE, _TAIL_SHARE = 0.3, 0.05, 0.01  # of the highest peak
_FULL_SHARE, _HUMP_SHARE = 0.2, 0.001  # of the peak and the mole fraction, over half the leg
_MARGIN_SHARE = 0.1  # of a plume's width, for tails lost in the noise


@dataclass(frozen=True)
class Track:
    """Only rows that have the gas, so an integral bridges its gaps with straight lines."""

    time: Ints
    latitude_deg: Floats
    longitude_deg: Floats
    altitude_m: Floats
    height_m: Floats
    pressure_hpa: Floats
    temperature_k: Floats
    dry_air_mol_m3: Floats
    wind_m_s: Vectors
    ppb: Floats
    tracers: dict[str, Floats]  # as `tracers_of` gives them, without this gas

    @cached_property
    def seconds(self) -> Floats:
        return (self.time - self.time[0]) / SECOND

    @cached_property
    def steps_m(self) -> Vectors:
        east_m, north_m = geodesy.steps_m(self.latitude_deg, self.longitude_deg)
        return np.asarray(east_m + 1j * north_m)

    @cached_property
    def centre(self) -> geodesy.Place:
        return geodesy.centre(self.latitude_deg, self.longitude_deg)

    @cached_property
    def chord_m(self) -> complex:
        return complex(self.steps_m.sum())

    @property
    def middle_time(self) -> int:
        return int(self.time[0] + (self.time[-1] - self.time[0]) // 2)

    def places_m(self, origin: geodesy.Place, rows: slice | list[int] = slice(None)) -> Vectors:
        east_m, north_m = geodesy.to_local(
            self.latitude_deg[rows], self.longitude_deg[rows], origin
        )
        return np.asarray(east_m + 1j * north_m)

    def mean_wind_m_s(self, rows: slice | Ints = slice(None)) -> complex:
        """Of these rows, or else of the leg. NaN unless a quarter of either has wind."""
        for wind in (self.wind_m_s[rows], self.wind_m_s):
            if (known := np.isfinite(wind)).mean() >= 0.25:
                return complex(wind[known].mean())
        return complex(np.nan, np.nan)

    def dry_share(self, rows: Ints) -> float:
        moist = air.molar_density(self.pressure_hpa[rows], self.temperature_k[rows])
        return float((self.dry_air_mol_m3[rows] / moist).mean())


def tracks_of(flight: Flight, gas: str, legs: list[Ints]) -> list[Track]:
    """A track for each array of row numbers."""
    names = ("latitude_deg", "longitude_deg", "altitude_m", "height_m")
    plain = [flight[name] for name in (*names, "pressure_hpa", "temperature_k")]
    wind = np.asarray(flight["wind_u_m_s"] + 1j * flight["wind_v_m_s"])
    columns: list[NDArray[np.generic]] = [flight.time, *plain, flight.dry_air_mol_m3, wind]
    columns.append(flight.ppb(gas))
    tracers = {name: values for name, values in tracers_of(flight).items() if name != gas}
    return [
        Track(*(column[rows] for column in columns), {n: v[rows] for n, v in tracers.items()})  # type: ignore[arg-type, call-arg]
        for rows in legs
    ]


def tracers_of(flight: Flight) -> dict[str, Floats]:
    """What marks an air mass: potential temperature, specific humidity and gases, by formula.

    The first two are NaN if they were not measured. The gases do not depend on those asked for.
    """
    temperature_k, pressure_hpa = flight["temperature_k"], flight["pressure_hpa"]
    climbs = np.ptp(flight["altitude_m"]) > 100
    if climbs and not np.ptp(pressure_hpa):  # one stated value
        pressure_hpa = air.standard_pressure_hpa(flight["altitude_m"].clip(max=11_000))
    is_measured = flight.has_temperature and (np.ptp(temperature_k) > 0 or not climbs)
    theta_k = air.potential_temperature_k(temperature_k, pressure_hpa)
    gases = {gas: name for gas, name in TRACERS.items() if gas != "h2o" and name in flight.rows}
    return {
        THETA: theta_k if is_measured else theta_k * np.nan,
        HUMIDITY: 1000 * air.specific_humidity(1e-6 * flight["h2o_ppm"]),
        **{gas: flight[name] for gas, name in gases.items()},
    }


def running_mean(values: Floats, seconds: Floats, span_s: float) -> Floats:
    low = np.searchsorted(seconds, seconds - span_s / 2)
    high = np.searchsorted(seconds, seconds + span_s / 2, "right")
    total = np.append(0, np.cumsum(values - values[0]))
    return np.asarray(values[0] + (total[high] - total[low]) / (high - low))


def known_mean(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


class Window(NamedTuple):
    """Rows `first` up to `stop`, of which the first `left` and the last `right` are edges."""

    first: int
    stop: int
    left: int
    right: int

    @property
    def rows(self) -> slice:
        return slice(self.first, self.stop)

    @property
    def edges(self) -> tuple[slice, slice]:
        return slice(self.first, self.first + self.left), slice(self.stop - self.right, self.stop)


@dataclass(frozen=True)
class PlumeSearch:
    windows: list[Window]  # none if nothing stands out
    smooth_ppb: Floats
    noise_ppb: float  # of one reading
    smooth_noise_ppb: float
    # One plume that fills the leg; narrower ones; the same of a sink; or none, with or without
    # changes too large for a background.
    shape: Literal["broad", "peaks", "dips", "rough", "flat"]


def find_plumes(seconds: Floats, ppb: Floats) -> PlumeSearch:
    """Stretches that rise clearly above a line through the leg's lower readings.

    A plume must be five times the spread of the readings below the median, which plumes hardly
    touch. One that fills the leg spoils that measure, and is known by standing above
    the leg's two ends instead.
    """
    step_s = float(np.median(np.diff(seconds)))
    span_s = max(float(np.clip(seconds[-1] / 60, 2, EDGE_S)), 2.01 * step_s)
    smooth = running_mean(ppb, seconds, span_s)
    noise = noise_of(ppb)
    smooth_noise = noise / np.sqrt(span_s / step_s)
    level = abs(float(np.median(ppb)))
    floor = max(smooth_noise, 1e-6 * level, 1e-9)
    unmistakable = max(_UNMISTAKABLE_SHARE * level, 10 * floor)
    found = partial(PlumeSearch, smooth_ppb=smooth, noise_ppb=noise, smooth_noise_ppb=smooth_noise)

    hump = smooth - _end_line(seconds, ppb)
    if np.median(hump) > max(_FULL_SHARE * hump.max(), _HUMP_SHARE * level, _CLEAR_SDS * floor):
        cores = _cores(hump, _FULL_SHARE * hump.max(), 2 * floor)
        return found(_with_edges(seconds, cores), shape="broad")
    for sign in (1, -1):
        excess = sign * smooth - low_line(seconds, sign * smooth)
        low, middle = np.percentile(excess, [16, 50])
        clear = min(middle + _CLEAR_SDS * max(middle - low, floor), unmistakable)
        cores = _cores(excess, clear if sign > 0 else unmistakable, min(middle, smooth_noise))
        if sign > 0 and cores and np.ptp(excess) < 3 * excess.max():
            return found(_with_edges(seconds, cores), shape="peaks")
        if sign < 0 and cores and cores[0][0] > 0 and cores[-1][1] < len(ppb):
            return found(_with_edges(seconds, cores), shape="dips")
    return found([], shape="rough" if np.ptp(hump) > unmistakable else "flat")


def whole_leg(seconds: Floats, plumes: list[Window], edge_s: float | None = None) -> Window:
    """All of a leg, with edges that stop short of any plume at its ends."""
    left = right = edge_rows(seconds, edge_s)
    if plumes and plumes[0].first == 0:
        left = min(left, plumes[0].left)
    if plumes and plumes[-1].stop == len(seconds):
        right = min(right, plumes[-1].right)
    return Window(0, len(seconds), left, right)


def edge_rows(seconds: Floats, edge_s: float | None = None) -> int:
    edge_s = edge_s or min(EDGE_S, _EDGE_SHARE * seconds[-1])
    rows = round(edge_s / float(np.median(np.diff(seconds))))
    return int(np.clip(rows, 2, len(seconds) // 2))


def outside_plumes(rows: int, windows: list[Window]) -> Bools:
    """Which of a leg's rows are in no window, or only in its edges."""
    clean = np.ones(rows, bool)
    for window in windows:
        clean[window.first + window.left : window.stop - window.right] = False
    return clean


def noise_of(ppb: Floats) -> float:
    """From second differences, which ignore a plume's flanks."""
    near, far = (
        float(robust_sd(np.diff(readings, 2))) / np.sqrt(6)
        for readings in (ppb, ppb[:: _SPARSE_ROWS if len(ppb) > 10 * _SPARSE_ROWS else 1])
    )
    # Rows interpolated between slow readings lie on straight lines, and hide the noise.
    return float(far * np.sqrt(_SPARSE_ROWS) if near < far / 100 else near)


def _cores(excess: Floats, clear: float, tail: float) -> list[tuple[int, int]]:
    """Runs above `tail` that reach `clear`."""
    clear, tail = max(clear, _MINOR_SHARE * excess.max()), max(tail, _TAIL_SHARE * excess.max())
    raised = np.transpose(true_runs(excess > tail)).tolist()
    cores = [(a, b) for a, b in raised if excess[a:b].max() > clear]
    # Beside a whole plume, a slight rise that runs off the end is a change of background.
    whole = [(a, b) for a, b in cores if a > 0 and b < len(excess)]
    slight = _SLIGHT_SHARE * max((excess[a:b].max() for a, b in whole), default=0)
    return [(a, b) for a, b in cores if (a, b) in whole or excess[a:b].max() > slight]


def _end_line(seconds: Floats, ppb: Floats) -> Floats:
    rows = max(2, round(_LEAST_EDGE_SHARE * len(ppb)))
    return np.interp(seconds, seconds[[0, -1]], [ppb[:rows].mean(), ppb[-rows:].mean()])


def _with_edges(seconds: Floats, cores: list[tuple[int, int]]) -> list[Window]:
    total, edge = len(seconds), edge_rows(seconds)
    least = min(edge, max(2, round(_LEAST_EDGE_SHARE * total)))
    windows: list[Window] = []
    for first, stop in cores:
        margin = 1 + round(_MARGIN_SHARE * (stop - first))
        left, right = (min(edge, max(least, room - margin)) for room in (first, total - stop))
        window = Window(
            max(0, first - margin - left), min(total, stop + margin + right), left, right
        )
        # Plumes with no room for an edge between them share a window.
        while windows and window.first < windows[-1].stop:
            before = min(windows.pop(), window)
            window = window._replace(first=before.first, left=before.left)
        windows.append(window)
    return windows


def low_line(seconds: Floats, ppb: Floats) -> Floats:
    """The line with a quarter of the readings below it, by reweighted least squares."""
    x, weight = seconds / seconds[-1], np.ones(len(ppb))
    smallest = 1e-4 * float(np.ptp(ppb)) + 1e-12
    for _ in range(25):
        weight /= weight.sum()
        dx, level = x - weight @ x, weight @ ppb
        line = level + dx * (weight @ (dx * (ppb - level))) / (weight @ dx**2)
        side = np.where(ppb > line, _BASELINE_QUANTILE, 1 - _BASELINE_QUANTILE)
        weight = side / np.maximum(np.abs(ppb - line), smallest)
    return np.asarray(line)
