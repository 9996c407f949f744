"""From an ARL file's variables and levels to the state of the atmosphere."""

from dataclasses import replace

import numpy as np

from airshed_core import air
from airshed_core.arrays import Floats
from airshed_core.errors import UnreadableFile
from airshed_inversion.meteorology.files import arl_wrf
from airshed_inversion.meteorology.files.arl_fields import (
    HYBRID,
    PRESSURE,
    SIGMA,
    TERRAIN,
    Fields,
    lacks,
)
from airshed_inversion.meteorology.weather import Weather, at_level, water_share

ECMWF_SOURCES = ("ERA", "EC")  # how their names begin
_THINNEST_LAYER_M = 1
_MORE_THAN_PACKING_M = 200
_MISSING_CODE = -90
_METRES_PER_K = air.DRY_AIR_J_KG_K / air.GRAVITY  # of scale height


def weather(fields: Fields) -> Weather:
    """With heat fluxes as the file counts them."""
    _check_levels(fields)
    temperature_k = arl_wrf.temperature_k(fields)
    if arl_wrf.is_from_wrf(fields):
        u_m_s, v_m_s = arl_wrf.winds_m_s(fields)
    else:
        u_m_s, v_m_s = fields.required("UWND"), fields.required("VWND")
    altitude_m = fields.required("HGTS") if fields.everywhere("HGTS") else None
    terrain_m, ground_pa = _ground(fields, altitude_m, temperature_k)
    height_m = None if altitude_m is None else altitude_m - terrain_m
    if height_m is None and fields.layout.vertical == TERRAIN and not fields.everywhere("PRES"):
        height_m = _terrain_following_m(fields, terrain_m)

    specific = fields.aloft("SPHU")
    relative = fields.aloft("RELH") if specific is None else None
    pressure_pa = _stated_pressure_pa(fields, ground_pa)
    if pressure_pa is None:
        assert height_m is not None
        # Humidity needs a pressure, and that of dry air is near enough.
        dry_pa = _hydrostatic_pa(height_m, temperature_k, ground_pa)
        humidity = _humidity(specific, relative, temperature_k, dry_pa)
        pressure_pa = _hydrostatic_pa(
            height_m, air.virtual_temperature_k(temperature_k, humidity), ground_pa
        )
    humidity = _humidity(specific, relative, temperature_k, pressure_pa)
    if height_m is None:
        height_m = _hydrostatic_m(
            pressure_pa, air.virtual_temperature_k(temperature_k, humidity), ground_pa
        )
    if fields.layout.vertical != PRESSURE:
        height_m = _kept_apart(height_m)

    found = Weather(
        height_m=height_m,
        pressure_pa=pressure_pa,
        temperature_k=temperature_k,
        humidity_kg_kg=humidity,
        u_m_s=u_m_s,
        v_m_s=v_m_s,
        terrain_m=terrain_m,
        surface_pressure_pa=ground_pa,
        roughness_m=_not_negative(fields.surface("RGHS")),
    )
    if arl_wrf.precedes_physics(fields):
        return found
    temperature_2_k = fields.surface("T02M")
    near_ground_k = temperature_k[0] if temperature_2_k is None else temperature_2_k
    density_kg_m3 = ground_pa / (
        air.DRY_AIR_J_KG_K * air.virtual_temperature_k(near_ground_k, humidity[0])
    )
    ustar_m_s = _not_negative(fields.surface("USTR"))
    if fields.source.upper().startswith(ECMWF_SOURCES):  # there it is ERA5's zust
        found = replace(found, least_ustar_m_s=ustar_m_s, water=water_share(terrain_m))
        ustar_m_s = None
    if ustar_m_s is None:
        ustar_m_s = _from_stress_m_s(fields, density_kg_m3, np.hypot(u_m_s[0], v_m_s[0]))
    return replace(
        found,
        u_10_m_s=fields.surface("U10M"),
        v_10_m_s=fields.surface("V10M"),
        temperature_2_k=temperature_2_k,
        mixing_height_m=_not_negative(fields.surface("PBLH", "HPBL")),
        ustar_m_s=ustar_m_s,
        heat_flux_w_m2=fields.surface("SHTF", "HFLX"),
        latent_flux_w_m2=fields.surface("LHTF", "LTHF"),
    )


def _check_levels(fields: Fields) -> None:
    levels, vertical = fields.levels.ravel(), fields.layout.vertical
    if vertical == HYBRID:
        levels = levels // 1 + 1000 * (levels % 1)
    most = {SIGMA: 1, PRESSURE: 1200, HYBRID: 1200}.get(vertical)
    if most and not (levels[0] <= most and (np.diff(levels, append=0) < 0).all()):
        listed = ", ".join(f"{level:g}" for level in fields.index.heights[1:])
        raise UnreadableFile(
            f"the levels ({listed}) do not run upward in vertical coordinate {vertical}. "
            "Check the program that wrote the file."
        )


def _kept_apart(height_m: Floats) -> Floats:
    """Packing is coarser than the lowest layers are deep, and could put them out of order."""
    if (depth_m := -height_m.min()) > _MORE_THAN_PACKING_M:
        raise UnreadableFile(
            f"a level that should follow the ground lies {depth_m:.0f} m under it. "
            "Check that HGTS is above sea level, and that PRES agrees with PRSS."
        )
    below = np.zeros_like(height_m[0])
    for layer in height_m:
        below = np.maximum(layer, below + _THINNEST_LAYER_M, out=layer)
    return height_m


def _ground(
    fields: Fields, altitude_m: Floats | None, temperature_k: Floats
) -> tuple[Floats, Floats]:
    """Its height and pressure. With the heights of pressure levels, either gives the other."""
    terrain_m, ground_hpa = fields.surface("SHGT"), fields.surface("PRSS")
    if terrain_m is not None and ground_hpa is not None:
        return terrain_m, 100 * ground_hpa
    if fields.layout.vertical == PRESSURE and altitude_m is not None:
        scale_m = _METRES_PER_K * temperature_k
        if ground_hpa is not None:
            rise = np.log(fields.levels / ground_hpa)
            return at_level(altitude_m + scale_m * rise, abs(rise).argmin(0)), 100 * ground_hpa
        if terrain_m is not None:
            above_m = altitude_m - terrain_m
            ground_pa = 100 * fields.levels * np.exp(above_m / scale_m)
            return terrain_m, at_level(ground_pa, abs(above_m).argmin(0))
    raise lacks("surface pressure (PRSS)" if ground_hpa is None else "terrain height (SHGT)")


def _stated_pressure_pa(fields: Fields, ground_pa: Floats) -> Floats | None:
    """None on levels of height, where it has to be integrated."""
    vertical, levels = fields.layout.vertical, fields.levels
    if fields.everywhere("PRES"):
        return 100 * arl_wrf.pressure_hpa(fields)
    if vertical == PRESSURE:
        return 100 * levels * np.ones(fields.shape, np.float32)
    if vertical == SIGMA:
        top_pa = 100 * fields.layout.numbers[11]
        if top_pa < 0 or top_pa >= ground_pa.min():
            raise _impossible_top(fields)
        return top_pa + levels * (ground_pa - top_pa)
    if vertical == HYBRID:
        sigma, offset_hpa = np.modf(np.array(fields.index.heights[1:])[:, None, None])
        pressure_pa: Floats = (100 * offset_hpa + sigma * ground_pa).astype(np.float32)
        return pressure_pa
    if vertical == TERRAIN:
        return None
    raise lacks(f"PRES at every level, which vertical coordinate {vertical} needs")


def _terrain_following_m(fields: Fields, terrain_m: Floats) -> Floats:
    top_m, levels = fields.layout.numbers[11], fields.levels.ravel()
    if levels.max() <= 1 or (np.diff(levels, prepend=0) <= 0).any():
        raise lacks("HGTS or PRES, which terrain levels need unless they rise in metres")
    if top_m and top_m < max(levels.max(), terrain_m.max() + 1):
        raise _impossible_top(fields)
    return fields.levels * (1 - terrain_m / top_m if top_m else np.ones_like(terrain_m))


def _humidity(
    specific: Floats | None, relative: Floats | None, temperature_k: Floats, pressure_pa: Floats
) -> Floats:
    if specific is not None:
        return np.maximum(specific, 0)
    if relative is None:
        return np.zeros_like(temperature_k)
    celsius = temperature_k - air.ZERO_CELSIUS_K
    saturated_pa = 611.2 * np.exp(17.67 * celsius / (celsius + 243.5))  # Bolton (1980), eq. 10
    return air.specific_humidity(np.clip(relative / 100 * saturated_pa / pressure_pa, 0, 1))


def _scale_heights_m(virtual_k: Floats) -> Floats:
    """Of the layer under each level. The lowest takes its level's temperature."""
    return _METRES_PER_K * (virtual_k + np.concatenate([virtual_k[:1], virtual_k[:-1]])) / 2


def _hydrostatic_m(pressure_pa: Floats, virtual_k: Floats, ground_pa: Floats) -> Floats:
    depth = np.diff(np.log(ground_pa / pressure_pa), axis=0, prepend=np.float32(0))
    return np.cumsum(_scale_heights_m(virtual_k) * depth, axis=0)


def _hydrostatic_pa(height_m: Floats, virtual_k: Floats, ground_pa: Floats) -> Floats:
    depth = np.diff(height_m, axis=0, prepend=np.float32(0)) / _scale_heights_m(virtual_k)
    return ground_pa * np.exp(-np.cumsum(depth, axis=0))


def _from_stress_m_s(
    fields: Fields, density_kg_m3: Floats, lowest_wind_m_s: Floats
) -> Floats | None:
    along, across = fields.surface("UMOF"), fields.surface("VMOF")
    if along is not None and across is not None:
        stress_pa = np.hypot(along, across)
    elif (exchange_kg_m2_s := fields.surface("EXCO")) is not None:
        stress_pa = np.maximum(exchange_kg_m2_s, 0) * lowest_wind_m_s
    else:
        return None
    from_stress: Floats = np.sqrt(stress_pa / density_kg_m3)
    return from_stress


def _not_negative(values: Floats | None) -> Floats | None:
    """Packing can take a small value below zero. A code such as -999 is no value."""
    if values is None:
        return None
    return np.where(values > _MISSING_CODE, np.maximum(values, 0), np.nan)


def _impossible_top(fields: Fields) -> UnreadableFile:
    return UnreadableFile(
        f"the twelfth grid number, {fields.layout.numbers[11]:g}, cannot be the model's top. "
        "Convert the meteorology again with PRES at every level."
    )
