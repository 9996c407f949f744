"""What simulated instruments would measure right now."""

import math
import random
import re
import time
from collections import deque
from dataclasses import dataclass, field

_AMBIENT_PPM = {"co2": 420.0, "ch4": 1.98, "n2o": 0.336, "co": 0.11, "o3": 0.04, "h2o": 9000.0}
_PER_PPM = {"percent": 1e-4, "ppm": 1, "ppb": 1e3, "ppt": 1e6}
_GAS = re.compile(r"(\w+?)(?:_wet)?_(percent|ppm|ppb|ppt)")
_STEADY = {"status": 0.0, "diagnostic": 0.0, "count": 1.0}
_TYPICAL = {
    "sonic_temperature_c": 21.0,
    "temperature_c": 20.0,
    "pressure_hpa": 985.0,
    "humidity_percent": 55.0,
    "true_airspeed_m_s": 70.0,
    "radar_altitude_m": 300.0,
}
_CIRCLE_S = 90
_GAIN = 1.01


@dataclass
class Plumbing:
    """A manifold: the tanks, in ppm, and the inlets' heights, by valve code."""

    tanks: dict[float, dict[str, float]] = field(default_factory=dict)
    heights: dict[float, float] = field(default_factory=dict)
    _moves: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=50))

    def move(self, code: float) -> None:
        self._moves.append((time.time(), code))

    def code_at(self, now: float = math.inf) -> float:
        """A valve that nothing has moved steps through its lines by itself."""
        if not self._moves:
            codes = [*self.heights, *self.tanks] or [0]
            return codes[int(min(now, time.time()) // 30) % len(codes)]
        return next(
            (code for when, code in reversed(self._moves) if when <= now), self._moves[0][1]
        )


@dataclass(frozen=True)
class Scene:
    latitude: float = 44.7
    longitude: float = -93.1
    flying: bool = False
    lag_s: float = 0  # from the valve to the analyzer

    def wind(self, now: float) -> tuple[float, float, float]:
        gust = math.sin(now / 7) + 0.5 * math.sin(now / 1.3)
        return (
            4 + gust + random.gauss(0, 0.2),
            1 + random.gauss(0, 0.4),
            -0.2 * gust + random.gauss(0, 0.15),
        )

    def position(self, now: float) -> tuple[float, float, float, float]:
        """Latitude, longitude, altitude and heading, on circles of 1 km round a source."""
        turn = 2 * math.pi * now / _CIRCLE_S
        north, east = (
            math.cos(turn) / 111.2,
            math.sin(turn) / 111.2 / math.cos(math.radians(self.latitude)),
        )
        return self.latitude + north, self.longitude + east, 600.0, (math.degrees(turn) + 90) % 360

    def value(self, name: str, now: float, plumbing: Plumbing) -> float:
        """A plausible value for a column under Airshed's name."""
        if name.lower() in _AMBIENT_PPM:  # as a Picarro names its wet readings
            name = f"{name.lower()}_{'percent' if name.lower() == 'h2o' else 'ppm'}"
        code, gas = plumbing.code_at(now - self.lag_s), _GAS.fullmatch(name)
        if name in ("u_m_s", "v_m_s", "w_m_s"):
            return self.wind(now)["uvw".index(name[0])]
        if name in _STEADY or name == "valve":
            return _STEADY.get(name, plumbing.code_at(now))
        if name in _TYPICAL or gas is None:
            return _TYPICAL.get(name, 50.0) + 0.2 * math.sin(now / 40) + random.gauss(0, 0.03)
        ambient = _AMBIENT_PPM.get(gas[1], 0.01)
        if code in plumbing.tanks:
            ppm = plumbing.tanks[code].get(gas[1], 0.0)
        elif self.flying:  # the plume crosses the east side of each circle
            ppm = ambient * (1 + 0.03 * math.exp(-(((now % _CIRCLE_S - _CIRCLE_S / 4) / 5) ** 2)))
        else:
            ppm = ambient * (1 + 0.02 * math.exp(-plumbing.heights.get(code, 10) / 60))
        return (_GAIN * ppm + random.gauss(0, 2e-4 * ambient)) * _PER_PPM[gas[2]]
