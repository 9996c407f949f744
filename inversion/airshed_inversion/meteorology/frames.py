"""A frame, which is one time of one grid packed for compiled code, and values between two.

`early` is the earlier frame's weight. Results go into an array that the caller reuses.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from airshed_core.arrays import Floats
from airshed_inversion.compiling import jitable

# Level k lies LEVEL_M k² above the ground, whatever the file's own levels: to 17.6 km.
LEVEL_M, LEVELS = 10.0, 43
EAST, NORTH, RISE = range(3)  # along the last axis of `aloft`
ALOFT_FIELDS = 3
(
    X,  # with Y and Z, the unit vector from the Earth's centre
    Y,
    Z,
    COLUMNS_PER_M,
    ROWS_PER_M,
    MIXING_M,
    USTAR_M_S,
    BUOYANCY_M2_S3,
    DENSITY_KG_M3,
    THINNING_PER_M,  # of the air, through the mixed layer
    TOP_M,
    TERRAIN_M,
    ROUGHNESS_M,
) = range(13)
SURFACE_FIELDS = 13
COLUMN_BYTES = 4 * LEVELS * ALOFT_FIELDS + 8 * SURFACE_FIELDS


class Frame(NamedTuple):
    """A window of the grid, as (row, column, level, field) and (row, column, field).

    EAST and NORTH follow the grid, and at the ground's level are those of the next one. RISE is
    relative to the ground.
    """

    aloft: NDArray[np.float32]
    surface: Floats
    first_row: float
    first_column: float


class Interval(NamedTuple):
    later: Frame
    earlier: Frame
    seconds: float
    period: float  # the columns in one turn of the globe, or 0 for a regional grid


@jitable
def placed(interval: Interval, row: float, column: float) -> tuple[bool, float]:
    """Whether both frames hold the place, and its column within one turn of the globe."""
    if interval.period > 0:
        column %= interval.period
    return _inside(interval.later, row, column) and _inside(interval.earlier, row, column), column


@jitable
def sample_surface(
    here: Floats, interval: Interval, early: float, row: float, column: float
) -> bool:
    """False if any value is missing."""
    later, earlier = _corner(interval.later, row, column), _corner(interval.earlier, row, column)
    total = 0.0
    for field in range(SURFACE_FIELDS):
        new = _bilinear(interval.later.surface, later, field)
        change = new - _bilinear(interval.earlier.surface, earlier, field)
        here[field] = new - early * change
        total += change
    return math.isfinite(total)


@jitable
def sample_wind(
    wind: Floats, interval: Interval, early: float, row: float, column: float, height_m: float
) -> None:
    for field in range(ALOFT_FIELDS):
        wind[field] = 0.0
    _add_aloft(wind, interval.later, 1 - early, row, column, height_m)
    _add_aloft(wind, interval.earlier, early, row, column, height_m)


@jitable
def latitude_and_longitude(frame: Frame, row: float, column: float) -> tuple[float, float]:
    corner = _corner(frame, row, column)
    x, y = _bilinear(frame.surface, corner, X), _bilinear(frame.surface, corner, Y)
    z = _bilinear(frame.surface, corner, Z)
    return math.degrees(math.atan2(z, math.sqrt(x * x + y * y))), math.degrees(math.atan2(y, x))


@jitable
def _inside(frame: Frame, row: float, column: float) -> bool:
    rows, columns = frame.surface.shape[:2]
    return (
        0 <= row - frame.first_row <= rows - 1 and 0 <= column - frame.first_column <= columns - 1
    )


@jitable
def _corner(frame: Frame, row: float, column: float) -> tuple[int, int, float, float]:
    row, column = row - frame.first_row, column - frame.first_column
    j, i = min(int(row), frame.surface.shape[0] - 2), min(int(column), frame.surface.shape[1] - 2)
    return j, i, row - j, column - i


@jitable
def _bilinear(values: Floats, corner: tuple[int, int, float, float], field: int) -> float:
    j, i, up, right = corner
    south = values[j, i, field] * (1 - right) + values[j, i + 1, field] * right
    north = values[j + 1, i, field] * (1 - right) + values[j + 1, i + 1, field] * right
    return south + up * (north - south)


@jitable
def _add_aloft(
    total: Floats, frame: Frame, weight: float, row: float, column: float, height_m: float
) -> None:
    j, i, up, right = _corner(frame, row, column)
    k = min(int(math.sqrt(height_m / LEVEL_M)), LEVELS - 2)
    high = min((height_m / LEVEL_M - k * k) / (2 * k + 1), 1.0)
    values = frame.aloft
    for dj in range(2):
        for di in range(2):
            share = weight * (up if dj else 1 - up) * (right if di else 1 - right)
            for field in range(ALOFT_FIELDS):
                below, above = (
                    values[j + dj, i + di, k, field],
                    values[j + dj, i + di, k + 1, field],
                )
                total[field] += share * (below + high * (above - below))
