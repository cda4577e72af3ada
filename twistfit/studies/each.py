"""The work of `fit --each`: fits every molecule apart, leaves out the bad ones, and warns."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..curves.outliers import SD_PER_MAD
from ..diagnostics import comparisons
from ..diagnostics.causes import lab_fit
from ..diagnostics.inputs import input_notices
from ..diagnostics.nicks import is_nicked_throughout
from ..errors import WARNINGS, DataError, Level, Notice, Progress, counted, listed
from ..fitting.estimate import Estimate
from ..fitting.gathering import datasets_by_molecule
from ..fitting.plans import check_names
from ..measurements.dataset import Dataset
from ..rounding import digits
from ..settings import Settings, changed
from ..settings.parameters import Name
from ..uncertainty.assessment import FittedStiffness, fitted_C
from ..uncertainty.total import mean_over_beads
from .fit import describe_inputs, fit_molecules, settings_record
from .parallel import parallel_map
from .population import NickedTethers, Population, fitted_parameters, settings_of, summarise
from .result import Fit, details_of, is_measured

_SMALLEST_POPULATION = 5  # below this, the scatter says little and there are no outliers
_MOST_CROSS_CHECKED = 9  # beads that get the costlier refits, on behalf of all
_COMMON = 0.25  # a warning below a fault is passed on if more of the molecules have it

# The warnings for which a molecule is rejected, with the reason that is given. The first counts.
_UNUSABLE = {
    "nicked": "no response to twist: the tether is nicked or the bead is stuck",
    "double-tether": "a tent-shaped curve, as with a double tether",
    "tether-length": "its rise from the surface does not fit the stated length",
    "not-converged": "the fit did not converge",
    "at-bound": "a parameter ended at the limit of its range",
}
# What makes a value far too low. It is named for an outlier below this fraction of the median.
_CAUSE_OF_LOW = {"A": "a double tether", "L": "a stuck bead"}
_FAR_TOO_LOW = 0.7


def fit_each(
    datasets: Sequence[Dataset],
    settings: Settings,
    jobs: int | None = 1,
    unreadable: Mapping[str, str] | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    may_be_empty: bool = False,
) -> Population:
    """Returns a fit of each molecule, and the means over those that look good.

    `unreadable` are the files that already failed, with the reason. If no molecule can be fitted,
    that is a DataError unless the population `may_be_empty`.
    """
    molecules = datasets_by_molecule(datasets)
    check_names(settings, list(molecules))
    record = settings_record(settings, reading)
    fits, not_fitted = _fit_molecules_apart(molecules, settings, record, jobs, progress)
    failed = {**(unreadable or {}), **not_fitted}
    if not fits and not may_be_empty:
        name, reason = next(iter(failed.items()))
        raise DataError(f"No molecule could be fitted. The first, {name}: {reason}")

    rejected = _rejections(fits, settings)
    include_all = settings.beads.include_all
    in_summary = [fit for name, fit in fits.items() if include_all or name not in rejected]
    summary = summarise(in_summary)
    input_warnings = list(input_notices(datasets, settings))
    warnings = (
        *input_warnings,
        *_few_molecules_notices(in_summary, summary["C"]["sem"]),
        *_left_out_notices(failed, rejected, include_all),
        *_passed_on_notices(in_summary),
        *_cross_check_notices(in_summary, molecules, settings),
    )
    inputs = describe_inputs(datasets, settings)
    population = Population(fits, failed, rejected, summary, warnings, record, inputs)

    nicked = _fit_nicked(population, molecules, input_warnings, jobs)
    if nicked is None:
        return population
    # What stands against the nicked tethers' A is nothing against the mean of the others.
    remarks = [
        notice.after("Fitted without twist: ").at(Level.REMARK)
        for notice in nicked.warnings[len(input_warnings) :]
    ]
    return replace(population, nicked=nicked, warnings=(*warnings, *remarks))


def _fit_one(settings: Settings, record: Mapping[str, Any], datasets: list[Dataset]) -> Fit | str:
    """Returns the fit of one molecule, or the reason why there is none."""
    try:
        return fit_molecules(datasets, settings, record, [], None, cross_check=False)
    except DataError as error:
        return str(error)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        # One molecule must not cost the others their results.
        return f"The arithmetic of the fit broke down ({error}). That is a fault in twistfit."


def _fit_molecules_apart(
    molecules: Mapping[str, list[Dataset]],
    settings: Settings,
    record: Mapping[str, Any],
    jobs: int | None,
    progress: Progress | None = None,
) -> tuple[dict[str, Fit], dict[str, str]]:
    """Returns the fit of each molecule that has one, and the reason for each that has none."""
    fits: dict[str, Fit] = {}
    failed: dict[str, str] = {}
    fit_one = partial(_fit_one, settings, record)
    with parallel_map(fit_one, list(molecules.values()), jobs) as outcomes:
        for done, (outcome, name) in enumerate(zip(outcomes, molecules, strict=True), 1):
            if isinstance(outcome, str):
                failed[name] = outcome
            else:
                fits[name] = outcome
            if progress:
                progress("Fitting molecules", done, len(molecules))
    return fits, failed


def _rejections(fits: Mapping[str, Fit], settings: Settings) -> dict[str, Notice]:
    """Returns why each molecule that looks bad does so, in the order of `fits`."""
    flawed = {}
    for name, fit in fits.items():
        if flaw := _flaw_of(fit):
            flawed[name] = flaw
    odd_A = _outliers(fits, "A", flawed, settings)
    odd_L = _outliers(fits, "L", flawed, settings)
    # Later reasons replace earlier ones. A wrong length explains a fit that went astray, whereas
    # a wrong A may only follow from one.
    reasons = odd_A | flawed | odd_L
    return {name: reasons[name] for name in fits if name in reasons}


def _flaw_of(fit: Fit) -> Notice | None:
    """Returns why a molecule's own fit makes it unusable, or None if nothing does."""
    codes = {notice.code for notice in fit.warnings}
    for code, reason in _UNUSABLE.items():
        if code in codes:
            return Notice(code, reason)
    if misfit := details_of(fit).misfit:
        return Notice("misfit", misfit.message)
    return None


def _outliers(
    fits: Mapping[str, Fit], parameter: str, flawed: Collection[str], settings: Settings
) -> dict[str, Notice]:
    """Returns a warning for each molecule whose A or L is far from the median of the sound ones.

    The distance is in the logarithm, against the median absolute deviation.
    """
    values = {
        name: fit.parameters[parameter].value
        for name, fit in fits.items()
        if parameter in fit.parameters and is_measured(fit.parameters[parameter])
    }
    logs = np.log([value for name, value in values.items() if name not in flawed])
    if len(logs) < _SMALLEST_POPULATION:
        return {}
    median = np.exp(np.median(logs))
    deviation = SD_PER_MAD * np.median(np.abs(logs - np.log(median)))
    beads = settings.beads
    limit = max(beads.outlier_deviations * deviation, np.log1p(beads.outlier_fraction))
    outliers = {}
    for name, value in values.items():
        ratio = value / median
        if abs(np.log(ratio)) > limit:
            message = f"{parameter} is {ratio:.2f} times the median of {digits(median, 3)} nm"
            if value < _FAR_TOO_LOW * median:
                message += f", as with {_CAUSE_OF_LOW[parameter]}"
            outliers[name] = Notice("outlier", message, Level.FAULT)
    return outliers


def _without_twist(datasets: Sequence[Dataset]) -> list[Dataset]:
    """Returns the extensions of a nicked tether, which stays relaxed whatever the turns."""
    return [
        replace(data, sigma=np.zeros(len(data)), turns=None)
        for data in datasets
        if "extension" in data.observable
    ]


def _fit_nicked(
    population: Population,
    molecules: Mapping[str, list[Dataset]],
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
    relaxed = {name: _without_twist(molecules[name]) for name in names}
    fits, failed = _fit_molecules_apart(relaxed, settings, population.settings, jobs)

    # The intact tethers help to show which A and L are ordinary.
    intact = {name: fit for name, fit in population.fits.items() if name not in population.rejected}
    looks_bad = _rejections(intact | fits, settings)
    rejected = {}
    for name in names:
        if name in failed:
            rejected[name] = Notice("beads-failed", failed[name])
        elif name in looks_bad:
            rejected[name] = looks_bad[name]
        elif faults := [notice for notice in fits[name].warnings if notice.level is Level.FAULT]:
            # A stuck bead is as flat as a nicked tether, so any fault counts against it.
            rejected[name] = faults[0]
    sound = [fit for name, fit in fits.items() if name not in rejected]
    warnings = (*input_warnings, *_passed_on_notices(sound))
    return NickedTethers(fits, rejected, {"A": summarise(sound)["A"]}, warnings)


def _few_molecules_notices(fits: Iterable[Fit], sem: float | None) -> Iterator[Notice]:
    """Yields a remark if `sem`, the standard error of the mean C in nm, is from few molecules.

    A few can agree by luck, and give a standard error that is too small.
    """
    each = (fitted_parameters(fit) for fit in fits)
    measured_C = [parameters["C"] for parameters in each if "C" in parameters]
    if sem is None or len(measured_C) >= _SMALLEST_POPULATION:
        return
    values, errors = np.array([(C.value, C.stderr) for C in measured_C], float).T
    from_noise = mean_over_beads(values, errors).noise
    yield Notice(
        "few-molecules",
        f"The SEM of C, {digits(sem, 2)} nm, comes from only {len(measured_C)} molecules. "
        f"Their own errors alone give {digits(from_noise, 2)} nm. The total interval allows for "
        "that; more molecules would narrow it.",
        Level.REMARK,
    )


def _left_out_notices(
    failed: Collection[str], rejected: Collection[str], include_all: bool
) -> Iterator[Notice]:
    """Yields a warning that names the molecules without a fit, and one for those that look bad."""
    if failed:
        message = f"{counted(len(failed), 'molecule')} could not be fitted: {listed(failed, 5)}."
        yield Notice("beads-failed", message)
    if rejected:
        if include_all:
            fate = "are in the summary all the same"
        else:
            fate = "are left out of the summary; --include-all keeps them"
        message = f"Molecules that look bad ({len(rejected)}) {fate}: {listed(rejected, 5)}."
        yield Notice("beads-rejected", message)


def _passed_on_notices(fits: Sequence[Fit]) -> Iterator[Notice]:
    """Yields those warnings of the molecules that bear on their mean, once for each kind.

    They are the warnings that many have, and the faults of any one.
    """
    by_kind: dict[tuple[str, Level], dict[str, Notice]] = {}
    for fit in fits:
        molecule = details_of(fit).problem.molecules[0]
        for notice in fit.warnings:
            by_molecule = by_kind.setdefault((notice.code, notice.level), {})
            by_molecule.setdefault(molecule, notice)
    for (code, level), by_molecule in by_kind.items():
        is_common = len(by_molecule) > _COMMON * len(fits)
        is_fault = Level.FAULT in (level, WARNINGS[code])
        loses_points = code == "bead-lost"  # no molecule's points are left out in silence
        if is_common or is_fault or loses_points:
            first, notice = next(iter(by_molecule.items()))
            count = f"{len(by_molecule)} of {counted(len(fits), 'molecule')}"
            yield notice.after(f"In {count}, such as {first}: ")


def _cross_check_notices(
    fits: Sequence[Fit], molecules: Mapping[str, list[Dataset]], settings: Settings
) -> Iterator[Notice]:
    """Yields the warnings of the costlier refits, which are made on a sample of the molecules."""
    with_C = [details_of(fit).estimate for fit in fits if not fit.parameters["C"].fixed]
    if not with_C:
        return
    stride = 1 + (len(with_C) - 1) // _MOST_CROSS_CHECKED
    sample = with_C[::stride]
    P_of_flanks = [P for P in map(comparisons.flank_P, sample) if P]
    if P_of_flanks:
        median_P = float(np.median(P_of_flanks))
        yield from comparisons.plectoneme_notices(settings.parameters["P"], median_P)
    yield from _preset_notices(sample, molecules, settings)


def _preset_notices(
    sample: Sequence[Estimate], molecules: Mapping[str, list[Dataset]], settings: Settings
) -> Iterator[Notice]:
    """Yields a warning if --config lab gives these molecules another mean C."""
    as_fitted, under_lab = [], []
    for fit in sample:
        if not comparisons.wants_cross_check(fit):
            continue
        C_lab = comparisons.measured_C(lab_fit(molecules[fit.problem.molecules[0]], settings))
        if C_lab:
            as_fitted.append(fitted_C(fit))
            under_lab.append(C_lab)
    if under_lab:
        for notice in comparisons.preset_notices(_mean_C(as_fitted), _mean_C(under_lab)):
            yield notice.after(f"Over {counted(len(under_lab), 'molecule')}: ")


def _mean_C(of_molecules: Sequence[FittedStiffness]) -> FittedStiffness:
    """Returns the mean of some molecules' C in nm, with the error that their noise gives it."""
    values, errors = np.transpose(of_molecules)
    mean = mean_over_beads(values, errors)
    return FittedStiffness(mean.value, mean.noise)
