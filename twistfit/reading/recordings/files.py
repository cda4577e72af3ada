"""Reads a recording, be it a file, a folder or arrays, with its motor logs."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import DataError, Level, Notice, UsageError, counted, listed
from ...measurements import arrays
from ...settings.instrument import Instrument
from ...theory.terms import Array
from ..paths import checksum, companions, in_natural_order
from . import layouts
from .folder import COMPANIONS, files_in, gaps_in, series_of, sort_files
from .frames import Frames, Rows, side_by_side
from .motors import Logs, log_files, read_logs, stated_height
from .opening import kind_of, opened
from .recording import Recording, check_size
from .store import ArrayStore, Block, Channel, Series, Store, dimension_of
from .text import Progress, open_text, show
from .words import Layout


class _Reader:
    """Takes in the files of one recording in turn."""

    def __init__(self, path: str, instrument: Instrument, own_logs: bool):
        self.path, self.instrument, self.own_logs = path, instrument, own_logs
        self.rows, self.logs = Rows(path, instrument.frame_rate), Logs(instrument)
        self.first: Store | None = None
        self._long = list[Block]()
        self._labels: dict[str, int] = {}

    def add(self, store: Store, layout: Layout | None = None) -> None:
        """`layout` is for arrays, whose roles need not be found."""
        inner = [] if layout else layouts.inner_logs(store, self.instrument)
        if self.first is None:
            self.first, self.rows.rate = store, self.rows.rate or store.rate
            self.layout = layout or layouts.checked_layout(store, self.instrument, inner)
            if self.layout.time and self.layout.time.made_up and self.instrument.frame_rate:
                self.layout.asides.append(self.layout.time)
                self.layout.time = None
            self.frames = Frames(self.rows, self.layout, self.instrument)
        elif len(store.channels) != len(self.first.channels) or (
            store.has_header and store.channels != self.first.channels
        ):
            raise DataError(
                f"{store.path} has other columns than {self.first.path}, so it cannot continue "
                "that recording. Move it out of the folder."
            )
        spoken_for = [one for log in inner for one in (*log.wanted, *log.asides)]
        for block in self.rows.blocks(store, self.layout, spoken_for):
            if self.layout.bead:
                self._add_long(store, self.layout.bead, block)
            else:
                self.frames.add(*block)
        for log in inner if self.own_logs else ():
            group = log.wanted[-1].group
            self.logs.read(f"{self.path}, /{group}" if group else self.path, store, [log], True)

    def _add_long(self, store: Store, bead: Channel, block: Block) -> None:
        """Each file numbers the names of beads in its own way."""
        column = block[1][:, -len(self.layout.axes) - 1]
        ids, which = np.unique(column, return_inverse=True)
        codes = [self._labels.setdefault(store.label(bead, id_), len(self._labels)) for id_ in ids]
        column[:] = np.array(codes)[which]
        self._long.append(block)
        check_size(self.path, sum(len(rows) for rows, _ in self._long) * len(self.layout.axes))

    def recording(self) -> Recording:
        """Without what the logs have to add."""
        if self.first is None:
            raise DataError(
                f"{self.path} is not a recording: it has no rows of numbers near its start. A "
                "recording has a row for each frame, with the time and the beads' positions."
            )
        if self._long:
            block = side_by_side(self.rows, self._long, self.layout, self.first.in_order)
            (axes,), self._long = self.layout.beads.values(), []
            layout = replace(self.layout, bead=None)
            layout.name_beads({(False, name): axes for name in self._labels})
            self.frames = Frames(self.rows, layout, self.instrument)
            self.frames.add(*block)
        self._match_clock()
        return self.frames.recording()

    def _match_clock(self) -> None:
        """CALISTO's camera clock states no unit, but covers the same time as the stage's."""
        layout = self.frames.layout
        if layout.time is None or layout.time.unit or not isinstance(self.first, ArrayStore):
            return
        unit = self.instrument.time_unit or ("s" if layout.time.path == "timestamp" else None)
        for log in self.logs.by_motors.values():
            if log.layout.time and log.layout.time.unit == "s" and log.span > 0:
                ratio = self.frames.span / log.span
                unit = "ms" if 500 < ratio < 2000 else "s" if 0.5 < ratio < 2 else unit
        layout.time = layout.time._replace(unit=unit)


def _unused(recording: Recording, reader: _Reader, logs: Logs) -> Iterator[Notice]:
    lacking = [role for role in ("magnet", "turns") if getattr(recording, role) is None]
    instrument = reader.instrument
    own = reader.rows, "columns", {"z", "beads"} & (instrument.columns or {}).keys()
    others = (
        (log.rows, "motor_columns", instrument.motor_columns) for log in logs.by_motors.values()
    )
    for rows, key, described in (own, *others):
        # A lab that describes its columns may well have no rotor, but every instrument has magnets.
        yield from rows.unused([r for r in lacking if r == "magnet" or not described], key)


def _array_store(given: arrays.Recording, label: str) -> tuple[Store, Layout]:
    store = ArrayStore(label, [])

    def added(name: str, unit: str, values: Array) -> Channel:
        store.channels.append(Channel(len(store.channels), name, unit))
        store.series.append(Series(len(values), lambda start, stop: values[start:stop]))
        return store.channels[-1]

    layout = Layout(added("time_s", "s", given.time_s))
    if given.magnet_mm is not None:
        layout.magnet = added("magnet_mm", "mm", given.magnet_mm)
    if given.turns is not None:
        layout.turns = added("turns", "turns", given.turns)
    for name, own in zip(given.names, given.positions_nm.transpose(1, 2, 0), strict=True):
        axes = zip("xyz"[-len(own) :], own, strict=True)
        layout.beads[name] = {axis: added(f"{name} {axis}", "nm", values) for axis, values in axes}
    return store, layout


def read_recording(
    source: str | arrays.Recording,
    instrument: Instrument,
    motors: str | None = None,
    decimal: str | None = None,
    progress: Progress | None = None,
) -> Recording:
    """With the magnets' height or turns, or both, in every frame. `decimal` is the mark itself."""
    path = source if isinstance(source, str) else source.label
    reader = _Reader(path, instrument, own_logs=motors is None)
    parts, beside, notices = list[str](), list[str](), list[Notice]()
    named_logs = [] if motors is None else log_files(motors)
    if not isinstance(source, str):
        reader.add(*_array_store(source, path))
    elif path.endswith(COMPANIONS):
        raise UsageError(f"{path} only accompanies a recording. Name the recording itself.")
    elif (parts := files_in(path)) != [path]:
        spoken_for = set(map(os.path.realpath, named_logs))
        parts = [file for file in parts if os.path.realpath(file) not in spoken_for]
        parts, beside, others = sort_files(path, parts, instrument, decimal)
        notices += gaps_in(parts)
        if others:
            message = f"{path}: these files are not part of the recording: {listed(others, 4)}."
            notices.append(Notice("rows-skipped", message, Level.REMARK))
    pool = ThreadPoolExecutor(1)  # hashing needs no lock, and so overlaps with the reading
    digest = pool.submit(checksum, [*parts, *beside])
    pool.shutdown(wait=False)
    sizes = np.cumsum([Path(file).stat().st_size for file in parts])
    for file, done in zip(parts, sizes.tolist(), strict=True):
        with opened(file, instrument, decimal, None if parts[1:] else progress) as store:
            if store:
                reader.add(store)
            elif parts[1:]:
                notices.append(Notice("rows-skipped", f"{file} has no rows of numbers."))
        if parts[1:]:
            show(progress, done, int(sizes[-1]))
    recording, logs = reader.recording(), reader.logs
    recording.notices += notices
    logs.join(recording)
    log = companions(path)[0]
    if motors is None and (recording.magnet is None or recording.turns is None) and parts:
        named_logs = in_natural_order(beside) or [str(log)] * log.is_file()
    if named_logs:
        label = motors or (
            named_logs[0] + f" and {len(named_logs) - 1} more" * bool(named_logs[1:])
        )
        # A log's clock must agree with the recording's, so the unit of that will do for it.
        unit = instrument.time_unit or (clock.unit if (clock := reader.layout.time) else None)
        logs = read_logs(label, named_logs, replace(instrument, time_unit=unit), decimal)
        logs.join(recording)
        recording.notices += [notice for own in series_of(named_logs) for notice in gaps_in(own)]
    preamble = reader.first.preamble if reader.first else ""
    if recording.magnet is None and parts and (stated := stated_height(path, preamble)):
        recording.magnet = np.full(len(recording.time), stated[0])
        recording.understood.append(f"magnets: at {stated[0]:g} mm, from {stated[1]}")
    if recording.magnet is None and recording.turns is None:
        if not parts:
            raise UsageError("Recording: give magnet_mm or turns, or name a log with motors=.")
        raise _no_motors(recording, reader.rows, log)
    recording.notices += _unused(recording, reader, logs)
    if parts[1:]:
        recording.understood.insert(0, counted(len(parts), "file"))
    recording.sha256 = (parts and digest.result()) or ""
    return recording


def _no_motors(recording: Recording, rows: Rows, log: Path) -> UsageError:
    message = (
        f"{recording.path} has {counted(len(recording.beads), 'bead')} in "
        f"{counted(len(recording.time), 'frame')}, but not the magnets' height or turns, and "
        f"there is no motor log {log}. Name the log with --motors FILE."
    )
    if unused := rows.varying:
        roles = ("turns", "magnet") if dimension_of(unused[0]) == "angle" else ("magnet", "turns")
        line = ", ".join(f"{r} = {one.key}" for r, one in zip(roles, unused, strict=False))
        message += (
            f" If they are among {listed(unused, 6)}, say so under [instrument], with a line of "
            f"this form: {rows.key_for(unused[0], 'columns')} = {{ {line} }}"
        )
    return UsageError(message)


def read_positions(path: str, decimal: str | None = None) -> tuple[Array, str]:
    """One bare column of numbers, and the file's checksum."""
    store = open_text(path, decimal) if isinstance(path, str) and not kind_of(path) else None
    if store is None or len(store.channels) != 1:
        raise DataError(
            f"{path} is not one column of positions in nm, which is what --rate and --extension "
            "describe. For a recording, leave those out and give --bp."
        )
    values = [own[:, 0] for _, own in store.blocks(store.channels)]
    return np.concatenate([np.empty(0), *values]), checksum([path]) or ""
