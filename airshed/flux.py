"""Tower fluxes: the workflows behind `airshed flux`, and the flux-gradient formula on arrays."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from airshed.workflows.flux.eddy import eddy
    from airshed.workflows.flux.gradient import gradient
    from flux.gradient.exchange import gradient_flux

__all__ = ["eddy", "gradient", "gradient_flux"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that each command loads only what it needs.
    if name == "gradient_flux":
        return import_module("flux.gradient.exchange").gradient_flux
    if name in __all__:
        return getattr(import_module(f"airshed.workflows.flux.{name}"), name)
    raise AttributeError(f"module 'airshed.flux' has no attribute {name!r}")
