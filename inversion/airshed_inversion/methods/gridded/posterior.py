"""The Gaussian posterior of a field and of a few further terms, solved among the observations.

The model is ``y = H s + G β + ε``, with s ~ N(0, Q) and ε ~ N(0, R). A term of β has either a
standard normal prior or none, which makes it the drift of a geostatistical inversion. With
P = H Q Hᵀ + R and M = Gᵀ P⁻¹ G + the terms' prior precision,

    β = M⁻¹ Gᵀ P⁻¹ y,    s = Q Hᵀ P⁻¹ (y − G β),

and the sum aᵀs + bᵀβ has variance aᵀQa − vᵀP⁻¹v + dᵀM⁻¹d, where v = H Q a and d = b − Gᵀ P⁻¹ v.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse

from airshed_core.arrays import Bools, Floats
from airshed_inversion.methods.gridded.operators import (
    Separable,
    SteppedJacobian,
    Unsolvable,
    batches,
)

_MOST_ITERATIONS = 5000
_TOLERANCE = 1e-3  # of a cell's posterior SD


@dataclass(frozen=True)
class Push:
    multipliers: Floats  # above zero where a cell is held at its floor
    converged: bool


@dataclass(frozen=True)
class Terms:
    response: Floats  # G: (observation, term)
    free: Bools  # true for a term with no prior

    @classmethod
    def none(cls, observations: int) -> "Terms":
        return cls(np.empty((observations, 0)), np.empty(0, bool))


@dataclass(frozen=True)
class Spread:
    """The variances of several sums."""

    prior: Floats  # without the terms that have no prior
    posterior: Floats
    explained: Floats  # how much of `prior` the observations would remove, were the drift known


class Evidence:
    """The observations, weighed. `signal` is H Q Hᵀ, and is overwritten."""

    def __init__(self, signal: Floats, errors: Any, misfit: Floats, terms: Terms) -> None:
        if sparse.issparse(errors):
            entries = errors.tocoo()
            np.add.at(signal, (entries.row, entries.col), entries.data)
        else:
            signal += errors
        self.errors, self.free = errors, terms.free
        self.root = _root(signal.T)
        self.white_response = self.whiten(terms.response)
        white = self.whiten(misfit)
        precision = self.white_response.T @ self.white_response + np.diag(~terms.free)
        root = _root(precision)
        # M⁻¹ = term_spreadᵀ term_spread
        self.term_spread = _solved(root, np.eye(len(root)))
        self.terms = self.term_spread.T @ (self.term_spread @ (self.white_response.T @ white))
        self.white_residual = white - self.white_response @ self.terms
        self.chi2 = float(np.sum(self.white_residual**2) + np.sum(self.terms[~terms.free] ** 2))
        half_log_det = np.log(np.diag(self.root)).sum() + np.log(np.diag(root)).sum()
        # The negative log likelihood, less constants. With free terms it is the restricted one.
        self.cost = float(half_log_det + self.chi2 / 2)

    def whiten(self, values: Floats) -> Floats:
        return _solved(self.root, values)

    def weights(self, white: Floats) -> Floats:
        """P⁻¹ x from `whiten(x)`."""
        return _solved(self.root, white, "T")

    @cached_property
    def inverse_root(self) -> Floats:
        return linalg.lapack.dtrtri(self.root, lower=True)[0]

    @property
    def reduced_chi2(self) -> float:
        spare = len(self.root) - int(self.free.sum())
        return self.chi2 / spare if spare > 0 else np.nan

    def degrees_of_freedom(self) -> float:
        """The trace of the averaging kernel, the terms included."""
        count = len(self.root)
        rows = (self.inverse_root[part] for part in batches(count, count))
        noise = sum(np.sum((block @ self.errors) * block) for block in rows)
        taken = self.term_spread @ self.weights(self.white_response).T
        return float(count - noise + np.sum((taken @ self.errors) * taken))


@dataclass(frozen=True)
class Posterior:
    """A sum of the unknowns is given as weights on the field and weights on the terms."""

    jacobian: SteppedJacobian
    covariance: Separable
    evidence: Evidence

    def field(self) -> Floats:
        return self._spread_back(self.evidence.weights(self.evidence.white_residual)[None])[0]

    def response(self, misfit: Floats) -> tuple[Floats, Floats]:
        """What each column of misfit would add to the field and the terms: (…, column)."""
        evidence = self.evidence
        white = evidence.whiten(misfit)
        terms = evidence.term_spread.T @ (
            evidence.term_spread @ (evidence.white_response.T @ white)
        )
        residual = white - evidence.white_response @ terms
        return self._spread_back(evidence.weights(residual).T).T, terms

    def spread(self, on_field: Any, on_terms: Floats) -> Spread:
        """The variance of each sum. `on_field` is (sum, unknown), dense or sparse."""
        variances = np.empty((3, len(on_terms)))
        for part in batches(len(on_terms), max(self.jacobian.unknowns, self.jacobian.observations)):
            weights = on_field[part].toarray() if sparse.issparse(on_field) else on_field[part]
            smoothed = self.covariance.times(weights)
            white = self.evidence.whiten(self.jacobian.forward(smoothed))
            prior = np.einsum("ij,ij->i", weights, smoothed)
            felt = self.evidence.white_response.T @ white
            of_part = self._spread(prior, np.sum(white**2, axis=0), felt, on_terms[part].T)
            variances[:, part] = of_part.prior, of_part.posterior, of_part.explained
        return Spread(*variances)

    def prior_variance(self, on_field: sparse.csr_array) -> Floats:
        """Of each sum of the field alone, before any observation."""
        variance = np.zeros(on_field.shape[0])
        if on_field.count_nonzero():
            for part in batches(len(variance), self.jacobian.unknowns):
                weights = on_field[part].toarray()
                variance[part] = np.einsum("ij,ij->i", weights, self.covariance.times(weights))
        return variance

    def cell_spread(self, unit: Floats, term_maps: sparse.csr_array) -> Spread:
        """The variance of each ``unit × field + terms @ term_maps``.

        The covariance in space must have ones on its diagonal. This is most of a run's work:
        Q is applied once for each observation.
        """
        evidence, width = self.evidence, max(self.jacobian.unknowns, self.jacobian.observations)
        removed = np.zeros(self.jacobian.unknowns)
        for part in batches(self.jacobian.observations, width):
            removed += np.sum(self._spread_back(evidence.inverse_root[part]) ** 2, axis=0)
        felt = np.zeros((len(evidence.terms), len(removed)))
        weights = evidence.weights(evidence.white_response).T
        for part in batches(len(felt), width):
            felt[part] = self._spread_back(weights[part]) * unit
        prior = np.repeat(np.diag(self.covariance.time), self.jacobian.cells)
        return self._spread(prior * unit**2, removed * unit**2, felt, term_maps.toarray())

    def moved(self, on_field: Floats, on_terms: Floats) -> tuple[Floats, Floats]:
        """The posterior covariance of one sum with the field, and with the terms."""
        evidence = self.evidence
        smoothed = self.covariance.times(on_field[None])
        white = evidence.whiten(self.jacobian.forward(smoothed)[:, 0])
        unexplained = on_terms - evidence.white_response.T @ white
        terms = evidence.term_spread.T @ (evidence.term_spread @ unexplained)
        weights = evidence.weights(white + evidence.white_response @ terms)
        return smoothed[0] - self._spread_back(weights[None])[0], terms

    def _spread_back(self, weights: Floats) -> Floats:
        return self.covariance.times(self.jacobian.backward(weights))

    def _spread(self, prior: Floats, removed: Floats, felt: Floats, on_terms: Floats) -> Spread:
        evidence, bound = self.evidence, ~self.evidence.free
        unexplained, left = on_terms - felt, np.maximum(prior - removed, 0)
        posterior = left + np.sum((evidence.term_spread @ unexplained) ** 2, axis=0)
        response = evidence.white_response[:, bound]
        root = _root(response.T @ response + np.eye(bound.sum()))
        known_drift = left + np.sum(_solved(root, unexplained[bound]) ** 2, axis=0)
        prior = prior + np.sum(on_terms[bound] ** 2, axis=0)
        return Spread(prior, posterior, np.maximum(prior - known_drift, 0))


def push_above(margin: Floats, sd: Floats, covariance_times: Callable[[Floats], Floats]) -> Push:
    """The multipliers λ for which ``mean + V λ`` is the constrained optimum.

    `margin` is the unconstrained mean less the floor, V the posterior covariance and `sd` the
    root of its diagonal. The inversion's cost is a quadratic with Hessian V⁻¹, so its dual is to
    minimise ``λᵀ V λ / 2 + marginᵀ λ`` over λ ≥ 0, which needs only products with V. Unlike
    clipping, this lowers the neighbours of a cell that it lifts.
    """
    movable = np.flatnonzero(sd > 0)
    unit, multipliers = sd[movable], np.zeros(len(margin))
    in_sds = margin[movable] / unit
    if not (in_sds < 0).any():
        return Push(multipliers, True)

    def dual(scaled: Floats) -> tuple[float, Floats]:
        multipliers[movable] = scaled / unit
        lifted = covariance_times(multipliers)[movable] / unit
        return float(scaled @ (lifted / 2 + in_sds)), lifted + in_sds

    found = optimize.minimize(
        dual,
        np.zeros(len(movable)),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(0, np.inf),
        options={"ftol": 0, "gtol": _TOLERANCE / 100, "maxiter": _MOST_ITERATIONS},
    )
    left = dual(found.x)[1]
    return Push(multipliers, bool(np.abs(np.minimum(found.x, left)).max() < _TOLERANCE))


def _root(matrix: Floats) -> Floats:
    """The lower Cholesky factor, in place if `matrix` is in Fortran order."""
    if not len(matrix):
        return matrix
    root, failed = linalg.lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    if failed or not np.isfinite(np.diag(root)).all():
        raise Unsolvable(
            "The covariance of the observations is not positive definite to working precision. "
            "Their errors are zero, or tiny beside what the prior's uncertainty gives: check the "
            "units of both."
        )
    return root


def _solved(root: Floats, values: Floats, trans: str = "N") -> Floats:
    if not values.size:
        return values
    return linalg.solve_triangular(root, values, trans, lower=True, check_finite=False)
