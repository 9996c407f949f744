"""The background, and the net outflow per loop by Gauss's theorem (Conley et al. 2017)."""

import math
from dataclasses import dataclass

import numpy as np

from airshed_core.arrays import Floats, ratio, robust_sd
from airshed_flux.loops.geometry import Loops

_MOST_KNOTS = 25
_PLUME_SIDE = np.radians(60)  # either side of downwind
_OUTLIER_SDS = 3.5
_SECTORS = 72
_MEMORY_S = 3  # how long a reading says more about the plume than other loops do
_PLUME_SDS = 3
_CLEAR_SDS = 5  # which no noise reaches
_LOW_TIMES, _SHARPER = 1.5, 1.3  # the lowest loop's height; the highest peak above that
_LEAST_WIDTH_SCATTER = 0.05


@dataclass(frozen=True)
class Background:
    in_time_and_height_ppb: Floats  # at each row
    across_ppb: Floats  # the horizontal gradient's part
    mean_ppb: float
    noise_ppb: float
    trend_ppb_s: float  # zero unless `has_trend`
    trend_error_ppb_s: float
    has_trend: bool


def fit_background(loops: Loops) -> Background:
    """A line in time, a broken line in height and a plane, fitted away from the plume.

    The downwind third is left out, or a plume met late in the flight would pose as storage. The
    fit is robust, against plumes from outside. The trend's error is from leaving out each loop.
    """
    if _time_variance_share(loops, max(30, float(np.ptp(loops.means(loops.height_m))) / 10)) > 0.1:
        return _fitted(loops, has_trend=True)
    # A few loops at each level of one climb show a trend only in smooth air.
    if _time_variance_share(loops, 10) > 0.002:
        found = _fitted(loops, has_trend=True)
        if abs(found.trend_ppb_s) > 4 * found.trend_error_ppb_s:
            return found
    return _fitted(loops, has_trend=False)


@dataclass(frozen=True)
class Outflow:
    """A value for each loop. Fluxes are per metre of height. [mol m-1 s-1]"""

    height_m: Floats
    net: Floats
    of_gradient: Floats  # the part of `net` that the background's horizontal gradient gives
    inflow: Floats  # of plumes that stand out on the upwind side
    leaving: Floats  # and on the downwind side
    clear_inflow: Floats  # the part of `inflow` that is beyond all doubt
    upwind_height_m: Floats
    inflow_peak_mol_m2_s: Floats
    peak_mol_m2_s: Floats  # of the plumes that leave
    excess_ppb: Floats  # the mean of what is clearly a plume
    pointing_ppb: np.ndarray  # complex: that mean toward the plumes, with downwind as the real axis
    clear_leaving: Floats
    centred: Floats  # what that would be, had the same readings been met downwind of the centre
    held_mol_m_ppb: Floats  # what one ppb more adds to the inside
    plume_ppb_m: Floats  # expected along the loop, from the loops near its height
    plume_seen_ppb_m: Floats  # the part of that with readings

    @property
    def width_m(self) -> float:
        """The SD across the wind of a Gaussian with the flux and the peak of the site's plume."""
        peak = float(self.peak_mol_m2_s.sum())
        own = max(float((self.leaving - self.inflow).sum()), 0)
        return own / peak / math.sqrt(2 * math.pi) if peak else 0.0

    @property
    def inflow_width_m(self) -> float:
        """Likewise, of the plumes that clearly come in."""
        peak = float(self.inflow_peak_mol_m2_s.sum())
        return float(self.clear_inflow.sum()) / peak / math.sqrt(2 * math.pi) if peak else 0.0

    @property
    def near_width_m(self) -> float:
        """The SD of a plume that only the lowest loops met, or infinity if they met none.

        A plume widens as it goes, so one that is sharper than any above, by more than their widths
        vary, has a nearer source of its own.
        """
        peak, width = self.peak_mol_m2_s, ratio(self.leaving, self.peak_mol_m2_s)
        is_low = self.height_m < _LOW_TIMES * max(self.height_m.min(), 1)
        highest = peak[~is_low].max(initial=0)
        is_above = ~is_low & (peak > highest / 4) & (width > 0)
        sharpest = int((peak * is_low).argmax())
        if is_above.sum() < 4 or peak[sharpest] < _SHARPER * highest or not width[sharpest] > 0:
            return math.inf
        logs = np.log(width[is_above] / width[sharpest])
        is_narrower = logs.mean() > _OUTLIER_SDS * max(logs.std(ddof=1), _LEAST_WIDTH_SCATTER)
        return float(width[sharpest]) / math.sqrt(2 * math.pi) if is_narrower else math.inf

    def first(self, count: int) -> "Outflow":
        return Outflow(**{name: values[:count] for name, values in vars(self).items()})


def loop_outflows(loops: Loops, background: Background) -> Outflow:
    """∮ ρ c' u·n dl for each loop, where c' is the mole fraction less the loop's mean.

    Removing the mean keeps a wind that seems to diverge, as from an error of heading, from posing
    as a source. The background's change with time and height goes first, since a loop that climbs
    or takes minutes would read it as a change from one side to the other.
    """
    air, bearing = loops.outflow_mol_m_s * 1e-9, loops.bearing

    def net(ppb: Floats) -> Floats:
        return loops.sums((ppb - loops.means(ppb)[loops.loop]) * air)

    downwind = np.abs(loops.outward_m) * (1 + np.cos(bearing)) ** 8 + 1e-12
    height_m = loops.sums(loops.height_m * downwind) / loops.sums(downwind)
    excess_ppb = loops.gas_ppb - background.in_time_and_height_ppb - background.across_ppb
    known = np.isfinite(excess_ppb)
    expected_ppb = _expected_excess(loops, excess_ppb, height_m)
    excess_ppb = _filled(loops, excess_ppb, expected_ppb)
    threshold_ppb = _PLUME_SDS * background.noise_ppb
    plume_ppb_m = np.where(expected_ppb > threshold_ppb, expected_ppb, 0) * np.abs(loops.outward_m)
    standing_out = excess_ppb * (np.abs(excess_ppb) > threshold_ppb)
    clear_ppb = excess_ppb * (excess_ppb > _CLEAR_SDS * background.noise_ppb)
    upwind = np.abs(loops.outward_m) * (1 - np.cos(bearing)) ** 8 + 1e-12
    carried = loops.air_mol_m3 * np.abs(loops.wind_m_s) * 1e-9
    leaving = loops.sums(standing_out * np.maximum(air, 0))
    peak = loops.peaks(np.maximum(standing_out, 0) * carried * (air > 0))
    inflow_peak = loops.peaks(clear_ppb * carried * (air < 0))
    # A Gaussian as wide as the plumes are, from the centre, shows how squarely it would cross.
    width_m = max(leaving.sum() / (peak.sum() + 1e-30) / 2.5, 0.1 * np.abs(loops.place_m).mean())
    carried *= np.abs(loops.outward_m)
    in_lee = (air > 0) | ((air > -0.2 * carried) & (np.cos(bearing) > 0))  # with a box's sides
    from_centre = np.exp(-0.5 * (loops.wind_axes_m.imag / width_m) ** 2) * in_lee
    swept = loops.sums(clear_ppb * carried * in_lee)
    return Outflow(
        height_m,
        net(excess_ppb + background.across_ppb),
        net(background.across_ppb),
        -loops.sums(standing_out * np.minimum(air, 0)),
        leaving,
        -loops.sums(clear_ppb * np.minimum(air, 0)),
        loops.sums(loops.height_m * upwind) / loops.sums(upwind),
        inflow_peak,
        peak,
        loops.means(clear_ppb),
        loops.means(clear_ppb * np.cos(bearing)) + 1j * loops.means(clear_ppb * np.sin(bearing)),
        loops.sums(clear_ppb * np.maximum(air, 0)),
        swept * (from_centre @ air) / (from_centre @ carried + 1e-30),
        loops.area_m2 * loops.means(loops.air_mol_m3) * 1e-9,
        loops.sums(plume_ppb_m),
        loops.sums(plume_ppb_m * known),
    )


def _fitted(loops: Loops, *, has_trend: bool) -> Background:
    used = np.isfinite(loops.gas_ppb) & (np.abs(loops.bearing) > _PLUME_SIDE)
    if used.sum() < 3 * loops.count:
        used = np.isfinite(loops.gas_ppb)
    heights = _hat_functions(loops.height_m)
    span_s = max(float(np.ptp(loops.time_s)), 1)
    place = loops.place_m / np.abs(loops.place_m).mean()
    time = (loops.time_s / span_s - 0.5) * has_trend
    terms = np.column_stack([time, place.real, place.imag, heights])
    # Where no row holds a knot, it follows its neighbours.
    bends = np.diff(np.eye(terms.shape[1])[3:], 2, axis=0)
    stiffness = 0.1 * bends.T @ bends + 1e-8 * np.eye(terms.shape[1])

    level_ppb = float(np.median(loops.gas_ppb[used]))
    design, gas_ppb, loop = terms[used], loops.gas_ppb[used] - level_ppb, loops.loop[used]
    weight = np.ones(len(gas_ppb))
    for step in range(14):
        weighted = design * weight[:, None]
        normal, moment = weighted.T @ design + stiffness, weighted.T @ gas_ppb
        fit = np.linalg.solve(normal, moment)
        residual = gas_ppb - design @ fit
        noise_ppb = max(float(robust_sd(residual)), 1e-6)
        if step < 6:  # plumes only add, so start from the low side
            weight = np.where(residual > 0, 0.3, 1) / np.maximum(np.abs(residual) / noise_ppb, 0.3)
        else:
            weight = np.maximum(1 - (residual / (_OUTLIER_SDS * noise_ppb)) ** 2, 0) ** 2

    error = 0.0
    if has_trend:
        trends = [
            np.linalg.solve(
                normal - weighted[left_out].T @ design[left_out],
                moment - weighted[left_out].T @ gas_ppb[left_out],
            )[0]
            for left_out in (loop == number for number in range(loops.count))
        ]
        error = float(np.std(trends) * np.sqrt(loops.count - 1))
    across_ppb = terms[:, 1:3] @ fit[1:3]
    return Background(
        level_ppb + terms @ fit - across_ppb,
        across_ppb,
        level_ppb + float(np.mean(terms @ fit)),
        noise_ppb,
        float(fit[0]) / span_s,
        error / span_s,
        has_trend,
    )


def _hat_functions(height_m: Floats) -> Floats:
    """The basis of a broken line, with knots 40 m or more apart."""
    steps = min(int(np.ptp(height_m) / 40), _MOST_KNOTS - 1)
    if not steps:
        return np.ones((len(height_m), 1))
    at = (height_m - height_m.min()) / np.ptp(height_m) * steps
    return np.maximum(1 - np.abs(at[:, None] - np.arange(steps + 1)), 0)


def _time_variance_share(loops: Loops, level_m: float) -> float:
    """The share of time's variance that is found among loops at one level. One spiral has none."""
    if loops.count < 3:
        return 0.0
    height_m, time_s = loops.means(loops.height_m), loops.means(loops.time_s)
    near = np.abs(height_m[:, None] - height_m) <= level_m
    return float(np.var(time_s - near @ time_s / near.sum(axis=1)) / time_s.var())


def _expected_excess(loops: Loops, excess_ppb: Floats, height_m: Floats) -> Floats:
    """At each row, what loops near its height read at its bearing from the wind."""
    known = np.isfinite(excess_ppb)
    sector = np.round(loops.bearing / (2 * np.pi) * _SECTORS).astype(int) % _SECTORS
    cell = (loops.loop * _SECTORS + sector)[known]
    apart = (height_m[:, None] - height_m) / max(30, np.ptp(height_m) / 10)
    nearness = 1 / (1 + apart**2) ** 2

    def pooled(values: Floats) -> Floats:
        return nearness @ np.bincount(cell, values, loops.count * _SECTORS).reshape(-1, _SECTORS)

    expected_ppb = ratio(pooled(excess_ppb[known]), pooled(np.ones(len(cell))))
    return loops.bridged(expected_ppb[loops.loop, sector])


def _filled(loops: Loops, excess_ppb: Floats, expected_ppb: Floats) -> Floats:
    """Gaps take the usual value, drawn toward the readings at their ends.

    A calibration lasts about as long as a crossing, so a straight line would lose whole plumes.
    """
    known, time_s = np.isfinite(excess_ppb), loops.time_s
    known_s = time_s[known]
    after = np.searchsorted(known_s, time_s).clip(1, len(known_s) - 1)
    away_s = np.minimum(np.abs(known_s[after] - time_s), np.abs(time_s - known_s[after - 1]))
    pull = np.exp(-0.5 * np.minimum(away_s / _MEMORY_S, 20) ** 2)
    return np.where(
        known, excess_ppb, expected_ppb + pull * loops.bridged(excess_ppb - expected_ppb)
    )
