"""Scale factors and what is derived from them, through case files."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from airshed.inversion import invert
from airshed_core.errors import UserError


def gosan(shared, folder, more=""):
    regions = "".join(
        f'[categories.r{n}]\ncolumn = "region{n}_ppt"\nprior_sd_share = 2\n' for n in range(4)
    )
    (folder / "case.toml").write_text(
        f"""gas = "hfc23"
method = "scale-factors"
gases.hfc23 = {{ unit = "ppt", molar_mass_g_mol = 70.014 }}
period = "all"
errors = {{ column = "obs_error_ppt", model_ppt = 2 }}
[observations]
files = '{shared / "inversion/gosan_2022/observations.csv"}'
columns = {{ time = "time_utc", hfc23_ppt = "obs_ppt" }}
[background]
column = "background_ppt"
solve = "scale"
period = "month"
prior_sd_share = 0.05
{regions}{more}"""
    )
    reference = json.loads((shared / "inversion/gosan_2022/reference.json").read_text())
    return invert(folder / "case.toml", out=folder / "out", report=False).tables, reference


def test_gosan_matches_another_solver(shared, tmp_path):
    tables, reference = gosan(shared, tmp_path)

    factors, backgrounds = tables["scale_factors"], tables["backgrounds"]
    assert [*factors["scale"], *backgrounds["value"]] == pytest.approx(reference["posterior"], 1e-5)
    sd = [*factors["formal_uncertainty"], *backgrounds["uncertainty"]]
    assert sd == pytest.approx(reference["posterior_sd"], 1e-5)
    whole = tables["fit"].query("period == 'all' and site == 'all'").iloc[0]
    assert whole[
        ["degrees_of_freedom", "reduced_chi2", "posterior_rmse"]
    ].tolist() == pytest.approx(
        [reference["dofs"], reference["reduced_chi2"], reference["rmse_ppt"]], 1e-5
    )
    assert factors["flag"].tolist() == ["", "", "not_seen", ""]


def test_gosan_errors_are_fitted_by_maximum_likelihood(shared, tmp_path):
    tables, reference = gosan(
        shared, tmp_path, '[scale_factors]\nfit = ["model_error", "prior_sd"]'
    )

    found, best = tables["statistics"].set_index("name")["value"], reference["maximum_likelihood"]
    assert found["model_error_ppt"] == pytest.approx(best["model_error_ppt"], 1e-3)
    assert 2 * found["prior_sd_factor"] == pytest.approx(best["region_prior_sd"], 1e-3)
    assert found["likelihood_cost"] == pytest.approx(
        best["neg_log_likelihood_without_2pi"], abs=1e-3
    )


CASE = """gas = "n2o"
observations = { files = "tower.csv", latitude_deg = 44, longitude_deg = -93, height_m = 100 }
footprints = "*_foot.nc"
background = { constant_ppb = 330 }
errors = { measurement_ppb = 1e-4, background_ppb = 1e-4 }
[categories.soil]
file = "maps.nc"
variable = "soil"
member = 1
"""
AXES = {"lat": [43.25, 43.75, 44.25, 44.75], "lon": [-93.75, -93.25, -92.75, -92.25]}


@pytest.fixture(scope="module")
def tower(tmp_path_factory):
    """Three months whose true factors are 1, 2 and 3, each with an enhancement of 1.6 ppb."""
    folder, months = (
        tmp_path_factory.mktemp("tower"),
        pd.date_range("2018-04", periods=3, freq="MS"),
    )
    times = months + pd.Timedelta(days=14)
    for time in times:
        foot = (("time", "lat", "lon"), np.full((1, 4, 4), 0.1), {"units": "ppm (umol-1 m2 s)"})
        made = xr.Dataset({"foot": foot}, AXES | {"time": [time - pd.Timedelta(hours=1)]})
        made.to_netcdf(folder / f"{time:%Y%m%d%H%M}_-93_44_100_foot.nc")
    observed = {"time": times.strftime("%Y-%m-%dT%H:%MZ"), "n2o_ppb": 330 + 1.6 * np.arange(1, 4)}
    pd.DataFrame(observed).to_csv(folder / "tower.csv", index=False)
    steps = np.arange(1.0, 4)[:, None, None] * np.ones((4, 4))
    maps = {
        "soil": (("model", "lat", "lon"), 1e-3 * steps, {"units": "umol m-2 s-1"}),
        "warmth": (("time", "lat", "lon"), 275 + 5 * steps, {"units": "K"}),
    }
    xr.Dataset(maps, AXES | {"time": months, "model": [1, 2, 3]}).to_netcdf(folder / "maps.nc")
    return folder


def results(folder, more):
    (folder / "case.toml").write_text('method = "scale-factors"\n' + CASE + more)
    return invert(folder / "case.toml", out=folder / "out", report=False).tables


def test_each_sensitivity_run_changes_what_it_names(tower):
    tables = results(
        tower,
        """[sensitivity]
prior_sd_factors = 1e-4
background_shifts_sd = 2000
grid_steps_deg = 1
pattern_noise_share = 0.3
pattern_runs = 1
members = { soil = 2 }
[drivers.warmth]
file = "maps.nc"
variable = "warmth"
[emission_factors.soil]
inventory_factor = 0.01""",
    )

    june = tables["sensitivity_factors"].query("period == '2018-06'").set_index("run")["scale"]
    tight = 1.6**2 / (1.6**2 + 2)
    assert june.drop("pattern 1").to_dict() == pytest.approx(
        {
            "base": 3,
            "prior_sd x0.0001": 1 + 2 * tight,
            "background +2000 sd": 3 - 0.2 / 1.6,
            "grid 1 deg": 3,
            "member 2 of soil": 1.5,
        },
        rel=1e-5,
    )
    flags = tables["sensitivity_factors"].query("period == '2018-06'").set_index("run")["flag"]
    assert ("poor_fit" in flags["prior_sd x0.0001"], flags["grid 1 deg"]) == (True, "")
    assert 1e-4 < abs(june["pattern 1"] - 3) < 1
    budgets = tables["sensitivity"].query("period == '2018-06' and category == 'total'")
    change = budgets.set_index("run")["change_percent"]
    assert change["background +2000 sd"] == pytest.approx(-100 * 0.2 / 4.8, rel=1e-4)
    assert change["member 2 of soil"] == pytest.approx(0, abs=1e-3)
    assert tables["driver_regression"]["slope"].item() == pytest.approx(0.2, rel=1e-3)
    factors = tables["emission_factors"].set_index("period")["factor"]
    assert factors[["2018-06", "all"]].tolist() == pytest.approx([0.03, 0.02], rel=1e-5)
    assert tables["modelled"]["prior_soil"].to_numpy() == pytest.approx(1.6, rel=1e-5)


def test_a_forward_run_without_a_background_has_no_bias(tower):
    text = CASE.replace("background = { constant_ppb = 330 }", 'method = "forward"')
    (tower / "forward.toml").write_text(text.replace("background_ppb", "transport_share"))
    tables = invert(tower / "forward.toml", out=tower / "forward", report=False).tables
    assert tables["fit"][["prior_bias", "prior_rmse", "reduced_chi2"]].isna().all(axis=None)
    assert tables["modelled"]["prior"].to_numpy() == pytest.approx(1.6, rel=1e-5)
    assert tables["modelled"]["error"].to_numpy() == pytest.approx(1e-4)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("[sensitivity]", "asks for no run"),
        ("[sensitivity]\nmembers = { soils = 1 }", "sensitivity.members: 'soils'.*soil"),
        ("[emission_factors.a]", "either applied_gg_n_yr"),
        ("[emission_factors.a]\napplied_gg_n_yr = 9\nregion = 'Iowa'", "has no regions"),
    ],
)
def test_mistakes_name_their_key(tower, more, message):
    with pytest.raises(UserError, match=message):
        results(tower, more)
