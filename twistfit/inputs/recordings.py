"""Reads recordings and reduces them, for every command that takes one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import DataError, Notice, TwistfitError, UsageError, listed
from ..instrument.choice import chosen_steps
from ..instrument.reduce import Reduced, datasets_of, reduce_run
from ..instrument.run import Run
from ..measurements.arrays import Recording
from ..measurements.dataset import Dataset
from ..reading.recordings.files import read_recording
from ..reading.recordings.recognition import hint, is_recording
from ..settings import Settings
from ..settings.instrument import Instrument
from .items import Data, Progress, items_of, logs_of, without
from .options import parsed


def instrument_of(settings: Settings) -> Instrument:
    """--z-factor takes the place of the table's, and keeps its sign."""
    instrument = Instrument(**settings.instrument)
    if "z_factor" not in settings.stated:
        return instrument
    return replace(instrument, z_factor=float(np.copysign(settings.z_factor, instrument.z_factor)))


def _without_errors(reading: Mapping[str, Any]) -> bool:
    choices = parsed(reading).columns
    return bool(choices) and all(role.error and name.lower() == "none" for role, name in choices)


def _without_logs(recordings: list[Any], reading: Mapping[str, Any]) -> list[Any]:
    return without(recordings, logs_of(recordings, reading)) or recordings


def recordings_among(
    items: Iterable[Any], settings: Settings, reading: Mapping[str, Any]
) -> list[Any]:
    """--column says that a file is a table, unless it only sets the error bars aside."""
    tables = reading.get("column") and not _without_errors(reading)
    instrument, has_log = instrument_of(settings), "motors" in reading
    found = [
        i
        for i in items
        if isinstance(i, Recording)
        or (isinstance(i, str) and not tables and is_recording(i, instrument, has_log))
    ]
    return _without_logs(found, reading)


def with_hint(path: str, error: TwistfitError, settings: Settings) -> TwistfitError:
    """The refusal of a table, with advice in case it is a recording that was not recognised."""
    return type(error)(f"{error}{hint(path, instrument_of(settings))}")


def named_recordings(data: Iterable[Data], reading: Mapping[str, Any]) -> list[Any]:
    """For a command that takes nothing else."""
    items = items_of(data)
    if not items or not all(isinstance(item, str | Recording) for item in items):
        raise UsageError(
            "Name the file of a recording. 'twistfit simulate --recording run.txt' writes one."
        )
    return _without_logs(items, reading)


def groups_of(paths: Sequence[Any], reading: Mapping[str, Any]) -> list[Sequence[Any]]:
    """The recordings that are reduced together."""
    if "motors" in reading and len(paths) > 1:
        raise UsageError(
            "--motors names one log, but there are several recordings. Call each log after its "
            "recording, as NAME_motors.txt. If --motors is a pattern, put it in quotes."
        )
    return [paths] if reading.get("same_molecule") else [[path] for path in paths]


def reduce_files(
    paths: Sequence[str | Recording],
    settings: Settings,
    reading: Mapping[str, Any],
    progress: Progress | None,
    traced: bool = False,
    joined: bool = False,
) -> Reduced:
    """Recordings of the same beads, of which only one is in memory at a time.

    `joined` says that tables of the same beads are fitted beside them.
    """
    options, run = parsed(reading), Run(instrument_of(settings), joined=joined)
    for path in paths:
        recording = read_recording(
            path, run.instrument, reading.get("motors"), options.decimal or None, progress
        )
        run.add(
            recording, reading.get("reference", ()), options.molecules if traced else None, progress
        )
        del recording
    run.unwanted = {b for b in run.beads if not any(options.wants(b, p.path, b) for p in run.parts)}
    table = chosen_steps(run.table(), options.conditions)
    return reduce_run(run, table, settings, options.bp, options.force)


def read_recordings(
    paths: Sequence[str | Recording],
    settings: Settings,
    reading: Mapping[str, Any],
    tolerant: bool,
    progress: Progress | None,
    joined: bool = False,
) -> tuple[list[Dataset], dict[str, TwistfitError]]:
    """Every bead's Datasets, and if `tolerant` the recordings that gave none."""
    datasets, errors = list[Dataset](), dict[str, TwistfitError]()
    for group in groups_of(paths, reading):
        try:
            datasets += datasets_of(reduce_files(group, settings, reading, progress, joined=joined))
        except DataError as error:
            if not tolerant:
                raise
            errors[listed(getattr(one, "label", one) for one in group)] = error.with_traceback(None)
    if _without_errors(reading):
        datasets = [replace(data, error=None) for data in datasets]
    return datasets, errors


def notices_of(datasets: Sequence[Dataset]) -> list[Notice]:
    """What reading and reducing had to say."""
    return [n for source in dict.fromkeys(d.source for d in datasets) for n in source.notices]


def inputs_of(datasets: Sequence[Dataset]) -> list[dict[str, Any]]:
    """As in a fit's document, but for what only a fit needs."""
    keys = ("path", "sha256", "sheet", "rows", "rows_skipped", "understood")
    sources = dict.fromkeys(data.source for data in datasets)
    return [
        {key: getattr(source, key) for key in keys} | {"understood": [*source.understood]}
        for source in sources
    ]
