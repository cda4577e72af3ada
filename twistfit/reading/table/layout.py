"""The layout of a table's columns, and the warnings of what it leaves out or lumps together."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from ...errors import Notice, listed
from ...measurements.units import FACTORS
from ..headers import QUANTITIES, RATIO_UNITS, Header, parse_header
from ..options import RowFilter

UnreadableForces = dict[int, tuple[int | None, str]]  # by column, the row and text of its force


@dataclass(frozen=True)
class Curve:
    """Columns that belong together, by their place in the table. A long table has one Curve."""

    values: tuple[tuple[int, int | None], ...]  # each observable's column and its error's
    twist: int | None
    force: int | None
    count: int | None  # of the values behind each error bar
    time: int | None
    molecule: str | None  # as its title or header names it
    row_filters: tuple[tuple[int, RowFilter], ...]  # of --where, each after its column

    @property
    def first_value(self) -> int:
        """The column of its first observable."""
        return self.values[0][0]


@dataclass(frozen=True)
class TableLayout:
    """The role of every column of a table. A column is given by its place, counted from 0."""

    headers: list[Header]
    curves: list[Curve]
    molecule: int | None  # the column that names each row's molecule
    possible_twists: list[int]  # other columns that might be the twist
    notices: list[Notice]
    wide: bool  # it has several curves, which need not be equally long
    unreadable_forces: UnreadableForces = field(default_factory=dict)
    by: int | None = None  # the column that names each row's condition
    alone: bool = True  # no other table shares its sheet
    flow_cell: int | None = None  # the column that tells beads of one name apart
    temperature: int | None = None  # it is read only for a comparison, and so are the next
    spare: list[int] = field(default_factory=list)  # unread columns, which may tell beads apart too

    @cached_property
    def measured(self) -> list[int]:
        """The columns of extension, torque and C_eff."""
        return sorted(place for curve in self.curves for place, _ in curve.values)

    @cached_property
    def numeric(self) -> list[int]:
        """The columns whose numbers are needed."""
        places = set()
        for curve in self.curves:
            places |= {curve.twist, curve.force}
            places |= {place for pair in curve.values for place in pair}
        return sorted(place for place in places if place is not None)

    @cached_property
    def dispensable(self) -> set[int]:
        """The columns of times and counts, which are used only if they make sense."""
        places = {place for curve in self.curves for place in (curve.count, curve.time)}
        places -= {*self.possible_twists, *self._filtered_by_range}
        return {place for place in places if place is not None}

    @cached_property
    def optional(self) -> list[int]:
        """The other columns whose numbers are looked at. Text in them never stops the reading."""
        places = {*self.dispensable, *self.possible_twists, *self._filtered_by_range}
        if self.temperature is not None:
            places.add(self.temperature)
        return sorted(places - {*self.numeric})

    @cached_property
    def textual(self) -> list[int]:
        """The columns whose text is needed."""
        places = {self.molecule, self.by, self.flow_cell, *self._filtered_by_word}
        return sorted(place for place in places if place is not None)

    @property
    def _filtered_by_range(self) -> list[int]:
        """The columns whose numbers --where tests."""
        return [p for curve in self.curves for p, wanted in curve.row_filters if wanted.ranges]

    @property
    def _filtered_by_word(self) -> list[int]:
        """The columns whose text --where tests."""
        return [p for curve in self.curves for p, wanted in curve.row_filters if wanted.words]

    @cached_property
    def _value_of_error(self) -> dict[int | None, int]:
        """For each column of error bars, the column that it belongs to."""
        return {error: value for curve in self.curves for value, error in curve.values}

    def in_percent(self, place: int) -> bool:
        """Whether a column is in percent, by its header or, for an error bar, by its value's."""
        value = self._value_of_error.get(place, place)
        return (self.headers[place].unit or self.headers[value].unit) == "%"

    @cached_property
    def _header_counts(self) -> Counter[str]:
        """How many columns have each header."""
        return Counter(header.text for header in self.headers)

    def title(self, place: int) -> str:
        """Returns a column's header in quotes, with its number if the header is not unique."""
        text = self.headers[place].text
        if text and self._header_counts[text] == 1:
            return f"'{text}'"
        return _number_and_header(self.headers, place)

    def column_name(self, place: int) -> str:
        """Returns a column as messages name it: column 5 ('Extension')."""
        return column_name(self.headers, place)

    def option_target(self, place: int) -> str:
        """Returns what to write after --column ROLE= to reach this column and its namesakes."""
        text = self.headers[place].text
        if text and (self._header_counts[text] > 1 or not self.alone):
            return f'"{text}"'
        return str(place + 1)


def _number_and_header(headers: list[Header], place: int) -> str:
    """Returns a column's number from 1, and its header if it has one: 5 ('Extension')."""
    text = headers[place].text
    return f"{place + 1} ('{text}')" if text else str(place + 1)


def column_name(headers: list[Header], place: int) -> str:
    """Returns a column as messages name it: column 5 ('Extension')."""
    return f"column {_number_and_header(headers, place)}"


def joined_block_warnings(
    label: str, headers: list[Header], curves: list[Curve]
) -> Iterator[Notice]:
    """Yields a warning if nothing tells like blocks apart. They may be different samples."""
    alike: dict[object, list[int]] = {}
    for curve in curves:
        for value, _ in curve.values:
            if not headers[value].force_in_doubt:
                kind = (headers[value].role, headers[value].force, curve.molecule, curve.force)
                alike.setdefault(kind, []).append(value)
    for places in alike.values():
        if len(places) > 1:
            names = listed((column_name(headers, place) for place in places), 4)
            yield Notice(
                "blocks-joined",
                f"{label}: {names} are read as one molecule at one force. If they are different "
                "samples, write a title above each block; if not, say --same-molecule.",
            )
            return


def stray_error_warnings(
    label: str, headers: list[Header], curves: list[Curve]
) -> Iterator[Notice]:
    """Yields a warning if an error column follows no quantity, while a measurement has none."""
    pairs = [pair for curve in curves for pair in curve.values]
    without_errors = [value for value, error in pairs if error is None]
    if not without_errors:
        return
    used = {error for _, error in pairs}
    before = Header("")  # the nearest column to the left that is no error itself
    for place, header in enumerate(headers):
        if not header.error:
            before = header
            continue
        has_owner = header.role or before.role in QUANTITIES or before.unit
        if place not in used and not has_owner:
            role = f"{headers[without_errors[0]].role}_{header.error}"
            yield Notice(
                "column-ignored",
                f"{label}: {column_name(headers, place)} does not say what it is the error "
                f"of, and is not read. To use it, say --column {role}={place + 1}.",
            )
            return


def unread_column_warnings(
    label: str, headers: list[Header], used: set[int], declined: set[str | None]
) -> Iterator[Notice]:
    """Yields a warning for each role that columns seem to hold, and are not read for.

    `used` are the measured columns that are read. `declined` are the roles that the user set to
    none.
    """
    read_from: dict[str | None, int] = {}
    for place in sorted(used):
        read_from.setdefault(headers[place].role, place)
    unread: dict[str, list[int]] = {}
    for place, header in enumerate(headers):
        if place in used or header.error:
            continue
        if role := _unread_measurement(header, headers, read_from):
            unread.setdefault(role, []).append(place)
    for role, places in unread.items():
        if role in declined:
            continue
        names = listed((column_name(headers, place) for place in places), 4)
        if role in read_from:
            source = column_name(headers, read_from[role])
            problem = f"the {role} is read from {source}, not from {names}"
        else:
            problem = f"{names} may hold the {role}, and is not read"
        cure = f"To read that one, use --column {role}={places[0] + 1}"
        yield Notice("column-ignored", f"{label}: {problem}. {cure}.")


def _unread_measurement(
    header: Header, headers: list[Header], read_from: dict[str | None, int]
) -> str | None:
    """Returns the role of the measurement that an unread column seems to hold, or None.

    `read_from` gives, by role, the first column that is read.
    """
    if header.role is not None and header.role in read_from:
        rival = headers[read_from[header.role]]
        # z/L beside z says nothing new, and neither does x beside z.
        same_kind = (header.unit in RATIO_UNITS) == (rival.unit in RATIO_UNITS)
        less_sure = header.ambiguous and not rival.ambiguous
        return header.role if same_kind and not less_sure else None
    if header.unit in FACTORS["torque"] or re.search(r"(?i)torq|pn\W?nm$", header.text):
        if header.role is None:
            return "torque"
        if "torque" not in read_from and parse_header(header.text).role == "other":
            return "torque"  # such as 'trap torque'
    if header.role is None and (header.names_force or "extension" in header.text.lower()):
        return "extension"
    return None
