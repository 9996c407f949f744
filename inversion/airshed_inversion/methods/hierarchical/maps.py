"""The maps of a hierarchical inversion, on the footprints' grid."""

import numpy as np

from airshed_core.arrays import Floats, ratio
from airshed_inversion.methods.hierarchical.block import Block
from airshed_inversion.methods.pattern import Pattern
from airshed_inversion.problem import Problem

_NAMES = ("prior_flux", "posterior_flux", "flux_uncertainty", "error_reduction", "pattern")


class Maps:
    """Of the sum of the sources that have maps. A period keeps its prior until a block is added."""

    def __init__(self, problem: Problem, pattern: Pattern, prior_variance: Floats) -> None:
        self.by_name: dict[str, Floats] = {}
        seen, self._periods = problem.sensitivities, problem.periods
        if seen is None or pattern.patches is None or not problem.priors:
            return
        parts = pattern.sources
        self._fluxes = {at: part.flux.on(seen.mesh) for at, part in enumerate(parts) if part.flux}
        self._patch, self._mapped = pattern.patches.of_cells(seen.mesh), list(self._fluxes)
        self.by_name = {name: np.zeros((len(self._periods), *seen.mesh.shape)) for name in _NAMES}
        for period in range(len(self._periods)):
            flux = self._flux(period)
            sd = np.sqrt(np.tensordot(prior_variance[self._mapped], flux**2, 1))
            self._put(period, flux.sum(axis=0), flux.sum(axis=0), sd, 0, np.nan)

    def add(self, block: Block) -> None:
        if not self.by_name:
            return
        mapped, patch = self._mapped, self._patch
        covariance, change, before = block.cell_covariances()
        covariance = covariance[:, mapped][:, :, mapped]
        for step, period in enumerate(block.periods):
            flux, level = self._flux(period), block.level[step, mapped, None, None]
            departure = np.pad(block.departure[step, mapped], ((0, 0), (0, 1)))[:, patch]
            variance = np.tensordot(change[step, mapped], flux**2, 1)
            for at, one in enumerate(flux):
                variance += one * np.einsum("ijs,sij->ij", covariance[patch, at], flux)
            sd, posterior = np.sqrt(np.maximum(variance, 0)), flux * (level + departure)
            left = ratio(sd, np.sqrt(np.tensordot(before[mapped], flux**2, 1)))
            reduction = np.clip(np.nan_to_num(1 - left), 0, 1)
            posterior_flux = posterior.sum(axis=0)
            sd = np.hypot(sd, block.assumed.transport_bias_share * posterior_flux)
            found = ratio(np.abs(posterior).sum(axis=0), np.abs(flux * level).sum(axis=0))
            self._put(period, flux.sum(axis=0), posterior_flux, sd, reduction, found)

    def _flux(self, period: int) -> Floats:
        start, end = self._periods.edges[period : period + 2]
        return np.array([flux_map.mean(start, end) for flux_map in self._fluxes.values()])

    def _put(self, period: int, *values: Floats | float) -> None:
        for name, value in zip(_NAMES, values, strict=True):
            self.by_name[name][period] = value
