"""The sources that get a factor, and the error of each one's pattern, on patches of the grid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from shapely import Geometry

from airshed_core.arrays import Floats, Ints, ratio
from airshed_core.geodesy import centre
from airshed_inversion.mesh import Mesh
from airshed_inversion.methods.blobs import (
    Blobs,
    box_blobs,
    patch_blobs,
    projected,
    region_variance,
)
from airshed_inversion.priors.flux_map import FluxMap
from airshed_inversion.priors.regions import LimitedFlux, cell_shares
from airshed_inversion.problem import Problem

PATTERN_SD_SHARE = 0.5  # of the flux at a place, where the data are not asked
_TIGHT_SD = 0.3  # a prior that is said to be better than this has a better pattern too
_BOTH_SIGNS = 0.05  # of the gross flux, in the lesser sign
LONGEST_KM, _SHORTEST_KM = 100, 0.05


@dataclass(frozen=True)
class Source:
    """A category or, if it both emits and takes up, one of those halves."""

    category: str
    prior_sd: float
    positive: bool  # a sink may turn out to be a source, so its factor is Gaussian
    enhancement: Floats
    flux: FluxMap | None
    by_patch: sparse.csr_array | None


def sources(problem: Problem, prior_sd_shares: dict[str, float]) -> list[Source]:
    """One factor on a net flux that is near zero would leave it near zero, and seem certain."""
    found, seen = [], problem.sensitivities
    for name, enhancement in problem.enhancement.items():
        flux, sd = problem.priors.get(name), prior_sd_shares[name]
        values = enhancement if flux is None else flux.values
        taken_up = float(np.nan_to_num(ratio(-np.minimum(values, 0).sum(), np.abs(values).sum())))
        whole = Source(name, sd, taken_up < _BOTH_SIGNS, enhancement, flux, None)
        if seen is None or flux is None or name not in seen.by_layer:
            found.append(whole)
            continue
        up, down = (patch_columns(problem, 2 * list(seen.by_layer).index(name) + k) for k in (0, 1))
        if _BOTH_SIGNS <= taken_up <= 1 - _BOTH_SIGNS:
            uptake = down.sum(axis=1, dtype=float)
            found.append(Source(name, sd, True, enhancement - uptake, _half(flux, 1), up))
            found.append(Source(name, sd, False, uptake, _half(flux, -1), down))
        else:
            found.append(replace(whole, by_patch=up + down))
    return found


def pattern_shares(prior_sd: Floats) -> Floats:
    """What each source's pattern has of the size that all share."""
    return np.minimum(prior_sd / _TIGHT_SD, 1)


class Pattern:
    """What all periods share. Without footprints there are no patches."""

    def __init__(self, problem: Problem, parts: list[Source], length_km: float | None) -> None:
        seen, periods = problem.sensitivities, problem.periods
        self.sources, self.patches = parts, seen.patches if seen else None
        count, whole = len(self.patches or ()), (int(periods.edges[0]), int(periods.edges[-1]))
        self.length_km = length_km or LONGEST_KM
        self.upwind = np.zeros((len(problem.period), 2))
        self.correlation = np.zeros((len(parts), count, count))
        self._patch: dict[str, Ints] = {}
        self._cells: dict[tuple[str, str], tuple[Ints, Floats]] = {}
        maps = {at: part.flux for at, part in enumerate(parts) if part.flux}
        flux = {at: flux_map.mean(*whole).ravel() for at, flux_map in maps.items()}
        if self.patches:
            places = receptor_places(problem)
            origin = centre(*places)
            self.upwind, reach_km = _reach(
                patch_columns(problem, -1),
                box_blobs(self.patches.boxes, origin),
                projected(places[0], places[1], origin),
            )
            self.length_km = length_km or float(np.clip(reach_km, _SHORTEST_KM, LONGEST_KM))
            for at, flux_map in maps.items():
                mesh = flux_map.mesh
                if parts[at].by_patch is not None:
                    if mesh.key not in self._patch:
                        self._patch[mesh.key] = self.patches.of_cells(mesh).ravel()
                    blobs = patch_blobs(self.patches, self._patch[mesh.key], mesh, flux[at], origin)
                    self.correlation[at] = blobs.covariance(self.length_km)
        self.variance = {region: np.zeros(len(parts)) for region in problem.regions}
        for region, geometry in problem.regions.items():
            for at, flux_map in maps.items():
                cells, area_m2 = self._within(region, geometry, flux_map.mesh)
                weight = np.abs(flux[at][cells]) * area_m2
                self.variance[region][at] = region_variance(
                    flux_map.mesh, cells, weight, self.length_km
                )

    def shares(self, start: int, end: int) -> dict[str, Floats]:
        """By region, the share of each source's emission in each patch: (source, patch)."""
        shares = {region: np.zeros(self.correlation.shape[:2]) for region in self.variance}
        for at, part in enumerate(self.sources):
            if part.flux is None or part.by_patch is None:
                continue
            flux, key = np.abs(part.flux.mean(start, end)).ravel(), part.flux.mesh.key
            for region, found in shares.items():
                cells, area_m2 = self._cells[region, key]
                patch = self._patch[key][cells] + 1  # the first is for cells in none
                sums = np.bincount(patch, flux[cells] * area_m2, found.shape[1] + 1)
                found[at] = sums[1:] / (sums.sum() or 1)
        return shares

    def _within(self, region: str, geometry: Geometry, mesh: Mesh) -> tuple[Ints, Floats]:
        if (region, mesh.key) not in self._cells:
            area_m2 = (cell_shares(geometry, mesh) * mesh.area_m2).ravel()
            self._cells[region, mesh.key] = np.flatnonzero(area_m2), area_m2[area_m2 != 0]
        return self._cells[region, mesh.key]


def _reach(footprints: sparse.csr_array, blobs: Blobs, place_km: Floats) -> tuple[Floats, float]:
    """The direction of each footprint's centre, and the median of their rms distances [km]."""
    total = footprints.sum(axis=1, dtype=float)
    felt = total > 0
    if not felt.any():
        return np.zeros(place_km.shape), LONGEST_KM
    square = (blobs.centre_km**2).sum(axis=1) + 2 * blobs.spread_km2
    means = footprints @ np.column_stack([blobs.centre_km, square])
    means /= np.where(felt, total, 1)[:, None]
    towards = (means[:, :2] - place_km) * felt[:, None]
    square = means[:, 2] + (place_km * (place_km - 2 * means[:, :2])).sum(axis=1)
    upwind = np.nan_to_num(ratio(towards, np.linalg.norm(towards, axis=1, keepdims=True)))
    return upwind, float(np.median(np.abs(square[felt]) ** 0.5))


def receptor_places(problem: Problem) -> Floats:
    """Latitudes and longitudes: (2, observation). [deg]"""
    receptors = [row[0].receptor for row in problem.observations["footprints"]]
    return np.array([(one.latitude_deg, one.longitude_deg) for one in receptors]).T


def patch_columns(problem: Problem, block: int) -> sparse.csr_array:
    """(observation, patch). The last block is the bare footprint."""
    seen = problem.sensitivities
    assert seen is not None and seen.by_patch is not None and seen.patches is not None
    first = block * len(seen.patches) % seen.by_patch.shape[1]
    return seen.by_patch[:, first : first + len(seen.patches)]


def _half(flux: FluxMap, sign: int) -> FluxMap:
    half = replace(flux, values=np.where(sign * flux.values > 0, flux.values, 0))
    return replace(half, whole=_half(half.whole, sign)) if isinstance(half, LimitedFlux) else half
