"""How often a site's mean, and a plume credited to one of two sites, cover the truth.

Exits with 1 under 90 % for a site that varies by up to 30 %, for five flights of one that varies
by 60 %, for the mean of the days flown, or for the plumes; or if a silent site is given its
neighbour's plume.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import airshed
from airshed_flux.campaign.means import site_mean
from tests.simulators.campaigns import leg, plant, write_flight, write_settings

DRAWS, PAIRS = 1000, 120
RANDOM, SYSTEMATIC = 0.15, 0.1


def mean_coverage(variation: float, flights: int) -> tuple[float, float]:
    """Of the site's true mean, and of its mean on the days flown."""
    draw, shape = np.random.default_rng(flights), (DRAWS, flights)
    truths = draw.gamma(variation**-2, variation**2, shape) if variation else np.ones(shape)
    read = truths * (1 + draw.normal(0, SYSTEMATIC, (DRAWS, 1)) + draw.normal(0, RANDOM, shape))
    alike = {"of_flight": np.zeros(flights), "methods": np.zeros(flights)}
    means = [
        site_mean(
            rates,
            random=RANDOM * abs(rates),
            systematic=SYSTEMATIC * abs(rates),
            flights=np.arange(flights),
            **alike,
        )
        for rates in read
    ]
    rate, error = np.array([(mean.rate, mean.uncertainty) for mean in means]).T
    return np.mean(abs(rate - 1) < 2 * error), np.mean(abs(rate - truths.mean(1)) < 2 * error)


def pair_visits(folder: Path, seed: int) -> list[tuple[float, float, float]]:
    """The truth, rate and uncertainty of usable visits. A third of the neighbours are silent."""
    draw = np.random.default_rng(seed).uniform
    other = plant(draw(-20e3, 8e3), draw(-12e3, 12e3), draw(500, 4000) * bool(seed % 3))
    sites = {"A": plant(0, 0, 2500), "B": other}
    flight = folder / "flights" / "a.csv"
    write_flight(flight, [*sites.values()], leg(16e3, 30e3), seed=seed, wind_m_s=draw(4, 9))
    result = airshed.campaign(write_settings(folder, sites), out=folder / "out", report=False)
    return [
        (sites[row.site].rates_kg_h["ch4"], row.rate_kg_h, row.uncertainty_kg_h)
        for row in result.tables["visits"].query("usable").itertuples()
    ]


if __name__ == "__main__":
    is_met = True
    for variation in (0, 0.3, 0.6):
        covered = {flights: mean_coverage(variation, flights) for flights in (2, 3, 5, 12)}
        for flights, (always, flown) in covered.items():
            print(f"SD {variation:.0%}, {flights} flights: {always:.1%}; days flown {flown:.1%}")
            is_met &= flown >= 0.9 and (always >= 0.9 or (flights < 5 and variation > 0.3))
    with tempfile.TemporaryDirectory() as name:
        rows = [row for seed in range(PAIRS) for row in pair_visits(Path(name, str(seed)), seed)]
    truth, rate, error = np.array(rows).T
    is_within, is_silent = abs(rate - truth) < 2 * error, truth == 0
    credited = int((is_silent & (rate > 500) & ~is_within).sum())
    print(
        f"{PAIRS} pairs of sites: {len(rows)} usable visits, {is_within.mean():.0%} within two SD"
    )
    print(f"{is_silent.sum()} are of silent sites, and {credited} of those have a plume")
    sys.exit(0 if is_met and is_within.mean() >= 0.9 and not credited else 1)
