"""`airshed flight plan`: a site and the day's weather to the loops to fly round it."""

import math
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from airshed_core import geodesy
from airshed_core.engine.atomic import exclusive
from airshed_core.engine.ownership import Owner
from airshed_core.engine.provenance import Provenance
from airshed_core.engine.results import write_results
from airshed_core.errors import UserError
from airshed_core.model import Table
from airshed_core.options import check_range
from airshed_core.results import Result
from airshed_core.units import GASES, OTHER_GASES
from airshed_core.writers.maps import Feature, write_gpx, write_kml
from airshed_flux.loops.estimate import FEWEST_LOOPS, WEAKEST_WIND_M_S
from airshed_flux.loops.plan import named_places
from airshed_flux.planning.findings import plan_findings, plan_methods
from airshed_flux.planning.pattern import (
    LONGEST_S,
    STEEPEST_BANK_DEG,
    Conditions,
    Pattern,
    choose_pattern,
    convective_velocity_m_s,
)
from airshed_flux.planning.tables import PATH, PLAN, PLAN_LOOPS, REJECTING, PlanFlag

# Assumed, for a rural mixed layer.
_BACKGROUND_SD_PPB = {"ch4": 0.5, "co2": 200.0, "n2o": 0.05, "co": 0.5}


def plan_flight(
    source: str | geodesy.Place,
    *,
    out: str | PathLike[str],
    rate_kg_h: float,
    wind_m_s: float,
    mixed_layer_m: float,
    precision_ppb: float,
    gas: str = "ch4",
    wind_from_deg: float = 270,
    ground_m: float | None = None,
    lowest_m: float = 150,
    airspeed_m_s: float = 65,
    convective_m_s: float | None = None,
    background_sd_ppb: float | None = None,
    radius_m: float | None = None,
    loops: int | None = None,
    report: bool = True,
) -> Result:
    """The loops to fly round a site, with their time and detection limit.

    Parameters
    ----------
    source
        The site, as ``"[NAME=]LAT,LON"`` or a pair. [degrees]
    out
        The folder for the results, among them ``path.kml`` and ``path.gpx``.
    rate_kg_h
        The emission that is expected. [kg h-1]
    wind_m_s, wind_from_deg
        In the middle of the mixed layer. The direction only places the start.
    mixed_layer_m
        The mixed layer's top above the ground. [m]
    precision_ppb
        The SD of the analyzer's readings at 1 Hz. [nmol mol-1]
    gas
        Such as ``"ch4"``.
    ground_m
        The site's height above sea level. Without it the path has no altitudes. [m]
    lowest_m
        The least height above the ground that may be flown. [m]
    airspeed_m_s
        The true airspeed. [m s-1]
    convective_m_s
        The convective velocity, w*. Default: that of a heat flux of 150 W m-2. [m s-1]
    background_sd_ppb
        How much patchy air varies. Default: 0.5 for CH4 and CO, 0.05 for N2O and 200 for CO2.
    radius_m, loops
        In place of those chosen.
    report
        Whether to write ``report.html``.

    Returns
    -------
    Result
        The tables ``plan``, ``plan_loops`` and ``path``.
    """
    ((name, place),) = named_places([source])
    gas = gas.strip().lower()
    masses = {key: g.molar_mass_g_mol for key, g in (GASES | OTHER_GASES).items()}
    if (mass := masses.get(gas)) is None:
        raise UserError(f"--gas: {gas!r} is not among {', '.join(filter(masses.get, masses))}.")
    if abs(place[0]) > 89:
        raise UserError("--source: a site within a degree of a pole cannot be planned for.")
    check_range("rate-kg-h", rate_kg_h, 1e-6, 1e8)
    check_range("airspeed-m-s", airspeed_m_s, 3, 250)
    check_range("wind-m-s", wind_m_s, 0.1, min(0.8 * airspeed_m_s, 40), "m/s, at this airspeed")
    check_range("wind-from-deg", wind_from_deg, 0, 360)
    check_range("mixed-layer-m", mixed_layer_m, 50, 6000, "metres")
    check_range("lowest-m", lowest_m, 1, 0.9 * mixed_layer_m, "metres, under this mixed layer")
    check_range("precision-ppb", precision_ppb, 1e-4, 1e5)
    check_range("background-sd-ppb", background_sd_ppb, 0, 1e5)
    check_range("ground-m", ground_m, -500, 6000, "metres")
    check_range("convective-m-s", convective_m_s, 0.1, 5)
    check_range("radius-m", radius_m, 20, 20_000, "metres")
    check_range("loops", loops, FEWEST_LOOPS, 100)
    if background_sd_ppb is None:
        background_sd_ppb = _BACKGROUND_SD_PPB.get(gas, precision_ppb)
    day = Conditions(
        rate_kg_h=rate_kg_h,
        wind_m_s=wind_m_s,
        mixed_layer_m=mixed_layer_m,
        convective_m_s=convective_m_s or convective_velocity_m_s(mixed_layer_m),
        precision_ppb=precision_ppb,
        background_sd_ppb=background_sd_ppb,
        molar_mass_g_mol=mass,
        lowest_m=lowest_m,
        airspeed_m_s=airspeed_m_s,
        ground_m=ground_m or 0,
    )
    pattern = choose_pattern(day, radius_m, loops)
    tables = _tables(pattern, gas, place, wind_from_deg, ground_m)
    name, methods = name or f"{place[0]:.4f}, {place[1]:.4f}", plan_methods(day, wind_from_deg)
    settings = vars(day) | {"source": source, "gas": gas, "wind_from_deg": wind_from_deg}
    settings |= {"ground_m": ground_m, "radius_m": radius_m, "loops": loops}

    def write_maps(folder: Path, _: Result) -> None:
        path = {column: values.to_numpy() for column, values in tables[PATH].items()}
        altitude_m = None if ground_m is None else path["altitude_m"]
        track = path["latitude_deg"], path["longitude_deg"], altitude_m, path["height_m"]
        features = [Feature(name, "point", place[:1], place[1:]), Feature("Loops", "line", *track)]
        write_kml(folder / "path.kml", f"Loops round {name}", features)
        write_gpx(folder / "path.gpx", f"Loops round {name}", features)

    def page(result: Result, run: dict[str, Any]) -> str:
        from airshed_flux.planning.report import plan_report

        return plan_report(name, result, methods, run)

    with exclusive(Path(out)):
        return write_results(
            Path(out),
            tables,
            plan_findings(_flags(pattern)),
            Provenance("flight plan", settings, []),
            owner=Owner("flight plan"),
            methods=methods,
            page=page if report else None,
            more=write_maps,
        )


def _flags(pattern: Pattern) -> PlanFlag:
    day = pattern.conditions
    is_below = day.rate_kg_h < pattern.detection_limit_kg_h(is_patchy=False)
    is_near = day.rate_kg_h < 2 * pattern.detection_limit_kg_h(is_patchy=True)
    return PlanFlag.raised(
        {
            PlanFlag.WEAK_WIND: day.wind_m_s < WEAKEST_WIND_M_S,
            PlanFlag.MAY_PASS_BELOW: pattern.below_share > 0.6,
            PlanFlag.BELOW_LIMIT: is_below,
            PlanFlag.NEAR_LIMIT: is_near and not is_below,
            PlanFlag.STEEP_BANK: pattern.bank_deg > STEEPEST_BANK_DEG,
            PlanFlag.LONG_FLIGHT: pattern.duration_s > LONGEST_S,
        }
    )


def _tables(
    pattern: Pattern, gas: str, place: geodesy.Place, wind_from_deg: float, ground_m: float | None
) -> dict[Table, pd.DataFrame]:
    day, flags, heights_m = pattern.conditions, _flags(pattern), pattern.heights_m
    names = "radius_m n_loops duration_s uncertainty_kg_h below_share bank_deg climb_m_s"
    row = {name: getattr(pattern, name) for name in names.split()} | vars(day)
    row |= {"gas": gas, "latitude_deg": place[0], "longitude_deg": place[1]}
    row |= {"highest_m": heights_m.max(), "usable": not flags & REJECTING, "flag": int(flags)}
    row["detection_limit_kg_h"] = pattern.detection_limit_kg_h(is_patchy=False)
    row["patchy_detection_limit_kg_h"] = pattern.detection_limit_kg_h(is_patchy=True)
    number = np.arange(pattern.n_loops)
    by_loop = {
        "loop": number + 1,
        "elapsed_s": (number + 0.5) * pattern.loop_s,
        "height_m": heights_m,
    }
    elapsed_s, place_m, height_m = pattern.path(wind_from_deg)
    latitude_deg, longitude_deg = geodesy.from_local(place_m.real, place_m.imag, place)
    path = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg, "height_m": height_m}
    frames = {
        PLAN_LOOPS: pd.DataFrame(by_loop),
        PATH: pd.DataFrame(path | {"elapsed_s": elapsed_s}),
    }
    for frame in frames.values():
        frame["altitude_m"] = frame["height_m"] + (math.nan if ground_m is None else ground_m)
    frames = {PLAN: pd.DataFrame([row])} | frames
    return {table: table.assemble([frame]) for table, frame in frames.items()}
