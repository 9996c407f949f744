"""Any method's estimates, widened for gaps in the evidence or rejected for lack of it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from shapely import Geometry

from airshed_core.arrays import Floats, ratio
from airshed_core.errors import listed
from airshed_core.model import Table
from airshed_core.results import Finding
from airshed_core.units import Gas
from airshed_inversion.domain import DOMAIN, TOTAL
from airshed_inversion.mesh import Mesh
from airshed_inversion.periods import Periods
from airshed_inversion.priors.flux_map import FluxMap
from airshed_inversion.priors.regions import (
    WHOLLY_COVERED,
    covered_share,
    gg_per_year,
    overlap,
    rectangle,
    region_totals,
)
from airshed_inversion.problem import Problem, Solution
from airshed_inversion.results.misfit import poor_fit, refuted_periods
from airshed_inversion.results.tables import ALL, BUDGETS, SCALE_FACTORS, EstimateFlag

MOST_GUESSED = 1 / 3  # of a value; a larger doubt rests on a guess that is itself too rough
_NEGLIGIBLE = 0.01  # of the enhancement, or of an estimate
_MISFIT_MARGIN, _LEAST_SPARE = 3, 10  # the second counts observations beyond the unknowns
_UNSEEN_SD_SHARE = 0.5
_COLUMNS = {
    SCALE_FACTORS: ("scale", "uncertainty"),
    BUDGETS: ("posterior_gg_yr", "uncertainty_gg_yr"),
}


def judged(
    problem: Problem, solution: Solution, solve: Callable[[Problem], Solution] | None
) -> Solution:
    """`solve` is the method, or None for one that estimates nothing.

    What the inputs may lack is added to the observations, and the problem is solved again. The
    change of each estimate counts as one SD.
    """
    tables = {table: rows for table, rows in solution.tables.items() if table in _COLUMNS}
    tables = {table: rows.reset_index(drop=True) for table, rows in tables.items() if len(rows)}
    doubts = {table: np.zeros(len(rows)) for table, rows in tables.items()}
    causes = []
    for cause, again, allowed in _trials(problem, solution, solve) if solve and tables else []:
        for table, rows in tables.items():
            value = _COLUMNS[table][0]
            moved = np.array([one.tables[table][value].to_numpy(float) for one in again])
            change = np.abs(moved - rows[value].to_numpy(float)).max(axis=0)
            doubts[table] = np.hypot(doubts[table], allowed * np.nan_to_num(change))
        causes.append(cause)
    if BUDGETS in tables:
        mesh = problem.sensitivities.mesh if problem.sensitivities and solve else None
        maps = problem.priors, problem.gaps, problem.regions
        lacking = uncounted(tables[BUDGETS], problem.gas, problem.periods, *maps, seen_on=mesh)
        if unmapped := solution.unmapped:
            lacking = np.hypot(lacking, _left_out(tables[BUDGETS], problem, unmapped.flux))
        doubts[BUDGETS] = np.hypot(doubts[BUDGETS], lacking)
    refuted = refuted_periods(problem, solution) if solve else {}
    for table, rows in tables.items():
        tables[table] = widened(table, _for_fit(table, rows, problem, solution), doubts[table])
    findings = (*solution.findings, *evidence_findings(tables, causes))
    if refuted:
        tables = {table: _without(rows, [*refuted, ALL]) for table, rows in tables.items()}
        detail = " ".join(f"In {period}, {why}" for period, why in refuted.items())
        findings += (Finding("warning", "The observations contradict the model", detail),)
    return replace(solution, tables=solution.tables | tables, findings=findings)


def _without(rows: pd.DataFrame, periods: list[str]) -> pd.DataFrame:
    chosen = rows["period"].isin(periods)
    flag = rows["flag"] | chosen * int(EstimateFlag.POOR_FIT | EstimateFlag.NO_EVIDENCE)
    return rows.assign(flag=flag, usable=rows["usable"] & ~chosen)


def widened(table: Table, rows: pd.DataFrame, doubt: Floats) -> pd.DataFrame:
    """With the doubt added in quadrature, and with the verdict on each row's evidence."""
    value, sd = (rows[name].to_numpy(float) for name in _COLUMNS[table])
    flag, size = rows["flag"].to_numpy(np.int64), np.abs(value)
    matters = doubt > np.maximum(_NEGLIGIBLE * size, 0.1 * sd)
    rejected = (doubt > MOST_GUESSED * size) & (doubt > sd)
    if table is BUDGETS:
        is_empty = (rows["prior_gg_yr"].to_numpy(float) == 0) & ~(sd > 0)
        is_outside = flag & int(EstimateFlag.PARTLY_OUTSIDE) != 0
        rejected |= is_empty & ((rows["category"] == TOTAL).to_numpy() | is_outside)
        unseen = (
            flag & int(EstimateFlag.NOT_SEEN | EstimateFlag.PRIOR_ONLY) == EstimateFlag.NOT_SEEN
        )
        rejected |= unseen
        # What it took on from elsewhere is no surer than the prior.
        prior_sd = np.nan_to_num(rows.get("prior_uncertainty_gg_yr", 0))
        formal = np.nan_to_num(rows.get("formal_uncertainty_gg_yr", sd))
        sd = np.sqrt(sd**2 + unseen * np.maximum(prior_sd**2 - formal**2, 0))
    flag = flag | matters * int(EstimateFlag.WIDENED) | rejected * int(EstimateFlag.NO_EVIDENCE)
    usable = rows["usable"].to_numpy(bool) & (flag & int(EstimateFlag.NO_EVIDENCE) == 0)
    total = np.hypot(sd, np.where(np.isfinite(doubt), doubt, np.nan))
    return rows.assign(**{_COLUMNS[table][1]: total}, flag=flag, usable=usable)


def uncounted(
    budgets: pd.DataFrame,
    gas: Gas,
    periods: Periods,
    priors: dict[str, FluxMap],
    gaps: dict[str, FluxMap],
    regions: dict[str, Geometry],
    *,
    seen_on: Mesh | None = None,
) -> Floats:
    """For each budget, the SD from the part of its region that no map or no footprint covers.

    Infinite where no map covers any of it. [Gg yr⁻¹]
    """
    prior, posterior = (budgets[f"{n}_gg_yr"].to_numpy(float) for n in ("prior", "posterior"))
    scale = np.clip(np.nan_to_num(ratio(posterior, prior), nan=1), 0, 10)
    lacking, unseen = np.zeros((2, len(budgets)))
    meshes = {flux.mesh.key: flux.mesh for flux in priors.values()}.values()
    emission = partial(_emission, budgets, gas, periods)
    for region, rows in budgets.groupby("region").indices.items():
        outline = regions[str(region)]
        lacking[rows] = emission(gaps, outline, rows)
        covered = max((covered_share(outline, mesh) for mesh in meshes), default=1)
        if region != DOMAIN and covered < WHOLLY_COVERED:
            # A national map is zero along its edge, which says nothing of the land beyond.
            covered = min(sum(covered_share(outline, mesh) for mesh in meshes), 1)
            alike = np.abs(prior[rows]) * (1 / covered - 1) if covered else np.inf
            lacking[rows] = np.maximum(lacking[rows], alike)
        if seen_on and region != DOMAIN and covered_share(outline, seen_on) < WHOLLY_COVERED:
            within = overlap(outline, rectangle(seen_on.box))
            unseen[rows] = emission(priors, outline, rows)
            unseen[rows] -= 0 if within.is_empty else emission(priors, within, rows)
    return np.hypot(lacking * np.maximum(scale, 1), unseen * np.hypot(_UNSEEN_SD_SHARE, scale - 1))


def _emission(
    budgets: pd.DataFrame,
    gas: Gas,
    periods: Periods,
    maps: dict[str, FluxMap],
    outline: Geometry,
    rows: np.ndarray,
) -> Floats:
    """The size of what some categories' maps give for these rows of one region. [Gg yr⁻¹]"""
    span = pd.Index([*periods.labels, ALL][: len(periods) + (len(periods) > 1)])
    own, found = budgets.iloc[rows], np.zeros(len(rows))
    for name, flux in maps.items():
        totals = np.abs(region_totals(flux, outline, periods)) * gg_per_year(gas)
        totals = np.append(totals, np.average(totals, weights=np.diff(periods.edges)))
        counts = own["category"].isin((name, TOTAL)).to_numpy()
        found += totals[span.get_indexer(own["period"])] * counts
    return found


def _left_out(budgets: pd.DataFrame, problem: Problem, flux: FluxMap) -> Floats:
    """For each budget, its part of a flux that the categories share as they do the enhancement."""
    sizes = {name: np.abs(problem.enhancement[name]).sum() for name in problem.priors}
    whole, found = sum(sizes.values()) or 1, np.zeros(len(budgets))
    maps = {name: replace(flux, values=flux.values * size / whole) for name, size in sizes.items()}
    for region, rows in budgets.groupby("region").indices.items():
        outline = problem.regions[str(region)]
        found[rows] = _emission(budgets, problem.gas, problem.periods, maps, outline, rows)
    return found


def evidence_findings(tables: dict[Table, pd.DataFrame], causes: list[str]) -> list[Finding]:
    """Of the totals, or of the factors if there are none."""
    rows, key = tables.get(SCALE_FACTORS), "category"
    if BUDGETS in tables:
        rows, key = tables[BUDGETS][tables[BUDGETS]["category"] == TOTAL], "region"
    if rows is None:
        return []
    flag = rows["flag"].to_numpy(np.int64)
    told = flag & int(EstimateFlag.NOT_SEEN) != 0  # by the method, or by `budget_findings`
    rejected = flag & int(EstimateFlag.NO_EVIDENCE) != 0
    wider = (flag & int(EstimateFlag.WIDENED) != 0) & ~rejected
    why = " or ".join(causes) or "gaps in the inventory or the footprints' grid"
    found = []
    if wider.any():
        detail = f"Those of {listed(rows[key][wider])} allow for {why}, and are flagged widened."
        found.append(Finding("warning", "Some uncertainties were widened", detail))
    if (rejected & ~told).any():
        if (flag & int(EstimateFlag.POOR_FIT)).any():
            why = "a misfit far beyond the stated errors"
        elif (flag[rejected] & int(EstimateFlag.LOW_CORRELATION)).all() and not causes:
            why = "a falling line or gaps in the inventory"
        detail = (
            f"Those of {listed(rows[key][rejected & ~told])} are flagged no_evidence, for {why}, "
            "or because no map has an emission there."
        )
        found.append(Finding("warning", "Some estimates are not usable", detail))
    return found


def _trials(
    problem: Problem, solution: Solution, solve: Callable[[Problem], Solution]
) -> Iterator[tuple[str, list[Solution], float]]:
    """Each cause of doubt, the solutions that allow for it, and the share of it that counts."""
    for cause, shift in _shifts(problem, solution):
        # Both ways, since a method that learns its errors answers differently to each.
        again = [solve(replace(problem, excess=problem.excess + s)) for s in (shift, -shift)]
        yield cause, again, _allowed_by_misfit(problem, solution, again[0], shift)
    if np.any(problem.mistimed):
        retimed = replace(problem, excess=problem.excess + problem.mistimed)
        yield "a clock that may be wrong", [solve(retimed)], 1
    if solution.unmapped:
        without = replace(problem, excess=problem.excess - solution.unmapped.enhancement)
        yield "emissions that the observations show where the maps are zero", [solve(without)], 1


def _shifts(problem: Problem, solution: Solution) -> list[tuple[str, Floats]]:
    """Each cause that matters, and by how much it may have raised the observations."""
    modelled = np.abs(problem.by_category.sum(axis=1)).sum()
    found, shifts = np.abs(solution.enhancement).sum(), []
    missed = {n: m for n, m in problem.missed.items() if np.abs(m).sum() > _NEGLIGIBLE * modelled}
    if missed:
        together = np.sum(list(missed.values()), axis=0)
        # The sources that are missed are taken to be as wrong in the prior as the others.
        whole = modelled + np.abs(together).sum()
        observed = min(np.nansum(np.abs(problem.excess)), whole)
        scale = np.clip(max(found, observed) / whole, 0.5, 10)
        shifts.append((" and ".join(missed), scale * together))
    for column, cause in (
        ("scale_sd", "an offset between the observations' calibration scales"),
        ("background_scale_sd", "an offset of the background's calibration scale"),
    ):
        if column in problem.observations:
            offset = np.nan_to_num(problem.observations[column].to_numpy(float))
            shifts += [(cause, offset)] * bool(offset.sum() > _NEGLIGIBLE * found)
    return shifts


def _allowed_by_misfit(problem: Problem, first: Solution, again: Solution, shift: Floats) -> float:
    """The share of a shift that can be there, since the model cannot take up all of one."""
    before, after = (one.enhancement + one.background_change for one in (first, again))
    misfit = np.linalg.norm((problem.excess - before)[problem.fitted])
    would_show = np.linalg.norm((shift - after + before)[problem.fitted])
    if problem.fitted.sum() - first.statistics.get("degrees_of_freedom", 0) < _LEAST_SPARE:
        return 1
    return float(min(1, _MISFIT_MARGIN * misfit / would_show)) if would_show else 1


def _for_fit(
    table: Table, rows: pd.DataFrame, problem: Problem, solution: Solution
) -> pd.DataFrame:
    """The whole uncertainty of a paper's method already has errors as large as the misfit."""
    if (poor := poor_fit(problem, solution)) is None:
        return rows
    value, sd = _COLUMNS[table]
    if solution.response is None:
        rows = rows.assign(
            **{sd: poor.variance(rows[value].to_numpy(), rows[sd].to_numpy()) ** 0.5}
        )
    flag = EstimateFlag.POOR_FIT | (EstimateFlag.NO_EVIDENCE if poor.rejects else 0)
    return rows.assign(flag=rows["flag"].astype(np.int64) | int(flag))
