"""How noisy the points are, which gives the weights of a fit."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from ..curves.grouping import force_bands
from ..theory.terms import Array, Index, Mask
from .evaluation import unit_length
from .problem import FAMILIES, FAMILY_OF, Points, Problem

# Where the estimates start: in z/L, pN nm and nm. Only their ratios matter.
TYPICAL = np.array([0.01, 1.0, 5.0])
NOISE_FREE = 1e-4  # of the typical level
RARE = 0.002  # a test speaks up when good data would look like this less often
_FLOOR = 1e-9
_MIXED_FLOOR = NOISE_FREE / 2  # far below the curves' errors, whitening would lose its digits
_OWN_LEVEL_POINTS = 8  # a molecule with fewer takes the level of all molecules together


class Levels(NamedTuple):
    """A noise level for each molecule and family, flattened, and the freedom behind it."""

    level: Array
    dof: Array  # infinite where the level is common to all molecules
    # The scatter between curves in height, force and torque, over its starting value.
    between: Array = np.broadcast_to(1.0, 3)
    measured: Mask = np.broadcast_to(False, 3)  # the curves had more say in it than that value


def group_of(points: Points) -> Index:
    """Each point's place in Levels."""
    group: Index = points.molecule * len(FAMILIES) + FAMILY_OF[points.kind]
    return group


def first_levels(problem: Problem) -> Levels:
    """Before any residual is known."""
    level = np.tile(TYPICAL, len(problem.molecules))
    return Levels(level, np.full(len(level), np.inf))


def weights(points: Points, x: Array, levels: Levels) -> Array:
    """One over each point's standard deviation, in the point's own unit."""
    estimated = levels.level[group_of(points)] * unit_length(points, x)
    return 1 / (points.spread * np.where(points.has_error, 1, estimated))


def estimate_levels(
    problem: Problem, points: Points, levels: Levels, residual: Array, leverage: Array
) -> Levels:
    """Each group's residual sum over its own share of the degrees of freedom."""
    group, unknown, size = group_of(points), ~points.has_error, len(levels.level)
    squares = np.bincount(group, unknown * residual**2, size) * levels.level**2
    dof = np.bincount(group, unknown * (1 - leverage), size)
    family_squares, family_dof = (
        sums.reshape(-1, len(FAMILIES)).sum(axis=0) for sums in (squares, dof)
    )
    count, mixed = len(problem.molecules), problem.curve_scatter is not None
    # Where every point is a curve, the curves' errors may leave the points none of their own.
    variance = np.where(
        np.tile(family_dof > 0.5, count),
        np.tile(family_squares / np.maximum(family_dof, 0.5), count),
        levels.level**2 if mixed else np.tile(TYPICAL**2, count),
    )
    own = (np.bincount(group, unknown, size) >= _OWN_LEVEL_POINTS) & (dof > 1)
    own &= problem.settings.weights == "molecule"
    variance[own] = squares[own] / dof[own]
    floor = np.tile((_MIXED_FLOOR if mixed else _FLOOR) * TYPICAL, count)
    return Levels(np.maximum(np.sqrt(variance), floor), np.where(own, dof, np.inf))


def unequal(squares: NDArray[Any], dof: NDArray[Any]) -> bool:
    """Bartlett's test that groups with these residual sums differ in noise, and by enough."""
    if len(dof) < 2 or squares.min() <= 0:
        return False
    variance, total = squares / dof, dof.sum()
    statistic = total * np.log(squares.sum() / total) - dof @ np.log(variance)
    statistic /= 1 + ((1 / dof).sum() - 1 / total) / (3 * (len(dof) - 1))
    return bool(variance.max() > 1.5 * variance.min() and chdtrc(len(dof) - 1, statistic) < RARE)


class Excess(NamedTuple):
    """What to multiply each weighted residual's variance by."""

    variance: Array
    shared: Array  # the part of that which is from neighbours that count as one
    worth: Array  # of each point, in independent ones, if its trace is short; otherwise 1
    correlated: dict[int, float]  # by Dataset: rows that count as one, where that was unexpected


def no_excess(size: int) -> Excess:
    """For points that are as noisy as their weights say, and independent."""
    ones = np.broadcast_to(1.0, size)
    return Excess(ones, ones, ones, {})


def effective_dof(points: Points, excess: Excess, shares: Array) -> Array:
    """Satterthwaite's. `shares` has a column for each variance, with each point's part of it."""
    cell = np.unique(force_bands(points.force, points.dataset), return_inverse=True)[1]
    independent = np.bincount(cell, excess.worth)
    parts = np.array([np.bincount(cell, own) for own in shares.T])
    dof: Array = parts.sum(axis=1) ** 2 / np.maximum(parts**2 @ (1 / independent), 1e-300)
    return np.maximum(dof, 2)
