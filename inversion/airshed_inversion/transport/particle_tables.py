"""A footprint from the particles of another model's run."""

from collections.abc import Iterator

import numpy as np

from airshed_core.arrays import Floats, changes
from airshed_core.errors import UserError
from airshed_core.geodesy import wrapped
from airshed_core.time import SECOND
from airshed_inversion.footprints.model import (
    Fate,
    Mixing,
    ParticleEnds,
    ParticleTable,
    Simulation,
    Steps,
)
from airshed_inversion.settings.footprints import Options
from airshed_inversion.transport.dilution import deepening_m, sensitivity
from airshed_inversion.transport.gridding import Gridder
from airshed_inversion.transport.sampling import sampling_error

_STEPS_AT_ONCE = 60


def grid_table(table: ParticleTable, options: Options) -> Simulation:
    """Grid what `read_particles` gave. Only `mesh`, `dilution` and `smoothing` are used.

    A table does not say why a particle stopped. One that stopped before the others has
    `LEFT_DOMAIN`; the last ones of a table that is cut short have `NO_METEOROLOGY`.
    No tracks are kept, since the table is just that.
    """
    gridder = Gridder(options.mesh, table.receptor.time, table.released, options.smoothing)
    for steps in _steps(table, _sensitivity(table, options.dilution)):
        gridder.add(steps)
    footprint, outside = gridder.finish()
    mixing_m = table.mixing_height_m
    error = sampling_error(gridder.gained, float(table.age_s[-1]), mixing_m)
    return Simulation(table.receptor, footprint, _ends(table), outside, mixing_m, None, error)


def _sensitivity(table: ParticleTable, dilution: bool) -> Floats:
    if (ready := table.diluted if dilution else table.plain) is not None:
        return ready
    if table.plain is None:
        raise UserError("its foot is already diluted, which cannot be undone. Turn dilution on.")
    if table.mixing is None:
        raise UserError(
            "near-field dilution needs mlht, dens, samt, sigw and tlgr. List them in STILT's "
            "varsiwant, or turn dilution off."
        )
    return _diluted(table, table.plain, table.mixing)


def _diluted(table: ParticleTable, plain: Floats, mixing: Mixing) -> Floats:
    added_m = deepening_m(mixing.minutes_below, mixing.sigma_w_m_s, mixing.timescale_s, table.age_s)
    # No step adds more than it takes to end the dilution, so one running sum stays precise.
    order = np.argsort(table.particle, kind="stable")
    added_m = np.minimum(added_m[order], mixing.depth_m.max())
    running_m = np.cumsum(added_m)
    before_m = np.maximum.accumulate(
        np.where(changes(table.particle[order]), running_m - added_m, 0)
    )
    plume_m = np.empty(len(order))
    plume_m[order] = table.receptor.height_m + running_m - before_m
    near = (plume_m > 0) & (plume_m < mixing.depth_m)
    diluted = plain.copy()
    diluted[near] = sensitivity(
        60 * mixing.minutes_below[near], plume_m[near], mixing.density_kg_m3[near]
    )
    return diluted


def _steps(table: ParticleTable, gained: Floats) -> Iterator[Steps]:
    starts = np.flatnonzero(changes(table.age_s))[::_STEPS_AT_ONCE]
    for rows in map(slice, starts, [*starts[1:], None]):
        new = changes(table.age_s[rows])
        dense = np.full((4, new.sum(), table.released), np.nan)
        dense[:, np.cumsum(new) - 1, table.particle[rows]] = [
            field[rows]
            for field in (table.latitude_deg, table.longitude_deg, table.height_m, gained)
        ]
        yield Steps(table.age_s[rows][new], *dense)


def _ends(table: ParticleTable) -> ParticleEnds:
    last = np.zeros(table.released, np.int64)
    np.maximum.at(last, table.particle, np.arange(len(table.particle)))
    age_s, height_m = table.age_s[last], table.height_m[last]
    if table.cut_short:  # its last step may lack some that were still going
        going = age_s >= table.age_s[changes(table.age_s)][-2:][0]
        fate = np.where(going, Fate.NO_METEOROLOGY, Fate.LEFT_DOMAIN)
    else:
        fate = np.where(age_s == table.age_s[-1], Fate.FINISHED, Fate.LEFT_DOMAIN)
    return ParticleEnds(
        time=table.receptor.time - np.round(age_s * SECOND).astype(np.int64),
        latitude_deg=table.latitude_deg[last],
        longitude_deg=wrapped(table.longitude_deg[last]),
        height_m=height_m,
        altitude_m=height_m + (np.nan if table.ground_m is None else table.ground_m[last]),
        fate=fate,
    )
