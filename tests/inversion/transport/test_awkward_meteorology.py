"""Grids, nests and fields that could give a plausible wrong footprint, from files to files."""

import numpy as np
import pytest

from airshed.simulate.arl import Grid, regular_grid
from airshed_inversion.meteorology.files.arl import ArlFile
from airshed_inversion.settings.footprints import Options
from airshed_inversion.transport.model import run_backward
from tests.inversion.transport import isothermal
from tests.inversion.transport.arl_cases import run, write
from tests.inversion.transport.isothermal import METRES_PER_DEGREE, SCALE_M, Isothermal

HOURS = range(0, 13, 3)
PACIFIC = regular_grid(south_deg=-5, west_deg=175, step_deg=0.5, rows=21, columns=21)


def east_m(file, latitude, longitude):
    turned = (float(file["end_longitude"][0]) - longitude + 180) % 360 - 180
    assert float(file["end_latitude"][0]) == pytest.approx(latitude, abs=0.005)
    return turned * METRES_PER_DEGREE * np.cos(np.radians(latitude))


@pytest.mark.parametrize(
    ("cone", "latitude", "longitude", "meridian"),
    [(40, 45, -70, -100), (-35, -40, 178, 150), (-90, -70, 60, 0), (0, -30, 179, 170)],
)
def test_an_east_wind_on_a_turned_grid(tmp_path, cone, latitude, longitude, meridian):
    true_at = np.clip(cone, -60, 60)
    numbers = (np.copysign(90, cone), 0, true_at, meridian, 30, 0, cone, 12, 12)
    grid = Grid((*numbers, latitude, longitude, 0), 24, 24)
    points = ArlFile(write(tmp_path / "empty", grid, [0])).grid(0).longitude_deg
    turn = np.radians((points - meridian + 180) % 360 - 180) * np.sin(np.radians(cone))
    write(tmp_path / "met/a", grid, [6, 9, 12], u=-10 * np.cos(turn), v=-10 * np.sin(turn))
    _, _, (file,) = run(tmp_path, [(12, latitude, longitude, 400)])
    assert east_m(file, latitude, longitude) == pytest.approx(216_000, rel=1e-3)


def test_the_seam_of_a_global_grid_does_not_push_particles_aside(tmp_path):
    globe = regular_grid(south_deg=-50, west_deg=0, step_deg=2, rows=11, columns=180)
    write(tmp_path / "met/a", globe, HOURS, u=10.0)
    _, _, (file,) = run(tmp_path, [(12, -40, 0, 400)])
    assert east_m(file, -40, 0) == pytest.approx(-216_000, rel=1e-3)


def test_particles_pass_between_grids_that_lie_side_by_side(tmp_path):
    write(tmp_path / "met/a", PACIFIC, HOURS, u=10.0)
    beside = regular_grid(south_deg=-5, west_deg=184.9, step_deg=0.5, rows=21, columns=22)
    write(tmp_path / "met/b", beside, HOURS, u=10.0)
    _, _, (file,) = run(tmp_path, [(6, 0, 185.75, 400)])
    assert east_m(file, 0, 185.75) == pytest.approx(-216_000, rel=1e-3)


def test_a_coarser_grid_bridges_a_nests_gap_and_that_is_said(tmp_path):
    write(tmp_path / "met/a", PACIFIC, HOURS, u=10.0)
    nest = regular_grid(south_deg=-0.5, west_deg=179, step_deg=0.1, rows=11, columns=21)
    write(tmp_path / "met/nest", nest, [4, 4.5, 5, 5.5, 6, 8, 8.5, 9], u=5.0)
    _, said, files = run(tmp_path, [(6, 0, 180.5, 400), (9, 0, 180.5, 400)], hours_back=2)
    assert [east_m(own, 0, 180.5) for own in files] == pytest.approx([-36e3, -54e3], rel=1e-3)
    assert "stood in for ARL (nest) at 1 receptor. It has nothing between 2020-02-29 06:00" in said


def test_a_receptor_past_the_last_point_is_told_where_that_is(tmp_path):
    write(tmp_path / "met/a", PACIFIC, HOURS, u=10.0)
    rows, said, _ = run(tmp_path, [(12, 0, 185, 10), (12, 0, 185.1, 10)], (170, 184.9, -2, 2, 0.1))
    assert rows["flag"].tolist() == ["", "outside_meteorology"]
    assert "1 receptor is not on the footprints' grid" in said
    assert "longitudes 175.00 to 185.00" in said


def test_pressure_levels_under_mountains_are_not_used(tmp_path):
    terrain_m = 2100 + 600 * np.sin(np.arange(21)) * np.ones((21, 1))
    buried = np.where(np.arange(13) < 6, -50.0, 10.0)[:, None, None]  # to 850 hPa
    write(tmp_path / "met/a", PACIFIC, HOURS, u=buried, terrain_m=terrain_m, PBLH=2000.0)
    rows, _, (file,) = run(tmp_path, [(12, 0, 181, 700)])  # always over the lowest level
    assert east_m(file, 0, 181) == pytest.approx(-216_000, rel=1e-3)
    along_m = np.interp(np.linspace(8.115, 12, 99), np.arange(21), terrain_m[0])
    moles_m3 = 101_000 * np.exp(-(along_m + 500) / SCALE_M) / (8.3145 * 280)
    expected = np.mean(21_600 / (1000 * moles_m3))
    assert rows["sum_ppm_per_umol_m2_s"][0] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("code", [np.nan, -9999.0, 1e20])
@pytest.mark.parametrize(
    "name", ["mixing_height_m", "ustar_m_s", "heat_flux_w_m2", "temperature_2_k", "roughness_m"]
)
def test_an_optional_field_without_values_is_as_good_as_absent(name, code):
    absent = {"u_m_s": 5, "heat_flux_w_m2": None, name: None}
    without, coded = (
        isothermal.run(Isothermal(own), at=(0, 0, 2), particles=5, hours_back=0.5)
        for own in (absent, absent | {name: code})
    )
    assert coded.footprint.value.sum() == without.footprint.value.sum() > 0


def test_a_fine_grid_is_filled_up_to_the_receptor_in_a_gale():
    mesh = isothermal.Mesh.regular(-0.2, 0.01, -0.0075, 0.0075, 0.005)
    found = isothermal.run(Isothermal({"u_m_s": 30}), mesh=mesh, hours_back=0.25).footprint
    cells = np.bincount(found.cell, found.value, mesh.size).reshape(mesh.shape)[1, 10:40]
    crossing = 18.5 * 0.02897 / (500 * isothermal.GROUND_KG_M3 * np.exp(-250 / SCALE_M))
    assert cells.mean() == pytest.approx(crossing, rel=0.03)
    assert cells.min() > 0.5 * crossing


def test_threads_change_no_value():
    options = Options(mesh=isothermal.WORLD, particles=600, hours_back=1.5, seed=1)
    receptors = [isothermal.Receptor(isothermal.START + 9 * isothermal.HOUR, 0, -5.7, 50)]
    (_, one), (_, two) = (
        next(run_backward(receptors, [Isothermal({"u_m_s": 7})], options, threads))
        for threads in (1, 2)
    )
    assert np.array_equal(one.footprint.value, two.footprint.value)
    assert np.array_equal(one.ends.time, two.ends.time)


def test_the_land_between_distant_receptors_is_not_loaded():
    atmosphere = Isothermal({"u_m_s": 7}, isothermal.box(-20, 20, -3, 3, 0.1), tuple(range(4)))
    options = Options(mesh=isothermal.WORLD, particles=3, hours_back=3, seed=1)
    places = (-15, -14.9, 15)
    receptors = [
        isothermal.Receptor(isothermal.START + 3 * isothermal.HOUR, 0, east, 50) for east in places
    ]
    together = dict(run_backward(receptors, [atmosphere], options))
    assert len(atmosphere.windows) == 2 * 4
    assert max(columns.stop - columns.start for _, columns in atmosphere.windows) < 60
    _, alone = next(run_backward(receptors[1:2], [atmosphere], options))
    assert np.array_equal(alone.ends.longitude_deg, together[1].ends.longitude_deg)
