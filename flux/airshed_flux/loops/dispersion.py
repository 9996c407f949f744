"""How far a plume from the centre has spread where it meets the loops."""

import math
from dataclasses import dataclass

import numpy as np

from airshed_flux.loops.geometry import Loops

# A plume's SD over the distance that it has come. Where the wind shows too few gusts to have
# resolved them, those of a day fit for loops stand in: near Briggs's classes A and B.
_LEAST_GUSTINESS, _USUAL_RISE, _USUAL_WIDENING = 0.05, 0.12, 0.22


@dataclass(frozen=True)
class Spread:
    """One SD each."""

    width_m: float
    rise_m: float
    least_rise_m: float  # without assuming gusts that the wind does not show
    most_rise_m: float  # a deeper plume may be several, or have come from further
    is_assumed: bool = False  # the wind shows no gusts


def expected_spread(loops: Loops, plume_width_m: float) -> Spread:
    """Gas spreads, upward and sideways, about as fast as the wind gusts (Taylor's near field)."""
    reach_m = float(np.average(np.abs(loops.place_m), weights=(1 + np.cos(loops.bearing)) ** 30))
    gustiness = _gust_m_s(loops) / max(float(np.abs(loops.loop_wind_m_s).mean()), 0.1)
    if gustiness >= _LEAST_GUSTINESS:
        spread_m = gustiness * reach_m
        return Spread(spread_m, spread_m, spread_m, 2.5 * spread_m)
    # A narrow plume shows that the air was as calm as it seems.
    least_m = _LEAST_GUSTINESS * reach_m
    rise_m = min(max(1.5 * plume_width_m, least_m), _USUAL_RISE * reach_m)
    return Spread(_USUAL_WIDENING * reach_m, rise_m, least_m, 1.5 * rise_m, is_assumed=True)


def _gust_m_s(loops: Loops) -> float:
    """SD of one component, without white noise and without errors that turn with the aircraft."""
    gust = loops.wind_m_s - loops.loop_wind_m_s[loops.loop]
    outward = np.exp(1j * np.angle(loops.outward_m))
    gust = gust - outward * np.mean(gust * outward.conj())
    return math.sqrt(max(float(np.mean(gust[1:] * gust[:-1].conj()).real), 0) / 2)
