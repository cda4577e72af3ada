"""Identifiability: which of the wanted parameters the selected points can determine.

Parameters are admitted one by one, the most needed first. One is held if it has no effect, if
those before it can imitate its effect, or if its error would be too large to mean anything.
One with a prior is never held. One with a fallback prior rests on that instead of being held.
"""

from typing import NamedTuple

import numpy as np

from ..curves.grouping import is_one_force
from ..settings.parameters import OWN, PARAMETERS, SHARED
from ..theory.terms import Array, Mask
from .curve_effects import CurveEffects, products_by_group
from .linear import Free
from .problem import ABSOLUTE, TORQUE, Points, Problem, per_molecule, slot

_OWN_ORDER, _SHARED_ORDER = (
    sorted(names, key=lambda name: -PARAMETERS[name].priority) for names in (OWN, SHARED)
)
# The share of a parameter's effect that must be its own: to be solvable at all, and to be
# believed at a single force, where only fine details of the model's shape would separate it.
_SOLVABLE = 1e-9
_AT_ONE_FORCE = 0.02

_IMITATED = (
    (slot("A"), "z0"),
    (slot("D"), "turn0"),
)  # each may need its prior where that offset is fitted

_REASONS = {
    "none": "No point that passes the cuts depends on it.",
    "alike": "These points cannot separate its effect from that of {}.",
    "single": "The points that pass the cuts have a single force, so it is confused with {}.",
    "unanchored": "Without a known length, it cannot be separated from L and the zero of height.",
    "weak": "Its effect on these points is smaller than their noise.",
    "few": "Too few points pass the cuts to fit it as well.",
    "untwisted": "No untwisted point of this molecule passes the cuts.",
    "crown": "Too few points lie past buckling.",
    "relative": "No extension in nm passes the cuts, and nothing else measures a length.",
}
_CURES = {"unanchored": "Give --bp N.", "untwisted": "Measure it at sigma = 0."}


class Reason(NamedTuple):
    """Why a parameter is not measured. `kind` is a key of _REASONS; `partner` imitates it."""

    name: str
    kind: str
    partner: str = ""

    def __str__(self) -> str:
        """With the measurement that would free it."""
        cure = _CURES.get(self.kind, PARAMETERS[self.name].cure)
        return f"{_REASONS[self.kind].format(self.partner)} {cure}"

    @property
    def is_structural(self) -> bool:
        """Whether only fine details of the model's shape could overrule it."""
        return self.kind != "weak"


def _largest_error(name: str, value: float, has_extension: bool) -> float:
    """An error beyond which a fit says less than what is known of DNA already."""
    definition = PARAMETERS[name]
    if name == "C":
        usual = definition.largest_error
        # Near zero the extension feels C^2, so its error, 2 C dC, is what tells the finding that
        # twist does nothing from data that could not show it.
        return max(value, usual) if value > 20 else usual**2 / (2 * value)
    if name == "A" and not has_extension:
        return 8.0  # torque feels A only faintly, and a loose A would loosen C for nothing
    return min(definition.largest_error, definition.largest_fraction * (abs(value) or 1))


class Unmeasured(NamedTuple):
    """By slot: why each parameter is to be held, and why each is to rest on its fallback prior."""

    held: dict[int, Reason]
    on_prior: dict[int, Reason]


def undetermined(
    problem: Problem,
    points: Points,
    x: Array,
    free: Free,
    columns: Array,
    effects: CurveEffects | None,
    on_prior: dict[int, Reason],
) -> Unmeasured:
    """`columns` are the weighted slopes, then the residuals. Those in `on_prior` go on doing so."""
    count = len(problem.molecules)
    plain = white = products_by_group(columns, columns, points.molecule, count)
    if effects is not None:
        columns = effects.whiten(columns)
        white = products_by_group(columns, columns, points.molecule, count)
    trial = _Trial(problem, points, x, free, np.stack([plain, white]))
    measured = np.bincount(points.molecule, points.kind == ABSOLUTE, count) > 0
    open_ = free.mask & (problem.priors.weight == 0)
    held = {
        slot("L", molecule): Reason("L", "relative")
        for molecule in np.flatnonzero(per_molecule(open_, "L") & ~measured).tolist()
    }
    first = trial.admit(held, on_prior)
    # A length known from the base pairs gives way to the stiffnesses.
    lost = {slot("A"), slot("C")} & first.held.keys()
    known = np.flatnonzero(problem.sequenced & open_).tolist()
    if lost and known:
        second = trial.admit(dict.fromkeys(known, Reason("L", "alike", "A")) | held, on_prior)
        if lost - second.held.keys():
            return second
    return first


class _Trial:
    """The normal equations of one round, as [copy, molecule, column, column], the residual last."""

    def __init__(self, problem: Problem, points: Points, x: Array, free: Free, both: Array) -> None:
        self.problem, self.points, self.x, self.free = problem, points, x, free
        self.both, self.gram = both, both[0]
        self.single = is_one_force(points.force)

    def admit(self, held: dict[int, Reason], on_prior: dict[int, Reason]) -> Unmeasured:
        """Sweeps until every admitted parameter is well enough determined."""
        problem, points = self.problem, self.points
        held, on_prior = dict(held), dict(on_prior)
        while True:
            counts = ~problem.fallback
            counts[list(on_prior)] = True
            prior = problem.priors.weight * counts * self.free.mask
            sweep = _Sweep(self, held, prior)
            may_use_prior = [
                at
                for at, offset in _IMITATED
                if problem.fallback[at] and at not in on_prior and offset in sweep.admitted
            ]
            if lost := {at: sweep.refused[at] for at in may_use_prior if at in sweep.refused}:
                on_prior |= lost
                continue
            dof = points.size + int(np.count_nonzero(prior)) - len(self.free) + len(sweep.refused)
            noise = 1.0 if points.has_error.all() else np.sqrt(max(sweep.leftover, 0) / max(dof, 1))
            if problem.curve_scatter is not None:
                # Its weights follow the noise, so more than they allow is from a step yet to come.
                noise = min(noise, 1.0)
            for name, error in sweep.errors.items():
                at = slot(name)
                limit = _largest_error(name, self.x[at], bool(points.kind.min() < TORQUE))
                if error * noise > (
                    1 / problem.priors.weight[at] if at in may_use_prior else limit
                ):
                    # F and D both tilt the hat, so that each is lost in the other's freedom.
                    reason = "alike" if name == "D" and "F" in sweep.errors else "weak"
                    (on_prior if at in may_use_prior else held)[at] = Reason(name, reason, "F")
                    break
            else:
                return Unmeasured(sweep.refused, on_prior)


class _Sweep:
    """Gaussian elimination, in the order of priority.

    Two copies of the equations are kept. In the first, a parameter with a prior counts as known,
    which shows what the data could tell apart. In the second it is free within its prior and the
    curves have their own errors, which gives the errors per unit noise of the shared parameters.
    """

    def __init__(self, trial: _Trial, held: dict[int, Reason], prior: Array) -> None:
        self.trial, self.names, self.prior = trial, trial.free.names, prior
        self.refused, self.admitted, self.errors = dict(held), list[str](), dict[str, float]()
        self.open: Mask = trial.free.mask.copy()
        self.open[list(held)] = False
        self.room, self.original = trial.points.size - 1, trial.gram.sum(axis=0)
        self.unanchored = False
        grams = trial.both.copy()
        for name in (name for name in _OWN_ORDER if name in self.names):
            self._own(name, grams)
        totals = grams.sum(axis=1)
        for name in (name for name in _SHARED_ORDER if self.open[slot(name)]):
            self._shared(name, totals)
        self.leftover = float(totals[1, -1, -1])

    def _partner(self, column: int) -> str:
        overlap = {
            name: self.original[column, i] ** 2 / max(self.original[i, i], 1e-300)
            for name in self.admitted
            for i in [self.names.index(name)]
        }
        return max(overlap, key=overlap.__getitem__, default="the others")

    def _own(self, name: str, grams: Array) -> None:
        column, wanted = self.names.index(name), per_molecule(self.open, name)
        prior, size = per_molecule(self.prior, name) * wanted, self.trial.gram[:, column, column]
        strict = self.trial.single and name in ("z0", "force0")
        asked = wanted & (prior == 0)
        good = asked & (
            grams[0, :, column, column] > (_AT_ONE_FORCE if strict else _SOLVABLE) * size
        )
        good &= grams[1, :, column, column] > 0
        spare = good.cumsum() <= self.room
        for molecule in np.flatnonzero(asked & ~(good & spare)).tolist():
            reason = "none" if size[molecule] == 0 else "single" if strict else "alike"
            reason = "few" if good[molecule] else reason
            self.refused[slot(name, molecule)] = Reason(name, reason, self._partner(column))
        good &= spare
        if name == "z0":
            loose = per_molecule(self.open & (self.prior == 0), "L")
            self.unanchored = bool((good & loose)[size > 0].all() and good.any())
        taken = np.stack([good, good | (prior > 0)])
        if taken.any():
            self.admitted.append(name)
            self.room -= int(good.sum())
            pivot = np.where(taken, np.maximum(grams[:, :, column, column], 0) + prior**2, np.inf)
            grams -= (
                grams[:, :, column, :, None] * (grams[:, :, column] / pivot[..., None])[:, :, None]
            )

    def _shared(self, name: str, totals: Array) -> None:
        at, column = slot(name), self.names.index(name)
        pivots, size = totals[:, column, column], self.original[column, column]
        if self.prior[at]:
            totals[1] -= np.outer(
                totals[1, column], totals[1, column] / (max(pivots[1], 0) + self.prior[at] ** 2)
            )
            return
        strict = self.trial.single and name != "C" and (name != "D" or "F" in self.admitted)
        if size == 0:
            self.refused[at] = Reason(name, "none")
        elif self.room < 1:
            self.refused[at] = Reason(name, "few")
        elif not pivots[0] > (_AT_ONE_FORCE if strict else _SOLVABLE) * size or pivots[1] <= 0:
            self.refused[at] = Reason(name, "single" if strict else "alike", self._partner(column))
        elif name == "A" and self.unanchored and self.trial.problem.fallback[at]:
            self.refused[at] = Reason(name, "unanchored")
        else:
            self.admitted.append(name)
            self.room -= 1
            self.errors[name] = float(pivots[1] ** -0.5)
            totals -= totals[:, column, :, None] * (totals[:, column] / pivots[:, None])[:, None]
