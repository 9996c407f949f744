"""A case's observations: read, rid of repeats, averaged, smoothed, selected and withheld."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from airshed_core.arrays import Bools
from airshed_core.errors import counted, listed, suggest
from airshed_core.results import Finding
from airshed_core.time import HOUR, SECOND, spoken
from airshed_inversion.context import Run
from airshed_inversion.observations import combining, filters
from airshed_inversion.observations.combining import smoothed
from airshed_inversion.observations.errors import fixed_variances
from airshed_inversion.observations.files import MAX_ROWS, read_file, read_wind
from airshed_inversion.observations.flags import MEANINGS, REJECTING, ObservationFlag, is_usable
from airshed_inversion.observations.scales import on_scale, scale_findings, usual_scale
from airshed_inversion.settings.observations import Errors, Select, Smoothing, Sources

_WORKING_COLUMNS = ["file", "file_flag", "instrument", "inlet", "flask", "clean", "unjudged"]
_WIND_REACH = HOUR
_SOURCE = ["file", "site", "time", "end", "height_m", "instrument", "inlet"]


def read_observations(
    run: Run, columns: Collection[str], *, needs_values: bool = True
) -> pd.DataFrame:
    """`columns` are further ones of the files, which come back as ``file:NAME``."""
    select = run.case.settings.select
    rows, paths = _read(run, "observations", run.case.settings.observations, columns)
    _by_flag_and_instrument(run, rows, select)
    # Before averaging, which would hide a change of scale within an interval.
    rows = _on_one_scale(run, rows, select)
    read, rows = rows, _without_repeats(run, rows, paths)
    note_sources(run, read, rows, list(map(str, paths)))
    if select.average:
        rows = combining.averaged(rows, select.average * SECOND)
        run.methods.append(f"Observations were averaged over {select.average:,} s, by overlap.")
    rows = rows.sort_values("time", kind="stable", ignore_index=True)
    if select.smooth:
        _smooth(run, rows, select.smooth)
    if select.wind:
        _add_wind(run, rows, select.wind)
    _filter(run, rows, select)
    _withhold(run, rows, select)
    if not needs_values:
        rows["flag"] &= ~int(ObservationFlag.MISSING)
    return rows.drop(columns=_WORKING_COLUMNS)


def read_sources(
    run: Run, key: str, sources: Sources, columns: Collection[str] = ()
) -> pd.DataFrame:
    """With no selection, for a background: what its file calls local air is rejected."""
    rows, paths = _read(run, key, sources, columns)
    _mark(rows, ~rows["clean"].to_numpy(bool), ObservationFlag.FLAGGED_IN_FILE)
    rows = _without_repeats(run, _on_one_scale(run, rows, Select()), paths)
    return rows.sort_values("time", kind="stable", ignore_index=True).drop(columns=_WORKING_COLUMNS)


def require_usable(run: Run, frame: pd.DataFrame) -> None:
    """Stop, with a count of each reason, unless something is left to fit."""
    flags = frame["flag"].to_numpy()
    if not (flags & int(REJECTING | ObservationFlag.WITHHELD) == 0).any():
        reasons = "".join(
            f"\n  {count:,} {flag.label}: {MEANINGS[flag].removesuffix(' Rejects.')}"
            for flag in REJECTING | ObservationFlag.WITHHELD
            if (count := np.count_nonzero(flags & int(flag)))
        )
        raise run.mistake("observations", f"none of the {len(frame):,} can be used.{reasons}")


def with_error_flags(run: Run, frame: pd.DataFrame) -> pd.DataFrame:
    """NO_ERROR on rows whose error is missing or zero, for a method that weights by errors."""
    settings, unit = run.case.settings, run.case.gas.unit
    errors, used = settings.errors or Errors(), frame[is_usable(frame)]
    if used.empty:
        return frame
    terms = fixed_variances(used, errors, unit)
    variance = sum(terms.values(), np.zeros(len(used)))
    shares = [f"{100 * share:g} %" for share in errors.transport_share if share]
    perturbed = np.broadcast_to(used.get("perturbed", False), len(used))
    if not shares and not (perturbed | (variance > 0)).any():
        raise run.mistake(
            "errors",
            f"every observation's error is zero or unknown, and {settings.method} weights by "
            f"it. Give one, as in errors = {{ measurement_{unit} = 2, transport_share = 0.3 }}.",
        )
    lacking = np.where(perturbed | bool(shares), np.isnan(variance), ~(variance > 0))
    if lacking.any():
        names = [name for name, term in terms.items() if np.isnan(term).any()] or list(terms)
        run.findings.append(
            Finding(
                "warning",
                f"{counted(lacking.sum(), 'observation has', 'observations have')} no error",
                f"They were left out, for want of {' or '.join(names)}. To use them, fill it in, "
                f"or give errors.measurement_{unit} in its place.",
            )
        )
    if not (
        shares or perturbed.all() or errors.model_ppb or errors.column or errors.measurement_ppb
    ):
        run.findings.append(
            Finding(
                "warning",
                "The errors leave out transport",
                "Transport is usually the largest error, so the fit trusts the data too much. "
                "Add errors.transport_share.",
            )
        )
    parts = list(terms) + [f"{' and '.join(shares)} of the period's mean enhancement"] * bool(
        shares and not perturbed.all()
    )
    parts += ["the perturbed footprints' own"] * bool(perturbed.any())
    run.methods.append(f"Observation errors add in quadrature: {'; '.join(parts)}.")
    if errors.correlation_h:
        share = errors.independent_share(bool(perturbed.any()))
        run.methods.append(
            f"Errors at one inlet are correlated over {errors.correlation_h:g} h"
            + (f", except for {100 * share:g} % of their variance." if share else ".")
        )
    flag = frame["flag"].copy()
    flag[used.index[lacking]] |= int(ObservationFlag.NO_ERROR)
    return frame.assign(flag=flag)


def note_sources(run: Run, read: pd.DataFrame, kept: pd.DataFrame, files: list[str]) -> None:
    """The usable rows as `read`, less those that `kept` marks as overlapped by an earlier file."""
    unused = kept.loc[kept["flag"] & int(ObservationFlag.DUPLICATE) != 0, _SOURCE]
    rows = read.loc[is_usable(read), _SOURCE]
    if len(unused):
        rows = rows[~pd.MultiIndex.from_frame(rows).isin(pd.MultiIndex.from_frame(unused))]
    rows = rows.assign(file=pd.Categorical(files).take(rows["file"].to_numpy(int)))
    # A sensitivity run reads them again, with other settings.
    run.lineage.setdefault("sources", [rows.rename(columns={"time": "start"})])


def _mark(rows: pd.DataFrame, where: Bools, flag: ObservationFlag) -> None:
    rows["flag"] |= np.where(where, int(flag), 0)


def _read(
    run: Run, key: str, sources: Sources, columns: Collection[str]
) -> tuple[pd.DataFrame, list[Path]]:
    if not sources:
        raise run.mistake(key, 'is needed. Name the files, as in "out/hourly.csv".')
    parts: list[pd.DataFrame] = []
    paths: list[Path] = []
    for source in sources:
        for path in run.files(key, source.files):
            part = read_file(path, source, run.case.gas, sorted(columns), run.findings)
            parts.append(part.assign(file=len(paths)))
            paths.append(path)
            if sum(map(len, parts)) > MAX_ROWS:
                raise run.mistake(key, f"the files have over {MAX_ROWS:,} rows. Give fewer.")
    rows = pd.concat(parts, ignore_index=True)
    spellings = rows["site"].unique()
    first = {name.casefold(): name for name in spellings[::-1]}
    rows["site"] = rows["site"].map({name: first[name.casefold()] for name in spellings})
    sites = combining.sites_apart(rows[~rows.pop("of_network")])
    if len(sites):
        rows.loc[sites.index, "site"] = sites
        run.methods.append(
            f"Low inlets of one name but not one place were kept apart: {listed(sites.unique())}."
        )
    return rows, paths


def _require_names(run: Run, key: str, listed: tuple[str, ...], names: pd.Series) -> None:
    known = [name for name in names.unique() if name]
    for name in listed:
        if name.casefold() not in map(str.casefold, known):
            raise run.mistake(f"select.{key}", f"no file has {name!r}. {suggest(name, known)}")


def _by_flag_and_instrument(run: Run, rows: pd.DataFrame, select: Select) -> None:
    flags = rows["file_flag"]
    accepted = filters.flagged(flags, select.accept_flags, wholly=True)
    rows["flag"] &= ~np.where(accepted, int(ObservationFlag.FLAGGED_IN_FILE), 0)
    _mark(rows, filters.flagged(flags, select.reject_flags), ObservationFlag.NOT_SELECTED)
    names = sorted({name for text in flags.unique() for name in text.split(";") if name})
    for pattern in (*select.reject_flags, *select.accept_flags):
        if not filters.flagged(flags, [pattern]).any():
            title = f"No observation has the flag {pattern!r} that [select] names."
            run.findings.append(Finding("note", title, suggest(pattern, names)))
    if rows["unjudged"].any() and not select.reject_flags:
        found = ", ".join(filter(None, flags[rows["unjudged"]].unique()[:10]))
        title = f"A file has flags whose meaning is not known ({found}), and all its rows are used."
        run.findings.append(Finding("warning", title, "List the bad ones in select.reject_flags."))
    if select.instruments:
        _require_names(run, "instruments", select.instruments, rows["instrument"])
        chosen = filters.among(rows["instrument"], ("", *select.instruments))
        _mark(rows, ~chosen, ObservationFlag.NOT_SELECTED)


def _without_repeats(run: Run, rows: pd.DataFrame, paths: list[Path]) -> pd.DataFrame:
    usable = is_usable(rows)
    good = rows[usable]
    group = combining.repeats_of(good)
    repeat = pd.Series(group).duplicated().to_numpy()
    pair = good["flask"] & pd.DataFrame({"group": group, "file": good["file"]}).duplicated()
    if pair.any():
        run.methods.append("Flasks that were filled together were averaged.")
    if (twice := repeat & ~pair.to_numpy()).any():
        both = good[np.isin(group, group[twice])]
        names = [paths[at].name for at in both["file"].unique()[:4]]
        names += [f"instrument {name}" for name in both["instrument"].unique()[:4] if name]
        run.findings.append(
            Finding(
                "warning",
                f"{counted(twice.sum(), 'observation repeats', 'observations repeat')} another "
                "of the same inlet and time.",
                f"The first is at {both['site'].iloc[0]}, {spoken(both['time'].iloc[0])} "
                f"({', '.join(names)}). Each set was averaged, so that it counts once. To use "
                "only one, leave a file out or set select.instruments.",
            )
        )
    good = combining.merged(good, group).reset_index(drop=True)
    if (covered := combining.covered_earlier(good)).any():
        _mark(good, covered, ObservationFlag.DUPLICATE)
        name = paths[good["file"][covered].iloc[0]].name
        some = counted(covered.sum(), "observation")
        title = f"An earlier file overlaps {some}, which went unused."
        run.findings.append(Finding("warning", title, f"The first is in {name}."))
    _check_names(run, good)
    return pd.concat([good, rows[~usable]], ignore_index=True)


def _check_names(run: Run, rows: pd.DataFrame) -> None:
    place = ["time", "latitude_deg", "longitude_deg", "height_m"]
    fixed = rows.loc[is_usable(rows) & ~rows["moving"], ["site", *place]].dropna()
    fixed = fixed.round(3).where(fixed["height_m"] > combining.LOW_M, fixed.round(4), axis=0)
    sites = fixed["site"][fixed.duplicated(place, keep=False)].unique()
    if len(sites) > 1:
        title = f"The sites {', '.join(sites[:6])} have the same place, height and times."
        detail = "If they are one inlet, it counts double. Give their files the same site."
        run.findings.append(Finding("warning", title, detail))


def _on_one_scale(run: Run, rows: pd.DataFrame, select: Select) -> pd.DataFrame:
    """That of most of the rows that will be used."""
    rough = select.model_copy(update={"hours_utc": (), "hours_local": (), "wind_from_deg": ()})
    used = rows[np.all([is_usable(rows), *filters.passes(rows, rough).values()], 0)]
    target = usual_scale(used)
    run.findings.extend(scale_findings(used, target, run.case.gas, "Observations"))
    return on_scale(rows, target, run.case.gas)


def as_background(run: Run, rows: pd.DataFrame, observations: pd.DataFrame) -> pd.DataFrame:
    """A background's `rows`, on the scale of the observations."""
    target = usual_scale(observations[is_usable(observations)]) or usual_scale(rows)
    run.findings.extend(scale_findings(rows, target, run.case.gas, "Values of the background"))
    return on_scale(rows, target, run.case.gas)


def _smooth(run: Run, rows: pd.DataFrame, smooth: Smoothing) -> None:
    good = rows[is_usable(rows)]
    rows.loc[good.index, "observed"], done = smoothed(
        combining.series_of(good),
        good["time"].to_numpy(),
        good["observed"].to_numpy(),
        order=smooth.order,
        points=smooth.points,
    )
    run.methods.append(
        f"Observations were smoothed by a Savitzky–Golay filter of order {smooth.order} and "
        f"{smooth.points} points, never across a gap."
    )
    if not done.all():
        title = f"Smoothing passed over {(~done).sum():,} of {counted(len(done), 'observation')}."
        detail = f"They lie in runs of under {smooth.points} evenly spaced values, between gaps."
        run.findings.append(Finding("note" if done.mean() > 0.5 else "warning", title, detail))


def _add_wind(run: Run, rows: pd.DataFrame, sources: Sources) -> None:
    wind = pd.concat(
        read_wind(path, source, run.findings)
        for source in sources
        for path in run.files("select.wind", source.files)
    )
    for site, site_wind in wind.groupby("site"):
        here = ~rows["moving"] & (filters.among(rows["site"], [str(site)]) | (site == ""))
        rows.loc[here, "wind_from_deg"] = combining.wind_during(
            rows["time"][here].to_numpy(),
            rows["end"][here].to_numpy(),
            site_wind["time"].to_numpy(),
            site_wind["wind_from_deg"].to_numpy(),
            _WIND_REACH,
        )


def _filter(run: Run, rows: pd.DataFrame, select: Select) -> None:
    _require_names(run, "sites", select.sites, rows["site"])
    usable = is_usable(rows)
    needs = {
        "wind_from_deg": ("wind_from_deg", "Name a file of the wind in select.wind."),
        "hours_local": ("longitude_deg", "Give select.utc_offset_h."),
    }
    for key, passed in filters.passes(rows, select).items():
        column, advice = needs.get(key, ("time", ""))
        unknown = usable & ~passed & rows[column].isna().to_numpy()
        if unknown.any() and (key != "hours_local" or select.utc_offset_h is None):
            some = counted(unknown.sum(), "observation has", "observations have")
            title = f"{some} no {column}, and cannot be selected."
            if unknown.sum() == usable.sum():
                raise run.mistake(f"select.{key}", f"{title} {advice}")
            run.findings.append(Finding("warning", title, advice))
        if usable.any() and not passed[usable].any():
            raise run.mistake(f"select.{key}", f"leaves no observation. {_held(rows[usable])}")
        _mark(rows, ~passed, ObservationFlag.NOT_SELECTED)
        run.methods.append(f"select.{key} passes {passed[usable].sum():,} of {usable.sum():,}.")


def _held(rows: pd.DataFrame) -> str:
    span = f"They run from {spoken(rows['time'].min())} to {spoken(rows['time'].max())}"
    heights = [f"{height:g}" for height in np.unique(rows["height_m"].dropna())]
    listed = ", ".join(heights) if len(heights) < 10 else f"{heights[0]} to {heights[-1]}"
    return f"{span}, at {listed} m." if heights else f"{span}, at no known height."


def _withhold(run: Run, rows: pd.DataFrame, select: Select) -> None:
    _require_names(run, "withhold_sites", select.withhold_sites, rows["site"])
    usable, withheld = is_usable(rows), filters.among(rows["site"], select.withhold_sites).copy()
    if select.withhold_share and usable.any():
        blocks = filters.withheld_blocks(
            rows["time"].to_numpy()[usable],
            select.withhold_share,
            select.withhold_block_days,
            select.seed,
        )
        if not blocks.any():
            raise run.mistake(
                "select.withhold_share",
                "the observations all lie in one block of days. Lower withhold_block_days, or "
                "use withhold_sites.",
            )
        withheld[usable] |= blocks
    _mark(rows, withheld & usable, ObservationFlag.WITHHELD)
