"""Turns the numbers of a table's columns, and their error bars, into pN and nm."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...errors import DataError, Notice, listed
from ...measurements.units import FACTORS, infer_unit, large_value
from ...theory.terms import Array
from ..headers import RATIO_UNITS
from .body import Body
from .layout import TableLayout

_USUAL_UNITS = {
    "force": ("pN", "fN"),
    "sigma": ("1", "%"),
    "turns": ("turns", "deg", "rad"),
    "extension": ("nm", "um", "1"),
    "torque": ("pN nm", "kT"),
    "ceff": ("nm",),
}
# It takes the length or the temperature to convert between one of these and another unit.
_SCALED_UNITS = {*RATIO_UNITS, "kT", "pN nm^2"}
_SPELLING_IN_OPTIONS = {"1": "fraction", "%": "percent", "turns": "rev", "N m": "N_m"}
_SPELLING_IN_PROSE = {"1": "a fraction", "A": "angstrom"}
_MOST_OPTIONS = 6  # in one piece of advice; more are sooner written into the headers


def role_with_unit(role: str, unit: str) -> str:
    """Returns a role with its unit, as --column takes it: 'extension_um'."""
    if (role, unit) == ("extension", "1"):
        return "relative_extension"
    return f"{role}_{_SPELLING_IN_OPTIONS.get(unit, unit.replace(' ', ''))}"


@dataclass
class Columns:
    """A table's columns in physical units. What had to be inferred collects in `notices`."""

    label: str  # the file and sheet, as messages name them
    layout: TableLayout
    body: Body
    bp: float | None
    notices: list[Notice] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)  # by column, once they are settled

    def settle_units(self, places: list[int]) -> None:
        """Records the unit of each of these columns, which have one role.

        Those that state none get the one unit in which their values, taken together, are physical.
        """
        role = self.layout.headers[places[0]].role or ""
        for place in places:
            if stated := self._stated_unit(place, role):
                self.units[place] = stated
        unstated = [place for place in places if place not in self.units]
        if not unstated:
            return
        unit = self._inferred_unit(unstated, role)
        self.units |= dict.fromkeys(unstated, unit)
        if (role, unit) in (("sigma", "1"), ("turns", "turns")):
            return  # these go without saying
        names = listed(map(self.layout.column_name, unstated), 4)
        if len(unstated) == 1:
            subject = f"{names} states no unit. It is"
        else:
            subject = f"{names} state no unit. They are"
        advice = self.unit_advice(unstated[0], [unit])
        message = (
            f"{self.label}: {subject} read as {_SPELLING_IN_PROSE.get(unit, unit)}, the only unit "
            f"in which the values are physical. To state it: {advice}."
        )
        self.notices.append(Notice("unit-inferred", message))

    def _stated_unit(self, place: int, role: str) -> str | None:
        """Returns the unit in a column's header or cells, or None. Refuses a clash of the two."""
        unit = self.layout.headers[place].unit
        if place in self.body.units:
            in_cells = self.body.units[place]
            if unit not in (None, "1", in_cells):
                raise self._unit_error(place, role, f"has cells in {in_cells}")
            if unit != in_cells and place in self.body.partly_bare:
                problem = f"has some cells in {in_cells}, and some without a unit"
                raise self._unit_error(place, role, problem)
            unit = in_cells
        if unit is not None and unit not in FACTORS[role]:
            problem = f"is in '{unit}', which is not a known unit of {role}"
            raise self._unit_error(place, role, problem)
        return unit

    def _inferred_unit(self, places: list[int], role: str) -> str:
        """Returns the one unit in which these columns' values are physical, or refuses them."""
        values = np.concatenate([self.body.numbers[place] for place in places])
        if not np.isfinite(values).any():
            return next(iter(FACTORS[role]))  # any will do for empty columns
        unit = infer_unit(role, values, self.bp)
        if unit is None:
            size = large_value(values)
            problem = f"states no unit, and values of about {size:.3g} could be in several"
            raise self._unit_error(places[0], role, problem)
        return unit

    def _unit_error(self, place: int, role: str, problem: str) -> DataError:
        """Returns the error for a column whose unit is unclear, with the options that state it."""
        target = self.layout.option_target(place)
        if error := self.layout.headers[place].error:
            names = (role_with_unit(f"{role}_{error}", unit) for unit in _USUAL_UNITS[role])
            options = " or ".join(f"--column {name}={target}" for name in names)
        else:
            options = self.unit_advice(place, _USUAL_UNITS[role])
        if role == "sigma":
            options += f" or --column turns={target}"
        column = self.layout.column_name(place)
        return DataError(f"{self.label}: {column} {problem}. Say what it holds: {options}.")

    def unit_advice(self, place: int, units: Sequence[str]) -> str:
        """Returns how to give this column, and those headed in its unit, any one of these units.

        --column sets aside the columns of its role that it does not name, so all are named.
        """
        headers = self.layout.headers
        header = headers[place]
        role = header.role or ""
        places = self.places_of(role)
        if header.force is not None:  # one column stands for its like under the other forces
            places = [p for p in places if p == place or headers[p].force is None]
        by_target = {self.layout.option_target(p): headers[p] for p in places}
        if len(by_target) > _MOST_OPTIONS or not self.layout.alone:
            examples = (f"'{role} ({_SPELLING_IN_OPTIONS.get(unit, unit)})'" for unit in units)
            return f"write the unit in the header, as in {' or '.join(examples)}"

        def options_for(unit: str) -> str:
            options = []
            for target, other in by_target.items():
                name = role_with_unit(role, unit) if other.unit == header.unit else role
                options.append(f"--column {name}={target}")
            return " ".join(options)

        return " or ".join(map(options_for, units))

    def places_of(self, role: str) -> list[int]:
        """Returns the columns whose values are read in this role, without their error bars."""
        headers = self.layout.headers
        return [p for p in self.layout.numeric if headers[p].role == role and not headers[p].error]

    def physical(self, place: int) -> Array:
        """Returns a column whose unit is settled in pN, nm, pN nm or turns, or as a fraction."""
        role = self.layout.headers[place].role or ""
        values = self.body.numbers[place]
        factor = FACTORS[role][self.units[place]]
        with np.errstate(over="ignore"):
            if factor != 1:
                values = values * factor
            if role == "force":
                return values.round(12)  # 1e-12 N is 1 pN, not 0.9999999999999999
            if self.units[place] == "%":
                return values.round(15)  # and 3.5% is 0.035
        return values

    def error_bars(self, place: int, value: int) -> Array:
        """Returns a column of error bars in the physical unit of the column `value`.

        They are taken to be written in the value's unit, unless they state their own.
        """
        role = self.layout.headers[value].role or ""
        unit = self._stated_unit(place, role) or self.units[value]
        units = {unit, self.units[value]}
        if len(units) > 1 and units & _SCALED_UNITS and units != set(RATIO_UNITS):
            raise DataError(
                f"{self.label}: {self.layout.column_name(place)} is not in the kind of unit of "
                f"{self.layout.column_name(value)}. Convert it, or leave it out with "
                f"--column {role}_error=none."
            )
        self.units[place] = unit
        return self.body.numbers[place] * FACTORS[role][unit]

    def described(self, place: int) -> str:
        """Returns a column and its unit as the account of a reading names them: 'Force' in pN."""
        title = self.layout.title(place)
        if not title.startswith("'"):
            title = f"column {title}"
        unit = self.units.get(place)
        if unit is None or unit in ("1", "turns"):
            return title
        return f"{title} in {_SPELLING_IN_PROSE.get(unit, unit)}"
