"""Allowances for noise that the weights of a fit do not describe: a sandwich estimate.

The residuals show by how much each point's variance exceeds what its weight says. That `Excess`
widens the errors, and leaves the fitted values as they are.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..curves.grouping import force_bands
from ..curves.traces import correlation_time, lag_one_correlation
from ..fitting.estimate import Estimate
from ..fitting.noise import Excess, Levels, group_of, log_softness, variances_differ
from ..fitting.problem import Points, Problem
from ..fitting.start import without_scatter
from ..fitting.steps import fit_problem, fit_variant
from ..theory.terms import Array

_FEWEST_POINTS = 16  # of a Dataset, to show that its noise differs between forces
_FEWEST_BAND_DOF = 6  # of a band of force, to take part in the test for that
_POOLED_DOF = 2  # each band's variance is drawn toward the mean, which weighs so many points
# Points of a series in which correlation can be told from chance; fewer if small samples count.
_LONG_SERIES, _SHORT_SERIES = 200, 60
_AVERAGED_OVER = (1, 10, 100)  # points, in the search for slow noise
_FEWEST_MEANS = 100  # of such averages, to be worth a test
# Standard errors by which neighbours must be correlated. Blocks of a trace are expected to be.
_SURE_CORRELATION, _SURE_CORRELATION_OF_BLOCKS = 4, 1
# Correlation times, in points, from which the user is told of them.
_NOTABLE_TIME, _NOTABLE_TIME_OF_BLOCKS = 1.5, 3
_SLOW_NOISE = 4.0  # points that count as one; a slight misfit of a crown gives fewer
_FEW_INDEPENDENT = 20  # points of a curve, where its two effects hide much of the correlation
_SHORT_BLOCKS = 1.3  # the redundancy of blocks that span under two correlation times


def estimate(problem: Problem) -> Estimate:
    """Returns the fit of a problem, with all its retries and with the allowances in its errors.

    Noise that is nearly as slow as a whole curve cannot be told from the curve's own errors. The
    allowance for correlation then stands for both, and the mixed model is dropped.
    """
    fit = with_allowances(fit_problem(problem))
    is_mixed = problem.curve_scatter is not None and problem.curve_scatter.any()
    if not (is_mixed and _noise_is_as_slow_as_curves(fit)):
        return fit
    no_scatter = without_scatter(len(problem.datasets), problem.settings)
    return with_allowances(fit_problem(replace(problem, curve_scatter=no_scatter)))


def refit(problem: Problem, start: Array | None = None) -> Estimate:
    """Returns a variant of a fit, with the allowances but none of the retries of the fit itself."""
    return with_allowances(fit_variant(problem, start))


def _noise_is_as_slow_as_curves(fit: Estimate) -> bool:
    """Whether at least half of the points are in curves that hold few independent points."""
    curve = fit.solution.points.curve
    curve_size = np.bincount(curve)[curve]
    time = fit.excess.shared
    is_slow = (time > _SLOW_NOISE) & (curve_size < _FEW_INDEPENDENT * time)
    return bool(is_slow.mean() >= 0.5)


def with_allowances(fit: Estimate) -> Estimate:
    """Returns the same fit, with errors that allow for what its residuals show."""
    solution = fit.solution
    # The share of each point's noise that stays in its residual. The curves' effects take the rest.
    kept = 1.0 if solution.effects is None else solution.effects.precision
    excess = excess_variance(
        solution.points,
        residual=solution.noise * np.sqrt(kept),
        leverage=solution.leverage * kept + (1 - kept),
        levels=solution.levels,
        small_samples=fit.problem.settings.errors.small_samples,
    )
    return replace(fit, excess=excess)


def excess_variance(
    points: Points, residual: Array, leverage: Array, levels: Levels, small_samples: bool = False
) -> Excess:
    """Returns the factor on each point's variance that its weighted residuals call for.

    It allows for noise that is poorly known, differs between forces, or is shared by neighbours.
    With `small_samples`, short traces are also tested, and lose degrees of freedom.
    """
    variance = _estimated_weights_factor(points, levels)
    shared = np.ones(points.size)
    worth = np.ones(points.size)
    correlated = {}
    # Molecules that differ leave runs of like residuals too, and those have their own allowance.
    one_molecule = points.molecule[0] == points.molecule[-1]
    shortest_series = _SHORT_SERIES if small_samples and one_molecule else _LONG_SERIES

    edges = [0, *(np.flatnonzero(np.diff(points.dataset)) + 1).tolist(), points.size]
    for first, end in pairwise(edges):
        dataset = slice(first, end)
        force = points.force[dataset]
        redundancy = points.redundancy[dataset]
        is_blocked = bool(redundancy.any())
        if not is_blocked and end - first < _FEWEST_POINTS:
            continue
        by_force = _variance_by_force(force, residual[dataset], leverage[dataset], is_blocked)
        variance[dataset] *= by_force
        if not is_blocked and end - first < shortest_series:
            continue

        evened = residual[dataset] / np.sqrt(by_force)
        if is_blocked:
            time = _time_if_correlated(evened, _SURE_CORRELATION_OF_BLOCKS)
            is_notable = time > _NOTABLE_TIME_OF_BLOCKS
            is_short = redundancy.max() > _SHORT_BLOCKS
        else:
            time = _time_if_correlated(evened, _SURE_CORRELATION)
            is_notable = time > _NOTABLE_TIME
            is_short = time > 1
        shared[dataset] = np.maximum(redundancy, time)
        if is_notable:
            correlated[int(points.dataset[first])] = time
        if small_samples and is_short:
            worth[dataset] = 1 / (np.maximum(redundancy, 1) if is_blocked else time)
            shared[dataset] *= _short_trace_factor(force, leverage[dataset], worth[dataset])
    return Excess(variance * shared, shared, worth, correlated)


def _estimated_weights_factor(points: Points, levels: Levels) -> Array:
    """Returns the factor on each point's variance because its weight was only estimated.

    Such weights look better than they are. This is Meier's correction, for the noise levels, for
    error bars from a few repeats, and for the rise of the noise toward low force.
    """
    group = group_of(points)
    group_size = np.bincount(group)
    share_of_others = 1 - group_size[group] / points.size
    from_levels = np.where(points.has_error, 0, 4 * share_of_others) / levels.dof[group]
    factor: Array = 1 + from_levels + 4 / points.error_dof
    if levels.power_error:
        softness = log_softness(points)
        softness -= (np.bincount(group, softness) / np.maximum(group_size, 1))[group]
        from_power = 4 * np.minimum((softness * levels.power_error) ** 2, 0.25)  # at most 1
        factor += np.where(points.has_error, 0, from_power)
    return factor


def _variance_by_force(
    force: Array, residual: Array, leverage: Array, always: bool
) -> Array | float:
    """Returns the variance in each point's band of force, over the mean of all bands.

    A bead is noisier at low force, which is where C shows most. Unless `always` is set, the result
    is 1 if Bartlett's test finds the bands alike.
    """
    band = force_bands(force)
    squares = np.bincount(band, residual**2)
    dof = np.bincount(band, 1 - leverage)
    testable = dof >= _FEWEST_BAND_DOF
    if not (always or variances_differ(squares[testable], dof[testable])) or not squares.sum() > 0:
        return 1.0
    mean_variance = squares.sum() / max(dof.sum(), 1)
    ratio: Array = ((squares / mean_variance + _POOLED_DOF) / (dof + _POOLED_DOF))[band]
    return ratio


def _time_if_correlated(residual: Array, standard_errors: float) -> float:
    """Returns the residuals' correlation time in points, or 1 unless their correlation is sure.

    It must exceed so many standard errors. Slow drift under fast noise hardly shows between single
    points, so the means of runs of points are tested too.
    """
    time = 1.0
    for run in _AVERAGED_OVER:
        if run > 1 and len(residual) < _FEWEST_MEANS * run:
            break
        means = residual[: len(residual) // run * run].reshape(-1, run).mean(axis=1)
        if lag_one_correlation(means) > standard_errors / len(means) ** 0.5:
            # The variance of those means, over what independent points would give.
            inflation = run * run * float(means @ means) / float(residual @ residual)
            time = max(time, inflation * correlation_time(means))
    return time


def _short_trace_factor(force: Array, leverage: Array, worth: Array) -> Array:
    """Returns by how much a short trace's variance exceeds what a fit leaves of it, by point.

    Each parameter swallows one independent point's worth of slow noise, and that shortens the
    correlation as much as it lowers the level.
    """
    band = force_bands(force)
    factor: Array = 1 + 2 * np.bincount(band, leverage)[band] / np.bincount(band, worth)[band]
    return factor
