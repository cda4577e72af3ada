"""Whether the points that the cuts removed could be those of bare DNA at all.

A crown alone can be fitted to almost any hat, that of chromatin too. Its flanks give it away.
"""

from collections.abc import Iterator

import numpy as np

from ..errors import Notice, listed
from ..fitting.estimate import Estimate
from ..fitting.evaluation import chain_at, own_values, relative_to_length, twist_at
from ..fitting.problem import ABSOLUTE, slot
from ..rounding import digits
from ..theory.buckling import hat
from ..theory.terms import Array, Index

_FORCES = (0.2, 6.0)  # pN, between which DNA has a hat with straight flanks
# Pairs of C and P in nm. With the fitted rod, they span what bare DNA does in any salt.
_OTHER_RODS = ((100, 14), (100, 28), (70, 10), (130, 10), (130, 20))
_FAR = 0.12  # in z/L: twice as far as real flanks lie from the nearest of those hats
_SURFACE = 0.3  # in z/L; below it the bead meets the surface, or the plectoneme stops it
_FEWEST, _LEAST_SHARE = 4, 0.25  # of a molecule's points past the crown
_MOST_POINTS = 20_000


def _distance_from_bare_hats(fit: Estimate, places: Index) -> Array:
    """Returns how far each point lies outside the band of bare DNA's hats, in z/L.

    It is 0 for a point that is not far. Unwound DNA may melt at any torque, and then stays long.
    """
    points = fit.problem.points.take(places)
    sigma = twist_at(points, fit.x)
    own = own_values(points, fit.x)
    chain, force = (
        chain_at(fit.problem, fit.x, own["L"], points.omega0),
        points.force - own["force0"],
    )
    measured = relative_to_length(points, fit.x, points.measured)
    lowest, highest = np.full(len(places), np.inf), np.where(sigma < 0, np.inf, _SURFACE)
    distance = np.zeros(len(places))
    for C, P in ((chain.C, chain.P), *_OTHER_RODS):
        z = hat(chain._replace(C=C, P=P, kappa=0), force, sigma, melting=-np.inf).state.z
        lowest, highest = np.fmin(lowest, np.nan_to_num(z)), np.fmax(highest, z)
        distance = np.maximum(lowest - measured, measured - highest)
        if np.count_nonzero(distance > _FAR) < _FEWEST:
            break
    return np.where(distance > _FAR, distance, 0)


def unlike_bare_dna(fit: Estimate) -> Iterator[Notice]:
    """Yields a doubt if much of a molecule's hat is far from any that bare DNA could give."""
    problem, points = fit.problem, fit.problem.points
    if not (problem.settings.infer.P and slot("C") in fit.fitted):
        return
    usable = (points.kind <= ABSOLUTE) & (points.force > _FORCES[0]) & (points.force < _FORCES[1])
    usable &= ~points.outlier & ~problem.settings.cuts.outside_forces(points.force)
    places = np.flatnonzero(usable & (fit.solution.cut != 0))
    places = places[:: 1 + len(places) // _MOST_POINTS]
    if len(places) < _FEWEST:
        return
    distance, molecule = _distance_from_bare_hats(fit, places), points.molecule[places]
    far = np.bincount(molecule, distance > 0)
    odd = np.flatnonzero((far >= _FEWEST) & (far > _LEAST_SHARE * np.bincount(molecule)))
    if odd.size:
        theirs = distance[np.isin(molecule, odd)]
        count, miss = np.count_nonzero(theirs), float(np.median(theirs[theirs > 0]))
        yield Notice(
            "not-bare-dna",
            f"The whole hat of {listed((problem.molecules[m] for m in odd), 4)} is not that of "
            f"bare DNA: {count} of the {len(theirs)} points that the cuts removed lie about "
            f"{digits(miss, 2)} in z/L from any such hat.",
            cure="Bound protein can do that, as in chromatin, and C is then not the DNA's. "
            "Otherwise check the force, the length and the zero of height.",
        )
