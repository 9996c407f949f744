"""Simulated flights put through `flux transects`, for its tests and its benchmark."""

import numpy as np
import pandas as pd

from airshed_core.time import from_column
from airshed_core.units import GASES
from airshed_flux.transects.rates import flight_rates
from airshed_flux.transects.run import balance_options
from airshed_processing.flight.model import COLUMNS, Flight
from tests.simulators.regions import region_flight
from tests.simulators.source_flights import LEG_KINDS, source_flight

REGION_KINDS = ("plain", "empty", "front", "neighbour", "ground source")


def tables_of(table, **options):
    rows = table.reindex(columns=list(dict.fromkeys([*table, *COLUMNS])))
    flight = Flight(rows.assign(time=from_column(rows["time"])), {"ch4": GASES["ch4"]})
    rates = flight_rates(flight, balance_options(**options))
    return {table.name: rows for table, rows in rates.tables.items()}


def trial(seed, kind):
    """The row that a user would quote, with the truth."""
    if kind in REGION_KINDS:
        truth = region_flight(seed, emits=kind != "empty", kind=kind)
        rows = tables_of(truth.table)["leg_pairs"]
    else:
        truth = source_flight(seed, kind)
        rows = tables_of(truth.table, **truth.options)[
            "transects" if kind in LEG_KINDS else "curtains"
        ]
    rows = rows.sort_values("usable", kind="stable")
    blank = {"usable": False, "rate_kg_h": np.nan, "flag": "none"}
    return (rows.iloc[-1].to_dict() if len(rows) else blank) | {"truth_kg_h": truth.rate_kg_h}


def trials(seeds, kind):
    rows = pd.DataFrame([trial(seed, kind) for seed in seeds])
    off = rows["rate_kg_h"] - rows["truth_kg_h"]
    return rows.assign(off_kg_h=off, sds=off.abs() / rows["uncertainty_kg_h"])
