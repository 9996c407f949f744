"""An instrument whose table has a column for each height, as an instrument for each height."""

from typing import Any

from airshed_core.settings.section import Key, Mistakes
from airshed_processing.plans.channels import gas_columns
from airshed_processing.settings import Instrument, Station

_HEIGHT = "{height}"
_WEATHER = ("temperature_", "pressure_")
_OF_ONE_INLET = ("port", "height_m", "lines", "manifold")
_OF_THE_GAS = ("calibration", "water", "status", "limits", "housekeeping")
Document = dict[str, Any]


def split_by_height(
    document: Document, station: Station, mistakes: Mistakes
) -> tuple[Document, dict[str, str]]:
    """A valid document with such instruments split, and the one that each part came from.

    ``profile`` becomes ``profile_24m`` and so on. Its temperatures and pressures are the air's and
    no cell's, so they go to ``profile_24m_air``, or to ``profile_air`` if they are not by height.
    """
    instruments: Document = {}
    blocks: dict[str, str] = {}
    for name, instrument in station.instruments.items():
        written, key = document["instruments"][name], ("instruments", name)
        if not instrument.heights_m:
            instruments[name] = written
            if any(_HEIGHT in names[0] for names in instrument.columns.values()):
                mistakes.lacks(key, f"needs heights_m, since a column's name has {_HEIGHT}.")
            continue
        _check(instrument, key, mistakes)
        for suffix, part in _parts(written, instrument).items():
            if name + suffix in station.instruments:
                mistakes.add(key, f"needs the name {name + suffix} for a height. Rename the other.")
            instruments[name + suffix], blocks[name + suffix] = part, name
    return (document | {"instruments": instruments} if blocks else document), blocks


def _is_by_height(ours: str, names: list[str]) -> bool:
    return ours.lower() != "time" and (len(names) > 1 or _HEIGHT in names[0])


def _check(instrument: Instrument, key: Key, mistakes: Mistakes) -> None:
    """Stops at a mistake, which every height would otherwise repeat."""
    before, heights = len(mistakes.messages), instrument.heights_m
    if len({f"{height:g}" for height in heights}) < len(heights):
        mistakes.add((*key, "heights_m"), "lists a height twice.")
    for setting in (setting for setting in _OF_ONE_INLET if setting in instrument.model_fields_set):
        mistakes.add((*key, setting), "does not go with heights_m, which is for files' columns.")
    columns = {ours.lower(): names for ours, names in instrument.columns.items()}
    gases = gas_columns(dict.fromkeys(columns, ""))
    advice = f'Name them as "CO2_{_HEIGHT}m", or list the {len(heights)} in the order of heights_m.'
    for ours, names in columns.items():
        is_reading = ours in gases and gases[ours].kind in ("", "wet")
        is_whole = _HEIGHT in names[0] if len(names) == 1 else len(set(names)) == len(heights)
        if (is_reading or _is_by_height(ours, names)) and not is_whole:
            mistakes.add((*key, "columns", ours), f"needs a column for each height. {advice}")
    if not gases and not any(ours.startswith(_WEATHER) for ours in columns):
        mistakes.lacks((*key, "columns"), f"needs a gas or a temperature. {advice}")
    if len(mistakes.messages) > before:
        mistakes.stop_if_any()


def _parts(written: Document, instrument: Instrument) -> dict[str, Document]:
    shared = {key: value for key, value in written.items() if key != "heights_m"}
    of_air = {key: value for key, value in shared.items() if key not in _OF_THE_GAS}
    time = {ours: names for ours, names in instrument.columns.items() if ours.lower() == "time"}
    parts: dict[str, Document] = {}
    for number, height in enumerate(instrument.heights_m):
        for ours, names in instrument.columns.items():
            is_air, suffix = ours.lower().startswith(_WEATHER), f"_{height:g}m"
            part = (of_air if is_air else shared) | {"columns": dict(time), "height_m": height}
            if is_air and not _is_by_height(ours, names):
                suffix, part = "", of_air | {"columns": dict(time)}
            if ours not in time:
                column = names[number if len(names) > 1 else 0].replace(_HEIGHT, f"{height:g}")
                parts.setdefault(suffix + "_air" * is_air, part)["columns"][ours] = column
    return parts
