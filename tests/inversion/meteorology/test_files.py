"""The catalogue, and wrfout as weather. All from real files, some of them cut up or altered."""

import pickle
import shutil

import netCDF4
import numpy as np
import pytest

from airshed_core.errors import UserError
from airshed_core.time import HOUR
from airshed_inversion.meteorology.files.domains import read_domains
from airshed_inversion.meteorology.model_grid import WHOLE

NEEDED = ("Times", "XLAT", "XLONG", "U", "V", "PH", "PHB", "P", "PB", "T", "HGT")
OPTIONAL = ("QVAPOR", "PBLH", "UST", "HFX", "U10", "V10", "T2", "PSFC")


@pytest.fixture(scope="module")
def katrina(shared):
    return shared / "inversion/wrf/wrfout_katrina_ci_test_file.nc"


@pytest.fixture(scope="module")
def tibet(shared):
    return shared / "inversion/wrf/wrf_d01_allvars_cropped.nc"


def extract(source, path, steps, without=(), attributes=None, **changes):
    with netCDF4.Dataset(source) as old, netCDF4.Dataset(path, "w", format="NETCDF3_64BIT") as new:
        old.set_auto_chartostring(False)
        new.setncatts(old.__dict__ | (attributes or {}))
        for name, dimension in old.dimensions.items():
            new.createDimension(name, len(steps) if name == "Time" else len(dimension))
        for name in sorted({*NEEDED, *OPTIONAL}.intersection(old.variables).difference(without)):
            values = old[name][steps] if "Time" in old[name].dimensions else old[name][:]
            values = changes.get(name, lambda same: same)(values)
            new.createVariable(name, old[name].dtype, old[name].dimensions)[:] = values
    return path


def test_wrfout_agrees_with_wrf_python(katrina):
    (domain,) = read_domains([katrina])
    weather = domain.read(0, WHOLE)

    ours = {
        "z": weather.height_m + weather.terrain_m,
        "pressure": weather.pressure_pa / 100,
        "tk": weather.temperature_k,
        "ua": weather.u_m_s,
        "va": weather.v_m_s,
        "uvmet": np.stack([weather.u_m_s, weather.v_m_s]),  # Mercator's rows run east
    }
    with netCDF4.Dataset(katrina.with_name("katrina_wrf_python_results.nc")) as reference:
        assert set(ours) == set(reference.variables) - {"wa"}
        for name, values in ours.items():
            np.testing.assert_allclose(values, reference[name][:], rtol=1e-6, atol=1e-5)
    assert weather.mixing_height_m is weather.ustar_m_s is weather.heat_flux_w_m2 is None


def test_winds_stay_on_the_grid_and_humidity_is_specific(tibet):
    weather = read_domains([tibet])[0].read(2, (slice(2, 3), slice(9, 10)))

    with netCDF4.Dataset(tibet) as file:
        assert weather.u_m_s[5].item() == pytest.approx(file["U"][2, 5, 2, 9:11].mean())
        vapour = weather.humidity_kg_kg[0].item()
        assert vapour / (1 - vapour) == pytest.approx(file["QVAPOR"][2, 0, 2, 9])
        assert weather.mixing_height_m == file["PBLH"][2, 2, 9]
        assert weather.ustar_m_s == file["UST"][2, 2, 9]
        assert weather.heat_flux_w_m2 == file["HFX"][2, 2, 9]


@pytest.mark.parametrize("ustar", [0, 1e-4, 0.1])
def test_the_placeholders_of_a_first_output_are_absent(tibet, tmp_path, ustar):
    def first(value):
        return lambda values: np.stack([np.full_like(values[0], value), values[1]])

    idle = {name: first(0) for name in ("PBLH", "HFX", "U10", "V10")} | {"UST": first(ustar)}
    (domain,) = read_domains([extract(tibet, tmp_path / "wrfout", [0, 1], **idle)])

    for step in (0, 1):
        weather = domain.read(step, WHOLE)
        own = (weather.mixing_height_m, weather.ustar_m_s, weather.heat_flux_w_m2, weather.u_10_m_s)
        assert [values is None for values in own] == [step == 0] * 4


def test_surface_pressure_is_recovered_from_the_lowest_level(tibet, tmp_path):
    bare = extract(tibet, tmp_path / "wrfout", [1], without=OPTIONAL)

    with netCDF4.Dataset(tibet) as file:
        recovered_pa = read_domains([bare])[0].read(0, WHOLE).surface_pressure_pa
        # The step is 180 Pa. Single cells scatter, since the model is not hydrostatic.
        assert recovered_pa.mean() == pytest.approx(file["PSFC"][1].mean(), abs=5)


@pytest.mark.parametrize("moist", [0, 1])
def test_thm_stands_in_for_t(katrina, tmp_path, moist):
    path = extract(katrina, tmp_path / "wrfout", [0], attributes={"USE_THETA_M": moist})
    with netCDF4.Dataset(path, "a") as file:
        file["T"][:] = (file["T"][:] + 300) * (1 + 1.608 * moist * file["QVAPOR"][:]) - 300
        file.renameVariable("T", "THM")

    with netCDF4.Dataset(katrina.with_name("katrina_wrf_python_results.nc")) as reference:
        found_k = read_domains([path])[0].read(0, WHOLE).temperature_k
        np.testing.assert_allclose(found_k, reference["tk"][:], atol=0.01)


def test_a_moving_nest_in_many_files_is_one_domain(katrina, tmp_path):
    paths = [extract(katrina, tmp_path / f"{9 - step}", [step]) for step in range(4)]
    (domain,) = read_domains(paths)

    with netCDF4.Dataset(katrina) as file:
        for step in range(4):
            assert np.array_equal(domain.grid(step).longitude_deg, file["XLONG"][step])
    assert domain.grid(0) is not domain.grid(3)
    start, second = domain.times[:2]
    assert domain.files(second, second) == [paths[1]]
    assert domain.files(start + HOUR, second + HOUR) == sorted(paths[:3])
    assert domain.files(start - 9 * HOUR, start) == [paths[0]]
    assert domain.files(start - 9 * HOUR, start - HOUR) == []


def test_like_nests_in_two_places_stay_apart(tibet, tmp_path):
    here = [extract(tibet, tmp_path / f"a{step}", [step]) for step in range(2)]
    moved = {"XLONG": lambda longitude: longitude + 0.5}
    there = [extract(tibet, tmp_path / f"b{step}", [step], **moved) for step in range(2)]

    found = read_domains(here + there)

    assert sorted(own.files(*own.times) for own in found) == [here, there]


def test_a_repeated_time_comes_from_the_run_that_has_spun_up(tibet, tmp_path):
    older = extract(tibet, tmp_path / "z", [0, 1, 2])
    restarted = {"SIMULATION_START_DATE": "2005-09-21_06:00:00"}
    newer = extract(tibet, tmp_path / "a", [2, 3], attributes=restarted, U=np.zeros_like)

    for paths in ([older, newer], [newer, older, newer]):
        (domain,) = read_domains(paths)
        assert np.diff(domain.times).tolist() == [3 * HOUR] * 3
        assert [domain.read(step, WHOLE).u_m_s.any() for step in (2, 3)] == [True, False]
        assert domain.grid(0) is domain.grid(3)


def test_any_mix_is_sorted_finest_first_and_pickles_small(shared, katrina, tibet, tmp_path):
    arl = shared / "inversion/arl"
    misnamed = shutil.copy(arl / "gdas_042.bin", tmp_path / "copy.nc")
    era5 = list((shared / "inversion/gridded_met").glob("*.nc"))
    found = read_domains(
        [arl / "oct1618.BIN", tibet, misnamed, *era5, arl / "gdas_042.bin", katrina]
    )

    # 10, 20 and 30 km, then a degree, then about 180 km.
    kinds = [(own.name.split(" (")[0], len(own.times)) for own in found]
    assert kinds == [("WRF d02", 4), ("ERA5", 3), ("WRF d01", 4), ("ARL", 13), ("ARL", 36)]
    for domain in found:
        assert domain.grid(0).rotation_rad.shape == domain.read(0, WHOLE).terrain_m.shape
        packed = pickle.dumps(domain)
        assert len(packed) < 50_000
        copy = pickle.loads(packed)
        np.testing.assert_array_equal(copy.read(1, WHOLE).u_m_s, domain.read(1, WHOLE).u_m_s)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"time,ch4\n" * 40, "is not meteorology"),
        (b"GRIB\0\0\0\2", "is GRIB"),
        (b"PK\x03\x04rest", "Unzip it"),
        (b"\x89HDF\r\n\x1a\n", "cut short or damaged"),
        (None, "cannot be read"),
    ],
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, message):
    if content is not None:
        (tmp_path / "met.nc").write_bytes(content)

    with pytest.raises(UserError, match=f"met.nc: .*{message}"):
        read_domains([tmp_path / "met.nc"])


def test_netcdf_that_cannot_carry_particles_is_refused_at_once(tibet, tmp_path):
    netCDF4.Dataset(tmp_path / "other.nc", "w").close()
    cut = extract(tibet, tmp_path / "cut", [0])
    cut.write_bytes(cut.read_bytes()[:-100])
    for path, message in {
        extract(tibet, tmp_path / "thin", [0], without=("V", "PHB")): "without V, PHB,",
        tibet.with_name("geo_em_d01_lambert.nc"): "is a WRF file without",
        tmp_path / "other.nc": "neither WRF's grid nor",
        cut: "cut short",
    }.items():
        with pytest.raises(UserError, match=f"{path.name}: .*{message}"):
            read_domains([tibet, path])
