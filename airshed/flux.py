"""The workflows behind `airshed flux`, and the flux-gradient formula on arrays."""

from airshed_flux.eddy.run import eddy
from airshed_flux.gradient.methods import gradient_flux
from airshed_flux.gradient.run import gradient
from airshed_flux.loops.run import loops
from airshed_flux.totals.command import totals
from airshed_flux.transects.run import transects

__all__ = ["eddy", "gradient", "gradient_flux", "loops", "totals", "transects"]
