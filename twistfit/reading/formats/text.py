"""From the bytes of a text file to rows of cells."""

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
    FALLBACK,
    delimiter_of,
    encoding_of,
    spaced,
    split_line,
    visible,
)
from .. import limits
from ..headers import parse_header, unit_named
from .grid import Batch, Grid, Row

_SAMPLE_LINES = 1000
_FIRST_BATCH = 2**16  # characters
_BATCH = 2**21


def _blocks(raw: bytes, encoding: str, label: str) -> Iterator[tuple[int, str]]:
    """Whole lines, many at a time, with the number of the first."""
    stream = io.TextIOWrapper(io.BytesIO(raw), encoding, FALLBACK)
    number, size = 1, _FIRST_BATCH
    while text := stream.read(size):
        text += stream.readline(limits.LINE_LENGTH + 1)
        if '"' in text and text.count('"') % 2:  # a quoted cell may hold line breaks
            for line in islice(iter(partial(stream.readline, limits.LINE_LENGTH + 1), ""), 50):
                text += line
                if line.count('"') % 2:
                    break
        text += "" if text.endswith("\n") else "\n"
        start = 0
        while start < len(text):
            end = text.rfind("\n", start, start + limits.LINE_LENGTH + 1)
            if end < 0:
                row = number + text.count("\n", 0, start)
                raise limits.exceeded(
                    f"{label}, row {row},", limits.LINE_LENGTH, "characters a line"
                )
            start = end + 1
        yield number, text if text.isascii() and "\x1a" not in text else visible(text)
        number, size = number + text.count("\n"), _BATCH


def _count_lines(raw: bytes, encoding: str, label: str) -> int:
    """Refuses a file of too many or too long lines before any of it is split."""
    step = limits.LINE_LENGTH // 2
    ending = b"\n" if b"\n" in raw[:step] else b"\r"
    if encoding == "utf-8-sig" and all(
        raw.find(ending, at, at + step) >= 0 for at in range(0, len(raw) - step, step)
    ):
        codes = np.frombuffer(raw, np.uint8)  # numpy counts several times faster than bytes.count
        pieces = (codes[at : at + _BATCH] for at in range(0, len(raw), _BATCH))
        ended = sum(int(np.count_nonzero(piece == ord(ending))) for piece in pieces)
        return ended + (not raw.endswith(ending))
    return sum(text.count("\n") for _, text in _blocks(raw, encoding, label))


def text_grid(raw: bytes, label: str) -> Grid:
    """Finds the encoding and the delimiter. Rows are split as they are asked for."""
    encoding = encoding_of(raw, label)
    last_row = _count_lines(raw, encoding, label)
    lines = (line for _, text in _blocks(raw, encoding, label) for line in text.split("\n"))
    sample = [line for line in islice(lines, _SAMPLE_LINES) if line.strip()]
    if not sample:
        raise DataError(f"{label} is empty. Give a table with force, twist and extension columns.")
    plain = [line for line in sample if not COMMENT.match(line)]
    delimiter = delimiter_of(plain[-24:])
    # Molecules called #1, #2, ... in the first column are no comments.
    firsts = [cell for line in plain[:50] for cell in split_line(line[:2000], delimiter)[:1]]
    numbered = any(parse_header(cell).role == "molecule" for cell in firsts[:5])
    numbered &= not any(map(is_number, firsts))
    grid = Grid(label, iter(()), last_row, delimiter)

    def split(text: str, first: int) -> list[Row]:
        return list(_rows(io.StringIO(text), first, grid, delimiter, numbered))

    grid.batches = (
        Batch(partial(split, text, first), text, first)
        for first, text in _blocks(raw, encoding, label)
    )
    return grid


def _rows(
    lines: Iterable[str], first: int, grid: Grid, delimiter: str, numbered: bool
) -> Iterator[Row]:
    def is_units(number: int, line: str) -> bool:
        """Under a plain header, a row of units may start with a percent sign."""
        after_comment = grid.comments and grid.comments[-1][0] == number - 1
        if line[0] != "%" or after_comment or number == 1:
            return False
        cells = [cell for cell in split_line(line, delimiter) if cell]
        return len(cells) > 1 and all(map(unit_named, cells))

    def prepared() -> Iterator[str]:
        for number, line in enumerate(lines, first):
            mark = None if line[:1].isdigit() else COMMENT.match(line)
            if mark and not (numbered and line[1:2].isdigit()) and not is_units(number, line):
                grid.comments.append((number, line[mark.end() :].strip(" \n")))
                yield ""
            else:
                yield spaced(line) if delimiter == " " else line

    reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=True)
    number = first
    try:
        for cells in reader:
            # A cell may hold a line break, but not the whole of the next row.
            if first + reader.line_num > number + 1 and any(
                sum(map(is_number, split_line(part, delimiter))) >= 2
                for cell in cells
                for part in cell.split("\n")[1:3]
            ):
                raise csv.Error
            if any(cells):
                yield number, cells
            number = first + reader.line_num
    except csv.Error:
        raise DataError(
            f"{grid.label}, row {number}: a quotation mark is never closed. Close or remove it."
        ) from None
