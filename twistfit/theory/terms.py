"""What a model of the fluctuating rod supplies, and the array types that all parts share.

A model is the ground level eps(a, t) of the rod's Hamiltonian, with a = A f / kT and
t = (torque / kT)^2 / 4. Working in t keeps everything regular at zero torque.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Index = NDArray[np.integer[Any]]

_LONGEST_CACHED = 2000  # values; a longer array is not worth keeping as the key of a cache


class Terms(NamedTuple):
    """The slack s, the writhe per unit torque v = w / tau, and their partial derivatives."""

    s: Array
    s_a: Array
    s_t: Array
    v: Array
    v_a: Array
    v_t: Array


class Model(NamedTuple):
    """The ground level and its `Terms` as functions of (a, t), defined for t / a below `reach`."""

    terms: Callable[[Array, Array], Terms]
    level: Callable[[Array, Array], Array]
    reach: float = 1.0


def distinct(values: Array) -> tuple[Array, Index]:
    """Returns the distinct values in rising order, and the place of each value among them."""
    values = np.asarray(values, dtype=float)
    if values.ndim != 1 or len(values) > _LONGEST_CACHED:
        return np.unique(values, return_inverse=True)
    return _cached_distinct(values.tobytes())


@lru_cache(maxsize=16)
def _cached_distinct(values: bytes) -> tuple[Array, Index]:
    """Returns `distinct` from memory, since each round of a fit has the same forces."""
    return np.unique(np.frombuffer(values), return_inverse=True)
