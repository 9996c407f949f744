"""A plan's flags and methods, in words."""

from airshed_core.results import Finding
from airshed_flux.planning.pattern import Conditions
from airshed_flux.planning.tables import MEANINGS, REJECTING, PlanFlag

_ADVICE = {
    PlanFlag.WEAK_WIND: "`flux loops` would reject the rate. Wait for more wind.",
    PlanFlag.MAY_PASS_BELOW: "Fly lower or wider, or wait for a deeper mixed layer.",
    PlanFlag.BELOW_LIMIT: "It needs a more precise analyzer, less wind or a shallower layer.",
    PlanFlag.NEAR_LIMIT: "The flight may give only an upper bound.",
    PlanFlag.STEEP_BANK: "Give a larger --radius-m, or fly slower.",
    PlanFlag.LONG_FLIGHT: "Give fewer --loops, or a smaller --radius-m.",
}


def plan_findings(flags: PlanFlag) -> list[Finding]:
    return [
        Finding(
            "problem" if flag & REJECTING else "warning",
            MEANINGS[flag].removesuffix(" Rejects."),
            _ADVICE[flag],
        )
        for flag in flags
    ]


def plan_methods(day: Conditions, wind_from_deg: float) -> list[str]:
    return [
        f"The mixed layer is convective, with w* of {day.convective_m_s:.2g} m/s, on flat ground.",
        f"The wind is {day.wind_m_s:g} m/s from {wind_from_deg:g}°. In another direction, only the "
        "start moves.",
        "The detection limit is the rate that `flux loops` detects in half of all flights. It is "
        f"for a reading each second with an SD of {day.precision_ppb:g} ppb, and no neighbour.",
        f"In patchy air, the background also varies by {day.background_sd_ppb:g} ppb.",
        "The plan knows nothing of terrain, obstacles or airspace.",
    ]
