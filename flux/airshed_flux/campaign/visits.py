"""One flight in memory to its visits, with nothing read or written."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from airshed_flux.campaign.attribution import (
    Claim,
    Row,
    Source,
    Span,
    claims_of,
    crosses_wake,
    horizon_m,
    loop_visit,
    plume_visit,
    records,
)
from airshed_flux.loops.estimate import MEASURED_WIND_ERROR_M_S
from airshed_flux.loops.plan import choose_sites, encloses
from airshed_flux.loops.run import STATED_WIND_ERROR_M_S, molar_masses, site_tables
from airshed_flux.loops.tables import LOOPS
from airshed_flux.transects.rates import flight_rates
from airshed_flux.transects.survey import BalanceOptions
from airshed_processing.flight.model import Flight

_CIRCLED_ON_PURPOSE = 4  # loops; fewer are a turn or a wait


def flight_visits(
    flight: Flight,
    sources: Sequence[Source],
    method: BalanceOptions,
    *,
    stretches: Sequence[Span],
    reach_m: float,
    is_wind_stated: bool,
) -> tuple[list[Row], list[Row]]:
    """The visits, and the places circled that are no site. `stretches` are the legs and walls."""
    claims: list[Claim] = []
    within_reach: list[Claim] = []
    for source in sources:
        if any(crosses_wake(flight, source, span, horizon_m(reach_m)) for span in stretches):
            tables = flight_rates(flight, replace(method, source=source.place)).tables
            claims += claims_of(flight, source, tables, horizon_m(reach_m))
            within_reach += claims_of(flight, source, tables, reach_m)
    circled, strays = _loop_visits(flight, sources, method, is_wind_stated)
    visits, replaced = [], []
    for claim in within_reach:
        visit = plume_visit(flight, claim, claims, sources, reach_m)
        # The sides of a box are legs too, and its readings must count once.
        twins = [
            loops
            for loops, spans in circled
            if (loops["site"], loops["gas"]) == (visit["site"], visit["gas"])
            and _share_within(claim.spans, spans) > 0.5
        ]
        if not twins or (visit["usable"] and not any(loops["usable"] for loops in twins)):
            visits.append(_with_flight_error(visit, method))
            replaced += twins
    visits += [
        _with_flight_error(loops, method)
        for loops, _ in circled
        if not any(loops is twin for twin in replaced)
    ]
    return visits, strays


def _loop_visits(
    flight: Flight, sources: Sequence[Source], method: BalanceOptions, is_wind_stated: bool
) -> tuple[list[tuple[Row, list[Span]]], list[Row]]:
    flight = method.mast.carry(flight) if method.mast else flight
    wind_error_m_s = STATED_WIND_ERROR_M_S if is_wind_stated else MEASURED_WIND_ERROR_M_S
    visits, strays, masses = [], [], molar_masses(flight, {})
    for circling in choose_sites(flight):
        inside = [source for source in sources if encloses(flight, circling, source.place)]
        outside = [source for source in sources if source not in inside]
        spans = [(int(flight.time[a]), int(flight.time[b - 1])) for a, b in circling.windows]
        rows = np.concatenate([np.arange(*window) for window in circling.windows])
        ring = flight["latitude_deg"][rows], flight["longitude_deg"][rows]
        for gas, mass in masses.items() if inside else [*masses.items()][:1]:
            emitting = [source for source in inside if source.emits(gas)]
            if inside and not emitting:
                continue
            site = circling
            if len(emitting) == 1:
                place = emitting[0].place
                around = [
                    w for w in site.windows if encloses(flight, replace(site, windows=(w,)), place)
                ]
                site = replace(site, centre=place, windows=tuple(around))
            layer_m = method.layer.depth_m
            tables = site_tables(
                flight, [site], {gas: mass}, mixed_layer_m=layer_m, wind_error_m_s=wind_error_m_s
            )
            (row,) = records(tables[LOOPS])
            visits += [(loop_visit(row, one, inside, outside, ring), spans) for one in emitting]
            if not inside and row["n_loops"] >= _CIRCLED_ON_PURPOSE:
                strays.append({name: row[name] for name in ("latitude_deg", "longitude_deg")})
    return visits, strays


def _share_within(spans: Sequence[Span], others: Sequence[Span]) -> float:
    common = sum(max(min(b, d) - max(a, c), 0) for a, b in spans for c, d in others)
    return common / max(sum(b - a for a, b in spans), 1)


def _with_flight_error(visit: Row, method: BalanceOptions) -> Row:
    """Of the random errors, a flight's legs share the wind's and the mixed layer's.

    A stated depth is one person's guess, often for many flights, so its error repeats.
    """
    random, systematic = visit["random_uncertainty_kg_h"], visit["systematic_uncertainty_kg_h"]
    layer, wind = visit.pop("layer_error_kg_h"), visit.pop("wind_error_kg_h")
    if method.layer.is_stated:
        random, systematic = np.sqrt(abs(random**2 - layer**2)), np.hypot(systematic, layer)
        layer = 0.0
    return visit | {
        "random_uncertainty_kg_h": float(random),
        "systematic_uncertainty_kg_h": float(systematic),
        "flight_error_kg_h": float(np.minimum(np.hypot(layer, wind), random)),
    }
