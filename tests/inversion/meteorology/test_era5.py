"""The UTM files are real. The others are written here, in the Climate Data Store's layouts."""

import tracemalloc
from dataclasses import fields

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from airshed_core.errors import UserError
from airshed_inversion.meteorology.files.domains import read_domains
from airshed_inversion.meteorology.model_grid import WHOLE

G, R = 9.80665, 287.05
TIMES = pd.date_range("2021-07-01", periods=3, freq="h")
LEVELS = np.array([1000, 975, 950, 925, 900, 850, 800, 700, 600, 500.0])
NORTH, EAST = np.arange(40, 41.1, 0.25), np.arange(-1, 0.6, 0.25)
UNITS = {
    name: unit
    for unit, names in {
        "K": "t t2m",
        "m s**-1": "u v u10 v10 zust",
        "Pa s**-1": "w",
        "kg kg**-1": "q",
        "m**2 s**-2": "z",
        "Pa": "sp",
        "m": "blh fsr",
        "W m**-2": "ishf msshf avg_ishf",
        "J m**-2": "sshf",
        "N m**-2": "iews inss metss mntss avg_iews avg_inss",
        "N m**-2 s": "ewss nsss",
    }.items()
    for name in names.split()
}


def standard_altitude_m(pressure_hpa):
    return 288.15 / 0.0065 * (1 - (pressure_hpa / 1013.25) ** (1 / 5.25588))


def ground_m(latitude, longitude):
    return 900 * (latitude - 40) + 50 * np.cos(np.radians(longitude))


def download(north=NORTH, east=EAST, **surface):
    """The dry standard atmosphere over a slope, as the new store gives levels and surface."""
    axes = {
        "valid_time": TIMES,
        "pressure_level": LEVELS,
        "latitude": north[::-1],
        "longitude": east,
    }
    time, level, latitude, longitude = (xr.DataArray(v, {k: v}, k) for k, v in axes.items())
    hour, altitude, ground = time.dt.hour, standard_altitude_m(level), ground_m(latitude, longitude)
    aloft = {
        "t": 288.15 - 0.0065 * altitude,
        "u": 10 * np.sin(np.radians(longitude)) + hour,
        "v": latitude - 40 + level / 100,
        "w": 0.1 * hour,
        "q": 0,
        "z": G * altitude,
    }
    surface = {"sp": 101325 * (1 - 0.0065 * ground / 288.15) ** 5.25588, "z": G * ground} | surface
    flat = 0.0 * hour * latitude * longitude
    made = []
    for values, zero in ((aloft, flat * level), (surface, flat)):
        own = xr.Dataset({k: (zero + v).assign_attrs(units=UNITS[k]) for k, v in values.items()})
        own = own.transpose(*axes, missing_dims="ignore").astype("f4")
        made.append(own.assign_coords(number=0, expver=("valid_time", ["0001"] * len(TIMES))))
    made[0]["pressure_level"].attrs = {"units": "hPa"}
    return made


def as_old(own):
    """Packed shorts, the top level first, and the last hour preliminary."""
    own = own.drop_vars(["number", "expver"]).rename(valid_time="time")
    if "pressure_level" in own.dims:
        own = own.rename(pressure_level="level").sortby("level")
        own["level"] = own.level.astype("i4").assign_attrs(units="millibars")
    final = own.time < TIMES[-1]
    own = xr.concat([own.where(final), own.where(~final)], pd.Index([1, 5], name="expver"))
    own = own.transpose("time", ...)
    own.time.encoding = {"units": "hours since 1900-01-01 00:00:00.0", "calendar": "gregorian"}
    for variable in own.values():
        low, high = float(variable.min()), float(variable.max())
        variable.encoding = {
            "dtype": "i2",
            "_FillValue": -32767,
            "add_offset": (low + high) / 2,
            "scale_factor": (high - low or 1) / 65000,
        }
    return own


def saved(folder, *datasets):
    paths = [folder / f"part{number}.nc" for number in range(len(datasets))]
    for path, own in zip(paths, datasets, strict=True):
        own.to_netcdf(path, format="NETCDF3_64BIT" if "time" in own.dims else "NETCDF4")
    return paths


def from_0_to_360(own):
    return own.assign_coords(longitude=own.longitude % 360).sortby("longitude")


LAYOUTS = {
    "new": lambda a, s: [a, s],
    "old": lambda a, s: [as_old(a), as_old(s)],
    "mixed longitudes": lambda a, s: [from_0_to_360(a), s.sortby("latitude")],
    "transposed": lambda a, s: [a.transpose("longitude", ...), s],
    "by field": lambda a, s: [a[["t", "q"]], a[["u", "v", "z"]], a[["w"]], s[["sp"]], s[["z"]]],
    "by level": lambda a, s: [a.isel(pressure_level=slice(1, None)), a.isel(pressure_level=0), s],
    "overlapping": lambda a, s: [a.isel(valid_time=[1, 2]), a.isel(valid_time=[0, 1]), s],
    "terrain once": lambda a, s: [a.drop_vars("z"), s[["sp"]], s[["z"]].isel(valid_time=[0])],
    "no terrain": lambda a, s: [a, s[["sp"]]],
    "no vertical wind": lambda a, s: [a.drop_vars("w"), s],
    "one member": lambda a, s: [a.expand_dims("number"), s],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_atmosphere(tmp_path, layout):
    (domain,) = read_domains(saved(tmp_path, *LAYOUTS[layout](*download())))

    assert domain.times.tolist() == TIMES.as_unit("ns").asi8.tolist()
    latitude, longitude = np.meshgrid(NORTH, EAST, indexing="ij")
    assert np.array_equal(domain.grid(0).latitude_deg, latitude)
    assert np.array_equal(domain.grid(0).longitude_deg, longitude)
    levels, ground = LEVELS[:, None, None], ground_m(latitude, longitude)
    for hour in (0, 2):
        weather = domain.read(hour, WHOLE)
        assert weather.terrain_m == pytest.approx(ground, abs=0.1)
        assert weather.height_m == pytest.approx(standard_altitude_m(levels) - ground, abs=0.5)
        assert weather.pressure_pa[:, 1, 1] == pytest.approx(100 * LEVELS)
        u = 10 * np.sin(np.radians(longitude)) + hour
        assert weather.u_m_s[3] == pytest.approx(u, abs=1e-3)
        assert weather.v_m_s == pytest.approx(latitude - 40 + levels / 100, abs=1e-3)
        assert weather.mixing_height_m is weather.ustar_m_s is weather.heat_flux_w_m2 is None
    window = (slice(1, 3), slice(2, 6))
    assert np.array_equal(domain.read(2, window).u_m_s, weather.u_m_s[:, *window])


@pytest.mark.parametrize(
    "given",
    [
        {"ishf": -200, "zust": 0.2, "sshf": 1, "iews": 0.1, "inss": 0, "ewss": 1098, "nsss": 0},
        {"ishf": -200, "zust": 0.2, "iews": 0.183, "inss": -0.244},
        {"msshf": -200, "metss": 0.183, "mntss": -0.244},
        {"avg_ishf": -200, "avg_iews": 0.183, "avg_inss": -0.244},
        {"sshf": -720_000, "ewss": 658.8, "nsss": -878.4},
    ],
)
def test_fluxes_come_upward_and_per_second(tmp_path, given):
    (domain,) = read_domains(saved(tmp_path, *download(blh=800, fsr=0.2, **given)))
    weather = domain.read(1, (slice(0, 1), slice(0, 1)))

    assert weather.heat_flux_w_m2 == pytest.approx(200)
    # A stress of 0.305 N/m2, in the standard 1.219 kg/m3 at 50 m.
    assert weather.ustar_m_s == pytest.approx(0.5, rel=1e-3)
    assert (weather.mixing_height_m.item(), weather.roughness_m.item()) == pytest.approx((800, 0.2))


@pytest.mark.parametrize("east", [np.arange(0, 360, 30.0), np.arange(-180, 181, 30.0)])
def test_the_globe_repeats_no_column(tmp_path, east):
    (domain,) = read_domains(saved(tmp_path, *download(east=east)))

    longitude = np.arange(-180, 180, 30.0)
    assert np.array_equal(domain.grid(0).longitude_deg[0], longitude)
    u = 10 * np.sin(np.radians(longitude))
    assert domain.read(0, WHOLE).u_m_s[0, 0] == pytest.approx(u, abs=1e-5)


def test_an_area_across_the_date_line_stays_whole(tmp_path):
    (domain,) = read_domains(saved(tmp_path, *download(east=np.array([-179.0, -178, 179, 180]))))

    assert np.ravel(domain.grid(0).indices(40.25, -178.5)) == pytest.approx((1, 2.5), abs=0.01)


def test_a_window_reads_only_itself(tmp_path):
    parts = download(np.arange(40, 41, 0.01), np.arange(-1, 1, 0.01))
    (domain,) = read_domains(saved(tmp_path, *(from_0_to_360(own) for own in parts)))

    tracemalloc.start()
    domain.read(0, (slice(0, 4), slice(98, 102)))  # across the file's seam
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < domain.read(0, WHOLE).u_m_s.nbytes / 2


def relabelled(own, name, unit):
    return own.assign({name: own[name].assign_attrs(units=unit)})


MISTAKES = {
    r"00:00 UTC no file on its grid has sp \(surface_pressure\)": lambda a, s: [a],
    r"02:00 UTC no file on its grid has sp": lambda a, s: [a, s.isel(valid_time=[0, 1])],
    r"has z \(geopotential\)": lambda a, s: [a.drop_vars("z"), s.drop_vars("z")],
    "no file has pressure levels on its grid": lambda a, s: [s],
    "same area": lambda a, s: [a, s.isel(latitude=slice(1, None))],
    "2 values along 'number'": lambda a, s: [a.drop_vars("number").expand_dims(number=2), s],
    "not on pressure levels": lambda a, s: [a.rename(pressure_level="model_level"), s],
    "lowest level is 800 hPa": lambda a, s: [a.isel(pressure_level=slice(6, None)), s],
    "fewer than 3": lambda a, s: [a.isel(pressure_level=[0, 1]), s],
    "u has the unit 'knots'": lambda a, s: [relabelled(a, "u", "knots"), s],
    "not evenly spaced": lambda a, s: [a.isel(latitude=[0, 1, 4]), s],
}


@pytest.mark.parametrize("message", MISTAKES)
def test_an_incomplete_download_is_refused_at_once(tmp_path, message):
    paths = saved(tmp_path, *MISTAKES[message](*download()))

    with pytest.raises(UserError, match=rf"part\d.nc: .*{message}"):
        read_domains(paths)


@pytest.fixture(scope="module")
def real(shared):
    return sorted((shared / "inversion/gridded_met").glob("*.nc"))


def test_the_real_grid_is_placed_and_its_winds_are_turned(real):
    (domain,) = read_domains(real)
    grid, weather = domain.grid(0), domain.read(0, WHOLE)

    # Zone 32's meridian is at x = 500 km. WGS-84's arc to 45 degrees is 4,984,944.4 m.
    assert grid.longitude_deg[:, 4] == pytest.approx(9)
    assert np.ravel(grid.indices(45, 9)) == pytest.approx(
        ((0.9996 * 4_984_944.4 - 4.98e6) / 2e4, 4), abs=1e-3
    )
    with netCDF4.Dataset(real[0]) as file:
        east, north = (file[name][0].filled(np.nan) for name in "uv")
        heat = file["ishf"][0].filled(np.nan)
    # East of that meridian, true north leans toward it: a south wind loses columns.
    convergence = np.arctan(
        np.tan(np.radians(grid.longitude_deg - 9)) * np.sin(np.radians(grid.latitude_deg))
    )
    turned = (east + 1j * north) * np.exp(1j * convergence)
    np.testing.assert_allclose(weather.u_m_s, turned.real, atol=5e-3)
    np.testing.assert_allclose(weather.v_m_s, turned.imag, atol=5e-3)
    assert np.nanmax(abs(weather.u_m_s - east)) > 0.3
    np.testing.assert_allclose(weather.heat_flux_w_m2, -heat)
    assert np.nanmax(weather.heat_flux_w_m2) < 0  # night


def test_the_real_heights_are_level_above_the_alps_and_the_edges_stay_missing(real):
    (domain,) = read_domains(real)
    weather = domain.read(1, WHOLE)

    assert domain.files(domain.times[1], domain.times[2]) == real[1:]
    missing = np.isnan(weather.surface_pressure_pa)
    assert missing.sum() == 72
    assert (np.isnan(weather.height_m) == missing).all()
    underground = weather.pressure_pa > weather.surface_pressure_pa
    assert np.array_equal(weather.height_m < 0, underground)
    # The 500 hPa surface knows nothing of 2,300 m of relief beneath it.
    altitude_m = (weather.height_m + weather.terrain_m)[15]
    assert 5700 < np.nanmean(altitude_m) < 5850
    assert np.nanmax(abs(np.diff(altitude_m, axis=1))) < 10


def test_no_real_value_depends_on_the_window(real):
    (domain,) = read_domains(real)
    window = (slice(0, 9), slice(11, 17))
    whole, part = domain.read(2, WHOLE), domain.read(2, window)

    for name in (own.name for own in fields(whole) if getattr(whole, own.name) is not None):
        np.testing.assert_allclose(getattr(part, name), getattr(whole, name)[..., *window], 1e-12)
