"""What a fit found, and how the noise of the points carries into its parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..theory.terms import Array, Index, Mask
from .evaluation import Evaluation, evaluate, unit_length
from .flanks import Flanks
from .identifiability import Reason
from .linear import Linear
from .noise import Excess, effective_dof, weights
from .problem import ABSOLUTE, Points, Priors, Problem, per_molecule, slot
from .solution import Solution

IMPROVED = 0.8  # of a prior's error: above it, under two fifths of what is known is from the data


@dataclass(frozen=True, eq=False)
class Estimate:
    """Vectors run along the parameters. `excess` is none until `uncertainty` has measured it."""

    solution: Solution
    x: Array
    held: dict[int, Reason]
    excess: Excess
    whole_curve: Evaluation | None  # of every point, if the flanks count as used
    flanks: Flanks | None = None
    lengths: Solution | None = None  # the fit to the untwisted points, if L is from there

    @cached_property
    def _errors(self) -> tuple[Array, Array]:
        """The standard errors, and the covariance of the listed parameters."""
        free, stderr = self.solution.free, np.full(len(self.x), np.nan)
        variance, matrix = self.solution.linear.covariance(self.excess.variance, len(free.listed))
        stderr[free.slots] = np.sqrt(variance)
        if weight := self.problem.priors.weight[slot("P")]:
            stderr[slot("P")] = 1 / weight
        if self.flanks is not None:
            stderr[slot("P")] = _error_of_P(self.flanks, free.listed, matrix)
        if self.lengths is not None:
            errors, shift = _errors_of_lengths(self.solution, self.lengths)
            stderr[free.slots] = np.hypot(stderr[free.slots], shift)
            stderr = np.where(errors > 0, errors, stderr)
            matrix = matrix + np.outer(shift[: len(matrix)], shift[: len(matrix)])
        return stderr, matrix

    @property
    def stderr(self) -> Array:
        """NaN for the parameters that were not fitted."""
        return self._errors[0]

    @cached_property
    def correlations(self) -> dict[int, dict[int, float]]:
        """Between the listed parameters, by their slots."""
        return _correlations(self.solution.free.listed, self._errors[1])

    @property
    def variance_shares(self) -> Array:
        """Each used point's part of each shared parameter's variance, as [point, parameter]."""
        influence = self.solution.linear.influence()
        noisy = self.solution.linear.statistical(influence, self.excess.variance)
        shares: Array = influence * noisy
        return shares

    @property
    def model(self) -> Evaluation:
        """The model at every point, past buckling too in a whole-curve fit."""
        return self.solution.model if self.whole_curve is None else self.whole_curve

    @property
    def problem(self) -> Problem:
        """What was fitted."""
        return self.solution.problem

    @property
    def fitted(self) -> Index:
        """The slots of the fitted parameters."""
        return np.flatnonzero(np.isfinite(self.stderr))

    @cached_property
    def dof(self) -> Array:
        """Behind each parameter's error. A short trace has fewer than it has points."""
        solution, dof = self.solution, np.full(len(self.x), float(self.solution.dof))
        if self.excess.worth.min() < 1 and solution.free.shared:
            own = effective_dof(solution.points, self.excess, self.variance_shares)
            free, linear = solution.free, solution.linear
            each = np.append(own, np.full(len(free) - len(own), own.min()))
            # The part of an error that is from priors is known exactly.
            known = (linear.prior_response**2).sum(axis=1) / self.stderr[free.slots] ** 2
            dof[free.slots] = np.minimum(each / np.maximum(1 - known, 0.01) ** 2, solution.dof)
        return dof

    @property
    def priors(self) -> Priors:
        """Those of the fitted parameters."""
        weight = self.solution.priors.weight.copy()
        weight[slot("P")] = self.problem.priors.weight[slot("P")]
        return Priors(self.problem.priors.value, weight)

    @property
    def assumed(self) -> Mask:
        """Where the data did not improve on a prior."""
        return self.stderr * self.priors.weight > IMPROVED

    @property
    def points_used(self) -> int:
        """On crown and flanks."""
        if self.whole_curve is None:
            return len(self.solution.used)
        return int((self.whole_curve.cut == 0).sum())

    @property
    def converged(self) -> bool:
        """At every stage."""
        stages = (self.solution, self.flanks, self.lengths)
        return all(stage.converged for stage in stages if stage is not None)

    def residuals(self) -> tuple[Points, Array]:
        """Returns the used points and their residuals, with extensions in z/L."""
        points, predicted = self.solution.points, self.solution.known.predicted
        if self.whole_curve is not None:
            used = self.whole_curve.cut == 0
            points, predicted = self.problem.points.take(used), self.whole_curve.predicted[used]
        return points, (points.measured - predicted) / unit_length(points, self.x)

    def rms(self) -> float | None:
        """Returns the rms residual in z/L of the extensions used, or None without any."""
        points, residual = self.residuals()
        heights = residual[points.kind <= ABSOLUTE]
        return float(np.sqrt(np.mean(heights**2))) if heights.size else None


def _correlations(slots: Index, matrix: Array) -> dict[int, dict[int, float]]:
    scale = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    rows = np.clip(matrix / scale / scale[:, None], -1, 1).tolist()
    places = slots.tolist()
    return {
        place: {other: r for other, r in zip(places, row, strict=True) if other != place}
        for place, row in zip(places, rows, strict=True)
    }


def _errors_of_lengths(solution: Solution, first: Solution) -> tuple[Array, Array]:
    """The error of each L, at the noise of the whole fit, and what it does to the others."""
    slopes = evaluate(first.problem, first.points, first.x, first.free.names).slopes
    slopes *= weights(first.points, solution.x, solution.levels)[:, None]
    linear = Linear(slopes, first.points.molecule, first.free, first.linear.priors)
    variance = linear.covariance(np.ones(first.points.size), first.free.shared).variance
    errors = np.zeros(len(solution.x))
    errors[first.free.slots[first.free.shared :]] = np.sqrt(variance[first.free.shared :])
    # All lengths are moved together, as their common dependence on A moves them.
    change = solution.held_slopes["L"] * per_molecule(errors, "L")[solution.points.molecule]
    return errors, -solution.linear.response(solution.whiten(change[:, None]))[:, 0]


def _error_of_P(flanks: Flanks, listed: Index, matrix: Array) -> float:
    """The crown's errors carry over, along each independent direction of its covariance."""
    sizes, directions = np.linalg.eigh(matrix)
    shifts = [flanks.stderr()]
    for step in (directions * np.sqrt(np.maximum(sizes, 0))).T:
        change = np.zeros_like(flanks.x)
        change[listed] = step
        shifts.append(flanks.shift(change))
    return float(np.linalg.norm(shifts))
