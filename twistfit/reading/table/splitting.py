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
from ..headers import AXES, TWISTS, Header, parse_header
from ..options import Reading
from . import cells
from .axes import is_swept, spans_forces
from .choices import find_columns, with_choices
from .head import SAMPLE_ROWS, Head, find_head, header_in, is_data
from .roles import columns_meant

_SEARCHED_ROWS = 10_000  # a longer file is a raw trace, which the search for headers would slow


class Table(NamedTuple):
    """A head, the rows under it, and those of the user's options that concern them."""

    grid: Grid
    head: Head
    reading: Reading


class _CutMerit(NamedTuple):
    """What speaks for a table starting at a column. Earlier fields count first."""

    after_empty_column: bool
    titled_like_first: bool  # as the next, and a title starts over it
    like_first: bool  # it is an axis if the first table starts with one, and else a measurement
    has_role: bool  # it is an axis or a measurement


def tables_of(grid: Grid, reading: Reading) -> list[Table]:
    """Returns the tables of a grid, from top to bottom and from left to right."""
    grids = _stacked_grids(grid, reading)
    heads = [head_of(part, reading) for part in grids]
    if len(grids) > 1:
        _refuse_column_numbers(heads, reading)
        heads = [replace(head, alone=False) for head in heads]
    stacked = map(Table, grids, heads, _options_for_each(reading, heads))
    return [table for whole in stacked for table in _tables_side_by_side(whole)]


def head_of(grid: Grid, reading: Reading) -> Head:
    """Takes the head off a grid, and returns it."""
    try:
        return find_head(grid, {target.lower() for _, target in reading.columns})
    except DataError:
        # Formulas without results would be the likelier cause.
        cells.refuse_uncalculated(grid, grid.marks.uncalculated, 0)
        raise


def _subgrid(grid: Grid, rows: list[Row], comments: list[tuple[int, str]]) -> Grid:
    """Returns a grid of only these rows and comments."""
    last_row = rows[-1][0] if rows else 0
    part = Grid(grid.label, iter(()), last_row, grid.delimiter, comments, grid.marks)
    part.put_back(rows)
    return part


def _is_axis(header: Header) -> bool:
    """Whether a column surely holds the force or the twist of each row."""
    return header.role in AXES and not (header.error or header.ambiguous or header.names_force)


def _axes(headers: list[Header]) -> set[str]:
    """Returns which of 'force' and 'twist' have a column."""
    return {"force" if h.role == "force" else "twist" for h in headers if _is_axis(h)}


def _options_for_each(reading: Reading, heads: Sequence[Head]) -> list[Reading]:
    """Returns the options for each table. An option that concerns none goes to all, to be refused.

    Molecules are chosen afterwards, since a table may take its molecule from its neighbour.
    """
    if len(heads) == 1:
        return [reading]
    headers = [list(map(parse_header, head.names)) for head in heads]

    def has_column(table: int, target: str) -> bool:
        head = heads[table]
        return any(head.names[place] for place in columns_meant(head, headers[table], target))

    def concerns(table: int, target: str) -> bool:
        return has_column(table, target) or not any(
            has_column(t, target) for t in range(len(heads))
        )

    readings = []
    has_force = []
    for table, head in enumerate(heads):
        choices = [(role, target) for role, target in reading.columns if concerns(table, target)]
        filters = [wanted for wanted in reading.row_filters if concerns(table, wanted.header)]
        readings.append(replace(reading, molecules=[], columns=choices, row_filters=filters))
        has_force.append("force" in _axes(with_choices(head, headers[table], choices)))
    if all(has_force):
        return readings
    # --force is for the tables that have no force column.
    return [
        replace(options, force=None) if has_force_column else options
        for options, has_force_column in zip(readings, has_force, strict=True)
    ]


# Tables one below the other


def _stacked_grids(grid: Grid, reading: Reading) -> list[Grid]:
    """Returns a grid cut wherever a header names other axes than the header before it.

    A large grid is left whole, and a second header in it is refused later.
    """
    width = max((len(row) for _, row in grid.peek(SAMPLE_ROWS)), default=0)
    if grid.last_row > _SEARCHED_ROWS or grid.last_row * width >= cells.WORTH_PANDAS:
        return [grid]
    rows = grid.peek(grid.last_row)
    starts = list(_table_starts(grid, rows, reading))
    if len(starts) < 2:
        return [grid]
    grids = []
    for start, stop in pairwise([0, *starts[1:], grid.last_row + 1]):
        table_rows = [(number, row) for number, row in rows if start <= number < stop]
        comments = [(number, text) for number, text in grid.comments if start <= number < stop]
        grids.append(_subgrid(grid, table_rows, comments))
    return grids


def _table_starts(grid: Grid, rows: list[Row], reading: Reading) -> Iterator[int]:
    """Yields the first row of each table: the one after the last numbers of the table before."""
    previous_axes = None
    for below, axes in _axes_of_each_header(grid, rows, reading).items():
        if axes == previous_axes:
            continue
        last_data_row = next((number for number, row in reversed(rows[:below]) if is_data(row)), 0)
        if last_data_row and previous_axes is None:
            return  # the first table has no header to tell it by
        yield last_data_row + 1
        previous_axes = axes


def _axes_of_each_header(grid: Grid, rows: list[Row], reading: Reading) -> dict[int, set[str]]:
    """Returns the axes that each header names, by the place in `rows` of the numbers under it."""
    delimiter = grid.delimiter
    lines = {n: (row, (delimiter or " ").join(row)) for n, row in rows if not _has_number(row)}
    lines |= {n: (split_line(text, delimiter or "\t"), text) for n, text in grid.comments}
    chosen = {target.lower(): role for role, target in reading.columns}
    row_numbers = [number for number, _ in rows]
    axes_by_place = {}
    below = 0
    for number, (row, text) in sorted(lines.items()):
        below = max(below, bisect_right(row_numbers, number))
        while below < len(rows) and not is_data(rows[below][1]):
            below += 1
        if below == len(rows):
            break
        if axes := _axes(header_in(row, text, delimiter, rows[below][1], chosen)):
            axes_by_place[below] = axes
    return axes_by_place


def _has_number(row: list[str]) -> bool:
    """Whether any cell is a number. A quick look at the last one settles most rows."""
    return row[-1].replace(".", "").isdigit() or any(map(is_number, row))


def _refuse_column_numbers(heads: Sequence[Head], reading: Reading) -> None:
    """Refuses a column's number where it stands for different things in different tables."""
    targets = [target for _, target in reading.columns]
    targets += [row_filter.header for row_filter in reading.row_filters]
    for target in filter(str.isdecimal, targets):
        meanings = set()
        for head in heads:
            headers = list(map(parse_header, head.names))
            named = [headers[place] for place in find_columns(head, headers, target)]
            meanings |= {(header.role or header.text, header.error) for header in named}
        if len(meanings) > 1:
            raise UsageError(
                f"{heads[0].label} has {len(heads)} tables, one below the other, whose column "
                f"{target} differs. Name the column by its header, not by its number."
            )


# Tables side by side


def _tables_side_by_side(table: Table) -> list[Table]:
    """Returns the tables that stand side by side under one header, from left to right."""
    grid, head, reading = table
    parts = heads_side_by_side(head, [row for _, row in grid.peek(SAMPLE_ROWS)], reading)
    if not parts:
        return [table]
    rows = grid.peek(grid.last_row)
    comments = [(number, text) for number, text in grid.comments if number > head.first_row]
    return [
        Table(_subgrid(grid, _rows_of_part(rows, part, columns), comments), part, options)
        for columns, part, options in parts
    ]


def _rows_of_part(rows: list[Row], head: Head, columns: range) -> list[Row]:
    """Returns the filled rows of the table in `columns`, one of several side by side.

    The rows end at its last value, and the cells that `head` does not name are emptied.
    """
    kept: list[Row] = []
    end = 1
    for number, row in rows:
        # Between spaces, nothing says which table the cells of a short row belong to.
        is_short = head.spaced and len(row) < head.width
        cells_of_part = row if is_short else row[columns.start : columns.stop]
        if not any(cells_of_part):
            continue
        if is_short:
            kept.append((number, row.copy()))
        else:
            named = [cell if name else "" for name, cell in zip(head.names, row, strict=False)]
            kept.append((number, named + row[len(head.names) :]))
        if not all(map(is_missing, cells_of_part)):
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
    if len(spans) < 2:
        return []
    chosen = {place for place, header in enumerate(headers) if header.chosen}
    chosen_values = {place for place in chosen if headers[place].is_measured}
    wanted = [span for span in spans if not chosen_values.isdisjoint(span)] or spans
    if not chosen <= {place for span in wanted for place in span}:
        return []  # the user pairs columns across the cut
    shared = _shared_columns(head, headers, reading)
    heads = [_head_of_part(head, span, spans, shared) for span in spans]
    parts = zip(spans, heads, _options_for_each(reading, heads), strict=True)
    return [(span, part, options) for span, part, options in parts if span in wanted]


def _shared_columns(head: Head, headers: list[Header], reading: Reading) -> list[int]:
    """Returns the columns that serve all tables: a lone one of molecules, or of conditions."""
    molecules = [place for place, header in enumerate(headers) if header.role == "molecule"]
    conditions = columns_meant(head, headers, reading.by) if reading.by else []
    return [places[0] for places in (molecules, conditions) if len(places) == 1]


def _head_of_part(head: Head, span: range, spans: list[range], shared: list[int]) -> Head:
    """Returns the head of the table in the columns `span`, with its neighbours' cells emptied."""
    other_lines = []
    for number, line in head.other_lines:
        has_lost_places = head.spaced and len(line) != len(head.names)
        if head.spaced and len(line) == len(spans):
            line = [line[spans.index(span)]]  # a title for each table
        elif any(line[1:]) and not has_lost_places:
            line = [cell if place in span else "" for place, cell in enumerate(line)]
        other_lines.append((number, line))
    kept = {*span, *shared}
    names = [name if place in kept else "" for place, name in enumerate(head.names)]
    return replace(head, names=names, other_lines=other_lines, alone=False)


def _spans(head: Head, headers: list[Header], first_rows: Sequence[Sequence[str]]) -> list[range]:
    """Returns the columns of each table. A force and a twist of different tables are cut apart."""
    forces = [p for p, h in enumerate(headers) if _is_axis(h) and h.role == "force"]
    twists = [p for p, h in enumerate(headers) if _is_axis(h) and h.role in TWISTS]
    whole = [range(len(headers))]
    if not forces or not twists or sum(map(_is_height, headers)) < 2:
        return whole
    numbers = {place: _rough_numbers(first_rows, place) for place in forces + twists}
    varying_forces = [place for place in forces if spans_forces(numbers[place])]
    # Forces that do not change in the first rows show nothing, unless the twist stands still too.
    constant_twists = [place for place in twists if len(np.unique(numbers[place])) == 1]
    pairs = {*product(varying_forces, twists), *product(forces[:1], constant_twists)}
    nearest_first = sorted(pairs, key=lambda pair: (abs(pair[0] - pair[1]), pair))
    cuts = [0, len(headers)]
    for force, twist in nearest_first:
        left, right = sorted((force, twist))
        at = bisect_right(cuts, left)
        if cuts[at] <= right:
            continue  # they are already cut apart
        span = range(cuts[at - 1], cuts[at])
        cut = _best_cut(head, headers, span, range(left + 1, right + 1))
        both_swept = is_swept(numbers[force], numbers[twist])
        if cut is None and both_swept:
            return whole  # `axes.read_twist` refuses it, with advice
        if cut is not None and (both_swept or _look_apart(headers, span, cut)):
            cuts.insert(at, cut)
    return [range(start, stop) for start, stop in pairwise(cuts)]


def _rough_numbers(rows: Sequence[Sequence[str]], place: int) -> Array:
    """Returns a column well enough to show how it rises and falls, whatever its decimal mark."""
    texts = [row[place].replace(",", ".") if place < len(row) else "" for row in rows]
    return NumberColumn(".").converted(texts)[0]


def _is_height(header: Header) -> bool:
    """Whether a column holds an extension, as one headed only by a force does."""
    return header.is_measured and header.role not in ("torque", "ceff")


def _is_unnamed(header: Header) -> bool:
    return not header.text or header.text.startswith("Unnamed: ")  # as pandas names one


def _best_cut(head: Head, headers: list[Header], span: range, between: range) -> int | None:
    """Returns the column among `between` at which a second table starts within `span`.

    Returns None if no cut leaves an extension on both sides.
    """
    heights = [place for place in span if _is_height(headers[place])]
    if not heights:
        return None
    with_role = [place for place in span if _is_axis(headers[place]) or headers[place].is_measured]
    starts_with_axis = _is_axis(headers[with_role[0]])
    lines_with_gaps = [line for _, line in head.other_lines if not all(line)]
    titled = {place for line in lines_with_gaps for place, cell in enumerate(line) if cell}

    def merit(place: int) -> _CutMerit:
        like_first = place in with_role and _is_axis(headers[place]) == starts_with_axis
        return _CutMerit(
            after_empty_column=_is_unnamed(headers[place - 1]),
            titled_like_first=place in titled and like_first,
            like_first=like_first,
            has_role=place in with_role,
        )

    possible = [place for place in between if heights[0] < place <= heights[-1]]
    return max(possible, key=merit, default=None)


def _look_apart(headers: list[Header], span: range, cut: int) -> bool:
    """Whether the headers alone show two tables: 'Turns, z' beside 'Force, z'."""
    left = headers[span.start : cut]
    right = headers[cut : span.stop]
    if _axes(left) & _axes(right):
        return False
    return _is_unnamed(headers[cut - 1]) or bool(_height_names(left) & _height_names(right))


def _height_names(headers: list[Header]) -> set[str]:
    """Returns the headers of the extensions, without the '.1' that pandas adds to a repeat."""
    return {header.text.removesuffix(".1") for header in headers if _is_height(header)}
