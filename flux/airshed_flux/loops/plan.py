"""The options of `flux loops`, checked: which loops make each site, and the comparisons."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from airshed_core import geodesy
from airshed_core.errors import UserError
from airshed_core.options import check_range
from airshed_flux.loops.comparisons import Comparisons
from airshed_flux.loops.geometry import Site, distance_m, gather_sites, winds_round
from airshed_flux.windows import TimeWindow, rows_of, source_place
from airshed_processing.flight.loops import Circuit, find_circuits
from airshed_processing.flight.model import Flight

Sources = Sequence[str | geodesy.Place] | Mapping[str, str | geodesy.Place]
_PLACE = re.compile(r"[-+]?\d+\.?\d*\s*,\s*[-+]?\d+\.?\d*")


def choose_sites(
    flight: Flight, legs: Sequence[TimeWindow] = (), sources: Sources = ()
) -> list[Site]:
    """From the legs, or else all the circling; with sources, only what goes round each."""
    latitude, longitude = flight["latitude_deg"], flight["longitude_deg"]
    circuits = sorted((_leg(flight, leg) for leg in legs), key=lambda circuit: circuit.first)
    if any(one.stop > then.first + 1 for one, then in pairwise(circuits)):
        raise UserError("--leg: two legs overlap, which would count their loops twice.")
    circuits = circuits or find_circuits(flight.time, latitude, longitude)
    if not sources:
        return gather_sites(circuits, flight.time)
    sites: dict[tuple[tuple[int, int], ...], Site] = {}
    for name, place in named_places(sources):
        rows = {circuit: slice(circuit.first, circuit.stop) for circuit in circuits}
        around = [c for c, at in rows.items() if winds_round(latitude[at], longitude[at], place)]
        if not around:
            nearest_m = min((distance_m(circuit, place) for circuit in circuits), default=None)
            hint = f" The nearest centre is {nearest_m / 1000:.1f} km away." if nearest_m else ""
            raise UserError(
                f"no loop goes round --source {place[0]:g},{place[1]:g}.{hint} Check that the "
                "latitude comes first, or give the loops' times with --leg."
            )
        for site in gather_sites(around, flight.time):
            if site.windows in sites:
                raise UserError(
                    f"--source {place[0]:g},{place[1]:g} is inside the same loops as another "
                    "source, and loops give only their sum. Give one of them."
                )
            sites[site.windows] = replace(site, centre=place, name=name)
    return [sites[windows] for windows in sorted(sites)]


def site_comparisons(
    flight: Flight,
    sites: Sequence[Site],
    common: Comparisons,
    reported_t_yr: Mapping[str, float],
    consumed_kg_h: Mapping[str, float],
) -> list[Comparisons]:
    """For each site, `common` with what is keyed by its name or by a place inside its loops."""
    check_range("operating-days", common.operating_days, 1, 366)
    check_range("methane-share", common.methane_share, 0.05, 1)
    for value in common.potentials.values():
        check_range("gwp", value, 0, 1e5)
    reported: list[dict[str, float]] = [{} for _ in sites]
    for key, value in reported_t_yr.items():
        check_range("reported-t-yr", value, 0, 1e10)
        where, _, gas = (part.strip() for part in key.rpartition(":"))
        if gas not in flight.gases:
            raise UserError(f"--reported-t-yr: {gas!r} is not among {', '.join(flight.gases)}.")
        for at in _visits(flight, sites, where, "reported-t-yr", f":{gas}={value:g}"):
            if gas in reported[at]:
                raise _given_twice("reported-t-yr", sites[at])
            reported[at][gas] = value
    consumed: dict[int, float] = {}
    for where, value in consumed_kg_h.items():
        check_range("consumed-kg-h", value, 1e-3, 1e9)
        if "ch4" not in flight.gases:
            raise UserError("--consumed-kg-h: a leak rate needs ch4 among the gases.")
        for at in _visits(flight, sites, where, "consumed-kg-h", f"={value:g}"):
            if at in consumed:
                raise _given_twice("consumed-kg-h", sites[at])
            consumed[at] = value
    return [
        replace(common, reported_t_yr=by_gas, consumed_kg_h=consumed.get(at))
        for at, by_gas in enumerate(reported)
    ]


def encloses(flight: Flight, site: Site, place: geodesy.Place) -> bool:
    """Whether any of a site's loops go round a place."""
    latitude, longitude = flight["latitude_deg"], flight["longitude_deg"]
    return any(winds_round(latitude[a:b], longitude[a:b], place) for a, b in site.windows)


def named_places(sources: Sources) -> list[tuple[str, geodesy.Place]]:
    given: list[tuple[str, str | geodesy.Place]] = []
    if isinstance(sources, Mapping):
        given += sources.items()
    else:
        for source in [sources] if isinstance(sources, str) else sources:
            given.append(source.rpartition("=")[::2] if isinstance(source, str) else ("", source))
    names = [name.strip().lower() for name, _ in given if name.strip()]
    if twice := [name for name in names if names.count(name) > 1]:
        raise UserError(f"--source: two places are named {twice[0]!r}. Give each its own name.")
    return [(name.strip(), place) for name, source in given if (place := source_place(source))]


def _leg(flight: Flight, window: TimeWindow) -> Circuit:
    first, stop = rows_of(window, flight.time)
    latitude, longitude = flight["latitude_deg"][first:stop], flight["longitude_deg"][first:stop]
    centre = geodesy.centre(latitude, longitude)
    east_m, north_m = geodesy.to_local(latitude, longitude, centre)
    turns = np.diff(np.unwrap(np.arctan2(north_m, east_m))).sum() / (2 * np.pi)
    radius_m = max(float(np.median(np.hypot(east_m, north_m))), 1)
    return Circuit(first, stop, *centre, radius_m, float(turns))


def _visits(flight: Flight, sites: Sequence[Site], where: str, option: str, tail: str) -> list[int]:
    """The sites that a name or a place means: each visit to it."""
    if not sites:
        return []
    if named := [at for at, site in enumerate(sites) if where and site.name.lower() == where]:
        return named
    centres = dict.fromkeys(_spelled(site) for site in sites)
    circled = f"The flight circles {' and '.join(centres)}."
    if _PLACE.fullmatch(where):
        latitude, longitude = map(float, where.split(","))
        inside = [at for at, s in enumerate(sites) if encloses(flight, s, (latitude, longitude))]
        if not inside:
            raise UserError(f"--{option}: no loop goes round {where}. {circled}")
        return inside
    if where in ("", "1") and all(encloses(flight, site, sites[0].centre) for site in sites):
        return list(range(len(sites)))
    cause = f"no --source is named {where!r}" if where else "several places were circled"
    if where.isdecimal():
        cause = f"{where} is only a place in the order flown, which may be another plant's"
    raise UserError(
        f"--{option}: {cause}. Say which site by its place, as in --{option} LAT,LON{tail}, or by "
        f"a name from --source NAME=LAT,LON. {circled}"
    )


def _spelled(site: Site) -> str:
    return site.name or f"{site.centre[0]:.4f},{site.centre[1]:.4f}"


def _given_twice(option: str, site: Site) -> UserError:
    return UserError(
        f"--{option}: two values are for the loops round {_spelled(site)}, which measure all that "
        "is inside them. Give their sum."
    )
