"""The loops that form before buckling, with a prefactor kappa that can be fitted.

This is the paper's dilute gas of kinks, [nonpert], less its lowest orders in the torque, which
the exact model already holds. With x = 2 pi tau and k0 = kappa (a / 5) exp(-2 pi sqrt(2a)):

    z/L          gains  -2 k0 (cosh x - 1 - x^2 / 2)
    omega0 sigma gains   2 k0 sqrt(2a) (sinh x - x) / A

The factor a / 5 is empirical. It keeps kappa about the same from 0.2 to 3 pN.
"""

from typing import NamedTuple

import numpy as np

from .terms import Array

_REFERENCE_A = 5.0  # the reduced force at which the prefactor is kappa itself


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
    # Capped far beyond any solution, so that a trial torque cannot overflow.
    along, against = np.exp(np.minimum([log_k0 + x, log_k0 - x], 200))
    twice_k0 = 2 * np.exp(log_k0)
    return cost, twice_k0, along + against - twice_k0, along - against - twice_k0 * x


def writhe(a: Array, tau: Array) -> tuple[Array, Array]:
    """Returns `Loops.writhe` and `Loops.writhe_tau`, which are all that the torque depends on."""
    cost, _, even, odd = _exponentials(a, 2 * np.pi * tau)
    return cost * odd, 2 * np.pi * cost * even


def per_kappa(a: Array, tau: Array) -> Loops:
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


def torque_ceiling(kappa: float, a: Array, writhe: Array) -> Array:
    """Returns about the torque, in kT, at which loops alone would take up this writhe."""
    cost = np.sqrt(2 * a)
    ceiling: Array = cost + np.log(writhe * _REFERENCE_A / (kappa * a * cost)) / (2 * np.pi)
    return ceiling
