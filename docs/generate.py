"""Write the reference pages that follow from the code. `make docs` runs this."""

from pathlib import Path

import click

from airshed.cli import main
from airshed_core import model
from airshed_core.flags import MEANINGS, Flag

_NOTICE = "<!-- Written by docs/generate.py. -->"


def commands() -> str:
    lines = [_NOTICE, "# Commands", ""]
    lines += ["A mistake in a file or an option gives a message and exit status 2.", ""]
    root = click.Context(main, info_name="airshed", terminal_width=100, help_option_names=[])
    for name, command in sorted(main.commands.items()):
        context = click.Context(command, root, name)
        within = getattr(command, "commands", {}).items()
        for own in [click.Context(sub, context, word) for word, sub in within] or [context]:
            lines += [f"## {own.command_path}", "", "```text", own.get_help(), "```", ""]
    return "\n".join(lines)


def tables() -> str:
    lines = [_NOTICE, "# Tables and flags", ""]
    lines += ["[Outputs](outputs.md) says how these are stored and how to read a flag.", ""]
    for table in (*model.STATION_TABLES, model.ALLAN, model.WATER):
        lines += [f"## {table.name}", "", f"{table.meaning}.", ""]
        own = table.columns
        if table != model.HOURLY and set(model.HOURLY.columns) <= set(own):
            own = own[len(model.HOURLY.columns) :]
            lines += [f"It has the columns of `hourly`{', and:' if own else '.'}", ""]
        if own:
            lines += ["| Column | Meaning |", "| --- | --- |"]
            lines += [*(f"| `{column.name}` | {column.meaning} |" for column in own), ""]
    lines += ["## Flags", "", "| Name | Mask | Meaning |", "| --- | --- | --- |"]
    lines += [f"| `{flag.label}` | {flag.value} | {MEANINGS[flag]} |" for flag in Flag]
    return "\n".join([*lines, ""])


PAGES = {"commands.md": commands, "tables.md": tables}

if __name__ == "__main__":
    for name, page in PAGES.items():
        (Path(__file__).parent / name).write_text(page(), "utf-8")
