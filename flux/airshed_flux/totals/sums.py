"""A record with its gaps filled, and its means over months and years with their uncertainties.

A record has a row for every period that it covers. `flux` is NaN unless sound at any u*, and
`threshold` is the u* that the period needs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy  # which loads a subpackage on first use

from airshed_core.arrays import Bools, Floats, Ints
from airshed_core.time import DAY, HOUR, month_of, regular_times
from airshed_flux.totals.filling import GUESSED, Sampler, filling_errors
from airshed_flux.totals.summaries import column_or_nan, month_starts
from airshed_flux.tower.tables import FluxFlag

LONGEST_GAP_DAYS = 62  # past this a season is missing, and is not made up
_LONGEST_EDGE_DAYS = 35
_MOST_LACKING_DAYS = 23  # of a year, before the first row and after the last
_MOST_THIN_MONTHS = 3
_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MOST_OF_THE_DAY = 0.75
_MANY_HOURS = 3 * HOUR
RANDOM, FILLING, THRESHOLD = "random errors", "gap filling", "u* threshold"
OWN_CAUSES = (RANDOM, FILLING, THRESHOLD)


def covered_times(time: Ints, is_measured: Bools, period: int) -> Ints:
    """Every period from the first flux to the last, less the gaps that are too long to fill.

    Rows without a flux count for some weeks beyond, and so does the rest of a year nearly whole.
    """
    known = time[is_measured]
    runs = np.split(known, np.flatnonzero(np.diff(known) > LONGEST_GAP_DAYS * DAY + period) + 1)
    ends = np.array([(run[0], run[-1]) for run in runs])
    for side, edge, sign in (((0, 0), time.min(), -1), ((-1, 1), time.max(), 1)):
        if sign * (edge - ends[side]) <= _LONGEST_EDGE_DAYS * DAY:
            ends[side] = edge
    for span in ends:
        years = span.astype("datetime64[ns]").astype("datetime64[Y]") + np.array([0, 1], "m8[Y]")
        lacking = np.abs(years.astype("datetime64[ns]").astype(np.int64) - [0, period] - span)
        # Under a day is a time zone's doing, and the mean stands for it.
        lacking = np.where((lacking < DAY) | (lacking > _MOST_LACKING_DAYS * DAY), 0, lacking)
        if span[1] - span[0] + lacking.sum() >= 364 * DAY:
            span += lacking // period * period * [-1, 1]
    return np.unique(np.concatenate([regular_times(first, last, period) for first, last in ends]))


@dataclass(frozen=True)
class Span:
    """A month, a year or the whole record."""

    name: str
    rows: slice
    weights: Floats  # of those rows in its mean, with a sum of 1


def spans_of(time: Ints, is_measured: Bools, period: int) -> list[Span]:
    """In the whole record each month of the year counts once, however many years hold it."""
    month = month_of(time)
    held = np.bincount(month % 12, minlength=12) * period / DAY
    weights = np.minimum(_MONTH_DAYS[month % 12] / held[month % 12], 1)
    weights = weights if held.sum() > 367 else np.ones(len(time))
    spans = [Span("all", slice(0, len(time)), weights / weights.sum())]
    for unit in ("Y", "M"):
        starts = time.astype("datetime64[ns]").astype(f"datetime64[{unit}]")
        for start, first, n in zip(*np.unique(starts, True, return_counts=True), strict=True):
            rows = slice(first, first + n)
            is_sliver = n * period < DAY and len(time) * period > 28 * DAY
            if unit == "M" or (is_measured[rows].any() and not is_sliver):
                spans.append(Span(str(start), rows, np.full(n, 1 / n)))
    return spans


def mixed(record: pd.DataFrame, flux: Any, threshold: Any) -> Floats:
    """`flux` where u* reaches `threshold`. A period with no u* passes only if none is needed."""
    return np.where((record["ustar"] >= threshold) | (threshold == 0), flux, np.nan)


def fill_fluxes(record: pd.DataFrame, sampler: Sampler, fluxes: Floats) -> tuple[Floats, Ints]:
    """A record's `given` values, which its maker filled in by weather that we lack, are kept."""
    filled, quality = sampler.fill(fluxes)
    given = np.where(record["flux"].isna(), column_or_nan(record, "given"), np.nan)[:, None]
    return np.where(np.isnan(given), filled, given), quality


@dataclass(frozen=True)
class Filled:
    flux: Floats
    quality: Ints
    uncertainty: Floats
    means: Floats  # by span
    errors: dict[str, Floats]  # the SD of each mean, by cause


def fill_record(
    record: pd.DataFrame,
    sampler: Sampler,
    spans: list[Span],
    plausible: Floats,
    shifts: dict[str, Floats],
) -> Filled:
    """`plausible` has a column for each equally likely threshold, and `shifts` are `FluxSeries`'s.

    The threshold's error is the root mean square of the change that they make, so a threshold that
    was stated far from them is as uncertain as that distance.
    """
    rows = np.concatenate([np.arange(span.rows.start, span.rows.stop) for span in spans])
    ends = np.cumsum([0, *(len(span.weights) for span in spans)])
    weights = scipy.sparse.csr_array((np.concatenate([s.weights for s in spans]), rows, ends))
    flux = mixed(record, record["flux"], record["threshold"])
    gap = np.isnan(flux)
    moved = [np.where(gap, np.nan, np.nan_to_num(shift)) for shift in shifts.values()]
    others = [mixed(record, record["flux"], threshold) for threshold in plausible.T]
    others = [other for other in others if not np.isnan(other).all()] or [flux]
    filled, quality = fill_fluxes(record, sampler, np.column_stack([flux, *others]))
    means = weights @ filled
    changes = means[:, 1:] - means[:, :1]
    filling, each_filled = filling_errors(sampler, flux, weights)
    # The trials compare with noisy fluxes, and so miss the noise of the gaps' own share.
    noise = _random_variance(flux, column_or_nan(record, "uncertainty"), sampler.time)
    errors = {
        RANDOM: np.sqrt(weights**2 @ noise),
        FILLING: filling,
        THRESHOLD: np.sqrt((changes**2).mean(axis=1)),
    }
    if shifts:
        summed = weights @ sampler.fill(np.column_stack(moved))[0]
        errors |= dict(zip(shifts, np.abs(summed.T), strict=True))
    uncertainty = np.where(gap, each_filled, np.sqrt(noise))
    return Filled(filled[:, 0], quality[:, 0], uncertainty, means[:, 0], errors)


def _random_variance(flux: Floats, stated: Floats, time: Ints) -> Floats:
    """As stated; else from each flux's departure from its neighbours. Gaps take the like mean."""
    departure = np.full(len(flux), np.nan)
    departure[1:-1] = np.diff(flux, 2) ** 2 / 6

    def usual(variance: pd.Series) -> pd.Series:
        like = variance.groupby([month_of(time), time % DAY // (4 * HOUR)]).transform("mean")
        return like.fillna(variance.mean())

    own = pd.Series(np.where(np.isnan(flux), np.nan, stated**2))
    variance = own.fillna(usual(own)).fillna(usual(pd.Series(departure)))
    return variance.fillna(pd.Series(flux).var()).to_numpy()


def coverage(
    span: Span, time: Ints, quality: Ints, is_sound: Bools, period: int, min_share: float
) -> dict[str, Any]:
    """What stands behind a span's mean, and its flags. `is_sound` includes the calm periods."""
    time, quality, is_sound = time[span.rows], quality[span.rows], is_sound[span.rows]
    seen, step = quality == 0, max(period, HOUR)
    hours, seen_hours = (len(np.unique(at % DAY // step)) for at in (time, time[seen]))
    is_thin = bool((quality == GUESSED).any())
    if "-" in span.name:
        month = np.diff([month_starts(time[:1], later)[0] for later in (0, 1)])[0]
        is_thin |= is_sound.sum() * period < min_share * month or seen.sum() < 2
        flag = FluxFlag.FEW_HOURS * (is_thin or seen_hours * step < _MOST_OF_THE_DAY * DAY)
    else:
        # With weeks of data, an hour that was never measured is a blind spot, and no chance.
        is_thin |= seen_hours < hours * (1 if len(time) * period > 28 * DAY else _MOST_OF_THE_DAY)
        is_thin |= _hours_lost_for_a_season(time[seen], step) * step >= _MANY_HOURS
        flag = FluxFlag.FEW_HOURS * (is_thin or seen.sum() < 2)
        flag |= FluxFlag.PART_YEAR * (not _is_a_year(time, is_sound, period, min_share))
    edges = np.r_[time[0] - period, time[seen], time[-1] + period]
    return {
        "period": span.name,
        "time": time[0],
        "end": time[-1] + period,
        "n": seen.sum(),
        "filled_share": span.weights @ ~seen,
        "covered_days": len(time) * period / DAY,
        "longest_gap_h": (np.diff(edges).max() - period) / HOUR,
        "spans_the_day": seen_hours * step >= _MOST_OF_THE_DAY * DAY,
        "total_usable": not flag & FluxFlag.FEW_HOURS,
        "usable": not flag,
        "flag": int(flag),
    }


def _hours_lost_for_a_season(seen: Ints, step: int) -> int:
    """Of the day, while others were measured. Another season's nights cannot stand in."""
    days, day = np.unique(seen // DAY, return_inverse=True)
    hour = seen % DAY // step
    longest = (np.diff(np.r_[-1, day[hour == h], len(days)]).max() - 1 for h in np.unique(hour))
    return sum(run > LONGEST_GAP_DAYS for run in longest)


def _is_a_year(time: Ints, is_sound: Bools, period: int, min_share: float) -> bool:
    """All twelve months are covered, and nine of them have a flux on enough of their days."""
    held = np.bincount(month_of(time) % 12, minlength=12) * period / DAY
    days = np.bincount(month_of(np.unique(time[is_sound] // DAY) * DAY) % 12, minlength=12)
    lacking = (_MONTH_DAYS - held).clip(0).sum()
    return bool(lacking <= 2 and (days < min_share * _MONTH_DAYS).sum() <= _MOST_THIN_MONTHS)
