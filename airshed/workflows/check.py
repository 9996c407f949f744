"""`airshed check`: every mistake in a settings file."""

import shutil
from collections import Counter
from os import PathLike
from pathlib import Path

from airshed.settings.mistakes import Mistakes
from airshed.settings.plan import make_plan
from airshed.workflows.station.ingest import check_columns, find_files, require_utc, unit_conflicts
from airshed_core.errors import UnreadableFile, UserError
from airshed_core.formats.reader import read_chunks
from daq.drivers import make_driver

_FILES_TRIED = 5


def check(settings: str | PathLike[str]) -> list[str]:
    """Check a settings file, also against the start of each instrument's first and last files.

    Raises `UserError` listing every mistake. Otherwise returns warnings, such as that no files
    exist yet.
    """
    path = Path(settings)
    mistakes = Mistakes(path)
    plan = make_plan(path, mistakes, whole=True)
    warnings = [
        f"daq.{name}.command: {command[0]!r} is not a program that can be run here."
        for name, command in plan.commands.items()
        if not shutil.which(command[0]) and not shutil.which(path.parent.absolute() / command[0])
    ]
    for name, reading in plan.readings.items():
        files = find_files(reading.patterns, path.parent)
        if reading.patterns and not files:
            warnings.append(
                f"instruments.{name}.files: nothing matches {', '.join(reading.patterns)} yet."
            )
        units: dict[str, str] = {}
        if reading.logged and reading.logged.protocol and not reading.patterns:
            units = dict.fromkeys(make_driver(reading.logged.protocol).columns, "")
        for file in dict.fromkeys(files[:_FILES_TRIED] + files[-_FILES_TRIED:]):
            try:
                if chunk := next(read_chunks(file, reading.options, Counter()), None):
                    units |= chunk.units
                    require_utc(chunk, file)
            except UnreadableFile as error:
                warnings.append(f"instruments.{name}: {error}")
            except UserError as error:
                mistakes.lacks(("instruments", name), str(error))
                break
        else:
            if files and not units and any(file.stat().st_size for file in files):
                mistakes.add(
                    ("instruments", name), f"no file could be read. {(warnings or [''])[-1]}"
                )
        if units:
            check_columns(name, plan, units, mistakes)
            warnings += unit_conflicts(name, reading, units)
    mistakes.stop_if_any()
    return warnings
