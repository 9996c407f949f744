"""Tower fluxes: the workflows behind `airshed flux`, and the flux-gradient formula on arrays."""

from airshed.workflows.flux.eddy import eddy
from airshed.workflows.flux.gradient import gradient
from flux.gradient.exchange import gradient_flux

__all__ = ["eddy", "gradient", "gradient_flux"]
