"""The work of `twistfit check`: refits that show whether C depends on the choices behind it.

They are the tests of Moroz and Nelson's paper, for any data.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..diagnostics.causes import lab_fit
from ..errors import DataError, Progress, listed
from ..fitting.estimate import Estimate
from ..fitting.problem import ABSOLUTE, Problem, slot
from ..fitting.start import build_problem
from ..measurements.dataset import Dataset
from ..measurements.records import FORMAT
from ..rounding import with_error
from ..settings import Settings, changed
from ..theory.models import MODELS, without_writhe
from ..uncertainty.allowances import refit
from ..uncertainty.assessment import FittedStiffness, crown_only
from ..uncertainty.intervals import intervals
from .fit import describe_parameters, fit_datasets, fit_up_to_nicks
from .result import Fit, Parameter, details_of, is_measured, parameters_document
from .views.panels import force_ranges, force_settings

BASELINE = "default"
_LAB = "lab model and cuts"
# These three variants test another hypothesis, and are no choice of method.
_HELD_C = "C held at 85 nm"
_CONSTANT = "constant C_eff"
_CHIRAL = "F in place of D"

_WIDER_TORQUES = 1.4  # the factor on both ends of the torque window, in the wide variant
# A variant has moved C if it did so by more than the default fit's error, and by more than both of
# these: a number of standard deviations of the difference, and a fraction too small to matter.
_BEYOND_CHANCE = 2.5
_NEGLIGIBLE = 0.01
_NO_NOISE = 1e-6  # an rms in z/L that is only rounding, as in a table computed from the model


@dataclass(frozen=True)
class Check:
    """One refit of the data, with one thing changed.

    Attributes:
        rms: of the residuals, in z/L.
        error: why the refit failed, if it did.
        is_choice: false where it tests another hypothesis, and not another method.
        moved: it is a choice, and moved C by more than noise explains.
    """

    name: str
    parameters: dict[str, Parameter]
    points_used: int | None
    rms: float | None
    error: str | None = None
    is_choice: bool = True
    moved: bool = False


@dataclass(frozen=True)
class Checks:
    """The result of `twistfit check`. The default fit is `result`, and the first of `checks`."""

    checks: list[Check]
    verdict: str
    result: Fit


def run_checks(
    datasets: Sequence[Dataset], settings: Settings, progress: Progress | None = None
) -> Checks:
    """Returns the default fit, a refit for each variant of it, and the verdict on C in words."""
    settings = replace(changed(settings, errors="covariance"), cross_check=False)
    result = fit_datasets(datasets, settings)
    default = details_of(result).estimate
    default_C = result.parameters["C"]
    variants = list(_variants(default, _problem_to_vary(default, datasets, settings)))
    checks = [Check(BASELINE, dict(result.parameters), result.points_used, _shape_rms(default))]
    for done, (name, variant) in enumerate(variants):
        if progress:
            progress("Refitting", done, len(variants))
        checks.append(_run_variant(name, variant, default_C, _is_choice(name, variant, settings)))
    if not settings.cuts.buckling:
        checks.append(_check_of(_LAB, lab_fit(datasets, settings), default_C, is_choice=True))
    return Checks(checks, _verdict(checks), result)


def checks_document(checks: Checks) -> dict[str, Any]:
    """Returns what `twistfit check --json` prints."""
    rows = [
        {
            "name": check.name,
            "parameters": parameters_document(check.parameters),
            "points_used": check.points_used,
            "rms": check.rms,
            "moved": check.moved,
            "error": check.error,
        }
        for check in checks.checks
    ]
    warnings = [notice.to_dict() for notice in checks.result.warnings]
    return {"format": FORMAT, "checks": rows, "verdict": checks.verdict, "warnings": warnings}


def _problem_to_vary(default: Estimate, datasets: Sequence[Dataset], settings: Settings) -> Problem:
    """Returns the problem that each variant changes: the default fit's, on the crown alone.

    So every variant starts from the same values as the default fit.
    """
    _, up_to_nicks, _ = fit_up_to_nicks(datasets, settings)
    problem = build_problem(up_to_nicks, settings).with_settings(
        crown_only(default.problem.settings)
    )
    # The flanks act on C only through P, so the variants keep the default fit's P.
    problem = problem.holding(problem.mask_of("P"), default.x)
    problem = problem.with_outliers(default.problem.points.outlier)
    problem = replace(problem, curve_scatter=default.problem.curve_scatter)
    if default.flanks is not None:
        # Such a fit of the crown started from an earlier one, and not from the settings' values.
        start = np.where(default.solution.free.mask, default.x, problem.start)
        problem = replace(problem, start=start)
    return problem


def _variants(default: Estimate, problem: Problem) -> Iterator[tuple[str, Problem]]:
    """Yields the name and the problem of each refit."""
    settings = problem.settings
    cuts = settings.cuts

    def with_cuts(**changes: Any) -> Problem:
        return problem.with_settings(replace(settings, cuts=replace(cuts, **changes)))

    def holding(name: str, value: float) -> Problem:
        return problem.holding(problem.mask_of(name), np.array(value))

    for threshold in (2.5, 3, 3.5, 4, 4.5):
        yield f"K2 > {threshold:g}", with_cuts(min_K2=threshold)
    low, high = cuts.torque_window
    torque_window = (_WIDER_TORQUES * low, _WIDER_TORQUES * high)
    wide = with_cuts(sigma_window=cuts.physical_window, torque_window=torque_window)
    yield "wide denaturation window", wide

    kinks = not settings.kinks
    yield (
        "kinks on" if kinks else "kinks off",
        problem.with_settings(replace(settings, kinks=kinks)),
    )
    for model in MODELS:
        if model != settings.model:
            yield f"model {model}", problem.with_settings(replace(settings, model=model))

    if cuts.buckling:
        for P in (17, 28):
            yield f"P = {P} nm", holding("P", P)
        for margin in (0.6, 0.8):
            yield f"buckling margin {margin}", with_cuts(buckling_margin=margin)

    if problem.wanted[slot("C")]:
        # The cuts move with C, so that sparse data can have more than one stable selection.
        for C in (70, 140):
            yield f"start at C = {C} nm", replace(holding("C", C), wanted=problem.wanted)

    force_range, labels = force_ranges(*force_settings(problem.points))
    used_ranges = np.unique(force_range[default.solution.used]).tolist()
    if len(used_ranges) > 1:
        for number in used_ranges:
            yield f"without {labels[number]} pN", problem.with_points(force_range != number)

    yield _HELD_C, holding("C", 85)
    constant_ceff = problem.chain._replace(model=without_writhe(problem.chain.model))
    yield _CONSTANT, replace(problem, chain=constant_ceff)
    chiral = holding("D", 0)
    chiral.wanted[slot("F")] = True
    yield _CHIRAL, chiral


def _is_choice(name: str, variant: Problem, default: Settings) -> bool:
    """Whether a variant is a method that the user might as well have chosen.

    If the default model is the exact one, an approximation to it is not.
    """
    if name in (_HELD_C, _CONSTANT, _CHIRAL):
        return False
    return default.model != "exact" or variant.settings.model == "exact"


def _run_variant(name: str, problem: Problem, default_C: Parameter, is_choice: bool) -> Check:
    """Fits one variant and returns its row, which holds the reason if there is no fit."""
    try:
        fit = refit(problem)
    except DataError as error:
        return Check(name, {}, None, None, str(error), is_choice)
    return _check_of(name, fit, default_C, is_choice)


def _check_of(name: str, fit: Estimate | None, default_C: Parameter, is_choice: bool) -> Check:
    """Returns a variant's row, which says whether it moved C from the default fit's."""
    if fit is None or not fit.converged:
        return Check(name, {}, None, None, "The fit did not converge.", is_choice)
    parameters = describe_parameters(fit, intervals(fit, None), {})
    moved = is_choice and _has_moved(parameters["C"], default_C)
    return Check(name, parameters, fit.points_used, _shape_rms(fit), None, is_choice, moved)


def _has_moved(C: Parameter, default: Parameter) -> bool:
    """Whether a variant's C differs from the default one by more than noise explains."""
    if C.stderr is None or default.stderr is None:
        return False
    # The two fits share most of their points, so only the others can part them by chance.
    difference_error = abs(C.stderr**2 - default.stderr**2) ** 0.5
    limit = max(default.stderr, _BEYOND_CHANCE * difference_error, _NEGLIGIBLE * default.value)
    return bool(abs(C.value - default.value) > limit)


def _shape_rms(fit: Estimate) -> float | None:
    """Returns the rms residual in z/L. In a mixed model each hat's own offset is no part of it."""
    points, residual = fit.residuals()
    is_height = points.kind <= ABSOLUTE
    if fit.problem.curve_scatter is None or not is_height.any():
        return fit.rms()
    residual, curve = residual[is_height], points.curve[is_height]
    curve_size = np.bincount(curve)[curve]
    offsets = np.where(curve_size > 1, np.bincount(curve, residual)[curve] / curve_size, 0)
    return float(np.sqrt(np.mean((residual - offsets) ** 2)))


def _verdict(checks: list[Check]) -> str:
    """Returns the paragraph that says how stable C is. The default fit is the first check."""
    C = checks[0].parameters["C"]
    if C.stderr is None or C.assumed:
        why = C.held_because or ("It is its prior." if C.assumed else "It was fixed.")
        return f"C was not fitted, so there is nothing to say about its stability. {why}"
    choices = [check for check in checks[1:] if check.is_choice]
    sentences = [*_on_choices(FittedStiffness(C.value, C.stderr), choices), *_on_hypotheses(checks)]
    return " ".join(sentences)


def _on_choices(default_C: FittedStiffness, choices: list[Check]) -> Iterator[str]:
    """Yields the sentences on how far the choices of method move C, and which gave none."""
    with_C = [check for check in choices if check.parameters and is_measured(check.parameters["C"])]
    values = [default_C.value, *(check.parameters["C"].value for check in with_C)]
    span = f"{min(values):.0f} to {max(values):.0f} nm"
    moved = [f"{check.name} ({check.parameters['C'].value:.0f})" for check in with_C if check.moved]
    if moved:
        yield (
            f"C depends on your choices. It is {default_C} by default and {span} over "
            f"{len(with_C)} variants. It moves by more than noise explains with: "
            f"{listed(moved, 12)}. Quote that spread beside the statistical error."
        )
    else:
        yield (
            f"C does not depend on the choices tried. It is {default_C} by default, and each of "
            f"{len(with_C)} variants leaves it within its noise or within 1%; they give {span}."
        )
    without_C = [check.name for check in choices if check not in with_C]
    if without_C:
        yield f"No C could be fitted with: {listed(without_C, 12)}."


def _on_hypotheses(checks: list[Check]) -> Iterator[str]:
    """Yields the sentences on a C of 85 nm, and on a twist stiffness that ignores the force."""
    by_name = {check.name: check for check in checks}
    rms = checks[0].rms
    held = by_name[_HELD_C]
    if held.rms and held.points_used and rms and rms > _NO_NOISE:
        yield f"Holding C at 85 nm changes the rms from {rms:.2g} to {held.rms:.2g}."
    constant = by_name[_CONSTANT].parameters.get("C")
    if constant and not constant.fixed:
        yield (
            "A twist stiffness that did not depend on force would be "
            f"{with_error(constant.value, constant.stderr)} nm. That is a mean C_eff, not C."
        )
