"""The columns under a header, as numbers and as names."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ...theory.terms import Array, Index, Mask
from .. import limits
from .layout import Layout

MOST_LABELS = 200  # a titration has dozens; a column with more values is a measurement


class Labels(NamedTuple):
    """A column of text."""

    codes: Index  # places in `names`
    names: list[str]


@dataclass
class Body:
    """The needed columns of a table, with NaN where a cell has no value."""

    row: Index
    numbers: dict[int, Array]
    span: tuple[int, int]  # the first and last row with a number, before any were chosen
    units: dict[int, str] = field(default_factory=dict)  # as written in the cells
    partly_bare: set[int] = field(default_factory=set)  # columns in which only some cells have it
    labels: dict[int, Labels] = field(default_factory=dict)
    molecule: Labels | None = None
    ignored: list[int] = field(default_factory=list)  # footers, repeated headers, # rows
    repeated: list[int] = field(default_factory=list)  # rows that say the head again
    titles: dict[int, str] = field(default_factory=dict)  # rows of text just above those

    def only(self, keep: Mask) -> "Body":
        """These rows."""
        return replace(
            self,
            row=self.row[keep],
            numbers={place: values[keep] for place, values in self.numbers.items()},
            labels={p: Labels(codes[keep], names) for p, (codes, names) in self.labels.items()},
            molecule=self.molecule and Labels(self.molecule.codes[keep], self.molecule.names),
        )


def check_size(label: str, rows: int, layout: Layout) -> None:
    """Refuses a table that would not fit in memory."""
    for size, limit, what in (
        (rows, limits.ROWS, "rows"),
        (rows * len(layout.numeric), limits.VALUES, "cells"),
        (rows * len(layout.measured), limits.MEASUREMENTS, "measurements in a table"),
    ):
        if size > limit:
            raise limits.exceeded(label, limit, what)
