"""The observations of a case: their files, their selection, their background and their errors."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from airshed_core.errors import suggest
from airshed_core.formats.chunk import DateOrder, DecimalMark, ReadOptions
from airshed_core.settings.section import (
    AnyCase,
    Files,
    Latitude,
    Moment,
    Name,
    Names,
    OneOrMore,
    Patterns,
    Positive,
    Section,
    UtcOffset,
)
from airshed_core.units import factor
from airshed_inversion.periods import Period

PLACE_COLUMNS = ("latitude_deg", "longitude_deg", "height_m", "altitude_m", "ground_m")
WIND_COLUMNS = ("wind_from_deg", "wind_u_m_s", "wind_v_m_s")
_COLUMNS = ("time", "end", "site", "flag", "usable", *PLACE_COLUMNS, *WIND_COLUMNS)
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
_KINDS = ("constant_ppb", "column", "series", "station", "flasks", "marine", "curtain")
_USUAL_UNCORRELATED_SHARE = 0.3
_ONLY_WITH = {
    "variable": ("series", "curtain"),
    "unit": ("series", "marine", "curtain"),
    "max_gap_h": ("series",),
    "window_h": ("station",),
    "band_deg": ("flasks",),
    "missing_cells": ("curtain",),
}


class Concentrations(Section):
    """Declare each field with ``_ppb``. The other endings are converted on reading."""

    @model_validator(mode="before")
    @classmethod
    def _in_ppb(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        converted = dict(table)
        for key, value in table.items():
            stem, _, unit = key.rpartition("_")
            if unit not in ("ppm", "ppt") or f"{stem}_ppb" not in cls.model_fields:
                continue
            if f"{stem}_ppb" in converted:
                raise ValueError(f"{stem} is given in two units. Keep one")
            if type(value) not in (int, float):
                raise ValueError(f"{key} should be a number, not {value!r}")
            del converted[key]
            converted[f"{stem}_ppb"] = value * factor(unit, "ppb")
        return converted

    def amount(self, stem: str, unit: str) -> float | None:
        """The value of ``<stem>_ppb`` in another unit."""
        value = getattr(self, f"{stem}_ppb")
        return None if value is None else value * factor("ppb", unit)


def _seconds(value: Any) -> int:
    parts = re.fullmatch(r"([1-9]\d{0,3}) *(s|min|h|d)", str(value).strip().lower())
    if parts is None:
        raise ValueError(f'{value!r} is not a length of time. Write "10s", "30min", "1h" or "1d"')
    return int(parts[1]) * _SECONDS[parts[2]]


def _tables(value: Any) -> Any:
    listed = value if isinstance(value, list | tuple) else [value]
    return [{"files": entry} if isinstance(entry, str) else entry for entry in listed]


def _ranges(value: Any) -> Any:
    ranges = value if isinstance(value, list | tuple) else [value]
    if ranges and not isinstance(ranges[0], list | tuple):
        ranges = [ranges]
    for pair in ranges:
        if not isinstance(pair, list | tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise ValueError("should be [from, to], two different numbers, or a list of such pairs")
    return ranges


LengthS = Annotated[int, BeforeValidator(_seconds), "length of time"]
Amount = Annotated[float, Field(ge=0)]
Hours = Annotated[float, Field(gt=0, le=100_000)]
Share = Annotated[float, Field(ge=0, le=3)]  # more is a percentage
Hour = Annotated[float, Field(ge=0, le=24)]
_Bearing = Annotated[float, Field(ge=0, le=360)]
_HourRanges = Annotated[tuple[tuple[Hour, Hour], ...], BeforeValidator(_ranges)]


class Source(Section):
    """Files, and what they do not say themselves. A path or pattern alone may stand for the
    table."""

    files: Files
    """Paths or patterns."""
    site: Name | None = None
    """The site's name. Default: the file's own; else a tower's position, or the name of a flight's
    file."""
    latitude_deg: Latitude | None = None
    """The inlet's latitude, with `longitude_deg`. It overrules the file."""
    longitude_deg: Annotated[float, Field(ge=-180, le=360)] | None = None
    """The inlet's longitude. It overrules the file."""
    height_m: Annotated[float, Field(ge=0, le=40_000)] | None = None
    """The inlet's height above the ground. It overrules the file, unless a network's rows have
    several."""
    ground_m: Annotated[float, Field(ge=-450, le=9000)] | None = None
    """The ground's elevation, for a flight that has only altitudes."""
    calibration_scale: Name | None = None
    """For rows that name none."""
    in_situ: bool = False
    """States that a column named like `xch4` holds an inlet's values, not column averages."""
    columns: dict[str, Name | tuple[Name, ...]] = {}
    """Our name = the file's column, for `time`, `end`, `site`, `flag`, `usable`, `latitude_deg`,
    `longitude_deg`, `height_m`, `altitude_m`, `ground_m`, `wind_from_deg`, `wind_u_m_s`,
    `wind_v_m_s`, and mole fractions that end in the file's unit, such as `ch4_ppm` and
    `ch4_uncertainty_ppm`. Any other name with such an ending gives a unit to a column that the case
    uses elsewhere. `time` may be a [list of columns](../using/formats.md#time)."""
    interval: LengthS | None = None
    """How long each row lasts: `"10s"`, `"30min"`, `"4h"`, `"1d"`."""
    stamp: Annotated[Literal["start", "middle", "end"], AnyCase] | None = None
    """Where in that interval its time lies. Default: the network's, or else `"start"`."""
    utc_offset_h: UtcOffset | None = None
    """The zone of times that name none."""
    date_order: DateOrder | None = None
    """How dates are written. Default: from the file."""
    decimal: DecimalMark | None = None
    """The decimal mark. Default: from the file."""
    sheet: Name | None = None
    """The sheet of an `.xlsx`, or the members of a zip. Default: the one with data."""

    @property
    def single_columns(self) -> dict[str, str]:
        return {ours: theirs for ours, theirs in self.columns.items() if isinstance(theirs, str)}

    @property
    def read_options(self) -> ReadOptions:
        time = self.columns.get("time", ())
        return ReadOptions(
            time=(time,) if isinstance(time, str) else time,
            utc_offset_h=self.utc_offset_h,
            date_order=self.date_order,
            decimal=self.decimal,
            sheet=self.sheet,
        )

    @field_validator("columns")
    @classmethod
    def _known_names(cls, columns: dict[str, object]) -> dict[str, object]:
        for name, theirs in columns.items():
            if name.lower() != "time" and not isinstance(theirs, str):
                raise ValueError(f"{name} takes one column. Only time may be a list")
            if name.lower() not in _COLUMNS and not re.fullmatch(r".+_pp[mbt]", name.lower()):
                raise ValueError(
                    f"{name!r} is not a name of ours. A mole fraction's ends in _ppm, _ppb or "
                    f"_ppt. {suggest(name, _COLUMNS)}"
                )
        return {name.lower(): theirs for name, theirs in columns.items()}

    @model_validator(mode="after")
    def _whole_place(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("give both latitude_deg and longitude_deg")
        return self


Sources = Annotated[tuple[Source, ...], BeforeValidator(_tables)]


class Smoothing(Section):
    """`smooth = {}` takes the defaults, which are Miller et al.'s."""

    order: Annotated[int, Field(ge=0, le=8)] = 4
    """The polynomial's order."""
    points: Annotated[int, Field(ge=3, le=1001)] = 22
    """The window's length, at least `order` + 2."""

    @model_validator(mode="after")
    def _smooths(self) -> Self:
        if self.points < self.order + 2:
            raise ValueError(f"order {self.order} needs at least {self.order + 2} points")
        return self


class Select(Section):
    """Flags and `instruments` act first, then `average` and `smooth`, then the keys of time, place
    and wind, and last the withholding. A range of hours or directions runs from its first number up
    to its second, through midnight or north if the second is the smaller. A list of ranges is
    allowed."""

    start: Moment | None = None
    """Keep rows that start from this time. A date alone is its first instant."""
    end: Moment | None = None
    """Keep rows that start before this time."""
    hours_utc: _HourRanges = ()
    """Hours of the day, by the middle of each row: `[12, 17]` keeps five hourly means."""
    hours_local: _HourRanges = ()
    """The same in local time, in place of `hours_utc`."""
    utc_offset_h: UtcOffset | None = None
    """The zone of `hours_local`. Default: mean solar time at the longitude."""
    wind_from_deg: Annotated[tuple[tuple[_Bearing, _Bearing], ...], BeforeValidator(_ranges)] = ()
    """A sector, such as `[315, 45]`. Rows of unknown wind are left out."""
    wind: Sources = ()
    """Files of the wind at fixed sites, such as `eddy.csv`. Each row takes the mean direction of
    its interval, or else the nearest within an hour. A file that names no site serves all."""
    sites: Names = ()
    """Only these sites."""
    heights_m: Annotated[tuple[float, ...], OneOrMore] = ()
    """Only these heights, within 0.5 m."""
    height_range_m: Annotated[tuple[tuple[float, float], ...], BeforeValidator(_ranges)] = ()
    """`[lowest, highest]`, for flights."""
    instruments: Names = ()
    """Only these, among rows that name one."""
    reject_flags: Names = ()
    """Leave out rows with any of these flags: `["spike", "?X?"]`. `?` and `*` are wildcards.
    ObsPack's `obs_flag = 0` is `local`."""
    accept_flags: Names = ()
    """Use a row that its file rejects, if each of its flags is listed."""
    average: LengthS | None = None
    """Means over this length, such as `"1h"`, for each site and height, counted from midnight UTC.
    A sample is shared among them by overlap. Uncertainties are averaged, not reduced."""
    smooth: Smoothing | None = None
    """A Savitzky–Golay filter."""
    withhold_sites: Names = ()
    """These are predicted but not fitted, which tests the result."""
    withhold_share: Annotated[float, Field(ge=0, lt=1)] = 0
    """This share of the blocks of days is predicted but not fitted."""
    withhold_block_days: Annotated[int, Field(ge=1, le=366)] = 1
    """The length of a block, in UTC days."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The seed of the draw of blocks."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end should come after start")
        if self.hours_utc and self.hours_local:
            raise ValueError("give hours_utc or hours_local, not both")
        if self.utc_offset_h is not None and not self.hours_local:
            raise ValueError(
                "utc_offset_h here is the zone of hours_local, which is not given. A file's own "
                "zone goes beside its name: observations = { files = …, utc_offset_h = … }"
            )
        if any(low > high for low, high in self.height_range_m):
            raise ValueError("height_range_m should be [lowest, highest]")
        return self


class Background(Concentrations):
    """Give one of `constant_ppb`, `column`, `series`, `station` or `station_files`, `flasks`,
    `marine`, `curtain` and `lowest_in_h`. Any key that ends in `_ppb` may end in `_ppm` or `_ppt`.
    """

    constant_ppb: Amount | None = None
    """One value. Zero if the observations are enhancements."""
    column: Name | None = None
    """A column of the observations' files."""
    series: Sources = ()
    """Files of values in time, interpolated. Its own SD is the uncertainty in a file of
    observations."""
    station: Name | None = None
    """An upwind site, whose running mean is taken and whose rows are not fitted. Its own SD is the
    scatter in the window."""
    station_files: Sources = ()
    """Other files that hold that station. `station` picks a site if they hold several."""
    flasks: Sources = ()
    """Flasks, averaged by month in latitude bands. Its own SD is the scatter in the month and
    band."""
    marine: Name | None = None
    """A file of NOAA's marine boundary layer reference surface. Its own SD is the file's
    uncertainty."""
    curtain: Patterns = ()
    """NetCDF files of a domain's edges, or in latitude, time and height."""
    lowest_in_h: Hours | None = None
    """Each inlet's lowest selected value in a centred window of this length."""

    variable: Name | None = None
    """The values of a `series` or `curtain`. Default: a series' only column, or the one named
    `background…`."""
    unit: Annotated[Literal["ppm", "ppb", "ppt", "mol/mol"], AnyCase] | None = None
    """Of a `series`, `marine` or `curtain`. Needed if neither the file's units nor the column's
    name says."""
    max_gap_h: Hours | None = None
    """The longest gap in a `series` to bridge. Default: five times the median step, at least 24."""
    window_h: Hours = 72
    """The centred window of a `station`'s mean."""
    band_deg: Annotated[float, Field(ge=0.5, le=90)] = 4
    """The width of the bands of `flasks`, counted from the equator."""
    missing_cells: Annotated[Literal["renormalise", "skip"], AnyCase] = "renormalise"
    """Particles that end where a `curtain` has no value take the mean of the others, or with
    `"skip"` count as zero. Skip only to reproduce another program: 8 % skipped lowers CH4 by some
    160 ppb."""
    shift_sd: float = 0
    """Moves the background by so many SDs, to test the result. The SD is `errors.background_ppb` if
    above zero, or else the background's own."""

    solve: Annotated[Literal["scale", "offset"], AnyCase] | None = None
    """Estimate a factor on the background, or an amount added to it."""
    period: Period | None = None
    """One unknown of `solve` for each of these. Default: the case's."""
    prior_sd_share: Annotated[float, Field(gt=0, le=1)] | None = None
    """The prior SD of a scale, whose prior is 1. Required for a scale."""
    prior_sd_ppb: Positive | None = None
    """The prior SD of an offset, whose prior is 0. Required for an offset."""
    per_site: bool = False
    """`true` gives each site its own scale or offset."""

    @property
    def kind(self) -> str:
        """The key that says where the background comes from."""
        return self._kinds()[0]

    @property
    def columns(self) -> set[str]:
        """Those of the observations' files that this names."""
        return {self.column} if self.column else set()

    def _kinds(self) -> list[str]:
        given = [key for key in (*_KINDS, "lowest_in_h") if getattr(self, key) not in (None, ())]
        return [*given, "station"] if self.station_files and not self.station else given

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = self._kinds()
        if not kinds:
            raise ValueError(
                f"say where the background comes from, with one of {', '.join(_KINDS)}, "
                "station_files or lowest_in_h"
            )
        if len(kinds) > 1:
            raise ValueError(f"{' and '.join(kinds)} each give a background. Keep one")
        for key, owners in _ONLY_WITH.items():
            changed = getattr(self, key) != Background.model_fields[key].default
            if changed and self.kind not in owners:
                raise ValueError(f"{key} acts only with {' or '.join(owners)}. Remove it")
        return self

    @model_validator(mode="after")
    def _solvable(self) -> Self:
        keys = ("period", "prior_sd_share", "prior_sd_ppb", "per_site")
        if self.solve is None and (idle := [key for key in keys if getattr(self, key)]):
            raise ValueError(f'{idle[0]} acts only with solve = "scale" or "offset". Add one')
        if self.solve == "scale" and (self.prior_sd_ppb or not self.prior_sd_share):
            raise ValueError("a scale takes its prior SD as a share, as in prior_sd_share = 0.05")
        if self.solve == "offset" and (self.prior_sd_share or not self.prior_sd_ppb):
            raise ValueError("an offset takes its prior SD as an amount, as in prior_sd_ppb = 10")
        if self.solve == "scale" and self.constant_ppb == 0:
            raise ValueError('a background of zero cannot be scaled. Use solve = "offset"')
        return self


class Errors(Concentrations):
    """Each term is one SD, and they add in quadrature. Any key that ends in `_ppb` may end in
    `_ppm` or `_ppt`."""

    measurement_ppb: Amount | None = None
    """The measurement's error. Default: the files' own uncertainty, unless `column` is given."""
    background_ppb: Amount | None = None
    """The background's error. Default: its own SD, if it has one."""
    model_ppb: Amount | None = None
    """A constant error of the model. Default: 0."""
    transport_share: Annotated[tuple[Share, ...], OneOrMore] = ()
    """Errors as shares of the period's mean enhancement. The error of perturbed footprints takes
    their place. Default: 0."""
    transport_bias_share: Annotated[float, Field(ge=0, le=1)] = 0.1
    """The SD of a bias in transport that does not average away. This share of each scale factor and
    budget joins its uncertainty in quadrature, and changes no estimate. Forward runs do not use
    it."""
    column: Names = ()
    """Columns of the observations' files that hold errors."""
    correlation_h: Annotated[float, Field(ge=0, le=10_000)] = 0
    """Errors at one site and height, or on one aircraft, correlate as exp(−interval / this). 0 is
    no correlation."""
    uncorrelated_share: Annotated[float, Field(ge=0, le=1)] | None = None
    """The share of each variance that stays independent. Default: 0.3 with a `transport_share` or
    perturbed footprints, or else 0."""

    def independent_share(self, perturbed: bool) -> float:
        """Of each variance. Transport's error holds the footprints' own noise, so it has some."""
        if self.uncorrelated_share is not None:
            return self.uncorrelated_share
        return _USUAL_UNCORRELATED_SHARE if perturbed or any(self.transport_share) else 0

    @property
    def columns(self) -> set[str]:
        return set(self.column)
