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
# A molecule may lose this fraction of its points, or this number. More are a misfit, and must show
# as that.
_LARGEST_FRACTION = 0.05
_ALWAYS_ALLOWED = 2


def outliers_of(solution: Solution, convicted: Mask) -> Mask:
    """Returns the points to leave out. `convicted` are those that their neighbours give away."""
    outliers = _confirmed_suspects(solution, convicted)
    far = far_points(solution)
    if far.size:
        outliers[far] = _is_lone(solution)[far]
    molecule = solution.problem.points.molecule
    allowed = np.maximum(_ALWAYS_ALLOWED, _LARGEST_FRACTION * np.bincount(molecule))
    has_few: Mask = np.bincount(molecule, outliers) <= allowed
    return outliers & has_few[molecule]


def far_points(solution: Solution) -> Index:
    """Returns the used points whose studentised residuals chance does not explain.

    The limit is from Student's t, two-sided, with Bonferroni's correction for the number of points.
    """
    tail = RARE / 2 / len(solution.used)
    limit = max(_FAR, float(stdtrit(max(solution.dof - 1, 1), 1 - tail)))
    distance = _studentised(solution, solution.used, solution.noise, left_out=False)
    return solution.used[(np.abs(distance) > limit) & ~solution.noise_free()]


def _confirmed_suspects(solution: Solution, convicted: Mask) -> Mask:
    """Returns which of the points that were left out stay out.

    The fit judges those that pass its cuts. The others stay out if `convicted` by their neighbours.
    """
    points = solution.problem.points
    confirmed = np.zeros(points.size, bool)
    suspects = np.flatnonzero(points.outlier)
    if suspects.size:
        model = evaluate(solution.problem, points.take(suspects), solution.x, cuts=True)
        deviation = solution.deviations()[suspects]
        is_far = np.abs(_studentised(solution, suspects, deviation, left_out=True)) > _FAR
        confirmed[suspects] = np.where(model.cut == 0, is_far, convicted[suspects])
    return confirmed


@np.errstate(all="ignore")
def _studentised(solution: Solution, which: Index, deviation: Array, left_out: bool) -> Array:
    """Returns externally studentised residuals: deviations over the other fitted points' scatter.

    That scatter is the larger of the molecule's and that at the point's own force. Error bars are
    a floor to it. The points `which` are the used ones, or else they were `left_out` of the fit.
    """
    points, used = solution.problem.points, solution.used
    squares = solution.noise**2
    dof = solution.variance_left
    variance_factor: Array | float
    own_square: Array | float
    if left_out:  # the error of the fit adds to theirs, by the mean leverage
        variance_factor = 1 + len(solution.free) / len(used)
        own_square, own_dof = 0, 0
    else:  # the fit has followed them, and each must be taken out of its own yardstick
        variance_factor = dof
        own_square, own_dof = squares / dof, 1

    variance = np.where(points.has_error[which], 1.0, np.nan)
    by_molecule = group_of(points)
    by_force = force_bands(points.force, by_molecule)
    for group in (by_molecule, by_force):
        groups = group.max() + 1
        others_squares = np.bincount(group[used], squares, groups)[group[which]] - own_square
        others_dof = np.bincount(group[used], dof, groups)[group[which]] - own_dof
        others_variance = np.maximum(others_squares, 0) / others_dof
        variance = np.fmax(variance, np.where(others_dof >= _FEWEST_DOF, others_variance, np.nan))
    studentised: Array = deviation / np.sqrt(variance * variance_factor)
    return studentised


@np.errstate(all="ignore")
def _is_lone(solution: Solution) -> Mask:
    """Returns where a point's residual is far larger than those on either side of it."""
    points = solution.problem.points
    sweeps = points.sweeps()
    residual = (points.measured - solution.model.predicted)[sweeps.order]
    # A curve's effects are no measure of a point that is a curve by itself.
    residual -= np.where(sweeps.by_force, 0, solution.curve_shifts[sweeps.order])
    sound_residual = np.where(points.outlier[sweeps.order], 0, residual)
    share_before = sweeps.beside(sound_residual, -1) / residual
    share_after = sweeps.beside(sound_residual, 1) / residual
    is_lone = np.zeros(points.size, bool)
    is_lone[sweeps.order] = np.maximum(share_before, share_after) < _LONE
    return is_lone
