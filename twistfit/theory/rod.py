"""A molecule and its theory, as the formulas take them."""

import math
from typing import NamedTuple, TypeVar

from .terms import Array, Model

BOLTZMANN = 0.01380649  # pN nm / K
RISE = 0.338  # nm of contour per base pair

_Value = TypeVar("_Value", float, Array, float | Array)


def turns_per_sigma(omega0: _Value, length: _Value) -> _Value:
    """Returns the relaxed linking number: the turns that make a sigma of 1, for a length in nm."""
    return omega0 * length / (2 * math.pi)


class Chain(NamedTuple):
    """A rod, its temperature and the theory that describes it: all that a formula needs.

    L and omega0 may differ from point to point, so that many molecules go through at once.
    """

    A: float  # the bend stiffness, nm
    C: float  # the twist stiffness, nm
    D: float  # the twist-stretch coupling, nm
    F: float  # the chiral factor of the paper's Appendix A
    gamma: float  # the stretch modulus, pN
    P: float  # the twist stiffness of a plectoneme, nm
    L: float | Array  # the contour length, nm
    omega0: float | Array  # the twist of the relaxed helix, radians per nm
    kT: float  # pN nm
    model: Model
    kinks: bool  # whether the paper's gas of kinks is included
    kappa: float = 0.0  # the prefactor of the loops before buckling
    ends: float = 1.0  # the coefficient of the finite-length term

    def reduced(self, force: Array) -> Array:
        """Returns the reduced force a = A f / kT, for a force in pN."""
        return force * (self.A / self.kT)
