"""Everything that the demo's commands read: settings, instruments' files, weather and inventory."""

import shutil
from pathlib import Path

import pandas as pd

from airshed.commands.init import templates
from airshed.simulate import world
from airshed.simulate.aircraft_logs import write_flight_files, write_merged_flight
from airshed.simulate.files import write_picarro, write_sonic, write_toa5
from airshed.simulate.landscape import PointSource
from airshed.simulate.meteorology import write_meteorology
from airshed.simulate.sonic import Sonic, simulate_sonic
from airshed.simulate.stations import KCMP_UTC_OFFSET_H
from airshed.simulate.tower import DAY_S, Tower, simulate_day
from airshed_core.engine.atomic import lone_files, scratch_folder
from airshed_core.engine.ownership import Owner
from airshed_core.engine.parallel import run_map

DEMO = Owner("demo")
_HEADING = "# The demo's station. Its data is simulated.\n"
_FAST_CO2 = """columns.co2_ppm = "CO2"          # the demo's own addition: a fast analyzer
analyzer = { lag_window_s = [0, 10], response_s = 0.05 }
sonic.u_toward_deg"""
_FLAGS = "start,end,inlet,reason\n2016-07-01T15:10Z,2016-07-01T17:00Z,3m,Inlet filter changed\n"
_CASE = """# The demo's case. Its data is simulated.
gas = "ch4"
observations = ["../tower/hourly.csv", "../tower-north/hourly.csv"]
footprints = "../footprints/*_foot.nc"
regions = "regions.geojson"
method = "hierarchical"  # the default
period = "all"
select = {{ heights_m = [{heights}] }}  # each tower's top inlet
background = {{ constant_ppb = {background:g} }}

[transport]
meteorology = "weather.arl"
particles = 40  # few, to be quick
hours_back = 24

[transport.grid]
west_deg = {west:g}
east_deg = {east:g}
south_deg = {south:g}
north_deg = {north:g}
step_deg = {step:g}
"""
_CAMPAIGN = """# The demo's campaign. Its data is simulated.
flights = ["../flight", "second-flight.csv"]
"""
_SITE = """
[sites."{0.name}"]
latitude_deg = {0.latitude_deg}
longitude_deg = {0.longitude_deg}
reported_t_yr = {{ {1} }}
"""
_REPORTED_SHARES = {"ch4": 0.1, "co2": 1.0, "n2o": 1.0}  # of the truth
_CATEGORY = '\n[categories.{0}]\nfile = "inventory.nc"\nvariable = "{0}"\n'


def write_inputs(folder: Path, work: Path, jobs: int) -> pd.DataFrame:
    """Write the demo's inputs, and return the true hourly means of the air at every inlet."""
    was_run = (folder / "live" / "demo.toml").exists()
    with scratch_folder(work) as scratch:
        air = _simulate(scratch, jobs)
        made = sorted(path for path in scratch.rglob("*") if path.is_file())
        paths = [folder / path.relative_to(scratch) for path in made]
        for path in paths:
            path.parent.mkdir(parents=True, exist_ok=True)
        with lone_files(paths, DEMO) as partials:
            for path, partial in zip(made, partials, strict=True):
                shutil.move(path, partial)
    if was_run:
        shutil.rmtree(folder / "live" / "demo-simulated", ignore_errors=True)
    return air


def settings_names() -> list[str]:
    return list(_settings())


def _simulate(folder: Path, jobs: int) -> pd.DataFrame:
    for name, text in _settings().items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, "utf-8")
    world.LAND.write(folder / "upwind")
    write_meteorology(
        folder / "upwind" / "weather.arl",
        world.WEATHER,
        world.LAND.grid,
        start_s=world.FIRST_S,
        end_s=world.LAST_S,
    )
    observers = world.observers()
    write_flight_files(folder / "aircraft", observers.survey, hours=world.FLIGHT_H)
    merged = folder / "aircraft" / "second-flight.csv"
    write_merged_flight(merged, observers.second_survey, hours=world.FLIGHT_H)
    loggers: dict[str, Tower | Sonic] = {
        "CH4": observers.kcmp_ch4,
        "N2O": observers.kcmp_n2o,
        "Picarro": observers.north,
        "Sonic": world.SONIC,
    }
    days = [(folder, *logger, day) for logger in loggers.items() for day in range(world.DAYS)]
    return pd.concat(run_map(_log_day, days, jobs=jobs, label="Simulating"))


def _settings() -> dict[str, str]:
    """By path. The stations' are the templates of `airshed init`, edited as a user would."""
    known, grid = templates(), world.LAND.grid
    kcmp = (
        known["kcmp"]
        .replace('"KCMP"', f'"{world.KCMP.site}"')
        .replace("# [manual_flags]\n# ", "[manual_flags]\n")
        .replace("sonic.u_toward_deg", _FAST_CO2)
    )
    north = (
        known["picarro-tower"]
        .replace('"TOWER"', f'"{world.NORTH.site}"')
        .replace("latitude_deg = 45.0", f"latitude_deg = {world.NORTH.latitude_deg}")
        .replace("longitude_deg = -93.0", f"longitude_deg = {world.NORTH.longitude_deg}")
    )
    latitudes, longitudes = grid.edges
    case = _CASE.format(
        heights=f"{world.KCMP.height_m:g}, {world.NORTH.height_m:g}",
        background=world.BACKGROUND_PPB,
        west=longitudes[0],
        east=longitudes[-1],
        south=latitudes[0],
        north=latitudes[-1],
        step=grid.step_deg,
    )
    return {
        "station.toml": _HEADING + kcmp,
        "flags.csv": _FLAGS,
        "north/station.toml": _HEADING + north,
        # Port 0 is any free one, so a real station's page on this computer is left alone.
        "live/demo.toml": known["kcmp-live"].replace("status_port = 8750", "status_port = 0"),
        "aircraft/campaign.toml": _CAMPAIGN + "".join(map(_site, world.LAND.points)),
        "upwind/case.toml": case + "".join(map(_CATEGORY.format, world.LAND.scales)),
    }


def _site(point: PointSource) -> str:
    tonnes = (
        f"{gas} = {share * point.rates_kg_h[gas] * 340 * 24 / 1000:.0f}"
        for gas, share in _REPORTED_SHARES.items()
    )
    return _SITE.format(point, ", ".join(tonnes))


def _log_day(task: tuple[Path, str, Tower | Sonic, int]) -> pd.DataFrame:
    folder, name, instrument, number = task
    if isinstance(instrument, Sonic):
        rows = simulate_sonic(instrument, number * DAY_S)
        write_sonic(rows, folder / "logger", station=name, utc_offset_h=KCMP_UTC_OFFSET_H)
        return pd.DataFrame()
    day = simulate_day(instrument, number)
    if name == "Picarro":
        write_picarro(day, folder / "north" / "DataLog_User", inlets=list(instrument.inlets))
        return day.truth.assign(site=world.NORTH.site)
    write_toa5(day, folder / "logger", station=name, utc_offset_h=KCMP_UTC_OFFSET_H)
    return day.truth.assign(site=world.KCMP.site)
