"""Declares and checks the options that say how to read a table."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Annotated, Any, NamedTuple, TypedDict, get_args

import numpy as np

from ..errors import UsageError, suggest
from ..measurements.numbers import numeral
from ..measurements.quantities import check_forces, quantity
from ..measurements.units import unit_after_number
from .headers import Header, parse_header, tidy_name

ROLES = (
    "force", "sigma", "turns", "extension", "relative_extension", "torque", "ceff",
    "extension_error", "extension_sd", "torque_error", "ceff_error", "count", "molecule",
    "time", "force_pN", "sigma_percent", "extension_nm", "extension_um", "torque_pNnm", "ceff_nm",
)  # fmt: skip
_DECIMAL = {None: "", "point": ".", "comma": ",", ".": ".", ",": ","}
_BP_RANGE = (50, 1e8)  # fewer are probably kilobases, and more are longer than any tether

Choice = tuple[Header, str]  # a role, and the header or number of the column that has it


class Option(NamedTuple):
    """A reading option, as the command line offers it and as a saved fit holds it."""

    kind: type  # of a value on the command line; bool for a flag
    metavar: str | None
    help: str
    for_recordings: str | None = None  # its help in reduce and calibrate, if they have it
    repeatable: bool = False
    choices: tuple[str, ...] = ()


_BP = "The molecule's length in base pairs."
_MARK = "The decimal mark, if 1,234 could be read both ways."
_MOTORS = "The motor log, as a file, folder or pattern. The default is NAME_motors.txt."
_REFERENCE = "A stuck bead that shows the drift. By default these are detected."


class ReadOptions(TypedDict, total=False):
    """Keywords that say how to read a file. Each mirrors the option of the same name."""

    bp: Annotated[float | None, Option(float, "N", _BP, _BP)]
    force: Annotated[
        float | str | None, Option(str, "PN", "The force in pN, if the file states none.")
    ]
    sheet: Annotated[
        Iterable[str] | str | None,
        Option(str, "NAME", "Read this sheet of a workbook.", repeatable=True),
    ]
    column: Annotated[
        Mapping[str, str | int | None] | Iterable[str] | str | None,
        Option(
            str,
            "ROLE=HEADER",
            "Say what a column holds, by its header or number. The role may have a unit, as in "
            "extension_um=3.",
            repeatable=True,
        ),
    ]
    decimal: Annotated[str | None, Option(str, None, _MARK, _MARK, choices=("point", "comma"))]
    molecule: Annotated[
        Iterable[str | int] | str | int | None,
        Option(str, "NAME", "Keep only this molecule.", "Keep only this bead.", repeatable=True),
    ]
    where: Annotated[
        Mapping[str, Any] | Iterable[str] | str | None,
        Option(
            str,
            "HEADER=VALUE",
            "Keep only the rows with this value, or with a value in LOW:HIGH.",
            "Keep only the steps whose magnet_mm, turns or time_s is in a range LOW:HIGH.",
            repeatable=True,
        ),
    ]


class InputOptions(ReadOptions, total=False):
    """The keywords of `ReadOptions`, and those that concern several files or a recording."""

    same_molecule: Annotated[
        bool | None,
        Option(bool, None, "All files are of the same molecule.", "The files hold the same beads."),
    ]
    motors: Annotated[str | os.PathLike[str] | None, Option(str, "FILE", _MOTORS, _MOTORS)]
    reference: Annotated[
        Iterable[str] | str | None, Option(str, "NAME", _REFERENCE, _REFERENCE, repeatable=True)
    ]


OPTIONS: dict[str, Option] = {
    name: get_args(declared)[1] for name, declared in InputOptions.__annotations__.items()
}
REPEATABLE = tuple(name for name, option in OPTIONS.items() if option.repeatable)


class RowFilter(NamedTuple):
    """What --where asks of one column.

    A row passes if the column holds one of the words, or a number in one of the ranges.
    """

    header: str
    words: tuple[str, ...]
    ranges: tuple[tuple[str, str], ...]  # as typed, since a unit may be among it


@dataclass(frozen=True)
class Reading:
    """The options for reading a table, checked and in one form."""

    bp: float | None
    force: float | None  # in pN
    decimal: str  # the mark, or empty
    sheets: list[str]
    columns: list[Choice]
    molecules: list[str]
    row_filters: list[RowFilter]
    same_molecule: bool = False  # the user says that what has no name of its own is one
    one_molecule: bool = False  # and so is all else, whatever the titles of a table's blocks say
    # In a comparison: the header of the column that names each row's condition, or an empty string
    # if the whole table is one condition.
    by: str | None = None

    def wants(self, molecule: str | None, path: str, unnamed: str) -> bool:
        """Whether --molecule lets this one through. A table that names none is called `unnamed`."""
        if not self.molecules:
            return True
        return not aliases(molecule, path, unnamed).isdisjoint(self.molecules)


def aliases(molecule: str | None, path: str, unnamed: str) -> set[str]:
    """Returns every name by which --molecule may choose a molecule of this file.

    These are its own name, and those that it has beside a namesake from another file. A molecule
    that its table does not name goes by `unnamed`, and by the names of the file.
    """
    file_names = {PurePath(path).stem, PurePath(path).name, path}
    if molecule is None:
        names = {unnamed, *file_names}
    else:
        names = {molecule, *(f"{file_name}:{molecule}" for file_name in file_names)}
    return set(map(tidy_name, names))


def plain_value(name: str, value: Any) -> Any:
    """Returns an option's value as JSON can hold it, and as the command line would give it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.item() if value.size == 1 and name not in REPEATABLE else value.tolist()
    if isinstance(value, Mapping):
        if name == "where":
            return [f"{key}={one}" for key, given in value.items() for one in _alternatives(given)]
        return [f"{key}={given}" for key, given in value.items()]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [str(item) for item in value]
    return str(value) if name in REPEATABLE else value


def _alternatives(given: Any) -> list[Any]:
    """Returns the values that `where` allows in one column. A pair becomes the range LOW:HIGH."""
    if isinstance(given, tuple) and len(given) == 2:
        return [":".join("" if end is None else str(end) for end in given)]
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [one for item in given for one in _alternatives(item)]
    return [given]


def checked_options(options: Mapping[str, Any]) -> Reading:
    """Returns the keywords of `ReadOptions` as a Reading. Refuses what no file could make right."""
    if unknown := options.keys() - ReadOptions.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument '{unknown.pop()}'")
    given = {name: plain_value(name, value) for name, value in options.items() if value is not None}

    def as_list(name: str) -> list[str]:
        value = given.get(name, [])
        return [value] if isinstance(value, str) else value

    return Reading(
        bp=_checked_bp(given.get("bp")),
        force=_checked_force(given.get("force")),
        decimal=_decimal_mark(given.get("decimal")),
        sheets=as_list("sheet"),
        columns=_column_choices(as_list("column")),
        molecules=list(map(tidy_name, as_list("molecule"))),
        row_filters=_row_filters(as_list("where")),
    )


def _checked_bp(bp: Any) -> float | None:
    """Returns the value of --bp, which must be a plausible number of base pairs."""
    if bp is None:
        return None
    fewest, most = _BP_RANGE
    if isinstance(bp, int | float) and fewest <= bp <= most:
        return bp
    shown = f"{bp:g}" if isinstance(bp, int | float) else repr(bp)
    raise UsageError(f"--bp must be a number of base pairs, at least {fewest}, not {shown}.")


def _checked_force(given: Any) -> float | None:
    """Returns the value of --force in pN. It may be written with a unit."""
    if given is None:
        return None
    force = quantity(str(given), "pN", "--force")
    check_forces(np.array([force]))
    return force


def _decimal_mark(given: Any) -> str:
    """Returns the mark that --decimal names, or an empty string if it is not given."""
    if isinstance(given, list) or given not in _DECIMAL:
        raise UsageError(f"--decimal must be point or comma, not {given!r}.")
    return _DECIMAL[given]


def _column_choices(options: list[str]) -> list[Choice]:
    """Returns the role and the target of each --column ROLE=HEADER."""
    choices = []
    for option in options:
        name, _, target = option.partition("=")
        if not target.strip():
            raise UsageError(f"--column needs ROLE=HEADER, such as force=Fmag, not '{option}'.")
        role = parse_header(name)
        if role.role in (None, "other", "n") or not role.is_plain:
            raise UsageError(f"--column: '{name}' is not a role. {suggest(name, ROLES)}")
        choices.append((role, target.strip()))
    return choices


def _is_quantity(text: str) -> bool:
    """Whether the text is a number without a comma, alone or followed by a known unit."""
    number = numeral(text)
    if not number or "," in text:
        return False
    return not number.suffix or bool(unit_after_number(number.suffix))


def _row_filters(options: list[str]) -> list[RowFilter]:
    """Returns a filter for each column that --where names. Its several values are alternatives."""
    by_header: dict[str, RowFilter] = {}
    for option in options:
        header, _, value = (part.strip() for part in option.rpartition("="))
        if not header or value in ("", ":") or header[-1] in "<>!=":
            raise UsageError(
                f"--where needs HEADER=VALUE or HEADER=LOW:HIGH, such as step=3, not '{option}'."
            )
        _, words, ranges = by_header.get(header.lower(), (header, (), ()))
        ends = [end.strip() for end in value.split(":")]
        if len(ends) <= 2 and all(_is_quantity(end) for end in ends if end):
            ranges += ((ends[0] or "-inf", ends[-1] or "inf"),)
        else:
            words += (tidy_name(value),)
        by_header[header.lower()] = RowFilter(header, words, ranges)
    return list(by_header.values())
