"""Results never lose times unasked, and files may be rearranged freely."""

import gzip
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from airshed.simulate.sonic import Sonic, simulate_sonic
from airshed_core.engine.ownership import NOTES
from tests.flux.test_gradient import ameriflux, mast, neutral
from tests.flux.towers import SITE, WEATHER, sonic_settings, write_rows
from tests.kills import visible
from tests.processing.test_flight_choices import NAVIGATION
from tests.processing.test_flight_choices import save as save_flight
from tests.simulators.flights import write_flight
from tests.support import command, record, save, station

PROCESS = "process station.toml --jobs 1 --no-report --out out"
OUT, DATA = Path("out"), Path("data")
ROWS = record(72, step_s=60)
ROWS = ROWS[~ROWS["hour"].between(30, 33, inclusive="left")]  # an outage on the second day
DAYS = [ROWS[ROWS["hour"] // 24 == day] for day in range(3)]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def processed():
    """With no cache and no notes, as a copy of an older folder is."""
    for day, rows in enumerate(DAYS):
        save(rows, DATA / f"{day}.csv")
    station(Path())
    works(PROCESS)
    shutil.rmtree(OUT / ".airshed")
    shutil.rmtree(OUT / NOTES)


def works(line):
    done = command(*line.split())
    assert done.exit_code == 0, done.output


def assert_stops(line, *words):
    before = visible(OUT)
    done = command(*line.split())
    assert done.exit_code == 2, done.output
    for word in (*words, "--allow-shrink"):
        assert word in done.output
    assert visible(OUT) == before
    works(f"{line} --allow-shrink")
    works(line)


def edit(old, new):
    text = Path("station.toml").read_text()
    assert old in text
    Path("station.toml").write_text(text.replace(old, new))


def hours():
    return pd.read_csv("out/hourly.csv")["time"].nunique()


@pytest.mark.parametrize(
    ("day", "kept", "times", "left"),
    [
        (0, None, "2020-03-01T00:00:00Z to 2020-03-01T23:59:00Z", 45),
        (1, None, "2020-03-02T00:00:00Z to 2020-03-02T23:59:00Z", 48),
        (2, np.r_[:720], "2020-03-03T12:00:00Z to 2020-03-03T23:59:00Z", 57),
        (0, np.r_[:300, 420:1440], "2020-03-01T05:00:00Z to 2020-03-01T06:59:00Z", 67),
        (2, np.r_[:1435], "2020-03-03T23:55:00Z to 2020-03-03T23:59:00Z", 69),
    ],
)
@pytest.mark.slow
def test_a_file_that_is_gone_or_shorter(processed, day, kept, times, left):
    (DATA / f"{day}.csv").unlink()
    if kept is not None:
        save(DAYS[day].iloc[kept], DATA / f"{day}.csv")
        save(DAYS[day].iloc[kept], DATA / "copy.csv")  # whose rows do not make up for it
    assert_stops(PROCESS, f"{day}.csv", times)
    assert hours() == left


def test_new_days_do_not_make_up_for_old_ones(processed):
    (DATA / "0.csv").unlink()
    save(record(48, step_s=60, start=pd.Timestamp("2020-03-04T00:00Z")), DATA / "3.csv")
    assert_stops(PROCESS, "0.csv is missing")


@pytest.mark.parametrize("name", ["run.json", "lineage.parquet", "hourly.csv"])
@pytest.mark.slow
def test_with_a_result_deleted(processed, name):
    works(PROCESS)
    (OUT / name).unlink()
    (DATA / "0.csv").unlink()
    assert_stops(PROCESS, "0.csv is missing")


def test_after_another_command_in_the_folder(processed):
    works("allan data/1.csv --column ch4 --no-report --out out")
    (DATA / "0.csv").unlink()
    assert_stops(PROCESS, "2020-03-01T00:00:00Z")


@pytest.mark.parametrize("change", ["renamed", "gzipped", "merged", "split", "rotated", "resaved"])
@pytest.mark.slow
def test_files_rearranged(processed, change):
    before, path = (OUT / "hourly.csv").read_bytes(), DATA / "1.csv"
    content = path.read_bytes()
    path.unlink()
    if change == "renamed":
        (DATA / "second.csv").write_bytes(content)
    elif change == "gzipped":
        (DATA / "1.csv.gz").write_bytes(gzip.compress(content))
    elif change == "merged":
        shutil.rmtree(DATA)
        save(ROWS, DATA / "all.csv")
    elif change == "split":  # at the outage
        save(DAYS[1][:360], DATA / "1a.csv")
        save(DAYS[1][360:], DATA / "1b.csv")
    elif change == "rotated":
        (DATA / "1.csv.backup").write_bytes(content)
        (DATA / "2.csv").rename(path)
    else:
        save(DAYS[1][["valve", "ch4", "time"]], path)
    works(PROCESS)
    assert (OUT / "hourly.csv").read_bytes() == before


@pytest.mark.slow
def test_asking_for_less_or_for_other_times(processed):
    edit('"data/*"', '"data/[12].csv"')
    works(PROCESS)
    assert hours() == 45
    Path("flags.csv").write_text("start,end,reason\n2020-03-02T00:00Z,2020-03-03T00:00Z,leak\n")
    edit("[tanks.SPAN]", '[manual_flags]\nfile = "flags.csv"\n[tanks.SPAN]')
    works(PROCESS)

    local = ROWS.assign(time=ROWS["time"].dt.tz_localize(None))
    save(local[:600], Path("b.csv"))
    second = '[instruments.b]\nmodel = "table"\nfiles = "b.csv"\ncolumns.n2o_ppb = "ch4"\n'
    edit("[instruments.a]", f"{second}utc_offset_h = 0\n[instruments.a]")
    works(PROCESS)
    save(local[:660], Path("b.csv"))
    edit("utc_offset_h = 0", "utc_offset_h = -6")
    works(PROCESS)
    edit(f"{second}utc_offset_h = -6\n", "")
    Path("b.csv").unlink()
    works(PROCESS)
    assert set(pd.read_csv("out/hourly.csv")["instrument"]) == {"a"}


def test_eddy():
    rows = simulate_sonic(Sonic(WEATHER, 30, 1), 0, 3 * 3600)
    write_rows(rows, Path())
    Path("station.toml").write_text(SITE + sonic_settings())
    line = "flux eddy station.toml --jobs 1 --no-report --out out"
    works(line)
    (path,) = Path("sonic").iterdir()
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[: 4 + 7200]))
    assert_stops(line, f"{path.name} has changed", "T02:00:01Z to ")
    assert len(pd.read_csv("out/eddy.csv")) == 4


@pytest.mark.slow
def test_gradient():
    ameriflux(Path(), 6)
    line = f"flux gradient {mast(Path(), neutral(20))} --jobs 1 --no-report --out out"
    works(line)
    ameriflux(Path(), 6, USTAR=0.5)
    works(line)
    ameriflux(Path(), 5)
    assert_stops(line, "AMF.csv", "T05:00:00Z to ")
    mast(Path(), neutral(20), hours=4)
    assert_stops(line, "a.csv has changed", "T04:00:10Z to ")


def test_flights():
    def fly(name, seconds):
        save_flight(
            Path(), name, seconds, latitude_deg=1.0, longitude_deg=seconds / 2000, altitude_m=900.0
        )

    fly("nav1", np.arange(600))
    fly("nav2", 7200 + np.arange(600))
    Path("aircraft.toml").write_text(NAVIGATION.replace("nav.csv", "nav*.csv"))
    line = "flight process aircraft.toml --jobs 1 --no-report --out out"
    works(f"{line} --end 2026-06-02T17:00Z")
    works(f"{line} --end 2026-06-02T16:05Z")
    line += " --start 2026-06-02T17:00Z"
    assert_stops(line, "another flight", "2026-06-02T16:00:00Z")
    Path("nav1.csv").unlink()
    (OUT / "AIRSHED_other_20200101_R1.ict").write_text("mine")
    works(line)
    assert (OUT / "AIRSHED_other_20200101_R1.ict").exists()
    fly("nav2", 7200 + np.arange(300))
    assert_stops(line, "nav2.csv", "2026-06-02T18:05:00Z to 2026-06-02T18:09:59Z")


@pytest.mark.slow
def test_the_daemons_record():
    write_flight(Path(), hours=0.2, as_record=True)
    (day,) = Path("raw").iterdir()
    live = day.rename(day.with_suffix(".live.db"))
    line = "flight process aircraft.toml --jobs 1 --no-report --out out"
    works(line)
    live.rename(day)
    works(line)
    with closing(sqlite3.connect(day)) as database, database:
        database.execute("DELETE FROM entries WHERE seq > (SELECT max(seq) * 0.8 FROM entries)")
    assert_stops(line, f"{day.name} has changed")
