"""Units by role, and what may be inferred when a file states none."""

import math

import numpy as np

from ..theory.rod import RISE
from ..theory.terms import Array

_LENGTHS = {"nm": 1.0, "um": 1e3, "mm": 1e6, "m": 1e9, "A": 0.1}

# The factor that takes each unit to pN, nm or pN nm. "1" is a pure number.
FACTORS: dict[str, dict[str, float]] = {
    "force": {"pN": 1.0, "fN": 1e-3, "nN": 1e3, "N": 1e12},
    "sigma": {"1": 1.0, "%": 0.01},
    "turns": {"turns": 1.0, "1": 1.0, "deg": 1 / 360, "rad": 1 / (2 * math.pi)},
    "extension": {**_LENGTHS, "1": 1.0, "%": 0.01},
    "torque": {"pN nm": 1.0, "pN um": 1e3, "N m": 1e21, "kT": 1.0},
    "ceff": {**_LENGTHS, "pN nm^2": 1.0},
}
KT_POWERS = {"kT": 1, "pN nm^2": -1}

_SPELLINGS = {
    "pN": "pn piconewton piconewtons",
    "fN": "fn femtonewton femtonewtons",
    "nN": "nn nanonewton nanonewtons",
    "N": "n newton newtons",
    "nm": "nm nanometer nanometers nanometre nanometres",
    "um": "um mum micron microns micrometer micrometers micrometre micrometres",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "m": "m meter meters metre metres",
    "A": "a aa ang angstrom angstroms angstroem",
    "%": "percent pct",
    "1": "1 dimensionless unitless fraction none",
    "turns": "turns turn rev revs revolutions rotations rot tr",
    "deg": "deg degree degrees",
    "rad": "rad radian radians",
    "pN nm": "pnnm pnxnm nmpn pnnmrad zj",
    "pN um": "pnum",
    "kT": "kt kbt",
    "pN nm^2": "pnnm2",
}
BY_SPELLING = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}

# The size that a column's large values have in each unit, where no other unit is physical.
_SIZES: dict[str, dict[str, tuple[float, float]]] = {
    "force": {"pN": (0.02, 200), "N": (1e-15, 1e-9)},
    "sigma": {"1": (0, 0.5), "%": (1, 30)},
    "turns": {"turns": (0, math.inf)},
    "extension": {"m": (1e-8, 1e-4), "um": (1.3, 60), "nm": (150, 1e5)},
    "torque": {"N m": (1e-23, 1e-18)},
    "ceff": {"nm": (5, 200), "m": (5e-9, 2e-7)},
}


def large_value(values: Array) -> float:
    """The size of a column's large values, unmoved by a few spikes."""
    sizes = np.abs(values[np.isfinite(values)])
    return float(np.quantile(sizes, 0.98, method="higher")) if sizes.size else 0.0


def infer(role: str, values: Array, bp: float | None) -> str | None:
    """The one unit in which these values are physical, if there is just one."""
    size = large_value(values)
    if role == "extension" and bp:
        length = RISE * bp
        in_nm = {"nm": 1.0, "um": 1e3, "m": 1e9, "1": length}
        fitting = [unit for unit, factor in in_nm.items() if 0.3 < size * factor / length < 1.3]
        if fitting:
            return fitting[0] if len(fitting) == 1 else None
    return next((unit for unit, (low, high) in _SIZES[role].items() if low <= size <= high), None)
