"""Coexistence with a plectoneme, after Marko, Phys. Rev. E 76, 021926 (2007)."""

from typing import NamedTuple

import numpy as np

from .response import State, respond
from .rod import Chain
from .terms import Array
from .torque import sigma_at


@np.errstate(all="ignore")
def buckling_tau(chain: Chain, force: Array) -> Array:
    """The torque, in kT, at which a plectoneme is as cheap as the straight rod.

    It solves tau^2/2P = f/kT + tau^2/2C - eps/A. NaN where there is no root, as when P nears C.
    """
    a, back = np.unique(chain.reduced(force), return_inverse=True)
    gain = 2 * chain.A * (1 / chain.P - 1 / chain.C)
    t = step = np.zeros_like(a)
    # The balance is concave in t, so Newton's method climbs to the root from zero.
    for _ in range(100):
        slope = gain - 2 * chain.model.terms(a, t).v
        step = np.where(slope > 0, (a - chain.model.level(a, t) - gain * t) / slope, np.nan)
        t = t + step
        t[(t < 0) | (t >= chain.model.reach * a)] = np.nan
        if not (np.abs(step) > 1e-10 * t).any():
            break
    t[np.abs(step) > 1e-6 * t] = np.nan
    tau: Array = 2 * np.sqrt(t)[back]
    return tau


class WholeCurve(NamedTuple):
    """The rod on both sides of buckling.

    `coiled` runs from 0 where buckling starts to 1 where no extension is left. It is 0 on the
    crown. On the flanks `state` holds the torque and K^2 of the part that is still straight.
    """

    state: State
    coiled: Array


@np.errstate(all="ignore")
def whole_curve(chain: Chain, force: Array, sigma: Array) -> WholeCurve:
    """Past buckling the torque stays put and the extension falls linearly to zero."""
    tau = buckling_tau(chain, force)
    onset = sigma_at(chain, force, tau)
    end = tau / (chain.P * chain.omega0)
    past = np.abs(sigma) > onset
    coiled = np.where(past, (np.abs(sigma) - onset) / np.maximum(end - onset, 1e-12), 0.0)
    state = respond(chain, force, np.where(past, np.copysign(onset, sigma), sigma))
    return WholeCurve(state._replace(sigma=sigma, z=state.z * np.maximum(1 - coiled, 0)), coiled)
