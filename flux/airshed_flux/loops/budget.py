"""The loops' outflows integrated over height, plus storage: a site's emission and its errors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from airshed_core.arrays import Floats, Ints
from airshed_flux.loops.dispersion import Spread
from airshed_flux.loops.outflow import Background, Outflow

_BINS = 10
_THINNEST_SHARE = 0.15  # of the lowest height: loops closer than this are at one level
_OPEN_SHARE = 0.15  # of the peak flux
# Heights of the lowest loop in SDs of a Gaussian on the ground, and what then lies above and below
# it, in units of that height times the flux there. Beyond 3 SD the guess would be wild.
_SDS = np.linspace(3, 0.02, 150)
_WHOLE = math.sqrt(math.pi / 2) * np.exp(_SDS**2 / 2) / _SDS
_ABOVE = _WHOLE * np.array([math.erfc(sds / math.sqrt(2)) for sds in _SDS])
_UNCANCELLED_SHARE = 0.2  # assumed, of a neighbour's plume: it spreads as it crosses the loops
WIDE = 1.3  # times the width expected from the centre
_NARROW = 0.75  # likewise: from well under a radius away
_SCATTERED_SHARE = 0.5  # assumed, of a site's emission: on the ground, anywhere inside the loops
_LIKELY_DRIFT_PER_S = 0.0015 / 3600  # of the background: 3 ppb of methane an hour


@dataclass(frozen=True)
class Bins:
    """Fluxes are per metre of height."""

    of_loop: Ints
    count: Ints
    height_m: Floats
    edges_m: Floats  # from the ground
    flux: Floats
    error: Floats
    scatter: Floats  # the error from the bin's own loops alone, if it has several

    def integral(self, per_loop: Floats) -> float:
        return float(np.bincount(self.of_loop, per_loop) / self.count @ np.diff(self.edges_m))


@dataclass(frozen=True)
class Column:
    """Outflows, in the unit of the fluxes times metres."""

    bins: Bins
    measured: float
    below: float  # at the lowest bin's flux
    below_tapered: float
    below_ground_plume: float
    above: float
    is_open: bool
    has_lid: bool
    sampling_error: float
    below_error: float
    extrapolation_error: float  # with that above


def integrate(height_m: Floats, flux: Floats, mixed_layer_m: float | None) -> Column:
    """Bin the loops by height and sum the bins, the lowest of them down to the ground."""
    bins = _bins(height_m, flux, mixed_layer_m)
    lowest_m, top_m = max(float(bins.height_m[0]), 0), float(bins.edges_m[-1])
    whole = bins.integral(flux)
    below = float(bins.flux[0]) * lowest_m

    top, peak = float(bins.flux[-1]), float(bins.flux.max())
    sampling_error = _sampling_error(bins, np.diff(bins.edges_m))
    # Beside a clear plume, doubt about the top counts against it.
    stands_out = top > bins.error[-1] * (0.7 if whole > 2 * sampling_error else 2) or len(flux) < 3
    is_open = bool(top > max(_OPEN_SHARE * peak, 0) and stands_out)
    has_lid = mixed_layer_m is not None and mixed_layer_m > top_m * 0.9
    above = above_error = 0.0
    if is_open and mixed_layer_m is not None and has_lid:
        # A flux as large at the top as on average is mixed, and goes on; a smaller one fades.
        filled = top * max(mixed_layer_m - top_m, 0)
        above = filled * (min(1, top * top_m / whole) if whole > 0 else 1)
        above_error = max(above, filled - above) / math.sqrt(3)
    elif is_open:
        above_error = top * top_m / 3

    ground_plume = below
    if below > 0 and whole > below and (has_lid or not is_open):
        ground_plume *= float(np.interp((whole + above - below) / below, _ABOVE, _WHOLE - _ABOVE))
    if len(bins.flux) > 2:
        # A plume on the ground may lie under a higher one, and show only in the lowest two bins.
        ground_plume = max(ground_plume, below + _hidden_below(bins, levels=2, doubt=bins.scatter))
    below_error = max(abs(below) / 2, ground_plume - below) / math.sqrt(3)
    return Column(
        bins,
        measured=whole - below,
        below=below,
        below_tapered=below / 2,
        below_ground_plume=ground_plume,
        above=above,
        is_open=is_open,
        has_lid=has_lid,
        sampling_error=sampling_error,
        below_error=below_error,
        extrapolation_error=math.hypot(below_error, above_error),
    )


@dataclass(frozen=True)
class Budget:
    """[mol s-1]"""

    column: Column
    storage: float
    storage_error: float
    drift: float  # the storage that no gradient along the wind accounts for
    wind_error: float
    leaving: float  # in plumes that stand out on the downwind side
    inflow: float
    near_inflow: float  # of a plume so narrow that the loops may have missed as much again
    broad_inflow: float  # of a plume so wide that it was taken for background
    spread: Spread
    widening: float  # the plume's width, over that expected
    neighbour: float  # what a plume seen upwind may bring in under the loops, beyond `inflow`
    obliqueness: float  # what leaves in plumes, over what would if they were downwind of the centre
    near_width_m: float  # of a plume that only the lowest loops met, or infinity

    @property
    def rate(self) -> float:
        return self.column.measured + self.column.below + self.column.above + self.storage

    @property
    def noise(self) -> float:
        """The errors that do not grow with the plume."""
        return math.hypot(self.column.sampling_error, self.storage_error)

    @property
    def upwind_error(self) -> float:
        """Of plumes from outside: seen, seen in part, or only suspected from the plume's width."""
        suspected = min(max(self.widening - WIDE, 0), 0.5) * min(
            self.lowest_m / self.spread.rise_m, 1
        )
        suspected = max(suspected, self.outside_share)
        uncancelled = max(
            _UNCANCELLED_SHARE * abs(self.inflow), self.broad_inflow / 2, self.near_inflow
        )
        return math.hypot(uncancelled, self.neighbour, suspected * self.rate)

    @property
    def outside_share(self) -> float:
        """Of the rate, what may be from just beyond the upwind edge, if no gusts give the spread.

        Such gas has come two radii, so its plume is on the ground, and twice as deep and as wide
        as one from the centre. It enters unseen only under loops that are high.
        """
        if not self.spread.is_assumed:
            return 0.0
        size_m = min(_ground_depth_m(self.column.bins), self.widening * self.spread.width_m)
        far = np.clip((size_m / self.spread.rise_m - WIDE) / (2 - WIDE), 0, 1)
        return float(far * np.clip(2 * self.lowest_m / self.spread.rise_m - 1, 0, 1))

    @property
    def lowest_m(self) -> float:
        return max(float(self.column.bins.height_m[0]), 0)

    @property
    def blindness(self) -> float:
        """The lowest loops' height, in depths of a plume along the ground from the centre.

        Or from nearer the edge, if they met such a plume: it is no deeper than it is wide.
        """
        if self.near_width_m < self.spread.rise_m:
            return self.lowest_m / self.near_width_m
        depth_m = min(_ground_depth_m(self.column.bins), self.spread.most_rise_m)
        return self.lowest_m / max(depth_m, self.spread.rise_m)

    @property
    def unseen_radii(self) -> float:
        """The width of the strip along the downwind edge whose gas stays under the loops.

        A plume is seen up to two depths. With no gusts to go by, one that is deeper than it is
        wide may be a stack's, and does not show that gas from the ground rises as fast.
        """
        blindness, spread = self.blindness, self.spread
        if spread.is_assumed:
            depth_m = max(self.widening * spread.width_m, spread.rise_m)
            blindness = max(blindness, self.lowest_m / depth_m)
        return min(blindness / 2, 2)

    @property
    def unseen_share(self) -> float:
        """That strip's share of the ground inside the loops."""
        return min(2 * self.unseen_radii / math.pi, 1)

    @property
    def unseen_error(self) -> float:
        """Beyond the doubt that already attaches to the flux below the loops."""
        unseen = self.rate * _SCATTERED_SHARE * self.unseen_share
        return math.sqrt(max(unseen**2 - self.column.below_error**2, 0))

    @property
    def direction_error(self) -> float:
        """A source off centre leaves the rate right, and a wrong lag or wind direction does not."""
        return abs(self.rate * (1 / max(self.obliqueness, 0.25) - 1)) / math.sqrt(3)

    @property
    def systematic_error(self) -> float:
        """The errors that another visit, flown alike, would repeat."""
        return math.hypot(
            self.column.extrapolation_error,
            self.wind_error,
            self.upwind_error,
            self.unseen_error,
            self.direction_error,
        )

    @property
    def uncertainty(self) -> float:
        return math.hypot(self.noise, self.systematic_error)


def site_budget(
    outflow: Outflow,
    background: Background,
    mixed_layer_m: float | None,
    wind_share: float,
    spread: Spread,
) -> Budget:
    """``rate = outflow + storage``, with storage as the background's trend times the air inside."""
    column = integrate(outflow.height_m, outflow.net, mixed_layer_m)
    # Gaps are filled from other loops, which makes the loops look more alike than they are.
    column = replace(column, sampling_error=column.sampling_error / max(seen_share(outflow), 0.3))
    held = column.bins.integral(outflow.held_mol_m_ppb)
    if column.above and mixed_layer_m is not None:
        held *= mixed_layer_m / column.bins.edges_m[-1]
    storage = background.trend_ppb_s * held
    carried_out = column.bins.integral(outflow.of_gradient)
    # A gradient that blows through gives a storage and an outflow that cancel. What is left may be
    # the site's, or entrainment, or the analyzer's drift, so all of it counts as uncertain.
    # Beyond what a background can do, a gradient is the flank of a plume.
    most = max(abs(storage), _LIKELY_DRIFT_PER_S * abs(background.mean_ppb) * held)
    drift = float(np.clip(storage + carried_out, -most, most))
    trend_error = background.trend_error_ppb_s * held
    error = math.hypot(trend_error, drift)
    outflowing = column.measured + column.below + column.above
    return Budget(
        column,
        storage,
        error if background.has_trend else abs(carried_out),
        drift,
        abs(outflowing) * wind_share,
        column.bins.integral(outflow.leaving),
        column.bins.integral(outflow.inflow),
        column.bins.integral(outflow.clear_inflow)
        * (outflow.inflow_width_m < _NARROW * spread.width_m),
        max(drift - storage - carried_out - 2 * trend_error, 0) if background.has_trend else 0,
        spread,
        outflow.width_m / spread.width_m,
        _hidden_below(_bins(outflow.upwind_height_m, outflow.clear_inflow, None)),
        float((outflow.clear_leaving.sum() + 1e-30) / (outflow.centred.sum() + 1e-30)),
        outflow.near_width_m,
    )


def seen_share(outflow: Outflow) -> float:
    return float((outflow.plume_seen_ppb_m.sum() + 1e-9) / (outflow.plume_ppb_m.sum() + 1e-9))


def _ground_depth_m(bins: Bins) -> float:
    """The SD of a plume that is strongest at the lowest loops. A lofted one shows no mixing."""
    if bins.flux[0] <= 0 or bins.flux[0] + bins.scatter[0] < 0.9 * (bins.flux - bins.scatter).max():
        return 0.0
    return float(bins.height_m[0] / _SDS[_ground_plume(bins.height_m, bins.flux, bins.edges_m)])


def _hidden_below(bins: Bins, levels: int | None = None, doubt: Floats | None = None) -> float:
    """What a Gaussian on the ground carries under the lowest bin, beyond that bin's own flux.

    It is fitted to the lowest `levels` bins, each moved by its `doubt` toward an even profile.
    """
    flux = bins.flux if doubt is None else bins.flux + np.r_[-doubt[0], doubt[1:]]
    if flux[0] <= 0 or bins.height_m[0] <= 0 or len(flux) < 2:
        return 0.0
    at = _ground_plume(bins.height_m[:levels], flux[:levels], bins.edges_m)
    return float(flux[0] * bins.height_m[0] * (_WHOLE[at] - _ABOVE[at] - 1))


def _ground_plume(height_m: Floats, flux: Floats, edges_m: Floats) -> int:
    """The index in `_SDS` of the Gaussian with the lowest bin's flux, and the others' sum."""
    depth_m = np.diff(edges_m)[1 : len(flux)]
    falls = np.exp(
        -0.5 * _SDS[:, None] ** 2 * ((height_m[1:] / max(height_m[0], 1)) ** 2 - 1).clip(0)
    )
    return min(int(np.searchsorted(falls @ depth_m, flux[1:] @ depth_m / flux[0])), len(_SDS) - 1)


def _bins(height_m: Floats, flux: Floats, mixed_layer_m: float | None) -> Bins:
    depth_m = max(np.ptp(height_m) / _BINS * 0.8, _THINNEST_SHARE * height_m.min(), 1)
    # The lowest bin stands for all below it, so it takes only loops that are close to the lowest.
    bottoms_m, reach_m = [height_m.min()], min(depth_m, max(height_m.min() / 4, depth_m / 3))
    while (higher := height_m[height_m > bottoms_m[-1] + reach_m]).size:
        bottoms_m, reach_m = [*bottoms_m, higher.min()], depth_m
    of_loop = np.searchsorted(bottoms_m, height_m, side="right") - 1
    count = np.bincount(of_loop)
    middle_m, mean = np.bincount(of_loop, height_m) / count, np.bincount(of_loop, flux) / count
    in_order_m, starts = np.sort(height_m), np.cumsum(count)[:-1]
    edges_m = np.r_[0, (in_order_m[starts - 1] + in_order_m[starts]) / 2, in_order_m[-1]]
    if mixed_layer_m is not None and middle_m[0] < mixed_layer_m < middle_m[-1]:
        edges_m[np.searchsorted(middle_m, mixed_layer_m)] = mixed_layer_m
    within = np.bincount(of_loop, (flux - mean[of_loop]) ** 2)
    # One degree of freedom more comes from how far a bin lies off the line through its neighbours,
    # which also gives a bin of one loop an error.
    variance = (within + _off_line(middle_m, mean, count)) / count
    error = np.sqrt(variance / count)
    scatter = np.where(count > 1, np.sqrt(within / count / np.maximum(count - 1, 1)), error)
    return Bins(of_loop, count, middle_m, edges_m.clip(0), mean, error, scatter)


def _off_line(height_m: Floats, flux: Floats, count: Ints) -> Floats:
    """For each bin, an estimate of one loop's variance that does not use the scatter within."""
    if len(flux) < 3:
        return np.where(count > 1, 0, flux**2)
    upper = (height_m[1:-1] - height_m[:-2]) / (height_m[2:] - height_m[:-2])
    off = flux[1:-1] - upper * flux[2:] - (1 - upper) * flux[:-2]
    variance = off**2 / (1 / count[1:-1] + upper**2 / count[2:] + (1 - upper) ** 2 / count[:-2])
    return np.pad(variance, 1, mode="edge")


def _sampling_error(bins: Bins, depth_m: Floats) -> float:
    """Widened, as by Student's t, so that twice it covers 95 % even when few loops set it."""
    variances = (bins.error * depth_m) ** 2
    total = float(variances.sum())
    if total < 1e-100:
        return 0.0
    freedom = 1 / float(np.sum((variances / total) ** 2 / bins.count))
    return math.sqrt(total) * (1 + 1.25 / freedom + 1.5 / freedom**2)
