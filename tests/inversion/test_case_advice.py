"""What `check` and `invert` tell the author of a case."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from airshed.commands.check import check
from airshed.inversion import invert
from airshed.simulate.grid import Grid, Inlet
from airshed_core.engine.cache import Cache
from airshed_core.errors import UserError
from airshed_core.results import Finding
from airshed_core.settings.section import Mistakes
from airshed_inversion.case.reading import read_case
from airshed_inversion.context import Run
from airshed_inversion.methods.assembly import assemble
from airshed_inversion.methods.likelihood import Range, likeliest
from airshed_inversion.methods.table import METHODS
from airshed_inversion.results.findings import merged
from airshed_inversion.results.tables import BUDGETS, SCALE_FACTORS
from tests.cf import assert_cf
from tests.simulators.case import write_case

CASE = """gas = "ch4"
observations = "air.csv"
footprints = "footprints/*"
period = "all"
regions = "boxes.geojson"
background = { constant_ppb = 1900 }
errors = { measurement_ppb = 1, background_ppb = 5 }
categories.farms = { file = "maps.nc", variable = "farms" }
"""
BOXES = {"near": (-94, 44, -92.5, 45), "wide": (-93, 43.5, -80, 45.5), "far": (-85, 40, -84, 41)}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """Writes the case with some text replaced, and more before it."""
    folder, inlet = tmp_path_factory.mktemp("advice"), Inlet()
    grid = Grid(rows=6, columns=8, step_deg=0.5)
    write_case(folder, hours=6, every_h=9, hours_back=3, grid=grid, inlets=(inlet,))
    place = {name: getattr(inlet, name) for name in ("latitude_deg", "longitude_deg", "height_m")}
    time = pd.date_range("2016-07-01", periods=6, freq="9h").strftime("%Y-%m-%dT%H:%MZ")
    air = pd.DataFrame({"time": time, "site": "A", "ch4_ppb": 1920 + np.arange(6)} | place)
    air.to_csv(folder / "air.csv", index=False)
    air.assign(longitude_deg=-inlet.longitude_deg).to_csv(folder / "east.csv", index=False)
    axes = {"lat": np.arange(35.5, 50), "lon": np.arange(-99.5, -75)}
    farms = (("lat", "lon"), np.full((15, 25), 0.01), {"units": "umol m-2 s-1"})
    xr.Dataset({"farms": farms}, axes).to_netcdf(folder / "maps.nc")
    features = [
        {"type": "Feature", "properties": {"name": name}}
        | {"geometry": shapely.geometry.mapping(shapely.box(*box))}
        for name, box in BOXES.items()
    ]
    collection = {"type": "FeatureCollection", "features": features}
    (folder / "boxes.geojson").write_text(json.dumps(collection))

    def written(old="", new="", more=""):
        (folder / "own.toml").write_text(f"{more}\n{CASE.replace(old, new)}")
        return folder / "own.toml"

    return written


def inverted(path):
    return invert(path, out=path.parent / "out", report=False)


def said(result):
    return " ".join(
        f"{finding.level}: {finding.title}. {finding.detail}" for finding in result.findings
    )


@pytest.mark.parametrize(
    ("old", "new", "more", "message"),
    [
        ('= "farms"', '= "farm"', "", "categories.farms: .*farms"),
        ('= "farms"', '= "farms", region = "nera"', "", "farms.region: .*near"),
        ("air.csv", "east.csv", "", "none matches an observation"),
        ("", "", 'select.withhold_sites = ["B"]', "withhold_sites"),
        ("", "", 'keep_regions = "nera"', "keep_regions: .*near"),
        ("", "", 'method = "geostatistical"\ngridded.drift = ["farm"]', "gridded.drift"),
        (", background_ppb = 5", "", "sensitivity.background_shifts_sd = 1", "shifts_sd: .*no SD"),
    ],
)
def test_check_refuses_what_invert_refuses(case, old, new, more, message):
    for verb in (check, inverted):
        with pytest.raises(UserError, match=message):
            verb(case(old, new, more))


def test_check_opens_the_inventory_before_there_are_footprints(case):
    path = case("footprints/*", "later/*")
    assert "footprints: nothing matches later/* yet." in check(path)
    path.write_text(path.read_text().replace('= "farms"', '= "farm"'))
    with pytest.raises(UserError, match=r"categories\.farms"):
        check(path)


def test_settings_of_another_method_are_named(case):
    path = case(more="gridded.length_km = 300")
    assert "gridded has no effect" in check(path)[0]
    assert "gridded has no effect" in said(inverted(path))


@pytest.mark.parametrize("method", ["scale-factors", "regression", "gridded", "geostatistical"])
def test_the_stated_response_is_that_of_moving_the_observations(case, method):
    path = case(more=f'method = "{method}"\nselect.withhold_share = 0.3')
    run = Run(read_case(path, Mistakes(path)), Cache(path.parent / "cache"))
    problem, solve = assemble(run, METHODS[method]).problem, METHODS[method].solve
    modelled = problem.by_category.sum(axis=1)
    # On a straight line, the major axis is the ordinary one.
    base, moved = (solve(run, replace(problem, excess=n * modelled + n)) for n in (2, 3))

    stated = base.response.change((modelled + 1)[problem.fitted, None])

    for table, value in ((BUDGETS, "posterior_gg_yr"), (SCALE_FACTORS, "scale")):
        change = moved.tables[table][value] - base.tables[table][value]
        assert stated[table][:, 0] == pytest.approx(change.to_numpy(), rel=1e-5)


def test_beyond_the_unknowns_the_inventory_is_kept_and_said_to_be(case):
    result = inverted(case(more='method = "gridded"'))

    far = result.tables["budgets"].query("region == 'far'").iloc[-1]
    assert far["posterior_gg_yr"] == far["prior_gg_yr"] > 0
    assert "keeps the inventory" in said(result)
    assert "as zero" not in said(result)


def test_a_forward_run_marks_the_regions_out_of_sight_without_a_warning(case):
    result = inverted(case(more='method = "forward"'))
    assert_cf(result.out / "posterior.nc")

    flags = result.tables["budgets"].query("category == 'total'").set_index("region")["flag"]
    assert ["not_seen" in flags[name] for name in BOXES] == [False, True, True]
    assert "cannot see" not in said(result)


@pytest.mark.parametrize(("along", "loose"), [(0.1, ("length", "size")), (5, ())])
def test_parameters_known_only_as_a_ratio_are_loose(along, loose):
    def cost(values):
        length, size = np.log([values["length"], values["size"]])
        return 50 * (length - size) ** 2 + along * (length + size) ** 2

    assert likeliest(cost, dict.fromkeys(("length", "size"), Range(1e-3, 2, 1e3))).loose == loose


def test_findings_that_differ_in_a_name_are_told_once():
    alike = [Finding("note", "Unit", f"{name} is read as mol.") for name in "abca"]
    unlike = [Finding("warning", "Gap", detail) for detail in ("It is long.", "Two are short.")]
    assert [finding.detail for finding in merged(alike + unlike)] == [
        "a is read as mol. The same holds for b, c.",
        "It is long. Two are short.",
    ]


@pytest.mark.parametrize("method", ["scale-factors", "gridded"])
def test_a_bias_of_the_footprints_does_not_average_away(case, method):
    def budgets(*change):
        rows = inverted(case(*change, more=f'method = "{method}"')).tables["budgets"]
        return rows.query("region == 'near'")

    plain, biased = budgets(), budgets("errors = {", "errors = { transport_bias_share = 0.3,")

    value = plain["posterior_gg_yr"].to_numpy()
    assert biased["posterior_gg_yr"].to_numpy() == pytest.approx(value)
    added = biased["uncertainty_gg_yr"] ** 2 - plain["uncertainty_gg_yr"] ** 2
    assert added.to_numpy() == pytest.approx((0.3**2 - 0.1**2) * value**2, rel=1e-4)
