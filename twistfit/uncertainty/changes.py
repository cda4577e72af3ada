"""How a quantity differs between conditions, with the errors that do not cancel.

A change is a linear contrast: a sum over the conditions with weights that add up to zero. The
weights -1 and 1 give a difference, and those of a regression give a slope.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .total import Mean, mean_over_beads

ALPHA = 0.05  # the chance that any of several conditions without an effect is said to have one
_FURTHEST = 8.0  # standard deviations; a smaller chance than this means nothing more


class Sample(NamedTuple):
    """One bead's value in one condition, or its contrast over several.

    `shifts` are its systematic errors with their signs, by source and then by condition.
    """

    value: float
    error: float  # of its own noise
    dof: float
    shifts: Mapping[tuple[str, str], float]


# Returns the error that remains of a source, from its name and its shift by way of each condition.
Remainder = Callable[[str, Sequence[float]], float]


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
            tuple(_scaled(mean, factor) for mean in self.means),
            {source: size * error for source, error in self.systematic.items()},
            {bead: factor * value for bead, value in self.each.items()},
        )


def _mean(samples: Sequence[Sample]) -> Mean:
    """Returns the mean of these beads."""
    return mean_over_beads(*np.array([sample[:3] for sample in samples]).T)


def _scaled(mean: Mean, factor: float) -> Mean:
    """Returns a mean and its errors, multiplied by a factor."""
    size = abs(factor)
    return mean._replace(value=factor * mean.value, noise=size * mean.noise, sem=size * mean.sem)


def _systematic(weighted: Iterable[tuple[float, Sample]], remainder: Remainder) -> dict[str, float]:
    """Returns what remains of each source in a weighted sum of samples.

    A systematic error is common to all beads, so their shifts add up with their signs.
    """
    sums: dict[str, dict[str, float]] = {}
    for weight, sample in weighted:
        for (source, condition), shift in sample.shifts.items():
            own = sums.setdefault(source, {})
            own[condition] = own.get(condition, 0.0) + weight * shift
    return {source: remainder(source, list(own.values())) for source, own in sums.items()}


def weighted_sum(weighted: Sequence[tuple[float, Sample]]) -> Sample:
    """Returns one bead's contrast, from samples of different conditions with independent noise."""
    return Sample(
        sum(weight * sample.value for weight, sample in weighted),
        math.hypot(*(weight * sample.error for weight, sample in weighted)),
        min(sample.dof for _, sample in weighted),
        {key: w * shift for w, sample in weighted for key, shift in sample.shifts.items()},
    )


def paired_change(beads: Mapping[str, Sample], remainder: Remainder) -> Change:
    """Returns the mean of the beads' own contrasts."""
    mean = _mean(list(beads.values()))
    systematic = _systematic(((1 / len(beads), sample) for sample in beads.values()), remainder)
    each = {bead: sample.value for bead, sample in beads.items()}
    return Change(mean.value, (mean,), systematic, each)


def unpaired_change(
    conditions: Sequence[tuple[float, Mapping[str, Sample]]], remainder: Remainder
) -> Change:
    """Returns the contrast of the conditions' means. Each comes with its weight and its beads."""
    means = [_scaled(_mean(list(beads.values())), weight) for weight, beads in conditions]
    weighted = [(w / len(beads), sample) for w, beads in conditions for sample in beads.values()]
    rest, (weight, last) = sum(mean.value for mean in means[:-1]), conditions[-1]
    each = {bead: rest + weight * sample.value for bead, sample in last.items()}
    return Change(rest + means[-1].value, tuple(means), _systematic(weighted, remainder), each)


def holm(p_values: Mapping[str, float]) -> set[str]:
    """Those that are significant by Holm's step-down test (Scand. J. Statist. 6, 65 (1979))."""
    found = set[str]()
    for name in sorted(p_values, key=p_values.__getitem__):
        if p_values[name] * (len(p_values) - len(found)) >= ALPHA:
            break
        found.add(name)
    return found
