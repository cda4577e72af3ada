"""Reads numbers as people type them: with a unit, in a list, or as a range."""

import math
import re

import numpy as np

from ..errors import UsageError
from ..theory.terms import Array
from .numbers import numeral, plain_signs
from .units import UNITS, unit_after_number

MAX_RANGE_POINTS = 2_000_000
FORCE_LIMITS = (1e-6, 1e4)  # pN
ZERO_CELSIUS = 273.15  # K
_TEMPERATURE_LIMITS = (200, 500)  # K; outside them, the unit was surely mistaken
_RANGE_DIGITS = 12  # to which the points of a range are rounded, counted from its larger end

_NOT_FINITE = re.compile(r"([-+]?(?:inf(?:inity)?|nan))\s*(.*)", re.IGNORECASE)


def _number_and_suffix(text: str) -> tuple[float, str] | None:
    """Returns the number that an option starts with and what follows it, or None.

    In an option a comma parts a list, so it is in no number.
    """
    if match := _NOT_FINITE.fullmatch(plain_signs(text).strip()):
        return float(match[1]), match[2]
    number = numeral(text)
    if number is None or "," in text or "." not in number.values:
        return None
    return number.values["."], number.suffix


def _factor(written: str, unit: str) -> float | None:
    """Returns the factor from the unit `written` to `unit`, or None if they do not convert."""
    if written in ("", unit):
        return 1.0
    given = UNITS.get(unit_after_number(written) or "")
    wanted = UNITS.get(unit)
    if given is None or wanted is None or given.dimension != wanted.dimension or given.kT_power:
        return None
    return given.factor / wanted.factor


def quantity(text: str, unit: str, what: str) -> float:
    """Returns a number in `unit`, from text that may carry a unit of its own.

    `what` names the option or the key in a refusal.
    """
    if parts := _number_and_suffix(text):
        value, written_unit = parts
        factor = _factor(written_unit, unit)
        if factor is not None:
            return value * factor
    expected = f"a number of {unit}" if unit else "a number"
    if unit == "nm":
        expected += " (or one with a unit, like 15.6um)"
    raise UsageError(f"{what}: '{text}' is not {expected}.")


def hertz(what: str, value: object) -> float:
    """Returns a rate in Hz, from a value such as 60 or '60Hz'. `what` names it in a refusal."""
    return quantity(str(value).lower().removesuffix("hz"), "", what)


def kelvin(value: object) -> float:
    """Returns a temperature in K, from a value such as 296.15, '296K' or '23C'."""
    parts = _number_and_suffix(str(value))
    unit = parts[1].lower().strip("°º ").removeprefix("deg") if parts else ""
    if parts is None or unit not in ("", "k", "c"):
        raise UsageError(f"temperature: '{value}' is not understood. Write 296.15 or 23C.")
    number = parts[0]
    temperature = number + (ZERO_CELSIUS if unit == "c" else 0)
    low, high = _TEMPERATURE_LIMITS
    if not low <= temperature <= high:
        message = f"temperature: {temperature:g} K is not between {low} and {high} K."
        if not unit and 0 <= number <= 100:
            message += f" For Celsius write {number:g}C."
        raise UsageError(message)
    return temperature


def number_list(text: str, unit: str, option: str) -> Array:
    """Returns the values in `unit` of numbers and FIRST:LAST:COUNT ranges, separated by commas."""
    pieces: list[Array] = []
    total = 0
    for item in text.split(","):
        first, last, count = _range_in(item, unit, option)
        total += count
        if total > MAX_RANGE_POINTS:
            raise UsageError(f"{option}: a range may have at most {MAX_RANGE_POINTS:,} points.")
        values = np.linspace(first, last, count)
        if count > 1:
            # Without this, -0.02:0.02:41 would hold 0.010000000000000002 and 3e-18.
            magnitude = math.floor(math.log10(max(abs(first), abs(last), 1e-30)))
            values = values.round(_RANGE_DIGITS - magnitude) + 0.0  # the sum turns -0.0 into 0.0
        pieces.append(values)
    return np.concatenate(pieces)


def _range_in(item: str, unit: str, option: str) -> tuple[float, float, int]:
    """Returns the ends in `unit` and the count of FIRST:LAST:COUNT. A number is a range of one."""
    parts = item.split(":")
    if len(parts) == 1:
        parts = [item, item, "1"]
    elif len(parts) != 3 or not re.fullmatch(r"\s*\d{1,18}\s*", parts[2]) or int(parts[2]) < 2:
        raise UsageError(
            f"{option}: '{item}' is not a range. Write FIRST:LAST:COUNT, with COUNT a whole "
            "number of at least 2."
        )
    first = quantity(parts[0], unit, option)
    last = quantity(parts[1], unit, option)
    if not math.isfinite(last - first):
        raise UsageError(f"{option} must be finite, not '{item}'.")
    return first, last, int(parts[2])


def force_range(text: str) -> list[float]:
    """Returns the two forces in pN of LOW:HIGH. An end that is left out is 0 or infinity."""
    parts = text.split(":")
    if len(parts) != 2:
        raise UsageError(f"--force-range: '{text}' is not LOW:HIGH, such as 0.5:5.")
    return [
        quantity(part, "pN", "--force-range") if part.strip() else open_end
        for part, open_end in zip(parts, (0.0, math.inf), strict=True)
    ]


def check_forces(force: Array) -> None:
    """Refuses a force, in pN, that the theory cannot take."""
    bad = force[~((force >= FORCE_LIMITS[0]) & (force <= FORCE_LIMITS[1]))]
    if bad.size:
        raise UsageError(
            f"force must be positive and finite, from {FORCE_LIMITS[0]:g} to "
            f"{FORCE_LIMITS[1]:g} pN, not {bad.flat[0]:g}."
        )
