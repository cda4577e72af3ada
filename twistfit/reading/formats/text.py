"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from ...errors import DataError
from ...measurements.numbers import is_missing, is_number
from .. import limits
from ..headers import parse_header, unit_named

Row = tuple[int, list[str]]  # numbered as an editor or a spreadsheet shows it

COMMENT = re.compile(r"\s*(?:#+(?!N/A|NV\b|DIV/0|VALUE!|NUM!|REF!)|%+|//+|!+)")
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


@dataclass
class Grid:
    """The rows of a table that are not blank. Comments collect as the rows are read."""

    label: str
    rows: Iterator[Row]
    comments: list[tuple[int, str]] = field(default_factory=list)
    delimiter: str | None = None  # None where cells were never joined into lines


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


def _lines(raw: bytes, encoding: str, label: str) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(raw), encoding, _FALLBACK)
    number = 0
    while line := stream.readline(limits.LINE_LENGTH + 2):
        number += 1
        if len(line) > limits.LINE_LENGTH + 1:
            raise limits.exceeded(
                f"{label}, row {number},", limits.LINE_LENGTH, "characters a line"
            )
        yield line if line.isascii() and "\x1a" not in line else _visible(line)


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
    if max(raw.count(b"\n"), raw.count(b"\r")) > limits.ROWS + _SAMPLE_LINES:
        raise limits.exceeded(label, limits.ROWS, "rows")
    sample = [line for line in islice(_lines(raw, encoding, label), _SAMPLE_LINES) if line.strip()]
    if not sample:
        raise DataError(f"{label} is empty. Give a table with force, twist and extension columns.")
    plain = [line for line in sample if not COMMENT.match(line)]
    delimiter = _delimiter(plain[-24:])
    # Molecules called #1, #2, ... in the first column are no comments.
    firsts = [cell for line in plain[:50] for cell in split_line(line[:2000], delimiter)[:1]]
    numbered = any(parse_header(cell).role == "molecule" for cell in firsts[:5])
    numbered &= not any(map(is_number, firsts))
    grid = Grid(label, iter(()), delimiter=delimiter)
    grid.rows = _rows(_lines(raw, encoding, label), grid, delimiter, numbered)
    return grid


def _rows(lines: Iterable[str], grid: Grid, delimiter: str, numbered: bool) -> Iterator[Row]:
    def is_units(number: int, line: str) -> bool:
        """Under a plain header, a row of units may start with a percent sign."""
        after_comment = grid.comments and grid.comments[-1][0] == number - 1
        if line[0] != "%" or after_comment or number == 1:
            return False
        cells = [cell for cell in split_line(line, delimiter) if cell]
        return len(cells) > 1 and all(map(unit_named, cells))

    def prepared() -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            mark = None if line[:1].isdigit() else COMMENT.match(line)
            if mark and not (numbered and line[1:2].isdigit()) and not is_units(number, line):
                grid.comments.append((number, line[mark.end() :].strip(" \n")))
                yield ""
            else:
                yield _spaced(line) if delimiter == " " else line

    reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # A cell may hold a line break, but not the whole of the next row.
            if reader.line_num > number and any(
                sum(map(is_number, split_line(part, delimiter))) >= 2
                for cell in cells
                for part in cell.split("\n")[1:3]
            ):
                raise csv.Error
            if any(cells):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"{grid.label}, row {number}: a quotation mark is never closed. Close or remove it."
        ) from None
