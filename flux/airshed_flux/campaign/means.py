"""A site's mean emission, from visits whose errors partly repeat."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from airshed_core.arrays import Floats

# Assumed: two methods share the wind probe and the site's lie, but not how they extrapolate.
_BETWEEN_METHODS = 0.5
_FALSE_ALARMS = 0.02
_ROUNDS = 20
ENOUGH_FLIGHTS = 5  # to show how much a site varies


@dataclass(frozen=True)
class Mean:
    """In the unit of the rates."""

    rate: float
    random: float
    systematic: float
    variation: float  # SD between flights, beyond the errors. NaN for one flight
    varies: bool
    weights: Floats

    @property
    def uncertainty(self) -> float:
        return float(np.hypot(self.random, self.systematic))


def site_mean(
    rates: Floats,
    *,
    random: Floats,
    of_flight: Floats,
    systematic: Floats,
    flights: np.ndarray,
    methods: np.ndarray,
) -> Mean:
    """The mean of each flight's visits, and then of the flights.

    `of_flight` is the part of `random` that the visits of one flight share. `systematic` errors
    repeat in every visit by one method.

    Notes
    -----
    A random-effects mean. The variance τ² that the errors leave unexplained is found by the method
    of moments, for correlated errors. It enters the weights, so that a site which varies gets a
    plain mean, and the uncertainty, where it is widened by ``1 + 1/(n − 1)`` since few visits
    show it poorly. Few flights may also agree by chance, so their τ² is at least ``1/(n − 1)`` of
    their own random variance.
    """
    repeating = np.outer(systematic, systematic)
    repeating *= np.where(methods[:, None] == methods, 1, _BETWEEN_METHODS)
    errors = repeating + np.outer(of_flight, of_flight) * (flights[:, None] == flights)
    errors += np.diag(random**2 - of_flight**2)
    members = np.unique(flights)[:, None] == flights
    to_flights, unexplained = np.zeros(members.shape), np.zeros(len(members))
    for at, own in enumerate(members):
        own_errors = errors[np.ix_(own, own)]
        # Within hours a site is taken to be steady, unless its visits clearly differ.
        may_vary = _differ(rates[own], own_errors)
        to_flights[at, own], _, unexplained[at] = _pooled(rates[own], own_errors, may_vary=may_vary)
    by_flight = to_flights @ errors @ to_flights.T + np.diag(unexplained)
    shares, variation, more = _pooled(to_flights @ rates, by_flight, may_vary=True)
    weights = shares @ to_flights
    rate, repeated = weights @ rates, weights @ repeating @ weights
    random_variance = max(shares @ by_flight @ shares - repeated, 0)
    if 1 < len(members) < ENOUGH_FLIGHTS:
        more = max(more, random_variance / (len(members) - 1))
    return Mean(
        float(rate),
        float(np.sqrt(random_variance + more)),
        float(np.sqrt(repeated)),
        variation if len(members) > 1 else np.nan,
        _differ(rates, np.diag(errors.diagonal())),
        weights,
    )


def _differ(values: Floats, errors: Floats) -> bool:
    """By the χ² of their differences. `errors` is a covariance."""
    steps = np.diff(np.eye(len(values)), axis=0)
    misfit = (
        steps @ values @ np.linalg.pinv(steps @ errors @ steps.T, hermitian=True) @ steps @ values
    )
    return bool(len(steps) and misfit > chdtri(len(steps), _FALSE_ALARMS))


def _pooled(values: Floats, errors: Floats, *, may_vary: bool) -> tuple[Floats, float, float]:
    """The weights, τ, and the variance that τ adds to the mean. `errors` is a covariance."""
    count = len(values)
    weights, variance = np.full(count, 1 / count), 0.0
    if count == 1:
        return weights, 0.0, 0.0
    sd = np.sqrt(errors.diagonal()) + 1e-15
    for _ in range(_ROUNDS):
        spread = np.diag(weights) - np.outer(weights, weights)
        excess = values @ spread @ values - np.sum(spread * errors)
        variance = max(excess / max(spread.trace(), 1e-12), 0) * may_vary
        # Errors grow with the rate, so as they stand they would favour the visits that read low.
        at_mean = sd * np.clip((abs(weights @ values) + sd) / (np.abs(values) + sd), 0.5, 2)
        precision = 1 / (at_mean**2 + variance)
        weights = (weights + precision / precision.sum()) / 2
    widening = 1 + 1 / (count - 1)
    return weights, float(np.sqrt(variance)), float(variance * widening**2 * (weights @ weights))
