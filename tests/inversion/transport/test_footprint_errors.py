"""The errors that footprints state, against seeds and analytic answers, and their use."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import airshed
from airshed.simulate.arl import regular_grid
from airshed_inversion.mesh import Mesh
from airshed_inversion.observations.errors import ENSEMBLE, SAMPLING, error_sd
from airshed_inversion.settings.observations import Errors
from tests.inversion.transport import arl_cases, isothermal
from tests.inversion.transport.isothermal import GROUND_KG_M3, METRES_PER_DEGREE, Isothermal
from tests.inversion.transport.test_model_version import RELEASE, make, write_case

NIGHT = {"u_m_s": 3, "ustar_m_s": 0.15, "heat_flux_w_m2": -15, "mixing_height_m": 150}


@pytest.mark.parametrize(
    ("fields", "height_m"),
    [({"u_m_s": 5}, 30), (NIGHT, 20), (NIGHT, 110)],
    ids=["day", "night", "few meet the ground"],
)
def test_the_sampling_error_is_the_scatter_between_seeds(fields, height_m):
    air, options = Isothermal(fields), {"particles": 60, "hours_back": 1, "at": (0, 0, height_m)}
    made = [isothermal.run(air, seed=seed, **options) for seed in range(40)]
    sums = np.array([one.footprint.value.sum() for one in made])
    stated = np.array([one.sampling_error for one in made])

    assert np.mean(np.abs(sums - sums.mean()) < 2 * stated) >= 0.9
    assert np.sqrt(np.mean(stated**2)) < (1.4 if height_m < 100 else 3) * sums.std(ddof=1)


def test_a_footprint_that_no_particle_gave_is_not_certain():
    made = isothermal.run(Isothermal(NIGHT), at=(0, 0, 600), particles=50, hours_back=1)
    assert made.footprint.value.sum() == 0 < made.sampling_error


def enhancement_errors(folder, perturb, flux):
    """Of one receptor in a west wind of 5 m/s without turbulence, as shares of its enhancement."""
    grid = regular_grid(south_deg=-4, west_deg=-4, step_deg=0.5, rows=17, columns=17)
    arl_cases.write(folder / "met" / "arl", grid, [0, 3, 6], u=5.0)
    box = (-2, 1, -1.5, 1.5, 0.02)
    _, _, (made,) = arl_cases.run(folder, [(5, 0, 0, 50)], box, hours_back=3, perturb=perturb)
    values = flux(made["lat"]) + 0 * made["lon"]
    values.assign_attrs(units="umol m-2 s-1").to_dataset(name="flux").to_netcdf(folder / "flux.nc")
    prior_ppb = 1e3 * float((made["foot"] * values).sum())
    (folder / "tower.csv").write_text(
        "time,latitude_deg,longitude_deg,height_m,ch4_ppb\n"
        f"2020-02-29T05:00Z,0,0,50,{2000 + 2 * prior_ppb}\n"
    )
    (folder / "invert.toml").write_text(
        'gas = "ch4"\nmethod = "scale-factors"\nobservations = "tower.csv"\n'
        'footprints = "out/*_foot.nc"\nbackground = { constant_ppb = 2000 }\n'
        'errors = { transport_share = 3 }\ncategories.all = { file = "flux.nc" }\n'
    )
    result = airshed.inversion.invert(folder / "invert.toml", out=folder / "i", report=False)
    assert prior_ppb == pytest.approx(1e3 * 0.029 * 10_800 / (500 * GROUND_KG_M3), rel=0.06)
    return result.tables["modelled"]["error"].item() / (2 * prior_ppb)


@pytest.mark.slow
def test_a_wind_error_counts_through_the_pattern_of_the_flux(tmp_path):
    """With flux `1 + y / 60 km`, the error is that of the path's mean distance north."""
    perturb = "{ members = 48, mixing_height_share = 0, wind_m_s = 1.5, wind_km = 60 }"
    age_s = np.arange(30, 10_800, 60)
    lever_s = 60 * (1 - age_s / 10_800)
    covariance = 1.5**2 * np.exp(-np.abs(age_s[:, None] - age_s) * (1 / 14_400 + 5 / 60e3))

    sloping = enhancement_errors(tmp_path, perturb, lambda y: 1 + y * METRES_PER_DEGREE / 60e3)
    even = enhancement_errors(tmp_path, perturb, lambda y: 1 + 0 * y)

    assert sloping == pytest.approx(np.sqrt(lever_s @ covariance @ lever_s) / 60e3, rel=0.2)
    assert even < 0.02 * sloping


def test_an_error_of_the_mixing_height_dilutes_any_flux(tmp_path):
    perturb = "{ wind_m_s = 0, mixing_height_share = 0.2, mixing_height_h = 1000 }"
    assert enhancement_errors(tmp_path, perturb, lambda y: 1 + 0 * y) == pytest.approx(0.2, rel=0.1)


def test_an_ensemble_leaves_the_footprint_as_it_was(tmp_path):
    write_case(tmp_path, "meteorology")
    path = tmp_path / "out" / min(make(tmp_path))
    plain, case = xr.load_dataset(path), tmp_path / "case.toml"
    case.write_text(case.read_text() + "perturb = true\n")
    make(tmp_path)

    xr.testing.assert_equal(xr.load_dataset(path), plain)
    assert airshed.read(path)["foot"].sum() == pytest.approx(float(plain["foot"].sum()))
    assert xr.load_dataset(path, group="perturbed").sizes["half"] == 48


def test_stilts_particles_state_the_standard_error_of_their_sums(tmp_path):
    """Its three particles gain alike, which leaves the allowance for one more."""
    write_case(tmp_path, "particles")
    made = xr.load_dataset(tmp_path / "out" / min(make(tmp_path))).attrs
    rows = pd.read_csv(tmp_path / "out" / "footprints.csv")
    name = "sampling_error_ppm_per_umol_m2_s"
    assert made[name] == pytest.approx(made["sum_ppm_per_umol_m2_s"] / 3, rel=0.01)
    assert rows[name][0] == pytest.approx(made[name], rel=1e-4)


def test_a_sampling_error_is_a_floor_and_an_ensembles_a_substitute():
    rows = pd.DataFrame(
        {SAMPLING: [0.1, 0.5, 0.1, np.nan], ENSEMBLE: [np.nan, np.nan, 0.2, np.nan]}
    )
    rows = rows.assign(uncertainty=np.nan, background_sd=np.nan)
    errors = Errors(measurement_ppb=5, transport_share=(0.3,))
    found = error_sd(rows, np.full(4, 100.0), np.zeros(4, int), np.ones(4, bool), errors, "ppb")
    assert found == pytest.approx(np.hypot(5, [30, 50, 20, 30]))


@pytest.mark.parametrize(
    ("kind", "is_old", "is_told"),
    [("meteorology", True, True), ("particles", True, False), ("meteorology", False, False)],
)
def test_footprints_of_the_first_model_open_but_should_be_remade(tmp_path, kind, is_old, is_told):
    write_case(tmp_path, kind)
    if is_old:
        shutil.copytree(RELEASE / kind, tmp_path / "out", ignore=shutil.ignore_patterns("*.json"))
    else:
        make(tmp_path)
    (tmp_path / "invert.toml").write_text(
        'gas = "ch4"\nmethod = "forward"\nobservations = "out/footprints.csv"\n'
        'footprints = "out/*_foot.nc"\ncategories.all = { flux_umol_m2_s = 1 }\n'
    )
    rows = pd.read_csv(tmp_path / "out" / "footprints.csv")
    rows.iloc[:, :4].assign(ch4_ppb=2100).to_csv(tmp_path / "out" / "footprints.csv", index=False)

    result = airshed.inversion.invert(tmp_path / "invert.toml", out=tmp_path / "i", report=False)

    sums = result.tables["modelled"]["footprint_sum"].to_numpy()
    assert sums == pytest.approx(1e3 * rows["sum_ppm_per_umol_m2_s"].to_numpy(), rel=1e-4)
    assert any("should be remade" in one.title for one in result.findings) == is_told


def test_fine_grids_half_a_cell_apart_are_not_taken_for_one():
    one, other = (Mesh.regular(west, west + 1e-3, 0, 1e-3, 1e-4) for west in (5, 5.00004))
    assert one.key != other.key
