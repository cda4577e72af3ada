"""The axis about which a hat at low force is symmetric.

Its steep flanks place it several times better than its crown places the top.
"""

import math

import numpy as np
from scipy.optimize import least_squares
from scipy.special import fdtrc

from ..theory.terms import Array
from .pieces import Averages, Landmark
from .traces import correlation_time

_FEWEST = 9  # points; fewer leave nothing to test the symmetry with
_POINTS_PER_KNOT, _MOST_KNOTS = 6, 8
_LOPSIDED = 0.01  # a symmetric hat looks this lopsided only so often
_SIDE = 0.25  # of the points, on the side that has fewer


def _left_by(columns: Array, curve: Averages) -> Array:
    """The weighted residuals of a linear fit."""
    root = np.sqrt(curve.weight)
    design, values = columns * root[:, None], curve.y * root
    residual: Array = values - design @ np.linalg.lstsq(design, values)[0]
    return residual


def axis_of(curve: Averages, start: float, lopsided: float = _LOPSIDED) -> Landmark | None:
    """From an even quadratic spline about a centre near `start`. None if the hat is lopsided."""
    x, width = curve.x, float(curve.x[-1] - curve.x[0])
    if len(x) < _FEWEST or min((x < start).mean(), (x > start).mean()) < _SIDE:
        return None
    count = min(len(x) // _POINTS_PER_KNOT, _MOST_KNOTS)
    knots = np.append(0, np.quantile(abs(x - start) / width, np.arange(1, count + 1) / (count + 1)))

    def even(shift: float) -> Array:
        beyond = np.maximum(abs((x - start) / width - shift)[:, None] - knots, 0)
        return np.column_stack([np.ones(len(x)), beyond**2])

    fit = least_squares(lambda shift: _left_by(even(shift[0]), curve), [0.0], method="lm")
    residual, slope, dof = fit.fun, fit.jac[:, 0], len(x) - len(knots) - 2
    centre, squares, size = start + float(fit.x[0]) * width, residual @ residual, slope @ slope
    if not (size > 0 and min((x < centre).mean(), (x > centre).mean()) >= _SIDE):
        return None
    # One flank that is steeper than the other, or that melts, needs odd terms besides the shift.
    u = (x - centre) / width
    odd = np.column_stack([even(fit.x[0]), slope / np.sqrt(curve.weight), u * abs(u), u**3])
    rest = max(float(np.square(_left_by(odd, curve)).sum()), 1e-300)
    if fdtrc(2, dof - 2, max(squares / rest - 1, 0) * (dof - 2) / 2) < lopsided:
        return None
    # The flanks are noisier than the crown, so the sandwich estimate counts if it is larger.
    variance = max(squares / size, len(x) * (slope * residual) @ (slope * residual) / size**2) / dof
    return Landmark(centre, width * math.sqrt(variance * correlation_time(residual)))
