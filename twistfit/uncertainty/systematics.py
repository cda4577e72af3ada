"""Errors that more points do not shrink: each source's disturbance, propagated through the fit."""

from typing import NamedTuple

import numpy as np

from ..fitting.estimate import Estimate
from ..fitting.flanks import Flanks
from ..fitting.linear import Free
from ..fitting.problem import at_points, slot
from ..fitting.solution import Solution
from ..theory.terms import Array
from .sources import SOURCES, Disturbance


class Systematic(NamedTuple):
    """One source's shift of each parameter. NaN where it does not apply.

    `label` and `size` are those of its `Disturbance`.
    """

    label: str
    size: str
    signed: Array  # keeps its sign, so that it can cancel between two fits

    @property
    def shift(self) -> Array:
        """The size of each parameter's shift."""
        return np.abs(self.signed)


def systematics(fit: Estimate) -> dict[str, Systematic]:
    """Returns the systematic error from each source that applies, by the source's name.

    A source that moves nothing is left out, except for the force and those of a known shift.
    """
    disturbances = _disturbances(fit)
    indirect = {name: d for name, d in disturbances.items() if d.fitted is None}
    propagated = dict(zip(indirect, propagate(fit, list(indirect.values())), strict=True))
    errors = {}
    for name, disturbance in disturbances.items():
        if disturbance.fitted is not None:
            errors[name] = Systematic(disturbance.label, disturbance.size, disturbance.fitted)
        elif name == "force" or np.nansum(np.abs(propagated[name])) > 0:
            errors[name] = Systematic(disturbance.label, disturbance.size, propagated[name])
    return errors


def budget_effects(fit: Estimate) -> Array:
    """Returns what one standard error of each source does to the whitened predictions.

    It is [point, source], without the sources whose shifts of the parameters are known directly.
    """
    effects = [
        _effect_on_predictions(fit.solution, disturbance, _or_zeros(disturbance.held, len(fit.x)))
        for disturbance in _disturbances(fit).values()
        if disturbance.fitted is None
    ]
    return np.column_stack(effects)


def propagate(fit: Estimate, disturbances: list[Disturbance]) -> Array:
    """Returns how each disturbance moves the parameters, to first order, as [disturbance, slot].

    It is NaN for the parameters that were not fitted.
    """
    changes = np.array([_or_zeros(d.held, len(fit.x)) for d in disturbances])
    prior_changes = np.array([_or_zeros(d.priors, len(fit.x)) for d in disturbances])
    # Where L is from the untwisted points, it moves first and the others follow it.
    stages = [fit.solution] if fit.lengths is None else [fit.lengths, fit.solution]
    for stage in stages:
        effects = [
            _effect_on_predictions(stage, disturbance, change)
            for disturbance, change in zip(disturbances, changes, strict=True)
        ]
        changes[:, stage.free.slots] = -stage.linear.response(np.column_stack(effects)).T
        if prior_changes.any():
            changes[:, stage.free.slots] += stage.linear.prior_shifts(prior_changes).T
    if fit.flanks is not None:
        for disturbance, change in zip(disturbances, changes, strict=True):
            change[slot("P")] = _shift_of_P(fit.flanks, disturbance, change)
    return np.where(np.isnan(fit.stderr), np.nan, changes)


def _disturbances(fit: Estimate) -> dict[str, Disturbance]:
    """Returns the disturbance of each source that applies to a fit, by the source's name."""
    by_name = {name: source.disturbance(fit) for name, source in SOURCES.items()}
    return {name: disturbance for name, disturbance in by_name.items() if disturbance is not None}


def _or_zeros(change: Array | None, size: int) -> Array:
    """Returns a change of the parameter vector, with zeros in place of None."""
    return np.zeros(size) if change is None else change


def _effect_on_predictions(solution: Solution, disturbance: Disturbance, change: Array) -> Array:
    """Returns how a disturbance moves the whitened predictions against the data, by point.

    `change` is that of the parameter vector so far, of which the held parameters count.
    """
    slopes, points = solution.held_slopes, solution.points
    effect = disturbance.force * slopes["force"]
    held_change = change * ~solution.free.mask
    for name in Free(held_change != 0).names:
        if name in slopes:
            effect += at_points(held_change, name, points) * slopes[name]
    if disturbance.forces is not None:
        effect += disturbance.forces(points) * slopes["force"]
    if disturbance.heights is not None:
        effect -= disturbance.heights(points) * solution.weight
    return solution.whiten(effect)


def _shift_of_P(flanks: Flanks, disturbance: Disturbance, change: Array) -> float:
    """Returns how far a disturbance moves P, in nm, given the `change` of the other parameters."""
    force: float | Array = disturbance.force
    if disturbance.forces is not None:
        force = force + disturbance.forces(flanks.points)
    heights = None if disturbance.heights is None else disturbance.heights(flanks.points)
    return flanks.shift(change, force, heights)
