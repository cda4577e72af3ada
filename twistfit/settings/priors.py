"""What is known of a parameter beforehand: a value with an error."""

import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

from ..errors import UsageError
from ..measurements.quantities import quantity
from .parameters import PARAMETERS, parameter_value, split_name


class Prior(NamedTuple):
    """A Gaussian constraint, in the parameter's unit."""

    value: float
    error: float


def _pair(name: str, given: object) -> Sequence[object]:
    if isinstance(given, Mapping) and given.keys() == {"value", "error"}:
        return given["value"], given["error"]
    if isinstance(given, str) and len(parts := re.split(r"\+/?-|±", given)) == 2:
        # In '2.7 +- 0.1 um' the unit is that of both numbers, and in '2.7um +- 0.1' too.
        units = [re.sub(r"^[^a-zA-Zµμ%Å]*(?:[eE][-+]?\d+)?", "", part).strip() for part in parts]
        common = next((unit for unit in units if unit not in ("", "%", "inf", "nan")), "")
        return [
            p if unit else f"{p.strip()} {common}" for p, unit in zip(parts, units, strict=True)
        ]
    if isinstance(given, list | tuple) and len(given) == 2:
        return given
    raise UsageError(
        f"The prior of {name} must be VALUE+-ERROR, as in --prior A=45+-3, not {given!r}."
    )


def checked_prior(name: str, given: object) -> Prior:
    """From '45+-3', '2.7 ± 0.1 um', '45+-5%', a pair, or a table of `value` and `error`."""
    definition = PARAMETERS[split_name(name).base]
    if definition.bounds is None:
        raise UsageError(f"{name} is never fitted, so it takes no prior. Use --set {name}=VALUE.")
    centre, error = _pair(name, given)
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
    if not float(error) > 1e-7 * max(abs(value), 1e-2):
        raise UsageError(
            f"The prior of {name} needs an error above zero. To hold it, use --fix {name}=VALUE."
        )
    return Prior(value, min(float(error), 1e12))
