"""The air between a tower's inlets: how similarity says it mixes, and which inlets it reaches."""

from dataclasses import dataclass

import numpy as np

from airshed_core.arrays import Bools, Floats, ratio
from airshed_flux.similarity import Law, phi

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)
_LEAST_SUBLAYER_SHARE = 0.75
# Of the top inlet's height above the displacement to the lowest's. A narrower span magnifies the
# lines' offsets; a wider one adds little signal, and its top inlet sees other land.
_NARROWEST_SPAN, _BEST_SPAN = 1.5, 4


@dataclass(frozen=True)
class Surface:
    displacement_m: float
    canopy_m: float  # inlets up to this height, which is at least the displacement, are inside it
    crown_m: float  # the canopy's height, as stated or as the displacement implies
    is_stated: bool = True  # else the ground is taken to be bare

    @property
    def sublayer_m(self) -> float:
        """The roughness sublayer's depth above the displacement, 2 (h − d) (Raupach 1994)."""
        return max(2 * (self.crown_m - self.displacement_m), 1e-6)

    @property
    def deep_sublayer_m(self) -> float:
        """The same if it reaches twice the canopy's height, as it is often found to."""
        return max(2 * self.crown_m - self.displacement_m, self.sublayer_m)

    def sublayer_factors(self, above_m: Floats) -> tuple[Floats, Floats]:
        """How much the canopy's own eddies shrink a gradient: by Raupach, in whose sublayer K is
        constant, and by Physick and Garratt (1995) in the deep one.
        """
        deep = 0.5 * 2 ** np.minimum(above_m / self.deep_sublayer_m, 1)
        return np.minimum(above_m / self.sublayer_m, 1), deep

    def sublayer_factor(self, above_m: Floats) -> Floats:
        """Midway, since Raupach's is the shallowest, and alone it can only read low."""
        shallow, deep = self.sublayer_factors(above_m)
        return np.sqrt(shallow * deep)

    def in_the_open(self, height_m: Floats, mean: Floats) -> Bools:
        return np.isfinite(mean) & (height_m > self.canopy_m)


class Layers:
    """Each hour's dimensionless gradient, at Gauss's nodes in ln(z − d) between the inlets.

    The momentum law has no sublayer of its own, since its factor of 1.35 stands for one.
    """

    def __init__(
        self, height_m: Floats, inverse_obukhov: Floats, surface: Surface, law: Law
    ) -> None:
        is_open = height_m > surface.canopy_m
        lowest = height_m[is_open].min() if is_open.any() else surface.canopy_m + 1
        inlets = np.maximum(height_m, lowest) - surface.displacement_m
        kinks = np.clip([surface.sublayer_m, surface.deep_sublayer_m], inlets.min(), inlets.max())
        edges = np.unique([*inlets, *kinks])
        half = np.diff(np.log(edges))[:, None] / 2
        self.above_m = edges[:-1, None] * np.exp(half * (1 + _NODES))
        self.stability = self.above_m * inverse_obukhov[:, None, None]
        self.phi = phi(self.stability, law)
        sublayer = surface.sublayer_factor(self.above_m) if law == "heat" else 1
        self._steps = self.phi * sublayer * half * _NODE_WEIGHTS
        self._edge_of_inlet = np.searchsorted(edges, inlets)
        self.resistance = self._up_to_inlets(self._steps)  # in which a profile is straight

    def mean(self, values: Floats, used: Bools) -> Floats:
        """Of values at the nodes, each weighed as it is in the slope through the `used` inlets."""
        weights = slope_weights(self.resistance, used)
        return weighted(weights, self._up_to_inlets(self._steps * values))

    def _up_to_inlets(self, steps: Floats) -> Floats:
        return np.pad(steps.sum(axis=2).cumsum(axis=1), ((0, 0), (1, 0)))[:, self._edge_of_inlet]


def choose_inlets(
    height_m: Floats, open_air: Bools, surface: Surface, surface_layer_m: Floats
) -> Bools:
    """For each hour, the inlets at which similarity holds best. Two, at least, if two were read.

    They start above the deep sublayer if the surface layer surely has room there, and else three
    quarters of the way up the shallow one. They end at the one nearest four times as far above the
    displacement, or lower to stay in the surface layer.
    """
    above_m = np.where(open_air, height_m - surface.displacement_m, np.nan)

    def least(values: Floats, allowed: Bools) -> Floats:
        return np.fmin.reduce(np.where(allowed, values, np.nan), axis=1, keepdims=True)

    highest = -least(-above_m, open_air)
    has_room = above_m * _NARROWEST_SPAN <= highest
    is_clear = above_m >= _LEAST_SUBLAYER_SHARE * surface.sublayer_m
    bottom = np.fmin(least(above_m, is_clear & has_room), -least(-above_m, has_room))
    bottom = np.where(np.isnan(bottom), least(above_m, open_air), bottom)
    clear = least(above_m, (above_m >= surface.deep_sublayer_m - 1e-9) & has_room)
    bottom = np.where(_BEST_SPAN * clear <= surface_layer_m[:, None] / 2, clear, bottom)
    second = np.fmin(least(above_m, above_m >= _NARROWEST_SPAN * bottom), highest)
    misses = np.abs(np.log(above_m / (_BEST_SPAN * bottom)))
    best = least(above_m, misses == least(misses, open_air))
    top = np.fmax(second, np.fmin(best, surface_layer_m[:, None]))
    return (above_m >= bottom) & (above_m <= top)


def without_lowest(height_m: Floats, inlets: Bools, surface: Surface) -> Bools:
    """Those of the inlets from twice the canopy's height up, where they still span enough.

    Else as many of the lower ones stay as that takes.
    """
    above_m = np.where(inlets, height_m - surface.displacement_m, np.nan)
    has_room = above_m * _NARROWEST_SPAN <= np.fmax.reduce(above_m, axis=1, keepdims=True)
    last = np.where(has_room, height_m, -np.inf).max(axis=1, keepdims=True)
    return inlets & (height_m >= np.minimum(last, 2 * surface.crown_m))


def uppermost(height_m: Floats, inlets: Bools) -> Bools:
    """The fewest of the inlets, from the top down, that span enough; all, if none do."""
    top = np.where(inlets, height_m, 0).max(axis=1, keepdims=True)
    last = np.where(inlets & (height_m * _NARROWEST_SPAN <= top), height_m, 0)
    return inlets & (height_m >= last.max(axis=1, keepdims=True))


def slope_weights(coordinate: Floats, present: Bools) -> Floats:
    """Weights on the values that give their least-squares slope. NaN if there is none."""
    inlets = present.sum(axis=-1, keepdims=True)
    centred = coordinate - ratio((coordinate * present).sum(axis=-1, keepdims=True), inlets)
    squares = (centred**2 * present).sum(axis=-1, keepdims=True)
    return ratio(centred * present, np.where(squares > 1e-18, squares, 0))


def weighted(weights: Floats, values: Floats) -> Floats:
    """The sum along the last axis, in which a value of no weight may be NaN."""
    return np.where(weights == 0, 0, weights * values).sum(axis=-1)
