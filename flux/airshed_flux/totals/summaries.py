"""Means and medians of the fluxes that were measured, and their daily cycle.

A series has a row per period, with `time` and a `flux` that is NaN where it is not usable. It may
also have `gradient` and `storage`.
"""

from typing import Any

import numpy as np
import pandas as pd

from airshed_core.arrays import Floats, Ints, ratio
from airshed_core.time import DAY, HOUR
from airshed_flux.tower.tables import FluxFlag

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


def measured_months(series: pd.DataFrame, period: int, min_share: float) -> pd.DataFrame:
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
        rows.append(row | {"gradient_usable": gradient["n"] > 1 and gradient_share >= min_share})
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


def column_or_nan(table: pd.DataFrame, name: str) -> Floats:
    return table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)


def _in_units(statistics: dict[str, float]) -> dict[str, Any]:
    return {name if name == "n" else f"{name}_nmol_m2_s": v for name, v in statistics.items()}


def _usable_if(enough: bool) -> dict[str, Any]:
    return {"usable": enough, "flag": int(FluxFlag.FEW_HOURS) * (not enough)}
