"""The public functions of arrays, given what pandas and netCDF4 hand their users."""

import numpy as np
import pandas as pd
import pytest

from airshed.flux import gradient_flux
from airshed.inversion import solve_gridded
from airshed.processing import allan_deviation, dry_infrared_co2, dry_mole_fraction

NEUTRAL = {"ustar_m_s": 0.2, "obukhov_m": np.inf, "dry_air_mol_m3": 40}
UPWARD = 40 * 0.4 * 0.2 * 2 / np.log(10)  # of 2 ppb less at 100 m than at 10 m


def test_series_are_paired_by_their_labels():
    wet, water = pd.Series([400.0, 420], ["a", "c"]), pd.Series([3.0, 0], ["c", "a"])
    dry = dry_mole_fraction(wet, water, a=-0.01, b=0)
    assert dry.to_dict() == pytest.approx({"a": 400, "c": 420 / 0.97})
    assert dry_infrared_co2(wet, water)["a"] == 400
    with pytest.raises(ValueError, match="different index"):
        dry_infrared_co2(wet, water.reset_index(drop=True))

    profile, heights = pd.Series({"low": 335, "top": 333}), pd.Series({"top": 100, "low": 10})
    assert gradient_flux(profile, heights, **NEUTRAL) == pytest.approx(UPWARD)
    assert gradient_flux(profile.to_frame().T, heights, **NEUTRAL)[0] == pytest.approx(UPWARD)

    walk = pd.Series(np.random.default_rng(0).normal(size=200).cumsum())
    shuffled = allan_deviation(walk.index.to_series(), walk.sample(frac=1, random_state=0))
    assert shuffled.best_deviation == pytest.approx(np.sqrt(np.mean(np.diff(walk) ** 2) / 2))


def test_a_labelled_inversion():
    jacobian = pd.DataFrame(np.eye(2), ["x", "y"], ["west", "east"])
    solved = solve_gridded(
        jacobian,
        pd.Series({"y": 10.0, "x": 2.0}),
        pd.Series({"east": 4.0, "west": 0.0}),
        space_covariance=np.eye(2),
        time_covariance=1,
        error_covariance=pd.Series({"y": 2.0, "x": 1.0}),
    )
    assert solved.mean.to_dict() == pytest.approx({"west": 1, "east": 6})
    assert solved.total(pd.Series({"east": 1, "west": 0}))[0] == pytest.approx(6)


def test_a_masked_value_or_an_impossible_one_is_missing():
    profile = np.ma.masked_equal([335, -9999, 333.0], -9999)
    assert gradient_flux(profile, [10, 30, 100], **NEUTRAL) == pytest.approx(UPWARD)
    assert np.isnan(gradient_flux([335, 333], [10, 100], **NEUTRAL | {"ustar_m_s": -9999}))
    dry = dry_mole_fraction(profile, [0, 0, 15000], a=-0.01, b=0)
    assert np.isnan(dry).tolist() == [False, True, True]
    readings = np.ma.masked_equal([*np.random.default_rng(0).normal(2, 0.1, 99), -9999], -9999)
    assert allan_deviation(np.arange(100), readings).mean == pytest.approx(2, abs=0.03)
