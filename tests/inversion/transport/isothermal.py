"""Made-up meteorology with answers that can be worked out by hand."""

from dataclasses import dataclass, field

import numpy as np

from airshed_inversion.footprints.model import Receptor
from airshed_inversion.mesh import Mesh
from airshed_inversion.meteorology.model_grid import ModelGrid
from airshed_inversion.meteorology.weather import Weather
from airshed_inversion.settings.footprints import Options
from airshed_inversion.transport.model import run_backward

HOUR = 3600 * 10**9
START = 400_000 * HOUR
METRES_PER_DEGREE = 6_371_000 * np.pi / 180
HEIGHTS_M = np.array([5, 30, 100, 250, 500, 800, 1100, 1500, 2000, 3000, 5000.0])
TEMPERATURE_K = 280.0
SCALE_M = 287.05 * TEMPERATURE_K / 9.81
GROUND_KG_M3 = 1e5 / (287.05 * TEMPERATURE_K)
WORLD = Mesh.regular(-180, 180, -80, 80, 2)


def box(west=-6.0, east=6.0, south=-4.0, north=4.0, step=0.5):
    latitude, longitude = np.arange(south, north + 1e-6, step), np.arange(west, east + 1e-6, step)
    return ModelGrid(*np.meshgrid(latitude, longitude, indexing="ij"))


@dataclass
class Isothermal:
    """`fields` replace those of still air: numbers, or functions of latitude and longitude."""

    fields: dict = field(default_factory=dict)
    place: object = field(default_factory=box)  # a grid, or a function of the index
    hours: tuple = tuple(range(0, 25, 3))
    name: str = "the atmosphere"
    windows: list = field(default_factory=list)

    @property
    def times(self):
        return START + HOUR * np.array(self.hours)

    def grid(self, index):
        return self.place(index) if callable(self.place) else self.place

    def read(self, index, window):
        self.windows.append(window)
        grid = self.grid(index)
        where = grid.latitude_deg[window], grid.longitude_deg[window]
        flat = np.ones(where[0].shape)
        height = HEIGHTS_M[:, None, None] * flat
        aloft = {"temperature_k": TEMPERATURE_K, "humidity_kg_kg": 0, "u_m_s": 0, "v_m_s": 0}
        ground = {"terrain_m": 0, "surface_pressure_pa": 1e5, "mixing_height_m": 1000}
        given = aloft | ground | {"ustar_m_s": 0.4, "heat_flux_w_m2": 200} | self.fields
        values = {
            name: (own(*where) if callable(own) else own)
            * (np.ones_like(height) if name in aloft else flat)
            for name, own in given.items()
            if own is not None
        }
        pressure = values["surface_pressure_pa"] * np.exp(-height / SCALE_M)
        return Weather(height_m=height, pressure_pa=pressure, **values)


def run(*domains, at=(0.0, 0.0, 100.0), hour=24, **options):
    options = {"mesh": WORLD, "particles": 1, "hours_back": 6, "seed": 1} | options
    options.setdefault("turbulence", options["particles"] > 1)
    ((_, simulation),) = run_backward(
        [Receptor(START + int(hour * HOUR), *at)], domains, Options(**options)
    )
    return simulation
