"""The `Dataset`, which reading hands to fitting, and its record of where its points came from."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import Notice
from ..theory.terms import Array, Index, Mask

OBSERVABLES = ("relative_extension", "extension_nm", "torque_pNnm", "ceff_nm")


@dataclass(frozen=True, eq=False)
class DataSource:
    """One table of one file, and what was understood of it."""

    path: str
    sha256: str | None  # None for data that were in no file
    sheet: str | None
    rows: int
    rows_skipped: int
    understood: tuple[str, ...]  # in words, how the table was read
    notices: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class Reduction:
    """How one bead's Dataset was made from a recording.

    The Dataset's heights have the z factor in them already.
    """

    force_error: float | None  # relative, of its calibration; None where that is not known
    drift_removed: bool  # by a reference bead
    methods: tuple[str, ...]  # sentences for a methods paragraph
    # Where the forces' dependence on magnet height was measured too: how each point's force would
    # change, relatively, with one standard error of that.
    force_tilt: Array | None = None
    # The relative error of one magnet height's force that the other heights do not share. The
    # default is for forces from a smooth law, which were never measured one by one.
    force_scatter: float = 0.005
    force_factor: float | None = None  # on the law, if its own fluctuations gave one
    frames_used: float = 1.0  # as a fraction of all
    ended: str = ""  # such as 'lost at 312 s', if it did not last
    odd_length: str = ""  # such as 'at least 400 nm too short', if the surface shows that
    magnet_mm: Array = field(default_factory=lambda: np.empty(0))  # of each point
    # Magnet height, force and its error, in a row for each height that fluctuations measured.
    measured: Array = field(default_factory=lambda: np.empty((0, 3)))
    # The height at which each reference bead counted as not having drifted.
    references: dict[str, float] = field(default_factory=dict)
    # Each point's factor on `force_scatter`, since low forces are measured less well.
    force_scatter_factor: Array | None = None

    def take(self, which: Mask) -> "Reduction":
        """Returns the Reduction for some of the Dataset's points."""
        tilt = None if self.force_tilt is None else self.force_tilt[which]
        magnet_mm = self.magnet_mm[which] if self.magnet_mm.size else self.magnet_mm
        factor = None if self.force_scatter_factor is None else self.force_scatter_factor[which]
        return replace(self, force_tilt=tilt, magnet_mm=magnet_mm, force_scatter_factor=factor)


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
    source: DataSource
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
    """Returns a copy of a Dataset with only these points."""
    arrays: dict[str, Any] = {
        name: column[which] for name, column in vars(data).items() if isinstance(column, np.ndarray)
    }
    reduction = None if data.reduction is None else data.reduction.take(which)
    return replace(data, **arrays, reduction=reduction)


def twist_of(data: Dataset) -> Array | None:
    """Returns a Dataset's sigma or its turns, whichever it has."""
    return data.sigma if data.turns is None else data.turns
