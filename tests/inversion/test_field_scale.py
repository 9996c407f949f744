"""Field-scale attribution, on flights whose fields are known."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from airshed_core.errors import UserError
from airshed_inversion.case.invert import invert
from airshed_inversion.mesh import Mesh
from airshed_inversion.methods.field_scale.attribution import attribute, field_of, fit_plume
from airshed_inversion.methods.field_scale.plumes import CLEAR_SDS, find_short_plumes, noise_of
from airshed_inversion.methods.field_scale.tables import FieldFlag
from tests.cf import assert_cf
from tests.simulators.fields import misses

START = pd.Timestamp("2017-05-10T18:00Z")
LATITUDE, LONGITUDE = 35 + 0.005 * np.arange(12), -90 + 0.005 * np.arange(9)
FLUX = np.array([0, 0, 0, 0.01, 0.03, 0.01, 0, 0, 0])  # of each strip [µmol m⁻² s⁻¹]
CELL_M2 = (6371e3 * np.radians(0.005)) ** 2 * np.cos(np.radians(35.0275))


def write_case(folder, settings):
    """Each second of a flight to the east sees its own strip of eight cells to the north."""
    time = START + pd.to_timedelta(np.arange(9), "s")
    for at, moment in enumerate(time):
        name = f"{moment:%Y%m%d%H%M%S}_{LONGITUDE[at]:.3f}_35.0_100_foot.nc"
        with netCDF4.Dataset(folder / name, "w", format="NETCDF3_CLASSIC") as file:
            for axis, values in (("lat", LATITUDE), ("lon", LONGITUDE)):
                file.createDimension(axis, len(values))
                file.createVariable(axis, "f8", (axis,))[:] = values
            foot = np.zeros((12, 9))
            foot[2:10, at] = 0.005
            file.createVariable("foot", "f8", ("lat", "lon"))[:] = foot
            file["foot"].units = "ppm (umol-1 m2 s)"
    pd.DataFrame(
        {"time": time, "latitude_deg": 35.0, "longitude_deg": LONGITUDE, "height_m": 100}
        | {"n2o_ppb": 331 + 1000 * 8 * 0.005 * FLUX}
    ).to_csv(folder / "flight.csv", index=False)
    (folder / "case.toml").write_text(
        'gas = "n2o"\nobservations = "flight.csv"\nfootprints = "*_foot.nc"\n'
        f'method = "field-scale"\n[field_scale]\n{settings}\n'
    )
    return folder / "case.toml"


def test_a_noise_free_field_is_recovered(tmp_path):
    case = write_case(tmp_path, "error_ppb = 1e-4\nprior_umol_m2_s = 0\nprior_sd_umol_m2_s = 0.03")
    tables = invert(case, out=tmp_path / "out", report=False).tables
    field = tables["fields"].iloc[0]
    assert_cf(tmp_path / "out/posterior.nc")
    kg_h = CELL_M2 * 1e-6 * 44.013e-3 * 3600
    assert (len(tables["fields"]), field["n_cells"], field["flag"]) == (1, 4, "")
    assert field["flux_umol_m2_s"] == pytest.approx(0.03, rel=1e-4)
    assert field["area_km2"] == pytest.approx(4 * CELL_M2 / 1e6, rel=1e-3)
    assert field["longitude_deg"] == pytest.approx(-89.98)
    assert field["rate_kg_h"] == pytest.approx(4 * 0.03 * kg_h, rel=1e-3)
    assert field["total_rate_kg_h"] == pytest.approx(8 * FLUX.sum() * kg_h, rel=1e-3)
    modelled = tables["modelled"]
    assert modelled["posterior"].to_numpy() == pytest.approx(modelled["observed"], abs=1e-4)
    assert modelled["prior"].to_numpy() == pytest.approx(331)
    assert tables["fit"]["prior_bias"].to_numpy() == pytest.approx(-40 * FLUX.mean())


def test_a_transport_share_is_of_the_plume_and_not_of_the_background(tmp_path):
    case = write_case(tmp_path, "[errors]\nmeasurement_ppb = 0.05\ntransport_share = 0.2")
    error = invert(case, out=tmp_path / "out", report=False).tables["modelled"]["error"]
    assert error.to_numpy() == pytest.approx(np.hypot(0.05, 0.2 * 40 * FLUX.mean()))


def test_sensitivity_runs_that_would_give_no_table_are_refused(tmp_path):
    case = write_case(tmp_path, "[sensitivity]\nprior_sd_factors = 2")
    with pytest.raises(UserError, match="field-scale makes no use of it"):
        invert(case, out=tmp_path / "out", report=False)


def test_truths_from_the_prior_are_covered_though_the_minimum_is_not_the_background():
    mesh, random = Mesh.regular(-90, -89.9, 35, 35.1, 0.005), np.random.default_rng(0)
    north, east = np.divmod(np.arange(mesh.size), 20)
    width, track = 0.5 + north / 8, np.linspace(3, 16, 13)[:, None]
    h = 20 * np.exp(-north / 6 - 0.5 * ((east - track) / width) ** 2) / width
    stored, shoulders = sparse.csr_array(h), h[[0, -1]].sum(axis=0) / h[[0, -1]].sum()
    area_m2, errors = mesh.area_m2.ravel(), []
    gain = 0.01**2 * h.T @ np.linalg.inv(0.01**2 * h @ h.T + 0.05**2 * np.eye(13))
    for _ in range(150):
        truth = random.normal(1e-4, 0.01, mesh.size)
        observed = 331 + h @ truth + random.normal(0, 0.05, 13)
        fit = fit_plume(stored, observed, np.full(13, 0.05), prior=1e-4, prior_sd=0.01)
        found = attribute(fit, mesh)
        row = field_of(found, mesh, peak_share=0.5, molar_mass_g_mol=44)
        field = np.argsort(-h[observed.argmax()] * found.flux)[: row["n_cells"]]
        flux = np.average(truth[field], weights=area_m2[field]) - shoulders @ truth
        as_background = gain.sum(axis=1) * (h @ truth)[observed.argmin()]
        total = area_m2 @ (truth - 1e-4 - as_background) * 44e-9 * 3600
        errors.append(
            [
                (row["flux_umol_m2_s"] - flux) / row["uncertainty_umol_m2_s"],
                (row["total_rate_kg_h"] - total) / row["total_uncertainty_kg_h"],
            ]
        )

    covered = np.mean(np.abs(errors) < 2, axis=0)
    assert ((covered > 0.9) & (covered < 0.99)).all()


@pytest.mark.parametrize("shape", ["round", "patchy"])
def test_compact_fields_are_covered_and_do_not_read_high(shape):
    found = misses(range(150), shape=shape, step_deg=0.005)
    assert (found[["miss", "total_miss"]].abs() < 2).mean().min() >= 0.9
    assert abs(found["miss"].mean()) < 0.4
    assert (found["total_rate_kg_h"] / found["true_kg_h"]).median() == pytest.approx(1, abs=0.1)


def test_a_window_without_observations_is_named(tmp_path):
    window = "plumes = [{ start = 2017-05-10T12:00:00Z, end = 2017-05-10T12:00:10Z }]"
    with pytest.raises(UserError, match="from 2017-05-10T12:00:00Z has under 3"):
        invert(write_case(tmp_path, window), out=tmp_path / "out", report=False)


def test_the_solution_is_the_textbooks():
    random = np.random.default_rng(1)
    h, observed, error = (
        random.exponential(size=(10, 30)),
        random.normal(size=10),
        np.full(10, 0.02),
    )
    fit = fit_plume(sparse.csr_array(h), observed, error, prior=1e-4, prior_sd=0.01)
    covariance = np.linalg.inv(h.T @ h / 0.02**2 + np.eye(30) / 0.01**2)
    mean = covariance @ (h.T @ (observed - observed.min()) / 0.02**2 + 1e-4 / 0.01**2)
    weights = random.normal(size=30)
    assert fit.flux == pytest.approx(mean)
    assert fit.flux_sd == pytest.approx(np.sqrt(np.diag(covariance)))
    assert fit.sd_of(weights) == pytest.approx(np.sqrt(weights @ covariance @ weights))


def test_a_peak_that_sees_no_ground_is_rejected():
    blind = sparse.csr_array((3, 4))
    fit = fit_plume(blind, np.array([0, 1.0, 0]), np.ones(3), prior=1e-4, prior_sd=0.01)
    mesh = Mesh.regular(0, 2, 0, 2, 1)
    row = field_of(attribute(fit, mesh), mesh, peak_share=0.5, molar_mass_g_mol=44)
    assert row["flag"] == FieldFlag.NO_SOURCE


@pytest.mark.parametrize("seed", range(5))
def test_short_plumes_are_found_on_a_wandering_background(seed):
    seconds, centres = np.arange(3600.0), np.array([500, 1400, 3000])
    values = 331 + np.sin(seconds / 200) + np.random.default_rng(seed).normal(0, 0.05, 3600)
    values += np.exp(-0.5 * ((seconds[:, None] - centres) / 2.5) ** 2).sum(axis=1)
    noise = noise_of(seconds, values, 60)
    found = find_short_plumes(
        seconds, values, noise=noise, least_peak=CLEAR_SDS * noise, longest_s=60
    )
    assert noise == pytest.approx(0.05, rel=0.1)
    assert len(found) == 3
    for window, centre in zip(found, centres, strict=True):
        assert centre - 20 < window.start < centre - 5 < centre + 5 < window.stop < centre + 20
