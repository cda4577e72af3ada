"""Polynomial pieces through one measured curve, and where one piece gives way to the next."""

import math
from typing import NamedTuple

import numpy as np

from ..theory.terms import Array, Index, Mask

_MOST_POINTS = 120  # a denser curve is averaged down to this
_COARSE = 14  # places tried for each joint, before either is moved point by point
_JOINTS = 25  # places tried for a joint between points
_JUMP = 16.0  # the chi-squared that a break in a curve must save
_RIDGE = 1e-13
_WILD = 8.0  # standard deviations


class Value(NamedTuple):
    """A number read off a curve, with its standard error."""

    value: float
    error: float


class Curve(NamedTuple):
    """Points in rising order of x. `weight` is one over the variance, up to a common factor."""

    x: Array
    y: Array
    weight: Array

    def part(self, which: slice | Mask) -> "Curve":
        """Some of the points."""
        return Curve(self.x[which], self.y[which], self.weight[which])

    def mirrored(self) -> "Curve":
        """With x negated, so that the left side can be treated as the right."""
        return Curve(-self.x[::-1], self.y[::-1], self.weight[::-1])


def averaged(x: Array, y: Array, weight: Array) -> Curve:
    """One point for each x, or for each narrow range of x."""
    steps, step = np.unique(x, return_inverse=True)
    if len(steps) > _MOST_POINTS:
        cells = ((x - steps[0]) / np.ptp(steps) * (_MOST_POINTS - 1e-6)).astype(np.intp)
        step = np.unique(cells, return_inverse=True)[1]
    total = np.bincount(step, weight).astype(float)
    return Curve(
        np.bincount(step, weight * x) / total, np.bincount(step, weight * y) / total, total
    )


def without_spikes(curve: Curve, smallest: float) -> Curve:
    """A spike lies far from the line through its neighbours and from those on either side."""
    x, y, weight = curve
    if len(x) < 7:
        return curve
    step = np.diff(x)
    slope = np.diff(y) / step
    bend = np.abs(np.diff(slope))
    between = bend * step[1:] * step[:-1] / (step[1:] + step[:-1])
    miss = np.full(len(x), np.inf)
    miss[1:-1] = between
    miss[2:] = np.minimum(miss[2:], bend * step[1:])
    miss[:-2] = np.minimum(miss[:-2], bend * step[:-1])
    scatter = np.sort(between * np.sqrt(weight[1:-1]))[len(between) // 2] / 0.83
    return curve.part(miss < np.maximum(_WILD * scatter / np.sqrt(weight), smallest))


def _powers_of(u: Array, powers: tuple[int, ...]) -> Array:
    return np.vander(u, powers[-1] + 1, increasing=True).take(powers, axis=1)


class Sums:
    """Running sums, from which any run of points gives its least-squares residual at once."""

    def __init__(self, curve: Curve, powers: tuple[int, ...], centre: float) -> None:
        u = (curve.x - centre) / (curve.x[-1] - curve.x[0]) * 4
        columns = np.column_stack([_powers_of(u, powers), curve.y - curve.y.mean()])
        columns *= np.sqrt(curve.weight)[:, None]
        self._sums = np.zeros((len(u) + 1, len(powers) + 1, len(powers) + 1))
        np.cumsum(columns[:, :, None] * columns[:, None, :], axis=0, out=self._sums[1:])
        self._ridge = np.diag(_RIDGE * self._sums[-1].diagonal()[:-1])

    def residual(self, first: Index | int, end: Index | int) -> Array:
        """The weighted sum of squares that the polynomial leaves on points [first, end)."""
        sums = self._sums[end] - self._sums[first]
        overlap = sums[..., :-1, -1:]
        solved = np.linalg.solve(sums[..., :-1, :-1] + self._ridge, overlap)
        left: Array = sums[..., -1, -1] - (solved * overlap).sum(axis=(-2, -1))
        return np.maximum(left, 0)


class Joints:
    """Splits a curve into a middle piece and a tail at either end, which may be empty."""

    def __init__(
        self, curve: Curve, tail_powers: tuple[int, ...], shortest_tail: int, inside: int
    ) -> None:
        """`inside` is a point that the middle piece must hold."""
        self.size = size = len(curve.x)
        self.inside = inside
        places, sums = np.arange(size + 1), Sums(curve, tail_powers, float(curve.x.mean()))
        self.left, self.right = sums.residual(0, places), sums.residual(places, size)
        self.left[1:shortest_tail] = self.right[size - shortest_tail + 1 : size] = np.inf

    def search(self, middle: Sums, shortest: int) -> tuple[int, int]:
        """The best middle piece, as [first, end)."""
        inside = self.inside
        firsts = np.arange(0, inside + 1, 1 + inside // _COARSE)
        ends = np.arange(self.size, inside, -1 - (self.size - inside) // _COARSE)
        first, _ = self._best(middle, firsts[:, None], ends[None, :], shortest)
        return self.refine(middle, shortest, first)

    def refine(self, middle: Sums, shortest: int, first: int) -> tuple[int, int]:
        """Moves one joint, then the other, to its best place."""
        ends = np.arange(self.inside + 1, self.size + 1)
        _, end = self._best(middle, np.array(first), ends, shortest)
        return self._best(middle, np.arange(self.inside + 1), np.array(end), shortest)

    def _best(self, middle: Sums, first: Index, end: Index, shortest: int) -> tuple[int, int]:
        total = middle.residual(first, end) + self.left[first] + self.right[end]
        total[end - first < shortest] = np.inf
        best = int(total.argmin())
        if not np.isfinite(total.flat[best]):
            return 0, self.size
        return int((first + 0 * end).flat[best]), int((end + 0 * first).flat[best])


class Piece:
    """A polynomial in (x - centre), fitted to some points."""

    def __init__(self, curve: Curve, powers: tuple[int, ...], centre: float | None = None) -> None:
        first, last = float(curve.x[0]), float(curve.x[-1])
        self.curve, self.powers = curve, powers
        self.centre = (first + last) / 2 if centre is None else centre
        self._width = last - first or 1.0
        root = np.sqrt(curve.weight)
        design = self._basis(curve.x) * root[:, None]
        self._inverse = np.linalg.inv(design.T @ design)
        self._coefficients = self._inverse @ (design.T @ (curve.y * root))
        self._residual = curve.y * root - design @ self._coefficients
        self.squares = float(self._residual @ self._residual)
        self.dof = len(root) - len(powers)
        self.variance = self.squares / max(self.dof, 1)

    def _basis(self, x: Array) -> Array:
        return _powers_of((x - self.centre) / self._width, self.powers)

    def _terms(self, x: float, derivative: int) -> list[float]:
        """What multiplies each coefficient in a derivative at one place."""
        u, scale = (float(x) - self.centre) / self._width, self._width**-derivative
        return [scale * math.perm(n, derivative) * u ** max(n - derivative, 0) for n in self.powers]

    def noise(self, pooled: float) -> float:
        """Where neighbouring residuals are alike, as on a flank that bends, fewer points count."""
        residual, variance = self._residual, max(self.variance, pooled)
        alike = float(residual[1:] @ residual[:-1]) / max(self.squares, 1e-300)
        if alike > 1 / len(residual) ** 0.5:
            variance *= min((1 + alike) / (1 - alike), len(residual) / 2)
        return variance

    def at(self, x: float, derivative: int = 0) -> float:
        """The value or a derivative."""
        return float(self._coefficients.dot(self._terms(x, derivative)))

    def read(self, x: float, noise: float, derivative: int = 0) -> Value:
        """The same with its error, from its own scatter or the variance `noise` if that is more."""
        terms = np.array(self._terms(x, derivative))
        variance = self.noise(noise) * float(terms @ self._inverse @ terms)
        return Value(float(terms @ self._coefficients), math.sqrt(max(variance, 0.0)))

    def mirrored(self) -> "Piece":
        """With x negated."""
        return Piece(self.curve.mirrored(), self.powers, -self.centre)

    def along(self, x: Array, noise: float) -> tuple[Array, Array]:
        """The values at many places, and their variances."""
        basis = self._basis(x)
        spread = np.einsum("ij,ij->i", basis @ self._inverse, basis)
        return basis @ self._coefficients, self.noise(noise) * spread


def pooled_noise(pieces: list[Piece], floor: float) -> float:
    """The variance of a point of unit weight. Each joint has cost a degree of freedom."""
    dof = sum(piece.dof for piece in pieces) - len(pieces) + 1
    return max(sum(piece.squares for piece in pieces) / max(dof, 1), floor)


def _joined(points: Curve, middle: Piece, sloping: bool, joints: Array) -> Array:
    """For each joint, what is left by one unbroken curve that goes on straight from there."""
    x, y, weight = points
    width = x[-1] - x[0]
    held = np.minimum(x, joints[:, None])
    u = ((held - middle.centre) / width).ravel()
    columns = _powers_of(u, middle.powers).reshape(len(joints), len(x), -1)
    if sloping:
        columns = np.dstack([columns, (x - held) / width])
    root = np.sqrt(weight)
    columns, values = columns * root[:, None], (y - y.mean()) * root
    normal, overlap = columns.transpose(0, 2, 1) @ columns, values @ columns
    normal *= 1 + _RIDGE * np.eye(normal.shape[1])
    solved = np.linalg.solve(normal + 1e-30 * np.eye(normal.shape[1]), overlap[:, :, None])
    left: Array = ((values - (columns @ solved)[:, :, 0]) ** 2).sum(axis=1)
    return left


def meeting(middle: Piece, tail: Piece, noise: float) -> Value:
    """Where a piece gives way to the tail on its right: the mean and spread of the likely places.

    If no unbroken curve will do, the curve jumps between the two pieces' points. The error then
    reaches halfway to where an unbroken one would bend.
    """
    points = Curve(*map(np.concatenate, zip(middle.curve, tail.curve, strict=True)))
    variance = max(middle.variance, tail.noise(noise))
    low, high = float(middle.curve.x[len(middle.curve.x) // 3]), float(tail.curve.x[-2])
    for _ in range(2):  # the second round looks closer
        joints, step = np.linspace(low, high, _JOINTS, retstep=True)
        misses = _joined(points, middle, len(tail.powers) > 1, joints) / variance
        likelihood = np.exp((misses.min() - misses) / 2)
        likely = joints[likelihood > 1e-3]
        low, high = max(likely[0] - step, low), min(likely[-1] + step, high)
    mean = float(np.average(joints, weights=likelihood))
    saved = misses.min() * variance - middle.squares - tail.squares
    if saved > _JUMP * max(middle.variance, tail.variance, noise):
        low, high = float(middle.curve.x[-1]), float(tail.curve.x[0])
        centre = (low + high) / 2
        return Value(centre, math.hypot(high - low, centre - mean) / 2)
    spread = np.average((joints - mean) ** 2, weights=likelihood) + step**2 / 12
    return Value(mean, math.sqrt(spread))
