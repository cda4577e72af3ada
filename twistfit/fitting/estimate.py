"""What a fit found, and how the noise of the points carries into its parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..theory.terms import Array, Index, Mask
from .evaluation import Evaluation, evaluate, unit_length
from .flanks import Flanks
from .identifiability import Reason
from .linear import Linear
from .noise import Excess, effective_dof, weights
from .problem import ABSOLUTE, Points, Priors, Problem, per_molecule, slot
from .solution import Solution

IMPROVED = 0.8  # of a prior's error: above it, under two fifths of what is known is from the data
_LEAST_DATA_SHARE = 0.01  # of a variance; it keeps the degrees of freedom finite


@dataclass(frozen=True, eq=False)
class Estimate:
    """The outcome of a fit: the parameters, their statistical errors, and the fits behind them.

    Vectors run along the parameter vector.
    """

    solution: Solution  # the fit of the crowns
    x: Array  # its parameters, with the P of the flanks
    held: dict[int, Reason]  # the parameters that were wanted but not determined, and why
    excess: Excess  # `no_excess`, until `uncertainty` has measured it
    whole_curve: Evaluation | None  # of every point, if the flanks count as used
    flanks: Flanks | None = None
    lengths: Solution | None = None  # the fit to the untwisted points, if L is from there

    @cached_property
    def _stderr_and_covariance(self) -> tuple[Array, Array]:
        """The standard errors, and the covariance of the listed parameters."""
        free = self.solution.free
        variance, matrix = self.solution.linear.covariance(self.excess.variance, len(free.listed))
        stderr = np.full(len(self.x), np.nan)
        stderr[free.slots] = np.sqrt(variance)

        P_prior_weight = self.problem.priors.weight[slot("P")]
        if self.flanks is not None:
            stderr[slot("P")] = _error_of_P(self.flanks, free.listed, matrix)
        elif P_prior_weight:
            stderr[slot("P")] = 1 / P_prior_weight

        if self.lengths is not None:
            length_errors, shift = _errors_of_lengths(self.solution, self.lengths)
            stderr[free.slots] = np.hypot(stderr[free.slots], shift)
            stderr = np.where(length_errors > 0, length_errors, stderr)
            listed_shift = shift[: len(matrix)]
            matrix = matrix + np.outer(listed_shift, listed_shift)
        return stderr, matrix

    @property
    def stderr(self) -> Array:
        """Each parameter's statistical standard error; NaN if it was not fitted."""
        return self._stderr_and_covariance[0]

    @cached_property
    def correlations(self) -> dict[int, dict[int, float]]:
        """The correlation coefficients between the listed parameters, by their slots."""
        return _correlations(self.solution.free.listed, self._stderr_and_covariance[1])

    @property
    def variance_shares(self) -> Array:
        """Each used point's part of each shared parameter's variance, as [point, parameter]."""
        linear = self.solution.linear
        influence = linear.influence()
        covariance_times = linear.statistical_covariance_times(influence, self.excess.variance)
        shares: Array = influence * covariance_times
        return shares

    @property
    def model(self) -> Evaluation:
        """The model at every point, past buckling too in a whole-curve fit."""
        return self.solution.model if self.whole_curve is None else self.whole_curve

    @property
    def problem(self) -> Problem:
        """The problem that was fitted, with the cuts and the outliers that the fit settled on."""
        return self.solution.problem

    @property
    def fitted(self) -> Index:
        """The slots of the fitted parameters."""
        return np.flatnonzero(np.isfinite(self.stderr))

    @cached_property
    def dof(self) -> Array:
        """The degrees of freedom behind each parameter's error, for Student's t.

        A short trace has fewer than it has points.
        """
        solution, free = self.solution, self.solution.free
        dof = np.full(len(self.x), float(solution.dof))
        if self.excess.worth.min() < 1 and free.shared:
            shared_dof = effective_dof(solution.points, self.excess, self.variance_shares)
            own_dof = np.full(len(free) - free.shared, shared_dof.min())
            data_dof = np.append(shared_dof, own_dof)
            # The part of an error that is from priors is known exactly.
            prior_variance = (solution.linear.prior_response**2).sum(axis=1)
            prior_share = prior_variance / self.stderr[free.slots] ** 2
            data_share = np.maximum(1 - prior_share, _LEAST_DATA_SHARE)
            dof[free.slots] = np.minimum(data_dof / data_share**2, solution.dof)
        return dof

    @property
    def priors(self) -> Priors:
        """The priors that counted in the fit, that of P included."""
        weight = self.solution.priors.weight.copy()
        weight[slot("P")] = self.problem.priors.weight[slot("P")]
        return Priors(self.problem.priors.value, weight)

    @property
    def assumed(self) -> Mask:
        """The mask of the parameters whose prior the data did not improve on."""
        return self.stderr * self.priors.weight > IMPROVED

    @property
    def points_used(self) -> int:
        """The number of points used, with those on the flanks in a whole-curve fit."""
        if self.whole_curve is None:
            return len(self.solution.used)
        return int((self.whole_curve.cut == 0).sum())

    @property
    def converged(self) -> bool:
        """Whether the fits of the crowns, the flanks and the lengths all converged."""
        stages = (self.solution, self.flanks, self.lengths)
        return all(stage.converged for stage in stages if stage is not None)

    def residuals(self) -> tuple[Points, Array]:
        """Returns the used points and their residuals, with extensions in z/L."""
        points, predicted = self.solution.points, self.solution.used_model.predicted
        if self.whole_curve is not None:
            used = self.whole_curve.cut == 0
            points, predicted = self.problem.points.take(used), self.whole_curve.predicted[used]
        return points, (points.measured - predicted) / unit_length(points, self.x)

    def rms(self) -> float | None:
        """Returns the rms residual in z/L of the extensions used, or None without any."""
        points, residual = self.residuals()
        heights = residual[points.kind <= ABSOLUTE]
        return float(np.sqrt(np.mean(heights**2))) if heights.size else None


def _correlations(slots: Index, covariance: Array) -> dict[int, dict[int, float]]:
    """Returns the correlation of each pair of different parameters, by their slots."""
    stderr = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    rows = np.clip(covariance / stderr / stderr[:, None], -1, 1).tolist()
    places = slots.tolist()
    return {
        place: {other: r for other, r in zip(places, row, strict=True) if other != place}
        for place, row in zip(places, rows, strict=True)
    }


def _errors_of_lengths(crown: Solution, lengths: Solution) -> tuple[Array, Array]:
    """Returns the errors of the lengths from untwisted points, and how far they shift the others.

    The errors are at the noise of the whole fit, and run along the parameter vector. The shifts run
    along the free parameters of the `crown`.
    """
    points, free = lengths.points, lengths.free
    slopes = evaluate(lengths.problem, points, lengths.x, free.names).slopes
    slopes *= weights(points, crown.x, crown.levels)[:, None]
    linear = Linear(slopes, points.molecule, free, lengths.linear.priors)
    variance = linear.covariance(np.ones(points.size), free.shared).variance
    errors = np.zeros(len(crown.x))
    errors[free.slots[free.shared :]] = np.sqrt(variance[free.shared :])
    # All lengths are moved together, as their common dependence on A moves them.
    change = crown.held_slopes["L"] * per_molecule(errors, "L")[crown.points.molecule]
    return errors, -crown.linear.response(crown.whiten(change[:, None]))[:, 0]


def _error_of_P(flanks: Flanks, listed: Index, covariance: Array) -> float:
    """Returns the error of P in nm: that of the flanks, and what the crown's errors add to it.

    Those carry over along each principal axis of the `covariance` of the `listed` parameters.
    """
    variances, axes = np.linalg.eigh(covariance)
    shifts = [flanks.stderr()]
    for one_error in (axes * np.sqrt(np.maximum(variances, 0))).T:
        change = np.zeros_like(flanks.x)
        change[listed] = one_error
        shifts.append(flanks.shift(change))
    return float(np.linalg.norm(shifts))
