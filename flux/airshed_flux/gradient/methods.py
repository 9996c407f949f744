"""The turbulent flux that a profile implies, by similarity or by the modified Bowen ratio."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from airshed_core import air
from airshed_core.arguments import as_floats, in_order, index_of, with_index
from airshed_core.arrays import Bools, Floats, ratio
from airshed_flux.gradient.layers import Layers, Surface, slope_weights, weighted
from airshed_flux.gradient.profiles import Profiles
from airshed_flux.similarity import KARMAN, Law, psi
from airshed_flux.tower.tables import FluxFlag

# A trace gas mixes faster than momentum (Simpson et al. 1998). The heat function needs no help.
ENHANCEMENT = {"momentum": 1.35, "heat": 1.0}
DETECTION_SD = 3
HEAT = "heat"


def gradient_flux(
    mole_fraction: ArrayLike,
    height_m: ArrayLike,
    *,
    ustar_m_s: ArrayLike,
    obukhov_m: ArrayLike,
    dry_air_mol_m3: ArrayLike,
    displacement_m: float = 0,
    method: Law = "heat",
) -> Floats | pd.Series:
    """The turbulent flux that simultaneous mole fractions at two or more heights imply.

    Parameters
    ----------
    mole_fraction
        Of dry air, with the heights along the last axis or in a DataFrame's columns. NaN leaves a
        height out. [ppb or ppm]
    height_m
        Above the ground. [m]
    ustar_m_s, obukhov_m, dry_air_mol_m3
        Friction velocity, Obukhov length L and the molar density ρ of dry air: one value, or one
        for each profile. L is infinite in neutral air. [m s-1, m, mol m-3]
    displacement_m
        The displacement height d. [m]
    method
        "heat" uses ψh and a factor of 1; "momentum" uses ψm and a factor of 1.35.

    Returns
    -------
    ndarray or Series
        Positive upward, without storage. A Series if the profiles are a DataFrame or the
        turbulence a Series, with their index. [nmol m-2 s-1 for ppb; µmol m-2 s-1 for ppm]

    Raises
    ------
    ValueError
        If the heights give no gradient, the method is unknown, or Series have other labels.

    Notes
    -----
    ``F = −factor · ρ · 0.4 · u* · dC/dX``, where dC/dX is the least-squares slope against
    ``X = ln(z − d) − ψ((z − d)/L)``. It holds in a steady surface layer over even ground,
    above the roughness sublayer, for ``−2 ≤ (z − d)/L ≤ 1``.

    References
    ----------
    Chen et al. (2018), doi:10.1002/2017JG004356, eq. 1, integrated between the heights.
    """
    # A Series of mole fractions is one profile, so its index is of inlets.
    inlets = getattr(mole_fraction, "columns", index_of(mole_fraction))
    if not isinstance(index_of(height_m), pd.RangeIndex):  # which labels nothing
        height_m = in_order(height_m, inlets, "height_m")
    values, above_m = as_floats(mole_fraction), as_floats(height_m) - displacement_m
    if method not in ENHANCEMENT:
        raise ValueError(f'method should be "momentum" or "heat", not {method!r}.')
    if above_m.ndim != 1 or values.shape[-1:] != above_m.shape or len(set(above_m)) < 2:
        raise ValueError("Give two or more different heights, and a mole fraction for each.")
    if not (above_m > 0).all():
        raise ValueError("Every height must be above displacement_m.")
    turbulence = {"ustar_m_s": ustar_m_s, "obukhov_m": obukhov_m, "dry_air_mol_m3": dry_air_mol_m3}
    index = index_of(mole_fraction if values.ndim > 1 else None, *turbulence.values())
    ustar, obukhov, density = (as_floats(in_order(x, index, n)) for n, x in turbulence.items())
    resistance = np.log(above_m) - psi(above_m * ratio(np.ones(()), obukhov)[..., None], method)
    weights = slope_weights(resistance, np.isfinite(values))
    # A negative u* or density is a file's code for no value.
    mixing = KARMAN * ENHANCEMENT[method] * np.where((ustar >= 0) & (density > 0), ustar, np.nan)
    return with_index(-mixing * density * weighted(weights, values), index)


@dataclass(frozen=True)
class Reference:
    """A scalar whose flux is known: potential temperature in K, or a gas in ppb."""

    profiles: Profiles
    is_heat: bool


@dataclass(frozen=True)
class Estimate:
    flux: Floats
    noise_sd: Floats  # what a flux of zero would have too
    misfit_sd: Floats
    mixing_sd: Floats
    lasting_sd: Floats  # the part of these that is the same hour after hour
    per_offset: Floats  # the flux that an offset of one, in each inlet by itself, would pose as
    sound: Bools


@dataclass(frozen=True)
class _Slope:
    value: Floats
    sd: Floats  # from the inlets' own errors
    misfit_sd: Floats  # from what those do not explain of three or more inlets' scatter
    lasting_sd: Floats
    per_offset: Floats


def by_similarity(
    profiles: Profiles,
    used: Bools,
    turbulence: pd.DataFrame,
    density: Floats,
    surface: Surface,
    law: Law,
) -> Estimate:
    """`gradient_flux` of each hour from the `used` inlets, with its sublayer and its errors."""
    ustar, ustar_sd, buoyancy, buoyancy_sd = (
        turbulence[["ustar_m_s", "ustar_error_m_s", "buoyancy", "buoyancy_error"]].to_numpy().T
    )
    per_ustar = ENHANCEMENT[law] * KARMAN * density

    def flux(ustar: Floats, buoyancy: Floats) -> Floats:
        return -per_ustar * ustar * _slope(profiles, used, ustar, buoyancy, surface, law).value

    # u* acts through L too, in stable air as its cube, so the flux is worked out at each side.
    wider = 1 + np.minimum(ratio(ustar_sd, ustar), 1)
    by_ustar = flux(ustar * wider, buoyancy) - flux(ustar / wider, buoyancy)
    by_heat = flux(ustar, buoyancy + buoyancy_sd) - flux(ustar, buoyancy - buoyancy_sd)
    slope, mixing = _slope(profiles, used, ustar, buoyancy, surface, law), per_ustar * ustar
    return Estimate(
        -mixing * slope.value,
        mixing * slope.sd,
        mixing * slope.misfit_sd,
        np.hypot(by_ustar, by_heat) / 2,
        mixing * slope.lasting_sd,
        mixing * slope.per_offset,
        np.ones(len(ustar), bool),
    )


def by_ratio(
    profiles: Profiles,
    used: Bools,
    reference: Reference | None,
    turbulence: pd.DataFrame,
    surface: Surface,
) -> Estimate:
    """The modified Bowen ratio, ``F = F_reference · ΔC/ΔC_reference``, in which ψ cancels."""
    ustar, buoyancy = turbulence["ustar_m_s"].to_numpy(), turbulence["buoyancy"].to_numpy()
    if reference is None:
        unknown = np.full(len(ustar), np.nan)
        return Estimate(unknown, unknown, unknown, unknown, unknown, unknown, np.isfinite(unknown))
    slope = _slope(profiles, used, ustar, buoyancy, surface, "heat")
    beside = inlets_beside(reference.profiles, profiles.height_m, used, surface)
    known = _slope(reference.profiles, beside, ustar, buoyancy, surface, "heat")
    name = "heat_w_m2" if reference.is_heat else "reference"
    flux, flux_sd = turbulence[name].to_numpy(), turbulence[f"{name}_error"].to_numpy()
    if reference.is_heat:
        per_mole = molar_heat_capacity(turbulence)
        flux, flux_sd = flux / per_mole, flux_sd / per_mole
    mixing, known_sd = ratio(flux, known.value), np.hypot(known.sd, known.misfit_sd)
    slopes = ratio(slope.value, known.value)
    sound = (mixing < 0) & (np.abs(known.value) > DETECTION_SD * known_sd)
    sound &= np.abs(flux) > DETECTION_SD * flux_sd
    sound &= reference.profiles.is_covered
    sound &= reference.profiles.flag & int(FluxFlag.UNCALIBRATED) == 0
    return Estimate(
        mixing * slope.value,
        np.abs(mixing) * slope.sd,
        np.abs(mixing) * slope.misfit_sd,
        np.abs(slopes) * np.hypot(flux_sd, mixing * known_sd),
        np.abs(mixing) * np.hypot(slope.lasting_sd, slopes * known.lasting_sd),
        np.abs(mixing) * slope.per_offset,
        sound,
    )


def inlets_beside(others: Profiles, height_m: Floats, used: Bools, surface: Surface) -> Bools:
    """Those of another scalar's inlets that lie within the `used` ones; all, unless two do."""
    open_air = surface.in_the_open(others.height_m, others.mean)
    heights = np.where(used, height_m, np.nan)
    low, high = (end.reduce(heights, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    within = open_air & (others.height_m >= low) & (others.height_m <= high)
    return np.where(within.sum(axis=1, keepdims=True) > 1, within, open_air)


def molar_heat_capacity(turbulence: pd.DataFrame) -> Floats:
    """Per mole of dry air. [J mol-1 K-1]"""
    water = turbulence["water_mol_mol"].fillna(0).to_numpy()
    return air.heat_capacity(1 / (1 - water), turbulence["temperature_k"].to_numpy(), water)


def _slope(
    profiles: Profiles, present: Bools, ustar: Floats, buoyancy: Floats, surface: Surface, law: Law
) -> _Slope:
    coordinate = Layers(profiles.height_m, ratio(buoyancy, ustar**3), surface, law).resistance
    mean, variance = profiles.mean, profiles.mean_sd**2
    weights, inlets = slope_weights(coordinate, present), present.sum(axis=1)
    slope, equal = weighted(weights, mean), ratio(present, inlets[:, None])
    level = mean - slope[:, None] * coordinate
    squares = weighted(present.astype(float), (level - weighted(equal, level)[:, None]) ** 2)
    excess = np.fmax(ratio(squares, (inlets - 2).clip(0)) - weighted(equal, variance), 0)
    return _Slope(
        slope,
        np.sqrt(weighted(weights**2, variance)),
        np.sqrt((weights**2).sum(axis=1) * excess),
        np.sqrt(weighted(weights**2, profiles.offset_sd**2)),
        np.sqrt((weights**2).sum(axis=1)),
    )
