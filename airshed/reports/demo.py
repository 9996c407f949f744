"""The demo's index page."""

import pandas as pd
from matplotlib.axes import Axes

from airshed.reports.figure import Picture, as_dates, legend_above, picture, time_axis
from airshed.reports.page import render


def demo_index(hours: pd.DataFrame, scores: pd.DataFrame, logged: dict[str, int]) -> str:
    pictures = [_truth_picture(str(gas), own) for gas, own in hours.groupby("gas")]
    return render("demo.html", scores=scores, pictures=pictures, logged=logged, run=None)


def _truth_picture(gas: str, hours: pd.DataFrame) -> Picture:
    def draw(axes: Axes) -> None:
        for _, own in hours.groupby(-hours["height_m"]):
            own = own.set_index("time").asfreq("h")
            (line,) = axes.plot(as_dates(own.index), own["truth"], label=own["inlet"].iloc[0])
            axes.plot(as_dates(own.index), own["mean"], "o", color=line.get_color(), ms=3)
        axes.set_ylabel(f"{gas.upper()} ({hours['unit'].iloc[0]})")
        time_axis(axes, hours["time"].min(), hours["time"].max())
        legend_above(axes)

    return picture(f"{gas.upper()}: hourly values as dots on the truth as lines", draw)
