"""Two towers for a month over a real inventory, with truths that break an inversion's assumptions.

    world = Midwest(shared / "inversion")            # footprints are made once
    draw = world.draw(("pattern", "winds"), seed=3)  # .observed_ppb, .totals_gg_yr
    case = world.write_case(folder, draw, method="gridded")

Faults come in patches, spells and steps, where the methods assume exponential correlations.
"""

import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import shapely
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

from airshed.simulate.grid import KM_PER_DEG, Inlet, add_axes
from airshed.simulate.tower import HOUR_S, START, Floats
from tests.simulators.footprints import write_footprint

FAULTS = ("pattern", "winds", "bias", "background", "plumes", "point_source", "low_prior")
KINDS = {"none": (), **{fault: (fault,) for fault in FAULTS}, "all": FAULTS}
TOWERS = (Inlet(), Inlet("WBI", 41.725, -91.353, 379))
STATES = ("Minnesota", "Iowa", "Wisconsin")
SECTORS = {
    "livestock": ("Livestock",),
    "wetlands": ("Wetlands", "Lakes"),
    "fossil": ("Gas", "Oil", "Coal"),
    "waste": ("Landfills", "Wastewater", "OtherAnth"),
}
BACKGROUND_PPB, INSTRUMENT_PPB = 1900.0, 2.0
PAPERS_ERRORS = "errors = { transport_share = [0.13, 0.21] }"
_KG_PER_UMOL, _GG_YR_PER_KG_S = 16.043e-9, 365 * 86400 / 1e6
_HOURS_BACK, _STEPS_PER_HOUR, _AIR_MOL_M3 = 36, 2, 40
_TURNS_DEG = np.arange(-60, 61, 10)


@dataclass(frozen=True)
class Cells:
    latitudes: Floats
    longitudes: Floats


@dataclass(frozen=True)
class Draw:
    observed_ppb: Floats  # in the order of `Midwest.rows`
    flux: dict[str, Floats]  # by category and cell; `unlisted` is in no inventory [kg m-2 s-1]
    totals_gg_yr: dict[str, float]  # by state, and for the domain


class Midwest:
    """`data` is the folder of the real files. `weather` seeds the winds, which all draws share."""

    def __init__(
        self,
        data: Path,
        *,
        days: int = 30,
        towers: tuple[Inlet, ...] = TOWERS,
        hours_utc: Collection[int] = range(17, 23),
        weather: int = 0,
    ) -> None:
        self.towers = towers
        self._read_inventory(data / "inventories/HEMCO_diagnostics.201805010000.nc")
        self._read_states(data / "regions/us_states_20m.geojson")
        hours = (24 * np.arange(days)[:, None] + list(hours_utc)).ravel()
        self.rows = pd.DataFrame([{"hour": h} | vars(tower) for h in hours for tower in towers])
        self._make_weather(np.random.default_rng(weather), 24 * days)
        # (turn of the wind, observation, cell) [ppb per kg m-2 s-1]
        self._turned = np.array([self._footprints(turn) for turn in _TURNS_DEG], np.float32)
        self.footprints = self._turned[len(_TURNS_DEG) // 2].astype(float)

    def _read_inventory(self, path: Path) -> None:
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            lat, lon = file["lat"][:], file["lon"][:]
            kept = np.ix_((lat >= 38) & (lat <= 50), (lon >= -101) & (lon <= -85))
            self.cells = Cells(lat[kept[0].ravel()], lon[kept[1].ravel()])
            self.prior = {
                name: sum(file[f"EmisCH4_{p}"][0][kept].astype(float) for p in parts).ravel()
                for name, parts in SECTORS.items()
            }
        lat, lon = np.meshgrid(self.cells.latitudes, self.cells.longitudes, indexing="ij")
        self._step = lat[1, 0] - lat[0, 0], lon[0, 1] - lon[0, 0]
        self._lat, self._lon = lat.ravel(), lon.ravel()
        self._area_m2 = np.prod(self._step) * (1e3 * KM_PER_DEG) ** 2 * _cos(self._lat)
        self._km = KM_PER_DEG * (self._lat + 1j * (self._lon + 93) * _cos(self._lat))

    def _read_states(self, path: Path) -> None:
        features = json.loads(path.read_text("utf-8"))["features"]
        outlines = {f["properties"]["NAME"]: f["geometry"] for f in features}
        self._outlines = {name: outlines[name] for name in STATES}
        north, east = np.divide(self._step, 2)
        boxes = shapely.box(
            self._lon - east, self._lat - north, self._lon + east, self._lat + north
        )
        self._within = {
            name: shapely.area(boxes & shapely.geometry.shape(outline)) / shapely.area(boxes)
            for name, outline in self._outlines.items()
        } | {"domain": np.ones(len(boxes))}

    def _make_weather(self, random: np.random.Generator, hours: int) -> None:
        """A westerly with passing systems, and a mixed layer that differs from day to day."""
        self._hour = np.arange(-_HOURS_BACK, hours + 1)
        north, east, depth = (_smooth(random, len(self._hour), width) for width in (14, 14, 20))
        self._upwind_m_s = 4.5 * north + 1j * (4 * east - 2.5)  # towards where it comes from
        daily = 1 + 0.3 * np.cos(2 * np.pi * (self._hour - 21) / 24)
        self._depth_m = 1100 * daily * np.exp(0.2 * depth)
        upwind = np.interp(self.rows["hour"], self._hour, self._upwind_m_s)
        self.rows["wind_from_deg"] = np.degrees(np.angle(upwind)) % 360

    def _footprints(self, turn_deg: float) -> Floats:
        """Of puffs that spread as they are followed upwind, summed over time."""
        step_s = HOUR_S / _STEPS_PER_HOUR
        age_h = (np.arange(_HOURS_BACK * _STEPS_PER_HOUR) + 0.5) / _STEPS_PER_HOUR
        when = self.rows["hour"].to_numpy()[:, None] - age_h
        moves = np.interp(when, self._hour, self._upwind_m_s) * step_s / 1000
        path_km = (np.cumsum(moves, axis=1) - moves / 2) * np.exp(1j * np.radians(turn_deg))
        lat = self.rows[["latitude_deg"]].to_numpy() + path_km.real / KM_PER_DEG
        lon = self.rows[["longitude_deg"]].to_numpy() + path_km.imag / KM_PER_DEG / _cos(lat)
        spread_deg = (6 + 4 * age_h) / KM_PER_DEG

        def shares(centres: Floats, step: float, puff: Floats, spread: Floats) -> Floats:
            edges = np.append(centres - step / 2, centres[-1] + step / 2)
            return np.diff(ndtr((edges - puff[..., None]) / spread[..., None]))

        rows = shares(self.cells.latitudes, self._step[0], lat, spread_deg)
        columns = shares(self.cells.longitudes, self._step[1], lon, spread_deg / _cos(lat))
        rise = step_s / (np.interp(when, self._hour, self._depth_m) * _AIR_MOL_M3)
        foot = (rows * rise[..., None]).transpose(0, 2, 1) @ columns
        return np.where(foot > 1e-6, foot, 0).reshape(len(foot), -1) * 1000 / _KG_PER_UMOL

    def draw(self, faults: Collection[str], seed: int) -> Draw:
        """With no fault, each category is off by one factor, and the noise is white."""
        assert set(faults) <= set(FAULTS)
        random = np.random.default_rng([seed, *map(FAULTS.index, faults), len(faults)])
        hour, count = self.rows["hour"].to_numpy(), len(self.rows)
        flux = {name: f * random.lognormal(0, 0.35) for name, f in self.prior.items()}
        if "pattern" in faults:
            flux = {name: f * self._patches(random) for name, f in flux.items()}
        if "low_prior" in faults:
            flux = {name: 2.5 * f for name, f in flux.items()}
        if "point_source" in faults:
            flux["unlisted"] = self._point_source(random)
        total = np.sum(list(flux.values()), axis=0)
        enhancement = self.footprints @ total
        if "winds" in faults:  # off by 20° rms, anew after 8 to 16 hours
            spell = np.searchsorted(np.cumsum(random.uniform(8, 16, hour[-1] // 8 + 1)), hour)
            turn = random.normal(0, 20, spell[-1] + 1)[spell]
            weight = np.maximum(1 - np.abs(turn.clip(-60, 60) - _TURNS_DEG[:, None]) / 10, 0)
            enhancement = (weight * (self._turned @ total.astype(np.float32))).sum(axis=0)
        if "bias" in faults:
            enhancement = enhancement * random.choice([0.85, 1.15])
        observed = BACKGROUND_PPB + enhancement * random.normal(1, 0.1, count)
        observed += random.normal(0, INSTRUMENT_PPB, count)
        if "background" in faults:
            observed += self._background_error(random)
        if "plumes" in faults:
            observed += (random.random(count) < 0.03) * random.uniform(30, 150, count)
        emitted = total * self._area_m2 * _GG_YR_PER_KG_S
        return Draw(observed, flux, {n: float(emitted @ w) for n, w in self._within.items()})

    def _patches(self, random: np.random.Generator) -> Floats:
        """Factors of mean 1 on sharp-edged patches, 100 to 250 km across, and on each cell."""
        count = int(self._area_m2.sum() / 1e6 / random.uniform(100, 250) ** 2)
        patch = np.abs(self._km[:, None] - random.choice(self._km, count)).argmin(axis=1)
        of_cell = random.uniform(0.5, 1.5, len(patch))
        return random.gamma(4, 1 / 4, count)[patch] * of_cell

    def _point_source(self, random: np.random.Generator) -> Floats:
        """50 to 150 Gg/yr, in one of the states and 40 to 200 km from a tower."""
        tower = self.towers[random.integers(len(self.towers))]
        north, east = self._lat - tower.latitude_deg, self._lon - tower.longitude_deg
        km = KM_PER_DEG * np.hypot(north, east * _cos(self._lat))
        inland = sum(self._within[name] for name in STATES) > 0.99
        cell = random.choice(np.flatnonzero(inland & (km > 40) & (km < 200)))
        flux = np.zeros(len(km))
        flux[cell] = random.uniform(50, 150) / _GG_YR_PER_KG_S / self._area_m2[cell]
        return flux

    def _background_error(self, random: np.random.Generator) -> Floats:
        """An offset of 2 to 6 ppb, a step between two sectors of wind, and a slow swell."""
        turned = np.radians(self.rows["wind_from_deg"].to_numpy()) - random.uniform(0, 2 * np.pi)
        swell = np.interp(self.rows["hour"], self._hour, _smooth(random, len(self._hour), 40))
        offset = random.choice([-1, 1]) * random.uniform(2, 6)
        return np.asarray(offset + 3 * np.tanh(3 * np.cos(turned)) + 2 * swell)

    def write_case(
        self, folder: Path, draw: Draw, *, method: str = "", period: str = "all", more: str = ""
    ) -> Path:
        """`more` is TOML to add, such as PAPERS_ERRORS. Footprints already there are kept."""
        if not (folder / "footprints").exists():
            self._write_maps(folder)
        start = START + pd.to_timedelta(self.rows["hour"], "h")
        rows = self.rows.drop(columns="hour").assign(
            time=start,
            end=start + pd.Timedelta(hours=1),
            gas="ch4",
            unit="ppb",
            calibration_scale="WMO-CH4-X2004A",
            mean=draw.observed_ppb,
            uncertainty=INSTRUMENT_PPB,
            usable="true",
            flag="",
        )
        rows.to_csv(folder / "hourly.csv", index=False, date_format="%Y-%m-%dT%H:%M:%SZ")
        lines = [
            'gas = "ch4"\nobservations = "hourly.csv"\nfootprints = "footprints/*_foot.nc"',
            f'regions = "states.geojson"\nperiod = "{period}"',
            f'method = "{method}"' if method else "",
            f"background = {{ constant_ppb = {BACKGROUND_PPB:g} }}\n{more}",
            *(f'[categories.{n}]\nfile = "inventory.nc"\nvariable = "{n}"' for n in SECTORS),
        ]
        (folder / "case.toml").write_text("\n".join(lines) + "\n", "utf-8")
        return folder / "case.toml"

    def _write_maps(self, folder: Path) -> None:
        shape = len(self.cells.latitudes), len(self.cells.longitudes)
        towers = {tower.site: tower for tower in self.towers}
        for row, foot in zip(self.rows.itertuples(), self.footprints, strict=True):
            layer = foot.reshape(1, *shape) * _KG_PER_UMOL / 1000
            time_s = HOUR_S * row.hour
            write_footprint(folder / "footprints", self.cells, towers[row.site], time_s, layer)
        self.write_inventory(folder)

    def write_inventory(self, folder: Path) -> None:
        """And the states' outlines."""
        shape = len(self.cells.latitudes), len(self.cells.longitudes)
        with netCDF4.Dataset(folder / "inventory.nc", "w") as file:
            add_axes(file, self.cells)
            for name, flux in self.prior.items():
                variable = file.createVariable(name, "f8", ("lat", "lon"))
                variable.units = "kg/m2/s"
                variable[:] = flux.reshape(shape)
        features = [
            {"type": "Feature", "properties": {"name": name}, "geometry": outline}
            for name, outline in self._outlines.items()
        ]
        text = json.dumps({"type": "FeatureCollection", "features": features})
        (folder / "states.geojson").write_text(text, "utf-8")


def _cos(latitude_deg: Floats) -> Floats:
    return np.cos(np.radians(latitude_deg))


def _smooth(random: np.random.Generator, count: int, width: float) -> Floats:
    """Of mean 0 and SD 1."""
    series = gaussian_filter1d(random.normal(size=count), width, mode="wrap")
    return np.asarray((series - series.mean()) / series.std())
