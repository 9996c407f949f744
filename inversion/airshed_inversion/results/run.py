"""The tables and findings that follow from any method's solution."""

import numpy as np
import pandas as pd

from airshed_core.errors import listed, suggest
from airshed_core.model import Table
from airshed_core.results import Finding
from airshed_inversion.context import Run
from airshed_inversion.problem import CaseInputs, Problem, Solution
from airshed_inversion.results.budgets import emission_factor_rows, with_nitrogen
from airshed_inversion.results.drivers import driver_lines, driver_rows
from airshed_inversion.results.findings import budget_findings, fit_findings
from airshed_inversion.results.parts import completed_parts
from airshed_inversion.results.skill import fit_rows, modelled_rows
from airshed_inversion.results.tables import (
    BUDGETS,
    DRIVER_REGRESSION,
    DRIVER_VALUES,
    EMISSION_FACTORS,
    FIT,
    SCALE_FACTORS,
    STATISTICS,
    UNCERTAINTY_PARTS,
    modelled_table,
)


def derived_tables(
    run: Run, inputs: CaseInputs, solution: Solution, *, is_estimate: bool
) -> dict[Table, pd.DataFrame]:
    """New tables, and those of the solution that gain columns."""
    problem, settings = inputs.problem, run.case.settings
    tables = {t: rows for t, rows in solution.tables.items() if t in (SCALE_FACTORS, BUDGETS)}
    if BUDGETS in tables:
        tables[BUDGETS] = with_nitrogen(tables[BUDGETS], problem.gas)
        run.findings.extend(budget_findings(problem, tables[BUDGETS]))
    if (parts := solution.tables.get(UNCERTAINTY_PARTS)) is not None:
        tables[UNCERTAINTY_PARTS] = completed_parts(parts, tables[BUDGETS])
    modelled = modelled_rows(problem, solution, inputs.observations)
    tables[modelled_table(list(problem.enhancement))] = modelled
    tables[FIT] = fit_rows(problem, solution)
    if not is_estimate and settings.background is None:
        # An enhancement and a whole value can be correlated, but not subtracted.
        tables[FIT][list(tables[FIT].filter(regex="_bias|_rmse|chi2"))] = np.nan
    if is_estimate:
        run.findings.extend(fit_findings(tables[FIT], solution))
    if solution.statistics:
        tables[STATISTICS] = pd.DataFrame(solution.statistics.items(), columns=["name", "value"])
    if settings.emission_factors:
        tables[EMISSION_FACTORS] = emission_factor_table(run, tables.get(BUDGETS))
    if drivers := [name for name in settings.drivers if name not in solution.drift]:
        tables |= _drivers(run, problem, drivers, tables.get(SCALE_FACTORS))
    return tables


def emission_factor_table(run: Run, budgets: pd.DataFrame | None) -> pd.DataFrame:
    if budgets is None or budgets.empty:
        raise run.mistake(
            "emission_factors", "this case gives no budgets. A category needs a map, and a region."
        )
    parts = []
    for name, factor in run.case.settings.emission_factors.items():
        chosen = budgets
        for key, wanted in (("region", factor.region), ("category", factor.category)):
            known = list(chosen[key].unique())
            if wanted not in known:
                message = f"no budget is for {wanted!r}. {suggest(wanted, known)}"
                raise run.mistake(f"emission_factors.{name}.{key}", message)
            chosen = chosen[chosen[key] == wanted]
        rows = emission_factor_rows(chosen, factor).assign(name=name)
        if rows["factor"].isna().any():
            detail = (
                f"For {name}, the prior's budget less other_gg_n_yr is not above zero in some "
                "periods. Lower other_gg_n_yr, or give inventory_gg_n_yr."
            )
            run.findings.append(Finding("warning", "An emission factor is missing", detail))
        parts.append(rows)
    return pd.concat(parts, ignore_index=True)


def _drivers(
    run: Run, problem: Problem, names: list[str], factors: pd.DataFrame | None
) -> dict[Table, pd.DataFrame]:
    if factors is None or factors.empty:
        raise run.mistake("drivers", "this case gives no scale factors to regress on them.")
    parts = [driver_rows(problem, factors, name) for name in names]
    rows = pd.concat(parts, ignore_index=True)
    lines = driver_lines(rows)
    if len(none := lines[~lines["usable"]]):
        detail = (
            f"There is no line for {listed(none['category'] + ' on ' + none['driver'])}. It takes "
            "three periods in which the data see the source, and a driver that differs among "
            "them and covers 80 % of the footprints."
        )
        run.findings.append(Finding("warning", "Some drivers have no regression", detail))
    return {DRIVER_VALUES: rows, DRIVER_REGRESSION: lines}
