"""Statistics along the last axis that pass over NaN, faster than numpy's own and in silence."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..theory.terms import Array, Index, Mask

Values = NDArray[Any]  # of any type, since positions are in single precision

ONE_SIGMA = (0.1587, 0.5, 0.8413)  # the quantiles of a Gaussian at its mean and 1 sd from it
_ENOUGH_BEADS = 9  # for a median
_RIDGE = 1e-9  # keeps the normal equations of a row without values solvable


def has_value(values: Values) -> Mask:
    """Whether each entry is not NaN."""
    known: Mask = values == values  # one pass, where ~np.isnan takes two
    return known


def _last_with_value(ordered: Values) -> Index:
    """Returns the index of the last value in each sorted row, or 0 if it has none."""
    last = np.full(len(ordered), ordered.shape[1] - 1)
    has_gaps = np.isnan(ordered[:, -1])  # sorting puts NaN last
    last[has_gaps] = np.maximum(np.isnan(ordered[has_gaps]).argmax(axis=1) - 1, 0)
    return last


def quantiles(values: Values, *fractions: float) -> list[Array]:
    """Returns the linearly interpolated quantile at each fraction; NaN where there is no value."""
    size = values.shape[-1]
    if not size:
        return [np.full(values.shape[:-1], np.nan) for _ in fractions]
    ordered = np.sort(values, axis=-1).reshape(-1, size)
    rank = np.multiply.outer(fractions, _last_with_value(ordered))  # [fraction, row]
    row_starts = size * np.arange(len(ordered))
    below = ordered.take(row_starts + np.floor(rank).astype(np.intp)).astype(float)
    above = ordered.take(row_starts + np.ceil(rank).astype(np.intp)).astype(float)
    between = below + (above - below) * (rank % 1)
    by_fraction = between.reshape(len(fractions), *values.shape[:-1])
    return [by_fraction[number, ...] for number in range(len(fractions))]


def quantile(values: Values, fraction: float) -> Array:
    """Returns the quantile at one fraction; NaN where there is no value."""
    return quantiles(values, fraction)[0]


def median(values: Values) -> Array:
    """Returns the median; NaN where there is no value."""
    return quantile(values, 0.5)


def centre_and_spread(values: Values) -> tuple[Array, Array]:
    """Returns the median, and half the range of the middle 68%.

    For a Gaussian these are the mean and the standard deviation, whatever outliers it has.
    """
    low, middle, high = quantiles(values, *ONE_SIGMA)
    return middle, (high - low) / 2


def mean(values: Values, weights: Values | None = None) -> Array:
    """Returns the mean, weighted if there are `weights`; NaN where there is no value."""
    known = has_value(values)
    if weights is None:
        return ratio(np.where(known, values, 0).sum(axis=-1, dtype=float), known.sum(axis=-1))
    weight = np.where(known, weights, 0.0)
    total = (np.where(known, values, 0) * weight).sum(axis=-1, dtype=float)
    return ratio(total, weight.sum(axis=-1))


def ratio(numerator: Values, denominator: Values) -> Array:
    """Returns the quotient, with NaN and no warning where the denominator is zero."""
    quotient: Array = numerator / np.where(denominator == 0, np.nan, denominator)
    return quotient


def reciprocal(values: Values) -> Array:
    """Returns one over each value, with NaN and no warning where that is zero."""
    return ratio(np.ones(1), values)


def running_median(values: Values, reach: int) -> Array:
    """Returns the median of each value and its `reach` neighbours on either side, if any."""
    margins = [(0, 0)] * (values.ndim - 1) + [(reach, reach)]
    padded = np.pad(values, margins, constant_values=np.nan)
    return median(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=-1))


def in_blocks(rows: Values, size: int) -> Values:
    """Returns [row, frame] as [row, block, frame in it], without the frames that fill no block."""
    whole = rows.shape[1] // size * size
    return rows[:, :whole].reshape(len(rows), -1, size)


def runs(flags: Values) -> Index:
    """Returns a row with the start and the stop of each run of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def sample(beads: list[int]) -> list[int]:
    """Returns enough of the beads for a median, spread evenly over the list."""
    return beads[:: 1 + (len(beads) - 1) // _ENOUGH_BEADS]


def detrended(z: Values, degree: int, regressors: Array | None = None) -> Array:
    """Returns each row less its least-squares polynomial, with zero where there is no value.

    Above degree 0, the rows of `regressors` are fitted beside the polynomial.
    """
    known = has_value(z)
    centred: Array = z - mean(z)[:, None].astype(z.dtype)
    centred[~known] = 0
    if degree == 0:
        return centred
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, z.shape[1]), degree)
    if regressors is not None:
        basis = np.column_stack([basis, regressors.T])
    size = basis.shape[1]
    # Each row lacks other frames, and so has normal equations of its own.
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    normal = (known @ products).reshape(len(z), size, size) + _RIDGE * np.eye(size)
    coefficients = np.linalg.solve(normal, (centred @ basis)[..., None])[..., 0]
    return np.where(known, centred - coefficients @ basis.T, 0)
