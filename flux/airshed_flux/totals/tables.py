"""The schemas of the filled series and its summaries."""

from airshed_core.model import END, TIME, Column, count, number, verdict
from airshed_flux.tower.tables import SERIES, USTAR, flux_table

_MEDIAN = (
    number("median_nmol_m2_s", "Median of the usable fluxes"),
    number("median_se_nmol_m2_s", "Its standard error"),
    count("n", "Number of usable periods"),
)
_SUM = (
    number("covered_days", "The days that the record covers, gaps included"),
    number("total_g_m2", "The gap-filled total of those days, as mass of the gas"),
    number("uncertainty_g_m2", "Its uncertainty, from every cause in error_budget.csv"),
)
_FILLED_SHARE = number("filled_share", "Share of the periods that were filled")
MONTHLY = flux_table(
    "monthly",
    "A row per UTC month, instrument and gas",
    (
        *(TIME, END, *SERIES),
        number("mean_nmol_m2_s", "The gap-filled mean flux"),
        number("mean_se_nmol_m2_s", "Its uncertainty, with that of any days not covered"),
        *_MEDIAN,
        number("usable_share", "Their share of the month"),
        number("gradient_median_ppb_m", "Median gradient of the hours with all inlets"),
        number("gradient_median_se_ppb_m", "Its standard error"),
        Column("gradient_usable", "boolean", "Whether enough hours stand behind the gradient"),
        number("measured_mean_nmol_m2_s", "Mean of the usable fluxes, which lacks calm nights"),
        *(*_SUM, _FILLED_SHARE),
        *verdict(),
    ),
    *("time", "instrument", "gas"),
)
DAILY_CYCLE = flux_table(
    "daily_cycle",
    "A row per hour of the day, instrument and gas, for each month and for the whole record",
    (
        *SERIES,
        Column("period", "text", "As in 2016-07, or all"),
        count("hour_utc", "Start of the hour"),
        number("mean_nmol_m2_s", "Mean of the usable fluxes"),
        number("mean_se_nmol_m2_s", "Its standard error"),
        *_MEDIAN,
        number("storage_mean_nmol_m2_s", "Mean storage of the hours with all inlets"),
        *verdict(),
    ),
    *("instrument", "gas", "period", "hour_utc"),
)
_TOTAL = (
    number("total_g_m2_yr", "The gap-filled mean flux over 365 days, as mass of the gas"),
    number("uncertainty_g_m2_yr", "Its uncertainty"),
    number("mean_nmol_m2_s", "The gap-filled mean flux"),
    count("n", "Number of usable periods"),
    _FILLED_SHARE,
)
ANNUAL = flux_table(
    "annual",
    "A row per instrument and gas, for each calendar year and for the whole record",
    (
        *(TIME, END, *SERIES),
        Column("period", "text", "The year, or all"),
        *_TOTAL,
        number("longest_gap_h", "The longest gap"),
        Column("gap_filling", "text", "How gaps were filled"),
        number("min_ustar_m_s", "The u* threshold: nights with a lower u* count as gaps"),
        number("min_ustar_low_m_s", "The 5th percentile of the plausible thresholds"),
        number("min_ustar_high_m_s", "Their 95th percentile"),
        Column(
            "min_ustar_source", "text", "estimated, already filtered, from co2, assumed, stated"
        ),
        number("mean_se_nmol_m2_s", "Uncertainty of the mean flux"),
        *_SUM,
        Column("total_usable", "boolean", "Whether total_g_m2 may be used, a year or not"),
        *verdict(of="the row as a year's"),
    ),
    *("instrument", "gas", "period"),
)
SENSITIVITY = flux_table(
    "sensitivity",
    "The whole record's total again, with one choice changed in each row",
    (
        *SERIES,
        Column("choice", "text", "ustar, method, storage or reject"),
        Column("value", "text", "What was chosen instead"),
        *(*_TOTAL, *verdict()),
    ),
    *("instrument", "gas", "choice", "value"),
)
ERROR_BUDGET = flux_table(
    "error_budget",
    "A row per cause of uncertainty, for each month, year and the whole record",
    (
        *(TIME, END, *SERIES),
        Column("period", "text", "As in 2016-07 or 2016, or all"),
        Column("cause", "text", "Causes are independent, so they add in quadrature"),
        number("uncertainty_nmol_m2_s", "What it adds to the mean flux's uncertainty"),
        number("uncertainty_g_m2", "What it adds to the total's"),
        *verdict(),
    ),
    *("instrument", "gas", "period", "cause"),
)
FILLED = flux_table(
    "filled",
    "A row per period, instrument and gas, with the gaps filled",
    (
        *(TIME, END, *SERIES),
        number("flux_nmol_m2_s", "The measured flux where it was used, and otherwise the filled"),
        number("uncertainty_nmol_m2_s", "Its random error, or that of the filling"),
        Column("filled", "boolean", "Whether it was filled"),
        count("fill_quality", "0 measured, 1 best, 2 fair, 3 poor, 4 the record's mean"),
        number("measured_nmol_m2_s", "The measured flux, even below the u* threshold"),
        USTAR,
        number("radiation_w_m2", "The incoming sunlight that the filling went by"),
        number("temperature_k", "Likewise the air's temperature"),
        number("vpd_hpa", "Likewise its vapour pressure deficit"),
        *verdict(),
    ),
    *("time", "instrument", "gas"),
)
SUMMARY_TABLES = (MONTHLY, DAILY_CYCLE, ANNUAL, SENSITIVITY, ERROR_BUDGET, FILLED)
