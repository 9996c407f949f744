"""The schemas of the eddy-covariance tables."""

from airshed_core.model import END, INSTRUMENT, SITE, TIME, Column, Table, count, number, verdict
from airshed_flux.tower.tables import OBUKHOV, USTAR, WIND_FROM, flux_table

_ERROR = "Its uncertainty: the random and systematic errors together"
_SYSTEMATIC = "The part of that flux's uncertainty that does not average away"


def _tests(prefix: str) -> tuple[Column, ...]:
    return (
        number(f"{prefix}_qc", "Class from both tests: 0 best, 1 fit for budgets, 2 failed"),
        number(f"{prefix}_stationarity_percent", "How far six sub-periods are from the whole"),
        number(f"{prefix}_spectral_factor", "The spectral correction that was applied"),
    )


_SONIC_FIRST = (
    *(TIME, END, SITE, INSTRUMENT),
    number("height_m", "Height of the sonic above ground"),
    USTAR,
    number("ustar_error_m_s", _ERROR),
    OBUKHOV,
    *verdict(of="u* and the wind"),
    number("heat_flux_w_m2", "Sensible heat flux, corrected for humidity if water is measured"),
    number("heat_flux_error_w_m2", _ERROR),
    *verdict("heat_", "the heat flux and L"),
)
_SONIC_DETAILS = (
    number("wind_speed_m_s", "Speed of the mean wind"),
    WIND_FROM,
    number("stability", "(z − d)/L at the sonic"),
    number("pitch_deg", "Angle of the along-wind axis above the sonic's own plane"),
    *(number(f"{axis}_sd_m_s", f"Standard deviation of the rotated {axis}") for axis in "uvw"),
    number("cov_uw_m2_s2", "Covariance of w with u, before any correction"),
    number("cov_vw_m2_s2", "The same with v"),
    number("cov_wts_k_m_s", "The same with the sonic temperature"),
    *_tests("ustar"),
    number("ustar_systematic_m_s", _SYSTEMATIC),
    *_tests("heat"),
    number("heat_flux_systematic_w_m2", _SYSTEMATIC),
    *(
        number(f"{axis}_turbulence_percent", f"How far σ{axis}/u* is from similarity")
        for axis in "uw"
    ),
    *(count(f"{name}_spikes", f"Spikes bridged in {name}") for name in ("u", "v", "w", "ts")),
    number("footprint_peak_m", "Distance upwind that contributes most"),
    *(
        number(f"footprint_{share}_m", f"Distance within which {share} % of the flux arises")
        for share in (50, 70, 90)
    ),
    Column("footprint_model", "text", "kljun or kormann-meixner"),
    number("sonic_temperature_k", "Mean sonic temperature"),
    number("temperature_k", "Air temperature used"),
    number("pressure_hpa", "Air pressure used"),
    number("dry_air_mol_m3", "Molar density of dry air"),
    number("rate_hz", "The sonic's rate, as its times show it"),
    count("n", "Number of wind samples used"),
)
LATENT_HEAT = number("latent_heat_flux_w_m2", "The water flux as energy, if water is measured")


def eddy_table(units: dict[str, str], covariances: dict[str, set[str]]) -> Table:
    """With columns for each gas, from the unit of its mean and those of its covariances."""
    first: list[Column] = []
    details: list[Column] = []
    for gas, unit in units.items():
        first += [
            number(f"{gas}_flux_nmol_m2_s", "Flux with all corrections and no storage"),
            number(f"{gas}_flux_error_nmol_m2_s", _ERROR),
            *verdict(f"{gas}_", "this gas's flux"),
        ]
        details += [
            number(f"{gas}_mean_{unit}", "Mean mole fraction of dry air, not calibrated"),
            *(
                number(f"{gas}_cov_{covariance_unit}", "Covariance with w, before any correction")
                for covariance_unit in sorted(covariances[gas])
            ),
            number(f"{gas}_lag_s", "The lag used; positive when the gas trails the wind"),
            number(
                f"{gas}_peak_lag_s",
                "The lag of the largest covariance, even if it is unclear or outside",
            ),
            *_tests(gas),
            number(f"{gas}_response_s", "Time constant found from the data, if it was used"),
            number(f"{gas}_flux_systematic_nmol_m2_s", _SYSTEMATIC),
            count(f"{gas}_spikes", "Spikes bridged"),
        ]
    if "h2o" in units:
        first.append(LATENT_HEAT)
    columns = (*_SONIC_FIRST, *first, *_SONIC_DETAILS, *details)
    return flux_table("eddy", "A row per period and sonic", columns, "time", "instrument")


COSPECTRA = flux_table(
    "cospectra",
    "A row per sonic, series, stability and frequency: the mean of the periods with a clear flux",
    (
        *(SITE, INSTRUMENT),
        Column("series", "text", "u, ts or a gas"),
        Column("stability", "text", "stable or unstable"),
        number("normalised_frequency", "f (z − d)/U"),
        number("measured", "f Co(f) over the covariance, before any correction"),
        number("model", "The model on which the spectral correction rests"),
        count("n", "Number of periods"),
        *verdict(),
    ),
    *("instrument", "series", "stability", "normalised_frequency"),
)
PLANAR_FIT = flux_table(
    "planar_fit",
    "A row per sonic, mounting and wind sector",
    (
        *(TIME, END, SITE, INSTRUMENT),
        number("from_deg", "Where the sector begins, clockwise"),
        number("to_deg", "Where it ends"),
        number("b0_m_s", "Mean w = b0 + b1 × u + b2 × v, in the sonic's axes"),
        number("b1", "See b0_m_s"),
        number("b2", "See b0_m_s"),
        count("n", "Number of periods fitted; 0 for a plane from a file"),
        *verdict(),
    ),
    *("instrument", "time", "from_deg"),
)
