"""A station's plan, as what the flux-gradient method needs."""

import math
import re
from dataclasses import dataclass

from airshed_core.errors import suggest
from airshed_core.settings.section import Key, Mistakes
from airshed_core.units import factor, parse_quantity
from airshed_flux.eddy.plan import SonicPlan, sonic_plans
from airshed_flux.gradient.budgets import FreeAir
from airshed_flux.gradient.layers import Surface
from airshed_flux.gradient.methods import HEAT
from airshed_flux.gradient.sources import QUANTITIES
from airshed_flux.settings import Gradient
from airshed_flux.tower.plan import (
    FluxPlan,
    displacement_m,
    has_gas,
    require_pressure,
    sonic_names,
    weather_sources,
)
from airshed_processing.plans.standards import as_number, unknown_gas_key


@dataclass(frozen=True)
class ProfileSystem:
    """The inlets that make one gas's profile."""

    gas: str
    inlets: dict[tuple[str, str, float], None]  # instrument, name and height
    analyzers: tuple[str, ...]  # as the settings name them: a wide table's heights are one

    @property
    def instruments(self) -> list[str]:
        return list(dict.fromkeys(instrument for instrument, _, _ in self.inlets))

    @property
    def name(self) -> str:
        return "+".join(self.analyzers)

    @property
    def heights_m(self) -> list[float]:
        return sorted({height for _, _, height in self.inlets})


@dataclass(frozen=True)
class GradientPlan:
    rules: Gradient
    surface: Surface
    systems: list[ProfileSystem]
    sonics: list[SonicPlan]
    weather: dict[str, str]
    reference: str | None  # a gas, or HEAT
    thermometers: list[str]
    free_air: dict[str, FreeAir]


def gradient_plan(plan: FluxPlan, rules: Gradient, mistakes: Mistakes) -> GradientPlan:
    d = displacement_m(plan.site)
    canopy_m = plan.site.canopy_height_m
    is_stated = canopy_m is not None or plan.site.displacement_m is not None
    surface = Surface(d, max(d, canopy_m or 0), max(d, canopy_m or 1.5 * d), is_stated)
    systems, names = _systems(plan, rules, surface, mistakes), sonic_names(plan)
    if rules.sonic is not None and (plan.station.turbulence or rules.sonic not in names):
        cause = "would be ignored, since [turbulence] is used."
        known = f"names no sonic. {suggest(rules.sonic, names)}"
        mistakes.add(("gradient", "sonic"), cause if plan.station.turbulence else known)
    names = [] if plan.station.turbulence else [n for n in names if rules.sonic in (None, n)]
    sonics = sonic_plans(plan, names, mistakes)
    if not sonics and not plan.station.turbulence:  # then storage is all that there is to give
        rules = rules.model_copy(update={"storage": rules.storage or "column"})
    top_m = max((system.heights_m[-1] for system in systems), default=0)
    weather = weather_sources(plan, top_m / 2, mistakes)
    if turbulence := plan.station.turbulence:
        for name in turbulence.columns.keys() - set(QUANTITIES):
            mistakes.add(
                ("turbulence", "columns", name), f"unknown key. {suggest(name, QUANTITIES)}"
            )
    else:
        require_pressure(plan, weather, mistakes)

    thermometers = [
        name
        for name, signals in plan.signals.items()
        if any(source.series == "temperature" for source in signals.inputs)
        and not has_gas(plan, name)
        and (plan.station.instruments[name].height_m or 0) > surface.canopy_m
    ]
    has_profile = len({plan.station.instruments[name].height_m for name in thermometers}) > 1
    reference = rules.reference or (HEAT if has_profile or rules.method == "bowen" else None)
    at = ("gradient", "reference")
    if reference == HEAT and not has_profile:
        mistakes.add(
            at,
            "the Bowen ratio by heat needs two thermometers: instruments with a temperature_c "
            "column and a height_m. Or name a gas whose flux is measured.",
        )
    elif reference not in (None, HEAT):
        if reference not in {system.gas for system in systems}:
            known = suggest(reference, [HEAT, *(system.gas for system in systems)])
            mistakes.add(at, f"is not a gas that is read at two heights. {known}")
        elif not turbulence and not any(reference in sonic.analyzer_of for sonic in sonics):
            mistakes.add(at, f"needs a flux of {reference}: a fast analyzer, or [turbulence].")
    return GradientPlan(
        rules,
        surface,
        systems,
        sonics,
        weather,
        reference,
        thermometers if has_profile else [],
        _free_air(plan, rules, mistakes),
    )


def _systems(
    plan: FluxPlan, rules: Gradient, surface: Surface, mistakes: Mistakes
) -> list[ProfileSystem]:
    """One for each analyzer with two heights, since its errors then cancel. Else all together."""
    by_gas: dict[str, dict[str, ProfileSystem]] = {}
    names, sonics = set(), sonic_names(plan)
    for name, analyzer in plan.analyzers.items():
        lines = [
            r for r in analyzer.config.routes if r.role == "air" and not math.isnan(r.height_m)
        ]
        names |= {line.name for line in lines}
        lines = [line for line in lines if not rules.inlets or line.name in rules.inlets]
        inlets = dict.fromkeys((name, line.name, line.height_m) for line in lines)
        for channel in analyzer.config.channels if inlets and name not in sonics else ():
            block = plan.blocks.get(name, name)
            empty = ProfileSystem(channel.gas, {}, (block,))
            by_gas.setdefault(channel.gas, {}).setdefault(block, empty).inlets.update(inlets)
    for inlet in set(rules.inlets) - names:
        mistakes.add(
            ("gradient", "inlets"), f"{inlet!r} is no inlet. {suggest(inlet, sorted(names))}"
        )
    systems = []
    for gas, single in by_gas.items():
        pooled = {inlet: None for system in single.values() for inlet in system.inlets}
        joined = ProfileSystem(gas, pooled, tuple(single))
        whole = [system for system in single.values() if len(system.heights_m) > 1]
        systems += whole or [joined] * (len(joined.heights_m) > 1)
    if not systems:
        mistakes.lacks(("instruments",), "no gas is read at two heights. Give its lines height_m.")
    for system in systems:
        if sum(height > surface.canopy_m for height in system.heights_m) < 2:
            mistakes.add(
                ("site",),
                f"{system.gas} needs two inlets above the canopy and the displacement height, "
                f"{surface.canopy_m:g} m. Lower ones count only for storage.",
            )
    return systems


def _free_air(plan: FluxPlan, rules: Gradient, mistakes: Mistakes) -> dict[str, FreeAir]:
    if rules.equilibrium is None:
        return {}
    key: Key = ("gradient", "equilibrium")
    found: dict[str, dict[str, dict[str, float]]] = {}
    for name, given in rules.equilibrium.values.items():
        quantity = parse_quantity(name)
        if (
            not quantity
            or quantity.gas not in plan.gases
            or quantity.kind not in ("", "uncertainty")
        ):
            known = [
                f"{g.name}{k}_{g.unit}" for g in plan.gases.values() for k in ("", "_uncertainty")
            ]
            mistakes.add((*key, name), unknown_gas_key(name, known, plan.gases))
            continue
        months = given if isinstance(given, dict) and not quantity.kind else {"": given}
        for month, value in months.items():
            number = as_number(value)
            if number is None or number < 0 or not re.fullmatch(r"|\d{4}-(0[1-9]|1[0-2])", month):
                mistakes.add(
                    (*key, name), 'should be a number, or a table like { "2016-07" = 1890 }.'
                )
            else:
                by_month = found.setdefault(quantity.gas, {}).setdefault(quantity.kind, {})
                by_month[month] = number * factor(quantity.unit, "ppb")
    if not any("" in by_kind for by_kind in found.values()):
        mistakes.lacks(key, "needs the free troposphere's mole fraction, such as ch4_ppb.")
    if plan.site.longitude_deg is None:
        mistakes.lacks(("site",), "needs longitude_deg, to find the afternoons.")
    return {
        gas: FreeAir(by_kind.get("", {}), by_kind.get("uncertainty", {}).get("", 0))
        for gas, by_kind in found.items()
    }
