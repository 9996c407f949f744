"""Fluxes of closed paths that the settings do not describe, against a perfect analyzer's."""

import sys
from itertools import product
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.flux.test_eddy_biases import blurred_fluxes, cell, tube

BLURS = {"none": lambda gas: gas, "cell 0.3 s": cell(0.3), "cell 1.5 s": cell(1.5)}
BLURS |= {"tube 0.3 s": tube(0.3), "tube 1 s": tube(1)}
PERIODS = 16


def main() -> int:
    misses = 0
    print("analyzer    height noise   as read  corrected  systematic  periods within 2")
    for seed, (name, height_m, noise) in enumerate(product(BLURS, (3, 30), (0.5, 8))):
        rows, truth = blurred_fluxes(BLURS[name], height_m, PERIODS, noise=noise, seed=seed)
        flux, error = rows["ch4_flux_nmol_m2_s"], rows["ch4_flux_error_nmol_m2_s"]
        read = (rows["ch4_cov_ppb_m_s"] * rows["dry_air_mol_m3"]).sum() / truth.sum()
        lasting = rows["ch4_flux_systematic_nmol_m2_s"]
        whole = np.sqrt(lasting.sum() ** 2 + (error**2 - lasting**2).sum())
        within = ((flux - truth).abs() < 2 * error).mean()
        misses += abs(flux.sum() - truth.sum()) > 2 * whole or within < 0.9
        print(
            f"{name:12}{height_m:4} m{noise:6}{read:10.3f}{flux.sum() / truth.sum():11.3f}"
            f"{lasting.sum() / truth.sum():12.3f}{within:10.0%}"
        )
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
