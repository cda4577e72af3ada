"""Where each bead's hat has its top, read off the curve without the theory.

At 0.25 to 0.4 pN the theory holds for few points or none, but the top is sharp.
"""

from typing import NamedTuple

import numpy as np

from ...curves.grouping import group_members, group_points
from ...curves.landmarks import hat_landmarks
from ...curves.pieces import Averages, Landmark, averaged
from ...curves.symmetry import symmetry_axis
from ...fitting.estimate import Estimate
from ...fitting.evaluation import twist_at, unit_length
from ...fitting.problem import ABSOLUTE, Points, Problem, slot
from ...theory.rod import turns_per_sigma
from ...uncertainty.changes import Sample
from .pairing import is_fixed

_HIGHEST_FORCE = 1.2  # pN; above it twist-stretch coupling moves the top by turns
_SYMMETRIC_UP_TO = 0.45  # pN; above it the underwound side begins to melt
# Twist-stretch coupling tilts a hat. That moves its axis by 6e-5 in sigma, and its highest point by
# 1.4e-3 at 1 pN, growing as the force to the power 3/2. How far depends on the rod and on the range
# of turns, so these parts of it differ between conditions.
_AXIS_TILT = 3e-5
_CROWN_TILT = 3.5e-4
TILT = "tilt"  # the name of that source of error

# For telling whether a scan misses its top.
_PAST_THE_END = 0.002  # in sigma; a fitted top may lie so far out, as when a scan starts at the top
_FEWEST_TWISTS = 8  # of a curve whose steps are fine enough to show a crown
_LEAST_FALL = 0.08  # of a flank, in z/L; a crown falls by less
# Shares of a curve's fall. A crown reaches past the first, and the other two are on the flank.
_ON_CROWN, _UPPER_FLANK, _LOWER_FLANK = 0.1, 0.3, 0.7
_AS_STEEP = 0.85  # of the flank's slope; the crown of a hat at 0.15 pN is gentler


class Top(NamedTuple):
    """Two readings of a hat's top, in the file's turns. Only like ones may be subtracted."""

    axis: Sample | None  # of the hat's symmetry
    crown: Sample | None  # its highest point


def top_of(problem: Problem, condition: str) -> Top | None:
    """Returns a bead's top at the lowest force that shows one. A double tether has none."""
    points = problem.points.take((problem.points.kind <= ABSOLUTE) & ~problem.points.outlier)
    match = problem.matches[0]
    if not points.size or (match and match.tent):
        return None
    _, setting, forces = group_points(points.force, points.turns + points.sigma)
    for at_force, force in zip(group_members(setting), forces.tolist(), strict=True):
        if force <= _HIGHEST_FORCE:
            top = _top_of_curve(problem, points.take(at_force), force, condition)
            if top.axis or top.crown:
                return top
    return None


def _turns_per_sigma(problem: Problem) -> float:
    """Returns the turns in one unit of sigma, for the length at which the fit starts."""
    return float(turns_per_sigma(problem.points.omega0[0], problem.start[slot("L")]))


def _possible_drift(problem: Problem) -> float:
    """Returns how far a bead may have drifted over its run, in z/L.

    That is zero if the drift was removed, or the user has stated it.
    """
    (bead,) = problem.molecules
    removed = all(data.reduction and data.reduction.drift_removed for data in problem.datasets)
    if removed or is_fixed(problem.settings, "drift", bead):
        return 0.0
    return problem.settings.errors.drift / float(problem.start[slot("L")])


def _highest_point(curve: Averages, force: float) -> Landmark | None:
    """Returns the sigma at which a hat's crown is highest, if it shows one."""
    least_variance = np.finfo(float).eps.item()
    return hat_landmarks(curve, least_variance, force).top_sigma


def _top_of_curve(problem: Problem, points: Points, force: float, condition: str) -> Top:
    """Returns both readings of the top of one hat, with their errors from drift and tilt.

    The error from drift is how far a reading moves when that drift is added to the curve.
    """
    per_sigma = _turns_per_sigma(problem)
    sense = float(points.sense[0])
    match = problem.matches[0]
    turns = points.turns + points.sigma * per_sigma
    height = points.measured / unit_length(points, problem.start)
    # The rules that tell a hat's sides apart count sigma from about its top.
    rough_top = match.top if match else float(turns[height.argmax()])
    sigma = sense * (turns - rough_top) / per_sigma
    weight = (points.spread.mean() / points.spread) ** 2
    drift = _possible_drift(problem)
    curve = averaged(sigma, height, weight)
    drifted_curve = averaged(sigma, height + drift * points.time, weight)

    crown = _highest_point(curve, force)
    drifted_crown = _highest_point(drifted_curve, force) if drift else crown
    axis = drifted_axis = None
    if force <= _SYMMETRIC_UP_TO and (crown or (match and match.both_sides)):
        axis = symmetry_axis(curve, crown.value if crown else 0.0)
    if axis:
        drifted_axis = symmetry_axis(drifted_curve, axis.value, lopsided=0)

    def in_turns(top: Landmark | None, drifted: Landmark | None, tilt: float) -> Sample | None:
        if top is None:
            return None
        moved = sense * ((drifted or top).value - top.value)
        shifts = {("drift", condition): per_sigma * moved, (TILT, condition): per_sigma * tilt}
        value = rough_top + sense * per_sigma * top.value
        dof = len(curve.x) / 2
        return Sample(value, per_sigma * top.error, dof, shifts)

    return Top(
        axis=in_turns(axis, drifted_axis, _AXIS_TILT),
        crown=in_turns(crown, drifted_crown, _CROWN_TILT * force**1.5),
    )


def top_is_outside(problem: Problem, fit: Estimate | None) -> bool:
    """Whether a bead's scan misses the top of its hat, which only the theory could then place.

    `fit` is None for a bead that could not be fitted.
    """
    points = problem.points.take(~problem.points.relaxed & ~problem.points.outlier)
    if fit is not None and slot("turn0") in fit.fitted and points.size:
        from_top = twist_at(points, fit.x)
        if from_top.min() > _PAST_THE_END or from_top.max() < -_PAST_THE_END:
            return True
    points = points.take(points.kind <= ABSOLUTE)
    sigma = points.sigma + points.turns / _turns_per_sigma(problem)
    height = points.measured / unit_length(points, problem.start)
    for of_curve in group_members(points.curve):
        curve = averaged(sigma[of_curve], height[of_curve], np.ones(len(of_curve)))
        if len(curve.x) < _FEWEST_TWISTS:
            continue
        if _starts_on_a_flank(curve) or _starts_on_a_flank(curve.mirrored()):
            return True
    return False


def _starts_on_a_flank(curve: Averages) -> bool:
    """Whether a curve is highest at its first point, and falls from there as steeply as later."""
    fall = np.maximum.accumulate(curve.y[0] - curve.y)
    if curve.y.argmax() > 0 or fall[-1] < _LEAST_FALL:
        return False
    shares = np.array([_ON_CROWN, _UPPER_FLANK, _LOWER_FLANK])
    near_start, upper, lower = np.interp(shares * fall[-1], fall, curve.x)
    first_slope = _ON_CROWN / (near_start - curve.x[0])
    least_steep = _AS_STEEP * (_LOWER_FLANK - _UPPER_FLANK) / (lower - upper)
    return bool(first_slope > least_steep)
