"""Statistics along the last axis that pass over NaN, faster than numpy's own and in silence."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..theory.terms import Array

Values = NDArray[Any]

ONE_SIGMA = (0.1587, 0.5, 0.8413)  # the quantiles of a Gaussian at its mean and 1 sd from it
_ENOUGH_BEADS = 9


def quantiles(values: Values, *fractions: float) -> list[Array]:
    """One array for each fraction. NaN where there is no value."""
    if not values.shape[-1]:
        return [np.full(values.shape[:-1], np.nan) for _ in fractions]
    size = values.shape[-1]
    ordered = np.sort(values, axis=-1).reshape(-1, size)  # NaN comes last
    last, gaps = np.full(len(ordered), size - 1), np.isnan(ordered[:, -1])
    last[gaps] = np.maximum(np.isnan(ordered[gaps]).argmax(axis=1) - 1, 0)
    place, first = np.multiply.outer(fractions, last), size * np.arange(len(ordered))
    low, high = (
        ordered.take(first + end(place).astype(np.intp)).astype(float)
        for end in (np.floor, np.ceil)
    )
    found = (low + (high - low) * (place % 1)).reshape(len(fractions), *values.shape[:-1])
    return [found[number, ...] for number in range(len(fractions))]


def median(values: Values) -> Array:
    """NaN where there is no value."""
    return quantiles(values, 0.5)[0]


def centre_and_spread(values: Values) -> tuple[Array, Array]:
    """What would be the mean and the standard deviation of a Gaussian, whatever its outliers."""
    low, middle, high = quantiles(values, *ONE_SIGMA)
    return middle, (high - low) / 2


def mean(values: Values, weights: Values | None = None) -> Array:
    """NaN where there is no value."""
    known = values == values
    if weights is None:
        return ratio(np.where(known, values, 0).sum(axis=-1, dtype=float), known.sum(axis=-1))
    weight = np.where(known, weights, 0.0)
    total = (np.where(known, values, 0) * weight).sum(axis=-1, dtype=float)
    return ratio(total, weight.sum(axis=-1))


def ratio(above: Values, below: Values) -> Array:
    """NaN where `below` is zero."""
    quotient: Array = above / np.where(below == 0, np.nan, below)
    return quotient


def running_median(values: Values, reach: int) -> Array:
    """Over `reach` neighbours on either side, as far as there are any."""
    margins = [(0, 0)] * (values.ndim - 1) + [(reach, reach)]
    padded = np.pad(values, margins, constant_values=np.nan)
    return median(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=-1))


def runs(flags: Values) -> list[list[int]]:
    """The start and the end of each run of true values."""
    found: list[list[int]] = (
        np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    )
    return found


def sample(beads: list[int]) -> list[int]:
    """Enough of them for a median, spread evenly."""
    return beads[:: 1 + (len(beads) - 1) // _ENOUGH_BEADS]


def detrended(z: Values, degree: int, more: Array | None = None) -> Array:
    """Rows less a polynomial in time and any `more` rows, and zero where there is no value."""
    known = z == z
    rest: Array = z - mean(z)[:, None].astype(z.dtype)
    rest[~known] = 0
    if not degree:
        return rest
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, z.shape[1]), degree)
    basis = basis if more is None else np.column_stack([basis, more.T])
    size = basis.shape[1]
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    normal = (known @ products).reshape(len(z), size, size) + 1e-9 * np.eye(size)
    fitted = np.linalg.solve(normal, (rest @ basis)[..., None])[..., 0] @ basis.T
    return np.where(known, rest - fitted, 0)
