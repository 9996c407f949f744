"""The Hyltemossa forest tower, with only the site's facts stated and no measured CO2 flux."""

import pandas as pd

HEIGHTS = (1, 4, 9, 14, 19, 24, 30, 40, 55, 70, 85, 100, 125, 148)


def write_station(data, folder, heights=HEIGHTS):
    fluxes = pd.read_csv(data / "fluxes.csv.gz").drop(columns="NEE")
    fluxes.to_csv(folder / "turbulence.csv", index=False)
    path, profile = folder / "station.toml", (data / "profile.csv.gz").as_posix()
    path.write_text(
        '[site]\nid = "HTM"\nlatitude_deg = 56.0976\nlongitude_deg = 13.4189\n'
        'canopy_height_m = 19\n[turbulence]\nfiles = "turbulence.csv"\nutc_offset_h = 1\n'
        f'[instruments.profile]\nmodel = "table"\nfiles = "{profile}"\n'
        f'utc_offset_h = 1\naveraged = {{ interval_s = 1800, stamp = "end" }}\n'
        f'heights_m = {[*heights]}\ncalibration.method = "precalibrated"\n'
        'columns = { co2_ppm = "CO2_{height}m", temperature_c = "TA_{height}m" }\n'
    )
    return path


def published(data):
    """By UTC hour, in nmol m-2 s-1: `measured` where both half hours are, and `filled`."""
    rows = pd.read_csv(data / "fluxes.csv.gz", na_values=-9999)
    rows["filled"] = pd.read_csv(data / "published_filled.csv.gz")["NEE_VUT_REF"] * 1000
    start = pd.to_datetime(rows["TIMESTAMP_START"].astype(str), utc=True) - pd.Timedelta(hours=1)
    hours = rows.groupby(start.dt.floor("h"))
    measured = 1000 * hours["NEE"].sum(min_count=2) / 2
    return hours[["filled", "SW_IN"]].mean().assign(measured=measured)


def scores(tables, truth):
    """Ratios to the measured flux, and errors of the means in their own uncertainties."""
    hours = tables["gradient"].query("usable").join(truth, on="time").dropna(subset="measured")
    error = hours["flux_nmol_m2_s"] - hours["measured"]
    found = {"hours_covered": (error.abs() < 2 * hours["uncertainty_nmol_m2_s"]).mean()}
    for name, rows in (("day", hours["SW_IN"] > 100), ("night", hours["SW_IN"] < 5)):
        found[name] = hours["flux_nmol_m2_s"][rows].mean() / hours["measured"][rows].mean()
    whole, right = tables["annual"].query("period == 'all'").iloc[0], truth["filled"].mean()
    mean, sd = whole["mean_nmol_m2_s"], whole["mean_se_nmol_m2_s"]
    months = tables["monthly"].query("usable")
    by_month = truth["filled"].groupby(truth.index.month).mean()[months["time"].dt.month]
    off = (months["mean_nmol_m2_s"] - by_month.to_numpy()) / months["mean_se_nmol_m2_s"]
    return found | {
        "usable": whole["total_usable"],
        "total": mean / right,
        "uncertainty": sd / abs(right),
        "error_sd": (mean - right) / sd,
        "months": len(months),
        "months_covered": (off.abs() < 2).sum(),
    }
