"""What a hierarchical inversion has to tell, and its sentences on method."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from airshed_core.arrays import Ints
from airshed_core.errors import counted, first_few, listed
from airshed_core.results import Finding
from airshed_core.time import spoken
from airshed_inversion.methods.hierarchical.block import OF_ENHANCEMENT, Assumed
from airshed_inversion.methods.hierarchical.errors import MOST_ROWS
from airshed_inversion.methods.hierarchical.solver import SAMPLES
from airshed_inversion.methods.hierarchical.totals import UNSEEN_KERNEL, Factors
from airshed_inversion.methods.pattern import Pattern
from airshed_inversion.problem import Problem
from airshed_inversion.results.tables import EstimateFlag

_MOST_NAMED = 5
_FAR_OFF_SDS = 2.5
_POOR_TRANSPORT_SHARE = 0.6


def factor_findings(problem: Problem, factors: Factors) -> Iterator[Finding]:
    names = np.array(factors.names)
    if (wild := factors.wild.any(axis=0)).any():
        detail = (
            f"The data ask for up to {factors.scale.max():,.0f} times the prior of "
            f"{listed(names[wild])}, so no estimate of such a period is usable. Check the units of "
            "the inventory and the footprints, or raise prior_sd_share."
        )
        yield Finding("warning", "The inventory is far too small", detail)
    if len(pairs := np.argwhere(np.triu(factors.collinear.any(axis=0)))):
        detail = (
            "These are nearly collinear, giving almost the same signal: "
            f"{listed(' and '.join(names[pair]) for pair in pairs)}. How each pair is split comes "
            "mostly from the prior. Report their sum, or make them one category."
        )
        yield Finding("warning", "The data cannot separate some sources", detail)
    if (unseen := (factors.flag & int(EstimateFlag.NOT_SEEN)).any(axis=0)).any():
        when = " in some periods or all" if len(problem.periods) > 1 else ""
        detail = (
            f"The averaging kernel is under {UNSEEN_KERNEL} for {listed(names[unseen])}{when}, so "
            "these factors are mostly the prior. A value near 1 does not confirm the inventory."
        )
        yield Finding("warning", "The data hardly see some sources", detail)


def plume_findings(problem: Problem, plumes: Ints) -> Iterator[Finding]:
    if len(plumes):
        rows = problem.observations.iloc[plumes].itertuples()
        each = (f"{row.site} at {spoken(int(row.time))}" for row in rows)
        detail = (
            f"The others cannot predict {first_few(each, _MOST_NAMED, count=len(plumes))}. A local "
            "plume is the usual cause. Each has a larger error in modelled.csv."
        )
        title = f"{counted(len(plumes), 'observation was', 'observations were')} given less weight"
        yield Finding("note", title, detail)


def background_findings(
    problem: Problem, assumed: Assumed, rows: pd.DataFrame
) -> Iterator[Finding]:
    """Unless the case asks for a correction, and so expects one."""
    usual, unit = assumed.medians["background_offset"], problem.gas.unit
    far = rows[rows["value"].abs() > _FAR_OFF_SDS * np.maximum(usual, rows["uncertainty"] / 1.25)]
    if len(far) and not problem.background_terms.names:
        worst = far.iloc[int(far["value"].abs().argmax())]
        detail = (
            f"It was {'raised' if worst['value'] > 0 else 'lowered'} by {abs(worst['value']):.3g} "
            f"{unit} in {worst['period']}, where an error of about {usual:.2g} is usual. The "
            "budgets allow for that. Check the background, and that observed and modelled peaks "
            "come together: if they do not, as with a wrong clock, emissions pass for background."
        )
        yield Finding("warning", "The background needed a large correction", detail)


def transport_findings(sizes: pd.DataFrame) -> Iterator[Finding]:
    """`sizes` has a row per block."""
    share = np.linalg.norm(sizes[list(OF_ENHANCEMENT)], axis=1).max()
    if share > _POOR_TRANSPORT_SHARE:
        detail = (
            f"The error of transport came out at up to {100 * share:.0f} % of the enhancement, "
            "where 30 % is usual. The uncertainties are wider for it, but emissions may still pass "
            "for background. If observed and modelled peaks do not come together, check the "
            "clock. Leave out hours that the model cannot do, such as calm nights."
        )
        yield Finding("warning", "The model follows the observations poorly", detail)


def method_sentences(pattern: Pattern, assumed: Assumed, average_s: Ints) -> tuple[str, ...]:
    sentences = [
        "A hierarchical Bayesian inversion gave each source a factor, times a field of pattern "
        f"error correlated over {pattern.length_km:.3g} km. Factors are lognormal, except for "
        "sinks. The sizes of the errors of pattern, transport and background were found from the "
        f"data, and {SAMPLES} importance samples carry their uncertainty.",
        f"The uncertainties include {100 * assumed.transport_bias_share:g} % for a bias that all "
        "footprints share.",
    ]
    if len(average_s) > 1:
        sentences.append(
            f"The record was solved in {len(average_s)} parts. Their errors of pattern, prior, "
            "background and bias were taken to repeat in the mean over all."
        )
    if longest := int(average_s.max()):
        length = f"{longest / 3600:g} h" if longest >= 3600 else f"{longest} s"
        sentences.append(
            f"Each inlet's observations were averaged over up to {length}, so that at most "
            f"{MOST_ROWS:,} were solved together."
        )
    return tuple(sentences)
