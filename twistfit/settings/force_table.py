"""Reads a lab's table of magnet height and force."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from ..errors import DataError, UsageError
from ..measurements.numbers import NumberColumn, decimal_marks, is_number
from ..measurements.text import COMMENT, decoded, delimiter_of, first_bytes, split_line, visible
from ..measurements.units import UNITS, unit_after_number
from ..measurements.words import brackets_in, words_of

_MAX_BYTES = 1_000_000  # a larger file is something else, such as a recording
_LINES_FOR_DELIMITER = 24  # the delimiter is judged from the last lines, which are past any notes
_OTHER_UNIT_SYMBOLS = ("nm", "um", "cm", "fn", "nn")
_QUANTITY_OF_WORD = {
    "force": "force",
    "forces": "force",
    "pn": "force",
    "height": "height",
    "heights": "height",
    "mm": "height",
}


def read_force_table(key: str, path: Path) -> list[list[float]]:
    """Returns a [height in mm, force in pN] pair for each row of numbers in the file.

    Notes may stand above the numbers and beside them. The height is the first column, unless a
    header names the force first. Refusals begin with `key`, the config's key that named the file.
    """
    cells_by_row, force_is_first = _number_cells(key, path)
    columns = _converted_columns(key, path, cells_by_row)
    if force_is_first:
        columns.reverse()
    return [list(pair) for pair in zip(*columns, strict=True)]


def _number_cells(key: str, path: Path) -> tuple[dict[int, list[str]], bool]:
    """Returns the two numbers of each row as text, by its number, and whether force comes first."""
    cells_by_row: dict[int, list[str]] = {}
    number_columns: list[int] = []  # set by the first row that has two numbers
    force_is_first = False
    for row, cells in _rows(key, path):
        line = " ".join(cells).strip()
        numeric = [column for column, cell in enumerate(cells) if is_number(cell)]
        is_above_numbers = not cells_by_row
        if is_above_numbers and len(numeric) == 2:
            number_columns = numeric

        if number_columns and set(number_columns) <= set(numeric):
            cells_by_row[row] = [cells[column] for column in number_columns]
        elif len(numeric) > 2:
            raise _not_two_numbers(key, path, row)
        elif is_above_numbers:
            if _names_other_units(line):
                raise UsageError(f"{key}: {path}, row {row}, names other units. Use mm and pN.")
            quantities = _quantities_named(line)
            if len(quantities) == 2:  # the lowest such line is the header
                force_is_first = quantities[0] == "force"
        elif line and not COMMENT.match(line):
            raise _not_two_numbers(key, path, row)
    return cells_by_row, force_is_first


def _converted_columns(
    key: str, path: Path, cells_by_row: dict[int, list[str]]
) -> list[list[float]]:
    """Returns the columns as numbers, in the file's order. It may have decimal commas."""
    texts_by_column = dict(enumerate(zip(*cells_by_row.values(), strict=True)))
    try:
        marks = decimal_marks(texts_by_column, False, str)
    except DataError:
        raise UsageError(
            f"{key}: {path} has numbers with a point and numbers with a comma. Write them all with "
            "a decimal point, and without thousands separators."
        ) from None
    columns = []
    for column, texts in texts_by_column.items():
        converter = NumberColumn(marks.get(column, "."), takes_units=False, takes_groups=False)
        numbers, unreadable = converter.converted(texts)
        if unreadable:
            raise _not_two_numbers(key, path, list(cells_by_row)[unreadable[0]])
        columns.append(numbers.tolist())
    return columns


def _rows(key: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yields each line's number, counted from 1, and its cells. A comment is one cell."""
    try:
        raw = first_bytes(str(path), _MAX_BYTES + 1)
    except UsageError:
        raise UsageError(
            f"{key}: cannot read '{path}'. Its path counts from the config's folder."
        ) from None
    if len(raw) > _MAX_BYTES:
        raise UsageError(f"{key}: {path} is too large to be a table of magnet height and force.")
    lines = visible(decoded(raw, str(path))).splitlines()
    uncommented = [line for line in lines if line and not COMMENT.match(line)]
    delimiter = delimiter_of(uncommented[-_LINES_FOR_DELIMITER:])
    for row, line in enumerate(lines, 1):
        if COMMENT.match(line):
            yield row, [line]
        else:
            yield row, split_line(line.partition("#")[0], delimiter)


def _names_other_units(line: str) -> bool:
    """Returns whether a header names a length other than mm, or a force other than pN."""
    # Outside brackets only symbols count, and not after a number, as in '1 um beads'.
    symbols = [
        word
        for previous, word in pairwise(["", *words_of(line)])
        if word in _OTHER_UNIT_SYMBOLS and not previous.isdigit()
    ]
    bracketed = [match[1] for match in brackets_in(line)]
    for text in [*symbols, *bracketed]:
        unit = unit_after_number(text)
        if unit and UNITS[unit].dimension in ("length", "force") and unit not in ("mm", "pN"):
            return True
    return False


def _quantities_named(line: str) -> list[str]:
    """Returns those of 'force' and 'height' that a line names, ordered by their last mention."""
    mentions = [_QUANTITY_OF_WORD[word] for word in words_of(line) if word in _QUANTITY_OF_WORD]
    latest_first = list(dict.fromkeys(reversed(mentions)))
    return latest_first[::-1]


def _not_two_numbers(key: str, path: Path, row: int) -> UsageError:
    """Returns the refusal of a row that is not a height and a force."""
    return UsageError(
        f"{key}: {path}, row {row}, is not two numbers. Write the magnet height in mm, then the "
        "force in pN."
    )
