"""What ARL files keep of WRF's own variables, above all those made for WRF-STILT.

The names and units are those of `var_sample`, the list of variables of the converter wrfnc2arl.
"""

from dataclasses import replace

import numpy as np

from airshed_core.arrays import Floats
from airshed_core.errors import UnreadableFile
from airshed_core.geodesy import EARTH_RADIUS_M
from airshed_inversion.meteorology.files.arl_fields import (
    FASTEST_M_S,
    SIGMA,
    Fields,
    checked,
    lacks,
)

_KAPPA = 2 / 7  # WRF's own
_MORE_THAN_VAPOUR_HPA = 8  # by which a sigma level's pressure may leave the straight line


def is_from_wrf(fields: Fields) -> bool:
    return fields.source == "AWRF" or fields.has("THET", 1) or fields.has("MUU0", 0)


def precedes_physics(fields: Fields) -> bool:
    """A run's first output has placeholders for the boundary layer."""
    if not is_from_wrf(fields):
        return False
    mixing_m = _middle_row(fields).surface("PBLH", "HPBL")
    return mixing_m is not None and not mixing_m.any()


def pressure_hpa(fields: Fields) -> Floats:
    """Beside `THET` or `PPRE`, `PRES` is only the base state."""
    if fields.has("PPRE", 1) or (fields.has("THET", 1) and not fields.has("TEMP", 1)):
        return fields.required("PRES") + fields.required("PPRE")
    return fields.required("PRES")


def temperature_k(fields: Fields) -> Floats:
    """`TEMP`, or else from the potential temperature."""
    if fields.has("TEMP", 1) or not fields.has("THET", 1):
        return fields.required("TEMP")
    return fields.required("THET") * (pressure_hpa(fields) / 1000) ** _KAPPA


def has_mean_winds(fields: Fields) -> bool:
    """Whether they are mass fluxes, which WRF averages over the interval before each output."""
    return fields.has("MUU0", 0) and not 0 < _largest_wind(fields) < FASTEST_M_S


def winds_m_s(fields: Fields) -> tuple[Floats, Floats]:
    """At the cells' centres, from their west and south faces."""
    rows, columns = fields.rows, fields.columns
    wider = replace(
        fields, columns=range(columns.start, min(columns.stop + 1, fields.layout.columns))
    )
    taller = replace(fields, rows=range(rows.start, min(rows.stop + 1, fields.layout.rows)))
    if not has_mean_winds(fields):
        west, south = wider.required("UWND"), taller.required("VWND")
    else:
        _check_sigma(fields)
        west, south = _uncoupled(wider, "U"), _uncoupled(taller, "V")
        if not _largest_wind(fields):  # nothing was averaged before a run's first output
            west, south = west * np.nan, south * np.nan
    east = west.take(range(1, len(columns) + 1), axis=2, mode="clip")
    north = south.take(range(1, len(rows) + 1), axis=1, mode="clip")
    return (west[:, :, : len(columns)] + east) / 2, (south[:, : len(rows)] + north) / 2


def _uncoupled(fields: Fields, axis: str) -> Floats:
    """WRF's mass flux is the wind times the column's dry mass, over the map factor."""
    mass_pa, factor = fields.surface(f"MU{axis}0"), fields.surface(f"MSF{axis}")
    if mass_pa is None:
        raise lacks(f"MU{axis}0, which its mass-coupled winds need")
    if factor is None:
        factor = _map_factor(fields)
    return checked(f"{axis}WND", fields.unchecked(f"{axis}WND") * (factor / mass_pa))


def _map_factor(fields: Fields) -> Floats:
    """The grid's stated spacing over the true one."""
    if not (spacing_km := fields.layout.numbers[4]):
        return np.ones(fields.shape)
    points, rows = fields.grid().points, np.array(fields.rows)
    rows = np.minimum(rows, len(points) - 2)
    steps = points[np.ix_(rows + 1, fields.columns)] - points[np.ix_(rows, fields.columns)]
    return np.asarray(1000 * spacing_km / (EARTH_RADIUS_M * np.linalg.norm(steps, axis=-1)))


def _check_sigma(fields: Fields) -> None:
    """Hybrid levels weigh the column's mass by factors that the file does not hold.

    Over the highest ground their pressures are furthest from a straight line in sigma.
    """
    if fields.layout.vertical == SIGMA:
        whole = replace(
            fields, rows=range(fields.layout.rows), columns=range(fields.layout.columns)
        )
        ground_hpa = whole.surface("PRSS")
        if ground_hpa is None or not fields.everywhere("PRES"):
            return
        row, column = divmod(int(ground_hpa.argmin()), fields.layout.columns)
        peak = replace(fields, rows=range(row, row + 1), columns=range(column, column + 1))
        beneath_hpa, depth = ground_hpa[row, column] - pressure_hpa(peak), 1 - fields.levels
        bent_hpa = np.abs(beneath_hpa - depth * beneath_hpa[-1] / depth[-1]).max()
        if not bent_hpa > _MORE_THAN_VAPOUR_HPA:
            return
    raise UnreadableFile(
        "its winds are mass-coupled (MUU0, MUV0), but its levels are not sigma levels. The "
        "weights of WRF's hybrid levels are not in the file, so the winds cannot be recovered. "
        "Give the wrfout files, or convert them again with U and V."
    )


def _largest_wind(fields: Fields) -> float:
    row, top = _middle_row(fields), fields.layout.levels - 1
    records = [(name, level) for name in ("UWND", "VWND") for level in (1, top)]
    held = [row.record(*record) for record in records if row.has(*record)]
    return float(np.abs(np.nan_to_num(held)).max(initial=0))


def _middle_row(fields: Fields) -> Fields:
    """To judge by, so that every window gets the same answer."""
    middle = fields.layout.rows // 2
    return replace(fields, rows=range(middle, middle + 1), columns=range(fields.layout.columns))
