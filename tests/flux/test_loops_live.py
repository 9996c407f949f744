"""The running estimate on the status page."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from airshed.simulate.circling import Circling
from airshed_daq.status.flight_log import FlightLog
from airshed_flux.loops.live import running_loops
from tests.flux.loop_plumes import UP_AND_DOWN, circling

SETTINGS = {
    "instruments": {"gas": {"lag_s": 6, "flush_s": 3, "manifold": "inlet"}, "nav": {}},
    "manifolds": {"inlet": {"lines": [{"valve": 0}, {"valve": 1, "tank": "A"}]}},
}
PLACE = ["latitude_deg", "longitude_deg", "altitude_m", "pressure_hpa", "temperature_c"]
SENT = ["wind_speed_m_s", "wind_from_deg"]
TRIANGLE = ["ground_speed_m_s", "track_deg", "heading_deg", "true_airspeed_m_s"]


def live(columns, heights_m=UP_AND_DOWN, settings=SETTINGS, valves=True):
    """The analyzer reads 6 s late, and a tank far from the air for 15 s in every 120."""
    rows = circling(heights_m, noise_ppb=0.3)
    ground = np.gradient(rows["longitude_deg"] * 111_319.5 + 110_574j * rows["latitude_deg"])
    rows = rows.assign(
        temperature_c=16.85,
        radar_altitude_m=rows["height_m"],
        wind_speed_m_s=5.0,
        wind_from_deg=270.0,
        ground_speed_m_s=np.abs(ground),
        track_deg=(90 - np.angle(ground, deg=True)) % 360,
        true_airspeed_m_s=np.abs(ground - 5),
        heading_deg=(90 - np.angle(ground - 5, deg=True)) % 360,
    )
    time, phase = rows["time"].array.as_unit("ns").asi8, np.arange(len(rows)) % 120
    ppm = np.where((phase >= 6) & (phase < 23), 2.5, np.roll(rows["ch4_ppb"], 6) / 1000)
    log = FlightLog(settings)
    for now, at in zip(time[: len(time) * valves] / 1e9, phase, strict=False):
        log.watch_valves({"inlet": {"on_tank": at < 15, "for_s": at}}, now)
    for part in np.array_split(np.arange(len(rows)), 7):
        log.add("gas", "ch4_ppm", time[part], ppm[part])
        for column in columns:
            log.add("nav", column, time[part], rows[column].to_numpy()[part])
    return json.loads(json.dumps(running_loops(log), allow_nan=False))


@pytest.mark.parametrize("wind", [SENT, TRIANGLE], ids=["sent", "triangle"])
def test_the_estimate_settles_on_the_truth(wind):
    shown = live([*PLACE, *wind, "radar_altitude_m"], np.repeat(UP_AND_DOWN, 2))
    (rate,) = shown["rates"]
    assert rate["running_kg_h"][-1][0] == pytest.approx(300, rel=0.05)
    assert (rate["settled"], shown["notices"]) == (True, [])


def test_the_simulated_aircraft_settles_on_its_source():
    aircraft, seconds = Circling(44.7, -93.1, 300, 1e9), 1e9 + np.arange(1200)
    rows = pd.DataFrame(map(aircraft.readings, seconds))
    rows["ch4_ppm"] = [1.98 + aircraft.plume_ppm("ch4", now) for now in seconds]
    rows["ch4_ppm"] += np.random.default_rng(0).normal(0, 4e-4, len(rows))
    log, time = FlightLog({"instruments": {"gas": {}, "nav": {}}}), seconds.astype(int) * 10**9
    for name in [*PLACE, *TRIANGLE, "radar_altitude_m", "ch4_ppm"]:
        log.add("gas" if name == "ch4_ppm" else "nav", name, time, rows[name].to_numpy())
    (rate,) = running_loops(log)["rates"]
    assert rate["settled"]
    assert rate["running_kg_h"][-1][0] == pytest.approx(500, rel=0.1)


def test_the_crew_is_told_to_climb():
    settings = SETTINGS | {"flight": {"elevation_m": 200}}
    (rate,) = live([*PLACE, *SENT], [50, 100, 150, 200], settings)["rates"]
    assert rate["advice"].startswith("Climb")
    assert not rate["settled"]


def test_what_is_lacking_is_named():
    shown = live(PLACE, [100, 200])
    assert [text[:9] for text in shown["notices"]] == ["No wind, ", "No height"]
    assert shown["rates"][0]["running_kg_h"] == []
    unseen = live([*PLACE, *SENT, "radar_altitude_m"], [100, 200], valves=False)
    assert "cannot tell tanks from air" in unseen["notices"][0]
    assert unseen["rates"] == []
    assert running_loops(FlightLog(SETTINGS))["notices"] == ["No position yet."]


def test_the_status_process_stays_small_until_an_aircraft_circles():
    script = (
        "import sys, airshed_daq.status.run\n"
        "assert not {'pandas', 'airshed_flux', 'airshed_processing'} & sys.modules.keys()\n"
        "import airshed_flux.loops.live\n"
        "assert not {'pandas', 'scipy'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
