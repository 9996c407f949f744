"""`flux gradient` on profiles and turbulence with closed-form answers, and on real files."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.signal import lfilter

import airshed.flux
from airshed.simulate.tower import START
from tests.flux.periods import said
from tests.flux.towers import save
from tests.support import ROOT, command

AIR = 100_000 / (8.314462 * 290)
FILE = '[turbulence]\nfiles = "AMF.csv"\nutc_offset_h = -6\n'


def resistance(low, high, length, law):
    """By quadrature of the local gradient."""

    def local(z):
        power = -0.25 if law == "momentum" else -0.5
        return (1 + 5 * z / length if length > 0 else (1 - 16 * z / length) ** power) / z

    return quad(local, low, high)[0] / (0.4 * (1.35 if law == "momentum" else 1))


def ameriflux(folder, hours, **columns):
    start = pd.date_range(START - pd.Timedelta(hours=6), periods=2 * hours, freq="30min")
    stamps = {"START": start, "END": start + pd.Timedelta(minutes=30)}
    table = pd.DataFrame({f"TIMESTAMP_{k}": t.strftime("%Y%m%d%H%M") for k, t in stamps.items()})
    usual = {"USTAR": 0.4, "MO_LENGTH": 1e9, "PA": 100, "TA": 16.85, "WD": 200}
    table = table.assign(**usual | columns).dropna(axis=1)
    (folder / "AMF.csv").write_text("# Site: US-Xxx\n# Version: 1\n" + table.to_csv(index=False))


def mast(folder, air, *, heights=(2, 8), hours=6, dwell_s=60, step_s=20, more=FILE, extra=""):
    """`air` gives ppb from the hour and the height."""
    seconds = np.arange(0, hours * 3600, step_s) + step_s / 2
    valve = (seconds // dwell_s % len(heights)).astype(int)
    value = air(seconds / 3600, np.array(heights, float)[valve])
    noise = np.random.default_rng(0).normal(0, 1e-4, len(seconds))
    save(
        pd.DataFrame({"time": seconds, "c": value + noise, "valve": valve}).dropna(),
        folder / "a.csv",
    )
    lines = ", ".join(f"{{ valve = {n}, height_m = {z} }}" for n, z in enumerate(heights))
    path = folder / "station.toml"
    path.write_text(
        '[site]\nid = "T"\nlatitude_deg = 45\nlongitude_deg = -93\nelevation_m = 111\n'
        'displacement_m = 0.5\n[instruments.a]\nmodel = "table"\nfiles = "a.csv"\n'
        f'columns = {{ ch4_ppb = "c", valve = "valve" }}\nlines = [{lines}]\n'
        f'calibration.method = "precalibrated"\n{extra}\n{more}'
    )
    return path


def run(path, **options):
    return airshed.flux.gradient(path, out=path.parent / "out", **{"report": False} | options)


def hours_of(path, **options):
    return run(path, **options).tables["gradient"]


def neutral(flux):
    return lambda hour, z: 2000 - flux * np.log(z - 0.5) / (0.4 * 0.4 * AIR)


@pytest.mark.parametrize("law", ["momentum", "heat"])
@pytest.mark.parametrize("length", [-15, 1e9, 40])
@pytest.mark.parametrize("heights", [(2, 8), (2, 4, 8)])
def test_a_steady_profile_gives_its_flux(tmp_path, law, length, heights):
    drop = np.vectorize(lambda z: 20 * resistance(1.5, z - 0.5, length, law) / (0.4 * AIR))
    drops = dict(zip(heights, drop(heights), strict=True))
    ameriflux(tmp_path, 2, MO_LENGTH=length)
    path = mast(tmp_path, lambda _, z: 2000 - pd.Series(z).map(drops), heights=heights, hours=2)
    rows = hours_of(path, method=law)
    assert rows["flux_nmol_m2_s"].to_numpy() == pytest.approx([20, 20], rel=0.001)
    assert rows["usable"].all()
    formula = airshed.flux.gradient_flux(
        -drop(heights),
        heights,
        ustar_m_s=0.4,
        obukhov_m=length,
        dry_air_mol_m3=AIR,
        displacement_m=0.5,
        method=law,
    )
    assert formula == pytest.approx(20, rel=1e-6)


@pytest.mark.parametrize(("dwell_s", "flux"), [(60, 0), (600, 0), (600, 20), (1200, 20)])
def test_a_trend_is_storage_and_no_gradient(tmp_path, dwell_s, flux):
    ameriflux(tmp_path, 6)
    rows = hours_of(
        mast(tmp_path, lambda hour, z: neutral(flux)(hour, z) + 30 * hour, dwell_s=dwell_s)
    )
    stored = AIR * (0.5 + 6 / np.log(5)) * 30 / 3600  # up to the logarithmic mean
    # Without interpolation, ten minutes of this trend would pose as a flux of 28.
    assert rows["turbulent_flux_nmol_m2_s"].to_numpy() == pytest.approx(flux, abs=0.02)
    inner = rows[1:-1]
    assert inner["storage_nmol_m2_s"].to_numpy() == pytest.approx(stored, rel=0.001)
    assert inner["flux_nmol_m2_s"].to_numpy() == pytest.approx(flux + stored, abs=0.02)
    assert rows["usable"].sum() >= (6 if dwell_s < 1200 else 4)


def test_a_wide_gradient_stands_for_about_42_m(tmp_path):
    ameriflux(tmp_path, 3)
    path = mast(
        tmp_path, lambda hour, z: neutral(10)(hour, z) + 3 * hour, heights=(3, 185), hours=3
    )
    row = hours_of(path).iloc[1]
    assert row["effective_height_m"] == pytest.approx(42.8, abs=0.05)
    assert row["flux_nmol_m2_s"] == pytest.approx(10 + AIR * 42.8 * 3 / 3600, rel=0.005)
    assert row["flux_column_nmol_m2_s"] == pytest.approx(10 + AIR * 185 * 3 / 3600, rel=0.01)
    assert row["flux_paper_nmol_m2_s"] == pytest.approx(13.5 + AIR * 185 * 3 / 3600, rel=0.01)
    assert row["method_spread_nmol_m2_s"] == pytest.approx(3.5, rel=0.005)
    assert "above_surface_layer" in row["flag"]
    assert hours_of(path, method="momentum")["flux_nmol_m2_s"][1] == row["flux_paper_nmol_m2_s"]


def test_flags_for_the_air_and_for_missing_turbulence(tmp_path):
    ustar = np.repeat([0.4, 0.05, 0.3, 0.4, -9999, 0.4], 2)
    ustar[-1] = -9999
    ameriflux(tmp_path, 6, USTAR=ustar, MO_LENGTH=np.repeat([-500, -500, 6, -3, 100, 500], 2))
    path = mast(tmp_path, neutral(20))
    rows = hours_of(path)
    assert rows["flag"].tolist() == [
        *(
            "",
            "weak_mixing",
            "strong_stability;above_surface_layer",
            "free_convection",
            "no_turbulence",
            "part_hour",
        )
    ]
    assert rows["usable"].tolist() == [True, False, True, True, False, True]
    path.write_text(path.read_text() + '[gradient]\nreject = "strong_stability"')
    assert not hours_of(path)["usable"][2]


def test_an_inlet_that_fails_leaves_the_others_and_a_gap_is_not_bridged(tmp_path):
    def air(hour, z):
        lost = ((z == 4) & (hour > 0.95) & (hour < 2.05)) | (
            (z < 8) & (hour > 2.95) & (hour < 4.05)
        )
        return np.where(lost, np.nan, neutral(20)(hour, z))

    ameriflux(tmp_path, 6)
    rows = hours_of(mast(tmp_path, air, heights=(2, 4, 8)))
    assert rows["n_inlets"].tolist() == [3, 2, 3, 1, 3, 3]
    assert rows["flag"][[1, 3]].tolist() == ["inlet_missing", "no_gradient;inlet_missing"]
    assert rows["flux_nmol_m2_s"].drop(index=3).to_numpy() == pytest.approx(20, rel=0.002)
    assert np.isnan(rows["flux_nmol_m2_s"][3])


@pytest.mark.parametrize("interval_s", [10, 1800, 3600])
def test_two_analyzers_make_one_profile_and_their_calibrations_count(tmp_path, interval_s):
    flux = np.array([10, 10, 30, 30, 5, 5])
    time = np.arange(0, 6 * 3600, interval_s)
    air = {name: neutral(flux[time // 3600])(0, z) for name, z in (("low", 2), ("high", 8))}
    save(pd.DataFrame({"time": time} | air), tmp_path / "both.csv")
    ameriflux(tmp_path, 6)
    text = '[site]\nid = "T"\ndisplacement_m = 0.5\n' + FILE
    for name, z in (("low", 2), ("high", 8)):
        text += (
            f'[instruments.{name}]\nmodel = "table"\nfiles = "both.csv"\nheight_m = {z}\n'
            f'averaged = {{ interval_s = {interval_s}, stamp = "start" }}\n'
            f'columns.ch4_ppb = "{name}"\nstuck_s = 0\n'
            'calibration = { method = "precalibrated", stated.ch4_uncertainty_ppb = 1 }\n'
        )
    (tmp_path / "station.toml").write_text(text)
    rows = hours_of(tmp_path / "station.toml")
    assert set(rows["instrument"]) == {"low+high"}
    assert rows["turbulent_flux_nmol_m2_s"].to_numpy() == pytest.approx(flux, rel=0.002)
    offset = 0.16 * AIR * 2**0.5 / np.log(5)
    assert (rows["uncertainty_nmol_m2_s"].dropna() > offset).all()
    if interval_s == 10:  # in files of their own and with nothing stated, they meet WMO's goal
        (tmp_path / "other.csv").write_bytes((tmp_path / "both.csv").read_bytes())
        text = text.replace("both", "other", 1).replace(", stated.ch4_uncertainty_ppb = 1", "")
        (tmp_path / "station.toml").write_text(text)
        doubts = hours_of(tmp_path / "station.toml")["uncertainty_nmol_m2_s"].to_numpy()
        stated = rows["uncertainty_nmol_m2_s"].to_numpy()
        assert doubts**2 - stated**2 == pytest.approx((2**2 - 1) * offset**2, rel=0.01)


def test_inlets_in_the_canopy_count_for_storage_alone(tmp_path):
    def local(above):  # Raupach's sublayer ends 2 m above the displacement, and the deep one 2.5
        return np.sqrt(min(above / 2, 1) * min(0.5 * 2 ** (above / 2.5), 1)) / above

    def air(hour, z):
        above = 2000 - (z > 2) * 20 * quad(local, 1.5, 7.5, points=(2, 2.5))[0] / (0.16 * AIR)
        return np.where(z < 1.5, 3000 + 60 * hour, above)

    ameriflux(tmp_path, 6)
    path = mast(tmp_path, air, heights=(0.4, 1, 2, 8))
    path.write_text(
        path.read_text().replace("[instruments.a]", "canopy_height_m = 1.5\n[instruments.a]")
    )
    rows = run(path, report=True).tables["gradient"]
    assert rows["turbulent_flux_nmol_m2_s"].to_numpy() == pytest.approx(20, rel=0.001)
    column = (rows["flux_column_nmol_m2_s"] - rows["turbulent_flux_nmol_m2_s"]).to_numpy()
    assert column == pytest.approx(AIR * 1.5 * 60 / 3600, rel=0.001)
    assert set(rows["lower_m"]) == {2}


def test_swapped_heights_are_a_problem_and_no_flux_below_detection(tmp_path):
    ameriflux(tmp_path, 6)
    swapped = {2: 4, 4: 2, 8: 8, 16: 16}
    result = run(
        mast(
            tmp_path, lambda h, z: neutral(20)(h, pd.Series(z).map(swapped)), heights=tuple(swapped)
        )
    )
    assert set(result.tables["gradient"]["flag"]) == {"profile_misfit"}
    assert "problem: a, CH4: in 100% of usable hours, the inlets do not lie" in said(result)


def test_a_short_flush_is_flagged(tmp_path):
    def air(hour, z):
        entering = neutral(200)(hour, z)
        return lfilter([0.3], [1, -0.7], entering - 1950) + 1950

    ameriflux(tmp_path, 2)
    rows = hours_of(mast(tmp_path, air, hours=2, step_s=2))
    assert rows["flag"].str.contains("short_flush").all()


def test_a_doubtful_tank_leaves_no_usable_flux(tmp_path):
    def air(hour, z):
        return np.where(z == 1, 2100, neutral(20)(hour, z))

    ameriflux(tmp_path, 6)
    path = mast(tmp_path, air, heights=(1, 2, 8), more=f"{FILE}[tanks.SPAN]\nch4_ppb = 1200\n")
    text = path.read_text().replace("height_m = 1 ", 'tank = "SPAN" ')
    path.write_text(text.replace('"precalibrated"', '"gain"'))
    rows = hours_of(path)
    assert len(rows) == 6
    assert not rows["usable"].any()
    assert rows["flag"].str.contains("doubtful_tank").all()


def test_a_stray_date_and_a_dead_reference_do_no_harm(tmp_path):
    ameriflux(tmp_path, 6)
    more = FILE + "".join(
        f'[instruments.t{z}]\nmodel = "table"\nfiles = "a.csv"\nheight_m = {z}\n'
        'columns.temperature_k = "valve"\n'
        for z in (2, 8)
    )
    path = mast(tmp_path, neutral(20), more=more)
    with (tmp_path / "a.csv").open("a") as file:
        file.write("631152000,2000,0\n4102444800,2000,0\n")
    totals = run(path).tables["annual"]
    assert totals["mean_nmol_m2_s"].tolist() == pytest.approx([20, 20], rel=0.001)
    assert totals["total_g_m2_yr"].isna().all()  # six hours are no day
    rows = hours_of(path, method="bowen")
    assert rows["flag"].str.contains("weak_reference").all()
    assert not rows["usable"].any()


def test_times_that_a_spreadsheet_formatted_as_numbers(tmp_path):
    ameriflux(tmp_path, 6)
    file = tmp_path / "AMF.csv"
    file.write_text(re.sub(r"(\d{12}),", r"\1.0,", file.read_text()))
    assert hours_of(mast(tmp_path, neutral(20)))["usable"].tolist() == [True] * 6


def test_uncalibrated_air_gives_a_flux_that_is_not_usable(tmp_path):
    ameriflux(tmp_path, 6)
    path = mast(tmp_path, neutral(20))
    path.write_text(path.read_text().replace('calibration.method = "precalibrated"', ""))
    result = run(path, report=True)
    rows = result.tables["gradient"]
    assert rows["flux_nmol_m2_s"].to_numpy() == pytest.approx(20, rel=0.002)
    assert (set(rows["flag"]), rows["usable"].any()) == ({"uncalibrated"}, False)
    assert "precalibrated" in said(result)


def test_stability_follows_from_the_heat_flux_where_a_file_has_no_length(tmp_path):
    ameriflux(tmp_path, 6, MO_LENGTH=np.nan, H=120)
    length = -290 * 0.4**3 * AIR * 0.028965 * 1005.5 / (0.41 * 9.81 * 120)
    assert hours_of(mast(tmp_path, neutral(20)))["obukhov_m"].to_numpy() == pytest.approx(
        length, 1e-3
    )


def shifted(path, start):
    """Move the mast's readings to begin at another time."""
    rows = pd.read_csv(path.parent / "a.csv")
    rows["time"] += (pd.Timestamp(start) - START).total_seconds()
    rows.to_csv(path.parent / "a.csv", index=False)
    return path


def test_a_real_ameriflux_file(shared, tmp_path):
    file = shared / "tower/formats/AMF_US-CRT_BASE_HH_2-5.csv"
    more = f'[turbulence]\nfiles = "{file.as_posix()}"\nutc_offset_h = -5'
    rows = hours_of(shifted(mast(tmp_path, neutral(20), hours=48, more=more), "2011-01-01T05:00Z"))
    theirs = pd.read_csv(file, skiprows=2, na_values=-9999)
    stress = (
        (theirs["USTAR"] ** 2).where(theirs["MO_LENGTH"].notna()).groupby(theirs.index // 2).mean()
    )
    assert rows["usable"].sum() > 20
    usable = rows["usable"].to_numpy()
    assert rows["ustar_m_s"][usable].to_numpy() == pytest.approx(np.sqrt(stress[usable]), rel=1e-5)


def test_a_real_eddypro_file(shared, tmp_path):
    file = shared / "tower/ec_hohes_holz/published_full_output.csv"
    more = f'[turbulence]\nfiles = "{file.as_posix()}"\nutc_offset_h = 1'
    rows = hours_of(shifted(mast(tmp_path, neutral(20), hours=3, more=more), "2019-07-30T09:00Z"))
    assert rows["usable"].tolist() == [False, True, False]
    row = rows.iloc[1]
    assert (row.ustar_m_s, row.obukhov_m, row.wind_from_deg) == pytest.approx(
        (0.788062, -133.949, 292.276)
    )
    assert row.dry_air_mol_m3 == pytest.approx((98943.6 - 1566.15) / 8.3145 / 300.821, rel=0.001)


@pytest.mark.parametrize(
    ("columns", "old", "new", "words"),
    [
        ({}, "utc_offset_h = -6", "", "turbulence.utc_offset_h"),
        ({"USTAR": np.nan}, "", "", "has no friction velocity"),
        ({"MO_LENGTH": np.nan}, "", "", "so no stability"),
        ({"USTAR": np.nan, "USTAR_1_1_1": 1, "USTAR_1_2_1": 2}, "", "", "turbulence.columns.ustar"),
        ({"TIMESTAMP_START": "2.01607E+11"}, "", "", "a spreadsheet has rounded"),
        ({}, "height_m = 8", "height_m = 2, inlet = 'b'", "no gas is read at two heights"),
        ({}, "displacement_m = 0.5", "displacement_m = 3", "needs two inlets above the canopy"),
        ({}, "[turb", '[gradient]\nmethod = "bowen"\n[turb', "needs two thermometers"),
        ({}, "[turb", '[gradient]\ninlets = ["2m", "9m"]\n[turb', "'9m' is no inlet"),
        ({}, "[turb", "[gradient.equilibrium]\nsubsidence_m_s = 0.01\n[turb", "free troposphere"),
    ],
)
def test_mistakes_are_named_by_check_and_by_the_command(tmp_path, columns, old, new, words):
    ameriflux(tmp_path, 2, **columns)
    path = mast(tmp_path, neutral(20), hours=2)
    path.write_text(path.read_text().replace(old, new))
    for arguments in (("check", path), ("flux", "gradient", path, "--out", tmp_path / "o")):
        result = command(*arguments)
        assert result.exit_code == 2
        assert words in result.output


def test_the_night_and_equilibrium_budgets(tmp_path):
    def air(hour, z):  # a night from 02:00 to 10:00 UTC, whose air is gone by noon
        return 1950 + (z < 50) * np.where(hour % 24 < 11, 10 * (hour % 24), 0)

    ameriflux(tmp_path, 240, USTAR=np.repeat([0.12, 0.5] * 5, 48))
    more = FILE + "[gradient.equilibrium]\nsubsidence_m_s = 0.006\nch4_ppm = { 2016-07 = 1.9 }"
    path = mast(tmp_path, air, heights=(10, 100), hours=240, dwell_s=300, step_s=100, more=more)
    result = run(path, report=True)
    budgets = result.tables["budgets"]
    (month,) = budgets[budgets["budget"] == "equilibrium"].itertuples()
    assert month.flux_nmol_m2_s == pytest.approx(AIR * 0.006 * 50, rel=0.01)
    assert month.uncertainty_nmol_m2_s == pytest.approx(month.flux_nmol_m2_s / 2, rel=0.01)
    assert month.usable
    nights = budgets[budgets["budget"] == "night"]
    depth = 10 + quad(lambda z: np.log(99.5 / (z - 0.5)) / np.log(99.5 / 9.5), 10, 100)[0]
    assert nights["flux_nmol_m2_s"].to_numpy() == pytest.approx(AIR * depth * 10 / 3600, rel=0.01)
    assert nights["flag"].tolist() == ["", "windy_night"] * 5
    assert (set(nights["time"].dt.hour), set(nights["end"].dt.hour)) == ({2}, {10})


@pytest.mark.slow
def test_storage_of_the_real_tacolneston_profile(shared, tmp_path):
    station = ROOT / "tests" / "stations" / "tacolneston_profile.toml"
    result = airshed.flux.gradient(station, out=tmp_path)
    assert "there is storage but no flux" in said(result)
    rows = result.tables["gradient"].query("gas == 'co2'").set_index("time")
    assert not rows["usable"].any()
    ours = rows["storage_nmol_m2_s"].dropna() / 1000

    column = 0
    edges = pd.date_range("2013-01-01", "2017-01-01", freq="h", tz="UTC")
    for height, depth in ((54, 77), (100, 65.5), (185, 42.5)):
        with gzip.open(next((shared / "tower/tacolneston").glob(f"*hourly.{height}m*"))) as file:
            table = pd.read_csv(file, sep=r"\s+", skiprows=3, header=None, dtype=str).dropna(
                subset=7
            )
        time = pd.to_datetime(table[0] + table[1], format="%y%m%d%H%M%S", utc=True)
        seconds = (time - edges[0]).dt.total_seconds()
        column += depth * np.interp(
            (edges - edges[0]).total_seconds(), seconds, table[7].astype(float)
        )
    by_hand = pd.Series(41.7 * np.diff(column) / 3600, edges[:-1])
    whole = ours[rows["n_inlets"] == 3]
    assert len(whole) > 25_000
    assert whole.corr(by_hand) > 0.99
    assert np.polyfit(by_hand[whole.index], whole, 1)[0] == pytest.approx(1, abs=0.03)
    summer = ours[ours.index.month.isin([6, 7])]
    cycle = summer.groupby(summer.index.hour).mean()
    assert cycle[[22, 23, 0, 1, 2]].min() > 1.5  # the night's respiration
    assert cycle[[6, 7, 8]].max() < -3
    assert abs(ours.mean()) < 0.1
