"""Joins the symptoms of one fault into one warning, with a cure that was tried on these data.

A fault shows as several symptoms, and different faults look alike. So each option that might help
is tried in a refit, and named only if the symptoms go. Even so it is named as a possible cause: a
refit with more freedom can come out sound for other reasons.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..curves.grouping import force_bands
from ..errors import DataError, Level, Notice
from ..fitting.estimate import Estimate
from ..fitting.problem import ABSOLUTE, Problem, per_molecule, slot
from ..fitting.start import build_problem
from ..measurements.dataset import Dataset, some_points
from ..rounding import with_error
from ..settings import Settings, changed, load_settings
from ..settings.parameters import split_name, usual_range
from ..uncertainty.allowances import estimate
from ..uncertainty.intervals import covariance_intervals
from ..uncertainty.model_error import model_error
from .misfit import DOF_TO_SHOW_MISFIT, crown_rms, misfit_notices
from .plausibility import RNA_RISE_OVER_DNA, parameter_notices

# The warnings that name a cause by themselves, the surest first.
_CAUSES = ("double-tether", "nicked", "tether-length", "turns-reversed", "off-centre")
# The warnings that only show that something is wrong, the gravest first.
_GRAVE_SYMPTOMS = ("misfit", "at-bound", "unusual-value", "prior-conflict")
_SYMPTOMS = (
    *_GRAVE_SYMPTOMS,
    "not-bare-dna",
    "trend-force",
    "trend-sigma",
    "chi2",
    "large-residuals",
    "outliers",
    "correlated-residuals",
    "plectoneme-differs",
)
_TRENDS = {"trend-force", "trend-sigma"}
_NOT_WORTH_A_REFIT = {
    "correlated-residuals",
    "large-residuals",
    "plectoneme-differs",
    "not-bare-dna",
}

_OVERSTRETCHED_FORCE = 35.0  # pN; the helix starts to give way
_ADVISED_HIGHEST_FORCE = 30  # pN; safely below that
_MODERATE_FORCE = 20  # pN; without points below it, the advised range would leave little to fit
_HIGH_A = 65.0  # nm; this or a high C alone is within what has been reported
_HIGH_C = 130.0  # nm
_FEWEST_FORCES_FOR_OFFSET = 6  # with fewer, an offset would explain any trend
_CLEAR_OFFSET = 3  # standard errors, from which a fitted offset of the force is no chance
_FAR_CLOSER = 0.5  # a refit's rms residual over the first fit's
_LARGE_CHANGE = 0.1  # of A or C; a cure that moves them less leaves the answer standing
_MOST_POINTS = 200_000  # a refit of more takes longer than the advice is worth

Refit = Callable[[], Estimate | None]  # runs a fit when it is called; None if that fails


class Diagnosis(NamedTuple):
    """The warnings of a fit, once the symptoms of each fault are joined.

    `misfit` is the one among them, of whatever code, that says that the model misses the data.
    """

    notices: list[Notice]
    misfit: Notice | None = None


class _Remedy(NamedTuple):
    """A possible cause in words, the options that would cure it, and the fit with those options."""

    cause: str
    options: str
    refit: Refit


def as_preset(settings: Settings, name: str) -> Settings:
    """Returns the settings that the same command would have with --config `name`."""
    preset = load_settings(name)
    given = {key: value for key, value in settings.parameters.items() if key in settings.given}
    return replace(
        preset,
        temperature=settings.temperature,
        z_factor=settings.z_factor,
        fix=settings.fix,
        free=settings.free,
        given=settings.given,
        files=settings.files,
        parameters={**preset.parameters, **given},
        priors={**preset.priors, **settings.priors},
        cuts=replace(preset.cuts, force_range=settings.cuts.force_range),
        reverse_turns=True if settings.reverse_turns is True else preset.reverse_turns,
    )


def refit_under(datasets: Sequence[Dataset], settings: Settings) -> Estimate | None:
    """Returns the fit of the same data under other settings, or None if they give none."""
    try:
        trial = estimate(build_problem(datasets, settings))
    except DataError:
        return None
    return trial if trial.converged else None


def lab_fit(datasets: Sequence[Dataset], settings: Settings) -> Estimate | None:
    """Returns the fit that the same command would give with --config lab, or None if it fails.

    Of very many points it takes a random sample, since the curves' own errors limit it anyway.
    """
    share = _MOST_POINTS / sum(map(len, datasets))
    if share < 1:
        random = np.random.default_rng(0)
        samples = ((data, random.random(len(data)) < share) for data in datasets)
        datasets = [some_points(data, chosen) for data, chosen in samples if chosen.any()]
    return refit_under(datasets, as_preset(settings, "lab"))


def lab_can_fit(datasets: Sequence[Dataset], settings: Settings) -> bool:
    """Whether --config lab gives a sound fit with a C, for data that gave no fit at all."""
    if settings.infer.turns or sum(map(len, datasets)) > _MOST_POINTS:
        return False
    trial = lab_fit(datasets, settings)
    if trial is None or slot("C") not in trial.fitted:
        return False
    return _symptom_codes(trial).isdisjoint(_GRAVE_SYMPTOMS)


def diagnose(
    fit: Estimate, datasets: Sequence[Dataset], notices: list[Notice], lab: Refit | None
) -> Diagnosis:
    """Returns a fit's warnings, with the symptoms of one fault joined into one warning.

    `lab` gives the fit under --config lab. If it is None, that cure is not tried.
    """
    against = [notice for notice in notices if notice.level in (Level.FAULT, Level.DOUBT)]
    causes = _in_order_of(_CAUSES, against)
    symptoms = _in_order_of(_SYMPTOMS, against)
    others = [notice for notice in notices if notice not in symptoms]
    if symptoms:
        # Runs of like residuals may be a mere remark, but beside a symptom they say nothing new.
        others = [notice for notice in others if notice.code != "correlated-residuals"]
    if causes:
        return _diagnosis_by_cause(fit, causes, symptoms, others)

    if "molecules-differ" in _codes(against):
        symptoms = [notice for notice in symptoms if notice.code in _GRAVE_SYMPTOMS]
    if _is_too_stiff(fit):
        symptoms = _with_high_A(fit, symptoms)
    codes = _codes(symptoms)

    if codes - _NOT_WORTH_A_REFIT and fit.problem.points.size < _MOST_POINTS:
        for remedy in _remedies(fit, datasets, lab):
            trial = remedy.refit()
            if trial is not None and _is_cured(fit, codes, trial):
                return _diagnosis_by_cure(fit, symptoms[0], remedy, trial, others)
    if _is_misfit(fit, codes):
        gravest = symptoms[0].at(Level.FAULT)
        return Diagnosis([gravest, *others], gravest)
    return Diagnosis([*others, *_without_repetition(symptoms)])


def _codes(notices: Sequence[Notice]) -> set[str]:
    """Returns the codes of these warnings."""
    return {notice.code for notice in notices}


def _in_order_of(codes: Sequence[str], notices: Sequence[Notice]) -> list[Notice]:
    """Returns the warnings that have one of these codes, in the order of the codes."""
    return [notice for code in codes for notice in notices if notice.code == code]


def _diagnosis_by_cause(
    fit: Estimate, causes: list[Notice], symptoms: list[Notice], others: list[Notice]
) -> Diagnosis:
    """Returns the diagnosis in which a known cause takes the place of all symptoms."""
    # Of several molecules, each may have a cause of its own.
    named = causes[:1] if len(fit.problem.molecules) == 1 else causes
    unrelated = [n for n in others if n not in causes and n.code not in _SYMPTOMS]
    misfit = named[0] if _is_misfit(fit, _codes(symptoms)) else None
    return Diagnosis([*named, *unrelated], misfit)


def _diagnosis_by_cure(
    fit: Estimate, symptom: Notice, remedy: _Remedy, trial: Estimate, others: list[Notice]
) -> Diagnosis:
    """Returns the diagnosis in which the gravest symptom names the remedy whose refit is sound.

    The warning becomes a fault if that refit, `trial`, changes the answer.
    """
    stiffnesses = [name for name in ("A", "C") if slot(name) in trial.fitted]
    outcome = f"refit with {remedy.options} is sound"
    if stiffnesses:
        outcome += ", and gives " + ", ".join(_stiffness_text(trial, name) for name in stiffnesses)
    if symptom.code == "outliers":
        message = f"{symptom.message} A {outcome}."
    else:
        message = f"{symptom.finding} Perhaps {remedy.cause}: a {outcome}."

    changes_answer = _changes_answer(fit, trial, stiffnesses)
    advice = Notice(symptom.code, message, Level.FAULT if changes_answer else None)
    is_misfit = changes_answer or symptom.code == "misfit"
    return Diagnosis([advice, *others], advice if is_misfit else None)


def _changes_answer(fit: Estimate, trial: Estimate, names: list[str]) -> bool:
    """Whether a refit moves one of these parameters by much, and by more than two errors.

    A change up to the model's error does not count, since that is in the total error already.
    """
    model = model_error(fit)
    allowed = np.zeros(len(fit.x)) if model is None else np.nan_to_num(model)
    for place in map(slot, names):
        change = abs(trial.x[place] - fit.x[place]) - allowed[place]
        if change > max(_LARGE_CHANGE * trial.x[place], 2 * trial.stderr[place]):
            return True
    return False


def _without_repetition(symptoms: list[Notice]) -> list[Notice]:
    """Returns the symptoms with unusual values joined, and without any that another implies."""
    unusual = [notice for notice in symptoms if notice.code == "unusual-value"]
    if len(unusual) > 1:
        together = Notice("unusual-value", " ".join(notice.message for notice in unusual))
        symptoms = [together, *(notice for notice in symptoms if notice not in unusual)]
    if _codes(symptoms) & _TRENDS:  # a trend is a correlation between neighbours
        symptoms = [notice for notice in symptoms if notice.code != "correlated-residuals"]
    return symptoms


def _is_misfit(fit: Estimate, codes: set[str]) -> bool:
    """Whether the symptoms with these codes show that the model misses the data.

    A trend or a high chi2 may be slight, but not beside a stiffness that cannot be.
    """
    if "misfit" in codes:
        return True
    if codes.isdisjoint({*_TRENDS, "chi2"}):
        return False
    return "prior-conflict" in codes or _has_absurd_stiffness(fit)


def _has_absurd_stiffness(fit: Estimate) -> bool:
    """Whether a fitted A or C lies outside the usual range for the polymer."""
    for name in ("A", "C"):
        usual = usual_range(name, fit.problem.settings.polymer)
        if slot(name) in fit.fitted and not usual.low <= fit.x[slot(name)] <= usual.high:
            return True
    return False


def _stiffness_text(fit: Estimate, name: str) -> str:
    """Returns a stiffness as a message states it, such as 'A = 45.1 ± 0.3 nm'."""
    error = fit.stderr[slot(name)]
    return f"{name} = {with_error(fit.x[slot(name)], error if np.isfinite(error) else None)} nm"


def _is_too_stiff(fit: Estimate) -> bool:
    """Whether A is high and C may be too, in a fit whose length is from base pairs.

    A length that is too long hides in a fitted z0, and A and C both pay for it.
    """
    A_is_high = fit.x[slot("A")] > _HIGH_A
    C_is_ordinary = fit.x[slot("C")] + fit.stderr[slot("C")] < _HIGH_C  # never, if C was held
    return bool(A_is_high and not C_is_ordinary and fit.problem.sequenced.any())


def _with_high_A(fit: Estimate, symptoms: list[Notice]) -> list[Notice]:
    """Returns the symptoms with the warning of too high an A in place of any unusual value."""
    high_A = _high_A_notice(fit)
    grave = [n for n in symptoms if n.code in _GRAVE_SYMPTOMS and n.code != high_A.code]
    slight = [n for n in symptoms if n.code not in _GRAVE_SYMPTOMS]
    return [*grave, high_A, *slight]


def _high_A_notice(fit: Estimate) -> Notice:
    """Returns the warning of too high an A. No fit can tell its causes apart, so it lists them."""
    causes = [
        "a --bp that is too large",
        "heights that lack their factor (--z-factor)",
        "a force law that is too steep",
    ]
    polymer = fit.problem.settings.polymer
    # With its length known, A goes as the square of that length.
    if polymer == "DNA" and fit.x[slot("A")] * RNA_RISE_OVER_DNA**2 < _HIGH_A:
        causes.append("a molecule that is RNA (--config rna)")
    return Notice(
        "unusual-value",
        f"{_stiffness_text(fit, 'A')} is high for {polymer}, and C may be wrong with it.",
        cure=f"Each of these does that, and the fit cannot tell which: {'; '.join(causes)}.",
    )


def _remedies(fit: Estimate, datasets: Sequence[Dataset], lab: Refit | None) -> Iterator[_Remedy]:
    """Yields the remedies that could apply and are not in use already, the simplest first."""
    settings = fit.problem.settings

    def refit_with(**options: object) -> Refit:
        return partial(refit_under, datasets, changed(settings, **options))

    may_have_offset = _can_free_force_offset(fit.problem)
    if _reaches_overstretching(fit.problem):
        # No offset is tried with those points still in: such a fit runs away, and slowly.
        force_range = [settings.cuts.force_range[0], _ADVISED_HIGHEST_FORCE]
        range_option = "--force-range {:g}:{:g}".format(*force_range)
        yield _Remedy("the DNA is overstretched", range_option, refit_with(force_range=force_range))
        if may_have_offset:
            yield _Remedy(
                "the DNA is overstretched and the force has an offset",
                f"{range_option} --free force0",
                refit_with(force_range=force_range, free="force0"),
            )
    elif may_have_offset:
        yield _Remedy("the force has an offset", "--free force0", refit_with(free="force0"))
    if lab is not None and settings.cross_check and not settings.infer.height:
        yield _Remedy("the cause is one that the lab method allows for", "--config lab", lab)


def _reaches_overstretching(problem: Problem) -> bool:
    """Whether the extensions in the force range run from moderate forces into overstretching."""
    points = problem.points
    in_range = ~problem.settings.cuts.outside_forces(points.force)
    force = points.force[(points.kind <= ABSOLUTE) & in_range]
    if not force.size:
        return False
    return bool(force.min() < _MODERATE_FORCE and force.max() > _OVERSTRETCHED_FORCE)


def _can_free_force_offset(problem: Problem) -> bool:
    """Whether the user left force0 undecided, and every molecule has enough forces to fit it."""
    settings, points = problem.settings, problem.points
    decided = {split_name(name).base for name in (*settings.fix, *settings.free, *settings.priors)}
    if "force0" in decided:
        return False
    bands = force_bands(points.force, points.molecule)
    _, first_at_each_force = np.unique(bands, return_index=True)
    forces_per_molecule = np.bincount(points.molecule[first_at_each_force])
    return bool(forces_per_molecule.min() >= _FEWEST_FORCES_FOR_OFFSET)


def _symptom_codes(fit: Estimate) -> set[str]:
    """Returns the codes of the symptoms that a refit shows in its parameters and residuals."""
    notices = [*parameter_notices(fit, covariance_intervals(fit)), *misfit_notices(fit)]
    codes = _codes(notices).intersection(_SYMPTOMS)
    if _is_too_stiff(fit):
        codes.add("unusual-value")
    return codes


def _is_cured(fit: Estimate, codes: set[str], trial: Estimate) -> bool:
    """Whether the refit `trial` is sound, where `fit` showed the symptoms with these codes.

    Real data keep slight trends, so a refit is sound too if it ends a grave symptom, or if it is
    far closer to the data.
    """
    if any(place in fit.fitted and place in trial.held for place in (slot("A"), slot("C"))):
        return False
    remaining = _symptom_codes(trial)
    if remaining.intersection(_GRAVE_SYMPTOMS) or trial.solution.dof < DOF_TO_SHOW_MISFIT:
        return False
    freed_offset = per_molecule(trial.problem.wanted & ~fit.problem.wanted, "force0").any()
    if freed_offset and "misfit" not in codes and not _has_clear_force_offset(trial):
        return False
    if codes.intersection(_GRAVE_SYMPTOMS) or crown_rms(trial) < _FAR_CLOSER * crown_rms(fit):
        return True
    return remaining.isdisjoint(codes | _TRENDS)


def _has_clear_force_offset(fit: Estimate) -> bool:
    """Whether the fitted force0 of some molecule is clearly not zero."""
    offsets = per_molecule(fit.x, "force0")
    errors = per_molecule(fit.stderr, "force0")
    return bool((np.abs(offsets) > _CLEAR_OFFSET * errors).any())
