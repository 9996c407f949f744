"""Mole fractions on several calibration scales, brought onto one."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from airshed_core.results import Finding
from airshed_core.units import Gas, factor


class Link(NamedTuple):
    """WMO's present scale is ``slope × value + offset``, to within `sd`. [ppb]"""

    slope: float = 1
    offset: float = 0
    sd: float = 0


# CMDL83, NIES and TU: NOAA's GLOBALVIEW-CH4, table 1, which is onto X2004. CSIRO94 (Cunnold et
# al. 2002), TU onto X2004A, and SIO: the table of OpenGHG's openghg_calscales. X2007: NOAA's
# formula for Hall et al. (2021). The SDs are our own allowance.
_LINKS = {
    "ch4": {
        r"WMO-CH4-X2004A": Link(),
        r"WMO-CH4-X2004": Link(sd=0.5),
        r"(TU|TOHOKU(-UNIVERSITY)?)(-?(19)?87)?": Link(sd=0.5),
        r"(NOAA-)?CMDL-?(19)?83|WMO-CH4-X1983": Link(1.0124, sd=1),
        r"CSIRO-?(19)?94": Link(1.0119, sd=1),
        r"NIES(-?(19)?94)?": Link(0.997, sd=1),
    },
    "n2o": {r"WMO-N2O-X2006A": Link(), r"SIO-?((19)?98|(20)?16)": Link(offset=-0.41, sd=0.1)},
    "co2": {r"WMO-CO2-X2019": Link(), r"WMO-CO2-X2007": Link(1.00079, -142, 20)},
}
# The SD of the offset between scales with no link, as a share of the level. Ours too.
_APART_SHARE = {"ch4": 0.006, "n2o": 0.002, "co2": 0.0005}
_OTHERS_APART_SHARE = 0.03


def usual_scale(rows: pd.DataFrame) -> str:
    """That of most rows which name one, or else empty."""
    names = rows["calibration_scale"].dropna()
    return next(iter(names[names != ""].mode()), "")


def on_scale(rows: pd.DataFrame, target: str, gas: Gas) -> pd.DataFrame:
    """Converted where a factor is published, and with `scale_sd`, the offset that may remain.

    Rows that name no scale are taken to be on the target.
    """
    value, scale = rows["observed"].to_numpy(float, copy=True), rows["calibration_scale"]
    sd = np.zeros(len(rows)) + np.asarray(rows.get("scale_sd", 0))
    ppb, onto = factor("ppb", gas.unit), _link(target, gas)
    for name in {*scale.dropna().unique()} - {"", target} if target else ():
        own, link = (scale == name).to_numpy(), _link(name, gas)
        if link and onto:
            # An enhancement has lost the offset along with its background.
            offset = (link.offset - onto.offset) * ppb * (value[own] > (gas.ambient or 0) / 2)
            value[own] = (link.slope * value[own] + offset) / onto.slope
            sd[own], scale = (
                np.hypot(link.sd, onto.sd) * ppb * (link != onto),
                scale.mask(own, target),
            )
        else:
            sd[own] = _APART_SHARE.get(gas.name, _OTHERS_APART_SHARE) * np.abs(value[own])
    return rows.assign(observed=value, calibration_scale=scale, scale_sd=np.nan_to_num(sd))


def scale_findings(rows: pd.DataFrame, target: str, gas: Gas, what: str) -> list[Finding]:
    """Of `rows` as they were before `on_scale`. `what` begins a sentence."""
    others = sorted({*rows["calibration_scale"].dropna().unique()} - {"", target}) if target else []
    linked = [name for name in others if _link(name, gas) and _link(target, gas)]
    found = []
    if linked:
        detail = f"{what} on {', '.join(linked)} were converted to {target} by published factors."
        found.append(Finding("note", "Calibration scales were converted", detail))
    if unknown := [name for name in others if name not in linked]:
        share = _APART_SHARE.get(gas.name, _OTHERS_APART_SHARE)
        detail = (
            f"{what} on {', '.join(unknown)} have no known conversion to {target}. The "
            f"uncertainties allow for an offset of {100 * share:g} % of the level. To narrow "
            "them, convert the files to one scale."
        )
        found.append(Finding("warning", "The values are on different calibration scales", detail))
    return found


def _link(name: str, gas: Gas) -> Link | None:
    links = _LINKS.get(gas.name, {}).items()
    return next((link for pattern, link in links if re.fullmatch(pattern, name)), None)
