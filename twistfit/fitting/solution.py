"""A finished fit of the crowns, and what its residuals say."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..theory.terms import Array, Index, Mask
from .curve_effects import EFFECTS
from .evaluation import Evaluation, evaluate, unit_length
from .identifiability import Reason
from .linear import Free, Linear
from .noise import NOISE_FREE, TYPICAL, Levels, group_of, weights
from .problem import FAMILY_OF, at_points, with_first_failures
from .solver import Objective
from .variances import EFFECT_SLOPES, curve_design

_LEAST_VARIANCE_LEFT = 0.05  # a residual is divided by its root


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
    used: Index  # the places of the used points among the problem's
    used_model: Evaluation  # the model at the used points, with slopes by the free parameters
    levels: Levels
    residual: Array
    linear: Linear
    converged: bool
    cycled: bool  # the selections went round in a cycle, and its common points are used
    whole_model: Evaluation | None  # `model`, if the selection had to evaluate every point
    rough: bool = False  # it stopped short of its end

    def after(self, change: Array, rough: bool) -> "Solution":
        """Returns the fit after a last, small change of its parameters, to first order."""
        shift = np.zeros(len(self.used))
        for name, slope in zip(self.free.names, self.used_model.slopes.T, strict=True):
            shift += slope * at_points(change, name, self.points)
        return replace(
            self,
            x=self.x + change,
            used_model=self.used_model._replace(predicted=self.used_model.predicted + shift),
            residual=self.residual - self.whiten(shift * self.weight),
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
        return model._replace(cut=with_first_failures(self.cut, model.cut))

    def torques(self) -> Array:
        """Returns the torque in kT at every point of the problem: NaN unless the point is used."""
        torque = np.full(self.problem.points.size, np.nan)
        torque[self.used] = self.used_model.tau
        return torque

    @cached_property
    def held_slopes(self) -> dict[str, Array]:
        """The used points' slopes by ln f, z0 and each held parameter; weighted, not whitened."""
        held = self.problem.exists & ~self.free.mask
        names = ["force", *Free(held | self.problem.mask_of("z0")).names]
        slopes = evaluate(
            self.problem, self.points, self.x, names, guess=self.used_model.tau
        ).slopes
        slopes *= self.weight[:, None]
        return dict(zip(names, slopes.T, strict=True))

    @cached_property
    def noise(self) -> Array:
        """The used points' residuals, less their curves' effects, in standard deviations."""
        if self.effects is None:
            return self.residual
        noise: Array = self.effects.whiten(self.residual) / np.sqrt(self.effects.precision)
        return noise

    @cached_property
    def leverage(self) -> Array:
        """The share of the variance of each used point's `noise` that the fit has taken up."""
        if self.effects is None:
            return self.linear.leverage()
        slopes = self.effects.whiten(self.linear.slopes)
        fitted_variance = self.linear.leverage_of(slopes, self.points.molecule)
        return np.minimum(fitted_variance / self.effects.precision, 1)

    @property
    def variance_left(self) -> Array:
        """One less the leverage, but never so small that it cannot be divided by."""
        return np.maximum(1 - self.leverage, _LEAST_VARIANCE_LEFT)

    @cached_property
    def curve_design(self) -> Array:
        """What one standard deviation of each effect adds to every point, as [point, effect]."""
        points = self.problem.points
        if self.effects is None:
            return np.broadcast_to(0.0, (points.size, EFFECTS))
        return curve_design(self.problem, points, self.x, self.model.slopes, self.levels)

    @cached_property
    def predicted_effects(self) -> Array:
        """The best prediction (BLUP) of the effects, as [curve, effect], in standard deviations."""
        predicted = np.zeros((int(self.problem.points.curve.max()) + 1, EFFECTS))
        if self.effects is not None:
            sums = self.effects.sums(self.effects.whiten(self.residual))
            predicted[: self.effects.curves] = sums.reshape(-1, EFFECTS)
        return predicted

    @property
    def curve_shifts(self) -> Array:
        """How far the predicted effects of its curve move every point, in the point's own unit."""
        effects = self.predicted_effects[self.problem.points.curve]
        shifts: Array = (self.curve_design * effects).sum(axis=1)
        return shifts

    def deviations(self) -> Array:
        """Returns every point's residual, less its curve's effects, in standard deviations.

        For a used point this is `noise`. For one that was left out, the standard deviation
        includes what is still unknown of its curve's effects.
        """
        points, effects = self.problem.points, self.effects
        weight = weights(points, self.x, self.levels)
        deviations: Array = (points.measured - self.model.predicted - self.curve_shifts) * weight
        if effects is not None:
            design = self.curve_design * weight[:, None]
            # Curves after the last fitted one have no entry in `effects`, and nothing is known.
            has_entry = points.curve < effects.curves
            entry = np.minimum(points.curve, effects.curves - 1)
            remaining = effects.remaining_variance(design, entry)
            deviations /= np.sqrt(1 + np.where(has_entry, remaining, (design**2).sum(1)))
            deviations[self.used] = self.noise
        return deviations

    def noise_free(self) -> Mask:
        """Returns, for each used point, whether its molecule lies on the model to rounding."""
        points = self.points
        group = group_of(points)
        level = self.levels.level
        if self.effects is not None:
            # The curves' effects may have taken all the noise, so go by the largest residual.
            residual = (points.measured - self.used_model.predicted) / unit_length(points, self.x)
            level = np.zeros_like(level)
            np.maximum.at(level, group, np.abs(residual))
        is_quiet: Mask = level[group] < NOISE_FREE * TYPICAL[FAMILY_OF[points.kind]]
        return is_quiet & ~points.has_error

    @property
    def dof(self) -> int:
        """The degrees of freedom: used points and priors, less free parameters."""
        return len(self.used) + int(np.count_nonzero(self.priors.weight)) - len(self.free)

    @cached_property
    def all_residuals(self) -> Array:
        """The weighted residuals of the used points, and then those of the priors."""
        return np.append(self.residual, self.priors.residual(self.x)[self.priors.weight > 0])
