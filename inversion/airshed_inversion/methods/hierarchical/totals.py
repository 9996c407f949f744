"""Budgets and scale factors, gathered from one block after another."""

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools, Floats, Ints, ratio
from airshed_core.model import Table
from airshed_inversion.domain import DOMAIN, TOTAL
from airshed_inversion.methods.hierarchical.block import PATTERN, Assumed, Block
from airshed_inversion.methods.pattern import Pattern, pattern_shares
from airshed_inversion.priors.regions import gg_per_year, region_totals
from airshed_inversion.problem import Problem
from airshed_inversion.results.budgets import budget_rows, joined, period_flags, spans, verdict
from airshed_inversion.results.tables import (
    BUDGETS,
    CORRELATIONS,
    SCALE_FACTORS,
    UNCERTAINTY_PARTS,
    EstimateFlag,
)
from airshed_inversion.results.visibility import outside_flags, unseen_flags

# Each part of the uncertainty, and its correlation between blocks
LASTING = {
    "transport_bias": 1.0,
    "pattern": 0.8,
    "prior": 0.8,
    "background": 0.5,
    "error_sizes": 0.5,
    "transport": 0.0,
    "noise": 0.0,
}
UNSEEN_KERNEL, COLLINEAR_CORRELATION = 0.2, 0.9
_WILD_SDS = 100  # of a prior: so far out, other sources stay at theirs and pass for background
_SKEWED_KERNELS = (0.5, 0.8)  # summed over the factors: the prior's skew is whole, and is gone


def _with_long_tail(mean: Floats, sd: Floats, prior_share: Floats, skew: Floats) -> Floats:
    """Such that two of it reach as far up as two SD of a lognormal's logarithm do.

    Few data leave a factor as skewed as its prior, so its SD understates how much larger it may
    be. The result is at most `prior_share` of the mean, as it was before the data.
    """
    spread = np.log1p(np.minimum(np.nan_to_num(ratio(sd, mean)) ** 2, 50))
    reach = mean * np.minimum(np.expm1(2 * spread**0.5 - spread / 2) / 2, prior_share)
    return np.asarray(sd + skew * np.maximum(reach - sd, 0))


def prior_variance(pattern: Pattern, assumed: Assumed, of_field: Floats | float) -> Floats:
    """Of each source's flux over its prior, given the variance of a unit field's mean there."""
    sd = np.array([part.prior_sd for part in pattern.sources])
    return sd**2 + (1 + sd**2) * (assumed.medians[PATTERN] * pattern_shares(sd)) ** 2 * of_field


class Factors:
    """(period, category): the domain's emission over its prior, or for a column its own factor."""

    def __init__(self, problem: Problem, pattern: Pattern) -> None:
        self._problem, self._pattern, self.names = problem, pattern, list(problem.enhancement)
        parts, shape = pattern.sources, (len(problem.periods), len(self.names))
        self._of = np.array([[part.category == name for part in parts] for name in self.names])
        self._resolved = np.array([part.by_patch is not None for part in parts])
        gross = np.zeros((shape[0], len(parts)))
        if DOMAIN in problem.regions:
            gross = np.abs(_prior_totals(problem, pattern, DOMAIN))
        weights = gross[:, None] * self._of
        weights = np.where(weights.any(axis=2, keepdims=True), weights, self._of)
        self._weights = weights / weights.sum(axis=2, keepdims=True)
        self.prior_sd = np.array([parts[own.argmax()].prior_sd for own in self._of])
        self.scale, self.kernel = np.ones(shape), np.zeros(shape)
        self.covariance = np.tile(np.diag(self.prior_sd**2), (shape[0], 1, 1))

    def add(self, block: Block, shares: dict[str, Floats]) -> None:
        steps, count = len(block.periods), len(self.names)
        weights = np.einsum("pq,pcs->pcqs", np.eye(steps), self._weights[block.periods])
        found = block.totals(
            weights.reshape(steps * count, steps, -1),
            shares.get(DOMAIN, np.zeros(block.departure.shape[1:])),
            self._pattern.variance.get(DOMAIN, 0) * self._resolved,
        )
        loadings = found.loadings.reshape(steps, count, -1)
        covariance = (loadings * found.signs) @ loadings.mT
        variance = np.sum(list(found.variance.values()), axis=0).reshape(steps, count)
        covariance[:, np.arange(count), np.arange(count)] = variance
        fixed = self.prior_sd == 0
        self.covariance[block.periods] = covariance * np.outer(~fixed, ~fixed)
        self.scale[block.periods] = np.where(fixed, 1, found.mean.reshape(steps, count))
        kernel = (found.response.reshape(steps, count, -1) * self._of).sum(axis=2)
        self.kernel[block.periods] = np.clip(kernel, 0, 1) * ~fixed

    @property
    def sd(self) -> Floats:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))

    @property
    def skew(self) -> Floats:
        """In each period, how much is left of the lognormal priors' shape, from 0 to 1."""
        is_lognormal = all(part.positive for part in self._pattern.sources)
        return np.interp(self.kernel.sum(axis=1), _SKEWED_KERNELS, (float(is_lognormal), 0))

    @property
    def correlation(self) -> Floats:
        return np.clip(ratio(self.covariance, self.sd[:, :, None] * self.sd[:, None]), -1, 1)

    @property
    def collinear(self) -> Bools:
        return self.correlation < -COLLINEAR_CORRELATION

    @property
    def wild(self) -> Bools:
        return np.asarray(self.scale - 1 > _WILD_SDS * np.maximum(self.prior_sd, 1))

    @property
    def flag(self) -> Ints:
        flag = (
            int(EstimateFlag.NOT_SEEN) * ((self.kernel < UNSEEN_KERNEL) & (self.prior_sd > 0))
            | int(EstimateFlag.COLLINEAR) * self.collinear.any(axis=2)
            | int(EstimateFlag.PRIOR_ONLY) * (self.prior_sd == 0)
        )
        flag |= int(EstimateFlag.POOR_FIT | EstimateFlag.NO_EVIDENCE) * self.wild.any(
            axis=1, keepdims=True
        )
        empty = period_flags(self._problem)[:, None]
        return np.where(empty, empty, flag)

    def tables(self) -> dict[Table, pd.DataFrame]:
        periods, names = self._problem.periods, np.array(self.names)
        negative = np.where(self.scale < 0, int(EstimateFlag.NEGATIVE), 0)
        sd = _with_long_tail(self.scale, self.sd, self.prior_sd, self.skew[:, None])
        rows = {
            "period": np.repeat(periods.labels, len(names)),
            "category": self.names * len(periods),
            "scale": self.scale.ravel(),
            "uncertainty": sd.ravel(),
            "averaging_kernel": self.kernel.ravel(),
            "start": np.repeat(periods.start, len(names)),
            "end": np.repeat(periods.end, len(names)),
            **verdict((self.flag | negative).ravel()),
        }
        correlation = self.correlation
        period, one, other = np.nonzero(np.triu(np.isfinite(correlation), 1))
        pairs = {
            "period": np.array(periods.labels)[period],
            "category": names[one],
            "other_period": np.array(periods.labels)[period],
            "other_category": names[other],
            "correlation": correlation[period, one, other],
        }
        return {SCALE_FACTORS: pd.DataFrame(rows), CORRELATIONS: pd.DataFrame(pairs)}


class Budgets:
    """Arrays are (span, category), with the total last. [µmol s⁻¹]"""

    def __init__(self, problem: Problem, pattern: Pattern, assumed: Assumed) -> None:
        self._problem, self._pattern, self._over = problem, pattern, spans(problem)
        self._names = [*(name for name in problem.enhancement if name in problem.priors), TOTAL]
        self._of = np.array(
            [[name in (part.category, TOTAL) for part in pattern.sources] for name in self._names]
        )
        self._regions = list(problem.regions) if problem.priors else []
        self._totals = {name: _prior_totals(problem, pattern, name) for name in self._regions}
        self._prior_sd, self._mean, self._variance, self._repeated = {}, {}, {}, {}
        for region, totals in self._totals.items():
            before = totals**2 * prior_variance(pattern, assumed, pattern.variance[region])
            self._prior_sd[region] = self._over.weights @ np.sqrt(before @ self._of.T)
            self._mean[region] = self._over.weights @ totals @ self._of.T
            # (part, span, category), and the sum of the blocks' SDs in the mean over all
            self._variance[region] = np.zeros((len(LASTING), *self._mean[region].shape))
            self._variance[region][list(LASTING).index("prior")] = self._prior_sd[region] ** 2
            self._repeated[region] = np.zeros((len(LASTING), len(self._names)))
            self._mean[region][len(problem.periods) :] = 0
            self._variance[region][:, len(problem.periods) :] = 0

    def add(self, block: Block, shares: dict[str, Floats]) -> None:
        steps, count = len(block.periods), len(self._names)
        in_span = np.vstack([np.eye(steps), self._over.weights[[-1]].toarray()[:, block.periods]])
        for region, totals in self._totals.items():
            weights = np.einsum("pq,cs,qs->pcqs", in_span, self._of, totals[block.periods])
            weights = weights.reshape((steps + 1) * count, steps, -1)
            found = block.totals(weights, shares[region], self._pattern.variance[region])
            mean = found.mean.reshape(steps + 1, count)
            variance = np.reshape([found.variance[p] for p in LASTING], (len(LASTING), -1, count))
            self._mean[region][block.periods] = mean[:-1]
            self._variance[region][:, block.periods] = variance[:, :-1]
            if len(self._over) > 1:
                self._mean[region][-1] += mean[-1]
                self._variance[region][:, -1] += variance[:, -1]
                self._repeated[region] += variance[:, -1] ** 0.5

    def tables(self, factors: Factors) -> dict[Table, pd.DataFrame]:
        problem, over, rows, parts = self._problem, self._over, [], []
        unseen, lasting = unseen_flags(problem), np.array(list(LASTING.values()))[:, None]
        of_source = factors.flag[
            :, [factors.names.index(p.category) for p in self._pattern.sources]
        ]
        for region, totals in self._totals.items():
            variance, outside = self._variance[region].copy(), outside_flags(problem, region)
            if len(over) > 1:
                variance[:, -1] += lasting * (self._repeated[region] ** 2 - variance[:, -1])
            sd, before = np.sqrt(variance.sum(axis=0)), over.weights @ totals @ self._of.T
            share = np.nan_to_num(ratio(self._prior_sd[region], before))
            skew = over.weights @ factors.skew[:, None]
            wider = _with_long_tail(self._mean[region], sd, share, skew)
            variance[list(LASTING).index("prior")] += wider**2 - sd**2
            for at, name in enumerate(self._names):
                flag = of_source[:, self._of[at].argmax()]
                flag = _flag_of_total(of_source, totals) if name == TOTAL else flag
                fixed = not self._prior_sd[region][:, at].any()
                prior = over.weights @ totals @ self._of[at]
                rows.append(
                    budget_rows(
                        problem,
                        over,
                        region,
                        name,
                        prior=prior,
                        posterior=prior if fixed else self._mean[region][:, at],
                        sd=np.sqrt(variance[:, :, at].sum(axis=0)) * (not fixed),
                        prior_sd=self._prior_sd[region][:, at],
                        flag=over.flags(flag | unseen[region] | outside[name]),
                    )
                )
            for part, own in zip(LASTING, variance[:, :, -1], strict=True):
                sd = np.sqrt(own) * gg_per_year(problem.gas)
                parts.append(rows[-1].assign(part=part, uncertainty_gg_yr=sd))
        tables = {BUDGETS: joined(rows, problem.gas)}
        if parts:
            tables[UNCERTAINTY_PARTS] = pd.concat(parts, ignore_index=True)
        return tables


def _prior_totals(problem: Problem, pattern: Pattern, region: str) -> Floats:
    """(period, source), and zero for a source with no map. [µmol s⁻¹]"""
    geometry, periods = problem.regions[region], problem.periods
    return np.column_stack(
        [
            region_totals(part.flux, geometry, periods) if part.flux else np.zeros(len(periods))
            for part in pattern.sources
        ]
    )


def _flag_of_total(flags: Ints, totals: Floats) -> Ints:
    """What all sources share, and NOT_SEEN if most of the emission is from unseen ones."""
    shared = np.bitwise_and.reduce(flags, axis=1) & ~int(EstimateFlag.COLLINEAR)
    unseen = np.abs(totals) * (flags & int(EstimateFlag.NOT_SEEN) != 0)
    mostly = unseen.sum(axis=1) > np.abs(totals).sum(axis=1) / 2
    return np.asarray(shared | np.where(mostly, int(EstimateFlag.NOT_SEEN), 0))
