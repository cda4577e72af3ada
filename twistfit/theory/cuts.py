"""Where the theory holds: the cuts that select points, and the region that they leave."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ..rules import AROUND_ZERO, FRACTION, Rule, Setting
from . import kinks
from .buckling import buckling_sigma, buckling_tau
from .response import State, respond, sigma_at
from .rod import Chain
from .terms import Array, Index, Mask

# In order of precedence. A point's cut code is its place here plus one, and 0 means used.
CUT_NAMES = ("force", "denaturation", "K2", "tunneling", "buckling")
_FORCE, _DENATURATION, _K2, _TUNNELING, _BUCKLING = range(len(CUT_NAMES))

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
        """Returns, for each force in pN, whether the window in sigma applies there."""
        return (force > self.denaturation_force * _ROUNDING) & (self.denaturation == "sigma")

    def outside_forces(self, force: Array) -> Mask:
        """Returns, for each force in pN, whether it lies outside `force_range`."""
        return (force * _ROUNDING < self.force_range[0]) | (force > self.force_range[1] * _ROUNDING)

    def tunneling_limit(self, a: Array) -> Array:
        """Returns the largest t that the paper's tunneling criterion allows."""
        return self.tunneling_slope * (a - self.tunneling_offset)


def _outside(values: Array, window: tuple[float, float]) -> Mask:
    """Returns, for each value, whether it lies outside a window around zero."""
    return (values < window[0] * _ROUNDING) | (values > window[1] * _ROUNDING)


def crown_edge(chain: Chain, margin: float, force: Array) -> Array:
    """Returns the sigma at which the torque is this fraction of the buckling torque, or NaN.

    The loops are left out of it. They take up twist, so a larger kappa would let in points of the
    flank, and those would raise kappa further.
    """
    return buckling_sigma(chain, force, margin)


def failures(chain: Chain, cuts: Cuts, state: State, coiled: Array | None = None) -> Mask:
    """Returns which cuts each point fails, as [cut, point]. A point with no value fails K2.

    With `coiled` from the whole curve, the straight flanks pass the buckling cut. The shoulder
    before them and the foot after them, which the model rounds off badly, still fail it.
    """
    force, tau = state.force, state.tau
    failed = np.zeros((len(CUT_NAMES), len(force)), dtype=bool)
    failed[_FORCE] = cuts.outside_forces(force)
    if cuts.denaturation == "torque":
        failed[_DENATURATION] = _outside(tau * chain.kT, cuts.torque_window)
    else:
        outside = _outside(state.sigma, cuts.sigma_window)
        if coiled is not None:
            outside = np.where(coiled > 0, _outside(state.sigma, cuts.physical_window), outside)
        failed[_DENATURATION] = cuts.sigma_limited(force) & outside
    failed[_K2] = ~((cuts.min_K2 < state.K2) & np.isfinite(state.z))
    if cuts.tunneling:
        failed[_TUNNELING] = tau * tau / 4 >= cuts.tunneling_limit(chain.reduced(force))
    if cuts.buckling:
        past_crown = np.abs(state.sigma) >= crown_edge(chain, cuts.buckling_margin, force)
        failed[_BUCKLING] = past_crown & np.isfinite(tau)
        if coiled is not None:
            not_straight = (coiled > cuts.flank_end) | (cuts.flank_min_K2 > state.K2)
            failed[_BUCKLING] = np.where(coiled > 0, not_straight, failed[_BUCKLING])
    return failed


def first_failure(failed: Mask) -> Index:
    """Returns the code of the first cut that each point fails, or 0, given its `failures`."""
    return np.where(failed.any(axis=0), failed.argmax(axis=0) + 1, 0).astype(np.int8)


@np.errstate(all="ignore")
def sigma_limits(chain: Chain, cuts: Cuts, force: Array) -> dict[str, tuple[Array, Array]]:
    """Returns the lowest and highest sigma that each active cut allows, by the cut's name.

    Infinite where the cut sets no limit, NaN where it leaves nothing.
    """
    a = chain.reduced(force)
    ceiling = 2 * np.sqrt(a * chain.model.reach) * (1 - 1e-9)  # the largest tau that the model has

    def sigma_up_to(tau: Array) -> Array:
        """Returns the sigma at a limit on the torque; infinite if the model ends before it."""
        return np.where(tau > ceiling, np.inf, sigma_at(chain, force, np.minimum(tau, ceiling)))

    edges = {"K2": sigma_up_to(np.minimum(2 * np.sqrt(a - cuts.min_K2), ceiling))}
    if cuts.tunneling:
        edges["tunneling"] = sigma_up_to(2 * np.sqrt(cuts.tunneling_limit(a)))
    if cuts.buckling:
        crown = crown_edge(chain, cuts.buckling_margin, force)
        edges["buckling"] = np.nan_to_num(crown, nan=np.inf)
    limits = {name: (-edge, edge) for name, edge in edges.items()}
    if cuts.denaturation == "torque":
        low, high = (
            sigma_up_to(np.full_like(a, abs(end) / chain.kT)) for end in cuts.torque_window
        )
        limits["denaturation"] = (-low, high)
    elif cuts.denaturation == "sigma":
        limited = cuts.sigma_limited(force)
        limits["denaturation"] = (
            np.where(limited, cuts.sigma_window[0], -np.inf),
            np.where(limited, cuts.sigma_window[1], np.inf),
        )
    return limits


def bounce_action(a: Array, tau: Array) -> Array:
    """Returns the action S of tunneling out of the straight state. NaN past classical buckling.

    It is the paper's [action], S = 2 * integral of sqrt(2V) d theta up to the turning point.
    With q^2 = a cos^2(theta/2) - t the root at the turning point drops out, and
    S = 8 * integral of q^2 / (q^2 + t) dq from 0 to K.
    """
    from scipy.integrate import quad_vec

    t = tau * tau / 4
    action = np.full_like(t, np.nan)
    stable = t < a
    if stable.any():
        K2, t = (a - t)[stable], t[stable]
        fraction, _ = quad_vec(lambda x: K2 * x * x / (K2 * x * x + t), 0, 1, norm="max")
        action[stable] = 8 * np.sqrt(K2) * fraction
    return action


def domain(chain: Chain, cuts: Cuts, force: Array) -> dict[str, Array]:
    """Returns the columns of `twistfit domain`, by their headers.

    For each force in pN they give the range of sigma that passes all cuts, where the rod buckles,
    and the tunneling factor exp(-S) at the upper end of that range.
    """
    lows, highs = zip(*sigma_limits(chain, cuts, force).values(), strict=True)
    excluded = cuts.outside_forces(force)
    low = np.where(excluded, np.nan, np.max(lows, axis=0))
    high = np.where(excluded, np.nan, np.min(highs, axis=0))
    a = chain.reduced(force)
    onset = buckling_tau(chain, force)
    return {
        "force_pN": force,
        "sigma_min": low,
        "sigma_max": high,
        "critical_torque_pNnm": 2 * np.sqrt(a) * chain.kT,
        "buckling_torque_pNnm": onset * chain.kT,
        "buckling_sigma": sigma_at(chain, force, onset),
        "kink_radius_nm": kinks.radius(chain, force),
        "tunneling_factor": np.exp(-bounce_action(a, respond(chain, force, high).tau)),
    }
