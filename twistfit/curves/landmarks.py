"""The top, the knees, the flanks and the plateaus of one curve, found without the rod's model.

Curves come as z/L or torque against sigma, with overwinding positive. The sizes below only
decide whether a feature is there; its value is from the points alone.
"""

from typing import NamedTuple

import numpy as np

from .pieces import Curve, Joints, Piece, Sums, Value, meeting, pooled_noise, without_spikes

PLECTONEME, MELTED = "plectoneme", "melted"

_LINE, _PARABOLA, _CROWN, _QUARTIC = (0, 1), (0, 1, 2), (0, 1, 2, 4), (0, 1, 2, 3, 4)
_FEWEST = 5  # points on a crown
_FEWEST_BEYOND = 3  # on a flank or a plateau
_SURE = 4.0  # standard errors
# In z/L against sigma, from 2 pN up: 12 nm a turn. A plectoneme is wider at low force, and takes
# 20 to 30 nm a turn at 4 pN and 45 to 65 at 0.5 pN.
_GENTLEST_FLANK = 3.4
_LEAST_FALL = 0.015  # of z/L along a flank
_MORE_THAN_A_CROWN = 0.08  # a fall in z/L that no crown's edge has
_LEVEL = 0.004  # a difference in z/L that is no feature of a hat
_MELTED_BY = -0.018  # sigma; the torque has reached -10 pN nm before this
_STEEPEST_PLATEAU = 0.1  # of the slope before it
_SECOND_RISE = 40.0  # pN nm per unit of sigma; a plectoneme alone has P kT omega0, above 100
_INTACT_TO = -0.012  # sigma; and not before this
_FOOT = 0.8  # of a side's fall; below it the bead may feel the surface
_SHOULDER = 0.15  # of a flank's or plateau's points, next to the knee, that are left out


class Side(NamedTuple):
    """What lies beyond the crown. `line` is the straight flank, as its two ends (x, y)."""

    phase: str | None = None
    knee: Value | None = None
    slope: Value | None = None
    line: tuple[tuple[float, float], tuple[float, float]] | None = None


class Hat(NamedTuple):
    """`sides` are the positive one and the negative one."""

    top_sigma: Value | None = None
    top: Value | None = None
    sides: tuple[Side, Side] = (Side(), Side())


class Plateau(NamedTuple):
    """Where the torque stops growing, and at what value."""

    knee: Value
    torque: Value


def _before_foot(curve: Curve) -> Curve:
    """Without the end of the right flank, if that levels off far below the top."""
    x, y, _ = curve
    top = int(y.argmax())
    fall = y[top] - y[top:].min()
    if fall < 0.2:
        return curve
    upper, lower = (top + int(np.argmax(y[top:] < y[top] - part * fall)) for part in (0.3, _FOOT))
    upper = min(upper, lower - 1)
    if lower == len(x) - 1:
        return curve
    above, below = ((y[a] - y[b]) / (x[b] - x[a]) for a, b in ((upper, lower), (lower, -1)))
    return curve.part(slice(lower)) if below < 0.85 * above else curve


def _past_shoulder(tail: Curve, sign: int) -> Curve:
    skipped = int(_SHOULDER * len(tail.x))
    return tail.part(slice(skipped, None) if sign > 0 else slice(len(tail.x) - skipped))


def _vertex(piece: Piece) -> float | None:
    """Newton's method from the centre; None unless the piece has a maximum."""
    x = piece.centre
    for _ in range(3):
        bend = piece.at(x, 2)
        if not bend < 0:
            return None
        x -= piece.at(x, 1) / bend
    return x


def _centre(parabola: Piece) -> float:
    vertex, x = _vertex(parabola), parabola.curve.x
    return parabola.centre if vertex is None else float(min(max(vertex, x[0]), x[-1]))


def _crown(points: Curve) -> Piece:
    """A parabola, with the fourth power of a real crown where there are points enough."""
    parabola = Piece(points, _PARABOLA)
    if len(points.x) < 8:
        return parabola
    centre = _centre(parabola)
    quartic = Piece(points, _CROWN, centre)
    # A crown grows steeper than a parabola. What grows less steep has a flank in it.
    return quartic if quartic.at(centre, 4) < 0 else parabola


def _split(curve: Curve) -> tuple[int, int]:
    """The crown's points, as [first, end)."""
    # On a level melted side the highest point may be anywhere, so go by the last that are high.
    high = np.flatnonzero(curve.y > curve.y.max() - 0.002)
    joints = Joints(curve, _LINE, _FEWEST_BEYOND - 1, int(high[3 * len(high) // 4]))
    first, end = joints.search(Sums(curve, _PARABOLA, float(curve.x.mean())), _FEWEST)
    if end - first < 8:
        return first, end
    centre = _centre(Piece(curve.part(slice(first, end)), _PARABOLA))
    wider = joints.refine(Sums(curve, _CROWN, centre), 8, first)
    steepens = Piece(curve.part(slice(*wider)), _CROWN, centre).at(centre, 4) < 0
    return wider if steepens else (first, end)


def _knee(middle: Piece, tail: Piece, sign: int, noise: float) -> Value:
    if sign > 0:
        return meeting(middle, tail, noise)
    value, error = meeting(middle.mirrored(), tail.mirrored(), noise)
    return Value(-value, error)


def _flank(crown: Piece, tail: Piece, sign: int, noise: float, gentlest: float) -> Side:
    """A straight fall that no smooth continuation of the crown explains."""
    x = tail.curve.x
    slope = tail.read(tail.centre, noise, 1)
    steepness = -sign * slope.value
    fall = steepness * (x[-1] - x[0])
    if len(x) < _FEWEST_BEYOND or fall < _LEAST_FALL:
        return Side()
    if steepness < max(gentlest, _SURE * slope.error):
        return Side()
    ordered = (crown.curve, tail.curve)[::sign]
    both = Curve(*map(np.concatenate, zip(*ordered, strict=True)))
    smooth = _crown(both).squares - crown.squares - tail.squares
    kinked = steepness > -1.5 * sign * crown.at(crown.curve.x[-1 if sign > 0 else 0], 1)
    if smooth < _SURE**2 * noise or not (kinked or fall > _MORE_THAN_A_CROWN):
        return Side()
    knee = _knee(crown, tail, sign, noise)
    straight = Piece(_past_shoulder(tail.curve, sign), _LINE)
    near, far = ((at, straight.at(at)) for at in (knee.value, x[-1] if sign > 0 else x[0]))
    return Side(PLECTONEME, knee, straight.read(straight.centre, noise, 1), (near, far))


def _top(points: Curve, noise: float) -> tuple[Value | None, Value | None]:
    """Its place needs points on both sides. Its height also shows on a crown that is level."""
    x, parabola = points.x, Piece(points, _PARABOLA)
    width, bend = x[-1] - x[0], parabola.read(0, noise, 2)
    # Twist-stretch coupling tilts a crown, so that it is not symmetric about its top.
    lopsided = [Piece(points, _QUARTIC, _centre(parabola))] if len(x) >= 10 else []
    for crown in (*lopsided, _crown(points)) if -bend.value > _SURE * bend.error else ():
        vertex = _vertex(crown)
        if vertex is not None and x[0] - 0.1 * width < vertex < x[-1] + 0.1 * width:
            curvature = min(abs(crown.at(vertex, 2)), -bend.value)
            error = crown.read(vertex, noise, 1).error / curvature
            place = Value(vertex, float(np.hypot(error, (vertex - _centre(parabola)) / 2)))
            height = crown.read(vertex, noise)
            falls = max(points.y[:2].mean(), points.y[-2:].mean()) < height.value
            bracketed = falls and x[1] < vertex < x[-2] and place.error < width / 4
            return place if bracketed else None, height
    heights, variances = parabola.along(x, noise)
    if width < 0.01 or np.ptp(heights) > 3 * _LEVEL:
        return None, None
    # Where on a level crown the top is, nobody can say, so the choice counts in the error.
    upper = heights[heights >= np.sort(heights)[len(x) // 2]]
    return None, Value(float(upper.mean()), float(variances[heights.argmax()] + upper.var()) ** 0.5)


def hat(curve: Curve, floor: float, force: float) -> Hat:
    """`floor` is the least variance that a point of unit weight can have."""
    curve = without_spikes(curve, 0.01)
    if len(curve.x) >= _FEWEST:
        curve = _before_foot(_before_foot(curve).mirrored()).mirrored()
    size = len(curve.x)
    if size < _FEWEST:
        return Hat()
    first, end = _split(curve)
    crown = _crown(curve.part(slice(first, end)))
    parts = {1: slice(end, size), -1: slice(0, first)}
    tails = {s: Piece(curve.part(p), _LINE) for s, p in parts.items() if p.stop - p.start > 1}
    noise = pooled_noise([crown, *tails.values()], floor)
    gentlest = _GENTLEST_FLANK * min(max(2 / force, 1), 4) ** 0.5
    over, under = (
        _flank(crown, tails[sign], sign, noise, gentlest) if sign in tails else Side()
        for sign in (1, -1)
    )
    # A tail that is no flank belongs to the crown, unless it lies off it.
    if not (over.phase or (1 in tails and _departs(crown, tails[1], noise))):
        end = size
    if not under.phase:
        under = _melted(curve.part(slice(end)), first, noise, gentlest)
        whole = int(np.searchsorted(curve.x, _INTACT_TO)) if under.phase else 0
        if whole >= first or _crown(curve.part(slice(whole, end))).variance < 1.5 * noise:
            first = whole
    if end - first < _FEWEST:
        return Hat(sides=(over, under))
    return Hat(*_top(curve.part(slice(first, end)), noise), (over, under))


def _departs(crown: Piece, tail: Piece, noise: float) -> bool:
    """Whether these points lie off the crown, though they may be too few to call a flank."""
    x, y, weight = tail.curve
    expected, variance = crown.along(x, noise)
    allowed = np.maximum(_SURE**2 * (noise / weight + variance), _LEVEL**2)
    return bool(((y - expected) ** 2 > allowed).any())


def _melted(curve: Curve, first: int, noise: float, gentlest: float) -> Side:
    """Underwound past where the helix gives way, and yet hardly shorter."""
    molten = int(np.searchsorted(curve.x, _MELTED_BY))
    count = min(first, molten) if first >= _FEWEST_BEYOND else molten
    if count < _FEWEST_BEYOND:
        return Side()
    line = Piece(curve.part(slice(max(count, molten // 2))), _LINE)
    slope = line.read(line.centre, noise, 1)
    if abs(slope.value) + 2 * slope.error > gentlest:
        return Side()
    intact = curve.part(curve.x > _INTACT_TO)
    if slope.value > _SURE * slope.error and len(intact.x) >= _FEWEST:
        # A helix that holds, as in a simulation, falls at least as fast as its crown's parabola.
        crown = Piece(intact, _PARABOLA).read(line.centre, noise, 1)
        if slope.value > crown.value - 2 * np.hypot(slope.error, crown.error):
            return Side()
    return Side(MELTED, None, slope)


def _before_second_rise(curve: Curve, end: int, sign: float) -> Curve:
    """Once the whole molecule is a plectoneme, the torque grows again. `end` is near the knee."""
    tail = curve.part(slice(end, None))
    if len(tail.x) < 4 * _FEWEST_BEYOND:
        return curve
    ends = np.arange(_FEWEST, len(tail.x) - _FEWEST_BEYOND + 1)
    sums = Sums(tail, _LINE, float(tail.x.mean()))
    last = int(ends[(sums.residual(0, ends) + sums.residual(ends, len(tail.x))).argmin()])
    level, rise = (Piece(tail.part(part), _LINE) for part in (slice(last), slice(last, None)))
    before, after = (p.read(0, pooled_noise([level, rise], 0), 1) for p in (level, rise))
    grows = sign * (after.value - before.value) > _SURE * np.hypot(after.error, before.error)
    return curve.part(slice(end + last)) if grows and sign * after.value > _SECOND_RISE else curve


def _linear_part(curve: Curve, tails: tuple[int, ...]) -> tuple[int, int]:
    """The points on which the torque grows in step with the twist, as [first, end)."""
    low, high = np.sort(curve.y)[[0, -1]]
    # It holds the relaxed molecule, unless the torque is counted from somewhere else.
    level = 0.0 if low - 0.2 * (high - low) < 0 < high + 0.2 * (high - low) else (low + high) / 2
    inside = int(np.count_nonzero((curve.y < level) == (curve.y[0] < curve.y[-1])))
    joints = Joints(curve, tails, _FEWEST_BEYOND, min(inside, len(curve.x) - 1))
    return joints.search(Sums(curve, _LINE, float(curve.x.mean())), _FEWEST_BEYOND)


def plateaus(curve: Curve, floor: float) -> tuple[Plateau | None, Plateau | None]:
    """On the positive side and on the negative side of a curve of torque."""
    curve = without_spikes(curve, 2.0)
    if len(curve.x) < 2 * _FEWEST_BEYOND:
        return None, None
    first, end = _linear_part(curve, _LINE)
    rising = 1.0 if curve.y[-1] > curve.y[0] else -1.0
    curve = _before_second_rise(curve, end, rising)
    curve = _before_second_rise(curve.mirrored(), len(curve.x) - first, -rising).mirrored()
    first, end = _linear_part(curve, (0,))
    rise = Piece(curve.part(slice(first, end)), _LINE)
    parts = {1: slice(end, len(curve.x)), -1: slice(0, first)}
    levels = {s: Piece(curve.part(p), (0,)) for s, p in parts.items() if p.stop > p.start}
    noise = pooled_noise([rise, *levels.values()], floor)
    stiffness = rise.read(rise.centre, noise, 1)

    def plateau(sign: int) -> Plateau | None:
        if sign not in levels or abs(stiffness.value) < _SURE * stiffness.error:
            return None
        points = _past_shoulder(levels[sign].curve, sign)
        tilt = Piece(points, _LINE).read(0, noise, 1)
        share, doubt = tilt.value / stiffness.value, tilt.error / abs(stiffness.value)
        if share > _STEEPEST_PLATEAU + min(2 * doubt, 0.2) or 1 - share < _SURE * doubt:
            return None
        knee = _knee(rise, levels[sign], sign, noise)
        return Plateau(knee, Piece(points, (0,)).read(0, noise))

    return plateau(1), plateau(-1)
