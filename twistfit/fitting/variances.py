"""The variances of the mixed model, by restricted maximum likelihood (REML).

They are the noise of the points, its rise toward low force, and the scatter between curves in
height, force, shape and torque. REML (Patterson and Thompson, Biometrika 58, 545, 1971) allows for
the degrees of freedom that the fitted parameters use up. `estimate_variances` finds its maximum by
repeating three steps:

1. Split the residuals into each point's noise and each curve's effects, by best linear unbiased
   prediction (BLUP).
2. Set each variance to its sum of squares over its own degrees of freedom (Schall, Biometrika 78,
   719, 1991), and move the power of the force by one step of Fisher scoring.
3. Weigh the points by the new variances.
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
from .linear import Free, Linear, PriorRows, prior_rows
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
_POWER_RANGE = (0.0, 1.5)
_POWER_PRIOR_ERROR = 0.4  # of a Gaussian prior about the starting power
_LONGEST_POWER_STEP = 0.3  # scoring overshoots where the weights are far from right
_ENOUGH_DOF = 200  # a variance that is known to a tenth weighs the points as well as any
_LARGEST_FACTOR = 0.15  # of the force or of C; they are carried to first order, and no further
_LARGEST_TILT = 10.0  # times its starting value; a larger one is a misfit, and must show as that
_MOST_ITERATIONS = 25
_COMMON_FACTORS = 2  # the columns of `_common_force`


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
        height_nm=height * errors.curve_height if (kind <= ABSOLUTE).any() else 0.0,
        force=force * float(problem.curve_scatter[:, FORCE_FACTOR].mean()),
        torque_pNnm=torque * errors.curve_torque if (kind == TORQUE).any() else 0.0,
    )


def curve_design(
    problem: Problem, points: Points, x: Array, slopes: Array, levels: Levels
) -> Array:
    """Returns what one standard deviation of each effect adds to each point, in the point's unit.

    `slopes` are the derivatives by EFFECT_SLOPES. The model's error is one of the effects so that
    a curve at low force, however precise, cannot outweigh those at which the model is good.
    """
    assert problem.curve_scatter is not None
    by_force, by_C, tau = np.where(np.isfinite(slopes), slopes, 0).T
    C = x[slot("C")]
    reduced_force = points.force * (x[slot("A")] / problem.chain.kT)
    twist = tau / np.sqrt(reduced_force)  # in these units the crown ends near 1, at any force
    softness = np.exp(starting_power(problem) * log_softness(points))  # slow noise is noise too
    model_error_of_C = C * np.minimum(problem.settings.errors.low_force / reduced_force**2, 1)

    design = np.empty((points.size, EFFECTS))
    design[:, :MODEL_ERROR] = problem.curve_scatter[points.dataset]
    design[:, OFFSET] *= levels.between[_offset_component(points)]
    design[:, FORCE_FACTOR] *= levels.between[FORCE_FACTOR] * by_force * points.force_scatter_factor
    design[:, TILT] *= levels.between[TILT] * softness * twist
    design[:, CURVATURE] *= levels.between[CURVATURE] * C * by_C
    design[:, MODEL_ERROR] = model_error_of_C * by_C
    return design


def _offset_component(points: Points) -> Index:
    """Returns the entry of Levels.between that holds the scatter of each point's offset."""
    return np.where(points.kind == TORQUE, ZERO_OF_TORQUE, OFFSET)


def weighted_effects(
    problem: Problem, points: Points, x: Array, slopes: Array, levels: Levels, weight: Array
) -> CurveEffects:
    """Returns the covariance that the curves' effects give to points with these weights.

    `slopes` are the derivatives by EFFECT_SLOPES.
    """
    design = curve_design(problem, points, x, slopes, levels) * weight[:, None]
    return CurveEffects(design, points.curve, int(points.curve.max()) + 1)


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
    linear_model = _LinearMixedModel(objective, free, model, by_force=effect_slopes[:, 0])
    group = group_of(points)
    softness = log_softness(points)
    for _ in range(_MOST_ITERATIONS):
        assert objective.effects is not None
        blup = linear_model.split_residuals(objective.weight, objective.effects)
        update = _update(problem, points, group, softness, blup, levels)
        if update.largest_change < tolerance:
            return objective, levels._replace(
                dof=update.levels.dof,
                measured=update.levels.measured,
                power_error=update.power_error,
            )
        levels = update.levels
        weight = weights(points, x, levels)
        effects = weighted_effects(problem, points, x, effect_slopes, levels, weight)
        objective = replace(objective, weight=weight, effects=effects)
    return objective, levels._replace(power_error=update.power_error)


class _Blup(NamedTuple):
    """The residuals split into noise and effects, in their present standard deviations."""

    noise: Array
    noise_dof: Array  # each point's share of the degrees of freedom
    effects: Array  # [curve, effect]
    effect_dof: Array  # [curve, effect]


class _LinearMixedModel:
    """The linearised fit whose residuals the variances are estimated from.

    Its fixed effects are the free parameters, and for each molecule the two of `_common_force`.
    """

    def __init__(
        self, objective: Objective, free: Free, model: Evaluation, by_force: Array
    ) -> None:
        points = objective.points
        residual = points.measured - model.predicted
        # The residual rides along as the last column, so that all are whitened in one product.
        self.columns = np.column_stack([model.slopes, _common_force(points, by_force), residual])
        self.free = free.with_own_columns(_COMMON_FACTORS)
        self.molecule = points.molecule
        self.prior_rows, self.prior_residuals = _priors_with_common_force(objective, free)

        molecule_of_curve = np.zeros(int(points.curve.max()) + 1, dtype=np.intp)
        molecule_of_curve[points.curve] = points.molecule
        molecule_of_effect = molecule_of_curve.repeat(EFFECTS)
        self.molecule_of_points_and_effects = np.append(points.molecule, molecule_of_effect)

    def split_residuals(self, weight: Array, effects: CurveEffects) -> _Blup:
        """Returns the best linear unbiased prediction of noise and effects, at these variances."""
        size = len(weight)
        # Generalised least squares: take from the residuals what the fixed effects explain.
        whitened = effects.whiten(self.columns * weight[:, None])
        linear = Linear(whitened[:, :-1], self.molecule, self.free, self.prior_rows)
        residual = np.concatenate([whitened[:, -1], self.prior_residuals])
        whitened[:, -1:] = linear.unexplained(residual[:, None])[:size]

        # V^-1 r predicts the noise, and U' V^-1 r predicts the effects.
        by_point = effects.whiten(whitened)
        by_effect = effects.sums(by_point)

        # The same products of the slopes give the degrees of freedom that the fit takes from each.
        slopes = np.concatenate([by_point, by_effect])[:, :-1]
        leverage = linear.leverage_of(slopes, self.molecule_of_points_and_effects)
        return _Blup(
            noise=by_point[:, -1],
            noise_dof=np.maximum(effects.precision - leverage[:size], 0),
            effects=by_effect[:, -1].reshape(-1, EFFECTS),
            effect_dof=effects.reliability - leverage[size:].reshape(-1, EFFECTS),
        )


def _common_force(points: Points, by_force: Array) -> Array:
    """Returns what a factor on the force of all extension curves does to their heights and shapes.

    An error that a molecule's curves share is not their scatter, so both are left free here.
    Otherwise the scatter would grow to excuse any A or C that those curves contradict, be it from
    a prior, from the torque or from another molecule.
    """
    effect = np.where(points.kind <= ABSOLUTE, by_force, 0)
    mean_of_curve = np.bincount(points.curve, effect) / np.maximum(np.bincount(points.curve), 1)
    height = mean_of_curve[points.curve]
    return np.column_stack([height, effect - height])


def _priors_with_common_force(objective: Objective, free: Free) -> tuple[PriorRows, Array]:
    """Returns the rows and the residuals of the fit's priors, then those of the common factors.

    The common factors get a prior of 100%, which only keeps the equations solvable.
    """
    rows = prior_rows(free, objective.priors)
    prior_count, molecules = len(rows.slots), len(free.own)
    added_rows = _COMMON_FACTORS * molecules
    slopes = np.zeros((prior_count + added_rows, len(free.names) + _COMMON_FACTORS))
    slopes[:prior_count, :-_COMMON_FACTORS] = rows.slopes
    slopes[prior_count:, -_COMMON_FACTORS:] = np.tile(np.eye(_COMMON_FACTORS), (molecules, 1))
    molecule = np.append(rows.molecule, np.arange(molecules).repeat(_COMMON_FACTORS))
    residuals = objective.priors.residual(objective.anchor)[rows.slots]
    return (
        rows._replace(molecule=molecule, slopes=slopes),
        np.append(residuals, np.zeros(added_rows)),
    )


class _Update(NamedTuple):
    """The outcome of one iteration."""

    levels: Levels
    power_error: float
    largest_change: float  # of any variance or of the power, in its own standard errors


def _update(
    problem: Problem, points: Points, group: Index, softness: Array, blup: _Blup, levels: Levels
) -> _Update:
    """Returns the variances that a split of the residuals shows, and how far they have moved."""
    between, between_dof = _updated_between(problem, points, blup, levels)
    power, power_error = _updated_power(problem, points, group, softness, blup, levels)
    noise_at_new_power = blup.noise * np.exp((levels.power - power) * softness)
    updated = estimate_levels(problem, points, levels, noise_at_new_power, 1 - blup.noise_dof)
    updated = updated._replace(
        between=between, measured=between_dof > 2 * _PRIOR_CURVES, power=power
    )

    # The logarithm of a standard deviation from d degrees of freedom has an error of (2 d)^(-1/2).
    noise_dof = np.bincount(group, blup.noise_dof * ~points.has_error, len(levels.level))
    changes = np.log(np.append(updated.level / levels.level, between / levels.between))
    changes *= np.sqrt(2 * np.minimum(np.append(noise_dof, between_dof), _ENOUGH_DOF))
    power_change = (power - levels.power) / max(power_error, _ENOUGH_DOF**-0.5)
    return _Update(updated, power_error, max(np.abs(changes).max(), abs(power_change)))


def _updated_between(
    problem: Problem, points: Points, blup: _Blup, levels: Levels
) -> tuple[Array, Array]:
    """Returns the next Levels.between by Schall's update, and the degrees of freedom of each."""
    assert problem.curve_scatter is not None
    # The entry of Levels.between that each estimated effect of each curve counts toward.
    component = np.tile(np.arange(MODEL_ERROR), (len(blup.effects), 1))
    component[points.curve, OFFSET] = _offset_component(points)
    squares = np.bincount(component.ravel(), blup.effects[:, :MODEL_ERROR].ravel() ** 2, EFFECTS)
    data_dof = np.bincount(component.ravel(), blup.effect_dof[:, :MODEL_ERROR].ravel(), EFFECTS)
    dof = data_dof + _PRIOR_CURVES
    between = np.sqrt((squares * levels.between**2 + _PRIOR_CURVES) / dof)

    for effect in (FORCE_FACTOR, CURVATURE):
        largest = _LARGEST_FACTOR / max(problem.curve_scatter[:, effect].max(), 1e-9)
        between[effect] = min(between[effect], max(largest, 1))  # the starting value is allowed
    between[TILT] = min(between[TILT], _LARGEST_TILT)
    return between, dof


def _updated_power(
    problem: Problem, points: Points, group: Index, softness: Array, blup: _Blup, levels: Levels
) -> tuple[float, float]:
    """Returns the next Levels.power and its standard error, by one step of Fisher scoring.

    Each group's noise level is profiled out: within a group, the softness is centred and the
    squares are taken relative to their mean. Points with error bars have no say.
    """
    prior_power = starting_power(problem)
    if not prior_power:
        return 0.0, 0.0
    dof = blup.noise_dof * ~points.has_error
    group_dof = np.maximum(np.bincount(group, dof), 1e-9)
    centred_softness = softness - (np.bincount(group, dof * softness) / group_dof)[group]
    squares = blup.noise**2 * ~points.has_error
    squares /= np.maximum(np.bincount(group, squares) / group_dof, 1e-300)[group]

    score = centred_softness @ squares + (prior_power - levels.power) / _POWER_PRIOR_ERROR**2
    information = 2 * dof @ centred_softness**2 + _POWER_PRIOR_ERROR**-2
    step = np.clip(score / information, -_LONGEST_POWER_STEP, _LONGEST_POWER_STEP)
    return float(np.clip(levels.power + step, *_POWER_RANGE)), float(information**-0.5)
