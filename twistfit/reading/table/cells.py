"""Reads the rows under a header into columns of numbers, and accounts for every row."""

import re
from collections import deque
from collections.abc import Callable, Sequence
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...errors import DataError, counted
from ...measurements.numbers import NumberColumn, decimal_marks, is_number
from ...measurements.text import split_line
from ...theory.terms import Array, Index
from .. import limits
from ..formats.clean import Form, Gaps, clean_table, numbers_in, parsed_ahead
from ..formats.grid import Batch, Grid, Row
from ..headers import tidy_name
from .body import MOST_LABELS, Body, Labels, check_size
from .head import Head, is_other_header
from .layout import Layout

if TYPE_CHECKING:
    import pandas as pd

WORTH_PANDAS = 400_000  # cells; fewer are converted in less time than pandas takes to import
_AHEAD = 2  # batches; more threads would wait for the rest of the work
_TAIL = 50  # rows in which a word such as 'Mean' must be unique to mark a summary
_SUMMARY = re.compile(
    r"(?i)\s*(mean|average|avg|median|totals?|sum|sd|std|stdev|min|max|end)\b\W*$"
)


def _squared_up(rows: list[Row], grid: Grid, head: Head) -> None:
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


def _words(cells: list[str]) -> tuple[str, ...]:
    return tuple(" ".join(cells).split())


class _Slip(NamedTuple):
    """Text where a number should be."""

    row: int
    place: int
    cells: list[str]


_Parsed = tuple[Form, "pd.DataFrame | None"]


class _Reader:
    """Collects a table batch by batch. A batch gives the same by `add_clean` as by `add_rows`."""

    def __init__(self, grid: Grid, head: Head, layout: Layout, decimal: str) -> None:
        self.grid, self.head, self.layout = grid, head, layout
        self.columns = {
            place: NumberColumn(decimal or ".", layout.in_percent(place))
            for place in layout.numeric + layout.optional
        }
        self.marks_known, self.gaps = bool(decimal), Gaps()
        self.abandoned = set[int]()  # optional columns that turned out to hold text
        self.names: dict[int, dict[str, int]] = {p: {} for p in layout.textual + layout.spare}
        self.codes: dict[int, list[Index]] = {place: [] for place in self.names}
        self.rows, self.repeated, self.wordy = list[Index](), list[int](), list[_Slip]()
        self.titles: dict[int, str] = {}
        self.tail = deque[Row](maxlen=_TAIL)
        lines = [head.names, *(cells for _, cells in head.others)]
        self.head_lines = {_words(cells) for cells in lines}

    def _form(self, batch: Batch) -> Form | None:
        """How pandas would have to read this batch now, if it may."""
        live = [place for place in self.columns if place not in self.abandoned]
        marks, delimiter = {self.columns[place].marks for place in live}, self.grid.delimiter
        if not batch.text or delimiter is None or marks not in ({"."}, {","}):
            return None
        if not self.marks_known and "." in batch.text:
            return None
        return Form(delimiter, len(self.head.names), marks.pop(), live, list(self.names))

    def job_for(self, batch: Batch) -> Callable[[], _Parsed] | None:
        """Returns the parsing of a batch by pandas, if that may take it."""
        if (form := self._form(batch)) is None:
            return None
        return lambda: (form, clean_table(batch.text, form, self.gaps))

    def add_clean(self, batch: Batch, parsed: _Parsed | None) -> bool:
        """Adds a batch that pandas can read, and says whether it could."""
        if (form := self._form(batch)) is None:
            return False
        # An earlier batch may have changed what is known of the columns.
        is_current = parsed is not None and parsed[0] == form
        frame = parsed[1] if parsed and is_current else clean_table(batch.text, form, self.gaps)
        if frame is None or (values := self._numbers_of(frame, form)) is None:
            return False
        if np.all([np.isnan(values[place]) for place in self.layout.numeric], axis=0).any():
            return False  # a blank row is no row
        for place, column in self.columns.items():
            column.add_numbers(values[place] if place in values else np.full(len(frame), np.nan))
        for place in self.names:
            codes, cells = frame[place].factorize()
            self.codes[place].append(self._coded(place, list(cells))[codes])
        rows = (batch.first_row + frame.index.to_numpy()).astype(np.int32)
        self.rows.append(rows)
        last = batch.text.rsplit("\n", 2 * _TAIL + 1)[-2 * _TAIL - 1 :]
        last = [line for line in last if line][-_TAIL:]
        lines = [split_line(line, form.delimiter) for line in last]
        self.tail.extend(zip(rows[len(rows) - len(lines) :].tolist(), lines, strict=True))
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
            values[place], slips = numbers_in(frame[place], column, self.gaps)
            if slips:
                return None
        return values

    def _coded(self, place: int, cells: Sequence[str]) -> Index:
        names = self.names[place]
        return np.array([names.setdefault(tidy_name(c), len(names)) for c in cells], dtype=np.int32)

    def add_rows(self, rows: list[Row]) -> None:
        """Adds a batch cell by cell."""
        if not rows:
            return
        width = len(self.head.names)
        # Between spaces, a header that recurs may have more words than the table has columns.
        uncut = {number: cells.copy() for number, cells in rows if any(cells[width:])}
        _squared_up(rows, self.grid, self.head)
        columns = list(zip(*(cells for _, cells in rows), strict=True))
        self._settle_marks({place: columns[place] for place in self.layout.numeric})
        bad, needed = dict[int, int](), set(self.layout.numeric)
        for place, column in self.columns.items():
            slips = column.add([""] * len(rows) if place in self.abandoned else columns[place])
            if place in needed:
                bad = dict.fromkeys(slips, place) | bad if slips else bad
            elif len(slips) > max(_TAIL, len(rows) / 2) and place in self.layout.dispensable:
                self.abandoned.add(place)
        before = self.tail[-1][0] if self.tail else 0
        for at, place in sorted(bad.items()):
            number, cells = rows[at]
            slip = _Slip(number, place, uncut.get(number, cells))
            self._sort_out(slip, rows[at - 1][0] if at else before)
        for place in self.names:
            self.codes[place].append(self._coded(place, columns[place]))
        self.rows.append(np.array([number for number, _ in rows], dtype=np.int32))
        self.tail.extend(rows[-_TAIL:])

    def drop_spare_measurements(self) -> None:
        """Stops reading the spare columns that have turned out to hold no labels."""
        for place in {*self.layout.spare} - {*self.layout.textual}:
            if len(self.names.get(place, ())) > MOST_LABELS:
                del self.names[place]

    def _settle_marks(self, used: dict[int, Sequence[str]]) -> None:
        """Sets the columns' decimal marks, at the first batch that has any."""
        if self.marks_known:
            return
        marks = decimal_marks(used, True, lambda p: f"{self.grid.label}, {self.layout.numbered(p)}")
        if marks:
            usual = "".join(sorted({*"".join(marks.values())}))
            for place, column in self.columns.items():
                column.marks = marks.get(place, usual)
            self.marks_known = True

    def _sort_out(self, slip: _Slip, row_before: int) -> None:
        """Text among the numbers is the head again, a title over that, a footer or a mistake."""
        filled = [cell for cell in slip.cells if cell.strip()]
        if _words(slip.cells) in self.head_lines:
            self.repeated.append(slip.row)
            if self.wordy and self.wordy[-1].row == row_before and self._is_title(self.wordy[-1]):
                title = self.wordy.pop()
                self.titles[title.row] = " ".join(_words(title.cells))
        elif is_other_header(
            filled, (self.grid.delimiter or "\t").join(filled), self.head, self.grid.delimiter
        ):
            raise _second_table(self.grid.label, slip.row)
        elif len(self.wordy) < 100 and (
            _SUMMARY.match(slip.cells[0])
            or not any(is_number(slip.cells[place]) for place in self.layout.numeric)
        ):
            self.wordy.append(slip)
        else:
            raise self._not_a_number(self.wordy[0] if self.wordy else slip)

    def _is_title(self, slip: _Slip) -> bool:
        alone = self.head.spaced or sum(bool(cell.strip()) for cell in slip.cells) == 1
        return alone and not _SUMMARY.match(slip.cells[0])

    def _not_a_number(self, slip: _Slip) -> DataError:
        text = slip.cells[slip.place]
        shown = (
            text.strip()
            if len(text) < 40
            else f"{text[:30]}... ({counted(len(text), 'character')})"
        )
        return DataError(
            f"{self.grid.label}, row {slip.row}, column {self.layout.title(slip.place)}: '{shown}' "
            f"is not a number. Correct or empty this cell of column {slip.place + 1}, or start the "
            "line with # to leave it out."
        )

    def _muted_rows(self) -> list[int]:
        """Rows of numbers that were made comments. A comment may also be another table's header."""
        muted, delimiter = [], self.grid.delimiter
        for number, text in self.grid.comments:
            if number > self.head.first_row:
                cells = split_line(text, delimiter or ",")
                if sum(map(is_number, cells)) > 1:
                    muted.append(number)
                elif number < self.tail[-1][0] and is_other_header(
                    cells, text, self.head, delimiter
                ):
                    raise _second_table(self.grid.label, number)
        return muted

    def body(self) -> Body:
        """All that was added, less what is no measurement."""
        firsts = [cells[0] for _, cells in self.tail]
        for number, cells in list(self.tail)[-5:]:
            if _SUMMARY.match(cells[0]) and firsts.count(cells[0]) == 1:
                self.wordy.append(_Slip(number, 0, cells))
        row = np.concatenate(self.rows)
        body = Body(
            row, {}, (int(row[0]), int(row[-1])), repeated=self.repeated, titles=self.titles
        )
        for place, column in self.columns.items():
            body.numbers[place] = np.concatenate(column.pieces)
            column.pieces.clear()
            if column.unit:
                body.units[place] = column.unit
                body.partly_bare |= {place} if column.some_bare else set()
        for place, names in self.names.items():
            body.labels[place] = Labels(np.concatenate(self.codes[place]), list(names))
        _fill_merged(body, self.grid, self.layout)
        if text_rows := {*self.repeated, *(slip.row for slip in self.wordy), *self.titles}:
            body = body.only(~np.isin(row, list(text_rows)))
        finite = (np.isfinite(body.numbers[place]) for place in self.layout.numeric)
        filled = body.row[reduce(np.logical_or, finite)]
        if filled.size:
            body.span = int(filled[0]), int(filled[-1])
        # Lines of text are a footer only if no numbers follow them.
        first = min(self.wordy, key=lambda slip: slip.row, default=None)
        if first and (not filled.size or first.row < filled[-1]):
            raise self._not_a_number(first)
        body.ignored = sorted({*text_rows, *self._muted_rows(), *self.head.passed_over})
        body.molecule = None if self.layout.molecule is None else body.labels[self.layout.molecule]
        return body


def read_body(grid: Grid, head: Head, layout: Layout, decimal: str) -> Body:
    """The rest of a grid whose head was taken. `decimal` is the user's decimal mark, or empty."""
    expected = grid.last_row - head.first_row + 1
    check_size(grid.label, expected, layout)
    large, reader = expected * len(head.names) >= WORTH_PANDAS, _Reader(grid, head, layout, decimal)
    job_for = reader.job_for if large else lambda _: None
    for batch, parsed in parsed_ahead(grid.remaining(), job_for, _AHEAD):
        if not (large and reader.add_clean(batch, parsed)):
            reader.add_rows(batch.split())
        reader.drop_spare_measurements()
        check_size(grid.label, sum(map(len, reader.rows)), layout)
    return reader.body()


def _fill_merged(body: Body, grid: Grid, layout: Layout) -> None:
    """A merged force or name holds for all its rows. A merged measurement is still only one."""
    measured = set(layout.measured)
    for place, first, last in grid.marks.merged:
        start, end = np.searchsorted(body.row, [first, last + 1])
        if start < end and body.row[start] == first and place not in measured:
            if place in body.numbers:
                body.numbers[place][start:end] = body.numbers[place][start]
            if place in body.labels:
                body.labels[place].codes[start:end] = body.labels[place].codes[start]


def _second_table(label: str, row: int) -> DataError:
    return DataError(
        f"{label}, row {row}: a second header, with other columns or units than the first. Save "
        "each table in a file of its own, and add --same-molecule if they are of one molecule."
    )
