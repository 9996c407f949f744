"""Flights upwind and downwind of a patchy region whose emission is known.

The gas is carried by particles. They leave the ground at a steady rate, move with a wind that
changes in time and across the region, and wander sideways. Their spread in height is that of
diffusion between the ground and the layer's top, so young plumes are not mixed. Nothing here
integrates along a leg.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

Floats = NDArray[np.float64]
_START = pd.Timestamp("2024-06-11T17:00:00Z")
_ORIGIN_DEG, _EARTH_M = (41.5, -93.5), 6_371_000.0
_CH4_KG_MOL, _AIRSPEED_M_S, _CLIMB_M_S = 0.016043, 70.0, 4.0
_PARTICLES, _STEP_S, _BIN_M, _SLAB_M = 6000, 300.0, 250.0, 1500.0


@dataclass(frozen=True)
class RegionFlight:
    table: pd.DataFrame  # a flight file's columns
    rate_kg_h: float  # of CH4, between the legs
    neighbour_kg_h: float  # upwind of both legs
    mixed_layer_m: float  # depth, at the middle of the flight


@dataclass(frozen=True)
class _Scene:
    """x runs across the legs, about downwind, and y along them."""

    half_leg_m: float
    fetch_m: float
    ground_m: float
    depth_m: float
    growth_m_s: float
    speed_m_s: float
    angle_rad: float
    phases: Floats

    def depth(self, seconds: Floats) -> Floats:
        return self.depth_m + self.growth_m_s * np.clip(seconds, -7200, None)

    def wind(self, y_m: Floats, seconds: Floats | float) -> tuple[Floats, Floats]:
        """The layer's mean, which swings by 8 % and 6° over hours, and is sheared sideways."""
        speed = self.speed_m_s * (1 + 0.08 * np.sin(seconds / 2600 + self.phases[0]))
        speed = speed * (1 + 0.05 * np.sin(y_m / 30e3 + self.phases[1]))
        angle = self.angle_rad + np.radians(6) * np.sin(seconds / 3300 + self.phases[2])
        return speed * np.cos(angle), speed * np.sin(angle)


def region_flight(seed: int, *, emits: bool = True, kind: str = "plain") -> RegionFlight:
    """A profile, an upwind leg, a ferry, a downwind leg and another profile, at 1 Hz.

    Half the flights have a neighbour upwind, whether or not the region `emits`. The `kind` adds a
    "front" of 1 to 6 K, across the legs or between them; a "neighbour" of up to twice the region,
    3 to 15 km upwind of it; or a "ground source" of up to a third, 1 to 5 km from the downwind leg.
    """
    random = np.random.default_rng(seed)
    draw = random.uniform
    scene = _Scene(
        half_leg_m=draw(40e3, 55e3),
        fetch_m=draw(25e3, 50e3),
        ground_m=draw(0, 600),
        depth_m=draw(800, 1600),
        growth_m_s=draw(0, 60) / 3600,
        speed_m_s=draw(4, 9),
        angle_rad=np.radians(draw(-20, 20)),
        phases=draw(0, 2 * np.pi, 3),
    )
    seconds, x_m, y_m, height_m = _track(scene, random)
    rate_kg_h = float(np.exp(draw(np.log(5e3), np.log(30e3))))
    neighbour_kg_h = rate_kg_h * draw(0.1, 0.5) * (seed % 2)
    rate_kg_h *= emits
    sources = _sources(scene, random, rate_kg_h, neighbour_kg_h)
    extra = np.random.default_rng([seed, 1]).uniform
    if kind == "neighbour":
        neighbour_kg_h = sources[:-1, 3].sum() * 3600 * _CH4_KG_MOL * extra(0.5, 2)
        sources[-1, [0, 3]] = -extra(3e3, 15e3), neighbour_kg_h / 3600 / _CH4_KG_MOL
    if kind == "ground source":
        share, near_m = extra(0.1, 0.33), scene.fetch_m - extra(1e3, 5e3)
        aside_m = near_m * np.tan(scene.angle_rad) + scene.half_leg_m * extra(-0.5, 0.5)
        leak = [near_m, aside_m, 100, share * sources[:-1, 3].sum()]
        sources[:-1, 3] *= 1 - share
        sources = np.vstack([leak, sources])
    beyond = np.zeros(len(seconds))
    if kind == "front":
        is_between = extra() < 0.5
        past_m = x_m - scene.fetch_m / 2 if is_between else y_m - x_m * np.tan(scene.angle_rad)
        past_m = past_m - scene.half_leg_m * extra(-0.6, 0.6) * (not is_between)
        beyond = extra(1, 6) * (1 + np.tanh(past_m / extra(1e3, 6e3))) / 2
    depth_m = scene.depth(seconds)
    above = 0.5 * (1 + np.tanh((height_m - depth_m) / 35))

    theta_k = 296 + seconds / 7200 + above * (3 + 0.005 * (height_m - depth_m))
    theta_k += beyond * np.sign(extra(-1, 1))
    pressure_hpa, temperature_k = _air(scene.ground_m + height_m, theta_k)
    middle_hpa, middle_k = _air(scene.ground_m + depth_m / 2, np.full(len(seconds), 296.5))
    air_mol_m2 = middle_hpa * 100 / (8.314462 * middle_k) * depth_m
    plume_mol_m2 = _plume_mol_m2(scene, random, sources, seconds, x_m, y_m, height_m / depth_m)
    eddies = 1 + 0.15 * wander(random, len(seconds), 8)
    background_ppb = (
        1950
        + random.normal(0, 2) * seconds / 3600
        + random.normal(0, 3) * y_m / 100e3
        + 0.7 * wander(random, len(seconds), 120)
        + beyond * extra(-12, 12)
    )
    ch4_ppb = (background_ppb + 1e9 * plume_mol_m2 / air_mol_m2 * eddies) * (1 - above)
    ch4_ppb += 1905 * above + random.normal(0, 1, len(seconds))

    # What is measured: the wind at one height, with gusts and a fixed error of the probe.
    shear = 1 + 0.1 * (np.minimum(height_m / depth_m, 1) - 0.5)
    u, v = (
        mean * shear + random.normal(0, 0.2) + 0.7 * wander(random, len(seconds), 5)
        for mean in scene.wind(y_m, seconds)
    )
    turn = np.exp(1j * draw(0, 2 * np.pi))
    place, wind = (x_m + 1j * y_m) * turn, (u + 1j * v) * turn
    latitude_deg = _ORIGIN_DEG[0] + np.degrees(place.imag / _EARTH_M)
    east_deg = np.degrees(place.real / _EARTH_M) / np.cos(np.radians(latitude_deg))
    table = pd.DataFrame(
        {
            "time": _START + pd.to_timedelta(seconds, "s"),
            "latitude_deg": latitude_deg,
            "longitude_deg": _ORIGIN_DEG[1] + east_deg,
            "altitude_m": scene.ground_m + height_m,
            "height_m": height_m,
            "pressure_hpa": pressure_hpa,
            "temperature_k": temperature_k + random.normal(0, 0.05, len(seconds)),
            "wind_u_m_s": wind.real,
            "wind_v_m_s": wind.imag,
            "ch4_ppb": ch4_ppb,
        }
    )
    return RegionFlight(table, rate_kg_h, neighbour_kg_h, float(depth_m.mean()))


def wander(random: np.random.Generator, size: int, rows: float) -> Floats:
    """Smooth noise of unit variance."""
    smooth = gaussian_filter1d(random.normal(size=size), rows, mode="wrap")
    return np.asarray(smooth * np.sqrt(2 * np.sqrt(np.pi) * rows))


def _air(altitude_m: Floats, theta_k: Floats) -> tuple[Floats, Floats]:
    exner = 1.004 - 9.81 * altitude_m / (1005 * 297)
    return 1000 * exner**3.5, theta_k * exner


def _track(scene: _Scene, random: np.random.Generator) -> tuple[Floats, Floats, Floats, Floats]:
    """The crew shifts the downwind leg with the wind, roughly, and holds neither line nor level."""
    half, fetch, top = scene.half_leg_m, scene.fetch_m, scene.depth_m + 600
    shift = fetch * np.tan(scene.angle_rad) + random.normal(0, 2e3)
    up_m, down_m = scene.depth_m * random.uniform(0.25, 0.6, 2)
    skew, run = random.normal(0, 1e3, 2), (top - 100) / _CLIMB_M_S * _AIRSPEED_M_S
    corners = np.array(
        [
            (run + 4e3, -half, top),
            (4e3, -half, 100),
            (skew[0], -half, up_m),
            (-skew[0], half, up_m),
            (fetch + skew[1], half + shift, down_m),
            (fetch - skew[1], shift - half, down_m),
            (fetch - 4e3, shift - half, 100),
            (fetch - 4e3 - run, shift - half, top),
        ]
    )
    passed_s = np.append(0, np.cumsum(np.hypot(*np.diff(corners[:, :2], axis=0).T))) / _AIRSPEED_M_S
    seconds = np.arange(0, passed_s[-1])
    x_m, y_m, height_m = (
        gaussian_filter1d(np.interp(seconds, passed_s, of), 8, mode="nearest")
        + size * wander(random, len(seconds), rows)
        for of, size, rows in zip(corners.T, (150, 150, 12), (50, 50, 25), strict=True)
    )
    return seconds, x_m, y_m, height_m


def _sources(
    scene: _Scene, random: np.random.Generator, rate_kg_h: float, neighbour_kg_h: float
) -> Floats:
    """Rows of x, y, radius and mol s⁻¹: four to twelve unequal patches, and the neighbour."""
    count = random.integers(4, 13)
    x_m = np.append(random.uniform(5e3, scene.fetch_m - 6e3, count), -random.uniform(8e3, 25e3))
    y_m = x_m * np.tan(scene.angle_rad) + scene.half_leg_m * random.uniform(-0.4, 0.4, count + 1)
    shares = random.lognormal(0, 0.8, count)
    kg_h = np.append(rate_kg_h * shares / shares.sum(), neighbour_kg_h)
    return np.column_stack(
        [x_m, y_m, random.uniform(500, 3000, count + 1), kg_h / 3600 / _CH4_KG_MOL]
    )


def _plume_mol_m2(
    scene: _Scene,
    random: np.random.Generator,
    sources: Floats,
    seconds: Floats,
    x_m: Floats,
    y_m: Floats,
    level: Floats,
) -> Floats:
    """At each sample, the column that the concentration there would make if it filled the layer."""
    total_mol_s = sources[:, 3].sum()
    if not total_mol_s:
        return np.zeros(len(seconds))
    first_s = -(scene.fetch_m + 35e3) / (0.8 * scene.speed_m_s)
    born_s = np.linspace(first_s, seconds[-1], _PARTICLES)
    mol = total_mol_s * (born_s[1] - born_s[0])
    # A low-discrepancy sequence shares the particles out, so that counting noise stays small.
    turn = np.arange(_PARTICLES) * (np.sqrt(5) - 1) / 2 % 1
    home = sources[np.searchsorted(np.cumsum(sources[:, 3]) / total_mol_s, turn)]
    x, y = (home[:, axis] + home[:, 2] * random.uniform(-1, 1, _PARTICLES) for axis in (0, 1))
    sideways_m2_s, upward_m2_s = random.uniform(150, 500), random.uniform(0.1, 0.2) * scene.depth_m
    bins = np.arange(-150e3, 150e3, _BIN_M)
    column = np.zeros(len(seconds))
    for now_s in np.arange(first_s, seconds[-1] + _STEP_S, _STEP_S):
        moved_s = np.clip(now_s - born_s, 0, _STEP_S)
        u, v = scene.wind(y, now_s - _STEP_S / 2)
        x += u * moved_s
        y += v * moved_s + np.sqrt(2 * sideways_m2_s * moved_s) * random.normal(size=_PARTICLES)
        # The aircraft sees the particles near it, in three parts so that its x is about right.
        for rows in np.array_split(np.flatnonzero(np.abs(seconds - now_s) <= _STEP_S / 2), 3):
            if not len(rows):
                continue
            weight = np.exp(-0.5 * ((x - x_m[rows].mean()) / _SLAB_M) ** 2) * (born_s < now_s)
            near = np.flatnonzero(weight > 1e-3)
            mode = np.pi * np.arange(1, 7)[:, None]
            decay = np.exp(
                -(mode**2) * upward_m2_s * (now_s - born_s[near] + 60) / scene.depth_m**2
            )
            shape = 1 + 2 * (np.cos(mode * min(level[rows].mean(), 1)) * decay).sum(axis=0)
            counted = np.histogram(y[near], bins, weights=weight[near] * shape.clip(0))[0]
            per_m2 = gaussian_filter1d(counted * mol, 2) / (_BIN_M * _SLAB_M * np.sqrt(2 * np.pi))
            column[rows] = np.interp(y_m[rows], bins[1:] - _BIN_M / 2, per_m2)
    return column
