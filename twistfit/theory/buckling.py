"""Coexistence with a plectoneme, after Marko, Phys. Rev. E 76, 021926 (2007)."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .response import Gradient, State, extension_gradient, respond, tau_gradient
from .rod import Chain
from .terms import Array, Model, distinct
from .torque import first_guess, sigma_at

# In pN nm. Unwound DNA melts at about the first, and in low salt or when warm at the second.
MELTING_TORQUE, EARLY_MELTING_TORQUE = -10.5, -6.5
OVERWINDING_TORQUE = 30.0  # above about this, overwound DNA changes its structure
_FEW_FORCES = 100  # for up to so many, a result is remembered for the next call


@np.errstate(all="ignore")
def buckling_tau(chain: Chain, force: Array) -> Array:
    """The torque, in kT, at which a plectoneme is as cheap as the straight rod.

    It solves tau^2/2P = f/kT + tau^2/2C - eps/A. NaN where there is no root, as when P nears C.
    """
    forces, back = distinct(force)
    a = chain.reduced(forces)
    gain = float(2 * chain.A * (1 / chain.P - 1 / chain.C))
    # The curve and the cuts ask for the same few forces in turn.
    solve = _balance if len(a) > _FEW_FORCES else _recent_balance
    return solve(chain.model, a.tobytes(), gain)[back]


def _balance(model: Model, reduced_forces: bytes, gain: float) -> Array:
    a = np.frombuffer(reduced_forces)
    t = step = np.zeros_like(a)
    # The balance is concave in t, so Newton's method climbs to the root from zero. It converges
    # quadratically, so what is left after a step of 1e-6 is lost in rounding.
    for _ in range(100):
        slope = gain - 2 * model.terms(a, t).v
        step = np.where(slope > 0, (a - model.level(a, t) - gain * t) / slope, np.nan)
        t = t + step
        t[(t < 0) | (t >= model.reach * a)] = np.nan
        if not (np.abs(step) > 1e-6 * t).any():
            break
    t[np.abs(step) > 1e-6 * t] = np.nan
    tau: Array = 2 * np.sqrt(t)
    return tau


_recent_balance = lru_cache(maxsize=4)(_balance)


def buckling_sigma(chain: Chain, force: Array, fraction: float = 1.0) -> Array:
    """Returns the sigma at which a rod without loops has this fraction of its buckling torque."""
    forces, back = distinct(force)
    bare = chain._replace(kappa=0, L=np.inf, omega0=1.0)
    twist: Callable[..., Array] = _twist_at if len(forces) > _FEW_FORCES else _recent_twist_at
    sigma: Array = twist(bare, forces.tobytes(), fraction)[back] / chain.omega0
    return sigma


def _twist_at(bare: Chain, forces: bytes, fraction: float) -> Array:
    """Returns `buckling_sigma` for omega0 = 1."""
    force = np.frombuffer(forces)
    return sigma_at(bare, force, fraction * buckling_tau(bare, force))


_recent_twist_at = lru_cache(maxsize=4)(_twist_at)


class WholeCurve(NamedTuple):
    """The rod on both sides of buckling.

    `coiled` runs from 0 where buckling starts to 1 where no extension is left. It is 0 on the
    crown. On the flanks `state` holds the torque and K^2 of the part that is still straight.
    """

    state: State
    coiled: Array


@np.errstate(all="ignore")
def coexistence(chain: Chain, force: Array, sigma: Array) -> tuple[WholeCurve, State]:
    """Returns Marko's whole curve, and the part of the rod that is still straight.

    His model has a sharp corner at buckling, so the chain must have no loops.
    """
    tau = buckling_tau(chain, force)
    onset = buckling_sigma(chain, force)
    end = tau / (chain.P * chain.omega0)
    past = np.abs(sigma) > onset
    coiled = np.where(past, (np.abs(sigma) - onset) / np.maximum(end - onset, 1e-12), 0.0)
    held = np.where(past, np.copysign(onset, sigma), sigma)
    straight = respond(chain, force, held, np.where(past, tau, first_guess(chain, force, sigma)))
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
    left = np.maximum(1 - coiled, 0)
    span = corner.tau / (chain.P * chain.omega0) - corner.sigma  # of the flank, with its sign
    z_sag, tau_sag = corner.z - crown.z, corner.tau - crown.tau
    z_power = (corner.z + span * extension_gradient(chain, crown)["sigma"]) / z_sag
    tau_power = span * tau_gradient(chain, crown)["sigma"] / tau_sag
    z = sharp.z - z_sag * left ** np.fmax(np.where(z_sag > 0, z_power, 1), 1)
    tau = sharp.tau - tau_sag * left ** np.fmax(np.abs(tau_power), 1)
    past = coiled > 0
    z, tau = np.where(past, z, crown.z), np.where(past, tau, crown.tau)
    return WholeCurve(sharp._replace(z=z, tau=tau, K2=np.where(past, sharp.K2, crown.K2)), coiled)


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
    buckles = buckling_tau(chain, force)
    tau = np.where(sigma < 0, melting, overwinding) / chain.kT
    gives_way = ~(buckles < np.abs(tau)) & np.isfinite(tau)
    if gives_way.any():
        limit = sigma_at(chain, force, np.where(gives_way, tau, 0))
        sigma = np.where(gives_way & (np.abs(sigma) > np.abs(limit)), limit, sigma)
    return whole_curve(chain, force, sigma)


@np.errstate(all="ignore")
def whole_gradients(chain: Chain, straight: State, coiled: Array) -> tuple[Gradient, Gradient]:
    """Derivatives of z/L and of tau. The buckling torque's follow from the balance it solves."""
    z_slopes, tau_slopes = extension_gradient(chain, straight), tau_gradient(chain, straight)
    A, C, P = chain.A, chain.C, chain.P
    sign, tau, pull = np.sign(straight.sigma), np.abs(straight.tau), straight.force / chain.kT
    energy, stiffness = tau * tau / 2, tau * (1 / P - 1 / C - straight.terms.v / A)
    work = pull * (1 - straight.terms.s)
    by = {
        "P": energy / P**2, "C": -energy / C**2, "force": work,
        "A": (work + energy * (1 / C - 1 / P)) / A,
    }  # fmt: skip
    end = tau / (P * chain.omega0)
    span, left = end - np.abs(straight.sigma), np.maximum(1 - coiled, 0)
    fall = straight.z * (coiled < 1) / span
    on_flank = {name: left * slope for name, slope in z_slopes.items()} | {"sigma": -sign * fall}
    plateau = {"sigma": 0 * tau}
    for name, change in by.items():
        plateau[name] = sign * change / stiffness
        onset = sign * (plateau[name] - tau_slopes.get(name, 0)) / tau_slopes["sigma"]
        foot = end * (change / stiffness / tau - (name == "P") / P)
        moved = left * z_slopes["sigma"] * sign * onset + fall * (foot * coiled + onset * left)
        on_flank[name] = on_flank.get(name, 0) + moved
    past = coiled > 0
    return (
        {name: np.where(past, slope, z_slopes.get(name, 0)) for name, slope in on_flank.items()},
        {name: np.where(past, slope, tau_slopes.get(name, 0)) for name, slope in plateau.items()},
    )
