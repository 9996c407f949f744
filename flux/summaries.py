"""A series of fluxes by month, by time of day, and as an annual total.

A series has `time`, `flux` and `uncertainty`, with a row for every period, usable or not, and
NaN for the flux of those that are not.
"""

from typing import Any

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools, Floats, Ints, ratio
from airshed_core.flux_flags import FluxFlag
from airshed_core.time import DAY, HOUR

GAP_FILLING = "mean at the same time of day within 7 days, else 30, else the whole record"
_FILL_DAYS = (7, 30)
_FEWEST_DAYS = 5
_FEWEST_AT_AN_HOUR = 3


def month_starts(time: Ints, later: int = 0) -> Ints:
    months = time.astype("datetime64[ns]").astype("datetime64[M]") + np.timedelta64(later, "M")
    return months.astype("datetime64[ns]").astype(np.int64)


def mean_error(values: Floats, time: Ints) -> float:
    """The standard error of a mean. Hours of one day are alike, so days count as the samples.

    With under five days, or if it is larger, the error is that of independent hours.
    """
    if len(values) < 2:
        return np.nan
    departures = values - values.mean()
    by_day = np.bincount(np.unique(time // DAY, return_inverse=True)[1], departures)
    variance = (departures**2).sum() * len(values) / (len(values) - 1)
    if len(by_day) >= _FEWEST_DAYS:
        variance = max(variance, (by_day**2).sum() * len(by_day) / (len(by_day) - 1))
    return float(np.sqrt(variance) / len(values))


def centre(values: Floats, time: Ints) -> dict[str, float]:
    """Mean and median with their standard errors; the median's is Woodruff's (1952)."""
    known = np.isfinite(values)
    values, time = values[known], time[known]
    if not len(values):
        return {"n": 0} | dict.fromkeys(("mean", "mean_se", "median", "median_se"), np.nan)
    median = float(np.median(values))
    reach = (
        min(2 * mean_error((values > median).astype(float), time), 0.5) if len(values) > 1 else 0
    )
    low, high = np.quantile(values, [0.5 - reach, 0.5 + reach])
    return {
        "n": len(values),
        "mean": float(values.mean()),
        "mean_se": mean_error(values, time),
        "median": median,
        "median_se": (high - low) / 4 if reach else np.nan,
    }


def monthly(series: pd.DataFrame, period: int, min_share: float) -> pd.DataFrame:
    """Also of `gradient`, if the series has it."""
    rows = []
    for start, own in series.groupby(month_starts(series["time"].to_numpy())):
        time, end = own["time"].to_numpy(), int(month_starts(np.array([start]), 1)[0])
        row: dict[str, Any] = _in_units(centre(own["flux"].to_numpy(), time))
        gradient = centre(own.get("gradient", own["flux"] * np.nan).to_numpy(), time)
        row |= {f"gradient_{name}_ppb_m": gradient[name] for name in ("median", "median_se")}
        share = row["n"] * period / (end - start)
        enough = share >= min_share and row["n"] > 1
        rows.append(row | {"time": start, "end": end, "usable_share": share} | _verdict(enough))
    return pd.DataFrame(rows)


def daily_cycle(series: pd.DataFrame) -> pd.DataFrame:
    """By hour of the UTC day, for the whole record and for each month."""
    known = series.dropna(subset="flux")
    months = np.datetime_as_string(known["time"].to_numpy().astype("datetime64[ns]"), "M")
    rows = []
    for name, month in [("all", known), *known.groupby(months)]:
        for hour, own in month.groupby(month["time"] % DAY // HOUR):
            row = _in_units(centre(own["flux"].to_numpy(), own["time"].to_numpy()))
            enough = len(own) >= _FEWEST_AT_AN_HOUR
            rows.append(row | {"period": name, "hour_utc": hour} | _verdict(enough))
    return pd.DataFrame(rows)


def annual(series: pd.DataFrame, period: int, min_share: float) -> pd.DataFrame:
    """The mean flux with its gaps filled, for each calendar year and for "all".

    "all" counts each month of the year once, however often the record holds it. Nothing is
    filled before the first row or after the last.
    """
    time = np.arange(series["time"].min(), series["time"].max() + 1, period)
    even = series.set_index("time").reindex(time)
    flux, errors = even["flux"].to_numpy(), even["uncertainty"].to_numpy()
    usual, is_guess = _usual_course(time, flux, period)
    filled, measured = np.where(np.isnan(flux), usual, flux), np.isfinite(flux)
    months = time.astype("datetime64[ns]").astype("datetime64[M]").astype(np.int64)
    days = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
    spans = {"all": np.ones(len(time), bool)}
    spans |= {str(1970 + year): months // 12 == year for year in np.unique(months // 12)}
    rows = []
    for name, inside in spans.items():
        month, seen = months[inside] % 12, measured[inside]
        held = np.bincount(month, minlength=12) * period / (days * DAY)
        weight = 1 / np.maximum(held, 1)[month]
        seen_share = np.bincount(month, seen, 12) * period / (days * DAY)
        flag = FluxFlag.PART_YEAR * bool((seen_share < max(min_share, 1e-9)).any())
        flag |= FluxFlag.FEW_HOURS * bool(is_guess[inside].any() or not seen.any())
        rows.append(
            {
                "period": name,
                "time": time[inside][0],
                "end": time[inside][-1] + period,
                "mean_nmol_m2_s": np.average(filled[inside], weights=weight)
                if seen.any()
                else np.nan,
                "mean_sd": _total_error(
                    time[inside], (flux - usual)[inside], errors[inside], period
                ),
                "n": seen.sum(),
                "filled_share": 1 - seen.mean(),
                "longest_gap_h": _longest_gap(seen) * period / HOUR,
                "gap_filling": GAP_FILLING,
                "usable": not flag,
                "flag": int(flag),
            }
        )
    return pd.DataFrame(rows)


def _usual_course(time: Ints, flux: Floats, period: int) -> tuple[Floats, Bools]:
    """The mean daily course round each period, and where its time of day was never measured."""
    day, slot = time // DAY - time[0] // DAY, time % DAY // period
    sums = np.zeros((2, day[-1] + 1, DAY // period))
    sums[:, day, slot] = np.nan_to_num(flux), np.isfinite(flux)
    usual = np.broadcast_to(ratio(*sums.sum(axis=1)), sums.shape[1:])
    is_guess = np.isnan(usual)
    for reach in reversed(_FILL_DAYS):
        running = np.pad(sums, ((0, 0), (reach + 1, reach), (0, 0))).cumsum(axis=1)
        total, count = running[:, 2 * reach + 1 :] - running[:, : -2 * reach - 1]
        usual = np.where(count >= _FEWEST_AT_AN_HOUR, ratio(total, count), usual)
    usual = np.where(is_guess, ratio(*sums.sum(axis=(1, 2))), usual)
    return usual[day, slot], is_guess[day, slot]


def _total_error(time: Ints, departure: Floats, errors: Floats, period: int) -> float:
    """The measured periods' random errors, and the chance that the gaps were unlike them."""
    seen = np.isfinite(departure)
    if seen.sum() < 2:
        return np.nan
    measurement = np.nansum(errors[seen] ** 2) / seen.sum() ** 2
    # Departures from the course of the days around, which a period itself is part of.
    others = max(min(2 * _FILL_DAYS[0] + 1, len(time) * period / DAY) * seen.mean(), 2)
    sampling = mean_error(departure[seen], time[seen]) ** 2 * others / (others - 1)
    return float(np.sqrt(measurement + max(sampling - measurement, 0) * (1 - seen.mean())))


def _longest_gap(seen: Bools) -> int:
    return int(np.diff(np.flatnonzero(np.r_[True, seen, True])).max() - 1)


def _in_units(statistics: dict[str, float]) -> dict[str, Any]:
    return {name if name == "n" else f"{name}_nmol_m2_s": v for name, v in statistics.items()}


def _verdict(enough: bool) -> dict[str, Any]:
    return {"usable": enough, "flag": int(FluxFlag.FEW_HOURS) * (not enough)}
