"""Low inlets, through the command, against similarity and a real tracer."""

import numpy as np
import pandas as pd
import pytest

from tests.inversion.transport.arl_cases import run
from tests.inversion.transport.isothermal import METRES_PER_DEGREE
from tests.inversion.transport.surface_layers import AIR_MOL_M3, resistance_s_m, write_layer


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ustar", "obukhov_m", "mixing_m", "hours_back"),
    [(0.1, -0.5, 1500, 0.3), (0.35, -30, 1500, 0.4), (0.4, np.inf, 800, 1), (0.25, 80, 300, 3)],
    ids=["free convection", "convective", "neutral", "stable"],
)
def test_inlets_differ_by_the_resistance_between_them(
    tmp_path, ustar, obukhov_m, mixing_m, hours_back
):
    write_layer(tmp_path, ustar, obukhov_m, mixing_m, rough_m=0.05)
    heights_m = [2, 10, 50]

    rows, _, _ = run(
        tmp_path, [(5, 0, 0, z) for z in heights_m], particles=10_000, hours_back=hours_back
    )

    found = -np.diff(rows["sum_ppm_per_umol_m2_s"]) * AIR_MOL_M3
    expected = [resistance_s_m(low, 5 * low, ustar, obukhov_m) for low in heights_m[:2]]
    assert found == pytest.approx(expected, rel=0.2)


@pytest.mark.slow
def test_prairie_grass_by_reciprocity(shared, tmp_path):
    """A sampler's footprint, summed across the wind, is what a point source there gives an arc."""
    arcs = pd.read_csv(shared / "inversion/prairie_grass/arcs.csv").fillna({"mixing_height_m": 150})
    cell_m, box = 1e-4 * METRES_PER_DEGREE, (-0.009, 0.001, -0.006, 0.006, 0.0001)
    for number, own in arcs.groupby("run"):
        folder = tmp_path / str(number)
        write_layer(folder, *own[["ustar_m_s", "obukhov_m", "mixing_height_m"]].iloc[0], 0.006)
        _, _, (made,) = run(folder, [(5, 0, 0, 1.5)], box, particles=2000, hours_back=0.3)
        foot = made["foot"].sum("time")
        upwind_m, across_m = (foot[axis] * METRES_PER_DEGREE for axis in ("lon", "lat"))
        for at, arc_m in own["arc_m"].items():
            arc = foot.where(abs(upwind_m + arc_m) < max(0.1 * arc_m, cell_m)).mean("lon")
            arcs.loc[at, "ours"] = float(arc.sum()) * AIR_MOL_M3 / cell_m
            arcs.loc[at, "width_m"] = float((arc * across_m**2).sum() / arc.sum()) ** 0.5

    ours, measured = arcs["ours"], arcs["cy_over_q_s_m2"]
    within = (ours / measured).between(0.5, 2).mean()
    bias = 2 * (ours - measured).mean() / (ours + measured).mean()
    widths = (arcs["width_m"] / arcs["sigma_y_m"]).between(0.5, 2).mean()
    assert within >= 0.85
    assert abs(bias) <= 0.25
    assert widths >= 0.75
