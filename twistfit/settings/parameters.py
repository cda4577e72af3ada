"""The parameters."""

import re

from ..errors import UsageError, suggest
from ..measurements.quantities import quantity
from ..theory.rod import check_value

UNITS = {
    "A": "nm", "C": "nm", "D": "nm", "L": "nm", "F": "", "gamma": "pN", "P": "nm",
    "omega0": "1/nm", "scale": "", "z0": "nm", "turn0": "turns",
}  # fmt: skip
PER_MOLECULE = ("L", "scale", "z0", "turn0")


def split_name(name: str) -> tuple[str, str | None]:
    """'L[bead1]' as ('L', 'bead1'), and 'A' as ('A', None). An unknown name is refused."""
    match = re.fullmatch(r"([^\[]*)\[(.*)\]", name, re.DOTALL)
    base, molecule = (match[1], match[2]) if match else (name, None)
    if base not in UNITS:
        raise UsageError(f"Unknown parameter '{base}'. {suggest(base, UNITS)}")
    if molecule is not None and base not in PER_MOLECULE:
        raise UsageError(f"{base} is shared by all molecules; write {base} without [{molecule}].")
    return base, molecule


def parameter_value(name: str, value: object) -> float:
    """A checked value for the parameter of this name."""
    base, _ = split_name(name)
    return check_value(
        base, quantity(value, UNITS[base], name) if isinstance(value, str) else value
    )


def assignment(text: str) -> tuple[str, str | None]:
    """NAME=VALUE or NAME. A molecule's name in brackets may hold an equals sign itself."""
    name, equals, value = text.rpartition("=")
    if not equals or text.rstrip().endswith("]"):
        return text.strip(), None
    return name.strip(), value
