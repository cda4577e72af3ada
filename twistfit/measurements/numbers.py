"""The grammar of a number: signs, decimal marks, digit groups, exponents, units and gaps."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..theory.terms import Array
from .units import unit_after_number

_MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing", "-", "--", "---",
     "?", ".", "nat", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!"]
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


def marks_shown(cells: Sequence[str]) -> tuple[set[str], str | None]:
    """The decimal marks that these cells prove, and a cell such as 1,234 that could go two ways."""
    proven, doubtful = set(), None
    for cell in cells:
        number = None if isinstance(cell, Stored) else numeral(_tidy(cell))
        if number and (not number.suffix or unit_after_number(number.suffix)):
            if len(number.values) == 1:
                proven |= set(number.values)
            elif number.value(".,") is None:
                doubtful = doubtful or cell.strip()
    return proven, doubtful


@dataclass
class NumberColumn:
    """Converts a column piece by piece. `marks` are the decimal marks in use in it."""

    marks: str
    in_percent: bool = False  # as its header says
    unit: str | None = None  # written in the cells themselves, as in "2%"
    some_bare: bool = False  # some numbers but zero have no unit of their own
    pieces: list[Array] = field(default_factory=list)

    def add(self, cells: Sequence[str]) -> list[int]:
        """Converts these cells, and returns the places of those that hold other text."""
        values = self._plain(cells)
        if values is not None:
            self.add_numbers(values)
            return []
        numbers = [self._careful(cell) if cell else math.nan for cell in cells]
        self._keep(np.array(numbers, dtype=float))
        return [place for place, number in enumerate(numbers) if number is None]

    def add_numbers(self, values: Array) -> None:
        """Takes cells that are already converted."""
        self._keep(values)
        self.some_bare = self.some_bare or bool((np.abs(self.pieces[-1]) > 0).any())

    def _keep(self, values: Array) -> None:
        infinite = np.isinf(values)
        self.pieces.append(np.where(infinite, np.nan, values) if infinite.any() else values)

    def _plain(self, cells: Sequence[str]) -> Array | None:
        joined = "".join(cells)
        # Python reads 1_0 as ten, and the digits of every script.
        if "_" in joined or not joined.isascii() or (self.marks == "," and "." in joined):
            return None
        if self.in_percent and StoredPercent in map(type, cells):
            return None
        if self.marks == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return None

    def _careful(self, cell: str) -> float | None:
        value: float | None
        if isinstance(cell, Stored):
            shown_larger = self.in_percent and isinstance(cell, StoredPercent)
            value, suffix = float(cell) * (100 if shown_larger else 1), ""
        elif is_missing(cell):
            return math.nan
        elif number := numeral(_tidy(cell)):
            value, suffix = number.value(self.marks), number.suffix
        else:
            return None
        if value is None:
            return None
        if not suffix:
            self.some_bare |= 0 < abs(value) < math.inf
            return value
        unit = unit_after_number(suffix)
        if unit is None or self.unit not in (None, unit):
            return None
        self.unit = unit
        return value
