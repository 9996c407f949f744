"""Gridded drivers averaged over a region, and how the regions' fluxes go with them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from airshed_core.arrays import Floats
from airshed_core.geodesy import Place, wrapped
from airshed_core.grids import Grid

BULK_DENSITY_G_CM3, _PARTICLE_DENSITY_G_CM3 = 1.385, 2.65
LEAST_REGIONS = 3
_POINTS = 400  # along each side of the outline's box


@dataclass(frozen=True)
class Line:
    slope: float
    slope_uncertainty: float
    intercept: float
    r: float


@dataclass(frozen=True)
class Fit:
    """Arrays have a value for each driver."""

    slope: Floats
    slope_uncertainty: Floats
    p_value: Floats
    inflation: Floats  # of the slope's variance, by the other drivers
    intercept: float
    r_squared: float
    fit_p_value: float


def water_filled_pore_space(volumetric: float, bulk_g_cm3: float = BULK_DENSITY_G_CM3) -> float:
    """``WFPS = θ / (1 − bulk density / 2.65 g cm-3)``, for a water content θ by volume."""
    return volumetric / (1 - bulk_g_cm3 / _PARTICLE_DENSITY_G_CM3)


def mean_over(grid: Grid, outline: Floats) -> tuple[float, float]:
    """By area, and the share of the area that has a value. Corners are (longitude, latitude)."""
    east, north = outline[0, 0] + wrapped(outline[:, 0] - outline[0, 0]), outline[:, 1]
    shares = (np.arange(_POINTS) + 0.5) / _POINTS
    longitude, latitude = np.meshgrid(
        *(corners.min() + np.ptp(corners) * shares for corners in (east, north))
    )
    inside = _inside(longitude, latitude, east, north)
    values = grid.cell_at(latitude[inside], longitude[inside])
    area, known = np.cos(np.radians(latitude[inside])), np.isfinite(values)
    if not known.any():
        return np.nan, 0
    return float(np.average(values[known], weights=area[known])), area[known].sum() / area.sum()


def is_inside(place: Place, outline: Floats) -> bool:
    east, north = outline[0, 0] + wrapped(outline[:, 0] - outline[0, 0]), outline[:, 1]
    longitude = outline[0, 0] + wrapped(place[1] - outline[0, 0])
    return bool(_inside(np.array([[longitude]]), np.array([[place[0]]]), east, north)[0, 0])


def is_level(drivers: Floats) -> NDArray[np.bool_]:
    """For each column."""
    return np.asarray(np.ptp(drivers, axis=0) <= 1e-6 * np.abs(drivers).max(axis=0))


def regress(driver: Floats, flux: Floats, uncertainty: Floats) -> Line | None:
    """On one driver. None if it is level, or has too few values."""
    if len(driver) < LEAST_REGIONS or is_level(driver):
        return None
    fit = regress_jointly(driver[:, None], flux, uncertainty)
    slope, error = float(fit.slope[0]), float(fit.slope_uncertainty[0])
    return Line(slope, error, fit.intercept, float(np.sign(slope) * np.sqrt(fit.r_squared)))


def regress_jointly(drivers: Floats, flux: Floats, uncertainty: Floats) -> Fit:
    """On a column for each driver at once. None may be level, and there must be two more rows.

    It is ordinary least squares: weights would favour small fluxes, whose errors are small with
    them. A slope's uncertainty is from the scatter, or from the fluxes' own if that gives more.
    """
    from scipy.special import fdtrc, stdtr

    scale = drivers.std(axis=0)
    across, above = (drivers - drivers.mean(axis=0)) / scale, flux - flux.mean()
    left, singular, right = np.linalg.svd(across, full_matrices=False)
    is_told = singular > 1e-5 * singular[0]  # else one driver follows from the others
    inflation = len(flux) * ((right.T / singular.clip(1e-12)) ** 2).sum(axis=1)
    lever = (right.T[:, is_told] / singular[is_told]) @ left.T[is_told] / scale[:, None]
    slope, rank = lever @ flux, int(is_told.sum())
    freedom = len(flux) - rank - 1
    total, unexplained = above @ above, ((above - across @ (slope * scale)) ** 2).sum()
    scatter = unexplained / freedom
    own = np.nansum((lever * uncertainty) ** 2, axis=1)
    error = np.sqrt(np.maximum(scatter * (lever**2).sum(axis=1), own))
    noise = max(scatter, np.nansum(uncertainty**2) / len(flux), 1e-300)
    return Fit(
        slope,
        error,
        2 * stdtr(freedom, -np.abs(slope) / error.clip(1e-300)),
        inflation,
        float(flux.mean() - slope @ drivers.mean(axis=0)),
        float(max(1 - unexplained / total, 0)) if total else np.nan,
        float(fdtrc(rank, freedom, max(total - unexplained, 0) / rank / noise)),
    )


def _inside(x: Floats, y: Floats, corner_x: Floats, corner_y: Floats) -> NDArray[np.bool_]:
    """A ray from a point inside crosses an odd number of sides."""
    inside = np.zeros(x.shape, bool)
    sides = zip(corner_x, corner_y, np.roll(corner_x, 1), np.roll(corner_y, 1), strict=True)
    for x0, y0, x1, y1 in sides:
        rows = (y0 > y[:, 0]) != (y1 > y[:, 0])
        if rows.any():
            inside[rows] ^= x[rows] < x0 + (y[rows] - y0) * (x1 - x0) / (y1 - y0)
    return inside
