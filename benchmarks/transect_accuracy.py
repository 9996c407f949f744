"""How well `flux transects` recovers simulated sources. Exits with 1 if a kind covers under 90 %.

python benchmarks/transect_accuracy.py [FLIGHTS [FIRST_SEED [KIND ...]]]
"""

import sys

import pandas as pd

from tests.flux.transect_trials import REGION_KINDS, trials
from tests.simulators.source_flights import BOX_KINDS, LEG_KINDS, WALL_KINDS

FLIGHTS, FIRST_SEED = 50, 1000  # neither the tests nor the method's development used these
LEAST_COVERED = 90


def summary(flights: pd.DataFrame) -> dict[str, float]:
    rows = flights[flights["usable"]]
    truth = rows["truth_kg_h"].where(rows["truth_kg_h"] > 0)
    return {
        "usable_%": 100 * flights["usable"].mean(),
        "error_%": 100 * (rows["off_kg_h"].abs() / truth).median(),
        "bias_%": 100 * (rows["off_kg_h"] / truth).median(),
        "sd_%": 100 * (rows["uncertainty_kg_h"] / truth).median(),
        "sd_kg_h": rows["uncertainty_kg_h"].median(),
        "in_1_sd_%": 100 * (rows["sds"] < 1).mean(),
        "in_2_sd_%": 100 * (rows["sds"] < 2).mean(),
        "detected_%": 100 * (~rows["flag"].str.contains("below_detection")).mean(),
    }


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:3]), *(FLIGHTS, FIRST_SEED)[len(sys.argv[1:3]) :])
    kinds = sys.argv[3:] or (*REGION_KINDS, *LEG_KINDS, *BOX_KINDS, *WALL_KINDS)
    table = pd.DataFrame(
        {kind: summary(trials(range(first, first + count), kind)) for kind in kinds}
    ).T
    print(table.round(1).to_string())
    sys.exit(0 if (table["in_2_sd_%"] >= LEAST_COVERED).all() else 1)
