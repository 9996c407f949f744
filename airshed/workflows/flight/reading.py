"""Our own flight table, or anyone's ICARTT, NetCDF or CSV, as a `Flight`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Unpack

from airshed.workflows.reading import Reading
from airshed_core.flight import Flight


class FlightOptions(Reading, total=False):
    columns: Mapping[str, str] | None
    wind_m_s: float | None
    wind_from_deg: float | None
    pressure_hpa: float | None
    temperature_k: float | None
    ground_m: float | None


def read_flight(
    path: Path, gas: str | Sequence[str] | None, **options: Unpack[FlightOptions]
) -> Flight:
    """With the gases asked for, or else all that are recognised."""
    raise NotImplementedError
