"""The edges of the region that the cuts leave, and the tunneling factor there."""

import numpy as np

from . import kinks
from .buckling import buckling_tau
from .cuts import Cuts, crown_edge
from .response import respond
from .rod import Chain
from .terms import Array
from .torque import sigma_at


@np.errstate(all="ignore")
def sigma_limits(chain: Chain, cuts: Cuts, force: Array) -> dict[str, tuple[Array, Array]]:
    """The lowest and highest sigma that each active cut allows, by its name.

    Infinite where the cut sets no limit, NaN where it leaves nothing.
    """
    a = chain.reduced(force)
    ceiling = 2 * np.sqrt(a * chain.model.reach) * (1 - 1e-9)

    def up_to(tau: Array) -> Array:
        return np.where(tau > ceiling, np.inf, sigma_at(chain, force, np.minimum(tau, ceiling)))

    edges = {"K2": up_to(np.minimum(2 * np.sqrt(a - cuts.min_K2), ceiling))}
    if cuts.tunneling:
        edges["tunneling"] = up_to(2 * np.sqrt(cuts.tunneling_limit(a)))
    if cuts.buckling:
        edges["buckling"] = np.nan_to_num(
            crown_edge(chain, cuts.buckling_margin, force), nan=np.inf
        )
    limits = {name: (-edge, edge) for name, edge in edges.items()}
    if cuts.denaturation == "torque":
        low, high = (up_to(np.full_like(a, abs(end) / chain.kT)) for end in cuts.torque_window)
        limits["denaturation"] = (-low, high)
    elif cuts.denaturation == "sigma":
        limited = cuts.sigma_limited(force)
        limits["denaturation"] = (
            np.where(limited, cuts.sigma_window[0], -np.inf),
            np.where(limited, cuts.sigma_window[1], np.inf),
        )
    return limits


def bounce_action(a: Array, tau: Array) -> Array:
    """The paper's [action], S = 2 * integral of sqrt(2V) d theta up to the turning point.

    With q^2 = a cos^2(theta/2) - t the root at the turning point drops out, and
    S = 8 * integral of q^2 / (q^2 + t) dq from 0 to K.
    """
    from scipy.integrate import quad_vec

    t = tau * tau / 4
    action = np.full_like(t, np.nan)
    real = t < a
    if real.any():
        K2, t = (a - t)[real], t[real]
        fraction, _ = quad_vec(lambda x: K2 * x * x / (K2 * x * x + t), 0, 1, norm="max")
        action[real] = 8 * np.sqrt(K2) * fraction
    return action


def domain(chain: Chain, cuts: Cuts, force: Array) -> dict[str, Array]:
    """The columns of `twistfit domain`."""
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
