"""How much slower a gas is read than the sonic's temperature, from their cospectra with w.

The air carries both alike, so the ratio of their cospectra is the transfer function of all that
blurs the gas: tube, cell, filter and separation (Aubinet et al. 2000). It is fitted as
``1/(1 + (2π f τ)²/2)``, which starts as that of a first-order sensor whose lag has been taken out,
and then falls faster, as those of real cells and tubes do.
"""

from dataclasses import dataclass

import numpy as np

from airshed_core.arrays import Bools, Floats, ratio
from airshed_flux.eddy.covariance import Spectrum, VerticalWind

RESPONSES_S = np.append(0, np.geomspace(0.025, 10, 27))
_LOWEST_HZ = 0.01  # slower eddies differ between scalars for the air's own reasons
_SHAPE_SD = 0.1  # of a real transfer function about this one
_NEIGHBOURS = 100
_EXCLUDED = 6  # a rise in χ²


@dataclass(frozen=True)
class Response:
    """For each period, as places in `RESPONSES_S` with a fraction."""

    least: Floats
    best: Floats
    most: Floats


def _transfer(frequency_hz: Floats) -> Floats:
    return 1 / (1 + (2 * np.pi * RESPONSES_S[:, None] * frequency_hz) ** 2 / 2)


def share_kept(vertical: VerticalWind, scalar: Spectrum) -> Floats:
    """The share of this period's flux that a sensor with each of `RESPONSES_S` would keep."""
    edges_hz = np.append(0, np.geomspace(_LOWEST_HZ / 2, vertical.frequency_hz[-1], 40))
    frequency_hz, _, (flux,) = vertical.in_bands(edges_hz, (vertical.own, scalar))
    return (_transfer(frequency_hz) * flux).sum(axis=1) / flux.sum()


def response_misfits(vertical: VerticalWind, temperature: Spectrum, gas: Spectrum) -> Floats:
    """χ² for each of `RESPONSES_S`, over octaves, with the ratio of the two fluxes left free.

    It is scaled down where even the best fit is poor.
    """
    top_hz, w = vertical.frequency_hz[-1], vertical.own
    edges_hz = _LOWEST_HZ * 2.0 ** np.arange(np.log2(top_hz / _LOWEST_HZ))
    if len(edges_hz) < 4:
        return np.full(len(RESPONSES_S), np.nan)
    frequency_hz, count, (wt, wc, ww, tt, cc, tc) = vertical.in_bands(
        edges_hz,
        *((w, temperature), (w, gas), (w, w)),
        *((temperature, temperature), (gas, gas), (temperature, gas)),
    )
    transfer = _transfer(frequency_hz)
    scale = np.zeros((len(RESPONSES_S), 1))
    for _ in range(4):
        gain = scale * transfer
        variance = ww * np.abs(cc - 2 * gain * tc + gain**2 * tt) / (2 * count)
        variance += (_SHAPE_SD * scale * wt) ** 2
        # Weights from the spectra, as those from a noisy cospectrum would shrink the ratio.
        weight = ratio(transfer * np.sqrt(ww * tt), variance)
        scale = ratio((weight * wc).sum(axis=1), (weight * transfer * wt).sum(axis=1))[:, None]
    misfit = ratio((wc - scale * transfer * wt) ** 2, variance).sum(axis=1)
    least = np.fmin.reduce(misfit)
    return (misfit - least) / max(least / max(len(count) - 2, 1), 1)


def nearby_sums(values: Floats, known: Bools) -> Floats:
    """For each row, the sum of the 100 known rows round it, since tubes clog and pumps age."""
    running = np.cumsum(np.vstack([np.zeros(values.shape[1]), values[known]]), axis=0)
    size = min(_NEIGHBOURS, int(known.sum()))
    first = np.clip(np.cumsum(known) - size // 2, 0, known.sum() - size)
    return running[first + size] - running[first]


def fit_response(misfits: Floats) -> Response:
    """From a row for each period, which is NaN unless both fluxes were clear.

    With none, any response is possible.
    """
    total = nearby_sums(misfits, np.isfinite(misfits.sum(axis=1)))
    total -= total.min(axis=1, keepdims=True)
    allowed, places = total <= _EXCLUDED, np.arange(len(RESPONSES_S))
    likelihood = np.exp(-total / 2)
    least = allowed.argmax(axis=1).astype(float)
    most = (places[-1] - allowed[:, ::-1].argmax(axis=1)).astype(float)
    best = (likelihood * places).sum(axis=1) / likelihood.sum(axis=1)
    return Response(least, np.where(least > 0, best.clip(least, most), 0), most)


def model_response_s(places: Floats, measured: Floats, modelled: Floats) -> Floats:
    """The response with which the model cospectrum loses what the site's own would.

    `measured` and `modelled` are the shares of the heat flux kept at each of `RESPONSES_S`, summed
    over the same periods, with a row for each period.
    """
    last = len(RESPONSES_S) - 1
    rows, below = np.arange(len(places)), np.minimum(places.astype(int), last - 1)
    kept = measured[rows, below] + (places - below) * np.diff(measured)[rows, below]
    at = ((modelled > kept[:, None]).sum(axis=1) - 1).clip(0, last - 1)
    into = ratio(kept - modelled[rows, at], np.diff(modelled)[rows, at]).clip(0, 1)
    matched = np.where(np.isnan(into) | (places == 0), places, at + into)
    return np.interp(matched, np.arange(last + 1), RESPONSES_S)
