"""Errors of the meteorology, as random winds and mixing heights that an ensemble's members share.

After Lin and Gerbig (2005), Geophys. Res. Lett., doi:10.1029/2004GL021127, and Gerbig et al.
(2008), Atmos. Chem. Phys., doi:10.5194/acp-8-1661-2008.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from airshed_core.arrays import Floats, Ints
from airshed_inversion.compiling import jitable
from airshed_inversion.settings.footprints import Options

KICK_EAST, KICK_NORTH, MIXING_FACTOR = range(3)
_HALVES_IN_A_RUN, _LEAST_IN_HALF = 16, 4


class WeatherErrors(NamedTuple):
    member: Ints  # of each particle, or -1 for those of the footprint itself
    draws: Floats  # (member, step, field): the wind's kicks [m/s], and the mixing height's factor
    per_s: float  # how fast a wind error is forgotten
    per_m: float


def halves(options: Options) -> tuple[int, int]:
    """How many there are, and the particles in each.

    A member has two, which tell the noise of its few particles from the effect of its weather.
    """
    if options.perturb is None:
        return 0, 0
    each = max(options.particles // _HALVES_IN_A_RUN, _LEAST_IN_HALF)
    return 2 * options.perturb.members, each if options.turbulence else 1


def weather_errors(options: Options, ages_s: Floats, random: np.random.Generator) -> WeatherErrors:
    """For steps whose middles are at `ages_s`. The footprint's own particles come first."""
    member, sizes = np.full(options.particles, -1), options.perturb
    if sizes is None:
        return WeatherErrors(member, np.empty((0, 0, 3)), 0.0, 0.0)
    count = sizes.members
    # The first errors matter most, so they cover their distribution evenly.
    even = ndtri((np.arange(count) + 0.5) / count)
    first = random.permuted(np.tile(even / even.std(), (3, 1)), axis=1).T
    draws = random.standard_normal((count, len(ages_s), 3))
    draws[:, 0] = first
    draws *= sizes.wind_m_s
    # By the hour, as a top that jittered would pump air through itself.
    hourly = random.standard_normal((int(ages_s[-1] // 3600) + 2, count))
    hourly[0], kept = first[:, MIXING_FACTOR], math.exp(-1 / sizes.mixing_height_h)
    for hour in range(1, len(hourly)):
        hourly[hour] = kept * hourly[hour - 1] + math.sqrt(1 - kept**2) * hourly[hour]
    logs = np.array([np.interp(ages_s / 3600, range(len(own)), own) for own in hourly.T])
    draws[..., MIXING_FACTOR] = np.exp(math.sqrt(math.log1p(sizes.mixing_height_share**2)) * logs)
    member = np.append(member, np.repeat(np.arange(count), 2 * halves(options)[1]))
    return WeatherErrors(member, draws, 1 / (3600 * sizes.wind_h), 1 / (1000 * sizes.wind_km))


@jitable
def wind_error(
    errors: WeatherErrors,
    member: int,
    step: int,
    last: tuple[float, float],
    speed_m_s: float,
    seconds: float,
) -> tuple[float, float]:
    """A Markov chain that forgets with time, and with the distance travelled. [m/s]"""
    kept = math.exp(-seconds * (errors.per_s + speed_m_s * errors.per_m)) if step else 0.0
    renewed = math.sqrt(1 - kept * kept)
    return (
        kept * last[0] + renewed * errors.draws[member, step, KICK_EAST],
        kept * last[1] + renewed * errors.draws[member, step, KICK_NORTH],
    )
