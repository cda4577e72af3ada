"""Names of conditions that are amounts, such as '5 µM' or '37 °C', and their spellings."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from .numbers import numeral
from .words import brackets_in, plain_micro, words_of

CELSIUS = "°C"
_MOLAR = {"pM": 1e-12, "nM": 1e-9, "uM": 1e-6, "mM": 1e-3, "M": 1.0}
_UNIT_AT_END = re.compile(r"[ _/]([pnum]?M|°?C|degC|K|%|[fp]N|[num]g.m[lL]|min|[hs])$")
_CELSIUS_SPELLINGS = re.compile(r"(?i)(?:[°º˚o]|deg(?:rees?)?)? ?c(?:elsius)?|℃")
_LIQUID_WATER = (-10.0, 100.0)  # °C
_ZERO_CELSIUS = 273.15


class Amount(NamedTuple):
    """A number, and its unit or an empty string."""

    value: float
    unit: str


def _unit(text: str) -> str:
    """Returns one spelling for all spellings of a unit."""
    text = plain_micro(text).strip()
    return CELSIUS if _CELSIUS_SPELLINGS.fullmatch(text) else text


def amount_in(name: str) -> Amount | None:
    """Returns the number that a name starts with, and what follows it."""
    found = numeral(name)
    value = None if found is None else found.value(".") or found.value(".,")
    return None if found is None or value is None else Amount(value, _unit(found.suffix))


def unit_in(header: str) -> str:
    """Returns the unit in a header such as 'NaCl (mM)' or 'drug_uM', or an empty string."""
    found = [*brackets_in(header), _UNIT_AT_END.search(plain_micro(header))][0]
    unit = _unit(found[1]) if found else ""
    return "" if unit == "-" else unit


def in_one_unit(names: Iterable[str], header: str = "") -> dict[str, Amount] | None:
    """Returns the amount that each name states, or None unless all state one in the same unit.

    Molar units are converted to the first of them. Zero and a bare number fit any unit.
    """
    amounts = {name: amount_in(name) for name in names}
    stated = {name: amount for name, amount in amounts.items() if amount}
    if len(stated) < len(amounts) or any(abs(a.value) > 1e100 for a in stated.values()):
        return None
    units = list(dict.fromkeys(unit for value, unit in stated.values() if value and unit))
    if len(units) > 1 and not set(units) <= _MOLAR.keys():
        return None
    common = unit_in(header) or (units[0] if units else "")
    if units and not {common, *units} <= _MOLAR.keys():
        common = units[0]
    return {
        name: Amount(value * _MOLAR.get(unit or common, 1) / _MOLAR.get(common, 1), common)
        for name, (value, unit) in stated.items()
    }


def first_spellings(names: Iterable[str]) -> dict[str, str]:
    """Returns, for each name, the first one that means the same.

    Case does not count in a word. '0', '0.0' and '0 mM' are one, and so are '1 µM' and '1000 nM'.
    """
    names = list(names)
    numbers = in_one_unit(name for name in names if amount_in(name)) or {}
    firsts: dict[object, str] = {}
    found = {}
    for name in names:
        meaning: object = plain_micro(name).casefold()
        if amount := numbers.get(name) or amount_in(name):
            meaning = f"{amount.value + 0.0:.12g}", amount.unit.casefold()
        found[name] = firsts.setdefault(meaning, name)
    return found


def names_temperature(header: str) -> bool:
    """Whether a header is that of a temperature, as 'Temp' and 'T (K)' are."""
    words = words_of(header)
    if {"temp", "temperature"} & {*words}:
        return {"error", "err", "sd", "std", "sem"}.isdisjoint(words)
    return words[:1] == ["t"] and unit_in(header) in (CELSIUS, "K")


def in_kelvin(amount: Amount) -> float | None:
    """Returns a temperature in K, or None if no sample can have it. A bare one may be in °C."""
    for unit, offset in ((CELSIUS, 0.0), ("K", _ZERO_CELSIUS)):
        celsius = amount.value - offset
        if amount.unit in ("", unit) and _LIQUID_WATER[0] <= celsius <= _LIQUID_WATER[1]:
            return celsius + _ZERO_CELSIUS
    return None
