"""Horizontal turbulence: a slow meander, and near the receptor the boundary layer's own gusts."""

import math

import numpy as np

from airshed_inversion.compiling import jitable
from airshed_inversion.transport.rng import normal_pair
from airshed_inversion.transport.turbulence import Column

MEANDER_TIMESCALE_S = 10_800.0
_SPECTRAL_GAP_S = 900.0  # between turbulence and slower motions (Van der Hoven 1957)
Pair = tuple[float, float]


@jitable
def meander_sd_m_s(sigma_w_m_s: float, age_s: float) -> float:
    """It carries a young plume whole, and so widens only an older one."""
    if age_s > MEANDER_TIMESCALE_S:
        return sigma_w_m_s
    return -sigma_w_m_s * math.expm1(-age_s / _SPECTRAL_GAP_S)


@jitable
def meander(speeds: Pair, seconds: float, state: np.uint64) -> tuple[Pair, np.uint64]:
    """The next speeds east and north, in units of their SD.

    They last for hours, as the widening of plumes shows (Gifford 1982; Draxler and Hess 1997).
    """
    kept = math.exp(-seconds / MEANDER_TIMESCALE_S)
    east_kick, north_kick, state = normal_pair(state)
    renewed = math.sqrt(1 - kept * kept)
    return (kept * speeds[0] + renewed * east_kick, kept * speeds[1] + renewed * north_kick), state


@jitable
def gust(
    column: Column, height_m: float, slow_sd: float, speeds: Pair, seconds: float, state: np.uint64
) -> tuple[Pair, Pair, np.uint64]:
    """The next speeds along and across the wind, in units of their SDs and then in m/s."""
    sigmas, lengths_m = _hanna_scales(column, height_m)
    along_kick, across_kick, state = normal_pair(state)
    along, along_m_s = _next(speeds[0], along_kick, sigmas[0], lengths_m[0], slow_sd, seconds)
    across, across_m_s = _next(speeds[1], across_kick, sigmas[1], lengths_m[1], slow_sd, seconds)
    return (along, across), (along_m_s, across_m_s), state


@jitable
def _hanna_scales(column: Column, height_m: float) -> tuple[Pair, Pair]:
    """σu and σv within the mixed layer, and each times its timescale (Hanna 1982)."""
    h, ustar = column.mixing_m, column.ustar_m_s
    stability, share = column.inverse_obukhov * h, height_m / h
    if stability < -1:
        sigma = ustar * (12 - 0.5 * stability) ** (1 / 3)
        return (sigma, sigma), (0.15 * h, 0.15 * h)
    if stability > 1:
        fading, size_m = ustar * (1 - share), h * math.sqrt(share)
        return (2 * fading, 1.3 * fading), (0.15 * size_m, 0.07 * size_m)
    turning = column.coriolis_per_s * height_m / ustar
    across, length_m = 1.3 * ustar * math.exp(-2 * turning), 0.5 * height_m / (1 + 15 * turning)
    along = 2 * ustar * math.exp(-3 * turning)
    return (along, across), (length_m * along / across, length_m)


@jitable
def _next(
    speed: float, kick: float, sigma: float, length_m: float, slow_sd: float, seconds: float
) -> Pair:
    """The meander already holds `slow_sd` of `sigma`."""
    if sigma <= slow_sd or length_m <= 0:
        return speed, 0.0
    timescales = seconds * sigma / length_m
    kept = math.exp(-timescales)
    speed = kept * speed + math.sqrt(1 - kept * kept) * kick
    # A gust that is held for a longer step than it lasts must be weaker, to carry as far.
    held = 2 * (1 - kept) / ((1 + kept) * timescales)
    return speed, speed * math.sqrt(held * (sigma * sigma - slow_sd * slow_sd))
