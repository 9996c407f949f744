"""What crosses one leg: the enhancement times the normal wind, integrated along the track."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from airshed_core.arrays import Bools, Floats, Ints
from airshed_flux.transects.plumes import (
    EDGE_S,
    PlumeSearch,
    Track,
    Window,
    known_mean,
    outside_plumes,
    running_mean,
)

Background = Literal["edges", "line", "upwind"]
_WINDOW_MOVES = (-0.08, 0.0, 0.2, 0.4)  # outward, as shares of the window
_OPEN_SHARE = 0.2  # of a peak, left at the leg's end; and of the transport, in such plumes
_END_SHARE = 0.15  # of a window: less room than this shows nothing of the air beyond it
_CUT_SHARE = 0.002  # of the mole fraction: more than a background changes across a window
_GAP_S, _GAP_ERROR_SHARE = 10.0, 0.4
# Assumed, as a flight cannot show them: how far the background under a wide plume departs from
# its edges, as a share of the mole fraction; and the wind's own errors.
_HIDDEN_WANDER_SHARE, _WIDE_M = 3e-4, 50e3
_WIND_ERROR_M_S, WIND_ERROR_SHARE, _DIRECTION_ERROR_RAD = 0.3, 0.05, np.radians(5)


@dataclass(frozen=True)
class Crossing:
    """Transports and their errors are in ppb m² s⁻¹; times the air's density, per m of height."""

    windows: list[Window]
    rows: Ints  # those in the windows
    sweep_m2_s: Floats  # for each row of the track: its length times the normal wind
    background_ppb: Floats  # for each row of the track; NaN outside the windows
    transport: float
    by_background: dict[str, float]
    background_error: float
    window_error: float
    wind_error_share: float
    wind_m_s: complex
    length_m: float
    width_m: float  # across the wind: the enhancement's integral over its peak
    peak_ppb: float
    gap_share: float
    is_open: bool
    edge_doubt_ppb: float

    @property
    def normal_wind_m_s(self) -> float:
        return float(self.sweep_m2_s.sum() / self.length_m) if self.length_m else np.nan


class _Ends(NamedTuple):
    is_open: bool  # the plume runs past an end of the leg
    lower_only: bool  # the higher edge is still in the plume
    doubt_ppb: float  # how much plume the edges used may hold


def cross(
    track: Track,
    search: PlumeSearch,
    windows: list[Window],
    *,
    is_line: bool = False,
    is_stated: bool = False,
) -> Crossing:
    """Integrate ``(gas − background) · (wind · normal)`` by the trapezoid rule.

    Each window's mean wind is projected on every step of the ground track, so neither a crab
    angle nor a crooked track matters. The background is the mean of the window's edges, or a line
    between them.
    """
    sweep, under = np.zeros(len(track.ppb)), np.full(len(track.ppb), np.nan)
    by_background = {"edges": 0.0, "line": 0.0}
    plumes = [*search.windows, *windows]
    clean = outside_plumes(len(track.ppb), plumes)
    for other in set(search.windows) - set(windows):
        if not any(w.first <= other.first and other.stop <= w.stop for w in windows):
            # The edge of a plume at the leg's end may lie high in it.
            clean[other.edges[0]] &= other.first > 0
            clean[other.edges[1]] &= other.stop < len(clean)
    background_error = window_error = doubt_ppb = 0.0
    unfinished = []
    for window in windows:
        rows = window.rows
        sweep[rows] = _sweep_m2_s(track, window, track.mean_wind_m_s(rows))
        ends = _ends(track, search, window)
        backgrounds = _backgrounds(track, window, ends.lower_only)
        for name, values in backgrounds.items():
            by_background[name] += float(sweep[rows] @ (track.ppb[rows] - values))
        under[rows] = backgrounds["line" if is_line else "edges"]
        error_ppb = np.hypot(_background_sd_ppb(track, search, window, clean), ends.doubt_ppb)
        background_error += (error_ppb * sweep[rows].sum()) ** 2
        window_error += _window_sd(track, window, plumes, ends.lower_only, is_stated) ** 2
        doubt_ppb = max(doubt_ppb, ends.doubt_ppb)
        unfinished += [rows] * ends.is_open
    crossing = _summed(track, windows, sweep, under)
    carried = np.abs(sweep * np.nan_to_num(track.ppb - under))
    spread = abs(by_background["edges"] - by_background["line"]) / 2
    return replace(
        crossing,
        by_background=by_background,
        background_error=float(np.sqrt(background_error + spread**2)),
        window_error=float(np.sqrt(window_error + crossing.window_error**2)),
        edge_doubt_ppb=doubt_ppb,
        is_open=bool(sum(carried[rows].sum() for rows in unfinished) > _OPEN_SHARE * carried.sum()),
    )


def cross_above(
    track: Track,
    window: Window,
    background_ppb: Floats,
    *,
    error_ppb: float = 0.0,
    wind_m_s: complex | None = None,
) -> Crossing:
    """As `cross`, above a background that is given for each row, with its error.

    `wind_m_s` replaces the window's mean wind.
    """
    sweep, under = np.zeros(len(track.ppb)), np.full(len(track.ppb), np.nan)
    sweep[window.rows] = _sweep_m2_s(track, window, wind_m_s or track.mean_wind_m_s(window.rows))
    under[window.rows] = background_ppb[window.rows]
    crossing = _summed(track, [window], sweep, under)
    return replace(crossing, background_error=float(error_ppb * sweep.sum()))


def _summed(track: Track, windows: list[Window], sweep: Floats, under: Floats) -> Crossing:
    """Before any error but that of gaps."""
    used = np.flatnonzero(np.isfinite(under))
    excess = np.nan_to_num(track.ppb - under)
    carried, bridged = np.abs(sweep * excess).sum(), _bridged(track, excess, sweep)
    wind, peak = track.mean_wind_m_s(used), float(excess.max())
    transport = float(sweep @ excess)
    return Crossing(
        windows=windows,
        rows=used,
        sweep_m2_s=sweep,
        background_ppb=under,
        transport=transport,
        by_background={"edges": np.nan, "line": np.nan},
        background_error=0.0,
        window_error=_GAP_ERROR_SHARE * bridged,
        wind_error_share=_wind_error_share(track, used, excess),
        wind_m_s=wind,
        length_m=sum(abs(track.steps_m[w.first : w.stop - 1].sum()) for w in windows),
        width_m=transport / (abs(wind) * peak) if abs(wind) * peak > 0 else np.nan,
        peak_ppb=peak,
        edge_doubt_ppb=0.0,
        gap_share=bridged / carried if carried > 0 else 0.0,
        is_open=False,
    )


def _sweep_m2_s(track: Track, window: Window, wind_m_s: complex) -> Floats:
    across = (track.steps_m[window.first : window.stop - 1] * wind_m_s.conjugate()).imag
    across = across * np.sign(across.sum())
    return (np.append(across, 0) + np.append(0, across)) / 2


def _backgrounds(track: Track, window: Window, lower_only: bool) -> dict[str, Floats]:
    seconds = track.seconds[window.rows]
    left, right = (float(track.ppb[edge].mean()) for edge in window.edges)
    if lower_only:
        left = right = min(left, right)
    left_s, right_s = (track.seconds[edge].mean() for edge in window.edges)
    line = left + (right - left) * (seconds - left_s) / max(right_s - left_s, 1e-9)
    return {"edges": np.full(len(seconds), (left + right) / 2), "line": line}


def _ends(track: Track, search: PlumeSearch, window: Window) -> _Ends:
    smooth = search.smooth_ppb[window.rows]
    levels = np.array([track.ppb[edge].mean() for edge in window.edges])
    room = np.array([window.first, len(track.ppb) - window.stop])
    at_end = room <= _END_SHARE * len(smooth)
    excess = smooth - _backgrounds(track, window, lower_only=False)["line"]
    if search.shape in ("dips", "flat") or not at_end.any():
        return _Ends(is_open=False, lower_only=False, doubt_ppb=0.0)
    sides = (excess, window.left), (excess[::-1], window.right)
    left_over = at_end * np.array([_left_over_ppb(*side, search.noise_ppb) for side in sides])
    for side, beyond in enumerate((track.ppb[: window.first], track.ppb[window.stop :])):
        if len(beyond) >= sides[side][1]:  # the leg did go on, and shows whether they fall
            left_over[side] = min(left_over[side], 2 * abs(levels[side] - beyond.mean()))
    height, step = smooth.max() - levels.min(), np.ptp(levels)
    # A plateau does not fall, but leaves one edge far above the other.
    # So does a plume cut off near its peak, which has no hump above the line between the edges.
    is_cut = search.shape == "peaks" and step > _CUT_SHARE * levels.min()
    is_plateau = (
        at_end[levels.argmax()] and step > height / 2 and (is_cut or excess.max() > height / 4)
    )
    is_open = bool(is_plateau or left_over.max() > _OPEN_SHARE * height)
    lower_only = bool(is_open or left_over[levels.argmax()] > step / 2)
    doubt_ppb = left_over[levels.argmin()] if lower_only else left_over.mean()
    return _Ends(is_open, lower_only, float(min(doubt_ppb, height)))


def _left_over_ppb(inward_ppb: Floats, edge: int, noise_ppb: float) -> float:
    """How much further the readings would fall, had the leg gone on."""

    def slope(rows: int, sds: float) -> float:
        fall = inward_ppb[rows : 2 * rows].mean() - inward_ppb[:rows].mean()
        return float(fall + sds * noise_ppb * np.sqrt(2 / rows)) / rows

    wide = min(max(edge, len(inward_ppb) // 10), len(inward_ppb) // 2)
    # An edge that is itself flat lies beyond the plume, however steep the flank beside it.
    fall = max(min(slope(wide, -2), slope(edge // 2, 1)), 0)
    # A tail goes on for about as long as its flank, and at most a third of the plume's width.
    if (peak := inward_ppb.max()) <= 0:
        return 0.0
    flank = np.argmax(inward_ppb > 0.8 * peak) - np.argmax(inward_ppb > 0.2 * peak)
    return float(fall * min(flank, inward_ppb.clip(0).sum() / peak / 3))


def _background_sd_ppb(track: Track, search: PlumeSearch, window: Window, clean: Bools) -> float:
    """How far the mean background under a window may be from that of its edges."""
    size = window.stop - window.first
    noise = search.noise_ppb**2 * (1 / (4 * window.left) + 1 / (4 * window.right) + 1 / size)
    row = np.arange(len(clean))
    near = (row >= window.first - size) & (row < window.stop + size)
    if search.windows:
        near &= clean
    left, right = (track.ppb[edge].mean() for edge in window.edges)
    wander = 0.0
    if near.sum() > 3:
        seconds, smooth = track.seconds[near], search.smooth_ppb[near]
        residual = smooth - np.polyval(np.polyfit(seconds, smooth, 1), seconds)
        wander = max(float(residual.var()) - search.smooth_noise_ppb**2, 0)
    # With little but the edges to go by, their difference may be a step anywhere between them.
    step = (right - left) ** 2 / 12 if near.sum() < 2 * (window.left + window.right) else 0
    width_m = abs(track.steps_m[window.first : window.stop - 1].sum())
    hidden = (_HIDDEN_WANDER_SHARE * min(left, right)) ** 2 * min(1, width_m / _WIDE_M)
    return float(np.sqrt(noise + wander + step + hidden))


def _window_sd(
    track: Track, window: Window, windows: list[Window], lower_only: bool, is_stated: bool
) -> float:
    """The rms change of the transport as each end moves in and out, short of other plumes."""
    lowest = max((w.stop - w.right for w in windows if w.first < window.first), default=0)
    highest = min((w.first + w.left for w in windows if w.stop > window.stop), default=2**62)
    lowest, highest = min(lowest, window.first), max(highest, window.stop)
    size, wind = window.stop - window.first, track.mean_wind_m_s(window.rows)

    def transport(first: int, stop: int) -> float:
        moved = window._replace(first=first, stop=stop)
        under = _backgrounds(track, moved, lower_only)["line"]
        return float(_sweep_m2_s(track, moved, wind) @ (track.ppb[moved.rows] - under))

    def moves(edge: int) -> list[int]:
        # Inward by no more than half an edge, as further in is known to be plume.
        rows = [max(round(share * size), -(edge // 2)) for share in _WINDOW_MOVES]
        return rows[:2] if is_stated else rows

    firsts = [max(window.first - move, lowest) for move in moves(window.left)]
    stops = [min(window.stop + move, highest, len(track.ppb)) for move in moves(window.right)]
    others = np.array([transport(*ends) for ends in product(firsts, stops)])
    return float(np.sqrt(np.mean((others - transport(window.first, window.stop)) ** 2)))


def is_gap(step_s: Floats) -> Bools:
    """Which of the times between readings are more than the analyzer's own pace."""
    return step_s > max(_GAP_S, 3 * float(np.median(step_s)))


def _bridged(track: Track, excess_ppb: Floats, sweep_m2_s: Floats) -> float:
    """The transport that lies within gaps in the readings."""
    step_s = np.diff(track.seconds)
    gap_s = step_s * is_gap(step_s)
    share = (np.append(gap_s, 0) + np.append(0, gap_s)) / (
        np.append(step_s, 0) + np.append(0, step_s)
    )
    return float(np.abs(excess_ppb * sweep_m2_s) @ share)


def _wind_error_share(track: Track, rows: Ints, excess_ppb: Floats) -> float:
    """One SD of the normal wind's 30 s means, with the wind's own errors, over its mean."""
    along = track.chord_m / (abs(track.chord_m) or 1)
    mean = track.mean_wind_m_s(rows) * along.conjugate()
    if not abs(mean.imag) > 0:
        return np.nan
    variance = _WIND_ERROR_M_S**2 + (WIND_ERROR_SHARE * mean.imag) ** 2
    variance += (_DIRECTION_ERROR_RAD * mean.real) ** 2
    known = rows[np.isfinite(track.wind_m_s[rows])]
    if len(known):
        normal = (track.wind_m_s[known] * along.conjugate()).imag
        variance += running_mean(normal, track.seconds[known], EDGE_S).var()
        if (weight := excess_ppb[known].clip(0)).any():
            variance += (np.average(normal, weights=weight) - known_mean(normal)) ** 2
    return float(np.sqrt(variance) / abs(mean.imag))
