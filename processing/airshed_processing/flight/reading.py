"""Our own flight table, or anyone's ICARTT, NetCDF or CSV, as a `Flight`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from airshed_core import air
from airshed_core.arrays import Floats, Ints, changes, gaps_bridged, spread_stamps
from airshed_core.engine.atomic import refuse_incomplete
from airshed_core.errors import UserError, naming
from airshed_core.formats.chunk import Chunk, describe_problems
from airshed_core.formats.reader import concatenate, held_chunks
from airshed_core.geodesy import wrapped
from airshed_core.options import Reading, check_range, read_options
from airshed_core.results import Finding
from airshed_core.time import SECOND
from airshed_core.units import GASES, OTHER_GASES, Gas, factor
from airshed_processing.flight.columns import QUANTITIES, FileColumns
from airshed_processing.flight.consistency import ground_conflict, unit_conflict
from airshed_processing.flight.merge import STEEPEST_ROLL_DEG
from airshed_processing.flight.model import COLUMNS, TRACERS, Flight

MAX_ROWS = 2_000_000
_BRIDGED = 30 * SECOND
AT_SEA_LEVEL = Finding(
    "note",
    "The file has no altitude above sea level, so the ground is taken to be at sea level.",
    "--ground-m states its height.",
)
_OPTION_LIMITS = {
    "wind_m_s": (0, 100),
    "wind_from_deg": (-180, 360),
    "pressure_hpa": (150, 1100),
    "temperature_k": (170, 335),
    "ground_m": (-450, 9000),
}


class FlightOptions(Reading, total=False):
    columns: Mapping[str, str] | None
    wind_m_s: float | None
    wind_from_deg: float | None
    pressure_hpa: float | None
    temperature_k: float | None
    ground_m: float | None


def read_flight(
    path: Path, gas: str | Sequence[str] | None, **options: Unpack[FlightOptions]
) -> Flight:
    """With the gases asked for, or else all that are recognised."""
    rest: dict[str, Any] = dict(options)
    named = dict(rest.pop("columns", None) or {})
    given = {name: value for name in _OPTION_LIMITS if (value := rest.pop(name, None)) is not None}
    for name, value in given.items():
        check_range(name.replace("_", "-"), value, *_OPTION_LIMITS[name])
    if "time" in named:
        rest["time"] = named.pop("time")
    if path.is_dir():
        raise UserError(f"{path}: is a folder. Name the flight's table, as {path / 'flight.csv'}.")
    refuse_incomplete([path])
    chunk = _whole(path, cast(Reading, rest))
    with naming(path):
        time, frame = _in_order(chunk)
        file = FileColumns(frame, chunk.units)
        file.choose(_network_gases(chunk))
        file.choose(named)
        rows = _place(time, file, given.get("ground_m"))
        _check_units(rows, file, given)
        rows |= _air(rows["altitude_m"], file, given) | _wind(file, given)
        rows |= {
            f"{name}_{QUANTITIES[name].unit}": file.quantity(name)
            for name in ("heading", "roll", "true_airspeed")
        }
        gases, readings = _gases(file, [gas] if isinstance(gas, str) else list(gas or ()))
        table = pd.DataFrame({"time": time} | rows | readings)
        table = table.dropna(subset=["latitude_deg", "longitude_deg", "altitude_m"])
        if len(table) < 2:
            raise UserError("has fewer than two rows with a position and an altitude.")
    has_temperature = "temperature" in file.used
    table = table[["time", *COLUMNS, *(name for name in readings if name not in COLUMNS)]]
    findings = (*file.findings, *_notes(chunk, file))
    return Flight(table.reset_index(drop=True), gases, findings, has_temperature)


def _whole(path: Path, reading: Reading) -> Chunk:
    problems: Counter[str] = Counter()
    chunks, rows = [], 0
    for chunk in held_chunks(path, read_options(reading), problems):
        chunks.append(chunk)
        if (rows := rows + len(chunk.frame)) > MAX_ROWS:
            raise UserError(f"{path}: has over {MAX_ROWS:,} rows. Give one flight at a time.")
    if not rows:
        raise UserError(f"{path}: has no readable rows.")
    del problems["missing_code"]  # every merge has them
    return replace(concatenate(chunks), problems=+problems)


def _network_gases(chunk: Chunk) -> dict[str, str]:
    """As ObsPack's `value`, whose gas only the header names."""
    measured = chunk.convention.measured if chunk.convention else ()
    return {one.gas.lower(): one.column for one in measured if one.gas.lower() in GASES}


def _in_order(chunk: Chunk) -> tuple[Ints, pd.DataFrame]:
    if chunk.time is None:
        raise UserError("has no column that reads as a date and time. Name it with --time.")
    order = np.argsort(chunk.time, kind="stable")
    time, frame = chunk.time[order], chunk.frame.take(order)
    if not (fresh := changes(time)).all():
        kept = fresh | ~frame.duplicated().to_numpy()
        time, frame = spread_stamps(time[kept]), frame[kept]
    return time[changes(time)], frame[changes(time)].reset_index(drop=True)


def _bridged(time: Ints, values: Floats, longest: float = _BRIDGED) -> Floats:
    """Navigation often comes more slowly than the rows."""
    return gaps_bridged(time - time[0], values, longest)


def _place(time: Ints, file: FileColumns, stated_ground_m: float | None) -> dict[str, Floats]:
    latitude, longitude = file.quantity("latitude"), file.quantity("longitude")
    for name in ("latitude", "longitude"):
        if name not in file.used:
            raise UserError(f"has no {name}. Name its column: --column {name}_deg=NAME.")
    no_fix = (latitude == 0) & (longitude == 0)
    if np.nanmedian(np.hypot(latitude, longitude)) > 1:  # a receiver's word for no position
        latitude[no_fix] = longitude[no_fix] = np.nan
    known = np.isfinite(longitude)
    longitude[known] = np.unwrap(longitude[known], period=360)

    altitude, height = (_bridged(time, file.quantity(name)) for name in ("altitude", "height"))
    ground = altitude - height
    if np.isnan(ground).all():
        ground = file.quantity("ground")
    if np.isnan(height).all() and np.isnan(ground).all():
        # In a steep bank, a radar altimeter looks to the side.
        radar = file.quantity("radar_altitude")
        height = _bridged(time, radar) if np.isnan(altitude).all() else height
        ground = np.where(
            np.abs(file.quantity("roll")) > STEEPEST_ROLL_DEG, np.nan, altitude - radar
        )
    ground = _bridged(time, ground, np.inf)
    if stated_ground_m is not None:
        ground = np.full(len(time), stated_ground_m, float)
    if np.isnan(altitude).all():
        if np.isnan(height).all():
            raise UserError(
                "has no altitude. Name its column: --column altitude_m=NAME if it is above sea "
                "level, or height_m=NAME if it is above the ground."
            )
        if np.isnan(ground).all():
            file.findings.append(AT_SEA_LEVEL)
        ground = np.nan_to_num(ground)
        altitude = height + ground
    return {
        "latitude_deg": _bridged(time, latitude),
        "longitude_deg": wrapped(_bridged(time, longitude)),
        "altitude_m": altitude,
        "height_m": altitude - ground,
    }


def _check_units(place: dict[str, Floats], file: FileColumns, given: dict[str, float]) -> None:
    altitude_m, absent = place["altitude_m"], np.full(len(file.frame), np.nan)
    pressure_hpa = absent if "pressure_hpa" in given else file.quantity("pressure")
    has_altitude = "altitude" in file.used
    height = next((name for name in ("height", "radar_altitude") if name in file.used), "height")
    is_above_sea = has_altitude and np.nanmax(np.append(altitude_m - place["height_m"], 0)) > 0
    height_m = place["height_m"] if has_altitude else absent
    conflict = unit_conflict(altitude_m, height_m, pressure_hpa, is_above_sea=is_above_sea)
    if not (conflict := conflict or ground_conflict(height_m)):
        return
    if "ground_m" in given and conflict.quantity == "ground":
        raise UserError(f"{conflict.evidence}. --ground-m probably {conflict.cause}.")
    culprits = [height] * (conflict.quantity == "height") + [conflict.quantity, height, "altitude"]
    name = next(name for name in culprits if name in file.used)
    fix = file.fix(name, QUANTITIES[name].units.keys() & {conflict.unit})
    raise UserError(f"{conflict.evidence}. {file.used[name][0]} probably {conflict.cause}. {fix}")


def _air(altitude_m: Floats, file: FileColumns, given: dict[str, float]) -> dict[str, Floats]:
    """A gap takes the departure from the standard atmosphere that the rows around it have."""
    found, rows = {}, np.arange(len(altitude_m))
    level_m = np.clip(altitude_m, None, 11_000)
    for name, standard, option in (
        ("pressure_hpa", air.standard_pressure_hpa(level_m), "--pressure-hpa"),
        ("temperature_k", air.standard_temperature_k(level_m), "--temperature-k"),
    ):
        quantity = name.partition("_")[0]
        if name in given:
            found[name] = np.full(len(rows), given[name], float)
        elif np.isfinite(departure := file.quantity(quantity) / standard).any():
            found[name] = standard * gaps_bridged(rows, departure, np.inf)
        else:
            found[name] = standard
            harm = "That can put a rate off by several percent."
            if quantity == "pressure" and AT_SEA_LEVEL in file.findings:
                harm = "With no altitude either, rates are 10 % high for each 1000 m of ground."
            file.findings.append(
                Finding(
                    "warning",
                    f"The file has no {quantity}, so the standard atmosphere's stands in.",
                    f"{harm} Give {option} or --column.",
                )
            )
    return found


def _wind(file: FileColumns, given: dict[str, float]) -> dict[str, Floats]:
    u = v = speed = from_deg = np.full(len(file.frame), np.nan)
    if not {"wind_m_s", "wind_from_deg"} <= given.keys():
        if not {"wind_speed", "wind_from"} & file.named.keys():
            u, v = file.quantity("wind_u"), file.quantity("wind_v")
        speed, from_deg = np.hypot(u, v), np.degrees(np.arctan2(-u, -v))
        if np.isnan(speed).all():
            speed, from_deg = file.quantity("wind_speed"), file.quantity("wind_from")
    speed, from_deg = given.get("wind_m_s", speed), given.get("wind_from_deg", from_deg)  # type: ignore[assignment]
    turn = np.radians(from_deg) + np.zeros(len(u))
    wind = {"wind_u_m_s": -speed * np.sin(turn), "wind_v_m_s": -speed * np.cos(turn)}
    if {"wind_m_s", "wind_from_deg"} & given.keys() and np.isnan(wind["wind_u_m_s"]).all():
        raise UserError("has no wind, so give both --wind-m-s and --wind-from-deg.")
    return wind


def _gases(file: FileColumns, wanted: list[str]) -> tuple[dict[str, Gas], dict[str, Floats]]:
    known, wanted = GASES | OTHER_GASES, [name.strip().lower() for name in wanted]
    water = file.water_ppm()
    h2o_ppm = np.full(len(file.frame), np.nan) if water is None else water
    h2o_ppm[(h2o_ppm < 0) | (h2o_ppm > 8e4)] = np.nan
    gases, readings = {}, {"h2o_ppm": h2o_ppm}
    mapped = [name for name in file.named if name not in (*QUANTITIES, "h2o")]
    for name in dict.fromkeys(wanted or [*GASES, *mapped]):
        found = None if name == "h2o" else file.gas_ppb(name)
        if found is None:
            if wanted:
                raise UserError(
                    f"has no column of {name} with values in a known unit. Name it, as in "
                    f"--column {name}_ppm=NAME if it is in ppm, or {name}_ppb=NAME if in ppb."
                )
            continue
        ppb, is_wet = found
        if is_wet and water is None:
            raise UserError(f"has {name} of moist air only. Name its water: --column h2o_ppm=NAME.")
        gases[name] = gas = known.get(name, Gas(name, "ppb"))
        dry_ppb = ppb / (1 - 1e-6 * h2o_ppm) if is_wet else ppb
        readings[f"{name}_{gas.unit}"] = dry_ppb * factor("ppb", gas.unit)
    if not gases:
        raise UserError("has no gas that is recognised. Name one, as in --column ch4_ppb=NAME.")
    # Mixed layers must not depend on which gases were asked for.
    aside = replace(file, findings=[], used={})
    for name in TRACERS.keys() - gases.keys() - {"h2o"}:
        with suppress(UserError):
            if found := aside.gas_ppb(name):
                readings[TRACERS[name]] = found[0] * factor("ppb", GASES[name].unit)
    return gases, readings


def _notes(chunk: Chunk, file: FileColumns) -> list[Finding]:
    used = ", ".join(
        f"{name.replace('_', ' ')} from {column} ({unit})"
        for name, (column, unit) in file.used.items()
        if column != f"{name}_{unit}"
    )
    notes = [Finding("note", f"Read {used}.", "--column chooses others.")] if used else []
    if not chunk.utc:
        detail = "No rate depends on it. --utc-offset-h gives the zone."
        notes.append(Finding("note", "The file names no time zone, so it is shown as UTC.", detail))
    if words := describe_problems(chunk.problems):
        title = f"The file has irregularities ({'; '.join(words)})."
        notes.append(Finding("note", title, "Everything that could be read was used."))
    return notes
