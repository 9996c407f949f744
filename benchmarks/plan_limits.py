"""Whether flights reach their plan's detection limit: python benchmarks/plan_limits.py [FLIGHTS]"""

import sys
import tempfile

import numpy as np
import pandas as pd

import airshed
from tests.simulators.planned_flights import PlannedFlight

FIRST_SEED = 5000  # neither the tests nor the planner's development used these
SETTINGS = ("rate_kg_h", "wind_m_s", "mixed_layer_m", "precision_ppb")
DAYS = [
    (300, 5, 1000, 1),
    (20, 3, 600, 0.3),
    (3000, 9, 1500, 2),
    (100, 2.5, 2000, 0.5),
    (50, 8, 700, 0.1),
    (150, 4, 1300, 5),
]


def outcome(settings: dict[str, float], seeds: range) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        tables = airshed.plan_flight((41, -96), out=out, report=False, **settings).tables
    plan = tables["plan"].iloc[0]
    found = {"radius_m": plan["radius_m"], "loops": plan["n_loops"]}
    for air, prefix, patchiness_ppb in (("even", "", 0), ("patchy", "patchy_", 0.5)):
        limit = found[f"{air}_kg_h"] = plan[f"{prefix}detection_limit_kg_h"]
        flights = [PlannedFlight(tables, settings, seed, patchiness_ppb) for seed in seeds]
        found[f"{air}_ratio"] = np.median([f.least_detected_kg_h(limit) for f in flights]) / limit
    rates = pd.DataFrame([flight.measured(plan["rate_kg_h"]) for flight in flights])
    found["sd_ratio"] = rates["uncertainty_kg_h"].median() / plan["uncertainty_kg_h"]
    return found | {"usable": rates["usable"].mean()}


if __name__ == "__main__":
    count = int(sys.argv[1] if sys.argv[1:] else 30)
    rows = []
    for number, day in enumerate(DAYS):
        settings, first = dict(zip(SETTINGS, day, strict=True)), FIRST_SEED + number * count
        rows.append(settings | outcome(settings, range(first, first + count)))
    table = pd.DataFrame(rows)
    print("Ratios are of the flights' median to the plan's figure.")
    print(table.round(2).to_string(index=False))
    sys.exit(bool(((table[["even_ratio", "patchy_ratio"]] - 1).abs() > 0.3).any(axis=None)))
