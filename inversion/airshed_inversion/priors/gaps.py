"""What an inventory may lack: in its missing cells, and beyond the edge of its grid.

These guesses never enter an estimate. They size the uncertainty that the lack brings.
"""

import re

import numpy as np
import shapely
from scipy import ndimage
from shapely import Geometry

from airshed_core.arrays import Bools, Floats
from airshed_inversion.domain import DOMAIN
from airshed_inversion.mesh import Box, Mesh
from airshed_inversion.priors.flux_map import FluxMap
from airshed_inversion.priors.regions import WHOLLY_COVERED, cell_shares

_WATER = re.compile(r"(?i)(?<![a-z])(ocean|seas?|water|offshore|marine|lake|gulf|bay)(?![a-z])")
_MOST_OF_EDGE_MEAN = 3  # so that a point source on the edge is not carried on
_SLIVER_DEG = 1e-3


def hole_fluxes(
    values: Floats, missing: Bools, mesh: Mesh, regions: dict[str, Geometry]
) -> Floats | None:
    """A guess for the missing cells that are not sea, as (step, lat, lon). None if there are none.

    A cell that some steps have takes their mean, and any other that of its nearest neighbours.
    """
    if _stands_for_zero(values, missing):
        return None
    never = np.asarray(missing.all(axis=0))
    holes = missing & ~(never & ~_is_land(never, mesh, regions))
    if never.all() or not holes.any():
        return None
    usual = values.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
    known = ndimage.uniform_filter((~never).astype(float), 3)
    around = ndimage.uniform_filter(usual, 3) / np.maximum(known, 0.1)
    nearest = ndimage.distance_transform_edt(never, None, False, True)
    return np.asarray(holes * np.where(never, around[tuple(nearest)], usual))


def with_surroundings(holes: FluxMap, flux: Floats, box: Box) -> FluxMap:
    """`holes`, and round them, out to `box`, the `flux` of the nearest cell on the grid's edge."""
    west, east, south, north = box
    rows, before_after = _widened(holes.mesh.latitude_edges_deg, south, north)
    columns, left_right = _widened(holes.mesh.longitude_edges_deg, west, east)
    if columns[-1] - columns[0] > 360 + _SLIVER_DEG:
        columns, left_right = holes.mesh.longitude_edges_deg, (0, 0)
    margins = (0, 0), before_after, left_right
    beyond = np.pad(np.zeros(flux.shape, bool), margins, constant_values=True)
    outer = np.pad(flux, margins, mode="edge") * beyond
    most = _MOST_OF_EDGE_MEAN * np.abs(outer[beyond]).mean() if beyond.any() else 0
    values = np.pad(holes.values, margins) + np.clip(outer, -most, most)
    return FluxMap(Mesh(rows, columns), holes.start, values)


def _widened(edges: Floats, low: float, high: float) -> tuple[Floats, tuple[int, int]]:
    before, after = int(low < edges[0] - _SLIVER_DEG), int(high > edges[-1] + _SLIVER_DEG)
    return np.concatenate([[low] * before, edges, [high] * after]), (before, after)


def _stands_for_zero(values: Floats, missing: Bools) -> bool:
    """Maps of scattered sources, such as wells or fires, often leave all other cells empty."""
    known = ~missing
    if (known & (values == 0)).any() or missing.mean() < 0.5:
        return False
    cross = ndimage.generate_binary_structure(2, 1)[None]
    return bool(ndimage.binary_erosion(known, cross, border_value=1).sum() < known.sum() / 2)


def _is_land(missing: Bools, mesh: Mesh, regions: dict[str, Geometry]) -> Bools:
    """Of the missing cells, those that no mask of the sea would hold.

    A sea reaches the edge of the map, and is outside the outlines of states. A lost tile or row is
    a rectangle with data on both sides. A region drawn as a box does not say where land is.
    """
    patch, count = ndimage.label(missing)
    if not count:
        return missing
    at_edge = np.isin(patch, np.concatenate([patch[0], patch[-1], patch[:, 0], patch[:, -1]]))
    sizes = np.bincount(patch.ravel())[1:]
    blocks = [(r.start, r.stop, c.start, c.stop) for r, c in ndimage.find_objects(patch)]
    south, north, west, east = np.transpose(blocks)
    is_tile = (sizes == (north - south) * (east - west)) & (
        (south > 0) & (north < mesh.shape[0]) | (west > 0) & (east < mesh.shape[1])
    )
    in_box, in_state = np.zeros((2, *mesh.shape))
    for name, outline in regions.items():
        if name != DOMAIN and not _WATER.search(name):
            is_box = outline.area > WHOLLY_COVERED * shapely.envelope(outline).area
            (in_box if is_box else in_state)[:] += cell_shares(outline, mesh)
    enclosed = ~at_edge & (in_box + in_state > WHOLLY_COVERED)
    return np.asarray(np.append(False, is_tile)[patch] | enclosed | (in_state > WHOLLY_COVERED))
