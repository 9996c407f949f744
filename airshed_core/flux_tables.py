"""The schemas of the tower fluxes' tables."""

from collections.abc import Iterable

from airshed_core.flux_flags import FluxFlag
from airshed_core.model import END, GAS, INSTRUMENT, SITE, TIME, Column, Table

_UNITS = {
    "_nmol_m2_s": "nmol m-2 s-1",
    "_g_m2_yr": "g m-2 common_year-1",
    "_ppb_m_s": "1e-9 m s-1",
    "_k_m_s": "K m s-1",
    "_m2_s2": "m2 s-2",
    "_m_s": "m s-1",
    "_w_m2": "W m-2",
    "_mol_m3": "mol m-3",
    "_ppb_m": "1e-9 m-1",
    "_percent": "percent",
    "_deg": "degree",
    "_hpa": "hPa",
    "_ppm": "1e-6",
    "_ppb": "1e-9",
    "_ppt": "1e-12",
    "_hz": "Hz",
    "_k": "K",
    "_m": "m",
    "_s": "s",
}


def _number(name: str, meaning: str) -> Column:
    units = next((units for ending, units in _UNITS.items() if name.endswith(ending)), "1")
    return Column(name, "number", meaning, units=units)


def _count(name: str, meaning: str) -> Column:
    return Column(name, "count", meaning)


def _verdict(prefix: str = "", of: str = "the row") -> tuple[Column, ...]:
    return (
        Column(f"{prefix}usable", "boolean", f"Whether {of} may be used"),
        Column(f"{prefix}flag", "flag", f"Warnings and rejections of {of}"),
    )


def _tests(prefix: str) -> tuple[Column, ...]:
    return (
        _number(f"{prefix}_qc", "Class from both tests: 0 best, 1 fit for budgets, 2 failed"),
        _number(f"{prefix}_stationarity_percent", "How far six sub-periods are from the whole"),
        _number(f"{prefix}_spectral_factor", "The spectral correction that was applied"),
    )


def _table(name: str, meaning: str, columns: Iterable[Column], *order: str) -> Table:
    return Table(name, meaning, tuple(columns), order, FluxFlag)


_USTAR = _number("ustar_m_s", "Friction velocity")
_OBUKHOV = _number("obukhov_m", "Obukhov length L; negative in unstable air")
_WIND_FROM = _number("wind_from_deg", "Where the wind came from, if sonic.u_toward_deg is set")
_SONIC_FIRST = (
    *(TIME, END, SITE, INSTRUMENT),
    _number("height_m", "Height of the sonic above ground"),
    _USTAR,
    _number("ustar_error_m_s", "Its random error"),
    _OBUKHOV,
    *_verdict(of="u* and the wind"),
    _number("heat_flux_w_m2", "Sensible heat flux, corrected for humidity if water is measured"),
    _number("heat_flux_error_w_m2", "Its random error"),
    *_verdict("heat_", "the heat flux and L"),
)
_SONIC_DETAILS = (
    _number("wind_speed_m_s", "Speed of the mean wind"),
    _WIND_FROM,
    _number("stability", "(z − d)/L at the sonic"),
    _number("pitch_deg", "Angle of the along-wind axis above the sonic's own plane"),
    *(_number(f"{axis}_sd_m_s", f"Standard deviation of the rotated {axis}") for axis in "uvw"),
    _number("cov_uw_m2_s2", "Covariance of w with u, before any correction"),
    _number("cov_vw_m2_s2", "The same with v"),
    _number("cov_wts_k_m_s", "The same with the sonic temperature"),
    *_tests("ustar"),
    *_tests("heat"),
    *(
        _number(f"{axis}_turbulence_percent", f"How far σ{axis}/u* is from similarity")
        for axis in "uw"
    ),
    *(_count(f"{name}_spikes", f"Spikes bridged in {name}") for name in ("u", "v", "w", "ts")),
    _number("footprint_peak_m", "Distance upwind that contributes most"),
    *(
        _number(f"footprint_{share}_m", f"Distance within which {share} % of the flux arises")
        for share in (50, 70, 90)
    ),
    Column("footprint_model", "text", "kljun or kormann-meixner"),
    _number("sonic_temperature_k", "Mean sonic temperature"),
    _number("temperature_k", "Air temperature used"),
    _number("pressure_hpa", "Air pressure used"),
    _number("dry_air_mol_m3", "Molar density of dry air"),
    _number("rate_hz", "The sonic's rate, as its times show it"),
    _count("n", "Number of wind samples used"),
)
LATENT_HEAT = _number("latent_heat_flux_w_m2", "The water flux as energy, if water is measured")


def eddy_table(units: dict[str, str], covariances: dict[str, set[str]]) -> Table:
    """With columns for each gas, from the unit of its mean and those of its covariances."""
    first: list[Column] = []
    details: list[Column] = []
    for gas, unit in units.items():
        first += [
            _number(f"{gas}_flux_nmol_m2_s", "Flux with all corrections and no storage"),
            _number(f"{gas}_flux_error_nmol_m2_s", "Its random error"),
            *_verdict(f"{gas}_", "this gas's flux"),
        ]
        details += [
            _number(f"{gas}_mean_{unit}", "Mean mole fraction of dry air, not calibrated"),
            *(
                _number(f"{gas}_cov_{own}", "Covariance with w, before any correction")
                for own in sorted(covariances[gas])
            ),
            _number(f"{gas}_lag_s", "The lag used; positive when the gas trails the wind"),
            _number(
                f"{gas}_peak_lag_s",
                "The lag of the largest covariance, even if it is unclear or outside",
            ),
            *_tests(gas),
            _count(f"{gas}_spikes", "Spikes bridged"),
        ]
    if "h2o" in units:
        first.append(LATENT_HEAT)
    columns = (*_SONIC_FIRST, *first, *_SONIC_DETAILS, *details)
    return _table("eddy", "A row per period and sonic", columns, "time", "instrument")


COSPECTRA = _table(
    "cospectra",
    "A row per sonic, series, stability and frequency: the mean of the periods with a clear flux",
    (
        *(SITE, INSTRUMENT),
        Column("series", "text", "u, ts or a gas"),
        Column("stability", "text", "stable or unstable"),
        _number("normalised_frequency", "f (z − d)/U"),
        _number("measured", "f Co(f) over the covariance, before any correction"),
        _number("model", "The model on which the spectral correction rests"),
        _count("n", "Number of periods"),
        *_verdict(),
    ),
    *("instrument", "series", "stability", "normalised_frequency"),
)
PLANAR_FIT = _table(
    "planar_fit",
    "A row per sonic, mounting and wind sector",
    (
        *(TIME, END, SITE, INSTRUMENT),
        _number("from_deg", "Where the sector begins, clockwise"),
        _number("to_deg", "Where it ends"),
        _number("b0_m_s", "Mean w = b0 + b1 × u + b2 × v, in the sonic's axes"),
        _number("b1", "See b0_m_s"),
        _number("b2", "See b0_m_s"),
        _count("n", "Number of periods fitted; 0 for a plane from a file"),
        *_verdict(),
    ),
    *("instrument", "time", "from_deg"),
)

_SERIES = (SITE, INSTRUMENT, GAS[0])
_FLUX = _number("flux_nmol_m2_s", "Surface flux, positive upward, storage included")
GRADIENT = _table(
    "gradient",
    "A row per clock hour, analyzer and gas",
    (
        *(TIME, END, *_SERIES, _FLUX),
        _number("storage_nmol_m2_s", "The part of it that built up in the air"),
        _number("uncertainty_nmol_m2_s", "Of the flux, taking the method's law as true"),
        _number("detection_limit_nmol_m2_s", "Three times the uncertainty of a flux of zero"),
        *_verdict(),
        Column("method", "text", "momentum, heat or bowen"),
        _number("turbulent_flux_nmol_m2_s", "The flux without storage"),
        _number("storage_uncertainty_nmol_m2_s", "Noise and drift in the storage"),
        _number("flux_column_nmol_m2_s", "The flux with storage up to the top inlet"),
        _number("flux_effective_nmol_m2_s", "The flux with storage up to the effective height"),
        _number("effective_height_m", "The height that the gradient stands for"),
        _number("flux_momentum_nmol_m2_s", "The flux by the momentum function and 1.35"),
        _number("flux_heat_nmol_m2_s", "The flux by the heat function"),
        _number("flux_bowen_nmol_m2_s", "The flux by the modified Bowen ratio, where that holds"),
        _number("method_spread_nmol_m2_s", "How far apart the first two are"),
        _number("gradient_ppb_m", "Top inlet less lowest, over their distance"),
        _number("lower_m", "Height of the lowest inlet read above the canopy"),
        _number("upper_m", "Height of the top inlet read"),
        _count("n_inlets", "Number of inlets read"),
        *(_USTAR, _OBUKHOV, _WIND_FROM),
        _number("stability", "(z − d)/L at the top inlet"),
        _number("dry_air_mol_m3", "Molar density of dry air at the effective height"),
        Column("turbulence", "text", "The sonic used, or file"),
    ),
    *("time", "instrument", "gas"),
)
PROFILES = _table(
    "profiles",
    "A row per clock hour, inlet and gas, with all inlets brought to the same times",
    (
        *(TIME, END, *_SERIES, GAS[1]),
        Column("inlet", "text", "The inlet's name"),
        _number("height_m", "Height of the inlet above ground"),
        _number("mean", "Mean mole fraction"),
        _number("uncertainty", "Its uncertainty against the other inlets"),
        *_verdict(),
    ),
    *("time", "instrument", "gas", "height_m"),
)
BUDGETS = _table(
    "budgets",
    "A row per night, or per month, analyzer and gas",
    (
        *(TIME, END, *_SERIES),
        Column("budget", "text", "night or equilibrium"),
        _number("flux_nmol_m2_s", "Surface flux by this budget"),
        _number("uncertainty_nmol_m2_s", "Its uncertainty"),
        _number("gradient_flux_nmol_m2_s", "Mean usable flux-gradient flux of the same time"),
        _number("ustar_m_s", "Median friction velocity"),
        _count("n", "Number of hours"),
        *_verdict(),
    ),
    *("budget", "time", "instrument", "gas"),
)

_CENTRE = (
    _number("mean_nmol_m2_s", "Mean of the usable fluxes"),
    _number("mean_se_nmol_m2_s", "Its standard error"),
    _number("median_nmol_m2_s", "Their median"),
    _number("median_se_nmol_m2_s", "Its standard error"),
    _count("n", "Number of usable periods"),
)
MONTHLY = _table(
    "monthly",
    "A row per UTC month, instrument and gas",
    (
        *(TIME, END, *_SERIES, *_CENTRE),
        _number("usable_share", "Their share of the month"),
        _number("gradient_median_ppb_m", "Median gradient of the hours with all inlets"),
        _number("gradient_median_se_ppb_m", "Its standard error"),
        Column("gradient_usable", "boolean", "Whether enough hours stand behind the gradient"),
        *_verdict(),
    ),
    *("time", "instrument", "gas"),
)
DAILY_CYCLE = _table(
    "daily_cycle",
    "A row per hour of the day, instrument and gas, for each month and for the whole record",
    (
        *_SERIES,
        Column("period", "text", "As in 2016-07, or all"),
        _count("hour_utc", "Start of the hour"),
        *_CENTRE,
        _number("storage_mean_nmol_m2_s", "Mean storage of the hours with all inlets"),
        *_verdict(),
    ),
    *("instrument", "gas", "period", "hour_utc"),
)
_TOTAL = (
    _number("total_g_m2_yr", "The gap-filled mean flux over 365 days, as mass of the gas"),
    _number("uncertainty_g_m2_yr", "From random errors and gaps, not from the method"),
    _number("mean_nmol_m2_s", "The gap-filled mean flux"),
    _count("n", "Number of usable periods"),
    _number("filled_share", "Share of the periods that were filled"),
)
ANNUAL = _table(
    "annual",
    "A row per instrument and gas, for each calendar year and for the whole record",
    (
        *(TIME, END, *_SERIES),
        Column("period", "text", "The year, or all"),
        *_TOTAL,
        _number("longest_gap_h", "The longest gap"),
        Column("gap_filling", "text", "How gaps were filled"),
        _number("min_ustar_m_s", "Periods with a lower u* count as gaps"),
        *_verdict(),
    ),
    *("instrument", "gas", "period"),
)
SENSITIVITY = _table(
    "sensitivity",
    "The whole record's total again, with one choice changed in each row",
    (
        *_SERIES,
        Column("choice", "text", "ustar, method, storage or reject"),
        Column("value", "text", "What was chosen instead"),
        *(*_TOTAL, *_verdict()),
    ),
    *("instrument", "gas", "choice", "value"),
)
SUMMARY_TABLES = (MONTHLY, DAILY_CYCLE, ANNUAL, SENSITIVITY)
FIXED_TABLES = (COSPECTRA, PLANAR_FIT, GRADIENT, PROFILES, BUDGETS, *SUMMARY_TABLES)
