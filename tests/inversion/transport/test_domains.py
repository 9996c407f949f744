"""Particles among nests, seams, edges and gaps."""

import numpy as np
import pytest

from airshed_inversion.footprints.model import Fate, Receptor
from airshed_inversion.meteorology.files.domains import read_domains
from airshed_inversion.meteorology.model_grid import WHOLE
from airshed_inversion.settings.footprints import Options
from airshed_inversion.transport.findings import describe_coverage
from airshed_inversion.transport.model import run_backward, terrain_m
from tests.inversion.transport.isothermal import (
    HOUR,
    METRES_PER_DEGREE,
    SCALE_M,
    START,
    WORLD,
    Isothermal,
    box,
    run,
)

# Air at 100 m then came from the top, at 5 km, in two hours.
SPREADING_PER_S = np.log(np.expm1(-5000 / SCALE_M) / np.expm1(-100 / SCALE_M)) / 7200
DEGREE_AN_HOUR = METRES_PER_DEGREE / 3600


def test_a_particle_leaves_a_nest_for_its_parent():
    nest = Isothermal({"u_m_s": DEGREE_AN_HOUR}, box(-1.5, 1, -1, 1, 0.1), tuple(range(25)))

    ends = run(nest, Isothermal({"u_m_s": DEGREE_AN_HOUR / 2})).ends

    assert ends.fate[0] == Fate.FINISHED
    assert ends.longitude_deg[0] == pytest.approx(-1.5 - 4.5 / 2, abs=0.01)


def test_a_moving_nest_is_followed():
    grids = [box(-8 + 0.5 * index, 0.5 * index, -2, 2) for index in range(9)]
    winds = {"u_m_s": lambda y, x: DEGREE_AN_HOUR * (x + 4) / 10}

    ends = run(Isothermal(winds, grids.__getitem__), at=(0, 2, 100)).ends

    assert ends.longitude_deg[0] == pytest.approx(6 * np.exp(-0.6) - 4, abs=0.002)


@pytest.mark.parametrize(("west", "start", "end"), [(0, 2, -4), (-180, -178, 176)])
def test_a_global_grid_has_no_seam(west, start, end):
    world = Isothermal({"u_m_s": DEGREE_AN_HOUR}, box(west, west + 357.5, -90, 90, 2.5))

    ends = run(world, at=(0, start, 100)).ends

    assert ends.longitude_deg[0] == pytest.approx(end, abs=0.005)


def test_particles_stop_short_of_a_pole():
    world = Isothermal({"v_m_s": -DEGREE_AN_HOUR}, box(0, 357.5, -90, 90, 2.5))

    ends = run(world, at=(85, 10, 100)).ends

    assert (ends.fate[0], ends.latitude_deg[0]) == (Fate.LEFT_DOMAIN, pytest.approx(87.5, abs=0.02))


@pytest.mark.parametrize(
    ("atmosphere", "fate", "hours"),
    [
        (Isothermal({"u_m_s": 2 * DEGREE_AN_HOUR}), Fate.LEFT_DOMAIN, 3),
        (Isothermal({"v_m_s": lambda y, x: SPREADING_PER_S * y * 111_195}), Fate.LEFT_DOMAIN, 2),
        (Isothermal(hours=(12, 14, 16, 20, 22, 24)), Fate.NO_METEOROLOGY, 4),
        (Isothermal(hours=(23, 24)), Fate.NO_METEOROLOGY, 1),
        (Isothermal(hours=(0, 3)), Fate.NO_METEOROLOGY, 0),
        (
            Isothermal({"u_m_s": lambda y, x: np.where(x < -2.1, np.nan, DEGREE_AN_HOUR)}),
            Fate.BAD_METEOROLOGY,
            2,
        ),
    ],
    ids=["side", "top", "gap", "start", "too late", "missing"],
)
def test_a_particle_that_stops_says_when_and_why(atmosphere, fate, hours):
    ends = run(atmosphere).ends

    assert ends.fate[0] == fate
    assert 24 - (ends.time[0] - START) / HOUR == pytest.approx(hours, abs=0.02)


def test_a_result_depends_neither_on_other_receptors_nor_on_the_window():
    gale = {"u_m_s": lambda y, x: 70 + 9 * np.sin(3 * y), "v_m_s": lambda y, x: 5 * np.cos(x)}
    options = Options(mesh=WORLD, particles=20, hours_back=7.5, seed=3)
    receptors = [
        Receptor(START + int(h * HOUR), y, x, 50) for h, y, x in [(20.31, 0, 9), (23, 9, 0)]
    ]
    alone, together = (Isothermal(gale, box(-20, 10, -10, 10, 0.25)) for _ in range(2))

    one = dict(run_backward(receptors[:1], [alone], options))[0]
    other = dict(run_backward(receptors, [together], options))[0]

    assert alone.windows != together.windows
    assert max(own.stop - own.start for own, _ in alone.windows) < 60
    assert (one.ends.fate == Fate.FINISHED).all()
    np.testing.assert_array_equal(one.ends.height_m, other.ends.height_m)
    np.testing.assert_array_equal(one.footprint.value, other.footprint.value)


def test_tracks_add_up_to_the_footprint():
    simulation = run(
        Isothermal({"u_m_s": 5}), particles=30, hour=23.4, hours_back=3, track_minutes=50
    )

    assert simulation.tracks.age_s.tolist() == [3000, 6000, 9000, 10_800]
    assert simulation.tracks.sensitivity.sum() / 30 == pytest.approx(
        simulation.footprint.value.sum()
    )


def test_terrain_comes_from_the_finest_grid():
    nest = Isothermal({"terrain_m": lambda y, x: 500 + 100 * x}, box(-1, 1, -1, 1, 0.1))
    longitudes = np.array([0.33, 3, 30])

    found = terrain_m([nest, Isothermal()], np.full(3, START), np.zeros(3), longitudes)

    assert found == pytest.approx([533, 0, np.nan], abs=0.01, nan_ok=True)


@pytest.mark.parametrize(
    "pattern", ["wrf/wrf_d01_allvars*", "wrf/wrfout_katrina*", "gridded_met/era5*"]
)
def test_a_first_minute_in_real_files_goes_against_their_wind(shared, pattern):
    (domain,) = read_domains(sorted((shared / "inversion").glob(pattern)))
    grid, weather = domain.grid(1), domain.read(1, WHOLE)
    at = tuple(size // 2 for size in grid.latitude_deg.shape)
    place = grid.latitude_deg[at], grid.longitude_deg[at]
    hour = (domain.times[1] - START) / HOUR

    aloft = run(domain, at=(*place, 1690), hour=hour, hours_back=1 / 60).ends
    low = run(domain, at=(*place, 20), hour=hour, hours_back=0.1, particles=20)

    east = (aloft.longitude_deg[0] - place[1]) * np.cos(np.radians(place[0]))
    moved = METRES_PER_DEGREE * complex(east, aloft.latitude_deg[0] - place[0])
    wind = np.interp(1690, weather.height_m[:, *at], (weather.u_m_s + 1j * weather.v_m_s)[:, *at])
    assert moved == pytest.approx(-60 * wind * np.exp(1j * grid.rotation_rad[at]), rel=0.03)
    assert (low.ends.fate == Fate.FINISHED).all()
    assert 150 <= low.mixing_height_m < 4000


@pytest.mark.parametrize(
    ("pattern", "moves"),
    [("wrf/wrfout_katrina*", True), ("wrf/wrf_d01*", False), ("arl/*hrrr", False)],
)
def test_the_stated_coverage_says_if_a_nest_moves(shared, pattern, moves):
    domains = read_domains(sorted((shared / "inversion").glob(pattern)))

    assert ("It moves" in describe_coverage(domains)) == moves
