"""The exact model: the eigenvalue that the series approximates, with its derivatives.

A fit asks for the level and five derivatives at the same few forces thousands of times. So the
eigenvalue is computed once at the Chebyshev nodes of each cell of a grid in x = ln a and
y = t / a, when a force first needs it, and read off the cell's polynomial from then on. A
cell's values depend on nothing but the cell, so results do not depend on the order of calls.
"""

from functools import lru_cache

import numpy as np

from .eigenvalue import eigenvalue
from .terms import Array, Index, Model, Terms

_NODES = 10
_X_WIDTH = 0.5
_FIRST_STRIP = -28  # and as many on the other side of a = 1, for forces from 1e-7 to 1e5 pN
_A_RANGE = (np.exp(_FIRST_STRIP * _X_WIDTH), np.exp(-_FIRST_STRIP * _X_WIDTH))
# Cells narrow toward y = 1, where K vanishes and the level changes fastest.
_Y_EDGES = np.array([0, 0.12, 0.24, 0.35, 0.45, 0.54, 0.62, 0.69, 0.75, 0.8, 0.85, 0.89, 0.92,
                     0.94, 0.96, 0.97, 0.98, 0.99])  # fmt: skip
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
_FILLED = set[int]()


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

    s = d eps / da and v = -(d eps / dt) / 2 follow by the chain rule from (x, y).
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
    powers[:, 0, 0], powers[:, 0, 1:] = 1, values[:, None]
    return np.multiply.accumulate(powers, axis=2, out=powers)


def _polynomials(a: Array, cell: Index) -> Array:
    """Returns the quantities at each a and cell as polynomials in y: [point, power, quantity]."""
    across, strip = np.modf(np.log(a) / _X_WIDTH - _FIRST_STRIP)
    strip = strip.astype(np.intp)
    for number in set(strip.tolist()) - _FILLED:
        _TABLE[number] = _strip(number + _FIRST_STRIP)
        _FILLED.add(number)
    polynomials = _powers(2 * across - 1, _NODES) @ _TABLE[strip, cell]
    scaled: Array = polynomials.reshape(len(a), _POWERS_OF_Y, -1) / a[:, None, None] ** _POWERS_OF_A
    return scaled


@lru_cache(maxsize=8)
def _recent_polynomials(a: bytes, cell: bytes) -> Array:
    """Returns `_polynomials` from memory, as the steps of a root-finder mostly keep their cells."""
    return _polynomials(np.frombuffer(a), np.frombuffer(cell, np.intp))


def _interpolate(a: Array, t: Array) -> Array:
    """Returns the level and the Terms, as [quantity, point], for 1-D arrays."""
    if len(a) > _CHUNK:
        parts = (slice(start, start + _CHUNK) for start in range(0, len(a), _CHUNK))
        return np.hstack([_interpolate(a[part], t[part]) for part in parts])
    y = t / a
    if not (len(a) and y.max() <= _Y_LIMIT and _A_RANGE[0] < a.min() and a.max() < _A_RANGE[1]):
        inside = (a > _A_RANGE[0]) & (a < _A_RANGE[1]) & (y <= _Y_LIMIT)
        out = np.full((len(_POWERS_OF_A), len(a)), np.nan)
        if inside.any():
            out[:, inside] = _interpolate(a[inside], t[inside])
        return out
    cell = _Y_EDGES[1:-1].searchsorted(y)
    u = (y - _Y_MIDDLE[cell]) / _Y_HALF[cell]
    if len(a) <= _HANDFUL:
        polynomials = _recent_polynomials(a.tobytes(), cell.tobytes())
        return np.asarray(_powers(u, _POWERS_OF_Y) @ polynomials)[:, 0].T
    # Neighbouring points mostly share their force and their cell, and so their polynomials.
    new = np.ones(len(a), bool)
    new[1:] = (a[1:] != a[:-1]) | (cell[1:] != cell[:-1])
    polynomials, run = _recent_polynomials(a[new].tobytes(), cell[new].tobytes()), new.cumsum() - 1
    if len(a) < _FEW:
        return np.asarray(_powers(u, _POWERS_OF_Y) @ polynomials.take(run, axis=0))[:, 0].T
    polynomials = np.ascontiguousarray(polynomials.transpose(1, 2, 0))
    total: Array = polynomials[-1].take(run, axis=1)
    for coefficients in polynomials[-2::-1]:
        total *= u
        total += coefficients.take(run, axis=1)
    return total


@lru_cache(maxsize=1)
def _recent(a: bytes, t: bytes) -> Array:
    """Returns `_interpolate` from memory, as the search for buckling wants both level and terms."""
    return _interpolate(np.frombuffer(a), np.frombuffer(t))


def _at(a: Array, t: Array) -> Array:
    """Returns the level and the Terms at these points, which must not be written to."""
    a, t = np.asarray(a, float), np.asarray(t, float)
    return _recent(a.tobytes(), t.tobytes()) if len(a) <= _HANDFUL else _interpolate(a, t)


def terms(a: Array, t: Array) -> Terms:
    """Returns the slack, the writhe and their derivatives."""
    _, s, s_a, s_t, v, v_a, v_t = _at(a, t)
    return Terms(s, s_a, s_t, v, v_a, v_t)


def level(a: Array, t: Array) -> Array:
    """Returns the real part of the eigenvalue."""
    eps: Array = _at(a, t)[0].copy()
    return eps


MODEL = Model(terms, level, reach=float(_Y_EDGES[-1]))
