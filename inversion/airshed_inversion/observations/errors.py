"""How far a model may miss each observation, and how those misses go together."""

import numpy as np
import pandas as pd
from scipy import sparse

from airshed_core.arrays import Bools, Floats, Ints, changes, ratio
from airshed_core.errors import UserError
from airshed_core.time import HOUR
from airshed_core.units import Gas, factor
from airshed_inversion.settings.observations import Errors

MAX_CORRELATIONS = 50_000_000  # 0.6 GB when stored
_USUAL_BACKGROUND_PPB = {"ch4": 5, "n2o": 0.3, "co2": 1000, "co": 8}
_OF_THE_SCATTER = 0.2
# Columns of the observations: the errors that their footprints state, as shares of the mean
# enhancement of the whole run. NaN where there is none.
SAMPLING, ENSEMBLE = "sampling_share", "ensemble_share"


def footprint_shares(observations: pd.DataFrame) -> tuple[Floats, Floats]:
    """From sampling, which is zero if unknown, and from an ensemble, which includes that."""
    sampling, ensemble = observations.reindex(columns=[SAMPLING, ENSEMBLE]).to_numpy(float).T
    return np.nan_to_num(sampling), ensemble


def guessed_sd(excess: Floats) -> float:
    """A first guess at an error that nothing else gives, from the observations' scatter."""
    return _OF_THE_SCATTER * float(excess.std() or np.abs(excess).mean() or 1)


def usual_background_sd(gas: Gas, excess: Floats) -> float:
    """How far a background chosen with care is wrong throughout, before the data have a say."""
    return _USUAL_BACKGROUND_PPB.get(gas.name, 0) * factor("ppb", gas.unit) or guessed_sd(excess)


def fixed_variances(
    observations: pd.DataFrame, errors: Errors | None, unit: str
) -> dict[str, Floats]:
    """The terms that do not depend on the enhancement, by their name in a sentence.

    The files' own uncertainty counts if any row has one, unless `measurement_ppb` or a column
    takes its place. A term is NaN in the rows that lack it.
    """
    errors = errors or Errors()
    terms: dict[str, Floats] = {}
    for stem in ("measurement", "background", "model"):
        if amount := errors.amount(stem, unit):
            terms[f"{stem} {amount:g} {unit}"] = np.full(len(observations), amount)
    for column in errors.column:
        stated = observations[f"file:{column}"].to_numpy(float)
        terms[f"the column {column}"] = np.where(stated >= 0, stated, np.nan)
    uncertainty = observations["uncertainty"].to_numpy(float)
    if errors.measurement_ppb is None and not errors.column and (uncertainty >= 0).any():
        terms["each observation's own uncertainty"] = np.where(
            uncertainty >= 0, uncertainty, np.nan
        )
    spread = observations["background_sd"].to_numpy(float)
    if errors.background_ppb is None and (spread > 0).any():
        terms["the background's own SD"] = np.nan_to_num(spread)
    return {name: sd**2 for name, sd in terms.items()}


def error_sd(
    observations: pd.DataFrame,
    excess: Floats,
    period: Ints,
    fitted: Bools,
    errors: Errors | None,
    unit: str,
) -> Floats:
    """All terms in quadrature, in the gas's unit.

    Shares are of the size of the period's mean `excess` over the fitted rows, since weighting
    each hour by its own value biases the result low. A period with no fitted row takes the mean
    of all fitted rows. The result is NaN where it is unknown or zero, which the workflow allows
    only for methods that need no errors.

    An ensemble's error takes the place of the shares. A sampling error is only a part of
    transport's, so it counts where it exceeds what is stated for the model.
    """
    variance = sum(fixed_variances(observations, errors, unit).values(), np.zeros(len(excess)))
    transport = np.zeros(len(excess))
    if errors and any(errors.transport_share) and fitted.any():
        count = np.bincount(period, fitted)
        means = ratio(np.bincount(period, np.where(fitted, excess, 0)), count)
        mean = np.where(count > 0, means, excess[fitted].mean())[period]
        transport = np.sum(np.square(errors.transport_share)) * mean**2
        if (variance + transport == 0).any():
            raise UserError(
                "errors: a period's mean enhancement is zero, so transport_share gives it no "
                f"error. Add measurement_{unit}."
            )
    if fitted.any() and SAMPLING in observations:
        # The observations say how large the enhancements are, wherever the prior has them.
        sampling, ensemble = np.abs(excess[fitted]).mean() * np.array(
            footprint_shares(observations)
        )
        model = (errors and errors.amount("model", unit)) or 0
        least = np.maximum(transport, sampling**2 - model**2)
        transport = np.where(np.isnan(ensemble), least, ensemble**2)
    variance = variance + transport
    return np.sqrt(np.where(variance > 0, variance, np.nan))


def error_covariance(
    observations: pd.DataFrame, sd: Floats, errors: Errors | None
) -> sparse.csr_array:
    """``sd_i sd_j (1 - u) exp(-|dt| / correlation_h)`` between two rows of an inlet.

    u is the share of each variance that is independent. Without it, differences between
    neighbouring rows count as nearly exact, and the footprints' noise in them dilutes the fit.
    """
    if errors is None or not errors.correlation_h:
        return sparse.csr_array(sparse.diags_array(sd**2))
    time = observations["time"].to_numpy()
    matrix = time_correlation(time, error_series(observations), errors.correlation_h)
    row = np.repeat(np.arange(len(sd), dtype=np.int32), np.diff(matrix.indptr))
    is_perturbed = bool(np.isfinite(footprint_shares(observations)[1]).any())
    matrix.data[row != matrix.indices] *= 1 - errors.independent_share(is_perturbed)
    matrix.data *= sd[row] * sd[matrix.indices]
    return matrix


def inlets(observations: pd.DataFrame) -> Ints:
    """A number for each site and height. An aircraft is one inlet at all its heights."""
    height_m = observations["height_m"].round(1).mask(observations["moving"].astype(bool))
    groups = observations.groupby([observations["site"], height_m], dropna=False, observed=True)
    return groups.ngroup().to_numpy(np.int64)


def error_series(observations: pd.DataFrame) -> Ints:
    """A number for each set of rows whose errors are correlated: an inlet.

    Rows that repeat a time, as paired flasks do, go in a further set. A correlation of one
    would make the covariance singular.
    """
    inlet = inlets(observations)
    repeat = observations.groupby([inlet, observations["time"].to_numpy()]).cumcount().to_numpy()
    return np.asarray(repeat * (inlet.max(initial=0) + 1) + inlet, np.int64)


def time_correlation(time: Ints, series: Ints, correlation_h: float) -> sparse.csr_array:
    """``exp(-|dt| / correlation_h)`` between rows of one series, whose times must differ.

    Notes
    -----
    With d the shortest step over the correlation time, no eigenvalue is below tanh(d/2), and
    the entries of a row that are below e sum to at most 2e / (1 - exp(-d)). Entries are dropped
    only while that sum is under a thousandth of that eigenvalue, and only below 1e-6, so the
    matrix stays positive definite.
    """
    size, scale = len(time), correlation_h * HOUR
    order = np.lexsort((time, series))
    ordered = time[order]
    first, last = np.empty(size, np.int64), np.empty(size, np.int64)
    starts = np.flatnonzero(changes(series[order]))
    for start, end in zip(starts, [*starts[1:], size], strict=False):
        times = ordered[start:end]
        step = np.diff(times).min() / scale if len(times) > 1 else np.inf
        if step == 0:
            raise ValueError("Times repeat within a series; number them with error_series.")
        least = min(1e-6, 5e-4 * np.tanh(step / 2) * -np.expm1(-step))
        reach = int(min(-np.log(least) * scale, times[-1] - times[0] + 1e6))
        first[order[start:end]] = start + np.searchsorted(times, times - reach)
        last[order[start:end]] = start + np.searchsorted(times, times + reach, "right")
    count = last - first
    if count.sum() > MAX_CORRELATIONS:
        raise UserError(
            f"errors.correlation_h: {correlation_h:g} h links {count.sum():,} pairs of "
            f"observations, and the limit is {MAX_CORRELATIONS:,}. Shorten it, or average the "
            "observations over longer times."
        )
    pointers = np.concatenate([[0], np.cumsum(count)]).astype(np.int32)
    place = np.arange(count.sum(), dtype=np.int32)
    place += np.repeat((first - pointers[:-1]).astype(np.int32), count)
    apart = ordered[place]
    apart -= np.repeat(time, count)
    values = np.abs(apart, out=apart) / -scale
    np.exp(values, out=values)
    matrix = sparse.csr_array((values, order.astype(np.int32)[place], pointers), (size, size))
    matrix.sort_indices()
    return matrix
