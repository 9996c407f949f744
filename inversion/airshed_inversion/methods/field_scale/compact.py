"""A plume as the work of one compact field, of any place and size that the data allow.

One crossing hardly says how far upwind a source lies. A prior of independent cells puts it in the
nearest, to which the footprints are most sensitive, and is sure of that.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from airshed_core.arrays import Floats, Ints
from airshed_core.geodesy import EARTH_RADIUS_M
from airshed_inversion.mesh import Mesh

_SIDES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)  # [cells]
_SIDE_M, _MOST_ASPECT = (100, 3000), 3
_FLUX_OVER_PRIOR_SD, _FLUX_LOG_SD = 3, 3  # of a field's lognormal prior
# Fields are not even rectangles, nor footprints exact: factors on the errors, and their chances.
_ERROR_FACTORS, _ERROR_CHANCES = np.array([1, 2, 4, 8]), np.array([0.6, 0.25, 0.1, 0.05])
_WIDTH_SD_SHARE, _SHIFT_SD_SHARE = 0.2, 0.2  # of the plume's width
_FAINTEST_SHARE = 1e-3  # of the peak's most sensitive cell
_LEAST_LOG_WEIGHT = -15


@dataclass(frozen=True)
class CompactFields:
    """Rectangles of even flux, each with its chance. Fluxes are in µmol m⁻² s⁻¹."""

    shape: tuple[int, int]  # of the grid
    corners: Ints  # (4, field): first row, row beyond, first column, column beyond
    chance: Floats
    flux: Floats
    variance: Floats
    log_evidence: float  # with a flat prior on the background, and without the powers of 2π

    def moments(self, cells: Ints, weights: Floats) -> tuple[float, float]:
        """The mean and variance of a weighted sum of the cells' fluxes."""
        plane = np.zeros(self.shape)
        plane.flat[cells] = weights
        share = _sums(_summed_area(plane), self.corners)
        mean = self.chance @ (share * self.flux)
        spread = (share * self.flux - mean) ** 2 + share**2 * self.variance
        return float(mean), float(self.chance @ spread)

    def by_cell(self, cells: Ints) -> tuple[Floats, Floats]:
        """Each cell's mean and variance."""
        south, north, west, east = self.corners
        maps = []
        for value in (self.flux, self.flux**2 + self.variance):
            steps = np.zeros((self.shape[0] + 1, self.shape[1] + 1))
            for (row, up), (column, right) in product(
                ((south, 1), (north, -1)), ((west, 1), (east, -1))
            ):
                np.add.at(steps, (row, column), up * right * self.chance * value)
            maps.append(steps.cumsum(0).cumsum(1)[:-1, :-1].ravel()[cells])
        return maps[0], np.maximum(maps[1] - maps[0] ** 2, 0)


def compact_fields(
    mesh: Mesh, cells: Ints, jacobian: Floats, rise: Floats, error_sd: Floats, *, prior_sd: float
) -> CompactFields | None:
    """Fit ``rise = offset + flux × the rectangle's footprint`` for each rectangle under the peak.

    Places are equally likely, and sides even in their logarithm. None if no flux is positive.
    """
    at_peak = jacobian[rise.argmax()]
    if not (at_peak > 0).any():
        return None
    row, column = np.divmod(cells, mesh.shape[1])
    felt = at_peak > _FAINTEST_SHARE * at_peak.max()
    first = np.array([row[felt].min(), column[felt].min()])
    size = np.array([row[felt].max(), column[felt].max()]) + 1 - first
    sides = _sides(mesh, int(first[0]))
    # A field may reach beyond what the peak sees.
    reach = np.minimum(np.max(sides, axis=0), size) // 2
    low, high = np.maximum(first - reach, 0), np.minimum(first + size + reach, mesh.shape)
    size = high - low
    inside = (row >= low[0]) & (row < high[0]) & (column >= low[1]) & (column < high[1])

    root = np.linalg.cholesky(np.diag(error_sd**2) + _shape_covariance(rise))
    stacked = solve_triangular(
        root, np.column_stack([np.ones(len(rise)), rise, jacobian]), lower=True
    )
    offset = stacked[:, 0] / (offset_norm := np.linalg.norm(stacked[:, 0]))
    stacked -= np.outer(offset, offset @ stacked)
    signal, whitened, planes = stacked[:, 1], stacked[:, 2:], np.zeros((len(rise), *size))
    planes[:, row[inside] - low[0], column[inside] - low[1]] = whitened[:, inside]
    table, parts = _summed_area(planes), []
    sides = [side for side in sides if (side <= size).all()] or [(1, 1)]
    for tall, wide in sides:
        south, west = np.meshgrid(
            np.arange(0, size[0] - tall + 1, max(tall // 4, 1)),
            np.arange(0, size[1] - wide + 1, max(wide // 4, 1)),
        )
        corners = np.array([south, south + tall, west, west + wide]).reshape(4, -1)
        footprint = _sums(table, corners)
        pull, power = signal @ footprint, (footprint**2).sum(axis=0)
        kept = (pull > 0) & (power > 1e-20 * (whitened**2).sum())
        log_prior = np.full(kept.sum(), -np.log(south.size * len(sides)))
        parts.append((corners[:, kept], pull[kept] / power[kept], power[kept], log_prior))
    corners, flux, power, log_prior = (np.concatenate(p, axis=-1) for p in zip(*parts, strict=True))
    if not len(flux):
        return None

    factor = _ERROR_FACTORS[:, None]
    sd = factor / np.sqrt(power)
    likely = np.maximum(flux, sd)  # Laplace's approximation, kept off the prior's zero
    log_weight = (
        np.log(_ERROR_CHANCES)[:, None]
        + log_prior
        - (len(rise) - 1) * np.log(factor)
        - (signal @ signal - flux**2 * power) / (2 * factor**2)
        + np.log(sd / (likely * _FLUX_LOG_SD))
        - np.log(likely / (_FLUX_OVER_PRIOR_SD * prior_sd)) ** 2 / (2 * _FLUX_LOG_SD**2)
    )
    total = float(logsumexp(log_weight))
    chances = np.exp(log_weight - total)
    chance = chances.sum(axis=0)
    kept = chance > np.exp(_LEAST_LOG_WEIGHT) * chance.max()
    return CompactFields(
        mesh.shape,
        corners[:, kept] + np.repeat(low, 2)[:, None],
        chance[kept] / chance[kept].sum(),
        flux[kept],
        (chances * sd**2).sum(axis=0)[kept] / chance[kept],
        total - float(np.log(np.diag(root)).sum() + np.log(offset_norm)),
    )


def _shape_covariance(rise: Floats) -> Floats:
    """Of a plume that is wider than the footprints say, or lies to one side of them.

    Without it, the plume's width would fix the distance to the source far too well.
    """
    plume, at = np.maximum(rise - rise[[0, -1]].mean(), 0), np.arange(len(rise))
    if not plume.any():
        return np.zeros((len(rise), len(rise)))
    away = at - np.average(at, weights=plume**2)
    width, slope = np.sqrt(2 * np.average(away**2, weights=plume**2)), np.gradient(plume)
    modes = np.array([_WIDTH_SD_SHARE * (plume + away * slope), _SHIFT_SD_SHARE * width * slope])
    return modes.T @ modes


def _sides(mesh: Mesh, row: int) -> list[tuple[int, int]]:
    """In cells, north to south and west to east."""
    tall_m = np.radians(np.diff(mesh.latitude_edges_deg)[row]) * EARTH_RADIUS_M
    wide_m = mesh.area_m2[row].mean() / tall_m
    tall, wide = (
        [n for n in _SIDES if _SIDE_M[0] <= n * cell_m <= max(_SIDE_M[1], 2 * cell_m)]
        or [_SIDES[-1]]
        for cell_m in (tall_m, wide_m)
    )
    pairs = list(product(tall, wide))
    most = np.log(_MOST_ASPECT)
    return [(a, b) for a, b in pairs if abs(np.log(a * tall_m / (b * wide_m))) <= most] or pairs


def _summed_area(planes: Floats) -> Floats:
    margins = [(0, 0)] * (planes.ndim - 2) + [(1, 0), (1, 0)]
    return np.pad(planes.cumsum(-2).cumsum(-1), margins)


def _sums(table: Floats, corners: Ints) -> Floats:
    south, north, west, east = corners
    across = table[..., north, east] - table[..., north, west]
    return np.asarray(across - table[..., south, east] + table[..., south, west])
