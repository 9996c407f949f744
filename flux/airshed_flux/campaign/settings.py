"""A campaign's settings file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from airshed_core.settings.section import (
    AnyCase,
    Latitude,
    Longitude,
    Name,
    Names,
    OneOrMore,
    Patterns,
    Positive,
    Section,
    UtcOffset,
)

Gas = Annotated[Name, AnyCase]
Gases = Annotated[tuple[Gas, ...], OneOrMore]
Days = Annotated[float, Field(ge=1, le=366)]


class FlightSettings(Section):
    columns: Mapping[str, Name] = {}
    """The file's name for a column that is not recognised, as in `ch4_ppm = "CH4_PICARRO"`."""
    mixed_layer_m: Annotated[float, Field(ge=10, le=8000)] | None = None
    """The mixed layer's depth above the ground. Default: for legs, from the flight's profiles."""
    mixed_layer_top_m: Annotated[float, Field(ge=10, le=12_000)] | None = None
    """Or, for legs, its top above sea level."""
    mixed_layer_sd_m: Annotated[float, Field(ge=0, le=8000)] | None = None
    """Its uncertainty. Default: 10 % of a stated depth."""
    wind_m_s: Annotated[float, Field(ge=0, le=100)] | None = None
    """The wind's speed, in place of the file's."""
    wind_from_deg: Annotated[float, Field(ge=-180, le=360)] | None = None
    """Where the wind came from, likewise."""
    wind_height_m: Annotated[float, Field(ge=0.5, le=500)] | None = None
    """The height of the mast that measured the wind, which is then carried to each height."""
    roughness_m: Annotated[float, Field(ge=1e-5, le=3)] | None = None
    """The roughness length round that mast. Default: 0.1."""
    pressure_hpa: Annotated[float, Field(ge=150, le=1100)] | None = None
    """At flight level, in place of the file's."""
    temperature_k: Annotated[float, Field(ge=170, le=335)] | None = None
    """Likewise."""
    ground_m: Annotated[float, Field(ge=-450, le=9000)] | None = None
    """The ground's height above sea level."""
    time: Names = ()
    """The time column, or a date and a time column."""
    utc_offset_h: UtcOffset | None = None
    """Hours by which the file's clock is ahead of UTC."""
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    """How to read a date such as 02/04/2023."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    sheet: Name | None = None
    """The sheet of a workbook, or the members of a zip."""


class Flights(FlightSettings):
    """An entry of `flights`. Its keys override those at the top level and in earlier entries that
    have the same file. Text alone stands for `files`."""

    files: Patterns = ()
    """Files, folders or patterns. A folder of `flight process` is one flight. Required."""


class NamedSite(Section):
    """A source. List a known neighbour too, so that its plume is not taken for another's."""

    latitude_deg: Latitude | None = None
    """Of the source. Required."""
    longitude_deg: Longitude | None = None
    """Of the source, negative in the west. Required."""
    reported_t_yr: Mapping[Gas, Annotated[float, Field(ge=0, le=1e10)]] = {}
    """Annual emissions by gas, in tonnes of the gas itself, as in `ch4 = 120`."""
    operating_days: Days | None = None
    """The days a year over which those are spread. Default: the campaign's."""
    consumed_kg_h: Positive | None = None
    """Natural gas consumed, for a leak rate."""
    methane_share: Annotated[float, Field(ge=0.05, le=1)] | None = None
    """Of that gas, by mass. Default: anywhere from 0.7 to 0.9."""
    gases: Gases = ()
    """The only gases that it can emit. It has no visits for others. Default: all."""


def _as_entry(value: Any) -> Any:
    return {"files": value} if isinstance(value, str) else value


class Campaign(FlightSettings):
    flights: Annotated[tuple[Annotated[Flights, BeforeValidator(_as_entry)], ...], OneOrMore] = ()
    """The flights' tables: files, folders, patterns, or tables with keys of their own. Required."""
    sites: Mapping[Name, NamedSite] = {}
    """The sources, by name."""
    gases: Gases = ()
    """The gases to use. Default: all that each flight has."""
    reach_km: Annotated[float, Field(gt=0, le=300)] = 50
    """The furthest downwind of a site that a leg or a wall is a visit to it."""
    operating_days: Days = 340
    """The days a year over which reported emissions are spread."""
    gwp: Mapping[Gas, Annotated[float, Field(ge=0, le=1e5)]] = {}
    """Warming potentials by gas. Default: 25 for CH4 and 298 for N2O."""
    drivers: Mapping[Name, Annotated[str, Field(min_length=1)]] = {}
    """NetCDF grids to regress the regions' fluxes on, each `"FILE"` or `"FILE:VARIABLE"`."""
