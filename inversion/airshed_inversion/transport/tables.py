"""The table that `airshed footprints` writes."""

from airshed_core.model import Column, Table, count, number, verdict
from airshed_inversion.footprints.flags import (
    FootprintFlag,
)

RECEPTOR = ["time", "latitude_deg", "longitude_deg", "height_m"]
FOOTPRINTS = Table(
    "footprints",
    "A row per receptor",
    (
        Column("time", "time", "When the particles were released"),
        number("latitude_deg", "Latitude of the receptor"),
        number("longitude_deg", "Its longitude"),
        number("height_m", "Its height above the ground"),
        Column("file", "text", "The footprint's file. Empty if the receptor was not run"),
        number("sum_ppm_per_umol_m2_s", "The footprint, summed over its cells and hours"),
        number(
            "sampling_error_ppm_per_umol_m2_s",
            "How far that sum would move with other random numbers (1 SD)",
        ),
        count("particles", "Number of particles released"),
        number("hours_reached", "How far back the particles were followed, on average"),
        number("finished_share", "Share of the particles that went all of `hours_back`"),
        number("left_domain_share", "Share that left the meteorology by its side or top"),
        number("no_meteorology_share", "Share that stopped at a gap or at its first time"),
        number("missing_values_share", "Share that stopped at a missing value"),
        number("outside_grid_share", "Share of the surface's influence that is beyond the grid"),
        number("mixing_height_m", "Depth of the mixed layer at the receptor"),
        *verdict(),
    ),
    tuple(RECEPTOR),
    FootprintFlag,
)
