"""The columns under a header, as numbers and as names, and the rows that --where keeps of them."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...errors import DataError, listed
from ...measurements.numbers import NumberColumn
from ...measurements.quantities import quantity
from ...theory.terms import Array, Index, Mask
from .. import limits
from ..options import RowFilter
from .layout import Curve, TableLayout

MOST_LABELS = 200  # a titration has dozens; a column with more values is a measurement
_TOLERANCE = 1e-12  # relative; a spreadsheet shows 0.3 for 0.30000000000000004
_LARGEST = 1e300  # stands in for infinity, where inf - inf would give NaN
_MOST_VALUES_LISTED = 8  # a message gives the range of more


class Labels(NamedTuple):
    """A column of text: its distinct values, and which of them each row has."""

    codes: Index  # places in `names`
    names: list[str]


@dataclass
class Body:
    """The needed columns of a table, by their places, with NaN where a cell has no value."""

    row: Index  # the number of each row in the file
    numbers: dict[int, Array]
    span: tuple[int, int]  # the first and last row with a number, before any were chosen
    units: dict[int, str] = field(default_factory=dict)  # as written in the cells
    partly_bare: set[int] = field(default_factory=set)  # columns in which only some cells have it
    labels: dict[int, Labels] = field(default_factory=dict)
    molecule: Labels | None = None
    ignored: list[int] = field(default_factory=list)  # footers, repeated headers, # rows
    repeated_head: list[int] = field(default_factory=list)  # rows that say the head again
    titles: dict[int, str] = field(default_factory=dict)  # rows of text just above those

    def note_unit(self, place: int, column: NumberColumn) -> None:
        """Records the unit that was written in a column's cells, if there was one."""
        if column.unit:
            self.units[place] = column.unit
            if column.some_bare:
                self.partly_bare.add(place)

    def only(self, keep: Mask) -> "Body":
        """Returns a body with only the rows where `keep` is true."""

        def kept(labels: Labels) -> Labels:
            return Labels(labels.codes[keep], labels.names)

        return replace(
            self,
            row=self.row[keep],
            numbers={place: values[keep] for place, values in self.numbers.items()},
            labels={place: kept(labels) for place, labels in self.labels.items()},
            molecule=None if self.molecule is None else kept(self.molecule),
        )


def check_size(label: str, rows: int, layout: TableLayout) -> None:
    """Refuses a table of so many rows if it would not fit in memory."""
    if rows > limits.ROWS:
        raise limits.exceeded(label, limits.ROWS, "rows")
    if rows * len(layout.numeric) > limits.VALUES:
        raise limits.exceeded(label, limits.VALUES, "cells")
    if rows * len(layout.measured) > limits.MEASUREMENTS:
        raise limits.exceeded(label, limits.MEASUREMENTS, "measurements in a table")


def rows_where(label: str, body: Body, layout: TableLayout) -> Body:
    """Returns the body without the rows that --where rules out for every curve.

    If none is left, the error says what the tested columns hold.
    """
    curve_by_filters = {curve.row_filters: curve for curve in layout.curves}
    if not any(curve_by_filters):
        return body
    passing = [rows_passing(body, layout, curve) for curve in curve_by_filters.values()]
    wanted = np.logical_or.reduce(passing)
    if wanted.any():
        return body.only(wanted)
    contents = [
        f"{layout.column_name(place)} holds {_values_listed(body, place) or 'no numbers'}"
        for place, _ in layout.curves[0].row_filters
    ]
    raise DataError(f"{label}: no row meets --where; {', and '.join(contents)}.")


def rows_passing(body: Body, layout: TableLayout, curve: Curve) -> Mask:
    """Returns, for each row, whether it passes all the filters of --where on one curve."""
    passes = np.ones(len(body.row), dtype=bool)
    for place, row_filter in curve.row_filters:
        passes &= _passes(body, layout, place, row_filter)
    return passes


def _passes(body: Body, layout: TableLayout, place: int, row_filter: RowFilter) -> Mask:
    """Returns, for each row, whether its cell in this column passes a filter."""
    passes = np.zeros(len(body.row), dtype=bool)
    if row_filter.words:
        codes, names = body.labels[place]
        words = {word.casefold() for word in row_filter.words}
        passes |= np.array([name.casefold() in words for name in names])[codes]
    unit = body.units.get(place) or layout.headers[place].unit or ""
    for ends in row_filter.ranges:
        low, high = (quantity(end, unit, f"--where {row_filter.header}") for end in ends)
        low -= _TOLERANCE * abs(min(low, _LARGEST))
        high += _TOLERANCE * abs(max(high, -_LARGEST))
        values = body.numbers[place]
        passes |= (values >= low) & (values <= high)
    return passes


def _values_listed(body: Body, place: int) -> str:
    """Returns the distinct values of a column for a message, or their range if they are many."""
    if place in body.labels:
        return listed(name for name in body.labels[place].names if name)
    values = np.unique(body.numbers[place][np.isfinite(body.numbers[place])])
    if len(values) > _MOST_VALUES_LISTED:
        return f"{values[0]:.12g} to {values[-1]:.12g}"
    return ", ".join(f"{value:.12g}" for value in values)
