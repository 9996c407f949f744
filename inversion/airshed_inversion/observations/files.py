"""One file of observations, of any layout, as the rows that an inversion uses."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from airshed_core.ambient import unit_error
from airshed_core.arrays import Bools, Floats, Ints
from airshed_core.errors import UnreadableFile, UserError, naming, suggest
from airshed_core.formats.chunk import Chunk, describe_problems, find_name
from airshed_core.formats.convention import BEFORE_STAMP
from airshed_core.formats.dates import parse_times, to_utc
from airshed_core.formats.network_rows import length_by_spacing
from airshed_core.formats.reader import concatenate, held_chunks
from airshed_core.formats.values import parse_booleans
from airshed_core.geodesy import wrapped
from airshed_core.results import Finding
from airshed_core.time import SECOND, is_plausible, middle
from airshed_core.units import Gas, factor
from airshed_inversion.observations.columns import MoleFractions
from airshed_inversion.observations.flags import ObservationFlag
from airshed_inversion.observations.networks import same_gas, scale_name, texts, under_our_names
from airshed_inversion.observations.remote_sensing import refuse_column_file, refuse_retrieval
from airshed_inversion.settings.observations import PLACE_COLUMNS, WIND_COLUMNS, Source
from airshed_processing.flight.columns import FileColumns
from airshed_processing.flight.merge import STEEPEST_ROLL_DEG

MAX_ROWS = 5_000_000
_MOST_FIXED_PLACES = 50
_AMBIENT_WITHIN = 20


def read_file(
    path: Path, source: Source, gas: Gas, wanted: Collection[str], findings: list[Finding]
) -> pd.DataFrame:
    """Beside the usual columns: `file_flag`, `instrument`, `inlet`, `flask` and `clean`."""
    refuse_column_file(path, gas.name)
    chunk = _whole(path, source)
    with _in_a_case(path):
        refuse_retrieval(chunk.frame.columns)
        named = {ours: theirs for ours, theirs in source.single_columns.items() if "_pp" in ours}
        network = chunk.convention if chunk.convention and chunk.convention.measured else None
        if network:
            chunk = under_our_names(chunk, network, gas.name, list(named.values()))
        chunk = _of_gas(_renamed(chunk, source), gas)
        frame, file = chunk.frame, _columns(chunk, source)
        time, end = _times(chunk, source)
        fractions = MoleFractions(file, gas, named)
        observed = fractions.observed(in_situ=source.in_situ or bool(network))
        rows = pd.DataFrame(
            {"time": time, "end": end, "observed": observed}
            | {"uncertainty": fractions.uncertainty(), "wind_from_deg": _wind_from(file)}
            | _place(file, _but_for_inlets(source, chunk), time)
            | {f"file:{name}": fractions.column(name) for name in wanted}
        )
        rows["file_flag"], usable = _flags(chunk, gas)
    site = pd.Series(source.site, frame.index) if source.site else _sites(frame)
    rows["moving"] = network.aircraft if network else _moving(rows, site)
    rows["site"] = site.where(site != "", _names(rows, path.name.partition(".")[0]))
    rows["of_network"] = bool(network)
    scale = texts(frame, find_name(f"{gas.name}_calibration_scale", frame) or "calibration_scale")
    scale = scale.map({written: scale_name(written, gas.name) for written in scale.unique()})
    rows["calibration_scale"] = scale.where(
        scale != "", scale_name(source.calibration_scale or "", gas.name)
    )
    rows["instrument"], rows["inlet"] = texts(frame, "instrument"), texts(frame, "inlet")
    rows["flask"] = bool(network and network.flasks)
    rows["clean"] = frame["clean"] if network else True
    notes = _level_notes(path, rows, gas)
    rows["flag"] = np.where(rows["observed"].isna(), int(ObservationFlag.MISSING), 0)
    if usable is not None:
        rows["flag"] |= np.where(usable, 0, int(ObservationFlag.FLAGGED_IN_FILE))
    rows["unjudged"] = usable is None and rows["file_flag"].nunique() > 1
    if rows["moving"].any() and rows["height_m"].isna().all():
        title = f"{path.name} gives no height above the ground."
        detail = "State ground_m, or name the column: columns = { height_m = … }."
        notes.append(Finding("warning", title, detail))
    if network and rows["observed"].notna().any() and rows["flag"].all():
        found = ", ".join(map(repr, rows["file_flag"][rows["observed"].notna()].unique()[:10]))
        title = f"The flags of {path.name} reject all of its values ({found})."
        detail = "A flag that is not known rejects. List any good ones in select.accept_flags."
        notes.append(Finding("note", title, detail))
    findings.extend([*notes, *irregularities(path, chunk)])
    return rows


def read_wind(path: Path, source: Source, findings: list[Finding]) -> pd.DataFrame:
    """`time` is the middle of each row, and `site` is empty if the file names none."""
    chunk = _whole(path, source)
    with _in_a_case(path):
        chunk = _renamed(chunk, source)
        time, end = _times(chunk, source)
        wind = _wind_from(_columns(chunk, source))
        if np.isnan(wind).all():
            raise UserError('has no wind. Name it, as in columns = { wind_from_deg = "NAME" }.')
    site = source.site or texts(chunk.frame, "site")
    findings.extend(irregularities(path, chunk))
    return pd.DataFrame({"time": middle(time, end), "site": site, "wind_from_deg": wind}).dropna()


def read_places(path: Path, source: Source, findings: list[Finding]) -> pd.DataFrame:
    """The times and places of a table that need hold no gas."""
    chunk = _whole(path, source)
    with _in_a_case(path):
        chunk = _renamed(chunk, source)
        time, end = _times(chunk, source)
        place = _place(_columns(chunk, source), source, time)
    rows = pd.DataFrame({"time": time, "end": end} | place)
    findings.extend(replace(finding, level="warning") for finding in irregularities(path, chunk))
    return rows.assign(moving=_moving(rows, texts(chunk.frame, "site")))


@contextmanager
def _in_a_case(path: Path) -> Iterator[None]:
    """The readers of flights advise options, for which a case has settings."""
    try:
        with naming(path):
            yield
    except UserError as error:
        advice = re.sub(r"--column (\w+)=(.+?)\.$", r'columns = { \1 = "\2" }.', str(error))
        raise UserError(advice.replace("--column", "columns")) from None


def _whole(path: Path, source: Source) -> Chunk:
    problems: Counter[str] = Counter()
    chunks, rows = [], 0
    for chunk in held_chunks(path, source.read_options, problems):
        chunks.append(chunk)
        if (rows := rows + len(chunk.frame)) > MAX_ROWS:
            raise UnreadableFile(f"{path}: has over {MAX_ROWS:,} rows. Average or split it.")
    if not rows:
        raise UnreadableFile(f"{path}: has no readable rows.")
    if len({repr(chunk.convention and chunk.convention.stated) for chunk in chunks}) > 1:
        raise UserError(f"{path}: joins the files of several sites or inlets. Give them apart.")
    return replace(concatenate(chunks), problems=problems)


def _but_for_inlets(source: Source, chunk: Chunk) -> Source:
    """One stated height cannot stand for a tower's several."""
    network = chunk.convention
    is_tower = network and network.measured and not (network.flasks or network.aircraft)
    if is_tower and chunk.frame["height_m"].round().nunique() > 1:
        return source.model_copy(update={"height_m": None})
    return source


def _renamed(chunk: Chunk, source: Source) -> Chunk:
    frame = chunk.frame
    for ours in source.columns.keys() & {"end", "site", "flag", "usable"}:
        theirs = source.single_columns[ours]
        if (found := find_name(theirs, frame)) is None:
            raise UserError(f"has no column {theirs!r}. {suggest(theirs, frame)}")
        frame = frame.assign(**{ours: frame[found]})
    return replace(chunk, frame=frame)


def _of_gas(chunk: Chunk, gas: Gas) -> Chunk:
    if find_name("gas", chunk.frame) is None or chunk.time is None:
        return chunk
    names = texts(chunk.frame, "gas")
    held = names.unique()
    wanted = names.isin([name for name in held if same_gas(name) == same_gas(gas.name)]).to_numpy()
    if not wanted.any():
        raise UserError(f"holds {', '.join(held[:10])}, but the case's gas is {gas.name}.")
    frame, end = chunk.frame[wanted].reset_index(drop=True), chunk.end
    return replace(
        chunk, frame=frame, time=chunk.time[wanted], end=None if end is None else end[wanted]
    )


def _columns(chunk: Chunk, source: Source) -> FileColumns:
    file = FileColumns(chunk.frame, chunk.units)
    ours = (*PLACE_COLUMNS, *WIND_COLUMNS, "h2o_ppm")
    file.choose({name: theirs for name, theirs in source.single_columns.items() if name in ours})
    return file


def _times(chunk: Chunk, source: Source) -> tuple[Ints, Ints]:
    if (time := chunk.time) is None:
        raise UserError(
            'has no column that reads as a date and time. Name it: columns = { time = "NAME" }.'
        )
    if not chunk.utc:
        raise UserError(
            "its times name no zone. Give the file as a table: { files = …, utc_offset_h = 0 } "
            "if they are UTC, or -6 if they are six hours behind."
        )
    stamp = chunk.convention.stamp if chunk.convention else "start"
    if chunk.end is not None and not (source.interval or source.stamp or "end" in source.columns):
        return time, chunk.end
    if source.interval is None and (end := _ends(chunk, source)) is not None:
        return time, np.where(is_plausible(end) & (end > time), end, time)
    length = np.zeros_like(time) if chunk.end is None else chunk.end - time
    time = time + (BEFORE_STAMP[stamp] * length).astype(np.int64)  # as the file has it
    if source.interval:
        length[:] = source.interval * SECOND
    elif not chunk.convention and chunk.end is None and find_name("mean", chunk.frame):
        length[:] = length_by_spacing(time)
    if source.stamp not in (None, "start") and not length.any():
        raise UserError(
            f'stamp = "{source.stamp}" needs the length of a row, as in interval = "1h".'
        )
    start = time - (BEFORE_STAMP[source.stamp or stamp] * length).astype(np.int64)
    return start, start + length


def _ends(chunk: Chunk, source: Source) -> Ints | None:
    if (name := find_name("end", chunk.frame)) is None:
        return None
    end, zoned = parse_times(pa.array(texts(chunk.frame, name), pa.string()), source.date_order)
    return to_utc(end, zoned, source.utc_offset_h)[0]


def _place(file: FileColumns, source: Source, time: Ints) -> dict[str, Floats]:
    """What the settings state overrules the file."""

    def quantity(name: str, stated: float | None) -> Floats:
        return file.quantity(name) if stated is None else np.full(len(time), stated)

    latitude = quantity("latitude", source.latitude_deg)
    longitude = quantity("longitude", source.longitude_deg)
    no_fix = (latitude == 0) & (longitude == 0)
    if (np.hypot(latitude, longitude) > 1).mean() > 0.5:  # a receiver's word for no position
        latitude[no_fix] = longitude[no_fix] = np.nan
    height = quantity("height", source.height_m)
    if np.isnan(height).any():
        above = file.quantity("altitude") - quantity("ground", source.ground_m)
        height = np.where(np.isnan(height), above, height)
    if np.isnan(height).all():  # in a steep bank, a radar altimeter looks to the side
        banked = np.abs(file.quantity("roll")) > STEEPEST_ROLL_DEG
        height = np.where(banked, np.nan, file.quantity("radar_altitude"))
    if np.isnan(height).any() and len(np.unique(latitude)) > _MOST_FIXED_PLACES:
        ground = (altitude := file.quantity("altitude")) - height
        if (known := np.isfinite(ground)).any():  # the ground changes less than the height
            order = np.argsort(time[known])
            between = altitude - np.interp(time, time[known][order], ground[known][order])
            height = np.where(np.isnan(height), between, height)
    return {  # rounded, since NetCDF files hold these in single precision
        "latitude_deg": latitude.round(6),
        "longitude_deg": wrapped(longitude).round(6),
        "height_m": height.round(3),
        "altitude_m": file.quantity("altitude") if np.isnan(height).any() else np.nan * height,
    }


def _wind_from(file: FileColumns) -> Floats:
    from_deg = file.quantity("wind_from")
    if np.isnan(from_deg).all():
        u, v = file.quantity("wind_u"), file.quantity("wind_v")
        from_deg = np.where(np.hypot(u, v) > 0, np.degrees(np.arctan2(-u, -v)), np.nan)
    return from_deg % 360


def _flags(chunk: Chunk, gas: Gas) -> tuple[pd.Series, Bools | None]:
    """The file's flags as text, and its verdicts if it gives any."""
    frame = chunk.frame
    name = find_name(f"{gas.name}_flag", frame) or find_name("flag", frame) or "qcflag"
    flags = texts(frame, name)
    if bits := chunk.flag_masks.get(name):
        codes = filter(str.isdigit, flags.unique())
        flags = flags.replace({c: ";".join(n for n in bits if int(c) & bits[n]) for c in codes})
    if (usable := find_name(f"{gas.name}_usable", frame) or find_name("usable", frame)) is None:
        return flags, None
    return flags, parse_booleans(frame[usable]) == 1


def _sites(frame: pd.DataFrame) -> pd.Series:
    """Names that differ only in case are one site, spelled as most of its rows spell it."""
    names = texts(frame, "site")
    spellings = names.value_counts().index
    usual = {name.casefold(): name for name in spellings[::-1]}
    return names.map({name: usual[name.casefold()] for name in spellings})


def _moving(rows: pd.DataFrame, site: pd.Series) -> Bools:
    """Several towers may share a file, but they keep coming back to the same few places."""
    place = (rows["latitude_deg"].round(4) + 1j * rows["longitude_deg"].round(4)).groupby(site)
    places, count = place.transform("nunique"), place.transform("count")
    return np.asarray((places > _MOST_FIXED_PLACES) | ((places > 1) & (places > count / 2)))


def _names(rows: pd.DataFrame, stem: str) -> pd.Series:
    """A tower is named by its place, so that its monthly files make one site."""
    place = rows["latitude_deg"].round(3) + 1j * rows["longitude_deg"].round(3)
    codes, places = pd.factorize(place.where(~rows["moving"]))
    names = [
        f"{abs(p.real):.3f}{'NS'[p.real < 0]} {abs(p.imag):.3f}{'EW'[p.imag < 0]}"
        for p in places.tolist()
    ]
    return pd.Series(np.array([*names, stem], object)[codes], rows.index, dtype="str")


def _level_notes(path: Path, rows: pd.DataFrame, gas: Gas) -> list[Finding]:
    """Also blanks the zeros that analyzers write where they have no reading."""
    known = rows["observed"].dropna()
    if known.empty or not gas.ambient:
        return []
    if (error := unit_error(gas, known.to_numpy() * factor(gas.unit, "ppb"))) != 1:
        raise UserError(
            f"{path}: {gas.label} is usually {known.median():.4g} {gas.unit}, {error:g} times the "
            "level of open air. Correct its unit, in the file or in its key of columns."
        )
    if 1 / _AMBIENT_WITHIN < (level := known.median()) / gas.ambient < _AMBIENT_WITHIN:
        if level > gas.ambient / 2:
            rows.loc[rows["observed"] <= 0, "observed"] = np.nan
        return []
    title = f"{gas.label} in {path.name} is usually {level:.4g} {gas.unit}, unlike open air."
    return [Finding("warning", title, "Check its unit, unless it is an enhancement.")]


def irregularities(path: Path, chunk: Chunk) -> list[Finding]:
    problems = chunk.problems.copy()
    del problems["missing_code"], problems["skipped_variable"]
    if words := describe_problems(problems):
        title = f"{path.name} has irregularities ({'; '.join(words)})."
        return [Finding("note", title, "Everything that could be read was used.")]
    return []
