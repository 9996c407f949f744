"""Lines that end in a checksum written in hexadecimal."""

import numpy as np

from airshed_core.arrays import Bools, Ints
from airshed_core.formats.fields import Bytes, Lines, windows

_HEX = np.full(256, 1 << 20)
for _digit in "0123456789abcdefABCDEF":
    _HEX[ord(_digit)] = int(_digit, 16)


def hexadecimal(data: Bytes, start: Ints, digits: int) -> Ints:
    """The number written at each start; one that no checksum equals if it is not hexadecimal."""
    return _HEX[windows(data, start, digits)] @ 16 ** np.arange(digits)[::-1]


def _xor(data: Bytes, start: Ints, stop: Ints) -> Ints:
    running = np.append(np.uint8(0), np.bitwise_xor.accumulate(data))
    return (running[start] ^ running[stop]).astype(np.int64)


def xor_framed(lines: Lines, opening: bytes, closing: bytes) -> tuple[Lines, Bools]:
    """The part of each line between the two bytes, and whether its XOR is the one written."""
    data = lines.data
    first, last = lines.last(opening), lines.last(closing)
    good = (first >= 0) & (last > first) & (last == lines.stop - 3)
    body = Lines(data, np.where(good, first + 1, lines.start), np.where(good, last, lines.start))
    written = hexadecimal(data, body.stop + 1, 2)
    return body, good & (_xor(data, body.start, body.stop) == written)
