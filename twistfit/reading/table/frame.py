"""From a pandas DataFrame to a head and a body. Rows are counted from 1."""

import numpy as np
import pandas as pd

from ...errors import DataError
from ...measurements.numbers import NumberColumn
from .body import Body
from .head import Head
from .layout import Layout


def frame_head(frame: pd.DataFrame, label: str) -> tuple[pd.DataFrame, Head]:
    """A named index, as groupby leaves it, becomes columns again."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    if frame.empty:
        raise DataError(f"{label} is empty. Give a table with force, twist and extension columns.")
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    return frame, Head(label, names, [])


def frame_body(frame: pd.DataFrame, label: str, layout: Layout, decimal: str) -> Body:
    """The columns that the layout needs."""
    body = Body(np.arange(1, len(frame) + 1, dtype=np.int32), {})
    for place in layout.numeric() + layout.optional():
        column = frame.iloc[:, place]
        if pd.api.types.is_any_real_numeric_dtype(column):
            values = column.to_numpy(dtype=float, na_value=np.nan)
            body.numbers[place] = np.where(np.isfinite(values), values, np.nan)
            continue
        converter = NumberColumn(decimal or ".,")
        bad = converter.add([str(cell) for cell in column])
        if bad and place in layout.numeric():
            raise DataError(
                f"{label}, row {bad[0] + 1}, column {layout.title(place)}: "
                f"'{column.iloc[bad[0]]}' is not a number. Correct it, or make it NaN."
            )
        body.numbers[place] = converter.pieces[0]
        if converter.unit:
            body.units[place] = converter.unit
    if layout.molecule is not None:
        codes, names = pd.factorize(frame.iloc[:, layout.molecule], use_na_sentinel=False)
        body.molecule = codes
        body.molecules = ["" if pd.isna(name) else str(name) for name in names]
    return body
