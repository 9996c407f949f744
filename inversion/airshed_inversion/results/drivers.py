"""Scale factors against what the footprints felt of a driver, such as temperature."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from airshed_core.arrays import Floats, ratio
from airshed_flux.transects.drivers import Line, regress
from airshed_inversion.domain import DRIVER
from airshed_inversion.problem import Problem
from airshed_inversion.results.tables import EstimateFlag

LEAST_COVERED = 0.8
_MOSTLY_PRIOR = int(EstimateFlag.NOT_SEEN | EstimateFlag.HELD_AT_PRIOR | EstimateFlag.PRIOR_ONLY)


def weighted_driver(problem: Problem, name: str) -> Floats:
    """Per period, over the fitted observations. NaN if its grid holds under 80 % of the weight."""
    seen, layer = problem.sensitivities, DRIVER + name
    assert seen is not None

    def summed(values: Floats) -> Floats:
        fitted = problem.fitted
        return np.asarray(
            np.bincount(problem.period[fitted], values[fitted], len(problem.periods)), float
        )

    covered = summed(seen.total * (1 - np.nan_to_num(seen.outside[layer])))
    value = ratio(summed(seen.by_layer[layer]), covered)
    return np.where(covered >= LEAST_COVERED * summed(seen.total), value, np.nan)


def driver_rows(problem: Problem, factors: pd.DataFrame, name: str) -> pd.DataFrame:
    """A factor that is mostly its prior says nothing about a driver, and is not usable here."""
    values = dict(zip(problem.periods.labels, weighted_driver(problem, name), strict=True))
    rows = factors[factors["period"].isin(list(values))]
    rows = rows.assign(driver=name, value=rows["period"].map(values).astype(float))
    informed = rows["flag"] & _MOSTLY_PRIOR == 0
    return rows.assign(usable=rows["usable"] & informed & rows["value"].notna())


def driver_lines(rows: pd.DataFrame) -> pd.DataFrame:
    lines = []
    for (driver, category), group in rows.groupby(["driver", "category"], sort=False):
        used = group[group["usable"]]
        # What the other uncertainty adds is mostly the same in every period, and tilts no line.
        sd = "formal_uncertainty" if "formal_uncertainty" in used else "uncertainty"
        line = regress(*used[["value", "scale", sd]].to_numpy(float).T)
        lines.append(
            {"driver": driver, "category": category, "n": len(used), "usable": line is not None}
            | asdict(line or Line(np.nan, np.nan, np.nan, np.nan))
            | {"flag": 0 if line else int(EstimateFlag.NO_LINE)}
        )
    return pd.DataFrame(lines)
