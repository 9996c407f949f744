"""Thirty flights against one. Exits with 1 past 30 times the CPU, or 1.25 times the memory.

Each flight has two hours of three gases: loops round two plants, and a leg on either side.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
from measuring import usage

from airshed.simulate import world
from airshed.simulate.aircraft_logs import write_merged_flight

FLIGHTS, MOST_MEMORY, MOST_FOR_ONE_MORE = 30, 1.25, 1.5
SITE = '[sites."{0.name}"]\nlatitude_deg = {0.latitude_deg}\nlongitude_deg = {0.longitude_deg}\n'

if __name__ == "__main__":
    survey = replace(world.observers().survey, regional_ppb=None)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = folder / "campaign.toml"
        settings.write_text('flights = "flights"\n' + "".join(map(SITE.format, world.LAND.points)))
        command = [sys.executable, "-m", "airshed", "campaign", str(settings), "--jobs", "1"]
        used = []
        for first, stop, out in ((0, 1, "one"), (1, FLIGHTS, "all"), (FLIGHTS, FLIGHTS + 1, "all")):
            for day in range(first, stop):
                weather = replace(survey.weather, wind_from_deg=47 * day, wind_m_s=5 + day % 5)
                start_s = survey.start_s + 86400 * day
                flown = replace(survey, start_s=start_s, seed=day, weather=weather)
                write_merged_flight(folder / "flights" / f"{day}.csv", flown, hours=world.FLIGHT_H)
            used.append(run := usage([*command, "--out", str(folder / out)]))
            print(f"{stop} flights: {run.cpu_s:.1f} s of CPU, {run.peak_mb:.0f} MB")
        sites = pd.read_csv(folder / "all" / "sites.csv")
    truth = {point.name: point.rates_kg_h for point in world.LAND.points}
    is_right = True  # a fast wrong answer is no result
    for row in sites.itertuples():
        ratio, error = (
            of / truth[row.site][row.gas] for of in (row.rate_kg_h, row.uncertainty_kg_h)
        )
        print(
            f"{row.site}, {row.gas}: {ratio:.2f} ± {error:.2f} of the truth, {row.n_visits} visits"
        )
        is_right &= abs(ratio - 1) < 2 * error
    one, every, more = used
    cpu, memory, added = (
        every.cpu_s / one.cpu_s,
        every.peak_mb / one.peak_mb,
        more.cpu_s / one.cpu_s,
    )
    print(
        f"{FLIGHTS} flights take {cpu:.1f} times the CPU of one, and {memory:.2f} times the memory"
    )
    print(f"One more takes {added:.2f} times the CPU of one alone")
    is_met = cpu <= FLIGHTS and memory <= MOST_MEMORY and added <= MOST_FOR_ONE_MORE
    sys.exit(0 if is_met and is_right else 1)
