"""Which footprints belong to which observations.

Observations have the columns `time`, `end`, `latitude_deg`, `longitude_deg`, `height_m`, `moving`
and `flag`. Receptors have `time`, `end` and the three of place, and may have `cell_deg`. Both are
counted by position.
"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from airshed_core.arrays import Bools, Floats, Ints
from airshed_core.geodesy import EARTH_RADIUS_M, unit_vectors, wrapped
from airshed_core.time import MINUTE, SECOND
from airshed_inversion.mesh import FINE_DEG
from airshed_inversion.observations.flags import is_usable
from airshed_inversion.settings.footprints import Matching

PLACE = ["latitude_deg", "longitude_deg", "height_m"]

_FIXED_S, _MOVING_S = 1800.0, 60.0
_FIXED_M, _MOVING_M = 1.0, 50.0
_HEIGHT_SHARE = 0.05
_ROUNDING_DEG = 0.0051  # names keep two decimals
_SAME_PLACE_M = 100.0
_FINE_CELLS, _FINE_M = 2, 0.25  # on fine cells, a neighbouring inlet's footprint will not do


def matches(
    observations: pd.DataFrame, receptors: pd.DataFrame, settings: Matching
) -> pd.DataFrame:
    """Pairs of `observation` and `receptor`, in that order. Receptors must all differ."""
    pairs = _candidates(observations, receptors, settings)
    moving = observations["moving"].to_numpy(bool)[pairs["observation"]]
    chosen = (
        _at_stations(pairs[~moving], observations, receptors, settings),
        _along_flights(pairs[moving], observations, receptors, settings),
    )
    order = ["observation", "receptor"]
    return pd.concat([part[order] for part in chosen]).sort_values(order, ignore_index=True)


def nearest_miss(observations: pd.DataFrame, receptors: pd.DataFrame) -> pd.Series:
    """The pair that comes closest, first in place and then in time, with how they differ."""
    origin = int(receptors["time"].iloc[0])

    def scaled(frame: pd.DataFrame) -> Floats:
        hours = (frame["time"].to_numpy() - origin) / (60 * MINUTE)
        height = np.nan_to_num(frame["height_m"].to_numpy(float))
        return np.column_stack([np.nan_to_num(_points(frame)) / 1e3, height / 10, hours / 24])

    distance, receptor = KDTree(scaled(receptors)).query(scaled(observations))
    best = np.array([distance.argmin()])
    return _differences(observations, receptors, best, receptor[best]).iloc[0]


def _points(frame: pd.DataFrame) -> Floats:
    return EARTH_RADIUS_M * unit_vectors(*frame[PLACE[:2]].to_numpy(float).T)


def _differences(
    observations: pd.DataFrame, receptors: pd.DataFrame, observation: Ints, receptor: Ints
) -> pd.DataFrame:
    def difference(name: str) -> Floats:
        return receptors[name].to_numpy()[receptor] - observations[name].to_numpy()[observation]

    apart = _points(receptors)[receptor] - _points(observations)[observation]
    degrees = np.abs([difference("latitude_deg"), wrapped(difference("longitude_deg"))])
    return pd.DataFrame(
        {
            "observation": observation,
            "receptor": receptor,
            "apart_m": np.linalg.norm(apart, axis=1),
            "apart_deg": degrees.max(axis=0),
            "higher_m": difference("height_m"),
            "later_s": difference("time") / SECOND,
        }
    )


def _length_s(frame: pd.DataFrame) -> Floats:
    return (frame["end"] - frame["time"]).to_numpy() / SECOND


def _candidates(
    observations: pd.DataFrame, receptors: pd.DataFrame, settings: Matching
) -> pd.DataFrame:
    """Every pair that is close in place and height, and not far apart in time."""
    moving, reach_m = observations["moving"].to_numpy(bool), settings.distance_km * 1e3
    window_s = settings.time_s or np.where(moving, _MOVING_S, _FIXED_S)
    window_s = window_s + _length_s(observations) + _length_s(receptors).max() + 1
    window_s = 2 ** np.ceil(np.log2(window_s))  # so that few trees serve all lengths
    origin, observed_m, receptor_m = (
        receptors["time"].iloc[0],
        _points(observations),
        _points(receptors),
    )
    observed_s, receptor_s = (
        (f["time"].to_numpy() - origin) / SECOND for f in (observations, receptors)
    )
    placed = np.isfinite(observed_m).all(axis=1)
    found = [np.empty((2, 0), np.int64)]
    for window in np.unique(window_s[placed]):
        rows = np.flatnonzero(placed & (window_s == window))
        observed = KDTree(np.column_stack([observed_m[rows] / reach_m, observed_s[rows] / window]))
        released = KDTree(np.column_stack([receptor_m / reach_m, receptor_s / window]))
        near = observed.sparse_distance_matrix(released, 1, p=np.inf, output_type="ndarray")
        found.append(np.array([rows[near["i"]], near["j"]]))
    observation, receptor = np.hstack(found)
    pairs = _differences(observations, receptors, observation, receptor)
    off_m, cell_m = pairs["higher_m"].abs(), _fine_cell_m(receptors)[receptor]
    is_fine = np.isfinite(cell_m) & ~moving[observation]
    is_default = "distance_km" not in settings.model_fields_set
    is_near = pairs["apart_m"] <= np.where(is_fine & is_default, _FINE_CELLS * cell_m, reach_m)
    if settings.height_m:
        wrong_height = off_m > settings.height_m
    else:
        share_m = _HEIGHT_SHARE * observations["height_m"].to_numpy(float)[observation]
        least_m = np.where(moving[observation], _MOVING_M, np.where(is_fine, _FINE_M, _FIXED_M))
        wrong_height = off_m >= np.maximum(share_m, least_m)
    return pairs[is_near & ~wrong_height]


def _fine_cell_m(receptors: pd.DataFrame) -> Floats:
    """Infinite where the cells are not fine."""
    cell_deg = np.broadcast_to(receptors.get("cell_deg", np.inf), len(receptors))
    return np.where(cell_deg < FINE_DEG, EARTH_RADIUS_M * np.radians(cell_deg), np.inf)


def _least(pairs: pd.DataFrame, column: str, by: str) -> pd.Series:
    return pairs.groupby(by)[column].transform("min")


def _places(frame: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """The number of each row's place and height, and those places with no time."""
    number = frame.groupby(PLACE, dropna=False, sort=False).ngroup().to_numpy()
    first = np.unique(number, return_index=True)[1]
    return number, frame.filter([*PLACE, "cell_deg"]).iloc[first].assign(
        time=0, end=0, moving=False
    )


def _inlet_releases(
    inlets: pd.DataFrame, releases: pd.DataFrame, settings: Matching
) -> pd.DataFrame:
    """A place of release belongs to the nearest site and inlet, however wide the tolerances.

    Time plays no part, so that a gap in one inlet's record does not free its footprints.
    """
    pairs = _candidates(inlets, releases, settings)
    pairs = pairs.assign(
        inlet_m=inlets["height_m"].to_numpy(float)[pairs["observation"]],
        release_m=releases["height_m"].to_numpy(float)[pairs["receptor"]],
        off_m=pairs["higher_m"].abs(),
    )
    cell_m = _fine_cell_m(releases)[pairs["receptor"]]
    same_m = np.minimum(cell_m / 4, _SAME_PLACE_M)
    nearest = pairs["apart_m"] <= _least(pairs, "apart_m", "receptor") + same_m
    pairs = pairs[nearest | ((pairs["apart_deg"] <= _ROUNDING_DEG) & np.isinf(cell_m))]
    slack_m = 0.01 * pairs["inlet_m"].abs()  # two files may round one inlet differently
    pairs = pairs[~(pairs["off_m"] > _least(pairs, "off_m", "receptor") + slack_m)]
    # A height that is unknown will do only where there is no choice.
    many_inlets = pairs.groupby("receptor")["inlet_m"].transform("nunique") > 1
    many_releases = pairs.groupby("observation")["release_m"].transform("nunique") > 1
    unsure = (pairs["release_m"].isna() & many_inlets) | (pairs["inlet_m"].isna() & many_releases)
    kept = pairs.loc[~unsure, ["observation", "receptor", "off_m"]]
    return kept.set_axis(["inlet", "release", "off_m"], axis=1)


def _at_stations(
    pairs: pd.DataFrame, observations: pd.DataFrame, receptors: pd.DataFrame, settings: Matching
) -> pd.DataFrame:
    if pairs.empty:
        return pairs
    observation, receptor = pairs["observation"].to_numpy(), pairs["receptor"].to_numpy()
    later_s, tolerance_s = pairs["later_s"].to_numpy(), settings.time_s or _FIXED_S
    mean_s, release_s = _length_s(observations)[observation], _length_s(receptors)[receptor]
    within = ((later_s >= 0) & (later_s < mean_s)) | ((later_s <= 0) & (-later_s < release_s))
    gap_s = np.abs(later_s)
    near = np.where(mean_s >= _FIXED_S, (later_s < 0) & (gap_s < tolerance_s), gap_s <= tolerance_s)
    fixed = ~observations["moving"].to_numpy(bool)
    (inlet, inlets), (release, releases) = _places(observations[fixed]), _places(receptors)
    pairs = pairs.assign(
        inlet=inlet[(np.cumsum(fixed) - 1)[observation]],
        release=release[receptor],
        # A tie goes to the later, in case the observation is a mean that does not say so.
        gap_s=np.where(within, -1, gap_s - 1e-3 * (later_s > 0)),
    )
    pairs = pairs[within | near].merge(_inlet_releases(inlets, releases, settings))
    pairs = pairs[pairs["gap_s"] == _least(pairs, "gap_s", "observation")]
    pairs = pairs.sort_values(["off_m", "apart_m", "release"])
    return pairs[pairs["release"] == pairs.groupby("observation")["release"].transform("first")]


def _along_flights(
    pairs: pd.DataFrame, observations: pd.DataFrame, receptors: pd.DataFrame, settings: Matching
) -> pd.DataFrame:
    """Each receptor takes one sample, so that no footprint counts twice."""
    observation, receptor = pairs["observation"].to_numpy(), pairs["receptor"].to_numpy()
    later_s, mean_s = pairs["later_s"].to_numpy(), _length_s(observations)[observation]
    within = (later_s >= 0) & (later_s < mean_s)
    gap_s = np.where(within, 0, np.abs(later_s))
    off_m = np.hypot(pairs["apart_m"].to_numpy(), np.nan_to_num(pairs["higher_m"].to_numpy()))
    pairs = pairs.assign(
        cost=np.where(_time_is_finer(receptors)[receptor], gap_s + off_m / 1e4, off_m + gap_s / 10),
        rejected=~is_usable(observations)[observation],
        within=within & (mean_s > 1),
    )
    pairs = pairs[gap_s <= (settings.time_s or _MOVING_S)]
    pairs = pairs.sort_values(["rejected", "cost", "observation"]).drop_duplicates("receptor")
    return pairs[pairs["within"] | ~pairs.duplicated("observation")]


def _time_is_finer(receptors: pd.DataFrame) -> Bools:
    """Whether to trust the time over the place. Some names drop the seconds, some round degrees."""
    hundredths = receptors[PLACE[:2]].to_numpy() * 100
    rounded = (np.abs(hundredths - np.round(hundredths)) < 1e-6).all(axis=1)
    alone = ~receptors["time"].duplicated(keep=False).to_numpy()
    return (receptors["time"].to_numpy() % MINUTE != 0) | (rounded & alone)
