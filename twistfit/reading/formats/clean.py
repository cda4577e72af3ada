"""Hands the regular lines of a table or a recording to pandas' C parser, which is far faster.

pandas converts only plain numbers. A column with anything else in it comes back as text, for
`NumberColumn`. Lines that pandas might split differently are left to the reader's careful path.
"""

import io
import re
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ...measurements.numbers import NumberColumn, is_missing
from ...theory.terms import Array, Index

if TYPE_CHECKING:
    import pandas as pd

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Letters, digits and these signs neither part cells nor start a comment.
_ORDINARY = bytes(range(32, 127)).translate(None, b'"#%!') + b"\t"
_MOST_GAPS = 20  # spellings; a file has one or two


class Gaps:
    """The ways in which one file writes 'no value', as far as they were met.

    `is_missing` alone decides what is missing. pandas is told these spellings only to save time.
    """

    def __init__(self) -> None:
        self.spellings = frozenset(["", "nan", "NaN"])

    def learn(self, cells: Iterable[str]) -> None:
        """Takes note of those cells that are missing values."""
        met = {cell.lstrip(" ") for cell in set(cells) if is_missing(cell)}
        if len(self.spellings | met) <= _MOST_GAPS:
            self.spellings |= met


class Form(NamedTuple):
    """How to parse lines. Columns are given by their places."""

    delimiter: str
    width: int
    decimal: str
    numeric: Collection[int]
    labels: Collection[int]  # these are kept as text


def parse_lines(raw: bytes, form: Form, gaps: Gaps, **more: Any) -> "pd.DataFrame | None":
    """Returns a row for each line, or None if pandas cannot part the lines into equal rows.

    `more` are further keywords of `pandas.read_csv`.
    """
    import pandas as pd

    options: dict[str, Any] = {"na_values": list(gaps.spellings)} | more
    try:
        frame: pd.DataFrame = pd.read_csv(
            io.BytesIO(raw),
            sep=r"\s+" if form.delimiter == " " else form.delimiter,
            header=None,
            dtype=dict.fromkeys(form.labels, object) or None,
            keep_default_na=False,
            decimal=form.decimal,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            encoding_errors="replace",
            **options,
        )
    except (ValueError, OverflowError):
        return None
    return frame


def numbers_in(
    cells: "pd.Series[Any]", column: NumberColumn, gaps: Gaps
) -> tuple[Array, list[int]]:
    """Returns the numbers of a column that pandas left as text, and the rows that hold none."""
    texts = cells.to_numpy(dtype=object, na_value="")
    if cells.dtype.kind != "O" or not isinstance(texts[cells.notna().argmax()], str):
        texts = texts.astype(str)  # pandas took them for truth values, or for very long integers
    values, text_rows = column.converted(texts.tolist())
    gaps.learn(texts[np.isnan(values)])
    return values, text_rows


def parsed_ahead(
    items: Iterable[_Item], job_for: Callable[[_Item], Callable[[], _Result] | None], threads: int
) -> Iterator[tuple[_Item, _Result | None]]:
    """Yields each item with the result of its job, if it has one.

    pandas parses without the interpreter's lock, so the jobs of the next items start early.
    """
    waiting = deque[tuple[_Item, Future[_Result] | None]]()

    def oldest() -> tuple[_Item, _Result | None]:
        item, future = waiting.popleft()
        return item, future.result() if future else None

    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            job = job_for(item)
            waiting.append((item, pool.submit(job) if job else None))
            most_waiting = threads if job else 0
            while len(waiting) > most_waiting:
                yield oldest()
        while waiting:
            yield oldest()


def line_starts(raw: bytes) -> Index:
    """Returns the offset at which each line starts, and then the offset past the last line feed."""
    ends = np.flatnonzero(np.frombuffer(raw, np.uint8) == ord("\n"))
    return np.concatenate([[0], ends + 1])


def without_lines(raw: bytes, starts: Index, first_bytes: bytes) -> tuple[bytes, Index]:
    """Returns the lines that start with none of these bytes, and their places among all lines."""
    unwanted = np.isin(np.frombuffer(raw, np.uint8)[starts[:-1]], list(first_bytes))
    if unwanted.any():
        edges = np.flatnonzero(np.diff(~unwanted, prepend=False, append=False))
        runs = starts[edges].reshape(-1, 2)  # the start and stop of each run of wanted lines
        view = memoryview(raw)
        raw = b"".join([view[start:stop] for start, stop in runs.tolist()])
    return raw, np.flatnonzero(~unwanted)


def _count_regular_lines(raw: bytes, delimiter: str, width: int) -> int:
    """Returns the number of lines if all are regular, and otherwise 0.

    Without its ordinary characters, a line is a skeleton of delimiters, quotes and anything
    unusual. Regular lines all have the same skeleton, of at least `width` cells and nothing else.
    """
    if not raw or (b"/" in raw and b"//" in raw):  # one byte is found faster than two
        return 0
    if b"#" in raw:
        raw = raw.replace(b"1.#", b"1.").replace(b"1,#", b"1,")  # as in -1.#IND; no comment
    if delimiter == " ":
        skeleton = raw.translate(None, _ORDINARY)
        return 0 if skeleton.strip(b"\n") else len(skeleton)
    mark = delimiter.encode()
    skeleton = raw.translate(None, _ORDINARY.replace(mark, b""))
    first_line = skeleton[: skeleton.index(b"\n") + 1]
    cell = b'(?:"")?'
    regular = rb"%b(?:%b%b){%d,}\n" % (cell, re.escape(mark), cell, width - 1)
    lines = len(skeleton) // len(first_line)
    return lines if re.fullmatch(regular, first_line) and skeleton == first_line * lines else 0


def clean_table(text: str, form: Form, gaps: Gaps) -> "pd.DataFrame | None":
    """Returns a table's columns, indexed by line from 0, or None if any line needs care."""
    if not text.isascii() or form.delimiter == form.decimal:
        return None
    raw = text.encode("ascii")
    lines = _count_regular_lines(raw, form.delimiter, form.width)
    filled_lines = None
    # A blank line is irregular, except between spaces, where the count does not show it.
    if not lines or form.delimiter == " ":
        raw, filled_lines = without_lines(raw, line_starts(raw), b"\n")
        if lines:
            lines = len(filled_lines)
        else:
            lines = _count_regular_lines(raw, form.delimiter, form.width)
    if not lines:
        return None
    import pandas as pd

    exact = _exact_float_options()
    if exact and form.decimal == "," and b"." in raw:
        return None
    parse = _parse_spaced if form.delimiter == " " else _parse_delimited
    frame = parse(raw, form, gaps, exact)
    if frame is None or len(frame) != lines:
        return None
    if filled_lines is not None:
        frame.index = pd.Index(filled_lines)
    return frame


def _exact_float_options() -> dict[str, Any]:
    """Returns the keywords with which `pandas.read_csv` reads numbers as Python does.

    Before pandas 3.1 the default drops digits, and reads 0.00000000000000000001 as zero.
    """
    import pandas as pd

    version = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
    return {"float_precision": "round_trip"} if version < (3, 1) else {}


def _parse_spaced(
    raw: bytes, form: Form, gaps: Gaps, options: dict[str, Any]
) -> "pd.DataFrame | None":
    """Returns the columns of lines parted by spaces, or None if a row is short or long."""
    last = form.width - 1
    missing = {place: list(gaps.spellings) for place in form.numeric}
    missing.setdefault(last, [""])
    frame = parse_lines(raw, form, gaps, na_values=missing, **options)
    if frame is None or frame.shape[1] != form.width or frame[last].isna().any():
        return None
    return frame


def _parse_delimited(
    raw: bytes, form: Form, gaps: Gaps, options: dict[str, Any]
) -> "pd.DataFrame | None":
    """Returns the needed columns of delimited lines, or None if a cell lies beyond the header."""
    cells_per_line = raw.count(form.delimiter.encode(), 0, raw.index(b"\n")) + 1
    beyond_header = range(form.width, cells_per_line)
    missing = {place: list(gaps.spellings) for place in form.numeric}
    missing |= {place: [""] for place in beyond_header}
    needed = sorted({*missing, *form.labels})
    frame = parse_lines(raw, form, gaps, usecols=needed, na_values=missing, **options)
    if frame is None or not all(frame[place].isna().all() for place in beyond_header):
        return None
    return frame
