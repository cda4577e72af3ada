"""The series of the paper's Appendix B, as printed. docs/paper.md lists its misprints."""

import numpy as np

from .terms import Array, Model, Terms


def terms(a: Array, t: Array) -> Terms:
    """The paper's [yuck] and [Mdef], as polynomials in q = 1/K and u = tau^2 / 16 K^3."""
    q2 = 1 / (a - t)
    q = np.sqrt(q2)
    q3 = q2 * q
    u = 0.25 * t * q3
    m = u * (45 / 4 + 135 / 4 * q + 28 * q2)  # M / u
    odd, even = 2 + 15 / 8 * q + m, 9 / 8 * q2
    s = q * (1 / 2 + q2 / 128 + 0.5 * u * (odd - even))
    v = q * (1 / 4 + q / 8 + 21 / 256 * q2 + 0.25 * u * (odd + even))

    # At fixed t, d/da turns q^n into -(n/2) q^(n+2), and u counts as q^3.
    shared = 8 + 75 / 8 * q + u * (315 / 4 + 270 * q + 252 * q2)
    s_a = -0.25 * q3 * (1 + 3 / 64 * q2 + u * (shared - 6 * even))
    v_a = -0.125 * q3 * (1 + q + 63 / 64 * q2 + u * (shared + 6 * even))

    # t acts through K, opposite to a, and directly through u.
    q4, through_u = q2 * q2, odd + m
    s_t = 0.125 * q4 * (through_u - even) - s_a
    v_t = 0.0625 * q4 * (through_u + even) - v_a
    return Terms(s, s_a, s_t, v, v_a, v_t)


def level(a: Array, t: Array) -> Array:
    """The paper's [disgusting]."""
    K = np.sqrt(a - t)
    u = t / (4 * K**3)
    W1 = 1 - 1 / (4 * K) - 1 / (64 * K**2)
    W2 = 1 + 5 / (8 * K) - 9 / (32 * K**2)
    W3 = 9 / 4 * (1 + 5 / (2 * K) + 16 / (9 * K**2))
    eps: Array = K * (W1 - u * W2 - u**2 * W3)
    return eps


MODEL = Model(terms, level)
