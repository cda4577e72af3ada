"""From the units of a recording's channels to nm, s, mm and turns."""

from ...errors import DataError, UsageError
from ...measurements.units import UNITS, unit_after_number
from ...settings.instrument import SECONDS, Instrument
from .channels import Channel


def _factor(label: str, channel: Channel, unit: str, dimension: str, example: str) -> float:
    known = UNITS.get(unit_after_number(unit) or "")
    if known is None or known.dimension != dimension:
        raise DataError(
            f"{label}: '{channel.name}' is in '{unit}', which is not understood as a unit of "
            f"{dimension}. Convert it to {example}, and say so in its name."
        )
    return known.factor


def _unstated(label: str, channel: Channel, line: str) -> UsageError:
    return UsageError(
        f"{label} does not state the unit of {channel.name}. Give it under [instrument] in a "
        f"config, as in {line}."
    )


def to_nm(label: str, channel: Channel, instrument: Instrument) -> float:
    """Of a bead's position. A unit in the file comes before that of the config."""
    if (unit := channel.unit or instrument.length_unit) is None:
        raise _unstated(label, channel, 'length_unit = "um"')
    return _factor(label, channel, unit, "length", "um or nm")


def to_seconds(label: str, channel: Channel, instrument: Instrument) -> float:
    """Of a clock."""
    if (unit := channel.unit or instrument.time_unit) is None:
        raise _unstated(label, channel, 'time_unit = "ms"')
    if unit not in SECONDS:
        raise DataError(f"{label}: '{channel.name}' is in '{unit}'. Convert it to s or ms.")
    return SECONDS[unit]


def to_mm(label: str, channel: Channel) -> float:
    """Of the magnets' height."""
    return _factor(label, channel, channel.unit or "mm", "length", "mm") / UNITS["mm"].factor


def to_turns(label: str, channel: Channel) -> float:
    """Of the magnets' rotation."""
    return _factor(label, channel, channel.unit or "turns", "angle", "turns")
