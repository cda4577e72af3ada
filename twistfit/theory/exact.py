"""The exact model: the eigenvalue that the series approximates, with its derivatives.

The rod's ground level is an eigenvalue of a complex symmetric tridiagonal matrix. This is Appendix
B's continuation to real torque. The basis is the symmetric top's, with m = i tau and
j = m, m + 1, ...

A fit asks for the level and five derivatives at the same few forces thousands of times. So the
eigenvalue is computed once at the Chebyshev nodes of each cell of a grid in x = ln a and
y = t / a, when a force first needs it, and read off the cell's polynomial from then on. A
cell's values depend on nothing but the cell, so results do not depend on the order of calls.
The cells at one x form a strip.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .terms import Array, Index, Terms

Complex = NDArray[np.complexfloating[Any, Any]]

# Relative. Newton's method converges quadratically, so what this step leaves is lost in rounding.
_LAST_STEP = 1e-8
_MOST_STEPS = 50

_NODES = 10  # along each side of a cell
_X_WIDTH = 0.5
_FIRST_STRIP = -28  # and as many on the other side of a = 1, for forces from 1e-7 to 1e5 pN
_A_RANGE = (np.exp(_FIRST_STRIP * _X_WIDTH), np.exp(-_FIRST_STRIP * _X_WIDTH))
# Cells narrow toward y = 1, where K vanishes and the level changes fastest.
_Y_EDGES = np.array([0, 12, 24, 35, 45, 54, 62, 69, 75, 80, 85, 89, 92, 94, 96, 97, 98, 99]) / 100
REACH = float(_Y_EDGES[-1])
_Y_LIMIT = _Y_EDGES[-1] + 1e-9
_Y_HALF = np.diff(_Y_EDGES) / 2
_Y_MIDDLE = _Y_EDGES[:-1] + _Y_HALF
_HANDFUL = 30  # points, among which it does not pay to look for equal forces
_FEW = 600  # points, below which the time goes to the number of array operations
_CHUNK = 4096  # points at a time, so that their coefficients stay in cache

_POWERS_OF_Y = _NODES + 2  # a term holds y^2 times a derivative of the level
# The quantities of a cell are the level and the six Terms. Each is a polynomial over a power of a.
_POWERS_OF_A = np.array([0.0, 1, 2, 2, 1, 2, 2])
# The coefficients of every strip in x. Only those that have been filled in take up memory.
_TABLE = np.empty((1 - 2 * _FIRST_STRIP, len(_Y_HALF), _NODES, _POWERS_OF_Y * len(_POWERS_OF_A)))
_FILLED_STRIPS = set[int]()


def _hamiltonian(a: Array, tau: Array) -> tuple[Complex, Complex]:
    """Returns the matrix's diagonal and its squared off-diagonal, as [row, point]."""
    # The ground state spreads over about a^(1/4) rows, and so many give full precision.
    size = math.ceil(9 + 7 * math.pow(float(a.max()), 0.25))
    m = 1j * tau
    j = m + np.arange(size)[:, None]
    ratio = np.empty_like(j)  # m^2 / j(j+1)
    ratio[0] = m / (m + 1)
    ratio[1:] = m * m / (j[1:] * (j[1:] + 1))
    diagonal = j * (j + 1) / 2 + tau**2 / 2 + a * (1 - ratio)
    next_j2 = j[1:] ** 2
    return diagonal, a**2 * (next_j2 - m * m) ** 2 / (next_j2 * (4 * next_j2 - 1))


def _log_determinant_slope(diagonal: Complex, coupling: Complex, eps: Complex) -> Complex:
    """Returns d ln det(H - eps) / d eps, for H with this diagonal and squared off-diagonal.

    The determinant is the product of the denominators of H's continued fraction.
    """
    denominator = diagonal[-1] - eps
    log_slope = -1 / denominator
    total: Complex = log_slope.copy()
    for n in range(len(coupling) - 1, -1, -1):
        fraction = coupling[n] / denominator
        denominator = diagonal[n] - eps - fraction
        denominator[denominator == 0] = 1e-100
        log_slope = (fraction * log_slope - 1) / denominator
        total += log_slope
    return total


def eigenvalue(a: Array, tau: Array) -> Complex:
    """Returns the level (real part) and the tunneling width (imaginary part), for 1-D arrays.

    It is found by Newton's method on the determinant, which unlike the continued fraction has no
    poles to step over. NaN where that does not converge.
    """
    diagonal, coupling = _hamiltonian(a, tau)
    # The harmonic level K - 1/4, bent over to the right limit, eps = a, at low force.
    K2 = a - tau**2 / 4
    eps: Complex = np.minimum(np.sqrt(K2 + 1 / 16) - 1 / 4, a) + 0j
    for _ in range(_MOST_STEPS):
        step = 1 / _log_determinant_slope(diagonal, coupling, eps)
        eps -= step
        unsettled = np.abs(step) > _LAST_STEP * np.abs(eps)
        if not unsettled.any():
            break
    eps[unsettled] = np.nan
    return eps


def _level_polynomials(number: int) -> Array:
    """Returns the level's coefficients in all cells at one x, as [cell, power of x, power of y].

    Both variables run from -1 to 1 across a cell.
    """
    nodes = np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)
    a = np.exp((number + (nodes + 1) / 2) * _X_WIDTH)[None, :, None]
    y = (_Y_MIDDLE[:, None] + _Y_HALF[:, None] * nodes)[:, None, :]
    a, y = np.broadcast_arrays(a, y)
    eps = eigenvalue(a.ravel(), 2 * np.sqrt(a * y).ravel()).real.reshape(a.shape)
    inverse = np.linalg.inv(np.vander(nodes, increasing=True))
    mean = eps.mean(axis=(1, 2), keepdims=True)  # taken out to keep rounding off the slopes
    coefficients: Array = inverse @ (eps - mean) @ inverse.T
    coefficients[:, :1, :1] += mean
    return coefficients


def _strip(number: int) -> Array:
    """Returns the coefficients at one x, as [cell, power of x, power of y and quantity].

    s = d eps / da and v = -(d eps / dt) / 2 follow by the chain rule from (x, y). Below, g is
    the level as a function of those two.
    """
    g = np.pad(_level_polynomials(number), ((0, 0), (0, 0), (0, _POWERS_OF_Y - _NODES)))
    half, middle = _Y_HALF[:, None, None], _Y_MIDDLE[:, None, None]
    # Matrices that differentiate a polynomial by x or by y, and that multiply it by y.
    by_x = np.diag(np.arange(1, _NODES), 1) * 2 / _X_WIDTH
    by_y = np.diag(np.arange(1, _POWERS_OF_Y), -1) / half
    times_y = middle * np.eye(_POWERS_OF_Y) + half * np.eye(_POWERS_OF_Y, k=1)
    g_x, g_y = by_x @ g, g @ by_y
    g_xx, g_xy, g_yy = by_x @ g_x, by_x @ g_y, g_y @ by_y
    s = g_x - g_y @ times_y
    s_a = g_xx - g_x + (2 * (g_y - g_xy) + g_yy @ times_y) @ times_y
    s_t = g_xy - g_y - g_yy @ times_y
    quantities = np.stack([g, s, s_a, s_t, -g_y / 2, -s_t / 2, -g_yy / 2], axis=-1)
    return quantities.reshape(len(_Y_HALF), _NODES, -1)


def _powers(values: Array, count: int) -> Array:
    """Returns 1, u, u^2, ... of each value, as [value, 1, power]."""
    powers = np.empty((len(values), 1, count))
    powers[:, 0, 0] = 1
    powers[:, 0, 1:] = values[:, None]
    return np.multiply.accumulate(powers, axis=2, out=powers)


def _polynomials(a: Array, cell: Index) -> Array:
    """Returns the quantities at each a and cell as polynomials in y: [point, power, quantity]."""
    across, strip = np.modf(np.log(a) / _X_WIDTH - _FIRST_STRIP)
    strip = strip.astype(np.intp)
    for number in set(strip.tolist()) - _FILLED_STRIPS:
        _TABLE[number] = _strip(number + _FIRST_STRIP)
        _FILLED_STRIPS.add(number)
    polynomials = _powers(2 * across - 1, _NODES) @ _TABLE[strip, cell]
    scaled: Array = polynomials.reshape(len(a), _POWERS_OF_Y, -1) / a[:, None, None] ** _POWERS_OF_A
    return scaled


@lru_cache(maxsize=8)
def _cached_polynomials(a: bytes, cell: bytes) -> Array:
    """Returns `_polynomials` from memory, as the steps of a root-finder mostly keep their cells."""
    return _polynomials(np.frombuffer(a), np.frombuffer(cell, np.intp))


def _interpolate(a: Array, t: Array) -> Array:
    """Returns the level and the Terms, as [quantity, point], for 1-D arrays. NaN off the grid."""
    if len(a) > _CHUNK:
        parts = (slice(start, start + _CHUNK) for start in range(0, len(a), _CHUNK))
        return np.hstack([_interpolate(a[part], t[part]) for part in parts])
    y = t / a
    if len(a) and y.max() <= _Y_LIMIT and _A_RANGE[0] < a.min() and a.max() < _A_RANGE[1]:
        return _read_grid(a, y)
    on_grid = (a > _A_RANGE[0]) & (a < _A_RANGE[1]) & (y <= _Y_LIMIT)
    quantities = np.full((len(_POWERS_OF_A), len(a)), np.nan)
    if on_grid.any():
        quantities[:, on_grid] = _read_grid(a[on_grid], y[on_grid])
    return quantities


def _read_grid(a: Array, y: Array) -> Array:
    """Returns the level and the Terms, as [quantity, point], for points that lie on the grid.

    Its three ways evaluate the same polynomials. Each is the quickest for some number of points.
    """
    cell = _Y_EDGES[1:-1].searchsorted(y)
    u = (y - _Y_MIDDLE[cell]) / _Y_HALF[cell]
    if len(a) <= _HANDFUL:
        polynomials = _cached_polynomials(a.tobytes(), cell.tobytes())
        return np.asarray(_powers(u, _POWERS_OF_Y) @ polynomials)[:, 0].T
    # Neighbouring points mostly share their force and their cell, and so their polynomials.
    starts_run = np.ones(len(a), bool)
    starts_run[1:] = (a[1:] != a[:-1]) | (cell[1:] != cell[:-1])
    run = starts_run.cumsum() - 1
    polynomials = _cached_polynomials(a[starts_run].tobytes(), cell[starts_run].tobytes())
    if len(a) < _FEW:
        return np.asarray(_powers(u, _POWERS_OF_Y) @ polynomials.take(run, axis=0))[:, 0].T
    # Horner's rule.
    polynomials = np.ascontiguousarray(polynomials.transpose(1, 2, 0))
    total: Array = polynomials[-1].take(run, axis=1)
    for coefficients in polynomials[-2::-1]:
        total *= u
        total += coefficients.take(run, axis=1)
    return total


@lru_cache(maxsize=1)
def _cached_interpolate(a: bytes, t: bytes) -> Array:
    """Returns `_interpolate` from memory, as the search for buckling wants both level and terms."""
    return _interpolate(np.frombuffer(a), np.frombuffer(t))


def _quantities(a: Array, t: Array) -> Array:
    """Returns the level and the Terms at these points. The result must not be written to."""
    a, t = np.asarray(a, float), np.asarray(t, float)
    if len(a) <= _HANDFUL:
        return _cached_interpolate(a.tobytes(), t.tobytes())
    return _interpolate(a, t)


def terms(a: Array, t: Array) -> Terms:
    """Returns the slack, the writhe and their derivatives."""
    _, s, s_a, s_t, v, v_a, v_t = _quantities(a, t)
    return Terms(s, s_a, s_t, v, v_a, v_t)


def level(a: Array, t: Array) -> Array:
    """Returns the ground level eps, which is the real part of the eigenvalue."""
    eps: Array = _quantities(a, t)[0].copy()
    return eps
