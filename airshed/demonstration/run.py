"""The demo from start to end, through the commands that a user would type."""

import gc
import shlex
from contextlib import chdir
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from airshed.cli import main
from airshed.cli.options import say
from airshed.demonstration import scores
from airshed.demonstration.inputs import DEMO, settings_names, write_inputs
from airshed.demonstration.report import demo_index
from airshed.simulate import world
from airshed_core.engine.atomic import exclusive, lone_files
from airshed_core.engine.ownership import Written, refuse
from airshed_core.errors import UserError
from airshed_core.writers.csv_file import write_csv
from airshed_inversion.map_plot import Backdrop

_LIVE_TABLES = ("tga_ch4", "tga_n2o", "sonic_185m", "sonic_100m", "events")
_SUMMARIES = ("truth.csv", "recovered.csv", "recovered_series.csv", "index.html")


def commands(jobs: int) -> dict[str, list[str]]:
    """The demo's command lines in order, grouped by their purpose."""
    cores = f"--jobs {jobs}"
    steps = {
        "Log simulated instruments for a few seconds, and decode the record": [
            "daq run live/demo.toml --simulate --seconds 4",
            *(
                f"daq dump live/demo.toml {name} live/{name}.csv --simulate"
                for name in _LIVE_TABLES
            ),
        ],
        "Calibrate three days of two towers": [
            "check station.toml",
            f"process station.toml --out tower {cores}",
            f"allan station.toml --tank CA08170 --out allan {cores}",
            "check north/station.toml",
            f"process north/station.toml --out tower-north {cores}",
            f"network tower tower-north --out network {cores}",
        ],
        "Find the fluxes under the tall tower": [
            f"flux eddy station.toml --out eddy {cores}",
            f"flux gradient station.toml --out gradient {cores}",
        ],
        "Measure the point sources from the flight, and then from two": [
            "check aircraft/aircraft.toml",
            f"flight process aircraft/aircraft.toml --out flight {cores}",
            "flux loops flight/flight.csv --out loops",
            "flux transects flight/flight.csv --out transects",
            f"campaign aircraft/campaign.toml --out campaign {cores}",
        ],
        "Find the regional emissions from the towers": [
            f"footprints upwind/case.toml --out footprints {cores}",
            "check upwind/case.toml",
            f"invert upwind/case.toml --out inversion {cores}",
        ],
        "Publish, and trace a value and a rate back to their raw files": [
            "export tower published --format icos --comment simulated",
            "export tower-north published --format obspack --comment simulated",
            "export eddy published --format ameriflux --utc-offset-h -6",
            "trace tower/hourly.csv --time 2016-07-02T18:30Z --gas ch4 --inlet 185m",
            "trace loops/loops.csv --row 1",
        ],
    }
    return {purpose: [f"airshed {line}" for line in lines] for purpose, lines in steps.items()}


def run_commands(steps: dict[str, list[str]], folder: Path) -> None:
    """Run the command lines in this process, which saves a second or two of imports on each."""
    thresholds = gc.get_threshold()
    try:
        with chdir(folder):
            for purpose, lines in steps.items():
                say(f"\n# {purpose}")
                for line in lines:
                    say(f"\n$ {line}")
                    program, *arguments = shlex.split(line)
                    if main.main(arguments, program, standalone_mode=False):
                        raise UserError(f"{folder}: the demo stopped, because `{line}` failed.")
    finally:
        gc.set_threshold(*thresholds)  # commands tune the collector for a process of their own
        gc.unfreeze()


def demo(*, out: str | PathLike[str] = "airshed-demo", jobs: int = 1) -> Path:
    """Take two simulated towers and a flight to emissions, and set each result beside its truth.

    It prints its commands and their output. While they run, `out` is the working directory.

    Parameters
    ----------
    out
        The folder for the inputs and results.
    jobs
        How many processes share the work.

    Returns
    -------
    pathlib.Path
        The index page.
    """
    folder = Path(out)
    paths = [folder / name for name in (*settings_names(), *_SUMMARIES)]
    objections = {path: Written(path.parent).objection(path.name, DEMO) for path in paths}
    refuse(objections, "choose another --out")
    with exclusive(folder) as work:
        (folder / "index.html").unlink(missing_ok=True)  # it would vouch for a run that failed
        say(f"All data is simulated. Writing it to {folder}, where these commands then run.")
        air = write_inputs(folder, work, jobs)
        steps = commands(jobs)
        run_commands(steps, folder)
        _write_index(folder, air, steps)
    return folder / "index.html"


def _write_index(folder: Path, air: pd.DataFrame, steps: dict[str, list[str]]) -> None:
    numbers, series = scores.numbers(folder), scores.series(folder, air)
    track = pd.read_csv(folder / "flight" / "flight.csv", usecols=["latitude_deg", "longitude_deg"])
    page = demo_index(
        numbers=numbers,
        series=series,
        coverage=scores.coverage(series),
        modelled=scores.modelled(folder),
        backdrop=_backdrop(),
        true_nmol_m2_s=world.LAND.true_nmol_m2_s()[0],
        points={
            point.name: (point.latitude_deg, point.longitude_deg) for point in world.LAND.points
        },
        track=track,
        steps=steps,
    )
    with lone_files([folder / name for name in _SUMMARIES], DEMO) as (*tables, index):
        for path, table in zip(tables, (air, numbers, series), strict=True):
            write_csv(path, [table])
        index.write_text(page, "utf-8")
    say(
        f"\n{numbers['within_two'].sum()} of {len(numbers)} results, and "
        f"{series['within_two'].mean():.0%} of {len(series):,} hourly values and fluxes, "
        "lie within two uncertainties of the truth."
    )


def _backdrop() -> Backdrop:
    land = world.LAND
    return Backdrop(
        *land.grid.edges,
        outlines={name: (np.array(ring),) for name, ring in land.outlines().items()},
        sites={
            inlet.site: (inlet.latitude_deg, inlet.longitude_deg)
            for inlet in (world.KCMP, world.NORTH)
        },
    )
