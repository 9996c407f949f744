"""`airshed init`: a commented settings file to start from."""

from importlib import resources
from os import PathLike
from pathlib import Path

from airshed.engine.atomic import whole_file
from airshed_core.errors import UserError


def templates() -> dict[str, str]:
    files = sorted(resources.files("hardware_configs").iterdir(), key=lambda file: file.name)
    return {
        f.name.removesuffix(".toml"): f.read_text("utf-8")
        for f in files
        if f.name.endswith(".toml")
    }


def init(template: str, directory: str | PathLike[str]) -> Path:
    """Write ``station.toml`` into `directory` from a template, and return its path."""
    known, path = templates(), Path(directory) / "station.toml"
    text = known.get(template.lower().removesuffix(".toml").replace("_", "-"))
    if text is None:
        raise UserError(f"There is no template {template!r}. Choose one of: {', '.join(known)}.")
    if path.exists():
        raise UserError(f"{path}: already exists. Choose another folder, or move it away.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as partial:
        partial.write_text(text, "utf-8")
    return path
