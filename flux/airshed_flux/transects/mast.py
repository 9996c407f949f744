"""A mast's wind, carried to the heights flown by the logarithmic profile."""

from dataclasses import dataclass, replace

import numpy as np

from airshed_core.arrays import Floats
from airshed_processing.flight.model import Flight

USUAL_ROUGHNESS_M = 0.1  # farmland with low crops
_SURFACE_LAYER_M = 200.0  # above it the wind is taken as even
# Assumed: the factor by which a roughness is off, and what stability does to the shear.
_UNSTATED_FACTOR, _STATED_FACTOR, _STABILITY_SHARE = 3.0, 1.5, 0.25


@dataclass(frozen=True)
class Mast:
    """``u(z) = u(z_m) · ln(z/z0) / ln(z_m/z0)``, for neutral air over even ground."""

    height_m: float
    roughness_m: float | None = None

    @property
    def z0_m(self) -> float:
        return self.roughness_m or USUAL_ROUGHNESS_M

    def carry(self, flight: Flight) -> Flight:
        """The flight with the wind at its own height."""
        factor = self._factor(flight["height_m"], self.z0_m)
        winds = {name: flight[name] * factor for name in ("wind_u_m_s", "wind_v_m_s")}
        return replace(flight, rows=flight.rows.assign(**winds))

    def error_share(self, height_m: float) -> float:
        smoother_m = self.z0_m / (_STATED_FACTOR if self.roughness_m else _UNSTATED_FACTOR)
        ours, other = (float(self._factor(height_m, z0)) for z0 in (self.z0_m, smoother_m))
        return float(np.hypot(other / ours - 1, _STABILITY_SHARE * np.log(ours)))

    def share_below(self, height_m: float) -> float:
        """The mean wind between the ground and a height, over the wind at that height."""
        if not height_m > 0:
            return 1.0
        factors = self._factor(np.linspace(0, height_m, 101), self.z0_m)
        return float(factors.mean() / factors[-1])

    def _factor(self, height_m: Floats | float, z0_m: float) -> Floats:
        flown, mast = (np.clip(z, 1.5 * z0_m, _SURFACE_LAYER_M) for z in (height_m, self.height_m))
        return np.asarray(np.log(flown / z0_m) / np.log(mast / z0_m))
