"""The plots of a series of fluxes, whichever method made it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from airshed.reports.figure import (
    BAD,
    COLOURS,
    QUIET,
    Period,
    Picture,
    as_dates,
    coverage_strips,
    is_narrow,
    legend_above,
    picture,
    time_axis,
)

_FEW_POINTS = 400
_DOUBTS = "strong_stability|free_convection|above_surface_layer|doubtful_lag|large_correction"


def flux_unit(gas: str) -> tuple[str, float]:
    """The unit that people quote a gas's flux in, and its size in nmol."""
    prefix, size = {"co2": ("µ", 1e3), "h2o": ("m", 1e6)}.get(gas, ("n", 1))
    return f"{prefix}mol m⁻² s⁻¹", size


def flagged_series(rows: pd.DataFrame, label: str, period: Period) -> Picture | None:
    """`rows` has time, end, value, error, usable and flag, and perhaps storage."""
    stored = rows.get("storage", pd.Series(dtype=float))
    if not rows["value"].count() and not stored.count():
        return None
    middle, few = as_dates(rows["time"] + (rows["end"] - rows["time"]) / 2), len(rows) < _FEW_POINTS
    usable = rows["usable"].to_numpy()
    doubted = usable & rows["flag"].astype("str").str.contains(_DOUBTS).to_numpy()
    lost = ~usable & rows["value"].notna().to_numpy()

    def draw(axes: Axes) -> None:
        if stored.count():
            even = stored.set_axis(pd.DatetimeIndex(middle)).asfreq("h")
            axes.plot(even.index, even, color=QUIET, lw=0.9 if few else 0.4, label="Storage")
        for shown, colour, name in (
            (doubted, COLOURS[1], "Warning"),
            (usable & ~doubted, COLOURS[0], "Usable"),
        ):
            if shown.any():
                axes.errorbar(
                    middle[shown],
                    rows["value"][shown],
                    rows["error"][shown] if few else None,
                    fmt="o",
                    ms=3 if few else 1,
                    elinewidth=0.7,
                    color=colour,
                    label=name,
                )
        axes.axhline(0, color=QUIET, lw=0.8)
        if not few and usable.any():
            _trim(axes, rows["value"][usable])
        if lost.any():
            # A wild rejected value must not flatten the good ones, so it is drawn at the edge.
            values = (
                rows["value"][lost].clip(*axes.get_ylim()) if usable.any() else rows["value"][lost]
            )
            axes.autoscale(not usable.any())
            size = 4 if few else 1.5
            axes.plot(
                middle[lost], values, "x", color=BAD, ms=size, label="Not usable", clip_on=False
            )
        axes.set_ylabel(label)
        time_axis(axes, *period)
        legend_above(axes)

    return picture(f"{label} against time, with flags", draw, height_in=2.7)


def _trim(axes: Axes, values: pd.Series) -> None:
    low, high = values.quantile([0.002, 0.998])
    if low < high:
        axes.set_ylim(min(low, 0) - (high - low) / 10, max(high, 0) + (high - low) / 10)


def coverage(series: dict[str, pd.DataFrame], period: Period) -> Picture | None:
    """Each frame has time, end and usable."""
    strips = []
    for name, rows in series.items():
        length, whole = rows["end"].iloc[0] - rows["time"].iloc[0], period[1] - period[0]
        step = length * int(np.ceil(whole / length / _FEW_POINTS))
        shares = rows["usable"].groupby((rows["time"] - period[0]) // step).sum() * (length / step)
        shares = shares.reindex(range(int(np.ceil(whole / step))), fill_value=0)
        strips.append((name, pd.date_range(period[0], periods=len(shares) + 1, freq=step), shares))
    return coverage_strips(strips, period, "Periods with a usable value")


def by_month(months: pd.DataFrame, gas: str) -> Picture | None:
    """A month with too few hours is left out, unless all are such."""
    enough = months["usable"].any()
    months = months[(months["usable"] == enough) & (months["n"] > 0)]
    if months.empty:
        return None
    unit, size = flux_unit(gas)
    number = (12 * months["time"].dt.year + months["time"].dt.month).to_numpy()
    has_gradient = bool(months["gradient_median_ppb_m"].count())
    face = None if enough else "white"

    def draw(*panels: Axes) -> None:
        if has_gradient:
            value, error = months["gradient_median_ppb_m"], months["gradient_median_se_ppb_m"]
            panels[0].errorbar(number, value, error, fmt="o", label="Median", mfc=face)
            panels[0].set_ylabel("Gradient (ppb m⁻¹)")
        for shift, name, marker in ((-0.08, "median", "o"), (0.08, "mean", "s")):
            value, error = (months[f"{name}{se}_nmol_m2_s"] / size for se in ("", "_se"))
            panels[-1].errorbar(
                number + shift, value, error, fmt=marker, label=name.capitalize(), mfc=face
            )
        for axes in panels:
            axes.axhline(0, color=QUIET, lw=0.8)
        every = int(np.ceil((number[-1] - number[0] + 1) / (6 if is_narrow(panels[0]) else 14)))
        ticks = np.arange(number[0], number[-1] + 1, every)
        names = [
            pd.Timestamp((tick - 1) // 12, (tick - 1) % 12 + 1, 1).strftime("%b\n%Y")
            for tick in ticks
        ]
        panels[-1].set_xticks(ticks, names)
        panels[-1].set(xlim=(number[0] - 0.7, number[-1] + 0.7), ylabel=f"Flux ({unit})")
        if not enough:
            panels[-1].set_xlabel("No month has enough hours")
        legend_above(panels[-1])

    rows = 1 + has_gradient
    return picture(
        "Medians and means by month", draw, height_in=1.3 + 1.6 * rows, rows=rows, wide=False
    )


def daily_cycle(cycle: pd.DataFrame, gas: str, *, height_in: float) -> Picture | None:
    if cycle.empty:
        return None
    unit, size = flux_unit(gas)

    def draw(axes: Axes) -> None:
        whole = cycle[cycle["period"] == "all"].set_index("hour_utc").reindex(range(24))
        hour, mean, error = (
            whole.index + 0.5,
            whole["mean_nmol_m2_s"] / size,
            whole["mean_se_nmol_m2_s"] / size,
        )
        axes.plot(hour, whole["median_nmol_m2_s"] / size, ".-", label="Median")
        axes.plot(hour, mean, ".-", label="Mean ± SE")
        axes.fill_between(hour, mean - error, mean + error, color=COLOURS[1], alpha=0.25, lw=0)
        axes.axhline(0, color=QUIET, lw=0.8)
        axes.set(xlim=(0, 24), xticks=range(0, 25, 3), xlabel="Hour (UTC)", ylabel=f"Flux ({unit})")
        legend_above(axes)

    return picture("The daily cycle", draw, height_in=height_in, wide=False)


def by_threshold(totals: pd.DataFrame, chosen_m_s: float) -> Picture | None:
    totals = totals[totals["choice"] == "ustar"].dropna(subset="total_g_m2_yr")
    if totals.empty:
        return None
    totals = totals.assign(ustar=totals["value"].astype("str").astype(float)).sort_values("ustar")

    def draw(total: Axes, filled: Axes) -> None:
        total.errorbar(
            totals["ustar"], totals["total_g_m2_yr"], totals["uncertainty_g_m2_yr"], fmt="o-"
        )
        total.set_ylabel("g m⁻² yr⁻¹")
        filled.plot(totals["ustar"], 100 * totals["filled_share"], "o-", color=QUIET)
        filled.set(xlabel="u* threshold (m s⁻¹)", ylabel="Filled (%)", ylim=(-5, 105))
        for axes in (total, filled):
            axes.axvline(chosen_m_s, color=COLOURS[1], lw=1, ls="--")

    return picture("The total against the u* threshold", draw, height_in=3.2, rows=2, wide=False)


def budgets(rows: pd.DataFrame, gas: str, period: Period) -> Picture | None:
    rows = rows[rows["usable"]]
    if rows.empty:
        return None
    unit, size = flux_unit(gas)

    def draw(axes: Axes) -> None:
        kinds = (
            ("night", "Calm night", "o", COLOURS[0]),
            ("equilibrium", "Equilibrium", "s", COLOURS[2]),
        )
        for kind, name, marker, colour in kinds:
            if len(own := rows[rows["budget"] == kind]):
                middle = as_dates(own["time"] + (own["end"] - own["time"]) / 2)
                value, error = own["flux_nmol_m2_s"] / size, own["uncertainty_nmol_m2_s"] / size
                axes.errorbar(
                    middle, value, error, fmt=marker, color=colour, elinewidth=0.7, label=name
                )
        middle = as_dates(rows["time"] + (rows["end"] - rows["time"]) / 2)
        beside = rows["gradient_flux_nmol_m2_s"] / size
        axes.plot(middle, beside, "_", ms=9, color=COLOURS[1], label="Flux-gradient")
        axes.axhline(0, color=QUIET, lw=0.8)
        axes.set_ylabel(f"Flux ({unit})")
        time_axis(axes, *period)
        legend_above(axes)

    return picture("Boundary-layer budgets beside the flux-gradient flux", draw, height_in=2.5)
