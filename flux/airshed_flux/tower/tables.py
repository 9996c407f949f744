"""The tower fluxes' flags, whose names and bits never change, and the columns that tables share."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools, Ints
from airshed_core.flags import Flags, flag_bits
from airshed_core.model import GAS, INSTRUMENT, SITE, Column, Table, number
from airshed_processing.flags import Flag


class FluxFlag(Flags):
    MISSING = 1 << 0
    STATUS = 1 << 1
    OUT_OF_RANGE = 1 << 2
    STUCK = 1 << 3
    MANUAL = 1 << 4
    CLOCK_OVERLAP = 1 << 5
    NO_WATER = 1 << 6
    UNCALIBRATED = 1 << 7
    NEAR_BAD_CYCLE = 1 << 8
    CALIBRATION_JUMP = 1 << 9
    TARGET_MISSED = 1 << 10
    INCOMPLETE_PERIOD = 1 << 11
    SLOW_SAMPLING = 1 << 12
    MANY_SPIKES = 1 << 13
    ODD_DISTRIBUTION = 1 << 14
    NONSTATIONARY = 1 << 15
    POOR_TURBULENCE = 1 << 16
    OBSTRUCTED_WIND = 1 << 17
    NO_PLANAR_FIT = 1 << 18
    FALLBACK_LAG = 1 << 19
    DOUBTFUL_LAG = 1 << 20
    LARGE_CORRECTION = 1 << 21
    WEAK_MIXING = 1 << 22
    STRONG_STABILITY = 1 << 23
    FREE_CONVECTION = 1 << 24
    ABOVE_SURFACE_LAYER = 1 << 25
    NO_TURBULENCE = 1 << 26
    NO_GRADIENT = 1 << 27
    NO_STORAGE = 1 << 28
    WEAK_REFERENCE = 1 << 29
    PART_HOUR = 1 << 30
    INLET_MISSING = 1 << 31
    BELOW_DETECTION = 1 << 32
    FEW_HOURS = 1 << 33
    PART_YEAR = 1 << 34
    WINDY_NIGHT = 1 << 35
    OPEN_TOP = 1 << 36
    LAG_OUTSIDE_WINDOW = 1 << 37
    WRONG_AXES = 1 << 38
    PROFILE_MISFIT = 1 << 39
    SHORT_FLUSH = 1 << 40
    WRONG_CLOCK = 1 << 41
    DOUBTFUL_TANK = 1 << 42
    CARRY_OVER = 1 << 43
    TANK_IN_AIR = 1 << 44
    UNCERTAIN_CALIBRATION = 1 << 45
    INLETS_SWAPPED = 1 << 46
    INLETS_ALIKE = 1 << 47
    NO_FLOW = 1 << 48
    DOUBTFUL_SETUP = 1 << 49


INLET_FAULTS = FluxFlag.INLETS_SWAPPED | FluxFlag.INLETS_ALIKE | FluxFlag.NO_FLOW
# On a usable mean, these say only why some of its readings were left out.
TANK_FAULTS = (
    FluxFlag.DOUBTFUL_TANK
    | FluxFlag.CARRY_OVER
    | FluxFlag.TANK_IN_AIR
    | FluxFlag.UNCERTAIN_CALIBRATION
)
# The mole fractions themselves are wrong, so nothing that is made of them may be used.
WRONG_AIR = FluxFlag.UNCALIBRATED | FluxFlag.WRONG_CLOCK | INLET_FAULTS | TANK_FAULTS
MEANINGS = {
    FluxFlag.MISSING: "There are no readings of this.",
    FluxFlag.STATUS: "The diagnostic or status word rejected some readings.",
    FluxFlag.OUT_OF_RANGE: "Some readings were outside their limits.",
    FluxFlag.STUCK: "Some readings did not change for stuck_s or longer.",
    FluxFlag.MANUAL: "The operator rejected some readings.",
    FluxFlag.CLOCK_OVERLAP: "The clock stepped back, so some readings were left out.",
    FluxFlag.WRONG_CLOCK: "The time is wrong: a wrong zone, daylight saving, or a clock reset.",
    FluxFlag.NO_WATER: "No water reading: heat lacks its correction, and a density is unusable.",
    FluxFlag.UNCALIBRATED: "The analyzer has no good calibration here.",
    FluxFlag.NEAR_BAD_CYCLE: "Calibrated across a cycle that was left out.",
    FluxFlag.CALIBRATION_JUMP: "The analyzer's response stepped, which can pose as storage.",
    FluxFlag.TARGET_MISSED: "A target run missed its value by over four uncertainties.",
    FluxFlag.INCOMPLETE_PERIOD: "More of the period is missing than max_missing_share allows.",
    FluxFlag.SLOW_SAMPLING: "Readings came less than once a second, too slowly for a covariance.",
    FluxFlag.MANY_SPIKES: "There is a spike for every hundred readings, or more.",
    FluxFlag.ODD_DISTRIBUTION: "Skewness is beyond ±2, or kurtosis is outside 1 to 8.",
    FluxFlag.NONSTATIONARY: "Six sub-periods give a covariance over 100 % from the whole's.",
    FluxFlag.POOR_TURBULENCE: "The wind's variance is over 100 % from what similarity expects.",
    FluxFlag.OBSTRUCTED_WIND: "The wind came from one of the sonic's obstructed sectors.",
    FluxFlag.NO_PLANAR_FIT: "This sector has no fitted plane, so double rotation was used.",
    FluxFlag.FALLBACK_LAG: "The covariance has no clear peak, so the fallback lag was used.",
    FluxFlag.DOUBTFUL_LAG: "No clear peak and no fallback: the flux is biased away from zero.",
    FluxFlag.LARGE_CORRECTION: "The spectral correction is over 1.5; over 3 it rejects.",
    FluxFlag.WEAK_MIXING: "u* is below the threshold; 0.1 m/s by day, unless one is stated.",
    FluxFlag.STRONG_STABILITY: "(z − d)/L at the top inlet is over 1, beyond the law's data.",
    FluxFlag.FREE_CONVECTION: "(z − d)/L at the top inlet is below −2, beyond the law's data.",
    FluxFlag.ABOVE_SURFACE_LAYER: "The top inlet is likely above a tenth of the boundary layer.",
    FluxFlag.NO_TURBULENCE: "Under half the hour has usable turbulence.",
    FluxFlag.NO_GRADIENT: "Fewer than two heights were read around the same times.",
    FluxFlag.NO_STORAGE: "The readings do not show how the column changed over the hour.",
    FluxFlag.WEAK_REFERENCE: "The Bowen reference is missing, within 3 SD of zero, or reversed.",
    FluxFlag.PART_HOUR: "The profile or the turbulence covers only part of the hour.",
    FluxFlag.INLET_MISSING: "Fewer inlets were read than is usual.",
    FluxFlag.BELOW_DETECTION: "Smaller than the detection limit. Keep it in means.",
    FluxFlag.FEW_HOURS: "Too few usable hours stand behind this summary.",
    FluxFlag.PART_YEAR: "The record covers only part of the year, so this is no annual total.",
    FluxFlag.WINDY_NIGHT: "The night was not calm, or its turbulence is unknown.",
    FluxFlag.OPEN_TOP: "The gas also built up at the top inlet, so this is a lower bound.",
    FluxFlag.LAG_OUTSIDE_WINDOW: "A much larger covariance peaks at or past the window's edge.",
    FluxFlag.WRONG_AXES: "Over the record, momentum goes upward or the wind is near vertical.",
    FluxFlag.PROFILE_MISFIT: "The inlets' misfit to the law makes the flux over 25 % uncertain.",
    FluxFlag.SHORT_FLUSH: "An inlet's flush is too short, which shrinks the gradient.",
    FluxFlag.DOUBTFUL_TANK: "A calibration tank does not seem to hold its assigned value.",
    FluxFlag.CARRY_OVER: "Another line's gas was in all of a visit's readings: see flush_s, lag_s.",
    FluxFlag.TANK_IN_AIR: "A tank or another line was measured, but the settings call it air.",
    FluxFlag.UNCERTAIN_CALIBRATION: "The calibration is uncertain by over 3 % and 25 goals.",
    FluxFlag.INLETS_SWAPPED: "The inlets are swapped, which reverses the gradient.",
    FluxFlag.INLETS_ALIKE: "The valve stayed at one inlet, which leaves no gradient.",
    FluxFlag.NO_FLOW: "An inlet's air stopped varying: its pump is dead, or its line blocked.",
    FluxFlag.DOUBTFUL_SETUP: "The sonic's height cannot be true, or the file is another system's.",
}


def from_reading_flags(bits: Ints) -> Ints:
    """Flags of readings as the flux flags of the same names."""
    carried = np.zeros(len(bits), np.int64)
    for name in FluxFlag.__members__.keys() & Flag.__members__.keys() - {"MISSING"}:
        carried |= FluxFlag[name].where(bits & int(Flag[name]) != 0)
    return carried


def flags_of_means(rows: pd.DataFrame) -> Ints:
    """The flux flags that rows of a station's minutes, visits or hours hand on."""
    flag = from_reading_flags(flag_bits(rows["flag"], Flag))
    return np.where(rows["usable"], flag & ~int(TANK_FAULTS), flag)


def reject_weak_mixing(rows: pd.DataFrame, is_weak: Bools, prefix: str = "") -> None:
    rows[f"{prefix}flag"] |= FluxFlag.WEAK_MIXING.where(is_weak)
    rows[f"{prefix}usable"] &= ~is_weak


def flux_table(name: str, meaning: str, columns: Iterable[Column], *order: str) -> Table:
    return Table(name, meaning, tuple(columns), order, FluxFlag)


USTAR = number("ustar_m_s", "Friction velocity")
OBUKHOV = number("obukhov_m", "Obukhov length L; negative in unstable air")
WIND_FROM = number("wind_from_deg", "Where the wind came from, if sonic.u_toward_deg is set")


SERIES = (SITE, INSTRUMENT, GAS[0])
