"""What needs attention in a campaign, and its methods, in words."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from airshed_core import geodesy
from airshed_core.errors import counted, first_few, listed
from airshed_core.report.page import flag_counts
from airshed_core.results import Finding, Level
from airshed_flux.campaign.attribution import Source
from airshed_flux.campaign.flights import Worked
from airshed_flux.campaign.plan import in_keys
from airshed_flux.campaign.settings import Campaign
from airshed_flux.campaign.tables import MEANINGS
from airshed_flux.campaign.tables import CampaignFlag as Flag
from airshed_flux.loops.comparisons import WARMING_POTENTIALS

_MOST_NAMED = 8
_USUAL_RATIOS = 0.05, 300  # of measured to reported. Plants far more often report too little
_NEAR_TRACK_M, _THINNED = 50e3, 10
_OF_VISITS = {
    Flag.SHARED: (
        "cannot be told from another site",
        "Make them one site, or state in `gases` which each can emit. Or circle each alone.",
    ),
    Flag.NEAR_NEIGHBOUR: ("may include a neighbour", "Fly lower, or in another wind."),
}


def flight_findings(
    flights: pd.DataFrame, worked: Mapping[str, Worked], sources: Sequence[Source]
) -> Iterator[Finding]:
    for row in flights.itertuples():
        if row.flag == Flag.UNREADABLE.label:
            yield Finding("problem", f"{row.flight} is skipped.", f"{row.flight}: {row.reason}")
        elif row.reason:
            yield Finding("warning", f"{row.flight} {row.reason}", "What both hold counts once.")
    if idle := list(_having(flights, Flag.NOTHING_MEASURED)["flight"]):
        yield Finding(
            "warning",
            f"No visit and no region in {first_few(idle, _MOST_NAMED)}.",
            "No loop goes round a site, and no leg crosses the wind from one. Check the sites' "
            "places, and that the file has a wind. `airshed flux transects` shows its legs.",
        )
    doubts: dict[Finding, list[str]] = defaultdict(list)
    circled: dict[str, list[str]] = defaultdict(list)
    for name in flights.loc[flights["usable"], "flight"]:
        for finding in worked[name].findings:
            doubts[finding].append(name)
        for stray in worked[name].strays:
            circled[_whereabouts(stray["latitude_deg"], stray["longitude_deg"], sources)] += [name]
    for finding, names in doubts.items():
        title = f"{first_few(names, _MOST_NAMED)}: {finding.title}"
        yield Finding(finding.level, title, in_keys(finding.detail))
    if circled:
        yield Finding(
            "warning",
            f"Loops go round no site at {first_few(circled, _MOST_NAMED)}.",
            f"They are in {listed(name for names in circled.values() for name in names)}, and are "
            "left out. Add the site, or correct its place.",
        )


def site_findings(sites: pd.DataFrame, visits: pd.DataFrame) -> Iterator[Finding]:
    for flag, (what, advice) in _OF_VISITS.items():
        if len(rows := _having(visits, flag)):
            title = f"{counted(len(rows), 'visit')} {what}: {_named(rows)}."
            yield Finding("warning", title, f"{MEANINGS[flag].removesuffix(' Rejects.')} {advice}")
    if len(rows := _having(visits, Flag.REJECTED)):
        flags = flag_counts(rows["method_flag"])
        advice = " State mixed_layer_m for such flights." * ("no_mixed_layer" in flags)
        yield Finding(
            "warning",
            f"{counted(len(rows), 'visit')} rejected, in {listed(rows['flight'])}.",
            f"Their flags: {listed(flags)}.{advice}",
        )
    unmeasured = _having(sites, Flag.NO_VISIT)
    for rows, detail in (
        (unmeasured.query("n_rejected == 0"), "If it was flown, check its place."),
        (unmeasured.query("n_rejected > 0"), "The flags of its visits say why."),
    ):
        if len(rows):
            yield Finding("warning", f"No usable visit to {_named(rows)}.", detail)
    measured = sites[sites["rate_kg_h"] > 2 * sites["uncertainty_kg_h"]]
    ratio = measured["ratio_to_reported"]
    if len(rows := measured[(ratio < _USUAL_RATIOS[0]) | (ratio > _USUAL_RATIOS[1])]):
        yield Finding(
            "warning",
            f"The reported emission is far from the measured one at {_named(rows)}.",
            "Check that reported_t_yr is in tonnes a year of the gas itself: not kilograms, "
            "kilotonnes or CO2-equivalent.",
        )
    told: tuple[tuple[Flag, Level, str, str], ...] = (
        (Flag.FEW_FLIGHTS, "note", "Few flights measured", MEANINGS[Flag.FEW_FLIGHTS]),
        (Flag.VARIES, "note", "The emission varies at", MEANINGS[Flag.VARIES]),
        (Flag.ONE_FLIGHT, "note", "Only one flight measured", MEANINGS[Flag.ONE_FLIGHT]),
    )
    for flag, level, title, detail in told:
        if len(rows := _having(sites, flag)):
            yield Finding(level, f"{title} {_named(rows)}.", detail)


def place_findings(worked: Mapping[str, Worked], sources: Sequence[Source]) -> Iterator[Finding]:
    """Sites far from every track, which a slip of the pen would put beside one."""
    latitudes = np.concatenate([one.path.latitude_deg[::_THINNED] for one in worked.values()])
    longitudes = np.concatenate([one.path.longitude_deg[::_THINNED] for one in worked.values()])

    def is_near(place: geodesy.Place) -> bool:
        rows = np.abs(latitudes - place[0]) < 1
        if abs(place[0]) > 90 or not rows.any():
            return False
        away_m = np.hypot(*geodesy.to_local(latitudes[rows], longitudes[rows], place))
        return bool(away_m.min() < _NEAR_TRACK_M)

    slipped = defaultdict(list)
    for source in sources:
        north, east = source.place
        slips = {
            "latitude_deg and longitude_deg may be swapped": (east, north),
            "longitude_deg may have the wrong sign": (north, -east),
            "latitude_deg may have the wrong sign": (-north, east),
        }
        for slip, place in () if is_near(source.place) else slips.items():
            if is_near(place):
                slipped[slip].append(source.name)
    for slip, names in slipped.items():
        yield Finding(
            "warning",
            f"{first_few(names, _MOST_NAMED)}: {slip}.",
            "As written, no flight comes near. Corrected, one does. South and west are negative.",
        )


def campaign_methods(settings: Campaign) -> list[str]:
    potentials = WARMING_POTENTIALS | dict(settings.gwp)
    return [
        "A visit is a set of loops round a site, by Gauss's theorem, or its plume on a curtain or "
        f"a leg within {settings.reach_km:g} km, by mass balance. A source that is not listed is "
        "unknown, so one in line with a site counts as that site.",
        "A site's mean is that of its flights. Errors that visits repeat do not average out, and "
        "scatter beyond the errors counts as the site's own variation. Hours that were never "
        "flown, such as nights, are not represented.",
        f"Reported emissions are spread over {settings.operating_days:g} days, unless a site "
        "states its own.",
        "Warming potentials: "
        + ", ".join(f"{gas.upper()} {value:g}" for gas, value in potentials.items() if gas != "co2")
        + ".",
    ]


def _having(rows: pd.DataFrame, flag: Flag) -> pd.DataFrame:
    return rows[np.array([flag.label in names.split(";") for names in rows["flag"]], bool)]


def _named(rows: pd.DataFrame) -> str:
    by_site = rows.groupby("site", observed=True)
    names = (f"{site} ({listed(map(str.upper, own['gas']))})" for site, own in by_site)
    return first_few((name.removesuffix(" ()") for name in names), _MOST_NAMED)


def _whereabouts(latitude_deg: float, longitude_deg: float, sources: Sequence[Source]) -> str:
    where = f"{latitude_deg:.3f}, {longitude_deg:.3f}"
    if not sources:
        return where
    latitudes, longitudes = np.array([source.place for source in sources]).T
    away_km = (
        np.hypot(*geodesy.to_local(latitudes, longitudes, (latitude_deg, longitude_deg))) / 1e3
    )
    return f"{where} ({away_km.min():,.1f} km from {sources[int(away_km.argmin())].name})"
