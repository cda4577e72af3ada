"""How a table is to be read: which columns belong together, and which rows are wanted."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

from ...errors import Notice
from ..headers import Header
from ..options import Condition


@dataclass(frozen=True)
class Curve:
    """Columns that belong together, by their place in the table. A long table has one Curve."""

    values: tuple[tuple[int, int | None], ...]  # each observable's column and its error's
    twist: int | None
    force: int | None
    count: int | None  # of the values behind each error bar
    time: int | None
    molecule: str | None  # as its title or header names it
    conditions: tuple[tuple[int, Condition], ...]  # of --where, each with its column


@dataclass(frozen=True)
class Layout:
    """The role of every column."""

    headers: list[Header]
    curves: list[Curve]
    molecule: int | None
    suspects: list[int]  # other columns that might be the twist
    notices: list[Notice]
    wide: bool  # its curves need not be equally long
    doubts: dict[int, tuple[int | None, str]] = field(default_factory=dict)  # forces: row and text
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
        """Times and counts, which are used only if they make sense."""
        places = {place for curve in self.curves for place in (curve.count, curve.time)}
        return {p for p in places if p is not None} - {*self.suspects, *self._tested(numbers=True)}

    @cached_property
    def optional(self) -> list[int]:
        """The other columns whose numbers are looked at. Text in them never stops the reading."""
        places = {*self.dispensable, *self.suspects, *self._tested(numbers=True)}
        if self.temperature is not None:
            places.add(self.temperature)
        return sorted(places - {*self.numeric})

    @cached_property
    def textual(self) -> list[int]:
        """The columns whose text is needed."""
        places = (self.molecule, self.by, self.flow_cell, *self._tested(numbers=False))
        return sorted({place for place in places if place is not None})

    def _tested(self, numbers: bool) -> list[int]:
        tests = (test for curve in self.curves for test in curve.conditions)
        return [place for place, test in tests if (test.ranges if numbers else test.words)]

    @cached_property
    def _values_by_error(self) -> dict[int | None, int]:
        return {error: value for curve in self.curves for value, error in curve.values}

    def in_percent(self, place: int) -> bool:
        """Whether the header says so, or for an error bar that of its value."""
        value = self._values_by_error.get(place, place)
        return (self.headers[place].unit or self.headers[value].unit) == "%"

    @cached_property
    def _uses(self) -> Counter[str]:
        return Counter(header.text for header in self.headers)

    def title(self, place: int) -> str:
        """A column's header, with its number if that alone would not tell which it is."""
        text = self.headers[place].text
        return f"'{text}'" if text and self._uses[text] == 1 else _numbered(self.headers, place)

    def numbered(self, place: int) -> str:
        """A column as messages name it."""
        return column_named(self.headers, place)

    def target(self, place: int) -> str:
        """What to write after --column ROLE= to reach this column and those of the same name."""
        text = self.headers[place].text
        by_name = text and (self._uses[text] > 1 or not self.alone)
        return f'"{text}"' if by_name else str(place + 1)


def _numbered(headers: list[Header], place: int) -> str:
    text = headers[place].text
    return f"{place + 1} ('{text}')" if text else str(place + 1)


def column_named(headers: list[Header], place: int) -> str:
    """As in: column 5 ('Extension')."""
    return f"column {_numbered(headers, place)}"
