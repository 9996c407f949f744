"""A survey flight with a known truth: what the aircraft does, and the air that it meets."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from airshed.simulate.plumes import Background, Floats, Scene, Source, Weather

ORIGIN_DEG = (41.0, -96.0)  # the point source
GROUND_M = 300.0
AIRSPEED_M_S = 65.0
WEATHER = Weather(wind_m_s=5, wind_from_deg=270, mixed_layer_m=1000)
PLANT = Source(0, 0, {"ch4": 500, "co2": 60_000, "n2o": 20})
FIELDS = Source(5000, 0, {"ch4": 2500, "co2": 200_000, "n2o": 150}, radius_m=1500)
BACKGROUNDS = {
    "ch4": Background(1950, lid_step_ppb=-40, patchiness_ppb=0.5),
    "co2": Background(408_000, lid_step_ppb=-3000, patchiness_ppb=100),
    "n2o": Background(331, lid_step_ppb=-1, patchiness_ppb=0.02),
}
_RADIUS_M, _LOOPS, _LOWEST_M, _HIGHEST_M = 1100, 22, 100, 950
_LEG_M, _UPWIND_M, _DOWNWIND_M, _HALF_LEG_M = 450, -5000, 16_000, 15_000
_TOP_M = 1500
_NEAR_M = 1400  # to a waypoint, for the turn to the next to begin
_TURN_DEG_S, _CLIMB_M_S = 6, 5
_GRAVITY = 9.81


@dataclass(frozen=True)
class Truth:
    """At each second since the start. Gases are of dry air."""

    latitude_deg: Floats
    longitude_deg: Floats
    altitude_m: Floats
    height_m: Floats
    east_m_s: Floats
    north_m_s: Floats
    heading_deg: Floats
    roll_deg: Floats
    airspeed_m_s: Floats
    wind_u_m_s: Floats
    wind_v_m_s: Floats
    pressure_hpa: Floats
    temperature_k: Floats
    h2o_ppm: Floats
    ppb: dict[str, Floats]


class _Pilot:
    """Steers a track over the ground. Places are east + i × north, in metres."""

    def __init__(self) -> None:
        self.places, self.heights = [complex(_UPWIND_M, _HALF_LEG_M + 28_000)], [120.0]
        self.course = -0.75 * math.pi

    def step(self, toward: complex, height_m: float) -> None:
        most = math.radians(_TURN_DEG_S)
        turn = cmath.phase(toward / cmath.rect(1, self.course))
        self.course += min(max(turn / 3, -most), most)
        tailwind = WEATHER.wind_m_s * math.cos(self.course)
        self.places.append(self.places[-1] + cmath.rect(AIRSPEED_M_S + tailwind, self.course))
        climb = min(max(height_m - self.heights[-1], -_CLIMB_M_S), _CLIMB_M_S)
        self.heights.append(self.heights[-1] + climb)

    def fly_to(self, east_m: float, north_m: float, height_m: float) -> None:
        """At one rate of climb, so that a transit does not pass for a level leg."""
        while abs(left := complex(east_m, north_m) - self.places[-1]) > _NEAR_M:
            steps = max((abs(left) - _NEAR_M) / AIRSPEED_M_S, 1)
            self.step(left, self.heights[-1] + (height_m - self.heights[-1]) / steps)

    def circle(self) -> None:
        """Anticlockwise round the origin: up from the lowest height and down again."""
        seconds = round(_LOOPS * 2 * math.pi * _RADIUS_M / AIRSPEED_M_S)
        heights = np.interp(
            np.arange(seconds) / seconds,
            [0, 0.15, 0.5, 0.85, 1],
            [_LOWEST_M, _LOWEST_M, _HIGHEST_M, _LOWEST_M, _LOWEST_M],
        )
        for height_m in heights.tolist():
            place = self.places[-1]
            inward = 0.2 + math.atan((abs(place) - _RADIUS_M) / 400)
            self.step(place * cmath.rect(1, math.pi / 2 + inward), height_m)

    def survey(self) -> None:
        """A profile, the upwind leg, the circles, the downwind leg and another profile."""
        self.fly_to(_UPWIND_M - 16_000, _HALF_LEG_M + 14_000, _TOP_M)
        self.fly_to(_UPWIND_M, _HALF_LEG_M + 1000, _LEG_M)
        self.fly_to(_UPWIND_M, -_HALF_LEG_M - _NEAR_M, _LEG_M)
        self.fly_to(0, -_RADIUS_M, _LOWEST_M)
        self.circle()
        self.fly_to(_DOWNWIND_M / 2, -_HALF_LEG_M / 2, _HIGHEST_M)
        self.fly_to(_DOWNWIND_M, -_HALF_LEG_M - 2000, _LEG_M)
        self.fly_to(_DOWNWIND_M, _HALF_LEG_M + _NEAR_M, _LEG_M)
        self.fly_to(_DOWNWIND_M, _HALF_LEG_M + 20_000, _TOP_M)
        self.fly_to(_UPWIND_M, _HALF_LEG_M + 28_000, 120)


def true_flight(seconds: int, *, seed: int = 0) -> Truth:
    """The survey, which takes 85 minutes, flown again and again until the time is up."""
    pilot = _Pilot()
    while len(pilot.places) < seconds:
        pilot.survey()
    place, height_m = np.array(pilot.places[:seconds]), np.array(pilot.heights[:seconds])
    scene = Scene(WEATHER, [PLANT, FIELDS], BACKGROUNDS, seed)
    air = scene.at(np.arange(seconds, dtype=float), place.real, place.imag, height_m)
    ground = np.gradient(place)
    through_air = ground - (air.wind_u_m_s + 1j * air.wind_v_m_s)
    turning = -np.gradient(np.unwrap(np.angle(ground)))
    # The lengths of a degree on the WGS-84 ellipsoid, at the origin's latitude.
    latitude_deg = ORIGIN_DEG[0] + place.imag / 111_054
    narrowing = np.cos(np.radians(latitude_deg)) / math.cos(math.radians(ORIGIN_DEG[0]))
    above_lid = np.clip((height_m - WEATHER.mixed_layer_m) / 100, 0, 1)
    return Truth(
        latitude_deg,
        ORIGIN_DEG[1] + place.real / (84_135 * narrowing),
        GROUND_M + height_m,
        height_m,
        ground.real,
        ground.imag,
        np.degrees(np.arctan2(through_air.real, through_air.imag)) % 360,
        np.degrees(np.arctan(turning * AIRSPEED_M_S / _GRAVITY)),
        np.abs(through_air),
        air.wind_u_m_s,
        air.wind_v_m_s,
        air.pressure_hpa,
        air.temperature_k,
        10_000 - 6000 * above_lid,
        air.ppb,
    )
