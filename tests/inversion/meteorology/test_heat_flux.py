"""Real weather gives the same heat flux whichever way its file counts it."""

import shutil
from datetime import datetime

import netCDF4
import numpy as np
import pandas as pd
import pytest

from airshed.simulate.arl import Grid, regular_grid, write_arl
from airshed_inversion.meteorology.files.arl import ArlFile
from airshed_inversion.meteorology.files.domains import read_domains
from airshed_inversion.meteorology.model_grid import WHOLE

FLUXES = ("SHTF", "HFLX", "LHTF")
NGM, GDAS, HRRR = "oct1618.BIN", "gdas_042.bin", "20190530_06-11_hrrr"


def rewritten(file, path, steps, source, turned=(), without=(), rows=slice(None)):
    """Some times of a real file. A window of rows keeps its place only on a grid of degrees."""
    surface, upper = {}, {}
    for step in steps:
        with file.fields(step, (rows, slice(None))) as fields:
            for name, level in fields.index.entries:
                if not level and name not in without:
                    values = fields.record(name, 0) * (-1 if name in turned else 1)
                    surface.setdefault(name, []).append(values)
                elif level == 1 and name in ("TEMP", "UWND", "VWND", "PRES", "HGTS"):
                    upper.setdefault(name, []).append(fields.required(name))
    numbers = list(fields.layout.numbers)
    if rows.start:
        numbers[9] += rows.start * numbers[2]
    write_arl(
        path,
        times=list(pd.to_datetime(file.times[steps])),
        grid=Grid(numbers, *fields.shape),
        levels=fields.index.heights[1:],
        vertical=fields.layout.vertical,
        source=source,
        surface=surface,
        upper=upper,
    )
    return ArlFile(path)


@pytest.mark.parametrize("source", ["EDAS", "NARR", "GDAS"])
@pytest.mark.parametrize("turned", [(), FLUXES])
@pytest.mark.parametrize(
    ("name", "steps", "options"),
    [
        pytest.param(NGM, [9, 10], {}, id="day, by the sun"),
        pytest.param(NGM, [4, 5], {}, id="night, by the lowest levels"),
        pytest.param(HRRR, [2], {"without": ["LHTF"]}, id="night, by the screen"),
        pytest.param(GDAS, [4], {}, id="dusk, with the afternoon's mean flux"),
        pytest.param(GDAS, [5, 6], {"rows": slice(7, None)}, id="sea at night"),
    ],
)
def test_the_sign_comes_from_the_weather(shared, tmp_path, name, steps, options, turned, source):
    real = ArlFile(shared / "inversion/arl" / name)
    file = rewritten(real, tmp_path / "met", steps, source, turned, **options)

    with real.fields(steps[0], (options.get("rows", slice(None)), slice(None))) as fields:
        upward = fields.surface("SHTF", "HFLX")
    assert file.read(0, (slice(2, 3), slice(5, 7))).heat_flux_w_m2 == pytest.approx(
        upward[2:3, 5:7], abs=2
    )
    np.testing.assert_allclose(file.read(0).heat_flux_w_m2, upward, atol=4)


def test_a_converter_may_turn_over_only_one_flux(shared, tmp_path):
    real = ArlFile(shared / "inversion/arl" / GDAS)

    by_day = rewritten(real, tmp_path / "day", [2], "ERA5", ["SHTF"])
    at_night = rewritten(real, tmp_path / "night", [6], "ERA5", ["SHTF"])

    np.testing.assert_allclose(by_day.read(0).heat_flux_w_m2, real.read(2).heat_flux_w_m2, atol=4)
    assert at_night.read(0).heat_flux_w_m2 is None


@pytest.mark.parametrize(
    ("source", "latent", "expected"),
    [
        ("GDAS", 5, -80),
        ("EDAS", 5, 80),
        (" ETA", 5, 80),
        ("ERA5", -5, None),
        ("NAMS", 5, None),
        ("ERA5", -150, 80),
        ("EDAS", 150, -80),
    ],
)
def test_the_source_decides_only_where_the_weather_cannot(tmp_path, source, latent, expected):
    path = write_arl(
        tmp_path / "met",
        times=[datetime(2021, 7, 1, 18)],
        grid=regular_grid(south_deg=40, west_deg=-100, step_deg=0.5, rows=12, columns=12),
        levels=[940, 800],
        source=source,
        surface={"SHGT": 500, "PRSS": 950, "T02M": 280, "SHTF": -80, "LTHF": latent},
        upper={"UWND": 3, "VWND": 0, "TEMP": 280},
    )

    flux = ArlFile(path).read(0).heat_flux_w_m2
    assert (flux if flux is None else flux[0, 0]) == expected


@pytest.mark.parametrize(
    ("source", "sign", "level_hpa"),
    [("HRRR", 1, 946), ("HRRR", -1, 946), ("GDAS", 1, 925), ("EDAS", -1, 925)],
)
def test_snow_or_a_cold_lake_cools_the_air_under_a_high_sun(tmp_path, source, sign, level_hpa):
    upward = np.linspace(-110, -60, 12)
    path = write_arl(
        tmp_path / "met",
        times=[datetime(2021, 4, 20, 19)],
        grid=regular_grid(south_deg=45, west_deg=-90, step_deg=0.1, rows=12, columns=12),
        levels=[level_hpa, 800],
        source=source,
        surface={"SHGT": 500, "PRSS": 950, "T02M": 277, "SHTF": sign * upward},
        upper={"UWND": 8, "VWND": 0, "TEMP": 280},
    )

    assert ArlFile(path).read(0).heat_flux_w_m2[0] == pytest.approx(upward, abs=1)


@pytest.mark.parametrize(
    ("name", "flux"),
    [
        ("gridded_met/era5_utm32_2025_05_01_01.nc", "ishf"),
        ("wrf/wrf_d01_allvars_cropped.nc", "HFX"),
    ],
)
def test_netcdf_whose_flux_was_turned_over(shared, tmp_path, name, flux):
    real = shared / "inversion" / name
    with netCDF4.Dataset(shutil.copyfile(real, tmp_path / "met.nc"), "a") as file:
        file[flux][:] = -file[flux][:]

    found, expected = (
        read_domains([path])[0].read(0, WHOLE) for path in (tmp_path / "met.nc", real)
    )
    np.testing.assert_array_equal(found.heat_flux_w_m2, expected.heat_flux_w_m2)
