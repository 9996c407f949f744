import gzip
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import airshed
from tests.support import command

# The figures that separate decoders gave for these real files.
REAL_FILES = [
    (
        "tga/tdl_sampling_1.dat",
        "toa5",
        922,
        "2022-07-12T06:12:43",
        "2022-07-12T11:19:43",
        "Conc12C_Avg",
        369.361688,
    ),
    (
        "picarro/CFADS2283-20150831-171845Z-DataLog_User.dat",
        "picarro",
        2679,
        "2015-08-31T17:18:40.949Z",
        "2015-08-31T18:18:44.427Z",
        "CO2_dry",
        544.889543,
    ),
    (
        "picarro/G2508.dat",
        "picarro",
        308,
        "2023-01-08T08:16:50.161Z",
        "2023-01-08T08:24:26.898Z",
        "N2O_dry",
        0.329088,
    ),
    (
        "aerodyne/161210_000000.str",
        "aerodyne-str",
        35160,
        "2016-12-09T23:00:00.525Z",
        "2016-12-09T23:59:59.922Z",
        "NH3",
        0.591089,
    ),
    (
        "aerodyne/161210_000000.stc",
        "aerodyne-stc",
        3600,
        "2016-12-09T23:00:00.622Z",
        "2016-12-09T23:59:59.622Z",
        "Praw",
        59.750494,
    ),
    (
        "campbell/TOA5_csat3_irga_20hz.dat",
        "toa5",
        18000,
        "2012-06-07T12:45:00.05",
        "2012-06-07T13:00",
        "co2",
        661.209227,
    ),
    (
        "campbell/TOB1_full9.dat",
        "tob1",
        192,
        "2026-02-19T09:45:59.005",
        "2026-02-19T09:46",
        "rand",
        0.389387,
    ),
    (
        "campbell/TOB3_long19.dat",
        "tob3",
        199,
        "2026-02-19T09:46:09.005",
        "2026-02-19T09:46:10",
        "rand",
        0.048223,
    ),
    (
        "campbell/TOB3_partial3.dat",
        "tob3",
        2024,
        "2026-02-20T13:07:50.005",
        "2026-02-20T13:08",
        "RECORD",
        6928.5,
    ),
    (
        "licor/LI7810.data",
        "licor",
        330,
        "2022-12-05T08:38:30.836Z",
        "2022-12-05T08:43:59.823Z",
        "CH4",
        2038.504282,
    ),
    (
        "licor/LI7820.data",
        "licor",
        461,
        "2022-09-28T10:37:50.560Z",
        "2022-09-28T10:45:30.541Z",
        "N2O",
        345.399853,
    ),
    (
        "lgr/N2OM1.txt",
        "lgr",
        856,
        "02/04/2023 15:35:35.282",
        "02/04/2023 15:49:45.705",
        "[N2O]d_ppm",
        0.344173,
    ),
    (
        "lgr/UGGA.txt",
        "lgr",
        1786,
        "2022-09-28T12:10:44.998",
        "2022-09-28T12:40:20.476",
        "[CH4]d_ppm",
        2.022532,
    ),
]


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("real", REAL_FILES, ids=lambda real: real[0])
def test_real_files_by_content_alone(shared, tmp_path, real, zipped):
    file, kind, rows, start, end, column, mean = real
    content = (shared / "instruments" / file).read_bytes()
    (tmp_path / "x").write_bytes(gzip.compress(content, 1) if zipped else content)
    found = json.loads(command("inspect", tmp_path / "x", "--json").output)
    assert (found["format"], found["rows"]) == (kind, rows)
    assert found["columns"][column]["mean"] == pytest.approx(mean, abs=1e-6)
    for ours, theirs in ((found["start"], start), (found["end"], end)):
        assert abs(pd.Timestamp(ours) - pd.Timestamp(theirs)) < pd.Timedelta(milliseconds=1)
    # The vendor's own conversion of this one file has the same irregular times.
    irregular = {"out_of_order", "repeated_time"} if "partial3" in file else set()
    assert set(found["problems"]) - {"stale_frame"} == irregular


@pytest.mark.parametrize("name", ["TOB1_full9", "TOB3_long19", "TOB3_partial3"])
def test_binary_tables_equal_the_vendors_conversion(shared, tmp_path, name):
    folder = shared / "instruments/campbell"
    airshed.convert(folder / f"{name}.dat", tmp_path / "ours.parquet")
    ours = pd.read_parquet(tmp_path / "ours.parquet")
    theirs = pd.read_csv(folder / f"{name}.toa5.dat", skiprows=[0, 2, 3], dtype=str)
    assert (
        ours["time"].tolist() == pd.to_datetime(theirs.pop("TIMESTAMP"), format="ISO8601").tolist()
    )
    for column, cells in theirs.items():
        if ours[column].dtype == float:
            assert ours[column].to_numpy() == pytest.approx(
                cells.astype(float), rel=1e-6, nan_ok=True
            )
        elif "TMx" in column:
            assert list(map(pd.Timestamp, ours[column])) == list(map(pd.Timestamp, cells))
        else:
            assert ours[column].tolist() == cells.tolist()


@pytest.mark.parametrize("real", REAL_FILES, ids=lambda real: real[0])
def test_a_file_cut_anywhere_gives_only_true_rows(shared, tmp_path, real):
    content = (shared / "instruments" / real[0]).read_bytes()
    (tmp_path / "whole").write_bytes(content)
    airshed.convert(tmp_path / "whole", tmp_path / "whole.parquet", date_order="day-first")
    whole = pd.read_parquet(tmp_path / "whole.parquet")[["time", real[5]]]
    for cut in np.random.default_rng(0).integers(6000, 24000, 6):
        (tmp_path / "cut").write_bytes(content[:cut])
        airshed.convert(tmp_path / "cut", tmp_path / "cut.parquet", date_order="day-first")
        part = pd.read_parquet(tmp_path / "cut.parquet")[["time", real[5]]]
        assert len(part)
        pd.testing.assert_frame_equal(part, whole[: len(part)])


@pytest.mark.parametrize("real", REAL_FILES, ids=lambda real: real[0])
def test_damaged_bytes_never_give_a_traceback(shared, tmp_path, real):
    content = np.frombuffer((shared / "instruments" / real[0]).read_bytes()[:20000], np.uint8)
    for seed in range(12):
        rng, damaged = np.random.default_rng(seed), content.copy()
        damaged[rng.integers(0 if seed % 2 else 3000, len(content), 25)] = rng.choice(
            list(b'\0\n",\xff\r x9.'), 25
        )
        (tmp_path / "x").write_bytes(damaged.tobytes())
        assert command("inspect", tmp_path / "x").exit_code in (0, 2)


def test_ambiguous_dates_are_shown_as_written_and_never_guessed(shared, tmp_path):
    file = shared / "instruments/lgr/N2OM1.txt"
    assert "date_order" in airshed.inspect(file)["notes"][-1]
    assert airshed.inspect(file, date_order="day-first")["start"] == "2023-04-02T15:35:35.282"
    result = command("convert", file, tmp_path / "x.csv")
    assert result.exit_code == 2
    assert "--date-order" in result.output
    assert not list(tmp_path.iterdir())


def test_stale_repeats_are_counted(shared):
    found = airshed.inspect(next((shared / "instruments/picarro").glob("CFADS*")))
    assert found["rows"] - found["columns"]["CO2"]["repeats"] == 885


def test_a_str_is_joined_to_its_stc_by_time(shared, tmp_path):
    for path in (shared / "instruments/aerodyne").iterdir():
        shutil.copy(path, tmp_path)
    airshed.convert(tmp_path / "161210_000000.str", tmp_path / "x.parquet")
    ours = pd.read_parquet(tmp_path / "x.parquet")
    slow = pd.read_csv(tmp_path / "161210_000000.stc", skiprows=1, skipinitialspace=True)
    expected = pd.merge_asof(ours[["time_in_file"]], slow, left_on="time_in_file", right_on="time")
    assert ours["Praw"][1:].tolist() == expected["Praw"][1:].tolist()


@pytest.mark.parametrize("ending", ["csv", "parquet", "nc"])
def test_convert(shared, tmp_path, ending):
    out = tmp_path / f"x.{ending}"
    result = command(
        "convert", shared / "instruments/tga/tdl_sampling_1.dat", out, "--utc-offset-h", -5
    )
    assert result.exit_code == 0
    read = {
        "csv": pd.read_csv,
        "parquet": pd.read_parquet,
        "nc": lambda p: xr.load_dataset(p).to_dataframe(),
    }
    table = read[ending](out)
    assert pd.to_datetime(table["time"], utc=True)[0] == pd.Timestamp("2022-07-12T11:12:43Z")
    assert table["Conc12C_Avg"].mean() == pytest.approx(369.361688)


def test_convert_never_overwrites_its_input(tmp_path):
    (tmp_path / "x.csv").write_text("a,b\n1,2\n")
    assert "never changed" in command("convert", tmp_path / "x.csv", tmp_path / "x.csv").output
