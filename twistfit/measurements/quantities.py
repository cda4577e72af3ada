"""Numbers as people type them: with a unit, in a list, or as a range."""

import math
import re

import numpy as np

from ..errors import UsageError
from ..theory.terms import Array
from .numbers import numeral, plain_signs
from .units import UNITS, unit_after_number

MAX_RANGE_POINTS = 2_000_000
FORCE_LIMITS = (1e-6, 1e4)  # pN

_NOT_FINITE = re.compile(r"([-+]?(?:inf(?:inity)?|nan))\s*(.*)", re.IGNORECASE)


def _split(text: str) -> tuple[float, str] | None:
    """A number and what follows it. In an option a comma parts a list, so it is in no number."""
    if match := _NOT_FINITE.fullmatch(plain_signs(text).strip()):
        return float(match[1]), match[2]
    number = numeral(text)
    if number is None or "," in text or "." not in number.values:
        return None
    return number.values["."], number.suffix


def _factor(written: str, unit: str) -> float | None:
    """What takes a number from the unit written after it to `unit`."""
    if written in ("", unit):
        return 1.0
    given, wanted = UNITS.get(unit_after_number(written) or ""), UNITS.get(unit)
    if given is None or wanted is None or given.dimension != wanted.dimension or given.kT_power:
        return None
    return given.factor / wanted.factor


def quantity(text: str, unit: str, what: str) -> float:
    """A number in `unit`, from text that may carry a unit of its own."""
    parts = _split(text)
    factor = _factor(parts[1], unit) if parts else None
    if parts is None or factor is None:
        kind = {"": "", "nm": " of nm (or one with a unit, like 15.6um)"}.get(unit, f" of {unit}")
        raise UsageError(f"{what}: '{text}' is not a number{kind}.")
    return parts[0] * factor


def hertz(what: str, value: object) -> float:
    """Returns a rate such as 60 or '60Hz'."""
    return quantity(str(value).lower().removesuffix("hz"), "", what)


def kelvin(value: object) -> float:
    """A temperature such as 296.15, '296K' or '23C'."""
    parts = _split(str(value))
    unit = parts[1].lower().strip("°º ").removeprefix("deg") if parts else ""
    if parts is None or unit not in ("", "k", "c"):
        raise UsageError(f"temperature: '{value}' is not understood. Write 296.15 or 23C.")
    temperature = parts[0] + (273.15 if unit == "c" else 0)
    if not 200 <= temperature <= 500:
        cure = f" For Celsius write {parts[0]:g}C." if not unit and 0 <= parts[0] <= 100 else ""
        raise UsageError(f"temperature: {temperature:g} K is not between 200 and 500 K.{cure}")
    return temperature


def number_list(text: str, unit: str, option: str) -> Array:
    """Numbers and FIRST:LAST:COUNT ranges, separated by commas."""
    pieces: list[Array] = []
    total = 0
    for item in text.split(","):
        parts = item.split(":")
        if len(parts) == 1:
            parts = [item, item, "1"]
        elif len(parts) != 3 or not re.fullmatch(r"\s*\d{1,18}\s*", parts[2]) or int(parts[2]) < 2:
            raise UsageError(
                f"{option}: '{item}' is not a range. Write FIRST:LAST:COUNT, with COUNT a whole "
                "number of at least 2."
            )
        first, last = (quantity(part, unit, option) for part in parts[:2])
        if not math.isfinite(last - first):
            raise UsageError(f"{option} must be finite, not '{item}'.")
        total += int(parts[2])
        if total > MAX_RANGE_POINTS:
            raise UsageError(f"{option}: a range may have at most {MAX_RANGE_POINTS:,} points.")
        values = np.linspace(first, last, int(parts[2]))
        # Without this, -0.02:0.02:41 would hold 0.010000000000000002 and 3e-18.
        decimals = 12 - math.floor(math.log10(max(abs(first), abs(last), 1e-30)))
        pieces.append(values if len(values) == 1 else values.round(decimals) + 0.0)
    return np.concatenate(pieces)


def force_range(text: str) -> list[float]:
    """LOW:HIGH in pN. Either end may be left out."""
    parts = text.split(":")
    if len(parts) != 2:
        raise UsageError(f"--force-range: '{text}' is not LOW:HIGH, such as 0.5:5.")
    return [
        quantity(part, "pN", "--force-range") if part.strip() else open_end
        for part, open_end in zip(parts, (0.0, math.inf), strict=True)
    ]


def check_forces(force: Array) -> None:
    """Refuse a force that the theory cannot take."""
    bad = force[~((force >= FORCE_LIMITS[0]) & (force <= FORCE_LIMITS[1]))]
    if bad.size:
        raise UsageError(
            f"force must be positive and finite, from {FORCE_LIMITS[0]:g} to "
            f"{FORCE_LIMITS[1]:g} pN, not {bad.flat[0]:g}."
        )
