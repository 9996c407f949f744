"""Which of a flight file's columns holds what, and its values in our units."""

import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from airshed_core.air import DRY_AIR_KG_MOL, WATER_KG_MOL
from airshed_core.aircraft import ANGLE, LENGTH, PRESSURE, SPEED, TEMPERATURE, Scale
from airshed_core.ambient import unit_error
from airshed_core.arrays import Floats
from airshed_core.errors import UserError, suggest
from airshed_core.formats.chunk import find_name, flagged_name
from airshed_core.formats.values import parse_booleans
from airshed_core.results import Finding
from airshed_core.units import GASES, mole_fraction_unit

FRACTION: dict[str, Scale] = {
    unit: (ppb, 0)
    for unit, ppb in {"ppb": 1, "ppm": 1e3, "ppt": 1e-3, "percent": 1e7, "mol_mol": 1e9}.items()
}
_BY_MASS: dict[str, Scale] = {"g_kg": (1e-3, 0), "kg_kg": (1, 0)}
_SPELLINGS = {
    "m": r"m|met(er|re)s?|m_?[am]sl|m_?agl",
    "km": r"km|kilomet(er|re)s?",
    "ft": r"ft|feet|foot",
    "m_s": r"m[_/]?s(-1)?|m/sec|mps",
    "kt": r"kts?|knots?|kn",
    "km_h": r"km[_/]?hr?(-1)?|kph",
    "deg": r"deg(s|rees?)?(_?([net]|north|east|true))?|°",
    "rad": r"rad(ians?)?",
    "hpa": r"hpa|mb|mbar|millibars?",
    "kpa": r"kpa",
    "pa": r"pa",
    "g_kg": r"g[_/.]?kg(-1)?",
    "kg_kg": r"kg[_/.]?kg(-1)?",
    "k": r"(deg(rees?)?_?)?k|kelvin",
    "c": r"(deg(rees?)?_?|°)?c|celsius",
}
_NOT_A_READING = re.compile(
    r"pfp|was|flask|flags?|flagged|qc|usable|n|count|sd|std|stdev|unc|uncertainty|err|error|precision|"
    r"d13c|raw|filled|background|bg"
)
_MISSING_CODES = [
    *(-float(digit * n) for n in range(3, 10) for digit in "987"),
    *(-999.9, -999.99, -9999.9, -9999.99, 99999.0, 999999.0),
]
# With no unit, a typical value shows which it is: below each bound, that unit.
_BY_SIZE = {
    "pressure": ((150, "kpa"), (2000, "hpa"), (np.inf, "pa")),
    "temperature": ((100, "c"), (np.inf, "k")),
}
_AMBIENT_WITHIN = 20
_NO_UNIT = ("", "-", "1", "none", "n/a")


@dataclass(frozen=True)
class Quantity:
    """`names` are lower case, without punctuation or unit, the best first."""

    units: dict[str, Scale]  # ours first
    names: str
    limits: tuple[float, float]

    @property
    def unit(self) -> str:
        return next(iter(self.units))


QUANTITIES = {
    "latitude": Quantity(ANGLE, "latitude lat latgin latc gglat gpslat glat lati", (-90, 90)),
    "longitude": Quantity(ANGLE, "longitude lon long longin lonc gglon gpslon glon", (-180, 360)),
    "altitude": Quantity(
        LENGTH,
        "altitude gpsalt gpsaltitude mslgpsaltitude altgin ggalt altitudemsl altmsl altitudeasl "
        "altasl galt alt",
        (-450, 40_000),
    ),
    "height": Quantity(
        LENGTH,
        r"height heightagl altitudeagl\w* altagl agl heightaboveground heightato zagl",
        (-100, 40_000),
    ),
    "ground": Quantity(
        LENGTH, r"ground groundelevation\w* terrain terrainheight surfaceelevation", (-450, 9000)
    ),
    "radar_altitude": Quantity(LENGTH, "radaraltitude radaralt hgtradr hgm ralt", (0, 20_000)),
    "pressure": Quantity(
        PRESSURE, "pressure staticpressure airpressure psrvsm psxc pres press p", (2, 1100)
    ),
    "temperature": Quantity(
        TEMPERATURE,
        "temperature staticairtemp staticairtemperature airtemperature ambienttemp atx tatdir "
        "tatndr tdry temp tair",
        (170, 335),
    ),
    "wind_u": Quantity(SPEED, "windu uwinds uwind eastwardwind uc uic u", (-120, 120)),
    "wind_v": Quantity(SPEED, "windv vwinds vwind northwardwind vc vic v", (-120, 120)),
    "wind_speed": Quantity(SPEED, "windspeed wind wns wsc wspd ws", (0, 150)),
    "wind_from": Quantity(
        ANGLE, "windfrom winddirection windfromdirection winddir wnd wdc wdir wd", (-180, 360)
    ),
    "heading": Quantity(ANGLE, "heading trueheading hdg hdggin thdg", (-180, 360)),
    "roll": Quantity(ANGLE, "roll rollangle rollgin", (-90, 90)),
    "true_airspeed": Quantity(SPEED, "trueairspeed tas tasx tasrvsm", (0, 400)),
}


@dataclass(frozen=True)
class _Choice:
    column: str
    unit: str | None = None
    is_wet: bool = False


@dataclass
class FileColumns:
    frame: pd.DataFrame
    units: dict[str, str]
    findings: list[Finding] = field(default_factory=list)
    used: dict[str, tuple[str, str]] = field(default_factory=dict)  # column and unit, by quantity
    named: dict[str, _Choice] = field(default_factory=dict)

    def choose(self, mapping: Mapping[str, str]) -> None:
        for ours, theirs in mapping.items():
            column = find_name(theirs, self.frame)
            if column is None:
                raise UserError(f"has no column {theirs!r}. {suggest(theirs, self.frame)}")
            name, unit, is_wet = _parsed(ours)
            self.named[name] = _Choice(column, unit, is_wet)

    def numbers(self, column: str) -> Floats:
        cells = self.frame[column]
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
        if not pd.api.types.is_numeric_dtype(cells):
            unread = cells[np.isnan(values) & cells.astype("str").str.contains(r"\d", na=False)]
            if len(unread) > np.isfinite(values).sum():
                raise UserError(f"{column} holds text such as {unread.iloc[0]!r}, not numbers.")
        rejected = np.asarray(self.frame.get(flagged_name(column), 0) == 1)
        return np.where(np.isin(values, _MISSING_CODES) | rejected, np.nan, values)

    def quantity(self, name: str) -> Floats:
        """All NaN if the file lacks it."""
        quantity, choice = QUANTITIES[name], self.named.get(name)
        taken = {chosen.column for chosen in self.named.values()}
        free = [column for column in candidates(quantity, self.frame) if column not in taken]
        choice = choice or next((_Choice(c) for c in free if self._count(c)), None)
        if choice is None or not self._count(choice.column):
            return np.full(len(self.frame), np.nan)
        values = self.numbers(choice.column)
        unit = self._unit(choice, quantity.units)
        if unit is None and self.units.get(choice.column, "").lower() not in _NO_UNIT:
            raise UserError(
                f"the unit of {choice.column}, {self.units[choice.column]!r}, is not known. Say "
                f"which it is, as in --column {name}_{quantity.unit}={choice.column}."
            )
        sizes = _BY_SIZE.get(name, ((np.inf, quantity.unit),))
        unit = unit or next(unit for bound, unit in sizes if np.nanmedian(values) < bound)
        values = values * quantity.units[unit][0] + quantity.units[unit][1]
        outside = (values < quantity.limits[0]) | (values > quantity.limits[1])
        if outside.sum() > np.isfinite(values).sum() / 2:
            raise UserError(
                f"{choice.column} is usually {np.nanmedian(values):.5g} {quantity.unit}, which is "
                f"no {name.replace('_', ' ')}. Name the right column and unit with --column."
            )
        self.used[name] = choice.column, unit
        return np.where(outside, np.nan, values)

    def gas_ppb(self, gas: str) -> tuple[Floats, bool] | None:
        """And whether it is of moist air. Of several columns: a dry one, then the fullest."""
        choice = self.named.get(gas)
        if choice is None:
            columns = [column for column in gas_candidates(gas, self.frame) if self._count(column)]
            if gas not in GASES:  # only a known level can stand in for a unit
                columns = [column for column in columns if self._unit(_Choice(column), FRACTION)]
            if gas == "h2o":
                columns = [column for column in columns if not re.search("rel|rh", column, re.I)]
            if not columns:
                return None
            column = max(columns, key=self._merit)
            choice = _Choice(column, None, "wet" in words_of(column))
        values = self.numbers(choice.column)
        if usable := find_name(f"{gas}_usable", self.frame):
            values = np.where(parse_booleans(self.frame[usable]) == 0, np.nan, values)
        typical = float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan
        unit = self._unit(choice, FRACTION) or self._unit_by_level(gas, choice.column, typical)
        self.used[gas] = choice.column, unit
        values, ambient = values * FRACTION[unit][0], _ambient_ppb(gas)
        level = typical * FRACTION[unit][0] / ambient
        if gas in GASES and (error := unit_error(GASES[gas], values)) != 1:
            meant = FRACTION[unit][0] / error
            right = [name for name, (to_ppb, _) in FRACTION.items() if np.isclose(to_ppb, meant)]
            raise UserError(
                f"{choice.column} is usually {typical:.4g} {unit}, {error:g} times the level of "
                f"open air, and every rate would be as far off. {self.fix(gas, right)}"
            )
        if level > _AMBIENT_WITHIN or level < 1 / _AMBIENT_WITHIN:
            self.findings.append(
                Finding(
                    "warning",
                    f"{choice.column} is usually {typical:.4g} {unit}, which is unlike open air.",
                    "Every rate scales with it. Check its unit, unless it is an enhancement.",
                )
            )
        elif level > 0:  # analyzers write a zero where they have no reading
            values[values <= 0] = np.nan
        return values, choice.is_wet

    def water_ppm(self) -> Floats | None:
        """As a share of moist air, from a mole fraction, or else a mixing ratio by mass."""
        choice = self.named.get("h2o")
        if not (choice and self._unit(choice, _BY_MASS)) and (found := self.gas_ppb("h2o")):
            return found[0] / 1000
        for one in [choice] if choice else map(_Choice, gas_candidates("h2o", self.frame)):
            is_saturation = re.search("sat", one.column, re.I)
            if (
                (unit := self._unit(one, _BY_MASS))
                and not is_saturation
                and self._count(one.column)
            ):
                self.used["h2o"] = one.column, unit
                moles = self.numbers(one.column) * _BY_MASS[unit][0] * DRY_AIR_KG_MOL / WATER_KG_MOL
                return 1e6 * moles / (1 + moles)
        return None

    def fix(self, name: str, units: Iterable[str]) -> str:
        """How to say that a quantity or gas that was read is in one of these units."""
        column, unit = self.used[name]
        if unit_meant(self.units.get(column, ""), [unit]):
            return f"The header says {self.units[column]}: mend it, or name another column."
        options = " or ".join(f"--column {name}_{other}={column}" for other in units)
        return f"Give its unit: {options}." if options else "Name another with --column."

    def _count(self, column: str) -> int:
        return int(np.isfinite(self.numbers(column)).sum())

    def _merit(self, column: str) -> tuple[bool, bool, int]:
        words = words_of(column)
        return "wet" not in words, "dry" in words or words[0].endswith("d"), self._count(column)

    def _unit(self, choice: _Choice, known: dict[str, Scale]) -> str | None:
        """The file's word counts most, since a name such as ``altitude_m`` may be a mere label."""
        stated = unit_meant(self.units.get(choice.column, ""), known)
        if stated and choice.unit and stated != choice.unit:
            title = f"{choice.column} is read in {stated}, as the file says, not in {choice.unit}."
            self.findings.append(Finding("note", title, "To overrule it, mend the file's header."))
        return stated or choice.unit or split_unit(choice.column, known)[1]

    def _unit_by_level(self, gas: str, column: str, typical: float) -> str:
        for unit, (to_ppb, _) in FRACTION.items():
            if 1 / _AMBIENT_WITHIN < typical * to_ppb / _ambient_ppb(gas) < _AMBIENT_WITHIN:
                return unit
        raise UserError(
            f"{column} states no unit, and its level does not show one. Say which it is, as in "
            f"--column {gas}_ppb={column}."
        )


def unit_meant(written: str, known: Container[str]) -> str | None:
    plain = re.sub(r"[\s^]", "", written.lower())
    spelled = (unit for unit, spelling in _SPELLINGS.items() if re.fullmatch(spelling, plain))
    unit = next(spelled, None) or mole_fraction_unit(written)
    return unit if unit in known else None


def split_unit(name: str, known: Container[str]) -> tuple[str, str | None]:
    """A name without the unit that ends it, as in ``alt_km`` or ``Alt (km)``, and that unit."""
    for cut in re.finditer(r"[\s_(\[]+", name):
        if cut.start() and (unit := unit_meant(name[cut.end() :].rstrip(")] "), known)):
            return name[: cut.start()], unit
    return name, None


def candidates(quantity: Quantity, columns: Iterable[str]) -> list[str]:
    bare = {
        column: re.sub(r"[\W_]", "", split_unit(column, quantity.units)[0].lower())
        for column in columns
    }
    return [c for name in quantity.names.split() for c in bare if re.fullmatch(name, bare[c])]


def gas_candidates(gas: str, columns: Iterable[str]) -> list[str]:
    """Those that begin with the gas's formula, other than flasks, flags and errors."""
    return [
        column
        for column in columns
        if (words := words_of(column))[:1] in ([gas], [f"x{gas}"], [f"{gas}d"])
        and not any(map(_NOT_A_READING.fullmatch, words))
    ]


def words_of(column: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", column.lower().replace("]d", "d"))


def _ambient_ppb(gas: str) -> float:
    known = GASES.get(gas)
    return known.ambient * FRACTION[known.unit][0] if known and known.ambient else np.nan


def _parsed(ours: str) -> tuple[str, str | None, bool]:
    """The quantity or gas, the unit, and whether it is wet, from a key such as ``ch4_wet_ppm``."""
    key = ours.strip().lower().replace("wind_m_s", "wind_speed_m_s")
    for name, quantity in QUANTITIES.items():
        if key == name or (key.startswith(f"{name}_") and key[len(name) + 1 :] in quantity.units):
            return name, key[len(name) + 1 :] or None, False
    gas, unit = split_unit(key, FRACTION | (_BY_MASS if key.startswith("h2o") else {}))
    if (unit or gas in GASES) and re.fullmatch(r"[a-z][a-z0-9]*(_wet)?", gas):
        return gas.removesuffix("_wet"), unit, gas.endswith("_wet")
    known = [f"{name}_{unit}" for name, quantity in QUANTITIES.items() for unit in quantity.units]
    known += [f"{gas}_{unit}" for gas in (*GASES, "h2o") for unit in ("ppm", "ppb")]
    raise UserError(f"--column {ours}: unknown name. {suggest(key, [*known, 'time'])}")
