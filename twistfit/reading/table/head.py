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
from ..headers import (
    AXES,
    LONGEST_HEADER,
    MEASURED,
    TWISTS,
    Header,
    is_phrase,
    parse_header,
    unit_named,
)

SAMPLE_ROWS = 30  # so many rows of numbers show a table's shape
SEARCHED_ROWS = 1000  # no preamble is longer
TELLING_CELLS = 50  # the first so many of a line show what kind of line it is
# The only mark within a number, as in 'Hat at 0,4 pN'. It does not part two columns.
_DECIMAL_COMMA = re.compile(r"(?<![\d.,])(\d+),(\d+)(?![\d.]|,\d)")
_SEARCHED_COMMENTS = 200  # a header is among the last so many above the numbers
_ROLE_SCORE = 2  # of a cell that names a role; one that names only a force scores 1
_HEADER_SCORE = 2 * _ROLE_SCORE


@dataclass(frozen=True)
class Head:
    """What stands above the numbers. `names` has one entry per column, empty if it has none."""

    label: str  # the file and sheet, as messages name them
    names: list[str]
    other_lines: list[Row]  # titles, units, and forces written over or under the header
    header_row: int | None = None
    width: int = 0  # of most rows of numbers
    first_row: int = 1  # of numbers
    comment_rows: frozenset[int] = frozenset()  # among `other_lines`
    spaced: bool = False  # spaces part the cells, so that an empty cell leaves no trace
    passed_over: tuple[int, ...] = ()  # rows above the header that look like those below it
    alone: bool = True  # no other table shares its sheet

    @property
    def lines(self) -> list[list[str]]:
        """The cells of the header, and of each other line."""
        return [self.names, *(cells for _, cells in self.other_lines)]


class _Line(NamedTuple):
    """A line above the numbers, split into cells in one of the possible ways."""

    number: int
    cells: list[str]
    is_comment: bool


class _Likeness(NamedTuple):
    """How much a line looks like the header. Earlier fields count first, and more is better."""

    could_be_header: bool
    recognised_words: int  # less those that are not
    one_name_per_column: bool


def find_head(grid: Grid, chosen: Collection[str]) -> Head:
    """Takes the rows above the numbers off a grid, and returns them as a Head.

    `chosen` are the headers that the user named with --column, in lower case.
    """
    top = _take_top_rows(grid)
    start = _first_data_row(grid, top, chosen)
    first_row, first_cells = top[start]
    sample = top[start : start + SAMPLE_ROWS]
    widths = Counter(len(_trimmed(cells)) for _, cells in sample)
    width = max(widths, key=lambda size: (widths[size], size))
    spaced = grid.delimiter == " "

    splittings = list(_lines_above(grid, top[:start], first_row, width))
    header, other_lines = _pick_header(splittings, width, grid.delimiter, chosen)
    header_row = header.number if header else None
    names = header.cells if header else []
    _move_merged_names_down(names, header_row, dict(other_lines), grid)
    if spaced:
        other_lines = [(number, _aligned_units(cells, names)) for number, cells in other_lines]
    if names:
        names[0] = _without_comment_mark(names[0])
        # A header that ends in a delimiter has a cell for the last column, only an empty one.
        ends_empty = len(dict(top).get(header_row or 0, ())) == len(first_cells)
        is_one_short = len(names) == width - 1 and (spaced or not ends_empty)
        lacks_names = len(names) < width if spaced else _spills_over(sample, len(names))
        if is_one_short and _has_row_names(sample):
            names = ["index", *names]
        elif lacks_names:
            if grid.delimiter is not None and not chosen:
                raise _too_few_names(grid.label, header_row, len(names), width)
            names += [""] * (width - len(names))

    grid.put_back(top[start:])
    comment_rows = frozenset(ways[0].number for ways in splittings if ways[0].is_comment)
    passed_over = tuple(
        number
        for number, cells in other_lines
        if number not in comment_rows and len(cells) == width and all(map(is_number, cells))
    )
    return Head(
        grid.label,
        names or [""] * max(widths),
        other_lines,
        header_row,
        width,
        first_row=first_row,
        comment_rows=comment_rows,
        spaced=spaced,
        passed_over=passed_over,
    )


def is_data(cells: list[str]) -> bool:
    """Whether a row holds measurements, as against a header or a title."""
    filled = [cell for cell in cells[:TELLING_CELLS] if not is_missing(cell)]
    numbers = sum(map(is_number, filled))
    if not numbers or numbers < min(2, len(filled)):
        return False
    if is_number(filled[0]):
        return True
    # 'turns, 0.5, 1, 2' and 'Force (pN), 0.5, 1' label the columns of a wide table.
    caption = parse_header(filled[0])
    return not (caption.role in AXES and caption.is_plain)


def _trimmed(cells: list[str]) -> list[str]:
    """Returns the cells without spaces around them, and without the empty ones at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header_score(cells: list[str], chosen: Collection[str]) -> int:
    """Returns two points for each cell that names a role, and one for each with only a force."""
    score = 0
    for cell in cells[:TELLING_CELLS]:
        if not cell or is_number(cell):
            continue
        header = parse_header(cell)
        if header.role or header.error or header.text.lower() in chosen:
            score += _ROLE_SCORE
        elif header.force is not None:
            score += 1
    return score


def _take_top_rows(grid: Grid) -> list[Row]:
    """Takes enough rows off a grid to reach its numbers, and refuses too wide a row."""
    top = list(islice(grid.rows, SAMPLE_ROWS))
    if not any(is_data(cells) for _, cells in top[-3:]):
        top += islice(grid.rows, SEARCHED_ROWS)
    if any(len(_trimmed(cells)) > limits.COLUMNS for _, cells in top):
        raise limits.exceeded(grid.label, limits.COLUMNS, "columns")
    return top


def _first_data_row(grid: Grid, top: list[Row], chosen: Collection[str]) -> int:
    """Returns the place in `top` of the first row of measurements, and refuses a file without.

    Numbers above a plain header are notes about the experiment, not data.
    """
    rows = [cells for _, cells in top]
    header = next((at for at, cells in enumerate(rows) if _is_plain_header(cells, chosen)), None)
    if header is not None and not _has_header_in_comment(grid, top[-1][0], chosen):
        for place in range(header + 1, len(rows)):
            if is_data(rows[place]):
                # A first row with a slip in it is still a row, and must be reported as one.
                while place - 1 > header and _is_spoilt_data(rows[place - 1], rows[header]):
                    place -= 1
                return place
    for place, cells in enumerate(rows):
        if is_data(cells) and len(_trimmed(cells)) > 1:
            return place
    if header is not None and len(rows) > header + 1 and any(map(is_number, rows[-1])):
        return header + 1
    if any(map(is_data, rows)):
        raise DataError(
            f"{grid.label} has only one column of numbers. It needs force or twist beside the "
            "measurement, separated by commas, semicolons, tabs or spaces."
        )
    where = "" if header is None else " under its header"
    raise DataError(
        f"{grid.label} has no rows of numbers{where}. Check that the data were exported with it."
    )


def _is_plain_header(cells: list[str], chosen: Collection[str]) -> bool:
    """Whether a row names at least two roles, and holds no number."""
    names_roles = _header_score(cells, chosen) >= _HEADER_SCORE
    return names_roles and not any(map(is_number, cells[:TELLING_CELLS]))


def _has_header_in_comment(grid: Grid, last_row: int, chosen: Collection[str]) -> bool:
    """Whether a comment above this row names at least two roles."""
    comments = (text for number, text in grid.comments if number < last_row)
    return any(_header_score(text.split(), chosen) >= _HEADER_SCORE for text in comments)


def _is_spoilt_data(cells: list[str], header: list[str]) -> bool:
    """Whether a row under the header is a row of measurements with gaps or typing mistakes."""
    if all(map(is_missing, cells)):
        return True
    has_caption = parse_header(cells[0]).role in AXES
    return len(cells) == len(header) and any(map(is_number, cells)) and not has_caption


def _lines_above(grid: Grid, rows: list[Row], first_row: int, width: int) -> Iterator[list[_Line]]:
    """Yields each row and comment above `first_row`, in all the ways that it can be split."""
    delimiter = grid.delimiter
    lines = [(number, cells, (delimiter or " ").join(cells), False) for number, cells in rows]
    comments = [(number, text) for number, text in grid.comments if number < first_row]
    for number, text in comments[-_SEARCHED_COMMENTS:]:
        lines.append((number, split_line(text, delimiter or "\t"), text, True))
    for number, cells, text, is_comment in sorted(lines):
        yield [_Line(number, way, is_comment) for way in _splittings(cells, text, delimiter, width)]


def _splittings(cells: list[str], line: str, delimiter: str | None, width: int) -> list[list[str]]:
    """Returns the ways to split a line into the names of `width` columns, the likeliest first.

    A header need not use the delimiter of the rows, by which `cells` were split.
    """
    cells = _trimmed(cells)
    if delimiter != " " and len(cells) > TELLING_CELLS:
        return [cells]  # so many delimiters are no accident
    if delimiter is None and len(cells) != 1:
        return [cells]  # nor are a workbook's cells
    line = re.sub(r"(?i)^\s*columns?\s*[:=]\s*", "", line)
    line_by_mark = {"\t": line, ",": _DECIMAL_COMMA.sub(r"\1.\2", line), ";": line}
    by_other_marks = [
        _trimmed(split_line(text, mark)) for mark, text in line_by_mark.items() if mark in text
    ]
    by_wide_gaps = re.split(r"\s{2,}", line.strip())
    if delimiter == " ":
        words = [word for word in cells if word]
        ways = [*by_other_marks, _regrouped(words, width), by_wide_gaps]
    else:
        ways = [cells, *by_other_marks, by_wide_gaps]
        if len(cells) >= width > 1:
            return ways  # every column has a name, so a space only parts the words of one
    return [*ways, _regrouped(line.split(), width)]


def _regrouped(words: list[str], width: int) -> list[str]:
    """Returns words joined into the names of about `width` columns, as 'Force' and '(pN)' are.

    This is for lines in which spaces part both the columns and the words of one name.
    """
    if all(unit_named(word) for word in words):
        return words
    names = _joined_words(words, eager=False)
    return names if len(names) <= width else _joined_words(names, eager=True)


def _joined_words(words: list[str], eager: bool) -> list[str]:
    """Returns the words with each joined to the name before it, if it surely continues that.

    If `eager`, it is joined wherever it may.
    """
    names: list[str] = []
    for word in words:
        if names and _continues(names[-1], word, eager):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _continues(name: str, word: str, eager: bool) -> bool:
    """Whether a word belongs to the name before it: surely so, or if `eager`, possibly."""
    if not 0 < len(name) < LONGEST_HEADER:
        return False
    in_brackets = name.count("(") + name.count("[") > name.count(")") + name.count("]")
    is_unit = word[0] in "([/" or unit_named(word) not in (None, "turns", "N", "1")
    if in_brackets or is_unit or name.endswith("/") or is_phrase(name, word):
        return True
    if not eager:
        return False
    first, second, together = map(parse_header, (name, word, f"{name} {word}"))
    roles_differ = first.role and second.role and first.role != second.role
    return first.unit is None and together.role is not None and not roles_differ


def _pick_header(
    splittings: list[list[_Line]], width: int, delimiter: str | None, chosen: Collection[str]
) -> tuple[_Line | None, list[Row]]:
    """Returns the line that is most like a header, if any could be one, and the other lines."""

    def likeness(line: _Line) -> _Likeness:
        return _likeness(line, width, delimiter, chosen)

    lines = [max(ways, key=likeness) for ways in splittings]
    candidates = [
        line
        for line in lines
        if likeness(line).could_be_header
        and (not line.is_comment or _header_score(line.cells, chosen))
        and not is_data(line.cells)
    ]
    header = max(reversed(candidates), key=likeness, default=None)  # of equals, the lowest
    other_lines = []
    for line, ways in zip(lines, splittings, strict=True):
        if line is header:
            continue
        # A title keeps its place over its columns, however much its words look like a header's.
        has_places = delimiter != " " and len(ways[0].cells) > 1
        other_lines.append((line.number, ways[0].cells if has_places else line.cells))
    return header, other_lines


def _likeness(line: _Line, width: int, delimiter: str | None, chosen: Collection[str]) -> _Likeness:
    """Returns how much a line looks like the header of `width` columns.

    A title or a remark may name a force and an extension too, but seldom in as many cells.
    """
    count = len(line.cells)
    score = _header_score(line.cells, chosen)
    may_be_wider = not line.is_comment and delimiter != " "
    fits = count > 1 and width - 1 <= count and (may_be_wider or count <= width)
    extra_words = sum(parse_header(name).extra_words for name in line.cells[:TELLING_CELLS])
    return _Likeness(
        could_be_header=fits or (not line.is_comment and score >= _HEADER_SCORE),
        recognised_words=2 * score - extra_words,
        one_name_per_column=count == width,
    )


def _move_merged_names_down(
    names: list[str], header_row: int | None, other_lines: dict[int, list[str]], grid: Grid
) -> None:
    """Moves the text of a cell that is merged down into the header from its line to `names`."""
    for place, first, last in grid.marks.merged:
        above = other_lines.get(first, [])
        if header_row and first < header_row <= last and place < len(above):
            names += [""] * (place + 1 - len(names))
            names[place] = above[place]
            above[place] = ""


def _aligned_units(cells: list[str], names: list[str]) -> list[str]:
    """Returns a short row of units with each under its column, or nothing if they do not fit.

    Between spaces, such a row leaves no gap under a column without a unit. Other rows are
    returned as they are.
    """
    units = [unit_named(cell) for cell in cells]
    if len(cells) >= len(names) or not all(units):
        return cells
    aligned = []
    placed = 0
    for name in names:
        units_of_role = FACTORS.get(parse_header(name).role or "", ())
        if placed < len(cells) and units[placed] in units_of_role:
            aligned.append(cells[placed])
            placed += 1
        else:
            aligned.append("")
    return aligned if placed == len(cells) else []


def _without_comment_mark(name: str) -> str:
    """Returns 'force' for '# force'. A mark that is the whole name stays."""
    mark = COMMENT.match(name)
    return name[mark.end() :].strip() if mark and name[mark.end() :] else name


def _has_row_names(rows: list[Row]) -> bool:
    """Whether the first column holds rising integers or text, which R leaves without a header."""
    first_cells = [cells[0].strip() for _, cells in rows]
    if all(cell.isdecimal() and len(cell) < 10 for cell in first_cells):
        numbers = list(map(int, first_cells))
        return numbers == sorted(set(numbers))
    return not any(map(is_number, first_cells))


def _spills_over(rows: list[Row], named: int) -> bool:
    """Whether most rows have a number beyond the first `named` columns."""
    return sum(any(map(is_number, cells[named:])) for _, cells in rows) > len(rows) / 2


def _too_few_names(label: str, header_row: int | None, named: int, width: int) -> DataError:
    """Returns the error for a header that names fewer columns than the rows hold."""
    return DataError(
        f"{label}, row {header_row}: the header names {named} columns but the "
        f"rows hold {width}. Name each column, or number them with --column ROLE=NUMBER. "
        "If commas are also decimal marks, save the file with semicolons or tabs."
    )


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


def is_other_header(cells: list[str], text: str, head: Head, delimiter: str | None) -> bool:
    """Whether a line among the numbers starts a table with other columns or other units."""
    if not any(head.names) or not text or any(map(is_number, cells[:TELLING_CELLS])):
        return False
    ways = [way for way in _splittings(cells, text, delimiter, head.width) if len(way) > 1]
    meanings_in_head = [_meaning(line) for line in head.lines]
    if any(_meaning(way) in meanings_in_head for way in ways):
        return False
    units_in_head = [parse_header(name).unit for name in head.names]
    for way in ways:
        fits = len(way) == head.width
        if _is_header([parse_header(cell) for cell in way if cell], text, fits, head.names):
            return True
        units = list(map(unit_named, way))
        if fits and all(units) and units != units_in_head:
            return True
    return False


def _meaning(cells: list[str]) -> list[object]:
    """Returns what a line's cells say, in a form that is equal for 'z_nm' and 'Z (nm)'."""
    headers = (parse_header(cell) for cell in cells if cell and cell != "index")
    return [(h.role, h.error, h.unit, h.force) if h.role else h.text for h in headers]


def _is_header(headers: list[Header], text: str, fits: bool, familiar: Collection[str]) -> bool:
    """Whether a line names the columns of a table: an axis, and something measured along it.

    The line `fits` if it has a cell for each column. `familiar` names count as understood.
    """
    understood = sum(
        bool((h.role or h.error or h.force) and (h.is_plain or h.unit)) or h.text in familiar
        for h in headers
    )
    # 'force and extension' is a remark; 'force,extension,colour' is a header.
    is_list_of_names = (
        understood == len(headers)
        or (fits and text.count(" ") < understood - 1)
        or (understood >= 2 and any(header.unit for header in headers if header.role))
    )
    if not is_list_of_names:
        return False
    sure = [header for header in headers if not header.ambiguous]
    roles = {header.role for header in sure if not header.names_force}
    if not roles.isdisjoint(TWISTS):
        return any(header.is_measured for header in sure)  # which may be headed only by a force
    return "force" in roles and any(header.role in MEASURED for header in sure)
