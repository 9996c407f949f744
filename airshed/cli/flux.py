"""`airshed flux`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import airshed.flux
from airshed.cli.options import jobs, output, simulated_record
from airshed.cli.terminal import PATH, say

if TYPE_CHECKING:
    from airshed_core.results import FluxResult


@click.group()
def flux() -> None:
    """Turn wind and mole fractions into surface fluxes."""


@flux.command()
@click.argument("station", type=PATH)
@output
@jobs
@simulated_record
def eddy(station: Path, **options: Any) -> None:
    """Turbulence, heat and gas fluxes from a station's sonics and fast analyzers."""
    _summarise(airshed.flux.eddy(station, **options), "eddy", "periods")


@flux.command()
@click.argument("station", type=PATH)
@click.option(
    "--method",
    type=click.Choice(["momentum", "heat", "bowen"]),
    help="In place of the settings' method, which is momentum unless stated.",
)
@output
@jobs
@simulated_record
def gradient(station: Path, **options: Any) -> None:
    """Hourly fluxes and storage from a station's inlets and its turbulence."""
    _summarise(airshed.flux.gradient(station, **options), "gradient", "hourly values")


def _summarise(result: "FluxResult", name: str, rows: str) -> None:
    table = result.tables[name]
    say(f"{result.out / f'{name}.csv'}: {len(table)} {rows}, {table['usable'].sum()} usable.")
    annual = result.tables.get("annual")
    for total in () if annual is None else annual[annual["period"] == "all"].itertuples():
        if math.isfinite(total.mean_nmol_m2_s):
            mean = f"{total.gas.upper()} ({total.instrument}): {total.mean_nmol_m2_s:.4g} nmol/m2/s"
            say(f"{mean} over the record, with {total.filled_share:.0%} filled.")
    for finding in result.findings:
        say(f"{finding.level.capitalize()}: {finding.title}")
    if result.report:
        say(f"Report: {result.report}")
