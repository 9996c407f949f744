"""Flights round a steady Gaussian plume, for which the answer is known in closed form."""

import numpy as np
import pandas as pd

AIR_MOL_M3 = 95_000 / (8.314462 * 290)
KG_H_PER_MOL_S = 16.043 * 3.6
UP = list(range(50, 900, 100))
UP_AND_DOWN = UP + UP[::-1]
START = pd.Timestamp("2024-06-01T17:00Z")


def circling(
    heights_m=UP_AND_DOWN,
    *,
    rate_kg_h=300,
    stack_m=0,
    depth_m=220,
    wind_m_s=5.0,
    veer_deg=0,
    sense=1,
    start_deg=100,
    period_s=110,
    noise_ppb=0,
    more=lambda seconds, east_m, north_m, height_m: 0,
):
    """Level circles of 1 km radius, one at each height, in a west wind."""
    seconds = np.arange(len(heights_m) * period_s, dtype=float)
    place = 1000 * np.exp(1j * (np.radians(start_deg) + sense * 2 * np.pi * seconds / period_s))
    height_m = np.repeat(heights_m, period_s).astype(float)
    downwind = np.exp(1j * np.radians(veer_deg) * (seconds / len(seconds) - 0.5))
    from_source = place / downwind
    upright = sum(np.exp(-0.5 * ((height_m - z) / depth_m) ** 2) for z in (stack_m, -stack_m))
    per_m2 = np.exp(-0.5 * (from_source.imag / 150) ** 2) * upright / (2 * np.pi * 150 * depth_m)
    ppb = 1e9 * rate_kg_h / KG_H_PER_MOL_S / wind_m_s / AIR_MOL_M3 * per_m2 * (from_source.real > 0)
    ppb += np.random.default_rng(0).normal(0, noise_ppb, len(ppb))
    ppb += 1950 + more(seconds, place.real, place.imag, height_m)
    return _table(seconds, place, height_m, wind_m_s * downwind, ppb)


def lapping(
    sources=((0, 0, 40, 340),),
    *,
    half_m=(0, 0),
    corner_m=1000,
    turned_deg=0,
    heights_m=(40, 700),
    laps=14,
    wind_m_s=7.0,
    spread=(0.17, 0.13),
    lag_s=0,
):
    """Laps of a box with round corners, climbing and descending, through plumes that grow.

    A source is metres downwind, leftward and up, and kg/h. The straight sides are twice `half_m`,
    so the default is a circle. `spread` is a plume's SD over distance, sideways and upward.
    """
    arc = corner_m * np.exp(1j * np.linspace(0, np.pi / 2, 30))
    middles = [
        complex(x * half_m[0], y * half_m[1]) for x, y in ((1, 1), (-1, 1), (-1, -1), (1, -1))
    ]
    ring = np.concatenate([middle + arc * 1j**n for n, middle in enumerate(middles)])
    ring = np.roll(ring, -45) * np.exp(1j * np.radians(turned_deg))
    ring = np.append(ring, ring[0])
    along_m = np.append(0, np.cumsum(np.abs(np.diff(ring))))
    seconds = np.arange(round(laps * along_m[-1] / 60) + 1, dtype=float)

    def position(seconds):
        height_m = np.interp(
            seconds, np.array([0, 0.5, 1]) * len(seconds), [*heights_m, heights_m[0]]
        )
        return np.interp(60 * seconds % along_m[-1], along_m, ring), height_m

    place, height_m = position(seconds - lag_s)
    ppb = np.random.default_rng(0).normal(1950, 0.4, len(seconds))
    for x, y, z, rate_kg_h in sources:
        wide, deep = (5 + share * np.maximum(place.real - x, 0) for share in spread)
        upright = sum(np.exp(-0.5 * ((height_m - at) / deep) ** 2) for at in (z, -z))
        per_m2 = np.exp(-0.5 * ((place.imag - y) / wide) ** 2) * upright / (2 * np.pi * wide * deep)
        ppb += 1e9 * rate_kg_h / KG_H_PER_MOL_S / wind_m_s / AIR_MOL_M3 * per_m2 * (place.real > x)
    place, height_m = position(seconds)
    return _table(seconds, place, height_m, complex(wind_m_s), ppb)


def _table(seconds, place, height_m, wind, ppb):
    return pd.DataFrame(
        {
            "time": START + pd.to_timedelta(seconds, "s"),
            "latitude_deg": place.imag / 110_574,
            "longitude_deg": 20 + place.real / 111_319.5,
            "altitude_m": height_m + 200,
            "height_m": height_m,
            "pressure_hpa": 950.0,
            "temperature_k": 290.0,
            "wind_u_m_s": wind.real,
            "wind_v_m_s": wind.imag,
            "ch4_ppb": ppb,
        }
    )
