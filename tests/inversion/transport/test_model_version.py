"""Footprints are made again when the model's numbers change, and only then."""

import os
import re
import shutil
from pathlib import Path

import pytest
import xarray as xr

import airshed.inversion
from airshed.simulate.arl import regular_grid
from airshed_inversion import compiling
from airshed_inversion.transport import run, store
from airshed_inversion.transport.model import MODEL_VERSION
from tests.inversion.transport.arl_cases import write

RELEASE = Path(__file__).with_name("42f64d9")  # the folders that it wrote for `write_case`
GRID = "grid = { west_deg = -1, east_deg = 0.2, south_deg = -0.5, north_deg = 0.2, step_deg = 0.1 }"
CASES = {
    "meteorology": 'meteorology = "met/*"\nreceptors = "receptors.csv"\nparticles = 20\n',
    "particles": 'particle_files = "runs/*/*/PARTICLE_STILT.DAT"\n',
}
# By model version: the sum, the peak, and the weighted mean latitude and longitude.
KNOWN = {
    2: {
        "meteorology": (0.172580923, 0.104754806, 0.0326723419, -0.00450011668),
        "particles": (0.299970543, 0.204207554, -0.05, -0.129706601),
    }
}


def write_case(folder, kind):
    """The two runs of STILT have files of one name, size and date."""
    grid = regular_grid(south_deg=-3, west_deg=-3, step_deg=0.5, rows=13, columns=13)
    write(folder / "met" / "arl", grid, [0, 3, 6], u=8.0, v=3.0)
    (folder / "receptors.csv").write_bytes(
        b"time,latitude_deg,longitude_deg,height_m\n2020-02-29T05:00Z,0.05,0.05,30\n"
    )
    for height_m in (10, 20):
        rows = [
            f"{-minute} {number} {-0.004 * minute * number:.3f} {-0.001 * minute:.3f} 50 0.002 "
            "900 1.2 1 0.2 30\n"
            for minute in range(1, 61)
            for number in (1, 2, 3)
        ]
        place = folder / "runs" / str(height_m) / "202002290500_0_0_10"
        place.mkdir(parents=True)
        (place / "PARTICLE_STILT.DAT").write_bytes(f"0 0 {height_m}\n{''.join(rows)}".encode())
    for path in folder.rglob("*"):
        os.utime(path, (1_600_000_000, 1_600_000_000))
    (folder / "case.toml").write_text(f"[transport]\n{CASES[kind]}hours_back = 1\n{GRID}\n")


def make(folder):
    """The date of each footprint's file after a run."""
    airshed.inversion.footprints(folder / "case.toml", out=folder / "out", report=False)
    return dates(folder)


def dates(folder):
    return {path.name: path.stat().st_mtime_ns for path in (folder / "out").glob("*_foot.nc")}


@pytest.fixture(params=CASES)
def kind(request, tmp_path):
    write_case(tmp_path, request.param)
    return request.param


@pytest.fixture
def made(kind, tmp_path):
    make(tmp_path)
    return aged(tmp_path)


def aged(folder):
    for path in (folder / "out").glob("*_foot.nc"):
        os.utime(path, (1_700_000_000, 1_700_000_000))
    return dates(folder)


def test_an_older_models_footprints_are_remade_and_set_aside_whole(kind, tmp_path):
    shutil.copytree(RELEASE / kind, tmp_path / "out")
    record = tmp_path / "out" / "run.json"
    record.write_text(record.read_text().replace("CASE_FOLDER", tmp_path.as_posix()))
    before = aged(tmp_path)

    again = make(tmp_path)

    assert again.keys() == before.keys()
    assert not set(again.values()) & set(before.values())
    for name in before:
        kept = tmp_path / "out" / store.SUPERSEDED / name
        assert kept.read_bytes() == (RELEASE / kind / name).read_bytes()
        assert airshed.read(kept)["foot"].sum() > 0


def test_the_model_gives_the_known_output_of_its_version(kind, tmp_path):
    foot = xr.load_dataset(tmp_path / "out" / min(make(tmp_path)))["foot"].astype(float)
    centre = [(foot * foot[axis]).sum() / foot.sum() for axis in ("lat", "lon")]
    found = [float(value) for value in (foot.sum(), foot.max(), *centre)]
    assert found == pytest.approx(KNOWN[MODEL_VERSION][kind], rel=1e-6), (
        "Footprints have changed. If that is meant, raise MODEL_VERSION in transport/model.py, "
        f"so that stored ones are made again, and list these under the new version: {found}"
    )


def test_unchanged_footprints_are_kept(made, tmp_path, monkeypatch):
    for maker in ("run_backward", "read_particles"):
        monkeypatch.delattr(run, maker)
    assert made
    assert make(tmp_path) == made


@pytest.mark.parametrize("change", ["setting", "grid", "input", "version"])
def test_any_change_makes_them_again(made, tmp_path, monkeypatch, change):
    case = tmp_path / "case.toml"
    if change == "setting":
        case.write_text(case.read_text() + "smoothing = 2\n")
    elif change == "grid":
        case.write_text(case.read_text().replace("west_deg = -1", "west_deg = -1.01"))
    elif change == "input":
        for path in (*tmp_path.glob("met/*"), *tmp_path.rglob("*.DAT")):
            path.touch()
    else:
        monkeypatch.setattr(store, "MODEL_VERSION", MODEL_VERSION + 1)
    again = make(tmp_path)
    assert again.keys() == made.keys()
    assert not set(again.values()) & set(made.values())


def test_a_change_to_any_compiled_code_compiles_it_afresh():
    modules = Path(compiling.__file__).parent.rglob("*.py")
    compiled = {path for path in modules if re.search(b"@(jitable|compiled)", path.read_bytes())}
    assert compiled
    assert compiled <= set(compiling._SOURCES)
