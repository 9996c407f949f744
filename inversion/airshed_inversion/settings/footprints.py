"""How footprints are made, how they are matched to observations, and the grid they are put on."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from airshed_core.settings.section import (
    AnyCase,
    Latitude,
    Longitude,
    Moment,
    Name,
    Patterns,
    Positive,
    Section,
)
from airshed_inversion.footprint_units import EXAMPLES, ppm_per_flux
from airshed_inversion.mesh import Mesh
from airshed_inversion.settings.observations import Sources

MAX_PARTICLES = 100_000
MAX_HOURS = 720
MAX_CELLS = 10_000_000
MAX_CELL_HOURS = 2_000_000_000  # a file holds a whole map for each hour
MAX_TRACK_POINTS = 10_000_000  # of one receptor
_NOT_OPTIONS = {"meteorology", "particle_files", "receptors", "grid", "perturb"}

MixingHeight = Literal["file", "diagnosed"]


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _switched(value: Any) -> Any:
    return ({} if value else None) if isinstance(value, bool) else value


_Number = BeforeValidator(_not_a_switch)


class Perturbation(Section):
    """Errors of the meteorology, each as one SD. `perturb = true` takes the defaults, which are
    after Lin and Gerbig (2005) for the wind and Gerbig et al. (2008) for the mixing height."""

    members: Annotated[int, Field(ge=8, le=200), _Number] = 24
    """How many runs have errors. Each has an eighth as many particles as the footprint."""
    wind_m_s: Annotated[float, Field(ge=0, le=10), _Number] = 2.5
    """The error of each component of the wind. Under 10 m it weakens as the wind does."""
    wind_h: Annotated[float, Field(ge=0.01, le=1000), _Number] = 4.0
    """How long that error lasts."""
    wind_km: Annotated[float, Field(ge=0.1, le=20_000), _Number] = 120.0
    """How far it reaches."""
    mixing_height_share: Annotated[float, Field(ge=0, le=1), _Number] = 0.4
    """The error of the mixing height, as a share of it."""
    mixing_height_h: Annotated[float, Field(ge=1, le=1000), _Number] = 12.0
    """How long that error lasts."""


@dataclass(frozen=True, kw_only=True)
class Options:
    mesh: Mesh
    particles: int
    hours_back: float
    seed: int
    turbulence: bool = True
    dilution: bool = True
    smoothing: float = 1.0  # times the kernel's width
    mixing_height: MixingHeight = "file"  # the file's own, where it has one
    least_mixing_height_m: float = 150.0
    # Between two times of meteorology. By default, 1.5 times a domain's usual, and 6 h at most.
    longest_interval_h: float | None = None
    track_minutes: int | None = None  # keep every particle's place this often
    perturb: Perturbation | None = None


def _backward(hours: float) -> float:
    if hours < 0:
        raise ValueError(f"counts backward already. Write {-hours:g}")
    if not 1 / 60 <= hours <= MAX_HOURS:
        raise ValueError(f"should be from a minute to {MAX_HOURS} hours, not {hours:g}")
    return hours


class FootprintGrid(Section):
    """The outer edges of the cells. The east and north edges move out to a whole step. To cross the
    date line, write 170 to 200, or 170 to -160."""

    west_deg: Longitude
    """The western edge. West of Greenwich is negative."""
    east_deg: Longitude
    """The eastern edge."""
    south_deg: Latitude
    """The southern edge."""
    north_deg: Latitude
    """The northern edge."""
    step_deg: Annotated[float, Field(ge=0.0001, le=30)]
    """The size of a cell."""

    @property
    def mesh(self) -> Mesh:
        west = self.west_deg - 360 * ((self.west_deg + 180) // 360)
        return Mesh.regular(
            west, west + self._width_deg, self.south_deg, self.north_deg, self.step_deg
        )

    @property
    def _width_deg(self) -> float:
        return self.east_deg - self.west_deg + 360 * (self.east_deg < self.west_deg)

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        if self.south_deg >= self.north_deg:
            raise ValueError("south_deg must be less than north_deg")
        if not 0 < self._width_deg <= (360 if self.east_deg > self.west_deg else 180):
            raise ValueError(
                "east_deg must lie east of west_deg, by at most 360. West of Greenwich is negative"
            )
        rows, columns = self.mesh.shape
        if min(rows, columns) < 2:
            raise ValueError("needs at least two cells each way. Lower step_deg")
        if rows * columns > MAX_CELLS:
            raise ValueError(
                f"has {rows * columns:,} cells, and the limit is {MAX_CELLS:,}. Raise step_deg"
            )
        return self


class Transport(Section):
    meteorology: Patterns = ()
    """Files, folders or patterns of ARL, wrfout or ERA5, in any mix. Required without
    `particle_files`."""
    particle_files: Patterns = ()
    """STILT's particles, to grid in place of running the model. Only `grid`, `hours_back`,
    `dilution` and `smoothing` go with them."""
    receptors: Sources = ()
    """Tables of times and places to release particles from. Default: the usable, selected
    observations."""
    grid: FootprintGrid | None = None
    """The footprints' grid. Required."""
    particles: Annotated[int, Field(ge=1, le=MAX_PARTICLES), _Number] = 500
    """Released from each receptor."""
    hours_back: Annotated[float, AfterValidator(_backward), _Number] = 24.0
    """How far back they are followed, as a positive number, from a minute to 720 hours."""
    seed: Annotated[int, Field(ge=0, lt=2**32), _Number] = 1
    """One seed gives the same values whatever `--jobs` is, and whichever other receptors are
    listed."""
    turbulence: bool = Options.turbulence
    """With `false`, particles follow the mean wind, so one is enough."""
    dilution: bool = Options.dilution
    """With `false`, the surface's flux fills half the mixed layer at once, which is wrong near a
    low inlet."""
    smoothing: Annotated[float, Field(ge=0, le=10)] = Options.smoothing
    """Multiplies the width of the smoothing kernel; 0 is none."""
    mixing_height: Annotated[MixingHeight, AnyCase] = Options.mixing_height
    """The meteorology's own where it has one, or always diagnosed."""
    least_mixing_height_m: Annotated[float, Field(ge=10, le=3000)] = Options.least_mixing_height_m
    """The shallowest mixed layer."""
    longest_interval_h: Annotated[float, Field(gt=0, le=48)] | None = None
    """A longer interval between two times of meteorology is a gap. Default: 1.5 times the usual, at
    most 6."""
    track_minutes: Annotated[int, Field(ge=1, le=1440), _Number] | None = None
    """Write every particle's place this often. Default: never."""
    perturb: Annotated[Perturbation | None, BeforeValidator(_switched)] = None
    """`true` or a table also runs an ensemble with errors in the wind and the mixing height, from
    which an inversion takes its transport error. Default: none."""

    def options(self, mesh: Mesh) -> Options:
        return Options(mesh=mesh, perturb=self.perturb, **self.model_dump(exclude=_NOT_OPTIONS))


def _known(unit: str) -> str:
    if ppm_per_flux(unit) is None:
        raise ValueError(f"{unit!r} is not a unit of a footprint. Write it as {EXAMPLES}")
    return unit


class StatedReceptor(Section):
    file: Name
    """The footprint's file."""
    time: Moment
    """When the particles were released."""
    latitude_deg: Latitude
    """The receptor's latitude."""
    longitude_deg: Longitude
    """The receptor's longitude."""
    height_m: Annotated[float, Field(ge=0)]
    """The receptor's height above the ground."""


class Matching(Section):
    distance_km: Annotated[float, Field(gt=0, le=500)] = 2.0
    """How far a receptor may be from its observation. The default allows for names rounded to
    0.01°. For a station's footprints on cells of 0.001° or less, it is two cells."""
    height_m: Positive | None = None
    """How far their heights may differ. Default: under 5 % of the height, or if more 1 m at a
    station (0.25 m on cells of 0.001° or less) and 50 m on an aircraft."""
    time_s: Annotated[float, Field(gt=0, le=86400)] | None = None
    """How far their times may differ. Default: 1800 at a station, 60 on an aircraft."""
    footprint_unit: Annotated[str, AfterValidator(_known)] | None = None
    """For files whose unit is missing or unknown; a known one is never overridden. OpenGHG's merged
    files need `"ppb/(mol/m2/s)"`."""
    receptors: tuple[StatedReceptor, ...] = ()
    """The receptors of footprint files. These overrule a file's attributes and name."""


class GridSettings(Section):
    """The sides do not cut an enhancement; they limit only the maps and the gridded unknowns."""

    step_deg: Annotated[float, Field(ge=0.0001, le=30)] | None = None
    """The size of coarser cells, which start at the south-west corner. Default: the footprints' own
    cells."""
    west_deg: Longitude | None = None
    """The western side. Default: the footprints'."""
    east_deg: Longitude | None = None
    """The eastern side. Default: the footprints'."""
    south_deg: Latitude | None = None
    """The southern side. Default: the footprints'."""
    north_deg: Latitude | None = None
    """The northern side. Default: the footprints'."""

    @model_validator(mode="after")
    def _has_area(self) -> Self:
        south, north = self.south_deg, self.north_deg
        if south is not None and north is not None and south >= north:
            raise ValueError("south_deg must be less than north_deg")
        if self.west_deg is not None and self.west_deg == self.east_deg:
            raise ValueError("west_deg and east_deg must differ")
        return self
