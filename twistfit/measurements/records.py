"""Tables held as columns, and their rows as JSON wants them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

FORMAT = 1  # of every JSON document
Columns = dict[str, NDArray[Any]]

_ROWS_AT_ONCE = 10_000


def batches(columns: Columns) -> Iterator[list[tuple[Any, ...]]]:
    """Rows of plain Python values, a few thousand at a time, with None for what has no value."""
    for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        parts = [column[start : start + _ROWS_AT_ONCE] for column in columns.values()]
        plain = [
            np.where(np.isfinite(part), part.astype(object), np.array(None))
            if part.dtype.kind == "f"
            else part
            for part in parts
        ]
        yield list(zip(*(part.tolist() for part in plain), strict=True))


def records(columns: Columns) -> Iterator[dict[str, Any]]:
    """One dict per row."""
    for batch in batches(columns):
        for row in batch:
            yield dict(zip(columns, row, strict=True))


def labelled(header: str, name: str, columns: Columns) -> Columns:
    """Returns a table with one more column in front, which holds this name in every row."""
    return {header: np.full(len(next(iter(columns.values()))), name, dtype=object)} | columns
