"""The set-up at each time of a record of ``.ghg`` files, whose metadata change over the years.

The settings describe one file. Where another's metadata differ from that one's, they replace the
settings for its periods. So what a user mends holds for every file with the same mistake.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from airshed_core.arrays import Ints
from airshed_core.errors import UserError, counted
from airshed_core.files import as_written
from airshed_core.formats.ghg import read_ghg_header
from airshed_core.results import Finding
from airshed_core.settings.section import Mistakes
from airshed_core.time import EARLIEST, SECOND
from airshed_flux.eddy.metadata import LOWEST_SONIC_M, Described, Settings, describe
from airshed_flux.eddy.plan import SonicPlan, sonic_plans
from airshed_flux.settings import Tube
from airshed_flux.tower.plan import FluxPlan, with_station
from airshed_processing.tower.record import RecordOf

_LOGGING = ("licor-7200", "licor-7500")
_SURFACE = ("canopy_height_m", "displacement_m", "roughness_m")
_SAME_PLACE_DEG = 0.02
_SAME_FLOW = 1.5  # the logger writes the flow of the moment
_MOST_TOLD = 5
Changes = dict[tuple[str, str], Any]  # by "site", "height", "sonic" or an analyzer's model, and key


@dataclass(frozen=True)
class Setups:
    since: tuple[int, ...]  # ascending, from the earliest time
    plans: tuple[SonicPlan, ...]  # equal ones are the same object
    findings: tuple[Finding, ...] = ()

    def split(self, starts: Ints) -> Iterator[tuple[SonicPlan, Ints]]:
        """Each set-up that holds in the middle of some of these periods, and their places."""
        middles = starts + self.plans[0].reduction.period_s * SECOND // 2
        held = [self.plans[at] for at in np.searchsorted(self.since, middles, "right") - 1]
        which = np.array(list(map(id, held)))
        for plan in {id(plan): plan for plan in held}.values():
            yield plan, np.flatnonzero(which == id(plan))

    @property
    def remounted(self) -> list[int]:
        mounts = [(plan.height_m, plan.reduction.u_toward_deg) for plan in self.plans]
        return [t for t, (a, b) in zip(self.since[1:], pairwise(mounts), strict=True) if a != b]


def setups_of(record: RecordOf[FluxPlan], sonic: SonicPlan) -> Setups:
    plan = record.plan
    usual, files = _usual(plan, sonic.name), record.files[sonic.name]
    if usual is None:  # then the metadata only tell a firmware that the settings do not
        is_stated = plan.station.instruments[sonic.name].sonic.firmware is not None
        files = [file for file in files if file.path.suffix.lower() == ".ghg" and not is_stated]
    since, plans = [EARLIEST], [sonic]
    by_change: dict[str, SonicPlan] = {"": sonic}
    files_of: dict[str, list[str]] = {}
    doubts = dict.fromkeys(usual.doubts if usual else (), "the metadata")
    for file in sorted((f for f in files if f.blocks), key=lambda file: file.blocks[0].first):
        try:
            own = describe(read_ghg_header(file.path))
        except UserError:
            continue  # rows with no metadata are taken to be as those before them
        stranger = _other_system(usual, own) if usual else ""
        changes = {} if stranger else dict(_changes(usual, own) if usual else _firmware(own))
        for doubt in own.doubts if usual and not stranger else ():
            doubts.setdefault(doubt, file.path.name)
        told = stranger or ", ".join(f"{key} {_shown(v)}" for (_, key), v in changes.items())
        if told not in by_change:
            by_change[told] = _rejected(sonic) if stranger else _changed(plan, sonic, changes)
        files_of.setdefault(told, []).append(file.path.name)
        if by_change[told] is not plans[-1]:
            since.append(file.blocks[0].first)
            plans.append(by_change[told])
    findings = [
        Finding("note", f"In {where}: {doubt.partition('. ')[0]}.", "The settings hold instead.")
        for doubt, where in list(doubts.items())[: 2 * _MOST_TOLD]
    ]
    files_of.pop("", None)
    if usual:
        findings += _findings(sonic.name, files_of, by_change)
    elif files_of:
        told = f"{sonic.name}: its metadata give the sonic's {'; '.join(files_of)}."
        findings.append(Finding("note", told, "Set sonic.firmware to overrule them."))
    return Setups(tuple(since), tuple(plans), tuple(findings))


def _usual(plan: FluxPlan, sonic: str) -> Described | None:
    named = plan.station.eddy.metadata_file
    if named is None or plan.station.instruments[sonic].model not in _LOGGING:
        return None
    try:
        return describe(read_ghg_header(plan.path.parent / as_written(named)))
    except UserError as error:
        raise UserError(
            f"{plan.path}: eddy.metadata_file: {error} Name a file that these settings describe."
        ) from None


def _firmware(own: Described) -> Iterator[tuple[tuple[str, str], Any]]:
    if own.sonic.get("model") == "gill-windmaster":
        yield from ((("sonic", key), own.sonic.get(key)) for key in ("model", "firmware"))


def _other_system(usual: Described, own: Described) -> str:
    """Why the settings' columns or site cannot be this file's."""
    if not own.analyzers.keys() & usual.analyzers.keys() & set(_LOGGING):
        return "another kind of analyzer"
    for key in ("latitude_deg", "longitude_deg"):
        # Without the sign, which people mend.
        here, there = (abs(described.site.get(key, math.nan)) for described in (usual, own))
        if abs(here - there) > _SAME_PLACE_DEG:
            return "another position"
    return ""


def _changes(usual: Described, own: Described) -> Iterator[tuple[tuple[str, str], Any]]:
    """What a file leaves unset, or states and cannot be true, is no change."""
    if (own.height_m or 0) >= LOWEST_SONIC_M and own.height_m != usual.height_m:
        yield ("height", "height_m"), own.height_m
    surfaces = [{key: described.site.get(key) for key in _SURFACE} for described in (usual, own)]
    if any(surfaces[1].values()) and surfaces[0] != surfaces[1]:
        yield from ((("site", key), value) for key, value in surfaces[1].items())
    if own.sonic.get("model") != usual.sonic.get("model"):
        yield ("sonic", "firmware"), own.sonic.get("firmware")
        yield ("sonic", "left_handed"), own.sonic.get("left_handed", False)
    before, now = ({"sonic": described.sonic} | described.analyzers for described in (usual, own))
    for table in sorted(before.keys() & now.keys()):
        for key, value in now[table].items():
            if key == "tube" and _is_same_tube(before[table].get(key), value):
                continue
            if key == "tube":
                value = value | {"flow_l_min": float(f"{value['flow_l_min']:.2g}")}
            if value != before[table].get(key):
                yield (table, key), value


def _is_same_tube(usual: Settings | None, own: Settings) -> bool:
    return (
        usual is not None
        and all(usual[key] == own[key] for key in ("length_m", "diameter_mm"))
        and 1 / _SAME_FLOW < own["flow_l_min"] / usual["flow_l_min"] < _SAME_FLOW
    )


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "(" + ", ".join(f"{key} {part:g}" for key, part in value.items()) + ")"
    return "unset" if value is None else str(value)


def _changed(plan: FluxPlan, sonic: SonicPlan, changes: Changes) -> SonicPlan:
    def of(table: str | None) -> Settings:
        stated = {key: value for (where, key), value in changes.items() if where == table}
        return stated | ({"tube": Tube(**stated["tube"])} if "tube" in stated else {})

    instruments = dict(plan.station.instruments)
    for name in sonic.signals:
        one = instruments[name]
        update = of("height") | {"analyzer": one.analyzer.model_copy(update=of(one.model))}
        if name == sonic.name:
            update["sonic"] = one.sonic.model_copy(update=of("sonic"))
        else:
            update["analyzer"] = update["analyzer"].model_copy(update={"sonic": sonic.name})
        instruments[name] = one.model_copy(update=update)
    station = plan.station.model_copy(update={"instruments": instruments})
    plan = with_station(replace(plan, site=plan.site.model_copy(update=of("site"))), station)
    mistakes = Mistakes(plan.path)
    (changed,) = sonic_plans(plan, [sonic.name], mistakes)
    return _rejected(sonic) if mistakes.messages else changed


def _rejected(sonic: SonicPlan) -> SonicPlan:
    return replace(sonic, setup=replace(sonic.setup, is_doubtful=True))


def _findings(
    sonic: str, files_of: dict[str, list[str]], plans: dict[str, SonicPlan]
) -> Iterator[Finding]:
    def listed(kinds: list[str]) -> str:
        told = [
            f"{counted(len(files_of[kind]), 'file')} from {files_of[kind][0]}: {kind}."
            for kind in kinds[:_MOST_TOLD]
        ]
        return " ".join(told) + f" And {len(kinds) - _MOST_TOLD} more." * (len(kinds) > _MOST_TOLD)

    if wrong := [kind for kind in files_of if plans[kind].setup.is_doubtful]:
        yield Finding(
            "problem",
            f"{sonic}: some files' metadata do not fit these settings, so their fluxes are not "
            "usable.",
            f"{listed(wrong)} Give them settings of their own. If only their metadata are wrong, "
            "remove eddy.metadata_file.",
        )
    if followed := [kind for kind in files_of if kind not in wrong]:
        yield Finding(
            "warning",
            f"{sonic}: some files' metadata differ, and hold for their periods.",
            f"{listed(followed)} To keep the settings throughout, remove eddy.metadata_file.",
        )
