"""Outliers: suspected from their neighbours before a fit, and judged by the fit after it."""

import numpy as np
from scipy.special import stdtrit

from ..curves.grouping import force_bands
from ..theory.terms import Array, Index, Mask
from .evaluation import evaluate
from .noise import RARE, group_of
from .solution import Solution

_FAR = 5.0  # standard deviations from the fit, at least
_LONE = 0.4  # a neighbour may share this much of a glitch's distance
_FEWEST_DOF = 3  # behind a variance
_MOST_GLITCHES = 0.05  # of a molecule's points, or two; more are a misfit, and must show as that


@np.errstate(all="ignore")
def _studentised(solution: Solution, which: Index, deviation: Array, left_out: bool) -> Array:
    """Returns these deviations over the scatter of the other fitted points.

    That scatter is the larger of the molecule's and that at the point's own force. Error bars are
    a floor to it. The points are the used ones, or else they were `left_out` of the fit.
    """
    points, used = solution.problem.points, solution.used
    squares, dof = solution.noise**2, solution.variance_left
    share = 1 + len(solution.free) / len(used) if left_out else dof
    own_square, own_dof = (0, 0) if left_out else (squares / dof, 1)
    variance = np.where(points.has_error[which], 1.0, np.nan)
    for group in (group_of(points), force_bands(points.force, group_of(points))):
        size = group.max() + 1
        others = np.bincount(group[used], squares, size)[group[which]] - own_square
        others_dof = np.bincount(group[used], dof, size)[group[which]] - own_dof
        known = np.where(others_dof >= _FEWEST_DOF, np.maximum(others, 0) / others_dof, np.nan)
        variance = np.fmax(variance, known)
    studentised: Array = deviation / np.sqrt(variance * share)
    return studentised


def far_points(solution: Solution) -> Index:
    """Returns the used points whose studentised residuals chance does not explain (Bonferroni)."""
    chance = RARE / 2 / len(solution.used)
    limit = max(_FAR, float(stdtrit(max(solution.dof - 1, 1), 1 - chance)))
    distance = _studentised(solution, solution.used, solution.noise, left_out=False)
    return solution.used[(np.abs(distance) > limit) & ~solution.noise_free()]


def _confirmed_suspects(solution: Solution, convicted: Mask) -> Mask:
    """Returns which of the points that were left out stay out.

    The fit judges those that pass its cuts. The others stay out if `convicted` by their neighbours.
    """
    points, confirmed = solution.problem.points, np.zeros(solution.problem.points.size, bool)
    if (suspects := np.flatnonzero(points.outlier)).size:
        model = evaluate(solution.problem, points.take(suspects), solution.x, cuts=True)
        deviation = solution.deviations()[suspects]
        far = np.abs(_studentised(solution, suspects, deviation, left_out=True)) > _FAR
        confirmed[suspects] = np.where(model.cut == 0, far, convicted[suspects])
    return confirmed


@np.errstate(all="ignore")
def _is_lone(solution: Solution) -> Mask:
    """Returns where a point's residual is far larger than those on either side of it."""
    points = solution.problem.points
    along = points.sweeps()
    residual = (points.measured - solution.model.predicted)[along.order]
    # A curve's effects are no measure of a point that is a curve by itself.
    residual -= np.where(along.by_force, 0, solution.curve_shifts[along.order])
    others = np.where(points.outlier[along.order], 0, residual)
    lone = np.zeros(points.size, bool)
    lone[along.order] = np.maximum(*(along.beside(others, s) / residual for s in (-1, 1))) < _LONE
    return lone


def outliers_of(solution: Solution, convicted: Mask) -> Mask:
    """Returns the points to leave out. `convicted` are those that their neighbours give away."""
    molecule = solution.problem.points.molecule
    outliers = _confirmed_suspects(solution, convicted)
    if (far := far_points(solution)).size:
        outliers[far] = _is_lone(solution)[far]
    most = np.maximum(2, _MOST_GLITCHES * np.bincount(molecule))
    kept: Mask = outliers & (np.bincount(molecule, outliers) <= most)[molecule]
    return kept
