"""Reads a recording, be it a file, a folder or arrays, with its motor logs."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import DataError, Level, Notice, Progress, UsageError, counted, listed
from ...measurements.arrays import Recording
from ...settings.instrument import Instrument
from ...theory.terms import Array
from ..paths import checksum, companions, in_natural_order
from . import layouts
from .frames import FrameCollector, RowReader, side_by_side
from .motors import MotorLogs, log_files, read_logs, stated_height
from .opening import (
    COMPANION_SUFFIXES,
    RecordingFiles,
    binary_format,
    checked_files,
    file_series,
    numbering_gaps,
    open_store,
    sort_folder,
)
from .recording import LoadedRecording, check_size
from .store import ArrayStore, Channel, LazyArray, RowBlock, Store
from .text import open_text, show_progress
from .words import BeadKey, ChannelLayout


class _RecordingReader:
    """Takes in the files of one recording in turn, and then its motor logs."""

    def __init__(self, path: str, instrument: Instrument, reads_embedded_logs: bool):
        self.path = path
        self.instrument = instrument
        self.reads_embedded_logs = reads_embedded_logs
        self.rows = RowReader(path, instrument.frame_rate)
        self.logs = MotorLogs(instrument)
        self.first_store: Store | None = None
        # For files with a row per bead and frame: their blocks, and a number for each bead's name.
        self._long_blocks: list[RowBlock] = []
        self._bead_numbers: dict[str, int] = {}

    def add(self, store: Store, layout: ChannelLayout | None = None) -> None:
        """Reads the next file. `layout` is given for arrays, whose roles need not be found."""
        embedded = [] if layout else layouts.embedded_logs(store, self.instrument)
        if self.first_store is None:
            self._start(store, layout or layouts.checked_layout(store, self.instrument, embedded))
        else:
            _check_continues(store, self.first_store)
        in_logs = [channel for log in embedded for channel in log.known]
        for block in self.rows.blocks(store, self.layout, in_logs):
            if self.layout.bead:
                self._add_long_block(store, self.layout.bead, block)
            else:
                self.frames.add(block)
        if self.reads_embedded_logs:
            for log in embedded:
                group = log.wanted[-1].group
                label = f"{self.path}, /{group}" if group else self.path
                self.logs.read(label, store, [log], is_embedded=True)

    def _start(self, store: Store, layout: ChannelLayout) -> None:
        """Takes the first file's layout for all. A `frame_rate` replaces a counted clock."""
        self.first_store = store
        self.rows.rate = self.rows.rate or store.rate
        if layout.time and layout.time.is_counted and self.instrument.frame_rate:
            layout.ignored.append(layout.time)
            layout.time = None
        self.layout = layout
        self.frames = FrameCollector(self.rows, layout, self.instrument)

    def _add_long_block(self, store: Store, bead_channel: Channel, block: RowBlock) -> None:
        """Keeps a block with a row per bead and frame, and numbers its beads as in all files."""
        axis_count = len(self.layout.axes)
        column = block.values[:, -axis_count - 1]
        ids, id_of_row = np.unique(column, return_inverse=True)
        names = [store.bead_name(bead_channel, bead_id) for bead_id in ids]
        numbers = [self._bead_numbers.setdefault(name, len(self._bead_numbers)) for name in names]
        column[:] = np.array(numbers)[id_of_row]
        self._long_blocks.append(block)
        check_size(self.path, sum(len(rows) for rows, _ in self._long_blocks) * axis_count)

    def _collect_long_blocks(self, in_order: bool) -> None:
        """Puts the rows per bead and frame side by side, and collects them as frames."""
        block = side_by_side(self.rows, self._long_blocks, self.layout, in_order)
        self._long_blocks = []
        (axes,) = self.layout.beads.values()
        layout = replace(self.layout, bead=None)
        layout.set_beads({BeadKey(False, name): axes for name in self._bead_numbers})
        self.frames = FrameCollector(self.rows, layout, self.instrument)
        self.frames.add(block)

    def recording(self) -> LoadedRecording:
        """Returns the frames of all files, without what the logs have to add."""
        if self.first_store is None:
            raise DataError(
                f"{self.path} is not a recording: it has no rows of numbers near its start. A "
                "recording has a row for each frame, with the time and the beads' positions."
            )
        if self._long_blocks:
            self._collect_long_blocks(self.first_store.in_order)
        if isinstance(self.first_store, ArrayStore):
            self._infer_time_unit()
        return self.frames.recording()

    def _infer_time_unit(self) -> None:
        """Gives a clock without a unit s or ms, if an embedded log in s then lasts about as long.

        CALISTO's camera clock states no unit, but covers the same time as the stage's.
        """
        layout = self.frames.layout
        if layout.time is None or layout.time.unit:
            return
        unit = self.instrument.time_unit
        if unit is None and layout.time.path == layouts.CALISTO.places["time"]:
            unit = "s"
        for log in self.logs.by_motors.values():
            if log.layout.time and log.layout.time.unit == "s" and log.span > 0:
                ratio = self.frames.span / log.span
                for candidate, per_second in (("s", 1), ("ms", 1000)):
                    if per_second / 2 < ratio < per_second * 2:
                        unit = candidate
        layout.time = layout.time._replace(unit=unit)

    def join_log_files(
        self, recording: LoadedRecording, label: str, files: Sequence[str], decimal: str | None
    ) -> None:
        """Reads a motor log from files of its own, and sets the recording's motors from it."""
        # A log's clock must agree with the recording's, so the unit of that will do for it.
        unit = self.instrument.time_unit
        if unit is None and self.layout.time:
            unit = self.layout.time.unit
        self.logs = read_logs(label, files, replace(self.instrument, time_unit=unit), decimal)
        self.logs.join(recording)
        for series in file_series(files):
            recording.notices += numbering_gaps(series)

    def unused_channel_notices(self, recording: LoadedRecording) -> Iterator[Notice]:
        """Yields a warning for the recording and for each log, if it has unused channels."""
        lacking = [role for role in ("magnet", "turns") if getattr(recording, role) is None]
        # A lab that describes its columns may well have no rotor, but every instrument has magnets.
        lacking_if_described = [role for role in lacking if role == "magnet"]
        roles = lacking_if_described if layouts.places_beads(self.instrument) else lacking
        yield from self.rows.unused_notices(roles, "columns")
        roles = lacking_if_described if self.instrument.motor_columns else lacking
        for log in self.logs.by_motors.values():
            yield from log.reader.unused_notices(roles, "motor_columns")


def _check_continues(store: Store, first: Store) -> None:
    """Refuses a later file of a folder that has other columns than the first."""
    other_count = len(store.channels) != len(first.channels)
    if other_count or (store.has_header and store.channels != first.channels):
        raise DataError(
            f"{store.path} has other columns than {first.path}, so it cannot continue "
            "that recording. Move it out of the folder."
        )


def read_recording(
    source: str | Recording,
    instrument: Instrument,
    motors: str | None = None,
    decimal: str | None = None,
    progress: Progress | None = None,
) -> LoadedRecording:
    """Returns all frames of a recording, with the magnets' height or turns, or both, in each.

    `motors` names the motor log, in place of any in the file, in the folder or in NAME_motors.txt.
    `decimal` is the decimal mark itself, if the user gave it.
    """
    path = source if isinstance(source, str) else source.label
    reader = _RecordingReader(path, instrument, reads_embedded_logs=motors is None)
    logs = [] if motors is None else log_files(motors)
    if isinstance(source, str):
        recording = _read_path(reader, motors, logs, decimal, progress)
    else:
        recording = _read_arrays(reader, source, motors, logs, decimal)
    recording.notices += reader.unused_channel_notices(recording)
    return recording


def _read_path(
    reader: _RecordingReader,
    motors: str | None,
    logs: list[str],
    decimal: str | None,
    progress: Progress | None,
) -> LoadedRecording:
    """Returns the recording in a file or folder. `logs` are the files that `motors` names."""
    path = reader.path
    files, notices = _files_of_recording(path, logs, reader.instrument, decimal)
    digest = _checksum_in_background([*files.parts, *files.logs])
    if len(files.parts) > 1:
        notices += _read_parts(reader, files.parts, decimal, progress)
    else:
        with open_store(files.parts[0], reader.instrument, decimal, progress) as store:
            if store:
                reader.add(store)
    recording = reader.recording()
    recording.notices += notices
    reader.logs.join(recording)
    if motors is None and (recording.magnet is None or recording.turns is None):
        logs = _unnamed_logs(path, files)
    if logs:
        reader.join_log_files(recording, motors or _label_of(logs), logs, decimal)
    if recording.magnet is None and reader.first_store:
        _set_stated_height(recording, reader.first_store.preamble)
    if recording.magnet is None and recording.turns is None:
        raise _no_motors(recording, reader.rows)
    if len(files.parts) > 1:
        recording.understood.insert(0, counted(len(files.parts), "file"))
    recording.sha256 = digest.result() or ""
    return recording


def _files_of_recording(
    path: str, named_logs: Sequence[str], instrument: Instrument, decimal: str | None
) -> tuple[RecordingFiles, list[Notice]]:
    """Returns the files that a path stands for, less the `named_logs`, and warnings about them."""
    if path.endswith(COMPANION_SUFFIXES):
        raise UsageError(f"{path} only accompanies a recording. Name the recording itself.")
    files = checked_files(path)
    if files == [path]:
        return RecordingFiles(parts=files, logs=[], others=[]), []
    real_logs = set(map(os.path.realpath, named_logs))
    files = [file for file in files if os.path.realpath(file) not in real_logs]
    folder = sort_folder(path, files, instrument, decimal)
    notices = list(numbering_gaps(folder.parts))
    if folder.others:
        message = f"{path}: these files are not part of the recording: {listed(folder.others, 4)}."
        notices.append(Notice("rows-skipped", message, Level.REMARK))
    return folder, notices


def _checksum_in_background(files: Sequence[str]) -> Future[str | None]:
    """Starts to hash the files. That needs no lock, and so overlaps with the reading."""
    pool = ThreadPoolExecutor(1)
    digest = pool.submit(checksum, files)
    pool.shutdown(wait=False)
    return digest


def _read_parts(
    reader: _RecordingReader, parts: Sequence[str], decimal: str | None, progress: Progress | None
) -> list[Notice]:
    """Reads the files of a folder in turn, and returns a warning for each one without numbers."""
    notices = []
    bytes_after = np.cumsum([Path(file).stat().st_size for file in parts]).tolist()
    for file, bytes_read in zip(parts, bytes_after, strict=True):
        with open_store(file, reader.instrument, decimal) as store:
            if store:
                reader.add(store)
            else:
                notices.append(Notice("rows-skipped", f"{file} has no rows of numbers."))
        show_progress(progress, bytes_read, bytes_after[-1])
    return notices


def _unnamed_logs(path: str, files: RecordingFiles) -> list[str]:
    """Returns the motor logs in the recording's folder, or else NAME_motors.txt if it exists."""
    if files.logs:
        return in_natural_order(files.logs)
    beside = companions(path)[0]
    return [str(beside)] if beside.is_file() else []


def _label_of(logs: Sequence[str]) -> str:
    """Returns what messages call a log in one file or several."""
    return f"{logs[0]} and {len(logs) - 1} more" if len(logs) > 1 else logs[0]


def _set_stated_height(recording: LoadedRecording, preamble: str) -> None:
    """Gives every frame the magnet height above the table or in NAME.log, if there is one."""
    stated = stated_height(recording.path, preamble)
    if stated:
        height, where = stated
        recording.magnet = np.full(len(recording.time), height)
        recording.understood.append(f"magnets: at {height:g} mm, from {where}")


def _no_motors(recording: LoadedRecording, rows: RowReader) -> UsageError:
    """Returns the error for a recording without motors, with a guess at their channels."""
    message = (
        f"{recording.path} has {counted(len(recording.beads), 'bead')} in "
        f"{counted(len(recording.time), 'frame')}, but not the magnets' height or turns, and "
        f"there is no motor log {companions(recording.path)[0]}. Name the log with --motors FILE."
    )
    if unused := rows.unused:
        roles = ("turns", "magnet") if unused[0].dimension == "angle" else ("magnet", "turns")
        guesses = zip(roles, unused, strict=False)
        line = ", ".join(f"{role} = {channel.in_config}" for role, channel in guesses)
        message += (
            f" If they are among {listed(unused, 6)}, say so under [instrument], with a line of "
            f"this form: {rows.config_key_for(unused[0], 'columns')} = {{ {line} }}"
        )
    return UsageError(message)


def _read_arrays(
    reader: _RecordingReader,
    arrays: Recording,
    motors: str | None,
    logs: list[str],
    decimal: str | None,
) -> LoadedRecording:
    """Returns the recording in a user's arrays. `logs` are the files that `motors` names."""
    reader.add(*_array_store(arrays))
    recording = reader.recording()
    if logs:
        reader.join_log_files(recording, motors or _label_of(logs), logs, decimal)
    if recording.magnet is None and recording.turns is None:
        raise UsageError("Recording: give magnet_mm or turns, or name a log with motors=.")
    return recording


def _array_store(arrays: Recording) -> tuple[Store, ChannelLayout]:
    """Returns a user's arrays as a store with its layout. The config's units do not apply to it."""
    store = ArrayStore(arrays.label, [])

    def new_channel(name: str, unit: str, values: Array) -> Channel:
        channel = Channel(len(store.channels), name, unit)
        store.append(channel, LazyArray(len(values), lambda start, stop: values[start:stop]))
        return channel

    layout = ChannelLayout(time=new_channel("time_s", "s", arrays.time_s))
    if arrays.magnet_mm is not None:
        layout.magnet = new_channel("magnet_mm", "mm", arrays.magnet_mm)
    if arrays.turns is not None:
        layout.turns = new_channel("turns", "turns", arrays.turns)
    for name, traces in zip(arrays.names, arrays.positions_nm.transpose(1, 2, 0), strict=True):
        axes = "xyz"[-len(traces) :]  # a lone axis is z
        layout.beads[name] = {
            axis: new_channel(f"{name} {axis}", "nm", trace)
            for axis, trace in zip(axes, traces, strict=True)
        }
    return store, layout


def read_positions(path: str, decimal: str | None = None) -> tuple[Array, str]:
    """Returns the numbers of a text file with one bare column, and the file's checksum."""
    is_text = isinstance(path, str) and not binary_format(path)
    store = open_text(path, decimal) if is_text else None
    if store is None or len(store.channels) != 1:
        raise DataError(
            f"{path} is not one column of positions in nm, which is what --rate and --extension "
            "describe. For a recording, leave those out and give --bp."
        )
    pieces = [block.values[:, 0] for block in store.blocks(store.channels)]
    return np.concatenate([np.empty(0), *pieces]), checksum([path]) or ""
