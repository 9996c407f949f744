"""`init eddy-tower --from` a LI-COR file, then `flux eddy`.

The open path's files are made up, with the columns of a real LI-7500RS's and a real LI-7700's.
"""

import tomllib
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest

import airshed
import airshed.flux
from airshed_core.errors import UserError
from airshed_flux.eddy.methane import spectroscopic_multipliers
from tests.flux.periods import HEAT, PERIOD_S, UNCORRECTED, USTAR, exact_rows, said

START = 1_500_000_000
METADATA = {
    "site_name": "Fen",
    "altitude": 50,
    "latitude": 52,
    "longitude": 5,
    "canopy_height": 0.5,
    "instr_1_model": "wm_1",
    "instr_1_sw_version": "2329-701-01",
    "instr_1_height": 10,
    "instr_1_north_offset": 20,
    "instr_2_model": "li7500rs_1",
    "instr_2_eastward_separation": 12,
    "instr_3_model": "li7700_1",
    "instr_3_northward_separation": 20,
} | {f"col_{3 + at}_variable": name for at, name in enumerate(("u", "v", "w", "sos"))}
CH4_FLUX = 0.5 * 1e5 / (8.314462 * 290) / 1.015


def open_path(period):
    """Heat and water rise. CH4 has a flux and CO2 has none."""
    air = exact_rows(1, seed=period)
    ratio = 0.015 + 4e-4 * air["w"] + 2e-4 * air["other"]
    dry = 1e5 / (8.314462 * air["ts"]) / (1 + ratio)
    virtual_k = air["ts"] * (1 + 0.51 * ratio * 18.015 / (28.965 + ratio * 18.015))
    # LI-COR's table of κ, as a plane through its entries round 17 °C and 100.7 kPa.
    broadened_kpa = 100 * (1 + 0.455 * ratio / (1 + ratio))
    kappa = 0.9788 + 0.00102 * (air["ts"] - 288.15) + 0.0095 * (broadened_kpa - 100)
    return pd.DataFrame(
        {
            "Seconds": START + period * PERIOD_S + air["time"].astype(int),
            "Nanoseconds": (air["time"] % 1 * 10).round().astype(int) * 10**8,
            **{f"Aux {n} - {axis} (m/s)": air[axis.lower()] for n, axis in enumerate("UVW", 1)},
            "Aux 4 - SOS (m/s)": np.sqrt(403 * virtual_k),
            "Diagnostic Value": 254,
            "CO2 (mmol/m^3)": 0.4 * dry,
            "H2O (mmol/m^3)": 1000 * ratio * dry,
            "Pressure (kPa)": 100.0,
            "CO2 Signal Strength": 95.0,
            "CH4 (mmol/m^3)": 1e-6 * air["c"] * dry / kappa,
            "CH4 Signal Strength": 30.0,
            "CH4 Diagnostic Value": 15 + 64 + 128,  # its heaters are on
        }
    )


def write_ghg(folder, period, rows=None, *, model="LI-7500RS", logger="AIU-1", **changes):
    rows = open_path(period) if rows is None else rows
    stem = f"{pd.Timestamp(START + period * PERIOD_S, unit='s'):%Y-%m-%dT%H%M%S}_{logger}"
    table = rows.set_axis(["DATA"] * len(rows)).to_csv(sep="\t", index_label="DATAH")
    folder.mkdir(parents=True, exist_ok=True)
    with ZipFile(path := folder / f"{stem}.ghg", "w") as archive:
        archive.writestr(f"{stem}.data", f"Model:\t{model}\nTimezone:\tEurope/Berlin\n{table}")
        lines = (f"{key}={value}\r\n" for key, value in (METADATA | changes).items())
        archive.writestr(f"{stem}.metadata", ";GHG_METADATA\r\n" + "".join(lines))
    return path


def fluxes(station, eddy=""):
    station.write_text(station.read_text("utf-8").replace("[eddy]", f"[eddy]\n{eddy}"), "utf-8")
    return airshed.flux.eddy(station, out=station.parent / "out", report=False)


def test_a_real_enclosed_path_from_the_file_alone(shared, tmp_path):
    source = shared / "tower/licor_ghg/2016-12-11T200000_AIU-1359.ghg"
    station = airshed.init("eddy-tower", tmp_path, from_file=source)
    for doubt in ("displacement, 0.4 m", "mean is 2.02", "file_duration", "by 0.8 s"):
        assert doubt in station.read_text("utf-8")
    (row,) = fluxes(station).tables["eddy"].itertuples()  # the file beside it is another site's
    assert (row.time, row.height_m) == (pd.Timestamp("2016-12-11 19:00Z"), 3.8)
    assert row.ustar_m_s == pytest.approx(0.27648, rel=0.02)
    assert row.cov_wts_k_m_s == pytest.approx(-0.018103, rel=0.01)
    assert (row.co2_usable, row.co2_lag_s) == (True, 0.8)
    assert row.co2_cov_ppb_m_s == pytest.approx(16.855, rel=0.01)
    assert row.pressure_hpa == pytest.approx(994.4, abs=0.1)  # the air's, not the cell's 960


@pytest.mark.slow
def test_a_real_height_that_cannot_be_true_leaves_no_usable_flux(shared, tmp_path):
    source = shared / "tower/licor_ghg/2017-08-10T093000_AIU-1697.ghg"
    station = airshed.init("eddy-tower", tmp_path, from_file=source)
    assert "0.21 m, is not above the canopy's, 10 m" in station.read_text("utf-8")
    (row,) = fluxes(station).tables["eddy"].itertuples()
    assert not (row.usable or row.co2_usable or row.ch4_usable)
    assert "doubtful_setup" in row.ch4_flag
    # The analyzer's own mole fraction over its density shows the κ that it used.
    kappa = spectroscopic_multipliers(np.array(1007.508), np.array(287.870), np.array(0))[0]
    assert kappa == pytest.approx(0.985571, abs=3e-4)


def test_open_paths_with_siblings_that_differ(tmp_path):
    folder = tmp_path / "raw [1]" / "2017" / "07"
    first = write_ghg(folder, 0, site_name='a"\\\x7f\x1b = [x] é')
    old = open_path(1)
    old["Aux 3 - W (m/s)"] /= np.where(old["Aux 3 - W (m/s)"] > 0, 1.166, 1.289)
    write_ghg(folder, 1, old, instr_1_sw_version="2329-600-01")
    write_ghg(folder, 2, open_path(2).assign(**{"CO2 Signal Strength": 20}))
    write_ghg(folder, 3, open_path(3).assign(**{"CH4 Diagnostic Value": 15 + 256}))
    write_ghg(folder, 4, model="LI-7200", instr_2_model="li7200_1")
    write_ghg(folder, 5, latitude=53)
    write_ghg(folder, 7, logger="AIU-2")
    station = airshed.init("eddy-tower", tmp_path, from_file=first)
    write_ghg(folder.with_name("08"), 6, instr_1_height=12, instr_1_north_offset=50)

    assert tomllib.loads(station.read_text("utf-8"))["site"]["id"] == 'a"\\   = [x] é'
    assert "Check" not in station.read_text("utf-8")
    result = fluxes(station, f"period_min = 10\n{UNCORRECTED}")
    rows = result.tables["eddy"]
    assert rows["usable"].tolist() == [True] * 4 + [False] * 2 + [True]
    assert rows["co2_usable"][:4].tolist() == [True, True, False, True]
    assert rows["ch4_usable"][:4].tolist() == [True, True, False, False]
    assert rows["height_m"].tolist() == [10] * 6 + [12]
    assert rows["wind_from_deg"].round().tolist() == [200] * 6 + [230]
    sound = rows.iloc[[0, 1, 6]]
    assert sound["ustar_m_s"].to_numpy() == pytest.approx(USTAR, rel=0.002)
    assert sound["heat_flux_w_m2"].to_numpy() == pytest.approx(1214 * HEAT, rel=0.01)
    assert sound["co2_flux_nmol_m2_s"].abs().max() < 60
    assert sound["ch4_flux_nmol_m2_s"].to_numpy() == pytest.approx(CH4_FLUX, rel=0.02)
    assert "height_m 12" in said(result)
    assert "another kind of analyzer" in said(result)


def test_settings_typed_by_hand_still_take_the_firmware_from_the_metadata(tmp_path):
    rows = open_path(0)
    rows["Aux 3 - W (m/s)"] /= np.where(rows["Aux 3 - W (m/s)"] > 0, 1.166, 1.289)
    path = write_ghg(tmp_path, 0, rows, instr_1_sw_version="2329-600-01")
    station = airshed.init("eddy-tower", tmp_path, from_file=path)
    lines = station.read_text("utf-8").splitlines(keepends=True)
    station.write_text("".join(x for x in lines if not x.startswith(("sonic.", "metadata_file"))))
    (row,) = fluxes(station, f"period_min = 10\n{UNCORRECTED}").tables["eddy"].itertuples()
    assert (row.ustar_m_s, row.ustar_systematic_m_s) == pytest.approx((USTAR, 0), rel=0.002)


def test_a_dead_pump_is_no_flux_of_zero(tmp_path):
    tube = {"instr_2_model": "li7200_1", "instr_2_tube_length": 70, "instr_2_tube_diameter": 5}
    for period, flow in enumerate((15, 0)):
        air = exact_rows(1, seed=period, gas=flow / 30)
        rows = open_path(period).iloc[:, :6].assign(**{"Flow Rate (lpm)": flow})
        rows["CO2 dry(umol/mol)"] = air["c"] / 5
        path = write_ghg(tmp_path, period, rows, instr_2_tube_flowrate=flow, **tube)
        if flow:
            station = airshed.init("eddy-tower", tmp_path, from_file=path)
    rows = fluxes(station, "period_min = 10").tables["eddy"]
    assert rows["co2_usable"].tolist() == [True, False]
    assert "no_flow" in rows["co2_flag"][1]


@pytest.mark.parametrize(
    ("changes", "doubt", "key"),
    [
        ({"latitude": 0, "longitude": 0}, "both 0", "latitude_deg"),
        ({"latitude": "5\x1b2"}, "not a number", "latitude_deg"),
        ({"longitude": -45}, "other sign", "longitude_deg"),
        ({"altitude": 2000}, "measured 1000 hPa", "elevation_m"),
        ({"canopy_height": 50}, "not above the canopy", "canopy_height_m"),
        ({"instr_1_height": 0}, "no height", "\nheight_m"),
        ({"instr_1_model": "r2_1"}, "axes", "u_toward_deg"),
        ({"instr_2_eastward_separation": 0.12}, "under 1 cm", "separation_m = 0.001"),
    ],
)
def test_what_cannot_be_true_is_questioned_and_left_out(tmp_path, changes, doubt, key):
    path = write_ghg(tmp_path, 0, open_path(0)[:50], **changes)
    text = airshed.init("eddy-tower", tmp_path, from_file=path).read_text("utf-8")
    comments, _, settings = text.partition("\n[site]")
    assert doubt in comments.replace("\n#  ", "")
    assert key not in settings
    assert tomllib.loads(text)["site"]["id"] == "Fen"


def test_files_that_cannot_fill_in_the_settings(tmp_path):
    (tmp_path / "a.csv").write_text("time,co2\n")
    no_wind = write_ghg(tmp_path, 0, open_path(0).iloc[:50, [0, 1, 7]], col_3_variable="")
    for path, words in (("a.csv", "not a whole"), ("b.ghg", "cannot be read"), (no_wind, "lacks")):
        with pytest.raises(UserError, match=words):
            airshed.init("eddy-tower", tmp_path / "new", from_file=tmp_path / path)
    assert not (tmp_path / "new").exists()


def test_a_gas_below_the_threshold_is_not_usable_but_heat_and_water_are(tmp_path):
    station = airshed.init("eddy-tower", tmp_path / "site", from_file=write_ghg(tmp_path, 0))
    station.write_text(f"{station.read_text()}\n[summaries]\nmin_ustar_m_s = {2 * USTAR}\n")
    tables = fluxes(station, f"period_min = 10\n{UNCORRECTED}").tables
    row = tables["eddy"].iloc[0]
    assert (row["ch4_usable"], row["heat_usable"], row["h2o_usable"]) == (False, True, True)
    assert "weak_mixing" in row["ch4_flag"]
    assert tables["filled"].query("gas == 'ch4'")["measured_nmol_m2_s"].count() == 1
