"""The demo's one truth: a map, two point sources and a weather, and all that measures them."""

from dataclasses import dataclass, replace

import numpy as np

from airshed.simulate import plumes
from airshed.simulate.aircraft import Survey, degree_lengths_m
from airshed.simulate.column import Aloft, EmittingAir, Weather
from airshed.simulate.dispersion import Excess, disperse
from airshed.simulate.grid import Grid, Inlet
from airshed.simulate.landscape import TRUE_SCALES, Landscape, PointSource
from airshed.simulate.sonic import Sonic
from airshed.simulate.stations import KCMP_CH4, KCMP_N2O, KCMP_PLUMES_S, PICARRO
from airshed.simulate.tower import DAY_S, HOUR_S, START, Floats, Tower

DAYS = 3
FIRST_S, LAST_S = -DAY_S, DAYS * DAY_S  # a day's start fills the air before it is measured
WEATHER = Weather(calm_night=1)
BACKGROUND_PPB = 1885.0
LAND = Landscape(
    Grid(rows=40, columns=56, step_deg=0.1),
    TRUE_SCALES | {"point_sources": 1.6},
    (
        PointSource("Gas plant", 44.22, -93.63, {"ch4": 3000, "co2": 400_000, "n2o": 60}),
        PointSource("Waste works", 44.29, -93.69, {"ch4": 1500, "co2": 150_000, "n2o": 120}),
    ),
)
KCMP, NORTH = Inlet("KCMP-simulated"), Inlet("NORTH-simulated", 45.55, -92.65, 100)
FLIGHT_START_S, FLIGHT_H = DAY_S + 19 * HOUR_S, 2.15  # an afternoon when the wind holds steady
SECOND_FLIGHT_START_S = FLIGHT_START_S + DAY_S
_TGA_HZ = 2  # the real 10 Hz would leave 300 MB behind


def _ground_ch4(inlet: Inlet) -> EmittingAir:
    flux = float(LAND.true_nmol_m2_s()[0][LAND.cell(inlet.latitude_deg, inlet.longitude_deg)])
    return EmittingAir(WEATHER, BACKGROUND_PPB, flux, flux, DAYS)


# The map is of CH4. The other two gases come from the fields round the towers alone.
KCMP_AIR = {
    "ch4": replace(_ground_ch4(KCMP), plumes=KCMP_PLUMES_S, plume_size=220),
    "n2o": EmittingAir(WEATHER, 328.5, 1.2, 2.4, DAYS, seed=1),
    "co2": EmittingAir(WEATHER, 398, 4, -18, DAYS),
}
SONIC = Sonic(WEATHER, 100, 2, memory_s=6, gas=KCMP_AIR["co2"], lag_s=3.5, gas_noise=0.3)


@dataclass(frozen=True)
class Observers:
    kcmp_ch4: Tower
    kcmp_n2o: Tower
    north: Tower
    survey: Survey
    second_survey: Survey


def observers() -> Observers:
    """Carry the emissions through the weather, and put the instruments in that air."""
    areas, points = (
        disperse(WEATHER, LAND.grid, nmol_m2_s, start_s=FIRST_S, end_s=LAST_S)
        for nmol_m2_s in LAND.true_nmol_m2_s()
    )

    def arriving(inlet: Inlet) -> Aloft:
        where = np.arange(30.0, LAST_S, 60), inlet.latitude_deg, inlet.longitude_deg, inlet.height_m
        minutes = areas.at(*where) + points.at(*where)
        return Aloft(inlet.height_m, tuple(minutes.reshape(-1, 60).mean(axis=1)))

    kcmp_ch4 = replace(KCMP_AIR["ch4"], aloft=arriving(KCMP))
    north_ch4 = replace(_ground_ch4(NORTH), aloft=arriving(NORTH), seed=2)
    return Observers(
        replace(KCMP_CH4, air={"ch4": kcmp_ch4}, rate_hz=_TGA_HZ),
        replace(KCMP_N2O, air={"n2o": KCMP_AIR["n2o"]}, rate_hz=_TGA_HZ),
        replace(PICARRO, air={"co2": replace(KCMP_AIR["co2"], seed=3), "ch4": north_ch4}),
        _survey(areas, FLIGHT_START_S),
        replace(_survey(areas, SECOND_FLIGHT_START_S), seed=1),
    )


def _survey(areas: Excess, start_s: int) -> Survey:
    """The point sources' plumes are too narrow for the grid here, so they are drawn one by one."""
    middle = np.array(start_s + FLIGHT_H * HOUR_S / 2)
    latitude_deg = float(np.mean([point.latitude_deg for point in LAND.points]))
    longitude_deg = float(np.mean([point.longitude_deg for point in LAND.points]))
    north_m, east_m = degree_lengths_m(latitude_deg)

    def regional_ppb(second: Floats, latitude: Floats, longitude: Floats, height: Floats) -> Floats:
        return areas.at(start_s + second, latitude, longitude, height)

    return Survey(
        start_s=round(START.timestamp()) + start_s,
        origin_deg=(latitude_deg, longitude_deg),
        ground_m=WEATHER.elevation_m,
        weather=plumes.Weather(
            wind_m_s=float(WEATHER.speed_m_s(middle, WEATHER.lid_m(middle) / 2)),
            wind_from_deg=float(WEATHER.wind_from_deg(middle)),
            mixed_layer_m=float(WEATHER.lid_m(middle)),
            convective_m_s=float(WEATHER.convective_m_s(middle)),
            shear=0,  # as at every height flown
            ground_hpa=float(WEATHER.pressure_pa(0)) / 100,
            ground_k=float(WEATHER.temperature_k(middle)),
        ),
        circled=tuple(
            plumes.Source(
                (point.longitude_deg - longitude_deg) * east_m,
                (point.latitude_deg - latitude_deg) * north_m,
                point.rates_kg_h,
            )
            for point in LAND.points
        ),
        others=(),
        backgrounds={
            "ch4": plumes.Background(BACKGROUND_PPB, patchiness_ppb=0.5),
            "co2": plumes.Background(1000 * KCMP_AIR["co2"].background, patchiness_ppb=100),
            "n2o": plumes.Background(KCMP_AIR["n2o"].background, patchiness_ppb=0.02),
        },
        radius_m=1500,
        loops=16,
        regional_ppb=regional_ppb,
    )
