"""The table of units, and what may be inferred when a file states none."""

import math
import re
from typing import NamedTuple

import numpy as np

from ..theory.rod import RISE
from ..theory.terms import Array
from .words import plain_micro


class Unit(NamedTuple):
    """A unit, and how it converts.

    A value times `factor` times kT^`kT_power` is in the first unit of its dimension.
    """

    dimension: str
    factor: float
    spellings: str  # in lower case, without spaces or punctuation
    kT_power: int = 0


UNITS = {
    "pN": Unit("force", 1.0, "pn piconewton piconewtons"),
    "fN": Unit("force", 1e-3, "fn femtonewton femtonewtons"),
    "nN": Unit("force", 1e3, "nn nanonewton nanonewtons"),
    "N": Unit("force", 1e12, "n newton newtons"),
    "nm": Unit("length", 1.0, "nm nanometer nanometers nanometre nanometres"),
    "um": Unit(
        "length", 1e3, "um mum micron microns micrometer micrometers micrometre micrometres"
    ),
    "mm": Unit("length", 1e6, "mm millimeter millimeters millimetre millimetres"),
    "cm": Unit("length", 1e7, "cm centimeter centimeters centimetre centimetres"),
    "m": Unit("length", 1e9, "m meter meters metre metres"),
    "A": Unit("length", 0.1, "a aa ang angstrom angstroms angstroem"),
    "1": Unit("ratio", 1.0, "1 dimensionless unitless fraction none"),
    "%": Unit("ratio", 0.01, "percent pct"),
    "turns": Unit("angle", 1.0, "turns turn rev revs revolutions rotations rot tr"),
    "deg": Unit("angle", 1 / 360, "deg degree degrees"),
    "rad": Unit("angle", 1 / (2 * math.pi), "rad radian radians"),
    "pN nm": Unit("torque", 1.0, "pnnm pnxnm nmpn pnnmrad zj"),
    "pN um": Unit("torque", 1e3, "pnum"),
    "N m": Unit("torque", 1e21, ""),  # only its capital tells it from nm
    "kT": Unit("torque", 1.0, "kt kbt", kT_power=1),
    "pN nm^2": Unit("rigidity", 1.0, "pnnm2", kT_power=-1),
    "1/nm": Unit("wavenumber", 1.0, ""),  # only its stroke tells it from nm
}
BY_SPELLING = {word: name for name, unit in UNITS.items() for word in unit.spellings.split()}
_SYMBOLS = {"%": "%", "å": "A", "/nm": "1/nm"}

# Only a clock and a camera have these units. After a number they may be a label, as in '5min'.
PIXELS = "px"
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
INSTRUMENT_UNITS = {
    word: name
    for name, words in {
        "s": "s sec secs second seconds sg seg",
        "ms": "ms msec millisecond milliseconds",
        "us": "us usec microsecond microseconds",
        "ns": "ns",
        "min": "min minutes",
        "h": "h hours",
        PIXELS: "px pix pixel pixels",
        "deg": "°",
    }.items()
    for word in words.split()
}


def _factors(*dimensions: str) -> dict[str, float]:
    """Returns the factor of each unit of these dimensions, by the unit's name."""
    return {name: unit.factor for name, unit in UNITS.items() if unit.dimension in dimensions}


# The units that a column of each role may have.
FACTORS = {
    "force": _factors("force"),
    "sigma": _factors("ratio"),
    "turns": _factors("angle") | {"1": 1.0},
    "extension": _factors("length", "ratio"),
    "torque": _factors("torque"),
    "ceff": _factors("length", "rigidity"),
}


def is_newton_metre(text: str) -> bool:
    """Whether this text spells a newton metre, as 'N m' and 'N·m' do and 'nm' does not."""
    return re.fullmatch(r"\W*N[ .·∙⋅*_-]m\W*", text) is not None


def unit_after_number(text: str) -> str | None:
    """Returns the name in UNITS of the unit that this text spells after a number, or None.

    A lone 'a' after a number is a footnote, not an ångström.
    """
    if is_newton_metre(text):
        return "N m"
    text = plain_micro(text).strip().lower()
    spelling = re.sub(r"(?<=\w)[^\w]+(?=\w)|_", "", text)  # 'pn·nm' gives 'pnnm'
    name = _SYMBOLS.get(text) or BY_SPELLING.get(spelling)
    return None if name == "1" or text == "a" else name


def channel_unit(text: str) -> str | None:
    """Returns the unit that this text spells, or None. A clock's and a camera's count too."""
    return INSTRUMENT_UNITS.get(plain_micro(text).strip().lower()) or unit_after_number(text)


# The size that a column's large values have in each unit, where no other unit is physical.
_SIZES: dict[str, dict[str, tuple[float, float]]] = {
    "force": {"pN": (0.02, 200), "N": (1e-15, 1e-9)},
    "sigma": {"1": (0, 0.5), "%": (1, 30)},
    "turns": {"turns": (0, math.inf)},
    "extension": {"m": (1e-8, 1e-4), "um": (1.3, 60), "nm": (150, 1e5)},
    "torque": {"N m": (1e-23, 1e-18)},
    "ceff": {"nm": (5, 200), "m": (5e-9, 2e-7)},
}
_LARGE_QUANTILE = 0.98  # below the few spikes that a column may have
_RELATIVE_EXTENSIONS = (0.3, 1.3)  # the large values of z/L, with room for an offset


def large_value(values: Array) -> float:
    """Returns the size of a column's large values, unmoved by a few spikes; 0 if it has none."""
    sizes = np.abs(values[np.isfinite(values)])
    return float(np.quantile(sizes, _LARGE_QUANTILE, method="higher")) if sizes.size else 0.0


def infer_unit(role: str, values: Array, bp: float | None) -> str | None:
    """Returns the unit in which a column's values are physical, or None unless just one is.

    `role` is a key of FACTORS, and `bp` the molecule's length in base pairs if that is known.
    """
    size = large_value(values)
    if role == "extension" and bp:
        length = RISE * bp
        nm_per_unit = {"nm": 1.0, "um": 1e3, "m": 1e9, "1": length}
        low, high = _RELATIVE_EXTENSIONS
        possible = [unit for unit, nm in nm_per_unit.items() if low < size * nm / length < high]
        if possible:
            return possible[0] if len(possible) == 1 else None
    for unit, (low, high) in _SIZES[role].items():
        if low <= size <= high:
            return unit
    return None
