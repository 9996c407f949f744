"""Observations, against the bytes of real files and series whose answers are known."""

from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy.signal import savgol_filter

from airshed_core.errors import UserError
from airshed_core.time import DAY, HOUR, MINUTE
from airshed_core.units import GASES, Gas
from airshed_inversion.context import Run
from airshed_inversion.observations.combining import smoothed
from airshed_inversion.observations.files import read_places
from airshed_inversion.observations.flags import ObservationFlag as Flag
from airshed_inversion.observations.networks import scale_name
from airshed_inversion.observations.reading import read_observations, read_sources, require_usable
from airshed_inversion.settings.case import Case, CaseSettings
from airshed_inversion.settings.observations import Source

START = pd.Timestamp("2020-06-01T00:00Z")


def run_of(folder, observations, gas="ch4", **select):
    settings = CaseSettings.model_validate({"observations": observations, "select": select})
    known = GASES.get(gas, Gas(gas, "ppt"))
    return Run(Case(folder / "case.toml", {}, settings, known), cache=None)


def read(folder, observations, gas="ch4", columns=(), **select):
    run = run_of(folder, observations, gas, **select)
    return read_observations(run, columns), " ".join(f"{f.title} {f.detail}" for f in run.findings)


def write(path: Path, n=24, step="1h", **columns):
    time = pd.date_range(START, periods=n, freq=step).strftime("%Y-%m-%dT%H:%M:%SZ")
    pd.DataFrame({"time": time} | columns).to_csv(path, index=False)
    return path.name


def test_tacolneston_hourly_mean_is_openghgs(shared):
    rows, _ = read(shared, "inversion/tacolneston_2019/obs_*.nc", average="1h")
    first = rows.iloc[0]
    assert first["observed"] == pytest.approx(1949.3253, abs=1e-4)
    assert (first["time"], first["end"] - first["time"]) == (pd.Timestamp("2019").value, HOUR)
    assert (first["site"], first["height_m"], first["latitude_deg"]) == ("TAC", 185, 52.51811)


def test_icos(shared):
    rows, _ = read(shared, "tower/formats/ICOS*", columns=["Stdev"])
    last = rows.iloc[-1]
    assert (last["observed"], last["file:Stdev"], last["flag"]) == (2001.63, 5.185, 0)
    assert (last["time"], last["end"] - last["time"]) == (pd.Timestamp("2021-02-27").value, HOUR)
    assert (last["site"], last["longitude_deg"], last["height_m"]) == ("RGL", -2.5399, 90)
    assert rows["flag"][0] == Flag.MISSING | Flag.FLAGGED_IN_FILE
    with pytest.raises(UserError, match="holds CH4, but the case's gas is n2o"):
        read(shared, "tower/formats/ICOS*", "n2o")


def test_obspack_and_flasks_share_a_scale_and_repeats_count_once(shared):
    files = ["tower/formats/ch4_*", "inversion/backgrounds/ch4_esp*"]
    rows, said = read(shared, files)
    first = rows.groupby("site").first()
    assert first["observed"].to_dict() == pytest.approx(
        {"BAO": 1969.01, "ESP": 1767.63, "SCS": (1713.21 + 1710.44) / 2}
    )
    assert (first["end"] - first["time"]).to_dict() == {"BAO": HOUR, "ESP": 0, "SCS": 0}
    assert rows["site"].value_counts().to_dict() == {"BAO": 4190, "ESP": 109, "SCS": 6}
    assert set(rows["height_m"]) == {20, 22, 40, 100, 300}
    assert not said


def test_gosan_has_no_place_and_is_in_ppt(shared):
    source = {"files": "inversion/gosan_2022/observations.csv", "columns": {"hfc23_ppt": "obs_ppt"}}
    rows, _ = read(shared, source, "hfc23", ["region1_ppt"])
    assert (len(rows), rows["flag"].any()) == (1482, False)
    assert rows.loc[0, ["observed", "file:region1_ppt"]].tolist() == [36.410561, 0.11123376]


def test_obspack_text_with_middle_stamps_and_noaa_flags(tmp_path):
    """Synthetic, in the layout that other readers expect."""
    (tmp_path / "a.txt").write_text(
        "# dataset_name : ch4_lef_tower-insitu\n# value:units : mol mol-1\n"
        "# time:comment : Values are reported at the middle of the averaging interval.\n"
        "site_code year month day hour minute second value intake_height qcflag\n"
        + "".join(
            f"LEF 2020 6 1 {hour} 30 0 {value} 396 {flag}\n"
            for hour, (value, flag) in enumerate(
                [(1.9e-6, "..P"), (2e-6, "#.."), (2.1e-6, ".X."), (-1e34, "...")]
            )
        )
    )
    rows, _ = read(tmp_path, "a.txt")
    assert rows["flag"].tolist() == [0, Flag.FLAGGED_IN_FILE, 0, Flag.MISSING]
    assert rows.loc[0, ["time", "end"]].tolist() == [START.value, START.value + HOUR]
    assert rows["observed"][0] == pytest.approx(1900)
    run = run_of(tmp_path, "a.txt")
    assert read_sources(run, "flasks", run.case.settings.observations)["flag"][2]
    rows, _ = read(tmp_path, "a.txt", reject_flags="?X?", accept_flags="#..")
    assert rows["flag"].tolist() == [0, 0, Flag.NOT_SELECTED, Flag.MISSING]


def test_long_form_with_two_gases_and_two_instruments(tmp_path):
    (tmp_path / "hourly.csv").write_text(
        "time,instrument,height_m,gas,unit,calibration_scale,mean,usable\n"
        "2020-06-01T00:00:00Z,a,185,ch4,ppb,WMO-CH4-X2004A,1900,true\n"
        "2020-06-01T00:00:00Z,b,185,ch4,ppm,TU-1987,1.904,true\n"
        "2020-06-01T00:00:00Z,a,185,co2,ppm,,410,true\n"
        "2020-06-01T00:00:00Z,a,3,ch4,ppb,,2000,true\n"
        "2020-06-01T01:00:00Z,a,185,ch4,ppb,,5000,false\n"
    )
    rows, said = read(tmp_path, "hourly.csv")
    assert rows["observed"].tolist() == pytest.approx([1902, 2000, 5000])
    assert rows["flag"].tolist() == [0, 0, Flag.FLAGGED_IN_FILE]
    assert set(rows["end"] - rows["time"]) == {HOUR}
    assert "counts once" in said
    assert "TU-1987 were converted" in said or "X2004A were converted" in said
    rows, said = read(tmp_path, "hourly.csv", instruments="a", heights_m=185)
    assert (rows["observed"][rows["flag"] == 0].tolist(), said) == ([1900], "")


@pytest.mark.parametrize("order", [1, -1])
def test_an_hour_and_its_minutes_count_once(tmp_path, order):
    common = {"site": "A", "gas": "ch4", "unit": "ppb", "mean": 1900}
    files = [
        write(tmp_path / "h.csv", 2, **common),
        write(tmp_path / "m.csv", 120, "1min", **common),
    ]
    rows, said = read(tmp_path, files[::order])
    good = rows[rows["flag"] == 0]
    assert set(good["end"] - good["time"]) == {HOUR if order > 0 else MINUTE}
    assert "overlap" in said


def test_flight_height_and_averaging_across_the_date_line(tmp_path):
    east = (179.9955 + 0.001 * np.arange(10) + 180) % 360 - 180
    name = write(tmp_path / "f.csv", 10, "1s", Lat=50, Lon=east, alt_ft=1000, CH4_ppm=2.0)
    rows, _ = read(tmp_path, {"files": name, "ground_m": 104.8}, average="10s")
    assert rows.loc[0, ["height_m", "observed", "moving"]].tolist() == [200, 2000, True]
    assert abs(rows["longitude_deg"][0]) == 180
    assert "no height above the ground" in read(tmp_path, name)[1]


def test_units_and_zones_are_not_guessed(tmp_path):
    (tmp_path / "a.csv").write_text("time,ch4\n2020-06-01 00:00,1.9\n2020-06-01 01:00,2.0\n")
    with pytest.raises(UserError, match=r"a\.csv: its times name no zone"):
        read(tmp_path, "a.csv")
    source = {"files": "a.csv", "utc_offset_h": -6, "interval": "1h", "stamp": "end"}
    with pytest.raises(UserError, match="ch4 states no unit"):
        read(tmp_path, source)
    rows, _ = read(tmp_path, source | {"columns": {"ch4_ppm": "ch4"}})
    assert (rows["time"][0], rows["observed"][0]) == (START.value + 5 * HOUR, 1900)


@pytest.mark.parametrize(
    ("select", "hours"),
    [
        ({"hours_utc": [22, 2]}, [0, 1, 22, 23]),
        ({"hours_local": [12, 14]}, [18, 19]),
        ({"hours_local": [12, 14], "utc_offset_h": 2}, [10, 11]),
        ({"wind_from_deg": [[330, 20], [180, 190]]}, [0, 1, 12, 22, 23]),
        ({"start": "2020-06-01T03:00Z", "end": "2020-06-01T05:00Z"}, [3, 4]),
        ({"wind_from_deg": [80, 100], "wind": "met.csv"}, [0, 1, 2]),
    ],
)
def test_filters(tmp_path, select, hours):
    write(tmp_path / "met.csv", 2, wind_u_m_s=-3, wind_v_m_s=0)
    name = write(tmp_path / "a.csv", ch4_ppb=1900, lat=45, lon=-90, wind_dir=15 * np.arange(24))
    rows, _ = read(tmp_path, name, **select)
    assert np.flatnonzero(rows["flag"] == 0).tolist() == hours


def test_withholding_takes_whole_seeded_blocks(tmp_path):
    name = write(tmp_path / "a.csv", 240, ch4_ppb=1900, site="A")
    rows, again = (read(tmp_path, name, withhold_share=0.4, withhold_block_days=2)[0] for _ in "12")
    blocks = (rows["flag"] == int(Flag.WITHHELD)).groupby((rows["time"] - START.value) // (2 * DAY))
    assert sorted(blocks.mean()) == [0, 0, 0, 1, 1]
    assert rows.equals(again)
    run = run_of(tmp_path, name, withhold_sites="a")
    with pytest.raises(UserError, match="240 withheld"):
        require_usable(run, read_observations(run, ()))


def test_smoothing_is_scipys_and_stops_at_gaps_and_sites():
    values = np.random.default_rng(1).normal(size=130)
    time, series = np.r_[0:40, 41:81, 90:100, 100:140], np.r_[[0] * 90, [1] * 40]
    result, done = smoothed(series, time, values, order=4, points=21)
    for run in (slice(0, 40), slice(40, 80), slice(90, 130)):
        assert result[run] == pytest.approx(savgol_filter(values[run], 21, 4))
    assert (result[~done] == values[80:90]).all()
    quartic = np.polyval([1e-4, 0, -0.1, 2, 1900], time)
    assert smoothed(series, time, quartic, order=4, points=22)[0] == pytest.approx(quartic)


def test_spellings_of_a_scale():
    same = ["NOAA 2004A CH4", "WMO X2004A", "wmo-x2004a", "WMO CH4 X2004A", "NOAA04A", "X2004A"]
    assert {scale_name(written, "ch4") for written in same} == {"WMO-CH4-X2004A"}
    assert scale_name("WMO X2004", "ch4") == "WMO-CH4-X2004"


@pytest.mark.parametrize(
    "select", [{"hours_utc": [3]}, {"average": "1 month"}, {"smooth": {"points": 5}}]
)
def test_mistakes_are_found_without_reading_files(select):
    with pytest.raises(ValidationError):
        CaseSettings.model_validate({"select": select})


def test_netcdf_bounds_give_the_interval(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 2)
        file.createDimension("ends", 2)
        file.createVariable("time", "f8", ("time",))[:] = [2, 6]
        file["time"].setncatts({"units": "hours since 2020-06-01", "bounds": "edges"})
        file.createVariable("edges", "f8", ("time", "ends"))[:] = [[0, 4], [4, 8]]
        file.createVariable("ch4", "f8", ("time",))[:] = [1.9, 2.0]
        file["ch4"].units = "micromol mol-1"
    rows, _ = read(tmp_path, "a.nc")
    assert (rows[["time", "end"]] - START.value).to_numpy().tolist() == [
        [0, 4 * HOUR],
        [4 * HOUR, 8 * HOUR],
    ]
    assert rows["observed"].tolist() == [1900, 2000]


def test_a_case_may_name_several_columns_of_time(tmp_path):
    path = tmp_path / "receptors.csv"
    path.write_text("a,b,lat,lon,zagl\n2024-03-14,30,50,10,100\n")
    columns = {"time": ["a", "b:hhmm"]}
    source = Source(files=path.name, utc_offset_h=0, columns=columns)
    assert read_places(path, source, [])["time"].tolist() == [
        pd.Timestamp("2024-03-14 00:30").value
    ]


@pytest.mark.parametrize("level", [1.95, 1.95e6])
def test_a_unit_that_the_level_of_air_contradicts_is_refused(tmp_path, level):
    write(tmp_path / "a.csv", ch4_ppb=level, latitude_deg=45, longitude_deg=7, height_m=100)
    with pytest.raises(UserError, match=r"a\.csv.*times the level of open air"):
        read(tmp_path, [{"files": "a.csv"}])
