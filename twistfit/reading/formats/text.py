"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from ...errors import DataError
from ...measurements.numbers import is_missing, is_number
from .. import limits
from ..headers import parse_header, unit_named
from .grid import COMMENT, Batch, Grid, Row

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
    b"GIF8": "a GIF picture",
    b"II*\0": "a TIFF picture",
    b"MM\0*": "a TIFF picture",
    b"%PDF": "a PDF",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0 MAT": "a MATLAB workspace",
    b"MATLAB 7.3 MAT": "a MATLAB workspace",
    b"\x93NUMPY": "a numpy array",
    b"\x1f\x8b": "a gzip archive",
}
_SAMPLE_LINES = 1000
_FALLBACK = "twistfit-1252"
_FIRST_BATCH = 2**16  # characters
_BATCH = 2**21


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are Windows-1252, in a whole file or in a line pasted into one."""
    if not isinstance(error, UnicodeDecodeError) or not error.encoding.startswith("utf-8"):
        return "\ufffd", getattr(error, "end", 0)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows_1252)


def _encoding(raw: bytes, label: str) -> str:
    kind = next((name for magic, name in _OTHER_FORMATS.items() if raw.startswith(magic)), None)
    start, name = raw[:20_000], "utf-8-sig"
    if start.count(0) > len(start) / 3:
        name = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    name = next((marked for bom, marked in _BOMS if raw.startswith(bom)), name)
    text = start.decode(name, _FALLBACK)
    if kind or len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) > 1 + len(text) / 100:
        raise DataError(f"{label} is {kind or 'binary'}, not a table. Export it as CSV or xlsx.")
    return name


def _blocks(raw: bytes, encoding: str, label: str) -> Iterator[tuple[int, str]]:
    """Whole lines, many at a time, with the number of the first."""
    stream = io.TextIOWrapper(io.BytesIO(raw), encoding, _FALLBACK)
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
        yield number, text if text.isascii() and "\x1a" not in text else _visible(text)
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


def _visible(line: str) -> str:
    """Without the invisible marks that joining and pasting files leave behind."""
    return re.sub("[\ufeff\u200b\u200e\u200f\x1a]", "", line)


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    line = re.sub("[\r\n]", " ", line[: limits.LINE_LENGTH])
    line = _spaced(line) if delimiter == " " else line
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _spaced(line: str) -> str:
    return line.replace("\t", " ").replace("\xa0", " ").partition(" # ")[0].strip()


def _delimiter(lines: list[str]) -> str:
    """The delimiter that gives most rows of numbers."""
    scores = {}
    for delimiter in "\t;|, ":
        rich = balance = 0
        for line in lines:
            if delimiter in line or (delimiter == " " and "\t" in line):
                cells = split_line(line[:2000], delimiter)
                numbers = sum(map(is_number, cells))
                if numbers >= 2:
                    rich += 1
                    balance += 2 * numbers - sum(not is_missing(cell) for cell in cells)
        scores[delimiter] = (rich, balance)
    most = max(rich for rich, _ in scores.values())
    if not most:
        return next((mark for mark in "\t;|," if any(mark in line for line in lines)), " ")
    likely = [mark for mark, (rich, _) in scores.items() if rich > most / 2]
    # A decimal comma splits too, so a comma must earn its place; the others are never accidents.
    if likely[0] in ";|" or (likely[0] == "\t" and scores["\t"][1] >= min(1, scores[" "][1])):
        return likely[0]
    return max(likely, key=lambda mark: scores[mark][1])


def text_grid(raw: bytes, label: str) -> Grid:
    """Finds the encoding and the delimiter. Rows are split as they are asked for."""
    encoding = _encoding(raw, label)
    last_row = _count_lines(raw, encoding, label)
    lines = (line for _, text in _blocks(raw, encoding, label) for line in text.split("\n"))
    sample = [line for line in islice(lines, _SAMPLE_LINES) if line.strip()]
    if not sample:
        raise DataError(f"{label} is empty. Give a table with force, twist and extension columns.")
    plain = [line for line in sample if not COMMENT.match(line)]
    delimiter = _delimiter(plain[-24:])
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
                yield _spaced(line) if delimiter == " " else line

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
