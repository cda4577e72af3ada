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

_SPREADSHEET_ERRORS = ("#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!")
_MISSING_WORDS = ("na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "none", "missing")
_MISSING = frozenset(["", "-", "--", "---", "?", ".", *_MISSING_WORDS, *_SPREADSHEET_ERRORS])
# As C libraries print them: inf, nan(ind), nan(0x8000), and Microsoft's 1.#IND00 or 1.#QNAN0e+000.
_NOT_FINITE = re.compile(
    r"[-+]?(?:inf(?:inity)?|∞|[qs]?nan[qs]?(?:\(\w*\))?|1[.,]#(?:ind|inf|[qs]nan|[a-z]{1,3})0*(?:e\+0+)?)"
)
_SIGNS = str.maketrans(dict.fromkeys("−–—‐‑－", "-") | dict.fromkeys("\xa0\u202f\u2009’", " "))
_NUMBER = re.compile(
    r"([-+]?) ?"  # the sign
    r"((?:\d{1,3}(?:[ ']\d{3})+(?!\d)|\d|[.,]\d)[\d.,]*+)"  # digits, with any groups and marks
    r"(?>(?:[eEdD]([-+]?\d+))?)"  # the exponent, which Fortran writes with a D
    r"\s*+(.*)",  # whatever follows
    re.ASCII,
)
PLAIN_NUMBER = re.compile(r"[-+]?\d++\.?\d*+(?:[eE][-+]?\d+)?", re.ASCII)  # as float() reads it
# Digits in groups of three, such as 1,234.5, by the mark that parts the groups.
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (".,", ",.")
}
_OTHER_MARK = {".": ",", ",": "."}
_MARKED = re.compile(r"\d[.,]|[.,]\d")
_SAMPLED_CELLS = 2000  # of a column, to find its decimal mark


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
        """Returns the value under these decimal marks, or None unless they give just one."""
        meanings = {self.values[mark] for mark in marks if mark in self.values}
        return meanings.pop() if len(meanings) == 1 else None


def plain_signs(text: str) -> str:
    """Returns the text with a keyboard's minus signs and spaces in place of typographic ones."""
    return text if text.isascii() else text.translate(_SIGNS)


def numeral(text: str) -> Numeral | None:
    """Returns the number that this text starts with, or None.

    Options, configs, labels and cells are all read by this one grammar.
    """
    match = _NUMBER.fullmatch(plain_signs(text).strip())
    if match is None:
        return None
    sign, digits, exponent, suffix = match.groups()
    digits = digits.replace(" ", "").replace("'", "")
    values = {}
    for mark, separator in _OTHER_MARK.items():
        is_well_grouped = separator not in digits or _GROUPED[separator].fullmatch(digits)
        if is_well_grouped and digits.count(mark) <= 1:
            plain_digits = digits.replace(separator, "").replace(mark, ".")
            values[mark] = float(f"{sign}{plain_digits}e{exponent or 0}")
    return Numeral(values, suffix) if values else None


def _tidy(cell: str) -> str:
    """Returns a cell with plain signs, and without its closing comment and outer spaces."""
    return plain_signs(cell.partition(" #")[0]).strip()


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the ways in which programs write 'no value'."""
    text = _tidy(cell).lower()
    return text in _MISSING or _NOT_FINITE.fullmatch(text) is not None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under some convention, with no unit but a percent sign."""
    if PLAIN_NUMBER.fullmatch(cell):
        return True
    number = numeral(_tidy(cell))
    return number is not None and number.suffix in ("", "%")


class _MarksShown(NamedTuple):
    """What the cells of one column show of its decimal mark."""

    proven: set[str]  # the marks that some cell needs
    ambiguous: str | None  # the first cell, such as 1,234, that could be read in two ways


def _marks_in(text: str) -> set[str]:
    """Returns which of the point and the comma occur in this text."""
    return {mark for mark in ".," if mark in text}


def _marks_shown(cells: Sequence[str]) -> _MarksShown:
    """Returns what a sample of a column's cells shows of its decimal mark."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    proven: set[str] = set()
    ambiguous = None
    for cell in marked[:: 1 + len(marked) // _SAMPLED_CELLS]:
        number = None if isinstance(cell, Stored) else numeral(_tidy(cell))
        if number is None or (number.suffix and not unit_after_number(number.suffix)):
            continue
        if len(number.values) == 1:
            proven.update(number.values)
        elif ambiguous is None and number.value(".,") is None:
            ambiguous = _tidy(cell)
    return _MarksShown(proven, ambiguous)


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
    table_marks = {mark for column in shown.values() for mark in column.proven}
    if not table_marks and not by_hand:
        table_marks = _marks_in(" ".join(c.ambiguous for c in shown.values() if c.ambiguous))
    marks = {}
    for place, (proven, ambiguous) in shown.items():
        if ambiguous and not proven:
            # 1,250 beside decimal points is a thousand, as spreadsheets show it. 1.250 beside
            # decimal commas may be that too, or a column from another program.
            is_grouped = by_hand and table_marks == {"."}
            if not is_grouped and table_marks != _marks_in(ambiguous):
                raise DataError(f"{where(place)}: {two_meanings(ambiguous)}")
        marks[place] = "".join(sorted(proven if proven else table_marks))
    return marks if table_marks else {}


def lone_number(text: str) -> tuple[float, str] | None:
    """Returns the number that starts a note of an instrument and what follows it, or None.

    As in `decimal_marks`, the comma of 1,500 is then a decimal mark.
    """
    if (number := numeral(text)) is None:
        return None
    written = plain_signs(text).strip().removesuffix(number.suffix)
    mark = "," if "," in written else "."
    if mark not in number.values:
        mark = _OTHER_MARK[mark]
    return number.values[mark], number.suffix


def two_meanings(cell: str) -> str:
    """Returns the message that asks for the decimal mark of a number such as 1,234."""
    return (
        f"'{cell}' may have a decimal mark or a thousands separator. Say which with "
        "--decimal comma or --decimal point."
    )


@dataclass
class NumberColumn:
    """A column whose text cells are converted to numbers piece by piece."""

    marks: str  # the decimal marks in use in it
    in_percent: bool = False  # as its header says
    takes_units: bool = True  # a cell may be "2%" or "5 nm"
    takes_groups: bool = True  # 1,234 is a thousand where the decimal mark is a point
    unit: str | None = None  # written in the cells themselves
    some_bare: bool = False  # some numbers but zero have no unit of their own
    pieces: list[Array] = field(default_factory=list)

    def converted(self, cells: Sequence[str]) -> tuple[Array, list[int]]:
        """Returns the cells as numbers, NaN if missing, and the places of those that are text."""
        values, unread = self._by_float(cells)
        self._note_bare(values)
        # A lost bead repeats one word. A workbook's number differs from the same text by its type.
        by_grammar = lru_cache(maxsize=64, typed=True)(self._by_grammar)
        numbers = [by_grammar(cells[place]) for place in unread]
        values[list(unread)] = np.array(numbers, dtype=float)
        texts = [place for place, number in zip(unread, numbers, strict=True) if number is None]
        return _without_infinities(values), texts

    def add(self, cells: Sequence[str]) -> list[int]:
        """Keeps these cells as numbers, and returns the places of those that hold other text."""
        values, texts = self.converted(cells)
        self.pieces.append(values)
        return texts

    def add_numbers(self, values: Array) -> None:
        """Keeps cells that are already converted."""
        self.pieces.append(_without_infinities(values))
        self._note_bare(values)

    def _note_bare(self, values: Array) -> None:
        """Sets `some_bare` if any of these values, which have no unit, is finite and not zero."""
        if not self.some_bare:
            self.some_bare = bool((np.abs(_without_infinities(values)) > 0).any())

    def _by_float(self, cells: Sequence[str]) -> tuple[Array, Sequence[int]]:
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
        numbers: list[float] = []
        unread: list[int] = []
        remaining = iter(cells)
        while len(numbers) < len(cells):
            try:
                numbers.extend(map(float, remaining))
            except ValueError:
                # The numbers before this cell were kept, and `remaining` goes on after it.
                unread.append(len(numbers))
                numbers.append(math.nan)
        return np.array(numbers), unread

    def _by_grammar(self, cell: str) -> float | None:
        """Returns one cell's number by the whole grammar: NaN if it is missing, None if text."""
        if isinstance(cell, Stored):
            is_shown_as_percent = self.in_percent and isinstance(cell, StoredPercent)
            return self._noting_unit(float(cell) * 100 if is_shown_as_percent else float(cell), "")
        if is_missing(cell):
            return math.nan
        number = numeral(_tidy(cell))
        if number is None:
            return None
        if not self.takes_groups and number.value(".,") is None and self.marks not in cell:
            return None  # only digit groups would make it a number
        value = number.value(self.marks)
        return None if value is None else self._noting_unit(value, number.suffix)

    def _noting_unit(self, value: float, suffix: str) -> float | None:
        """Notes the unit after a value and returns the value, or None if the unit does not fit."""
        if not suffix:
            if 0 < abs(value) < math.inf:
                self.some_bare = True
            return value
        unit = unit_after_number(suffix) if self.takes_units else None
        if unit is None or self.unit not in (None, unit):
            return None
        self.unit = unit
        return value


def _without_infinities(values: Array) -> Array:
    """Returns the values with NaN for each infinite one."""
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values
