"""Finds where the numbers of a table start, and which line above them is its header."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from ...errors import DataError
from ...measurements.numbers import is_missing, is_number
from ...measurements.text import COMMENT, split_line
from ...measurements.units import FACTORS
from .. import limits
from ..formats.grid import Grid, Row
from ..headers import MEASURED, TWISTS, Header, is_phrase, parse_header, unit_named
from .blocks import is_measured

_SEARCHED_ROWS = 1000
_TELLING_CELLS = 50  # the first so many of a line show what kind of line it is
_LONGEST_NAME = 200  # characters
_TWO_ROLES = 4  # as `_known` scores them


@dataclass(frozen=True)
class Head:
    """What stands above the numbers. `names` has one entry per column, empty if it has none."""

    label: str
    names: list[str]
    others: list[Row]  # titles, units, and forces written over or under the header
    header_row: int | None = None
    width: int = 0  # of most rows of numbers
    first_row: int = 1  # of numbers
    comment_rows: frozenset[int] = frozenset()  # among `others`
    spaced: bool = False  # so that an empty cell leaves no trace
    passed_over: tuple[int, ...] = ()  # rows above the header that look like those below it
    alone: bool = True  # no other table shares its sheet


class _Line(NamedTuple):
    """A line above the numbers."""

    number: int
    cells: list[str]
    is_comment: bool


class _Likeness(NamedTuple):
    """How much a line looks like the header. Earlier fields count first, and more is better."""

    could_be_header: bool
    recognised_words: int  # less those that are not
    one_name_per_column: bool


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_data(cells: list[str]) -> bool:
    """Returns whether a row holds measurements, as against a header or a title."""
    filled = [cell for cell in cells[:_TELLING_CELLS] if not is_missing(cell)]
    numbers = sum(map(is_number, filled))
    if numbers < min(2, len(filled)) or not numbers:
        return False
    # 'turns, 0.5, 1, 2' and 'Force (pN), 0.5, 1' label the columns of a wide table.
    first = parse_header(filled[0]) if not is_number(filled[0]) else None
    return first is None or first.role not in ("force", *TWISTS) or not first.is_plain


def _known(cells: list[str], chosen: Collection[str]) -> int:
    """Two points for each cell that names a role, and one for each that names only a force."""
    headers = [
        parse_header(cell) for cell in cells[:_TELLING_CELLS] if cell and not is_number(cell)
    ]
    return sum(
        2 if h.role or h.error or h.text.lower() in chosen else h.force is not None for h in headers
    )


def _regrouped(words: list[str], width: int) -> list[str]:
    """Joins 'Force', '(pN)' again, where spaces part both columns and the words of a header."""
    if all(unit_named(word) for word in words):
        return words
    for eager in (False, True):
        names: list[str] = []
        for word in words:
            last = names[-1] if names and len(names[-1]) < _LONGEST_NAME else ""
            unclosed = last.count("(") + last.count("[") > last.count(")") + last.count("]")
            is_unit = word[0] in "([/" or unit_named(word) not in (None, "turns", "N", "1")
            joins = unclosed or is_unit or last.endswith("/") or is_phrase(last, word)
            if eager and last and not joins:
                before, alone, both = map(parse_header, (last, word, f"{last} {word}"))
                joins = before.unit is None and both.role is not None
                joins &= not (before.role and alone.role and before.role != alone.role)
            if last and joins:
                names[-1] += f" {word}"
            else:
                names.append(word)
        if len(names) <= width:
            break
        words = names
    return names


def _splittings(cells: list[str], line: str, delimiter: str | None, width: int) -> list[list[str]]:
    """The ways to read a line as a header. It need not use the delimiter of the rows."""
    ways = [_trimmed(cells)]
    if delimiter != " " and len(ways[0]) > _TELLING_CELLS:
        return ways  # so many delimiters are no accident
    if delimiter is not None or len(ways[0]) == 1:
        line = re.sub(r"(?i)^\s*columns?\s*[:=]\s*", "", line)
        if delimiter == " ":
            ways = [_regrouped([word for word in ways[0] if word], width)]
        parted = [_trimmed(split_line(line, mark)) for mark in "\t,;" if mark in line]
        ways = parted + ways if delimiter == " " else ways + parted
        # Where the rows' own delimiter gives every column a name, a space only parts its words.
        named = delimiter != " " and len(ways[0]) >= width > 1
        ways.append(re.split(r"\s{2,}", line.strip()))
        ways += [] if named else [_regrouped(line.split(), width)]
    return ways


def find_head(grid: Grid, chosen: Collection[str]) -> Head:
    """Takes the head off a grid. `chosen` are headers that the user named."""
    top = list(islice(grid.rows, 30))
    if not any(is_data(cells) for _, cells in top[-3:]):
        top += islice(grid.rows, _SEARCHED_ROWS)
    if any(len(_trimmed(cells)) > limits.COLUMNS for _, cells in top):
        raise limits.exceeded(grid.label, limits.COLUMNS, "columns")
    start = _first_data_row(grid, top, chosen)
    sizes = Counter(len(_trimmed(cells)) for _, cells in top[start : start + 30])
    width = max(sizes, key=lambda size: (sizes[size], size))
    delimiter = grid.delimiter

    def likeness(line: _Line) -> _Likeness:
        return _likeness(line, width, delimiter, chosen)

    splittings = list(_lines_above(grid, top[:start], top[start][0], width))
    above = [max(ways, key=likeness) for ways in splittings]
    candidates = [
        line
        for line in above
        if likeness(line).could_be_header
        and (not line.is_comment or _known(line.cells, chosen))
        and not is_data(line.cells)
    ]
    header = max(reversed(candidates), key=likeness, default=None)  # of equals, the lowest
    header_row, names = (header.number, header.cells) if header else (None, [])
    # A title keeps its place over its columns, however much its words look like a header's.
    others = [
        (line.number, ways[0].cells if delimiter != " " and ways[0].cells[1:] else line.cells)
        for line, ways in zip(above, splittings, strict=True)
        if line is not header
    ]
    _fill_merged(names, header_row, dict(others), grid)
    if delimiter == " ":
        others = [(n, _aligned(cells, names)) for n, cells in others]
    if names and (mark := COMMENT.match(names[0])) and names[0][mark.end() :]:
        names[0] = names[0][mark.end() :].strip()
    # A header that ends in a delimiter has a cell for the last column, only an empty one.
    ends_empty = len(dict(top).get(header_row or 0, ())) == len(top[start][1])
    is_short = names and len(names) == width - 1 and (delimiter == " " or not ends_empty)
    if is_short and _has_row_names(top[start : start + 30]):
        names = ["index", *names]
    elif names and (len(names) < width if delimiter == " " else _spills(top[start:], len(names))):
        if grid.delimiter is not None and not chosen:
            raise DataError(
                f"{grid.label}, row {header_row}: the header names {len(names)} columns but the "
                f"rows hold {width}. Name each column, or number them with --column ROLE=NUMBER. "
                "If commas are also decimal marks, save the file with semicolons or tabs."
            )
        names += [""] * (width - len(names))
    grid.put_back(top[start:])
    alike = [n for n, cells in others if len(cells) == width and all(map(is_number, cells))]
    comments = frozenset(line.number for line in above if line.is_comment)
    return Head(
        grid.label,
        names or [""] * max(sizes),
        others,
        header_row,
        width,
        first_row=top[start][0],
        comment_rows=comments,
        spaced=delimiter == " ",
        passed_over=tuple(n for n in alike if n not in comments),
    )


def _fill_merged(
    names: list[str], row: int | None, others: dict[int, list[str]], grid: Grid
) -> None:
    """A header that is merged with the cell above it has its text there."""
    for place, first, last in grid.marks.merged:
        above = others.get(first, [])
        if row and first < row <= last and place < len(above):
            names += [""] * (place + 1 - len(names))
            names[place], above[place] = above[place], ""


def is_other_header(cells: list[str], text: str, head: Head, delimiter: str | None) -> bool:
    """Whether a line among the numbers starts a table with other columns or other units."""
    if not any(head.names) or not text or any(map(is_number, cells[:_TELLING_CELLS])):
        return False
    lines = [head.names, *(cells for _, cells in head.others)]
    ways = [way for way in _splittings(cells, text, delimiter, head.width) if len(way) > 1]
    meanings = [_meaning(line) for line in lines]
    if any(_meaning(way) in meanings for way in ways):
        return False
    stated = [parse_header(name).unit for name in head.names]
    for way in ways:
        headers = [parse_header(cell) for cell in way if cell]
        if _is_header(headers, text, len(way) == head.width, head.names):
            return True
        units = list(map(unit_named, way))
        if len(way) == head.width and all(units) and units != stated:
            return True
    return False


def _is_header(headers: list[Header], text: str, fits: bool, familiar: Collection[str]) -> bool:
    """Returns whether a line names the columns of a table. It `fits` with a cell for each."""
    plain = [header for header in headers if not header.ambiguous]
    known = sum(
        bool((h.role or h.error or h.force) and (h.is_plain or h.unit)) or h.text in familiar
        for h in headers
    )
    # 'force and extension' is a remark; 'force, extension, colour' is a header.
    listed = known == len(headers) or (fits and text.count(" ") < known - 1)
    listed |= known >= 2 and any(header.unit for header in headers if header.role)
    roles = {header.role for header in plain if not header.names_force}
    if roles & {*TWISTS}:
        return listed and any(map(is_measured, plain))  # which may be headed only by a force
    return listed and "force" in roles and any(header.role in MEASURED for header in plain)


def header_in(
    cells: list[str],
    text: str,
    delimiter: str | None,
    below: list[str],
    chosen: Mapping[str, Header],
) -> list[Header]:
    """Returns the columns that a line names over the row `below`, or none if it is no header.

    `chosen` are the roles that the user gave, by header in lower case.
    """
    width = len(_trimmed(below))
    for way in _splittings(cells, text, delimiter, width):
        headers = [chosen.get(cell.lower()) or parse_header(cell) for cell in way if cell]
        if len(way) >= width > 1 and _is_header(headers, text, len(way) == width, ()):
            return headers
    return []


def _meaning(cells: list[str]) -> list[object]:
    headers = (parse_header(cell) for cell in cells if cell and cell != "index")
    return [(h.role, h.error, h.unit, h.force) if h.role else h.text for h in headers]


def _lines_above(grid: Grid, rows: list[Row], first: int, width: int) -> Iterator[list[_Line]]:
    """Each row and comment above row `first`, in all the ways that it can be split."""
    delimiter = grid.delimiter
    lines = [(n, cells, (delimiter or " ").join(cells), False) for n, cells in rows]
    for number, text in [comment for comment in grid.comments if comment[0] < first][-200:]:
        lines.append((number, split_line(text, delimiter or "\t"), text, True))
    for number, cells, text, is_comment in sorted(lines):
        yield [_Line(number, way, is_comment) for way in _splittings(cells, text, delimiter, width)]


def _likeness(line: _Line, width: int, delimiter: str | None, chosen: Collection[str]) -> _Likeness:
    """A title or a remark may name a force and an extension too, but seldom in as many cells."""
    count, known = len(line.cells), _known(line.cells, chosen)
    may_be_wider = not line.is_comment and delimiter != " "
    fits = count > 1 and width - 1 <= count and (may_be_wider or count <= width)
    extra_words = sum(parse_header(name).extra_words for name in line.cells[:_TELLING_CELLS])
    return _Likeness(
        could_be_header=fits or (not line.is_comment and known >= _TWO_ROLES),
        recognised_words=2 * known - extra_words,
        one_name_per_column=count == width,
    )


def _aligned(cells: list[str], names: list[str]) -> list[str]:
    """Between spaces, a row of units leaves no gap under a column that has none."""
    units = [unit_named(cell) for cell in cells]
    if len(cells) >= len(names) or not all(units):
        return cells
    spread, place = [], 0
    for name in names:
        takes = FACTORS.get(parse_header(name).role or "", ())
        fits = place < len(cells) and units[place] in takes
        spread.append(cells[place] if fits else "")
        place += fits
    return spread if place == len(cells) else []


def _first_data_row(grid: Grid, top: list[Row], chosen: Collection[str]) -> int:
    """Numbers above a plain header are notes about the experiment, not data."""
    header = None
    for place, (_, cells) in enumerate(top):
        if _known(cells, chosen) >= _TWO_ROLES and not any(map(is_number, cells[:_TELLING_CELLS])):
            header = place
            break
    if header is not None and not any(
        _known(line.split(), chosen) >= _TWO_ROLES for n, line in grid.comments if n < top[-1][0]
    ):
        for place in range(header + 1, len(top)):
            if is_data(top[place][1]):
                # A first row with a slip in it is still a row, and must be reported as one.
                while place - 1 > header and _is_spoilt(top[place - 1][1], top[header][1]):
                    place -= 1
                return place
    for place, (_, cells) in enumerate(top):
        if is_data(cells) and len(_trimmed(cells)) > 1:
            return place
    if header is not None and len(top) > header + 1 and any(map(is_number, top[-1][1])):
        return header + 1
    if any(is_data(cells) for _, cells in top):
        raise DataError(
            f"{grid.label} has only one column of numbers. It needs force or twist beside the "
            "measurement, separated by commas, semicolons, tabs or spaces."
        )
    raise DataError(
        f"{grid.label} has no rows of numbers{' under its header' * (header is not None)}. "
        "Check that the data were exported with it."
    )


def _is_spoilt(cells: list[str], header: list[str]) -> bool:
    if all(map(is_missing, cells)):
        return True
    labelled = parse_header(cells[0]).role in ("force", *TWISTS)
    return len(cells) == len(header) and any(map(is_number, cells)) and not labelled


def _has_row_names(rows: list[Row]) -> bool:
    """R leaves the header one short, and counts the rows in the first column."""
    first = [cells[0].strip() for _, cells in rows]
    if all(cell.isdecimal() and len(cell) < 10 for cell in first):
        return sorted(set(map(int, first))) == list(map(int, first))
    return not any(map(is_number, first))


def _spills(rows: list[Row], named: int) -> bool:
    return sum(any(map(is_number, cells[named:])) for _, cells in rows[:30]) > len(rows[:30]) / 2
