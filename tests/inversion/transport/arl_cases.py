"""ARL files of an isothermal atmosphere, and the command's run on them."""

from datetime import datetime, timedelta

import numpy as np
import xarray as xr

import airshed.inversion
from airshed.simulate.arl import write_arl
from tests.inversion.transport.isothermal import SCALE_M, TEMPERATURE_K

DAY = datetime(2020, 2, 29)
LEVELS_HPA = np.array([1000, 975, 950, 925, 900, 850, 800, 750, 700, 650, 600, 500, 400.0])


def write(path, grid, hours, u=0.0, v=0.0, terrain_m=0.0, **surface):
    path.parent.mkdir(parents=True, exist_ok=True)
    ground = {"SHGT": terrain_m, "PRSS": 1010 * np.exp(-terrain_m / SCALE_M)}
    heights_m = SCALE_M * np.log(1010 / LEVELS_HPA)[:, None, None]
    return write_arl(
        path,
        times=[DAY + timedelta(hours=float(hour)) for hour in hours],
        grid=grid,
        levels=LEVELS_HPA,
        surface=ground | {"PBLH": 1000.0, "USTR": 0.4, "SHTF": 200.0} | surface,
        upper={"UWND": u, "VWND": v, "TEMP": TEMPERATURE_K, "HGTS": heights_m},
    )


def run(folder, receptors, box=(-180, 180, -90, 90, 2), jobs=1, **keys):
    """`receptors` are (hour, latitude, longitude, height). Returns rows, findings and files."""
    (folder / "receptors.csv").write_text(
        "time,latitude_deg,longitude_deg,height_m\n"
        + "".join(
            f"{DAY + timedelta(hours=hour):%Y-%m-%dT%H:%M:%S}Z,{north},{east},{height}\n"
            for hour, north, east, height in receptors
        )
    )
    names = ("west", "east", "south", "north", "step")
    grid = ", ".join(f"{name}_deg = {value}" for name, value in zip(names, box, strict=True))
    keys = {"particles": 1, "hours_back": 6, "turbulence": keys.get("particles", 1) > 1} | keys
    (folder / "case.toml").write_text(
        f'[transport]\nmeteorology = "met/*"\nreceptors = "receptors.csv"\ngrid = {{ {grid} }}\n'
        + "".join(f"{key} = {str(value).lower()}\n" for key, value in keys.items())
    )
    out = folder / "out"
    result = airshed.inversion.footprints(folder / "case.toml", out=out, report=False, jobs=jobs)
    rows = result.tables["footprints"]
    said = "\n".join(f"{own.title} {own.detail}" for own in result.findings)
    return rows, said, (xr.load_dataset(out / name) for name in rows["file"] if name)
