"""Does C depend on the choices behind it? The paper's own tests, for any data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..diagnostics.causes import lab_fit
from ..errors import DataError, listed
from ..fitting.estimate import Estimate
from ..fitting.problem import ABSOLUTE, Problem, slot
from ..fitting.start import build_problem
from ..measurements.dataset import Dataset
from ..measurements.records import FORMAT
from ..rounding import with_error
from ..settings import Settings, changed
from ..theory.models import MODELS, without_writhe
from ..uncertainty.allowances import refit
from ..uncertainty.intervals import Progress, intervals
from ..uncertainty.observables import Value, crown_only
from .fit import describe_parameters, fit_datasets, fit_up_to_nicks
from .result import Fit, Parameter, details_of, parameters_document
from .views.panels import force_ranges, force_settings

BASELINE = "default"
_LAB = "lab model and cuts"
_HELD_C, _CONSTANT, _CHIRAL = "C held at 85 nm", "constant C_eff", "F in place of D"


@dataclass(frozen=True)
class Check:
    """One refit. `is_choice` is false where it tests another hypothesis, not another method."""

    name: str
    parameters: dict[str, Parameter]
    points_used: int | None
    rms: float | None
    error: str | None = None
    is_choice: bool = True
    moved: bool = False


@dataclass(frozen=True)
class Checks:
    """The default fit comes first."""

    checks: list[Check]
    verdict: str
    result: Fit


def _variants(base: Estimate, problem: Problem) -> Iterator[tuple[str, Problem]]:
    settings, cuts = problem.settings, problem.settings.cuts

    def cut(**changes: Any) -> Problem:
        return problem.under(replace(settings, cuts=replace(cuts, **changes)))

    def hold(name: str, value: float) -> Problem:
        return problem.holding(problem.only(name), np.array(value))

    for threshold in (2.5, 3, 3.5, 4, 4.5):
        yield f"K2 > {threshold:g}", cut(min_K2=threshold)
    low, high = cuts.torque_window
    wide = cut(sigma_window=cuts.physical_window, torque_window=(1.4 * low, 1.4 * high))
    yield "wide denaturation window", wide
    kinks = replace(settings, kinks=not settings.kinks)
    yield f"kinks {'on' if kinks.kinks else 'off'}", problem.under(kinks)
    for model in (model for model in MODELS if model != settings.model):
        yield f"model {model}", problem.under(replace(settings, model=model))
    if cuts.buckling:
        for P in (17, 28):
            yield f"P = {P} nm", hold("P", P)
        for margin in (0.6, 0.8):
            yield f"buckling margin {margin}", cut(buckling_margin=margin)
    # The cuts move with C, so that sparse data can have more than one stable selection.
    for C in (70, 140) if problem.wanted[slot("C")] else ():
        yield f"start at C = {C} nm", replace(hold("C", C), wanted=problem.wanted)
    group, forces = force_ranges(*force_settings(problem.points))
    used = np.unique(group[base.solution.used]).tolist()
    for number in used if len(used) > 1 else ():
        yield f"without {forces[number]} pN", problem.with_points(group != number)
    yield _HELD_C, hold("C", 85)
    yield (
        _CONSTANT,
        replace(problem, chain=problem.chain._replace(model=without_writhe(problem.chain.model))),
    )
    chiral = hold("D", 0)
    chiral.wanted[slot("F")] = True
    yield _CHIRAL, chiral


def _check(name: str, problem: Problem, base: Parameter, exact: bool) -> Check:
    """If the default fit is `exact`, an approximation to its model does not count as a choice."""
    is_choice = name not in (_HELD_C, _CONSTANT, _CHIRAL)
    is_choice &= not exact or problem.settings.model == "exact"
    try:
        fit = refit(problem)
    except DataError as error:
        return Check(name, {}, None, None, str(error), is_choice)
    return _compared(name, fit, base, is_choice)


def _shape_rms(fit: Estimate) -> float | None:
    """Returns the rms residual in z/L. In a mixed model each hat's own offset is no part of it."""
    points, residual = fit.residuals()
    heights = points.kind <= ABSOLUTE
    if fit.problem.curve_scatter is None or not heights.any():
        return fit.rms()
    residual, curve = residual[heights], points.curve[heights]
    sizes = np.bincount(curve)[curve]
    offsets = np.where(sizes > 1, np.bincount(curve, residual)[curve] / sizes, 0)
    return float(np.sqrt(np.mean((residual - offsets) ** 2)))


def _compared(name: str, fit: Estimate | None, base: Parameter, is_choice: bool) -> Check:
    """Returns a variant's row, which says whether it moved C from the default fit's."""
    if fit is None or not fit.converged:
        return Check(name, {}, None, None, "The fit did not converge.", is_choice)
    parameters = describe_parameters(fit, intervals(fit, None), {})
    C = parameters["C"]
    moved = False
    if is_choice and C.stderr is not None and base.stderr is not None:
        # The two fits share most of their points, so only the rest can part them by chance.
        chance = abs(C.stderr**2 - base.stderr**2) ** 0.5
        moved = abs(C.value - base.value) > max(base.stderr, 2.5 * chance, 0.01 * base.value)
    return Check(name, parameters, fit.points_used, _shape_rms(fit), None, is_choice, moved)


def run_checks(
    datasets: Sequence[Dataset], settings: Settings, progress: Progress | None = None
) -> Checks:
    """Every variant starts from the same values as the default fit."""
    settings = replace(changed(settings, errors="covariance"), cross_check=False)
    result = fit_datasets(datasets, settings)
    base = details_of(result).estimate
    # The flanks act on C only through P, so the variants keep the default fit's P.
    problem = build_problem(fit_up_to_nicks(datasets, settings)[1], settings)
    problem = problem.under(crown_only(base.problem.settings))
    problem = problem.holding(problem.only("P"), base.x).without(base.problem.points.outlier)
    problem = replace(problem, curve_scatter=base.problem.curve_scatter)
    if base.flanks is not None:  # and its last start, which was the fit before
        problem = replace(problem, start=np.where(base.solution.free.mask, base.x, problem.start))
    variants = list(_variants(base, problem))
    checks = [Check(BASELINE, dict(result.parameters), result.points_used, _shape_rms(base))]
    for done, (name, variant) in enumerate(variants):
        if progress:
            progress("Refitting", done, len(variants))
        checks.append(_check(name, variant, result.parameters["C"], settings.model == "exact"))
    if not settings.cuts.buckling:
        checks.append(_compared(_LAB, lab_fit(datasets, settings), result.parameters["C"], True))
    return Checks(checks, _verdict(checks), result)


def checks_document(checks: Checks) -> dict[str, Any]:
    """What `twistfit check --json` prints."""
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


def _verdict(checks: list[Check]) -> str:
    base = checks[0].parameters["C"]
    if base.stderr is None or base.assumed:
        why = base.held_because or ("It is its prior." if base.assumed else "It was fixed.")
        return f"C was not fitted, so there is nothing to say about its stability. {why}"
    choices = [check for check in checks[1:] if check.is_choice]
    fitted = [
        check
        for check in choices
        if check.parameters and not (check.parameters["C"].fixed or check.parameters["C"].assumed)
    ]
    values = [base.value, *(check.parameters["C"].value for check in fitted)]
    span = f"{min(values):.0f} to {max(values):.0f} nm"
    default = Value(base.value, base.stderr)
    moved = [f"{check.name} ({check.parameters['C'].value:.0f})" for check in fitted if check.moved]
    if moved:
        words = [
            f"C depends on your choices. It is {default} by default and {span} over "
            f"{len(fitted)} variants. It moves by more than noise explains with: "
            f"{listed(moved, 12)}. Quote that spread beside the statistical error."
        ]
    else:
        words = [
            f"C does not depend on the choices tried. It is {default} by default, and each of "
            f"{len(fitted)} variants leaves it within its noise or within 1%; they give {span}."
        ]
    if lost := [check.name for check in choices if check not in fitted]:
        words.append(f"No C could be fitted with: {listed(lost, 12)}.")
    by_name = {check.name: check for check in checks}
    held, constant, rms = by_name[_HELD_C], by_name[_CONSTANT], checks[0].rms
    if held.rms and rms and rms > 1e-6 and held.points_used:
        words.append(f"Holding C at 85 nm changes the rms from {rms:.2g} to {held.rms:.2g}.")
    if constant.parameters and not constant.parameters["C"].fixed:
        words.append(
            "A twist stiffness that did not depend on force would be "
            f"{with_error(constant.parameters['C'].value, constant.parameters['C'].stderr)} nm. "
            "That is a mean C_eff, not C."
        )
    return " ".join(words)
