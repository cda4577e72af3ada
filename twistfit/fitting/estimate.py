"""A fit with its statistical errors: the steps that every refit and comparison shares."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import DataError
from ..theory.cuts import CUT_NAMES
from ..theory.terms import Array, Index, Mask
from .evaluation import Evaluation, evaluate, unit_length
from .flanks import Flanks, on_flanks, settle_whole
from .identifiability import explanation, is_structural
from .linear import Linear
from .noise import Excess, effective_dof, excess_variance, weights
from .problem import ABSOLUTE, OUTLIER, Priors, Problem, per_molecule, slot
from .selection import Solution, settle

_IMPROVED = 0.8  # of a prior's error: above it, under two fifths of what is known is from the data
_UNTWISTED = 1e-3  # |sigma| whose effect on the extension is far below any noise
_NO_UNTWISTED = "No untwisted point of this molecule passes the cuts. Measure it at sigma = 0."


@dataclass(frozen=True, eq=False)
class Estimate:
    """Vectors run along the parameters; `stderr` is NaN for those that were not fitted."""

    solution: Solution
    x: Array
    stderr: Array
    held: dict[int, str]
    correlations: dict[int, dict[int, float]]
    excess: Excess
    leverage: Array
    model: Evaluation  # of every point, past buckling too in a whole-curve fit
    flanks: Flanks | None = None
    lengths: Solution | None = None  # the fit to the untwisted points, if L is from there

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
            own = effective_dof(solution.points, self.excess, solution.linear.influence())
            free, linear = solution.free, solution.linear
            each = np.append(own, np.full(len(free) - len(own), own.min()))
            # The part of an error that is from priors is known exactly.
            known = (linear.prior_response() ** 2).sum(axis=1) / self.stderr[free.slots] ** 2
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
        return self.stderr * self.priors.weight > _IMPROVED

    @property
    def points_used(self) -> int:
        """On crown and flanks."""
        return int((self.model.cut == 0).sum())

    @property
    def converged(self) -> bool:
        """At every stage."""
        stages = (self.solution, self.flanks, self.lengths)
        return all(stage.converged for stage in stages if stage is not None)

    def residuals(self) -> Array:
        """Of every point, with extensions in z/L."""
        points = self.problem.points
        residual: Array = (points.measured - self.model.predicted) / unit_length(points, self.x)
        return residual

    def rms(self) -> float | None:
        """In z/L, over the extension points used."""
        chosen = (self.model.cut == 0) & (self.problem.points.kind <= ABSOLUTE)
        return float(np.sqrt(np.mean(self.residuals()[chosen] ** 2))) if chosen.any() else None


def estimate(problem: Problem, start: Array | None = None) -> Estimate:
    """Fits the problem as its settings say."""
    settings = problem.settings
    lengths, held = None, dict[int, str]()
    if settings.length_from == "untwisted":
        problem, lengths, held = _lengths_from_untwisted(problem)
    fits_P = settings.whole_curve and "P" not in settings.fix
    fits_P |= settings.infer.P and settings.cuts.buckling and "P" not in settings.fix
    solution, flanks = settle_whole(problem, start) if fits_P else (settle(problem, start), None)
    if fits_P and flanks is None and settings.whole_curve and "P" not in settings.priors:
        held[slot("P")] = explanation("P", "crown")

    leverage = solution.linear.leverage()
    excess = excess_variance(
        solution.points, solution.residual, leverage, solution.levels, settings.errors.small_samples
    )
    free = solution.free
    variance, matrix = solution.linear.covariance(excess.variance, len(free.listed))
    stderr = np.full(len(solution.x), np.nan)
    stderr[free.slots] = np.sqrt(variance)
    result = Estimate(
        solution, solution.x, stderr, solution.held | held,
        _correlations(free.listed, matrix), excess, leverage, solution.model,
    )  # fmt: skip
    if lengths is not None:
        result = _with_length_errors(result, lengths, matrix)
    if overruled := _overruled(result):
        again = estimate(problem.holding(problem.only("A"), problem.priors.value), start)
        return replace(again, held=again.held | overruled)
    result = _with_P(result, flanks, matrix)
    return _with_flank_points(result) if settings.whole_curve else result


def _overruled(fit: Estimate) -> dict[int, str]:
    """Where only fine details of the model could give A, precise data would seem to. Not so."""
    at, solution = slot("A"), fit.solution
    if at not in solution.on_prior or not is_structural(solution.on_prior[at]):
        return {}
    stays = fit.assumed[at] and abs(solution.priors.residual(fit.x)[at]) < 0.5
    return {} if stays else {at: solution.on_prior[at]}


def _correlations(slots: Index, matrix: Array) -> dict[int, dict[int, float]]:
    scale = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    rows = np.clip(matrix / scale / scale[:, None], -1, 1).tolist()
    places = slots.tolist()
    return {
        place: {other: r for other, r in zip(places, row, strict=True) if other != place}
        for place, row in zip(places, rows, strict=True)
    }


def _lengths_from_untwisted(problem: Problem) -> tuple[Problem, Solution | None, dict[int, str]]:
    """The paper's way: A and L from the worm-like chain, then L is held."""
    is_length = problem.only("L") & problem.wanted
    if not (is_length.any() and (problem.points.kind == ABSOLUTE).any()):
        return problem, None, {}
    sigma = evaluate(problem, problem.points, problem.start).sigma
    flat = (np.abs(sigma) <= _UNTWISTED) & (problem.points.kind <= ABSOLUTE)
    wanted = is_length.copy()
    wanted[slot("A")] = problem.wanted[slot("A")]
    try:
        first = (
            settle(replace(problem.with_points(flat), wanted=wanted)) if flat.sum() > 1 else None
        )
    except DataError:
        first = None
    if first is None or not (first.free.mask & is_length).any():
        raise DataError(
            "L is to come from the untwisted points, but too few of them pass the cuts. Measure "
            'at sigma = 0, or set length_from = "all" under [fit].'
        )
    lost = np.flatnonzero(is_length & ~first.free.mask).tolist()
    return problem.holding(is_length, first.x), first, dict.fromkeys(lost, _NO_UNTWISTED)


def _with_length_errors(result: Estimate, first: Solution, matrix: Array) -> Estimate:
    """The error of each L, at the noise of the whole fit, and what it does to the others."""
    solution = result.solution
    slopes = evaluate(first.problem, first.points, first.x, first.free.names).slopes
    slopes *= weights(first.points, solution.x, solution.levels)[:, None]
    linear = Linear(slopes, first.points.molecule, first.free, first.linear.priors)
    variance = linear.covariance(np.ones(first.points.size), first.free.shared).variance
    errors = np.zeros(len(result.x))
    own = first.free.slots[first.free.shared :]
    errors[own] = np.sqrt(variance[first.free.shared :])
    change = (solution.held_slopes["L"] * per_molecule(errors, "L")[solution.points.molecule])[
        :, None
    ]
    # All lengths are moved together, as their common dependence on A moves them.
    shift = -solution.linear.response(change)[:, 0]
    stderr = result.stderr.copy()
    stderr[solution.free.slots] = np.hypot(stderr[solution.free.slots], shift)
    stderr[own] = errors[own]
    leading = shift[: len(matrix)]
    correlations = _correlations(solution.free.listed, matrix + np.outer(leading, leading))
    return replace(result, stderr=stderr, correlations=correlations, lengths=first)


def _with_P(result: Estimate, flanks: Flanks | None, matrix: Array) -> Estimate:
    solution, stderr = result.solution, result.stderr.copy()
    if weight := solution.problem.priors.weight[slot("P")]:
        stderr[slot("P")] = 1 / weight
    if flanks is not None:
        # The crown's errors carry over, along each independent direction of its covariance.
        sizes, directions = np.linalg.eigh(matrix)
        shifts = [flanks.stderr()]
        for step in (directions * np.sqrt(np.maximum(sizes, 0))).T:
            change = np.zeros_like(flanks.x)
            change[solution.free.listed] = step
            shifts.append(flanks.shift(change))
        stderr[slot("P")] = np.linalg.norm(shifts)
    return replace(result, x=result.x if flanks is None else flanks.x, stderr=stderr, flanks=flanks)


def _with_flank_points(result: Estimate) -> Estimate:
    """In a whole-curve fit the points on the flanks count as used."""
    solution, problem, flanks = result.solution, result.problem, result.flanks
    model = evaluate(problem, problem.points, result.x, cuts=True, whole=True)
    cut = np.where(model.coiled > 0, model.cut, solution.model.cut)
    if flanks is None and "P" not in problem.settings.fix:
        cut[on_flanks(problem.points, model)] = CUT_NAMES.index("buckling") + 1
    cut[solution.used], cut[problem.points.outlier] = 0, OUTLIER
    return replace(result, model=model._replace(cut=cut))
