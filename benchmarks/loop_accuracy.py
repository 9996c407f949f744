"""How well `flux loops` recovers simulated sources: python benchmarks/loop_accuracy.py [FLIGHTS]"""

import sys
from functools import partial

import pandas as pd

from airshed_core.air import molar_density
from airshed_core.time import from_column
from airshed_flux.loops.estimate import loop_emission
from airshed_flux.loops.geometry import Track, gather_sites
from airshed_processing.flight.loops import find_circuits
from tests.simulators import loop_flights
from tests.simulators.loop_flights import Case, fly, random_case

FIRST_SEED = 6000  # neither the tests nor the method's development used these
KINDS = {
    "Convective": random_case,
    "Broken plume": loop_flights.rough_case,
    "Low plume": loop_flights.low_plume_case,
    "Front": loop_flights.front_case,
    "Near neighbour": loop_flights.near_neighbour_case,
    "Ground source": loop_flights.ground_source_case,
    "No source": partial(random_case, emitting=False),
}


def outcome(case: Case) -> dict[str, float]:
    rows = fly(case)
    time = from_column(pd.Series(rows["time"]))
    names = ("latitude_deg", "longitude_deg", "height_m", "wind_u_m_s", "wind_v_m_s")
    air_mol_m3 = molar_density(rows["pressure_hpa"], rows["temperature_k"])
    track = Track(time, *(rows[name] for name in names), air_mol_m3, rows["ch4_ppb"])
    (site,) = gather_sites(find_circuits(time, track.latitude_deg, track.longitude_deg), time)
    found = loop_emission(track, site.windows, site.centre, molar_mass_g_mol=16.043)
    return {
        "truth": case.rate_kg_h,
        "rate": found.site["rate_kg_h"],
        "sd": found.site["uncertainty_kg_h"],
        "usable": found.usable,
        "detected": not {"not_detected", "negative_rate"} & {flag.label for flag in found.flags},
    }


def summary(rows: pd.DataFrame) -> dict[str, float]:
    off, truth = rows["rate"] - rows["truth"], rows["truth"].where(rows["truth"] > 0)
    return {
        "flights": len(rows),
        "error_%": 100 * (off.abs() / truth).median(),
        "bias_%": 100 * (off / truth).median(),
        "sd_%": 100 * (rows["sd"] / truth).median(),
        "sd_kg_h": rows["sd"].median(),
        "in_1_sd_%": 100 * (off.abs() < rows["sd"]).mean(),
        "in_2_sd_%": 100 * (off.abs() < 2 * rows["sd"]).mean(),
        "under_half": (rows["rate"] < truth / 2).sum(),
        "detected": rows["detected"].sum(),
        "over_3_sd": (rows["rate"] > 3 * rows["sd"]).sum(),
    }


if __name__ == "__main__":
    seeds = range(FIRST_SEED, FIRST_SEED + int(sys.argv[1] if sys.argv[1:] else 100))
    table = {}
    for kind, make in KINDS.items():
        flights = pd.DataFrame([outcome(make(seed)) for seed in seeds])
        table[kind], table[f"{kind}, usable"] = summary(flights), summary(flights.query("usable"))
    print(pd.DataFrame(table).T.round(1).to_string())
    sys.exit(any(table[f"{kind}, usable"]["in_2_sd_%"] < 90 for kind in KINDS))
