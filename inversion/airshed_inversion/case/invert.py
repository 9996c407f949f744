"""`airshed invert`: a case file to emissions."""

from os import PathLike
from pathlib import Path

from airshed_core.engine.atomic import exclusive
from airshed_core.engine.cache import Cache
from airshed_core.engine.ownership import Owner, check_free
from airshed_core.engine.parallel import spread
from airshed_core.engine.provenance import LINEAGE
from airshed_core.engine.results import write_results
from airshed_core.results import Finding, Result
from airshed_core.settings.section import Mistakes
from airshed_inversion.case.reading import check_for_inversion, read_case, unused_settings
from airshed_inversion.context import Run
from airshed_inversion.methods.run import run_method
from airshed_inversion.methods.table import METHODS
from airshed_inversion.results.findings import merged
from airshed_inversion.results.tables import INVERSION_TABLES

_TABLES = (*INVERSION_TABLES, *(table for method in METHODS.values() for table in method.tables))
_FILES = ("posterior.nc", LINEAGE, *(file for method in METHODS.values() for file in method.files))
_RESULTS = (*_FILES, *dict.fromkeys(f"{table.name}.csv" for table in _TABLES))


def invert(
    case: str | PathLike[str],
    *,
    out: str | PathLike[str],
    report: bool = True,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Result:
    """Estimate emissions by the method that a case file names, as `airshed invert` does.

    Parameters
    ----------
    case
        The case file, in TOML. Paths in it are relative to its folder.
    out
        The folder to write into. An earlier run's results for the same case are replaced.
    report
        Whether to write ``report.html``.
    jobs
        How many processes read the footprints.
    scheduler
        The address of a Dask scheduler, whose workers take the place of those processes.

    Returns
    -------
    Result
        `tables` has each CSV file by its name. Most methods give ``budgets`` [Gg yr⁻¹],
        ``scale_factors``, ``modelled`` and ``fit``. `findings` has the warnings and notes.

    Raises
    ------
    UserError
        For a mistake in the case or its files.

    Notes
    -----
    The observations less their background are modelled as ``y = K x + ε``, where K holds the
    footprints times the prior's maps. With Gaussian errors of covariance R, and a prior xa of
    covariance Sa, the Bayesian methods minimise

        ``(y − K x)ᵀ R⁻¹ (y − K x) + (x − xa)ᵀ Sa⁻¹ (x − xa)``

    and take uncertainties (1 SD) from ``S = (Kᵀ R⁻¹ K + Sa⁻¹)⁻¹``. x is a factor for each
    category and period in ``scale-factors`` [1], and a flux for each cell in ``gridded`` [2] and
    ``field-scale`` [3]. The default, ``hierarchical``, has lognormal factors and a pattern, and
    finds R from the data. ``geostatistical`` puts a fitted drift in place of xa, and ``regression``
    fits one line to y by the reduced major axis [2]. ``multiplier`` needs no footprints: runs of
    WRF-Chem give the a in ``M_C − 1 = a (M_F − 1)``, which turns the ratio M_C of observed to
    modelled enhancement into a multiplier M_F of the flux [4]. ``forward`` and ``comparison``
    solve for nothing.

    References
    ----------
    [1] Chen et al. (2018), doi:10.1002/2017JG004356, equations 2–4.
    [2] Miller et al. (2012), doi:10.1029/2011JD016951, section 3.
    [3] Gvakharia et al. (2020), doi:10.1029/2020JD032815, section 2.5.
    [4] Fu et al. (2017), doi:10.1016/j.atmosres.2017.04.027, section 2.3.
    """
    path, folder = Path(case), Path(out)
    mistakes = Mistakes(path)
    read = read_case(path, mistakes)
    check_for_inversion(read, mistakes)
    mistakes.stop_if_any()
    owner = Owner("invert", path)
    check_free(folder, owner, _RESULTS)
    with exclusive(folder) as work, spread(jobs, scheduler, work) as at_once:
        run = Run(read, Cache(work / "inversion"), at_once)
        for detail in unused_settings(read.settings):
            run.findings.append(Finding("warning", "Some settings were not used", detail))
        outcome = run_method(run, METHODS[read.settings.method])
        provenance = run.provenance("invert")

        def write_grids(stage: Path, _: Result) -> None:
            if outcome.write_grids:
                outcome.write_grids(stage, provenance)

        return write_results(
            folder,
            {table: table.assemble([part]) for table, part in outcome.tables.items()},
            merged(run.findings),
            provenance,
            owner=owner,
            methods=list(dict.fromkeys(run.methods)),
            page=outcome.page if report else None,
            replaces=_RESULTS,
            more=write_grids,
        )
