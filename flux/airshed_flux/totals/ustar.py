"""The friction velocity below which a night's flux is not the surface's.

The moving-point test of Papale et al. (2006), doi:10.5194/bg-3-571-2006. A class of u* is on the
plateau at 95 % of the mean flux above it (Reichstein et al. 2005). The next class must be too,
since one noisy class passes by chance and sets the threshold too low.

A series has a row per period, with `time`, `ustar`, `flux`, `dark`, and perhaps `temperature_k`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools, Floats, ratio
from airshed_core.sun import elevation_deg, peak_after_noon_h
from airshed_core.time import DAY, HOUR, month_of
from airshed_flux.settings import WEAK_MIXING_M_S
from airshed_flux.totals.summaries import column_or_nan

QUANTILES = np.array([0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95])
ESTIMATED, FILTERED, ASSUMED = "estimated", "already filtered", "assumed"
_DARK_W_M2 = 10
_TEMPERATURE_CLASSES, _USTAR_CLASSES, _RESAMPLES = 6, 20, 200
_PLATEAU, _MOST_CORRELATION = 0.95, 0.4
_FEWEST_IN_CLASS, _FEWEST_IN_SEASON, _FEWEST_IN_YEAR = 100, 300, 1200
_MOST_REJECTED = 0.8
_USUAL_M_S = np.array([0.05, 0.08, 0.1, 0.15, 0.2, 0.3, 0.4])  # from bare fields to forests


@dataclass(frozen=True)
class Threshold:
    value_m_s: float
    plausible_m_s: Floats  # at `QUANTILES`
    source: str


def is_dark(rows: pd.DataFrame, period: int, place: tuple[float, float] | None) -> Bools:
    """By the measured light, else the sun, else the daily cycle of whatever there is."""
    middle = rows["time"].to_numpy() + period // 2
    light, heat = (column_or_nan(rows, name) for name in ("radiation_w_m2", "heat_w_m2"))
    if place:
        dark = elevation_deg(middle, *place) < 0
    else:
        cycles = (
            light,
            heat,
            column_or_nan(rows, "temperature_k"),
            column_or_nan(rows, "ustar"),
            -column_or_nan(rows, "flux"),
        )
        peaks = np.array([peak_after_noon_h(middle, values, 0)[0] for values in cycles])
        noon_h = next(iter((peaks - [0, 0, 3, 1, 0])[~np.isnan(peaks)]), np.nan)
        from_midnight_h = np.abs((middle % DAY / HOUR - noon_h + 12) % 24 - 12)
        dark = (from_midnight_h < 5) | ((from_midnight_h < 7) & (heat < 0))
        dark |= np.isnan(noon_h) & ~(heat > 0)
    daytime = column_or_nan(rows, "daytime")
    dark = np.where(np.isnan(daytime), dark, daytime == 0)
    return np.where(np.isnan(light), dark, light < _DARK_W_M2)


def thresholds_by_year(
    rows: pd.DataFrame, *, is_co2: bool, is_filtered: bool
) -> dict[int | None, Threshold]:
    """Each year with enough nights has its own, as canopies change. `None` serves the others."""
    nights = rows[rows["dark"] & rows["ustar"].notna()]
    if not is_co2 or nights["flux"].count() < _FEWEST_IN_SEASON:
        if is_filtered and nights["flux"].count():
            floor = nights["ustar"][nights["flux"].notna()].min()
            return {None: Threshold(floor, floor * np.linspace(1, 1.3, len(QUANTILES)), FILTERED)}
        return {None: _assumed(nights["ustar"].to_numpy())}
    years = nights.groupby(1970 + month_of(nights["time"].to_numpy()) // 12)
    full = {year: own for year, own in years if own["flux"].count() >= _FEWEST_IN_YEAR}
    found: dict[int | None, Threshold] = {None: _estimated(nights, is_filtered)}
    if len(full) > 1:
        found |= {int(str(year)): _estimated(own, is_filtered) for year, own in full.items()}
    return found


def _assumed(ustar: Floats) -> Threshold:
    """With no plateau of respiration to go by: rough sites have windier nights and need more."""
    if len(ustar) < _FEWEST_IN_SEASON:
        return Threshold(WEAK_MIXING_M_S, _USUAL_M_S, ASSUMED)
    plausible = np.quantile(ustar, np.linspace(0.05, 0.55, len(QUANTILES))).clip(max=0.6)
    return Threshold(max(float(np.median(plausible)), WEAK_MIXING_M_S), plausible, ASSUMED)


def _estimated(nights: pd.DataFrame, is_filtered: bool) -> Threshold:
    measured = nights.dropna(subset="flux")
    time, ustar, flux = (measured[name].to_numpy() for name in ("time", "ustar", "flux"))
    kelvin = pd.Series(column_or_nan(measured, "temperature_k"))
    has_temperature = kelvin.count() > len(kelvin) / 2
    # With no thermometer, nights that are close in time are the most alike.
    warmth = (
        kelvin.interpolate(limit_direction="both").to_numpy() if has_temperature else time / DAY
    )
    season = month_of(time) % 12 // 3
    seasons = [at for at in (season == n for n in range(4)) if at.sum() >= _FEWEST_IN_SEASON]
    draws = np.random.default_rng(0)
    by_season = [
        _moving_point(warmth[at], ustar[at], flux[at], draws) for at in seasons or [season >= 0]
    ]
    resampled = np.fmax.reduce(by_season)
    if np.isnan(resampled).mean() > 0.5:
        return _assumed(nights["ustar"].to_numpy())
    plausible = np.nanquantile(resampled, QUANTILES).clip(max=np.quantile(ustar, _MOST_REJECTED))
    value, floor = float(np.median(plausible)), float(ustar.min())
    # The test never answers less than its lowest class, so it would filter a second time.
    looks_filtered = (nights["ustar"] < floor).mean() > 0.05
    if is_filtered or (looks_filtered and not _falls_short(time, ustar < value, flux)):
        return Threshold(floor, np.linspace(floor, value, len(QUANTILES)), FILTERED)
    return Threshold(value, plausible, ESTIMATED)


def _moving_point(
    warmth: Floats, ustar: Floats, flux: Floats, draws: np.random.Generator
) -> Floats:
    """One season's threshold in each resample: the median over classes of temperature."""
    classes = int(np.clip(len(flux) // _FEWEST_IN_CLASS, 1, _TEMPERATURE_CLASSES))
    size = classes * _USTAR_CLASSES * (len(flux) // (classes * _USTAR_CLASSES))
    drawn = np.argsort(warmth)[np.sort(draws.integers(len(flux), size=(_RESAMPLES, size)))]
    drawn = draws.permuted(drawn.reshape(_RESAMPLES, classes, -1), axis=-1)  # u* has many ties
    drawn = np.take_along_axis(drawn, np.argsort(ustar[drawn], kind="stable"), -1)
    x, y = (v[drawn] - v[drawn].mean(axis=-1, keepdims=True) for v in (warmth, ustar))
    correlation = ratio((x * y).sum(-1), np.sqrt((x**2).sum(-1) * (y**2).sum(-1)))
    binned = drawn.reshape(_RESAMPLES, classes, _USTAR_CLASSES, -1)
    speeds, means = ustar[binned].mean(axis=-1), flux[binned].mean(axis=-1)
    higher = (means[..., :0:-1].cumsum(axis=-1) / np.arange(1, _USTAR_CLASSES))[..., ::-1]
    reached = means[..., :-1] >= higher - (1 - _PLATEAU) * np.abs(higher)
    reached = reached[..., :-1] & reached[..., 1:]
    first = np.where(reached.any(axis=-1), reached.argmax(axis=-1), _USTAR_CLASSES - 1)
    found = np.take_along_axis(speeds, first[..., None], -1)[..., 0]
    accepted = pd.DataFrame(found).mask(np.abs(correlation) >= _MOST_CORRELATION)
    return accepted.median(axis=1).to_numpy()


def _falls_short(time: Floats, is_calmer: Bools, flux: Floats) -> bool:
    """Whether the calmer periods read less than the others of their week, beyond chance."""
    weeks = pd.Series(flux).groupby([time // (7 * DAY), is_calmer]).mean().unstack()
    lack = (weeks[True] - weeks[False]).dropna() if weeks.shape[1] == 2 else pd.Series()
    return len(lack) > 2 and bool(lack.mean() < -2 * lack.sem())
