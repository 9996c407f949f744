"""Finding circles in a track, and the DISCOVER-AQ spirals."""

import numpy as np
import pandas as pd
import pytest

from airshed_flux.loops.run import loops
from airshed_processing.flight.loops import find_circuits


def steered(*parts, step_s=1, wind_m_s=0.0, speed_m_s=60.0):
    """A track from (seconds, degrees turned to the left), with GPS noise."""
    rate = np.concatenate([np.full(seconds, turn / seconds) for seconds, turn in parts])
    place = np.cumsum(speed_m_s * np.exp(1j * np.radians(np.cumsum(rate))) + wind_m_s)
    place += np.random.default_rng(0).normal(0, speed_m_s / 40, (len(place), 2)) @ [1, 1j]
    place = place[::step_s]
    longitude = (179.99 + place.real / 111_320 + 180) % 360 - 180  # across the date line
    return np.arange(len(place)) * step_s * 10**9, place.imag / 110_574, longitude


@pytest.mark.parametrize("step_s", [1, 10])
@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("wind_m_s", [0, 6])
def test_circles_either_way_drifting_or_not(step_s, sense, wind_m_s):
    parts = (300, 0), (720, sense * 6 * 360), (300, 0)
    (found,) = find_circuits(*steered(*parts, step_s=step_s, wind_m_s=wind_m_s))
    assert found.turns == pytest.approx(sense * 6, abs=0.2)
    assert found.radius_m == pytest.approx(60 * 120 / (2 * np.pi), rel=0.06)
    assert (found.first * step_s, found.stop * step_s) == pytest.approx((300, 1020), abs=25)


def test_two_sites_a_reversal_and_a_drone():
    track = steered((360, 1080), (150, 0), (360, 1080), (360, -1080))
    assert [round(circuit.turns) for circuit in find_circuits(*track)] == [3, 3, -3]
    (drone,) = find_circuits(*steered((400, 3600), speed_m_s=5))
    assert drone.radius_m == pytest.approx(32, rel=0.05)


@pytest.mark.parametrize(
    "parts",
    [
        [(200, 0), (60, 180)] * 2,
        [(400, 0), (15, -45), (90, 270), (15, -45)] * 8,
        [(200, 0), (60, 180), (200, 0), (60, -180)] * 4,
        [(200, 0), (30, -90), (90, 270)] * 6,
        [(900, 0)],
        [(3, 0)],
    ],
    ids=["out and back", "teardrops", "lawnmower", "procedure turns", "straight", "no rows"],
)
def test_turns_between_legs_are_not_circles(parts):
    assert find_circuits(*steered(*parts)) == []


@pytest.mark.parametrize("step_s", [1, 5])
@pytest.mark.parametrize(
    "half",
    [[(200, 0), (60, 180)], [(60, 0), (60, -180)], [(90, 0), (10, 90), (20, 0), (10, 90)]],
    ids=["racetrack", "short racetrack", "box"],
)
def test_laps_of_a_longer_shape_are_found(half, step_s):
    parts = (300, 0), (20, 60), *half * 8, (20, -60), (300, 0)
    (found,) = find_circuits(*steered(*parts, step_s=step_s))
    flown_s = 8 * sum(seconds for seconds, _ in half)
    assert (found.first * step_s, found.stop * step_s) == pytest.approx(
        (320, 320 + flown_s),
        abs=flown_s / 4 / 8,  # an eighth of a lap
    )


def test_a_parked_aircraft_circles_nothing():
    noise = np.random.default_rng(1).normal(0, 3e-5, (2, 3000))
    assert find_circuits(np.arange(3000) * 10**9, 40 + noise[0], noise[1]) == []


def test_all_discover_aq_spirals_are_found_and_none_has_a_rate(shared, tmp_path):
    folder = shared / "airborne" / "discover-aq-spirals"
    published = pd.read_csv(folder / "reference_spirals.csv").sort_values("start_s")
    result = loops(next(folder.glob("*.ict")), out=tmp_path, gas="ch4", report=False)
    found = result.tables["loops"]
    assert len(found) == 12
    for ours, theirs in (("start", "start_s"), ("end", "end_s")):
        seconds = (found[ours] - pd.Timestamp("2014-07-20", tz="UTC")).dt.total_seconds()
        assert np.abs(seconds - published[theirs].to_numpy()).max() < 180  # about one turn
    off_deg = found[["latitude_deg", "longitude_deg"]] - published.iloc[:, 3:5].to_numpy()
    assert np.abs(off_deg.to_numpy()).max() < 0.02  # half a radius
    assert found["rate_kg_h"].isna().all()
    assert set(found["flag"]) == {"no_wind"}
    assert not found["usable"].any()
