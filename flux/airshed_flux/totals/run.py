"""The summary tables of a series of fluxes, from either command."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from airshed_core.model import Table
from airshed_core.units import Gas, grams_per_year
from airshed_flux.settings import Summaries
from airshed_flux.totals import summaries
from airshed_flux.totals.tables import ANNUAL, DAILY_CYCLE, MONTHLY, SENSITIVITY, SUMMARY_TABLES

_THRESHOLDS_M_S = (0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4)


@dataclass(frozen=True)
class FluxSeries:
    """`rows` has time, ustar, uncertainty and a flux that is NaN unless sound at any u*.

    `uncertainty` is the random error. `shifts` are the errors that do not average away: for each
    cause, by a name that users read, the signed change of each row's flux if that cause is off by
    one SD (NaN is 0). A shift is filled and summed as the flux is, so its signs can cancel, and the
    causes then add in quadrature.
    """

    instrument: str
    gas: Gas
    period: int
    rows: pd.DataFrame
    alternatives: dict[tuple[str, str], pd.Series] = field(default_factory=dict)  # other fluxes
    shifts: dict[str, pd.Series] = field(default_factory=dict)


def summary_tables(
    site: str, every: list[FluxSeries], rules: Summaries
) -> dict[Table, pd.DataFrame]:
    parts: dict[Table, list[pd.DataFrame]] = {table: [] for table in SUMMARY_TABLES}
    for series in every:
        for table, rows in _summarised(series, rules).items():
            parts[table].append(
                rows.assign(site=site, instrument=series.instrument, gas=series.gas.name)
            )
    return {table: table.assemble(frames) for table, frames in parts.items()}


def _summarised(series: FluxSeries, rules: Summaries) -> dict[Table, pd.DataFrame]:
    def mixed(flux: pd.Series, threshold: float = rules.min_ustar_m_s) -> pd.DataFrame:
        return series.rows.assign(flux=flux.where(series.rows["ustar"] >= threshold))

    def shifts(rows: pd.DataFrame) -> list[pd.DataFrame]:
        known = rows["flux"].notna()
        return [rows.assign(flux=shift.fillna(0).where(known)) for shift in series.shifts.values()]

    def totals(rows: pd.DataFrame) -> pd.DataFrame:
        means = summaries.annual(rows, series.period, rules.min_month_share)
        for shift in shifts(rows):
            moved = summaries.annual(shift, series.period, 0)["mean_nmol_m2_s"]
            means["mean_sd"] = np.hypot(means["mean_sd"], moved)
        # A noon's flux times a year would be a number that means nothing.
        grams = means["spans_the_day"].map({True: grams_per_year(series.gas), False: float("nan")})
        return means.assign(
            total_g_m2_yr=means["mean_nmol_m2_s"] * grams,
            uncertainty_g_m2_yr=means["mean_sd"] * grams,
        )

    chosen = mixed(series.rows["flux"])
    others = {
        ("ustar", f"{threshold:g}"): mixed(series.rows["flux"], threshold)
        for threshold in {*_THRESHOLDS_M_S, rules.min_ustar_m_s}
    }
    others |= {choice: mixed(flux) for choice, flux in series.alternatives.items()}
    changed = [totals(rows)[:1].assign(choice=c, value=v) for (c, v), rows in others.items()]
    months = summaries.monthly(chosen, series.period, rules.min_month_share)
    for shift in shifts(chosen):
        moved = summaries.monthly(shift, series.period, 0)["mean_nmol_m2_s"]
        for name in ("mean_se_nmol_m2_s", "median_se_nmol_m2_s"):
            months[name] = np.hypot(months[name], moved)
    return {
        MONTHLY: months,
        DAILY_CYCLE: summaries.daily_cycle(chosen),
        ANNUAL: totals(chosen).assign(min_ustar_m_s=rules.min_ustar_m_s),
        SENSITIVITY: pd.concat(changed),
    }
