"""`airshed.plan_flight`, since the names that load on first use must be of this package."""

from airshed_flux.planning.run import plan_flight as plan_flight
