"""From an xlsx, xls or ods workbook to rows of cells."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import IO, Any
from xml.parsers import expat

from python_calamine import CalamineError, CalamineWorkbook

from ...errors import DataError, UsageError, listed
from .. import limits
from .text import COMMENT, Grid, Row


def workbook_grids(raw: bytes, label: str, sheets: Sequence[str]) -> list[tuple[str, Grid]]:
    """The named sheets, or the only one that holds anything."""
    try:
        if raw.startswith(b"PK"):
            _check_size(raw, label)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = [_find(sheet, book.sheet_names, label) for sheet in sheets] or [
            name for name in book.sheet_names if book.get_sheet_by_name(name).height
        ]
        if not names:
            raise DataError(f"{label} is empty: none of its sheets holds a table.")
        if len(names) > 1 and not sheets:
            raise UsageError(
                f"{label} has several sheets: {listed(names, 20)}. Choose with --sheet NAME."
            )
        return [(name, _grid(book, name, label)) for name in dict.fromkeys(names)]
    except (CalamineError, zipfile.BadZipFile, zlib.error, expat.ExpatError, OSError, EOFError,
            RuntimeError) as error:  # fmt: skip
        raise DataError(
            f"{label} cannot be opened as a workbook ({error}). If it is damaged, encrypted or "
            "another kind of file, save the table again as xlsx or CSV."
        ) from None


def _find(sheet: str, names: list[str], label: str) -> str:
    matches = [name for name in names if name.strip().lower() == sheet.strip().lower()]
    if not matches:
        raise UsageError(f"{label} has no sheet '{sheet}'. --sheet takes {listed(names, 20)}.")
    return sheet if sheet in matches else matches[0]


def _grid(book: CalamineWorkbook, name: str, label: str) -> Grid:
    table = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    grid = Grid(f"{label}, sheet {name}", iter(()))

    def rows() -> Iterator[Row]:
        for number, values in enumerate(table, 1):
            cells = [_text(value) for value in values]
            if cells and COMMENT.match(cells[0]) and not any(cells[1:]):
                grid.comments.append((number, COMMENT.sub("", cells[0], count=1).strip()))
            elif any(cells):
                yield number, cells

    grid.rows = rows()
    return grid


def _text(value: Any) -> str:
    """A stored number is written so that no decimal convention can misread it."""
    if not isinstance(value, float):
        return str(value)
    text = repr(value).removesuffix(".0")
    return text + "0" if text[-4:-3] == "." and "e" not in text else text


def _check_size(raw: bytes, label: str) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell could use all the memory."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_BYTES:
            raise limits.exceeded(label, limits.UNPACKED_BYTES // 2**20, "MB when unpacked")
        for name in archive.namelist():
            if name == "content.xml" or re.search(r"worksheets/[^/]*\.xml$", name):
                with archive.open(name) as part:
                    extents = _ods_extents(part) if name == "content.xml" else _xlsx_extent(part)
                for rows, columns in extents:
                    for size, limit, what in (
                        (rows, limits.ROWS, "rows"),
                        (columns, limits.COLUMNS, "columns"),
                        (rows * columns, limits.VALUES, "cells"),
                    ):
                        if size > limit:
                            raise limits.exceeded(label, limit, f"{what} in a sheet")


def _xlsx_extent(part: IO[bytes]) -> list[tuple[int, int]]:
    rows = columns = 0
    tail = b""
    while piece := part.read(2**22):
        # Cells that close themselves carry only formatting, and are not loaded.
        found = re.findall(rb' r="([A-Z]{1,7})(\d{1,12})"[^>/]{0,200}>', tail + piece)
        tail = piece[-250:]
        rows = max([rows, *(int(number) for number in {number for _, number in found})])
        for letters in {letters for letters, _ in found}:
            columns = max(columns, sum((c - 64) * 26**n for n, c in enumerate(letters[::-1])))
    return [(rows, columns)]


def _ods_extents(part: IO[bytes]) -> list[tuple[int, int]]:
    extents = [(0, 0)]
    row = column = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        repeats = next((v for key, v in attributes.items() if key.endswith("-repeated")), "1")
        count = int(repeats[:18]) if repeats.isdecimal() else 1
        if tag.endswith(":table"):
            row = 0
            extents.append((0, 0))
        elif tag.endswith(":table-row"):
            row, column = row + count, 0
        elif tag.endswith("table-cell"):
            column += count
            if any(key.endswith("value-type") for key in attributes):
                extents[-1] = (row, max(column, extents[-1][1]))

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(part)
    return extents
