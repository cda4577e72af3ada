"""The numbers of a text recording, a few megabytes at a time, through pandas' C parser."""

import codecs
import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...errors import DataError, Notice
from ...measurements.numbers import (
    NumberColumn,
    decimal_marks,
    is_missing,
    is_number,
    numeral,
    two_meanings,
)
from ...measurements.text import COMMENT, FALLBACK, encoding_of, first_bytes, split_line
from ...theory.terms import Array, Index
from ..formats.clean import (
    Form,
    Gaps,
    line_starts,
    numbers_in,
    parsed,
    parsed_ahead,
    without_lines,
)
from .header import TextStart, read_start
from .store import Block, Channel, Store

if TYPE_CHECKING:
    import pandas as pd

Progress = Callable[[str, int, int], None]

_BLOCK_BYTES = 2**22
_THREADS = min(4, os.cpu_count() or 1)  # pandas parses without the interpreter's lock
_LONGEST_LINE = 2**22
_SHOWN_FROM = 2**26  # bytes; a shorter file is read before a bar could be seen
_NO_ROW = b"\n\r#%/!"  # a line that starts with one of these is blank, or likely a comment
_LABVIEW_HEADER = bytes(range(ord("A"), ord("Z") + 1)) + b"*"  # likewise, in a .lvm file
_MARKED_CELL = re.compile(rb"""(?<![^\s;|"])[-+]?\d*[.,]\d[\d.,]*(?:[eE][-+]?\d+)?(?![^\s;|"])""")
_JUDGED_LINES = 200  # with such a cell, to find the decimal mark
_TIME_OF_DAY = re.compile(r"(?:.*[ T])?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)\s*([AP]M)?Z?")
_DAY = 86_400
_LARGEST = 1e30  # a larger number is a program's way of writing no value


def show(progress: Progress | None, done: int, size: int) -> None:
    """How many of the bytes have been read."""
    if progress and size > _SHOWN_FROM:
        progress("Reading the recording (MB)", done >> 20, size >> 20)


class _Lines(NamedTuple):
    """Whole lines of a file."""

    raw: bytes
    first_row: int
    starts: Index  # of each line in `raw`, and last the end of all

    def at(self, place: int) -> bytes:
        return self.raw[self.starts[place] : self.starts[place + 1]]


class _Wanted(NamedTuple):
    """The columns to read, by their places."""

    places: list[int]
    strict: int  # so many of the first must hold numbers; text in the others becomes NaN
    named: int | None  # holds the names of beads


class TextStore(Store):
    """A text file with a row of numbers on each line. `decimal` is the user's decimal mark."""

    def __init__(
        self, path: str, start: TextStart, decimal: str | None, progress: Progress | None = None
    ):
        self.start, self.progress, self.width = start, progress, len(start.channels)
        self._decimal, self._gaps = decimal, Gaps()
        self._marks = dict.fromkeys(range(self.width), decimal) if decimal else {}
        first = [
            next((row[at] for row in start.sample if row[at:] and not is_missing(row[at])), "")
            for at in range(self.width)
        ]
        self._clocks = {at for at, cell in enumerate(first) if _TIME_OF_DAY.fullmatch(cell.strip())}
        self._empty = {
            at for at in range(self.width) if not any(r[at:] and r[at] for r in start.sample)
        }
        self._texts = {at for at, cell in enumerate(first) if cell and not is_number(cell)}
        self._labels: dict[str, int] = {}
        # A time of day is in seconds, whatever the header or the config says.
        channels = [c._replace(unit="s") if c.place in self._clocks else c for c in start.channels]
        super().__init__(
            path, channels, has_header=start.has_header, preamble=start.preamble, rate=start.rate
        )

    def beside(self, one: Channel, other: Channel) -> bool:
        return one.place not in self._texts and (bool(one.name) or one.place not in self._empty)

    def label(self, of: Channel, value: float) -> str:
        return list(self._labels)[int(value)] if of.place in self._texts else f"{value:.15g}"

    def blocks(
        self,
        wanted: Sequence[Channel],
        watched: Sequence[Channel] = (),
        labels: Channel | None = None,
    ) -> Iterator[Block]:
        places = [one.place for one in (*wanted, *watched)]
        named = labels.place if labels and labels.place in self._texts else None
        columns, latest = _Wanted(places, len(wanted), named), 0.0
        self._settle_marks(self.start.sample, columns)
        self._gaps.learn(cell for row in self.start.sample for cell in row if not is_number(cell))

        def job_for(lines: _Lines) -> Callable[[], "pd.DataFrame | None"]:
            if not self._marks:
                self._settle_marks(self._rows_with_marks(lines), columns)
            return partial(self._frame, lines, self._marks.get(places[len(wanted) - 1], "."))

        for lines, frame in parsed_ahead(self._numbered_lines(), job_for, _THREADS):
            rows, values = self._block(lines, frame, columns)
            for place in self._clocks.intersection(places) if len(rows) else ():
                clock = values[:, places.index(place)]
                days = np.cumsum(np.diff(clock, prepend=latest % _DAY) < -_DAY / 2)
                clock += _DAY * days + latest - latest % _DAY
                latest = float(np.nanmax([latest, *clock[-9:]]))
            yield rows, values

    def _settle_marks(self, rows: Sequence[Sequence[str]], wanted: _Wanted) -> None:
        """Sets the decimal marks, if they are still open and these rows show any."""
        places = [place for place in wanted.places[: wanted.strict] if place not in self._texts]
        if self._marks or not rows:
            return
        columns = {place: [row[place] for row in rows if row[place:]] for place in places}
        if marks := decimal_marks(columns, False, lambda place: f"{self.path}, column {place + 1}"):
            usual = "".join(sorted({*"".join(marks.values())}))
            self._marks = {place: marks.get(place, usual) for place in range(self.width)}

    def _rows_with_marks(self, lines: _Lines) -> list[list[str]]:
        """Returns some of the rows in which a number has a point or a comma."""
        if self.start.delimiter == "," or not (b"," in lines.raw or b"." in lines.raw):
            return []
        cells = [match.start() for match in _MARKED_CELL.finditer(lines.raw)]
        places = np.unique(np.searchsorted(lines.starts, cells, "right") - 1)
        rows = [self._cells(lines.at(at)) for at in places[:: 1 + len(places) // _JUDGED_LINES]]
        return [row for row in rows if self._is_row(row)]

    def _numbered_lines(self) -> Iterator[_Lines]:
        """Yields the lines under the header, a block at a time."""
        number = 1
        for block in self._whole_lines():
            if number < self.start.first_row:
                *skipped, block = block.split(b"\n", self.start.first_row - number)
                number += len(skipped)
            if not block.endswith(b"\n"):
                block = self._without_cut_line(block, number)
            starts = line_starts(block)
            if block and not block.isspace():
                yield _Lines(block, number, starts)
            number += len(starts) - 1

    def _whole_lines(self) -> Iterator[bytes]:
        """Blocks that end with a line, in UTF-8 or the like. The last may have no line end."""
        path = Path(self.path)
        size, held = path.stat().st_size, b""
        encoding = encoding_of(first_bytes(self.path, 20_000), self.path)
        wide = None if encoding == "utf-8-sig" else codecs.getincrementaldecoder(encoding)(FALLBACK)
        with path.open("rb") as file:
            piece = file.read(_BLOCK_BYTES)
            while piece:
                piece = wide.decode(piece).encode() if wide else piece
                block, piece = (held + piece).removeprefix(codecs.BOM_UTF8), file.read(_BLOCK_BYTES)
                if b"\n" not in block:
                    block = block.replace(b"\r", b"\n")
                elif block.endswith(b"\r\r\n", 0, block.rfind(b"\n") + 1):
                    block = block.replace(b"\r", b"")  # as Python's csv module writes on Windows
                end = block.rfind(b"\n") + 1 if piece else len(block)
                block, held = block[:end], block[end:]
                if len(held) > _LONGEST_LINE:
                    raise DataError(f"{path} has a line of over 4 MB. Save a row for each frame.")
                show(self.progress, file.tell(), size)
                yield block if piece else block.rstrip(b"\0\x1a")

    def _cells(self, line: bytes) -> list[str]:
        return split_line(line.decode("utf-8", FALLBACK).strip("\r\n"), self.start.delimiter)

    def _without_cut_line(self, block: bytes, number: int) -> bytes:
        """A crash may cut the last line anywhere, even within its last number."""
        *whole, last = [self._cells(line) for line in block.rsplit(b"\n", 21)[-21:]]
        shortest = min(
            (len(c[-1].strip().lstrip("-")) for c in whole if len(c) == len(last) > 0), default=0
        )
        if not any(last) or (
            len(last) >= self.width and len(last[-1].strip().lstrip("-")) >= shortest
        ):
            return block + b"\n"
        self._note_cut(number + block.count(b"\n"))
        return block[: block.rfind(b"\n") + 1]

    def _note_cut(self, row: int) -> None:
        message = f"{self.path}: the last row, {row}, is cut short, and was left out."
        self.notices.append(Notice("rows-skipped", message))
        self.cut += 1

    def _frame(self, lines: _Lines, decimal: str) -> "pd.DataFrame | None":
        """Returns the lines that pandas reads as whole rows, indexed by their places."""
        skipped = _NO_ROW + _LABVIEW_HEADER if self.start.is_labview else _NO_ROW
        raw, places = without_lines(lines.raw, lines.starts, skipped)
        if b"\0" in raw or decimal == self.start.delimiter:
            return None
        form = Form(self.start.delimiter, self.width, decimal[-1], (), self._texts)
        frame = parsed(raw, form, self._gaps)
        if frame is None or frame.shape != (len(places), self.width):
            return None
        frame = frame.set_axis(places)
        # pandas pads a short row without a word.
        open_ended = places[frame[self.width - 1].isna().to_numpy()].tolist()
        short = [at for at in open_ended if not self._is_whole(lines.at(at))]
        return frame.drop(index=short) if short else frame

    def _is_whole(self, line: bytes) -> bool:
        """Returns whether a line has a cell for each column, and is not blank."""
        mark = self.start.delimiter.encode()
        cells = len(line.split()) if mark == b" " else line.count(mark) + 1
        return cells == self.width and bool(line.strip(b" \r\n" + mark))

    def _block(self, lines: _Lines, frame: "pd.DataFrame | None", wanted: _Wanted) -> Block:
        """Returns the rows of these lines. Only those that pandas left are read cell by cell."""
        places: Index = np.empty(0, np.intp)
        values: Array = np.empty((0, len(wanted.places)))
        if frame is not None and len(frame):
            places, values = self._from_frame(frame, wanted)
        left = np.ones(len(lines.starts) - 1, dtype=bool)
        left[places] = False
        rows = self._whole_rows(lines, np.flatnonzero(left).tolist(), wanted)
        if rows:
            places = np.concatenate([places, list(rows)])
            values = np.concatenate([values, self._from_cells(rows, lines.first_row, wanted)])
            places, values = np.sort(places), values[np.argsort(places)]
        values[np.abs(values) > _LARGEST] = np.nan
        return lines.first_row + places, values

    def _from_frame(self, frame: "pd.DataFrame", wanted: _Wanted) -> tuple[Index, Array]:
        """Returns the places and values of the lines that have no text where a number must be."""
        sound, kinds = np.ones(len(frame), dtype=bool), frame.dtypes.tolist()
        for number, place in enumerate(wanted.places):
            if kinds[place].kind in "if":
                continue
            if place in self._texts:
                codes, cells = frame[place].fillna("").factorize()
                own, bad = self._converted(list(cells), place, wanted.named)
                values, slips = own[codes], np.flatnonzero(np.isin(codes, bad)).tolist()
            else:
                values, slips = numbers_in(frame[place], self._column(place), self._gaps)
            frame[place] = values
            if number < wanted.strict:
                sound[slips] = False
        places, table = frame.index.to_numpy(), frame[wanted.places].to_numpy(float, copy=True)
        return (places, table) if sound.all() else (places[sound], table[sound])

    def _is_row(self, cells: list[str]) -> bool:
        """Returns whether a line is neither blank nor a comment, nor LabVIEW's header again."""
        if not any(cell.strip() for cell in cells) or COMMENT.match(cells[0]):
            return False
        return not (self.start.is_labview and re.match(r"[A-Z*]", cells[0]))

    def _whole_rows(
        self, lines: _Lines, places: list[int], wanted: _Wanted
    ) -> dict[int, list[str]]:
        """Returns the cells of these lines by place. Refuses a row with too few or too many."""
        rows = {}
        for at in places:
            if not self._is_row(cells := self._cells(lines.at(at))):
                continue
            if self.start.is_labview:  # each write may add a comment
                cells = cells[: self.width]
            is_short = len(cells) < self.width
            if is_short and not self.cut and not lines.raw[lines.starts[at + 1] :].strip():
                self._note_cut(lines.first_row + at)
                continue
            # A delimiter at the end of some rows and not of others changes nothing.
            has_slipped = len(cells) != self.width and any(
                self.start.sample[0][-1:] + cells[self.width :]
            )
            lacks_wanted = len(cells) <= max(wanted.places[: wanted.strict])
            if lacks_wanted or (has_slipped and not self.start.is_labview):
                raise DataError(
                    f"{self.path}, row {lines.first_row + at}, has {len(cells)} columns where the "
                    f"rows above have {self.width}. Delete that row, or split the file there."
                )
            rows[at] = cells + [""] * (self.width - len(cells))
        return rows

    def _from_cells(self, rows: dict[int, list[str]], first_row: int, wanted: _Wanted) -> Array:
        """Returns the values of these rows, or names the first cell that is no number."""
        columns, slips = [], []
        for number, place in enumerate(wanted.places):
            values, bad = self._converted(
                [row[place] for row in rows.values()], place, wanted.named
            )
            columns.append(values)
            if bad and number < wanted.strict:
                slips.append((list(rows)[bad[0]], place))
        if not slips:
            return np.column_stack(columns)
        at, place = min(slips)
        cell = rows[at][place].strip()
        if (read := numeral(cell)) is None or read.suffix:
            problem = f"'{cell[:40]}' is not a number. Correct it, or write nan."
        elif len(read.values) > 1:
            problem = two_meanings(cell)
        else:
            problem = f"'{cell[:40]}' has another decimal mark than the rest. Write all alike."
        raise DataError(f"{self.path}, row {first_row + at}, column {place + 1}: {problem}")

    def _column(self, place: int) -> NumberColumn:
        """Returns the converter of a column. Digits are in groups only if the user says so."""
        marks = self._marks.get(place, ".")
        return NumberColumn(marks, takes_units=False, takes_groups=bool(self._decimal))

    def _converted(
        self, cells: list[str], place: int, named: int | None
    ) -> tuple[Array, list[int]]:
        """Returns cells as numbers, and the places of those that are none.

        A time of day becomes seconds, and each name in the column `named` is given a number.
        """
        if place == named:
            names = [cell.strip() for cell in cells]
            codes = [self._labels.setdefault(n, len(self._labels)) if n else np.nan for n in names]
            return np.array(codes, dtype=float), []
        if place in self._clocks:
            times = [_seconds_of_day(cell) for cell in cells]
            slips = [at for at, t in enumerate(times) if t is None and not is_missing(cells[at])]
            return np.array(times, dtype=float), slips
        return self._column(place).converted(cells)


def _seconds_of_day(cell: str) -> float | None:
    if not (time := _TIME_OF_DAY.fullmatch(cell.strip())):
        return None
    hours = int(time[1]) % 12 + 12 * (time[4] == "PM") if time[4] else int(time[1])
    return 3600 * hours + 60 * int(time[2]) + float(time[3].replace(",", "."))


def open_text(
    path: str, decimal: str | None, named: Collection[str] = (), progress: Progress | None = None
) -> TextStore | None:
    """None if the file has no rows of numbers."""
    start = read_start(path, named)
    return TextStore(path, start, decimal, progress) if start else None
