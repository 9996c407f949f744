"""The enhancement that footprints miss, if they end too soon or at the edge of their grid."""

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools, Floats
from airshed_core.time import HOUR
from airshed_inversion.footprints.flags import FootprintFlag, faults
from airshed_inversion.jacobian.reduction import EDGE_SHARE

_FULL_H, _SHORT_H = 48, 12
_OF_THE_OTHERS = 0.75  # a reach below this share of the others' was cut
_LEFT_OVER_GRID_SHARE = 0.2
_MOST_MISSED_SHARE = 0.1
_FADING = 0.5  # what lies beyond a grid weighs about this much of what lies just within
_LEAST_CUT_SHARE = 0.25  # less passes for part of the background, as it varies slowly


def stated_ends(used: pd.DataFrame, receptors: pd.DataFrame) -> pd.DataFrame:
    """For each observation, the mean over its footprints of what their files say."""
    files = receptors.drop_duplicates("path").set_index("path")
    flag = files["flag"]
    said = pd.DataFrame(
        {
            "reach_h": files["reach"] / HOUR,
            "stopped": flag.map(faults) != "",
            "left": flag.str.contains(FootprintFlag.LEFT_OVER_GRID.label),
            "outside": files["outside"],
        }
    ).astype(float)
    paths = [stored.path for row in used["footprints"] for stored in row]
    row = np.repeat(np.arange(len(used)), used["footprints"].map(len))
    return said.loc[paths].groupby(row).mean()


def missed_in_time(
    ends: pd.DataFrame, enhancement: Floats, oldest: Floats, *, background_is_near: bool
) -> Floats:
    """`oldest` is what each footprint's oldest hour gives, where it is still well within the grid.

    Influence fades about as 1 / age, so a run that stops at T lacks ``oldest × T × ln(full / T)``.
    A background that is taken nearby already holds what all footprints lack alike.
    """
    reach_h = np.maximum(ends["reach_h"].to_numpy(), 1)
    others_h = float(np.quantile(reach_h, 0.9))
    full_h = np.maximum(others_h if background_is_near else max(others_h, _FULL_H), reach_h)
    is_short = (ends["stopped"] > 0) | (reach_h < max(_SHORT_H, _OF_THE_OTHERS * others_h))
    missed = is_short.to_numpy() * oldest * reach_h * np.log(full_h / reach_h)
    left = ends["left"].to_numpy() * (not background_is_near)
    return np.asarray(missed + left * _LEFT_OVER_GRID_SHARE * enhancement)


def too_short(missed: Floats, enhancement: Floats) -> Bools:
    """Those that lack much, if they are so few that the rest serve better without them."""
    lacking = np.abs(missed) > _MOST_MISSED_SHARE * np.abs(enhancement)
    return np.asarray(lacking & (lacking.mean() <= 0.5))


def missed_beside_grid(ends: pd.DataFrame, enhancement: Floats, at_edge: Floats) -> Floats:
    """`at_edge` is what the grid's margin gives, of maps that go on beyond it.

    The margin is carried on for half the grid's width. A file may state the share beyond it.
    """
    outside = np.minimum(ends["outside"].to_numpy(), 0.99)
    stated = (outside > 0.5) * enhancement * outside / (1 - outside)
    carried = at_edge * 0.5 / EDGE_SHARE
    missed = _FADING * np.where(np.abs(stated) > np.abs(carried), stated, carried)
    return missed * (np.abs(missed).sum() > _LEAST_CUT_SHARE * np.abs(enhancement).sum())
