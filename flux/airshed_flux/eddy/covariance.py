"""Covariances of the vertical wind with series that may have gaps (NaN), and each gas's lag."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads a subpackage on first use
from numpy.typing import NDArray

from airshed_core.arrays import Floats, Ints, ratio
from airshed_core.time import DAY

_SUB_PERIODS = 6
_LEAST_MEMORY_S = 20
_MEMORY_IN_TIME_SCALES = 10
Spectrum = NDArray[np.complex128]
_FALSE_PEAKS = 0.01  # the share of periods with no flux that show a clear peak
_FALSE_ALARMS = 1e-4
_MUCH_LARGER_SD = 2
_NEIGHBOURS = 25
_AGREEMENT_SHARE, _AGREEMENT_S = 0.1, 0.2


def mean_of(values: Floats) -> float:
    mean = values.mean()
    if np.isnan(mean):
        known = values[~np.isnan(values)]
        return float(known.mean()) if len(known) else np.nan
    return float(mean)


def fluctuations(values: Floats, *, linear: bool = False) -> Floats:
    """Less the mean, or less the least-squares line."""
    centred = values - mean_of(values)
    if not linear:
        return centred
    place = np.where(np.isnan(values), np.nan, np.arange(len(values)))
    place -= mean_of(place)
    return centred - place * (mean_of(place * centred) / (mean_of(place * place) or 1))


def covariance(first: Floats, second: Floats) -> float:
    """Over the samples that both have, divided by their number."""
    product = first * second
    known = ~np.isnan(product)
    if not known.all():
        first, second, product = first[known], second[known], product[known]
    return float(product.mean() - first.mean() * second.mean()) if len(product) else np.nan


def sub_period_covariance(first: Floats, second: Floats) -> float:
    """The mean covariance within sixths of the period (Foken and Wichura 1996)."""
    size = len(first) // _SUB_PERIODS
    parts = [slice(at * size, (at + 1) * size) for at in range(_SUB_PERIODS)]
    return mean_of(np.array([covariance(first[part], second[part]) for part in parts]))


def shifted(values: Floats, lag: int) -> Floats:
    """A series that trails the wind by `lag` samples, moved into step with it."""
    moved = np.full(len(values), np.nan)
    kept = max(len(values) - abs(lag), 0)
    if lag >= 0:
        moved[:kept] = values[len(values) - kept :]
    else:
        moved[len(values) - kept :] = values[:kept]
    return moved


class VerticalWind:
    """A period's vertical fluctuations, transformed once for all that is asked of them."""

    def __init__(self, w_m_s: Floats, rate_hz: float, longest_lag: int) -> None:
        self._known = ~np.isnan(w_m_s)
        self._count = len(w_m_s)
        self.reach = most = max(self._count // _SUB_PERIODS, 1)  # of any lag that is looked at
        self._size = scipy.fft.next_fast_len(self._count + max(most, longest_lag) + 1, real=True)
        self.frequency_hz = scipy.fft.rfftfreq(self._size, 1 / rate_hz)
        self.own = self.spectrum(w_m_s)
        self._conjugate = self.own.conj()

        auto = scipy.fft.irfft(np.abs(self._conjugate) ** 2, self._size)
        time_scale = int(np.argmax(np.append(auto[:most] < auto[0] / np.e, True)))
        memory = max(round(_LEAST_MEMORY_S * rate_hz), _MEMORY_IN_TIME_SCALES * time_scale)
        memory = min(memory, most)
        self._remembered = np.arange(-memory, memory + 1)
        auto[memory + 1 : -memory] = 0
        # By Parseval, weighting a cross-spectrum with this sums two covariance functions' product.
        self._weight = 2 * scipy.fft.rfft(auto).real / self._size

    def spectrum(self, fluctuations: Floats) -> Spectrum:
        """Scaled so that the inverse transform of a product is a covariance function."""
        gaps = np.isnan(fluctuations)
        filled = np.where(gaps, 0, fluctuations) / np.sqrt(max(len(gaps) - gaps.sum(), 1))
        return scipy.fft.rfft(filled, self._size)

    def by_lag(self, fluctuations: Floats, lags: Ints) -> tuple[Floats, float]:
        """The size of the covariance at each lag, and the SD that chance alone would give it."""
        known, spectrum = ~np.isnan(fluctuations), self.spectrum(fluctuations)
        pairs = (self._count - np.abs(lags)).astype(float)
        if not (known.all() and self._known.all()):
            masks = scipy.fft.rfft(np.array([self._known, known], float), self._size)
            pairs = np.round(scipy.fft.irfft(masks[0].conj() * masks[1], self._size)[lags])
        sums = scipy.fft.irfft(self._conjugate * spectrum, self._size)[lags]
        sums *= np.sqrt(float(known.sum()) * self._known.sum())
        most = max(pairs.max(), 1)
        chance = np.sqrt(abs((self._weight * np.abs(spectrum) ** 2).sum()) / most)
        return np.where(pairs > most / 2, np.abs(sums) / np.maximum(pairs, 1), 0), float(chance)

    def error_covariance(self, spectra: Spectrum, pairs: Floats) -> Floats:
        """How the random errors of the covariances with these series vary together.

        Finkelstein and Sims (2001), eq. 8, for every pair of series. The sum runs to ten time
        scales of w: at least 20 s, and at most a sixth of the period.
        """
        cross = scipy.fft.irfft(self._conjugate * spectra, self._size)[:, self._remembered]
        # einsum keeps to one thread, where a matrix product would spin several.
        parts = spectra.view(float)
        sums = np.einsum("af,bf->ab", parts * np.repeat(self._weight, 2), parts)
        sums += np.einsum("ak,bk->ab", cross, cross[:, ::-1])
        return ratio(sums, np.sqrt(np.outer(pairs, pairs)))

    def in_bands(
        self, edges_hz: Floats, *pairs: tuple[Spectrum, Spectrum]
    ) -> tuple[Floats, Floats, list[Floats]]:
        """Each band's middle, its number of independent frequencies, and each pair's cospectrum.

        The last band runs from the last edge to the highest frequency.
        """
        first = np.unique(np.searchsorted(self.frequency_hz[:-1], edges_hz))
        count = np.diff(first, append=len(self.frequency_hz))
        sums = [np.add.reduceat(a.real * b.real + a.imag * b.imag, first) for a, b in pairs]
        middle_hz = np.sqrt(self.frequency_hz[first] * self.frequency_hz[first + count - 1])
        return middle_hz, count * self._count / self._size, sums

    def ogive(self, spectrum: Spectrum, frequency_hz: Floats) -> Floats:
        """The covariance carried below each frequency. NaN outside those that were sampled."""
        below = np.cumsum((self._conjugate * spectrum).real) * 2 / self._size
        upper_hz = self.frequency_hz + self.frequency_hz[1] / 2
        return np.interp(frequency_hz, upper_hz, below, np.nan, np.nan)


@dataclass(frozen=True)
class LagSearch:
    gas: str
    window_s: tuple[float, float]
    fallback_s: float | None = None


@dataclass(frozen=True)
class Lag:
    used: float  # [s]
    peak: float  # [s]
    clear: bool
    fell_back: bool
    outside: bool  # then `peak` is the one outside the window


def find_lag(vertical: VerticalWind, gas: Floats, search: LagSearch, rate_hz: float) -> Lag:
    """A peak is clear if it is inside the window and too high for chance at any lag in it.

    Lags up to a sixth of the period are also looked at, since a clock that is off would otherwise
    pass for a flux of zero.
    """
    low, high = (round(edge * rate_hz) for edge in search.window_s)
    fallback = None if search.fallback_s is None else round(search.fallback_s * rate_hz)
    reach = max(vertical.reach, -low, high, abs(fallback or 0))
    lags = np.arange(-reach, reach + 1)
    size, chance = vertical.by_lag(gas, lags)

    def is_high(lag: int, tried: int, share: float) -> bool:
        return bool(size[lag + reach] > -scipy.special.ndtri(share / 2 / tried) * chance)

    peak = low + int(size[low + reach : high + reach + 1].argmax())
    clear = low == high or (low < peak < high and is_high(peak, high - low + 1, _FALSE_PEAKS))
    used = peak if clear or fallback is None else fallback
    best = int(lags[size.argmax()])
    outside = not low < best < high and is_high(best, len(lags), _FALSE_ALARMS)
    outside &= bool(size[best + reach] - size[used + reach] > _MUCH_LARGER_SD * chance)
    return Lag(
        used / rate_hz,
        (best if outside else peak) / rate_hz,
        clear and not outside,
        not clear and fallback is not None,
        outside,
    )


def beats_chance(clear: int, periods: int) -> bool:
    """Whether this many clear peaks show that there is a flux to be seen."""
    is_many = 2 * clear >= periods or scipy.special.bdtrc(clear - 1, periods, _FALSE_PEAKS) < 1e-3
    return bool(clear and is_many)


def usual_lags(time: Ints, clear_s: Floats, wanted: Ints, *, window_s: float) -> Floats:
    """For each wanted time, the median of the 25 clear lags round the middle of its UTC day.

    `clear_s` is NaN where the peak was not clear. The result is NaN if chance would make as many
    clear peaks, or if under two thirds of them agree.
    """
    known = ~np.isnan(clear_s)
    if not beats_chance(int(known.sum()), len(known)):
        return np.full(len(wanted), np.nan)
    time, clear_s = time[known], clear_s[known]
    size = min(_NEIGHBOURS, len(time))
    days, day = np.unique(wanted // DAY, return_inverse=True)
    first = np.clip(np.searchsorted(time, days * DAY + DAY // 2) - size // 2, 0, len(time) - size)
    near = np.sort(clear_s[first[:, None] + np.arange(size)])
    usual = near[:, size // 2]
    agrees = np.abs(near - usual[:, None]) <= max(_AGREEMENT_SHARE * window_s, _AGREEMENT_S) + 1e-9
    return np.where(agrees.mean(axis=1) >= 2 / 3, usual, np.nan)[day]
