"""Plots of observed and modelled mole fractions, of scale factors and of budgets."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from airshed_core.arrays import Ints
from airshed_core.report.figure import (
    COLOURS,
    QUIET,
    Picture,
    as_dates,
    is_narrow,
    legend_above,
    picture,
    shortened,
    time_axis,
)

PRIOR, POSTERIOR, OBSERVED, WITHHELD = COLOURS[1], COLOURS[0], COLOURS[-1], COLOURS[3]
Models = tuple[str, ...]  # which of "prior" and "posterior" are drawn
_COLOURS = {"prior": PRIOR, "posterior": POSTERIOR}
_MOST_PLACES = 8  # a site with more heights or positions is taken to move
_BETWEEN_FLIGHTS = pd.Timedelta(hours=4)
_MOST_POINTS = 600
_LONG = pd.Timedelta(days=30)
_MANY_DAYS, _NIGHT = pd.Timedelta(days=5), pd.Timedelta(hours=30)
MOST_BARS, MOST_PANELS = 20, 8
_BUDGET = "Gg yr⁻¹"


def moves(rows: pd.DataFrame) -> bool:
    return len(rows.drop_duplicates(["latitude_deg", "longitude_deg", "height_m"])) > _MOST_PLACES


def records(used: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each inlet and each flight, by a title."""
    found = {}
    for site, rows in used.groupby("site", observed=True):
        if moves(rows):
            flights = [
                record for _, record in rows.groupby(_after_gap(rows, _BETWEEN_FLIGHTS).cumsum())
            ]
            # Scattered flasks are one record, not a flight each.
            for record in flights if len(rows) >= 10 * len(flights) else [rows]:
                found[f"{site}, from {record['time'].iloc[0]:%Y-%m-%d %H:%M} UTC"] = record
            continue
        for height, record in rows.groupby("height_m", dropna=False):
            found[str(site) if pd.isna(height) else f"{site}, {height:g} m"] = record
    return found


def plumes(used: pd.DataFrame, fields: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {
        f"Plume {plume.plume}": used[
            used["time"].between(plume.start, plume.end) & (used["site"] == plume.site)
        ]
        for plume in fields.itertuples()
    }


def by_day(rows: pd.DataFrame) -> bool:
    return len(rows) > _MOST_POINTS and rows["time"].iloc[-1] - rows["time"].iloc[0] > _LONG


def sources(rows: pd.DataFrame, unit: str) -> Picture:
    """The prior enhancement from each of the categories that give most, and from all."""
    columns = rows.filter(regex="^prior_").abs().mean().nlargest(len(COLOURS) - 1).index
    lines = rows[["time", *columns]].assign(total=rows["prior"] - rows["background"])
    if by_day(rows):
        lines = (
            lines.assign(time=lines["time"].dt.floor("D")).groupby("time", as_index=False).mean()
        )
    time, gaps = _broken(lines)
    dot = 7 if len(lines) < 20 else 2

    def draw(axes: Axes) -> None:
        for name, colour in [*zip(columns, COLOURS, strict=False), ("total", OBSERVED)]:
            values = np.insert(lines[name].to_numpy(), gaps, np.nan)
            axes.plot(time, values, ".-", ms=dot, color=colour, label=name.removeprefix("prior_"))
        axes.axhline(0, color=QUIET, lw=0.8)
        axes.set_ylabel(f"Enhancement ({unit})")
        _along(axes, lines["time"])
        _legend(axes)

    return picture("What each source adds", draw)


def series(title: str, rows: pd.DataFrame, label: str, models: Models) -> Picture:
    names = ["observed", "prior", "posterior", "posterior_background"]
    points = rows[["time", *names]].assign(withheld=_withheld(rows))
    lines = points
    if by_day(rows):
        points = points.assign(time=points["time"].dt.floor("D"))
        lines = points.groupby("time", as_index=False).mean()
        points = points.groupby(["time", "withheld"], as_index=False).mean()
    time, gaps = _broken(lines)
    few = len(lines) < 150
    dot = 7 if len(lines) < 20 else 2 if few else 1  # a lone value makes no line

    def draw(axes: Axes, heights: Axes | None = None) -> None:
        def line(name: str, legend: str, colour: str, **style: Any) -> None:
            values = np.insert(lines[name].to_numpy(), gaps, np.nan)
            usual: Any = {"lw": 1.4 if few else 0.9, "marker": ".", "ms": dot}
            axes.plot(time, values, color=colour, label=legend, **(usual | style))

        for withheld, group in points.groupby("withheld"):
            axes.plot(
                as_dates(group["time"]),
                group["observed"],
                "D" if withheld else "o",
                ms=3 if few else 1.8,
                mew=0,
                color=WITHHELD if withheld else OBSERVED,
                label="Withheld" if withheld else "Observed",
                zorder=3,
            )
        for name in models:
            line(name, name.capitalize(), _COLOURS[name])
        line("posterior_background", "Background", QUIET, ls="--", lw=0.9, marker="_", ms=dot + 2)
        axes.set_ylabel(label)
        _legend(axes)
        if heights:
            heights.plot(as_dates(rows["time"]), rows["height_m"], ".", color=OBSERVED, ms=2)
            heights.set(ylabel="Height (m)", ylim=(0, 1.1 * rows["height_m"].max()))
        _along(axes, lines["time"])

    flown = moves(rows) and rows["height_m"].max() > 1.1 * rows["height_m"].min()
    description = f"Observed and modelled series: {title}"
    return picture(description, draw, rows=1 + flown, height_in=3.8 if flown else 2.8)


def scatter(used: pd.DataFrame, unit: str, models: Models) -> Picture:
    withheld = _withheld(used)
    background = used["background" if "prior" in models else "posterior_background"]
    excess = used[["observed", "prior", "posterior"]].sub(background, axis=0)
    many = len(used) > _MOST_POINTS

    def draw(axes: Axes) -> None:
        def dots(rows: pd.DataFrame, name: str, label: str, colour: str) -> None:
            style: Any = {"ms": 2 if many else 3.5, "alpha": 0.5 if many else 0.85, "mew": 0}
            if len(rows):
                axes.plot(rows["observed"], rows[name], "o", color=colour, label=label, **style)

        if "prior" in models:
            dots(excess, "prior", "Prior", PRIOR)
        if "posterior" in models:
            dots(excess[~withheld], "posterior", "Posterior", POSTERIOR)
            dots(excess[withheld], "posterior", "Withheld", WITHHELD)
        ends = (*axes.get_xlim(), *axes.get_ylim())
        span = min(ends), max(ends)
        axes.plot(span, span, color=QUIET, lw=0.8, zorder=1)
        axes.set(xlim=span, ylim=span, xlabel=f"Observed less background ({unit})")
        axes.set_ylabel(f"Modelled less background ({unit})")
        _legend(axes)

    return picture("Modelled against observed enhancements", draw, height_in=4.1, wide=False)


def unseen(rows: pd.DataFrame) -> pd.Series:
    return rows["flag"].astype("str").str.contains("not_seen|held_at_prior")


def budget_bars(rows: pd.DataFrame, by: str, *, solved: bool) -> Picture:
    at = np.arange(len(rows))

    def draw(axes: Axes) -> None:
        axes.barh(at, rows["prior_gg_yr"], 0.66, color=PRIOR, alpha=0.55, label="Prior")
        if solved:
            _estimates(axes, at, rows, "posterior_gg_yr", "uncertainty_gg_yr", across=True)
        axes.axvline(0, color=QUIET, lw=0.8)
        axes.set_xlabel(_BUDGET)
        _name_rows(axes, rows[by])
        _legend_on_top(axes)

    return picture(f"Budgets by {by}", draw, height_in=1.1 + 0.27 * len(rows), wide=False)


def budget_series(rows: pd.DataFrame, *, solved: bool) -> Picture:
    """`rows` are of one region and category."""

    def draw(axes: Axes) -> None:
        ends = as_dates(rows["start"]), as_dates(rows["end"])
        axes.hlines(rows["prior_gg_yr"], *ends, color=PRIOR, lw=2, label="Prior")
        if solved:
            _estimates(axes, _middles(rows), rows, "posterior_gg_yr", "uncertainty_gg_yr")
        axes.axhline(0, color=QUIET, lw=0.8)
        axes.set_ylabel(_BUDGET)
        time_axis(axes, rows["start"].min(), rows["end"].max())
        legend_above(axes)

    return picture("The total budget by period", draw, height_in=2.6)


def part_bars(shares: pd.DataFrame) -> Picture:
    """`shares` has a row per part of the variance, and a column per region."""
    at, thick = np.arange(len(shares)), 0.8 / shares.shape[1]

    def draw(axes: Axes) -> None:
        for number, (region, own) in enumerate(shares.items()):
            place = at - 0.4 + thick * (number + 0.5)
            axes.barh(place, 100 * own, thick, color=COLOURS[number], label=shortened(str(region)))
        axes.set_xlabel("Share of the variance (%)")
        _name_rows(axes, shares.index.to_series())
        axes.set_yticks(at, list(shares.index))
        _legend_on_top(axes, 2 if is_narrow(axes) else 4)

    height_in = 1.2 + len(shares) * (0.2 + 0.05 * shares.shape[1])
    return picture("What the uncertainty is made of", draw, height_in=height_in)


def factor_bars(rows: pd.DataFrame) -> Picture:
    def draw(axes: Axes) -> None:
        axes.axvline(1, color=PRIOR, label="Prior")
        _estimates(axes, np.arange(len(rows)), rows, "scale", "uncertainty", across=True)
        axes.axvline(0, color=QUIET, lw=0.8)
        axes.set_xlabel("Scale factor")
        _name_rows(axes, rows["category"])
        _legend_on_top(axes)

    return picture("Scale factors", draw, height_in=1.1 + 0.27 * len(rows), wide=False)


def factor_series(rows: pd.DataFrame) -> Picture:
    """A panel for each of the first categories, and one for their averaging kernels."""
    groups = list(rows.groupby("category", observed=True, sort=False))[:MOST_PANELS]
    kernels = bool(rows["averaging_kernel"].notna().any())

    def draw(*panels: Axes) -> None:
        for axes, (name, factors) in zip(panels, groups, strict=False):
            axes.axhline(1, color=PRIOR, label="Prior")
            _estimates(axes, _middles(factors), factors, "scale", "uncertainty")
            axes.set(title=str(name)[:50], ylabel="Factor")
        if kernels:
            for number, (name, factors) in enumerate(groups):
                style = "o-" if number < len(COLOURS) else "s--"
                panels[-1].plot(
                    _middles(factors), factors["averaging_kernel"], style, ms=3, label=name
                )
            panels[-1].set(ylabel="Kernel", ylim=(-0.05, 1.05))
            legend_above(panels[-1])
        time_axis(panels[-1], rows["start"].min(), rows["end"].max())

    count = len(groups) + kernels
    return picture("Scale factors by period", draw, rows=count, height_in=0.7 + 1.25 * count)


def correlation_matrix(pairs: pd.DataFrame) -> Picture:
    """`pairs` has `one`, `other` and their `correlation`, each pair once."""
    names = pd.Index(pd.unique(pairs[["one", "other"]].to_numpy(str).ravel()))
    matrix = np.full((len(names), len(names)), np.nan)
    one, other = (names.get_indexer(pairs[name]) for name in ("one", "other"))
    matrix[np.maximum(one, other), np.minimum(one, other)] = pairs["correlation"]
    matrix = matrix[1:, :-1]

    def draw(axes: Axes) -> None:
        cells = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
        labels = [shortened(name) for name in names]
        axes.set_xticks(range(len(matrix)), labels[:-1], rotation=35, ha="right")
        axes.set_yticks(range(len(matrix)), labels[1:])
        axes.grid(False)
        if len(matrix) > 7:
            axes.figure.colorbar(cells)
            return
        for row, column in zip(*np.nonzero(np.isfinite(matrix)), strict=True):
            value = matrix[row, column]
            ink = "white" if abs(value) > 0.6 else "black"
            axes.text(column, row, f"{value:z.2f}", ha="center", va="center", color=ink, size=8)

    height_in = min(1.1 + 0.4 * len(matrix), 4.6)
    return picture("Posterior correlations", draw, height_in=height_in, wide=False)


def sensitivity_bars(rows: pd.DataFrame) -> Picture:
    """`rows` are of one period, region and category."""
    base = rows[rows["run"] == "base"]

    def draw(axes: Axes) -> None:
        for value, error in base[["posterior_gg_yr", "uncertainty_gg_yr"]].to_numpy():
            axes.axvspan(value - error, value + error, color=POSTERIOR, alpha=0.12, lw=0)
            axes.axvline(value, color=POSTERIOR, lw=0.8)
        at = np.arange(len(rows))
        _estimates(axes, at, rows, "posterior_gg_yr", "uncertainty_gg_yr", across=True)
        _name_rows(axes, rows["run"])
        axes.set_yticks(at, [str(run)[-36:] for run in rows["run"]])
        axes.set_xlabel(_BUDGET)

    return picture("The total in each sensitivity run", draw, height_in=0.8 + 0.25 * len(rows))


def driver_scatter(rows: pd.DataFrame, line: Any) -> Picture:
    """`rows` are of one driver and category, and `line` is their regression."""

    def draw(axes: Axes) -> None:
        _estimates(axes, rows["value"].to_numpy(), rows, "scale", "uncertainty")
        ends = np.array([rows["value"].min(), rows["value"].max()])
        axes.plot(ends, line.intercept + line.slope * ends, color=COLOURS[2])
        axes.set(xlabel=str(line.driver)[:50], ylabel=f"Factor of {shortened(line.category)}")
        axes.locator_params(axis="x", nbins=5)

    return picture(f"{line.category} against {line.driver}", draw, wide=False)


def inlet_name(site: str, height_m: float) -> str:
    return site if np.isnan(height_m) else f"{site} {height_m:g} m"


def _after_gap(rows: pd.DataFrame, longest: pd.Timedelta) -> pd.Series:
    return rows["time"].diff() > longest


def _withheld(rows: pd.DataFrame) -> pd.Series:
    return rows["flag"].astype("str").str.contains("withheld")


def _legend(axes: Axes) -> None:
    """With dots large enough to show their colour, however small the plot's are."""
    legend_above(axes)
    legend: Any = axes.get_legend()
    for handle in legend.legend_handles:
        handle.set(markersize=4, alpha=1)


def _broken(rows: pd.DataFrame) -> tuple[Any, Ints]:
    """Times with one more before each gap, and where: a NaN there keeps a line from crossing."""
    longest, span = 4 * rows["time"].diff().median(), rows["time"].max() - rows["time"].min()
    if span > _MANY_DAYS:  # afternoons alone would be specks, so nights are bridged
        longest = max(longest, _NIGHT, span / 100)
    gaps = np.flatnonzero(_after_gap(rows, longest))
    time = as_dates(rows["time"])
    return np.insert(time, gaps, time[gaps]), gaps


def _along(axes: Axes, time: pd.Series) -> None:
    room = pd.Timedelta(hours=3 if time.iloc[0] == time.iloc[-1] else 0)
    time_axis(axes, time.iloc[0] - room, time.iloc[-1] + room)


def _estimates(
    axes: Axes, at: Any, rows: pd.DataFrame, value: str, error: str, *, across: bool = False
) -> None:
    """Dots with error bars, hollow where the observations say little."""
    faint = unseen(rows).to_numpy()
    for chosen, label, face in ((~faint, "Posterior", POSTERIOR), (faint, "Hardly seen", "white")):
        if chosen.any():
            place, values, errors = at[chosen], rows[value][chosen], rows[error][chosen].fillna(0)
            style: Any = {"xerr" if across else "yerr": errors, "mfc": face, "label": label}
            style |= {"ms": 5, "elinewidth": 1.3} if len(rows) < 40 else {"ms": 2.5, "lw": 0.5}
            points = (values, place) if across else (place, values)
            axes.errorbar(*points, fmt="o", color=POSTERIOR, zorder=3, **style)


def _name_rows(axes: Axes, names: pd.Series) -> None:
    axes.set_yticks(range(len(names)), [shortened(str(name)) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(False, axis="y")
    axes.locator_params(axis="x", nbins=5)


def _middles(rows: pd.DataFrame) -> Any:
    return as_dates(rows["start"] + (rows["end"] - rows["start"]) / 2)


def _legend_on_top(axes: Axes, columns: int = 3) -> None:
    """Across the whole figure, since long names leave the axes narrow."""
    axes.figure.legend(loc="outside upper right", ncols=columns, columnspacing=1, handlelength=1.2)
