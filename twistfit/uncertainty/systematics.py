"""Errors that more points do not shrink: each source's disturbance, followed through the fit."""

from typing import NamedTuple

import numpy as np

from ..fitting.estimate import Estimate
from ..fitting.linear import Free
from ..fitting.problem import at_points, slot
from ..fitting.solution import Solution
from ..theory.terms import Array
from .sources import SOURCES, Disturbance


class Systematic(NamedTuple):
    """One source's shift of each parameter. NaN where it does not apply."""

    label: str
    size: str
    signed: Array  # keeps its sign, so that it can cancel between two fits

    @property
    def shift(self) -> Array:
        """Its size."""
        return np.abs(self.signed)


def effect_of(solution: Solution, disturbance: Disturbance, change: Array) -> Array:
    """On the whitened predictions. `change` is that of the parameter vector so far."""
    slopes, points = solution.held_slopes, solution.points
    effect = disturbance.force * slopes["force"]
    change = change * ~solution.free.mask
    for name in (name for name in Free(change != 0).names if name in slopes):
        effect += at_points(change, name, points) * slopes[name]
    if disturbance.forces is not None:
        effect += disturbance.forces(points) * slopes["force"]
    if disturbance.heights is not None:
        effect -= disturbance.heights(points) * solution.weight
    return solution.whiten(effect)


def follow(fit: Estimate, disturbances: list[Disturbance]) -> Array:
    """The change of the whole vector, as [disturbance, slot]."""
    nothing = np.zeros(len(fit.x))
    changes = np.array([nothing if d.held is None else d.held for d in disturbances])
    priors = np.array([nothing if d.priors is None else d.priors for d in disturbances])
    # Where L is from the untwisted points, it moves first and the others follow it.
    for stage in (stage for stage in (fit.lengths, fit.solution) if stage is not None):
        effects = [effect_of(stage, *pair) for pair in zip(disturbances, changes, strict=True)]
        changes[:, stage.free.slots] = -stage.linear.response(np.column_stack(effects)).T
        if priors.any():
            changes[:, stage.free.slots] += stage.linear.prior_shifts(priors).T
    if fit.flanks is not None:
        for disturbance, change in zip(disturbances, changes, strict=True):
            measured = disturbance.heights and disturbance.heights(fit.flanks.points)
            force: float | Array = disturbance.force
            if disturbance.forces is not None:
                force = force + disturbance.forces(fit.flanks.points)
            change[slot("P")] = fit.flanks.shift(change, force, measured)
    return np.where(np.isnan(fit.stderr), np.nan, changes)


def budget_effects(fit: Estimate) -> Array:
    """What one standard error of each source does to the whitened residuals, as columns."""
    present = (source.disturbance(fit) for source in SOURCES.values())
    effects = [
        effect_of(fit.solution, d, np.zeros(len(fit.x)) if d.held is None else d.held)
        for d in present
        if d and d.fitted is None
    ]
    return np.column_stack(effects)


def systematics(fit: Estimate) -> dict[str, Systematic]:
    """By source, for those that apply."""
    present = {name: d for name, source in SOURCES.items() if (d := source.disturbance(fit))}
    followed = iter(follow(fit, [d for d in present.values() if d.fitted is None]))
    found = {}
    for name, disturbance in present.items():
        shift = next(followed) if disturbance.fitted is None else disturbance.fitted
        if name == "force" or disturbance.fitted is not None or np.nansum(np.abs(shift)):
            found[name] = Systematic(disturbance.label, disturbance.size, shift)
    return found
