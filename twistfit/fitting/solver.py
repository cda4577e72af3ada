"""One least-squares fit: fixed points, fixed weights, a fixed set of free parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, leastsq
from scipy.sparse import csr_array

from ..settings.parameters import OWN, SHARED
from ..theory.terms import Array, Mask
from .curve_effects import CurveEffects
from .evaluation import Evaluation, evaluate
from .linear import Free, Linear, prior_rows
from .problem import ABSOLUTE, RELATIVE, Points, Priors, Problem, bounds, per_molecule, slot

_KAPPA = slot("kappa")
_DENSE_PARAMETERS = 24
_DENSE_ENTRIES = 2_000_000
_LONGEST_STEP = 0.4  # as a fraction of a positive parameter; the model is far from linear over more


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
    weight: Array
    anchor: Array
    priors: Priors  # those that count
    effects: CurveEffects | None

    @cached_property
    def moving(self) -> Mask | None:
        """The points whose weight follows the fitted L, if there are any."""
        problem, points = self.problem, self.points
        if problem.settings.weights == "equal" and (problem.points.kind == RELATIVE).any():
            moving: Mask = (points.kind == ABSOLUTE) & ~points.has_error
            return moving
        return None

    def weighted(self, x: Array, model: Evaluation, names: list[str]) -> tuple[Array, Array]:
        """The residuals, and the compact Jacobian of what is subtracted in them."""
        residual, slopes = self.unwhitened(x, model, names)
        return self.whiten(residual), self.whiten(slopes)

    def whiten(self, weighted: Array) -> Array:
        """Makes the points of a curve independent of each other."""
        return weighted if self.effects is None else self.effects.whiten(weighted)

    def unwhitened(self, x: Array, model: Evaluation, names: list[str]) -> tuple[Array, Array]:
        """The same as `weighted`, with each point weighed by its own noise alone."""
        residual = (self.points.measured - model.predicted) * self.weight
        slopes = model.slopes * self.weight[:, None]
        if self.moving is not None and "L" in names:
            length = per_molecule(x, "L")[self.points.molecule]
            ratio = np.where(
                self.moving, per_molecule(self.anchor, "L")[self.points.molecule] / length, 1
            )
            residual *= ratio
            slopes *= ratio[:, None]
            slopes[:, names.index("L")] += self.moving * residual / length
        return residual, slopes


class Optimum(NamedTuple):
    """Where the optimiser stopped."""

    x: Array
    residual: Array
    slopes: Array
    converged: bool
    torques: Array  # of the points, at the last trial that had them all


class Step(NamedTuple):
    """A change of the parameter vector, its `size` in standard errors, and each entry's scale."""

    change: Array
    size: float
    scale: Array

    def scaled(self, change: Array) -> Array:
        """Returns a change of the parameters in units that make their effects comparable."""
        scaled: Array = change * self.scale
        return scaled


def gauss_newton_step(linear: Linear, residuals: Array, x: Array) -> Step:
    """Returns the step to the optimum of the linearised fit. `residuals` include the priors'.

    A shared parameter that would pass a bound stops there, and the others allow for that.
    """
    free, residuals = linear.free, residuals[:, None]
    change = linear.response(residuals)[:, 0]
    low, high = (end[free.slots] - x[free.slots] for end in bounds(len(free.own)))
    excess = (change - np.clip(change, low, high))[: free.shared]
    if excess.any():
        variance = linear.shared_inverse.diagonal()
        worst = int(np.argmax(excess**2 / variance))
        influence = linear.reduced @ linear.shared_inverse[:, worst, None]
        residuals = residuals - influence * (excess[worst] / variance[worst])
        change = linear.response(residuals)[:, 0]
    whole, scale = np.zeros((2, len(x)))
    whole[free.slots] = np.clip(change, low, high)
    scale[free.slots[: free.shared]] = linear.shared_inverse.diagonal() ** -0.5
    return Step(whole, float(np.linalg.norm(residuals - linear.unexplained(residuals))), scale)


def shortened(x: Array, change: Array) -> Array:
    """Returns this change, scaled down if it moves a positive parameter by too large a fraction."""
    positive = bounds((len(x) - len(SHARED)) // len(OWN))[0] > 0
    longest = np.abs(change[positive] / x[positive]).max(initial=_LONGEST_STEP)
    shorter: Array = change * (_LONGEST_STEP / longest)
    return shorter


class _Calls:
    """What the optimiser calls. It asks for residuals and Jacobian at the same point in turn."""

    def __init__(
        self, objective: Objective, x: Array, free: Free, known: Evaluation | None
    ) -> None:
        self.objective, self.x, self.free = objective, x, free
        self.low, self.high = (end[free.slots] for end in bounds(len(free.own)))
        self.low = np.where(free.slots == _KAPPA, -self.high, self.low)
        self.strayed = False
        self.guess = np.full(objective.points.size, np.nan) if known is None else known.tau
        self.cache: dict[bytes, tuple[Array, Array]] = {}
        if known is not None:
            self.cache[x[free.slots].tobytes()] = objective.weighted(x, known, free.names)
        size = objective.points.size
        self.sparse = len(free) > _DENSE_PARAMETERS or (
            len(free) > len(free.names) and len(free) * size > _DENSE_ENTRIES
        )
        self.rows = prior_rows(free, objective.priors)
        self.places = None
        if len(free.own) > 1:
            self.places = free.columns(np.append(objective.points.molecule, self.rows.molecule))

    def full(self, values: Array) -> Array:
        x = self.x.copy()
        x[self.free.slots] = values
        return x

    def at(self, values: Array) -> tuple[Array, Array]:
        key = values.tobytes()
        if key not in self.cache:
            x, objective, names = self.full(values), self.objective, self.free.names
            model = evaluate(objective.problem, objective.points, x, names, guess=self.guess)
            if not np.isnan(model.tau).any():
                self.guess = model.tau
            self.cache = {key: objective.weighted(x, model, names)}
        return self.cache[key]

    def residual(self, values: Array) -> Array:
        """A trial outside the bounds, or where a point has no solution, is made to lose."""
        if not ((values < self.low) | (values > self.high)).any():
            residual = self.at(values)[0]
            if np.isfinite(residual).all():
                priors = self.objective.priors.residual(self.full(values))[self.rows.slots]
                return np.concatenate([residual, priors])
        else:
            self.strayed = True
        return np.full(self.objective.points.size + len(self.rows.slots), 1e100)

    def jacobian(self, values: Array) -> Any:
        slopes = np.vstack([self.at(values)[1], self.rows.slopes])
        np.negative(slopes, out=slopes)
        if self.places is None:
            return slopes
        size, live = len(slopes), self.places >= 0
        if self.sparse:
            starts = np.concatenate([[0], live.sum(axis=1).cumsum()])
            return csr_array((slopes[live], self.places[live], starts), (size, len(self.free)))
        dense = np.zeros((size, len(self.free) + 1))
        dense[np.arange(size)[:, None], self.places] = slopes
        return dense[:, :-1]


def solve(objective: Objective, x: Array, free: Free, known: Evaluation) -> Optimum:
    """Returns the least-squares optimum. `known` is the model at `x`, with a value at every point.

    Curves with a sharp corner put kappa at its bound of zero. Where it would go below, it stays
    there while the others are fitted, which is quicker than a bounded search.
    """
    optimum = _minimise(objective, x, free, known)
    if optimum.x[_KAPPA] >= 0:
        return optimum
    x = optimum.x.copy()
    x[_KAPPA] = 0
    optimum = _minimise(objective, x, free.without([_KAPPA]), None)
    x = optimum.x
    model = evaluate(objective.problem, objective.points, x, free.names, guess=optimum.torques)
    return Optimum(x, *objective.weighted(x, model, free.names), optimum.converged, model.tau)


def _minimise(objective: Objective, x: Array, free: Free, known: Evaluation | None) -> Optimum:
    """Returns the optimum within the bounds, apart from kappa's lower one."""
    calls = _Calls(objective, x, free, known)
    values = np.clip(x[free.slots], calls.low, calls.high)
    converged = True
    if len(free):
        # The cost grows with the number of points, but one error bar always changes it by one.
        options = {"jac": calls.jacobian, "x_scale": "jac", "ftol": 1e-5 / objective.points.size}
        with np.errstate(all="ignore"):
            # Levenberg-Marquardt costs least, but knows neither bounds nor sparsity.
            if not calls.sparse:
                values, *_, status = leastsq(
                    calls.residual, values, Dfun=calls.jacobian, full_output=True,
                    ftol=options["ftol"], xtol=1e-8, gtol=1e-8, maxfev=40,
                )  # fmt: skip
                converged = 0 < status < 5 and not calls.strayed
            if calls.sparse or not converged:
                if calls.sparse:
                    options["tr_options"] = {"atol": 1e-10, "btol": 1e-10, "regularize": False}
                limits = (calls.low, calls.high)
                found = least_squares(
                    calls.residual, values, bounds=limits, max_nfev=200, xtol=1e-11, **options
                )
                values, converged = found.x, found.status > 0
    return Optimum(calls.full(values), *calls.at(values), bool(converged), calls.guess)
