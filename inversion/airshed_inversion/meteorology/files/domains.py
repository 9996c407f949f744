"""Any mix of ARL, wrfout and ERA5 files, sorted by their content into domains."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from airshed_core.errors import UserError, naming
from airshed_core.formats.netcdf_file import opened
from airshed_core.formats.source import NETCDF_OPENINGS
from airshed_core.time import HOUR
from airshed_inversion.meteorology.files import era5
from airshed_inversion.meteorology.files.arl import ArlFile
from airshed_inversion.meteorology.files.arl_records import is_arl
from airshed_inversion.meteorology.files.era5_file import Era5File, scan
from airshed_inversion.meteorology.files.heat_flux import WeatherSource
from airshed_inversion.meteorology.files.wrf import WrfFile, WrfOutput, has_wrf_grid, nests
from airshed_inversion.meteorology.model_grid import ModelGrid, Window
from airshed_inversion.meteorology.weather import Domain, Weather

_KINDS = "Meteorology must be ARL, wrfout, or ERA5 NetCDF on pressure levels."
_OTHER_OPENINGS = {
    b"GRIB": "is GRIB. Download it as NetCDF, or convert it to NetCDF or ARL.",
    b"PK\x03\x04": "is a zip archive, whatever its name says. Unzip it, and give the files inside.",
    b"\x1f\x8b": "is compressed with gzip. Unpack it first.",
    b"version https://git-lfs": "is only a Git LFS pointer. Fetch the file itself.",
}
_GRIDS_KEPT = 4
_LONGEST_MEAN = 6 * HOUR


class _StoredDomain:
    """A `Domain` in files. A time that several sources hold is read from the first."""

    def __init__(self, kind: str, sources: Sequence[tuple[WeatherSource, Sequence[Path]]]) -> None:
        self._sources = [source for source, _ in sources]
        self._paths = [paths for _, paths in sources]
        counts = [len(source.times) for source in self._sources]
        every = np.concatenate([source.times for source in self._sources])
        self.times, first = np.unique(every, return_index=True)
        self._owners = np.repeat(np.arange(len(counts)), counts)[first]
        self._steps = np.concatenate([np.arange(count) for count in counts])[first]
        self.name = f"{kind} ({self._paths[self._owners[0]][0].name})"
        self._recent: list[ModelGrid] = []

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_recent": []}

    def grid(self, index: int) -> ModelGrid:
        grid = self._sources[self._owners[index]].grid(int(self._steps[index]))
        grid = next((known for known in self._recent if _same(known, grid)), grid)
        others = [known for known in self._recent if known is not grid]
        self._recent = [grid, *others][:_GRIDS_KEPT]
        return grid

    def read(self, index: int, window: Window) -> Weather:
        return self._sources[self._owners[index]].read(int(self._steps[index]), window)

    def files(self, start_ns: int, end_ns: int) -> list[Path]:
        start_ns, end_ns = sorted((start_ns, end_ns))
        if end_ns < self.times[0] or start_ns > self.times[-1]:
            return []
        first = max(int(np.searchsorted(self.times, start_ns, "right")) - 1, 0)
        last = int(np.searchsorted(self.times, end_ns))
        owners = np.unique(self._owners[first : last + 1])
        return sorted({path for owner in owners for path in self._paths[owner]})


class _MeanWindDomain(_StoredDomain):
    """Its winds are means of the interval before each time, so two of them are centred on it."""

    def read(self, index: int, window: Window) -> Weather:
        weather = super().read(index, window)
        if not self._is_followed(index) or self.grid(index) is not self.grid(index + 1):
            return weather
        after = super().read(index + 1, window)
        # Either serves alone, since a run's first output has no winds.
        u_m_s, v_m_s = (
            (np.fmin(*pair) + np.fmax(*pair)) / 2
            for pair in ((weather.u_m_s, after.u_m_s), (weather.v_m_s, after.v_m_s))
        )
        return replace(weather, u_m_s=u_m_s, v_m_s=v_m_s)

    def files(self, start_ns: int, end_ns: int) -> list[Path]:
        if not super().files(start_ns, end_ns):
            return []
        start_ns, end_ns = sorted((start_ns, end_ns))
        after = min(int(np.searchsorted(self.times, end_ns)) + 1, len(self.times) - 1)
        return super().files(start_ns, int(self.times[after]))

    def _is_followed(self, index: int) -> bool:
        """By a time with no gap before it."""
        intervals = np.diff(self.times[max(index - 1, 0) : index + 3])
        return index + 1 < len(self.times) and bool(
            intervals[min(index, 1)] <= min(1.5 * intervals.min(), _LONGEST_MEAN)
        )


def read_domains(paths: Iterable[Path]) -> list[Domain]:
    """Finest first. The order of `paths` does not matter."""
    files = [file for path in sorted({Path(path) for path in paths}) if (file := _recognised(path))]
    if not files:
        raise UserError(f"No meteorology files were given. {_KINDS}")
    arl: dict[Hashable, list[ArlFile]] = {}
    for file in sorted(
        (file for file in files if isinstance(file, ArlFile)),
        key=lambda file: (file.times.min(), file.path.name),
    ):
        arl.setdefault(file.grid_key, []).append(file)
    found: list[Domain] = [
        (_MeanWindDomain if group[0].has_mean_winds else _StoredDomain)(
            "ARL", [(file, [file.path]) for file in group]
        )
        for group in arl.values()
    ]
    found += [
        _StoredDomain(f"WRF d{nest[0].nest:02d}", [(file, [file.path]) for file in nest])
        for nest in nests(file for file in files if isinstance(file, WrfOutput))
    ]
    found += [
        _StoredDomain("ERA5", [(span, [file.path for file, _ in span.sources]) for span in spans])
        for spans in era5.series(file for file in files if isinstance(file, Era5File))
    ]
    return sorted(found, key=_coarseness)


def _recognised(path: Path) -> ArlFile | WrfOutput | Era5File | None:
    """None for ERA5's vertical wind alone, which a download split by variable often has."""
    try:
        with path.open("rb") as file:
            opening = file.read(32)
    except OSError as error:
        raise UserError(f"{path}: cannot be read: {error.strerror}.") from None
    if opening.startswith(NETCDF_OPENINGS):
        with opened(path) as dataset:
            if has_wrf_grid(dataset):
                return WrfOutput.of(path, WrfFile(dataset))
            if found := scan(path, dataset):
                return found
            if "w" in map(str.lower, dataset.variables):
                return None
            raise UserError(
                "is NetCDF, but has neither WRF's grid nor any of the ERA5 fields that are used. "
                f"Leave it out. {_KINDS}"
            )
    if opening and is_arl(path):
        if len((arl := ArlFile(path)).times):
            return arl
        raise UserError(f"{path}: every time in it is marked as missing. Leave it out.")
    with naming(path):
        for start, message in _OTHER_OPENINGS.items():
            if opening.startswith(start):
                raise UserError(message)
        raise UserError(f"is {'not meteorology' if opening else 'empty'}. {_KINDS}")


def _same(one: ModelGrid, other: ModelGrid) -> bool:
    return one is other or (
        np.array_equal(one.latitude_deg, other.latitude_deg)
        and np.array_equal(one.longitude_deg, other.longitude_deg)
    )


def _coarseness(domain: Domain) -> tuple[float, int, str]:
    """The middle cell's longer side, which on a grid of degrees is the same at any latitude."""
    grid = domain.grid(0)
    row, column = ((size - 2) // 2 for size in grid.latitude_deg.shape)
    cell = (slice(row, row + 2), slice(column, column + 2))
    points = ModelGrid(grid.latitude_deg[cell], grid.longitude_deg[cell]).points
    side = np.linalg.norm([points[1, 0] - points[0, 0], points[0, 1] - points[0, 0]], axis=1).max()
    return float(f"{side:.3g}"), grid.latitude_deg.size, domain.name
