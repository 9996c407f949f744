"""ARL meteorology for `inspect`, where a row is a time and a column a variable, and for `read`."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from airshed.commands.files.grids import MAX_READ_VALUES
from airshed_core.errors import UserError, printable
from airshed_core.time import to_iso
from airshed_inversion.meteorology.files.arl import ArlFile
from airshed_inversion.meteorology.files.arl_fields import VARIABLES

_LEVEL_KINDS = {1: "sigma", 2: "pressure", 3: "terrain", 4: "hybrid"}


def describe_arl(path: Path) -> dict[str, Any]:
    """Describe a file from its indexes, without reading its fields. `valid` counts records."""
    file = ArlFile(path)
    records: Counter[str] = Counter()
    notes = []
    for step in range(len(file.times)):
        with file.fields(step) as fields:
            records.update(name for name, _ in fields.index.entries)
        if not step:
            (rows, columns), layout = fields.shape, fields.layout
            kind = _level_kind(layout.vertical)
            notes.append(
                f"{file.source} meteorology of {columns} by {rows} points and {layout.levels - 1} "
                f"{kind} levels, on {file.grid(0).described}."
            )
    if file.missing_times:
        notes.append(f"times marked as missing, and left out: {file.missing_times}.")
    start, end = to_iso(file.times[[0, -1]]).to_pylist() if len(file.times) else (None, None)
    return {
        "format": "arl",
        "rows": len(file.times),
        "start": start,
        "end": end,
        "columns": {
            printable(name): {
                "unit": VARIABLES.get(name, ""),
                "valid": count,
                "mean": None,
                "repeats": 0,
            }
            for name, count in records.items()
        },
        "problems": {"missing_time": file.missing_times} if file.missing_times else {},
        "notes": notes,
    }


def read_arl(path: Path) -> Any:
    """An xarray Dataset under the file's names and in its units."""
    import xarray

    file = ArlFile(path)
    if path.stat().st_size > MAX_READ_VALUES:  # a value takes a byte
        raise UserError(f"{path}: has over {MAX_READ_VALUES:,} values. Read a part of it.")
    if not len(file.times):
        raise UserError(f"{path}: all its times are marked as missing.")
    values: dict[tuple[str, bool], Any] = {}
    for step in range(len(file.times)):
        with file.fields(step) as fields:
            for name, level in fields.index.entries:
                if (key := (printable(name), level > 0)) not in values:
                    levels = fields.layout.levels - 1 if level else 1
                    values[key] = np.full((len(file.times), levels, *fields.shape), np.nan, "f4")
                values[key][step, max(level - 1, 0)] = fields.record(name, level)
    variables: dict[str, Any] = {}
    for (name, is_aloft), array in values.items():
        unit = {"units": VARIABLES[name]} if name in VARIABLES else {}
        if is_aloft:
            variables[name] = (("time", "level", "y", "x"), array, unit)
        else:
            name += "_surface" * ((name, True) in values)
            variables[name] = (("time", "y", "x"), array[:, 0], unit)
    grids = [file.grid(step) for step in range(len(file.times))]
    moves = any(grid is not grids[0] for grid in grids)  # as a nest may
    places = {
        short: (("time", "y", "x"), [getattr(grid, name) for grid in grids])
        if moves
        else (("y", "x"), getattr(grids[0], name))
        for short, name in (("lat", "latitude_deg"), ("lon", "longitude_deg"))
    }
    heights = (
        "level",
        list(fields.index.heights[1:]),
        {"kind": _level_kind(fields.layout.vertical)},
    )
    time = file.times.astype("datetime64[ns]")
    return xarray.Dataset(variables, {"time": time, "level": heights, **places})


def _level_kind(code: int) -> str:
    return _LEVEL_KINDS.get(code, "model")
