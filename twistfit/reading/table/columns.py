"""Turns the numbers of a table's columns into pN and nm."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...errors import DataError, Notice, listed
from ...measurements.units import FACTORS, infer, large_value
from ...theory.terms import Array
from .body import Body
from .layout import Layout

_USUAL_UNITS = {
    "force": ("pN", "fN"),
    "sigma": ("1", "%"),
    "turns": ("turns", "deg", "rad"),
    "extension": ("nm", "um", "1"),
    "torque": ("pN nm", "kT"),
    "ceff": ("nm",),
}
_IN_A_ROLE = {"1": "fraction", "%": "percent", "turns": "rev", "N m": "N_m"}
_MOST_OPTIONS = 6  # in one piece of advice; more are sooner written into the headers
_SPELT_OUT = {"1": "a fraction", "A": "angstrom"}


def role_in(role: str, unit: str) -> str:
    """Returns a role with its unit, as --column takes it: 'extension_um'."""
    if (role, unit) == ("extension", "1"):
        return "relative_extension"
    return f"{role}_{_IN_A_ROLE.get(unit, unit.replace(' ', ''))}"


@dataclass
class Columns:
    """A table's columns in physical units. What had to be inferred collects in `notices`."""

    label: str
    layout: Layout
    body: Body
    bp: float | None
    notices: list[Notice] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)

    def settle_units(self, places: list[int]) -> None:
        """Columns of one role that state no unit are judged together."""
        role = self.layout.headers[places[0]].role or ""
        for place in places:
            if stated := self._stated(place, role):
                self.units[place] = stated
        silent = [place for place in places if place not in self.units]
        if not silent:
            return
        values = np.concatenate([self.body.numbers[place] for place in silent])
        unit = (
            infer(role, values, self.bp) if np.isfinite(values).any() else next(iter(FACTORS[role]))
        )
        if unit is None:
            size = (
                f"states no unit, and values of about {large_value(values):.3g} could be in several"
            )
            raise self._unit_error(silent[0], role, size)
        self.units |= dict.fromkeys(silent, unit)
        if (role, unit) not in (("sigma", "1"), ("turns", "turns")):
            names = listed(map(self.layout.numbered, silent), 4)
            if len(silent) == 1:
                subject = f"{names} states no unit. It is"
            else:
                subject = f"{names} state no unit. They are"
            message = (
                f"{self.label}: {subject} read as {_SPELT_OUT.get(unit, unit)}, the only unit in "
                f"which the values are physical. To state it: {self.stating(silent[0], [unit])}."
            )
            self.notices.append(Notice("unit-inferred", message))

    def _stated(self, place: int, role: str) -> str | None:
        unit = self.layout.headers[place].unit
        if place in self.body.units:
            in_cells = self.body.units[place]
            if unit not in (None, "1", in_cells):
                raise self._unit_error(place, role, f"has cells in {in_cells}")
            if unit != in_cells and place in self.body.partly_bare:
                raise self._unit_error(
                    place, role, f"has some cells in {in_cells}, and some without a unit"
                )
            unit = in_cells
        if unit is not None and unit not in FACTORS[role]:
            raise self._unit_error(
                place, role, f"is in '{unit}', which is not a known unit of {role}"
            )
        return unit

    def _unit_error(self, place: int, role: str, problem: str) -> DataError:
        if self.layout.headers[place].error:
            kind = self.layout.headers[place].error
            target = self.layout.target(place)
            names = (role_in(f"{role}_{kind}", unit) for unit in _USUAL_UNITS[role])
            options = " or ".join(f"--column {name}={target}" for name in names)
        else:
            options = self.stating(place, _USUAL_UNITS[role])
        if role == "sigma":
            options += f" or --column turns={self.layout.target(place)}"
        return DataError(
            f"{self.label}: {self.layout.numbered(place)} {problem}. Say what it holds: {options}."
        )

    def stating(self, place: int, units: Sequence[str]) -> str:
        """Returns how to give this column, and those headed in its unit, any one of these units.

        --column sets aside the columns of its role that it does not name, so all are named.
        """
        headers, own = self.layout.headers, self.layout.headers[place]
        role = own.role or ""
        places = [
            p for p in self.layout.numeric if headers[p].role == role and not headers[p].error
        ]
        if own.force is not None:  # one column stands for its like under the other forces
            places = [p for p in places if p == place or headers[p].force is None]
        by_target = {self.layout.target(p): headers[p] for p in places}
        if len(by_target) > _MOST_OPTIONS or not self.layout.alone:
            examples = (f"'{role} ({_IN_A_ROLE.get(unit, unit)})'" for unit in units)
            return f"write the unit in the header, as in {' or '.join(examples)}"
        return " or ".join(
            " ".join(
                f"--column {role_in(role, unit) if header.unit == own.unit else role}={target}"
                for target, header in by_target.items()
            )
            for unit in units
        )

    def physical(self, place: int) -> Array:
        """A column whose unit is settled."""
        role = self.layout.headers[place].role or ""
        values, factor = self.body.numbers[place], FACTORS[role][self.units[place]]
        with np.errstate(over="ignore"):
            values = values if factor == 1 else values * factor
            # 1e-12 N is 1 pN, not 0.9999999999999999, and 3.5% is 0.035.
            if role == "force" or self.units[place] == "%":
                return values.round(12 if role == "force" else 15)
        return values

    def error_bars(self, place: int, value: int) -> Array:
        """An error is in the unit of its value unless it states its own."""
        role = self.layout.headers[value].role or ""
        unit = self._stated(place, role) or self.units[value]
        pure = [name in ("1", "%", "kT", "pN nm^2") for name in (unit, self.units[value])]
        if unit != self.units[value] and any(pure) and {unit, self.units[value]} != {"1", "%"}:
            raise DataError(
                f"{self.label}: {self.layout.numbered(place)} is not in the kind of unit of "
                f"{self.layout.numbered(value)}. Convert it, or leave it out with "
                f"--column {role}_error=none."
            )
        self.units[place] = unit
        return self.body.numbers[place] * FACTORS[role][unit]

    def described(self, place: int) -> str:
        """'Force' (pN)."""
        unit = self.units.get(place)
        title = self.layout.title(place)
        title = title if title.startswith("'") else f"column {title}"
        return title if unit in (None, "1", "turns") else f"{title} in {_SPELT_OUT.get(unit, unit)}"
