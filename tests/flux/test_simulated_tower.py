"""The whole chain, from a tilted sonic and alternating inlets to a flux that is known."""

import pytest

import airshed.flux
from tests.flux.towers import beside_truth, build_tower
from tests.simulators.masts import try_mast

# Each method, and the gas whose air obeys its law.
CASES = (
    ('method = "momentum"\nstorage = "effective"', "ch4"),
    ('method = "heat"', "n2o"),
    ('method = "bowen"\nthermometer_sd_k = 0.005', "n2o"),
    ('method = "bowen"\nreference = "co2"', "n2o"),
)


@pytest.mark.slow
def test_each_method_recovers_the_flux_under_its_own_law(tmp_path):
    text, air = build_tower(tmp_path, days=6)
    for choice, gas in CASES:
        (tmp_path / "station.toml").write_text(f"{text}[gradient]\n{choice}")
        result = airshed.flux.gradient(
            tmp_path / "station.toml", out=tmp_path / "out", report=False
        )
        hours = result.tables["gradient"]
        rows, none = (beside_truth(hours[hours["gas"] == name], air[name]) for name in (gas, "co"))
        assert min((rows["stability"] > 0.05).sum(), (rows["stability"] < -0.05).sum()) > 30
        assert rows["flux_nmol_m2_s"].mean() == pytest.approx(rows["truth"].mean(), rel=0.05), (
            choice
        )
        assert (rows["score"].abs() < 2).mean() >= 0.9, choice
        assert (none["score"].abs() < 2).mean() >= 0.95, choice
        assert none["flag"].str.contains("below_detection").mean() >= 0.98, choice
        total = result.tables["annual"].query("gas == 'co' and period == 'all'").iloc[0]
        assert abs(total["total_g_m2_yr"]) < 2 * total["uncertainty_g_m2_yr"], choice


@pytest.mark.parametrize(("mast", "law"), [("grass", "momentum"), ("kcmp", "beljaars")])
@pytest.mark.slow
def test_air_that_obeys_another_law_is_covered(tmp_path, mast, law):
    for score in try_mast(tmp_path, mast, law, 0, days=3).values():
        assert abs(score.ratio - 1) > 0.1  # or the law was not broken
        assert score.hours_covered >= 0.9
        assert abs(score.mean_error_sd) < 2
