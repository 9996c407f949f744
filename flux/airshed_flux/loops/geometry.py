"""Circling gathered into sites, and a site's track cut into whole loops."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

from airshed_core import geodesy
from airshed_core.arrays import Bools, Floats, Ints
from airshed_processing.flight.loops import Circuit

_LONGEST_PAUSE_S = 1800  # a later return is another visit, in other air
_TURN = 2 * np.pi
_MAY_LACK = 0.06 * _TURN  # of a last loop, which a chord then closes
_WIDEST_OPENING = 0.2  # from a loop's end back to its start, over its length
_LEAST_KNOWN = 0.6


@dataclass(frozen=True)
class Site:
    centre: geodesy.Place
    windows: tuple[tuple[int, int], ...]  # first and stop rows
    name: str = ""


def distance_m(circuit: Circuit, place: geodesy.Place) -> float:
    at = np.array([circuit.latitude_deg]), np.array([circuit.longitude_deg])
    return float(np.hypot(*geodesy.to_local(*at, place))[0])


def gather_sites(circuits: Sequence[Circuit], time: Ints) -> list[Site]:
    """Circuits of about one centre and size are one site, whichever way each was flown."""
    groups: list[list[Circuit]] = []
    for circuit in circuits:
        same = (group for group in groups if _continues(group, circuit, time))
        if (group := next(same, None)) is None:
            groups.append([circuit])
        else:
            group.append(circuit)
    return [Site(_centre(group), tuple((c.first, c.stop) for c in group)) for group in groups]


@dataclass(frozen=True)
class Track:
    """A flight's rows. Height, wind and gas may be NaN."""

    time: Ints
    latitude_deg: Floats
    longitude_deg: Floats
    height_m: Floats  # above the ground
    wind_u_m_s: Floats
    wind_v_m_s: Floats
    dry_air_mol_m3: Floats
    gas_ppb: Floats


@dataclass(frozen=True)
class Loops:
    """The rows of whole loops, loop after loop. Places and winds are complex: east + i north."""

    row: Ints  # in the track
    loop: Ints  # from 0
    time_s: Floats
    place_m: np.ndarray
    outward_m: np.ndarray  # the outward normal, as long as the row's part of the loop
    height_m: Floats
    wind_m_s: np.ndarray
    air_mol_m3: Floats
    gas_ppb: Floats

    @property
    def count(self) -> int:
        return int(self.loop[-1]) + 1 if len(self.loop) else 0

    @property
    def outflow_mol_m_s(self) -> Floats:
        """Of air, through each row's part of the loop."""
        return self.air_mol_m3 * (self.wind_m_s * self.outward_m.conj()).real

    @property
    def loop_wind_m_s(self) -> np.ndarray:
        return self.means(self.wind_m_s.real) + 1j * self.means(self.wind_m_s.imag)

    @property
    def wind_axes_m(self) -> np.ndarray:
        """Each place as downwind + i × leftward."""
        return self.place_m * np.exp(-1j * np.angle(self.loop_wind_m_s))[self.loop]

    @property
    def bearing(self) -> Floats:
        """From the centre, anticlockwise from downwind. [rad]"""
        return np.angle(self.wind_axes_m)

    @property
    def area_m2(self) -> Floats:
        return self.sums((self.place_m * self.outward_m.conj()).real) / 2

    def sums(self, values: Floats | Bools) -> Floats:
        return np.bincount(self.loop, values, self.count).astype(float)

    def means(self, values: Floats | Bools) -> Floats:
        """Along each loop's length."""
        length_m = np.abs(self.outward_m)
        return self.sums(values * length_m) / self.sums(length_m)

    def peaks(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, np.searchsorted(self.loop, np.arange(self.count)))

    def covered(self, values: np.ndarray) -> Bools:
        """Which loops have enough of these values for the gaps to be bridged."""
        return self.means(np.isfinite(values)) >= _LEAST_KNOWN

    def only(self, wanted: Bools) -> "Loops":
        kept = {field.name: getattr(self, field.name)[wanted[self.loop]] for field in fields(self)}
        return Loops(**kept | {"loop": (np.cumsum(wanted) - 1)[kept["loop"]]})

    def bridged(self, values: np.ndarray) -> np.ndarray:
        known = np.isfinite(values)
        return np.interp(self.time_s, self.time_s[known], values[known])


def split_loops(track: Track, windows: Sequence[tuple[int, int]], centre: geodesy.Place) -> Loops:
    """The whole loops round `centre`, flown either way, in windows of rows."""
    east_m, north_m = geodesy.to_local(track.latitude_deg, track.longitude_deg, centre)
    place_m = east_m + 1j * north_m
    wind_m_s = track.wind_u_m_s + 1j * track.wind_v_m_s
    rows, normals = [], []
    for first, stop in windows:
        window = slice(first, stop)
        for start, end in pairwise(
            _cuts(place_m[window], track.height_m[window], wind_m_s[window])
        ):
            ring = place_m[first + start : first + end]
            steps_m = np.abs(np.roll(ring, -1) - ring)
            widest_m = max(_WIDEST_OPENING, 1.5 / len(ring)) * steps_m.sum() if len(ring) else 0
            if len(ring) < 4 or steps_m.max() > widest_m:
                continue
            # Each row stands for half the step before it and half the one after.
            outward_m = -0.5j * (np.roll(ring, -1) - np.roll(ring, 1))
            normals.append(outward_m * np.sign((ring * outward_m.conj()).real.sum()))
            rows.append(np.arange(first + start, first + end))
    row = np.concatenate([np.empty(0, np.int64), *rows])
    return Loops(
        row,
        np.repeat(np.arange(len(rows)), np.array([len(loop_rows) for loop_rows in rows], int)),
        (track.time[row] - track.time[row[:1]]) / 1e9,
        place_m[row],
        np.concatenate([np.empty(0, complex), *normals]),
        track.height_m[row],
        wind_m_s[row],
        track.dry_air_mol_m3[row],
        track.gas_ppb[row],
    )


def winds_round(latitude_deg: Floats, longitude_deg: Floats, place: geodesy.Place) -> bool:
    """Whether a track goes all the way round a place."""
    east_m, north_m = geodesy.to_local(latitude_deg, longitude_deg, place)
    return bool(np.ptp(np.unwrap(np.arctan2(north_m, east_m))) > _TURN - 2 * _MAY_LACK)


def _continues(group: list[Circuit], circuit: Circuit, time: Ints) -> bool:
    last = group[-1]
    return bool(
        distance_m(circuit, _centre(group)) < 0.5 * min(circuit.radius_m, last.radius_m)
        and 0.5 < circuit.radius_m / last.radius_m < 2
        and (time[circuit.first] - time[last.stop - 1]) / 1e9 < _LONGEST_PAUSE_S
    )


def _centre(group: list[Circuit]) -> geodesy.Place:
    longest = max(group, key=lambda circuit: abs(circuit.turns))
    return longest.latitude_deg, longest.longitude_deg


def _cuts(place_m: np.ndarray, height_m: Floats, wind_m_s: np.ndarray) -> list[int]:
    """Rows at which loops start, and the row after the last.

    Of the starts that give the most loops, the one that keeps them level is best, and then the
    one furthest upwind, where a cut parts no plume.
    """
    if len(place_m) < 4:
        return []
    angle = np.unwrap(np.angle(place_m))
    turned = np.maximum.accumulate(np.sign(angle[-1] - angle[0]) * (angle - angle[0]))
    step = turned[-1] / (len(turned) - 1)
    count, spare = divmod(turned[-1] + step + _MAY_LACK, _TURN)
    if not count:
        return []
    starts = np.linspace(0, max(spare - _MAY_LACK, 0), 72)
    cuts = np.searchsorted(turned, starts[:, None] + _TURN * np.arange(count + 1) - step / 2)
    height_m = np.nan_to_num(height_m)
    sums, squares = (np.append(0, np.cumsum(height_m**power))[cuts] for power in (1, 2))
    rows = np.maximum(np.diff(cuts), 1)
    variance_m2 = (np.diff(squares) / rows - (np.diff(sums) / rows) ** 2).mean(axis=1)
    downwind = np.cos(angle[cuts[:, 0]] - np.angle(np.nansum(wind_m_s)))
    return cuts[np.argmin((variance_m2 + 25) * (2 + downwind))].tolist()
