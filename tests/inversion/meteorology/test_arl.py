import gzip
import io
import pickle
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import airshed
from airshed.simulate.arl import HYBRID, SIGMA, TERRAIN, Grid, regular_grid, write_arl
from airshed_core.errors import UserError
from airshed_inversion.meteorology.files import arl_records
from airshed_inversion.meteorology.files.arl import ArlFile
from airshed_inversion.meteorology.files.arl_records import is_arl

NOON = datetime(2021, 7, 1, 12)
HOURS = [NOON + timedelta(hours=hour) for hour in range(3)]
SMALL = regular_grid(south_deg=40, west_deg=-100, step_deg=0.5, rows=20, columns=25)
RECORD = 50 + 20 * 25
PERIOD = 14 * RECORD  # an index, three fields at the surface, and five at each of two levels
SCALE_M = 287.05 * 280 / 9.81
SPHERE = Geod(a=6371200, b=6371200)


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "inversion" / "arl"


@pytest.fixture
def write(tmp_path):
    """Dry air at 280 K over ground at 500 m and 950 hPa. A variable set to None is left out."""

    def write(surface=(), upper=(), name="met.arl", **changes):
        surface = {"TPP1": 0, "SHGT": 500, "PRSS": 950} | dict(surface)
        upper = {"UWND": 3, "VWND": -4, "WWND": 0.002, "TEMP": 280, "SPHU": 0} | dict(upper)
        return write_arl(
            tmp_path / name,
            **{"times": HOURS, "grid": SMALL, "levels": [900, 800]} | changes,
            surface={name: value for name, value in surface.items() if value is not None},
            upper={name: value for name, value in upper.items() if value is not None},
        )

    return write


def by_level(*values):
    return np.array(values)[:, None, None]


def with_top(top):
    return Grid([*SMALL.numbers[:11], top], SMALL.rows, SMALL.columns)


def patch(path, offset, new):
    content = bytearray(path.read_bytes())
    content[offset : offset + len(new)] = new
    path.write_bytes(content)


def mark_missing(path, first, count=1):
    for record in range(first, first + count):
        patch(path, record * RECORD + 8, b"-1")
        patch(path, record * RECORD + 14, b"NULL")


def nanoseconds(times):
    return [pd.Timestamp(time).value for time in times]


def assert_window_matches(file, rows, columns):
    whole, part = vars(file.read(0)), vars(file.read(0, (rows, columns)))
    for name, values in whole.items():
        assert np.array_equal(part[name], None if values is None else values[..., rows, columns])


@pytest.mark.parametrize(("name", "count"), [("oct1618.BIN", 2196), ("gdas_042.bin", 2119)])
def test_every_real_record_has_a_checksum_and_matches_it(folder, name, count):
    file, found = ArlFile(folder / name), 0
    for step in range(len(file.times)):
        with file.fields(step, (slice(1), slice(1))) as fields:
            for key, entry in fields.index.entries.items():
                found += entry.checksum > 0 and np.isfinite(fields.record(*key)).all()
    assert found == count


@pytest.mark.parametrize("name", ["oct1618.BIN", "gdas_042.bin"])
def test_real_records_match_the_reference_statistics(folder, name):
    file = ArlFile(folder / name)
    reference = pd.read_csv(folder / f"{file.path.stem}_records.csv")
    for step, (time, rows) in zip((0, -1), reference.groupby("time"), strict=True):
        assert file.times[step] == pd.Timestamp(time).value
        with file.fields(step) as fields:
            keys = list(zip(rows.variable, rows.level, strict=True))
            assert list(fields.index.entries) == keys
            assert [entry.checksum for entry in fields.index.entries.values()] == [*rows.checksum]
            values = [fields.record(*key) for key in keys]
        found = [(v.min(), v.mean(), v.max(), v[0, 0], v[-1, -1], v[5, 10]) for v in values]
        expected = rows[["min", "mean", "max", "first", "last", "x10_y5"]]
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


def test_real_grids(folder):
    ngm, gdas = (ArlFile(folder / name) for name in ("oct1618.BIN", "gdas_042.bin"))
    points = [0, 14, 27], [0, 16, 32]
    assert ngm.grid(0).latitude_deg[points] == pytest.approx([22.4059, 43.388, 48.4644], abs=6e-5)
    assert -ngm.grid(0).longitude_deg[points] == pytest.approx(
        [121.3524, 97.3039, 51.7537], abs=6e-5
    )
    assert ngm.grid(0) is ngm.grid(35)
    assert gdas.grid(0).latitude_deg[:, 3].tolist() == list(range(8, 23))
    assert gdas.grid(0).longitude_deg[3].tolist() == list(range(-68, -45))


@pytest.mark.parametrize(
    ("name", "place", "day", "night"),
    [("oct1618.BIN", (38, -100), 9, 4), ("gdas_042.bin", (8, -67), 2, 6)],
)
def test_real_land_heats_the_air_by_day_and_cools_it_at_night(folder, name, place, day, night):
    file = ArlFile(folder / name)
    cell = tuple(round(index) for index in np.ravel(file.grid(0).indices(*place)))
    assert file.read(day).heat_flux_w_m2[cell] > 50
    assert file.read(night).heat_flux_w_m2[cell] < 0


@pytest.mark.parametrize("name", ["oct1618.BIN", "gdas_042.bin"])
def test_real_stress_gives_the_drag_coefficient_of_the_sea(folder, name):
    met = ArlFile(folder / name).read(0)
    speed = np.hypot(met.u_m_s[0], met.v_m_s[0])
    sea = (np.abs(met.terrain_m) < 1) & (speed > 4)
    assert 0.7e-3 < np.median((met.ustar_m_s / speed)[sea] ** 2) < 1.5e-3


def test_hydrostatic_heights_reproduce_those_of_gdas(folder, tmp_path):
    file = ArlFile(folder / "gdas_042.bin")
    with file.fields(0) as fields:
        upper = {name: fields.aloft(name) for name in ("TEMP", "RELH", "UWND", "VWND")}
        levels, surface = fields.index.heights[1:], {"PRSS": 1000, "SHGT": 0}
    grid = regular_grid(south_deg=8, west_deg=292, step_deg=1, rows=15, columns=23)
    path = write_arl(
        tmp_path / "a", times=[NOON], grid=grid, levels=levels, surface=surface, upper=upper
    )
    stated, found = file.read(0).height_m, ArlFile(path).read(0).height_m
    # From 1000 to 500 hPa. Dry air would be 25 m short, and g = 9.81 takes off 2 m.
    assert np.abs(found[12] - (stated[12] - stated[0])).mean() < 4


@pytest.mark.parametrize("name", ["oct1618.BIN", "gdas_042.bin"])
def test_windows_of_real_files_equal_the_whole(folder, name):
    file = pickle.loads(pickle.dumps(ArlFile(folder / name)))
    for rows, columns in [((0, 1), (0, 1)), ((3, 11), (7, 20)), ((14, None), (22, 99))]:
        assert_window_matches(file, slice(*rows), slice(*columns))


def test_a_second_window_reads_only_its_rows(write, monkeypatch):
    file, counts, read = ArlFile(write()), [], arl_records._read
    file.read(0, (slice(2), slice(2)))
    monkeypatch.setattr(arl_records, "_read", lambda *at: counts.append(at[2]) or read(*at))
    file.read(0, (slice(10, 13), slice(4, 9)))
    assert set(counts[1:]) == {3 * 25}


def test_listing_reads_a_few_labels_of_each_time(folder):
    class Counting(io.FileIO):
        total = 0

        def read(self, count):
            self.total += count
            return super().read(count)

    with Counting(folder / "oct1618.BIN") as file:
        assert len(list(arl_records.periods(file, {"TEMP"}))) == 36
    assert file.total < 36 * 300


@pytest.mark.parametrize(
    ("cone", "latitude"), [(90, 60), (-90, -60), (38.5, 30), (-35, -35), (0, 20)]
)
@pytest.mark.parametrize("orientation", [0, 25])
def test_projections_have_the_stated_place_spacing_and_bearing(write, cone, latitude, orientation):
    numbers = [np.copysign(90, cone), 0, latitude, 179.9, 3, orientation, cone, 11, 6]
    grid = ArlFile(write(grid=Grid([*numbers, latitude, 179.9, 0], 20, 25))).grid(0)
    east, north = grid.longitude_deg, grid.latitude_deg
    assert (north[5, 10], east[5, 10]) == pytest.approx((latitude, 179.9))
    for cell, turn in (((6, 10), 0), ((5, 11), 90)):
        bearing, _, distance = SPHERE.inv(179.9, latitude, east[cell], north[cell])
        assert bearing == pytest.approx(orientation + turn, abs=0.03)
        assert distance == pytest.approx(3000, rel=2e-4)


def test_a_grid_of_hrrr_size_ends_at_its_published_corner(write):
    numbers = [90, 0, 38.5, -97.5, 3, 0, 38.5, 1, 1, 21.1381, -122.72, 0]
    absent = dict.fromkeys(["UWND", "VWND", "WWND", "SPHU", "TEMP"])
    path = write({"TPP1": None, "PRSS": None}, absent, grid=Grid(numbers, 1059, 1799), times=[NOON])
    assert path.read_bytes()[12:18] == b"AAINDX"
    grid = ArlFile(path).grid(0)
    corner = grid.latitude_deg[1058, 1798], grid.longitude_deg[1058, 1798]
    assert corner == pytest.approx((47.8422, -60.9172), abs=0.002)


def test_a_global_grid_of_over_999_columns_repeats_none(write):
    grid = regular_grid(south_deg=0, west_deg=0, step_deg=1 / 3, rows=3, columns=1081)
    terrain = np.random.default_rng(1).uniform(0, 100, (3, 1081))
    file = ArlFile(write({"SHGT": terrain}, grid=grid))
    assert file.grid(0).longitude_deg[0, [3, -1]] == pytest.approx([1, -1 / 3])
    np.testing.assert_allclose(file.read(0).terrain_m, terrain[:, :-1], atol=0.51)


@pytest.mark.parametrize(
    ("options", "pressure_hpa"),
    [
        ({"levels": [1000, 800]}, [1000, 800]),
        ({"vertical": SIGMA, "levels": [0.9, 0.5]}, [855, 475]),
        ({"vertical": SIGMA, "levels": [0.9, 0.5], "grid": with_top(50)}, [860, 500]),
        ({"vertical": HYBRID, "levels": [0.99, 120.4]}, [940.5, 500]),
        (
            {"vertical": SIGMA, "levels": [0.9, 0.5], "upper": {"PRES": by_level(9e2, 6e2)}},
            [9e2, 6e2],
        ),
        (
            {"vertical": TERRAIN, "levels": [0.9, 0.5], "upper": {"PRES": by_level(9e2, 6e2)}},
            [9e2, 6e2],
        ),
    ],
)
def test_levels_in_isothermal_air(write, options, pressure_hpa):
    met = ArlFile(write(**options)).read(1)
    assert met.pressure_pa[:, 4, 7] / 100 == pytest.approx(pressure_hpa)
    assert met.height_m[:, 4, 7] == pytest.approx(
        SCALE_M * np.log(950 / np.array(pressure_hpa)), rel=1e-4
    )


@pytest.mark.parametrize(("top", "height_m"), [(0, [100, 2000]), (10000, [95, 1900])])
def test_terrain_levels_in_moist_air(write, top, height_m):
    path = write((), {"SPHU": 0.01}, vertical=TERRAIN, levels=[100, 2000], grid=with_top(top))
    met = ArlFile(path).read(0)
    assert met.height_m[:, 0, 0] == pytest.approx(height_m)
    expected = 95000 * np.exp(-np.array(height_m) / (SCALE_M * 1.00608))
    assert met.pressure_pa[:, 0, 0] == pytest.approx(expected, rel=1e-5)


def test_coarsely_packed_pressures_leave_the_lowest_levels_in_order(write):
    path = write((), {"PRES": by_level(950.5, 950.5)}, vertical=SIGMA, levels=[0.999, 0.998])
    assert ArlFile(path).read(0).height_m[:, 0, 0].tolist() == [1, 2]


@pytest.mark.parametrize("absent", ["SHGT", "PRSS"])
def test_either_of_terrain_and_surface_pressure_gives_the_other(write, absent):
    altitude = 500 + SCALE_M * np.log(950 / by_level(900, 800))
    met = ArlFile(write({absent: None}, {"HGTS": altitude})).read(0)
    assert met.terrain_m == pytest.approx(500, abs=0.1)
    assert met.surface_pressure_pa == pytest.approx(95000, abs=1)


def test_variables_and_their_units(write):
    surface = {"UMOF": -0.3, "VMOF": 0.4, "T02M": 290, "HPBL": 800, "RGHS": 0.1, "U10M": 2}
    upper = {"SPHU": None, "RELH": by_level(0, 50), "TEMP": 293.15}
    met = ArlFile(write(surface, upper)).read(0)
    assert met.ustar_m_s == pytest.approx((0.5 / 1.1412) ** 0.5, rel=1e-4)
    # Water saturates at 2339 Pa at 20 °C.
    assert met.humidity_kg_kg[1] == pytest.approx(0.622 * 1169.5 / (8e4 - 0.378 * 1169.5), rel=2e-3)
    assert (met.mixing_height_m[0, 0], met.u_10_m_s[0, 0], met.heat_flux_w_m2) == (800, 2, None)
    assert met.roughness_m == pytest.approx(0.1)
    assert ArlFile(write(surface | {"USTR": 0.25}, {"WWND": None})).read(0).ustar_m_s[0, 0] == 0.25


def test_winds_from_wrf_move_from_faces_to_centres(write):
    row, column = np.mgrid[:20, :25]
    file = ArlFile(write((), {"UWND": column - 0.5, "VWND": row - 0.5}, source="AWRF"))
    assert np.array_equal(file.read(0).u_m_s[1, :, :-1], column[:, :-1])
    assert np.array_equal(file.read(0).v_m_s[1, :-1], row[:-1])
    assert_window_matches(file, slice(4, 9), slice(20, None))


def test_minutes_centuries_and_joined_files(write):
    times = [datetime(1948, 1, 1), datetime(1999, 12, 31, 23, 45), datetime(2000, 1, 1, 0, 15)]
    late = write(times=times[1:], name="late")
    early = write({"PBLH": 1, "SHGT": 7}, times=times[:2], name="early")
    assert ArlFile(late).grid_key == ArlFile(early).grid_key
    assert len({ArlFile(late).grid_key, ArlFile(write(levels=[900, 700])).grid_key}) == 2
    late.write_bytes(late.read_bytes() + early.read_bytes())
    file = ArlFile(late)
    assert file.times.tolist() == nanoseconds(times)
    assert [file.read(step).terrain_m[0, 0] for step in range(3)] == [7, 500, 500]
    late.write_bytes(late.read_bytes() + write(levels=[900]).read_bytes())
    with pytest.raises(UserError, match="grid or levels change at 2021-07-01"):
        ArlFile(late)


@pytest.mark.parametrize("empty_part", [False, True])
def test_an_index_that_exactly_fills_its_records(write, empty_part):
    grid = regular_grid(south_deg=0, west_deg=0, step_deg=1, rows=2, columns=59)
    path = write(grid=grid, times=[NOON])
    content = path.read_bytes()
    assert content[154:158] == b" 236"
    if empty_part:
        path.write_bytes(content[:336] + content[:50].ljust(168) + content[336:])
    assert ArlFile(path).read(0).v_m_s == pytest.approx(-4)


@pytest.mark.parametrize(("first", "count"), [(14, 14), (15, 13), (15, 3), (18, 10)])
def test_a_time_marked_missing_is_left_out(write, first, count):
    mark_missing(path := write(), first, count)
    assert ArlFile(path).times.tolist() == nanoseconds(HOURS[::2])
    assert airshed.inspect(path)["problems"] == {"missing_time": 1}


def test_one_missing_record_matters_only_if_it_is_used(write):
    mark_missing(path := write(), 1)
    assert ArlFile(path).read(0).u_m_s == pytest.approx(3)
    mark_missing(path, 18)
    wind = ArlFile(path).read(1).u_m_s
    assert np.isnan(wind[0]).all()
    assert wind[1:] == pytest.approx(3)


def test_a_checksum_of_zero_is_not_compared(write):
    path = write()
    patch(path, path.read_bytes().index(b"SHGT") + 4, b"  0")
    assert ArlFile(path).read(0).terrain_m == pytest.approx(500)
    patch(path, 2 * RECORD + 50, bytes(500))
    with pytest.raises(UserError, match="checksum"):
        ArlFile(path).read(0)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "not ARL"),
        (gzip.compress, "unpack it"),
        (lambda data: data[:100], "cut short"),
        (lambda data: data[:-RECORD], "cut short"),
        (lambda data: data[:PERIOD] + bytes(PERIOD), "index at byte 7700 is damaged"),
        (lambda data: data[:900] + b"\r" + data[900:], "not where its index puts them"),
        (lambda data: data[: 4 * RECORD - 1] + b"\x80" + data[4 * RECORD :], "PRSS .* checksum"),
        (lambda data: data.replace(b"TEMP   0", b"TEMP   1"), "label of TEMP"),
    ],
)
def test_damage_is_named(write, damage, message):
    path = write()
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(UserError, match=rf"met\.arl: .*{message}"):
        ArlFile(path).read(0, (slice(2), slice(2)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"upper": {"TEMP": None}}, "no TEMP"),
        ({"upper": {"TEMP": 15}}, "TEMP reaches 15"),
        ({"upper": {"UWND": 4e5}}, "UWND reaches 400000"),
        ({"surface": {"PRSS": 95000}}, "cannot be in hPa"),
        ({"surface": {"SHGT": None}}, "no terrain height"),
        ({"levels": [800, 900]}, "do not run upward"),
        ({"vertical": SIGMA, "levels": [0.9, 0.5], "upper": {"HGTS": 9}}, "491 m under it"),
        ({"vertical": 5}, "vertical coordinate 5"),
        ({"vertical": TERRAIN, "levels": [0.9, 0.5]}, "no HGTS or PRES"),
        ({"vertical": SIGMA, "levels": [0.9, 0.5], "grid": with_top(5000)}, "model's top"),
        ({"grid": Grid([40, 0, 40, 0, 3, 0, 90, 1, 1, 40, 0, 0], 20, 25)}, "oblique"),
        ({"grid": Grid([99, 24, 1, 1, 0, 0, 0, 1, 1, 80, 0, 0], 20, 25)}, "no grid on the Earth"),
    ],
)
def test_what_cannot_be_used_is_refused(write, options, message):
    file = ArlFile(write(**options))
    with pytest.raises(UserError, match=message):
        file.grid(0), file.read(0)


@pytest.mark.parametrize(("name", "size"), [("oct1618.BIN", 62 * 974), ("gdas_042.bin", 168 * 395)])
def test_a_changed_header_gives_finite_weather_or_a_message(folder, tmp_path, name, size):
    original, random = (folder / name).read_bytes()[:size], np.random.default_rng(7)
    record, refused = 974 if name.startswith("oct") else 395, 0
    for trial in range(60):
        content = bytearray(original)
        label = record * random.integers(size // record) + random.integers(50)
        content[label if trial % 3 == 0 else random.integers(300)] = random.choice(
            list(b"0123456789 -.EAn\0\xff")
        )
        (path := tmp_path / str(trial)).write_bytes(content)
        try:
            file = ArlFile(path)
            for step in range(len(file.times)):
                found = [file.grid(step).latitude_deg, *vars(file.read(step)).values()]
                assert all(values is None or np.isfinite(values).all() for values in found)
        except UserError:
            refused += 1
    assert 15 < refused < 60


def test_inspect_describes_a_real_file(folder):
    found = airshed.inspect(folder / "gdas_042.bin")
    assert (found["format"], found["rows"], found["end"]) == ("arl", 13, "2010-02-13T00:00:00Z")
    assert found["columns"]["WWND"] == {"unit": "hPa/s", "valid": 273, "mean": None, "repeats": 0}
    assert "23 by 15 points and 23 pressure levels" in found["notes"][0]
    assert not any(map(is_arl, [folder, folder / "absent", folder / "gdas_042_records.csv"]))
