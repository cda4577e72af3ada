"""Splits the bytes of a text file into rows of cells."""

import csv
import io
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from ...errors import DataError
from ...measurements.numbers import is_number
from ...measurements.text import (
    COMMENT,
    DECODING_FALLBACK,
    delimiter_of,
    encoding_of,
    spaced,
    split_line,
    visible,
)
from .. import limits
from ..headers import parse_header, unit_named
from .grid import Batch, Grid, Row

_FIRST_BATCH = 2**16  # characters; few, since these rows are split one by one to find the header
_BATCH = 2**21
_SAMPLE_LINES = 1000
_DELIMITER_LINES = 24  # from the end of the sample, where a preamble is least likely
_NAME_LINES = 50  # in which molecules called #1, #2, ... are looked for
_HEADER_LINES = 5  # of those, the ones that may be the header
_FIRST_CELL_LENGTH = 2000  # characters; a line is split no further to find its first cell
_MOST_LINES_IN_A_CELL = 50  # a quote that is still open after these is a mistake


def text_grid(raw: bytes, label: str) -> Grid:
    """Returns the cells of a text file, whose encoding and delimiter are found from its content.

    Rows are split only as they are asked for. `label` names the file in messages.
    """
    encoding = encoding_of(raw, label)
    last_row = _count_lines(raw, encoding, label)
    lines = (line for _, text in _blocks(raw, encoding, label) for line in text.split("\n"))
    sample = [line for line in islice(lines, _SAMPLE_LINES) if line.strip()]
    if not sample:
        raise DataError(f"{label} is empty. Give a table with force, twist and extension columns.")
    uncommented = [line for line in sample if not COMMENT.match(line)]
    delimiter = delimiter_of(uncommented[-_DELIMITER_LINES:])
    numbered_names = _starts_with_molecule_names(uncommented, delimiter)
    grid = Grid(label, iter(()), last_row, delimiter)

    def split(text: str, first_row: int) -> list[Row]:
        lines = _without_comments(io.StringIO(text), first_row, grid, delimiter, numbered_names)
        return list(_rows(lines, first_row, label, delimiter))

    grid.batches = (
        Batch(partial(split, text, first_row), text, first_row)
        for first_row, text in _blocks(raw, encoding, label)
    )
    return grid


def _blocks(raw: bytes, encoding: str, label: str) -> Iterator[tuple[int, str]]:
    """Yields the text in blocks of whole lines, each after the number of its first line."""
    stream = io.TextIOWrapper(io.BytesIO(raw), encoding, DECODING_FALLBACK)
    read_line = partial(stream.readline, limits.LINE_LENGTH + 1)
    first_row = 1
    size = _FIRST_BATCH
    while text := stream.read(size):
        text += read_line()
        if '"' in text and text.count('"') % 2:  # a quoted cell may hold line breaks
            for line in islice(iter(read_line, ""), _MOST_LINES_IN_A_CELL):
                text += line
                if line.count('"') % 2:
                    break
        if not text.endswith("\n"):
            text += "\n"
        _refuse_long_lines(text, first_row, label)
        is_plain = text.isascii() and "\x1a" not in text  # DOS ends a file with this character
        yield first_row, text if is_plain else visible(text)
        first_row += text.count("\n")
        size = _BATCH


def _refuse_long_lines(text: str, first_row: int, label: str) -> None:
    """Refuses a block of lines if one is past the limit. It goes by leaps, not line by line."""
    start = 0
    while start < len(text):
        end = text.rfind("\n", start, start + limits.LINE_LENGTH + 1)
        if end < 0:
            row = first_row + text.count("\n", 0, start)
            raise limits.exceeded(f"{label}, row {row},", limits.LINE_LENGTH, "characters a line")
        start = end + 1


def _count_lines(raw: bytes, encoding: str, label: str) -> int:
    """Returns the number of lines in a file, and refuses one that is too long."""
    # If every stretch of half the limit holds a line's end, no line is too long.
    step = limits.LINE_LENGTH // 2
    ending = b"\n" if b"\n" in raw[:step] else b"\r"
    if encoding == "utf-8-sig" and all(
        raw.find(ending, at, at + step) >= 0 for at in range(0, len(raw) - step, step)
    ):
        codes = np.frombuffer(raw, np.uint8)  # numpy counts several times faster than bytes.count
        pieces = (codes[at : at + _BATCH] for at in range(0, len(raw), _BATCH))
        endings = sum(int(np.count_nonzero(piece == ord(ending))) for piece in pieces)
        return endings if raw.endswith(ending) else endings + 1
    return sum(text.count("\n") for _, text in _blocks(raw, encoding, label))


def _starts_with_molecule_names(lines: list[str], delimiter: str) -> bool:
    """Whether the first column names molecules, so that a line such as '#2,...' is no comment."""
    first_cells = [
        cell
        for line in lines[:_NAME_LINES]
        for cell in split_line(line[:_FIRST_CELL_LENGTH], delimiter)[:1]
    ]
    has_header = any(parse_header(cell).role == "molecule" for cell in first_cells[:_HEADER_LINES])
    return has_header and not any(map(is_number, first_cells))


def _without_comments(
    lines: Iterable[str], first_row: int, grid: Grid, delimiter: str, numbered_names: bool
) -> Iterator[str]:
    """Yields the lines ready for `csv.reader`. A comment goes to the grid, and leaves a blank."""
    for number, line in enumerate(lines, first_row):
        mark = None if line[:1].isdigit() else COMMENT.match(line)  # the first test is quick
        if mark:
            is_molecule = numbered_names and line[1:2].isdigit()
            if not is_molecule and not _is_row_of_units(number, line, grid, delimiter):
                grid.comments.append((number, line[mark.end() :].strip(" \n")))
                yield ""
                continue
        yield spaced(line) if delimiter == " " else line


def _is_row_of_units(number: int, line: str, grid: Grid, delimiter: str) -> bool:
    """Whether a line that looks like a comment is a row of units that starts with %."""
    after_comment = grid.comments and grid.comments[-1][0] == number - 1
    if line[0] != "%" or after_comment or number == 1:
        return False
    cells = [cell for cell in split_line(line, delimiter) if cell]
    return len(cells) > 1 and all(map(unit_named, cells))


def _rows(lines: Iterable[str], first_row: int, label: str, delimiter: str) -> Iterator[Row]:
    """Yields the number and the cells of each row that is not blank."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = first_row
    try:
        for cells in reader:
            next_number = first_row + reader.line_num
            if next_number > number + 1 and _swallows_a_row(cells, delimiter):
                raise csv.Error
            if any(cells):
                yield number, cells
            number = next_number
    except csv.Error:
        raise DataError(
            f"{label}, row {number}: a quotation mark is never closed. Close or remove it."
        ) from None


def _swallows_a_row(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell goes on, after a line break, with what looks like a row of numbers."""
    return any(
        sum(map(is_number, split_line(line, delimiter))) >= 2
        for cell in cells
        for line in cell.split("\n")[1:3]
    )
