"""Which of the wanted parameters the selected points can determine.

Parameters are admitted one by one, the most needed first. One is held if it has no effect, if
those before it can imitate its effect, or if its error would be too large to mean anything.
"""

import numpy as np

from ..settings.parameters import OWN, PARAMETERS, SHARED
from ..theory.terms import Array, Mask
from .linear import Free, by_molecule
from .problem import ABSOLUTE, TORQUE, Points, Problem, per_molecule, slot

_OWN_ORDER, _SHARED_ORDER = (
    sorted(names, key=lambda name: -PARAMETERS[name].priority) for names in (OWN, SHARED)
)
# The share of a parameter's effect that must be its own: to be solvable at all, and to be
# believed at a single force, where only fine details of the model's shape would separate it.
_SOLVABLE = 1e-9
_AT_ONE_FORCE = 0.02
_ONE_FORCE = 1.1  # highest over lowest

_REASONS = {
    "none": "No point that passes the cuts depends on it.",
    "alike": "These points cannot tell its effect from that of {}.",
    "single": "At a single force it cannot be told from {}.",
    "weak": "Its effect on these points is lost in their noise.",
    "few": "Too few points pass the cuts to fit it as well.",
    "crown": "Too few points lie past buckling.",
    "relative": "No extension in nm passes the cuts, and nothing else measures a length.",
}


def explanation(name: str, reason: str, partner: str = "") -> str:
    """Why a parameter is held, and the measurement that would free it."""
    return f"{_REASONS[reason].format(partner)} {PARAMETERS[name].cure}"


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


def undetermined(
    problem: Problem, points: Points, x: Array, free: Free, slopes: Array, residual: Array
) -> dict[int, str]:
    """The explanation for each parameter to hold, by its slot. Arrays are weighted."""
    count = len(problem.molecules)
    both = np.column_stack([slopes, residual])
    gram = by_molecule(both, both, points.molecule, count)
    measured = np.bincount(points.molecule, points.kind == ABSOLUTE, count) > 0
    held = {
        slot("L", molecule): explanation("L", "relative")
        for molecule in np.flatnonzero(per_molecule(free.mask, "L") & ~measured).tolist()
    }
    first = _admit(points, x, free, gram, held)
    # A length known from the base pairs gives way to the stiffnesses.
    lost = {slot("A"), slot("C")} & first.keys()
    known = np.flatnonzero(problem.sequenced & free.mask).tolist()
    if lost and known:
        reason = explanation("L", "alike", "A")
        second = _admit(points, x, free, gram, dict.fromkeys(known, reason) | held)
        if lost - second.keys():
            return second
    return first


def _admit(
    points: Points, x: Array, free: Free, gram: Array, held: dict[int, str]
) -> dict[int, str]:
    single = bool(points.force.max() < _ONE_FORCE * points.force.min())
    has_extension = bool(points.kind.min() < TORQUE)
    weak: dict[int, str] = {}
    while True:
        refused, errors, leftover = _sweep(free, gram, held | weak, single, points.size)
        noise = np.sqrt(max(leftover, 0) / max(points.size - len(free) + len(refused), 1))
        if points.has_error.all():
            noise = 1.0
        for name, error in errors.items():
            if error * noise > _largest_error(name, x[slot(name)], has_extension):
                # F and D both tilt the hat, so that each is lost in the other's freedom.
                alike = name == "D" and "F" in errors
                weak[slot(name)] = explanation(name, "alike" if alike else "weak", "F")
                break
        else:
            return refused


def _sweep(
    free: Free, gram: Array, held: dict[int, str], single: bool, points: int
) -> tuple[dict[int, str], dict[str, float], float]:
    """Gaussian elimination. Gives the refusals, the errors per unit noise, and the residual sum."""
    refused, admitted = dict(held), list[str]()
    open_: Mask = free.mask.copy()
    open_[list(held)] = False
    whole = np.einsum("mii->mi", gram).copy()
    original, room = gram.sum(axis=0), points - 1

    def partner(column: int) -> str:
        overlap = {
            name: original[column, i] ** 2 / original[i, i]
            for name in admitted
            for i in [free.names.index(name)]
        }
        return max(overlap, key=overlap.__getitem__, default="the others")

    for name in (name for name in _OWN_ORDER if name in free.names):
        column = free.names.index(name)
        pivot = gram[:, column, column]
        strict = single and name == "z0"
        wanted = per_molecule(open_, name)
        good = wanted & (pivot > (_AT_ONE_FORCE if strict else _SOLVABLE) * whole[:, column])
        spare = good.cumsum() <= room
        for molecule in np.flatnonzero(wanted & ~(good & spare)).tolist():
            reason = "none" if whole[molecule, column] == 0 else "single" if strict else "alike"
            reason = "few" if good[molecule] else reason
            refused[slot(name, molecule)] = explanation(name, reason, partner(column))
        good &= spare
        if good.any():
            admitted.append(name)
            room -= int(good.sum())
            share = gram[:, column] * (good / np.where(good, pivot, 1))[:, None]
            gram = gram - gram[:, column, :, None] * share[:, None, :]
    total, errors = gram.sum(axis=0), {}
    for name in (name for name in _SHARED_ORDER if open_[slot(name)]):
        column = free.names.index(name)
        pivot, size = total[column, column], original[column, column]
        strict = single and name != "C" and (name != "D" or "F" in admitted)
        if size == 0:
            refused[slot(name)] = explanation(name, "none")
        elif room < 1:
            refused[slot(name)] = explanation(name, "few")
        elif not pivot > (_AT_ONE_FORCE if strict else _SOLVABLE) * size:
            refused[slot(name)] = explanation(
                name, "single" if strict else "alike", partner(column)
            )
        else:
            admitted.append(name)
            room -= 1
            errors[name] = float(pivot**-0.5)
            total = total - np.outer(total[column], total[column] / pivot)
    return refused, errors, float(total[-1, -1])
