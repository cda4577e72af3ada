"""From what the user names, be it paths, DataFrames or Datasets, to Datasets."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

from ..errors import DataError, TwistfitError, UsageError
from ..measurements.dataset import Dataset
from ..reading.files import expand, named_apart, read_file, read_frame
from ..reading.options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

_One: TypeAlias = "str | os.PathLike[str] | Dataset | pd.DataFrame"
Data: TypeAlias = "_One | Sequence[_One]"

READING = (*ReadOptions.__annotations__, "same_molecule")


def _is_frame(item: object) -> TypeGuard["pd.DataFrame"]:
    """Without importing pandas: whoever holds a DataFrame has done so."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(item, pandas.DataFrame)


def load(
    data: Iterable[Data], reading: Mapping[str, Any], tolerant: bool = False
) -> tuple[list[Dataset], dict[str, str]]:
    """The Datasets, and if `tolerant` the files that could not be read, with the reason."""
    options: Any = {n: v for n, v in reading.items() if n not in ("same_molecule", "example")}
    items = [one for item in data for one in (item if isinstance(item, list | tuple) else [item])]
    if not items:
        raise UsageError("There are no data to fit. Give a file, or try --example.")
    datasets, unreadable, seen = list[Dataset](), dict[str, str](), set[str]()
    frames = 0
    for item in items:
        if isinstance(item, Dataset):
            datasets.append(item)
        elif isinstance(item, str | os.PathLike):
            for path in expand(item, seen):
                try:
                    datasets += read_file(path, **options)
                except TwistfitError as error:
                    # One odd file among many is a bad bead; a missing one is a slip in the call.
                    if not (tolerant and (isinstance(error, DataError) or os.path.isfile(path))):  # noqa: PTH113
                        raise
                    unreadable[path], first = str(error), error
        elif _is_frame(item):
            frames += 1
            datasets += read_frame(item, "data" if frames == 1 else f"data{frames}", **options)
        else:
            raise UsageError(
                f"Data must be paths, Datasets or DataFrames, not {type(item).__name__}."
            )
    if not datasets:
        raise first
    return named_apart(datasets, bool(reading.get("same_molecule"))), unreadable


def _plain(value: Any) -> Any:
    """A reading option as JSON can hold it."""
    if isinstance(value, Mapping):
        return [f"{role}={header}" for role, header in value.items()]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return value.item() if hasattr(value, "item") else value


def recorded(reading: Mapping[str, Any]) -> dict[str, Any]:
    """The reading options as a saved fit holds them."""
    return {name: _plain(value) for name, value in reading.items() if value is not None}


def restored(reading: Mapping[str, Any]) -> dict[str, Any]:
    """The reading options of a saved fit. Raises KeyError or TypeError if they are damaged."""
    kinds: dict[str, Any] = {
        "bp": int | float, "force": int | float | str, "sheet": str, "column": str, "decimal": str,
        "same_molecule": bool, "example": bool,
    }  # fmt: skip
    for name, value in reading.items():
        items = value if isinstance(value, list) and name in ("sheet", "column") else [value]
        if not all(isinstance(item, kinds[name]) for item in items):
            raise TypeError(name)
    return dict(reading)
