"""The state of the atmosphere as a weather model's file gives it, whatever its format."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from airshed_core.arrays import Floats, Ints
from airshed_inversion.meteorology.model_grid import ModelGrid, Window

_SEA_LEVEL_M = 5  # spectral terrain ripples over the sea


@dataclass(frozen=True, kw_only=True)
class Weather:
    """One time, in a window of the grid. Single precision will do.

    Fields aloft are (level, row, column), lowest level first. Levels under the ground stay in,
    with negative heights. Winds follow the grid: `u` toward the next column, `v` toward the next
    row. No value depends on which window was asked for.
    """

    height_m: Floats  # above the model's ground
    pressure_pa: Floats
    temperature_k: Floats
    humidity_kg_kg: Floats  # specific; zero where the file has none
    u_m_s: Floats
    v_m_s: Floats

    terrain_m: Floats
    surface_pressure_pa: Floats
    u_10_m_s: Floats | None = None
    v_10_m_s: Floats | None = None
    temperature_2_k: Floats | None = None
    mixing_height_m: Floats | None = None
    ustar_m_s: Floats | None = None
    least_ustar_m_s: Floats | None = None  # one that is known to run low
    heat_flux_w_m2: Floats | None = None  # sensible, upward
    latent_flux_w_m2: Floats | None = None  # as the file counts it, to tell which way that is
    water: Floats | None = None  # the share of the cell
    roughness_m: Floats | None = None


class Domain(Protocol):
    """One grid or nest through time, in any number of files. It pickles, and holds none open."""

    @property
    def name(self) -> str:
        """For messages."""

    @property
    def times(self) -> Ints:
        """Ascending, each once."""

    def grid(self, index: int) -> ModelGrid:
        """At `times[index]`. Consecutive equal grids are one object.

        Rows lie anticlockwise of columns, as north does of east. A grid round the globe repeats
        no column.
        """

    def read(self, index: int, window: Window) -> Weather: ...

    def files(self, start_ns: int, end_ns: int) -> list[Path]:
        """Those read for a span of time, with the time to either side of it. Sorted."""


def water_share(terrain_m: Floats) -> Floats:
    """For want of a mask, what lies at sea level is sea."""
    return (np.abs(terrain_m) < _SEA_LEVEL_M).astype(float)


def at_level(field: Floats, level: Ints) -> Floats:
    """A field aloft, at each column's own level."""
    return np.take_along_axis(field, np.minimum(level, len(field) - 1)[None], axis=0)[0]
