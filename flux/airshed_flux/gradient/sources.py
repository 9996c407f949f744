"""Turbulence from the station's sonics, EddyPro's full output or an AmeriFlux file."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from airshed_core import air
from airshed_core.air import ZERO_CELSIUS_K
from airshed_core.arrays import Floats, Ints
from airshed_core.engine.provenance import describe_file, is_start_of, record_of_output
from airshed_core.errors import UserError, naming, suggest
from airshed_core.formats.chunk import Chunk, ReadOptions, describe_problems, find_name
from airshed_core.formats.dates import parse_times
from airshed_core.formats.reader import read_columns
from airshed_core.results import Finding
from airshed_core.time import HOUR, MINUTE, NO_TIME, from_column, nanoseconds, spoken, to_iso
from airshed_flux.eddy.fluxes import REJECTING
from airshed_flux.eddy.sonics import SonicFluxes
from airshed_flux.gradient.methods import HEAT
from airshed_flux.gradient.turbulence import COLUMNS, hourly_turbulence
from airshed_flux.settings import Turbulence
from airshed_flux.tower.findings import noon_findings
from airshed_flux.tower.plan import FluxPlan
from airshed_flux.tower.tables import FluxFlag
from airshed_processing.clocks.daily_cycle import find_wrong_zone, heat_cycles
from airshed_processing.tower.clock_faults import place_of
from airshed_processing.tower.coverage import earlier_run, gaps_in_words, stop_if_lost
from airshed_processing.tower.ingest import find_files

_MISSING = (-9999, -6999)
_FAILED = 2
_ROUNDED = "If a spreadsheet has rounded the times, use the original file."


@dataclass(frozen=True)
class _FileColumn:
    name: str
    scale: float = 1
    offset: float = 0


# What `columns` may name → the column of the result, and its plausible range.
QUANTITIES = {
    "ustar": ("ustar_m_s", (0, 3)),
    "obukhov": ("obukhov_m", (-np.inf, np.inf)),
    "heat_flux": ("heat_w_m2", (-1000, 2000)),
    "wind_from": ("wind_from_deg", (-360, 360)),
    "pressure": ("pressure_hpa", (500, 1100)),
    "temperature": ("temperature_k", (213, 333)),
    "water": ("water_mol_mol", (0, 0.08)),
    "reference": ("reference", (-np.inf, np.inf)),
}


def read_turbulence(
    path: Path,
    options: ReadOptions,
    *,
    named: dict[str, str],
    reference: str | None,
    period: int | None,
) -> tuple[pd.DataFrame, Chunk]:
    """A row per period, in our units, with the flux of the gas `reference` in nmol m-2 s-1."""
    chunk = read_columns(path, options)
    if is_ameriflux := find_name("TIMESTAMP_START", chunk.frame) is not None:
        # Left to itself, the reader would take another column if these times were spoiled.
        try:
            chunk = read_columns(path, replace(options, time=("TIMESTAMP_START",)))
        except UserError as error:
            raise UserError(f"{error} {_ROUNDED}") from None
    with naming(path):
        sources = _ameriflux(reference) if is_ameriflux else _eddypro(reference)
        table = pd.DataFrame(index=chunk.frame.index)
        for quantity, (name, (low, high)) in QUANTITIES.items():
            values = _values(chunk, sources.get(quantity), named.get(quantity), quantity)
            outside = (values < low) | (values > high)
            chunk.problems["implausible_value"] += int(outside.sum())
            table[name] = np.where(outside, np.nan, values)
        if table["ustar_m_s"].isna().all() and not _candidates(chunk, sources["ustar"].name):
            raise UserError(
                "has no friction velocity. EddyPro's full output has u*, and an AmeriFlux file "
                "has USTAR and TIMESTAMP_START. Another name goes in turbulence.columns.ustar."
            )
        if table["ustar_m_s"].count() and not table[["obukhov_m", "heat_w_m2"]].count().any():
            raise UserError("has neither an Obukhov length nor a heat flux, so no stability.")
        table["time"], table["end"] = _bounds(chunk, is_ameriflux, period)

    def other(name: str) -> Floats:
        return _values(chunk, sources.get(name), None, "")

    # L is still the best guess where the heat flux failed its tests, but a ratio needs better.
    table["obukhov_m"] = table["obukhov_m"].where(table["obukhov_m"] != 0)
    table["heat_w_m2"] = table["heat_w_m2"].mask(
        (other("heat_qc") == _FAILED) & table["obukhov_m"].notna()
    )
    table["reference"] = table["reference"].mask(other("reference_qc") == _FAILED)
    stress = np.abs(other("stress"))
    return table.assign(
        usable=other("stress_qc") != _FAILED,
        ustar_error_m_s=table["ustar_m_s"]
        * other("stress_error")
        / np.where(stress, 2 * stress, np.nan),
        heat_w_m2_error=other("heat_error"),
        reference_error=other("reference_error"),
    ), chunk


@dataclass(frozen=True)
class TurbulenceSource:
    name: str
    height_m: float
    periods: pd.DataFrame  # as `hourly_turbulence` takes them
    findings: list[Finding] = field(default_factory=list)
    inputs: list[dict[str, Any]] = field(default_factory=list)
    lasting_share: float = 0  # the error of its u* that does not average away


def from_sonic(sonic: SonicFluxes, reference: str | None) -> TurbulenceSource:
    rows, height_m = sonic.periods, sonic.plan.height_m
    pressure, temperature = rows[["pressure_hpa", "temperature_k"]].to_numpy().T
    water = 1 - rows["dry_air_mol_m3"] / air.molar_density(pressure, temperature)
    pressure, temperature = air.lifted(pressure, temperature, np.array(-height_m))
    # Near neutral, heat often fails its stationarity test and hardly matters. So the period
    # stays, and what the test found counts as an error.
    rejections = rows["heat_flag"] & int(FluxFlag.NONSTATIONARY | REJECTING)
    unsteady = rejections == int(FluxFlag.NONSTATIONARY)
    doubt = (rows["heat_flux_w_m2"] * rows["heat_stationarity_percent"] / 100).where(unsteady, 0)
    periods = rows.reindex(columns=COLUMNS).assign(
        usable=rows["usable"] & (rows["heat_usable"] | unsteady),
        heat_w_m2=rows["heat_flux_w_m2"],
        heat_w_m2_error=np.hypot(rows["heat_flux_error_w_m2"], doubt),
        pressure_hpa=pressure,
        temperature_k=temperature,
        water_mol_mol=water,
    )
    if reference in sonic.plan.analyzer_of:
        flux = rows[f"{reference}_flux_nmol_m2_s"]
        periods["reference"] = flux.where(rows[f"{reference}_usable"])
        periods["reference_error"] = rows[f"{reference}_flux_error_nmol_m2_s"]
    lasting = (rows["ustar_systematic_m_s"] / rows["ustar_m_s"]).fillna(0).mean()
    return TurbulenceSource(sonic.plan.name, height_m, periods, lasting_share=lasting)


def from_files(plan: FluxPlan, settings: Turbulence, reference: str | None) -> TurbulenceSource:
    paths = find_files(tuple(settings.files), plan.path.parent)
    if not paths:
        raise UserError(
            f"{plan.path}: turbulence.files: no file matches {', '.join(settings.files)}. Paths "
            "are relative to the settings file."
        )
    reading = settings.model_dump(include={"utc_offset_h", "date_order", "decimal", "sheet"})
    options = ReadOptions(**reading)
    period = nanoseconds(60 * settings.period_min) if settings.period_min else None
    gas = None if reference == HEAT else reference
    read = [
        read_turbulence(path, options, named=settings.columns, reference=gas, period=period)
        for path in paths
    ]
    periods = pd.concat([table for table, _ in read], ignore_index=True)
    problems = sum((chunk.problems for _, chunk in read), Counter[str]())
    periods = periods.dropna(subset="ustar_m_s").sort_values("time", kind="stable")
    overlapping = periods["time"] < periods["end"].cummax().shift(fill_value=-(2**62))
    problems["conflicting_row"] += int(overlapping.sum())
    findings = []
    if words := describe_problems(problems):
        title = f"Turbulence: the files have irregularities ({'; '.join(words)})."
        findings.append(Finding("warning", title, "Everything that could be read was used."))
    middle = (periods["time"] + periods["end"]).to_numpy() // 2
    findings += noon_findings("Turbulence", middle, periods["heat_w_m2"].to_numpy(), plan)
    if place := place_of(plan):
        cycles = heat_cycles(middle, periods["heat_w_m2"].to_numpy(), place)
        wrong = find_wrong_zone(settings.utc_offset_h or 0, cycles, place)
        if wrong and wrong.cycle:
            periods["usable"] = False
            title = "Turbulence: none of it is used, as it is out of step with the sun."
            advice = f"Its utc_offset_h is probably {wrong.offset_h:g}."
            findings.append(Finding("problem", title, advice))
    inputs = [
        describe_file(path.absolute()) | _period_of(table)
        for path, (table, _) in zip(paths, read, strict=True)
    ]
    return TurbulenceSource("file", 0, periods[~overlapping], findings, inputs)


def refuse_lost_turbulence(source: TurbulenceSource, table: Path) -> None:
    """Stop if hours of an earlier `gradient.csv` had turbulence from files that now lack it."""
    if not table.is_file() or not table.stat().st_size:
        return
    run = earlier_run(record_of_output(table))
    files = [Path(entry["file"]) for entry in source.inputs]
    gone = [
        entry
        for entry in run.get("inputs", [])
        if "start" in entry and not any(is_start_of(entry, path) for path in files)
    ]
    if not gone:
        return
    rows = pd.read_csv(table, usecols=["time", "turbulence"])
    held = from_column(pd.to_datetime(rows["time"][rows["turbulence"] == source.name], utc=True))
    middles = (source.periods["time"] + source.periods["end"]).to_numpy() // 2
    lost = np.setdiff1d(held, middles // HOUR * HOUR)
    losses = []
    for entry in gone:
        start, end = (pd.Timestamp(entry[key]).value for key in ("start", "end"))
        if len(hours := lost[(lost + HOUR > start) & (lost < end)]):
            runs = np.split(hours, np.flatnonzero(np.diff(hours) > HOUR) + 1)
            gaps = gaps_in_words([(stretch[0], stretch[-1] + HOUR) for stretch in runs])
            losses.append(f"turbulence: {entry['file']} held {gaps}, which no file now holds")
    stop_if_lost(table.parent, losses)


def best_hours(
    sources: list[TurbulenceSource], heights_m: list[float], hours: Ints
) -> pd.DataFrame:
    """From the source nearest the middle of the profile, in log height, that has a usable hour."""
    middle_m = math.sqrt(heights_m[0] * heights_m[-1])
    ranked = sorted(sources, key=lambda source: abs(math.log(max(source.height_m, 0.1) / middle_m)))
    nothing = pd.DataFrame(columns=COLUMNS, dtype=float).astype(
        {"time": int, "end": int, "usable": bool}
    )
    best = hourly_turbulence(nothing, hours).assign(turbulence="")
    for source in ranked:
        hourly = hourly_turbulence(source.periods, hours).assign(turbulence=source.name)
        better = (hourly["covered_share"] > best["covered_share"]) & (best["covered_share"] < 0.5)
        better |= best["ustar_m_s"].isna() & hourly["ustar_m_s"].notna()
        best = best.mask(better, hourly, axis=0)
    return best


def _eddypro(reference: str | None) -> dict[str, _FileColumn]:
    plain = {"ustar": "u*", "obukhov": "L", "heat_flux": "H", "wind_from": "wind_dir"}
    plain |= {"temperature": "air_temperature", "heat_error": "rand_err_H", "heat_qc": "qc_H"}
    plain |= {"stress": "Tau", "stress_error": "rand_err_Tau", "stress_qc": "qc_Tau"}
    return {quantity: _FileColumn(name) for quantity, name in plain.items()} | {
        "pressure": _FileColumn("air_pressure", 0.01),
        "water": _FileColumn("h2o_mole_fraction", 1e-3),
        "reference": _FileColumn(f"{reference}_flux", 1000),
        "reference_error": _FileColumn(f"rand_err_{reference}_flux", 1000),
        "reference_qc": _FileColumn(f"qc_{reference}_flux"),
    }


def _ameriflux(reference: str | None) -> dict[str, _FileColumn]:
    flux = _FileColumn("FC", 1000) if reference == "co2" else _FileColumn(f"F{reference}".upper())
    plain = {"ustar": "USTAR", "obukhov": "MO_LENGTH", "heat_flux": "H", "wind_from": "WD"}
    plain |= {"stress_qc": "TAU_SSITC_TEST", "heat_qc": "H_SSITC_TEST"}
    return {quantity: _FileColumn(name) for quantity, name in plain.items()} | {
        "pressure": _FileColumn("PA", 10),
        "temperature": _FileColumn("TA", 1, ZERO_CELSIUS_K),
        "water": _FileColumn("H2O", 1e-3),
        "reference": flux,
        "reference_qc": _FileColumn(f"{flux.name}_SSITC_TEST"),
    }


def _candidates(chunk: Chunk, name: str) -> list[str]:
    """The column itself, or else those that add a sensor's position, as in USTAR_1_2_1."""
    if found := find_name(name, chunk.frame):
        return [found]
    placed = re.compile(rf"{re.escape(name)}(_\d+){{3}}", re.I)
    return [column for column in chunk.frame if placed.fullmatch(column)]


def _values(chunk: Chunk, source: _FileColumn | None, named: str | None, quantity: str) -> Floats:
    found = _candidates(chunk, named or source.name) if source else []
    if named and not found:
        raise UserError(f"has no column {named!r}. {suggest(named, chunk.frame)}")
    if len(found) > 1 and quantity in ("ustar", "obukhov", "heat_flux", "reference"):
        raise UserError(f"has {' and '.join(found)}. Choose one as turbulence.columns.{quantity}.")
    if source is None or not found or (len(found) > 1 and not quantity):
        return np.full(len(chunk.frame), np.nan)
    values = pd.to_numeric(chunk.frame[found[0]], errors="coerce").to_numpy(float)
    return np.where(np.isin(values, _MISSING), np.nan, values * source.scale + source.offset)


def _bounds(chunk: Chunk, is_ameriflux: bool, period: int | None) -> tuple[Ints, Ints]:
    if chunk.time is None:
        raise UserError("has no date and time.")
    if not chunk.utc:
        raise UserError(
            "its times name no zone. Set turbulence.utc_offset_h: 0 if they are UTC, -6 for US "
            "Central Standard Time."
        )
    times, counts = np.unique(chunk.time, return_counts=True)
    if (counts > 1).any():
        raise UserError(
            f"has {counts.max()} rows for {spoken(int(times[counts.argmax()]))}. Keep one run's "
            f"rows. {_ROUNDED}"
        )
    period = period or (_stated_period(chunk) if is_ameriflux else None)
    period = period or (int(np.diff(times).min()) if len(times) > 1 else 30 * MINUTE)
    if not MINUTE <= period <= 240 * MINUTE:
        raise UserError(
            f"its rows are {period / MINUTE:g} minutes apart. Periods of 1 to 240 minutes are "
            "needed; if that is what they are, set turbulence.period_min."
        )
    return (chunk.time, chunk.time + period) if is_ameriflux else (chunk.time - period, chunk.time)


def _stated_period(chunk: Chunk) -> int | None:
    names = (find_name(name, chunk.frame) for name in ("TIMESTAMP_START", "TIMESTAMP_END"))
    stamps = [str(chunk.frame[name].iloc[0]) if name else "" for name in names]
    start, end = parse_times(pa.array(stamps), None)[0].tolist()
    return None if NO_TIME in (start, end) else end - start


def _period_of(table: pd.DataFrame) -> dict[str, str]:
    if table.empty:
        return {}
    start, end = to_iso(np.array([table["time"].min(), table["end"].max()])).to_pylist()
    return {"start": start, "end": end}
