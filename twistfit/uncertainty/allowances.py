"""Allowances for noise that the weights of a fit do not describe: a sandwich estimate."""

from dataclasses import replace

import numpy as np

from ..curves.grouping import force_bands
from ..curves.traces import correlation_time, lag_one_correlation
from ..fitting.estimate import Estimate
from ..fitting.noise import Excess, Levels, group_of, log_softness, unequal
from ..fitting.problem import Points, Problem
from ..fitting.start import without_scatter
from ..fitting.steps import fit_problem, fit_variant
from ..theory.terms import Array

# Points of a series in which correlation can be told from chance; fewer if small samples count.
_LONG_SERIES, _SHORT_SERIES = 200, 60
_SLOW_NOISE = 4.0  # points that count as one; a slight misfit of a crown gives fewer
_FEW_INDEPENDENT = 20  # points of a curve, where its two effects hide much of the correlation
_SHORT_BLOCKS = 1.3  # the redundancy of blocks that span under two correlation times


def with_allowances(fit: Estimate) -> Estimate:
    """The same fit, with errors that allow for what its residuals show."""
    solution, careful = fit.solution, fit.problem.settings.errors.small_samples
    effects = solution.effects
    kept = 1.0 if effects is None else effects.precision  # the rest goes into the curves' effects
    noise, leverage = solution.noise * np.sqrt(kept), solution.leverage * kept + (1 - kept)
    excess = excess_variance(solution.points, noise, leverage, solution.levels, careful)
    return replace(fit, excess=excess)


def estimate(problem: Problem) -> Estimate:
    """The fit of a problem with all its retries, and its errors.

    Noise that is nearly as slow as a whole curve cannot be told from the curve's own errors. The
    allowance for correlation then stands for both, and the mixed model is dropped.
    """
    fit = with_allowances(fit_problem(problem))
    curve, shared = fit.solution.points.curve, fit.excess.shared
    slow = (shared > _SLOW_NOISE) & (np.bincount(curve)[curve] < _FEW_INDEPENDENT * shared)
    if problem.curve_scatter is None or not problem.curve_scatter.any() or slow.mean() < 0.5:
        return fit
    no_scatter = without_scatter(len(problem.datasets), problem.settings)
    return with_allowances(fit_problem(replace(problem, curve_scatter=no_scatter)))


def refit(problem: Problem, start: Array | None = None) -> Estimate:
    """A variant of a fit, with its errors. It makes none of the retries of the fit itself."""
    return with_allowances(fit_variant(problem, start))


def excess_variance(
    points: Points, residual: Array, leverage: Array, levels: Levels, small_samples: bool = False
) -> Excess:
    """Allows for noise that differs between forces, is shared by neighbours, or is ill known."""
    group = group_of(points)
    # Weights that were estimated look better than they are (Meier's correction).
    others = 1 - np.bincount(group)[group] / points.size
    variance = 1 + 4 * others * ~points.has_error / levels.dof[group] + 4 / points.error_dof
    if levels.power_error:  # the same for the rise of the noise toward low force
        softness = log_softness(points)
        softness -= (np.bincount(group, softness) / np.maximum(np.bincount(group), 1))[group]
        variance += 4 * np.minimum((softness * levels.power_error) ** 2, 0.25) * ~points.has_error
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


def _shared_points(residual: Array, deviations: float) -> float:
    """How many points count as one, if neighbours are alike by this many standard deviations.

    Slow drift under fast noise hardly shows between single points, so means are tested too.
    """
    time = 1.0
    for run in (run for run in (1, 10, 100) if run == 1 or len(residual) >= 100 * run):
        means = residual[: len(residual) // run * run].reshape(-1, run).mean(axis=1)
        if lag_one_correlation(means) > deviations / len(means) ** 0.5:
            slow_share = run * run * float(means @ means) / float(residual @ residual)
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
