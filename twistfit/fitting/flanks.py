"""P from the flanks past buckling, with everything else held at its value from the crown.

The straight flank is ten times cruder than the crown, so it is given no say in A and C.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from ..measurements.traces import correlation_time
from ..theory.terms import Array, Index
from .evaluation import Evaluation, evaluate, unit_length
from .problem import CEFF, FAMILY_OF, Points, Problem, slot
from .selection import Solution, settle

_FEWEST_POINTS = 4
_MOST_POINTS = 4000  # more tell nothing new about one number
_ROUNDS = 8
_P = slot("P")
_SCATTER = np.array([0.02, 0.5, 1.0])  # where the weights start: z/L, pN nm, unused


@dataclass(frozen=True, eq=False)
class Flanks:
    """`x` is the crown's parameter vector with the fitted P."""

    problem: Problem
    x: Array
    points: Points
    weight: Array
    converged: bool
    at_bound: bool

    def residual(self, x: Array, force_factor: float = 1.0) -> Array:
        """Weighted."""
        points = self.points._replace(force=self.points.force * force_factor)
        model = evaluate(self.problem, points, x, whole=True)
        return np.nan_to_num((points.measured - model.predicted) * self.weight, nan=100.0)

    @cached_property
    def _at_fit(self) -> tuple[Array, Array]:
        """The residuals at `x`, and their slope in ln P."""
        residual = self.residual(self.x)
        return residual, (self.residual(_with_P(self.x, 1.0001 * self.x[_P])) - residual) * 1e4

    def shift(self, change: Array, force_factor: float = 1.0) -> float:
        """How far P follows a change of the other parameters, or of the forces."""
        residual, slope = self._at_fit
        moved = self.residual(self.x + change, force_factor) - residual
        return float(-self.x[_P] * (slope @ moved) / (slope @ slope))

    def stderr(self) -> float:
        """From the scatter about the flanks, which runs in long waves."""
        residual, slope = self._at_fit
        variance = residual @ residual / (len(residual) - 1) * correlation_time(residual)
        return float(self.x[_P] * np.sqrt(variance / (slope @ slope)))


def _with_P(x: Array, P: float) -> Array:
    x = x.copy()
    x[_P] = P
    return x


def on_flanks(points: Points, model: Evaluation) -> Index:
    """The points that the whole curve puts on a flank and that pass its cuts."""
    return np.flatnonzero((model.cut == 0) & (model.coiled > 0) & (points.kind != CEFF))


def fit_flanks(solution: Solution) -> Flanks | None:
    """None if the data do not reach past buckling."""
    problem, x = solution.problem, solution.x
    outside = np.flatnonzero(solution.model.cut > 1)
    candidates = problem.points.take(outside[:: 1 + len(outside) // _MOST_POINTS])
    low, high = 3.0, 0.6 * x[slot("C")]
    flanks, seen = None, list[bytes]()
    while len(seen) < _ROUNDS and candidates.size >= _FEWEST_POINTS and low < high:
        model = evaluate(problem, candidates, x, cuts=True, whole=True)
        chosen = on_flanks(candidates, model)
        if len(chosen) < _FEWEST_POINTS or chosen.tobytes() in seen[1:]:
            break
        seen.append(chosen.tobytes())
        points = candidates.take(chosen)
        family, length = FAMILY_OF[points.kind], unit_length(points, x)
        scatter = _SCATTER
        if flanks is not None:
            squares = ((points.measured - model.predicted[chosen]) / length) ** 2
            mean = np.bincount(family, squares, 3) / np.maximum(np.bincount(family, minlength=3), 1)
            scatter = np.maximum(np.sqrt(mean), 1e-6 * _SCATTER)
        trial = Flanks(problem, x, points, 1 / (scatter[family] * length), False, False)
        found = least_squares(
            lambda P, trial=trial: trial.residual(_with_P(trial.x, P[0])),
            [np.clip(x[_P], low, high)],
            bounds=(low, high),
            diff_step=1e-6,
        )
        x = _with_P(x, found.x[0])
        at_bound = not 1.01 * low < x[_P] < 0.99 * high
        flanks = replace(trial, x=x, converged=found.status > 0, at_bound=at_bound)
        if not np.any(found.jac):
            return None
    return flanks


def settle_whole(problem: Problem) -> tuple[Solution, Flanks | None]:
    """The crown's cut depends on P, and P on the crown, so the two take turns."""
    solution = settle(problem)
    flanks = fit_flanks(solution)
    seen = [solution.used.tobytes()]
    while flanks is not None and len(seen) < _ROUNDS:
        moved = replace(problem, start=_with_P(problem.start, flanks.x[_P]))
        crown = settle(moved, solution.x)
        again = fit_flanks(crown)
        if again is None:
            break
        solution, flanks = crown, again
        if solution.used.tobytes() in seen:
            cycled = solution.used.tobytes() != seen[-1]
            return replace(solution, cycled=solution.cycled or cycled), flanks
        seen.append(solution.used.tobytes())
    return solution, flanks
