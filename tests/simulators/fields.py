"""Low flights past fields of known emission, with footprints from a Gaussian plume."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from airshed.simulate.tower import Floats
from airshed_inversion.mesh import Mesh
from airshed_inversion.methods.field_scale.attribution import attribute, field_of, fit_plume

NOISE_PPB = 0.05
_KM_PER_DEG, _AIR_MOL_M3 = 111.195, 41


@dataclass(frozen=True)
class Crossing:
    mesh: Mesh
    footprints: sparse.csr_array  # (second, cell) [ppb per µmol m⁻² s⁻¹]
    observed_ppb: Floats
    flux: Floats  # of each cell [µmol m⁻² s⁻¹]


def crossing(
    seed: int, *, shape: str = "round", step_deg: float = 0.002, error: float = 0
) -> Crossing:
    """A field 0.3 to 1.6 km across, up to 5 km upwind, whose peak is 0.5 to 3 ppb.

    It is `square`, `round`, `patchy` or a `pair`. The true plume's width is wrong by `error`.
    """
    random = np.random.default_rng(seed)
    mesh = Mesh.regular(-0.06, 0.06, -0.01, 0.09, step_deg)  # on the equator, so cells are square
    east, north = (
        a.ravel() * _KM_PER_DEG for a in np.meshgrid(mesh.longitude_deg, mesh.latitude_deg)
    )
    turn, wind_m_s = random.uniform(-0.5, 0.5), random.uniform(3, 7)
    distance, radius = random.uniform(1, 5), random.uniform(0.15, 0.8)
    centre = distance * np.array([np.sin(turn), np.cos(turn)])

    def field(x: float, y: float) -> Floats:
        away = np.abs([east - x, north - y])
        away = away.max(axis=0) if shape == "square" else np.hypot(*away)
        return 1.0 * (away <= max(radius, away.min()))

    flux = field(*centre)
    if shape == "patchy":
        flux *= random.lognormal(0, 0.7, mesh.size)
    if shape == "pair":
        flux += random.uniform(0.3, 1) * field(
            *centre * random.uniform(0.5, 1.5) + random.normal(0, 0.3, 2)
        )
    track = np.linspace(-1, 1, 25)[:, None] * (1.8 * radius + 0.45 * distance + 0.3)
    along = (east - track) * np.sin(turn) + north * np.cos(turn)
    across = (east - track) * np.cos(turn) - north * np.sin(turn)
    cell_km, upwind = step_deg * _KM_PER_DEG, np.maximum(along, 0.01)

    def footprints(widening: float) -> Floats:
        width, depth_m = widening * (0.03 + 0.12 * upwind), 20 + 80 * upwind**0.9
        share = ndtr((across + cell_km / 2) / width) - ndtr((across - cell_km / 2) / width)
        at_height = np.sqrt(2 / np.pi) / depth_m * np.exp(-0.5 * (80 / depth_m) ** 2)
        foot = 1e6 * cell_km * share * at_height / (wind_m_s * _AIR_MOL_M3) * (along > 0)
        return np.where(foot > 1e-4 * foot.max(), foot, 0)

    rise = footprints(np.exp(random.normal(0, error))) @ flux
    size = random.uniform(0.5, 3) / rise.max()
    observed = 331 + size * rise + random.normal(0, NOISE_PPB, len(rise))
    return Crossing(mesh, sparse.csr_array(footprints(1)), observed, size * flux)


def misses(seeds: Iterable[int], **options: Any) -> pd.DataFrame:
    """The method's rows, with `truth`: the true flux of the cells named, less the shoulders'."""
    rows = []
    for seed in seeds:
        flown = crossing(seed, **options)
        error_sd = np.full(len(flown.observed_ppb), NOISE_PPB)
        fit = fit_plume(flown.footprints, flown.observed_ppb, error_sd, prior=1e-4, prior_sd=0.01)
        found = attribute(fit, flown.mesh)
        row = field_of(found, flown.mesh, peak_share=0.5, molar_mass_g_mol=44, bias_share=0.1)
        true, ends = flown.flux[fit.cells], fit.jacobian[[0, -1]].sum(axis=0)
        named = np.argsort(-fit.jacobian[fit.rise.argmax()] * found.flux)[: row["n_cells"]]
        total_kg_h = flown.flux @ flown.mesh.area_m2.ravel() * 44e-9 * 3600
        truth = true[named].mean() - ends @ true / ends.sum()
        rows.append(row | {"truth": truth, "true_kg_h": total_kg_h})
    table = pd.DataFrame(rows)
    return table.assign(
        miss=(table["flux_umol_m2_s"] - table["truth"]) / table["uncertainty_umol_m2_s"],
        total_miss=(table["total_rate_kg_h"] - table["true_kg_h"])
        / table["total_uncertainty_kg_h"],
    )
