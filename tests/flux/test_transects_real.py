"""Mass balance against plain calculations on real flights, and against simulated truths."""

import pandas as pd
import pytest

from airshed_flux.transects.run import transects
from airshed_processing.flight.reading import read_flight

ACT = "act-america/ACTAMERICA-mrg05-b200_merge_20171004_R0.ict"
ACT_KG_H = [233e3, 258e3]
ELGIN = {"wind_m_s": 11.817, "wind_from_deg": 56.556, "mixed_layer_m": 1000}


@pytest.fixture
def run(shared, tmp_path):
    def run(name, **options):
        path = shared / "airborne" / name
        return transects(path, out=tmp_path, gas="ch4", **{"report": False} | options).tables

    return run


def test_act_america_with_stated_windows(run):
    legs = run(ACT, legs=["74020/75300", "75950/77350"], mixed_layer_top_m=1660)["transects"]
    moist = legs[["rate_kg_h", "air_column_mol_m2"]] / (1 - 0.014)  # the reference keeps the water
    assert list(moist["rate_kg_h"]) == pytest.approx(ACT_KG_H, rel=0.02)
    assert list(moist["air_column_mol_m2"]) == pytest.approx([46566, 45462], rel=0.02)
    assert list(legs["background_ppb"]) == pytest.approx([1997.1, 1998.0], abs=0.5)
    assert legs["usable"].all()


def test_act_america_unaided(run):
    legs = run(ACT)["transects"]
    for peak, reference in zip(("20:41", "21:19"), ACT_KG_H, strict=True):
        moment = pd.Timestamp(f"2017-10-04T{peak}Z")
        (leg,) = legs[(legs["start"] < moment) & (legs["end"] > moment)].itertuples()
        assert leg.usable and leg.window_error_kg_h > 0
        assert abs(leg.rate_kg_h - reference) < 2 * leg.uncertainty_kg_h < 0.7 * reference


@pytest.mark.parametrize("is_stated", [True, False])
def test_elgin_curtains(run, shared, is_stated):
    crossings = pd.read_csv(shared / "airborne/faam-elgin-b689/reference_crossings.csv")
    half = pd.Timedelta(seconds=40)
    windows = [(peak - half, peak + half) for peak in pd.to_datetime(crossings["centre_utc"])]
    tables = run("faam-elgin-b689/fgga_core_b689.csv", legs=windows * is_stated, **ELGIN)
    curtains, legs = tables["curtains"], tables["transects"]

    assert list(curtains["rate_kg_h"] / 3600) == pytest.approx([0.56, 0.35, 0.36], rel=0.15)
    assert list(curtains["n_legs"]) == [6, 4, 2]
    assert list(curtains["flag"][:2]) == ["unmixed", "open_top"]
    assert not legs["usable"][legs["curtain"] == 1].any()


def test_no_rate_without_wind(run):
    tables = run("faam-elgin-b689/fgga_core_b689.csv", mixed_layer_m=1000)
    for name in ("transects", "curtains"):
        assert tables[name]["rate_kg_h"].isna().all()
        assert tables[name]["flag"].str.contains("no_wind").all()


def test_drone_curtain_and_its_report(run, tmp_path):
    (curtain,) = run("gasflux-synthetic/exampledata.csv", report=True)["curtains"].itertuples()
    assert curtain.rate_kg_h == pytest.approx(2032, rel=0.03)
    assert curtain.n_levels == 10 and "open_top" in curtain.flag
    assert "The legs of curtain 1" in (page := (tmp_path / "report.html").read_text("utf-8"))
    assert "on the wall, seen from upwind" in page
    assert page.index('id="rates"') < page.index('id="attention"')


def at(rows, day, clock):
    moment = pd.Timestamp(f"{day}T{clock}Z")
    return rows[(rows["start"] < moment) & (rows["end"] > moment)]


@pytest.mark.slow
def test_a_real_cold_front_is_no_emission(shared, tmp_path):
    path = shared / "airborne/act-america/ACTAMERICA-mrg05-c130_merge_20170307_R0.ict"
    tables = transects(path, out=tmp_path, report=False).tables
    for name in ("transects", "plumes"):
        rows = at(tables[name], "2017-03-07", "17:45:22")
        assert set(rows["gas"]) == {"ch4", "co", "co2"}
        assert rows["flag"].str.contains("change_of_air").all() and not rows["usable"].any()


@pytest.mark.slow
def test_air_over_the_gulf_is_no_background_and_plumes_beside_it_stay(shared, tmp_path):
    path = shared / "airborne/act-america/ACTAMERICA-mrg05-b200_merge_20171106_R0.ict"
    tables = transects(path, out=tmp_path, report=False).tables
    legs = tables["transects"].query("background == 'upwind'")
    assert len(legs) and not legs["usable"].any() and not tables["leg_pairs"]["usable"].any()
    # The reference rates are for layers of these depths, which were found without humidity.
    for gas, clock, kg_h_m in (("ch4", "19:46:20", 610 / 834), ("co", "22:04:00", 30_800 / 1246)):
        plumes, legs = (tables[n][tables[n]["gas"] == gas] for n in ("plumes", "transects"))
        (plume,) = at(plumes, "2017-11-06", clock).itertuples()
        assert plume.usable and plume.flux_kg_h_m == pytest.approx(kg_h_m, rel=0.15)
        assert list(at(legs, "2017-11-06", clock)["usable"]) == [True]


def test_elgin_s_meander_is_no_neighbour(run):
    tables = run("faam-elgin-b689/fgga_core_b689.csv", source="57.011619,1.838534", **ELGIN)
    curtains = tables["curtains"]
    assert curtains["usable"].all() and not curtains["flag"].str.contains("shared_plume").any()


def test_a_reversed_wind_leaves_nothing_usable(run):
    reverse = ELGIN | {"wind_from_deg": 236.556, "source": "57.011619,1.838534"}
    curtains = run("faam-elgin-b689/fgga_core_b689.csv", **reverse)["curtains"]
    assert list(curtains["usable"]) == [False] * 3


def test_a_clean_leg_far_above_joins_no_curtain(run):
    tables = run("faam-elgin-b689/fgga_core_b689.csv", **ELGIN | {"mixed_layer_m": None})
    assert tables["curtains"]["highest_m"].max() < 1000


def test_rates_depend_on_neither_the_other_gases_nor_interpolated_rows(shared, tmp_path):
    def rates(path, gas):
        legs = transects(path, out=tmp_path / path.stem, gas=gas, report=False).tables["transects"]
        return list(legs.query("usable and gas == 'ch4'")["rate_kg_h"])

    alone = rates(shared / "airborne" / ACT, "ch4")
    assert rates(shared / "airborne" / ACT, ["co2", "ch4"]) == alone
    rows = read_flight(shared / "airborne" / ACT, "ch4").rows
    rows = rows.set_index(pd.to_datetime(rows.pop("time"), utc=True))
    rows.resample("1s").interpolate().to_csv(tmp_path / "dense.csv")
    assert rates(tmp_path / "dense.csv", "ch4") == pytest.approx(alone, rel=0.05)
