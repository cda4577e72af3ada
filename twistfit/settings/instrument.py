"""The [instrument] table of a config. configs/instrument.toml explains each key."""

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

LAW_KEYS = ("F0", "A1", "d1", "A2", "d2")
MOTOR_ROLES = ("time", "magnet", "turns")
_BEAD_ROLES = ("beads", "bead", "x", "y", "z")

Places = Mapping[str, int | str]  # by role: a column's number from 1, or its name


def _word(key: str, value: object) -> str:
    return str(value).lower()


def _unit(key: str, value: object) -> str:
    return channel_unit(str(value)) or str(value)


def _number(key: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise UsageError(f"{key} must be a number, not {value!r}.")
    return float(value)


def _nanometres(key: str, value: object) -> float:
    return quantity(value, "nm", key) if isinstance(value, str) else _number(key, value)


def _seconds(key: str, value: object) -> float:
    """Returns NaN for text that is no time, which no rule lets through."""
    if not isinstance(value, str):
        return _number(key, value)
    number = numeral(value)
    if number is None or "," in value or "." not in number.values:
        return math.nan
    return number.values["."] * SECONDS.get(channel_unit(number.suffix) or "", math.nan)


def _places(key: str, value: object, roles: tuple[str, ...] = MOTOR_ROLES) -> Places:
    if not isinstance(value, Mapping) or not value:
        raise UsageError(f'{key} must be a table such as {{ time = 1, magnet = "Height (mm)" }}.')
    for role, place in value.items():
        if role not in roles:
            raise UsageError(f"{key} has no '{role}'. {suggest(role, roles)}")
        if not ((type(place) is int and place >= 1) or (isinstance(place, str) and place.strip())):
            raise UsageError(
                f"{key}.{role} must be a column's number, counted from 1, or its name in quotes, "
                f"not {place!r}."
            )
        if same := [other for other in value if other != role and value[other] == place]:
            raise UsageError(f"{key} gives {place!r} to both {role} and {same[0]}. Correct one.")
    return dict(value)


def _columns(key: str, value: object) -> Places:
    places = _places(key, value, MOTOR_ROLES + _BEAD_ROLES)
    roles = places.keys() - set(MOTOR_ROLES)
    patterns = {role for role, place in places.items() if "{bead}" in str(place)}
    axes = roles - {"bead"}
    by_axis = axes in ({"z"}, {"x", "y", "z"}) and (
        not patterns or patterns == roles == axes  # a row per bead has no pattern
    )
    if not (by_axis or (roles <= {"beads"} and not patterns)):
        raise UsageError(
            f"{key} must place the beads in one of three ways: beads = 4 for x, y and z of each "
            'bead from that column on; z = "Z{bead}" for a name with the bead\'s number in it; or '
            "bead = 2, z = 5 for a row per bead and frame. Give both x and y, or neither."
        )
    return places


def _law(key: str, value: object) -> dict[str, float]:
    example = "{ F0 = 0.0, A1 = 9.0, d1 = 1.5, A2 = 3.0, d2 = 0.6 }"
    if not isinstance(value, Mapping):
        raise UsageError(f"{key} must be a table such as {example}, in pN and mm.")
    for name in value.keys() - set(LAW_KEYS):
        raise UsageError(f"{key} has no '{name}'. {suggest(name, LAW_KEYS)}")
    law = {name: _number(f"{key}.{name}", entry) for name, entry in value.items()}
    if not {"A1", "d1"} <= law.keys() or (law.get("A2") and "d2" not in law):
        raise UsageError(f"{key} needs A1 and d1, and d2 if it has A2, as in {example}.")
    if not law["d1"] or (law.get("A2") and not law["d2"]):
        raise UsageError(f"{key}: d1 and d2 are decay lengths in mm, and cannot be 0.")
    whole = {"F0": 0.0, "A2": 0.0} | law | {"d2": law.get("d2") or law["d1"]}
    return {name: whole[name] for name in LAW_KEYS}


def _table(key: str, value: object) -> dict[str, Any]:
    """Checks a force table. A saved fit holds its rows, so that it repeats without the file."""
    if not (
        isinstance(value, Mapping)
        and value.keys() == {"file", "rows"}
        and isinstance(value["rows"], list)
        and all(isinstance(row, list) and len(row) == 2 for row in value["rows"])
    ):
        raise UsageError(f"{key} must be the name of a file, in quotes.")
    rows = sorted([_number(key, height), _number(key, force)] for height, force in value["rows"])
    if len({height for height, _ in rows}) != len(rows) or len(rows) < 2:
        raise UsageError(f"{key}: {value['file']} needs two magnet heights or more, each once.")
    if min(force for _, force in rows) <= 0:
        raise UsageError(f"{key}: {value['file']} has a force that is not above 0. Remove its row.")
    return {"file": str(value["file"]), "rows": rows}


def _units_of(dimension: str) -> Setting:
    return Setting(choices=tuple(name for name in UNITS if UNITS[name].dimension == dimension))


_FRAME_RATE = Rule(lambda v: 1e-3 <= v <= 1e7, "frames a second, such as 60")
_PIXEL_SIZE = Rule(
    lambda v: 10 <= v <= 2000, 'a pixel\'s size in the sample, from 10 to 2000 nm, such as "65nm"'
)
_Z_FACTOR = Rule(lambda v: 0.1 <= abs(v) <= 10, "a factor from 0.1 to 10, such as 0.88")
_RADIUS = Rule(lambda v: 50 <= v <= 10_000, 'a length from 50 nm to 10 um, such as "500nm"')
_DURATION = Rule(lambda v: 0 <= v <= 3600, 'a time, such as "2ms" or "0.5s"')


@dataclass(frozen=True)
class Instrument:
    """The checked table, in nm and s. None is what the lab did not say.

    Each key is declared with the function that converts it, and with what it may then be.
    """

    layout: Annotated[str | None, _word, Setting(choices=("delft",))] = None
    columns: Annotated[Places | None, _columns, Setting()] = None
    motor_columns: Annotated[Places | None, _places, Setting()] = None
    frame_rate: Annotated[float | None, hertz, Setting(_FRAME_RATE)] = None
    pixel_size: Annotated[float | None, _nanometres, Setting(_PIXEL_SIZE)] = None
    turn_unit: Annotated[str | None, _unit, _units_of("angle")] = None
    length_unit: Annotated[str | None, _unit, _units_of("length")] = None
    time_unit: Annotated[str | None, _unit, Setting(choices=tuple(SECONDS))] = None
    z_factor: Annotated[float, _number, Setting(_Z_FACTOR)] = 1.0
    bead_radius: Annotated[float | None, _nanometres, Setting(_RADIUS)] = None
    field_axis: Annotated[str | None, _word, Setting(choices=("x", "y"))] = None
    exposure: Annotated[float | None, _seconds, Setting(_DURATION)] = None
    settling: Annotated[float | None, _seconds, Setting(_DURATION)] = None
    force_law: Annotated[Mapping[str, float] | None, _law, Setting()] = None
    # Its `file`, and its `rows` of mm and pN.
    force_table: Annotated[Mapping[str, Any] | None, _table, Setting()] = None
    force_from: Annotated[str | None, _word, Setting(choices=("law", "fluctuations", "both"))] = (
        None
    )


_KEYS: dict[str, tuple[Callable[[str, object], Any], Setting]] = {
    field.name: get_args(field.type)[1:] for field in fields(Instrument)
}


def _checked(name: str, given: object, folder: Path) -> Any:
    """Returns the value of one key, converted and within its limits."""
    key, (convert, setting) = f"instrument.{name}", _KEYS[name]
    if name == "force_table" and isinstance(given, str):
        given = {"file": str(folder / given), "rows": read_force_table(key, folder / given)}
    value = convert(key, given)
    if setting.choices and value not in setting.choices:
        raise UsageError(f"{key} cannot be {given!r}. {suggest(value, map(str, setting.choices))}")
    if isinstance(value, float) and not setting.rule.holds(value):
        raise UsageError(f"{key} must be {setting.rule.wording}, not {given!r}.")
    return value


def checked_instrument(section: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Returns the table as a saved fit holds it. Paths in it are relative to `folder`."""
    for name in section.keys() - _KEYS.keys():
        raise UsageError(f"unknown key 'instrument.{name}'. {suggest(name, _KEYS)}")
    table = {
        name: _checked(name, value, folder) for name, value in section.items() if value is not None
    }
    laws = table.keys() & {"force_law", "force_table"}
    if len(laws) == 2:
        raise UsageError("[instrument] has both force_law and force_table. Keep one.")
    # Either one replaces the other in a config that this one extends.
    return ({"force_law": None, "force_table": None} if laws else {}) | table
