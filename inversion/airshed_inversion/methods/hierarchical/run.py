"""The hierarchical method of a case: what its settings say of the priors."""

import numpy as np

from airshed_inversion.context import Run
from airshed_inversion.methods.hierarchical.block import CHANGE, JITTER, PATTERN, Assumed
from airshed_inversion.methods.hierarchical.errors import SHORT_H
from airshed_inversion.methods.hierarchical.inversion import invert_hierarchically
from airshed_inversion.methods.pattern import Pattern, sources
from airshed_inversion.observations.errors import (
    fixed_variances,
    footprint_shares,
    guessed_sd,
    usual_background_sd,
)
from airshed_inversion.problem import Problem, Solution
from airshed_inversion.settings.observations import Errors

_USUAL_TRANSPORT_SHARE, _USUAL_CHANGE, _USUAL_JITTER = 0.3, 0.4, 0.3
_AFTER_SMOOTHING = 0.375**0.5  # of white noise, when the fit takes its 1-2-1 smoothed model
_LEAST_TRANSPORT_SHARE = 0.1  # an ensemble leaves out the errors of turbulence and of the grid
_VARYING = 0.6  # of the background's offset: its drift, and its change with the wind


def solve_hierarchy(run: Run, problem: Problem) -> Solution:
    if not problem.fitted.any():
        raise run.mistake("select", "every observation is withheld. Withhold fewer.")
    return invert_hierarchically(problem, *priors(run, problem))


def priors(run: Run, problem: Problem) -> tuple[Pattern, Assumed]:
    """Stated errors of measurement hold. The others are first guesses, which the data correct."""
    settings, unit = run.case.settings, problem.gas.unit
    errors, excess = settings.errors or Errors(), problem.excess[problem.fitted]
    guess, usual = guessed_sd(excess), usual_background_sd(problem.gas, excess)
    own = float(np.mean(problem.background_sd))
    background = errors.amount("background", unit) or max(usual, own)
    transport = float(np.linalg.norm(errors.transport_share)) or _USUAL_TRANSPORT_SHARE
    sampling, ensemble = footprint_shares(problem.observations)
    least = _AFTER_SMOOTHING * sampling
    if problem.sensitivities and problem.sensitivities.mesh.is_local:
        # Most inlets are in clean air, which would make the few plumes' errors seem small.
        least = np.fmax(sampling, ensemble)
    if np.isfinite(ensemble).any():
        rms = float(np.sqrt(np.nanmean(ensemble**2)))
        transport = max(rms, _LEAST_TRANSPORT_SHARE)
        ensemble = ensemble / (rms or np.nan)
    gross = np.abs(problem.by_category).sum(axis=1).mean()
    medians = {
        PATTERN: settings.hierarchical.pattern_sd_share,
        CHANGE: _USUAL_CHANGE,
        JITTER: _USUAL_JITTER,
        "noise": errors.amount("model", unit) or guess,
        "transport_noise": transport / 2,
        "transport_hours": transport * 2 / 3,
        "transport_days": transport / 2,
        "background_offset": background,
        "background_drift": _VARYING * background,
        "background_by_wind": _VARYING * background,
    }
    measured = errors.model_copy(update={"model_ppb": None, "background_ppb": 0})
    terms = fixed_variances(problem.observations, measured, unit).values()
    assumed = Assumed(
        medians=medians,
        measurement_variance=np.nansum([np.zeros(len(problem.period)), *terms], axis=0),
        short_h=errors.correlation_h or SHORT_H,
        transport_bias_share=errors.transport_bias_share,
        least_sd=gross * least,
        transport_scale=gross * ensemble,
    )
    shares = {name: category.prior_sd_share for name, category in settings.categories.items()}
    return Pattern(
        problem, sources(problem, shares), settings.hierarchical.pattern_length_km
    ), assumed
