"""Calibration scales, and the column averages that must not pass for an inlet's values."""

import shutil

import numpy as np
import pandas as pd
import pytest

from airshed.inversion import invert
from airshed_core.errors import UnreadableFile, UserError
from airshed_core.units import GASES
from airshed_inversion.footprints.maps import open_footprints
from airshed_inversion.observations.networks import scale_name
from airshed_inversion.observations.scales import on_scale

TCCON = "inversion/other_models/hw20230402_20230402.public.qc.nc"
NAME_COLUMN = "inversion/other_models/THW-column_NAME_UMG_EUROPE_TEST_inert_202304.nc"
CASE = """gas = "ch4"
method = "scale-factors"
period = "all"
errors = { measurement_ppb = 2 }
categories.all_sources = { column = "model_ppb" }
"""


@pytest.mark.parametrize(
    ("gas", "scale", "target", "value", "converted"),
    [
        ("co2", "WMO X2007", "WMO X2019", 400, 400.18),  # Hall et al. (2021), abstract
        ("co2", "WMO X2019", "WMO X2007", 400.18, 400),
        ("co2", "WMO X2007", "WMO X2019", 10, 10.01),  # an enhancement
        ("ch4", "CMDL83", "NOAA04", 1800, 1822.32),
        ("n2o", "SIO-16", "NOAA-2006A", 330.41, 330),
    ],
)
def test_published_factors(gas, scale, target, value, converted):
    rows = pd.DataFrame({"observed": [value], "calibration_scale": scale_name(scale, gas)})
    found = on_scale(rows, scale_name(target, gas), GASES[gas])
    assert found["observed"].item() == pytest.approx(converted, abs=0.01)


def two_sites(folder, *, site=("X2004A", 1), background=("X2004A", 1)):
    """The factor, whose truth is 1.5. Each argument is a scale, and what it reads for 1."""
    random = np.random.default_rng(0)
    time = pd.date_range("2020-06-01", periods=90, freq="h").strftime("%Y-%m-%dT%H:%MZ")
    rows = pd.DataFrame({"time": time, "site": "A", "calibration_scale": "X2004A"})
    rows["model_ppb"] = random.gamma(4, 10, 90)
    rows["ch4_ppb"] = 1900 + 1.5 * rows["model_ppb"] + random.normal(0, 2, 90)
    rows.loc[50:, ["site", "calibration_scale"]] = "B", site[0]
    rows.loc[50:, "ch4_ppb"] *= site[1]
    rows.to_csv(folder / "towers.csv", index=False)
    pd.DataFrame({"time": time, "ch4_ppb": 1900 * background[1]}).to_csv(
        folder / "clean.csv", index=False
    )
    (folder / "case.toml").write_text(
        f'{CASE}observations = "towers.csv"\n'
        f'background.series = {{ files = "clean.csv", calibration_scale = "{background[0]}" }}'
    )
    found = invert(folder / "case.toml", out=folder / "out", report=False)
    return found.tables["scale_factors"].iloc[0]


@pytest.mark.parametrize("which", ["site", "background"])
def test_a_known_scale_is_converted_and_another_widens_the_uncertainty(tmp_path, which):
    same = two_sites(tmp_path)
    known = two_sites(tmp_path, **{which: ("CMDL83", 1 / 1.0124)})
    assert known["scale"] == pytest.approx(same["scale"], 1e-6)
    assert known["uncertainty"] < 1.1 * np.hypot(same["uncertainty"], 0.02)
    unknown = two_sites(tmp_path, **{which: ("our own", 1.01)})
    assert 0.1 < abs(unknown["scale"] - 1.5) < 2 * unknown["uncertainty"]
    assert "widened" in unknown["flag"]


@pytest.mark.parametrize("columns", ["", ', columns = { ch4_ppm = "xch4" }'])
def test_real_column_observations_are_refused(shared, tmp_path, columns):
    (tmp_path / "case.toml").write_text(
        f"{CASE}background.constant_ppb = 1880\n"
        f"observations = {{ files = '{shared / TCCON}', height_m = 0, in_situ = true{columns} }}"
    )
    with pytest.raises(UserError, match=r"public.qc.nc: holds column observations"):
        invert(tmp_path / "case.toml", out=tmp_path / "out", report=False)


def test_a_table_of_xch4_is_refused_unless_it_is_said_to_be_an_inlets(tmp_path):
    (tmp_path / "a.csv").write_text("time,XCH4_ppb,model_ppb\n2020-06-01T00:00Z,1920,20\n")
    text = f'{CASE}background.constant_ppb = 1900\n[observations]\nfiles = "a.csv"\n'
    named = 'columns.ch4_ppb = "XCH4_ppb"\n'
    for more in ("", named):
        (tmp_path / "case.toml").write_text(text + more)
        with pytest.raises(UserError, match=r"column observations .*XCH4_ppb.*in_situ = true"):
            invert(tmp_path / "case.toml", out=tmp_path / "out", report=False)
    (tmp_path / "case.toml").write_text(f"{text}{named}in_situ = true")
    found = invert(tmp_path / "case.toml", out=tmp_path / "out", report=False)
    assert found.tables["modelled"]["observed"].item() == 1920


@pytest.mark.parametrize(
    ("source", "name"),
    [
        (NAME_COLUMN, "THW-10magl.nc"),
        ("inversion/stilt_hrrr_pair/r_foot.nc", "201512100000_-112_40.5_X_foot.nc"),
    ],
)
def test_column_footprints_are_refused(shared, tmp_path, source, name):
    shutil.copy(shared / source, tmp_path / name)
    with (
        pytest.raises(UnreadableFile, match="is a column footprint"),
        open_footprints(tmp_path / name),
    ):
        pass
