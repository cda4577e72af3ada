"""The start of a text recording: its header, if it has one, and where the numbers begin."""

import re
from dataclasses import dataclass
from itertools import islice

from ...measurements.numbers import is_missing, is_number, marks_shown
from ...measurements.text import first_bytes, split_line
from ..formats.text import text_grid
from .channels import Channels, channels_named

NO_VALUE = re.compile(r"[-+]?(?:1[.,]#[a-z]+\d*|nan(?:\(\w*\))?)", re.IGNORECASE)
_SAMPLE_BYTES = 2**18
_MOST_PREAMBLE = 300


@dataclass(frozen=True)
class Head:
    """`channels` is None where no header stands over the numbers."""

    path: str
    delimiter: str
    decimal: str
    first_row: int
    cells: list[str]  # of that row
    channels: Channels | None
    preamble: str


def _is_numbers(cells: list[str]) -> bool:
    """A date and a time of day may stand among them, and so may a note."""
    filled = [cell for cell in cells if not (is_missing(cell) or NO_VALUE.fullmatch(cell.strip()))]
    numbers = sum(map(is_number, filled[:40]))
    return numbers > len(filled[:40]) / 2 or (numbers >= 2 and len(filled) == 4)


def _names(cells: list[str], delimiter: str) -> list[str]:
    """Where spaces part the columns, a unit in brackets belongs to the name before it."""
    if delimiter != " ":
        return cells
    return re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", " ".join(cells))


def read_head(path: str, decimal: str | None = None) -> Head | None:
    """None if no row of numbers comes near the start."""
    raw = first_bytes(path, _SAMPLE_BYTES)
    grid = text_grid(raw, path)
    delimiter = grid.delimiter or " "
    above: list[tuple[int, list[str]]] = []
    for number, cells in islice(grid.rows, _MOST_PREAMBLE):
        # Settings in a preamble may be numbers too, but no header follows a row of the table.
        if _is_numbers(cells):
            break
        above.append((number, cells))
    else:
        return None
    comments = [(n, split_line(text, delimiter)) for n, text in grid.comments if n < number]
    lines = [_names(line, delimiter) for _, line in sorted(above + comments)]
    candidates = lines[::-1][:3]
    if len(lines) > 1 and len(lines[-1]) == len(lines[-2]):  # names over a row of units
        pairs = zip(lines[-2], lines[-1], strict=True)
        candidates.insert(1, [f"{name} ({unit.strip('()[] ')})" for name, unit in pairs])
    named = (channels_named(names) for names in candidates)
    channels = next((found for found in named if found.time or found.reduced), None)
    if channels is None and above and sum(map(bool, above[-1][1])) >= sum(map(bool, cells)):
        channels = Channels()
    sample = [cell for _, row in islice(grid.rows, 20) for cell in row[:40]]
    marks = marks_shown([*cells[:40], *sample])[0]
    if decimal is None:
        with_commas = any("," in cell for cell in cells + sample if is_number(cell))
        decimal = "," if with_commas and "." not in marks else "."
    preamble = "\n".join(" ".join(line) for line in lines)
    return Head(path, delimiter, decimal, number, cells, channels, preamble)
