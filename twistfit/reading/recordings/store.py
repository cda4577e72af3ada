"""What every format gives: named columns, and their values a block of rows at a time."""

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

Block = tuple[Index, Array]  # row numbers, and values as [row, column]

# Units that may end a name without brackets. A lone 'm' or 'h', or 'turns', is a word of the name.
_SUFFIXES = {*INSTRUMENT_UNITS, "nm", "um", "mm", "cm", "micron", "microns", "deg", "degree",
             "degrees", "rad", "rev", "revs"} - {"h"}  # fmt: skip
_VALUES_AT_ONCE = 4_000_000
_SAME_CLOCK = 0.9  # a motor's channel that is shorter than this was sampled at another rate


@lru_cache
def _unit(text: str) -> str | None:
    """Returns the unit that a file states: by its usual name if it is known, else as written."""
    text = text.strip("- \0")
    return channel_unit(text) or plain_micro(text).lower() or None


def is_unit(unit: str | None) -> bool:
    """Whether it is one that twistfit knows."""
    return unit in UNITS or unit in SECONDS or unit == PIXELS


def words_and_unit(name: str) -> tuple[list[str], str | None]:
    """The words of a column's name, and the unit in it."""
    name = plain_micro(name[:200])
    inside = next((match for match in brackets_in(name) if not match[1].isdecimal()), None)
    bare = name.replace(inside[0], " ") if inside else name
    words = [word for word in words_of(bare) if word.isascii()]  # the Δ of Δz says nothing more
    if inside:
        return words, _unit(inside[1])
    return (words[:-1], _unit(words[-1])) if words[1:] and words[-1] in _SUFFIXES else (words, None)


class Channel(NamedTuple):
    """A column of a text file, a channel of a TDMS file, or an array of an HDF5 file."""

    place: int
    name: str  # empty where there is no header
    unit: str | None = None
    group: str = ""
    rival_unit: str | None = None  # where the file states two
    made_up: bool = False  # a clock that is only counted, from a rate that may be a default

    @property
    def path(self) -> str:
        """With its group."""
        return f"{self.group}/{self.name}" if self.group else self.name

    @property
    def key(self) -> str:
        """As a config would name it."""
        quoted = self.path.replace("\\", "\\\\").replace('"', '\\"')
        return f'"{quoted}"' if self.name else str(self.place + 1)

    def __str__(self) -> str:
        return f"'{self.path}'" if self.name else f"column {self.place + 1}"


def dimension_of(one: Channel) -> str | None:
    """Such as length or angle, if its unit says so."""
    return UNITS[one.unit].dimension if one.unit in UNITS else None


def channel(place: int, name: str, group: str = "", stated: str = "") -> Channel:
    """`stated` is a unit that the file gives apart from the name."""
    named, apart = words_and_unit(name)[1], _unit(stated)
    if is_unit(named) and is_unit(apart) and named != apart:
        return Channel(place, name.strip(), named, group, apart)
    return Channel(place, name.strip(), apart if is_unit(apart) else named or apart, group)


@dataclass(eq=False)
class Store:
    """One open file."""

    path: str
    channels: list[Channel]
    word: str = "row"  # what its messages count in
    has_header: bool = True
    preamble: str = ""
    rate: float | None = None  # rows a second, if it says so in place of a clock
    in_order: bool = True  # its frames were saved in the order of their times
    notices: list[Notice] = field(default_factory=list)
    cut: int = 0  # rows that were left out because they are not whole

    def blocks(
        self,
        wanted: Sequence[Channel],
        watched: Sequence[Channel] = (),
        labels: Channel | None = None,
    ) -> Iterator[Block]:
        """The values of both lists. A fault in a `watched` column is no error, but a NaN.

        The wanted column `labels` may hold text, which `label` gives back.
        """
        raise NotImplementedError

    def beside(self, one: Channel, other: Channel) -> bool:
        """Whether `one` holds numbers that go with the rows of `other`."""
        raise NotImplementedError

    def label(self, of: Channel, value: float) -> str:
        """The text behind a value of a column that names beads."""
        return f"{value:.15g}"


class Series(NamedTuple):
    """An array that is not yet read."""

    length: int
    read: Callable[[int, int], Any]  # from a start to a stop


@dataclass(eq=False)
class ArrayStore(Store):
    """A file that holds an array for each channel."""

    word: str = "frame"
    series: list[Series] = field(default_factory=list)

    def beside(self, one: Channel, other: Channel) -> bool:
        short, long = sorted(self.series[c.place].length for c in (one, other))
        return short >= _SAME_CLOCK * long

    def blocks(
        self,
        wanted: Sequence[Channel],
        watched: Sequence[Channel] = (),
        labels: Channel | None = None,
    ) -> Iterator[Block]:
        lengths = {c: self.series[c.place].length for c in wanted}
        rows = max(lengths.values())
        check_size(self.path, rows * len(wanted))
        if short := [f"{c} has {length:,}" for c, length in lengths.items() if length < rows]:
            message = (
                f"{self.path}: of {rows:,} values, {listed(short, 4)}. The missing ones are taken "
                "to be the last."
            )
            self.notices.append(Notice("rows-skipped", message))
        # A matrix is read whole rows at a time, so all columns count.
        step = max(1, _VALUES_AT_ONCE // len(self.channels))
        for start in range(0, rows, step):
            stop = min(start + step, rows)
            values = np.empty((len(wanted) + len(watched), stop - start))
            for number, (own, one) in enumerate(zip(values, (*wanted, *watched), strict=True)):
                length, read = self.series[one.place]
                count = max(0, min(stop, length) - start)
                try:
                    own[:count] = read(start, start + count) if count else 0
                except DataError:
                    if number < len(wanted):
                        raise
                    count = 0
                own[count:] = own[np.isinf(own)] = np.nan
            yield np.arange(start, stop) + 1, values.T


@contextmanager
def library(module: str, path: str, kind: str) -> Iterator[Any]:
    """Yields one of the libraries that are an extra. What it raises becomes a plain message."""
    try:
        imported = import_module(module)
    except ImportError:
        raise UsageError(
            f"{path} is {kind}, which needs an extra. In twistfit's folder, run: "
            'pip install ".[instruments]"'
        ) from None
    try:
        yield imported
    except Exception as error:  # neither library says what a damaged file may raise
        if not is_about_the_file(error, [module]):
            raise
        raise DataError(
            f"{path} is {kind} that cannot be read ({error}). Copy it from the instrument again, "
            "once the acquisition has closed it."
        ) from None
