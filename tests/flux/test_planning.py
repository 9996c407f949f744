"""`airshed flight plan`, and flights simulated from its plans."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyproj
import pytest

import airshed
from airshed_core.writers.maps import Feature, write_kml
from tests.simulators.planned_flights import PlannedFlight
from tests.support import command

DAY = {"rate_kg_h": 300, "wind_m_s": 5, "mixed_layer_m": 1000, "precision_ppb": 1}


def planned(folder, *options, source="41,-96"):
    day = [f"--{name.replace('_', '-')}={value}" for name, value in DAY.items()]
    return command("flight", "plan", "--source", source, "--out", folder, *day, *options)


def test_the_path_in_each_format_is_the_plan(tmp_path):
    options = "--ground-m", "400", "--wind-from-deg", "45"
    done = planned(tmp_path, *options, source="A & <b>\x07=-60,179.999")
    (plan,) = pd.read_csv(tmp_path / "plan.csv").itertuples()
    assert f"{plan.n_loops} loops of {plan.radius_m:.0f} m" in done.output
    assert plan.duration_s == pytest.approx(plan.n_loops * 2 * np.pi * plan.radius_m / 65, rel=0.01)
    assert "A &amp; &lt;b&gt;" in (tmp_path / "report.html").read_text("utf-8")

    gpx, kml = (ElementTree.parse(tmp_path / f"path.{kind}") for kind in ("gpx", "kml"))
    assert gpx.findtext("{*}wpt/{*}name") == "A & <b>\ufffd"
    points = gpx.findall("{*}trk/{*}trkseg/{*}trkpt")
    in_gpx = np.array([(p.get("lon"), p.get("lat"), p.findtext("{*}ele")) for p in points], float)
    in_kml = kml.findtext(".//{*}LineString/{*}coordinates").split()
    assert (np.array([point.split(",") for point in in_kml], float) == in_gpx).all()
    site = np.broadcast_to([[179.999], [-60]], (2, len(points)))
    bearing_deg, _, away_m = pyproj.Geod(ellps="WGS84").inv(*site, *in_gpx.T[:2])
    assert away_m == pytest.approx(plan.radius_m, abs=1)
    assert bearing_deg[:2] == pytest.approx([45, 35], abs=0.1)
    assert (in_gpx[:, 2].min(), in_gpx[:, 2].max()) == (550, 1400)


def test_without_the_ground_the_path_claims_no_altitude(tmp_path):
    planned(tmp_path, "--no-report")
    assert ElementTree.parse(tmp_path / "path.gpx").find(".//{*}ele") is None
    kml = ElementTree.parse(tmp_path / "path.kml")
    assert kml.findtext(".//{*}altitudeMode") == "relativeToGround"


def test_a_polygon_is_closed_and_keeps_its_properties(tmp_path):
    area = Feature("a", "polygon", [1, 1, np.nan, 2], [5, 6, 7, 6], properties={"rate_kg_h": 3})
    write_kml(tmp_path / "a.kml", "title", [area])
    kml = ElementTree.parse(tmp_path / "a.kml")
    ring = kml.findtext(".//{*}outerBoundaryIs/{*}LinearRing/{*}coordinates").split()
    assert (len(ring), ring[-1]) == (4, "5.000000,1.000000")
    assert kml.findtext(".//{*}Data[@name='rate_kg_h']/{*}value") == "3"


@pytest.mark.parametrize(
    ("options", "flag", "usable"),
    [
        ("--wind-m-s 1.5", "weak_wind", False),
        ("--mixed-layer-m 200", "may_pass_below", False),
        ("--rate-kg-h 2", "below_limit", False),
        ("--rate-kg-h 15", "near_limit", True),
        ("--radius-m 700 --lowest-m 50", "steep_bank", True),
        ("--loops 60", "long_flight", True),
    ],
)
def test_a_poor_plan_says_so(tmp_path, options, flag, usable):
    planned(tmp_path, "--no-report", *options.split())
    (plan,) = pd.read_csv(tmp_path / "plan.csv").itertuples()
    assert (plan.flag, plan.usable) == (flag, usable)


@pytest.mark.parametrize(
    "options", ["--wind-m-s 60", "--lowest-m 1200", "--precision-ppb nan", "--gas xe", "--loops 3"]
)
def test_mistakes_name_their_option(tmp_path, options):
    done = planned(tmp_path, *options.split())
    assert (done.exit_code, options.split()[0] in done.output) == (2, True)


@pytest.mark.slow
def test_flights_from_a_plan_reach_its_limit_and_its_uncertainty(tmp_path):
    tables = airshed.plan_flight((41, -96), out=tmp_path, report=False, **DAY).tables
    (plan,) = tables["plan"].itertuples()
    flights = [PlannedFlight(tables, DAY, seed) for seed in range(24)]
    under, over = (
        np.mean([flight.detects(share * plan.detection_limit_kg_h) for flight in flights])
        for share in (0.7, 1.3)
    )
    assert under < 0.5 < over
    rates = pd.DataFrame([flight.measured(300) for flight in flights])
    assert rates["usable"].mean() > 0.8
    assert rates["uncertainty_kg_h"].median() == pytest.approx(plan.uncertainty_kg_h, rel=0.3)
