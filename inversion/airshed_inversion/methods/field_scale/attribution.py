"""The Bayesian solution for one plume, and the field that it points to."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.special import expit

from airshed_core.arrays import Floats, Ints
from airshed_core.geodesy import wrapped
from airshed_inversion.mesh import Mesh
from airshed_inversion.methods.field_scale.compact import CompactFields, compact_fields
from airshed_inversion.methods.field_scale.tables import FieldFlag

_COMPACT_ODDS = 9  # before the data, that a short plume is of one field
_UNEVEN_SHARE = 0.35  # of its flux, as a field is no even rectangle; set by simulation
_POOR_CHI2_SDS = 5
_SHOULDER_SHARE = 0.25  # of the peak, above which an end of the window is in the plume
_KG_H_PER_UMOL_S = 1e-9 * 3600  # times the molar mass in g/mol


@dataclass(frozen=True)
class PlumeFit:
    """Only `cells`, those that some footprint touches, differ from the prior."""

    cells: Ints
    jacobian: Floats  # (observation, cell)
    rise: Floats  # each observation less the lowest
    prior: float
    prior_sd: float
    flux: Floats
    explained: Floats  # W, of which the posterior covariance is σQ² I − WᵀW
    cost: float
    per_offset: Floats  # the change of the fluxes if every rise were one unit larger
    minimum_noise: float  # the error of the lowest observation
    minimum_error: float  # how far it may lie from the background, by noise and the ground's flux
    error_sd: Floats
    log_evidence: float  # as that of `CompactFields`

    def sd_of(self, weights: Floats) -> float:
        """Of a weighted sum of the fluxes, were the minimum the true background."""
        variance = self.prior_sd**2 * weights @ weights - np.sum((self.explained @ weights) ** 2)
        return float(np.sqrt(max(float(variance), 0)))

    def error_of(self, weights: Floats, offset_error: float) -> float:
        """The root mean square error of that sum, if the minimum has this error."""
        return float(np.hypot(self.sd_of(weights), weights @ self.per_offset * offset_error))

    @property
    def flux_sd(self) -> Floats:
        return np.asarray(np.sqrt(np.maximum(self.prior_sd**2 - (self.explained**2).sum(0), 0)))

    @property
    def degrees_of_freedom(self) -> float:
        return float((self.explained**2).sum() / self.prior_sd**2)


def fit_plume(
    footprints: sparse.csr_array,
    observed: Floats,
    error_sd: Floats,
    *,
    prior: float,
    prior_sd: float,
) -> PlumeFit:
    """Minimise ``(z − Hs)ᵀR⁻¹(z − Hs) + (s − sa)ᵀQ⁻¹(s − sa)``, with R and Q diagonal.

    z is `observed` less its minimum, and the fluxes are in µmol m⁻² s⁻¹. The singular values of
    the whitened H give the solution, which stays exact when neighbouring footprints are the same
    and the errors are tiny.

    Noise and the ground add to the minimum too. With P = H Q Hᵀ + R, the data put that offset at
    ``1ᵀP⁻¹misfit / 1ᵀP⁻¹1`` with variance ``1 / 1ᵀP⁻¹1``, and both count as its error.
    """
    cells = np.unique(footprints.indices[footprints.data != 0]).astype(np.int64)
    jacobian, rise = footprints[:, cells].toarray(), observed - observed.min()
    misfit = (rise - prior * jacobian.sum(axis=1)) / error_sd
    left, gains, right = linalg.svd(jacobian * prior_sd / error_sd[:, None], full_matrices=False)
    change = right.T @ (gains / (1 + gains**2) * (left.T @ misfit))
    flux = prior + prior_sd * change
    cost = np.sum(((rise - jacobian @ flux) / error_sd) ** 2) + change @ change
    explained = prior_sd * (gains / np.sqrt(1 + gains**2))[:, None] * right
    along = left.T @ (1 / error_sd)
    across = 1 / error_sd - left @ along
    precision = across @ across + along @ (along / (1 + gains**2))
    offset = (across @ misfit + along @ (left.T @ misfit / (1 + gains**2))) / precision
    per_offset = prior_sd * right.T @ (gains / (1 + gains**2) * along)
    volume = np.log1p(gains**2).sum() + np.log(precision)
    return PlumeFit(
        *(cells, jacobian, rise, prior, prior_sd, flux, explained, float(cost), per_offset),
        minimum_noise=float(error_sd[rise.argmin()]),
        minimum_error=float(np.sqrt(offset**2 + 1 / precision)),
        error_sd=error_sd,
        log_evidence=float(-np.log(error_sd).sum() - (volume + cost - offset**2 * precision) / 2),
    )


@dataclass(frozen=True)
class Attribution:
    """The paper's solution and the compact fields, each by its chance given the data."""

    fit: PlumeFit
    compact: CompactFields | None
    compact_chance: float
    flux: Floats  # of each of `fit.cells`
    flux_sd: Floats

    def sum_of(self, weights: Floats, offset_error: float) -> tuple[float, float]:
        """A weighted sum of the fluxes less the prior, and its SD. See `PlumeFit.error_of`."""
        fit = self.fit
        cells = weights @ (fit.flux - fit.prior), fit.error_of(weights, offset_error) ** 2
        compact = self.compact.moments(fit.cells, weights) if self.compact else cells
        mean, sd = _mixed(self.compact_chance, compact, cells)
        return float(mean), float(sd)


def attribute(fit: PlumeFit, mesh: Mesh) -> Attribution:
    rise = fit.rise - fit.prior * fit.jacobian.sum(axis=1)
    compact = compact_fields(
        mesh, fit.cells, fit.jacobian, rise, fit.error_sd, prior_sd=fit.prior_sd
    )
    if compact is None:
        return Attribution(fit, None, 0, fit.flux, fit.flux_sd)
    chance = float(expit(np.log(_COMPACT_ODDS) + compact.log_evidence - fit.log_evidence))
    mean, sd = _mixed(chance, compact.by_cell(fit.cells), (fit.flux - fit.prior, fit.flux_sd**2))
    return Attribution(fit, compact, chance, fit.prior + mean, sd)


def _mixed(chance: float, one: tuple[Any, Any], other: tuple[Any, Any]) -> tuple[Any, Any]:
    """The mean and SD of a mixture, from each part's mean and variance."""
    between = chance * (1 - chance) * (one[0] - other[0]) ** 2
    variance = chance * one[1] + (1 - chance) * other[1] + between
    return chance * one[0] + (1 - chance) * other[0], np.sqrt(variance)


def field_of(
    found: Attribution,
    mesh: Mesh,
    *,
    peak_share: float,
    molar_mass_g_mol: float,
    bias_share: float = 0,
) -> dict[str, Any]:
    """The fewest cells that give `peak_share` of the modelled peak, as columns of `FIELDS`.

    The shoulders' flux is the mean that the first and last observation see, by their footprints.
    The total is of what gives the rise above the minimum: an even flux passes for background.
    `bias_share` is the SD of a bias of the footprints.
    """
    fit = found.fit
    peak, n = int(fit.rise.argmax()), len(fit.rise)
    given = fit.jacobian[peak] * found.flux
    flags = FieldFlag(0)
    if fit.rise[[0, -1]].max() > _SHOULDER_SHARE * fit.rise[peak]:
        flags |= FieldFlag.NO_SHOULDER
    if fit.cost > n + _POOR_CHI2_SDS * np.sqrt(2 * n) and found.compact_chance < 0.5:
        flags |= FieldFlag.POOR_FIT
    row = {
        "n": n,
        "peak": fit.rise[peak],
        "modelled_peak": given.sum(),
        "reduced_chi2": fit.cost / n,
        "degrees_of_freedom": fit.degrees_of_freedom,
        "compact_chance": found.compact_chance,
    }
    if fit.rise[peak] == 0 or given.sum() <= 0:
        return row | {"n_cells": 0, "flag": int(flags | FieldFlag.NO_SOURCE)}

    area_m2, ends = mesh.area_m2.ravel()[fit.cells], fit.jacobian[[0, -1]].sum(axis=0)
    shoulders = ends / ends.sum() if ends.sum() > 0 else ends
    weights = _field_weights(given, area_m2, peak_share)
    field = np.flatnonzero(weights)
    field_m2 = area_m2[field].sum()
    flux, sd = found.sum_of(weights - shoulders, fit.minimum_error)
    sd = float(np.hypot(sd, _UNEVEN_SHARE * found.compact_chance * flux))
    total, total_sd = found.sum_of(area_m2, fit.minimum_noise)
    sd, total_sd = np.hypot([sd, total_sd], bias_share * np.array([flux, total]))
    papers = _field_weights(fit.jacobian[peak] * fit.flux, area_m2, peak_share) - shoulders

    north, east = np.divmod(fit.cells[field], mesh.shape[1])
    if np.isin(north, (0, mesh.shape[0] - 1)).any() or np.isin(east, (0, mesh.shape[1] - 1)).any():
        flags |= FieldFlag.AT_GRID_EDGE
    if total < 2 * total_sd and flux < 2 * sd:
        flags |= FieldFlag.NOT_SIGNIFICANT
    emission, kg_h = np.abs(weights * found.flux)[field], _KG_H_PER_UMOL_S * molar_mass_g_mol
    longitude_deg = np.average(mesh.longitude_deg[east], weights=emission)
    return row | {
        "n_cells": len(field),
        "area_km2": field_m2 / 1e6,
        "latitude_deg": np.average(mesh.latitude_deg[north], weights=emission),
        "longitude_deg": wrapped(float(longitude_deg)),
        "flux_umol_m2_s": flux,
        "uncertainty_umol_m2_s": sd,
        "shoulder_flux_umol_m2_s": shoulders @ found.flux if ends.sum() > 0 else fit.prior,
        "formal_flux_umol_m2_s": papers @ (fit.flux - fit.prior),
        "formal_uncertainty_umol_m2_s": fit.sd_of(papers),
        "rate_kg_h": flux * field_m2 * kg_h,
        "uncertainty_kg_h": sd * field_m2 * kg_h,
        "total_rate_kg_h": total * kg_h,
        "total_uncertainty_kg_h": total_sd * kg_h,
        "flag": int(flags),
    }


def _field_weights(given: Floats, area_m2: Floats, share: float) -> Floats:
    """Those of a mean over the fewest cells that give this share of the sum."""
    ranked = np.argsort(-given, kind="stable")
    enough = np.cumsum(given[ranked]) >= share * given.sum() * (1 - 1e-9)
    field, weights = ranked[: enough.argmax() + 1], np.zeros(len(given))
    weights[field] = area_m2[field] / area_m2[field].sum()
    return weights
