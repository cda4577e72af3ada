"""Finds where the magnets were in each frame, from logs with clocks of their own.

A log may have its own rate, or a row only where something changes, but its clock must have the
recording's zero. `instrument/timing.py` later checks that against the beads.
"""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ...errors import DataError, Notice, UsageError, counted, listed
from ...measurements.numbers import lone_number
from ...measurements.text import decoded, first_bytes
from ...measurements.units import UNITS, unit_after_number
from ...measurements.words import plain_micro
from ...settings.instrument import Instrument
from ...theory.terms import Array
from ..paths import companions, expand, files_of, in_natural_order
from . import layouts, scales
from .frames import RowReader, motor_phrases
from .opening import open_store
from .recording import LoadedRecording, checked_time
from .store import RowBlock, Store
from .words import ChannelLayout

_STATED_HEIGHT = re.compile(
    r"(?im)^\W*(?:Magnets?[ _]?Height|Shift Start)"
    r"(?P<unit>\s*[(\[][^)\]\n]*[)\]]|[ _/]*[ucm]m|)\s*[:=]\s*(?P<value>.+)"
)
_NOTES_BYTES = 2**18  # of NAME.log, that are searched for a height

_SILENCE = 5  # usual gaps between readings; through a longer one, the motor was at rest
# Rows that are so many seconds apart, and always at a quarter turn, list steps and sample no move.
_STEP_LIST_GAP = 1.2
_AT_QUARTER_TURN = 0.01  # of a quarter turn
_LISTED_MOVE = 0.01  # s that a move is then given

_SAME_DURATION = 1.0  # s; a log without a clock that ends so near the recording has its rate
_LEAST_SLACK = 0.3  # s; a log covers the frames so far beyond its ends, or two readings or frames
_MOST_UNCOVERED = 0.1  # of the frames; a log that misses more is of another run
_LONGEST_LOG = 20  # times the recording; a longer log from the same zero has another unit
# An embedded log counts from another zero if it starts far from the frames, but lasts as long.
_OTHER_ZERO = 0.1  # of its duration
_AS_LONG = 0.01  # likewise


@dataclass(eq=False)
class MotorLog:
    """The readings of the motors that share a clock, from one file or from several in turn."""

    reader: RowReader
    layout: ChannelLayout
    is_embedded: bool  # in the recording's own file
    blocks: list[RowBlock] = field(default_factory=list)

    @property
    def span(self) -> float:
        """The time from the first reading to the last, in the clock's own unit."""
        if not self.blocks:
            return 0.0
        return float(self.blocks[-1].values[-1, 0] - self.blocks[0].values[0, 0])


class MotorLogs:
    """All logs of a recording, by the roles of the motors that each one holds."""

    def __init__(self, instrument: Instrument):
        self.instrument = instrument
        self.by_motors: dict[tuple[str, ...], MotorLog] = {}

    def read(
        self, label: str, store: Store, clocks: Sequence[ChannelLayout], is_embedded: bool
    ) -> None:
        """Reads a file with a layout for each clock. It continues any log of the same motors."""
        for layout in clocks:
            motors = tuple(role for role in layout.shared if role != "time")
            if motors not in self.by_motors:
                reader = RowReader(label, self.instrument.frame_rate)
                self.by_motors[motors] = MotorLog(reader, layout, is_embedded)
            log = self.by_motors[motors]
            # Of a file with several clocks, the other channels belong to another one.
            used_elsewhere = store.channels if is_embedded or len(clocks) > 1 else ()
            log.blocks += log.reader.blocks(store, layout, used_elsewhere)

    def join(self, recording: LoadedRecording) -> None:
        """Sets the recording's `magnet` and `turns`, interpolated to the time of each frame."""
        for log in self.by_motors.values():
            _join(recording, log, self.instrument)


def log_files(motors: str) -> list[str]:
    """Returns the files that --motors names by a path, a folder or a pattern, in natural order."""
    files = [file for path in expand(motors, set()) for file in files_of(path)]
    if not files or not all(os.path.isfile(file) for file in files):  # noqa: PTH113
        raise UsageError(f"--motors: there is no file '{motors}'. Check the path.")
    return in_natural_order(files)


def read_logs(
    label: str, files: Sequence[str], instrument: Instrument, decimal: str | None
) -> MotorLogs:
    """Reads the files of a motor log. Refuses them if the motors cannot be found."""
    logs = MotorLogs(instrument)
    unrecognised: list[Store] = []
    for file in files:
        with open_store(file, instrument, decimal) as store:
            if store is None:
                continue
            clocks = layouts.log_layouts(store, instrument, is_surely_log=True)
            if clocks:
                logs.read(label, store, clocks, is_embedded=False)
            else:
                unrecognised.append(store)
    roles = {role for motors in logs.by_motors for role in motors}
    if not roles or (unrecognised and not instrument.motor_columns):
        which = listed([store.path for store in unrecognised] or [label], 2)
        advice = layouts.log_advice(unrecognised) if unrecognised else "It has no numbers"
        raise DataError(
            f"{which} is not a motor log that twistfit knows. {advice}. Or name another log with "
            "--motors FILE."
        )
    for role, place in (instrument.motor_columns or {}).items():
        if role != "time" and role not in roles and isinstance(place, str):
            raise UsageError(f"{label} has no column {place!r}, which motor_columns.{role} names.")
    return logs


def _join(recording: LoadedRecording, log: MotorLog, instrument: Instrument) -> None:
    """Sets the recording's motors from one log, and adds what there is to say of that log."""
    reader, label = log.reader, log.reader.path
    row_count = sum(len(block.rows) for block in log.blocks)
    reader.refuse_if_untimed(row_count, log.layout, "motor_columns")
    if not log.blocks:
        raise DataError(f"{label} has no readings. Name the log with --motors FILE.")
    rows = np.concatenate([block.rows for block in log.blocks])
    values = np.concatenate([block.values for block in log.blocks])
    time = _seconds(recording, log, values[:, 0], instrument)
    time = checked_time(label, time, rows, reader.where)
    if log.is_embedded:
        time = _from_zero_of_frames(recording, time)
    motors = _motor_readings(log, values, instrument)
    coverage = _coverage(recording, label, time)
    lists_steps = _lists_steps(time, motors.get("turns"))
    for role, readings in motors.items():
        known = np.isfinite(readings)
        if not known.any():
            raise DataError(f"{label} has a column with no values. Give the whole motor log.")
        held = _held_through_silences(time[known], readings[known], lists_steps)
        setattr(recording, role, coverage * np.interp(recording.time, *held))
    recording.notices += [
        *reader.notices,
        *reader.left_out_notices(reader.zero_rows, "of nothing but zeros"),
        *reader.left_out_notices(reader.untimed_rows, "without the time"),
    ]
    phrases = motor_phrases(log.layout, instrument)[: len(motors)]
    recording.understood.append(f"from {label}: {', '.join(phrases)}")


def _seconds(
    recording: LoadedRecording, log: MotorLog, clock: Array, instrument: Instrument
) -> Array:
    """Returns the time of each reading in s. A log without a clock needs a row for each frame."""
    label, rate = log.reader.path, log.reader.rate
    if log.layout.time:
        return clock * scales.seconds_per_unit(label, log.layout.time, instrument)
    if len(clock) == len(recording.time):
        return recording.time
    if rate and abs(len(clock) / rate - recording.time[-1]) < _SAME_DURATION:
        return clock / rate
    raise DataError(
        f"{label} has no clock, and {counted(len(clock), 'row')} for "
        f"{counted(len(recording.time), 'frame')}. Name its clock in motor_columns under "
        "[instrument], as in time = 1."
    )


def _from_zero_of_frames(recording: LoadedRecording, time: Array) -> Array:
    """Returns an embedded log's times, shifted to start with the frames if its zero is another.

    Within one file the two belong together, even if they count from different zeros.
    """
    offsets = recording.time[[0, -1]] - time[[0, -1]]
    duration = np.ptp(time)
    if abs(offsets[0]) > _OTHER_ZERO * duration and np.ptp(offsets) < _AS_LONG * duration:
        return np.asarray(time + offsets[0])
    return time


def _motor_readings(log: MotorLog, values: Array, instrument: Instrument) -> dict[str, Array]:
    """Returns the readings of "magnet" in mm and of "turns", as far as the log has them."""
    label, layout = log.reader.path, log.layout
    motors = {}
    if layout.magnet:
        motors["magnet"] = scales.in_mm(label, layout.magnet, values[:, 1])
    # A force run's log may end each row with a delimiter, and no turns.
    if layout.turns and (layout.turns.name or np.isfinite(values[:, -1]).any()):
        motors["turns"] = scales.in_turns(label, layout.turns, values[:, -1], instrument)
    return motors


def _coverage(recording: LoadedRecording, label: str, time: Array) -> Array:
    """Returns 1 for each frame that a log covers, and NaN for the others, which a warning counts.

    The log of another run is refused.
    """
    frames = recording.time
    slack = max(2 * float(np.median(np.diff(time))), 2 * recording.interval, _LEAST_SLACK)
    outside = (frames < time[0] - slack) | (frames > time[-1] + slack)
    duration = time[-1] - time[0]
    # Two clocks that start from zero overlap even if their units differ.
    other_unit = duration > _LONGEST_LOG * (frames[-1] - frames[0]) and abs(frames[0]) < duration
    if outside.mean() > _MOST_UNCOVERED or other_unit:
        raise DataError(
            f"{label} runs from {time[0]:.11g} to {time[-1]:.11g} s, but {recording.path} from "
            f"{frames[0]:.11g} to {frames[-1]:.11g} s. Give this run's own motor log with --motors "
            "FILE; its clock must have the recording's unit and zero."
        )
    uncovered = int(outside.sum())
    if uncovered:
        message = f"{label} does not cover {counted(uncovered, 'frame')}, which were left out."
        recording.notices.append(Notice("rows-skipped", message))
        recording.skipped_rows += uncovered
    return np.where(outside, np.nan, 1.0)


def _lists_steps(time: Array, turns: Array | None) -> bool:
    """Whether a log has a row for each step, and no samples of the moves between them."""
    if not np.median(np.diff(time)) > _STEP_LIST_GAP:
        return False
    if turns is None:
        return True
    quarters = 4 * turns
    return not (np.abs(quarters - np.round(quarters)) > _AT_QUARTER_TURN).any()


def _held_through_silences(time: Array, readings: Array, lists_steps: bool) -> tuple[Array, Array]:
    """Returns times and readings, with the last reading repeated before each silence ends.

    A log may fall silent at rest, which interpolation alone would turn into a slow move.
    """
    gaps = np.diff(time)
    if not len(gaps):
        return time, readings
    move = _LISTED_MOVE if lists_steps else float(np.median(gaps))
    ends = np.flatnonzero(gaps > _SILENCE * move) + 1
    return np.insert(time, ends, time[ends] - move), np.insert(readings, ends, readings[ends - 1])


def stated_height(path: str, preamble: str) -> tuple[float, str] | None:
    """Returns a magnet height in mm that holds for the whole run, and where it was written.

    It may stand above the table or in NAME.log, and is in mm unless a unit is written.
    """
    notes = companions(path)[2]
    texts = [(preamble, "the lines above the table")]
    if notes.is_file():
        with suppress(DataError):  # it is not text, so it is another program's log
            texts.append((decoded(first_bytes(str(notes), _NOTES_BYTES), str(notes)), str(notes)))
    for text, where in texts:
        for match in _STATED_HEIGHT.finditer(plain_micro(text)):
            height = _height_in_mm(match, f"{path}: in {where}")
            if height is not None:
                return height, where
    return None


def _number_and_unit(text: str) -> tuple[float, str] | None:
    """Returns the number that starts a setting's value, and what is written as its unit."""
    number = lone_number(text)
    if number is None or unit_after_number(number[1]):
        return number
    # Other settings may follow in the line, and a blank then ends the number.
    first_word, *later_words = text.split()
    number = lone_number(first_word)
    if number is None or number[1] or not later_words:
        return number
    next_word = later_words[0].strip("()[],;")
    ends_the_line = later_words == [next_word]
    if next_word.isalpha() and (unit_after_number(next_word) or ends_the_line):
        return number[0], next_word
    return number


def _height_in_mm(match: re.Match[str], label: str) -> float | None:
    """Returns the height of a line such as 'MagnetHeight: 1500 um', or None if it has no number.

    A unit that is not a length is refused, and so are two different units.
    """
    number = _number_and_unit(match["value"].strip())
    if number is None:
        return None
    height, after_number = number
    written = {match["unit"].strip(" \t_/()[]"), after_number.strip(" ,;")} - {""}
    names = {unit_after_number(text) or "" for text in written} if written else {"mm"}
    unit = UNITS.get(names.pop()) if len(names) == 1 else None
    if unit is None or unit.dimension != "length":
        raise DataError(
            f"{label}, the unit of '{match[0].strip()[:60]}' is not understood. Write the height "
            "as in 'MagnetHeight: 1.5 mm'."
        )
    return height * unit.factor / UNITS["mm"].factor
