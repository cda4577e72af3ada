"""The variances of the mixed model, by restricted maximum likelihood (REML).

They are the noise of the points, its rise toward low force, and the scatter between curves in
height, force, shape and torque. Each variance is updated to its sum of squares over its own degrees
of freedom (Schall, Biometrika 78, 719, 1991), and the power of the force by Fisher scoring.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..theory.terms import Array, Index
from .curve_effects import (
    CURVATURE,
    EFFECTS,
    FORCE_FACTOR,
    MODEL_ERROR,
    OFFSET,
    TILT,
    CurveEffects,
)
from .evaluation import Evaluation
from .linear import Free, Linear, prior_rows
from .noise import Levels, estimate_levels, group_of, log_softness, starting_power, weights
from .problem import ABSOLUTE, TORQUE, Points, Problem, slot
from .solver import Objective

# The derivatives of the predictions that the curves' effects are made from.
EFFECT_SLOPES = ["force", "C", "torque"]
# Levels.between has an entry for each effect of an extension curve. The model's error is not
# estimated, and its place goes to the offset of a torque curve.
ZERO_OF_TORQUE = MODEL_ERROR
# A few curves say little of their scatter, so its starting value counts as so many curves more:
# a scaled inverse chi-squared prior, which puts the scatter within 0.6 to 3 times that value.
_PRIOR_CURVES = 3.0
# Tracking noise does not depend on the force, and a bead's averaged motion goes as f^-1.5.
_POWERS, _POWER_PRIOR_ERROR = (0.0, 1.5), 0.4
_LONGEST_POWER_STEP = 0.3  # scoring overshoots where the weights are far from right
_ENOUGH_DOF = 200  # a variance that is known to a tenth weighs the points as well as any
_LARGEST_FACTOR = 0.15  # of the force or of C; they are carried to first order, and no further
_LARGEST_TILT = 10.0  # times its starting value; a larger one is a misfit, and must show as that
_STEPS = 25


class BetweenCurves(NamedTuple):
    """The standard deviations of the curves' own errors; 0 for one that is off or has no data."""

    height_nm: float = 0.0
    force: float = 0.0  # as a fraction
    torque_pNnm: float = 0.0


def between_curves(problem: Problem, levels: Levels) -> BetweenCurves:
    """Returns the scatter between curves that a fit with these levels allows for."""
    if problem.curve_scatter is None:
        return BetweenCurves()
    errors, kind = problem.settings.errors, problem.points.kind
    height, force, torque = levels.between[[OFFSET, FORCE_FACTOR, ZERO_OF_TORQUE]].tolist()
    return BetweenCurves(
        height * errors.curve_height if (kind <= ABSOLUTE).any() else 0.0,
        force * float(problem.curve_scatter[:, FORCE_FACTOR].mean()),
        torque * errors.curve_torque if (kind == TORQUE).any() else 0.0,
    )


def low_force_error(problem: Problem, force: Array, x: Array) -> Array:
    """Returns the model's error in the C of a curve at each force, in nm."""
    a = force * (x[slot("A")] / problem.chain.kT)
    error: Array = x[slot("C")] * np.minimum(problem.settings.errors.low_force / a**2, 1)
    return error


def curve_design(
    problem: Problem, points: Points, x: Array, slopes: Array, levels: Levels
) -> Array:
    """Returns what one standard deviation of each effect adds to each point, in the point's unit.

    `slopes` are the derivatives by EFFECT_SLOPES. The model's error is one of the effects so that
    a curve at low force, however precise, cannot outweigh those at which the model is good.
    """
    assert problem.curve_scatter is not None
    by_force, by_C, tau = np.where(np.isfinite(slopes), slopes, 0).T
    design = np.empty((points.size, EFFECTS))
    design[:, :MODEL_ERROR] = problem.curve_scatter[points.dataset]
    design[:, OFFSET] *= levels.between[_offset_component(points)]
    design[:, FORCE_FACTOR] *= levels.between[FORCE_FACTOR] * by_force
    # In these units the crown ends near 1, at any force.
    twist = tau / np.sqrt(points.force * (x[slot("A")] / problem.chain.kT))
    softness = np.exp(starting_power(problem) * log_softness(points))  # slow noise is noise too
    design[:, TILT] *= levels.between[TILT] * softness * twist
    design[:, CURVATURE] *= levels.between[CURVATURE] * x[slot("C")] * by_C
    design[:, MODEL_ERROR] = low_force_error(problem, points.force, x) * by_C
    return design


def _offset_component(points: Points) -> Index:
    """Returns the entry of Levels.between that holds the scatter of each point's offset."""
    return np.where(points.kind == TORQUE, ZERO_OF_TORQUE, OFFSET)


def curve_effects(
    problem: Problem, points: Points, x: Array, slopes: Array, levels: Levels, weight: Array
) -> CurveEffects:
    """Returns the covariance of points that have these weights."""
    design = curve_design(problem, points, x, slopes, levels) * weight[:, None]
    return CurveEffects(design, points.curve, int(points.curve.max()) + 1)


def _common_force(points: Points, by_force: Array) -> Array:
    """Returns what a factor on the force of all extension curves does to their heights and shapes.

    An error that a molecule's curves share is not their scatter, so both are left free here.
    Otherwise the scatter would grow to excuse any A or C that those curves contradict, be it from
    a prior, from the torque or from another molecule.
    """
    effect = np.where(points.kind <= ABSOLUTE, by_force, 0)
    mean = np.bincount(points.curve, effect) / np.maximum(np.bincount(points.curve), 1)
    height = mean[points.curve]
    return np.column_stack([height, effect - height])


class _Parts(NamedTuple):
    """The residuals split into noise and effects, in their present standard deviations."""

    noise: Array
    noise_dof: Array  # each point's share of the degrees of freedom
    effects: Array  # [curve, effect]
    effect_dof: Array


class _Refit:
    """The linearised fit that the variances are judged by, with the two of `_common_force`."""

    def __init__(
        self, objective: Objective, free: Free, model: Evaluation, by_force: Array
    ) -> None:
        points, priors, molecules = objective.points, objective.priors, len(free.own)
        residual = points.measured - model.predicted
        self.columns = np.column_stack([model.slopes, _common_force(points, by_force), residual])
        self.free, self.molecule = free.with_own_columns(2), points.molecule
        # The common factors get a prior of 100%, which only keeps the equations solvable.
        rows = prior_rows(free, priors)
        slopes = np.zeros((len(rows.slots) + 2 * molecules, len(free.names) + 2))
        slopes[: len(rows.slots), :-2] = rows.slopes
        slopes[len(rows.slots) :, -2:] = np.tile(np.eye(2), (molecules, 1))
        owners = np.append(rows.molecule, np.arange(molecules).repeat(2))
        self.rows = rows._replace(molecule=owners, slopes=slopes)
        self.pulls = np.append(
            priors.residual(objective.anchor)[rows.slots], np.zeros(2 * molecules)
        )
        molecule_of_curve = np.zeros(int(points.curve.max()) + 1, dtype=np.intp)
        molecule_of_curve[points.curve] = points.molecule
        self.owner = np.append(points.molecule, molecule_of_curve.repeat(EFFECTS))

    def split_residuals(self, weight: Array, effects: CurveEffects) -> _Parts:
        """Returns the best prediction of the noise and the effects, under these variances."""
        size = len(weight)
        whitened = effects.whiten(self.columns * weight[:, None])
        linear = Linear(whitened[:, :-1], self.molecule, self.free, self.rows)
        residual = np.concatenate([whitened[:, -1], self.pulls])
        whitened[:, -1:] = linear.unexplained(residual[:, None])[:size]

        by_point = effects.whiten(whitened)
        by_effect = effects.sums(by_point)
        leverage = linear.leverage_of(np.concatenate([by_point, by_effect])[:, :-1], self.owner)
        return _Parts(
            noise=by_point[:, -1],
            noise_dof=np.maximum(effects.precision - leverage[:size], 0),
            effects=by_effect[:, -1].reshape(-1, EFFECTS),
            effect_dof=effects.reliability - leverage[size:].reshape(-1, EFFECTS),
        )


def _updated_between(
    problem: Problem, points: Points, parts: _Parts, levels: Levels
) -> tuple[Array, Array]:
    """Returns the next Levels.between, and the degrees of freedom behind each entry."""
    assert problem.curve_scatter is not None
    component = np.tile(np.arange(MODEL_ERROR), (len(parts.effects), 1))
    component[points.curve, OFFSET] = _offset_component(points)
    squares = np.bincount(component.ravel(), parts.effects[:, :MODEL_ERROR].ravel() ** 2, EFFECTS)
    shown = np.bincount(component.ravel(), parts.effect_dof[:, :MODEL_ERROR].ravel(), EFFECTS)
    dof = shown + _PRIOR_CURVES
    between = np.sqrt((squares * levels.between**2 + _PRIOR_CURVES) / dof)
    for effect in (FORCE_FACTOR, CURVATURE):
        largest = _LARGEST_FACTOR / max(problem.curve_scatter[:, effect].max(), 1e-9)
        between[effect] = min(between[effect], max(largest, 1))
    between[TILT] = min(between[TILT], _LARGEST_TILT)
    return between, dof


def _updated_power(
    problem: Problem, points: Points, softness: Array, parts: _Parts, levels: Levels
) -> tuple[float, float]:
    """Returns the next Levels.power and its standard error, by one step of Fisher scoring."""
    start = starting_power(problem)
    if not start:
        return 0.0, 0.0
    group, dof = group_of(points), parts.noise_dof * ~points.has_error
    group_dof = np.maximum(np.bincount(group, dof), 1e-9)
    softness = softness - (np.bincount(group, dof * softness) / group_dof)[group]
    squares = parts.noise**2 * ~points.has_error
    squares /= np.maximum(np.bincount(group, squares) / group_dof, 1e-300)[group]
    score = softness @ squares + (start - levels.power) / _POWER_PRIOR_ERROR**2
    information = 2 * dof @ softness**2 + _POWER_PRIOR_ERROR**-2
    step = np.clip(score / information, -_LONGEST_POWER_STEP, _LONGEST_POWER_STEP)
    return float(np.clip(levels.power + step, *_POWERS)), float(information**-0.5)


def estimate_variances(
    objective: Objective,
    free: Free,
    model: Evaluation,
    effect_slopes: Array,
    levels: Levels,
    tolerance: float,
) -> tuple[Objective, Levels]:
    """Returns the objective weighed by the REML variances, and those variances.

    The objective must be weighed by `levels`, and `model` is at its anchor, about which the fit is
    taken as linear. Levels that would change by less than `tolerance`, in their own standard
    errors, come back as they are.
    """
    problem, points, x = objective.problem, objective.points, objective.anchor
    refit = _Refit(objective, free, model, effect_slopes[:, 0])
    group, softness = group_of(points), log_softness(points)
    for _ in range(_STEPS):
        assert objective.effects is not None
        parts = refit.split_residuals(objective.weight, objective.effects)

        between, between_dof = _updated_between(problem, points, parts, levels)
        power, power_error = _updated_power(problem, points, softness, parts, levels)
        noise = parts.noise * np.exp((levels.power - power) * softness)
        better = estimate_levels(problem, points, levels, noise, 1 - parts.noise_dof)
        better = better._replace(
            between=between, measured=between_dof > 2 * _PRIOR_CURVES, power=power
        )

        noise_dof = np.bincount(group, parts.noise_dof * ~points.has_error, len(levels.level))
        changes = np.log(np.append(better.level / levels.level, between / levels.between))
        changes *= np.sqrt(2 * np.minimum(np.append(noise_dof, between_dof), _ENOUGH_DOF))
        power_change = (power - levels.power) / max(power_error, _ENOUGH_DOF**-0.5)
        if max(np.abs(changes).max(), abs(power_change)) < tolerance:
            return objective, levels._replace(
                dof=better.dof, measured=better.measured, power_error=power_error
            )
        levels, weight = better, weights(points, x, better)
        effects = curve_effects(problem, points, x, effect_slopes, levels, weight)
        objective = replace(objective, weight=weight, effects=effects)
    return objective, levels
