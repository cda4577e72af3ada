"""The constants of a molecule, as Python users give and get them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from .parameters import check_value, split_name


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
        kappa: prefactor of the loops that form before buckling; about 200 in ordinary salt.
    """

    A: float = 49.0
    C: float = 109.0
    D: float = 67.0
    L: float = 15600.0
    gamma: float = 1100.0
    omega0: float = 1.85
    F: float = 0.0
    P: float = 20.0
    kappa: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            checked = check_value(field.name, getattr(self, field.name))
            object.__setattr__(self, field.name, checked)  # the class is frozen


def rod_of(values: Mapping[str, float]) -> Rod:
    """Returns the rod that a fit's parameters describe. Its L is the median of their lengths."""
    lengths = [value for name, value in values.items() if split_name(name).base == "L"]
    constants = {**values, "L": float(np.median(lengths))}
    constants.setdefault("kappa", 0.0)  # a fit that was saved before 0.4.0 has none
    return Rod(**{field.name: constants[field.name] for field in fields(Rod)})
