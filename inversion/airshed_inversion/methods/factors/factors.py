"""What follows from a factor on each category in each period: tables, budgets and maps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from shapely import Geometry

from airshed_core.arrays import Bools, Floats, Ints, ratio
from airshed_core.model import Table
from airshed_inversion.domain import TOTAL
from airshed_inversion.priors.regions import gg_per_year, region_totals
from airshed_inversion.problem import Problem, Response, Solution
from airshed_inversion.results.budgets import budget_rows, joined, spans, verdict
from airshed_inversion.results.tables import BUDGETS, SCALE_FACTORS, EstimateFlag
from airshed_inversion.results.visibility import outside_flags, unseen_flags

_OF_ONE_CATEGORY = int(EstimateFlag.HELD_AT_PRIOR | EstimateFlag.COLLINEAR)


@dataclass(frozen=True)
class Factors:
    """Arrays are (period, category), in the problem's order. `covariance` is of them flattened."""

    scale: Floats
    covariance: sparse.csr_array
    prior_sd: Floats
    kernel: Floats
    flag: Ints
    estimated: Bools  # per period: whether it counts in the mean over all

    def enhancement(self, problem: Problem) -> Floats:
        return np.asarray((self.scale[problem.period] * problem.by_category).sum(axis=1))


def prior_sds(problem: Problem, shares: dict[str, float]) -> Floats:
    return np.tile([float(shares[name]) for name in problem.enhancement], (len(problem.periods), 1))


def factor_tables(problem: Problem, factors: Factors) -> dict[Table, pd.DataFrame]:
    periods, names = problem.periods, list(problem.enhancement)
    negative = np.where(factors.scale < 0, int(EstimateFlag.NEGATIVE), 0)
    rows = {
        "period": np.repeat(periods.labels, len(names)),
        "category": names * len(periods),
        "scale": factors.scale.ravel(),
        "uncertainty": np.sqrt(factors.covariance.diagonal()),
        "averaging_kernel": factors.kernel.ravel(),
        "start": np.repeat(periods.start, len(names)),
        "end": np.repeat(periods.end, len(names)),
        **verdict((factors.flag | negative).ravel()),
    }
    return {SCALE_FACTORS: pd.DataFrame(rows), BUDGETS: _budgets(problem, factors)}


def factor_maps(problem: Problem, factors: Factors) -> dict[str, Floats]:
    """The sum of the categories that have maps, on the footprints' grid."""
    if problem.sensitivities is None or not problem.priors:
        return {}
    mesh, periods, names = problem.sensitivities.mesh, problem.periods, list(problem.enhancement)
    columns = np.array([names.index(name) for name in problem.priors])
    moved = [prior.on(mesh) for prior in problem.priors.values()]
    prior, posterior, sd, reduction = np.empty((4, len(periods), mesh.size))
    for index, (start, end) in enumerate(zip(periods.start, periods.end, strict=True)):
        flux = np.array([flux_map.mean(start, end).ravel() for flux_map in moved])
        unknowns = index * len(names) + columns
        covariance = factors.covariance[unknowns][:, unknowns].toarray()
        prior[index], posterior[index] = flux.sum(axis=0), factors.scale[index, columns] @ flux
        sd[index] = np.sqrt(np.maximum((flux * (covariance @ flux)).sum(axis=0), 0))
        before = np.sqrt(factors.prior_sd[index, columns] ** 2 @ flux**2)
        reduction[index] = np.clip(np.nan_to_num(1 - ratio(sd[index], before)), 0, 1)
    maps = {
        "prior_flux": prior,
        "posterior_flux": posterior,
        "flux_uncertainty": sd,
        "error_reduction": reduction,
    }
    return {name: values.reshape(-1, *mesh.shape) for name, values in maps.items()}


def factor_response(
    problem: Problem, factors: Factors, change: Callable[[Floats], Floats]
) -> Response:
    """`change` gives what more excess adds to the factors: (period × category, case)."""

    def of_tables(excess: Floats) -> dict[Table, Floats]:
        moved = change(excess)
        budgets = [weights @ moved for *_, weights in _sums(problem, factors)]
        in_gg_yr = np.vstack([moved[:0], *budgets]) * gg_per_year(problem.gas)
        return {SCALE_FACTORS: moved, BUDGETS: in_gg_yr}

    return Response(of_tables, factors.estimated)


def run_forward(problem: Problem, prior_sd_shares: dict[str, float]) -> Solution:
    prior_sd = prior_sds(problem, prior_sd_shares)
    factors = Factors(
        scale=np.ones(prior_sd.shape),
        covariance=sparse.diags_array(prior_sd.ravel() ** 2, format="csr"),
        prior_sd=prior_sd,
        kernel=np.zeros(prior_sd.shape),
        flag=np.full(prior_sd.shape, int(EstimateFlag.PRIOR_ONLY)),
        estimated=np.ones(len(prior_sd), bool),
    )
    return Solution(
        enhancement=factors.enhancement(problem),
        background_change=np.zeros(len(problem.period)),
        error_sd=problem.error_sd,
        tables=factor_tables(problem, factors),
        maps=factor_maps(problem, factors),
        methods=("The inventory was run forward as given. Nothing was solved for.",),
    )


def _sums(problem: Problem, factors: Factors) -> Iterator[tuple[str, str, Ints, sparse.csr_array]]:
    """Each budget's region, category, factors' flags by period, and weights: (span, unknown)."""
    names, over = list(problem.enhancement), spans(problem, factors.estimated)
    parts = {name: np.array(names) == name for name in names if name in problem.priors}
    if not parts:
        return
    parts[TOTAL] = np.any(list(parts.values()), axis=0)
    in_span = sparse.kron(over.weights, np.ones((1, len(names))), format="csr")
    for region, geometry in problem.regions.items():
        totals = _prior_totals(problem, geometry)
        for category, counted in parts.items():
            flag = _flag_of_total(factors, totals) if category == TOTAL else factors.flag @ counted
            yield region, category, flag, in_span @ sparse.diags_array((totals * counted).ravel())


def _budgets(problem: Problem, factors: Factors) -> pd.DataFrame:
    over, unseen, rows = spans(problem, factors.estimated), unseen_flags(problem), []
    outside = {region: outside_flags(problem, region) for region in problem.regions}
    for region, category, flag, weights in _sums(problem, factors):
        variance = weights.multiply(weights @ factors.covariance).sum(axis=1)
        rows.append(
            budget_rows(
                problem,
                over,
                region,
                category,
                prior=weights.sum(axis=1),
                posterior=weights @ factors.scale.ravel(),
                sd=np.sqrt(np.maximum(variance, 0)),
                prior_sd=np.sqrt(weights.power(2) @ factors.prior_sd.ravel() ** 2),
                flag=over.flags(flag | unseen[region] | outside[region][category]),
            )
        )
    return joined(rows, problem.gas)


def _prior_totals(problem: Problem, geometry: Geometry) -> Floats:
    """(period, category), and zero for a category with no map. [µmol s⁻¹]"""
    names = list(problem.enhancement)
    totals = np.zeros((len(problem.periods), len(names)))
    for name, prior in problem.priors.items():
        totals[:, names.index(name)] = region_totals(prior, geometry, problem.periods)
    return totals


def _flag_of_total(factors: Factors, totals: Floats) -> Ints:
    """What all categories share, and NOT_SEEN if most of the emission is from unseen ones."""
    shared = np.bitwise_and.reduce(factors.flag, axis=1) & ~_OF_ONE_CATEGORY
    unseen = np.abs(totals) * (factors.flag & int(EstimateFlag.NOT_SEEN) != 0)
    mostly = unseen.sum(axis=1) > np.abs(totals).sum(axis=1) / 2
    return np.asarray(shared | np.where(mostly, int(EstimateFlag.NOT_SEEN), 0))
