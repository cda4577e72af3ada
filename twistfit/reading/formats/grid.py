"""The Grid, which every format gives: rows of cells, in batches."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple

Row = tuple[int, list[str]]  # numbered as an editor or a spreadsheet shows it


class Batch(NamedTuple):
    """Some rows of a table. Those of a text file are split into cells only on demand."""

    split: Callable[[], list[Row]]
    text: str = ""  # whole lines, each ending in a line feed
    first_row: int = 0


class Merged(NamedTuple):
    """A cell that reaches down over several rows."""

    place: int
    first_row: int
    last_row: int


@dataclass
class Marks:
    """What a sheet shows beyond its cells' values. Rows count from 1, and columns from 0."""

    merged: list[Merged] = field(default_factory=list)
    hidden_rows: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)
    percent: dict[int, set[int]] = field(default_factory=dict)  # rows, by column
    uncalculated: dict[int, list[int]] = field(default_factory=dict)  # rows, by column


@dataclass
class Grid:
    """The rows of a table that are not blank. Comments collect as the batches are split."""

    label: str  # the file and sheet, as messages name them
    batches: Iterator[Batch]
    last_row: int
    delimiter: str | None = None  # None where cells were never joined into lines
    comments: list[tuple[int, str]] = field(default_factory=list)  # row and text
    marks: Marks = field(default_factory=Marks)
    _waiting: deque[Row] = field(default_factory=deque)  # split, but not yet taken

    @property
    def rows(self) -> Iterator[Row]:
        """The rows that have not been taken. Iterating takes them, one at a time."""
        while True:
            while self._waiting:
                yield self._waiting.popleft()
            batch = next(self.batches, None)
            if batch is None:
                return
            self._waiting.extend(batch.split())

    def put_back(self, rows: list[Row]) -> None:
        """Puts rows back in front, so that they are the next to be taken."""
        self._waiting.extendleft(reversed(rows))

    def peek(self, count: int) -> list[Row]:
        """Returns the next rows, without taking them. Their batches stay as they were."""
        rows = list(islice(self._waiting, count))
        seen: list[Batch] = []
        while len(rows) < count and (batch := next(self.batches, None)):
            batch_rows = batch.split()
            # Splitting it again would collect its comments twice.
            seen.append(batch._replace(split=batch_rows.copy))
            rows += batch_rows
        self.batches = chain(seen, self.batches)
        return rows[:count]

    def remaining(self) -> Iterator[Batch]:
        """Yields the rows that have not been taken, in batches."""
        yield Batch(lambda: list(self._waiting))
        yield from self.batches
