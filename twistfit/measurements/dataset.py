"""What reading hands to fitting."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import Notice
from ..theory.terms import Array, Index, Mask
from .reduction import Reduction

OBSERVABLES = ("relative_extension", "extension_nm", "torque_pNnm", "ceff_nm")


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
        source: the table that it is from.
        bp: the molecule's length in base pairs, if the user gave it.
        named_in_table: the name came from the table, not from the file's name.
        kT_power: for a unit that needs the temperature: value * kT^power is in pN and nm.
        relative_error: errors that are known only up to a common factor.
        redundancy: for blocks of a trace, by how much their correlation inflates the variance.
        time: when each point was measured, in any unit, if the file says.
        repeats: how many values each `error` was estimated from, if the file says.
        reduction: how the points were made from a recording, if they were.
        condition: what its rows hold in the column that `compare` tells conditions apart by.
        condition_header: the header of that column.
        temperature: in K, if it was read for a comparison and a column gives it.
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
    source: Source
    bp: float | None = None
    named_in_table: bool = False
    kT_power: int = 0
    relative_error: Array | None = None
    redundancy: Array | None = None
    time: Array | None = None
    repeats: Array | None = None
    reduction: Reduction | None = None
    condition: str | None = None
    condition_header: str = ""
    temperature: float | None = None

    def __len__(self) -> int:
        return len(self.value)

    def __repr__(self) -> str:
        return f"<Dataset {self.name!r}: {len(self)} points of {self.observable}>"


def some_points(data: Dataset, which: Mask) -> Dataset:
    """The same Dataset with only these points."""
    arrays: dict[str, Any] = {
        name: v[which] for name, v in vars(data).items() if isinstance(v, np.ndarray)
    }
    return replace(data, **arrays, reduction=data.reduction and data.reduction.take(which))


def twist_of(data: Dataset) -> Array | None:
    """Its sigma or its turns, whichever it has."""
    return data.sigma if data.turns is None else data.turns
