"""Mixing height and surface scales: the file's own where it has them, else diagnosed."""

from dataclasses import dataclass, replace

import numpy as np

from airshed_core.air import DRY_AIR_KG_MOL, GAS_CONSTANT, GRAVITY, Values, virtual_temperature_k
from airshed_core.arrays import Bools, Floats, Ints
from airshed_flux.similarity import KARMAN, psi
from airshed_inversion.compiling import jitable
from airshed_inversion.meteorology.weather import Weather, at_level

ROUGHNESS_M = 0.1  # of farmland, for files that tell nothing of it
_ROUGHNESSES_M = (1e-5, 1.0)
_CHARNOCK, _VISCOSITY_M2_S, _ROUGHEST_SEA_M = 0.018, 1.5e-5, 0.003
_TELLING_WIND_M_S = 2.0
_LEAST_USTAR_M_S = 0.05
_LEAST_WIND_M_S = 0.5
_LOWEST_LEVEL_M = 2.0
_HEAT_CAPACITY_J_KG_K = 1005.0
_CRITICAL_RICHARDSON = 0.25
_STABILITIES = (-5.0, 1.0)  # the range of z/L in which similarity holds
_REFERENCE_M = (20.0, 80.0)
_ITERATIONS, _HALVINGS = 5, 8


@dataclass(frozen=True)
class SurfaceLayer:
    ustar_m_s: Floats
    buoyancy_m2_s3: Floats  # the upward flux, g w'θ' / θ
    roughness_m: Floats

    @property
    def inverse_obukhov(self) -> Floats:
        return -KARMAN * self.buoyancy_m2_s3 / self.ustar_m_s**3


def density_kg_m3(weather: Weather) -> Floats:
    return (
        weather.pressure_pa
        * DRY_AIR_KG_MOL
        / (GAS_CONSTANT * virtual_temperature_k(weather.temperature_k, weather.humidity_kg_kg))
    )


def lowest_level(weather: Weather) -> Ints:
    """The first that is above ground in each column."""
    return np.argmax(weather.height_m >= _LOWEST_LEVEL_M, axis=0)


def given_or(given: Floats | None, diagnosed: Floats) -> Floats:
    return diagnosed if given is None else np.where(np.isfinite(given), given, diagnosed)


def wind_10_m_s(weather: Weather) -> Floats:
    """Both components, NaN where the file has none."""
    unknown = np.full(weather.terrain_m.shape, np.nan)
    return np.stack([given_or(wind, unknown) for wind in (weather.u_10_m_s, weather.v_10_m_s)])


@jitable
def wind_share(
    height_m: Values, known_m: Values, rough_m: Values, inverse_obukhov: Values
) -> Values:
    """The wind at one height over that at a higher."""
    low = np.maximum(_wind_profile(np.maximum(height_m, rough_m), rough_m, inverse_obukhov), 0.0)
    return low / _wind_profile(known_m, rough_m, inverse_obukhov)


@jitable
def _wind_profile(height_m: Values, rough_m: Values, inverse_obukhov: Values) -> Values:
    """In units of `u*/κ`."""
    bend = _bend(height_m * inverse_obukhov) - _bend(rough_m * inverse_obukhov)
    return np.log(height_m / rough_m) + bend


@jitable
def _bend(zeta: Values) -> Values:
    """`−ψm`: Holtslag et al. (1990) in stable air, and Wilson (2001) in unstable."""
    strong = np.maximum(zeta, 1.0)
    stable = 5 * np.minimum(np.maximum(zeta, 0.0), 1.0) + 4 * np.log(strong) + strong - 1
    return stable - 3 * np.log((1 + np.sqrt(1 + 3.6 * np.maximum(-zeta, 0.0) ** (2 / 3))) / 2)


def surface_layer(weather: Weather) -> SurfaceLayer:
    """What the file lacks comes from Monin–Obukhov profiles through its lowest values."""
    low = lowest_level(weather)
    theta_k = _potential_k(weather.temperature_k, weather.pressure_pa)
    per_kelvin = GRAVITY / at_level(theta_k, low)
    wind_10 = np.hypot(*wind_10_m_s(weather))
    wind_m = np.where(np.isfinite(wind_10), 10, at_level(weather.height_m, low))
    wind = given_or(wind_10, np.hypot(at_level(weather.u_m_s, low), at_level(weather.v_m_s, low)))
    wind = np.maximum(wind, _LEAST_WIND_M_S)
    least = np.maximum(given_or(weather.least_ustar_m_s, 0 * wind), _LEAST_USTAR_M_S)
    water = given_or(weather.water, 0 * wind) > 0.5
    ustar = 0.035 * wind  # as at sea, where alone this first guess matters
    lower_m, upper_m, warming_k = _lowest_layer(weather, theta_k, low)
    heat_per_kelvin = at_level(density_kg_m3(weather), low) * _HEAT_CAPACITY_J_KG_K
    inverse_length = np.zeros(low.shape)

    def profile(bottom_m: Floats, top_m: Floats, heat: bool) -> Floats:
        top = np.clip(top_m * inverse_length, *_STABILITIES)
        bend = [psi(zeta, "heat" if heat else "momentum") for zeta in (top, top * bottom_m / top_m)]
        return (np.log(top_m / bottom_m) - bend[0] + bend[1]) / KARMAN

    for _ in range(_ITERATIONS):
        usual_m = np.where(water, _sea_roughness_m(ustar), ROUGHNESS_M)
        rough_m = np.clip(given_or(weather.roughness_m, usual_m), *_ROUGHNESSES_M)
        from_wind = wind / profile(rough_m, wind_m, False)
        ustar = given_or(weather.ustar_m_s, np.maximum(from_wind, least))
        ustar = np.maximum(ustar, _LEAST_USTAR_M_S)
        heat_w_m2 = -heat_per_kelvin * ustar * warming_k / profile(lower_m, upper_m, True)
        heat_k_m_s = given_or(weather.heat_flux_w_m2, heat_w_m2) / heat_per_kelvin
        layer = SurfaceLayer(ustar, per_kelvin * heat_k_m_s, rough_m)
        inverse_length = layer.inverse_obukhov
    if weather.ustar_m_s is None:
        return layer
    # The file's stress and wind imply the roughness of the model that made it.
    implied_m = wind_m * np.exp(_bend(wind_m * inverse_length) - KARMAN * wind / ustar)
    # In a calm they do not: the stress is then that of gusts and slope winds within the cell.
    trust = np.clip((wind - _LEAST_WIND_M_S) / (_TELLING_WIND_M_S - _LEAST_WIND_M_S), 0, 1)
    trust *= np.isfinite(weather.ustar_m_s)
    implied_m = rough_m * (np.clip(implied_m, *_ROUGHNESSES_M) / rough_m) ** trust
    rough_m = np.clip(given_or(weather.roughness_m, implied_m), *_ROUGHNESSES_M)
    return replace(layer, roughness_m=rough_m)


def _sea_roughness_m(ustar_m_s: Floats) -> Floats:
    """Charnock's relation, with smooth flow in light winds. It levels off in storms."""
    rough_m = _CHARNOCK * ustar_m_s**2 / GRAVITY + 0.11 * _VISCOSITY_M2_S / ustar_m_s
    return np.minimum(rough_m, _ROUGHEST_SEA_M)


def richardson_height_m(weather: Weather, surface: SurfaceLayer) -> Floats:
    """Where the bulk Richardson number, from a level in the surface layer, first passes 0.25.

    Its shear gains ``100 u*²``, and a rising parcel is warmer by ``8.5 w'θ' / w_m``, with
    ``w_m³ = u*³ + 0.6 w*³``: Vogelezang and Holtslag (1996), doi:10.1007/BF02430331.
    """
    low = np.argmax(weather.height_m >= _REFERENCE_M[0], axis=0)
    low_m, rough_m = at_level(weather.height_m, low), surface.roughness_m
    # Where the lowest level is higher than they ask, its wind is brought down.
    reference_m = np.minimum(low_m, _REFERENCE_M[1])
    slowing = wind_share(reference_m, low_m, rough_m, surface.inverse_obukhov)
    theta_k = _potential_k(
        virtual_temperature_k(weather.temperature_k, weather.humidity_kg_kg), weather.pressure_pa
    )
    differences = np.stack(
        [
            weather.height_m - reference_m,
            GRAVITY * (theta_k / at_level(theta_k, low) - 1),
            *(wind - slowing * at_level(wind, low) for wind in (weather.u_m_s, weather.v_m_s)),
        ]
    )
    rising, friction = np.maximum(surface.buoyancy_m2_s3, 0), 100 * surface.ustar_m_s**2
    height_m = reference_m + _critical_depth_m(differences, 0 * rising, friction, low)
    for _ in range(2):
        excess = 8.5 * rising / np.cbrt(surface.ustar_m_s**3 + 0.6 * rising * height_m)
        height_m = reference_m + _critical_depth_m(differences, excess, friction, low)
    return np.where(np.isfinite(at_level(differences.sum(axis=0), low) + rising), height_m, np.nan)


def _critical_depth_m(differences: Floats, excess: Floats, friction: Floats, low: Ints) -> Floats:
    """The profiles are linear between levels, but the number is not, so it is found by halving."""

    def is_past(profiles: Floats) -> Bools:
        depth_m, lightness, u, v = profiles
        return (lightness - excess) * depth_m > _CRITICAL_RICHARDSON * (u**2 + v**2 + friction)

    levels = np.arange(differences.shape[1])
    past = is_past(differences) & (levels[:, None, None] > low)
    first = np.where(past.any(axis=0), past.argmax(axis=0), levels[-1])
    under, over = (
        np.stack([at_level(field, at) for field in differences]) for at in (first - 1, first)
    )
    for _ in range(_HALVINGS):
        middle = (under + over) / 2
        beyond = is_past(middle)
        under, over = np.where(beyond, under, middle), np.where(beyond, middle, over)
    return (under[0] + over[0]) / 2


def _lowest_layer(weather: Weather, theta_k: Floats, low: Ints) -> tuple[Floats, Floats, Floats]:
    """Its bottom and top, and the rise of potential temperature between them."""
    screen_k = given_or(weather.temperature_2_k, np.full(low.shape, np.nan))
    known = np.isfinite(screen_k)
    bottom_m = np.where(known, 2.0, at_level(weather.height_m, low))
    bottom_k = given_or(_potential_k(screen_k, weather.surface_pressure_pa), at_level(theta_k, low))
    top = np.where(known, np.argmax(weather.height_m >= 20, axis=0), low + 1)
    top_m = np.maximum(at_level(weather.height_m, top), 1.1 * bottom_m)
    return bottom_m, top_m, at_level(theta_k, top) - bottom_k


def _potential_k(temperature_k: Floats, pressure_pa: Floats) -> Floats:
    return temperature_k * (1e5 / pressure_pa) ** 0.286
