"""A model's own levels and variables to the frames that particles move through."""

import dataclasses

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid

from airshed_core.arrays import Floats, Ints
from airshed_core.geodesy import EARTH_RADIUS_M
from airshed_inversion.compiling import compiled
from airshed_inversion.meteorology import frames
from airshed_inversion.meteorology.boundary_layer import (
    SurfaceLayer,
    density_kg_m3,
    given_or,
    lowest_level,
    richardson_height_m,
    surface_layer,
    wind_10_m_s,
    wind_share,
)
from airshed_inversion.meteorology.frames import LEVEL_M, Frame
from airshed_inversion.meteorology.model_grid import Window
from airshed_inversion.meteorology.weather import Domain, Weather, at_level
from airshed_inversion.settings.footprints import Options

_STRIP_COLUMNS = 50_000
_LEVELS_M = LEVEL_M * np.arange(frames.LEVELS) ** 2.0
# Packing can take a small value a little below zero.
_POSSIBLE = {
    "mixing_height_m": (-90, 9000),
    "ustar_m_s": (-0.5, 9),
    "least_ustar_m_s": (-0.5, 9),
    "heat_flux_w_m2": (-990, 5000),
    "roughness_m": (-0.5, 90),
    "temperature_2_k": (150, 400),
    "u_10_m_s": (-150, 150),
    "v_10_m_s": (-150, 150),
}


def load_frame(domain: Domain, index: int, window: Window, options: Options) -> Frame:
    """Read in strips, to bound memory. No value depends on the window."""
    grid = domain.grid(index)
    points, width = grid.points, grid.points.shape[1]
    reach = _reach(points)
    rows, columns = window
    shape = (rows.stop - rows.start, columns.stop - columns.start)
    aloft = np.empty((*shape, frames.LEVELS, frames.ALOFT_FIELDS), np.float32)
    surface = np.empty((*shape, frames.SURFACE_FIELDS))
    step = max(_STRIP_COLUMNS // shape[1], 8)
    for first in range(rows.start, rows.stop, step):
        strip = slice(first, min(first + step, rows.stop))
        # Gradients need a neighbour to each side.
        wide_rows, inner_rows = _with_halo(strip, points.shape[0], 1)
        halo = int(reach[strip].max())
        if grid.wraps and (columns.start < halo or columns.stop + halo > width):
            read, inner_columns = slice(0, width), slice(halo, halo + shape[1])
            taken: slice | Ints = np.arange(columns.start - halo, columns.stop + halo) % width
        else:
            (read, inner_columns), taken = _with_halo(columns, width, halo), slice(None)
        weather = _cleaned(domain.read(index, (wide_rows, read)), taken)
        packed = _packed(weather, points[wide_rows, read][:, taken], reach[wide_rows], options)
        place = slice(strip.start - rows.start, strip.stop - rows.start)
        aloft[place], surface[place] = (part[inner_rows, inner_columns] for part in packed)
    return Frame(aloft, surface, float(rows.start), float(columns.start))


def _reach(points: Floats) -> Ints:
    """For each row, over how many columns to each side a gradient is taken.

    Toward a pole the columns close up, until neighbours differ by little but their packing.
    """
    width = points.shape[1]
    middle = points[:, width // 2]
    along = np.linalg.norm(middle - points[:, width // 2 - 1], axis=-1)
    across = np.linalg.norm(np.gradient(middle, axis=0), axis=-1)
    return np.asarray(np.clip(across / np.maximum(2 * along, 1e-12), 1, max(width // 8, 1)), int)


def _with_halo(span: slice, size: int, halo: int) -> tuple[slice, slice]:
    start, stop = max(span.start - halo, 0), min(span.stop + halo, size)
    return slice(start, stop), slice(span.start - start, span.stop - start)


def _cleaned(weather: Weather, columns: slice | Ints) -> Weather:
    """In double precision, and with NaN for codes such as -9999 that a file does not declare."""
    given = {
        name: np.ascontiguousarray(values[..., columns], float)
        for name, values in vars(weather).items()
        if values is not None
    }
    for name in given.keys() & _POSSIBLE.keys():
        least, most = _POSSIBLE[name]
        given[name] = np.where((given[name] > least) & (given[name] < most), given[name], np.nan)
    return dataclasses.replace(weather, **given)


def _packed(
    weather: Weather, points: Floats, reach: Ints, options: Options
) -> tuple[NDArray[np.float32], Floats]:
    surface = np.empty((*points.shape[:2], frames.SURFACE_FIELDS))
    surface[..., : frames.Z + 1] = points
    for field, axis in ((frames.ROWS_PER_M, 0), (frames.COLUMNS_PER_M, 1)):
        spacing_m = EARTH_RADIUS_M * np.linalg.norm(np.gradient(points, axis=axis), axis=-1)
        surface[..., field] = 1 / np.maximum(spacing_m, 1.0)  # columns meet at a pole
    with np.errstate(all="ignore"):  # a missing value stays one, and stops the particles it meets
        density = density_kg_m3(weather)
        scales = surface_layer(weather)
        _fill_boundary_layer(surface, weather, density, scales, options)
        levels = np.empty((3, *points.shape[:2], frames.LEVELS))
        _fill_levels(
            levels,
            weather.height_m,
            np.stack([weather.u_m_s, weather.v_m_s, density]),
            lowest_level(weather),
            wind_10_m_s(weather),
            scales.roughness_m,
            scales.inverse_obukhov,
        )
        east, north, density = levels
        rise = _rise_m_s(east, north, density, surface, reach)
        aloft = np.stack([east, north, rise], -1, dtype="f4")
    # Rounded, so that the last bit of a vectorised logarithm cannot depend on the window.
    surface[..., frames.Z + 1 :] = surface[..., frames.Z + 1 :].astype(np.float32)
    return aloft, surface


def _fill_boundary_layer(
    surface: Floats, weather: Weather, density: Floats, scales: SurfaceLayer, options: Options
) -> None:
    mixing_m = weather.mixing_height_m if options.mixing_height == "file" else None
    if mixing_m is None or np.isnan(mixing_m).any():
        mixing_m = given_or(mixing_m, richardson_height_m(weather, scales))
    top_m = np.minimum(weather.height_m[-1], _LEVELS_M[-1])
    mixing_m = np.minimum(np.maximum(mixing_m, options.least_mixing_height_m), top_m)
    low = lowest_level(weather)
    high = np.maximum(np.argmax(weather.height_m >= mixing_m, axis=0), low + 1)
    low_m, high_m = at_level(weather.height_m, low), at_level(weather.height_m, high)
    thinning = np.log(at_level(density, low) / at_level(density, high)) / (high_m - low_m)
    surface[..., frames.MIXING_M] = mixing_m
    surface[..., frames.USTAR_M_S] = scales.ustar_m_s
    surface[..., frames.BUOYANCY_M2_S3] = scales.buoyancy_m2_s3
    surface[..., frames.DENSITY_KG_M3] = at_level(density, low) * np.exp(thinning * low_m)
    surface[..., frames.THINNING_PER_M] = thinning
    surface[..., frames.TOP_M] = top_m
    surface[..., frames.TERRAIN_M] = weather.terrain_m
    surface[..., frames.ROUGHNESS_M] = scales.roughness_m


def _rise_m_s(east: Floats, north: Floats, density: Floats, surface: Floats, reach: Ints) -> Floats:
    """Relative to the ground, from continuity: what converges under a level must rise through it.

    A file's own vertical wind is mostly flow along slopes, and what is left once that is taken out
    can be thirty times too large.
    """
    per_row, per_column = (surface[..., [at]] for at in (frames.ROWS_PER_M, frames.COLUMNS_PER_M))
    points = surface[..., : frames.Z + 1]
    outflow = per_row * _per_metre(density * east / per_row, points, 1, reach[:, None])
    outflow += per_column * _per_metre(density * north / per_column, points, 0, 1)
    return np.asarray(-cumulative_trapezoid(outflow, _LEVELS_M, initial=0) / density)


def _per_metre(flux: Floats, points: Floats, axis: int, reach: Ints | int) -> Floats:
    """The gradient along an axis: centred, but one-sided at an edge or beside a missing column."""
    own, known = np.indices(flux.shape[:2]), np.isfinite(flux[..., 0])
    ends = []
    for shift in (-reach, reach):
        end = own.copy()
        end[axis] = np.clip(own[axis] + shift, 0, flux.shape[axis] - 1)
        ends.append(tuple(np.where(known[tuple(end)], end, own)))
    before, after = ends
    # By the chord, a wind straight across a pole comes out free of divergence.
    apart_m = EARTH_RADIUS_M * np.linalg.norm(points[after] - points[before], axis=-1)
    return np.asarray((flux[after] - flux[before]) / apart_m[..., None])


@compiled
def _fill_levels(
    levels: Floats,
    height_m: Floats,
    fields: Floats,
    lowest: NDArray[np.int64],
    wind_10: Floats,
    rough_m: Floats,
    inverse_obukhov: Floats,
) -> None:
    """Two winds and the density, linear in height. Under the lowest level the wind slows."""
    for row in range(levels.shape[1]):
        for column in range(levels.shape[2]):
            under = lowest[row, column]
            low_m, rough = height_m[under, row, column], rough_m[row, column]
            inverse = inverse_obukhov[row, column]
            has_10 = np.isfinite(wind_10[0, row, column] + wind_10[1, row, column])
            for level in range(levels.shape[3]):
                z = _LEVELS_M[max(level, 1)]
                while under < len(height_m) - 2 and height_m[under + 1, row, column] < z:
                    under += 1
                below_m = height_m[under, row, column]
                above = min(under + 1, len(height_m) - 1)
                share = min((z - below_m) / (height_m[above, row, column] - below_m), 1.0)
                for field in range(len(levels)):
                    value = fields[field, under, row, column]
                    if z >= low_m:
                        value += share * (fields[field, above, row, column] - value)
                    elif field < 2 and has_10:
                        near = wind_10[field, row, column]
                        value = near + (value - near) * np.log(z / 10) / np.log(low_m / 10)
                    elif field < 2:
                        value *= wind_share(z, low_m, rough, inverse)
                    levels[field, row, column, level] = value
