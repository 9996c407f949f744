"""What the commands wrote, beside the simulation's truth."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from airshed.simulate import aircraft_logs, world
from airshed.simulate.stations import KCMP_CH4
from airshed.simulate.tower import START, Floats
from airshed_core.units import flux_unit

_Number = tuple[str, str, float, float, float]  # quantity, unit, recovered, uncertainty, truth
_SERIES = ["time", "end", "site", "gas", "what", "unit", "recovered", "uncertainty", "truth"]


def numbers(folder: Path) -> pd.DataFrame:
    """A row for each single result."""
    parts = {
        "points": _point_sources(folder),
        "campaign": _campaign(folder),
        "factors": _scale_factors(folder),
        "budgets": _budgets(folder),
        "fluxes": _mean_fluxes(folder),
        "instruments": _instruments(folder),
    }
    rows = [(part, *row) for part, results in parts.items() for row in results]
    return _with_z_scores(pd.DataFrame(rows, columns=["part", "quantity", *_SERIES[-4:]]))


def series(folder: Path, air: pd.DataFrame) -> pd.DataFrame:
    """A row for each usable hourly value and flux. `air` holds the true hourly means."""
    hours = pd.concat(_read(folder / name / "hourly.csv") for name in ("tower", "tower-north"))
    # The truth is that of a whole hour's samples.
    hours = hours[hours["usable"] & (hours["n_rejected"] == 0)].merge(air.drop(columns="n"))
    hours = hours.sort_values(["site", "gas", "height_m", "time"])
    hours = hours.rename(columns={"inlet": "what", "mean": "recovered"})[_SERIES]
    return _with_z_scores(
        pd.concat([hours.assign(part="air"), *_fluxes(folder)], ignore_index=True)
    )


def coverage(values: pd.DataFrame) -> pd.DataFrame:
    """The bias, RMS error and share within two uncertainties, for each series."""
    errors = values.assign(error=values["recovered"] - values["truth"])
    return errors.groupby(["part", "site", "gas", "what", "unit"], as_index=False, sort=False).agg(
        n=("error", "size"),
        bias=("error", "mean"),
        rms=("error", lambda error: (error**2).mean() ** 0.5),
        uncertainty=("uncertainty", "median"),
        within_two=("within_two", "mean"),
    )


def modelled(folder: Path) -> pd.DataFrame:
    """The inversion's observations, with what the footprints make of the true emissions."""
    rows = _read(folder / "inversion" / "modelled.csv").query("usable")
    added = sum(scale * rows[f"prior_{name}"] for name, scale in world.LAND.scales.items())
    return rows.assign(from_truth=rows["background"] + added)


def _with_z_scores(rows: pd.DataFrame) -> pd.DataFrame:
    off_by = (rows["recovered"] - rows["truth"]) / rows["uncertainty"]
    return rows.assign(off_by=off_by, within_two=off_by.abs() <= 2)


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, parse_dates=["time", "end"])


def _point_sources(folder: Path) -> Iterator[_Number]:
    points = world.LAND.points
    for row in pd.read_csv(folder / "loops" / "loops.csv").itertuples():
        away = [
            np.hypot(point.latitude_deg - row.latitude_deg, point.longitude_deg - row.longitude_deg)
            for point in points
        ]
        point = points[np.argmin(away)]
        name = f"{point.name}, {row.gas.upper()}, by loops"
        yield name, "kg/h", row.rate_kg_h, row.uncertainty_kg_h, point.rates_kg_h[row.gas]
    for row in pd.read_csv(folder / "transects" / "leg_pairs.csv").itertuples():
        both = sum(point.rates_kg_h[row.gas] for point in points)
        name = f"Both, {row.gas.upper()}, by transects"
        yield name, "kg/h", row.rate_kg_h, row.uncertainty_kg_h, both


def _campaign(folder: Path) -> Iterator[_Number]:
    truth = {point.name: point.rates_kg_h for point in world.LAND.points}
    for row in pd.read_csv(folder / "campaign" / "sites.csv").itertuples():
        name = f"{row.site}, {row.gas.upper()}, from {row.n_visits} visits"
        yield name, "kg/h", row.rate_kg_h, row.uncertainty_kg_h, truth[row.site][row.gas]


def _scale_factors(folder: Path) -> Iterator[_Number]:
    for row in pd.read_csv(folder / "inversion" / "scale_factors.csv").itertuples():
        name = row.category.replace("_", " ").capitalize()
        yield name, "× inventory", row.scale, row.uncertainty, world.LAND.scales[row.category]


def _budgets(folder: Path) -> Iterator[_Number]:
    found = pd.read_csv(folder / "inversion" / "budgets.csv")
    both = world.LAND.budgets().merge(found, on=["region", "category"])
    # Elsewhere a source's tail is too thin to show, or it is absent.
    for row in both[both["truth_gg_yr"] > 0.01].itertuples():
        region = "The whole map" if row.region == "domain" else row.region
        name = f"{region}, {row.category.replace('_', ' ')}"
        yield name, "Gg/yr", row.posterior_gg_yr, row.uncertainty_gg_yr, row.truth_gg_yr


def _true_flux(gas: str, time_s: Floats) -> Floats:
    """The true surface flux, in the unit that `flux_unit` gives."""
    return world.KCMP_AIR[gas].surface_flux(time_s)


def _mean_fluxes(folder: Path) -> Iterator[_Number]:
    for method in ("gradient", "eddy"):
        for row in _read(folder / method / "annual.csv").query("period == 'all'").itertuples():
            unit, size = flux_unit(row.gas)
            mean = row.mean_nmol_m2_s / size
            error = row.mean_se_nmol_m2_s / size
            truth = _true_flux(row.gas, np.arange(30.0, world.LAST_S, 60)).mean()
            yield f"{row.gas.upper()}, by flux {method}", unit, mean, error, float(truth)


def _fluxes(folder: Path) -> Iterator[pd.DataFrame]:
    as_gradient = {
        "co2_flux_nmol_m2_s": "flux_nmol_m2_s",
        "co2_flux_error_nmol_m2_s": "uncertainty_nmol_m2_s",
        "co2_usable": "usable",
    }
    eddy = _read(folder / "eddy" / "eddy.csv").drop(columns="usable").rename(columns=as_gradient)
    gradient = _read(folder / "gradient" / "gradient.csv")
    rows = pd.concat([gradient.assign(what="gradient"), eddy.assign(gas="co2", what="eddy")])
    for gas, gas_rows in rows[rows["usable"]].groupby("gas", sort=False):
        unit, size = flux_unit(gas)
        middle = gas_rows["time"] + (gas_rows["end"] - gas_rows["time"]) / 2 - START
        yield gas_rows.assign(
            unit=unit,
            recovered=gas_rows["flux_nmol_m2_s"] / size,
            uncertainty=gas_rows["uncertainty_nmol_m2_s"] / size,
            truth=_true_flux(gas, middle.dt.total_seconds().to_numpy()),
        )[_SERIES].assign(part="flux")


def _instruments(folder: Path) -> Iterator[_Number]:
    second = pd.read_csv(folder / "allan" / "allan.csv", index_col="tau_s").loc[1.0]
    noise = second["deviation"], (second["upper"] - second["lower"]) / 2
    yield "KCMP's CH4 noise in 1 s", "ppb", *noise, KCMP_CH4.detectors["ch4"].noise_at_1_s
    wind = pd.read_csv(folder / "flight" / "wind_offsets.csv").iloc[0]
    heading = wind["heading_offset_deg"], wind["heading_uncertainty_deg"]
    yield "The aircraft's heading offset", "°", *heading, aircraft_logs.HEADING_OFFSET_DEG
    airspeed = wind["airspeed_factor"], wind["airspeed_uncertainty"]
    yield "Its airspeed factor", "", *airspeed, aircraft_logs.AIRSPEED_FACTOR
    picarro = pd.read_csv(folder / "flight" / "lags.csv", index_col="instrument").loc["picarro"]
    lag = picarro["found_lag_s"], picarro["found_lag_uncertainty_s"]
    yield "Its Picarro's lag", "s", *lag, aircraft_logs.PICARRO_LAG_S
