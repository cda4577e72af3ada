"""The parts of a table that --by tells apart, one for each condition."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...curves.grouping import members
from ...errors import DataError, Notice, UsageError, counted, listed
from ...measurements.dataset import Dataset
from .assemble import Origin, assemble
from .columns import Columns

_FEWEST_ROWS = 5  # of a usual condition; fewer show no curve
_MOST_CONDITIONS = 200  # a titration has dozens; a column with more values is a measurement
_CURE = (
    "Give --by the column that names the conditions, such as a concentration, or give one file "
    "for each condition."
)


def datasets_of(table: Columns, origin: Origin) -> list[Dataset]:
    """Those of a whole table. Under --by, each knows its condition."""
    if table.layout.by is None:
        return assemble(table, origin)
    return list(_by_condition(table, origin, table.layout.by))


def _by_condition(table: Columns, origin: Origin, place: int) -> Iterator[Dataset]:
    (codes, names), column = table.body.labels[place], table.layout.numbered(place)
    parts = {names[codes[rows[0]]]: rows for rows in members(codes)}
    notices = list(table.notices)
    if (unnamed := parts.pop("", None)) is not None:
        rows = table.body.row[unnamed].tolist()
        message = f"{table.label}: left out {counted(len(rows), 'row')} with nothing in {column}"
        cure = "Fill in the condition on every row."
        notices.append(Notice("rows-skipped", f"{message}: row {listed(rows)}.", cure=cure))
    if not parts:
        raise UsageError(f"--by: {column} of {table.label} is empty. {_CURE}")
    sizes = [len(rows) for rows in parts.values()]
    if len(parts) > _MOST_CONDITIONS or np.median(sizes) < _FEWEST_ROWS:
        raise UsageError(
            f"--by: {column} of {table.label} has {counted(len(parts), 'different value')} in "
            f"{counted(sum(sizes), 'row')}, so they cannot be conditions. {_CURE}"
        )
    if place in table.layout.numeric and table.layout.headers[place].role != "force":
        raise UsageError(f"--by: {column} of {table.label} is part of the curves. {_CURE}")
    for name, rows in parts.items():
        keep = np.zeros(len(codes), dtype=bool)
        keep[rows] = True
        part = replace(table, body=table.body.only(keep), notices=list(notices))
        try:
            yield from (replace(data, condition=name) for data in assemble(part, origin))
        except DataError as error:
            raise DataError(f"Where {column} is {name}: {error}") from None
