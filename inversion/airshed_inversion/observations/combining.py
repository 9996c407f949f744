"""Observations combined: repeats merged, means over time, and Savitzky–Golay smoothing."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from airshed_core.arrays import Bools, Floats, Ints, changes, run_lengths
from airshed_core.geodesy import EARTH_RADIUS_M, unit_vectors, wrapped
from airshed_core.time import middle, middle_of
from airshed_inversion.observations.flags import is_usable

_BRIEF = 30  # a row this many times shorter than a mean is not worth cutting at its edge
LOW_M = 10  # up to this height, inlets tens of metres apart see different air
_APART_M = 15
_PLACE = ["latitude_deg", "longitude_deg"]


def sites_apart(rows: pd.DataFrame) -> pd.Series:
    """New names for low inlets that share a site, a height and a span of time, but not a place."""
    low = rows[~rows["moving"] & (rows["height_m"] <= LOW_M)].dropna(subset=_PLACE)
    named = [pd.Series(dtype="str")]
    for _, inlet in low.groupby(["site", low["height_m"].round(1)]):
        places, which = np.unique(inlet[_PLACE].round(5).to_numpy(), axis=0, return_inverse=True)
        points_m = EARTH_RADIUS_M * unit_vectors(*places.T)
        near = KDTree(points_m).sparse_distance_matrix(KDTree(points_m), _APART_M)
        mast = connected_components(near, directed=False)[1][which.ravel()]
        spans = inlet.groupby(mast)["time"].agg(["min", "max"]).sort_values("min").to_numpy()
        if (spans[1:, 0] <= spans[:-1, 1]).any():
            north, east = (inlet.groupby(mast)[name].transform("first") for name in _PLACE)
            named.append(
                inlet["site"] + north.map(" at {:.4f}".format) + east.map(", {:.4f}".format)
            )
    return pd.concat(named)


def series_of(rows: pd.DataFrame) -> Ints:
    """A number for each aircraft, and for each height of a site."""
    height = rows["height_m"].round(1).where(~rows["moving"])
    inlet = rows["inlet"].where(height.isna(), "")
    return _groups(site=rows["site"].str.casefold(), height=height, inlet=inlet)


def repeats_of(rows: pd.DataFrame) -> Ints:
    """The same number for rows that measured the same air."""
    moving = rows["moving"] & rows["latitude_deg"].notna()
    return _groups(
        time=rows["time"],
        end=rows["end"],
        series=np.where(moving, -1, series_of(rows)),
        latitude=rows["latitude_deg"].round(3).where(moving),
        longitude=rows["longitude_deg"].round(3).where(moving),
        height=rows["height_m"].round().where(moving),
    )


def covered_earlier(rows: pd.DataFrame) -> Bools:
    """Whether a row's middle lies within an interval that an earlier file has of that inlet."""
    covered = np.zeros(len(rows), bool)
    time, end, file = (rows[name].to_numpy() for name in ("time", "end", "file"))
    centre, series = middle_of(rows), series_of(rows)
    for inlet in pd.Series(series).groupby(series).indices.values():
        inlet = inlet[np.argsort(time[inlet], kind="stable")]
        if (time[inlet][1:] >= np.maximum.accumulate(end[inlet])[:-1]).all():
            continue
        for number in np.unique(file[inlet])[1:]:
            earlier, later = (
                inlet[(file[inlet] < number) & ~covered[inlet]],
                inlet[file[inlet] == number],
            )
            # Either may be the longer: an hour against its minutes, or the other way round.
            last = np.searchsorted(time[earlier], centre[later], "right") - 1
            inside = (last >= 0) & (centre[later] < np.maximum.accumulate(end[earlier])[last])
            middles = np.sort(centre[earlier])
            holds = np.searchsorted(middles, end[later]) > np.searchsorted(middles, time[later])
            covered[later] = inside | holds
    return covered


def merged(rows: pd.DataFrame, group: Ints, weight: Floats | None = None) -> pd.DataFrame:
    """A row per group: the mean of its numbers, and the first row's other columns.

    Uncertainties are averaged, not reduced, since calibration errors are common to the rows.
    """
    _, first, code = np.unique(group, return_index=True, return_inverse=True)
    if len(first) == len(rows):
        return rows
    one = rows.iloc[first].reset_index(drop=True)
    numbers = rows.select_dtypes(float).reset_index(drop=True)
    turn = np.radians(numbers["wind_from_deg"])
    origin = numbers["longitude_deg"].groupby(code).transform("first")
    numbers["longitude_deg"] = origin + wrapped(numbers["longitude_deg"] - origin)
    terms = numbers.assign(east=np.sin(turn), north=np.cos(turn))
    if weight is None:
        means = terms.groupby(code).mean()
    else:
        sums = terms.mul(weight, axis=0).groupby(code).sum()
        means = sums / terms.notna().mul(weight, axis=0).groupby(code).sum()
    one[numbers.columns] = means[numbers.columns]
    one["longitude_deg"] = wrapped(one["longitude_deg"]).round(6)
    one[["latitude_deg", "height_m"]] = one[["latitude_deg", "height_m"]].round(6)
    one["wind_from_deg"] = _bearing(means["east"].to_numpy(), means["north"].to_numpy())
    flags = np.zeros(len(one), np.int64)
    np.bitwise_or.at(flags, code, rows["flag"].to_numpy())
    return one.assign(flag=flags)


def averaged(rows: pd.DataFrame, length: int) -> pd.DataFrame:
    """Means over intervals that count from midnight UTC, weighted by each row's overlap.

    A brief row belongs where it starts, and an instant weighs as much as the rows beside it. An
    interval with no usable row stays as one rejected row. Longer rows are left as they are.
    """
    longer = (rows["end"] - rows["time"] > length).to_numpy()
    short = rows[~longer]
    time, end = short["time"].to_numpy(), short["end"].to_numpy()
    start = time // length * length
    beyond = np.where((end - time) * _BRIEF > length, np.maximum(end - start - length, 0), 0)
    cut = beyond > 0
    overlap = np.concatenate([end - time - beyond, beyond[cut]]) / length
    start = np.concatenate([start, start[cut] + length])
    short = pd.concat([short, short[cut]], ignore_index=True).assign(time=start, end=start + length)
    group = _groups(time=short["time"], series=series_of(short))
    usable = is_usable(short)
    kept = usable | ~np.isin(group, group[usable])
    weight = pd.Series(np.where(overlap > 0, overlap, np.nan)[kept])
    weight = (weight / weight.groupby(group[kept]).transform("mean")).fillna(1)
    means = merged(short[kept], group[kept], weight.to_numpy())
    return pd.concat([means, rows[longer]], ignore_index=True)


def smoothed(
    series: Ints, time: Ints, values: Floats, *, order: int, points: int
) -> tuple[Floats, Bools]:
    """Each value from a polynomial fitted to its neighbours, and whether it had enough of them.

    A run ends where a step differs by half from its series' usual one. At its ends the window
    stops moving. An even window has no middle, so the two nearest are averaged, which shifts
    nothing in time. Savitzky and Golay (1964), doi:10.1021/ac60214a047.
    """
    rank = np.lexsort((time, series))
    series, ordered = series[rank], values[rank]
    step = np.where(changes(series), np.nan, np.diff(time[rank], prepend=0))
    usual = pd.Series(step).groupby(series).transform("median").to_numpy()
    starts = np.flatnonzero(~(np.abs(step - usual) <= usual / 2))
    lengths = run_lengths(starts, len(ordered))
    first, length = np.repeat(starts, lengths), np.repeat(lengths, lengths)
    rows = np.flatnonzero(length >= points)

    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, points), order + 1))[0]
    weights, fitted = basis @ basis.T, np.zeros(len(rows))
    for before in ((points - 1) // 2, points // 2):
        window = np.clip(rows - before, first[rows], (first + length)[rows] - points)
        for at in range(points):
            fitted += weights[rows - window, at] * ordered[window + at] / 2
    result, done = values.copy(), np.zeros(len(values), bool)
    result[rank[rows]], done[rank[rows]] = fitted, True
    return result, done


def wind_during(time: Ints, end: Ints, wind_time: Ints, from_deg: Floats, reach: int) -> Floats:
    """The mean direction within each interval, or else the nearest within `reach` of its middle."""
    order = np.argsort(wind_time)
    wind_time, arrows = wind_time[order], np.exp(1j * np.radians(from_deg[order]))
    sums = np.concatenate([[0], np.cumsum(arrows)])
    first, stop = np.searchsorted(wind_time, time), np.searchsorted(wind_time, end)
    centre = middle(time, end)
    nearest = np.searchsorted(wind_time[:-1] + np.diff(wind_time) // 2, centre)
    near = np.where(np.abs(wind_time[nearest] - centre) <= reach, arrows[nearest], 0)
    mean = np.where(stop > first, sums[stop] - sums[first], near)
    return _bearing(mean.imag, mean.real)


def _groups(**keys: object) -> Ints:
    table = pd.DataFrame(keys)
    return np.asarray(table.groupby(list(keys), sort=False, dropna=False).ngroup())


def _bearing(east: Floats, north: Floats) -> Floats:
    bearing = np.degrees(np.arctan2(east, north)).round(9) % 360
    return np.where(np.hypot(east, north) > 1e-9, bearing, np.nan)
