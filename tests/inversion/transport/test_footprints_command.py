"""`airshed footprints` as a user types it, on real meteorology cut into files of six hours."""

import multiprocessing
import os
import shutil
import signal
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import airshed.inversion
import airshed_inversion.footprints.writer
from airshed_core.engine.atomic import refuse_incomplete
from airshed_core.time import HOUR
from airshed_inversion.footprints.model import Fate, Footprint, ParticleEnds, Receptor, Simulation
from airshed_inversion.mesh import Mesh
from airshed_inversion.transport import run as transport_run
from airshed_inversion.transport.diagnostics import diagnose
from tests.kills import assert_survives_kills
from tests.support import command

HEAD = "time,latitude_deg,longitude_deg,height_m\n"
GRID = "grid = { west_deg = -100, east_deg = -86, south_deg = 39, north_deg = 50, step_deg = 0.5 }"
RUN = f'meteorology = "met/*"\nparticles = 20\nhours_back = 3\n{GRID}\n'
INVERSION = """
gas = "ch4"
observations = "observed.csv"
footprints = "out/*_foot.nc"
background = { constant_ppb = 1900 }
errors = { measurement_ppb = 5 }
[categories.all]
file = "flux.nc"
variable = "flux"
prior_sd_share = 1.0
"""


@pytest.fixture
def here(shared, tmp_path):
    """met/0 to met/3 hold 1995-10-16, three times each, two hours apart."""
    whole = (shared / "inversion" / "arl" / "oct1618.BIN").read_bytes()
    size = len(whole) // 12
    (tmp_path / "met").mkdir()
    for part in range(4):
        (tmp_path / "met" / str(part)).write_bytes(whole[part * size : (part + 1) * size])
    return tmp_path


def at(*hours, place="44.689,-93.073,30"):
    return "".join(f"1995-10-16T{hour:02}:00Z,{place}\n" for hour in hours)


def case(folder, receptors=None, *, transport=RUN, above=""):
    if receptors is not None:
        (folder / "receptors.csv").write_text(receptors, "utf-8")
        transport += 'receptors = "receptors.csv"\n'
    (folder / "case.toml").write_text(f"{above}\n[transport]\n{transport}", "utf-8")
    return folder / "case.toml"


def make(path, out="out", **options):
    result = airshed.inversion.footprints(path, out=path.parent / out, report=False, **options)
    said = "\n".join(f"{own.title} {own.detail}" for own in result.findings)
    return result.tables["footprints"], said


def written(folder):
    return {path.name: path.stat().st_mtime_ns for path in sorted(folder.glob("*_foot.nc"))}


def invert(folder, observed):
    (folder / "observed.csv").write_text(observed, "utf-8")
    axes = {"lat": np.arange(30.5, 60), "lon": np.arange(-110.5, -80)}
    flux = xr.DataArray(np.full((30, 31), 1e-8), axes, attrs={"units": "mol m-2 s-1"})
    flux.to_dataset(name="flux").to_netcdf(folder / "flux.nc")
    make(folder / "case.toml")
    result = airshed.inversion.invert(folder / "case.toml", out=folder / "emis", report=False)
    return result.tables["modelled"]


def test_each_short_or_unrun_receptor_is_stated_everywhere(here):
    (here / "met" / "2").unlink()  # nothing from 10:00 to 18:00
    odd = ["44.689,-93.073,-5", "-44.689,-93.073,5", "44.689,-93.073,4000"]
    listed = at(1, 8, 8, 14, 19, 23) + "".join(at(9, place=place) for place in odd)
    done = command("footprints", case(here, HEAD + listed), "--out", here / "out", "--jobs", 1)
    assert done.exit_code == 0
    rows = pd.read_csv(here / "out" / "footprints.csv").fillna({"flag": "", "file": ""})
    assert list(zip(rows["time"].str[11:13], rows["usable"], rows["flag"], strict=True)) == [
        ("01", False, "too_short;meteorology_start"),
        ("08", True, ""),
        ("09", False, "outside_meteorology"),
        ("09", False, "below_ground"),
        ("09", True, "empty"),
        ("14", False, "outside_meteorology"),
        ("19", False, "too_short;meteorology_gap"),
        ("23", False, "outside_meteorology"),
    ]
    made = rows[rows["file"] != ""]
    assert made["hours_reached"].tolist() == [1, 3, 3, 1]
    assert list(written(here / "out")) == made["file"].tolist()
    for row in made.itertuples():
        file = xr.load_dataset(here / "out" / row.file)
        assert file.attrs["flag"] == row.flag
        assert float(file["foot"].sum()) == pytest.approx(row.sum_ppm_per_umol_m2_s, rel=1e-5)
    page = (here / "out" / "report.html").read_text("utf-8")
    for words in ("a gap in", "the start of", "below ground", "outside the met", "an empty foot"):
        assert words in done.output
        assert words in page
    assert "nothing between 1995-10-16 10:00 UTC and 1995-10-16 18:00 UTC" in done.output


@pytest.mark.parametrize("listed", [at(23), at(8, place="44.689,93.073,30")], ids=["late", "east"])
def test_with_nothing_to_run_the_meteorology_is_described(here, listed):
    done = command("footprints", case(here, HEAD + listed), "--out", here / "out")
    assert done.exit_code == 2
    assert "covers 1995-10-16 00:00 UTC to 1995-10-16 22:00 UTC, within latitudes" in done.output
    assert not written(here / "out")


def test_check_warns_of_a_receptor_off_the_grid_or_too_early(here):
    assert airshed.check(case(here, HEAD + at(3, 22))) == []
    beside, early = airshed.check(case(here, HEAD + at(2) + at(8, place="44.689,93.073,30")))
    assert "1 receptor is not on the footprints' grid. The first is at 44.689, 93.073" in beside
    assert "1 receptor cannot be followed back 3 h" in early


def test_only_footprints_whose_inputs_changed_are_made_again(here):
    (here / "met" / "2").rename(here / "later")
    path, out = case(here, HEAD + at(8, 19)), here / "out"
    make(path)
    before = written(out)
    (here / "later").rename(here / "met" / "2")
    rows, _ = make(path)
    assert rows["flag"].tolist() == ["", ""]
    assert [written(out)[name] == before[name] for name in before] == [True, False]

    before = written(out)
    _, said = make(case(here, HEAD + at(8)))
    assert list(written(out)) == list(before)[:1]
    assert "1 earlier footprint no longer applied" in said
    assert make(case(here, HEAD + at(8, 19)))[0].equals(rows)
    assert written(out) == before

    make(case(here, HEAD + at(8), transport=f"{RUN}seed = 2\n"))
    assert len(written(out)) == 1
    assert not written(out).items() & before.items()


def test_files_that_others_wrote_are_never_touched(here, shared):
    theirs = shared / "inversion" / "stilt_reference_runs" / "full_kcmp_185m" / "foot.nc"
    (out := here / "out").mkdir()
    name = "199510160800_-93.073_44.689_30_foot.nc"
    shutil.copyfile(theirs, out / name)
    with pytest.raises(airshed.UserError, match="another program's footprints"):
        make(case(here, HEAD + at(8)))
    (out / name.replace("0800", "0900")).write_bytes(b"damaged")
    rows, said = make(case(here, HEAD + at(9)))
    assert rows["usable"].all()
    assert f"{name}. Airshed did not write them" in said
    assert (out / name).read_bytes() == theirs.read_bytes()
    assert [path.read_bytes() for path in (out / ".superseded").iterdir()] == [b"damaged"]


def run_until_killed(path):
    add_ends, calls = airshed_inversion.footprints.writer._add_ends, iter([False, False, True])

    def dying(*arguments):
        if next(calls):
            os.kill(os.getpid(), signal.SIGKILL)
        add_ends(*arguments)

    airshed_inversion.footprints.writer._add_ends = dying
    make(path)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_killed_run_resumes_to_the_same_values_on_any_number_of_jobs(here):
    path, out = case(here, HEAD + at(6, 7, 8, 9, 10)), here / "out"
    make(path, "whole")
    child = multiprocessing.get_context("fork").Process(target=run_until_killed, args=(path,))
    child.start()
    child.join()
    assert child.exitcode == -signal.SIGKILL
    assert len(list(out.glob(".*.partial"))) == 1
    assert len(survivors := written(out)) == 2
    make(path, jobs=2)
    assert survivors.items() < written(out).items()
    assert not list(out.glob(".*.partial"))
    assert (out / "footprints.csv").read_bytes() == (here / "whole" / "footprints.csv").read_bytes()
    for name in written(here / "whole"):
        xr.testing.assert_equal(xr.load_dataset(out / name), xr.load_dataset(here / "whole" / name))


@pytest.mark.parametrize(
    ("count", "each", "jobs", "free"),
    [(3, 1e6, 4, 1e11), (300, 1e6, 4, 1e11), (99, 2e8, 1, 1e11), (99, 2e8, 4, 4e9)],
)
def test_batches_use_every_job_and_fit_in_memory(monkeypatch, count, each, jobs, free):
    monkeypatch.setattr(transport_run, "available_bytes", lambda: free)
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    batches = transport_run._batches(list(range(count)), each, jobs)
    assert [at for batch in batches for at in batch] == list(range(count))
    assert len(batches) >= min(jobs, count)
    assert max(map(len, batches)) <= min(48, 2e9 / each, free / 2 / jobs / each)


def test_an_inversion_takes_means_and_empty_footprints_but_not_cut_ones(here):
    case(here, above=INVERSION)
    spans = [(0, 1, 30), (6, 7, 30), (7, 8, 30), (8, 11, 30), (8, 9, 4000)]
    modelled = invert(
        here,
        "time,end,latitude_deg,longitude_deg,height_m,ch4_ppb,usable\n"
        + "".join(
            f"1995-10-16T{start:02}:00Z,1995-10-16T{end:02}:00Z,44.689,-93.073,{height},1910,true\n"
            for start, end, height in spans
        )
        + "1995-10-16T12:00Z,1995-10-16T13:00Z,44.689,-93.073,30,1910,false\n",
    ).sort_values(["time", "height_m"])
    assert modelled["flag"].tolist()[:5] == ["short_footprint;footprint_too_short", "", "", "", ""]
    assert modelled["usable"].tolist() == [False, True, True, True, True, False]
    rows = pd.read_csv(here / "out" / "footprints.csv").query("height_m == 30")
    assert rows["time"].str[11:16].tolist() == [f"{hour:02}:30" for hour in (0, 6, 7, 8, 9, 10)]
    # 0.01 µmol m⁻² s⁻¹ everywhere, and 1000 ppb to the ppm.
    three_hours_ppb = 10 * rows["sum_ppm_per_umol_m2_s"].iloc[3:].mean()
    assert modelled["prior"].iloc[3] - 1900 == pytest.approx(three_hours_ppb, abs=2e-3)


def test_an_inversion_warns_of_a_grid_that_misses_most_of_the_influence(here):
    small = "west_deg = -93.1, east_deg = -93, south_deg = 44.6, north_deg = 44.7, step_deg = 0.05"
    path = case(here, above=INVERSION, transport=RUN.replace(GRID, f"grid = {{ {small} }}"))
    invert(here, HEAD.replace("\n", ",ch4_ppb\n") + at(19, place="44.689,-93.073,185,1910"))
    assert "lay mostly beyond the grid" in (path.parent / "emis" / "run.json").read_text("utf-8")


@pytest.mark.parametrize(("select", "count"), [("", 8), ('[select]\naverage = "2s"', 2)])
def test_every_sample_of_a_flight_with_altitudes_finds_its_footprint(here, select, count):
    case(here, above=INVERSION + select, transport=RUN.replace("back = 3", "back = 0.2"))
    samples = [
        f"1995-10-16T19:59:{58 + step / 2:04.1f}Z"
        if step < 4
        else f"1995-10-16T20:00:0{step / 2 - 2}Z"
        for step in range(8)
    ]
    modelled = invert(
        here,
        "time,latitude_deg,longitude_deg,altitude_m,ch4_ppb\n"
        + "".join(
            f"{time},{44.7 + n / 3000},-93.1,{500 + n},1910\n" for n, time in enumerate(samples)
        ),
    )
    assert modelled["usable"].tolist() == [True] * count
    heights = pd.read_csv(here / "out" / "footprints.csv")["height_m"]
    assert len(heights) == count
    assert heights.between(150, 250).all()  # the land there is about 300 m high


def test_a_spreadsheets_receptors_and_tracks_in_the_mean_wind(here):
    (here / "list.csv").write_bytes(
        "\ufeffTime;Latitude;Longitude;Height (m)\r\n"
        "16.10.1995 02:00;44,689;-93,073;30\r\n;;;\r\n".encode()
    )
    more = 'receptors = { files = "list.csv", utc_offset_h = -6 }\nturbulence = false\n'
    path = case(here, transport=f"{RUN}{more}track_minutes = 60\n")
    assert make(path)[0]["file"].tolist() == ["199510160800_-93.073_44.689_30_foot.nc"]
    (file,) = (here / "out").glob("*_tracks.csv")
    file.unlink()
    make(path)
    places = pd.read_csv(file).groupby("time")["latitude_deg"]
    assert places.count().tolist() == [20] * 3
    assert places.nunique().tolist() == [1] * 3


@pytest.mark.parametrize(
    ("receptors", "message"),
    [
        ("time,latitude_deg,longitude_deg\n1995-10-16T08:00Z,44,-93\n", "no column height_m"),
        (HEAD + at(8) + at(9, place="44,-93,"), "first in that of 1995-10-16 09:00 UTC"),
        (HEAD + at(8, place="-93.073,44.689,30"), "which is no latitude"),
        (HEAD + "1995-10-16 08:00,44,-93,10\n", "utc_offset_h"),
    ],
)
def test_a_faulty_table_of_receptors_is_refused(here, receptors, message):
    with pytest.raises(airshed.UserError, match=f"receptors.csv: .*{message}"):
        make(case(here, receptors))


def test_stilts_own_particles_give_its_footprint(here, shared, monkeypatch):
    reads, read = [], transport_run.read_particles
    monkeypatch.setattr(
        transport_run, "read_particles", lambda *a, **k: reads.append(a) or read(*a, **k)
    )
    run = shared / "inversion" / "stilt_reference_runs" / "full_kcmp_185m"
    for name in ("whole", "killed"):
        shutil.copytree(run, here / name, copy_function=shutil.copyfile)
    control = (run / "CONTROL").read_text().splitlines()
    (here / "killed" / "CONTROL").write_text("\n".join(["95 10 18 21", *control[1:3], "-24"]))
    path = case(here, transport=f'particle_files = "*/PARTICLE_STILT.DAT.gz"\n{GRID}')
    rows, said = make(path)
    assert rows["flag"].tolist() == ["", "too_short;ended_early"]
    assert rows["sum_ppm_per_umol_m2_s"][0] == pytest.approx(1.011921, rel=0.01)
    assert "cut short in STILT's own run" in said
    (here / "out" / rows["file"][0]).unlink()
    again, said = make(path)
    assert again.equals(rows)
    assert list(written(here / "out")) == rows["file"].tolist()
    assert "1 footprint was kept" in said
    assert "PARTICLE_STILT.DAT.gz: The particles reach only 6 h back of 24 h" in said
    assert len(reads) == 3


@pytest.mark.parametrize(
    ("fate", "hours", "longitude", "flags"),
    [
        (Fate.LEFT_DOMAIN, 2, -120, ["left_domain"]),
        (Fate.LEFT_DOMAIN, 2, -170, ["left_domain", "left_over_grid"]),
        (Fate.NO_METEOROLOGY, 30, -170, ["meteorology_gap"]),
        (Fate.BAD_METEOROLOGY, 2, -170, ["too_short", "missing_values"]),
    ],
)
def test_what_stopped_half_of_the_particles_decides_the_flags(fate, hours, longitude, flags):
    mesh, one, two = Mesh.regular(170, 200, 40, 50, 1), np.zeros(1, int), np.ones(2)
    ends = ParticleEnds(
        -HOUR * np.array([48, hours]), 45 * two, longitude * two, two, two, np.array([0, fate])
    )
    footprint = Footprint(mesh, one, one, one, np.array([3.0]))
    diagnostics = diagnose(
        Simulation(Receptor(0, 45, 180, 9), footprint, ends, 1, 9, None), 48, -99 * HOUR
    )
    assert [flag.label for flag in diagnostics.flag] == flags
    assert (diagnostics.finished_share, diagnostics.outside_grid_share) == (0.5, 0.25)
    assert diagnostics.hours_reached == (48 + hours) / 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("particles = 500", "particles = 100001", "less than or equal to 100000"),
        ("hours_back = 168", "hours_back = -24", "Write 24"),
        ("hours_back = 168", "hours_back = 721", "720 hours"),
        ("step_deg = 0.25", "step_deg = 0.01", "19,250,000 cells"),
        ("step_deg = 0.25", "step_deg = 0.25, step = 1", "Did you mean 'step_deg'"),
        ("-125, east_deg = -70", "-70, east_deg = -125", "east of west_deg"),
        ("particles = 500", "particles = 5000\ntrack_minutes = 1", "limit is 10,000,000"),
        ('receptors = "receptors.csv"', "", "transport.receptors: is needed"),
        ("seed = 1", 'particle_files = "a"', "meteorology: has no effect"),
    ],
)
def test_the_template_passes_and_mistakes_in_it_are_named(tmp_path, old, new, message):
    path = airshed.init("footprints", tmp_path)
    assert len(airshed.check(path)) == 2  # its files are not there yet
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    for done in (command("check", path), command("footprints", path, "--out", tmp_path / "out")):
        assert done.exit_code == 2
        assert message in done.output


def test_no_kill_leaves_a_folder_that_passes_for_finished(here):
    path, out = case(here, HEAD + at(6, 7)), here / "out"
    make(path)
    case(here, HEAD + at(7, 8))
    copies = assert_survives_kills(f"footprints {path} --no-report --out {out}", out)
    with pytest.raises(airshed.UserError, match="incomplete"):
        refuse_incomplete(copies[-1].glob("*_foot.nc"))


def test_another_case_and_the_users_files_are_spared(here):
    path = case(here, HEAD + at(10))
    make(path)
    before = written(here / "out")
    other = here / "other.toml"
    other.write_text(path.read_text().replace("particles = 20", "particles = 30"))
    for name in ("footprints.csv", "run.json"):  # as a stopped run leaves it
        with pytest.raises(airshed.UserError, match=r"written by .* for .*case\.toml"):
            make(other)
        (here / "out" / name).unlink()
    with pytest.raises(airshed.UserError, match=r"_foot\.nc: was written by"):
        make(other)
    tracks = here / "out" / next(iter(before)).replace("_foot.nc", "_tracks.csv")
    tracks.write_text("mine")
    with pytest.raises(airshed.UserError, match=r"_tracks\.csv: is not a file that Airshed wrote"):
        make(case(here, HEAD + at(10), transport=f"{RUN}track_minutes = 60\n"))
    assert (written(here / "out"), tracks.read_text()) == (before, "mine")
