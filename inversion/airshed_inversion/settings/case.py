"""A case file's sections, and what making footprints needs of them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from airshed_core.settings.section import AnyCase, Mistakes, Name, Names, Patterns, Section
from airshed_core.units import Gas
from airshed_inversion.periods import Period
from airshed_inversion.settings.emissions import Categories, Driver, EmissionFactor, Sensitivity
from airshed_inversion.settings.footprints import (
    MAX_CELL_HOURS,
    MAX_TRACK_POINTS,
    GridSettings,
    Matching,
    Transport,
)
from airshed_inversion.settings.methods import (
    Comparison,
    FieldScale,
    Gridded,
    Hierarchical,
    ModelRun,
    Multiplier,
    ScaleFactors,
)
from airshed_inversion.settings.observations import Background, Errors, Select, Sources
from airshed_processing.settings import GasSettings

_GRID = "{ west_deg = -125, east_deg = -70, south_deg = 25, north_deg = 60, step_deg = 0.25 }"
_FOR_GRIDDING = {"particle_files", "grid", "hours_back", "dilution", "smoothing"}
_FOR_FOOTPRINTS = {"transport", "gas", "gases", "observations", "select", "matching", "regions"}


class CaseSettings(Section):
    gas: Annotated[Name, AnyCase] | None = None
    """`ch4`, `n2o`, `co2`, `co`, or one declared under `gases`. Required for an inversion."""
    gases: dict[str, GasSettings] = {}
    """Further gases, each with its `unit` and `molar_mass_g_mol`."""
    method: str = ""
    """`case.reading.CaseFile` takes the choices and the default from the table of methods."""
    period: Period = "month"
    """Each estimate's span: `"month"`, `"year"`, `"all"`, or a length such as `"14d"` or `"6h"`,
    counted from midnight UTC of the first day."""
    observations: Sources = ()
    """The files of mole fractions."""
    select: Select = Field(default_factory=Select)
    """Which observations to use or withhold."""
    footprints: Patterns = ()
    """Files or patterns of footprints."""
    matching: Matching = Field(default_factory=Matching)
    """How footprints meet observations."""
    grid: GridSettings = Field(default_factory=GridSettings)
    """A coarser or smaller grid than the footprints'."""
    regions: str | None = None
    """The regions to sum budgets over: a GeoJSON file of polygons, each named by its `name`
    property, or a NetCDF mask with names."""
    keep_regions: Names = ()
    """The only regions to give budgets for, besides `domain`. Default: all."""
    categories: Categories = {}
    """The sources and their prior fluxes, by name."""
    background: Background | None = None
    """What the air held before it met the sources."""
    errors: Errors | None = None
    """How far each observation may miss."""
    hierarchical: Hierarchical = Field(default_factory=Hierarchical)
    """For the method `hierarchical`."""
    scale_factors: ScaleFactors = Field(default_factory=ScaleFactors)
    """For the method `scale-factors`."""
    gridded: Gridded = Field(default_factory=Gridded)
    """For the methods `gridded` and `geostatistical`."""
    field_scale: FieldScale = Field(default_factory=FieldScale)
    """For the method `field-scale`."""
    multiplier: Multiplier | None = None
    """For the method `multiplier`."""
    models: dict[str, ModelRun] = {}
    """Runs of process models, by name, for the method `comparison`."""
    comparison: Comparison = Field(default_factory=Comparison)
    """For the method `comparison`."""
    sensitivity: Sensitivity | None = None
    """Further runs with one thing changed."""
    drivers: dict[str, Driver] = {}
    """Gridded variables to regress the factors on, by name."""
    emission_factors: dict[str, EmissionFactor] = {}
    """Shares of nitrogen emitted, by name. For N2O only."""
    transport: Transport | None = None
    """For `airshed footprints`."""


@dataclass(frozen=True)
class Case:
    path: Path
    document: dict[str, Any]
    settings: CaseSettings
    gas: Gas

    @property
    def folder(self) -> Path:
        """What the file's paths are relative to."""
        return self.path.parent

    @property
    def prior_sd_shares(self) -> dict[str, float]:
        return {name: part.prior_sd_share for name, part in self.settings.categories.items()}


def only_makes_footprints(case: Case) -> bool:
    return "transport" in case.document and case.document.keys() <= {*_FOR_FOOTPRINTS, "footprints"}


def check_for_footprints(case: Case, mistakes: Mistakes) -> None:
    transport = case.settings.transport
    if transport is None:
        mistakes.lacks(
            ("transport",), "is needed. `airshed init footprints DIR` writes an example."
        )
        return
    if transport.grid is None:
        mistakes.lacks(("transport", "grid"), f"is needed, as in grid = {_GRID}.")
    if transport.particle_files:
        for key in sorted(transport.model_fields_set - _FOR_GRIDDING):
            mistakes.add(("transport", key), "has no effect on particle_files. Remove one of them.")
    elif not _is_written(case, "particle_files"):
        _check_inputs(case, transport, mistakes)
        _check_sizes(transport, mistakes)


def _is_written(case: Case, key: str) -> bool:
    """Even if it could not be read."""
    return bool(case.document["transport"].get(key))


def _check_inputs(case: Case, transport: Transport, mistakes: Mistakes) -> None:
    if not transport.meteorology:
        mistakes.lacks(("transport", "meteorology"), 'is needed, as in meteorology = "met/*.BIN".')
    if _is_written(case, "receptors"):
        return
    if not case.document.get("observations"):
        mistakes.add(
            ("transport", "receptors"),
            'is needed, as in receptors = "receptors.csv", unless the case has observations.',
        )
    elif not case.settings.gas:
        mistakes.lacks(("gas",), 'is needed to take the observations as receptors: gas = "ch4".')


def _check_sizes(transport: Transport, mistakes: Mistakes) -> None:
    hours = transport.hours_back
    if transport.grid and (size := transport.grid.mesh.size * hours) > MAX_CELL_HOURS:
        mistakes.add(
            ("transport", "grid"),
            f"its cells times hours_back are {size:,.0f}, and the limit is {MAX_CELL_HOURS:,}. "
            "Raise step_deg, or lower hours_back.",
        )
    minutes = transport.track_minutes
    if minutes and (points := transport.particles * hours * 60 / minutes) > MAX_TRACK_POINTS:
        mistakes.add(
            ("transport", "track_minutes"),
            f"would keep {points:,.0f} places for each receptor, and the limit is "
            f"{MAX_TRACK_POINTS:,}. Raise it, or use fewer particles.",
        )
