"""The default method, on cases that state no errors."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from airshed.inversion import invert
from airshed.simulate.grid import Grid
from airshed_inversion.methods.blobs import box_blobs
from airshed_inversion.methods.hierarchical import errors
from airshed_inversion.methods.hierarchical.factors import StandIns, matched
from airshed_inversion.results.plots import part_bars
from tests.inversion.mace_head import IRELAND, UK, mace_head_case
from tests.simulators.case import write_case
from tests.simulators.midwest import Midwest
from tests.simulators.trials import Trials

COARSE = Grid(rows=10, columns=14, step_deg=0.5)


def from_columns(folder, columns, excess, more="", every="1h"):
    time = pd.date_range("2020-01-01", periods=len(excess), freq=every)
    rows = {"time": time.strftime("%Y-%m-%dT%H:%MZ"), "ch4_ppb": 1900 + excess}
    pd.DataFrame(rows | {f"{n}_ppb": c for n, c in columns.items()}).to_csv(
        folder / "air.csv", index=False
    )
    (folder / "case.toml").write_text(
        'gas = "ch4"\nobservations = "air.csv"\nbackground.constant_ppb = 1900\n'
        + "".join(f'categories.{name}.column = "{name}_ppb"\n' for name in columns)
        + more
    )
    return invert(folder / "case.toml", out=folder / "out", report=False)


def weather(seed, count, width=6):
    """An enhancement of about 25 ppb that comes and goes."""
    smooth = gaussian_filter1d(np.random.default_rng(seed).normal(size=count), width)
    return 20 * np.exp(0.7 * smooth / smooth.std())


def assert_finds(row, truth, *, within):
    assert row["scale"] == pytest.approx(truth, abs=2 * row["uncertainty"])
    assert row["uncertainty"] < within * truth


@pytest.mark.parametrize("said", [(2.5, 0.6), (-1, 0.3), (40, 30)])
def test_two_lognormal_factors_match_a_sum_over_a_grid(said):
    normal, sd = np.array([[9.0, 5], [5, 6]]), np.array([1, 0.5])
    pull = normal @ said
    found = matched(StandIns(sd**-2, sd**-2), normal, pull, sd, np.ones(2, bool))
    mean, covariance = found.posterior(normal, pull)

    logs = np.stack(np.meshgrid(*[np.linspace(-6, 4.2, 900)] * 2), -1).reshape(-1, 2)
    factors, spread = np.exp(logs), np.log(1 + sd**2)
    cost = ((factors - said) @ normal * (factors - said)).sum(1)
    cost += ((logs + spread / 2) ** 2 / spread).sum(1)
    weights = np.exp((cost.min() - cost) / 2)
    true_sd = np.diag(np.cov(factors.T, aweights=weights)) ** 0.5
    assert (np.abs(mean - np.average(factors, 0, weights)) < 0.05 * true_sd).all()
    assert np.diag(covariance) ** 0.5 == pytest.approx(true_sd, rel=0.1)


def test_means_over_boxes_covary_as_those_of_an_exponential_field():
    boxes = np.array([[0, 0.01, 0, 0.01], [0, 1, 0, 1], [1, 3, 0, 2]])
    random = np.random.default_rng(1)
    km = 111.2 * random.uniform(boxes[:, [0, 2], None], boxes[:, [1, 3], None], (2, 3, 2, 5000))
    direct = np.exp(-np.linalg.norm(km[0][:, None] - km[1], axis=2) / 100).mean(axis=-1)
    assert box_blobs(boxes, (1, 1)).covariance(100) == pytest.approx(direct, abs=0.05)


def test_a_wrong_background_and_plumes_are_found_and_do_no_harm(tmp_path):
    farms, random = weather(1, 200), np.random.default_rng(2)
    excess = 2 * farms + 20 + random.normal(0, 3, 200)
    excess[[30, 90, 150]] += 120
    result = from_columns(tmp_path, {"farms": farms}, excess)

    assert result.tables["scale_factors"]["scale"].item() == pytest.approx(2, rel=0.04)
    assert_finds(result.tables["scale_factors"].iloc[0], 2, within=0.12)
    assert result.tables["backgrounds"]["value"].item() == pytest.approx(20, abs=3)
    assert sorted(result.tables["modelled"]["error"].nlargest(3).index) == [30, 90, 150]
    assert {
        "3 observations were given less weight",
        "The background needed a large correction",
    } <= {finding.title for finding in result.findings}


def test_noisy_footprints_do_not_pull_a_factor_low(tmp_path):
    farms, random = weather(3, 300), np.random.default_rng(4)
    noisy = farms * random.normal(1, 0.2, 300)
    result = from_columns(tmp_path, {"farms": noisy}, 1.5 * farms + random.normal(0, 0.5, 300))
    assert result.tables["scale_factors"]["scale"].item() == pytest.approx(1.5, rel=0.1)


def test_a_source_stays_positive_and_a_fixed_or_unseen_one_keeps_its_prior(tmp_path):
    columns = {name: weather(seed, 120) for seed, name in enumerate(("gone", "known"))}
    excess = columns["known"] - 0.1 * columns["gone"] + np.random.default_rng(5).normal(0, 3, 120)
    more = "categories.known.prior_sd_share = 0"
    result = from_columns(tmp_path, columns | {"far": np.zeros(120)}, excess, more)
    gone, known, far = result.tables["scale_factors"].to_dict("records")
    assert 0 < gone["scale"] < 0.15
    assert (known["scale"], known["uncertainty"], known["flag"]) == (1, 0, "prior_only")
    assert [far["scale"], far["uncertainty"]] == pytest.approx([1, 1], abs=0.02)
    assert far["flag"] == "not_seen"


def test_a_wrong_unit_is_rejected_and_a_wrong_clock_is_told(tmp_path):
    farms, noise = weather(10, 150, 2), np.random.default_rng(11).normal(0, 2, 150)
    result = from_columns(tmp_path, {"farms": farms / 1000}, farms + noise)
    assert not result.tables["scale_factors"]["usable"].any()
    result = from_columns(tmp_path, {"farms": np.roll(farms, 6)}, farms + noise)
    assert "The model follows the observations poorly" in [f.title for f in result.findings]


def test_many_observations_are_averaged_and_withheld_ones_predicted(tmp_path, monkeypatch):
    monkeypatch.setattr(errors, "MOST_ROWS", 150)
    farms = weather(6, 3000, 60)
    excess = 0.6 * farms + np.random.default_rng(7).normal(0, 3, 3000)
    more = "select.withhold_share = 0.2"
    tables = from_columns(tmp_path, {"farms": farms}, excess, more, "10min").tables
    assert_finds(tables["scale_factors"].iloc[0], 0.6, within=0.12)
    withheld = tables["fit"].query("set == 'withheld'")["posterior_rmse"].to_numpy()
    assert withheld == pytest.approx(3, rel=0.1)


def test_short_periods_follow_a_change_and_an_empty_one_is_not_usable(tmp_path):
    farms, truth = weather(8, 192, 3), np.array([1, 1, 3, 1])
    excess = truth.repeat(48) * farms + np.random.default_rng(9).normal(0, 2, 192)
    excess[48:96] = np.nan
    factors = from_columns(tmp_path, {"farms": farms}, excess, 'period = "2d"').tables[
        "scale_factors"
    ]
    assert factors["usable"].tolist() == [True, False, True, True]
    assert factors["scale"].to_numpy() == pytest.approx(truth, rel=0.08)


def test_a_case_with_a_section_of_scale_factors_and_no_method_keeps_that_method(tmp_path):
    farms, more = np.array([1.0, 5, 2, 8]), "errors.measurement_ppb = 0.01\n[scale_factors]"
    factors = from_columns(tmp_path, {"farms": farms}, 2 * farms, more).tables["scale_factors"]
    assert factors["formal_uncertainty"].item() == pytest.approx(0.01 / 94**0.5, rel=1e-4)


@pytest.mark.filterwarnings("error")
def test_long_names_of_regions_leave_room_for_the_parts():
    shares = pd.DataFrame(0.5, ["Sources that the data cannot size"], [n + UK for n in "ABCD"])
    assert part_bars(shares).description == "What the uncertainty is made of"


@pytest.mark.slow
def test_budgets_maps_parts_and_report_agree(tmp_path):
    more = "sensitivity.prior_sd_factors = 0.001"
    case = write_case(
        tmp_path, hours=36, every_h=2, grid=COARSE, method="hierarchical", period="2d", more=more
    )
    result = invert(case.settings, out=tmp_path / "out")

    totals = result.tables["budgets"].query("category == 'total'").set_index(["period", "region"])
    truth = case.budgets.query("category == 'total'").set_index("region")["truth_gg_yr"]
    whole = totals.loc["all"]
    assert ((whole["posterior_gg_yr"] - truth).abs() <= 2 * whole["uncertainty_gg_yr"]).all()
    with xr.open_dataset(result.out / "posterior.nc") as file:
        mapped = (file["posterior_flux"] * file["cell_area"]).sum(["lat", "lon"]).to_numpy()
    domain = totals.xs("domain", level="region")["posterior_gg_yr"].drop("all").to_numpy()
    assert mapped * 16.043e-15 * 365 * 86400 == pytest.approx(domain, rel=1e-4)
    parts = result.tables["uncertainty_parts"].set_index(["period", "region"])
    summed = (parts["uncertainty_gg_yr"] ** 2).groupby(["period", "region"], observed=True).sum()
    assert summed.to_dict() == pytest.approx((totals["uncertainty_gg_yr"] ** 2).to_dict(), 1e-4)
    tight = result.tables["sensitivity"].query("run != 'base'")
    assert tight["posterior_gg_yr"].tolist() == pytest.approx(tight["prior_gg_yr"].tolist(), 0.02)
    page = result.report.read_text("utf-8")
    assert "What would reduce it" in page
    assert "Map of the pattern found" in page


def test_a_net_sink_in_the_prior_may_be_found_a_source(tmp_path):
    """By night the land emits 1.6 times what the prior has, and by day it takes up 0.7 times."""
    time = pd.date_range("2018-06-01", periods=96, freq="h")
    prior = np.where(time.hour < 12, 4.0, -5.0)
    truth = prior * np.where(prior > 0, 1.6, 0.7)
    axes = {"time": time, "lat": [43.75, 44.25], "lon": [-93.25, -92.75]}
    flux = tuple(axes), prior[:, None, None] * np.ones((2, 2)), {"units": "umol m-2 s-1"}
    xr.Dataset({"nee": flux}, axes).to_netcdf(tmp_path / "nee.nc")
    random, rows = np.random.default_rng(1), []
    for hour in range(6, 96, 3):
        foot = random.uniform(0, 0.2, (6, 2, 2))
        made = {"foot": (tuple(axes), foot, {"units": "ppm (umol-1 m2 s)"})}
        name = f"{time[hour]:%Y%m%d%H%M}_-93_44_100_foot.nc"
        xr.Dataset(made, axes | {"time": time[hour - 6 : hour]}).to_netcdf(tmp_path / name)
        rise = foot.sum(axis=(1, 2)) @ truth[hour - 6 : hour] + random.normal(0, 0.3)
        rows.append({"time": f"{time[hour]:%Y-%m-%dT%H:%MZ}", "co2_ppm": 410 + rise})
    pd.DataFrame(rows).to_csv(tmp_path / "air.csv", index=False)
    (tmp_path / "case.toml").write_text(
        'gas = "co2"\nperiod = "all"\nfootprints = "*_foot.nc"\nbackground.constant_ppm = 410\n'
        'observations = { files = "air.csv", latitude_deg = 44, longitude_deg = -93 }\n'
        'categories.land = { file = "nee.nc", stamp = "start" }'
    )
    budgets = invert(tmp_path / "case.toml", out=tmp_path / "out", report=False).tables["budgets"]
    total = budgets.iloc[-1]
    true = total["prior_gg_yr"] * truth.mean() / prior.mean()
    assert total["prior_gg_yr"] < 0 < 2 * total["uncertainty_gg_yr"] < total["posterior_gg_yr"]
    assert total["posterior_gg_yr"] == pytest.approx(true, abs=2 * total["uncertainty_gg_yr"])


@pytest.mark.slow
def test_the_uk_and_ireland_get_estimates_of_their_own(shared, tmp_path):
    tables = invert(mace_head_case(shared, tmp_path), out=tmp_path / "out", report=False).tables
    rows = tables["budgets"].query("category == 'total'").set_index("region").loc[[UK, IRELAND]]
    assert rows["usable"].all()
    assert (rows["uncertainty_gg_yr"] < 0.35 * rows["posterior_gg_yr"]).all()
    # The continent's factor is larger than either country's.
    assert (
        rows["posterior_gg_yr"] / rows["prior_gg_yr"] < tables["scale_factors"]["scale"][0]
    ).all()


@pytest.mark.slow
def test_states_are_covered_with_every_fault_and_errors_repeat_between_months(shared, tmp_path):
    world = Midwest(shared / "inversion", days=62, hours_utc=(19,))
    trials = Trials(world, tmp_path, "hierarchical", period="month")
    totals = trials.totals(range(6), ["all"])
    assert totals["covered"].mean() >= 0.75
    assert 0.1 < totals["uncertainty"].median() < 0.25  # two months do not halve a lasting bias
