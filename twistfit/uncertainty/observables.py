"""C from each kind of measurement alone, and the error that their disagreement adds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from ..fitting.estimate import Estimate
from ..fitting.problem import FAMILIES, FAMILY_OF, TORQUE, Problem, slot
from ..rounding import with_error
from ..settings import Settings
from ..theory.terms import Array
from .allowances import refit

_C = slot("C")
APART = 2.5  # standard errors, which chance exceeds in one fit of 80


class Value(NamedTuple):
    """A fitted C."""

    value: float
    stderr: float

    def __str__(self) -> str:
        return f"{with_error(*self)} nm"


def crown_only(settings: Settings) -> Settings:
    """The same cuts, without the fit of the flanks."""
    return replace(
        settings,
        cuts=settings.active_cuts,
        whole_curve=False,
        infer=replace(settings.infer, P=False),
    )


def own_C(fit: Estimate) -> Value:
    """The C of a fit."""
    return Value(float(fit.x[_C]), float(fit.stderr[_C]))


def refit_for_C(problem: Problem, start: Array) -> Estimate | None:
    """None if this problem does not determine C."""
    try:
        fit = refit(problem, start)
    except DataError:
        return None
    return fit if fit.converged and _C in fit.fitted else None


def by_observable(fit: Estimate, torque_factor: float = 1.0) -> dict[str, Value]:
    """C from each kind of data alone. Torque and C_eff borrow A and L from the extension."""
    problem = fit.problem.under(crown_only(fit.problem.settings))
    present = np.flatnonzero(np.bincount(FAMILY_OF[fit.solution.points.kind])).tolist()
    if len(present) < 2 or _C not in fit.fitted:
        return {}
    points = problem.points
    factor = np.where(points.kind == TORQUE, torque_factor, 1)
    spread = points.spread * np.where(points.has_error, factor, 1)
    problem = replace(
        problem, points=points._replace(measured=points.measured * factor, spread=spread)
    )
    found, borrowed = {}, fit
    for family in present:
        part = problem.with_points(FAMILY_OF[problem.points.kind] == family)
        if family:
            part = part.holding(~(part.only("C") | part.only("torque0")), borrowed.x)
        if alone := refit_for_C(part, fit.x):
            borrowed = borrowed if family else alone
            found[FAMILIES[family]] = own_C(alone)
    return found


def pull_on_A(fit: Estimate) -> float:
    """How far the other observables have moved A from what the extension alone gives."""
    problem, A = fit.problem.under(crown_only(fit.problem.settings)), slot("A")
    heights = problem.points.kind < TORQUE
    alone = refit_for_C(problem.with_points(heights), fit.x) if heights.any() else None
    return float(abs(alone.x[A] - fit.x[A])) if alone and A in alone.fitted else 0.0


def disagreement(joint: float, parts: dict[str, Value]) -> float:
    """The scatter of the observables' C about the joint one, or 0 if their errors explain it."""
    values = list(parts.values())
    apart = any(
        one.value - other.value > max(APART * np.hypot(one.stderr, other.stderr), 1e-3 * joint)
        for one in values
        for other in values
    )
    return float(np.sqrt(np.mean([(part.value - joint) ** 2 for part in values]))) if apart else 0.0
