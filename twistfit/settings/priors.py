"""Reads and checks a prior: what is known of a parameter beforehand, as a value with an error."""

import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

from ..errors import UsageError
from ..measurements.quantities import quantity
from .parameters import PARAMETERS, parameter_value, split_name

# An error below this fraction of the value counts as zero, and means that the value should be held.
_SMALLEST_RELATIVE_ERROR = 1e-7
_SMALLEST_SCALE = 1e-2  # stands in for a value nearer to zero in that test
_LARGEST_ERROR = 1e12  # a larger one is cut to this, which already leaves the parameter free

_PLUS_MINUS = re.compile(r"\+/?-|±")
_BEFORE_UNIT = re.compile(r"^[^a-zA-Zµμ%Å]*(?:[eE][-+]?\d+)?")  # a number, with any exponent


class Prior(NamedTuple):
    """A Gaussian constraint: its mean and standard deviation, in the parameter's unit."""

    value: float
    error: float


def checked_prior(name: str, given: object) -> Prior:
    """Returns the prior that the user gave for a parameter, in the parameter's unit.

    It may be '45+-3', '2.7 ± 0.1 um', '45+-5%', a pair, or a table of `value` and `error`.
    """
    definition = PARAMETERS[split_name(name).base]
    if definition.bounds is None:
        raise UsageError(f"{name} is never fitted, so it takes no prior. Use --set {name}=VALUE.")
    centre, error = _value_and_error(name, given)
    value = parameter_value(name, centre)
    if isinstance(error, str) and error.strip().endswith("%"):
        error = abs(value) * quantity(error.strip()[:-1], "", f"the prior of {name}") / 100
    elif isinstance(error, str):
        error = quantity(error, definition.unit, f"the prior of {name}")

    low, high = definition.bounds
    if not low <= value <= high:
        raise UsageError(f"The prior of {name} must lie between {low:g} and {high:g}.")
    if isinstance(error, bool) or not isinstance(error, Real) or not float(error) < math.inf:
        raise UsageError(f"The prior of {name} needs a finite error, not {error!r}.")
    if float(error) <= _SMALLEST_RELATIVE_ERROR * max(abs(value), _SMALLEST_SCALE):
        raise UsageError(
            f"The prior of {name} needs an error above zero. To hold it, use --fix {name}=VALUE."
        )
    return Prior(value, min(float(error), _LARGEST_ERROR))


def _value_and_error(name: str, given: object) -> Sequence[object]:
    """Returns the two parts of a prior, each still a number or a text as it was given."""
    if isinstance(given, Mapping) and given.keys() == {"value", "error"}:
        return given["value"], given["error"]
    if isinstance(given, str):
        parts = _PLUS_MINUS.split(given)
        if len(parts) == 2:
            return _with_common_unit(parts)
    if isinstance(given, list | tuple) and len(given) == 2:
        return given
    raise UsageError(
        f"The prior of {name} must be VALUE+-ERROR, as in --prior A=45+-3, not {given!r}."
    )


def _with_common_unit(parts: list[str]) -> list[str]:
    """Returns the texts of a value and its error, where one without a unit gets the other's.

    In '2.7 +- 0.1 um' the unit is that of both numbers, and in '2.7um +- 0.1' too.
    """
    suffixes = [_BEFORE_UNIT.sub("", part).strip() for part in parts]
    units = [suffix for suffix in suffixes if suffix not in ("", "%", "inf", "nan")]
    common_unit = units[0] if units else ""
    return [
        part if suffix else f"{part.strip()} {common_unit}"
        for part, suffix in zip(parts, suffixes, strict=True)
    ]
