"""Where the theory holds: the cuts that select points."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ..rules import AROUND_ZERO, FRACTION, Rule, Setting
from .buckling import buckling_sigma
from .response import State
from .rod import Chain
from .terms import Array, Index, Mask

# In order of precedence. A point's cut code is its place here plus one, and 0 means used.
CUT_NAMES = ("force", "denaturation", "K2", "tunneling", "buckling")

# A value that sits on an inclusive limit stays on it after a change of units.
_ROUNDING = 1 + 1e-9
_FORCES = Rule(lambda v: 0 <= v[0] <= v[1], "a low and then a high force, not negative")
_Window = Annotated[tuple[float, float], Setting(AROUND_ZERO)]


@dataclass(frozen=True)
class Cuts:
    """The [cuts] table of a config. configs/paper.toml explains each field."""

    force_range: Annotated[tuple[float, float], Setting(_FORCES, keyword="force_range")]
    denaturation: Annotated[str, Setting(choices=("sigma", "torque", "none"))]
    denaturation_force: float
    sigma_window: _Window
    physical_window: _Window
    torque_window: _Window
    min_K2: float
    tunneling: bool
    tunneling_slope: float
    tunneling_offset: float
    buckling: bool
    buckling_margin: Annotated[float, Setting(FRACTION)]
    flank_end: Annotated[float, Setting(FRACTION)]
    flank_min_K2: float

    def sigma_limited(self, force: Array) -> Mask:
        """Where the window in sigma applies."""
        return (force > self.denaturation_force * _ROUNDING) & (self.denaturation == "sigma")

    def outside_forces(self, force: Array) -> Mask:
        """Where the force is not in `force_range`."""
        return (force * _ROUNDING < self.force_range[0]) | (force > self.force_range[1] * _ROUNDING)

    def tunneling_limit(self, a: Array) -> Array:
        """The largest t that the paper's tunneling criterion allows."""
        return self.tunneling_slope * (a - self.tunneling_offset)


def _outside(values: Array, window: tuple[float, float]) -> Mask:
    return (values < window[0] * _ROUNDING) | (values > window[1] * _ROUNDING)


def crown_edge(chain: Chain, margin: float, force: Array) -> Array:
    """Returns the sigma at which the torque is this fraction of the buckling torque, or NaN.

    The loops are left out of it. They take up twist, so a larger kappa would let in points of the
    flank, and those would raise kappa further.
    """
    return buckling_sigma(chain, force, margin)


def failures(chain: Chain, cuts: Cuts, state: State, coiled: Array | None = None) -> Mask:
    """Which cuts each point fails, as [cut, point]. A point with no value fails K2.

    With `coiled` from the whole curve, the straight flanks pass the buckling cut. The shoulder
    before them and the foot after them, which the model rounds off badly, still fail it.
    """
    force, tau = state.force, state.tau
    failed = np.zeros((len(CUT_NAMES), len(force)), dtype=bool)
    failed[0] = cuts.outside_forces(force)
    if cuts.denaturation == "torque":
        failed[1] = _outside(tau * chain.kT, cuts.torque_window)
    else:
        outside = _outside(state.sigma, cuts.sigma_window)
        if coiled is not None:
            outside = np.where(coiled > 0, _outside(state.sigma, cuts.physical_window), outside)
        failed[1] = cuts.sigma_limited(force) & outside
    failed[2] = ~((cuts.min_K2 < state.K2) & np.isfinite(state.z))
    if cuts.tunneling:
        failed[3] = tau * tau / 4 >= cuts.tunneling_limit(chain.reduced(force))
    if cuts.buckling:
        failed[4] = np.abs(state.sigma) >= crown_edge(chain, cuts.buckling_margin, force)
        failed[4] &= np.isfinite(tau)
        if coiled is not None:
            not_straight = (coiled > cuts.flank_end) | (cuts.flank_min_K2 > state.K2)
            failed[4] = np.where(coiled > 0, not_straight, failed[4])
    return failed


def first_failure(failed: Mask) -> Index:
    """The code of the first cut that each point fails, or 0."""
    return np.where(failed.any(axis=0), failed.argmax(axis=0) + 1, 0).astype(np.int8)
