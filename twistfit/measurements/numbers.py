"""From the text of cells to numbers: decimal marks, digit groups, signs and missing values."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..theory.terms import Array

_MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing", "-", "--", "---",
     "?", ".", "inf", "-inf", "+inf", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!"]
)  # fmt: skip
_SIGNS = str.maketrans(dict.fromkeys("−–—‐‑－", "-") | dict.fromkeys("\xa0\u202f\u2009’", " "))
_NUMBER = re.compile(
    r"([-+]?) ?((?:\d{1,3}(?:[ ']\d{3})+(?!\d)|\d|[.,]\d)[\d.,]*)(?:[eEdD]([-+]?\d+))?"
    r" ?(%|[pfn]?N|[nuµμm]?m|pN.?nm|turns)?",
    re.ASCII,
)
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?")
    for mark, other in (".,", ",.")
}
_OTHER = {".": ",", ",": "."}


def _tidy(cell: str) -> str:
    return cell.partition(" #")[0].translate(_SIGNS).strip()


def is_missing(cell: str) -> bool:
    """Empty, or one of the ways in which programs write 'no value'."""
    return _tidy(cell).lower() in _MISSING


def is_number(cell: str) -> bool:
    """A number under some convention, with no unit but a percent sign."""
    match = _NUMBER.fullmatch(_tidy(cell))
    return match is not None and match[4] in (None, "%") and bool(_readings(match[2]))


def _readings(digits: str) -> dict[str, str]:
    """What the digits mean under each decimal mark that they allow."""
    digits = digits.replace(" ", "").replace("'", "")
    return {
        mark: digits.replace(other, "").replace(mark, ".")
        for mark, other in _OTHER.items()
        if digits.count(mark) <= 1 and (other not in digits or _GROUPED[other].fullmatch(digits))
    }


def marks_shown(cells: Sequence[str]) -> tuple[set[str], str | None]:
    """The decimal marks that these cells prove, and a cell such as 1,234 that could go two ways."""
    proven, doubtful = set(), None
    for cell in cells:
        if match := _NUMBER.fullmatch(_tidy(cell)):
            readings = _readings(match[2])
            if len(readings) == 1:
                proven |= set(readings)
            elif len(set(readings.values())) == 2:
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
        match = _NUMBER.fullmatch(_tidy(cell))
        if match is None:
            return math.nan if is_missing(cell) else None
        sign, digits, exponent, unit = match.groups()
        readings = _readings(digits)
        meanings = {readings[mark] for mark in self.marks if mark in readings}
        if len(meanings) != 1 or (unit and self.unit not in (None, unit)):
            return None
        self.unit = unit or self.unit
        return float(f"{sign}{meanings.pop()}e{exponent or 0}")
