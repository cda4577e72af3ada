"""One error bar to quote: the statistical and the systematic errors in quadrature."""

import math
from collections.abc import Mapping, Sequence

from scipy.special import ndtri, stdtrit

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


def error_of_mean(
    errors: Sequence[float], half_widths: Sequence[float], sem: float | None
) -> tuple[float, float]:
    """The error and the 95% half-width. Molecules that agree by luck still have their noise."""
    error, half_width = (math.hypot(*own) / len(own) for own in (errors, half_widths))
    if sem is None:
        return error, half_width
    return max(error, sem), max(half_width, float(stdtrit(len(errors) - 1, 0.975)) * sem)
