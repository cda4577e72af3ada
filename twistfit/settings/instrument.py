"""The [instrument] table of a config. configs/instrument.toml explains each key."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import UsageError, suggest
from ..measurements.numbers import numeral
from ..measurements.quantities import quantity
from ..measurements.text import (
    COMMENT,
    FALLBACK,
    delimiter_of,
    encoding_of,
    first_bytes,
    split_line,
    visible,
)
from ..measurements.units import UNITS, unit_after_number

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
LAW_KEYS = ("F0", "A1", "d1", "A2", "d2")
MOTOR_ROLES = ("time", "magnet", "turns")
_BEAD_ROLES = ("beads", "bead", "x", "y", "z")
_TABLE_BYTES = 1_000_000

Places = Mapping[str, int | str]  # by role: a column's number from 1, or its name


@dataclass(frozen=True)
class Instrument:
    """The checked table, in nm and s. None is what the lab did not say."""

    layout: str | None = None
    columns: Places | None = None
    motor_columns: Places | None = None
    frame_rate: float | None = None  # Hz
    pixel_size: float | None = None
    turn_unit: str | None = None
    length_unit: str | None = None
    time_unit: str | None = None
    z_factor: float = 1.0
    bead_radius: float | None = None
    field_axis: str | None = None
    exposure: float | None = None
    settling: float | None = None
    force_law: Mapping[str, float] | None = None
    force_table: Mapping[str, Any] | None = None  # its `file`, and its `rows` of mm and pN
    force_from: str | None = None


def _choice(*choices: str) -> Callable[[str, object], str]:
    def checked(key: str, value: object) -> str:
        word = re.sub("[µμ]", "u", str(value)).lower()
        if word not in choices:
            raise UsageError(f"{key} cannot be {value!r}. {suggest(word, choices)}")
        return word

    return checked


def _number(key: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise UsageError(f"{key} must be a number, not {value!r}.")
    return float(value)


def _length_unit(key: str, value: object) -> str:
    unit = unit_after_number(str(value))
    if unit is None or UNITS[unit].dimension != "length":
        raise UsageError(f'{key} cannot be {value!r}. Write "um" or "nm".')
    return unit


def _turn_unit(key: str, value: object) -> str:
    unit = unit_after_number(str(value))
    if unit is None or UNITS[unit].dimension != "angle":
        raise UsageError(f'{key} cannot be {value!r}. Write "turns", "deg" or "rad".')
    return unit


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


def _frame_rate(key: str, value: object) -> float:
    rate = quantity(str(value).lower().removesuffix("hz"), "", key)
    if not 1e-3 <= rate <= 1e7:
        raise UsageError(f"{key} must be frames a second, such as 60, not {value!r}.")
    return rate


def _pixel_size(key: str, value: object) -> float:
    size = quantity(value, "nm", key) if isinstance(value, str) else _number(key, value)
    if not 10 <= size <= 2000:
        raise UsageError(
            f"{key} is {size:g} nm, which no microscope has. Give a pixel's size in the sample, "
            'with its unit, as in "65nm".'
        )
    return size


def _z_factor(key: str, value: object) -> float:
    if not 0.1 <= abs(factor := _number(key, value)) <= 10:
        raise UsageError(f"{key} must be a factor from 0.1 to 10, such as 0.88, not {value}.")
    return factor


def _radius(key: str, value: object) -> float:
    radius = quantity(value, "nm", key) if isinstance(value, str) else _number(key, value)
    if not 50 <= radius <= 10_000:
        raise UsageError(
            f'{key} is {radius:g} nm, which no magnetic bead has. Give its unit, as in "500nm".'
        )
    return radius


def _duration(key: str, value: object) -> float:
    number = numeral(re.sub("[µμ]", "u", value)) if isinstance(value, str) else None
    if number and number.suffix in SECONDS and "." in number.values:
        value = number.values["."] * SECONDS[number.suffix]
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 3600:
        raise UsageError(f'{key} must be a time, such as "2ms" or "0.5s", not {value!r}.')
    return float(value)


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


def _table_cells(key: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    try:
        raw = first_bytes(str(path), _TABLE_BYTES + 1)
    except UsageError:
        raise UsageError(
            f"{key}: cannot read '{path}'. Its path counts from the config's folder."
        ) from None
    if len(raw) > _TABLE_BYTES:
        raise UsageError(f"{key}: {path} is too large to be a table of magnet height and force.")
    lines = visible(raw.decode(encoding_of(raw, str(path)), FALLBACK)).splitlines()
    delimiter = delimiter_of([line for line in lines if line and not COMMENT.match(line)][-24:])
    for row, line in enumerate(lines, 1):
        yield row, [line] if COMMENT.match(line) else split_line(line.partition("#")[0], delimiter)


def _table_rows(key: str, path: Path) -> list[list[float]]:
    """Magnet height and force are the first two numbers of a row. Notes may stand beside them."""
    rows, order, places = list[list[float]](), 1, list[int]()
    for row, cells in _table_cells(key, path):
        line = " ".join(cells).strip()
        numbers = {
            place: n.values.get(".", n.values.get(",", math.nan))
            for place, cell in enumerate(cells)
            if (n := numeral(cell)) and not n.suffix
        }
        if not rows and len(numbers) == 2:
            places = list(numbers)
        if places and numbers.keys() >= {*places}:
            rows.append([numbers[place] for place in places[::order]])
        elif (line and not COMMENT.match(line)) if rows else len(numbers) > 2:
            raise UsageError(
                f"{key}: {path}, row {row}, is not two numbers. Write the magnet height in mm, "
                "then the force in pN."
            )
        elif not rows:
            if re.search(r"(?<![a-z])(?:[uµμn]m|[fn]N)(?![a-z])", line):
                raise UsageError(f"{key}: {path}, row {row}, names other units. Use mm and pN.")
            if re.search(r"(?i)(?:force|pn).*(?:height|mm)(?!.*(?:force|pn))", line):
                order = -1
    return rows


def _table(key: str, value: object, folder: Path) -> dict[str, Any]:
    """A saved fit holds the rows themselves, so that it repeats without the file."""
    if isinstance(value, str):
        value = {"file": str(folder / value), "rows": _table_rows(key, folder / value)}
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


def checked_instrument(section: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The table as a saved fit holds it. Paths in it are relative to `folder`."""
    checks: dict[str, Callable[[str, object], object]] = {
        "layout": _choice("delft"),
        "columns": _columns,
        "motor_columns": _places,
        "frame_rate": _frame_rate,
        "pixel_size": _pixel_size,
        "turn_unit": _turn_unit,
        "length_unit": _length_unit,
        "time_unit": _choice(*SECONDS),
        "z_factor": _z_factor,
        "bead_radius": _radius,
        "field_axis": _choice("x", "y"),
        "exposure": _duration,
        "settling": _duration,
        "force_law": _law,
        "force_table": lambda key, value: _table(key, value, folder),
        "force_from": _choice("law", "fluctuations", "both"),
    }
    for name in section.keys() - checks.keys():
        raise UsageError(f"unknown key 'instrument.{name}'. {suggest(name, checks)}")
    table = {
        name: checks[name](f"instrument.{name}", value)
        for name, value in section.items()
        if value is not None
    }
    laws = table.keys() & {"force_law", "force_table"}
    if len(laws) == 2:
        raise UsageError("[instrument] has both force_law and force_table. Keep one.")
    # Either one replaces the other in a config that this one extends.
    return ({"force_law": None, "force_table": None} if laws else {}) | table
