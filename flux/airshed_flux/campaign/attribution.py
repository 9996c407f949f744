"""Which site a set of loops, or a plume on a leg or a curtain, belongs to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from airshed_core import geodesy
from airshed_core.arrays import Floats
from airshed_core.model import Table
from airshed_core.time import from_column
from airshed_flux.campaign.tables import REJECTING
from airshed_flux.campaign.tables import CampaignFlag as Flag
from airshed_flux.loops.tables import REJECTING as REJECTING_LOOPS
from airshed_flux.transects.gaps import unread_m
from airshed_flux.transects.tables import CURTAINS, LEG_PAIRS, TRANSECTS
from airshed_processing.flight.model import Flight

Row = dict[str, Any]
Span = tuple[int, int]
# As shares of the distance from a site: by how much more a plume must lie off one site's line than
# off another's to be told from it, which is also how far a leg must reach to either side to show
# that there is none; the narrowest window of a plume; and how high gas from the ground has risen.
_APART, _NARROWEST, _RISE = 0.2, 0.04, 0.1
# Whatever the reach, a site this far upwind may share a plume. From further than the second, it
# must have spread over _FAR_WIDTH of its way.
_HORIZON_M, _FAR_M, _FAR_WIDTH = 150e3, 50e3, 0.08
_HIDING = 0.1  # of the distance too: a narrower gap in the readings leaves a plume's flanks
_UNDER_LOOPS = 3  # times the lowest loop's height: gas from nearer than this enters under it
_MIXING_M_S = 1.0
_SAME_PLUME = 0.3  # of the shorter of two windows
_AS_HIGH = 1.5  # times the speed at which gas had to rise to reach the lowest loop
_EMPTY = 0.1  # of the rate at which the site was seen to emit
_FAULTS_OF_LOOPS = {f.label for f in REJECTING_LOOPS} - {"may_pass_below", "mostly_extrapolated"}
_NO_CROSSING = {"along_wind", "above_layer", "no_gas", "vertical_pass"}


@dataclass(frozen=True)
class Source:
    name: str
    place: geodesy.Place
    gases: tuple[str, ...] = ()  # all, if there are none

    def emits(self, gas: str) -> bool:
        return not self.gases or gas in self.gases


@dataclass(frozen=True)
class Claim:
    """What `flux transects` gives one site of a leg or a curtain."""

    source: Source
    row: Row
    method: str
    legs: list[Row]  # the fullest first
    wind_from_deg: float
    screen_m: float  # how far upwind of the site lies a leg or curtain that is subtracted

    @property
    def is_detected(self) -> bool:
        return "below_detection" not in self.row["flag"]

    @property
    def spans(self) -> list[Span]:
        return [(leg["leg_start"], leg["leg_end"]) for leg in self.legs]

    def seen_from(self, source: Source) -> complex:
        """Where the plume was met."""
        where = [self.row["latitude_deg"]], [self.row["longitude_deg"]]
        return complex(wind_axes_m(*where, source.place, self.wind_from_deg)[0])

    def offset(self, source: Source) -> float:
        """How far off a site's line the plume was met, as a share of the distance."""
        place_m = self.seen_from(source)
        return abs(place_m.imag) / max(place_m.real, 1)

    def on_leg_of(self, other: "Claim") -> Row:
        """This site's row for the other's fullest leg and gas. Empty if it has no plume there."""
        for leg in self.legs:
            is_same = all(leg[key] == other.legs[0][key] for key in ("gas", "leg_start"))
            if is_same and "not_from_source" not in leg["flag"]:
                return leg
        return {}


def horizon_m(reach_m: float) -> float:
    """How far upwind of a leg a site counts as a neighbour."""
    return max(reach_m, _HORIZON_M)


def wind_axes_m(
    latitude_deg: Floats | Sequence[float],
    longitude_deg: Floats | Sequence[float],
    origin: geodesy.Place,
    wind_from_deg: float,
) -> np.ndarray:
    """Places as downwind + i × leftward of `origin`."""
    east_m, north_m = geodesy.to_local(np.asarray(latitude_deg), np.asarray(longitude_deg), origin)
    return np.asarray((east_m + 1j * north_m) * np.exp(-1j * np.radians(270 - wind_from_deg)))


def records(table: pd.DataFrame) -> list[Row]:
    """With integer times."""
    times = {str(name): from_column(of) for name, of in table.items() if of.dtype.kind == "M"}
    rows: Any = table.assign(**times).to_dict("records")
    return list(rows)


def crosses_wake(flight: Flight, source: Source, span: Span, reach_m: float) -> bool:
    """Whether this stretch crosses the wind's line from a site, and could hold its whole plume."""
    places = _stretch_m(flight, source, [span])
    if not (len(places) and places.imag.min() < 0 < places.imag.max()):
        return False
    distance_m = places.real[np.abs(places.imag).argmin()]
    return bool(0 < distance_m < min(reach_m, np.ptp(places.imag) / (2 * _NARROWEST)))


def claims_of(
    flight: Flight, source: Source, tables: dict[Table, pd.DataFrame], reach_m: float
) -> Iterator[Claim]:
    """From the tables of `flux transects` for this source. A usable curtain speaks for its legs."""
    every = [records(tables[table]) for table in (TRANSECTS, CURTAINS, LEG_PAIRS)]
    for gas in filter(source.emits, flight.gases):
        legs, curtains, pairs = ([row for row in rows if row["gas"] == gas] for rows in every)
        upwind_m = {leg["leg"]: -1e3 * leg["source_distance_km"] for leg in legs}
        spoken_for = set()
        for curtain in curtains:
            own = [leg for leg in legs if leg["curtain"] == curtain["curtain"]]
            own.sort(key=lambda leg: -np.nan_to_num(leg["flux_kg_h_m"], nan=-np.inf))
            span = min(leg["leg_start"] for leg in own), max(leg["leg_end"] for leg in own)
            is_wall = all(leg["background"] in ("wall", "") for leg in own)
            spans = [span] if is_wall else [(leg["leg_start"], leg["leg_end"]) for leg in own]
            if not any(crosses_wake(flight, source, one, reach_m) for one in spans):
                continue
            screens_m = [
                -1e3 * other["source_distance_km"]
                for other in curtains
                if other["curtain"] == curtain["upwind_curtain"]
            ] or [m for m in upwind_m.values() if m > 0 and curtain["upwind_rate_kg_h"]]
            wind_from_deg = _wind_from_deg(flight, spans)
            screen_m = max(screens_m, default=np.inf)
            yield Claim(source, curtain, "curtain", own, wind_from_deg, screen_m)
            spoken_for |= {leg["leg"] for leg in own if curtain["usable"] or not leg["usable"]}
        behind = {pair["downwind_leg"]: pair for pair in pairs}
        for leg in legs:
            span = leg["leg_start"], leg["leg_end"]
            if leg["leg"] in spoken_for or _NO_CROSSING & {*leg["flag"].split(";")}:
                continue
            if crosses_wake(flight, source, span, reach_m):
                pair = behind.get(leg["leg"])
                is_screened = pair and (pair["usable"] or leg["inflow_kg_h"])
                screen_m = upwind_m[pair["upwind_leg"]] if pair and is_screened else 0
                screen_m = screen_m if screen_m > 0 else np.inf
                yield Claim(source, leg, "leg", [leg], _wind_from_deg(flight, [span]), screen_m)


def plume_visit(
    flight: Flight, claim: Claim, claims: Sequence[Claim], sources: Sequence[Source], reach_m: float
) -> Row:
    """A plume is a site's only if each other site upwind has its own, or lies clearly aside."""
    row, own = claim.row, claim.seen_from(claim.source)
    flag, others = Flag(0), []
    alongside = [
        other
        for other in claims
        if other.source != claim.source and other.is_detected and other.on_leg_of(claim)
    ]
    if claim.is_detected:
        for rival in sources:
            distance_m = claim.seen_from(rival).real
            if rival == claim.source or not rival.emits(row["gas"]):
                continue
            is_upwind = 0 < distance_m < min(horizon_m(reach_m), own.real + claim.screen_m)
            theirs = [other for other in alongside if other.source == rival]
            least = _FAR_WIDTH if distance_m > max(reach_m, _FAR_M) else _NARROWEST
            if not is_upwind or _is_narrower(claim, least * distance_m):
                continue
            if any(_is_beside(claim, other) for other in theirs):
                continue
            # Each site draws its own window round a plume, and both must tell the same.
            leads = [one.offset(rival) - one.offset(claim.source) for one in (claim, *theirs)]
            if min(leads) <= _APART:
                flag |= Flag.OTHER_SOURCE if max(leads) < -_APART else Flag.SHARED
                others.append(rival.name)
        if Flag.OTHER_SOURCE in flag or _is_narrower(claim, _NARROWEST * own.real):
            flag = Flag.OTHER_SOURCE
    else:
        flag = Flag.NOT_DETECTED | Flag.raised({Flag.MAY_PASS_BY: _may_pass_by(flight, claim)})
        if _is_clear_of_others(flight, claim, alongside):
            row = row | {"usable": True, "flag": "below_detection"}
    random, systematic = row["random_uncertainty_kg_h"], row["systematic_uncertainty_kg_h"]
    errors = {
        "random_uncertainty_kg_h": random,
        "systematic_uncertainty_kg_h": systematic,
        "layer_error_kg_h": row.get("layer_error_kg_h", 0.0),
        "wind_error_kg_h": row["wind_error_kg_h"],
    }
    found = {"method": claim.method, "distance_km": own.real / 1e3} | errors
    return _visit(claim.source, row, flag, others) | found


def loop_visit(
    row: Row,
    source: Source,
    inside: Sequence[Source],
    outside: Sequence[Source],
    ring: tuple[Floats, Floats],
) -> Row:
    """Loops measure all that is `inside`. `ring` has their latitudes and longitudes."""
    others = [other.name for other in inside if other != source and other.emits(row["gas"])]
    is_detected = "not_detected" not in row["flag"]
    flag = Flag.raised({Flag.SHARED: others, Flag.NOT_DETECTED: not is_detected})
    for other in outside if is_detected and not others else ():
        places = wind_axes_m(ring[0], ring[1], other.place, row["wind_from_deg"])
        in_wake = np.abs(places.imag) < _APART * places.real
        is_near = places.real < _UNDER_LOOPS * row["lowest_m"]
        if other.emits(row["gas"]) and (in_wake & is_near).any():
            flag |= Flag.NEAR_NEIGHBOUR
            others.append(other.name)
    return _visit(source, row, flag, others) | {
        "method": "loops",
        "distance_km": row["radius_m"] / 1e3,
        "random_uncertainty_kg_h": row["random_uncertainty_kg_h"],
        "systematic_uncertainty_kg_h": row["systematic_uncertainty_kg_h"],
        "least_rise_m_s": row["lowest_m"] * row["wind_m_s"] / row["radius_m"],
        "layer_error_kg_h": 0.0,
        "wind_error_kg_h": 0.0,  # it is among the systematic errors
    }


def with_silent_loops(visits: Sequence[Row]) -> list[Row]:
    """One site's visits for one gas, where empty loops count if others as high have met its plume.

    Alone, `flux loops` must fear a plume under them. Losing such visits would leave only those at
    which the site emits.
    """
    loops = [visit for visit in visits if visit["method"] == "loops"]
    met = [visit for visit in loops if visit["usable"] and not visit["flag"] & Flag.NOT_DETECTED]
    if not met:
        return list(visits)
    limit_m_s = _AS_HIGH * max(visit["least_rise_m_s"] for visit in met)
    least_kg_h = _EMPTY * max(visit["rate_kg_h"] for visit in met)

    def is_silent(visit: Row) -> bool:
        return bool(
            visit["method"] == "loops"
            and visit["flag"] & REJECTING == Flag.REJECTED
            and not _FAULTS_OF_LOOPS & {*visit["method_flag"].split(";")}
            and abs(visit["rate_kg_h"]) < min(3 * visit["uncertainty_kg_h"], least_kg_h)
            and visit["least_rise_m_s"] <= limit_m_s
        )

    silent = {"usable": True, "flag": int(Flag.NOT_DETECTED)}
    return [visit | silent if is_silent(visit) else visit for visit in visits]


def _visit(source: Source, row: Row, flag: Flag, others: list[str]) -> Row:
    flag |= Flag.raised({Flag.REJECTED: not row["usable"]})
    rate = {name: row[name] for name in ("rate_kg_h", "uncertainty_kg_h")}
    unknown = dict.fromkeys(rate, np.nan)
    joint = rate if Flag.SHARED in flag and row["usable"] else unknown
    return {
        **{name: row[name] for name in ("gas", "start", "end")},
        **(unknown if flag & (Flag.SHARED | Flag.OTHER_SOURCE) else rate),
        **{f"joint_{name}": value for name, value in joint.items()},
        "site": source.name,
        "usable": not flag & REJECTING,
        "flag": int(flag),
        "method_flag": row["flag"],
        "other_sites": ";".join(others),
    }


def _rows(flight: Flight, spans: Sequence[Span]) -> np.ndarray:
    return np.concatenate([np.arange(*np.searchsorted(flight.time, [a, b + 1])) for a, b in spans])


def _wind_from_deg(flight: Flight, spans: Sequence[Span]) -> float:
    rows = _rows(flight, spans)
    wind = np.nansum(flight["wind_u_m_s"][rows] + 1j * flight["wind_v_m_s"][rows])
    return float(270 - np.angle(wind, deg=True)) if wind else np.nan


def _stretch_m(flight: Flight, source: Source, spans: Sequence[Span]) -> np.ndarray:
    rows = _rows(flight, spans)
    track = flight["latitude_deg"][rows], flight["longitude_deg"][rows]
    return wind_axes_m(*track, source.place, _wind_from_deg(flight, spans))


def _is_narrower(claim: Claim, width_m: float) -> bool:
    widest_km = np.nanmax([0, *(leg["length_km"] for leg in claim.legs)])
    return bool(0 < 1e3 * widest_km < width_m)


def _is_beside(claim: Claim, other: Claim) -> bool:
    """Whether another site has a plume of its own where this one's is fullest."""
    both = claim.legs[0], other.on_leg_of(claim)
    common = min(leg["end"] for leg in both) - max(leg["start"] for leg in both)
    return bool(common < _SAME_PLUME * min(leg["end"] - leg["start"] for leg in both))


def _is_clear_of_others(flight: Flight, claim: Claim, alongside: Sequence[Claim]) -> bool:
    """Whether a leg shows a site to be silent after all, since its plumes are all other sites'.

    Alone, `flux transects` must fear that they are this site's, with the wind wrong. Losing such
    visits would leave only those at which the site emits.
    """
    row = claim.row
    if claim.method != "leg" or row["flag"] != "below_detection;not_from_source":
        return False
    owned = [other for other in alongside if other.offset(other.source) < _APART]
    plumes = {(leg["start"], leg["end"]) for leg in (other.on_leg_of(claim) for other in owned)}
    is_flanked = _spans_wake(_stretch_m(flight, claim.source, [(row["start"], row["end"])]))
    return is_flanked and 0 < row["n_plumes"] <= len(plumes)


def _spans_wake(places_m: np.ndarray) -> bool:
    distance_m = places_m.real[np.abs(places_m.imag).argmin()]
    return bool(min(-places_m.imag.min(), places_m.imag.max()) >= _APART * distance_m)


def _unread_m(flight: Flight, claim: Claim, distance_m: float) -> float:
    """The width of the site's wake that a leg flew with no readings, on average."""
    half_m, widths_m = _APART * distance_m, []
    for span in claim.spans:
        rows = _rows(flight, [span])
        across_m = _stretch_m(flight, claim.source, [span]).imag.clip(-half_m, half_m)
        widths_m.append(unread_m(flight.time[rows], across_m, flight.ppb(claim.row["gas"])[rows]))
    return float(np.mean(widths_m))


def _may_pass_by(flight: Flight, claim: Claim) -> bool:
    places, row = _stretch_m(flight, claim.source, claim.spans), claim.row
    distance_m = places.real[np.abs(places.imag).argmin()]
    if not _spans_wake(places) or _unread_m(flight, claim, distance_m) > _HIDING * distance_m:
        return True
    if claim.method == "leg":
        return bool(distance_m / row["wind_speed_m_s"] < row["mixed_layer_m"] / _MIXING_M_S)
    rise_m = np.fmin(_RISE * distance_m, row["mixed_layer_m"] / 2)
    return not row["lowest_m"] < rise_m < row["highest_m"]
