"""`airshed init`, `check` and `invert` as a user types them."""

import json

import pandas as pd
import pytest

from airshed.inversion import invert
from tests.simulators.case import TRUE_SCALES, write_case
from tests.support import command


def test_the_template_is_free_of_mistakes_and_says_what_is_not_there_yet(tmp_path):
    assert "case.toml" in command("init", "inversion", tmp_path).output
    output = command("check", tmp_path / "case.toml").output
    assert "no mistakes" in output
    assert "footprints: nothing matches footprints/*_foot.nc yet" in output


@pytest.mark.parametrize("verb", ["check", "invert"])
def test_every_mistake_of_a_case_is_listed_at_once(tmp_path, verb):
    path = tmp_path / "case.toml"
    path.write_text(
        'gas = "methane"\nobservations = "a.csv"\nperiod = "monthly"\nregoins = "a.json"\n'
        'background = { constant_ppb = 1900, constant_ppm = 1.9 }\n[categories.a]\nfile = "a.nc"\n'
    )
    result = command(verb, path, *(["--out", tmp_path / "out"] if verb == "invert" else []))
    assert result.exit_code == 2
    for said in (
        "unknown gas",
        "not a period",
        "regions",
        "two units",
        "footprints: is",
    ):
        assert said in result.output
    assert not (tmp_path / "out").exists()


def test_another_method_leaves_no_table_of_the_last(tmp_path):
    case, out = write_case(tmp_path, hours=24, noise_ppb=0), tmp_path / "out"
    output = command("invert", case.settings, "--out", out, "--no-report", "--jobs", 1).output
    assert "24 of 24 observations used" in output
    factors = pd.read_csv(out / "scale_factors.csv").set_index("category")["scale"]
    assert factors.to_dict() == pytest.approx(case.scales, rel=5e-3)
    assert len(json.loads((out / "run.json").read_text())["inputs"]) == 24 + 4

    case.settings.write_text(case.settings.read_text().replace("scale-factors", "forward"))
    assert command("invert", case.settings, "--out", out, "--no-report").exit_code == 0
    assert not (out / "correlations.csv").exists()


def test_a_forward_run_needs_no_observed_values(tmp_path):
    case = write_case(tmp_path, hours=6, method="forward", scales=dict.fromkeys(TRUE_SCALES, 1))
    case.hours.assign(mean=None).to_csv(tmp_path / "hourly.csv", index=False)
    rows = invert(case.settings, out=tmp_path / "out", report=False).tables["modelled"]
    rise = rows["prior"] - rows["background"]
    assert list(rise) == pytest.approx(list(case.hours["enhancement_ppb"]), rel=5e-3)
