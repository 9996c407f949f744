"""No usable number without evidence: spoiled inputs, against a known truth."""

import numpy as np
import pytest
import shapely

from airshed_inversion.mesh import Mesh
from airshed_inversion.priors.gaps import hole_fluxes
from tests.simulators.gaps import FAULTS, Gaps

MESH = Mesh.regular(0, 12, 40, 52, 1)
ROW, COLUMN = np.indices(MESH.shape)
SEA = COLUMN < 3 + ROW % 3
LAKE = np.abs(ROW - 6) + np.abs(COLUMN - 8) < 2
TILE = (np.abs(ROW - 6) < 2) & (np.abs(COLUMN - 8) < 2)
STATE = shapely.Polygon([(5, 40), (12, 40), (12, 52), (5, 48)])


@pytest.mark.parametrize(
    ("missing", "regions", "holes"),
    [
        (SEA, {"state": STATE, "box": shapely.box(0, 40, 5, 52)}, None),
        (SEA, {"OCEAN": shapely.Polygon([(0, 40), (4, 40), (0, 52)])}, None),
        (LAKE, {"state": STATE - shapely.box(7, 45, 10, 48)}, None),
        ((ROW + 3 * COLUMN) % 7 > 0, {"state": STATE}, None),  # wells, with no zero between
        (SEA | TILE, {}, TILE),
        (ROW == 4, {}, ROW == 4),
        (SEA | LAKE, {"state": STATE}, LAKE),
        ((COLUMN > 5) & (ROW < 3), {"state": STATE}, (COLUMN > 5) & (ROW < 3)),
    ],
)
def test_holes_are_told_from_the_sea(missing, regions, holes):
    guess = hole_fluxes(2.0 * ~missing[None], missing[None], MESH, regions)
    assert guess is None if holes is None else guess[0] == pytest.approx(2.0 * holes)


def test_a_lost_month_is_a_hole_but_its_sea_is_not():
    missing = np.array([SEA, SEA | True, SEA])
    guess = hole_fluxes(np.array([1.0, 0, 3])[:, None, None] * ~missing, missing, MESH, {})
    assert guess.sum(axis=0) == pytest.approx(2.0 * ~SEA)


@pytest.fixture(scope="module")
def gaps(tmp_path_factory):
    return Gaps(tmp_path_factory.mktemp("gaps"))


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_usable_total_holds_the_truth(gaps, fault):
    totals = gaps.totals(fault, "scale-factors")
    assert (totals["miss"][totals["usable"]].abs() < 2).all()
    if fault in ("none", "scattered holes", "a third cut to 4 h", "errors half too small"):
        assert totals["usable"].all()
        assert totals["flag"].str.contains("widened").all() == (fault == "scattered holes")
