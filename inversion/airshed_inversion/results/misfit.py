"""What a solution leaves unexplained, and when that refutes it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from airshed_core.arrays import Floats
from airshed_inversion.observations.errors import inlets
from airshed_inversion.problem import Problem, Solution
from airshed_inversion.results.skill import chi2_excess

MOST_CHI2 = 10  # errors three times too small: the weights of prior and data then mean nothing
_FEWEST_ROWS, _CHANCE_SDS = 20, 3
_NEXT_TO_NOTHING = 0.1  # of the slope that the observations ask for


@dataclass(frozen=True)
class PoorFit:
    chi2: float
    left: float  # the misfit that follows the enhancement, as a share of it: a tight prior's doing

    def variance(self, value: Floats, formal_sd: Floats) -> Floats:
        """With the errors as the misfit shows them (Birge's ratio)."""
        return formal_sd**2 * self.chi2 + (self.left * value) ** 2

    @property
    def rejects(self) -> bool:
        return self.chi2 > MOST_CHI2 or self.left > 1


def poor_fit(problem: Problem, solution: Solution) -> PoorFit | None:
    chi2, fitted = solution.statistics.get("reduced_chi2", np.nan), problem.fitted
    if chi2_excess(chi2, int(fitted.sum())) <= 0:
        return None
    modelled = solution.enhancement[fitted]
    misfit = (problem.excess - solution.background_change)[fitted] - modelled
    return PoorFit(chi2, abs(float(misfit @ modelled)) / max(float(modelled @ modelled), 1e-300))


def refuted_periods(problem: Problem, solution: Solution) -> dict[str, str]:
    """Each period in which the background took up what no emission can explain, and why."""
    columns = {
        "observed": problem.observations["observed"].to_numpy(),
        "excess": problem.excess,
        "prior": problem.by_category.sum(axis=1),
        "found": solution.enhancement,
    }
    rows = pd.DataFrame(columns)[problem.fitted]
    period, inlet = problem.period[problem.fitted], inlets(problem.observations)[problem.fitted]
    rows -= rows.groupby([period, inlet]).transform("median")
    refuted = {}
    for at, own in rows.groupby(period).indices.items():
        observed, excess, prior, found = rows.iloc[own].to_numpy().T
        label = problem.periods.labels[int(str(at))]
        if len(own) < _FEWEST_ROWS or not prior.any():
            continue
        if not observed.any():
            refuted[label] = "the observations never change, so nothing is usable."
        elif solution.response is None and _is_pinned(excess, prior, found):
            refuted[label] = (
                "they fall where the inventory would raise them, which no source can do, so "
                "nothing is usable. If the land takes the gas up, add a category that is a sink."
            )
    return refuted


def _is_pinned(excess: Floats, prior: Floats, found: Floats) -> bool:
    """Whether the data ask for the prior's opposite, and the estimate has stopped at zero."""
    prior = prior - prior.mean()
    slope = excess @ prior / (prior @ prior)
    terms = (excess - excess.mean() - slope * prior) * prior / (prior @ prior)
    memory = np.clip(terms[1:] @ terms[:-1] / (terms @ terms or 1), 0, 0.95)
    sd = np.sqrt(terms @ terms * (1 + memory) / (1 - memory))
    asked = -slope * prior.std()
    return bool(slope < -_CHANCE_SDS * sd and found.std() < _NEXT_TO_NOTHING * asked)
