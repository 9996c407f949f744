"""What a user states to `flux transects`, checked and turned into numbers."""

import re
from datetime import datetime
from typing import Any, get_args

import numpy as np
import pandas as pd

from airshed_core.arrays import Ints
from airshed_core.errors import UserError, suggest
from airshed_core.geodesy import Place
from airshed_core.time import DAY, nanoseconds
from flux.transects.layer import Layer
from flux.transects.survey import FEWEST_READINGS

Moment = str | float | datetime
Window = str | tuple[Moment, Moment]
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?Z?")
_SECONDS = re.compile(r"\d{1,6}(\.\d*)?")


def rows_of(window: Window, time: Ints) -> tuple[int, int]:
    """The first row of a window and the one after its last. Both of its ends are inside it."""
    ends = window.split("/") if isinstance(window, str) else window
    text = "/".join(map(str, ends))
    try:
        start, end = (_moment(one, time) for one in ends)
    except (ValueError, OverflowError):
        raise UserError(
            f"--leg {text} should be START/END, each an ISO time such as 2017-10-04T20:33:40Z, a "
            "UTC time of day such as 20:33:40, or seconds of the UTC day."
        ) from None
    if end <= start:
        raise UserError(f"--leg {text} does not end after it starts.")
    first, stop = int(np.searchsorted(time, start)), int(np.searchsorted(time, end, "right"))
    if stop - first < FEWEST_READINGS:
        flown = (f"{pd.Timestamp(moment):%Y-%m-%dT%H:%M:%SZ}" for moment in time[[0, -1]])
        raise UserError(
            f"--leg {text} holds {stop - first} rows, and needs {FEWEST_READINGS}. The flight runs "
            f"from {' to '.join(flown)}."
        )
    return first, stop


def _moment(given: Moment, time: Ints) -> int:
    text = str(given).strip()
    if clock := _CLOCK.fullmatch(text):
        seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0)
    elif _SECONDS.fullmatch(text):
        seconds = float(text)
    else:
        return int(pd.Timestamp(datetime.fromisoformat(text)).as_unit("ns").value)
    moment = int(time[0]) // DAY * DAY + nanoseconds(seconds)
    # A time of day may mean the morning after the flight's first day.
    return moment + DAY if time[0] - moment > max(moment + DAY - time[-1], 0) else moment


def source_place(source: str | Place | None) -> Place | None:
    if source is None:
        return None
    try:
        latitude, longitude = map(float, source.split(",") if isinstance(source, str) else source)
    except ValueError:
        latitude = longitude = np.nan
    if not (abs(latitude) <= 90 and -180 <= longitude <= 360):
        raise UserError(f"--source {source}: should be LAT,LON in degrees, as in 57.01,1.84.")
    return latitude, (longitude + 180) % 360 - 180


def stated_layer(depth_m: float | None, top_m: float | None, sd_m: float | None) -> Layer:
    if depth_m is not None and top_m is not None:
        raise UserError(
            "Give either --mixed-layer-m (above the ground) or --mixed-layer-top-m (above sea "
            "level), not both."
        )
    for option, value, low, high in (
        ("--mixed-layer-m", depth_m, 10, 8000),
        ("--mixed-layer-top-m", top_m, 10, 12_000),
        ("--mixed-layer-sd-m", sd_m, 0, 8000),
    ):
        if value is not None and not low <= value <= high:
            raise UserError(f"{option}: should be from {low} to {high}, in metres.")
    return Layer(depth_m=depth_m, top_m=top_m, sd_m=sd_m)


def check_choice(option: str, value: str, choices: Any) -> None:
    if value not in get_args(choices):
        raise UserError(f"--{option}: {value!r} is not known. {suggest(value, get_args(choices))}")
