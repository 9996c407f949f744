"""NetCDF files that hold a table along time: NCAR-RAF, FAAM, ARM and plain CF."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from airshed_core.arrays import Floats, Ints
from airshed_core.errors import UnreadableFile, suggest
from airshed_core.formats.assembly import after, assembled
from airshed_core.formats.chunk import Chunk, ReadOptions, find_name
from airshed_core.formats.dates import to_utc
from airshed_core.time import NO_TIME, SECOND

MAX_NETCDF_BYTES = 2000 << 20
MAX_VALUES = 100_000_000  # of one variable
UNKNOWN_ZONE = "The file's own clock, whose zone is unknown"

_SMALL_BYTES = 1 << 20
_STEPS_S = {
    name: step
    for names, step in {
        "nanosecond ns": 1e-9,
        "microsecond us": 1e-6,
        "millisecond msec ms": 1e-3,
        "second sec s": 1,
        "minute min": 60,
        "hour hr h": 3600,
        "day d": 86400,
    }.items()
    for name in names.split()
}
_SINCE = re.compile(
    r"(?P<step>[a-z]+) +since +(?P<year>\d{4})-(?P<month>\d\d?)-(?P<day>\d\d?)"
    r"(?:(?:t| +)(?P<h>\d\d?)(?::(?P<m>\d\d?)(?::(?P<s>\d\d?(?:\.\d*)?))?)?)?"
    r" *(?:z|utc|gmt)? *(?:(?P<sign>[+-]?)(?P<zone_h>\d\d?)(?::?(?P<zone_m>\d\d))?)?"
)
_SAMPLES = re.compile(r"sps\d+")  # NCAR's and FAAM's dimension of samples within a second
_ANGLE = re.compile(r"deg(?:rees?)?(?:_?(?:t|true|e|east))?")


@dataclass(frozen=True)
class NetcdfLayout:
    """The whole file is one block, since its variables lie one after another."""

    def decode(self, data: bytes, options: ReadOptions) -> Chunk:
        chunk = _decoded(data, options)
        if chunk is None and data.startswith(b"CDF") and len(data) < _SMALL_BYTES:
            # The library reads a header in blocks, and fails if one passes the end of the file.
            # A file is whole if what follows it makes no difference.
            one = _decoded(data + b"\1" * _SMALL_BYTES, options)
            other = one and _decoded(data + b"\0" * _SMALL_BYTES, options)
            if one and other and one.frame.equals(other.frame):
                chunk = one if np.all(one.time == other.time) else None
        if chunk is None:
            raise UnreadableFile(
                "is cut short or damaged, or is HDF5 but not NetCDF. Fetch the file again."
            )
        return chunk


def _decoded(data: bytes, options: ReadOptions) -> Chunk | None:
    import netCDF4  # slow to load, and most runs never need it

    try:
        with netCDF4.Dataset("in memory", memory=data) as dataset:
            dataset.set_auto_maskandscale(False)
            dataset.set_auto_chartostring(False)
            return _table(dataset, netCDF4.default_fillvals, options)
    # The library reports damage under all of these.
    except (OSError, RuntimeError, ValueError, IndexError, AttributeError, MemoryError):
        return None


def _table(dataset: Any, default_fills: dict[str, Any], options: ReadOptions) -> Chunk:
    problems: Counter[str] = Counter()
    clock = _clock(dataset, options)
    variables = {
        name: variable
        for name, variable in dataset.variables.items()
        if _is_column(variable, clock.dimensions[0])
    }
    others = dataset.variables.keys() - variables.keys() - {_text(clock, "bounds")}
    problems["skipped_variable"] = sum(bool(dataset.variables[name].ndim) for name in others)
    if len(variables) < 2:
        raise UnreadableFile(
            f"has no variable that runs along {clock.name!r} alone, so it is not a table."
        )
    if any(variable.size > MAX_VALUES for variable in variables.values()):
        raise UnreadableFile(f"has a variable of over {MAX_VALUES:,} values. Split the file.")

    def column(name: str) -> Any:
        variable = variables[name]
        if _is_text(variable):
            return _texts(variable)
        values = _numbers(variable, default_fills, problems)
        return values if values.ndim == 1 else _each_second(variable, values)

    time = _times(clock, _numbers(clock, default_fills, Counter()))
    time, utc = to_utc(time, _text(clock, "comment") != UNKNOWN_ZONE, options.utc_offset_h)
    units = {name: _text(v, "units_in_file") or _text(v, "units") for name, v in variables.items()}
    return assembled(_kind(dataset), column, units, len(time), time, options, problems, utc=utc)


def _text(holder: Any, attribute: str) -> str:
    return str(holder.getncattr(attribute)).strip() if attribute in holder.ncattrs() else ""


def _stated(variable: Any, attribute: str) -> Any:
    """An attribute's numbers. Some writers store them as text, which is passed over."""
    values = np.ravel(variable.getncattr(attribute) if attribute in variable.ncattrs() else [])
    return values if values.dtype.kind in "iuf" else np.empty(0)


def _kind(dataset: Any) -> str:
    if "NCAR-RAF" in _text(dataset, "Conventions"):
        return "netcdf-raf"
    return "netcdf-faam" if "FAAM" in _text(dataset, "institution") else "netcdf"


def _is_text(variable: Any) -> bool:
    return variable.dtype is str or variable.dtype.kind == "S"


def _is_column(variable: Any, along: str) -> bool:
    if variable.dimensions[:1] != (along,):
        return False
    if variable.dtype is str:
        return bool(variable.ndim == 1)
    if not isinstance(variable.datatype, np.dtype) or 0 in variable.shape[1:]:
        return False
    if variable.dtype.kind == "S":
        return bool(variable.ndim <= 2)
    within = zip(variable.dimensions[1:], variable.shape[1:], strict=True)
    return all(size == 1 or _SAMPLES.fullmatch(name) for name, size in within)


def _clock(dataset: Any, options: ReadOptions) -> Any:
    clocks = {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.ndim == 1 and not _is_text(variable) and " since " in _text(variable, "units")
    }
    if options.time:
        if (name := find_name(options.time[0], clocks)) is None:
            wanted = options.time[0]
            raise UnreadableFile(f"has no time variable {wanted!r}. {suggest(wanted, clocks)}")
        return clocks[name]
    if not clocks:
        raise UnreadableFile(
            "has no time variable with units such as 'seconds since 2019-07-11', so it is not "
            "a series. Add those units, or save it as CSV."
        )
    return max(
        clocks.values(),
        key=lambda v: (
            v.name.lower() == "time",
            _text(v, "standard_name") == "time",
            v.name == v.dimensions[0],
        ),
    )


def _times(clock: Any, counts: Floats) -> Ints:
    units, calendar = _text(clock, "units"), _text(clock, "calendar").lower()
    since = _SINCE.fullmatch(units.lower())
    step_s = since and _STEPS_S.get(since["step"], _STEPS_S.get(since["step"].removesuffix("s")))
    try:
        day = date(*map(int, since.group("year", "month", "day"))) if since else None
    except ValueError:
        day = None
    if not since or not step_s or not day:
        raise UnreadableFile(
            f"{clock.name!r} has the units {units!r}. "
            "Write them as in 'seconds since 2019-07-11 00:00:00 +0000'."
        )
    # Before 1583 the standard calendar is the Julian one.
    usual = calendar in ("", "standard", "gregorian") and day.year > 1582
    if not usual and calendar != "proleptic_gregorian":
        raise UnreadableFile(
            f"{clock.name!r} does not count days of the Gregorian calendar. Convert its times."
        )
    h, m, s, zone_h, zone_m = (float(since[n] or 0) for n in ("h", "m", "s", "zone_h", "zone_m"))
    east_s = (3600 * zone_h + 60 * zone_m) * (-1 if since["sign"] == "-" else 1)
    origin_s = (day - date(1970, 1, 1)).days * 86400 + int(3600 * h + 60 * m - east_s)
    with np.errstate(over="ignore"):
        time = after(origin_s, counts * step_s + s)
    if step_s == 1e-9 and clock.dtype == np.int64 and not s and abs(origin_s) < 9e9:
        return np.where(time == NO_TIME, NO_TIME, clock[:] + origin_s * SECOND)  # exactly
    return time


def _numbers(variable: Any, default_fills: dict[str, Any], problems: Counter[str]) -> Floats:
    """CF's rules: codes and the valid range apply to the stored values, before any scaling."""
    stored = np.asarray(variable[:])
    codes = [*_stated(variable, "_FillValue")]
    if not codes and stored.itemsize > 1:
        codes = [default_fills[stored.dtype.str[1:]]]
    codes += [*_stated(variable, "missing_value")]
    is_float = stored.dtype.kind == "f"  # then a code may be stated more finely than it is stored
    with np.errstate(over="ignore", invalid="ignore"):
        missing = np.isin(stored, np.array(codes, stored.dtype if is_float else None))
        if _text(variable, "_Unsigned").lower() == "true" and stored.dtype.kind == "i":
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        values = stored.astype(float)
        span = _stated(variable, "valid_range")
        lowest = [*_stated(variable, "valid_min"), *span[:1], -np.inf][0]
        highest = [*_stated(variable, "valid_max"), *span[1:], np.inf][0]
        outside = ((values < lowest) | (values > highest)) & ~missing
        values *= [*_stated(variable, "scale_factor"), 1][0]
        values += [*_stated(variable, "add_offset"), 0][0]
    problems.update(missing_code=int(missing.sum()), outside_valid_range=int(outside.sum()))
    values[missing | outside | np.isinf(values)] = np.nan
    return values


def _each_second(variable: Any, samples: Floats) -> Floats:
    """One value from the samples of each second: their mean, or for flags the worst."""
    samples = samples.reshape(len(samples), int(np.prod(samples.shape[1:])))
    known = np.isfinite(samples)
    if "flag_masks" in variable.ncattrs():
        bits = np.bitwise_or.reduce(np.where(known, samples, 0).astype(np.int64), axis=1)
        return np.where(known.any(axis=1), bits, np.nan)
    if variable.name.upper().endswith("_FLAG") or "flag_values" in variable.ncattrs():
        return np.fmax.reduce(samples, axis=1)
    is_angle = _ANGLE.fullmatch(_text(variable, "units").lower())
    if is_angle:  # measured from one of the samples, 359 and 1 are 2 apart
        lowest = -180 if (samples < 0).any() else 0
        samples = samples - 360 * np.round((samples - np.fmin.reduce(samples, 1)[:, None]) / 360)
    count = known.sum(axis=1)
    mean = np.nansum(samples, axis=1) / np.where(count, count, np.nan)
    return np.where(mean < lowest, mean + 360, mean) if is_angle else mean


def _texts(variable: Any) -> np.ndarray:
    if variable.dtype is str:
        return np.asarray(variable[:], object)
    width = variable.shape[1] if variable.ndim > 1 else 1
    joined = np.ascontiguousarray(variable[:]).view(f"S{width}").ravel()
    return np.strings.strip(np.strings.decode(joined, "utf-8", "replace")).astype(object)
