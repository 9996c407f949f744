"""The Bayesian solve for a few unknowns: factors on sources, and corrections of the background.

With K the Jacobian, R the errors' covariance and Sa the prior's, which is diagonal,
``S = (Kᵀ R⁻¹ K + Sa⁻¹)⁻¹``, ``change = S Kᵀ R⁻¹ misfit`` and ``A = I − S Sa⁻¹``.
Unknowns are worked on in units of their prior SD, so an SD of zero fixes one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from airshed_core.arrays import Bools, Floats
from airshed_core.errors import UserError

MOST_UNKNOWNS = 6000
_DENSE_COPIES = 8
_BLOCK_VALUES = 4_000_000


@dataclass(frozen=True)
class Evidence:
    """All that the observations say about the unknowns."""

    normal: Floats  # Kᵀ R⁻¹ K
    pull: Floats  # Kᵀ R⁻¹ misfit
    misfit: float  # misfitᵀ R⁻¹ misfit
    log_determinant: float  # of R

    def per(self, unit: Floats) -> tuple[Floats, Floats]:
        return self.normal * np.outer(unit, unit), self.pull * unit


@dataclass(frozen=True)
class Estimate:
    change: Floats  # from the prior
    covariance: Floats
    kernel: Floats  # for an unknown that is held, that of the first solve
    held: Bools
    gain: Floats  # takes `Evidence.pull` to the change
    cost: float  # the misfit and the change, each squared and weighted by its covariance

    @property
    def sd(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def degrees_of_freedom(self) -> float:
        return float(self.kernel[~self.held].sum())


def require_size(unknowns: int) -> None:
    if unknowns > MOST_UNKNOWNS:
        raise UserError(
            f"period: {unknowns:,} scale factors and background terms need about "
            f"{_DENSE_COPIES * 8 * unknowns**2 / 1e9:,.1f} GB, and the most is {MOST_UNKNOWNS:,}. "
            "Lengthen the period, or split the record."
        )


def weigh(jacobian: sparse.csr_array, misfit: Floats, errors: sparse.csr_array) -> Evidence:
    """`misfit` is observed less the prior's model, and `errors` is its covariance."""
    variance = errors.diagonal()
    if _is_diagonal(errors):
        weighted = misfit / variance
        normal = (jacobian.T @ (sparse.diags_array(1 / variance) @ jacobian)).toarray()
    else:
        factors = _sparse_factors(errors)
        variance, weighted = factors.U.diagonal(), factors.solve(misfit)
        columns, width = sparse.csc_array(jacobian), max(_BLOCK_VALUES // len(misfit), 1)
        blocks = (columns[:, at : at + width].toarray() for at in range(0, columns.shape[1], width))
        normal = np.hstack([jacobian.T @ factors.solve(block) for block in blocks])
    if not (variance > 0).all():
        raise UserError(
            "errors: some observations have no error of their own, so they cannot be weighed. "
            "Give a measurement error, or shorten the errors' correlation."
        )
    log_determinant = float(np.log(variance).sum())
    return Evidence(normal, jacobian.T @ weighted, float(misfit @ weighted), log_determinant)


def weighted_by(errors: sparse.csr_array, misfits: Floats) -> Floats:
    """R⁻¹ times each column."""
    if _is_diagonal(errors):
        return misfits / errors.diagonal()[:, None]
    return _sparse_factors(errors).solve(misfits)


def _is_diagonal(errors: sparse.csr_array) -> bool:
    return errors.count_nonzero() == np.count_nonzero(errors.diagonal())


def _sparse_factors(errors: sparse.csr_array) -> SuperLU:
    """With no pivoting the diagonal of U is that of an LDLᵀ factorisation."""
    return splu(
        sparse.csc_array(errors),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )


def estimate(evidence: Evidence, prior_sd: Floats, hold_below: Floats) -> Estimate:
    """Solve, and solve again with each unknown held whose kernel is under `hold_below`.

    A held unknown is still as uncertain as its prior. The others take up some of its error,
    which is carried into their covariance.
    """
    normal, pull = evidence.per(prior_sd)
    covariance = _inverse(normal)
    kernel = np.clip(1 - np.diag(covariance), 0, 1)
    held = (kernel < hold_below) & (prior_sd > 0)
    gain = covariance
    if held.any():
        free = ~held
        free_covariance = _inverse(normal[np.ix_(free, free)])
        taken_up = free_covariance @ normal[np.ix_(free, held)]
        gain = np.zeros(normal.shape)
        gain[np.ix_(free, free)] = free_covariance
        kernel[free] = np.clip(1 - np.diag(free_covariance), 0, 1)
        covariance = np.eye(len(pull))
        covariance[np.ix_(free, free)] = free_covariance + taken_up @ taken_up.T
        covariance[np.ix_(free, held)], covariance[np.ix_(held, free)] = -taken_up, -taken_up.T
    change, unit = gain @ pull, np.outer(prior_sd, prior_sd)
    cost = max(evidence.misfit - float(pull @ change), 0)
    return Estimate(change * prior_sd, covariance * unit, kernel, held, gain * unit, cost)


def _factored(normal: Floats) -> Floats:
    try:
        return np.asarray(linalg.cholesky(normal + np.eye(len(normal)), lower=True))
    except (linalg.LinAlgError, ValueError):
        raise UserError(
            "categories: the errors are too small beside the prior's for the sources to be told "
            "apart in 16 digits. Check their units, or lower prior_sd_share."
        ) from None


def _inverse(normal: Floats) -> Floats:
    if not len(normal):
        return normal
    return np.asarray(linalg.cho_solve((_factored(normal), True), np.eye(len(normal))))


def likelihood_cost(evidence: Evidence, prior_sd: Floats) -> float:
    """``(ln|P| + yᵀ P⁻¹ y) / 2`` with ``P = K Sa Kᵀ + R``, from matrices of the unknowns' size."""
    normal, pull = evidence.per(prior_sd)
    lower = _factored(normal)
    explained = linalg.solve_triangular(lower, pull, lower=True)
    misfit = evidence.misfit - explained @ explained
    return float((evidence.log_determinant + misfit) / 2 + np.log(np.diag(lower)).sum())
