"""The record of a method of inversion, and what a method leaves to be written."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from airshed_core.engine.provenance import Provenance
from airshed_core.engine.results import Page
from airshed_core.model import Table
from airshed_inversion.context import Run
from airshed_inversion.domain import Extent
from airshed_inversion.periods import Periods
from airshed_inversion.problem import Problem, Solution
from airshed_inversion.results.summary import ReportStyle


@dataclass(frozen=True)
class Outcome:
    """`tables` holds a part each for `Table.assemble`. `write_grids` writes into a folder."""

    tables: dict[Table, pd.DataFrame]
    page: Page
    write_grids: Callable[[Path, Provenance], None] | None = None


class Check(NamedTuple):
    """A step of `airshed check`. It runs once the settings in `files` match their files."""

    function: Callable[[Run, Extent, Periods], object]
    files: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Method:
    name: str  # as `method =` takes it
    needs: tuple[str, ...]  # keys of the case file
    sections: tuple[str, ...] = ()  # of the case file, which hold the method's settings
    tables: tuple[Table, ...] = ()  # beyond those in `results.tables`
    files: tuple[str, ...] = ()  # any others that it writes
    gives_estimate: bool = True  # if not, an observation needs a place and a time but no value
    weights_by_errors: bool = False  # so it needs errors, and can solve for the background
    learns_errors: bool = False  # so it needs none, and can solve for the background too
    gives_sensitivity: bool = False  # takes [sensitivity] and [drivers]


@dataclass(frozen=True, kw_only=True)
class ModelMethod(Method):
    """Reads the output of a process model, and makes its own tables and report."""

    run: Callable[[Run], Outcome]


@dataclass(frozen=True, kw_only=True)
class FootprintMethod(Method):
    """Solves a `Problem`. The budgets' findings, the skill and the report follow from that."""

    solve: Callable[[Run, Problem], Solution]
    report: ReportStyle
    checks: tuple[Check, ...] = ()
    gives_sensitivity: bool = True
    by_cell: bool = False  # needs the Jacobian of every cell
    by_patch: bool = False  # needs that of every map in every patch
    finds_background: bool = False  # for itself, so that the excess is not the enhancement
