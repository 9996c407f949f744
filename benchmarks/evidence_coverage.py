"""Coverage with spoiled inputs, of compact fields, and of trends over few years.

python benchmarks/evidence_coverage.py
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from airshed_inversion.methods.comparison.trends import trends
from tests.simulators.fields import misses
from tests.simulators.gaps import FAULTS, Gaps

METHODS = ("hierarchical", "scale-factors", "gridded")
LEAST_COVERED = 0.9


def spoiled_inputs() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        gaps = Gaps(Path(folder))
        rows = pd.concat({(m, fault): gaps.totals(fault, m) for m in METHODS for fault in FAULTS})
    rows["worst"] = rows["miss"].abs().where(rows["usable"])
    scores = rows.groupby(level=[1, 0], sort=False).agg({"usable": "sum", "worst": "max"})
    print(scores.round(1).unstack().to_string())
    return bool(rows["worst"].max() < 2 and rows.xs("none", level=1)["usable"].all())


def compact_fields() -> bool:
    kinds = [{"shape": shape} for shape in ("square", "round", "patchy", "pair")]
    found = [misses(range(2000, 2080), **kind) for kind in (*kinds, {"error": 0.2})]
    rows = pd.concat(found, keys=[*(kind["shape"] for kind in kinds), "wrong width"])
    scores = {
        "flux covered": rows["miss"].abs() < 2,
        "bias in SD": rows["miss"],
        "SD share": rows["uncertainty_umol_m2_s"] / rows["flux_umol_m2_s"],
        "total covered": rows["total_miss"].abs() < 2,
        "total / truth": rows["total_rate_kg_h"] / rows["true_kg_h"],
        "total's SD share": rows["total_uncertainty_kg_h"] / rows["total_rate_kg_h"],
    }
    table = pd.DataFrame(scores)
    print(table.groupby(level=0).mean().round(2).to_string(), table.mean().round(2), sep="\n")
    return bool(table.filter(like="covered").mean().min() >= LEAST_COVERED)


def short_trends() -> bool:
    random, covered = np.random.default_rng(1), {}
    for years in (2, 3, 5, 20):
        for memory, yearly_sd in ((0, 0), (0.7, 0), (0.3, 1), (0.3, 2)):
            noise = lfilter([1], [1, -memory], random.normal(size=(12 * years, 2000)), axis=0)
            noise += np.repeat(random.normal(0, yearly_sd, (years, 2000)), 12, axis=0)
            found = trends(np.arange(12 * years), noise, 0.1)
            covered[years, memory, yearly_sd] = np.mean(abs(found.trend) < 2 * found.uncertainty)
    print(pd.Series(covered).unstack(0).round(2))
    return bool(min(covered.values()) >= LEAST_COVERED)


if __name__ == "__main__":
    sys.exit(not all([spoiled_inputs(), compact_fields(), short_trends()]))
