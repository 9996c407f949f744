"""Numbers as people and loggers write them."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from airshed_core.arrays import Floats
from airshed_core.errors import UserError
from airshed_core.formats.cells import MISSING_WORDS, PLAIN_NUMBER
from airshed_core.formats.chunk import DecimalMark

_GROUPING = "[ \u00a0\u202f\u2009'’]"
_EITHER_MARK = re.compile(
    rf"'?[+\-−]?(?:\d+|\d{{1,3}}(?:(?:{_GROUPING}|[.,])\d{{3}})+)?(?:[.,]\d*)?(?:e[+-]?\d+)?", re.I
)
_MARK = re.compile("[.,]")
_SIMPLE = re.compile(r"-?\d+\.?\d*")
_COULD_BE_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    if _SIMPLE.fullmatch(cell):
        return True
    return bool(_EITHER_MARK.fullmatch(cell)) and bool(re.match(r"\W*\d", cell))


def decimal_mark(cells: Iterable[str], delimiter: str) -> DecimalMark:
    """The decimal mark that a sample of a table's cells shows."""
    votes = {".": 0, ",": 0}
    doubtful: dict[str, str] = {}
    for cell in cells:
        marks = _MARK.findall(cell)
        if not marks or not is_number(cell):
            continue
        if _COULD_BE_THOUSANDS.fullmatch(cell):
            doubtful[marks[0]] = cell
        elif len(marks) > 1 and len(set(marks)) == 1:
            votes["." if marks[0] == "," else ","] += 1
        else:
            votes[marks[-1]] += 1
    if any(votes.values()):
        return "," if votes[","] > votes["."] else "."
    if "," not in doubtful:
        return "."
    if delimiter == ";" and "." not in doubtful:
        return ","
    raise UserError(
        f"{doubtful[',']!r} may have a decimal comma or a thousands separator. "
        'Say which mark is the decimal one: decimal = "," or "." in the settings, or --decimal.'
    )


def parse_numbers(text: pa.Array, decimal: DecimalMark) -> tuple[Floats, int]:
    """The cells as floats, and how many were neither a number nor a word for missing."""
    text = pc.utf8_lower(pc.utf8_trim(text.fill_null(""), " \t\u00a0\"'"))
    text = pc.replace_substring(text, "−", "-")
    group = rf"(?:{_GROUPING}|{',' if decimal == '.' else '[.]'})"
    grouped = pc.match_substring_regex(
        text, rf"^[+-]?[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:[{decimal}]\d*)?$"
    )
    if pc.any(grouped).as_py():
        text = pc.if_else(grouped, pc.replace_substring_regex(text, group, ""), text)
    if decimal == ",":
        text = pc.replace_substring(text, ",", ".")
    readable = pc.match_substring_regex(text, f"^{PLAIN_NUMBER}$")
    missing = pc.is_in(text, pa.array(MISSING_WORDS))
    unreadable = len(text) - (pc.sum(pc.or_(readable, missing)).as_py() or 0)
    return finite(pc.if_else(readable, text, None).cast(pa.float64())), unreadable


def finite(numbers: pa.Array) -> Floats:
    """An Arrow column as floats, with NaN for nulls and infinities."""
    values = numbers.to_numpy(zero_copy_only=False)
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values
