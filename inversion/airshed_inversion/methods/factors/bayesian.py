"""The scale-factor method: one solve for every period, category and background term."""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import sparse

from airshed_core.arrays import Bools, Floats, ratio
from airshed_core.errors import listed
from airshed_core.results import Finding
from airshed_inversion.methods.factors.factors import (
    Factors,
    factor_maps,
    factor_response,
    factor_tables,
    prior_sds,
)
from airshed_inversion.methods.factors.solver import (
    Estimate,
    Evidence,
    estimate,
    likelihood_cost,
    require_size,
    weigh,
    weighted_by,
)
from airshed_inversion.methods.likelihood import PRIOR_SD, Range, likeliest, search_findings
from airshed_inversion.problem import Problem, Solution
from airshed_inversion.results.budgets import observed_periods, period_flags, verdict
from airshed_inversion.results.findings import inherited_findings
from airshed_inversion.results.tables import BACKGROUNDS, CORRELATIONS, EstimateFlag
from airshed_inversion.settings.methods import ScaleFactors

UNSEEN_KERNEL = 0.2
COLLINEAR_COSINE, COLLINEAR_CORRELATION = 0.99, 0.9
_LISTED_CORRELATION = 0.1
_MOST_LISTED = 200_000
_FIT_RANGE = 1e3  # a fitted value stays within this factor of its first guess


def invert_factors(
    problem: Problem,
    prior_sd_shares: dict[str, float],
    settings: ScaleFactors,
    *,
    stated_model_error: float = 0,
) -> Solution:
    """A fitted model error takes the place of `stated_model_error` in the problem's errors."""
    terms, shares = problem.background_terms, prior_sds(problem, prior_sd_shares)
    require_size(shares.size + len(terms.names))
    stated_sd = np.concatenate([shares.ravel(), terms.prior_sd])
    is_factor = np.arange(len(stated_sd)) < shares.size
    used = np.flatnonzero(problem.fitted)
    jacobian = _jacobian(problem)[used]
    misfit = (problem.excess - problem.by_category.sum(axis=1))[used]
    errors = problem.error_covariance[used][:, used]

    def error_sd(model_error: float) -> Floats:
        return np.sqrt(np.maximum(problem.error_sd**2 - stated_model_error**2, 0) + model_error**2)

    @lru_cache(maxsize=1)
    def evidence_with(model_error: float) -> Evidence:
        return weigh(jacobian, misfit, errors_with(model_error))

    def errors_with(model_error: float) -> sparse.csr_array:
        growth = sparse.diags_array((error_sd(model_error) / problem.error_sd)[used])
        return sparse.csr_array(growth @ errors @ growth)

    def prior_sd_with(factor: float) -> Floats:
        return np.where(is_factor, factor, 1) * stated_sd

    def cost(values: dict[str, float]) -> float:
        evidence = evidence_with(values.get("model_error", stated_model_error))
        return likelihood_cost(evidence, prior_sd_with(values.get(PRIOR_SD, 1)))

    ranges = {}
    if "model_error" in settings.fit:
        guess = float(np.sqrt(np.mean(misfit**2))) or float(problem.error_sd.mean())
        ranges["model_error"] = Range(guess / _FIT_RANGE, guess, guess * _FIT_RANGE)
    if PRIOR_SD in settings.fit and shares.any():
        ranges[PRIOR_SD] = Range(1 / _FIT_RANGE, 1, _FIT_RANGE)
    best = likeliest(cost, ranges)
    named = {"model_error": f"model_error_{problem.gas.unit}", PRIOR_SD: "prior_sd_factor"}
    statistics = {named[name]: value for name, value in best.values.items()}
    if ranges:
        statistics["likelihood_cost"] = cost(best.values)

    model_error = best.values.get("model_error", stated_model_error)
    evidence, prior_sd = evidence_with(model_error), prior_sd_with(best.values.get(PRIOR_SD, 1))
    hold_below = np.where(is_factor, settings.hold_below_kernel, 0)
    solved = estimate(evidence, prior_sd, hold_below)
    pairs = _collinear(evidence, solved, prior_sd, shares.shape)
    factors = _factors(problem, solved, prior_sd[is_factor].reshape(shares.shape), pairs)
    tables = factor_tables(problem, factors) | {CORRELATIONS: _correlations(problem, solved)}
    if terms.names:
        tables[BACKGROUNDS] = _backgrounds(problem, solved, ~is_factor)
    statistics["reduced_chi2"] = solved.cost / len(used)
    statistics |= {"degrees_of_freedom": solved.degrees_of_freedom, "cost": solved.cost / 2}
    maps = factor_maps(problem, factors)
    findings = _findings(problem, factors, pairs) + inherited_findings(problem, maps)
    findings += search_findings(best, "scale_factors.fit")

    def change(excess: Floats) -> Floats:
        return solved.gain[is_factor] @ (jacobian.T @ weighted_by(errors_with(model_error), excess))

    return Solution(
        enhancement=factors.enhancement(problem),
        background_change=terms.matrix @ solved.change[~is_factor],
        error_sd=error_sd(model_error),
        tables=tables,
        statistics=statistics,
        maps=maps,
        findings=tuple(findings),
        methods=_methods(settings, bool(terms.names)),
        response=factor_response(problem, factors, change),
    )


def _jacobian(problem: Problem) -> sparse.csr_array:
    values = problem.by_category
    rows, count = values.shape
    columns = problem.period[:, None] * count + np.arange(count)
    factors = sparse.csr_array(
        (values.ravel(), columns.ravel(), np.arange(rows + 1) * count),
        shape=(rows, len(problem.periods) * count),
    )
    return sparse.hstack([factors, sparse.csr_array(problem.background_terms.matrix)], format="csr")


def _normalised(matrix: Floats) -> Floats:
    size = np.sqrt(np.diag(matrix))
    return ratio(matrix, np.outer(size, size))


def _collinear(
    evidence: Evidence, solved: Estimate, prior_sd: Floats, shape: tuple[int, ...]
) -> Bools:
    """(period, category, category): whether the data cannot tell the two apart."""
    pairs = np.zeros((*shape, shape[1]), bool)
    for period in range(shape[0]):
        block = slice(period * shape[1], (period + 1) * shape[1])
        alike = np.abs(_normalised(evidence.normal[block, block])) > COLLINEAR_COSINE
        alike |= np.abs(_normalised(solved.covariance[block, block])) > COLLINEAR_CORRELATION
        free = (prior_sd[block] > 0) & ~solved.held[block]
        pairs[period] = alike & np.outer(free, free) & ~np.eye(shape[1], dtype=bool)
    return pairs


def _factors(problem: Problem, solved: Estimate, prior_sd: Floats, pairs: Bools) -> Factors:
    count, shape = prior_sd.size, prior_sd.shape
    kernel, observed = solved.kernel[:count].reshape(shape), observed_periods(problem)
    flag = (
        int(EstimateFlag.HELD_AT_PRIOR) * solved.held[:count].reshape(shape)
        | int(EstimateFlag.NOT_SEEN) * ((kernel < UNSEEN_KERNEL) & (prior_sd > 0))
        | int(EstimateFlag.COLLINEAR) * pairs.any(axis=2)
        | int(EstimateFlag.PRIOR_ONLY) * (prior_sd == 0)
    )
    return Factors(
        scale=1 + solved.change[:count].reshape(shape),
        covariance=sparse.csr_array(solved.covariance[:count, :count]),
        prior_sd=prior_sd,
        kernel=kernel,
        flag=np.where(observed[:, None], flag, period_flags(problem)[:, None]),
        estimated=observed,
    )


def _backgrounds(problem: Problem, solved: Estimate, is_term: Bools) -> pd.DataFrame:
    terms = problem.background_terms
    flag = int(EstimateFlag.NOT_SEEN) * (solved.kernel[is_term] < UNSEEN_KERNEL)
    observed = terms.matrix[problem.fitted].any(axis=0)
    rows = {
        "period": terms.periods,
        "term": terms.names,
        "value": terms.neutral + solved.change[is_term],
        "uncertainty": solved.sd[is_term],
        **verdict(np.where(observed, flag, int(EstimateFlag.NO_OBSERVATIONS))),
    }
    return pd.DataFrame(rows)


def _correlations(problem: Problem, solved: Estimate) -> pd.DataFrame:
    terms, names = problem.background_terms, list(problem.enhancement)
    period = np.array([*np.repeat(problem.periods.labels, len(names)), *terms.periods])
    name = np.array(names * len(problem.periods) + list(terms.names))
    code = np.unique(period, return_inverse=True)[1]
    correlation = _normalised(solved.covariance)
    rank = np.triu(np.nan_to_num(np.abs(correlation) + (code[:, None] == code)), 1)
    first, second = np.nonzero(rank > _LISTED_CORRELATION)
    kept = np.sort(np.argsort(-rank[first, second], kind="stable")[:_MOST_LISTED])
    first, second = first[kept], second[kept]
    rows = {
        "period": period[first],
        "category": name[first],
        "other_period": period[second],
        "other_category": name[second],
        "correlation": correlation[first, second],
    }
    return pd.DataFrame(rows)


def _findings(problem: Problem, factors: Factors, pairs: Bools) -> list[Finding]:
    names, found = list(problem.enhancement), []

    def described(name: str, periods: Bools) -> str:
        every = int(factors.estimated.sum())
        return name if every == 1 else f"{name} ({periods.sum()} of {every} periods)"

    def having(flag: EstimateFlag, but: int = 0) -> str:
        has = factors.flag & (int(flag) | but) == int(flag)
        return listed(
            described(n, periods) for n, periods in zip(names, has.T, strict=True) if periods.any()
        )

    if pairs.any():
        alike = listed(
            described(f"{names[one]} and {names[other]}", pairs[:, one, other])
            for one, other in np.argwhere(np.triu(pairs.any(axis=0)))
        )
        detail = (
            f"These are nearly collinear, giving almost the same signal: {alike}. How each pair "
            "is split comes mostly from the prior. Report their sum, or make them one category."
        )
        found.append(Finding("warning", "The data cannot separate some sources", detail))
    if held := having(EstimateFlag.HELD_AT_PRIOR):
        detail = (
            f"The averaging kernel was tiny for {held}. The second solve kept these in the model "
            "at their prior, with the prior's uncertainty."
        )
        found.append(Finding("warning", "Some sources were held at their prior", detail))
    if unseen := having(EstimateFlag.NOT_SEEN, but=int(EstimateFlag.HELD_AT_PRIOR)):
        detail = (
            f"The averaging kernel is under {UNSEEN_KERNEL} for {unseen}, so these factors are "
            "mostly the prior. A value near 1 does not confirm the inventory."
        )
        found.append(Finding("warning", "The data hardly see some sources", detail))
    return found


def _methods(settings: ScaleFactors, with_background: bool) -> tuple[str, ...]:
    also = ", together with corrections of the background" if with_background else ""
    sentences = [
        f"A factor for each category and period came from one Gaussian Bayesian solve{also}. "
        "Budgets carry the full posterior covariance."
    ]
    if settings.hold_below_kernel:
        sentences.append(
            f"Factors with an averaging kernel under {settings.hold_below_kernel:g} were held at "
            "their prior in a second solve."
        )
    if settings.fit:
        words = {"model_error": "the model error", "prior_sd": "the prior's SD"}
        fitted = " and ".join(words[name] for name in dict.fromkeys(settings.fit))
        sentences.append(f"Maximum likelihood gave {fitted}.")
    return tuple(sentences)
