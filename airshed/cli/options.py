"""Options that several commands take."""

import os
from collections.abc import Callable

import click

from airshed.cli.terminal import PATH

_MOST_DEFAULT_JOBS = 4
Command = Callable[..., None]


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _default_jobs() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_DEFAULT_JOBS)


jobs = click.option(
    "--jobs",
    type=click.IntRange(1, 61),
    default=_default_jobs,
    metavar="N",
    help=f"Processes to use. Default: one per core, at most {_MOST_DEFAULT_JOBS}.",
)
output = together(
    click.option("--out", type=PATH, required=True, metavar="DIR", help="Folder for the results."),
    click.option("--report/--no-report", default=True, help="Write report.html (the default)."),
)
simulated_record = click.option(
    "--simulate", is_flag=True, help="Use the record of `daq run --simulate` alone."
)
