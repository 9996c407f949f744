"""Cases whose truth is known, and whose inventory, footprints or errors have been spoiled."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from airshed.inversion import invert
from airshed.simulate.grid import Grid
from airshed.simulate.landscape import TRUE_SCALES, Landscape
from tests.simulators.case import write_case

GRID = Grid(rows=14, columns=20, step_deg=0.5)
_ERRORS = "measurement_ppb = 2, transport_share = 0.25"
_CELLS = xr.DataArray(np.zeros((GRID.rows, GRID.columns)), dims=("lat", "lon"))
_ROW, _COLUMN = (_CELLS + _CELLS[axis] for axis in ("lat", "lon"))


def _inventory(change):
    def spoil(folder):
        change(xr.load_dataset(folder / "inventory.nc")).to_netcdf(folder / "inventory.nc")

    return spoil


def _footprints(change, every=1):
    def spoil(folder):
        for path in sorted(folder.glob("footprints/*.nc"))[::every]:
            change(xr.load_dataset(path, decode_times=False)).to_netcdf(path)

    return spoil


def _settings(old, new):
    def spoil(folder):
        (folder / "case.toml").write_text((folder / "case.toml").read_text().replace(old, new))

    return spoil


def _far_region(folder):
    regions = json.loads((folder / "regions.geojson").read_text())
    ring = [[10, 45], [12, 45], [12, 47], [10, 47], [10, 45]]
    outline = {"type": "Polygon", "coordinates": [ring]}
    regions["features"] += [{"type": "Feature", "properties": {"name": "Far"}, "geometry": outline}]
    (folder / "regions.geojson").write_text(json.dumps(regions))


FAULTS = {
    "none": lambda folder: None,
    "a region far away": _far_region,
    "a lost tile": _inventory(
        lambda maps: maps.where((abs(_ROW - 5) > 1) | (abs(_COLUMN - 8) > 1))
    ),
    "scattered holes": _inventory(lambda maps: maps.where((_ROW * 3 + _COLUMN) % 7 > 0)),
    "an inventory cut in the south": _inventory(lambda maps: maps.isel(lat=slice(4, None))),
    "an inventory cut at the tower": _inventory(lambda maps: maps.isel(lon=slice(9, None))),
    "footprints of 3 h": _footprints(lambda foot: foot.isel(time=slice(-3, None))),
    "footprints of 8 h": _footprints(lambda foot: foot.isel(time=slice(-8, None))),
    "a third cut to 4 h": _footprints(lambda foot: foot.isel(time=slice(-4, None)), every=3),
    "a small grid": _footprints(lambda foot: foot.isel(lat=slice(5, 9), lon=slice(7, 13))),
    "errors half too small": _settings(_ERRORS, "measurement_ppb = 1"),
    "errors a tenth": _settings(_ERRORS, "measurement_ppb = 0.2"),
    "a tight prior": _settings("prior_sd_share = 1.0", "prior_sd_share = 0.005"),
}


class Gaps:
    def __init__(self, folder: Path, *, hours: int = 36, seed: int = 0) -> None:
        self._folder = folder
        write_case(folder / "sound", hours=hours, every_h=2, hours_back=16, grid=GRID, seed=seed)
        stated = "measurement_ppb = 2, background_ppb = 0, transport_share = 0"
        _settings(stated, _ERRORS)(folder / "sound")
        truth = Landscape(GRID, TRUE_SCALES).budgets().query("category == 'total'")
        self._truth = truth.set_index("region")["truth_gg_yr"].drop("domain")

    def totals(self, fault: str, method: str) -> pd.DataFrame:
        """By region, with `truth`, and `miss` in uncertainties."""
        folder = self._folder / fault
        if not folder.exists():
            shutil.copytree(self._folder / "sound", folder)
            FAULTS[fault](folder)
        text = (folder / "case.toml").read_text().replace("scale-factors", method)
        (case := folder / f"{method}.toml").write_text(text)
        budgets = invert(case, out=folder / method, report=False).tables["budgets"]
        rows = budgets.query("category == 'total' and region != 'domain'").set_index("region")
        rows = rows.assign(truth=self._truth)
        return rows.assign(
            miss=(rows["posterior_gg_yr"] - rows["truth"]) / rows["uncertainty_gg_yr"]
        )
