"""Writes numbers as text, with no more digits than their errors justify."""

import math

_MOST_DIGITS = 8  # of a value, however small its error
# An error keeps two digits if its mantissa is below this, which is all that do not round to 5.0.
_TWO_DIGITS_BELOW = 4.95
_EXPONENT_FROM = 1e9  # smaller numbers are written out in full


def decimals_for(error: float, value: float) -> int:
    """Returns the number of decimals to show of a value and its error. -1 means tens.

    An error that starts with 1 to 4 keeps two digits, and any other keeps one. The value gets at
    most eight.
    """
    digits_before_point = math.floor(math.log10(max(abs(value), 1))) + 1
    most_decimals = _MOST_DIGITS - digits_before_point
    if not error > 0:  # also if it is NaN
        return most_decimals
    exponent = math.floor(math.log10(error))
    error_digits = 2 if error < _TWO_DIGITS_BELOW * 10**exponent else 1
    return min(most_decimals, error_digits - 1 - exponent)


def fixed(value: float | None, decimals: int) -> str:
    """Returns the value as text with this many decimals, or "-" if it is None or not finite.

    Negative `decimals` round to tens, hundreds and so on.
    """
    if value is None or not math.isfinite(value):
        return "-"
    rounded = round(value, decimals) + 0.0  # adding zero turns -0.0 into 0.0
    return f"{rounded:.{max(decimals, 0)}f}"


def digits(value: float | None, count: int = 4) -> str:
    """Returns the value as text with `count` significant digits, or "-" if it is None or NaN.

    A number with more digits before its point keeps them all, as in 15600 and not 1.56e+04.
    """
    if value is None or math.isnan(value):
        return "-"
    if 10**count <= abs(value) < _EXPONENT_FROM:
        return f"{value:.0f}"
    return f"{value + 0.0:.{count}g}"  # adding zero turns -0.0 into 0.0


def with_error(value: float, error: float | None) -> str:
    """Returns text such as '51.6 ± 1.0', rounded to the error. Without one it has five digits."""
    if error is None:
        return digits(value, 5)
    decimals = decimals_for(error, value)
    return f"{fixed(value, decimals)} ± {fixed(error, decimals)}"
