"""P from the flanks past buckling, with everything else held at its value from the crown.

The model of a flank is Marko's straight line, which is ten times cruder than the model of the
crown. So the flanks are given no say in A and C. Start at `fit_flanks`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from ..curves.traces import correlation_time
from ..settings.parameters import PER_MOLECULE
from ..theory.terms import Array, Index
from .curve_effects import CurveEffects
from .evaluation import Evaluation, evaluate, unit_length
from .linear import Free
from .noise import Levels, starting_power
from .problem import CEFF, FAMILY_OF, FORCE_RANGE, Points, Problem, per_molecule, slot
from .solution import Solution
from .solver import MINPACK_CONVERGED, shortened
from .variances import EFFECT_SLOPES, weighted_effects

_P = slot("P")
_C = slot("C")
_SLOPES = [*EFFECT_SLOPES, "P"]
_NOT_FROM_THE_CROWN = ("P", "kappa")  # the crown's values of these do not enter the flanks

# A linearised fit has a row for each point, then one for P's prior and one for C's.
_POINT_ROWS = slice(None, -2)
_P_PRIOR_ROW = -2

# What a straight flank is good to, by family: in z/L, in pN nm, and unused. The weights start here.
_ACCURACY = np.array([0.02, 0.5, 1.0])
_NO_VALUE_RESIDUAL = 100.0  # the weighted residual of a point at which the model has no value
_LARGEST_WEIGHT = 1e6  # times the starting weight, which keeps noise-free data finite
_NOISE_ITERATIONS = 3

_FEWEST_POINTS = 4
_MOST_POINTS = 4000  # more tell nothing new about one number
_GLITCH = 8  # times the median distance from the flank

_LOWEST_P = 3.0  # nm
_HIGHEST_P = 0.6  # of the crown's C; as P nears C there is no buckling torque
_HIGHEST_C = 10  # times the crown's C
_NEAR_BOUND = 0.01  # a P within this fraction of a bound counts as on it

_MOST_SELECTIONS = 7  # of the points on the flanks, in a whole-curve fit
_P_SETTLED = 0.03  # a last step, where P only places the cut; what it leaves is ten times smaller
_MOST_STEPS = 4  # of such a P; after that only single points at the corner go in and out

_LARGEST_P_ERROR = 0.15  # relative; a P with a larger one says no more than is known already
_ON_THE_LINE = 2  # times _ACCURACY
_CLEARLY_COILED = 0.04  # twice what a straight flank is good to


class _LinearisedFlanks(NamedTuple):
    """The fit of the flanks near its optimum. Residuals and slopes are weighted and whitened."""

    residual: Array  # of the points
    slopes: dict[str, Array]  # of the points, by ln f and by each parameter
    influence: Array  # how far P moves with the residual of each point
    prior_influence: float  # the same for P's prior
    model: Evaluation


@dataclass(frozen=True, eq=False)
class Flanks:
    """A fit of P to the points on the flanks.

    A C that the crown leaves uncertain would pass its error into P, threefold. So the flanks may
    have a C of their own, with the crown's C and its error as a prior.
    """

    problem: Problem
    x: Array  # the crown's parameter vector, with the fitted P
    flank_x: Array  # where the flanks are evaluated: the same, with their own C and with no loops
    points: Points
    weight: Array
    C_weight: float | None  # one over the error of the crown's C; None if C is held there
    converged: bool = False
    at_bound: bool = False
    effects: CurveEffects | None = None  # the curves' own errors, in a mixed model

    @property
    def fitted_names(self) -> list[str]:
        """The parameters that the flanks fit, P first."""
        return ["P"] if self.C_weight is None else ["P", "C"]

    @property
    def fitted_slots(self) -> list[int]:
        """The places in the vector of the parameters that the flanks fit, P first."""
        return [slot(name) for name in self.fitted_names]

    def weighted(self, flank_x: Array, model: Evaluation, names: list[str]) -> tuple[Array, Array]:
        """Returns the weighted and whitened residuals and slopes, with the rows of the two priors.

        `model` is the evaluation at `flank_x`, with its slopes by `names`.
        """
        priors = self.problem.priors
        C_weight = 0.0 if self.C_weight is None else self.C_weight
        prior_residuals = [priors.residual(flank_x)[_P], C_weight * (self.x[_C] - flank_x[_C])]
        P_row = [priors.weight[_P] if name == "P" else 0.0 for name in names]
        C_row = [C_weight if name == "C" else 0.0 for name in names]

        residual: Array = (self.points.measured - model.predicted) * self.weight
        residual = self._whiten(np.nan_to_num(residual, nan=_NO_VALUE_RESIDUAL))
        slopes = self._whiten(np.nan_to_num(model.slopes) * self.weight[:, None])
        return np.append(residual, prior_residuals), np.vstack([slopes, [P_row, C_row]])

    def _whiten(self, weighted: Array) -> Array:
        """Returns weighted rows, transformed so that the points of a curve are independent."""
        return weighted if self.effects is None else self.effects.whiten(weighted)

    @cached_property
    def _linearised(self) -> _LinearisedFlanks:
        """The fit near its optimum, with slopes by everything that could move P."""
        names = ["force", *Free(self.problem.exists).names]
        model = evaluate(self.problem, self.points, self.flank_x, names, whole=True)
        residual, slopes = self.weighted(self.flank_x, model, names)
        jacobian = slopes[:, [names.index(name) for name in self.fitted_names]]
        influence = jacobian @ np.linalg.pinv(jacobian.T @ jacobian)[0]
        return _LinearisedFlanks(
            residual=residual[_POINT_ROWS],
            slopes=dict(zip(names, slopes[_POINT_ROWS].T, strict=True)),
            influence=influence[_POINT_ROWS],
            prior_influence=influence[_P_PRIOR_ROW],
            model=model,
        )

    @cached_property
    def _sensitivity(self) -> Array:
        """The derivative of the fitted P by each parameter of the crown, along the vector."""
        fit = self._linearised
        molecules = len(self.problem.molecules)
        sensitivity = np.zeros(len(self.x))
        # The flanks' own C is tied to the crown's, and so starts by moving with it.
        for name in fit.slopes.keys() - {"force", *_NOT_FROM_THE_CROWN}:
            by_point = -fit.influence * fit.slopes[name]
            if name in PER_MOLECULE:
                by_molecule = np.bincount(self.points.molecule, by_point, molecules)
                per_molecule(sensitivity, name)[:] = by_molecule
            else:
                sensitivity[slot(name)] = by_point.sum()
        return sensitivity

    def shift(
        self, change: Array, force: float | Array = 0, measured: Array | None = None
    ) -> float:
        """Returns how far P moves, in nm and to first order, when its inputs change.

        `change` is that of the parameter vector, `force` that of ln f, and `measured` that of the
        points' values.
        """
        fit = self._linearised
        model_less_data = force * fit.slopes["force"]
        if measured is not None:
            model_less_data = model_less_data - self._whiten(measured * self.weight)
        return float(self._sensitivity @ change - fit.influence @ model_less_data)

    def P_at(self, x: Array) -> float:
        """Returns P, in nm, for a crown that has moved to `x` since the flanks were fitted."""
        moved = x != self.x  # an infinite gamma has no difference
        change = np.subtract(x, self.x, where=moved, out=np.zeros(len(x)))
        return float(self.x[_P] + self.shift(change))

    def stderr(self) -> float:
        """Returns the standard error of P in nm, from the flanks' scatter and from its prior.

        The residuals run in long waves, so their variance is multiplied by their correlation time.
        """
        fit = self._linearised
        dof = len(fit.residual) - len(self.fitted_names)
        variance = fit.residual @ fit.residual / dof * correlation_time(fit.residual)
        return float(np.sqrt(variance * fit.influence @ fit.influence + fit.prior_influence**2))

    def determine_P(self) -> bool:
        """Whether the points do fall along flanks, and enough of them to place the cut by."""
        if self.at_bound or not self.converged:
            return False
        model = self._linearised.model
        on_line = _distance_from_flank(self.points, model, self.x) < _ON_THE_LINE
        well_past_buckling = on_line & (model.coiled > _CLEARLY_COILED)
        return bool(
            well_past_buckling.sum() >= _FEWEST_POINTS
            and on_line.mean() > 0.5
            and self.stderr() < _LARGEST_P_ERROR * self.x[_P]
        )


def on_flanks(points: Points, model: Evaluation) -> Index:
    """Returns the points that the whole curve puts on a flank and that pass its cuts."""
    return np.flatnonzero((model.cut == 0) & (model.coiled > 0) & (points.kind != CEFF))


def fit_flanks(crown: Solution, near: Flanks | None = None) -> Flanks | None:
    """Returns the fit of the flanks, or None if the data do not reach past buckling.

    Which points lie on a flank depends on P, so they are chosen anew in each round. `near` are
    the flanks of a crown much like this one.
    """
    problem = crown.problem
    beyond_crown = np.flatnonzero((crown.cut > FORCE_RANGE) & ~problem.points.outlier)
    stride = 1 + len(beyond_crown) // _MOST_POINTS
    candidates = problem.points.take(beyond_crown[::stride])
    if candidates.size < _FEWEST_POINTS or _highest_P(crown.x) <= _LOWEST_P:
        return None

    flank_x = crown.x.copy()
    flank_x[slot("kappa")] = 0  # P is that of Marko's straight flank, which loops only round off
    C_weight = _weight_of_C(crown)
    goes_on_from_near = False
    if near is not None and C_weight is not None:
        flank_x[_C] = near.flank_x[_C]
        goes_on_from_near = True

    search = _FlankSearch(crown, candidates, C_weight)
    if problem.settings.whole_curve:
        return search.fit_to_the_end(flank_x, starts_close=goes_on_from_near)
    return search.fit_for_the_cut(flank_x)


def _highest_P(x: Array) -> float:
    """Returns the upper bound of P beside the C of this vector, in nm."""
    return float(_HIGHEST_P * x[_C])


def _weight_of_C(crown: Solution) -> float | None:
    """Returns one over the error of the crown's C, or None if the flanks get no C of their own."""
    if not (crown.problem.settings.infer.P and crown.free.mask[_C]):
        return None
    column = crown.free.names.index("C")
    return float(max(crown.linear.shared_inverse[column, column], 1e-12) ** -0.5)


@dataclass(frozen=True, eq=False)
class _FlankSearch:
    """Chooses the points on the flanks and fits P to them, in turn."""

    crown: Solution
    candidates: Points  # those beyond the crown
    C_weight: float | None

    def fit_for_the_cut(self, flank_x: Array) -> Flanks | None:
        """Returns the flanks after a few Gauss-Newton steps, which are enough to place a cut."""
        flanks = None
        for _ in range(_MOST_STEPS):
            chosen, model = self._choose(flank_x, drop_glitches=True)
            if len(chosen) < _FEWEST_POINTS:
                break
            trial = _reweighted(self._trial(chosen, flank_x), model, self.crown.levels)
            flanks = _after_gauss_newton_step(trial, model)
            if flanks is None or abs(flanks.flank_x[_P] / flank_x[_P] - 1) < _P_SETTLED:
                break
            flank_x = flanks.flank_x
        return flanks

    def fit_to_the_end(self, flank_x: Array, starts_close: bool) -> Flanks | None:
        """Returns the flanks at their optimum, once a choice of points comes back.

        Far from the optimum, the residuals show neither the scatter nor the glitches. So unless
        the fit `starts_close`, its first round has the starting weights and keeps every point.
        """
        flanks = None
        is_close = starts_close
        selections: list[bytes] = []
        while len(selections) < _MOST_SELECTIONS:
            chosen, model = self._choose(flank_x, drop_glitches=is_close)
            if len(chosen) < _FEWEST_POINTS or chosen.tobytes() in selections:
                break
            trial = self._trial(chosen, flank_x)
            if is_close:
                selections.append(chosen.tobytes())
                trial = _reweighted(trial, model, self.crown.levels)
            flanks = _by_levenberg_marquardt(trial)
            if flanks is None:
                break
            flank_x = flanks.flank_x
            is_close = True
        return flanks

    def _choose(self, flank_x: Array, drop_glitches: bool) -> tuple[Index, Evaluation]:
        """Returns the candidates that lie on a flank at `flank_x`, and the model at those."""
        problem = self.crown.problem
        model = evaluate(problem, self.candidates, flank_x, _SLOPES, cuts=True, whole=True)
        chosen = on_flanks(self.candidates, model)
        if drop_glitches and problem.settings.infer.glitches and len(chosen):
            # The last point of a curve has no neighbours to give it away, but its flank does.
            distance = _distance_from_flank(self.candidates, model, self.crown.x)[chosen]
            chosen = chosen[distance < max(_GLITCH * float(np.median(distance)), 1.0)]
        return chosen, model.take(chosen)

    def _trial(self, chosen: Index, flank_x: Array) -> Flanks:
        """Returns the chosen candidates as flanks yet to be fitted, with the starting weights."""
        points = self.candidates.take(chosen)
        weight = 1 / _accuracy(points, self.crown.x)
        return Flanks(self.crown.problem, self.crown.x, flank_x, points, weight, self.C_weight)


def _accuracy(points: Points, x: Array) -> Array:
    """Returns what a straight flank is good to at each point, in the point's own unit."""
    accuracy: Array = _ACCURACY[FAMILY_OF[points.kind]] * unit_length(points, x)
    return accuracy


def _distance_from_flank(points: Points, model: Evaluation, x: Array) -> Array:
    """Returns how far each point lies from the model, in units of what a flank is good to."""
    distance: Array = np.abs(points.measured - model.predicted) / _accuracy(points, x)
    return distance


def _reweighted(trial: Flanks, model: Evaluation, levels: Levels) -> Flanks:
    """Returns the flanks weighed by their own scatter, in place of the starting weights.

    Where the noise is modelled in full, that is the scatter which the curves' own errors leave.
    Those depend on the weights in turn, so the estimate is repeated.
    """
    problem, points = trial.problem, trial.points
    family = FAMILY_OF[points.kind]
    residual = np.nan_to_num(points.measured - model.predicted)
    weight = trial.weight
    effects = None
    noise: Array = residual * weight
    dof: Array = np.ones(points.size)
    iterations = _NOISE_ITERATIONS if starting_power(problem) else 1
    for _ in range(iterations):
        variance = np.bincount(family, noise**2) / np.maximum(np.bincount(family, dof), 1)
        weight = weight / np.sqrt(variance + 1e-300)[family]
        weight = np.minimum(weight, _LARGEST_WEIGHT * trial.weight)
        if problem.curve_scatter is not None:
            slopes = model.slopes[:, : len(EFFECT_SLOPES)]
            effects = weighted_effects(problem, points, trial.flank_x, slopes, levels, weight)
            noise = effects.whiten(effects.whiten(residual * weight))  # its BLUP, V^-1 r
            dof = effects.precision
    return replace(trial, weight=weight, effects=effects)


def _after_gauss_newton_step(trial: Flanks, model: Evaluation) -> Flanks | None:
    """Returns the flanks after one Gauss-Newton step, or None if P has no effect on them."""
    residual, slopes = trial.weighted(trial.flank_x, model, _SLOPES)
    jacobian = slopes[:, [_SLOPES.index(name) for name in trial.fitted_names]]
    if not jacobian[_POINT_ROWS].any():
        return None
    change = np.zeros(len(trial.flank_x))
    change[trial.fitted_slots] = np.linalg.lstsq(jacobian, residual)[0]
    flank_x = trial.flank_x + shortened(trial.flank_x, change)
    flank_x[_P] = np.clip(flank_x[_P], _LOWEST_P, _highest_P(trial.x))
    return _moved_to(trial, flank_x, converged=True)


def _by_levenberg_marquardt(trial: Flanks) -> Flanks | None:
    """Returns the flanks at their least-squares optimum, or None if P has no effect on them."""
    names, slots = trial.fitted_names, trial.fitted_slots
    highest = [_highest_P(trial.x), _HIGHEST_C * trial.x[_C]][: len(slots)]

    def vector(values: Sequence[float]) -> Array:
        """Returns the parameter vector with these fitted values, clipped to their bounds."""
        flank_x = trial.flank_x.copy()
        flank_x[slots] = np.clip(values, _LOWEST_P, highest)
        return flank_x

    @lru_cache(maxsize=2)
    def residual_and_slopes(*values: float) -> tuple[Array, Array]:
        flank_x = vector(values)
        model = evaluate(trial.problem, trial.points, flank_x, names, whole=True)
        return trial.weighted(flank_x, model, names)

    start = vector(trial.flank_x[slots].tolist())[slots]
    optimum, *_, status = leastsq(
        lambda values: residual_and_slopes(*values)[0],
        start,
        Dfun=lambda values: -residual_and_slopes(*values)[1],
        full_output=True,
        ftol=1e-8,
        xtol=1e-8,
        maxfev=30,
    )
    _, slopes = residual_and_slopes(*optimum)
    if not slopes[_POINT_ROWS].any():
        return None
    return _moved_to(trial, vector(optimum), converged=status in MINPACK_CONVERGED)


def _moved_to(trial: Flanks, flank_x: Array, converged: bool) -> Flanks:
    """Returns the flanks at these parameters. A P that ends on a bound counts as converged."""
    P = flank_x[_P]
    x = trial.x.copy()
    x[_P] = P
    at_bound = not (1 + _NEAR_BOUND) * _LOWEST_P < P < (1 - _NEAR_BOUND) * _highest_P(x)
    return replace(trial, x=x, flank_x=flank_x, converged=converged or at_bound, at_bound=at_bound)
