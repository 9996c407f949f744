"""A series of fluxes by month, by time of day, and as an annual total.

A series has a row per period, with `time`, `uncertainty` and a `flux` that is NaN where it is not
usable. It may also have `gradient` and `storage`.
"""

from typing import Any

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools, Floats, Ints, ratio
from airshed_core.time import DAY, HOUR, regular_times
from airshed_flux.tower.tables import FluxFlag

GAP_FILLING = "mean at the same time of day within 7 days, else 30, else the whole record"
_FILL_DAYS = (7, 30)
_FEWEST_DAYS = 5
_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MOST_OF_THE_DAY = 0.75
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
    rows = []
    for start, month in series.groupby(month_starts(series["time"].to_numpy())):
        time, end = month["time"].to_numpy(), int(month_starts(np.array([start]), 1)[0])
        row = _in_units(centre(month["flux"].to_numpy(), time))
        gradient = centre(column_or_nan(month, "gradient"), time)
        row |= {f"gradient_{name}_ppb_m": gradient[name] for name in ("median", "median_se")}
        share, gradient_share = (
            statistics["n"] * period / (end - start) for statistics in (row, gradient)
        )
        row |= {"time": start, "end": end, "usable_share": share}
        row["gradient_usable"] = gradient["n"] > 1 and gradient_share >= min_share
        rows.append(row | _usable_if(share >= min_share and row["n"] > 1))
    return pd.DataFrame(rows)


def daily_cycle(series: pd.DataFrame) -> pd.DataFrame:
    """By hour of the UTC day, for the whole record and for each month."""
    series = series.assign(storage=column_or_nan(series, "storage"))
    known = series.dropna(subset=["flux", "storage"], how="all")
    months = np.datetime_as_string(known["time"].to_numpy().astype("datetime64[ns]"), "M")
    rows = []
    for name, month in [("all", known), *known.groupby(months)]:
        time, flux, storage = (month[column].to_numpy() for column in ("time", "flux", "storage"))
        hours = time % DAY // HOUR
        for hour in np.unique(hours):
            at = hours == hour
            row = _in_units(centre(flux[at], time[at]))
            row.update(period=name, hour_utc=hour)
            row["storage_mean_nmol_m2_s"] = ratio(
                np.nansum(storage[at]), np.isfinite(storage[at]).sum()
            )
            rows.append(row | _usable_if(row["n"] >= _FEWEST_AT_AN_HOUR))
    return pd.DataFrame(rows)


def annual(series: pd.DataFrame, period: int, min_share: float) -> pd.DataFrame:
    """The mean flux with its gaps filled, for "all" and for each calendar year that has a flux.

    Each month of the year counts once. Where the record holds it several times, each counts by
    how much of it was measured. A month with nothing measured is left out, and not made up.
    """
    known = series["time"][series["flux"].notna()]
    if known.empty:
        nothing = {"period": "all", "time": series["time"].min()}
        nothing["end"] = series["time"].max() + period
        nothing |= dict.fromkeys(("mean_nmol_m2_s", "mean_sd", "longest_gap_h"), np.nan)
        nothing |= {"n": 0, "filled_share": 1.0, "spans_the_day": False, "gap_filling": GAP_FILLING}
        return pd.DataFrame([nothing | _usable_if(False)])
    held = np.isin(month_starts(series["time"].to_numpy()), month_starts(known.to_numpy()))
    time = regular_times(series["time"][held].min(), series["time"][held].max(), period)
    even = series.set_index("time").reindex(time)
    usual, is_guess = _usual_course(time, even["flux"].to_numpy(), period)
    even = even.assign(usual=usual, is_guess=is_guess)
    even["month"] = time.astype("datetime64[ns]").astype("datetime64[M]").astype(np.int64)
    year = 1970 + even["month"].to_numpy() // 12
    measured = np.unique(year[even["flux"].notna().to_numpy()])
    spans = [("all", even), *((str(number), even[year == number]) for number in measured)]
    return pd.DataFrame({"period": name} | _total(rows, period, min_share) for name, rows in spans)


def column_or_nan(table: pd.DataFrame, name: str) -> Floats:
    return table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)


def _total(rows: pd.DataFrame, period: int, min_share: float) -> dict[str, Any]:
    time, flux, usual = rows.index.to_numpy(), rows["flux"].to_numpy(), rows["usual"].to_numpy()
    month, seen = rows["month"].to_numpy(), ~np.isnan(flux)
    counted = np.isin(month, month[seen])
    months, which_month, n_held = np.unique(month[counted], return_inverse=True, return_counts=True)
    n_seen = np.bincount(which_month, seen[counted])
    means = np.bincount(which_month, np.where(seen, flux, usual)[counted]) / n_held
    of_year, whole, best_share = months % 12, _MONTH_DAYS * DAY / period, np.full(12, np.nan)
    held, measured = (np.bincount(of_year, count, 12) for count in (n_held, n_seen))
    weight = n_seen / measured[of_year] * np.minimum(held, whole)[of_year]
    np.fmax.at(best_share, of_year, n_seen / whole[of_year])
    times_of_day = len(np.unique(time[seen] % DAY // max(period, HOUR))) * max(period, HOUR)
    flag = FluxFlag.PART_YEAR * (not (best_share >= min_share).all())
    flag |= FluxFlag.FEW_HOURS * bool(rows["is_guess"].any() or times_of_day < DAY)
    departure, errors = flux - usual, rows["uncertainty"].to_numpy()
    chance = _total_error(time[counted], departure[counted], errors[counted], period)
    return {
        "time": time[0],
        "end": time[-1] + period,
        "mean_nmol_m2_s": np.average(means, weights=weight),
        "mean_sd": chance,
        "n": seen.sum(),
        "filled_share": 1 - np.average(n_seen / n_held, weights=weight),
        "longest_gap_h": _longest_gap(seen) * period / HOUR,
        "spans_the_day": times_of_day >= _MOST_OF_THE_DAY * DAY,
        "gap_filling": GAP_FILLING,
        "usable": not flag,
        "flag": int(flag),
    }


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


def _usable_if(enough: bool) -> dict[str, Any]:
    return {"usable": enough, "flag": int(FluxFlag.FEW_HOURS) * (not enough)}
