"""ERA5 on pressure levels as weather, joined from the files that share its fields out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from airshed_core.air import DRY_AIR_J_KG_K, virtual_temperature_k
from airshed_core.arrays import Floats, Ints
from airshed_core.errors import UserError
from airshed_core.formats.netcdf_file import opened
from airshed_core.time import spoken
from airshed_inversion.meteorology.files.era5_file import (
    ALOFT,
    GRAVITY_M_S2,
    Axes,
    Era5File,
    Layout,
)
from airshed_inversion.meteorology.files.heat_flux import WeatherSource
from airshed_inversion.meteorology.model_grid import WHOLE, ModelGrid, Window, rotated
from airshed_inversion.meteorology.weather import Weather, at_level, water_share

# With the names that the Climate Data Store's form uses.
_NEEDED = {
    "t": "temperature",
    "u": "u_component_of_wind",
    "v": "v_component_of_wind",
    "sp": "surface_pressure",
}
# Best first: at the instant, then over the hour before it.
_HEAT_FLUXES = (("ishf",), ("msshf",), ("sshf",))
# ECMWF lists the stress at the instant, and `zust`, as too small.
_STRESSES = (("metss", "mntss"), ("ewss", "nsss"), ("iews", "inss"))
_LAPSE_EXPONENT = 0.0065 * DRY_AIR_J_KG_K / GRAVITY_M_S2
_FEWEST_LEVELS = 3
_HIGHEST_START_PA = 10_000  # of the lowest level above the ground


@dataclass(frozen=True, eq=False)
class Era5Span(WeatherSource):
    """Times at which the same files give the same fields."""

    times: Ints
    axes: Axes
    levels_pa: tuple[float, ...]  # lowest first
    sources: tuple[tuple[Era5File, tuple[str, ...]], ...]  # each file, and the fields it gives

    def grid(self, step: int) -> ModelGrid:
        return self.axes.grid

    def stored(self, step: int, window: Window) -> Weather:
        fields = self._fields(int(self.times[step]), window)
        if self.axes.projection and not any(file.winds_follow_grid for file, _ in self.sources):
            angle = self.axes.grid.rotation_rad[window]
            for u, v in (("u", "v"), ("u10", "v10")):
                if u in fields:
                    fields[u], fields[v] = rotated(fields[u], fields[v], -angle)
        return _weather(np.array(self.levels_pa), fields)

    def _fields(self, time: int, window: Window) -> dict[str, Floats]:
        fields: dict[str, Floats] = {}
        planes: dict[str, dict[float, Floats]] = {}
        for file, names in self.sources:
            with opened(file.path) as dataset:
                for name in names:
                    values = file.window(dataset, name, time, window)
                    if name in ALOFT:
                        by_level = dict(zip(file.levels_pa, values, strict=True))
                        planes[name] = by_level | planes.get(name, {})
                    else:
                        fields[name] = values[0]
        for name, by_level in planes.items():
            fields[name] = np.stack([by_level[level] for level in self.levels_pa])
        return fields


def series(files: Iterable[Era5File]) -> list[list[Era5Span]]:
    """The spans of each grid and set of levels. Refuses a time that lacks a needed field."""
    layouts: dict[Layout, Layout] = {}  # shared, so that a year of files pickles small
    grids: dict[Axes, list[Era5File]] = {}
    for file in sorted(
        files, key=lambda file: (file.times[:1].tolist(), file.path.name, file.path)
    ):
        layout = layouts.setdefault(file.layout, file.layout)
        grids.setdefault(layout.axes, []).append(replace(file, layout=layout))
    found: list[list[Era5Span]] = []
    for members in grids.values():
        by_levels: dict[tuple[float, ...], list[Era5Span]] = {}
        for span in _spans(members):
            by_levels.setdefault(span.levels_pa, []).append(span)
        for spans in by_levels.values():
            _check_reach(spans[0])
        found += by_levels.values()
    return found


def _spans(files: list[Era5File]) -> list[Era5Span]:
    holders: dict[int, dict[Era5File, None]] = {}
    for file in files:
        for time in file.times.tolist():
            holders.setdefault(time, {})[file] = None
    times: dict[tuple[Era5File, ...], list[int]] = {}
    for time, held in sorted(holders.items()):
        if any(name in ALOFT for file in held for name in file.fields):
            times.setdefault(tuple(held), []).append(time)
    if not times:
        raise UserError(
            f"{files[0].path}: has single-level fields, but no file has pressure levels on its "
            "grid. Give both, downloaded for the same area and resolution."
        )
    terrain = next((file for file in files if "terrain" in file.fields), None)
    return [_span(held, terrain, held_times) for held, held_times in times.items()]


def _span(files: tuple[Era5File, ...], terrain: Era5File | None, times: list[int]) -> Era5Span:
    levels: dict[str, set[float]] = {}
    givers: dict[str, list[Era5File]] = {}
    for file in files:
        for name in file.fields:
            if name not in ALOFT:
                givers.setdefault(name, [file])
            elif not levels.setdefault(name, set()).issuperset(file.levels_pa):
                levels[name].update(file.levels_pa)
                givers.setdefault(name, []).append(file)
    if terrain:
        givers.setdefault("terrain", [terrain])
    where = f"{next(givers[name][0].path for name in levels)}: at {spoken(times[0])}"
    lacking = [f"{name} ({long})" for name, long in _NEEDED.items() if name not in givers]
    if not {"z", "terrain"} & givers.keys():
        lacking.append("z (geopotential)")
    if lacking:
        raise UserError(
            f"{where} no file on its grid has {', '.join(lacking)}. Give the pressure-level and "
            "single-level files together, for the same area, resolution and times."
        )
    shared = set.intersection(*(levels[name] for name in "tuv"))
    if len(shared) < _FEWEST_LEVELS:
        raise UserError(
            f"{where} t, u and v share fewer than {_FEWEST_LEVELS} pressure levels. "
            "Download every level from 1000 hPa up to 300 hPa or higher."
        )
    for name in ("q", "z"):
        if name in levels and not levels[name] >= shared:
            raise UserError(
                f"{where} {name} is missing at {max(shared - levels[name]) / 100:g} hPa. "
                "Download it on the same levels as the wind."
            )
    used = {*_NEEDED, "q", "z", "terrain", "t2m", "blh", "fsr", "lsm", "zust"}
    for choices in (_HEAT_FLUXES, _STRESSES, (("u10", "v10"),)):
        used.update(next((names for names in choices if givers.keys() >= set(names)), ()))
    given = {
        file: tuple(name for name in file.fields if name in used and file in givers[name])
        for file in (*files, *givers.get("terrain", ()))
    }
    sources = tuple((file, names) for file, names in given.items() if names)
    axes = files[0].layout.axes
    return Era5Span(np.array(times), axes, tuple(sorted(shared, reverse=True)), sources)


def _check_reach(span: Era5Span) -> None:
    """Levels that stop far above the ground would give a boundary layer made up of nothing."""
    file = next(file for file, names in span.sources if "sp" in names)
    with opened(file.path) as dataset:
        surface_pa = file.window(dataset, "sp", int(span.times[0]), WHOLE)
        if np.isnan(surface_pa).all():
            raise UserError(f"sp holds no values at {spoken(span.times[0])}. Download it again.")
    typical_pa = np.nanmedian(surface_pa)
    if typical_pa - span.levels_pa[0] > _HIGHEST_START_PA:
        aloft = next(file for file, names in span.sources if "u" in names)
        raise UserError(
            f"{aloft.path}: its lowest level is {span.levels_pa[0] / 100:g} hPa, far above the "
            f"ground at {typical_pa / 100:.0f} hPa. Download the levels down to 1000 hPa."
        )


def _weather(levels_pa: Floats, fields: dict[str, Floats]) -> Weather:
    surface_pa, temperature_k = fields["sp"], fields["t"]
    # Packing leaves small negative humidities.
    humidity = np.maximum(fields["q"], 0) if "q" in fields else np.zeros_like(temperature_k)
    virtual_k = virtual_temperature_k(temperature_k, humidity)
    above = (levels_pa[:, None, None] > surface_pa).sum(axis=0)
    above = np.minimum(above, len(levels_pa) - 1)

    # From the ground to that level at the standard lapse rate: values below are extrapolated.
    ratio = surface_pa / levels_pa[above]
    ground_k = at_level(virtual_k, above) * ratio**_LAPSE_EXPONENT
    first_m = _thickness_m(at_level(virtual_k, above), ground_k, ratio)
    if "z" in fields:
        terrain_m = fields.get("terrain", at_level(fields["z"], above) - first_m)
        height_m = fields["z"] - terrain_m
    else:
        ratios = (levels_pa[:-1] / levels_pa[1:])[:, None, None]
        below_top_m = np.zeros_like(virtual_k)
        layers_m = _thickness_m(virtual_k[:-1], virtual_k[1:], ratios)
        below_top_m[:-1] = np.cumsum(layers_m[::-1], axis=0)[::-1]
        terrain_m = fields["terrain"]
        height_m = first_m + at_level(below_top_m, above) - below_top_m
    ustar_m_s = None
    for east, north in _STRESSES:
        if east in fields:
            density_kg_m3 = surface_pa / (DRY_AIR_J_KG_K * ground_k)
            ustar_m_s = np.sqrt(np.hypot(fields[east], fields[north]) / density_kg_m3)
    return Weather(
        height_m=height_m,
        pressure_pa=levels_pa[:, None, None] * np.ones_like(height_m),
        temperature_k=temperature_k,
        humidity_kg_kg=humidity,
        u_m_s=fields["u"],
        v_m_s=fields["v"],
        terrain_m=terrain_m,
        surface_pressure_pa=surface_pa,
        u_10_m_s=fields.get("u10"),
        v_10_m_s=fields.get("v10"),
        temperature_2_k=fields.get("t2m"),
        mixing_height_m=fields.get("blh"),
        ustar_m_s=ustar_m_s,
        least_ustar_m_s=fields.get("zust"),
        heat_flux_w_m2=next((fields[name] for (name,) in _HEAT_FLUXES if name in fields), None),
        water=1 - fields["lsm"] if "lsm" in fields else water_share(terrain_m),
        roughness_m=fields.get("fsr"),
    )


def _thickness_m(one_k: Floats, other_k: Floats, pressure_ratio: Floats) -> Floats:
    """The hypsometric equation, from the virtual temperature at a layer's two ends."""
    return DRY_AIR_J_KG_K / GRAVITY_M_S2 * (one_k + other_k) / 2 * np.log(pressure_ratio)
