"""A fit that stands, and what its residuals say."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..theory.terms import Array, Index, Mask
from .curve_effects import EFFECTS
from .evaluation import Evaluation, evaluate, unit_length
from .identifiability import Reason
from .linear import Free, Linear
from .noise import NOISE_FREE, TYPICAL, Levels, group_of, weights
from .problem import BUCKLING, FAMILY_OF, at_points
from .solver import Objective
from .variances import EFFECT_SLOPES, curve_design


@dataclass(frozen=True, eq=False)
class Solution(Objective):
    """An objective at its optimum `x`: a fit of the crowns.

    `points` are the used ones. `residual` and `linear` cover them, weighted and whitened.
    """

    x: Array
    free: Free
    held: dict[int, Reason]  # the parameters that were wanted but not determined, and why
    on_prior: dict[int, Reason]  # those that rest on their fallback prior, and why
    cut: Index  # of every point; one past the crown's edge counts as buckled, whatever else
    used: Index
    known: Evaluation  # of the used points
    levels: Levels
    residual: Array
    linear: Linear
    converged: bool
    cycled: bool
    whole_model: Evaluation | None  # `model`, if the selection had to evaluate every point
    rough: bool = False  # it stopped short of its end

    def after(self, change: Array, rough: bool) -> "Solution":
        """Returns the fit after a last, small change of its parameters, to first order."""
        moved = np.zeros(len(self.used))
        for name, slope in zip(self.free.names, self.known.slopes.T, strict=True):
            moved += slope * at_points(change, name, self.points)
        return replace(
            self,
            x=self.x + change,
            known=self.known._replace(predicted=self.known.predicted + moved),
            residual=self.residual - self.whiten(moved * self.weight),
            whole_model=None,
            rough=rough,
        )

    @cached_property
    def model(self) -> Evaluation:
        """The model at every point, with the EFFECT_SLOPES in a mixed model."""
        if self.whole_model is not None:
            return self.whole_model
        names = [] if self.effects is None else EFFECT_SLOPES
        model = evaluate(self.problem, self.problem.points, self.x, names, cuts=True)
        reason = np.where((self.cut == BUCKLING) & (model.cut != 0), model.cut, self.cut)
        return model._replace(cut=reason)

    def torques(self) -> Array:
        """Returns each point's torque in kT where it is known, and NaN elsewhere."""
        torque = np.full(self.problem.points.size, np.nan)
        torque[self.used] = self.known.tau
        return torque

    @cached_property
    def held_slopes(self) -> dict[str, Array]:
        """At the used points, by ln f, by z0 and by each held parameter. Weighted, not whitened."""
        names = [
            "force",
            *Free((self.problem.exists & ~self.free.mask) | self.problem.only("z0")).names,
        ]
        slopes = evaluate(self.problem, self.points, self.x, names, guess=self.known.tau).slopes
        slopes *= self.weight[:, None]
        return dict(zip(names, slopes.T, strict=True))

    @cached_property
    def noise(self) -> Array:
        """The used points' residuals, less their curves' effects, in standard deviations."""
        if (effects := self.effects) is None:
            return self.residual
        noise: Array = effects.whiten(self.residual) / np.sqrt(effects.precision)
        return noise

    @property
    def variance_left(self) -> Array:
        """One less the leverage, but never so small that it cannot be divided by."""
        return np.maximum(1 - self.leverage, 0.05)

    @cached_property
    def leverage(self) -> Array:
        """The share of the variance of `noise` that the fit has taken up."""
        if (effects := self.effects) is None:
            return self.linear.leverage()
        slopes = effects.whiten(self.linear.slopes)
        return np.minimum(
            self.linear.leverage_of(slopes, self.points.molecule) / effects.precision, 1
        )

    @cached_property
    def curve_design(self) -> Array:
        """For every point, one standard deviation of each of its curve's effects."""
        points = self.problem.points
        if self.effects is None:
            return np.broadcast_to(0.0, (points.size, EFFECTS))
        return curve_design(self.problem, points, self.x, self.model.slopes, self.levels)

    @cached_property
    def curve_effects(self) -> Array:
        """The best prediction of each curve's effects, in their standard deviations."""
        found = np.zeros((int(self.problem.points.curve.max()) + 1, EFFECTS))
        if (effects := self.effects) is not None:
            found[: effects.curves] = effects.sums(effects.whiten(self.residual)).reshape(
                -1, EFFECTS
            )
        return found

    @property
    def curve_shifts(self) -> Array:
        """How far those effects move each point, in its own unit."""
        shifts: Array = (self.curve_design * self.curve_effects[self.problem.points.curve]).sum(1)
        return shifts

    def deviations(self) -> Array:
        """`noise` for every point, also for those that were left out."""
        points, effects = self.problem.points, self.effects
        weight = weights(points, self.x, self.levels)
        deviations: Array = (points.measured - self.model.predicted - self.curve_shifts) * weight
        if effects is not None:
            design, curve = self.curve_design * weight[:, None], points.curve
            known = effects.remaining_variance(design, np.minimum(curve, effects.curves - 1))
            deviations /= np.sqrt(1 + np.where(curve < effects.curves, known, (design**2).sum(1)))
            deviations[self.used] = self.noise
        return deviations

    def noise_free(self) -> Mask:
        """Returns, for each used point, whether its molecule lies on the model to rounding."""
        points, group = self.points, group_of(self.points)
        level = self.levels.level
        if self.effects is not None:  # the curves' effects may have taken all the noise
            miss = (points.measured - self.known.predicted) / unit_length(points, self.x)
            level = np.zeros_like(level)
            np.maximum.at(level, group, np.abs(miss))
        quiet: Mask = level[group] < NOISE_FREE * TYPICAL[FAMILY_OF[points.kind]]
        return quiet & ~points.has_error

    @property
    def dof(self) -> int:
        """Used points and priors, less free parameters."""
        return len(self.used) + int(np.count_nonzero(self.priors.weight)) - len(self.free)

    @cached_property
    def all_residuals(self) -> Array:
        """The points', then the priors'."""
        return np.append(self.residual, self.priors.residual(self.x)[self.priors.weight > 0])
