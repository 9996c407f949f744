"""The maps of an inversion."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools, Floats
from airshed_core.report.figure import Picture
from airshed_core.units import flux_unit
from airshed_inversion.map_plot import (
    Backdrop,
    box_round,
    colour_limit,
    edges_of,
    value_map,
    zone_map,
)
from airshed_inversion.results.plots import Models, moves
from airshed_inversion.results.summary import Summary

_MOST_RAGGED = 2  # the length of an outline over that of a box round it
_MOST_SIDES = 300  # with more, the cells are hardly wider than the line
_LEAST_PATTERN_PERCENT = 20  # so that a slight pattern looks slight


@dataclass(frozen=True)
class Titled:
    title: str
    picture: Picture
    help: str = ""


def inversion_maps(
    summary: Summary,
    used: pd.DataFrame,
    fields: pd.DataFrame | None,
    models: Models,
    error_reduction_help: str,
) -> list[Titled]:
    if summary.overall is None:
        return []
    maps = {str(name): variable.to_numpy() for name, variable in summary.overall.items()}
    sites, track = _places(used)
    if fields is not None:
        for field in fields[fields["usable"]].to_dict("records"):
            sites[f"Field {field['plume']}"] = field["latitude_deg"], field["longitude_deg"]
    backdrop = Backdrop(*edges_of(summary.overall), summary.outlines, sites, track)
    backdrop = replace(backdrop, box=box_round(backdrop, maps["influence_90"]))
    footprint = value_map(
        "Map of the mean footprint",
        backdrop,
        maps["mean_footprint"],
        "ppm per µmol m⁻² s⁻¹",
        scale="log",
    )
    zones = {f"{share} % of the signal": maps[f"influence_{share}"] for share in (90, 75)}
    intense = _intense(maps)
    ringed = intense if intense and _is_compact(intense[1]) else None
    drawn = [
        Titled("Mean footprint", footprint, "How much a flux in each cell raises an observation."),
        Titled(
            "Influence regions",
            zone_map("Map of the influence regions", backdrop, zones, ringed=ringed),
            "The fewest cells that give these shares of the mean footprint.",
        ),
    ]
    if intense and not ringed:
        picture = zone_map("Map of the intense zone", backdrop, dict([intense]))
        drawn.append(Titled("Intense zone", picture, "Larger cells pass this level more easily."))
    if "prior_flux" not in maps:
        return drawn
    unit, size_nmol = flux_unit(summary.gas.name)
    fluxes = {name: maps[f"{name}_flux"] * 1000 / size_nmol for name in models}
    limit = colour_limit(*fluxes.values()) if fields is None else fluxes["posterior"].max()
    signed = any((flux < -limit / 20).any() for flux in fluxes.values())
    for name, values in fluxes.items():
        picture = value_map(
            f"Map of the {name} flux",
            backdrop,
            values,
            unit,
            scale="change" if signed else "amount",
            limit=limit,
        )
        drawn.append(Titled(f"{name.capitalize()} flux", picture))
    if len(fluxes) == 2:
        change = maps["flux_change"] * 1000 / size_nmol
        picture = value_map("Map of the change of flux", backdrop, change, unit, scale="change")
        drawn.append(Titled("Posterior less prior", picture))
    if "pattern" in maps:
        percent, label = 100 * (maps["pattern"] - 1), "% of what the factors alone would give"
        limit = max(colour_limit(percent), _LEAST_PATTERN_PERCENT)
        picture = value_map(
            "Map of the pattern found", backdrop, percent, label, scale="change", limit=limit
        )
        help_text = (
            "Where the data ask for more or less than the scaled inventory. Errors of transport "
            "show here too, so judge a feature by its uncertainty in posterior.nc."
        )
        drawn.append(Titled("Pattern found", picture, help_text))
    if error_reduction_help and "error_reduction" in maps:
        percent = 100 * maps["error_reduction"]
        picture = value_map(
            "Map of the error reduction",
            backdrop,
            percent,
            "% of the prior's uncertainty",
            scale="share",
            limit=100 if (percent > 50).any() else colour_limit(percent),
        )
        drawn.append(Titled("Error reduction", picture, error_reduction_help))
    return drawn


def _intense(maps: dict[str, Floats]) -> tuple[str, Bools] | None:
    cells = maps["intense_zone"].astype(bool)
    return ("Intense zone: over 0.0001 ppm per µmol m⁻² s⁻¹", cells) if cells.any() else None


def _is_compact(cells: Bools) -> bool:
    """Whether an outline is short enough to leave the map under it in sight."""
    rows, columns = cells.any(axis=1).sum(), cells.any(axis=0).sum()
    sides = sum(np.diff(np.pad(cells, 1), axis=axis).sum() for axis in (0, 1))
    return bool(sides <= min(_MOST_RAGGED * 2 * (rows + columns), _MOST_SIDES))


def _places(
    used: pd.DataFrame,
) -> tuple[dict[str, tuple[float, float]], tuple[Floats, Floats]]:
    """The fixed sites, and every position of those that move."""
    sites, moving = {}, []
    for site, rows in used.dropna(subset="latitude_deg").groupby("site", observed=True):
        if moves(rows):
            moving.append(site)
        else:
            sites[str(site)] = rows["latitude_deg"].iloc[0], rows["longitude_deg"].iloc[0]
    track = used[used["site"].isin(moving)]
    return sites, (track["latitude_deg"].to_numpy(), track["longitude_deg"].to_numpy())
