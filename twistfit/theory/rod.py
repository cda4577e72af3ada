"""A molecule and its theory, as the formulas take them."""

from typing import NamedTuple

from .terms import Array, Model

BOLTZMANN = 0.01380649  # pN nm / K
RISE = 0.338  # nm of contour per base pair


class Chain(NamedTuple):
    """A rod, its temperature and the theory that describes it: all that a formula needs.

    L and omega0 may differ from point to point, so that many molecules go through at once.
    """

    A: float
    C: float
    D: float
    F: float
    gamma: float
    P: float
    L: float | Array
    omega0: float | Array
    kT: float
    model: Model
    kinks: bool
    kappa: float = 0.0  # the prefactor of the loops before buckling
    ends: float = 1.0  # the coefficient of the finite-length term

    def reduced(self, force: Array) -> Array:
        """a = A f / kT."""
        return force * (self.A / self.kT)
