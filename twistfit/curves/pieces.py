"""Segmented regression: a polynomial that goes on as a straight line past a knee on either side.

The polynomial is the "middle" and the lines are the "tails". A tail is "joined" if it meets the
middle at its knee, and "broken" if the curve may jump there. The knees are found from their profile
likelihood (Hudson, J. Am. Stat. Assoc. 61, 1097 (1966)).
"""

import math
from typing import NamedTuple

import numpy as np

from ..theory.terms import Array, Index, Mask
from .traces import lag_one_correlation

SURE = 4.0  # standard errors by which a feature must show; chance gives none in 10,000 curves
LEVEL, LINE, PARABOLA = (0,), (0, 1), (0, 1, 2)  # the powers of some polynomials

_MOST_POINTS = 120  # a denser curve is averaged down to this, which still resolves a knee
# How finely the search looks. These set its speed, and hardly its result.
_COARSE_PLACES, _KNEE_PLACES = 12, 33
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
        """Returns the points that a slice or a mask selects."""
        return Averages(self.x[which], self.y[which], self.weight[which])

    def mirrored(self) -> "Averages":
        """Returns the points with x negated, so that the left side can be treated as the right."""
        return Averages(-self.x[::-1], self.y[::-1], self.weight[::-1])


def averaged(x: Array, y: Array, weight: Array) -> Averages:
    """Returns the weighted mean at each x, or in each narrow range of x if there are very many."""
    distinct_x, group = np.unique(x, return_inverse=True)
    if len(distinct_x) > _MOST_POINTS:
        bins = ((x - distinct_x[0]) / np.ptp(distinct_x) * (_MOST_POINTS - 1e-6)).astype(np.intp)
        group = np.unique(bins, return_inverse=True)[1]
    total = np.bincount(group, weight).astype(float)
    return Averages(
        np.bincount(group, weight * x) / total, np.bincount(group, weight * y) / total, total
    )


def _powers_of(u: Array, powers: tuple[int, ...]) -> Array:
    """Returns u to each of these rising powers, as [point, power]."""
    return np.vander(u, powers[-1] + 1, increasing=True).take(powers, axis=1)


def _variance_inflation(residual: Array) -> float:
    """Returns how many points count as one, for residuals that are first-order autoregressive.

    Neighbouring residuals are alike on a flank that bends, for example.
    """
    correlation = lag_one_correlation(residual)
    if correlation <= len(residual) ** -0.5:  # its standard error
        return 1.0
    return min((1 + correlation) / (1 - correlation), len(residual) / 2)


class Piece:
    """A polynomial in (x - centre), fitted to some points by weighted least squares.

    Attributes:
        powers: those that the polynomial has.
        centre: by default the middle of the points' range.
        noise: the variance of a point of unit weight. It is from the residuals, but at least the
            `noise` that was given, and it allows for correlation.
    """

    def __init__(
        self, points: Averages, powers: tuple[int, ...], noise: float, centre: float | None = None
    ) -> None:
        first, last = float(points.x[0]), float(points.x[-1])
        self.powers = powers
        self.centre = (first + last) / 2 if centre is None else centre
        self._width = last - first if last != first else 1.0
        root_weight = np.sqrt(points.weight)
        design = self._basis(points.x) * root_weight[:, None]
        inverse = np.linalg.inv(design.T @ design)
        self._coefficients = inverse @ (design.T @ (points.y * root_weight))
        residual = points.y * root_weight - design @ self._coefficients
        residual_variance = float(residual @ residual) / max(len(residual) - len(powers), 1)
        self.noise = max(residual_variance, noise) * _variance_inflation(residual)
        self._covariance = inverse * self.noise

    def _basis(self, x: Array) -> Array:
        """Returns the design matrix at these places, unweighted."""
        return _powers_of((x - self.centre) / self._width, self.powers)

    def at(self, x: float, derivative: int = 0) -> Landmark:
        """Returns the polynomial's value at x, or a derivative there, with its standard error."""
        u = (float(x) - self.centre) / self._width
        scale = self._width**-derivative
        terms = np.array(
            [math.perm(n, derivative) * u ** max(n - derivative, 0) for n in self.powers]
        )
        variance = max(float(terms @ self._covariance @ terms), 0.0)
        return Landmark(scale * float(terms @ self._coefficients), scale * math.sqrt(variance))

    def values(self, x: Array) -> Array:
        """Returns the polynomial's values at many places."""
        return self._basis(x) @ self._coefficients


class Shape(NamedTuple):
    """The form of a segmented regression.

    Attributes:
        powers: those of the middle's polynomial.
        fewest_points: how many the middle must hold.
        tolerance: a miss of this size is no reason for a knee, however precise the points are.
        level_tails: the tails have no slope.
        steepens: the last power only bends the middle downward, so that it cannot mimic a tail.
    """

    powers: tuple[int, ...]
    fewest_points: int
    tolerance: float
    level_tails: bool = False
    steepens: bool = False


class _Splits(NamedTuple):
    """Some ways to split one side of a curve between the middle and a tail.

    Attributes:
        sums: that side's part of the middle's normal equations, as [split, row, column]. y is the
            last row and column, and the tail's residual sum of squares is added to its corner.
        in_middle: for each split, how many of the side's points the middle holds.
    """

    sums: Array
    in_middle: Index

    def only(self, which: int | np.intp) -> "_Splits":
        """Returns one of the splits."""
        return _Splits(self.sums[which, None], self.in_middle[which, None])


def _tail_lines(points: Averages, level: bool, width: float) -> tuple[Array, Array]:
    """Returns the weighted line through `points[i:]` for each i up to n, and its residual squares.

    The lines are [quantity, i], where the quantities are the total weight, the mean x, the mean y,
    the slope, and the sum of squares of x about its mean. With `level`, every slope is held at
    zero. `width` is the range of x, and stands in for the spread of fewer than two points.
    """
    x, y, weight = points
    end = float(x[-1]) if len(x) else 0.0
    u = x - end
    moments = np.zeros((6, len(x) + 1))
    moments[:, :-1] = weight * [np.ones(len(x)), u, y, u * u, u * y, y * y]
    total, sum_u, sum_y, sum_uu, sum_uy, sum_yy = moments[:, ::-1].cumsum(axis=1)[:, ::-1]
    total[-1] = _RIDGE
    x_spread = sum_uu - sum_u * sum_u / total
    xy_spread = sum_uy - sum_u * sum_y / total
    # One point has no slope, and nor has none.
    x_spread[-2:] = _RIDGE * width**2
    xy_spread[-2:] = 0
    if level:
        x_spread[:] = np.inf
    slope = xy_spread / x_spread
    squares = sum_yy - sum_y * sum_y / total - slope * xy_spread
    return np.array([total, end + sum_u / total, sum_y / total, slope, x_spread]), squares


class _Half:
    """One side of a curve, with the cumulative sums from which any split of it is fitted.

    Attributes:
        points: they run outward, so those of the left side, whose `sign` is -1, are mirrored.
        broken: the splits with a broken tail, by the number of points that the middle holds.
    """

    def __init__(self, points: Averages, sign: int, shape: Shape, centre: float, width: float):
        x, y, weight = points
        self.points = points
        self._origin = sign * centre
        self._unit = sign * width
        self._powers = shape.powers
        rows = self._rows(x, y)
        sums = np.zeros((len(x) + 1, rows.shape[1], rows.shape[1]))
        np.cumsum(weight[:, None, None] * rows[:, :, None] * rows[:, None], axis=0, out=sums[1:])
        self._lines, tail_squares = _tail_lines(points, shape.level_tails, width)
        sums[:, -1, -1] += tail_squares
        self.broken = _Splits(sums, np.arange(len(x) + 1))

    def _rows(self, x: Array, y: Array) -> Array:
        """Returns the middle's design matrix at these points, with y as a last column."""
        return np.column_stack([_powers_of((x - self._origin) / self._unit, self._powers), y])

    def joined(self, knees: Array) -> _Splits:
        """Returns the splits whose tail meets the middle at each of these knees.

        Such a tail acts on the middle as one more point: the line's value at the knee, weighted by
        how well that is known.
        """
        in_middle = np.searchsorted(self.points.x, knees, "right")
        total, mean_x, mean_y, slope, x_spread = self._lines[:, in_middle]
        rows = self._rows(knees, mean_y + slope * (knees - mean_x))
        weight = 1 / (1 / total + (knees - mean_x) ** 2 / x_spread)
        knee_sums = weight[:, None, None] * rows[:, :, None] * rows[:, None]
        return _Splits(self.broken.sums[in_middle] + knee_sums, in_middle)


class Segments:
    """The fit of a Shape to a curve. A knee, and a jump at it, are kept only if they are sure.

    Attributes:
        middle: the points between the knees.
        knees, tails: by side, 1 and -1. A side that the middle explains has no knee, and its tail
            has no points.
        noise: the variance of a point of unit weight.
    """

    def __init__(self, points: Averages, shape: Shape, inside: int, floor: float, centre: float):
        """Fits a middle that holds the point with the index `inside`, in powers of x - `centre`.

        `floor` is the least that `noise` can be.
        """
        size = len(points.x)
        width = float(points.x[-1] - points.x[0])
        centred = points._replace(y=points.y - points.y[inside])
        right = _Half(centred.part(slice(inside, None)), 1, shape, centre, width)
        left = _Half(centred.part(slice(inside)).mirrored(), -1, shape, centre, width)
        all_sums = right.broken.sums[-1] + left.broken.sums[-1]
        self._shape = shape
        self._ridge = np.diag(_RIDGE * all_sums.diagonal() + 1e-300)
        self._least_gain = shape.tolerance**2 * float(points.weight.mean())

        # The freest fit, with two broken tails, shows the noise.
        right_split, left_split, squares = self._best_breaks(right.broken, left.broken)
        tail_sizes = [size - inside - right_split.in_middle[0], inside - left_split.in_middle[0]]
        per_tail = 2 if shape.level_tails else 3  # parameters: its knee, its height and its slope
        parameters = len(shape.powers) + int(np.minimum(tail_sizes, per_tail).sum())
        self.noise = max(squares / max(size - parameters, 1), floor)

        right_split, right_knee = self._knee(right, right_split, left_split)
        left_split, left_knee = self._knee(left, left_split, right_split)
        if left_knee is not None:  # that side was mirrored
            left_knee = Landmark(-left_knee.value, left_knee.error)
        self.knees = {1: right_knee, -1: left_knee}

        first = inside - int(left_split.in_middle[0])
        end = inside + int(right_split.in_middle[0])
        self.middle = points.part(slice(first, end))
        self.tails = {1: points.part(slice(end, None)), -1: points.part(slice(first))}

    def _squares(self, one_side: _Splits, other_side: _Splits) -> Array:
        """Returns the residual sum of squares for splits of the two sides, which are broadcast.

        It is the square of the corner of the Cholesky factor. It is infinite where the middle holds
        too few points.
        """
        shape = self._shape
        in_middle = one_side.in_middle + other_side.in_middle
        factor = np.linalg.cholesky(one_side.sums + other_side.sums + self._ridge)
        squares = factor[..., -1, -1] ** 2
        if shape.steepens:
            # This entry has the sign of the last coefficient, and its square is what that explains.
            last_power = factor[..., -1, -2]
            forbidden = (last_power > 0) | (in_middle < 2 * len(shape.powers))
            squares += last_power**2 * forbidden
        return np.where(in_middle < shape.fewest_points, np.inf, squares)

    def _best_breaks(self, right: _Splits, left: _Splits) -> tuple[_Splits, _Splits, float]:
        """Returns the best broken split of the right and of the left, and their sum of squares.

        Both sides are searched coarsely together, and then each finely in turn.
        """
        some_right, some_left = (
            np.arange(count - 1, -1, -1 - count // _COARSE_PLACES)
            for count in (len(right.in_middle), len(left.in_middle))
        )
        coarse_squares = self._squares(  # as [right, left]
            _Splits(right.sums[some_right, None], some_right[:, None]),
            _Splits(left.sums[some_left], some_left),
        )
        coarse_left = left.only(some_left[coarse_squares.argmin() % len(some_left)])
        best_right = right.only(self._squares(right, coarse_left).argmin())
        squares = self._squares(left, best_right)
        return best_right, left.only(squares.argmin()), float(squares.min())

    def _knee(
        self, half: _Half, broken: _Splits, other_side: _Splits
    ) -> tuple[_Splits, Landmark | None]:
        """Returns the final split of one side, and its knee, or None if it needs no tail.

        `broken` is the side's best broken split. The knee is the mean and the spread of its likely
        places, or the gap between two points if the curve jumps there.
        """
        no_tail = half.broken.only(-1)
        squares_with_jump = float(self._squares(broken, other_side)[0])
        squares_without_tail = float(self._squares(no_tail, other_side)[0])
        sure_gain = SURE**2 * self.noise
        if squares_without_tail - squares_with_jump < max(sure_gain, self._least_gain):
            return no_tail, None

        in_middle = int(broken.in_middle[0])
        joined, squares_joined, knee = self._joined_knee(half, in_middle, other_side)
        if squares_joined - squares_with_jump > sure_gain:
            before = float(half.points.x[max(in_middle - 1, 0)])
            after = float(half.points.x[in_middle])
            return broken, Landmark((before + after) / 2, (after - before) / 2)
        return joined, knee

    def _joined_knee(
        self, half: _Half, in_middle: int, other_side: _Splits
    ) -> tuple[_Splits, float, Landmark]:
        """Returns the best joined split of one side, its sum of squares, and its knee.

        The likelihood takes the noise of the points past the first `in_middle`, if there are enough
        of them, since a tail is often noisier than the middle.
        """
        x = half.points.x
        noise = self.noise
        tail_powers = LEVEL if self._shape.level_tails else LINE
        if len(x) - in_middle > len(tail_powers):
            noise = Piece(half.points.part(slice(in_middle, None)), tail_powers, noise).noise
        low, high = float(x[0]), float(x[-1])
        for _ in range(2):  # the second round looks closer
            places, step = np.linspace(low, high, _KNEE_PLACES, retstep=True)
            joined = half.joined(places)
            squares = self._squares(joined, other_side)
            likelihood = np.exp((squares.min() - squares) / (2 * noise))
            likely = places[likelihood > _UNLIKELY]
            low, high = max(likely[0] - step, low), min(likely[-1] + step, high)
        mean = float(places @ likelihood / likelihood.sum())
        variance = (places - mean) ** 2 @ likelihood / likelihood.sum() + step**2 / 12
        knee = Landmark(mean, math.sqrt(variance))
        return joined.only(squares.argmin()), float(squares.min()), knee
