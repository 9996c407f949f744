"""A case's footprint files: their receptors, and the observations that each one serves."""

import json
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from airshed_core.arrays import in_batches
from airshed_core.engine.cache import file_stamp, key_of
from airshed_core.engine.parallel import run_map
from airshed_core.errors import UnreadableFile, counted, first_few, printable
from airshed_core.files import as_written
from airshed_core.results import Finding, Level
from airshed_core.time import from_datetime, spoken
from airshed_inversion.context import Run
from airshed_inversion.domain import Extent
from airshed_inversion.footprints.flags import FootprintFlag, faults
from airshed_inversion.footprints.maps import Header, open_footprints
from airshed_inversion.footprints.model import Receptor, StoredFootprint
from airshed_inversion.footprints.receptors import CONTROL
from airshed_inversion.jacobian.grid import common_mesh, covering_box
from airshed_inversion.jacobian.matching import PLACE, matches, nearest_miss
from airshed_inversion.mesh import Mesh
from airshed_inversion.observations.flags import ObservationFlag, is_usable

_FILES_PER_TASK = 100
_COLUMNS = ["time", "latitude_deg", "longitude_deg", "height_m"]
_NOTED = ("mesh", "reach", "flag", "outside", "perturbed", "outdated")  # of a file's header
_MOST_NAMED = 5


@dataclass(frozen=True)
class Catalogue:
    receptors: pd.DataFrame  # a Receptor's fields, end, path, index (-1: none), and `_NOTED`
    meshes: dict[str, Mesh]
    unreadable: list[str]  # a message for each file


def match_footprints(run: Run, frame: pd.DataFrame) -> tuple[pd.DataFrame, Extent]:
    """The observations with a column `footprints`, and what those footprints cover."""
    found = read_catalogue(run)
    if found.receptors.empty:
        messages = first_few(found.unreadable, _MOST_NAMED, joint=" ")
        raise run.mistake("footprints", f"none can be used. {messages}")
    if count := len(found.unreadable):
        detail = first_few(found.unreadable, _MOST_NAMED, joint=" ")
        _add_finding(run, "problem", count, "footprint file", "could not be read", detail)
    stated = found.receptors["flag"]
    beyond = stated.str.contains(FootprintFlag.BEYOND_GRID.label)
    receptors = _distinct(run, found.receptors.assign(flag=stated.map(faults), beyond=beyond))
    cell_deg = {key: np.diff(mesh.latitude_edges_deg).max() for key, mesh in found.meshes.items()}
    receptors["cell_deg"] = receptors["mesh"].map(cell_deg)
    receptors["local"] = receptors["mesh"].map({k: m.is_local for k, m in found.meshes.items()})
    pairs = matches(frame, receptors, run.case.settings.matching)
    wanted = is_usable(frame)
    live = pairs[wanted[pairs["observation"]]]
    if live.empty and wanted.any():
        why = _nearest(frame[wanted], receptors)
        raise run.mistake("footprints", f"none matches an observation. {why}")

    stored = [
        StoredFootprint(Receptor(*fields), path, None if index < 0 else index)
        for *fields, path, index in receptors[["time", *PLACE, "path", "index"]].itertuples(False)
    ]
    footprints = np.empty(len(frame), object)
    footprints.fill(())
    for observation, receptor in pairs.itertuples(index=False):
        footprints[observation] += (stored[receptor],)
    flag = frame["flag"].to_numpy().copy()
    matched = np.isin(np.arange(len(frame)), pairs["observation"])
    flag[~matched] |= ObservationFlag.NO_FOOTPRINT
    is_short = (receptors["flag"] != "").to_numpy()
    flag[pairs["observation"][is_short[pairs["receptor"]]]] |= ObservationFlag.SHORT_FOOTPRINT
    is_void = receptors["flag"].str.contains(FootprintFlag.TOO_SHORT.label).to_numpy(bool)
    flag[pairs["observation"][is_void[pairs["receptor"]]]] |= ObservationFlag.FOOTPRINT_TOO_SHORT

    used = receptors.iloc[np.unique(live["receptor"])]
    _note_unmatched(run, frame[wanted & ~matched], frame[wanted & matched], receptors)
    _note_files(run, receptors.drop(np.unique(pairs["receptor"])), used)
    _note_shared(run, frame, live)
    run.methods.append(
        f"{counted(len(used), 'footprint was', 'footprints were')} matched to "
        f"{counted(live['observation'].nunique(), 'observation')} by place, height and time."
    )
    extent = _extent(run, used if len(used) else receptors, found.meshes)
    plain = pairs["observation"][~receptors["perturbed"].to_numpy(bool)[pairs["receptor"]]]
    perturbed = matched & ~np.isin(np.arange(len(frame)), plain)
    return frame.assign(footprints=footprints, flag=flag, perturbed=perturbed), extent


def read_catalogue(run: Run) -> Catalogue:
    matching = run.case.settings.matching
    paths = run.files("footprints", run.case.settings.footprints)
    given = _stated_receptors(run, paths)
    key = key_of("headers", matching.footprint_unit)
    arrays = run.cache.arrays(key) or {}
    known = json.loads(arrays.pop("files").tobytes()) if "files" in arrays else {}

    names = {path: str(path.absolute()) for path in paths}
    stamps = {path: _stamp(path, given.get(path)) for path in paths}
    new = [path for path in paths if known.get(names[path], {}).get("stamp") != stamps[path]]
    tasks = [
        ({path: given.get(path) for path in batch}, matching.footprint_unit)
        for batch in in_batches(new, _FILES_PER_TASK)
    ]
    unreadable = []
    for headers in run_map(_read_headers, tasks, jobs=run.jobs, label="Finding receptors"):
        for path, header in headers.items():
            if isinstance(header, str):
                unreadable.append(header)
                known.pop(names[path], None)
                continue
            known[names[path]] = _as_note(header) | {"stamp": stamps[path]}
            arrays[f"lat{header.mesh.key}"] = header.mesh.latitude_edges_deg
            arrays[f"lon{header.mesh.key}"] = header.mesh.longitude_edges_deg
    if len(new) > len(unreadable):
        known = {name: note for name, note in known.items() if Path(name).exists()}
        needed = {note["mesh"] for note in known.values()}
        arrays = {name: edges for name, edges in arrays.items() if name[3:] in needed}
        files = np.frombuffer(json.dumps(known).encode(), np.uint8)
        run.cache.store_arrays(key, arrays | {"files": files})

    rows = [
        (
            *receptor,
            receptor[0] + note["duration"],
            path,
            at if note["stacked"] else -1,
            *(note[name] for name in _NOTED),
        )
        for path in paths
        if (note := known.get(names[path]))
        for at, receptor in enumerate(note["receptors"])
    ]
    frame = pd.DataFrame(rows, columns=[*_COLUMNS, "end", "path", "index", *_NOTED])
    meshes = {key: Mesh(arrays[f"lat{key}"], arrays[f"lon{key}"]) for key in set(frame["mesh"])}
    return Catalogue(frame, meshes, unreadable)


def _stated_receptors(run: Run, paths: list[Path]) -> dict[Path, Receptor]:
    listed = run.case.settings.matching.receptors
    by_target = {path.resolve(): path for path in paths} if listed else {}
    given = {}
    for entry in listed:
        path = by_target.get((run.case.folder / as_written(entry.file)).resolve())
        if path is None:
            raise run.mistake("matching.receptors", f"{entry.file} is not one of the footprints.")
        time = from_datetime(entry.time)
        given[path] = Receptor(time, entry.latitude_deg, entry.longitude_deg, entry.height_m)
    return given


def _stamp(path: Path, given: Receptor | None) -> str:
    control = path.with_name(CONTROL)
    beside = file_stamp(control)[1:] if control.is_file() else None
    return repr((file_stamp(path)[1:], beside, given))


def _as_note(header: Header) -> dict[str, Any]:
    receptors = [astuple(receptor) for receptor in header.receptors]
    return vars(header) | {"receptors": receptors, "mesh": header.mesh.key}


def _read_headers(task: tuple[dict[Path, Receptor | None], str | None]) -> dict[Path, Header | str]:
    files, unit = task
    headers: dict[Path, Header | str] = {}
    meshes: dict[str, Mesh] = {}
    for path, given in files.items():
        try:
            with open_footprints(path, unit=unit) as file:
                file.mesh = meshes.setdefault(file.mesh.key, file.mesh)
                headers[path] = file.header(given)
        except UnreadableFile as error:
            headers[path] = str(error)
    return headers


def _extent(run: Run, used: pd.DataFrame, meshes: dict[str, Mesh]) -> Extent:
    grids = [meshes[key] for key in used["mesh"].unique()]
    with run.blaming("grid"):
        mesh = common_mesh(grids, run.case.settings.grid)
    start, end = int((used["time"] - used["reach"]).min()), int(used["end"].max())
    return Extent(mesh, covering_box(grids), start, end + 1)


def _distinct(run: Run, receptors: pd.DataFrame) -> pd.DataFrame:
    """One footprint for each receptor: the first by name, unless its run was cut short."""
    ranked = receptors.iloc[np.argsort(receptors["flag"] != "", kind="stable")]
    again = ranked[["time", *PLACE]].round(5).duplicated()
    if count := int(again.sum()):
        detail = (
            f"Each receptor's first file is used, and not: {_files(ranked[again])}. "
            "To choose, narrow the pattern in footprints."
        )
        _add_finding(run, "warning", count, "footprint", "repeated another's receptor", detail)
    return ranked[~again].sort_values("time", kind="stable", ignore_index=True)


def _add_finding(run: Run, level: Level, count: int, noun: str, fate: str, detail: str) -> None:
    run.findings.append(Finding(level, f"{counted(count, noun)} {fate}", detail))


def _file(receptor: pd.Series) -> str:
    path = receptor["path"]
    when = f" at {spoken(receptor['time'])}" if receptor["index"] >= 0 else ""
    return f"{path.parent.name}/{path.name}{when}"


def _files(receptors: pd.DataFrame) -> str:
    names = (_file(row) for _, row in receptors.iterrows())
    return first_few(names, _MOST_NAMED, count=len(receptors))


def _observation(row: pd.Series) -> str:
    height = "" if np.isnan(row["height_m"]) else f" {row['height_m']:g} m"
    return f"{row['site']}{height} at {spoken(row['time'])}"


def _nearest(observations: pd.DataFrame, receptors: pd.DataFrame) -> str:
    """How the closest pair differs, and what would mend that."""
    placed = observations.dropna(subset=PLACE[:2])
    if placed.empty:
        return "The observations have no latitude and longitude. Give their position."
    miss = nearest_miss(placed, receptors)
    row, receptor = placed.iloc[int(miss["observation"])], receptors.iloc[int(miss["receptor"])]
    hours, higher_m, km = miss["later_s"] / 3600, miss["higher_m"], miss["apart_m"] / 1e3
    parts, hints = [f"{1e3 * km:.0f} m away" if 0.001 < km < 1 else f"{km:,.1f} km away"], []
    if km > 1:
        hints.append("Check the position, and that west and south are negative.")
    if np.isnan(higher_m):
        hints.append("One of them has no height, which will not do where there are several.")
    elif abs(higher_m) >= 1:
        parts.append(f"{abs(higher_m):,.0f} m {'higher' if higher_m > 0 else 'lower'}")
        hints.append("Both heights must be above ground.")
    if hours:
        parts.append(f"{abs(hours):,.4g} h {'later' if hours > 0 else 'earlier'}")
    if 0.5 <= abs(hours) <= 14:
        hints.append("Check the time zone: times are UTC, and a mean is stamped at its start.")
    return (
        f"The closest miss is {printable(_observation(row))}, whose nearest receptor, "
        f"{printable(_file(receptor))}, is {', '.join(parts)}. "
        + " ".join([*hints, "The tolerances are distance_km, height_m and time_s in [matching]."])
    )


def _note_unmatched(
    run: Run, missed: pd.DataFrame, matched: pd.DataFrame, receptors: pd.DataFrame
) -> None:
    moving = missed["moving"].astype(bool)
    between = moving & missed["site"].isin(matched["site"][matched["moving"].astype(bool)])
    if count := int(between.sum()):
        detail = (
            "Each footprint takes the one sample nearest to its receptor, so that it does not "
            "count many times. The others are flagged no_footprint in modelled.csv."
        )
        _add_finding(run, "note", count, "flight sample", "had no footprint", detail)
    if len(missed := missed[~between]):
        each = (_observation(row) for _, row in missed.iterrows())
        names = first_few(each, _MOST_NAMED, count=len(missed))
        detail = f"{names}. They are flagged no_footprint in modelled.csv. "
        detail += _nearest(missed, receptors)
        _add_finding(run, "warning", len(missed), "observation", "had no footprint", detail)


def _note_files(run: Run, unused: pd.DataFrame, used: pd.DataFrame) -> None:
    if len(unused):
        _add_finding(
            run, "note", len(unused), "footprint", "matched no observation", f"{_files(unused)}."
        )
    if len(old := used[used["outdated"]]):
        detail = (
            f"{_files(old)}. Version 1 of Airshed's particle model spread the surface's flux "
            "through half the mixed layer at once, and lifted particles off sloping ground. Its "
            "footprints are too weak near a low inlet, and can be many times wrong in mountains, "
            "which the uncertainties do not allow for. Run `airshed footprints` again."
        )
        _add_finding(run, "warning", len(old), "footprint", "should be remade", detail)
    is_void = used["flag"].str.contains(FootprintFlag.TOO_SHORT.label)
    if len(void := used[is_void]):
        detail = (
            f"{_files(void)}. They would make emissions far too high, so their observations are "
            "flagged footprint_too_short and left out. Add the missing meteorology, and make the "
            "footprints again."
        )
        _add_finding(run, "problem", len(void), "footprint", "ended within the first day", detail)
    if len(short := used[~is_void & (used["flag"] != "")]):
        reasons = sorted({name for flag in short["flag"].unique() for name in flag.split(";")})
        detail = (
            f"Their files say {', '.join(reasons)}: {_files(short)}. They miss distant sources, "
            "which the uncertainties allow for. The observations are flagged short_footprint."
        )
        _add_finding(run, "warning", len(short), "footprint", "ended early", detail)
    if len(wide := used[used["beyond"] & ~used["local"]]):
        detail = (
            f"{_files(wide)}. What is emitted between the grid's edge and the particles' ends is "
            "put down to the grid, so emissions may come out far too high. Widen the footprints' "
            "grid, unless nothing is emitted there or the background is that of the grid's edge."
        )
        _add_finding(run, "warning", len(wide), "footprint", "lay mostly beyond the grid", detail)


def _note_shared(run: Run, frame: pd.DataFrame, pairs: pd.DataFrame) -> None:
    time = pd.Series(frame["time"].to_numpy()[pairs["observation"]])
    times = time.groupby(pairs["receptor"].to_numpy()).nunique()
    if count := int((times > 1).sum()):
        detail = (
            f"Up to {times.max():,} share one, and so share its error. Unless the errors are "
            "correlated in time, the uncertainties are too small. Average the observations to "
            "the footprints' interval, or lower time_s in [matching]."
        )
        _add_finding(
            run, "warning", count, "footprint", "served observations of several times", detail
        )
