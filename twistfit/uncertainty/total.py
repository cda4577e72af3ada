"""One error bar to quote: the statistical and the systematic errors in quadrature."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtri, stdtrit

Interval = tuple[float | None, float | None]

_NORMAL_95 = float(ndtri(0.975))


def cut_at_zero(ends: Interval, positive: bool) -> Interval:
    """A stiffness or a length is `positive`, whatever a symmetric error would allow."""
    low, high = ends
    return max(low, 0.0) if positive and low is not None else low, high


def total(
    value: float,
    stderr: float,
    interval95: Interval,
    systematic: Mapping[str, float],
    positive: bool = False,
) -> tuple[float, Interval]:
    """The total error and the total 95% interval, which keeps a lopsided or an open end."""
    common = math.hypot(*systematic.values())
    low, high = (
        None if end is None else value + side * math.hypot(end - value, _NORMAL_95 * common)
        for side, end in zip((-1, 1), interval95, strict=True)
    )
    return math.hypot(stderr, common), cut_at_zero((low, high), positive)


class Mean(NamedTuple):
    """The mean over beads. Its error is the larger of what their noise and their scatter give.

    Beads that agree by luck still have their noise.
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
        return max(
            -self.noise * float(stdtrit(self.noise_dof, tail)), self.scatter_half_width(tail)
        )

    @property
    def chance_of_scatter(self) -> float:
        """The chance that noise alone scatters the beads as widely."""
        dof = self.n - 1
        return float(chdtrc(dof, dof * (self.sem / self.noise) ** 2)) if dof and self.noise else 1.0


def mean_over_beads(values: ArrayLike, errors: ArrayLike, dof: ArrayLike = np.inf) -> Mean:
    """Returns the unweighted mean. Its noise has Welch and Satterthwaite's degrees of freedom."""
    value, error = np.asarray(values, float), np.asarray(errors, float)
    count, variance = len(value), float(error @ error)
    vagueness = float((error**4 / np.maximum(dof, 1)).sum())
    noise_dof = variance**2 / vagueness if vagueness else np.inf
    sem = float(value.std(ddof=1)) / count**0.5 if count > 1 else 0.0
    return Mean(float(value.mean()), variance**0.5 / count, noise_dof, sem, count)
