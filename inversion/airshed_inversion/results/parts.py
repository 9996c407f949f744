"""The parts of a total's uncertainty, made to add up to the one in its budget."""

import numpy as np
import pandas as pd

from airshed_core.arrays import ratio
from airshed_inversion.domain import TOTAL

_KEYS = ["period", "region"]


def completed_parts(parts: pd.DataFrame, budgets: pd.DataFrame) -> pd.DataFrame:
    """With each part's share, and with `gaps` wherever the budget has been widened since."""
    totals = budgets[budgets["category"] == TOTAL].set_index(_KEYS)
    known = (parts.set_index(_KEYS)["uncertainty_gg_yr"] ** 2).groupby(_KEYS).sum()
    whole = totals["uncertainty_gg_yr"] ** 2
    added = whole - known.reindex(whole.index)
    gaps = totals.assign(part="gaps", uncertainty_gg_yr=np.sqrt(added.clip(0)))
    rows = pd.concat([parts, gaps[added > 1e-6 * whole].reset_index()], ignore_index=True)
    whole = whole.reindex(pd.MultiIndex.from_frame(rows[_KEYS])).to_numpy()
    return rows.assign(variance_share=ratio(rows["uncertainty_gg_yr"].to_numpy() ** 2, whole))
