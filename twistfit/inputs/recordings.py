"""Reads recordings and reduces them, for every command that takes one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import DataError, Notice, Progress, TwistfitError, UsageError, listed
from ..instrument.reduce import ReducedRun, datasets_of, reduce_run
from ..instrument.run import Run
from ..instrument.step_table import chosen_steps
from ..measurements.arrays import Recording
from ..measurements.dataset import Dataset
from ..reading.recordings.files import read_recording
from ..reading.recordings.recognition import is_recording, recording_hint
from ..settings import Settings
from ..settings.instrument import Instrument
from .items import Data, items_of, logs_of, without_files
from .options import parsed_options


def instrument_of(settings: Settings) -> Instrument:
    """Returns the config's [instrument]. --z-factor replaces its factor, but keeps its sign."""
    instrument = Instrument(**settings.instrument)
    if "z_factor" not in settings.stated:
        return instrument
    return replace(instrument, z_factor=float(np.copysign(settings.z_factor, instrument.z_factor)))


def _only_drops_error_bars(reading: Mapping[str, Any]) -> bool:
    """Whether --column was given, but only to set error bars aside, as extension_error=none is."""
    choices = parsed_options(reading).columns
    return bool(choices) and all(role.error and name.lower() == "none" for role, name in choices)


def _without_logs(recordings: list[Any], reading: Mapping[str, Any]) -> list[Any]:
    """Returns the recordings without the logs of any of them, unless that would leave nothing."""
    others = without_files(recordings, logs_of(recordings, reading))
    return others if others else recordings


def recordings_among(
    items: Iterable[Any], settings: Settings, reading: Mapping[str, Any]
) -> list[Any]:
    """Returns the items that are recordings, without their logs.

    --column says that a file is a table, unless it only sets the error bars aside.
    """
    files_are_tables = reading.get("column") and not _only_drops_error_bars(reading)
    instrument = instrument_of(settings)

    def counts_as_recording(item: Any) -> bool:
        if isinstance(item, str):
            return not files_are_tables and is_recording(item, instrument, "motors" in reading)
        return isinstance(item, Recording)

    return _without_logs([item for item in items if counts_as_recording(item)], reading)


def with_hint(path: str, error: TwistfitError, settings: Settings) -> TwistfitError:
    """Returns the refusal of a table, with advice in case it is an unrecognised recording."""
    return type(error)(f"{error}{recording_hint(path, instrument_of(settings))}")


def named_recordings(data: Iterable[Data], reading: Mapping[str, Any]) -> list[Any]:
    """Returns the recordings for a command that takes nothing else, or refuses other data."""
    items = items_of(data)
    if not items or not all(isinstance(item, str | Recording) for item in items):
        raise UsageError(
            "Name the file of a recording. 'twistfit simulate --recording run.txt' writes one."
        )
    return _without_logs(items, reading)


def groups_of(paths: Sequence[Any], reading: Mapping[str, Any]) -> list[Sequence[Any]]:
    """Returns the groups that are reduced together: one with --same-molecule, or else one each."""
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
) -> ReducedRun:
    """Reads recordings of the same beads, and reduces them together to a point for each step.

    Only one of them is in memory at a time. `traced` keeps the frames of the first chosen bead.
    `joined` says that tables of the same beads are fitted beside them.
    """
    options = parsed_options(reading)
    run = Run(instrument_of(settings), joined=joined)
    traced_beads = options.molecules if traced else None
    for path in paths:
        recording = read_recording(
            path, run.instrument, reading.get("motors"), options.decimal or None, progress
        )
        run.add(recording, reading.get("reference", ()), traced_beads, progress)
        del recording  # before the next one is read
    run.unwanted = {
        bead
        for bead in run.beads
        if not any(options.wants(bead, part.path, bead) for part in run.parts)
    }
    table = chosen_steps(run.table(), options.row_filters)
    return reduce_run(run, table, settings, options.bp, options.force)


def read_recordings(
    paths: Sequence[str | Recording],
    settings: Settings,
    reading: Mapping[str, Any],
    tolerant: bool,
    progress: Progress | None,
    joined: bool = False,
) -> tuple[list[Dataset], dict[str, TwistfitError]]:
    """Returns every bead's Datasets and, if `tolerant`, the errors of recordings that gave none."""
    datasets: list[Dataset] = []
    errors: dict[str, TwistfitError] = {}
    for group in groups_of(paths, reading):
        try:
            datasets += datasets_of(reduce_files(group, settings, reading, progress, joined=joined))
        except DataError as error:
            if not tolerant:
                raise
            names = (one.label if isinstance(one, Recording) else one for one in group)
            errors[listed(names)] = error.with_traceback(None)
    if _only_drops_error_bars(reading):
        datasets = [replace(data, error=None) for data in datasets]
    return datasets, errors


def notices_of(datasets: Sequence[Dataset]) -> list[Notice]:
    """Returns the warnings from reading and reducing these Datasets, once for each source."""
    sources = dict.fromkeys(data.source for data in datasets)
    return [notice for source in sources for notice in source.notices]


def inputs_of(datasets: Sequence[Dataset]) -> list[dict[str, Any]]:
    """Returns the `inputs` of a JSON document: as a fit's, but without what only a fit needs."""
    return [
        {
            "path": source.path,
            "sha256": source.sha256,
            "sheet": source.sheet,
            "rows": source.rows,
            "rows_skipped": source.rows_skipped,
            "understood": list(source.understood),
        }
        for source in dict.fromkeys(data.source for data in datasets)
    ]
