"""One gas's profiles and the turbulence as hourly fluxes, with storage, errors and flags."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from airshed_core import air
from airshed_core.arrays import Bools, Floats, Ints, ratio
from airshed_flux.gradient.law_errors import law_errors, share_aloft
from airshed_flux.gradient.layers import (
    Layers,
    Surface,
    choose_inlets,
    uppermost,
    weighted,
    without_lowest,
)
from airshed_flux.gradient.methods import (
    DETECTION_SD,
    Estimate,
    Reference,
    by_ratio,
    by_similarity,
    inlets_beside,
    molar_heat_capacity,
)
from airshed_flux.gradient.profiles import Profiles
from airshed_flux.settings import Gradient
from airshed_flux.similarity import Law, surface_layer_m
from airshed_flux.tower.tables import WRONG_AIR, FluxFlag

SHIFT = "shift: "  # and a cause, names a column of errors that do not average away
UNSTATED_CANOPY = "a canopy that is not stated"
_MISFIT_SHARE = 0.25
_STABLE, _CONVECTIVE = 1, -2
_LEAST_TURBULENCE_SHARE, _FULL_SHARE = 0.49, 0.6
REJECTING = (
    FluxFlag.NO_TURBULENCE
    | FluxFlag.NO_GRADIENT
    | FluxFlag.NO_STORAGE
    | WRONG_AIR
    | FluxFlag.WEAK_MIXING
)


@dataclass(frozen=True)
class _Solution:
    """One law through one choice of inlets, with the storage below its effective height."""

    layers: Layers
    effective_m: Floats
    density: Floats
    estimate: Estimate
    storage: tuple[Floats, Floats]  # and its SD

    @property
    def flux(self) -> Floats:
        return self.estimate.flux + self.storage[0]


def column_depths_m(height_m: Floats, present: Bools) -> Floats:
    """From the ground to the top inlet, by the trapezoid rule. A row per hour; NaN if empty.

    This is the depth of air that each inlet stands for. The lowest also stands for all below it.
    """
    depths = np.where(present.any(axis=1, keepdims=True), np.zeros(present.shape), np.nan)
    for hours, inlets in _patterns(present):
        heights = height_m[inlets]
        bounds = np.r_[0, (heights[1:] + heights[:-1]) / 2, heights[-1]]
        depths[np.ix_(hours, inlets)] = np.diff(bounds)
    return depths


def depths_below_m(
    top_m: Floats, height_m: Floats, present: Bools, displacement_m: float
) -> Floats:
    """From the ground to `top_m`, with the change interpolated in the logarithm of height.

    That top lies between inlets, where a straight line would carry the lowest one's changes
    much too far up.
    """
    depths = np.where(present.any(axis=1, keepdims=True), np.zeros(present.shape), np.nan)
    if height_m[0] <= displacement_m:  # inside a canopy, heights count from just under the ground
        displacement_m = min(height_m[0], 0) - 0.01
    above_m = height_m - displacement_m
    for hours, inlets in _patterns(present):
        depths[hours, inlets[0]] = height_m[inlets[0]] + 0 * top_m[hours]
        for lower, upper in pairwise(inlets):
            low, high = above_m[lower], above_m[upper]
            if low < high:
                top = np.clip(top_m[hours] - displacement_m, low, high)
                of_upper = (top * np.log(top / low) - (top - low)) / np.log(high / low)
                depths[hours, upper] += of_upper
                depths[hours, lower] += top - low - of_upper
    return depths


def rejecting(rules: Gradient) -> int:
    """The flags that make an hour unusable."""
    chosen = [FluxFlag[name.upper()] for name in rules.reject]
    chosen += [FluxFlag.WEAK_REFERENCE] * (rules.method == "bowen")
    return int(REJECTING) | sum(set(chosen))


def hourly_fluxes(
    profiles: Profiles,
    turbulence: pd.DataFrame,
    reference: Reference | None,
    thermometers: Profiles | None,
    surface: Surface,
    rules: Gradient,
    *,
    coriolis: float,
    min_ustar_m_s: float,
    line_sd_ppb: float,
) -> pd.DataFrame:
    """The numbers of ``gradient.csv``, from profiles in ppb and rows of `hourly_turbulence`.

    Inlets inside the canopy count for storage alone. `line_sd_ppb` is each line's own offset.
    The errors that last are in columns of their own, and `random_sd` is the rest.
    """
    present, heights, d = np.isfinite(profiles.mean), profiles.height_m, surface.displacement_m
    ustar = turbulence["ustar_m_s"].to_numpy()
    inverse_obukhov = ratio(turbulence["buoyancy"].to_numpy(), ustar**3)
    layer_m = surface_layer_m(np.where(ustar > 0, ustar, np.nan), inverse_obukhov, coriolis)
    open_air = surface.in_the_open(heights, profiles.mean)
    best = open_air if rules.inlets else choose_inlets(heights, open_air, surface, layer_m)
    used = open_air if rules.method == "momentum" else best
    lowest, highest = open_air.argmax(axis=1), len(heights) - 1 - present[:, ::-1].argmax(axis=1)
    top_m = np.where(present.any(axis=1), heights[highest], np.nan)
    lower_m, upper_m = (e.reduce(np.where(used, heights, np.nan), 1) for e in (np.fmin, np.fmax))

    def solved(inlets: Bools, law: Law) -> _Solution:
        layers = Layers(heights, np.nan_to_num(inverse_obukhov), surface, law)
        effective_m = d + layers.mean(layers.above_m, inlets)
        density = _dry_air(turbulence, effective_m)
        estimate = by_similarity(profiles, inlets, turbulence, density, surface, law)
        below_m = np.fmin(effective_m, top_m)  # which is the top inlet if there is no gradient
        depths_m = depths_below_m(below_m, heights, present, d)
        storage = _storage(profiles, depths_m, _dry_air(turbulence, below_m))
        return _Solution(layers, effective_m, density, estimate, storage)

    default, paper = solved(best, "heat"), solved(open_air, "momentum")
    # A misfit may show only among all the inlets that the law could claim.
    reached = best | (open_air & (heights - d <= layer_m[:, None]))
    wide = by_similarity(profiles, reached, turbulence, default.density, surface, "heat")
    raised = solved(without_lowest(heights, best, surface), "heat")
    own = paper if rules.method == "momentum" else default
    effective_m, density = own.effective_m, own.density
    estimates = {
        "momentum": by_similarity(profiles, used, turbulence, density, surface, "momentum"),
        "heat": by_similarity(profiles, used, turbulence, density, surface, "heat"),
        "bowen": by_ratio(profiles, used, reference, turbulence, surface),
    }
    chosen = estimates[rules.method]

    column_air = _dry_air(turbulence, top_m / 2)
    stored = {
        "column": _storage(profiles, column_depths_m(heights, present), column_air),
        "effective": own.storage,
    }
    curved = _storage(profiles, depths_below_m(top_m, heights, present, d), column_air)
    storage, storage_sd = stored[rules.storage_to]
    noise_sd = np.hypot(chosen.noise_sd, storage_sd)
    flux = chosen.flux + storage

    shares = law_errors(default.layers, best, surface)
    aloft = share_aloft(default.layers, best, layer_m)
    # Air aloft carries the history of land far upwind, so its error need not follow the flux's
    # sign, nor vanish with it.
    size = np.abs(default.estimate.flux)
    size = np.fmax(size, _usual(np.where(ustar >= min_ustar_m_s, size, np.nan)))
    top_change = np.abs(profiles.change_per_s[np.arange(len(flux)), highest])
    shifts = {cause: share * default.estimate.flux for cause, share in shares.items()} | {
        "air above the surface layer": aloft * size,
        "choice of inlets": raised.flux - default.flux,
        "method and storage": flux - default.flux,
        "offsets between lines": line_sd_ppb * chosen.per_offset,
        "advection": _usual(top_change) * default.effective_m * default.density,
    }
    if not surface.is_stated:  # the lowest inlets may be under leaves, and the highest are not
        shifts[UNSTATED_CANOPY] = solved(uppermost(heights, reached), "heat").flux - default.flux
    hourly_sd = np.hypot.reduce([noise_sd, chosen.misfit_sd, chosen.mixing_sd])

    flag = _turbulence_flags(turbulence, inverse_obukhov, upper_m - d, layer_m, min_ustar_m_s)
    flag |= _profile_flags(profiles, chosen) | _misfit_flags(chosen) | _misfit_flags(wide)
    flag |= FluxFlag.NO_GRADIENT.where(np.isnan(effective_m))
    flag |= FluxFlag.NO_STORAGE.where(np.isnan(storage))
    flag |= FluxFlag.BELOW_DETECTION.where(np.abs(flux) < DETECTION_SD * noise_sd)
    by_method = {name: np.where(e.sound, e.flux + storage, np.nan) for name, e in estimates.items()}
    rows = np.arange(len(flux))
    lower, upper = profiles.mean[rows, lowest], profiles.mean[rows, highest]
    return pd.DataFrame(
        {
            "flux_nmol_m2_s": flux,
            "storage_nmol_m2_s": storage,
            "uncertainty_nmol_m2_s": np.hypot.reduce(
                [hourly_sd, *np.nan_to_num([*shifts.values()])]
            ),
            "detection_limit_nmol_m2_s": DETECTION_SD * noise_sd,
            "turbulent_flux_nmol_m2_s": chosen.flux,
            "storage_uncertainty_nmol_m2_s": storage_sd,
            "effective_height_m": effective_m,
            "method_spread_nmol_m2_s": np.abs(by_method["momentum"] - by_method["heat"]),
            "flux_paper_nmol_m2_s": paper.estimate.flux + stored["column"][0],
            "lower_m": lower_m,
            "upper_m": upper_m,
            "n_inlets": present.sum(axis=1),
            "gradient_ppb_m": ratio(upper - lower, heights[highest] - heights[lowest]),
            "ustar_m_s": ustar,
            "obukhov_m": ratio(np.ones(1), inverse_obukhov),
            "stability": (upper_m - d) * inverse_obukhov,
            "wind_from_deg": turbulence["wind_from_deg"],
            "dry_air_mol_m3": density,
            "usable": (flag & rejecting(rules) == 0) & np.isfinite(flux),
            "flag": flag,
            # For the totals and the boundary-layer budgets.
            "random_sd": np.sqrt(np.maximum(hourly_sd**2 - chosen.lasting_sd**2, 0)),
            f"{SHIFT}calibration": chosen.lasting_sd,
            "law_share": np.hypot.reduce([*shares.values(), aloft]),
            "column_storage": stored["column"][0],
            "curved_storage": curved[0],
            "curved_storage_sd": curved[1],
            "storage_as_top": profiles.change_per_s[rows, highest] * top_m * column_air,
            "top_ppb": upper,
            "column_air_mol_m3": column_air,
        }
        | {SHIFT + cause: shift for cause, shift in shifts.items()}
        | _heat_by_gradient(thermometers, heights, best, turbulence, default.density, surface)
        | {f"flux_{name}_nmol_m2_s": values for name, values in by_method.items()}
        | {f"flux_{name}_nmol_m2_s": chosen.flux + with_sd[0] for name, with_sd in stored.items()}
    )


def _usual(hourly: Floats) -> Floats:
    """The median of the week on either side."""
    return pd.Series(hourly).rolling(15 * 24, 1, center=True).median().to_numpy()


def _heat_by_gradient(
    thermometers: Profiles | None,
    height_m: Floats,
    used: Bools,
    turbulence: pd.DataFrame,
    density: Floats,
    surface: Surface,
) -> dict[str, Floats]:
    """The heat flux that the law makes of the thermometers beside the `used` inlets."""
    flux = per_offset = np.full(len(used), np.nan)
    if thermometers is not None:
        beside = inlets_beside(thermometers, height_m, used, surface)
        capacity = density * molar_heat_capacity(turbulence)
        estimate = by_similarity(thermometers, beside, turbulence, capacity, surface, "heat")
        flux, per_offset = estimate.flux, estimate.per_offset
    return {
        "heat_flux_w_m2": turbulence["heat_w_m2"].to_numpy(),
        "heat_by_gradient_w_m2": flux,
        "heat_per_offset": per_offset,
    }


def _patterns(present: Bools) -> Iterator[tuple[Ints, Ints]]:
    """Each set of inlets that occurs, with the hours in which it does."""
    patterns, which = np.unique(present, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        if pattern.any():
            yield np.flatnonzero(which == number), np.flatnonzero(pattern)


def _turbulence_flags(
    turbulence: pd.DataFrame,
    inverse_obukhov: Floats,
    reach_m: Floats,
    layer_m: Floats,
    min_ustar_m_s: float,
) -> Ints:
    """`reach_m` is the top inlet's height above the displacement height."""
    ustar, covered = turbulence["ustar_m_s"].to_numpy(), turbulence["covered_share"].to_numpy()
    stability = reach_m * inverse_obukhov
    too_high = reach_m > layer_m
    return (
        FluxFlag.NO_TURBULENCE.where((covered < _LEAST_TURBULENCE_SHARE) | ~(ustar > 0))
        | FluxFlag.PART_HOUR.where((covered > 0) & (covered < _FULL_SHARE))
        | FluxFlag.WEAK_MIXING.where(ustar < min_ustar_m_s)
        | FluxFlag.STRONG_STABILITY.where(stability > _STABLE)
        | FluxFlag.FREE_CONVECTION.where(stability < _CONVECTIVE)
        | FluxFlag.ABOVE_SURFACE_LAYER.where(too_high & np.isfinite(stability))
    )


def _profile_flags(profiles: Profiles, chosen: Estimate) -> Ints:
    inlets = np.isfinite(profiles.mean).sum(axis=1)
    usual_inlets = np.bincount(inlets, inlets > 0).argmax()
    return (
        profiles.flag
        | FluxFlag.NO_GRADIENT.where(~profiles.is_covered)
        | FluxFlag.PART_HOUR.where(profiles.covered_share < _FULL_SHARE)
        | FluxFlag.INLET_MISSING.where((inlets > 0) & (inlets < usual_inlets))
        | FluxFlag.WEAK_REFERENCE.where(~chosen.sound)
    )


def _misfit_flags(estimate: Estimate) -> Ints:
    allowed_sd = np.maximum(_MISFIT_SHARE * np.abs(estimate.flux), DETECTION_SD * estimate.noise_sd)
    return FluxFlag.PROFILE_MISFIT.where(estimate.misfit_sd > allowed_sd)


def _dry_air(turbulence: pd.DataFrame, height_m: Floats) -> Floats:
    pressure_hpa, temperature_k = turbulence[["pressure_hpa", "temperature_k"]].to_numpy().T
    density = air.molar_density(*air.lifted(pressure_hpa, temperature_k, height_m))
    return density * (1 - turbulence["water_mol_mol"].fillna(0).to_numpy())


def _storage(profiles: Profiles, depths_m: Floats, density: Floats) -> tuple[Floats, Floats]:
    noise = np.sqrt(weighted(depths_m**2, profiles.change_sd**2))
    drift = depths_m.sum(axis=1) * profiles.drift_sd_per_s
    storage = density * weighted(depths_m, profiles.change_per_s)
    return storage, np.where(np.isnan(storage), np.nan, density * np.hypot(noise, drift))
