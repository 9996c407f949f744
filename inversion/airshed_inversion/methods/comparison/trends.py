"""Each cell's trend of emission, and the hot spots among them."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg, special

from airshed_core.arrays import Bools, Floats, Ints

FEWEST_MONTHS, FEWEST_YEARS = 24, 5
_FALSE_DISCOVERY_RATE = 0.05
_ROUNDING = 1e-6  # of values stored in single precision
_CELLS_AT_ONCE = 5000
_MEMORIES = (0, 0.3, 0.55, 0.75, 0.9)  # correlations from one value to the next
_YEARLY_RATIOS = np.array([0, 0.1, 0.3, 1, 3, 10])  # the variance of years over that of months
_MOST_POOLED, _OWN_KIND = 30, 0.2  # cells; the chance that a cell's noise is unlike the others'


@dataclass(frozen=True)
class Trends:
    """A value per cell; NaN where it lacks any month. The trend is per year."""

    mean: Floats
    trend: Floats
    uncertainty: Floats
    significant: Bools
    hot_spot: Bools


def trends(month: Ints, values: Floats, hot_spot_share: float) -> Trends:
    """From means that start in each `month`, counted from a January, as (month, cell).

    Fits a line and a constant for each calendar month, by least squares. A hot spot is a cell
    whose rise is significant and within the top share of all cells' trends.
    """
    known = np.flatnonzero(np.isfinite(values).all(axis=0))
    fits = np.full((4, values.shape[1]), np.nan)
    noises, sample = _Noises(month), known[:: len(known) // _CELLS_AT_ONCE + 1]
    log_prior = noises.log_prior(values[:, sample].astype(float))
    for at in range(0, len(known), _CELLS_AT_ONCE):
        cells = known[at : at + _CELLS_AT_ONCE]
        fits[:, cells] = _fit(month, values[:, cells].astype(float), noises, log_prior)
    mean, trend, uncertainty, chance = fits
    significant = chance <= _discovery_limit(chance[known])
    fastest = trend >= np.quantile(trend[known], 1 - hot_spot_share) if len(known) else False
    return Trends(mean, trend, uncertainty, significant, significant & fastest & (trend > 0))


def _fit(month: Ints, values: Floats, noises: "_Noises", log_prior: Floats) -> tuple[Floats, ...]:
    """The mean, the trend, its SD, and the chance of one so large without any."""
    log_likelihood, variance = noises.fitted(values)
    weight = special.softmax(log_likelihood + log_prior[:, None], axis=0)
    trend, floor = noises.slope @ values, _ROUNDING * np.abs(values).max(axis=0) + 1e-300
    sd = np.maximum(np.sqrt(variance), floor)
    # Half of the interval that holds the truth as often as 2 SD of a Gaussian do.
    sd_t = sd * special.stdtrit(noises.spare, special.ndtr(2)) / 2
    low, high = sd_t.min(axis=0), sd_t.max(axis=0)
    for _ in range(12):
        middle = np.sqrt(low) * np.sqrt(high)
        enough = (weight * special.ndtr(2 * middle / sd_t)).sum(axis=0) > special.ndtr(2)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    chance = (weight * 2 * special.stdtr(noises.spare, -np.abs(trend) / sd)).sum(axis=0)
    season = month[:, None] % 12 == np.unique(month % 12)
    return (season / season.sum(axis=0)).mean(axis=1) @ values, trend, high, chance


class _Noises:
    """Each kind of noise: months with a memory, plus wet and dry years of some variance.

    A few years cannot show how much whole years differ, so all kinds count by their chances.
    """

    def __init__(self, month: Ints) -> None:
        design = np.column_stack([month / 12, month[:, None] % 12 == np.unique(month % 12)])
        self.slope, self.contrasts = np.linalg.pinv(design)[0], linalg.null_space(design.T)
        self.spare, lag = self.contrasts.shape[1], np.abs(month[:, None] - month)
        step = max(int(np.diff(month).min()), 1)
        year = (month - month[0]) // 12
        # Years that begin at any time, or with the record, which look more like a trend.
        forms = np.maximum(1 - lag / 12, 0), 1.0 * (year[:, None] == year)
        self._kinds = []
        for memory, years in product(_MEMORIES, forms):
            months = memory ** (lag / step)
            within = (self.contrasts.T @ one @ self.contrasts for one in (years, months))
            of_years, vectors = linalg.eigh(*within)
            spread = 1 + _YEARLY_RATIOS[:, None] * of_years
            volume = np.log(spread).sum(axis=1) - 2 * np.linalg.slogdet(vectors)[1]
            of_slope = self.slope @ (months + _YEARLY_RATIOS[:, None, None] * years) @ self.slope
            self._kinds.append(((self.contrasts @ vectors).T, spread, volume, of_slope))

    def fitted(self, values: Floats) -> tuple[Floats, Floats]:
        """The restricted log likelihood, and the variance of the slope: each (kind, cell)."""
        parts = []
        for whitening, spread, volume, of_slope in self._kinds:
            size = np.maximum(1 / spread @ (whitening @ values) ** 2 / self.spare, 1e-300)
            parts.append(
                [-(volume[:, None] + self.spare * np.log(size)) / 2, size * of_slope[:, None]]
            )
        log_likelihood, variance = np.concatenate(parts, axis=1)
        return log_likelihood, variance

    def log_prior(self, values: Floats) -> Floats:
        """What a sample of cells says of the kind, as far as they are independent of each other."""
        residual = self.contrasts.T @ values
        varies = np.linalg.norm(residual, axis=0) > _ROUNDING * np.abs(values).max(axis=0)
        if (count := int(varies.sum())) < 2:
            return np.zeros(len(self._kinds) * len(_YEARLY_RATIOS))
        unit = residual[:, varies] / np.linalg.norm(residual[:, varies], axis=0)
        shared = (((unit @ unit.T) ** 2).sum() - count) / (count * (count - 1)) - 1 / self.spare
        others = min(1 / max(shared, 1 / count), _MOST_POOLED) - 1
        pooled = special.softmax(others * self.fitted(values[:, varies])[0].mean(axis=1))
        return np.log((1 - _OWN_KIND) * pooled + _OWN_KIND / len(pooled))


def _discovery_limit(chances: Floats) -> float:
    """Benjamini and Hochberg's: of thousands of cells, many pass a plain test by luck."""
    ordered = np.sort(chances)
    allowed = _FALSE_DISCOVERY_RATE * np.arange(1, len(ordered) + 1) / max(len(ordered), 1)
    return float(ordered[ordered <= allowed].max(initial=-1))
