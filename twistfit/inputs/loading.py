"""From what the user names, be it paths, DataFrames or Datasets, to Datasets."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

from ..errors import DataError, Notice, TwistfitError, UsageError, listed, suggest
from ..measurements.dataset import Dataset
from ..reading import limits
from ..reading.files import expand, named_apart, read_file, read_frame
from ..reading.options import REPEATABLE, ReadOptions, aliases, checked, plain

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
    reading = recorded(reading)
    options = {n: v for n, v in reading.items() if n not in ("same_molecule", "example")}
    items = [one for item in data for one in (item if isinstance(item, list | tuple) else [item])]
    if not items:
        raise UsageError("There are no data to fit. Give a file, or try --example.")
    wanted, same = checked(options).molecules, bool(reading.get("same_molecule"))
    if all(isinstance(item, Dataset) for item in items) and "example" not in reading:
        items = list(_told_of_unused(items, options))
    datasets, errors = _read(items, options, same, tolerant)
    datasets = [data for data in datasets if not wanted or _names(data) & {*wanted}]
    if errors and not datasets:
        raise list(errors.values())[-1]
    found = {name for data in datasets if wanted for name in _names(data)}
    found |= {name for path in errors for name in aliases(None, path, path)}
    if unknown := [name for name in wanted if name not in found]:
        known = _known_molecules(items, options)
        raise UsageError(f"--molecule: there is no '{unknown[0]}'. {suggest(unknown[0], known)}")
    return named_apart(datasets, same), {path: str(error) for path, error in errors.items()}


def _expanded(items: list[Any]) -> list[Any]:
    """With each pattern replaced by its paths, and each file named once."""
    seen = set[str]()
    return [
        one
        for item in items
        for one in (expand(item, seen) if isinstance(item, str | os.PathLike) else [item])
    ]


def _read(
    items: list[Any], options: Any, same_molecule: bool, tolerant: bool
) -> tuple[list[Dataset], dict[str, TwistfitError]]:
    items = _expanded(items)
    datasets, errors, frames, points = list[Dataset](), dict[str, TwistfitError](), 0, 0
    for item in items:
        if isinstance(item, Dataset):
            new = [replace(item, bp=options["bp"]) if "bp" in options else item]
        elif isinstance(item, str):
            try:
                new = read_file(item, same_molecule, len(items) == 1, **options)
            except TwistfitError as error:
                # One odd file among many is a bad bead; a missing one is a slip in the call.
                if not (tolerant and (isinstance(error, DataError) or os.path.isfile(item))):  # noqa: PTH113
                    raise
                new, errors[item] = [], error.with_traceback(None)
        elif _is_frame(item):
            frames += 1
            name = "data" if frames == 1 else f"data{frames}"
            new = read_frame(item, name, same_molecule, **options)
        else:
            raise UsageError(
                f"Data must be paths, Datasets or DataFrames, not {type(item).__name__}."
            )
        datasets += new
        points += sum(map(len, new))
        if points > limits.POINTS:
            where = new[0].source.path + ", with the inputs before it," * (len(datasets) > len(new))
            raise limits.exceeded(where, limits.POINTS, "points to fit")
    return datasets, errors


def _names(data: Dataset) -> set[str]:
    return aliases(data.name if data.named_in_table else None, data.source.path, data.name)


def _known_molecules(items: list[Any], options: Mapping[str, Any]) -> list[str]:
    """For the message about one that is not there. A pipe cannot be read twice."""
    again = [item for item in _expanded(items) if not isinstance(item, str) or Path(item).is_file()]
    everything = {name: value for name, value in options.items() if name != "molecule"}
    names = [data.name for data in _read(again, everything, False, True)[0]]
    return list(dict.fromkeys(names)) or ["those that the input names"]


def _told_of_unused(datasets: list[Any], options: Mapping[str, Any]) -> list[Dataset]:
    """Datasets no longer have the cells that most reading options are about."""
    if options.get("where"):
        raise UsageError("where= chooses rows of a table. Give it to read(), with the table.")
    unused = [name for name in ("force", "sheet", "column", "decimal") if options.get(name)]
    if not unused:
        return datasets
    notice = Notice(
        "unused-setting",
        f"These data were already read, so {listed(unused)} had no effect. Give it to read().",
    )
    first = datasets[0].source
    source = replace(first, notices=(*first.notices, notice))
    return [replace(data, source=source) if data.source is first else data for data in datasets]


def recorded(reading: Mapping[str, Any]) -> dict[str, Any]:
    """The reading options as a saved fit holds them."""
    return {name: plain(name, value) for name, value in reading.items() if value is not None}


def restored(reading: Mapping[str, Any]) -> dict[str, Any]:
    """The reading options of a saved fit. Raises KeyError or TypeError if they are damaged."""
    kinds: dict[str, Any] = {
        "bp": int | float, "force": int | float | str, "sheet": str, "column": str, "decimal": str,
        "molecule": str, "where": str, "same_molecule": bool, "example": bool,
    }  # fmt: skip
    for name, value in reading.items():
        items = value if isinstance(value, list) and name in REPEATABLE else [value]
        if not all(isinstance(item, kinds[name]) for item in items):
            raise TypeError(name)
    return dict(reading)
