"""A rate as CO2-equivalent, against a reported emission, and as a leak."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

# Over 100 years, as Gvakharia et al. (2020) use them.
WARMING_POTENTIALS = {"co2": 1.0, "ch4": 25.0, "n2o": 298.0}
OPERATING_DAYS = 340.0
METHANE_SHARE = 0.8
_METHANE_SHARE_SD = 0.1 / math.sqrt(3)  # anywhere from 70 to 90 %


@dataclass(frozen=True)
class Comparisons:
    """Of one site."""

    reported_t_yr: Mapping[str, float] = field(default_factory=dict)  # by gas
    consumed_kg_h: float | None = None
    operating_days: float = OPERATING_DAYS
    methane_share: float | None = None  # by mass. If it is not known, its range is uncertainty
    potentials: Mapping[str, float] = field(default_factory=dict)  # by gas

    def columns(self, gas: str, rate_kg_h: float, sd_kg_h: float) -> dict[str, float]:
        """``rate × GWP``, ``rate / reported`` and ``rate / (consumed × share)``, with their SDs."""
        gwp = (WARMING_POTENTIALS | dict(self.potentials)).get(gas, math.nan)
        found = {"co2e_kg_h": rate_kg_h * gwp, "co2e_uncertainty_kg_h": sd_kg_h * gwp}
        reported = self.reported_t_yr.get(gas)
        if reported is not None:
            found["reported_kg_h"] = reported * 1000 / (self.operating_days * 24)
            per_reported = 1 / found["reported_kg_h"] if reported else math.nan
            found["ratio_to_reported"] = rate_kg_h * per_reported
            found["ratio_uncertainty"] = sd_kg_h * per_reported
        if self.consumed_kg_h is not None and gas == "ch4":
            share = self.methane_share or METHANE_SHARE
            share_sd_kg_h = 0 if self.methane_share else rate_kg_h * _METHANE_SHARE_SD / share
            percent = 100 / (self.consumed_kg_h * share)
            found["leak_percent"] = rate_kg_h * percent
            found["leak_uncertainty_percent"] = math.hypot(sd_kg_h, share_sd_kg_h) * percent
        return found
