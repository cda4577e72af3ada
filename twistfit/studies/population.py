"""One fit per molecule, and what the good ones have in common."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._version import __version__
from ..diagnostics import comparisons
from ..diagnostics.causes import lab_fit
from ..diagnostics.inputs import input_notices
from ..diagnostics.nicks import is_nicked_throughout
from ..diagnostics.trust import pooled
from ..diagnostics.verdict import Trusted, Verdict, judge
from ..errors import WARNINGS, DataError, Level, Notice, counted, listed
from ..fitting.gathering import by_name
from ..fitting.plans import check_names
from ..measurements.dataset import Dataset
from ..measurements.records import FORMAT
from ..rounding import digits, with_error
from ..settings import Settings, changed
from ..settings.config import restore_settings
from ..settings.parameters import Name
from ..settings.schema import Beads
from ..uncertainty.intervals import Progress
from ..uncertainty.observables import Value, own_C
from ..uncertainty.total import mean_over_beads
from .fit import describe_inputs, fit_molecules
from .parallel import parallel_map
from .result import Fit, brief, details_of, parameters_document
from .summary import fitted_parameters, summarise

_SMALLEST_POPULATION = 5  # below this, the scatter says little and there are no outliers
_COMPARED = 9  # beads that get the costlier refits, on behalf of all
_COMMON = 0.25  # a warning below a fault is passed on if more of the molecules have it
_UNUSABLE = {
    "nicked": "no response to twist: the tether is nicked or the bead is stuck",
    "double-tether": "a tent-shaped curve, as with a double tether",
    "tether-length": "its rise from the surface does not fit the stated length",
    "not-converged": "the fit did not converge",
    "at-bound": "a parameter ended at the limit of its range",
}


@dataclass(frozen=True, eq=False)
class NickedTethers:
    """The tethers of a population that never respond to twist, fitted as stretching curves.

    They give A but no C, and are kept apart from the summary of the intact tethers.

    Attributes:
        fits: by molecule, its fit without twist.
        rejected: by molecule, why it gives no A either, as when the bead is stuck.
        summary: the mean of A, in the form of a population's summary.
        warnings: those that bear on this mean.
    """

    fits: Mapping[str, Fit]
    rejected: Mapping[str, Notice]
    summary: Mapping[str, Mapping[str, Any]]
    warnings: tuple[Notice, ...]

    @property
    def verdict(self) -> Verdict:
        """Whether this A can be quoted, what stands against it, and what was trusted."""
        return judge(self.warnings, bool(self.summary["A"]["n"]), trusted_by_nicked(self))


@dataclass(frozen=True, eq=False)
class Population:
    """The fits of many molecules as plain data. `results.PopulationResult` describes the fields."""

    fits: Mapping[str, Fit]
    failed: Mapping[str, str]
    rejected: Mapping[str, Notice]
    summary: Mapping[str, Mapping[str, Any]]
    warnings: tuple[Notice, ...]
    settings: Mapping[str, Any]
    inputs: tuple[Mapping[str, Any], ...]
    nicked: NickedTethers | None = None

    @property
    def verdict(self) -> Verdict:
        """Whether the means can be quoted, what stands against them, and what was trusted."""
        measured = any(self.summary[name]["n"] for name in "AC")
        return judge(self.warnings, measured, trusted_by(self))

    def to_dict(self) -> dict[str, Any]:
        """The document that `twistfit fit --each --json` prints."""
        return population_document(self) | {"fits": list(fit_documents(self))}

    def __repr__(self) -> str:
        means = [
            f"{name} = {with_error(e['mean'], e['total_error'])} nm over {e['n']}"
            for name in "AC"
            if (e := self.summary[name])["n"]
        ]
        return brief(self, means, self.warnings)


def settings_of(population: Population) -> Settings:
    """Returns the settings that all its fits share. A condition of a comparison may have no fit."""
    if not population.fits:
        return restore_settings(population.settings)
    return details_of(next(iter(population.fits.values()))).problem.settings


def source_labels(population: Population) -> dict[str, str]:
    """The heading of each systematic error that any of its fits has."""
    fits = population.fits.values()
    return {"priors": "priors"} | {
        name: text for fit in fits for name, text in details_of(fit).source_labels.items()
    }


def counts_in(population: Population, name: str) -> bool:
    """Whether this molecule is in the summary."""
    return population.settings["beads"]["include_all"] or name not in population.rejected


def trusted_by(population: Population) -> tuple[Trusted, ...]:
    """What the molecules that count took on trust."""
    fits = (fit for name, fit in population.fits.items() if counts_in(population, name))
    return pooled(details_of(fit).on_trust for fit in fits)


def sound_nicked_fits(nicked: NickedTethers | None) -> dict[str, Fit]:
    """Returns the fits without twist that look sound, by molecule."""
    if nicked is None:
        return {}
    return {name: fit for name, fit in nicked.fits.items() if name not in nicked.rejected}


def trusted_by_nicked(nicked: NickedTethers) -> tuple[Trusted, ...]:
    """Returns what the A of the nicked tethers takes on trust."""
    return pooled(details_of(fit).on_trust for fit in sound_nicked_fits(nicked).values())


def _reasons(rejected: Mapping[str, Notice]) -> list[dict[str, str]]:
    return [{"molecule": name, **why.to_dict()} for name, why in rejected.items()]


def _nicked_document(nicked: NickedTethers) -> dict[str, Any]:
    return {
        "summary": deepcopy(dict(nicked.summary)),
        "fits": [
            {"molecule": name, "parameters": parameters_document(fit.parameters)}
            for name, fit in nicked.fits.items()
        ],
        "rejected": _reasons(nicked.rejected),
        "verdict": nicked.verdict.to_dict(),
        "warnings": [notice.to_dict() for notice in nicked.warnings],
    }


def population_document(population: Population) -> dict[str, Any]:
    """The JSON document without its fits."""
    return {
        "format": FORMAT,
        "twistfit": __version__,
        "summary": deepcopy(dict(population.summary)),
        "failed": [{"molecule": name, "reason": why} for name, why in population.failed.items()],
        "rejected": _reasons(population.rejected),
        "nicked": population.nicked and _nicked_document(population.nicked),
        "verdict": population.verdict.to_dict(),
        "warnings": [notice.to_dict() for notice in population.warnings],
        "settings": deepcopy(dict(population.settings)),
        "inputs": deepcopy(list(population.inputs)),
    }


def fit_documents(population: Population) -> Iterator[dict[str, Any]]:
    """The document of each fit."""
    for name, fit in population.fits.items():
        yield {"molecule": name, "in_summary": counts_in(population, name)} | fit.to_dict()


def _fit_one(settings: Settings, record: Mapping[str, Any], own: list[Dataset]) -> Fit | str:
    try:
        return fit_molecules(own, settings, record, [], None, compare=False)
    except DataError as error:
        return str(error)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        # One molecule must not cost the others their results.
        return f"The arithmetic of the fit broke down ({error}). That is a fault in twistfit."


def fit_each(
    datasets: Sequence[Dataset],
    settings: Settings,
    jobs: int | None = 1,
    unreadable: Mapping[str, str] | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    may_be_empty: bool = False,
) -> Population:
    """`unreadable` are the files that already failed, with the reason."""
    groups = by_name(datasets)
    check_names(settings, list(groups))
    record = settings.to_dict() | {"reading": dict(reading or {})}
    fits, failed = dict[str, Fit](), dict(unreadable or {})
    with parallel_map(partial(_fit_one, settings, record), list(groups.values()), jobs) as results:
        for done, (result, name) in enumerate(zip(results, groups, strict=True), 1):
            if isinstance(result, str):
                failed[name] = result
            else:
                fits[name] = result
            if progress:
                progress("Fitting molecules", done, len(groups))
    if not (fits or may_be_empty):
        name, reason = next(iter(failed.items()))
        raise DataError(f"No molecule could be fitted. The first, {name}: {reason}")
    rejected = _rejected(fits, settings.beads)
    good = [fit for name, fit in fits.items() if name not in rejected]
    counted_fits = list(fits.values()) if settings.beads.include_all else good
    summary = summarise(counted_fits)
    input_warnings = list(input_notices(datasets, settings))
    notices = [
        *input_warnings,
        *_few_molecules(counted_fits, summary["C"]["sem"]),
        *_notices(counted_fits, rejected, failed, settings),
        *_cross_checks(counted_fits, groups, settings),
    ]
    inputs = describe_inputs(datasets, settings)
    population = Population(fits, failed, rejected, summary, tuple(notices), record, inputs)
    if (nicked := _fit_nicked(population, groups, input_warnings, jobs)) is None:
        return population
    # What stands against the nicked tethers' A is nothing against the mean of the others.
    remarks = [
        notice.after("Fitted without twist: ").at(Level.REMARK)
        for notice in nicked.warnings[len(input_warnings) :]
    ]
    return replace(population, nicked=nicked, warnings=(*notices, *remarks))


def _without_twist(own: Sequence[Dataset]) -> list[Dataset]:
    """Returns the extensions of a nicked tether, which stays relaxed whatever the turns."""
    return [
        replace(data, sigma=np.zeros(len(data)), turns=None)
        for data in own
        if "extension" in data.observable
    ]


def _fit_nicked(
    population: Population,
    groups: Mapping[str, list[Dataset]],
    input_warnings: Sequence[Notice],
    jobs: int | None,
) -> NickedTethers | None:
    """Returns the fits without twist of the tethers that were nicked from the start, if any."""
    names = [
        name
        for name, why in population.rejected.items()
        if why.code == "nicked" and is_nicked_throughout(details_of(population.fits[name]).estimate)
    ]
    if not names:
        return None
    held = dict.fromkeys(("C", "D", "F", "P")) | {str(Name("turn0", name)): 0.0 for name in names}
    settings = changed(settings_of(population), fix=held, whole_curve=False)
    fit_one = partial(_fit_one, settings, population.settings)
    with parallel_map(fit_one, [_without_twist(groups[name]) for name in names], jobs) as results:
        outcomes = dict(zip(names, results, strict=True))
    fits = {name: fit for name, fit in outcomes.items() if isinstance(fit, Fit)}
    # The intact tethers help to show which A and L are ordinary.
    intact = {name: fit for name, fit in population.fits.items() if name not in population.rejected}
    unusual, rejected = _rejected(intact | fits, settings.beads), {}
    for name, outcome in outcomes.items():
        if isinstance(outcome, str):
            rejected[name] = Notice("beads-failed", outcome)
        elif name in unusual:
            rejected[name] = unusual[name]
        elif faults := [notice for notice in outcome.warnings if notice.level is Level.FAULT]:
            # A stuck bead is as flat as a nicked tether, so any fault counts against it.
            rejected[name] = faults[0]
    sound = [fit for name, fit in fits.items() if name not in rejected]
    warnings = (*input_warnings, *_passed_on(sound))
    return NickedTethers(fits, rejected, {"A": summarise(sound)["A"]}, warnings)


def _rejected(fits: Mapping[str, Fit], beads: Beads) -> dict[str, Notice]:
    rejected = {}
    for name, fit in fits.items():
        codes = {notice.code for notice in fit.warnings}
        if code := next((code for code in _UNUSABLE if code in codes), None):
            rejected[name] = Notice(code, _UNUSABLE[code])
        elif misfit := details_of(fit).misfit:
            rejected[name] = Notice("misfit", misfit.message)
    unsound = set(rejected)
    for key, cause in (("A", "a double tether"), ("L", "a stuck bead")):
        values = {
            n: p.value
            for n, f in fits.items()
            if (p := f.parameters.get(key)) and not (p.fixed or p.assumed)
        }
        logs = np.log([value for name, value in values.items() if name not in unsound])
        if len(logs) < _SMALLEST_POPULATION:
            continue
        median = np.exp(np.median(logs))
        deviation = 1.4826 * np.median(np.abs(logs - np.log(median)))
        limit = max(beads.outlier_deviations * deviation, np.log1p(beads.outlier_fraction))
        for name, value in values.items():
            # A wrong length explains a fit that went astray; a wrong A may only follow from one.
            if abs(np.log(value / median)) > limit and (key == "L" or name not in unsound):
                hint = f", as with {cause}" * bool(value < 0.7 * median)
                message = (
                    f"{key} is {value / median:.2f} times the median of {digits(median, 3)} nm"
                )
                rejected[name] = Notice("outlier", message + hint, Level.FAULT)
    return {name: rejected[name] for name in fits if name in rejected}


def _few_molecules(fits: Iterable[Fit], sem: float | None) -> Iterator[Notice]:
    """A few molecules can agree by luck, and give a standard error that is too small."""
    measured = [(C.value, C.stderr) for fit in fits if (C := fitted_parameters(fit).get("C"))]
    if sem is not None and len(measured) < _SMALLEST_POPULATION:
        floor = mean_over_beads(*np.array(measured, float).T).noise
        yield Notice(
            "few-molecules",
            f"The SEM of C, {digits(sem, 2)} nm, comes from only {len(measured)} molecules. "
            f"Their own errors alone give {digits(floor, 2)} nm. The total interval allows for "
            "that; more molecules would narrow it.",
            Level.REMARK,
        )


def _passed_on(fits: list[Fit]) -> Iterator[Notice]:
    """The warnings of the molecules that count. A fault of any one stands against their mean."""
    by_kind: dict[tuple[str, Level], dict[str, Notice]] = {}
    for fit in fits:
        for notice in fit.warnings:
            own = by_kind.setdefault((notice.code, notice.level), {})
            own.setdefault(details_of(fit).problem.molecules[0], notice)
    for (code, level), own in by_kind.items():
        cut = code == "bead-lost"  # no molecule's points are left out in silence
        if cut or len(own) > _COMMON * len(fits) or Level.FAULT in (level, WARNINGS[code]):
            (name, notice), *_ = own.items()
            count = f"{len(own)} of {counted(len(fits), 'molecule')}"
            yield notice.after(f"In {count}, such as {name}: ")


def _notices(
    fits: list[Fit],
    rejected: Mapping[str, Notice],
    failed: Mapping[str, str],
    settings: Settings,
) -> Iterator[Notice]:
    if failed:
        message = f"{counted(len(failed), 'molecule')} could not be fitted: {listed(failed, 5)}."
        yield Notice("beads-failed", message)
    if rejected:
        fate = "are in the summary all the same" if settings.beads.include_all else (
            "are left out of the summary; --include-all keeps them"
        )  # fmt: skip
        message = f"Molecules that look bad ({len(rejected)}) {fate}: {listed(rejected, 5)}."
        yield Notice("beads-rejected", message)
    yield from _passed_on(fits)


def _cross_checks(
    fits: list[Fit], groups: Mapping[str, list[Dataset]], settings: Settings
) -> Iterator[Notice]:
    """Yields the warnings of the costlier refits, which are made on a sample of the molecules."""
    sample = [details_of(fit).estimate for fit in fits if not fit.parameters["C"].fixed]
    sample = sample[:: 1 + (len(sample) - 1) // _COMPARED] if sample else []
    if shown := [P for fit in sample if (P := comparisons.flank_P(fit))]:
        yield from comparisons.plectoneme_notices(settings.parameters["P"], float(np.median(shown)))
    compared = [fit for fit in sample if comparisons.wants_cross_check(fit)]
    pairs = [
        (own_C(fit), lab)
        for fit in compared
        if (lab := comparisons.measured_C(lab_fit(groups[fit.problem.molecules[0]], settings)))
    ]
    if pairs:
        means = (mean_over_beads(*np.transpose(values)) for values in zip(*pairs, strict=True))
        own, lab = (Value(mean.value, mean.noise) for mean in means)
        for notice in comparisons.preset_notices(own, lab):
            yield notice.after(f"Over {counted(len(pairs), 'molecule')}: ")
