"""The uncertainty of the papers' methods, on truths that break their assumptions."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from airshed.inversion import invert
from airshed_core.time import HOUR
from airshed_inversion.methods.run import solve
from airshed_inversion.methods.uncertainty.residuals import coefficient_draws, error_draws
from airshed_inversion.results.tables import BUDGETS
from tests.inversion.mace_head import IRELAND, UK, mace_head_case
from tests.simulators.midwest import Midwest
from tests.simulators.trials import Trials, scores


@pytest.mark.parametrize("memory_h", [0.1, 12])
def test_the_error_of_a_mean_follows_the_residuals_not_the_stated_sd(memory_h):
    random, hour = np.random.default_rng(3), np.arange(600)
    covariance = 9 * np.exp(-np.abs(hour[:, None] - hour) / memory_h)
    residual = np.linalg.cholesky(covariance) @ random.normal(size=600)
    modelled, normal = random.gamma(2, 1, 600), random.normal(size=(600, 400))

    draws = error_draws(residual, modelled, np.ones(600), hour * HOUR, 0 * hour, normal)

    assert draws.std() == pytest.approx(3, rel=0.25)
    assert 0.7 < draws.mean(axis=0).std() / covariance.mean() ** 0.5 < 2


def test_an_offset_far_beyond_its_prior_is_found_and_an_unseen_one_keeps_it():
    random = np.random.default_rng(4)
    signal, errors = random.gamma(2, 10, 100), 10 * random.normal(size=(100, 400))
    normal, prior_sd = random.normal(size=(2, 400)), np.array([1.0, 2.0])

    def offset(column):
        columns = np.column_stack([column, np.ones(100)])
        return coefficient_draws(columns, prior_sd, 0.5 * column + 30, errors, normal)[1]

    assert offset(signal).mean() == pytest.approx(30, abs=0.5)
    assert offset(np.full(100, 1000.0)).std() == pytest.approx(2, rel=0.1)


@pytest.fixture(scope="module")
def trials(shared, tmp_path_factory):
    world = Midwest(shared / "inversion", days=16, hours_utc=(18, 21))
    return Trials(world, tmp_path_factory.mktemp("midwest"), "scale-factors", period="4d")


@pytest.mark.slow
def test_state_totals_are_covered_where_the_formal_sd_is_not(trials):
    totals = trials.totals(range(4), ["pattern", "background", "all"])

    found = scores(totals).loc["every case"]
    assert found["covered"] >= 0.88
    assert found["median_uncertainty"] <= 0.25
    miss = (totals["posterior_gg_yr"] - totals["truth"]).abs()
    assert (miss < 2 * totals["formal_uncertainty_gg_yr"]).mean() < 0.8


@pytest.mark.slow
def test_a_wrong_background_does_not_average_away_and_reaches_the_map(trials):
    problem = trials.problem(trials.world.draw((), 1))
    sound, low = (
        solve(trials.run, trials.method, replace(problem, excess=problem.excess + offset))
        for offset in (0, 25)
    )

    chosen = "region == 'Iowa' and category == 'total'"
    before, after = (found.tables[BUDGETS].query(chosen) for found in (sound, low))
    moved = (after["posterior_gg_yr"] - before["posterior_gg_yr"]).iloc[-1]
    assert moved < 1.2 * after["uncertainty_gg_yr"].iloc[-1]
    assert moved > 3 * before["uncertainty_gg_yr"].iloc[-1]
    assert before["uncertainty_gg_yr"].iloc[-1] > 0.7 * before["uncertainty_gg_yr"].mean()
    assert (low.maps["flux_uncertainty"] >= 0.55 * np.abs(low.maps["posterior_flux"])).all()


@pytest.mark.slow
def test_all_methods_agree_at_mace_head(shared, tmp_path):
    path = mace_head_case(
        shared, tmp_path, "errors = { measurement_ppb = 5, transport_share = 0.3 }"
    )
    text, found = path.read_text(), []
    for method in ("hierarchical", "scale-factors", "regression", "gridded", "geostatistical"):
        own = text.replace(', solve = "scale", prior_sd_share = 0.1', "")
        path.write_text(f'method = "{method}"\n{own if method == "regression" else text}')
        budgets = invert(path, out=tmp_path / method, report=False).tables["budgets"]
        found.append(budgets.query("category == 'total'").set_index("region").loc[[UK, IRELAND]])

    assert all(rows["usable"].all() for rows in found)
    for one, other in combinations(found, 2):
        apart = (one["posterior_gg_yr"] - other["posterior_gg_yr"]).abs()
        assert (apart < 2 * np.hypot(one["uncertainty_gg_yr"], other["uncertainty_gg_yr"])).all()
