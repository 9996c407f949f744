"""Random numbers from a state that each particle carries, so that no order of work matters.

The generator is SplitMix64 (Steele et al. 2014).
"""

import numpy as np
from scipy.special import ndtri

from airshed_inversion.compiling import jitable

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
# Equally likely values, since a look-up is several times quicker than a logarithm. They are scaled
# to the exact variance and mean, which are what set the diffusivity.
_BITS = 11
_LOW, _HIGH = np.uint64(2**_BITS - 1), np.uint64(64 - _BITS)
_SHARES = (np.arange(2**_BITS) + 0.5) / 2**_BITS
_NORMAL = ndtri(_SHARES) / ndtri(_SHARES).std()
_EXPONENTIAL = np.log(_SHARES) / np.log(_SHARES).mean()


@jitable
def _bits(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    state += _STRIDE
    bits = (state ^ (state >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31)), state


@jitable
def uniform(state: np.uint64) -> tuple[float, np.uint64]:
    """Strictly between 0 and 1, and the next state."""
    bits, state = _bits(state)
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52, state


@jitable
def normal_pair(state: np.uint64) -> tuple[float, float, np.uint64]:
    bits, state = _bits(state)
    return _NORMAL[bits >> _HIGH], _NORMAL[bits & _LOW], state


@jitable
def normal_and_exponential(state: np.uint64) -> tuple[float, float, np.uint64]:
    bits, state = _bits(state)
    return _NORMAL[bits >> _HIGH], _EXPONENTIAL[bits & _LOW], state
