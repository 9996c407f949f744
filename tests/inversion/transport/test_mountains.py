"""Motion relative to the ground follows from the horizontal wind alone."""

import numpy as np
import pandas as pd
import pytest

from airshed_inversion.footprints.model import Receptor
from airshed_inversion.mesh import Mesh
from airshed_inversion.meteorology.files.domains import read_domains
from airshed_inversion.settings.footprints import Options
from airshed_inversion.transport import motion
from airshed_inversion.transport.model import run_backward
from tests.inversion.transport.isothermal import METRES_PER_DEGREE, SCALE_M, Isothermal, run


def test_air_that_follows_a_slope_keeps_its_height():
    slope, wind = 0.002, 5.0
    hill = {"u_m_s": wind, "terrain_m": lambda y, x: 2000 + slope * x * METRES_PER_DEGREE}

    ends = run(Isothermal(hill), at=(0, 0, 500)).ends

    assert ends.height_m[0] == pytest.approx(500, abs=0.5)
    assert ends.altitude_m[0] == pytest.approx(2500 - 21_600 * wind * slope, abs=1)


@pytest.mark.parametrize("rate_per_s", [3e-5, -3e-5])
def test_the_air_beneath_a_particle_is_kept_as_it_spreads_or_converges(rate_per_s):
    spreading = {"v_m_s": lambda y, x: rate_per_s * y * METRES_PER_DEGREE}

    ends = run(Isothermal(spreading), at=(0.5, 0, 800)).ends

    beneath = np.expm1(-ends.height_m[0] / SCALE_M) / np.expm1(-800 / SCALE_M)
    assert beneath == pytest.approx(np.exp(rate_per_s * 21_600), rel=0.005)


def test_on_a_night_in_the_mountains_low_air_stays_low_at_any_time_step(shared, monkeypatch):
    domains = read_domains(sorted((shared / "inversion/arl").glob("*_hrrr")))
    mesh = Mesh.regular(-113.2, -110.8, 40, 41.5, 0.05)
    options = Options(mesh=mesh, particles=600, hours_back=1, seed=1)
    # On the valley's floor, on its bench, and on a ridge.
    places = [(40.65, -112.0), (40.766, -111.848), (40.57, -111.6)]
    receptors = [Receptor(pd.Timestamp("2019-05-30T08:00Z").value, *at, 10.0) for at in places]

    def heights_and_sums():
        runs = [one for _, one in run_backward(receptors, domains, options)]
        return np.array([(np.median(r.ends.height_m), r.footprint.value.sum()) for r in runs]).T

    heights_m, sums = heights_and_sums()
    monkeypatch.setattr(motion, "STEP_S", 20.0)

    assert (heights_m < 400).all()
    assert heights_and_sums()[1] == pytest.approx(sums, rel=0.15)
