"""What is kept of recordings once their frames are gone: a few numbers per bead and step."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ..errors import DataError, UsageError, suggest
from ..measurements.quantities import quantity
from ..reading.options import RowFilter
from ..theory.terms import Array, Index, Mask
from . import robust
from .steps import HEIGHT_TOLERANCE, TURNS_TOLERANCE, levels_of


@dataclass(frozen=True, eq=False)
class StepTable:
    """The steps of a run. They are the last axis of every array, and any beads the one before."""

    magnet: Array  # mm
    turns: Array
    time: Array  # s, of its middle; the recordings of a run follow each other without a gap
    row: Index  # its first one in the file
    part: Index  # which recording it is from
    interval: Array  # s between its frames
    turning: Mask  # it is a bin of a sweep
    ramp: Mask  # it is a bin of a slow move in height
    # These are by bead too, and lengths are in nm.
    height: Array  # NaN where the bead gave none
    error: Array
    frames: Array  # how many were averaged
    spread: Array  # the standard deviation of the height
    low: Array  # the height of the lowest frames
    swing: Array  # the standard deviation sideways; NaN without x and y
    allan: Array  # [axis at whole turns, sums or counts, octave, bead, step]

    @property
    def resting_pairs(self) -> Array:
        """How many pairs of frames each [bead, step] gives to the Allan variance."""
        return np.asarray(self.allan[0, 1, 0])

    def levels(self) -> tuple[Array, Index]:
        """Returns the magnets' distinct heights in mm, rising, and each step's index among them."""
        return levels_of(self.magnet)

    def only(self, kept: Mask) -> "StepTable":
        """Returns the table of the `kept` steps."""
        if kept.all():
            return self
        return StepTable(**{f.name: getattr(self, f.name)[..., kept] for f in fields(self)})


def _for_all_beads(name: str, table: StepTable, own: list[str], beads: list[str]) -> robust.Values:
    """Returns one field of a table of its `own` beads, with empty rows for the other `beads`."""
    values: robust.Values = getattr(table, name)
    if values.ndim == 1 or own == beads:
        return values
    empty = 0.0 if name in ("frames", "allan") else np.nan
    widened = np.full((*values.shape[:-2], len(beads), values.shape[-1]), empty)
    widened[..., [beads.index(bead) for bead in own], :] = values
    return widened


def joined_tables(tables: Sequence[tuple[list[str], StepTable]], beads: list[str]) -> StepTable:
    """Returns one table for all `beads`, from tables that each come after their beads' names."""
    arrays = {}
    for field in fields(StepTable):
        pieces = [_for_all_beads(field.name, table, own, beads) for own, table in tables]
        arrays[field.name] = np.concatenate(pieces, axis=-1)
    return StepTable(**arrays)


def tracked_steps(table: StepTable) -> StepTable:
    """Returns the table without the steps in which no bead has a height."""
    return table.only(np.asarray(np.isfinite(table.height).any(axis=0)))


class _WhereColumn(NamedTuple):
    """A field of the table by which --where may choose steps."""

    field: str
    unit: str
    tolerance: float  # how near to a value counts as equal


# By the headers that `reduce` writes.
_WHERE_COLUMNS = {
    "magnet_mm": _WhereColumn("magnet", "mm", HEIGHT_TOLERANCE),
    "turns": _WhereColumn("turns", "turns", TURNS_TOLERANCE),
    "time_s": _WhereColumn("time", "s", 0.0),
}


def _where_column(header: str, has_words: bool) -> _WhereColumn:
    """Returns the column that a condition names. Refuses any other, and words for numbers."""
    refusal = (
        f"--where {header}: a recording's steps are chosen by a number or a range of "
        f"{', '.join(_WHERE_COLUMNS)}."
    )
    for name, column in _WHERE_COLUMNS.items():
        if header.lower() in (name, column.field):
            if has_words:
                raise UsageError(refusal)
            return column
    raise UsageError(f"{refusal} {suggest(header, _WHERE_COLUMNS)}".strip())


def chosen_steps(table: StepTable, conditions: Sequence[RowFilter]) -> StepTable:
    """Returns the steps that meet every condition of --where. Refuses one that leaves none."""
    kept = np.ones(len(table.time), bool)
    for header, words, ranges in conditions:
        field, unit, tolerance = _where_column(header, bool(words))
        values = getattr(table, field)
        in_a_range = np.zeros(len(values), bool)
        for ends in ranges:
            low, high = (quantity(end, unit, f"--where {header}") for end in ends)
            in_a_range |= (values >= low - tolerance) & (values <= high + tolerance)
        kept &= in_a_range
        if not kept.any():
            raise DataError(
                f"--where {header} leaves no step. The steps run from {values.min():.5g} "
                f"to {values.max():.5g} {unit}."
            )
    return table.only(kept)
