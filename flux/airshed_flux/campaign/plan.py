"""A campaign's settings, checked: which files are flights, and with what options."""

import glob
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

from airshed_core.engine.atomic import WORK_FOLDER
from airshed_core.engine.provenance import command_in, read_record, records_in
from airshed_core.errors import UserError, suggest
from airshed_core.files import as_written, matching_files
from airshed_core.geodesy import wrapped
from airshed_core.settings.file import read_settings, validate
from airshed_core.settings.section import Key, Mistakes
from airshed_core.units import GASES, OTHER_GASES
from airshed_flux.campaign.attribution import Source
from airshed_flux.campaign.settings import Campaign, FlightSettings
from airshed_flux.transects.driver_files import Driver, check_driver, parsed_driver
from airshed_flux.transects.run import balance_options
from airshed_flux.transects.survey import BalanceOptions

BALANCE_KEYS = (
    "mixed_layer_m",
    "mixed_layer_top_m",
    "mixed_layer_sd_m",
    "wind_height_m",
    "roughness_m",
)
_PROCESSED = "flight.csv"
_NOT_DATA = re.compile(
    r"\.(md|rst|html?|(geo)?json|toml|kml|kmz|png|jpe?g|pdf|docx?|py|log)$", re.I
)
_KEY_OF_OPTION = {"column": "columns", "gas": "gases", "driver": "drivers"}
_MOST_FLIGHTS, _MOST_SITES = 5000, 2000


@dataclass(frozen=True)
class FlightFile:
    name: str  # its path, from the settings' folder
    path: Path
    options: dict[str, Any]  # those of `FlightSettings` that are set


@dataclass(frozen=True)
class CampaignPlan:
    path: Path
    settings: Campaign
    sources: tuple[Source, ...]
    drivers: list[Driver]
    flights: list[FlightFile]
    unmatched: list[str]


def campaign_plan(path: Path) -> CampaignPlan:
    """Raises a `UserError` that lists every mistake."""
    mistakes = Mistakes(path)
    settings = validate(Campaign, read_settings(path, "campaign"), mistakes)
    _check_gases(settings, mistakes)
    sources, drivers = _sources(settings, mistakes), _drivers(settings, path.parent, mistakes)
    if not settings.flights:
        mistakes.add(("flights",), 'is needed, above the first table, as in flights = ["*.ict"].')
    common = _checked((), settings, mistakes)
    grids = {driver.path.resolve() for driver in drivers}
    flights: dict[Path, FlightFile] = {}
    unmatched = []
    for at, entry in enumerate(settings.flights):
        if not entry.files:
            mistakes.lacks(("flights", at), "needs files.")
        own = _overridden({}, entry.model_dump(exclude_unset=True, exclude={"files"}))
        if own:
            _checked(("flights", at), FlightSettings(**_overridden(common, own)), mistakes)
        for pattern in entry.files:
            files = [file for file in _files(pattern, path.parent) if file.resolve() not in grids]
            unmatched += [] if files else [pattern]
            for file in files:
                first = FlightFile(_name(file, path.parent), file, common)
                first = flights.get(file.resolve(), first)
                options = _overridden(first.options, own)
                flights[file.resolve()] = FlightFile(first.name, first.path, options)
    if len(flights) > _MOST_FLIGHTS:
        mistakes.add(("flights",), f"over {_MOST_FLIGHTS:,} files match. Narrow the patterns.")
    mistakes.stop_if_any()
    return CampaignPlan(path, settings, sources, drivers, [*flights.values()], unmatched)


def method_of(options: dict[str, Any]) -> BalanceOptions:
    return balance_options(**{key: options[key] for key in BALANCE_KEYS if key in options})


def in_keys(message: str) -> str:
    """A message of `flux loops` or `flux transects`, with our keys in place of their options."""
    message = re.sub(r"--column (\w+)=(\S*[^\s.,])", r'columns.\1 = "\2"', message)
    return re.sub(
        r"(?<![\w-])--([a-z][a-z-]*[a-z])",
        lambda option: _KEY_OF_OPTION.get(option[1], option[1].replace("-", "_")),
        message,
    )


def _checked(key: Key, settings: FlightSettings, mistakes: Mistakes) -> dict[str, Any]:
    options = settings.model_dump(exclude_unset=True, include={*FlightSettings.model_fields})
    try:
        method_of(options)
    except UserError as error:
        mistakes.lacks(key, in_keys(str(error)))
    return options


def _overridden(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    layer = {"mixed_layer_m", "mixed_layer_top_m"}
    kept = {k: v for k, v in earlier.items() if not (k in layer and layer & later.keys())}
    columns = {**earlier.get("columns", {}), **later.get("columns", {})}
    return kept | later | ({"columns": columns} if columns else {})


def _files(pattern: str, folder: Path) -> Iterator[Path]:
    """A folder means its own files, and those folders in it that `flight process` wrote."""
    if (named := folder / as_written(pattern)).is_file():
        yield named
        return
    matches = glob.glob(str(as_written(pattern)), root_dir=folder, recursive=True)  # noqa: PTH207
    folders = [named] if named.is_dir() else [folder / name for name in sorted(matches)]
    files = set(matching_files((pattern,), folder))
    for inner in filter(Path.is_dir, folders):
        files.update(matching_files((".",), inner), inner.glob(f"[!.]*/{_PROCESSED}"))
    commands = {
        parent: {command_in(record) for record in records_in(parent)} - {""}
        for parent in {file.parent for file in files}
    }
    for file in sorted(files):
        made_by = commands[file.parent]
        if "flight process" in made_by:  # its other tables, and the flight in other formats
            is_other = file.name != _PROCESSED and file.with_name(_PROCESSED) in files
        else:
            is_other = bool(made_by) and _is_output(file)
        if not (is_other or _NOT_DATA.search(file.name) or WORK_FOLDER in file.parts):
            yield file


def _is_output(file: Path) -> bool:
    return any(
        file.name in record.get("outputs", ()) and record.get("command") != "convert"
        for record in map(read_record, records_in(file.parent))
    )


def _name(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder) if folder in file.parents else file).as_posix()
    except ValueError:  # on another drive
        return file.as_posix()


def _check_gases(settings: Campaign, mistakes: Mistakes) -> None:
    named: dict[Key, Any] = {("gases",): settings.gases, ("gwp",): settings.gwp}
    for name, site in settings.sites.items():
        named["sites", name, "reported_t_yr"] = site.reported_t_yr
        named["sites", name, "gases"] = site.gases
        if site.gases and (others := site.reported_t_yr.keys() - set(site.gases)):
            mistakes.add(("sites", name, "gases"), f"lacks {min(others)}, which the site reports.")
    known = GASES | OTHER_GASES
    for key, gases in named.items():
        for gas in gases:
            if gas not in known:
                hint = suggest(gas.replace("0", "o"), known)
                mistakes.add(key, f"{gas!r} is not a known gas. {hint}")


def _sources(settings: Campaign, mistakes: Mistakes) -> tuple[Source, ...]:
    if len(settings.sites) > _MOST_SITES:
        mistakes.add(("sites",), f"there are over {_MOST_SITES:,}. Keep those near the flights.")
        return ()
    sources = []
    for name, site in settings.sites.items():
        if site.latitude_deg is None or site.longitude_deg is None:
            mistakes.lacks(("sites", name), "needs latitude_deg and longitude_deg.")
            continue
        longitude_deg = site.longitude_deg
        longitude_deg = longitude_deg if abs(longitude_deg) <= 180 else wrapped(longitude_deg)
        sources.append(Source(name, (site.latitude_deg, longitude_deg), site.gases))
    for one, other in combinations(sources, 2):
        if one.place == other.place and not (one.gases and {*one.gases}.isdisjoint(other.gases)):
            cause = f"is at the same place as {one.name}. Correct it, or make them one site."
            mistakes.add(("sites", other.name), cause)
    return tuple(sources)


def _drivers(settings: Campaign, folder: Path, mistakes: Mistakes) -> list[Driver]:
    drivers = []
    for name, grid in settings.drivers.items():
        try:
            drivers.append(parsed_driver(name, grid, folder))
            check_driver(drivers[-1])
        except UserError as error:
            mistakes.add(("drivers", name), str(error).removeprefix(f"--driver {name}: "))
    return drivers
