"""The numbers of a text recording, a few megabytes at a time, through pandas' C parser."""

import codecs
import io
import os
import re
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError, Notice
from ...measurements.numbers import PLAIN_NUMBER, is_missing, is_number, numeral
from ...measurements.text import COMMENT, FALLBACK, encoding_of, first_bytes, split_line
from .header import TextStart, read_start
from .store import Block, Channel, Store

Progress = Callable[[str, int, int], None]

_BLOCK_BYTES = 2**22
_THREADS = min(4, os.cpu_count() or 1)  # pandas parses without the interpreter's lock
_LONGEST_LINE = 2**22
_SHOWN_FROM = 2**26  # bytes; a shorter file is read before a bar could be seen
_WINDOWS_NAN = [
    f"{sign}1{mark}#{word}{'0' * zeros}"
    for sign in ("", "-")
    for mark in ".,"
    for word in ("IND", "QNAN", "INF")
    for zeros in range(4)
]
_TIME_OF_DAY = re.compile(r"(?:.*[ T])?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)\s*([AP]M)?Z?")
_DAY = 86_400
_LARGEST = 1e30  # a larger number is a program's way of writing no value


def show(progress: Progress | None, done: int, size: int) -> None:
    """How many of the bytes have been read."""
    if progress and size > _SHOWN_FROM:
        progress("Reading the recording (MB)", done >> 20, size >> 20)


class TextStore(Store):
    """A text file with a row of numbers on each line."""

    def __init__(self, path: str, start: TextStart, progress: Progress | None = None):
        self.start, self.progress, self.width = start, progress, len(start.channels)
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
        latest = 0.0
        for block, number, parsed in self._parsed(places, len(wanted), named):
            rows, values = parsed or self._careful(block, number, places, len(wanted), named)
            for place in self._clocks.intersection(places) if len(rows) else ():
                clock = values[:, places.index(place)]
                days = np.cumsum(np.diff(clock, prepend=latest % _DAY) < -_DAY / 2)
                clock += _DAY * days + latest - latest % _DAY
                latest = float(np.nanmax([latest, *clock[-9:]]))
            yield rows, values

    def _parsed(
        self, places: list[int], strict: int, named: int | None
    ) -> Iterator[tuple[bytes, int, Block | None]]:
        """Each block with its first row's number, and its values if they gave no trouble."""
        waiting = deque[tuple[bytes, int, Future[Block | None]]]()
        with ThreadPoolExecutor(1 if named is not None else _THREADS) as pool:
            number = 1
            for block in self._whole_lines():
                if number < self.start.first_row:
                    *skipped, block = block.split(b"\n", self.start.first_row - number)
                    number += len(skipped)
                if not block.endswith(b"\n"):
                    block = self._without_cut_line(block, number)
                lines = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
                if block and not block.isspace():
                    job = pool.submit(self._fast, block, number, lines, places, strict, named)
                    waiting.append((block, number, job))
                number += lines
                while len(waiting) > (0 if named is not None else _THREADS):
                    yield *waiting[0][:2], waiting.popleft()[2].result()
            for block, number, job in waiting:
                yield block, number, job.result()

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

    def _fast(
        self,
        block: bytes,
        number: int,
        lines: int,
        places: list[int],
        strict: int,
        named: int | None,
    ) -> Block | None:
        """None unless every line is a whole row of numbers."""
        import pandas as pd

        if b"\0" in block:
            return None
        types: Any = {at: object if at in self._texts else float for at in range(self.width)}
        try:
            frame = pd.read_csv(
                io.BytesIO(block),
                sep=r"\s+" if self.start.delimiter == " " else self.start.delimiter,
                header=None,
                decimal=self.start.decimal,
                dtype=types if self._texts else float,
                na_values=_WINDOWS_NAN,
                skip_blank_lines=False,
                low_memory=False,
                encoding_errors="replace",
            )
        except ValueError:
            return None
        if frame.shape != (lines, self.width):
            return None
        # pandas pads a short row without a word.
        if (open_ended := np.flatnonzero(frame[self.width - 1].isna())).size:
            texts, mark = block.split(b"\n"), self.start.delimiter.strip(" ").encode() or None
            if any(len(texts[at].split(mark)) != self.width for at in open_ended):
                return None
        for place in self._texts.intersection(places):
            codes, cells = pd.factorize(frame[place].fillna(""))
            values = [self._number(cell, place, named) for cell in cells]
            if None in values and place in places[:strict]:
                return None
            frame[place] = np.array(values, float)[codes]
        return number + np.arange(lines), _without_huge(frame[places].to_numpy(float, copy=True))

    def _careful(
        self, block: bytes, number: int, places: list[int], strict: int, named: int | None
    ) -> Block:
        """Passes over blank lines and comments, and names the cell that is no number."""
        rows, values = [], []
        lines = block.rstrip().split(b"\n") if self.start.delimiter == " " else block.split(b"\n")
        last = max(at for at, line in enumerate(lines) if line.strip())
        for at, line in enumerate(lines):
            cells = self._cells(line)
            if not any(cell.strip() for cell in cells) or COMMENT.match(cells[0]):
                continue
            if self.start.is_labview:  # each write may repeat the header, or add a comment
                if re.match(r"[A-Z*]", cells[0]):
                    continue
                cells = cells[: self.width]
            if len(cells) < self.width and at == last and not self.cut:
                self._note_cut(number + at)
                continue
            if len(cells) <= max(places[:strict]) or (
                len(cells) != self.width
                and not self.start.is_labview
                and any([*cells, *self.start.sample[0]][-1:] + cells[self.width :])
            ):
                raise DataError(
                    f"{self.path}, row {number + at}, has {len(cells)} columns where the rows "
                    f"above have {self.width}. Delete that row, or split the file there."
                )
            cells += [""] * (self.width - len(cells))
            own = [self._number(cells[place], place, named) for place in places]
            if None in own[:strict]:
                place = places[own.index(None)]
                raise DataError(
                    f"{self.path}, row {number + at}, column {place + 1}: "
                    f"'{cells[place].strip()[:40]}' is not a number. Correct it, or write nan."
                )
            rows.append(number + at)
            values.append(own)
        return np.array(rows, np.intp), _without_huge(
            np.array(values, float).reshape(-1, len(places))
        )

    def _number(self, cell: str, place: int, named: int | None) -> float | None:
        """The cells of the column `named` are the names of beads, which are given numbers."""
        cell, mark = cell.strip(), self.start.decimal
        if place in self._clocks and (time := _TIME_OF_DAY.fullmatch(cell)):
            hours = int(time[1]) % 12 + 12 * (time[4] == "PM") if time[4] else int(time[1])
            return 3600 * hours + 60 * int(time[2]) + float(time[3].replace(",", "."))
        if place == named and cell:
            return self._labels.setdefault(cell, len(self._labels))
        if mark == "." and PLAIN_NUMBER.fullmatch(cell):
            return float(cell)
        if is_missing(cell):
            return np.nan
        number = numeral(cell)
        return None if number is None or number.suffix else number.value(mark)


def _without_huge(values: Any) -> Any:
    values[np.abs(values) > _LARGEST] = np.nan
    return values


def open_text(
    path: str, decimal: str | None, named: Collection[str] = (), progress: Progress | None = None
) -> TextStore | None:
    """None if the file has no rows of numbers."""
    start = read_start(path, decimal, named)
    return TextStore(path, start, progress) if start else None
