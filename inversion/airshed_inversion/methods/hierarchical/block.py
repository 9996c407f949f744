"""The periods that are solved together: their model, and any total's estimate and uncertainty.

A source's flux is its prior times ``factor + amplitude × (pattern + change)``. The pattern is a
field over the patches, the change is a value for each period, and the amplitude is near the factor.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.sparse.linalg import matrix_power

from airshed_core.arrays import Floats, Ints, ratio
from airshed_inversion.methods.hierarchical.errors import (
    Rows,
    averaging,
    background_correlations,
    smoothing,
    transport_correlations,
)
from airshed_inversion.methods.hierarchical.factors import straight_fit
from airshed_inversion.methods.hierarchical.solver import Model, solve
from airshed_inversion.methods.pattern import Pattern, pattern_shares
from airshed_inversion.problem import Problem

PATTERN, CHANGE, JITTER = "pattern", "change", "footprint_jitter"
# Each size: the part of the uncertainty that it counts in, and the SD of its logarithm's prior
SIZES = {
    PATTERN: ("pattern", 0.5),
    CHANGE: ("prior", 0.7),
    "noise": ("noise", 1.2),
    "transport_noise": ("transport", 0.8),
    "transport_hours": ("transport", 0.8),
    "transport_days": ("transport", 0.8),
    JITTER: ("transport", 1.0),
    "background_offset": ("background", 1.0),
    "background_drift": ("background", 1.0),
    "background_by_wind": ("background", 1.0),
}
OF_ENHANCEMENT = ("transport_noise", "transport_hours", "transport_days")
_SMOOTHINGS = (1, 6)  # passes of the filter
_FIXED_SD, _GAUSSIAN_SD, _WIDEST_SD = 1e-7, 1e-3, 100
_FLOOR = 0.02  # of a positive source's factor: the least in any period or patch
_MOST_LOST = 0.5
_HELD_SDS = 1.5  # the furthest that a factor may lie above its prior
_ROWS_AT_ONCE = 1000


@dataclass(frozen=True)
class Assumed:
    """What is stated or taken for granted. Mole fractions are in the gas's unit."""

    medians: dict[str, float]  # of the priors of SIZES
    measurement_variance: Floats  # per observation
    short_h: float
    transport_bias_share: float
    # Per observation, at the prior: transport's least error, and what its sizes are shares of
    least_sd: Floats
    transport_scale: Floats  # NaN without an ensemble


@dataclass(frozen=True)
class Totals:
    """A value for each total."""

    mean: Floats
    variance: dict[str, Floats]  # by part
    response: Floats  # (total, source): to the truth's factor
    # Its rows' products are the covariances of totals of different categories, with these signs
    loadings: Floats
    signs: Floats


class Block:
    """`periods` have fitted observations. `rows` are the problem's, withheld ones too."""

    def __init__(
        self,
        problem: Problem,
        pattern: Pattern,
        assumed: Assumed,
        places: Rows,
        periods: Ints,
        rows: Ints,
    ) -> None:
        self.pattern, self.assumed, self.periods, self.rows = pattern, assumed, periods, rows
        self.fitted = fitted = rows[problem.fitted[rows]]
        step = np.searchsorted(periods, problem.period[fitted])
        series = places.inlet[fitted].astype(np.int64) * len(periods) + step
        self.mean, self.average_s = averaging(
            problem.observations["time"].to_numpy()[fitted], series
        )
        self._problem, self._places, self._means = problem, places, places[fitted].of(self.mean)
        self._in_step = np.rint(self.mean @ step)[:, None] == np.arange(len(periods))
        self._enhancement = np.column_stack([part.enhancement[rows] for part in pattern.sources])
        self._columns = self.mean @ self._enhancement[problem.fitted[rows]]

        sd = np.array([part.prior_sd for part in pattern.sources])
        self._pattern_share, self._change_share = pattern_shares(sd), np.minimum(sd, 1)
        count, size = len(sd), len(self._columns)
        self._to_patches = np.zeros((count, size, pattern.correlation.shape[1]))
        self._signal = np.zeros((count, size, size))
        self._felt = np.zeros(pattern.correlation.shape[:2])  # each patch's whole enhancement
        # A model's quick changes may be its particles' noise. Correlated errors make a fit lean
        # on just those, which would pull it low, so they get factors of their own.
        smooth = smoothing(self._means)
        self._quick = [self._columns - matrix_power(smooth, n) @ self._columns for n in _SMOOTHINGS]
        for at, part in enumerate(pattern.sources):
            if part.by_patch is not None:
                by_patch = (self.mean @ part.by_patch[fitted]).toarray()
                self._to_patches[at] = by_patch @ pattern.correlation[at]
                self._signal[at] = self._to_patches[at] @ by_patch.T
                self._felt[at] = np.abs(by_patch.sum(axis=0))

        self._correlations = transport_correlations(self._means, assumed.short_h, pattern.length_km)
        backgrounds = background_correlations(self._means, self._means)
        absent = {
            CHANGE: len(periods) == 1,
            JITTER: not np.any(self._quick),
            "background_by_wind": not self._means.upwind.any(),
        }
        self.names = [name for name in SIZES if not absent.get(name)]
        self._stack = np.zeros((len(self.names), size, size))
        self._own = self.mean.power(2).sum(axis=1)
        for name, shape in (backgrounds | {"noise": np.diag(self._own)}).items():
            if name in self.names:
                self._stack[self.names.index(name)] = shape
        terms = problem.background_terms
        self._terms = self.mean @ terms.matrix[fitted] * terms.prior_sd
        self._measured = self.mean.power(2) @ assumed.measurement_variance[fitted]
        self._least = self.mean.power(2) @ assumed.least_sd[fitted] ** 2
        self._stated_scale = self.mean @ assumed.transport_scale[fitted]
        positive = np.array([part.positive for part in pattern.sources]) & (sd > _GAUSSIAN_SD)
        # Beside a source, a peak that the model lacks is that source's plume in another wind.
        self._is_local = problem.sensitivities is not None and problem.sensitivities.mesh.is_local
        self._first = first = Model(
            has_outliers=not self._is_local,
            excess=self.mean @ problem.excess[fitted],
            columns=self._columns,
            prior_sd=np.clip(sd, _FIXED_SD, np.where(positive, _WIDEST_SD, np.inf)),
            positive=positive,
            known=np.diag(self._measured) + self._terms @ self._terms.T,
            shapes=self._stack,
            median=np.array([assumed.medians[name] for name in self.names]),
            log_sd=np.array([SIZES[name][1] for name in self.names]),
        )
        inlet = np.rint(self._means.inlet)
        self._contrast = (
            self._columns - pd.DataFrame(self._columns).groupby(inlet).transform("mean").to_numpy()
        )
        if self._is_local:  # a misplaced plume mostly misses the inlets, so its mean is lost too
            self._contrast = self._columns
        self._solve(np.ones(count))
        if (centre := self._centre()).max() > 1:
            self._first = replace(first, centre=centre)
            self._solve(centre)
        del self._signal, self._correlations

    def _solve(self, amplitude: Floats) -> None:
        self.found = solve(self._adapted(amplitude, self._first.median), self._adapted)
        self.model = self.found.model
        self.size = dict(zip(self.names, self.found.size.tolist(), strict=True))
        self._multipliers()

    def _centre(self) -> Floats:
        """What a prior must be multiplied by to hold the factor found where the footprints lie.

        Left far too low, it has the pattern make up the rest near the sites, and nowhere else.
        """
        felt = ratio((self.departure[-1] * self._felt).sum(axis=1), self._felt.sum(axis=1))
        found, sd = np.abs(self.level[-1] + np.nan_to_num(felt)), self._first.prior_sd
        # A prior too faint to be felt leaves its signal to the background, and the factor at 1.
        contrast = self._columns - self._columns.mean(axis=0)
        slope, sure = straight_fit(contrast, self._first.excess, np.rint(self._means.inlet))
        is_missed = sure * contrast.std(axis=0) > np.std(contrast @ found)
        found, spread = np.where(is_missed, np.maximum(slope, found), found), np.log1p(sd**2)
        lognormal = np.maximum(np.exp(_HELD_SDS * spread**0.5 - spread / 2), 1 + np.minimum(sd, 1))
        most = np.where(self._first.positive, lognormal, 1 + _HELD_SDS * sd)
        # A prior too tight for a whole pattern's error is the user's word that the source is known.
        return np.where(self._pattern_share < 1, 1, np.maximum(found / most, 1))

    def _adapted(self, amplitude: Floats, sizes: Floats) -> Model:
        """Transport's errors also misplace the model's peaks, which a fit takes for weak sources.

        If model and truth are equally variable, the truth follows only the share r of the model's
        departures from its mean, r being their correlation. What is lost is as uncertain as large.
        """
        stack, at = self._stack, self.names.index
        stack[at(PATTERN)] = np.tensordot((amplitude * self._pattern_share) ** 2, self._signal, 1)
        if CHANGE in self.names:
            changes = self._columns * amplitude * self._change_share
            stack[at(CHANGE)] = changes @ changes.T * (self._in_step @ self._in_step.T)
        if JITTER in self.names:
            quick = np.hstack([columns * amplitude for columns in self._quick])
            stack[at(JITTER)] = quick @ quick.T
        amplitude = self._as_variable(amplitude)
        scale = self._transport_scale(self._columns, amplitude, self._stated_scale)
        np.fill_diagonal(stack[at("transport_noise")], self._own * scale**2)
        for name, correlation in self._correlations.items():
            np.multiply(correlation * scale, scale[:, None], out=stack[at(name)])
        # The least error is part of transport's, so only what exceeds that is added.
        noise = self._own * (sizes[at("transport_noise")] * scale) ** 2
        self._noisier = np.maximum(self._least * self._growth(amplitude) ** 2 - noise, 0)
        of_transport = np.isin(self.names, OF_ENHANCEMENT)
        scatter, contrast = (
            (sizes[of_transport] ** 2).sum() * scale @ scale + self._noisier.sum(),
            self._contrast @ amplitude,
        )
        lost = min(1 - (1 + scatter / (contrast @ contrast or np.inf)) ** -0.5, _MOST_LOST)
        self._lost = lost * contrast
        return replace(
            self._first,
            columns=self._columns - lost * self._contrast,
            known=self._first.known + np.outer(self._lost, self._lost) + np.diag(self._noisier),
        )

    def _as_variable(self, amplitude: Floats) -> Floats:
        """On a local grid, enough to make the model vary as much as the observations do.

        If its narrow plumes miss the real ones, errors that shrank with the fit would confirm it.
        """
        modelled = (self._columns @ amplitude).std()
        if not self._is_local or not modelled:
            return amplitude
        return amplitude * max(float(self._first.excess.std() / modelled), 1)

    def _growth(self, amplitude: Floats) -> float:
        """Of the enhancement, from the prior's."""
        gross = np.abs(self._columns).sum(axis=0)
        return float(gross @ amplitude / (gross.sum() or 1))

    def _transport_scale(self, columns: Floats, amplitude: Floats, stated: Floats) -> Floats:
        """As an ensemble has `stated`, or else half by the model and half by its mean.

        A wrong wind also pollutes clean hours.
        """
        usual = (np.abs(self._columns) @ amplitude).mean()
        guessed = np.sqrt(((np.abs(columns) @ amplitude) ** 2 + usual**2) / 2)
        return np.where(np.isnan(stated), guessed, stated * self._growth(amplitude))

    def _variances(self, name: str) -> Floats:
        """Of a size, in each sample."""
        sizes = self.found.sizes
        return sizes[:, self.names.index(name)] ** 2 if name in self.names else np.zeros(len(sizes))

    def _pulled(self, name: str) -> Floats:
        """A field's covariance with the rows, at unit size, times this is its posterior mean."""
        return (self.found.weights * self._variances(name)) @ self.found.residuals

    def _multipliers(self) -> None:
        """`level` is (period, source), and `departure` adds to it by patch.

        Both have a last row for periods with no observations.
        """
        found, positive = self.found, self.model.positive
        self._of_pattern = (found.amplitude * self._pattern_share) ** 2
        self._of_change = (found.amplitude * self._change_share) ** 2
        factor = found.weights @ found.means
        factor = np.where(positive, np.maximum(factor, found.amplitude / 10), factor)
        change = (self._in_step.T * self._pulled(CHANGE)) @ self._columns * self._of_change
        level = factor + np.vstack([change, np.zeros(len(factor))])
        self.level = np.where(positive, np.maximum(level, _FLOOR * factor), level)
        departure = self._pulled(PATTERN) @ self._to_patches * self._of_pattern[:, None]
        free = self.level[:, :, None] + departure
        floored = np.maximum(free, np.where(positive, _FLOOR * self.level, -np.inf)[:, :, None])
        # What the floor adds is taken from the other patches, so that the enhancement is kept.
        kept = ratio((free * self._felt).sum(axis=2), (floored * self._felt).sum(axis=2))
        kept = np.clip(np.nan_to_num(kept, nan=1), _FLOOR, 1)
        self.departure = floored * kept[:, :, None] - self.level[:, :, None]

    def fields(
        self, weights: Floats, shares: Floats, variance: Floats
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """At unit size: each field's variance in some `totals`, and its covariance (row, total)."""
        whole = weights.sum(axis=1)
        resolved = np.einsum("sp,spq,sq->s", shares, self.pattern.correlation, shares)
        own = {PATTERN: whole**2 @ (self._of_pattern * np.maximum(variance, resolved))}
        felt = (self._to_patches @ shares[:, :, None])[:, :, 0].T * self._of_pattern
        shared = {PATTERN: felt @ whole.T}
        if CHANGE in self.size:
            own[CHANGE] = (weights**2).sum(axis=1) @ self._of_change
            of_row = weights[:, self._in_step.argmax(axis=1)]
            shared[CHANGE] = np.einsum("trs,rs->rt", of_row, self._columns * self._of_change)
        return own, shared

    def totals(self, weights: Floats, shares: Floats, variance: Floats) -> Totals:
        """Of sums over `weights`, (total, period, source), of the flux over its prior.

        `shares` and `variance` say where each source lies, as `Pattern` gives them. Each part of
        the uncertainty is what one kind of error passes on to the estimate.
        """
        found, given, size = self.found, self.found.typical, self.size
        whole = weights.sum(axis=1)
        multiplier = (self.level + (self.departure * shares).sum(axis=2))[:-1]
        own, shared = self.fields(weights, shares, variance)
        fields = np.sum([size[name] ** 2 * rows for name, rows in shared.items()], axis=0)
        left = whole.T - given.weighted.T @ fields
        through_factors = given.covariance @ left
        gain = given.solve(fields) + given.weighted @ through_factors

        parts = {
            "prior": found.stand_ins.precision @ through_factors**2,
            "noise": (self._measured + found.plume_variance) @ gain**2,
            "transport": (self._lost @ gain) ** 2 + self._noisier @ gain**2,
            "background": ((self._terms.T @ gain) ** 2).sum(axis=0),
        }
        for name, shape in zip(self.names, self.model.shapes, strict=True):
            passed = (gain * (shape @ gain - 2 * shared.get(name, 0))).sum(axis=0)
            passed = size[name] ** 2 * np.maximum(passed + own.get(name, 0), 0)
            parts[SIZES[name][0]] = parts.get(SIZES[name][0], 0) + passed
        sampled = found.means @ whole.T
        for name, rows in shared.items():
            sampled += self._variances(name)[:, None] * (found.residuals @ rows)
        sampled = (sampled - found.weights @ sampled) * found.weights[:, None] ** 0.5
        parts["error_sizes"] = (sampled**2).sum(axis=0)
        modelled = self.mean @ self.enhancement[self._problem.fitted[self.rows]]
        bias = self.assumed.transport_bias_share * modelled @ gain
        parts["transport_bias"] = bias**2

        told = linalg.solve_triangular(given.lower, fields, lower=True, check_finite=False)
        values, vectors = np.linalg.eigh(given.covariance)
        loadings = np.vstack([told, (vectors * np.abs(values) ** 0.5).T @ left, sampled, bias])
        signs = np.where(np.arange(len(loadings)) < len(told), -1.0, 1.0)
        mean = np.einsum("tps,ps->t", weights, multiplier)
        return Totals(mean, parts, gain.T @ self.model.columns, loadings.T, signs)

    @cached_property
    def _steps(self) -> Ints:
        """Of `rows`, in `level`."""
        period = self._problem.period[self.rows]
        return np.where(np.isin(period, self.periods), np.searchsorted(self.periods, period), -1)

    @cached_property
    def enhancement(self) -> Floats:
        total = (self._enhancement * self.level[self._steps]).sum(axis=1)
        for at, part in enumerate(self.pattern.sources):
            if part.by_patch is not None:
                by_step = part.by_patch[self.rows] @ self.departure[:, at].T
                total += by_step[np.arange(len(total)), self._steps]
        return np.asarray(total)

    def background_change(self) -> Floats:
        terms, found = self._problem.background_terms, self.found
        solved = terms.prior_sd * (found.weights @ found.residuals @ self._terms)
        change = terms.matrix[self.rows] @ solved
        for first in range(0, len(change), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            correlations = background_correlations(self._places[self.rows[some]], self._means)
            change[some] += sum(c @ self._pulled(name) for name, c in correlations.items())
        return change

    def background_sd(self, terms: Floats) -> Floats:
        """Of the background's correction, fitted by each of these columns over `fitted`."""
        given, terms = self.found.typical, self.mean @ terms
        weights = terms / (terms**2).sum(axis=0)
        shared = self._terms @ (self._terms.T @ weights)
        for name, shape in zip(self.names, self.model.shapes, strict=True):
            if SIZES[name][0] == "background":
                shared += self.size[name] ** 2 * shape @ weights
        left = given.weighted.T @ shared
        variance = (shared * (weights - given.solve(shared))).sum(axis=0)
        return np.sqrt(np.maximum(variance + (left * (given.covariance @ left)).sum(axis=0), 0))

    def error_sd(self) -> Floats:
        """Of `rows`, about the posterior model and its background."""
        share = sum(self.size[name] ** 2 for name in OF_ENHANCEMENT)
        amplitude = self._as_variable(self.found.amplitude)
        stated = self.assumed.transport_scale[self.rows]
        variance = np.maximum(
            share * self._transport_scale(self._enhancement, amplitude, stated) ** 2,
            (self.assumed.least_sd[self.rows] * self._growth(amplitude)) ** 2,
        )
        variance += self.assumed.measurement_variance[self.rows] + self.size["noise"] ** 2
        variance[self._problem.fitted[self.rows]] += self.found.plume_variance[self._group]
        return np.sqrt(variance)

    @property
    def _group(self) -> Ints:
        return np.asarray(self.mean.tocsc().indices, np.int64)

    def plumes(self) -> Ints:
        """The problem's rows that have lost over half of their weight."""
        found = self.found
        usual = found.size**2 @ np.diagonal(self.model.shapes, axis1=1, axis2=2) + self._measured
        usual += self._noisier
        return self.fitted[(found.plume_variance > usual)[self._group]]

    def statistics(self) -> dict[str, float]:
        """The cost, and the number of unknowns of the fluxes that the data determine."""
        given, stand_ins = self.found.typical, self.found.stand_ins
        cost = (self.model.excess - self.model.columns @ given.mean) @ given.residual
        fields = sum(
            self.size[name] ** 2 * self.model.shapes[self.names.index(name)]
            for name in (PATTERN, CHANGE)
            if name in self.size
        )
        freedom = (given.precision() * fields).sum()
        freedom += (1 - np.diag(given.covariance) * stand_ins.precision).sum()
        return {"cost": float(cost), "rows": len(self._own), "freedom": float(freedom)}

    def cell_covariances(self) -> tuple[Floats, Floats, Floats]:
        """Of a cell's flux over its prior, for each source.

        Returns the covariance in each patch and last in none, (patch, source, source); the variance
        that each period's change adds, (period, source); and the variance before the data.
        """
        given, count = self.found.typical, len(self._of_pattern)
        own = self.size[PATTERN] ** 2 * self._of_pattern
        fields = np.pad(self._to_patches * own[:, None, None], ((0, 0), (0, 0), (0, 1)))
        left = np.eye(count) - (given.weighted.T @ fields).transpose(2, 0, 1)
        told = np.array([linalg.solve_triangular(given.lower, f, lower=True) for f in fields])
        told = np.ascontiguousarray(told.transpose(2, 0, 1))
        covariance = left @ given.covariance @ left.mT - told @ told.mT + np.diag(own)
        change = self.size.get(CHANGE, 0) ** 2 * self._of_change
        evidence = np.maximum(self._in_step.T @ (self._columns * given.weighted), 0)
        before = own + change + (self.model.prior_sd * self.level[-1]) ** 2
        return covariance, change / (1 + change * evidence), before
