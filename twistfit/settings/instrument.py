"""Checks the [instrument] table of a config. configs/instrument.toml explains each key."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, get_args

from ..errors import UsageError, suggest
from ..measurements.numbers import numeral
from ..measurements.quantities import hertz, quantity
from ..measurements.units import SECONDS, UNITS, channel_unit
from ..rules import Rule, Setting
from .force_table import read_force_table

LAW_KEYS = ("F0", "A1", "d1", "A2", "d2")  # the magnets' force law: forces in pN, lengths in mm
MOTOR_ROLES = ("time", "magnet", "turns")
_BEAD_ROLES = ("beads", "bead", "x", "y", "z")

Places = Mapping[str, int | str]  # by role: a column's number from 1, or its name


# The converters. Each takes a config's key, for its refusals, and the value that the user gave.


def _lower_case(key: str, value: object) -> str:
    return str(value).lower()


def _unit_name(key: str, value: object) -> str:
    """Returns the standard name of a unit, or the text as it is if it spells none."""
    return channel_unit(str(value)) or str(value)


def _finite_number(key: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise UsageError(f"{key} must be a number, not {value!r}.")
    return float(value)


def _nanometres(key: str, value: object) -> float:
    """Returns a length in nm, from a number or a text such as "0.5um"."""
    return quantity(value, "nm", key) if isinstance(value, str) else _finite_number(key, value)


def _seconds(key: str, value: object) -> float:
    """Returns a time in s, from a number or a text such as "2ms".

    A text that is no time gives NaN, which no rule lets through.
    """
    if not isinstance(value, str):
        return _finite_number(key, value)
    number = numeral(value)
    if number is None or "," in value or "." not in number.values:
        return math.nan
    unit = channel_unit(number.suffix)
    if unit not in SECONDS:
        return math.nan
    return number.values["."] * SECONDS[unit]


def _places(key: str, value: object, roles: tuple[str, ...]) -> Places:
    """Returns a table of columns by role, in which each of some `roles` has a column of its own."""
    if not isinstance(value, Mapping) or not value:
        raise UsageError(f'{key} must be a table such as {{ time = 1, magnet = "Height (mm)" }}.')
    for role, place in value.items():
        if role not in roles:
            raise UsageError(f"{key} has no '{role}'. {suggest(role, roles)}")
        is_column_number = type(place) is int and place >= 1
        is_column_name = isinstance(place, str) and place.strip() != ""
        if not (is_column_number or is_column_name):
            raise UsageError(
                f"{key}.{role} must be a column's number, counted from 1, or its name in quotes, "
                f"not {place!r}."
            )
        for other in value:
            if other != role and value[other] == place:
                raise UsageError(f"{key} gives {place!r} to both {role} and {other}. Correct one.")
    return dict(value)


def _motor_columns(key: str, value: object) -> Places:
    """Returns the columns of a motor log, by role."""
    return _places(key, value, MOTOR_ROLES)


def _recording_columns(key: str, value: object) -> Places:
    """Returns the columns of a recording, by role: those of the motors and those of the beads."""
    places = _places(key, value, MOTOR_ROLES + _BEAD_ROLES)
    if not _locates_beads(places):
        raise UsageError(
            f"{key} must place the beads in one of three ways: beads = 4 for x, y and z of each "
            'bead from that column on; z = "Z{bead}" for a name with the bead\'s number in it; or '
            "bead = 2, z = 5 for a row per bead and frame. Give both x and y, or neither."
        )
    return places


def _locates_beads(places: Places) -> bool:
    """Returns whether the columns place the beads in an allowed way, or leave them out."""
    bead_roles = places.keys() - set(MOTOR_ROLES)
    roles_with_pattern = {role for role, place in places.items() if "{bead}" in str(place)}
    if bead_roles <= {"beads"}:
        return not roles_with_pattern
    axes = bead_roles - {"bead"}
    if axes not in ({"z"}, {"x", "y", "z"}):
        return False
    if not roles_with_pattern:
        return True
    # A pattern must be on every axis and nothing else, and a row per bead has none.
    return roles_with_pattern == axes and "bead" not in bead_roles


def _force_law(key: str, value: object) -> dict[str, float]:
    """Returns all five LAW_KEYS of a force law. The user may leave out F0 and the second term."""
    example = "{ F0 = 0.0, A1 = 9.0, d1 = 1.5, A2 = 3.0, d2 = 0.6 }"
    if not isinstance(value, Mapping):
        raise UsageError(f"{key} must be a table such as {example}, in pN and mm.")
    for name in value:
        if name not in LAW_KEYS:
            raise UsageError(f"{key} has no '{name}'. {suggest(name, LAW_KEYS)}")
    given = {name: _finite_number(f"{key}.{name}", entry) for name, entry in value.items()}

    has_second_term = given.get("A2", 0) != 0
    decay_lengths = ("d1", "d2") if has_second_term else ("d1",)
    if not {"A1", *decay_lengths} <= given.keys():
        raise UsageError(f"{key} needs A1 and d1, and d2 if it has A2, as in {example}.")
    if any(given[name] == 0 for name in decay_lengths):
        raise UsageError(f"{key}: d1 and d2 are decay lengths in mm, and cannot be 0.")

    law = {name: given.get(name, 0.0) for name in LAW_KEYS}
    if law["d2"] == 0:
        law["d2"] = law["d1"]  # there is no second term, but its length is still divided by
    return law


def _force_table(key: str, value: object) -> dict[str, Any]:
    """Returns a force table's `file`, and its `rows` of mm and pN in the order of height.

    A saved fit holds the rows, so that it repeats without the file.
    """
    if not (
        isinstance(value, Mapping)
        and value.keys() == {"file", "rows"}
        and isinstance(value["rows"], list)
        and all(isinstance(row, list) and len(row) == 2 for row in value["rows"])
    ):
        raise UsageError(f"{key} must be the name of a file, in quotes.")
    rows = sorted([_finite_number(key, cell) for cell in row] for row in value["rows"])
    heights = {height for height, _ in rows}
    if len(heights) != len(rows) or len(rows) < 2:
        raise UsageError(f"{key}: {value['file']} needs two magnet heights or more, each once.")
    if min(force for _, force in rows) <= 0:
        raise UsageError(f"{key}: {value['file']} has a force that is not above 0. Remove its row.")
    return {"file": str(value["file"]), "rows": rows}


def _units_of(dimension: str) -> Setting:
    """Returns the declaration of a key whose value is any unit of this dimension."""
    return Setting(choices=tuple(name for name in UNITS if UNITS[name].dimension == dimension))


_FORCE_SOURCES = ("law", "fluctuations", "both")
_FRAME_RATE = Rule(lambda v: 1e-3 <= v <= 1e7, "frames a second, such as 60")
_PIXEL_SIZE = Rule(
    lambda v: 10 <= v <= 2000, 'a pixel\'s size in the sample, from 10 to 2000 nm, such as "65nm"'
)
_Z_FACTOR = Rule(lambda v: 0.1 <= abs(v) <= 10, "a factor from 0.1 to 10, such as 0.88")
_RADIUS = Rule(lambda v: 50 <= v <= 10_000, 'a length from 50 nm to 10 um, such as "500nm"')
_DURATION = Rule(lambda v: 0 <= v <= 3600, 'a time, such as "2ms" or "0.5s"')


@dataclass(frozen=True)
class Instrument:
    """The checked [instrument] table, in nm and s. A key that the lab did not give is None.

    Each key is declared with the function that converts it, and with what it may then be.
    """

    layout: Annotated[str | None, _lower_case, Setting(choices=("delft",))] = None
    columns: Annotated[Places | None, _recording_columns, Setting()] = None
    motor_columns: Annotated[Places | None, _motor_columns, Setting()] = None
    frame_rate: Annotated[float | None, hertz, Setting(_FRAME_RATE)] = None
    pixel_size: Annotated[float | None, _nanometres, Setting(_PIXEL_SIZE)] = None
    turn_unit: Annotated[str | None, _unit_name, _units_of("angle")] = None
    length_unit: Annotated[str | None, _unit_name, _units_of("length")] = None
    time_unit: Annotated[str | None, _unit_name, Setting(choices=tuple(SECONDS))] = None
    z_factor: Annotated[float, _finite_number, Setting(_Z_FACTOR)] = 1.0
    bead_radius: Annotated[float | None, _nanometres, Setting(_RADIUS)] = None
    field_axis: Annotated[str | None, _lower_case, Setting(choices=("x", "y"))] = None
    exposure: Annotated[float | None, _seconds, Setting(_DURATION)] = None
    settling: Annotated[float | None, _seconds, Setting(_DURATION)] = None
    force_law: Annotated[Mapping[str, float] | None, _force_law, Setting()] = None
    # Its `file`, and its `rows` of mm and pN.
    force_table: Annotated[Mapping[str, Any] | None, _force_table, Setting()] = None
    force_from: Annotated[str | None, _lower_case, Setting(choices=_FORCE_SOURCES)] = None


# By key, its converter and its declaration.
_KEYS: dict[str, tuple[Callable[[str, object], Any], Setting]] = {
    field.name: get_args(field.type)[1:] for field in fields(Instrument)
}


def _checked(name: str, given: object, folder: Path) -> Any:
    """Returns the value of one key, converted and within its limits."""
    key = f"instrument.{name}"
    convert, setting = _KEYS[name]
    if name == "force_table" and isinstance(given, str):
        given = {"file": str(folder / given), "rows": read_force_table(key, folder / given)}
    value = convert(key, given)
    if setting.choices and value not in setting.choices:
        raise UsageError(f"{key} cannot be {given!r}. {suggest(value, map(str, setting.choices))}")
    if isinstance(value, float) and not setting.rule.holds(value):
        raise UsageError(f"{key} must be {setting.rule.wording}, not {given!r}.")
    return value


def checked_instrument(section: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Returns the checked keys of an [instrument] table, as a saved fit holds them.

    Paths in the table are relative to `folder`.
    """
    for name in section:
        if name not in _KEYS:
            raise UsageError(f"unknown key 'instrument.{name}'. {suggest(name, _KEYS)}")
    table = {
        name: _checked(name, value, folder) for name, value in section.items() if value is not None
    }
    if "force_law" in table and "force_table" in table:
        raise UsageError("[instrument] has both force_law and force_table. Keep one.")
    if "force_law" in table or "force_table" in table:
        # Either one replaces the other in a config that this one extends.
        return {"force_law": None, "force_table": None} | table
    return table
