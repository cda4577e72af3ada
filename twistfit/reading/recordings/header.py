"""Reads the start of a text recording: its header, if it has one, and where the numbers begin."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path

from ...errors import DataError
from ...measurements.numbers import is_missing, is_number, lone_number
from ...measurements.text import decoded, first_bytes, split_line
from ..formats.grid import Row
from ..formats.text import text_grid
from .store import Channel, named_channel
from .words import layout_from_names

_SAMPLE_BYTES = 2**18
_MOST_PREAMBLE = 300  # rows above the numbers
_SAMPLE_ROWS = 20
_CELLS_CHECKED = 40  # of a row, to tell whether it is one of numbers
_HEADER_LINES = 3  # the header is looked for among so many lines above the numbers
_LABVIEW = "LabVIEW Measurement"


@dataclass(frozen=True)
class TextStart:
    """What the first lines of a text file show."""

    delimiter: str
    first_row: int  # of numbers, from 1
    sample: list[list[str]]  # the cells of that row and of a few more
    channels: list[Channel]  # one for each column of the numbers
    has_header: bool
    preamble: str  # all lines above the numbers
    is_labview: bool = False
    rate: float | None = None  # rows a second, if the preamble states it


def _is_row_of_numbers(cells: list[str]) -> bool:
    """Whether most cells are numbers. A date and a time of day may be among them, or a note."""
    filled = [cell for cell in cells if not is_missing(cell)][:_CELLS_CHECKED]
    numbers = sum(map(is_number, filled))
    times_of_day = sum(1 for cell in filled if re.search(r"\d:\d\d:\d\d", cell))
    return numbers > (len(filled) - times_of_day) / 2 or (numbers >= 2 and len(filled) == 4)


def _is_labview(above: list[Row]) -> bool:
    """Whether the rows above the numbers are those of a .lvm file."""
    if not above:
        return False
    _, first_cells = above[0]
    return " ".join(first_cells).startswith(_LABVIEW)


def _starts_the_numbers(cells: list[str], above: list[Row]) -> bool:
    """Whether a row is the first of the table. In a .lvm file, settings may be numbers too."""
    if _is_labview(above):
        _, last_cells = above[-1]
        return last_cells[0] == "X_Value"
    return _is_row_of_numbers(cells)


def _names(cells: list[str], delimiter: str) -> list[str]:
    """Returns the names in a line. Between spaces, a unit in brackets joins the name before it."""
    if delimiter != " ":
        return cells
    line = " ".join(cells)
    between_commas = re.split(r",(?![^(\[]*[)\]])", line)
    if len(between_commas) > 2:  # as people tell numpy.savetxt
        return [name.strip() for name in between_commas]
    return re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line)


def _channels(names: list[str], units: Collection[str] = ()) -> list[Channel]:
    """Returns a channel for each name, with the unit in the same column of a row of `units`."""
    bare_units = [unit.strip("()[] ") for unit in units][: len(names)]
    pairs = zip_longest(names, bare_units, fillvalue="")
    return [named_channel(at, name, stated_unit=unit) for at, (name, unit) in enumerate(pairs)]


def _padded(channels: list[Channel], width: int) -> list[Channel]:
    """Returns just `width` channels, of which those that had to be added have no name."""
    return channels[:width] + [Channel(column, "") for column in range(len(channels), width)]


def _is_surely_header(channels: list[Channel], filled: int, config_names: Collection[str]) -> bool:
    """Whether a line's words show that it names the table, which has `filled` columns in use."""
    layout = layout_from_names(channels)
    if layout.is_table or any(c.name and c.name.lower() in config_names for c in channels):
        return True
    signs = [bool(layout.beads), bool(layout.magnet or layout.turns), len(channels) >= filled]
    # A sentence may speak of time too, so a clock alone is not enough.
    return any(signs) if layout.time else all(signs)


def _header(
    lines: list[list[str]],
    last_uncommented: list[str],
    first_numbers: list[str],
    config_names: Collection[str],
) -> tuple[list[Channel], bool]:
    """Returns the channels of the line that names the numbers, and whether it is sure to."""
    candidates = [_channels(line) for line in reversed(lines[-_HEADER_LINES:])]
    if len(lines) > 1 and len(lines[-1]) == len(lines[-2]):  # names over a row of units
        candidates.insert(1, _channels(lines[-2], lines[-1]))
    filled = sum(1 for cell in first_numbers if cell)
    for channels in candidates:
        if _is_surely_header(channels, filled, config_names):
            return channels, True
    if sum(1 for name in last_uncommented if name) >= filled:
        return _channels(last_uncommented), True
    # A comment with as many words may be a header, but need not.
    if candidates and len(candidates[0]) == len(first_numbers):
        return candidates[0], False
    return [], False


def _with_magscope_motor(header: list[Channel], path: str) -> list[Channel]:
    """Returns a header with the file's name as its group, if it is that of a MagScope motor.

    Each motor writes such a file, which only its name tells from the others.
    """
    if [channel.name for channel in header[:2]] != ["timestamp", "value_1"]:
        return header
    values = [channel._replace(group=Path(path).stem) for channel in header[1:]]
    return [header[0]._replace(unit="s"), *values]


def _check_width(path: str, row: int, header: list[Channel], width: int, delimiter: str) -> None:
    """Refuses a recording whose header has names for which the numbers have no column."""
    layout = layout_from_names(header)
    if not layout.beads or layout.is_table:
        return
    wants_more = any(channel.column >= width for channel in layout.wanted)
    names_were_split = delimiter == " " and len(header) > width
    if wants_more or names_were_split:
        raise DataError(
            f"{path}, row {row}, has fewer columns than the header has names. Separate the "
            "names with tabs or commas, like the numbers."
        )


def _with_labview_header(start: TextStart, above: list[Row]) -> TextStart:
    """Returns the start of a .lvm file, with the units and the timing from the rows above it."""
    settings = {cells[0]: cells[1:] for _, cells in above}
    _, names = above[-1]
    channels = _channels(names, ["", *settings.get("Y_Unit_Label", ())])
    has_x_values = bool(start.sample[0][0].strip())
    if layout_from_names(channels).time is None and has_x_values:
        channels[0] = Channel(0, "X_Value (time)", "s")
    intervals = settings.get("Delta_X")
    interval = lone_number(intervals[0]) if intervals else None
    rate = 1 / interval[0] if interval and interval[0] > 0 else None
    channels = _padded(channels, len(start.channels))
    return replace(start, channels=channels, has_header=True, is_labview=True, rate=rate)


def read_start(path: str, config_names: Collection[str]) -> TextStart | None:
    """Returns what a text file's first lines show, or None if no row of numbers is among them.

    `config_names` are the headers that a config names, in lower case.
    """
    # Python's csv module ends a line in two returns and a line feed on Windows.
    text = decoded(first_bytes(path, _SAMPLE_BYTES), path).replace("\r\r\n", "\n")
    grid = text_grid(text.encode(), path)
    delimiter = grid.delimiter or " "
    above: list[Row] = []
    for first_row, cells in islice(grid.rows, _MOST_PREAMBLE):
        if _starts_the_numbers(cells, above):
            break
        above.append((first_row, cells))
    else:
        return None
    comments = [
        (row, split_line(comment, delimiter)) for row, comment in grid.comments if row < first_row
    ]
    lines = [_names(line, delimiter) for _, line in sorted(above + comments)]
    sample = [cells, *(later for _, later in islice(grid.rows, _SAMPLE_ROWS))]
    last_uncommented = _names(above[-1][1], delimiter) if above else []
    header, has_header = _header(lines, last_uncommented, cells, config_names)
    header = _with_magscope_motor(header, path)
    preamble = "\n".join(" ".join(line) for line in lines)
    channels = _padded(header, len(cells))
    start = TextStart(delimiter, first_row, sample, channels, has_header, preamble)
    if _is_labview(above):
        return _with_labview_header(start, above)
    _check_width(path, first_row, header, len(cells), delimiter)
    return start
