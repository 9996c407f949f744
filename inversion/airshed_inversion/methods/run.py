"""The steps that all methods of footprints share, from a case's files to what is written."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from airshed_core.engine.provenance import Provenance
from airshed_core.model import Table
from airshed_core.results import Finding
from airshed_inversion.context import Run
from airshed_inversion.methods.assembly import assemble
from airshed_inversion.methods.dilution import dilution_findings
from airshed_inversion.methods.method import FootprintMethod, Method, ModelMethod, Outcome
from airshed_inversion.methods.uncertainty.ensemble import with_whole_uncertainty
from airshed_inversion.observations.errors import error_covariance
from airshed_inversion.problem import Problem, Solution
from airshed_inversion.results.budgets import with_formal_uncertainty
from airshed_inversion.results.evidence import judged
from airshed_inversion.results.netcdf import write_posterior
from airshed_inversion.results.run import derived_tables
from airshed_inversion.results.sensitivity import sensitivity_tables
from airshed_inversion.results.summary import summarise
from airshed_inversion.settings.observations import Errors


def run_method(run: Run, method: Method) -> Outcome:
    if isinstance(method, ModelMethod):
        return method.run(run)
    assert isinstance(method, FootprintMethod)
    from airshed_inversion.results.report import page  # slow to load

    inputs = assemble(run, method)
    _note_lineage(run, inputs.problem)
    solution = solve(run, method, inputs.problem)
    run.findings.extend(solution.findings)
    run.methods.extend(solution.methods)
    tables = solution.tables | derived_tables(
        run, inputs, solution, is_estimate=method.gives_estimate
    )
    if method.weights_by_errors:
        run.findings.extend(_dilution(run, inputs.problem, solution))
    tables |= sensitivity_tables(run, tables, partial(_solve_again, method), method.sections)
    summary = summarise(run, inputs, solution)

    def write_grids(stage: Path, provenance: Provenance) -> None:
        frames = {table.name: table.assemble([part]) for table, part in tables.items()}
        write_posterior(stage / "posterior.nc", summary, frames, provenance)

    report = partial(page, summary=summary, style=method.report, solved=method.gives_estimate)
    return Outcome(tables, report, write_grids)


def solve(run: Run, method: FootprintMethod, problem: Problem) -> Solution:
    """The method's solution, with its whole uncertainty."""
    errors, solution = run.case.settings.errors, method.solve(run, problem)
    solution = replace(solution, tables=with_formal_uncertainty(solution.tables))
    if solution.response:
        bias_share = (errors or Errors()).transport_bias_share
        solution = with_whole_uncertainty(problem, solution, run.case.prior_sd_shares, bias_share)
    again = partial(method.solve, replace(run, findings=[], methods=[]))
    return judged(problem, solution, again if method.gives_estimate else None)


def _solve_again(method: FootprintMethod, run: Run) -> dict[Table, pd.DataFrame]:
    return solve(run, method, assemble(run, method).problem).tables


def _dilution(run: Run, problem: Problem, solution: Solution) -> list[Finding]:
    """Judged with the errors as they were used, which a fit may have changed."""
    settings, used = run.case.settings, problem.fitted
    if settings.errors is None:
        return []
    hours = solution.statistics.get("error_correlation_h", settings.errors.correlation_h)
    if not hours:
        return []
    errors = settings.errors.model_copy(update={"correlation_h": hours})
    covariance = error_covariance(problem.observations[used], solution.error_sd[used], errors)
    residual = problem.excess - solution.background_change - solution.enhancement
    return dilution_findings(solution.enhancement[used], residual[used], covariance)


def _note_lineage(run: Run, problem: Problem) -> None:
    """For `trace`: each observation of the problem, and its footprints."""
    used = problem.observations
    rows = used[["site", "time", "end", "height_m"]].rename(columns={"time": "start"})
    run.lineage["observations"] = [
        rows.assign(usable=problem.fitted, moving=used["moving"].to_numpy(bool))
    ]
    if "footprints" in used:
        files = [str(one.path) for stored in used["footprints"] for one in stored]
        number = np.repeat(np.arange(len(used)), used["footprints"].map(len))
        run.lineage["footprints"] = [pd.DataFrame({"observation": number, "file": files})]
