"""The loop around the fit: select points, decide what is free, weigh, fit, until all stand."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import DataError, counted
from ..theory.cuts import CUT_NAMES
from ..theory.terms import Array, Index, Mask
from .determination import undetermined
from .evaluation import Evaluation, evaluate
from .linear import Free, Linear
from .noise import Levels, estimate_levels, first_levels, group_of, weights
from .problem import FAMILY_OF, Points, Problem
from .solver import Objective, solve

_ROUNDS = 40
_SAMPLE = 10_000
_WEIGHT_TOLERANCE = 0.005
_CURES = {
    "force": "Widen --force-range.",
    "denaturation": "Check the unit of the twist column, and where zero twist is (--free turn0).",
    "K2": "The theory needs more than about 0.3 pN and a modest twist; check the units of both, "
    "and where zero twist is (--free turn0).",
}


@dataclass(frozen=True, eq=False)
class Solution:
    """A fit that stands. `model` covers every point; `residual` and `linear` the used ones."""

    problem: Problem
    x: Array
    free: Free
    held: dict[int, str]  # the parameters that were wanted but not determined, and why
    model: Evaluation
    used: Index
    objective: Objective
    levels: Levels
    residual: Array
    linear: Linear
    converged: bool
    cycled: bool

    @property
    def points(self) -> Points:
        """The used points."""
        return self.objective.points

    @cached_property
    def held_slopes(self) -> dict[str, Array]:
        """Weighted derivatives at the used points, by ln f and by what may be held but in doubt."""
        held = Free(self.problem.exists & ~self.free.mask).names
        names = ["force", *(name for name in ("A", "C", "D", "L", "z0", "turn0") if name in held)]
        guess = self.model.tau[self.used]
        slopes = evaluate(self.problem, self.points, self.x, names, guess=guess).slopes
        slopes *= self.objective.weight[:, None]
        return dict(zip(names, slopes.T, strict=True))

    @property
    def dof(self) -> int:
        """Used points less free parameters."""
        return len(self.used) - len(self.free)


def _too_few(cut: Index) -> DataError:
    counts = dict(zip(CUT_NAMES, np.bincount(cut, minlength=6)[1:].tolist(), strict=True))
    removed = ", ".join(f"{name} {count:,}" for name, count in counts.items() if count)
    if not removed:
        return DataError(
            "There is only one point. A fit needs at least two, and dozens to be good."
        )
    worst = max(counts, key=counts.__getitem__)
    cure = _CURES.get(worst, "Measure closer to zero twist, or check --free turn0.")
    return DataError(
        f"{'Only one' if (cut == 0).any() else 'None'} of the {counted(len(cut), 'point')} passes "
        f"the cuts (removed by: {removed}). {cure} 'twistfit domain' shows what they keep."
    )


class _History:
    """The selections so far. One that comes back after others has closed a cycle."""

    def __init__(self) -> None:
        self.cuts: list[Index] = []
        self.common: Index | None = None

    def choose(self, cut: Index, out_of_time: bool) -> Index:
        if self.common is None:
            same = [np.array_equal(cut == 0, earlier == 0) for earlier in self.cuts]
            if same[-1:] == [True]:
                return cut
            if True not in same and not out_of_time:
                self.cuts.append(cut)
                return cut
            for earlier in self.cuts[same.index(True) if True in same else -4 :]:
                cut = np.where(cut == 0, earlier, cut)
            self.common = cut
        return self.common


def _rehearsed(problem: Problem, x: Array) -> Array:
    """A very large fit starts from the answer of a sample of its points."""
    sample = max(_SAMPLE, 100 * len(problem.molecules))
    if problem.points.size < 4 * sample:
        return x
    chosen = np.linspace(0, problem.points.size - 1, sample).astype(np.intp)
    try:
        return settle(problem.with_points(chosen), x).x
    except DataError:
        return x


def settle(problem: Problem, start: Array | None = None) -> Solution:
    """`start` replaces the starting values of the wanted parameters."""
    wanted = Free(problem.wanted)
    x = np.where(problem.wanted, problem.start if start is None else start, problem.start)
    x = _rehearsed(problem, x)
    levels, history = first_levels(problem), _History()
    lapses: dict[int, int] = {}  # how often a fitted parameter turned out undetermined
    given_up: dict[int, str] = {}
    last: tuple[Index, Mask, Array] | None = None
    guess, converged = None, True
    for round_ in range(2 * _ROUNDS):
        model = evaluate(problem, problem.points, x, wanted.names, guess=guess, cuts=True)
        guess = model.tau
        cut = history.choose(model.cut, out_of_time=round_ >= _ROUNDS)
        cut = np.where((cut == 0) & ~np.isfinite(model.predicted), CUT_NAMES.index("K2") + 1, cut)
        used = np.flatnonzero(cut == 0)
        if len(used) < 2:
            raise _too_few(cut)
        chosen = used if len(used) < len(cut) else slice(None)
        points, known = problem.points.take(chosen), model.take(chosen)
        model = model._replace(cut=cut, slopes=model.slopes[:, :0].copy())
        objective = Objective(problem, points, weights(points, x, levels), x)
        residual, slopes = objective.weighted(x, known, wanted.names)
        held = undetermined(problem, points, x, wanted, slopes, residual) | given_up
        mask = problem.wanted.copy()
        mask[list(held)] = False
        moved = [place for place in held if x[place] != problem.start[place]]
        if moved and round_ < 2 * _ROUNDS - 1:
            for place in moved:
                lapses[place] = lapses.get(place, 0) + 1
                if lapses[place] > 1:
                    given_up[place] = held[place]
            x, last, history = np.where(mask, x, problem.start), None, _History()
            continue
        free = Free(mask) if held else wanted
        columns = [wanted.names.index(name) for name in free.names]
        stands = last is not None and _stands(last, (used, mask, objective.weight))
        if stands or round_ == 2 * _ROUNDS - 1:
            linear = Linear(slopes[:, columns], points.molecule, free)
            return Solution(
                problem, x, free, held, model, used, objective, levels, residual, linear,
                converged and stands, history.common is not None,
            )  # fmt: skip
        del residual, slopes
        known = known._replace(slopes=known.slopes[:, columns]) if held else known
        optimum = solve(objective, x, free, known)
        x, converged, last = optimum.x, optimum.converged, (used, mask, objective.weight)
        leverage = _leverage(problem, points, free, optimum.slopes)
        levels = estimate_levels(problem, points, levels, optimum.residual, leverage)
        del optimum, known, leverage
    raise AssertionError("the last round returns")


def _stands(before: tuple[Index, Mask, Array], now: tuple[Index, Mask, Array]) -> bool:
    if not (np.array_equal(before[0], now[0]) and np.array_equal(before[1], now[1])):
        return False
    ratio = now[2] / before[2]
    return bool(ratio.max() < ratio.min() * (1 + _WEIGHT_TOLERANCE))


def _leverage(problem: Problem, points: Points, free: Free, slopes: Array) -> Array:
    """Points that share one noise level need only the total, which is known."""
    group = FAMILY_OF[points.kind] if problem.settings.weights == "equal" else group_of(points)
    if group.min() == group.max() and not points.has_error.any():
        return np.full(points.size, len(free) / points.size)
    try:
        with np.errstate(all="ignore"):
            leverage = Linear(slopes, points.molecule, free).leverage()
    except np.linalg.LinAlgError:
        leverage = np.full(points.size, np.nan)
    # A parameter may have lost its effect on the way; the next round will hold it.
    return (
        leverage if np.isfinite(leverage).all() else np.full(points.size, len(free) / points.size)
    )
