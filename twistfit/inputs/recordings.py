"""Reads recordings and reduces them, for every command that takes one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DataError, Notice, UsageError, listed, suggest
from ..instrument.choice import chosen_steps
from ..instrument.reduce import Reduced, datasets_of, reduce_run
from ..instrument.run import Run, Trace
from ..measurements.dataset import Dataset
from ..measurements.records import FORMAT, Columns
from ..reading.files import named_apart
from ..reading.options import Reading, aliases, checked
from ..reading.recordings.files import is_recording, read_recording
from ..reading.recordings.motors import companions
from ..settings import Settings
from ..settings.instrument import Instrument
from . import loading
from .gather import Loaded, Progress, for_tables, items_of, recorded


def instrument_of(settings: Settings) -> Instrument:
    """--z-factor takes the place of the table's, and keeps its sign."""
    instrument = Instrument(**settings.instrument)
    if "z_factor" not in settings.stated:
        return instrument
    return replace(instrument, z_factor=float(np.copysign(settings.z_factor, instrument.z_factor)))


def _options(reading: Mapping[str, Any]) -> Reading:
    return checked(
        {n: v for n, v in for_tables(reading).items() if n not in ("same_molecule", "example")}
    )


def _without_companions(
    items: Sequence[Any], paths: Sequence[str], reading: Mapping[str, Any]
) -> list[Any]:
    """A pattern such as *.txt names the motor logs too."""
    logs = {os.path.realpath(log) for path in paths if Path(path).name for log in companions(path)}
    logs |= (
        {os.path.realpath(reading["motors"])} if "motors" in reading and len(items) > 1 else set()
    )
    return [i for i in items if not (isinstance(i, str) and os.path.realpath(i) in logs)]


def _without_errors(reading: Mapping[str, Any]) -> bool:
    choices = _options(reading).columns
    return bool(choices) and all(role.error and name.lower() == "none" for role, name in choices)


def recordings_among(paths: list[str], settings: Settings, reading: Mapping[str, Any]) -> list[str]:
    """--column says that a file is a table, unless it only sets the error bars aside."""
    if reading.get("column") and not _without_errors(reading):
        return []
    instrument = instrument_of(settings)
    found = [path for path in paths if is_recording(path, instrument, "motors" in reading)]
    return _without_companions(found, found, reading)


def reduce_files(
    paths: Sequence[str],
    settings: Settings,
    reading: Mapping[str, Any],
    progress: Progress | None,
    traced: bool = False,
) -> Reduced:
    """Recordings of the same beads, of which only one is in memory at a time."""
    options, run = _options(reading), Run(instrument_of(settings))
    for path in paths:
        recording = read_recording(
            path, run.instrument, reading.get("motors"), options.decimal or None, progress
        )
        run.add(
            recording, reading.get("reference", ()), options.molecules if traced else None, progress
        )
        del recording
    run.unwanted = {b for b in run.beads if not any(options.wants(b, path, b) for path in paths)}
    table = chosen_steps(run.table(), options.conditions)
    return reduce_run(run, table, settings, options.bp, options.force)


def groups_of(paths: Sequence[str], reading: Mapping[str, Any]) -> list[Sequence[str]]:
    """The recordings that are reduced together."""
    if "motors" in reading and len(paths) > 1:
        raise UsageError(
            "--motors names one log, but there are several recordings. Call each log after its "
            "recording, as NAME_motors.txt."
        )
    return [paths] if reading.get("same_molecule") else [[path] for path in paths]


def chosen(datasets: list[Dataset], reading: Mapping[str, Any]) -> list[Dataset]:
    """Named apart, and only those of --molecule."""
    wanted = _options(reading).molecules
    names = [aliases(d.name if d.named_in_table else None, d.source.path, d.name) for d in datasets]
    for name in (name for name in wanted if not any(name in own for own in names)):
        known = dict.fromkeys(data.name for data in datasets)
        raise UsageError(
            f"--molecule: there is no '{name}'; a reference bead is no molecule. "
            f"{suggest(name, known)}"
        )
    kept = [d for d, own in zip(datasets, names, strict=True) if not wanted or own & {*wanted}]
    return named_apart(kept, bool(reading.get("same_molecule")))


def gather_with_recordings(
    items: list[Any],
    paths: list[str],
    settings: Settings,
    reading: Mapping[str, Any],
    tolerant: bool,
    progress: Progress | None,
) -> Loaded:
    """`paths` are the recordings among the `items`."""
    tables = [
        i
        for i in _without_companions(items, paths, reading)
        if not (isinstance(i, str) and i in paths)
    ]
    options = {name: value for name, value in for_tables(reading).items() if name != "molecule"}
    datasets, unreadable = loading.load(tables, options, tolerant) if tables else ([], {})
    groups = groups_of(paths, reading)
    for number, group in enumerate(groups, 1):
        try:
            own = datasets_of(reduce_files(group, settings, reading, progress))
        except DataError as error:
            if not tolerant or (number == len(groups) and not datasets):
                raise
            unreadable[listed(group)] = str(error)
        else:
            datasets += [replace(d, error=None) for d in own] if _without_errors(reading) else own
    return chosen(datasets, reading), unreadable


def named_recordings(data: Sequence[loading.Data], reading: Mapping[str, Any]) -> list[str]:
    """For a command that takes nothing else."""
    items = items_of(data)
    if not items or not all(isinstance(item, str) for item in items):
        raise UsageError(
            "Name the file of a recording. 'twistfit simulate --recording run.txt' writes one."
        )
    return _without_companions(items, items, reading)


@dataclass(frozen=True, eq=False)
class Steps:
    """What `twistfit reduce` finds."""

    datasets: list[Dataset]
    trace: Trace | None
    traced: list[Dataset]  # of the bead whose trace it is

    @property
    def columns(self) -> Columns:
        """A row for each bead and step."""
        parts = [
            {
                "molecule": np.full(len(data), data.name, object),
                "force_pN": np.array([float(f"{force:.6g}") for force in data.force_pN.tolist()]),
                "turns": data.turns.round(4) + 0.0,
                "extension_nm": data.value.round(3),
                "extension_error_nm": np.full(len(data), np.nan)
                if data.error is None
                else data.error.round(4),
                "magnet_mm": data.reduction.magnet_mm,
                "time_s": data.time.round(3),
            }
            for data in self.datasets
            if data.reduction and data.turns is not None and data.time is not None
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def reduce(
    data: Sequence[loading.Data],
    settings: Settings,
    reading: Mapping[str, Any],
    progress: Progress | None = None,
    traced: bool = False,
) -> Steps:
    """`traced` keeps the frames of one bead: the first of --molecule, or the first of all."""
    reading = recorded(reading)
    datasets, trace, shown = list[Dataset](), None, list[Dataset]()
    for group in groups_of(named_recordings(data, reading), reading):
        reduced = reduce_files(group, settings, reading, progress, traced and trace is None)
        own = datasets_of(reduced)
        datasets += own
        if trace is None and (trace := reduced.run.trace):
            shown = [d for d in own if d.name == trace.bead and d.source.path == group[0]]
    return Steps(chosen(datasets, reading), trace, shown)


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


def steps_document(steps: Steps) -> dict[str, Any]:
    """The JSON document without its points."""
    warnings = [notice.to_dict() for notice in notices_of(steps.datasets)]
    return {"format": FORMAT, "inputs": inputs_of(steps.datasets), "warnings": warnings}
