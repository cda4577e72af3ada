"""What every format gives: named channels, and their values a block of rows at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ...errors import DataError, Notice, UsageError, listed
from ...measurements.units import INSTRUMENT_UNITS, PIXELS, SECONDS, UNITS, channel_unit
from ...measurements.words import brackets_in, plain_micro, words_of
from ...theory.terms import Array, Index
from ..damage import is_about_the_file
from .recording import check_size

# Units that may end a name without brackets. A lone 'm' or 'h', or 'turns', is a word of the name.
_LENGTH_SUFFIXES = {"nm", "um", "mm", "cm", "micron", "microns"}
_ANGLE_SUFFIXES = {"deg", "degree", "degrees", "rad", "rev", "revs"}
_UNIT_SUFFIXES = {*INSTRUMENT_UNITS, *_LENGTH_SUFFIXES, *_ANGLE_SUFFIXES} - {"h"}
_LONGEST_NAME = 200  # characters; the rest of a name is not searched for words
_VALUES_AT_ONCE = 4_000_000
_SAME_CLOCK = 0.9  # of another's length; a shorter channel was sampled at another rate


class RowBlock(NamedTuple):
    """Consecutive rows of a file."""

    rows: Index  # their numbers, from 1
    values: Array  # [row, channel]


class Channel(NamedTuple):
    """A column of a text file, a channel of a TDMS file, or an array of an HDF5 file."""

    column: int  # its index among the file's channels, from 0
    name: str  # empty where there is no header
    unit: str | None = None
    group: str = ""
    conflicting_unit: str | None = None  # where the file states two
    is_counted: bool = False  # a clock that is only counted, from a rate that may be a default

    @property
    def path(self) -> str:
        """The name, after its group if it has one."""
        return f"{self.group}/{self.name}" if self.group else self.name

    @property
    def in_config(self) -> str:
        """The TOML value by which a config would name it: its quoted path, or its number."""
        quoted = self.path.replace("\\", "\\\\").replace('"', '\\"')
        return f'"{quoted}"' if self.name else str(self.column + 1)

    @property
    def dimension(self) -> str | None:
        """What its unit measures, such as "length" or "angle"; None without a known unit."""
        return UNITS[self.unit].dimension if self.unit in UNITS else None

    def __str__(self) -> str:
        return f"'{self.path}'" if self.name else f"column {self.column + 1}"


@lru_cache
def _unit(text: str) -> str | None:
    """Returns the unit that a file states: by its usual name if it is known, else as written."""
    text = text.strip("- \0")
    return channel_unit(text) or plain_micro(text).lower() or None


def is_known_unit(unit: str | None) -> bool:
    """Whether twistfit can convert from this unit."""
    return unit in UNITS or unit in SECONDS or unit == PIXELS


def words_and_unit(name: str) -> tuple[list[str], str | None]:
    """Returns the words of a channel's name, and the unit in its brackets or at its end."""
    name = plain_micro(name[:_LONGEST_NAME])
    brackets = next((match for match in brackets_in(name) if not match[1].isdecimal()), None)
    bare = name.replace(brackets[0], " ") if brackets else name
    words = [word for word in words_of(bare) if word.isascii()]  # the Δ of Δz says nothing more
    if brackets:
        return words, _unit(brackets[1])
    if len(words) > 1 and words[-1] in _UNIT_SUFFIXES:
        return words[:-1], _unit(words[-1])
    return words, None


def named_channel(column: int, name: str, group: str = "", stated_unit: str = "") -> Channel:
    """Returns a Channel with the unit in its name, or the one that the file states apart from it.

    If the two differ, the channel keeps both, and is refused only when it is used.
    """
    in_name = words_and_unit(name)[1]
    stated = _unit(stated_unit)
    if is_known_unit(in_name) and is_known_unit(stated) and in_name != stated:
        return Channel(column, name.strip(), in_name, group, conflicting_unit=stated)
    unit = stated if is_known_unit(stated) else (in_name or stated)
    return Channel(column, name.strip(), unit, group)


@dataclass(eq=False)
class Store:
    """One open file, of any format."""

    path: str
    channels: list[Channel]
    counts_frames: bool = False  # it has arrays of frames, where a table has rows
    has_header: bool = True
    preamble: str = ""  # the text above the numbers
    rate: float | None = None  # rows a second, if it says so in place of a clock
    in_order: bool = True  # its frames were saved in the order of their times
    notices: list[Notice] = field(default_factory=list)
    cut_rows: int = 0  # that were left out because they are not whole

    def blocks(
        self,
        wanted: Sequence[Channel],
        watched: Sequence[Channel] = (),
        bead_channel: Channel | None = None,
    ) -> Iterator[RowBlock]:
        """Yields the values of the `wanted` channels and then the `watched` ones, in blocks.

        A fault in a watched channel is no error, but a NaN. The wanted `bead_channel` may hold
        text. Each text then becomes a number, which `bead_name` turns back.
        """
        raise NotImplementedError

    def shares_rows(self, channel: Channel, other: Channel) -> bool:
        """Whether `channel` holds numbers that go with the rows of `other`."""
        raise NotImplementedError

    def bead_name(self, bead_channel: Channel, value: float) -> str:
        """Returns the text behind a value of the channel that names the beads."""
        return f"{value:.15g}"


class LazyArray(NamedTuple):
    """An array in a file that is not yet read."""

    length: int
    read: Callable[[int, int], Any]  # from a start to a stop


@dataclass(eq=False)
class ArrayStore(Store):
    """A file that holds an array for each channel."""

    counts_frames: bool = True
    arrays: list[LazyArray] = field(default_factory=list)

    def append(self, channel: Channel, array: LazyArray) -> None:
        """Adds a channel with its values."""
        self.channels.append(channel)
        self.arrays.append(array)

    def length_of(self, channel: Channel) -> int:
        """Returns how many values a channel has."""
        return self.arrays[channel.column].length

    def shares_rows(self, channel: Channel, other: Channel) -> bool:
        """Whether the two are of about the same length, and so were sampled together."""
        shorter, longer = sorted([self.length_of(channel), self.length_of(other)])
        return shorter >= _SAME_CLOCK * longer

    def blocks(
        self,
        wanted: Sequence[Channel],
        watched: Sequence[Channel] = (),
        bead_channel: Channel | None = None,
    ) -> Iterator[RowBlock]:
        """Yields the `wanted` and then the `watched` channels, in blocks of rows.

        The size is checked before any array is read. A channel that is shorter than the others ends
        in NaN, so that only its own bead ends early.
        """
        rows = max(map(self.length_of, wanted))
        check_size(self.path, rows * len(wanted))
        self._note_short_channels(wanted, rows)
        # A matrix is read whole rows at a time, so all columns count.
        rows_at_once = max(1, _VALUES_AT_ONCE // len(self.channels))
        for start in range(0, rows, rows_at_once):
            stop = min(start + rows_at_once, rows)
            values = np.empty((len(wanted) + len(watched), stop - start))
            for number, channel in enumerate((*wanted, *watched)):
                try:
                    self._read_into(values[number], channel, start)
                except DataError:
                    if number < len(wanted):
                        raise
                    values[number] = np.nan
            yield RowBlock(np.arange(start, stop) + 1, values.T)

    def _read_into(self, values: Array, channel: Channel, start: int) -> None:
        """Fills `values` from the row `start` on, with NaN for infinities and beyond the end."""
        length, read = self.arrays[channel.column]
        count = max(0, min(len(values), length - start))
        if count:
            values[:count] = read(start, start + count)
        values[count:] = np.nan
        values[np.isinf(values)] = np.nan

    def _note_short_channels(self, wanted: Sequence[Channel], rows: int) -> None:
        """Adds a warning that names the channels with fewer than `rows` values, if any."""
        lengths = {channel: self.length_of(channel) for channel in wanted}
        short = [f"{channel} has {size:,}" for channel, size in lengths.items() if size < rows]
        if short:
            message = (
                f"{self.path}: of {rows:,} values, {listed(short, 4)}. The missing ones are taken "
                "to be the last."
            )
            self.notices.append(Notice("rows-skipped", message))


@contextmanager
def optional_library(module: str, path: str, format_name: str) -> Iterator[Any]:
    """Yields a library of the `instruments` extra. What it raises becomes a plain message."""
    try:
        imported = import_module(module)
    except ImportError:
        raise UsageError(
            f"{path} is {format_name}, which needs an extra. In twistfit's folder, run: "
            'pip install ".[instruments]"'
        ) from None
    try:
        yield imported
    except Exception as error:  # neither library says what a damaged file may raise
        if not is_about_the_file(error, [module]):
            raise
        raise DataError(
            f"{path} is {format_name} that cannot be read ({error}). Copy it from the instrument "
            "again, once the acquisition has closed it."
        ) from None
