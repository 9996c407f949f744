"""Whether the air changes along a leg or between two legs, by what is measured beside the gas.

One mixed layer has one potential temperature θ, and no source of gas cools it. Humidity, wind
and other gases also vary within one air mass, so they only support θ, or stand in for it together.
"""

from typing import NamedTuple

import numpy as np

from airshed_core.arrays import Floats, gaps_bridged
from airshed_flux.transects.plumes import HUMIDITY, THETA, Track, Window, known_mean, running_mean

# A front: this much within _FRONT_M is several times any gradient inside an air mass.
_FRONT_K, _FRONT_M, _SYNOPTIC_K_M = 1.5, 20e3, 1e-5
_EDDIES_K, _EDDIES_M = 0.4, 5e3  # how θ varies in one mixed layer, and over what distance
_SHORTEST_M = 2e3  # a shorter window lies within one thermal
_TERRAIN_K_M = (0.0, 0.002, 0.004)  # θ may rise with altitude, as over higher ground
_WARMING_K_H, _COOLING_K_H = 1.0, 0.5  # of a mixed layer by day, and toward evening
_WIDEST_HOT_PLUME_M = 10e3  # to warm a wider one by _FRONT_K takes tens of gigawatts
_HUMIDITY_G_KG, _VEER_DEG = 1.5, 25.0
# Assumed: how far two air masses 3 K apart differ, as a share of the mole fraction.
_CONTRAST_SHARE, _OTHER_CONTRAST_SHARE = {"ch4": 0.025, "co2": 0.025, "n2o": 0.004}, 0.3
_CONTRAST_K = 3.0
_UNSEEN_SHARE, _UNSEEN_M = 0.3, 100e3  # of the contrast, under so wide a window that has no θ
# Air that crossed the upwind leg's line this long before the aircraft did was in another
# mixed layer: the night's, or the morning's.
STEADY_H = 6.0


class AirChange(NamedTuple):
    is_changed: bool
    doubt_ppb: float  # what a change too slight to reject may do to the background
    is_front: bool = False  # θ steps sharply, and stays changed


SAME_AIR = AirChange(is_changed=False, doubt_ppb=0.0)


def contrast_ppb(gas: str, ppb: Floats) -> float:
    return _CONTRAST_SHARE.get(gas, _OTHER_CONTRAST_SHARE) * abs(float(np.percentile(ppb, 10)))


def across_window(track: Track, window: Window, gas: str) -> AirChange:
    """Whether a window's ends lie in unlike air, or its plume in other air than its ends.

    A stack's heat comes and goes with its narrow plume, and is no change of air. Nor is a plume
    rejected that is, on average, twice what two air masses differ by.
    """
    rows = window.rows
    along_m = np.abs(np.append(0, np.cumsum(track.steps_m[window.first : window.stop - 1])))
    along_m = np.maximum.accumulate(along_m)
    if along_m[-1] < _SHORTEST_M:
        return SAME_AIR
    edges = slice(window.left), slice(-window.right, None)

    def above_ends(values: Floats) -> Floats:
        return values - np.interp(along_m, along_m[[0, -1]], [values[e].mean() for e in edges])

    def ends(values: Floats) -> float:
        return abs(float(values[edges[1]].mean() - values[edges[0]].mean()))

    def step(values: Floats) -> float:
        """The part of the ends' difference that comes within a front's width."""
        if along_m[-1] <= _FRONT_M:
            return ends(values)
        smooth = running_mean(values, along_m, _EDDIES_M)
        sharpest = np.abs(np.interp(along_m + _FRONT_M, along_m, smooth) - smooth).max()
        return min(ends(values), float(sharpest))

    tracers = {
        name: gaps_bridged(np.arange(len(values)), values, np.inf)[rows]
        for name, values in _with_direction(track).items()
        if np.isfinite(values[rows]).mean() > 0.5
    }
    tracers = {name: values for name, values in tracers.items() if np.isfinite(values).all()}
    theta = tracers.pop(THETA, None)
    signs = sum(step(values) > _limit(name, values) for name, values in tracers.items())
    excess, contrast = above_ends(track.ppb[rows]), contrast_ppb(gas, track.ppb)
    if theta is None:
        is_changed, is_front = signs >= 2, False
        doubt_ppb = _UNSEEN_SHARE * contrast * min(1, along_m[-1] / _UNSEEN_M) ** 2
    else:
        levelled = [theta - slope * track.altitude_m[rows] for slope in _TERRAIN_K_M]
        weight = excess**2 + 1e-12
        inside_k = min((np.average(above_ends(t), weights=weight) for t in levelled), key=abs)
        width_m = along_m[-1] * np.abs(excess).mean() / (np.abs(excess).max() or 1)
        step_k = min(map(step, levelled))
        sharp_k, is_front = max(step_k, -inside_k), step_k > _FRONT_K
        is_changed = bool(
            _is_front(sharp_k, signs)
            or min(map(ends, levelled)) > _FRONT_K + _SYNOPTIC_K_M * along_m[-1]
            or (inside_k > _FRONT_K and width_m > _WIDEST_HOT_PLUME_M)
        )
        slight_k = max(sharp_k, inside_k * (width_m > _WIDEST_HOT_PLUME_M))
        doubt_ppb = _doubt_ppb(slight_k, contrast) / 2  # the change spans half, on average
    if is_changed and excess.mean() > 2 * contrast:
        return AirChange(is_changed=False, doubt_ppb=contrast / 2, is_front=is_front)
    return AirChange(bool(is_changed), 0.0 if is_changed else float(doubt_ppb), is_front)


def between_legs(
    upwind: Track, downwind: Track, gas: str, *, wait_h: float, travel_h: float
) -> AirChange:
    """Whether the downwind leg, flown `wait_h` after the upwind one, is in other air.

    θ may differ by what the day's heating or cooling does in that time. Other gases are no sign
    here, as the region may emit them too.
    """

    def rise(name: str) -> float:
        return known_mean(downwind.tracers[name]) - known_mean(upwind.tracers[name])

    veer = np.angle(downwind.mean_wind_m_s() * upwind.mean_wind_m_s().conjugate(), deg=True)
    signs = int(abs(rise(HUMIDITY)) > _HUMIDITY_G_KG) + int(abs(veer) > _VEER_DEG)
    contrast = contrast_ppb(gas, upwind.ppb)
    if np.isnan(rise(THETA)):
        return AirChange(signs >= 2, contrast * min(1, abs(travel_h - wait_h) / STEADY_H))
    climb_m = downwind.altitude_m.mean() - upwind.altitude_m.mean()
    in_time = np.array([_WARMING_K_H, -_COOLING_K_H]) * wait_h
    usual_k = np.add.outer(in_time, np.array(_TERRAIN_K_M) * climb_m)
    beyond_k = abs(rise(THETA) - float(np.clip(rise(THETA), usual_k.min(), usual_k.max())))
    is_changed = _is_front(beyond_k, signs)
    return AirChange(is_changed, 0.0 if is_changed else _doubt_ppb(beyond_k, contrast))


def _is_front(step_k: float, signs: int) -> bool:
    """Each other tracer that steps too lowers the limit by a quarter."""
    return bool(step_k > _FRONT_K * (1 - min(signs, 2) / 4))


def _doubt_ppb(step_k: float, contrast: float) -> float:
    """Eddies are independent of a change of air, so they come off the step in quadrature."""
    return contrast * min(float(np.sqrt(max(step_k**2 - _EDDIES_K**2, 0))) / _CONTRAST_K, 1)


def _with_direction(track: Track) -> dict[str, Floats]:
    turned = track.wind_m_s * track.mean_wind_m_s().conjugate()
    return {**track.tracers, "direction": np.angle(turned, deg=True)}


def _limit(tracer: str, values: Floats) -> float:
    limits = {HUMIDITY: _HUMIDITY_G_KG, "direction": _VEER_DEG}
    return limits.get(tracer) or contrast_ppb(tracer, values) / _CONTRAST_K
