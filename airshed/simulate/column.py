"""Air above a known surface flux. A gas diffuses up a column, so profiles and storage are
whatever that makes them: no integrated similarity formula is used.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, RegularGridInterpolator
from scipy.linalg import solve_banded
from scipy.signal import lfilter

from airshed.simulate.tower import DAY_S, HOUR_S, Floats, add_plumes

_STEP_S = 120
_TOP_M, _LEVELS = 700, 90
_GUST_S = 15
ROUGHNESS_M = 0.1
# Published gradients φ of a scalar, from y = |z − d| / |L|: in unstable air, and in stable air.
LAWS: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    "heat": (lambda y: (1 + 16 * y) ** -0.5, lambda y: 1 + 5 * y),  # Dyer (1974)
    "momentum": (lambda y: (1 + 16 * y) ** -0.25 / 1.35, lambda y: (1 + 5 * y) / 1.35),
    # Businger et al. (1971), who had 0.35 for von Kármán's constant
    "businger": (lambda y: 0.846 * (1 + 9 * y) ** -0.5, lambda y: 0.846 + 5.37 * y),
    "hogstrom": (lambda y: 0.95 * (1 + 11.6 * y) ** -0.5, lambda y: 0.95 + 7.8 * y),  # 1988
    # Brutsaert (1992), and Cheng and Brutsaert (2005)
    "brutsaert": (
        lambda y: (0.33 + 0.057 * y**0.78) / (0.33 + y**0.78),
        lambda y: (
            1 + 5.3 * (y + y**1.1 * (1 + y**1.1) ** (-1 / 11)) / (y + (1 + y**1.1) ** (1 / 1.1))
        ),
    ),
    # COARE's free convection, and Beljaars and Holtslag (1991)
    "beljaars": (
        lambda y: (1 + 34.15 * y) ** (-1 / 3),
        lambda y: 1 + y * (np.sqrt(1 + 2 * y / 3) + 2 / 3 * np.exp(-0.35 * y) * (6 - 0.35 * y)),
    ),
}
# The factor by which a canopy shrinks a scalar's gradient, from the height over the sublayer's.
SUBLAYERS: dict[str, Callable[[Floats], Floats]] = {
    "cellier": lambda x: np.minimum(x, 1),  # Cellier and Brunet (1992)
    "molder": lambda x: np.minimum(x, 1) ** 0.6,  # as Mölder et al. (1999) found for the wind
    "de ridder": lambda x: -np.expm1(-0.95 * x),  # 2010
}


@dataclass(frozen=True)
class Weather:
    """Breezy days and stable nights, noon at 18:00 UTC, under passing highs and lows."""

    elevation_m: float = 290
    displacement_m: float = 0.5
    calm_night: int | None = None  # the day whose night is still
    sublayer_m: float = 0  # the depth, above the displacement, of a canopy's own mixing
    sublayer: str = "cellier"  # one of SUBLAYERS
    night_layer_m: float | None = None  # the depth of stable air's mixing when u* is 0.4 m/s

    def sun(self, time: Floats) -> Floats:
        return np.maximum(np.cos(2 * np.pi * (time / DAY_S - 0.75)) + 0.15, 0) / 1.15

    def ustar_m_s(self, time: Floats) -> Floats:
        days = time / DAY_S
        breeze = (0.38 + 0.25 * self.sun(time)) * (1 + 0.25 * np.sin(1.7 * days + 0.5))
        if self.calm_night is None:
            return breeze
        return breeze * (1 - 0.84 * np.exp(-(((days - self.calm_night - 0.28) / 0.2) ** 4)))

    def heat_k_m_s(self, time: Floats) -> Floats:
        cooling = 0.09 * np.minimum(self.ustar_m_s(time), 0.45) ** 2
        return 0.13 * self.sun(time) - cooling * (1 - self.sun(time))

    def temperature_k(self, time: Floats, height_m: Floats | float = 0) -> Floats:
        return 294 + 5 * np.cos(2 * np.pi * (time / DAY_S - 0.85)) - 0.0065 * np.asarray(height_m)

    def pressure_pa(self, height_m: Floats | float) -> Floats:
        return 101325 * np.exp(-(self.elevation_m + np.asarray(height_m)) / 8400)

    def air_mol_m3(self, time: Floats, height_m: Floats | float) -> Floats:
        return self.pressure_pa(height_m) / (8.3145 * self.temperature_k(time, height_m))

    def wind_from_deg(self, time: Floats) -> Floats:
        return (200 + 130 * time / DAY_S + 25 * np.sin(9 * time / DAY_S)) % 360

    def speed_m_s(self, time: Floats, height_m: Floats | float) -> Floats:
        """Logarithmic up to 100 m, and the same above."""
        clear_m = np.minimum(height_m, 100) - self.displacement_m
        return self.ustar_m_s(time) / 0.4 * np.log(clear_m / ROUGHNESS_M)

    def wind_m_s(self, time: Floats, height_m: Floats | float) -> tuple[Floats, Floats]:
        """Eastward and northward."""
        speed, angle = self.speed_m_s(time, height_m), np.radians(self.wind_from_deg(time))
        return -speed * np.sin(angle), -speed * np.cos(angle)

    def lid_m(self, time: Floats) -> Floats:
        """How far up the air mixes. It rises through the morning, and sinks at sunset."""
        return np.interp(time / HOUR_S % 24, [0, 2, 12, 17], [1000, 450, 450, 1000])

    def convective_m_s(self, time: Floats) -> Floats:
        buoyancy = 9.81 * np.maximum(self.heat_k_m_s(time), 0) / self.temperature_k(time)
        return np.cbrt(buoyancy * self.lid_m(time))

    def stability(self, time: Floats, height_m: Floats | float) -> Floats:
        buoyancy = 9.81 * self.heat_k_m_s(time) / self.temperature_k(time)
        return -0.4 * (height_m - self.displacement_m) * buoyancy / self.ustar_m_s(time) ** 3

    def diffusivity_m2_s(self, time: Floats, height_m: Floats, law: str) -> Floats:
        """From the local gradients of one of `LAWS`."""
        stability, clear_m = self.stability(time, height_m), height_m - self.displacement_m
        unstable, stable = (gradient(np.abs(stability)) for gradient in LAWS[law])
        ustar = self.ustar_m_s(time)
        mixing = 0.4 * ustar * clear_m / np.where(stability < 0, unstable, stable)
        if self.sublayer_m:
            mixing = mixing / SUBLAYERS[self.sublayer](clear_m / self.sublayer_m)
        if self.night_layer_m:  # above it, the air is all but still
            left = np.maximum(1 - clear_m / (self.night_layer_m * ustar / 0.4), 0.1)
            mixing = mixing * np.where(stability > 0, left**2, 1)
        return mixing


@dataclass(frozen=True)
class Aloft:
    """What sources upwind add to the air at one height, as a mean for each hour from the start."""

    height_m: float
    hourly: tuple[float, ...]

    def excess(self, time: Floats) -> Floats:
        """Smooth, and with exactly those means."""
        edges = HOUR_S * np.arange(len(self.hourly) + 1.0)
        summed = CubicSpline(edges, HOUR_S * np.cumsum([0, *self.hourly]), bc_type="natural")
        return summed(np.clip(time, 0, edges[-1]), 1)


@dataclass(frozen=True)
class EmittingAir:
    """One gas. Its flux is in nmol m-2 s-1 if its mole fraction is in ppb, and µmol if in ppm."""

    weather: Weather
    background: float
    flux: float
    flux_at_noon: float
    days: int
    law: str = "heat"  # one of LAWS
    is_steady: bool = False  # the column holds nothing, so the flux is the same at all heights
    plumes: tuple[float, ...] = ()
    plume_size: float = 0
    seed: int = 0
    aloft: Aloft | None = None  # the column then ends there, under this air

    def surface_flux(self, time: Floats) -> Floats:
        return self.flux + (self.flux_at_noon - self.flux) * self.weather.sun(time)

    def at(self, time: Floats, height_m: Floats) -> Floats:
        value = _solved(self)((time, np.log(height_m - self.weather.displacement_m)))
        scale = self.surface_flux(time) / (41 * self.weather.ustar_m_s(time))
        for number, height in enumerate(np.unique(height_m)):
            draws = np.random.default_rng([self.seed, number, round(time[0] + DAY_S)])
            gusts = red_noise(draws, len(time), (time[1] - time[0]) / _GUST_S)
            value += np.where(height_m == height, 2 * scale * gusts, 0)
        return add_plumes(value, time, height_m, self.plumes, self.plume_size)


def red_noise(draws: np.random.Generator, count: int, step_over_memory: float) -> Floats:
    """First-order autoregressive noise with a variance of one."""
    kept = np.exp(-step_over_memory)
    white = draws.standard_normal(count + 1)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], white[1:], zi=[kept * white[0]])[0]


@functools.cache
def _solved(air: EmittingAir) -> RegularGridInterpolator:
    """Implicit steps, from a day before the start. Clean air stands at the top, or `aloft`."""
    weather, top_m = air.weather, float(_TOP_M)
    if air.aloft:  # the air above the column is half a level beyond its last edge
        beyond = (air.aloft.height_m - weather.displacement_m) / 0.3
        top_m = 0.3 * beyond ** (_LEVELS / (_LEVELS + 0.5))
    edges = weather.displacement_m + np.geomspace(0.3, top_m, _LEVELS + 1)
    above = np.sqrt((edges[1:] - weather.displacement_m) * (edges[:-1] - weather.displacement_m))
    depths = np.diff(np.append(0, edges[1:]))
    levels = np.append(above, above[-1] ** 2 / above[-2])
    spacing = np.diff(levels)
    time = np.arange(-DAY_S, air.days * DAY_S + 2 * _STEP_S, _STEP_S, dtype=float)
    density = weather.air_mol_m3(time[:, None], edges[1:])
    passing = density * weather.diffusivity_m2_s(time[:, None], edges[1:], air.law) / spacing
    holding = density * depths / _STEP_S * (not air.is_steady)
    excess, sources = np.zeros((len(time), _LEVELS)), air.surface_flux(time)
    overhead = air.aloft.excess(time) if air.aloft else np.zeros(len(time))
    for step in range(1, len(time)):
        up, held = passing[step], holding[step]
        down = np.append(0, up[:-1])
        known = held * excess[step - 1]
        known[0] += sources[step]
        known[-1] += up[-1] * overhead[step]
        excess[step] = solve_banded(
            (1, 1), [-down, held + up + down, -up], known, check_finite=False
        )
    levels[-1] *= 1 + 1e-9  # so that rounding leaves the top itself inside
    values = air.background + np.column_stack([excess, overhead])
    return RegularGridInterpolator((time, np.log(levels)), values)
