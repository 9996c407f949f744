"""The flags and tables of an inversion's estimates. Flag names and bits never change."""

from dataclasses import replace

from airshed_core.flags import Flags
from airshed_core.model import END, GAS, SITE, TIME, Column, Table, count, number, verdict
from airshed_inversion.observations.flags import ObservationFlag


class EstimateFlag(Flags):
    NO_OBSERVATIONS = 1 << 0
    NOT_SEEN = 1 << 1
    HELD_AT_PRIOR = 1 << 2
    COLLINEAR = 1 << 3
    NEGATIVE = 1 << 4
    POOR_FIT = 1 << 5
    PARTLY_OUTSIDE = 1 << 6
    SPLIT_BY_PRIOR = 1 << 7
    PRIOR_ONLY = 1 << 8
    INCOMPLETE = 1 << 9
    NO_LINE = 1 << 10
    LOW_CORRELATION = 1 << 11
    WIDENED = 1 << 12
    NO_EVIDENCE = 1 << 13


REJECTING = EstimateFlag.NO_OBSERVATIONS | (
    EstimateFlag.INCOMPLETE | EstimateFlag.NO_LINE | EstimateFlag.NO_EVIDENCE
)
MEANINGS = {
    EstimateFlag.NO_OBSERVATIONS: "The period has no usable observation. Rejects.",
    EstimateFlag.NOT_SEEN: (
        "The observations hardly see this. It is mostly the prior, or takes on a correction found "
        "elsewhere. Such a budget is not usable."
    ),
    EstimateFlag.HELD_AT_PRIOR: "Its averaging kernel was tiny, so the second solve held it.",
    EstimateFlag.COLLINEAR: "The data cannot tell this source from another. Use their sum.",
    EstimateFlag.NEGATIVE: "The estimate has the opposite sign to the prior.",
    EstimateFlag.POOR_FIT: "The misfit is much larger than the stated errors allow.",
    EstimateFlag.PARTLY_OUTSIDE: "Part of the region lies outside the inventory or the grid.",
    EstimateFlag.SPLIT_BY_PRIOR: "The prior shared each cell's correction among categories.",
    EstimateFlag.PRIOR_ONLY: "Nothing was solved for: this is the inventory as given.",
    EstimateFlag.INCOMPLETE: "The total lacks a category that has no map. Rejects.",
    EstimateFlag.NO_LINE: "Under three points, or points that do not vary, give no line. Rejects.",
    EstimateFlag.LOW_CORRELATION: "Model and observations correlate too weakly to trust the slope.",
    EstimateFlag.WIDENED: (
        "The uncertainty allows for a gap in an inventory, short or cut footprints, or an offset "
        "between calibration scales."
    ),
    EstimateFlag.NO_EVIDENCE: (
        "The observations do not see the budget, no map covers it, a gap in the inputs may move it "
        "by a third, or the observations contradict the model. Rejects."
    ),
}
ALL = "all"  # the period, or the site, that takes in the others
FORMAL = "The estimate's SD by the method's own formula, with the stated errors alone"

PERIOD = Column("period", "text", "The period: all, a year, a month, or its first day or hour")
SPAN = (Column("start", "time", "Start of the period"), Column("end", "time", "End of the period"))
CATEGORY = Column("category", "text", "The source category")
REGION = Column("region", "text", "A region's name, or domain")


def estimate_table(
    name: str, meaning: str, columns: tuple[Column, ...], order: str = "start"
) -> Table:
    """With `usable` and `flag` after the columns."""
    return Table(name, meaning, (*columns, *verdict()), (order,), EstimateFlag)


SCALE_FACTORS = estimate_table(
    "scale_factors",
    "A row per period and category",
    (
        *(PERIOD, CATEGORY),
        number("scale", "What the prior is multiplied by"),
        number("uncertainty", "Its uncertainty"),
        number("averaging_kernel", "The share of the estimate that comes from the observations"),
        *SPAN,
        number("formal_uncertainty", FORMAL),
    ),
)
BUDGETS = estimate_table(
    "budgets",
    "A row per period, region and category, as mass of the gas at the period's rate",
    (
        *(PERIOD, REGION, CATEGORY),
        number("prior_gg_yr", "The inventory's emission"),
        number("posterior_gg_yr", "The estimate"),
        number("uncertainty_gg_yr", "Its uncertainty"),
        number("prior_uncertainty_gg_yr", "The prior's uncertainty"),
        number("prior_gg_n_yr", "The inventory's emission as nitrogen. N2O only"),
        number("posterior_gg_n_yr", "The estimate as nitrogen"),
        number("uncertainty_gg_n_yr", "Its uncertainty"),
        *SPAN,
        number("formal_uncertainty_gg_yr", FORMAL),
    ),
)
PARTS = {
    "transport_bias": (
        "A bias of all footprints",
        "Test the transport model against a tracer or measured mixing heights. More data will not "
        "help.",
    ),
    "pattern": (
        "Where the sources lie",
        "Add a site or flights downwind of what is least seen, or use a better map.",
    ),
    "prior": (
        "Sources that the data cannot size",
        "Add a site near them, lengthen the period, or state prior_sd_share where you know better.",
    ),
    "background": ("The background", "Measure the air upwind, or sample a curtain with particles."),
    "error_sizes": ("Not knowing the errors' sizes", "Use a longer record."),
    "transport": ("Transport from hour to hour", "Use a longer record, or better meteorology."),
    "noise": ("Measurement and local plumes", "Use a longer record, or a higher inlet."),
    "gaps": ("Gaps in the inputs", "See the warnings on widened or unusable estimates."),
}  # of an uncertainty: what each is, and what would reduce it
UNCERTAINTY_PARTS = Table(
    "uncertainty_parts",
    "A row per period, region and part of its total's uncertainty. Hierarchical only",
    (
        *(PERIOD, REGION, Column("part", "text", ", ".join(PARTS))),
        number("uncertainty_gg_yr", "What this part alone would give. Parts add in quadrature"),
        number("variance_share", "Its share of the total's variance"),
        *SPAN,
    ),
    ("start",),
)
BACKGROUNDS = estimate_table(
    "backgrounds",
    "A row per correction of the background that was solved for",
    (
        *(PERIOD, Column("term", "text", "scale or offset, and the site if each has its own")),
        number("value", "A factor, or an offset in the gas's unit"),
        number("uncertainty", "Its uncertainty"),
    ),
    "period",
)


def _amount(name: str, meaning: str) -> Column:
    return Column(name, "number", meaning, per_gas=True)


MODELLED = Table(
    "modelled",
    "A row per observation, rejected ones too. A column prior_CATEGORY has each enhancement",
    (
        *(TIME, END, SITE),
        number("latitude_deg", "Latitude of the observation"),
        number("longitude_deg", "Its longitude"),
        number("height_m", "Its height above ground"),
        *GAS,
        _amount("observed", "The mole fraction, after any smoothing"),
        _amount("background", "The background as given, or as a field-scale run found it"),
        _amount("prior", "The background plus the inventory's enhancement"),
        _amount("posterior", "The solved background plus the solved enhancement"),
        _amount("posterior_background", "The background with any solved correction"),
        _amount("error", "The error that the observation was given (1 SD)"),
        PERIOD,
        number("footprint_sum", "The footprint's sum, in `unit` per µmol m⁻² s⁻¹"),
        *verdict(),
    ),
    ("time",),
    ObservationFlag,
)


def modelled_table(categories: list[str]) -> Table:
    """MODELLED with a column for each category. Find it among others by its name."""
    priors = (_amount(f"prior_{name}", f"The prior enhancement from {name}") for name in categories)
    return replace(MODELLED, columns=(*MODELLED.columns[:-2], *priors, *verdict()))


FIT = Table(
    "fit",
    "A row per period, site and set. Period and site all take in the others",
    (
        *(PERIOD, SITE, Column("set", "text", "fitted or withheld")),
        count("n", "Number of observations"),
        GAS[1],
        _amount("prior_bias", "Mean of prior less observed"),
        _amount("prior_rmse", "Root mean square of the same"),
        number("prior_r", "Correlation of the prior's enhancement with the observed one"),
        _amount("posterior_bias", "Mean of posterior less observed"),
        _amount("posterior_rmse", "Root mean square of the same"),
        number("posterior_r", "As prior_r, with any correction of the background in the model"),
        number("reduced_chi2", "Mean of (misfit / error)². For the whole fit, its cost over n"),
        number("degrees_of_freedom", "How many unknowns the data determine. Whole fit only"),
    ),
    ("set", "site", "period"),
)
STATISTICS = Table(
    "statistics",
    "A row per statistic of the solve and per fitted parameter",
    (Column("name", "text", "Ends in its unit, if it has one"), number("value", "Its value")),
    ("name",),
)
CORRELATIONS = Table(
    "correlations",
    "A row per pair of unknowns, once: all within a period, and others beyond ±0.1",
    (
        *(PERIOD, CATEGORY),
        Column("other_period", "text", "The other unknown's period"),
        Column("other_category", "text", "Its category, or a term of the background"),
        number("correlation", "Of their posterior errors"),
    ),
    ("period",),
)
REGRESSION = estimate_table(
    "regression",
    "A row per period: the observed enhancement as a straight line in the inventory's",
    (
        *(PERIOD, count("n", "Number of observations")),
        number("slope", "Of the reduced major axis"),
        number("slope_uncertainty", "Its uncertainty"),
        _amount("intercept", "The correction of the background"),
        _amount("intercept_uncertainty", "Its uncertainty"),
        GAS[1],
        number("r", "Pearson's correlation"),
        number("ordinary_slope", "Of ordinary least squares, which is slope × |r|"),
        number("ordinary_slope_uncertainty", "Its uncertainty"),
        *SPAN,
    ),
)
EMISSION_FACTORS = estimate_table(
    "emission_factors",
    "A row per period and emission factor: N emitted as N2O for each unit of N",
    (
        *(PERIOD, Column("name", "text", "The factor's name in the case"), REGION, CATEGORY),
        number("prior_factor", "From the inventory's budget"),
        number("factor", "From the estimate"),
        number("uncertainty", "Its uncertainty, from the budget's alone"),
        *SPAN,
    ),
)
SENSITIVITY = estimate_table(
    "sensitivity",
    "A row per run, period, region and category",
    (
        Column("run", "text", "base, or what was changed and its value"),
        *(PERIOD, REGION, CATEGORY),
        number("prior_gg_yr", "The inventory's emission in this run"),
        number("posterior_gg_yr", "The estimate"),
        number("uncertainty_gg_yr", "Its uncertainty"),
        number("change_gg_yr", "The estimate less that of the base run"),
        number("change_percent", "The same as a share of the base run's"),
        *SPAN,
    ),
)
SENSITIVITY_FACTORS = estimate_table(
    "sensitivity_factors",
    "A row per run, period and category, for methods that give scale factors",
    (
        *(SENSITIVITY.columns[0], *SCALE_FACTORS.columns[:4]),
        number("change", "The factor less that of the base run"),
        *SPAN,
    ),
)
_DRIVER = Column("driver", "text", "The driver's name in the case")
DRIVER_VALUES = estimate_table(
    "driver_values",
    "A row per period, driver and category",
    (
        *(PERIOD, _DRIVER, CATEGORY),
        number("value", "The driver weighted by the period's footprints, in its file's unit"),
        *SCALE_FACTORS.columns[2:4],
        *SPAN,
    ),
)
DRIVER_REGRESSION = estimate_table(
    "driver_regression",
    "A row per driver and category: the scale factor as a straight line in the driver",
    (
        *(_DRIVER, CATEGORY, count("n", "Periods in the fit")),
        number("slope", "Change of the factor for each unit of the driver"),
        number("slope_uncertainty", "From the scatter, or the factors' uncertainties if larger"),
        number("intercept", "The factor where the driver is zero"),
        number("r", "Pearson's correlation"),
    ),
    "driver",
)
INVERSION_TABLES = (
    *(SCALE_FACTORS, BUDGETS, BACKGROUNDS, MODELLED, FIT, STATISTICS, CORRELATIONS, REGRESSION),
    *(EMISSION_FACTORS, SENSITIVITY, SENSITIVITY_FACTORS, DRIVER_VALUES, DRIVER_REGRESSION),
    UNCERTAINTY_PARTS,
)
