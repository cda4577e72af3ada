"""What reading hands to fitting."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypedDict

from ..errors import Notice
from ..theory.terms import Array, Index

OBSERVABLES = ("relative_extension", "extension_nm", "torque_pNnm", "ceff_nm")


class ReadOptions(TypedDict, total=False):
    """Keywords that say how to read a file. Each mirrors the option of the same name."""

    bp: float | None
    force: float | str | None
    sheet: Iterable[str] | str | None
    column: Mapping[str, str | int] | Iterable[str] | str | None
    decimal: str | None


@dataclass(frozen=True, eq=False)
class Source:
    """One table of one file, and what was understood of it."""

    path: str
    sha256: str | None
    sheet: str | None
    rows: int
    rows_skipped: int
    understood: tuple[str, ...]
    notices: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class Dataset:
    """One observable of one molecule, from one table. All arrays have one entry per point.

    Attributes:
        name: the molecule's.
        observable: relative_extension, extension_nm, torque_pNnm or ceff_nm.
        force_pN: the stretching force.
        sigma, turns: the twist. One of the two is None.
        value: the measurement, in the observable's unit.
        error: its standard error, if the file gives one.
        row, rows: a point's first row in the file, and how many rows were averaged into it.
    """

    name: str
    observable: str
    force_pN: Array
    sigma: Array | None
    turns: Array | None
    value: Array
    error: Array | None
    row: Index
    rows: Index
    _source: Source
    _bp: float | None = None
    _named: bool = False  # the name came from the table, not from the file's name
    _kT_power: int = 0  # a unit that needs the temperature: value * kT^power is in pN and nm
    _spread: Array | None = None  # errors that are known only up to a common factor
    _redundancy: Array | None = None  # of blocks: by how much their correlation inflates variance

    def __len__(self) -> int:
        return len(self.value)

    def __repr__(self) -> str:
        return f"<Dataset {self.name!r}: {len(self)} points of {self.observable}>"
