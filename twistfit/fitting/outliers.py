"""Lone outliers: suspected from their neighbours before a fit, and judged by it after."""

import numpy as np
from scipy.special import stdtrit

from ..curves.grouping import force_bands
from ..theory.terms import Array, Mask
from .evaluation import evaluate
from .noise import RARE, group_of
from .solution import Solution

_FAR = 5.0  # standard deviations from the fit, at least
_LONE = 0.4  # a neighbour may share this much of its distance


def _distances(solution: Solution) -> Array:
    """Of every point from the fit, in standard deviations of the other points at its force."""
    points, used = solution.problem.points, solution.used
    room = np.zeros(points.size)
    room[used] = solution.variance_left
    own = np.zeros(points.size)
    own[used] = solution.noise**2
    deleted = own / np.where(room > 0, room, 1)
    cell = force_bands(points.force, group_of(points))
    variances = []
    for group in (group_of(points), np.unique(cell, return_inverse=True)[1]):
        squares, dof = np.bincount(group, own)[group], np.bincount(group, room)[group] - (room > 0)
        variances.append(
            np.where(dof >= 3, np.maximum(squares - deleted, 0) / np.maximum(dof, 3), np.nan)
        )
    variance = np.fmax(np.maximum(variances[0], points.has_error), variances[1])
    distance: Array = solution.deviations() / np.sqrt(
        variance * np.where(room > 0, room, 1 + len(solution.free) / len(used))
    )
    return distance


def _passing(solution: Solution) -> Mask:
    """The points that no cut removes but that of glitches."""
    points = solution.problem.points
    passes: Mask = solution.model.cut == 0
    if points.outlier.any():
        passes[points.outlier] = (
            evaluate(solution.problem, points.take(points.outlier), solution.x, cuts=True).cut == 0
        )
    return passes


@np.errstate(all="ignore")
def outliers_of(solution: Solution, sure: Mask) -> Mask:
    """The points to leave out. `sure` are those that their neighbours alone convict."""
    points = solution.problem.points
    measured = ~solution.noise_free()
    distance = _distances(solution)
    limit = max(_FAR, float(stdtrit(max(solution.dof - 1, 1), 1 - RARE / 2 / len(solution.used))))
    outliers = np.where(_passing(solution), points.outlier & (np.abs(distance) > _FAR), sure)
    far = (solution.model.cut == 0) & measured & (np.abs(distance) > limit)
    if far.any() or (outliers & ~sure).any():
        along = points.sweeps()
        residual = points.measured - solution.model.predicted
        # A curve's effects are no measure of a point that is a curve by itself.
        residual = residual[along.order] - solution.curve_shifts[along.order] * ~along.by_force
        others = np.where(points.outlier[along.order], 0, residual)
        lone = np.maximum(*(along.beside(others, step) / residual for step in (-1, 1))) < _LONE
        # Along a stretching curve the noise changes fast, so its only measure is the neighbours.
        near = np.fmax.reduce(
            [np.abs(along.beside(others, step)) for step in (-3, -2, -1, 1, 2, 3)]
        )
        alone = ~along.by_force | (np.abs(residual) > _FAR * near)
        outliers[along.order] = (outliers[along.order] | (far[along.order] & lone)) & alone
    # Many outliers are no glitches: they are a misfit, or noise, and must show as that.
    many = np.bincount(points.molecule, outliers) > np.maximum(
        2, 0.05 * np.bincount(points.molecule)
    )
    kept: Mask = outliers & ~many[points.molecule]
    return kept
