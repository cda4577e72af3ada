"""How noisy the points are, which gives the weights of a fit."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from ..curves.grouping import force_bands
from ..theory.terms import Array, Index, Mask
from .curve_effects import EFFECTS
from .evaluation import unit_length
from .problem import ABSOLUTE, FAMILIES, FAMILY_OF, Points, Problem

# Where the estimates start: in z/L, pN nm and nm. Only their ratios matter.
TYPICAL = np.array([0.01, 1.0, 5.0])
NOISE_FREE = 1e-4  # of the typical level
RARE = 0.002  # a test speaks up when good data would look like this less often
_FLOOR = 1e-9
_MIXED_FLOOR = NOISE_FREE / 2  # far below the curves' errors, whitening would lose its digits
_OWN_LEVEL_POINTS = 8  # a molecule with fewer takes the level of all molecules together
_QUIET_FORCE = 3.0  # pN; above it the tracker's noise outweighs the bead's own motion


class Levels(NamedTuple):
    """A noise level for each molecule and family, flattened, and the freedom behind it."""

    level: Array
    dof: Array  # infinite where the level is common to all molecules
    # Each kind of scatter between curves, over its starting value.
    between: Array = np.broadcast_to(1.0, EFFECTS)
    measured: Mask = np.broadcast_to(False, EFFECTS)  # the curves had more say than that value
    power: float = 0.0  # the noise of an extension goes as the force to minus this power
    power_error: float = 0.0


def group_of(points: Points) -> Index:
    """Each point's place in Levels."""
    group: Index = points.molecule * len(FAMILIES) + FAMILY_OF[points.kind]
    return group


def first_levels(problem: Problem) -> Levels:
    """Before any residual is known."""
    level = np.tile(TYPICAL, len(problem.molecules))
    return Levels(level, np.full(len(level), np.inf), power=starting_power(problem))


def starting_power(problem: Problem) -> float:
    """Returns where Levels.power starts. It is fitted with the scatter between curves, or is 0."""
    scatters = problem.curve_scatter is not None and problem.curve_scatter.any()
    return problem.settings.errors.noise_power if scatters else 0.0


def log_softness(points: Points) -> Array:
    """Returns the logarithm of each point's noise over that at 1 pN, for a Levels.power of 1.

    A slack tether holds its bead loosely, so extensions are noisiest at low force. That is where
    C and the top show most, so one level for all forces would make their errors too small.
    """
    softness = np.hypot(1, _QUIET_FORCE / points.force) / np.hypot(1, _QUIET_FORCE)
    return np.where((points.kind <= ABSOLUTE) & (points.compliance == 0), np.log(softness), 0)


def weights(points: Points, x: Array, levels: Levels) -> Array:
    """One over each point's standard deviation, in the point's own unit."""
    estimated = levels.level[group_of(points)] * unit_length(points, x)
    if levels.power:
        estimated *= np.exp(levels.power * log_softness(points))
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
    if starting_power(problem):
        # A small crown leaves its noise few degrees of freedom, and may lie on the model by luck.
        # A variance from d of them is, in the mean, d / (d - 2) times what it seems.
        behind = np.where(own, dof, np.tile(family_dof, count))
        few = np.maximum(behind, 3)
        variance *= np.where(behind > 0.5, few / (few - 2), 1)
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
