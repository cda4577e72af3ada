"""The dilute gas of small loops, or kinks, that comes before plectonemes: the paper's [nonpert].

It has two forms. `Chain.kinks` turns on the paper's own, whose prefactor is guessed to be 1.

`Chain.kappa` is the prefactor of the other, called "loops" throughout, which can be fitted. It is
the paper's term less its lowest orders in the torque, which the exact model already holds. With
x = 2 pi tau and k0 = kappa (a / 5) exp(-2 pi sqrt(2a)):

    z/L          gains  -2 k0 (cosh x - 1 - x^2 / 2)
    omega0 sigma gains   2 k0 sqrt(2a) (sinh x - x) / A

The factor a / 5 is empirical. It keeps kappa about the same from 0.2 to 3 pN.
"""

from typing import NamedTuple

import numpy as np

from .rod import Chain
from .terms import Array

_REFERENCE_A = 5.0  # the reduced force at which the loops' prefactor is kappa itself
_LARGEST_EXPONENT = 200  # far beyond any solution; it keeps a trial torque from overflowing


def weights(a: Array, tau: Array) -> tuple[Array, Array]:
    """Returns the sum and difference of the Boltzmann factors of kinks with and against tau."""
    cost = np.sqrt(2 * a)  # a kink's energy in kT, over 2 pi
    along = np.exp(np.minimum(2 * np.pi * (tau - cost), _LARGEST_EXPONENT))
    against = np.exp(np.minimum(-2 * np.pi * (tau + cost), _LARGEST_EXPONENT))
    return along + against, along - against


def radius(chain: Chain, force: Array) -> Array:
    """Returns the radius in nm of the cheapest kink, at a force in pN."""
    size: Array = np.sqrt(chain.A * chain.kT / (2 * force))
    return size


def expected_number(chain: Chain, force: Array, tau: Array) -> Array:
    """Returns the mean number of kinks in a molecule, with the paper's prefactor of 1."""
    total, _ = weights(chain.reduced(force), tau)
    return chain.L * total / (2 * np.pi * radius(chain, force))


class Loops(NamedTuple):
    """What loops add at kappa = 1, to the slack 1 - z/L and to the writhe A omega0 sigma.

    The other fields are the partial derivatives of those two by tau and by a.
    """

    slack: Array
    slack_tau: Array
    slack_a: Array
    writhe: Array
    writhe_tau: Array
    writhe_a: Array


def _exponentials(a: Array, x: Array) -> tuple[Array, Array, Array, Array]:
    """Returns sqrt(2a), and for kappa = 1: 2 k0, 2 k0 (cosh x - 1) and 2 k0 (sinh x - x)."""
    cost = np.sqrt(2 * a)
    log_k0 = np.log(a / _REFERENCE_A) - 2 * np.pi * cost
    along, against = np.exp(np.minimum([log_k0 + x, log_k0 - x], _LARGEST_EXPONENT))
    twice_k0 = 2 * np.exp(log_k0)
    return cost, twice_k0, along + against - twice_k0, along - against - twice_k0 * x


def loop_writhe(a: Array, tau: Array) -> tuple[Array, Array]:
    """Returns `Loops.writhe` and `Loops.writhe_tau`, which are all that the torque depends on."""
    cost, _, even, odd = _exponentials(a, 2 * np.pi * tau)
    return cost * odd, 2 * np.pi * cost * even


def loop_terms(a: Array, tau: Array) -> Loops:
    """Returns the loops' terms for kappa = 1, at the reduced force a and the torque tau in kT."""
    x = 2 * np.pi * tau
    cost, twice_k0, even, odd = _exponentials(a, x)
    slack = even - twice_k0 * x * x / 2
    log_k0_by_a = 1 / a - 2 * np.pi / cost
    return Loops(
        slack=slack,
        slack_tau=2 * np.pi * odd,
        slack_a=slack * log_k0_by_a,
        writhe=cost * odd,
        writhe_tau=2 * np.pi * cost * even,
        writhe_a=cost * odd * (log_k0_by_a + 0.5 / a),
    )


def loop_torque_ceiling(kappa: float, a: Array, writhe: Array) -> Array:
    """Returns about the torque, in kT, at which loops alone would take up this writhe."""
    cost = np.sqrt(2 * a)
    ceiling: Array = cost + np.log(writhe * _REFERENCE_A / (kappa * a * cost)) / (2 * np.pi)
    return ceiling
