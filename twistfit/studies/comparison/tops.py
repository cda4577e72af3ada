"""Where each bead's hat has its top, read off the curve without the theory.

At 0.25 to 0.4 pN the theory holds for few points or none, but the top is sharp.
"""

from typing import NamedTuple

import numpy as np

from ...curves.grouping import group_points, members
from ...curves.landmarks import hat
from ...curves.pieces import Averages, Landmark, averaged
from ...curves.symmetry import axis_of
from ...fitting.estimate import Estimate
from ...fitting.evaluation import twist_at, unit_length
from ...fitting.problem import ABSOLUTE, Points, Problem, slot
from ...theory.rod import turns_per_sigma
from ...uncertainty.changes import Sample

_HIGHEST_FORCE = 1.2  # pN; above it twist-stretch coupling moves the top by turns
_SYMMETRIC_UP_TO = 0.45  # pN; above it the underwound side begins to melt
# Twist-stretch coupling tilts a hat. That moves its axis by 6e-5 in sigma, and its highest point by
# 1.4e-3 at 1 pN, growing as the force to the power 3/2. How far depends on the rod and on the range
# of turns, so these parts of it differ between conditions.
_AXIS_TILT, _CROWN_TILT = 3e-5, 3.5e-4
TILT = "tilt"  # that source of error
_PAST_THE_END = 0.002  # in sigma; a scan that starts at the top must pass
_FEWEST_TWISTS = 8  # of a curve whose steps are fine enough to show a crown
_FLANK = 0.08  # in z/L; a crown falls by less
# Shares of a curve's fall: the first is on the crown, and the other two are on the flank.
_SHARES = (0.1, 0.3, 0.7)
_AS_STEEP = 0.85  # of the flank's slope; the crown of a hat at 0.15 pN is gentler


class Top(NamedTuple):
    """Two readings of it, in the file's turns. Only like ones may be subtracted."""

    axis: Sample | None  # of the hat's symmetry
    crown: Sample | None  # its highest point


def _drift(problem: Problem) -> float:
    """As z/L over the run, unless it was removed or the user has stated it."""
    settings, (name,) = problem.settings, problem.molecules
    removed = all(data.reduction and data.reduction.drift_removed for data in problem.datasets)
    if removed or {"drift", f"drift[{name}]"} & {*settings.fix}:
        return 0.0
    return settings.errors.drift / float(problem.start[slot("L")])


def _read(problem: Problem, points: Points, force: float, condition: str) -> Top:
    """Returns the top of one curve."""
    per_sigma = _per_sigma(problem)
    turns, sense = points.turns + points.sigma * per_sigma, float(points.sense[0])
    height, match = points.measured / unit_length(points, problem.start), problem.matches[0]
    # The rules that tell a hat's sides apart count sigma from about its top.
    middle = match.top if match else float(turns[height.argmax()])
    sigma, weight = (
        sense * (turns - middle) / per_sigma,
        (points.spread.mean() / points.spread) ** 2,
    )
    curve = averaged(sigma, height, weight)
    drifted = averaged(sigma, height + _drift(problem) * points.time, weight)

    def crown(curve: Averages) -> Landmark | None:
        return hat(curve, np.finfo(float).eps.item(), force).top_sigma

    def in_turns(place: Landmark | None, moved: Landmark | None, tilt: float) -> Sample | None:
        if place is None:
            return None
        drift = sense * ((moved or place).value - place.value)
        shifts = {("drift", condition): per_sigma * drift, (TILT, condition): per_sigma * tilt}
        value = middle + sense * per_sigma * place.value
        return Sample(value, per_sigma * place.error, len(curve.x) / 2, shifts)

    top = crown(curve)
    axis = moved = None
    if force <= _SYMMETRIC_UP_TO and (top or (match and match.both_sides)):
        axis = axis_of(curve, top.value if top else 0.0)
        moved = axis and axis_of(drifted, axis.value, lopsided=0)
    drifted_top = crown(drifted) if _drift(problem) else top
    return Top(
        in_turns(axis, moved, _AXIS_TILT), in_turns(top, drifted_top, _CROWN_TILT * force**1.5)
    )


def top_of(problem: Problem, condition: str) -> Top | None:
    """Returns a bead's top at the lowest force that shows one. A double tether has none."""
    points = problem.points.take((problem.points.kind <= ABSOLUTE) & ~problem.points.outlier)
    if not points.size or ((match := problem.matches[0]) and match.tent):
        return None
    _, setting, forces = group_points(points.force, points.turns + points.sigma)
    for own, force in zip(members(setting), forces.tolist(), strict=True):
        if force <= _HIGHEST_FORCE and any(
            top := _read(problem, points.take(own), force, condition)
        ):
            return top
    return None


def _starts_on_a_flank(curve: Averages) -> bool:
    """Whether a curve is highest at its first point, and falls from there as steeply as later."""
    fall = np.maximum.accumulate(curve.y[0] - curve.y)
    if curve.y.argmax() > 0 or fall[-1] < _FLANK:
        return False
    near, upper, lower = np.interp(np.array(_SHARES) * fall[-1], fall, curve.x)
    first_slope = _SHARES[0] / (near - curve.x[0])
    return bool(first_slope > _AS_STEEP * (_SHARES[2] - _SHARES[1]) / (lower - upper))


def top_is_outside(problem: Problem, fit: Estimate | None) -> bool:
    """Whether a bead's scan misses the top of its hat, which only the theory could then place.

    `fit` is None for a bead that could not be fitted.
    """
    points = problem.points.take(~problem.points.relaxed & ~problem.points.outlier)
    if fit is not None and slot("turn0") in fit.fitted and points.size:
        sigma = twist_at(points, fit.x)
        if max(sigma.min(), -sigma.max()) > _PAST_THE_END:
            return True
    points = points.take(points.kind <= ABSOLUTE)
    sigma = points.sigma + points.turns / _per_sigma(problem)
    height = points.measured / unit_length(points, problem.start)
    for own in members(points.curve):
        curve = averaged(sigma[own], height[own], np.ones(len(own)))
        if len(curve.x) >= _FEWEST_TWISTS and any(
            map(_starts_on_a_flank, (curve, curve.mirrored()))
        ):
            return True
    return False


def _per_sigma(problem: Problem) -> float:
    """Returns the turns in one unit of sigma, for the length at which the fit starts."""
    return float(turns_per_sigma(problem.points.omega0[0], problem.start[slot("L")]))
