"""`airshed demo`: log and process a simulated tower, and set the results beside the truth."""

import shutil
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from airshed.engine.atomic import exclusive, staged
from airshed.engine.parallel import run_map
from airshed.outputs.csv_file import write_csv
from airshed.reports.demo import demo_index
from airshed.simulate.files import write_toa5
from airshed.simulate.stations import KCMP_CH4, KCMP_N2O, KCMP_UTC_OFFSET_H
from airshed.simulate.tower import simulate_day
from airshed.workflows.allan import allan
from airshed.workflows.daq.dump import dump
from airshed.workflows.daq.run import run
from airshed.workflows.init import templates
from airshed.workflows.process import process
from airshed_core.errors import UserError

_LIVE_S = 4
_DAYS = 3
_RATE_HZ = 2  # the real 10 Hz would leave 300 MB behind
_TOWERS = {"CH4": KCMP_CH4, "N2O": KCMP_N2O}
_HEADING = "# The demo's station. Its data is simulated.\n"
_FLAGS = "start,end,inlet,reason\n2016-07-01T15:10Z,2016-07-01T17:00Z,3m,Inlet filter changed\n"


def demo(*, out: str | PathLike[str] = "airshed-demo", jobs: int = 1) -> Path:
    """Run the demo in the folder `out`, and return the path of its index page."""
    folder = Path(out)
    station = folder / "station.toml"
    if station.exists() and not station.read_bytes().startswith(_HEADING.strip().encode()):
        raise UserError(
            f"{station}: is not the demo's, and would be overwritten. Choose another --out."
        )
    with exclusive(folder):
        settings = templates()["kcmp"].replace("# [manual_flags]\n# ", "[manual_flags]\n")
        with staged(folder, replaces=()) as stage:
            (stage / station.name).write_text(
                _HEADING + settings.replace('"KCMP"', '"KCMP-simulated"'), "utf-8"
            )
            (stage / "flags.csv").write_text(_FLAGS, "utf-8")
        logged = _log_live(folder / "live")
        days = [(folder / "logger", name, day) for name in _TOWERS for day in range(_DAYS)]
        truth = pd.concat(run_map(_simulate, days, jobs=jobs, label="Simulating"))
        process(station, out=folder / "tower", jobs=jobs)
        allan(station, tank="CA08170", out=folder / "allan", jobs=jobs)

        hourly = pd.read_csv(folder / "tower" / "hourly.csv", parse_dates=["time"])
        both = hourly[hourly["usable"] & (hourly["n_rejected"] == 0)].merge(truth.drop(columns="n"))
        both["error"] = both["mean"] - both["truth"]
        both["covered"] = both["error"].abs() <= 2 * both["uncertainty"]
        scores = both.groupby(["gas", "height_m", "inlet", "unit"], as_index=False).agg(
            hours=("error", "size"),
            rms=("error", lambda error: (error**2).mean() ** 0.5),
            uncertainty=("uncertainty", "median"),
            covered=("covered", "mean"),
        )
        with staged(folder, replaces=()) as stage:
            write_csv(stage / "truth.csv", [truth])
            (stage / "index.html").write_text(demo_index(both, scores, logged), "utf-8")
    return folder / "index.html"


def _log_live(folder: Path) -> dict[str, int]:
    """Run the daemon briefly on simulated instruments, and decode each from its record."""
    folder.mkdir(exist_ok=True)
    station = folder / "demo.toml"
    # Port 0 is any free one, so a real station's page on this computer is left alone.
    station.write_text(
        templates()["kcmp-live"].replace("status_port = 8750", "status_port = 0"), "utf-8"
    )
    shutil.rmtree(folder / "demo-simulated", ignore_errors=True)
    run(station, simulate=True, seconds=_LIVE_S, quiet=True)
    return {
        name: dump(station, name, folder / f"{name}.csv", simulate=True)["rows"]
        for name in ("tga_ch4", "tga_n2o", "sonic_185m", "sonic_100m", "events")
    }


def _simulate(task: tuple[Path, str, int]) -> pd.DataFrame:
    folder, name, number = task
    day = simulate_day(replace(_TOWERS[name], rate_hz=_RATE_HZ), number)
    write_toa5(day, folder, station=name, utc_offset_h=KCMP_UTC_OFFSET_H)
    return day.truth
