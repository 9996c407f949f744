"""Each observation's background, from wherever the case says."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from airshed_core.arrays import Ints
from airshed_core.errors import counted, suggest
from airshed_core.formats.chunk import PROBLEMS
from airshed_core.results import Finding
from airshed_core.time import HOUR, middle_of, spoken
from airshed_inversion.background.curtains import joined, read_curtain
from airshed_inversion.background.fields import Curtain, monthly_bands
from airshed_inversion.background.files import marine_scale, read_marine, read_series
from airshed_inversion.background.sampled import sampled
from airshed_inversion.background.series import (
    interpolated,
    running_lowest,
    running_mean,
    usual_gap,
)
from airshed_inversion.context import Run
from airshed_inversion.observations.errors import inlets
from airshed_inversion.observations.flags import ObservationFlag, is_usable
from airshed_inversion.observations.networks import scale_name
from airshed_inversion.observations.reading import as_background, read_sources
from airshed_inversion.settings.observations import Background, Source

_UNSOUND = ObservationFlag.MISSING | ObservationFlag.FLAGGED_IN_FILE
_MOST_APART = 30  # about halfway, by ratio, from one unit to the next

# The frame with its background, and what the background covers, to end "It covers …".
Found = tuple[pd.DataFrame, str]


def with_background(run: Run, frame: pd.DataFrame) -> pd.DataFrame:
    """Adds `background`, `background_sd` and `background_scale_sd`, and flags rows with none."""
    settings = run.case.settings.background
    frame = frame.assign(background=0.0, background_sd=np.nan, background_scale_sd=0.0)
    if settings is None:
        return frame
    frame, covered = _KINDS[settings.kind](run, frame, settings)
    frame = _flagged(run, frame, settings.kind, covered)
    if settings.kind in ("column", "series", "marine", "curtain"):
        _refuse_other_unit(run, frame, settings.kind)
    # A lone flask has no scatter, but is no surer than the others.
    if (stated := frame["background_sd"].dropna()).size:
        frame["background_sd"] = frame["background_sd"].fillna(stated.median())
    frame["background_sd"] = frame["background_sd"].where(frame["background"].notna())
    if settings.shift_sd:
        frame["background"] += settings.shift_sd * _sd_to_shift(run, frame)
        run.methods.append(f"The background was moved by {settings.shift_sd:+g} SD.")
    return frame


def _flagged(run: Run, frame: pd.DataFrame, kind: str, covered: str) -> pd.DataFrame:
    wanted = is_usable(frame)
    lacking = wanted & frame["background"].isna()
    if not lacking.any():
        return frame
    rows = frame[lacking]
    where = f"{_span(rows['time'].to_numpy())}. It covers {covered}"
    if len(rows) == wanted.sum():
        raise run.mistake(
            f"background.{kind}",
            f"gives no value for any observation, {where}. Use a background that covers them.",
        )
    title = f"{counted(len(rows), 'observation has', 'observations have')} no background"
    run.findings.append(Finding("warning", title, f"They were left out, and lie {where}."))
    return frame.assign(flag=frame["flag"] | lacking * int(ObservationFlag.NO_BACKGROUND))


def _refuse_other_unit(run: Run, frame: pd.DataFrame, kind: str) -> None:
    used = frame[is_usable(frame)]
    background, observed = used["background"].median(), used["observed"].median()
    # A column may be a small correction to observations that are already enhancements.
    too_low = kind != "column" and background * _MOST_APART < observed
    if too_low or background > _MOST_APART * observed > 0:
        unit = run.case.gas.unit
        raise run.mistake(
            f"background.{kind}",
            f"is about {background:.4g} {unit}, and the observations about {observed:.4g} {unit}. "
            "Check its gas and its unit.",
        )


def _sd_to_shift(run: Run, frame: pd.DataFrame) -> "float | pd.Series":
    errors, unit = run.case.settings.errors, run.case.gas.unit
    if errors and (stated := errors.amount("background", unit)):
        return stated
    if not (frame["background_sd"] > 0).any():
        raise run.mistake(
            "background.shift_sd",
            f"the background has no SD to be moved by. Give errors.background_{unit}.",
        )
    return frame["background_sd"]


def _span(time: Ints) -> str:
    return f"from {spoken(time.min())} to {spoken(time.max())}"


def _sound(run: Run, key: str, rows: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """Rows with a good value, whatever the case's filters and footprints made of them."""
    rows = rows[(rows["flag"] & int(_UNSOUND) == 0) & rows["observed"].notna()]
    if rows.empty:
        raise run.mistake(key, "has no usable value.")
    return as_background(run, rows, frame)


def _with_scale_sd(frame: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(background_scale_sd=rows["scale_sd"][rows["observed"].notna()].mean())


def _constant(run: Run, frame: pd.DataFrame, settings: Background) -> Found:
    value = settings.amount("constant", run.case.gas.unit) or 0.0
    run.methods.append(f"The background is a constant {value:g} {run.case.gas.unit}.")
    observed = frame.loc[is_usable(frame), "observed"].median()
    if value and (value > 2 * observed or value * _MOST_APART < observed):
        unit = run.case.gas.unit
        detail = f"It is {value:g} {unit}, and they are about {observed:.4g}. Check its unit."
        run.findings.append(Finding("problem", "The background is far from the values", detail))
    return frame.assign(background=value), "all times"


def _column(run: Run, frame: pd.DataFrame, settings: Background) -> Found:
    run.methods.append(f"The background is the observations' column {settings.column}.")
    values = frame[f"file:{settings.column}"]
    return frame.assign(background=values), "only rows with a value in that column"


def _series(run: Run, frame: pd.DataFrame, settings: Background) -> Found:
    key = "background.series"
    parts = [_series_rows(run, frame, source, settings) for source in settings.series]
    rows = pd.concat(parts).dropna(subset="observed")
    if rows.empty:
        raise run.mistake(key, "has no usable value.")
    time, end = rows["time"].to_numpy(), rows["end"].to_numpy()
    gap = round(settings.max_gap_h * HOUR) if settings.max_gap_h else usual_gap(time)
    # A series without ends is stamped as the observations are: at the start of an average.
    wanted = middle_of(frame) if (end > time).any() else frame["time"].to_numpy()
    values, sd = (
        interpolated(time, end, column.to_numpy(float), wanted, gap)
        for _, column in rows.reindex(columns=["observed", "uncertainty"]).items()
    )
    run.methods.append(f"The background is a series, linear across gaps up to {gap / HOUR:g} h.")
    covered = f"the time {_span(np.append(time, end))}, less gaps over max_gap_h = {gap / HOUR:g}"
    return _with_scale_sd(frame, rows).assign(background=values, background_sd=sd), covered


def _series_rows(
    run: Run, frame: pd.DataFrame, source: Source, settings: Background
) -> pd.DataFrame:
    """Of plain tables; or else of files of observations, which have flags and a place."""
    key, gas = "background.series", run.case.gas
    if not (source.columns or source.interval):
        paths = run.files(key, source.files)
        problems: Counter[str] = Counter()
        plain = [
            read_series(path, source.read_options, gas, settings.variable, settings.unit, problems)
            for path in paths
        ]
        if all(table is not None for table in plain):
            if faults := [f"{count:,} {PROBLEMS[name]}" for name, count in problems.items()]:
                title = "The background's series has faults"
                run.findings.append(Finding("warning", title, f"{'; '.join(faults)}."))
            scale = scale_name(source.calibration_scale or "", gas.name)
            rows = pd.concat(plain).assign(end=lambda rows: rows["time"], calibration_scale=scale)
            return as_background(run, rows, frame)
    return _one_site(run, key, _sound(run, key, read_sources(run, key, (source,)), frame))


def _one_site(run: Run, key: str, rows: pd.DataFrame) -> pd.DataFrame:
    if len(sites := sorted(set(rows["site"]))) > 1:
        raise run.mistake(
            key,
            f"holds the sites {', '.join(sites[:10])}. Keep one, or give the files as "
            "station_files and name one in station.",
        )
    return rows


def _station(run: Run, frame: pd.DataFrame, settings: Background) -> Found:
    key = "background.station_files" if settings.station_files else "background.station"
    rows = read_sources(run, key, settings.station_files) if settings.station_files else frame
    if name := settings.station:
        sites = set(rows["site"])
        rows = rows[rows["site"].str.lower() == name.lower()]
        if rows.empty:
            raise run.mistake("background.station", f"no site is {name}. {suggest(name, sites)}")
    rows = _one_site(run, key, _sound(run, key, rows, frame))
    site = rows["site"].iloc[0]
    at_site = frame["site"].str.lower() == site.lower()
    if not settings.station_files and at_site.all():
        raise run.mistake(key, f"{site} is the only site. Add another to the observations.")
    flag = frame["flag"] | (at_site & ~at_site.all()) * int(ObservationFlag.BACKGROUND_SITE)
    window = round(settings.window_h * HOUR)
    mean, sd = running_mean(middle_of(rows), rows["observed"].to_numpy(), middle_of(frame), window)
    run.methods.append(f"The background is the {settings.window_h:g} h running mean at {site}.")
    covered = f"times within {settings.window_h / 2:g} h of a value {_span(middle_of(rows))}"
    return _with_scale_sd(frame, rows).assign(background=mean, background_sd=sd, flag=flag), covered


def _lowest(run: Run, frame: pd.DataFrame, settings: Background) -> Found:
    window = round((settings.lowest_in_h or 0) * HOUR)
    left_out = int(_UNSOUND | ObservationFlag.NOT_SELECTED)
    sound = frame["observed"].where(frame["flag"] & left_out == 0)
    time, values, lowest = frame["time"].to_numpy(), sound.to_numpy(), np.empty(len(frame))
    for rows in sound.groupby(inlets(frame)).indices.values():
        lowest[rows] = running_lowest(time[rows], values[rows], window)
    run.methods.append(f"The background is each inlet's lowest in {settings.lowest_in_h:g} h.")
    return frame.assign(background=lowest), "times near a usable value"


def _flasks(run: Run, frame: pd.DataFrame, settings: Background) -> Found:
    key = "background.flasks"
    rows = _sound(run, key, read_sources(run, key, settings.flasks), frame)
    rows = rows[rows["latitude_deg"].abs() <= 90]
    if rows.empty:
        raise run.mistake(key, "no flask has a latitude.")
    time, latitude = middle_of(rows), rows["latitude_deg"].to_numpy()
    bands = monthly_bands(time, latitude, rows["observed"].to_numpy(), settings.band_deg)
    run.methods.append(
        f"The background is flasks averaged by month in {settings.band_deg:g}° of latitude."
    )
    covered = (
        f"months with flasks {_span(time)}, in the {settings.band_deg:g}° bands (band_deg) of "
        f"latitudes {latitude.min():.1f} to {latitude.max():.1f}"
    )
    return sampled(run, _with_scale_sd(frame, rows), bands, renormalise=True), covered


def _marine(run: Run, frame: pd.DataFrame, settings: Background) -> Found:
    path, *others = run.files("background.marine", settings.marine or "")
    if others:
        raise run.mistake("background.marine", "matches several files. Name one.")
    curtain = read_marine(path, run.case.gas, settings.unit)
    values = {
        "observed": curtain.values.ravel(),
        "calibration_scale": marine_scale(path, run.case.gas),
    }
    rows = as_background(run, pd.DataFrame(values), frame)
    curtain = replace(curtain, values=rows["observed"].to_numpy().reshape(curtain.values.shape))
    frame = _with_scale_sd(frame, rows)
    run.methods.append("The background is NOAA's marine boundary layer reference.")
    covered = f"air that arrived {_span(np.asarray(curtain.time))}"
    return sampled(run, frame, curtain, renormalise=True), covered


def _curtain(run: Run, frame: pd.DataFrame, settings: Background) -> Found:
    key = "background.curtain"
    paths = run.files(key, settings.curtain)
    parts = [read_curtain(path, run.case.gas, settings.variable, settings.unit) for path in paths]
    with run.blaming(key):
        curtain = joined([part for part, _ in parts])
    if any(by_layout for _, by_layout in parts):
        detail = (
            "Its file states no unit, and vmr_n, vmr_e, vmr_s and vmr_w are in mol/mol in that "
            "layout. The result was checked against the observations. background.unit sets it."
        )
        run.findings.append(Finding("note", "The curtain was read as mol/mol", detail))
    run.methods.append("The background is a curtain.")
    time = curtain.time if isinstance(curtain, Curtain) else np.append(curtain.start, curtain.end)
    covered = (
        f"latitudes {curtain.latitude_deg[0]:.1f} to {curtain.latitude_deg[-1]:.1f}"
        + ("" if time is None else f" {_span(time)}")
        + ", and half of an observation's particles must end where it has a value"
    )
    return sampled(run, frame, curtain, renormalise=settings.missing_cells != "skip"), covered


_KINDS: dict[str, Callable[[Run, pd.DataFrame, Background], Found]] = {
    "constant_ppb": _constant,
    "column": _column,
    "series": _series,
    "station": _station,
    "lowest_in_h": _lowest,
    "flasks": _flasks,
    "marine": _marine,
    "curtain": _curtain,
}
