"""The backward particle model: receptors are run together, to share the loaded meteorology."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.ndimage import map_coordinates

from airshed_core.arrays import Floats, Ints
from airshed_core.geodesy import wrapped
from airshed_core.time import HOUR, SECOND
from airshed_inversion.footprints.model import Fate, ParticleEnds, Receptor, Simulation, Steps
from airshed_inversion.meteorology.cache import MeteorologyCache
from airshed_inversion.meteorology.frames import Interval
from airshed_inversion.meteorology.weather import Domain
from airshed_inversion.settings.footprints import Options
from airshed_inversion.transport import motion
from airshed_inversion.transport.gridding import Gridder
from airshed_inversion.transport.perturbations import halves, weather_errors
from airshed_inversion.transport.sampling import sampling_error

# Raise it with any change that alters a footprint's values or diagnostics, in the readers of
# meteorology and particles too. Footprints of another version are made again, which takes hours.
MODEL_VERSION = 2
_LEAST_PER_THREAD = 250
_TERRAIN_REACH = 6 * HOUR


class ParticleEnsemble:
    """The particles of one receptor, while they are followed."""

    def __init__(self, receptor: Receptor, options: Options, threads: int) -> None:
        self.receptor, self._options, self._threads = receptor, options, threads
        parts, each = halves(options)
        edges = np.cumsum([0, options.particles, *[each] * parts]).tolist()
        # The footprint's own particles, and then each half of each member of its ensemble.
        self._groups, count = list(map(slice, edges, edges[1:])), edges[-1]
        # With a stream each, the first particles' numbers do not depend on how many follow.
        seeds, starts, weather = np.random.default_rng(_entropy(receptor, options.seed)).spawn(3)
        self._rng_state = seeds.integers(0, 2**64, count, np.uint64)
        self._state = np.zeros((count, motion.STATE_FIELDS))
        self._state[:, [motion.TERRAIN, motion.FIRST_MIXING]] = np.nan
        self._state[:, motion.LATITUDE] = receptor.latitude_deg
        self._state[:, motion.LONGITUDE] = receptor.longitude_deg
        self._state[:, motion.HEIGHT] = receptor.height_m
        diluted = options.dilution and options.turbulence
        self._state[:, motion.PLUME] = 0 if diluted else np.inf
        speeds = self._state[:, motion.SPEED_EAST : motion.ERROR_EAST]
        speeds[:] = starts.standard_normal(speeds.shape)
        self._steps = np.zeros(count, np.int64)
        self._fate = np.full(count, int(Fate.FINISHED))
        self._ages_s = motion.step_ages_s(options.hours_back)
        self._middles_s = (self._ages_s[1:] + self._ages_s[:-1]) / 2
        self._taken, self._total = 0, len(self._middles_s)
        self._errors = weather_errors(options, self._middles_s, weather)
        self._gridders = [
            Gridder(options.mesh, receptor.time, int(size), options.smoothing, receptor)
            for size in np.diff(edges)
        ]
        self._tracks: list[Floats] = []
        self._since_track = np.zeros(options.particles)

    @property
    def done(self) -> bool:
        return self._taken == self._total or bool((self._fate != Fate.FINISHED).all())

    def move(self, caches: list[MeteorologyCache], later: int, earlier: int) -> None:
        """Take the steps whose middles lie between two times, each in the finest grid it can."""
        last = int(np.searchsorted(self._middles_s, (self.receptor.time - earlier) / SECOND))
        if last <= self._taken:
            return
        track = np.full((motion.SENSITIVITY + 1, last - self._taken, len(self._steps)), np.nan)
        waiting = np.flatnonzero(self._fate == Fate.FINISHED)
        intervals = [cache.interval_at(later) for cache in caches]
        covered = any(index is not None for index in intervals)
        self._fate[waiting] = Fate.LEFT_DOMAIN if covered else Fate.NO_METEOROLOGY
        going = waiting
        while len(going):  # again for those that may have passed into a neighbouring grid
            before = self._steps.copy()
            for cache, index in zip(caches, intervals, strict=True):
                if index is not None and len(going):
                    self._move_in(cache, index, going, track)
                    going = going[self._steps[going] < last]
            going = going[self._steps[going] > before[going]]
        waiting = waiting[self._steps[waiting] < last]
        for cache, index in zip(caches, intervals, strict=True):
            if index is None and len(waiting):
                nearest = int(np.abs(cache.domain.times - later).argmin())
                inside = np.isfinite(self._indices(cache, nearest, waiting)[0])
                self._fate[waiting[inside]] = Fate.NO_METEOROLOGY
        self._fate[self._steps == last] = Fate.FINISHED
        self._record(track)

    def result(self) -> Simulation:
        own = self._groups[0]
        latitude, longitude, height, terrain = self._state[own, : motion.TERRAIN + 1].T
        age_s = self._ages_s[self._steps[own]]
        time = self.receptor.time - np.round(age_s * SECOND).astype(np.int64)
        ends = ParticleEnds(
            time, latitude, wrapped(longitude), height, height + terrain, self._fate[own]
        )
        (footprint, outside), *others = (gridder.finish() for gridder in self._gridders)
        tracks = None
        if self._options.track_minutes:
            kept = np.reshape(self._tracks, (-1, motion.SENSITIVITY + 1, len(time)))
            kept_s: Floats = 60 * self._options.track_minutes * (1.0 + np.arange(len(kept)))
            tracks = Steps(np.minimum(kept_s, self._ages_s[-1]), *kept.swapaxes(0, 1))
        mixing_m = float(self._state[0, motion.FIRST_MIXING])
        error = 0.0
        if self._options.turbulence:
            error = sampling_error(self._gridders[0].gained, float(age_s.mean()), mixing_m)
        perturbed = tuple(half for half, _ in others)
        return Simulation(
            self.receptor, footprint, ends, outside, mixing_m, tracks, error, perturbed
        )

    def _indices(self, cache: MeteorologyCache, index: int, chosen: Ints) -> tuple[Floats, Floats]:
        grid = cache.grid(index)
        rows, columns = grid.indices(*self._state[chosen, : motion.HEIGHT].T)
        return rows, columns % grid.points.shape[1] if grid.wraps else columns

    def _move_in(self, cache: MeteorologyCache, index: int, chosen: Ints, track: Floats) -> None:
        rows, columns = self._indices(cache, index + 1, chosen)
        release_s = (self.receptor.time - int(cache.domain.times[index + 1])) / SECOND
        going = np.isfinite(rows)
        while going.any():
            chosen, rows, columns = chosen[going], rows[going], columns[going]
            before = self._steps[chosen]
            interval = cache.around(index, rows, columns)
            outcomes = self._advance(interval, release_s, (chosen, rows, columns), track)
            self._fate[chosen[outcomes == motion.AT_MISSING]] = Fate.BAD_METEOROLOGY
            # One that moved may have met only the edge of the loaded window.
            going = (outcomes == motion.AT_EDGE) & (self._steps[chosen] > before)

    def _advance(
        self,
        interval: Interval,
        release_s: float,
        particles: tuple[Ints, Floats, Floats],
        track: Floats,
    ) -> Ints:
        def advance(chosen: Ints, rows: Floats, columns: Floats) -> Ints:
            return motion.advance(
                interval,
                release_s,
                self._ages_s,
                self._taken,
                chosen,
                rows,
                columns,
                self._state,
                self._rng_state,
                self._steps,
                track,
                self._options.turbulence,
                self._errors,
            )

        if (threads := min(self._threads, len(particles[0]) // _LEAST_PER_THREAD)) < 2:
            return advance(*particles)
        with ThreadPoolExecutor(threads) as pool:
            parts = pool.map(advance, *(np.array_split(array, threads) for array in particles))
            return np.concatenate(list(parts))

    def _record(self, track: Floats) -> None:
        ages_s = self._ages_s[self._taken + 1 :][: track.shape[1]]
        self._taken += len(ages_s)
        for gridder, group in zip(self._gridders, self._groups, strict=True):
            gridder.add(Steps(ages_s, *track[..., group]))
        if every := self._options.track_minutes:
            track = track[..., self._groups[0]]
            gained = self._since_track + np.nancumsum(track[motion.SENSITIVITY], axis=0)
            reported = np.zeros(self._options.particles)
            for step in np.flatnonzero((ages_s % (60 * every) == 0) | (ages_s == self._ages_s[-1])):
                place = track[: motion.SENSITIVITY, step]
                self._tracks.append(np.vstack([place, gained[step] - reported + 0 * place[0]]))
                reported = gained[step]
            self._since_track = gained[-1] - reported


def ensemble_bytes(options: Options) -> int:
    """What an ensemble holds by its end, if its plume fills the grid."""
    minutes = math.ceil(options.hours_back * 60)
    kept = minutes // options.track_minutes if options.track_minutes else 0
    # Up to two hours of steps wait to be gridded. A step is four doubles, and a cell two singles.
    waiting = len(motion.step_ages_s(2))
    maps = 8 * options.mesh.size * math.ceil(minutes / 60)
    parts, each = halves(options)
    perturbed = parts * (32 * each * waiting + 24 * minutes + maps // 8)  # they fill far less
    return 32 * options.particles * (waiting + kept) + maps + perturbed


def run_backward(
    receptors: Sequence[Receptor], domains: Sequence[Domain], options: Options, threads: int = 1
) -> Iterator[tuple[int, Simulation]]:
    """Each receptor's number and result, as it finishes. `domains` go from finest to coarsest.

    A result does not depend on which other receptors are followed, nor on `threads`.
    """
    caches = [MeteorologyCache(domain, options) for domain in domains]
    times = np.unique(np.concatenate([domain.times for domain in domains]))
    waiting = sorted(range(len(receptors)), key=lambda number: receptors[number].time)
    ensembles: dict[int, ParticleEnsemble] = {}
    later = 0
    while waiting or ensembles:
        later = later if ensembles else receptors[waiting[-1]].time
        earlier = _boundary_before(later, times)
        while waiting and receptors[waiting[-1]].time > earlier:
            number = waiting.pop()
            ensembles[number] = ParticleEnsemble(receptors[number], options, threads)
        for number, ensemble in list(ensembles.items()):
            ensemble.move(caches, later, earlier)
            if ensemble.done:
                yield number, ensembles.pop(number).result()
        later = earlier


def terrain_m(
    domains: Sequence[Domain], times: Ints, latitude_deg: Floats, longitude_deg: Floats
) -> Floats:
    """The finest model's ground above sea level. NaN where and when there is no meteorology."""
    terrain = np.full(len(times), np.nan)
    for domain in domains:
        after = np.minimum(np.searchsorted(domain.times, times), len(domain.times) - 1)
        near = np.abs(domain.times[after] - times) <= _TERRAIN_REACH
        for index in np.unique(after[near & np.isnan(terrain)]).tolist():
            chosen = np.flatnonzero((after == index) & near & np.isnan(terrain))
            places = np.array(
                domain.grid(index).indices(latitude_deg[chosen], longitude_deg[chosen])
            )
            chosen, places = chosen[np.isfinite(places[0])], places[:, np.isfinite(places[0])]
            if len(chosen):
                first = np.maximum(np.floor(places.min(axis=1)), 0).astype(int)
                last = np.maximum(np.ceil(places.max(axis=1)), first + 1).astype(int)
                last = np.minimum(last + 1, domain.grid(index).points.shape[:2])
                window = (slice(first[0], last[0]), slice(first[1], last[1]))
                ground = domain.read(index, window).terrain_m.astype(float)
                terrain[chosen] = map_coordinates(
                    ground, places - first[:, None], order=1, mode="nearest"
                )
    return terrain


def _entropy(receptor: Receptor, seed: int) -> list[int]:
    """Each receptor has its own stream, whichever others are run."""
    place = (receptor.latitude_deg, receptor.longitude_deg % 360, receptor.height_m)
    parts = (seed, receptor.time // SECOND, *(round(value * 1e5) for value in place))
    return [int(part) % 2**64 for part in parts]


def _boundary_before(time: int, times: Ints) -> int:
    """The last whole hour or time of meteorology. At each, a particle may enter a finer grid."""
    hour = (time - 1) // HOUR * HOUR
    before = int(np.searchsorted(times, time))
    return max(hour, int(times[before - 1])) if before else hour
