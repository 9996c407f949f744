"""The settings that say where an instrument's data is and how its gas lines are plumbed."""

from typing import Annotated, Literal

from pydantic import Field

from airshed_core.formats.chunk import DateOrder, DecimalMark
from airshed_core.section import AnyCase, Moment, Name, OneOrMore, Seconds, Section, UtcOffset

Height = Annotated[float, Field(ge=-100, le=20_000)]


class Daq(Section):
    raw: str = "raw"
    status_port: Annotated[int, Field(ge=0, le=65535)] = 8750


class Line(Section):
    """One position of a valve: an inlet, a tank, or a line to ignore."""

    valve: Annotated[list[Name], OneOrMore] = []
    height_m: Height | None = None
    inlet: Name | None = None
    tank: Name | None = None
    role: Annotated[Literal["calibration", "target"] | None, AnyCase] = None
    ignore: bool = False
    flush_s: Seconds | dict[str, Seconds] | None = None
    delay_s: Seconds = 0
    since: Moment | None = None
    until: Moment | None = None
    only: Annotated[list[Name], OneOrMore] = []


class Manifold(Section):
    position: Name | None = None
    lines: list[Line] = []


class Averaged(Section):
    interval_s: Annotated[float, Field(gt=0, le=3600)]
    stamp: Annotated[Literal["start", "middle", "end"], AnyCase]


class Source(Section):
    model: Annotated[str | None, AnyCase] = None
    files: Annotated[list[Name], OneOrMore] = []
    port: Name | None = None
    rate_hz: Annotated[float, Field(gt=0, le=1000)] | None = None
    height_m: Height | None = None
    utc_offset_h: UtcOffset | None = None
    date_order: Annotated[DateOrder | None, AnyCase] = None
    decimal: DecimalMark | None = None
    sheet: Name | None = None
    columns: dict[str, Annotated[list[Name], OneOrMore, Field(min_length=1)]] = {}
    housekeeping: Annotated[list[Name], OneOrMore] | None = None
    missing: Annotated[list[float], OneOrMore] = []
    averaged: Averaged | None = None
    lines: list[Line] = []
    manifold: Name | None = None
