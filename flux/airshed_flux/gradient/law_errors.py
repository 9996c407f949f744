"""How far a flux by similarity may be off for hours on end, cause by cause.

Each cause changes the local gradient as another published law would, and that is one SD.
"""

import numpy as np

from airshed_core.arrays import Bools, Floats
from airshed_flux.gradient.layers import Layers, Surface
from airshed_flux.similarity import phi

# Published neutral values of φ for a scalar run from 0.74 (Businger et al. 1971) to 1.
_NEUTRAL_SD = 0.15
_DISPLACEMENT_SD = 0.1  # of the canopy's height: d/h is found from 0.5 to 0.85


def law_errors(layers: Layers, used: Bools, surface: Surface) -> dict[str, Floats]:
    """Signed shares of the turbulent flux by the heat function. Stable and unstable air are
    separate causes, since night and day would otherwise cancel in a total of CO2.
    """
    above_m, zeta = layers.above_m, layers.stability
    stable, unstable = np.maximum(zeta, 0), np.minimum(zeta, 0)
    is_stable = (zeta > 0).any(axis=(1, 2))

    def change(gradient_ratio: Floats) -> Floats:
        return 1 / layers.mean(gradient_ratio, used) - 1

    # Högström (1988), and Webb (1970), whose φ stops growing at ζ = 1.
    refitted = change((0.95 / np.sqrt(1 - 11.6 * unstable) + 7.8 * stable) / layers.phi)
    levelled = change(np.minimum(layers.phi, 6) / layers.phi)
    shallow, deep = surface.sublayer_factors(above_m)
    return {
        "neutral law": np.full(len(used), _NEUTRAL_SD),
        "stable law": np.where(is_stable, np.maximum(np.abs(refitted), levelled), 0),
        "unstable law": np.where(is_stable, 0, refitted),
        "roughness sublayer": change(deep / shallow),
        "displacement": change(_with_lower_displacement(layers, surface)),
    }


def share_aloft(layers: Layers, used: Bools, surface_layer_m: Floats) -> Floats:
    """The share of the gradient that lies above the surface layer, where the law says nothing.

    That layer's depth is itself known only to within half.
    """
    return layers.mean(np.clip(layers.above_m / surface_layer_m[:, None, None] - 0.5, 0, 1), used)


def _with_lower_displacement(layers: Layers, surface: Surface) -> Floats:
    """The gradient, over that with the stated one. With no canopy, it scales with the inlets."""
    above_m = layers.above_m
    drop_m = _DISPLACEMENT_SD * (surface.crown_m or above_m.min(initial=np.inf))
    stretch = 1 + drop_m / above_m
    return phi(layers.stability * stretch, "heat") / layers.phi / stretch
