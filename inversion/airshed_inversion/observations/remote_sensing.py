"""Column averages, from spectrometers on the ground or on satellites, which are not inlets."""

import re
from collections.abc import Iterable
from pathlib import Path

from airshed_core.errors import UserError, printable
from airshed_core.formats.netcdf_file import is_netcdf, opened, text_attribute

_OF_A_RETRIEVAL = re.compile(r"(?i).*averaging.?kernel.*|ak_x\w+|pressure.?weights?|xluft")
_COLUMN = re.compile(
    r"(?i)column.(averag|mean|integrated|amount|density)|(total|partial|vertical).column"
    r"|(?<![a-z])(tccon|coccon)(?![a-z])"
)
_REASON = (
    "Airshed inverts only air drawn through an inlet, and has no averaging kernels or column "
    "footprints. Leave this file out."
)


def refuse_column_file(path: Path, gas: str) -> None:
    """By what a NetCDF file says of itself, or of any variable that is named after the gas."""
    if not is_netcdf(path):
        return
    with opened(path, raw=True) as dataset:
        for key in ("inlet", "platform", "data_type"):
            if re.search(r"(?i)column|satellite", said := text_attribute(dataset, key)):
                raise _refusal(f"its {key} is {said}")
        for group in (dataset, *dataset.groups.values()):
            refuse_retrieval(group.variables)
            for name, variable in group.variables.items():
                words = [text_attribute(variable, key) for key in ("standard_name", "long_name")]
                if gas in name.lower() and _COLUMN.search(" ".join([name, *words])):
                    raise _refusal(f"see its variable {name}")


def refuse_retrieval(names: Iterable[str]) -> None:
    for name in filter(_OF_A_RETRIEVAL.fullmatch, map(str, names)):
        raise _refusal(f"it has {name}")


def refuse_column_name(name: str, gas: str) -> None:
    """XCH4 is the field's name for a column average, though some write it for a dry fraction."""
    if _COLUMN.search(name) or re.match(rf"(?i)x[ _]?{re.escape(gas)}(?![a-z0-9])", name):
        raise _refusal(f"by the name {name}", " If it is an inlet's, give it in_situ = true.")


def _refusal(sign: str, more: str = "") -> UserError:
    return UserError(f"holds column observations ({printable(sign[:100])}). {_REASON}{more}")
