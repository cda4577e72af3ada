"""Opens a TDMS file as channels, with their units, scales, timestamps and waveform timing.

Groups with the same channels are joined, if each starts after the one before has ended.
"""

import logging
import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ...errors import DataError, Notice
from ...measurements.numbers import lone_number
from .recording import MOST_POSITIONS, check_size
from .store import ArrayStore, LazyArray, named_channel, optional_library
from .words import layout_from_names

_SCALING_LOGGER = "nptdms.scaling"
_SEGMENT_LOGGERS = ("nptdms.tdms_segment", "nptdms.base_segment")  # these log only lost values
_LEAD_IN = struct.Struct("<4sII8s8x")  # a segment's tag, contents, version and length
_BIG_ENDIAN = 64  # among the contents

_Arrays = dict[str, LazyArray]  # the channels of one group that hold numbers, by name


class _JoinedGroups(NamedTuple):
    """Groups that follow each other in time."""

    first: Any  # npTDMS's group, whose name and properties stand for all
    parts: list[_Arrays]


class _Timing(NamedTuple):
    """When the samples of a waveform were taken, in its unit of time."""

    start: float
    increment: float

    def times(self, start: int, stop: int) -> Any:
        """Returns the times of the samples from `start` to `stop`."""
        return self.start + self.increment * np.arange(start, stop)

    def matches(self, other: "_Timing") -> bool:
        """Whether two channels were written together, and so start less than a sample apart."""
        return self.increment == other.increment and abs(self.start - other.start) < self.increment


@contextmanager
def _captured_log(nptdms: Any) -> Iterator[list[logging.LogRecord]]:
    """Yields a list that collects npTDMS's warnings, and keeps them off the terminal.

    npTDMS only logs what it could not read, and carries on.
    """
    records: list[logging.LogRecord] = []
    levels = {logger: logger.level for logger in nptdms.log.log_manager.loggers.values()}
    for logger in levels:
        logger.setLevel(logging.WARNING)
        logger.addFilter(records.append)  # which returns None, and so drops the record
    try:
        yield records
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
            logger.removeFilter(records.append)


def _epoch_seconds(timestamps: Any) -> Any:
    """Returns timestamps in s since 1970."""
    return (timestamps - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def _array_of(path: str, channel: Any, records: list[logging.LogRecord]) -> LazyArray | None:
    """Returns one of npTDMS's channels as an array, or None if it holds no numbers or timestamps.

    A channel with a scale that npTDMS cannot apply is refused, but only when it is read.
    """
    logged_before = len(records)
    if not len(channel) or channel.dtype.kind not in "fiuM":  # `dtype` looks at the scale
        return None
    scale_faults = [
        record.getMessage() for record in records[logged_before:] if record.name == _SCALING_LOGGER
    ]

    def read(start: int, stop: int) -> Any:
        if scale_faults:
            raise DataError(
                f"{path}: '{channel.name}' holds raw values, with a scale that cannot be applied "
                f"({scale_faults[0]}). Save it from LabVIEW with the scale applied, or as text."
            )
        values = channel[start:stop]
        return _epoch_seconds(values) if values.dtype.kind == "M" else values

    return LazyArray(len(channel), read)


def _clock_name(arrays: _Arrays) -> str | None:
    """Returns the name of a group's channel of time, if it has one."""
    names = list(arrays)
    clock = layout_from_names([named_channel(at, name) for at, name in enumerate(names)]).time
    return names[clock.column] if clock else None


def _continues(earlier: _Arrays, later: _Arrays) -> bool:
    """Whether a group has the same channels as an earlier one, and starts after that has ended."""
    clock = _clock_name(later)
    if earlier.keys() != later.keys() or clock is None:
        return False
    first_time = later[clock].read(0, 1)[0]
    length, read = earlier[clock]
    return bool(first_time > read(length - 1, length)[0])


def _joined_groups(path: str, file: Any, records: list[logging.LogRecord]) -> list[_JoinedGroups]:
    """Returns the groups that hold numbers, each joined to the first one that it continues."""
    joined: list[_JoinedGroups] = []
    for group in file.groups():
        arrays = {}
        for channel in group.channels():
            array = _array_of(path, channel, records)
            if array is not None:
                arrays[channel.name] = array
        if not arrays:
            continue
        for earlier in joined:
            if _continues(earlier.parts[-1], arrays):
                earlier.parts.append(arrays)
                break
        else:
            joined.append(_JoinedGroups(group, [arrays]))
    return joined


def _read_joined(parts: Sequence[LazyArray], offsets: Sequence[int], start: int, stop: int) -> Any:
    """Returns values of a channel whose `parts` begin at `offsets`, with NaN in any gaps."""
    values = np.full(stop - start, np.nan)
    for part, offset in zip(parts, offsets, strict=True):
        low, high = max(start, offset), min(stop, offset + part.length)
        if low < high:
            values[low - start : high - start] = part.read(low - offset, high - offset)
    return values


def _joined_arrays(parts: list[_Arrays]) -> _Arrays:
    """Returns each channel through all groups. In each group, all channels start together."""
    if len(parts) == 1:
        return parts[0]
    lengths = [max(array.length for array in part.values()) for part in parts]
    offsets = np.cumsum([0, *lengths[:-1]]).tolist()
    joined = {}
    for name in parts[0]:
        pieces = [part[name] for part in parts]
        length = offsets[-1] + pieces[-1].length
        joined[name] = LazyArray(length, partial(_read_joined, pieces, offsets))
    return joined


def _number_property(channel: Any, name: str) -> float:
    """Returns a property that should be a number, even if it was saved as text, or else zero."""
    number = lone_number(str(channel.properties.get(name)))
    return number[0] if number and not number[1] else 0.0


def _waveform_timing(channel: Any) -> _Timing | None:
    """Returns the timing of a channel that was saved as a waveform, or else None."""
    increment = _number_property(channel, "wf_increment")
    if not increment > 0:
        return None
    start = _number_property(channel, "wf_start_offset")
    start_time = channel.properties.get("wf_start_time")
    if isinstance(start_time, np.datetime64):
        start += max(0.0, float(_epoch_seconds(start_time)))  # an unset time is in 1904
    return _Timing(start, increment)


def _add_waveform_clock(
    store: ArrayStore, group: Any, group_name: str, timing: _Timing, unit: str
) -> None:
    """Adds a counted clock that is as long as the group's longest waveform of this rate."""
    length = max(
        len(channel)
        for channel in group.channels()
        if _number_property(channel, "wf_increment") == timing.increment
    )
    clock = named_channel(len(store.channels), "waveform time", group_name, unit)
    store.append(clock._replace(is_counted=True), LazyArray(length, timing.times))


def _add_group(store: ArrayStore, joined: _JoinedGroups) -> None:
    """Adds a group's channels. Without a clock, the waveforms of each timing become a group."""
    group = joined.first
    has_clock = _clock_name(joined.parts[0]) is not None
    waveform_groups: dict[_Timing, str] = {}
    for name, array in _joined_arrays(joined.parts).items():
        source = group[name]
        group_name = group.name
        timing = None if has_clock else _waveform_timing(source)
        if timing is not None:
            timing = next(filter(timing.matches, waveform_groups), timing)
            if timing not in waveform_groups:
                if waveform_groups:
                    group_name = f"{group.name} at {1 / timing.increment:.6g} Hz"
                waveform_groups[timing] = group_name
                time_unit = str(source.properties.get("wf_xunit_string") or "s")
                _add_waveform_clock(store, group, group_name, timing, time_unit)
            group_name = waveform_groups[timing]
        unit = str(source.properties.get("unit_string", ""))
        channel = named_channel(len(store.channels), name, group_name, unit)
        if source.dtype.kind == "M":
            channel = channel._replace(unit="s", conflicting_unit=None)
        store.append(channel, array)


def _is_cut(stream: IO[bytes], size: int) -> bool:
    """Whether the segments' stated lengths end elsewhere than the file does."""
    end = 0
    while end + _LEAD_IN.size <= size:
        stream.seek(end)
        _, contents, _, length = _LEAD_IN.unpack(stream.read(_LEAD_IN.size))
        end += _LEAD_IN.size + int.from_bytes(length, "big" if contents & _BIG_ENDIAN else "little")
    return end != size


@contextmanager
def open_tdms(path: str) -> Iterator[ArrayStore]:
    """Yields a TDMS file as a store. It is read into memory whole, since it may be interleaved."""
    with ExitStack() as stack:
        nptdms = stack.enter_context(optional_library("nptdms", path, "a TDMS file"))
        records = stack.enter_context(_captured_log(nptdms))
        # Given a path, npTDMS would trust the .tdms_index, which a crash leaves out of date.
        stream = stack.enter_context(Path(path).open("rb"))
        size = Path(path).stat().st_size
        if size > MOST_POSITIONS:  # each value takes a byte at least
            groups = nptdms.TdmsFile.read_metadata(stream).groups()
            check_size(path, sum(len(channel) for group in groups for channel in group.channels()))
            stream.seek(0)
        # Mapped to the disk, the arrays would hold two open files for each channel.
        file = nptdms.TdmsFile.read(stream)
        store = ArrayStore(path, [])
        # The status leaves out a last segment that is cut before its values, which is only logged.
        if file.file_status.incomplete_final_segment or (records and _is_cut(stream, size)):
            message = f"{path} is cut short in its last segment, and was read up to there."
            store.notices.append(Notice("rows-skipped", message))
        elif any(record.name in _SEGMENT_LOGGERS for record in records):
            message = f"{path} has a segment with fewer values than it announces. Some may be lost."
            store.notices.append(Notice("rows-skipped", message))
        for joined in _joined_groups(path, file, records):
            _add_group(store, joined)
        yield store
