"""One warning for one cause, with a cure that has been tried on these very data.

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
from ..fitting.problem import ABSOLUTE, per_molecule, slot
from ..fitting.start import build_problem
from ..measurements.dataset import Dataset
from ..rounding import with_error
from ..settings import Settings, changed, load_settings
from ..settings.parameters import split_name, usual_range
from ..uncertainty.allowances import estimate
from ..uncertainty.intervals import covariance_intervals
from ..uncertainty.model_error import model_error
from .misfit import crown_rms, misfit_notices
from .plausibility import RNA_RISE_OVER_DNA, parameter_notices

# What names a cause by itself, the surest first, and what only shows that something is wrong.
_CAUSES = ("double-tether", "nicked", "tether-length", "turns-reversed", "off-centre")
_SYMPTOMS = (
    "misfit", "at-bound", "unusual-value", "prior-conflict", "not-bare-dna", "trend-force",
    "trend-sigma", "chi2", "large-residuals", "outliers", "correlated-residuals",
    "plectoneme-differs",
)  # fmt: skip
_GRAVE = _SYMPTOMS[:4]
_TRENDS = {"trend-force", "trend-sigma"}
_OVERSTRETCHED = 35.0  # pN; the helix starts to give way
_HIGH_A, _HIGH_C = 65.0, 130.0  # nm; either alone is within what has been reported
_MANY_FORCES = 6  # with fewer, an offset would explain any trend
_MOST_POINTS = 200_000  # a refit of more takes longer than the advice is worth


class Diagnosis(NamedTuple):
    """`misfit` is the notice, of whatever code, that says that the model misses the data."""

    notices: list[Notice]
    misfit: Notice | None = None


class _Remedy(NamedTuple):
    cause: str
    options: str
    refit: Callable[[], Estimate | None]  # with those options


def as_preset(settings: Settings, name: str) -> Settings:
    """What the same command would do with another --config."""
    preset = load_settings(name)
    own = {key: value for key, value in settings.parameters.items() if key in settings.given}
    return replace(
        preset, temperature=settings.temperature, z_factor=settings.z_factor, fix=settings.fix,
        free=settings.free, given=settings.given, files=settings.files,
        parameters={**preset.parameters, **own}, priors={**preset.priors, **settings.priors},
        cuts=replace(preset.cuts, force_range=settings.cuts.force_range),
        reverse_turns=settings.reverse_turns is True or preset.reverse_turns,
    )  # fmt: skip


def refit_under(datasets: Sequence[Dataset], settings: Settings) -> Estimate | None:
    """Returns the fit of the same data under other settings, or None if they give none."""
    try:
        trial = estimate(build_problem(datasets, settings))
    except DataError:
        return None
    return trial if trial.converged else None


def lab_fit(datasets: Sequence[Dataset], settings: Settings) -> Estimate | None:
    """Returns what the same command would give with --config lab."""
    return refit_under(datasets, as_preset(settings, "lab"))


def _stated(fit: Estimate, name: str) -> str:
    error = fit.stderr[slot(name)]
    return f"{name} = {with_error(fit.x[slot(name)], error if np.isfinite(error) else None)} nm"


def _too_stiff(fit: Estimate) -> bool:
    """A length that is too long hides in a fitted z0, and A and C both pay for it."""
    C = slot("C")
    stiff = fit.x[slot("A")] > _HIGH_A and not fit.x[C] + fit.stderr[C] < _HIGH_C
    return bool(stiff and fit.problem.sequenced.any())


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
        f"{_stated(fit, 'A')} is high for {polymer}, and C may be wrong with it.",
        cure=f"Each of these does that, and the fit cannot tell which: {'; '.join(causes)}.",
    )


def _remedies(
    fit: Estimate, datasets: Sequence[Dataset], lab: Callable[[], Estimate | None] | None
) -> Iterator[_Remedy]:
    """Yields those that could apply and were not given, the simplest first."""
    settings, points = fit.problem.settings, fit.problem.points

    def refit(**options: object) -> Callable[[], Estimate | None]:
        return partial(refit_under, datasets, changed(settings, **options))

    force = points.force[(points.kind <= ABSOLUTE) & ~settings.cuts.outside_forces(points.force)]
    ends, narrower = [settings.cuts.force_range[0], 30], None
    if force.size and force.min() < 20 and force.max() > _OVERSTRETCHED:
        option = "--force-range {:g}:{:g}".format(*ends)
        narrower = _Remedy("the DNA is overstretched", option, refit(force_range=ends))
        yield narrower
    decided = {split_name(name).base for name in (*settings.fix, *settings.free, *settings.priors)}
    one_each = np.unique(force_bands(points.force, points.molecule), return_index=True)[1]
    if "force0" not in decided and np.bincount(points.molecule[one_each]).min() >= _MANY_FORCES:
        cause, option = "the force has an offset", "--free force0"
        yield _Remedy(cause, option, refit(free="force0"))
        if narrower:
            both = refit(force_range=ends, free="force0")
            yield _Remedy(f"{narrower.cause} and {cause}", f"{narrower.options} {option}", both)
    if lab and settings.cross_check and not settings.infer.height:
        yield _Remedy("the cause is one that the lab method allows for", "--config lab", lab)


def _symptoms(fit: Estimate) -> set[str]:
    notices = [*parameter_notices(fit, covariance_intervals(fit)), *misfit_notices(fit)]
    return {notice.code for notice in notices} & {*_SYMPTOMS} | (
        {"unusual-value"} if _too_stiff(fit) else set()
    )


def _cured(fit: Estimate, seen: set[str], trial: Estimate | None) -> Estimate | None:
    """Returns the refit if it is sound. Real data keep slight trends, so a far closer fit is."""
    if trial is None:
        return None
    lost = any(at in fit.fitted and at in trial.held for at in (slot("A"), slot("C")))
    left = _symptoms(trial)
    if lost or left & {*_GRAVE} or trial.solution.dof < 5:
        return None
    freed = per_molecule(trial.problem.wanted & ~fit.problem.wanted, "force0").any()
    if freed and "misfit" not in seen:
        offsets, errors = (per_molecule(vector, "force0") for vector in (trial.x, trial.stderr))
        if not (np.abs(offsets) > 3 * errors).any():
            return None
    closer = seen & {*_GRAVE} or crown_rms(trial) < 0.5 * crown_rms(fit)
    return trial if closer or not left & (seen | _TRENDS) else None


def _is_misfit(fit: Estimate, seen: set[str]) -> bool:
    """A trend or a high chi2 may be slight, but not beside a stiffness that cannot be."""
    ranges = {slot(name): usual_range(name, fit.problem.settings.polymer) for name in "AC"}
    absurd = any(at in fit.fitted and not u.low <= fit.x[at] <= u.high for at, u in ranges.items())
    return "misfit" in seen or bool(
        seen & {*_TRENDS, "chi2"} and (absurd or "prior-conflict" in seen)
    )


def _advice(
    fit: Estimate, symptom: Notice, remedy: _Remedy, trial: Estimate
) -> tuple[Notice, bool]:
    """The symptom with its cure, and whether that changes the answer."""
    places = {name: slot(name) for name in "AC" if slot(name) in trial.fitted}
    found = ", ".join(_stated(trial, name) for name in places)
    model = model_error(fit)  # so much of a change is in the total error already
    expected = np.zeros(len(fit.x)) if model is None else np.nan_to_num(model)
    moved = any(
        abs(trial.x[at] - fit.x[at]) - expected[at] > max(0.1 * trial.x[at], 2 * trial.stderr[at])
        for at in places.values()
    )
    seen = symptom.finding
    gives = f", and gives {found}" * bool(found)
    message = f"{seen} Perhaps {remedy.cause}: a refit with {remedy.options} is sound{gives}."
    if symptom.code == "outliers":
        message = f"{symptom.message} A refit with {remedy.options} is sound{gives}."
    return Notice(
        symptom.code, message, Level.FAULT if moved else None
    ), moved or symptom.code == "misfit"


def lab_can_fit(datasets: Sequence[Dataset], settings: Settings) -> bool:
    """For data that gave no fit at all: whether --config lab gives a sound one."""
    if settings.infer.turns or sum(map(len, datasets)) > _MOST_POINTS:
        return False
    trial = lab_fit(datasets, settings)
    return trial is not None and slot("C") in trial.fitted and not _symptoms(trial) & {*_GRAVE}


def explained(
    fit: Estimate,
    datasets: Sequence[Dataset],
    notices: list[Notice],
    lab: Callable[[], Estimate | None] | None,
) -> Diagnosis:
    """Returns the notices, with those of one cause as one. `lab` gives the cross-check's fit."""
    against = [n for n in notices if n.level in (Level.FAULT, Level.DOUBT)]
    symptoms = sorted(
        (n for n in against if n.code in _SYMPTOMS), key=lambda n: _SYMPTOMS.index(n.code)
    )
    # Runs of like residuals may be a mere remark, but beside a symptom they say nothing new.
    rest = [
        n
        for n in notices
        if n not in symptoms and not (symptoms and n.code == "correlated-residuals")
    ]
    causes = [notice for code in _CAUSES for notice in against if notice.code == code]
    if causes:
        # Of several molecules, each may have a cause of its own.
        named = causes[:1] if len(fit.problem.molecules) == 1 else causes
        others = [n for n in rest if n not in causes and n.code not in _SYMPTOMS]
        misfit = _is_misfit(fit, {notice.code for notice in symptoms})
        return Diagnosis([*named, *others], named[0] if misfit else None)
    if any(notice.code == "molecules-differ" for notice in against):
        symptoms = [notice for notice in symptoms if notice.code in _GRAVE]
    if _too_stiff(fit):
        high_A = _high_A_notice(fit)
        others = [n for n in symptoms if n.code in _GRAVE and n.code != high_A.code]
        symptoms = [*others, high_A, *(n for n in symptoms if n.code not in _GRAVE)]
    seen = {notice.code for notice in symptoms}
    if (
        seen - {"correlated-residuals", "large-residuals", "plectoneme-differs", "not-bare-dna"}
        and fit.problem.points.size < _MOST_POINTS
    ):
        for remedy in _remedies(fit, datasets, lab):
            if trial := _cured(fit, seen, remedy.refit()):
                advice, misfit = _advice(fit, symptoms[0], remedy, trial)
                return Diagnosis([advice, *rest], advice if misfit else None)
    if _is_misfit(fit, seen):
        gravest = symptoms[0].at(Level.FAULT)
        return Diagnosis([gravest, *rest], gravest)
    if len(unusual := [notice for notice in symptoms if notice.code == "unusual-value"]) > 1:
        together = Notice("unusual-value", " ".join(notice.message for notice in unusual))
        symptoms = [together, *(notice for notice in symptoms if notice not in unusual)]
    if seen & _TRENDS:  # a trend is a correlation between neighbours
        symptoms = [notice for notice in symptoms if notice.code != "correlated-residuals"]
    return Diagnosis([*rest, *symptoms])
