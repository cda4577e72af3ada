"""The error that molecules add by differing from each other.

Beads differ in force, for one, and all the points of a bead share that error.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtrit

from ..fitting.estimate import Estimate
from ..fitting.noise import RARE
from .intervals import TAILS, Intervals


class Scatter(NamedTuple):
    """Of the molecules about one shared parameter."""

    dof: int
    chance: float  # that noise alone parts them so far
    stderr: float  # of the parameter, judged by the scatter alone
    noise: float  # and by the noise of the points alone
    clustered: float  # the first by the plain sandwich formula, as under `paper`

    @property
    def is_plain(self) -> bool:
        """Whether it is surely more than noise explains."""
        return self.chance < RARE and self.stderr**2 > 1.5 * self.noise**2


def scatter_between_molecules(fit: Estimate) -> dict[int, Scatter]:
    """By slot. The random-effects estimate of DerSimonian and Laird, from each molecule's pull."""
    solution, found = fit.solution, {}
    molecule = solution.points.molecule
    if molecule.min() == molecule.max():
        return {}
    present = int(np.count_nonzero(np.bincount(molecule)))
    for place, influence, shares in zip(
        solution.free.slots.tolist(),
        solution.linear.influence().T,
        fit.variance_shares.T,
        strict=False,
    ):
        pull = np.bincount(molecule, influence * solution.residual)
        clustered = float(np.sqrt(pull @ pull * present / (present - 1)))
        own = np.bincount(molecule, shares)
        counts = own > 1e-3 * own.max()
        if counts.sum() < 2 or fit.assumed[place]:
            continue
        # The pulls sum to that of the priors, which is no difference between molecules.
        pull, own, dof = pull[counts], own[counts], int(counts.sum()) - 1
        share = own / own.sum()
        Q = float(((pull - share * pull.sum()) ** 2 / own).sum())
        between = (Q - dof) * (share @ share) / (1 - share @ share)
        variance = own.sum() * (1 + between if dof < Q else Q / dof)
        found[place] = Scatter(
            dof,
            float(chdtrc(dof, Q)),
            float(np.sqrt(variance)),
            float(np.sqrt(own.sum())),
            clustered,
        )
    return found


def with_scatter(fit: Estimate, errors: Intervals, scatters: dict[int, Scatter]) -> Intervals:
    """Widened where the molecules call for it."""
    for place, scatter in scatters.items():
        if not fit.problem.settings.errors.small_samples:
            errors = _if_beyond_doubt(fit, errors, place, scatter)
        # Two or three beads can differ by several errors and pass any test, so the benefit of the
        # doubt goes only to those that agree better than noise makes them half of the time.
        elif scatter.chance < 0.5:
            noise = scatter.noise
            normal = stdtrit(fit.dof[place], TAILS) * noise
            more = np.maximum((stdtrit(scatter.dof, TAILS) * scatter.stderr) ** 2 - normal**2, 0)
            extra = np.sqrt(max(scatter.stderr**2 - noise**2, 0))
            errors = errors.widened(place, extra, np.sqrt(more))
            # A molecule's own parameters make up for how far it is from the shared value.
            free, linear = fit.solution.free, fit.solution.linear
            follow = np.abs(linear.follow[free.own][:, free.slots.tolist().index(place)])
            follow *= np.sqrt(scatter.dof)
            errors = errors.widened(
                free.slots[free.shared :], follow * extra, np.outer(follow, np.sqrt(more))
            )
    return errors


def _if_beyond_doubt(fit: Estimate, errors: Intervals, place: int, scatter: Scatter) -> Intervals:
    dof = int(np.count_nonzero(np.bincount(fit.solution.points.molecule))) - 1
    ratio = (scatter.clustered / fit.stderr[place]) ** 2
    if dof < 2 or ratio <= 1.5 or chdtrc(dof, ratio * dof) >= RARE:
        return errors
    return errors.widened(place, float(fit.stderr[place] * np.sqrt(ratio - 1)))
