"""The rod's ground level as the eigenvalue of a complex symmetric tridiagonal matrix.

This is Appendix B's continuation to real torque. The basis is the symmetric top's, with
m = i tau and j = m, m + 1, ...; docs/theory.md gives the matrix elements.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .terms import Array

Complex = NDArray[np.complexfloating[Any, Any]]


def matrix_size(a: float) -> int:
    """Rows needed for full precision. The ground state spreads over about a^(1/4) of them."""
    return math.ceil(9 + 7 * math.pow(a, 0.25))


def matrix(a: Array, tau: Array, size: int) -> tuple[Complex, Complex]:
    """The diagonal and the squared off-diagonal, one column per point."""
    m = 1j * tau
    j = m + np.arange(size)[:, None]
    ratio = np.empty_like(j)
    ratio[0] = m / (m + 1)
    ratio[1:] = m * m / (j[1:] * (j[1:] + 1))
    diagonal = j * (j + 1) / 2 + tau**2 / 2 + a * (1 - ratio)
    above = j[1:] ** 2
    return diagonal, a**2 * (above - m * m) ** 2 / (above * (4 * above - 1))


def eigenvalue(a: Array, tau: Array) -> Complex:
    """The level (real part) and tunneling width (imaginary part), for 1-D arrays.

    Newton's method on the determinant, which is the product of the continued fraction's
    denominators. Unlike the fraction itself, the determinant has no poles to step over.
    """
    diagonal, coupling = matrix(a, tau, matrix_size(float(a.max())))
    # The harmonic level K - 1/4, bent over to the right limit, eps = a, at low force.
    K2 = a - tau**2 / 4
    eps: Complex = np.minimum(np.sqrt(K2 + 1 / 16) - 1 / 4, a) + 0j
    for _ in range(50):
        rest = diagonal[-1] - eps
        log_slope = -1 / rest
        total = log_slope.copy()
        for n in range(len(coupling) - 1, -1, -1):
            fraction = coupling[n] / rest
            rest = diagonal[n] - eps - fraction
            rest[rest == 0] = 1e-100
            log_slope = (fraction * log_slope - 1) / rest
            total += log_slope
        step = 1 / total
        eps -= step
        unsettled = np.abs(step) > 1e-8 * np.abs(eps)
        if not unsettled.any():
            break
    eps[unsettled] = np.nan
    return eps
