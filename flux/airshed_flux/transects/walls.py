"""One gas on a drone's wall: its background, and the level lines that its curtain integrates.

A pass is too short to show a background of its own, so the whole wall's rim gives it.
"""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from airshed_core.arrays import Bools, Floats
from airshed_core.time import SECOND
from airshed_flux.transects.balance import Balance
from airshed_flux.transects.crossing import Crossing, cross_above
from airshed_flux.transects.curtains import misfit
from airshed_flux.transects.passes import Wall
from airshed_flux.transects.plumes import PlumeSearch, Track, Window, low_line, noise_of
from airshed_flux.transects.separation import (
    OFF_LINE,
    SHARED,
    attribute,
    cuts_between_bells,
    valleys,
)
from airshed_flux.transects.tables import TransectFlag as Flag

_RIM_SHARE, _CLEAN_SDS = 0.1, 3.0
_OPEN_SHARE = 0.2  # of a pass's peak, left at its end
_LEVEL_SHARE = 0.005  # of a pass's peak: a fall that is as good as none
_MOST_LINES = 20
_SNAPSHOT_SHARE = 0.25  # assumed: a level pass sums over the meander, and a vertical one cannot
_APART, _TURNS = 0.25, 0.2  # two bells, as a share of the distance; of the most that lines can vary
_MEANDER = 2.0  # so near a source, a plume strays this much further than an aircraft finds it


def wall_lines(
    wall: Wall, passes: list[Track], balance: Callable[[int, Track, PlumeSearch, Crossing], Balance]
) -> tuple[list[Balance], float | None]:
    """The passes, or level lines through them if they are vertical; and then their sampling error.

    `balance` makes the balance of the pass with that index. The error is a share of the rate.
    """
    origin = passes[0].centre
    across = [(track.places_m(origin) / wall.toward).imag for track in passes]
    under, noise_ppb, error_ppb = _background(passes, across, is_vertical=wall.is_vertical)
    scatter = None
    if wall.is_vertical:
        scatter = _scatter(passes, across, under)
        passes, under = _level_lines(passes, across, under)

    def line(at: int, is_counted: Bools) -> Balance:
        track, rows = passes[at], np.flatnonzero(is_counted)
        excess, window = track.ppb - under[at], Window(int(rows[0]), int(rows[-1]) + 1, 1, 1)
        own_ppb = np.hypot(error_ppb, noise_ppb / np.sqrt(len(rows)))
        least = _CLEAN_SDS * np.hypot(noise_ppb, error_ppb)
        # The wind where the gas is, as a pass may climb into a stronger one.
        winds = np.where(np.isfinite(track.wind_m_s), track.wind_m_s, track.mean_wind_m_s())
        wind = complex(np.average(winds[rows], weights=excess[rows].clip(0) + least))
        crossing = cross_above(track, window, under[at], error_ppb=own_ppb, wind_m_s=wind)
        ends = excess[[0, -1]] * is_counted[[0, -1]]
        left = float(ends[ends > least].sum() / max(crossing.peak_ppb, least))
        # A bell cut where it has fallen to a share s of its peak lacks up to about s/3.
        lost = np.hypot(crossing.window_error, left / 3 * crossing.transport)
        crossing = replace(crossing, window_error=lost, is_open=left > _OPEN_SHARE)
        windows = [window] * int(crossing.peak_ppb > 2 * least)
        search = PlumeSearch(windows, track.ppb, noise_ppb, noise_ppb, "peaks")
        return replace(balance(at, track, search, crossing), is_pass=True)

    lines = [line(at, np.ones(len(track.ppb), bool)) for at, track in enumerate(passes)]
    if not (chosen := _source_stretch(lines, wall)):
        return lines, scatter
    counted, doubt_share, noted = chosen
    lines = [line(at, rows) if rows.sum() > 1 else lines[at] for at, rows in enumerate(counted)]
    return [
        replace(one, neighbour_error=doubt_share * abs(one.crossing.transport), noted=noted)
        for one in lines
    ], scatter


def _background(
    passes: list[Track], across: list[Floats], *, is_vertical: bool
) -> tuple[list[Floats], float, float]:
    """A curve in time through the clean readings at the sides and top; their noise; its error."""
    time, ppb, altitude_m = (
        np.concatenate([getattr(track, name) for track in passes])
        for name in ("time", "ppb", "altitude_m")
    )
    seconds, across_m = (time - time.min()) / SECOND, np.concatenate(across)
    number = np.repeat(np.arange(len(passes)), [len(track.ppb) for track in passes])
    aside = np.abs(across_m - (across_m.min() + across_m.max()) / 2) / np.ptp(across_m)
    is_top = altitude_m >= altitude_m.max() - _RIM_SHARE * np.ptp(altitude_m)
    is_rim = (aside >= 0.5 - _RIM_SHARE) | is_top
    if not is_vertical:
        noise = float(np.percentile([noise_of(track.ppb) for track in passes], 25))
        is_level = np.concatenate([_levels_off(track.ppb, noise) for track in passes])
        is_rim &= is_level | is_top
    rim = np.flatnonzero(is_rim if is_rim.sum() > 3 else ppb <= np.percentile(ppb, 25))
    curve = np.interp(seconds, seconds[rim], low_line(seconds[rim] + 1, ppb[rim]))
    # The lowest quarter, which no plume reaches, shows the spread; it starts 0.67 SD down.
    spread = max(-float(np.percentile((ppb - curve)[rim], 5)), 1e-6 * abs(curve.mean()), 1e-9)
    clean, x = rim, seconds / seconds.max()
    for _ in range(3):
        near = rim[np.abs(ppb - curve)[rim] <= _CLEAN_SDS * spread]
        if len(np.unique(x[near])) < 4:
            break
        # A slope needs clean air in half of the flight, and a bend in every part of it.
        seen = np.histogram(x[near], 5, (0, 1))[0]
        clean, degree = near, int(np.ptp(x[near]) > 0.5) + int(seen.min() > 3)
        held = x.clip(x[near].min(), x[near].max())
        curve = np.polyval(np.polyfit(x[clean], ppb[clean], degree), held)
        spread = max(float((ppb - curve)[clean].std()), 1e-9)
    residual = (ppb - curve)[clean]
    counts = np.bincount(number[clean])
    means = np.bincount(number[clean], residual)[counts > 0] / counts[counts > 0]
    wander = max(np.average(means**2, weights=counts[counts > 0]), spread**2 / len(clean))
    # Passes add their errors in quadrature, but they share that of the curve's level.
    error = np.sqrt(wander + len(passes) * spread**2 / len(clean))
    return [curve[number == at] for at in range(len(passes))], spread, float(error)


def _levels_off(ppb: Floats, noise_ppb: float) -> Bools:
    """For each half of a pass, whether the gas has stopped falling by its end."""
    rows = max(1, round(_RIM_SHARE * len(ppb) / 2))
    least = _CLEAN_SDS * noise_ppb * np.sqrt(2 / rows) + _LEVEL_SHARE * np.ptp(ppb)
    falls = [of[rows : 2 * rows].mean() - of[:rows].mean() for of in (ppb, ppb[::-1])]
    return np.where(np.arange(len(ppb)) < len(ppb) / 2, falls[0], falls[1]) <= least


def _level_lines(
    passes: list[Track], across: list[Floats], under: list[Floats]
) -> tuple[list[Track], list[Floats]]:
    """At each height, a track with one reading from each vertical pass, in order across."""
    has_ground = all(np.isfinite(track.height_m).all() for track in passes)
    heights = [track.height_m if has_ground else track.altitude_m for track in passes]
    low_m, high_m = np.median([(z.min(), z.max()) for z in heights], axis=0)
    count = int(np.clip(np.median([len(z) for z in heights]), 3, _MOST_LINES))
    levels_m = np.linspace(low_m, high_m, count)

    def gridded(columns: list[Floats]) -> Floats:
        pairs = zip(heights, columns, strict=True)
        return np.array([np.interp(levels_m, np.sort(z), of[z.argsort()]) for z, of in pairs]).T

    names = [field.name for field in fields(Track) if field.name not in ("time", "tracers")]
    grids = {name: gridded([getattr(track, name) for track in passes]) for name in names}
    time = np.linspace(passes[0].time[0], passes[-1].time[-1], len(passes)).astype(np.int64)
    orders, backgrounds = gridded(across).argsort(axis=1), gridded(under)
    lines = [
        replace(passes[0], time=time, tracers={}, **{n: grids[n][at, order] for n in names})
        for at, order in enumerate(orders)
    ]
    return lines, [backgrounds[at, order] for at, order in enumerate(orders)]


def _scatter(passes: list[Track], across: list[Floats], under: list[Floats]) -> float:
    """Each vertical pass is one snapshot, and shows its error by how it fits its neighbours."""
    columns = np.array(
        [
            abs(np.diff(track.altitude_m) @ (track.ppb - ppb)[1:])
            for track, ppb in zip(passes, under, strict=True)
        ]
    )
    across_m = np.array([of.mean() for of in across])
    columns, across_m = (
        columns[across_m.argsort()],
        np.sort(across_m) + 1e-3 * np.arange(len(across)),
    )
    parts = np.gradient(across_m) * np.hypot(misfit(across_m, columns), _SNAPSHOT_SHARE * columns)
    return float(np.linalg.norm(parts) / (np.gradient(across_m) @ columns or 1))


def _source_stretch(lines: list[Balance], wall: Wall) -> tuple[list[Bools], float, Flag] | None:
    """The rows of each line that hold the source's plume, and the share by which that may err.

    The plume meanders from pass to pass, so it is told from others in the sum of them all.
    """
    if (source := lines[0].source) is None:
        return None
    places = [line.track.places_m(source) / wall.toward for line in lines]
    every = np.concatenate(places)
    distance_m = float(np.median(every.real[np.abs(every.imag).argsort()[: 3 * len(lines)]]))
    if distance_m <= 0:
        return None
    grid = np.linspace(every.imag.min(), every.imag.max(), 200) / distance_m
    each = np.zeros((len(lines), len(grid)))
    for at, (line, place) in enumerate(zip(lines, places, strict=True)):
        order, excess = place.imag.argsort(), line.track.ppb - line.crossing.background_ppb
        each[at] = np.interp(grid, place.imag[order] / distance_m, excess[order], 0, 0)
    kernel = np.exp(-0.5 * ((grid[:, None] - grid) / 0.05) ** 2)
    total = (kernel @ each.sum(axis=0) / kernel.sum(axis=1)).clip(0) + 1e-12
    noise = _CLEAN_SDS * lines[0].search.noise_ppb * np.sqrt(len(lines))
    if total.max() < noise:
        return None
    cuts = valleys(total, max(noise, 0.05 * total.max()), 0.5)
    # Lines through vertical passes all share one snapshot, whose lumps would pose as plumes.
    cuts += [
        cut
        for cut in ([] if wall.is_vertical else cuts_between_bells(grid, total, total, _APART))
        if _is_steady(each, cut) and (np.abs(grid[cuts] - grid[cut]) > _APART).all()
    ]
    cuts.sort()
    part = np.searchsorted(cuts, np.arange(len(grid)))
    amounts = np.bincount(part, total).astype(float)
    centres = np.bincount(part, total * grid) / amounts
    ours, error = attribute(centres, amounts, _MEANDER)
    if not ours.any():
        ours, error = attribute(centres / _MEANDER, amounts)
    if not ours.any():
        return [np.ones(len(place), bool) for place in places], 0.0, Flag.NOT_FROM_SOURCE
    bounds = np.array([-np.inf, *grid[cuts], np.inf])
    low, high = bounds[:-1][ours].min(), bounds[1:][ours].max()
    # What stands in a valley belongs to both sides.
    shared = sum(total[cut] for cut in cuts if grid[cut] in (low, high)) * OFF_LINE / 4
    error = np.hypot(error, shared / (grid[1] - grid[0]))
    counted = [(p.imag >= low * distance_m) & (p.imag <= high * distance_m) for p in places]
    share = float(error / amounts[ours].sum())
    return counted, share, Flag.raised({Flag.SHARED_PLUME: share > SHARED})


def _is_steady(each: Floats, cut: int) -> bool:
    """Two plumes lie on both sides of a cut in each line. One that meanders takes turns."""
    before, whole = each[:, :cut].sum(axis=1).clip(0), each.sum(axis=1).clip(1e-12)
    shares = (before / whole).clip(0, 1)
    mean = np.average(shares, weights=whole)
    return bool(np.average((shares - mean) ** 2, weights=whole) < _TURNS * mean * (1 - mean))
