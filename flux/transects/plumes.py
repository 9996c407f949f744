"""Where a leg is in a plume, and which rows beside it show the background."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from airshed_core.arrays import Bools, Floats
from flux.transects.track import running_mean

EDGE_S = 30.0
_EDGE_SHARE, _LEAST_EDGE_SHARE = 0.15, 0.03  # of a leg too short, or too full, for EDGE_S
_BASELINE_QUANTILE = 0.25
_CLEAR_SDS = 5.0
_UNMISTAKABLE_SHARE = 0.005  # of the mole fraction: more than a background wanders
_MINOR_SHARE, _TAIL_SHARE = 0.05, 0.01  # of the highest peak
_MARGIN_SHARE = 0.1  # of a plume's width, for tails lost in the noise


class Window(NamedTuple):
    """Rows `first` up to `stop`, of which the first `left` and the last `right` are edges."""

    first: int
    stop: int
    left: int
    right: int

    @property
    def rows(self) -> slice:
        return slice(self.first, self.stop)

    @property
    def edges(self) -> tuple[slice, slice]:
        return slice(self.first, self.first + self.left), slice(self.stop - self.right, self.stop)


@dataclass(frozen=True)
class Search:
    windows: list[Window]  # none if nothing stands out
    smooth_ppb: Floats
    noise_ppb: float  # of one reading
    smooth_noise_ppb: float


def find_plumes(seconds: Floats, ppb: Floats) -> Search:
    """Stretches that rise clearly above a line through the leg's lower readings.

    A plume must be five times the spread of the readings below the median, which plumes hardly
    touch. One that fills the leg spoils that measure, and is known by its size instead.
    """
    step_s = float(np.median(np.diff(seconds)))
    span_s = max(float(np.clip(seconds[-1] / 60, 2, EDGE_S)), 2.01 * step_s)
    smooth = running_mean(ppb, seconds, span_s)
    # Second differences ignore a plume's flanks; 1.4826 turns their median size into an SD.
    noise = 1.4826 * float(np.median(np.abs(np.diff(ppb, 2)))) / np.sqrt(6)
    smooth_noise = noise / np.sqrt(span_s / step_s)
    excess = smooth - _low_line(seconds, smooth)
    low, middle = np.percentile(excess, [16, 50])
    spread = max(middle - low, smooth_noise, 1e-6 * abs(float(np.median(ppb))), 1e-9)
    unmistakable = max(_UNMISTAKABLE_SHARE * float(np.median(ppb)), 10 * smooth_noise)
    clear = max(min(middle + _CLEAR_SDS * spread, unmistakable), _MINOR_SHARE * excess.max())
    tail = max(min(middle, smooth_noise), _TAIL_SHARE * excess.max())
    cores = [(a, b) for a, b in _runs(excess > tail) if excess[a:b].max() > clear]
    return Search(_with_edges(seconds, cores), smooth, noise, smooth_noise)


def whole_leg(seconds: Floats, plumes: list[Window], edge_s: float | None = None) -> Window:
    """All of a leg, with edges that stop short of any plume at its ends."""
    left = right = edge_rows(seconds, edge_s)
    if plumes and plumes[0].first == 0:
        left = min(left, plumes[0].left)
    if plumes and plumes[-1].stop == len(seconds):
        right = min(right, plumes[-1].right)
    return Window(0, len(seconds), left, right)


def edge_rows(seconds: Floats, edge_s: float | None = None) -> int:
    edge_s = edge_s or min(EDGE_S, _EDGE_SHARE * seconds[-1])
    rows = round(edge_s / float(np.median(np.diff(seconds))))
    return int(np.clip(rows, 2, len(seconds) // 2))


def _with_edges(seconds: Floats, cores: list[tuple[int, int]]) -> list[Window]:
    total, edge = len(seconds), edge_rows(seconds)
    least = min(edge, max(2, round(_LEAST_EDGE_SHARE * total)))
    windows: list[Window] = []
    for first, stop in cores:
        margin = 1 + round(_MARGIN_SHARE * (stop - first))
        left, right = (min(edge, max(least, room - margin)) for room in (first, total - stop))
        window = Window(
            max(0, first - margin - left), min(total, stop + margin + right), left, right
        )
        # Plumes with no room for an edge between them share a window.
        while windows and window.first < windows[-1].stop:
            before = min(windows.pop(), window)
            window = window._replace(first=before.first, left=before.left)
        windows.append(window)
    return windows


def _runs(inside: Bools) -> list[tuple[int, int]]:
    bounds = np.flatnonzero(np.diff(inside, prepend=False, append=False)).tolist()
    return list(zip(bounds[::2], bounds[1::2], strict=True))


def _low_line(seconds: Floats, ppb: Floats) -> Floats:
    """The line with a quarter of the readings below it, by reweighted least squares."""
    x, weight = seconds / seconds[-1], np.ones(len(ppb))
    smallest = 1e-4 * float(np.ptp(ppb)) + 1e-12
    for _ in range(25):
        weight /= weight.sum()
        dx, level = x - weight @ x, weight @ ppb
        line = level + dx * (weight @ (dx * (ppb - level))) / (weight @ dx**2)
        side = np.where(ppb > line, _BASELINE_QUANTILE, 1 - _BASELINE_QUANTILE)
        weight = side / np.maximum(np.abs(ppb - line), smallest)
    return np.asarray(line)
