"""What a LI-COR ``.ghg`` says of itself: its ``.metadata``, and the header of its fast rows."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from zipfile import ZipFile, is_zipfile

from airshed_core.errors import UnreadableFile, naming
from airshed_core.formats.archive import DAMAGE, data_members, member_pieces
from airshed_core.formats.source import whole_lines

_MOST_METADATA_BYTES = 1 << 20
_HEADER_BYTES = 16 << 10


@dataclass(frozen=True)
class GhgHeader:
    """Keys are in lower case, and values are as written."""

    metadata: dict[str, str]  # no key is in two sections
    header: dict[str, str]  # the lines above the names, such as `model` and `timezone`
    names: tuple[str, ...]  # `DATAH` first, so that the metadata's column N is ``names[N]``


def read_ghg_header(path: Path) -> GhgHeader:
    """Of a ``.ghg``, or of a ``.data`` that was unpacked beside its ``.metadata``."""
    with naming(path):
        try:
            metadata, rows = map(_text, _packed(path) if is_zipfile(path) else _unpacked(path))
        except DAMAGE as error:
            raise UnreadableFile(f"cannot be read ({error}).") from None
        names = re.search(r"(?m)^DATAH\t[^\r\n]*", rows)
        if not metadata or names is None:
            raise UnreadableFile(
                "is not a whole LI-COR .ghg, which is a zip of a .data file with a DATAH line and "
                "a .metadata file of the same name."
            )
    return GhgHeader(
        _entries(metadata, "="),
        _entries(rows[: names.start()], ":"),
        tuple(name.strip() for name in names[0].split("\t")),
    )


def _packed(path: Path) -> tuple[bytes, bytes]:
    with ZipFile(path) as archive:
        rows = data_members(archive, None)[0]
        wanted = rows.filename.lower().removesuffix("data") + "metadata"
        beside = [member for member in archive.infolist() if member.filename.lower() == wanted]
        return (
            next(member_pieces(archive, beside[0], _MOST_METADATA_BYTES), b"") if beside else b"",
            next(member_pieces(archive, rows, _HEADER_BYTES), b""),
        )


def _unpacked(path: Path) -> tuple[bytes, bytes]:
    with path.open("rb") as rows:
        if not (beside := path.with_suffix(".metadata")).is_file():
            return b"", b""
        with beside.open("rb") as metadata:
            return metadata.read(_MOST_METADATA_BYTES), rows.read(_HEADER_BYTES)


def _text(data: bytes) -> str:
    return b"".join(whole_lines(iter([data]), Counter())).decode(errors="replace") if data else ""


def _entries(text: str, mark: str) -> dict[str, str]:
    parts = (line.partition(mark) for line in text.split("\n"))
    entries = {key.strip().lower(): value.strip() for key, found, value in parts if found}
    # EddyPro's editor quotes a value that has a comma.
    return {key: v[1:-1] if v[:1] == v[-1:] == '"' else v for key, v in entries.items()}
