"""Fits the crowns: selects the points and moves the parameters in turn, until neither changes.

There are two ways to move the parameters:

- `_by_least_squares` solves each round to the end, as in the paper, and then estimates the noise
  anew. This is iteratively reweighted least squares.
- `_by_linearisation` takes one Gauss-Newton step in each round. It serves a mixed model whose
  curves each have a C of their own.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from ..theory.terms import Array, Index, Mask
from .linear import Linear, prior_rows
from .noise import Levels, estimate_levels, first_levels, group_of
from .problem import FAMILY_OF, Problem
from .selection import MOST_SELECTIONS, Round, Selector
from .solution import Solution
from .solver import GaussNewtonStep, gauss_newton_step, shortened, solve
from .variances import estimate_variances

_MOST_ROUNDS = 2 * MOST_SELECTIONS
_VARIANCE_ROUNDS = 20  # variances that still move then follow single points in and out of a cut

# A very large fit starts from the fit of a sample, of so many points in all or for each molecule.
_SAMPLE_POINTS = 10_000
_SAMPLE_POINTS_PER_MOLECULE = 100
_WORTH_SAMPLING = 4  # times the size of the sample

# A round that changes less than both of these leaves the variances, and what can be fitted, as
# they are.
_SMALL_STEP = 1.0  # in standard errors
_SMALL_NOISE_CHANGE = 0.3  # relative

_UNDAMPED_ROUNDS = 3  # in these, a step that turns back is not yet taken for an oscillation
_DAMPING_RECOVERY = 1.25  # the factor by which steps lengthen again, in each round without one

# Weights that differ by less, as fractions, give the same fit.
_WEIGHT_RATIO_TOLERANCE = 0.005  # between the points
_WEIGHT_SIZE_TOLERANCE = 4 * _WEIGHT_RATIO_TOLERANCE  # of all points against the priors


class _Tolerance(NamedTuple):
    """How much a last step may change the parameters and the variances, in standard errors."""

    step: float
    variances: float


_FINE = _Tolerance(step=0.05, variances=0.1)
_ROUGH = _Tolerance(step=1.0, variances=0.5)


def settle(
    problem: Problem, start: Array | None = None, near: Solution | None = None, rough: bool = False
) -> Solution:
    """Returns the fit of the crowns.

    It goes on from `near`, a fit of the same points under other cuts, or else from `start`. A
    `rough` fit may stop within about one standard error, which is enough to place cuts by.
    """
    levels = first_levels(problem)
    torques = None
    if near is not None:
        start = near.x
        levels = near.levels
        torques = near.torques()
    x = np.where(problem.wanted, problem.start if start is None else start, problem.start)
    if near is None or not problem.settings.infer.P:
        x = _start_from_a_sample(problem, x)

    selector = Selector(problem, torques)
    errors = problem.settings.errors
    if problem.curve_scatter is not None and (errors.curve_C or errors.low_force):
        return _by_linearisation(selector, x, levels, rough)
    return _by_least_squares(selector, x, levels)


def _start_from_a_sample(problem: Problem, x: Array) -> Array:
    """Returns the parameters that a sample of the points gives if there are very many, else `x`."""
    sample_size = max(_SAMPLE_POINTS, _SAMPLE_POINTS_PER_MOLECULE * len(problem.molecules))
    if problem.points.size < _WORTH_SAMPLING * sample_size:
        return x
    sample = np.linspace(0, problem.points.size - 1, sample_size).astype(np.intp)
    try:
        return settle(problem.with_points(sample), x).x
    except DataError:
        return x


def _by_linearisation(selector: Selector, x: Array, levels: Levels, rough: bool) -> Solution:
    """Returns the fit of a mixed model, by REML and then one Gauss-Newton step in each round.

    This is first-order linearisation, as in Lindstrom and Bates, Biometrics 46, 673 (1990).
    To solve a round to the end would let precise data trade C against a curve's effect that stands
    for C, since the one is followed exactly and the other only to first order.
    """
    tolerance = _ROUGH if rough else _FINE
    small_enough = tolerance.step * len(selector.problem.molecules) ** 0.5
    starting_levels = levels
    damper = _Damper(len(x))
    hardly_moved = False
    for number in range(_MOST_ROUNDS):
        current = selector.round_at(x, levels, hardly_moved)
        if number == 0:  # a later round that returns to the points of the start is in no cycle
            selector.forget_selections()

        previous_levels = levels
        if number < _VARIANCE_ROUNDS and not current.as_before:
            current, levels = _with_variances(current, levels, tolerance)
        has_variances = levels is not starting_levels

        solution = current.solution(levels, converged=has_variances)
        step = gauss_newton_step(solution.linear, solution.all_residuals, current.x)
        # In the first round the weights were a guess, unless REML has left them as they were.
        weights_are_known = number > 0 or levels.level is starting_levels.level
        if weights_are_known and step.size < small_enough:
            return solution.after(shortened(current.x, step.change), rough)

        hardly_moved = step.size < _SMALL_STEP and np.allclose(
            levels.level, previous_levels.level, rtol=_SMALL_NOISE_CHANGE, atol=0
        )
        x = damper.advance(current.x, step)
    return replace(solution, converged=False)


class _Damper:
    """Shortens successive Gauss-Newton steps while they oscillate."""

    def __init__(self, parameters: int) -> None:
        self.fraction = 1.0  # of a full step
        self.last_change: Array = np.zeros(parameters)
        self.steps_taken = 0

    def advance(self, x: Array, step: GaussNewtonStep) -> Array:
        """Returns the parameters after this step, which is halved if it shows an oscillation."""
        if self._is_reversal(step) and self.steps_taken >= _UNDAMPED_ROUNDS:
            self.fraction /= 2
        else:
            self.fraction = min(_DAMPING_RECOVERY * self.fraction, 1)
        self.last_change = shortened(x, self.fraction * step.change)
        self.steps_taken += 1
        return x + self.last_change

    def _is_reversal(self, step: GaussNewtonStep) -> bool:
        """Whether this step undoes more than half of the last one, measured in standard errors."""
        last = self.last_change * step.scale
        proposed = step.change * step.scale
        return bool(last @ proposed < -0.5 * last @ last)


def _with_variances(current: Round, levels: Levels, tolerance: _Tolerance) -> tuple[Round, Levels]:
    """Returns the round weighed by the variances that its residuals show, and those variances.

    Both come back as they are if the equations are singular. A parameter may be about to lose its
    effect, and the next round will hold it.
    """
    try:
        with np.errstate(all="raise", under="ignore"):
            objective, levels = estimate_variances(
                current.objective,
                current.free,
                current.used_model,
                current.effect_slopes,
                levels,
                tolerance.variances,
            )
    except (np.linalg.LinAlgError, FloatingPointError):
        return current, levels
    return replace(current, objective=objective), levels


def _by_least_squares(selector: Selector, x: Array, levels: Levels) -> Solution:
    """Returns the fit by iteratively reweighted least squares.

    Each round is solved, and the noise is estimated from its residuals. The fit ends at a round
    that would only repeat the last one.
    """
    problem = selector.problem
    is_mixed = problem.curve_scatter is not None
    last_solved = None
    converged = True
    for number in range(_MOST_ROUNDS):
        current = selector.round_at(x, levels)
        if is_mixed and 0 < number < _VARIANCE_ROUNDS:
            current, levels = _with_variances(current, levels, _FINE)
        outline = _outline_of(current, levels)
        if last_solved is not None and not current.restarted and _same_fit(outline, last_solved):
            return current.solution(levels, converged)

        optimum = solve(current.objective, current.x, current.free, current.used_model)
        x = optimum.x
        converged = optimum.converged
        selector.torques[current.used] = optimum.torques
        if not is_mixed:
            leverage = _leverage(current, optimum.slopes)
            levels = estimate_levels(
                problem, current.objective.points, levels, optimum.residual, leverage
            )
        last_solved = outline
        del current, optimum  # a million points leave no room for two rounds
    return selector.round_at(x, levels).solution(levels, converged=False)


class _Outline(NamedTuple):
    """Enough of a round to tell whether the next one differs."""

    used: Index
    free: Mask
    weight: Array
    prior_weight: Array
    between: Array


def _outline_of(current: Round, levels: Levels) -> _Outline:
    """Returns the points, the free parameters and the weights of a round."""
    objective = current.objective
    return _Outline(
        current.used, current.free.mask, objective.weight, objective.priors.weight, levels.between
    )


def _same_fit(current: _Outline, earlier: _Outline) -> bool:
    """Whether solving the current round would give what the earlier one gave."""
    if not np.array_equal(current.used, earlier.used):
        return False
    if not np.allclose(current.between, earlier.between):
        return False
    ratio = current.weight / earlier.weight
    if ratio.max() >= ratio.min() * (1 + _WEIGHT_RATIO_TOLERANCE):
        return False
    # Beside priors the size of the weights matters, and not only their ratios.
    if earlier.prior_weight.any() and abs(ratio[0] - 1) >= _WEIGHT_SIZE_TOLERANCE:
        return False
    same_priors = np.array_equal(current.prior_weight, earlier.prior_weight)
    return same_priors and np.array_equal(current.free, earlier.free)


def _leverage(current: Round, slopes: Array) -> Array:
    """Returns each point's leverage, or their mean where one noise level needs no more."""
    objective = current.objective
    points = objective.points
    priors = prior_rows(current.free, objective.priors)
    mean = np.full(points.size, len(current.free) / points.size)
    has_equal_weights = objective.problem.settings.weights == "equal"
    group = FAMILY_OF[points.kind] if has_equal_weights else group_of(points)
    if group.min() == group.max() and not points.has_error.any() and len(priors.slots) == 0:
        return mean
    # A parameter may have lost its effect on the way; the next round will hold it.
    try:
        with np.errstate(all="ignore"):
            leverage = Linear(slopes, points.molecule, current.free, priors).leverage()
    except np.linalg.LinAlgError:
        return mean
    return leverage if np.isfinite(leverage).all() else mean
