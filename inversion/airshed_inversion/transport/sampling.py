"""How far a footprint's sum would move with other random numbers."""

import math

from airshed_core.arrays import Floats
from airshed_inversion.transport.dilution import sensitivity

_USUAL_MIXING_M, _USUAL_KG_M3 = 1000.0, 1.2
_NEAR_GROUND = 0.1  # of the mixed layer


def sampling_error(gained: Floats, seconds: float, mixing_m: float) -> float:
    """The standard error of the mean of what each particle `gained` in about `seconds`.

    Where few particles met the ground, their scatter understates it, and with none it is zero. So
    one more particle is allowed for, as large as those that make the sum. The fewer they are, the
    more it is like one that spent half of the run near the ground.
    """
    count, total, squares = len(gained), float(gained.sum()), float(gained @ gained)
    usual, effective = (squares / total, total**2 / squares) if squares > 0 else (0.0, 0.0)
    depth_m = _NEAR_GROUND * (mixing_m if mixing_m > 0 else _USUAL_MIXING_M)
    unseen = max(usual, sensitivity(seconds / 2, depth_m, _USUAL_KG_M3) / (1 + effective))
    return math.sqrt(float(gained.var()) / max(count - 1, 1) + (unseen / count) ** 2)
