"""Reads the rows under a header into columns of numbers, and accounts for every row."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import islice

import numpy as np

from ...errors import DataError, counted
from ...measurements.numbers import NumberColumn, is_number, marks_shown
from ...theory.terms import Array, Index
from .. import limits
from ..formats.text import Grid, Row, split_line
from .head import Head
from .layout import Layout

_CELLS_AT_ONCE = 150_000
_SUMMARY = re.compile(
    r"(?i)\s*(mean|average|avg|median|totals?|sum|sd|std|stdev|min|max|end)\b\W*$"
)


@dataclass
class Body:
    """The needed columns of a table, with NaN where a cell has no value."""

    row: Index
    numbers: dict[int, Array]
    units: dict[int, str] = field(default_factory=dict)  # as written in the cells
    molecule: Index | None = None  # places in `molecules`
    molecules: list[str] = field(default_factory=list)
    ignored: list[int] = field(default_factory=list)  # footers, repeated headers, # rows


def _decimal_marks(label: str, columns: dict[int, Sequence[str]], layout: Layout) -> dict[int, str]:
    """Each column's own cells decide first, then those of the rest of the table."""
    if not any("," in "".join(cells) for cells in columns.values()):
        return dict.fromkeys(columns, ".")
    shown = {
        place: marks_shown(cells[:: 1 + len(cells) // 2000]) for place, cells in columns.items()
    }
    anywhere = set().union(*(proven for proven, _ in shown.values()))
    marks = {}
    for place, (proven, doubtful) in shown.items():
        # 1.250 beside decimal commas may be a thousand, or a column from another program.
        settled = len(anywhere) == 1 and not (doubtful and "." in doubtful and anywhere == {","})
        if doubtful and not proven and not settled:
            raise DataError(
                f"{label}, column {layout.title(place)}: '{doubtful}' may have a decimal mark or a "
                "thousands separator. Say which with --decimal comma or --decimal point."
            )
        marks[place] = "".join(sorted(proven or anywhere)) or "."
    return marks


def _squared_up(rows: list[Row], grid: Grid, head: Head, layout: Layout) -> None:
    """Gives every row the header's width, without letting a value slip into another column."""
    width = len(head.names)
    for number, cells in rows:
        if len(cells) == width:
            continue
        if len(cells) > limits.COLUMNS and any(cells[limits.COLUMNS :]):
            raise limits.exceeded(f"{grid.label}, row {number},", limits.COLUMNS, "columns")
        if grid.delimiter is not None and any(map(is_number, cells[width:])):
            raise DataError(
                f"{grid.label}, row {number}, column {width + 1}: the row has {len(cells)} cells "
                f"where the table has {width}. Remove the extra cell, or a stray separator."
            )
        # Between spaces an empty cell leaves no trace, so nothing says which one is missing.
        if grid.delimiter == " " and len(cells) < head.width and any(map(is_number, cells)):
            cells[:] = ["nan"] * width
        cells[:] = cells[:width] + [""] * (width - len(cells))


def read_body(grid: Grid, head: Head, rows: Iterator[Row], layout: Layout, decimal: str) -> Body:
    """`decimal` is the user's decimal mark, or empty."""
    needed = layout.numeric()
    converters: dict[int, NumberColumn] = {}
    numbers, molecule = list[Index](), list[Index]()
    names: dict[str, int] = {}
    repeated, wordy, total = list[int](), list[tuple[int, int, str]](), 0
    head_lines = [head.names, *(cells for _, cells in head.others)]
    head_cells = {cell for cells in head_lines for text in cells for cell in (text, *text.split())}
    while chunk := list(islice(rows, max(50, _CELLS_AT_ONCE // len(head.names)))):
        total += len(chunk)
        if total > limits.ROWS:
            raise limits.exceeded(grid.label, limits.ROWS, "rows")
        if total * len(needed) > limits.VALUES:
            raise limits.exceeded(grid.label, limits.VALUES, "cells")
        _squared_up(chunk, grid, head, layout)
        columns = list(zip(*(cells for _, cells in chunk), strict=True))
        if not converters:
            used = {place: columns[place] for place in needed}
            marks = {} if decimal else _decimal_marks(grid.label, dict(used), layout)
            usual = "".join(sorted({*"".join(marks.values())}))
            for place in needed + layout.optional():
                converters[place] = NumberColumn(decimal or marks.get(place, usual))
        bad: dict[int, int] = {}
        for place, converter in converters.items():
            slips = converter.add(columns[place])
            if place in needed:
                bad = dict.fromkeys(slips, place) | bad
        for at in range(max(0, len(chunk) - 5), len(chunk)):
            if _SUMMARY.match(columns[0][at]) and columns[0].count(columns[0][at]) == 1:
                bad.setdefault(at, 0)
        for at, place in sorted(bad.items()):
            number, cells = chunk[at]
            if all(cell.strip() in head_cells or not cell for cell in cells) and (
                grid.delimiter == " " or _same_order(cells, head_lines)
            ):
                repeated.append(number)
            elif len(wordy) < 100 and (
                _SUMMARY.match(cells[0]) or not any(is_number(cells[p]) for p in needed)
            ):
                wordy.append((number, place, cells[place]))
            else:
                raise _not_a_number(grid, layout, *(wordy or [(number, place, cells[place])])[0])
        numbers.append(np.array([number for number, _ in chunk], dtype=np.int32))
        if layout.molecule is not None:
            codes = [names.setdefault(_name(cell), len(names)) for cell in columns[layout.molecule]]
            molecule.append(np.array(codes, dtype=np.int32))
    row = np.concatenate(numbers)
    ignored = sorted(repeated + [number for number, _, _ in wordy])
    keep = ~np.isin(row, ignored)
    # Lines of text are a footer only if no numbers follow them.
    values = {place: np.concatenate(column.pieces)[keep] for place, column in converters.items()}
    filled = row[keep][np.isfinite([values[place] for place in needed]).any(axis=0)]
    if wordy and (not filled.size or wordy[0][0] < filled[-1]):
        raise _not_a_number(grid, layout, *wordy[0])
    cut = partial(split_line, delimiter=grid.delimiter or ",")
    muted = [n for n, line in grid.comments if n > row[0] and sum(map(is_number, cut(line))) > 1]
    return Body(
        row[keep],
        values,
        {place: column.unit for place, column in converters.items() if column.unit},
        np.concatenate(molecule)[keep] if molecule else None,
        list(names),
        sorted(ignored + muted),
    )


@lru_cache(maxsize=1024)
def _name(cell: str) -> str:
    """Names that look the same are the same molecule."""
    return " ".join(unicodedata.normalize("NFC", cell).replace("\0", " ").split())


def _same_order(cells: list[str], lines: list[list[str]]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    return any(filled == [cell for cell in line if cell] for line in lines)


def _not_a_number(grid: Grid, layout: Layout, row: int, place: int, text: str) -> DataError:
    shown = (
        text.strip() if len(text) < 40 else f"{text[:30]}... ({counted(len(text), 'character')})"
    )
    return DataError(
        f"{grid.label}, row {row}, column {layout.title(place)}: '{shown}' is not a number. "
        "Correct it, empty the cell, or start the line with # to leave it out."
    )
