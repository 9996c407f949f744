"""One gas's profiles and the turbulence as hourly fluxes, with their errors and verdicts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from airshed_core import air
from airshed_core.arrays import Bools, Floats, Ints, ratio
from airshed_core.flux_flags import FluxFlag
from flux.gradient.exchange import (
    ENHANCEMENT,
    effective_height_m,
    resistance,
    slope_and_sd,
    weighted,
)
from flux.gradient.profiles import Profiles
from flux.gradient.storage import column_depths_m, depths_below_m
from flux.settings import Gradient
from flux.similarity import KARMAN, Law, surface_layer_m

_DETECTION_SD = 3
_STABLE, _CONVECTIVE = 1, -2
_LEAST_PROFILE_SHARE, _LEAST_TURBULENCE_SHARE, _FULL_SHARE = 0.25, 0.49, 0.6
REJECTING = (
    FluxFlag.NO_TURBULENCE
    | FluxFlag.NO_GRADIENT
    | FluxFlag.NO_STORAGE
    | FluxFlag.UNCALIBRATED
    | FluxFlag.WEAK_MIXING
)


@dataclass(frozen=True)
class Place:
    displacement_m: float
    coriolis: float
    min_ustar_m_s: float


@dataclass(frozen=True)
class Reference:
    """A scalar whose flux is known: potential temperature in K, or a gas in ppb."""

    profiles: Profiles
    is_heat: bool


@dataclass(frozen=True)
class _Estimate:
    flux: Floats
    noise_sd: Floats  # what a flux of zero would have too
    mixing_sd: Floats
    sound: Bools


def rejecting(rules: Gradient) -> int:
    """The flags that make an hour unusable."""
    chosen = [FluxFlag[name.upper()] for name in rules.reject]
    chosen += [FluxFlag.WEAK_REFERENCE] * (rules.method == "bowen")
    return int(REJECTING) | sum(set(chosen))


def hourly_fluxes(
    profiles: Profiles,
    turbulence: pd.DataFrame,
    reference: Reference | None,
    place: Place,
    rules: Gradient,
) -> pd.DataFrame:
    """The numbers of ``gradient.csv``, from profiles in ppb and rows of `hourly_turbulence`."""
    present, heights, d = np.isfinite(profiles.mean), profiles.height_m, place.displacement_m
    lowest, highest = present.argmax(axis=1), len(heights) - 1 - present[:, ::-1].argmax(axis=1)
    top_m = np.where(present.any(axis=1), heights[highest], np.nan)
    ustar = turbulence["ustar_m_s"].to_numpy()
    inverse_obukhov = ratio(turbulence["buoyancy"].to_numpy(), ustar**3)
    law: Law = "momentum" if rules.method == "momentum" else "heat"
    effective_m = d + effective_height_m(heights - d, np.nan_to_num(inverse_obukhov), present, law)

    density = _dry_air(turbulence, effective_m)
    estimates: dict[str, _Estimate] = {
        "momentum": _by_similarity(profiles, turbulence, density, d, "momentum"),
        "heat": _by_similarity(profiles, turbulence, density, d, "heat"),
    }
    if reference is not None:
        estimates["bowen"] = _by_ratio(profiles, reference, turbulence, d)
    chosen = estimates[rules.method]

    column_air = _dry_air(turbulence, top_m / 2)
    stored = {
        "column": _storage(profiles, column_depths_m(heights, present), column_air),
        "effective": _storage(profiles, depths_below_m(effective_m, heights, present, d), density),
    }
    curved = _storage(profiles, depths_below_m(top_m, heights, present, d), column_air)
    storage, storage_sd = stored[rules.storage]
    noise_sd = np.hypot(chosen.noise_sd, storage_sd)
    # The true storage lies near the effective one. With this share of the difference, two
    # uncertainties cover the truth nine times in ten, however it compares with the noise.
    overcount_sd = (storage - stored["effective"][0]) * 2 / 3
    flux = chosen.flux + storage

    stability, inlets = (top_m - d) * inverse_obukhov, present.sum(axis=1)
    usual_inlets = np.bincount(inlets, inlets > 0).argmax()
    covered = turbulence["covered_share"].to_numpy()
    flag: Ints = (
        profiles.flag
        | FluxFlag.NO_TURBULENCE.where((covered < _LEAST_TURBULENCE_SHARE) | ~(ustar > 0))
        | FluxFlag.NO_GRADIENT.where(
            np.isnan(effective_m) | ~(profiles.covered_share >= _LEAST_PROFILE_SHARE)
        )
        | FluxFlag.NO_STORAGE.where(np.isnan(storage))
        | FluxFlag.WEAK_MIXING.where(ustar < place.min_ustar_m_s)
        | FluxFlag.STRONG_STABILITY.where(stability > _STABLE)
        | FluxFlag.FREE_CONVECTION.where(stability < _CONVECTIVE)
        | FluxFlag.ABOVE_SURFACE_LAYER.where(
            (top_m - d > surface_layer_m(ustar, inverse_obukhov, place.coriolis))
            & np.isfinite(stability)
        )
        | FluxFlag.WEAK_REFERENCE.where(~chosen.sound)
        | FluxFlag.PART_HOUR.where(
            (profiles.covered_share < _FULL_SHARE) | ((covered > 0) & (covered < _FULL_SHARE))
        )
        | FluxFlag.INLET_MISSING.where((inlets > 0) & (inlets < usual_inlets))
        | FluxFlag.BELOW_DETECTION.where(np.abs(flux) < _DETECTION_SD * noise_sd)
    )
    by_method = {
        name: np.where(estimates[name].sound, estimates[name].flux + storage, np.nan)
        if name in estimates
        else flux * np.nan
        for name in ("momentum", "heat", "bowen")
    }
    rows = np.arange(len(flux))
    lower, upper = profiles.mean[rows, lowest], profiles.mean[rows, highest]
    return pd.DataFrame(
        {
            "flux_nmol_m2_s": flux,
            "storage_nmol_m2_s": storage,
            "uncertainty_nmol_m2_s": np.sqrt(noise_sd**2 + chosen.mixing_sd**2 + overcount_sd**2),
            "detection_limit_nmol_m2_s": _DETECTION_SD * noise_sd,
            "turbulent_flux_nmol_m2_s": chosen.flux,
            "storage_uncertainty_nmol_m2_s": storage_sd,
            "effective_height_m": effective_m,
            "method_spread_nmol_m2_s": np.abs(by_method["momentum"] - by_method["heat"]),
            "lower_m": np.where(present.any(axis=1), heights[lowest], np.nan),
            "upper_m": top_m,
            "n_inlets": inlets,
            "gradient_ppb_m": ratio(upper - lower, heights[highest] - heights[lowest]),
            "ustar_m_s": ustar,
            "obukhov_m": ratio(np.ones(1), inverse_obukhov),
            "stability": stability,
            "wind_from_deg": turbulence["wind_from_deg"],
            "dry_air_mol_m3": density,
            "usable": (flag & rejecting(rules) == 0) & np.isfinite(flux),
            "flag": flag,
            # For the boundary-layer budgets.
            "column_storage": stored["column"][0],
            "curved_storage": curved[0],
            "curved_storage_sd": curved[1],
            "storage_as_top": profiles.change_per_s[rows, highest] * top_m * column_air,
            "top_ppb": upper,
            "column_air_mol_m3": column_air,
        }
        | {f"flux_{name}_nmol_m2_s": values for name, values in by_method.items()}
        | {f"flux_{name}_nmol_m2_s": chosen.flux + own[0] for name, own in stored.items()}
    )


def _dry_air(turbulence: pd.DataFrame, height_m: Floats) -> Floats:
    pressure_hpa, temperature_k = turbulence[["pressure_hpa", "temperature_k"]].to_numpy().T
    density = air.molar_density(*air.lifted(pressure_hpa, temperature_k, height_m))
    return density * (1 - turbulence["water_mol_mol"].fillna(0).to_numpy())


def _storage(profiles: Profiles, depths_m: Floats, density: Floats) -> tuple[Floats, Floats]:
    noise = np.sqrt(weighted(depths_m**2, profiles.change_sd**2))
    drift = depths_m.sum(axis=1) * profiles.drift_sd_per_s
    storage = density * weighted(depths_m, profiles.change_per_s)
    return storage, np.where(np.isnan(storage), np.nan, density * np.hypot(noise, drift))


def _slope(
    profiles: Profiles, ustar: Floats, buoyancy: Floats, displacement_m: float, law: Law
) -> tuple[Floats, Floats]:
    coordinate = resistance(profiles.height_m - displacement_m, ratio(buoyancy, ustar**3), law)
    return slope_and_sd(coordinate, profiles.mean, profiles.mean_sd)


def _by_similarity(
    profiles: Profiles, turbulence: pd.DataFrame, density: Floats, displacement_m: float, law: Law
) -> _Estimate:
    ustar, ustar_sd, buoyancy, buoyancy_sd = (
        turbulence[["ustar_m_s", "ustar_error_m_s", "buoyancy", "buoyancy_error"]].to_numpy().T
    )

    def flux(ustar: Floats, buoyancy: Floats) -> tuple[Floats, Floats]:
        slope, slope_sd = _slope(profiles, ustar, buoyancy, displacement_m, law)
        mixing = ENHANCEMENT[law] * KARMAN * ustar * density
        return -mixing * slope, mixing * slope_sd

    # u* acts through L too, in stable air as its cube, so the flux is worked out at each side.
    wider = 1 + np.minimum(ratio(ustar_sd, ustar), 1)
    by_ustar = flux(ustar * wider, buoyancy)[0] - flux(ustar / wider, buoyancy)[0]
    by_heat = flux(ustar, buoyancy + buoyancy_sd)[0] - flux(ustar, buoyancy - buoyancy_sd)[0]
    sound = np.ones(len(ustar), bool)
    return _Estimate(*flux(ustar, buoyancy), np.hypot(by_ustar, by_heat) / 2, sound)


def _by_ratio(
    profiles: Profiles, reference: Reference, turbulence: pd.DataFrame, displacement_m: float
) -> _Estimate:
    """The modified Bowen ratio. At the same two heights, the similarity function cancels."""
    ustar, buoyancy = turbulence["ustar_m_s"].to_numpy(), turbulence["buoyancy"].to_numpy()
    slope, slope_sd = _slope(profiles, ustar, buoyancy, displacement_m, "heat")
    known, known_sd = _slope(reference.profiles, ustar, buoyancy, displacement_m, "heat")
    name = "heat_w_m2" if reference.is_heat else "reference"
    flux, flux_sd = turbulence[name].to_numpy(), turbulence[f"{name}_error"].to_numpy()
    if reference.is_heat:
        water = turbulence["water_mol_mol"].fillna(0).to_numpy()
        per_mole = air.heat_capacity(1 / (1 - water), turbulence["temperature_k"].to_numpy(), water)
        flux, flux_sd = flux / per_mole, flux_sd / per_mole
    mixing = ratio(flux, known)
    mixing_sd = np.hypot(ratio(flux_sd, known), ratio(mixing * known_sd, known))
    sound = (mixing < 0) & (np.abs(known) > _DETECTION_SD * known_sd)
    sound &= np.abs(flux) > _DETECTION_SD * flux_sd
    sound &= reference.profiles.covered_share >= _LEAST_PROFILE_SHARE
    sound &= reference.profiles.flag & int(FluxFlag.UNCALIBRATED) == 0
    return _Estimate(mixing * slope, np.abs(mixing) * slope_sd, mixing_sd * np.abs(slope), sound)
