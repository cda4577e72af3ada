"""Finds the tables of a sheet that holds both hats and stretching curves.

They may stand side by side, or one below the other under different headers. Each keeps its rows'
and columns' numbers, and is then read as if it stood alone.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ...errors import DataError, UsageError
from ...measurements.numbers import NumberColumn, is_missing, is_number
from ...measurements.text import split_line
from ...theory.terms import Array
from ..formats.grid import Grid, Row
from ..headers import MEASURED, TWISTS, Header, parse_header
from ..options import Reading
from . import cells
from .blocks import is_measured
from .choices import find_columns, with_choices
from .head import Head, find_head, header_in, is_data
from .roles import columns_meant
from .sheets import refuse_uncalculated
from .sweeps import is_swept, spans_forces

_AXES = ("force", *TWISTS)
_SEARCHED_ROWS = 10_000  # a longer file is a raw trace, which the search for headers would slow


class Table(NamedTuple):
    """A head, the rows under it, and those of the user's options that concern them."""

    grid: Grid
    head: Head
    reading: Reading


def head_of(grid: Grid, reading: Reading) -> Head:
    """Takes the head off a grid."""
    try:
        return find_head(grid, {target.lower() for _, target in reading.columns})
    except DataError:
        refuse_uncalculated(grid, grid.marks.uncalculated, 0)
        raise


def tables_of(grid: Grid, reading: Reading) -> list[Table]:
    """Returns the tables of a grid, from top to bottom and from left to right."""
    grids = _stacked(grid, reading)
    heads = [head_of(part, reading) for part in grids]
    if len(grids) > 1:
        _refuse_column_numbers(heads, reading)
        heads = [replace(head, alone=False) for head in heads]
    return [
        table
        for whole in map(Table, grids, heads, shared_out(reading, heads))
        for table in _side_by_side(whole)
    ]


def _part(grid: Grid, rows: list[Row], comments: list[tuple[int, str]]) -> Grid:
    """Returns a grid of only these rows."""
    last_row = rows[-1][0] if rows else 0
    part = Grid(grid.label, iter(()), last_row, grid.delimiter, comments, grid.marks)
    part.put_back(rows)
    return part


def _stacked(grid: Grid, reading: Reading) -> list[Grid]:
    """Parts a grid where a header names other axes than the header before it.

    A large grid is left whole, and a second header in it is refused.
    """
    width = max((len(row) for _, row in grid.peek(30)), default=0)
    if grid.last_row > _SEARCHED_ROWS or grid.last_row * width >= cells.WORTH_PANDAS:
        return [grid]
    rows = grid.peek(grid.last_row)
    starts = list(_table_starts(grid, rows, reading))
    if len(starts) < 2:
        return [grid]
    return [
        _part(
            grid,
            [row for row in rows if start <= row[0] < stop],
            [comment for comment in grid.comments if start <= comment[0] < stop],
        )
        for start, stop in pairwise([0, *starts[1:], grid.last_row + 1])
    ]


def _table_starts(grid: Grid, rows: list[Row], reading: Reading) -> Iterator[int]:
    """Yields the first row of each table: the one after the last numbers of the table before."""
    delimiter, numbers = grid.delimiter, [number for number, _ in rows]
    lines = {
        number: (row, (delimiter or " ").join(row))
        for number, row in rows
        if not (
            row[-1].replace(".", "").isdigit() or any(map(is_number, row))
        )  # the first is quick
    }
    lines |= {number: (split_line(text, delimiter or "\t"), text) for number, text in grid.comments}
    chosen = {target.lower(): role for role, target in reading.columns}
    axes_above: dict[int, set[str]] = {}  # by the place of the numbers that follow the header
    below = 0
    for number, (row, text) in sorted(lines.items()):
        below = max(below, bisect_right(numbers, number))
        while below < len(rows) and not is_data(rows[below][1]):
            below += 1
        names = header_in(row, text, delimiter, rows[below][1], chosen) if below < len(rows) else []
        if axes := _axes(names):
            axes_above[below] = axes
    before = None
    for below, axes in axes_above.items():
        if axes == before:
            continue
        above = next((n for n, row in reversed(rows[:below]) if is_data(row)), 0)
        if above and before is None:
            return  # the first table has no header to tell it by
        yield above + 1
        before = axes


def _axes(headers: list[Header]) -> set[str]:
    """Returns which of 'force' and 'twist' have a column."""
    return {"force" if h.role == "force" else "twist" for h in headers if _is_axis(h)}


def _is_axis(header: Header) -> bool:
    return header.role in _AXES and not (header.error or header.ambiguous or header.names_force)


def _refuse_column_numbers(heads: Sequence[Head], reading: Reading) -> None:
    """Refuses a column's number where it stands for different things in different tables."""
    targets = [target for _, target in reading.columns] + [c.header for c in reading.conditions]
    for target in filter(str.isdecimal, targets):
        meanings = set()
        for head in heads:
            headers = list(map(parse_header, head.names))
            found = [headers[place] for place in find_columns(head, headers, target)]
            meanings |= {(header.role or header.text, header.error) for header in found}
        if len(meanings) > 1:
            raise UsageError(
                f"{heads[0].label} has {len(heads)} tables, one below the other, whose column "
                f"{target} differs. Name the column by its header, not by its number."
            )


def shared_out(reading: Reading, heads: Sequence[Head]) -> list[Reading]:
    """Returns the options for each table. An option that concerns none goes to all, to be refused.

    Molecules are chosen afterwards, since a table may take its molecule from its neighbour.
    """
    if len(heads) == 1:
        return [reading]
    headers = [list(map(parse_header, head.names)) for head in heads]

    def concerned(target: str) -> list[bool]:
        found = [
            any(head.names[place] for place in columns_meant(head, own, target))
            for head, own in zip(heads, headers, strict=True)
        ]
        return found if any(found) else [True] * len(heads)

    readings = [
        replace(
            reading,
            molecules=[],
            columns=[choice for choice in reading.columns if concerned(choice[1])[at]],
            conditions=[test for test in reading.conditions if concerned(test.header)[at]],
        )
        for at in range(len(heads))
    ]
    has_force = [
        any(_is_axis(h) and h.role == "force" for h in with_choices(head, own, options.columns))
        for head, own, options in zip(heads, headers, readings, strict=True)
    ]
    return [
        replace(options, force=None) if own_force and not all(has_force) else options
        for options, own_force in zip(readings, has_force, strict=True)
    ]


def _side_by_side(table: Table) -> list[Table]:
    grid, head, reading = table
    parts = heads_side_by_side(head, [row for _, row in grid.peek(30)], reading)
    if not parts:
        return [table]
    rows = grid.peek(grid.last_row)
    comments = [comment for comment in grid.comments if comment[0] > head.first_row]
    return [
        Table(_part(grid, _own_rows(rows, part, columns), comments), part, options)
        for columns, part, options in parts
    ]


def _own_rows(rows: list[Row], head: Head, columns: range) -> list[Row]:
    """Returns the rows of one table, with the cells of its neighbours emptied."""
    kept, end = list[Row](), 1
    for number, row in rows:
        # Between spaces, nothing says which table the cells of a short row belong to.
        is_short = head.spaced and len(row) < head.width
        own = row if is_short else row[columns.start : columns.stop]
        if any(own):
            named = [cell if name else "" for name, cell in zip(head.names, row, strict=False)]
            kept.append((number, row.copy() if is_short else named + row[len(head.names) :]))
        if not all(map(is_missing, own)):
            end = len(kept)
    return kept[:end] or [(head.first_row, [""] * len(head.names))]


def heads_side_by_side(
    head: Head, first_rows: Sequence[Sequence[str]], reading: Reading
) -> list[tuple[range, Head, Reading]]:
    """Returns the columns, head and options of each table, or nothing if there is only one.

    As among other blocks, the choice of a measurement with --column sets the other tables aside.
    """
    headers = with_choices(head, list(map(parse_header, head.names)), reading.columns)
    spans = _spans(head, headers, first_rows)
    chosen = {place for place, header in enumerate(headers) if header.chosen}
    wanted = [s for s in spans if any(p in chosen and is_measured(headers[p]) for p in s)] or spans
    if len(spans) < 2 or not chosen <= {place for span in wanted for place in span}:
        return []
    shared = [place for place, header in enumerate(headers) if header.role == "molecule"]
    labels = [shared, columns_meant(head, headers, reading.by) if reading.by else []]
    heads = [_own_head(head, span, spans, labels) for span in spans]
    parts = zip(spans, heads, shared_out(reading, heads), strict=True)
    return [part for part in parts if part[0] in wanted]


def _own_head(head: Head, span: range, spans: list[range], labels: list[list[int]]) -> Head:
    """Returns the head of one table. A lone column of molecules or conditions serves all."""
    own = {*span, *(places[0] for places in labels if len(places) == 1)}
    others = []
    for number, line in head.others:
        if head.spaced and len(line) == len(spans):
            line = [line[spans.index(span)]]
        elif any(line[1:]) and not (head.spaced and len(line) != len(head.names)):
            line = [cell if place in span else "" for place, cell in enumerate(line)]
        others.append((number, line))
    names = [name if place in own else "" for place, name in enumerate(head.names)]
    return replace(head, names=names, others=others, alone=False)


def _spans(head: Head, headers: list[Header], first_rows: Sequence[Sequence[str]]) -> list[range]:
    """Returns the columns of each table. A force and a twist of different tables are cut apart."""
    forces = [p for p, h in enumerate(headers) if _is_axis(h) and h.role == "force"]
    twists = [p for p, h in enumerate(headers) if _is_axis(h) and h.role in TWISTS]
    whole = [range(len(headers))]
    if not (forces and twists and sum(map(_is_height, headers)) > 1):
        return whole
    numbers = {place: _numbers(first_rows, place) for place in forces + twists}
    swept = [place for place in forces if spans_forces(numbers[place])]
    # Forces that do not change in the first rows show nothing, unless the twist stands still too.
    still = [place for place in twists if len(np.unique(numbers[place])) == 1]
    pairs = {*product(swept, twists), *product(forces[:1], still)}
    cuts = [0, len(headers)]
    for force, twist in sorted(pairs, key=lambda pair: (abs(pair[0] - pair[1]), pair)):
        left, right = sorted((force, twist))
        at = bisect_right(cuts, left)
        if cuts[at] <= right:
            continue
        span = range(cuts[at - 1], cuts[at])
        cut = _best_cut(head, headers, span, range(left + 1, right + 1))
        apart = is_swept(numbers[force], numbers[twist])
        if cut is None and apart:
            return whole
        if cut is not None and (apart or _look_apart(headers, span, cut)):
            cuts.insert(at, cut)
    return [range(start, stop) for start, stop in pairwise(cuts)]


def _numbers(rows: Sequence[Sequence[str]], place: int) -> Array:
    """Returns a column well enough to show how it rises and falls, whatever its decimal mark."""
    texts = [row[place].replace(",", ".") if place < len(row) else "" for row in rows]
    return NumberColumn(".").converted(texts)[0]


def _is_height(header: Header) -> bool:
    return is_measured(header) and header.role not in MEASURED[1:]


def _is_empty(header: Header) -> bool:
    return not header.text or header.text.startswith("Unnamed: ")  # as pandas names one


def _best_cut(head: Head, headers: list[Header], span: range, between: range) -> int | None:
    """Returns the column at which the second table starts, if both can have an extension."""
    heights = [place for place in span if _is_height(headers[place])]
    telling = [place for place in span if _is_axis(headers[place]) or is_measured(headers[place])]
    starts_with_axis = _is_axis(headers[telling[0]])
    titled = {p for _, line in head.others if not all(line) for p, c in enumerate(line) if c}

    def merits(place: int) -> tuple[bool, ...]:
        alike = place in telling and _is_axis(headers[place]) == starts_with_axis
        return _is_empty(headers[place - 1]), place in titled and alike, alike, place in telling

    possible = [place for place in between if heights and heights[0] < place <= heights[-1]]
    return max(possible, key=merits, default=None)


def _look_apart(headers: list[Header], span: range, cut: int) -> bool:
    """Returns whether the headers alone show two tables: 'Turns, z' beside 'Force, z'."""
    sides = headers[span.start : cut], headers[cut : span.stop]
    left, right = map(_axes, sides)
    names = [{h.text.removesuffix(".1") for h in side if _is_height(h)} for side in sides]
    return not left & right and (_is_empty(headers[cut - 1]) or bool(names[0] & names[1]))
