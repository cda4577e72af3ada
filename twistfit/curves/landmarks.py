"""The top, the knees, the flanks and the plateaus of one curve, found without the rod's model.

Curves come as z/L or torque against sigma, with overwinding positive. A side's `sign` is that of
its sigma. The sizes below only decide whether a feature is there; its value is from the points.
"""

import math
from typing import NamedTuple

import numpy as np

from .pieces import LEVEL, LINE, PARABOLA, SURE, Averages, Landmark, Piece, Segments, Shape

PLECTONEME, MELTED = "plectoneme", "melted"

_FEWEST_POINTS = 3  # on a flank, a plateau or the rise before it: one more than a line needs
# A crown is even about the relaxed molecule, but for the tilt of twist-stretch coupling. Its
# tolerance in z/L is what height varies by on a real instrument, and that of torque is in pN nm.
_HAT = Shape((0, 1, 2, 4), fewest_points=5, tolerance=0.004, steepens=True)
_TORQUE = Shape(LINE, _FEWEST_POINTS, tolerance=0.1)
_CROWN_PLACES = 200  # at which a crown is evaluated
_SHOULDER = 0.15  # of a piece's points, next to the knee, where real curves are rounded

# In z/L against sigma, at 2 pN: 12 nm a turn, half of what a plectoneme takes. That goes as one
# over the root of the force, between these forces in pN.
_GENTLEST_FLANK, _STEEPENS_BETWEEN = 3.4, (0.5, 2.0)
_LEAST_FALL = 0.015  # of z/L along a flank; drift can cause less
_DEEP_FALL = 0.2  # of z/L: a side that falls by less does not bring the bead near the surface
# Of a side's fall: past any crown, and where the surface may be felt.
_FLANK_FROM, _FOOT_FROM = 0.3, 0.8
_LEVELS_OFF = 0.85  # of the flank's slope; a foot is gentler
_FLAT = 0.012  # of z/L: a crown that varies by less shows the top's height without its place
_NARROWEST_FLAT = 0.01  # in sigma; any curve looks level over less

_MELTED_BY = -0.018  # sigma; the torque has reached -10 pN nm before this
_INTACT_TO = -0.012  # sigma; and not before this
_STEEPEST_PLATEAU = 0.1  # of the slope before it; noise may add at most twice this
_SECOND_RISE = 40.0  # pN nm per unit of sigma; a plectoneme alone has P kT omega0, above 100


class Side(NamedTuple):
    """What lies beyond the crown on one side of a hat. Whatever does not show is None.

    Attributes:
        phase: PLECTONEME or MELTED.
        knee: the sigma at which the flank starts.
        slope: of z/L against sigma.
        line: the straight flank, as (sigma, z/L) at its knee and at its far end.
    """

    phase: str | None = None
    knee: Landmark | None = None
    slope: Landmark | None = None
    line: tuple[tuple[float, float], tuple[float, float]] | None = None


class Hat(NamedTuple):
    """A hat's landmarks: its top's sigma and z/L, and its positive side and its negative side."""

    top_sigma: Landmark | None = None
    top: Landmark | None = None
    sides: tuple[Side, Side] = (Side(), Side())


class Plateau(NamedTuple):
    """The sigma at which the torque stops growing, and the torque from there on, in pN nm."""

    knee: Landmark
    torque: Landmark


def hat_landmarks(curve: Averages, floor: float, force: float) -> Hat:
    """Returns the top and the two sides of a curve of z/L against sigma, at a force in pN.

    `floor` is the least variance that a point of unit weight can have.
    """
    if len(curve.x) >= _HAT.fewest_points:
        curve = _without_right_foot(curve)
        curve = _without_right_foot(curve.mirrored()).mirrored()
    if len(curve.x) < _HAT.fewest_points:
        return Hat()
    # On a level melted side the highest point may be anywhere, so go by the later of the high ones.
    high_points = np.flatnonzero(curve.y > curve.y.max() - _HAT.tolerance / 2)
    on_crown = int(high_points[3 * len(high_points) // 4])
    segments = Segments(curve, _HAT, on_crown, floor, centre=0.0)

    gentlest = _gentlest_flank(force)
    overwound = _flank(segments, 1, gentlest)
    underwound = _flank(segments, -1, gentlest)
    crown_points = segments.middle
    if underwound.phase is None:
        underwound = _melted_side(curve, segments, gentlest)
    if underwound.phase == MELTED:
        crown_points = crown_points.part(crown_points.x > _MELTED_BY)
    if len(crown_points.x) < _HAT.fewest_points:
        return Hat(sides=(overwound, underwound))

    crown_points = _without_shoulders(crown_points, overwound, underwound)
    crown = _fit_crown(crown_points, segments.noise)
    sides = _with_knee_convention(overwound, crown), _with_knee_convention(underwound, crown)
    top_sigma, top = _top(crown_points, crown, segments.noise)
    return Hat(top_sigma, top, sides)


def _without_right_foot(curve: Averages) -> Averages:
    """Returns the curve without the end of its right flank, if that levels off near the surface."""
    x, y, _ = curve
    top = int(y.argmax())
    fall = y[top] - y[top:].min()
    if fall < _DEEP_FALL:
        return curve
    foot = top + int(np.argmax(y[top:] < y[top] - _FOOT_FROM * fall))
    if foot == len(x) - 1:
        return curve
    flank = min(top + int(np.argmax(y[top:] < y[top] - _FLANK_FROM * fall)), foot - 1)
    flank_steepness = (y[flank] - y[foot]) / (x[foot] - x[flank])
    foot_steepness = (y[foot] - y[-1]) / (x[-1] - x[foot])
    if foot_steepness < _LEVELS_OFF * flank_steepness:
        return curve.part(slice(foot))
    return curve


def _gentlest_flank(force: float) -> float:
    """Returns the least slope of z/L against sigma that shows a plectoneme, at a force in pN."""
    low, high = _STEEPENS_BETWEEN
    return _GENTLEST_FLANK * float((high / min(max(force, low), high)) ** 0.5)


def _past_shoulder(tail: Averages, sign: int) -> Averages:
    """Returns a tail without the points next to its knee."""
    skipped = int(_SHOULDER * len(tail.x))
    return tail.part(slice(skipped, None) if sign > 0 else slice(len(tail.x) - skipped))


def _flank(segments: Segments, sign: int, gentlest: float) -> Side:
    """Returns one side as a plectoneme if its tail falls as only that does, or else as empty."""
    tail, knee = segments.tails[sign], segments.knees[sign]
    if knee is None or len(tail.x) < _FEWEST_POINTS:
        return Side()
    line = Piece(_past_shoulder(tail, sign), LINE, segments.noise)
    slope = line.at(line.centre, derivative=1)
    least_steepness = max(gentlest, SURE * slope.error, _LEAST_FALL / float(tail.x[-1] - tail.x[0]))
    if -sign * slope.value < least_steepness:
        return Side()
    far_end = tail.x[-1] if sign > 0 else tail.x[0]
    ends = (knee.value, line.at(knee.value).value), (far_end, line.at(far_end).value)
    return Side(PLECTONEME, knee, slope, ends)


def _melted_side(curve: Averages, segments: Segments, gentlest: float) -> Side:
    """Returns the negative side as melted, or else as empty.

    It has melted if it is underwound past where the helix gives way, and yet is hardly shorter.
    """
    far_unwound = curve.part(curve.x < _MELTED_BY)
    if len(far_unwound.x) < _FEWEST_POINTS:
        return Side()
    line = Piece(far_unwound, LINE, segments.noise)
    slope = line.at(line.centre, derivative=1)
    if abs(slope.value) + 2 * slope.error > gentlest:
        return Side()
    intact = segments.middle.part(segments.middle.x > _INTACT_TO)
    if slope.value > SURE * slope.error and len(intact.x) >= _HAT.fewest_points:
        # A helix that holds, as in a simulation, falls at least as fast as its crown's parabola.
        crown_slope = Piece(intact, PARABOLA, segments.noise).at(line.centre, derivative=1)
        if slope.value > crown_slope.value - 2 * np.hypot(slope.error, crown_slope.error):
            return Side()
    return Side(MELTED, slope=slope)


def _without_shoulders(points: Averages, overwound: Side, underwound: Side) -> Averages:
    """Returns a crown's points without those next to a knee, as far as it can spare them."""
    size = len(points.x)
    skipped = min(round(_SHOULDER * size / 2), (size - _HAT.fewest_points) // 2)
    first = 0 if underwound.knee is None else skipped
    end = size if overwound.knee is None else size - skipped
    return points.part(slice(first, end))


def _fit_crown(points: Averages, noise: float) -> Piece:
    """Returns a parabola, with the fourth power of a real crown if the points show it."""
    if len(points.x) >= 2 * len(_HAT.powers):
        quartic = Piece(points, _HAT.powers, noise, centre=0.0)
        if quartic.at(0, derivative=4).value < 0:
            return quartic
    return Piece(points, PARABOLA, noise)


def _with_knee_convention(side: Side, crown: Piece) -> Side:
    """Returns the side with its knee's error widened for how a knee is defined.

    The place of a rounded or abrupt knee is a matter of convention. Another convention is where the
    flank's line crosses the crown, and the error reaches halfway to that.
    """
    if side.knee is None or side.slope is None or side.line is None:
        return side
    knee, knee_height = side.line[0]
    places = np.linspace(crown.centre, knee + _SHOULDER * (knee - crown.centre), _CROWN_PLACES)
    line_above_crown = knee_height + side.slope.value * (places - knee) - crown.values(places)
    crossing = places[np.maximum(line_above_crown, 0).argmin()]
    return side._replace(knee=Landmark(knee, math.hypot(side.knee.error, (crossing - knee) / 2)))


def _top(points: Averages, crown: Piece, noise: float) -> tuple[Landmark | None, Landmark | None]:
    """Returns the sigma and the z/L of a crown's top, each of them None if it does not show.

    The sigma needs points on both sides. The height also shows on a crown that is level.
    """
    x = points.x
    width = float(x[-1] - x[0])
    places = np.linspace(x[0], x[-1], _CROWN_PLACES)
    heights = crown.values(places)
    highest = float(places[heights.argmax()])
    has_both_sides = x[1] < highest < x[-2]
    height = crown.at(highest)
    parabola = Piece(points, PARABOLA, noise)
    bend = parabola.at(0, derivative=2)

    is_level = -bend.value < SURE * bend.error
    if is_level:
        if width < _NARROWEST_FLAT or not (has_both_sides or np.ptp(heights) < _FLAT):
            return None, None
        # Where on a level crown the top is, nobody can say, so the choice counts in the error.
        upper_half = heights[heights >= np.sort(heights)[_CROWN_PLACES // 2]]
        return None, Landmark(float(upper_half.mean()), math.hypot(height.error, upper_half.std()))

    slope = crown.at(highest, derivative=1)
    at_an_end = not x[0] < highest < x[-1]
    if at_an_end and abs(slope.value / bend.value) > _SHOULDER * width:
        return None, None  # the top lies well past the last point
    curvature = min(-crown.at(highest, derivative=2).value, -bend.value)
    if not (has_both_sides and slope.error < curvature * width / SURE):
        return None, height
    # Half of what the fourth power moves the top counts in its error.
    past_parabolas_top = highest + parabola.at(0, derivative=1).value / bend.value
    error = math.hypot(slope.error / curvature, past_parabolas_top / 2)
    return Landmark(highest + slope.value / curvature, error), height


def plateaus(curve: Averages, floor: float) -> tuple[Plateau | None, Plateau | None]:
    """Returns the positive and the negative plateau of a curve of torque against sigma, or None.

    `floor` is the least variance that a point of unit weight can have.
    """
    if len(curve.x) < 2 * _FEWEST_POINTS:
        return None, None
    tails = _rise_and_tails(curve, _TORQUE, floor).tails
    direction = 1.0 if curve.y[-1] > curve.y[0] else -1.0
    curve = _before_second_rise(curve, tails[1], direction, floor)
    mirrored = _before_second_rise(curve.mirrored(), tails[-1].mirrored(), -direction, floor)
    segments = _rise_and_tails(mirrored.mirrored(), _TORQUE._replace(level_tails=True), floor)
    stiffness = _slope(segments.middle, segments.noise)
    if abs(stiffness.value) < SURE * stiffness.error:
        return None, None
    return _plateau(segments, 1, stiffness.value), _plateau(segments, -1, stiffness.value)


def _slope(points: Averages, noise: float) -> Landmark:
    """Returns the slope of the line through these points, whose variance is at least `noise`."""
    return Piece(points, LINE, noise).at(0, derivative=1)


def _rise_and_tails(curve: Averages, shape: Shape, floor: float) -> Segments:
    """Returns the segmented fit of a curve of torque, whose middle is the linear rise.

    The rise holds the point where the torque changes sign, or else the point nearest to no twist.
    """
    changes_sign = curve.y[0] * curve.y[-1] < 0
    inside = int(np.abs(curve.y if changes_sign else curve.x).argmin())
    return Segments(curve, shape, inside, floor, centre=float(curve.x[inside]))


def _before_second_rise(
    curve: Averages, right_tail: Averages, direction: float, floor: float
) -> Averages:
    """Returns a curve of torque without the second rise at its right end, if it has one.

    Once the whole molecule is a plectoneme, the torque grows again. `direction` is the sign of the
    curve's slope.
    """
    if len(right_tail.x) < 4 * _FEWEST_POINTS:
        return curve
    shape = _TORQUE._replace(fewest_points=2 * _FEWEST_POINTS)
    segments = Segments(right_tail, shape, 0, floor, centre=float(right_tail.x[0]))
    rise = segments.tails[1]
    if len(rise.x) < _FEWEST_POINTS:
        return curve
    before = _slope(segments.middle, segments.noise)
    after = _slope(rise, segments.noise)
    steepening = direction * (after.value - before.value)
    is_sure = steepening > SURE * math.hypot(after.error, before.error)
    if is_sure and direction * after.value > _SECOND_RISE:
        return curve.part(curve.x < rise.x[0])
    return curve


def _plateau(segments: Segments, sign: int, stiffness: float) -> Plateau | None:
    """Returns one side's plateau, or None unless it is far flatter than the rise's `stiffness`."""
    tail, knee = segments.tails[sign], segments.knees[sign]
    if knee is None or len(tail.x) < _FEWEST_POINTS:
        return None
    points = _past_shoulder(tail, sign)
    slope = _slope(points, segments.noise)
    ratio = slope.value / stiffness
    ratio_error = slope.error / abs(stiffness)
    steepest = _STEEPEST_PLATEAU + 2 * min(ratio_error, _STEEPEST_PLATEAU)
    if ratio > steepest or 1 - ratio < SURE * ratio_error:
        return None
    return Plateau(knee, Piece(points, LEVEL, segments.noise).at(0))
