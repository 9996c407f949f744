"""The flights' results gathered into the campaign's tables."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from airshed_core.model import Table
from airshed_flux.campaign.attribution import Row, Source, with_silent_loops
from airshed_flux.campaign.copies import Sortie
from airshed_flux.campaign.means import ENOUGH_FLIGHTS, site_mean
from airshed_flux.campaign.settings import Campaign
from airshed_flux.campaign.tables import FLIGHTS, REGIONS, SITES, VISITS
from airshed_flux.campaign.tables import CampaignFlag as Flag
from airshed_flux.loops.comparisons import Comparisons
from airshed_flux.transects.drivers import is_inside


def site_tables(
    visits: Sequence[Row],
    sources: Sequence[Source],
    files: Mapping[str, Sortie],
    settings: Campaign,
) -> dict[Table, pd.DataFrame]:
    """`visits` and `sites`. A site has a row for each gas that it reports or was visited for."""
    grouped: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for visit in visits:
        grouped[visit["site"]][visit["gas"]].append(visit)
    visit_rows, site_rows = [], []
    for source in sources:
        site, by_gas = settings.sites[source.name], grouped[source.name]
        days = site.operating_days or settings.operating_days
        compared = Comparisons(
            site.reported_t_yr, site.consumed_kg_h, days, site.methane_share, settings.gwp
        )
        reported = [gas for gas in site.reported_t_yr if gas in (settings.gases or [gas])]
        others = source.gases or settings.gases or sorted({visit["gas"] for visit in visits})
        for gas in dict.fromkeys([*by_gas, *reported] or others or [""]):
            mean, weighted = _mean(with_silent_loops(by_gas[gas]), files)
            latitude_deg, longitude_deg = source.place
            mean |= {"site": source.name, "gas": gas}
            mean |= {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg}
            site_rows.append(_compared(mean, compared))
            visit_rows += [_compared(visit, compared) for visit in weighted]
    return {VISITS: _table(VISITS, visit_rows), SITES: _table(SITES, site_rows)}


def region_table(regions: Sequence[Row], sources: Sequence[Source]) -> pd.DataFrame:
    def within(region: Row) -> str:
        outline = np.array(region["outline"])
        return ";".join(source.name for source in sources if is_inside(source.place, outline))

    return _table(REGIONS, [region | {"sites": within(region)} for region in regions])


def flight_table(
    files: Mapping[str, Sortie],
    skipped: Mapping[str, str],
    visits: Sequence[Row],
    regions: Sequence[Row],
) -> pd.DataFrame:
    measured = {row["flight"] for row in (*visits, *regions)}
    n_visits, n_regions = (
        Counter(r["flight"] for r in of if r["usable"]) for of in (visits, regions)
    )
    verdicts = {name: (Flag.UNREADABLE, reason) for name, reason in skipped.items()}
    for name, sortie in files.items():
        if sortie.first == name:
            verdicts[name] = Flag.raised({Flag.NOTHING_MEASURED: name not in measured}), ""
        elif sortie.is_within and name not in measured:
            verdicts[name] = Flag.COPY, f"is the same flight as {sortie.first}."
        else:
            verdicts[name] = Flag.OVERLAPS, f"is in part the same flight as {sortie.first}."
    rows = [
        {"flight": name, "flag": int(flag), "reason": reason}
        | {"usable": not flag & (Flag.UNREADABLE | Flag.COPY)}
        | {"n_visits": n_visits[name], "n_regions": n_regions[name]}
        for name, (flag, reason) in verdicts.items()
    ]
    return _table(FLIGHTS, rows)


def _mean(visits: list[Row], files: Mapping[str, Sortie]) -> tuple[Row, list[Row]]:
    usable = [visit for visit in visits if visit["usable"]]
    rejected = [visit | {"weight": 0.0} for visit in visits if not visit["usable"]]
    flights = np.array([files[visit["flight"]].first for visit in usable])
    row: Row = {"n_visits": len(usable), "n_flights": len({*flights}), "n_rejected": len(rejected)}
    if not usable:
        unknown = {"rate_kg_h": np.nan, "uncertainty_kg_h": np.nan}
        return row | unknown | {"usable": False, "flag": int(Flag.NO_VISIT)}, rejected

    def column(name: str) -> np.ndarray:
        return np.array([visit[name] for visit in usable])

    mean = site_mean(
        column("rate_kg_h"),
        random=column("random_uncertainty_kg_h"),
        of_flight=column("flight_error_kg_h"),
        systematic=column("systematic_uncertainty_kg_h"),
        flights=flights,
        methods=column("method"),
    )
    is_unseen = (column("flag") & Flag.NOT_DETECTED).all() and mean.rate < 3 * mean.uncertainty
    flags = {
        Flag.ONE_FLIGHT: row["n_flights"] == 1,
        Flag.FEW_FLIGHTS: 1 < row["n_flights"] < ENOUGH_FLIGHTS,
        Flag.VARIES: mean.varies,
        Flag.NOT_DETECTED: is_unseen,
    }
    row |= {
        "rate_kg_h": mean.rate,
        "uncertainty_kg_h": mean.uncertainty,
        "random_uncertainty_kg_h": mean.random,
        "systematic_uncertainty_kg_h": mean.systematic,
        "variation_kg_h": mean.variation,
        "usable": True,
        "flag": int(Flag.raised(flags)),
    }
    weighted = [v | {"weight": weight} for v, weight in zip(usable, mean.weights, strict=True)]
    return row, weighted + rejected


def _compared(row: Row, compared: Comparisons) -> Row:
    rate = (row["rate_kg_h"], row["uncertainty_kg_h"]) if row["usable"] else (np.nan, np.nan)
    return row | compared.columns(row["gas"], *rate)


def _table(table: Table, rows: Sequence[Row]) -> pd.DataFrame:
    return table.assemble([pd.DataFrame(rows, columns=[column.name for column in table.columns])])
