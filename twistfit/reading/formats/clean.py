"""Lines that hold nothing but a regular table go to pandas' C parser, which is far faster.

Whatever it might read differently from the careful path is left to that path.
"""

import io
import re
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_GAPS = ["", "nan", "NaN", "NA"]
# Letters, digits and these signs neither part cells nor start a comment.
_ORDINARY = bytes(range(32, 127)).translate(None, b'"#%!') + b"\t"


def _regular_lines(raw: bytes, delimiter: str, width: int) -> int:
    """How many lines there are, if all have the same delimiters and quotes and nothing unusual."""
    if b"/" in raw and b"//" in raw:
        return 0
    if delimiter == " ":
        skeleton = raw.translate(None, _ORDINARY)
        return 0 if skeleton.strip(b"\n") else len(skeleton)
    mark = delimiter.encode()
    skeleton = raw.translate(None, _ORDINARY.replace(mark, b""))
    line = skeleton[: skeleton.index(b"\n") + 1]
    cell = b'(?:"")?'
    form = rb"%b(?:%b%b){%d,}\n" % (cell, re.escape(mark), cell, width - 1)
    lines = len(skeleton) // len(line)
    return lines if re.fullmatch(form, line) and skeleton == line * lines else 0


def clean_table(
    text: str,
    delimiter: str,
    width: int,
    decimal: str,
    numeric: Collection[int],
    labels: Collection[int],
) -> "pd.DataFrame | None":
    """A row per line, and these columns by their places; or None if the lines need care.

    `numeric` columns are numbers if pandas finds them so; `labels` are kept as text.
    """
    if not text.isascii() or delimiter == decimal:
        return None
    raw = text.encode("ascii")
    lines = _regular_lines(raw, delimiter, width)
    if not lines:
        return None
    import pandas as pd

    spaced = delimiter == " "
    # Cells beyond the header, and between spaces the last one, show whether a row has slipped.
    columns = 0 if spaced else raw.count(delimiter.encode(), 0, raw.index(b"\n")) + 1
    gaps: dict[Any, list[str]] = dict.fromkeys(numeric, _GAPS)
    gaps |= {place: [""] for place in range(width, columns)}
    if spaced:
        gaps.setdefault(width - 1, [""])
    # Before 3.1 the default drops digits, and reads 0.00000000000000000001 as zero.
    version = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
    exact: dict[str, Any] = {"float_precision": "round_trip"} if version < (3, 1) else {}
    if exact and decimal == "," and b"." in raw:
        return None
    try:
        frame: pd.DataFrame = pd.read_csv(
            io.BytesIO(raw),
            sep=r"\s+" if spaced else delimiter,
            header=None,
            usecols=None if spaced else sorted({*gaps, *labels}),
            dtype=dict.fromkeys(labels, object),
            na_values=gaps,
            keep_default_na=False,
            decimal=decimal,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **exact,
        )
    except (ValueError, OverflowError):
        return None
    if spaced:
        whole = frame.shape[1] == width and not frame[width - 1].isna().any()
    else:
        whole = all(frame[place].isna().all() for place in range(width, columns))
    return frame if whole and len(frame) == lines else None
