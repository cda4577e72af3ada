"""Moves the parameters and selects the points in turn, until both stand.

Each round is solved to the end, as in the paper. The exception is a mixed model whose curves each
have a C of their own, which is linearised anew after every step.
"""

from contextlib import suppress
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
from .solver import gauss_newton_step, shortened, solve
from .variances import estimate_variances

_ROUNDS = 2 * MOST_SELECTIONS
_SAMPLE = 10_000  # points, from whose fit a very large one starts
_WEIGHT_TOLERANCE = 0.005
_SMALL_STEP = (
    1.0  # in standard errors; it leaves the variances, and what can be fitted, as they are
)
_VARIANCE_ROUNDS = 20  # variances that still move then follow single points in and out of a cut


class _Tolerance(NamedTuple):
    """How much a last step may change the parameters and the variances, in standard errors."""

    step: float
    variances: float


_FINE, _ROUGH = _Tolerance(0.05, 0.1), _Tolerance(1.0, 0.5)


def settle(
    problem: Problem, start: Array | None = None, near: Solution | None = None, rough: bool = False
) -> Solution:
    """Returns the fit of the crowns.

    It goes on from `near`, a fit of the same points under other cuts, or else from `start`. A
    `rough` fit may stop within about one standard error, which is enough to place cuts by.
    """
    levels, torques = first_levels(problem), None
    if near is not None:
        start, levels, torques = near.x, near.levels, near.torques()
    x = np.where(problem.wanted, problem.start if start is None else start, problem.start)
    if near is None or not problem.settings.infer.P:
        x = _start_from_a_sample(problem, x)
    errors, selector = problem.settings.errors, Selector(problem, torques)
    if problem.curve_scatter is not None and (errors.curve_C or errors.low_force):
        return _by_linearisation(selector, x, levels, _ROUGH if rough else _FINE)
    return _by_least_squares(selector, x, levels)


def _start_from_a_sample(problem: Problem, x: Array) -> Array:
    """Returns the parameters that a sample of the points gives, if there are very many."""
    sample = max(_SAMPLE, 100 * len(problem.molecules))
    if problem.points.size < 4 * sample:
        return x
    chosen = np.linspace(0, problem.points.size - 1, sample).astype(np.intp)
    try:
        return settle(problem.with_points(chosen), x).x
    except DataError:
        return x


def _by_linearisation(
    selector: Selector, x: Array, levels: Levels, tolerance: _Tolerance
) -> Solution:
    """Fits a mixed model, by the variances and then one Gauss-Newton step in each round.

    This is first-order linearisation, as in Lindstrom and Bates, Biometrics 46, 673 (1990).
    To solve a round to the end would let precise data trade C against a curve's effect that stands
    for C, since the one is followed exactly and the other only to first order.
    """
    damping, first_guess, hardly_moved = 1.0, levels, False
    last_step: Array = np.zeros(len(x))
    for done in range(_ROUNDS):
        now = selector.round_at(x, levels, hardly_moved)
        if not done:  # a later round that returns to the points of the start is in no cycle
            selector.forget_selections()
        weighed_by = levels
        if done < _VARIANCE_ROUNDS and not now.as_before:
            now, levels = _with_variances(now, levels, tolerance)
        solution = now.solution(levels, converged=levels is not first_guess)
        step = gauss_newton_step(solution.linear, solution.all_residuals, now.x)
        # In the first round the weights were a guess, unless they have turned out right.
        weighed = done > 0 or levels.level is first_guess.level
        if weighed and step.size < tolerance.step * len(selector.problem.molecules) ** 0.5:
            return solution.after(shortened(now.x, step.change), rough=tolerance is _ROUGH)
        hardly_moved = step.size < _SMALL_STEP and np.allclose(
            levels.level, weighed_by.level, 0.3, 0
        )
        # A step that undoes most of the last one shows an oscillation, which shorter steps end.
        undoes = step.scaled(last_step) @ step.scaled(step.change)
        oscillates = undoes < -0.5 * step.scaled(last_step) @ step.scaled(last_step) and done > 2
        damping = damping / 2 if oscillates else min(1.25 * damping, 1)
        last_step = shortened(now.x, damping * step.change)
        x = now.x + last_step
    return replace(solution, converged=False)


def _with_variances(now: Round, levels: Levels, tolerance: _Tolerance) -> tuple[Round, Levels]:
    """Returns the round weighed by the variances that its residuals show, and those variances."""
    # A parameter may be about to lose its effect; the next round will hold it.
    with suppress(np.linalg.LinAlgError, FloatingPointError):
        with np.errstate(all="raise", under="ignore"):
            slopes = now.effect_slopes
            objective, levels = estimate_variances(
                now.objective, now.free, now.known, slopes, levels, tolerance.variances
            )
        now = replace(now, objective=objective)
    return now, levels


class _Outline(NamedTuple):
    """Enough of a round to tell whether the next one differs."""

    used: Index
    free: Mask
    weight: Array
    priors: Array
    between: Array


def _by_least_squares(selector: Selector, x: Array, levels: Levels) -> Solution:
    """Fits by solving each round, and then estimating the noise that it leaves."""
    mixed, solved, converged = selector.problem.curve_scatter is not None, None, True
    for done in range(_ROUNDS):
        now = selector.round_at(x, levels)
        if mixed and 0 < done < _VARIANCE_ROUNDS:
            now, levels = _with_variances(now, levels, _FINE)
        objective = now.objective
        weights = objective.weight, objective.priors.weight, levels.between
        outline = _Outline(now.used, now.free.mask, *weights)
        if solved is not None and not now.restarted and _alike(outline, solved):
            return now.solution(levels, converged)
        x, residual, slopes, converged, torques = solve(objective, now.x, now.free, now.known)
        selector.torques[now.used] = torques
        if not mixed:
            leverage = _leverage(now, slopes)
            levels = estimate_levels(selector.problem, objective.points, levels, residual, leverage)
        solved = outline
        del now, objective, residual, slopes  # a million points leave no room for two rounds
    return selector.round_at(x, levels).solution(levels, converged=False)


def _alike(now: _Outline, earlier: _Outline) -> bool:
    """Whether solving this round would give what the earlier one gave."""
    if not (np.array_equal(now.used, earlier.used) and np.allclose(now.between, earlier.between)):
        return False
    ratio = now.weight / earlier.weight
    if ratio.max() >= ratio.min() * (1 + _WEIGHT_TOLERANCE):
        return False
    # Beside priors the size of the weights matters, and not only their ratios.
    if earlier.priors.any() and abs(ratio[0] - 1) >= 4 * _WEIGHT_TOLERANCE:
        return False
    return np.array_equal(now.priors, earlier.priors) and np.array_equal(now.free, earlier.free)


def _leverage(now: Round, slopes: Array) -> Array:
    """Returns each point's leverage. Points of one noise level need only the known mean."""
    points, priors = now.objective.points, prior_rows(now.free, now.objective.priors)
    mean = np.full(points.size, len(now.free) / points.size)
    equal = now.objective.problem.settings.weights == "equal"
    group = FAMILY_OF[points.kind] if equal else group_of(points)
    if group.min() == group.max() and not (points.has_error.any() or len(priors.slots)):
        return mean
    # A parameter may have lost its effect on the way; the next round will hold it.
    try:
        with np.errstate(all="ignore"):
            leverage = Linear(slopes, points.molecule, now.free, priors).leverage()
    except np.linalg.LinAlgError:
        return mean
    return leverage if np.isfinite(leverage).all() else mean
