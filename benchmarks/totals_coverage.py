"""Whether gap-filled totals cover the truth: python benchmarks/totals_coverage.py [YEARS]"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import airshed
from airshed_core.time import DAY, from_column, month_of
from airshed_core.units import GASES
from airshed_flux.settings import Summaries
from airshed_flux.totals.run import FluxSeries, summary_tables
from airshed_flux.totals.tables import ANNUAL, MONTHLY
from tests.simulators.flux_years import HALF_HOUR, flux_year

FIRST_SEED = 6000  # neither the tests nor the method's development used these
OUTAGES_DAYS = (30, 14, 7)
LEAST_COVERED = 0.8  # of as few as 10 draws, where 95 % is the aim
TOWERS = Path(__file__).parents[2] / "shared/data/tower"
REAL = {"Tharandt": "tharandt_1998/Example_DETha98.txt", "Hyltemossa": "hyltemossa/fluxes.csv.gz"}
Case = tuple[str, pd.DataFrame, np.ndarray]  # the gas, the rows and the true flux


def simulated(gas: str, count: int) -> Iterator[Case]:
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        yield gas, *flux_year(gas, seed, outage_days=OUTAGES_DAYS)


def thinned(path: Path, count: int) -> Iterator[Case]:
    """The truth is the record as filled before the outages are cut from it."""
    with tempfile.TemporaryDirectory() as out:
        result = airshed.flux.totals(path, gas="co2", utc_offset_h=1, out=out, report=False)
    filled = result.tables["filled"]
    rows = filled.rename(columns={"ustar_m_s": "ustar"}).assign(time=from_column(filled["time"]))
    day = (rows["time"] - rows["time"][0]) / DAY
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        draws, flux = np.random.default_rng(seed), rows["measured_nmol_m2_s"]
        for length in OUTAGES_DAYS:
            start = draws.uniform(0, day.max() - length)
            flux = flux.mask(day.between(start, start + length))
        yield "co2", rows.assign(flux=flux), filled["flux_nmol_m2_s"].to_numpy()


def is_covered(name: str, cases: Iterator[Case]) -> bool:
    found, months = [], []
    for gas, rows, truth in cases:
        tables = summary_tables("", [FluxSeries("", GASES[gas], HALF_HOUR, rows)], Summaries())
        whole = tables[ANNUAL].iloc[-1]
        span = rows["time"].between(whole["time"].value, whole["end"].value, inclusive="left")
        true = truth[span].mean()
        found.append((whole["mean_nmol_m2_s"] - true, whole["mean_se_nmol_m2_s"], abs(true)))
        usable = tables[MONTHLY].query("usable")
        by_month = pd.Series(truth).groupby(month_of(rows["time"].to_numpy())).mean()
        error = usable["mean_nmol_m2_s"] - by_month[month_of(from_column(usable["time"]))].array
        months += list(error.abs() < 2 * usable["mean_se_nmol_m2_s"])
    error, sd, size = np.array(found).T
    covered, size = np.abs(error) < 2 * sd, size.mean()
    rms = np.sqrt(np.mean(error**2))
    print(
        f"{name}: {covered.sum()} of {len(covered)} totals and {np.mean(months):.0%} of months "
        f"covered; bias {error.mean() / size:+.1%}, RMS error {rms / size:.1%}, "
        f"median uncertainty {np.median(sd) / size:.1%}",
        flush=True,
    )
    return bool(min(covered.mean(), np.mean(months)) >= LEAST_COVERED)


if __name__ == "__main__":
    years = int(sys.argv[1]) if len(sys.argv) > 1 else 30
    kinds = {"n2o": simulated("n2o", years)}  # the hardest
    fewer = max(years // 3, 1)
    kinds |= {gas: simulated(gas, fewer) for gas in ("ch4", "co2")}
    kinds |= {name: thinned(TOWERS / file, fewer) for name, file in REAL.items()}
    missed = [name for name, cases in kinds.items() if not is_covered(name, cases)]
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
