"""The schemas of the flux-gradient tables."""

from airshed_core.model import END, GAS, TIME, Column, count, number, verdict
from airshed_flux.eddy.tables import COSPECTRA, PLANAR_FIT
from airshed_flux.totals.tables import SUMMARY_TABLES
from airshed_flux.tower.tables import OBUKHOV, SERIES, USTAR, WIND_FROM, flux_table

_FLUX = number("flux_nmol_m2_s", "Surface flux, positive upward, storage included")
GRADIENT = flux_table(
    "gradient",
    "A row per clock hour, analyzer and gas",
    (
        *(TIME, END, *SERIES, _FLUX),
        number("storage_nmol_m2_s", "The part of it that built up in the air"),
        number("uncertainty_nmol_m2_s", "Of the flux, with the errors of the law and the inlets"),
        number("detection_limit_nmol_m2_s", "Three times the uncertainty of a flux of zero"),
        *verdict(),
        Column("method", "text", "heat, momentum or bowen"),
        number("turbulent_flux_nmol_m2_s", "The flux without storage"),
        number("storage_uncertainty_nmol_m2_s", "Noise and drift in the storage"),
        number("flux_column_nmol_m2_s", "The flux with storage up to the top inlet"),
        number("flux_effective_nmol_m2_s", "The flux with storage up to the effective height"),
        number("effective_height_m", "The height that the gradient stands for"),
        number("flux_momentum_nmol_m2_s", "The flux by the momentum function and 1.35"),
        number("flux_heat_nmol_m2_s", "The flux by the heat function"),
        number("flux_bowen_nmol_m2_s", "The flux by the modified Bowen ratio, where that holds"),
        number("method_spread_nmol_m2_s", "How far apart the first two are"),
        number("flux_paper_nmol_m2_s", "By momentum, every inlet and storage up to the top one"),
        number("gradient_ppb_m", "Top inlet less lowest above the canopy, over their distance"),
        number("lower_m", "Height of the lowest inlet that the flux uses"),
        number("upper_m", "Height of the top inlet that it uses"),
        count("n_inlets", "Number of inlets read"),
        *(USTAR, OBUKHOV, WIND_FROM),
        number("stability", "(z − d)/L at that top inlet"),
        number("heat_flux_w_m2", "The measured sensible heat flux"),
        number("heat_by_gradient_w_m2", "The same by the heat function and the thermometers"),
        number("dry_air_mol_m3", "Molar density of dry air at the effective height"),
        Column("turbulence", "text", "The sonic used, or file"),
    ),
    *("time", "instrument", "gas"),
)
PROFILES = flux_table(
    "profiles",
    "A row per clock hour, inlet and gas, with all inlets brought to the same times",
    (
        *(TIME, END, *SERIES, GAS[1]),
        Column("inlet", "text", "The inlet's name"),
        number("height_m", "Height of the inlet above ground"),
        number("mean", "Mean mole fraction"),
        number("uncertainty", "Its uncertainty against the other inlets"),
        *verdict(),
    ),
    *("time", "instrument", "gas", "height_m"),
)
BUDGETS = flux_table(
    "budgets",
    "A row per night, or per month, analyzer and gas",
    (
        *(TIME, END, *SERIES),
        Column("budget", "text", "night or equilibrium"),
        number("flux_nmol_m2_s", "Surface flux by this budget"),
        number("uncertainty_nmol_m2_s", "Its uncertainty"),
        number("gradient_flux_nmol_m2_s", "Mean usable flux-gradient flux of the same time"),
        number("ustar_m_s", "Median friction velocity"),
        count("n", "Number of hours"),
        *verdict(),
    ),
    *("budget", "time", "instrument", "gas"),
)
FIXED_TABLES = (COSPECTRA, PLANAR_FIT, GRADIENT, PROFILES, BUDGETS, *SUMMARY_TABLES)
