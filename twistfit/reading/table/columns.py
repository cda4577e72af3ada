"""Turns the numbers of a table's columns into pN and nm."""

from dataclasses import dataclass, field

import numpy as np

from ...errors import DataError, Notice
from ...measurements.units import FACTORS, infer, large_value
from ...theory.terms import Array
from .body import Body
from .layout import Layout

_SUGGESTED = {
    "force": ("force_pN", "force_fN"),
    "sigma": ("sigma_fraction", "sigma_percent", "turns"),
    "turns": ("turns_rev", "turns_deg", "turns_rad"),
    "extension": ("extension_nm", "extension_um", "relative_extension"),
    "torque": ("torque_pNnm", "torque_kT"),
    "ceff": ("ceff_nm",),
}
_SPELT_OUT = {"1": "a fraction", "A": "angstrom"}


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
            message = (
                f"{self.label}: {self.layout.numbered(silent[0])} states no unit. It is read "
                f"as {_SPELT_OUT.get(unit, unit)}, the only unit in which its values are physical. "
                f"To state one: --column {_SUGGESTED[role][0]}={self.layout.target(silent[0])}."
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
        target = self.layout.target(place)
        options = " or ".join(f"--column {name}={target}" for name in _SUGGESTED[role])
        return DataError(
            f"{self.label}: {self.layout.numbered(place)} {problem}. Say what it holds: {options}."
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
