"""Flux-gradient against eddy covariance at Hyltemossa, with each method and pairs of inlets.

The target: every usable total lies within two uncertainties of the
published one. An argument N takes only every Nth pair.
"""

import sys
import tempfile
from itertools import combinations, product
from pathlib import Path

import pandas as pd

import airshed.flux
from tests.flux import hyltemossa

DATA = Path(__file__).parents[2] / "shared/data/tower/hyltemossa"


def main(step: int = 1) -> None:
    truth, rows = hyltemossa.published(DATA), {}
    pairs = list(combinations([z for z in hyltemossa.HEIGHTS if z > 19], 2))[::step]
    with tempfile.TemporaryDirectory() as name:
        for heights, method in product([hyltemossa.HEIGHTS, *pairs], ("heat", "momentum", "bowen")):
            station = hyltemossa.write_station(DATA, Path(name), heights)
            out = Path(name, "-".join(map(str, heights)))
            result = airshed.flux.gradient(station, out=out, method=method, report=False)
            inlets = str(heights) if heights in pairs else "all"
            rows[method, inlets] = hyltemossa.scores(result.tables, truth)
            print(
                method,
                inlets,
                {k: round(float(v), 2) for k, v in rows[method, inlets].items()},
                flush=True,
            )
    table = pd.DataFrame(rows).T
    if (table["error_sd"][table["usable"].astype(bool)].abs() > 2).any():
        raise SystemExit("A total misses the published one.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
