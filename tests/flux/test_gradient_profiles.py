"""The choice of inlets, the test with heat, wide tables, and a real forest's profile."""

import numpy as np
import pandas as pd
import pytest

import airshed.flux
from airshed_core.errors import UserError
from airshed_flux.gradient.layers import Surface, choose_inlets
from tests.flux import hyltemossa
from tests.flux.periods import said
from tests.flux.test_gradient import AIR, FILE, ameriflux, mast, neutral, run
from tests.flux.towers import save

COLUMNS = 'columns = { ch4_ppb = "c{height}", temperature_k = ["low", "high"] }'


@pytest.mark.parametrize(
    ("heights", "layer_m", "chosen"),
    [
        ((10, 31, 36, 45, 60, 80, 200), 100, (36, 45, 60, 80)),  # 31 m is deep in the sublayer
        ((10, 31, 36, 45, 60, 80, 200), 42, (36, 45, 60)),
        ((10, 31, 36, 45, 60, 80, 200), 5, (36, 45)),
        ((31, 33, 45), 100, (33, 45)),  # the tower has no two above it
        ((40, 41, 200), 50, (40, 41, 200)),  # a metre is no span
        ((36, 45, 60, 80, 200), 500, (60, 80, 200)),  # with room above twice the canopy
        ((40, 41), np.nan, (40, 41)),
        ((10, 40), 100, (40,)),
    ],
)
def test_inlets_are_chosen_between_the_sublayer_and_the_surface_layers_top(
    heights, layer_m, chosen
):
    heights = np.array(heights, float)
    used = choose_inlets(heights, heights[None] > 30, Surface(20, 30, 30), np.array([layer_m]))
    assert tuple(heights[used[0]]) == chosen


def wide_table(folder, *, heat_ratio=1.0, offset_k=0.0):
    """Neutral air over a flux of 20, in which the thermometers tell `heat_ratio` of the heat."""
    time = np.arange(0, 24 * 3600, 1800)
    heat = np.repeat(np.tile([0.0, 40, 80, 120], 6), 2)
    ameriflux(folder, 24, H=heat, MO_LENGTH=-1e9)
    warmer = heat_ratio * heat / (29.1 * AIR) * np.log(5) / 0.16 + 0.00976 * 6 + offset_k
    air = {f"c{z}": neutral(20)(0, z) + 1e-4 * np.sin(time) for z in (2, 8)}
    save(pd.DataFrame({"time": time, "low": 290.0, "high": 290 - warmer} | air), folder / "a.csv")
    path = folder / "station.toml"
    path.write_text(
        f'[site]\nid = "T"\ndisplacement_m = 0.5\n{FILE}[instruments.mast]\nmodel = "table"\n'
        f'files = "a.csv"\nheights_m = [2, 8]\n{COLUMNS}\n'
        'averaged = { interval_s = 1800, stamp = "start" }\n'
        'calibration = { method = "precalibrated", stated.ch4_uncertainty_ppb = 5 }\n'
    )
    return path


def test_a_wide_table_is_one_analyzer_and_its_thermometers_test_the_law(tmp_path):
    path = wide_table(tmp_path, offset_k=0.08)
    (tmp_path / "f.csv").write_text("start,end,instrument,reason\n2016-07-01T20:00Z,,mast,Leak\n")
    path.write_text(path.read_text() + '[manual_flags]\nfile = "f.csv"\n')
    result = run(path)
    rows = result.tables["gradient"]
    assert (set(rows["instrument"]), len(rows)) == ({"mast"}, 20)
    assert rows["turbulent_flux_nmol_m2_s"].to_numpy() == pytest.approx(20, rel=0.002)
    assert rows["uncertainty_nmol_m2_s"].max() < 5  # the scale's 5 ppb would make it 29
    assert "gives 1.00 times the measured heat flux" in (tmp_path / "out/run.json").read_text()
    assert "heat flux" not in said(result)


def test_a_law_that_fails_with_heat_widens_the_uncertainty(tmp_path):
    result = run(wide_table(tmp_path, heat_ratio=0.5))
    assert "in unstable air, the law gives 0.50 times the measured heat flux" in said(result)
    assert result.tables["gradient"]["uncertainty_nmol_m2_s"].min() > 19.9


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("c{height}", "c2", "columns.ch4_ppb: needs a column for each height"),
        ("[2, 8]", "[2, 4, 8]", "columns.temperature_k: needs a column for each height"),
        ("[2, 8]", "[2, 2.0]", "heights_m: lists a height twice"),
        ("heights_m = [2, 8]", "height_m = 2", "needs heights_m"),
        ("heights_m", "height_m = 2\nheights_m", "does not go with heights_m"),
    ],
)
def test_mistakes_in_a_wide_table(tmp_path, old, new, words):
    path = wide_table(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(UserError, match=words):
        run(path)


def test_inlets_under_a_canopy_that_is_not_stated_give_no_confident_flux(tmp_path):
    def air(hour, z):  # the leaves take up 20, while the soil beneath them emits
        return np.where(z > 10, neutral(-20)(hour, z), 2020 - 3 * z)

    ameriflux(tmp_path, 6)
    path = mast(tmp_path, air, heights=(1, 4, 20, 40))
    path.write_text(path.read_text().replace("displacement_m = 0.5", ""))
    result = run(path)
    rows = result.tables["gradient"].query("usable")
    assert len(rows) > 3
    assert ((rows["flux_nmol_m2_s"] + 20).abs() < 2 * rows["uncertainty_nmol_m2_s"]).all()
    assert "displacement height is taken as zero" in said(result)


@pytest.mark.slow
def test_hyltemossa_matches_its_eddy_covariance(shared, tmp_path):
    data = shared / "tower/hyltemossa"
    result = airshed.flux.gradient(
        hyltemossa.write_station(data, tmp_path), out=tmp_path / "out", report=False
    )
    score = hyltemossa.scores(result.tables, hyltemossa.published(data))
    assert (score["day"], score["night"]) == pytest.approx((1, 1), abs=0.15)
    assert score["usable"]
    assert abs(score["error_sd"]) < 2
    assert score["uncertainty"] < 0.35
    assert score["hours_covered"] > 0.9
    assert score["months_covered"] == 6
    hours, filled = result.tables["gradient"], result.tables["filled"]
    assert set(hours["time"][hours["usable"]]) == set(filled["time"][~filled["filled"]])
    february = result.tables["monthly"].iloc[1]
    assert abs(february["mean_nmol_m2_s"] + 140) < 2 * february["mean_se_nmol_m2_s"]
