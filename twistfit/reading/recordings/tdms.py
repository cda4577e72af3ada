"""The channels of a TDMS file, with their units, scales and timing."""

import logging
import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...errors import DataError, Notice
from ...measurements.numbers import lone_number
from .recording import MOST_POSITIONS, check_size
from .store import ArrayStore, Series, channel, library
from .words import by_words

_SCALING = "nptdms.scaling"
_PART_CHUNKS = ("nptdms.tdms_segment", "nptdms.base_segment")  # these log nothing but lost values
_LEAD_IN = struct.Struct("<4sII8s8x")  # a segment's tag, contents, version and length
_BIG_ENDIAN = 64  # among the contents


@contextmanager
def _complaints(nptdms: Any) -> Iterator[list[logging.LogRecord]]:
    """npTDMS only logs what it could not read, and carries on. This keeps it off the terminal."""
    records = list[logging.LogRecord]()
    loggers = {logger: logger.level for logger in nptdms.log.log_manager.loggers.values()}
    for logger in loggers:
        logger.setLevel(logging.WARNING)
        logger.addFilter(records.append)
    try:
        yield records
    finally:
        for logger, level in loggers.items():
            logger.setLevel(level)
            logger.removeFilter(records.append)


def _series(path: str, own: Any, records: list[logging.LogRecord]) -> Series | None:
    """None for what holds no numbers."""
    said = len(records)
    if not len(own) or own.dtype.kind not in "fiuM":
        return None
    unscaled = [record.getMessage() for record in records[said:] if record.name == _SCALING]

    def read(start: int, stop: int) -> Any:
        if unscaled:
            raise DataError(
                f"{path}: '{own.name}' holds raw values, with a scale that cannot be applied "
                f"({unscaled[0]}). Save it from LabVIEW with the scale applied, or as text."
            )
        values = own[start:stop]
        if values.dtype.kind == "M":
            return (values - np.datetime64(0, "us")) / np.timedelta64(1, "s")
        return values

    return Series(len(own), read)


def _joined(parts: Sequence[Series], starts: Sequence[int], start: int, stop: int) -> Any:
    """A channel of several groups that follow each other. Each starts with its group's clock."""
    values = np.full(stop - start, np.nan)
    for part, first in zip(parts, starts, strict=True):
        low, high = max(start, first), min(stop, first + part.length)
        if low < high:
            values[low - start : high - start] = part.read(low - first, high - first)
    return values


def _continues(before: dict[str, Series], group: dict[str, Series]) -> bool:
    """Whether a group has the same channels as another, and starts after that has ended."""
    clock = by_words([channel(place, name) for place, name in enumerate(group)]).time
    if before.keys() != group.keys() or clock is None:
        return False
    earlier, later = (one[list(group)[clock.place]] for one in (before, group))
    return bool(later.read(0, 1)[0] > earlier.read(earlier.length - 1, earlier.length)[0])


def _ticks(first: float, step: float, start: int, stop: int) -> Any:
    return first + step * np.arange(start, stop)


def _number(value: object) -> float:
    """Returns a property that should be a number, even if it was saved as text, or else zero."""
    number = lone_number(str(value))
    return number[0] if number and not number[1] else 0.0


def _add_group(store: ArrayStore, group: Any, parts: list[dict[str, Series]]) -> None:
    starts = np.cumsum([0, *(max(s.length for s in part.values()) for part in parts[:-1])]).tolist()
    has_clock = by_words([channel(place, name) for place, name in enumerate(parts[0])]).time
    clocks: dict[tuple[float, float], str] = {}  # the groups of waveforms, by their timing
    for name, series in parts[0].items():
        if len(parts) > 1:
            own = [part[name] for part in parts]
            series = Series(starts[-1] + own[-1].length, partial(_joined, own, starts))
        properties, where = group[name].properties, group.name
        if not has_clock and (step := _number(properties.get("wf_increment"))) > 0:
            first = _number(properties.get("wf_start_offset"))
            if isinstance(began := properties.get("wf_start_time"), np.datetime64):
                first += max(0.0, float((began - np.datetime64(0, "us")) / np.timedelta64(1, "s")))
            # Channels that were written together differ in their start by less than a sample.
            timing = next((t for t in clocks if t[1] == step and abs(t[0] - first) < step), None)
            if timing is None:
                timing = first, step
                clocks[timing] = f"{where} at {1 / step:.6g} Hz" if clocks else where
                unit = str(properties.get("wf_xunit_string") or "s")
                clock = channel(len(store.channels), "waveform time", clocks[timing], unit)
                store.channels.append(clock._replace(made_up=True))
                longest = max(
                    len(c)
                    for c in group.channels()
                    if _number(c.properties.get("wf_increment")) == step
                )
                store.series.append(Series(longest, partial(_ticks, *timing)))
            where = clocks[timing]
        unit = str(properties.get("unit_string", ""))
        one = channel(len(store.channels), name, where, unit)
        is_date = group[name].dtype.kind == "M"
        store.channels.append(one._replace(unit="s", rival_unit=None) if is_date else one)
        store.series.append(series)


def _is_cut(stream: IO[bytes], size: int) -> bool:
    """Returns whether the segments' stated lengths end elsewhere than the file does."""
    end = 0
    while end + _LEAD_IN.size <= size:
        stream.seek(end)
        _, contents, _, length = _LEAD_IN.unpack(stream.read(_LEAD_IN.size))
        end += _LEAD_IN.size + int.from_bytes(length, "big" if contents & _BIG_ENDIAN else "little")
    return end != size


@contextmanager
def open_tdms(path: str) -> Iterator[ArrayStore]:
    """The file is read in one pass, because its channels may be interleaved."""
    with ExitStack() as stack:
        nptdms = stack.enter_context(library("nptdms", path, "a TDMS file"))
        records = stack.enter_context(_complaints(nptdms))
        # Given a path, npTDMS would trust the index beside it, which a crash leaves out of date.
        stream, size = stack.enter_context(Path(path).open("rb")), Path(path).stat().st_size
        if size > MOST_POSITIONS:  # each value takes a byte at least
            groups = nptdms.TdmsFile.read_metadata(stream).groups()
            check_size(path, sum(len(own) for group in groups for own in group.channels()))
            stream.seek(0)
        # Mapped to the disk, the arrays would hold two open files for each channel.
        file, store = nptdms.TdmsFile.read(stream), ArrayStore(path, [])
        # The status leaves out a last segment that is cut before its values, which is only logged.
        if file.file_status.incomplete_final_segment or (records and _is_cut(stream, size)):
            message = f"{path} is cut short in its last segment, and was read up to there."
            store.notices.append(Notice("rows-skipped", message))
        elif any(record.name in _PART_CHUNKS for record in records):
            message = f"{path} has a segment with fewer values than it announces. Some may be lost."
            store.notices.append(Notice("rows-skipped", message))
        runs: list[tuple[Any, list[dict[str, Series]]]] = []
        for group in file.groups():
            found = {own.name: _series(path, own, records) for own in group.channels()}
            if series := {name: one for name, one in found.items() if one is not None}:
                earlier = next((parts for _, parts in runs if _continues(parts[-1], series)), None)
                if earlier:
                    earlier.append(series)
                else:
                    runs.append((group, [series]))
        for group, parts in runs:
            _add_group(store, group, parts)
        yield store
