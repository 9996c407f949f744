"""An inversion's maps and scale factors as CF NetCDF."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from airshed_core.engine.provenance import Provenance
from airshed_core.flags import flag_bits
from airshed_core.time import SECOND
from airshed_core.writers.netcdf import cf_dataset
from airshed_inversion.grid_variables import add_axis, add_mesh, add_names, add_variable
from airshed_inversion.results.summary import Summary
from airshed_inversion.results.tables import EstimateFlag

_FLUX = "umol m-2 s-1"
_MAPS = {
    "prior_flux": ("Flux of the prior", _FLUX),
    "posterior_flux": ("Estimated flux", _FLUX),
    "flux_uncertainty": ("Uncertainty of the estimated flux (1 SD)", _FLUX),
    "formal_flux_uncertainty": ("Its SD by the method's own formula", _FLUX),
    "error_reduction": ("One less the ratio of the posterior's SD to the prior's", "1"),
    "pattern": ("The estimated flux over what the factors alone would give", "1"),
    "mean_footprint": ("Mean footprint, in ppm per umol m-2 s-1", "1e-6 umol-1 m2 s"),
}
_MASKS = {
    "influence_75": "The fewest cells that give 75 % of the mean footprint",
    "influence_90": "The fewest cells that give 90 % of the mean footprint",
    "intense_zone": "Cells whose mean footprint is over 1e-4 ppm per umol m-2 s-1",
}
_FACTORS = {
    "scale": ("scale", "What the prior is multiplied by"),
    "uncertainty": ("scale_uncertainty", "Uncertainty of the scale factor (1 SD)"),
    "formal_uncertainty": ("scale_formal_uncertainty", "Its SD by the method's own formula"),
    "averaging_kernel": ("averaging_kernel", "The share that comes from the observations"),
}


def write_posterior(
    path: Path, summary: Summary, tables: dict[str, pd.DataFrame], provenance: Provenance
) -> None:
    """`tables` are as users get them, by name."""
    title = f"Emissions of {summary.gas.label} by the {summary.method} method"
    with cf_dataset(path, title, provenance) as file:
        file.setncatts({"gas": summary.gas.name, "method": summary.method} | summary.statistics)
        _add_periods(file, summary)
        if summary.grids is not None:
            _add_maps(file, summary.grids)
        if len(tables.get("scale_factors", ())):
            _add_factors(file, summary.periods, tables["scale_factors"], tables.get("correlations"))


def _add_periods(file: Any, summary: Summary) -> None:
    edges = summary.period_edges / SECOND
    file.createDimension("bounds", 2)
    add_axis(
        file,
        "time",
        edges[:-1],
        np.column_stack([edges[:-1], edges[1:]]),
        standard_name="time",
        long_name="Start of the period",
        units="seconds since 1970-01-01T00:00:00Z",
        calendar="standard",
        axis="T",
    )
    add_names(file, "period", "time", summary.periods, "The period's name in the tables")


def _add_maps(file: Any, grids: xr.Dataset) -> None:
    add_mesh(file, grids)
    area = grids["cell_area"]
    add_variable(file, "cell_area", ("lat", "lon"), area, standard_name="cell_area", units="m2")
    axes = ("time", "lat", "lon")
    for name, (meaning, units) in _MAPS.items():
        if name in grids:
            more = {"cell_measures": "area: cell_area"}
            if name.endswith("_flux"):
                more["cell_methods"] = "time: mean area: mean"
            add_variable(file, name, axes, grids[name], long_name=meaning, units=units, **more)
    coding = {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "outside inside"}
    for name, meaning in _MASKS.items():
        add_variable(file, name, axes, grids[name].astype(np.int8), long_name=meaning, **coding)


def _add_factors(
    file: Any, periods: tuple[str, ...], factors: pd.DataFrame, pairs: pd.DataFrame | None
) -> None:
    labels = pd.Index(periods)
    factors = factors[factors["period"].isin(labels)]
    categories = pd.Index(factors["category"].astype("str").unique())
    file.createDimension("category", len(categories))
    add_names(file, "category_name", "category", categories, "The source category")
    cells = categories.get_indexer(factors["category"]), labels.get_indexer(factors["period"])
    axes, named = ("category", "time"), {"coordinates": "category_name period"}

    def spread(values: Any, empty: float) -> np.ndarray:
        table = np.full((len(categories), len(labels)), empty)
        table[cells] = values
        return table

    for column, (name, meaning) in _FACTORS.items():
        values = spread(factors[column], np.nan)
        add_variable(file, name, axes, values, long_name=meaning, units="1", **named)
    add_variable(
        file,
        "scale_flag",
        axes,
        spread(flag_bits(factors["flag"], EstimateFlag), int(EstimateFlag.NO_OBSERVATIONS)),
        long_name="Warnings about the scale factor",
        flag_masks=np.array(list(EstimateFlag), np.int64),
        flag_meanings=" ".join(flag.label for flag in EstimateFlag),
        **named,
    )
    if pairs is not None and len(pairs):
        file.createDimension("other_category", len(categories))
        add_variable(
            file,
            "scale_covariance",
            ("other_category", *axes),
            _covariance(pairs, categories, labels, spread(factors["formal_uncertainty"], np.nan)),
            long_name="Formal covariance of two categories' scale factors in one period",
            units="1",
            **named,
        )


def _covariance(
    pairs: pd.DataFrame, categories: pd.Index, periods: pd.Index, sd: np.ndarray
) -> np.ndarray:
    """(category, category, period). NaN for a pair whose correlation is not given."""
    one, other = (categories.get_indexer(pairs[name]) for name in ("category", "other_category"))
    period, other_period = (periods.get_indexer(pairs[name]) for name in ("period", "other_period"))
    within = (period == other_period) & (period >= 0) & (one >= 0) & (other >= 0)
    one, other, period = one[within], other[within], period[within]
    correlation = np.full((len(categories), *sd.shape), np.nan)
    correlation[one, other, period] = correlation[other, one, period] = pairs["correlation"][within]
    correlation[np.diag_indices(len(categories))] = 1
    return np.asarray(correlation * sd * sd[:, None])
