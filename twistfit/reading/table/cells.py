"""Reads the rows under a header into columns of numbers, and accounts for every row."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...errors import DataError, Notice, counted, listed
from ...measurements.numbers import NumberColumn, decimal_marks, is_number
from ...measurements.text import split_line
from ...theory.terms import Array, Index
from .. import limits
from ..formats.clean import Form, Gaps, clean_table, numbers_in, parsed_ahead
from ..formats.grid import Batch, Grid, Row
from ..headers import tidy_name
from .body import MOST_LABELS, Body, Labels, check_size
from .head import Head, is_other_header
from .layout import TableLayout

if TYPE_CHECKING:
    import pandas as pd

WORTH_PANDAS = 400_000  # cells; fewer are converted in less time than pandas takes to import
_BATCHES_AHEAD = 2  # more threads would wait for the rest of the work
_TAIL = 50  # rows in which a word such as 'Mean' must be unique to mark a summary
_MOST_SUMMARY_ROWS = 5  # at the end of a table
_MOST_FOOTER_ROWS = 100  # more rows of text are a fault of the table
_MOST_STRAY_WORDS = 50  # in a column of times or counts; a footer may explain so many
_LONGEST_CELL_SHOWN = 40  # characters, in a message
_SUMMARY = re.compile(
    r"(?i)\s*(mean|average|avg|median|totals?|sum|sd|std|stdev|min|max|end)\b\W*$"
)

_Parsed = tuple[Form, "pd.DataFrame | None"]  # how pandas was told to read a batch, and its result


class _TextRow(NamedTuple):
    """A row with text where a number should be."""

    row: int
    place: int  # the first column in which that is so
    cells: list[str]


def read_body(grid: Grid, head: Head, layout: TableLayout, decimal: str) -> Body:
    """Returns the needed columns of a grid whose head was taken off.

    `decimal` is the user's decimal mark, or empty.
    """
    most_rows = grid.last_row - head.first_row + 1
    check_size(grid.label, most_rows, layout)
    use_pandas = most_rows * len(head.names) >= WORTH_PANDAS
    collector = _BodyCollector(grid, head, layout, decimal)
    job_for = collector.parsing_job if use_pandas else lambda _: None
    for batch, parsed in parsed_ahead(grid.remaining(), job_for, _BATCHES_AHEAD):
        added = use_pandas and collector.add_clean(batch, parsed)
        if not added:
            collector.add_rows(batch.split())
        collector.drop_spare_measurements()
        check_size(grid.label, sum(map(len, collector.row_numbers)), layout)
    return collector.body()


class _BodyCollector:
    """Collects a table batch by batch. A batch gives the same by `add_clean` as by `add_rows`."""

    def __init__(self, grid: Grid, head: Head, layout: TableLayout, decimal: str) -> None:
        self.grid = grid
        self.head = head
        self.layout = layout
        self.head_lines = {_words(cells) for cells in head.lines}

        # The columns of numbers.
        self.columns = {
            place: NumberColumn(decimal or ".", layout.in_percent(place))
            for place in layout.numeric + layout.optional
        }
        self.marks_known = bool(decimal)
        self.gaps = Gaps()
        self.abandoned: set[int] = set()  # optional columns that turned out to hold text

        # The columns of labels: the code of each label, and each batch's codes.
        self.code_of: dict[int, dict[str, int]] = {p: {} for p in layout.textual + layout.spare}
        self.codes: dict[int, list[Index]] = {place: [] for place in self.code_of}

        # The rows.
        self.row_numbers: list[Index] = []  # of each batch
        self.repeated_head: list[int] = []
        self.titles: dict[int, str] = {}  # over those
        self.footer: list[_TextRow] = []  # these are mistakes if numbers follow them
        self.tail: deque[Row] = deque(maxlen=_TAIL)

    def _form(self, batch: Batch) -> Form | None:
        """Returns how pandas would have to read this batch now, or None if it may not."""
        numeric = [place for place in self.columns if place not in self.abandoned]
        marks = {self.columns[place].marks for place in numeric}
        delimiter = self.grid.delimiter
        if not batch.text or delimiter is None or marks not in ({"."}, {","}):
            return None
        if not self.marks_known and "." in batch.text:
            return None
        return Form(delimiter, len(self.head.names), marks.pop(), numeric, list(self.code_of))

    def parsing_job(self, batch: Batch) -> Callable[[], _Parsed] | None:
        """Returns a function that parses a batch with pandas, or None if pandas may not."""
        form = self._form(batch)
        if form is None:
            return None
        return lambda: (form, clean_table(batch.text, form, self.gaps))

    def add_clean(self, batch: Batch, parsed: _Parsed | None) -> bool:
        """Adds a batch by way of pandas, and returns whether it could.

        `parsed` is the result of the batch's `parsing_job`, if it had one.
        """
        form = self._form(batch)
        if form is None:
            return False
        # An earlier batch may have changed what is known of the columns since the job started.
        if parsed is not None and parsed[0] == form:
            frame = parsed[1]
        else:
            frame = clean_table(batch.text, form, self.gaps)
        if frame is None:
            return False
        values = self._numbers_of(frame, form)
        if values is None:
            return False
        if np.all([np.isnan(values[place]) for place in self.layout.numeric], axis=0).any():
            return False  # a blank row is no row
        for place, column in self.columns.items():
            column.add_numbers(values[place] if place in values else np.full(len(frame), np.nan))
        for place in self.code_of:
            codes, cells = frame[place].factorize()
            self.codes[place].append(self._coded(place, list(cells))[codes])
        rows = (batch.first_row + frame.index.to_numpy()).astype(np.int32)
        self.row_numbers.append(rows)
        last_cells = [split_line(line, form.delimiter) for line in _last_lines(batch.text)]
        self.tail.extend(zip(rows[len(rows) - len(last_cells) :].tolist(), last_cells, strict=True))
        return True

    def _numbers_of(self, frame: "pd.DataFrame", form: Form) -> dict[int, Array] | None:
        """Returns the numeric columns, or None if any holds more than numbers and gaps."""
        values = {}
        for place in form.numeric:
            if frame[place].dtype.kind in "if":
                values[place] = frame[place].to_numpy(float)
                continue
            if not self.marks_known and "," in "".join(map(str, frame[place])):
                return None
            column = NumberColumn(form.decimal, takes_units=False)
            values[place], text_rows = numbers_in(frame[place], column, self.gaps)
            if text_rows:
                return None
        return values

    def _coded(self, place: int, cells: Sequence[str]) -> Index:
        """Returns the code of each cell's label in a column. A new label gets the next code."""
        code_of = self.code_of[place]
        codes = [code_of.setdefault(tidy_name(cell), len(code_of)) for cell in cells]
        return np.array(codes, dtype=np.int32)

    def add_rows(self, rows: list[Row]) -> None:
        """Adds a batch cell by cell."""
        if not rows:
            return
        width = len(self.head.names)
        # Between spaces, a header that recurs may have more words than the table has columns.
        uncut = {number: cells.copy() for number, cells in rows if any(cells[width:])}
        _square_up(rows, self.grid, self.head)
        cells_by_column = list(zip(*(cells for _, cells in rows), strict=True))
        self._settle_marks({place: cells_by_column[place] for place in self.layout.numeric})
        first_text_column = self._add_numbers(cells_by_column, len(rows))
        last_row_before = self.tail[-1][0] if self.tail else 0
        for at, place in sorted(first_text_column.items()):
            number, cells = rows[at]
            row_before = rows[at - 1][0] if at else last_row_before
            self._sort_out(_TextRow(number, place, uncut.get(number, cells)), row_before)
        for place in self.code_of:
            self.codes[place].append(self._coded(place, cells_by_column[place]))
        self.row_numbers.append(np.array([number for number, _ in rows], dtype=np.int32))
        self.tail.extend(rows[-_TAIL:])

    def _add_numbers(self, cells_by_column: Sequence[Sequence[str]], rows: int) -> dict[int, int]:
        """Converts and keeps a batch's columns of numbers.

        Returns the first needed column that holds text, for each row of the batch that has one.
        """
        needed = set(self.layout.numeric)
        first_text_column: dict[int, int] = {}
        for place, column in self.columns.items():
            cells = [""] * rows if place in self.abandoned else cells_by_column[place]
            text_rows = column.add(cells)
            is_mostly_text = len(text_rows) > max(_MOST_STRAY_WORDS, rows / 2)
            if place in needed:
                for at in text_rows:
                    first_text_column.setdefault(at, place)
            elif is_mostly_text and place in self.layout.dispensable:
                self.abandoned.add(place)
        return first_text_column

    def drop_spare_measurements(self) -> None:
        """Stops reading the spare columns that have turned out to hold no labels."""
        for place in {*self.layout.spare} - {*self.layout.textual}:
            if len(self.code_of.get(place, ())) > MOST_LABELS:
                del self.code_of[place]

    def _settle_marks(self, needed: dict[int, Sequence[str]]) -> None:
        """Sets the columns' decimal marks, at the first batch whose needed columns have any."""
        if self.marks_known:
            return
        marks = decimal_marks(
            needed, True, lambda place: f"{self.grid.label}, {self.layout.column_name(place)}"
        )
        if marks:
            all_marks = "".join(sorted(set("".join(marks.values()))))
            for place, column in self.columns.items():
                column.marks = marks.get(place, all_marks)
            self.marks_known = True

    def _sort_out(self, line: _TextRow, row_before: int) -> None:
        """Notes a row of text as the head again or as a possible footer, or else refuses it.

        The row just above a repeated head may turn out to be its title.
        """
        if _words(line.cells) in self.head_lines:
            self.repeated_head.append(line.row)
            if (
                self.footer
                and self.footer[-1].row == row_before
                and self._is_title(self.footer[-1])
            ):
                title = self.footer.pop()
                self.titles[title.row] = " ".join(_words(title.cells))
            return
        delimiter = self.grid.delimiter
        filled = [cell for cell in line.cells if cell.strip()]
        if is_other_header(filled, (delimiter or "\t").join(filled), self.head, delimiter):
            raise _second_table(self.grid.label, line.row)
        has_numbers = any(is_number(line.cells[place]) for place in self.layout.numeric)
        may_be_footer = _SUMMARY.match(line.cells[0]) or not has_numbers
        if not may_be_footer or len(self.footer) >= _MOST_FOOTER_ROWS:
            raise self._not_a_number(self.footer[0] if self.footer else line)
        self.footer.append(line)

    def _is_title(self, line: _TextRow) -> bool:
        """Whether a row of text is one phrase, and no summary such as 'Mean'."""
        is_one_phrase = self.head.spaced or sum(bool(cell.strip()) for cell in line.cells) == 1
        return is_one_phrase and not _SUMMARY.match(line.cells[0])

    def _not_a_number(self, line: _TextRow) -> DataError:
        """Returns the error for text among the numbers."""
        text = line.cells[line.place]
        if len(text) < _LONGEST_CELL_SHOWN:
            shown = text.strip()
        else:
            shown = f"{text[:30]}... ({counted(len(text), 'character')})"
        return DataError(
            f"{self.grid.label}, row {line.row}, column {self.layout.title(line.place)}: '{shown}' "
            f"is not a number. Correct or empty this cell of column {line.place + 1}, or start the "
            "line with # to leave it out."
        )

    def _commented_out_rows(self) -> list[int]:
        """Returns the comments that are rows of numbers. Refuses one that is a second header."""
        rows = []
        delimiter = self.grid.delimiter
        for number, text in self.grid.comments:
            if number <= self.head.first_row:
                continue
            cells = split_line(text, delimiter or ",")
            if sum(map(is_number, cells)) > 1:
                rows.append(number)
            elif number < self.tail[-1][0] and is_other_header(cells, text, self.head, delimiter):
                raise _second_table(self.grid.label, number)
        return rows

    def _summary_rows(self) -> Iterator[_TextRow]:
        """Yields the last rows that start with a word such as 'Mean' where a label may stand."""
        first_cells = [cells[0] for _, cells in self.tail]
        for number, cells in list(self.tail)[-_MOST_SUMMARY_ROWS:]:
            if _SUMMARY.match(cells[0]) and first_cells.count(cells[0]) == 1:
                yield _TextRow(number, 0, cells)

    def _whole_body(self) -> Body:
        """Returns the batches joined into columns, with the rows of text still among them."""
        row = np.concatenate(self.row_numbers)
        span = (int(row[0]), int(row[-1]))
        body = Body(row, {}, span, repeated_head=self.repeated_head, titles=self.titles)
        for place, column in self.columns.items():
            body.numbers[place] = np.concatenate(column.pieces)
            column.pieces.clear()  # to free their memory
            body.note_unit(place, column)
        for place, code_of in self.code_of.items():
            body.labels[place] = Labels(np.concatenate(self.codes[place]), list(code_of))
        _fill_merged(body, self.grid, self.layout)
        return body

    def body(self) -> Body:
        """Returns all the rows that were added, less those that are no measurements."""
        footer = [*self.footer, *self._summary_rows()]
        body = self._whole_body()
        text_rows = {*self.repeated_head, *(line.row for line in footer), *self.titles}
        if text_rows:
            body = body.only(~np.isin(body.row, list(text_rows)))
        finite = (np.isfinite(body.numbers[place]) for place in self.layout.numeric)
        filled_rows = body.row[reduce(np.logical_or, finite)]
        if filled_rows.size:
            body.span = int(filled_rows[0]), int(filled_rows[-1])
        # Lines of text are a footer only if numbers come before them, and none follow.
        first = min(footer, key=lambda line: line.row, default=None)
        if first and (not filled_rows.size or first.row < filled_rows[-1]):
            raise self._not_a_number(first)
        body.ignored = sorted({*text_rows, *self._commented_out_rows(), *self.head.passed_over})
        body.molecule = None if self.layout.molecule is None else body.labels[self.layout.molecule]
        return body


def _words(cells: list[str]) -> tuple[str, ...]:
    """Returns the words of a row, however they are spread over its cells."""
    return tuple(" ".join(cells).split())


def _last_lines(text: str) -> list[str]:
    """Returns the last `_TAIL` lines that are not blank, without splitting the whole text."""
    searched = 2 * _TAIL + 1  # every other line may be blank
    lines = text.rsplit("\n", searched)[-searched:]
    return [line for line in lines if line][-_TAIL:]


def _square_up(rows: list[Row], grid: Grid, head: Head) -> None:
    """Gives every row the header's width, without letting a value slip into another column."""
    width = len(head.names)
    for number, cells in rows:
        if len(cells) == width:
            continue
        if len(cells) > limits.COLUMNS and any(cells[limits.COLUMNS :]):
            raise limits.exceeded(f"{grid.label}, row {number},", limits.COLUMNS, "columns")
        if grid.delimiter is not None and any(map(is_number, cells[width:])):
            raise DataError(
                f"{grid.label}, row {number}, column {width + 1}: the row has {len(cells)} cells "
                f"where the table has {width}. Remove the extra cell, or a stray separator."
            )
        # Between spaces an empty cell leaves no trace, so nothing says which one is missing.
        if grid.delimiter == " " and len(cells) < head.width and any(map(is_number, cells)):
            cells[:] = ["nan"] * width
        cells[:] = cells[:width] + [""] * (width - len(cells))


def _second_table(label: str, row: int) -> DataError:
    """Returns the error for a header among the numbers that differs from the first."""
    return DataError(
        f"{label}, row {row}: a second header, with other columns or units than the first. Save "
        "each table in a file of its own, and add --same-molecule if they are of one molecule."
    )


def _fill_merged(body: Body, grid: Grid, layout: TableLayout) -> None:
    """Copies a merged force, twist or name into all its rows. A merged measurement stays one."""
    measured = set(layout.measured)
    for place, first, last in grid.marks.merged:
        start, end = np.searchsorted(body.row, [first, last + 1])
        if start < end and body.row[start] == first and place not in measured:
            if place in body.numbers:
                body.numbers[place][start:end] = body.numbers[place][start]
            if place in body.labels:
                body.labels[place].codes[start:end] = body.labels[place].codes[start]


def refuse_uncalculated(grid: Grid, places: Iterable[int], first_row: int) -> None:
    """Refuses a sheet with a formula that has no result, in these columns from this row on.

    A script that writes a formula does not work out its result.
    """
    for place in places:
        if rows := [row for row in grid.marks.uncalculated.get(place, ()) if row >= first_row]:
            raise DataError(
                f"{grid.label}, row {rows[0]}, column {place + 1}: the formulas here were never "
                "calculated, so the file holds no values for them. Open it in Excel or "
                "LibreOffice, and save it again."
            )


def hidden_cell_warnings(grid: Grid, layout: TableLayout, body: Body) -> Iterator[Notice]:
    """Yields a warning for the rows, and one for the columns, that are read though hidden.

    Hiding may mean 'discard' or only 'out of my way', so hidden cells are read, and named.
    """
    marks = grid.marks
    if marks.hidden_rows:
        ends = np.searchsorted(body.row, [(span.start, span.stop) for span in marks.hidden_rows])
        if rows := [row for start, end in ends for row in body.row[start:end].tolist()]:
            noun = "rows" if len(rows) > 1 else "row"
            yield Notice(
                "hidden-rows",
                f"{grid.label}: read {counted(len(rows), 'row')} that the sheet hides or filters "
                f"out: {noun} {listed(rows)}. To leave them out, delete them "
                "or choose the others with --where.",
            )
    if places := [p for p in layout.numeric if any(p in span for span in marks.hidden_columns)]:
        names = listed(map(layout.column_name, places), 4)
        yield Notice(
            "hidden-rows",
            f"{grid.label}: read {names}, which the sheet hides. "
            "To read another, use --column ROLE=HEADER.",
        )
