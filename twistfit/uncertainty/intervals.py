"""68% and 95% intervals: from the covariance, from the profile, or by the bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, stdtrit

from ..errors import DataError
from ..fitting.curve_effects import MODEL_ERROR
from ..fitting.estimate import Estimate
from ..fitting.evaluation import evaluate
from ..fitting.linear import Free
from ..fitting.problem import Problem, bounds, slot, slot_name
from ..fitting.solution import Solution
from ..fitting.solver import solve
from ..fitting.steps import fit_variant
from ..settings.parameters import PARAMETERS, SHARED
from ..theory.terms import Array, Index

Progress = Callable[[str, int, int], None]  # what is being done, how many so far, of how many

TAILS = np.array([ndtr(1.0), 0.975])  # one standard deviation, which is 68.3%, and 95%
_SIDES = np.array([-1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Intervals:
    """`offsets` is [slot, level, side]: from the value to each end. Infinite at an open end."""

    stderr: Array
    offsets: Array
    resamples: int | None = None
    failed: int | None = None

    def widened(
        self, which: int | Index, extra: float | Array, half_widths: Array | None = None
    ) -> "Intervals":
        """With an independent error added to some parameters, by default a normal one."""
        half_widths = np.multiply.outer(extra, ndtri(TAILS)) if half_widths is None else half_widths
        stderr, offsets = self.stderr.copy(), self.offsets.copy()
        stderr[which] = np.hypot(stderr[which], extra)
        offsets[which] = np.hypot(offsets[which], half_widths[..., None]) * _SIDES
        return replace(self, stderr=stderr, offsets=offsets)


def _quantiles(fit: Estimate) -> Array:
    """Student's t, as [slot, level]."""
    dof, back = np.unique(fit.dof, return_inverse=True)
    t: Array = stdtrit(dof[:, None], TAILS)[back]
    return t


def covariance_intervals(fit: Estimate) -> Intervals:
    """Symmetric, whatever method the settings name."""
    return Intervals(fit.stderr, (fit.stderr[:, None] * _quantiles(fit))[:, :, None] * _SIDES)


def intervals(fit: Estimate, progress: Progress | None) -> Intervals:
    """By the method that the settings name."""
    t, symmetric = _quantiles(fit), covariance_intervals(fit)
    method = fit.problem.settings.errors.method if fit.converged else "covariance"
    if method == "bootstrap":
        return _bootstrap(fit, t, symmetric, progress)
    if method == "profile":
        return _profiled(fit, t, symmetric, progress)
    return symmetric


def _profiled(
    fit: Estimate, t: Array, symmetric: Intervals, progress: Progress | None
) -> Intervals:
    """Returns the intervals from the profile of chi-squared.

    A profile sees the points as independent, the model's error at low force, and a pinned prior as
    stiff as it is in the fit. Its depth is scaled for the first two, and the last is added.
    """
    solution, free = fit.solution, fit.solution.free
    rows = np.ones(len(solution.all_residuals))
    seen = solution.linear.covariance(rows, free.shared, with_model=True).variance
    rows[: len(solution.used)] = fit.excess.variance
    pinned = np.broadcast_to(solution.priors.stiffness, len(fit.x)).max() > 1
    variance = fit.stderr[free.slots] ** 2
    tight = solution.linear.covariance(rows, free.shared).variance if pinned else variance
    for done, place in enumerate(free.listed.tolist()):
        if progress:
            progress("Profiling", done, len(free.listed))
        depths = t[place] * np.sqrt(tight[done] / seen[done])
        from_priors = t[place] * np.sqrt(max(variance[done] - tight[done], 0))
        for side, direction in enumerate(_SIDES):
            ends = _profile(fit, place, direction, depths, np.sqrt(tight[done]))
            symmetric.offsets[place, :, side] = direction * np.hypot(
                ends - fit.x[place], from_priors
            )
    return symmetric


def _inflation(fit: Estimate) -> Array:
    """Returns how much wider the errors are than independent, evenly weighted points would give."""
    solution = fit.solution
    plain = solution.linear.covariance(np.ones(len(solution.used)), solution.free.shared).variance
    inflation = np.ones(len(fit.x))
    inflation[solution.free.slots] = fit.stderr[solution.free.slots] / np.sqrt(plain)
    return inflation


class _Profile:
    """The root of the rise in chi-squared, with one parameter set and the others refitted."""

    def __init__(self, solution: Solution, place: int) -> None:
        self.solution, self.place, self.x = solution, place, solution.x
        mask = solution.free.mask.copy()
        mask[place] = False
        self.others = Free(mask)
        # Each refit starts from the last, so asking twice could give two answers.
        self.known = {float(solution.x[place]): 0.0}

    def __call__(self, value: float) -> float:
        if value not in self.known:
            self.known[value] = self._refit(value)
        return self.known[value]

    def crossing(self, depth: float, inner: float, outer: float, precision: float) -> float:
        """Where the profile reaches this depth, between a shallower and a deeper value."""
        ends = sorted((inner, outer))
        return float(brentq(lambda value: min(self(value), 1e6) - depth, *ends, xtol=precision))

    def _refit(self, value: float) -> float:
        solution, x = self.solution, self.x.copy()
        x[self.place] = value
        known = evaluate(solution.problem, solution.points, x, self.others.names)
        if not np.isfinite(known.predicted).all():
            return np.inf
        optimum = solve(solution, x, self.others, known)
        self.x = optimum.x
        now = np.append(optimum.residual, solution.priors.residual(optimum.x))
        rise = float(now @ now - solution.all_residuals @ solution.all_residuals)
        return float(np.sqrt(max(rise, 0)))


def _profile(fit: Estimate, place: int, direction: float, depths: Array, error: float) -> Array:
    """Walks outward, inside the bounds, to where the profile reaches each depth."""
    depth_at = _Profile(fit.solution, place)
    limit = bounds(len(fit.problem.molecules))[int(direction > 0)][place]
    inner, step = float(fit.x[place]), error * 0.8
    ends = np.full(len(depths), direction * np.inf)
    if step < 1e-7 * abs(inner) + 1e-9:  # noise-free data: the profile is lost in rounding
        return inner + direction * error * depths
    level = 0
    for _ in range(60):
        outer = inner + direction * step
        if PARAMETERS[slot_name(place)[0]].positive:
            outer = max(outer, inner / 2)
        outer = min(outer, limit) if direction > 0 else max(outer, limit)
        depth = depth_at(outer)
        if np.isinf(depth):  # a used point has no solution there
            step /= 3
            continue
        while level < len(depths) and depth >= depths[level]:
            ends[level] = depth_at.crossing(depths[level], inner, outer, 1e-3 * error)
            level += 1
        if level == len(depths) or outer == limit:
            break
        inner, step = outer, step * 1.6
    return ends


def _resampled(
    problem: Problem, solution: Solution, chosen: Index, random: np.random.Generator
) -> Problem:
    """A draw of points keeps their curves' errors, so in a mixed model those are drawn too."""
    draw = problem.with_points(chosen)
    if problem.curve_scatter is None:
        return draw
    points, sizes = draw.points, np.bincount(problem.points.curve)
    # A point that is a curve by itself brings its curve's errors along, and each copy is a curve.
    alone = sizes[points.curve] == 1
    effects = random.standard_normal((len(sizes), MODEL_ERROR))[points.curve] * ~alone[:, None]
    measured = points.measured + (solution.curve_design[chosen, :MODEL_ERROR] * effects).sum(axis=1)
    curve = np.where(alone, len(sizes) + alone.cumsum() - 1, points.curve)
    return replace(draw, points=points._replace(measured=measured, curve=curve))


def _bootstrap(
    fit: Estimate, t: Array, symmetric: Intervals, progress: Progress | None
) -> Intervals:
    """Draws from each Dataset's points, the cut ones too, and selects afresh in each draw."""
    problem, errors = fit.problem, fit.problem.settings.errors
    fitted = np.isfinite(fit.stderr)
    wanted = fitted.copy()
    wanted[slot("P")] = False
    settings = problem.settings
    if not settings.whole_curve:  # then P only places the cut, and keeps its error from the flanks
        settings, fitted = replace(settings, infer=replace(settings.infer, P=False)), wanted
    problem = replace(
        problem, settings=settings, wanted=wanted, start=fit.x, fallback=np.zeros_like(wanted)
    )
    priors = fit.priors
    known = np.flatnonzero(priors.weight)
    sizes = np.bincount(problem.points.dataset)
    first, size = (column[problem.points.dataset] for column in (sizes.cumsum() - sizes, sizes))
    random = np.random.default_rng(errors.seed)
    draws = []
    for done in range(errors.resamples):
        if progress:
            progress("Resampling", done, errors.resamples)
        draw = _resampled(problem, fit.solution, np.sort(first + random.integers(size)), random)
        # A prior is a measurement too, and would have come out otherwise on another day.
        centres = priors.value.copy()
        centres[known] += random.standard_normal(len(known)) / priors.weight[known]
        try:
            again = fit_variant(replace(draw, priors=priors._replace(value=centres)))
        except DataError:
            continue
        lost = fitted & np.isnan(again.stderr)
        if again.converged and not lost[: len(SHARED)].any():
            draws.append(np.where(lost, np.nan, again.x) - fit.x)
    failed = errors.resamples - len(draws)
    if failed > errors.resamples / 2:
        raise DataError(
            f"{failed} of {errors.resamples} resamples gave no fit, so the bootstrap would "
            "mislead. These data are too few for it; use --errors profile."
        )
    # Percentiles are too narrow for few points, and blind to correlation between rows.
    widen = t / ndtri(TAILS) * np.sqrt(len(fit.solution.used) / fit.solution.dof)
    correlated = fit.excess.correlated or problem.points.redundancy.any()
    inflation = np.maximum(_inflation(fit), 1) if correlated else np.ones(len(fit.x))
    stderr, offsets, shifts = symmetric.stderr.copy(), symmetric.offsets, np.array(draws)
    for place in np.flatnonzero(fitted & (np.isfinite(shifts).mean(axis=0) > 0.5)):
        percentiles = np.nanquantile(shifts[:, place], np.stack([1 - TAILS, TAILS], axis=1))
        offsets[place] = percentiles * widen[place, :, None] * inflation[place]
        stderr[place] = np.ptp(offsets[place, 0]) / (2 * t[place, 0])
    return Intervals(stderr, offsets, errors.resamples, failed)
