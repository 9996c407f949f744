"""Each flight read and worked out once, and kept in the cache."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from airshed_core import geodesy
from airshed_core.engine.cache import Cache, file_stamp, key_of
from airshed_core.engine.provenance import describe_file
from airshed_core.errors import UserError
from airshed_core.formats.netcdf_grid import NoSuchStep
from airshed_core.results import Finding
from airshed_flux.campaign.attribution import Row, Source, horizon_m, records
from airshed_flux.campaign.copies import FlightPath
from airshed_flux.campaign.plan import BALANCE_KEYS, FlightFile, in_keys, method_of
from airshed_flux.campaign.visits import flight_visits
from airshed_flux.transects.driver_files import Driver, driver_means
from airshed_flux.transects.gaps import without_filled
from airshed_flux.transects.rates import flight_rates
from airshed_flux.transects.run import check_flight
from airshed_flux.transects.tables import CURTAINS, TRANSECTS
from airshed_processing.flight.model import Flight
from airshed_processing.flight.reading import read_flight

_MOST_POINTS = 1500


@dataclass(frozen=True)
class Task:
    file: FlightFile
    gases: tuple[str, ...]
    sources: tuple[Source, ...]
    reach_m: float
    drivers: list[Driver]
    cache: Cache


@dataclass(frozen=True)
class Worked:
    """What a campaign keeps of a flight, which is small whatever the file's size."""

    described: dict[str, Any]
    path: FlightPath
    findings: list[Finding]
    visits: list[Row]
    strays: list[Row]  # places circled that are no site
    regions: list[Row]  # each with an `outline`, and its `drivers` by name
    keys: list[str]  # in the cache


def work_out(task: Task) -> Worked | str:
    """Or why the flight cannot be used."""
    try:
        worked = _worked(task)
    except UserError as error:
        return in_keys(str(error).removeprefix(f"{task.file.path}: "))
    except OSError as error:
        if task.cache.folder in Path(error.filename or "").parents or not error.filename:
            raise  # a full disk is no fault of the flight
        return f"{error.strerror}."
    except (ArithmeticError, LookupError, ValueError) as error:
        return f"Airshed failed on it ({type(error).__name__}: {error})."
    return _with_drivers(worked, task)


def _worked(task: Task) -> Worked:
    file, keys = task.file, []

    def kept(make: Any, *parts: object) -> Any:
        keys.append(key := key_of(*parts))
        if (note := task.cache.note(key)) is None:
            task.cache.store_note(key, note := make())
        return note

    flight = cache(lambda: read_campaign_flight(file, task.gases))
    described = kept(lambda: describe_file(file.path), file_stamp(file.path))
    identity = described["sha256"], file.path.suffixes, sorted(file.options.items()), task.gases
    survey = kept(lambda: _survey(flight(), file.options), "survey", identity)
    path = FlightPath(
        **{k: np.array(v) for k, v in survey["path"].items()}, spread_ppb=survey["sd"]
    )
    # Only the sites that may matter are in the key, so a new one costs only the flights near it.
    near = sorted(_near(path, task.sources, task.reach_m), key=lambda source: source.name)
    visits, strays = kept(
        lambda: flight_visits(
            flight(),
            near,
            method_of(file.options),
            stretches=survey["stretches"],
            reach_m=task.reach_m,
            is_wind_stated="wind_m_s" in file.options,
        ),
        *("visits", identity, near, task.reach_m),
    )
    return Worked(
        described | {"file": file.name},
        path,
        [Finding(**finding) for finding in survey["findings"]],
        [row | {"flight": file.name} for row in visits],
        strays,
        [row | {"flight": file.name, "drivers": {}} for row in survey["regions"]],
        keys,
    )


def _with_drivers(worked: Worked, task: Task) -> Worked:
    usable = [region for region in worked.regions if region["usable"]]
    names = ["start", "end", "outline"]
    for driver in task.drivers if usable else ():
        places = [[region[name] for name in names] for region in usable]
        key = key_of("driver", driver, file_stamp(driver.path), places)
        if (means := task.cache.note(key)) is None:
            regions = pd.DataFrame(places, columns=names)
            try:
                table = driver_means(regions, driver)
            except NoSuchStep:  # a flight beyond the grid's times does not cost the others
                bare = {"driver": driver.name, "unit": "", "value": np.nan, "covered_percent": 0}
                table = regions.assign(time=regions["start"], **bare)
            means = records(table.drop(columns=names))
            task.cache.store_note(key, means)
        worked.keys.append(key)
        for region, mean in zip(usable, means, strict=True):
            region["drivers"][driver.name] = mean
    return worked


def read_campaign_flight(file: FlightFile, gases: tuple[str, ...]) -> Flight:
    options = {key: value for key, value in file.options.items() if key not in BALANCE_KEYS}
    try:
        flight = read_flight(file.path, gases, **options)
    except UserError as error:
        if len(gases) < 2:
            raise
        flight = read_flight(file.path, None, **options)  # it may lack only some
        if not (found := {name: gas for name, gas in flight.gases.items() if name in gases}):
            raise error from None
        flight = replace(flight, gases=found)
    check_flight(flight, method_of(file.options))
    return without_filled(flight)


def _survey(flight: Flight, options: dict[str, Any]) -> dict[str, Any]:
    """All that does not depend on the sites."""
    rates = flight_rates(flight, method_of(options))
    legs, curtains = (records(rates.tables[table]) for table in (TRANSECTS, CURTAINS))
    stretches = {(leg["leg_start"], leg["leg_end"]) for leg in legs}
    stretches |= {(curtain["start"], curtain["end"]) for curtain in curtains}
    rows = np.linspace(0, len(flight.time) - 1, min(len(flight.time), _MOST_POINTS)).astype(int)
    track = flight.rows[["time", "latitude_deg", "longitude_deg", "altitude_m"]].iloc[rows]
    return {
        "path": track.to_dict("list"),
        "sd": {gas: float(pd.Series(flight.ppb(gas)).std()) for gas in flight.gases},
        "findings": [asdict(finding) for finding in flight.findings if finding.level != "note"],
        "stretches": sorted(stretches),
        "regions": [
            {name: np.asarray(value).tolist() for name, value in region.items()}
            for region in rates.regions
        ],
    }


def _near(path: FlightPath, sources: Sequence[Source], reach_m: float) -> list[Source]:
    return [
        source
        for source in sources
        if np.hypot(*geodesy.to_local(path.latitude_deg, path.longitude_deg, source.place)).min()
        < horizon_m(reach_m)
    ]
