"""A case's gridded Bayesian or geostatistical inversion, from its problem to its solution."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from airshed_core.arrays import Floats, ratio
from airshed_core.results import Finding
from airshed_inversion.methods.gridded import findings, operators
from airshed_inversion.methods.gridded.fitting import Model, Parameters, fit
from airshed_inversion.methods.gridded.operators import SteppedJacobian, Unsolvable, require_memory
from airshed_inversion.methods.gridded.posterior import Terms, push_above
from airshed_inversion.methods.gridded.tables import REGION_CORRELATIONS
from airshed_inversion.methods.gridded.totals import (
    Estimate,
    response,
    scale_factors,
    term_tables,
    totals,
)
from airshed_inversion.methods.gridded.unknowns import Choices, Unknowns, unknowns
from airshed_inversion.methods.likelihood import search_findings
from airshed_inversion.problem import Problem, Solution
from airshed_inversion.results.budgets import joined
from airshed_inversion.results.tables import BUDGETS, SCALE_FACTORS
from airshed_inversion.settings.methods import Gridded

# Observations × unknowns. The maps of uncertainty take about an hour of one core at this size.
MOST_PAIRS = 5e10


def invert_grid(
    problem: Problem,
    settings: Gridded,
    choices: Choices,
    error_correlation_h: float,
    errors_at: Callable[[float], sparse.csr_array],
) -> Solution:
    """`errors_at` gives the covariance of all observations for a correlation time in hours."""
    _require_room(problem, settings, choices)
    state = unknowns(problem, choices)
    model = _model(problem, state, errors_at)
    given = Parameters(settings.length_km, settings.time_correlation_days, error_correlation_h)
    fitted, search = fit(model, given, settings.fit)
    posterior = model.posterior(fitted)
    estimate = Estimate(state, posterior, posterior.field(), posterior.evidence.terms)
    term_maps = state.term_maps()
    cells = posterior.cell_spread(state.sd, term_maps)
    sd = np.sqrt(cells.posterior)
    found: list[Finding] = []
    flux = _flux(estimate, term_maps)
    if settings.non_negative:
        estimate, flux, found = _non_negative(estimate, term_maps, sd)

    summed = totals(problem, estimate)
    budgets = joined(summed.rows, problem.gas)
    tables = {BUDGETS: budgets, SCALE_FACTORS: scale_factors(problem, estimate, budgets)}
    if len(summed.correlations):
        tables[REGION_CORRELATIONS] = summed.correlations
    explained = np.nan_to_num(ratio(cells.explained, cells.prior)).clip(0, 1)
    maps = {
        "prior_flux": state.prior,
        "posterior_flux": flux,
        "flux_uncertainty": sd,
        "error_reduction": 1 - np.sqrt(1 - explained),
    }
    background = np.array([term.kind == "background" for term in state.terms], bool)
    from_terms = state.response @ (estimate.terms * ~background)
    return Solution(
        enhancement=state.base_enhancement
        + state.jacobian @ (state.sd * estimate.field)
        + from_terms,
        background_change=state.response @ (estimate.terms * background),
        error_sd=problem.error_sd * fitted.error_scale,
        tables=tables | term_tables(problem, estimate),
        statistics=_statistics(estimate, settings, fitted),
        maps={name: values.reshape(-1, *state.mesh.shape) for name, values in maps.items()},
        findings=(
            *findings.findings(state, summed),
            *search_findings(search, "gridded.fit"),
            *found,
        ),
        methods=tuple(findings.methods(state, settings, fitted)),
        response=response(problem, estimate, summed, tables),
        drift=choices.drift,
    )


def _require_room(problem: Problem, settings: Gridded, choices: Choices) -> None:
    seen, count, steps = problem.sensitivities, int(problem.fitted.sum()), len(problem.periods)
    assert seen is not None and seen.by_cell is not None
    size = steps * seen.mesh.size
    terms = (
        len(choices.drift) + steps * len(choices.ready_made) + len(problem.background_terms.names)
    )
    maps = 20 + 3 * len(problem.priors) + 5 * terms + 40 * settings.non_negative
    numbers = {
        "the covariance of the observations": (3 if settings.fit else 2) * float(count) ** 2,
        "the covariances in space and time": operators.numbers_held(seen.mesh) + 4.0 * steps**2,
        "the Jacobian": SteppedJacobian.numbers_held(seen.by_cell, steps) + 3 * seen.by_cell.nnz,
        "the maps": float(maps) * size,
    }
    require_memory(count, steps, seen.mesh.size, numbers)
    # Between many periods, the product with the time covariance becomes the larger cost.
    if count * size * max(steps / 2000, 1) > MOST_PAIRS:
        raise Unsolvable(
            f"{count:,} observations of {seen.mesh.size:,} cells × {steps:,} periods would take "
            f"hours: their product may be {MOST_PAIRS:.0e} at most. Set a larger grid.step_deg or "
            "a longer period, or solve a shorter span."
        )


def _model(
    problem: Problem, state: Unknowns, errors_at: Callable[[float], sparse.csr_array]
) -> Model:
    rows = np.flatnonzero(problem.fitted)
    free = np.array([term.kind == "drift" for term in state.terms], bool)
    if len(rows) <= free.sum():
        raise Unsolvable(
            f"gridded.drift: {len(rows)} observations are too few for a drift of {free.sum()} "
            "maps. List fewer, or use more observations."
        )
    jacobian = sparse.csr_array(state.jacobian[rows], dtype=float)
    jacobian.data *= state.sd[jacobian.indices]
    jacobian.eliminate_zeros()
    return Model(
        SteppedJacobian(jacobian, len(problem.periods)),
        state.mesh,
        problem.periods,
        problem.observations["time"].to_numpy()[rows],
        lambda hours: errors_at(hours)[rows][:, rows],
        (problem.excess - state.base_enhancement)[rows],
        Terms(state.response[rows], free),
    )


def _flux(estimate: Estimate, term_maps: sparse.csr_array) -> Floats:
    return (
        estimate.unknowns.base + estimate.unknowns.sd * estimate.field + estimate.terms @ term_maps
    )


def _non_negative(
    estimate: Estimate, term_maps: sparse.csr_array, sd: Floats
) -> tuple[Estimate, Floats, list[Finding]]:
    """A cell whose prior is a sink may stay as low as that prior."""
    state, floor = estimate.unknowns, np.minimum(estimate.unknowns.prior, 0)

    def moved(weights: Floats) -> tuple[Floats, Floats]:
        return estimate.posterior.moved(state.sd * weights, term_maps @ weights)

    def covariance_times(weights: Floats) -> Floats:
        field, terms = moved(weights)
        return state.sd * field + terms @ term_maps

    push = push_above(_flux(estimate, term_maps) - floor, sd, covariance_times)
    field, terms = moved(push.multipliers)
    lifted = replace(estimate, field=estimate.field + field, terms=estimate.terms + terms)
    # The search stops a sliver from the floor, on either side of it.
    flux = np.where(push.multipliers > 0, floor, np.maximum(_flux(lifted, term_maps), floor))
    held_share = np.count_nonzero(push.multipliers) / state.solved.sum()
    return lifted, flux, list(findings.floor_findings(held_share, push.converged))


def _statistics(estimate: Estimate, settings: Gridded, at: Parameters) -> dict[str, float]:
    evidence = estimate.posterior.evidence
    named = {
        "error_scale": ("error_scale", at.error_scale),
        "prior_sd": ("prior_sd_factor", at.prior_sd),
        "length": ("length_km", at.length),
        "time_correlation": ("time_correlation_days", at.time_correlation),
        "error_correlation": ("error_correlation_h", at.error_correlation),
    }
    if settings.prior_sd_umol_m2_s:
        named["prior_sd"] = ("prior_sd_umol_m2_s", at.prior_sd * settings.prior_sd_umol_m2_s)
    return {
        "reduced_chi2": evidence.reduced_chi2,
        "degrees_of_freedom": evidence.degrees_of_freedom(),
        "cost": evidence.chi2 / 2,
        "likelihood_cost": evidence.cost,
        **dict(named[name] for name in settings.fit),
    }
