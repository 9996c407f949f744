"""Small stations with known answers, built without any of Airshed's science."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from click.testing import CliRunner

import airshed
from airshed.cli import main

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared" / "data"
START = pd.Timestamp("2020-03-01T00:00Z")
AIR = {1: 2000.0, 2: 2100.0}
TANKS = {3: 0.0, 4: 1850.0, 5: 1950.0}

LINES = """
lines = [
  { valve = 1, height_m = 100 },
  { valve = 2, height_m = 10 },
  { valve = 3, tank = "zero" },
  { valve = 4, tank = "SPAN" },
  { valve = 5, tank = "TARGET", role = "target" },
]
"""
TANK_TABLES = """
[tanks.SPAN]
ch4_ppb = 1850
ch4_uncertainty_ppb = 0
ch4_scale = "X2004A"

[tanks.TARGET]
ch4_ppb = 1950
"""


def record(hours=12, *, step_s=5, noise=0.1, gain=1.02, offset=7.0, start=START, seed=0):
    """Each hour: zero, span and target for 2 minutes each, then two inlets, 3 minutes each."""
    seconds = np.arange(0, hours * 3600, step_s)
    into = seconds % 3600
    valve = np.where(into < 360, 3 + into // 120, 1 + into // 180 % 2).astype(int)
    true = pd.Series(valve).map(AIR | TANKS).to_numpy()
    scatter = np.random.default_rng(seed).normal(0, noise, len(seconds))
    time = start + pd.to_timedelta(seconds, "s")
    return pd.DataFrame(
        {
            "time": time,
            "ch4": gain * true + offset + scatter,
            "valve": valve,
            "hour": seconds / 3600,
        }
    )


def save(rows, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows.to_csv(path, index=False)


def station(
    folder,
    rows=None,
    *,
    extra="",
    lines=LINES,
    tanks=TANK_TABLES,
    columns='ch4_ppb = "ch4", valve = "valve"',
):
    if rows is not None:
        save(rows, folder / "data" / "record.csv")
    path = folder / "station.toml"
    path.write_text(
        '[site]\nid = "TEST"\nlatitude_deg = 45\nlongitude_deg = -93\n\n'
        f'[instruments.a]\nmodel = "table"\nfiles = "data/*"\ncolumns = {{ {columns} }}\n'
        f"{extra}\n{lines}\n{tanks}",
        "utf-8",
    )
    return path


class Products:
    """A run's result, with each of its CSV tables as an attribute."""

    def __init__(self, settings, out=None, **options):
        self.out = out or settings.parent / "out"
        self.result = airshed.process(settings, out=self.out, **{"report": False} | options)
        self.said = "\n".join(f"{f.level}: {f.title} {f.detail}" for f in self.result.findings)

    def __getattr__(self, name):
        table = pd.read_csv(self.out / f"{name}.csv", dtype={"flag": str, "manual_reason": str})
        for column in {"time", "end", "mean_time"} & set(table):
            table[column] = pd.to_datetime(table[column], utc=True, format="ISO8601")
        return table.fillna({"flag": ""})


def run(folder, rows, **settings):
    return Products(station(folder, rows, **settings))


def errors_of(hourly):
    return hourly["mean"] - hourly["height_m"].map({100: AIR[1], 10: AIR[2]})


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def assert_same_products(first, second):
    """Everything that two runs wrote is identical, run metadata aside."""
    for path in first.glob("*.csv"):
        assert path.read_bytes() == (second / path.name).read_bytes(), path.name
    for path in first.glob("*.nc"):
        xr.testing.assert_equal(xr.load_dataset(path), xr.load_dataset(second / path.name))
    dumps = []
    for folder in (first, second):
        with closing(sqlite3.connect(folder / "airshed.db")) as database:
            lines = [line for line in database.iterdump() if 'INTO "run"' not in line]
            dumps.append(sorted(lines, key=lambda line: line.partition("(")[0]))
    assert dumps[0] == dumps[1]
