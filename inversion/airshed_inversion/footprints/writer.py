"""A receptor's footprint in STILT's layout, with its particles' ends and tracks."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd

from airshed_core import __version__
from airshed_core.engine.atomic import whole_file
from airshed_core.geodesy import wrapped
from airshed_core.time import HOUR, MINUTE, SECOND, iso_unit, to_column, to_iso
from airshed_core.writers.csv_file import write_csv
from airshed_inversion.footprints.model import (
    ENSEMBLE,
    Fate,
    Footprint,
    ParticleEnds,
    Receptor,
    Simulation,
    Steps,
)
from airshed_inversion.grid_variables import add_variable

_SINCE_1970 = {"units": "seconds since 1970-01-01 00:00:00Z", "calendar": "standard"}
_NORTH = {"units": "degrees_north", "standard_name": "latitude"}
_EAST = {"units": "degrees_east", "standard_name": "longitude"}
_CHUNK_SIDE = 512  # cells
_TRACKS_HEADER = b"time,particle,latitude_deg,longitude_deg,height_m,sensitivity\n"
_TRACK_ROWS = 200_000  # at once


def footprint_name(receptor: Receptor) -> str:
    """As ``201607011200_-93.073_44.689_185_foot.nc``, with seconds only if the time has some."""
    time = pd.Timestamp(receptor.time)
    place = (receptor.longitude_deg, receptor.latitude_deg, receptor.height_m)
    parts = [f"{time:%Y%m%d%H%M%S}" if receptor.time % MINUTE else f"{time:%Y%m%d%H%M}"]
    parts += [np.format_float_positional(round(float(value), 8) + 0.0, trim="-") for value in place]
    if fraction := receptor.time % SECOND:  # last, where it does not hide the rest from readers
        parts.append(f"{fraction / SECOND:.9f}".rstrip("0") + "s")
    return "_".join([*parts, "foot.nc"])


def write_footprint(
    path: Path, simulation: Simulation, attributes: Mapping[str, str | float | int]
) -> None:
    """The file appears whole or not at all. It states its receptor, and `attributes` after that."""
    receptor, now = simulation.receptor, datetime.now(UTC)
    standard = {
        "Conventions": "CF-1.9",
        "title": "Footprint",
        "source": f"Airshed {__version__}",
        "history": f"{now:%Y-%m-%dT%H:%M:%SZ} airshed footprints",
        "crs": "+proj=longlat",
        "crs_format": "PROJ.4",
        "time_created": f"{now:%Y-%m-%d %H:%M:%S}",
        "receptor_time": to_iso(np.array([receptor.time]))[0].as_py(),
        "receptor_latitude_deg": float(receptor.latitude_deg),
        "receptor_longitude_deg": float(receptor.longitude_deg),
        "receptor_height_m": float(receptor.height_m),
    }
    try:
        with whole_file(path) as partial, netCDF4.Dataset(partial, "w") as file:
            file.setncatts(standard | dict(attributes))
            _add_foot(file, simulation.footprint)
            _add_ends(file, simulation.ends)
            if simulation.perturbed:
                _add_ensemble(file.createGroup(ENSEMBLE), simulation)
    except RuntimeError as error:  # the library's way to report a full disk
        raise OSError(0, str(error), str(path)) from None


def write_tracks(path: Path, simulation: Simulation) -> None:
    """CSV with a row for each particle, numbered from 1, at each kept time until it stopped."""
    if (tracks := simulation.tracks) is None:
        raise ValueError("No tracks were kept.")
    time = simulation.receptor.time - np.round(tracks.age_s * 1e3).astype(np.int64) * 1_000_000
    with whole_file(path) as partial:
        write_csv(partial, _track_rows(time, tracks), time_unit=iso_unit(time))


def is_tracks(path: Path) -> bool:
    """Whether the file begins as those of `write_tracks` do."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.readline(200) == _TRACKS_HEADER


def _add_foot(file: Any, footprint: Footprint) -> None:
    mesh = footprint.mesh
    for name, values, attributes in (
        ("lon", mesh.longitude_deg.round(10), _EAST | {"long_name": "longitude at cell center"}),
        ("lat", mesh.latitude_deg.round(10), _NORTH | {"long_name": "latitude at cell center"}),
        ("time", footprint.time / SECOND, _SINCE_1970 | {"long_name": "utc time"}),
    ):
        file.createDimension(name, len(values))
        add_variable(file, name, (name,), values, **attributes)
    file["time"].setncatts({"standard_name": "time", "comment": "The start of each hour"})
    foot = file.createVariable(
        "foot",
        "f4",
        ("time", "lat", "lon"),
        fill_value=-1.0,
        compression="zlib",
        complevel=1,
        chunksizes=(1, *(min(side, _CHUNK_SIDE) for side in mesh.shape)),
    )
    foot.setncatts({"units": "ppm (umol-1 m2 s)", "long_name": "surface influence footprint"})
    foot.set_auto_maskandscale(False)
    plane = np.zeros(mesh.size, np.float32)
    starts = np.searchsorted(footprint.step, np.arange(len(footprint.time) + 1))
    for step in range(len(footprint.time)):
        hour = slice(starts[step], starts[step + 1])
        plane[footprint.cell[hour]] = footprint.value[hour]
        foot[step] = plane.reshape(mesh.shape)
        plane[footprint.cell[hour]] = 0


def _add_ensemble(group: Any, simulation: Simulation) -> None:
    """Only the entries that are not zero, one half of a member after another."""
    halves, time = simulation.perturbed, simulation.receptor.time
    group.comment = "Footprints in perturbed meteorology. Each member has two halves, in turn."
    group.setncattr("shape", np.array(simulation.footprint.mesh.shape, np.int32))
    group.createDimension("half", len(halves))
    group.createDimension("entry", sum(len(half.value) for half in halves))
    counts = np.array([len(half.value) for half in halves], np.int32)
    add_variable(group, "entries", ("half",), counts, sample_dimension="entry")
    for name, kind, parts, meaning in (
        (
            "hours_back",
            np.int16,
            [((time - half.time) // HOUR)[half.step] for half in halves],
            "hours from the start of the hour to the receptor's time",
        ),
        ("cell", np.int32, [half.cell for half in halves], "row times len(lon) plus column"),
        ("value", np.float32, [half.value for half in halves], "footprint, in the unit of foot"),
    ):
        add_variable(group, name, ("entry",), np.concatenate(parts, dtype=kind), long_name=meaning)


def _add_ends(file: Any, ends: ParticleEnds) -> None:
    file.createDimension("particle", len(ends.time))
    fates = {
        "flag_values": np.array(list(Fate), np.int8),
        "flag_meanings": " ".join(fate.name.lower() for fate in Fate),
    }
    for name, values, meaning, attributes in (
        ("time", ends.time / SECOND, "time at which", _SINCE_1970),
        ("latitude", ends.latitude_deg, "latitude at which", _NORTH),
        ("longitude", ends.longitude_deg, "longitude at which", _EAST),
        ("height", ends.height_m, "height above ground at which", {"units": "m"}),
        ("altitude", ends.altitude_m, "height above sea level at which", {"units": "m"}),
        ("fate", ends.fate.astype(np.int8), "why", fates),
    ):
        long_name = f"{meaning} the particle stopped"
        add_variable(file, f"end_{name}", ("particle",), values, long_name=long_name, **attributes)


def _track_rows(time: np.ndarray, tracks: Steps) -> Iterator[pd.DataFrame]:
    at_once = max(_TRACK_ROWS // max(tracks.latitude_deg.shape[1], 1), 1)
    for first in range(0, max(len(time), 1), at_once):
        step, particle = np.nonzero(np.isfinite(tracks.latitude_deg[first : first + at_once]))
        at = step + first, particle
        yield pd.DataFrame(
            {
                "time": to_column(time[at[0]]),
                "particle": particle + 1,
                "latitude_deg": tracks.latitude_deg[at].round(6),
                "longitude_deg": wrapped(tracks.longitude_deg[at]).round(6),
                "height_m": tracks.height_m[at].round(2),
                "sensitivity": tracks.sensitivity[at].astype(np.float32),
            }
        )
