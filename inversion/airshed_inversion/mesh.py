"""The cells of a latitude–longitude grid."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from airshed_core.arrays import Bools, Floats
from airshed_core.geodesy import EARTH_RADIUS_M

Box = tuple[float, float, float, float]  # west, east, south and north [deg]
FINE_DEG = 0.00101  # smaller cells resolve the plume of one source
_LOCAL_DEG = 0.1


@dataclass(frozen=True, eq=False)
class Mesh:
    """Edges ascend, so longitudes run past 180 across the date line. Values are (lat, lon).

    A flat index has longitude varying fastest.
    """

    latitude_edges_deg: Floats
    longitude_edges_deg: Floats

    @classmethod
    def from_centres(cls, latitude_deg: Floats, longitude_deg: Floats) -> "Mesh":
        """From two or more ascending centres on each axis."""
        return cls(np.clip(_edges(latitude_deg), -90, 90), _edges(longitude_deg))

    @classmethod
    def regular(
        cls, west_deg: float, east_deg: float, south_deg: float, north_deg: float, step_deg: float
    ) -> "Mesh":
        """From the south-west corner, with as many cells as it takes to cover the box."""

        def edges(low: float, high: float) -> Floats:
            return low + step_deg * np.arange(max(np.ceil((high - low) / step_deg - 1e-3), 1) + 1)

        return cls(np.minimum(edges(south_deg, north_deg), 90), edges(west_deg, east_deg))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.latitude_edges_deg) - 1, len(self.longitude_edges_deg) - 1

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def latitude_deg(self) -> Floats:
        return (self.latitude_edges_deg[1:] + self.latitude_edges_deg[:-1]) / 2

    @property
    def longitude_deg(self) -> Floats:
        return (self.longitude_edges_deg[1:] + self.longitude_edges_deg[:-1]) / 2

    @property
    def box(self) -> Box:
        west, east = self.longitude_edges_deg[[0, -1]]
        south, north = self.latitude_edges_deg[[0, -1]]
        return float(west), float(east), float(south), float(north)

    @property
    def is_local(self) -> bool:
        """A farm's grid, say: what lies beyond reaches all inlets alike, as their background."""
        heights_deg = np.diff(self.latitude_edges_deg)
        return bool(heights_deg.sum() < _LOCAL_DEG and heights_deg.max() < FINE_DEG)

    def covers(self, latitude_deg: Floats, longitude_deg: Floats) -> Bools:
        """Whether each place is on the grid or its edge, in any turn of the globe."""
        west, east, south, north = self.box
        within = (longitude_deg - west) % 360 <= east - west
        return within & (latitude_deg >= south) & (latitude_deg <= north)

    @property
    def coordinates(self) -> dict[str, Any]:
        """For xarray: `lat` and `lon`, with their bounds."""
        edges = {"lat": self.latitude_edges_deg, "lon": self.longitude_edges_deg}
        bounds = {
            f"{axis}_bounds": ((axis, "bounds"), np.column_stack([own[:-1], own[1:]]))
            for axis, own in edges.items()
        }
        return {"lat": self.latitude_deg, "lon": self.longitude_deg, **bounds}

    @cached_property
    def area_m2(self) -> Floats:
        """Of each cell, on a sphere."""
        heights = np.diff(np.sin(np.radians(self.latitude_edges_deg)))
        return EARTH_RADIUS_M**2 * np.outer(heights, np.radians(np.diff(self.longitude_edges_deg)))

    @cached_property
    def key(self) -> str:
        """The same if the edges agree when rounded to 1e-4°, or to 1 % of a finer cell."""
        digits = max(4, 2 - round(np.log10(max(np.median(np.diff(self.latitude_edges_deg)), 1e-9))))
        edges = np.concatenate([self.latitude_edges_deg, [999], self.longitude_edges_deg])
        return hashlib.sha256(
            np.round(edges * 10.0**digits).astype(np.int64).tobytes()
        ).hexdigest()[:16]

    def __repr__(self) -> str:
        return f"Mesh({self.shape}, {self.key})"


def _edges(centres: Floats) -> Floats:
    centres = np.asarray(centres, float)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
