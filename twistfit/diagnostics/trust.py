"""What a fit took on trust, and what it would change.

These are no random errors, since each is either so or not, so they are not in the budget.
"""

from collections.abc import Iterable

import numpy as np

from ..fitting.estimate import Estimate
from ..fitting.problem import ABSOLUTE, per_molecule, slot
from ..uncertainty.sources import Disturbance, factor_is_stated, scaled_heights, zero_on_trust
from ..uncertainty.systematics import follow
from .verdict import Trusted

OIL_FACTOR = 0.88  # the usual refractive factor of an oil objective
STUCK_FRACTION = 0.05  # of the length; a handle that sticks to the surface takes 5 to 10%
HIDDEN_HEIGHT = 100.0  # nm; a bead that is tethered off its pole hides up to its radius
_LARGEST_LOG = 5.0  # a fit that went astray has no finite effect to state


def _height_factor(fit: Estimate) -> Disturbance | None:
    if factor_is_stated(fit) or not fit.solution.points.per_nm.any():
        return None
    return Disturbance("", heights=scaled_heights(float(np.log(OIL_FACTOR))))


def _free_length(fit: Estimate) -> Disturbance | None:
    problem, points = fit.problem, fit.solution.points
    unchecked = problem.sequenced & problem.wanted & (fit.assumed | np.isnan(fit.stderr))
    needs_length = (points.kind == ABSOLUTE) | (points.turns != 0)
    count = len(problem.molecules)
    per_molecule(unchecked, "L")[:] &= np.bincount(points.molecule, needs_length, count) > 0
    change = np.where(unchecked, np.log(1 - STUCK_FRACTION) * fit.x, 0)
    return Disturbance("", held=change, priors=change) if unchecked.any() else None


def _zero_of_height(fit: Estimate) -> Disturbance | None:
    trusted = zero_on_trust(fit)
    return Disturbance("", held=-HIDDEN_HEIGHT * trusted) if trusted.any() else None


def on_trust(fit: Estimate) -> tuple[Trusted, ...]:
    """The effects are carried from first order as power laws, which A and C follow closely."""
    places = {n: slot(n) for n in "CA" if slot(n) in fit.fitted and not fit.assumed[slot(n)]}
    tests = {"z_factor": _height_factor, "length": _free_length, "z0": _zero_of_height}
    found = {name: change for name, test in tests.items() if (change := test(fit))}
    trusted = []
    for name, shift in zip(found, follow(fit, [*found.values()]) if found else (), strict=True):
        logs = {n: min(shift[at] / fit.x[at], _LARGEST_LOG) for n, at in places.items()}
        trusted.append(Trusted(name, {n: float(np.expm1(log)) for n, log in logs.items()}))
    return tuple(trusted)


def pooled(each: Iterable[Iterable[Trusted]]) -> tuple[Trusted, ...]:
    """What any of these fits took on trust, with its median effects."""
    found: dict[str, dict[str, list[float]]] = {}
    for item in (item for own in each for item in own):
        effects = found.setdefault(item.name, {})
        for name, effect in item.effects.items():
            effects.setdefault(name, []).append(effect)
    return tuple(
        Trusted(name, {n: float(np.median(effects[n])) for n in "CALP" if n in effects})
        for name, effects in found.items()
    )
