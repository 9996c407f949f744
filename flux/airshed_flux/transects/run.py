"""`flux transects`: a flight's legs to rates per leg, per region and per curtain."""

import json
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Unpack, get_args

import numpy as np
import pandas as pd

from airshed_core.engine.atomic import exclusive
from airshed_core.engine.ownership import Owner
from airshed_core.engine.provenance import of_one_file
from airshed_core.engine.results import write_results
from airshed_core.errors import UserError, naming, suggest
from airshed_core.geodesy import Place
from airshed_core.options import check_range
from airshed_core.results import Result
from airshed_core.time import from_column, to_iso
from airshed_core.writers.maps import Feature, write_geojson
from airshed_flux.transects.balance import Layer
from airshed_flux.transects.crossing import Background
from airshed_flux.transects.curtains import Extrapolation
from airshed_flux.transects.findings import transect_findings, transect_methods
from airshed_flux.transects.gaps import without_filled
from airshed_flux.transects.mast import USUAL_ROUGHNESS_M, Mast
from airshed_flux.transects.rates import Outlines, flight_rates
from airshed_flux.transects.survey import BalanceOptions
from airshed_flux.transects.tables import DRIVER_TABLES, LEG_PAIRS
from airshed_flux.windows import TimeWindow, rows_of, source_place
from airshed_processing.flight.model import Flight
from airshed_processing.flight.reading import AT_SEA_LEVEL, FlightOptions, read_flight


def transects(
    flight: str | PathLike[str],
    *,
    out: str | PathLike[str],
    gas: str | Sequence[str] | None = None,
    report: bool = True,
    legs: Sequence[TimeWindow] = (),
    source: str | Place | None = None,
    mixed_layer_m: float | None = None,
    mixed_layer_top_m: float | None = None,
    mixed_layer_sd_m: float | None = None,
    background: Background | None = None,
    below: Extrapolation = "constant",
    above: Extrapolation = "linear",
    wind_height_m: float | None = None,
    roughness_m: float | None = None,
    drivers: Sequence[str] = (),
    **options: Unpack[FlightOptions],
) -> Result:
    """Emissions by mass balance: per plume, per leg, per region between legs, and per curtain.

    Parameters
    ----------
    flight
        A flight's table, such as the ``flight.csv`` of ``flight process`` or an ICARTT file.
    out
        The folder for the results.
    gas
        One name, such as ``"ch4"``, or several. Default: all that the file has.
    report
        Whether to write ``report.html``.
    legs
        Windows, each ``"START/END"`` or a pair, in ISO times, UTC times of day or seconds of the
        UTC day. Default: legs and their plumes are found.
    source
        ``"LAT,LON"`` or a pair. Legs and curtains then give this source's plume alone, off any
        regional rise, and less what a leg or curtain upwind of it shows to blow in. [degrees]
    mixed_layer_m, mixed_layer_top_m
        The mixed layer's depth z1 above the ground, or else its top above sea level. Default: from
        the flight's profiles. [m]
    mixed_layer_sd_m
        The SD of z1. Default: 10 % of a stated one. [m]
    background
        ``"edges"``, ``"line"`` or ``"upwind"``. Default: edges, or the upwind leg where the
        aircraft never left the plume.
    below, above
        A curtain's flux down to the ground and up to z1: ``"constant"``, ``"linear"`` to zero, or
        ``"none"``.
    wind_height_m, roughness_m
        The height of the mast that measured the wind, which is then carried to each height flown
        by the logarithmic profile; and the ground's roughness length, by default 0.1. [m]
    drivers
        NetCDF grids to regress the regions' fluxes on, each ``"NAME=FILE:VARIABLE"``.
    columns
        The file's name for a column that is not recognised, as ``{"ch4_ppm": "CH4_PICARRO"}``.
    wind_m_s, wind_from_deg, pressure_hpa, temperature_k
        At flight level, in place of the file's. [m s-1, degrees, hPa, K]
    ground_m
        The ground's height above sea level. [m]
    time
        The time column, or a date and a time column.
    utc_offset_h
        How far the file's clock is ahead of UTC. [h]
    date_order, decimal, sheet
        The order in a date, such as ``"day-first"``; the decimal mark; a workbook's sheet.

    Returns
    -------
    Result
        The tables ``transects``, ``plumes``, ``leg_pairs``, ``curtains`` and
        ``curtain_profiles``; with `drivers`, also ``drivers`` and ``regression``. Rates are in
        kg h-1.

    Notes
    -----
    ``Q = v cos θ · ∫ X dx · ∫ n_air dz``, for the wind v at an angle θ to the leg's normal, the
    enhancement X, and the dry air n_air from the ground to z1. A leg needs a plume that is mixed
    through the layer, and a wind of 2 m s-1 at 30° or more to the track. A curtain integrates its
    legs over height instead, and a region is its downwind leg less its upwind one.

    References
    ----------
    Gvakharia et al. (2020), doi:10.1029/2020JD032815.
    """
    path, out = Path(flight), Path(out)
    method = balance_options(
        source=source,
        mixed_layer_m=mixed_layer_m,
        mixed_layer_top_m=mixed_layer_top_m,
        mixed_layer_sd_m=mixed_layer_sd_m,
        background=background,
        below=below,
        above=above,
        wind_height_m=wind_height_m,
        roughness_m=roughness_m,
    )
    flown = without_filled(read_flight(path, gas, **options))
    with naming(path):
        check_flight(flown, method)
        stated = [
            rows_of(window, flown.time) for window in ([legs] if isinstance(legs, str) else legs)
        ]
    rates = flight_rates(flown, method, stated=stated)
    tables = dict(rates.tables)
    findings = [*flown.findings, *transect_findings(rates)]
    settings = {
        "gas": list(flown.gases),
        "legs": legs,
        "source": method.source,
        "mixed_layer_m": mixed_layer_m,
        "mixed_layer_top_m": mixed_layer_top_m,
        "mixed_layer_sd_m": mixed_layer_sd_m,
        "background": background,
        "below": below,
        "above": above,
        "wind_height_m": wind_height_m,
        "roughness_m": roughness_m,
        "drivers": drivers,
    }
    provenance = of_one_file("flux transects", path, settings | dict(options))
    if drivers:
        from airshed_flux.transects.driver_files import driver_tables

        usable = pd.DataFrame([pair for pair in rates.regions if pair["usable"]])
        more_tables, more_findings, inputs = driver_tables(usable, drivers)
        tables |= more_tables
        findings += more_findings
        provenance.inputs.extend(inputs)
    methods = transect_methods(rates.method, is_stated=bool(stated))

    def write_regions(folder: Path, result: Result) -> None:
        write_geojson(
            folder / "regions.geojson", _areas(result.tables[LEG_PAIRS.name], rates.outlines)
        )

    def page(result: Result, run: dict[str, Any]) -> str:
        from airshed_flux.transects.report import transects_report

        return transects_report(path.name, flown, result, rates, methods, run)

    with exclusive(out):
        return write_results(
            out,
            tables,
            findings,
            provenance,
            owner=Owner("flux transects", path),
            methods=methods,
            page=page if report else None,
            replaces=[f"{table.name}.csv" for table in DRIVER_TABLES],
            more=write_regions,
        )


def balance_options(
    *,
    source: str | Place | None = None,
    mixed_layer_m: float | None = None,
    mixed_layer_top_m: float | None = None,
    mixed_layer_sd_m: float | None = None,
    background: Background | None = None,
    below: Extrapolation = "constant",
    above: Extrapolation = "linear",
    wind_height_m: float | None = None,
    roughness_m: float | None = None,
) -> BalanceOptions:
    """The options of `transects`, checked, as `flight_rates` takes them."""
    place = source_place(source)
    layer = _stated_layer(mixed_layer_m, mixed_layer_top_m, mixed_layer_sd_m)
    _check_choice("background", background or "edges", Background)
    _check_choice("below", below, Extrapolation)
    _check_choice("above", above, Extrapolation)
    return BalanceOptions(layer, place, background, below, above, _mast(wind_height_m, roughness_m))


def _mast(height_m: float | None, roughness_m: float | None) -> Mast | None:
    check_range("wind-height-m", height_m, 0.5, 500, "metres")
    check_range("roughness-m", roughness_m, 1e-5, 3, "metres")
    if height_m is None:
        if roughness_m is not None:
            raise UserError("--roughness-m carries a mast's wind upward. Give --wind-height-m too.")
        return None
    if height_m < 4 * (roughness_m or USUAL_ROUGHNESS_M):
        raise UserError(
            f"--wind-height-m {height_m:g} is under four times --roughness-m, where the wind has "
            "no logarithmic profile. The roughness length is about a tenth of the plants' height."
        )
    return Mast(height_m, roughness_m)


def _stated_layer(depth_m: float | None, top_m: float | None, sd_m: float | None) -> Layer:
    if depth_m is not None and top_m is not None:
        raise UserError(
            "Give either --mixed-layer-m (above the ground) or --mixed-layer-top-m (above sea "
            "level), not both."
        )
    check_range("mixed-layer-m", depth_m, 10, 8000, "metres")
    check_range("mixed-layer-top-m", top_m, 10, 12_000, "metres")
    check_range("mixed-layer-sd-m", sd_m, 0, 8000, "metres")
    return Layer(depth_m=depth_m, top_m=top_m, sd_m=sd_m)


def check_flight(flown: Flight, method: BalanceOptions) -> None:
    """Refuse a flight that lacks what the options need."""
    if method.mast and np.isnan(flown["height_m"]).all():
        raise UserError(
            "has no height above the ground, which --wind-height-m needs. Give --ground-m."
        )
    if method.layer.top_m is not None and AT_SEA_LEVEL in flown.findings:
        raise UserError(
            "has no altitude above sea level, which --mixed-layer-top-m needs. "
            "Give --ground-m, or the depth with --mixed-layer-m."
        )
    if massless := [name for name, one in flown.gases.items() if not one.molar_mass_g_mol]:
        raise UserError(f"the molar mass of {massless[0]} is not known. Choose with --gas.")


def _areas(pairs: pd.DataFrame, outlines: Outlines) -> Iterator[Feature]:
    times = {name: to_iso(from_column(pairs[name])).to_pylist() for name in ("start", "end")}
    for row in json.loads(pairs.assign(**times).to_json(orient="records")):
        longitude_deg, latitude_deg = outlines[row["gas"], row["region"]].T
        name = f"{row['gas']} region {row['region']}"
        yield Feature(name, "polygon", latitude_deg, longitude_deg, properties=row)


def _check_choice(option: str, value: str, choices: Any) -> None:
    if value not in get_args(choices):
        raise UserError(f"--{option}: {value!r} is not known. {suggest(value, get_args(choices))}")
