"""The data model: one schema per table, which drives CSV, NetCDF, SQLite and the docs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from airshed_core.flags import Flags, flag_names
from airshed_core.time import to_column

Kind = Literal["time", "text", "number", "count", "boolean", "flag"]
_UNITS = {
    "_nmol_m2_s": "nmol m-2 s-1",
    "_umol_m2_s": "umol m-2 s-1",
    "_gg_n_yr": "Gg common_year-1",
    "_gg_yr": "Gg common_year-1",
    "_g_m2_yr": "g m-2 common_year-1",
    "_ppb_m_s": "1e-9 m s-1",
    "_k_m_s": "K m s-1",
    "_m2_s2": "m2 s-2",
    "_m_s": "m s-1",
    "_kg_h_m": "kg h-1 m-1",
    "_ppb_h": "1e-9 h-1",
    "_kg_h": "kg h-1",
    "_kg_km2_h": "kg km-2 h-1",
    "_g_n_ha_h": "g ha-1 h-1",
    "_g_m2": "g m-2",
    "_mol_m2": "mol m-2",
    "_km2": "km2",
    "_km": "km",
    "_w_m2": "W m-2",
    "_mol_m3": "mol m-3",
    "_ppb_m": "1e-9 m-1",
    "_percent": "percent",
    "_deg": "degree",
    "_hpa": "hPa",
    "_ppm": "1e-6",
    "_ppb": "1e-9",
    "_ppt": "1e-12",
    "_hz": "Hz",
    "_k": "K",
    "_m": "m",
    "_s": "s",
}


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    meaning: str
    per_gas: bool = False  # in the row's `unit`, or otherwise different for each gas
    units: str = ""  # as CF spells them


@dataclass(frozen=True)
class Table:
    name: str
    meaning: str
    columns: tuple[Column, ...]
    order: tuple[str, ...]
    flags: type[Flags] = Flags

    def assemble(self, parts: list[pd.DataFrame]) -> pd.DataFrame:
        """The science's parts, with integer times and flag bits, as the table that users get."""
        parts = [part for part in parts if len(part)]
        columns: dict[str, object] = {}
        for column in self.columns:
            pieces = [part[column.name] for part in parts]
            if column.kind == "text":
                columns[column.name] = _categories(pieces)
                continue
            dtype = {"number": float, "boolean": bool}.get(column.kind, np.int64)
            values = np.concatenate([np.empty(0, dtype), *(p.to_numpy(dtype) for p in pieces)])
            if column.kind == "flag":
                columns[column.name] = flag_names(values, self.flags)
            else:
                columns[column.name] = to_column(values) if column.kind == "time" else values
        table = pd.DataFrame(columns, copy=False)
        return table.sort_values(list(self.order), kind="stable", ignore_index=True)


def _categories(pieces: list[pd.Series]) -> pd.Categorical:
    coded = [pd.factorize(piece.array) for piece in pieces]
    found = [distinct.tolist() for _, distinct in coded]
    names = sorted({name for spellings in found for name in spellings})
    place = {name: at for at, name in enumerate(names)}
    # The appended entry serves code -1, a missing value.
    codes = [
        np.array([*(place[name] for name in spellings), -1])[code]
        for (code, _), spellings in zip(coded, found, strict=True)
    ]
    return pd.Categorical.from_codes(
        np.concatenate([np.empty(0, int), *codes]), pd.Index(names, dtype="str")
    )


TIME = Column("time", "time", "Start of the interval")
END = Column("end", "time", "End of the interval")
SITE = Column("site", "text", "The site's id")
INSTRUMENT = Column("instrument", "text", "The instrument's name in the settings")
GAS = (
    Column("gas", "text", "The gas, in lower case"),
    Column("unit", "text", "Unit of this row's mole fractions, all of dry air"),
)


def number(name: str, meaning: str) -> Column:
    units = next((units for ending, units in _UNITS.items() if name.endswith(ending)), "1")
    return Column(name, "number", meaning, units=units)


def count(name: str, meaning: str) -> Column:
    return Column(name, "count", meaning)


def verdict(prefix: str = "", of: str = "the row") -> tuple[Column, ...]:
    return (
        Column(f"{prefix}usable", "boolean", f"Whether {of} may be used"),
        Column(f"{prefix}flag", "flag", f"Warnings and rejections of {of}"),
    )
