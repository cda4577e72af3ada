"""The random effects of a mixed model: each curve has an offset and a force factor of its own.

With the points weighted by their own noise, the covariance of one curve is V = 1 + U U', where U
has two columns: the offset's and the force factor's effect on each point, at one standard
deviation. All that a fit needs of V then follows from the 2 x 2 matrix B = 1 + U'U of each curve,
in time linear in the points.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..theory.terms import Array, Index

_DENSE_ENTRIES = 30_000  # up to here a plain matrix is quicker than a sparse one


class CurveEffects:
    """`design` is U, as [point, effect]. Effects are numbered by curve, two for each."""

    def __init__(self, design: Array, curve: Index, curves: int) -> None:
        self.design, self.curve, self.curves = design, curve, curves
        one, other = design.T
        a, b, d = (np.bincount(curve, v, curves) for v in (one * one, one * other, other * other))
        determinant = 1 + a + d + np.maximum(a * d - b * b, 0)
        self._inverse = np.array([1 + d, -b, 1 + a]) / determinant
        # V^(-1/2) = 1 - U (B + B^(1/2))^-1 U', and the root of a 2 x 2 matrix has a closed form.
        root = np.sqrt(determinant)
        trace = np.sqrt(2 + a + d + 2 * root)
        half = (np.array([1 + d, -b, 1 + a]) * (1 + 1 / trace)) / (root * (1 + trace + root))
        half[::2] += 1 / (trace * (1 + trace + root))
        self._sums = self._matrix(design).T
        self._halfway = self._matrix(_times(design, half[:, curve]))

    def _matrix(self, values: Array) -> Any:
        """As [point, effect]."""
        size, places = len(values), 2 * self.curve[:, None] + np.arange(2)
        if 2 * size * self.curves > _DENSE_ENTRIES:
            starts = np.arange(0, 2 * size + 1, 2)
            return csr_array((values.ravel(), places.ravel(), starts), (size, 2 * self.curves))
        matrix = np.zeros((size, 2 * self.curves))
        matrix[np.arange(size)[:, None], places] = values
        return matrix

    def whiten(self, values: Array) -> Array:
        """V^(-1/2) times a vector or a matrix, which leaves independent rows of variance 1."""
        white: Array = values - self._halfway @ (self._sums @ values)
        return white

    def sums(self, values: Array) -> Array:
        """U' times a vector or a matrix. Of V^-1 times the residuals, these are the effects."""
        sums: Array = self._sums @ values
        return sums

    def left_open(self, design: Array, curve: Index) -> Array:
        """The variance of the effects at any points, once the fitted points have shown them."""
        variance: Array = (_times(design, self._inverse[:, curve]) * design).sum(axis=1)
        return variance

    @cached_property
    def precision(self) -> Array:
        """The diagonal of V^-1."""
        return np.maximum(1 - self.left_open(self.design, self.curve), 1e-12)

    @property
    def shown(self) -> Array:
        """How much of each effect's variance the points would show, were the parameters known."""
        shown: Array = 1 - self._inverse[::2].T.ravel()
        return shown


def _times(rows: Array, symmetric: Array) -> Array:
    """Each row times its own symmetric 2 x 2 matrix, given as its three entries."""
    product: Array = rows[:, :1] * symmetric[:2].T + rows[:, 1:] * symmetric[1:].T
    return product
