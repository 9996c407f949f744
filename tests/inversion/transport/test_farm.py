"""A lagoon's emission from four low inlets, on cells of 0.0001°."""

import pytest

from tests.inversion.transport.farm import TRUE_GG_YR, invert, make_footprints, write_farm


@pytest.mark.slow
def test_a_lagoon_is_found_from_low_inlets_that_keep_their_own_footprints(tmp_path):
    write_farm(tmp_path, hours=8)
    made = make_footprints(tmp_path)
    rows = made.tables["footprints"]
    lost = rows[rows["height_m"] == 2].iloc[-1]  # its neighbour is 55 m away, and as high
    (tmp_path / "footprints" / lost["file"]).unlink()

    budget, result = invert(tmp_path)

    modelled = result.tables["modelled"]
    assert not [one for one in made.findings if one.level != "note"]
    assert modelled["site"].nunique() == 4
    assert modelled.loc[~modelled["usable"], "latitude_deg"].tolist() == [lost["latitude_deg"]]
    assert budget["usable"]
    assert abs(budget["posterior_gg_yr"] - TRUE_GG_YR) < 2 * budget["uncertainty_gg_yr"]
    assert budget["uncertainty_gg_yr"] < 0.25 * TRUE_GG_YR

    write_farm(tmp_path, hours=8, wind_error_deg=12, seed=9)  # the plumes miss the model's
    budget, _ = invert(tmp_path, 'method = "scale-factors"\nerrors.measurement_ppb = 100')
    assert budget["posterior_gg_yr"] < 0.6 * TRUE_GG_YR
    assert TRUE_GG_YR - budget["posterior_gg_yr"] < 1.5 * budget["uncertainty_gg_yr"]
