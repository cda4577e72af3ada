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

from .total import MeanOverBeads, mean_over_beads

ALPHA = 0.05  # the chance that any of several conditions without an effect is said to have one
_LARGEST_Z = 8.0  # standard deviations; a smaller chance than this means nothing more


class Sample(NamedTuple):
    """One bead's value in one condition, or its contrast over several.

    Attributes:
        error, dof: the standard error from its own noise, and the degrees of freedom behind that.
        shifts: its systematic errors with their signs, by (source, condition).
    """

    value: float
    error: float
    dof: float
    shifts: Mapping[tuple[str, str], float]


# Returns the error that remains of a source, from its name and its shift by way of each condition.
Remainder = Callable[[str, Sequence[float]], float]


class Change(NamedTuple):
    """A contrast between conditions, over all beads.

    Attributes:
        means: the independent parts that add up to `value`. Paired beads have one, and unpaired
            beads have one for each condition, with its weight applied.
        systematic: the error that remains of each source, by its name.
        each: each bead's own change, by its name.
    """

    value: float
    means: tuple[MeanOverBeads, ...]
    systematic: Mapping[str, float]
    by_bead: Mapping[str, float]

    @property
    def stderr(self) -> float:
        """The statistical error."""
        return math.hypot(*(mean.error for mean in self.means))

    @property
    def total_error(self) -> float:
        """The statistical and the systematic errors, in quadrature."""
        return math.hypot(self.stderr, *self.systematic.values())

    @property
    def n(self) -> int:
        """The number of paired beads, or of the beads in the condition that has fewest."""
        return min(mean.n for mean in self.means)

    def half_width(self, tail: float = ALPHA / 2) -> float:
        """Returns the half-width of the total interval that leaves this chance on either side."""
        systematic = float(ndtri(tail)) * math.hypot(*self.systematic.values())
        return math.hypot(systematic, *(mean.half_width(tail) for mean in self.means))

    @property
    def p_value(self) -> float:
        """The two-sided p-value: the chance outside the total interval that just reaches zero."""

        def overshoot(z: float) -> float:
            """Returns how far the interval of z standard deviations reaches past zero."""
            return self.half_width(float(ndtr(-z))) - abs(self.value)

        if overshoot(0) >= 0:
            return 1.0
        if overshoot(_LARGEST_Z) <= 0:
            return 2 * float(ndtr(-_LARGEST_Z))
        return 2 * float(ndtr(-brentq(overshoot, 0, _LARGEST_Z, xtol=1e-6)))

    def times(self, factor: float) -> "Change":
        """Returns the change and its errors multiplied by a factor, as for another unit."""
        return Change(
            factor * self.value,
            tuple(mean.times(factor) for mean in self.means),
            {source: abs(factor) * error for source, error in self.systematic.items()},
            {bead: factor * value for bead, value in self.by_bead.items()},
        )


def weighted_sum(weighted: Sequence[tuple[float, Sample]]) -> Sample:
    """Returns one bead's contrast, from samples of different conditions with independent noise."""
    shifts = {}
    for weight, sample in weighted:
        shifts.update({key: weight * shift for key, shift in sample.shifts.items()})
    return Sample(
        value=sum(weight * sample.value for weight, sample in weighted),
        error=math.hypot(*(weight * sample.error for weight, sample in weighted)),
        dof=min(sample.dof for _, sample in weighted),
        shifts=shifts,
    )


def paired_change(beads: Mapping[str, Sample], remainder: Remainder) -> Change:
    """Returns the mean of the beads' own contrasts."""
    mean = _mean(beads.values())
    weighted = [(1 / len(beads), sample) for sample in beads.values()]
    each = {bead: sample.value for bead, sample in beads.items()}
    return Change(mean.value, (mean,), _systematic(weighted, remainder), each)


def unpaired_change(
    conditions: Sequence[tuple[float, Mapping[str, Sample]]], remainder: Remainder
) -> Change:
    """Returns the contrast of the conditions' means. Each comes with its weight and its beads.

    A bead's own change is given for the last condition, against the means of the others.
    """
    means = []
    weighted = []
    for weight, beads in conditions:
        means.append(_mean(beads.values()).times(weight))
        weighted += [(weight / len(beads), sample) for sample in beads.values()]
    others = sum(mean.value for mean in means[:-1])
    last_weight, last_beads = conditions[-1]
    each = {bead: others + last_weight * sample.value for bead, sample in last_beads.items()}
    return Change(others + means[-1].value, tuple(means), _systematic(weighted, remainder), each)


def _mean(samples: Iterable[Sample]) -> MeanOverBeads:
    """Returns the mean of these beads."""
    values, errors, dof = np.array([(one.value, one.error, one.dof) for one in samples]).T
    return mean_over_beads(values, errors, dof)


def _systematic(weighted: Iterable[tuple[float, Sample]], remainder: Remainder) -> dict[str, float]:
    """Returns what remains of each source in a weighted sum of samples.

    A systematic error is common to all beads, so their shifts add up with their signs.
    """
    by_source: dict[str, dict[str, float]] = {}
    for weight, sample in weighted:
        for (source, condition), shift in sample.shifts.items():
            by_condition = by_source.setdefault(source, {})
            by_condition[condition] = by_condition.get(condition, 0.0) + weight * shift
    return {
        source: remainder(source, list(by_condition.values()))
        for source, by_condition in by_source.items()
    }


def holm(p_values: Mapping[str, float]) -> set[str]:
    """Returns the names whose p-values are significant, allowing for how many were tested.

    This is Holm's step-down test, Scand. J. Statist. 6, 65 (1979).
    """
    significant = set[str]()
    for name in sorted(p_values, key=p_values.__getitem__):
        if p_values[name] * (len(p_values) - len(significant)) >= ALPHA:
            break
        significant.add(name)
    return significant
