"""One site's emission of one gas by Gauss's theorem, with its flags."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from airshed_core.arrays import Floats, changes, gaps_bridged, run_lengths
from airshed_core.geodesy import Place
from airshed_flux.loops.budget import WIDE, Budget, seen_share, site_budget
from airshed_flux.loops.dispersion import expected_spread
from airshed_flux.loops.geometry import Loops, Track, split_loops
from airshed_flux.loops.outflow import Background, Outflow, fit_background, loop_outflows
from airshed_flux.loops.tables import REJECTING, LoopFlag
from airshed_processing.flight.model import BURIED_M

_FEWEST_ROWS, _LONGEST_S = 6, 45
_MOST_BRIDGED = 0.3
FEWEST_LOOPS = 8
WEAKEST_WIND_M_S = 2
_LEAST_RATE_MOL_S = 1e-7  # less is rounding
MEASURED_WIND_ERROR_M_S = 0.3
_MUCH_UNSEEN = 0.2  # of the ground inside the loops
_FURTHEST_OFF_DEG = 45  # a source 0.7 of the radius off centre, or a lag that costs 30 %


@dataclass(frozen=True)
class Estimate:
    """Values under the names of the columns of loops.csv, single_loops.csv and loop_bins.csv.

    With no rate, `site` holds only what the track shows, and the others are empty.
    """

    flags: LoopFlag
    site: dict[str, float]
    loops: dict[str, np.ndarray]
    bins: dict[str, np.ndarray]

    @property
    def usable(self) -> bool:
        return not self.flags & REJECTING


def loop_emission(
    track: Track,
    windows: Sequence[tuple[int, int]],
    centre: Place,
    *,
    molar_mass_g_mol: float,
    mixed_layer_m: float | None = None,
    wind_error_m_s: float = MEASURED_WIND_ERROR_M_S,
) -> Estimate:
    """The emission from inside the loops that `track` flies round `centre`, in windows of rows.

    Notes
    -----
    Q = ∂m/∂t + ∫ ∮ ρ c' u·n dl dz, from the ground to the highest loop, and on to
    `mixed_layer_m` above the ground if the plume is still there. Positive for a source.

    References
    ----------
    Gvakharia et al. (2020), doi:10.1029/2020JD032815, equation 1.
    """
    seconds = (track.time - track.time[0]) / 1e9
    read_ppb = _without_interpolated(seconds, track.gas_ppb)
    track = replace(  # short gaps are those of an instrument that is slower than the rows
        track,
        gas_ppb=gaps_bridged(seconds, read_ppb, 6),
        wind_u_m_s=gaps_bridged(seconds, track.wind_u_m_s, 15),
        wind_v_m_s=gaps_bridged(seconds, track.wind_v_m_s, 15),
    )
    flown = split_loops(track, windows, centre)
    needs = {
        LoopFlag.NO_WIND: flown.covered(flown.wind_m_s),
        LoopFlag.NO_HEIGHT: flown.covered(flown.height_m),
        LoopFlag.NO_GAS: flown.covered(flown.gas_ppb),
    }
    loops = flown.only(np.all(list(needs.values()), axis=0))
    if not loops.count:
        lacking = [flag for flag, has in needs.items() if flown.count and not has.any()]
        return Estimate(LoopFlag(sum(lacking)) or LoopFlag.FEW_LOOPS, _geometry(flown), {}, {})
    loops = replace(
        loops, wind_m_s=loops.bridged(loops.wind_m_s), height_m=loops.bridged(loops.height_m)
    )
    background = fit_background(loops)
    outflow = loop_outflows(loops, background)
    wind = loops.loop_wind_m_s
    wind_share = wind_error_m_s / max(float(np.abs(wind).mean()), wind_error_m_s)
    spread = expected_spread(loops, outflow.width_m)
    running = [
        site_budget(outflow.first(count + 1), background, mixed_layer_m, wind_share, spread)
        for count in range(loops.count)
    ]
    kg_h = molar_mass_g_mol * 3.6
    site = _geometry(loops) | _winds(wind) | _terms(running[-1], outflow, kg_h)
    site["unseen_strip_m"] = running[-1].unseen_radii * site["radius_m"]
    site["background_ppb"] = background.mean_ppb
    site["trend_ppb_h"] = background.trend_ppb_s * 3600 if background.has_trend else math.nan
    first = np.searchsorted(loops.loop, np.arange(loops.count))
    by_loop = {
        "start": track.time[loops.row[first]],
        "end": track.time[loops.row[np.append(first[1:], len(loops.row)) - 1]],
        "loop": np.arange(loops.count) + 1,
        "height_m": outflow.height_m,
        "wind_m_s": np.abs(wind),
        "wind_from_deg": _from_deg(wind),
        "flux_kg_h_m": outflow.net * kg_h,
        "plume_seen_share": (outflow.plume_seen_ppb_m + 1e-9) / (outflow.plume_ppb_m + 1e-9),
        "running_rate_kg_h": np.array([budget.rate for budget in running]) * kg_h,
        "running_uncertainty_kg_h": np.array([budget.uncertainty for budget in running]) * kg_h,
    }
    by_height = running[-1].column.bins
    bins = {
        "height_m": by_height.height_m,
        "bottom_m": by_height.edges_m[:-1],
        "top_m": by_height.edges_m[1:],
        "n_loops": by_height.count,
        "flux_kg_h_m": by_height.flux * kg_h,
        "flux_error_kg_h_m": by_height.error * kg_h,
    }
    readings = int(np.isfinite(read_ppb[loops.row]).sum())
    flags = _flight_flags(loops, site, background, readings)
    flags |= _plume_flags(outflow, site, running)
    return Estimate(flags, site, by_loop, bins)


def _without_interpolated(seconds: Floats, ppb: Floats) -> Floats:
    """NaN wherever noisy readings give way to a sloping straight line for some seconds.

    That is how merges fill calibrations, marked or not, and other loops fill them better.
    """
    slope = np.diff(ppb) / np.diff(seconds)
    bend = np.abs(np.diff(slope))
    if not np.isfinite(bend).any():
        return ppb
    straight = (bend < 0.04 * np.nanquantile(bend, 0.6)) & (slope[1:] != 0)
    starts = np.flatnonzero(changes(straight))
    rows = run_lengths(starts, len(straight))
    lasted_s = seconds[starts + rows] - seconds[starts]
    is_bridge = straight[starts] & (rows >= _FEWEST_ROWS) & (lasted_s <= _LONGEST_S)
    bridged = np.pad(np.repeat(is_bridge, rows), 1)
    # Smooth data, as from a model, is straight in many more places than a merge leaves.
    if straight[np.repeat(rows >= _FEWEST_ROWS, rows)].sum() > _MOST_BRIDGED * len(ppb):
        return ppb
    return np.where(bridged, np.nan, ppb)


def _flight_flags(
    loops: Loops, site: dict[str, float], background: Background, readings: int
) -> LoopFlag:
    gusty = np.abs(loops.loop_wind_m_s).std() > 0.3 * site["wind_m_s"]
    return LoopFlag.raised(
        {
            LoopFlag.FEW_LOOPS: loops.count < FEWEST_LOOPS,
            LoopFlag.WEAK_WIND: site["wind_m_s"] < WEAKEST_WIND_M_S,
            LoopFlag.SHIFTING_WIND: site["wind_sd_deg"] > 20 or gusty,
            LoopFlag.NO_STORAGE: not background.has_trend,
            LoopFlag.PLUME_IN_GAPS: site["plume_seen_share"] < 0.6,
            LoopFlag.COARSE_SAMPLING: readings < 18 * loops.count,
        }
    )


def _plume_flags(outflow: Outflow, site: dict[str, float], running: list[Budget]) -> LoopFlag:
    budget, column = running[-1], running[-1].column
    rate, upwind = budget.rate, budget.inflow
    # A plume can be plain to see and its rate still be poorly known.
    stands_out = budget.leaving > max(6 * abs(upwind), 0.7 * rate) and rate > max(
        3 * budget.storage_error, budget.noise
    )
    has_plume = rate > _LEAST_RATE_MOL_S and (rate > 3 * budget.noise or stands_out)
    flags = LoopFlag.raised(
        {
            LoopFlag.UPWIND_SOURCE: upwind > max(0.2 * abs(rate), budget.noise, _LEAST_RATE_MOL_S),
            LoopFlag.UNDERGROUND: site["lowest_m"] < BURIED_M,
            LoopFlag.NEGATIVE_RATE: rate < -max(3 * budget.uncertainty, _LEAST_RATE_MOL_S),
            LoopFlag.MAY_ENTER_BELOW: budget.neighbour
            > max(0.3 * abs(rate), budget.noise, _LEAST_RATE_MOL_S),
        }
    )
    if _is_off_wind(outflow, budget, flags):  # then its upwind and downwind mean nothing
        return flags & (LoopFlag.UNDERGROUND | LoopFlag.NEGATIVE_RATE) | LoopFlag.PLUME_OFF_WIND
    if LoopFlag.NEGATIVE_RATE in flags:
        return flags
    flags |= LoopFlag.raised({LoopFlag.GROUND_UNSEEN: budget.unseen_share > _MUCH_UNSEEN})
    if not has_plume:
        unseen = LoopFlag.raised(
            {LoopFlag.MAY_PASS_BELOW: site["lowest_m"] > budget.spread.least_rise_m}
        )
        return flags | LoopFlag.NOT_DETECTED | unseen
    guessed = (column.below + column.above) / rate
    levels_m = column.bins.height_m
    skipped = np.diff(levels_m).max(initial=0) / max(levels_m[-1], 1)  # a plume can hide there
    lately = running[-1 - max(2, len(running) // 5) :]
    moved = max(abs(earlier.rate - rate) for earlier in lately)
    return flags | LoopFlag.raised(
        {
            LoopFlag.OPEN_TOP: column.is_open,
            LoopFlag.LOWER_BOUND: column.is_open and not column.has_lid,
            LoopFlag.LARGE_EXTRAPOLATION: guessed > 0.35,
            LoopFlag.MOSTLY_EXTRAPOLATED: guessed > 0.6 or skipped > 0.6,
            LoopFlag.LOW_PLUME: column.below_ground_plume - column.below > 0.3 * rate,
            LoopFlag.NOT_CONVERGED: moved > max(0.2 * rate, budget.uncertainty),
            LoopFlag.BACKGROUND_DRIFT: abs(budget.drift) > 0.2 * rate,
            LoopFlag.MAY_PASS_BELOW: budget.blindness > 1,
            LoopFlag.MAY_ENTER_BELOW: _may_enter_below(outflow, budget),
            LoopFlag.IMPRECISE: budget.uncertainty > rate / 3,
        }
    )


def _is_off_wind(outflow: Outflow, budget: Budget, flags: LoopFlag) -> bool:
    """A neighbour's plume may cross anywhere, but it is met twice, and what comes in goes out."""
    if np.count_nonzero(outflow.excess_ppb) < max(2, len(outflow.excess_ppb) / 5):
        return False
    pointing = outflow.pointing_ppb.sum()
    off_deg = abs(np.angle(pointing, deg=True))
    if off_deg > 110:
        return budget.rate < -max(0.6 * budget.inflow, 2 * budget.noise)
    is_met_once = abs(pointing) > 0.87 * outflow.excess_ppb.sum()
    if is_met_once and off_deg > _FURTHEST_OFF_DEG:
        return True
    # On a box, or in loops flown both ways, a lag need not move the plume's mean bearing far.
    is_own = LoopFlag.UPWIND_SOURCE not in flags and budget.rate > 3 * budget.noise
    return is_own and budget.obliqueness < 0.6


def _may_enter_below(outflow: Outflow, budget: Budget) -> bool:
    """A plume too wide to be from the centre may be from beyond the upwind edge."""
    is_glimpsed = budget.column.bins.integral(outflow.clear_inflow) > 0.02 * budget.rate
    return budget.widening > WIDE and (is_glimpsed or budget.lowest_m > budget.spread.rise_m)


def _geometry(loops: Loops) -> dict[str, float]:
    if not loops.count:
        return {"n_loops": 0}
    height_m = loops.means(loops.height_m)
    return {
        "n_loops": loops.count,
        "radius_m": float(np.sqrt(loops.area_m2 / np.pi).mean()),
        "lowest_m": float(height_m.min()),
        "highest_m": float(height_m.max()),
    }


def _from_deg(wind: np.ndarray) -> Floats:
    return (270 - np.degrees(np.angle(wind))) % 360


def _winds(wind: np.ndarray) -> dict[str, float]:
    off = np.angle(wind * wind.mean().conjugate())
    return {
        "wind_m_s": float(np.abs(wind).mean()),
        "wind_from_deg": float(_from_deg(wind.mean())),
        "wind_sd_deg": float(np.degrees(np.sqrt(np.mean(off**2)))),
    }


def _terms(budget: Budget, outflow: Outflow, kg_h: float) -> dict[str, float]:
    column, rest = budget.column, budget.rate - budget.column.below
    rates = {
        "rate": budget.rate,
        "uncertainty": budget.uncertainty,
        "measured": column.measured,
        "below": column.below,
        "above": column.above,
        "storage": budget.storage,
        "rate_tapered": rest + column.below_tapered,
        "rate_ground_plume": rest + column.below_ground_plume,
        "sampling_error": column.sampling_error,
        "extrapolation_error": column.extrapolation_error,
        "storage_error": budget.storage_error,
        "wind_error": budget.wind_error,
        "upwind": budget.inflow,
        "upwind_error": budget.upwind_error,
        "unseen_error": budget.unseen_error,
        "direction_error": budget.direction_error,
        "random_uncertainty": budget.noise,
        "systematic_uncertainty": budget.systematic_error,
    }
    pointing = outflow.pointing_ppb.sum()
    belows = {
        "below_share": column.below,
        "below_share_tapered": column.below_tapered,
        "below_share_ground_plume": column.below_ground_plume,
    }
    return (
        {f"{name}_kg_h": value * kg_h for name, value in rates.items()}
        | {
            name: below / (rest + below) if rest + below > 0 else math.nan
            for name, below in belows.items()
        }
        | {"plume_seen_share": seen_share(outflow), "unseen_share": budget.unseen_share}
        | {"plume_off_wind_deg": -float(np.angle(pointing, deg=True)) if pointing else math.nan}
    )
