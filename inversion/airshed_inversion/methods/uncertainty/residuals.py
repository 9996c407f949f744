"""What a fit's residuals say of its errors: their size and persistence, and a lasting offset."""

from itertools import product

import numpy as np
from scipy import linalg, optimize, special

from airshed_core.arrays import Floats, Ints, changes, ratio

_CORRELATED_SHARES, _TIMES = (0.05, 0.3, 0.6, 0.85, 0.98), 8
_STATED_COUNTS_AS = 2  # residuals, in finding the errors' size
_LEAST_CONSTANT_SHARE = 0.2  # of the mean variance
_WIDENINGS = 3


def error_draws(
    residual: Floats,
    modelled: Floats,
    stated_sd: Floats,
    time: Ints,
    site: Ints,
    normal: Floats,
) -> Floats:
    """Errors like those that left these residuals, from standard `normal` values: (row, draw).

    Their variance is the stated one times ``a + b × modelled²``. A share of it is correlated at
    each site as ``exp(−|Δt| / τ)``. Each draw takes a share and a τ by their restricted likelihood,
    so a short record, which cannot rule out lasting errors, gets some.
    """
    order = np.lexsort((time, site))
    sd = (stated_sd * _growth(residual / stated_sd, modelled / stated_sd))[order]
    gap = np.diff(time[order], prepend=time[order][0]).astype(float)
    gap[changes(site[order])] = np.inf
    steps = gap[(gap > 0) & np.isfinite(gap)]
    step = float(np.median(steps)) if len(steps) else 1.0
    times = np.geomspace(step / 2, max(float(np.ptp(time)) / 4, step), _TIMES)
    fitted = linalg.orth(np.column_stack([np.ones(len(sd)), modelled[order]]) / sd[:, None])
    values = np.column_stack([fitted, residual[order] / sd])
    models = list(product(times, _CORRELATED_SHARES))
    cost, size = np.transpose([_fit(values, np.exp(-gap / tau), share) for tau, share in models])
    size = np.maximum(size, values[:, -1].std())  # the fit understates errors smoother than its own
    quantiles = (np.arange(normal.shape[1]) + 0.5) / normal.shape[1]
    chosen = np.searchsorted(np.cumsum(special.softmax(-cost)), quantiles)
    draws = np.empty(normal.shape)
    for model in np.unique(chosen):
        (tau, share), own = models[model], np.flatnonzero(chosen == model)
        memory = np.exp(-gap / tau)
        root, white = _root(memory, share), normal[:, own]
        steps = root[0, :, None] * white
        steps[1:] += root[1, :-1, None] * white[:-1]
        summing = np.array([np.ones(len(sd)), -np.roll(memory, -1)])
        errors = linalg.solve_banded((1, 0), summing, steps)
        draws[np.ix_(order, own)] = errors * size[model] * sd[:, None]
    return draws


def _growth(residual: Floats, modelled: Floats) -> Floats:
    """Each row's SD over their root mean square. Transport errs most where it brings most."""
    square = np.nan_to_num(ratio(modelled**2, np.full(len(modelled), np.mean(modelled**2))))
    constant, growing = optimize.nnls(np.column_stack([square**0, square]), residual**2)[0]
    share = min(growing / (constant + growing), 1 - _LEAST_CONSTANT_SHARE) if growing else 0
    return np.sqrt(1 - share + share * square)


def _root(memory: Floats, share: float) -> Floats:
    """Banded Cholesky factor of the covariance of ``e[i] − memory[i] × e[i − 1]``.

    For white noise plus a first-order autoregression, that covariance is tridiagonal.
    """
    diagonal = 1 + (1 - 2 * share) * memory**2
    return linalg.cholesky_banded([diagonal, (share - 1) * np.roll(memory, -1)], lower=True)


def _fit(values: Floats, memory: Floats, share: float) -> tuple[float, float]:
    """The negative log likelihood and the SD of the last column, less its fit by the others."""
    root, steps = _root(memory, share), values - memory[:, None] * np.roll(values, 1, axis=0)
    products = steps.T @ linalg.cho_solve_banded((root, True), steps)
    normal, pull = products[:-1, :-1], products[-1, :-1]
    squares = max(products[-1, -1] - pull @ np.linalg.solve(normal, pull), 0) + _STATED_COUNTS_AS
    count = len(values) - len(pull) + _STATED_COUNTS_AS
    cost = np.log(root[0]).sum() + (np.linalg.slogdet(normal)[1] + count * np.log(squares)) / 2
    return float(cost), float(np.sqrt(squares / count))


def coefficient_draws(
    columns: Floats, prior_sd: Floats, misfit: Floats, errors: Floats, normal: Floats
) -> Floats:
    """Draws of x, given that ``misfit = columns @ x + error``: (coefficient, draw).

    `errors` are draws of the error, and `normal` standard ones for x's prior of mean zero. Only
    the least-squares fit is conditioned on, since weighting by the errors' correlation would lean
    on differences between neighbours. A prior is widened to hold a coefficient beyond it.
    """
    basis, triangle = np.linalg.qr(columns)
    seen, noise, sd = basis.T @ misfit, basis.T @ errors, prior_sd
    covariance = noise @ noise.T / noise.shape[1]

    def gain(sd: Floats) -> Floats:
        spread = (triangle * sd**2) @ triangle.T + covariance
        return np.asarray((triangle * sd**2).T @ np.linalg.pinv(spread, 1e-14, hermitian=True))

    for _ in range(_WIDENINGS):
        sd = np.maximum(prior_sd, np.abs(gain(sd) @ seen))
    before = sd[:, None] * normal
    return before + gain(sd) @ (seen[:, None] - triangle @ before - noise)
