"""The flags and tables of the loop method. Flag names and bits never change."""

from airshed_core.flags import Flags
from airshed_core.model import END, GAS, Column, Table, count, number, verdict


class LoopFlag(Flags):
    NO_WIND = 1 << 0
    NO_HEIGHT = 1 << 1
    NO_GAS = 1 << 2
    FEW_LOOPS = 1 << 3
    WEAK_WIND = 1 << 4
    SHIFTING_WIND = 1 << 5
    OPEN_TOP = 1 << 6
    LOWER_BOUND = 1 << 7
    UPWIND_SOURCE = 1 << 8
    LARGE_EXTRAPOLATION = 1 << 9
    LOW_PLUME = 1 << 10
    MOSTLY_EXTRAPOLATED = 1 << 11
    NOT_DETECTED = 1 << 12
    MAY_PASS_BELOW = 1 << 13
    NOT_CONVERGED = 1 << 14
    NO_STORAGE = 1 << 15
    BACKGROUND_DRIFT = 1 << 16
    PLUME_IN_GAPS = 1 << 17
    COARSE_SAMPLING = 1 << 18
    NEGATIVE_RATE = 1 << 19
    IMPRECISE = 1 << 20
    PLUME_OFF_WIND = 1 << 21
    UNDERGROUND = 1 << 22
    MAY_ENTER_BELOW = 1 << 23
    GROUND_UNSEEN = 1 << 24


REJECTING = (
    LoopFlag.NO_WIND
    | LoopFlag.NO_HEIGHT
    | LoopFlag.NO_GAS
    | LoopFlag.FEW_LOOPS
    | LoopFlag.WEAK_WIND
    | LoopFlag.LOWER_BOUND
    | LoopFlag.LOW_PLUME
    | LoopFlag.MOSTLY_EXTRAPOLATED
    | LoopFlag.MAY_PASS_BELOW
    | LoopFlag.PLUME_IN_GAPS
    | LoopFlag.COARSE_SAMPLING
    | LoopFlag.UNDERGROUND
    | LoopFlag.PLUME_OFF_WIND
    | LoopFlag.MAY_ENTER_BELOW
)
MEANINGS = {
    LoopFlag.NO_WIND: "The loops have no wind, so there is no rate.",
    LoopFlag.UNDERGROUND: "A loop lies below the ground, so the heights are wrong. Rejects.",
    LoopFlag.NO_HEIGHT: "The height above the ground is not known, so there is no rate.",
    LoopFlag.NO_GAS: "The gas was read on too little of each loop, so there is no rate.",
    LoopFlag.FEW_LOOPS: "Fewer than 8 whole loops could be used. Rejects.",
    LoopFlag.WEAK_WIND: "The wind was under 2 m/s, too weak to carry a plume steadily. Rejects.",
    LoopFlag.SHIFTING_WIND: "The loops' winds have an SD over 20°, or over 30 % of the speed.",
    LoopFlag.OPEN_TOP: "The plume was still there in the highest loops.",
    LoopFlag.LOWER_BOUND: "The top is open and no lid is known above it. Rejects.",
    LoopFlag.UPWIND_SOURCE: "A plume from outside blew in, worth over a fifth of the rate.",
    LoopFlag.LARGE_EXTRAPOLATION: "Over 35 % of the rate lies where no loop was flown.",
    LoopFlag.LOW_PLUME: "The loops saw only the upper edge of a plume beneath them. Rejects.",
    LoopFlag.MOSTLY_EXTRAPOLATED: "Over 60 % of the rate or of the height had no loop. Rejects.",
    LoopFlag.NOT_DETECTED: "The rate is within three uncertainties of zero, with no clear plume.",
    LoopFlag.MAY_PASS_BELOW: "A plume from the ground could have passed under the loops. Rejects.",
    LoopFlag.MAY_ENTER_BELOW: "A neighbour's plume may have entered under the loops. Rejects.",
    LoopFlag.GROUND_UNSEEN: "Gas from over a fifth of the ground inside would stay under the "
    "lowest loop. A leak there is in neither the rate nor its uncertainty.",
    LoopFlag.NOT_CONVERGED: "The last loops still moved the rate by over 20 % and its uncertainty.",
    LoopFlag.NO_STORAGE: "A trend in time cannot be told from one in height: storage is zero.",
    LoopFlag.BACKGROUND_DRIFT: "A drift of the background is worth over a fifth of the rate.",
    LoopFlag.PLUME_IN_GAPS: "Over 40 % of the plume's crossings fell in gaps of the gas. Rejects.",
    LoopFlag.COARSE_SAMPLING: "A loop has under 18 readings, too few to resolve a plume. Rejects.",
    LoopFlag.NEGATIVE_RATE: "Clearly more gas came in than left: a sink, or a fault.",
    LoopFlag.PLUME_OFF_WIND: "The plume was met over 45° from downwind of the centre. Rejects.",
    LoopFlag.IMPRECISE: "There is a plume, but the uncertainty is over a third of its rate.",
}

_START = Column("start", "time", "Start of the first loop")
_SITE = count("site", "The site's number, in the order flown")
_RATE = (
    number("rate_kg_h", "Emission from inside the loops, as mass of the gas"),
    number("uncertainty_kg_h", "Its uncertainty"),
)
LOOPS = Table(
    "loops",
    "A row per site circled and gas",
    (
        *(_START, END, GAS[0]),
        number("latitude_deg", "Of the loops' centre, or of the source if that was given"),
        number("longitude_deg", "Likewise"),
        count("n_loops", "Whole loops used; with no rate, those flown"),
        *_RATE,
        *verdict(),
        _SITE,
        Column("name", "text", "The site's name, if one was given"),
        number("measured_kg_h", "Term: outflow between the lowest and the highest loops"),
        number("below_kg_h", "Term: outflow below the lowest loops, at their own flux"),
        number("above_kg_h", "Term: outflow from an open top up to the mixed layer's"),
        number("storage_kg_h", "Term: growth of the gas held inside the loops"),
        number("below_share", "Share of the rate that lies below the lowest loops"),
        number("rate_tapered_kg_h", "The rate, if the flux falls linearly to zero at the ground"),
        number("below_share_tapered", "The share below, in that case"),
        number("rate_ground_plume_kg_h", "The rate, if the plume is a Gaussian on the ground"),
        number("below_share_ground_plume", "The share below, in that case"),
        number("sampling_error_kg_h", "Uncertainty from the scatter of the loops"),
        number("extrapolation_error_kg_h", "Uncertainty from below and above the loops"),
        number("storage_error_kg_h", "Uncertainty of the storage"),
        number("wind_error_kg_h", "Uncertainty from the wind's speed"),
        number("upwind_error_kg_h", "Uncertainty from plumes that came from outside"),
        number("unseen_error_kg_h", "Uncertainty from small, scattered ground sources unseen"),
        number("direction_error_kg_h", "Uncertainty from a plume that is not quite downwind"),
        number(
            "random_uncertainty_kg_h",
            "Sampling and storage together, which average out over visits",
        ),
        number(
            "systematic_uncertainty_kg_h", "The other errors together, which a like visit repeats"
        ),
        number("unseen_share", "Share of the ground inside whose gas stays under the loops"),
        number("unseen_strip_m", "That ground lies within this distance of the downwind edge"),
        number("upwind_kg_h", "What plumes from outside carried in"),
        number("plume_seen_share", "Share of the plume's crossings with readings of the gas"),
        number("plume_off_wind_deg", "Where the plume was met, clockwise from downwind"),
        number("background_ppb", "The mean background"),
        number("trend_ppb_h", "Its change with time, at one place"),
        number("radius_m", "Mean radius of the loops"),
        number("lowest_m", "Height of the lowest loop above the ground"),
        number("highest_m", "And of the highest"),
        number("wind_m_s", "Mean of the loops' wind speeds"),
        number("wind_from_deg", "Where the wind came from"),
        number("wind_sd_deg", "Standard deviation of the loops' wind directions"),
        number("co2e_kg_h", "The rate as CO2-equivalent"),
        number("co2e_uncertainty_kg_h", "Its uncertainty, without that of the warming potential"),
        number("reported_kg_h", "The reported annual emission, over the operating days"),
        number("ratio_to_reported", "The rate over the reported one"),
        number("ratio_uncertainty", "Its uncertainty"),
        number("leak_percent", "Methane emitted, as a share of that in the gas consumed"),
        number("leak_uncertainty_percent", "Its uncertainty, with that of the gas's make-up"),
    ),
    ("site", "gas"),
    LoopFlag,
)
SINGLE_LOOPS = Table(
    "single_loops",
    "A row per loop and gas, with the estimate from the loops up to it",
    (
        *(Column("start", "time", "Start of the loop"), END, GAS[0], _SITE),
        count("loop", "The loop's number at this site"),
        number("height_m", "Height above the ground on the downwind side"),
        number("wind_m_s", "Speed of the loop's mean wind"),
        number("wind_from_deg", "Where it came from"),
        number("flux_kg_h_m", "Net outflow through the loop, per metre of height"),
        number("plume_seen_share", "Share of the plume's crossing with readings of the gas"),
        number("running_rate_kg_h", "The rate from this loop and those before it"),
        number("running_uncertainty_kg_h", "Its uncertainty"),
        *verdict(of="the site's rate"),
    ),
    ("site", "gas", "loop"),
    LoopFlag,
)
LOOP_BINS = Table(
    "loop_bins",
    "A row per height bin and gas",
    (
        *(GAS[0], _SITE),
        number("height_m", "Mean height of the bin's loops"),
        number("bottom_m", "Where the bin starts; the lowest starts at the ground"),
        number("top_m", "Where it ends"),
        count("n_loops", "Loops in the bin"),
        number("flux_kg_h_m", "Their mean outflow, per metre of height"),
        number("flux_error_kg_h_m", "Its standard error"),
        *verdict(of="the site's rate"),
    ),
    ("site", "gas", "height_m"),
    LoopFlag,
)
LOOP_TABLES = (LOOPS, SINGLE_LOOPS, LOOP_BINS)
