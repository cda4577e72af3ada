"""The variances of the mixed model, by restricted maximum likelihood (REML).

They are the noise of the points, and the scatter between curves in height, force and torque. Each
is updated to its sum of squares over its own degrees of freedom (Schall, Biometrika 78, 719, 1991).
"""

from typing import NamedTuple

import numpy as np

from ..theory.terms import Array
from .curve_effects import CurveEffects
from .evaluation import Evaluation
from .linear import Free, Linear, prior_rows
from .noise import Levels, estimate_levels, group_of, weights
from .problem import ABSOLUTE, TORQUE, Points, Priors, Problem

HEIGHT, FORCE, ZERO_OF_TORQUE = range(3)
# A few curves say little of their scatter, so its starting value counts as so many curves more:
# a scaled inverse chi-squared prior, which puts the scatter within 0.6 to 3 times that value.
_PRIOR_CURVES = 3.0
_SETTLED = 0.1  # of a variance's own standard error
_ENOUGH_DOF = 200  # a variance that is known to a tenth weighs the points as well as any
_LINEAR_FORCE = 0.15  # a force factor is carried to first order, which holds no further
_STEPS = 25


class BetweenCurves(NamedTuple):
    """The standard deviations of the curves' own errors; 0 for one that is off or has no data."""

    height_nm: float = 0.0
    force: float = 0.0  # as a fraction
    torque_pNnm: float = 0.0


def between_curves(problem: Problem, levels: Levels) -> BetweenCurves:
    """As the fit used them."""
    if problem.curve_scatter is None:
        return BetweenCurves()
    errors, kind = problem.settings.errors, problem.points.kind
    starts = (
        errors.curve_height * (kind <= ABSOLUTE).any(),
        problem.curve_scatter[:, 1].mean(),
        errors.curve_torque * (kind == TORQUE).any(),
    )
    return BetweenCurves(*(levels.between * starts).tolist())


def curve_design(problem: Problem, points: Points, by_force: Array, levels: Levels) -> Array:
    """What one standard deviation of its curve's two effects adds to each point, in its unit.

    `by_force` is the derivative of each prediction by ln f.
    """
    assert problem.curve_scatter is not None
    design: Array = problem.curve_scatter[points.dataset]
    design[:, 0] *= levels.between[np.where(points.kind == TORQUE, ZERO_OF_TORQUE, HEIGHT)]
    design[:, 1] *= levels.between[FORCE] * np.where(np.isfinite(by_force), by_force, 0)
    return design


def curve_effects(
    problem: Problem, points: Points, by_force: Array, levels: Levels, weight: Array
) -> CurveEffects:
    """For points with these weights."""
    design = curve_design(problem, points, by_force, levels) * weight[:, None]
    return CurveEffects(design, points.curve, int(points.curve.max()) + 1)


def _common_force(points: Points, by_force: Array) -> Array:
    """What a force factor on all extension curves does to their heights, and to their shapes.

    An error that a molecule's curves share is not their scatter, so both are left free here.
    Otherwise the scatter would grow to excuse any A or C that those curves contradict, be it from
    a prior, from the torque or from another molecule.
    """
    effect = np.where(points.kind <= ABSOLUTE, by_force, 0)
    height = (np.bincount(points.curve, effect) / np.maximum(np.bincount(points.curve), 1))[
        points.curve
    ]
    return np.column_stack([height, effect - height])


def estimate_variances(
    problem: Problem,
    points: Points,
    x: Array,
    free: Free,
    priors: Priors,
    model: Evaluation,
    by_force: Array,
    levels: Levels,
) -> Levels:
    """`model` is at the fitted `x`, about which the fit is taken as linear.

    Levels that are already as good as the data can tell come back as they are.
    """
    assert problem.curve_scatter is not None
    largest = max(_LINEAR_FORCE / max(problem.curve_scatter[:, 1].max(), 1e-9), 1)
    rows = prior_rows(free, priors)
    pulls = priors.residual(x)[rows.slots]
    molecule, component = np.zeros((2, int(points.curve.max()) + 1, 2), dtype=np.intp)
    molecule[points.curve] = points.molecule[:, None]
    component[points.curve[points.kind == TORQUE], 0], component[:, 1] = ZERO_OF_TORQUE, FORCE
    molecule, component = np.append(points.molecule, molecule), component.ravel()
    residual = points.measured - model.predicted
    columns = np.column_stack([_common_force(points, by_force), model.slopes, residual])
    for _ in range(_STEPS):
        weight = weights(points, x, levels)
        effects = curve_effects(problem, points, by_force, levels, weight)
        white = effects.whiten(columns * weight[:, None])
        common = CurveEffects(white[:, :2].copy(), points.molecule, len(free.own))
        rest = common.whiten(white[:, 2:])
        linear = Linear(rest[:, :-1], points.molecule, free, rows)
        rest[:, -1:] = linear.unexplained(np.append(rest[:, -1], pulls)[:, None])[: points.size]
        white[:, 2:] = common.whiten(rest)
        own = effects.whiten(white)  # its last column is the points' own noise
        shared = effects.sums(own)  # and here that is the curves' effects
        both = np.vstack([own, shared])
        taken = common.left_open(both[:, :2], molecule) + linear.leverage_of(
            both[:, 2:-1], molecule
        )
        left = np.maximum(effects.precision - taken[: points.size], 0)
        dof = np.bincount(component, effects.shown - taken[points.size :], 3) + _PRIOR_CURVES
        squares = np.bincount(component, shared[:, -1] ** 2, 3) * levels.between**2
        between = np.sqrt((squares + _PRIOR_CURVES) / dof)
        between[FORCE] = min(between[FORCE], largest)
        better = estimate_levels(problem, points, levels, own[:, -1], 1 - left)
        better = better._replace(between=between, measured=dof > 2 * _PRIOR_CURVES)
        own_dof = np.bincount(group_of(points), left * ~points.has_error, len(levels.level))
        changes = np.log(np.append(better.level / levels.level, better.between / levels.between))
        errors = np.sqrt(2 * np.minimum(np.append(own_dof, dof), _ENOUGH_DOF))
        if np.abs(changes * errors).max() < _SETTLED:
            return levels._replace(dof=better.dof, measured=better.measured)
        levels = better
    return levels
