"""Trace rows of any command's table to their run's inputs, and on through the runs upstream."""

import json
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from airshed.commands.trace.coarse import trace_coarsely
from airshed.commands.trace.station import (
    add_cycles,
    add_raw_files,
    part,
    periods_of,
    trace_air,
    trace_eddy,
    trace_flight,
    trace_gradient,
)
from airshed.commands.trace.steps import Periods, Step, iso
from airshed.commands.trace.stored import Entry, StoredRun, stored_run
from airshed.commands.trace.tables import timed_table, with_times
from airshed_core.errors import UnreadableFile, UserError, counted
from airshed_core.formats.netcdf_file import DAMAGE, opened
from airshed_core.time import SECOND

_AIR = ("hourly", "minutely", "visits")
_OF_TANKS = ("calibrations", "tank_readings", "targets")
_ON_RECORDS = ("process", "flight process", "flux eddy", "flux gradient")


def traced(run: StoredRun, table: Path, rows: pd.DataFrame, gas: str | None = None) -> Step:
    """Trace `rows`, which have integer `start` and `end`. `gas` chooses among a table's gases."""
    step = Step(run, table)
    if "gas" in rows and rows["gas"].nunique() == 1:
        gas = rows["gas"].iloc[0]
    if run.command in _ON_RECORDS:
        _on_record(step, rows, gas)
    elif run.command in ("flux loops", "flux transects"):
        _on_flight(step, rows, gas)
    elif run.command == "campaign" and "flight" in rows and "start" in rows:
        _on_campaign(step, rows, gas)
    elif run.command == "invert":
        _on_case(step, rows)
    elif run.command == "footprints" and "file" in rows:
        _add_meteorology(step, [run.folder / name for name in rows["file"] if name])
    else:
        for entry in run.inputs:
            step.add_file(entry, "input")
        step.notes.append(f"These are all the inputs of `airshed {run.command}`.")
    return step


def _add_footprints(step: Step, entries: list[Entry]) -> None:
    by_folder: dict[Path, list[Path]] = defaultdict(list)
    lost = 0
    for entry in entries:
        file = step.add_file(entry, "footprints")
        if file["state"] in ("unchanged", "same size"):
            by_folder[Path(file["file"]).parent].append(Path(file["file"]))
        else:
            lost += 1
    if lost:
        step.notes.append(f"The chain ends at {counted(lost, 'footprint')} now changed or missing.")
    for folder, paths in by_folder.items():
        try:
            run = stored_run(folder / "footprints.csv", step.run.digests)
        except UserError:
            run = None
        if run is None or run.command != "footprints":
            step.notes.append(
                f"The chain ends at the footprints in {folder}: no run of `airshed footprints` is "
                "recorded there, so their meteorology is not known."
            )
            continue
        step.upstream.append(Step(run, folder / "footprints.csv"))
        _add_meteorology(step.upstream[-1], paths)


def _add_meteorology(step: Step, footprints: list[Path]) -> None:
    """Each footprint's own attributes name its files, and the run's inputs say where they are."""
    stamps: dict[str, Entry] = {}
    others = 0
    for path in footprints:
        settings, inputs = _made_from(path)
        others += settings.get("transport") != step.run.record["settings"].get("transport")
        stamps |= {json.dumps(stamp): stamp for stamp in inputs}
    by_name = defaultdict(list)
    for entry in step.run.inputs:
        by_name[PureWindowsPath(entry["file"]).name].append(entry)
    for stamp in stamps.values():
        found = [entry for entry in by_name[stamp["file"]] if _is_stamped(entry, stamp)]
        for entry in found:
            step.add_file(entry, "particles" if "folder" in stamp else "meteorology")
        if not found and "folder" not in stamp:
            step.notes.append(f"{stamp['file']} was used, but is no input of the latest run here.")
    if others:
        step.notes.append(
            f"{counted(others, 'footprint was', 'footprints were')} not made with exactly these "
            "settings. Those of Airshed hold their own as an attribute."
        )
    step.notes.append("The chain ends at the meteorology or particles, as others made them.")


def _is_stamped(entry: Entry, stamp: Entry) -> bool:
    folder = PureWindowsPath(entry["file"]).parent.name
    return bool(entry["bytes"] == stamp["bytes"] and stamp.get("folder", folder) == folder)


def _made_from(path: Path) -> tuple[dict[str, Any], list[Entry]]:
    try:
        with opened(path) as file:
            return json.loads(file.getncattr("settings")), json.loads(file.getncattr("inputs"))
    except (UnreadableFile, *DAMAGE):
        return {}, []


def _on_record(step: Step, rows: pd.DataFrame, gas: str | None) -> None:
    run, name, when = step.run, step.table.stem, periods_of(rows)
    if not run.lineage:
        by_instrument = run.command == "process" and "instrument" in rows
        trace_coarsely(step, when, set(rows["instrument"]) if by_instrument else set(), gas)
    elif name in _AIR:
        trace_air(step, rows)
    elif name in (*_OF_TANKS, "housekeeping"):
        _on_instrument(step, rows, gas)
    elif run.command == "flight process":
        trace_flight(step, when, gas)
    else:
        _on_tower(step, rows, gas)


def _on_instrument(step: Step, rows: pd.DataFrame, gas: str | None) -> None:
    when, instrument = periods_of(rows), rows["instrument"].iloc[0]
    cycles = part(step, "cycles", instrument=instrument, gas=gas or "")
    if step.table.stem in ("calibrations", "tank_readings") and len(cycles):
        overlapping = np.flatnonzero(
            when.touch(cycles["start"], np.maximum(cycles["end"], cycles["start"] + 1))
        )
        used = overlapping[cycles["usable"].to_numpy()[overlapping]]
        add_cycles(
            step, instrument, gas or "", used, when, np.array([[overlapping[0], overlapping[-1]]])
        )
    elif step.table.stem == "targets":
        step.notes.append("A target's cycles are not recorded. Trace the air at its time for them.")
    add_raw_files(step, instrument, when, "samples")


def _on_tower(step: Step, rows: pd.DataFrame, gas: str | None) -> None:
    """A summary is traced through the hours or periods that it sums."""
    run, when = step.run, periods_of(rows)
    eddy, gradient = (
        timed_table(run.folder / name) if run.wrote(name) else pd.DataFrame()
        for name in ("eddy.csv", "gradient.csv")
    )
    of_sonic = run.command == "flux eddy" or step.table.stem in ("eddy", "cospectra", "planar_fit")
    base = eddy if of_sonic else gradient
    if step.table.stem in ("eddy", "gradient"):
        base = rows
    elif base.empty:
        step.notes.append("The table of fluxes that this row sums has changed: the chain ends.")
        return
    else:
        base = base[base["instrument"].isin(rows["instrument"])]
        base = base[when.touch(base["start"], base["end"])]
        if not {"time"} <= set(rows):
            step.notes.append("This row has no interval, so the whole record is traced.")
        elif step.table.stem in ("annual", "monthly", "error_budget", "filled"):
            step.notes.append("Filled gaps can also rest on periods outside this row's.")
    for instrument, instrument_rows in base.groupby("instrument"):
        if of_sonic:
            trace_eddy(step, str(instrument), periods_of(instrument_rows), gas)
            continue
        for name, hours in instrument_rows.groupby("gas"):
            if gas in (None, name):
                trace_gradient(step, str(instrument), str(name), hours, eddy)


def _on_flight(step: Step, rows: pd.DataFrame, gas: str | None) -> None:
    flight, *others = step.run.inputs
    rows = _legs_of(step, rows)
    when = periods_of(rows)
    _follow(
        step, flight, "flight", lambda _: rows[["start", "end"]].assign(end=when.end + SECOND), gas
    )
    for entry in others if step.table.stem in ("drivers", "regression") else ():
        step.add_file(entry, "driver")
    if step.run.command == "flux transects":
        step.notes.append(
            "A mixed layer that was not stated rests on the flight's profiles, and an upwind "
            "background on its upwind leg. Trace those rows of profiles.csv and transects.csv."
        )


def _on_campaign(step: Step, rows: pd.DataFrame, gas: str | None) -> None:
    for entry in step.run.inputs:
        if len(own := rows.loc[rows["flight"] == entry["file"], ["start", "end"]]):
            during = own.assign(end=own["end"] + SECOND)
            _follow(step, entry, "flight", lambda _, during=during: during, gas)  # type: ignore[misc]


def _legs_of(step: Step, rows: pd.DataFrame) -> pd.DataFrame:
    """A pair or a curtain rests on its legs, and not on what was flown between them."""
    path = step.run.folder / "transects.csv"
    if step.run.command != "flux transects" or not step.run.wrote(path.name) or "gas" not in rows:
        return rows
    legs = timed_table(path)
    legs = legs[legs["gas"].isin(rows["gas"])]
    if "leg" in rows:
        legs = legs[legs["leg"].isin(rows["leg"])]
    elif "upwind_leg" in rows:
        legs = legs[legs["leg"].isin([*rows["upwind_leg"], *rows["downwind_leg"]])]
    elif "curtain" in rows:
        legs = legs[legs["curtain"].isin(rows["curtain"])]
    # A leg's background comes from outside its plume, so the whole leg counts.
    whole = pd.DataFrame({"start": legs["leg_start"], "end": legs["leg_end"]})
    return with_times(whole, path) if len(legs) else rows


def _on_case(step: Step, rows: pd.DataFrame) -> None:
    run, when = step.run, periods_of(rows)
    used, sources = part(step, "observations"), part(step, "sources")
    entries = {entry["file"]: entry for entry in run.inputs}
    if used.empty:
        _on_case_coarsely(step, when)
        return
    if step.table.stem == "modelled":
        used = used[used["start"].isin(rows["start"]) & used["site"].isin(rows["site"])]
        heights = pd.to_numeric(rows["height_m"], "coerce").to_numpy()
        used = used[np.isclose(used[["height_m"]], heights, equal_nan=True).any(axis=1)]
        step.notes.append(
            "Its posterior rests on all fitted observations: trace a row of budgets.csv for those."
            if len(used)
            else "This observation was not used."
        )
    else:
        used = used[used["usable"] & when.touch(used["start"], used["start"] + 1)]
        if len(used) < part(step, "observations")["usable"].sum():
            step.notes.append(
                "These are the observations of the row's period. Those of other periods count "
                "too where errors, emissions or backgrounds are correlated in time."
            )
    if run.record["settings"].get("select", {}).get("smooth"):
        step.notes.append("Smoothing also drew on each observation's neighbours.")
    behind = []
    for site, site_rows in used.groupby("site"):
        first, last = iso([site_rows["start"].min(), site_rows["end"].max()])
        step.observations.append({"site": site, "n": len(site_rows), "start": first, "end": last})
        behind.append(_sources_of(site_rows, sources[sources["site"] == site]))
    for name, file_rows in pd.concat(behind).groupby("file") if behind else ():
        _follow(step, entries[name], "observations", _row_selector(file_rows), _gas_of(run))
    for entry in run.inputs:
        for key in entry["settings"]:
            if key not in ("observations", "footprints"):
                step.add_file(entry, key)
    if len(footprints := part(step, "footprints")):
        names = footprints.loc[footprints["observation"].isin(used.index), "file"].unique()
        _add_footprints(step, [entries[name] for name in names])
    step.notes.append(
        "The chain ends at inventories, backgrounds and regions, as others made them."
    )


def _on_case_coarsely(step: Step, when: Periods) -> None:
    step.notes.append("This run does not record which observations it used: all inputs are listed.")
    for entry in step.run.inputs:
        keys = entry.get("settings", ["input"])
        for key in keys:
            step.add_file(entry, key)
        if any(key == "observations" or key.endswith(".fluxes") for key in keys):
            gas = _gas_of(step.run)

            def within(table: pd.DataFrame, gas: str = gas) -> pd.DataFrame:
                table = table[table["gas"] == gas] if "gas" in table else table
                return table[when.touch(table["start"], table["end"])]

            _follow(step, entry, keys[0], within, gas)


def _gas_of(run: StoredRun) -> str:
    return str(run.record["settings"].get("gas", "")).lower()


def _sources_of(used: pd.DataFrame, sources: pd.DataFrame) -> pd.DataFrame:
    """The rows, as they were read, that were averaged or merged into these observations."""
    middle = sources["start"] + (sources["end"] - sources["start"]) // 2
    behind = np.zeros(len(sources), bool)
    level = used["height_m"].round(1).where(~used["moving"])
    for height_m, level_rows in used.groupby(level, dropna=False):
        when = Periods(
            level_rows["start"].to_numpy(),
            np.maximum(level_rows["end"], level_rows["start"] + 1).to_numpy(),
        )
        alike = np.isnan(height_m) | ((sources["height_m"] - height_m).abs() <= 0.051).to_numpy()
        behind |= alike & when.touch(middle, middle + 1)
    return sources[behind]


def _row_selector(sources: pd.DataFrame) -> Callable[[pd.DataFrame], pd.DataFrame]:
    def picked(table: pd.DataFrame) -> pd.DataFrame:
        named = [n for n in ("instrument", "inlet") if n in table and (sources[n] != "").all()]
        keys = ["start", *named]
        return table[
            pd.MultiIndex.from_frame(table[keys]).isin(pd.MultiIndex.from_frame(sources[keys]))
        ]

    return picked


def _follow(
    step: Step,
    entry: Entry,
    role: str,
    pick: Callable[[pd.DataFrame], pd.DataFrame],
    gas: str | None,
) -> None:
    """Go on into the run that wrote an input, if that is known for certain."""
    file = step.add_file(entry, role, always=True)
    path = Path(file["file"])
    try:
        run = _upstream_run(step, path, file)
    except UserError as error:
        step.notes.append(f"The chain ends at {path}: {str(error).removeprefix(f'{path}: ')}")
        return
    name = "flight.csv" if run.command == "flight process" else f"{path.stem}.csv"
    if not run.wrote(name):
        step.notes.append(f"The chain ends at {path}: {name} beside it is gone or has changed.")
        return
    rows = pick(timed_table(run.folder / name))
    if "gas" in rows:
        rows = rows[rows["gas"] == gas]
    if rows.empty:
        step.notes.append(f"The chain ends at {path}: none of its rows was found to be used.")
        return
    upstream = traced(run, path, rows, gas)
    if run.record["created"] > step.run.record["created"]:
        upstream.notes.append(
            "This was run again after its table was used, and gave the same bytes. Its settings "
            "and files are those of the later run."
        )
    step.upstream.append(upstream)


def _upstream_run(step: Step, path: Path, file: Entry) -> StoredRun:
    if file["state"] == "missing":
        raise UserError("it is not there. It was removed, or moved apart from these results.")
    if file["state"] != "unchanged":
        known = file["sha256"] and file["state"] != "unreadable"
        raise UserError(
            "its digest differs from the one that was used, so it was made again or edited since."
            if known
            else "it cannot be shown to be the file that was used."
        )
    if not (path.parent / "run.json").is_file():
        raise UserError("no run.json is beside it, so it is a copy or another program's file.")
    run = stored_run(path, step.run.digests)
    if run.command not in _ON_RECORDS or not run.wrote(path.name):
        raise UserError(f"the run.json beside it, of `airshed {run.command}`, is not its own.")
    return run
