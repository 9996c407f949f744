"""An ARL file's variables: their units and possible values, and one time's in one window."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airshed_core.arrays import Floats
from airshed_core.errors import UnreadableFile
from airshed_inversion.meteorology.files.arl_records import Index, Layout
from airshed_inversion.meteorology.model_grid import ModelGrid

SIGMA, PRESSURE, TERRAIN, HYBRID = 1, 2, 3, 4
VARIABLES = {
    name: unit
    for unit, names in {
        "m": "HGTS SHGT PBLH HPBL RGHS",
        "hPa": "PRES PPRE PRSS",
        "Pa": "MUU0 MUV0",
        "1": "MSFU MSFV",
        "K": "TEMP THET T02M",
        "m/s": "UWND VWND DZDT U10M V10M USTR",
        "hPa/s": "WWND DIFW",
        "kg/kg": "SPHU",
        "%": "RELH",
        "N/m2": "UMOF VMOF",
        "kg/m2/s": "EXCO",
        "W/m2": "SHTF HFLX LHTF LTHF",
    }.items()
    for name in names.split()
}
# A time is a gap if a record of one of these is marked as missing.
USED = VARIABLES.keys() - {"DZDT", "WWND", "DIFW", "LHTF", "LTHF"}
FASTEST_M_S = 300
# Beyond these, a variable is in another unit or is not what its name says.
_POSSIBLE = {
    "TEMP": (100, 400),
    "THET": (180, 3000),
    "T02M": (150, 400),
    "UWND": (-FASTEST_M_S, FASTEST_M_S),
    "VWND": (-FASTEST_M_S, FASTEST_M_S),
    "PRSS": (250, 1200),
    "PRES": (0, 1200),
    "PPRE": (-200, 200),
    "MUU0": (15_000, 120_000),
    "MUV0": (15_000, 120_000),
    "MSFU": (0.2, 10),
    "MSFV": (0.2, 10),
    "SHGT": (-1000, 9500),
    "SPHU": (-0.01, 0.1),
    "SHTF": (-5000, 5000),
}


@dataclass(frozen=True)
class Fields:
    """One time's variables in one window, unpacked when asked for."""

    source: str
    layout: Layout
    index: Index
    unpack: Callable[[str, int, range, range], Floats]
    grid: Callable[[], ModelGrid]
    rows: range
    columns: range

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def levels(self) -> NDArray[Any]:
        return np.array(self.index.heights[1:], np.float32)[:, None, None]

    def has(self, name: str, level: int) -> bool:
        return (name, level) in self.index.entries

    def record(self, name: str, level: int) -> Floats:
        return self.unpack(name, level, self.rows, self.columns)

    def surface(self, *names: str) -> NDArray[Any] | None:
        """The first of these that the file has."""
        name = next((name for name in names if self.has(name, 0)), None)
        return None if name is None else checked(name, self.record(name, 0).astype(np.float32))

    def everywhere(self, name: str) -> bool:
        return all(self.has(name, level) for level in range(1, self.layout.levels))

    def aloft(self, name: str) -> NDArray[Any] | None:
        """Zero at levels without it: archives leave humidity off the top."""
        return checked(name, self._stacked(name)) if self.has(name, 1) else None

    def required(self, name: str) -> Floats:
        return checked(name, self.unchecked(name))

    def unchecked(self, name: str) -> Floats:
        if not self.everywhere(name):
            raise lacks(f"{name} at every level")
        return self._stacked(name)

    def _stacked(self, name: str) -> NDArray[Any]:
        values = np.zeros((self.layout.levels - 1, *self.shape), np.float32)
        for level, layer in enumerate(values, start=1):
            if self.has(name, level):
                layer[:] = self.record(name, level)
        return values


def checked(name: str, values: NDArray[Any]) -> NDArray[Any]:
    if name in _POSSIBLE:
        least, most = _POSSIBLE[name]
        for value in (np.fmin.reduce(values, None), np.fmax.reduce(values, None)):
            if value <= least or value >= most:
                advice = "Check the units that the file was converted to."
                if name in ("UWND", "VWND"):
                    advice += " WRF's mass-coupled winds need MUU0 and MUV0 beside them."
                raise UnreadableFile(
                    f"{name} reaches {value:g}, which cannot be in {VARIABLES[name]}. {advice}"
                )
    return values


def lacks(what: str) -> UnreadableFile:
    return UnreadableFile(f"the file has no {what}. Convert the meteorology again with it.")
