"""The header of a NASA Ames file with format index 1001, of which ICARTT is a stricter kind."""

import math
import re
from dataclasses import dataclass
from datetime import date

from airshed_core.errors import UnreadableFile
from airshed_core.formats.chunk import plain_name, unique_names
from airshed_core.formats.table import MAX_COLUMNS

MAX_HEADER_LINES = 20_000
_OPENING = re.compile(
    rb'[ \t"]*(?P<lines>\d{1,9})[ \t,;"]+'
    rb"(?P<index>1001|1010|1020|2010|2110|2160|2310|3010|4010)"
    rb'(?:[ \t,;"]+[Vv][\w.]+)?[ \t,;"]*\r?(?:\n|\Z)'
)
_DATES = re.compile(rb'[ \t"]*\d{4}(?:[ \t,;"]+\d{1,4}){5}[ \t,;"]*\r?')
_KEYWORD = re.compile(r"\s*(PI_CONTACT_INFO|[LU]LOD_FLAG)\s*:(.*)", re.I)
_SECONDS = re.compile(r"(?<![a-z])(?:s|secs?|seconds?)(?![a-z])", re.I)
_LONGER = re.compile(r"(?<![a-z])(?:h|hrs?|hours?|min|minutes?|days?|doy)(?![a-z])", re.I)
_FROM_MIDNIGHT = re.compile(r"(?<![a-z])(?:utc?|gmt|midnight)(?![a-z])|\b00:?00\b", re.I)
_OTHER_ORIGIN = re.compile(r"launch|take.?off|local|\bjan|\b19[07][04]\b", re.I)
_MEND = "Mend the header, or fetch the file again."


@dataclass(frozen=True)
class AmesHeader:
    format: str
    lines: int
    midnight_s: int  # Unix time at the start of the file's date
    is_timed: bool  # whether the first column counts seconds from then
    names: tuple[str, ...]
    units: tuple[str, ...]
    # The rest hold one entry for each column after the first.
    scales: tuple[float, ...]
    missing: tuple[float, ...]
    below_limit: tuple[float, ...]
    above_limit: tuple[float, ...]


def ames_start(data: bytes) -> int | None:
    """Where an Ames header begins, if one does within the first lines."""
    lines, start = data[:65536].split(b"\n", 30), 0
    for at, line in enumerate(lines[:20]):
        if _OPENING.match(line):
            # A table's row may also read "25,1001", but no name and no pair of dates follow it.
            dated = len(lines) > at + 6 and _DATES.fullmatch(lines[at + 6])
            named = not re.match(rb'[\s"]*[-+.\d]', b"".join(lines[at + 1 : at + 2]))
            if dated or (named and not data[:start].strip()):
                return start
        start += len(line) + 1
    return None


def refuse_headless(head: bytes) -> None:
    """Read as a plain table, an ICARTT file would give unscaled values, and codes as data."""
    if b"LLOD_FLAG:" in head and re.search(rb"\n[ \t]*LLOD_FLAG:", head):
        raise UnreadableFile(
            "has the comments of an ICARTT file, but line 1 does not give the header's length "
            f"and the format index, as in '36, 1001'. {_MEND}"
        )


class _Lines:
    """A header read from the top, with errors that name the line."""

    def __init__(self, lines: list[bytes]) -> None:
        self.lines, self.at = lines, 0

    def text(self) -> str:
        if self.at >= len(self.lines):
            raise UnreadableFile(f"ends inside its header, after line {len(self.lines)}. {_MEND}")
        self.at += 1
        return _clean(self.lines[self.at - 1])

    def wrong(self, what: str) -> UnreadableFile:
        found = _clean(self.lines[self.at - 1])[:60]
        return UnreadableFile(f"line {self.at} should hold {what}, but reads {found!r}. {_MEND}")

    def count(self, what: str, least: int, most: int) -> int:
        # Ames allows a remark after the number.
        written = re.fullmatch(r"(\d{1,9})(?:\s+[^\d\s.,+-].*)?", self.text())
        if written is None or not least <= int(written[1]) <= most:
            raise self.wrong(what)
        return int(written[1])

    def numbers(self, count: int, what: str) -> tuple[float, ...]:
        """Ames lets a long list run over several lines."""
        values: list[float] = []
        while len(values) < count:
            line = self.text()
            try:
                values += map(float, _cells(line))
            except ValueError:
                raise self.wrong(what) from None
            if not line or len(values) > count or (len(values) < count and "," in line):
                raise self.wrong(what)
        return tuple(values)


def read_header(lines: list[bytes]) -> AmesHeader:
    """`lines` begin with the header, and are whole."""
    header = _Lines(lines)
    first = header.text()
    opening = _OPENING.match(lines[0])
    if opening is None:
        raise header.wrong("the length of the header and the format index")
    if opening["index"] != b"1001":
        raise UnreadableFile(
            f"is a NASA Ames or ICARTT file with format index {opening['index'].decode()}. "
            "Only 1001, a plain series, is read: save the series that you need as CSV."
        )
    for _ in range(5):
        header.text()
    midnight_s = _midnight_s(header)
    header.text()  # the interval, which the rows themselves show
    described = [header.text()]
    count = header.count("the number of variables", 1, MAX_COLUMNS - 1)
    scales = header.numbers(count, f"{count} scale factors")
    if not all(1e-100 < abs(scale) < 1e100 for scale in scales):
        raise header.wrong("scale factors that are finite and not zero")
    missing = header.numbers(count, f"{count} missing-value codes")
    described += [header.text() for _ in range(count)]
    comments_at = header.at
    length = _length(header, int(opening["lines"]), described)

    keywords = {
        found[1].upper(): found[2]
        for line in lines[comments_at:length]
        if (found := _KEYWORD.match(_clean(line)))
    }
    is_icartt = "," in first or bool(keywords)
    names, units = zip(*map(_icartt_name if is_icartt else _ames_name, described), strict=True)
    _check_order(names, _cells(_clean(lines[length - 1])), length)
    return AmesHeader(
        "icartt" if is_icartt else "nasa-ames",
        length,
        midnight_s,
        _is_timed(described[0], is_icartt),
        unique_names(names),
        units,
        scales,
        missing,
        _limit_flags(keywords, "LLOD_FLAG", -8888 if is_icartt else math.nan, count),
        _limit_flags(keywords, "ULOD_FLAG", -7777 if is_icartt else math.nan, count),
    )


def _clean(line: bytes) -> str:
    """Without the padding that a spreadsheet adds."""
    return line.decode(errors="replace").replace('"', "").strip().rstrip(", \t")


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.split(",")] if "," in line else line.split()


def _midnight_s(header: _Lines) -> int:
    try:
        year, month, day = map(int, header.text().replace(",", " ").split()[:3])
        if year < 1000:
            raise ValueError
        return (date(year, month, day) - date(1970, 1, 1)).days * 86400
    except (ValueError, OverflowError):
        raise header.wrong("the date of the data, as year, month and day") from None


def _length(header: _Lines, stated: int, described: list[str]) -> int:
    """The header's length, which line 1 states and the counts of comments imply."""
    for kind in ("special", "normal"):
        comments = header.count(f"the number of {kind} comments", 0, MAX_HEADER_LINES)
        comments_at = header.at
        header.at += comments
    counted, lines = header.at, header.lines
    if counted == stated <= len(lines):
        return stated
    # An edit of the comments often leaves one count behind. The line of names settles it.
    first = plain_name(_icartt_name(described[0])[0])
    for length in (stated, counted):
        names = _cells(_clean(lines[length - 1])) if comments_at < length <= len(lines) else []
        if len(names) == len(described) and plain_name(names[0]) == first:
            return length
    if min(stated, counted) > len(lines):
        raise UnreadableFile(f"ends inside its header, after line {len(lines)}. {_MEND}")
    raise UnreadableFile(
        f"line 1 gives the header {stated} lines, but its parts add up to {counted}. {_MEND}"
    )


def _icartt_name(line: str) -> tuple[str, str]:
    name, unit, *_ = (*line.split(","), "")
    return name.strip(), unit.strip()


def _ames_name(line: str) -> tuple[str, str]:
    units = re.findall(r"[(\[]([^()\[\]]*)[)\]]", line)
    return " ".join(line.split()), units[-1].strip() if units else ""


def _check_order(names: tuple[str, ...], last_line: list[str], length: int) -> None:
    listed, written = (list(map(plain_name, each)) for each in (names, last_line))
    if listed != written and sorted(listed) == sorted(written):
        raise UnreadableFile(
            f"line {length} names the columns in another order than the list of variables, "
            "so there is no telling which is which. Mend the one that is wrong."
        )


def _is_timed(described: str, is_icartt: bool) -> bool:
    if _OTHER_ORIGIN.search(described):
        return False
    if is_icartt:
        return bool(_SECONDS.search(described)) or not _LONGER.search(described)
    return bool(_SECONDS.search(described) and _FROM_MIDNIGHT.search(described))


def _limit_flags(keywords: dict[str, str], key: str, usual: float, count: int) -> tuple[float, ...]:
    """One flag for all variables, or one for each."""
    cells = [re.match(r"\s*(-\d+\.?\d*(?:e\+?\d+)?)", c, re.I) for c in _listed(keywords, key)]
    flags = [float(cell[1]) if cell else math.nan for cell in cells]
    if len(flags) in (count, count + 1) and len(flags) > 1:
        return tuple(flags[-count:])
    stated = {flag for flag in flags if not math.isnan(flag)}
    if len(stated) > 1:
        raise UnreadableFile(f"{key} lists {len(flags)} flags for {count} variables. {_MEND}")
    return (stated.pop() if stated else usual,) * count


def _listed(keywords: dict[str, str], key: str) -> list[str]:
    return re.split(r"[,;]|(?<=\d)\s+(?=-)", keywords.get(key, ""))
