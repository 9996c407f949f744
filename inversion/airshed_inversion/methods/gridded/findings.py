"""The findings of a gridded inversion, and its sentences on the method."""

from collections.abc import Iterator

from airshed_core.errors import listed
from airshed_core.results import Finding
from airshed_inversion.domain import DOMAIN
from airshed_inversion.methods.gridded.fitting import Parameters
from airshed_inversion.methods.gridded.totals import UNASSIGNED, Totals
from airshed_inversion.methods.gridded.unknowns import PRIOR, Unknowns
from airshed_inversion.settings.methods import Gridded

_ENTANGLED = -0.7
_OVERSTATED = 0.01  # the share of cells held at their floor from which totals lean high


def methods(unknowns: Unknowns, settings: Gridded, at: Parameters) -> Iterator[str]:
    choices = unknowns.choices
    if choices.drift:
        drift = listed(term.name for term in unknowns.terms if term.kind == "drift")
        yield f"A geostatistical inversion fitted a drift ({drift}) and the departures from it."
    else:
        yield "A Bayesian inversion solved for a correction to the prior in each cell and period."
    size = f"{at.prior_sd:.3g} times each category's prior_sd_share of its flux, in quadrature"
    if choices.sd_umol_m2_s:
        size = f"{choices.sd_umol_m2_s * at.prior_sd:.3g} µmol m⁻² s⁻¹"
    time = f"over {at.time_correlation:.3g} days" if at.time_correlation else "not between periods"
    yield (
        f"The prior SD of the {choices.mask.sum():,} cells was {size.removeprefix('1 times ')}, "
        f"correlated over {at.length:.3g} km and {time}."
    )
    if settings.fit:
        kind = "Restricted maximum" if choices.drift else "Maximum"
        yield f"{kind} likelihood fitted {listed(settings.fit)}."
    if choices.ready_made:
        yield f"{listed(choices.ready_made)} had one scale factor a period, solved with the cells."


def findings(unknowns: Unknowns, totals: Totals) -> Iterator[Finding]:
    if dropped := [name for name in unknowns.dropped if name != PRIOR or unknowns.flux]:
        yield Finding(
            "warning",
            "Part of the drift was left out",
            f"The enhancement from {listed(dropped)} is zero, or follows from the maps listed "
            "before it, so no coefficient can be found. A category among them stays at its prior.",
        )
    if totals.beyond_grid and not unknowns.flux:
        yield Finding(
            "warning",
            "Some regions reach past the grid of the unknowns",
            f"With no inventory, the part of {listed(totals.beyond_grid)} outside it counts as "
            "zero. Those budgets are flagged partly_outside.",
        )
    elif totals.beyond_grid:
        yield Finding(
            "note",
            "Some regions reach past the grid of the unknowns",
            f"The part of {listed(totals.beyond_grid)} outside it keeps the inventory's emission, "
            "with prior_sd_share as its uncertainty. Those budgets are flagged partly_outside.",
        )
    if any((rows["category"] == UNASSIGNED).any() for rows in totals.rows):
        yield Finding(
            "note",
            "Some flux belongs to no category",
            f"The estimate in cells where no category emits is listed as {UNASSIGNED}.",
        )
    pairs = totals.correlations
    pairs = pairs[(pairs["correlation"] < _ENTANGLED) & (pairs["other_region"] != DOMAIN)]
    if len(pairs):
        names = listed(pairs["region"] + " from " + pairs["other_region"])
        yield Finding(
            "warning",
            "The data cannot separate some regions",
            f"They cannot tell {names}: more in one fits as well as less in the other. The sum of "
            "such a pair is better known than either.",
        )


def floor_findings(held_share: float, converged: bool) -> Iterator[Finding]:
    if not converged:
        yield Finding(
            "warning",
            "The search for non-negative fluxes did not settle",
            "The result is near the optimum but not at it. Coarsen the grid or shorten length_km.",
        )
    if held_share:
        yield Finding(
            "warning" if held_share > _OVERSTATED else "note",
            "Some cells are held at zero",
            f"{100 * held_share:.2g} % of the cells would otherwise be negative. The result is the "
            "most probable map without them, which is not a mean and tends to raise totals. "
            "Formal uncertainties and statistics are those without the constraint.",
        )
