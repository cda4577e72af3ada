"""Reads the numbers of a text recording, a few megabytes at a time, through pandas' C parser.

Only the lines that pandas cannot take are read cell by cell, so an odd line costs only itself.
Blank lines and comments are passed over, and missing values are spelt as in any table.
"""

import codecs
import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...errors import DataError, Notice, Progress
from ...measurements.numbers import (
    NumberColumn,
    decimal_marks,
    is_missing,
    is_number,
    numeral,
    two_meanings,
)
from ...measurements.text import COMMENT, DECODING_FALLBACK, encoding_of, first_bytes, split_line
from ...theory.terms import Array, Index
from ..formats.clean import (
    Form,
    Gaps,
    line_starts,
    numbers_in,
    parse_lines,
    parsed_ahead,
    without_lines,
)
from .header import TextStart, read_start
from .store import Channel, RowBlock, Store

if TYPE_CHECKING:
    import pandas as pd


_BLOCK_BYTES = 2**22
_THREADS = min(4, os.cpu_count() or 1)  # pandas parses without the interpreter's lock
_LONGEST_LINE = 2**22  # bytes
_ENCODING_BYTES = 20_000  # that show a file's encoding
_SHOWN_FROM = 2**26  # bytes; a shorter file is read before a bar could be seen
_NO_ROW = b"\n\r#%/!"  # a line that starts with one of these is blank, or likely a comment
_LABVIEW_HEADER = bytes(range(ord("A"), ord("Z") + 1)) + b"*"  # likewise, in a .lvm file
_MARKED_CELL = re.compile(rb"""(?<![^\s;|"])[-+]?\d*[.,]\d[\d.,]*(?:[eE][-+]?\d+)?(?![^\s;|"])""")
_MARKED_LINES = 200  # with such a cell, that are enough to find the decimal mark
_LINES_COMPARED = 20  # with the last line, to see whether that is whole
_TIME_OF_DAY = re.compile(r"(?:.*[ T])?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)\s*([AP]M)?Z?")
_DAY = 86_400  # s
_LAST_ROWS = 9  # of a block, among which one is taken to have a time
_LARGEST = 1e30  # a larger number is a program's way of writing no value


def show_progress(progress: Progress | None, bytes_read: int, size: int) -> None:
    """Reports how much has been read, if the `size` in bytes makes that worth while."""
    if progress and size > _SHOWN_FROM:
        progress("Reading the recording (MB)", bytes_read >> 20, size >> 20)


class _Lines(NamedTuple):
    """Whole lines of a file. A line's index counts from the first of these."""

    raw: bytes
    first_row: int
    starts: Index  # of each line in `raw`, and last the end of all

    def at(self, index: int) -> bytes:
        """Returns one line."""
        return self.raw[self.starts[index] : self.starts[index + 1]]

    def is_last(self, index: int) -> bool:
        """Whether only blank lines follow this one."""
        return not self.raw[self.starts[index + 1] :].strip()


class _WantedColumns(NamedTuple):
    """The columns to read."""

    columns: list[int]
    strict_count: int  # so many of the first must hold numbers; text in the others becomes NaN
    bead_names: int | None  # the column that holds the names of beads

    @property
    def strict(self) -> list[int]:
        """The columns that must hold numbers."""
        return self.columns[: self.strict_count]


class TextStore(Store):
    """A text file with a row of numbers on each line. `decimal` is the user's decimal mark."""

    def __init__(
        self, path: str, start: TextStart, decimal: str | None, progress: Progress | None = None
    ):
        self.start = start
        self.progress = progress
        self.width = len(start.channels)
        self._user_decimal = decimal
        self._gaps = Gaps()
        self._marks = dict.fromkeys(range(self.width), decimal) if decimal else {}  # by column
        self._bead_numbers: dict[str, int] = {}
        # Each kind of column, as the first rows show it.
        self._empty: set[int] = set()
        self._texts: set[int] = set()
        self._times_of_day: set[int] = set()
        for column in range(self.width):
            cells = _cells_in(start.sample, column)
            first = next((cell for cell in cells if not is_missing(cell)), "")
            if not any(cells):
                self._empty.add(column)
            if first and not is_number(first):
                self._texts.add(column)
            if _TIME_OF_DAY.fullmatch(first.strip()):
                self._times_of_day.add(column)
        # A time of day is in seconds, whatever the header or the config says.
        channels = [
            channel._replace(unit="s") if channel.column in self._times_of_day else channel
            for channel in start.channels
        ]
        super().__init__(
            path, channels, has_header=start.has_header, preamble=start.preamble, rate=start.rate
        )

    def shares_rows(self, channel: Channel, other: Channel) -> bool:
        """Whether a column holds no text, and has a name or some values."""
        if channel.column in self._texts:
            return False
        return bool(channel.name) or channel.column not in self._empty

    def bead_name(self, bead_channel: Channel, value: float) -> str:
        """Returns the text behind a value of the column that names the beads."""
        if bead_channel.column in self._texts:
            return list(self._bead_numbers)[int(value)]
        return super().bead_name(bead_channel, value)

    def blocks(
        self,
        wanted: Sequence[Channel],
        watched: Sequence[Channel] = (),
        bead_channel: Channel | None = None,
    ) -> Iterator[RowBlock]:
        """Yields the channels in blocks of rows, while other threads parse the next blocks."""
        columns = [channel.column for channel in (*wanted, *watched)]
        bead_names = None
        if bead_channel and bead_channel.column in self._texts:
            bead_names = bead_channel.column
        selection = _WantedColumns(columns, len(wanted), bead_names)
        sample = self.start.sample
        self._find_decimal_marks(sample, selection)
        self._gaps.learn(cell for row in sample for cell in row if not is_number(cell))

        def parsing_job(lines: _Lines) -> Callable[[], "pd.DataFrame | None"]:
            if not self._marks:  # the first number with a mark may come anywhere in the file
                self._find_decimal_marks(self._rows_with_marks(lines), selection)
            return partial(self._parse, lines, self._marks.get(selection.strict[-1], "."))

        latest_time = 0.0
        for lines, table in parsed_ahead(self._numbered_lines(), parsing_job, _THREADS):
            block = self._block(lines, table, selection)
            if len(block.rows):
                for column in self._times_of_day.intersection(columns):
                    clock = block.values[:, columns.index(column)]
                    latest_time = _count_past_midnight(clock, latest_time)
            yield block

    def _find_decimal_marks(self, rows: Sequence[Sequence[str]], selection: _WantedColumns) -> None:
        """Sets the decimal marks, if they are still open and these rows show any.

        Instruments do not group digits, so 2,125 is a decimal number. In a file that also has
        decimal points it is refused, until the user gives the mark.
        """
        if self._marks or not rows:
            return
        numeric = [column for column in selection.strict if column not in self._texts]
        cells = {column: _cells_in(rows, column) for column in numeric}
        marks = decimal_marks(cells, False, lambda column: f"{self.path}, column {column + 1}")
        if marks:
            all_marks = "".join(sorted(set("".join(marks.values()))))
            self._marks = {column: marks.get(column, all_marks) for column in range(self.width)}

    def _rows_with_marks(self, lines: _Lines) -> list[list[str]]:
        """Returns some of the rows in which a number has a point or a comma."""
        if self.start.delimiter == "," or not (b"," in lines.raw or b"." in lines.raw):
            return []
        cell_starts = [match.start() for match in _MARKED_CELL.finditer(lines.raw)]
        marked = np.unique(np.searchsorted(lines.starts, cell_starts, "right") - 1)
        stride = 1 + len(marked) // _MARKED_LINES
        rows = [self._cells(lines.at(index)) for index in marked[::stride]]
        return [row for row in rows if self._is_row(row)]

    def _numbered_lines(self) -> Iterator[_Lines]:
        """Yields the lines under the header, a block at a time."""
        row = 1
        for raw in self._whole_lines():
            if row < self.start.first_row:
                *skipped, raw = raw.split(b"\n", self.start.first_row - row)
                row += len(skipped)
            if not raw.endswith(b"\n"):
                raw = self._without_cut_line(raw, row)
            starts = line_starts(raw)
            if raw and not raw.isspace():
                yield _Lines(raw, row, starts)
            row += len(starts) - 1

    def _whole_lines(self) -> Iterator[bytes]:
        """Yields blocks of whole lines, in UTF-8 or the like. The last may have no line end."""
        path = Path(self.path)
        size = path.stat().st_size
        encoding = encoding_of(first_bytes(self.path, _ENCODING_BYTES), self.path)
        decoder = None
        if encoding != "utf-8-sig":
            decoder = codecs.getincrementaldecoder(encoding)(DECODING_FALLBACK)
        unfinished = b""  # the start of a line, at the end of the last piece
        with path.open("rb") as file:
            piece = file.read(_BLOCK_BYTES)
            while piece:
                if decoder:
                    piece = decoder.decode(piece).encode()
                raw = _with_line_feeds((unfinished + piece).removeprefix(codecs.BOM_UTF8))
                piece = file.read(_BLOCK_BYTES)
                end = raw.rfind(b"\n") + 1 if piece else len(raw)
                raw, unfinished = raw[:end], raw[end:]
                if len(unfinished) > _LONGEST_LINE:
                    raise DataError(f"{path} has a line of over 4 MB. Save a row for each frame.")
                show_progress(self.progress, file.tell(), size)
                # A crash leaves NULs at the end, and DOS its mark.
                yield raw if piece else raw.rstrip(b"\0\x1a")

    def _cells(self, line: bytes) -> list[str]:
        """Returns the cells of one line."""
        return split_line(
            line.decode("utf-8", DECODING_FALLBACK).strip("\r\n"), self.start.delimiter
        )

    def _without_cut_line(self, raw: bytes, first_row: int) -> bytes:
        """Returns lines whose last has no line end: with one if it is whole, else without the line.

        A crash may cut it anywhere, even within its last number. That is then shorter than the last
        number of each line above.
        """
        count = _LINES_COMPARED + 1
        *above, last = [self._cells(line) for line in raw.rsplit(b"\n", count)[-count:]]
        if not any(last):
            return raw + b"\n"
        lengths = [_unsigned_length(cells[-1]) for cells in above if len(cells) == len(last)]
        if len(last) >= self.width and _unsigned_length(last[-1]) >= min(lengths, default=0):
            return raw + b"\n"
        self._note_cut_row(first_row + raw.count(b"\n"))
        return raw[: raw.rfind(b"\n") + 1]

    def _note_cut_row(self, row: int) -> None:
        """Counts the last row as left out, with a warning."""
        message = f"{self.path}: the last row, {row}, is cut short, and was left out."
        self.notices.append(Notice("rows-skipped", message))
        self.cut_rows += 1

    def _parse(self, lines: _Lines, decimal: str) -> "pd.DataFrame | None":
        """Returns the lines that pandas reads as whole rows, by index; None if it cannot."""
        skipped = _NO_ROW + _LABVIEW_HEADER if self.start.is_labview else _NO_ROW
        raw, indices = without_lines(lines.raw, lines.starts, skipped)
        if b"\0" in raw or decimal == self.start.delimiter:
            return None
        form = Form(self.start.delimiter, self.width, decimal[-1], (), self._texts)
        table = parse_lines(raw, form, self._gaps)
        if table is None or table.shape != (len(indices), self.width):
            return None
        table = table.set_axis(indices)
        # pandas pads a short row without a word.
        open_ended = indices[table[self.width - 1].isna().to_numpy()].tolist()
        short = [index for index in open_ended if not self._is_whole(lines.at(index))]
        return table.drop(index=short) if short else table

    def _is_whole(self, line: bytes) -> bool:
        """Whether a line has a cell for each column, and is not blank."""
        delimiter = self.start.delimiter.encode()
        cells = len(line.split()) if delimiter == b" " else line.count(delimiter) + 1
        return cells == self.width and bool(line.strip(b" \r\n" + delimiter))

    def _block(
        self, lines: _Lines, table: "pd.DataFrame | None", selection: _WantedColumns
    ) -> RowBlock:
        """Returns the rows of these lines. Those that are not in `table` are read cell by cell."""
        indices: Index = np.empty(0, np.intp)
        values: Array = np.empty((0, len(selection.columns)))
        if table is not None and len(table):
            indices, values = self._from_table(table, selection)
        unread = np.ones(len(lines.starts) - 1, dtype=bool)
        unread[indices] = False
        rows = self._whole_rows(lines, np.flatnonzero(unread).tolist(), selection)
        if rows:
            indices = np.concatenate([indices, list(rows)])
            values = np.concatenate([values, self._from_cells(rows, lines.first_row, selection)])
            order = np.argsort(indices)
            indices, values = indices[order], values[order]
        values[np.abs(values) > _LARGEST] = np.nan
        return RowBlock(lines.first_row + indices, values)

    def _from_table(self, table: "pd.DataFrame", selection: _WantedColumns) -> tuple[Index, Array]:
        """Returns the indices and values of the lines that have no text where a number must be."""
        sound = np.ones(len(table), dtype=bool)
        dtypes = table.dtypes.tolist()
        for number, column in enumerate(selection.columns):
            if dtypes[column].kind in "if":
                continue
            if column in self._texts:
                codes, distinct = table[column].fillna("").factorize()
                converted, bad_codes = self._converted(list(distinct), column, selection)
                values = converted[codes]
                bad = np.flatnonzero(np.isin(codes, bad_codes)).tolist()
            else:
                values, bad = numbers_in(table[column], self._converter(column), self._gaps)
            table[column] = values
            if number < selection.strict_count:
                sound[bad] = False
        indices = table.index.to_numpy()
        numbers = table[selection.columns].to_numpy(float, copy=True)
        return (indices, numbers) if sound.all() else (indices[sound], numbers[sound])

    def _is_row(self, cells: list[str]) -> bool:
        """Whether a line is neither blank nor a comment, nor LabVIEW's header again."""
        if not any(cell.strip() for cell in cells) or COMMENT.match(cells[0]):
            return False
        return not (self.start.is_labview and re.match(r"[A-Z*]", cells[0]))

    def _whole_rows(
        self, lines: _Lines, indices: list[int], selection: _WantedColumns
    ) -> dict[int, list[str]]:
        """Returns the cells of these lines by index. Refuses a row with too few or too many."""
        rows = {}
        for index in indices:
            cells = self._cells(lines.at(index))
            if not self._is_row(cells):
                continue
            if self.start.is_labview:  # each write may add a comment
                cells = cells[: self.width]
            if len(cells) < self.width and not self.cut_rows and lines.is_last(index):
                self._note_cut_row(lines.first_row + index)
                continue
            if len(cells) <= max(selection.strict) or self._has_other_width(cells):
                raise DataError(
                    f"{self.path}, row {lines.first_row + index}, has {len(cells)} columns where "
                    f"the rows above have {self.width}. Delete that row, or split the file there."
                )
            rows[index] = cells + [""] * (self.width - len(cells))
        return rows

    def _has_other_width(self, cells: list[str]) -> bool:
        """Whether a row has more or fewer cells than the first, so that its columns may be shifted.

        A delimiter at the end of some rows and not of others changes nothing.
        """
        if len(cells) == self.width or self.start.is_labview:
            return False
        first_row_ends_in_value = any(self.start.sample[0][-1:])
        return first_row_ends_in_value or any(cells[self.width :])

    def _from_cells(
        self, rows: dict[int, list[str]], first_row: int, selection: _WantedColumns
    ) -> Array:
        """Returns the values of these rows. Refuses the first cell that should be a number."""
        columns = []
        bad_cells = []  # the first of each column, as its line's index and its column
        for number, column in enumerate(selection.columns):
            values, bad = self._converted([row[column] for row in rows.values()], column, selection)
            columns.append(values)
            if bad and number < selection.strict_count:
                bad_cells.append((list(rows)[bad[0]], column))
        if not bad_cells:
            return np.column_stack(columns)
        index, column = min(bad_cells)
        problem = _why_no_number(rows[index][column].strip())
        raise DataError(f"{self.path}, row {first_row + index}, column {column + 1}: {problem}")

    def _converter(self, column: int) -> NumberColumn:
        """Returns the converter of a column. Digits are in groups only if the user says so."""
        marks = self._marks.get(column, ".")
        return NumberColumn(marks, takes_units=False, takes_groups=bool(self._user_decimal))

    def _converted(
        self, cells: list[str], column: int, selection: _WantedColumns
    ) -> tuple[Array, list[int]]:
        """Returns cells as numbers, and the indices of those that are none.

        A time of day becomes seconds, and each name of a bead is given a number.
        """
        if column == selection.bead_names:
            return np.array([self._bead_number(cell.strip()) for cell in cells], dtype=float), []
        if column in self._times_of_day:
            times = [_seconds_of_day(cell) for cell in cells]
            bad = [
                at for at, cell in enumerate(cells) if times[at] is None and not is_missing(cell)
            ]
            return np.array(times, dtype=float), bad
        return self._converter(column).converted(cells)

    def _bead_number(self, name: str) -> float:
        """Returns the number of a bead by the order in which names appear; NaN for no name."""
        return self._bead_numbers.setdefault(name, len(self._bead_numbers)) if name else np.nan


def _cells_in(rows: Sequence[Sequence[str]], column: int) -> list[str]:
    """Returns a column's cells, from the rows that reach it."""
    return [row[column] for row in rows if len(row) > column]


def _unsigned_length(cell: str) -> int:
    return len(cell.strip().lstrip("-"))


def _with_line_feeds(raw: bytes) -> bytes:
    """Returns text with line feeds in place of lone or doubled carriage returns."""
    if b"\n" not in raw:
        return raw.replace(b"\r", b"\n")
    if raw.endswith(b"\r\r\n", 0, raw.rfind(b"\n") + 1):  # as Python's csv writes on Windows
        return raw.replace(b"\r", b"")
    return raw


def _why_no_number(cell: str) -> str:
    """Returns what is wrong with a cell that could not be converted, and the cure."""
    number = numeral(cell)
    if number is None or number.suffix:
        return f"'{cell[:40]}' is not a number. Correct it, or write nan."
    if len(number.values) > 1:
        return two_meanings(cell)
    return f"'{cell[:40]}' has another decimal mark than the rest. Write all alike."


def _seconds_of_day(cell: str) -> float | None:
    """Returns the seconds since midnight of a time such as 1:02:03.5 PM, or else None."""
    match = _TIME_OF_DAY.fullmatch(cell.strip())
    if match is None:
        return None
    hours = int(match[1])
    if match[4]:
        hours = hours % 12 + (12 if match[4] == "PM" else 0)
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))


def _count_past_midnight(clock: Array, latest: float) -> float:
    """Adds a day to times of day for each midnight, in place, and returns the latest time in s.

    `latest` is what the block before returned.
    """
    midnights = np.cumsum(np.diff(clock, prepend=latest % _DAY) < -_DAY / 2)
    clock += _DAY * midnights + latest - latest % _DAY
    return float(np.nanmax([latest, *clock[-_LAST_ROWS:]]))


def open_text(
    path: str,
    decimal: str | None,
    config_names: Collection[str] = (),
    progress: Progress | None = None,
) -> TextStore | None:
    """Opens a text file, or returns None if it has no rows of numbers near its start."""
    start = read_start(path, config_names)
    return TextStore(path, start, decimal, progress) if start else None
