"""The errors that footprints state, as errors of the enhancement that a case's prior gives."""

import numpy as np

from airshed_core.arrays import Floats

# A few members give a noisy variance, and the prior's pattern is not the true one. So this much of
# each observation's variance is that of all.
_POOLED = 0.25


def ensemble_sd(halves: Floats, enhancement: float) -> float:
    """The rms departure of the members from the unperturbed `enhancement`.

    The two halves of a member share its weather but not its particles, so the product of their
    departures is free of their noise. That of `enhancement` is in both, and so counts once.
    """
    departure = halves - enhancement
    return float(np.sqrt(max(float(np.mean(departure[::2] * departure[1::2])), 0)))


def pooled(sd: Floats) -> Floats:
    """NaN stays NaN."""
    if np.isnan(sd).all():
        return sd
    return np.asarray(np.sqrt((1 - _POOLED) * sd**2 + _POOLED * np.nanmean(sd**2)))
