"""The options that say how to read a table."""

from collections.abc import Iterable, Mapping
from typing import TypedDict


class ReadOptions(TypedDict, total=False):
    """Keywords that say how to read a file. Each mirrors the option of the same name."""

    bp: float | None
    force: float | str | None
    sheet: Iterable[str] | str | None
    column: Mapping[str, str | int] | Iterable[str] | str | None
    decimal: str | None
