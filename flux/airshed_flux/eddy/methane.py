"""How temperature and water change an LI-7700's absorption line (McDermitt et al. 2011)."""

import numpy as np
from numpy.polynomial import polynomial

from airshed_core.arrays import Floats

_WATER_BROADENING = 0.455  # how much more than dry air's
# ln κ by powers of ln(T/293.15 K), down, and of ln(P/1000 hPa), across. Our fit to LI-COR's table,
# within 0.03 % from 550 to 1100 hPa and −43 to 50 °C.
_LOG_KAPPA = np.array(
    [[-0.0162, 0.9519, 0.4304, 0.1036], [0.3124, -0.6324, -0.2182, 0], [0.6171, 0.1651, 0, 0]]
)


def spectroscopic_multipliers(
    pressure_hpa: Floats, temperature_k: Floats, water: Floats
) -> tuple[Floats, Floats, Floats]:
    """What multiplies the density that it reads, Webb's water term and Webb's heat term.

    The true density is κ(T, Pe) times that read, where ``Pe = P (1 + 0.455 χ)`` and χ is `water`,
    its share of all molecules. The other two follow from the slopes of κ, for a water flux that
    has its own density terms.
    """
    broadening = 1 + _WATER_BROADENING * water
    at = np.log(temperature_k / 293.15), np.log(pressure_hpa * broadening / 1000)
    by_heat, by_pressure = (
        polynomial.polyval2d(*at, polynomial.polyder(_LOG_KAPPA, axis=axis)) for axis in (0, 1)
    )
    by_water = by_pressure * _WATER_BROADENING * (1 - water) / broadening
    return np.exp(polynomial.polyval2d(*at, _LOG_KAPPA)), 1 + by_water, np.add(1.0, by_heat)
