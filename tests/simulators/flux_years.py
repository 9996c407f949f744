"""Years of half-hourly fluxes with a known total, and a tower's gaps.

Nothing here is a mean over like weather: CO2 has seasons and droughts that the weather does not
show, N2O comes in pulses, CH4 in bursts, and calm nights read low.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

HALF_HOUR = 1800 * 10**9


def wander(draws, size, memory):
    """Red noise of SD 1."""
    keep = np.exp(-1 / memory)
    steps = draws.normal(0, np.sqrt(1 - keep**2), size + 5 * memory)
    return lfilter([1], [1, -keep], steps)[-size:]


def flux_year(gas, seed, *, outage_days=(), days=365, knee_m_s=0.3):
    """The rows of a `FluxSeries` from 1 January 2017 at 50° N, 0° E, and the true flux."""
    draws, size = np.random.default_rng(seed), 48 * days
    day = (np.arange(size) + 0.5) / 48
    summer, noon = -np.cos(2 * np.pi * (day + 10) / 365), -np.cos(2 * np.pi * day)
    sun = (0.766 * np.sin(0.41 * summer) + 0.643 * np.cos(0.41 * summer) * noon).clip(0)
    light = 1000 * sun * (0.6 + 0.25 * wander(draws, size, 40)).clip(0.1, 1)
    celsius = 9 + 9 * summer + light / 150 + 3.5 * wander(draws, size, 200)
    ustar = (0.33 + light / 2500) * np.exp(0.5 * wander(draws, size, 24))
    if gas == "co2":
        vigour = (0.55 + 0.45 * summer) * np.exp(0.2 * wander(draws, size, 500))
        truth = 2500 * 2 ** ((celsius - 10) / 10) * np.exp(0.2 * wander(draws, size, 150))
        truth -= 28000 * vigour * light / (light + 400)
        noise = 900 + 0.2 * np.abs(truth)
    elif gas == "n2o":  # rain or fertilizer, which fade in days and carry most of the year
        events = np.where(draws.random(size) < 8 / 17520, draws.lognormal(1.3, 1, size), 0)
        fading = lfilter([1], [1, -np.exp(-1 / (48 * draws.uniform(1.5, 5)))], events)
        truth = (0.15 * np.exp(0.5 * wander(draws, size, 400)) + fading) * (1 + 0.2 * noon)
        noise = 0.4 + 0.15 * truth
    else:  # a wetland, with bubbles for some hours
        events = np.where(draws.random(size) < 60 / 17520, draws.lognormal(1, 0.8, size), 0)
        bursts = lfilter([1], [1, -np.exp(-1 / 8)], events)
        truth = 40 * np.exp(1.4 * summer + 0.3 * wander(draws, size, 300)) * (1 + bursts)
        noise = 8 + 0.15 * truth
    read = truth * np.where(light < 10, (ustar / knee_m_s).clip(max=1), 1)
    read += draws.laplace(0, noise / np.sqrt(2))
    lost = (wander(draws, size, 10) > 1) | (draws.random(size) < np.where(light < 10, 0.2, 0.08))
    for length in outage_days:
        start = draws.uniform(0, days - length)
        lost |= (day > start) & (day < start + length)
    rows = {"time": pd.Timestamp("2017").value + HALF_HOUR * np.arange(size), "ustar": ustar}
    rows |= {"radiation_w_m2": light, "temperature_k": celsius + 273.15}
    return pd.DataFrame(rows | {"flux": np.where(lost, np.nan, read)}), truth
