"""What the workflows return and the reports draw."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pandas as pd

from airshed_core.arrays import Floats


@dataclass(frozen=True)
class Finding:
    """Something that needs attention, in plain words."""

    level: Literal["problem", "warning", "note"]
    title: str
    detail: str


@dataclass(frozen=True)
class AllanResult:
    """An Allan analysis. `table` is ``allan.csv``."""

    table: pd.DataFrame
    best_tau_s: float
    best_deviation: float
    mean: float
    sd: float
    standard_error: float
    n: int
    interval_s: float
    gaps: int
    frequency_hz: Floats
    density: Floats  # one-sided power spectral density [unit² Hz⁻¹]


@dataclass(frozen=True)
class ProcessResult:
    """What a run of `process` did. The tables are the files in `out`."""

    out: Path
    report: Path | None
    rows: dict[str, int]
    findings: tuple[Finding, ...]
    files: int
    files_read: int
    days: int
    days_processed: int
