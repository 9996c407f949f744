"""Towers over crops and forests whose air does not obey the flux-gradient method's law."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import airshed.flux
from airshed.simulate.column import SUBLAYERS, EmittingAir, Weather
from airshed.simulate.tower import DAY_S, START
from tests.flux.towers import beside_truth, save

OTHER_LAWS = ("businger", "hogstrom", "brutsaert", "beljaars", "momentum")
# The canopy's height, and the inlets'.
MASTS = {
    "grass": (0.3, (1, 3)),
    "maize": (2.5, (3.5, 5, 8, 12)),
    "kcmp": (0.75, (3, 185)),
    "kcmp, high inlets": (0.75, (32, 56, 100, 185)),
    "forest": (25, (5, 15, 30, 38, 50, 70, 100)),
    "forest, low pair": (15, (18, 24)),
}
_STEP_S = 600


@dataclass(frozen=True)
class Score:
    hours_covered: float
    mean_error_sd: float  # of the record's mean, in its uncertainties
    uncertainty_share: float  # of the record's mean, over the mean size of the true flux
    ratio: float  # of the usable hours' mean size to the truth's


def try_mast(folder, mast, law, seed, *, days=5):
    """Scores by gas, under default settings. The user knows the canopy's height and no more."""
    canopy_m, heights = MASTS[mast]
    draws = np.random.default_rng(seed)
    displacement_m = canopy_m * draws.uniform(0.5, 0.85)
    weather = Weather(
        displacement_m=displacement_m,
        calm_night=int(draws.integers(days)),
        # The momentum law's factor of 1.35 is itself a sublayer's.
        sublayer_m=(canopy_m * draws.uniform(1.5, 2.5) - displacement_m) * (law != "momentum"),
        sublayer=str(draws.choice([*SUBLAYERS])),
        night_layer_m=draws.uniform(80, 400),
    )
    airs = {
        "ch4": (EmittingAir(weather, 1900, 12, 17, days, law), 1, 0.3),
        "co2": (EmittingAir(weather, 410, 4, -18, days, law, seed=1), 1000, 0.03),
    }
    time = np.arange(_STEP_S / 2, days * DAY_S, _STEP_S)
    table = {"time": time}
    for gas, (air, _, noise) in airs.items():
        for height in heights:
            # The column starts just above the displacement. The air below is as that there.
            level = np.full(len(time), max(height, displacement_m + 0.32))
            fine = np.repeat(time, 10) + np.tile(np.arange(-270, 300, 60), len(time))
            mean = air.at(fine, np.repeat(level, 10)).reshape(-1, 10).mean(axis=1)
            table[f"{gas}_{height:g}"] = mean + draws.normal(0, noise, len(time))
    save(pd.DataFrame(table), folder / "profile.csv")

    middle = np.arange(900.0, days * DAY_S, 1800)
    start = START + pd.to_timedelta(middle - 900, "s")
    misread = draws.normal(1, [[0.08], [0.15]], (2, len(middle)))
    turbulence = {
        "TIMESTAMP_START": start.strftime("%Y%m%d%H%M"),
        "USTAR": weather.ustar_m_s(middle) * misread[0],
        "H": weather.heat_k_m_s(middle) * 29.1 * weather.air_mol_m3(middle, 0) * misread[1],
        "TA": weather.temperature_k(middle) - 273.15,
    }
    pd.DataFrame(turbulence).to_csv(folder / "turbulence.csv", index=False)
    (folder / "station.toml").write_text(
        '[site]\nid = "SIM"\nlatitude_deg = 44.7\nlongitude_deg = -93.1\nelevation_m = 290\n'
        f'canopy_height_m = {canopy_m}\n[turbulence]\nfiles = "turbulence.csv"\nutc_offset_h = 0\n'
        f'[instruments.profile]\nmodel = "table"\nfiles = "profile.csv"\nheights_m = {[*heights]}\n'
        'columns = { ch4_ppb = "ch4_{height}", co2_ppm = "co2_{height}" }\n'
        f'averaged = {{ interval_s = {_STEP_S}, stamp = "middle" }}\n'
        'calibration.method = "precalibrated"\n'
    )
    tables = airshed.flux.gradient(folder / "station.toml", out=folder / "out", report=False).tables
    scores = {}
    for gas, (air, size, _) in airs.items():
        hours = tables["gradient"].query("gas == @gas")
        in_unit = {name: hours[name] / size for name in ("flux_nmol_m2_s", "uncertainty_nmol_m2_s")}
        hours, truth = beside_truth(hours.assign(**in_unit), air), air.surface_flux(time)
        whole = tables["annual"].query("gas == @gas and period == 'all'").iloc[0]
        mean, sd = whole["mean_nmol_m2_s"] / size, whole["mean_se_nmol_m2_s"] / size
        scores[gas] = Score(
            (hours["score"].abs() < 2).mean(),
            (mean - truth.mean()) / sd,
            sd / np.abs(truth).mean(),
            hours["flux_nmol_m2_s"].abs().mean() / hours["truth"].abs().mean(),
        )
    return scores
