"""Array types, and the grouping of sorted arrays into runs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def changes(*keys: NDArray[Any]) -> Bools:
    """True at the first element and wherever any key differs from the element before."""
    changed = np.zeros(len(keys[0]), bool)
    changed[:1] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return changed


def run_lengths(starts: Ints, total: int) -> Ints:
    """The length of each run, from the index at which each starts."""
    return np.diff(starts, append=total)


def ratio(top: NDArray[Any], bottom: NDArray[Any]) -> Floats:
    """``top / bottom``, with NaN and no warning where `bottom` is zero."""
    return np.divide(
        top, bottom, out=np.full(np.broadcast(top, bottom).shape, np.nan), where=bottom != 0
    )


def centred_windows(values: Floats, size: int) -> Floats:
    """A row of an odd number of neighbours for each value. At the ends the window stops moving."""
    size = min(size, len(values) - 1 + len(values) % 2)
    start = np.clip(np.arange(len(values)) - size // 2, 0, len(values) - size)
    return values[start[:, None] + np.arange(size)]
