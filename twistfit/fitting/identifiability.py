"""Identifiability: which of the wanted parameters the selected points can determine.

Parameters are admitted one by one, the most needed first, by Gaussian elimination of the normal
equations. A parameter's pivot is the part of its effect that those before it cannot imitate.

One is held if it has no effect, if its pivot is too small, or if its error would be too large to
mean anything. One with a prior is never held. One with a fallback prior rests on that instead of
being held.
"""

from typing import NamedTuple

import numpy as np

from ..curves.grouping import is_one_force
from ..settings.parameters import PARAMETERS, PER_MOLECULE, SHARED
from ..theory.terms import Array, Mask
from .curve_effects import CurveEffects, products_by_group
from .linear import Free
from .problem import ABSOLUTE, TORQUE, Points, Problem, per_molecule, slot

_OWN_BY_PRIORITY = sorted(PER_MOLECULE, key=lambda name: -PARAMETERS[name].priority)
_SHARED_BY_PRIORITY = sorted(SHARED, key=lambda name: -PARAMETERS[name].priority)

# The share of a parameter's effect that must be its own: to be solvable at all, and to be
# believed at a single force, where only fine details of the model's shape would separate it.
_SOLVABLE = 1e-9
_AT_ONE_FORCE = 0.02

# By slot, the parameters that may need their fallback prior, and the offset that imitates each.
_IMITATING_OFFSET = {slot("A"): "z0", slot("D"): "turn0"}

_SMALL_C = 20  # nm; below it, a C is judged by the error of its square
# In nm. Torque feels A only faintly, and a loose A would loosen C for nothing.
_LARGEST_A_ERROR_WITHOUT_EXTENSION = 8.0

# The two copies of the normal equations; see `_Elimination`.
_FOR_RANK, _FOR_ERRORS = range(2)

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
        """Returns the reason in words, with the measurement that would free the parameter."""
        cure = _CURES.get(self.kind, PARAMETERS[self.name].cure)
        return f"{_REASONS[self.kind].format(self.partner)} {cure}"

    @property
    def is_structural(self) -> bool:
        """Whether only fine details of the model's shape could overrule it."""
        return self.kind != "weak"


class Unmeasured(NamedTuple):
    """The parameters to hold and those to rest on their fallback prior, by slot, each with why."""

    held: dict[int, Reason]
    on_prior: dict[int, Reason]


def undetermined(
    problem: Problem,
    points: Points,
    x: Array,
    wanted: Free,
    columns: Array,
    effects: CurveEffects | None,
    on_prior: dict[int, Reason],
) -> Unmeasured:
    """Returns the wanted parameters that these points do not determine, and why.

    `columns` are the weighted slopes and then the residuals, not whitened. The parameters in
    `on_prior` go on resting on their fallback priors.
    """
    equations = _NormalEquations(problem, points, x, wanted, columns, effects)
    without_prior = wanted.mask & (problem.priors.weight == 0)
    has_nm = np.bincount(points.molecule, points.kind == ABSOLUTE, len(problem.molecules)) > 0
    held = {
        slot("L", molecule): Reason("L", "relative")
        for molecule in np.flatnonzero(per_molecule(without_prior, "L") & ~has_nm).tolist()
    }
    unmeasured = equations.unmeasured(held, on_prior)

    # A length known from the base pairs gives way, if that lets A or C be fitted.
    held_stiffnesses = {slot("A"), slot("C")} & unmeasured.held.keys()
    known_lengths = np.flatnonzero(problem.sequenced & without_prior).tolist()
    if held_stiffnesses and known_lengths:
        held = dict.fromkeys(known_lengths, Reason("L", "alike", "A")) | held
        with_lengths_held = equations.unmeasured(held, on_prior)
        if held_stiffnesses - with_lengths_held.held.keys():
            return with_lengths_held
    return unmeasured


def _largest_error(name: str, value: float, has_extension: bool) -> float:
    """Returns the error, in the parameter's unit, beyond which a fit says nothing new of DNA."""
    definition = PARAMETERS[name]
    if name == "C":
        if value > _SMALL_C:
            return max(value, definition.largest_error)
        # Near zero the extension feels C^2, so its error, 2 C dC, is what tells the finding that
        # twist does nothing from data that could not show it.
        return definition.largest_error**2 / (2 * value)
    if name == "A" and not has_extension:
        return _LARGEST_A_ERROR_WITHOUT_EXTENSION
    size = abs(value) if value != 0 else 1
    return min(definition.largest_error, definition.largest_fraction * size)


class _NormalEquations:
    """The normal equations of one round.

    `grams` holds the products of the columns, as [copy, molecule, column, column], with the
    residual as the last column. The copy _FOR_ERRORS is whitened, and the copy _FOR_RANK is not.
    """

    def __init__(
        self,
        problem: Problem,
        points: Points,
        x: Array,
        wanted: Free,
        columns: Array,
        effects: CurveEffects | None,
    ) -> None:
        self.problem = problem
        self.points = points
        self.x = x
        self.wanted = wanted
        self.has_one_force = is_one_force(points.force)

        molecules = len(problem.molecules)
        gram = products_by_group(columns, columns, points.molecule, molecules)
        whitened_gram = gram
        if effects is not None:
            whitened = effects.whiten(columns)
            whitened_gram = products_by_group(whitened, whitened, points.molecule, molecules)
        self.grams = np.stack([gram, whitened_gram])

    def unmeasured(self, held: dict[int, Reason], on_prior: dict[int, Reason]) -> Unmeasured:
        """Returns these parameters, and all others that must be held or rest on their priors.

        Each one that is given up changes the errors of the others, so the elimination is repeated
        until all that it admits are well enough determined.
        """
        problem = self.problem
        held, on_prior = dict(held), dict(on_prior)
        while True:
            prior_weight = problem.prior_weights(self.wanted.mask, on_prior)
            elimination = _Elimination(self, held, prior_weight)
            may_fall_back = [
                place
                for place, offset in _IMITATING_OFFSET.items()
                if problem.fallback[place]
                and place not in on_prior
                and offset in elimination.admitted
            ]
            must_fall_back = [place for place in may_fall_back if place in elimination.refused]
            if must_fall_back:
                on_prior |= {place: elimination.refused[place] for place in must_fall_back}
                continue

            name = self._first_too_uncertain(elimination, may_fall_back)
            if name is None:
                return Unmeasured(elimination.refused, on_prior)
            # F and D both tilt the hat, so that each is lost in the other's freedom.
            kind = "alike" if name == "D" and "F" in elimination.errors else "weak"
            reason = Reason(name, kind, partner="F")
            if slot(name) in may_fall_back:
                on_prior[slot(name)] = reason
            else:
                held[slot(name)] = reason

    def _first_too_uncertain(
        self, elimination: "_Elimination", may_fall_back: list[int]
    ) -> str | None:
        """Returns the first admitted shared parameter whose error is too large, if there is one.

        For a parameter that may fall back on a prior, too large is larger than that prior's error.
        """
        noise = self._noise(elimination)
        has_extension = bool(self.points.kind.min() < TORQUE)
        for name, error_per_noise in elimination.errors.items():
            place = slot(name)
            if place in may_fall_back:
                limit = 1 / self.problem.priors.weight[place]
            else:
                limit = _largest_error(name, self.x[place], has_extension)
            if error_per_noise * noise > limit:
                return name
        return None

    def _noise(self, elimination: "_Elimination") -> float:
        """Returns the standard deviation of the weighted residuals that a fit would leave."""
        if self.points.has_error.all():
            return 1.0
        fitted = len(self.wanted) - len(elimination.refused)
        dof = self.points.size + int(np.count_nonzero(elimination.prior_weight)) - fitted
        noise = float(np.sqrt(max(elimination.residual_squares, 0) / max(dof, 1)))
        if self.problem.curve_scatter is not None:
            # Its weights follow the noise, so more than they allow is from a step yet to come.
            return min(noise, 1.0)
        return noise


class _Elimination:
    """One Gaussian elimination of the normal equations: own parameters first, each by priority.

    Two copies of the equations are kept. In the one _FOR_RANK, a parameter with a prior counts as
    known, which shows what the data could tell apart. In the one _FOR_ERRORS it is free within its
    prior and the curves have their own errors, which gives the errors of the shared parameters.

    Attributes:
        admitted: the names of the parameters that can be fitted, for some molecule at least.
        refused: why each of the others is held, by slot.
        errors: of each admitted shared parameter, per unit noise, with later ones held.
        residual_squares: the sum of squares that the fit of the admitted parameters would leave.
    """

    def __init__(
        self, equations: _NormalEquations, held: dict[int, Reason], prior_weight: Array
    ) -> None:
        self.equations = equations
        self.names = equations.wanted.names
        self.prior_weight = prior_weight
        self.admitted: list[str] = []
        self.refused = dict(held)
        self.errors: dict[str, float] = {}
        self.candidates: Mask = equations.wanted.mask.copy()
        self.candidates[list(held)] = False
        self.spare_points = equations.points.size - 1  # each parameter without a prior uses one
        self.original_gram = equations.grams[_FOR_RANK].sum(axis=0)
        self.unanchored = False  # every molecule has both its L and its z0 free of any prior

        grams = equations.grams.copy()
        for name in _OWN_BY_PRIORITY:
            if name in self.names:
                self._eliminate_own(name, grams)
        totals = grams.sum(axis=1)
        for name in _SHARED_BY_PRIORITY:
            if self.candidates[slot(name)]:
                self._eliminate_shared(name, totals)
        self.residual_squares = float(totals[_FOR_ERRORS, -1, -1])

    def _partner(self, column: int) -> str:
        """Returns the name of the admitted parameter whose effect is most like this column's."""
        gram = self.original_gram

        def overlap(name: str) -> float:
            other = self.names.index(name)
            return float(gram[column, other] ** 2 / max(gram[other, other], 1e-300))

        return max(self.admitted, key=overlap, default="the others")

    def _eliminate_own(self, name: str, grams: Array) -> None:
        """Admits or refuses an own parameter for each molecule, and eliminates it from `grams`."""
        column = self.names.index(name)
        is_candidate = per_molecule(self.candidates, name)
        prior_weight = per_molecule(self.prior_weight, name) * is_candidate
        effect = self.equations.grams[_FOR_RANK, :, column, column]
        pivots = grams[:, :, column, column]
        needs_two_forces = self.equations.has_one_force and name in ("z0", "force0")
        smallest_share = _AT_ONE_FORCE if needs_two_forces else _SOLVABLE

        needs_data = is_candidate & (prior_weight == 0)
        is_separable = (
            needs_data & (pivots[_FOR_RANK] > smallest_share * effect) & (pivots[_FOR_ERRORS] > 0)
        )
        is_admitted = is_separable & (is_separable.cumsum() <= self.spare_points)
        for molecule in np.flatnonzero(needs_data & ~is_admitted).tolist():
            if is_separable[molecule]:
                kind = "few"
            elif effect[molecule] == 0:
                kind = "none"
            else:
                kind = "single" if needs_two_forces else "alike"
            self.refused[slot(name, molecule)] = Reason(name, kind, self._partner(column))

        if name == "z0":
            has_free_length = per_molecule(self.candidates & (self.prior_weight == 0), "L")
            both_free = is_admitted & has_free_length
            self.unanchored = bool(both_free[effect > 0].all() and is_admitted.any())

        is_eliminated = np.stack([is_admitted, is_admitted | (prior_weight > 0)])  # by copy
        if is_eliminated.any():
            self.admitted.append(name)
            self.spare_points -= int(is_admitted.sum())
            # An infinite pivot leaves a molecule's equations as they are.
            pivots = np.where(is_eliminated, np.maximum(pivots, 0) + prior_weight**2, np.inf)
            pivot_rows = grams[:, :, column]
            grams -= pivot_rows[..., None] * (pivot_rows / pivots[..., None])[:, :, None]

    def _eliminate_shared(self, name: str, totals: Array) -> None:
        """Admits or refuses a shared parameter, and eliminates it from `totals` if admitted."""
        column = self.names.index(name)
        pivots = totals[:, column, column]
        prior_weight = self.prior_weight[slot(name)]
        if prior_weight:
            row = totals[_FOR_ERRORS, column]
            pivot = max(pivots[_FOR_ERRORS], 0) + prior_weight**2
            totals[_FOR_ERRORS] -= np.outer(row, row / pivot)
            return
        reason = self._reason_to_refuse(name, column, pivots)
        if reason is not None:
            self.refused[slot(name)] = reason
            return
        self.admitted.append(name)
        self.spare_points -= 1
        self.errors[name] = float(pivots[_FOR_ERRORS] ** -0.5)
        pivot_rows = totals[:, column]
        totals -= pivot_rows[..., None] * (pivot_rows / pivots[:, None])[:, None]

    def _reason_to_refuse(self, name: str, column: int, pivots: Array) -> Reason | None:
        """Returns why a shared parameter with these pivots cannot be fitted, or None if it can."""
        effect = self.original_gram[column, column]
        if effect == 0:
            return Reason(name, "none")
        if self.spare_points < 1:
            return Reason(name, "few")
        # One hat shows C in its curvature, and D in its tilt unless F tilts it too.
        shows_in_one_hat = name == "C" or (name == "D" and "F" not in self.admitted)
        needs_two_forces = self.equations.has_one_force and not shows_in_one_hat
        smallest_share = _AT_ONE_FORCE if needs_two_forces else _SOLVABLE
        is_separable = pivots[_FOR_RANK] > smallest_share * effect
        if not is_separable or pivots[_FOR_ERRORS] <= 0:
            return Reason(name, "single" if needs_two_forces else "alike", self._partner(column))
        if name == "A" and self.unanchored and self.equations.problem.fallback[slot(name)]:
            return Reason(name, "unanchored")
        return None
