"""From a case's files to the problem that a method of footprints solves."""

import numpy as np
import pandas as pd

from airshed_core.arrays import Floats
from airshed_core.results import Finding
from airshed_inversion.background.reading import with_background
from airshed_inversion.background.terms import background_terms
from airshed_inversion.context import Run
from airshed_inversion.domain import DRIVER
from airshed_inversion.jacobian.reading import match_footprints
from airshed_inversion.jacobian.sensitivities import sensitivities
from airshed_inversion.methods.method import FootprintMethod
from airshed_inversion.observations.errors import error_covariance, error_sd
from airshed_inversion.observations.flags import ObservationFlag, is_usable
from airshed_inversion.observations.reading import (
    read_observations,
    require_usable,
    with_error_flags,
)
from airshed_inversion.periods import split
from airshed_inversion.priors.reading import (
    column_outlines,
    kept_regions,
    read_drivers,
    read_priors,
    read_regions,
)
from airshed_inversion.problem import CaseInputs, Problem

_MOST_OUTSIDE = 0.1


def assemble(run: Run, method: FootprintMethod) -> CaseInputs:
    settings, gas, ready_made = run.case.settings, run.case.gas, _ready_made(run)
    every, extent = case_observations(run, method), None
    if settings.footprints:
        every, extent = match_footprints(run, every)
    every, used = with_background_and_errors(run, method, every)
    time = used["time"].to_numpy()
    periods = split(settings.period, time)
    period = periods.index_of(time)

    regions = read_regions(run, extent)
    budgeted = kept_regions(run, regions)
    priors = read_priors(run, extent, periods, regions)
    enhancement = {name: used[f"file:{column}"].to_numpy() for name, column in ready_made.items()}
    seen = None
    if extent:
        layers = {name: prior for name, prior in priors.items() if name not in ready_made}
        drivers = {DRIVER + n: driver for n, driver in read_drivers(run, extent, periods).items()}
        wanted = {"by_cell": method.by_cell, "by_patch": method.by_patch}
        seen = sensitivities(run, used, extent, layers | drivers, periods, **wanted)
        for name in layers:
            enhancement[name] = seen.by_layer[name]
            outside = used.index[seen.outside[name] > _MOST_OUTSIDE]
            every.loc[outside, "flag"] |= int(ObservationFlag.OUTSIDE_INVENTORY)

    excess = (used["observed"] - used["background"]).to_numpy()
    fitted = (used["flag"] & int(ObservationFlag.WITHHELD) == 0).to_numpy()
    errors = settings.errors
    if errors and (settings.background is None or method.finds_background):
        # The excess is not the enhancement here, so a share of it is no error of transport.
        errors = errors.model_copy(update={"transport_share": ()})
    sd = error_sd(used, excess, period, fitted, errors, gas.unit)
    problem = Problem(
        gas=gas,
        observations=used,
        periods=periods,
        period=np.asarray(period),
        fitted=fitted,
        excess=excess,
        enhancement={name: enhancement[name] for name in settings.categories},
        error_sd=sd,
        error_covariance=error_covariance(used, sd, settings.errors),
        background_terms=background_terms(used, settings.background, settings.period, gas.unit),
        priors=priors,
        regions=budgeted,
        sensitivities=seen,
        background_sd=_background_sd(run, used),
        column_outlines=column_outlines(run, regions, priors),
    )
    return CaseInputs(problem, every, regions)


def case_observations(run: Run, method: FootprintMethod) -> pd.DataFrame:
    settings = run.case.settings
    ready_made = _ready_made(run).values()
    named = [section.columns for section in (settings.background, settings.errors) if section]
    every = read_observations(
        run, set(ready_made).union(*named), needs_values=method.gives_estimate
    )
    for column in ready_made:
        every.loc[every[f"file:{column}"].isna(), "flag"] |= int(ObservationFlag.NO_SENSITIVITY)
    return every


def with_background_and_errors(
    run: Run, method: FootprintMethod, every: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """All observations with their backgrounds, and those that are usable."""
    if run.case.settings.background is None and not method.finds_background:
        detail = "The modelled values are enhancements alone. Add [background] for whole values."
        run.findings.append(Finding("note", "The background is zero", detail))
    every = with_background(run, every)
    if method.weights_by_errors:
        every = with_error_flags(run, every)
    require_usable(run, every)
    used = every[is_usable(every)]
    runs = run.case.settings.sensitivity
    if runs and runs.background_shifts_sd and not _background_sd(run, used).any():
        raise run.mistake(
            "sensitivity.background_shifts_sd",
            f"the background has no SD to be moved by. Give errors.background_{run.case.gas.unit}.",
        )
    return every, used


def _ready_made(run: Run) -> dict[str, str]:
    return {
        name: category.column
        for name, category in run.case.settings.categories.items()
        if category.column
    }


def _background_sd(run: Run, used: pd.DataFrame) -> Floats:
    errors = run.case.settings.errors
    if errors and (stated := errors.amount("background", run.case.gas.unit)):
        return np.full(len(used), stated)
    return np.nan_to_num(used["background_sd"].to_numpy(float))
