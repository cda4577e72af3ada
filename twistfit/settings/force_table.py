"""Reads a lab's table of magnet height and force."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from ..errors import DataError, UsageError
from ..measurements.numbers import NumberColumn, decimal_marks, is_number
from ..measurements.text import COMMENT, decoded, delimiter_of, first_bytes, split_line, visible
from ..measurements.units import UNITS, unit_after_number
from ..measurements.words import brackets_in, words_of

_TABLE_BYTES = 1_000_000
_OTHER_SYMBOLS = ("nm", "um", "cm", "fn", "nn")
_KINDS = {"force": "force", "forces": "force", "pn": "force"}
_KINDS |= {"height": "height", "heights": "height", "mm": "height"}


def _cells(key: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yields each line's number and cells. A comment is one cell."""
    try:
        raw = first_bytes(str(path), _TABLE_BYTES + 1)
    except UsageError:
        raise UsageError(
            f"{key}: cannot read '{path}'. Its path counts from the config's folder."
        ) from None
    if len(raw) > _TABLE_BYTES:
        raise UsageError(f"{key}: {path} is too large to be a table of magnet height and force.")
    lines = visible(decoded(raw, str(path))).splitlines()
    delimiter = delimiter_of([line for line in lines if line and not COMMENT.match(line)][-24:])
    for row, line in enumerate(lines, 1):
        yield row, [line] if COMMENT.match(line) else split_line(line.partition("#")[0], delimiter)


def _names_other_units(line: str) -> bool:
    """Returns whether a header names a length other than mm, or a force other than pN."""
    # Outside brackets only symbols count, and not after a number, as in '1 um beads'.
    pairs = pairwise(["", *words_of(line)])
    words = [word for before, word in pairs if word in _OTHER_SYMBOLS and not before.isdigit()]
    units = map(unit_after_number, [*words, *(match[1] for match in brackets_in(line))])
    others = {unit for unit in units if unit and UNITS[unit].dimension in ("length", "force")}
    return bool(others - {"mm", "pN"})


def _order_named(line: str) -> list[str]:
    """Returns 'force' and 'height' in the order in which a line names them last."""
    kinds = [_KINDS[word] for word in words_of(line) if word in _KINDS]
    return list(dict.fromkeys(reversed(kinds)))[::-1]


def read_force_table(key: str, path: Path) -> list[list[float]]:
    """Returns height and force, the two numbers of each line. Notes may stand beside them."""
    rows, places, force_first = dict[int, list[str]](), list[int](), False
    for row, cells in _cells(key, path):
        line = " ".join(cells).strip()
        numbers = [place for place, cell in enumerate(cells) if is_number(cell)]
        if not rows and len(numbers) == 2:
            places = numbers
        if places and {*numbers} >= {*places}:
            rows[row] = [cells[place] for place in places]
        elif len(numbers) > 2 or (rows and line and not COMMENT.match(line)):
            raise _not_two_numbers(key, path, row)
        elif not rows:
            if _names_other_units(line):
                raise UsageError(f"{key}: {path}, row {row}, names other units. Use mm and pN.")
            if len(order := _order_named(line)) == 2:  # the lowest such line is the header
                force_first = order[0] == "force"
    columns = dict(enumerate(zip(*rows.values(), strict=True)))
    try:
        marks = decimal_marks(columns, False, str)
    except DataError:
        raise UsageError(
            f"{key}: {path} has numbers with a point and numbers with a comma. Write them all with "
            "a decimal point, and without thousands separators."
        ) from None
    values = []
    for place, own in columns.items():
        column = NumberColumn(marks.get(place, "."), takes_units=False, takes_groups=False)
        converted, slips = column.converted(own)
        if slips:
            raise _not_two_numbers(key, path, list(rows)[slips[0]])
        values.append(converted.tolist())
    return [list(pair) for pair in zip(*(values[::-1] if force_first else values), strict=True)]


def _not_two_numbers(key: str, path: Path, row: int) -> UsageError:
    return UsageError(
        f"{key}: {path}, row {row}, is not two numbers. Write the magnet height in mm, then the "
        "force in pN."
    )
