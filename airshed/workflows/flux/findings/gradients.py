"""Findings about one gas's flux-gradient fluxes, and how they were made."""

from collections.abc import Iterator

import pandas as pd

from airshed.settings.eddy import displacement_m
from airshed.settings.gradient import GradientPlan, Mast
from airshed.settings.plan import Plan
from airshed.workflows.flux.findings.losses import loss_findings, share_with
from airshed_core.flux_flags import FluxFlag
from airshed_core.results import Finding
from airshed_core.units import Gas
from flux.gradient.hours import rejecting

_OFTEN, _SOMETIMES = 0.25, 0.03
_BEYOND_THE_LAW = (
    FluxFlag.ABOVE_SURFACE_LAYER | FluxFlag.STRONG_STABILITY | FluxFlag.FREE_CONVECTION
)


def gradient_findings(
    mast: Mast, gas: Gas, rows: pd.DataFrame, turbulence: pd.DataFrame, plan: Plan
) -> Iterator[Finding]:
    what, read = f"{mast.name}, {gas.label}", rows[rows["n_inlets"] > 0]
    usable, flag = read["usable"].to_numpy(), read["flag"].to_numpy()
    if read["ustar_m_s"].isna().all():
        yield Finding(
            "problem",
            f"{what}: no turbulence covers these hours, so there is storage but no flux.",
            "Add a sonic to the settings, or EddyPro or AmeriFlux files under [turbulence]. If "
            "there are some, check their dates and utc_offset_h.",
        )
    else:
        causes = rejecting(plan.station.gradient) | int(FluxFlag.WEAK_REFERENCE)
        yield from loss_findings(f"{what} flux", "hours", usable, flag, harmless=~causes)
    if (share := share_with(flag[usable], _BEYOND_THE_LAW)) > _OFTEN:
        yield Finding(
            "warning",
            f"{what}: in {share:.0%} of usable hours, similarity may not reach the top inlet.",
            "It is above the surface layer, or the air is very stable or very convective. The "
            "uncertainty does not count this. sensitivity.csv shows the total without those "
            "hours; gradient.reject leaves them out, and gradient.inlets chooses lower inlets.",
        )
    overcount = (read["flux_nmol_m2_s"] - read["flux_effective_nmol_m2_s"])[usable].abs()
    if (
        share := (overcount > read["flux_nmol_m2_s"][usable].abs().median() / 2).mean()
    ) > _SOMETIMES:
        yield Finding(
            "note",
            f"{what}: in {share:.0%} of usable hours, storage up to the top inlet overcounts much.",
            "The gradient stands for a lower height, so nights read high and mornings low. For "
            'single hours and daily cycles, prefer gradient.storage = "effective".',
        )
    if turbulence["is_standard_air"].any():
        yield Finding(
            "note",
            "No temperature is known, so the standard atmosphere's stands in.",
            "Each 3 K that the air is warmer makes storage and fluxes 1 % too large.",
        )
    if plan.site.displacement_m is None and plan.site.canopy_height_m is None:
        yield Finding(
            "note",
            "The displacement height is taken as zero.",
            "Set site.displacement_m or site.canopy_height_m. It matters for a low inlet.",
        )
    if len(mast.instruments) > 1:
        yield Finding(
            "note",
            f"{what}: the heights are read by different analyzers.",
            "Any offset between them passes as a flux, and lasts from hour to hour. The hourly "
            "uncertainty counts their calibrations, but that of a total does not.",
        )


def gradient_methods(mast: Mast, gas: Gas, wanted: GradientPlan, plan: Plan) -> Iterator[str]:
    law = {
        "momentum": "the momentum function times 1.35",
        "heat": "the heat function",
        "bowen": f"the modified Bowen ratio to {wanted.reference}",
    }[wanted.rules.method]
    top = "top inlet" if wanted.rules.storage == "column" else "effective height"
    yield (
        f"{gas.label} from {mast.name} at {', '.join(f'{z:g}' for z in mast.heights_m)} m, with a "
        f"displacement height of {displacement_m(plan.site):.3g} m: {law}, and storage up to the "
        f"{top}."
    )
