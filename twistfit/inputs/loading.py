"""Reads what the user names, be it tables, recordings, DataFrames or Datasets, as Datasets."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import DataError, Notice, Progress, TwistfitError, UsageError, listed
from ..measurements.arrays import Recording
from ..measurements.dataset import Dataset
from ..reading import limits
from ..reading.files import read_file, read_frame
from ..settings import Settings, load_settings
from .items import (
    Data,
    chosen_molecules,
    frame_name,
    items_of,
    logs_of,
    with_notices,
    without_files,
)
from .options import RECORDING_OPTIONS, for_readers, given_options, parsed_options


class Loaded(NamedTuple):
    """The data, and the files that could not be read, with the reason."""

    datasets: list[Dataset]
    unreadable: dict[str, str]


def load(
    data: Iterable[Data],
    reading: Mapping[str, Any],
    settings: Settings | None = None,
    tolerant: bool = False,
    progress: Progress | None = None,
) -> Loaded:
    """Reads tables and reduces recordings. If `tolerant`, one bad file does not stop the others.

    `reading` holds options that `options.READING` names.
    """
    items = items_of(data)
    reading = given_options(reading)
    if settings is None:
        settings = load_settings()
    if not items:
        raise UsageError("There are no data to fit. Give a file, or try --example.")
    parsed_options(reading)  # refuses a bad option before any file is read

    # Where nothing speaks of an instrument, a file is a table if it can be read as one.
    expects_recordings = _speaks_of_an_instrument(items, settings, reading)
    recordings = _recordings_among(items, settings, reading) if expects_recordings else []
    tables = _without_recordings(items, recordings, reading)
    datasets, errors = _read_tables(tables, reading)
    if errors and not expects_recordings:
        recordings = _recordings_among(errors, settings, reading)
        errors = {path: errors[path] for path in _without_recordings(errors, recordings, reading)}
    if not recordings:
        _refuse_recording_options(reading)
    _refuse_unreadable_tables(errors, settings, reading, tolerant)

    if recordings:
        from .recordings import read_recordings

        joined = bool(datasets and reading.get("same_molecule"))
        reduced, failed = read_recordings(recordings, settings, reading, tolerant, progress, joined)
        datasets += reduced
        errors |= failed
    _refuse_if_all_failed(datasets, errors)

    datasets = chosen_molecules(
        datasets, reading, errors, partial(_every_molecule, tables, reading)
    )
    _refuse_if_all_failed(datasets, errors)
    datasets = with_notices(datasets, _unused_setting_notices(items, datasets, settings, reading))
    return Loaded(datasets, {path: str(error) for path, error in errors.items()})


def _speaks_of_an_instrument(
    items: list[Any], settings: Settings, reading: Mapping[str, Any]
) -> bool:
    """Whether the config, an option or an item shows that some of the data may be recordings."""
    return (
        bool(settings.instrument)
        or any(reading.get(name) for name in RECORDING_OPTIONS)
        or any(isinstance(item, Recording) for item in items)
    )


def _recordings_among(
    items: Iterable[Any], settings: Settings, reading: Mapping[str, Any]
) -> list[Any]:
    """Returns the items that are recordings."""
    from .recordings import recordings_among  # a table should not wait for these imports

    return recordings_among(items, settings, reading)


def _without_recordings(
    items: Iterable[Any], recordings: list[Any], reading: Mapping[str, Any]
) -> list[Any]:
    """Returns the items that are neither one of the recordings nor a log of theirs."""
    if not recordings:
        return list(items)
    others = [item for item in items if not any(item is recording for recording in recordings)]
    return without_files(others, logs_of(recordings, reading))


def _refuse_recording_options(reading: Mapping[str, Any]) -> None:
    """Refuses an option that only a recording can use, for a call that has no recording."""
    for name in RECORDING_OPTIONS:
        if reading.get(name):
            raise UsageError(
                f"--{name} applies to a recording, and none of the inputs is one: a recording has "
                "a row for each camera frame, and no force. Leave the option out."
            )


def _refuse_unreadable_tables(
    errors: Mapping[str, TwistfitError],
    settings: Settings,
    reading: Mapping[str, Any],
    tolerant: bool,
) -> None:
    """Raises the error of the first table that could not be read, and that is not tolerated.

    One odd file among many is a bad bead, but a missing one is a slip in the call.
    """
    for path, error in errors.items():
        if tolerant and (isinstance(error, DataError) or os.path.isfile(path)):  # noqa: PTH113
            continue
        if reading.get("column"):  # the user has said that it is a table
            raise error
        from .recordings import with_hint

        raise with_hint(path, error, settings)


def _refuse_if_all_failed(datasets: list[Dataset], errors: Mapping[str, TwistfitError]) -> None:
    """Raises the error of the last file that failed, if no data are left."""
    if errors and not datasets:
        raise list(errors.values())[-1]


def _read_tables(
    items: list[Any], reading: Mapping[str, Any]
) -> tuple[list[Dataset], dict[str, TwistfitError]]:
    """Returns the Datasets of files, DataFrames and Datasets, and each unreadable file's error."""
    options = for_readers(reading)
    same_molecule = bool(reading.get("same_molecule"))
    by = reading.get("by")
    pandas = sys.modules.get("pandas")  # whoever holds a DataFrame has imported it
    datasets: list[Dataset] = []
    errors: dict[str, TwistfitError] = {}
    frames = points = 0
    for item in items:
        if isinstance(item, Dataset):
            new = [replace(item, bp=options["bp"]) if "bp" in options else item]
        elif isinstance(item, str):
            try:
                new = read_file(item, same_molecule, len(items) == 1, by, **options)
            except TwistfitError as error:
                errors[item] = error.with_traceback(None)
                continue
        elif pandas is not None and isinstance(item, pandas.DataFrame):
            frames += 1
            new = read_frame(item, frame_name(frames), same_molecule, by, **options)
        else:
            kind = type(item).__name__
            raise UsageError(f"Data must be paths, Datasets, DataFrames or Recordings, not {kind}.")
        points += sum(map(len, new))
        if points > limits.POINTS:
            where = new[0].source.path
            if datasets:
                where += ", with the inputs before it,"
            raise limits.exceeded(where, limits.POINTS, "points to fit")
        datasets += new
    return datasets, errors


def _every_molecule(tables: list[Any], reading: Mapping[str, Any]) -> list[Dataset]:
    """Reads the tables again without --molecule, but for pipes, which cannot be read twice."""
    repeatable = [item for item in tables if not isinstance(item, str) or Path(item).is_file()]
    options = {name: value for name, value in reading.items() if name != "molecule"}
    return _read_tables(repeatable, options)[0]


def _unused_setting_notices(
    items: list[Any], datasets: list[Dataset], settings: Settings, reading: Mapping[str, Any]
) -> Iterator[Notice]:
    """Yields a warning for options that had no effect on these data, and refuses such a where=."""
    # Datasets no longer have the cells that most reading options are about.
    if all(isinstance(item, Dataset) for item in items) and "example" not in reading:
        if reading.get("where"):
            raise UsageError("where= chooses rows of a table. Give it to read(), with the table.")
        unused = [name for name in ("force", "sheet", "column", "decimal") if reading.get(name)]
        if unused:
            yield Notice(
                "unused-setting",
                f"These data were already read, so {listed(unused)} had no effect. Give it to "
                "read().",
            )
    factor = settings.instrument.get("z_factor", 1)
    has_table_of_heights = any(
        data.reduction is None and "extension" in data.observable for data in datasets
    )
    if factor != 1 and "z_factor" not in settings.stated and has_table_of_heights:
        yield Notice(
            "unused-setting",
            "[instrument] z_factor applies to recordings only, so a table's heights were not "
            "scaled. That is right for a table from 'twistfit reduce'; for raw heights add "
            f"--z-factor {abs(factor):g}.",
        )
