"""What needs attention in a run of footprints, and how it was made, in plain words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from airshed_core.errors import counted, first_few
from airshed_core.geodesy import wrapped
from airshed_core.results import Finding, Level
from airshed_core.time import HOUR, spoken
from airshed_inversion.footprints.flags import FootprintFlag
from airshed_inversion.mesh import Mesh
from airshed_inversion.meteorology.cache import longest_interval
from airshed_inversion.meteorology.weather import Domain
from airshed_inversion.settings.footprints import Options

MOST_NAMED = 3
_TOO_HIGH = "They miss distant sources, so an inversion's emissions may come out too high."
# In the details, {coverage} says what the meteorology covers.
_MESSAGES: dict[FootprintFlag, tuple[Level, str, str]] = {
    FootprintFlag.NO_POSITION: (
        "problem",
        "not run, for lack of a place or height",
        "State latitude_deg, longitude_deg and height_m beside the observations' files.",
    ),
    FootprintFlag.BELOW_GROUND: (
        "problem",
        "not run, for being below ground",
        "height_m cannot be negative. If altitude_m was given, the model's smooth terrain lies "
        "above it, as it may in a valley: give height_m above the ground instead.",
    ),
    FootprintFlag.OUTSIDE_METEOROLOGY: (
        "problem",
        "not run, for being outside the meteorology",
        "They are beside it, above its highest level or 17.6 km, or it has nothing just before "
        "their time. {coverage}",
    ),
    FootprintFlag.TOO_SHORT: (
        "problem",
        "cut too short to use",
        "Their particles were stopped within the first day, so an inversion leaves their "
        "observations out. Other programs would read them as low footprints.",
    ),
    FootprintFlag.METEOROLOGY_GAP: (
        "warning",
        "cut short by a gap in the meteorology",
        f"{_TOO_HIGH} Add the missing files and run again: only these are redone. {{coverage}}",
    ),
    FootprintFlag.METEOROLOGY_START: (
        "warning",
        "cut short by the start of the meteorology",
        f"{_TOO_HIGH} Add earlier files, or lower hours_back. {{coverage}}",
    ),
    FootprintFlag.MISSING_VALUES: (
        "warning",
        "stopped by missing values in the meteorology",
        f"{_TOO_HIGH} Fetch the files of those times again.",
    ),
    FootprintFlag.ENDED_EARLY: (
        "warning",
        "cut short in STILT's own run",
        f"It was killed, its meteorology ended, or all particles left the domain. {_TOO_HIGH}",
    ),
    FootprintFlag.LEFT_OVER_GRID: (
        "warning",
        "cut short by particles leaving the meteorology's domain over the grid",
        "Sources on the grid beyond the domain are not seen. Add meteorology of a wider area, or "
        "take the background at the domain's edge. {coverage}",
    ),
    FootprintFlag.LEFT_DOMAIN: (
        "note",
        "ended early by particles leaving the meteorology's domain",
        "Nearly all of those were beyond the grid by then, so the footprints are whole.",
    ),
    FootprintFlag.EMPTY: (
        "warning",
        "given an empty footprint, with no surface influence on the grid",
        "That is right for air that stayed above the mixed layer. Otherwise check the grid.",
    ),
    FootprintFlag.BEYOND_GRID: (
        "warning",
        "influenced mostly by the surface beyond the grid",
        "Widen the grid, unless the background accounts for what lies beyond it.",
    ),
}


_MOST_DOMAINS_NAMED = 4


def setup_findings(
    rows: pd.DataFrame, domains: Sequence[Domain], options: Options
) -> list[Finding]:
    made = rows[rows["file"] != ""]
    bridged = made[made["flag"] & int(FootprintFlag.METEOROLOGY_GAP) == 0]
    found = [_nest_gap(bridged, domain, options) for domain in domains[:-1]]
    found.append(off_grid(made, options.mesh))
    return list(filter(None, found))


def off_grid(rows: pd.DataFrame, mesh: Mesh) -> Finding | None:
    off = rows[~mesh.covers(rows["latitude_deg"].to_numpy(), rows["longitude_deg"].to_numpy())]
    if off.empty:
        return None
    west, east, south, north = mesh.box
    return Finding(
        "warning",
        f"{counted(len(off), 'receptor is', 'receptors are')} not on the footprints' grid.",
        f"The first is at {off['latitude_deg'].iloc[0]:g}, {off['longitude_deg'].iloc[0]:g}, and "
        f"the grid spans latitudes {south:g} to {north:g} and longitudes {west:g} to {east:g}. "
        "West and south are negative.",
    )


def flag_findings(rows: pd.DataFrame, coverage: str, *, is_local: bool = False) -> list[Finding]:
    """On a local grid, most of a sound footprint lies beyond it."""
    findings = []
    flags = rows["flag"].to_numpy()
    # One sentence for one cause.
    over_grid = flags & int(FootprintFlag.LEFT_OVER_GRID) != 0
    flags = flags - over_grid * int(FootprintFlag.LEFT_DOMAIN)
    flags = flags & ~int(FootprintFlag.BEYOND_GRID * is_local)
    for flag, (level, fate, advice) in _MESSAGES.items():
        flagged = rows[flags & int(flag) != 0]
        if len(flagged):
            each = (_named(row) for _, row in flagged.iterrows())
            names = first_few(each, MOST_NAMED, count=len(flagged))
            title = f"{counted(len(flagged), 'receptor was', 'receptors were')} {fate}."
            detail = f"{names}. {advice.format(coverage=coverage)}".strip()
            findings.append(Finding(level, title, detail))
    return findings


def describe_coverage(domains: Sequence[Domain]) -> str:
    more = len(domains) - _MOST_DOMAINS_NAMED
    return " ".join(map(_covered, domains[:_MOST_DOMAINS_NAMED])) + (
        f" There are {more} more domains." if more > 0 else ""
    )


def describe_methods(options: Options, domains: Sequence[Domain]) -> list[str]:
    return [
        f"From each receptor, {counted(options.particles, 'particle was', 'particles were')} "
        f"followed back {options.hours_back:g} h, "
        + (
            f"with turbulence (seed {options.seed})." if options.turbulence else "in the mean wind."
        ),
        describe_coverage(domains),
        "The mixing height was "
        + ("the files' own, or else " if options.mixing_height == "file" else "")
        + f"diagnosed, and at least {options.least_mixing_height_m:g} m.",
        *(
            f"{sizes.members} further runs had errors of {sizes.wind_m_s:g} m/s in the wind, over "
            f"{sizes.wind_h:g} h and {sizes.wind_km:g} km, and of "
            f"{100 * sizes.mixing_height_share:g} % in the mixing height, over "
            f"{sizes.mixing_height_h:g} h."
            for sizes in filter(None, [options.perturb])
        ),
    ]


def _nest_gap(rows: pd.DataFrame, nest: Domain, options: Options) -> Finding | None:
    """Particles pass to a coarser grid while a nest has no times, and so are not cut short."""
    places = nest.grid(0).indices(rows["latitude_deg"].to_numpy(), rows["longitude_deg"].to_numpy())
    released, times = rows["time"].to_numpy()[np.isfinite(places[0])], nest.times
    gaps = np.flatnonzero(np.diff(times) > longest_interval(nest, options.longest_interval_h))
    first = np.searchsorted(times[gaps + 1], released - round(options.hours_back * HOUR), "right")
    met = first < np.searchsorted(times[gaps], released)
    beyond = (released <= times[0]) | (released > times[-1])
    if met.any():
        before, after = times[gaps[first[met].min()] :][:2]
        lack = f"has nothing between {spoken(before)} and {spoken(after)}"
    elif beyond.any():
        lack = f"covers only {spoken(times[0])} to {spoken(times[-1])}"
    else:
        return None
    count = counted(int((met | beyond).sum()), "receptor")
    return Finding(
        "warning" if met.any() else "note",
        f"Other meteorology stood in for {nest.name} at {count}.",
        f"It {lack}. Their footprints are whole, but may be coarser. Add the missing files and "
        "run again: only these are redone.",
    )


def _named(row: pd.Series) -> str:
    parts = [spoken(int(row["time"]))]
    if np.isfinite(row["latitude_deg"] + row["longitude_deg"]):
        parts.append(f"at {row['latitude_deg']:.8g}, {row['longitude_deg']:.8g}")
    if np.isfinite(row["height_m"]):
        parts.append(f"and {row['height_m']:g} m")
    if row.get("finished_share", 1) < 1:
        parts.append(f"({row['hours_reached']:.1f} h reached)")
    return " ".join(parts)


def _covered(domain: Domain) -> str:
    """Particles stop at the outer points, half a cell short of the grid's outline."""
    times = domain.times
    grids = [domain.grid(at) for at in (0, len(times) // 2, len(times) - 1)]  # a nest may move
    latitude = np.array([(grid.latitude_deg.min(), grid.latitude_deg.max()) for grid in grids])
    rings = [
        side
        for east in (grid.longitude_deg for grid in dict.fromkeys(grids))
        for side in (east[0], east[:, -1], east[-1, ::-1], east[::-1, 0])
    ]
    longitude = np.unwrap(np.concatenate(rings), period=360)
    steps, widest = np.diff(times), ""
    if len(steps) and steps.max() > steps.min():
        before, after = times[steps.argmax() :][:2]
        widest = f", with nothing between {spoken(before)} and {spoken(after)}"
        widest += " (longest_interval_h can bridge that)" if steps.max() <= 6 * HOUR else ""
    west = wrapped(longitude.min())
    moving = " It moves, and covers only what two consecutive times share." * (len(set(grids)) > 1)
    return (
        f"{domain.name} covers {spoken(times[0])} to {spoken(times[-1])}{widest}, within "
        f"latitudes {latitude.min():.2f} to {latitude.max():.2f} and longitudes {west:.2f} to "
        f"{west + np.ptp(longitude):.2f}.{moving}"
    )
