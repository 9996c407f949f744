"""A method's budgets beside the truths of `midwest`, draw after draw."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from airshed_core.engine.cache import Cache
from airshed_core.settings.section import Mistakes
from airshed_inversion.case.reading import read_case
from airshed_inversion.context import Run
from airshed_inversion.methods.assembly import assemble
from airshed_inversion.methods.run import solve
from airshed_inversion.methods.table import METHODS
from airshed_inversion.observations.errors import error_covariance, error_sd
from airshed_inversion.problem import Problem
from airshed_inversion.results.budgets import whole_totals
from airshed_inversion.results.tables import BUDGETS
from tests.simulators.midwest import BACKGROUND_PPB, KINDS, PAPERS_ERRORS, STATES, Draw, Midwest


class Trials:
    """The case is read from its files once. Each draw then replaces its observations.

    Unless `more` says otherwise, only a method that needs errors is given any.
    """

    def __init__(
        self, world: Midwest, folder: Path, method: str, *, period: str = "all", more: str = ""
    ) -> None:
        self.world, self.method = world, METHODS[method]
        more = more or PAPERS_ERRORS * ("errors" in self.method.needs)
        path = world.write_case(folder, world.draw((), 0), method=method, period=period, more=more)
        self.run = Run(read_case(path, Mistakes(path)), Cache(folder / "cache"), 1)
        self._problem = assemble(self.run, self.method).problem
        assert list(self._problem.observations["site"]) == list(world.rows["site"])

    def problem(self, draw: Draw) -> Problem:
        first, errors = self._problem, self.run.case.settings.errors
        rows = first.observations.assign(observed=draw.observed_ppb)
        excess = draw.observed_ppb - BACKGROUND_PPB
        sd = error_sd(rows, excess, first.period, first.fitted, errors, "ppb")
        covariance = error_covariance(rows, sd, errors)
        return replace(
            first, observations=rows, excess=excess, error_sd=sd, error_covariance=covariance
        )

    def totals(self, seeds: Iterable[int], kinds: Iterable[str] = KINDS) -> pd.DataFrame:
        """A row for each kind, seed and state. `error` and `uncertainty` are shares."""
        parts = []
        for kind, seed in pd.MultiIndex.from_product([list(kinds), list(seeds)]):
            draw = self.world.draw(KINDS[kind], seed)
            problem = self.problem(draw)
            budgets = solve(self.run, self.method, problem).tables[BUDGETS]
            rows = whole_totals(budgets).loc[list(STATES)]
            parts.append(rows.assign(kind=kind, seed=seed, truth=pd.Series(draw.totals_gg_yr)))
        rows = pd.concat(parts).reset_index()
        miss = rows["posterior_gg_yr"] - rows["truth"]
        return rows.assign(
            error=miss / rows["truth"],
            uncertainty=rows["uncertainty_gg_yr"] / rows["posterior_gg_yr"].abs(),
            covered=miss.abs() <= 2 * rows["uncertainty_gg_yr"],
        )


def scores(totals: pd.DataFrame) -> pd.DataFrame:
    """By kind of fault, and over every case. Rows that are not usable count too."""
    kinds = pd.concat([totals, totals.assign(kind="every case")]).groupby("kind", sort=False)
    return kinds.agg(
        covered=("covered", "mean"),
        median_uncertainty=("uncertainty", "median"),
        rms_error=("error", lambda error: (error**2).mean() ** 0.5),
        bias=("error", "mean"),
        usable=("usable", "mean"),
    )
