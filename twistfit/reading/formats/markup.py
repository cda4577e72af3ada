"""Reads from a workbook's XML what calamine does not tell: sizes, formats and hidden rows."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import IO
from xml.parsers import expat

from .. import limits
from .grid import Marks, Merged

# Cells that close themselves carry only formatting, and are not loaded.
_CELL = re.compile(rb' r="([A-Z]{1,7})(\d{1,12})"[^>/]{0,200}>')
_CELL_TAG = rb"<(?:\w+:)?c (?=[^>]{0,200}?\br=\"([A-Z]{1,7})(\d{1,12})\")"
# Its groups are the column, the row, the other attributes and the stored result.
_FORMULA = re.compile(
    _CELL_TAG + rb"([^>/]{0,200})>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[\w:]+>)\s*"
    rb"(?:<(?:\w+:)?v>([^<]*))?"
)
_HIDDEN = re.compile(rb'<(?:\w+:)?(row|col) ([^>]{0,400}?\bhidden="(?:1|true)"[^>]{0,400})>')
_PERCENT_FORMATS = ("9", "10")  # the numbers of Excel's built-in formats 0% and 0.00%
_PIECE = 2**22  # bytes
_LONGEST_TAG = 1000  # bytes
_MOST_DIGITS = 18  # of a count; Python refuses to convert thousands of digits


@dataclass
class Survey:
    """One sheet, as far as can be told without loading it."""

    rows: int = 0
    columns: int = 0
    filled: int = 0  # cells that hold a value
    marks: Marks = field(default_factory=Marks)

    @property
    def cells(self) -> int:
        """The number of cells in the rectangle from A1 to the last row and column.

        A sheet is loaded as that rectangle, so one far-off cell can use all the memory.
        """
        return self.rows * self.columns

    def excess(self, spent: int = 0) -> tuple[int, str] | None:
        """Returns the first limit that the sheet is past and what it counts, or None.

        `spent` is the number of cells in the other sheets that are read.
        """
        sizes = (
            (self.rows, limits.ROWS, "rows in a sheet"),
            (self.columns, limits.COLUMNS, "columns in a sheet"),
            (self.cells, limits.VALUES, "cells in a sheet"),
            (self.cells + spent, limits.VALUES, "cells in all the sheets that are read"),
        )
        return next(((limit, what) for size, limit, what in sizes if size > limit), None)


@cache
def _place(letters: bytes) -> int:
    """Returns the place of a column from its letters: 0 for A, and 26 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1


def _without_prefixes(attributes: dict[str, str]) -> dict[str, str]:
    """Returns XML attributes by their bare names, as 'id' for 'r:id'."""
    return {key.rpartition(":")[2]: value for key, value in attributes.items()}


def _elements(archive: zipfile.ZipFile, part: str) -> list[tuple[str, dict[str, str]]]:
    """Returns the tags of a small XML part with their attributes, all without prefixes."""
    elements = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        elements.append((tag.rpartition(":")[2], _without_prefixes(attributes)))

    for name in archive.namelist():
        if name.lower() == part.lower():
            parser = expat.ParserCreate()
            parser.StartElementHandler = start
            parser.Parse(archive.read(name), True)
    return elements


def _pieces(part: IO[bytes]) -> Iterator[bytes]:
    """Yields a sheet's XML a few MB at a time, cut between rows where possible."""
    carried = b""
    while piece := part.read(_PIECE):
        piece = carried + piece
        last_row_tag = piece.rfind(b"row>")
        cut = last_row_tag + 1 if last_row_tag >= 0 else max(len(piece) - _LONGEST_TAG, 0)
        yield piece[:cut]
        carried = piece[cut:]
    yield carried


class Xlsx:
    """An xlsx archive, whose sheets can be surveyed one at a time."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        book = _elements(archive, "xl/workbook.xml")
        targets = {
            link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))[1:]
            for _, link in _elements(archive, "xl/_rels/workbook.xml.rels")
        }
        spelling = {name.lower(): name for name in archive.namelist()}
        self._part_of_sheet = {
            sheet.get("name"): spelling.get(targets.get(sheet.get("id"), "").lower(), "")
            for tag, sheet in book
            if tag == "sheet"
        }
        self._asks_for_calculation = any(
            attributes.get("fullCalcOnLoad") in ("1", "true") for _, attributes in book
        )

    @cached_property
    def _percent_cell(self) -> re.Pattern[bytes] | None:
        """The pattern of a cell whose style shows a percentage, or None if no style does."""
        percent_formats = set(_PERCENT_FORMATS)
        format_of_style: list[str] = []
        in_cell_styles = False
        for tag, attributes in _elements(self._archive, "xl/styles.xml"):
            if tag == "numFmt" and not format_of_style:
                # A quoted or escaped % is only a suffix: the number is shown as it is.
                code = re.sub(r'"[^"]*"|[\\_*].', "", attributes.get("formatCode", ""))
                if "%" in code:
                    percent_formats.add(attributes.get("numFmtId", ""))
                else:
                    percent_formats.discard(attributes.get("numFmtId", ""))
            elif tag in ("cellXfs", "cellStyleXfs"):
                in_cell_styles = tag == "cellXfs"
            elif tag == "xf" and in_cell_styles:
                format_of_style.append(attributes.get("numFmtId", "0"))
        styles = [b"%d" % n for n, form in enumerate(format_of_style) if form in percent_formats]
        if not styles:
            return None
        return re.compile(_CELL_TAG + rb'[^>]{0,200}?\bs="(?:%b)"' % b"|".join(styles))

    def survey(self, name: str) -> Survey | None:
        """Returns a sheet's size, and its percent cells, uncalculated formulas and hidden parts.

        It is None if the archive has no XML for the sheet. The survey stops as soon as the sheet is
        too large to be read.
        """
        if not self._part_of_sheet.get(name):
            return None
        sheet = Survey()
        zero_results: dict[int, list[int]] = {}
        calculated = not self._asks_for_calculation
        with self._archive.open(self._part_of_sheet[name]) as part:
            for piece in _pieces(part):
                _note_size(piece, sheet)
                if sheet.excess():
                    return sheet
                if self._percent_cell:
                    for letters, row in self._percent_cell.findall(piece):
                        sheet.marks.percent.setdefault(_place(letters), set()).add(int(row))
                if _note_formulas(piece, sheet.marks.uncalculated, zero_results):
                    calculated = True
                _note_hidden(piece, sheet.marks)
        if not calculated:  # some libraries write 0 for every result, and leave the work to Excel
            sheet.marks.uncalculated |= zero_results
        return sheet


def _note_size(piece: bytes, sheet: Survey) -> None:
    """Enlarges the survey by the cells in a piece of a sheet's XML."""
    if cells := _CELL.findall(piece):
        sheet.filled += len(cells)
        sheet.rows = max(sheet.rows, *map(int, {row for _, row in cells}))
        last_place = max(map(_place, {letters for letters, _ in cells}))
        sheet.columns = max(sheet.columns, last_place + 1)


def _note_formulas(
    piece: bytes, no_results: dict[int, list[int]], zero_results: dict[int, list[int]]
) -> bool:
    """Notes, by column, the rows of formulas whose result is absent or 0.

    Returns whether any formula has another result, which shows that the sheet was calculated.
    """
    if b"<f" not in piece and b":f" not in piece:
        return False
    has_results = False
    for letters, row, attributes, value in _FORMULA.findall(piece):
        if not value and b't="str"' not in attributes:
            no_results.setdefault(_place(letters), []).append(int(row))
        elif value == b"0":
            zero_results.setdefault(_place(letters), []).append(int(row))
        else:
            has_results = True
    return has_results


def _note_hidden(piece: bytes, marks: Marks) -> None:
    """Adds the hidden rows and columns in a piece of a sheet's XML to the marks."""
    if b"hidden=" not in piece:
        return
    for tag, attributes in _HIDDEN.findall(piece):
        numbers = {key: int(text) for key, text in re.findall(rb'(\w+)="(\d{1,12})"', attributes)}
        if tag == b"col":
            marks.hidden_columns.append(range(numbers.get(b"min", 1) - 1, numbers.get(b"max", 0)))
        elif b"r" in numbers:
            marks.hidden_rows.append(range(numbers[b"r"], numbers[b"r"] + 1))


def ods_surveys(archive: zipfile.ZipFile) -> dict[str, Survey]:
    """Returns the survey of every sheet of an ods archive, by name. They share one XML part."""
    sheets: dict[str, Survey] = {}
    sheet = Survey()
    rows = range(1, 1)  # one element may stand for many equal rows, or columns
    column = 0

    def start(tag: str, prefixed: dict[str, str]) -> None:
        nonlocal sheet, rows, column
        attributes = _without_prefixes(prefixed)
        hidden = attributes.get("visibility", "visible") != "visible"
        if tag.endswith(":table"):
            sheet = sheets[attributes.get("name", "")] = Survey()
            rows = range(1, 1)
            column = 0
        elif tag.endswith(":table-column"):
            places = range(column, column + _count(attributes, "number-columns-repeated"))
            column = places.stop
            if hidden:
                sheet.marks.hidden_columns.append(places)
        elif tag.endswith(":table-row"):
            rows = range(rows.stop, rows.stop + _count(attributes, "number-rows-repeated"))
            column = 0
            if hidden:
                sheet.marks.hidden_rows.append(rows)
        elif tag.endswith("table-cell"):
            places = range(column, column + _count(attributes, "number-columns-repeated"))
            column = places.stop
            _note_ods_cells(attributes, rows, places, sheet)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with archive.open("content.xml") as part:
        parser.ParseFile(part)
    return sheets


def _count(attributes: dict[str, str], name: str) -> int:
    """Returns the count that an ods attribute gives, which is 1 by default."""
    text = attributes.get(name, "")
    return int(text[:_MOST_DIGITS]) if text.isdecimal() else 1


def _note_ods_cells(attributes: dict[str, str], rows: range, places: range, sheet: Survey) -> None:
    """Adds to the survey a cell that is repeated over these rows and columns."""
    if "value-type" in attributes:
        sheet.rows = rows.stop - 1
        sheet.columns = max(places.stop, sheet.columns)
        sheet.filled += len(rows) * len(places)
    elif "formula" in attributes:
        sheet.marks.uncalculated.setdefault(places.start, []).append(rows.start)
    if attributes.get("value-type") == "percentage" and not sheet.excess():
        for place in places:
            sheet.marks.percent.setdefault(place, set()).update(rows)
    span = _count(attributes, "number-rows-spanned")
    if span > 1:
        sheet.marks.merged.append(Merged(places.start, rows.start, rows.start + span - 1))
