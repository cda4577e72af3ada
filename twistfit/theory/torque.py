"""Between sigma and the torque tau, which is in units of kT."""

import numpy as np

from . import kinks, loops
from .rod import Chain
from .terms import Array, Terms

_EDGE = 1 - 1e-9  # keeps a trial torque off the point where K = 0
_LAST_STEP = 1e-6  # relative
_FREE_STEPS = 3  # from a good guess Newton's method ends within these, and needs no bracket


def link(
    chain: Chain, a: Array, tau: Array, terms: Terms, gas: loops.Loops | None = None
) -> tuple[Array, Array]:
    """Returns omega0 sigma at this torque, and its slope: the paper's [Lkavg] and [pnkinkb].

    `gas` are the loops' terms at this torque, if they are known already.
    """
    writhe = tau * terms.v
    slope = terms.v + 0.5 * tau * tau * terms.v_t
    if chain.kinks:
        total, net = kinks.weights(a, tau)
        cost = np.sqrt(2 * a)
        writhe += cost * net
        slope += 2 * np.pi * cost * total
    if chain.kappa:
        more, steeper = loops.writhe(a, tau) if gas is None else (gas.writhe, gas.writhe_tau)
        writhe += chain.kappa * more
        slope += chain.kappa * steeper
    return tau / chain.C + writhe / chain.A, 1 / chain.C + slope / chain.A


@np.errstate(all="ignore")
def sigma_at(chain: Chain, force: Array, tau: Array) -> Array:
    """The sigma that this torque produces."""
    a = chain.reduced(force)
    return link(chain, a, tau, chain.model.terms(a, tau * tau / 4))[0] / chain.omega0


@np.errstate(all="ignore")
def torque_at(chain: Chain, force: Array, sigma: Array, guess: Array | None = None) -> Array:
    """The torque on the branch through zero, for 1-D arrays. NaN where there is none.

    Newton's method inside a bracket that shrinks with every step. The branch ends where the
    model does or where sigma stops growing, so a falling slope also closes the bracket.
    """
    a = chain.reduced(force)
    target = np.abs(sigma) * chain.omega0
    low = np.zeros_like(a)
    high = edge = 2 * np.sqrt(a * chain.model.reach) * _EDGE
    smooth = chain.model.reach < 1 and not (chain.kinks or chain.kappa)
    tau = first_guess(chain, force, sigma) if guess is None else np.abs(guess)
    if guess is not None and (unknown := np.isnan(tau)).any():
        tau = np.where(unknown, first_guess(chain, force, sigma), tau)
    # Writhe only takes twist away, so the torque is below that of a straight rod.
    tau = np.fmin(tau, np.minimum(0.95 * high, chain.C * target))
    found = np.full_like(a, np.nan)
    active = np.arange(len(a))
    for count in range(200):
        value, slope = link(chain, a, tau, chain.model.terms(a, tau * tau / 4))
        step = (target - value) / slope
        rising = slope > 0
        # Convergence is quadratic, so what is left after this step is below 1e-10.
        size = np.abs(step)
        solved = rising & (size <= _LAST_STEP * tau)
        if solved.all():
            found[active] = tau + step
            break
        if count < _FREE_STEPS and (rising & (size <= 0.2 * tau) & (tau + step < high)).all():
            tau = tau + step
            continue
        short = rising & (step > 0)
        low, high = np.where(short, tau, low), np.where(short, high, tau)
        tau = tau + step
        going = ~solved & (high - low > 1e-9 * high)
        found[active[solved]] = tau[solved]
        if not going.any():
            break
        inside = rising & (tau > low) & (tau < high)
        # Where the model reaches its edge smoothly, one look there tells that there is no solution.
        to_edge = short & (tau >= high) & (high == edge[active]) & smooth
        tau = np.where(inside, tau, np.where(to_edge, high * _EDGE**0.5, 0.5 * (low + high)))
        if not going.all():
            active, a, target = active[going], a[going], target[going]
            tau, low, high = tau[going], low[going], high[going]
    return np.copysign(found, sigma) + 0.0


def first_guess(chain: Chain, force: Array, sigma: Array) -> Array:
    """The linear response, kept out of the exponential wall that kinks and loops put up."""
    a, target = chain.reduced(force), np.abs(sigma) * chain.omega0
    tau: Array = target / (1 / chain.C + (0.25 / np.sqrt(a) + 0.125 / a) / chain.A)
    if chain.kinks:
        cost = np.sqrt(2 * a)
        tau = np.minimum(tau, cost + np.log1p(chain.A * target / cost) / (2 * np.pi))
    if chain.kappa > 0:
        # Below half a kT the loops' series starts at the third order, and puts up no wall.
        tau = np.fmin(tau, np.fmax(loops.torque_ceiling(chain.kappa, a, chain.A * target), 0.5))
    return tau
