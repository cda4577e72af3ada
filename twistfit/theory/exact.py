"""The exact model: the eigenvalue that the series approximates, with its derivatives.

A fit asks for the level and five derivatives at the same few forces thousands of times. So the
eigenvalue is computed once at the Chebyshev nodes of each cell of a grid in x = ln a and
y = t / a, when a force first needs it, and read off the cell's polynomial from then on. A
cell's values depend on nothing but the cell, so results do not depend on the order of calls.
"""

from functools import cache, lru_cache

import numpy as np

from .eigenvalue import eigenvalue
from .terms import Array, Index, Model, Terms

_NODES = 10
_X_WIDTH = 0.5
_X_RANGE = (-14.0, 14.0)  # forces from 1e-7 to 1e5 pN
# Cells narrow toward y = 1, where K vanishes and the level changes fastest.
_Y_EDGES = np.array([0, 0.12, 0.24, 0.35, 0.45, 0.54, 0.62, 0.69, 0.75, 0.8, 0.85, 0.89, 0.92,
                     0.94, 0.96, 0.97, 0.98, 0.99])  # fmt: skip
_Y_HALF = np.diff(_Y_EDGES) / 2
_Y_MIDDLE = _Y_EDGES[:-1] + _Y_HALF
_FEW = 600  # points, below which the time goes to the number of array operations
_CHUNK = 4096  # points at a time, so that their coefficients stay in cache

_ORDERS = ("level", "x", "xx", "y", "xy", "yy")
_POWER = np.arange(_NODES)
# Maps (1, u, u^2, ...) to the same powers, then their first and their second derivatives in x.
_SLOPE = np.diag(_POWER[1:], 1) * 2 / _X_WIDTH
_DERIVATIVES = np.hstack([np.eye(_NODES), _SLOPE, _SLOPE @ _SLOPE])


@cache
def _strip(number: int) -> Array:
    """Polynomial coefficients [cell, power of x, power of y] of all cells at one x."""
    nodes = np.cos(np.pi * (_POWER + 0.5) / _NODES)
    a = np.exp((number + (nodes + 1) / 2) * _X_WIDTH)[None, :, None]
    y = (_Y_MIDDLE[:, None] + _Y_HALF[:, None] * nodes)[:, None, :]
    a, y = np.broadcast_arrays(a, y)
    eps = eigenvalue(a.ravel(), 2 * np.sqrt(a * y).ravel()).real.reshape(a.shape)
    inverse = np.linalg.inv(np.vander(nodes, increasing=True))
    mean = eps.mean(axis=(1, 2), keepdims=True)  # taken out to keep rounding off the slopes
    coefficients: Array = inverse @ (eps - mean) @ inverse.T
    coefficients[:, :1, :1] += mean
    return coefficients


@lru_cache(maxsize=64)
def _strips(numbers: tuple[int, ...]) -> Array:
    return np.stack([_strip(number) for number in numbers])


def _polynomials(x: Array, cell: Index) -> Array:
    """At each x, the level and its derivatives as polynomials in y: [point, power, _ORDERS]."""
    strip = np.floor(x / _X_WIDTH).astype(np.intp)
    first = int(strip.min())
    needed = np.bincount(strip - first) > 0
    table = _strips(tuple((np.flatnonzero(needed) + first).tolist()))
    powers = np.vander(2 * (x / _X_WIDTH - strip) - 1, _NODES, increasing=True)
    in_x = (powers @ _DERIVATIVES).reshape(-1, 3, _NODES)
    rows = (in_x @ table[needed.cumsum()[strip - first] - 1, cell]).transpose(0, 2, 1)
    out = np.zeros((len(x), _NODES, len(_ORDERS)))
    per_y = _POWER[1:, None] / _Y_HALF[cell, None, None]
    out[..., :3] = rows
    out[:, :-1, 3:5] = rows[:, 1:, :2] * per_y
    out[:, :-1, 5:] = out[:, 1:, 3:4] * per_y
    return out


@lru_cache(maxsize=8)
def _recent_polynomials(x: bytes, cell: bytes) -> Array:
    """The steps of a root-finder mostly stay in their cells."""
    return _polynomials(np.frombuffer(x), np.frombuffer(cell, np.intp))


def _interpolate(a: Array, t: Array) -> Array:
    """The level and its derivatives, as [_ORDERS, point], for 1-D arrays."""
    if len(a) > _CHUNK:
        parts = (slice(start, start + _CHUNK) for start in range(0, len(a), _CHUNK))
        return np.hstack([_interpolate(a[part], t[part]) for part in parts])
    x, y = np.log(a), t / a
    inside = (x > _X_RANGE[0]) & (x < _X_RANGE[1]) & (y <= _Y_EDGES[-1] + 1e-9)
    if not (len(a) and inside.all()):
        out = np.full((len(_ORDERS), len(a)), np.nan)
        if inside.any():
            out[:, inside] = _interpolate(a[inside], t[inside])
        return out
    # Neighbouring points mostly share their force and their cell, and so their polynomials.
    cell = _Y_EDGES[1:-1].searchsorted(y)
    new = np.concatenate([[True], (x[1:] != x[:-1]) | (cell[1:] != cell[:-1])])
    polynomials = _recent_polynomials(x[new].tobytes(), cell[new].tobytes())
    run, u = new.cumsum() - 1, (y - _Y_MIDDLE[cell]) / _Y_HALF[cell]
    if len(a) < _FEW:
        powers = np.vander(u, _NODES, increasing=True)[:, None]
        return np.asarray(powers @ polynomials.take(run, axis=0))[:, 0].T
    polynomials = np.ascontiguousarray(polynomials.transpose(1, 2, 0))
    total: Array = polynomials[-1].take(run, axis=1)
    for coefficients in polynomials[-2::-1]:
        total *= u
        total += coefficients.take(run, axis=1)
    return total


@lru_cache(maxsize=1)
def _recent(a: bytes, t: bytes) -> Array:
    """The search for buckling asks for the level and the terms at the same points."""
    return _interpolate(np.frombuffer(a), np.frombuffer(t))


def _at(a: Array, t: Array) -> Array:
    return (
        _recent(a.tobytes(), t.tobytes())
        if len(a) < _FEW and a.dtype == t.dtype == float
        else _interpolate(a, t)
    )


def terms(a: Array, t: Array) -> Terms:
    """s = d eps / da and v = -(d eps / dt) / 2, by the chain rule from (x, y)."""
    y = t / a
    _, g_x, g_xx, g_y, g_xy, g_yy = _at(a, t)
    a2 = a * a
    s_t = (g_xy - g_y - y * g_yy) / a2
    s_a = (g_xx - g_x + y * (2 * (g_y - g_xy) + y * g_yy)) / a2
    return Terms((g_x - y * g_y) / a, s_a, s_t, -0.5 * g_y / a, -0.5 * s_t, -0.5 * g_yy / a2)


def level(a: Array, t: Array) -> Array:
    """The real part of the eigenvalue."""
    eps: Array = _at(a, t)[0].copy()
    return eps


MODEL = Model(terms, level, reach=float(_Y_EDGES[-1]))
