"""The demo's flight, from its logs to emission rates beside the truth."""

from pathlib import Path

import pandas as pd

from airshed.simulate.aircraft_logs import write_flight
from airshed.workflows.flight.loops import loops
from airshed.workflows.flight.process import process_flight
from airshed.workflows.flight.transects import transects


def rates_beside_truth(folder: Path, jobs: int) -> pd.DataFrame:
    flown = write_flight(folder / "aircraft")
    process_flight(flown.settings, out=folder / "flight", jobs=jobs)
    merged = folder / "flight" / "flight.csv"
    sites = loops(merged, out=folder / "loops").tables["loops"]
    regions = transects(merged, out=folder / "transects").tables["leg_pairs"]
    return pd.concat(
        rows.assign(of=of, truth_kg_h=rows["gas"].astype("str").map(truth))
        for of, rows, truth in (
            ("The plant, by loops", sites, flown.source_kg_h),
            ("Plant and fields, between two legs", regions, flown.region_kg_h),
        )
    )
