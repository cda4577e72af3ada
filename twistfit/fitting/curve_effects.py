"""The random effects of a mixed model: errors that all the points of one curve share.

With the points weighted by their own noise, the covariance of one curve is V = 1 + U U'. Each
column of U is one effect on the curve's points, at one standard deviation. By the Woodbury
identity, V^-1 = 1 - U B^-1 U' with B = 1 + U'U. So all that a fit needs of V follows from the small
matrix B of each curve, in time linear in the points.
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
_MASKED_ENTRIES = 4000  # groups times rows, below which one masked product is quicker than sums


def products_by_group(left: Array, right: Array, group: Index, count: int) -> Array:
    """Returns left' right over the rows of each group, as [group, left column, right column].

    `group` gives each row's group, from 0 to `count` - 1.
    """
    if count == 1:
        return (left.T @ right)[None]
    if count * len(group) < _MASKED_ENTRIES:
        is_member = group == np.arange(count)[:, None]
        products: Array = (left.T * is_member[:, None, :]) @ right
        return products
    sums = np.empty((count, left.shape[1], right.shape[1]))
    for i, j in np.ndindex(sums.shape[1:]):
        if left is right and j < i:  # then the product is symmetric
            sums[:, i, j] = sums[:, j, i]
        else:
            sums[:, i, j] = np.bincount(group, left[:, i] * right[:, j], count)
    return sums


class CurveEffects:
    """The covariance V of weighted points, which is block diagonal by curve.

    Attributes:
        design: U, as [point, effect].
        curve: each point's curve.
        curves: the number of curves.
    """

    def __init__(self, design: Array, curve: Index, curves: int) -> None:
        self.design = design
        self.curve = curve
        self.curves = curves
        # Both functions of B come from the eigenvectors of U'U, as [curve, effect, effect].
        eigenvalues, eigenvectors = np.linalg.eigh(products_by_group(design, design, curve, curves))
        B_eigenvalues = 1 + np.maximum(eigenvalues, 0)[:, None, :]
        transposed = eigenvectors.transpose(0, 2, 1)
        self._B_inverse = (eigenvectors / B_eigenvalues) @ transposed
        # V^(-1/2) = 1 - U W U', with this W = (B + B^(1/2))^-1.
        self._W = (eigenvectors / (B_eigenvalues + np.sqrt(B_eigenvalues))) @ transposed
        self._U = self._block_design()

    def _block_design(self) -> Any:
        """Returns U of all curves, dense or sparse, with a column for each effect of each curve."""
        size, effects = self.design.shape
        columns = effects * self.curve[:, None] + np.arange(effects)
        shape = (size, effects * self.curves)
        if shape[0] * shape[1] > _DENSE_ENTRIES:
            row_starts = np.arange(0, effects * size + 1, effects)
            return csr_array((self.design.ravel(), columns.ravel(), row_starts), shape)
        matrix = np.zeros(shape)
        matrix[np.arange(size)[:, None], columns] = self.design
        return matrix

    def whiten(self, values: Array) -> Array:
        """Returns V^(-1/2) times a vector or a matrix, whose rows are then independent.

        The root is symmetric, so to whiten twice is to multiply by V^-1.
        """
        sums = self.sums(values)
        by_curve = self._W @ sums.reshape(self.curves, self.design.shape[1], -1)
        whitened: Array = values - self._U @ by_curve.reshape(sums.shape)
        return whitened

    def sums(self, values: Array) -> Array:
        """Returns U' times a vector or a matrix, with a row for each effect of each curve.

        Applied to V^-1 times the residuals, this gives the best linear unbiased prediction (BLUP)
        of the effects.
        """
        sums: Array = self._U.T @ values
        return sums

    def covariance_of(self, effect: int, columns: Array) -> Array:
        """Returns one effect's part of V, times these columns."""
        sums_by_curve = self.sums(columns)[effect :: self.design.shape[1]]
        product: Array = self.design[:, effect, None] * sums_by_curve[self.curve]
        return product

    def remaining_variance(self, design: Array, curve: Index) -> Array:
        """Returns the variance that the effects keep at any points, given the fitted points.

        It is u B^-1 u' for each row u of `design`, with the B of that row's `curve`.
        """
        variance = np.zeros(len(design))
        for effect, column in enumerate(design.T):
            variance += column * np.einsum("nk,nk->n", design, self._B_inverse[curve, effect])
        return variance

    @cached_property
    def precision(self) -> Array:
        """The diagonal of V^-1."""
        return np.maximum(1 - self.remaining_variance(self.design, self.curve), 1e-12)

    @property
    def reliability(self) -> Array:
        """The share of each effect's variance that the points show, as [curve, effect]."""
        share: Array = 1 - self._B_inverse.diagonal(axis1=1, axis2=2)
        return share
