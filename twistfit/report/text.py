"""Numbers and names as text, and the tables that the terminal and the page both show."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

# Control characters, line breaks, changes of the writing direction, and what XML cannot hold.
_CONTROL = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z'-])")


class Block(NamedTuple):
    """A table with a title and notes. `align` has an l or an r for each column."""

    title: str
    headers: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    align: str = ""
    notes: Sequence[str] = ()


def printable(text: str) -> str:
    """With control characters spelt out, so that a name cannot steer a terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def first_sentence(message: str) -> str:
    """With the second, if the first is only a few words. A decimal point ends neither."""
    end = _SENTENCE_END.search(message, 30)
    return message[: end.start()] if end else message


def decimals_for(error: float, value: float) -> int:
    """Two digits of an error that starts with 1 to 4, else one; at most eight of the value."""
    finest = 7 - math.floor(math.log10(max(abs(value), 1)))
    if not error > 0:
        return finest
    exponent = math.floor(math.log10(error))
    return min(finest, -exponent + (error < 4.95 * 10**exponent))


def fixed(value: float | None, decimals: int) -> str:
    """Rounded, also to tens and hundreds. No value is a dash."""
    if value is None or not math.isfinite(value):
        return "-"
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def digits(value: float | None, count: int = 4) -> str:
    """To significant digits."""
    if value is None or math.isnan(value):
        return "-"
    return f"{value:.0f}" if 10**count <= abs(value) < 1e9 else f"{value + 0.0:.{count}g}"


def with_error(value: float, error: float | None) -> str:
    """'51.6 ± 1.0': the value rounded to its error."""
    if error is None:
        return digits(value, 5)
    decimals = decimals_for(error, value)
    return f"{fixed(value, decimals)} ± {fixed(error, decimals)}"
