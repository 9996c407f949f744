"""Legs, boxes and drones' walls downwind of single sources whose emissions are known.

Each plume meanders, breaks up into eddies, and is carried by a wind that grows with height as a
power law. Its size and the wind's direction differ from flight to flight.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from tests.simulators.regions import wander

Floats = NDArray[np.float64]
SOURCE_DEG, _EARTH_M, _CH4_KG_MOL = (-33.4, 150.2), 6_371_000.0, 0.016043
LEG_KINDS = ("one plant", "two plants", "on a rise", "hot stack", "beside a front", "in line")
BOX_KINDS = ("box", "askew box")
WALL_KINDS = ("level", "fast", "zigzag", "vertical", "swaying", "two walls", "side by side", "mast")


@dataclass(frozen=True)
class SourceFlight:
    table: pd.DataFrame  # a flight file's columns
    rate_kg_h: float  # of CH4, from the source at SOURCE_DEG
    options: dict[str, object]  # what the crew would state


def source_flight(seed: int, kind: str) -> SourceFlight:
    random = np.random.default_rng([seed, len(kind)])
    make = _leg if kind in LEG_KINDS else _box if kind in BOX_KINDS else _wall
    return make(random, kind)


def _leg(random: np.random.Generator, kind: str) -> SourceFlight:
    """x runs downwind from the source and y across, here and below."""
    draw, side = random.uniform, random.choice([-1, 1])
    x_m, depth_m, speed, rate = draw(14e3, 35e3), draw(700, 1400), draw(4, 9), draw(1500, 6000)
    half_m, z_m, skew = x_m * draw(2.2, 3), depth_m * draw(0.3, 0.6), draw(-0.3, 0.3)
    corners = [(x_m - skew * half_m, -half_m, z_m), (x_m + skew * half_m, half_m, z_m)]
    plants = [(0.0, 0.0, rate)]
    if kind == "two plants":
        plants.append((0, side * x_m * draw(0.4, 0.8), rate * draw(0.3, 2)))
    if kind == "in line":
        plants.append((-22e3, draw(-1e3, 1e3), rate * draw(0.3, 1)))
        corners = [(-8e3, end * half_m, z_m) for end in (1, -1)] + [
            (x_m, end * half_m, z_m) for end in (-1, 1)
        ]
    seconds, x, y, z = _path(corners, draw(55, 100), random, jitter_m=(100, 100, 8))
    spread, column = draw(0.05, 0.11), np.zeros(len(x))
    for x0, y0, kg_h in plants:
        age_m = (x - x0).clip(100)
        aim = random.normal(0, 0.04) * age_m
        column += kg_h * _bell(y - y0 - aim, spread * age_m) * (x > x0)
    air_mol_m2 = _air(np.linspace(0, depth_m, 50), 0)[2].mean() * depth_m
    plume = column / 3600 / _CH4_KG_MOL / speed / air_mol_m2 * 1e9
    plume *= np.exp(0.2 * wander(random, len(x), 4) - 0.02)
    ppb, warming = (
        1950 + plume + 0.5 * wander(random, len(x), 100),
        0.12 * wander(random, len(x), 10),
    )
    if kind == "on a rise":
        off = (y - x_m * draw(-0.5, 0.5)) / (x_m * draw(0.5, 1))
        ppb += plume.max() * draw(0.3, 1) / (1 + off**2 / 4) ** 3
    if kind == "hot stack":
        warming += draw(1, 3) * plume / plume.max()
    if kind == "beside a front":
        beyond = (1 + np.tanh((side * y - x_m * draw(0.9, 1.5)) / 2e3)) / 2
        ppb, warming = ppb + draw(20, 50) * beyond, warming - draw(2.5, 5) * beyond
    wind = speed * (1 + random.normal(0, 0.05)) * np.exp(1j * random.normal(0, 0.05))
    wind += 0.6 * (wander(random, len(x), 4) + 1j * wander(random, len(x), 4))
    table = _table(
        random, seconds, x + 1j * y, z, wind, ppb + random.normal(0, 0.7, len(x)), warming
    )
    return SourceFlight(table, rate, {"source": SOURCE_DEG, "mixed_layer_m": depth_m})


def _box(random: np.random.Generator, kind: str) -> SourceFlight:
    draw = random.uniform
    long_m, wide_m, speed, rate = draw(1500, 3500), draw(2200, 4000), draw(4, 9), draw(500, 3000)
    turn = np.exp(1j * np.radians(draw(25, 65) if kind == "askew box" else draw(-12, 12)))
    lap = turn * (long_m * np.array([-1, -1, 1, 1]) + 1j * wide_m * np.array([1, -1, -1, 1]))
    heights = np.linspace(60, 900, random.integers(7, 11))
    corners = [(p.real, p.imag, z) for z in heights for p in lap]
    seconds, x, y, z = _path([*corners, corners[-4]], 65, random, jitter_m=(30, 30, 5), round_s=5)
    plants = [
        (0, 0, draw(50, 200), rate),
        (-draw(6e3, 8e3), draw(-400, 400), 50, rate * draw(0.3, 1.5)),
    ]
    ppb, wind = _unmixed(random, plants, x, y, z, speed, spread=(0.07, 0.035), power=0.08)
    table = _table(random, seconds, x + 1j * y, z, wind, ppb + random.normal(0, 1, len(x)), 0 * x)
    return SourceFlight(table, rate, {"source": SOURCE_DEG, "mixed_layer_m": 1100})


def _wall(random: np.random.Generator, kind: str) -> SourceFlight:
    """From the ground beside the wall, and back."""
    draw = random.uniform
    x_m, speed, rate = draw(50, 250), draw(3, 7), float(np.exp(draw(1, 4)))
    half_m, top_m, low_m = x_m * draw(0.6, 0.8), x_m * draw(0.25, 0.35), draw(1.5, 3)
    plants = [(0, 0, draw(0.5, 0.04 * x_m), rate)]
    if kind == "side by side":
        half_m *= 2
        plants.append((0, x_m * draw(0.7, 0.9), 1, rate * draw(0.4, 2)))
    heights = np.linspace(low_m, top_m, random.integers(9, 15))
    wall = [(side * half_m * (-1) ** n, z) for n, z in enumerate(heights) for side in (-1, 1)]
    if kind == "zigzag":
        wall = [*wall[::2], (wall[-1][0], top_m * 1.08)]
    if kind == "vertical":
        places = np.linspace(-half_m, half_m, random.integers(13, 22))
        wall = [(y, z) for n, y in enumerate(places) for z in (low_m, top_m)[:: (-1) ** n]]
    skew = draw(-0.4, 0.4)
    corners = [(x_m + skew * y, y, z) for y, z in wall]
    if kind == "two walls":
        plants.append((-1.2 * x_m, draw(-5, 5), 1, rate * draw(0.3, 1.5)))
        corners = [(x, 1.6 * y, low_m + 1.7 * (z - low_m)) for x, y, z in corners]
        corners = [(-0.5 * x_m + 0.3 * skew * y, y, z) for _, y, z in corners] + corners
    home = (x_m * draw(0.5, 2), corners[0][1] * draw(1, 2))
    corners = [(*home, 0), (*home, low_m + 5), *corners, (*home, top_m), (*home, 0)]
    pace = 2 * half_m / draw(11, 16) if kind == "fast" else draw(2, 5)
    seconds, x, y, z = _path(corners, min(pace, 20), random, jitter_m=(0.5, 0.5, 0.2), round_s=0.4)
    if kind == "swaying":
        x = x + draw(0.03, 0.08) * x_m * np.sin(seconds / draw(3, 9))
    ppb, wind = _unmixed(
        random, plants, x, y, z, speed, spread=(0.12, 0.07), power=draw(0.14, 0.28)
    )
    options: dict[str, object] = {"source": SOURCE_DEG} if len(plants) > 1 else {}
    if kind == "mast":
        mast_m = float(random.choice([3, 5, 10]))
        wind = _unmixed(random, [], x, y, 0 * z + mast_m, speed, spread=(0, 0), power=0.2)[1]
        options["wind_height_m"] = mast_m
    ppb += random.normal(0, draw(1, 15), len(x)) + draw(-10, 10) * seconds / seconds[-1]
    return SourceFlight(_table(random, seconds, x + 1j * y, z, wind, ppb, 0 * x), rate, options)


def _unmixed(
    random: np.random.Generator,
    plants: list[tuple[float, float, float, float]],
    x: Floats,
    y: Floats,
    z: Floats,
    speed: float,
    *,
    spread: tuple[float, float],
    power: float,
) -> tuple[Floats, NDArray[np.complex128]]:
    """The gas and the wind, which is `speed` at 10 m. Plants have x, y, height and kg/h."""

    def wind_at(height_m: Floats) -> Floats:
        return speed * (height_m.clip(0.05) / 10) ** power

    ppb = np.full(len(x), 1950.0)
    for x0, y0, z0, kg_h in plants:
        age_m = (x - x0).clip(1)
        sd_y, sd_z = (share * age_m for share in spread)
        levels = (z0 + 5 * sd_z) * (np.arange(200)[:, None] + 0.5) / 200

        def shape(height_m: Floats, z0: float = z0, sd_z: Floats = sd_z) -> Floats:
            return _bell(height_m - z0, sd_z) + _bell(height_m + z0, sd_z)

        carried = (shape(levels) * wind_at(levels) * _air(levels, 0)[2]).sum(0) * 2 * levels[0]
        across = _bell(y - y0 - 0.5 * sd_y * wander(random, len(x), 15), sd_y)
        eddies = np.exp(0.35 * wander(random, len(x), 2) - 0.06) * (x > x0)
        ppb += 1e9 * kg_h / 3600 / _CH4_KG_MOL * across * shape(z) / carried.clip(1e-9) * eddies
    gusts = 0.12 * (wander(random, len(x), 4) + 1j * wander(random, len(x), 4))
    return ppb, wind_at(z) * (1 + gusts + random.normal(0, 0.05) + 1j * random.normal(0, 0.05))


def _bell(offset: Floats, sd: Floats) -> Floats:
    return np.exp(-0.5 * (offset / sd) ** 2) / (2.5066 * sd)


def _air(height_m: Floats, warming_k: Floats | float) -> tuple[Floats, Floats, Floats]:
    """Pressure in hPa, temperature and molar density."""
    exner = 0.99 - 9.81 * height_m / (1005 * 295)
    pressure_hpa, temperature_k = 1000 * exner**3.5, (295 + warming_k) * exner
    return pressure_hpa, temperature_k, 100 * pressure_hpa / (8.314462 * temperature_k)


def _path(
    corners: list[tuple[float, float, float]],
    speed: float,
    random: np.random.Generator,
    *,
    jitter_m: tuple[float, float, float],
    round_s: float = 3,
) -> tuple[Floats, Floats, Floats, Floats]:
    points = np.array(corners, float)
    passed_s = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()) / speed
    seconds = np.arange(0, passed_s[-1])
    x, y, z = (
        gaussian_filter1d(np.interp(seconds, passed_s, of), round_s, mode="nearest")
        + size * wander(random, len(seconds), 8 * round_s)
        for of, size in zip(points.T, jitter_m, strict=True)
    )
    return seconds, x, y, z.clip(0)


def _table(
    random: np.random.Generator,
    seconds: Floats,
    place: NDArray[np.complex128],
    height_m: Floats,
    wind: NDArray[np.complex128],
    ppb: Floats,
    warming_k: Floats,
) -> pd.DataFrame:
    turn = np.exp(1j * random.uniform(0, 2 * np.pi))
    place, wind = place * turn, wind * turn
    latitude_deg = SOURCE_DEG[0] + np.degrees(place.imag / _EARTH_M)
    east_deg = np.degrees(place.real / _EARTH_M) / np.cos(np.radians(latitude_deg))
    pressure_hpa, temperature_k, _ = _air(height_m, warming_k)
    return pd.DataFrame(
        {
            "time": pd.Timestamp("2024-02-05T02:00:00Z") + pd.to_timedelta(seconds, "s"),
            "latitude_deg": latitude_deg,
            "longitude_deg": SOURCE_DEG[1] + east_deg,
            "altitude_m": 380 + height_m,
            "height_m": height_m,
            "pressure_hpa": pressure_hpa,
            "temperature_k": temperature_k,
            "wind_u_m_s": wind.real,
            "wind_v_m_s": wind.imag,
            "ch4_ppb": ppb,
        }
    )
