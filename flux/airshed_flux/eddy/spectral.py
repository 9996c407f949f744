"""The share of a flux that sensors and averaging miss (Moncrieff et al. 1997, 2004).

The conventions are EddyPro's, so that results agree with it: each of the two series brings its
own transfer function, and the integral runs from 1/5000 Hz to 10 Hz.
"""

from dataclasses import dataclass

import numpy as np

from airshed_core.arrays import Floats

_FREQUENCY_HZ = np.geomspace(1 / 5000, 10, 160)
_DIFFUSIVITY_M2_S = {"co2": 1.381e-5, "h2o": 2.178e-5, "ch4": 1.952e-5, "n2o": 1.436e-5}
_TURBULENT_REYNOLDS = 2300
_PERIODS_AT_ONCE = 1000


@dataclass(frozen=True)
class Sensor:
    """What blurs a series. Zero stands for no loss."""

    path_m: float = 0
    response_s: float = 0
    separation_m: float = 0
    vertical_separation_m: float = 0
    tube_length_m: float = 0
    tube_diameter_m: float = 0
    flow_m3_s: float = 0


@dataclass(frozen=True)
class Losses:
    """Which losses to restore. `sonic` is None to leave those at high frequency."""

    sonic: Sensor | None
    period_s: float | None  # None to leave those at low frequency
    linear: bool = False


def model_cospectrum(normalised: Floats, stability: Floats, *, momentum: bool = False) -> Floats:
    """Kaimal's ``f Co(f) / covariance`` at ``normalised = f (z − d)/U``."""
    n, stable = normalised, np.maximum(stability, 0)
    if momentum:
        level = 0.124 * (1 + 7.9 * stable) ** 0.75
        unstable = np.where(n < 0.24, 20.78 / (1 + 31 * n) ** 1.575, 12.66 / (1 + 9.6 * n) ** 2.4)
    else:
        level = 0.284 * (1 + 6.4 * stable) ** 0.75
        unstable = np.where(n < 0.54, 12.92 / (1 + 26.7 * n) ** 1.375, 4.378 / (1 + 3.8 * n) ** 2.4)
    return n * np.where(stability > 0, 1 / (level + 2.34 * level**-1.1 * n**2.1), unstable)


def correction_factor(
    losses: Losses,
    series: str,
    *,
    speed_m_s: Floats,
    stability: Floats,
    height_m: float,
    temperature_k: Floats,
    analyzer: Sensor | None = None,
    held_s: Floats | None = None,
    slower_s: Floats | None = None,
) -> Floats:
    """What to multiply each period's covariance of w with "u", "ts" or a gas by.

    `height_m` is above the displacement height. `held_s` is the time between the readings of an
    analyzer that is slower than the sonic, and `slower_s` a further time constant of each period.
    """
    factor = np.ones(len(speed_m_s))
    for start in range(0, len(factor), _PERIODS_AT_ONCE):
        rows = (slice(start, start + _PERIODS_AT_ONCE), None)
        per_m = _FREQUENCY_HZ / np.maximum(speed_m_s[rows], 0.01)
        kept = _averaging(losses) ** 2
        if losses.sonic is not None:
            sonic = _response(losses.sonic) * _vector_path(per_m * losses.sonic.path_m)
            other = sonic
            if analyzer is not None:
                other = _analyzer(analyzer, per_m) * _tube(analyzer, series, temperature_k[rows])
                other *= 1 if held_s is None else np.abs(np.sinc(_FREQUENCY_HZ * held_s[rows]))
            kept = kept * sonic * other
            if slower_s is not None:
                kept /= np.hypot(1, 2 * np.pi * _FREQUENCY_HZ * slower_s[rows])
        model = model_cospectrum(per_m * height_m, stability[rows], momentum=series == "u")
        factor[rows[0]] = np.trapezoid(model) / np.maximum(np.trapezoid(model * kept), 1e-300)
    return factor


def _averaging(losses: Losses) -> Floats:
    """What a block mean, or a linear trend, leaves of each frequency (Moncrieff et al. 2004)."""
    if losses.period_s is None:
        return np.ones(len(_FREQUENCY_HZ))
    phase = np.pi * _FREQUENCY_HZ * losses.period_s
    mean = np.sin(phase) / phase
    return 1 - mean**2 - losses.linear * 3 * ((mean - np.cos(phase)) / phase) ** 2


def _response(sensor: Sensor) -> Floats:
    """A first-order sensor: ``1/√(1 + (2π f τ)²)``."""
    return 1 / np.hypot(1, 2 * np.pi * _FREQUENCY_HZ * sensor.response_s)


def _vector_path(cycles: Floats) -> Floats:
    """Moore (1986), for w averaged along a path."""
    x = np.maximum(2 * np.pi * cycles, 1e-3)  # below this, rounding would swamp it
    return 4 / x * (1 + np.exp(-x) / 2 + 1.5 * np.expm1(-x) / x)


def _analyzer(sensor: Sensor, per_m: Floats) -> Floats:
    """Response, a scalar's path averaging, and separation from the sonic (Moore 1986)."""
    x = np.maximum(2 * np.pi * per_m * sensor.path_m, 1e-3)
    path = np.sqrt((3 + np.exp(-x) + 4 * np.expm1(-x) / x) / x)
    apart = sensor.separation_m**1.5 + abs(sensor.vertical_separation_m) ** 1.5
    return _response(sensor) * path * np.exp(-9.9 * apart * per_m**1.5)


def _tube(sensor: Sensor, gas: str, temperature_k: Floats) -> Floats:
    """Laminar flow after Philip (1963), turbulent after Lenschow and Raupach (1991)."""
    if not sensor.tube_length_m:
        return np.ones(1)
    radius_m = sensor.tube_diameter_m / 2
    speed_m_s = sensor.flow_m3_s / (np.pi * radius_m**2)
    reynolds = speed_m_s * sensor.tube_diameter_m / (1.327e-5 * (temperature_k / 273.15) ** 1.81)
    laminar = (np.pi * radius_m) ** 2 / (6 * _DIFFUSIVITY_M2_S.get(gas, 1.5e-5))
    turbulent = 80 * radius_m * reynolds**-0.125 / speed_m_s
    spread_s = np.where(reynolds < _TURBULENT_REYNOLDS, laminar, turbulent)
    return np.exp(-spread_s * sensor.tube_length_m / speed_m_s * _FREQUENCY_HZ**2)
