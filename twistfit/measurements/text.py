"""Finds the encoding and the cells of a text file, be it a table, a recording or a force table."""

import codecs
import csv
import re
from pathlib import Path
from typing import NamedTuple

from ..errors import DataError, UsageError
from .numbers import is_missing, is_number

# The start of a comment line. A spreadsheet's #N/A and its like are cells.
COMMENT = re.compile(r"\s*(?:#+(?!N/A|NV\b|DIV/0|VALUE!|NUM!|REF!)|%+|//+|!+)")
DECODING_FALLBACK = "twistfit-1252"  # the error handler to decode with
LINE_LENGTH = 100_000  # characters; no more of a line are split into cells

_SAMPLED_BYTES = 20_000  # of a file, to find its encoding
_SAMPLED_CHARACTERS = 2000  # of a line, to find its delimiter

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {  # by their first bytes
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
    """Returns the first `count` bytes of a file, or refuses a path that cannot be read."""
    try:
        with Path(path).open("rb") as file:
            return file.read(count)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise UsageError(f"Cannot read '{path}': {reason}. Check the path.") from None


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Returns the text for bytes that a codec refused, and the place at which to go on.

    Bytes that are not UTF-8 are Windows-1252, in a whole file or in a line pasted into one.
    """
    if not isinstance(error, UnicodeDecodeError) or not error.encoding.startswith("utf-8"):
        return "\ufffd", getattr(error, "end", 0)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(DECODING_FALLBACK, _as_windows_1252)


def encoding_of(raw: bytes, label: str) -> str:
    """Returns the codec for a file that starts with these bytes, or refuses what is not text.

    `label` names the file in that refusal.
    """
    sample = raw[:_SAMPLED_BYTES]
    codec = _likely_codec(sample)
    kind = next((name for magic, name in _OTHER_FORMATS.items() if raw.startswith(magic)), None)
    if kind is None and _is_binary(sample.decode(codec, DECODING_FALLBACK)):
        kind = "binary"
    if kind is not None:
        raise DataError(f"{label} is {kind}, not a table. Export it as CSV or xlsx.")
    return codec


def _likely_codec(sample: bytes) -> str:
    """Returns the codec that a byte order mark or the zero bytes show, or else UTF-8."""
    for bom, codec in _BOMS:
        if sample.startswith(bom):
            return codec
    # In UTF-16, every second byte of Latin text is zero.
    if sample.count(0) > len(sample) / 3:
        return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def _is_binary(text: str) -> bool:
    """Whether decoded bytes hold more control characters than text does: over one in a hundred."""
    return len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) > 1 + len(text) / 100


def decoded(raw: bytes, label: str) -> str:
    """Returns the text of a file, in whichever encoding it is."""
    return raw.decode(encoding_of(raw, label), DECODING_FALLBACK)


def visible(line: str) -> str:
    """Returns a line without the invisible marks that joining and pasting files leave behind."""
    return re.sub("[\ufeff\u200b\u200e\u200f\x1a]", "", line)


def split_line(line: str, delimiter: str) -> list[str]:
    """Returns the cells of one line. A space as the delimiter stands for blanks of any kind."""
    line = re.sub("[\r\n]", " ", line[:LINE_LENGTH])
    if delimiter == " ":
        line = spaced(line)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def spaced(line: str) -> str:
    """Returns a line with a space for each tab or no-break space, and without a closing comment."""
    return line.replace("\t", " ").replace("\xa0", " ").partition(" # ")[0].strip()


class _Score(NamedTuple):
    """How well a delimiter splits some lines."""

    rows: int  # that hold at least two numbers
    balance: int  # in those rows, the cells of numbers less the cells of text


def _score(lines: list[str], delimiter: str) -> _Score:
    """Returns how well this delimiter splits the lines into rows of numbers."""
    rows = balance = 0
    for line in lines:
        if delimiter in line or (delimiter == " " and "\t" in line):
            cells = split_line(line[:_SAMPLED_CHARACTERS], delimiter)
            numbers = sum(map(is_number, cells))
            if numbers >= 2:
                texts = sum(not is_missing(cell) for cell in cells) - numbers
                rows += 1
                balance += numbers - texts
    return _Score(rows, balance)


def delimiter_of(lines: list[str]) -> str:
    """Returns the delimiter that best splits these lines into rows of numbers."""
    scores = {delimiter: _score(lines, delimiter) for delimiter in "\t;|, "}
    most_rows = max(score.rows for score in scores.values())
    if most_rows == 0:
        return next((mark for mark in "\t;|," if any(mark in line for line in lines)), " ")
    likely = [mark for mark, score in scores.items() if score.rows > most_rows / 2]
    # A decimal comma splits too, so a comma must earn its place; the others are never accidents.
    if likely[0] in ";|":
        return likely[0]
    tabs, blanks = scores["\t"].balance, scores[" "].balance
    if likely[0] == "\t" and (tabs > 0 or tabs >= blanks):
        return "\t"
    return max(likely, key=lambda mark: scores[mark].balance)
