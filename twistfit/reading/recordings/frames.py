"""From the channels of one or several files, a block of rows at a time, to a Recording."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...errors import DataError, Level, Notice, counted, listed
from ...measurements.units import infer
from ...settings.instrument import Instrument
from ...theory.terms import Array, Index, Mask
from . import scales
from .recording import Positions, Recording, check_size, checked_time
from .store import Block, Channel, Store, dimension_of
from .words import Layout

_SAME_RATE = 0.05  # relative; cameras run a little off their nominal rate
_MOTORS = {"magnet": ("the magnets' height", "length"), "turns": ("the magnets' rotation", "angle")}
_FARTHEST = 1e15  # nm; a larger position is a tracker's way of writing no value


class Rows:
    """Reads the files of one recording in turn. Rows are numbered through all of them."""

    def __init__(self, path: str, rate: float | None):
        self.path, self.rate = path, rate
        self.notices, self.cut = list[Notice](), 0
        self.untimed, self.zeros = list[int](), list[int]()
        self._files, self._starts = list[str](), list[int]()
        self._word, self._last, self._count = "row", 0, 0
        self._apart = set[Channel]()
        self._ranges: dict[Channel, tuple[float, float]] = {}

    def where(self, row: int) -> str:
        """For a message."""
        at = bisect_left(self._starts, row) - 1
        return f"{self._files[at]}, {self._word} {row - self._starts[at]}"

    def blocks(
        self, store: Store, layout: Layout, spoken_for: Sequence[Channel] = ()
    ) -> Iterator[Block]:
        """The wanted channels, after a clock that is counted if the file has none."""
        wanted = layout.wanted
        known = {one.place for one in (*wanted, *layout.asides, *spoken_for)}
        others = [one for one in store.channels if not (one.place in known or one.made_up)]
        watched = [one for one in others if store.beside(one, wanted[-1])]
        if store.word != "row":  # an array of another length is not read to see if it varies
            self._apart |= set(others) - set(watched)
            self._ranges |= dict.fromkeys((c for c in others if c in self._apart), (0, 1))
        self._word = store.word
        self._files.append(store.path)
        self._starts.append(start := self._last)
        for numbers, values in store.blocks(wanted, watched, layout.bead):
            if not len(numbers):
                continue
            numbers, self._last = numbers + start, int(numbers[-1]) + start
            ticks, self._count = self._count + np.arange(len(numbers)), self._count + len(numbers)
            kept = self._kept(numbers, values[:, : len(wanted)], layout, ticks[0] == 0)
            if not kept.all():
                numbers, values, ticks = numbers[kept], values[kept], ticks[kept]
            for one, own in zip(watched, values[:, len(wanted) :].T, strict=True):
                low, high = self._ranges.get(one, (np.inf, -np.inf))
                self._ranges[one] = (
                    np.fmin.reduce(own, initial=low),
                    np.fmax.reduce(own, initial=high),
                )
            values = values[:, : len(wanted)]
            if len(numbers):
                yield numbers, values if layout.time else np.column_stack([ticks, values])
        self.notices += store.notices
        self.cut += store.cut
        store.notices, store.cut = [], 0

    def _kept(self, numbers: Index, values: Array, layout: Layout, first: bool) -> Mask:
        """Programs fill a buffer with zeros before they use it, and save it whole."""
        zero = values[:, -1] == 0
        zero[zero] = ~values[zero].any(axis=1)
        if first and not layout.beads:  # a motor may well start from zero
            zero &= ~np.minimum.accumulate(zero)
        elif first and layout.time and not zero[1:2].any():
            zero[0] = False
        self.zeros += numbers[zero].tolist()
        untimed = np.isnan(values[:, 0]) & bool(layout.time)
        if layout.bead:
            untimed |= np.isnan(values[:, len(layout.shared) - 1])
        self.untimed += numbers[untimed][~np.isnan(values[untimed]).all(axis=1)].tolist()
        kept: Mask = ~(zero | untimed)
        return kept

    def refuse_if_untimed(self, kept: int, layout: Layout, key: str) -> None:
        """Refuses a file of which no rows were `kept` because its clock has no values."""
        if kept < 2 <= len(self.untimed):
            empty = " or ".join(str(one) for one in (layout.time, layout.bead) if one)
            cure = "give the camera's frame_rate in Hz" if layout.beads else "log every frame"
            raise DataError(
                f"{self.path}: {empty} has no value in {counted(len(self.untimed), self._word)}, "
                f"so it cannot be the clock. Correct time in {key} under [instrument], or leave it "
                f"out and {cure}."
            )

    def left_out(self, rows: Sequence[int], why: str) -> Iterator[Notice]:
        """A warning, if there are any such rows."""
        if rows:
            several = len(self._files) > 1
            which = f"the first is {self.where(rows[0])}" if several else listed(rows)
            message = f"{self.path}: left out {counted(len(rows), self._word)} {why}: {which}."
            yield Notice("rows-skipped", message)

    @property
    def varying(self) -> list[Channel]:
        """The channels that have no role, and are not constant."""
        return [one for one, (low, high) in self._ranges.items() if high > low]

    def key_for(self, one: Channel, key: str) -> str:
        """Under which a config would name it. A channel of another length has its own clock."""
        return "motor_columns" if one in self._apart else key

    def unused(self, lacking: Sequence[str], key: str) -> Iterator[Notice]:
        """Names those that vary. They may stand for the motors that are `lacking`."""
        if not (unused := self.varying):
            return
        verbs = "vary, and were" if unused[1:] else "varies, and was"
        message = f"{self.path}: {listed(unused, 4)} {verbs} not used."
        # A column that spans as many units as there are rows counts the frames.
        free = [c for c in unused if c.unit or np.ptp(self._ranges[c]) != self._count - 1]
        for role in lacking:
            what, dimension = _MOTORS[role]
            likely = [c for c in free if dimension_of(c) == dimension and c.unit != "nm"]
            for one in likely or [c for c in free if c.unit is None]:
                yield Notice(
                    "column-ignored",
                    f"{message} No column is known to hold {what}, so that was taken as constant.",
                    Level.FAULT if likely else Level.INPUT,
                    f"If {one} holds it, write {self.key_for(one, key)} = "
                    f"{{ {role} = {one.key} }} under [instrument].",
                )
                return
        yield Notice("column-ignored", message, Level.REMARK)


def _frames_of(rows: Rows, time: Array, bead: Index, timed: bool) -> Index:
    """The frame of each row, where there is a row per bead and frame."""
    counts = np.bincount(bead)
    if timed:
        frame: Index = np.unique(time, return_inverse=True)[1]
        cell = np.sort(frame * len(counts) + bead)
        # Each bead may have a stamp of its own, or a coarse clock may give several frames the same.
        if np.diff(cell).all() and (len(counts) == 1 or frame.max() + 1 < 0.9 * len(frame)):
            return frame
    if np.ptp(counts):
        raise DataError(
            f"{rows.path}: its beads have from {counts.min():,} to {counts.max():,} rows, and no "
            "clock tells which rows belong to one frame. Save each frame's time with all its rows, "
            "or a row of nan where a bead was lost."
        )
    frame = np.empty_like(bead)
    frame[np.argsort(bead, kind="stable")] = np.tile(np.arange(counts[0]), len(counts))
    return frame


def side_by_side(rows: Rows, blocks: Sequence[Block], layout: Layout, in_order: bool) -> Block:
    """From a row per bead and frame to a row per frame. The beads are numbered from zero."""
    numbers, values = (np.concatenate(own) for own in zip(*blocks, strict=True))
    shared = values.shape[1] - len(layout.axes) - 1
    ids, bead = np.unique(values[:, shared], return_inverse=True)
    if in_order and layout.time:
        order = np.argsort(bead, kind="stable")
        time, same = values[order, 0], np.diff(bead[order]) == 0
        for at in np.flatnonzero(same & (np.diff(time) < 0))[:1]:
            checked_time(rows.path, time[at : at + 2], numbers[order[at : at + 2]], rows.where)
    frame = _frames_of(rows, values[:, 0], bead, bool(layout.time))
    first = np.unique(frame, return_index=True)[1]
    check_size(rows.path, len(first) * len(ids) * len(layout.axes))
    wide = np.full((len(first), shared + len(ids) * len(layout.axes)), np.nan)
    wide[:, :shared] = values[first, :shared]
    if not layout.time:
        wide[:, 0] = np.arange(len(first))
    for axis in range(len(layout.axes)):
        wide[frame, shared + axis * len(ids) + bead] = values[:, shared + 1 + axis]
    return numbers[first], wide


def _usual(values: Array) -> Array:
    """The median of each column's first values, or zero."""
    ordered = np.sort(values[:101], axis=0)
    middle = ordered[np.isfinite(ordered).sum(axis=0) // 2, np.arange(values.shape[1])]
    return np.where(np.isnan(middle), 0.0, middle)


def _moves(positions: Positions) -> bool:
    return any(np.fmax.reduce(own) > np.fmin.reduce(own) for own in positions)


def roles_of(layout: Layout, instrument: Instrument) -> Iterator[str]:
    """Where the clock and the motors were found, and a unit that had to be assumed."""
    if layout.time:
        yield f"time: {layout.time}"
    if one := layout.magnet:
        yield f"magnets: {one}" + " taken as mm" * (not one.unit)
    if one := layout.turns:
        stated = one.unit or instrument.turn_unit or "turn" in one.name.lower()
        yield f"turns: {one}" + " taken as turns" * (not stated)


class Frames:
    """Collects blocks with a row per frame. The positions are kept in single precision."""

    def __init__(self, rows: Rows, layout: Layout, instrument: Instrument):
        self.rows, self.layout, self.instrument = rows, layout, instrument
        self._shared = 1 + bool(layout.magnet) + bool(layout.turns)
        self._numbers, self._narrow = list[Index](), list[Array]()
        self._axes: list[list[Positions]] = [[] for _ in layout.axes]
        self._units, self._count = list[str](), 0
        self._factors: Array = np.empty(0)
        self._origin: Array = np.empty(0)

    def _find_scales(self, positions: Array) -> None:
        path, layout, instrument = self.rows.path, self.layout, self.instrument
        count = len(layout.beads)
        own = [(axes[axis], axis) for axis in layout.axes for axes in layout.beads.values()]
        unstated = own[0][0].name and not (own[0][0].unit or instrument.length_unit)
        if unstated and (unit := infer("extension", positions[:, :count].ravel(), None)):
            instrument = replace(instrument, length_unit=unit)
            message = (
                f"{path} states no unit for the beads' positions; by their size it is {unit}. "
                f'Confirm it with length_unit = "{unit}" under [instrument].'
            )
            self.rows.notices.append(Notice("unit-inferred", message))
        self._units = [scales.length_unit(path, *pair, instrument) for pair in own[::count]]
        self._factors = np.array([scales.to_nm(path, *pair, instrument) for pair in own])
        # Single precision holds a place on the stage only to a nanometre.
        self._origin = _usual(positions) * (np.arange(len(own)) >= count)

    def add(self, numbers: Index, values: Array) -> None:
        """The values are the time, the magnets, and the positions as `Layout.wanted` has them."""
        positions, count = values[:, self._shared :], len(self.layout.beads)
        if not self._numbers:
            self._find_scales(positions)
        self._numbers.append(numbers)
        self._narrow.append(values[:, : self._shared].copy())
        self._count += positions.size
        check_size(self.rows.path, self._count)
        for number, pieces in enumerate(self._axes):
            own = slice(number * count, (number + 1) * count)
            scaled = np.empty((count, len(numbers)), np.float32)
            with np.errstate(over="ignore"):
                np.subtract(positions.T[own], self._origin[own, None], out=scaled)
                scaled *= self._factors[own, None].astype(np.float32)
            scaled[np.abs(scaled) > _FARTHEST] = np.nan
            pieces.append(scaled)

    @property
    def span(self) -> float:
        """From the first frame to the last, in the clock's own unit."""
        return float(self._narrow[-1][-1, 0] - self._narrow[0][0, 0]) if self._narrow else 0.0

    def recording(self) -> Recording:
        """The checksum is left to the caller."""
        rows, layout, instrument, path = self.rows, self.layout, self.instrument, self.rows.path
        row = np.concatenate([np.empty(0, np.intp), *self._numbers])
        columns = np.concatenate([np.empty((0, self._shared)), *self._narrow])
        rows.refuse_if_untimed(len(row), layout, "columns")
        seconds = (
            scales.to_seconds(path, layout.time, instrument)
            if layout.time
            else 1 / (rows.rate or 1)
        )
        time = checked_time(path, columns[:, 0] * seconds, row, rows.where)
        motors = filter(None, (layout.magnet, layout.turns))
        for one, own in zip(motors, columns.T[1:], strict=True):
            if np.isnan(own).all():
                raise DataError(
                    f"{path}: {one} has no values. Fill it in, or leave it out and name a motor "
                    "log with --motors FILE."
                )
        unplaced = sorted([*rows.untimed, *row[np.isnan(columns).any(axis=1)].tolist()])
        z, *lateral = (np.concatenate(self._axes.pop(0), axis=1) for _ in layout.axes)
        # A tracker that follows only the height may fill x and y with a constant.
        lateral = lateral if any(_moves(axis) for axis in lateral) else []
        understood = [f"positions in {self._units[0]}" + ", z only" * (not lateral)]
        if lateral and self._units[1] != self._units[0]:
            understood.append(f"x and y in {self._units[1]}")
        understood += roles_of(layout, instrument)
        if asides := [one for one in layout.asides if one.name]:
            understood.append(f"not used: {listed(asides, 2)}")
        magnet, turns = layout.magnet, layout.turns
        recording = Recording(
            path=path,
            sha256="",
            beads=list(layout.beads),
            time=time,
            row=row,
            z=z,
            x=lateral[0] if lateral else None,
            y=lateral[1] if lateral else None,
            magnet=scales.in_mm(path, magnet, columns[:, 1]) if magnet else None,
            turns=scales.in_turns(path, turns, columns[:, -1], instrument) if turns else None,
            marked=layout.marked,
            understood=understood,
            notices=[
                *rows.notices,
                *rows.left_out(rows.zeros, "of nothing but zeros"),
                *rows.left_out(unplaced, "without the time or the magnets' position"),
            ],
            skipped=len(unplaced) + len(rows.zeros) + rows.cut,
        )
        rate = instrument.frame_rate
        if rate and abs(rate * recording.interval - 1) > _SAME_RATE:
            message = (
                f"{path} has a clock of its own, by which it has {1 / recording.interval:.4g} "
                f"frames a second. That was used, and not frame_rate = {rate:g}."
            )
            recording.notices.append(Notice("unused-setting", message))
        return recording
