"""The things that a user may name as data, and the choice of molecules among them."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, Any, TypeAlias

from ..errors import Notice, UsageError, suggest
from ..measurements.arrays import Recording, numbered
from ..measurements.dataset import Dataset
from ..reading.files import named_apart
from ..reading.options import aliases
from ..reading.paths import companions, expand, files_of, is_lock_file
from ..settings import Settings
from .options import parsed

if TYPE_CHECKING:
    import pandas as pd

_One: TypeAlias = "str | os.PathLike[str] | Dataset | Recording | pd.DataFrame"
Data: TypeAlias = "_One | Sequence[_One]"
Progress = Callable[[str, int, int], None]


def items_of(data: Iterable[Data]) -> list[Any]:
    """One flat list, with each pattern replaced by its paths, and each file named once."""
    seen = set[str]()
    flat = [one for item in data for one in (item if isinstance(item, list | tuple) else [item])]
    numbers = count(1)
    flat = [numbered(i, next(numbers)) if isinstance(i, Recording) else i for i in flat]
    items = [
        one
        for item in flat
        for one in (expand(item, seen) if isinstance(item, str | os.PathLike) else [item])
    ]
    # A shell that expands *.xlsx itself names Excel's lock files too.
    return [one for one in items if not (isinstance(one, str) and is_lock_file(one))] or items


def logs_of(recordings: Iterable[Any], reading: Mapping[str, Any]) -> list[str]:
    """The files that accompany these recordings. A pattern such as *.txt names them too."""
    paths = [path for path in recordings if isinstance(path, str)]
    named = expand(reading["motors"], set()) if "motors" in reading else []
    own = [str(log) for path in paths for log in companions(path) if os.path.lexists(log)]
    return [*own, *(file for path in named for file in files_of(path))]


def without(items: Iterable[Any], paths: Iterable[str]) -> list[Any]:
    """Less those that are one of these files, however they are spelled."""
    real = {os.path.realpath(path) for path in paths if "\0" not in path}
    return [
        item
        for item in items
        if not (real and isinstance(item, str) and "\0" not in item)
        or os.path.realpath(item) not in real
    ]


def files_read(paths: Sequence[str], settings: Settings, reading: Mapping[str, Any]) -> list[str]:
    """Every file that reading these paths may open, and that no output may therefore replace."""
    table = settings.instrument.get("force_table")
    own = [file for path in paths for file in files_of(path)]
    return [*own, *logs_of(paths, reading), *([table["file"]] if table else [])]


def with_notices(datasets: list[Dataset], notices: Iterable[Notice]) -> list[Dataset]:
    """The same Datasets. Their first source carries these warnings into the result."""
    if not (added := tuple(notices)):
        return datasets
    first = datasets[0].source
    source = replace(first, notices=(*first.notices, *added))
    return [replace(data, source=source) if data.source is first else data for data in datasets]


def chosen(
    datasets: list[Dataset],
    reading: Mapping[str, Any],
    unreadable: Iterable[str] = (),
    passed_over: Callable[[], Iterable[Dataset]] = list,
) -> list[Dataset]:
    """Those of --molecule, named apart. `passed_over` gives the molecules that were not read."""
    wanted = parsed(reading).molecules
    if wanted:
        names = [
            aliases(d.name if d.named_in_table else None, d.source.path, d.name) for d in datasets
        ]
        found = set[str]().union(*names, *(aliases(None, path, path) for path in unreadable))
        for name in (name for name in wanted if name not in found):
            known = [data.name for data in (*datasets, *passed_over())]
            stuck = "; a reference bead does not count as a molecule" * any(
                d.reduction for d in datasets
            )
            advice = suggest(name, known or ["those that the input names"])
            raise UsageError(f"--molecule: there is no '{name}'{stuck}. {advice}")
        datasets = [data for data, own in zip(datasets, names, strict=True) if own & {*wanted}]
    return named_apart(datasets, bool(reading.get("same_molecule")))
