"""Each gas's spectral correction, from the settings or from the data, and how well it is known."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools, Floats
from airshed_core.units import WATER, Gas
from airshed_flux.eddy.response import RESPONSES_S, fit_response, model_response_s, nearby_sums
from airshed_flux.eddy.spectral import Sensor

# The most that is assumed of what neither the settings nor the data tell.
SLOWEST_RESPONSE_S, WIDEST_SEPARATION_M = 2.0, 0.4
# The SD of an error that is either nothing or its whole size, as a share of that size.
EITHER_OR = np.sqrt(0.5)
_MODEL_SHARE = 0.25  # of a correction: real cospectra differ from the model's
_TOLERANCE = 1.03  # within this, a described analyzer keeps the correction of its settings


@dataclass(frozen=True)
class FastGas:
    gas: Gas
    is_density: bool  # in nmol m-3 along an open path; else in ppb of dry air
    sensor: Sensor
    analyzer: str = ""
    knows_response: bool = True
    knows_separation: bool = True
    warms_its_path: bool = False

    @property
    def covariance_unit(self) -> str:
        return "nmol_m2_s" if self.is_density else "ppb_m_s"

    @property
    def clings(self) -> bool:
        """Water sticks to a tube's walls, which no setting describes."""
        return self.gas is WATER and not self.is_density


@dataclass(frozen=True)
class Correction:
    factor: Floats
    sd: Floats
    response_s: Floats  # that the data show, where it is used; else NaN


class GasLosses:
    """`like_heat` gives the factor for a gas that is read like temperature, but slower."""

    def __init__(
        self,
        stats: pd.DataFrame,
        gases: tuple[FastGas, ...],
        like_heat: Callable[[Floats, Bools | slice], Floats],
    ) -> None:
        self.stats, self.gases, self.like_heat = stats, gases, like_heat
        self.of_heat = self._kept("ts")

    def correction(self, fast: FastGas, by_settings: Callable[[Sensor], Floats]) -> Correction:
        """That of the settings, unless the data rule it out."""
        tube = [g for g in self.gases if g.analyzer == fast.analyzer and not g.clings]
        tube = [g for g in tube if g is fast or not (fast.is_density or g.is_density)]
        least, best, most = self._places(tube)
        if fast.clings:  # it is never read faster than the others
            own_least, own_best, most = self._places([fast])
            least, best = np.maximum(least, own_least), np.maximum(best, own_best)
            most = np.maximum(most, best)
        is_bounded, kept = most < len(RESPONSES_S) - 1, self.of_heat
        if not kept[0].any() and (own := self._kept(fast.gas.name))[0].any():
            # Its own eddies then bound the loss. They are blurred already, hence twice the time.
            slowest_s = 2 * max(SLOWEST_RESPONSE_S, fast.sensor.response_s)
            kept, most = own, np.minimum(most, np.searchsorted(RESPONSES_S, slowest_s))
        low, found, high = (
            self.like_heat(model_response_s(places, *kept), slice(None))
            for places in (least, best, most)
        )
        stated = by_settings(fast.sensor)
        too_small = low > stated * (_TOLERANCE if fast.knows_response else 1)
        by_data = (too_small & (least > 0)) | (is_bounded & (stated > high * _TOLERANCE))
        factor = np.where(by_data, found, stated)

        worst = fast.sensor
        if not fast.knows_response or fast.clings:
            worst = replace(worst, response_s=max(worst.response_s, SLOWEST_RESPONSE_S))
        if not fast.knows_separation:
            worst = replace(worst, separation_m=WIDEST_SEPARATION_M)
        ceiling = np.clip(by_settings(worst), low, np.maximum(low, high))
        untold = EITHER_OR * np.maximum(ceiling - factor, 0)
        # The data's own bounds, where they have any, are about two SD to either side.
        fitted = np.maximum(np.where(is_bounded, high, ceiling) - found, found - low) / 2
        at_high_frequency = factor - self.like_heat(np.zeros(len(factor)), slice(None))
        return Correction(
            factor,
            np.hypot(np.where(by_data, fitted, untold), _MODEL_SHARE * at_high_frequency),
            np.where(by_data, np.interp(best, np.arange(len(RESPONSES_S)), RESPONSES_S), np.nan),
        )

    def _kept(self, series: str) -> tuple[Floats, Floats]:
        """The shares of nearby fluxes that each response would keep: measured, and by the model."""
        kept = self._by_response(f"kept {series}")
        clear = np.isfinite(kept.sum(axis=1))
        # The model is smooth, so a few hundred periods tell as much as a year's.
        clear &= (np.cumsum(clear) - 1) % (1 + clear.sum() // 300) == 0
        factors = np.ones(kept.shape)
        for at, response_s in enumerate(RESPONSES_S):
            factors[clear, at] = self.like_heat(np.full(clear.sum(), response_s), clear)
        return nearby_sums(kept, clear), nearby_sums(factors[:, :1] / factors, clear)

    def _by_response(self, name: str) -> Floats:
        names = [f"{name} {at}" for at in range(len(RESPONSES_S))]
        return self.stats.reindex(columns=names).to_numpy(float)

    def _places(self, gases: list[FastGas]) -> tuple[Floats, Floats, Floats]:
        """Gases that share a tube share its response."""
        misfits = np.full((len(self.stats), len(RESPONSES_S)), np.nan)
        for fast in gases:
            own = self._by_response(f"misfit {fast.gas.name}")
            misfits = np.where(np.isnan(misfits), own, misfits + np.nan_to_num(own))
        response = fit_response(misfits)
        return response.least, response.best, response.most
