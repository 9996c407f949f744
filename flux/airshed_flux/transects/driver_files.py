"""Regional fluxes against gridded drivers, each given as ``NAME=FILE:VARIABLE``."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from airshed_core.engine.provenance import describe_file
from airshed_core.errors import UserError
from airshed_core.files import as_written
from airshed_core.formats.netcdf_file import opened
from airshed_core.formats.netcdf_grid import gridded_variable, read_grid
from airshed_core.model import Table
from airshed_core.results import Finding
from airshed_flux.transects.drivers import (
    BULK_DENSITY_G_CM3,
    LEAST_REGIONS,
    is_level,
    mean_over,
    regress_jointly,
    water_filled_pore_space,
)
from airshed_flux.transects.tables import DRIVERS, MULTIPLE_REGRESSION, REGRESSION, DriverFlag

_LEAST_COVERED = 0.8
_ALIKE, _SAME = 10, 1e6  # inflations of a slope's variance
_GRID = re.compile(r"(.*?)(?::([^:/\\]+))?", re.S)
_WFPS = re.compile(r"wfps(?:\((\d\.?\d*)\))?", re.I)


@dataclass(frozen=True)
class Driver:
    name: str
    path: Path
    variable: str | None


def driver_tables(
    regions: pd.DataFrame, specs: Sequence[str]
) -> tuple[dict[Table, pd.DataFrame], list[Finding], list[dict[str, Any]]]:
    """The tables, findings and inputs.

    `regions` has `start`, `end`, `gas`, the flux with its uncertainty, and `outline`.
    """
    drivers = []
    for name, _, grid in (map(str.strip, spec.partition("=")) for spec in specs):
        if not (name and grid):
            raise UserError(f"--driver {name}{grid}: write it as NAME=FILE or NAME=FILE:VARIABLE.")
        drivers.append(parsed_driver(name, grid, Path()))
    if len({driver.name for driver in drivers}) < len(drivers):
        raise UserError("--driver: two have the same name.")
    tables, findings = regressions({one.name: driver_means(regions, one) for one in drivers})
    return tables, findings, [describe_file(path) for path in {one.path: 0 for one in drivers}]


def regressions(
    means: Mapping[str, pd.DataFrame],
) -> tuple[dict[Table, pd.DataFrame], list[Finding]]:
    """From each driver's `driver_means`, all of the same regions."""
    findings = [
        Finding(
            "warning",
            f"The grid of {name} covers under {_LEAST_COVERED:.0%} of {bare} regions.",
            "They are left out of its regressions.",
        )
        for name, mean in means.items()
        if len(mean) and (bare := mean.loc[mean["value"].isna(), "time"].nunique())
    ]
    alone, together = [], []
    if len(regions := next(iter(means.values()))):
        values = pd.DataFrame({name: mean["value"] for name, mean in means.items()}, dtype=float)
        for _, own in regions.groupby("gas"):
            alone += [_fitted(own, values.loc[own.index, [name]]) for name in means]
            together += [_fitted(own, values.loc[own.index])] * (len(means) > 1)
    else:
        findings.append(Finding("warning", "No usable region to average the drivers over.", ""))
    parts = {DRIVERS: [*means.values()], REGRESSION: alone, MULTIPLE_REGRESSION: together}
    return {table: table.assemble(of_table) for table, of_table in parts.items()}, findings


def parsed_driver(name: str, grid: str, folder: Path) -> Driver:
    """`grid` is ``FILE`` or ``FILE:VARIABLE``."""
    match: Any = _GRID.fullmatch(grid)
    driver = Driver(name, folder / as_written(match[1]), match[2])
    if not driver.path.is_file():
        raise UserError(f"--driver {driver.name}: there is no file {driver.path}.")
    return driver


def check_driver(driver: Driver) -> None:
    with opened(driver.path) as dataset:
        gridded_variable(dataset, driver.variable)


def driver_means(regions: pd.DataFrame, driver: Driver) -> pd.DataFrame:
    """The regions, each with the driver's mean over it."""
    rows = []
    for region in regions.to_dict("records"):
        grid = read_grid(driver.path, driver.variable, time=(region["start"] + region["end"]) // 2)
        value, covered = mean_over(grid, np.asarray(region["outline"], float))
        value, unit = _converted(driver.name, value, grid.unit)
        rows.append(
            region
            | {"time": region["start"], "driver": driver.name, "unit": unit}
            | {"value": value if covered >= _LEAST_COVERED else np.nan}
            | {"covered_percent": 100 * covered}
        )
    return pd.DataFrame(rows)


def _converted(name: str, value: float, unit: str) -> tuple[float, str]:
    """A driver named ``wfps``, or ``wfps(1.2)`` with a bulk density, is soil water by volume."""
    if not (match := _WFPS.fullmatch(name)):
        return value, unit
    bulk_g_cm3 = float(match[1] or BULK_DENSITY_G_CM3)
    if not 0.05 <= bulk_g_cm3 <= 2.2:
        raise UserError(f"--driver {name}: the bulk density should be from 0.05 to 2.2 g/cm³.")
    volumetric = value / 100 if unit.strip().lower() in ("%", "percent") else value
    if volumetric < 0 or volumetric > 1:
        raise UserError(f"--driver {name}: {value:.3g} {unit} is no share of the soil's volume.")
    return water_filled_pore_space(volumetric, bulk_g_cm3), "1"


def _fitted(regions: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """A row for each column of `values`. One that is empty or level stays out of the fit."""
    rows = pd.DataFrame({"gas": regions["gas"].iloc[0], "driver": values.columns})
    numbers = ["slope", "slope_uncertainty", "p_value", "inflation"]
    rows[[*numbers, "intercept_nmol_m2_s", "r", "r_squared", "fit_p_value"]] = np.nan
    is_used = values.count().to_numpy() >= LEAST_REGIONS
    flag = DriverFlag.FEW_REGIONS.where(~is_used)
    known = (values.loc[:, is_used] if is_used.any() else values).dropna()
    if len(known) >= LEAST_REGIONS:
        level = is_level(known.to_numpy())
        flag[is_used] |= DriverFlag.DRIVER_LEVEL.where(level)
        known, is_used = known.loc[:, ~level], flag == 0
    if len(known) < is_used.sum() + 2:
        flag[is_used] |= DriverFlag.FEW_REGIONS
    elif is_used.any():
        regions = regions.loc[known.index]
        flux, error = regions[["flux_nmol_m2_s", "uncertainty_nmol_m2_s"]].to_numpy(float).T
        fit = regress_jointly(known.to_numpy(), flux, error)
        rows.loc[is_used, numbers] = np.column_stack([getattr(fit, name) for name in numbers])
        rows["slope_uncertainty"] = np.hypot(
            rows["slope_uncertainty"], rows["slope"] * _repeating_share(regions)
        )
        rows["r"] = np.sign(rows["slope"]) * np.sqrt(fit.r_squared)
        whole = fit.intercept, fit.r_squared, fit.fit_p_value
        rows[["intercept_nmol_m2_s", "r_squared", "fit_p_value"]] = whole
        flag |= DriverFlag.DRIVERS_ALIKE.where(rows["inflation"].to_numpy() > _ALIKE)
        rows.loc[rows["inflation"] > _SAME, numbers] = np.nan
    return rows.assign(n=len(known), usable=rows["slope"].notna(), flag=flag)


def _repeating_share(regions: pd.DataFrame) -> float:
    """An error that all fluxes share, such as the wind probe's, scales every slope."""
    if "systematic_uncertainty_kg_h" not in regions:
        return 0.0
    rate = regions["rate_kg_h"].abs().sum()
    return float(regions["systematic_uncertainty_kg_h"].sum() / rate) if rate else 0.0
