"""The formulas of the paper's main text."""

import numpy as np

from .terms import Array, Model, Terms


def terms(a: Array, t: Array) -> Terms:
    """Slack from the paper's [finalz] and writhe from its [Lkavg]."""
    K2 = a - t
    s = 0.5 / np.sqrt(K2 - 1 / 32)
    v = 0.25 / np.sqrt(K2)
    s_t = 2 * s * s * s
    v_t = 0.5 * v / K2
    return Terms(s, -s_t, s_t, v, -v_t, v_t)


def level(a: Array, t: Array) -> Array:
    """The paper's [lowesteigenvalue]."""
    K = np.sqrt(a - t)
    eps: Array = K - 0.25 - 1 / (64 * K)
    return eps


MODEL = Model(terms, level)
