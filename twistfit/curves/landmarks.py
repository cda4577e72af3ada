"""The top, the knees, the flanks and the plateaus of one curve, found without the rod's model.

Curves come as z/L or torque against sigma, with overwinding positive. The sizes below only
decide whether a feature is there; its value is from the points alone.
"""

import math
from typing import NamedTuple

import numpy as np

from .pieces import SURE, Averages, Landmark, Piece, Segments, Shape

PLECTONEME, MELTED = "plectoneme", "melted"

_LEVEL, _LINE, _PARABOLA = (0,), (0, 1), (0, 1, 2)
_FEWEST = 3  # points on a flank, a plateau or the rise before it: one more than a line needs
# A crown is even about the relaxed molecule, but for the tilt of twist-stretch coupling. Its
# tolerance in z/L is what height varies by on a real instrument, and that of torque is in pN nm.
_HAT = Shape((0, 1, 2, 4), fewest=5, tolerance=0.004, steepens=True)
_TORQUE = Shape(_LINE, _FEWEST, tolerance=0.1)
_PLACES = 200  # at which a crown is evaluated
_SHOULDER = 0.15  # of a piece's points, next to the knee, where real curves are rounded

# In z/L against sigma, at 2 pN: 12 nm a turn, half of what a plectoneme takes. That goes as one
# over the root of the force, between these forces in pN.
_GENTLEST_FLANK, _WIDENS_BETWEEN = 3.4, (0.5, 2.0)
_LEAST_FALL = 0.015  # of z/L along a flank; drift can cause less
_DEEP = 0.2  # of z/L: a side that falls by less does not bring the bead near the surface
_FLANK_FROM, _FOOT = 0.3, 0.8  # of a side's fall: past any crown, and where the surface may be felt
_LEVELS_OFF = 0.85  # of the flank's slope; a foot is gentler
_FLAT = 0.012  # of z/L: a crown that varies by less shows the top's height without its place
_NARROWEST_FLAT = 0.01  # in sigma; any curve looks level over less

_MELTED_BY = -0.018  # sigma; the torque has reached -10 pN nm before this
_INTACT_TO = -0.012  # sigma; and not before this
_STEEPEST_PLATEAU = 0.1  # of the slope before it; noise may add at most twice this
_SECOND_RISE = 40.0  # pN nm per unit of sigma; a plectoneme alone has P kT omega0, above 100


class Side(NamedTuple):
    """What lies beyond the crown. `line` is the straight flank, as its two ends (x, y)."""

    phase: str | None = None
    knee: Landmark | None = None
    slope: Landmark | None = None
    line: tuple[tuple[float, float], tuple[float, float]] | None = None


class Hat(NamedTuple):
    """`sides` are the positive one and the negative one."""

    top_sigma: Landmark | None = None
    top: Landmark | None = None
    sides: tuple[Side, Side] = (Side(), Side())


class Plateau(NamedTuple):
    """Where the torque stops growing, and at what value."""

    knee: Landmark
    torque: Landmark


def _before_foot(curve: Averages) -> Averages:
    """Without the end of the right flank, if that levels off far below the top."""
    x, y, _ = curve
    top = int(y.argmax())
    fall = y[top] - y[top:].min()
    if fall < _DEEP:
        return curve
    upper, lower = (
        top + int(np.argmax(y[top:] < y[top] - part * fall)) for part in (_FLANK_FROM, _FOOT)
    )
    upper = min(upper, lower - 1)
    if lower == len(x) - 1:
        return curve
    above, below = ((y[a] - y[b]) / (x[b] - x[a]) for a, b in ((upper, lower), (lower, -1)))
    return curve.part(slice(lower)) if below < _LEVELS_OFF * above else curve


def _past_shoulder(tail: Averages, sign: int) -> Averages:
    skipped = int(_SHOULDER * len(tail.x))
    return tail.part(slice(skipped, None) if sign > 0 else slice(len(tail.x) - skipped))


def _crown(points: Averages, noise: float) -> Piece:
    """A parabola, with the fourth power of a real crown where the points show it."""
    if len(points.x) >= 2 * len(_HAT.powers):
        quartic = Piece(points, _HAT.powers, noise, 0.0)
        if quartic.at(0, 4).value < 0:
            return quartic
    return Piece(points, _PARABOLA, noise)


def _flank(found: Segments, sign: int, gentlest: float) -> Side:
    """A tail that falls as only a plectoneme does."""
    tail, knee = found.tails[sign], found.knees[sign]
    if knee is None or len(tail.x) < _FEWEST:
        return Side()
    line = Piece(_past_shoulder(tail, sign), _LINE, found.noise)
    slope = line.at(line.centre, 1)
    least = max(gentlest, SURE * slope.error, _LEAST_FALL / float(tail.x[-1] - tail.x[0]))
    if -sign * slope.value < least:
        return Side()
    near, far = ((at, line.at(at).value) for at in (knee.value, tail.x[::sign][-1]))
    return Side(PLECTONEME, knee, slope, (near, far))


def _widened(side: Side, crown: Piece, top: float) -> Side:
    """A rounded or abrupt knee is a matter of convention. Another one is where the flank's line
    crosses the crown, and the error reaches halfway to that."""
    if not (side.knee and side.slope and side.line):
        return side
    (knee, height), slope = side.line[0], side.slope.value
    places = np.linspace(top, knee + _SHOULDER * (knee - top), _PLACES)
    above = height + slope * (places - knee) - crown.along(places)
    crossing = places[np.maximum(above, 0).argmin()]
    return side._replace(knee=Landmark(knee, math.hypot(side.knee.error, (crossing - knee) / 2)))


def _melted(curve: Averages, found: Segments, gentlest: float) -> Side:
    """Underwound past where the helix gives way, and yet hardly shorter."""
    molten = curve.part(curve.x < _MELTED_BY)
    if len(molten.x) < _FEWEST:
        return Side()
    line = Piece(molten, _LINE, found.noise)
    slope = line.at(line.centre, 1)
    if abs(slope.value) + 2 * slope.error > gentlest:
        return Side()
    intact = found.middle.part(found.middle.x > _INTACT_TO)
    if slope.value > SURE * slope.error and len(intact.x) >= _HAT.fewest:
        # A helix that holds, as in a simulation, falls at least as fast as its crown's parabola.
        crown = Piece(intact, _PARABOLA, found.noise).at(line.centre, 1)
        if slope.value > crown.value - 2 * np.hypot(slope.error, crown.error):
            return Side()
    return Side(MELTED, None, slope)


def _top(points: Averages, crown: Piece, noise: float) -> tuple[Landmark | None, Landmark | None]:
    """Its place needs points on both sides. Its height also shows on a crown that is level."""
    x, width = points.x, float(points.x[-1] - points.x[0])
    places = np.linspace(x[0], x[-1], _PLACES)
    heights = crown.along(places)
    place, parabola = float(places[heights.argmax()]), Piece(points, _PARABOLA, noise)
    height, slope, bend = crown.at(place), crown.at(place, 1), parabola.at(0, 2)
    if -bend.value < SURE * bend.error:
        if width < _NARROWEST_FLAT or not (x[1] < place < x[-2] or np.ptp(heights) < _FLAT):
            return None, None
        # Where on a level crown the top is, nobody can say, so the choice counts in the error.
        upper = heights[heights >= np.sort(heights)[_PLACES // 2]]
        return None, Landmark(float(upper.mean()), math.hypot(height.error, upper.std()))
    if not x[0] < place < x[-1] and abs(slope.value / bend.value) > _SHOULDER * width:
        # The top lies well past the last point.
        return None, None
    curvature = min(-crown.at(place, 2).value, -bend.value)
    if not (x[1] < place < x[-2] and slope.error < curvature * width / SURE):
        return None, height
    # Half of what the fourth power moves the top counts in its error.
    moved = place + parabola.at(0, 1).value / bend.value
    place += slope.value / curvature
    return Landmark(place, math.hypot(slope.error / curvature, moved / 2)), height


def _without_shoulders(points: Averages, over: Side, under: Side) -> Averages:
    """As far as the crown can spare them."""
    size = len(points.x)
    skipped = min(round(_SHOULDER * size / 2), (size - _HAT.fewest) // 2)
    return points.part(slice(skipped * bool(under.knee), size - skipped * bool(over.knee)))


def hat(curve: Averages, floor: float, force: float) -> Hat:
    """`floor` is the least variance that a point of unit weight can have."""
    if len(curve.x) >= _HAT.fewest:
        curve = _before_foot(_before_foot(curve).mirrored()).mirrored()
    if len(curve.x) < _HAT.fewest:
        return Hat()
    # On a level melted side the highest point may be anywhere, so go by the later of the high ones.
    high = np.flatnonzero(curve.y > curve.y.max() - _HAT.tolerance / 2)
    found = Segments(curve, _HAT, int(high[3 * len(high) // 4]), floor, 0.0)
    low, most = _WIDENS_BETWEEN
    gentlest = _GENTLEST_FLANK * (most / min(max(force, low), most)) ** 0.5
    over, under = (_flank(found, sign, gentlest) for sign in (1, -1))
    points = found.middle
    if not under.phase and (under := _melted(curve, found, gentlest)).phase:
        points = points.part(points.x > _MELTED_BY)
    if len(points.x) < _HAT.fewest:
        return Hat(sides=(over, under))
    points = _without_shoulders(points, over, under)
    crown = _crown(points, found.noise)
    sides = _widened(over, crown, crown.centre), _widened(under, crown, crown.centre)
    return Hat(*_top(points, crown, found.noise), sides)


def _before_second_rise(curve: Averages, tail: Averages, sign: float, floor: float) -> Averages:
    """Once the whole molecule is a plectoneme, the torque grows again."""
    if len(tail.x) < 4 * _FEWEST:
        return curve
    found = Segments(tail, _TORQUE._replace(fewest=2 * _FEWEST), 0, floor, float(tail.x[0]))
    if len((rise := found.tails[1]).x) < _FEWEST:
        return curve
    before, after = (Piece(part, _LINE, found.noise).at(0, 1) for part in (found.middle, rise))
    sure = sign * (after.value - before.value) > SURE * math.hypot(after.error, before.error)
    return curve.part(curve.x < rise.x[0]) if sure and sign * after.value > _SECOND_RISE else curve


def _rise_and_tails(curve: Averages, shape: Shape, floor: float) -> Segments:
    """The rise holds the relaxed molecule, or else begins with the point nearest to it."""
    inside = int(np.abs(curve.y if curve.y[0] * curve.y[-1] < 0 else curve.x).argmin())
    return Segments(curve, shape, inside, floor, float(curve.x[inside]))


def plateaus(curve: Averages, floor: float) -> tuple[Plateau | None, Plateau | None]:
    """On the positive side and on the negative side of a curve of torque."""
    if len(curve.x) < 2 * _FEWEST:
        return None, None
    tails = _rise_and_tails(curve, _TORQUE, floor).tails
    rising = 1.0 if curve.y[-1] > curve.y[0] else -1.0
    curve = _before_second_rise(curve, tails[1], rising, floor)
    curve = _before_second_rise(curve.mirrored(), tails[-1].mirrored(), -rising, floor).mirrored()
    found = _rise_and_tails(curve, _TORQUE._replace(level=True), floor)
    stiffness = Piece(found.middle, _LINE, found.noise).at(0, 1)

    def plateau(sign: int) -> Plateau | None:
        tail, knee = found.tails[sign], found.knees[sign]
        if knee is None or len(tail.x) < _FEWEST or abs(stiffness.value) < SURE * stiffness.error:
            return None
        points = _past_shoulder(tail, sign)
        tilt = Piece(points, _LINE, found.noise).at(0, 1)
        share, doubt = tilt.value / stiffness.value, tilt.error / abs(stiffness.value)
        steepest = _STEEPEST_PLATEAU + 2 * min(doubt, _STEEPEST_PLATEAU)
        if share > steepest or 1 - share < SURE * doubt:
            return None
        return Plateau(knee, Piece(points, _LEVEL, found.noise).at(0))

    return plateau(1), plateau(-1)
