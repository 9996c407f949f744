"""`airshed.campaign`, since the names that load on first use must be of this package."""

from airshed_flux.campaign.run import campaign as campaign
