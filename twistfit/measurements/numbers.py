"""The grammar of a number: signs, decimal marks, digit groups, exponents, units and gaps."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from ..theory.terms import Array
from .units import unit_after_number

_MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing", "-", "--", "---",
     "?", ".", "nat", "#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!"]
)  # fmt: skip
# As C libraries print them: inf, nan(ind), nan(0x8000), and Microsoft's 1.#IND00 or 1.#QNAN0e+000.
_NOT_FINITE = re.compile(
    r"[-+]?(?:inf(?:inity)?|∞|[qs]?nan[qs]?(?:\(\w*\))?|1[.,]#(?:ind|inf|[qs]nan|[a-z]{1,3})0*(?:e\+0+)?)"
)
_SIGNS = str.maketrans(dict.fromkeys("−–—‐‑－", "-") | dict.fromkeys("\xa0\u202f\u2009’", " "))
_NUMBER = re.compile(
    r"([-+]?) ?((?:\d{1,3}(?:[ ']\d{3})+(?!\d)|\d|[.,]\d)[\d.,]*+)(?:[eEdD]([-+]?\d+))?+\s*+(.*)",
    re.ASCII,
)
PLAIN_NUMBER = re.compile(r"[-+]?\d++\.?\d*+(?:[eE][-+]?\d+)?", re.ASCII)  # as float() reads it
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (".,", ",.")
}
_OTHER = {".": ",", ",": "."}
_MARKED = re.compile(r"\d[.,]|[.,]\d")
_JUDGED_CELLS = 2000  # of a column, to find its decimal mark


class Stored(str):
    """A number that a workbook or DataFrame holds as a number. No decimal mark applies to it."""

    __slots__ = ()


class StoredPercent(Stored):
    """A fraction that a workbook shows as a percentage."""

    __slots__ = ()


class Numeral(NamedTuple):
    """A number as it was written."""

    values: dict[str, float]  # under each decimal mark that its digits allow
    suffix: str  # whatever follows it, such as a unit

    def value(self, marks: str) -> float | None:
        """Its one meaning under these decimal marks, if it has just one."""
        meanings = {self.values[mark] for mark in marks if mark in self.values}
        return meanings.pop() if len(meanings) == 1 else None


def plain_signs(text: str) -> str:
    """With typographic minus signs and spaces as a keyboard has them."""
    return text if text.isascii() else text.translate(_SIGNS)


def numeral(text: str) -> Numeral | None:
    """The number that this text starts with. Options, configs, labels and cells all come here."""
    match = _NUMBER.fullmatch(plain_signs(text).strip())
    if match is None:
        return None
    sign, digits, exponent, suffix = match.groups()
    digits = digits.replace(" ", "").replace("'", "")
    values = {
        mark: float(f"{sign}{digits.replace(other, '').replace(mark, '.')}e{exponent or 0}")
        for mark, other in _OTHER.items()
        if digits.count(mark) <= 1 and (other not in digits or _GROUPED[other].fullmatch(digits))
    }
    return Numeral(values, suffix) if values else None


def _tidy(cell: str) -> str:
    return plain_signs(cell.partition(" #")[0]).strip()


def is_missing(cell: str) -> bool:
    """Empty, or one of the ways in which programs write 'no value'."""
    text = _tidy(cell).lower()
    return text in _MISSING or _NOT_FINITE.fullmatch(text) is not None


def is_number(cell: str) -> bool:
    """A number under some convention, with no unit but a percent sign."""
    if PLAIN_NUMBER.fullmatch(cell):
        return True
    number = numeral(_tidy(cell))
    return number is not None and number.suffix in ("", "%")


def _marks_shown(cells: Sequence[str]) -> tuple[set[str], str | None]:
    """Returns the decimal marks that cells prove, and one such as 1,234 that could go two ways."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    proven, doubtful = set(), None
    for cell in marked[:: 1 + len(marked) // _JUDGED_CELLS]:
        number = None if isinstance(cell, Stored) else numeral(_tidy(cell))
        if number and (not number.suffix or unit_after_number(number.suffix)):
            if len(number.values) == 1:
                proven |= set(number.values)
            elif number.value(".,") is None:
                doubtful = doubtful or _tidy(cell)
    return proven, doubtful


def decimal_marks(
    columns: Mapping[int, Sequence[str]], by_hand: bool, where: Callable[[int], str]
) -> dict[int, str]:
    """Returns the decimal marks of each column, or nothing while no number has a mark.

    A column's own cells decide first, then those of the other columns. People group digits and
    instruments do not, so 1,234 with nothing else to go by is refused only in a table that may
    have been made `by_hand`. `where` names a column in that refusal.
    """
    texts = [" ".join(cells) for cells in columns.values()]
    if not any("," in text for text in texts):
        return dict.fromkeys(columns, ".") if any(map(_MARKED.search, texts)) else {}
    shown = {place: _marks_shown(cells) for place, cells in columns.items()}
    anywhere = set[str]().union(*(proven for proven, _ in shown.values()))
    if not (anywhere or by_hand):
        anywhere = {mark for _, cell in shown.values() for mark in ".," if mark in (cell or "")}
    marks = {}
    for place, (proven, doubtful) in shown.items():
        if doubtful and not proven:
            # 1,250 beside decimal points is a thousand, as spreadsheets show it. 1.250 beside
            # decimal commas may be that too, or a column from another program.
            is_grouped = by_hand and anywhere == {"."}
            if not (is_grouped or anywhere == {*doubtful} & {*".,"}):
                raise DataError(f"{where(place)}: {two_meanings(doubtful)}")
        marks[place] = "".join(sorted(proven or anywhere))
    return marks if anywhere else {}


def lone_number(text: str) -> tuple[float, str] | None:
    """Returns the number that starts a note of an instrument, and what follows it.

    As in `decimal_marks`, the comma of 1,500 is then a decimal mark.
    """
    if (number := numeral(text)) is None:
        return None
    mark = "," if "," in plain_signs(text).strip().removesuffix(number.suffix) else "."
    return number.values.get(mark, next(iter(number.values.values()))), number.suffix


def two_meanings(cell: str) -> str:
    """Returns what to say of a number such as 1,234."""
    return (
        f"'{cell}' may have a decimal mark or a thousands separator. Say which with "
        "--decimal comma or --decimal point."
    )


@dataclass
class NumberColumn:
    """Converts a column piece by piece. `marks` are the decimal marks in use in it."""

    marks: str
    in_percent: bool = False  # as its header says
    takes_units: bool = True  # a cell may be "2%" or "5 nm"
    takes_groups: bool = True  # 1,234 is a thousand where the decimal mark is a point
    unit: str | None = None  # written in the cells themselves
    some_bare: bool = False  # some numbers but zero have no unit of their own
    pieces: list[Array] = field(default_factory=list)

    def converted(self, cells: Sequence[str]) -> tuple[Array, list[int]]:
        """Returns the cells as numbers, NaN if missing, and the places of those that are text."""
        values, odd = self._plain(cells)
        self._note_bare(values)
        # A lost bead repeats one word. A workbook's number differs from the same text by its type.
        careful = lru_cache(maxsize=64, typed=True)(self._careful)
        numbers = [careful(cells[at]) for at in odd]
        values[list(odd)] = np.array(numbers, dtype=float)
        slips = [at for at, number in zip(odd, numbers, strict=True) if number is None]
        return _finite(values), slips

    def add(self, cells: Sequence[str]) -> list[int]:
        """Keeps these cells as numbers, and returns the places of those that hold other text."""
        values, slips = self.converted(cells)
        self.pieces.append(values)
        return slips

    def add_numbers(self, values: Array) -> None:
        """Keeps cells that are already converted."""
        self.pieces.append(_finite(values))
        self._note_bare(values)

    def _note_bare(self, values: Array) -> None:
        self.some_bare = self.some_bare or bool((np.abs(_finite(values)) > 0).any())

    def _plain(self, cells: Sequence[str]) -> tuple[Array, Sequence[int]]:
        """Returns what Python's float() can be trusted with, and the places of the other cells."""
        joined = "".join(cells)
        # Python reads 1_0 as ten, and the digits of every script.
        unsafe = "_" in joined or not joined.isascii() or (self.marks == "," and "." in joined)
        if unsafe or (self.in_percent and StoredPercent in map(type, cells)):
            return np.full(len(cells), np.nan), range(len(cells))
        if self.marks == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        if "" in cells:
            cells = [cell or "nan" for cell in cells]
        numbers, odd, rest = list[float](), list[int](), iter(cells)
        while len(numbers) < len(cells):
            try:
                numbers.extend(map(float, rest))
            except (
                ValueError
            ):  # the numbers before this cell were kept, and `rest` goes on after it
                odd.append(len(numbers))
                numbers.append(math.nan)
        return np.array(numbers), odd

    def _careful(self, cell: str) -> float | None:
        value: float | None
        if isinstance(cell, Stored):
            shown_larger = self.in_percent and isinstance(cell, StoredPercent)
            value, suffix = float(cell) * (100 if shown_larger else 1), ""
        elif is_missing(cell):
            return math.nan
        elif number := numeral(_tidy(cell)):
            value, suffix = number.value(self.marks), number.suffix
            if not self.takes_groups and number.value(".,") is None and self.marks not in cell:
                return None
        else:
            return None
        if value is None:
            return None
        if not suffix:
            self.some_bare |= 0 < abs(value) < math.inf
            return value
        unit = unit_after_number(suffix) if self.takes_units else None
        if unit is None or self.unit not in (None, unit):
            return None
        self.unit = unit
        return value


def _finite(values: Array) -> Array:
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values
