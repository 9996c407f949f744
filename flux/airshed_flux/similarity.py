"""Monin–Obukhov similarity, with the Businger–Dyer functions (coefficients 16 and 5).

`stability` is ζ = (z − d)/L. The functions rest on data for −2 ≤ ζ ≤ 1, and extrapolate beyond.
"""

from typing import Literal

import numpy as np

from airshed_core.air import GRAVITY, potential_temperature_k
from airshed_core.arrays import Floats, ratio

Law = Literal["momentum", "heat"]
KARMAN = 0.4
_KARMAN_IN_LENGTH = 0.41  # as EddyPro has it, so that its L and ours can stand in for each other
_EARTH_RAD_S = 7.2921e-5
_BUOYANCY_FREQUENCY_PER_S = 0.01
_CONVECTIVE_DEPTH_M = 1000


def obukhov_length(
    ustar_m_s: Floats, heat_k_m_s: Floats, temperature_k: Floats, pressure_hpa: Floats
) -> Floats:
    """``L = −θ u*³ / (0.41 g w'T')``: negative when heat goes up, infinite when none moves. [m]"""
    potential_k = potential_temperature_k(temperature_k, pressure_hpa)
    length = ratio(-potential_k * ustar_m_s**3, _KARMAN_IN_LENGTH * GRAVITY * heat_k_m_s)
    return np.where(heat_k_m_s == 0, np.inf, length)


def phi(stability: Floats, law: Law) -> Floats:
    """The dimensionless gradient φ: ``1 + 5ζ`` in stable air.

    In unstable air, ``(1 − 16ζ)^(−1/4)`` for momentum and ``(1 − 16ζ)^(−1/2)`` for heat.
    """
    unstable = (1 - 16 * np.minimum(stability, 0)) ** (-0.25 if _is_momentum(law) else -0.5)
    return np.where(stability > 0, 1 + 5 * stability, unstable)


def psi(stability: Floats, law: Law) -> Floats:
    """``ψ = ∫ (1 − φ)/ζ dζ`` from neutral: ``−5ζ`` in stable air (Paulson 1970).

    In unstable air, with ``x = (1 − 16ζ)^(1/4)``, ``ψh = 2 ln((1 + x²)/2)`` and
    ``ψm = ψh/2 + 2 ln((1 + x)/2) − 2 arctan x + π/2``.
    """
    x = (1 - 16 * np.minimum(stability, 0)) ** 0.25
    unstable = 2 * np.log((1 + x**2) / 2)
    if _is_momentum(law):
        unstable = unstable / 2 + 2 * np.log((1 + x) / 2) - 2 * np.arctan(x) + np.pi / 2
    return np.where(stability > 0, -5 * stability, unstable)


def coriolis_per_s(latitude_deg: float | None) -> float:
    """``|f| = 2 Ω sin(latitude)``. Scalings by it fail near the equator, so it stops at 5°."""
    latitude_deg = 45 if latitude_deg is None else max(abs(latitude_deg), 5)
    return float(2 * _EARTH_RAD_S * np.sin(np.radians(latitude_deg)))


def surface_layer_m(ustar_m_s: Floats, inverse_obukhov: Floats, coriolis: float) -> Floats:
    """A tenth of a rough boundary-layer depth.

    That is ``1.36 u*/√(f N)`` when neutral, under air of the usual stratification N (Zilitinkevich
    et al. 2007), at most ``0.4 √(u* L/f)`` when stable (Zilitinkevich 1972), and at least 1 km when
    unstable.
    """
    neutral = 1.36 * ustar_m_s / np.sqrt(coriolis * _BUOYANCY_FREQUENCY_PER_S)
    stable = 0.4 * np.sqrt(ratio(ustar_m_s, coriolis * np.maximum(inverse_obukhov, 0)))
    convective = np.maximum(neutral, _CONVECTIVE_DEPTH_M)
    return 0.1 * np.where(inverse_obukhov < 0, convective, np.fmin(neutral, stable))


def _is_momentum(law: Law) -> bool:
    if law not in ("momentum", "heat"):
        raise ValueError(f'law should be "momentum" or "heat", not {law!r}.')
    return law == "momentum"
