"""One flight in memory to the tables of `flux transects`, with nothing read or written."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from airshed_core.arrays import Floats
from airshed_core.model import Table
from airshed_flux.transects.balance import Row, Sounding
from airshed_flux.transects.passes import Rows
from airshed_flux.transects.plumes import THETA, tracers_of
from airshed_flux.transects.selection import select_legs
from airshed_flux.transects.survey import BalanceOptions, survey
from airshed_flux.transects.tables import CURTAINS, LEG_PAIRS, TRANSECT_TABLES, LegTrace, WallTrace
from airshed_processing.flight.mixed_layer import MixedLayer, flight_mixed_layers
from airshed_processing.flight.model import Flight

Outlines = dict[tuple[str, int], Floats]  # by gas and region: rows of longitude and latitude


@dataclass(frozen=True)
class FlightRates:
    tables: dict[Table, pd.DataFrame]
    regions: list[Row]  # the rows of `leg_pairs`, with integer times and an `outline`
    traces: list[LegTrace]
    walls: list[WallTrace]
    profiles: list[MixedLayer]
    method: BalanceOptions  # with the profiles' mixed layer, unless one was stated
    has_theta: bool
    passes: list[int]  # the legs that are passes of a wall, or were flown beside one
    is_wind_even: bool  # on a wall near the ground, as if it were a mast's

    @property
    def outlines(self) -> Outlines:
        return {(row["gas"], row["region"]): row["outline"] for row in self.regions}


def flight_rates(
    flight: Flight, method: BalanceOptions, *, stated: Sequence[Rows] = ()
) -> FlightRates:
    """Every gas's plumes, legs, regions and curtains. `stated` rows replace the legs found."""
    profiles = flight_mixed_layers(flight)
    if not method.layer.is_stated:
        tops = [
            Sounding(p.time, p.top_m, p.entrainment_m) for p in profiles if np.isfinite(p.top_m)
        ]
        method = replace(method, layer=replace(method.layer, soundings=tops))
    if method.mast:
        flight = method.mast.carry(flight)
    legs = select_legs(flight, stated, method.source)
    surveys = [survey(flight, gas, legs, method) for gas in flight.gases]
    return FlightRates(
        tables={t: t.assemble([pd.DataFrame(s.rows[t]) for s in surveys]) for t in TRANSECT_TABLES},
        regions=[row for one in surveys for row in one.rows[LEG_PAIRS]],
        traces=[trace for one in surveys for trace in one.traces],
        walls=[wall for one in surveys for wall in one.walls],
        profiles=profiles,
        method=method,
        has_theta=bool(np.isfinite(tracers_of(flight)[THETA]).any()),
        passes=[number for number, leg in enumerate(legs, 1) if leg.wall or leg.is_stray],
        is_wind_even=any(row["is_wind_even"] for one in surveys for row in one.rows[CURTAINS]),
    )
