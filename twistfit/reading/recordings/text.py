"""The numbers of a text recording, a few megabytes at a time, through pandas' C parser."""

import codecs
import hashlib
import io
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ...errors import DataError, Notice
from ...measurements.numbers import is_missing, numeral
from ...measurements.text import COMMENT, FALLBACK, encoding_of, first_bytes, split_line
from ...theory.terms import Array, Index
from .head import NO_VALUE, Head

Progress = Callable[[str, int, int], None]

_BLOCK_BYTES = 2**23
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


class TextBody:
    """Iterates over blocks of rows, as their row numbers and the wanted columns."""

    def __init__(self, head: Head, wanted: Sequence[int], progress: Progress | None = None):
        self.head, self.wanted, self.progress = head, list(wanted), progress
        self.width = len(head.cells)
        self.notices: list[Notice] = []
        self._hash = hashlib.sha256()
        self._clocks = [p for p in wanted if _TIME_OF_DAY.fullmatch(head.cells[p].strip())]

    @property
    def sha256(self) -> str:
        """Of the file, once it has been gone through."""
        return self._hash.hexdigest()

    def __iter__(self) -> Iterator[tuple[Index, Array]]:
        number, latest = 1, 0.0
        for block in self._whole_lines():
            if number < self.head.first_row:
                *skipped, block = block.split(b"\n", self.head.first_row - number)
                number += len(skipped)
            if not block.endswith(b"\n"):
                block = self._without_cut_line(block, number)
            if not block.strip():
                number += block.count(b"\n")
                continue
            rows, values = self._fast(block, number) or self._careful(block, number)
            number += block.count(b"\n")
            values[np.abs(values) > _LARGEST] = np.nan
            for place in self._clocks if len(rows) else ():
                clock = values[:, self.wanted.index(place)]
                clock += _DAY * np.cumsum(np.diff(clock, prepend=latest % _DAY) < -_DAY / 2)
                clock += latest - latest % _DAY
                latest = clock[-1]
            yield rows, values

    def _whole_lines(self) -> Iterator[bytes]:
        """Blocks that end with a line, in UTF-8 or the like. The last may have no line end."""
        path = Path(self.head.path)
        size, held = path.stat().st_size, b""
        encoding = encoding_of(first_bytes(self.head.path, 20_000), self.head.path)
        wide = None if encoding == "utf-8-sig" else codecs.getincrementaldecoder(encoding)(FALLBACK)
        with path.open("rb") as file:
            piece = file.read(_BLOCK_BYTES)
            while piece:
                self._hash.update(piece)
                piece = wide.decode(piece).encode() if wide else piece
                block, piece = (held + piece).removeprefix(codecs.BOM_UTF8), file.read(_BLOCK_BYTES)
                if b"\n" not in block:
                    block = block.replace(b"\r", b"\n")
                end = block.rfind(b"\n") + 1 if piece else len(block)
                block, held = block[:end], block[end:]
                if len(held) > _LONGEST_LINE:
                    raise DataError(f"{path} has a line of over 4 MB. Save a row for each frame.")
                if self.progress and size > _SHOWN_FROM:
                    self.progress("Reading the recording (MB)", file.tell() >> 20, size >> 20)
                yield block if piece else block.rstrip(b"\0\x1a")

    def _cells(self, line: bytes) -> list[str]:
        return split_line(line.decode("utf-8", "replace").strip("\r\n"), self.head.delimiter)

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
        message = f"{self.head.path}: the last row, {row}, is cut short, and was left out."
        self.notices.append(Notice("rows-skipped", message))

    def _fast(self, block: bytes, number: int) -> tuple[Index, Array] | None:
        """None unless every line is a whole row of numbers."""
        import pandas as pd

        if self._clocks or b"\0" in block:
            return None
        first = self.head.cells
        words = {
            p: str for p in range(self.width) if p not in self.wanted and not _is_plain(first[p])
        }
        try:
            frame = pd.read_csv(
                io.BytesIO(block),
                sep=r"\s+" if self.head.delimiter == " " else self.head.delimiter,
                header=None,
                decimal=self.head.decimal,
                dtype=dict.fromkeys(range(self.width), float) | words if words else float,
                na_values=_WINDOWS_NAN,
                skip_blank_lines=False,
                low_memory=False,
                encoding_errors="replace",
            )
        except ValueError:
            return None
        if frame.shape != (block.count(b"\n"), self.width):
            return None
        # pandas pads a short row without a word.
        if (open_ended := np.flatnonzero(frame[self.width - 1].isna())).size:
            lines, mark = block.split(b"\n"), self.head.delimiter.strip(" ").encode() or None
            if any(len(lines[at].split(mark)) != self.width for at in open_ended):
                return None
        values = frame[self.wanted].to_numpy(float, copy=True)
        return number + np.arange(len(frame)), values

    def _careful(self, block: bytes, number: int) -> tuple[Index, Array]:
        """Passes over blank lines and comments, and names the cell that is no number."""
        rows, values = [], []
        lines = block.rstrip().split(b"\n") if self.head.delimiter == " " else block.split(b"\n")
        last = max(at for at, line in enumerate(lines) if line.strip())
        for at, line in enumerate(lines):
            cells = self._cells(line)
            if not any(cell.strip() for cell in cells) or COMMENT.match(cells[0]):
                continue
            if len(cells) < self.width and at == last and not self.notices:
                self._note_cut(number + at)
                continue
            if len(cells) <= max(self.wanted) or (
                len(cells) != self.width
                and any([*cells, *self.head.cells][-1:] + cells[self.width :])
            ):
                raise DataError(
                    f"{self.head.path}, row {number + at}, has {len(cells)} columns where the rows "
                    f"above have {self.width}. Delete that row, or split the file there."
                )
            rows.append(number + at)
            values.append([self._number(cells[place], number + at, place) for place in self.wanted])
        return np.array(rows, np.intp), np.array(values, float).reshape(-1, len(self.wanted))

    def _number(self, cell: str, row: int, place: int) -> float:
        cell, mark = cell.strip(), self.head.decimal
        if place in self._clocks and (time := _TIME_OF_DAY.fullmatch(cell)):
            hours = int(time[1]) % 12 + 12 * (time[4] == "PM") if time[4] else int(time[1])
            return 3600 * hours + 60 * int(time[2]) + float(time[3].replace(",", "."))
        if mark == "." and _is_plain(cell) and "," not in cell:
            return float(cell)
        if is_missing(cell) or NO_VALUE.fullmatch(cell):
            return np.nan
        number = numeral(cell)
        if number is None or number.suffix or (value := number.value(mark)) is None:
            raise DataError(
                f"{self.head.path}, row {row}, column {place + 1}: '{cell[:40]}' is not a number. "
                "Correct it, or write nan."
            )
        return value


def _is_plain(cell: str) -> bool:
    return re.fullmatch(r"\s*[-+]?\d+[.,]?\d*(?:[eE][-+]?\d+)?\s*", cell, re.ASCII) is not None


def whole_columns(head: Head, wanted: Sequence[int]) -> tuple[Index, Array, TextBody]:
    """The row numbers and some columns of a narrow file."""
    body = TextBody(head, wanted)
    blocks = [(np.empty(0, np.intp), np.empty((0, len(wanted)))), *body]
    return np.concatenate([b[0] for b in blocks]), np.concatenate([b[1] for b in blocks]), body
