"""STILT's own runs on the same meteorology, with our default settings."""

import netCDF4
import numpy as np
import pandas as pd
import pytest

from airshed_inversion.footprints.model import Receptor
from airshed_inversion.mesh import Mesh
from airshed_inversion.meteorology.files.domains import read_domains
from airshed_inversion.settings.footprints import Options
from airshed_inversion.transport.model import run_backward

RUNS = "inversion/stilt_reference_runs"


def repeat(shared, name, mesh, **options):
    """The run that a folder's CONTROL describes."""
    lines = (shared / RUNS / name / "CONTROL").read_text().splitlines()
    time = pd.to_datetime(lines[0], format="%y %m %d %H %M").value
    atmosphere = read_domains([shared / "inversion/arl" / lines[8].strip()])
    options = Options(mesh=mesh, hours_back=-float(lines[3]), seed=1, **options)
    return next(run_backward([Receptor(time, *map(float, lines[2].split()))], atmosphere, options))[
        1
    ]


def read_map(path):
    with netCDF4.Dataset(path) as file:
        mesh = Mesh.from_centres(file["lat"][:].data, file["lon"][:].data)
        return mesh, np.ma.filled(file["foot"][:], 0).sum(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kcmp_day", "lef_aircraft", "gdas_guadeloupe"])
def test_in_a_mixed_layer_a_footprint_lies_where_stilts_does(shared, name):
    """At night it should not: the ground's air takes hours to reach a high inlet."""
    (mesh, first), (_, second) = (
        read_map(shared / RUNS / name / f"seed{n}_foot.nc") for n in (1, 2)
    )
    theirs = (first + second) / 2

    footprint = repeat(shared, name, mesh, particles=2000).footprint

    ours = np.bincount(footprint.cell, footprint.value, mesh.size).reshape(mesh.shape)
    either = ours + theirs > 0
    assert np.corrcoef(ours[either], theirs[either])[0, 1] >= 0.9


@pytest.mark.slow
def test_on_smooth_weather_towers_sums_are_stilts_in_the_median(shared):
    listed = pd.read_csv(shared / RUNS / "more_receptors.csv")
    towers = listed[listed["height_m"].between(30, 300) & ~listed["met_file"].str.contains("hrrr")]
    options = Options(mesh=Mesh.regular(-125, -46, 8, 60, 1), particles=400, hours_back=12, seed=1)
    ratios = []
    for name, rows in towers.groupby("met_file"):
        places = rows[["time_utc", "latitude_deg", "longitude_deg", "height_m"]].to_numpy()
        receptors = [Receptor(pd.Timestamp(time).value, *place) for time, *place in places]
        domains = read_domains([shared / "inversion/arl" / name])
        for number, ours in run_backward(receptors, domains, options):
            ratios.append(ours.footprint.value.sum() / rows["stilt_sum"].iloc[number])

    assert len(ratios) == 10
    assert np.median(ratios) == pytest.approx(1, abs=0.15)
