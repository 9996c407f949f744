"""A ``.ghg`` file's metadata as settings, less what cannot be true.

The units and the sonics' axes are those with which EddyPro reads the same keys.
"""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from airshed_core.formats.ghg import GhgHeader

# Below about two and a half paths, a sonic cannot resolve the eddies that carry the flux.
LOWEST_SONIC_M = 0.3
# By the start of a model's name: ours, and what to add to the north offset for the bearing of +u.
_SONICS = {
    "csat3b": ("campbell-csat3b", 180),
    "csat3": ("campbell-csat3", 180),
    "wm": ("gill-windmaster", 0),
    "hs_": ("gill-research", 0),
    "r3": ("gill-research", 0),
    "usa1": ("metek", 0),
    "usoni3": ("metek", 90),
    "81000": ("rm-young", -90),
    "generic_sonic": (None, 0),
}
_GILL_AXIS_DEG = -30  # of its first transducer, from its spar
Settings = dict[str, Any]


@dataclass
class Described:
    """Each table has the keys of the settings of that name. What is unknown is left out."""

    site: Settings = field(default_factory=dict)
    height_m: float | None = None
    sonic: Settings = field(default_factory=dict)
    analyzers: dict[str, Settings] = field(default_factory=dict)  # by our model
    doubts: list[str] = field(default_factory=list)  # each says what was done instead


def describe(ghg: GhgHeader) -> Described:
    """The site, the sonic that gives w, and the analyzers whose columns the file has."""
    return _Reading(ghg).described


def logging_analyzer(ghg: GhgHeader) -> str | None:
    """Our model for the CO2 analyzer. The rows' own header cannot be mistyped, as metadata can."""
    if "Cell Temperature (C)" in ghg.names or "CO2 dry(umol/mol)" in ghg.names:
        return "licor-7200"
    found = re.search(r"LI-?(7200|7500)", ghg.header.get("model", ""), re.I)
    return f"licor-{found[1]}" if found else None


def columns_of(ghg: GhgHeader, variable: str) -> list[int]:
    """The numbers of the columns that the metadata give this variable."""
    return [
        n
        for n in range(1, len(ghg.names))
        if ghg.metadata.get(f"col_{n}_variable", "").lower() == variable
    ]


def sonic_prefix(ghg: GhgHeader) -> str:
    """What the keys of the sonic that gives w begin with."""
    models = _models(ghg)
    of_w = [ghg.metadata.get(f"col_{n}_instrument", "").lower() for n in columns_of(ghg, "w")]
    sonics = [p for p, model in models.items() if model in of_w and not model.startswith("li7")]
    sonics += [prefix for prefix, model in models.items() if model.startswith(tuple(_SONICS))]
    return sonics[0] if sonics else "instr_1_"


def _models(ghg: GhgHeader) -> dict[str, str]:
    prefixes = (f"instr_{n}_" for n in range(1, 10))
    return {p: model.lower() for p in prefixes if (model := ghg.metadata.get(f"{p}model"))}


def _known(**settings: Any) -> Settings:
    return {key: value for key, value in settings.items() if value is not None}


class _Reading:
    def __init__(self, ghg: GhgHeader) -> None:
        self.ghg, self.described = ghg, Described()
        self.doubt = self.described.doubts.append
        prefix = sonic_prefix(ghg)
        self.described.height_m = height_m = self._height(prefix)
        self.described.site = self._place() | self._surface(height_m or math.inf)
        self.described.sonic = self._sonic(prefix)
        has_methane = "CH4 (mmol/m^3)" in ghg.names
        for model in filter(None, (logging_analyzer(ghg), "licor-7700" * has_methane)):
            self.described.analyzers[model] = self._analyzer(model)

    def number(self, key: str, low: float, high: float) -> float | None:
        written = self.ghg.metadata.get(key, "")
        try:
            value = float(written.replace(",", "."))
        except ValueError:
            value = math.nan
        if written and not low <= value <= high:
            self.doubt(
                f"{key} is {written[:40]!r}, not a number from {low:g} to {high:g}. It is left out."
            )
        return value if low <= value <= high else None

    def _height(self, prefix: str) -> float | None:
        height_m = self.number(f"{prefix}height", 0, 1000) or None
        if height_m is None:
            self.doubt("The sonic has no height. Give height_m, which the fluxes need.")
        elif height_m < LOWEST_SONIC_M:
            self.doubt(
                f"The sonic's height is {height_m:g} m, too low to measure a flux. No flux is "
                "usable until height_m is mended."
            )
        return height_m

    def _place(self) -> Settings:
        north, east = self.number("latitude", -90, 90), self.number("longitude", -180, 360)
        altitude_m = self.number("altitude", -430, 8850)
        if north == east == 0:
            self.doubt("The latitude and longitude are both 0, as when unset. They are left out.")
            north, east, altitude_m = None, None, altitude_m or None
        return _known(latitude_deg=north, longitude_deg=east, elevation_m=altitude_m)

    def _surface(self, height_m: float) -> Settings:
        """The logger writes 0 for what nobody typed."""
        canopy_m = self.number("canopy_height", 0, 120) or None
        displacement_m = self.number("displacement_height", 0, 120) or None
        roughness_m = self.number("roughness_length", 0, 20) or None
        if canopy_m and canopy_m >= height_m:
            self.doubt(
                f"The sonic's height, {height_m:g} m, is not above the canopy's, {canopy_m:g} m. "
                "The canopy, displacement and roughness are left out. Check height_m too."
            )
            return {}
        top, top_m = ("canopy", canopy_m) if canopy_m else ("sonic", height_m)
        surface = _known(canopy_height_m=canopy_m)
        for name, value in (("displacement", displacement_m), ("roughness", roughness_m)):
            if value and value >= top_m:
                self.doubt(
                    f"The {name}, {value:g} m, is not below the {top}'s height, {top_m:g} m. It "
                    "is left out. Check canopy_height_m, from which its default comes."
                )
            elif value:
                surface[f"{name}_m"] = value
        return surface

    def _sonic(self, prefix: str) -> Settings:
        def text(key: str) -> str:
            return self.ghg.metadata.get(prefix + key, "")

        written = text("model").lower()
        model, turn_deg = next(
            (known for start, known in _SONICS.items() if written.startswith(start)), (None, None)
        )
        toward_deg = self.number(f"{prefix}north_offset", -360, 360)
        if turn_deg is None:
            self.doubt(
                f"The axes of the sonic {written[:40]!r} are not known, so wind directions are "
                "left empty. Give sonic.u_toward_deg."
            )
            toward_deg = None
        elif toward_deg is not None:
            by_axis = (model or "").startswith("gill") and text("wref").lower() == "axis"
            toward_deg = round((toward_deg + turn_deg + _GILL_AXIS_DEG * by_axis) % 360, 3)
        return _known(
            model=model,
            u_toward_deg=toward_deg,
            left_handed=written.startswith("usa1") or None,
            firmware=text("sw_version")[:40] or None if model == "gill-windmaster" else None,
        )

    def _analyzer(self, model: str) -> Settings:
        wanted = model.replace("licor-", "li")
        prefix = next((p for p, name in _models(self.ghg).items() if name.startswith(wanted)), None)
        label = model.replace("licor", "LI")
        if prefix is None:
            self.doubt(
                f"The rows are an {label}'s, but the metadata list none. Its losses are found "
                "from the data."
            )
            return {}
        north, east, up = (
            self.number(f"{prefix}{way}_separation", -500, 500) or 0
            for way in ("northward", "eastward", "vertical")
        )
        settings: Settings = {}
        if math.hypot(north, east, up) >= 1:
            settings["separation_m"] = round(math.hypot(north, east) / 100, 3)
            settings["vertical_separation_m"] = round(up / 100, 3)
        else:
            self.doubt(
                f"The {label}'s separation from the sonic is under 1 cm, as when unset or typed in "
                "metres. It is left out, and counts in the uncertainty. Give analyzer.separation_m."
            )
        return settings | (self._tube(prefix) if model == "licor-7200" else {})

    def _tube(self, prefix: str) -> Settings:
        length_cm = self.number(f"{prefix}tube_length", 0, 20_000) or 0
        diameter_mm = self.number(f"{prefix}tube_diameter", 0, 50) or 0
        flow_l_min = self.number(f"{prefix}tube_flowrate", 0, 500) or 0
        if length_cm < 5 or diameter_mm < 1 or flow_l_min < 0.1:
            self.doubt(
                f"No tube is {length_cm:g} cm long and {diameter_mm:g} mm wide with a flow of "
                f"{flow_l_min:g} L/min. It is left out, and its losses are found from the data."
            )
            return {}
        length_m = round(length_cm / 100, 4)
        return {"tube": _known(length_m=length_m, diameter_mm=diameter_mm, flow_l_min=flow_l_min)}
