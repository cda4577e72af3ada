"""68% and 95% intervals: from the covariance, from the profile, or by the bootstrap.

A parameter's `place`, or slot, is its index in the parameter vector. A level is 68% or 95%.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, stdtrit

from ..errors import DataError, Progress
from ..fitting.curve_effects import MODEL_ERROR
from ..fitting.estimate import Estimate
from ..fitting.evaluation import evaluate
from ..fitting.linear import Free
from ..fitting.problem import Priors, Problem, bounds, slot, slot_name
from ..fitting.solution import Solution
from ..fitting.solver import solve
from ..fitting.steps import fit_variant
from ..settings.parameters import PARAMETERS, SHARED
from ..theory.terms import Array, Index, Mask

# The chance below the upper end of each level: one standard deviation, which is 68.3%, and 95%.
TAILS = np.array([ndtr(1.0), 0.975])
_SIDES = np.array([-1.0, 1.0])

# The walk along a profile. Steps and precision are in standard errors.
_FIRST_STEP, _STEP_GROWTH = 0.8, 1.6
_MOST_STEPS = 60  # an end that has not been reached by then is open
_END_PRECISION = 1e-3
_DEEPEST = 1e6  # stands in for an infinite depth, which the root-finder cannot take


@dataclass(frozen=True, eq=False)
class Intervals:
    """The statistical errors of all parameters.

    Attributes:
        stderr: by slot. NaN for a parameter that was not fitted.
        offsets: from the value to each end, as [slot, level, side]. Infinite at an open end.
        resamples, failed: how many the bootstrap drew, and how many of them gave no fit.
    """

    stderr: Array
    offsets: Array
    resamples: int | None = None
    failed: int | None = None

    def widened(
        self, which: int | Index, extra: float | Array, half_widths: Array | None = None
    ) -> "Intervals":
        """Returns the intervals with an independent standard error `extra` added at some slots.

        `half_widths` are that error's own at each level. By default it is normal.
        """
        if half_widths is None:
            half_widths = np.multiply.outer(extra, ndtri(TAILS))
        stderr, offsets = self.stderr.copy(), self.offsets.copy()
        stderr[which] = np.hypot(stderr[which], extra)
        offsets[which] = np.hypot(offsets[which], half_widths[..., None]) * _SIDES
        return replace(self, stderr=stderr, offsets=offsets)


def intervals(fit: Estimate, progress: Progress | None) -> Intervals:
    """Returns a fit's intervals by the method that its settings name, if it has converged."""
    method = fit.problem.settings.errors.method if fit.converged else "covariance"
    if method == "bootstrap":
        return _bootstrap_intervals(fit, progress)
    if method == "profile":
        return _profile_intervals(fit, progress)
    return covariance_intervals(fit)


def covariance_intervals(fit: Estimate) -> Intervals:
    """Returns the symmetric intervals from the covariance matrix and Student's t."""
    half_widths = fit.stderr[:, None] * _students_t(fit)
    return Intervals(fit.stderr, half_widths[:, :, None] * _SIDES)


def _students_t(fit: Estimate) -> Array:
    """Returns the quantiles of Student's t, as [slot, level]."""
    dof, which_dof = np.unique(fit.dof, return_inverse=True)
    t: Array = stdtrit(dof[:, None], TAILS)[which_dof]
    return t


def _profile_intervals(fit: Estimate, progress: Progress | None) -> Intervals:
    """Returns the intervals from the profile of chi-squared.

    A profile sees the points as independent, the model's error at low force, and a pinned prior as
    stiff as it is in the fit. Its depth is scaled for the first two, and the last is added.
    """
    solution = fit.solution
    free, linear = solution.free, solution.linear
    # Three variances of the free parameters: as the profile sees them, in truth, and in truth but
    # for the priors being pinned.
    row_variance = np.ones(len(solution.all_residuals))
    as_profiled = linear.covariance(row_variance, free.shared, with_model=True).variance
    true_variance = fit.stderr[free.slots] ** 2
    as_pinned = true_variance
    if np.max(solution.priors.stiffness) > 1:
        row_variance[: len(solution.used)] = fit.excess.variance
        as_pinned = linear.covariance(row_variance, free.shared).variance

    t = _students_t(fit)
    offsets = covariance_intervals(fit).offsets  # those that get no profile stay symmetric
    for number, place in enumerate(free.listed.tolist()):
        if progress:
            progress("Profiling", number, len(free.listed))
        depths = t[place] * np.sqrt(as_pinned[number] / as_profiled[number])
        from_priors = t[place] * np.sqrt(max(true_variance[number] - as_pinned[number], 0))
        for side, direction in enumerate(_SIDES):
            ends = _profile_ends(fit, place, direction, depths, np.sqrt(as_pinned[number]))
            offsets[place, :, side] = direction * np.hypot(ends - fit.x[place], from_priors)
    return Intervals(fit.stderr, offsets)


class _Profile:
    """One parameter's profile. Its depth is the root of the rise in chi-squared above the best."""

    def __init__(self, solution: Solution, place: int) -> None:
        self._solution = solution
        self._place = place
        mask = solution.free.mask.copy()
        mask[place] = False
        self._others = Free(mask)
        # Each refit starts from the last, so asking twice could give two answers.
        self._last_x = solution.x
        self._depths = {float(solution.x[place]): 0.0}

    def depth(self, value: float) -> float:
        """Returns the depth at a value of the parameter; infinite if a point has no solution."""
        if value not in self._depths:
            self._depths[value] = self._refit(value)
        return self._depths[value]

    def crossing(self, depth: float, inner: float, outer: float, precision: float) -> float:
        """Returns the value at which this depth is reached, between a shallower and a deeper."""

        def excess(value: float) -> float:
            return min(self.depth(value), _DEEPEST) - depth

        return float(brentq(excess, *sorted((inner, outer)), xtol=precision))

    def _refit(self, value: float) -> float:
        """Refits the other parameters with this one at a value, and returns the depth."""
        solution = self._solution
        x = self._last_x.copy()
        x[self._place] = value
        at_start = evaluate(solution.problem, solution.points, x, self._others.names)
        if not np.isfinite(at_start.predicted).all():
            return np.inf
        optimum = solve(solution, x, self._others, at_start)
        self._last_x = optimum.x
        residuals = np.append(optimum.residual, solution.priors.residual(optimum.x))
        rise = float(residuals @ residuals - solution.all_residuals @ solution.all_residuals)
        return float(np.sqrt(max(rise, 0)))


def _profile_ends(
    fit: Estimate, place: int, direction: float, depths: Array, error: float
) -> Array:
    """Returns the values of a parameter at which its profile reaches each depth, on one side.

    It walks outward in growing steps, whose scale is the standard `error`. An end is infinite if
    the parameter's bound comes first.
    """
    inner = float(fit.x[place])
    step = error * _FIRST_STEP
    if step < 1e-7 * abs(inner) + 1e-9:  # noise-free data: the profile is lost in rounding
        return inner + direction * error * depths

    profile = _Profile(fit.solution, place)
    lowest, highest = bounds(len(fit.problem.molecules))
    bound = highest[place] if direction > 0 else lowest[place]
    is_positive = PARAMETERS[slot_name(place)[0]].positive
    ends = np.full(len(depths), direction * np.inf)
    level = 0
    for _ in range(_MOST_STEPS):
        outer = inner + direction * step
        if is_positive:
            outer = max(outer, inner / 2)
        outer = min(outer, bound) if direction > 0 else max(outer, bound)
        depth = profile.depth(outer)
        if np.isinf(depth):  # a used point has no solution there
            step /= 3
            continue
        while level < len(depths) and depth >= depths[level]:
            ends[level] = profile.crossing(depths[level], inner, outer, _END_PRECISION * error)
            level += 1
        if level == len(depths) or outer == bound:
            break
        inner = outer
        step *= _STEP_GROWTH
    return ends


def _bootstrap_intervals(fit: Estimate, progress: Progress | None) -> Intervals:
    """Returns the percentile intervals of a bootstrap, widened for few or correlated points.

    It raises DataError if most resamples give no fit.
    """
    resamples = fit.problem.settings.errors.resamples
    resampled = np.isfinite(fit.stderr)
    if not fit.problem.settings.whole_curve:
        resampled[slot("P")] = False  # it only places the cut, and keeps its error from the flanks
    shifts = _bootstrap_shifts(fit, resampled, progress)
    failed = resamples - len(shifts)
    if failed > resamples / 2:
        raise DataError(
            f"{failed} of {resamples} resamples gave no fit, so the bootstrap would "
            "mislead. These data are too few for it; use --errors profile."
        )

    # Percentiles are too narrow for few points, and blind to correlation between rows.
    t = _students_t(fit)
    for_few_points = t / ndtri(TAILS) * np.sqrt(len(fit.solution.used) / fit.solution.dof)
    for_correlation = np.ones(len(fit.x))
    if fit.excess.correlated or fit.problem.points.redundancy.any():
        for_correlation = np.maximum(_error_inflation(fit), 1)

    stderr = fit.stderr.copy()
    offsets = covariance_intervals(fit).offsets
    quantiles = np.stack([1 - TAILS, TAILS], axis=1)
    mostly_fitted = np.isfinite(shifts).mean(axis=0) > 0.5
    for place in np.flatnonzero(resampled & mostly_fitted):
        percentiles = np.nanquantile(shifts[:, place], quantiles)
        offsets[place] = percentiles * for_few_points[place, :, None] * for_correlation[place]
        stderr[place] = np.ptp(offsets[place, 0]) / (2 * t[place, 0])
    return Intervals(stderr, offsets, resamples, failed)


def _bootstrap_shifts(fit: Estimate, resampled: Mask, progress: Progress | None) -> Array:
    """Returns how far each resample that gave a fit moved the parameters, as [resample, slot].

    A resample fails if it does not determine a shared parameter among the `resampled` ones. One of
    a molecule's own is then only NaN.
    """
    problem = _problem_to_resample(fit)
    errors = problem.settings.errors
    random = np.random.default_rng(errors.seed)
    shifts = []
    for done in range(errors.resamples):
        if progress:
            progress("Resampling", done, errors.resamples)
        resample = _with_redrawn_points(problem, fit.solution, random)
        resample = replace(resample, priors=_redrawn_priors(fit.priors, random))
        try:
            refitted = fit_variant(resample)
        except DataError:
            continue
        undetermined = resampled & np.isnan(refitted.stderr)
        if refitted.converged and not undetermined[: len(SHARED)].any():
            shifts.append(np.where(undetermined, np.nan, refitted.x) - fit.x)
    return np.array(shifts)


def _problem_to_resample(fit: Estimate) -> Problem:
    """Returns the fit's problem, to start at its solution and fit only what the crowns gave.

    P and the parameters that were held stay as they are in every resample.
    """
    wanted = np.isfinite(fit.stderr)
    wanted[slot("P")] = False  # it is never fitted on the crown
    settings = fit.problem.settings
    if not settings.whole_curve:
        settings = replace(settings, infer=replace(settings.infer, P=False))
    return replace(
        fit.problem, settings=settings, wanted=wanted, start=fit.x, fallback=np.zeros_like(wanted)
    )


def _with_redrawn_points(
    problem: Problem, solution: Solution, random: np.random.Generator
) -> Problem:
    """Returns the problem with each Dataset's points drawn with replacement.

    The cut points are drawn too, so that each resample selects afresh. A draw of points would keep
    their curves' errors, so in a mixed model those are drawn as well.
    """
    dataset = problem.points.dataset
    dataset_sizes = np.bincount(dataset)
    dataset_starts = dataset_sizes.cumsum() - dataset_sizes
    chosen = np.sort(dataset_starts[dataset] + random.integers(dataset_sizes[dataset]))
    resample = problem.with_points(chosen)
    if problem.curve_scatter is None:
        return resample

    points = resample.points
    curve_sizes = np.bincount(problem.points.curve)
    # A point that is a curve by itself brings its curve's errors along, and each copy is a curve.
    alone = curve_sizes[points.curve] == 1
    curve = np.where(alone, len(curve_sizes) + alone.cumsum() - 1, points.curve)
    # The effects before MODEL_ERROR are the random ones.
    effects = random.standard_normal((len(curve_sizes), MODEL_ERROR))[points.curve]
    effects[alone] = 0
    measured = points.measured + (solution.curve_design[chosen, :MODEL_ERROR] * effects).sum(axis=1)
    return replace(resample, points=points._replace(measured=measured, curve=curve))


def _redrawn_priors(priors: Priors, random: np.random.Generator) -> Priors:
    """Returns the priors with each value drawn anew within its error.

    A prior is a measurement too, and would have come out otherwise on another day.
    """
    slots = np.flatnonzero(priors.weight)
    values = priors.value.copy()
    values[slots] += random.standard_normal(len(slots)) / priors.weight[slots]
    return priors._replace(value=values)


def _error_inflation(fit: Estimate) -> Array:
    """Returns how much wider the errors are than independent, evenly weighted points would give."""
    solution, free = fit.solution, fit.solution.free
    if_independent = solution.linear.covariance(np.ones(len(solution.used)), free.shared).variance
    inflation = np.ones(len(fit.x))
    inflation[free.slots] = fit.stderr[free.slots] / np.sqrt(if_independent)
    return inflation
