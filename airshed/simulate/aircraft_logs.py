"""A simulated flight as imperfect instruments log it."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

from airshed.simulate.aircraft import Survey, Truth, true_flight
from airshed.simulate.plumes import Floats

AERODYNE_LAG_S, PICARRO_LAG_S, PICARRO_DRIFT_S_H = 3, 5.0, 1.2
HEADING_OFFSET_DEG, AIRSPEED_FACTOR = 1.5, 0.98  # what must be applied to the readings
_STANDARD_PPB = {"n2o": 330.5, "co2": 405_200.0}
_ON_TANK_S, _CYCLE_S, _CELL_S = 15, 120, 0.6
_SETTINGS = """\
# A simulated survey. The Picarro's lag is left out, so that it has to be found.

[aircraft]
id = "Mooney-simulated"

[instruments.aerodyne]
{aerodyne}
lag_s = 3
flush_s = 5
water.method = "dilution"
{lines}

[instruments.picarro]
{picarro}
water.method = "dilution"

[[instruments.picarro.calibration.ground]]
time = {eve}
ch4_gain = 1.004
ch4_offset_ppb = -3.0
ch4_uncertainty_ppb = 0.5
co2_gain = 0.997
co2_offset_ppm = 0.4
co2_uncertainty_ppm = 0.05

[instruments.gps]
{gps}

[instruments.airdata]
{airdata}

[tanks.STANDARD]
n2o_ppb = 330.5
n2o_uncertainty_ppb = 0.1
co2_ppm = 405.2
co2_uncertainty_ppm = 0.05
"""
_LINES = 'lines = [{ valve = 0, inlet = "wing" }, { valve = 1, tank = "STANDARD" }]'


def write_flight_files(folder: Path, survey: Survey, *, hours: float) -> None:
    """Write `aircraft.toml` and a CSV file for each instrument."""
    folder.mkdir(parents=True, exist_ok=True)
    logs = instrument_logs(true_flight(survey, round(hours * 3600)))
    write_settings(folder, survey, write_logs(folder, logs, survey.start_s))


def write_settings(
    folder: Path, survey: Survey, sources: dict[str, str], manifold: str = ""
) -> Path:
    """Write `aircraft.toml`. `sources` holds each instrument's keys for its files or port."""
    eve = time.strftime("%Y-%m-%d", time.gmtime(survey.start_s - 86400))
    path = folder / "aircraft.toml"
    path.write_text(_SETTINGS.format(lines=manifold + _LINES, eve=eve, **sources))
    return path


def write_merged_flight(path: Path, survey: Survey, *, hours: float) -> None:
    """One table at 1 Hz, as another group would hand it over: calibrated, with the noise left."""
    truth = true_flight(survey, round(hours * 3600))
    noise = np.random.default_rng(survey.seed).standard_normal((5, len(truth.height_m)))
    start = pd.Timestamp(survey.start_s, unit="s")
    times = pd.date_range(start, periods=len(truth.height_m), freq="s")
    air = ("altitude_m", "height_m", "pressure_hpa", "temperature_k", "h2o_ppm")
    columns = {name: getattr(truth, name).round(2) for name in air} | {
        "latitude_deg": truth.latitude_deg.round(6),
        "longitude_deg": truth.longitude_deg.round(6),
        "wind_u_m_s": (truth.wind_u_m_s + 0.3 * noise[0]).round(2),
        "wind_v_m_s": (truth.wind_v_m_s + 0.3 * noise[1]).round(2),
    }
    for at, (gas, sd_ppb) in enumerate({"ch4": 0.7, "co2": 100, "n2o": 0.05}.items(), 2):
        if gas in truth.ppb:
            columns[f"{gas}_ppb"] = (truth.ppb[gas] + sd_ppb * noise[at]).round(3)
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"time": times.astype(str) + "Z"} | columns).to_csv(path, index=False)


def instrument_logs(truth: Truth) -> dict[str, pd.DataFrame]:
    """Each instrument's rows, by `second` on its own clock."""
    random = np.random.default_rng([0, 99])
    second = np.arange(len(truth.height_m), dtype=float)

    def noisy(values: Floats, sd: float) -> Floats:
        return values + random.normal(0, sd, len(values))

    # The cell takes a moment to change over between air and the standard.
    entered = second - AERODYNE_LAG_S
    into = entered % _CYCLE_S
    tank_share = np.where(
        into < _ON_TANK_S, 1 - np.exp(-into / _CELL_S), np.exp((_ON_TANK_S - into) / _CELL_S)
    )

    def in_cell(air: Floats, tank: float) -> Floats:
        return np.interp(entered, second, air) * (1 - tank_share) + tank * tank_share

    water = in_cell(truth.h2o_ppm, 0)
    # The response wanders, and follows the cabin's pressure.
    gain = 1.01 + 0.002 * np.sin(second / 1500) + 1e-5 * (truth.pressure_hpa - 950)
    wet = {
        gas: in_cell(truth.ppb[gas], tank) * (1 - water / 1e6) * gain
        for gas, tank in _STANDARD_PPB.items()
    }
    aerodyne = {
        "second": second,
        "n2o_wet_ppb": noisy(wet["n2o"], 0.05),
        "co2_wet_ppm": noisy(wet["co2"] / 1000, 0.1),
        "h2o_ppm": noisy(water, 10),
        "valve": (second % _CYCLE_S < _ON_TANK_S) * 1,
    }

    taken = second[::2] + 0.3

    def slow(values: Floats) -> Floats:
        return np.interp(taken, second, values)

    dry_share = 1 - slow(truth.h2o_ppm) / 1e6
    picarro = {
        "second": taken + PICARRO_LAG_S + PICARRO_DRIFT_S_H * taken / 3600,
        "ch4_wet_ppb": noisy((1.004 * slow(truth.ppb["ch4"]) - 3) * dry_share, 0.5),
        "co2_wet_ppm": noisy((0.997 * slow(truth.ppb["co2"]) / 1000 + 0.4) * dry_share, 0.05),
        "h2o_ppm": noisy(slow(truth.h2o_ppm), 10),
    }
    gps = {
        "second": second,
        "latitude_deg": truth.latitude_deg,
        "longitude_deg": truth.longitude_deg,
        "altitude_m": noisy(truth.altitude_m, 0.5),
        "ground_speed_m_s": noisy(np.hypot(truth.east_m_s, truth.north_m_s), 0.05),
        "track_deg": np.degrees(np.arctan2(truth.east_m_s, truth.north_m_s)) % 360,
        "heading_deg": noisy(truth.heading_deg - HEADING_OFFSET_DEG, 0.1) % 360,
        "roll_deg": noisy(truth.roll_deg, 0.2),
    }
    airdata = {
        "second": second,
        "true_airspeed_m_s": noisy(truth.airspeed_m_s / AIRSPEED_FACTOR, 0.1),
        "pressure_hpa": noisy(truth.pressure_hpa, 0.05),
        "temperature_c": noisy(truth.temperature_k - 273.15, 0.03),
        "radar_altitude_m": noisy(truth.height_m, 1),
    }
    logs = {"aerodyne": aerodyne, "picarro": picarro, "gps": gps, "airdata": airdata}
    return {name: pd.DataFrame(columns) for name, columns in logs.items()}


def write_logs(folder: Path, logs: dict[str, pd.DataFrame], start_s: int) -> dict[str, str]:
    """Write a CSV file for each instrument, and return its lines of the settings."""
    sources = {}
    for name, rows in logs.items():
        stamps = np.round((start_s + rows["second"].to_numpy()) * 1000).astype("datetime64[ms]")
        table = rows.drop(columns="second").round(7)
        table.insert(0, "time", np.datetime_as_string(stamps, timezone="UTC"))
        table.to_csv(folder / f"{name}.csv", index=False)
        sources[name] = f'model = "table"\nfiles = "{name}.csv"'
        if "h2o_ppm" in rows:
            named = "".join(f'\ncolumns.{column} = "{column}"' for column in table.columns[1:])
            sources[name] += named
    return sources
