"""The methods of a case that keep each inventory's pattern."""

from airshed_core.errors import naming
from airshed_inversion.context import Run
from airshed_inversion.methods.factors.bayesian import invert_factors
from airshed_inversion.methods.factors.factors import run_forward
from airshed_inversion.methods.factors.regression import regress_periods
from airshed_inversion.problem import Problem, Solution


def solve_factors(run: Run, problem: Problem) -> Solution:
    settings = run.case.settings
    stated = settings.errors.amount("model", problem.gas.unit) if settings.errors else None
    with naming(run.case.path):
        return invert_factors(
            problem,
            run.case.prior_sd_shares,
            settings.scale_factors,
            stated_model_error=stated or 0,
        )


def solve_regression(run: Run, problem: Problem) -> Solution:
    return regress_periods(problem, run.case.prior_sd_shares)


def solve_forward(run: Run, problem: Problem) -> Solution:
    return run_forward(problem, run.case.prior_sd_shares)
