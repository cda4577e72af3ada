"""Turns a pandas DataFrame into a head and a body. Rows are counted from 1."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ...measurements.numbers import NumberColumn, Stored, decimal_marks
from ..headers import tidy_name
from .body import MOST_LABELS, Body, Labels, check_size
from .head import SAMPLE_ROWS, Head
from .layout import TableLayout


def frame_head(frame: pd.DataFrame, label: str) -> tuple[pd.DataFrame, Head]:
    """Returns the frame to be read, and its column names as a Head.

    A named index, as groupby leaves it, becomes columns again.
    """
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    if frame.empty:
        raise DataError(f"{label} is empty. Give a table with force, twist and extension columns.")
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    # The outer level of the columns' names is a line of titles.
    titles = [str(name[0]) for name in frame.columns if isinstance(name, tuple)]
    return frame, Head(label, names, [(0, titles)] if len(titles) == len(names) else [])


def first_rows(frame: pd.DataFrame) -> list[list[str]]:
    """Returns the first rows as cells of text."""
    return [list(map(_as_text, row)) for row in frame.head(SAMPLE_ROWS).to_numpy(dtype=object)]


def frame_of_one_table(frame: pd.DataFrame, head: Head, columns: range) -> pd.DataFrame:
    """Returns one of several tables side by side, down to its last row, with the others emptied."""
    filled_rows = np.flatnonzero(frame.iloc[:, columns.start : columns.stop].notna().any(axis=1))
    table = frame.iloc[: max(filled_rows, default=0) + 1].copy()
    for place, name in enumerate(head.names):
        if not name:
            table.isetitem(place, np.nan)
    return table


def frame_body(frame: pd.DataFrame, label: str, layout: TableLayout, decimal: str) -> Body:
    """Returns the columns that the layout needs. `decimal` is the user's decimal mark, or empty."""
    check_size(label, len(frame), layout)
    body = Body(np.arange(1, len(frame) + 1, dtype=np.int32), {}, (1, len(frame)))
    texts = {
        place: [_as_text(cell) for cell in frame.iloc[:, place]]
        for place in layout.numeric + layout.optional
        if not pd.api.types.is_any_real_numeric_dtype(frame.iloc[:, place])
    }
    marks = {}
    if not decimal:
        needed = {place: texts[place] for place in layout.numeric if place in texts}
        marks = decimal_marks(needed, True, lambda place: f"{label}, {layout.column_name(place)}")
    for place in layout.numeric + layout.optional:
        cells = frame.iloc[:, place]
        if place not in texts:
            values = cells.to_numpy(dtype=float, na_value=np.nan)
            body.numbers[place] = np.where(np.isfinite(values), values, np.nan)
            continue
        column = NumberColumn(decimal or marks.get(place, ".,"))
        text_rows = column.add(texts[place])
        if text_rows and place in layout.numeric:
            raise DataError(
                f"{label}, row {text_rows[0] + 1}, column {layout.title(place)}: "
                f"'{cells.iloc[text_rows[0]]}' is not a number. Correct it, or make it NaN."
            )
        body.numbers[place] = column.pieces[0]
        body.note_unit(place, column)
    spare = [place for place in layout.spare if frame.iloc[:, place].nunique() <= MOST_LABELS]
    for place in layout.textual + spare:
        body.labels[place] = _as_labels(frame.iloc[:, place])
    body.molecule = None if layout.molecule is None else body.labels[layout.molecule]
    return body


def _as_labels(cells: "pd.Series[Any]") -> Labels:
    """Returns a column as labels. A missing value is the empty name."""
    codes, values = pd.factorize(cells, use_na_sentinel=False)
    texts = ["" if pd.isna(value) else tidy_name(str(value)) for value in values]
    code_of = {name: code for code, name in enumerate(dict.fromkeys(texts))}
    return Labels(np.array([code_of[text] for text in texts])[codes], list(code_of))


def _as_text(cell: object) -> str:
    """Returns a cell as text, which is marked as `Stored` if the cell was a number.

    A column with None in it holds objects, most of which are still numbers.
    """
    is_number = isinstance(cell, float | int | np.floating | np.integer | Decimal)
    return Stored(cell) if is_number and not isinstance(cell, bool) else str(cell)
