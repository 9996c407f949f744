"""Steady, uniform weather that obeys Businger and Dyer's similarity, written as an ARL file."""

from datetime import timedelta

import numpy as np
from scipy.integrate import quad

from airshed.simulate.arl import regular_grid, write_arl
from tests.inversion.transport.arl_cases import DAY
from tests.inversion.transport.isothermal import GROUND_KG_M3, SCALE_M, TEMPERATURE_K

AIR_MOL_M3 = GROUND_KG_M3 / 0.028965
HEIGHTS_M = np.array([10, 20, 40, 80, 160, 320, 640, 1200, 2000, 3000, 5000.0])


def resistance_s_m(low_m, high_m, ustar, obukhov_m, exponent=0.5):
    """For a gas, or with an exponent of a quarter for momentum."""

    def gradient(log_m):
        zeta = np.exp(log_m) / obukhov_m
        return 1 + 5 * zeta if zeta > 0 else (1 - 16 * zeta) ** -exponent

    return quad(gradient, np.log(low_m), np.log(high_m))[0] / (0.4 * ustar)


def write_layer(folder, ustar, obukhov_m, mixing_m, rough_m, hours=6):
    """A west wind over the equator, which stops growing at 80 m."""
    wind = [
        ustar**2 * resistance_s_m(rough_m, min(z, 80), ustar, obukhov_m, 0.25) for z in HEIGHTS_M
    ]
    heat_w_m2 = -GROUND_KG_M3 * 1005 * TEMPERATURE_K * ustar**3 / (0.4 * 9.81 * obukhov_m)
    (folder / "met").mkdir(parents=True)
    write_arl(
        folder / "met" / "arl",
        times=[DAY + timedelta(hours=hour) for hour in range(hours + 1)],
        grid=regular_grid(south_deg=-3, west_deg=-6, step_deg=0.5, rows=13, columns=15),
        levels=(1000 * np.exp(-HEIGHTS_M / SCALE_M)).round(1),
        surface={"SHGT": 0.0, "PRSS": 1000.0, "U10M": wind[0], "V10M": 0.0}
        | {"PBLH": mixing_m, "USTR": ustar, "SHTF": heat_w_m2},
        upper={
            "UWND": np.reshape(wind, (-1, 1, 1)),
            "VWND": 0.0,
            "TEMP": TEMPERATURE_K,
            "HGTS": HEIGHTS_M[:, None, None],
        },
    )
