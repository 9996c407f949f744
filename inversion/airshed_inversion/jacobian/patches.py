"""Blocks of cells, small near the observations and large far away, that resolve a pattern."""

import heapq
from dataclasses import dataclass

import numpy as np

from airshed_core.arrays import Floats, Ints
from airshed_core.geodesy import EARTH_RADIUS_M, unit_vectors
from airshed_inversion.mesh import Mesh

_EARTH_KM = EARTH_RADIUS_M / 1000
_MOST_PATCHES, _FEWEST_PATCHES, _MOST_UNKNOWNS = 700, 300, 4200
_NEAR_KM, _NEAR_SHARE = 40, 0.02  # of the grid's width; patches stop shrinking within the less


@dataclass(frozen=True, eq=False)
class Patches:
    boxes: Floats  # (patch, 4): west, east, south and north [deg]

    def __len__(self) -> int:
        return len(self.boxes)

    def of_cells(self, mesh: Mesh) -> Ints:
        """The patch that holds each cell's centre, or −1: (lat, lon)."""
        found, west = np.full(mesh.shape, -1), self.boxes[:, 0].min()
        longitude_deg = (mesh.longitude_deg - west) % 360 + west
        order = np.argsort(longitude_deg)
        columns = np.searchsorted(longitude_deg[order], self.boxes[:, :2])
        rows = np.searchsorted(mesh.latitude_deg, self.boxes[:, 2:])
        for patch, (along, up) in enumerate(zip(columns, rows, strict=True)):
            found[up[0] : up[1], order[along[0] : along[1]]] = patch
        return found


def patches_round(mesh: Mesh, latitude_deg: Floats, longitude_deg: Floats, maps: int) -> Patches:
    """Halves the block that looks largest from the nearest place, until there are enough.

    There are fewer for many `maps`, since each map has an unknown in each patch.
    """
    wanted = np.clip(_MOST_UNKNOWNS // max(maps, 1), _FEWEST_PATCHES, _MOST_PATCHES)
    places = np.unique(unit_vectors(latitude_deg, longitude_deg).round(6), axis=0)
    east, north = mesh.longitude_edges_deg, mesh.latitude_edges_deg
    near_km = min(_NEAR_KM, _NEAR_SHARE * _EARTH_KM * np.radians(np.ptp(north)))

    def ranked(w: int, e: int, s: int, n: int) -> tuple[float, bool, tuple[int, int, int, int]]:
        latitude, longitude = (north[s] + north[n]) / 2, (east[w] + east[e]) / 2
        wide = (east[e] - east[w]) * np.cos(np.radians(latitude)) * (e - w > 1)
        tall = (north[n] - north[s]) * (n - s > 1)
        size_km = _EARTH_KM * np.radians(max(wide, tall))
        chord = np.linalg.norm(places - unit_vectors(latitude, longitude), axis=1).min()
        away_km = max(_EARTH_KM * chord - size_km / 2, 0)
        return -size_km / (away_km + near_km) ** 0.75, wide > tall, (w, e, s, n)

    heap = [ranked(0, len(east) - 1, 0, len(north) - 1)]
    while len(heap) < wanted and heap[0][0] < 0:
        _, is_wide, (w, e, s, n) = heapq.heappop(heap)
        across, up = (w + e) // 2, (s + n) // 2
        heapq.heappush(heap, ranked(w, across, s, n) if is_wide else ranked(w, e, s, up))
        heapq.heappush(heap, ranked(across, e, s, n) if is_wide else ranked(w, e, up, n))
    edges = np.array(sorted(block for *_, block in heap))
    return Patches(np.column_stack([east[edges[:, :2]], north[edges[:, 2:]]]))
