"""No command replaces or deletes a file that it did not write for the same station or case."""

import gzip
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from airshed_core.engine.ownership import NOTES
from tests.flux.loop_plumes import circling
from tests.flux.test_gradient import ameriflux, mast, neutral
from tests.kills import moments, visible
from tests.simulators.case import write_case
from tests.support import command, record, save, station

PROCESS = "process a/station.toml --jobs 1 --no-report --out out"
WATER = "fit-water water.csv --column h2o_percent=h2o --column co2_wet_ppm=co2"
OUT = Path("out")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    station(Path("a"), record(3, step_s=20))


def works(line):
    done = command(*line.split())
    assert done.exit_code == 0, done.output


def assert_refused(line, name, folder=OUT):
    before = visible(folder)
    done = command(*line.split())
    assert done.exit_code == 2, done.output
    assert f"{name}: " in done.output
    assert visible(folder) == before
    return done.output


def grow(folder="a"):
    save(record(4, step_s=20), Path(folder, "data/record.csv"))


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def prepared(name):
    """A command, less its --out."""
    if name == "gradient":
        ameriflux(Path("a"), 3)
        return f"flux gradient {mast(Path('a'), neutral(20), hours=3)} --jobs 1"
    if name == "invert":
        return f"invert {write_case(Path('case'), hours=2).settings} --jobs 1"
    if name == "loops":
        circling().to_csv("flight.csv", index=False, date_format="%Y-%m-%dT%H:%M:%SZ")
        return "flux loops flight.csv"
    if name == "network":
        works("process a/station.toml --no-report --out results")
        return "network results --jobs 1"
    h2o = np.linspace(0, 3, 200)
    pd.DataFrame({"h2o": h2o, "co2": 400 * (1 - 0.012 * h2o)}).to_csv("water.csv", index=False)
    return {
        "process": "process a/station.toml --jobs 1",
        "allan": "allan a/data/record.csv --column ch4",
        "water": WATER,
    }[name]


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("process", "hourly.csv"),
        ("allan", "allan.csv"),
        ("water", "water.toml"),
        ("gradient", "annual.csv"),
        ("invert", "budgets.csv"),
        ("loops", "loops.csv"),
        ("network", "network.csv"),
    ],
)
@pytest.mark.slow
def test_own_files_stop_a_command_and_its_results_do_not(name, table):
    line = f"{prepared(name)} --no-report --out out"
    OUT.mkdir()
    for mine in (table, "report.html", "run.json"):
        (OUT / mine).write_text('{"mine": 1}')
        assert "not a file that Airshed wrote" in assert_refused(line, mine)
        (OUT / mine).unlink()
    works(line)
    works(line)
    shutil.rmtree(OUT / NOTES)  # as in a folder from before there were notes
    works(line)
    with (OUT / table).open("a") as file:
        file.write("my remark\n")
    assert "has been changed" in assert_refused(line, table)
    (OUT / table).rename("mine")
    works(line)


@pytest.mark.parametrize(
    ("line", "name"),
    [("process station.toml", "minutely.csv"), ("allan allan.csv --column ch4", "allan.csv")],
)
def test_an_input_with_an_outputs_name(line, name):
    save(record(3, step_s=20), Path(name))
    edit(station(Path()), "data/*", name)
    assert_refused(f"{line} --out .", name, Path())


def test_an_input_that_the_same_station_wrote():
    line = f"{prepared('gradient')} --no-report --out out"
    works(line)
    works("export out AMF/eddy.csv --format ameriflux --utc-offset-h -6")
    edit("a/station.toml", "AMF.csv", "../AMF/eddy.csv")
    said = assert_refused(line.replace("--out out", "--out AMF"), "eddy.csv", Path("AMF"))
    assert "is an input" in said


def test_a_users_database_a_folder_and_a_link():
    OUT.mkdir()
    with closing(sqlite3.connect(OUT / "airshed.db")) as database:
        database.executescript("CREATE TABLE hourly AS SELECT 7")
    assert_refused(PROCESS, "airshed.db")
    (OUT / "airshed.db").unlink()
    (OUT / "hourly.nc").mkdir()
    assert_refused(PROCESS, "hourly.nc")
    (OUT / "hourly.nc").rmdir()
    (OUT / "hourly.csv").symlink_to("unmounted/hourly.csv")
    assert_refused(PROCESS, "hourly.csv")


@pytest.mark.parametrize("has_notes", [True, False])
def test_a_report_is_known_from_the_users_own(has_notes):
    works(PROCESS.replace("--no-report", ""))
    if not has_notes:
        shutil.rmtree(OUT / NOTES)
    ours = (OUT / "report.html").read_bytes()
    (OUT / "report.html").write_text("<p>Mine</p>")
    assert_refused(PROCESS, "report.html")
    assert_refused("allan a/station.toml --tank SPAN --out out", "report.html")
    (OUT / "report.html").write_bytes(ours)
    works("allan a/station.toml --tank SPAN --no-report --out out")
    assert (OUT / "report-process.html").read_bytes() == ours
    (OUT / "report-process.html").write_text("<p>Mine</p>")
    assert_refused(PROCESS, "report-process.html")
    (OUT / "report-process.html").write_bytes(ours)
    works(PROCESS)
    assert not list(OUT.glob("*.html"))


@pytest.mark.parametrize("has_notes", [True, False])
@pytest.mark.parametrize("other", ["other id", "same id", "same folder", "only the database"])
@pytest.mark.slow
def test_a_second_station(other, has_notes):
    works(PROCESS)
    if not has_notes:
        shutil.rmtree(OUT / NOTES)
    second = station(Path("b"), record(3, step_s=20, seed=1))
    if other == "other id":
        edit(second, '"TEST"', '"B"')
        assert_refused(f"allan {second} --tank SPAN --out out", "run.json")
    if other == "same folder":
        edit(second, "data/*", "../b/data/*")
        second = second.rename("a/second.toml")
    if other == "only the database":
        for name in visible(OUT).keys() - {"airshed.db"}:
            (OUT / name).unlink()
    said = assert_refused(f"process {second} --allow-shrink --out out", "airshed.db")
    assert "for the station TEST" in said
    grow()
    works(PROCESS)


def test_a_second_case_or_flight():
    line = f"{prepared('invert')} --no-report --out out"
    works(line)
    shutil.copytree("case", "twin")
    assert_refused(line.replace("case/", "twin/"), "budgets.csv")
    shutil.rmtree("case")
    works(line.replace("case/", "twin/"))

    line = f"{prepared('loops')} --no-report --out loops"
    works(line)
    pd.read_csv("flight.csv")[5:].to_csv("next.csv", index=False)
    assert_refused(line.replace("flight.csv", "next.csv"), "loops.csv", Path("loops"))


@pytest.mark.parametrize("has_notes", [True, False])
@pytest.mark.parametrize("change", ["all moved", "all copied", "results", "settings", "renamed"])
@pytest.mark.slow
def test_the_station_is_the_same_after_a_move(change, has_notes):
    works("process a/station.toml --no-report --out a/out")
    if not has_notes:
        shutil.rmtree(f"a/out/{NOTES}")
    shutil.rmtree("a/out/.airshed")
    grow()
    settings, out = "b/station.toml", "b/out"
    if change == "all moved":
        Path("a").rename("b")
    elif change == "all copied":
        shutil.copytree("a", "b", copy_function=shutil.copy)
    elif change == "results":
        settings, out = "a/station.toml", Path("a/out").rename("elsewhere")
    elif change == "settings":
        shutil.copytree("a", "b")
        out = "a/out"
    else:
        settings, out = Path("a/station.toml").rename("a/tower.toml"), "a/out"
    works(f"process {settings} --no-report --out {out}")
    assert pd.read_csv(f"{out}/hourly.csv")["time"].nunique() == 4


def test_the_station_is_the_same_with_its_id_and_position_corrected():
    works(PROCESS)
    edit("a/station.toml", '"TEST"\nlatitude_deg = 45', '"KCMP"\nlatitude_deg = 44.7')
    grow()
    works(PROCESS)
    works(PROCESS)
    assert set(pd.read_csv("out/hourly.csv")["site"]) == {"KCMP"}


@pytest.mark.parametrize("has_notes", [True, False])
@pytest.mark.slow
def test_a_kill_at_any_moment_neither_stops_the_station_nor_admits_another(has_notes):
    works(PROCESS)
    works("allan a/station.toml --tank SPAN --no-report --out out")
    if not has_notes:
        shutil.rmtree(OUT / NOTES)
    grow()
    second = station(Path("b"), record(4, step_s=20, seed=1))
    for copy in moments(PROCESS, OUT)[::3]:
        shutil.rmtree(OUT)
        shutil.copytree(copy, OUT, ignore=shutil.ignore_patterns(".airshed"))
        assert_refused(f"process {second} --out out", "hourly.csv")
        works(PROCESS)


@pytest.mark.parametrize("name", ["rows.csv", "rows.nc", "rows.parquet"])
def test_convert(name):
    line, path = f"convert a/data/record.csv out/{name}", OUT / name
    OUT.mkdir()
    path.write_text("mine")
    assert_refused(line, name)
    path.unlink()
    works(line)
    save(record(2, step_s=20, seed=1), Path("a/data/record.csv"))
    works(line)
    save(record(2, step_s=20, seed=2), Path("other.csv"))
    assert_refused(f"convert other.csv out/{name}", name)
    shutil.rmtree(OUT / NOTES)
    assert_refused(f"convert other.csv out/{name}", name)
    save(record(3, step_s=20, seed=1), Path("a/data/record.csv"))
    works(line)
    with path.open("ab") as file:
        file.write(b"mine")
    assert_refused(line, name)


def test_convert_spares_results_and_other_inputs():
    works(PROCESS)
    assert_refused("convert a/data/record.csv out/hourly.csv", "hourly.csv")
    Path("old.csv.gz").write_bytes(gzip.compress(Path("a/data/record.csv").read_bytes()))
    assert_refused("convert old.csv.gz a/data/record.csv", "record.csv", Path("a/data"))


@pytest.mark.parametrize("layout", ["icos", "obspack"])
def test_export(layout):
    line = f"export results out --format {layout}"
    works("process a/station.toml --no-report --out results")
    works(line)
    shutil.rmtree(OUT / NOTES)
    works(f"{line} --comment again")
    grow()
    works("process a/station.toml --no-report --out later")
    works(line.replace("results", "later"))
    *_, last = sorted(visible(OUT))
    works(f"process {station(Path('b'), record(3, step_s=20, seed=1))} --no-report --out twin")
    assert_refused(line.replace("results", "twin"), last)
    with (OUT / last).open("ab") as file:
        file.write(b"mine")
    assert_refused(line, last)


@pytest.mark.parametrize("name", ["index.html", "flags.csv", "upwind/case.toml"])
def test_demo(name):
    (OUT / name).parent.mkdir(parents=True)
    (OUT / name).write_text("mine")
    assert_refused("demo --out out", name, (OUT / name).parent)
