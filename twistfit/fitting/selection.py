"""The loop around the fit: select points, decide what is free, weigh, fit, until all stand."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import DataError, counted
from ..theory.cuts import CUT_NAMES
from ..theory.terms import Array, Index, Mask
from .evaluation import Evaluation, evaluate
from .identifiability import Reason, undetermined
from .linear import Free, Linear, PriorRows, prior_rows
from .noise import Levels, estimate_levels, first_levels, group_of, weights
from .problem import CUTS, FAMILY_OF, OUTLIER, Points, Priors, Problem, per_molecule
from .solution import Solution
from .solver import Objective, solve
from .variances import curve_effects, estimate_variances

_ROUNDS = 40
_SAMPLE = 10_000
_PINNED = 1000.0
_DENSE = 500  # points
_WEIGHT_TOLERANCE = 0.005
_EFFECT_TOLERANCE = 0.04  # relative; the scatter between curves is never known so well
_VARIANCE_ROUNDS = 15  # variances that still move then follow single points in and out of a cut
_CURES = {
    "force": "Widen --force-range.",
    "denaturation": "Check the unit of the twist column, and the zero of turns.",
    "K2": "The theory needs more than about 0.3 pN and a small twist. Check the units of both, "
    "and the zero of turns.",
}


def _too_few(cut: Index) -> DataError:
    counts = dict(zip(CUTS, np.bincount(cut)[1:].tolist(), strict=False))
    removed = ", ".join(f"{name} {count:,}" for name, count in counts.items() if count)
    if not removed:
        return DataError(
            "There is only one point. A fit needs at least two, and a good fit needs dozens."
        )
    worst = max(counts, key=counts.__getitem__)
    cure = _CURES.get(worst, "Measure closer to zero twist, or check the zero of turns.")
    return DataError(
        f"{'Only one' if (cut == 0).any() else 'None'} of the {counted(len(cut), 'point')} passes "
        f"the cuts (removed by: {removed}). {cure} 'twistfit domain' shows what they keep."
    )


class _Selections:
    """The selections so far. One that comes back after others has closed a cycle.

    On dense data some point is always at an edge. If `tolerant`, a change of under 1% is the last.
    """

    def __init__(self, tolerant: bool) -> None:
        self.tolerant, self.cycled = tolerant, False
        self.cuts: list[Index] = []
        self.final: Index | None = None

    def choose(self, cut: Index) -> Index:
        """The cut codes to go by: these, or from a cycle on, those that keep its common points."""
        if self.final is not None:
            return self.final
        differences = [int(((cut == 0) != (earlier == 0)).sum()) for earlier in self.cuts]
        if differences[-1:] == [0]:
            return cut
        used = np.count_nonzero(cut == 0)
        if self.tolerant and used > _DENSE and differences and differences[-1] < 0.01 * used:
            self.final = cut
        elif 0 in differences or len(self.cuts) >= _ROUNDS:
            for earlier in self.cuts[differences.index(0) if 0 in differences else -4 :]:
                cut = np.where(cut == 0, earlier, cut)
            self.final, self.cycled = cut, True
        else:
            self.cuts.append(cut)
        return cut


def _warm_start(problem: Problem, x: Array) -> Array:
    """A very large fit starts from the answer of a sample of its points."""
    sample = max(_SAMPLE, 100 * len(problem.molecules))
    if problem.points.size < 4 * sample:
        return x
    chosen = np.linspace(0, problem.points.size - 1, sample).astype(np.intp)
    try:
        return settle(problem.with_points(chosen), x).x
    except DataError:
        return x


class _Lapses:
    """What turned out undetermined in earlier rounds. The second lapse of a parameter is final."""

    def __init__(self) -> None:
        self.once: set[int] = set()
        self.for_good: dict[int, Reason] = {}
        self.rounds = 0
        self.on_prior: dict[int, Reason] = {}

    def keep_priors(self, on_prior: dict[int, Reason]) -> None:
        """The first rounds misjudge the noise. After them, a prior that is needed once stays."""
        self.rounds += 1
        if self.rounds > 2:
            self.on_prior = on_prior

    def record(self, lapsed: dict[int, Reason]) -> None:
        self.for_good |= {place: why for place, why in lapsed.items() if place in self.once}
        self.once |= lapsed.keys()


class _Outline(NamedTuple):
    """Enough of a round to tell whether the next one differs."""

    used: Index
    free: Mask
    weight: Array
    priors: Array
    effects: Array  # the sum of squares of the curves' offsets, and of their force factors


@dataclass(frozen=True, eq=False)
class _Round:
    """What one fit is to be made of: its points, their weights, and the free parameters."""

    x: Array
    model: Evaluation  # of every point; in a mixed model with the slopes by ln f, else with none
    used: Index
    known: Evaluation  # of the used points, with slopes by the free parameters
    objective: Objective
    free: Free
    held: dict[int, Reason]
    on_prior: dict[int, Reason]

    def outline(self) -> _Outline:
        objective, effects = self.objective, self.objective.effects
        sizes = np.zeros(2) if effects is None else (effects.design**2).sum(axis=0)
        return _Outline(self.used, self.free.mask, objective.weight, objective.priors.weight, sizes)

    def repeats(self, earlier: _Outline | None) -> bool:
        """Whether fitting it would change nothing."""
        if earlier is None or not np.array_equal(self.used, earlier.used):
            return False
        ratio = self.objective.weight / earlier.weight
        same_weights = bool(ratio.max() < ratio.min() * (1 + _WEIGHT_TOLERANCE))
        if earlier.priors.any():  # then the size of the weights matters, not only their ratios
            same_weights &= bool(abs(ratio[0] - 1) < 4 * _WEIGHT_TOLERANCE)
        moved = np.abs(self.outline().effects - earlier.effects)
        same_weights &= bool((moved <= 2 * _EFFECT_TOLERANCE * earlier.effects).all())
        same_priors = np.array_equal(self.objective.priors.weight, earlier.priors)
        return same_weights and same_priors and np.array_equal(self.free.mask, earlier.free)

    def solution(self, levels: Levels, converged: bool, cycled: bool) -> Solution:
        residual, slopes = self.objective.weighted(self.x, self.known, self.free.names)
        priors, molecule = (
            prior_rows(self.free, self.objective.priors),
            self.objective.points.molecule,
        )
        try:
            with np.errstate(invalid="raise", divide="raise"):
                slopes, effects = np.asfortranarray(slopes), self.objective.effects
                linear = Linear(slopes, molecule, self.free, priors, effects)
        except (np.linalg.LinAlgError, FloatingPointError):
            raise DataError(
                f"The {len(self.used)} points that pass the cuts cannot tell the parameters apart. "
                "Hold one with --fix, or measure at more forces and twists."
            ) from None
        return Solution(
            self.objective.problem, self.x, self.free, self.held, self.on_prior, self.model,
            self.used, self.objective, levels, residual, linear, converged, cycled,
        )  # fmt: skip


def _priors(problem: Problem, counts: Mask, free: Free) -> Priors:
    """Those that count in a fit.

    Beside a fitted z0, only fine details tell L: the stretch modulus, and the ratios of the forces.
    Precise data would let those overrule the base pairs, so there the data get no say in L.
    """
    pinned = problem.sequenced.copy()
    per_molecule(pinned, "L")[:] &= per_molecule(free.mask, "z0")
    weight = problem.priors.weight * (counts & free.mask)
    return Priors(problem.priors.value, weight, np.where(pinned, _PINNED, 1.0))


def _select(
    problem: Problem,
    x: Array,
    guess: Array | None,
    levels: Levels,
    selections: _Selections,
    lapses: _Lapses,
) -> _Round:
    """Applies the cuts at `x`, weighs the points that pass, and sees what they determine."""
    wanted = Free(problem.wanted)
    count, mixed = len(wanted.names), problem.curve_scatter is not None
    names = wanted.names + ["force"] * mixed
    model = evaluate(problem, problem.points, x, names, guess=guess, cuts=True)
    cut = selections.choose(np.where(problem.points.outlier, OUTLIER, model.cut).astype(np.int8))
    cut = np.where((cut == 0) & ~np.isfinite(model.predicted), CUT_NAMES.index("K2") + 1, cut)
    used = np.flatnonzero(cut == 0)
    if len(used) < 2:
        raise _too_few(cut)
    chosen = used if len(used) < len(cut) else slice(None)
    points, known = problem.points.take(chosen), model.take(chosen)
    model = model._replace(cut=cut, slopes=model.slopes[:, count:].copy())
    weight = weights(points, x, levels)
    effects = curve_effects(problem, points, known.slopes[:, -1], levels, weight) if mixed else None
    known = known._replace(slopes=known.slopes[:, :count])
    objective = Objective(problem, points, weight, x, effects)
    residual, slopes = objective.unwhitened(x, known, wanted.names)
    columns = np.column_stack([slopes, residual])
    held, on_prior = undetermined(problem, points, x, wanted, columns, effects, lapses.on_prior)
    lapses.keep_priors(on_prior)
    free = wanted
    if held := held | lapses.for_good:
        mask = problem.wanted.copy()
        mask[list(held)] = False
        free = Free(mask)
        known = known._replace(slopes=known.slopes[:, [wanted.names.index(n) for n in free.names]])
    counts = ~problem.fallback
    counts[list(on_prior)] = True
    objective.priors = _priors(problem, counts, free)
    return _Round(x, model, used, known, objective, free, held, on_prior)


def _fit(round_: _Round, levels: Levels) -> tuple[Array, Levels, bool]:
    """The fitted parameters, the noise that they leave, and whether the optimiser converged."""
    problem, points = round_.objective.problem, round_.objective.points
    optimum = solve(round_.objective, round_.x, round_.free, round_.known)
    if optimum.model is not None:
        by_force, priors = round_.model.slopes[round_.used, 0], round_.objective.priors
        # A parameter may have lost its effect on the way; the next round will hold it.
        with (
            suppress(np.linalg.LinAlgError, FloatingPointError),
            np.errstate(all="raise", under="ignore"),
        ):
            levels = estimate_variances(
                problem, points, optimum.x, round_.free, priors, optimum.model, by_force, levels
            )
        return optimum.x, levels, optimum.converged
    rows = prior_rows(round_.free, round_.objective.priors)
    leverage = _leverage(problem, points, round_.free, optimum.slopes, rows)
    levels = estimate_levels(problem, points, levels, optimum.residual, leverage)
    return optimum.x, levels, optimum.converged


def settle(problem: Problem, start: Array | None = None, levels: Levels | None = None) -> Solution:
    """Selects and fits in turn. `start` and `levels` may be those of a fit much like it."""
    x = np.where(problem.wanted, problem.start if start is None else start, problem.start)
    # Where the cut follows a fitted P, chasing single points would be repeated for each P.
    tolerant = problem.settings.infer.P
    x = x if levels and tolerant else _warm_start(problem, x)
    levels, converged = levels or first_levels(problem), True
    selections, lapses = _Selections(tolerant), _Lapses()
    now, fitted = _select(problem, x, None, levels, selections, lapses), None
    for done in range(2 * _ROUNDS):
        if lapsed := {at: why for at, why in now.held.items() if x[at] != problem.start[at]}:
            # What is held must be held at its given value, so the search begins anew from there.
            lapses.record(lapsed)
            x, fitted, selections = (
                np.where(now.free.mask, x, problem.start),
                None,
                _Selections(tolerant),
            )
        elif now.repeats(fitted):
            return now.solution(levels, converged, selections.cycled)
        else:
            x, found, converged = _fit(now, levels)
            if problem.curve_scatter is None or done < _VARIANCE_ROUNDS:
                levels = found
            fitted = now.outline()
        guess = now.model.tau
        del now  # a million points leave no room for two rounds
        now = _select(problem, x, guess, levels, selections, lapses)
    return now.solution(levels, False, selections.cycled)


def _leverage(
    problem: Problem, points: Points, free: Free, slopes: Array, priors: PriorRows
) -> Array:
    """Points that share one noise level need only the total, which is known."""
    group = FAMILY_OF[points.kind] if problem.settings.weights == "equal" else group_of(points)
    if group.min() == group.max() and not (points.has_error.any() or len(priors.slots)):
        return np.full(points.size, len(free) / points.size)
    try:
        with np.errstate(all="ignore"):
            leverage = Linear(slopes, points.molecule, free, priors).leverage()
    except np.linalg.LinAlgError:
        leverage = np.full(points.size, np.nan)
    # A parameter may have lost its effect on the way; the next round will hold it.
    return (
        leverage if np.isfinite(leverage).all() else np.full(points.size, len(free) / points.size)
    )
