"""The flags and tables of the multiplier and of process models. Names and bits never change."""

from airshed_core.flags import Flags
from airshed_core.model import END, GAS, SITE, TIME, Column, Table, count, number, verdict
from airshed_inversion.results.tables import PERIOD, SPAN


class ModelFlag(Flags):
    NO_OBSERVATIONS = 1 << 0
    REJECTED_OBSERVATION = 1 << 1
    NO_MODEL = 1 << 2
    NO_BACKGROUND = 1 << 3
    NO_RESPONSE = 1 << 4
    FEW_DAYS = 1 << 5
    NOT_LINEAR = 1 << 6
    SHARE_VARIES = 1 << 7
    NEGATIVE = 1 << 8
    FEW_PERIODS = 1 << 9
    CLOSE_TO_BEST = 1 << 10
    WITHHELD = 1 << 11
    TOO_FEW_DAYS = 1 << 12


REJECTING = (
    ModelFlag.NO_OBSERVATIONS
    | ModelFlag.REJECTED_OBSERVATION
    | ModelFlag.NO_MODEL
    | ModelFlag.NO_BACKGROUND
    | ModelFlag.NO_RESPONSE
    | ModelFlag.WITHHELD
    | ModelFlag.TOO_FEW_DAYS
)
MEANINGS = {
    ModelFlag.NO_OBSERVATIONS: "It has no usable observation. Rejects.",
    ModelFlag.REJECTED_OBSERVATION: "It is missing, flagged in its file or filtered out. Rejects.",
    ModelFlag.NO_MODEL: "A run has no value at its time or place. Rejects.",
    ModelFlag.NO_BACKGROUND: "The background is not known for it. Rejects.",
    ModelFlag.NO_RESPONSE: "The scaled source gives under 5 % of the enhancement here. Rejects.",
    ModelFlag.FEW_DAYS: "It rests on under ten days, so its uncertainty is itself uncertain.",
    ModelFlag.NOT_LINEAR: "The runs do not respond in proportion to their stated multipliers.",
    ModelFlag.SHARE_VARIES: "The slope and the means give values of a over a tenth apart.",
    ModelFlag.NEGATIVE: "Less was observed than the other sources alone would give.",
    ModelFlag.FEW_PERIODS: "It rests on under eight periods.",
    ModelFlag.CLOSE_TO_BEST: "Its squared error is within two SD of the best run's.",
    ModelFlag.WITHHELD: "It was kept out of the estimate, and is only predicted. Rejects.",
    ModelFlag.TOO_FEW_DAYS: "It rests on under three days, which give no uncertainty. Rejects.",
}

_HEIGHT = number("height_m", "Height of the inlet above ground")
_SECTOR = Column("sector", "text", "A wind sector's name, or all")
_RUN = Column("run", "text", "The run's name in the case file")
_QUANTITY = (
    Column("quantity", "text", "flux or mole fraction"),
    Column("unit", "text", "Unit of this row's values"),
)
_SAMPLING = number("sampling_error", "The part of it from the series' scatter and autocorrelation")


def _table(name: str, meaning: str, columns: tuple[Column, ...], *order: str) -> Table:
    return Table(name, meaning, (*columns, *verdict()), order, ModelFlag)


MULTIPLIERS = _table(
    "multipliers",
    "A row per period, inlet and wind sector",
    (
        *(PERIOD, SITE, _HEIGHT, _SECTOR),
        number("a", "The slope in M_C − 1 = a (M_F − 1)"),
        number("concentration_multiplier", "M_C: mean observed over mean default enhancement"),
        number("flux_multiplier", "M_F: what the scaled source must be multiplied by"),
        number("uncertainty", "Of M_F"),
        _SAMPLING,
        number("flux_multiplier_from_means", "M_F with a from the runs' means, not their slope"),
        number("observed_enhancement", "Its mean"),
        number("default_enhancement", "Its mean"),
        *(GAS[1], count("n", "Number of observations"), *SPAN),
        number("formal_uncertainty", "The sampling error, and the error of a"),
    ),
    *("start", "site", "height_m"),
)
MULTIPLIER_RANGES = _table(
    "multiplier_ranges",
    "A row per period and wind sector, over the usable inlets",
    (
        *(PERIOD, _SECTOR),
        number("flux_multiplier", "The inlets' mean M_F"),
        number("uncertainty", "Their mean uncertainty and their scatter, in quadrature"),
        _SAMPLING,
        number("lowest", "The lowest of their M_F"),
        number("highest", "The highest"),
        *(count("n_inlets", "Number of inlets"), *SPAN),
        number("formal_uncertainty", "The same with their mean formal uncertainty"),
    ),
    "start",
)
ENHANCEMENTS = _table(
    "enhancements",
    "A row per observation of the multiplier method",
    (
        *(TIME, END, SITE, _HEIGHT, *GAS, PERIOD),
        number("observed", "The mole fraction"),
        number("background", "What the observed enhancement is taken from"),
        number("background_run", "The background run's mole fraction"),
        number("observed_enhancement", "Observed less background"),
        number("default_enhancement", "The default run less the background run"),
        number("scaled_enhancement", "The same for the first scaled run"),
        number("posterior_enhancement", "The runs' enhancement at the inlet's M_F for all winds"),
        number("wind_from_deg", "The wind that chose its sector"),
    ),
    *("time", "site", "height_m"),
)
COMPARISON = _table(
    "comparison",
    "A row per period, series and run: means over the times at which all runs have a value",
    (
        *(PERIOD, SITE, _HEIGHT, _RUN, *_QUANTITY),
        number("observed", "Mean of the observations"),
        number("modelled", "Mean of the run at their times"),
        *(count("n", "Number of observations"), *SPAN),
    ),
    *("start", "site", "height_m"),
)
_SCORES = (
    count("rank", "1 for the run with the lowest RMSE"),
    number("r", "Correlation of the periods' means, each less its own series' mean"),
    number("bias", "Modelled less observed"),
    number("bias_uncertainty", "Its uncertainty, allowing for autocorrelation"),
    number("rmse", "Root mean square of modelled less observed"),
    count("n", "Number of means compared"),
)
SKILL = _table(
    "skill",
    "A row per series and run",
    (SITE, _HEIGHT, _RUN, *_QUANTITY, *_SCORES),
    *("quantity", "site", "height_m", "rank"),
)
RANKING = _table(
    "ranking", "A row per run, over all series", (_RUN, *_QUANTITY, *_SCORES), "quantity", "rank"
)
TRENDS = _table(
    "trends",
    "A row per run and cell that has a flux in every month",
    (
        _RUN,
        number("latitude_deg", "Of the cell's centre"),
        number("longitude_deg", "Of the cell's centre"),
        number("mean_nmol_m2_s", "Mean flux"),
        Column("trend_nmol_m2_s_yr", "number", "Its change per year, with the season removed"),
        Column("uncertainty_nmol_m2_s_yr", "number", "Of the trend, allowing for autocorrelation"),
        Column("significant", "boolean", "At a false discovery rate of 5 % over the map"),
        Column("hot_spot", "boolean", "Significant, rising, and among the fastest"),
    ),
    "run",
)
MULTIPLIER_TABLES = (MULTIPLIERS, MULTIPLIER_RANGES, ENHANCEMENTS)
COMPARISON_TABLES = (COMPARISON, SKILL, RANKING, TRENDS)
MODEL_TABLES = (*MULTIPLIER_TABLES, *COMPARISON_TABLES)
