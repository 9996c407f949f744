"""The search for the covariance parameters that make the observations most likely."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import optimize

from airshed_core.arrays import Floats
from airshed_core.errors import listed
from airshed_core.results import Finding

PRIOR_SD = "prior_sd"
_MOST_ITERATIONS = 100
# Halving or doubling a parameter must raise the cost by this, one SD's worth, to pin it down.
_TELLING = 0.5
_NUDGE = 0.02  # of a logarithm, to measure the cost's curvature
_STEEPEST = 3  # doublings of one parameter that may make up for one of another


@dataclass(frozen=True)
class Range:
    low: float
    start: float
    high: float
    is_size: bool = True  # of an error, whose start may be out by orders of magnitude


@dataclass(frozen=True)
class Likeliest:
    values: dict[str, float]
    loose: tuple[str, ...] = ()  # the likelihood hardly minds if these are halved, or doubled
    vanishing: tuple[str, ...] = ()  # or if these are as small as they may be
    converged: bool = True


def likeliest(cost_at: Callable[[dict[str, float]], float], ranges: dict[str, Range]) -> Likeliest:
    """Minimise a negative log likelihood over the logarithms of the parameters in `ranges`."""
    if not ranges:
        return Likeliest({})

    def values(logs: Floats) -> dict[str, float]:
        return dict(zip(ranges, np.exp(logs).tolist(), strict=True))

    def cost(logs: Floats) -> float:
        return cost_at(values(logs))

    low, start, high = np.log(
        [(bounds.low, bounds.start, bounds.high) for bounds in ranges.values()]
    ).T
    start, steps = np.clip(start, low, high), np.eye(len(ranges))
    # Far from its optimum the cost is flat in a parameter, so look along each one first.
    for bounds, step in zip(ranges.values(), steps, strict=True):
        factors = 10.0 ** np.arange(-3, 3.1, 0.5) if bounds.is_size else np.array([1, 0.2, 5])
        start = min((np.clip(start + step * f, low, high) for f in np.log(factors)), key=cost)
    found = optimize.minimize(
        cost,
        start,
        method="L-BFGS-B",
        bounds=optimize.Bounds(low, high),
        options={"eps": 1e-6, "ftol": 1e-11, "gtol": 1e-3, "maxiter": _MOST_ITERATIONS},
    )
    loose, vanishing, converged = [], [], found.nit < _MOST_ITERATIONS

    def rise_along(step: Floats) -> float:
        return float(min(cost(found.x + sign * np.log(2) * step) for sign in (-1, 1)) - found.fun)

    valleys = _valleys(cost, found.x, found.fun) if len(ranges) > 1 else steps
    for name, step, valley in zip(ranges, steps, valleys, strict=True):
        rise = rise_along(step)
        converged &= rise > -_TELLING
        if rise < _TELLING or (len(ranges) > 1 and rise_along(valley) < _TELLING):
            loose.append(name)
            if cost(np.where(step, low, found.x)) - found.fun < _TELLING:
                vanishing.append(name)
    return Likeliest(values(found.x), tuple(loose), tuple(vanishing), bool(converged))


def _valleys(cost: Callable[[Floats], float], best: Floats, least: float) -> Floats:
    """For each parameter, a unit step in it with the steps of the others that best make up for it.

    Two parameters may each seem well known while the other is held, as a long correlation length
    and a large SD do, though the data fix only their ratio.
    """
    steps = _NUDGE * np.eye(len(best))
    up, down = (np.array([cost(best + sign * step) for step in steps]) - least for sign in (1, -1))
    curvature = np.diag(up + down)
    for i, j in combinations(range(len(best)), 2):
        both = cost(best + steps[i] + steps[j]) - least
        curvature[i, j] = curvature[j, i] = both - up[i] - up[j]
    valleys = np.eye(len(best))
    for index, others in enumerate(valleys == 0):
        among = curvature[np.ix_(others, others)]
        valleys[index, others] = -np.linalg.lstsq(among, curvature[others, index])[0]
    return valleys.clip(-_STEEPEST, _STEEPEST)


def search_findings(best: Likeliest, key: str) -> Iterator[Finding]:
    """`key` is the setting that lists the parameters."""
    if PRIOR_SD in best.vanishing:
        yield Finding(
            "warning",
            "The fitted prior SD may as well be zero",
            "The observations show no clear departure from the prior, which does not prove it "
            "right. Formal uncertainties take the fitted SD as exact, and may be far too small. "
            f"Take prior_sd out of {key}, and state it.",
        )
    if not best.converged:
        yield Finding(
            "warning",
            "The fit of the errors did not settle",
            "The likelihood was still rising at the limit of the search. Check the units of the "
            f"errors and of the prior SD, or take some parameters out of {key}.",
        )
    elif best.loose:
        yield Finding(
            "note",
            "The data hardly determine some fitted parameters",
            f"Half or twice the fitted {listed(best.loose)} is about as likely. The uncertainties "
            "take the fitted values as exact, so try fixing others.",
        )
