"""State totals beside truths that break the methods' assumptions.

python benchmarks/inversion_coverage.py [DRAWS [METHOD ...]]

DRAWS is for each kind of fault in each of three months of weather.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

from airshed_inversion.methods.table import METHODS
from tests.simulators.midwest import Midwest
from tests.simulators.trials import Trials, scores
from tests.support import SHARED

MONTHS = 3
# The least coverage in every case and in the worst kind; the most median uncertainty, and rms
# error with no fault.
TARGETS = {
    "hierarchical": (0.92, 0.75, 0.16, 0.07),
    "scale-factors": (0.88, 0, 0.25, 1),
    "regression": (0.88, 0, 1, 1),
    "gridded": (0.88, 0, 1, 1),
    "geostatistical": (0.88, 0, 1, 1),
}


def meets(found: pd.DataFrame, method: str) -> bool:
    overall, worst, uncertainty, error = TARGETS[method]
    return bool(
        found.loc["every case", "covered"] >= overall
        and found["covered"].min() >= worst
        and found.loc["every case", "median_uncertainty"] <= uncertainty
        and found.loc["none", "rms_error"] <= error
    )


def main(draws: int, methods: list[str]) -> int:
    totals: dict[str, list[pd.DataFrame]] = {method: [] for method in methods}
    for month in range(MONTHS):
        world = Midwest(SHARED / "inversion", weather=month)
        seeds = range(month * draws, (month + 1) * draws)
        with tempfile.TemporaryDirectory() as folder:
            for method in methods:
                totals[method].append(Trials(world, Path(folder), method).totals(seeds))
    found = {method: scores(pd.concat(parts)) for method, parts in totals.items()}
    for method, table in found.items():
        print(f"\n{method} [%]", (100 * table).round(1).to_string(), sep="\n")
    if missed := [method for method in methods if not meets(found[method], method)]:
        print("Missed a target:", *missed)
    return len(missed)


if __name__ == "__main__":
    chosen = sys.argv[2:] or [method for method in TARGETS if method in METHODS]
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 10, chosen))
