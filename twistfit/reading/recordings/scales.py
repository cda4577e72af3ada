"""From the units of a recording's channels to nm, s, mm and turns.

A unit that the file states comes before that of the config.
"""

import numpy as np

from ...errors import DataError, UsageError
from ...measurements.units import PIXELS, SECONDS, UNITS
from ...settings.instrument import Instrument
from ...theory.terms import Array, Mask
from .store import Channel

_MOST_TURNS = 2000  # from end to end; that would be a sigma of 0.4 even in lambda DNA
_WHOLE = 0.002  # turns; how near to its target a rotor comes to rest
_REVERSING = 0.02  # turns; how near to the end of a sweep its last reading is


def _stated(label: str, one: Channel) -> str | None:
    if one.rival_unit:
        raise DataError(
            f"{label}: {one} is in {one.unit} by its name, but in {one.rival_unit} by its "
            "properties. Correct one of the two."
        )
    return one.unit


def _factor(label: str, one: Channel, unit: str, dimension: str, example: str) -> float:
    known = UNITS.get(unit)
    if known is None or known.dimension != dimension:
        raise DataError(
            f"{label}: {one} is in '{unit}', which is not understood as a unit of "
            f"{dimension}. Convert it to {example}, and say so in its name."
        )
    return known.factor


def _unstated(label: str, what: object, line: str) -> UsageError:
    return UsageError(
        f"{label} does not state the unit of {what}. Give it under [instrument] in a config, as "
        f"in {line}."
    )


def length_unit(label: str, one: Channel, axis: str, instrument: Instrument) -> str:
    """Of a bead's position."""
    in_pixels = axis != "z" and instrument.pixel_size
    unit = _stated(label, one) or (PIXELS if in_pixels else instrument.length_unit)
    if unit is None:
        raise _unstated(label, "the beads' positions", 'length_unit = "um"')
    if unit == PIXELS and axis != "z" and not in_pixels:
        raise UsageError(
            f"{label}: {one} is in pixels. Give their size in the sample under [instrument] in a "
            'config, as in pixel_size = "65nm".'
        )
    return unit


def to_nm(label: str, one: Channel, axis: str, instrument: Instrument) -> float:
    """Of a bead's position."""
    unit = length_unit(label, one, axis, instrument)
    if unit == PIXELS and axis != "z" and instrument.pixel_size:
        return instrument.pixel_size
    return _factor(label, one, unit, "length", "um or nm")


def to_seconds(label: str, one: Channel, instrument: Instrument) -> float:
    """Of a clock."""
    if (unit := _stated(label, one) or instrument.time_unit) is None:
        raise _unstated(label, f"its time, {one}", 'time_unit = "ms"')
    if unit not in SECONDS:
        raise DataError(f"{label}: {one} is in '{unit}'. Convert it to s or ms.")
    return SECONDS[unit]


def in_mm(label: str, one: Channel, values: Array) -> Array:
    """The magnets' height."""
    return values * (_factor(label, one, _stated(label, one) or "mm", "length", "mm") / 1e6)


def _whole(values: Array, within: float) -> Mask:
    whole: Mask = np.abs(values - values.round()) < within
    return whole


def _counts_whole_turns(values: Array, unit: str) -> bool:
    """Whether, in this unit, the rotor mostly rests at whole turns, or reverses at them."""
    turns = values * UNITS[unit].factor
    if np.ptp(turns) < 0.9:
        return False
    ends = np.array([values.min(), values.max()])
    reverses = _whole(ends * UNITS[unit].factor, _REVERSING).all()
    if unit == "rad":  # 12.5 turns are also two turns in radians, but not as likely
        reverses &= not _whole(4 * ends, 4 * _REVERSING).all()
    away = turns[np.abs(turns) > 0.5]
    return bool(reverses or 2 * _whole(away, _WHOLE).sum() > len(away))


def in_turns(label: str, one: Channel, values: Array, instrument: Instrument) -> Array:
    """The magnets' rotation. Where nothing states its unit it is turns, if it looks like that."""
    if unit := _stated(label, one) or instrument.turn_unit:
        return values * _factor(label, one, unit, "angle", "turns")
    known = values[np.isfinite(values)]
    for unit, word in (("deg", "degrees"), ("rad", "radians")) if len(known) else ():
        if _counts_whole_turns(known, unit) or np.ptp(known) > _MOST_TURNS:
            raise UsageError(
                f"{label}: the magnets' rotation in {one} runs from {known.min():.6g} to "
                f"{known.max():.6g}, which looks like {word}, and no unit is stated. Write "
                f'turn_unit = "{unit}" under [instrument] in a config, or turn_unit = "turns" if '
                "these are turns."
            )
    return values
