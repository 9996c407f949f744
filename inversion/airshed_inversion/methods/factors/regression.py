"""The whole inventory scaled by a straight line through observed and modelled enhancements."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from airshed_core.arrays import Floats
from airshed_core.errors import listed
from airshed_core.results import Finding
from airshed_inversion.methods.factors.factors import (
    Factors,
    factor_maps,
    factor_response,
    factor_tables,
    prior_sds,
)
from airshed_inversion.problem import Problem, Solution
from airshed_inversion.results.budgets import period_flags, verdict
from airshed_inversion.results.findings import inherited_findings
from airshed_inversion.results.tables import REGRESSION, EstimateFlag

LOW_R = 0.7
_LEAST_POINTS = 3
_LEAST_SHARE = 0.1  # of the largest category's enhancement; a smaller one only inherits the slope
_METHOD = (
    "In each period the observed enhancement was regressed on the inventory's by the reduced "
    "major axis. The slope scales every category, and the intercept corrects the background."
)


@dataclass(frozen=True)
class Axis:
    slope: float = np.nan
    slope_uncertainty: float = np.nan
    intercept: float = np.nan
    intercept_uncertainty: float = np.nan
    r: float = np.nan
    ordinary_slope: float = np.nan
    ordinary_slope_uncertainty: float = np.nan


def reduced_major_axis(modelled: Floats, observed: Floats) -> Axis:
    """``slope = sign(r) SD(observed) / SD(modelled)``, through the means. NaN if there is no line.

    The slope's variance is ``slope² (1 − r²) / (n − 2)``. Points are in order of time, and
    variances grow by ``(1 + ρ) / (1 − ρ)`` for the persistence ρ from one point to the next.
    """
    count = len(modelled)
    if count < _LEAST_POINTS or _level(modelled) or _level(observed):
        return Axis()
    across, above = modelled - modelled.mean(), observed - observed.mean()
    size = above.std() / across.std()
    r = float(np.clip(across @ above / (count * across.std() * above.std()), -1, 1))
    slope = float(np.copysign(size, r))
    persistence = _persistence(above - r * size * across)
    of_slope = _inflation(persistence * _persistence(across), count)
    slope_sd = float(size * np.sqrt((1 - r**2) / (count - 2) * of_slope))
    of_mean = (above - slope * across).var() / (count - 2) * _inflation(persistence, count)
    return Axis(
        slope=slope,
        slope_uncertainty=slope_sd,
        intercept=float(observed.mean() - slope * modelled.mean()),
        intercept_uncertainty=float(np.sqrt(of_mean + (modelled.mean() * slope_sd) ** 2)),
        r=r,
        ordinary_slope=float(r * size),
        ordinary_slope_uncertainty=slope_sd,
    )


def _level(values: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-9 * np.abs(values).max())


def _persistence(values: Floats) -> float:
    return max(float(values[1:] @ values[:-1] / (values @ values)), 0) if values.any() else 0


def _inflation(persistence: float, count: int) -> float:
    return min((1 + persistence) / (1 - persistence), count)


def regress_periods(problem: Problem, prior_sd_shares: dict[str, float]) -> Solution:
    """A period with no line keeps its prior, and is flagged."""
    periods, modelled = problem.periods, problem.by_category.sum(axis=1)
    # Neighbours in this order share an inlet, so that their persistence means something.
    seen = problem.observations
    inlet = np.where(seen["moving"], 0, seen["height_m"].fillna(0))
    order = np.lexsort((inlet, pd.factorize(seen["site"])[0], problem.period))
    order = order[problem.fitted[order]]
    counts = np.bincount(problem.period[order], minlength=len(periods))
    groups = np.split(order, np.cumsum(counts)[:-1])
    lines = pd.DataFrame(
        [asdict(reduced_major_axis(modelled[g], problem.excess[g])) for g in groups]
    )
    slope, r = lines["slope"].to_numpy(), lines["r"].to_numpy()
    found = np.isfinite(slope)
    flag = (
        period_flags(problem)
        | int(EstimateFlag.NO_LINE) * (~found & (counts > 0))
        | int(EstimateFlag.LOW_CORRELATION) * (r < LOW_R)
        # Only of CO2 can the land take up what the inventory has it emit.
        | int(EstimateFlag.NO_EVIDENCE) * ((r < 0) & (problem.gas.name != "co2"))
    )
    signal = np.array([np.abs(problem.by_category[g]).sum(axis=0) for g in groups])
    unseen = signal < _LEAST_SHARE * signal.max(axis=1, keepdims=True)
    prior_sd = prior_sds(problem, prior_sd_shares)
    ones = np.ones(prior_sd.shape[1])
    variance = sparse.diags_array(lines["slope_uncertainty"].fillna(0).to_numpy() ** 2)
    unsolved = sparse.diags_array((prior_sd**2 * ~found[:, None]).ravel())
    factors = Factors(
        scale=np.outer(np.where(found, slope, 1), ones),
        covariance=sparse.csr_array(sparse.kron(variance, np.outer(ones, ones)) + unsolved),
        prior_sd=prior_sd,
        kernel=np.full(prior_sd.shape, np.nan),
        flag=flag[:, None] | int(EstimateFlag.NOT_SEEN) * unseen,
        estimated=found,
    )
    lines = lines.assign(period=periods.labels, start=periods.start, end=periods.end, n=counts)
    negative = int(EstimateFlag.NEGATIVE) * (slope < 0)
    lines = lines.assign(unit=problem.gas.unit, **verdict(flag | negative))
    maps = factor_maps(problem, factors)

    def change(excess: Floats) -> Floats:
        """Of the ordinary slope, so that the major axis's excess over it counts as an error."""
        slopes, row = np.zeros((len(periods), excess.shape[1])), np.cumsum(problem.fitted) - 1
        for period in np.flatnonzero(found):
            across = modelled[groups[period]] - modelled[groups[period]].mean()
            slopes[period] = across @ excess[row[groups[period]]] / (across @ across)
        return np.repeat(slopes, len(ones), axis=0)

    return Solution(
        enhancement=factors.enhancement(problem),
        background_change=lines["intercept"].fillna(0).to_numpy()[problem.period],
        error_sd=problem.error_sd,
        tables=factor_tables(problem, factors) | {REGRESSION: lines},
        maps=maps,
        findings=(*_findings(lines), *inherited_findings(problem, maps)),
        methods=(_METHOD,),
        response=factor_response(problem, factors, change),
    )


def _findings(lines: pd.DataFrame) -> list[Finding]:
    found = []
    if len(weak := lines[lines["r"] < LOW_R]):
        named = listed(f"{p} (r = {r:.2f})" for p, r in zip(weak["period"], weak["r"], strict=True))
        detail = (
            f"The correlation is low in {named}. If the scatter is in the observations, the slope "
            "is too large by 1/r, which widens the factors' uncertainty. Compare the ordinary "
            "slope in regression.csv."
        )
        found.append(Finding("warning", "The model follows the observations poorly", detail))
    if len(none := lines[lines["flag"] & int(EstimateFlag.NO_LINE) != 0]):
        detail = (
            f"There is no line for {listed(none['period'])}: it takes three observations, and "
            "both they and the model must vary. Those rows hold the prior and are not usable."
        )
        found.append(Finding("warning", "Some periods have no regression", detail))
    return found
