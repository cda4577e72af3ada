"""The rod past buckling, where it coexists with a plectoneme, and the whole hat curve.

The model of coexistence is Marko's, Phys. Rev. E 76, 021926 (2007).
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .response import (
    Gradient,
    State,
    extension_gradient,
    first_guess,
    respond,
    sigma_at,
    tau_gradient,
)
from .rod import Chain
from .terms import Array, Mask, Model, distinct

MELTING_TORQUE = -10.5  # pN nm; unwound DNA melts at about this
EARLY_MELTING_TORQUE = -6.5  # pN nm; and at this in low salt, or when warm
OVERWINDING_TORQUE = 30.0  # pN nm; above about this, overwound DNA changes its structure

# The curve and the cuts ask for the same few forces in turn, so results for up to so many forces
# are cached. Arrays cannot be keys of a cache, so the cached functions take their bytes.
_MOST_CACHED_FORCES = 100
# Relative. Newton's method converges quadratically, so what this step leaves is lost in rounding.
_LAST_STEP = 1e-6
_MOST_STEPS = 100


@np.errstate(all="ignore")
def buckling_tau(chain: Chain, force: Array) -> Array:
    """Returns the torque, in kT, at which a plectoneme is as cheap as the straight rod.

    It solves tau^2/2P = f/kT + tau^2/2C - eps/A. NaN where there is no root, as when P nears C.
    """
    forces, which_force = distinct(force)
    a = chain.reduced(forces)
    gain = float(2 * chain.A * (1 / chain.P - 1 / chain.C))
    solve = _balance_torque if len(a) > _MOST_CACHED_FORCES else _cached_balance_torque
    return solve(chain.model, a.tobytes(), gain)[which_force]


def _balance_torque(model: Model, reduced_forces: bytes, gain: float) -> Array:
    """Returns the tau at which gain t = a - eps(a, t), for each reduced force a, or NaN."""
    a = np.frombuffer(reduced_forces)
    t = step = np.zeros_like(a)
    # The balance is concave in t, so Newton's method climbs to the root from zero.
    for _ in range(_MOST_STEPS):
        slope = gain - 2 * model.terms(a, t).v
        step = np.where(slope > 0, (a - model.level(a, t) - gain * t) / slope, np.nan)
        t = t + step
        t[(t < 0) | (t >= model.reach * a)] = np.nan
        if not (np.abs(step) > _LAST_STEP * t).any():
            break
    t[np.abs(step) > _LAST_STEP * t] = np.nan
    tau: Array = 2 * np.sqrt(t)
    return tau


_cached_balance_torque = lru_cache(maxsize=4)(_balance_torque)


def buckling_sigma(chain: Chain, force: Array, fraction: float = 1.0) -> Array:
    """Returns the sigma at which a rod without loops has this fraction of its buckling torque."""
    forces, which_force = distinct(force)
    # L and omega0 may be arrays, which would keep the chain from being a key of the cache.
    bare = chain._replace(kappa=0, L=np.inf, omega0=1.0)
    link_at: Callable[..., Array] = (
        _buckling_link if len(forces) > _MOST_CACHED_FORCES else _cached_buckling_link
    )
    sigma: Array = link_at(bare, forces.tobytes(), fraction)[which_force] / chain.omega0
    return sigma


def _buckling_link(bare: Chain, forces: bytes, fraction: float) -> Array:
    """Returns omega0 sigma at a fraction of the buckling torque, for a chain with omega0 = 1."""
    force = np.frombuffer(forces)
    return sigma_at(bare, force, fraction * buckling_tau(bare, force))


_cached_buckling_link = lru_cache(maxsize=4)(_buckling_link)


class WholeCurve(NamedTuple):
    """The rod on both sides of buckling.

    `coiled` runs from 0 where buckling starts to 1 where no extension is left. It is 0 on the
    crown. On the flanks `state` holds the torque and K^2 of the part that is still straight.
    """

    state: State
    coiled: Array


@np.errstate(all="ignore")
def coexistence(chain: Chain, force: Array, sigma: Array) -> tuple[WholeCurve, State]:
    """Returns Marko's whole curve, and the state of the part of the rod that is still straight.

    His model has a sharp corner at buckling, so the chain must have no loops.
    """
    tau = buckling_tau(chain, force)
    onset = buckling_sigma(chain, force)
    foot = tau / (chain.P * chain.omega0)  # the sigma at which no extension is left
    buckled = np.abs(sigma) > onset
    coiled = np.where(buckled, (np.abs(sigma) - onset) / np.maximum(foot - onset, 1e-12), 0.0)
    straight_sigma = np.where(buckled, np.copysign(onset, sigma), sigma)
    guess = np.where(buckled, tau, first_guess(chain, force, sigma))
    straight = respond(chain, force, straight_sigma, guess)
    state = straight._replace(sigma=sigma, z=straight.z * np.maximum(1 - coiled, 0))
    return WholeCurve(state, coiled), straight


@np.errstate(all="ignore")
def whole_curve(chain: Chain, force: Array, sigma: Array) -> WholeCurve:
    """Returns the rod on both sides of buckling.

    Past buckling the torque stays put and the extension falls linearly to zero. Loops make the
    crown sag below that corner. The sag then fades along the flank, as a power of what is still
    straight, which is chosen so that the curve has no kink.
    """
    (sharp, coiled), corner = coexistence(chain._replace(kappa=0), force, sigma)
    if not chain.kappa:
        return WholeCurve(sharp, coiled)
    crown = respond(chain, force, corner.sigma, corner.tau)
    uncoiled = np.maximum(1 - coiled, 0)
    flank_width = corner.tau / (chain.P * chain.omega0) - corner.sigma  # in sigma, with its sign

    z_sag = corner.z - crown.z
    z_power = (corner.z + flank_width * extension_gradient(chain, crown)["sigma"]) / z_sag
    flank_z = sharp.z - z_sag * uncoiled ** np.fmax(np.where(z_sag > 0, z_power, 1), 1)

    tau_sag = corner.tau - crown.tau
    tau_power = flank_width * tau_gradient(chain, crown)["sigma"] / tau_sag
    flank_tau = sharp.tau - tau_sag * uncoiled ** np.fmax(np.abs(tau_power), 1)

    buckled = coiled > 0
    state = sharp._replace(
        z=np.where(buckled, flank_z, crown.z),
        tau=np.where(buckled, flank_tau, crown.tau),
        K2=np.where(buckled, sharp.K2, crown.K2),
    )
    return WholeCurve(state, coiled)


@np.errstate(all="ignore")
def hat(
    chain: Chain,
    force: Array,
    sigma: Array,
    melting: float | Array = MELTING_TORQUE,
    overwinding: float = np.inf,
) -> WholeCurve:
    """Returns a whole hat curve: its crown, its buckled flanks and its melted side.

    Where the torque reaches `melting` or `overwinding`, in pN nm, before the rod buckles, further
    turns only change the helix, and the extension and the torque stay as they are.
    """
    helix_tau = np.where(sigma < 0, melting, overwinding) / chain.kT
    buckles_first = buckling_tau(chain, force) < np.abs(helix_tau)
    gives_way = ~buckles_first & np.isfinite(helix_tau)
    if gives_way.any():
        limit = sigma_at(chain, force, np.where(gives_way, helix_tau, 0))
        sigma = np.where(gives_way & (np.abs(sigma) > np.abs(limit)), limit, sigma)
    return whole_curve(chain, force, sigma)


def _balance_derivatives(chain: Chain, straight: State) -> tuple[Gradient, Array]:
    """Returns the derivatives of the balance at buckling by parameter, and minus that by |tau|.

    The balance is f/kT + tau^2/2C - eps/A - tau^2/2P = 0. So the first over the second is the
    derivative of the buckling torque.
    """
    A, C, P = chain.A, chain.C, chain.P
    tau = np.abs(straight.tau)
    energy = tau * tau / 2
    work = straight.force / chain.kT * (1 - straight.terms.s)
    by_parameter = {
        "P": energy / P**2,
        "C": -energy / C**2,
        "force": work,
        "A": (work + energy * (1 / C - 1 / P)) / A,
    }
    return by_parameter, tau * (1 / P - 1 / C - straight.terms.v / A)


@np.errstate(all="ignore")
def whole_gradients(chain: Chain, straight: State, coiled: Array) -> tuple[Gradient, Gradient]:
    """Returns the derivatives of z/L and of tau along Marko's whole curve.

    `straight` and `coiled` are from `coexistence`. On a flank a parameter changes the straight
    part's extension, and also moves the two ends of the flank: the onset of buckling and the foot.
    """
    crown_z = extension_gradient(chain, straight)
    crown_tau = tau_gradient(chain, straight)
    sign = np.sign(straight.sigma)
    tau = np.abs(straight.tau)
    foot = tau / (chain.P * chain.omega0)
    uncoiled = np.maximum(1 - coiled, 0)
    fall = straight.z * (coiled < 1) / (foot - np.abs(straight.sigma))  # of z/L, per unit of sigma

    flank_z = {name: uncoiled * slope for name, slope in crown_z.items()}
    flank_z["sigma"] = -sign * fall
    flank_tau = {"sigma": 0 * tau}
    balance_by, balance_slope = _balance_derivatives(chain, straight)
    for name, imbalance in balance_by.items():
        flank_tau[name] = sign * imbalance / balance_slope
        onset_shift = sign * (flank_tau[name] - crown_tau.get(name, 0)) / crown_tau["sigma"]
        relative_foot_shift = imbalance / balance_slope / tau
        if name == "P":
            relative_foot_shift -= 1 / chain.P
        foot_shift = foot * relative_foot_shift
        from_onset_height = uncoiled * crown_z["sigma"] * sign * onset_shift
        from_ends = fall * (foot_shift * coiled + onset_shift * uncoiled)
        flank_z[name] = flank_z.get(name, 0) + (from_onset_height + from_ends)

    buckled = coiled > 0
    return _joined(buckled, flank_z, crown_z), _joined(buckled, flank_tau, crown_tau)


def _joined(buckled: Mask, flank: Gradient, crown: Gradient) -> Gradient:
    """Returns the flank's derivatives at the buckled points, and the crown's at the others."""
    return {name: np.where(buckled, slope, crown.get(name, 0)) for name, slope in flank.items()}
