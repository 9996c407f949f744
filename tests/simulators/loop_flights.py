"""Flights that circle a known source, as a pilot would fly them and an analyzer would see them."""

from dataclasses import dataclass, replace

import numpy as np

from airshed.simulate.plumes import Background, Floats, Scene, Source, Weather

ORIGIN_DEG = (41.0, -96.0)
GROUND_M = 300.0
_START = np.datetime64("2024-06-01T17:00:00", "s")
_METRES_PER_DEGREE = (111_054.0, 84_135.0)  # north and east, at the origin


@dataclass(frozen=True)
class Pattern:
    """Circles about the origin: some at the lowest height, up to the top, and down again."""

    radius_m: float = 1200
    lowest_m: float = 150
    highest_m: float = 900
    loops: float = 30
    climbs: int = 1  # each is up and back down
    clockwise: bool = False
    stepped: bool = False  # level circles with short climbs between, or else a spiral
    speed_m_s: float = 65
    sloppiness: float = 0.06  # of the radius: how far the centre and the shape wander


@dataclass(frozen=True)
class Sensors:
    noise_ppb: float = 1.0
    wind_noise_m_s: float = 0.3
    wind_gain: float = 1.0
    heading_error_deg: float = 0.0
    gap_s: float = 15  # on a standard, once in every `cycle_s`
    cycle_s: float = 120


@dataclass(frozen=True)
class Front:
    """Other air, which the wind brings in."""

    arrives_s: float  # over the origin
    lasts_s: float  # from a tenth of the step to nine tenths
    step_ppb: float
    step_k: float
    slant: float  # the tangent of its angle from square to the wind


@dataclass(frozen=True)
class Case:
    scene: Scene
    pattern: Pattern
    sensors: Sensors
    rate_kg_h: float  # of methane, inside the circles
    front: Front | None = None


def circle_track(pattern: Pattern, seed: int = 0) -> tuple[Floats, Floats, Floats, Floats]:
    """Seconds, metres east and north, and height, at 1 Hz, with a minute to arrive and leave."""
    random = np.random.default_rng([seed, 2])
    period_s = 2 * np.pi * pattern.radius_m / pattern.speed_m_s
    time_s = np.arange(round(pattern.loops * period_s) + 120, dtype=float)
    circling_s = np.clip(time_s - 60, 0, pattern.loops * period_s)
    turns = circling_s / period_s

    def wander(*per_turn: float) -> Floats:
        phases = random.uniform(0, 2 * np.pi, (len(per_turn), 1))
        waves = np.sin(2 * np.pi * np.outer(per_turn, turns) + phases)
        return waves.sum(axis=0) * np.sqrt(2 / len(per_turn))

    sense = -1 if pattern.clockwise else 1
    angle = random.uniform(0, 2 * np.pi) + sense * (2 * np.pi * turns + 0.06 * wander(1))
    radius_m = pattern.radius_m * (1 + pattern.sloppiness * 0.7 * wander(0.13, 0.71, 1.9))
    place_m = (radius_m + 1j * sense * pattern.speed_m_s * (time_s - 60 - circling_s)) * np.exp(
        1j * angle
    )
    place_m += pattern.sloppiness * pattern.radius_m * (wander(0.09, 0.23) + 1j * wander(0.07, 0.3))
    if pattern.stepped:
        turns_flown = np.floor(turns) + np.clip((turns % 1 - 0.8) / 0.2, 0, 1)
    else:
        turns_flown = turns - 0.5
    phase = turns_flown / (pattern.loops - 1) * pattern.climbs % 1
    share = np.interp(phase, [0, 0.07, 0.5, 0.93, 1], [0, 0, 1, 0, 0]) ** 1.3  # more are low
    height_m = pattern.lowest_m + share * (pattern.highest_m - pattern.lowest_m)
    height_m += 100 * pattern.sloppiness * wander(0.4, 1.3, 3.1)
    return time_s, place_m.real, place_m.imag, height_m


def fly(case: Case) -> dict[str, np.ndarray]:
    """The columns of a flight table."""
    scene, sensors = case.scene, case.sensors
    random = np.random.default_rng([scene.seed, 3])
    time_s, east_m, north_m, height_m = circle_track(case.pattern, scene.seed)
    air = scene.at(time_s, east_m, north_m, height_m)
    if front := case.front:
        place_m = (east_m + 1j * north_m) / _downwind(scene.weather)
        behind_s = time_s - (place_m.real + front.slant * place_m.imag) / scene.weather.wind_m_s
        share = 0.5 + 0.5 * np.tanh(2.2 * (behind_s - front.arrives_s) / front.lasts_s)
        air.ppb["ch4"] += front.step_ppb * share
        air = replace(air, temperature_k=air.temperature_k + front.step_k * share)

    def noise(size: float) -> Floats:
        return random.normal(0, size, len(time_s))

    # A heading that is off turns the airspeed, and the difference is taken for wind.
    wind = air.wind_u_m_s + 1j * air.wind_v_m_s
    through_air = np.gradient(east_m + 1j * north_m) - wind
    wind = sensors.wind_gain * wind + 1j * np.radians(sensors.heading_error_deg) * through_air
    on_standard = (time_s + random.uniform(0, sensors.cycle_s)) % sensors.cycle_s < sensors.gap_s
    return {
        "time": _START + time_s.astype("timedelta64[s]"),
        "latitude_deg": ORIGIN_DEG[0] + (north_m + noise(1)) / _METRES_PER_DEGREE[0],
        "longitude_deg": ORIGIN_DEG[1] + (east_m + noise(1)) / _METRES_PER_DEGREE[1],
        "altitude_m": GROUND_M + height_m,
        "height_m": height_m,
        "pressure_hpa": air.pressure_hpa,
        "temperature_k": air.temperature_k,
        "wind_u_m_s": wind.real + noise(sensors.wind_noise_m_s),
        "wind_v_m_s": wind.imag + noise(sensors.wind_noise_m_s),
    } | {
        f"{gas}_ppb": np.where(on_standard, np.nan, ppb + noise(sensors.noise_ppb))
        for gas, ppb in air.ppb.items()
    }


def random_case(seed: int, *, emitting: bool = True) -> Case:
    """A convective day, flown as the method asks. Every second one has a neighbour upwind."""
    random = np.random.default_rng([seed, 4])
    between = random.uniform
    weather = Weather(
        wind_m_s=between(3, 9),
        wind_from_deg=between(0, 360),
        mixed_layer_m=between(700, 1500),
        convective_m_s=between(1.2, 2.2),
        shear=between(0.05, 0.15),
        swing_deg=between(0, 15),
        meander_share=between(0.15, 0.4),
        puffiness=between(0.15, 0.45),
    )
    # Far enough out for the plume to have risen, judged by a pilot who knows the day roughly.
    overturn_m = weather.wind_m_s * weather.mixed_layer_m / weather.convective_m_s
    radius_m = float(np.clip(between(0.35, 0.6) * overturn_m, 800, 2500))
    pattern = Pattern(
        radius_m=radius_m,
        lowest_m=between(100, 200),
        highest_m=between(0.9, 1.15) * weather.mixed_layer_m,
        loops=between(20, 40),
        climbs=int(random.integers(1, 3)),
        clockwise=bool(random.integers(2)),
        stepped=bool(random.integers(2)),
        sloppiness=between(0.03, 0.09),
    )
    rate_kg_h = float(np.exp(between(np.log(100), np.log(2000))))
    east_m, north_m = between(-0.15, 0.15, 2) * radius_m
    source = Source(east_m, north_m, {"ch4": rate_kg_h}, between(5, 100))
    upwind = np.radians(weather.wind_from_deg + between(-12, 12))
    away_m = between(2, 5) * radius_m
    neighbour = Source(
        away_m * np.sin(upwind), away_m * np.cos(upwind), {"ch4": between(0.2, 1) * rate_kg_h}
    )
    background = Background(
        1950,
        carried_ppb_h=between(-10, 10),
        drift_ppb_h=between(-2, 2),
        upward_ppb_km=between(-10, 0),
        lid_step_ppb=between(-40, 0),
        patchiness_ppb=between(0.2, 1),
    )
    sensors = Sensors(
        noise_ppb=between(0.3, 1.5),
        wind_gain=random.normal(1, 0.03),
        heading_error_deg=random.normal(0, 0.3),
    )
    sources = [source] * emitting + [neighbour] * (seed % 2)
    scene = Scene(weather, sources, {"ch4": background}, seed)
    return Case(scene, pattern, sensors, rate_kg_h * emitting)


def low_plume_case(seed: int) -> Case:
    """The same flight on a day of weak mixing, when much of the plume passes underneath."""
    case = random_case(seed)
    share = np.random.default_rng([seed, 5]).uniform(0.1, 0.5)
    weather = case.scene.weather
    weather = replace(weather, convective_m_s=share * weather.convective_m_s)
    return replace(case, scene=replace(case.scene, weather=weather))


def rough_case(seed: int) -> Case:
    """The same flight through a plume that is far more broken, so that loops often miss it."""
    case = random_case(seed)
    weather = replace(case.scene.weather, meander_share=0.7, puffiness=0.8)
    return replace(case, scene=replace(case.scene, weather=weather))


def front_case(seed: int) -> Case:
    """The same flight, during which the air changes by 10 to 60 ppb."""
    case, random = random_case(seed), np.random.default_rng([seed, 6])
    between, pattern = random.uniform, case.pattern
    flown_s = pattern.loops * 2 * np.pi * pattern.radius_m / pattern.speed_m_s
    step_ppb, step_k = random.choice([-1, 1], 2) * (between(10, 60), between(1, 4))
    front = Front(between(0.1, 0.9) * flown_s, between(60, 900), step_ppb, step_k, between(-1, 1))
    return replace(case, front=front)


def near_neighbour_case(seed: int) -> Case:
    """A source on the ground 0.1 to 1 radius upwind of the circles. A third of them are empty."""
    case, between = random_case(seed), np.random.default_rng([seed, 7]).uniform
    on_rim = -np.exp(1j * between(-0.6, 0.6))
    place_m = (on_rim - between(0.1, 1)) * case.pattern.radius_m * _downwind(case.scene.weather)
    neighbour = Source(place_m.real, place_m.imag, {"ch4": between(0.3, 3) * case.rate_kg_h}, 2)
    emitting = seed % 3 > 0
    scene = replace(case.scene, sources=[*case.scene.sources[:emitting], neighbour])
    return replace(case, scene=scene, rate_kg_h=case.rate_kg_h * emitting)


def ground_source_case(seed: int) -> Case:
    """A plume 150 to 450 m high, and a leak on the ground anywhere within 0.7 of the radius."""
    case, between = random_case(seed), np.random.default_rng([seed, 8]).uniform
    place_m = 0.7 * case.pattern.radius_m * np.sqrt(between()) * np.exp(2j * np.pi * between())
    leak_kg_h = between(0.3, 2) * case.rate_kg_h
    stack, *others = case.scene.sources
    leak = Source(place_m.real, place_m.imag, {"ch4": leak_kg_h}, 2)
    scene = replace(case.scene, sources=[replace(stack, height_m=between(150, 450)), leak, *others])
    return replace(case, scene=scene, rate_kg_h=case.rate_kg_h + leak_kg_h)


def _downwind(weather: Weather) -> complex:
    return np.exp(1j * np.radians(270 - weather.wind_from_deg))
