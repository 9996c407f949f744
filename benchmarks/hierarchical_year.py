"""A year of five towers by month, beside one month: python benchmarks/hierarchical_year.py

Each is a whole first run of `airshed invert` on afternoons. Months share their weather.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measuring import usage

from airshed.simulate.grid import Inlet
from tests.simulators.midwest import FAULTS, TOWERS, Midwest
from tests.support import SHARED

MOST_TIMES, MOST_MB = 12.5, 2000
MORE_TOWERS = (
    Inlet("LEF", 45.945, -90.273, 396),
    Inlet("WEST", 43.5, -96.5, 100),
    Inlet("EAST", 43.0, -89.0, 100),
)


def write_months(folder: Path, world: Midwest, months: int) -> Path:
    """With a file of footprints for each tower and month, as NAME writes them."""
    (folder / "footprints").mkdir(parents=True)
    case = world.write_case(folder, world.draw((), 0), period="month")
    world.write_inventory(folder)
    hourly, parts = pd.read_csv(folder / "hourly.csv"), []
    axes = {"lat": world.cells.latitudes, "lon": world.cells.longitudes}
    maps = world.footprints.reshape(-1, *map(len, axes.values())).astype(np.float32) * 16.043e-12
    for month in pd.date_range("2018", periods=months, freq="MS"):
        time = month + pd.to_timedelta(world.rows["hour"], "h")
        observed = world.draw(FAULTS, month.month).observed_ppb
        rows = hourly.assign(time=time, end=time + pd.Timedelta("1h"), mean=observed)
        parts.append(rows := rows[time.dt.month == month.month])
        for site, own in rows.groupby("site"):
            places = {"release_lat": "latitude_deg", "release_lon": "longitude_deg"}
            places["release_height"] = "height_m"
            variables = {name: ("time", own[column].to_numpy()) for name, column in places.items()}
            foot = ("time", "lat", "lon"), maps[own.index], {"units": "(mol/mol)/(mol/m2/s)"}
            file = xr.Dataset({"fp": foot, **variables}, axes | {"time": own["time"].to_numpy()})
            file.to_netcdf(folder / f"footprints/{site}_{month:%Y%m}_foot.nc")
    pd.concat(parts).to_csv(folder / "hourly.csv", index=False, date_format="%Y-%m-%dT%H:%M:%SZ")
    return case


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle threads would count as CPU time
    world = Midwest(
        SHARED / "inversion", days=31, towers=TOWERS + MORE_TOWERS, hours_utc=range(18, 23)
    )
    used = {}
    with tempfile.TemporaryDirectory() as name:
        for months in (1, 12):
            folder = Path(name) / str(months)
            case = write_months(folder, world, months)
            command = ["invert", str(case), "--out", str(folder / "out"), "--no-report"]
            used[months] = usage([sys.executable, "-m", "airshed", *command, "--jobs", "1"])
            count = pd.read_csv(folder / "out/modelled.csv")["usable"].sum()
            print(
                f"{count:,} values: {used[months].cpu_s:.1f} CPU s, {used[months].peak_mb:.0f} MB"
            )
    times = used[12].cpu_s / used[1].cpu_s
    print(f"The year takes {times:.1f} times a month (targets {MOST_TIMES}, and {MOST_MB} MB)")
    sys.exit(0 if times <= MOST_TIMES and used[12].peak_mb < MOST_MB else 1)
