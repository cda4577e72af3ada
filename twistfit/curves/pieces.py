"""Segmented regression: a polynomial that goes on as a straight line past a knee on either side.

The knees are found from their profile likelihood (Hudson, J. Am. Stat. Assoc. 61, 1097 (1966)).
"""

import math
from typing import NamedTuple

import numpy as np

from ..theory.terms import Array, Index, Mask
from .traces import lag_one_correlation

SURE = 4.0  # standard errors by which a feature must show; chance gives none in 10,000 curves
_MOST_POINTS = 120  # a denser curve is averaged down to this, which still resolves a knee
# How finely the search looks. These set its speed, and hardly its result.
_FIRST_PLACES, _KNEE_PLACES = 12, 33
_UNLIKELY = 1e-3  # of the highest likelihood: a second, closer look leaves such places out
_RIDGE = 1e-12  # keeps the sums of too few points invertible


class Landmark(NamedTuple):
    """A number read off a curve, with its standard error."""

    value: float
    error: float


class Averages(NamedTuple):
    """Points in rising order of x. `weight` is one over the variance, up to a common factor."""

    x: Array
    y: Array
    weight: Array

    def part(self, which: slice | Mask) -> "Averages":
        """Some of the points."""
        return Averages(self.x[which], self.y[which], self.weight[which])

    def mirrored(self) -> "Averages":
        """With x negated, so that the left side can be treated as the right."""
        return Averages(-self.x[::-1], self.y[::-1], self.weight[::-1])


def averaged(x: Array, y: Array, weight: Array) -> Averages:
    """One point for each x, or for each narrow range of x."""
    steps, step = np.unique(x, return_inverse=True)
    if len(steps) > _MOST_POINTS:
        cells = ((x - steps[0]) / np.ptp(steps) * (_MOST_POINTS - 1e-6)).astype(np.intp)
        step = np.unique(cells, return_inverse=True)[1]
    total = np.bincount(step, weight).astype(float)
    return Averages(
        np.bincount(step, weight * x) / total, np.bincount(step, weight * y) / total, total
    )


def _powers_of(u: Array, powers: tuple[int, ...]) -> Array:
    return np.vander(u, powers[-1] + 1, increasing=True).take(powers, axis=1)


def _inflation(residual: Array) -> float:
    """Where neighbouring residuals are alike, as on a flank that bends, fewer points count."""
    alike = lag_one_correlation(residual)
    if alike <= len(residual) ** -0.5:  # its standard error
        return 1.0
    return min((1 + alike) / (1 - alike), len(residual) / 2)


class Piece:
    """A polynomial in (x - centre), fitted to some points whose variance is at least `noise`."""

    def __init__(
        self, points: Averages, powers: tuple[int, ...], noise: float, centre: float | None = None
    ) -> None:
        first, last = float(points.x[0]), float(points.x[-1])
        self.powers, self._width = powers, last - first or 1.0
        self.centre = (first + last) / 2 if centre is None else centre
        root = np.sqrt(points.weight)
        design = self._basis(points.x) * root[:, None]
        inverse = np.linalg.inv(design.T @ design)
        self._coefficients = inverse @ (design.T @ (points.y * root))
        residual = points.y * root - design @ self._coefficients
        own = float(residual @ residual) / max(len(root) - len(powers), 1)
        self.noise = max(own, noise) * _inflation(residual)
        self._covariance = inverse * self.noise

    def _basis(self, x: Array) -> Array:
        return _powers_of((x - self.centre) / self._width, self.powers)

    def at(self, x: float, derivative: int = 0) -> Landmark:
        """The value or a derivative."""
        u, scale = (float(x) - self.centre) / self._width, self._width**-derivative
        terms = np.array(
            [math.perm(n, derivative) * u ** max(n - derivative, 0) for n in self.powers]
        )
        variance = max(float(terms @ self._covariance @ terms), 0.0)
        return Landmark(scale * float(terms @ self._coefficients), scale * math.sqrt(variance))

    def along(self, x: Array) -> Array:
        """The values at many places."""
        return self._basis(x) @ self._coefficients


class Shape(NamedTuple):
    """What is fitted.

    Attributes:
        powers: of the middle piece.
        fewest: points that it must hold.
        level: the tails have no slope.
        tolerance: a miss of this size is no reason for a knee, however precise the points are.
        steepens: the last power only bends the middle downward, so that it cannot mimic a tail.
    """

    powers: tuple[int, ...]
    fewest: int
    tolerance: float
    level: bool = False
    steepens: bool = False


class _Choices(NamedTuple):
    """For some places of one knee: that side's normal equations, and its points in the middle."""

    sums: Array
    held: Index

    def pick(self, which: int | np.intp) -> "_Choices":
        return _Choices(self.sums[which, None], self.held[which, None])


class _Half:
    """The points on one side of the middle. They run outward, and `sign` tells which way it is."""

    def __init__(self, points: Averages, sign: int, shape: Shape, centre: float, width: float):
        self.points, (x, y, weight) = points, points
        self._origin, self._unit, self._powers = sign * centre, sign * width, shape.powers
        rows = self._rows(x, y)
        sums = np.zeros((len(x) + 1, rows.shape[1], rows.shape[1]))
        np.cumsum(weight[:, None, None] * rows[:, :, None] * rows[:, None], axis=0, out=sums[1:])
        # The line through the points from each one outward.
        end = float(x[-1]) if len(x) else 0.0
        u, moments = x - end, np.zeros((6, len(x) + 1))
        moments[:, :-1] = weight * [np.ones(len(x)), u, y, u * u, u * y, y * y]
        total, su, sy, suu, suy, syy = moments[:, ::-1].cumsum(axis=1)[:, ::-1]
        total[-1] = _RIDGE
        spread, together = suu - su * su / total, suy - su * sy / total
        spread[-2:], together[-2:] = _RIDGE * width**2, 0  # one point has no slope
        spread[:] = np.inf if shape.level else spread
        slope = together / spread
        sums[:, -1, -1] += syy - sy * sy / total - slope * together
        self._lines = np.array([total, end + su / total, sy / total, slope, spread])
        # By the number of points that the middle holds, where the tail need not meet it.
        self.broken = _Choices(sums, np.arange(len(x) + 1))

    def _rows(self, x: Array, y: Array) -> Array:
        return np.column_stack([_powers_of((x - self._origin) / self._unit, self._powers), y])

    def joined(self, knees: Array) -> _Choices:
        """A tail that must meet the middle acts on it as one more point, at the knee."""
        held = np.searchsorted(self.points.x, knees, "right")
        total, mean_x, mean_y, slope, spread = self._lines[:, held]
        rows = self._rows(knees, mean_y + slope * (knees - mean_x))
        weight = 1 / (1 / total + (knees - mean_x) ** 2 / spread)
        meeting = weight[:, None, None] * rows[:, :, None] * rows[:, None]
        return _Choices(self.broken.sums[held] + meeting, held)


class Segments:
    """The fit of a Shape. A knee, and a jump at it, are kept only if each shows for sure.

    Attributes:
        middle: the points between the knees.
        knees, tails: by side, 1 and -1. A side that the middle explains has no knee, and its tail
            has no points.
        noise: the variance of a point of unit weight.
    """

    def __init__(self, points: Averages, shape: Shape, inside: int, floor: float, centre: float):
        """The middle holds the point `inside`, and its powers are of x less `centre`.

        `floor` is the least that `noise` can be.
        """
        self._shape, size, width = shape, len(points.x), float(points.x[-1] - points.x[0])
        centred = points._replace(y=points.y - points.y[inside])
        right = _Half(centred.part(slice(inside, None)), 1, shape, centre, width)
        left = _Half(centred.part(slice(inside)).mirrored(), -1, shape, centre, width)
        everything = right.broken.sums[-1] + left.broken.sums[-1]
        self._ridge = np.diag(_RIDGE * everything.diagonal() + 1e-300)
        self._least_gain = shape.tolerance**2 * float(points.weight.mean())

        on_right, on_left, squares = self._best_breaks(right.broken, left.broken)
        in_tails = np.array([size - inside - on_right.held[0], inside - on_left.held[0]])
        spent = len(shape.powers) + np.minimum(in_tails, 2 if shape.level else 3).sum()
        self.noise = max(squares / max(size - int(spent), 1), floor)
        on_right, over = self._knee(right, on_right, on_left)
        on_left, under = self._knee(left, on_left, on_right)
        self.knees = {1: over, -1: under and Landmark(-under.value, under.error)}
        first, end = inside - int(on_left.held[0]), inside + int(on_right.held[0])
        self.middle = points.part(slice(first, end))
        self.tails = {1: points.part(slice(end, None)), -1: points.part(slice(first))}

    def _squares(self, one: _Choices, other: _Choices) -> Array:
        """What least squares leaves. It is the corner of the Cholesky factor, squared."""
        shape, held = self._shape, one.held + other.held
        factor = np.linalg.cholesky(one.sums + other.sums + self._ridge)
        last_power, squares = factor[..., -1, -2], factor[..., -1, -1] ** 2
        if shape.steepens:
            squares += last_power**2 * ((last_power > 0) | (held < 2 * len(shape.powers)))
        return np.where(held < shape.fewest, np.inf, squares)

    def _best_breaks(self, right: _Choices, left: _Choices) -> tuple[_Choices, _Choices, float]:
        """With tails that need not meet the middle: both sides coarsely, then each in turn."""
        some_right, some_left = (
            np.arange(len(side.held) - 1, -1, -1 - len(side.held) // _FIRST_PLACES)
            for side in (right, left)
        )
        rough = self._squares(
            _Choices(right.sums[some_right, None], some_right[:, None]),
            _Choices(left.sums[some_left], some_left),
        )
        on_left = left.pick(some_left[rough.argmin() % len(some_left)])
        on_right = right.pick(self._squares(right, on_left).argmin())
        squares = self._squares(left, on_right)
        return on_right, left.pick(squares.argmin()), float(squares.min())

    def _knee(
        self, half: _Half, broken: _Choices, other: _Choices
    ) -> tuple[_Choices, Landmark | None]:
        """The mean and spread of its likely places, or the gap in which the curve jumps."""
        x, held, no_tail = half.points.x, int(broken.held[0]), half.broken.pick(-1)
        with_jump, without = (float(self._squares(side, other)[0]) for side in (broken, no_tail))
        if without - with_jump < max(SURE**2 * self.noise, self._least_gain):
            return no_tail, None
        noise, powers = self.noise, (0,) if self._shape.level else (0, 1)
        if len(x) - held > len(powers):
            noise = Piece(half.points.part(slice(held, None)), powers, noise).noise
        low, high = float(x[0]), float(x[-1])
        for _ in range(2):  # the second round looks closer
            places, step = np.linspace(low, high, _KNEE_PLACES, retstep=True)
            squares = self._squares(joined := half.joined(places), other)
            likelihood = np.exp((squares.min() - squares) / (2 * noise))
            likely = places[likelihood > _UNLIKELY]
            low, high = max(likely[0] - step, low), min(likely[-1] + step, high)
        if squares.min() - with_jump > SURE**2 * self.noise:
            low, high = float(x[max(held - 1, 0)]), float(x[held])
            return broken, Landmark((low + high) / 2, (high - low) / 2)
        mean = float(places @ likelihood / likelihood.sum())
        spread = (places - mean) ** 2 @ likelihood / likelihood.sum() + step**2 / 12
        return joined.pick(squares.argmin()), Landmark(mean, math.sqrt(spread))
