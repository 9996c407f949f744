"""The mole fractions of one file of observations, in the gas's unit. No unit is guessed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from airshed_core.arrays import Floats
from airshed_core.errors import UserError, suggest
from airshed_core.formats.chunk import find_name
from airshed_core.units import Gas, mole_fraction_unit
from airshed_inversion.observations.networks import same_gas, texts, without_nines
from airshed_inversion.observations.remote_sensing import refuse_column_name
from airshed_processing.flight.columns import (
    FRACTION,
    FileColumns,
    gas_candidates,
    split_unit,
    words_of,
)

_ANY_GAS = ("mean", "observed", "obs", "observation", "value", "mole_fraction")


@dataclass(frozen=True)
class MoleFractions:
    file: FileColumns
    gas: Gas
    named: dict[str, str]  # the settings' names, which end in a unit, and the file's

    def observed(self, *, in_situ: bool) -> Floats:
        name = self._named("")
        if not in_situ:
            # With no column of the gas itself, one of its column average explains the lack.
            plain = name or self._with_stem(self.gas.name)
            for theirs in [self.named.get(plain, plain)] if plain else self.file.frame.columns:
                refuse_column_name(theirs, self.gas.name)
        name = name or self._gas_column()
        values = self.column(name)
        if "wet" not in words_of(name):
            return values
        if (water := self.file.gas_ppb("h2o")) is None:
            raise UserError(f"{name} is of moist air, and no column gives the water to dry it by.")
        return values / (1 - 1e-9 * water[0])

    def uncertainty(self) -> Floats:
        stem = f"{self.gas.name}_uncertainty"
        name = self._named("uncertainty") or self._with_stem(stem) or self._with_stem("uncertainty")
        if name is None or (name not in self.named and not self._has_unit(name)):
            return np.full(len(self.file.frame), np.nan)
        values = self.column(name)
        return np.where(values >= 0, values, np.nan)

    def column(self, name: str) -> Floats:
        """By the file's name for it, or by one that the settings gave it."""
        ours = name.lower() if name.lower() in self.named else None
        theirs = self.named[ours] if ours else name
        if (found := find_name(theirs, self.file.frame)) is None:
            raise UserError(f"has no column {theirs!r}. {suggest(theirs, self.file.frame)}")
        stated, given = self._stated_unit(found), ours and split_unit(ours, FRACTION)[1]
        if stated and given and stated != given:
            raise UserError(
                f"{found} is in {stated}, but columns calls it {ours}. Make them agree."
            )
        values = without_nines(self.file.numbers(found))
        if unit := stated or given:
            return values * (FRACTION[unit][0] / FRACTION[self.gas.unit][0])
        return values * self._row_factors(found)

    def _stated_unit(self, column: str) -> str | None:
        return (
            mole_fraction_unit(self.file.units.get(column, "")) or split_unit(column, FRACTION)[1]
        )

    def _has_unit(self, column: str) -> bool:
        return bool(self._stated_unit(column) or find_name("unit", self.file.frame))

    def _row_factors(self, column: str) -> Floats:
        stated = self.file.units.get(column, "")
        codes, written = pd.factorize(texts(self.file.frame, "unit", stated))
        units = [mole_fraction_unit(text) for text in written]
        factors = np.array([FRACTION[unit][0] if unit else np.nan for unit in units])[codes]
        unknown = np.isnan(factors) & np.isfinite(self.file.numbers(column))
        if unknown.any():
            word = written[codes[unknown][0]]
            fault = f"is in {word!r}, which is not a known unit" if word else "states no unit"
            is_gas = column in (self._with_stem(stem) for stem in (self.gas.name, *_ANY_GAS))
            is_gas |= column in gas_candidates(self.gas.name, self.file.frame)
            ours = self.gas.name if is_gas else same_gas(column)
            raise UserError(
                f"{column} {fault}. If it is in {self.gas.unit}, give the file as a table with "
                f'columns = {{ {ours}_{self.gas.unit} = "{column}" }}'
                + ("." if is_gas else f", and call it {ours}_{self.gas.unit} elsewhere.")
            )
        return np.asarray(factors / FRACTION[self.gas.unit][0])

    def _named(self, kind: str) -> str | None:
        wanted = same_gas(self.gas.name + kind)
        stems = {name: same_gas(split_unit(name, FRACTION)[0]) for name in self.named}
        return next((n for n, stem in stems.items() if stem in (wanted, f"{wanted}wet")), None)

    def _with_stem(self, stem: str) -> str | None:
        columns = self.file.frame.columns
        found = (c for c in columns if same_gas(split_unit(c, FRACTION)[0]) == same_gas(stem))
        return next(found, None)

    def _gas_column(self) -> str:
        frame, gas = self.file.frame, self.gas
        if find_name("gas", frame) and (mean := self._with_stem("mean")):
            return mean
        alike = [c for c in gas_candidates(gas.name, frame) if self._count(c)]
        alike = [c for c in alike if "wet" not in words_of(c)] or alike
        alike = [c for c in alike if "dry" in words_of(c)] or alike
        exact = self._with_stem(f"{gas.name}_dry") or self._with_stem(gas.name)
        if len(alike) > 1 and not exact:
            raise UserError(
                f"has several columns of {gas.name}: {', '.join(alike)}. Choose one, as in "
                f'columns = {{ {gas.name}_{gas.unit} = "{alike[0]}" }}.'
            )
        found = next(filter(None, (exact, *alike, *map(self._with_stem, _ANY_GAS))), None)
        if found is None:
            raise UserError(
                f"has no column of {gas.name}. Give the file as a table that names it: "
                f'{{ files = …, columns = {{ {gas.name}_{gas.unit} = "NAME" }} }}. '
                f"Its columns: {', '.join(frame.columns[:20])}."
            )
        return found

    def _count(self, column: str) -> int:
        return int(pd.to_numeric(self.file.frame[column], errors="coerce").notna().sum())
