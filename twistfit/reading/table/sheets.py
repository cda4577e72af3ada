"""Where a sheet holds something other than what its user sees."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...errors import DataError, Notice, counted, listed
from ..formats.grid import Grid
from .body import Body
from .layout import Layout


def refuse_uncalculated(grid: Grid, places: Iterable[int], first_row: int) -> None:
    """A script that writes a formula does not work out its result."""
    for place in places:
        if rows := [row for row in grid.marks.uncalculated.get(place, ()) if row >= first_row]:
            raise DataError(
                f"{grid.label}, row {rows[0]}, column {place + 1}: the formulas here were never "
                "calculated, so the file holds no values for them. Open it in Excel or "
                "LibreOffice, and save it again."
            )


def hidden(grid: Grid, layout: Layout, body: Body) -> Iterator[Notice]:
    """Hiding may mean 'discard' or only 'out of my way', so hidden cells are read, and named."""
    if spans := grid.marks.hidden_rows:
        ends = np.searchsorted(body.row, [(span.start, span.stop) for span in spans])
        if rows := [row for start, end in ends for row in body.row[start:end].tolist()]:
            yield Notice(
                "hidden-rows",
                f"{grid.label}: read {counted(len(rows), 'row')} that the sheet hides or filters "
                f"out: row{'s' * (len(rows) > 1)} {listed(rows)}. To leave them out, delete them "
                "or choose the others with --where.",
            )
    spans = grid.marks.hidden_columns
    if places := [place for place in layout.numeric if any(place in span for span in spans)]:
        yield Notice(
            "hidden-rows",
            f"{grid.label}: read {listed(map(layout.numbered, places), 4)}, which the sheet hides. "
            "To read another, use --column ROLE=HEADER.",
        )
