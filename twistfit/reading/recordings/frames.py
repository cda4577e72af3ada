"""Turns the rows of one or several files, a block at a time, into a LoadedRecording.

`RowReader` reads and screens the rows, of a motor log too. `FrameCollector` converts them to nm.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...errors import DataError, Level, Notice, counted, listed
from ...measurements.units import infer_unit
from ...settings.instrument import Instrument
from ...theory.terms import Array, Index, Mask
from . import scales
from .recording import LoadedRecording, Positions, check_size, checked_time
from .store import Channel, RowBlock, Store
from .words import ChannelLayout

_SAME_RATE = 0.05  # relative; cameras run a little off their nominal rate
# By role: the words for a motor, and the dimension of its unit.
_MOTORS = {"magnet": ("the magnets' height", "length"), "turns": ("the magnets' rotation", "angle")}
_FARTHEST = 1e15  # nm; a larger position is a tracker's way of writing no value
_ORIGIN_FRAMES = 101  # x and y are counted from the median of the first so many
_SHARED_STAMPS = 0.9  # distinct times per row; with fewer, the beads of a frame share their stamp


class RowReader:
    """Reads the files of one recording or log in turn. Rows are numbered through all of them.

    It leaves out rows without a time and rows of zeros, and watches the channels without a role.
    """

    def __init__(self, path: str, rate: float | None):
        self.path = path
        self.rate = rate  # rows a second, for files without a clock
        self.notices: list[Notice] = []
        self.cut_rows = 0
        self.untimed_rows: list[int] = []
        self.zero_rows: list[int] = []
        self._files: list[str] = []
        self._offsets: list[int] = []  # what is added to the row numbers of each file
        self._row_word = "row"  # what messages count in
        self._last_row = 0
        self._rows_read = 0
        # Of the channels without a role: the range of each, and those of another length.
        self._ranges: dict[Channel, tuple[float, float]] = {}
        self._on_other_clock: set[Channel] = set()

    def where(self, row: int) -> str:
        """Returns the file of a row and its number there, for a message."""
        at = bisect_left(self._offsets, row) - 1
        return f"{self._files[at]}, {self._row_word} {row - self._offsets[at]}"

    def blocks(
        self, store: Store, layout: ChannelLayout, used_elsewhere: Sequence[Channel] = ()
    ) -> Iterator[RowBlock]:
        """Yields the values of `layout.wanted`, after a count of the rows if there is no clock."""
        wanted = layout.wanted
        watched = self._channels_to_watch(store, layout, used_elsewhere)
        offset = self._last_row
        self._row_word = "frame" if store.counts_frames else "row"
        self._files.append(store.path)
        self._offsets.append(offset)
        for rows, values in store.blocks(wanted, watched, layout.bead):
            if not len(rows):
                continue
            rows = rows + offset
            ticks = self._rows_read + np.arange(len(rows))
            kept = self._screen(rows, values[:, : len(wanted)], layout, self._rows_read == 0)
            self._last_row = int(rows[-1])
            self._rows_read += len(rows)
            if not kept.all():
                rows, values, ticks = rows[kept], values[kept], ticks[kept]
            self._widen_ranges(watched, values[:, len(wanted) :])
            values = values[:, : len(wanted)]
            if len(rows):
                yield RowBlock(rows, values if layout.time else np.column_stack([ticks, values]))
        self.notices += store.notices
        self.cut_rows += store.cut_rows
        # The store may be read again, for a log that is embedded in it.
        store.notices = []
        store.cut_rows = 0

    def _channels_to_watch(
        self, store: Store, layout: ChannelLayout, used_elsewhere: Sequence[Channel]
    ) -> list[Channel]:
        """Returns the channels without a role that can be read beside the wanted ones.

        An array of another length is not read, and is taken to vary.
        """
        known = {channel.column for channel in (*layout.known, *used_elsewhere)}
        last_wanted = layout.wanted[-1]
        watched = []
        for channel in store.channels:
            if channel.column in known or channel.is_counted:
                continue
            if store.shares_rows(channel, last_wanted):
                watched.append(channel)
            elif store.counts_frames:
                self._on_other_clock.add(channel)
            if store.counts_frames and channel in self._on_other_clock:
                self._ranges[channel] = (0, 1)
        return watched

    def _widen_ranges(self, watched: Sequence[Channel], values: Array) -> None:
        """Widens the range of each watched channel to hold its column of `values`."""
        for channel, column in zip(watched, values.T, strict=True):
            low, high = self._ranges.get(channel, (np.inf, -np.inf))
            self._ranges[channel] = (
                np.fmin.reduce(column, initial=low),
                np.fmax.reduce(column, initial=high),
            )

    def _screen(self, rows: Index, values: Array, layout: ChannelLayout, is_first: bool) -> Mask:
        """Returns which rows of a block to keep, and notes those that a warning must name."""
        zero = _is_padding(values, layout, is_first)
        self.zero_rows += rows[zero].tolist()
        untimed = np.isnan(values[:, 0]) if layout.time else np.zeros(len(rows), bool)
        if layout.bead:
            untimed |= np.isnan(values[:, len(layout.shared) - 1])
        has_values = ~np.isnan(values[untimed]).all(axis=1)
        self.untimed_rows += rows[untimed][has_values].tolist()
        kept: Mask = ~(zero | untimed)
        return kept

    def refuse_if_untimed(self, rows_kept: int, layout: ChannelLayout, config_key: str) -> None:
        """Refuses a file of which no rows were kept because its clock has no values."""
        if rows_kept < 2 <= len(self.untimed_rows):
            empty = " or ".join(str(channel) for channel in (layout.time, layout.bead) if channel)
            cure = "give the camera's frame_rate in Hz" if layout.beads else "log every frame"
            count = counted(len(self.untimed_rows), self._row_word)
            raise DataError(
                f"{self.path}: {empty} has no value in {count}, so it cannot be the clock. Correct "
                f"time in {config_key} under [instrument], or leave it out and {cure}."
            )

    def left_out_notices(self, rows: Sequence[int], why: str) -> Iterator[Notice]:
        """Yields a warning that these rows were left out, if there are any."""
        if not rows:
            return
        which = f"the first is {self.where(rows[0])}" if len(self._files) > 1 else listed(rows)
        message = f"{self.path}: left out {counted(len(rows), self._row_word)} {why}: {which}."
        yield Notice("rows-skipped", message)

    @property
    def unused(self) -> list[Channel]:
        """The channels that have no role, and are not constant."""
        return [channel for channel, (low, high) in self._ranges.items() if high > low]

    def config_key_for(self, channel: Channel, usual_key: str) -> str:
        """Returns the key under which a config would give an unused channel its role."""
        return "motor_columns" if channel in self._on_other_clock else usual_key

    def _is_row_counter(self, channel: Channel) -> bool:
        """Whether an unused channel has no unit, and spans one for each row."""
        return not channel.unit and np.ptp(self._ranges[channel]) == self._rows_read - 1

    def unused_notices(self, lacking: Sequence[str], config_key: str) -> Iterator[Notice]:
        """Yields a warning that names the unused channels, if there are any.

        It is only a remark, unless one of them may hold a motor whose role is `lacking`. It is a
        fault if that one also has the motor's kind of unit.
        """
        unused = self.unused
        if not unused:
            return
        verbs = "vary, and were" if len(unused) > 1 else "varies, and was"
        message = f"{self.path}: {listed(unused, 4)} {verbs} not used."
        candidates = [channel for channel in unused if not self._is_row_counter(channel)]
        for role in lacking:
            motor, dimension = _MOTORS[role]
            with_fitting_unit = [
                channel
                for channel in candidates
                if channel.dimension == dimension and channel.unit != "nm"  # a bead's, or a piezo's
            ]
            suspects = with_fitting_unit or [c for c in candidates if c.unit is None]
            if suspects:
                suspect = suspects[0]
                yield Notice(
                    "column-ignored",
                    f"{message} No column is known to hold {motor}, so that was taken as constant.",
                    Level.FAULT if with_fitting_unit else Level.INPUT,
                    f"If {suspect} holds it, write {self.config_key_for(suspect, config_key)} = "
                    f"{{ {role} = {suspect.in_config} }} under [instrument].",
                )
                return
        yield Notice("column-ignored", message, Level.REMARK)


def _is_padding(values: Array, layout: ChannelLayout, is_first_block: bool) -> Mask:
    """Whether each row is nothing but zeros, and no true start from zero.

    Programs fill a buffer with zeros before they use it, and save it whole.
    """
    zero: Mask = values[:, -1] == 0
    zero[zero] = ~values[zero].any(axis=1)
    if is_first_block and not layout.beads:  # a motor may well rest at zero to begin with
        zero &= ~np.minimum.accumulate(zero)
    elif is_first_block and layout.time and not zero[1:2].any():  # all counted from the first frame
        zero[0] = False
    return zero


def _frame_of_each_row(path: str, time: Array | None, bead: Index) -> Index:
    """Returns each row's frame from 0, where there is a row per bead and frame.

    The time tells, unless each bead has a stamp of its own or a coarse clock gives several frames
    the same. Then each bead's rows are counted.
    """
    counts = np.bincount(bead)
    if time is not None:
        frame: Index = np.unique(time, return_inverse=True)[1]
        each_bead_once = np.diff(np.sort(frame * len(counts) + bead)).all()
        share_stamps = len(counts) == 1 or frame.max() + 1 < _SHARED_STAMPS * len(frame)
        if each_bead_once and share_stamps:
            return frame
    if np.ptp(counts):
        raise DataError(
            f"{path}: its beads have from {counts.min():,} to {counts.max():,} rows, and no "
            "clock tells which rows belong to one frame. Save each frame's time with all its rows, "
            "or a row of nan where a bead was lost."
        )
    frame = np.empty_like(bead)
    frame[np.argsort(bead, kind="stable")] = np.tile(np.arange(counts[0]), len(counts))
    return frame


def _check_time_of_each_bead(reader: RowReader, rows: Index, time: Array, bead: Index) -> None:
    """Refuses a clock that runs backwards from one row of a bead to its next."""
    order = np.argsort(bead, kind="stable")
    same_bead = np.diff(bead[order]) == 0
    backwards = np.flatnonzero(same_bead & (np.diff(time[order]) < 0))
    if len(backwards):
        pair = order[backwards[0] : backwards[0] + 2]
        checked_time(reader.path, time[pair], rows[pair], reader.where)


def side_by_side(
    reader: RowReader, blocks: Sequence[RowBlock], layout: ChannelLayout, in_order: bool
) -> RowBlock:
    """Returns a row per frame, from blocks with a row per bead and frame.

    The columns are the time and the motors, then every bead's z, then its x and its y.
    """
    rows = np.concatenate([block.rows for block in blocks])
    values = np.concatenate([block.values for block in blocks])
    axis_count = len(layout.axes)
    bead_column = values.shape[1] - axis_count - 1  # the time and the motors come before it
    bead_ids, bead = np.unique(values[:, bead_column], return_inverse=True)
    if in_order and layout.time:
        _check_time_of_each_bead(reader, rows, values[:, 0], bead)
    frame = _frame_of_each_row(reader.path, values[:, 0] if layout.time else None, bead)
    first_rows = np.unique(frame, return_index=True)[1]
    check_size(reader.path, len(first_rows) * len(bead_ids) * axis_count)
    wide = np.full((len(first_rows), bead_column + len(bead_ids) * axis_count), np.nan)
    wide[:, :bead_column] = values[first_rows, :bead_column]
    if not layout.time:
        wide[:, 0] = np.arange(len(first_rows))
    for axis in range(axis_count):
        wide[frame, bead_column + axis * len(bead_ids) + bead] = values[:, bead_column + 1 + axis]
    return RowBlock(rows[first_rows], wide)


def _starting_medians(values: Array) -> Array:
    """Returns each column's median over the first rows, or zero if all of those are NaN."""
    ordered = np.sort(values[:_ORIGIN_FRAMES], axis=0)
    middle = ordered[np.isfinite(ordered).sum(axis=0) // 2, np.arange(values.shape[1])]
    return np.where(np.isnan(middle), 0.0, middle)


def _any_bead_moves(positions: Positions) -> bool:
    return any(np.fmax.reduce(trace) > np.fmin.reduce(trace) for trace in positions)


def motor_phrases(layout: ChannelLayout, instrument: Instrument) -> list[str]:
    """Returns a phrase for each motor that says where it was found, and any unit assumed."""
    phrases = []
    if magnet := layout.magnet:
        phrases.append(f"magnets: {magnet}" if magnet.unit else f"magnets: {magnet} taken as mm")
    if turns := layout.turns:
        is_stated = turns.unit or instrument.turn_unit or "turn" in turns.name.lower()
        phrases.append(f"turns: {turns}" if is_stated else f"turns: {turns} taken as turns")
    return phrases


class FrameCollector:
    """Collects blocks with a row per frame. The positions are kept in nm, in single precision."""

    def __init__(self, reader: RowReader, layout: ChannelLayout, instrument: Instrument):
        self.reader = reader
        self.layout = layout
        self.instrument = instrument
        self._motors = [channel for channel in (layout.magnet, layout.turns) if channel]
        self._first_position = 1 + len(self._motors)  # the column after the time and the motors
        self._position_count = 0
        # Each of these lists has an entry for each block.
        self._rows: list[Index] = []
        self._time_and_motors: list[Array] = []
        self._blocks_by_axis: list[list[Positions]] = [[] for _ in layout.axes]
        # These are found from the first block.
        self._units: list[str] = []  # by axis
        self._nm_per_unit: Array = np.empty(0)  # by column of positions
        self._origin: Array = np.empty(0)  # likewise

    def _with_inferred_unit(self, first: Channel, heights: Array) -> Instrument:
        """Returns the instrument, with a unit from the heights' size if their header has none."""
        if not first.name or first.unit or self.instrument.length_unit:
            return self.instrument
        unit = infer_unit("extension", heights.ravel(), None)
        if not unit:
            return self.instrument
        message = (
            f"{self.reader.path} states no unit for the beads' positions; by their size it is "
            f'{unit}. Confirm it with length_unit = "{unit}" under [instrument].'
        )
        self.reader.notices.append(Notice("unit-inferred", message))
        return replace(self.instrument, length_unit=unit)

    def _find_scales(self, positions: Array) -> None:
        """Sets the unit and the origin of each column of positions."""
        path, beads = self.reader.path, list(self.layout.beads.values())
        instrument = self._with_inferred_unit(beads[0]["z"], positions[:, : len(beads)])
        self._units = [
            scales.length_unit(path, beads[0][axis], axis, instrument) for axis in self.layout.axes
        ]
        self._nm_per_unit = np.array(
            [
                scales.nm_per_unit(path, axes[axis], axis, instrument)
                for axis in self.layout.axes
                for axes in beads
            ]
        )
        # Single precision holds a place on the stage only to a nanometre. Heights keep their zero.
        is_lateral = np.arange(positions.shape[1]) >= len(beads)
        self._origin = _starting_medians(positions) * is_lateral

    def add(self, block: RowBlock) -> None:
        """Takes in a block of the time, the motors and the positions, as `layout.wanted` is."""
        positions = block.values[:, self._first_position :]
        if not self._rows:
            self._find_scales(positions)
        self._rows.append(block.rows)
        self._time_and_motors.append(block.values[:, : self._first_position].copy())
        self._position_count += positions.size
        check_size(self.reader.path, self._position_count)
        bead_count = len(self.layout.beads)
        for axis, blocks in enumerate(self._blocks_by_axis):
            columns = slice(axis * bead_count, (axis + 1) * bead_count)
            scaled = np.empty((bead_count, len(block.rows)), np.float32)
            with np.errstate(over="ignore"):
                np.subtract(positions.T[columns], self._origin[columns, None], out=scaled)
                scaled *= self._nm_per_unit[columns, None].astype(np.float32)
            scaled[np.abs(scaled) > _FARTHEST] = np.nan
            blocks.append(scaled)

    @property
    def span(self) -> float:
        """The time from the first frame to the last, in the clock's own unit."""
        blocks = self._time_and_motors
        return float(blocks[-1][-1, 0] - blocks[0][0, 0]) if blocks else 0.0

    def _seconds(self, clock: Array, rows: Index) -> Array:
        """Returns the frames' times in s, from the clock's readings or the count of rows."""
        reader = self.reader
        reader.refuse_if_untimed(len(rows), self.layout, "columns")
        if self.layout.time:
            seconds = scales.seconds_per_unit(reader.path, self.layout.time, self.instrument)
        else:
            seconds = 1 / (reader.rate or 1)
        return checked_time(reader.path, clock * seconds, rows, reader.where)

    def _check_motors_have_values(self, readings: Array) -> None:
        """Refuses a motor whose column of `readings` is empty."""
        for channel, values in zip(self._motors, readings.T, strict=True):
            if np.isnan(values).all():
                raise DataError(
                    f"{self.reader.path}: {channel} has no values. Fill it in, or leave it out and "
                    "name a motor log with --motors FILE."
                )

    def _take_positions(self) -> tuple[Positions, list[Positions]]:
        """Returns z, and x and y if they were tracked. Each axis's blocks are freed once joined."""
        z, *lateral = (
            np.concatenate(self._blocks_by_axis.pop(0), axis=1) for _ in self.layout.axes
        )
        # A tracker that follows only the height may fill x and y with a constant.
        if not any(_any_bead_moves(axis) for axis in lateral):
            return z, []
        return z, lateral

    def _understood(self, has_lateral: bool) -> list[str]:
        """Returns phrases that say which columns were used, and in which units."""
        z_unit = self._units[0]
        phrases = [f"positions in {z_unit}" if has_lateral else f"positions in {z_unit}, z only"]
        if has_lateral and self._units[1] != z_unit:
            phrases.append(f"x and y in {self._units[1]}")
        if self.layout.time:
            phrases.append(f"time: {self.layout.time}")
        phrases += motor_phrases(self.layout, self.instrument)
        ignored = [channel for channel in self.layout.ignored if channel.name]
        if ignored:
            phrases.append(f"not used: {listed(ignored, 2)}")
        return phrases

    def recording(self) -> LoadedRecording:
        """Returns all frames as a recording, which uses them up. Its checksum is left empty."""
        reader, path = self.reader, self.reader.path
        magnet, turns = self.layout.magnet, self.layout.turns
        rows = np.concatenate([np.empty(0, np.intp), *self._rows])
        shared = np.concatenate([np.empty((0, self._first_position)), *self._time_and_motors])
        time = self._seconds(shared[:, 0], rows)
        self._check_motors_have_values(shared[:, 1:])
        incomplete = sorted([*reader.untimed_rows, *rows[np.isnan(shared).any(axis=1)].tolist()])
        z, lateral = self._take_positions()
        recording = LoadedRecording(
            path=path,
            sha256="",
            beads=list(self.layout.beads),
            time=time,
            row=rows,
            z=z,
            x=lateral[0] if lateral else None,
            y=lateral[1] if lateral else None,
            magnet=scales.in_mm(path, magnet, shared[:, 1]) if magnet else None,
            turns=scales.in_turns(path, turns, shared[:, -1], self.instrument) if turns else None,
            marked_references=self.layout.marked_references,
            understood=self._understood(bool(lateral)),
            notices=[
                *reader.notices,
                *reader.left_out_notices(reader.zero_rows, "of nothing but zeros"),
                *reader.left_out_notices(incomplete, "without the time or the magnets' position"),
            ],
            skipped_rows=len(incomplete) + len(reader.zero_rows) + reader.cut_rows,
        )
        recording.notices += _frame_rate_notices(recording, self.instrument.frame_rate)
        return recording


def _frame_rate_notices(recording: LoadedRecording, rate: float | None) -> Iterator[Notice]:
    """Yields a warning if the file's clock, which comes first, contradicts the config's rate."""
    if rate and abs(rate * recording.interval - 1) > _SAME_RATE:
        message = (
            f"{recording.path} has a clock of its own, by which it has "
            f"{1 / recording.interval:.4g} frames a second. That was used, and not "
            f"frame_rate = {rate:g}."
        )
        yield Notice("unused-setting", message)
