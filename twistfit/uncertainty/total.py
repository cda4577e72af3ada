"""One error bar to quote: statistical and systematic errors together, and the mean over beads."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtri, stdtrit

Interval = tuple[float | None, float | None]  # None is an open end

_NORMAL_95 = float(ndtri(0.975))


def cut_at_zero(ends: Interval, positive: bool) -> Interval:
    """Returns the interval, with no negative end if its quantity is `positive`.

    A stiffness or a length is positive, whatever a symmetric error would allow.
    """
    low, high = ends
    if positive and low is not None:
        low = max(low, 0.0)
    return low, high


def total(
    value: float,
    stderr: float,
    interval95: Interval,
    systematic: Mapping[str, float],
    positive: bool = False,
) -> tuple[float, Interval]:
    """Returns the total error and the total 95% interval, with all errors added in quadrature.

    Each end is widened by itself, so that the interval keeps a lopsided or an open end.
    """
    systematic_error = math.hypot(*systematic.values())
    systematic95 = _NORMAL_95 * systematic_error
    low, high = interval95
    if low is not None:
        low = value - math.hypot(low - value, systematic95)
    if high is not None:
        high = value + math.hypot(high - value, systematic95)
    return math.hypot(stderr, systematic_error), cut_at_zero((low, high), positive)


class MeanOverBeads(NamedTuple):
    """The mean over beads. Its error is the larger of what their noise and their scatter give.

    Beads that agree by luck still have their noise.

    Attributes:
        noise, noise_dof: its standard error from the beads' own errors, and that error's degrees
            of freedom.
        sem: its standard error from their scatter; 0 for one bead.
        n: the number of beads.
    """

    value: float
    noise: float
    noise_dof: float
    sem: float
    n: int

    @property
    def error(self) -> float:
        """The statistical error."""
        return max(self.noise, self.sem)

    def scatter_half_width(self, tail: float) -> float:
        """Returns the half-width that the scatter gives, for this chance on either side."""
        return -self.sem * float(stdtrit(self.n - 1, tail)) if self.n > 1 else 0.0

    def half_width(self, tail: float) -> float:
        """Returns the half-width of the interval with this chance on either side (Student's t)."""
        from_noise = -self.noise * float(stdtrit(self.noise_dof, tail))
        return max(from_noise, self.scatter_half_width(tail))

    @property
    def chance_of_scatter(self) -> float:
        """The chance that noise alone scatters the beads as widely."""
        dof = self.n - 1
        if dof == 0 or self.noise == 0:
            return 1.0
        return float(chdtrc(dof, dof * (self.sem / self.noise) ** 2))

    def times(self, factor: float) -> "MeanOverBeads":
        """Returns the mean and its errors, multiplied by a factor."""
        return self._replace(
            value=factor * self.value, noise=abs(factor) * self.noise, sem=abs(factor) * self.sem
        )


def mean_over_beads(values: ArrayLike, errors: ArrayLike, dof: ArrayLike = np.inf) -> MeanOverBeads:
    """Returns the unweighted mean of the beads' values, given their errors and degrees of freedom.

    Its noise has Welch and Satterthwaite's degrees of freedom.
    """
    value, error = np.asarray(values, float), np.asarray(errors, float)
    count = len(value)
    variance = float(error @ error)
    denominator = float((error**4 / np.maximum(dof, 1)).sum())
    noise_dof = variance**2 / denominator if denominator else np.inf
    sem = float(value.std(ddof=1)) / count**0.5 if count > 1 else 0.0
    return MeanOverBeads(float(value.mean()), variance**0.5 / count, noise_dof, sem, count)
