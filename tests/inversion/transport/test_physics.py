"""The particle model against analytic answers."""

import numpy as np
import pytest
from scipy.stats import chisquare

from airshed_inversion.mesh import Mesh
from airshed_inversion.meteorology.boundary_layer import (
    SurfaceLayer,
    richardson_height_m,
    surface_layer,
)
from airshed_inversion.meteorology.cache import MeteorologyCache
from airshed_inversion.meteorology.model_grid import WHOLE
from airshed_inversion.settings.footprints import Options
from airshed_inversion.transport import motion
from airshed_inversion.transport.perturbations import weather_errors
from tests.inversion.transport.isothermal import (
    GROUND_KG_M3,
    HEIGHTS_M,
    METRES_PER_DEGREE,
    SCALE_M,
    WORLD,
    Isothermal,
    run,
)

AIR_KG_MOL = 0.028965


def taylor_m(sigma_m_s, timescale_s, age_s):
    ratio = age_s / timescale_s
    return sigma_m_s * timescale_s * np.sqrt(2 * (ratio + np.expm1(-ratio)))


def air_kg_m2(top_m):
    return GROUND_KG_M3 * SCALE_M * -np.expm1(-np.asarray(top_m) / SCALE_M)


@pytest.mark.parametrize(
    ("heat_w_m2", "mixing_m"),
    [(300, 2000), (0, 800), (-30, 250)],
    ids=["convective", "neutral", "stable"],
)
def test_a_well_mixed_tracer_stays_well_mixed(heat_w_m2, mixing_m):
    count, ages_s, top_m = 8000, motion.step_ages_s(1), 2 * mixing_m
    random = np.random.default_rng(1)
    state = np.zeros((count, motion.STATE_FIELDS))
    share = random.uniform(0, air_kg_m2(top_m) / air_kg_m2(np.inf), count)
    start_m = state[:, motion.HEIGHT] = -SCALE_M * np.log1p(-share)
    state[:, motion.SPEED_UP] = random.standard_normal(count)
    domain = Isothermal({"heat_flux_w_m2": heat_w_m2, "mixing_height_m": mixing_m})
    rows, columns = np.full((2, count), 8.0)
    options = Options(mesh=WORLD, particles=count, hours_back=1, seed=1)
    atmosphere = MeteorologyCache(domain, options)

    motion.advance(
        atmosphere.around(0, rows, columns),
        0.0,
        ages_s,
        0,
        np.arange(count),
        rows,
        columns,
        state,
        random.integers(0, 2**64, count, np.uint64),
        np.zeros(count, np.int64),
        np.empty((4, len(ages_s) - 1, count)),
        True,
        weather_errors(options, ages_s, random),
    )

    edges = mixing_m * np.array([0, 0.003, 0.01, 0.03, 0.07, *np.arange(0.15, 1.7, 0.1)])
    found = np.histogram(state[:, motion.HEIGHT], edges)[0]
    expected = np.diff(air_kg_m2(edges))
    assert np.std((state[:, motion.HEIGHT] - start_m)[start_m < mixing_m]) > 0.15 * mixing_m
    assert chisquare(found, expected * found.sum() / expected.sum()).pvalue > 0.01


def test_a_steady_wind_leaves_a_line_of_equal_cells():
    mesh = Mesh.regular(-1, 0, -0.05, 0.15, 0.1)
    wind_m_s = 0.1 * METRES_PER_DEGREE / 1200

    simulation = run(Isothermal({"u_m_s": wind_m_s}), at=(0, -1e-3, 100), mesh=mesh, smoothing=0)

    cells = np.bincount(simulation.footprint.cell, simulation.footprint.value, mesh.size)
    assert cells[1:9] == pytest.approx(1200 * AIR_KG_MOL / air_kg_m2(500), rel=0.01)
    assert not cells[10:].any()
    assert cells.sum() + simulation.outside == pytest.approx(
        21600 * AIR_KG_MOL / air_kg_m2(500), 1e-3
    )


def test_far_upwind_the_footprint_is_that_of_a_mixed_box():
    """Each metre of fetch adds 1 / (wind times moles of air over a square metre)."""
    mesh = Mesh.regular(-1.5, -0.5, -1, 1, 0.25)

    simulation = run(Isothermal({"u_m_s": 10}), particles=3000, hours_back=7, mesh=mesh)

    strips = np.bincount(simulation.footprint.cell % 4, simulation.footprint.value)
    expected = 0.25 * METRES_PER_DEGREE / 10 * AIR_KG_MOL / air_kg_m2(1000)
    assert strips == pytest.approx(expected, rel=0.08)  # thermals overshoot by 5 %


@pytest.mark.parametrize("hours_back", [0.05, 2])
def test_spread_in_uniform_turbulence_is_taylors(hours_back):
    ends = run(Isothermal(), at=(0, 0, 3000), particles=4000, hours_back=hours_back).ends

    assert ends.height_m.std() == pytest.approx(taylor_m(0.03, 100, 3600 * hours_back), rel=0.04)


def test_an_old_plume_meanders_and_a_young_one_has_hannas_gusts():
    def width_m(height_m, hours_back):
        at = (0, 0, height_m)
        ends = run(Isothermal({"u_m_s": 5}), at=at, particles=2000, hours_back=hours_back).ends
        return ends.latitude_deg.std() * METRES_PER_DEGREE

    obukhov_m = GROUND_KG_M3 * 1005 * 280 * 0.4**3 / (0.4 * 9.81 * 200)
    sigma_v = 0.4 * (12 + 0.5 * 1000 / obukhov_m) ** (1 / 3)
    assert width_m(50, 0.05) == pytest.approx(taylor_m(sigma_v, 150 / sigma_v, 180), rel=0.05)
    assert width_m(3000, 6) == pytest.approx(taylor_m(0.03, 10_800, 21_600 - 900), rel=0.05)


def test_a_particle_goes_once_round_a_vortex():
    speed = 2 * np.pi / 43_200 * METRES_PER_DEGREE
    winds = {"u_m_s": lambda y, x: -speed * y, "v_m_s": lambda y, x: speed * x}

    tracks = run(Isothermal(winds), at=(0, 1, 100), hours_back=12, track_minutes=180).tracks

    assert tracks.latitude_deg[:, 0] == pytest.approx([-1, 0, 1, 0], abs=2e-3)
    assert tracks.longitude_deg[:, 0] == pytest.approx([0, -1, 0, 1], abs=2e-3)


def potential_temperature(profile_k):
    """As temperature, on the made-up atmosphere's pressures."""
    return (profile_k * np.exp(-0.286 * HEIGHTS_M / SCALE_M))[:, None, None]


def test_richardson_height_of_a_linear_stratification():
    """With no shear, N² (h - z)² = 0.25 × 100 u*²."""
    stratified = potential_temperature(290 + 0.004 * (HEIGHTS_M - 30))
    weather = Isothermal({"temperature_k": stratified}).read(0, WHOLE)
    flat = np.ones(weather.terrain_m.shape)

    height_m = richardson_height_m(weather, SurfaceLayer(0.6 * flat, 0 * flat, 0.1 * flat))

    assert height_m == pytest.approx(30 + 5 * 0.6 / np.sqrt(9.81 / 290 * 0.004), abs=1)


def test_the_roughness_follows_from_a_files_stress_and_wind():
    fields = {"heat_flux_w_m2": 0, "u_10_m_s": np.log(10 / 0.002), "v_10_m_s": 0}

    assert surface_layer(Isothermal(fields).read(0, WHOLE)).roughness_m == pytest.approx(0.002)


@pytest.mark.parametrize("length_m", [np.inf, 150])
def test_surface_scales_come_back_from_their_profiles(length_m):
    ustar, theta_star = 0.35, 0.35**2 * 290 / (0.4 * 9.81 * length_m)
    shape = (np.log(HEIGHTS_M / 0.1) + 5 * (HEIGHTS_M - 0.1) / length_m) / 0.4
    fields = {
        "u_m_s": ustar * shape[:, None, None],
        "temperature_k": potential_temperature(290 + theta_star * (shape - shape[0])),
        "ustar_m_s": None,
        "heat_flux_w_m2": np.nan,
    }

    found = surface_layer(Isothermal(fields).read(0, WHOLE))

    assert found.ustar_m_s == pytest.approx(ustar, rel=0.005)
    assert found.inverse_obukhov == pytest.approx(1 / length_m, rel=0.02, abs=1e-9)
