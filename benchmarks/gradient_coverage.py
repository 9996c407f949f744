"""Flux-gradient uncertainties on towers whose air obeys other laws than the method's.

The target: two uncertainties cover 90 % of the hours, and 90 % of the records' means.
"""

import sys
import tempfile
from itertools import product
from pathlib import Path

import pandas as pd

from tests.simulators.masts import MASTS, OTHER_LAWS, try_mast

TARGET = 0.9


def main(repeats: int = 1) -> None:
    rows = []
    for seed, (_, mast, law) in enumerate(product(range(repeats), MASTS, OTHER_LAWS)):
        with tempfile.TemporaryDirectory() as folder:
            scores = try_mast(Path(folder), mast, law, seed)
        rows += [{"mast": mast, "law": law, "gas": g} | vars(s) for g, s in scores.items()]
    table = pd.DataFrame(rows)
    table["means_covered"] = table.pop("mean_error_sd").abs() < 2
    for by in ("mast", "law", "gas"):
        print(
            table.groupby(by, sort=False).mean(numeric_only=True).round(2).to_string(), end="\n\n"
        )
    covered = table[["hours_covered", "means_covered"]].mean()
    print(covered.round(3).to_string())
    if covered.min() < TARGET:
        raise SystemExit(f"Under {TARGET:.0%} are covered.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
