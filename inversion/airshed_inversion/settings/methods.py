"""The sections that belong to one method of inversion or comparison."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from airshed_core.settings.section import (
    AnyCase,
    Files,
    Latitude,
    Moment,
    Name,
    Names,
    OneOrMore,
    Positive,
    Section,
)
from airshed_inversion.periods import Period
from airshed_inversion.settings.observations import Concentrations, Hour, Sources

ALL = "all"  # the sector that holds every wind

Level = Annotated[int, Field(ge=1, le=1000)]
Parameter = Literal["error_scale", "prior_sd", "length", "time_correlation", "error_correlation"]
_Direction = Annotated[float, Field(ge=0, le=360)]


class Hierarchical(Section):
    """Neither key is needed."""

    pattern_sd_share: Annotated[float, Field(gt=0, le=3)] = 0.5
    """A first guess at how far an inventory's flux at a place is wrong, as a share of it, once its
    factor is right. The data correct it."""
    pattern_length_km: Annotated[float, Field(ge=0.01, le=20_000)] | None = None
    """The distance over which those errors go together. Default: the footprints' reach, at most
    100."""


class ScaleFactors(Section):
    hold_below_kernel: Annotated[float, Field(ge=0, lt=1)] = 0.001
    """A factor whose averaging kernel is smaller is held at 1 in a second solve. 0 turns that
    off."""
    fit: Annotated[
        tuple[Annotated[Literal["model_error", "prior_sd"], AnyCase], ...], OneOrMore
    ] = ()
    """What maximum likelihood fits: an error in place of `errors.model_ppb`, one factor on every
    category's `prior_sd_share`, or both."""


class LandMask(Section):
    """Give `regions` or a `file`."""

    regions: Names = ()
    """Those of the case's regions that are land."""
    file: str | None = None
    """GeoJSON, or NetCDF with a `variable`."""
    variable: str | None = None
    """The share of land in each cell, from 0 to 1."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.regions) == bool(self.file) or (self.variable and not self.file):
            raise ValueError(
                "give either regions, or a GeoJSON file, or a NetCDF file and its variable"
            )
        return self


class Gridded(Section):
    prior_sd_umol_m2_s: Annotated[float, Field(gt=0, le=1e6)] | None = None
    """One prior SD for every cell. Without it, a cell's SD is each category's `prior_sd_share`
    times its flux there, in quadrature, so a source that the inventory lacks cannot appear.
    Default: from the categories."""
    length_km: Annotated[float, Field(ge=0, le=20_000)] = 100.0
    """Errors of two cells correlate as exp(−distance / length), on the great circle. 0 is no
    correlation."""
    time_correlation_days: Annotated[float, Field(ge=0, le=36_500)] = 0.0
    """The same between the middles of two periods."""
    drift: Names = ("prior", "constant")
    """Geostatistical only. Any of `constant`, `prior`, a category's name and a driver's name.
    Beside a category, `prior` is the sum of the others."""
    land_mask: LandMask | None = None
    """Cells under half land keep the inventory's flux, or zero without one."""
    non_negative: bool = False
    """Keep each cell at or above zero. A cell whose prior is a sink may be as low as that prior."""
    fit: Annotated[tuple[Annotated[Parameter, AnyCase], ...], OneOrMore] = ()
    """The parameters to fit. The others stay as given."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.drift:
            raise ValueError('drift is empty. List at least one map, such as "constant"')
        for key, names in (("drift", self.drift), ("fit", self.fit)):
            if len(set(names)) < len(names):
                raise ValueError(f"{key} lists a name twice. Keep one")
        return self


class PlumeWindow(Section):
    start: Moment
    """The first instant, included."""
    end: Moment
    """The last instant, included."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end should come after start")
        return self


class FieldScale(Concentrations):
    """The defaults are Gvakharia et al.'s, for N2O. Any key that ends in `_ppb` may end in `_ppm`
    or `_ppt`."""

    prior_umol_m2_s: float = 1e-4
    """The flat prior."""
    prior_sd_umol_m2_s: Positive = 0.01
    """Its SD in each cell. The default suits N2O from cropland; raise it for other gases."""
    error_ppb: Positive | None = None
    """The SD of each observation. Default: the case's `errors`; else the flight's noise, at least
    0.01; else 0.05, with a warning."""
    peak_share: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The share of the peak that a field must give."""
    plumes: tuple[PlumeWindow, ...] = ()
    """The plumes to attribute. Default: found."""
    least_peak_ppb: Positive | None = None
    """How far a plume must stand above both its sides. Default: 8 × the noise, at least 0.08."""
    longest_s: Annotated[float, Field(gt=0, le=3600)] = 60
    """The longest plume that the search takes."""


class ModelRun(Section):
    """A run of a model. Its files alone may stand for the table."""

    files: Files
    """The run's output, of one grid and one history stream."""
    variable: Names = ()
    """One name, or a list to add up. To compare WRF-Chem with observations, the sum must include
    the background. Default: for WRF-Chem, the gas's name."""
    level: Level | None = None
    """For WRF-Chem files without heights: the model level, from 1."""

    @model_validator(mode="before")
    @classmethod
    def _from_files(cls, value: Any) -> Any:
        return {"files": value} if isinstance(value, str | list) else value


class ScaledRun(ModelRun):
    flux_multiplier: Annotated[float, Field(ge=0)]
    """What this run multiplied the flux by. Not 1."""

    @model_validator(mode="after")
    def _differs(self) -> Self:
        if self.flux_multiplier == 1:
            raise ValueError("flux_multiplier = 1 is the default run. Give what this run scaled by")
        return self


class Multiplier(Section):
    """Each run is the wrfout files of one nest. A run may have its own `variable` and `level`, so
    the three may be tracers of one run."""

    background_run: ModelRun
    """The run with no emissions."""
    default_run: ModelRun
    """The run with the inventory."""
    scaled_runs: Annotated[tuple[ScaledRun, ...], OneOrMore, Field(min_length=1)]
    """The runs with one source multiplied by a known factor."""
    variable: Names = ()
    """The tracer, or a list to add up. Default: the gas's name, in any case."""
    level: Level | None = None
    """A model level, from 1, to use for every inlet. For files without `PH`, `PHB` and `HGT`."""
    background_station: Sources = ()
    """Observations of one clean site inside the grid."""
    sectors: dict[str, tuple[_Direction, _Direction]] = {}
    """By name, the directions that the wind comes from, clockwise, the end excluded. `all` always
    exists."""
    wind: Annotated[Literal["model", "observed"], AnyCase] = "model"
    """The default run's wind at the inlet (or else at 10 m), or the observed wind."""
    categories: Names = ()
    """Which of the case's categories were scaled. Needed if there are several."""
    region: Name | None = None
    """The region in which they were scaled. Default: the whole grid."""
    budget_sector: Name = ALL
    """The sector whose multiplier makes the budgets."""

    @model_validator(mode="after")
    def _sectors_make_sense(self) -> Self:
        if ALL in self.sectors:
            raise ValueError(f'the sector "{ALL}" always exists. Give this one another name')
        for name, (start, end) in self.sectors.items():
            if start == end:
                raise ValueError(f"the sector {name!r} is empty. Write it clockwise, as [90, 270]")
        if self.budget_sector not in (known := [ALL, *self.sectors]):
            raise ValueError(f"budget_sector should be one of {', '.join(known)}")
        return self


class FluxTower(Section):
    fluxes: Files
    """One or more `gradient.csv` or `eddy.csv`."""
    latitude_deg: Latitude
    """The tower's latitude."""
    longitude_deg: Annotated[float, Field(ge=-180, le=360)]
    """The tower's longitude."""


class Comparison(Section):
    towers: dict[str, FluxTower] = {}
    """Measured fluxes to compare with, by name."""
    average: Period = "7d"
    """What is averaged before comparing, written like `period`. Lengths count from the first day
    compared."""
    daytime_h: tuple[Hour, Hour] = (9, 18)
    """The local solar hours in which flasks count."""
    hot_spot_share: Annotated[float, Field(gt=0, le=1)] = 0.1
    """The top share of cells' trends that may be hot spots."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.daytime_h[0] >= self.daytime_h[1]:
            raise ValueError(
                "daytime_h should go from the earlier hour to the later, as in [9, 18]"
            )
        return self
