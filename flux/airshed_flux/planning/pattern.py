"""The circles to fly round a source, and what `flux loops` will be able to say from them."""

import math
from dataclasses import dataclass

import numpy as np

from airshed_core import air
from airshed_core.arrays import Floats
from airshed_flux.loops.estimate import MEASURED_WIND_ERROR_M_S

_GRAVITY_M_S2 = 9.81
_HEAT_FLUX_K_M_S = 0.125  # 150 W m-2: a fair day over land
_GUST_SHARE = 0.5  # the SD of each component of the wind, over w*
_OVERTURNS = 0.45  # the radius, as the distance that the wind goes in this many of z_i / w*
_WIDEST_M = 3000  # unless the plume needs longer to rise
_HEADROOM = 1.6  # the plume's depth, over the lowest height
STEEPEST_BANK_DEG = 30
_FASTEST_CLIMB_M_S = 3
_SHORTEST_LOOP_S = 30
_FEWEST_LOOPS, _MOST_LOOPS = 16, 40
LONGEST_S = 2 * 3600  # the boundary layer and the wind do not hold still for longer
_WANTED_SHARE = 0.15  # random error, of the rate
_LOOP_SCATTER = 0.55  # of one loop's flux over the mean, from meander and puffs
_POINTS_PER_LOOP = 36


@dataclass(frozen=True)
class Conditions:
    """What is known before take-off. Heights are above the ground."""

    rate_kg_h: float
    wind_m_s: float
    mixed_layer_m: float
    convective_m_s: float
    precision_ppb: float  # of a reading each second
    background_sd_ppb: float
    molar_mass_g_mol: float
    lowest_m: float
    airspeed_m_s: float
    ground_m: float


@dataclass(frozen=True)
class Pattern:
    conditions: Conditions
    radius_m: float
    n_loops: int

    @property
    def heights_m(self) -> Floats:
        """On the downwind side, each for a like depth of the layer.

        Coming back down tells storage from a profile. Doing so between the heights of the climb
        meets each height on both sides of the site, which tells a gradient from a profile.
        """
        day = self.conditions
        levels_m = np.round(np.linspace(0, day.mixed_layer_m, self.n_loops)).clip(day.lowest_m)
        return np.r_[levels_m[::2], levels_m[1::2][::-1]]

    @property
    def loop_s(self) -> float:
        return float(self._steps_s().sum())

    @property
    def duration_s(self) -> float:
        return self.n_loops * self.loop_s

    @property
    def bank_deg(self) -> float:
        """At its steepest, with the wind behind."""
        fastest_m_s = self.conditions.airspeed_m_s + self.conditions.wind_m_s
        return math.degrees(math.atan(fastest_m_s**2 / (_GRAVITY_M_S2 * self.radius_m)))

    @property
    def climb_m_s(self) -> float:
        return float(np.diff(self.heights_m).max()) / self.loop_s

    @property
    def plume_depth_m(self) -> float:
        """The SD of a plume from the ground, where it meets the loops."""
        day = self.conditions
        rise_m = _GUST_SHARE * day.convective_m_s * self.radius_m / day.wind_m_s
        return min(rise_m, 0.8 * day.mixed_layer_m)  # which gives a mixed plume its share below

    @property
    def below_share(self) -> float:
        """Of the plume, under the lowest loop."""
        return math.erf(self.conditions.lowest_m / (math.sqrt(2) * self.plume_depth_m))

    def noise_kg_h(self, *, is_patchy: bool) -> float:
        """The median random error that `flux loops` states where there is no source.

        Notes
        -----
        For n readings of SD s round a radius R, through a depth z of air of density ρ, in a wind
        U and a time T, each term is a multiple of ``ρ z s R / √n``. The outflow's is ``√2 π U``,
        and a fifth more as Student's t widens it. The background is fitted to two thirds of the
        readings: its trend gives ``π R √18 / T`` and its gradient ``2.8 π U``. The drift is the
        sum of those two, and counts by its size, whose median is 0.67 SD.
        """
        day = self.conditions
        # A patch is about as long as the layer is deep, and its readings err together.
        per_patch = is_patchy * day.mixed_layer_m / day.airspeed_m_s
        variance = day.precision_ppb**2 + per_patch * day.background_sd_ppb**2
        outflow = 1.2 * math.sqrt(2) * day.wind_m_s
        trend = self.radius_m * math.sqrt(18) / self.duration_s
        drift = 0.67 * math.hypot(trend, 2.8 * day.wind_m_s)
        level_m = np.array(day.ground_m + day.mixed_layer_m / 2)
        air_mol_m3 = air.molar_density(
            air.standard_pressure_hpa(level_m), air.standard_temperature_k(level_m)
        )
        held_mol_m = math.pi * self.radius_m * day.mixed_layer_m * float(air_mol_m3) * 1e-9
        mol_s = (
            held_mol_m * math.sqrt(variance / self.duration_s) * math.hypot(outflow, trend, drift)
        )
        return mol_s * day.molar_mass_g_mol * 3.6

    def detection_limit_kg_h(self, *, is_patchy: bool) -> float:
        """The rate that is three times its own random error: half of all flights detect it."""
        own_share = min(9 * _LOOP_SCATTER**2 / self.n_loops, 0.5)
        return 3 * self.noise_kg_h(is_patchy=is_patchy) / math.sqrt(1 - own_share)

    @property
    def random_error_kg_h(self) -> float:
        sampling_kg_h = _LOOP_SCATTER * self.conditions.rate_kg_h / math.sqrt(self.n_loops)
        return math.hypot(self.noise_kg_h(is_patchy=True), sampling_kg_h)

    @property
    def uncertainty_kg_h(self) -> float:
        """With the wind's error, and that of a flux below the loops that may taper to zero."""
        day = self.conditions
        share = math.hypot(MEASURED_WIND_ERROR_M_S / day.wind_m_s, self.below_share / math.sqrt(12))
        return math.hypot(self.random_error_kg_h, share * day.rate_kg_h)

    def path(self, wind_from_deg: float) -> tuple[Floats, np.ndarray, Floats]:
        """Seconds, east + i north and height: anticlockwise, from upwind."""
        turns = np.arange(self.n_loops * _POINTS_PER_LOOP + 1) / _POINTS_PER_LOOP
        angle = math.radians(90 - wind_from_deg) + 2 * np.pi * turns
        return (
            np.append(0, np.cumsum(np.tile(self._steps_s(), self.n_loops))),
            self.radius_m * np.exp(1j * angle),
            np.interp(turns, np.arange(self.n_loops) + 0.5, self.heights_m),
        )

    def _steps_s(self) -> Floats:
        """Between one loop's points, at the ground speed that the wind triangle gives."""
        day = self.conditions
        angle = 2 * np.pi * (np.arange(_POINTS_PER_LOOP) + 0.5) / _POINTS_PER_LOOP
        along_m_s = np.sqrt(day.airspeed_m_s**2 - (day.wind_m_s * np.cos(angle)) ** 2)
        step_m = 2 * np.pi * self.radius_m / _POINTS_PER_LOOP
        return step_m / (along_m_s + day.wind_m_s * np.sin(angle))


def convective_velocity_m_s(mixed_layer_m: float) -> float:
    """Deardorff's ``w* = (g H z_i / T)^⅓``, for the heat flux H of a fair day."""
    return float((_GRAVITY_M_S2 * _HEAT_FLUX_K_M_S * mixed_layer_m / 295) ** (1 / 3))


def choose_pattern(day: Conditions, radius_m: float | None, n_loops: int | None) -> Pattern:
    """Whichever of the two is not given is chosen.

    The radius lets the plume rise to the loops, but not spread into the background. The loops are
    the fewest that bring the random error to 15 % of the rate, as far as the time allows.
    """
    if radius_m is None:
        overturn_m = day.wind_m_s * day.mixed_layer_m / day.convective_m_s
        risen_m = _HEADROOM * day.lowest_m * day.wind_m_s / (_GUST_SHARE * day.convective_m_s)
        turn_m_s2 = _GRAVITY_M_S2 * math.tan(math.radians(STEEPEST_BANK_DEG))
        radius_m = max(
            min(_OVERTURNS * overturn_m, _WIDEST_M),
            min(risen_m, overturn_m),
            (day.airspeed_m_s + day.wind_m_s) ** 2 / turn_m_s2,
            _SHORTEST_LOOP_S * day.airspeed_m_s / (2 * math.pi),
        )
        radius_m = 50 * math.ceil(radius_m / 50)
    if n_loops is not None:
        return Pattern(day, radius_m, n_loops)
    for count in range(_FEWEST_LOOPS, _MOST_LOOPS + 1, 2):
        pattern = Pattern(day, radius_m, count)
        is_precise = pattern.random_error_kg_h <= _WANTED_SHARE * day.rate_kg_h
        is_long = (count + 2) * pattern.loop_s > LONGEST_S
        if pattern.climb_m_s <= _FASTEST_CLIMB_M_S and (is_precise or is_long):
            break
    return pattern
