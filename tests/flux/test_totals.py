"""The u* threshold, gap filling and totals, against known years and the networks' own results."""

import numpy as np
import pandas as pd
import pytest

import airshed
from airshed_core.errors import UserError
from airshed_core.time import DAY, HOUR
from airshed_core.units import GASES
from airshed_flux.settings import Summaries
from airshed_flux.totals.columns import nmol_per_unit
from airshed_flux.totals.faults import zeros_for_gaps
from airshed_flux.totals.filling import Sampler
from airshed_flux.totals.run import FluxSeries, is_under_mixed, summary_tables, with_thresholds
from tests.simulators.flux_years import HALF_HOUR, flux_year

START = pd.Timestamp("2017").value


def summed(rows, gas="co2", *, period=HALF_HOUR, stated=None, beside=None, **more):
    series = FluxSeries("sonic", GASES[gas], period, rows, **more)
    tables = summary_tables("site", [series], Summaries(min_ustar_m_s=stated), beside=beside)
    return {table.name: rows for table, rows in tables.items()}


def whole(tables):
    return tables["annual"].set_index("period").loc["all"]


def score(row, truth):
    return abs(row["mean_nmol_m2_s"] - truth) / row["mean_se_nmol_m2_s"]


def seasons(days, first=0):
    """Four-hourly, with a mean of 10 over any year."""
    time = START + first * DAY + 4 * HOUR * np.arange(6 * days)
    flux = 10 - 9 * np.cos(2 * np.pi * (time - START) / (365 * DAY))
    return pd.DataFrame({"time": time, "flux": flux, "ustar": 0.5})


def of_file(path, tmp_path, gas="co2", **options):
    return airshed.flux.totals(path, gas=gas, out=tmp_path / "out", **{"report": False} | options)


def test_tharandt_has_reddyprocs_threshold_and_total(shared, tmp_path):
    path = shared / "tower/tharandt_1998/Example_DETha98.txt"
    tables = of_file(path, tmp_path, utc_offset_h=1).tables
    assert tables["annual"]["period"].tolist() == ["1998", "all"]
    year = tables["annual"].iloc[0]
    assert year["usable"]
    assert 0.386 <= year["min_ustar_m_s"] <= 0.577
    assert year["total_g_m2_yr"] == pytest.approx(-2244, rel=0.03)
    assert year["uncertainty_g_m2_yr"] == pytest.approx(69, rel=0.5)
    assert tables["monthly"].set_index("time")["flag"]["1998-08-01"] == "few_hours"
    filled = tables["filled"]
    assert (len(filled), str(filled["time"][0])) == (17520, "1997-12-31 23:00:00+00:00")
    grams = filled["flux_nmol_m2_s"].sum() * 1800 * 44.009e-9
    assert tables["monthly"]["total_g_m2"].sum() == pytest.approx(grams, rel=1e-5)


def test_hyltemossa_fills_to_the_published_half_year(shared, tmp_path):
    path = shared / "tower/hyltemossa/fluxes.csv.gz"
    tables = of_file(path, tmp_path, utc_offset_h=1).tables
    half = whole(tables)
    assert half["total_g_m2"] == pytest.approx(-1337.5, rel=0.03)
    assert (half["covered_days"], half["n"], half["min_ustar_m_s"]) == (181, 3618, 0.397)
    assert (half["total_usable"], half["usable"], half["flag"]) == (True, False, "part_year")
    published = 1000 * np.array([0.14, -0.14, -2.69, -3.96, -2.82, -2.09])
    assert (score(tables["monthly"][1:], published) < 2).all()


def test_a_gap_takes_the_mean_of_like_weather_within_a_week():
    draws, time = np.random.default_rng(0), START + HOUR * np.arange(24 * 30)
    light, kelvin = draws.uniform(0, 300, len(time)), draws.normal(280, 2, len(time))
    flux = np.where(draws.random(len(time)) < 0.3, np.nan, draws.normal(0, 5, len(time)))
    weather = pd.DataFrame({"radiation_w_m2": light, "temperature_k": kelvin})
    filled = Sampler(time, HOUR, weather, has_pulses=False).fill(flux[:, None])[0][:, 0]
    for at in np.flatnonzero(np.isnan(flux)):
        alike = (abs(light - light[at]) <= np.clip(light[at], 20, 50)) & ~np.isnan(flux)
        alike &= (abs(kelvin - kelvin[at]) <= 2.5) & (abs(time - time[at]) <= 7 * DAY)
        assert alike.sum() < 2 or filled[at] == pytest.approx(flux[alike].mean(), abs=1e-4)


def test_the_threshold_is_found_lent_to_n2o_and_counted_against_a_stated_one():
    rows, truth = flux_year("co2", 1, days=90, knee_m_s=0.4)
    found, stated = whole(summed(rows)), whole(summed(rows, stated=0.1))
    assert found["min_ustar_m_s"] == pytest.approx(0.4, abs=0.07)
    assert stated["mean_nmol_m2_s"] < truth.mean() - 3 * found["mean_se_nmol_m2_s"]
    assert max(score(found, truth.mean()), score(stated, truth.mean())) < 2
    co2 = FluxSeries("sonic", GASES["co2"], HALF_HOUR, rows)
    lent = whole(summed(flux_year("n2o", 1, days=90)[0], "n2o", beside=[co2]))
    assert lent["min_ustar_m_s"] == pytest.approx(found["min_ustar_m_s"])
    assert lent["min_ustar_source"] == "from co2"


def test_a_filter_that_was_too_mild_is_not_trusted():
    rows, _ = flux_year("co2", 2, days=90, knee_m_s=0.4)
    found = whole(summed(rows.assign(flux=rows["flux"].where(rows["ustar"] > 0.2))))
    assert found["min_ustar_m_s"] == pytest.approx(0.4, abs=0.07)


def test_lasting_errors_add_with_their_signs_and_through_gaps():
    rows = seasons(59).assign(flux=10.0)
    rows.loc[20:50, "flux"] = np.nan
    turning = pd.Series(np.where(rows.index < 6 * 31, 28.0, -31.0))
    tables = summed(rows, period=4 * HOUR, shifts={"gain": 0.3 * rows["flux"], "turning": turning})
    assert whole(tables)["mean_se_nmol_m2_s"] == pytest.approx(3, abs=0.01)
    assert tables["monthly"]["mean_se_nmol_m2_s"].tolist() == pytest.approx(np.hypot(3, [28, 31]))


@pytest.mark.parametrize(
    ("first", "days", "lost", "is_year", "covered"),
    [
        (0, 365, (304, 334), True, 365),  # November
        (0, 365, (334, 365), True, 365),
        (9, 356, (0, 0), True, 365),
        (181, 365, (0, 0), True, 365),
        (0, 608, (0, 0), True, 608),  # a summer seen twice counts once
        (0, 334, (0, 0), False, 334),
        (0, 365, (181, 365), False, 181),  # padded to the year's end
        (0, 365, (150, 250), False, 265),
    ],
)
def test_what_passes_for_a_year(first, days, lost, is_year, covered):
    rows = seasons(days, first)
    rows.loc[6 * lost[0] : 6 * lost[1] - 1, "flux"] = np.nan
    total = whole(summed(rows, period=4 * HOUR))
    assert (total["usable"], total["total_usable"]) == (is_year, True)
    assert total["covered_days"] == pytest.approx(covered)
    if is_year:
        assert abs(total["mean_nmol_m2_s"] - 10) < min(2 * total["mean_se_nmol_m2_s"] + 1e-3, 0.1)
    else:
        grams = rows["flux"].sum() * 4 * 3600 * 44.009e-9
        assert total["total_g_m2"] == pytest.approx(grams)


def test_a_season_without_nights_gives_no_total():
    rows = seasons(365)
    is_lost = (rows.index % 6 < 2) & (rows.index // 6 >= 120) & (rows.index // 6 < 240)
    total = whole(summed(rows.assign(flux=rows["flux"].mask(is_lost)), period=4 * HOUR))
    assert not total["total_usable"]


def test_periods_are_under_mixed_only_by_a_threshold_that_is_known():
    draws, time = np.random.default_rng(0), START + HALF_HOUR * np.arange(48 * 40)
    ustar, is_dark = draws.uniform(0.12, 0.9, len(time)), time % DAY < 12 * HOUR
    rows = pd.DataFrame({"time": time, "ustar": ustar, "radiation_w_m2": 300.0 * ~is_dark})
    rows["flux"] = 3000 * np.minimum(ustar / 0.4, 1)
    co2, n2o = (FluxSeries("sonic", GASES[gas], HALF_HOUR, rows) for gas in ("co2", "n2o"))

    def weak(*every):
        first = with_thresholds([*every], Summaries(), (None, None))[0]
        return is_under_mixed(first, Summaries(), (None, None))

    found = weak(n2o, co2)
    assert found[is_dark & (ustar < 0.35)].all()
    assert not found[~is_dark | (ustar > 0.45)].any()
    assert not weak(n2o).any()


def test_zeros_that_stand_for_gaps_are_told_from_measured_ones():
    flux = np.random.default_rng(0).normal(0, 1, 2000)
    assert not zeros_for_gaps(flux.round(), HALF_HOUR, GASES["co2"]).any()
    flux[100:200], flux[500::7] = 0, 0
    assert (zeros_for_gaps(flux, HALF_HOUR, GASES["co2"]) == (flux == 0)).all()
    assert np.flatnonzero(zeros_for_gaps(flux, HALF_HOUR, GASES["n2o"])).tolist() == [
        *range(100, 200)
    ]


def test_a_reversed_sign_is_asked_about_and_turned(tmp_path):
    light = np.where((LOCAL.hour > 5) & (LOCAL.hour < 18), 400, 0)
    table = pd.DataFrame(STAMPS | {"FC": light / 40 - 3, "SW_IN": light, "USTAR": 0.5})
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(UserError, match="--uptake positive"):
        of_file(tmp_path / "a.csv", tmp_path, utc_offset_h=0)
    result = of_file(tmp_path / "a.csv", tmp_path, utc_offset_h=0, uptake="positive")
    assert result.tables["annual"]["mean_nmol_m2_s"].to_numpy() == pytest.approx(-2000, rel=0.02)


@pytest.mark.slow
def test_years_of_pulses_with_long_gaps_are_covered():
    scores = []
    for seed in range(6):
        rows, truth = flux_year("n2o", seed, outage_days=(30, 14, 7))
        year = whole(summed(rows, "n2o"))
        assert year["usable"]
        scores.append(score(year, truth.mean()))
    assert np.sum(np.array(scores) < 2) >= 5
    assert np.mean(scores) > 0.1


@pytest.mark.parametrize(
    ("unit", "gas", "nmol"),
    [
        *(("µmol+1s-1m-2", "ch4", 1000), ("umolm-2s-1", "co2", 1000), ("nmol/m2/s", "n2o", 1)),
        *(("mg/(m^2 s)", "co2", 22722.6), ("gC m-2 d-1", "co2", 963.62), ("ppm", "co2", None)),
        *(("g N2O-N ha⁻¹ d⁻¹", "n2o", 0.041315), ("µmolCO2 m-2 s-1", "co2", 1000)),
        *(("mg CH4 m-2 h-1", "ch4", 17.3146), ("g N ha-1 d-1", "ch4", None)),
    ],
)
def test_units_of_flux(unit, gas, nmol):
    assert nmol_per_unit(unit, GASES[gas]) == (nmol and pytest.approx(nmol, rel=1e-4))


# A day of 6 nmol CH4 or µmol CO2 at UTC−6, whose third half hour is bad in each format's own way.
LOCAL = pd.date_range("2017-06-01", periods=48, freq="30min")
ENDS, BAD = LOCAL + pd.Timedelta("30min"), np.arange(48) == 2
STAMPS = {
    "TIMESTAMP_START": LOCAL.strftime("%Y%m%d%H%M"),
    "TIMESTAMP_END": ENDS.strftime("%Y%m%d%H%M"),
}
LAYOUTS = {
    "ameriflux": STAMPS
    | {"FC_1_1_1": 4 + 9 * BAD, "SC_1_1_1": 2, "FC_SSITC_TEST_1_1_1": 2 * BAD, "USTAR_1_1_1": 0.5}
    | {"FC_PI_F_1_1_1": 20, "USTAR_1_2_1": 0.01},
    "ameriflux, filled unsaid": STAMPS
    | {"FC": np.where(BAD, -9999, 4), "NEE_PI": 6 + 9 * BAD, "USTAR": 0.5},
    "ameriflux ch4": STAMPS | {"FCH4": np.where(BAD, -9999, 6), "FCH4_F": 9, "USTAR": 0.5},
    "fluxnet": STAMPS
    | {"NEE_CUT_REF": 1, "NEE_VUT_REF": 6 + 9 * BAD, "NEE_VUT_REF_QC": 1 * BAD, "SW_IN_F": 0},
    "eddypro ch4": {"date": ENDS.strftime("%Y-%m-%d"), "time": ENDS.strftime("%H:%M")}
    | {"ch4_flux [µmol+1s-1m-2]": 0.005 + BAD, "qc_ch4_flux": 2 * BAD, "ch4_strg": 0.001}
    | {"un_ch4_flux": 1, "u*": 0.5},
    "reddyproc": {"Year": 2017, "DoY": ENDS.day_of_year, "Hour": ENDS.hour + ENDS.minute / 60}
    | {"NEE": np.where(BAD, -9999, 6), "Ustar": 0.5},
    "plain ch4": {"time": LOCAL, "flux_nmol_m2_s": np.where(BAD, np.nan, 6)},
    "plain, with rain": {"time": LOCAL, "co2_flux": np.where(BAD, 900, 6), "ustar": 0.5},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_day(layout, tmp_path):
    table, gas = pd.DataFrame(LAYOUTS[layout]), "ch4" if "ch4" in layout else "co2"
    table[:30].to_csv(tmp_path / "a.csv", index=False)
    table[25:].to_csv(tmp_path / "b.csv", index=False)
    filled = of_file(tmp_path / "*.csv", tmp_path, gas, utc_offset_h=-6).tables["filled"]
    assert filled["time"].tolist() == LOCAL.tz_localize("Etc/GMT+6").tolist()
    assert filled["flux_nmol_m2_s"].to_numpy() == pytest.approx(6 if gas == "ch4" else 6000)
    assert filled["filled"].tolist() == BAD.tolist()


@pytest.mark.parametrize(
    ("table", "gas", "message"),
    [
        (STAMPS | {"FC_1_1_1": 4, "FC_1_2_1": 5}, "co2", "--column flux="),
        (STAMPS | {"FCH4_F": 4}, "ch4", "already filled"),
        (STAMPS | {"FC": ["4", "(2.5)"] * 24}, "co2", "leading minus"),
        (STAMPS | {"FC": 4}, "n2o", "no flux of N2O"),
        ({"time": LOCAL, "n2o_flux": 4}, "n2o", "--unit"),
        ({"time": LOCAL, "co2_flux": 0.3}, "co2", "--unit"),
        ({"time": pd.date_range("2017", periods=48), "NEE": 4}, "co2", "1440 minutes apart"),
        ({"time": LOCAL.repeat(2), "NEE": np.arange(96) % 2}, "co2", "more than one flux"),
    ],
)
def test_what_is_ambiguous_is_asked(table, gas, message, tmp_path):
    pd.DataFrame(table).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(UserError, match=message):
        of_file(tmp_path / "a.csv", tmp_path, gas, utc_offset_h=0)


def test_an_ameriflux_download_needs_its_zone_and_has_a_report(shared, tmp_path):
    path = shared / "ordinary/AMF_US-CRT_BASE-BADM_2-5.zip"
    with pytest.raises(UserError, match="--utc-offset-h"):
        of_file(path, tmp_path)
    page = of_file(path, tmp_path, utc_offset_h=-5, report=True).report.read_text("utf-8")
    assert "Flux totals at US-CRT" in page
    assert "2 days only" in page
