"""The aircraft of a live simulation: it circles one source, up and down, in a gusty west wind."""

import cmath
import math
from dataclasses import dataclass

from airshed.simulate.aircraft import degree_lengths_m
from airshed.simulate.plumes import GRAMS_PER_MOLE

RATES_KG_H = {"ch4": 500.0, "co2": 100_000.0, "n2o": 50.0, "co": 300.0}
_RADIUS_M, _AIRSPEED_M_S, _WIND_M_S = 750, 65, 5
_LOWEST_M, _HIGHEST_M, _CLIMB_S = 50, 550, 540
_STACK_M, _WIDENING, _RISE = 30, 0.2, 0.22  # a plume's SDs, over the distance that it has come
_OTHER_UNITS = {"_ft": ("_m", 0.3048), "_km": ("_m", 1000), "_kt": ("_m_s", 1852 / 3600)}


@dataclass(frozen=True)
class Circling:
    """It starts at its lowest. Places and winds are east + i north of the source."""

    latitude_deg: float
    longitude_deg: float
    ground_m: float
    start_s: float

    def readings(self, now: float) -> dict[str, float]:
        """What its navigation and air data give, under Airshed's names."""
        place_m, height_m, wind = self._place_m(now), self._height_m(now), self._wind(now)
        ground = self._place_m(now + 0.5) - self._place_m(now - 0.5)
        north_m, east_m = degree_lengths_m(self.latitude_deg)
        pressure_hpa, temperature_k = self._air(height_m)
        return {
            "latitude_deg": self.latitude_deg + place_m.imag / north_m,
            "longitude_deg": (self.longitude_deg + place_m.real / east_m + 180) % 360 - 180,
            "altitude_m": self.ground_m + height_m,
            "radar_altitude_m": height_m,
            "height_m": height_m,
            "ground_m": self.ground_m,
            "ground_speed_m_s": abs(ground),
            "ground_east_m_s": ground.real,
            "ground_north_m_s": ground.imag,
            "track_deg": _compass_deg(ground),
            "true_airspeed_m_s": abs(ground - wind),
            "heading_deg": _compass_deg(ground - wind),
            "roll_deg": math.degrees(math.atan(abs(ground) ** 2 / _RADIUS_M / 9.81)),
            "wind_speed_m_s": abs(wind),
            "wind_from_deg": _compass_deg(-wind),
            "wind_u_m_s": wind.real,
            "wind_v_m_s": wind.imag,
            "pressure_hpa": pressure_hpa,
            "pressure_kpa": pressure_hpa / 10,
            "temperature_k": temperature_k,
            "temperature_c": temperature_k - 273.15,
        }

    def reading(self, name: str, now: float) -> float | None:
        """Likewise, also in feet, kilometres and knots. None for any other column."""
        ending, size = _OTHER_UNITS.get(name[-3:], (name[-3:], 1))
        value = self.readings(now).get(name[:-3] + ending)
        return None if value is None else value / size

    def plume_ppm(self, gas: str, now: float) -> float:
        """A Gaussian plume that the ground reflects, and that comes in puffs."""
        place_m, height_m = self._place_m(now), self._height_m(now)
        if gas not in RATES_KG_H or place_m.real < 1:
            return 0.0
        width_m, depth_m = _WIDENING * place_m.real, _RISE * place_m.real
        upright = sum(
            math.exp(-0.5 * ((height_m - z) / depth_m) ** 2) for z in (_STACK_M, -_STACK_M)
        )
        per_m2 = math.exp(-0.5 * (place_m.imag / width_m) ** 2) * upright
        per_m2 /= 2 * math.pi * width_m * depth_m
        mol_s = RATES_KG_H[gas] / 3.6 / GRAMS_PER_MOLE[gas]
        mol_s *= 1 + 0.25 * math.sin((now - self.start_s) / 19)
        pressure_hpa, temperature_k = self._air(height_m)
        air_mol_m3 = pressure_hpa * 100 / (8.31446 * temperature_k)
        return 1e6 * mol_s * per_m2 / (self._wind(now).real * air_mol_m3)

    def _place_m(self, now: float) -> complex:
        """Clockwise from the west, and faster over the ground with the wind behind."""
        angle = (now - self.start_s) * _AIRSPEED_M_S / _RADIUS_M
        angle += _WIND_M_S / _AIRSPEED_M_S * (1 - math.cos(angle))
        return cmath.rect(_RADIUS_M, math.pi - angle)

    def _height_m(self, now: float) -> float:
        share = (1 - math.cos(math.pi * (now - self.start_s) / _CLIMB_S)) / 2
        return _LOWEST_M + share * (_HIGHEST_M - _LOWEST_M)

    def _wind(self, now: float) -> complex:
        seconds = now - self.start_s
        along = math.sin(seconds / 2.9) + math.sin(seconds / 7.7)
        return _WIND_M_S + 0.8 * complex(along, math.sin(seconds / 3.7) + math.sin(seconds / 6.1))

    def _air(self, height_m: float) -> tuple[float, float]:
        """[hPa, K]"""
        temperature_k = 298 - 0.0098 * (self.ground_m + height_m)
        return 1013 * (temperature_k / 298) ** 3.5, temperature_k


def _compass_deg(toward: complex) -> float:
    return (90 - math.degrees(cmath.phase(toward))) % 360
