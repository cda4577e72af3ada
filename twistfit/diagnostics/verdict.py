"""Gives the one verdict that the terminal, the report, JSON and Python all show.

It names the warnings that stand against a result, and what the fit took on trust. Each thing taken
on trust is either so or not, so it is no random error, and is not in the error budget.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import WARNINGS, Level, Notice
from ..fitting.estimate import Estimate
from ..fitting.problem import ABSOLUTE, per_molecule, slot
from ..uncertainty.sources import Disturbance, factor_is_stated, scaled_heights, zero_on_trust
from ..uncertainty.systematics import propagate

OIL_FACTOR = 0.88  # the usual refractive factor of an oil objective
STUCK_FRACTION = 0.05  # of the length; a handle that sticks to the surface takes 5 to 10%
HIDDEN_HEIGHT = 100.0  # nm; a bead that is tethered off its pole hides up to its radius
_LARGEST_LOG_CHANGE = 5.0  # a fit that went astray has no finite effect to state


class Trusted(NamedTuple):
    """Something that is either so or not, and that neither the data nor the user has settled."""

    name: str
    effects: Mapping[str, float]  # relative changes of A and C, if it is wrong in the usual way


@dataclass(frozen=True)
class Verdict:
    """Whether a result can be quoted.

    Attributes:
        quotable: something was measured, and no fault stands against it.
        against: the codes of the faults, then those of the doubts.
        on_trust: what the data could not check and the user did not state.
    """

    quotable: bool
    against: list[str]
    on_trust: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Returns the verdict as JSON shows it."""
        return asdict(self)


def judge(notices: Sequence[Notice], measured: bool, trusted: Iterable[Trusted] = ()) -> Verdict:
    """Returns the verdict on a result with these warnings. `measured` says that it has a value."""
    return Verdict(
        quotable=measured and not _codes_at(notices, Level.FAULT),
        against=_codes_at(notices, Level.FAULT, Level.DOUBT),
        on_trust=[item.name for item in trusted],
    )


def limiting_codes(notices: Sequence[Notice]) -> list[str]:
    """Returns the codes of the warnings that limit a result, but do not stand against it.

    A fault that was mended, and so fell to the level of an input, does neither.
    """
    unmended = [notice for notice in notices if not _was_mended(notice)]
    return _codes_at(unmended, Level.LIMIT, Level.INPUT)


def _was_mended(notice: Notice) -> bool:
    """Whether a warning only reports a correction, such as turns that were reversed."""
    return notice.level is Level.INPUT and WARNINGS[notice.code] is not Level.INPUT


def _codes_at(notices: Sequence[Notice], *levels: Level) -> list[str]:
    """Returns the codes of the warnings at these levels, each once, in the order of the levels."""
    codes = (notice.code for level in levels for notice in notices if notice.level is level)
    return list(dict.fromkeys(codes))


def on_trust(fit: Estimate) -> tuple[Trusted, ...]:
    """Returns what a fit took on trust, and how each would change C and A if it were wrong.

    The effects are carried from first order as power laws, which A and C follow closely.
    """
    candidates = {
        "z_factor": _unstated_height_factor(fit),
        "length": _unchecked_length(fit),
        "z0": _unchecked_zero_of_height(fit),
    }
    disturbances = {name: change for name, change in candidates.items() if change is not None}
    if not disturbances:
        return ()
    measured = [n for n in ("C", "A") if slot(n) in fit.fitted and not fit.assumed[slot(n)]]
    trusted = []
    for name, shift in zip(disturbances, propagate(fit, list(disturbances.values())), strict=True):
        effects = {}
        for stiffness in measured:
            log_change = shift[slot(stiffness)] / fit.x[slot(stiffness)]
            effects[stiffness] = float(np.expm1(min(log_change, _LARGEST_LOG_CHANGE)))
        trusted.append(Trusted(name, effects))
    return tuple(trusted)


def _unstated_height_factor(fit: Estimate) -> Disturbance | None:
    """Returns the change of heights by an oil objective's factor, or None if that is settled."""
    if factor_is_stated(fit) or not fit.solution.points.per_nm.any():
        return None
    return Disturbance("", heights=scaled_heights(float(np.log(OIL_FACTOR))))


def _unchecked_length(fit: Estimate) -> Disturbance | None:
    """Returns the change of L by a stuck handle, or None unless L rests on base pairs alone."""
    problem, points = fit.problem, fit.solution.points
    unchecked = problem.sequenced & problem.wanted & (fit.assumed | np.isnan(fit.stderr))
    needs_length = (points.kind == ABSOLUTE) | (points.turns != 0)
    molecule_needs_length = np.bincount(points.molecule, needs_length, len(problem.molecules)) > 0
    per_molecule(unchecked, "L")[:] &= molecule_needs_length
    if not unchecked.any():
        return None
    change = np.where(unchecked, np.log(1 - STUCK_FRACTION) * fit.x, 0)
    return Disturbance("", held=change, priors=change)


def _unchecked_zero_of_height(fit: Estimate) -> Disturbance | None:
    """Returns the change of z0 by a hidden height, or None unless some zero was assumed."""
    assumed = zero_on_trust(fit)
    return Disturbance("", held=-HIDDEN_HEIGHT * assumed) if assumed.any() else None


def pooled_trust(trusted_by_fit: Iterable[Iterable[Trusted]]) -> tuple[Trusted, ...]:
    """Returns what any of several fits took on trust, with the medians of its effects."""
    all_effects: dict[str, dict[str, list[float]]] = {}  # by what was trusted, then by parameter
    for trusted in trusted_by_fit:
        for item in trusted:
            effects = all_effects.setdefault(item.name, {})
            for parameter, effect in item.effects.items():
                effects.setdefault(parameter, []).append(effect)
    medians = []
    for name, effects in all_effects.items():
        parameters = [parameter for parameter in ("C", "A", "L", "P") if parameter in effects]
        medians.append(Trusted(name, {p: float(np.median(effects[p])) for p in parameters}))
    return tuple(medians)
