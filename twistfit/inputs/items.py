"""The things that a user may name as data, and the choice of molecules among them."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from ..errors import Notice, UsageError, suggest
from ..measurements.arrays import Recording, numbered
from ..measurements.dataset import Dataset
from ..reading.files import named_apart
from ..reading.options import aliases
from ..reading.paths import companions, expand, files_of, is_lock_file
from ..settings import Settings
from .options import parsed_options

if TYPE_CHECKING:
    import pandas as pd

_One: TypeAlias = "str | os.PathLike[str] | Dataset | Recording | pd.DataFrame"
Data: TypeAlias = "_One | Sequence[_One]"


def items_of(data: Iterable[Data]) -> list[Any]:
    """Returns the data as one flat list, with patterns expanded and each file named once."""
    items: list[Any] = []
    seen_files: set[str] = set()
    recordings = 0
    for entry in data:
        for item in entry if isinstance(entry, list | tuple) else [entry]:
            if isinstance(item, str | os.PathLike):
                items += expand(item, seen_files)
            elif isinstance(item, Recording):
                recordings += 1
                items.append(numbered(item, recordings))
            else:
                items.append(item)
    # A shell that expands *.xlsx itself names Excel's lock files too.
    readable = [item for item in items if not (isinstance(item, str) and is_lock_file(item))]
    return readable if readable else items


def frame_name(number: int) -> str:
    """Returns the name of a call's first, second, ... DataFrame: 'data', 'data2', ..."""
    return "data" if number == 1 else f"data{number}"


def logs_of(recordings: Iterable[Any], reading: Mapping[str, Any]) -> list[str]:
    """Returns the files that accompany these recordings, and those that --motors names.

    A pattern such as *.txt names them too, but they are no data of their own.
    """
    logs = []
    for path in recordings:
        if isinstance(path, str):
            logs += [str(log) for log in companions(path) if os.path.lexists(log)]
    if "motors" in reading:
        for path in expand(reading["motors"], set()):
            logs += files_of(path)
    return logs


def _is_path(item: Any) -> bool:
    """Whether an item is text that the system accepts as a path."""
    return isinstance(item, str) and "\0" not in item


def without_files(items: Iterable[Any], paths: Iterable[str]) -> list[Any]:
    """Returns the items that are none of these files, however their paths are spelled."""
    excluded = {os.path.realpath(path) for path in paths if "\0" not in path}
    if not excluded:
        return list(items)
    return [item for item in items if not (_is_path(item) and os.path.realpath(item) in excluded)]


def files_read(paths: Sequence[str], settings: Settings, reading: Mapping[str, Any]) -> list[str]:
    """Returns every file that reading these paths may open, and that no output may replace."""
    files = [file for path in paths for file in files_of(path)]
    files += logs_of(paths, reading)
    if force_table := settings.instrument.get("force_table"):
        files.append(force_table["file"])
    return files


def with_notices(datasets: list[Dataset], notices: Iterable[Notice]) -> list[Dataset]:
    """Returns the Datasets with these warnings on their first source, which a result then shows."""
    if not (added := tuple(notices)):
        return datasets
    first = datasets[0].source
    source = replace(first, notices=(*first.notices, *added))
    return [replace(data, source=source) if data.source is first else data for data in datasets]


def chosen_molecules(
    datasets: list[Dataset],
    reading: Mapping[str, Any],
    unreadable: Iterable[str] = (),
    passed_over: Callable[[], Iterable[Dataset]] = list,
) -> list[Dataset]:
    """Returns the Datasets that --molecule names, or all, with a different name for each molecule.

    A name that fits no molecule and no `unreadable` file is refused. For that refusal's advice,
    `passed_over` gives the molecules that were not read.
    """
    wanted = parsed_options(reading).molecules
    if wanted:
        names_by_dataset = [_names_of_molecule(data) for data in datasets]
        known = set[str]().union(*names_by_dataset)
        for path in unreadable:
            known |= aliases(None, path, path)
        for name in wanted:
            if name not in known:
                raise _unknown_molecule(name, datasets, passed_over())
        datasets = [
            data
            for data, names in zip(datasets, names_by_dataset, strict=True)
            if names.intersection(wanted)
        ]
    return named_apart(datasets, bool(reading.get("same_molecule")))


def _names_of_molecule(data: Dataset) -> set[str]:
    """Returns every name by which --molecule may choose this Dataset."""
    return aliases(data.name if data.named_in_table else None, data.source.path, data.name)


def _unknown_molecule(
    name: str, datasets: list[Dataset], passed_over: Iterable[Dataset]
) -> UsageError:
    """Returns the refusal of a --molecule that the data do not hold, with the nearest name."""
    finding = f"there is no '{name}'"
    if any(data.reduction for data in datasets):
        finding += "; a reference bead does not count as a molecule"
    known = [data.name for data in (*datasets, *passed_over)]
    advice = suggest(name, known or ["those that the input names"])
    return UsageError(f"--molecule: {finding}. {advice}")
