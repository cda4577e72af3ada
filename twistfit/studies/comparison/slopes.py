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
from .contrast import ConditionSet, Contrast
from .fitted import FittedCondition

_FEWEST_CONDITIONS = 3
# Changes are curved if a higher term exceeds so many of its total errors. Student's t would make it
# too easy for a few beads to show no curvature, and here the doubt must count against the line.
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
    """Returns the weights that give the highest coefficient of a least-squares polynomial.

    The polynomial is in the `amounts` of the conditions `names`. It is None if they are too few.
    """
    if len(names) < max(degree + 1, _FEWEST_CONDITIONS):
        return None
    x = np.array([amounts[name] for name in names])
    span = np.ptp(list(amounts.values()))
    weights = np.linalg.pinv(np.vander((x - x.mean()) / span, degree + 1))[0] / span
    return dict(zip(names, weights.tolist(), strict=True))


def _curved(conditions: ConditionSet, amounts: Mapping[str, float]) -> set[str]:
    """Returns the parameters whose changes a straight line does not describe."""
    curved = set()
    for degree in _DEGREES:
        if degree >= len(amounts):
            continue
        terms, _ = conditions.changes(partial(_highest_coefficient, amounts, degree))
        for name, term in terms.items():
            if abs(term.value) > CURVED * term.total_error:
                curved.add(name)
    if "turn0" in curved:
        curved.add("twist")
    return curved


def lines_of(
    conditions: Sequence[FittedCondition], contrasts: Mapping[str, Contrast], header: str
) -> dict[str, Line] | None:
    """Returns the straight lines by parameter, or None unless three conditions are numbers.

    `header` is that of the conditions' column, and stands for their unit if they have none.

    A condition that returns is no part of a line. If the change that is measured best saturates,
    so does what causes the others, and there is no line for any.
    """
    first_visits = [fitted for fitted in conditions if fitted.name == fitted.condition.label]
    quantities = amounts_of([fitted.condition for fitted in first_visits])
    if quantities is None or len(first_visits) < _FEWEST_CONDITIONS:
        return None
    amounts = {name: quantity.value for name, quantity in quantities.items()}
    if len(set(amounts.values())) < len(first_visits):
        return None

    # The control is the one condition without a contrast.
    control = next((fitted for fitted in first_visits if fitted.name not in contrasts), None)
    others = [fitted for fitted in first_visits if fitted.name in contrasts]
    pairings = {contrasts[fitted.name].paired for fitted in others}
    if control is None or len(pairings) > 1:
        return {}
    series = ConditionSet([control, *others], paired=pairings.pop())
    slopes, _ = series.changes(partial(_highest_coefficient, amounts, 1))
    if not slopes:
        return {}
    curved = _curved(series, amounts)
    best_measured = max(slopes, key=lambda name: abs(slopes[name].value) / slopes[name].total_error)
    if best_measured in curved:
        return {}

    unit = quantities[control.name].unit or header
    lines = {}
    for name, slope in slopes.items():
        if name in curved:
            continue
        points = [(amounts[control.name], 0.0)]
        for fitted in others:
            if change := contrasts[fitted.name].changes.get(name):
                points.append((amounts[fitted.name], change.value))
        mean_amount, mean_change = np.mean(points, axis=0).tolist()
        lines[name] = Line(slope, unit, (mean_amount, mean_change))
    return lines
