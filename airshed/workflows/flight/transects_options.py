"""What a user states to `flux transects`, checked and turned into numbers."""

from typing import Any, get_args

from airshed_core.errors import UserError, suggest
from flux.transects.layer import Layer


def stated_layer(depth_m: float | None, top_m: float | None, sd_m: float | None) -> Layer:
    if depth_m is not None and top_m is not None:
        raise UserError(
            "Give either --mixed-layer-m (above the ground) or --mixed-layer-top-m (above sea "
            "level), not both."
        )
    for option, value, low, high in (
        ("--mixed-layer-m", depth_m, 10, 8000),
        ("--mixed-layer-top-m", top_m, 10, 12_000),
        ("--mixed-layer-sd-m", sd_m, 0, 8000),
    ):
        if value is not None and not low <= value <= high:
            raise UserError(f"{option}: should be from {low} to {high}, in metres.")
    return Layer(depth_m=depth_m, top_m=top_m, sd_m=sd_m)


def check_choice(option: str, value: str, choices: Any) -> None:
    if value not in get_args(choices):
        raise UserError(f"--{option}: {value!r} is not known. {suggest(value, get_args(choices))}")
