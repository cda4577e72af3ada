"""From what the user names, be it tables, recordings, DataFrames or Datasets, to Datasets."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import DataError, Notice, TwistfitError, UsageError, listed
from ..measurements.arrays import Recording
from ..measurements.dataset import Dataset
from ..reading import limits
from ..reading.files import read_file, read_frame
from ..settings import Settings, load_settings
from .items import Data, Progress, chosen, items_of, logs_of, with_notices, without
from .options import RECORDING, for_readers, parsed, recorded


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
    items, reading, settings = items_of(data), recorded(reading), settings or load_settings()
    if not items:
        raise UsageError("There are no data to fit. Give a file, or try --example.")
    parsed(reading)
    # Where nothing speaks of an instrument, a file is a table if it can be read as one.
    described = bool(settings.instrument) or any(reading.get(name) for name in RECORDING)
    described |= any(isinstance(item, Recording) for item in items)
    recordings = _recordings_among(items, settings, reading) if described else []
    tables = _others(items, recordings, reading)
    datasets, errors = _read_tables(tables, reading)
    if errors and not described and (recordings := _recordings_among(errors, settings, reading)):
        errors = {path: errors[path] for path in _others(errors, recordings, reading)}
    for name in (name for name in RECORDING if reading.get(name) and not recordings):
        raise UsageError(
            f"--{name} applies to a recording, and none of the inputs is one: a recording has a "
            "row for each camera frame, and no force. Leave the option out."
        )
    for path, error in errors.items():
        # One odd file among many is a bad bead; a missing one is a slip in the call.
        if not (tolerant and (isinstance(error, DataError) or os.path.isfile(path))):  # noqa: PTH113
            from .recordings import with_hint

            raise error if reading.get("column") else with_hint(path, error, settings)
    if recordings:
        from .recordings import read_recordings

        joined = bool(datasets and reading.get("same_molecule"))
        reduced, failed = read_recordings(recordings, settings, reading, tolerant, progress, joined)
        datasets, errors = datasets + reduced, errors | failed
    if errors and not datasets:
        raise list(errors.values())[-1]

    def every_molecule() -> list[Dataset]:
        """A pipe cannot be read twice."""
        again = [item for item in tables if not isinstance(item, str) or Path(item).is_file()]
        return _read_tables(again, {n: v for n, v in reading.items() if n != "molecule"})[0]

    datasets = chosen(datasets, reading, errors, every_molecule)
    if errors and not datasets:
        raise list(errors.values())[-1]
    datasets = with_notices(datasets, _unused_settings(items, datasets, settings, reading))
    return Loaded(datasets, {path: str(error) for path, error in errors.items()})


def _recordings_among(
    items: Iterable[Any], settings: Settings, reading: Mapping[str, Any]
) -> list[Any]:
    from .recordings import recordings_among  # a table should not wait for these imports

    return recordings_among(items, settings, reading)


def _others(items: Iterable[Any], recordings: list[Any], reading: Mapping[str, Any]) -> list[Any]:
    """What is neither one of the recordings nor a log of theirs."""
    rest = [item for item in items if not any(item is recording for recording in recordings)]
    return without(rest, logs_of(recordings, reading) if recordings else ())


def _read_tables(
    items: list[Any], reading: Mapping[str, Any]
) -> tuple[list[Dataset], dict[str, TwistfitError]]:
    options, same_molecule = for_readers(reading), bool(reading.get("same_molecule"))
    pandas = sys.modules.get("pandas")  # whoever holds a DataFrame has imported it
    datasets, errors, frames, points = list[Dataset](), dict[str, TwistfitError](), 0, 0
    for item in items:
        if isinstance(item, Dataset):
            new = [replace(item, bp=options["bp"]) if "bp" in options else item]
        elif isinstance(item, str):
            try:
                new = read_file(item, same_molecule, len(items) == 1, reading.get("by"), **options)
            except TwistfitError as error:
                new, errors[item] = [], error.with_traceback(None)
        elif pandas is not None and isinstance(item, pandas.DataFrame):
            frames += 1
            name = "data" if frames == 1 else f"data{frames}"
            new = read_frame(item, name, same_molecule, reading.get("by"), **options)
        else:
            kind = type(item).__name__
            raise UsageError(f"Data must be paths, Datasets, DataFrames or Recordings, not {kind}.")
        datasets += new
        points += sum(map(len, new))
        if points > limits.POINTS:
            where = new[0].source.path + ", with the inputs before it," * (len(datasets) > len(new))
            raise limits.exceeded(where, limits.POINTS, "points to fit")
    return datasets, errors


def _unused_settings(
    items: list[Any], datasets: list[Dataset], settings: Settings, reading: Mapping[str, Any]
) -> Iterator[Notice]:
    # Datasets no longer have the cells that most reading options are about.
    if all(isinstance(item, Dataset) for item in items) and "example" not in reading:
        if reading.get("where"):
            raise UsageError("where= chooses rows of a table. Give it to read(), with the table.")
        if unused := [n for n in ("force", "sheet", "column", "decimal") if reading.get(n)]:
            yield Notice(
                "unused-setting",
                f"These data were already read, so {listed(unused)} had no effect. Give it to "
                "read().",
            )
    factor = settings.instrument.get("z_factor", 1)
    plain = any(not data.reduction and "extension" in data.observable for data in datasets)
    if factor != 1 and "z_factor" not in settings.stated and plain:
        yield Notice(
            "unused-setting",
            "[instrument] z_factor applies to recordings only, so a table's heights were not "
            "scaled. That is right for a table from 'twistfit reduce'; for raw heights add "
            f"--z-factor {abs(factor):g}.",
        )
