"""Footprints in NetCDF: STILT's `foot`, NOAA's `foot1`, NAME's `fp` and FLEXPART's `srr`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from airshed_core.arrays import Floats, Ints
from airshed_core.errors import UnreadableFile, UserError, printable
from airshed_core.formats import netcdf_file
from airshed_core.formats.netcdf_file import (
    damage_named,
    is_usual_fill,
    number_attribute,
    text_attribute,
    times_of,
)
from airshed_core.geodesy import unbroken
from airshed_core.time import HOUR, MINUTE, spoken
from airshed_inversion.footprint_units import EXAMPLES, ppm_per_flux
from airshed_inversion.footprints import receptors as stated
from airshed_inversion.footprints.model import ENSEMBLE, Footprint, Receptor
from airshed_inversion.mesh import Mesh

MAX_CELLS = 25_000_000  # of a footprint's grid
VARIABLES = ("foot", "foot1", "fp", "srr")

_TIME_IS_THE_RECEPTORS = ("fp", "srr")
_FROM_STILT = re.compile(r'"particle_files": (?!\[\])')
_SLAB_VALUES = 16_000_000


@dataclass(frozen=True)
class Header:
    receptors: list[Receptor]
    stacked: bool  # the file has an axis of receptors
    mesh: Mesh
    reach: int  # how long before its receptor a footprint begins; 0 if it is summed over time
    duration: int  # how long the release lasted from the receptor's time; 0 for an instant
    flag: str  # why the run was cut short
    outside: float  # the share of the influence that lies beyond the grid; 0 if not stated
    perturbed: bool  # it has an ensemble
    outdated: bool  # Airshed's particle model made it before it resolved the surface layer


@contextmanager
def open_footprints(path: Path, *, unit: str | None = None) -> Iterator["FootprintFile"]:
    """`unit` serves if the file states none that is known."""
    with netcdf_file.opened(path, raw=True) as dataset:
        with damage_named():
            file = FootprintFile(dataset, path, unit)
        yield file


class FootprintFile:
    def __init__(self, dataset: Any, path: Path, unit: str | None) -> None:
        name = next((name for name in VARIABLES if name in dataset.variables), None)
        if name is None:
            raise UnreadableFile(f"is not a footprint: it has none of {', '.join(VARIABLES)}.")
        stated.refuse_column(dataset, path)
        self._dataset, self._path, self._variable = dataset, path, dataset[name]
        self._scale = _scale(self._variable, unit)
        north, east = (_axis(dataset, self._variable, word) for word in ("lat", "lon"))
        if north.size * east.size > MAX_CELLS:
            raise UnreadableFile(f"has a grid of over {MAX_CELLS:,} cells. Coarsen it.")
        self._plane = north.dimensions[0], east.dimensions[0]
        self.mesh, self._rows, self._columns = _mesh(north, east)
        sizes = dict(zip(self._variable.dimensions, self._variable.shape, strict=True))
        others = [axis for axis in sizes if axis not in self._plane]
        long = [axis for axis in others if sizes[axis] != 1]
        if len(long) > 1:
            raise UnreadableFile(
                f"{name!r} runs along {' and '.join(long)}, but may have only one axis besides "
                "latitude and longitude. Sum over the others."
            )
        self._along = next(iter(long or [axis for axis in others if _clock(dataset, axis)]), None)
        self._count = sizes[self._along] if self._along else 1
        self._clock = _clock(dataset, self._along or "time")
        self._time = None if self._clock is None else times_of(self._clock)
        if self._time is not None and len(self._time) != self._count:
            self._time = None
        self._per_receptor = name in _TIME_IS_THE_RECEPTORS
        self._slab = max(1, _SLAB_VALUES // self.mesh.size)
        self._held: tuple[int, Any] = (0, ())

    def header(self, override: Receptor | None = None) -> Header:
        """`override` overrides the receptor of a file that holds one footprint."""
        with damage_named():
            receptors = self._stacked_receptors()
            if override and len(receptors) > 1:
                raise UserError("holds many receptors. Take it out of matching.receptors.")
            stacked = bool(receptors) and not override
            if not stacked:
                receptors = [override or self._only_receptor()]
            hours = None if stacked else self._hours(receptors[0])
            reach = 0 if hours is None else int(receptors[0].time - hours.min(initial=2**62))
            period = self._clock is not None and text_attribute(self._clock, "period")
            lasted = re.fullmatch(r"(\d+\.?\d*) *hours?", period or "")
            duration = round(float(lasted[1]) * HOUR) if lasted and stacked else 0
            flag = printable(text_attribute(self._dataset, "flag"))[:200]
            outside = [*number_attribute(self._dataset, "outside_grid_share"), 0][0]
            stated_ends = flag, float(np.clip(np.nan_to_num(outside), 0, 1))
            made = not stacked and self._is_perturbed, _is_outdated(self._dataset)
            return Header(
                receptors, stacked, self.mesh, max(reach, 0), duration, *stated_ends, *made
            )

    @property
    def sampling_error(self) -> float:
        """Of the footprint's sum. NaN if the file states none."""
        stated = number_attribute(self._dataset, "sampling_error_ppm_per_umol_m2_s")
        return float([*stated, np.nan][0])

    @property
    def _is_perturbed(self) -> bool:
        """Not if another program has since cut the grid, to which the ensemble's cells refer."""
        group = self._dataset.groups.get(ENSEMBLE)
        return group is not None and self.mesh.shape == tuple(number_attribute(group, "shape"))

    def ensemble(self, receptor: Receptor) -> Iterator[Footprint]:
        """The two halves of each member in turn, if the file has any."""
        if not self._is_perturbed:
            return
        with damage_named():
            group = self._dataset.groups[ENSEMBLE]
            starts = np.cumsum(group["entries"][:])[:-1]
            names = ("hours_back", "cell", "value")
            parts = [np.split(np.asarray(group[name][:]), starts) for name in names]
        for hours_back, cell, value in zip(*parts, strict=True):
            hours, step = np.unique(-hours_back.astype(np.int64), return_inverse=True)
            time = receptor.time + HOUR * hours + HOUR // 2
            yield Footprint(self.mesh, time, step, cell.astype(np.int64), value.astype(float))

    def read(self, receptor: Receptor, index: int | None) -> Footprint:
        with damage_named():
            hours = self._hours(receptor) if index is None else None
            if index is None:
                starts = range(0, self._count, self._slab)
                parts = [self._entries(self._values(at, self._slab), at) for at in starts]
            else:
                # NAME's time varies fastest, so a day of receptors is as quick to read as one.
                first, held = self._held
                if not first <= index < first + len(held):
                    first, held = self._held = index, self._values(index, min(self._slab, 24))
                parts = [self._entries(held[index - first][None], 0)]
        none = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        step, cell, value = (np.concatenate(part) for part in zip(none, *parts, strict=True))
        if hours is None:
            return Footprint(self.mesh, np.array([receptor.time]), step, cell, value)
        # A receptor between whole hours shifts every hour, and the middle says where most lies.
        half = int(np.diff(np.unique(hours)).min(initial=HOUR)) // 2
        return Footprint(self.mesh, np.minimum(hours + half, receptor.time), step, cell, value)

    def _stacked_receptors(self) -> list[Receptor]:
        if self._time is None:
            named = stated.along_names(self._dataset, self._along) if self._along else []
            if not named and self._count > 1:
                raise UnreadableFile(
                    f"its axis {self._along!r} has no times. Give it a variable with units such "
                    "as 'seconds since 1970-01-01'."
                )
            return named
        if not self._per_receptor:
            return []
        receptors = stated.along_time(self._dataset, self._path, self._time)
        if not receptors and self._count != 1:
            raise UnreadableFile("gives no place for its receptors. Add release_lat, release_lon.")
        return receptors

    def _only_receptor(self) -> Receptor:
        receptor = (
            stated.from_contents(self._dataset, self._path)
            or stated.from_name(self._path)
            or stated.from_control(self._path)
        )
        if receptor is None:
            raise UnreadableFile(
                "neither its contents nor its name say where its receptor was. Name it by UTC "
                "time, longitude, latitude and height, as 201607011200_-93.073_44.689_185_foot.nc, "
                "or list it in matching.receptors."
            )
        return receptor

    def _hours(self, receptor: Receptor) -> Ints | None:
        """The start of each step. None if summed over time, which STILT stamps as the receptor."""
        time = self._time
        if time is None or self._per_receptor:
            return None
        if len(time) == 1 and time[0] > receptor.time - 3 * MINUTE:
            return None
        if len(time) and time.max() > receptor.time + HOUR:
            raise UnreadableFile(
                f"runs until {spoken(int(time.max()))}, after its receptor at "
                f"{spoken(receptor.time)}. Receptors' times must be UTC, and runs backward."
            )
        return time

    def _values(self, first: int, count: int) -> Any:
        """As stored, but (step, lat, lon)."""
        kept = [axis for axis in (self._along, *self._plane) if axis]
        taken = dict.fromkeys(kept, slice(None)) | {self._along: slice(first, first + count)}
        dimensions = self._variable.dimensions
        values = self._variable[tuple(taken.get(axis, 0) for axis in dimensions)]
        order = [axis for axis in dimensions if axis in kept]
        values = np.transpose(values, [order.index(axis) for axis in kept])
        return values if self._along else values[None]

    def _entries(self, values: Any, first: int) -> tuple[Ints, Ints, Floats]:
        variable, flat = self._variable, values.ravel()
        offset = [*number_attribute(variable, "add_offset"), 0][0]
        at = np.arange(flat.size) if offset else np.flatnonzero(flat != 0)
        stored = flat[at]
        codes = [
            *number_attribute(variable, "_FillValue"),
            *number_attribute(variable, "missing_value"),
        ]
        with np.errstate(over="ignore"):
            missing = np.isin(stored, np.array(codes).astype(stored.dtype))
        if text_attribute(variable, "_Unsigned").lower() == "true" and stored.dtype.kind == "i":
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        value = stored.astype(float) * [*number_attribute(variable, "scale_factor"), 1][0] + offset
        # Undeclared codes are told after unpacking, since a packed -1 is an ordinary value.
        good = ~(missing | np.isnan(value) | (value == -1) | is_usual_fill(value))
        step, cell = np.divmod(at[good], self.mesh.size)
        if (np.diff(self._rows) != 1).any() or (np.diff(self._columns) != 1).any():
            row, column = np.divmod(cell, len(self._columns))
            cell = self._rows[row] * len(self._columns) + self._columns[column]
        return step + first, cell, value[good] * self._scale


def _is_outdated(dataset: Any) -> bool:
    """Version 1 stated no number. What it gridded of STILT's particles still holds."""
    version = [*number_attribute(dataset, "model_version"), 1][0]
    is_ours = bool(text_attribute(dataset, "airshed_key"))
    return bool(
        is_ours and version < 2 and not _FROM_STILT.search(text_attribute(dataset, "settings"))
    )


def _scale(variable: Any, unit: str | None) -> float:
    written = text_attribute(variable, "units")
    scale = ppm_per_flux(written) or ppm_per_flux(unit or "")
    if scale is None:
        found = f"the unknown unit {written!r}" if written else "no unit"
        raise UserError(
            f"{variable.name!r} has {found}. State it as footprint_unit under [matching]: "
            f"{EXAMPLES}, which is the second times 1e9."
        )
    return scale


def _axis(dataset: Any, variable: Any, word: str) -> Any:
    names = re.compile(rf"(foot1)?{word}(itude|gitude)?s?")
    for axis in dataset.variables.values():
        named = names.fullmatch(axis.name.lower()) or names.fullmatch(
            text_attribute(axis, "standard_name")
        )
        if named and axis.ndim == 1 and axis.dimensions[0] in variable.dimensions:
            return axis
    raise UnreadableFile(
        f"{variable.name!r} has no axis {word!r}. Footprints must be on a latitude–longitude grid."
    )


def _clock(dataset: Any, name: str) -> Any:
    for variable in dataset.variables.values():
        along = variable.name == name or (
            variable.dimensions == (name,) and variable.name in ("time", "foot1date")
        )
        if along and " since " in text_attribute(variable, "units"):
            return variable
    return None


def _mesh(north: Any, east: Any) -> tuple[Mesh, Ints, Ints]:
    """With the place in it of each stored row and column."""
    latitude = stated.decimals(north[:])
    with np.errstate(invalid="ignore"):  # an infinite one is refused below
        longitude = unbroken(stated.decimals(east[:]))
    for axis, centres, most in ((north, latitude, 90), (east, longitude, 720)):
        if len(np.unique(centres)) < max(len(centres), 2) or not (np.abs(centres) <= most).all():
            raise UnreadableFile(f"{axis.name!r} must hold two or more different degrees.")
    longitude -= 360 * np.floor((longitude.min() + 180) / 360)
    mesh = Mesh.from_centres(np.sort(latitude), np.sort(longitude))
    return mesh, latitude.argsort().argsort(), longitude.argsort().argsort()
