"""Reading a case file, and checking it against what its method needs."""

from pathlib import Path
from typing import Annotated, Literal

from airshed_core.errors import suggest
from airshed_core.settings.file import read_settings, validate
from airshed_core.settings.section import AnyCase, Mistakes
from airshed_core.units import OTHER_GASES, Gas
from airshed_inversion.domain import DOMAIN, TOTAL
from airshed_inversion.methods.table import DEFAULT_METHOD, EARLIER_DEFAULT, METHODS
from airshed_inversion.settings.case import Case, CaseSettings
from airshed_inversion.settings.emissions import Sensitivity
from airshed_processing.plans.standards import declared_gases

_EXAMPLES = {
    "gas": 'gas = "ch4"',
    "observations": 'observations = "out/hourly.csv"',
    "footprints": 'footprints = "footprints/*_foot.nc"',
    "categories": "[categories.livestock] with an inventory's file and variable",
    "background": "background = { constant_ppb = 1900 }",
    "errors": "errors = { measurement_ppb = 9.5, transport_share = 0.3 }",
    "multiplier": "[multiplier] with the runs' wrfout files",
    "models": "[models.NAME] with a run's files",
}


class CaseFile(CaseSettings):
    method: Annotated[Literal[*METHODS], AnyCase] = DEFAULT_METHOD  # type: ignore[valid-type]
    """How emissions are estimated. A case that has `[scale_factors]` and names no method takes
    `scale-factors`."""


def read_case(path: Path, mistakes: Mistakes) -> Case:
    """What could not be read is noted in `mistakes` and left out."""
    document = read_settings(path, "case")
    settings = validate(CaseFile, document, mistakes)
    if "method" not in document and settings.model_fields_set & {*EARLIER_DEFAULT.sections}:
        settings = settings.model_copy(update={"method": EARLIER_DEFAULT.name})
    return Case(path, document, settings, _gas(settings, mistakes))


def check_for_inversion(case: Case, mistakes: Mistakes) -> None:
    settings = case.settings
    needs = {"gas", *METHODS[settings.method].needs}
    if "categories" in needs and not all(
        category.column for category in settings.categories.values()
    ):
        needs.add("footprints")
    for key in dict.fromkeys([*_EXAMPLES, *sorted(needs)]):
        if key in needs and not getattr(settings, key):
            example = _EXAMPLES.get(key, f"[{key}]")
            mistakes.lacks((key,), f"is needed for {settings.method}, as in {example}.")
    _check_results(case, mistakes)


def unused_settings(settings: CaseSettings) -> list[str]:
    """A sentence for each that the method ignores. They may stay, for a change of method."""
    given: dict[str, list[str]] = {}
    for method in METHODS.values():
        for section in method.sections:
            if section in settings.model_fields_set:
                given.setdefault(section, []).append(method.name)
    if settings.background and settings.background.solve:
        given["background.solve"] = [
            m.name for m in METHODS.values() if m.weights_by_errors or m.learns_errors
        ]
    return [
        f"{key} has no effect with the method {settings.method}. It is for {', '.join(users)}."
        for key, users in given.items()
        if settings.method not in users
    ]


def _gas(settings: CaseSettings, mistakes: Mistakes) -> Gas:
    known = OTHER_GASES | declared_gases(settings.gases, mistakes)
    if settings.gas is not None and settings.gas not in known:
        mistakes.add(
            ("gas",),
            f"unknown gas. {suggest(settings.gas, known)} Declare any other as "
            f"[gases.{settings.gas}], with its unit and molar_mass_g_mol.",
        )
    return known.get(settings.gas or "", Gas(settings.gas or "", "ppb"))


def _check_results(case: Case, mistakes: Mistakes) -> None:
    settings = case.settings
    if not METHODS[settings.method].gives_sensitivity:
        for key in ("sensitivity", "drivers"):
            if getattr(settings, key):
                mistakes.add((key,), f"{settings.method} makes no use of it. Remove it.")
        settings = settings.model_copy(update={"sensitivity": None, "drivers": {}})
    if settings.emission_factors and settings.gas not in (None, "n2o"):
        mistakes.add(("emission_factors",), 'these are for gas = "n2o" only. Remove them.')
    mapped = [TOTAL, *(name for name, category in settings.categories.items() if category.has_map)]
    for name, factor in settings.emission_factors.items():
        if factor.category not in mapped:
            mistakes.add(
                ("emission_factors", name, "category"),
                f"{factor.category!r} is not a category with a map. "
                f"{suggest(factor.category, mapped)}",
            )
        if factor.region != DOMAIN and not settings.regions:
            message = "the case has no regions. Name their file in `regions`."
            mistakes.add(("emission_factors", name, "region"), message)
        elif settings.keep_regions and factor.region not in (DOMAIN, *settings.keep_regions):
            message = f"{factor.region!r} gets no budget. Add it to keep_regions."
            mistakes.add(("emission_factors", name, "region"), message)
    if settings.keep_regions and not settings.regions:
        mistakes.add(("keep_regions",), "the case has no regions. Name their file in `regions`.")
    if settings.drivers and not settings.footprints:
        mistakes.add(("drivers",), "a driver is weighted by footprints. Give `footprints`.")
    if settings.sensitivity:
        _check_runs(settings, settings.sensitivity, mistakes)


def _check_runs(settings: CaseSettings, wanted: Sensitivity, mistakes: Mistakes) -> None:
    def refuse(key: str, message: str) -> None:
        if getattr(wanted, key):
            mistakes.add(("sensitivity", key), message)

    for section in METHODS[settings.method].sections:
        if "prior_sd" in getattr(getattr(settings, section), "fit", ()):
            fault = f'{section}.fit lists "prior_sd", and the fit would undo each factor.'
            refuse("prior_sd_factors", f"{fault} Remove one.")
    if settings.background is None:
        refuse("background_shifts_sd", "the case has no background to move.")
    if not settings.footprints:
        refuse("grid_steps_deg", "the case has no footprints to put on another grid.")
    mapped = {
        n: category
        for n, category in settings.categories.items()
        if category.has_map and not category.column
    }
    if not mapped:
        refuse("pattern_noise_share", "no category's enhancement comes from a map.")
    from_files = [name for name, category in mapped.items() if category.file]
    for name in wanted.members:
        if name not in from_files:
            refuse(
                "members", f"{name!r} is not a category from a file. {suggest(name, from_files)}"
            )
