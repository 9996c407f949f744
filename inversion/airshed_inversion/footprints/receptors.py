"""Where a footprint's file says that its receptor was: inside, in its name, or beside it."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from airshed_core.arrays import Floats, Ints
from airshed_core.errors import UnreadableFile
from airshed_core.formats.netcdf_file import is_text, strings_of, text_attribute
from airshed_core.time import from_datetime
from airshed_inversion.footprints.model import Receptor

CONTROL = "CONTROL"  # HYSPLIT's input, which STILT leaves in the folder of each run

_NUMBER = r"\d+(?:\.\d+)?"
_SIGNED = rf"-?{_NUMBER}(?:e[+-]\d\d)?"  # R writes 0.0001 as 1e-04
_DIGITS = r"(?<!\d)(?P<time>\d{10}(?:\d\d){0,2})_"
_COMPASS = rf"(?P<lat>{_NUMBER})(?P<ns>[NS])x?(?P<lon>{_NUMBER})(?P<ew>[EW])x?(?P<h>{_NUMBER})"
_NAMES = (
    re.compile(rf"{_DIGITS}(?P<lon>{_SIGNED})_(?P<lat>{_SIGNED})_(?P<h>{_SIGNED})"),
    re.compile(_DIGITS + _COMPASS),
    re.compile(r"(?<!\d)(?P<time>\d{4}(?:x\d\d){3,5})x" + _COMPASS),
)
_OF_A_COLUMN = ("max_level", "averaging_kernel", "pressure_weights", "satellite")
# STILT writes X for the height of a release from several heights.
_COLUMN_NAME = re.compile(rf"(?i:(?<![a-z])column(?![a-z]))|{_DIGITS}{_SIGNED}_{_SIGNED}_X[_.]")
_LATITUDES = ("receptor_latitude_deg", "release_lat", "origlat", "station_latitude")
_LONGITUDES = ("receptor_longitude_deg", "release_lon", "origlon", "station_longitude")
_HEIGHTS = ("receptor_height_m", "release_height", "origagl", "inlet_height_magl", "inlet_height")


def refuse_column(dataset: Any, path: Path) -> None:
    """NAME's column files give a height of 0, and would pass for those of an inlet."""
    signs = [
        f"it has {key}" for key in _OF_A_COLUMN if key in (*dataset.ncattrs(), *dataset.variables)
    ]
    signs += [
        f"see its {key}"
        for key in ("inlet", "inlet_height", "platform", "title", "receptor_type")
        if re.search(r"(?i)column|satellite", text_attribute(dataset, key))
    ]
    if signs or _COLUMN_NAME.search(path.name):
        raise UnreadableFile(
            f"is a column footprint ({next(iter(signs), 'by its name')}). Airshed inverts only "
            "air drawn through an inlet. Leave this file out."
        )


def from_name(path: Path | PurePosixPath) -> Receptor | None:
    """From the name of the file, or else of its folder."""
    for name in (path.name, path.parent.name):
        for form in _NAMES:
            if found := form.search(name):
                parts = found.groupdict()
                digits = parts["time"].replace("x", "").ljust(14, "0")
                with suppress(ValueError):
                    return _checked(
                        _iso(f"{digits[:8]}T{digits[8:]}"),
                        float(parts["lat"]) * (-1 if parts.get("ns") == "S" else 1),
                        float(parts["lon"]) * (-1 if parts.get("ew") == "W" else 1),
                        float(parts["h"]),
                    )
    return None


def from_control(path: Path) -> Receptor | None:
    """From the CONTROL file beside a footprint, if it has a single point of release."""
    with suppress(OSError, ValueError), path.with_name(CONTROL).open(encoding="ascii") as file:
        start, count, place = (file.readline(200).split() for _ in range(3))
        year, month, day, hour, minute = [*map(int, start), 0][:5]
        if count == ["1"]:
            year += 0 if year > 99 else 1900 if year >= 40 else 2000
            time = from_datetime(datetime(year, month, day, hour, minute, tzinfo=UTC))
            latitude, longitude, height = map(float, place[:3])
            return _checked(time, latitude, longitude, height)
    return None


def from_contents(dataset: Any, path: Path) -> Receptor | None:
    """The one receptor that attributes or variables state."""
    time = text_attribute(dataset, "receptor_time")
    if not time and "origutctime" in dataset.variables:
        time = "".join(np.ravel(dataset["origutctime"][...]).astype(str))
    places = [values[0] for values in _places(dataset, path, 1)]
    if not time or np.isnan(places[:2]).any():
        return None
    try:
        return _checked(_iso(time), *places)
    except ValueError:
        if "receptor_time" not in dataset.ncattrs():
            return None  # NOAA's may have a 60th second, and their names serve as well
        raise UnreadableFile(
            f"its receptor, at {time!r} and {places[0]:g}, {places[1]:g}, is not an ISO 8601 "
            "time with a latitude and longitude. Correct those attributes."
        ) from None


def along_time(dataset: Any, path: Path, time: Ints) -> list[Receptor]:
    """The receptors of a file that has one for each time. None if it gives no place."""
    latitude, longitude, height = _places(dataset, path, len(time))
    if np.isnan(latitude + longitude).all():
        return []
    if not (np.abs(latitude) <= 90).all() or np.isnan(longitude).any():
        raise UnreadableFile("some of its receptors have no valid position. Remove those times.")
    return list(map(_checked, time.tolist(), latitude, longitude, height))


def along_names(dataset: Any, dimension: str) -> list[Receptor]:
    """The receptors of footprints stacked in one file, from a variable with their files' names."""
    for variable in dataset.variables.values():
        if is_text(variable) and variable.dimensions[:1] == (dimension,):
            named = [from_name(PurePosixPath(name)) for name in strings_of(variable)]
            if all(named):
                return [receptor for receptor in named if receptor]
    return []


def decimals(values: Any) -> Floats:
    """The numbers that were meant: 0.1 for the 32-bit 0.100000001."""
    flat = np.ravel(values)
    return (flat.astype(str) if flat.dtype == np.float32 else flat).astype(float)


def _places(dataset: Any, path: Path, count: int) -> tuple[Floats, Floats, Floats]:
    latitude, longitude, height = (
        _stated(dataset, names, count) for names in (_LATITUDES, _LONGITUDES, _HEIGHTS)
    )
    if np.isnan(height).all() and (named := re.search(rf"({_NUMBER})magl", path.name)):
        height = np.full(count, float(named[1]))
    return latitude, longitude, height


def _stated(dataset: Any, names: tuple[str, ...], count: int) -> Floats:
    for name in names:
        if name in dataset.variables and dataset[name].size in (1, count):
            return np.resize(decimals(dataset[name][...]), count)
        if found := re.fullmatch(rf"({_SIGNED}) ?(?:m|magl)?", text_attribute(dataset, name)):
            return np.full(count, float(found[1]))
    return np.full(count, np.nan)


def _iso(text: str) -> int:
    moment = datetime.fromisoformat(text.strip().removesuffix("UTC").strip())
    if not 1950 <= moment.year <= 2110:
        raise ValueError(text)
    return from_datetime(moment if moment.tzinfo else moment.replace(tzinfo=UTC))


def _checked(time: int, latitude: float, longitude: float, height: float) -> Receptor:
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise ValueError(latitude, longitude)
    east = longitude - 360 * round(longitude / 360)
    return Receptor(time, float(latitude), float(east), float(height))
