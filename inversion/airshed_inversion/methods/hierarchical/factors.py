"""Lognormal factors under a Gaussian likelihood, by expectation propagation (Minka 2001).

Each lognormal prior is replaced by the Gaussian that gives its factor the same posterior mean and
variance. The rest of the inversion is then linear.
"""

from dataclasses import dataclass

import numpy as np

from airshed_core.arrays import Bools, Floats

_ROUNDS, _DAMPING, _SETTLED_SD = 30, 0.7, 1e-3
_LEAST_PRECISION = 1e-4  # of a stand-in, as a share of the posterior's
_LEAST_SPARE = 20  # rows beyond the unknowns
_ALONG_PRIOR, _ALONG_DATA = np.linspace(0, 1, 240), np.linspace(-7, 7, 80)


@dataclass(frozen=True)
class StandIns:
    """Gaussian priors, ``exp(pull × factor − precision × factor² / 2)``."""

    precision: Floats
    pull: Floats

    def posterior(self, normal: Floats, pull: Floats) -> tuple[Floats, Floats]:
        """Mean and covariance, given ``Kᵀ R⁻¹ K`` and ``Kᵀ R⁻¹ y``."""
        whole = normal + np.diag(self.precision)
        unit = np.outer(*[np.diag(whole) ** -0.5] * 2)
        covariance = np.linalg.inv(whole * unit) * unit
        return covariance @ (pull + self.pull), covariance


def matched(
    start: StandIns,
    normal: Floats,
    pull: Floats,
    sd: Floats,
    positive: Bools,
    centre: Floats | float = 1,
) -> StandIns:
    """Priors are `centre` times a lognormal of mean 1 and this `sd`, or else as in `start`."""
    unit = (centre * np.ones(len(sd)))[positive]
    found = StandIns(start.precision.copy(), start.pull.copy())
    for _ in range(_ROUNDS if positive.any() else 0):
        mean, covariance = found.posterior(normal, pull)
        mean, variance = mean[positive], np.diag(covariance)[positive]
        # What the data and the other factors say of each
        said = np.maximum(1 / variance - found.precision[positive], 1e-12 / variance)
        said_pull = mean / variance - found.pull[positive]
        true_mean, true_variance = _moments(said * unit**2, said_pull * unit, sd[positive])
        true_mean, true_variance = true_mean * unit, true_variance * unit**2
        precision = np.maximum(1 / true_variance - said, _LEAST_PRECISION / true_variance)
        new_pull = true_mean * (precision + said) - said_pull
        found.precision[positive] += _DAMPING * (precision - found.precision[positive])
        found.pull[positive] += _DAMPING * (new_pull - found.pull[positive])
        moved = np.abs(true_mean - mean) + np.abs((precision + said) ** -0.5 - variance**0.5)
        if (moved < _SETTLED_SD * variance**0.5).all():
            break
    return found


def straight_fit(columns: Floats, excess: Floats, inlet: Floats) -> tuple[Floats, Floats]:
    """Each column's slope, and that less 3 SD, in a fit with a constant for each inlet."""
    design = np.column_stack([columns, inlet[:, None] == np.unique(inlet)])
    if len(excess) < design.shape[1] + _LEAST_SPARE:
        return np.zeros(columns.shape[1]), np.zeros(columns.shape[1])
    gain = np.linalg.pinv(design)
    terms = (gain * (excess - design @ (gain @ excess)))[:, np.argsort(inlet, kind="stable")]
    variance = (terms**2).sum(axis=1) + 1e-300
    memory = np.clip((terms[:, 1:] * terms[:, :-1]).sum(axis=1) / variance, 0, 0.95)
    least = gain @ excess - 3 * np.sqrt(variance * (1 + memory) / (1 - memory))
    return (gain @ excess)[: columns.shape[1]], least[: columns.shape[1]]


def _moments(precision: Floats, pull: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Of a lognormal times a Gaussian, on points that resolve whichever is narrower."""
    precision, pull, spread = precision[:, None], pull[:, None], np.log1p(sd[:, None] ** 2)
    low, high = -spread / 2 - 10 * spread**0.5, 1.5 * spread + 7 * spread**0.5
    near_data = pull / precision + _ALONG_DATA / precision**0.5
    near_data = np.log(np.clip(near_data, 1e-3 * np.exp(low), None))
    logs = np.sort(np.hstack([low + (high - low) * _ALONG_PRIOR, near_data]), axis=1)
    factor = np.exp(logs)
    density = factor * (pull - precision * factor / 2) - (logs + spread / 2) ** 2 / (2 * spread)
    weight = np.exp(density - density.max(axis=1, keepdims=True)) * np.gradient(logs, axis=1)
    weight /= weight.sum(axis=1, keepdims=True)
    mean = (weight * factor).sum(axis=1)
    variance = (weight * (factor - mean[:, None]) ** 2).sum(axis=1)
    return mean, np.maximum(variance, (1e-7 * mean) ** 2)
