"""The slope of each change against the conditions, where they are numbers.

A slope is a contrast like any other, with the weights of a straight-line fit. The control is one
of its points, so the error that all changes share through the control is allowed for.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...inputs.conditions import amounts_of
from ...uncertainty.changes import Change
from .contrast import Contrast, Series
from .fitted import Fitted

_FEWEST_CONDITIONS = 3
# In total errors of a higher term. Student's t would make it too easy for a few beads to show no
# curvature, and here the doubt must count against the line.
CURVED = 2.5
_DEGREES = (2, 3)  # of the polynomials that look for saturation, and for a step


class Line(NamedTuple):
    """A straight line through one parameter's changes. For a ratio it is in the logarithm."""

    slope: Change
    per: str  # the unit of the conditions
    through: tuple[float, float]  # the mean of the conditions, and that of their changes


def _highest_coefficient(
    amounts: Mapping[str, float], degree: int, names: Collection[str]
) -> dict[str, float] | None:
    """Returns the weights that give the highest coefficient of a least-squares polynomial."""
    if len(names) < max(degree + 1, _FEWEST_CONDITIONS):
        return None
    x = np.array([amounts[name] for name in names])
    span = np.ptp(list(amounts.values()))
    weights = np.linalg.pinv(np.vander((x - x.mean()) / span, degree + 1))[0] / span
    return dict(zip(names, weights.tolist(), strict=True))


def _curved(series: Series, amounts: Mapping[str, float]) -> set[str]:
    """Returns the parameters whose changes a straight line does not describe."""
    curved = set()
    for degree in (degree for degree in _DEGREES if degree < len(amounts)):
        terms, _ = series.changes(partial(_highest_coefficient, amounts, degree))
        curved |= {name for name, t in terms.items() if abs(t.value) > CURVED * t.total_error}
    return curved | {"twist"} if "turn0" in curved else curved


def lines_of(
    conditions: Sequence[Fitted], contrasts: Mapping[str, Contrast], header: str
) -> dict[str, Line] | None:
    """Returns the straight lines by parameter, or None unless three conditions are numbers.

    A condition that returns is no part of a line. If the change that is
    measured best saturates, so does what causes the others, and there is no line for any.
    """
    series = [own for own in conditions if own.name == own.condition.label]
    found = amounts_of([own.condition for own in series])
    if found is None or len({amount.value for amount in found.values()}) < len(series):
        return None
    if len(series) < _FEWEST_CONDITIONS:
        return None
    series.sort(key=lambda own: own.name in contrasts)  # the control first
    pairings = {contrasts[own.name].paired for own in series if own.name in contrasts}
    if len(pairings) > 1 or series[0].name in contrasts:
        return {}
    amounts = {name: amount.value for name, amount in found.items()}
    whole = Series(series, pairings.pop())
    slopes, _ = whole.changes(partial(_highest_coefficient, amounts, 1))
    curved = _curved(whole, amounts)
    clarity = {name: abs(slope.value) / slope.total_error for name, slope in slopes.items()}
    if not slopes or max(clarity, key=clarity.__getitem__) in curved:
        return {}

    lines = {}
    for name in (name for name in slopes if name not in curved):
        points = [(amounts[series[0].name], 0.0)]
        for own in series[1:]:
            if change := contrasts[own.name].changes.get(name):
                points.append((amounts[own.name], change.value))
        x, y = np.mean(points, axis=0).tolist()
        lines[name] = Line(slopes[name], found[series[0].name].unit or header, (x, y))
    return lines
