"""The loop method against closed forms and simulated flights."""

import numpy as np
import pandas as pd
import pytest

from airshed.simulate.plumes import Scene, Source, Weather
from airshed_flux.loops.estimate import loop_emission
from airshed_flux.loops.geometry import Track, gather_sites
from airshed_processing.flight.loops import find_circuits
from tests.flux.loop_plumes import AIR_MOL_M3, KG_H_PER_MOL_S, UP, UP_AND_DOWN, circling, lapping
from tests.simulators.loop_flights import (
    fly,
    front_case,
    ground_source_case,
    low_plume_case,
    near_neighbour_case,
    random_case,
)


def estimate(rows, **options):
    rows = pd.DataFrame(rows)
    time = rows["time"].array.as_unit("ns").asi8
    names = ["latitude_deg", "longitude_deg", "height_m", "wind_u_m_s", "wind_v_m_s"]
    air_mol_m3 = rows["pressure_hpa"] * 100 / 8.314462 / rows["temperature_k"]
    track = Track(
        time, *rows[names].to_numpy().T, air_mol_m3.to_numpy(), rows["ch4_ppb"].to_numpy()
    )
    (site,) = gather_sites(find_circuits(time, track.latitude_deg, track.longitude_deg), time)
    found = loop_emission(track, site.windows, site.centre, molar_mass_g_mol=16.043, **options)
    flags = {flag.label for flag in found.flags}
    return pd.Series(found.site | {"flags": flags, "usable": found.usable})


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("start_deg", [0, 100, 180])
@pytest.mark.parametrize("heights_m", [UP, UP_AND_DOWN], ids=["up", "up and down"])
def test_a_steady_gaussian_plume(heights_m, start_deg, sense):
    found = estimate(circling(heights_m, start_deg=start_deg, sense=sense))
    assert found.rate_kg_h == pytest.approx(300, rel=0.01)
    assert found.n_loops == len(heights_m)
    assert found["flags"] == ({"no_storage"} if heights_m == UP else set())
    assert found.uncertainty_kg_h < 40


def test_storage_is_volume_times_trend_and_a_gradient_that_blows_through_cancels_it():
    held_kg_h = np.pi * 1e6 * 850 * AIR_MOL_M3 * 10e-9 / 3600 * KG_H_PER_MOL_S  # at 10 ppb/h
    rising = estimate(circling(rate_kg_h=0, more=lambda t, x, y, z: t / 360 - z / 50))
    assert rising.storage_kg_h == pytest.approx(held_kg_h, rel=0.01)
    assert rising.rate_kg_h == pytest.approx(held_kg_h, rel=0.01)
    assert "not_detected" in rising["flags"]
    carried = estimate(circling(more=lambda t, x, y, z: (t - x / 5) / 360))
    assert carried.storage_kg_h == pytest.approx(held_kg_h, rel=0.01)
    assert carried.rate_kg_h == pytest.approx(300, rel=0.01)


def test_storage_from_one_climb_with_a_few_loops_at_each_level():
    rows = circling(np.repeat(UP, 3), more=lambda t, x, y, z: (t - x / 5) / 360, noise_ppb=0.3)
    found = estimate(rows)
    assert found.trend_ppb_h == pytest.approx(10, rel=0.1)
    assert found.rate_kg_h == pytest.approx(300, rel=0.01)


def test_instruments_slower_than_the_rows():
    rows = circling()
    rows.loc[rows.index % 3 > 0, "ch4_ppb"] = np.nan
    rows.loc[rows.index % 5 > 0, ["wind_u_m_s", "wind_v_m_s"]] = np.nan
    found = estimate(rows)
    assert (found.rate_kg_h, found["flags"]) == (pytest.approx(300, rel=0.02), set())


def test_a_wrong_lag_is_noticed():
    rows = circling()
    found = estimate(rows.assign(ch4_ppb=np.roll(rows["ch4_ppb"], 15)))
    assert found.plume_off_wind_deg == pytest.approx(-360 * 15 / 110, abs=2)
    assert ("plume_off_wind" in found["flags"], found.usable) == (True, False)


BOX = {"half_m": (1300, 600), "corner_m": 100}
STACK, FAR = (0, 0, 40, 340), (-4000, 300, 10, 300)


@pytest.mark.parametrize(
    "flight",
    [
        {"corner_m": 600, "heights_m": (40, 400)},
        {"corner_m": 2000, "heights_m": (150, 1000), "wind_m_s": 3},
        {"sources": [(0, 0, 300, 340)]},
        {"sources": [(100, 500, 40, 340)]},
        {"sources": [STACK, FAR], "spread": (0.22, 0.2)},
        {"lag_s": 9},
        BOX | {"turned_deg": 45},
        {"half_m": (1500, 0), "corner_m": 700, "turned_deg": 90},
    ],
    ids=str,
)
def test_sound_flights_stay_usable(flight):
    found = estimate(lapping(**flight))
    assert (found.usable, found.n_loops) == (True, 14)
    assert abs(found.rate_kg_h - 340) < 2 * found.uncertainty_kg_h < 0.6 * 340


@pytest.mark.parametrize(
    ("flight", "flag"),
    [
        ({"sources": [(-1150, 0, 0, 900)], "heights_m": (150, 900)}, "may_enter_below"),
        ({"sources": [STACK, (-1300, 0, 0, 900)], "heights_m": (100, 900)}, "may_enter_below"),
        (
            {"sources": [(0, 0, 350, 340), (600, 0, 0, 600)], "heights_m": (150, 800)},
            "may_pass_below",
        ),
        (
            {"sources": [(0, 0, 250, 340), (650, 0, 0, 1500)], "heights_m": (60, 700)},
            "may_pass_below",
        ),
        ({"lag_s": 26}, "plume_off_wind"),
        ({"lag_s": -40}, "plume_off_wind"),
        (BOX | {"lag_s": 14}, "plume_off_wind"),
    ],
    ids=str,
)
def test_what_the_loops_cannot_have_seen_rejects(flight, flag):
    found = estimate(lapping(**flight))
    assert (flag in found["flags"], found.usable) == (True, False)


@pytest.mark.parametrize(
    ("own_kg_h", "east_m", "lowest_m"), [(300, -1200, 100), (300, -1200, 130), (0, -1100, 90)]
)
def test_a_neighbour_that_enters_wholly_unseen_is_not_claimed(own_kg_h, east_m, lowest_m):
    sources = [(0, 0, 50, own_kg_h), (east_m, 0, 0, 900)]
    found = estimate(lapping(sources, heights_m=(lowest_m, 900), spread=(0.11, 0.12)))
    assert found.rate_kg_h > own_kg_h + 500
    assert found.rate_kg_h - own_kg_h < 2 * found.uncertainty_kg_h


def test_a_leak_that_is_never_met_lies_on_ground_that_is_called_unseen():
    sources = [(0, 0, 250, 300), (650, 100, 0, 1500)]
    found = estimate(lapping(sources, heights_m=(100, 900), spread=(0.11, 0.11)))
    assert found.rate_kg_h < 500 and "ground_unseen" in found["flags"]
    # Gas is seen up to two SD, and rises by 0.11 of its way.
    assert found.unseen_strip_m == pytest.approx(found.lowest_m / 2 / 0.11, rel=0.15)


def test_a_heading_error_makes_no_source():
    rows = circling()
    rows["wind_u_m_s"] += (rows["longitude_deg"] - 20) * 111.3  # 1 m/s outward
    rows["wind_v_m_s"] += rows["latitude_deg"] * 110.6
    assert estimate(rows).rate_kg_h == pytest.approx(300, rel=0.01)


def test_a_plume_from_upwind_is_subtracted_and_flagged():
    def through(t, x, y, z):
        return 60 * np.exp(-0.5 * ((y - 200) / 200) ** 2 - 0.5 * (z / 250) ** 2)

    found = estimate(circling(more=through, noise_ppb=0.5))
    assert found.rate_kg_h == pytest.approx(300, rel=0.03)
    assert "upwind_source" in found["flags"]
    alone = estimate(circling(more=through, noise_ppb=0.5, rate_kg_h=0))
    assert {"upwind_source", "not_detected"} <= alone["flags"]


@pytest.mark.parametrize("bridged", [False, True])
def test_calibration_gaps_lose_no_plume(bridged):
    rows = circling(np.repeat(UP_AND_DOWN, 2), noise_ppb=0.5)
    rows.loc[rows.index % 120 < 15, "ch4_ppb"] = np.nan
    if bridged:
        rows["ch4_ppb"] = rows["ch4_ppb"].interpolate().round(3)
    found = estimate(rows)
    assert found.rate_kg_h == pytest.approx(300, rel=0.03)
    assert 0.7 < found.plume_seen_share < 0.95


def test_gaps_that_always_fall_on_the_plume_reject():
    rows = circling(period_s=120, start_deg=-22, noise_ppb=0.5)
    rows.loc[rows.index % 120 < 15, "ch4_ppb"] = np.nan
    found = estimate(rows)
    assert "plume_in_gaps" in found["flags"]
    assert not found.usable


@pytest.mark.parametrize(
    ("flight", "flag", "usable"),
    [
        ({"heights_m": [100, 400, 800]}, "few_loops", False),
        ({"heights_m": [100]}, "few_loops", False),
        ({"wind_m_s": 1.2}, "weak_wind", False),
        ({"veer_deg": 100}, "shifting_wind", True),
        ({"heights_m": [50, 100, 150, 200, 250] * 3}, "open_top", False),
        ({"heights_m": list(range(200, 700, 50)) * 2, "depth_m": 110}, "low_plume", False),
        ({"heights_m": UP[3:] * 2, "depth_m": 30, "noise_ppb": 1}, "may_pass_below", False),
        ({"rate_kg_h": -300}, "negative_rate", True),
        ({"period_s": 14}, "coarse_sampling", False),
    ],
)
def test_weak_flights_are_flagged(flight, flag, usable):
    found = estimate(circling(**flight))
    assert flag in found["flags"]
    assert found.usable == usable


def test_the_share_below_under_each_assumption():
    found = estimate(circling(list(range(150, 900, 50)) * 2, depth_m=150))
    # Above 1 SD lies 31.73 % of the plume, and the flux there fills another 48.39 % below.
    assert found.rate_kg_h == pytest.approx(300 * (0.3173 + 0.4839), rel=0.01)
    assert found.rate_tapered_kg_h == pytest.approx(300 * (0.3173 + 0.4839 / 2), rel=0.01)
    assert found.rate_ground_plume_kg_h == pytest.approx(300, rel=0.02)
    assert found.below_share_ground_plume == pytest.approx(0.6827, abs=0.01)
    assert abs(found.rate_kg_h - 300) < 2 * found.uncertainty_kg_h


def test_a_mixed_plume_is_carried_up_to_a_stated_lid():
    rows = circling(UP[:8] * 2, depth_m=1e6, rate_kg_h=300 * 1e3 * np.sqrt(np.pi / 2))
    found = estimate(rows, mixed_layer_m=1000)
    assert found.rate_kg_h == pytest.approx(300, rel=0.01)
    assert found.usable
    assert "lower_bound" in estimate(rows)["flags"]


@pytest.mark.parametrize("downwind_m", [400, 1500, 15_000])
def test_the_simulated_plume_carries_what_is_emitted(downwind_m):
    scene = Scene(Weather(puffiness=0), [Source(0, 0, {"ch4": 100})], seed=1)
    across_m, height_m = np.linspace(-0.4, 0.4, 21) * downwind_m, np.arange(20.0, 1000, 40)
    time_s, north_m, up_m = map(np.ravel, np.meshgrid(np.arange(80) * 377.0, across_m, height_m))
    air = scene.at(time_s, np.full(len(time_s), downwind_m), north_m, up_m)
    air_mol_m3 = air.pressure_hpa * 100 / 8.314462 / air.temperature_k
    mol_m2_s = air.enhancement_ppb["ch4"] * 1e-9 * air_mol_m3 * air.wind_u_m_s
    mol_s = mol_m2_s.sum() / 80 * 40 * downwind_m / 25
    assert mol_s * KG_H_PER_MOL_S == pytest.approx(100, rel=0.03)


def flown(cases):
    found = pd.DataFrame([estimate(fly(case)) for case in cases]).infer_objects()
    found["truth"] = [case.rate_kg_h for case in cases]
    found["off"] = found["rate_kg_h"] - found["truth"]
    return found


@pytest.mark.slow
def test_a_hundred_simulated_flights():
    found = flown([random_case(seed) for seed in range(100)])
    assert (found["off"].abs() / found["truth"]).median() <= 0.10
    assert (found["off"].abs() < 2 * found["uncertainty_kg_h"]).mean() >= 0.90
    assert (found["uncertainty_kg_h"] / found["truth"]).median() < 0.2
    assert found["usable"].mean() > 0.7


@pytest.mark.slow
@pytest.mark.parametrize("make", [front_case, near_neighbour_case, ground_source_case])
def test_usable_rates_cover_truths_that_break_the_method(make):
    usable = flown([make(seed) for seed in range(20)]).query("usable")
    assert len(usable) >= 8
    assert (usable["off"].abs() < 2 * usable["uncertainty_kg_h"]).mean() >= 0.90


def test_no_source_is_found_where_there_is_none():
    found = flown([random_case(seed, emitting=False) for seed in range(24)])
    assert all("not_detected" in flags for flags in found["flags"])
    assert (found["rate_kg_h"] < 3 * found["uncertainty_kg_h"]).all()


def test_flights_that_miss_a_low_plume_say_so():
    found = flown([low_plume_case(seed) for seed in range(20)])
    missed = found[found["rate_kg_h"] < found["truth"] / 2]
    assert len(missed) >= 3
    assert not missed["usable"].any()


def test_heights_that_were_skipped_reject():
    heights_m = [100, 100, 130, 130, 160, 160, 800, 800, 850, 850]
    found = estimate(circling(heights_m, stack_m=350, depth_m=100))
    assert ("mostly_extrapolated" in found["flags"], found.usable) == (True, False)
