"""Receptors, their footprints, and the particles that made them."""

from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

from airshed_core.arrays import Floats, Ints
from airshed_inversion.mesh import Mesh

SIDES = "nesw"
ENSEMBLE = "perturbed"  # a file's group for its ensemble, which other readers pass by


@dataclass(frozen=True)
class Receptor:
    time: int
    latitude_deg: float
    longitude_deg: float
    height_m: float  # above ground


@dataclass(frozen=True)
class StoredFootprint:
    receptor: Receptor
    path: Path
    index: int | None  # along the file's axis of receptors; None if it holds just one


@dataclass(frozen=True)
class Footprint:
    """`step`, `cell` and `value` list the entries that are not zero, by ascending step."""

    mesh: Mesh
    time: Ints  # of the emission, for each step; the receptor's if summed over time
    step: Ints
    cell: Ints
    value: Floats  # [ppm per µmol m⁻² s⁻¹]


@dataclass(frozen=True)
class Steps:
    """Consecutive steps back in time. Values are (step, particle), and NaN once one has stopped."""

    age_s: Floats  # (step,): how long before the receptor's time each step ends
    latitude_deg: Floats
    longitude_deg: Floats  # in any turn of the globe
    height_m: Floats  # above ground
    sensitivity: Floats  # gained in the step, dilution included [ppm per µmol m⁻² s⁻¹]


class Fate(IntEnum):
    FINISHED = 0
    LEFT_DOMAIN = 1  # by the side or the top
    NO_METEOROLOGY = 2  # a gap in time, or the start of the record
    BAD_METEOROLOGY = 3  # a missing value where it was


@dataclass(frozen=True)
class ParticleEnds:
    """Where, when and why each particle stopped."""

    time: Ints
    latitude_deg: Floats
    longitude_deg: Floats  # from -180 to 180
    height_m: Floats  # above ground
    altitude_m: Floats  # above sea level
    fate: Ints


@dataclass(frozen=True)
class Simulation:
    """A particle that could not even start ends at the receptor, at the receptor's time."""

    receptor: Receptor
    footprint: Footprint
    ends: ParticleEnds
    outside: float  # the sensitivity that fell beside the footprint's grid, in its unit
    mixing_height_m: float  # at the receptor
    tracks: Steps | None  # if asked for; `sensitivity` is summed since the step before
    sampling_error: float = 0.0  # of the footprint's sum, in its unit (1 SD)
    perturbed: tuple[Footprint, ...] = ()  # of each member of an ensemble, two halves in turn


@dataclass(frozen=True)
class Mixing:
    """What near-field dilution needs, for each row."""

    minutes_below: Floats
    depth_m: Floats  # of the layer that feels the surface
    density_kg_m3: Floats
    sigma_w_m_s: Floats
    timescale_s: Floats


@dataclass(frozen=True)
class ParticleTable:
    """A row for each particle at each step until it stopped, youngest step first."""

    receptor: Receptor
    released: int
    cut_short: str  # a sentence for the user if the run did not go as far back as meant
    mixing_height_m: float  # at the receptor; NaN if not given
    age_s: Floats
    particle: Ints  # from 0
    latitude_deg: Floats
    longitude_deg: Floats
    height_m: Floats  # above ground
    ground_m: Floats | None
    # Sensitivities without and with near-field dilution. There is at least one.
    plain: Floats | None
    diluted: Floats | None
    mixing: Mixing | None


@dataclass(frozen=True)
class EndPoints:
    """`weight` is each point's share of all particles. They sum to less if some never left."""

    time: Ints
    latitude_deg: Floats
    longitude_deg: Floats
    height_m: Floats
    weight: Floats
    side: Ints | None = None  # into SIDES, if they are exits through a domain's edges
