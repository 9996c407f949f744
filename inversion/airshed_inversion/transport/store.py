"""The folder of footprints: writing one, finding which still hold, and setting the rest aside.

A file carries its own key and diagnostics, so nothing else needs to survive an interruption.
"""

import hashlib
import json
from dataclasses import asdict, astuple, dataclass, fields
from pathlib import Path
from typing import Any

from airshed_core.arrays import in_batches
from airshed_core.engine.atomic import mark_incomplete, withdraw_record
from airshed_core.engine.ownership import FOREIGN, Owner, Written, check_free, in_words, refuse
from airshed_core.engine.parallel import run_map
from airshed_core.engine.provenance import Provenance
from airshed_core.errors import UnreadableFile, UserError, counted, first_few
from airshed_core.formats.netcdf_file import number_attribute, opened, text_attribute
from airshed_core.results import Finding
from airshed_inversion.context import Run
from airshed_inversion.footprints.flags import FootprintFlag
from airshed_inversion.footprints.model import Receptor, Simulation
from airshed_inversion.footprints.writer import is_tracks, write_footprint, write_tracks
from airshed_inversion.settings.footprints import Options
from airshed_inversion.transport.diagnostics import Diagnostics
from airshed_inversion.transport.findings import MOST_NAMED
from airshed_inversion.transport.model import MODEL_VERSION
from airshed_inversion.transport.tables import FOOTPRINTS

SUPERSEDED = ".superseded"  # hidden, so that no pattern of a case matches what is in it
_ENDING, _TRACKS_ENDING = "_foot.nc", "_tracks.csv"
_ELSEWHERE = "choose another --out"
_KEY = "airshed_key"
_FILES_PER_TASK = 200
_TABLE = f"{FOOTPRINTS.name}.csv"

Stamps = list[dict[str, object]]


@dataclass(frozen=True)
class Target:
    """A footprint file that the run must leave behind."""

    path: Path
    key: str  # a digest of all that it depends on
    provenance: Provenance
    with_tracks: bool = False


@dataclass(frozen=True)
class _Found:
    key: str  # empty if another program wrote it
    diagnostics: Diagnostics | None


def meteorology_key(options: Options, receptor: Receptor, used: list[tuple[float, Stamps]]) -> str:
    """`used` has each domain's longest interval, and the files that the run reads of it."""
    return _key(options, [astuple(receptor), used])


def particle_file_key(options: Options, hours_back: float | None, inputs: Stamps) -> str:
    return _key(options, [hours_back, inputs])


def next_key(key: str) -> str:
    """For another file with the same stamps: a copy, or a run in a folder of the same name."""
    return _digest(key)


def stamp(path: Path) -> dict[str, object]:
    """What changes when an input does, but not when its folder is moved."""
    status = path.stat()
    return {"file": path.name, "bytes": status.st_size, "modified_ns": status.st_mtime_ns}


def write(target: Target, simulation: Simulation, diagnostics: Diagnostics) -> None:
    if target.with_tracks:  # first, as the footprint's file marks the receptor as done
        write_tracks(_tracks(target.path), simulation)
    stated = {"flag": ";".join(flag.label for flag in diagnostics.flag), _KEY: target.key}
    attributes = asdict(diagnostics) | target.provenance.as_text() | stated
    attributes["model_version"] = MODEL_VERSION
    write_footprint(target.path, simulation, attributes)


def check_case(out: Path, owner: Owner) -> None:
    """Refuse a folder that holds the user's files or another case's, finished or not."""
    check_free(out, owner, [_TABLE])
    for version in Written(out).versions(_ENDING):
        if not owner.owns(version["owner"], out):
            objection = f"was written by {in_words(version['owner'])}"
            refuse(dict.fromkeys(out.glob(f"*{_ENDING}"), objection), _ELSEWHERE)


def finished(run: Run, out: Path, targets: list[Target]) -> dict[Path, Diagnostics]:
    """Those already made. Afterwards no other footprint of ours is in `out`."""
    by_path = {target.path: target for target in targets}
    found = _survey(run, sorted(path for path in out.glob(f"*{_ENDING}") if path.is_file()))
    foreign = [path for path, file in found.items() if file and not file.key]
    if taken := [path.name for path in foreign if path in by_path]:
        raise UserError(
            f"{out}: another program's footprints have the names that ours need: "
            f"{first_few(taken, MOST_NAMED)}. Move them away, or choose another --out."
        )
    tracks = (_tracks(target.path) for target in targets if target.with_tracks)
    refuse({csv: FOREIGN for csv in tracks if csv.exists() and not is_tracks(csv)}, _ELSEWHERE)
    owner = Owner("footprints", run.case.path)
    check_free(out, owner, [_TABLE])
    # One note stands for them all, as a stopped run leaves no record to say whose they are.
    Written(out).note(_ENDING, {"sha256": "", "owner": owner.described(out)})
    for ending in (_ENDING, _TRACKS_ENDING):
        for partial in out.glob(f".*{ending}.*.partial"):
            partial.unlink()
    done = {
        path: file.diagnostics
        for path, file in found.items()
        if file and file.diagnostics and _is_current(path, file, by_path.get(path))
    }
    stale = [path for path, file in found.items() if file and file.key and path not in done]
    damaged = [path for path, file in found.items() if file is None and path in by_path]
    if stale or len(done) < len(targets):  # were this run interrupted, these would mislead
        summaries = ["run.json", "report.html", _TABLE]
        mark_incomplete(out, [*summaries, f"*{_ENDING}"])
        withdraw_record(out, owner)
        for name in summaries:
            (out / name).unlink(missing_ok=True)
    for path in stale:
        _move(path, out / SUPERSEDED / path.name)
    for path in damaged:  # whose it was is not known, so it takes a name that nothing replaces
        _move(path, out / SUPERSEDED / f"damaged_{path.stat().st_mtime_ns}_{path.name}")
    others = [path for path in found if path not in by_path and path.exists()]
    _report_changes(run, out, stale, damaged, others)
    done |= _restored(run, out, [target for target in targets if target.path not in found])
    if done:
        title = (
            f"{counted(len(done), 'footprint was', 'footprints were')} kept from an earlier run."
        )
        run.findings.append(Finding("note", title, "Nothing that they depend on has changed."))
    return done


def _key(options: Options, inputs: list[Any]) -> str:
    settings = vars(options) | {"mesh": [options.mesh.box, options.mesh.shape]}
    return _digest(json.dumps([MODEL_VERSION, settings, inputs], sort_keys=True, default=dict))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _tracks(footprint: Path) -> Path:
    return footprint.with_name(footprint.name.removesuffix(_ENDING) + _TRACKS_ENDING)


def _is_current(path: Path, found: _Found, target: Target | None) -> bool:
    if target is None or found.key != target.key:
        return False
    return not target.with_tracks or _tracks(path).is_file()


def _move(footprint: Path, to: Path) -> None:
    to.parent.mkdir(exist_ok=True)
    if is_tracks(_tracks(footprint)):
        _tracks(footprint).replace(_tracks(to))
    footprint.replace(to)


def _restored(run: Run, out: Path, absent: list[Target]) -> dict[Path, Diagnostics]:
    """A receptor that is listed again gets its file back."""
    aside = {out / SUPERSEDED / target.path.name: target for target in absent}
    restored = {}
    for path, found in _survey(run, [path for path in aside if path.is_file()]).items():
        if found and found.diagnostics and _is_current(path, found, aside[path]):
            _move(path, aside[path].path)
            restored[aside[path].path] = found.diagnostics
    return restored


def _survey(run: Run, paths: list[Path]) -> dict[Path, _Found | None]:
    """None for a file that cannot be read."""
    tasks = in_batches(paths, _FILES_PER_TASK)
    parts = run_map(_read_all, tasks, jobs=run.jobs, label="Checking earlier footprints")
    return dict(zip(paths, (found for part in parts for found in part), strict=True))


def _read_all(paths: list[Path]) -> list[_Found | None]:
    return list(map(_read, paths))


def _read(path: Path) -> _Found | None:
    try:
        with opened(path) as dataset:
            key, flag = text_attribute(dataset, _KEY), text_attribute(dataset, "flag")
            stated = [number_attribute(dataset, field.name) for field in fields(Diagnostics)[1:]]
    except UnreadableFile:
        return None
    if not all(len(values) == 1 for values in stated):
        return _Found(key, None)
    raised = FootprintFlag(sum(bit for bit in FootprintFlag if bit.label in flag.split(";")))
    return _Found(key, Diagnostics(raised, *(values[0].item() for values in stated)))


def _report_changes(
    run: Run, out: Path, stale: list[Path], damaged: list[Path], others: list[Path]
) -> None:
    def warn(paths: list[Path], noun: str, fate: str, detail: str) -> None:
        if paths:
            names = first_few([path.name for path in paths], MOST_NAMED)
            title = f"{counted(len(paths), noun)} {fate}."
            run.findings.append(Finding("warning", title, f"{names}. {detail}"))

    aside = out / SUPERSEDED
    warn(
        stale,
        "earlier footprint",
        "no longer applied",
        "The settings, the meteorology or Airshed's model have changed, or the receptor is no "
        f"longer listed. So that no inversion reads them, they were moved to {aside}, which you "
        "may delete.",
    )
    warn(damaged, "file", "could not be read", f"They were moved to {aside}, and made again.")
    warn(
        others,
        "other footprint file",
        f"stayed in {out}",
        f"Airshed did not write them, or cannot read them. The pattern *{_ENDING} matches them "
        "too: move them away unless an inversion should use them.",
    )
