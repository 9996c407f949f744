"""Swapped inlets, a stuck valve and a dead pump: on simulated towers, and made in real records."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import airshed
from airshed_processing.flags import Flag
from airshed_processing.inlets.series import best_stretches, hourly_course
from tests.processing.inlet_air import (
    DRY_SOIL,
    OCEAN,
    START,
    SUMMER,
    WINTER,
    Site,
    faults_of,
    random_site,
    readings,
)
from tests.support import Products, assert_same_products, save

FLAGS = {"swap": Flag.INLETS_SWAPPED, "stuck": Flag.INLETS_ALIKE}
FLAGS |= {"dead": Flag.NO_FLOW, "leak": Flag.NO_FLOW}
NAMES = "inlets_swapped|inlets_alike|no_flow"
SOUND = {
    "windy week": {"windy": (4, 11)},
    "snow": {"fluxes": WINTER, "daylight_h": 7},
    "desert": {"fluxes": DRY_SOIL, "gases": ("ch4",)},
    "ocean": {"fluxes": OCEAN, "weather": 0.05},
    "N2O below its noise": {"fluxes": WINTER, "gases": ("n2o",), "weather": 0.05},
    "plume aloft": {"fluxes": SUMMER, "gases": ("co2", "ch4"), "plume": "ch4"},
    "three days": {"days": 3},
}
UNITS = {"co2": "co2_ppm", "ch4": "ch4_ppb", "n2o": "n2o_ppb"}


def write_station(folder, site, rows, *, tanks=""):
    save(rows.assign(time=START + pd.to_timedelta(rows["time"], "s")), folder / "data" / "a.csv")
    columns = ", ".join(f'{UNITS[gas]} = "{gas}"' for gas in site.gases)
    lines = "".join(f"{{ valve = {n}, height_m = {z} }}, " for n, z in enumerate(site.heights))
    lines += '{ valve = 8, tank = "LOW" }, { valve = 9, tank = "HIGH" }' * bool(tanks)
    (folder / "station.toml").write_text(
        f'[site]\nid = "SIM"\nelevation_m = 0\n'
        f"latitude_deg = 45\nlongitude_deg = {site.longitude}\n"
        f'[instruments.a]\nmodel = "table"\nfiles = "data/*"\nlines = [{lines}]\n'
        f"averaged = {{ interval_s = {site.step_s}, stamp = 'start' }}\n"
        f'columns = {{ {columns}, valve = "valve" }}\n'
        + (tanks or 'calibration.method = "precalibrated"\n')
    )
    return folder / "station.toml"


def days_of(rows):
    return (rows["time"] - START) / pd.Timedelta(days=1)


def test_a_trend_makes_no_difference_between_inlets_read_in_turn():
    for minute in (5, 25, 50):
        hours = np.arange(6) + minute / 60
        course = hourly_course((hours * 3.6e12).astype(int), 400 + 3 * hours, 0, 6)
        assert course[1:5] == pytest.approx(400 + 3 * np.arange(1.5, 5))


def test_stretches_bridge_short_falls_and_part_at_long_ones():
    score = np.array([-1, 2, 2, -1, 2, -2, -2, np.nan, 3, 1, -5, 2])
    assert best_stretches(score, 3) == [(1, 5), (8, 10)]


@pytest.mark.parametrize("kind", SOUND)
def test_sound_towers_raise_no_alarm(kind):
    for seed in range(3):
        site = random_site(seed, **{"days": 14} | SOUND[kind])
        assert faults_of(site, readings(site)) == []


def test_strong_weather_in_mixed_air_is_no_daily_build_up():
    for seed in range(12):
        site = Site(days=5, gases=("co2",), fluxes={"co2": (0, 0)}, weather=6, seed=seed)
        assert faults_of(site, readings(site)) == []


@pytest.mark.parametrize(
    ("fault", "days", "inlets", "wrong", "choices"),
    [
        ("swap", (0, 14), (0, 1), (0, 1), {"heights": (2, 6)}),
        ("swap", (0, 3), (0, 1), (0, 1), {"days": 3, "longitude": 140}),
        ("swap", (6.5, 14), (0, 2), (0, 2), {"heights": (30, 60, 120), "dwell_s": 1200}),
        ("swap", (6.8, 14), (0, 1), (0, 1), {"gases": ("n2o",), "longitude": -93}),
        ("swap", (6.5, 14), (0, 1), (0, 1), {"fluxes": WINTER, "daylight_h": 7}),
        ("stuck", (0, 14), (0,), (0, 1), {}),
        ("stuck", (6.5, 10.5), (1,), (0, 1), {"dwell_s": 60, "step_s": 20}),
        ("stuck", (6.5, 14), (0,), (0, 1, 2), {"heights": (30, 60, 120), "longitude": 140}),
        ("stuck", (6.6, 7.6), (0,), (0, 1), {}),
        ("stuck", (6.9, 8.9), (0,), (0, 1), {}),
        ("dead", (6.5, 7.5), (0, 1), (0, 1), {}),
        ("dead", (6.5, 14), (0,), (0,), {"heights": (50,)}),
        ("dead", (0, 14), (0,), (0,), {}),
        ("leak", (6.5, 10.5), (1,), (1,), {"fluxes": WINTER}),
    ],
)
def test_a_fault_is_found_with_its_inlets_and_period(fault, days, inlets, wrong, choices):
    site = Site(**{"days": 14} | choices)
    (found,) = faults_of(site, readings(site, fault, days, inlets))
    assert (found.flag, found.inlets) == (FLAGS[fault], wrong)
    assert -16 <= found.start - 24 * days[0] <= 0 <= found.stop - 24 * days[1] <= 16


@pytest.mark.parametrize(
    ("fault", "cause"), [("swap", "swapped"), ("stuck", "stuck"), ("dead", "pump")]
)
@pytest.mark.slow
def test_a_faulty_period_is_unusable_and_gives_no_flux(tmp_path, fault, cause):
    site = Site(days=12, dwell_s=600, step_s=120)
    settings = write_station(tmp_path, site, readings(site, fault, (6.5, 12)))
    stamps = pd.date_range(START, periods=12 * 48, freq="30min").strftime("%Y%m%d%H%M")
    save(pd.DataFrame({"TIMESTAMP_START": stamps, "USTAR": 0.4, "H": 20}), tmp_path / "ec.csv")
    settings.write_text(settings.read_text() + '[turbulence]\nfiles = "ec.csv"\nutc_offset_h = 0\n')

    products = Products(settings)
    (said,) = [found for found in products.result.findings if "seem" in found.title]
    assert said.level == "problem"
    assert cause in said.title
    fluxes = airshed.flux.gradient(settings, out=tmp_path / "flux", report=False).tables
    tables = products.hourly, products.visits, products.minutely, fluxes["gradient"]
    for rows in (*tables, fluxes["profiles"]):
        day = days_of(rows)
        assert not rows["usable"][day >= 6.5].any()
        assert rows["flag"][day.between(6.5, 11.9)].str.contains(FLAGS[fault].label).all()
        assert rows["usable"][day.between(0.1, 5.8)].all()


def test_two_sound_inlets_still_give_a_flux_and_a_second_run_equals_a_first(tmp_path):
    site = Site(days=8, heights=(10, 30, 100), dwell_s=600, step_s=120)
    rows = readings(site, "dead", (5, 8), (1,))
    settings = write_station(tmp_path, site, rows[rows["time"] < 5.3 * 86400])
    assert Products(settings).hourly["usable"].all()
    write_station(tmp_path, site, rows)
    hourly = Products(settings).hourly
    assert set(hourly["inlet"][~hourly["usable"]]) == {"30m"}
    assert_same_products(tmp_path / "out", Products(settings, tmp_path / "anew").out)
    fluxes = airshed.flux.gradient(settings, out=tmp_path / "flux", report=False).tables["gradient"]
    late = fluxes[days_of(fluxes).between(5, 7.9)]
    assert (late["n_inlets"] == 2).all()
    assert not late["flag"].str.contains(NAMES).any()


def test_tanks_on_the_valve_show_a_fault_of_one_night(tmp_path):
    site = Site(days=4, gases=("co2",), dwell_s=300)
    rows = readings(site, "stuck", (1.8, 2.25), (0,))
    minute, is_stuck = rows["time"] % 10800 // 60, rows["time"].between(1.8 * 86400, 2.25 * 86400)
    for valve, first, value in ((8, 0, 380), (9, 5, 480)):
        on_tank = minute.between(first, first + 4)
        rows.loc[on_tank, "valve"] = valve
        noise = np.random.default_rng(valve).normal(0, 0.03, len(rows))
        rows["co2"] = rows["co2"].mask(on_tank & ~is_stuck, value + noise)
    tanks = "[tanks]\nLOW.co2_ppm = 380\nHIGH.co2_ppm = 480\n"
    hourly = Products(write_station(tmp_path, site, rows, tanks=tanks)).hourly
    day = days_of(hourly)
    assert hourly["flag"][day.between(1.8, 2.24)].str.contains("inlets_alike").all()
    assert hourly["usable"][~day.between(1.4, 2.7)].all()


@pytest.mark.parametrize("fault", ["", "swap", "stuck", "dead"])
def test_hyltemossa_with_a_column_for_each_height(tmp_path, shared, fault):
    rows = pd.read_csv(shared / "tower/hyltemossa/profile.csv.gz", parse_dates=["TIME_END"])
    columns = ["CO2_24m", "CO2_55m", "CO2_148m"]
    rows = rows.loc[rows["TIME_END"] >= "2021-04-01", ["TIME_END", *columns]]
    may = rows["TIME_END"].between("2021-05-01 12:00", "2021-06-01 12:00")
    noise = np.random.default_rng(0).normal(0, 0.03, (may.sum(), 3))
    air = rows.loc[may, columns].to_numpy()
    wrong = {"": air, "swap": air[:, ::-1], "stuck": air[:, 2:] + noise, "dead": 425 + noise}
    rows.loc[may, columns] = wrong[fault]
    save(rows, tmp_path / "profile.csv")
    (tmp_path / "station.toml").write_text(
        '[site]\nid = "HTM"\n'
        + "".join(
            f'[instruments.{name.lower()}]\nmodel = "table"\nfiles = "profile.csv"\n'
            f'utc_offset_h = 1\nheight_m = {name[4:-1]}\ncolumns.co2_ppm = "{name}"\n'
            'averaged = { interval_s = 1800, stamp = "end" }\n'
            'calibration.method = "precalibrated"\n'
            for name in columns
        )
    )
    hourly = Products(tmp_path / "station.toml").hourly.dropna(subset="mean")
    hit, day = hourly["flag"].str.contains(NAMES), days_of(hourly)
    is_wrong = bool(fault) & ((hourly["height_m"] != 55) | (fault != "swap"))
    assert not hit[~is_wrong | ~day.between(-0.5, 32.5)].any()
    assert not hourly["usable"][is_wrong & day.between(0.5, 31.4)].any()


@pytest.mark.slow
def test_four_years_of_tacolneston_raise_no_alarm(tmp_path, shared):
    settings = tmp_path / "station.toml"
    text = (Path(__file__).parents[1] / "stations/tacolneston_profile.toml").read_text()
    settings.write_text(text.replace("../../../shared/data", shared.as_posix()))
    assert not Products(settings).hourly["flag"].str.contains(NAMES).any()


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["", *FLAGS])
def test_rates_over_many_sites(fault):
    """Of four seasons and soils, five sets of heights, four schedules and any longitude."""
    caught = 0
    for seed in range(100, 130):
        site = replace(random_site(seed), windy=(2, 2 + seed % 5))
        inlets = (0, -1) if fault == "swap" else (-(seed % 2),)
        found = faults_of(site, readings(site, fault, (9.45, 20), inlets))
        assert all(each.flag == FLAGS.get(fault) for each in found)
        caught += bool(found)
    assert caught >= 27 * bool(fault)
