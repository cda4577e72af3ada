"""Converts a recording's channels to nm, s, mm and turns.

A unit that the file states comes before that of the config. Positions and time need a unit from one
of the two; the motors are otherwise taken as mm and turns. Each `label` names the file in errors.
"""

import numpy as np

from ...errors import DataError, UsageError
from ...measurements.units import PIXELS, SECONDS, UNITS
from ...settings.instrument import Instrument
from ...theory.terms import Array, Mask
from .store import Channel

_NM_PER_MM = 1e6
# These are in turns.
_MOST_TURNS = 2000  # from end to end; that would be a sigma of 0.4 even in lambda DNA
_AT_REST = 0.002  # how near to its target a rotor comes to rest
_REVERSING = 0.02  # how near to the end of a sweep its last reading is
_ABOUT_ONE_TURN = 0.9  # a shorter range cannot hold two whole turns


def _stated_unit(label: str, channel: Channel) -> str | None:
    """Returns the unit that the file states for a channel. Refuses a channel with two."""
    if channel.conflicting_unit:
        raise DataError(
            f"{label}: {channel} is in {channel.unit} by its name, but in "
            f"{channel.conflicting_unit} by its properties. Correct one of the two."
        )
    return channel.unit


def _factor(label: str, channel: Channel, unit: str, dimension: str, example: str) -> float:
    """Returns one `unit` in nm or turns. Refuses a unit that is not of this dimension."""
    known = UNITS.get(unit)
    if known is None or known.dimension != dimension:
        raise DataError(
            f"{label}: {channel} is in '{unit}', which is not understood as a unit of "
            f"{dimension}. Convert it to {example}, and say so in its name."
        )
    return known.factor


def _no_unit(label: str, what: str, config_line: str) -> UsageError:
    """Returns the error for a quantity whose unit neither the file nor the config states."""
    return UsageError(
        f"{label} does not state the unit of {what}. Give it under [instrument] in a config, as "
        f"in {config_line}."
    )


def length_unit(label: str, channel: Channel, axis: str, instrument: Instrument) -> str:
    """Returns the unit of a bead's position. A `pixel_size` says that x and y are in pixels."""
    is_lateral = axis != "z"
    config_unit = PIXELS if is_lateral and instrument.pixel_size else instrument.length_unit
    unit = _stated_unit(label, channel) or config_unit
    if unit is None:
        raise _no_unit(label, "the beads' positions", 'length_unit = "um"')
    if unit == PIXELS and is_lateral and not instrument.pixel_size:
        raise UsageError(
            f"{label}: {channel} is in pixels. Give their size in the sample under [instrument] in "
            'a config, as in pixel_size = "65nm".'
        )
    return unit


def nm_per_unit(label: str, channel: Channel, axis: str, instrument: Instrument) -> float:
    """Returns the factor that converts a bead's position to nm."""
    unit = length_unit(label, channel, axis, instrument)
    if unit == PIXELS and axis != "z" and instrument.pixel_size:
        return instrument.pixel_size
    return _factor(label, channel, unit, "length", "um or nm")


def seconds_per_unit(label: str, clock: Channel, instrument: Instrument) -> float:
    """Returns the factor that converts a clock to s."""
    unit = _stated_unit(label, clock) or instrument.time_unit
    if unit is None:
        raise _no_unit(label, f"its time, {clock}", 'time_unit = "ms"')
    if unit not in SECONDS:
        raise DataError(f"{label}: {clock} is in '{unit}'. Convert it to s or ms.")
    return SECONDS[unit]


def in_mm(label: str, channel: Channel, values: Array) -> Array:
    """Returns the magnets' height in mm, which is also the unit where none is stated."""
    unit = _stated_unit(label, channel) or "mm"
    return values * (_factor(label, channel, unit, "length", "mm") / _NM_PER_MM)


def _near_whole(values: Array, within: float) -> Mask:
    """Whether each value lies `within` this distance of a whole number."""
    near: Mask = np.abs(values - values.round()) < within
    return near


def _counts_whole_turns(values: Array, unit: str) -> bool:
    """Whether, in this unit, the rotor mostly rests at whole turns, or reverses at them."""
    turns = values * UNITS[unit].factor
    if np.ptp(turns) < _ABOUT_ONE_TURN:
        return False
    ends = np.array([values.min(), values.max()])
    reverses = _near_whole(ends * UNITS[unit].factor, _REVERSING).all()
    # 12.5 turns are also two turns in radians, but a whole number of quarter turns is more likely.
    if unit == "rad" and _near_whole(4 * ends, 4 * _REVERSING).all():
        reverses = np.False_
    off_zero = turns[np.abs(turns) > 0.5]
    mostly_rests = 2 * _near_whole(off_zero, _AT_REST).sum() > len(off_zero)
    return bool(reverses or mostly_rests)


def in_turns(label: str, channel: Channel, values: Array, instrument: Instrument) -> Array:
    """Returns the magnets' rotation in turns.

    Where nothing states its unit it is taken as turns, but refused if it looks like an angle.
    """
    stated = _stated_unit(label, channel) or instrument.turn_unit
    if stated:
        return values * _factor(label, channel, stated, "angle", "turns")
    known = values[np.isfinite(values)]
    if not len(known):
        return values
    for unit, word in (("deg", "degrees"), ("rad", "radians")):
        if _counts_whole_turns(known, unit) or np.ptp(known) > _MOST_TURNS:
            raise UsageError(
                f"{label}: the magnets' rotation in {channel} runs from {known.min():.6g} to "
                f"{known.max():.6g}, which looks like {word}, and no unit is stated. Write "
                f'turn_unit = "{unit}" under [instrument] in a config, or turn_unit = "turns" if '
                "these are turns."
            )
    return values
