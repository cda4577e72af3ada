"""The observables of a rod that has not buckled, and their derivatives, for any model."""

from typing import NamedTuple

import numpy as np

from . import kinks, loops
from .loops import Loops
from .rod import Chain
from .terms import Array, Terms
from .torque import link, torque_at

# Derivatives by parameter name. "sigma" is d/d sigma, and "force" is d/d ln f.
Gradient = dict[str, Array]


class State(NamedTuple):
    """A rod at given force and sigma. `tau` is in kT, `z` is z/L; NaN where there is no value."""

    force: Array
    sigma: Array
    tau: Array
    K2: Array
    z: Array
    terms: Terms
    loops: Loops | None = None  # per unit of kappa; None for a chain without them


@np.errstate(all="ignore")
def respond(chain: Chain, force: Array, sigma: Array, guess: Array | None = None) -> State:
    """The paper's [finalz], with Appendix A's chiral factor. `guess` is a nearby torque."""
    a = chain.reduced(force)
    tau = torque_at(chain, force, sigma, guess)
    t = tau * tau / 4
    K2 = a - t
    terms = chain.model.terms(a, t)
    stretch = (force - chain.kT * chain.D * chain.omega0**2 * sigma) / chain.gamma
    z = 1 - terms.s * (1 - chain.F / 2 * sigma) + stretch + chain.ends * chain.A / (K2 * chain.L)
    if chain.kinks:
        z -= kinks.weights(a, tau)[0]
    if not chain.kappa:
        return State(force, sigma, tau, K2, z, terms)
    gas = loops.per_kappa(a, tau)
    return State(force, sigma, tau, K2, z - chain.kappa * gas.slack, terms, gas)


def with_loops(chain: Chain, state: State) -> State:
    """Returns a state whose gradients include that by kappa, even where kappa is zero."""
    if state.loops is not None:
        return state
    return state._replace(loops=loops.per_kappa(chain.reduced(state.force), state.tau))


@np.errstate(all="ignore")
def tau_gradient(chain: Chain, state: State) -> Gradient:
    """Derivatives of tau, from the implicit equation that defines it."""
    a, tau = chain.reduced(state.force), state.tau
    value, slope = link(chain, a, tau, state.terms, state.loops)
    writhe_a = tau * state.terms.v_a
    if chain.kinks:
        writhe_a += kinks.weights(a, tau)[1] * (1 / np.sqrt(2 * a) - 2 * np.pi)
    if state.loops is not None:
        writhe_a += chain.kappa * state.loops.writhe_a
    by_force = -a * writhe_a / (chain.A * slope)
    gradient = {
        "A": (by_force + (value - tau / chain.C) / slope) / chain.A,
        "C": tau / (chain.C**2 * slope),
        "sigma": chain.omega0 / slope,
        "force": by_force,
    }
    if state.loops is not None:
        gradient["kappa"] = -state.loops.writhe / (chain.A * slope)
    return gradient


@np.errstate(all="ignore")
def extension_gradient(chain: Chain, state: State) -> Gradient:
    """Derivatives of z/L at fixed sigma."""
    force, sigma, tau, K2, _, terms, gas = state
    a = chain.reduced(force)
    chiral = 1 - chain.F / 2 * sigma
    per_end = chain.A / (K2 * chain.L)
    ends = chain.ends * per_end
    z_tau = 0.5 * tau * (ends / K2 - chiral * terms.s_t)
    z_a = -chiral * terms.s_a - ends / K2
    if gas is not None:
        z_tau -= chain.kappa * gas.slack_tau
        z_a -= chain.kappa * gas.slack_a
    if chain.kinks:
        total, net = kinks.weights(a, tau)
        z_tau -= 2 * np.pi * net
        z_a += 2 * np.pi * total / np.sqrt(2 * a)
    coupling = chain.kT * chain.omega0**2 / chain.gamma
    through = tau_gradient(chain, state)
    gradient = {
        "A": z_tau * through["A"] + (a * z_a + ends) / chain.A,
        "C": z_tau * through["C"],
        "D": -coupling * sigma,
        "F": 0.5 * terms.s * sigma,
        "gamma": (coupling * chain.D * sigma - force / chain.gamma) / chain.gamma,
        "L": -ends / chain.L,
        "ends": per_end,
        "sigma": z_tau * through["sigma"] + chain.F / 2 * terms.s - coupling * chain.D,
        "force": z_tau * through["force"] + a * z_a + force / chain.gamma,
    }
    if gas is not None:
        gradient["kappa"] = z_tau * through["kappa"] - gas.slack
    return gradient


@np.errstate(all="ignore")
def effective_stiffness(chain: Chain, force: Array) -> tuple[Array, Gradient]:
    """C_eff in nm, and its derivatives. For the closed form this is the paper's [Ceff]."""
    a = chain.reduced(force)
    terms = chain.model.terms(a, np.zeros_like(a))
    ceff = 1 / (1 / chain.C + terms.v / chain.A)
    by_force = -(ceff**2) * a * terms.v_a / chain.A
    by_bend = (by_force + ceff**2 * terms.v / chain.A) / chain.A
    return ceff, {"A": by_bend, "C": (ceff / chain.C) ** 2, "force": by_force}


@np.errstate(all="ignore")
def force_at(chain: Chain, z: Array, sigma: Array) -> Array:
    """The force that holds a barely twisted rod at this z/L. NaN below a = 1."""
    forces = np.geomspace(chain.kT / chain.A, 1e4, 100)
    middle = chain._replace(L=float(np.median(chain.L)), omega0=1.0)
    force = np.exp(
        np.interp(z, respond(middle, forces, 0 * forces).z, np.log(forces), np.nan, np.nan)
    )
    for _ in range(3):  # Newton's method, from within a thousandth
        state = respond(chain, force, sigma)
        force = force * np.exp((z - state.z) / extension_gradient(chain, state)["force"])
    found: Array = force
    return found
