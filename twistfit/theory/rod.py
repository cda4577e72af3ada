"""The constants of a molecule."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import NamedTuple

from ..errors import UsageError
from .terms import Array, Model

BOLTZMANN = 0.01380649  # pN nm / K
RISE = 0.338  # nm of contour per base pair

POSITIVE = frozenset({"A", "C", "L", "P", "gamma", "omega0", "scale"})


def check_value(name: str, value: object) -> float:
    """A parameter's value as a float, or a UsageError if the theory cannot take it."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise UsageError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if name == "gamma" and number == math.inf:
        return number
    if not math.isfinite(number):
        raise UsageError(f"{name} must be a finite number, not {number}.")
    if name in POSITIVE and number <= 0:
        raise UsageError(f"{name} must be positive, not {number:g}.")
    if abs(number) > 1e15 or (name in POSITIVE and number < 1e-3):
        raise UsageError(f"{name} = {number:g} is out of range. Lengths are in nm, forces in pN.")
    return number


@dataclass(frozen=True)
class Rod:
    """The elastic constants of one molecule. The defaults are the paper's.

    Attributes:
        A: bend persistence length, nm.
        C: twist persistence length, nm.
        D: twist-stretch coupling, nm, of either sign.
        L: contour length, nm.
        gamma: stretch modulus, pN; `math.inf` for an inextensible rod.
        omega0: the helical rate that sigma is defined with, 1/nm.
        F: chiral entropic coefficient of the paper's Appendix A.
        P: twist persistence length of the plectoneme, nm.
    """

    A: float = 49.0
    C: float = 109.0
    D: float = 67.0
    L: float = 15600.0
    gamma: float = 1100.0
    omega0: float = 1.85
    F: float = 0.0
    P: float = 20.0

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, check_value(field.name, getattr(self, field.name)))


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

    def reduced(self, force: Array) -> Array:
        """a = A f / kT."""
        return force * (self.A / self.kT)
