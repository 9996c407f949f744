"""`flux eddy` with fast analyzers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import airshed.flux
from airshed.simulate.column import EmittingAir
from airshed.simulate.sonic import Sonic, simulate_sonic
from airshed.simulate.tower import DAY_S, START
from tests.flux.periods import (
    DRY_AIR,
    GAS,
    HEAT,
    PERIOD_S,
    RATE_HZ,
    UNCORRECTED,
    exact_rows,
    periods_of,
    run_eddy,
    said,
)
from tests.flux.towers import SITE, WEATHER, save, sonic_settings, write_rows
from tests.support import ROOT

SIZE, CH4 = PERIOD_S * RATE_HZ, 'ch4_ppb = "c"'
FLUX = GAS * DRY_AIR
LASER = '[instruments.laser]\nmodel = "table"\nfiles = "laser.csv"\nheight_m = 10\n'


@pytest.mark.parametrize("lag_s", [-1.2, 0, 7.4])
def test_the_lag_is_found_and_the_flux_is_that_of_dry_air(tmp_path, lag_s):
    rows = exact_rows(lag_s=lag_s)
    found = periods_of(tmp_path, rows.assign(c=rows["c"] / 1000), columns='ch4_ppm = "c"')
    assert found["ch4_lag_s"].tolist() == [lag_s] * 2
    assert found["ch4_flux_nmol_m2_s"].to_numpy() == pytest.approx(
        FLUX, rel=0.03 if lag_s else 1e-3
    )
    assert found["ch4_flag"].tolist() == ["", ""]


def moist(rows):
    """Water rises with the heat, the sonic feels it, and CO2 has no flux at all."""
    ratio = 0.015 + 4e-4 * rows["w"] + 2e-4 * rows["other"]
    humidity = ratio * 18.015 / (28.965 + ratio * 18.015)
    dry_air = DRY_AIR * 290 / rows["ts"] / (1 + ratio)
    co2 = 400 + (rows["c"] - 2000) / 20
    return rows.assign(
        ts=rows["ts"] * (1 + 0.51 * humidity),
        co2_mg=co2 * dry_air * 44.009e-3,
        h2o_g=ratio * dry_air * 18.015,
        co2_wet=co2 / (1 + ratio),
        h2o_wet=1000 * ratio / (1 + ratio),
    )


@pytest.mark.parametrize(
    "columns",
    [
        'co2_mg_m3 = "co2_mg", h2o_g_m3 = "h2o_g"',
        'co2_wet_ppm = "co2_wet", h2o_mmol_mol = "h2o_wet"',
    ],
)
def test_heat_and_water_do_not_pose_as_a_gas_flux(tmp_path, columns):
    sonic = "analyzer.lag_window_s = [0, 0]\n" + 'water.method = "dilution"' * ("wet" in columns)
    (row,) = periods_of(
        tmp_path, moist(exact_rows(1, gas=0)), columns=columns, sonic=sonic
    ).itertuples()
    # Uncorrected, the density would give an uptake of 7,000 and the wet reading one of 1,600.
    assert abs(row.co2_flux_nmol_m2_s) < 60
    assert row.h2o_flux_nmol_m2_s == pytest.approx(1e9 * DRY_AIR / 1.015 * 4e-4 * 0.25, rel=0.003)
    assert row.temperature_k == pytest.approx(290, abs=0.01)
    assert row.cov_wts_k_m_s > 1.09 * HEAT
    assert row.heat_flux_w_m2 == pytest.approx(DRY_AIR * 0.0288 * 1013.5 * HEAT, rel=0.01)
    assert row.co2_mean_ppm == pytest.approx(400, abs=0.05)


def test_an_open_path_without_water_is_not_usable(tmp_path):
    (row,) = periods_of(tmp_path, moist(exact_rows(1)), columns='co2_mg_m3 = "co2_mg"').itertuples()
    assert (row.co2_usable, row.co2_flag, row.usable) == (False, "no_water", True)


@pytest.mark.parametrize("stamps", ["exact", "jittered", "to the second", "slower"])
def test_an_analyzer_with_files_of_its_own_is_brought_to_the_sonics_times(tmp_path, stamps):
    rows = exact_rows(lag_s=2)
    laser = rows[["time", "c"]].drop(index=range(1000, 1100))
    if stamps == "jittered":
        laser["time"] += np.random.default_rng(0).uniform(-0.09, 0.09, len(laser))
    elif stamps == "to the second":
        laser["time"] = np.floor(laser["time"] + 1e-6)
    save(laser[::2] if stamps == "slower" else laser, tmp_path / "laser.csv")
    found = periods_of(tmp_path, rows, more=f"{LASER}columns = {{ {CH4} }}")
    assert found["ch4_usable"].all()
    assert found["ch4_lag_s"].to_numpy() == pytest.approx(2, abs=0.21)
    # Holding each reading for two samples keeps (1 + 0.7)/2 of this flux.
    kept = 0.85 if stamps == "slower" else 1
    assert found["ch4_flux_nmol_m2_s"].mean() == pytest.approx(kept * FLUX, rel=0.05)


def test_an_analyzer_that_was_off_leaves_the_wind_usable(tmp_path):
    rows = exact_rows(14)
    save(rows[["time", "c"]][:SIZE], tmp_path / "laser.csv")
    result = run_eddy(tmp_path, rows, more=f"{LASER}columns = {{ {CH4} }}", report=True)
    assert result.tables["eddy"]["usable"].all()
    assert result.tables["eddy"]["ch4_flag"].tolist() == ["", *["missing"] * 13]
    assert "13 of 14 periods are not usable (missing)" in said(result)


def periods_with_span(tmp_path, given_ppb, *, gain):
    rows = exact_rows(6)
    into = rows["time"] % 1800
    rows["valve"] = np.select([into < 15, into < 30], [2, 3], 1)
    rows["c"] = gain * rows["valve"].map({2: 0, 3: 2100}).fillna(rows["c"]) + 0.01 * rows["other"]
    lines = (
        'flush_s = 3\nlines = [{ valve = 1, height_m = 10 }, { valve = 2, tank = "zero" }, '
        '{ valve = 3, tank = "SPAN" }]'
    )
    return periods_of(
        tmp_path,
        rows,
        columns=f'{CH4}, valve = "valve"',
        sonic=lines,
        more=f"[tanks.SPAN]\nch4_ppb = {given_ppb}",
    )


def test_a_doubtful_tank_leaves_no_usable_flux(tmp_path):
    found = periods_with_span(tmp_path, 1200, gain=1)
    assert not found["ch4_usable"].any()
    assert found["ch4_flag"].str.contains("doubtful_tank").all()


def test_tank_readings_are_left_out_and_their_gain_is_applied(tmp_path):
    found = periods_with_span(tmp_path, 2100, gain=1.2)
    assert found["ch4_usable"].all()
    assert found["ch4_flux_nmol_m2_s"].to_numpy() == pytest.approx(FLUX, rel=0.05)


def test_the_spectral_correction_restores_what_a_slow_cell_loses(tmp_path):
    """The wind has the model's cospectrum in neutral air; the cell is a first-order filter."""
    rate_hz, height_m, speed, response_s = 20, 10, 4, 1.0
    frequency = np.fft.rfftfreq(PERIOD_S * rate_hz, 1 / rate_hz)
    n = frequency * height_m / speed
    density = np.where(n < 0.54, 12.92 / (1 + 26.7 * n) ** 1.375, 4.378 / (1 + 3.8 * n) ** 2.4)
    draws = np.random.default_rng(0)

    def series(gain=1, seed=0):
        phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(n)))
        return np.fft.irfft(np.sqrt(density) * (n > 0) * phases * gain)

    scale = 0.5 / series().std()
    w, dulled = (
        scale * series(),
        scale * series(1 / np.hypot(1, 2 * np.pi * frequency * response_s)),
    )
    rows = pd.DataFrame({"time": np.arange(len(w)) / rate_hz, "w": w, "c": 2000 + dulled})
    rows = rows.assign(u=speed - 0.6 * w, v=draws.normal(0, 0.5, len(w)), ts=290 + 0.01 * w)
    sonic = f"sonic = {{ path_m = 0, response_s = 0 }}\nanalyzer.response_s = {response_s}"
    eddy = "despike = false\nlow_frequency_correction = false"
    (row,) = periods_of(tmp_path, rows, columns=CH4, sonic=sonic, eddy=eddy).itertuples()
    assert row.ch4_cov_ppb_m_s < 0.88 * 0.25
    assert row.ch4_flux_nmol_m2_s == pytest.approx(0.25 * DRY_AIR, rel=0.015)


def test_weak_fluxes_take_the_lag_that_strong_ones_show(tmp_path):
    rows = exact_rows(20, gas=np.repeat(np.arange(20) % 4 == 0, SIZE) * 0.5 + 0.03, lag_s=3)
    found = periods_of(tmp_path, rows, columns=CH4)
    weak = found[found.index % 4 > 0]
    assert found["ch4_lag_s"].tolist() == [3] * 20
    assert weak["ch4_flag"].str.contains("fallback_lag").all()
    assert weak["ch4_flux_nmol_m2_s"].mean() == pytest.approx(0.03 * DRY_AIR, rel=0.15)
    assert found["ch4_usable"].all()

    peaks = periods_of(tmp_path, columns=CH4, eddy=UNCORRECTED + "\nlag_fallback = false")
    assert peaks["ch4_lag_s"].tolist() == found["ch4_peak_lag_s"].tolist()
    assert peaks["ch4_flux_nmol_m2_s"][weak.index].abs().mean() > 2 * 0.03 * DRY_AIR


def test_with_no_clear_peak_a_lag_comes_from_another_gas_or_the_settings_or_nowhere(tmp_path):
    rows = exact_rows(3, lag_s=3)
    rows["n2o"] = 330 + 0.1 * rows["other"]
    weak = 'n2o_ppb = "n2o"'
    assert set(periods_of(tmp_path, rows, columns=f"{CH4}, {weak}")["n2o_lag_s"]) == {3}
    assert set(periods_of(tmp_path, columns=weak, sonic="lag_s = 2.4")["n2o_lag_s"]) == {2.4}
    stated = periods_of(tmp_path, columns=f"{CH4}, {weak}", sonic="analyzer.fallback_lag_s = 2")
    assert (set(stated["n2o_lag_s"]), set(stated["ch4_lag_s"])) == ({2}, {3})
    alone = run_eddy(tmp_path, columns=weak)
    assert not alone.tables["eddy"]["n2o_usable"].any()
    assert "Set analyzer.fallback_lag_s" in said(alone)


@pytest.mark.parametrize("late_s", [10.4, 32])
def test_a_clock_that_is_off_is_not_taken_for_a_weak_flux(tmp_path, late_s):
    rows = pd.concat([exact_rows(lag_s=2), exact_rows(seed=1, lag_s=late_s)])
    rows["time"] = np.arange(len(rows)) / RATE_HZ
    result = run_eddy(tmp_path, rows, columns=CH4, sonic="analyzer.lag_window_s = [0, 10]")
    found = result.tables["eddy"]
    assert found["ch4_usable"].tolist() == [True, True, False, False]
    assert found["ch4_peak_lag_s"].tolist() == [2, 2, late_s, late_s]
    assert f"outside the lag window, usually at {late_s:g} s" in said(result)


def test_a_gas_of_another_hour_is_warned_of(tmp_path):
    rows = exact_rows(3).assign(c=exact_rows(3, seed=1)["c"])
    assert "Check the clocks" in said(run_eddy(tmp_path, rows, columns=CH4, sonic="lag_s = 2"))


def test_a_slow_analyzer_that_the_logger_repeats_is_too_slow(tmp_path):
    rows = exact_rows(1)
    (row,) = periods_of(
        tmp_path, rows.assign(c=np.repeat(rows["c"][::15], 15).to_numpy()), columns=CH4
    ).itertuples()
    assert (row.ch4_usable, "slow_sampling" in row.ch4_flag) == (False, True)
    assert periods_of(tmp_path, rows.assign(c=(rows["c"] / 4).round() * 4), columns=CH4)[
        "ch4_usable"
    ].all()


def test_a_gas_names_the_temperature_that_it_lacks(tmp_path):
    (row,) = periods_of(tmp_path, exact_rows(1).assign(ts=17), columns=CH4).itertuples()
    assert (row.usable, row.ch4_usable, row.ch4_flag) == (True, False, "missing;out_of_range")


def test_a_unit_that_the_file_or_the_air_contradicts_is_warned_of(shared, tmp_path):
    text = (
        (ROOT / "tests/stations/csat3.toml")
        .read_text()
        .replace("../../../shared/data", shared.as_posix())
    )
    path = tmp_path / "station.toml"
    path.write_text(text.replace("co2_mg_m3", "co2_ppm").replace("h2o_g_m3", "h2o_ppm"))
    words = said(airshed.flux.eddy(path, out=tmp_path / "out", report=False))
    assert "take co2 as ppm, but the file says mg/m^3" in words
    assert "H2O is usually 9.5" in words
    assert len([warning for warning in airshed.check(path) if "the file says" in warning]) == 2


@pytest.mark.parametrize("flux", [20, 0])
@pytest.mark.slow
def test_random_errors_cover_the_ensembles_flux(tmp_path, flux):
    gas = EmittingAir(WEATHER, 400, flux / 1000, flux / 1000, 4)
    sonic = Sonic(WEATHER, 60, 1, memory_s=5, gas=gas, lag_s=4, gas_noise=0.002)
    for day in range(4):
        write_rows(simulate_sonic(replace(sonic, seed=flux), day * DAY_S), tmp_path)
    extra = 'columns.co2_ppm = "CO2"\nanalyzer.fallback_lag_s = 4'
    (tmp_path / "station.toml").write_text(SITE + sonic_settings("sonic", 60, extra))
    rows = airshed.flux.eddy(tmp_path / "station.toml", out=tmp_path / "out", report=False).tables[
        "eddy"
    ]
    middle = (rows["time"] - START).dt.total_seconds().to_numpy() + 900
    heat = WEATHER.heat_k_m_s(middle) * WEATHER.air_mol_m3(middle, 60) * 29.1
    for name, unit, truth in (
        ("ustar", "m_s", WEATHER.ustar_m_s(middle)),
        ("heat_flux", "w_m2", heat),
        ("co2_flux", "nmol_m2_s", flux),
    ):
        missed = (rows[f"{name}_{unit}"] - truth).abs() / rows[f"{name}_error_{unit}"]
        assert 0.9 <= (missed < 2).mean() <= 0.99, name
    assert rows["co2_flux_nmol_m2_s"][rows["co2_usable"]].mean() == pytest.approx(flux, abs=0.5)
    assert (rows["wind_from_deg"] - WEATHER.wind_from_deg(middle) + 180).mod(360).sub(
        180
    ).abs().max() < 4
