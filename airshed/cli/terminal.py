"""What the commands share: printing, and the type of a path."""

from pathlib import Path

import click

from airshed_core.errors import printable

PATH = click.Path(path_type=Path)


def say(text: str, *, err: bool = False) -> None:
    """Print text that may hold a file's own bytes, without letting them drive the terminal."""
    click.echo("\n".join(map(printable, text.split("\n"))), err=err)
