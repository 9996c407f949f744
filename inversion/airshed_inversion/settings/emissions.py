"""The source categories, and what is derived from their estimated emissions."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from airshed_core.errors import UserError
from airshed_core.settings.section import AnyCase, Files, Name, Names, OneOrMore, Positive, Section
from airshed_inversion.flux_units import parse_flux_unit

MOST_RUNS = 200
_OF_A_FILE = ("variable", "unit", "member", "stamp", "repeat", "missing_is_zero")
_OF_A_MAP = ("mask", "pattern_noise_share")

Texts = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], OneOrMore]


def _known_unit(text: str) -> str:
    try:
        parse_flux_unit(text)
    except UserError as error:
        raise ValueError(str(error).removesuffix(".")) from None
    return text


class Mask(Section):
    file: str | None = None
    """A NetCDF file, which may be on another grid. Default: the category's."""
    variable: Name
    """The mask's variable."""
    values: Annotated[tuple[int, ...], OneOrMore] = ()
    """Keep the cells with these values. Without them, the variable is a share from 0 to 1."""


class Category(Section):
    """Each needs a `file`, a `flux_umol_m2_s` or a `column`. None may be named `total`."""

    file: Texts = ()
    """A NetCDF file, or a list or pattern of files that follow one another in time."""
    variable: Names = ()
    """A name, or a list to add up. Default: the file's only flux."""
    flux_umol_m2_s: float | None = None
    """The same flux everywhere, in place of a file."""
    column: Name | None = None
    """A column of the observations that holds this category's enhancement. A map beside it serves
    only for budgets. With no map, a region's total is not usable unless `region` or `outside`
    puts the category elsewhere. A name such as `outer_east` implies `outside = "domain"`."""
    prior_sd_share: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    """The prior's SD, as a share of it. 0 fixes the category at its prior."""
    unit: Annotated[str, AfterValidator(_known_unit)] | None = None
    """States the flux's unit, or overrides the file's. Default: the file's."""
    factor: float = 1.0
    """Multiplies the map; −1 turns a sink written as positive. Not with a `column`."""
    member: Names | Name = ()
    """One or several values of a further axis of the file. Default: an ensemble's mean."""
    stamp: Annotated[Literal["start", "middle", "end"], AnyCase] | None = None
    """Where in its step each time lies, if the file has no bounds. Default: inferred from the
    times."""
    repeat: bool = False
    """Fill dates that a series lacks from the same dates of its nearest year."""
    missing_is_zero: bool = False
    """States that nothing is emitted in the map's missing cells or beyond its grid, so that they
    add no uncertainty."""
    region: Names = ()
    """Keep only what lies in these regions."""
    outside: Names = ()
    """Leave out what lies in these regions."""
    mask: Mask | None = None
    """Keep only some cells, or a share of each."""
    pattern_noise_share: Annotated[float, Field(ge=0, le=10)] = 0.0
    """Multiplies each cell by lognormal noise of mean 1 and this SD, the same at every step."""
    seed: Annotated[int, Field(ge=0)] = 1
    """Of that noise. Each category draws its own."""

    @property
    def has_map(self) -> bool:
        return bool(self.file) or self.flux_umol_m2_s is not None

    @property
    def members(self) -> tuple[str, ...]:
        listed = self.member if isinstance(self.member, tuple | list) else (self.member,)
        return tuple(map(str, listed))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.has_map and not self.column:
            raise ValueError("needs a file, a constant flux_umol_m2_s or a ready-made column")
        if self.file and self.flux_umol_m2_s is not None:
            raise ValueError("has both a file and flux_umol_m2_s. Keep one")
        idle = (*(() if self.file else _OF_A_FILE), *(() if self.has_map else _OF_A_MAP))
        if stray := [key for key in idle if getattr(self, key)]:
            raise ValueError(f"{stray[0]} describes a map. Give its file, or remove {stray[0]}")
        if self.column and self.factor != 1:
            raise ValueError("factor would scale the map but not the ready-made column. Remove it")
        if len(set(self.variable)) < len(self.variable):
            raise ValueError("lists a variable twice, which would count it twice")
        if both := set(self.region) & set(self.outside):
            raise ValueError(f"{min(both)} is in both region and outside. Keep one")
        if self.mask and not self.mask.file and not self.file:
            raise ValueError("its mask needs a file")
        return self


def _none_called_total(categories: dict[str, Category]) -> dict[str, Category]:
    if any(name.strip().lower() == "total" for name in categories):
        raise ValueError("total is the sum of all categories. Give this one another name")
    return categories


Categories = Annotated[dict[str, Category], AfterValidator(_none_called_total)]


class Sensitivity(Section):
    """Each value is one more run, which differs from the base in that alone, up to 200 runs. The
    methods `field-scale`, `multiplier` and `comparison` take none."""

    prior_sd_factors: Annotated[tuple[Positive, ...], OneOrMore] = ()
    """Multiplies every prior SD of the fluxes. It cannot go with a fitted prior SD."""
    background_shifts_sd: Annotated[tuple[float, ...], OneOrMore] = ()
    """Moves the background by so many SDs. It needs `errors.background_ppb`, or a background with
    its own SD."""
    grid_steps_deg: Annotated[tuple[Annotated[float, Field(ge=1e-4, le=30)], ...], OneOrMore] = ()
    """Sets `grid.step_deg`."""
    pattern_noise_share: float | None = Field(None, gt=0, le=1)
    """Puts this much random noise on each cell of every mapped category."""
    pattern_runs: int = Field(3, ge=1)
    """How many runs have that noise, each with a fixed seed."""
    members: dict[str, Names] = {}
    """By category: the values of `member` to take from its ensemble."""

    @model_validator(mode="after")
    def _has_runs(self) -> Self:
        if "pattern_runs" in self.model_fields_set and self.pattern_noise_share is None:
            raise ValueError("pattern_runs needs pattern_noise_share, such as 0.3")
        lists = (self.prior_sd_factors, self.background_shifts_sd, self.grid_steps_deg)
        runs = sum(map(len, (*lists, *self.members.values())))
        runs += self.pattern_runs if self.pattern_noise_share else 0
        if not runs:
            raise ValueError(
                "it asks for no run. Give prior_sd_factors, background_shifts_sd, grid_steps_deg, "
                "pattern_noise_share or members"
            )
        if runs > MOST_RUNS:
            raise ValueError(f"it asks for {runs:,} runs, and the most is {MOST_RUNS}")
        return self


class Driver(Section):
    """A gridded variable in any unit. Its mean in each period is weighted by the footprints."""

    file: Files
    """NetCDF files."""
    variable: str | None = None
    """The variable to read. Default: the file's only one."""


class EmissionFactor(Section):
    """Give either `applied_gg_n_yr` or `inventory_factor`."""

    category: Name = "total"
    """The category whose budget is used."""
    region: Name = "domain"
    """The region whose budget is used."""
    applied_gg_n_yr: Positive | None = None
    """The nitrogen put on the region. The factor is (budget − other) / this."""
    inventory_factor: Annotated[float, Field(gt=0, le=1)] | None = None
    """What the inventory assumed. The factor is this × (budget − other) / `inventory_gg_n_yr`."""
    inventory_gg_n_yr: Positive | None = None
    """What the inventory got with its factor. Default: the prior's budget less the other part."""
    other_gg_n_yr: float = 0
    """The part of the budget from other pathways, which is subtracted first."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.applied_gg_n_yr is None) == (self.inventory_factor is None):
            raise ValueError(
                "give either applied_gg_n_yr, the nitrogen put on the region, or inventory_factor, "
                "the factor that the inventory assumed"
            )
        if self.inventory_gg_n_yr and not self.inventory_factor:
            raise ValueError("inventory_gg_n_yr goes with inventory_factor, not applied_gg_n_yr")
        return self
