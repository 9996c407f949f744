"""Which cells and regions the footprints see, and which the inventories cover."""

import numpy as np

from airshed_core.arrays import Bools, Floats, Ints
from airshed_inversion.domain import DOMAIN, TOTAL
from airshed_inversion.priors.regions import WHOLLY_COVERED, cell_shares, covered_share, overlap
from airshed_inversion.problem import Problem
from airshed_inversion.results.tables import EstimateFlag

INTENSE_PPM = 1e-4  # per µmol m⁻² s⁻¹, in one cell (Chen et al. 2018)
LEAST_FOOTPRINT_SHARE = 0.01
INFLUENCE_SHARE = 0.9


def influence_region(footprint: Floats, share: float) -> Bools:
    """The fewest cells of each (…, lat, lon) map that give this share of its sum.

    Cells equal to the weakest of them are included. A map with no footprint has none.
    """
    cells = np.clip(np.nan_to_num(footprint), 0, None).reshape(*footprint.shape[:-2], -1)
    falling = np.sort(cells)[..., ::-1]
    running = np.cumsum(falling, axis=-1)
    last = np.argmax(running >= share * running[..., -1:] * (1 - 1e-12), axis=-1, keepdims=True)
    weakest = np.take_along_axis(falling, last, -1)
    return ((cells >= weakest) & (cells > 0)).reshape(footprint.shape)


def unseen_flags(problem: Problem) -> dict[str, Ints]:
    """For each region, NOT_SEEN or 0 in each period.

    A region is unseen if it holds under 1 % of the footprints' sum and lies mostly outside the
    cells that give 90 % of it. The second test spares a small region beside the tower. It is also
    unseen if most of it lies beyond the footprints' grid, however well they see the rest.
    """
    flags = {name: np.zeros(len(problem.periods), np.int64) for name in problem.regions}
    if problem.sensitivities is None:
        return flags
    mesh = problem.sensitivities.mesh
    footprints = np.nan_to_num(problem.sensitivities.mean_footprint).reshape(-1, mesh.size)
    sums = footprints.sum(axis=1)
    influential = influence_region(problem.sensitivities.mean_footprint, INFLUENCE_SHARE).reshape(
        -1, mesh.size
    )
    for name, geometry in problem.regions.items():
        shares = cell_shares(geometry, mesh).ravel()
        cells = np.flatnonzero(shares)
        area_m2 = shares[cells] * mesh.area_m2.ravel()[cells]
        felt = footprints[:, cells] @ shares[cells] > LEAST_FOOTPRINT_SHARE * sums
        near_m2 = influential[:, cells] @ area_m2
        covered = covered_share(geometry, mesh)
        near = near_m2 * covered > area_m2.sum() / 2
        beyond = covered < 0.5 and name != DOMAIN
        flags[name][(~felt & ~near) | beyond] = EstimateFlag.NOT_SEEN
    return flags


def felt_regions(problem: Problem) -> tuple[str, ...]:
    """Those that hold over 1 % of the footprints' sum, however little of them that covers."""
    if problem.sensitivities is None:
        return ()
    footprint = np.nansum(problem.sensitivities.mean_footprint, axis=0)
    return tuple(
        name
        for name, geometry in problem.regions.items()
        if (cell_shares(geometry, problem.sensitivities.mesh) * footprint).sum()
        > LEAST_FOOTPRINT_SHARE * footprint.sum()
    )


def unmapped_within(problem: Problem, region: str) -> list[str]:
    """The categories with no map that may emit in over 1 % of a region, or mostly within it."""
    outline, outlines = problem.regions[region], problem.column_outlines
    return [
        name
        for name in problem.enhancement
        if name not in problem.priors
        and (
            name not in outlines
            or overlap(outlines[name], outline).area
            > (1 - WHOLLY_COVERED) * min(outline.area, outlines[name].area)
        )
    ]


def outside_flags(problem: Problem, region: str) -> dict[str, int]:
    """For each category with a map, and the total: PARTLY_OUTSIDE or 0."""
    meshes = {prior.mesh.key: prior.mesh for prior in problem.priors.values()}
    covered = {key: covered_share(problem.regions[region], mesh) for key, mesh in meshes.items()}
    flags = {
        name: int(EstimateFlag.PARTLY_OUTSIDE) if covered[prior.mesh.key] < WHOLLY_COVERED else 0
        for name, prior in problem.priors.items()
    }
    return flags | {TOTAL: max(flags.values(), default=0)}
