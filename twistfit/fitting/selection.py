"""One round of a fit: which points pass the cuts, their weights, and which parameters are free.

All three depend on the parameters, so `settling` asks for a new round each time that those move.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import DataError, counted
from ..theory.cuts import CUT_NAMES
from ..theory.terms import Array, Index
from .evaluation import Evaluation, evaluate
from .identifiability import Reason, undetermined
from .linear import Free, Linear, prior_rows
from .noise import Levels, weights
from .problem import CUTS, OUTLIER, Priors, Problem, per_molecule
from .solution import Solution
from .solver import Objective
from .variances import EFFECT_SLOPES, curve_effects

MOST_SELECTIONS = 40
_PINNED = 1000.0  # the stiffness of a prior that the data are given no say against
_DENSE = 500  # points
_CURES = {
    "force": "Widen --force-range.",
    "denaturation": "Check the unit of the twist column, and the zero of turns.",
    "K2": "The theory needs a higher force or a smaller twist. Check the units of both, "
    "and the zero of turns.",
}


@dataclass(frozen=True, eq=False)
class Round:
    """What a fit at `x` is made of: its points, their weights, and the free parameters."""

    x: Array
    model: Evaluation  # of every point; in a mixed model with the EFFECT_SLOPES, else with none
    used: Index
    known: Evaluation  # of the used points, with slopes by the free parameters
    objective: Objective
    free: Free
    held: dict[int, Reason]
    on_prior: dict[int, Reason]
    cycled: bool
    restarted: bool = False  # a parameter that had moved is now held, and was put back

    def solution(self, levels: Levels, converged: bool) -> Solution:
        """Returns the fit as it stands in this round."""
        objective = self.objective
        residual, slopes = objective.weighted(self.x, self.known, self.free.names)
        priors = prior_rows(self.free, objective.priors)
        try:
            with np.errstate(invalid="raise", divide="raise"):
                slopes, molecule = np.asfortranarray(slopes), objective.points.molecule
                linear = Linear(slopes, molecule, self.free, priors, objective.effects)
        except (np.linalg.LinAlgError, FloatingPointError):
            raise DataError(
                f"The {len(self.used)} points that pass the cuts cannot tell the parameters apart. "
                "Hold one with --fix, or measure at more forces and twists."
            ) from None
        return Solution(
            objective.problem, self.x, self.free, self.held, self.on_prior, self.model,
            self.used, objective, levels, residual, linear, converged, self.cycled,
        )  # fmt: skip


class _Selections:
    """The selections of points so far. One that comes back after others has closed a cycle.

    On dense data some point is always at an edge. If `tolerant`, a change of under 1% is the last.
    """

    def __init__(self, tolerant: bool) -> None:
        self.tolerant, self.cycled = tolerant, False
        self.cuts: list[Index] = []
        self.final: Index | None = None

    def choose(self, cut: Index) -> Index:
        """Returns these cut codes, or from a cycle on, those that keep its common points."""
        if self.final is not None:
            return self.final
        differences = [int(((cut == 0) != (earlier == 0)).sum()) for earlier in self.cuts]
        if differences[-1:] == [0]:
            return cut
        used = np.count_nonzero(cut == 0)
        if self.tolerant and used > _DENSE and differences and differences[-1] < 0.01 * used:
            self.final = cut
        elif 0 in differences or len(self.cuts) >= MOST_SELECTIONS:
            for earlier in self.cuts[differences.index(0) if 0 in differences else -4 :]:
                cut = np.where(cut == 0, earlier, cut)
            self.final, self.cycled = cut, True
        else:
            self.cuts.append(cut)
        return cut


class Selector:
    """Makes the rounds of one fit, and remembers enough to keep it from going in circles."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.wanted = problem, Free(problem.wanted)
        self.rounds = 0
        self.torque: Array | None = None
        self.held_once: set[int] = set()
        self.held_for_good: dict[int, Reason] = {}
        self.on_prior: dict[int, Reason] = {}
        self.forget_selections()

    def forget_selections(self) -> None:
        """Starts the search for a cycle anew."""
        self.selections = _Selections(tolerant=self.problem.settings.infer.P)

    def round_at(self, x: Array, levels: Levels) -> Round:
        """Returns the round at `x`, or at `x` with the held parameters put back at their values.

        A parameter that has to be put back a second time stays held.
        """
        now, start = self._select(x, levels), self.problem.start
        while moved := {at: why for at, why in now.held.items() if x[at] != start[at]}:
            self.held_for_good |= {at: why for at, why in moved.items() if at in self.held_once}
            self.held_once |= moved.keys()
            self.forget_selections()
            x = np.where(now.free.mask, x, start)
            now = replace(self._select(x, levels), restarted=True)
        return now

    def _select(self, x: Array, levels: Levels) -> Round:
        """Applies the cuts at `x`, weighs the points that pass, and sees what they determine."""
        problem, wanted = self.problem, self.wanted
        mixed, count = problem.curve_scatter is not None, len(wanted.names)
        names = wanted.names + EFFECT_SLOPES if mixed else wanted.names
        model = evaluate(problem, problem.points, x, names, guess=self.torque, cuts=True)
        self.torque = model.tau
        cut = self._cut_codes(model)
        used = np.flatnonzero(cut == 0)
        chosen = used if len(used) < len(cut) else slice(None)
        points, known = problem.points.take(chosen), model.take(chosen)
        model = model._replace(cut=cut, slopes=model.slopes[:, count:].copy())

        weight, effects = weights(points, x, levels), None
        if mixed:
            effects = curve_effects(problem, points, x, known.slopes[:, count:], levels, weight)
        known = known._replace(slopes=known.slopes[:, :count])
        objective = Objective(problem, points, weight, x, problem.priors, effects)

        residual, slopes = objective.unwhitened(x, known, wanted.names)
        columns = np.column_stack([slopes, residual])
        held, on_prior = undetermined(problem, points, x, wanted, columns, effects, self.on_prior)
        self.rounds += 1
        if self.rounds > 2:  # The first rounds misjudge the noise. Later, a needed prior stays.
            self.on_prior = on_prior
        free = wanted
        if held := held | self.held_for_good:
            free = wanted.without(list(held))
            kept = [wanted.names.index(name) for name in free.names]
            known = known._replace(slopes=known.slopes[:, kept])
        objective = replace(objective, priors=_priors_that_count(problem, on_prior, free))
        return Round(x, model, used, known, objective, free, held, on_prior, self.selections.cycled)

    def _cut_codes(self, model: Evaluation) -> Index:
        """Returns why each point is not used in this round, or 0 where it is."""
        outlier = self.problem.points.outlier
        cut = self.selections.choose(np.where(outlier, OUTLIER, model.cut).astype(np.int8))
        cut = np.where((cut == 0) & ~np.isfinite(model.predicted), CUT_NAMES.index("K2") + 1, cut)
        if np.count_nonzero(cut == 0) < 2:
            raise _too_few(cut)
        return cut


def _priors_that_count(problem: Problem, on_prior: dict[int, Reason], free: Free) -> Priors:
    """Returns the priors of the free parameters, without the fallbacks that are not needed.

    Beside a fitted z0, only fine details tell L: the stretch modulus, and the ratios of the forces.
    Precise data would let those overrule the base pairs, so there the data get no say in L.
    """
    counts = ~problem.fallback
    counts[list(on_prior)] = True
    pinned = problem.sequenced.copy()
    per_molecule(pinned, "L")[:] &= per_molecule(free.mask, "z0")
    weight = problem.priors.weight * (counts & free.mask)
    return Priors(problem.priors.value, weight, np.where(pinned, _PINNED, 1.0))


def _too_few(cut: Index) -> DataError:
    """Returns the error for a selection that leaves fewer than two points."""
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
