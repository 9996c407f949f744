"""A source told from the weather and from its neighbours, and drones' walls as they are flown."""

import numpy as np
import pandas as pd
import pytest

from airshed_core.errors import UserError
from airshed_flux.transects.run import transects
from tests.flux.test_transects import (
    BOX,
    MOL_S,
    ONE_LEG,
    PPB_M,
    RATE_KG_H,
    WIND_M_S,
    bell,
    density,
    fly,
    gaussian,
    only,
    stack,
)
from tests.flux.transect_trials import REGION_KINDS, tables_of, trials
from tests.simulators.source_flights import BOX_KINDS, LEG_KINDS, WALL_KINDS

LAYER, PLANT = {"mixed_layer_m": 1150}, {"source": "47.3,8.9"}
SOURCE = {"source": (45, -93)}
LONG_LEG = [(20e3, -70e3, 400), (20e3, 70e3, 400)]
WALL = stack(90, 55, np.arange(1.5, 26, 2.5))


@pytest.fixture
def case(shared, tmp_path):
    def case(name, **options):
        path = shared.parent / "cases/flights" / f"{name}.csv.gz"
        return transects(path, out=tmp_path, report=False, **options).tables

    return case


def legs(flight, **options):
    return tables_of(flight, mixed_layer_m=1000, **options)


def warmed(flight, kelvin):
    north_m = (flight["latitude_deg"] - 45) * 111_132
    east_m = (flight["longitude_deg"] + 93) * 78_847
    return flight.assign(temperature_k=flight["temperature_k"] + kelvin(east_m, north_m))


def leak(along, across, height, seconds):
    """10 kg/h."""
    shape = bell(across, 14) * (bell(height - 3, 7) + bell(height + 3, 7)) * (along > 0)
    return 1e9 * MOL_S / 500 * shape / (WIND_M_S * density(height))


@pytest.mark.parametrize(
    ("name", "options", "table", "kg_h"),
    [
        ("leg_clean", LAYER, "transects", 2600),
        ("plant_on_hump", LAYER | PLANT, "transects", 2600),
        ("two_plants", LAYER | PLANT, "transects", 2600),
        ("aircraft_box", LAYER | PLANT, "curtains", 1700),
        ("walls_up_down", PLANT, "curtains", 11),
        ("wall_mast_wind", {"wind_height_m": 2, "roughness_m": 0.2}, "curtains", 11),
        *(
            (f"wall_{n}", {}, "curtains", 11)
            for n in ("clean", "wobble", "zigzag", "fast", "vertical")
        ),
    ],
)
def test_the_shared_flights_give_their_true_rates(case, name, options, table, kg_h):
    row = only(case(name, **options)[table].query("usable"))
    assert row["rate_kg_h"] == pytest.approx(kg_h, rel=0.06)
    assert row["uncertainty_kg_h"] < 0.3 * kg_h
    parts = row[["systematic_uncertainty_kg_h", "random_uncertainty_kg_h"]].to_numpy(float)
    assert parts.all() and np.linalg.norm(parts) == pytest.approx(row["uncertainty_kg_h"], rel=1e-4)


def test_each_plume_has_a_row(case):
    plumes = case("two_plants", **LAYER, **PLANT)["plumes"]
    assert list(plumes["rate_kg_h"]) == pytest.approx([1100, 2600], rel=0.03)
    assert list(plumes["from_source"]) == [False, True] and plumes["usable"].all()


@pytest.mark.parametrize("name", ["front", "air_change"])
def test_the_shared_changes_of_air_are_no_emission(case, name):
    tables = case(name, **LAYER)
    rows = pd.concat([tables[table] for table in ("transects", "plumes", "leg_pairs")])
    rows = rows[rows["rate_kg_h"] > 1000]
    assert len(rows) == 2 and rows["flag"].str.contains("change_of_air").all()
    assert not rows["usable"].any()


@pytest.mark.parametrize(
    ("kelvin", "usable"),
    [
        (lambda x, y: 3 * np.exp(-0.5 * (y / 3000) ** 2), True),
        (lambda x, y: y / 70e3, True),
        (lambda x, y: -3 * np.exp(-0.5 * (y / 3000) ** 2), False),
        (lambda x, y: -2.0 * (y > 0), False),
    ],
    ids=["a hot stack", "a gentle gradient", "a tongue of cold air", "a front"],
)
def test_what_temperature_says_of_a_plume(kelvin, usable):
    leg = only(legs(warmed(fly(ONE_LEG, gaussian), kelvin))["transects"])
    assert (leg["usable"], "change_of_air" not in leg["flag"]) == (usable, usable)


@pytest.mark.parametrize(("kelvin", "ppb"), [(-0.7, 25), (1.0, 30), (-1.2, 30)])
def test_a_weak_front_is_within_its_uncertainty_of_nothing(kelvin, ppb):
    def beyond(y):
        return 0.5 + 0.5 * np.tanh((y + 10e3) / 2500)

    flight = fly(LONG_LEG, lambda x, y, z, t: ppb * beyond(y) * np.exp(-(y + 10e3).clip(0) / 20e3))
    leg = only(legs(warmed(flight, lambda x, y: kelvin * beyond(y)))["transects"])
    assert 1000 < leg["rate_kg_h"] < 2 * leg["uncertainty_kg_h"]


@pytest.mark.parametrize("options", [{}, SOURCE])
@pytest.mark.parametrize("filling", ["none", "held", "line", "dead"])
def test_a_plume_that_fell_in_a_gap_is_no_zero(tmp_path, filling, options):
    flight = fly(ONE_LEG, lambda x, y, z, t: PPB_M * bell(y, 1200))
    read = flight["ch4_ppb"].mask((flight["latitude_deg"] - 45).abs() < 0.05)
    filled = {"none": read, "held": read.ffill(), "line": read.interpolate(), "dead": 1950.0}
    flight.assign(ch4_ppb=filled[filling]).to_csv(path := tmp_path / "flight.csv", index=False)
    report = filling == "dead" and not options
    result = transects(path, out=tmp_path / "out", report=report, mixed_layer_m=1000, **options)
    leg = only(result.tables["transects"])
    assert not leg["usable"] and ("no_gas" if filling == "dead" else "gaps") in leg["flag"]


def test_gaps_that_hide_no_plume_of_the_source_leave_its_zero():
    flight = fly(ONE_LEG, lambda x, y, z, t: 0 * y)
    is_gap = (flight.index % 120 < 15) | (flight["latitude_deg"] - 45.15).abs().lt(0.05)
    leg = only(legs(flight.assign(ch4_ppb=flight["ch4_ppb"].mask(is_gap)), **SOURCE)["transects"])
    assert (leg["usable"], leg["flag"]) == (True, "below_detection")


def test_a_sound_wall_raises_no_alarm(tmp_path):
    fly(WALL, leak, speed=3).to_csv(tmp_path / "flight.csv", index=False)
    result = transects(tmp_path / "flight.csv", out=tmp_path / "out")
    assert only(result.tables["curtains"])["flag"] == ""
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Not usable" not in page and "unmixed" not in page


def test_no_stack_warms_a_band_12_km_wide():
    flight = fly(ONE_LEG, lambda x, y, z, t: 30 * np.exp(-0.5 * (y / 5e3) ** 2))
    flight = warmed(flight, lambda x, y: 2.5 * np.exp(-0.5 * (y / 5e3) ** 2))
    assert "change_of_air" in only(legs(flight)["transects"])["flag"]


@pytest.mark.parametrize(("veer_deg", "usable"), [(0, True), (35, False)])
def test_humidity_shows_a_weak_front_only_with_the_wind(veer_deg, usable):
    flight = warmed(fly(ONE_LEG, gaussian), lambda x, y: -0.9 * (y > 0))
    beyond = flight["latitude_deg"] > 45
    wind = WIND_M_S * np.exp(1j * np.radians(veer_deg) * beyond)
    flight = flight.assign(
        h2o_ppm=15e3 - 5e3 * beyond, wind_u_m_s=np.real(wind), wind_v_m_s=np.imag(wind)
    )
    assert only(legs(flight)["transects"])["usable"] == usable


def test_with_no_temperature_an_even_rise_is_not_claimed(tmp_path):
    far = [(-50e3, 35e3, 400), (-50e3, -35e3, 400), *ONE_LEG]
    flight = fly(far, lambda x, y, z, t: 33.0 * (x > 0)).drop(columns="temperature_k")
    flight.to_csv(tmp_path / "flight.csv", index=False)
    result = transects(tmp_path / "flight.csv", out=tmp_path / "out", report=False, **LAYER)
    region = only(result.tables["leg_pairs"])
    assert region["rate_kg_h"] < 2 * region["uncertainty_kg_h"]
    assert any("no temperature, a front" in finding.title for finding in result.findings)


@pytest.mark.parametrize(("upwind_m", "flag"), [(-10e3, ""), (-200e3, "long_travel")])
def test_a_leg_has_the_verdict_of_its_region(upwind_m, flag):
    corners = [(upwind_m, 35e3, 400), (upwind_m, -35e3, 400), *BOX[2:]]
    tables = legs(fly(corners, lambda x, y, z, t: 30.0 * (x > 0), step_s=5))
    for row in (only(tables["leg_pairs"]), tables["transects"].iloc[-1]):
        assert (row["flag"].removeprefix("upwind_background").strip(";"), row["usable"]) == (
            flag,
            not flag,
        )


def test_a_plume_off_the_end_does_not_cost_the_clean_one():
    tables = legs(
        fly(ONE_LEG, lambda x, y, z, t: PPB_M * (bell(y - 20e3, 2000) + 2 * bell(y - 34e3, 2500)))
    )
    leg = only(tables["transects"])
    assert (leg["usable"], leg["flag"]) == (True, "plume_left_out")
    assert leg["rate_kg_h"] == pytest.approx(RATE_KG_H, rel=0.05)
    assert list(tables["plumes"]["usable"]) == [True, False]


@pytest.mark.parametrize(
    "other",
    [
        lambda y: 60 * np.exp(-0.5 * ((y - 15e3) / 16e3) ** 2),
        lambda y: 3 * PPB_M * bell(y - 5e3, 1600),
        lambda y: 40 * PPB_M * bell(y - 25e3, 1600),
    ],
    ids=["the flank of a rise", "a neighbour with no valley between", "a giant neighbour"],
)
def test_the_source_alone(other):
    flight = fly(LONG_LEG, lambda x, y, z, t: PPB_M * bell(y, 2000) + other(y))
    leg = only(legs(flight, **SOURCE)["transects"])
    assert leg["usable"] and leg["rate_kg_h"] == pytest.approx(RATE_KG_H, rel=0.05)


@pytest.mark.parametrize(
    ("own", "other", "aside_m"), [(1, 1, 3500), (1, 3, -3800), (0, 1, 5500), (0, 1, 3900)]
)
def test_a_close_neighbour_is_not_claimed(own, other, aside_m):
    flight = fly(
        LONG_LEG, lambda x, y, z, t: PPB_M * (own * bell(y, 1500) + other * bell(y - aside_m, 1500))
    )
    leg = only(legs(flight, **SOURCE)["transects"])
    assert "shared_plume" in leg["flag"]
    assert abs(leg["rate_kg_h"] - own * RATE_KG_H) < (
        0.1 * RATE_KG_H if own else 2 * leg["uncertainty_kg_h"]
    )


def test_a_wall_parts_two_leaks_with_no_valley_between():
    flight = fly(
        stack(90, 100, np.arange(1.5, 26, 2.5)),
        lambda x, y, z, t: leak(x, y, z, t) + leak(x, y - 38, z, t),
        speed=3,
    )
    curtain = only(tables_of(flight, **SOURCE)["curtains"])
    assert curtain["usable"] and curtain["rate_kg_h"] == pytest.approx(10, rel=0.1)


def test_a_leak_that_meanders_is_one_plume():
    def swinging(x, y, z, t):
        return leak(x, 2 * (y - np.where((z - 0.25) // 2.5 % 2, 14, -14)), z, t) * 2

    flight = fly(stack(90, 70, np.arange(1.5, 26, 2.5)), swinging, speed=3)
    curtain = only(tables_of(flight, **SOURCE)["curtains"])
    assert curtain["usable"] and curtain["rate_kg_h"] == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(("kg_h", "aside_m"), [(6000, 2000), (1500, -2400), (3000, 3500)])
def test_a_neighbour_that_merges_at_some_heights_is_counted_at_all(kg_h, aside_m):
    def plume(x, y, z, kg_h):
        wide, deep = 0.085 * x.clip(1), 0.07 * x.clip(1)
        shape = bell(y, wide) * sum(bell(z + 2000 * n, deep) for n in range(-3, 4)) * 2 * (x > 0)
        return 1e9 * MOL_S * kg_h / RATE_KG_H * shape / (WIND_M_S * density(z))

    lap = [(-4e3, -7e3), (-4e3, 7e3), (4e3, 7e3), (4e3, -7e3), (-2e3, -7e3)]
    flight = fly(
        [(x, y, z) for z in range(80, 950, 160) for x, y in lap],
        lambda x, y, z, t: plume(x, y, z, 1500) + plume(x + 8e3, y - aside_m, z, kg_h),
    )
    curtain = only(legs(flight, **SOURCE)["curtains"].query("usable"))
    # The rate is a difference, so its error goes with all that leaves.
    assert abs(curtain["rate_kg_h"] - 1500) < curtain["uncertainty_kg_h"] < 0.25 * (1500 + kg_h)


def test_a_plume_thinner_than_the_levels_spacing():
    def thin(x, y, z, t):
        return 1e9 * MOL_S / 500 * bell(y, 5) * bell(z - 6.2, 2.7) / (WIND_M_S * density(z))

    curtain = only(tables_of(fly(stack(30, 30, [1.5, 11, 20.5, 30]), thin, speed=2))["curtains"])
    assert abs(curtain["rate_kg_h"] - 10) < 2 * curtain["uncertainty_kg_h"]


@pytest.mark.parametrize(
    ("plume", "flag"),
    [
        (lambda x, y, z, t: 8 * PPB_M * bell(y, 16e3), "wider_than_source"),
        (lambda x, y, z, t: PPB_M * bell(y - 9e3, 1600), "not_from_source"),
    ],
)
def test_a_silent_source_is_not_given_its_neighbour_s_plume(plume, flag):
    leg = only(legs(fly(LONG_LEG, plume), **SOURCE)["transects"])
    assert flag in leg["flag"] and not leg["usable"]


@pytest.mark.parametrize(
    ("corners", "passes"),
    [
        (
            [
                (400, 500, 0),
                (400, 500, 60),
                (90, -55, 60),
                *WALL,
                (90, -55, 60),
                (400, 500, 60),
                (400, 500, 0),
            ],
            10,
        ),
        ([(x + 25 * (z < 9), y, z) for x, y, z in WALL], 10),
        ([(90, y, (1, 28)[n % 2]) for n, y in enumerate(np.linspace(-55, 55, 15))], 14),
        ([(x, y * 35 / 55, z) for x, y, z in WALL], 10),
    ],
    ids=["from a far pad", "bulging", "sawtooth", "barely wide enough"],
)
def test_no_pass_of_a_wall_is_lost(corners, passes):
    curtain = only(tables_of(fly(corners, leak, speed=3))["curtains"].query("rate_kg_h > 1"))
    assert curtain["usable"] and curtain["n_legs"] >= passes  # the way there may cross it too
    assert curtain["rate_kg_h"] == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize(
    ("corners", "flag"),
    [
        ([(x, y * 0.4, z) for x, y, z in WALL], "open_edge"),
        ([(-50, 55, 4), (-50, -55, 4), *WALL], "unmeasured_inflow"),
    ],
)
def test_walls_that_cannot_give_the_rate(corners, flag):
    flight = fly(corners, lambda x, y, z, t: leak(x, y, z, t) + leak(x + 200, y, z, t), speed=3)
    curtain = only(tables_of(flight, **SOURCE)["curtains"])
    assert flag in curtain["flag"] and not curtain["usable"]


def test_a_pass_that_is_left_out_is_named(tmp_path):
    corners = [*WALL[:6], (90, 10, 7), (90, 55, 8), *WALL[6:]]
    fly(corners, leak, speed=3).to_csv(tmp_path / "flight.csv", index=False)
    result = transects(tmp_path / "flight.csv", out=tmp_path / "out", report=False)
    assert "Legs 4, 5: in no curtain." in [finding.title for finding in result.findings]
    assert only(result.tables["curtains"].query("usable"))["n_legs"] == 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"roughness_m": 0.1}, "Give --wind-height-m"),
        ({"wind_height_m": 2, "roughness_m": 1}, "under four times"),
        ({"wind_height_m": 0}, "wind-height-m"),
    ],
)
def test_mistaken_masts(options, message):
    with pytest.raises(UserError, match=message):
        tables_of(fly(WALL, leak, speed=3), **options)


@pytest.mark.slow
def test_simulated_regions():
    rows = {kind: trials(range(20 if kind == "plain" else 8), kind) for kind in REGION_KINDS}
    plain, usable = rows["plain"], pd.concat(rows.values()).query("usable")
    assert all(rows[kind]["usable"].all() for kind in REGION_KINDS if kind != "front")
    assert (plain["off_kg_h"].abs() / plain["truth_kg_h"]).median() <= 0.1
    assert (plain["uncertainty_kg_h"] / plain["truth_kg_h"]).median() < 0.25
    assert rows["empty"]["flag"].str.contains("below_detection").all()
    assert (usable["sds"] < 2).mean() >= 0.9


@pytest.mark.slow
def test_simulated_sources():
    rows = pd.concat(trials(range(3), kind) for kind in (*LEG_KINDS, *BOX_KINDS, *WALL_KINDS))
    assert rows["usable"].all() and (rows["sds"] < 2).mean() >= 0.9
    assert (rows["off_kg_h"].abs() / rows["truth_kg_h"]).median() < 0.15
