"""A survey flight with a known truth: what the aircraft does, and the air that it meets."""

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from airshed.simulate.plumes import Background, Floats, Scene, Source, Weather

AIRSPEED_M_S = 65.0
_LOWEST_M, _HIGHEST_M = 100, 950
_LEG_M, _UPWIND_M, _DOWNWIND_M, _HALF_LEG_M = 450, -5000, 16_000, 15_000
_TOP_M = 1500
_NEAR_M = 1400  # to a waypoint, for the turn to the next to begin
_TURN_DEG_S, _CLIMB_M_S = 6, 5
_GRAVITY = 9.81


@dataclass(frozen=True)
class Survey:
    """Sources are placed from the origin, and the legs lie across the wind."""

    start_s: int  # since 1970
    origin_deg: tuple[float, float]
    ground_m: float
    weather: Weather
    circled: tuple[Source, ...]
    others: tuple[Source, ...]
    backgrounds: Mapping[str, Background]
    radius_m: float = 1100
    loops: int = 22
    seed: int = 0  # of the turbulence
    # The CH4 of distant sources, by second of the flight, latitude, longitude and height.
    regional_ppb: Callable[[Floats, Floats, Floats, Floats], Floats] | None = None


def degree_lengths_m(latitude_deg: float) -> tuple[float, float]:
    """Northward and eastward, on the WGS-84 ellipsoid."""
    angle = math.radians(latitude_deg)
    north_m = 111_132.95 - 559.82 * math.cos(2 * angle) + 1.18 * math.cos(4 * angle)
    return north_m, 111_412.84 * math.cos(angle) - 93.5 * math.cos(3 * angle)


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


def true_flight(plan: Survey, seconds: int) -> Truth:
    """The survey, flown again and again until the time is up."""
    pilot = _Pilot(plan)
    while len(pilot.places) < seconds:
        pilot.survey()
    place = np.array(pilot.places[:seconds]) * pilot.downwind
    second, height_m = np.arange(seconds, dtype=float), np.array(pilot.heights[:seconds])
    scene = Scene(plan.weather, [*plan.circled, *plan.others], plan.backgrounds, plan.seed)
    air = scene.at(second, place.real, place.imag, height_m)
    ground = np.gradient(place)
    through_air = ground - (air.wind_u_m_s + 1j * air.wind_v_m_s)
    turning = -np.gradient(np.unwrap(np.angle(ground)))
    north_m, east_m = degree_lengths_m(plan.origin_deg[0])
    latitude_deg = plan.origin_deg[0] + place.imag / north_m
    narrowing = np.cos(np.radians(latitude_deg)) / math.cos(math.radians(plan.origin_deg[0]))
    longitude_deg = plan.origin_deg[1] + place.real / (east_m * narrowing)
    if plan.regional_ppb:
        air.ppb["ch4"] += plan.regional_ppb(second, latitude_deg, longitude_deg, height_m)
    above_lid = np.clip((height_m - plan.weather.mixed_layer_m) / 100, 0, 1)
    return Truth(
        latitude_deg,
        longitude_deg,
        plan.ground_m + height_m,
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


class _Pilot:
    """Steers a track over the ground. Places are downwind + i × leftward, in metres."""

    def __init__(self, plan: Survey) -> None:
        self.plan = plan
        self.downwind = cmath.rect(1, math.radians(270 - plan.weather.wind_from_deg))
        self.places, self.heights = [complex(_UPWIND_M, _HALF_LEG_M + 28_000)], [120.0]
        self.course = -0.75 * math.pi

    def step(self, toward: complex, height_m: float) -> None:
        most = math.radians(_TURN_DEG_S)
        turn = cmath.phase(toward / cmath.rect(1, self.course))
        self.course += min(max(turn / 3, -most), most)
        tailwind = self.plan.weather.wind_m_s * math.cos(self.course)
        self.places.append(self.places[-1] + cmath.rect(AIRSPEED_M_S + tailwind, self.course))
        climb = min(max(height_m - self.heights[-1], -_CLIMB_M_S), _CLIMB_M_S)
        self.heights.append(self.heights[-1] + climb)

    def fly_to(self, along_m: float, left_m: float, height_m: float) -> None:
        """At one rate of climb, so that a transit does not pass for a level leg."""
        while abs(left := complex(along_m, left_m) - self.places[-1]) > _NEAR_M:
            steps = max((abs(left) - _NEAR_M) / AIRSPEED_M_S, 1)
            self.step(left, self.heights[-1] + (height_m - self.heights[-1]) / steps)

    def circle(self, centre: complex) -> None:
        """Anticlockwise: up from the lowest height and down again."""
        radius_m = self.plan.radius_m
        self.fly_to(centre.real, centre.imag - radius_m, _LOWEST_M)
        seconds = round(self.plan.loops * 2 * math.pi * radius_m / AIRSPEED_M_S)
        heights = np.interp(
            np.arange(seconds) / seconds,
            [0, 0.15, 0.5, 0.85, 1],
            [_LOWEST_M, _LOWEST_M, _HIGHEST_M, _LOWEST_M, _LOWEST_M],
        )
        for height_m in heights.tolist():
            place = self.places[-1] - centre
            inward = 0.2 + math.atan((abs(place) - radius_m) / 400)
            self.step(place * cmath.rect(1, math.pi / 2 + inward), height_m)

    def survey(self) -> None:
        """A profile, the upwind leg, the circles, the downwind leg and another profile."""
        self.fly_to(_UPWIND_M - 16_000, _HALF_LEG_M + 14_000, _TOP_M)
        self.fly_to(_UPWIND_M, _HALF_LEG_M + 1000, _LEG_M)
        self.fly_to(_UPWIND_M, -_HALF_LEG_M - _NEAR_M, _LEG_M)
        centres = [
            complex(source.east_m, source.north_m) / self.downwind for source in self.plan.circled
        ]
        for number, centre in enumerate(sorted(centres, key=lambda centre: centre.imag)):
            if number:
                halfway = (self.places[-1] + centre) / 2
                self.fly_to(halfway.real, halfway.imag, _LEG_M)
            self.circle(centre)
        self.fly_to(_DOWNWIND_M / 2, -_HALF_LEG_M / 2, _HIGHEST_M)
        self.fly_to(_DOWNWIND_M, -_HALF_LEG_M - 2000, _LEG_M)
        self.fly_to(_DOWNWIND_M, _HALF_LEG_M + _NEAR_M, _LEG_M)
        self.fly_to(_DOWNWIND_M, _HALF_LEG_M + 20_000, _TOP_M)
        self.fly_to(_UPWIND_M, _HALF_LEG_M + 28_000, 120)
