"""The rows of a table of budgets, and their flags, for any method.

A method takes `spans(problem)`, works out a value for each span, and hands them to `budget_rows`
for each region and category. `joined` makes the table of them.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from airshed_core.arrays import Bools, Floats, Ints, ratio
from airshed_core.model import Table
from airshed_core.units import Gas
from airshed_inversion.domain import TOTAL
from airshed_inversion.priors.regions import gg_per_year
from airshed_inversion.problem import Problem, Solution
from airshed_inversion.results.tables import ALL, BUDGETS, REJECTING, SCALE_FACTORS, EstimateFlag
from airshed_inversion.results.visibility import unmapped_within
from airshed_inversion.settings.emissions import EmissionFactor

ESTIMATES = {
    SCALE_FACTORS: ("scale", "uncertainty"),
    BUDGETS: ("posterior_gg_yr", "uncertainty_gg_yr"),
}
_NOT_ESTIMATED = EstimateFlag.NO_OBSERVATIONS | EstimateFlag.HELD_AT_PRIOR | EstimateFlag.PRIOR_ONLY
NITROGEN_SHARE_OF_N2O = 2 * 14.007 / 44.013


@dataclass(frozen=True)
class Spans:
    """Each period and, if there are several, `all`: the mean over time of those with estimates."""

    labels: tuple[str, ...]
    start: Ints
    end: Ints
    weights: sparse.csr_array  # (span, period); a row sums to 1

    def __len__(self) -> int:
        return len(self.labels)

    def flags(self, by_period: Ints) -> Ints:
        """`all` has each flag that holds for most of its time."""
        bits = np.array([int(flag) for flag in EstimateFlag])
        return (self.weights @ (by_period[:, None] & bits != 0).astype(float) > 0.501) @ bits


def observed_periods(problem: Problem) -> Bools:
    return np.bincount(problem.period[problem.fitted], minlength=len(problem.periods)) > 0


def period_flags(problem: Problem) -> Ints:
    return np.where(observed_periods(problem), 0, int(EstimateFlag.NO_OBSERVATIONS))


def spans(problem: Problem, estimated: Bools | None = None) -> Spans:
    """`all` is over the `estimated` periods: by default, those with fitted observations."""
    periods = problem.periods
    each = sparse.eye_array(len(periods), format="csr")
    if len(periods) == 1:
        return Spans(periods.labels, periods.start, periods.end, each)
    used = observed_periods(problem) if estimated is None else estimated
    used = used | ~used.any()
    length = np.diff(periods.edges).astype(float) * used
    return Spans(
        (*periods.labels, ALL),
        np.append(periods.start, periods.start[used][0]),
        np.append(periods.end, periods.end[used][-1]),
        sparse.vstack([each, sparse.csr_array(length[None] / length.sum())], format="csr"),
    )


def budget_rows(
    problem: Problem,
    over: Spans,
    region: str,
    category: str,
    *,
    prior: Floats,
    posterior: Floats,
    sd: Floats,
    prior_sd: Floats,
    flag: Ints,
) -> pd.DataFrame:
    """Rows of BUDGETS from a value per span in µmol s⁻¹. Adds NEGATIVE and INCOMPLETE.

    `flag` is also per span: ``over.flags(period_flags(problem) | ...)``, and see
    `results.visibility` for a region's own.
    """
    flag = flag | np.where(posterior * prior < 0, int(EstimateFlag.NEGATIVE), 0)
    if category == TOTAL and unmapped_within(problem, region):
        flag = flag | int(EstimateFlag.INCOMPLETE)
    to_gg_yr = gg_per_year(problem.gas)
    rows = {
        "period": over.labels,
        "region": region,
        "category": category,
        "prior_gg_yr": prior * to_gg_yr,
        "posterior_gg_yr": posterior * to_gg_yr,
        "uncertainty_gg_yr": sd * to_gg_yr,
        "prior_uncertainty_gg_yr": prior_sd * to_gg_yr,
        "start": over.start,
        "end": over.end,
        **verdict(flag),
    }
    return pd.DataFrame(rows)


def verdict(flag: Ints) -> dict[str, Bools | Ints]:
    return {"usable": flag & int(REJECTING) == 0, "flag": flag}


def joined(rows: list[pd.DataFrame], gas: Gas) -> pd.DataFrame:
    """The part for BUDGETS, which is empty if there are no rows."""
    if not rows:
        return pd.DataFrame(columns=[column.name for column in BUDGETS.columns])
    return with_nitrogen(pd.concat(rows, ignore_index=True), gas)


def whole_totals(budgets: pd.DataFrame) -> pd.DataFrame:
    """Each region's total over the whole time, which is its last span. Indexed by region."""
    totals = budgets[budgets["category"] == TOTAL]
    return totals.drop_duplicates("region", keep="last").set_index("region")


def with_nitrogen(budgets: pd.DataFrame, gas: Gas) -> pd.DataFrame:
    """The columns in Gg N, which are empty for any gas but N2O."""
    share = NITROGEN_SHARE_OF_N2O if gas.name == "n2o" else np.nan
    names = ("prior", "posterior", "uncertainty")
    return budgets.assign(**{f"{n}_gg_n_yr": budgets[f"{n}_gg_yr"] * share for n in names})


def emission_factor_rows(budgets: pd.DataFrame, factor: EmissionFactor) -> pd.DataFrame:
    """From the budgets of one region and category: ``(budget − other) / nitrogen``.

    The nitrogen is that applied, or what the inventory implies: its emission over its factor.
    """
    prior = budgets["prior_gg_n_yr"].to_numpy() - factor.other_gg_n_yr
    nitrogen = np.full(len(prior), factor.applied_gg_n_yr or np.nan)
    if factor.inventory_factor:
        emitted = (
            np.full(len(prior), factor.inventory_gg_n_yr) if factor.inventory_gg_n_yr else prior
        )
        nitrogen = np.maximum(emitted, 0) / factor.inventory_factor
    estimate = ratio(budgets["posterior_gg_n_yr"].to_numpy() - factor.other_gg_n_yr, nitrogen)
    return budgets.assign(
        prior_factor=factor.inventory_factor or ratio(prior, nitrogen),
        factor=estimate,
        uncertainty=ratio(budgets["uncertainty_gg_n_yr"].to_numpy(), nitrogen),
        usable=budgets["usable"] & np.isfinite(estimate),
    )


def with_formal_uncertainty(tables: dict[Table, pd.DataFrame]) -> dict[Table, pd.DataFrame]:
    """The uncertainty as it stands becomes the formal one, unless a method has given that."""
    tables = dict(tables)
    for table in ESTIMATES.keys() & tables.keys():
        sd, rows = ESTIMATES[table][1], tables[table]
        tables[table] = rows.assign(**{f"formal_{sd}": rows.get(f"formal_{sd}", rows[sd])})
    return tables


def estimated_rows(rows: pd.DataFrame) -> Bools:
    """False where a factor or a budget is only its prior."""
    return rows["flag"].to_numpy(np.int64) & int(_NOT_ESTIMATED) == 0


def with_transport_bias(solution: Solution, share: float) -> Solution:
    """Footprints too strong by a share make every estimate too small by that share."""
    tables = dict(solution.tables)
    for table in ESTIMATES.keys() & tables.keys():
        (value, sd), rows = ESTIMATES[table], tables[table]
        bias = (share * rows[value]).where(estimated_rows(rows), 0)
        tables[table] = rows.assign(**{sd: np.hypot(rows[sd], bias)})
    sentence = (
        f"The uncertainties of factors and budgets include {100 * share:g} % for a bias that all "
        "footprints share."
        if share
        else "The uncertainties leave out any bias that all footprints share."
    )
    return replace(solution, tables=tables, methods=(*solution.methods, sentence))
