"""No real file made for WRF-STILT was at hand. These follow its converter's list of variables."""

from datetime import timedelta

import netCDF4
import numpy as np
import pytest

from airshed.simulate.arl import SIGMA, Grid, regular_grid, write_arl
from airshed_core.errors import UserError
from airshed_inversion.meteorology.files.arl import ArlFile
from airshed_inversion.meteorology.files.domains import read_domains
from airshed_inversion.meteorology.model_grid import WHOLE
from tests.inversion.transport.arl_cases import DAY, run
from tests.inversion.transport.isothermal import METRES_PER_DEGREE

ETA = np.array([0.995, 0.97, 0.9, 0.7, 0.5, 0.3, 0.1])[:, None, None]
EQUATOR = regular_grid(south_deg=-3, west_deg=-3, step_deg=0.5, rows=13, columns=13)


def write(path, hour=0, grid=EQUATOR, source="AWRF", **changes):
    """A west wind of 10 m/s over ground at 800 hPa. A variable set to None is left out."""
    upper = {"UWND": 7.5e5, "VWND": 0, "THET": 310, "PRES": 50 + 745 * ETA, "PPRE": 5 * ETA}
    surface = {"SHGT": 2000, "PRSS": 800, "MUU0": 75_000, "MUV0": 75_000}
    given = {name: v for name, v in (upper | surface | changes).items() if v is not None}
    path.parent.mkdir(exist_ok=True)
    return write_arl(
        path,
        times=[DAY + timedelta(hours=hour)],
        grid=grid,
        levels=ETA.ravel(),
        vertical=SIGMA,
        source=source,
        surface={name: v for name, v in given.items() if name not in upper},
        upper={name: v for name, v in given.items() if name in upper},
    )


@pytest.mark.parametrize("coupled", [False, True])
def test_a_real_run_over_tibet_reads_as_its_wrfout_does(shared, tmp_path, coupled):
    wrfout = shared / "inversion/wrf/wrf_d01_allvars_cropped.nc"
    with netCDF4.Dataset(wrfout) as file:
        eta = file["ZNU"][1].tolist()

        def field(name):
            values = np.asarray(file[name][1])
            more = [(0, 12 - size) for size in values.shape[-2:]]  # an index needs 108 points
            return np.pad(values, [(0, 0)] * (values.ndim - 2) + more, "edge")

        surface = {"SHGT": field("HGT"), "PRSS": field("PSFC") / 100, "HPBL": field("PBLH")}
        upper = {"THET": field("T") + 300, "PRES": field("PB") / 100, "PPRE": field("P") / 100}
        upper |= {"SPHU": field("QVAPOR"), "UWND": field("U"), "VWND": field("V")}
        for axis, wind in enumerate("VU" * coupled):
            mass = field("MUB") + field("MU")
            surface[f"MU{wind}0"] = (mass + mass.take(np.r_[0, :11], axis)) / 2
            surface[f"MSF{wind}"] = field(f"MAPFAC_{wind}")
            upper[f"{wind}WND"] *= surface[f"MU{wind}0"] / surface[f"MSF{wind}"]
    grid = regular_grid(south_deg=30, west_deg=88, step_deg=0.3, rows=12, columns=12)
    path = write_arl(
        tmp_path / "met",
        times=[DAY],
        grid=grid,
        levels=eta,
        vertical=SIGMA,
        source="AWRF",
        surface=surface,
        upper=upper,
    )

    found = read_domains([path])[0].read(0, (slice(0, 8), slice(0, 10)))
    expected = read_domains([wrfout])[0].read(1, WHOLE)
    within = {"u_m_s": 0.06, "v_m_s": 0.06, "temperature_k": 0.15, "pressure_pa": 30}
    for name, most in within.items():
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=most)
    # Heights come from packed pressures, of which a quarter of a hPa is 3 m here.
    miss_m = (found.height_m - expected.height_m)[:5]
    assert abs(miss_m.mean()) < 2 and miss_m.std() < 3


@pytest.mark.parametrize("given", [{}, {"MSFU": 2, "MSFV": 2}])
def test_the_map_factor_is_undone(tmp_path, given):
    """Mercator's is 2 at 60 degrees."""
    grid = Grid([90, 0, 0, 0, 3, 0, 0, 7, 7, 60, 0, 0], 13, 13)

    found = ArlFile(write(tmp_path / "met", grid=grid, **given)).read(0)

    assert found.u_m_s[:, 6, 6] == pytest.approx(20, rel=1e-3)


def test_plain_winds_beside_the_column_mass_stay_as_they_are(tmp_path):
    assert ArlFile(write(tmp_path / "met", UWND=10)).read(0).u_m_s == pytest.approx(10)


def test_mean_winds_do_not_lag_and_a_first_output_needs_none(tmp_path):
    """The wind is 2 m/s for each hour since midnight, so from 1 to 4 it covers 54 km."""
    write(tmp_path / "met/0", UWND=0, HPBL=0, USTR=1e-4, SHTF=0)
    for hour in range(1, 6):
        write(tmp_path / f"met/{hour}", hour, UWND=75_000 * 2 * (hour - 0.5), HPBL=900)

    _, _, (file,) = run(tmp_path, [(4, 0, 1, 400)], hours_back=3)

    assert (1 - file["end_longitude"].item()) * METRES_PER_DEGREE == pytest.approx(54e3, rel=2e-3)
    (domain,) = read_domains((tmp_path / "met").iterdir())
    first = domain.read(0, WHOLE)
    assert first.u_m_s == pytest.approx(1)
    assert first.mixing_height_m is first.ustar_m_s is first.heat_flux_w_m2 is None
    assert [path.name for path in domain.files(*domain.times[1:3])] == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"PPRE": None}, "no PPRE"),
        ({"THET": 10}, "THET reaches 10"),
        ({"MUU0": None}, "need MUU0 and MUV0"),
        ({"MUV0": None}, "no MUV0"),
        ({"MUU0": 750}, "MUU0 reaches 750"),
        ({"PRES": 50 + 950 * ETA - 205 * ETA**2}, "hybrid levels"),
    ],
)
def test_what_is_not_confirmed_is_refused_by_name(tmp_path, changes, message):
    with pytest.raises(UserError, match=f"met: .*{message}"):
        ArlFile(write(tmp_path / "met", **changes)).read(0)


@pytest.mark.parametrize("source", ["DWRF", "ECXA"])
def test_sixteen_bits_are_refused_by_name(tmp_path, source):
    content, size = write(path := tmp_path / "met", source=source).read_bytes(), 50 + 13 * 13
    records = (content[at : at + size] for at in range(0, len(content), size))
    path.write_bytes(b"".join(record + record[50:] for record in records))

    with pytest.raises(UserError, match=f"{source}, packs 16 bits"):
        read_domains([path])
