"""The covariance of a pattern's error between areas of any size.

The error is a Gaussian field, as a share of the flux. Its correlation is a sum of three Gaussians
that follows ``exp(−distance / length)``. The emission of a patch is taken as a Gaussian blob with
its own centre and spread, for which the covariance of two means has a closed form. So a patch
with one point source is as uncertain as a point, and one with many is less so.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from airshed_core.arrays import Floats, Ints, ratio
from airshed_core.geodesy import EARTH_RADIUS_M, Place
from airshed_inversion.jacobian.patches import Patches
from airshed_inversion.mesh import Mesh

_SCALES, _SHARES = (0.2, 0.7, 1.8), (0.27, 0.45, 0.28)  # of the length, and of the variance
_KM_PER_DEG = float(np.radians(EARTH_RADIUS_M / 1000))
_PIECES = 12  # along each side of a region


def projected(latitude_deg: Floats, longitude_deg: Floats, origin: Place) -> Floats:
    """Kilometres east and north, along a last axis, on Lambert's equal-area plane."""
    latitude, turn = np.radians(latitude_deg), np.radians(longitude_deg - origin[1])
    sine, cosine = np.sin(np.radians(origin[0])), np.cos(np.radians(origin[0]))
    level = np.cos(latitude) * np.cos(turn)
    stretch = np.sqrt(2 / (1 + 1e-9 + sine * np.sin(latitude) + cosine * level))
    plane = np.cos(latitude) * np.sin(turn), cosine * np.sin(latitude) - sine * level
    return np.asarray(np.stack(plane, -1) * stretch[..., None] * EARTH_RADIUS_M / 1000)


@dataclass(frozen=True)
class Blobs:
    centre_km: Floats  # (blob, 2)
    spread_km2: Floats  # the variance along either axis

    def covariance(self, length_km: float) -> Floats:
        """Of the means over the blobs of a field whose variance is 1."""
        apart = cdist(self.centre_km, self.centre_km, "sqeuclidean")
        blur, total = self.spread_km2[:, None] + self.spread_km2, np.zeros(apart.shape)
        for scale, share in zip(_SCALES, _SHARES, strict=True):
            own = (scale * length_km) ** 2
            total += share * own / (own + blur) * np.exp(np.maximum(-apart / (own + blur) / 2, -50))
        return total


def box_blobs(boxes: Floats, origin: Place) -> Blobs:
    west, east, south, north = boxes.T
    latitude_deg = (south + north) / 2
    sides = ((east - west) * np.cos(np.radians(latitude_deg))) ** 2 + (north - south) ** 2
    return Blobs(projected(latitude_deg, (west + east) / 2, origin), sides * _KM_PER_DEG**2 / 24)


def patch_blobs(patches: Patches, patch: Ints, mesh: Mesh, flux: Floats, origin: Place) -> Blobs:
    """A patch with no flux, or no larger than the inventory's cells, emits evenly."""
    even, cells = box_blobs(patches.boxes, origin), np.flatnonzero((patch >= 0) & (flux != 0))
    weight = np.abs(flux[cells]) * mesh.area_m2.ravel()[cells]
    found, _ = _gathered(mesh, cells, weight, patch[cells], len(patches), origin)
    known = found.spread_km2 < 3 * even.spread_km2
    if len(cells):
        known &= _cell_blobs(mesh, cells[:1], origin).spread_km2 < even.spread_km2 / 1.5
    return Blobs(
        np.where(known[:, None], found.centre_km, even.centre_km),
        np.where(known, found.spread_km2, even.spread_km2),
    )


def region_variance(mesh: Mesh, cells: Ints, weight: Floats, length_km: float) -> float:
    """Of the field's weighted mean over some cells, however finely the patches resolve them."""
    if not weight.any():
        return 0
    row, column = np.divmod(cells, mesh.shape[1])
    origin = mesh.latitude_deg[row[len(row) // 2]], mesh.longitude_deg[column[len(row) // 2]]
    row, column = ((at - at.min()) * _PIECES // (np.ptp(at) + 1) for at in (row, column))
    blobs, share = _gathered(mesh, cells, weight, row * _PIECES + column, _PIECES**2, origin)
    held = share > 0
    covariance = Blobs(blobs.centre_km[held], blobs.spread_km2[held]).covariance(length_km)
    return float(share[held] @ covariance @ share[held] / share.sum() ** 2)


def _cell_blobs(mesh: Mesh, cells: Ints, origin: Place) -> Blobs:
    row, column = np.divmod(cells, mesh.shape[1])
    east, north = mesh.longitude_edges_deg, mesh.latitude_edges_deg
    return box_blobs(np.c_[east[column], east[column + 1], north[row], north[row + 1]], origin)


def _gathered(
    mesh: Mesh, cells: Ints, weight: Floats, group: Ints, count: int, origin: Place
) -> tuple[Blobs, Floats]:
    """A blob for each group of cells, which is NaN if it has no weight, and that weight."""
    own, total = _cell_blobs(mesh, cells, origin), np.bincount(group, weight, count).astype(float)

    def mean(values: Floats) -> Floats:
        return ratio(np.bincount(group, weight * values, count), total)

    centre_km = np.column_stack([mean(axis) for axis in own.centre_km.T])
    apart = ((own.centre_km - np.nan_to_num(centre_km)[group]) ** 2).sum(axis=1)
    return Blobs(centre_km, mean(own.spread_km2 + apart / 2)), total
