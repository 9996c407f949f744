"""The Eulerian flux multiplier of Fu et al. (2017), section 2.3.

An enhancement ΔC is a run, or the observations, less the background. Multiplying a source by
M_F multiplies ΔC by M_C, and ``M_C − 1 = a (M_F − 1)``: a is that source's share of ΔC.
"""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools, Floats, Ints
from airshed_core.time import DAY
from airshed_inversion.methods.process_models.sampling import error_of_mean
from airshed_inversion.methods.process_models.tables import REJECTING, ModelFlag
from airshed_inversion.periods import Periods
from airshed_inversion.results.tables import EstimateFlag

_LABELS = ["period", "start", "end"]
_UNCERTAINTIES = ("uncertainty", "formal_uncertainty")
_FEW_DAYS, _SMALLEST_SHARE, _LARGEST_SHARE, _TOLERANCE = 10, 0.05, 1.05, 0.1
_ROUNDING = 1e-6  # of a mole fraction stored in single precision


@dataclass(frozen=True)
class Enhancements:
    """A value per observation, in the gas's unit. `scaled` is (run, observation)."""

    time: Ints
    background: Floats
    observed: Floats
    default: Floats
    scaled: Floats
    flux_multipliers: Floats  # of the scaled runs

    def of(self, rows: Bools | Ints) -> "Enhancements":
        return Enhancements(
            self.time[rows],
            self.background[rows],
            self.observed[rows],
            self.default[rows],
            self.scaled[:, rows],
            self.flux_multipliers,
        )

    def at(self, flux_multiplier: Floats | float) -> Floats:
        """What a run with this multiplier, or one per observation, would give."""
        change = self.flux_multipliers - 1
        source = change @ (self.scaled - self.default) / (change @ change)
        return self.default + (flux_multiplier - 1) * source


@dataclass(frozen=True)
class Estimate:
    flag: int
    observed_enhancement: float = np.nan
    default_enhancement: float = np.nan
    a: float = np.nan
    concentration_multiplier: float = np.nan
    flux_multiplier: float = np.nan
    uncertainty: float = np.nan
    sampling_error: float = np.nan
    flux_multiplier_from_means: float = np.nan


def flux_multiplier(concentration_multiplier: float, a: float) -> float:
    return 1 + (concentration_multiplier - 1) / a


def estimate(series: Enhancements) -> Estimate:
    """M_F from the mean observed over the mean default enhancement.

    A run's M_C is the slope of its enhancement on the default's, through the origin, where both
    vanish. That weights large enhancements, so the M_F with which the runs reproduce the observed
    mean exactly is given too, and the difference counts as uncertainty.
    """
    if not len(series.time):
        return Estimate(ModelFlag.NO_OBSERVATIONS)
    observed, default = float(series.observed.mean()), float(series.default.mean())
    if abs(default) <= _ROUNDING * abs(series.background.mean()):
        return Estimate(ModelFlag.NO_RESPONSE, observed, default)
    change = series.flux_multipliers - 1
    slopes = series.scaled @ series.default / (series.default @ series.default)
    a = float((slopes - 1) @ change / (change @ change))
    a_of_means = float((series.scaled.mean(axis=1) / default - 1) @ change / (change @ change))
    ratio = observed / default
    if min(a, a_of_means) < _SMALLEST_SHARE:
        return Estimate(ModelFlag.NO_RESPONSE, observed, default, a, ratio)

    day = series.time // DAY
    value, from_means = flux_multiplier(ratio, a), flux_multiplier(ratio, a_of_means)
    sampling = error_of_mean(day, series.observed - series.at(from_means)) / abs(default) / a
    misfit = np.abs(slopes - 1 - a * change).max() / np.abs(a * change).max()
    flag = (
        ModelFlag.FEW_DAYS * (len(np.unique(day)) < _FEW_DAYS)
        | ModelFlag.TOO_FEW_DAYS * bool(np.isnan(sampling))
        | ModelFlag.NOT_LINEAR * bool(misfit > _TOLERANCE or a > _LARGEST_SHARE)
        | ModelFlag.SHARE_VARIES * (abs(a_of_means / a - 1) > _TOLERANCE)
        | ModelFlag.NEGATIVE * (value < 0)
    )
    uncertainty = float(np.hypot(sampling, value - from_means))
    return Estimate(flag, observed, default, a, ratio, value, uncertainty, sampling, from_means)


def multipliers(
    series: Enhancements, inlets: pd.DataFrame, sectors: dict[str, Bools], periods: Periods
) -> pd.DataFrame:
    """A row per period, inlet and sector. `inlets` has each observation's site and height_m."""
    period = periods.index_of(series.time)
    rows = []
    for (site, height_m), at_inlet in inlets.groupby(
        ["site", "height_m"], dropna=False
    ).indices.items():
        for at, label in enumerate(periods.labels):
            within = at_inlet[period[at_inlet] == at]
            for sector, blowing in sectors.items():
                chosen = within[blowing[within]]
                rows.append(
                    {"period": label, "start": periods.start[at], "end": periods.end[at]}
                    | {"site": site, "height_m": height_m, "sector": sector, "n": len(chosen)}
                    | asdict(estimate(series.of(chosen)))
                )
    table = pd.DataFrame(rows)
    return table.assign(usable=table["flag"] & int(REJECTING) == 0)


def with_lasting_errors(table: pd.DataFrame, bias_share: float, offset: float) -> pd.DataFrame:
    """Adds what a bias of transport and an `offset` of the background do to M_C, and so to M_F."""
    of_ratio = np.hypot(
        bias_share * table["concentration_multiplier"], offset / table["default_enhancement"]
    )
    formal = table["uncertainty"]
    whole = np.hypot(formal, of_ratio / table["a"])
    return table.assign(formal_uncertainty=formal, uncertainty=whole)


def ranges(table: pd.DataFrame) -> pd.DataFrame:
    """A row per period and sector, over the inlets of `multipliers`.

    Inlets see the same weather, so their errors do not average out. Their scatter, which is the
    model's error in mixing, is added.
    """
    rows = []
    for (period, sector), every in table.groupby(["period", "sector"], sort=False):
        used = every[every["usable"]]
        values = used["flux_multiplier"]
        scatter = values.std() if len(used) > 1 else 0.0
        rows.append(
            {"period": period, "start": every["start"].iloc[0], "end": every["end"].iloc[0]}
            | {"sector": sector, "flux_multiplier": values.mean(), "n_inlets": len(used)}
            | {"lowest": values.min(), "highest": values.max()}
            | {name: np.hypot(used[name].mean(), scatter) for name in _UNCERTAINTIES}
            | {"sampling_error": used["sampling_error"].mean(), "usable": len(used) > 0}
            | {"flag": np.bitwise_or.reduce((used if len(used) else every)["flag"].to_numpy())}
        )
    return pd.DataFrame(rows)


def scale_factors(estimates: pd.DataFrame, category: str) -> pd.DataFrame:
    """From a sector's rows of `ranges`. With no prior, all comes from the observations."""
    return estimates.assign(
        category=category,
        scale=estimates["flux_multiplier"],
        averaging_kernel=estimates["usable"] * 1.0,
        flag=_flags(estimates),
    )


def budget(estimates: pd.DataFrame, prior_gg_yr: Floats, scaled_gg_yr: Floats) -> pd.DataFrame:
    """A row per period, and one for all of several. `scaled_gg_yr` is the part that was scaled.

    Over all periods, sampling errors are independent and the model's errors are shared.
    """
    rows = estimates[_LABELS].assign(prior_gg_yr=prior_gg_yr, prior_uncertainty_gg_yr=np.nan)
    error = estimates["uncertainty"].to_numpy() * np.abs(scaled_gg_yr)
    if scaled_gg_yr.any():
        change = (estimates["flux_multiplier"].to_numpy() - 1) * scaled_gg_yr
        flag, usable = _flags(estimates).to_numpy(), estimates["usable"].to_numpy()
    else:
        change, error = np.zeros(len(rows)), np.full(len(rows), np.nan)
        flag, usable = np.full(len(rows), EstimateFlag.PRIOR_ONLY), np.ones(len(rows), bool)
    rows = rows.assign(
        posterior_gg_yr=prior_gg_yr + change, uncertainty_gg_yr=error, flag=flag, usable=usable
    )
    if len(rows) == 1 or not usable.any():
        return rows
    used = rows[usable]
    length = (used["end"] - used["start"]).to_numpy(float)
    weight = length / length.sum()
    sampling = (estimates["sampling_error"].to_numpy() * np.abs(scaled_gg_yr))[usable]
    shared = np.sqrt(np.maximum(error[usable] ** 2 - sampling**2, 0))
    scaled = weight @ scaled_gg_yr[usable]
    negative = scaled * (scaled + weight @ change[usable]) < 0
    whole = {name: weight @ used[name] for name in ("prior_gg_yr", "posterior_gg_yr")} | {
        "period": "all",
        "start": used["start"].iloc[0],
        "end": used["end"].iloc[-1],
        "uncertainty_gg_yr": np.hypot(np.linalg.norm(weight * sampling), weight @ shared),
        "flag": np.bitwise_and.reduce(flag[usable]) | negative * int(EstimateFlag.NEGATIVE),
        "usable": True,
    }
    return pd.concat([rows, pd.DataFrame([whole])], ignore_index=True)


def _flags(estimates: pd.DataFrame) -> pd.Series:
    negative = estimates["flux_multiplier"] < 0
    unseen = estimates["flag"] & int(ModelFlag.NO_RESPONSE) != 0
    brief = estimates["flag"] & int(ModelFlag.TOO_FEW_DAYS) != 0
    return (
        (~estimates["usable"] & ~brief) * int(EstimateFlag.NO_OBSERVATIONS)
        | (~estimates["usable"] & brief) * int(EstimateFlag.NO_EVIDENCE)
        | (~estimates["usable"] & unseen) * int(EstimateFlag.NOT_SEEN)
        | negative * int(EstimateFlag.NEGATIVE)
    )
