"""Simulated towers with known fluxes, written as the files that a station would have."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from airshed.simulate.column import EmittingAir, Weather
from airshed.simulate.files import write_sonic
from airshed.simulate.sonic import Sonic, simulate_sonic
from airshed.simulate.tower import DAY_S, START, Cylinder, Detector, Run, Tower, simulate_day

WEATHER = Weather()
SITE = """
[site]
id = "SIM"
latitude_deg = 44.7
longitude_deg = -93.1
elevation_m = 290
displacement_m = 0.5
"""
SPAN = {"ch4": 2100.0, "n2o": 350.0, "co": 150.0, "co2": 450.0}


def save(rows, path):
    """A table whose `time`, in seconds, becomes Unix time."""
    path.parent.mkdir(parents=True, exist_ok=True)
    table = pa.Table.from_pandas(rows.assign(time=rows["time"] + START.timestamp()).round(6))
    pyarrow.csv.write_csv(table, path)


def sonic_settings(name="sonic", height_m=30, extra=""):
    return (
        f'[instruments.{name}]\nmodel = "campbell-csat3"\nfiles = "{name}/*"\nutc_offset_h = 0\n'
        f"height_m = {height_m}\nsonic.u_toward_deg = 130\n{extra}\n"
    )


def write_rows(rows, folder, name="sonic"):
    return write_sonic(rows, folder / name, station=name, utc_offset_h=0)


def airs(days, seed):
    """CH4 obeys the momentum law and N2O the heat law. CO has no flux. CO2 is the reference."""
    return {
        "ch4": EmittingAir(WEATHER, 1900, 12, 17, days, "momentum", seed=4 * seed),
        "n2o": EmittingAir(WEATHER, 330, 1.2, 2.4, days, "heat", seed=4 * seed + 1),
        "co": EmittingAir(WEATHER, 120, 0, 0, days, seed=4 * seed + 2),
        "co2": EmittingAir(WEATHER, 400, 6, 9, days, "heat", True, seed=4 * seed + 3),
    }


def build_tower(folder, *, days, heights=(3, 185), sonic_m=100, seed=0):
    """Inlets in turn every 30 s behind an hourly zero and span, a tilted sonic with fast CO2, and
    two thermometers. Returns the settings and the air."""
    air = airs(days, seed)
    noise = {"ch4": 2.2, "n2o": 0.12, "co": 1.0, "co2": 0.1}
    tower = Tower(
        air,
        {gas: Detector(sd, 1.02, 5, -0.001, daily_swing=sd / 2) for gas, sd in noise.items()},
        dict(enumerate(heights, 1)),
        dwell_s=30,
        cylinders=(Cylinder(8, dict.fromkeys(SPAN, 0.0)), Cylinder(9, SPAN)),
        runs=(Run(8, 0, 60), Run(9, 60, 60)),
        rate_hz=0.2,
        mixing_s=0.8,
        seed=seed,
    )
    sonic = Sonic(WEATHER, sonic_m, 1, gas=air["co2"], lag_s=3, gas_noise=0.1, seed=seed)
    for number in range(days):
        day = simulate_day(tower, number)
        rows = pd.DataFrame({"time": day.time, "valve": day.valve} | day.readings)
        save(rows, folder / "analyzer" / f"{number}.csv")
        write_rows(simulate_sonic(sonic, number * DAY_S), folder)

    low, high = heights[0], heights[-1]
    time = np.arange(30, days * DAY_S, 60.0)
    draws = np.random.default_rng(seed)
    upper = WEATHER.temperature_k(time, high)
    lower = upper + 0.00976 * (high - low) + _potential_warming_k(time, low, high)
    misread = draws.normal(0, 0.005, (2, 1)) + draws.normal(0, 0.05, (2, len(time)))
    save(
        pd.DataFrame({"time": time, "low": lower + misread[0], "high": upper + misread[1]}),
        folder / "air.csv",
    )

    lines = "".join(f"{{ valve = {n}, height_m = {z} }}, " for n, z in enumerate(heights, 1))
    text = SITE + sonic_settings(
        "sonic", sonic_m, 'columns.co2_ppm = "CO2"\nanalyzer.response_s = 0.01'
    )
    text += (
        '[instruments.analyzer]\nmodel = "table"\nfiles = "analyzer/*"\nflush_s = 10\n'
        'columns = { ch4_ppb = "ch4", n2o_ppb = "n2o", co_ppb = "co", co2_ppm = "co2", '
        'valve = "valve" }\n'
        f'lines = [{lines}{{ valve = 8, tank = "zero" }}, {{ valve = 9, tank = "SPAN" }}]\n'
        "[tanks.SPAN]\nch4_ppb = 2100\nn2o_ppb = 350\nco_ppb = 150\nco2_ppm = 450\n"
    )
    for name, height in (("low", low), ("high", high)):
        text += (
            f'[instruments.{name}]\nmodel = "table"\nfiles = "air.csv"\nheight_m = {height}\n'
            f'columns.temperature_k = "{name}"\n'
        )
    return text, air


def beside_truth(rows, air):
    """The usable rows of one gas, with the true flux and the error in uncertainties."""
    rows = rows[rows["usable"]]
    seconds = (rows["time"] - START).dt.total_seconds().to_numpy()
    truth = np.mean([air.surface_flux(seconds + later) for later in range(300, 3600, 600)], axis=0)
    error = rows["flux_nmol_m2_s"] - truth
    return rows.assign(truth=truth, score=error / rows["uncertainty_nmol_m2_s"])


def _potential_warming_k(time, low_m, high_m):
    """How much higher the potential temperature is at the lower height."""
    edges = np.geomspace(low_m, high_m, 200)
    middles = np.sqrt(edges[1:] * edges[:-1])
    layers = np.diff(edges) / WEATHER.diffusivity_m2_s(time[:, None], middles, "heat")
    return WEATHER.heat_k_m_s(time) * layers.sum(axis=1)
