"""From what the user names to Datasets, be they tables or recordings."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import Notice, TwistfitError, UsageError
from ..measurements.dataset import Dataset
from ..reading.files import expand
from ..settings import Settings
from . import loading

Progress = Callable[[str, int, int], None]
Loaded = tuple[list[Dataset], dict[str, str]]

RECORDING = ("motors", "reference")
READING = (*loading.READING, *RECORDING)


def recorded(reading: Mapping[str, Any]) -> dict[str, Any]:
    """The reading options as a saved fit holds them."""
    own: dict[str, Any] = {}
    if (motors := reading.get("motors")) is not None:
        if not isinstance(motors, str | os.PathLike):
            raise UsageError(f"--motors must be the path of a file, not {motors!r}.")
        own["motors"] = os.fspath(motors)
    if (names := reading.get("reference")) is not None:
        several = isinstance(names, Iterable) and not isinstance(names, str)
        own["reference"] = [str(name) for name in (names if several else [names])]
    return loading.recorded(for_tables(reading)) | own


def restored(reading: Mapping[str, Any]) -> dict[str, Any]:
    """The reading options of a saved fit. Raises KeyError or TypeError if they are damaged."""
    return recorded({**reading, **loading.restored(for_tables(reading))})


def for_tables(reading: Mapping[str, Any]) -> dict[str, Any]:
    """Without the options that only a recording has."""
    return {name: value for name, value in reading.items() if name not in RECORDING}


def items_of(data: Iterable[loading.Data]) -> list[Any]:
    """One flat list, with each pattern replaced by its paths."""
    seen = set[str]()
    flat = [one for item in data for one in (item if isinstance(item, list | tuple) else [item])]
    return [
        one
        for item in flat
        for one in (expand(item, seen) if isinstance(item, str | os.PathLike) else [item])
    ]


def beside(paths: Iterable[str], settings: Settings, reading: Mapping[str, Any]) -> list[str]:
    """The files that recordings at these paths would be read with, which no output may replace."""
    table = settings.instrument.get("force_table")
    named = [*filter(None, [reading.get("motors"), table and table["file"]])]
    logs = [
        Path(p).parent / f"{Path(p).stem}{end}" for p in paths for end in ("_motors.txt", ".log")
    ]
    return named + [str(log) for log in logs if os.path.lexists(log)]


def _with_notice(datasets: list[Dataset], notice: Notice) -> list[Dataset]:
    first = datasets[0].source
    source = replace(first, notices=(*first.notices, notice))
    return [replace(data, source=source) if data.source is first else data for data in datasets]


def _unused_factor(datasets: list[Dataset], settings: Settings) -> list[Dataset]:
    factor = settings.instrument.get("z_factor", 1)
    plain = any(not data.reduction and "extension" in data.observable for data in datasets)
    if factor == 1 or "z_factor" in settings.stated or not plain:
        return datasets
    message = (
        f"[instrument] z_factor applies to recordings only, so a table's heights were not scaled. "
        f"That is right for a table from 'twistfit reduce'; for raw heights add "
        f"--z-factor {abs(factor):g}."
    )
    return _with_notice(datasets, Notice("unused-setting", message))


def gather(
    data: Iterable[loading.Data],
    settings: Settings,
    reading: Mapping[str, Any],
    tolerant: bool = False,
    progress: Progress | None = None,
) -> Loaded:
    """The Datasets, and if `tolerant` the files that could not be read, with the reason.

    Where nothing speaks of an instrument, a file is a table if it can be read as one.
    """
    items, reading = items_of(data), recorded(reading)
    described = bool(settings.instrument) or any(reading.get(name) for name in RECORDING)
    as_tables: Loaded | TwistfitError | None = None
    if not described:
        try:
            as_tables = loading.load(items, for_tables(reading), tolerant)
        except TwistfitError as error:
            as_tables = error
        else:
            if not as_tables[1]:
                return as_tables
    from .recordings import gather_with_recordings, recordings_among

    suspects = as_tables[1] if isinstance(as_tables, tuple) else items
    paths = recordings_among(
        [item for item in suspects if isinstance(item, str)], settings, reading
    )
    if paths:
        datasets, unreadable = gather_with_recordings(
            items, paths, settings, reading, tolerant, progress
        )
    elif isinstance(as_tables, TwistfitError):
        raise as_tables
    else:
        for name in (name for name in RECORDING if reading.get(name)):
            raise UsageError(
                f"--{name} applies to a recording, and none of the data is one: a recording has a "
                "row for each camera frame, and no force. Leave the option out."
            )
        datasets, unreadable = as_tables or loading.load(items, for_tables(reading), tolerant)
    return _unused_factor(datasets, settings), unreadable
