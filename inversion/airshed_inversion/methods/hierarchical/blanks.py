"""Whether the observations show emissions from where every map is zero.

No factor can put them there, so they would pass for background or for the mapped sources. An even
flux is tried on all blank cells, and on those to each side of the sites, since some may be sea.
"""

import numpy as np

from airshed_core.arrays import Floats, ratio
from airshed_core.geodesy import centre
from airshed_inversion.methods.blobs import box_blobs
from airshed_inversion.methods.hierarchical.block import Block
from airshed_inversion.methods.pattern import patch_columns, receptor_places
from airshed_inversion.priors.flux_map import FluxMap
from airshed_inversion.problem import Problem, Unmapped

_BLANK = 0.01  # of the mean flux under the footprints
_LEAST_SDS = 3.3  # which chance passes on some side about once in 300 cases
_LEAST_SHARE = 0.15  # of the enhancement
_SIDES = 8
_REPEATS = 0.3  # the correlation between blocks of what chance gives, as a pattern's error lasts


class Blanks:
    """A score test for each side, under the errors that each block has found."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._columns = problem, np.zeros((len(problem.period), 0))
        self._sums: list[Floats] = []
        seen = problem.sensitivities
        # On a local grid, what the model lacks is the mapped source's plume in another wind.
        if seen is None or not seen.patches or not problem.priors or seen.mesh.is_local:
            return
        felt = np.nansum(seen.mean_footprint, axis=0).ravel()
        mapped, guessed = np.zeros((2, seen.mesh.size))
        for total, maps in ((mapped, problem.priors), (guessed, problem.gaps)):
            for flux in maps.values():
                size = np.abs(flux.values).mean(axis=0, keepdims=True)
                total += FluxMap(flux.mesh, flux.start[:1], size).on(seen.mesh).values.ravel()
        patch, count = seen.patches.of_cells(seen.mesh).ravel(), len(seen.patches)
        blank = (mapped + guessed < _BLANK * (mapped @ felt) / (felt.sum() or 1)) & (patch >= 0)
        if not felt[blank].any():
            return
        sums = (np.bincount(patch + 1, part, count + 1)[1:] for part in (felt * blank, felt))
        place_km = box_blobs(seen.patches.boxes, centre(*receptor_places(problem))).centre_km
        turn = np.arange(_SIDES) * 2 * np.pi / _SIDES
        sides = np.column_stack([place_km @ [np.cos(turn), np.sin(turn)] > 0, np.ones(count, bool)])
        self._cells = sides[patch] & blank[:, None]
        self._columns = patch_columns(problem, -1) @ (sides * np.nan_to_num(ratio(*sums))[:, None])

    def add(self, block: Block) -> None:
        if self._columns.size:
            given, columns = block.found.typical, block.mean @ self._columns[block.fitted]
            told = given.weighted.T @ columns
            normal = (columns * given.solve(columns)).sum(axis=0)
            normal -= (told * (given.covariance @ told)).sum(axis=0)
            self._sums.append(np.array([np.maximum(normal, 0), given.residual @ columns]))

    def unmapped(self, enhancement: Floats) -> Unmapped | None:
        """`enhancement` is what the mapped sources were found to give."""
        problem = self._problem
        if not self._sums or problem.sensitivities is None:
            return None
        normal, pull = np.sum(self._sums, axis=0)
        flux = np.nan_to_num(ratio(pull, normal))
        if not any((prior.values < 0).any() for prior in problem.priors.values()):
            flux = np.maximum(flux, 0)
        sds = np.abs(flux) * np.sqrt(normal / (1 + _REPEATS * (len(self._sums) - 1)))
        own = np.abs(flux) * self._columns.sum(axis=0)
        shown = (sds > _LEAST_SDS) & (own > _LEAST_SHARE * (own + np.abs(enhancement).sum()))
        if not shown.any():
            return None
        mesh, best = problem.sensitivities.mesh, (sds * shown).argmax()
        most = (self._cells * np.abs(flux) * shown).max(axis=1).reshape(1, *mesh.shape)
        return Unmapped(
            FluxMap(mesh, problem.periods.edges[:1], most), flux[best] * self._columns[:, best]
        )
