"""The paper's two approximations to the ground level, and the table of all models by name."""

import numpy as np

from . import exact
from .terms import Array, Model, Terms


def closed_form_terms(a: Array, t: Array) -> Terms:
    """Returns the slack of the paper's [finalz], the writhe of its [Lkavg], and their slopes."""
    K2 = a - t
    s = 0.5 / np.sqrt(K2 - 1 / 32)
    v = 0.25 / np.sqrt(K2)
    s_t = 2 * s * s * s
    v_t = 0.5 * v / K2
    return Terms(s, -s_t, s_t, v, -v_t, v_t)


def closed_form_level(a: Array, t: Array) -> Array:
    """Returns the ground level eps of the paper's main text, [lowesteigenvalue]."""
    K = np.sqrt(a - t)
    eps: Array = K - 0.25 - 1 / (64 * K)
    return eps


def series_terms(a: Array, t: Array) -> Terms:
    """Returns the slack and the writhe of Appendix B, [yuck] and [Mdef], and their slopes.

    They are polynomials in q = 1/K and u = tau^2 / 16 K^3. The series is as printed, and
    docs/paper.md lists its misprints.
    """
    q2 = 1 / (a - t)
    q = np.sqrt(q2)
    q3 = q2 * q
    u = 0.25 * t * q3
    m = u * (45 / 4 + 135 / 4 * q + 28 * q2)  # M / u
    # The brackets that multiply u in s and in v differ only in the sign of one term.
    common = 2 + 15 / 8 * q + m
    opposed = 9 / 8 * q2
    s = q * (1 / 2 + q2 / 128 + 0.5 * u * (common - opposed))
    v = q * (1 / 4 + q / 8 + 21 / 256 * q2 + 0.25 * u * (common + opposed))

    # At fixed t, d/da turns q^n into -(n/2) q^(n+2), and u counts as q^3.
    common_a = 8 + 75 / 8 * q + u * (315 / 4 + 270 * q + 252 * q2)
    s_a = -0.25 * q3 * (1 + 3 / 64 * q2 + u * (common_a - 6 * opposed))
    v_a = -0.125 * q3 * (1 + q + 63 / 64 * q2 + u * (common_a + 6 * opposed))

    # t acts through K, opposite to a, and directly through u.
    q4 = q2 * q2
    through_u = common + m
    s_t = 0.125 * q4 * (through_u - opposed) - s_a
    v_t = 0.0625 * q4 * (through_u + opposed) - v_a
    return Terms(s, s_a, s_t, v, v_a, v_t)


def series_level(a: Array, t: Array) -> Array:
    """Returns the ground level eps of Appendix B, [disgusting], as printed."""
    K = np.sqrt(a - t)
    u = t / (4 * K**3)
    W1 = 1 - 1 / (4 * K) - 1 / (64 * K**2)
    W2 = 1 + 5 / (8 * K) - 9 / (32 * K**2)
    W3 = 9 / 4 * (1 + 5 / (2 * K) + 16 / (9 * K**2))
    eps: Array = K * (W1 - u * W2 - u**2 * W3)
    return eps


MODELS: dict[str, Model] = {
    "closed-form": Model(closed_form_terms, closed_form_level),
    "series": Model(series_terms, series_level),
    "exact": Model(exact.terms, exact.level, reach=exact.REACH),
}


def without_writhe(model: Model) -> Model:
    """Returns the model with its writhe set to zero.

    This is the paper's comparison, in which the twist stiffness does not depend on force.
    """

    def terms(a: Array, t: Array) -> Terms:
        full = model.terms(a, t)
        zero = 0 * full.v
        return full._replace(v=zero, v_a=zero, v_t=zero)

    return model._replace(terms=terms)
