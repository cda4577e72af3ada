"""Turns the numbers of a table's columns into pN and nm, and supplies a force that it lacks."""

import re
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np

from ...errors import DataError, Notice, listed
from ...measurements.labels import forces_named
from ...measurements.units import FACTORS, infer, large_value
from ...theory.terms import Array
from .body import Body
from .layout import Curve, Layout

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
            size = f"states no unit, and values of about {large_value(values):.3g} do not settle it"
            raise self._unit_error(silent[0], role, size)
        self.units |= dict.fromkeys(silent, unit)
        if (role, unit) not in (("sigma", "1"), ("turns", "turns")):
            message = (
                f"{self.label}: column {self.layout.title(silent[0])} states no unit. It is read "
                f"as {_SPELT_OUT.get(unit, unit)}, the only unit in which its values are physical. "
                f"To state one: --column {_SUGGESTED[role][0]}={silent[0] + 1}."
            )
            self.notices.append(Notice("unit-inferred", message))

    def _stated(self, place: int, role: str) -> str | None:
        unit = self.layout.headers[place].unit
        if place in self.body.units:
            in_cells = self.body.units[place]
            if unit not in (None, "1", in_cells):
                raise self._unit_error(place, role, f"has cells in {in_cells}")
            unit = in_cells
        if unit is not None and unit not in FACTORS[role]:
            raise self._unit_error(place, role, f"is in '{unit}', which is no known unit of {role}")
        return unit

    def _unit_error(self, place: int, role: str, problem: str) -> DataError:
        options = " or ".join(f"--column {name}={place + 1}" for name in _SUGGESTED[role])
        return DataError(
            f"{self.label}: column {self.layout.title(place)} {problem}. Say what it holds: "
            f"{options}."
        )

    def physical(self, place: int) -> Array:
        """A column whose unit is settled."""
        role = self.layout.headers[place].role or ""
        with np.errstate(over="ignore"):
            values = self.body.numbers[place] * FACTORS[role][self.units[place]]
        # 1e-12 N is 1 pN, not 0.9999999999999999.
        return values.round(12) if role == "force" and large_value(values) < 1e6 else values

    def error_bars(self, place: int, value: int) -> Array:
        """An error is in the unit of its value unless it states its own."""
        role = self.layout.headers[value].role or ""
        unit = self._stated(place, role) or self.units[value]
        pure = [name in ("1", "%", "kT", "pN nm^2") for name in (unit, self.units[value])]
        if unit != self.units[value] and any(pure) and {unit, self.units[value]} != {"1", "%"}:
            raise DataError(
                f"{self.label}: column {self.layout.title(place)} is not in the kind of unit of "
                f"{self.layout.title(value)}. Convert it, or leave it out with "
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


def missing_force(
    table: Columns, curve: Curve, path: str, remarks: list[tuple[int, str]], given: float | None
) -> tuple[Array, str]:
    """The force of a curve with no force column, row by row, and where it was found."""
    rows = table.body.row
    labelled = table.layout.headers[curve.values[0][0]].force
    if labelled is not None:
        return np.full(len(rows), labelled), "the headers"
    noted = [(row, found[0]) for row, text in remarks if len(found := forces_named(text)) == 1]
    forces = {force for _, force in noted}
    if len(forces) > 1 and noted[-1][0] > rows[0]:
        section = np.searchsorted([row for row, _ in noted], rows) - 1
        if section[0] < 0 or given is not None:
            raise DataError(
                f"{table.label}: its comments name several forces ({listed(sorted(forces))} pN). "
                "Add a force column, or split the file by force."
            )
        return np.array([force for _, force in noted])[section], "the comment above each section"
    if given is not None:
        return np.full(len(rows), given), "--force"
    name = PurePath(path).name
    in_name = set(forces_named(name))
    # In 'bead_0_5pN' the force may be 0.5 or 5; in 'bead3_5pN' the 3 belongs to the bead.
    unclear = re.search(r"(?i)(?:^|[^a-z\d])(?:f?0|\d)[_-]\d+[ _]?pN", name)
    if len(forces | in_name) == 1 and not (unclear and not forces):
        where = "the file's name" if in_name else "the text above the table"
        return np.full(len(rows), (forces | in_name).pop()), where
    if forces | in_name:
        raise DataError(
            f"{table.label} has no force column, and its name and comments leave the force in "
            "doubt. Give it with --force F, or in the name as in bead3_0.5pN.txt."
        )
    names = listed((table.layout.title(p) for p in range(len(table.layout.headers))), 12)
    raise DataError(
        f"{table.label} has no force column among {names}. Name it with --column force=HEADER, "
        "or give the force of a single curve with --force F."
    )
