"""Which way a file counts its heat flux, found from its own weather.

Models differ, and only some converters turn the flux over, so a source's name cannot tell.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from airshed_core.arrays import Bools, Floats, Ints
from airshed_core.errors import UserError
from airshed_core.sun import elevation_deg
from airshed_core.time import HOUR
from airshed_inversion.meteorology.model_grid import WHOLE, ModelGrid, Window
from airshed_inversion.meteorology.weather import Weather, at_level

_MOST_TIMES, _HALF_BLOCK = 6, 24
_GOLDEN = 0.618034  # steps of this share of a file do not keep to one hour of the day
_LAG = 3 * HOUR  # some archives hold the mean flux of the hours before
_HIGH_SUN_DEG, _LAND_M = 20, 5
_ABOVE_SCREEN_M, _SURFACE_LAYER_M, _NEAR_GROUND_M = 20, 100, 600
_DRY_LAPSE_K_M, _CLEAR_K = 0.0098, 0.3
_MORE_THAN_DEW_W_M2, _MORE_THAN_MELT_W_M2, _MORE_THAN_PACKING_W_M2 = 20, 50, 5
_IMPOSSIBLE_W_M2 = 990
_LEAST_SHARE, _LEAST_AGREEMENT = 0.05, 0.7


class WeatherSource(ABC):
    """A file, or ERA5's files of the same times. A `step` is a position in `times`."""

    times: Ints

    @abstractmethod
    def grid(self, step: int) -> ModelGrid: ...

    @abstractmethod
    def stored(self, step: int, window: Window) -> Weather:
        """With heat fluxes that may count either way."""

    @property
    def usual_sign(self) -> int:
        """Of an upward flux in `stored`, by the source's documents. 0 if they do not say."""
        return 1

    def read(self, step: int, window: Window = WHOLE) -> Weather:
        """A heat flux whose sign cannot be known is left out, to be diagnosed."""
        weather = self.stored(step, window)
        if weather.heat_flux_w_m2 is None:
            return weather
        upward = self._sign * weather.heat_flux_w_m2 if self._sign else None
        return replace(weather, heat_flux_w_m2=upward)

    @cached_property
    def _sign(self) -> int:
        """By a majority of three signs, from a block and times that only the file decides."""
        count = len(self.times)
        steps = dict.fromkeys((np.arange(4 * _MOST_TIMES) * _GOLDEN % 1 * count).astype(int))
        samples, votes = [], (0, 0, 0)
        for step in list(steps)[:_MOST_TIMES]:
            if (sample := self._sample(int(step))) is None:
                continue
            samples.append(sample)
            sun, profile, _ = votes = _votes(np.hstack(samples))
            if sun + profile and abs(sum(votes) + self.usual_sign) > 1:
                break
        return int(np.sign(sum(votes))) if any(votes) else self.usual_sign

    def _sample(self, step: int) -> Floats | None:
        try:
            grid = self.grid(step)
            rows, columns = (
                slice(max(size // 2 - _HALF_BLOCK, 0), min(size // 2 + _HALF_BLOCK, size))
                for size in grid.latitude_deg.shape
            )
            weather = self.stored(step, (rows, columns))
        except UserError:  # damage stops only the runs that need this time
            return None
        if weather.heat_flux_w_m2 is None:
            return None
        times = self.times[step] - np.array([0, _LAG])[:, None, None]
        place = grid.latitude_deg[rows, columns], grid.longitude_deg[rows, columns]
        sun_deg = elevation_deg(times, *place)
        latent = weather.latent_flux_w_m2
        high_sun, dark = sun_deg.min(axis=0) > _HIGH_SUN_DEG, sun_deg.max(axis=0) < 0
        superadiabatic, inverted, top_m = _lowest_air(weather)
        # By day an inversion may lie on a shallow mixed layer, which is heated from below. After
        # hours of high sun, one at the very ground tells of snow, cold water or wet fields.
        cooled = inverted & (dark | (high_sun & (top_m < _SURFACE_LAYER_M)))
        found = [
            weather.heat_flux_w_m2,
            0 * weather.terrain_m if latent is None else latent,
            high_sun & (weather.terrain_m > _LAND_M) & ~inverted,
            1.0 * superadiabatic - cooled,
        ]
        sample = np.reshape(found, (len(found), -1)).astype(float)
        return np.where(np.abs(sample) < _IMPOSSIBLE_W_M2, sample, 0)


def _votes(sample: Floats) -> tuple[int, int, int]:
    """Sunlit land heats the air, heat flows from warm to cold, and the ground evaporates."""
    heat, latent, sunlit, direction = sample
    # One value at all places and times was prescribed, and does not answer to the sun.
    heated = (sunlit > 0) & (np.abs(heat) > _MORE_THAN_MELT_W_M2) & (np.ptp(heat) > 0)
    return (
        _vote(heat, heated),
        _vote(heat * direction, np.abs(heat * direction) > _MORE_THAN_PACKING_W_M2),
        _vote(latent, np.abs(latent) > _MORE_THAN_DEW_W_M2),
    )


def _vote(flux_w_m2: Floats, telling: Bools) -> int:
    """The sign of nearly all the flux in the columns that tell, or 0."""
    if telling.mean() < _LEAST_SHARE:
        return 0
    agreement = flux_w_m2[telling].sum() / np.abs(flux_w_m2[telling]).sum()
    return int(np.sign(agreement)) if abs(agreement) > _LEAST_AGREEMENT else 0


def _lowest_air(weather: Weather) -> tuple[Bools, Bools, Floats]:
    """Where it is clearly superadiabatic, where it is an inversion, and up to what height."""
    height_m, temperature_k = weather.height_m, weather.temperature_k
    if weather.temperature_2_k is None:
        low = np.argmax(height_m > 0, axis=0)
        low_m, low_k = at_level(height_m, low), at_level(temperature_k, low)
    else:
        low_m, low_k = 0 * weather.terrain_m + 2, weather.temperature_2_k
    high = np.argmax(height_m > low_m + _ABOVE_SCREEN_M, axis=0)
    high_m, cooling_k = at_level(height_m, high), low_k - at_level(temperature_k, high)
    rising = cooling_k > _DRY_LAPSE_K_M * (high_m - low_m) + _CLEAR_K
    near = (high_m > low_m) & (high_m < _NEAR_GROUND_M)
    return near & rising, near & (cooling_k < -_CLEAR_K), high_m
