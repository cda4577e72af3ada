"""Error budgets, for fits and comparisons alike: the table by source, and the largest source."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ..rounding import decimals_for, digits, fixed
from .text import Block

STATISTICAL = "statistical"
_MOST_COLUMNS = 6  # quantities in one table, so that it fits a terminal of 80 columns


class BudgetColumn(NamedTuple):
    """One quantity's errors, which make one column of the table.

    Attributes:
        heading: the quantity's name, and the unit in which it is shown.
        value: the quantity in that unit.
        statistical, systematic, total: its errors in the result's unit; `systematic` is by source.
        factor: what turns these errors into the unit of the heading.
    """

    heading: str
    value: float
    statistical: float | None
    systematic: Mapping[str, float]
    total: float | None
    factor: float


class Cause(NamedTuple):
    """One part of an error, and what would shrink it."""

    description: str
    cure: str


def _cells(column: BudgetColumn, sources: Iterable[str]) -> Iterator[str]:
    """Yields a column's errors as text, none with more decimals than the statistical one."""
    if column.statistical:
        most_decimals = decimals_for(column.factor * column.statistical, column.value)
    else:
        most_decimals = decimals_for(abs(column.value) / 100, column.value)
    systematic = [column.systematic.get(source) for source in sources]
    for error in (column.statistical, *systematic, column.total):
        if error is None:
            yield "-"
        else:
            scaled = column.factor * error
            yield fixed(scaled, min(most_decimals, decimals_for(scaled, column.value)))


def budget_blocks(
    title: str, columns: Sequence[BudgetColumn], labels: Mapping[str, str]
) -> Iterator[Block]:
    """Yields tables with a row for each source of error, and a column for each quantity.

    `labels` name the sources, in the order of the rows, and may rename STATISTICAL.
    """
    for first in range(0, len(columns), _MOST_COLUMNS):
        in_table = columns[first : first + _MOST_COLUMNS]
        sources = [s for s in labels if any(column.systematic.get(s) for column in in_table)]
        row_names = [labels.get(STATISTICAL, STATISTICAL), *(labels[s] for s in sources), "total"]
        cells = [_cells(column, sources) for column in in_table]
        rows = [list(row) for row in zip(row_names, *cells, strict=True)]
        headers = ["", *(column.heading for column in in_table)]
        yield Block(title, headers, rows, "l" + "r" * len(in_table))


def largest_error(subject: str, errors: Mapping[Cause, float], unit: str) -> str:
    """Returns the sentence that names the largest part of an error, and what would shrink it."""
    cause = max(errors, key=errors.__getitem__)
    space = "" if unit == "%" else " "
    size = f"{digits(errors[cause], 2)}{space}{unit}"
    return f"The largest error on {subject} is from {cause.description} ({size}). {cause.cure}"
