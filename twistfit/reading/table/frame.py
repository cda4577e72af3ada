"""From a pandas DataFrame to a head and a body. Rows are counted from 1."""

from decimal import Decimal

import numpy as np
import pandas as pd

from ...errors import DataError
from ...measurements.numbers import NumberColumn, Stored, decimal_marks
from ..headers import tidy_name
from .body import MOST_LABELS, Body, Labels, check_size
from .head import Head
from .layout import Layout


def frame_head(frame: pd.DataFrame, label: str) -> tuple[pd.DataFrame, Head]:
    """A named index, as groupby leaves it, becomes columns again."""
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
    return [list(map(_text, row)) for row in frame.head(30).to_numpy(dtype=object)]


def frame_body(frame: pd.DataFrame, label: str, layout: Layout, decimal: str) -> Body:
    """The columns that the layout needs."""
    check_size(label, len(frame), layout)
    body = Body(np.arange(1, len(frame) + 1, dtype=np.int32), {}, (1, len(frame)))
    texts = {
        place: [_text(cell) for cell in frame.iloc[:, place]]
        for place in layout.numeric + layout.optional
        if not pd.api.types.is_any_real_numeric_dtype(frame.iloc[:, place])
    }
    needed = {} if decimal else {place: texts[place] for place in layout.numeric if place in texts}
    marks = decimal_marks(needed, True, lambda place: f"{label}, {layout.numbered(place)}")
    for place in layout.numeric + layout.optional:
        column = frame.iloc[:, place]
        if place not in texts:
            values = column.to_numpy(dtype=float, na_value=np.nan)
            body.numbers[place] = np.where(np.isfinite(values), values, np.nan)
            continue
        converter = NumberColumn(decimal or marks.get(place, ".,"))
        bad = converter.add(texts[place])
        if bad and place in layout.numeric:
            raise DataError(
                f"{label}, row {bad[0] + 1}, column {layout.title(place)}: "
                f"'{column.iloc[bad[0]]}' is not a number. Correct it, or make it NaN."
            )
        body.numbers[place] = converter.pieces[0]
        if converter.unit:
            body.units[place] = converter.unit
            body.partly_bare |= {place} if converter.some_bare else set()
    spare = [place for place in layout.spare if frame.iloc[:, place].nunique() <= MOST_LABELS]
    for place in layout.textual + spare:
        codes, cells = pd.factorize(frame.iloc[:, place], use_na_sentinel=False)
        tidy = ["" if pd.isna(cell) else tidy_name(str(cell)) for cell in cells]
        names = {name: code for code, name in enumerate(dict.fromkeys(tidy))}
        body.labels[place] = Labels(np.array([names[text] for text in tidy])[codes], list(names))
    body.molecule = None if layout.molecule is None else body.labels[layout.molecule]
    return body


def _text(cell: object) -> str:
    """A column with None in it holds objects, most of which are still numbers."""
    is_number = isinstance(cell, float | int | np.floating | np.integer | Decimal)
    return Stored(cell) if is_number and not isinstance(cell, bool) else str(cell)
