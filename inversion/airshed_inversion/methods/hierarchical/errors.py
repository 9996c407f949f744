"""The kinds of error of the observations and their background, whose sizes are to be found.

No one time scale is assumed: each kind is a sum over short and long ones.
"""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist

from airshed_core.arrays import Floats, Ints
from airshed_core.time import HOUR, SECOND

MOST_ROWS = 1000  # that are solved together; more are averaged
SHORT_H = 4.0
# Transport errs alike within SHORT_H, this share of the pattern's length, and this height
_NEAR_SHARE, _NEAR_M = 0.15, 500
_DAY_H, _WEATHER_KM = 24, 200
_SLOW_H, _SLOW_KM, _SLOW_M = 72, 1500, 3000
_SEASON_H = 24 * 90
_OF_ONE_INLET = 0.05  # of the offset's variance: calibration differs between sites
_TURN = 1.5  # the correlation falls to 1/e in a turn of the wind by 70°
_MINUTES, _HOURS = (1, 2, 5, 10, 20, 30), (1, 2, 3, 4, 6, 8, 12, 24, 48, 72, 120, 168, 336, 720)
_AVERAGES_S = (2, 5, 10, 20, 30, *(60 * m for m in _MINUTES), *(3600 * h for h in _HOURS), 10**9)


@dataclass(frozen=True)
class Rows:
    """When and where each observation, or each mean of them, was made."""

    hour: Floats
    place_km: Floats  # (row, 3)
    height_m: Floats
    upwind: Floats  # (row, 2): a unit vector to where the air came from, or zero if unknown
    inlet: Floats

    def __getitem__(self, rows: Ints) -> "Rows":
        return Rows(*(getattr(self, field.name)[rows] for field in fields(self)))

    def of(self, mean: sparse.csr_array) -> "Rows":
        return Rows(*(mean @ getattr(self, field.name) for field in fields(self)))


def averaging(time: Ints, series: Ints) -> tuple[sparse.csr_array, int]:
    """A matrix that gives at most MOST_ROWS means, each within a series, and their length [s]."""
    group, length_s = np.arange(len(time)), 0
    for longer_s in _AVERAGES_S:
        if group.max() < MOST_ROWS:
            break
        keys = pd.MultiIndex.from_arrays([series, time // (longer_s * SECOND)])
        group, length_s = keys.factorize()[0], longer_s
    weight = 1 / np.bincount(group)[group]
    return sparse.csr_array((weight, (group, np.arange(len(time))))), length_s


def smoothing(rows: Rows) -> sparse.csr_array:
    """A 1-2-1 filter along each inlet's series, which keeps its sum and does not cross gaps."""
    order = np.lexsort((rows.hour, np.rint(rows.inlet)))
    step_h, same = np.diff(rows.hour[order]), np.abs(np.diff(rows.inlet[order])) < 0.5
    usual_h = np.median(step_h[same]) if same.any() else 0
    linked = same & (step_h <= min(2.1 * usual_h, 1.1 * SHORT_H))
    pairs = order[:-1][linked], order[1:][linked]
    links = sparse.csr_array((np.full(linked.sum(), 0.25), pairs), shape=(len(order),) * 2)
    links += links.T
    return sparse.csr_array(links + sparse.diags_array(1 - links.sum(axis=1)))


def hours(time: Ints) -> Floats:
    return np.asarray((time - time[0]) / HOUR, float)


def transport_correlations(rows: Rows, short_h: float, length_km: float) -> dict[str, Floats]:
    apart_h, apart_km, apart_m = _apart(rows, rows)
    # Matérn's, which is smooth as plumes are. A rough one would leave them to the pattern.
    near = 2 * np.sqrt(
        (apart_h / short_h) ** 2
        + (apart_km / (_NEAR_SHARE * length_km)) ** 2
        + (apart_m / _NEAR_M) ** 2
    )
    return {
        "transport_hours": (1 + near + near**2 / 3) * np.exp(-np.minimum(near, 100)),
        "transport_days": np.exp(-apart_h / _DAY_H - apart_km / _WEATHER_KM),
    }


def background_correlations(one: Rows, other: Rows) -> dict[str, Floats]:
    apart_h, apart_km, apart_m = _apart(one, other)
    same_inlet = np.abs(one.inlet[:, None] - other.inlet) < 0.5
    lasting = (1 + np.exp(-apart_h / _SEASON_H)) / 2
    return {
        "background_offset": lasting * (1 - _OF_ONE_INLET) + same_inlet * _OF_ONE_INLET,
        "background_drift": np.exp(-apart_h / _SLOW_H - apart_km / _SLOW_KM - apart_m / _SLOW_M),
        "background_by_wind": np.exp(-_TURN / 2 * cdist(one.upwind, other.upwind, "sqeuclidean")),
    }


def _apart(one: Rows, other: Rows) -> tuple[Floats, Floats, Floats]:
    return (
        np.abs(one.hour[:, None] - other.hour),
        cdist(one.place_km, other.place_km),
        np.abs(one.height_m[:, None] - other.height_m),
    )
