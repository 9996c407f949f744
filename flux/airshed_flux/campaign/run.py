"""`airshed campaign`: many flights to each site's visits and mean, and the regions' drivers."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from airshed_core.engine.atomic import exclusive
from airshed_core.engine.cache import Cache, file_stamp, key_of
from airshed_core.engine.ownership import Owner
from airshed_core.engine.parallel import run_map, spread
from airshed_core.engine.provenance import Provenance, describe_file
from airshed_core.engine.results import write_results
from airshed_core.errors import UserError, first_few
from airshed_core.results import Result
from airshed_core.writers.maps import write_geojson, write_kml
from airshed_flux.campaign.attribution import records
from airshed_flux.campaign.copies import once, sorties
from airshed_flux.campaign.features import map_features
from airshed_flux.campaign.findings import (
    campaign_methods,
    flight_findings,
    place_findings,
    site_findings,
)
from airshed_flux.campaign.flights import Task, Worked, read_campaign_flight, work_out
from airshed_flux.campaign.plan import CampaignPlan, campaign_plan, in_keys
from airshed_flux.campaign.summary import flight_table, region_table, site_tables
from airshed_flux.campaign.tables import FLIGHTS, REGIONS, SITES, VISITS
from airshed_flux.transects.driver_files import regressions
from airshed_flux.transects.tables import DRIVER_TABLES

_NO_MATCH = "no file matches."
_FILES_TRIED = 3


def campaign(
    settings: str | PathLike[str],
    *,
    out: str | PathLike[str],
    report: bool = True,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Result:
    """Every visit to each named site in many flights, the sites' means, and the regions' fluxes.

    A flight that cannot be used is named and skipped. A second run works out only what is new.

    Parameters
    ----------
    settings
        The campaign's file, as from ``airshed init campaign``.
    out
        The folder for the results.
    report
        Whether to write ``report.html``.
    jobs
        How many processes share the flights.
    scheduler
        The address of a Dask cluster, whose workers replace `jobs`.

    Returns
    -------
    Result
        The tables ``visits``, ``sites``, ``regions`` and ``flights``; with drivers, also
        ``drivers``, ``regression`` and ``multiple_regression``. Rates are in kg h-1. The folder
        also has ``campaign.geojson`` and ``campaign.kml``.

    References
    ----------
    Gvakharia et al. (2020), doi:10.1029/2020JD032815.
    """
    plan, out = campaign_plan(Path(settings)), Path(out)
    if not plan.flights:
        raise UserError(
            f"{plan.path}: flights: no file matches {first_few(plan.unmatched, 8)}. "
            'For the folders within a folder, write a pattern such as "flights/**/*.ict".'
        )
    with exclusive(out) as work:
        cache = Cache(work / "campaign")
        reach_m = 1e3 * plan.settings.reach_km
        common = plan.settings.gases, plan.sources, reach_m, plan.drivers, cache
        with spread(jobs, scheduler, work) as at_once:
            tasks = [Task(file, *common) for file in plan.flights]
            try:
                found = run_map(work_out, tasks, jobs=at_once, label="Flights")
            except UserError as error:
                raise UserError(f"{plan.path}: {in_keys(str(error))}") from None
        by_name = {file.name: one for file, one in zip(plan.flights, found, strict=True)}
        worked = {name: one for name, one in by_name.items() if isinstance(one, Worked)}
        skipped = {name: one for name, one in by_name.items() if isinstance(one, str)}
        if not worked:
            causes = first_few((f"{n}: {cause}" for n, cause in skipped.items()), 5, joint=" ")
            raise UserError(f"{plan.path}: none of the flights can be used. {causes}")
        keys = [key for one in worked.values() for key in one.keys]
        grids = []
        for path in dict.fromkeys(driver.path for driver in plan.drivers):
            keys.append(key := key_of(file_stamp(path)))
            grids.append(cache.note(key) or describe_file(path.absolute()))
            cache.store_note(key, grids[-1])
        cache.keep_only(keys)
        skipped |= dict.fromkeys(plan.unmatched, _NO_MATCH)
        return _write(plan, out, worked, skipped, grids, report=report)


def check_campaign(path: Path) -> list[str]:
    """Warnings, also from a few of the flights. Mistakes raise a `UserError`."""
    plan = campaign_plan(path)
    warnings = [f"flights: nothing matches {pattern} yet." for pattern in plan.unmatched]
    tried = plan.flights[:_FILES_TRIED] + plan.flights[_FILES_TRIED:][-_FILES_TRIED:]
    for file in tried:
        try:
            read_campaign_flight(file, plan.settings.gases)
        except UserError as error:
            warnings.append(f"{in_keys(str(error))} It would be skipped.")
    return warnings


def _write(
    plan: CampaignPlan,
    out: Path,
    worked: dict[str, Worked],
    skipped: dict[str, str],
    grids: list[dict[str, Any]],
    *,
    report: bool,
) -> Result:
    files = sorties({name: one.path for name, one in worked.items()})
    visits = once([row for one in worked.values() for row in one.visits], files, "site", "gas")
    regions = once([row for one in worked.values() for row in one.regions], files, "gas")
    tables = site_tables(visits, plan.sources, files, plan.settings)
    tables[REGIONS] = region_table(regions, plan.sources)
    tables[FLIGHTS] = flights = flight_table(files, skipped, records(tables[VISITS]), regions)
    findings = [
        *flight_findings(flights, worked, plan.sources),
        *place_findings(worked, plan.sources),
        *site_findings(tables[SITES], tables[VISITS]),
    ]
    if plan.drivers:
        usable = [region for region in regions if region["usable"]]
        fits, doubts = regressions(
            {d.name: pd.DataFrame([r | r["drivers"][d.name] for r in usable]) for d in plan.drivers}
        )
        tables |= fits
        findings += doubts
    paths = {name: worked[name].path for name in flights.loc[flights["usable"], "flight"]}
    methods = campaign_methods(plan.settings)

    def write_maps(folder: Path, result: Result) -> None:
        features = list(map_features(result.tables, paths, regions))
        write_geojson(folder / "campaign.geojson", features)
        write_kml(folder / "campaign.kml", plan.path.stem, features)

    def page(result: Result, run: dict[str, Any]) -> str:
        from airshed_flux.campaign.report import campaign_report

        features = list(map_features(result.tables, paths, regions))
        return campaign_report(plan.path.name, result, features, methods, run)

    inputs = [describe_file(plan.path) | {"file": plan.path.name}]
    inputs += [*(one.described for one in worked.values()), *grids]
    stated = plan.settings.model_dump(mode="json", exclude_defaults=True)
    return write_results(
        out,
        tables,
        findings,
        Provenance("campaign", stated, inputs, base=plan.path.parent),
        owner=Owner("campaign", plan.path),
        methods=methods,
        page=page if report else None,
        replaces=[f"{table.name}.csv" for table in DRIVER_TABLES],
        more=write_maps,
    )
