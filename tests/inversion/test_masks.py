"""Regions from NetCDF masks, and ready-made columns for what lies beyond them."""

import numpy as np
import pytest
import xarray as xr

from airshed.inversion import invert
from airshed_core.errors import UserError
from airshed_inversion.priors.masks import read_outlines
from tests.inversion.mace_head import IRELAND, UK, mace_head_case

AXES = {"lat": [41.5, 40.5], "lon": [358.5, 359.5, 0.5]}
CODES = np.array([[0, 1, 1], [2, 2, 2]])


def mask(folder, codes=CODES, attributes=None, **more):
    made = xr.Dataset({"mask": (("lat", "lon"), codes, attributes), **more}, AXES)
    made.to_netcdf(folder / "mask.nc")
    return read_outlines(folder / "mask.nc")


@pytest.mark.parametrize(
    "named",
    [
        {"name": ("n", ["sea", "Éire", "south"])},
        {"name": ("n", np.char.encode(["sea", "Éire", "south", "absent"], "utf-8"))},
        {"name": ("n", ["south", "Éire"]), "n": ("n", [2, 1])},
        {"attributes": {"flag_values": [1, 2], "flag_meanings": "Éire south"}},
    ],
)
def test_each_way_of_naming_gives_the_cells_outlines(tmp_path, named):
    regions = mask(tmp_path, **named)
    assert (regions["Éire"].bounds, regions["south"].bounds) == ((-1, 41, 1, 42), (-2, 40, 1, 41))
    assert "absent" not in regions


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({}, "with their names"),
        ({"name": ("n", ["one", "two"])}, "holds 2, which has no name"),
        ({"name": ("n", ["one", "two"]), "codes": CODES / 2}, "holds 0.5"),
        ({"name": ("n", ["a", "b", "c"]), "other": (("lat", "lon"), CODES)}, "Keep one"),
    ],
)
def test_an_unclear_mask_is_refused(tmp_path, wrong, message):
    with pytest.raises(UserError, match=f"mask.nc: .*{message}"):
        mask(tmp_path, **wrong)


def test_the_uk_and_ireland_get_totals_beside_a_column_for_outer_regions(shared, tmp_path):
    case = mace_head_case(shared, tmp_path, 'method = "gridded"\nerrors = { model_ppb = 15 }')

    def totals(old="", new=""):
        case.write_text(case.read_text().replace(old, new))
        budgets = invert(case, out=tmp_path / "out", report=False).tables["budgets"]
        return budgets.query("category == 'total'").set_index("region")

    found = totals()
    assert found.loc[[UK, IRELAND], "prior_gg_yr"].tolist() == pytest.approx([1997.8, 672.4], 2e-3)
    assert found.loc[[UK, IRELAND, "SPAIN"], "usable"].tolist() == [True, True, False]
    assert not totals("categories.outer = {", "categories.peat = {region = 'IRELAND',").loc[
        IRELAND, "usable"
    ]
