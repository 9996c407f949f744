"""What both tower commands do round their science: read the record, then write the results."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from airshed_core.engine.atomic import exclusive
from airshed_core.engine.ownership import Owner, check_free
from airshed_core.engine.parallel import spread
from airshed_core.engine.provenance import LINEAGE
from airshed_core.engine.results import write_results
from airshed_core.model import Table
from airshed_core.results import Finding, Result
from airshed_core.settings.section import Mistakes
from airshed_flux.tower.plan import FluxPlan, check_signals
from airshed_processing.tower.coverage import refuse_shrinking, station_owner
from airshed_processing.tower.ingest import units_of
from airshed_processing.tower.record import RecordOf, with_record

Report = Callable[..., str]  # from the tables, and site, findings, methods and run by keyword
_AS_NETCDF = ("eddy", "gradient")
_TABLES = (
    *(*_AS_NETCDF, "cospectra", "planar_fit", "profiles", "budgets"),
    *("monthly", "daily_cycle", "annual", "sensitivity", "error_budget", "filled"),
)
_OUTPUTS = (  # of either command: a run removes those that it does not write again
    *(f"{name}.csv" for name in _TABLES),
    *(f"{name}.nc" for name in _AS_NETCDF),
    *("run.json", LINEAGE, "report.html"),
)


@dataclass(frozen=True)
class Outcome:
    tables: dict[Table, pd.DataFrame]
    findings: list[Finding]
    methods: list[str]  # how the fluxes were made, a sentence each
    inputs: list[dict[str, Any]] = field(default_factory=list)  # other than the instruments'


def run_flux(
    command: str,
    work: Callable[[RecordOf[FluxPlan]], Outcome],
    plan: FluxPlan,
    out: Path,
    *,
    measuring: list[str],
    others: list[str],
    report: Report | None,
    jobs: int,
    scheduler: str | None,
    allow_shrink: bool,
) -> Result:
    owner = station_owner(f"flux {command}", plan)
    check_free(out, owner, _OUTPUTS)

    def run(record: RecordOf[FluxPlan]) -> Result:
        mistakes = Mistakes(plan.path)
        for name, files in record.files.items():
            if name in plan.signals and (units := units_of(files)):
                check_signals(name, plan.signals[name], units, mistakes)
        mistakes.stop_if_any()
        if not allow_shrink:
            tables = [f"{name}.{ending}" for name in _AS_NETCDF for ending in ("csv", "nc")]
            refuse_shrinking(record, [out / name for name in tables])
        result = _write(owner, work(record), record, out, report)
        record.cache.keep_only(record.keys)
        return result

    with exclusive(out) as folder, spread(jobs, scheduler, folder):
        ours = {(out / name).resolve() for name in _OUTPUTS}
        cache = folder / f"{command}-cache"
        return with_record(run, plan, measuring, cache, others=others, jobs=jobs, skip=ours)


def _write(
    owner: Owner, outcome: Outcome, record: RecordOf[FluxPlan], out: Path, report: Report | None
) -> Result:
    site, provenance = record.plan.site, record.provenance(owner.command)
    provenance = replace(provenance, inputs=provenance.inputs + outcome.inputs)
    place = {name: getattr(site, name) for name in ("latitude_deg", "longitude_deg")}
    place = {name: np.nan if value is None else value for name, value in place.items()}

    def as_netcdf(stage: Path, result: Result) -> None:
        from airshed_flux.tower.netcdf import write_netcdf  # loads netCDF4

        for table in (table for table in outcome.tables if table.name in _AS_NETCDF):
            rows = result.tables[table.name]
            write_netcdf(stage / f"{table.name}.nc", table, rows, place, provenance)

    def page(result: Result, run: dict[str, Any]) -> str:
        assert report
        values = {"site": str(site.id), "findings": result.findings, "methods": outcome.methods}
        return report(result.tables, run=run, **values)

    return write_results(
        out,
        outcome.tables,
        outcome.findings,
        provenance,
        owner=owner,
        methods=outcome.methods,
        page=page if report else None,
        replaces=_OUTPUTS,
        more=as_netcdf,
    )
