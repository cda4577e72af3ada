"""The start of a text recording: its header, if it has one, and where the numbers begin."""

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
from .store import Channel, channel
from .words import by_words

_SAMPLE_BYTES = 2**18
_MOST_PREAMBLE = 300
_SAMPLE_ROWS = 20
_LABVIEW = "LabVIEW Measurement"


@dataclass(frozen=True)
class TextStart:
    """`channels` has one entry for each column of the numbers."""

    delimiter: str
    first_row: int
    sample: list[list[str]]  # the cells of that row and of a few more
    channels: list[Channel]
    has_header: bool
    preamble: str
    is_labview: bool = False
    rate: float | None = None


def _is_numbers(cells: list[str]) -> bool:
    """A date and a time of day may stand among them, and so may a note."""
    filled = [cell for cell in cells if not is_missing(cell)]
    numbers = sum(map(is_number, filled[:40]))
    clocks = sum(bool(re.search(r"\d:\d\d:\d\d", cell)) for cell in filled[:40])
    return numbers > (len(filled[:40]) - clocks) / 2 or (numbers >= 2 and len(filled) == 4)


def _names(cells: list[str], delimiter: str) -> list[str]:
    """Where spaces part the columns, a unit in brackets belongs to the name before it."""
    if delimiter != " ":
        return cells
    line = " ".join(cells)
    if len(parts := re.split(r",(?![^(\[]*[)\]])", line)) > 2:  # as people tell numpy.savetxt
        return [part.strip() for part in parts]
    return re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line)


def _channels(names: list[str], units: Collection[str] = ()) -> list[Channel]:
    pairs = zip_longest(names, [unit.strip("()[] ") for unit in units][: len(names)], fillvalue="")
    return [channel(place, name, stated=unit) for place, (name, unit) in enumerate(pairs)]


def _header(
    lines: list[list[str]], last_plain: list[str], cells: list[str], named: Collection[str]
) -> tuple[list[Channel], bool]:
    """Of the lines above the numbers the one that names them, and whether it is sure to."""
    candidates = [_channels(line) for line in lines[::-1][:3]]
    if len(lines) > 1 and len(lines[-1]) == len(lines[-2]):  # names over a row of units
        candidates.insert(1, _channels(lines[-2], lines[-1]))
    filled = sum(map(bool, cells))
    for channels in candidates:
        found = by_words(channels)
        is_named = any(c.name and (c.name.lower() in named) for c in channels)
        # A sentence may speak of time too, so one sign of a header is not enough.
        signs = found.time, found.beads, found.magnet or found.turns, len(channels) >= filled
        if sum(map(bool, signs)) >= (2 if found.time else 3) or found.reduced or is_named:
            return channels, True
    if sum(map(bool, last_plain)) >= filled:
        return _channels(last_plain), True
    # A comment with as many words may be a header, but need not.
    return (candidates[0] if candidates and len(candidates[0]) == len(cells) else []), False


def _labview(start: TextStart, above: list[Row]) -> TextStart:
    """A .lvm file gives the units and the timing in rows above its header."""
    keys = {cells[0]: cells[1:] for _, cells in above}
    channels = _channels(above[-1][1], ["", *keys.get("Y_Unit_Label", ())])
    channels += [Channel(place, "") for place in range(len(channels), len(start.channels))]
    step = lone_number(next(iter(keys.get("Delta_X", ())), ""))
    if by_words(channels).time is None and start.sample[0][0].strip():
        channels[0] = Channel(0, "X_Value (time)", "s")
    channels = channels[: len(start.channels)]
    rate = 1 / step[0] if step and step[0] > 0 else None
    return replace(start, channels=channels, has_header=True, is_labview=True, rate=rate)


def read_start(path: str, named: Collection[str]) -> TextStart | None:
    """None if no row of numbers comes near the start. `named` are headers that a config names."""
    # Python's csv module ends a line in two returns and a line feed on Windows.
    text = decoded(first_bytes(path, _SAMPLE_BYTES), path).replace("\r\r\n", "\n")
    grid = text_grid(text.encode(), path)
    delimiter, above = grid.delimiter or " ", list[Row]()
    for number, cells in islice(grid.rows, _MOST_PREAMBLE):
        is_labview = bool(above) and " ".join(above[0][1]).startswith(_LABVIEW)
        # Settings in a preamble may be numbers too, but no header follows a row of the table.
        if above[-1][1][0] == "X_Value" if is_labview else _is_numbers(cells):
            break
        above.append((number, cells))
    else:
        return None
    comments = [(n, split_line(text, delimiter)) for n, text in grid.comments if n < number]
    lines = [_names(line, delimiter) for _, line in sorted(above + comments)]
    sample = [cells, *(row for _, row in islice(grid.rows, _SAMPLE_ROWS))]
    last_plain = _names(above[-1][1], delimiter) if above else []
    header, has_header = _header(lines, last_plain, cells, named)
    if [one.name for one in header[:2]] == ["timestamp", "value_1"]:
        # Each of MagScope's motors writes such a file, which only its name tells from the others.
        values = (one._replace(group=Path(path).stem) for one in header[1:])
        header = [header[0]._replace(unit="s"), *values]
    found = by_words(header)
    beyond = any(one.place >= len(cells) for one in found.wanted)
    if (
        found.beads
        and not found.reduced
        and not is_labview
        and (beyond or (delimiter == " " and len(header) > len(cells)))
    ):
        raise DataError(
            f"{path}, row {number}, has fewer columns than the header has names. Separate the "
            "names with tabs or commas, like the numbers."
        )
    channels = header[: len(cells)] + [Channel(at, "") for at in range(len(header), len(cells))]
    preamble = "\n".join(" ".join(line) for line in lines)
    start = TextStart(delimiter, number, sample, channels, has_header, preamble)
    return _labview(start, above) if is_labview else start
