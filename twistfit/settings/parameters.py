"""The table of parameters. Its order is that of a fit's vector, of results and of the help."""

import math
import re
from numbers import Real
from typing import NamedTuple

from ..errors import UsageError, suggest
from ..measurements.dataset import OBSERVABLES
from ..measurements.quantities import quantity

# No polymer has a parameter outside these limits, in pN and nm. Such a value is in another unit.
_LARGEST_VALUE = 1e15
_SMALLEST_POSITIVE_VALUE = 1e-3


class UsualRange(NamedTuple):
    """A parameter's usual range, which is generous around what has been reported.

    `suspect` says what the user should check if a value is outside it.
    """

    low: float = -math.inf
    high: float = math.inf
    suspect: str = ""


class Definition(NamedTuple):
    """All that is known of a parameter before any data are seen. Its numbers are in its `unit`.

    Attributes:
        unit: the unit of its values, or "" if it has none.
        positive: whether it must be above zero.
        bounds: the limits of a fit, wide enough for any polymer. None if it is never fitted.
        fitted: whether it is fitted unless the user fixes it.
        per_molecule_in: if each molecule has its own value, the observables that it acts on. It is
            empty if all molecules share one value.
        of_measurement: whether it describes the instrument, and not the rod.
        priority: of two parameters that imitate each other, the one with the higher is fitted.
            A per-molecule parameter goes before any shared one, whatever their priorities.
        largest_error: for a shared parameter, the standard error beyond which a fit says less than
            is known already.
        largest_fraction: the same limit, as a fraction of the value.
        usual: its usual range for DNA.
        usual_for_RNA: its usual range for RNA, where that differs.
        cure: the measurement that would determine it, as advice to the user.
    """

    unit: str
    positive: bool = False
    bounds: tuple[float, float] | None = None
    fitted: bool = False
    per_molecule_in: tuple[str, ...] = ()
    of_measurement: bool = False
    priority: float = 0
    largest_error: float = math.inf
    largest_fraction: float = math.inf
    usual: UsualRange = UsualRange()
    usual_for_RNA: tuple[float, float] | None = None
    cure: str = ""

    @property
    def never_negative(self) -> bool:
        """Whether its values and the ends of its intervals stop at zero."""
        return self.positive or (self.bounds is not None and self.bounds[0] == 0)


_RELATIVE, _ABSOLUTE, _TORQUE, _CEFF = OBSERVABLES
_ANYWHERE = (-1e8, 1e8)  # the bounds of a zero that the instrument may put anywhere

# configs/paper.toml says what each parameter is, and gives its default.
PARAMETERS = {
    "A": Definition(
        "nm",
        positive=True,
        bounds=(1, 1000),
        fitted=True,
        priority=4,
        largest_fraction=0.5,
        usual=UsualRange(30, 80, "the force, the length, and the zero and scale of height"),
        usual_for_RNA=(40, 90),
        cure="Measure extension at several forces, such as 0.5 to 5 pN.",
    ),
    "C": Definition(
        "nm",
        positive=True,
        bounds=(1, 2000),
        fitted=True,
        priority=5,
        largest_error=100,
        usual=UsualRange(40, 200, "the twist's unit and omega0, and the molecule's length"),
        cure="Measure a twisted molecule, out to |sigma| of 0.01 or more, at 0.5 to 3 pN.",
    ),
    "D": Definition(
        "nm",
        bounds=(-5000, 5000),
        fitted=True,
        priority=1,
        largest_error=300,
        usual=UsualRange(-120, 120, "the zero of turns"),
        cure="Measure extension on both sides of sigma = 0, best at 2 pN or more.",
    ),
    "L": Definition(
        "nm",
        positive=True,
        bounds=(1, 1e8),
        fitted=True,
        per_molecule_in=(_ABSOLUTE,),
        priority=9,
        usual=UsualRange(100, 2e5, "the extension's unit"),
        cure="Measure this molecule's extension in nm, at several forces above 0.5 pN.",
    ),
    "F": Definition(
        "",
        bounds=(-500, 500),
        priority=2,
        largest_error=30,
        cure="Measure extension on both sides of sigma = 0, at a low and at a high force.",
    ),
    "gamma": Definition(
        "pN",
        positive=True,
        bounds=(10, 1e6),
        priority=3,
        largest_fraction=2,
        usual=UsualRange(300, 4000, "the force calibration, and that the DNA is not overstretched"),
        usual_for_RNA=(150, 2000),
        cure="Measure extension up to 10 pN or more.",
    ),
    "P": Definition(
        "nm",
        positive=True,
        bounds=(2, 200),
        usual=UsualRange(8, 40, "that the flanks are straight, with --plot"),
        cure="Add turns past buckling, until the extension falls in a straight line.",
    ),
    "kappa": Definition(
        "",
        bounds=(0, 1e6),
        priority=0.5,
        largest_error=1000,
        cure="Measure the shoulders of a hat in fine steps, at 0.3 to 1 pN.",
    ),
    "ends": Definition(
        "",
        bounds=(-100, 100),
        priority=0.2,
        largest_error=3,
        cure="Measure a short molecule at many forces, with a known length and zero of height.",
    ),
    "omega0": Definition("1/nm", positive=True),
    "rise": Definition("nm", positive=True),
    "scale": Definition(
        "",
        positive=True,
        bounds=(0.01, 100),
        per_molecule_in=(_RELATIVE,),
        of_measurement=True,
        priority=8,
        usual=UsualRange(0.8, 1.25, "the length that the extension was divided by"),
        cure="Measure this molecule at several forces above 0.5 pN.",
    ),
    "z0": Definition(
        "nm",
        bounds=_ANYWHERE,
        per_molecule_in=(_ABSOLUTE,),
        of_measurement=True,
        priority=6,
        cure="Measure this molecule at three or more forces, or measure the surface.",
    ),
    "turn0": Definition(
        "turns",
        bounds=_ANYWHERE,
        per_molecule_in=(_RELATIVE, _ABSOLUTE, _TORQUE),
        of_measurement=True,
        priority=7,
        cure="Measure both sides of the hat curve, at about 0.5 pN.",
    ),
    "force0": Definition(
        "pN",
        bounds=(-100, 100),
        per_molecule_in=OBSERVABLES,
        of_measurement=True,
        priority=5.5,
        usual=UsualRange(-3, 3, "the unit of force, and the zero of height"),
        cure="Measure this molecule at many forces, from below 1 pN to 10 pN or more.",
    ),
    "torque0": Definition(
        "pN nm",
        bounds=(-1000, 1000),
        per_molecule_in=(_TORQUE,),
        of_measurement=True,
        priority=7.5,
        usual=UsualRange(-5, 5, "the zero of turns"),
        cure="Measure torque at several twists, and the extension of the same molecule.",
    ),
    "drift": Definition(
        "nm",
        bounds=_ANYWHERE,
        per_molecule_in=(_ABSOLUTE,),
        of_measurement=True,
        priority=5.7,
        cure="Record the time, and measure the first force again at the end of the run.",
    ),
}

# The parameters that a fit can find: those that all molecules share, and those that each has.
SHARED = tuple(name for name, row in PARAMETERS.items() if row.bounds and not row.per_molecule_in)
PER_MOLECULE = tuple(name for name, row in PARAMETERS.items() if row.per_molecule_in)


class Name(NamedTuple):
    """A parameter's name, and the molecule if it is of only one. As text: 'A' or 'L[bead1]'."""

    base: str
    molecule: str | None = None

    def __str__(self) -> str:
        return self.base if self.molecule is None else f"{self.base}[{self.molecule}]"


def split_name(text: str) -> Name:
    """Returns the Name that a text such as 'A' or 'L[bead1]' spells, and refuses an unknown one."""
    match = re.fullmatch(r"([^\[]*)\[(.*)\]", text, re.DOTALL)
    base = match[1] if match else text
    molecule = match[2] if match else None
    if base not in PARAMETERS:
        raise UsageError(f"Unknown parameter '{base}'. {suggest(base, PARAMETERS)}")
    if molecule is not None and base not in PER_MOLECULE:
        raise UsageError(f"{base} is shared by all molecules; write {base} without [{molecule}].")
    return Name(base, molecule)


def names_a_molecule(text: str) -> bool:
    """Returns whether a parameter's name is that of one molecule, such as 'L[bead1]'."""
    return split_name(text).molecule is not None


def usual_range(name: str, polymer: str) -> UsualRange:
    """Returns a parameter's usual range in its own unit, for the polymer "DNA" or "RNA"."""
    definition = PARAMETERS[name]
    if polymer == "RNA" and definition.usual_for_RNA:
        return UsualRange(*definition.usual_for_RNA, definition.usual.suspect)
    return definition.usual


def check_value(name: str, value: object) -> float:
    """Returns a parameter's value as a float, and refuses one that the theory cannot take."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise UsageError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    definition = PARAMETERS[name]
    if name == "gamma" and number == math.inf:
        return number  # an inextensible rod
    if not math.isfinite(number):
        raise UsageError(f"{name} must be a finite number, not {number}.")
    if definition.positive and number <= 0:
        raise UsageError(f"{name} must be positive, not {number:g}.")
    if number < 0 and definition.never_negative:
        raise UsageError(f"{name} must be 0 or more, not {number:g}.")
    if abs(number) > _LARGEST_VALUE or (definition.positive and number < _SMALLEST_POSITIVE_VALUE):
        raise UsageError(f"{name} = {number:g} is out of range. Lengths are in nm, forces in pN.")
    return number


def parameter_value(name: str, value: object) -> float:
    """Returns a parameter's checked value in its own unit, from a number or a text like '2.7um'."""
    base = split_name(name).base
    number = quantity(value, PARAMETERS[base].unit, name) if isinstance(value, str) else value
    return check_value(base, number)


def assignment(text: str) -> tuple[str, str | None]:
    """Returns the name and the value's text of 'NAME=VALUE', or the name and None of 'NAME'.

    A molecule's name in brackets may hold an equals sign itself.
    """
    name, equals, value = text.rpartition("=")
    if not equals or text.rstrip().endswith("]"):
        return text.strip(), None
    return name.strip(), value
