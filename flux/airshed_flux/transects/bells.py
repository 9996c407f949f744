"""A leg's readings as a few bells on a smooth curve, to tell plumes that no valley parts.

Distances are shares of the distance from the source, as a plume's width grows in step with it.
"""

from typing import NamedTuple

import numpy as np

from airshed_core.arrays import Floats
from airshed_flux.transects.plumes import running_mean

REGIONAL = 0.25  # the SD from which a bell is no single source's plume
STANDS_OUT = 4.0  # times what the fit leaves
_REACH, _MOST_POINTS, _FEWEST_POINTS, _MOST_BELLS = 1.8, 200, 30, 4
_NARROWEST, _WIDEST, _CURVE_SD = 0.02, 0.5, 0.7
_LEAST_SHARE = 0.02  # of the highest bell


class Bell(NamedTuple):
    centre: float
    sd: float
    height: float

    @property
    def area(self) -> float:
        return self.sd * self.height


def fit_bells(offset: Floats, ppb: Floats) -> tuple[list[Bell], Floats]:
    """The narrow bells, in order across; and what lies under them, at each offset.

    By orthogonal least squares: the bell that explains most is added and all are refined, until
    one no longer stands out.
    """
    order = offset.argsort()
    order = order[np.abs(offset[order]) < _REACH]
    if len(order) < _FEWEST_POINTS:
        return [], ppb
    x = np.linspace(offset[order[0]], offset[order[-1]], min(len(order), _MOST_POINTS))
    y = np.interp(x, offset[order], running_mean(ppb[order], offset[order], x[1] - x[0]))
    narrowest = max(_NARROWEST, x[1] - x[0])
    widths = np.geomspace(narrowest, _WIDEST, 12)
    trials = np.array([(at, sd) for sd in widths for at in np.arange(x[0], x[-1], sd / 2)])
    atoms, knots = _bells(x, trials), np.linspace(x[0], x[-1], int(np.ptp(x) / _CURVE_SD) + 2)
    curve = np.column_stack([x**0, x, _bells(x, np.column_stack([knots, 0 * knots + _CURVE_SD]))])

    shapes, heights = np.empty((0, 2)), np.empty(0)
    for _ in range(_MOST_BELLS):
        basis = np.linalg.qr(np.column_stack([curve, _bells(x, shapes)]))[0]
        new = ((atoms**2).sum(axis=0) - ((basis.T @ atoms) ** 2).sum(axis=0)).clip(1e-6)
        best = ((y - basis @ (basis.T @ y)) @ atoms / np.sqrt(new)).argmax()
        more = _refined(x, y, curve, np.vstack([shapes, trials[best]]), narrowest)
        fitted, residual = _fitted(y, np.column_stack([_bells(x, more), curve]))
        fitted = fitted[: len(more)]
        # Eddies roughen a plume where it is, so each bell is judged by the residual under it.
        rough = np.sqrt(residual**2 @ _bells(x, more) / _bells(x, more).sum(axis=0))
        least = np.fmax(STANDS_OUT * rough, _LEAST_SHARE * fitted.max())
        if (fitted <= 0).any():
            break
        shapes, heights, stands_out = more, fitted, fitted > least
        if not stands_out[-1] and len(more) > 2:
            break
    if not len(shapes):
        return [], ppb
    is_narrow = stands_out & (shapes[:, 1] < REGIONAL)
    is_under = ~is_narrow & (shapes[:, 1] >= REGIONAL)
    plumes = _bells(x, shapes[~is_under]) @ heights[~is_under]
    residual = _fitted(y, np.column_stack([_bells(x, shapes), curve]))[1]
    found = sorted(Bell(*row) for row in np.column_stack([shapes, heights])[is_narrow].tolist())
    return found, np.interp(offset, x, y - residual - plumes)


def _bells(x: Floats, shapes: Floats) -> Floats:
    """A column of unit height for each row of centre and SD."""
    return np.asarray(np.exp(-0.5 * ((x[:, None] - shapes[:, 0]) / shapes[:, 1]) ** 2))


def _fitted(y: Floats, design: Floats) -> tuple[Floats, Floats]:
    weights = np.linalg.lstsq(design, y)[0].astype(float)
    return weights, y - design @ weights


def _refined(x: Floats, y: Floats, curve: Floats, shapes: Floats, narrowest: float) -> Floats:
    """Gauss and Newton's steps in centre and log SD, each of at most a third of an SD."""
    for _ in range(8):
        bells, off = _bells(x, shapes), (x[:, None] - shapes[:, 0]) / shapes[:, 1]
        weights = _fitted(y, np.column_stack([bells, bells * off, bells * off**2, curve]))[0]
        height, shift, stretch = weights[: 3 * len(shapes)].reshape(3, -1)
        shift, stretch = (np.array([shift, stretch]) / (np.abs(height) + 1e-12)).clip(-0.3, 0.3)
        centres = (shapes[:, 0] + shift * shapes[:, 1]).clip(x[0], x[-1])
        shapes = np.column_stack(
            [centres, (shapes[:, 1] * np.exp(stretch)).clip(narrowest, _WIDEST)]
        )
    return shapes
