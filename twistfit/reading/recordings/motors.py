"""Where the magnets were in each frame, from logs with clocks of their own."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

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
from .frames import Rows, roles_of
from .opening import opened
from .recording import Recording, checked_time
from .store import Block, Store
from .words import Layout

_STATED_HEIGHT = re.compile(
    r"(?im)^\W*(?:Magnets?[ _]?Height|Shift Start)"
    r"(?P<unit>\s*[(\[][^)\]\n]*[)\]]|[ _/]*[ucm]m|)\s*[:=]\s*(?P<value>.+)"
)
_NOTES_BYTES = 2**18


@dataclass(eq=False)
class Log:
    """The readings of the motors that share a clock, from one file or from several in turn."""

    rows: Rows
    layout: Layout
    inner: bool  # it is in the recording's own file
    blocks: list[Block] = field(default_factory=list)

    @property
    def span(self) -> float:
        """From the first reading to the last, in the clock's own unit."""
        return float(self.blocks[-1][1][-1, 0] - self.blocks[0][1][0, 0]) if self.blocks else 0.0


class Logs:
    """All that belong to a recording, by the motors that each one holds."""

    def __init__(self, instrument: Instrument):
        self.instrument, self.by_motors = instrument, dict[tuple[str, ...], Log]()

    def read(self, label: str, store: Store, layouts: Sequence[Layout], inner: bool) -> None:
        """A log continues an earlier one of the same motors."""
        for layout in layouts:
            motors = tuple(role for role in layout.shared if role != "time")
            rows = Rows(label, self.instrument.frame_rate)
            log = self.by_motors.setdefault(motors, Log(rows, layout, inner))
            # Of a file with several clocks, the other channels are known to be of no use.
            spoken_for = store.channels if inner or layouts[1:] else ()
            log.blocks += log.rows.blocks(store, layout, spoken_for)

    def join(self, recording: Recording) -> None:
        """Gives each frame the magnets' place at its time."""
        for log in self.by_motors.values():
            _join(recording, log, self.instrument)


def stated_height(path: str, preamble: str) -> tuple[float, str] | None:
    """Returns a magnet height in mm that holds for the whole run, and where it was written."""
    log = companions(path)[2]
    texts = [(preamble, "the lines above the table")]
    if log.is_file():
        with suppress(DataError):  # it is not text, so it is another program's log
            texts.append((decoded(first_bytes(str(log), _NOTES_BYTES), str(log)), str(log)))
    for text, where in texts:
        for match in _STATED_HEIGHT.finditer(plain_micro(text)):
            if (height := _height_in_mm(match, f"{path}: in {where}")) is not None:
                return height, where
    return None


def _height_in_mm(match: re.Match[str], label: str) -> float | None:
    """Returns the height of a line such as 'MagnetHeight: 1500 um', or None if it has no number."""
    value = match["value"].strip()
    number = lone_number(value)
    if number and not unit_after_number(number[1]):
        # Other settings may follow in the line, and a blank then ends the number.
        first, *rest = value.split()
        number = lone_number(first)
        after = rest[0].strip("()[],;") if rest else ""
        if number and not number[1] and (unit_after_number(after) or rest == [after]):
            number = number[0], after if after.isalpha() else ""
    if number is None:
        return None
    written = {match["unit"].strip(" \t_/()[]"), number[1].strip(" ,;")} - {""}
    units = {unit_after_number(text) or "" for text in written} or {"mm"}
    unit = UNITS.get(units.pop())
    if units or unit is None or unit.dimension != "length":
        raise DataError(
            f"{label}, the unit of '{match[0].strip()[:60]}' is not understood. Write the height "
            "as in 'MagnetHeight: 1.5 mm'."
        )
    return number[0] * unit.factor / UNITS["mm"].factor


def _held(time: Array, values: Array, always: bool) -> tuple[Array, Array]:
    """With a sample before the end of each silence, since a log may fall silent at rest."""
    gaps = np.diff(time)
    usual = 0.01 if always else float(np.median(gaps)) if len(gaps) else 0.0
    ends = np.flatnonzero(gaps > 5 * usual) + 1
    return np.insert(time, ends, time[ends] - usual), np.insert(values, ends, values[ends - 1])


def _clock(recording: Recording, log: Log, values: Array, instrument: Instrument) -> Array:
    """In seconds. A log without a clock has a row for each frame."""
    label = log.rows.path
    if log.layout.time:
        return values * scales.to_seconds(label, log.layout.time, instrument)
    if len(values) == len(recording.time):
        return recording.time
    if log.rows.rate and abs(len(values) / log.rows.rate - recording.time[-1]) < 1:
        return values / log.rows.rate
    raise DataError(
        f"{label} has no clock, and {counted(len(values), 'row')} for "
        f"{counted(len(recording.time), 'frame')}. Name its clock in motor_columns under "
        "[instrument], as in time = 1."
    )


def _covered(recording: Recording, label: str, time: Array) -> Array:
    """One for the frames that a log covers, and NaN for the others. Refuses another run's log."""
    frames = recording.time
    slack = max(2 * float(np.median(np.diff(time))), 2 * recording.interval, 0.3)
    outside = (frames < time[0] - slack) | (frames > time[-1] + slack)
    span, own = time[-1] - time[0], frames[-1] - frames[0]
    # Two clocks that start from zero overlap even if their units differ.
    if outside.mean() > 0.1 or (span > 20 * own and abs(frames[0]) < span):
        raise DataError(
            f"{label} runs from {time[0]:.11g} to {time[-1]:.11g} s, but {recording.path} from "
            f"{frames[0]:.11g} to {frames[-1]:.11g} s. Give this run's own motor log with --motors "
            "FILE; its clock must have the recording's unit and zero."
        )
    if outside.any():
        message = (
            f"{label} does not cover {counted(int(outside.sum()), 'frame')}, which were left out."
        )
        recording.notices.append(Notice("rows-skipped", message))
        recording.skipped += int(outside.sum())
    return np.where(outside, np.nan, 1.0)


def _join(recording: Recording, log: Log, instrument: Instrument) -> None:
    rows, layout, label = log.rows, log.layout, log.rows.path
    rows.refuse_if_untimed(sum(len(numbers) for numbers, _ in log.blocks), layout, "motor_columns")
    if not log.blocks:
        raise DataError(f"{label} has no readings. Name the log with --motors FILE.")
    numbers, values = (np.concatenate(own) for own in zip(*log.blocks, strict=True))
    time = _clock(recording, log, values[:, 0], instrument)
    time = checked_time(label, time, numbers, rows.where)
    # Within one file the two belong together, even if they count from different zeros.
    ends = recording.time[[0, -1]] - time[[0, -1]]
    if log.inner and abs(ends[0]) > 0.1 * np.ptp(time) and np.ptp(ends) < 0.01 * np.ptp(time):
        time = time + ends[0]
    motors = {}
    if layout.magnet:
        motors["magnet"] = scales.in_mm(label, layout.magnet, values[:, 1])
    # A force run's log may end each row with a delimiter, and no turns.
    if layout.turns and (layout.turns.name or np.isfinite(values[:, -1]).any()):
        motors["turns"] = scales.in_turns(label, layout.turns, values[:, -1], instrument)
    covered, turns = _covered(recording, label, time), motors.get("turns", np.zeros(1))
    # A row every few seconds, always at a round turn, is a list of steps and no sampling.
    lists_steps = bool(np.median(np.diff(time)) > 1.2)
    lists_steps &= not (np.abs(4 * turns - np.round(4 * turns)) > 0.01).any()
    for role, own in motors.items():
        if not (known := np.isfinite(own)).any():
            raise DataError(f"{label} has a column with no values. Give the whole motor log.")
        readings = _held(time[known], own[known], lists_steps)
        setattr(recording, role, covered * np.interp(recording.time, *readings))
    recording.notices += [
        *rows.notices,
        *rows.left_out(rows.zeros, "of nothing but zeros"),
        *rows.left_out(rows.untimed, "without the time"),
    ]
    roles = list(roles_of(replace(layout, time=None), instrument))[: len(motors)]
    recording.understood.append(f"from {label}: {', '.join(roles)}")


def log_files(motors: str) -> list[str]:
    found = [file for path in expand(motors, set()) for file in files_of(path)]
    if not found or not all(os.path.isfile(file) for file in found):  # noqa: PTH113
        raise UsageError(f"--motors: there is no file '{motors}'. Check the path.")
    return in_natural_order(found)


def read_logs(
    label: str, files: Sequence[str], instrument: Instrument, decimal: str | None
) -> Logs:
    logs, passed_over = Logs(instrument), list[Store]()
    for file in files:
        with opened(file, instrument, decimal) as store:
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
