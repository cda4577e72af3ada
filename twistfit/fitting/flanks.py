"""P from the flanks past buckling, with everything else held at its value from the crown.

The straight flank is ten times cruder than the crown, so it is given no say in A and C.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from ..curves.traces import correlation_time
from ..settings.parameters import OWN
from ..theory.terms import Array, Index
from .curve_effects import CurveEffects
from .evaluation import Evaluation, evaluate, unit_length
from .linear import Free
from .noise import Levels, starting_power
from .problem import CEFF, FAMILY_OF, FORCE_RANGE, Points, Problem, per_molecule, slot, slot_name
from .solution import Solution
from .solver import shortened
from .variances import EFFECT_SLOPES, curve_effects

_FEWEST_POINTS = 4
_MOST_POINTS = 4000  # more tell nothing new about one number
_ROUNDS = 8
_P_SETTLED = 0.03  # a last step, where P only places the cut; what it leaves is ten times smaller
_STEPS = 4  # of such a P; after that only single points at the corner go in and out
_NOISE_STEPS = 3
_SLOPES = [*EFFECT_SLOPES, "P"]
_SHOWN = 0.15  # the largest relative error of a P that says more than is known already
_CLEARLY_COILED = 0.04  # twice what a straight flank is good to
_P, _C = slot("P"), slot("C")
_NO_SAY = ("P", "kappa")  # the crown's values of these do not enter the flanks
_SCATTER = np.array([0.02, 0.5, 1.0])  # where the weights start: z/L, pN nm, unused


@dataclass(frozen=True, eq=False)
class Flanks:
    """`x` is the crown's parameter vector with the fitted P.

    A C that the crown leaves uncertain would pass its error into P, threefold. So where `C_weight`
    is one over that error, the flanks are drawn with a C of their own within it, which is in `own`.
    """

    problem: Problem
    x: Array
    own: Array
    points: Points
    weight: Array
    C_weight: float | None
    converged: bool = False
    at_bound: bool = False
    effects: CurveEffects | None = None  # the curves' own errors, in a mixed model

    @property
    def places(self) -> list[int]:
        """Of what the flanks fit."""
        return [_P] if self.C_weight is None else [_P, _C]

    def linearised(
        self, own: Array, names: list[str], model: Evaluation | None = None
    ) -> tuple[Array, Array, Evaluation]:
        """Returns the weighted residuals and slopes, with a row for P's prior and one for C's.

        `model` is the evaluation at `own`, if that is known. It is returned too.
        """
        if model is None:
            model = evaluate(self.problem, self.points, own, names, whole=True)
        residual = np.nan_to_num((self.points.measured - model.predicted) * self.weight, nan=100.0)
        priors = {"P": self.problem.priors.weight[_P], "C": self.C_weight or 0.0}
        rows = [[weight * (name == prior) for name in names] for prior, weight in priors.items()]
        off = [self.problem.priors.residual(own)[_P], priors["C"] * (self.x[_C] - own[_C])]
        slopes = self._whiten(np.nan_to_num(model.slopes) * self.weight[:, None])
        return np.append(self._whiten(residual), off), np.vstack([slopes, rows]), model

    def _whiten(self, weighted: Array) -> Array:
        return weighted if self.effects is None else self.effects.whiten(weighted)

    @cached_property
    def _at_fit(self) -> "_Linearised":
        names = ["force", *Free(self.problem.exists).names]
        residual, slopes, model = self.linearised(self.own, names)
        fitted = slopes[:, [names.index(slot_name(place)[0]) for place in self.places]]
        influence = fitted @ np.linalg.pinv(fitted.T @ fitted)[0]
        return _Linearised(
            residual[:-2], dict(zip(names, slopes[:-2].T, strict=True)), influence, model
        )

    @cached_property
    def _sensitivity(self) -> Array:
        """How far P follows each parameter of the crown, along the parameter vector."""
        _, slopes, influence, _ = self._at_fit
        sensitivity, molecules = np.zeros(len(self.x)), len(self.problem.molecules)
        # The flanks' own C is tied to the crown's, and so starts by moving with it.
        for name in slopes.keys() - {"force", *_NO_SAY}:
            pulls = -influence[:-2] * slopes[name]
            if name in OWN:
                per_molecule(sensitivity, name)[:] = np.bincount(
                    self.points.molecule, pulls, molecules
                )
            else:
                sensitivity[slot(name)] = pulls.sum()
        return sensitivity

    def shift(
        self, change: Array, force: float | Array = 0, measured: Array | None = None
    ) -> float:
        """Returns how far P follows a change of the other parameters, of ln f, or of the data."""
        _, slopes, influence, _ = self._at_fit
        effect = force * slopes["force"]
        if measured is not None:
            effect = effect - self._whiten(measured * self.weight)
        return float(self._sensitivity @ change - influence[:-2] @ effect)

    def P_at(self, x: Array) -> float:
        """Returns P for a crown that has moved to `x` since the flanks were fitted."""
        moved = x != self.x  # an infinite gamma has no difference
        change = np.subtract(x, self.x, where=moved, out=np.zeros(len(x)))
        return float(self.x[_P] + self.shift(change))

    def stderr(self) -> float:
        """From the scatter about the flanks, which runs in long waves, and from a prior on P."""
        residual, _, influence, _ = self._at_fit
        variance = (
            residual @ residual / (len(residual) - len(self.places)) * correlation_time(residual)
        )
        return float(np.sqrt(variance * influence[:-2] @ influence[:-2] + influence[-2] ** 2))

    def show_P(self) -> bool:
        """Whether the points do fall along flanks, and enough of them to place the cut by."""
        if self.at_bound or not self.converged:
            return False
        model = self._at_fit.model
        on_line = _miss(self.points, model, self.x) < 2
        clear = (on_line & (model.coiled > _CLEARLY_COILED)).sum() >= _FEWEST_POINTS
        return bool(clear and on_line.mean() > 0.5 and self.stderr() < _SHOWN * self.x[_P])


class _Linearised(NamedTuple):
    residual: Array
    slopes: dict[str, Array]
    influence: Array  # of each row on P
    model: Evaluation


def _with_P(x: Array, P: float) -> Array:
    x = x.copy()
    x[_P] = P
    return x


def _miss(points: Points, model: Evaluation, x: Array) -> Array:
    """In units of what a straight flank is good to."""
    scale = unit_length(points, x) * _SCATTER[FAMILY_OF[points.kind]]
    miss: Array = np.abs(points.measured - model.predicted) / scale
    return miss


def on_flanks(points: Points, model: Evaluation) -> Index:
    """The points that the whole curve puts on a flank and that pass its cuts."""
    return np.flatnonzero((model.cut == 0) & (model.coiled > 0) & (points.kind != CEFF))


def _optimised(trial: Flanks, low: float, high: float) -> Flanks | None:
    """None if P has no effect on these points."""
    places = trial.places
    names = [slot_name(place)[0] for place in places]

    def vector(values: Sequence[float]) -> Array:
        own = trial.own.copy()
        own[places] = np.clip(values, low, [high, 10 * trial.x[_C]][: len(places)])
        return own

    @lru_cache(maxsize=2)
    def at(*values: float) -> tuple[Array, Array, Evaluation]:
        return trial.linearised(vector(values), names)

    values, *_, status = leastsq(
        lambda v: at(*v)[0], vector(trial.own[places].tolist())[places], Dfun=lambda v: -at(*v)[1],
        full_output=True, ftol=1e-8, xtol=1e-8, maxfev=30,
    )  # fmt: skip
    own = vector(values)
    if not at(*values)[1][:-2].any():
        return None
    at_bound = not 1.01 * low < own[_P] < 0.99 * high
    converged = 0 < status < 5 or at_bound
    return replace(
        trial, x=_with_P(trial.x, own[_P]), own=own, converged=converged, at_bound=at_bound
    )


def _stepped(trial: Flanks, model: Evaluation, low: float, high: float) -> Flanks | None:
    """Returns the flanks after one Gauss-Newton step, or None if P has no effect on them."""
    residual, slopes, _ = trial.linearised(trial.own, _SLOPES, model)
    slopes = slopes[:, [_SLOPES.index(slot_name(place)[0]) for place in trial.places]]
    if not slopes[:-2].any():
        return None
    change = np.zeros(len(trial.own))
    change[trial.places] = np.linalg.lstsq(slopes, residual)[0]
    own = trial.own + shortened(trial.own, change)
    own[_P] = np.clip(own[_P], low, high)
    at_bound = not 1.01 * low < own[_P] < 0.99 * high
    x = _with_P(trial.x, own[_P])
    return replace(trial, x=x, own=own, converged=True, at_bound=at_bound)


def _weighed(trial: Flanks, model: Evaluation, levels: Levels) -> Flanks:
    """Returns the flanks weighed by their own scatter, in place of the usual one.

    Where the noise is modelled in full, that is the scatter which the curves' own errors leave.
    """
    problem, points = trial.problem, trial.points
    family, weight, effects = FAMILY_OF[points.kind], trial.weight, None
    residual = np.nan_to_num(points.measured - model.predicted)
    noise: Array = residual * weight
    dof: Array = np.ones(points.size)
    for _ in range(_NOISE_STEPS if starting_power(problem) else 1):
        variance = np.bincount(family, noise**2) / np.maximum(np.bincount(family, dof), 1)
        weight = np.minimum(weight / np.sqrt(variance + 1e-300)[family], 1e6 * trial.weight)
        if problem.curve_scatter is not None:
            slopes = model.slopes[:, : len(EFFECT_SLOPES)]
            effects = curve_effects(problem, points, trial.own, slopes, levels, weight)
            noise, dof = effects.whiten(effects.whiten(residual * weight)), effects.precision
    return replace(trial, weight=weight, effects=effects)


def fit_flanks(solution: Solution, near: Flanks | None = None) -> Flanks | None:
    """Returns the fit of the flanks, or None if the data do not reach past buckling.

    Which points lie on a flank depends on P, so they are chosen anew in each round. `near` are
    the flanks of a crown much like this one.
    """
    problem, x = solution.problem, solution.x
    settings = problem.settings
    outside = np.flatnonzero((solution.cut > FORCE_RANGE) & ~problem.points.outlier)
    candidates = problem.points.take(outside[:: 1 + len(outside) // _MOST_POINTS])
    low, high = 3.0, 0.6 * x[_C]
    if candidates.size < _FEWEST_POINTS or low >= high:
        return None
    C_weight, own = None, x.copy()
    own[slot("kappa")] = 0  # P is that of Marko's straight flank, which loops only round off
    if settings.infer.P and solution.free.mask[_C]:
        column = solution.free.names.index("C")
        C_weight = float(max(solution.linear.shared_inverse[column, column], 1e-12) ** -0.5)
        own[_C] = x[_C] if near is None else near.own[_C]
    # A whole-curve fit first finds the scatter that weighs its later rounds, unless `near` has.
    rough = settings.whole_curve and (near is None or C_weight is None)
    flanks, seen = None, list[bytes]()
    while len(seen) < _ROUNDS - 1:
        model = evaluate(problem, candidates, own, _SLOPES, cuts=True, whole=True)
        chosen = on_flanks(candidates, model)
        if not rough and settings.infer.glitches and len(chosen):
            # The last point of a curve has no neighbours to give it away, but its flank does.
            miss = _miss(candidates, model, x)[chosen]
            chosen = chosen[miss < max(8 * float(np.median(miss)), 1.0)]
        if len(chosen) < _FEWEST_POINTS or (settings.whole_curve and chosen.tobytes() in seen):
            break
        points, model = candidates.take(chosen), model.take(chosen)
        weight = 1 / (_SCATTER[FAMILY_OF[points.kind]] * unit_length(points, x))
        trial = Flanks(problem, x, own, points, weight, C_weight)
        if not rough:
            seen.append(chosen.tobytes())
            trial = _weighed(trial, model, solution.levels)
        if settings.whole_curve:
            flanks = _optimised(trial, low, high)
        else:  # P only places the cut, and one step a round gets near enough
            flanks = _stepped(trial, model, low, high)
        if flanks is None:
            return None
        settled = abs(flanks.own[_P] / own[_P] - 1) < _P_SETTLED or len(seen) >= _STEPS
        if settled and not settings.whole_curve:
            break
        own, rough = flanks.own, False
    return flanks
