"""A leg's plumes one by one, and which of them a stated source made."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from airshed_core.arrays import Bools, Floats, true_runs
from airshed_flux.transects.balance import NO_FLAG, Balance
from airshed_flux.transects.bells import REGIONAL, STANDS_OUT, fit_bells
from airshed_flux.transects.crossing import cross, cross_above
from airshed_flux.transects.plumes import Window, edge_rows, find_plumes, running_mean
from airshed_flux.transects.tables import TransectFlag as Flag

# How far the gas must fall between two peaks, as a share of the lower: for them to be two plumes,
# and for the valley to serve as an edge.
_PARTED_SHARE, _CLEAN_SHARE = 0.35, 0.75
_EXPLAINED_SHARE = 0.7  # of a plume, by the bells that it is cut between
_CLEAR_SDS, _MINOR_SHARE = 8.0, 0.05
_OVERLAP_ERROR_SHARE = 0.3  # of what two ways to part plumes, or a plume and a rise, differ by
# As shares of the distance from the source: how far off the wind's line its plume may lie (20°),
# and how far it usually does; its usual SD; and the SDs beyond which it may be, or is, no
# longer that of one source. Briggs's most unstable class has 0.22 near the source.
OFF_LINE, _AIM, _SPREAD = 0.36, 0.12, 0.1
_WIDE, _TOO_WIDE = 0.15, 0.3
SHARED = 0.2  # of a plume: from here on, the doubt about whose it is gets a flag
_SITE_M = 1000.0  # the SD that a large site's own size may add
_SHOULDER, _LOBES = 0.12, 0.3  # apart: two bells that may be two plumes; two plumes that may be one
_LEAST_LIFT_SHARE, _RISE_TIMES = 0.05, 2.5  # of the plume: its area under a rise, and its SD


def valleys(excess: Floats, least: float, share: float = _PARTED_SHARE) -> list[int]:
    """Where `excess` falls between two peaks by `least`, and by `share` of the lower peak."""
    rim = np.minimum(np.maximum.accumulate(excess), np.maximum.accumulate(excess[::-1])[::-1])
    depth = rim - excess
    depth[(depth < share * rim) | (np.minimum(depth, rim) <= least)] = 0
    if not depth.any():
        return []
    at = int(depth.argmax())
    after = [at + cut for cut in valleys(excess[at:], least, share)]
    return [*valleys(excess[: at + 1], least, share), at, *after]


def plumes_of(leg: Balance) -> list[Balance]:
    """Each plume as a balance of its own, whatever its source."""
    leg = replace(leg, source=None)
    plumes = []
    for window in leg.search.windows:
        whole = [_over(leg, window)]
        if whole[0].crossing.is_open or whole[0].air.is_changed:
            windows = _at_clean_valleys(leg, window)
            others = [other for other in leg.search.windows if other != window]
            apart = replace(leg, search=replace(leg.search, windows=sorted(others + windows)))
            whole = [_over(apart, one) for one in windows]
        plumes += [part for one in whole for part in _parts(one)]
    sign = -1 if leg.search.shape == "dips" else 1
    return [plume for plume in plumes if not sign * plume.crossing.transport <= 0]


def with_young_plumes(leg: Balance, plumes: list[Balance]) -> Balance:
    """A narrow plume among wide ones is young, and may be off the layer's mean by its own size."""
    young = [plume.crossing.transport for plume in plumes if Flag.UNMIXED in plume.flag]
    return replace(leg, young_transport=float(np.linalg.norm(young))) if len(plumes) > 1 else leg


def whole_plumes_only(leg: Balance, plumes: list[Balance]) -> Balance:
    """A leg that a plume runs off, over those that it crossed whole, unless they are slight."""
    whole = [p for p in plumes if not p.crossing.is_open and p.is_detected]
    carried = sum(abs(plume.crossing.transport) for plume in whole)
    if leg.is_stated or not leg.crossing.is_open or leg.air.is_changed:
        return leg
    if carried <= _MINOR_SHARE * abs(leg.crossing.transport) or len(whole) == len(plumes):
        return leg
    windows = sorted({window for plume in whole for window in plume.crossing.windows})
    return replace(_over(whole[0], *windows), source=leg.source, noted=Flag.PLUME_LEFT_OUT)


def attribute(offsets: Floats, amounts: Floats, meander: float = 1) -> tuple[Bools, float]:
    """Which plumes are the source's, and the error of that choice, in the unit of `amounts`.

    `offsets` are from the wind's line through the source, as shares of the distance. The likeliest
    plume counts, with any so near it, or the line, that eddies may have parted them. A plume
    may stray from the line by `meander` times the usual.
    """
    likelihood = np.exp(-0.5 * (offsets / _AIM) ** 2) * (np.abs(offsets) < OFF_LINE)
    likelihood *= amounts > _MINOR_SHARE * (amounts * (likelihood > 0)).max(initial=0)
    if not likelihood.any():
        return np.zeros(len(offsets), bool), 0.0
    apart = np.abs(offsets - offsets[likelihood.argmax()])
    ours = (apart < _SPREAD) | ((apart < _LOBES) & (likelihood > likelihood.max() / 2))
    theirs = (amounts * np.exp(-0.5 * (apart / _AIM) ** 2))[~ours].sum()
    swapped = likelihood[~ours] @ (amounts[~ours] - amounts[ours].sum()) ** 2 / likelihood.sum()
    joined = (amounts * np.minimum(apart / _SPREAD, 1))[ours].sum() / 2
    # With no plume nearer the line, the source may be silent, and this one a neighbour's. Then
    # all of it is wrong, so the error goes with the root of that chance.
    beyond = max(np.abs(offsets[ours]).min() / meander - _AIM, 0)
    astray = amounts[ours].sum() * np.sqrt(beyond / (OFF_LINE - _AIM))
    return ours, float(np.sqrt(theirs**2 + swapped + joined**2 + astray**2))


def cuts_between_bells(offset: Floats, excess: Floats, carried: Floats, apart: float) -> list[int]:
    """Where to cut `carried` so that bells further `apart` than this each keep their share.

    `offset` rises, and `carried` is what each of a plume's rows carries.
    """
    bells = fit_bells(offset, excess)[0]
    areas = np.array([bell.area for bell in bells])
    if not np.sqrt(2 * np.pi) * areas.sum() > _EXPLAINED_SHARE * abs(
        float(np.trapezoid(excess, offset))
    ):
        return []
    shares = (areas.cumsum() / areas.sum())[:-1][np.diff([bell.centre for bell in bells]) > apart]
    shares = shares[np.minimum(shares, 1 - shares) > 2 * _MINOR_SHARE]
    total = np.cumsum(carried.clip(0))
    cuts = np.searchsorted(total, shares * total[-1]).clip(1, len(total) - 2)
    return sorted(set(cuts.tolist()))


def swings(stack: list[Balance]) -> bool:
    """Whether the legs' peaks lie on both sides of the wind's line from the source."""
    peaks = [leg.from_source_m[leg.track.ppb.argmax()] for leg in stack if leg.search.windows]
    return len({peak.imag > 0 for peak in peaks if abs(peak.imag) < OFF_LINE * peak.real}) == 2


def of_source(
    leg: Balance,
    plumes: list[Balance],
    *,
    upwind: list[Balance],
    is_walled: bool,
    is_swinging: bool,
    is_blown_in: Callable[[Balance], bool] = lambda _: False,
) -> tuple[Balance, list[Balance]]:
    """The leg over the source's plume alone, and the leg's other plumes.

    What will be subtracted must stay in: a neighbour among the plumes of a leg `upwind` of the
    source, anything under its plume if it `is_walled` there, and each plume that `is_blown_in`.
    A plume that `is_swinging` about the wind's line is not doubted for lying off it on this leg.
    """
    places = leg.from_source_m
    if not np.isfinite(places).all() or not places.imag.min() < 0 < places.imag.max():
        return replace(leg, noted=leg.noted | _unless_in_line(leg)), plumes
    distance_m = float(places.real[np.abs(places.imag).argmin()])
    if distance_m <= 0:
        return replace(leg, noted=leg.noted | Flag.NOT_FROM_SOURCE), plumes
    offset = places.imag / distance_m
    near = [p for p in plumes if np.abs(offset[p.crossing.rows]).min() < OFF_LINE]
    has_neighbour = any(
        plume.is_detected and 0 < plume.crossing.width_m < 2.5 * REGIONAL * distance_m
        for plume in upwind
    )
    widest = np.inf if is_walled else _TOO_WIDE if has_neighbour else _WIDE
    is_plain = near and all(
        _moments(
            plume if _reaches_background(plume) else _over(leg, *plume.crossing.windows), offset
        )[1]
        < widest
        and not (plume.crossing.is_open or plume.air.is_changed)
        for plume in near
    )
    beneath: list[Balance] = []
    if not is_plain and (lifted := off_the_rise(leg, offset)):
        plumes, beneath = _parts(lifted[0]), plumes_of(lifted[1])
    if not is_walled:
        is_near = [np.abs(offset[plume.crossing.rows]).min() < OFF_LINE for plume in plumes]
        split = (
            _at_shoulders(p, offset) if cut else [p] for p, cut in zip(plumes, is_near, strict=True)
        )
        plumes = [part for parts in split for part in parts]
    centres = np.array([_moments(plume, offset)[0] for plume in plumes])
    blown_in = np.array([is_blown_in(plume) for plume in plumes], bool)
    amounts = np.array([plume.crossing.transport for plume in plumes])
    ours, error = attribute(centres, amounts * ~blown_in, np.inf if is_swinging else 1)
    if (np.abs(centres[blown_in]) < np.abs(centres[ours]).min(initial=OFF_LINE)).any():
        # The source's plume is among them, unless it strayed.
        ours, error = blown_in, float(amounts[ours] @ np.exp(-0.25 * (centres[ours] / _AIM) ** 2))
    ours = ours | blown_in
    others = beneath + [plume for plume, is_ours in zip(plumes, ours, strict=True) if not is_ours]
    if not ours.any():
        return _without_plume(leg, offset, plumes, centres), others
    own = _joined([plume for plume, is_ours in zip(plumes, ours, strict=True) if is_ours])
    is_wide = not is_walled and _moments(own, offset)[1] > _TOO_WIDE + _SITE_M / distance_m
    is_shared = error > SHARED * abs(own.crossing.transport)
    noted = leg.noted | own.noted
    noted |= Flag.raised({Flag.WIDER_THAN_SOURCE: is_wide, Flag.SHARED_PLUME: is_shared})
    return replace(
        own, source=leg.source, noted=noted, neighbour_error=error, is_source_plume=True
    ), others


def off_the_rise(leg: Balance, offset: Floats) -> tuple[Balance, Balance] | None:
    """The narrow plumes at the wind's line, above a smooth curve through the air beside them;
    and the leg without them.

    None if none stands out there, or if they stand on no rise. `offset` is each row's distance
    from that line, as a share of the distance from the source.
    """
    track, ppb = leg.track, leg.track.ppb
    bells, under = fit_bells(offset, ppb)
    if not (aimed := [bell for bell in bells if abs(bell.centre) < OFF_LINE]):
        return None
    centre, sd, height = max(aimed, key=lambda b: b.area * np.exp(-0.5 * (b.centre / _AIM) ** 2))
    covered = np.any([np.abs(offset - bell.centre) < 3 * bell.sd for bell in bells], axis=0)
    middle = np.abs(offset - centre).argmin()
    runs = [(int(a), int(b)) for a, b in zip(*true_runs(covered), strict=True) if a <= middle < b]
    if not runs:
        return None
    first, stop = runs[0]
    row, reach = np.arange(len(ppb)), max(6, int((np.abs(offset - centre) < 1.5 * sd).sum()))
    sides = [
        row[max(first - reach, 0) : first][~covered[max(first - reach, 0) : first]],
        row[stop : stop + reach][~covered[stop : stop + reach]],
    ]
    if min(map(len, sides)) < max(3, reach // 4):
        return None
    beside = np.concatenate(sides)
    under = under + (ppb - under)[beside].mean()
    parabola = np.polyval(np.polyfit(offset[beside], ppb[beside], 2), offset)
    span_s = reach / 6 * track.seconds[-1] / len(ppb)
    rough = running_mean((ppb - under)[beside], track.seconds[beside], span_s).std()
    inside, level = slice(first, stop), np.percentile(leg.search.smooth_ppb, 10)
    is_raised = (under - level)[inside].sum() > _LEAST_LIFT_SHARE * (ppb - under)[inside].sum()
    is_missed = not any(w.first <= middle < w.stop for w in leg.search.windows)
    if height < STANDS_OUT * max(rough, leg.search.smooth_noise_ppb) or not (
        is_raised or is_missed
    ):
        return None
    rise = replace(leg, track=replace(track, ppb=np.r_[ppb[:first], under[inside], ppb[stop:]]))
    rise = replace(rise, search=find_plumes(track.seconds, rise.track.ppb))
    for beneath in plumes_of(rise):
        is_alike = (
            _moments(beneath, offset)[1] < min(_RISE_TIMES * sd, REGIONAL)
            and not beneath.crossing.is_open
        )
        if middle in beneath.crossing.rows and is_alike:
            return None  # the skirts of one plume
    noise = leg.search.noise_ppb**2 * (4 / len(beside) + 1 / (stop - first))
    bend = _OVERLAP_ERROR_SHARE * (under - parabola)[inside].mean()
    window = Window(first - 2, stop + 2, 2, 2)
    crossing = cross_above(track, window, under, error_ppb=np.sqrt(rough**2 + noise + bend**2))
    search = replace(leg.search, windows=[window])
    return replace(leg, source=None, search=search, crossing=crossing, background="curve"), rise


def _at_shoulders(plume: Balance, offset: Floats) -> list[Balance]:
    """A plume cut between bells that lie well apart, so that each part has its bell's share."""
    rows = plume.crossing.rows
    if _moments(plume, offset)[1] < _SPREAD or plume.crossing.is_open:
        return [plume]
    excess = np.nan_to_num(plume.track.ppb - plume.crossing.background_ppb)
    sense = np.sign(offset[rows[-1]] - offset[rows[0]])
    carried = (plume.crossing.sweep_m2_s * excess)[rows]
    return _cut(plume, cuts_between_bells(sense * offset, excess, carried, _SHOULDER))


def _over(leg: Balance, *windows: Window) -> Balance:
    background = "line" if leg.background == "line" else "edges"
    crossing = cross(leg.track, leg.search, list(windows), is_line=background == "line")
    return replace(leg, crossing=crossing, background=background)


def _least_ppb(leg: Balance, excess: Floats) -> float:
    return max(_CLEAR_SDS * leg.search.smooth_noise_ppb, _MINOR_SHARE * excess.max())


def _at_clean_valleys(leg: Balance, window: Window) -> list[Window]:
    """A window's plumes with edges of their own, where the gas falls most of the way between."""
    track, edge = leg.track, edge_rows(leg.track.seconds)
    excess = leg.search.smooth_ppb[window.rows] - min(track.ppb[e].mean() for e in window.edges)
    cuts = valleys(excess, _least_ppb(leg, excess), _CLEAN_SHARE)
    windows, bounds = [window], [0, *cuts, len(excess)]
    for before, cut, after in zip(bounds, cuts, bounds[2:], strict=False):
        rim = min(excess[before:cut].max(), excess[cut:after].max())
        runs = zip(*true_runs(excess <= excess[cut] + 0.1 * (rim - excess[cut])), strict=True)
        first, stop = next(
            (window.first + int(a), window.first + int(b)) for a, b in runs if b > cut
        )
        margin = min(edge, (stop - first) // 3)
        size = min(edge, stop - first - margin)
        if size >= 2 and first > windows[-1].first + windows[-1].left:
            windows[-1] = windows[-1]._replace(stop=first + margin + size, right=size)
            windows.append(window._replace(first=stop - margin - size, left=size))
    return windows


def _parts(whole: Balance) -> list[Balance]:
    """A window cut at its valleys."""
    crossing = whole.crossing
    if crossing.is_open or not abs(crossing.transport) > 0:
        return [whole]
    excess = (whole.search.smooth_ppb - crossing.background_ppb)[crossing.rows]
    return _cut(whole, valleys(excess, _least_ppb(whole, excess)))


def _cut(whole: Balance, cuts: list[int]) -> list[Balance]:
    """At these of its rows. The parts keep its background, so they add up to it."""
    if not cuts:
        return [whole]
    crossing, rows = whole.crossing, whole.crossing.rows
    excess = np.abs(whole.search.smooth_ppb - crossing.background_ppb)[rows]
    parts = []
    for ends in pairwise([0, *cuts, len(rows) - 1]):
        window = Window(int(rows[ends[0]]), int(rows[ends[1]]) + 1, 1, 1)
        part = cross_above(whole.track, window, crossing.background_ppb)
        sweep, share = part.sweep_m2_s.sum(), part.transport / crossing.transport
        # A tail reaches across the cut by about the plume's own width.
        tails = sum(excess[end] for end in ends if end in cuts) * abs(
            part.transport / (part.peak_ppb or 1)
        )
        overlap = _OVERLAP_ERROR_SHARE * tails
        part = replace(
            part,
            windows=crossing.windows,
            background_error=crossing.background_error * sweep / crossing.sweep_m2_s.sum(),
            window_error=np.hypot(max(part.window_error, share * crossing.window_error), overlap),
        )
        parts.append(replace(whole, crossing=part))
    return parts


def _joined(plumes: list[Balance]) -> Balance:
    if len(plumes) == 1:
        return plumes[0]
    parts = [plume.crossing for plume in plumes]
    under = np.fmax.reduce([part.background_ppb for part in parts])
    rows = Window(int(parts[0].rows[0]), int(parts[-1].rows[-1]) + 1, 1, 1)
    crossing = replace(
        cross_above(plumes[0].track, rows, under),
        windows=sorted({window for part in parts for window in part.windows}),
        background_error=sum(part.background_error for part in parts),
        window_error=max(part.window_error for part in parts),
        is_open=any(part.is_open for part in parts),
    )
    return replace(plumes[0], crossing=crossing)


def _moments(plume: Balance, offset: Floats) -> tuple[float, float]:
    """The centre and the SD, from quantiles, which noise in the tails does not move."""
    rows = plume.crossing.rows[offset[plume.crossing.rows].argsort()]
    excess = (plume.search.smooth_ppb - plume.crossing.background_ppb)[rows]
    total = np.cumsum((excess * np.sign(plume.crossing.transport)).clip(0) + 1e-12)
    low, centre, high = np.interp([0.05, 0.5, 0.95], total / total[-1], offset[rows])
    return float(centre), float(high - low) / 3.29


def _reaches_background(plume: Balance) -> bool:
    """On either side, so that no rise lies under the whole of it."""
    excess = (plume.search.smooth_ppb - plume.crossing.background_ppb)[plume.crossing.rows]
    return bool(excess[[0, -1]].min() < _MINOR_SHARE * excess.max())


def _unless_in_line(leg: Balance) -> Flag:
    """For a leg that the wind's line through the source misses."""
    places = leg.from_source_m[leg.crossing.rows]
    excess = (leg.track.ppb - leg.crossing.background_ppb)[leg.crossing.rows]
    peak = places[excess.argmax()]
    return Flag.NOT_FROM_SOURCE if abs(peak.imag) > OFF_LINE * peak.real else NO_FLAG


def _without_plume(leg: Balance, offset: Floats, plumes: list[Balance], centres: Floats) -> Balance:
    """The stretch where the source's plume would be, short of other plumes.

    One within 45° may be the source's after all, with the wind wrong; then nothing is claimed.
    """
    is_doubtful = (np.abs(centres) < 1).any()
    is_free = np.abs(offset) < OFF_LINE + 2 * _SPREAD
    for window in (window for plume in plumes for window in plume.crossing.windows):
        is_free[window.first + window.left : window.stop - window.right] = False
    first, stop = max(zip(*true_runs(is_free), strict=True), key=np.ptp, default=(0, 0))
    if stop - first < 8:
        return replace(leg, noted=leg.noted | Flag.raised({Flag.NOT_FROM_SOURCE: plumes}))
    edge = edge_rows(leg.track.seconds[first:stop] - leg.track.seconds[first])
    quiet = replace(leg, search=replace(leg.search, shape="flat"))
    noted = leg.noted | Flag.raised({Flag.NOT_FROM_SOURCE: is_doubtful})
    return replace(_over(quiet, Window(int(first), int(stop), edge, edge)), noted=noted)
