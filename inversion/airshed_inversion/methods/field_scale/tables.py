"""The flags and table of field-scale attribution. Flag names and bits never change."""

from airshed_core.flags import Flags
from airshed_core.model import GAS, Column, Table, count, number, verdict


class FieldFlag(Flags):
    NO_SOURCE = 1 << 0
    NO_SHOULDER = 1 << 1
    POOR_FIT = 1 << 2
    NOT_SIGNIFICANT = 1 << 3
    AT_GRID_EDGE = 1 << 4


REJECTING = FieldFlag.NO_SOURCE | FieldFlag.POOR_FIT
MEANINGS = {
    FieldFlag.NO_SOURCE: "There is no peak, or no emission in its footprint explains it. Rejects.",
    FieldFlag.NO_SHOULDER: "One end of the window is still in the plume, so part may be missed.",
    FieldFlag.POOR_FIT: "Neither a compact field nor the prior's cells fit the plume. Rejects.",
    FieldFlag.NOT_SIGNIFICANT: "Neither the flux nor the total is twice its uncertainty.",
    FieldFlag.AT_GRID_EDGE: "The field touches the edge of the grid, and may go on beyond it.",
}

FIELDS = Table(
    "fields",
    "A row per plume. Its field is the fewest cells that give half of its peak",
    (
        count("plume", "The plume's number, in order of time"),
        Column("start", "time", "Its first observation"),
        Column("end", "time", "Its last observation"),
        Column("site", "text", "The flight"),
        *GAS,
        count("n", "Number of observations fitted"),
        Column("peak", "number", "The highest observation less the lowest", per_gas=True),
        Column("modelled_peak", "number", "What the estimated fluxes give there", per_gas=True),
        count("n_cells", "Number of cells in the field"),
        number("area_km2", "The field's area"),
        number("latitude_deg", "Latitude of its centroid, weighted by emission"),
        number("longitude_deg", "Longitude of that centroid"),
        number("flux_umol_m2_s", "Its mean flux, less the shoulders'"),
        number("uncertainty_umol_m2_s", "Its uncertainty, with that of where the source lies"),
        number("formal_flux_umol_m2_s", "The paper's estimate for its own cells, which reads high"),
        number("formal_uncertainty_umol_m2_s", "The SD of that by the paper's formula"),
        number("compact_chance", "The chance that one compact field gave the plume"),
        number("shoulder_flux_umol_m2_s", "The mean flux that the window's two ends see"),
        number("rate_kg_h", "The field's flux times its area, as mass of the gas"),
        number("uncertainty_kg_h", "Its uncertainty"),
        number(
            "total_rate_kg_h", "The emission of all cells that gives the rise above the minimum"
        ),
        number("total_uncertainty_kg_h", "Its uncertainty"),
        number("reduced_chi2", "The cost at the paper's solution, per observation"),
        number("degrees_of_freedom", "How many independent fluxes the observations fix"),
        *verdict(),
    ),
    ("plume",),
    FieldFlag,
)
