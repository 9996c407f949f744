"""Flights along a plan's path, and the least source that `flux loops` finds in them."""

import numpy as np
import pandas as pd

from airshed.simulate.aircraft import degree_lengths_m
from airshed.simulate.plumes import Background, Scene, Source, Weather
from airshed_core.units import GASES
from airshed_flux.loops.plan import choose_sites
from airshed_flux.loops.run import site_tables
from airshed_processing.flight.model import Flight


class PlannedFlight:
    """A pilot follows the path some 40 m off, through plumes that meander and puff."""

    def __init__(self, tables, settings, seed: int, patchiness_ppb: float = 0) -> None:
        (plan,), path = tables["plan"].itertuples(), tables["path"]
        random = np.random.default_rng([seed, 9])
        time_s = np.arange(round(plan.duration_s), dtype=float)

        def flown(planned, off_m):
            waves = np.sin(time_s / [[31], [83], [410]] + random.uniform(0, 7, (3, 1)))
            return np.interp(time_s, path["elapsed_s"], planned) + off_m * waves.sum(axis=0)

        per_north, per_east = degree_lengths_m(plan.latitude_deg)
        east_m = flown((path["longitude_deg"] - plan.longitude_deg) * per_east, 25)
        north_m = flown((path["latitude_deg"] - plan.latitude_deg) * per_north, 25)
        height_m = flown(path["height_m"], 4)
        weather = Weather(
            wind_m_s=settings["wind_m_s"],
            wind_from_deg=270 + random.normal(0, 20),
            mixed_layer_m=settings["mixed_layer_m"],
            convective_m_s=plan.convective_m_s * random.uniform(0.85, 1.15),
        )
        background = Background(1950, upward_ppb_km=-5, patchiness_ppb=patchiness_ppb)
        scene = Scene(weather, [Source(0, 0, {"ch4": 1})], {"ch4": background}, seed)
        air = scene.at(time_s, east_m, north_m, height_m)
        self._lid_m, self._ppb_per_kg_h = weather.mixed_layer_m, air.enhancement_ppb["ch4"]
        self._clean_ppb = air.ppb["ch4"] - self._ppb_per_kg_h
        self._clean_ppb += random.normal(0, settings["precision_ppb"], len(time_s))
        self._rows = pd.DataFrame(
            {
                "time": (1_717_000_000 + time_s.astype(int)) * 10**9,
                "latitude_deg": plan.latitude_deg + north_m / per_north,
                "longitude_deg": plan.longitude_deg + east_m / per_east,
                "height_m": height_m,
                "pressure_hpa": air.pressure_hpa,
                "temperature_k": air.temperature_k,
                "h2o_ppm": 0.0,
                "wind_u_m_s": air.wind_u_m_s + random.normal(0, 0.3, len(time_s)),
                "wind_v_m_s": air.wind_v_m_s + random.normal(0, 0.3, len(time_s)),
            }
        )
        self._sites = choose_sites(Flight(self._rows, {}))

    def measured(self, rate_kg_h: float) -> pd.Series:
        """The row of loops.csv, had the source this rate."""
        rows = self._rows.assign(ch4_ppb=self._clean_ppb + rate_kg_h * self._ppb_per_kg_h)
        flight = Flight(rows, {"ch4": GASES["ch4"]})
        rates, *_ = site_tables(
            flight, self._sites, {"ch4": 16.043}, mixed_layer_m=self._lid_m
        ).values()
        return rates.iloc[0]

    def detects(self, rate_kg_h: float) -> bool:
        found = self.measured(rate_kg_h)
        return found["rate_kg_h"] > 0 and "not_detected" not in found["flag"]

    def least_detected_kg_h(self, guess_kg_h: float) -> float:
        """By bisection, to 9 %, within a factor of four of the guess."""
        for factor in 2.0 ** (0.5 ** np.arange(4)):
            guess_kg_h *= 1 / factor if self.detects(guess_kg_h) else factor
        return guess_kg_h
