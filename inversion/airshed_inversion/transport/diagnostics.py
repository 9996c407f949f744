"""How far a receptor's particles got, and the flags of its footprint."""

from dataclasses import dataclass

import numpy as np

from airshed_core.time import HOUR, MINUTE
from airshed_inversion.footprints.flags import FootprintFlag
from airshed_inversion.footprints.model import Fate, Simulation

_FIRST_DAY_H = 24.0
_MOST_LOST_OF_FIRST_DAY = 0.1
_MOST_LEAVING_OVER_GRID = 0.01
_MOST_BEYOND_GRID = 0.5


@dataclass(frozen=True)
class Diagnostics:
    """The fields are columns of footprints.csv."""

    flag: FootprintFlag
    particles: int = 0
    sum_ppm_per_umol_m2_s: float = np.nan
    sampling_error_ppm_per_umol_m2_s: float = np.nan
    hours_reached: float = np.nan
    finished_share: float = np.nan
    left_domain_share: float = np.nan
    no_meteorology_share: float = np.nan
    missing_values_share: float = np.nan
    outside_grid_share: float = np.nan
    mixing_height_m: float = np.nan


def diagnose(
    simulation: Simulation, hours_back: float, meteorology_start: int | None
) -> Diagnostics:
    """`meteorology_start` is None for the particles of another model."""
    ends = simulation.ends
    hours = (simulation.receptor.time - ends.time) / HOUR
    finished, left, stopped, spoiled = (ends.fate == fate for fate in Fate)
    if not finished.any() and not (hours > 0).any():
        because = FootprintFlag.MISSING_VALUES if spoiled.any() else 0
        return Diagnostics(FootprintFlag.OUTSIDE_METEOROLOGY | because)
    if meteorology_start is None:
        causes = {FootprintFlag.ENDED_EARLY: stopped.any()}
    else:
        at_start = ends.time <= meteorology_start + MINUTE
        causes = {
            FootprintFlag.METEOROLOGY_GAP: (stopped & ~at_start).any(),
            FootprintFlag.METEOROLOGY_START: (stopped & at_start).any(),
        }
    day_h = min(hours_back, _FIRST_DAY_H)
    lost = np.mean((stopped | spoiled) * np.maximum(1 - hours / day_h, 0))
    over_grid = np.mean(
        left & simulation.footprint.mesh.covers(ends.latitude_deg, ends.longitude_deg)
    )
    inside = float(simulation.footprint.value.sum())
    outside_share = (
        simulation.outside / (inside + simulation.outside) if simulation.outside > 0 else 0.0
    )
    raised = causes | {
        FootprintFlag.TOO_SHORT: lost > _MOST_LOST_OF_FIRST_DAY,
        FootprintFlag.MISSING_VALUES: spoiled.any(),
        FootprintFlag.LEFT_DOMAIN: left.any(),
        FootprintFlag.LEFT_OVER_GRID: over_grid > _MOST_LEAVING_OVER_GRID,
        FootprintFlag.EMPTY: inside == 0,
        FootprintFlag.BEYOND_GRID: outside_share > _MOST_BEYOND_GRID,
    }
    return Diagnostics(
        flag=FootprintFlag(sum(flag for flag, holds in raised.items() if holds)),
        particles=len(hours),
        sum_ppm_per_umol_m2_s=inside,
        sampling_error_ppm_per_umol_m2_s=simulation.sampling_error,
        hours_reached=float(hours.mean()),
        finished_share=float(finished.mean()),
        left_domain_share=float(left.mean()),
        no_meteorology_share=float(stopped.mean()),
        missing_values_share=float(spoiled.mean()),
        outside_grid_share=float(outside_share),
        mixing_height_m=float(simulation.mixing_height_m),
    )
