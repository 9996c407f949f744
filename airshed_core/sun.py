"""Where the sun is, to about a degree: enough to tell night from afternoon."""

import numpy as np

from airshed_core.arrays import Floats, Ints
from airshed_core.geodesy import wrapped
from airshed_core.time import DAY

_YEAR_DAYS = 365.2422


def solar_days(time: Ints, longitude_deg: float | Floats) -> Floats:
    """Days since 1970 in mean solar time, so that the fraction is 0.5 at noon."""
    return time / DAY + wrapped(np.asarray(longitude_deg, float)) / 360


def peak_after_noon_h(time: Ints, values: Floats, longitude_deg: float) -> tuple[float, float]:
    """When a daily sine through the values peaks, and its amplitude. NaN if hours are missing."""
    known = np.isfinite(values)
    hour = (solar_days(time[known], longitude_deg) % 1 * 24).astype(int)
    counts = np.bincount(hour, minlength=24)
    seen = np.flatnonzero(counts)
    if len(seen) < 18:
        return np.nan, np.nan
    angle = 2 * np.pi * (seen + 0.5 - 12) / 24
    design = np.column_stack([np.ones(len(seen)), np.cos(angle), np.sin(angle)])
    _, noon, evening = np.linalg.lstsq(
        design, np.bincount(hour, values[known])[seen] / counts[seen]
    )[0]
    return float(np.arctan2(evening, noon) * 12 / np.pi), float(np.hypot(noon, evening))


def apparent_solar_days(time: Ints, longitude_deg: float | Floats) -> Floats:
    """As `solar_days`, but by the sun itself, to about a minute."""
    days = solar_days(time, longitude_deg)
    season = 2 * np.pi * days / _YEAR_DAYS
    early_min = -7.66 * np.sin(season - 0.05) - 9.86 * np.sin(2 * season + 0.35)
    return np.asarray(days + early_min / 1440)


def elevation_deg(
    time: Ints, latitude_deg: float | Floats, longitude_deg: float | Floats
) -> Floats:
    """``sin h = sin φ sin δ + cos φ cos δ cos H``, for latitude φ, declination δ, hour angle H."""
    days, latitude = solar_days(time, longitude_deg), np.radians(latitude_deg)
    season = 2 * np.pi * days / _YEAR_DAYS
    declination = np.radians(-23.44) * np.cos(season + 0.172 + 0.033 * np.sin(season))
    overhead = -np.cos(2 * np.pi * apparent_solar_days(time, longitude_deg))
    sine = np.sin(latitude) * np.sin(declination)
    return np.degrees(np.arcsin(sine + np.cos(latitude) * np.cos(declination) * overhead))
