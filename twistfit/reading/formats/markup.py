"""What calamine does not tell of a sheet, from the workbook's XML: size, formats, hidden rows."""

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
_FORMULA = re.compile(
    _CELL_TAG + rb"([^>/]{0,200})>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[\w:]+>)\s*"
    rb"(?:<(?:\w+:)?v>([^<]*))?"
)
_HIDDEN = re.compile(rb'<(?:\w+:)?(row|col) ([^>]{0,400}?\bhidden="(?:1|true)"[^>]{0,400})>')


@dataclass
class Survey:
    """One sheet, as far as can be told without loading it."""

    rows: int = 0
    columns: int = 0
    filled: int = 0
    marks: Marks = field(default_factory=Marks)

    @property
    def cells(self) -> int:
        """A sheet is loaded as a full rectangle, so one far-off cell can use all the memory."""
        return self.rows * self.columns

    def excess(self, spent: int = 0) -> tuple[int, str] | None:
        """The limit that it is past, with `spent` cells gone to other sheets."""
        sizes = (
            (self.rows, limits.ROWS, "rows in a sheet"),
            (self.columns, limits.COLUMNS, "columns in a sheet"),
            (self.cells, limits.VALUES, "cells in a sheet"),
            (self.cells + spent, limits.VALUES, "cells in all the sheets that are read"),
        )
        return next(((limit, what) for size, limit, what in sizes if size > limit), None)


@cache
def _place(letters: bytes) -> int:
    return sum((c - 64) * 26**n for n, c in enumerate(letters[::-1])) - 1


def _elements(archive: zipfile.ZipFile, part: str) -> list[tuple[str, dict[str, str]]]:
    """The tags of a small part with their attributes, all without prefixes."""
    found = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        bare = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        found.append((tag.rpartition(":")[2], bare))

    for name in archive.namelist():
        if name.lower() == part.lower():
            parser = expat.ParserCreate()
            parser.StartElementHandler = start
            parser.Parse(archive.read(name), True)
    return found


def _pieces(part: IO[bytes]) -> Iterator[bytes]:
    """A few MB at a time, cut between rows."""
    rest = b""
    while piece := part.read(2**22):
        piece = rest + piece
        cut = piece.rfind(b"row>") + 1 or len(piece) - 1000
        yield piece[: max(cut, 0)]
        rest = piece[max(cut, 0) :]
    yield rest


class Xlsx:
    """The parts of an xlsx archive."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        book = _elements(archive, "xl/workbook.xml")
        targets = {
            link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))[1:]
            for _, link in _elements(archive, "xl/_rels/workbook.xml.rels")
        }
        stored = {name.lower(): name for name in archive.namelist()}
        self._parts = {
            sheet.get("name"): stored.get(targets.get(sheet.get("id"), "").lower(), "")
            for tag, sheet in book
            if tag == "sheet"
        }
        self._stale = any(given.get("fullCalcOnLoad") in ("1", "true") for _, given in book)

    @cached_property
    def _percent_cell(self) -> re.Pattern[bytes] | None:
        """Finds the cells whose style shows a percentage."""
        formats, styles, in_cell_styles = {"9", "10"}, list[str](), False
        for tag, given in _elements(self._archive, "xl/styles.xml"):
            if tag == "numFmt" and not styles:
                # A quoted or escaped % is only a suffix: the number is shown as it is.
                scales = "%" in re.sub(r'"[^"]*"|[\\_*].', "", given.get("formatCode", ""))
                (formats.add if scales else formats.discard)(given.get("numFmtId", ""))
            elif tag in ("cellXfs", "cellStyleXfs"):
                in_cell_styles = tag == "cellXfs"
            elif tag == "xf" and in_cell_styles:
                styles.append(given.get("numFmtId", "0"))
        percent = b"|".join(b"%d" % n for n, style in enumerate(styles) if style in formats)
        return re.compile(_CELL_TAG + rb'[^>]{0,200}?\bs="(?:%b)"' % percent) if percent else None

    def survey(self, name: str) -> Survey | None:
        """Stops as soon as the sheet is past a limit."""
        if not self._parts.get(name):
            return None
        sheet, zeros, calculated = Survey(), dict[int, list[int]](), not self._stale
        marks = sheet.marks
        with self._archive.open(self._parts[name]) as part:
            for piece in _pieces(part):
                if cells := _CELL.findall(piece):
                    sheet.filled += len(cells)
                    sheet.rows = max(sheet.rows, *map(int, {row for _, row in cells}))
                    widest = max(map(_place, {letters for letters, _ in cells}))
                    sheet.columns = max(sheet.columns, widest + 1)
                if sheet.excess():
                    return sheet
                for letters, row in self._percent_cell.findall(piece) if self._percent_cell else ():
                    marks.percent.setdefault(_place(letters), set()).add(int(row))
                has_formulas = b"<f" in piece or b":f" in piece
                for letters, row, tag, value in _FORMULA.findall(piece) if has_formulas else ():
                    if not value and b't="str"' not in tag:
                        marks.uncalculated.setdefault(_place(letters), []).append(int(row))
                    elif value == b"0":
                        zeros.setdefault(_place(letters), []).append(int(row))
                    else:
                        calculated = True
                for tag, attributes in _HIDDEN.findall(piece) if b"hidden=" in piece else ():
                    at = {k: int(v) for k, v in re.findall(rb'(\w+)="(\d{1,12})"', attributes)}
                    if tag == b"col":
                        marks.hidden_columns.append(range(at.get(b"min", 1) - 1, at.get(b"max", 0)))
                    elif b"r" in at:
                        marks.hidden_rows.append(range(at[b"r"], at[b"r"] + 1))
        if not calculated:  # some libraries write 0 for every result, and leave the work to Excel
            marks.uncalculated |= zeros
        return sheet


def ods_surveys(archive: zipfile.ZipFile) -> dict[str, Survey]:
    """All sheets at once, since they share one part."""
    sheets, sheet = dict[str, Survey](), Survey()
    rows, column = range(1, 1), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal sheet, rows, column
        given = {key.rpartition(":")[2]: value for key, value in attributes.items()}

        def count(name: str) -> int:
            return int(given[name][:18]) if given.get(name, "").isdecimal() else 1

        hidden = given.get("visibility", "visible") != "visible"
        if tag.endswith(":table"):
            sheet, rows, column = Survey(), range(1, 1), 0
            sheets[given.get("name", "")] = sheet
        elif tag.endswith(":table-column"):
            places = range(column, column + count("number-columns-repeated"))
            column = places.stop
            sheet.marks.hidden_columns += [places] * hidden
        elif tag.endswith(":table-row"):
            rows, column = range(rows.stop, rows.stop + count("number-rows-repeated")), 0
            sheet.marks.hidden_rows += [rows] * hidden
        elif tag.endswith("table-cell"):
            places = range(column, column + count("number-columns-repeated"))
            column = places.stop
            if "value-type" in given:
                sheet.rows, sheet.columns = rows.stop - 1, max(column, sheet.columns)
                sheet.filled += len(rows) * len(places)
            elif "formula" in given:
                sheet.marks.uncalculated.setdefault(places.start, []).append(rows.start)
            if given.get("value-type") == "percentage" and not sheet.excess():
                for place in places:
                    sheet.marks.percent.setdefault(place, set()).update(rows)
            if (span := count("number-rows-spanned")) > 1:
                sheet.marks.merged.append(Merged(places.start, rows.start, rows.start + span - 1))

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with archive.open("content.xml") as part:
        parser.ParseFile(part)
    return sheets
