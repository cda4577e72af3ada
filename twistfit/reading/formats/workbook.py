"""Reads an xlsx, xls or ods workbook into rows of cells, as the user sees them."""

import io
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from itertools import islice
from typing import Any
from xml.parsers import expat

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from ...errors import DataError, UsageError, listed
from ...measurements.numbers import Stored, StoredPercent
from ...measurements.text import COMMENT
from .. import limits
from ..damage import is_about_the_file
from .grid import Batch, Grid, Marks, Merged, Row
from .markup import Survey, Xlsx, ods_surveys

_CELLS_AT_ONCE = 150_000
_DAMAGE = (CalamineError, expat.ExpatError)  # these two raise from compiled code
_SMALLEST_TABLE = 4  # cells
_MOSTLY_EMPTY = 100  # cells for each filled one; a stray cell then explains a sheet's size
_SHEETS_LISTED = 20  # in a message


class Workbook:
    """An open workbook. A sheet is loaded only when it is known to be within the limits."""

    def __init__(self, raw: bytes, label: str) -> None:
        self._raw = raw
        self._label = label
        self._survey: Callable[[str], Survey | None] = lambda _: None
        with self._refusing_damage():
            if raw.startswith(b"PK"):
                self._open_archive()
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(raw))

    def _open_archive(self) -> None:
        """Checks the size of an xlsx or ods archive, and sets how its sheets are surveyed."""
        archive = zipfile.ZipFile(io.BytesIO(self._raw))
        if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_BYTES:
            raise limits.exceeded(self._label, limits.UNPACKED_BYTES // 2**20, "MB when unpacked")
        if "content.xml" in archive.namelist():
            surveys = ods_surveys(archive)
            self._survey = surveys.get
            self._check_sizes(list(surveys))  # calamine loads them all, wanted or not
        else:
            self._survey = cache(Xlsx(archive).survey)

    @contextmanager
    def _refusing_damage(self) -> Iterator[None]:
        """Turns what the libraries raise about a damaged workbook into a DataError."""
        try:
            yield
        except BaseException as error:
            # A panic in calamine's Rust has a class that cannot be imported.
            is_panic = type(error).__name__ == "PanicException"
            by_zip = isinstance(error, Exception) and is_about_the_file(error, ["zipfile"])
            if not (isinstance(error, _DAMAGE) or is_panic or by_zip):
                raise
            raise DataError(
                f"{self._label} cannot be opened as a workbook ({error}). If it is damaged, "
                "encrypted or another kind of file, save the table again as xlsx or CSV."
            ) from None

    def _check_sizes(self, names: Sequence[str]) -> None:
        """Refuses these sheets if one of them, or all together, are past a limit."""
        spent = 0
        for name in names:
            sheet = self._survey(name) or Survey()
            if excess := sheet.excess(spent):
                where = f"{self._label}, sheet {name}"
                if sheet.filled < sheet.cells / _MOSTLY_EMPTY:
                    where += f" (mostly empty, to row {sheet.rows:,} and column {sheet.columns:,})"
                raise limits.exceeded(f"{where},", *excess)
            spent += sheet.cells

    def sheets_named(self, wanted: Sequence[str]) -> list[str]:
        """Returns the names of the sheets that the user asked for, as the workbook spells them."""
        known = self._book.sheet_names
        names = []
        for sheet in wanted:
            matches = [name for name in known if name.strip().lower() == sheet.strip().lower()]
            if not matches:
                raise UsageError(
                    f"{self._label} has no sheet '{sheet}'. "
                    f"--sheet takes {listed(known, _SHEETS_LISTED)}."
                )
            names.append(sheet if sheet in matches else matches[0])
        names = list(dict.fromkeys(names))
        with self._refusing_damage():
            self._check_sizes(names)
        return names

    def only_sheet_with_table(self, holds_table: Callable[[Grid], bool]) -> str:
        """Returns the name of the one visible sheet with data, among notes and empty sheets.

        Refuses a workbook in which the user has to choose.
        """
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        visible = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
        candidates = self._likeliest_sheets(visible, holds_table) if len(visible) > 1 else visible
        if len(candidates) == 1:
            return self.sheets_named(candidates)[0]
        if not candidates and len(visible) == len(sheets):
            raise DataError(f"{self._label} is empty: none of its sheets holds a table.")
        names = listed(visible if candidates else (s.name for s in sheets), _SHEETS_LISTED)
        raise UsageError(f"{self._label} has several sheets: {names}. Choose with --sheet NAME.")

    def _likeliest_sheets(self, names: list[str], holds_table: Callable[[Grid], bool]) -> list[str]:
        """Returns the first two sheets that hold a table or, if none does, all that hold notes."""
        tables: list[str] = []
        notes: list[str] = []
        spent = 0
        for name in names:
            with self._refusing_damage():
                sheet = self._survey(name)
            if sheet and 0 < sheet.filled < _SMALLEST_TABLE and sheet.cells > limits.COLUMNS:
                notes.append(name)  # a stray cell
            elif sheet and (sheet.filled > _CELLS_AT_ONCE or sheet.excess(spent)):
                tables.append(name)  # too large for notes, and not worth loading to see
            elif (grid := self.grid(name)).last_row:
                if holds_table(grid):
                    tables.append(name)
                else:
                    notes.append(name)
                if sheet:
                    spent += sheet.cells
            if len(tables) > 1:
                break
        return tables or notes

    def grid(self, name: str) -> Grid:
        """Loads one sheet, and returns its cells."""
        with self._refusing_damage():
            survey = self._survey(name)
            sheet = self._book.get_sheet_by_name(name)
            marks = survey.marks if survey else Marks()
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
                if bottom > top:
                    marks.merged.append(Merged(left, top + 1, bottom + 1))
        last_row = sheet.end[0] + 1 if sheet.end else 0
        grid = Grid(f"{self._label}, sheet {name}", iter(()), last_row, marks=marks)
        rows = _rows(self._values(sheet), marks.percent, grid.comments)
        grid.batches = _batches(rows, max(1, _CELLS_AT_ONCE // (sheet.total_width + 1)))
        return grid

    def _values(self, sheet: CalamineSheet) -> Iterator[list[Any]]:
        """Yields the values of every row from the first, each from column A."""
        if sheet.start is None:
            return
        margin = [""] * sheet.start[1]
        rows_done = 0
        with self._refusing_damage():
            try:
                for values in sheet.iter_rows():
                    yield margin + values
                    rows_done += 1
            except OverflowError:
                # A number formatted as a duration may be longer than Python's longest.
                plain = self._unstyled.get_sheet_by_name(sheet.name)
                for values in islice(plain.iter_rows(), rows_done, None):
                    yield margin + values

    @cached_property
    def _unstyled(self) -> CalamineWorkbook:
        """The workbook without its formats, in which every number is only a number."""
        copy = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(self._raw)) as old, zipfile.ZipFile(copy, "w") as new:
            for name in old.namelist():
                if name.lower() != "xl/styles.xml":
                    new.writestr(name, old.read(name))
        copy.seek(0)
        return CalamineWorkbook.from_filelike(copy)


def _batches(rows: Iterator[Row], size: int) -> Iterator[Batch]:
    """Yields the rows, `size` at a time."""
    while batch := list(islice(rows, size)):
        yield Batch(batch.copy)


def _rows(
    table: Iterator[list[Any]], percent: dict[int, set[int]], comments: list[tuple[int, str]]
) -> Iterator[Row]:
    """Yields the rows that are not blank as text, and adds those that are comments to `comments`.

    A number becomes `Stored` text, which says nothing of the decimal mark. `percent` gives, by
    column, the rows that are shown as percentages.
    """
    for number, values in enumerate(table, 1):
        if values.count("") == len(values):
            continue
        cells = [
            Stored(repr(value).removesuffix(".0")) if type(value) in (float, int) else str(value)
            for value in values
        ]
        for place, rows in percent.items():
            if number in rows and place < len(cells) and isinstance(cells[place], Stored):
                cells[place] = StoredPercent(cells[place])
        if COMMENT.match(cells[0]) and not any(cells[1:]):
            comments.append((number, COMMENT.sub("", cells[0], count=1).strip()))
        else:
            yield number, cells
