"""What needs attention, in plain words."""

from collections import Counter
from collections.abc import Iterator

import pandas as pd

from airshed.settings.plan import Analyzer, Reading
from airshed.workflows.reading import in_words
from airshed.workflows.station.ingest import StoredFile, unit_conflicts, units_of, why_no_rows
from airshed_core.flags import MEANINGS, Flag, flag_bits
from airshed_core.results import Finding, GasQuality
from airshed_core.time import spoken

_CYCLE_FAULTS = {
    Flag.TANK_READS_AIR: (
        "a tank read like the air",
        "The tank is probably empty, or its valve did not move.",
    ),
    Flag.TANK_LEAK: ("one tank moved towards the air", "Its line is probably leaking."),
    Flag.IMPLAUSIBLE_GAIN: (
        "the gain was implausible",
        "If the tanks all read alike, a valve was stuck. If every cycle fails, check the "
        "column's unit, the valve codes and the assigned values.",
    ),
    Flag.POOR_FIT: (
        "the tanks were off the curve",
        "Check the assigned values and the valve codes.",
    ),
    Flag.TANK_UNSTEADY: ("a tank's reading was unsteady", "Check its pressure and regulator."),
    Flag.TANK_OUTLIER: (
        "a tank read far from its usual value",
        "If the analyzer itself was adjusted then, list the time under calibration.breaks.",
    ),
    Flag.INCOMPLETE_CYCLE: (
        "too few tanks gave readings",
        "This is normal at the ends of a record. If some cycles are meant to have one tank, set "
        'calibration.partial_cycles = "offset".',
    ),
}
_REJECTIONS = (Flag.STATUS, Flag.OUT_OF_RANGE, Flag.STUCK, Flag.NO_WATER, Flag.UNKNOWN_VALVE)
_LOSSES = (
    "cut_file",
    "malformed_row",
    "unreadable_time",
    "unreadable_value",
    "missing_column",
    "conflicting_row",
)
_LEVELS = ("problem", "warning", "note")


def by_urgency(findings: list[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: _LEVELS.index(finding.level)))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def file_findings(
    name: str,
    reading: Reading,
    files: list[StoredFile],
    problems: Counter[str],
    unknown: pd.DataFrame,
) -> Iterator[Finding]:
    if not any(file.blocks for file in files):
        yield Finding(
            "problem", f"{name}: no data.", f"The instrument {why_no_rows(reading, files)}"
        )
        return
    if errors := [file.error for file in files if file.error]:
        yield Finding(
            "problem",
            f"{name}: {counted(len(errors), 'file')} could not be read.",
            " ".join(errors[:3]),
        )
    for conflict in unit_conflicts(name, reading, units_of(files)):
        yield Finding(
            "warning", f"{name}: a unit in the settings differs from the file's.", conflict
        )
    if irregular := in_words(problems - Counter(unreadable_file=len(errors))):
        lost = any(problems[problem] for problem in _LOSSES)
        yield Finding(
            "warning" if lost else "note",
            f"{name}: the files have irregularities ({'; '.join(irregular)}).",
            "Everything that could be read was used. run.json lists them file by file.",
        )
    if len(unknown):
        # A fraction is a valve on its way between positions.
        rows = unknown[~unknown["code"].str.fullmatch(r"|-?\d+\.\d+")].groupby("code")["rows"].sum()
        if len(rows):
            listed = ", ".join(
                f"{code} ({counted(n, 'row')})" for code, n in rows.nlargest(8).items()
            )
            yield Finding(
                "warning",
                f"{name}: some valve codes are in no line: {listed}.",
                "Their readings were not used. Add a line for each, with ignore = true if that "
                "is meant.",
            )


def gas_findings(quality: GasQuality, analyzer: Analyzer) -> Iterator[Finding]:
    who = f"{quality.gas.label} on {quality.instrument}"
    yield from _calibration(quality, analyzer, who)
    yield from _targets(quality, who)
    yield from _coverage(quality, who)
    unit = quality.gas.unit
    for line, (flush_s, curve) in quality.flush.items():
        if curve.too_short:
            yield Finding(
                "warning",
                f"{who}: the flush of {flush_s:g} s is too short for {line}.",
                f"After a typical step of {curve.step:.3g} {unit}, the previous line still "
                "shifts the mean by "
                f"{abs(curve.carry_over):.2g} {unit}. The reading settles after about "
                f"{curve.settled_after_s:.0f} s: "
                "raise flush_s, or set lag_s if the gas arrives late.",
            )
    total = sum(quality.readings.values())
    for flag in _REJECTIONS:
        lost = quality.readings.get(flag.label, 0)
        if lost > 0.01 * total or (lost and flag == Flag.STUCK):
            yield Finding(
                "problem" if lost > 0.25 * total else "warning",
                f"{who}: {lost / total:.1%} of readings were rejected as {flag.label}.",
                MEANINGS[flag],
            )


def _when(rows: pd.DataFrame) -> str:
    first, last = spoken(rows["time"].iloc[0]), spoken(rows["time"].iloc[-1])
    return f"At {first}." if first == last else f"First at {first}, last at {last}."


def _calibration(quality: GasQuality, analyzer: Analyzer, who: str) -> Iterator[Finding]:
    cycles, hourly = quality.calibrations, quality.hourly
    hour_flags, flags = flag_bits(hourly["flag"]), flag_bits(cycles["flag"])
    if (hour_flags & Flag.UNCALIBRATED).any():
        yield Finding(
            "problem",
            f"{who} is not calibrated, so its values must not be used.",
            (
                "No calibration cycle passed the checks."
                if len(cycles)
                else "The record has no period on a tank with a value for this gas."
            )
            + " The means are the analyzer's own readings. If they were calibrated elsewhere, "
            'set calibration.method = "precalibrated".',
        )
    left = ~cycles["usable"].to_numpy()
    for fault, (what, advice) in _CYCLE_FAULTS.items():
        hit = left & (flags & fault != 0)
        left &= ~hit
        if hit.any():
            readings = quality.tank_readings
            tanks = readings["tank"][flag_bits(readings["flag"]) & fault != 0].unique()
            named = f" ({', '.join(tanks)})" if len(tanks) else ""
            routine = fault == Flag.INCOMPLETE_CYCLE and hit.sum() <= 2
            ongoing = hit[-1] and not routine
            yield Finding(
                "problem" if ongoing else "note" if routine else "warning",
                f"{who}: {counted(hit.sum(), 'calibration')} of {len(cycles):,} left out, "
                f"because {what}{named}.",
                f"{_when(cycles[hit])} "
                f"{'The latest cycle is one of them. ' * bool(ongoing)}{advice}",
            )
    if (jumped := flags & Flag.CALIBRATION_JUMP != 0).any():
        yield Finding(
            "warning",
            f"{who}: the calibration stepped {counted(jumped.sum(), 'time')}.",
            f"{_when(cycles[jumped])} Air before each step has a larger uncertainty. A step at a "
            "tank swap means that the two tanks' assigned values disagree.",
        )
    if (far := (hour_flags & Flag.NO_NEAR_CALIBRATION != 0) & ~hourly["usable"].to_numpy()).any():
        yield Finding(
            "problem",
            f"{who}: {counted(hourly['time'][far].nunique(), 'hour')} unusable, with no good "
            "calibration near.",
            f"{_when(hourly[far])} calibration.max_distance_h sets how near it must be.",
        )
    if (outside := hour_flags & Flag.OUTSIDE_TANK_RANGE != 0).any():
        yield Finding(
            "note",
            f"{who}: air was far outside the tanks' range in "
            f"{counted(hourly['time'][outside].nunique(), 'hour')}.",
            "These values are usable, but rest on the analyzer being linear beyond the tanks.",
        )
    tanks = analyzer.standards[quality.gas.name].tanks
    used = set(quality.tank_readings["tank"])
    if unsure := [
        n
        for n, tank in tanks.items()
        if n in used and any(e.uncertainty is None for e in tank.entries)
    ]:
        yield Finding(
            "note",
            f"{who}: no uncertainty is given for {', '.join(unsure)}.",
            "It counts as zero, so the uncertainties are too small. Add "
            f"{quality.gas.name}_uncertainty_{quality.gas.unit} to each tank.",
        )
    if cycles["usable"].any() and quality.targets.empty:
        yield Finding(
            "note",
            f"{who}: no target tank was measured.",
            "A target is the only check that is independent of the calibration.",
        )


def _targets(quality: GasQuality, who: str) -> Iterator[Finding]:
    goal, unit = quality.gas.goal, quality.gas.unit
    for tank, row in quality.target_summary.iterrows() if goal else ():
        if abs(row["bias"]) > goal:
            explained = abs(row["bias"]) < 2 * row["uncertainty"]
            yield Finding(
                "warning" if explained else "problem",
                f"{who}: target {tank} reads {abs(row['bias']):.2g} {unit} "
                f"{'high' if row['bias'] > 0 else 'low'}, outside the goal of ±{goal:g} {unit}.",
                f"This is the mean of {counted(int(row['n']), 'run')}. "
                + (
                    "The stated uncertainties allow it."
                    if explained
                    else "Air values may be off by as much. Check the assigned values, the flush "
                    "and the lines for leaks."
                ),
            )
    targets = quality.targets[quality.targets["usable"]]
    wild = targets["residual"].abs() > (4 * targets["uncertainty"]).clip(lower=2 * (goal or 0))
    if wild.any():
        yield Finding(
            "warning",
            f"{who}: {counted(wild.sum(), 'target run')} of {len(targets):,} missed by far more "
            "than the uncertainty.",
            f"{_when(targets[wild])} Air measured then may be off too.",
        )


def _coverage(quality: GasQuality, who: str) -> Iterator[Finding]:
    if (flag_bits(quality.hourly["flag"]) & Flag.UNCALIBRATED).any():
        return
    inlets = quality.inlets
    if empty := list(inlets.index[inlets["hours"] == 0]):
        yield Finding(
            "problem",
            f"{who}: no usable value at {', '.join(empty)}.",
            "Check the valve codes, that flush_s is shorter than a visit, and the flags.",
        )
    thin = inlets["coverage_percent"][(inlets["hours"] > 0) & (inlets["coverage_percent"] < 90)]
    hours = quality.hourly["time"].drop_duplicates()
    silent_h = (hours.diff() / pd.Timedelta(hours=1) - 1).to_numpy()[1:]
    silence = ""
    if (silent_h >= 2).any():
        longest = int(silent_h.argmax())
        silence = (
            f"no readings for {counted(int(silent_h[longest]), 'hour')} "
            f"before {spoken(hours.iloc[longest + 1])}"
        )
    if len(thin):
        yield Finding(
            "warning",
            f"{who}: as few as {thin.min():.2g} % of hours are usable at {', '.join(thin.index)}.",
            f"The longest gap: {silence}." if silence else "The coverage chart shows when.",
        )
    elif silence:
        gaps = counted((silent_h >= 2).sum(), "gap")
        yield Finding("note", f"{who}: {silence}.", f"The record has {gaps} of two hours or more.")
