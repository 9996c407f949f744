import netCDF4
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from airshed_core.errors import UserError
from airshed_core.formats.netcdf_grid import read_grid
from airshed_flux.transects.driver_files import driver_tables, regressions
from airshed_flux.transects.drivers import (
    mean_over,
    regress,
    regress_jointly,
    water_filled_pore_space,
)
from airshed_flux.transects.tables import MULTIPLE_REGRESSION

NOON = pd.Timestamp("2017-05-02T12:00Z").value


def write_grid(path, values, latitude, longitude, *, unit="1", hours=None):
    with netCDF4.Dataset(path, "w") as file:
        axes = ({"time": hours} if hours else {}) | {"lat": latitude, "lon": longitude}
        for name, axis in axes.items():
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", (name,))[:] = axis
        if hours:
            file["time"].units = "hours since 2017-05-02"
        variable = file.createVariable("crop", "f4", tuple(axes), fill_value=-999)
        variable[:], variable.units = np.ma.masked_invalid(values), unit
    return path


def box(west, south, size=1):
    return np.array([[0, 0], [size, 0], [size, size], [0, size]]) + np.array([west, south], float)


def regions(outlines, fluxes):
    fixed = {"start": NOON, "end": NOON, "gas": "n2o", "uncertainty_nmol_m2_s": 0.1}
    return pd.DataFrame({"outline": outlines, "flux_nmol_m2_s": fluxes} | fixed)


def by_name(regions, *specs):
    tables, findings, _ = driver_tables(regions, specs)
    return {table.name: frame for table, frame in tables.items()}, findings


@pytest.fixture
def rising(tmp_path):
    """Degrees east of 95° W, on a grid that runs from north to south and from 0 to 360."""
    latitude, longitude = np.arange(39.95, 30, -0.1), np.arange(265.05, 275, 0.1)
    return write_grid(tmp_path / "a b.nc", np.tile(longitude - 265, (100, 1)), latitude, longitude)


def test_a_triangle_averages_to_its_centroid(rising):
    triangle = np.array([[-94.0, 33], [-91, 33], [-94, 33.3]])
    assert mean_over(read_grid(rising), triangle) == pytest.approx((2, 1), abs=0.005)


def test_a_grid_is_interpolated_between_centres_and_empty_beyond(rising):
    found = read_grid(rising).at(np.array([35.0, 35, 45]), np.array([-92.77, -80, -92]))
    assert found == pytest.approx([2.23, np.nan, np.nan], nan_ok=True)


def test_cells_count_by_area_across_the_date_line(tmp_path):
    path = write_grid(tmp_path / "g.nc", [[0, 0], [1, 1]], [15, 45], [165, -165])
    share = (np.sin(np.pi / 3) - 0.5) / np.sin(np.pi / 3)
    outline = np.array([[170.0, 0], [-170, 0], [-170, 60], [170, 60]])
    assert mean_over(read_grid(path), outline)[0] == pytest.approx(share, abs=1e-3)


def test_the_line_is_scipys():
    random = np.random.default_rng(1)
    x = random.random(12)
    y = 3 * x + random.normal(size=12)
    ours, peer = regress(x, y, np.full(12, 0.01)), stats.linregress(x, y)
    assert (ours.slope, ours.slope_uncertainty, ours.intercept, ours.r) == pytest.approx(
        (peer.slope, peer.stderr, peer.intercept, peer.rvalue)
    )
    fit = regress_jointly(x[:, None], y, np.full(12, 0.01))
    assert [*fit.p_value, fit.fit_p_value] == pytest.approx([peer.pvalue] * 2)


def test_fluxes_are_regressed_on_the_regions_that_the_grid_covers(rising):
    outlines = [box(-94, 33), box(-92, 35), box(-90, 31), box(-85.5, 33)]
    tables, findings = by_name(regions(outlines, [4, 8, 12, 99]), f"crop={rising}:crop")
    assert list(tables["drivers"].covered_percent.round()) == [100, 100, 100, 50]
    line = tables["regression"].iloc[0]
    assert (line.n, line.slope, line.intercept_nmol_m2_s) == pytest.approx((3, 2, 1), abs=1e-3)
    assert line.slope_uncertainty == pytest.approx(0.1 / np.sqrt(8), rel=1e-3)
    assert "left out" in findings[0].detail


@pytest.mark.parametrize(
    ("souths", "flag"), [((31, 33), "few_regions"), ((31, 33, 35), "driver_level")]
)
def test_no_slope_without_the_means_for_one(rising, souths, flag):
    tables, _ = by_name(regions([box(-94, south) for south in souths], souths), f"crop={rising}")
    line = tables["regression"].iloc[0]
    assert (line.flag, line.usable, np.isnan(line.slope)) == (flag, False, True)


def test_soil_water_of_the_flights_hour_becomes_pore_space(tmp_path):
    values = np.ones((3, 2, 2)) * np.array([10, 30, 50])[:, None, None]
    path = write_grid(tmp_path / "s.nc", values, [30, 40], [-95, -90], unit="%", hours=[0, 11, 22])
    tables, _ = by_name(regions([box(-94, 33)], [1]), f"wfps={path}", f"wfps(1.325)={path}")
    assert list(tables["drivers"].value) == pytest.approx([0.628, 0.6], abs=1e-3)
    assert water_filled_pore_space(0.3) == pytest.approx(0.628, abs=1e-3)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("{}", "NAME=FILE"),
        ("a={}:corn", "crop"),
        ("a={}x", "no file"),
        ("wfps={}", "share of the soil"),
    ],
)
def test_a_wrong_driver_is_named(rising, spec, cause):
    with pytest.raises(UserError, match=cause):
        by_name(regions([box(-94, 33)], [1]), spec.format(rising))


def joint(values, fluxes):
    base = regions([None] * len(fluxes), fluxes).assign(time=NOON, unit="", covered_percent=100)
    means = {name: base.assign(driver=name, value=own) for name, own in values.items()}
    return regressions(means)[0][MULTIPLE_REGRESSION].set_index("driver")


def test_a_driver_that_only_goes_with_another_has_no_slope_of_its_own():
    random = np.random.default_rng(2)
    water = random.random(40)
    heat = 300 + 10 * water + 2 * random.normal(size=40)
    flux = 5 * water + 0.3 * random.normal(size=40)
    fit = joint({"water": water, "heat": heat, "level": 1.0, "bare": np.nan}, flux)
    design = np.c_[water, heat, np.ones(40)]
    slopes, squares = np.linalg.lstsq(design, flux)[:2]
    errors = np.sqrt(squares / 37 * np.linalg.inv(design.T @ design).diagonal())
    found = fit.loc[["water", "heat"], ["slope", "slope_uncertainty"]].to_numpy().T
    assert found == pytest.approx(np.array([slopes[:2], errors[:2]]))
    assert fit.p_value["water"] < 1e-6 < 0.05 < fit.p_value["heat"]
    assert list(fit.flag) == ["few_regions", "", "driver_level", ""]


def test_shares_that_add_up_to_one_have_no_slopes():
    corn, water = np.random.default_rng(3).random((2, 12))
    fit = joint({"corn": corn, "soy": 1 - corn, "water": water}, corn + 2 * water)
    assert list(fit.usable) == [False, False, True]
    assert fit.slope["water"] == pytest.approx(2)
