"""The error that molecules add by differing from each other."""

import numpy as np
from scipy.special import chdtrc

from ..fitting.estimate import Estimate
from ..fitting.noise import RARE


def scatter_between_molecules(fit: Estimate) -> dict[int, float]:
    """By slot, the error to add where molecules pull a shared parameter apart beyond their noise.

    Beads differ in force, for one, and all the points of a bead share that error.
    """
    solution, linear = fit.solution, fit.solution.linear
    molecule = solution.points.molecule
    count = int(np.count_nonzero(np.bincount(molecule)))
    if count < 3:
        return {}
    pulls = (linear.reduced @ linear.shared_inverse).T * solution.residual
    extra = {}
    for place, pull in zip(solution.free.slots.tolist(), pulls, strict=False):
        variance = (np.bincount(molecule, pull) ** 2).sum() * count / (count - 1)
        ratio = variance / fit.stderr[place] ** 2
        if ratio > 1.5 and chdtrc(count - 1, ratio * (count - 1)) < RARE:
            extra[place] = float(np.sqrt(variance - fit.stderr[place] ** 2))
    return extra
