"""Reads names of conditions that are amounts, such as '5 µM' or '37 °C', in any spelling."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from .numbers import numeral
from .quantities import ZERO_CELSIUS
from .words import brackets_in, plain_micro, words_of

CELSIUS = "°C"
_MOLAR = {"pM": 1e-12, "nM": 1e-9, "uM": 1e-6, "mM": 1e-3, "M": 1.0}
_UNIT_AT_END = re.compile(r"[ _/]([pnum]?M|°?C|degC|K|%|[fp]N|[num]g.m[lL]|min|[hs])$")
_CELSIUS_SPELLINGS = re.compile(r"(?i)(?:[°º˚o]|deg(?:rees?)?)? ?c(?:elsius)?|℃")
_LIQUID_WATER = (-10.0, 100.0)  # °C
_LARGEST_AMOUNT = 1e100  # a larger number is no dose, and arithmetic on it could overflow


class Amount(NamedTuple):
    """A number, and its unit or an empty string."""

    value: float
    unit: str


def _standard_spelling(unit: str) -> str:
    """Returns one spelling for all spellings of a unit."""
    unit = plain_micro(unit).strip()
    return CELSIUS if _CELSIUS_SPELLINGS.fullmatch(unit) else unit


def amount_in(name: str) -> Amount | None:
    """Returns the number that a name starts with and what follows it, or None without a number."""
    number = numeral(name)
    if number is None:
        return None
    value = number.value(".")
    if not value:  # the decimal mark may be a comma
        value = number.value(".,")
    return None if value is None else Amount(value, _standard_spelling(number.suffix))


def unit_in(header: str) -> str:
    """Returns the unit in a header such as 'NaCl (mM)' or 'drug_uM', or an empty string."""
    brackets = brackets_in(header)
    match = brackets[0] if brackets else _UNIT_AT_END.search(plain_micro(header))
    if match is None:
        return ""
    unit = _standard_spelling(match[1])
    return "" if unit == "-" else unit


def as_axis_title(header: str) -> str:
    """Returns a header as a figure shows it: 'drug_uM' becomes 'drug (µM)'."""
    match = _UNIT_AT_END.search(plain_micro(header))
    if match is None or match.start() == 0 or brackets_in(header):
        return header
    unit = re.sub("^u", "µ", _standard_spelling(match[1]))
    return f"{header[: match.start()]} ({unit})"


def in_one_unit(names: Iterable[str], header: str = "") -> dict[str, Amount] | None:
    """Returns the amount that each name states, or None unless all state one in the same unit.

    Molar units are converted to the header's, or else to the first of them. Zero and a bare number
    fit any unit.
    """
    amounts = {}
    for name in names:
        amount = amount_in(name)
        if amount is None or abs(amount.value) > _LARGEST_AMOUNT:
            return None
        amounts[name] = amount
    units = list(dict.fromkeys(unit for value, unit in amounts.values() if value != 0 and unit))
    common = _common_unit(units, unit_in(header))
    if common is None:
        return None
    return {
        name: Amount(value * _MOLAR.get(unit or common, 1) / _MOLAR.get(common, 1), common)
        for name, (value, unit) in amounts.items()
    }


def _common_unit(units: list[str], header_unit: str) -> str | None:
    """Returns the unit for amounts in these distinct units, or None if they do not convert."""
    if not units:
        return header_unit
    if all(unit in _MOLAR for unit in units):
        return header_unit if header_unit in _MOLAR else units[0]
    return units[0] if len(units) == 1 else None


def first_spellings(names: Iterable[str]) -> dict[str, str]:
    """Returns, for each name, the first one that means the same.

    Case does not count in a word. '0', '0.0' and '0 mM' are one, and so are '1 µM' and '1000 nM'.
    """
    names = list(names)
    converted = in_one_unit(name for name in names if amount_in(name)) or {}
    first_by_meaning: dict[object, str] = {}
    spellings = {}
    for name in names:
        amount = converted[name] if name in converted else amount_in(name)
        meaning: object
        if amount is None:
            meaning = plain_micro(name).casefold()
        else:
            # Adding 0.0 turns -0.0 into 0.0, and twelve digits hide the rounding of a conversion.
            meaning = (f"{amount.value + 0.0:.12g}", amount.unit.casefold())
        spellings[name] = first_by_meaning.setdefault(meaning, name)
    return spellings


def names_temperature(header: str) -> bool:
    """Whether a header is that of a temperature, as 'Temp' and 'T (K)' are."""
    words = words_of(header)
    if "temp" in words or "temperature" in words:
        return {"error", "err", "sd", "std", "sem"}.isdisjoint(words)
    return words[:1] == ["t"] and unit_in(header) in (CELSIUS, "K")


def in_kelvin(amount: Amount) -> float | None:
    """Returns a temperature in K, or None if no sample can have it. A bare one may be in °C."""
    for unit, offset in ((CELSIUS, 0.0), ("K", ZERO_CELSIUS)):
        celsius = amount.value - offset
        if amount.unit in ("", unit) and _LIQUID_WATER[0] <= celsius <= _LIQUID_WATER[1]:
            return celsius + ZERO_CELSIUS
    return None
