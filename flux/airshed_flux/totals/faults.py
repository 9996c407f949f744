"""Numbers in a table of fluxes that cannot be measurements."""

from collections import Counter

import numpy as np

from airshed_core.arrays import Bools, Floats, true_runs
from airshed_core.errors import UserError
from airshed_core.time import DAY
from airshed_core.units import Gas

_MOST_CO2_NMOL = 2e5
_FEW_ZEROS, _MOST_ZEROS_PER_VALUE = 10, 5


def zeros_for_gaps(flux: Floats, period: int, gas: Gas) -> Bools:
    """Spreadsheets and loggers write 0 for nothing. Rounding makes other values nearly as common.

    A trace gas's zeros may stand for fluxes below detection, so only whole days of them count.
    """
    is_zero = flux == 0
    _, counts = np.unique(flux[np.isfinite(flux) & ~is_zero], return_counts=True)
    if not len(counts) or is_zero.sum() <= max(_FEW_ZEROS, _MOST_ZEROS_PER_VALUE * counts.max()):
        return np.zeros(len(flux), bool)
    if gas.name != "co2":
        first, stop = true_runs(is_zero)
        is_zero[is_zero.copy()] = np.repeat((stop - first) * period >= DAY, stop - first)
    return is_zero


def without_wild(flux: Floats, gas: Gas, problems: Counter[str]) -> Floats:
    """Rain on an open path gives values that no ecosystem does. Other gases' peaks may be real."""
    possible = flux[np.abs(flux) < _MOST_CO2_NMOL]
    if gas.name != "co2" or not np.isfinite(flux).any():
        return flux
    if len(possible) < np.isfinite(flux).sum() / 2:
        raise UserError("most of its CO2 fluxes are over 200 µmol m-2 s-1. Check --unit.")
    low, high = np.quantile(possible, [0.02, 0.98])
    reach = max(high - low, 3e4)
    is_wild = (flux < low - reach) | (flux > high + reach)
    problems["implausible_value"] += int(is_wild.sum())
    return np.where(is_wild, np.nan, flux)
