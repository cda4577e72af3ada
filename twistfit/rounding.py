"""Numbers as text, with no more digits than their errors justify."""

import math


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
