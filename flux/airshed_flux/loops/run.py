"""`airshed flux loops`: a flight's circles to the emission of each site inside them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from airshed_core.engine.atomic import exclusive
from airshed_core.engine.ownership import Owner
from airshed_core.engine.provenance import of_one_file
from airshed_core.engine.results import write_results
from airshed_core.errors import UserError, naming
from airshed_core.model import Table
from airshed_core.options import check_range
from airshed_core.results import Result
from airshed_flux.loops.comparisons import OPERATING_DAYS, Comparisons
from airshed_flux.loops.estimate import MEASURED_WIND_ERROR_M_S, Estimate, loop_emission
from airshed_flux.loops.findings import loop_findings, loop_methods
from airshed_flux.loops.geometry import Site, Track
from airshed_flux.loops.plan import Sources, choose_sites, site_comparisons
from airshed_flux.loops.tables import LOOP_BINS, LOOP_TABLES, LOOPS, SINGLE_LOOPS
from airshed_flux.windows import TimeWindow
from airshed_processing.flight.model import Flight
from airshed_processing.flight.reading import FlightOptions, read_flight

STATED_WIND_ERROR_M_S = 1.0  # one speed stands for all heights and times


def loops(
    flight: str | PathLike[str],
    *,
    out: str | PathLike[str],
    gas: str | Sequence[str] | None = None,
    report: bool = True,
    legs: Sequence[TimeWindow] = (),
    sources: Sources = (),
    mixed_layer_m: float | None = None,
    wind_error_m_s: float | None = None,
    reported_t_yr: Mapping[str, float] | None = None,
    operating_days: float = OPERATING_DAYS,
    consumed_kg_h: float | Mapping[str, float] | None = None,
    methane_share: float | None = None,
    gwp: Mapping[str, float] | None = None,
    molar_mass_g_mol: Mapping[str, float] | None = None,
    **options: Unpack[FlightOptions],
) -> Result:
    """The emission of each site that a flight circles, for each gas, by Gauss's theorem.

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
        Times of circling, each ``"START/END"`` or a pair, in UTC. Default: the loops are found.
    sources
        Use only loops round these places, each ``"[NAME=]LAT,LON"`` or a pair; or a mapping from
        names to places. [degrees]
    mixed_layer_m
        The mixed layer's top above the ground, to which an open top extends. [m]
    wind_error_m_s
        The SD of the wind speed. Default: 0.3, or 1 if `wind_m_s` is given. [m s-1]
    reported_t_yr
        Emissions to compare with, keyed ``"NAME:ch4"`` or ``"LAT,LON:ch4"``, or just ``"ch4"`` if
        one place was circled. [t yr-1]
    operating_days
        The days a year over which a reported emission is spread.
    consumed_kg_h
        Natural gas consumed, for a leak rate: a number, or keyed by name or place. [kg h-1]
    methane_share
        Of that gas, by mass. Default: anywhere from 0.7 to 0.9.
    gwp
        Warming potentials by gas. Default: 25 for CH4 and 298 for N2O.
    molar_mass_g_mol
        By gas, for one that Airshed does not know. [g mol-1]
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
        The tables ``loops``, ``single_loops`` and ``loop_bins``. Rates are in kg h-1.

    Notes
    -----
    ``Q = ∂m/∂t + ∫ ∮ ρ c' u·n dl dz``, for the gas m inside the loops, the mole fraction c' less
    the loop's mean, the wind u and the outward normal n. The lowest loops' flux is carried to the
    ground. A usable rate needs 8 loops and a wind of 2 m s-1.

    References
    ----------
    Gvakharia et al. (2020), doi:10.1029/2020JD032815, eq. 1, after Conley et al. (2017).
    """
    path, legs = Path(flight), [legs] if isinstance(legs, str) else legs
    check_range("mixed-layer-m", mixed_layer_m, 10, 8000, "metres")
    check_range("wind-error-m-s", wind_error_m_s, 0, 20)
    if wind_error_m_s is None:
        stated = options.get("wind_m_s") is not None
        wind_error_m_s = STATED_WIND_ERROR_M_S if stated else MEASURED_WIND_ERROR_M_S
    if isinstance(consumed_kg_h, int | float):
        consumed_kg_h = {"": consumed_kg_h}
    common = Comparisons({}, None, operating_days, methane_share, _lower(gwp))
    keyed = {"reported_t_yr": _lower(reported_t_yr), "consumed_kg_h": _lower(consumed_kg_h)}
    flown = read_flight(path, gas, **options)
    with naming(path):
        masses = molar_masses(flown, _lower(molar_mass_g_mol))
        sites = choose_sites(flown, legs, sources)
        comparisons = site_comparisons(flown, sites, common, **keyed)
    tables = site_tables(
        flown,
        sites,
        masses,
        comparisons=comparisons,
        mixed_layer_m=mixed_layer_m,
        wind_error_m_s=wind_error_m_s,
    )
    methods = loop_methods(common, tables[LOOPS], mixed_layer_m, wind_error_m_s)
    settings = {"gas": list(masses), "legs": legs, "sources": sources, **options}
    settings |= vars(common) | keyed | {"mixed_layer_m": mixed_layer_m}
    settings |= {"wind_error_m_s": wind_error_m_s, "molar_mass_g_mol": masses}

    def page(result: Result, run: dict[str, Any]) -> str:
        from airshed_flux.loops.report import loops_report

        return loops_report(path.name, flown, result, methods, run)

    with exclusive(Path(out)):
        return write_results(
            Path(out),
            tables,
            [*flown.findings, *loop_findings(tables[LOOPS])],
            of_one_file("flux loops", path, settings),
            owner=Owner("flux loops", path),
            methods=methods,
            page=page if report else None,
        )


def site_tables(
    flight: Flight,
    sites: Sequence[Site],
    masses: Mapping[str, float],
    *,
    comparisons: Sequence[Comparisons] | None = None,
    mixed_layer_m: float | None = None,
    wind_error_m_s: float = MEASURED_WIND_ERROR_M_S,
) -> dict[Table, pd.DataFrame]:
    """The tables of `loops`, for the gases in `masses` and the sites of `choose_sites`.

    It reads and writes no file. `comparisons` has one for each site.
    """
    emission = partial(loop_emission, mixed_layer_m=mixed_layer_m, wind_error_m_s=wind_error_m_s)
    parts: dict[Table, list[pd.DataFrame]] = defaultdict(list)
    for gas, mass in masses.items():
        track = _track(flight, gas)
        for at, site in enumerate(sites):
            found = emission(track, site.windows, site.centre, molar_mass_g_mol=mass)
            named = {"site": at + 1, "gas": gas, "usable": found.usable, "flag": int(found.flags)}
            row = _site_row(flight, site, found)
            compared = comparisons[at] if comparisons else Comparisons()
            row |= compared.columns(gas, row["rate_kg_h"], row["uncertainty_kg_h"])
            parts[LOOPS].append(pd.DataFrame([row | named]))
            if found.loops:
                parts[SINGLE_LOOPS].append(pd.DataFrame(found.loops | named))
                parts[LOOP_BINS].append(pd.DataFrame(found.bins | named))
    return {table: table.assemble(parts[table]) for table in LOOP_TABLES}


def _lower(values: Mapping[str, float] | None) -> dict[str, float]:
    return {str(key).strip().lower(): value for key, value in (values or {}).items()}


def molar_masses(flight: Flight, given: Mapping[str, float]) -> dict[str, float]:
    """Of each of the flight's gases. [g mol-1]"""
    masses = {}
    for name, gas in flight.gases.items():
        if (mass := given.get(name, gas.molar_mass_g_mol)) is None:
            raise UserError(
                f"the molar mass of {name} is not known. Give it: --molar-mass-g-mol {name}=NUMBER."
            )
        check_range("molar-mass-g-mol", mass, 1, 1000)
        masses[name] = mass
    return masses


def _track(flight: Flight, gas: str) -> Track:
    names = ("latitude_deg", "longitude_deg", "height_m", "wind_u_m_s", "wind_v_m_s")
    return Track(
        flight.time,
        **{name: flight[name] for name in names},
        dry_air_mol_m3=flight.dry_air_mol_m3,
        gas_ppb=flight.ppb(gas),
    )


def _site_row(flight: Flight, site: Site, found: Estimate) -> dict[str, Any]:
    start, end = flight.time[site.windows[0][0]], flight.time[site.windows[-1][1] - 1]
    if found.loops:
        start, end = found.loops["start"][0], found.loops["end"][-1]
    where = {"latitude_deg": site.centre[0], "longitude_deg": site.centre[1]}
    unknown = {column.name: math.nan for column in LOOPS.columns}
    return unknown | found.site | where | {"start": start, "end": end, "name": site.name}
