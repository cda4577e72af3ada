"""The rows that --where and --molecule choose."""

import numpy as np

from ...errors import DataError, listed
from ...measurements.quantities import quantity
from ...theory.terms import Mask
from ..options import Condition
from .body import Body
from .layout import Curve, Layout


def _meets(body: Body, layout: Layout, place: int, condition: Condition) -> Mask:
    met = np.zeros(len(body.row), dtype=bool)
    if condition.words:
        codes, names = body.labels[place]
        words = {word.casefold() for word in condition.words}
        met |= np.array([name.casefold() in words for name in names])[codes]
    unit = body.units.get(place) or layout.headers[place].unit or ""
    for ends in condition.ranges:
        low, high = (quantity(end, unit, f"--where {condition.header}") for end in ends)
        # A spreadsheet shows 0.3 for 0.30000000000000004.
        values = body.numbers[place]
        met |= (values >= low - 1e-12 * abs(min(low, 1e300))) & (
            values <= high + 1e-12 * abs(max(high, -1e300))
        )
    return met


def meeting(body: Body, layout: Layout, curve: Curve) -> Mask:
    """The rows that meet all of a curve's conditions."""
    met = np.ones(len(body.row), dtype=bool)
    for place, condition in curve.conditions:
        met &= _meets(body, layout, place, condition)
    return met


def rows_where(label: str, body: Body, layout: Layout) -> Body:
    """Without the rows that no curve wants."""
    curves = {curve.conditions: curve for curve in layout.curves}
    if not any(curves):
        return body
    wanted = np.logical_or.reduce([meeting(body, layout, curve) for curve in curves.values()])
    if wanted.any():
        return body.only(wanted)
    holds = []
    for place, _ in layout.curves[0].conditions:
        if place in body.labels:
            seen = listed(name for name in body.labels[place].names if name)
        else:
            values = np.unique(body.numbers[place][np.isfinite(body.numbers[place])])
            texts = [f"{value:.12g}" for value in (values[[0, -1]] if len(values) > 8 else values)]
            seen = (" to " if len(values) > 8 else ", ").join(texts)
        holds.append(f"{layout.numbered(place)} holds {seen or 'no numbers'}")
    raise DataError(f"{label}: no row meets --where; {', and '.join(holds)}.")
