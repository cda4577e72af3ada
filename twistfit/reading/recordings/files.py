"""Tells a recording from a table, and reads it with its motor logs."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import DataError, Level, Notice, TwistfitError, UsageError, counted, listed
from ...measurements import arrays
from ...measurements.text import first_bytes
from ...settings.instrument import Instrument
from ...theory.terms import Array
from ..paths import checksum, companions, expand, files_of, in_natural_order
from . import layouts
from .folder import gaps_in, series_of
from .frames import Frames, Rows, side_by_side, unused_notice
from .motors import Logs, stated_height
from .recording import MOST_BYTES, Recording, check_size
from .store import ArrayStore, Block, Channel, Series, Store
from .text import Progress, TextStore, open_text, show
from .words import Layout, by_words

_HDF5, _TDMS = b"\x89HDF", b"TDSm"
_MATLAB_HEADER = 512  # bytes before the HDF5 in a .mat file
_COMPANIONS = ("_motors.txt", "_sections.txt")


def _kind(path: str) -> bytes | None:
    """The mark of a binary format."""
    start = first_bytes(path, _MATLAB_HEADER + 4)
    if start[:4] in (_HDF5, _TDMS):
        return start[:4]
    return _HDF5 if start[_MATLAB_HEADER:] == _HDF5 else None


def _text(
    path: str, instrument: Instrument, decimal: str | None = None, progress: Progress | None = None
) -> TextStore | None:
    places = [*(instrument.columns or {}).values(), *(instrument.motor_columns or {}).values()]
    return open_text(path, decimal, {f"{place}".lower() for place in places}, progress)


def _opened(
    path: str, instrument: Instrument, decimal: str | None, progress: Progress | None = None
) -> AbstractContextManager[Store | None]:
    """None for a text file without rows of numbers."""
    if (kind := _kind(path)) is None:
        if not Path(path).stat().st_size:
            return nullcontext()
        return nullcontext(_text(path, instrument, decimal, progress))
    from . import hdf5, tdms

    return (hdf5.open_hdf5 if kind == _HDF5 else tdms.open_tdms)(path)


def is_recording(path: str, instrument: Instrument, has_log: bool) -> bool:
    """Whether it is HDF5, TDMS, or text with time, magnets and beads but no force."""
    try:
        if Path(path).is_dir():
            firsts = [own[0] for own in series_of(files_of(path))]
            has_log = has_log or companions(path)[0].is_file()
            has_log |= any(file.endswith(_COMPANIONS[0]) for file in firsts)
            return any(is_recording(file, instrument, has_log) for file in firsts)
        if not Path(path).is_file():
            return False
        if _kind(path):
            return True
        if (store := _text(path, instrument)) is None:
            return False
    except (TwistfitError, OSError, ValueError):
        return False
    has_log = has_log or companions(path)[0].is_file()
    if not store.has_header:
        return bool(has_log or instrument.layout or instrument.columns)
    layout, by_name = by_words(store.channels), False
    if instrument.columns:
        with suppress(TwistfitError):
            layout = layouts.layout_of(store, instrument)
            by_name = isinstance(instrument.columns.get("z", instrument.columns.get("beads")), str)
            has_log |= bool(instrument.columns.keys() & {"z", "beads"})
    timed = layout.time or instrument.frame_rate or store.rate
    if (layout.reduced and not by_name) or not (layout.beads and timed):
        return False
    # One height against time and turns is an ordinary table.
    several = (len(layout.beads) > 1 and layout.turns) or (layout.bead and layout.axes != "z")
    return bool(layout.magnet or has_log or several or stated_height(path, store.preamble))


def hint(path: str, instrument: Instrument) -> str:
    """For what could not be read as a table, and may be a recording in an unknown layout."""
    with suppress(TwistfitError, OSError, ValueError, IndexError):
        first = series_of(files_of(path))[0][0]
        store = _text(first, instrument) if Path(first).is_file() else None
        if store and len(store.channels) > 4 and not by_words(store.channels).reduced:
            try:
                if not (layout := layouts.layout_of(store, instrument)).beads:
                    return f" If it is a recording: {layouts.advice(store, layout)}"
                layouts.checked_layout(store, instrument, ())
            except TwistfitError as error:
                return f" If it is a recording: {error}"
    return ""


def _files(path: str) -> list[str]:
    if path == "-" or (Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir())):
        raise UsageError(f"A recording must be a file, which '{path}' is not. Give a file's name.")
    if not (files := files_of(path)):
        raise UsageError(f"The folder {path} holds no files. Name the one with the recording.")
    first_bytes(files[0], 1)
    if sum(Path(file).stat().st_size for file in files) > MOST_BYTES:
        raise DataError(
            f"{path} is past the limit of {MOST_BYTES >> 30} GB. Split it in time, and give the "
            "parts with --same-molecule."
        )
    return files


def _log_files(motors: str) -> list[str]:
    found = [file for path in expand(motors, set()) for file in files_of(path)]
    if not found or not all(os.path.isfile(file) for file in found):  # noqa: PTH113
        raise UsageError(f"--motors: there is no file '{motors}'. Check the path.")
    return in_natural_order(found)


def _sorted(
    path: str, files: list[str], instrument: Instrument, decimal: str | None
) -> tuple[list[str], list[str], list[str]]:
    """Of a folder's files the recording's parts, its motor logs, and the others."""
    parts, logs, others, refusal = list[str](), list[str](), list[str](), None
    width = 0
    for own in series_of(files):
        if own[0].endswith(_COMPANIONS):
            logs += own if own[0].endswith(_COMPANIONS[0]) else []
            continue
        kind = others
        try:
            with _opened(own[0], instrument, decimal) as store:
                if store and layouts.is_log(store, instrument):
                    kind = logs
                elif store and not (parts and by_words(store.channels).reduced):
                    kind = logs if instrument.motor_columns else others
                    layouts.checked_layout(store, instrument, layouts.inner_logs(store, instrument))
                    if not parts or len(store.channels) == width:
                        kind, width = parts, len(store.channels)
        except TwistfitError as error:
            refusal = refusal or error
        if kind is parts and parts:
            raise UsageError(
                f"The folder {path} holds more than one recording, such as {parts[0]} and "
                f"{own[0]}. Give each its own folder, or name the files."
            )
        kind += own
    if not parts:
        raise refusal or UsageError(f"The folder {path} holds no recording: {listed(files, 4)}.")
    return parts, logs, others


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


def _read_logs(
    label: str, files: Sequence[str], instrument: Instrument, decimal: str | None
) -> Logs:
    logs, passed_over = Logs(instrument), list[Store]()
    for file in files:
        with _opened(file, instrument, decimal) as store:
            if store and (found := layouts.log_layouts(store, instrument, surely=True)):
                logs.read(label, store, found, inner=False)
            elif store:
                passed_over.append(store)
    found_roles = {role for motors in logs.by_motors for role in motors}
    lacking = [r for r in instrument.motor_columns or () if r not in (*found_roles, "time")]
    if not found_roles or (passed_over and not instrument.motor_columns):
        which = listed([store.path for store in passed_over] or [label], 2)
        advice = layouts.log_advice(passed_over) if passed_over else "It has no numbers"
        raise DataError(
            f"{which} is not a motor log that twistfit knows. {advice}. Or name another log with "
            "--motors FILE."
        )
    for role in lacking:
        place = (instrument.motor_columns or {})[role]
        if isinstance(place, str):
            raise UsageError(f"{label} has no column {place!r}, which motor_columns.{role} names.")
    return logs


def _unused(recording: Recording, reader: _Reader, logs: Logs) -> Iterator[Notice]:
    lacking = [role for role in ("magnet", "turns") if getattr(recording, role) is None]
    if unused := reader.rows.varying:
        # A lab that describes the beads' columns has looked at the others too.
        described = {"z", "beads"} & (reader.instrument.columns or {}).keys()
        yield unused_notice(recording.path, unused, () if described else lacking, "columns")
    for label, unused in logs.varying:
        described_log = reader.instrument.motor_columns
        yield unused_notice(label, unused, () if described_log else lacking, "motor_columns")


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
    named_logs = [] if motors is None else _log_files(motors)
    if not isinstance(source, str):
        reader.add(*_array_store(source, path))
    elif path.endswith(_COMPANIONS):
        raise UsageError(f"{path} only accompanies a recording. Name the recording itself.")
    elif (parts := _files(path)) != [path]:
        spoken_for = set(map(os.path.realpath, named_logs))
        parts = [file for file in parts if os.path.realpath(file) not in spoken_for]
        parts, beside, others = _sorted(path, parts, instrument, decimal)
        notices += gaps_in(parts)
        if others:
            message = f"{path}: these files are no part of the recording: {listed(others, 4)}."
            notices.append(Notice("rows-skipped", message, Level.REMARK))
    pool = ThreadPoolExecutor(1)  # hashing needs no lock, and so overlaps with the reading
    digest = pool.submit(checksum, [*parts, *beside])
    pool.shutdown(wait=False)
    sizes = np.cumsum([Path(file).stat().st_size for file in parts])
    for file, done in zip(parts, sizes.tolist(), strict=True):
        with _opened(file, instrument, decimal, None if parts[1:] else progress) as store:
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
        logs = _read_logs(label, named_logs, replace(instrument, time_unit=unit), decimal)
        logs.join(recording)
        recording.notices += [notice for own in series_of(named_logs) for notice in gaps_in(own)]
    preamble = reader.first.preamble if reader.first else ""
    if recording.magnet is None and parts and (stated := stated_height(path, preamble)):
        recording.magnet = np.full(len(recording.time), stated[0])
        recording.understood.append(f"magnets: at {stated[0]:g} mm, from {stated[1]}")
    if recording.magnet is None and recording.turns is None:
        if not parts:
            raise UsageError("Recording: give magnet_mm or turns, or name a log with motors=.")
        raise _no_motors(recording, reader.rows.varying, log)
    recording.notices += _unused(recording, reader, logs)
    if parts[1:]:
        recording.understood.insert(0, counted(len(parts), "file"))
    recording.sha256 = (parts and digest.result()) or ""
    return recording


def _no_motors(recording: Recording, unused: Sequence[Channel], log: Path) -> UsageError:
    message = (
        f"{recording.path} has {counted(len(recording.beads), 'bead')} in "
        f"{counted(len(recording.time), 'frame')}, but not the magnets' height or turns, and "
        f"there is no motor log {log}. Name the log with --motors FILE."
    )
    if unused:
        line = ", ".join(
            f"{r} = {one.key}" for r, one in zip(("magnet", "turns"), unused, strict=False)
        )
        message += (
            f" If they are among {listed(unused, 6)}, say so under [instrument], with a line of "
            f"this form: columns = {{ {line} }}"
        )
    return UsageError(message)


def read_positions(path: str, decimal: str | None = None) -> tuple[Array, str]:
    """One bare column of numbers, and the file's checksum."""
    store = open_text(path, decimal) if isinstance(path, str) and not _kind(path) else None
    if store is None or len(store.channels) != 1:
        raise DataError(
            f"{path} is not one column of positions in nm, which is what --rate and --extension "
            "describe. For a recording, leave those out and give --bp."
        )
    values = [own[:, 0] for _, own in store.blocks(store.channels)]
    return np.concatenate([np.empty(0), *values]), checksum([path]) or ""
