"""The change of a quantity between two conditions, with the errors that do not cancel."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .total import Mean, mean_over_beads

ALPHA = 0.05  # the chance that any of several conditions without an effect is said to have one
_FURTHEST = 8.0  # standard deviations; a smaller chance than this means nothing more


class Sample(NamedTuple):
    """One bead's value, or its change. `shifts` are its systematic errors, with their signs."""

    value: float
    error: float  # of its own noise
    dof: float
    shifts: Mapping[str, float]


class Pair(NamedTuple):
    """One bead's change. The sample's shifts are by way of the other condition's fit."""

    change: Sample
    by_control: Mapping[str, float]


# From a source's name and its shifts of a change, by way of the control and of the other
# condition, to the error that remains.
Remainder = Callable[[str, float, float], float]


class Change(NamedTuple):
    """`means` are one of pairs, or one of each condition. `each` are the beads' own changes."""

    value: float
    means: tuple[Mean, ...]
    systematic: Mapping[str, float]
    each: Mapping[str, float]

    @property
    def stderr(self) -> float:
        """The statistical error."""
        return math.hypot(*(mean.error for mean in self.means))

    @property
    def total_error(self) -> float:
        """With the systematic errors."""
        return math.hypot(self.stderr, *self.systematic.values())

    @property
    def n(self) -> int:
        """Of pairs, or of the beads in the condition that has fewer."""
        return min(mean.n for mean in self.means)

    def half_width(self, tail: float = ALPHA / 2) -> float:
        """Of the total interval that leaves this chance on either side."""
        common = float(ndtri(tail)) * math.hypot(*self.systematic.values())
        return math.hypot(common, *(mean.half_width(tail) for mean in self.means))

    @property
    def p_value(self) -> float:
        """The chance outside the widest total interval that leaves out zero."""

        def excess(z: float) -> float:
            return self.half_width(float(ndtr(-z))) - abs(self.value)

        if excess(0) >= 0:
            return 1.0
        z = _FURTHEST if excess(_FURTHEST) <= 0 else brentq(excess, 0, _FURTHEST, xtol=1e-6)
        return 2 * float(ndtr(-z))

    def times(self, factor: float) -> "Change":
        """The same in another unit."""
        size = abs(factor)
        return Change(
            factor * self.value,
            tuple(
                m._replace(value=factor * m.value, noise=size * m.noise, sem=size * m.sem)
                for m in self.means
            ),
            {source: size * error for source, error in self.systematic.items()},
            {bead: factor * value for bead, value in self.each.items()},
        )


def _mean(samples: Sequence[Sample]) -> Mean:
    """Returns the mean of these beads."""
    return mean_over_beads(*np.array([sample[:3] for sample in samples]).T)


def _mean_shifts(each: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """A systematic error is common to all beads, and does not average out."""
    sources = dict.fromkeys(source for shifts in each for source in shifts)
    return {s: sum(shifts.get(s, 0.0) for shifts in each) / len(each) for s in sources}


def _remaining(
    control: Mapping[str, float], other: Mapping[str, float], remainder: Remainder
) -> dict[str, float]:
    return {s: remainder(s, control.get(s, 0.0), other.get(s, 0.0)) for s in {**control, **other}}


def paired_change(pairs: Mapping[str, Pair], remainder: Remainder) -> Change:
    """The mean of the beads' own changes."""
    mean = _mean([pair.change for pair in pairs.values()])
    control = _mean_shifts([pair.by_control for pair in pairs.values()])
    other = _mean_shifts([pair.change.shifts for pair in pairs.values()])
    each = {bead: pair.change.value for bead, pair in pairs.items()}
    return Change(mean.value, (mean,), _remaining(control, other, remainder), each)


def unpaired_change(
    control: Mapping[str, Sample], other: Mapping[str, Sample], remainder: Remainder
) -> Change:
    """The difference of the two conditions' means."""
    before, after = (_mean(list(beads.values())) for beads in (control, other))
    first, second = (_mean_shifts([s.shifts for s in b.values()]) for b in (control, other))
    systematic = _remaining({s: -shift for s, shift in first.items()}, second, remainder)
    each = {bead: sample.value - before.value for bead, sample in other.items()}
    return Change(after.value - before.value, (before, after), systematic, each)


def holm(p_values: Mapping[str, float]) -> set[str]:
    """Those that are significant by Holm's step-down test (Scand. J. Statist. 6, 65 (1979))."""
    found = set[str]()
    for name in sorted(p_values, key=p_values.__getitem__):
        if p_values[name] * (len(p_values) - len(found)) >= ALPHA:
            break
        found.add(name)
    return found
