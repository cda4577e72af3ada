"""The paper's Appendix A: from the constants of a base pair to those of the averaged rod."""

import math
from typing import NamedTuple

from ..errors import UsageError


class Chiral(NamedTuple):
    """A and F as printed, the harmonic A that is accepted today, and zeta / sigma."""

    A_nm: float
    F: float
    A_harmonic_nm: float
    helix_angle_per_sigma: float


def coarse_grain(A1: float, A2: float, C: float, G: float) -> Chiral:
    """Returns the averaged rod's constants, from those of a base pair.

    A1, A2 and C are the tilt, roll and twist stiffnesses, and G is the twist-bend coupling, all in
    nm. The harmonic mean is Eq. 20 of Nomidis, Skoruppa, Carlon and Marko, Phys. Rev. E 99, 032414
    (2019).
    """
    for option, value in (("--a1", A1), ("--a2", A2), ("--c", C)):
        if not 1e-6 < value < 1e9:
            raise UsageError(f"{option} must be a positive length in nm, not {value:g}.")
    if not math.isfinite(G):
        raise UsageError(f"--g must be a finite length in nm, not {G:g}.")
    limit = math.sqrt(A2 * C)
    if abs(G) >= limit:
        raise UsageError(
            f"This rod is unstable: G^2 must be below A2 C. Keep the size of --g below {limit:.4g}."
        )
    mean = (A1 + A2) / 2
    anisotropy = (A1 - A2) / 2
    A = mean - 2 * anisotropy**2 / mean - G**2 / C
    harmonic = 2 / (1 / A1 + 1 / (A2 - G**2 / C))
    if A <= 0:
        raise UsageError(
            f"Appendix A needs a small anisotropy and a small G; here it gives A = {A:.4g} nm. "
            f"The harmonic mean, which has no such limit, is {harmonic:.4g} nm."
        )
    F = 2 * G**2 / (A2 * A) * (anisotropy / mean + A1 / C)
    return Chiral(A, F, harmonic, -G / A2 + 0.0)  # the sum turns -0.0 into 0.0
