"""The flags and tables of a flight's plan. Flag names and bits never change."""

from airshed_core.flags import Flags
from airshed_core.model import GAS, Table, count, number, verdict


class PlanFlag(Flags):
    WEAK_WIND = 1 << 0
    MAY_PASS_BELOW = 1 << 1
    BELOW_LIMIT = 1 << 2
    NEAR_LIMIT = 1 << 3
    STEEP_BANK = 1 << 4
    LONG_FLIGHT = 1 << 5


REJECTING = PlanFlag.WEAK_WIND | PlanFlag.MAY_PASS_BELOW | PlanFlag.BELOW_LIMIT
MEANINGS = {
    PlanFlag.WEAK_WIND: "The wind is under 2 m/s, too weak to carry a plume steadily. Rejects.",
    PlanFlag.MAY_PASS_BELOW: "Over 60 % of the plume would pass under the loops. Rejects.",
    PlanFlag.BELOW_LIMIT: "The expected rate is under the detection limit. Rejects.",
    PlanFlag.NEAR_LIMIT: "The expected rate is under twice the detection limit in patchy air.",
    PlanFlag.STEEP_BANK: "The circles need over 30° of bank.",
    PlanFlag.LONG_FLIGHT: "The loops take over two hours, in which the weather may change.",
}
_PLACE = (
    number("latitude_deg", "North of the equator"),
    number("longitude_deg", "East of Greenwich"),
)
_LEVEL = (
    number("height_m", "Above the ground at the site"),
    number("altitude_m", "Above sea level, if the ground's was given"),
)
PLAN = Table(
    "plan",
    "One row: the loops to fly, and what they should give",
    (
        *(GAS[0], *_PLACE),
        number("radius_m", "Of the circles"),
        count("n_loops", "Loops to fly"),
        number("lowest_m", "Height of the lowest above the ground"),
        number("highest_m", "And of the highest"),
        number("duration_s", "Time on the loops, without the way there"),
        number("detection_limit_kg_h", "The rate that half of such flights detect, in even air"),
        number("patchy_detection_limit_kg_h", "Likewise, with the background's own variation"),
        number("rate_kg_h", "The expected rate"),
        number("uncertainty_kg_h", "The uncertainty that its measurement should have"),
        *verdict(of="the plan"),
        number("below_share", "Share of a plume from the ground that passes under the loops"),
        number("bank_deg", "The steepest bank"),
        number("climb_m_s", "The fastest climb"),
        number("convective_m_s", "The convective velocity, w*, as given or assumed"),
    ),
    ("gas",),
    PlanFlag,
)
PLAN_LOOPS = Table(
    "plan_loops",
    "A row per loop",
    (count("loop", "Its number"), number("elapsed_s", "When it is downwind of the site"), *_LEVEL),
    ("loop",),
)
PATH = Table(
    "path",
    "A point for every 10° of the loops",
    (number("elapsed_s", "Since the start"), *_PLACE, *_LEVEL),
    ("elapsed_s",),
)
PLAN_TABLES = (PLAN, PLAN_LOOPS, PATH)
