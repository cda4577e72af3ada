"""One round of a fit: which points pass the cuts, their weights, and which parameters are free.

All three depend on the parameters, so `settling` asks for a new round each time that those move.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ..errors import DataError, counted
from ..theory.terms import Array, Index
from .evaluation import Evaluation, evaluate, past_the_crown
from .identifiability import Reason, Unmeasured, undetermined
from .linear import Free, Linear, prior_rows
from .noise import Levels, weights
from .problem import (
    BUCKLING,
    CUTS,
    FORCE_RANGE,
    NO_VALUE,
    OUTLIER,
    Points,
    Priors,
    Problem,
    per_molecule,
    with_first_failures,
)
from .solution import Solution
from .solver import Objective
from .variances import EFFECT_SLOPES, weighted_effects

MOST_SELECTIONS = 40  # so many different ones are taken for a cycle, though none has come back
_ASSUMED_CYCLE = 4  # the last selections, which then count as that cycle
# On dense data some point is always at the edge of a cut, so a small change counts as none.
_DENSE_POINTS = 500
_NEGLIGIBLE_CHANGE = 0.01  # as a fraction of the used points
_EARLY_ROUNDS = 2  # these misjudge the noise, so a fallback prior that they need is not kept
_PINNED = 1000.0  # the stiffness of a prior that the data are given no say against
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
    cut: Index  # the cut code of every point
    used: Index  # the points whose code is 0
    used_model: Evaluation  # of the used points, with slopes by the free parameters
    effect_slopes: Array  # of the used points, in a mixed model
    whole_model: Evaluation | None  # of every point, if all had to be evaluated
    objective: Objective
    free: Free
    held: dict[int, Reason]  # the parameters that were wanted but are not determined, and why
    on_prior: dict[int, Reason]  # those that rest on their fallback prior, and why
    cycled: bool  # the selections went round in a cycle, and its common points are used
    as_before: bool  # it has the points of the last round, and the parameters have hardly moved
    restarted: bool = False  # a parameter that had moved is now held, and was put back

    def solution(self, levels: Levels, converged: bool) -> Solution:
        """Returns the fit as it stands in this round. Raises DataError if it is singular."""
        objective = self.objective
        residual, slopes = objective.weighted(self.x, self.used_model, self.free.names)
        slopes = np.asfortranarray(slopes)
        molecule = objective.points.molecule
        priors = prior_rows(self.free, objective.priors)
        try:
            with np.errstate(invalid="raise", divide="raise"):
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
            used_model=self.used_model,
            levels=levels,
            residual=residual,
            linear=linear,
            converged=converged,
            cycled=self.cycled,
            whole_model=self.whole_model,
        )


class _CycleGuard:
    """Remembers the selections of points so far, and ends a cycle among them.

    A selection that comes back after others has closed a cycle. From then on the selection is
    `final`: the points that all in the cycle have in common. If `tolerant`, a selection of dense
    data that hardly differs from the last is final too.
    """

    def __init__(self, tolerant: bool) -> None:
        self.tolerant = tolerant
        self.history: list[Index] = []
        self.final: Index | None = None
        self.cycled = False

    def choose(self, cut: Index) -> Index:
        """Returns the cut codes to use: these, unless the selection is final or now becomes so."""
        if self.final is not None:
            return self.final
        is_used = cut == 0
        changed_points = [int((is_used != (earlier == 0)).sum()) for earlier in self.history]
        if changed_points and changed_points[-1] == 0:
            return cut
        if changed_points and self._is_negligible(
            changed_points[-1], int(np.count_nonzero(is_used))
        ):
            self.final = cut
            return cut
        if 0 in changed_points:
            return self._end_cycle(cut, self.history[changed_points.index(0) :])
        if len(self.history) >= MOST_SELECTIONS:
            return self._end_cycle(cut, self.history[-_ASSUMED_CYCLE:])
        self.history.append(cut)
        return cut

    def _is_negligible(self, changed: int, used: int) -> bool:
        """Whether so many changed points, beside so many used ones, count as no change."""
        return self.tolerant and used > _DENSE_POINTS and changed < _NEGLIGIBLE_CHANGE * used

    def _end_cycle(self, cut: Index, cycle: list[Index]) -> Index:
        """Returns the cut codes that keep only the cycle's common points, and makes them final."""
        for earlier in cycle:
            cut = np.where(cut == 0, earlier, cut)
        self.final = cut
        self.cycled = True
        return cut


class _Selection(NamedTuple):
    """The points that pass the cuts, and the model there."""

    cut: Index  # of every point
    used: Index
    points: Points  # the used ones
    model: Evaluation  # of the used points, with slopes by the wanted parameters
    effect_slopes: Array  # of the used points; it has no columns outside a mixed model
    whole_model: Evaluation | None  # of every point, if all had to be evaluated


class _Identified(NamedTuple):
    """What a set of points was found not to determine."""

    used: Index
    unmeasured: Unmeasured


class Selector:
    """Makes the rounds of one fit, and remembers enough to keep it from going in circles."""

    def __init__(self, problem: Problem, torques: Array | None = None) -> None:
        self.problem = problem
        self.wanted = Free(problem.wanted)
        self.rounds = 0
        # Near each point's torque, from the last round in which it was evaluated.
        self.torques = np.full(problem.points.size, np.nan) if torques is None else torques
        self.held_once: set[int] = set()
        self.held_for_good: dict[int, Reason] = {}
        self.on_prior_for_good: dict[int, Reason] = {}
        self.identified: _Identified | None = None  # in the last round, while that still holds
        self.forget_selections()

    def forget_selections(self) -> None:
        """Starts the search for a cycle anew."""
        self.cycle_guard = _CycleGuard(tolerant=self.problem.settings.infer.P)

    def round_at(self, x: Array, levels: Levels, hardly_moved: bool = False) -> Round:
        """Returns the round at `x`, or at `x` with the held parameters put back at their values.

        A parameter that has to be put back a second time stays held. If `x` has `hardly_moved`,
        the same points determine the same parameters as in the last round.
        """
        if not hardly_moved:
            self.identified = None
        start = self.problem.start
        current = self._make_round(x, levels)
        while True:
            displaced = [place for place in current.held if x[place] != start[place]]
            if not displaced:
                return current
            for place in displaced:
                if place in self.held_once:
                    self.held_for_good[place] = current.held[place]
                self.held_once.add(place)
            self.forget_selections()
            self.identified = None
            x = np.where(current.free.mask, x, start)
            current = replace(self._make_round(x, levels), restarted=True)

    def _make_round(self, x: Array, levels: Levels) -> Round:
        """Returns the round at exactly `x`: cuts the points, weighs them, and frees parameters."""
        problem = self.problem
        self.rounds += 1
        cut, used, points, model, effect_slopes, whole_model = self._apply_cuts(x)

        weight = weights(points, x, levels)
        effects = None
        if problem.curve_scatter is not None:
            effects = weighted_effects(problem, points, x, effect_slopes, levels, weight)
        objective = Objective(problem, points, weight, x, problem.priors, effects)

        if self.identified is not None and np.array_equal(used, self.identified.used):
            as_before = True
        else:
            as_before = False
            self.identified = _Identified(used, self._undetermined(objective, model))
        held = self.identified.unmeasured.held | self.held_for_good
        on_prior = self.identified.unmeasured.on_prior
        if self.rounds > _EARLY_ROUNDS:
            self.on_prior_for_good = on_prior

        free = self.wanted
        if held:
            free = self.wanted.without(list(held))
            free_columns = [self.wanted.names.index(name) for name in free.names]
            model = model._replace(slopes=model.slopes[:, free_columns])
        return Round(
            x=x,
            cut=cut,
            used=used,
            used_model=model,
            effect_slopes=effect_slopes,
            whole_model=whole_model,
            objective=replace(objective, priors=_priors_that_count(problem, on_prior, free)),
            free=free,
            held=held,
            on_prior=on_prior,
            cycled=self.cycle_guard.cycled,
            as_before=as_before,
        )

    def _apply_cuts(self, x: Array) -> _Selection:
        """Returns the points that pass the cuts at `x`. Raises DataError for fewer than two."""
        problem = self.problem
        names = self.wanted.names
        wanted_columns = len(names)
        if problem.curve_scatter is not None:
            names = names + EFFECT_SLOPES

        cut = self._cuts_before_the_model(x)
        candidates = np.flatnonzero(cut == 0)
        all_are_candidates = len(candidates) == len(cut)
        points = problem.points if all_are_candidates else problem.points.take(candidates)
        model = evaluate(problem, points, x, names, guess=self.torques[candidates], cuts=True)
        self.torques[candidates] = model.tau
        cut[candidates] = model.cut

        cut = self.cycle_guard.choose(cut).copy()
        # A final selection may hold points at which the model no longer has a value.
        no_value = np.ones(len(cut), bool)
        no_value[candidates] = ~np.isfinite(model.predicted)
        cut[no_value & (cut == 0)] = NO_VALUE
        used = np.flatnonzero(cut == 0)
        if len(used) < 2:
            raise _too_few_points(problem, x, cut)

        whole_model = None
        if all_are_candidates:
            whole_model = model._replace(cut=cut, slopes=model.slopes[:, wanted_columns:].copy())
        if len(used) < len(candidates):
            passing = np.flatnonzero(cut[candidates] == 0)
            points, model = points.take(passing), model.take(passing)
        effect_slopes = model.slopes[:, wanted_columns:]
        model = model._replace(slopes=model.slopes[:, :wanted_columns])
        return _Selection(cut, used, points, model, effect_slopes, whole_model)

    def _cuts_before_the_model(self, x: Array) -> Index:
        """Returns the cut codes that need no torque to be solved for, and 0 for the other points.

        Most points of a whole hat lie past buckling, where that solution is slow and of no use.
        """
        points, cuts = self.problem.points, self.problem.settings.active_cuts
        if self.cycle_guard.final is not None and cuts.buckling:
            return self.cycle_guard.final.copy()
        cut = np.zeros(points.size, np.int8)
        if cuts.buckling and not points.compliance.any():
            cut[past_the_crown(self.problem, x)] = BUCKLING
            cut[cuts.outside_forces(points.force)] = FORCE_RANGE
        cut[points.outlier] = OUTLIER
        return cut

    def _undetermined(self, objective: Objective, model: Evaluation) -> Unmeasured:
        """Returns the wanted parameters that the points of this objective do not determine."""
        x = objective.anchor
        residual, slopes = objective.unwhitened(x, model, self.wanted.names)
        return undetermined(
            self.problem,
            objective.points,
            x,
            self.wanted,
            np.column_stack([slopes, residual]),
            objective.effects,
            self.on_prior_for_good,
        )


def _priors_that_count(problem: Problem, on_prior: dict[int, Reason], free: Free) -> Priors:
    """Returns the priors of the free parameters, without the fallbacks that are not needed.

    Beside a fitted z0, only fine details tell L: the stretch modulus, and the ratios of the forces.
    Precise data would let those overrule the base pairs, so there the data get no say in L.
    """
    pinned = problem.sequenced.copy()
    per_molecule(pinned, "L")[:] &= per_molecule(free.mask, "z0")
    weight = problem.prior_weights(free.mask, on_prior)
    return Priors(problem.priors.value, weight, stiffness=np.where(pinned, _PINNED, 1.0))


def _too_few_points(problem: Problem, x: Array, cut: Index) -> DataError:
    """Returns the error for a selection that leaves fewer than two points."""
    cut = with_first_failures(cut, evaluate(problem, problem.points, x, cuts=True).cut)
    counts = dict(zip(CUTS, np.bincount(cut)[1:].tolist(), strict=False))
    removed = ", ".join(f"{name} {count:,}" for name, count in counts.items() if count)
    if not removed:
        return DataError(
            "There is only one point. A fit needs at least two, and a good fit needs dozens."
        )
    harshest_cut = max(counts, key=lambda name: counts[name])
    cure = _CURES.get(harshest_cut, "Measure closer to zero twist, or check the zero of turns.")
    passing = "Only one" if (cut == 0).any() else "None"
    return DataError(
        f"{passing} of the {counted(len(cut), 'point')} passes the cuts (removed by: {removed}). "
        f"{cure} 'twistfit domain' shows what they keep."
    )
