"""A test of the law: the heat flux that it makes of the thermometers, against the measured one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from airshed_core.arrays import Floats

_FEWEST_HOURS = 12
_NEUTRAL_SHARE = 0.2
_LEAST_CORRELATION = 0.5


@dataclass(frozen=True)
class HeatCheck:
    air: str  # stable or unstable
    hours: int
    ratio: float  # by the law over measured; NaN if the two hardly go together
    allowed: float  # the SD that the law's errors give the ratio's inverse

    @property
    def fails(self) -> bool:
        return bool(abs(1 / self.ratio - 1) > 2 * self.allowed)


def heat_checks(hours: pd.DataFrame, thermometer_sd_k: float) -> list[HeatCheck]:
    """From rows of `hourly_fluxes`.

    The thermometers' offsets, as far as they are credible, are those of the most neutral hours.
    """
    names = ["heat_flux_w_m2", "heat_per_offset", "heat_by_gradient_w_m2", "law_share"]
    known = hours[hours["usable"]].dropna(subset=names)
    measured, per_offset, by_law, law_share = (known[name] for name in names)
    spans = [known["lower_m"], known["upper_m"]]
    is_neutral = (measured / per_offset).abs().groupby(spans).rank(pct=True) <= _NEUTRAL_SHARE
    offset_k = (
        ((by_law - measured) / per_offset).where(is_neutral).groupby(spans).transform("median")
    )
    by_law = by_law - per_offset * offset_k.fillna(0).clip(
        -2 * thermometer_sd_k, 2 * thermometer_sd_k
    )
    checks = []
    for air, rows in (("unstable", known["stability"] <= 0), ("stable", known["stability"] > 0)):
        if rows.sum() >= _FEWEST_HOURS:
            x, y = measured[rows].to_numpy(), by_law[rows].to_numpy()
            is_clear = np.sign(x) @ y > 0 and x @ y > _LEAST_CORRELATION * np.sqrt(
                (x @ x) * (y @ y)
            )
            ratio = float(np.sign(x) @ y / np.abs(x).sum()) if is_clear else np.nan
            checks.append(HeatCheck(air, len(x), ratio, float(law_share[rows].median())))
    return checks


def failed_share(hours: pd.DataFrame, checks: list[HeatCheck]) -> Floats:
    """The share by which each hour's flux would change if it followed a check that failed."""
    share = {check.air: 1 / check.ratio - 1 for check in checks if check.fails}
    return np.where(hours["stability"] > 0, share.get("stable", 0.0), share.get("unstable", 0.0))
