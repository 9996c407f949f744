"""Field-scale attribution: an inversion of its own for each short plume of a flight."""

import numpy as np
import pandas as pd
from scipy import sparse

from airshed_core.arrays import Floats, Ints
from airshed_core.results import Finding
from airshed_core.time import SECOND, from_datetime, spoken
from airshed_core.units import factor
from airshed_inversion.context import Run
from airshed_inversion.methods.field_scale import plumes
from airshed_inversion.methods.field_scale.attribution import (
    Attribution,
    PlumeFit,
    attribute,
    field_of,
    fit_plume,
)
from airshed_inversion.methods.field_scale.tables import FIELDS, MEANINGS, REJECTING, FieldFlag
from airshed_inversion.problem import Problem, Solution
from airshed_inversion.settings.observations import Errors

MAX_PLUME_VALUES = 20_000_000  # observations × cells seen
_PRECISION_PPB, _LEAST_ERROR_PPB = 0.05, 0.01  # Gvakharia et al.'s analyzer, and their σR
_ADVICE = {
    FieldFlag.NO_SOURCE: "",
    FieldFlag.NO_SHOULDER: " Widen it, and give its ends footprints.",
    FieldFlag.POOR_FIT: " Raise field_scale.prior_sd_umol_m2_s, whose default suits N2O from "
    "cropland and holds a stronger source too low, or else error_ppb.",
    FieldFlag.AT_GRID_EDGE: "",
}


def solve_plumes(run: Run, problem: Problem) -> Solution:
    settings, seen = run.case.settings.field_scale, problem.sensitivities
    assert seen is not None and seen.by_cell is not None
    by_cell, mesh = seen.by_cell, seen.mesh
    footprints = sparse.csr_array(  # one flux for each cell, whatever the period
        (by_cell.data, by_cell.indices % mesh.size, by_cell.indptr), (by_cell.shape[0], mesh.size)
    )
    time = problem.observations["time"].to_numpy()
    seconds = (time - time[0]) / SECOND
    level, error_sd = problem.excess.copy(), problem.error_sd.copy()
    windows: list[Ints] = []
    for rows in problem.observations.groupby("site").indices.values():
        level[rows] = plumes.baseline(seconds[rows], problem.excess[rows], settings.longest_s)
        noise = plumes.noise_of(seconds[rows], problem.excess[rows], settings.longest_s)
        error_sd[rows] = _errors(run, noise, problem.error_sd[rows])
        least = settings.amount("least_peak", problem.gas.unit) or plumes.CLEAR_SDS * max(
            noise or 0, _LEAST_ERROR_PPB * factor("ppb", problem.gas.unit)
        )
        if settings.plumes:
            spans = [
                (from_datetime(window.start), from_datetime(window.end))
                for window in settings.plumes
            ]
            windows += [rows[(time[rows] >= start) & (time[rows] <= end)] for start, end in spans]
        else:
            found = plumes.find_short_plumes(
                seconds[rows],
                problem.excess[rows],
                noise=noise or 0,
                least_peak=least,
                longest_s=settings.longest_s,
            )
            windows += [rows[window] for window in found]
    windows = _checked(run, problem, windows)

    prior = settings.prior_umol_m2_s * footprints.sum(axis=1)
    enhancement, fixed_sd, fits, fields = prior.copy(), error_sd.copy(), [], []
    transport_share = _transport_share(run)
    bias = (run.case.settings.errors or Errors()).transport_bias_share
    for number, rows in enumerate(windows, 1):
        fitted = rows[problem.fitted[rows]]
        rise = problem.excess[fitted].mean() - problem.excess[fitted].min()
        error_sd[rows] = np.hypot(fixed_sd[rows], transport_share * rise)
        fit = _fit(run, footprints[fitted], problem.excess[fitted], error_sd[fitted])
        flux, source = np.full(mesh.size, fit.prior), attribute(fit, mesh)
        flux[fit.cells] = source.flux
        enhancement[rows], level[rows] = footprints[rows] @ flux, problem.excess[fitted].min()
        mass = problem.gas.molar_mass_g_mol or np.nan
        fields.append(
            {"plume": number, "start": time[rows[0]], "end": time[rows[-1]]}
            | {"site": problem.observations["site"].iloc[rows[0]]}
            | field_of(
                source, mesh, peak_share=settings.peak_share, molar_mass_g_mol=mass, bias_share=bias
            )
        )
        fits.append((problem.period[rows[0]], source))
    table = pd.DataFrame(fields).reindex(columns=[column.name for column in FIELDS.columns])
    usable = table["flag"].to_numpy() & int(REJECTING) == 0
    cost = sum(source.fit.cost for _, source in fits)
    return Solution(
        enhancement=enhancement,
        background_change=np.zeros(len(time)),
        found_background=level,
        flat_prior=prior,
        error_sd=error_sd,
        tables={FIELDS: table.assign(gas=problem.gas.name, unit=problem.gas.unit, usable=usable)},
        statistics={
            "reduced_chi2": cost / table["n"].sum(),
            "degrees_of_freedom": table["degrees_of_freedom"].sum(),
            "cost": cost / 2,
        },
        maps=_maps(fits, (len(problem.periods), *mesh.shape)),
        findings=_findings(table),
        methods=(
            f"Each of {len(fits)} plumes, less its minimum, was inverted on its own, with a flat "
            f"prior of {settings.prior_umol_m2_s:g} ± {settings.prior_sd_umol_m2_s:g} µmol m⁻² "
            f"s⁻¹ and errors of {np.median(error_sd):.2g} {problem.gas.unit}, all independent. "
            "That solution and all compact fields were averaged by how well each fits. A "
            f"field is the fewest cells that give {100 * settings.peak_share:g} % of the peak.",
        ),
    )


def _transport_share(run: Run) -> float:
    """Of a plume's mean rise above its minimum. `error_ppb` takes the place of all `errors`."""
    settings = run.case.settings
    if settings.errors is None or settings.field_scale.amount("error", run.case.gas.unit):
        return 0
    return float(np.linalg.norm(settings.errors.transport_share))


def _errors(run: Run, noise: float | None, of_case: Floats) -> Floats | float:
    settings, unit = run.case.settings, run.case.gas.unit
    if stated := settings.field_scale.amount("error", unit):
        return stated
    if settings.errors is not None and np.isfinite(of_case).all():
        return of_case
    if noise is not None:
        return max(noise, _LEAST_ERROR_PPB * factor("ppb", unit))
    assumed = Finding(
        "warning",
        f"The observations' error is taken to be {_PRECISION_PPB} ppb, an N2O analyzer's.",
        "Too little background has footprints to show the noise. Set field_scale.error_ppb.",
    )
    run.findings.extend([assumed] * (assumed not in run.findings))
    return _PRECISION_PPB * factor("ppb", unit)


def _checked(run: Run, problem: Problem, windows: list[Ints]) -> list[Ints]:
    """Those with enough observations, in order of time."""
    time = problem.observations["time"].to_numpy()
    windows = [rows for rows in windows if problem.fitted[rows].sum() >= plumes.LEAST_ROWS]
    span = f"Those that have footprints run from {spoken(time[0])} to {spoken(time[-1])}."
    for window in run.case.settings.field_scale.plumes:
        start, end = from_datetime(window.start), from_datetime(window.end)
        if not any(start <= time[rows[0]] and time[rows[-1]] <= end for rows in windows):
            raise run.mistake(
                "field_scale.plumes",
                f"the one from {window.start:%Y-%m-%dT%H:%M:%SZ} has under {plumes.LEAST_ROWS} "
                f"usable observations. {span}",
            )
    if not windows:
        raise run.mistake(
            "field_scale",
            f"no short plume stands out among the {len(time):,} usable observations. {span} "
            "Lower least_peak_ppb, raise longest_s, or list them: "
            "plumes = [{ start = …, end = … }].",
        )
    return sorted(windows, key=lambda rows: rows[0])


def _fit(run: Run, footprints: sparse.csr_array, excess: Floats, error_sd: Floats) -> PlumeFit:
    settings, cells = run.case.settings.field_scale, len(np.unique(footprints.indices))
    if len(excess) * cells > MAX_PLUME_VALUES:
        raise run.mistake(
            "field_scale",
            f"a plume has {len(excess):,} observations and sees {cells:,} cells; their product "
            f"may be {MAX_PLUME_VALUES:,} at most. Shorten it, or coarsen [grid].",
        )
    prior, prior_sd = settings.prior_umol_m2_s, settings.prior_sd_umol_m2_s
    return fit_plume(footprints, excess, error_sd, prior=prior, prior_sd=prior_sd)


def _maps(fits: list[tuple[int, Attribution]], shape: tuple[int, int, int]) -> dict[str, Floats]:
    """A cell that several plumes see shows the one that constrains it best."""
    prior, prior_sd = fits[0][1].fit.prior, fits[0][1].fit.prior_sd
    flux, sd = (np.full((shape[0], shape[1] * shape[2]), value) for value in (prior, prior_sd))
    best = sd.copy()
    for period, source in fits:
        better = (plume_sd := source.fit.flux_sd) <= best[period, source.fit.cells]
        cells = source.fit.cells[better]
        flux[period, cells], sd[period, cells] = source.flux[better], source.flux_sd[better]
        best[period, cells] = plume_sd[better]
    return {
        "prior_flux": np.full(shape, prior),
        "posterior_flux": flux.reshape(shape),
        "flux_uncertainty": sd.reshape(shape),
        "error_reduction": 1 - best.reshape(shape) / prior_sd,
    }


def _findings(table: pd.DataFrame) -> tuple[Finding, ...]:
    return tuple(
        Finding(
            "warning",
            f"{count} of {len(table)} plumes are flagged {flag.label}.",
            MEANINGS[flag].removesuffix(" Rejects.") + advice,
        )
        for flag, advice in _ADVICE.items()
        if (count := np.count_nonzero(table["flag"].to_numpy() & int(flag)))
    )
