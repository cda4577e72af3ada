"""Turns tables that are held as columns into rows, as JSON and CSV want them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

FORMAT = 1  # of every JSON document
Columns = dict[str, NDArray[Any]]

_ROWS_AT_ONCE = 10_000


def _row_count(columns: Columns) -> int:
    """Returns how many rows a table has."""
    return len(next(iter(columns.values())))


def _plain_values(column: NDArray[Any]) -> list[Any]:
    """Returns a column as Python values, with None for each number that is not finite."""
    if column.dtype.kind == "f":
        column = np.where(np.isfinite(column), column.astype(object), np.array(None))
    values: list[Any] = column.tolist()
    return values


def batches(columns: Columns) -> Iterator[list[tuple[Any, ...]]]:
    """Yields rows of Python values, some thousands at a time, with None for what has no value."""
    for start in range(0, _row_count(columns), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        values = [_plain_values(column[rows]) for column in columns.values()]
        yield list(zip(*values, strict=True))


def records(columns: Columns) -> Iterator[dict[str, Any]]:
    """Yields each row as a dict by the columns' headers, with None for what has no value."""
    for batch in batches(columns):
        for row in batch:
            yield dict(zip(columns, row, strict=True))


def labelled(header: str, name: str, columns: Columns) -> Columns:
    """Returns a table with one more column in front, which holds this name in every row."""
    return {header: np.full(_row_count(columns), name, dtype=object)} | columns
