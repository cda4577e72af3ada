"""How noisy the points are: the weights of a fit, and what its error bars must allow for."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from ..curves.grouping import force_bands
from ..curves.traces import correlation_time
from ..theory.terms import Array, Index
from .evaluation import unit_length
from .problem import FAMILIES, FAMILY_OF, Points, Problem

# Where the estimates start: in z/L, pN nm and nm. Only their ratios matter.
TYPICAL = np.array([0.01, 1.0, 5.0])
NOISE_FREE = 1e-4  # of the typical level
RARE = 0.002  # a test speaks up when good data would look like this less often
_FLOOR = 1e-9
_OWN_LEVEL_POINTS = 8  # a molecule with fewer takes the level of all molecules together
_LONG_SERIES = 200
_SHORT_SERIES = 60
_SHORT_BLOCKS = 1.3  # the redundancy of blocks that span under two correlation times


class Levels(NamedTuple):
    """A noise level for each molecule and family, flattened, and the freedom behind it."""

    level: Array
    dof: Array  # infinite where the level is common to all molecules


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
    common = np.where(family_dof > 0.5, family_squares / np.maximum(family_dof, 0.5), TYPICAL**2)
    variance = np.tile(common, len(problem.molecules))
    own = (np.bincount(group, unknown, size) >= _OWN_LEVEL_POINTS) & (dof > 1)
    own &= problem.settings.weights == "molecule"
    variance[own] = squares[own] / dof[own]
    floor = np.tile(_FLOOR * TYPICAL, len(problem.molecules))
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


def excess_variance(
    points: Points, residual: Array, leverage: Array, levels: Levels, small_samples: bool = False
) -> Excess:
    """Allows for noise that differs between forces, is shared by neighbours, or is ill known."""
    group = group_of(points)
    # Weights that were estimated look better than they are (Meier's correction).
    others = 1 - np.bincount(group)[group] / points.size
    variance = 1 + 4 * others * ~points.has_error / levels.dof[group] + 4 / points.error_dof
    correlated, (shared, worth) = {}, np.ones((2, points.size))
    # Molecules that differ leave runs of like residuals too, and those have their own allowance.
    alone = points.molecule[0] == points.molecule[-1]
    shortest = _SHORT_SERIES if small_samples and alone else _LONG_SERIES
    edges = [0, *(np.flatnonzero(np.diff(points.dataset)) + 1).tolist(), points.size]
    for own in map(slice, edges, edges[1:]):
        size, redundancy = own.stop - own.start, points.redundancy[own]
        is_blocked = bool(redundancy.any())
        if size < 16 and not is_blocked:
            continue
        by_force = _by_force(points.force[own], residual[own], leverage[own], is_blocked)
        variance[own] *= by_force
        if not is_blocked and size < shortest:
            continue
        time = _shared_points(residual[own] / np.sqrt(by_force), 1 if is_blocked else 4)
        shared[own] = np.maximum(redundancy, time)
        if time > (3 if is_blocked else 1.5):
            correlated[int(points.dataset[own.start])] = time
        if small_samples and (redundancy.max() > _SHORT_BLOCKS if is_blocked else time > 1):
            worth[own] = 1 / (np.maximum(redundancy, 1) if is_blocked else time)
            shared[own] *= _dof_correction(points.force[own], leverage[own], worth[own])
    return Excess(variance * shared, shared, worth, correlated)


def _dof_correction(force: Array, leverage: Array, worth: Array) -> Array:
    """By how much a short trace's noise exceeds what a fit leaves of it.

    Each parameter swallows one independent point's worth of slow noise, and that shortens the
    correlation as much as it lowers the level.
    """
    cell = force_bands(force)
    factor: Array = 1 + 2 * np.bincount(cell, leverage)[cell] / np.bincount(cell, worth)[cell]
    return factor


def effective_dof(points: Points, excess: Excess, influence: Array) -> Array:
    """Satterthwaite's, for each column's error, from the independent points at each force."""
    cell = np.unique(force_bands(points.force, points.dataset), return_inverse=True)[1]
    independent = np.bincount(cell, excess.worth)
    parts = np.array([np.bincount(cell, own**2 * excess.variance) for own in influence.T])
    dof: Array = parts.sum(axis=1) ** 2 / np.maximum(parts**2 @ (1 / independent), 1e-300)
    return np.maximum(dof, 2)


def _shared_points(residual: Array, deviations: float) -> float:
    """How many points count as one, if neighbours are alike by this many standard deviations.

    Slow drift under fast noise hardly shows between single points, so means are tested too.
    """
    time = 1.0
    for run in (run for run in (1, 10, 100) if run == 1 or len(residual) >= 100 * run):
        means = residual[: len(residual) // run * run].reshape(-1, run).mean(axis=1)
        power = float(means @ means)
        if means[1:] @ means[:-1] > deviations * power / len(means) ** 0.5:
            slow_share = run * run * power / float(residual @ residual)
            time = max(time, slow_share * correlation_time(means))
    return time


def _by_force(force: Array, residual: Array, leverage: Array, always: bool) -> Array | float:
    """A bead is noisier at low force, which is where C shows most."""
    cell = force_bands(force)
    squares, dof = np.bincount(cell, residual**2), np.bincount(cell, 1 - leverage)
    filled = dof >= 6
    if not (always or unequal(squares[filled], dof[filled])) or not squares.sum() > 0:
        return 1.0
    mean = squares.sum() / max(dof.sum(), 1)
    ratio: Array = ((squares / mean + 2) / (dof + 2))[cell]
    return ratio
