"""The random effects of a mixed model: errors that all the points of one curve share.

With the points weighted by their own noise, the covariance of one curve is V = 1 + U U'. Each
column of U is one effect on the curve's points, at one standard deviation. All that a fit needs of
V follows from the small matrix B = 1 + U'U of each curve, in time linear in the points.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..theory.terms import Array, Index

# The columns of U in a fit. A curve has an offset and a factor on its force. Slow noise along the
# sweep tilts its crown, and changes its curvature as another C would.
# The last is the model's own error in C.
OFFSET, FORCE_FACTOR, TILT, CURVATURE, MODEL_ERROR = range(5)
EFFECTS = MODEL_ERROR + 1
_DENSE_ENTRIES = 30_000  # up to here a plain matrix is quicker than a sparse one


def products_by_group(left: Array, right: Array, group: Index, count: int) -> Array:
    """Returns left' right over the rows of each group, as [group, left column, right column]."""
    if count == 1:
        return (left.T @ right)[None]
    if count * len(group) < 4000:
        member = group == np.arange(count)[:, None]
        products: Array = (left.T * member[:, None, :]) @ right
        return products
    sums = np.empty((count, left.shape[1], right.shape[1]))
    for i, j in np.ndindex(sums.shape[1:]):
        if left is right and j < i:
            sums[:, i, j] = sums[:, j, i]
        else:
            sums[:, i, j] = np.bincount(group, left[:, i] * right[:, j], count)
    return sums


class CurveEffects:
    """The covariance V of weighted points. `design` is U, as [point, effect]."""

    def __init__(self, design: Array, curve: Index, curves: int) -> None:
        self.design, self.curve, self.curves = design, curve, curves
        sizes, axes = np.linalg.eigh(products_by_group(design, design, curve, curves))
        sizes = 1 + np.maximum(sizes, 0)[:, None, :]  # the eigenvalues of B
        back = axes.transpose(0, 2, 1)
        self._inverse = (axes / sizes) @ back
        # V^(-1/2) = 1 - U (B + B^(1/2))^-1 U'
        self._halfway = (axes / (sizes + np.sqrt(sizes))) @ back
        self._matrix = self._by_curve(design)

    def _by_curve(self, values: Array) -> Any:
        """Returns [point, effect] values as a matrix in which each curve has its own columns."""
        size, effects = values.shape
        places = effects * self.curve[:, None] + np.arange(effects)
        shape = (size, effects * self.curves)
        if shape[0] * shape[1] > _DENSE_ENTRIES:
            starts = np.arange(0, effects * size + 1, effects)
            return csr_array((values.ravel(), places.ravel(), starts), shape)
        matrix = np.zeros(shape)
        matrix[np.arange(size)[:, None], places] = values
        return matrix

    def whiten(self, values: Array) -> Array:
        """Returns V^(-1/2) times a vector or a matrix, whose rows are then independent."""
        sums = self.sums(values)
        by_curve = self._halfway @ sums.reshape(self.curves, self.design.shape[1], -1)
        white: Array = values - self._matrix @ by_curve.reshape(sums.shape)
        return white

    def sums(self, values: Array) -> Array:
        """Returns U' times a vector or a matrix, with a row for each effect of each curve.

        Applied to V^-1 times the residuals, this gives the best prediction of the effects.
        """
        sums: Array = self._matrix.T @ values
        return sums

    def covariance_of(self, effect: int, columns: Array) -> Array:
        """Returns one effect's part of V, times these columns."""
        own = self.design[:, effect, None]
        product: Array = own * self.sums(columns)[effect :: self.design.shape[1]][self.curve]
        return product

    def remaining_variance(self, design: Array, curve: Index) -> Array:
        """Returns the variance of the effects at any points, given the fitted points."""
        variance = np.zeros(len(design))
        for effect, column in enumerate(design.T):
            variance += column * np.einsum("nk,nk->n", design, self._inverse[curve, effect])
        return variance

    @cached_property
    def precision(self) -> Array:
        """The diagonal of V^-1."""
        return np.maximum(1 - self.remaining_variance(self.design, self.curve), 1e-12)

    @property
    def reliability(self) -> Array:
        """The share of each effect's variance that the points show, as [curve, effect]."""
        shown: Array = 1 - self._inverse.diagonal(axis1=1, axis2=2)
        return shown
