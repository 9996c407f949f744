"""The filled series and the summary tables of a series of fluxes, from any of the commands."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools, Floats, Ints
from airshed_core.model import Table
from airshed_core.time import DAY, month_of
from airshed_core.units import Gas, grams_per_year
from airshed_flux.settings import Summaries
from airshed_flux.totals import summaries, sums, ustar
from airshed_flux.totals.filling import GUESSED, WEATHER, Sampler
from airshed_flux.totals.tables import (
    ANNUAL,
    DAILY_CYCLE,
    ERROR_BUDGET,
    FILLED,
    MONTHLY,
    SENSITIVITY,
    SUMMARY_TABLES,
)
from airshed_flux.tower.tables import FluxFlag

_THRESHOLDS_M_S = (0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6)
_MOST_WITHOUT_USTAR = 0.1
_CALM_LOSS = 0.15  # the share of the nights' flux that may be lost with no filter. Assumed.
_DRIVERS = dict(zip(WEATHER, ("light", "temperature", "VPD", "heat flux"), strict=True))
Place = tuple[float | None, float | None]  # latitude and longitude
Thresholds = dict[int | None, ustar.Threshold]


@dataclass(frozen=True)
class FluxSeries:
    """`rows` has time, ustar, uncertainty and a flux that is NaN unless sound at any u*.

    It may have weather to fill gaps by: radiation_w_m2, temperature_k, vpd_hpa and heat_w_m2.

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
    is_filtered: bool = False  # its maker is known to have left out the calm periods
    thresholds: Thresholds = field(default_factory=dict)  # these two are from `with_thresholds`
    threshold_source: str = ""  # if it is not the thresholds' own


def summary_tables(
    site: str,
    every: list[FluxSeries],
    rules: Summaries,
    *,
    place: Place = (None, None),
    beside: list[FluxSeries] | None = None,
) -> dict[Table, pd.DataFrame]:
    """The series `beside` are not summed. They may lend a gas the u* threshold of their CO2."""
    if not all(series.thresholds for series in every):
        every = with_thresholds([*every, *(beside or [])], rules, place)[: len(every)]
    parts: dict[Table, list[pd.DataFrame]] = {table: [] for table in SUMMARY_TABLES}
    for series in every:
        for table, rows in _summarised(series, rules, place).items():
            parts[table].append(
                rows.assign(site=site, instrument=series.instrument, gas=series.gas.name)
            )
    return {table: table.assemble(frames) for table, frames in parts.items()}


def with_thresholds(every: list[FluxSeries], rules: Summaries, place: Place) -> list[FluxSeries]:
    """A gas with no threshold of its own takes that of a series of CO2."""
    of_co2 = [(series, _thresholds(series, place)) for series in every if series.gas.name == "co2"]
    of_co2 = [(series, found) for series, found in of_co2 if found[None].source != ustar.ASSUMED]
    settled = []
    for series in every:
        # Its own first, then those of its own sonic.
        ranked = sorted(
            of_co2, key=lambda x: (x[0] is not series, x[0].instrument != series.instrument)
        )
        lender, thresholds = ranked[0] if ranked else (series, _thresholds(series, place))
        source = (
            "stated" if rules.min_ustar_m_s is not None else "from co2" * (lender is not series)
        )
        settled.append(replace(series, thresholds=thresholds, threshold_source=source))
    return settled


def is_under_mixed(series: FluxSeries, rules: Summaries, place: Place) -> Bools:
    """Its rows below a threshold that was stated or estimated. An assumed one proves nothing."""
    rows = _with_darkness(series.rows, series.period, place).assign(unchecked=False)
    if rules.min_ustar_m_s is not None:
        return (rows["ustar"] < rules.min_ustar_m_s).to_numpy()
    found, which = _by_year(series, rows["time"].to_numpy())
    needed = _needed(rows, np.array([one.value_m_s for one in found])[which], rules)
    is_known = np.array([one.source != ustar.ASSUMED for one in found])[which]
    return is_known & (rows["ustar"].to_numpy() < needed)


def _by_year(series: FluxSeries, time: Ints) -> tuple[list[ustar.Threshold], Ints]:
    years, which = np.unique(1970 + month_of(time) // 12, return_inverse=True)
    return [series.thresholds.get(y, series.thresholds[None]) for y in years.tolist()], which


def _with_darkness(rows: pd.DataFrame, period: int, place: Place) -> pd.DataFrame:
    latitude, longitude = place
    known = None if latitude is None or longitude is None else (latitude, longitude)
    return rows.assign(dark=ustar.is_dark(rows, period, known))


def _thresholds(series: FluxSeries, place: Place) -> Thresholds:
    rows = _with_darkness(series.rows, series.period, place)
    return ustar.thresholds_by_year(
        rows, is_co2=series.gas.name == "co2", is_filtered=series.is_filtered
    )


def _needed(rows: pd.DataFrame, threshold: Any, rules: Summaries) -> Floats:
    """The u* that each period needs. By day, convection mixes the air at a much lower one."""
    needed = np.where(rows["dark"], threshold, rules.weak_mixing_m_s)
    return np.where(rows["unchecked"], 0, needed)


def _record(series: FluxSeries, rules: Summaries, place: Place) -> tuple[pd.DataFrame, Floats]:
    """As `sums` takes it, with each period's plausible thresholds for the night."""
    rows, period = series.rows, series.period
    rows = rows.assign(
        **{f"shift {cause}": shift for cause, shift in series.shifts.items()},
        **{f"other {at}": flux for at, flux in enumerate(series.alternatives.values())},
    )
    time, is_measured = rows["time"].to_numpy(), rows["flux"].notna().to_numpy()
    time = sums.covered_times(time, is_measured, period) if is_measured.any() else time
    record = rows.set_index("time").reindex(time).rename_axis("time").reset_index()
    record = _with_darkness(record, period, place)
    # A flux with no u* is a gap, unless that would cost much of the record.
    unchecked = record["flux"].notna() & record["ustar"].isna()
    is_common = unchecked.sum() > _MOST_WITHOUT_USTAR * record["flux"].count()
    record["unchecked"] = unchecked & (is_common or series.is_filtered)
    found, which = _by_year(series, time)
    stated = rules.min_ustar_m_s
    values = np.array([one.value_m_s if stated is None else stated for one in found])[which]
    record = record.assign(
        night_threshold=values,
        threshold=_needed(record, values, rules),
        source=np.array([one.source for one in found])[which],
    )
    return record, np.array([one.plausible_m_s for one in found])[which]


def _summarised(series: FluxSeries, rules: Summaries, place: Place) -> dict[Table, pd.DataFrame]:
    record, plausible = _record(series, rules, place)
    time, period, is_sound = record["time"].to_numpy(), series.period, record["flux"].notna()
    used = record.assign(flux=sums.mixed(record, record["flux"], record["threshold"]))
    weather = record[[name for name in WEATHER if name in record]]
    sampler = Sampler(time, period, weather, has_pulses=series.gas.name != "co2")
    spans = sums.spans_of(time, used["flux"].notna().to_numpy(), period)
    if used["flux"].count():
        needed = np.column_stack([_needed(record, each, rules) for each in plausible.T])
        shifts = {cause: record[f"shift {cause}"].to_numpy(float) for cause in series.shifts}
        if not series.is_filtered and (unchecked := record["unchecked"] & record["dark"]).any():
            shifts["nights with no u*"] = _CALM_LOSS * record["flux"].where(unchecked).to_numpy()
        filled = sums.fill_record(record, sampler, spans, needed, shifts)
    else:
        nothing, unknown = used["flux"].to_numpy(), np.full(len(spans), np.nan)
        quality = np.full(len(time), GUESSED)
        filled = sums.Filled(nothing, quality, nothing, unknown, {sums.FILLING: unknown})

    def described(span: sums.Span, quality: Any) -> dict[str, Any]:
        return sums.coverage(
            span, time, quality, is_sound.to_numpy(), period, rules.min_month_share
        )

    def threshold_of(span: sums.Span) -> dict[str, Any]:
        low, high = span.weights @ plausible[span.rows][:, [0, -1]]
        return {
            "min_ustar_m_s": span.weights @ record["night_threshold"].to_numpy()[span.rows],
            "min_ustar_low_m_s": low,
            "min_ustar_high_m_s": high,
            "min_ustar_source": series.threshold_source or record["source"][span.rows].mode()[0],
        }

    totals = pd.DataFrame(described(span, filled.quality) | threshold_of(span) for span in spans)
    if not record["ustar"].count():
        totals = totals.assign(**dict.fromkeys(totals.filter(like="_m_s"), np.nan))
        totals["min_ustar_source"] = "no u*"
    error = np.sqrt(np.sum(np.square(list(filled.errors.values())), axis=0))
    totals = _in_grams(totals.assign(mean_nmol_m2_s=filled.means, mean_se_nmol_m2_s=error), series)
    is_month = totals["period"].str.contains("-")
    like = " and ".join(
        ", ".join(_DRIVERS.get(n, "time of day") for n in sampler.drivers()).rsplit(", ", 1)
    )
    annual = totals[~is_month].assign(gap_filling=f"marginal distribution sampling by {like}")
    shifted = (sd**2 for cause, sd in filled.errors.items() if cause not in sums.OWN_CAUSES)
    lasting = np.sqrt(sum(shifted, 0 * error))
    months = totals.assign(lasting=lasting)[is_month]

    others = _other_choices(series, record, rules)
    other_flux, other_quality = sums.fill_fluxes(
        record, sampler, np.column_stack(list(others.values()))
    )
    other_quality[np.isnan(other_flux)] = GUESSED
    changed = pd.DataFrame(
        described(spans[0], quality) | {"choice": choice, "value": value}
        for (choice, value), quality in zip(others, other_quality.T, strict=True)
    ).assign(mean_nmol_m2_s=spans[0].weights @ other_flux)
    # Another choice is as doubtful as the run's own, and by its distance from that.
    changed["mean_se_nmol_m2_s"] = np.hypot(error[0], changed["mean_nmol_m2_s"] - filled.means[0])
    return {
        MONTHLY: _monthly(series, used, months, filled.flux, rules),
        DAILY_CYCLE: summaries.daily_cycle(_measured(series, used)),
        ANNUAL: annual,
        SENSITIVITY: _in_grams(changed, series),
        ERROR_BUDGET: pd.concat(
            _in_grams(totals.assign(mean_se_nmol_m2_s=sd), series).assign(
                cause=cause, uncertainty_nmol_m2_s=sd, usable=totals["total_usable"]
            )
            for cause, sd in filled.errors.items()
        ),
        FILLED: _filled_rows(record, filled, period),
    }


def _in_grams(means: pd.DataFrame, series: FluxSeries) -> pd.DataFrame:
    grams = grams_per_year(series.gas)
    # A noon's flux times a year would be a number that means nothing.
    yearly, covered = np.where(means["spans_the_day"], grams, np.nan), means["covered_days"] / 365
    mean, error = means["mean_nmol_m2_s"], means["mean_se_nmol_m2_s"]
    return means.assign(
        total_g_m2_yr=mean * yearly,
        uncertainty_g_m2_yr=error * yearly,
        total_g_m2=mean * grams * covered,
        uncertainty_g_m2=error * grams * covered,
    )


def _other_choices(
    series: FluxSeries, record: pd.DataFrame, rules: Summaries
) -> dict[tuple[str, str], Floats]:
    others = {
        ("ustar", f"{value:g}"): sums.mixed(record, record["flux"], _needed(record, value, rules))
        for value in _THRESHOLDS_M_S
    }
    own = {("ustar", f"{record['night_threshold'].mean():.3g}"): record["flux"]}
    own |= {choice: record[f"other {at}"] for at, choice in enumerate(series.alternatives)}
    return others | {c: sums.mixed(record, flux, record["threshold"]) for c, flux in own.items()}


def _measured(series: FluxSeries, used: pd.DataFrame) -> pd.DataFrame:
    """The series' own rows, of which some may lie outside the record, with the fluxes used."""
    flux = used.set_index("time")["flux"].reindex(series.rows["time"])
    return series.rows.assign(flux=flux.to_numpy())


def _monthly(
    series: FluxSeries, used: pd.DataFrame, totals: pd.DataFrame, flux: Floats, rules: Summaries
) -> pd.DataFrame:
    rows, time = _measured(series, used), used["time"].to_numpy()
    rows = rows.set_index("time").reindex(np.union1d(rows["time"], time)).reset_index()
    months = summaries.measured_months(rows, series.period, rules.min_month_share)
    months = months.rename(columns={"mean_nmol_m2_s": "measured_mean_nmol_m2_s"})
    totals = totals.set_axis(summaries.month_starts(totals["time"].to_numpy()))
    months = months.drop(columns="mean_se_nmol_m2_s").join(
        totals.drop(columns=["time", "end", "n"]), "time"
    )
    # The days of a month that the record does not reach may differ as its own days do.
    days = pd.Series(flux).groupby(time // DAY * DAY).mean()
    spread = days.groupby(summaries.month_starts(days.index.to_numpy())).std()
    lacking = 1 - months["covered_days"] * DAY / (months["end"] - months["time"])
    unseen = (months["time"].map(spread) * lacking).fillna(0)
    flag = months["flag"].fillna(int(FluxFlag.FEW_HOURS))
    return months.assign(
        mean_se_nmol_m2_s=np.hypot(months["mean_se_nmol_m2_s"], unseen),
        median_se_nmol_m2_s=np.hypot(months["median_se_nmol_m2_s"], months["lasting"]),
        flag=flag,
        usable=flag == 0,
    )


def _filled_rows(record: pd.DataFrame, filled: sums.Filled, period: int) -> pd.DataFrame:
    is_filled, is_sound = filled.quality > 0, record["flux"].notna().to_numpy()
    is_guess = filled.quality == GUESSED
    flag = FluxFlag.MISSING.where(~is_sound) | FluxFlag.WEAK_MIXING.where(is_filled & is_sound)
    return record[["time"]].assign(
        end=record["time"] + period,
        flux_nmol_m2_s=filled.flux,
        uncertainty_nmol_m2_s=filled.uncertainty,
        filled=is_filled,
        fill_quality=filled.quality,
        measured_nmol_m2_s=record["flux"],
        ustar_m_s=record["ustar"],
        **{name: summaries.column_or_nan(record, name) for name in WEATHER[:3]},
        usable=~is_guess,
        flag=flag | FluxFlag.FEW_HOURS.where(is_guess),
    )
