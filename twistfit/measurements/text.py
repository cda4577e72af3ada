"""What every text file has, be it a table, a recording or a force table: an encoding, and cells."""

import codecs
import csv
import re
from pathlib import Path

from ..errors import DataError, UsageError
from .numbers import is_missing, is_number

COMMENT = re.compile(r"\s*(?:#+(?!N/A|NV\b|DIV/0|VALUE!|NUM!|REF!)|%+|//+|!+)")
FALLBACK = "twistfit-1252"  # the error handler to decode with
LINE_LENGTH = 100_000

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


def first_bytes(path: str, count: int) -> bytes:
    """The start of a file."""
    try:
        with Path(path).open("rb") as file:
            return file.read(count)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise UsageError(f"Cannot read '{path}': {reason}. Check the path.") from None


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are Windows-1252, in a whole file or in a line pasted into one."""
    if not isinstance(error, UnicodeDecodeError) or not error.encoding.startswith("utf-8"):
        return "\ufffd", getattr(error, "end", 0)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(FALLBACK, _as_windows_1252)


def encoding_of(raw: bytes, label: str) -> str:
    """The codec for a file that starts with these bytes. Refuses what is not text."""
    kind = next((name for magic, name in _OTHER_FORMATS.items() if raw.startswith(magic)), None)
    start, name = raw[:20_000], "utf-8-sig"
    if start.count(0) > len(start) / 3:
        name = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    name = next((marked for bom, marked in _BOMS if raw.startswith(bom)), name)
    text = start.decode(name, FALLBACK)
    if kind or len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) > 1 + len(text) / 100:
        raise DataError(f"{label} is {kind or 'binary'}, not a table. Export it as CSV or xlsx.")
    return name


def decoded(raw: bytes, label: str) -> str:
    """Returns the text of a file, in whichever encoding it is."""
    return raw.decode(encoding_of(raw, label), FALLBACK)


def visible(line: str) -> str:
    """Without the invisible marks that joining and pasting files leave behind."""
    return re.sub("[\ufeff\u200b\u200e\u200f\x1a]", "", line)


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    line = re.sub("[\r\n]", " ", line[:LINE_LENGTH])
    line = spaced(line) if delimiter == " " else line
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def spaced(line: str) -> str:
    """A line whose cells are parted by blanks of any kind, without its closing comment."""
    return line.replace("\t", " ").replace("\xa0", " ").partition(" # ")[0].strip()


def delimiter_of(lines: list[str]) -> str:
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
