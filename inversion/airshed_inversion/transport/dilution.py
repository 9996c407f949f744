"""What air gains from the surface, and how deep STILT takes a plume to be near the receptor.

After Fasoli et al. (2018), Geosci. Model Dev., doi:10.5194/gmd-11-2813-2018.
"""

import numpy as np

from airshed_core.air import DRY_AIR_KG_MOL, Values
from airshed_inversion.compiling import jitable


def deepening_m(
    minutes_below: Values, sigma_w_m_s: Values, timescale_s: Values, age_s: Values
) -> Values:
    """What one step adds to the depth of the plume, which starts as the receptor's height.

    This is the form that STILT's footprints have. Taylor's would end in T²(exp(-t/T) - 1).
    """
    memory = timescale_s**2 * np.exp(-age_s / np.maximum(timescale_s, 1e-9))
    spread = np.sqrt(2 * np.maximum(timescale_s * age_s + memory - 1, 0.0))
    return minutes_below * sigma_w_m_s * spread


@jitable
def sensitivity(seconds_below: Values, depth_m: Values, density_kg_m3: Values) -> Values:
    """Of air mixed through `depth_m`, to the flux beneath it. [ppm per µmol m⁻² s⁻¹]"""
    return DRY_AIR_KG_MOL * seconds_below / (depth_m * density_kg_m3)
