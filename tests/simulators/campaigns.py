"""Flights past plants whose emissions are known, and a campaign's settings for them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from airshed.simulate.aircraft import degree_lengths_m
from airshed.simulate.plumes import Background, Floats, Scene, Source, Weather

ORIGIN_DEG, GROUND_M, SPEED_M_S, LAYER_M = (47.3, 8.9), 400, 65, 1000
Track = tuple[np.ndarray, Floats]  # for each second: east + i north, and the height. [m]


def plant(east_m: float, north_m: float, kg_h: float) -> Source:
    return Source(east_m, north_m, {"ch4": kg_h}, height_m=60)


def leg(east_m: float, half_m: float = 22_000) -> Track:
    """Across the wind, which is from the west."""
    north_m = np.arange(-half_m, half_m, SPEED_M_S)
    return east_m + 1j * north_m, np.full(len(north_m), 450.0)


def circles(centre_m: complex = 0, radius_m: float = 1100, count: int = 14) -> Track:
    turned = np.arange(0, count * 2 * np.pi, SPEED_M_S / radius_m)
    height_m = np.interp(turned / turned[-1], [0, 0.15, 0.5, 0.85, 1], [70, 70, 950, 70, 70])
    return centre_m + radius_m * np.exp(1j * turned), height_m


def degrees(place_m: np.ndarray | complex) -> tuple[Floats, Floats]:
    north_m, east_m = degree_lengths_m(ORIGIN_DEG[0])
    return ORIGIN_DEG[0] + np.imag(place_m) / north_m, ORIGIN_DEG[1] + np.real(place_m) / east_m


def write_flight(
    path: Path, plants: Sequence[Source], *tracks: Track, seed: int = 0, wind_m_s: float = 6
) -> Path:
    """The tracks are flown five minutes apart, `seed` days after the first of June."""
    place_m, height_m = (np.concatenate(part) for part in zip(*tracks, strict=True))
    pauses = np.repeat(np.arange(len(tracks)), [len(track[1]) for track in tracks])
    seconds = np.arange(len(place_m)) + 300.0 * pauses
    weather = Weather(wind_m_s=wind_m_s, mixed_layer_m=LAYER_M, meander_share=0.1, puffiness=0.1)
    scene = Scene(weather, plants, {"ch4": Background(1950, patchiness_ppb=0.3)}, seed)
    air = scene.at(seconds, place_m.real, place_m.imag, height_m)
    start = pd.Timestamp("2024-06-01T12:00") + pd.Timedelta(days=seed)
    columns = {
        "time": (start + pd.to_timedelta(seconds, "s")).astype(str) + "Z",
        **dict(zip(("latitude_deg", "longitude_deg"), degrees(place_m), strict=True)),
        "altitude_m": GROUND_M + height_m,
        "height_m": height_m,
        "pressure_hpa": air.pressure_hpa,
        "temperature_k": air.temperature_k,
        "wind_u_m_s": air.wind_u_m_s,
        "wind_v_m_s": air.wind_v_m_s,
        "ch4_ppb": air.ppb["ch4"] + np.random.default_rng(seed).normal(0, 0.5, len(seconds)),
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).round(6).to_csv(path, index=False)
    return path


def write_settings(
    folder: Path, sites: Mapping[str, Source], *, top: str = 'flights = "flights"', end: str = ""
) -> Path:
    """`top` stands above the sites' tables, and `end` continues the last."""
    lines = [top, f"mixed_layer_m = {LAYER_M}"]
    for name, site in sites.items():
        latitude, longitude = degrees(complex(site.east_m, site.north_m))
        lines += [f"[sites.'{name}']", f"latitude_deg = {latitude}", f"longitude_deg = {longitude}"]
    (folder / "campaign.toml").write_text("\n".join([*lines, end]), "utf-8")
    return folder / "campaign.toml"
