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
     "?", ".", "inf", "-inf", "+inf", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!"]
)  # fmt: skip
_SIGNS = str.maketrans(dict.fromkeys("−–—‐‑－", "-") | dict.fromkeys("\xa0\u202f\u2009’", " "))
_NUMBER = re.compile(
    r"([-+]?) ?((?:\d{1,3}(?:[ ']\d{3})+(?!\d)|\d|[.,]\d)[\d.,]*+)(?:[eEdD]([-+]?\d+))?+\s*+(.*)",
    re.ASCII,
)
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (".,", ",.")
}
_OTHER = {".": ",", ",": "."}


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
    return _tidy(cell).lower() in _MISSING


def is_number(cell: str) -> bool:
    """A number under some convention, with no unit but a percent sign."""
    number = numeral(_tidy(cell))
    return number is not None and number.suffix in ("", "%")


def marks_shown(cells: Sequence[str]) -> tuple[set[str], str | None]:
    """The decimal marks that these cells prove, and a cell such as 1,234 that could go two ways."""
    proven, doubtful = set(), None
    for cell in cells:
        number = numeral(_tidy(cell))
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
    unit: str | None = None  # written in the cells themselves, as in "2%"
    pieces: list[Array] = field(default_factory=list)

    def add(self, cells: Sequence[str]) -> list[int]:
        """Converts these cells, and returns the places of those that hold other text."""
        values = self._plain(cells)
        bad = []
        if values is None:
            values = np.full(len(cells), np.nan)
            for place, cell in enumerate(cells):
                number = self._careful(cell) if cell else math.nan
                if number is None:
                    bad.append(place)
                else:
                    values[place] = number
        values[np.isinf(values)] = np.nan
        self.pieces.append(values)
        return bad

    def _plain(self, cells: Sequence[str]) -> Array | None:
        joined = "".join(cells)
        # Python reads 1_0 as ten, and the digits of every script.
        if "_" in joined or not joined.isascii() or (self.marks == "," and "." in joined):
            return None
        if self.marks == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return None

    def _careful(self, cell: str) -> float | None:
        number = numeral(_tidy(cell))
        if number is None:
            return math.nan if is_missing(cell) else None
        value = number.value(self.marks)
        if number.suffix and value is not None:
            unit = unit_after_number(number.suffix)
            if unit is None or self.unit not in (None, unit):
                return None
            self.unit = unit
        return value
