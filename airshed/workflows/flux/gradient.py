"""`airshed flux gradient`: calibrated inlets and turbulence to hourly fluxes."""

from collections import defaultdict
from os import PathLike
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from airshed.settings.eddy import displacement_m
from airshed.settings.gradient import HEAT, GradientPlan, Mast, gradient_plan
from airshed.settings.mistakes import Mistakes
from airshed.settings.plan import Plan, make_plan
from airshed.workflows.flux.findings.gradients import gradient_findings, gradient_methods
from airshed.workflows.flux.findings.sonics import no_periods, sonic_findings, sonic_methods
from airshed.workflows.flux.findings.totals import total_findings
from airshed.workflows.flux.inlets import gas_inlets, thermometer_inlets
from airshed.workflows.flux.running import Outcome, run_flux
from airshed.workflows.flux.sonics import (
    calibrated_analyzers,
    instruments_of,
    sonic_fluxes,
    sonic_tables,
)
from airshed.workflows.flux.summaries import FluxSeries, summary_tables
from airshed.workflows.flux.turbulence import Source, best_hours, from_files, from_sonic
from airshed.workflows.flux.weather import measured_air, with_usual_pressure
from airshed.workflows.station.assessment import assessed_tables
from airshed.workflows.station.record import StationRecord
from airshed.workflows.station.spans import reduce_spans
from airshed_core.air import standard_temperature_k
from airshed_core.arrays import Ints
from airshed_core.errors import UserError
from airshed_core.flux_flags import FluxFlag
from airshed_core.flux_tables import ANNUAL, BUDGETS, GRADIENT, PROFILES
from airshed_core.model import CALIBRATIONS, Table
from airshed_core.results import FluxResult
from airshed_core.time import HOUR
from airshed_core.units import Gas, factor
from flux import budgets
from flux.gradient.hours import Place, Reference, hourly_fluxes, rejecting
from flux.gradient.profiles import Inlet, Profiles, hourly_profiles
from flux.settings import Gradient, Method, Rejectable
from flux.similarity import coriolis_per_s


def gradient(
    station: str | PathLike[str],
    *,
    out: str | PathLike[str],
    method: Method | None = None,
    report: bool = True,
    jobs: int = 1,
    simulate: bool = False,
) -> FluxResult:
    """Hourly flux-gradient and storage fluxes of a station, into the folder `out`.

    It calibrates the inlets and works out the turbulence itself. `method` overrides the settings'.
    """
    if method not in (None, *get_args(Method)):
        raise UserError(f"method: should be one of {', '.join(get_args(Method))}, not {method!r}.")
    mistakes = Mistakes(Path(station))
    plan = make_plan(Path(station), mistakes, simulated=simulate)
    rules = plan.station.gradient.model_copy(update={"method": method} if method else None)
    wanted = gradient_plan(plan, rules, mistakes)
    mistakes.stop_if_any()
    sources = []
    if plan.station.turbulence:  # first, since a mistake in these files shows at once
        sources.append(from_files(plan, plan.station.turbulence, wanted.reference))
    return run_flux(
        "gradient",
        lambda record: _work(record, wanted, sources, jobs=jobs),
        plan,
        Path(out),
        measuring=_analyzers(wanted),
        others=[*instruments_of(wanted.sonics), *wanted.weather.values(), *wanted.thermometers],
        report=report,
        jobs=jobs,
    )


def _analyzers(wanted: GradientPlan) -> list[str]:
    return list(dict.fromkeys(name for mast in wanted.masts for name in mast.instruments))


def _work(
    record: StationRecord, wanted: GradientPlan, files: list[Source], *, jobs: int
) -> Outcome:
    plan, rules, site = record.plan, wanted.rules, str(record.plan.site.id)
    analyzers = list(dict.fromkeys(_analyzers(wanted) + calibrated_analyzers(plan, wanted.sonics)))
    reduce_spans([task for name in analyzers for task in record.spans[name]], jobs=jobs)
    air, quality = assessed_tables(record, analyzers)
    inlets = [(mast, gas_inlets(record, mast, air)) for mast in wanted.masts]
    inlets = [(mast, own) for mast, own in inlets if own]
    if not inlets:
        worst = quality.findings[0].title if quality.findings else ""
        raise UserError(f"{plan.path}: no inlet has a usable reading. {worst}".strip())
    found = {s.name: sonic_fluxes(record, s, air[CALIBRATIONS], jobs=jobs) for s in wanted.sonics}
    sonics = [result for result in found.values() if result]
    sources = files + [from_sonic(sonic, wanted.reference) for sonic in sonics]
    findings = [finding for finding in quality.findings if finding.level != "note"]
    findings += [no_periods(name) for name, result in found.items() if not result]
    findings += [finding for source in sources for finding in source.findings]
    findings += [finding for sonic in sonics for finding in sonic_findings(sonic, plan)]

    known = next((own for mast, own in inlets if mast.gas == wanted.reference), [])
    if wanted.reference == HEAT:
        known = thermometer_inlets(record, wanted.thermometers, rules.thermometer_sd_k, jobs=jobs)
    place = Place(
        displacement_m(plan.site),
        coriolis_per_s(plan.site.latitude_deg),
        plan.station.summaries.min_ustar_m_s,
    )
    parts: dict[Table, list[pd.DataFrame]] = defaultdict(list)
    series: list[FluxSeries] = []
    methods: list[str] = []
    for mast, own in inlets:
        hours = _hours(own)
        profiles, gas = hourly_profiles(own, hours), plan.gases[mast.gas]
        turbulence = _with_air(best_hours(sources, mast, hours), record, wanted, hours, jobs=jobs)
        reference = (
            Reference(hourly_profiles(known, hours), wanted.reference == HEAT) if known else None
        )
        rows = hourly_fluxes(profiles, turbulence, reference, place, rules).assign(
            time=hours, end=hours + HOUR, method=rules.method, turbulence=turbulence["turbulence"]
        )
        series.append(_series(mast, gas, rows, rules))
        findings += gradient_findings(mast, gas, rows, turbulence, plan)
        methods += gradient_methods(mast, gas, wanted, plan)
        named = {"site": site, "instrument": mast.name, "gas": mast.gas}
        parts[GRADIENT].append(rows[rows["n_inlets"] > 0].assign(**named))
        parts[PROFILES].append(_profile_rows(profiles, hours, gas).assign(**named))
        parts[BUDGETS] += [own.assign(**named) for own in _budgets(rows, mast, wanted, plan)]

    tables = {table: table.assemble(own) for table, own in parts.items()}
    tables |= summary_tables(site, series, plan.station.summaries)
    tables |= sonic_tables(site, sonics)
    methods += [method for sonic in sonics for method in sonic_methods(sonic, plan)]
    inputs = [entry for source in sources for entry in source.inputs]
    return Outcome(tables, findings + total_findings(tables[ANNUAL]), methods, inputs)


def _hours(inlets: list[Inlet]) -> Ints:
    first, last = min(own.time[0] for own in inlets), max(own.time[-1] for own in inlets)
    return np.arange(first // HOUR, last // HOUR + 1) * HOUR


def _with_air(
    turbulence: pd.DataFrame, record: StationRecord, wanted: GradientPlan, hours: Ints, *, jobs: int
) -> pd.DataFrame:
    """The instruments' pressure and temperature, else the turbulence's, else standard ones."""
    pressure, temperature = measured_air(record, wanted.weather, hours, HOUR, 0, jobs=jobs)
    pressure = np.where(np.isnan(pressure), turbulence["pressure_hpa"], pressure)
    known = pd.Series(temperature).fillna(turbulence["temperature_k"])
    standard = standard_temperature_k(record.plan.site.elevation_m or 0)
    return turbulence.assign(
        pressure_hpa=with_usual_pressure(pressure, record, 0),
        temperature_k=known.interpolate(limit_direction="both").fillna(standard),
        is_standard_air=not known.count(),
    )


def _series(mast: Mast, gas: Gas, rows: pd.DataFrame, rules: Gradient) -> FluxSeries:
    sound = rows["flag"] & rejecting(rules) & ~int(FluxFlag.WEAK_MIXING) == 0
    flux = rows["flux_nmol_m2_s"].where(sound)
    choices = [("method", name) for name in get_args(Method)]
    choices += [("storage", "column"), ("storage", "effective")]
    others = {choice: rows[f"flux_{choice[1]}_nmol_m2_s"].where(sound) for choice in choices}
    others = {choice: values for choice, values in others.items() if values.count()}
    for name in get_args(Rejectable):
        if (flagged := rows["flag"] & int(FluxFlag[name.upper()]) != 0)[sound].any():
            others["reject", name] = flux.mask(flagged)
    renamed = {
        "ustar_m_s": "ustar",
        "uncertainty_nmol_m2_s": "uncertainty",
        "gradient_ppb_m": "gradient",
    }
    own = rows[["time", *renamed]].rename(columns=renamed).assign(flux=flux)
    return FluxSeries(mast.name, gas, HOUR, own, others)


def _profile_rows(profiles: Profiles, hours: Ints, gas: Gas) -> pd.DataFrame:
    hour, inlet = np.nonzero(np.isfinite(profiles.mean))
    return pd.DataFrame(
        {
            "time": hours[hour],
            "end": hours[hour] + HOUR,
            "unit": gas.unit,
            "inlet": np.array(profiles.name)[inlet],
            "height_m": profiles.height_m[inlet],
            "mean": profiles.mean[hour, inlet] * factor("ppb", gas.unit),
            "uncertainty": profiles.mean_sd[hour, inlet] * factor("ppb", gas.unit),
            "usable": profiles.flag[hour] & int(FluxFlag.UNCALIBRATED) == 0,
            "flag": profiles.flag[hour],
        }
    )


def _budgets(
    rows: pd.DataFrame, mast: Mast, wanted: GradientPlan, plan: Plan
) -> list[pd.DataFrame]:
    latitude, longitude = plan.site.latitude_deg, plan.site.longitude_deg
    limits, sinking, found = plan.station.summaries, wanted.rules.equilibrium, []
    if latitude is not None and longitude is not None:
        calm = limits.calm_ustar_m_s
        found.append(budgets.night_accumulation(rows, latitude, longitude, calm_ustar_m_s=calm))
    if sinking and longitude is not None and (free := wanted.free_air.get(mast.gas)):
        found.append(
            budgets.equilibrium(
                rows,
                longitude,
                free.by_month_ppb,
                free_sd_ppb=free.sd_ppb,
                subsidence_m_s=sinking.subsidence_m_s,
                subsidence_sd_share=sinking.subsidence_sd_share,
                min_share=limits.min_month_share,
            )
        )
    return found
