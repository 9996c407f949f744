"""A lagoon, four low inlets round it, and what a plume that is not our model's brings them."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
from scipy.special import gamma

import airshed.inversion
from airshed.simulate.arl import regular_grid, write_arl
from tests.inversion.transport.arl_cases import DAY
from tests.inversion.transport.isothermal import METRES_PER_DEGREE, SCALE_M, TEMPERATURE_K
from tests.inversion.transport.surface_layers import AIR_MOL_M3, HEIGHTS_M

NORTH_DEG, EAST_DEG = 41.74, -111.83
USTAR_M_S, ROUGH_M, SIDE_M, FLUX_UMOL_M2_S = 0.35, 0.03, 50.0, 30.0
INLETS_M = [(90, 20, 2.0), (90, -35, 2.0), (-20, 100, 3.0), (-110, -30, 5.0)]  # east, north, up
TRUE_GG_YR = FLUX_UMOL_M2_S * 1e-6 * SIDE_M**2 * 16.043 * 365.25 * 86400 / 1e9


def degrees(east_m, north_m):
    east = EAST_DEG + east_m / METRES_PER_DEGREE / np.cos(np.radians(NORTH_DEG))
    return round(east, 6), round(NORTH_DEG + north_m / METRES_PER_DEGREE, 6)


def plume_ppb(east_m, north_m, height_m, towards):
    """Van Ulden's (1978) plume in neutral air, with Briggs's width for class D."""
    x, y = np.meshgrid(*[(np.arange(20) - 9.5) * SIDE_M / 20] * 2)
    along = (east_m - x) * np.cos(towards) + (north_m - y) * np.sin(towards)
    across = (north_m - y) * np.cos(towards) - (east_m - x) * np.sin(towards)
    along, across = along[along > 1], across[along > 1]
    means_m = np.geomspace(0.2, 100, 400)
    mean_m = np.interp(along, means_m * (np.log(0.6 * means_m / ROUGH_M) - 1) / 0.16, means_m)
    speed = USTAR_M_S / 0.4 * np.log(0.6 * mean_m / ROUGH_M)
    b = gamma(2 / 1.5) / gamma(1 / 1.5)
    up = 1.5 * b / gamma(1 / 1.5) / mean_m * np.exp(-((b * height_m / mean_m) ** 1.5))
    width_m = 0.08 * along / np.sqrt(1 + 1e-4 * along)
    side = np.exp(-0.5 * (across / width_m) ** 2) / (np.sqrt(2 * np.pi) * width_m)
    return 1e3 * FLUX_UMOL_M2_S * (SIDE_M / 20) ** 2 * np.sum(up * side / speed) / AIR_MOL_M3


def write_farm(folder, hours, transport="", wind_error_deg=0.0, seed=0):
    """The wind goes once round the compass, and holds for an hour round each observation."""
    random = np.random.default_rng(seed)
    towards = 2 * np.pi * np.arange(hours) / hours
    turned = np.repeat(towards, 2).reshape(-1, 1, 1, 1)
    speed = (USTAR_M_S / 0.4 * np.log(np.minimum(HEIGHTS_M, 80) / ROUGH_M)).reshape(-1, 1, 1)
    u, v = speed * np.cos(turned), speed * np.sin(turned)
    (folder / "met").mkdir(parents=True, exist_ok=True)
    write_arl(
        folder / "met" / "arl",
        times=[DAY + timedelta(hours=hour) for hour in range(2 * hours)],
        grid=regular_grid(south_deg=40, west_deg=-113.5, step_deg=0.25, rows=14, columns=14),
        levels=(1000 * np.exp(-HEIGHTS_M / SCALE_M)).round(1),
        surface={"SHGT": 0.0, "PRSS": 1000.0, "U10M": u[:, 0], "V10M": v[:, 0]}
        | {"PBLH": 800.0, "USTR": USTAR_M_S, "SHTF": 0.0},
        upper={"UWND": u, "VWND": v, "WWND": 0.0, "TEMP": TEMPERATURE_K}
        | {"HGTS": HEIGHTS_M[:, None, None]},
    )
    true = towards + np.radians(wind_error_deg) * random.normal(size=hours)
    rows = [
        (
            f"{DAY + timedelta(hours=2 * hour + 0.75):%Y-%m-%dT%H:%M}Z",
            *degrees(east_m, north_m),
            height_m,
            2000 + plume_ppb(east_m, north_m, height_m, true[hour]) + 3 * random.normal(),
        )
        for hour in range(hours)
        for east_m, north_m, height_m in INLETS_M
    ]
    columns = ["time", "longitude_deg", "latitude_deg", "height_m", "ch4_ppb"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "inlets.csv", index=False)
    corners = SIDE_M / 2 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)])
    shape = {"type": "Polygon", "coordinates": [[degrees(*corner) for corner in corners]]}
    lagoon = {"type": "Feature", "properties": {"name": "lagoon"}, "geometry": shape}
    (folder / "farm.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [lagoon]})
    )
    (folder / "case.toml").write_text(
        'gas = "ch4"\nobservations = "inlets.csv"\nfootprints = "footprints/*_foot.nc"\n'
        'regions = "farm.geojson"\nperiod = "all"\nbackground = { constant_ppb = 2000 }\n'
        'categories.manure = { flux_umol_m2_s = 10, region = "lagoon" }\n'
        f'[transport]\nmeteorology = "met/*"\nhours_back = 0.1\n{transport}\n'
        "grid = { west_deg = -111.833, east_deg = -111.827, south_deg = 41.738, "
        "north_deg = 41.742, step_deg = 0.0001 }\n"
    )


def make_footprints(folder, report=False):
    return airshed.inversion.footprints(
        folder / "case.toml", out=folder / "footprints", report=report
    )


def invert(folder, keys="", report=False):
    """The lagoon's budget, and the whole result."""
    case = folder / "inversion.toml"
    case.write_text(f"{keys}\n{(folder / 'case.toml').read_text()}")
    result = airshed.inversion.invert(case, out=folder / "out", report=report)
    budgets = result.tables["budgets"].query("region == 'lagoon' and category == 'total'")
    return budgets.iloc[-1], result
