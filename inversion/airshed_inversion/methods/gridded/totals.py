"""A gridded posterior as rows of tables: budgets by region, scale factors and further terms."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from airshed_core.arrays import Floats, ratio
from airshed_core.model import Table
from airshed_inversion.domain import DOMAIN, TOTAL
from airshed_inversion.methods.gridded.operators import batches
from airshed_inversion.methods.gridded.posterior import Posterior
from airshed_inversion.methods.gridded.tables import DRIFT
from airshed_inversion.methods.gridded.unknowns import Unknowns
from airshed_inversion.priors.regions import (
    WHOLLY_COVERED,
    cell_shares,
    covered_share,
    gg_per_year,
    region_totals,
)
from airshed_inversion.problem import Problem, Response
from airshed_inversion.results.budgets import Spans, budget_rows, period_flags, spans, verdict
from airshed_inversion.results.tables import BACKGROUNDS, BUDGETS, SCALE_FACTORS, EstimateFlag
from airshed_inversion.results.visibility import outside_flags

UNASSIGNED = "unassigned"  # the category of a correction where no category emits
LEAST_EXPLAINED = 0.05  # of the prior variance


@dataclass(frozen=True)
class Estimate:
    """`field` and `terms` are the posterior's mean, or the constrained optimum."""

    unknowns: Unknowns
    posterior: Posterior
    field: Floats
    terms: Floats


@dataclass(frozen=True)
class _Sum:
    """A budget per span: ``base + on_field @ field + on_terms @ terms``. [µmol s⁻¹]"""

    prior: Floats
    base: Floats
    on_field: sparse.csr_array
    on_terms: Floats
    held_variance: Floats  # of the prior in cells that are not solved for
    on_split: sparse.csr_array  # weights on a second field, which the observations cannot see

    def __add__(self, other: "_Sum") -> "_Sum":
        return _Sum(*(mine + vars(other)[name] for name, mine in vars(self).items()))


@dataclass(frozen=True)
class Totals:
    rows: list[pd.DataFrame]  # of BUDGETS
    beyond_grid: list[str]  # regions that the unknowns' grid does not wholly cover
    correlations: pd.DataFrame  # of REGION_CORRELATIONS
    sums: list[_Sum]  # one for each of `rows`


def totals(problem: Problem, estimate: Estimate) -> Totals:
    unknowns, over = estimate.unknowns, spans(problem)
    shares = _category_shares(unknowns)
    rows, summed_rows, beyond_grid, whole_time = [], [], [], {}
    for region, geometry in problem.regions.items():
        covered = covered_share(geometry, unknowns.mesh) >= WHOLLY_COVERED
        if not covered:
            beyond_grid.append(region)
        sums = _sums(problem, unknowns, over, region, shares, covered)
        first, *others = sums.values()
        # What one category gains by the split, the others lose.
        sums[TOTAL] = replace(sum(others, first), on_split=0 * first.on_split)
        if not problem.priors:
            del sums[UNASSIGNED]
        spreads = {n: estimate.posterior.spread(s.on_field, s.on_terms) for n, s in sums.items()}
        whole_time[region] = sums[TOTAL], (spreads[TOTAL].posterior + sums[TOTAL].held_variance)[-1]
        outside = outside_flags(problem, region)
        for category, summed in sums.items():
            spread = spreads[category]
            beyond_sight = summed.held_variance + estimate.posterior.prior_variance(summed.on_split)
            unseen = spread.explained <= LEAST_EXPLAINED * (spread.prior + beyond_sight)
            if category in shares:
                # A drift informs a category apart from the field, and an exact one has no stake.
                unseen &= (spread.prior > 0) & (not unknowns.choices.drift)
                at_stake = spreads[TOTAL].prior + sums[TOTAL].held_variance
                unseen |= spreads[TOTAL].explained <= LEAST_EXPLAINED * at_stake
            flags = over.flags(period_flags(problem)) | outside.get(category, 0)
            if not covered and category not in unknowns.choices.ready_made:
                flags |= int(EstimateFlag.PARTLY_OUTSIDE)
            if category in shares and len(shares) > 1:
                flags |= int(EstimateFlag.SPLIT_BY_PRIOR)
            part = budget_rows(
                problem,
                over,
                region,
                category,
                prior=summed.prior,
                posterior=summed.base
                + summed.on_field @ estimate.field
                + summed.on_terms @ estimate.terms,
                sd=np.sqrt(spread.posterior + beyond_sight),
                prior_sd=np.sqrt(spread.prior + beyond_sight),
                flag=flags | unseen * int(EstimateFlag.NOT_SEEN),
            )
            rows.append(part)
            summed_rows.append(summed)
    return Totals(rows, beyond_grid, _correlations(estimate, whole_time, over), summed_rows)


def response(
    problem: Problem, estimate: Estimate, summed: Totals, tables: dict[Table, pd.DataFrame]
) -> Response:
    """Without the constraint of `non_negative`, whose lift then counts as an error."""
    budgets, factors, keys = tables[BUDGETS], tables[SCALE_FACTORS], ["period", "category"]
    domain = np.flatnonzero(budgets["region"] == DOMAIN)
    sought = pd.MultiIndex.from_frame(factors[keys])
    row = domain[pd.MultiIndex.from_frame(budgets[keys].iloc[domain]).get_indexer(sought)]
    is_column = factors["category"].isin(estimate.unknowns.choices.ready_made).to_numpy()
    row, terms = row[~is_column], estimate.unknowns.terms
    columns = [index for index, term in enumerate(terms) if term.kind == "column"]
    steps = np.array([terms[index].step for index in columns])

    def change(excess: Floats) -> dict[Table, Floats]:
        moved, of_terms = np.empty((len(budgets), excess.shape[1])), []
        for part in batches(excess.shape[1], len(estimate.field)):
            field, own = estimate.posterior.response(excess[:, part])
            field = np.ascontiguousarray(field)
            moved[:, part] = np.vstack([s.on_field @ field + s.on_terms @ own for s in summed.sums])
            of_terms.append(own[columns] * steps[:, None])
        moved *= gg_per_year(problem.gas)
        ratios = moved[row] / budgets["prior_gg_yr"].to_numpy()[row, None]
        return {BUDGETS: moved, SCALE_FACTORS: np.vstack([ratios, np.hstack(of_terms)])}

    return Response(change)


def scale_factors(problem: Problem, estimate: Estimate, budgets: pd.DataFrame) -> pd.DataFrame:
    """The domain's budgets over their priors, and the factors of the ready-made columns."""
    ready_made = estimate.unknowns.choices.ready_made
    names = [name for name in problem.priors if name not in ready_made]
    names += [TOTAL] if len(problem.priors) > 1 else []
    domain = budgets[
        (budgets["region"] == DOMAIN)
        & budgets["category"].isin(names)
        & budgets["period"].isin(problem.periods.labels)
        & (budgets["prior_gg_yr"] != 0)
    ]
    left = ratio(
        domain["uncertainty_gg_yr"].to_numpy(), domain["prior_uncertainty_gg_yr"].to_numpy()
    )
    parts = [
        domain[["period", "category", "start", "end", "usable", "flag"]].assign(
            scale=domain["posterior_gg_yr"] / domain["prior_gg_yr"],
            uncertainty=domain["uncertainty_gg_yr"] / domain["prior_gg_yr"].abs(),
            # A drift has no prior, so all that is known of its size comes from the observations.
            averaging_kernel=np.nan if estimate.unknowns.choices.drift else 1 - left**2,
        )
    ]
    for name in ready_made:
        terms = estimate.unknowns.terms
        index = [i for i, term in enumerate(terms) if (term.kind, term.name) == ("column", name)]
        step, sd = terms[index[0]].step, _term_sds(estimate)[index]
        scale, kernel = 1 + step * estimate.terms[index], 1 - sd**2
        flag = period_flags(problem) | (kernel < LEAST_EXPLAINED) * int(EstimateFlag.NOT_SEEN)
        rows = {
            "period": problem.periods.labels,
            "category": name,
            "scale": scale,
            "uncertainty": step * sd,
            "averaging_kernel": kernel,
            "start": problem.periods.start,
            "end": problem.periods.end,
        }
        parts.append(pd.DataFrame(rows | verdict(flag | (scale < 0) * int(EstimateFlag.NEGATIVE))))
    return pd.concat(parts, ignore_index=True)


def term_tables(problem: Problem, estimate: Estimate) -> dict[Table, pd.DataFrame]:
    terms, tables = estimate.unknowns.terms, {}
    step = np.array([term.step for term in terms])
    value, sd = step * estimate.terms, step * _term_sds(estimate)
    if drift := [index for index, term in enumerate(terms) if term.kind == "drift"]:
        rows = {
            "term": [terms[index].name for index in drift],
            "coefficient": value[drift] + [bool(terms[index].scales) for index in drift],
            "uncertainty": sd[drift],
        }
        tables[DRIFT] = pd.DataFrame(rows | verdict(np.zeros(len(drift), np.int64)))
    if background := [index for index, term in enumerate(terms) if term.kind == "background"]:
        given = problem.background_terms
        felt = given.matrix[problem.fitted].any(axis=0)
        rows = {
            "period": given.periods,
            "term": given.names,
            "value": given.neutral + value[background],
            "uncertainty": sd[background],
        }
        tables[BACKGROUNDS] = pd.DataFrame(
            rows | verdict(np.where(felt, 0, int(EstimateFlag.NO_OBSERVATIONS)))
        )
    return tables


def _category_shares(unknowns: Unknowns) -> dict[str, Floats]:
    """Each category's share of a cell's prior variance, and so of its correction.

    Given the cell's correction of SD σ, that of a category with share w still varies by
    σ² w (1 − w). One SD for every cell is shared by the size of the priors that are not exact.
    """
    choices = unknowns.choices
    mapped = [name for name in unknowns.flux if name not in choices.ready_made]
    if len(mapped) == 1:
        return {mapped[0]: np.ones(len(unknowns.sd))}
    if choices.sd_umol_m2_s:
        sizes = {n: np.abs(unknowns.flux[n]) * (choices.sd_share[n] > 0) for n in mapped}
    else:
        sizes = {n: (choices.sd_share[n] * unknowns.flux[n]) ** 2 for n in mapped}
    whole = sum(sizes.values(), np.zeros(len(unknowns.sd)))
    shares = {name: np.nan_to_num(ratio(size, whole)) for name, size in sizes.items()}
    added = any(term.added is not None for term in unknowns.terms)
    orphans = (whole == 0) & (unknowns.solved if added else unknowns.sd > 0)
    return shares | ({UNASSIGNED: orphans * 1.0} if orphans.any() else {})


def _sums(
    problem: Problem,
    unknowns: Unknowns,
    over: Spans,
    region: str,
    shares: dict[str, Floats],
    covered: bool,
) -> dict[str, _Sum]:
    geometry, count, mesh = problem.regions[region], len(problem.periods), unknowns.mesh
    area_m2 = (cell_shares(geometry, mesh) * mesh.area_m2).ravel()
    mask = unknowns.choices.mask.ravel()
    all_solved = covered and not area_m2[~mask].any()
    # (period, unknown): sums a map over the region's solved cells
    summing = sparse.kron(sparse.eye_array(count), (area_m2 * mask)[None], format="csr")
    summing.eliminate_zeros()
    sums = {}
    for name in dict.fromkeys([*problem.priors, *shares]):
        prior = solved = np.zeros(count)
        if name in problem.priors:
            prior = solved = region_totals(problem.priors[name], geometry, problem.periods)
            if not all_solved and name not in unknowns.choices.ready_made:
                solved = summing @ unknowns.flux[name]
        share = shares.get(name, np.zeros(len(unknowns.sd)))
        weights = summing @ sparse.diags_array(share)
        split_sd = unknowns.sd * np.sqrt(np.maximum(share * (1 - share), 0))
        on_terms = np.zeros((count, len(unknowns.terms)))
        for index, term in enumerate(unknowns.terms):
            if term.added is not None:
                on_terms[:, index] = weights @ term.added
            elif name in term.scales:
                when = slice(None) if term.period is None else term.period
                on_terms[when, index] = term.step * solved[when]
        held_sd = unknowns.choices.sd_share.get(name, 0) * (prior - solved)
        sums[name] = _Sum(
            over.weights @ prior,
            over.weights @ (prior - solved * (name in unknowns.replaced)),
            sparse.csr_array(over.weights @ weights @ sparse.diags_array(unknowns.sd)),
            over.weights @ on_terms,
            (over.weights @ held_sd) ** 2,
            sparse.csr_array(over.weights @ summing @ sparse.diags_array(split_sd)),
        )
    return sums


def _correlations(
    estimate: Estimate, whole_time: dict[str, tuple[_Sum, float]], over: Spans
) -> pd.DataFrame:
    names = [name for name, (total, variance) in whole_time.items() if variance > 0]
    names = [name for name in names if whole_time[name][0].on_field[[-1]].count_nonzero()]
    pairs = []
    if names:
        on_field = sparse.vstack([whole_time[name][0].on_field[[-1]] for name in names], "csr")
        on_terms = np.array([whole_time[name][0].on_terms[-1] for name in names])
        sd = np.sqrt([whole_time[name][1] for name in names])
        for index, name in enumerate(names[:-1]):
            field, terms = estimate.posterior.moved(on_field[[index]].toarray()[0], on_terms[index])
            shared = (on_field @ field + on_terms @ terms) / (sd * sd[index])
            later = zip(names[index + 1 :], shared[index + 1 :].clip(-1, 1), strict=True)
            pairs += [(over.labels[-1], name, other, value) for other, value in later]
    return pd.DataFrame(pairs, columns=["period", "region", "other_region", "correlation"])


def _term_sds(estimate: Estimate) -> Floats:
    return np.sqrt(np.sum(estimate.posterior.evidence.term_spread**2, axis=0))
