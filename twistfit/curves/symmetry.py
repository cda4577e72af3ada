"""The centre of a hat at low force, found from the symmetry of its two sides.

Its steep flanks place it several times better than its crown places the top.
"""

import math

import numpy as np
from scipy.optimize import least_squares
from scipy.special import fdtrc

from ..measurements.dataset import Dataset, twist_of
from ..theory.rod import turns_per_sigma
from ..theory.terms import Array
from .pieces import Averages, Landmark
from .traces import correlation_time

# For `axis_of`.
_FEWEST_POINTS = 9  # fewer leave nothing to test the symmetry with
_POINTS_PER_KNOT, _MOST_KNOTS = 6, 8
_LOPSIDED = 0.01  # a symmetric hat looks this lopsided only so often
_SMALLEST_SIDE = 0.25  # of the points, on the side that has fewer

# For `hat_centre`.
_FORCES_TRIED = 3  # the lowest ones; at higher forces one side melts
_FEWEST_FOR_MIDPOINT = 7  # points at one force
_BINS = 41
_LEAST_DROP, _LEAST_DROP_IN_NOISE = 0.005, 10  # in z/L, and in standard deviations
_MOST_DROP = 0.15  # in z/L; the sides are followed no further down than this
_CROSSING_DEPTH = 0.6  # of the drop: the level at which the two sides are compared


def symmetry_axis(curve: Averages, start: float, lopsided: float = _LOPSIDED) -> Landmark | None:
    """Returns the x about which a hat is symmetric, or None if it is lopsided or too sparse.

    An even quadratic spline is fitted about a centre near `start`. The hat is lopsided if an F test
    for odd terms gives a chance below `lopsided`.
    """
    x = curve.x
    if len(x) < _FEWEST_POINTS or not _has_both_sides(x, start):
        return None
    width = float(x[-1] - x[0])
    count = min(len(x) // _POINTS_PER_KNOT, _MOST_KNOTS)
    knots = np.append(0, np.quantile(abs(x - start) / width, np.arange(1, count + 1) / (count + 1)))

    def even_spline(shift: float) -> Array:
        """Returns the spline's columns about a centre that is `shift` widths past `start`."""
        past_knot = np.maximum(abs((x - start) / width - shift)[:, None] - knots, 0)
        return np.column_stack([np.ones(len(x)), past_knot**2])

    fit = least_squares(lambda shift: _residuals(even_spline(shift[0]), curve), [0.0], method="lm")
    centre = start + float(fit.x[0]) * width
    residual, by_shift = fit.fun, fit.jac[:, 0]
    squares = residual @ residual
    information = by_shift @ by_shift
    dof = len(x) - len(knots) - 2
    if not (information > 0 and _has_both_sides(x, centre)):
        return None

    # One flank that is steeper than the other, or that melts, needs odd terms besides the shift.
    u = (x - centre) / width
    with_odd_terms = np.column_stack(
        [even_spline(fit.x[0]), by_shift / np.sqrt(curve.weight), u * abs(u), u**3]
    )
    squares_with_odd = max(float(np.square(_residuals(with_odd_terms, curve)).sum()), 1e-300)
    f_ratio = max(squares / squares_with_odd - 1, 0) * (dof - 2) / 2
    if fdtrc(2, dof - 2, f_ratio) < lopsided:
        return None

    # The flanks are noisier than the crown, so the sandwich estimate counts if it is larger.
    score = by_shift * residual
    variance = max(squares / information, len(x) * score @ score / information**2) / dof
    return Landmark(centre, width * math.sqrt(variance * correlation_time(residual)))


def _has_both_sides(x: Array, centre: float) -> bool:
    """Whether enough of the points lie on each side of the centre."""
    return bool(min((x < centre).mean(), (x > centre).mean()) >= _SMALLEST_SIDE)


def _residuals(columns: Array, curve: Averages) -> Array:
    """Returns the weighted residuals of a linear fit of these columns to the curve."""
    root_weight = np.sqrt(curve.weight)
    design = columns * root_weight[:, None]
    values = curve.y * root_weight
    residual: Array = values - design @ np.linalg.lstsq(design, values)[0]
    return residual


def hat_centre(data: Dataset, length: float, omega0: float) -> float | None:
    """Returns the turns midway between the sides of a hat, for a molecule `length` nm long.

    It takes the lowest force whose curve falls on both sides, and gives None if none does.

    This is where `--free turn0` starts, unless the settings infer it. The template match does
    better, but the cuts follow the start, so saved fits need this one to repeat exactly.
    """
    twist = twist_of(data)
    if twist is None or data.observable not in ("extension_nm", "relative_extension"):
        return None
    per_sigma = turns_per_sigma(omega0, length)
    forces, counts = np.unique(data.force_pN, return_counts=True)
    for force in forces[counts >= _FEWEST_FOR_MIDPOINT][:_FORCES_TRIED]:
        rows = np.flatnonzero(data.force_pN == force)
        rows = rows[np.argsort(twist[rows], kind="stable")]
        bin_starts = np.unique(np.arange(_BINS) * len(rows) // _BINS)
        bin_sizes = np.diff(bin_starts, append=len(rows))
        sigma = np.add.reduceat(twist[rows], bin_starts) / bin_sizes
        z = np.add.reduceat(data.value[rows], bin_starts) / bin_sizes
        if data.turns is not None:
            sigma /= per_sigma
        if data.observable == "extension_nm":
            z /= length
        midpoint = _midway_between_sides(sigma, z)
        if midpoint is not None:
            return float(midpoint * per_sigma)
    return None


def _midway_between_sides(sigma: Array, z: Array) -> float | None:
    """Returns the sigma midway between a hat's sides, or None unless z/L clearly falls on both."""
    # For white noise, the standard deviation is 0.6 of the median size of the second differences.
    noise = np.sort(np.abs(np.diff(z, 2)))[len(z) // 2 - 1] * 0.6
    top = int(z.argmax())
    drop = min(z[top] - z[: top + 1].min(), z[top] - z[top:].min(), _MOST_DROP)
    if drop < max(_LEAST_DROP_IN_NOISE * noise, _LEAST_DROP):
        return None
    level = z[top] - _CROSSING_DEPTH * drop
    # On each side, the point below that level which is nearest to the top.
    left = np.flatnonzero(z[:top] < level)[-1]
    right = top + np.argmax(z[top:] < level)
    left_crossing = np.interp(level, z[[left, left + 1]], sigma[[left, left + 1]])
    right_crossing = np.interp(level, z[[right, right - 1]], sigma[[right, right - 1]])
    return float((left_crossing + right_crossing) / 2)
