"""The torque and extension of a rod that has not buckled, and their derivatives, for any model.

Forces are in pN, and the torque tau is in kT.
"""

from typing import NamedTuple

import numpy as np

from . import kinks
from .kinks import Loops
from .rod import Chain
from .terms import Array, Terms

# Derivatives by parameter name. "sigma" is d/d sigma, and "force" is d/d ln f.
Gradient = dict[str, Array]

_INSIDE_EDGE = 1 - 1e-9  # keeps a trial torque off the point where K = 0
# Relative. Newton's method converges quadratically, so what is left after this step is below 1e-10.
_LAST_STEP = 1e-6
# From a good guess, Newton's method ends within so many steps of at most this relative size, and
# needs no bracket.
_FREE_STEPS, _LARGEST_FREE_STEP = 3, 0.2
_CLOSED_BRACKET = 1e-9  # relative; a bracket that has shrunk to this holds no solution
_MOST_STEPS = 200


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
    """Returns the rod's torque and extension at each force and sigma.

    The extension is the paper's [finalz], with Appendix A's chiral factor. `guess` is a nearby
    torque, from which the solution is found sooner.
    """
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
    loops = kinks.loop_terms(a, tau)
    return State(force, sigma, tau, K2, z - chain.kappa * loops.slack, terms, loops)


def _link_and_slope(
    chain: Chain, a: Array, tau: Array, terms: Terms, loops: Loops | None = None
) -> tuple[Array, Array]:
    """Returns the excess link omega0 sigma, in radians per nm, and its derivative by tau.

    These are the paper's [Lkavg] and [pnkinkb]. `loops` are the loops' terms at this torque, if
    they are known already.
    """
    writhe = tau * terms.v
    slope = terms.v + 0.5 * tau * tau * terms.v_t
    if chain.kinks:
        total, net = kinks.weights(a, tau)
        cost = np.sqrt(2 * a)
        writhe += cost * net
        slope += 2 * np.pi * cost * total
    if chain.kappa:
        if loops is None:
            loop_writhe, loop_slope = kinks.loop_writhe(a, tau)
        else:
            loop_writhe, loop_slope = loops.writhe, loops.writhe_tau
        writhe += chain.kappa * loop_writhe
        slope += chain.kappa * loop_slope
    return tau / chain.C + writhe / chain.A, 1 / chain.C + slope / chain.A


@np.errstate(all="ignore")
def sigma_at(chain: Chain, force: Array, tau: Array) -> Array:
    """Returns the sigma that this torque, in kT, produces."""
    a = chain.reduced(force)
    link, _ = _link_and_slope(chain, a, tau, chain.model.terms(a, tau * tau / 4))
    return link / chain.omega0


@np.errstate(all="ignore")
def torque_at(chain: Chain, force: Array, sigma: Array, guess: Array | None = None) -> Array:
    """Returns the torque in kT that produces each sigma, or NaN if none does. Arrays are 1-D.

    Only the branch through zero counts. `guess` is a nearby torque, and may hold NaN.
    """
    if guess is None:
        start = first_guess(chain, force, sigma)
    else:
        start = np.abs(guess)
        unknown = np.isnan(start)
        if unknown.any():
            start = np.where(unknown, first_guess(chain, force, sigma), start)
    tau = _solve_for_torque(chain, chain.reduced(force), np.abs(sigma) * chain.omega0, start)
    return np.copysign(tau, sigma) + 0.0  # the sum turns -0.0 into 0.0


def _solve_for_torque(chain: Chain, a: Array, target: Array, start: Array) -> Array:
    """Returns the positive torque in kT at which omega0 sigma is `target`, or NaN.

    Newton's method runs inside a bracket that shrinks with every step, and bisects where a step
    would leave it. The branch ends where the model does or where sigma stops growing, so a falling
    slope also closes the bracket. Points drop out of the arrays as they finish.
    """
    edge = 2 * np.sqrt(a * chain.model.reach) * _INSIDE_EDGE
    smooth_edge = chain.model.reach < 1 and not (chain.kinks or chain.kappa)
    low, high = np.zeros_like(a), edge
    # Writhe only takes twist away, so the torque is below that of a straight rod.
    tau = np.fmin(start, np.minimum(0.95 * high, chain.C * target))
    solution = np.full_like(a, np.nan)
    active = np.arange(len(a))
    for count in range(_MOST_STEPS):
        link, slope = _link_and_slope(chain, a, tau, chain.model.terms(a, tau * tau / 4))
        step = (target - link) / slope
        step_size = np.abs(step)
        rising = slope > 0
        solved = rising & (step_size <= _LAST_STEP * tau)
        if solved.all():
            solution[active] = tau + step
            break

        if count < _FREE_STEPS:
            safe = rising & (step_size <= _LARGEST_FREE_STEP * tau) & (tau + step < high)
            if safe.all():
                tau = tau + step
                continue

        too_low = rising & (step > 0)
        low, high = np.where(too_low, tau, low), np.where(too_low, high, tau)
        tau = tau + step
        solution[active[solved]] = tau[solved]
        unfinished = ~solved & (high - low > _CLOSED_BRACKET * high)
        if not unfinished.any():
            break

        in_bracket = rising & (tau > low) & (tau < high)
        # Where the model reaches its edge smoothly, one look there tells that there is no solution.
        try_edge = too_low & (tau >= high) & (high == edge[active]) & smooth_edge
        fallback = np.where(try_edge, high * _INSIDE_EDGE**0.5, 0.5 * (low + high))
        tau = np.where(in_bracket, tau, fallback)
        if not unfinished.all():
            active, a, target = active[unfinished], a[unfinished], target[unfinished]
            tau, low, high = tau[unfinished], low[unfinished], high[unfinished]
    return solution


def first_guess(chain: Chain, force: Array, sigma: Array) -> Array:
    """Returns a rough size of the torque, in kT, from which to solve for it.

    It is the linear response, kept out of the exponential wall that kinks and loops put up.
    """
    a = chain.reduced(force)
    link = np.abs(sigma) * chain.omega0
    tau: Array = link / (1 / chain.C + (0.25 / np.sqrt(a) + 0.125 / a) / chain.A)
    if chain.kinks:
        cost = np.sqrt(2 * a)
        tau = np.minimum(tau, cost + np.log1p(chain.A * link / cost) / (2 * np.pi))
    if chain.kappa > 0:
        ceiling = kinks.loop_torque_ceiling(chain.kappa, a, chain.A * link)
        # Below half a kT the loops' series starts at the third order, and puts up no wall.
        tau = np.fmin(tau, np.fmax(ceiling, 0.5))
    return tau


def with_loops(chain: Chain, state: State) -> State:
    """Returns a state whose gradients include that by kappa, even where kappa is zero."""
    if state.loops is not None:
        return state
    return state._replace(loops=kinks.loop_terms(chain.reduced(state.force), state.tau))


@np.errstate(all="ignore")
def tau_gradient(chain: Chain, state: State) -> Gradient:
    """Returns the derivatives of tau at fixed sigma, from the implicit equation that defines it."""
    a = chain.reduced(state.force)
    tau = state.tau
    link, slope = _link_and_slope(chain, a, tau, state.terms, state.loops)
    writhe_a = tau * state.terms.v_a
    if chain.kinks:
        writhe_a += kinks.weights(a, tau)[1] * (1 / np.sqrt(2 * a) - 2 * np.pi)
    if state.loops is not None:
        writhe_a += chain.kappa * state.loops.writhe_a
    by_force = -a * writhe_a / (chain.A * slope)
    gradient = {
        "A": (by_force + (link - tau / chain.C) / slope) / chain.A,
        "C": tau / (chain.C**2 * slope),
        "sigma": chain.omega0 / slope,
        "force": by_force,
    }
    if state.loops is not None:
        gradient["kappa"] = -state.loops.writhe / (chain.A * slope)
    return gradient


@np.errstate(all="ignore")
def extension_gradient(chain: Chain, state: State) -> Gradient:
    """Returns the derivatives of z/L at fixed sigma, with their part through the torque."""
    force, sigma, tau, K2, _, terms, loops = state
    a = chain.reduced(force)
    chiral = 1 - chain.F / 2 * sigma
    z_ends = chain.A / (K2 * chain.L)
    end_term = chain.ends * z_ends
    # The partial derivatives of z/L by tau and by a.
    z_tau = 0.5 * tau * (end_term / K2 - chiral * terms.s_t)
    z_a = -chiral * terms.s_a - end_term / K2
    if loops is not None:
        z_tau -= chain.kappa * loops.slack_tau
        z_a -= chain.kappa * loops.slack_a
    if chain.kinks:
        total, net = kinks.weights(a, tau)
        z_tau -= 2 * np.pi * net
        z_a += 2 * np.pi * total / np.sqrt(2 * a)
    coupling = chain.kT * chain.omega0**2 / chain.gamma
    tau_by = tau_gradient(chain, state)
    gradient = {
        "A": z_tau * tau_by["A"] + (a * z_a + end_term) / chain.A,
        "C": z_tau * tau_by["C"],
        "D": -coupling * sigma,
        "F": 0.5 * terms.s * sigma,
        "gamma": (coupling * chain.D * sigma - force / chain.gamma) / chain.gamma,
        "L": -end_term / chain.L,
        "ends": z_ends,
        "sigma": z_tau * tau_by["sigma"] + chain.F / 2 * terms.s - coupling * chain.D,
        "force": z_tau * tau_by["force"] + a * z_a + force / chain.gamma,
    }
    if loops is not None:
        gradient["kappa"] = z_tau * tau_by["kappa"] - loops.slack
    return gradient


@np.errstate(all="ignore")
def effective_stiffness(chain: Chain, force: Array) -> tuple[Array, Gradient]:
    """Returns C_eff in nm, and its derivatives. For the closed form it is the paper's [Ceff]."""
    a = chain.reduced(force)
    terms = chain.model.terms(a, np.zeros_like(a))
    ceff = 1 / (1 / chain.C + terms.v / chain.A)
    by_force = -(ceff**2) * a * terms.v_a / chain.A
    by_bend = (by_force + ceff**2 * terms.v / chain.A) / chain.A
    return ceff, {"A": by_bend, "C": (ceff / chain.C) ** 2, "force": by_force}


@np.errstate(all="ignore")
def force_at(chain: Chain, z: Array, sigma: Array) -> Array:
    """Returns the force in pN that holds a barely twisted rod at this z/L. NaN below a = 1."""
    grid = np.geomspace(chain.kT / chain.A, 1e4, 100)
    typical_chain = chain._replace(L=float(np.median(chain.L)), omega0=1.0)
    z_on_grid = respond(typical_chain, grid, 0 * grid).z
    force: Array = np.exp(np.interp(z, z_on_grid, np.log(grid), np.nan, np.nan))
    for _ in range(3):  # Newton's method, from within a thousandth
        state = respond(chain, force, sigma)
        force = force * np.exp((z - state.z) / extension_gradient(chain, state)["force"])
    return force
