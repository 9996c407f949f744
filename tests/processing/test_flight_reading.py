import numpy as np
import pandas as pd
import pytest

from airshed_core.errors import UserError
from airshed_processing.flight.reading import read_flight

CLEAN = {
    "latitude": 45.0,
    "longitude": -93.0,
    "altitude_m": 914.4,
    "height_m": 614.4,
    "pressure_hpa": 900.0,
    "temperature_k": 283.15,
    "wind_u": 5.0,
    "wind_v": 0.0,
    "ch4_ppb": 2000.0,
}


def read(tmp_path, without="", added=None, **options):
    path = tmp_path / "flight.csv"
    columns = {name: value for name, value in CLEAN.items() if name not in without.split()}
    time = pd.date_range("2024-06-01T23:59:58Z", periods=6, freq="s")
    pd.DataFrame({"time": time} | columns | (added or {})).to_csv(path, index=False)
    return read_flight(path, None, **options)


@pytest.mark.parametrize(
    ("without", "added", "options"),
    [
        ("longitude", {"Lon": 267}, {}),
        ("altitude_m", {"GPS Alt (ft)": 3000}, {}),
        ("height_m", {"radar_alt_km": 0.6144}, {}),
        ("height_m", {}, {"ground_m": 300}),
        ("pressure_hpa temperature_k", {"pressure": 90000, "temp": 10}, {}),
        ("wind_u wind_v", {"wind speed (km/h)": 18, "wind_dir": 270}, {}),
        ("wind_u wind_v", {}, {"wind_m_s": 5, "wind_from_deg": 270}),
        ("ch4_ppb", {"CH4": 2.0, "CH4_sd": 0.001}, {}),
        ("ch4_ppb", {"ch4_wet_ppm": 1.96, "h2o_percent": 2}, {}),
        ("ch4_ppb", {"ch4_wet_ppm": 1.96, "H2O_MixingRatio (g kg-1)": 12.69326}, {}),
        ("ch4_ppb", {"ch4_wet_ppm": 1.96, "r": 0.01269326}, {"columns": {"h2o_kg_kg": "r"}}),
        ("ch4_ppb", {"methane": 2.0}, {"columns": {"ch4_ppm": "methane"}}),
        ("latitude", {"latitude": [45, -9999, np.nan, 45, 45, 45]}, {}),
    ],
)
def test_other_names_and_units_give_the_same_flight(tmp_path, without, added, options):
    clean = read(tmp_path).rows.drop(columns="h2o_ppm")
    assert clean.iloc[0][["altitude_m", "wind_u_m_s", "ch4_ppb"]].tolist() == [914.4, 5, 2000]
    found = read(tmp_path, without, added, **options).rows.drop(columns="h2o_ppm")
    pd.testing.assert_frame_equal(found, clean, atol=1e-6)


@pytest.mark.parametrize(
    ("without", "added", "options", "cause"),
    [
        ("latitude", {}, {}, "no latitude"),
        ("altitude_m height_m", {}, {}, "no altitude"),
        ("ch4_ppb", {}, {}, "no gas"),
        ("", {"altitude_m": "914 m"}, {}, "altitude_m holds text"),
        ("ch4_ppb", {"ch4_wet_ppb": 1990}, {}, "moist air"),
        ("temperature_k", {"temperature_k": 12}, {}, "no temperature"),
        ("wind_u wind_v", {}, {"wind_m_s": 5}, "both"),
        ("", {}, {"columns": {"ch4_ppb": "ch5"}}, "no column"),
    ],
)
def test_what_is_lacking_is_named(tmp_path, without, added, options, cause):
    with pytest.raises(UserError, match=cause):
        read(tmp_path, without, added, **options)


def test_a_standard_atmosphere_is_owned_up_to(tmp_path):
    flight = read(tmp_path, "pressure_hpa")
    assert flight["pressure_hpa"] == pytest.approx(908.1, abs=0.1)  # the standard's at 3000 ft
    assert "no pressure" in flight.findings[0].title
    assert "1000 m of ground" in str(read(tmp_path, "pressure_hpa altitude_m").findings)
