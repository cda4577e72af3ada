"""One round of a fit: which points pass the cuts, their weights, and which parameters are free.

All three depend on the parameters, so `settling` asks for a new round each time that those move.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from ..errors import DataError, counted
from ..theory.terms import Array, Index
from .evaluation import Evaluation, evaluate, past_the_crown
from .identifiability import Reason, Unmeasured, undetermined
from .linear import Free, Linear, prior_rows
from .noise import Levels, weights
from .problem import BUCKLING, CUTS, FORCE_RANGE, NO_VALUE, OUTLIER, Priors, Problem, per_molecule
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
    cut: Index
    used: Index
    known: Evaluation  # of the used points, with slopes by the free parameters
    effect_slopes: Array  # of the used points, in a mixed model
    whole_model: Evaluation | None  # of every point, if all had to be evaluated
    objective: Objective
    free: Free
    held: dict[int, Reason]
    on_prior: dict[int, Reason]
    cycled: bool
    as_before: bool  # it has the points of the last round, and the parameters have hardly moved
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
            **{field.name: getattr(objective, field.name) for field in fields(Objective)},
            x=self.x,
            free=self.free,
            held=self.held,
            on_prior=self.on_prior,
            cut=self.cut,
            used=self.used,
            known=self.known,
            levels=levels,
            residual=residual,
            linear=linear,
            converged=converged,
            cycled=self.cycled,
            whole_model=self.whole_model,
        )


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

    def __init__(self, problem: Problem, torques: Array | None = None) -> None:
        self.problem, self.wanted = problem, Free(problem.wanted)
        self.rounds = 0
        # Near each point's torque, from the last round in which it was evaluated.
        self.torques = np.full(problem.points.size, np.nan) if torques is None else torques
        self.held_once: set[int] = set()
        self.held_for_good: dict[int, Reason] = {}
        self.on_prior: dict[int, Reason] = {}
        self.judged: tuple[Index, Unmeasured] | None = None
        self.forget_selections()

    def forget_selections(self) -> None:
        """Starts the search for a cycle anew."""
        self.selections = _Selections(tolerant=self.problem.settings.infer.P)

    def round_at(self, x: Array, levels: Levels, hardly_moved: bool = False) -> Round:
        """Returns the round at `x`, or at `x` with the held parameters put back at their values.

        A parameter that has to be put back a second time stays held. If `x` has `hardly_moved`,
        the same points determine the same parameters as in the last round.
        """
        if not hardly_moved:
            self.judged = None
        now, start = self._select(x, levels), self.problem.start
        while moved := {at: why for at, why in now.held.items() if x[at] != start[at]}:
            self.held_for_good |= {at: why for at, why in moved.items() if at in self.held_once}
            self.held_once |= moved.keys()
            self.forget_selections()
            x, self.judged = np.where(now.free.mask, x, start), None
            now = replace(self._select(x, levels), restarted=True)
        return now

    def _select(self, x: Array, levels: Levels) -> Round:
        """Applies the cuts at `x`, weighs the points that pass, and sees what they determine."""
        problem, wanted = self.problem, self.wanted
        mixed, count = problem.curve_scatter is not None, len(wanted.names)
        names = wanted.names + EFFECT_SLOPES if mixed else wanted.names
        cut = self._cuts_before_the_model(x)
        tried = np.flatnonzero(cut == 0)
        everywhere = len(tried) == len(cut)
        points = problem.points if everywhere else problem.points.take(tried)
        known = evaluate(problem, points, x, names, guess=self.torques[tried], cuts=True)
        self.torques[tried], cut[tried] = known.tau, known.cut

        cut = self.selections.choose(cut).copy()
        no_value = np.ones(len(cut), bool)
        no_value[tried] = ~np.isfinite(known.predicted)
        cut[no_value & (cut == 0)] = NO_VALUE
        used = np.flatnonzero(cut == 0)
        if len(used) < 2:
            raise _too_few(problem, x, cut)
        whole_model = None
        if everywhere:
            whole_model = known._replace(cut=cut, slopes=known.slopes[:, count:].copy())
        if len(used) < len(tried):
            kept = np.flatnonzero(cut[tried] == 0)
            points, known = points.take(kept), known.take(kept)

        weight, effects, effect_slopes = weights(points, x, levels), None, known.slopes[:, count:]
        if mixed:
            effects = curve_effects(problem, points, x, effect_slopes, levels, weight)
        known = known._replace(slopes=known.slopes[:, :count])
        objective = Objective(problem, points, weight, x, problem.priors, effects)

        self.rounds += 1
        as_before = self.judged is not None and np.array_equal(used, self.judged[0])
        if self.judged is None or not as_before:
            residual, slopes = objective.unwhitened(x, known, wanted.names)
            columns = np.column_stack([slopes, residual])
            unmeasured = undetermined(problem, points, x, wanted, columns, effects, self.on_prior)
        else:
            unmeasured = self.judged[1]
        held, on_prior = unmeasured
        if self.rounds > 2:  # The first rounds misjudge the noise. Later, a needed prior stays.
            self.on_prior = on_prior
        self.judged = (used, unmeasured)
        free = wanted
        if held := held | self.held_for_good:
            free = wanted.without(list(held))
            columns_kept = [wanted.names.index(name) for name in free.names]
            known = known._replace(slopes=known.slopes[:, columns_kept])
        objective = replace(objective, priors=_priors_that_count(problem, on_prior, free))
        return Round(
            x, cut, used, known, effect_slopes, whole_model, objective, free, held, on_prior,
            self.selections.cycled, as_before,
        )  # fmt: skip

    def _cuts_before_the_model(self, x: Array) -> Index:
        """Returns the cut codes that need no torque to be solved for, and 0 for the other points.

        Most points of a whole hat lie past buckling, where that solution is slow and of no use.
        """
        points, cuts = self.problem.points, self.problem.settings.active_cuts
        if self.selections.final is not None and cuts.buckling:
            return self.selections.final.copy()
        cut = np.zeros(points.size, np.int8)
        if cuts.buckling and not points.compliance.any():
            cut[past_the_crown(self.problem, x)] = BUCKLING
            cut[cuts.outside_forces(points.force)] = FORCE_RANGE
        cut[points.outlier] = OUTLIER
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


def _too_few(problem: Problem, x: Array, cut: Index) -> DataError:
    """Returns the error for a selection that leaves fewer than two points."""
    first_failure = evaluate(problem, problem.points, x, cuts=True).cut
    cut = np.where((cut == BUCKLING) & (first_failure != 0), first_failure, cut)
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
