"""The simulated weather as a forecast model would hand it over."""

from pathlib import Path

import numpy as np
import pandas as pd

from airshed.simulate.arl import TERRAIN, regular_grid, write_arl
from airshed.simulate.column import ROUGHNESS_M, Weather
from airshed.simulate.grid import Grid
from airshed.simulate.tower import HOUR_S, START

_HEIGHTS_M = np.array([10, 25, 50, 100, 200, 400, 700, 1000, 1500, 2200, 3000.0])
_STEP_DEG = 0.5
_LID_OVER_MIXING_HEIGHT = 1.2  # the lid tops the entrainment zone; a model reports its base
_AIR_J_MOL_K = 29.1


def write_meteorology(
    path: Path, weather: Weather, grid: Grid, *, start_s: float, end_s: float
) -> None:
    """An ARL file of every hour, reaching just beyond the grid."""
    hours = np.arange(start_s, end_s + 1, HOUR_S, dtype=float)
    ground, aloft = hours[:, None, None], hours[:, None, None, None]
    heights = _HEIGHTS_M[:, None, None]
    u, v = weather.wind_m_s(aloft, heights)
    rows, columns = (
        int(np.ceil(cells * grid.step_deg / _STEP_DEG)) + 2 for cells in (grid.rows, grid.columns)
    )
    write_arl(
        path,
        times=list(START + pd.to_timedelta(hours, "s")),
        grid=regular_grid(
            south_deg=grid.latitude_deg - _STEP_DEG * (rows - 1) / 2,
            west_deg=grid.longitude_deg - _STEP_DEG * (columns - 1) / 2,
            step_deg=_STEP_DEG,
            rows=rows,
            columns=columns,
        ),
        levels=_HEIGHTS_M.tolist(),
        vertical=TERRAIN,
        surface={
            "SHGT": weather.elevation_m,
            "PRSS": weather.pressure_pa(0) / 100,
            "RGHS": ROUGHNESS_M,
            "USTR": weather.ustar_m_s(ground),
            "SHTF": weather.heat_k_m_s(ground) * weather.air_mol_m3(ground, 0) * _AIR_J_MOL_K,
            "PBLH": weather.lid_m(ground) / _LID_OVER_MIXING_HEIGHT,
        },
        upper={
            "UWND": u,
            "VWND": v,
            "TEMP": weather.temperature_k(aloft, heights),
            "PRES": weather.pressure_pa(heights) / 100,
        },
    )
