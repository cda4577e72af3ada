"""One least-squares fit: fixed points, fixed weights, a fixed set of free parameters.

`solve` goes to the optimum, with scipy's Levenberg-Marquardt (MINPACK), or with its trust-region
reflective method where bounds or sparsity matter. `gauss_newton_step` takes a single step.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, leastsq
from scipy.sparse import csr_array

from ..settings.parameters import PER_MOLECULE, SHARED
from ..theory.terms import Array, Mask
from .curve_effects import CurveEffects
from .evaluation import Evaluation, evaluate
from .linear import Free, Linear, prior_rows
from .problem import ABSOLUTE, RELATIVE, Points, Priors, Problem, bounds, per_molecule, slot

MINPACK_CONVERGED = (1, 2, 3, 4)  # the statuses with which `leastsq` reports success

_KAPPA = slot("kappa")
# With more free parameters than this, or more entries, the full Jacobian is kept sparse.
_DENSE_PARAMETERS = 24
_DENSE_ENTRIES = 2_000_000
_LONGEST_STEP = 0.4  # as a fraction of a positive parameter; the model is far from linear over more
_CHI2_TOLERANCE = 1e-5  # a fit ends when a step gains less; one error bar is a change of 1
_REJECTED = 1e100  # the residuals of a trial that the optimiser must not accept


@dataclass(frozen=True, eq=False)
class Objective:
    """Weighted residuals, measured minus predicted, and their Jacobian.

    An absolute extension's weight holds 1/L. If the fitted L stood there, a longer molecule would
    shrink the noise, and L would be biased by a fixed amount that more points do not remove. So L
    is frozen at `anchor` during a fit. The exception is the paper's own procedure, where relative
    and absolute extensions share equal weights in z/L: it is followed to the letter.
    """

    problem: Problem
    points: Points
    weight: Array  # one over each point's standard deviation
    anchor: Array  # the parameter vector at which the weights were computed
    priors: Priors  # those that count
    effects: CurveEffects | None  # in a mixed model

    @cached_property
    def _weight_follows_length(self) -> Mask | None:
        """The points whose weight follows the fitted L; None outside the paper's procedure."""
        problem, points = self.problem, self.points
        if problem.settings.weights == "equal" and (problem.points.kind == RELATIVE).any():
            follows: Mask = (points.kind == ABSOLUTE) & ~points.has_error
            return follows
        return None

    def weighted(self, x: Array, model: Evaluation, names: list[str]) -> tuple[Array, Array]:
        """Returns the residuals and the model's compact Jacobian, both weighted and whitened.

        `model` is the evaluation at `x`, with its slopes by `names`.
        """
        residual, slopes = self.unwhitened(x, model, names)
        return self.whiten(residual), self.whiten(slopes)

    def whiten(self, weighted: Array) -> Array:
        """Returns weighted rows, transformed so that the points of a curve are independent."""
        return weighted if self.effects is None else self.effects.whiten(weighted)

    def unwhitened(self, x: Array, model: Evaluation, names: list[str]) -> tuple[Array, Array]:
        """Returns the residuals and the compact Jacobian, weighted by each point's noise alone."""
        residual = (self.points.measured - model.predicted) * self.weight
        slopes = model.slopes * self.weight[:, None]
        follows_length = self._weight_follows_length
        if follows_length is not None and "L" in names:
            length = per_molecule(x, "L")[self.points.molecule]
            anchor_length = per_molecule(self.anchor, "L")[self.points.molecule]
            ratio = np.where(follows_length, anchor_length / length, 1)
            residual *= ratio
            slopes *= ratio[:, None]
            slopes[:, names.index("L")] += follows_length * residual / length
        return residual, slopes


def _free_bounds(free: Free) -> tuple[Array, Array]:
    """Returns the lowest and the highest allowed values of the free parameters."""
    low, high = bounds(len(free.own))
    return low[free.slots], high[free.slots]


class GaussNewtonStep(NamedTuple):
    """A step toward the optimum."""

    change: Array  # of the parameter vector
    size: float  # in standard errors: the root of the fall in chi-squared that it promises
    scale: Array  # one over the standard error of each free shared parameter; 0 for the others


def gauss_newton_step(linear: Linear, residuals: Array, x: Array) -> GaussNewtonStep:
    """Returns the step to the optimum of the linearised fit. `residuals` include the priors'.

    A shared parameter that would pass a bound stops there, and the others allow for that.
    """
    free = linear.free
    residuals = residuals[:, None]
    lowest_change, highest_change = (end - x[free.slots] for end in _free_bounds(free))
    change = linear.response(residuals)[:, 0]
    overshoot = (change - np.clip(change, lowest_change, highest_change))[: free.shared]
    if overshoot.any():
        residuals = _without_worst_overshoot(linear, residuals, overshoot)
        change = linear.response(residuals)[:, 0]

    full_change = np.zeros(len(x))
    full_change[free.slots] = np.clip(change, lowest_change, highest_change)
    scale = np.zeros(len(x))
    scale[free.slots[: free.shared]] = linear.shared_inverse.diagonal() ** -0.5
    size = float(np.linalg.norm(residuals - linear.unexplained(residuals)))
    return GaussNewtonStep(full_change, size, scale)


def _without_worst_overshoot(linear: Linear, residuals: Array, overshoot: Array) -> Array:
    """Returns the residuals, less the part that drives one shared parameter past its bound.

    It is the parameter that overshoots by the most standard errors. To fit what remains is to fit
    under the constraint that this parameter lies on its bound.
    """
    variance = linear.shared_inverse.diagonal()
    worst = int(np.argmax(overshoot**2 / variance))
    influence = linear.reduced @ linear.shared_inverse[:, worst, None]
    remainder: Array = residuals - influence * (overshoot[worst] / variance[worst])
    return remainder


def shortened(x: Array, change: Array) -> Array:
    """Returns this change, scaled down if it moves a positive parameter by too large a fraction."""
    molecules = (len(x) - len(SHARED)) // len(PER_MOLECULE)
    is_positive = bounds(molecules)[0] > 0
    longest = np.abs(change[is_positive] / x[is_positive]).max(initial=_LONGEST_STEP)
    shorter: Array = change * (_LONGEST_STEP / longest)
    return shorter


class Optimum(NamedTuple):
    """Where the optimiser stopped, with the points' weighted and whitened residuals and slopes."""

    x: Array
    residual: Array
    slopes: Array
    converged: bool
    torques: Array  # of the points in kT, at the last trial that had them all


def solve(objective: Objective, x: Array, free: Free, model: Evaluation) -> Optimum:
    """Returns the least-squares optimum, from a start at `x`.

    `model` is the evaluation at `x`, and must have a value at every point.

    Curves with a sharp corner put kappa at its bound of zero. Where it would go below, it stays
    there while the others are fitted, which is quicker than a bounded search.
    """
    optimum = _minimise(objective, x, free, model)
    if optimum.x[_KAPPA] >= 0:
        return optimum
    x = optimum.x.copy()
    x[_KAPPA] = 0
    optimum = _minimise(objective, x, free.without([_KAPPA]), None)
    # The caller expects a slope by kappa too.
    x = optimum.x
    model = evaluate(objective.problem, objective.points, x, free.names, guess=optimum.torques)
    residual, slopes = objective.weighted(x, model, free.names)
    return Optimum(x, residual, slopes, optimum.converged, model.tau)


class _Callbacks:
    """The residuals and the full Jacobian as scipy wants them: functions of the free values.

    scipy asks for both at the same values in turn, so the last evaluation is kept.
    """

    def __init__(
        self, objective: Objective, x: Array, free: Free, model: Evaluation | None
    ) -> None:
        points = objective.points
        self.objective = objective
        self.x = x
        self.free = free
        self.prior_rows = prior_rows(free, objective.priors)

        self.low, self.high = _free_bounds(free)
        self.low = np.where(free.slots == _KAPPA, -self.high, self.low)  # see `solve`
        self.tried_out_of_bounds = False

        self.torques = np.full(points.size, np.nan)  # where the next search for them starts
        self.cache: dict[bytes, tuple[Array, Array]] = {}
        if model is not None:
            self.torques = model.tau
            self.cache[x[free.slots].tobytes()] = objective.weighted(x, model, free.names)

        has_zeros = len(free) > len(free.names)
        is_large = len(free) * points.size > _DENSE_ENTRIES
        self.sparse = len(free) > _DENSE_PARAMETERS or (has_zeros and is_large)
        # With one molecule, the compact Jacobian is the full one.
        self.full_columns = None
        if len(free.own) > 1:
            self.full_columns = free.columns(np.append(points.molecule, self.prior_rows.molecule))

    def vector(self, values: Array) -> Array:
        """Returns the whole parameter vector, with the free parameters at these values."""
        x = self.x.copy()
        x[self.free.slots] = values
        return x

    def weighted(self, values: Array) -> tuple[Array, Array]:
        """Returns the points' residuals and compact Jacobian at these values."""
        key = values.tobytes()
        if key not in self.cache:
            objective, names = self.objective, self.free.names
            x = self.vector(values)
            model = evaluate(objective.problem, objective.points, x, names, guess=self.torques)
            if not np.isnan(model.tau).any():
                self.torques = model.tau
            self.cache = {key: objective.weighted(x, model, names)}
        return self.cache[key]

    def residual(self, values: Array) -> Array:
        """Returns the residuals of the points and then of the priors.

        A trial outside the bounds, or where a point has no solution, is made to lose.
        """
        if ((values < self.low) | (values > self.high)).any():
            self.tried_out_of_bounds = True
            return self._rejection()
        residual, _ = self.weighted(values)
        if not np.isfinite(residual).all():
            return self._rejection()
        priors = self.objective.priors.residual(self.vector(values))[self.prior_rows.slots]
        return np.concatenate([residual, priors])

    def _rejection(self) -> Array:
        """Returns residuals that are worse than any real ones."""
        return np.full(self.objective.points.size + len(self.prior_rows.slots), _REJECTED)

    def jacobian(self, values: Array) -> Any:
        """Returns the derivatives of `residual` by each free parameter, dense or sparse."""
        compact = np.vstack([self.weighted(values)[1], self.prior_rows.slopes])
        np.negative(compact, out=compact)  # the model is subtracted in a residual
        if self.full_columns is None:
            return compact
        rows, columns = len(compact), len(self.free)
        if self.sparse:
            is_free = self.full_columns >= 0
            row_starts = np.concatenate([[0], is_free.sum(axis=1).cumsum()])
            entries = (compact[is_free], self.full_columns[is_free], row_starts)
            return csr_array(entries, (rows, columns))
        dense = np.zeros((rows, columns + 1))  # held entries go to the spare column, number -1
        dense[np.arange(rows)[:, None], self.full_columns] = compact
        return dense[:, :-1]


def _minimise(objective: Objective, x: Array, free: Free, model: Evaluation | None) -> Optimum:
    """Returns the optimum within the bounds, apart from kappa's lower one."""
    callbacks = _Callbacks(objective, x, free, model)
    values = np.clip(x[free.slots], callbacks.low, callbacks.high)
    converged = len(free) == 0
    # scipy's tolerance is relative to chi-squared, which grows with the number of points.
    tolerance = _CHI2_TOLERANCE / objective.points.size
    with np.errstate(all="ignore"):
        # Levenberg-Marquardt costs least, but knows neither bounds nor sparsity.
        if not converged and not callbacks.sparse:
            values, converged = _levenberg_marquardt(callbacks, values, tolerance)
        if not converged:
            values, converged = _trust_region_reflective(callbacks, values, tolerance)
    residual, slopes = callbacks.weighted(values)
    return Optimum(callbacks.vector(values), residual, slopes, converged, callbacks.torques)


def _levenberg_marquardt(
    callbacks: _Callbacks, start: Array, tolerance: float
) -> tuple[Array, bool]:
    """Returns where MINPACK stops, and whether it converged without running into a bound."""
    values, *_, status = leastsq(
        callbacks.residual,
        start,
        Dfun=callbacks.jacobian,
        full_output=True,
        ftol=tolerance,
        xtol=1e-8,
        gtol=1e-8,
        maxfev=40,
    )
    return values, status in MINPACK_CONVERGED and not callbacks.tried_out_of_bounds


def _trust_region_reflective(
    callbacks: _Callbacks, start: Array, tolerance: float
) -> tuple[Array, bool]:
    """Returns where scipy's bounded least squares stops, and whether it converged."""
    sparse_options = {}
    if callbacks.sparse:
        sparse_options["tr_options"] = {"atol": 1e-10, "btol": 1e-10, "regularize": False}
    result = least_squares(
        callbacks.residual,
        start,
        jac=callbacks.jacobian,
        bounds=(callbacks.low, callbacks.high),
        x_scale="jac",
        ftol=tolerance,
        xtol=1e-11,
        max_nfev=200,
        **sparse_options,
    )
    return result.x, bool(result.status > 0)
