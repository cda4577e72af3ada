"""What --where means for a recording: it chooses among the steps."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from ..errors import DataError, UsageError, suggest
from ..measurements.quantities import quantity
from ..reading.options import Condition
from ..theory.terms import Mask
from .run import StepTable
from .steps import HEIGHT_TOLERANCE, TURNS_TOLERANCE

# By the headers that `reduce` writes: the field, its unit, and how near is equal.
_COLUMNS = {
    "magnet_mm": ("magnet", "mm", HEIGHT_TOLERANCE),
    "turns": ("turns", "turns", TURNS_TOLERANCE),
    "time_s": ("time", "s", 0.0),
}


def chosen_steps(table: StepTable, conditions: Sequence[Condition]) -> StepTable:
    """Those that meet every condition."""
    kept = np.ones(len(table.time), bool)
    for header, words, ranges in conditions:
        key = next((key for key in _COLUMNS if header.lower() in (key, _COLUMNS[key][0])), None)
        if key is None or words:
            raise UsageError(
                f"--where {header}: a recording's steps are chosen by a number or a range of "
                f"{', '.join(_COLUMNS)}. {suggest(header, _COLUMNS) * (key is None)}".strip()
            )
        name, unit, slack = _COLUMNS[key]
        values = getattr(table, name)
        ends = [[quantity(end, unit, f"--where {header}") for end in pair] for pair in ranges]
        kept &= np.any(
            [(values >= low - slack) & (values <= high + slack) for low, high in ends], axis=0
        )
        if not kept.any():
            raise DataError(
                f"--where {header} leaves no step. The steps run from {values.min():.5g} "
                f"to {values.max():.5g} {unit}."
            )
    return _only(table, kept)


def tracked_steps(table: StepTable) -> StepTable:
    """Those in which some bead has a height. A run may begin with rows of zeros."""
    return _only(table, np.asarray(np.isfinite(table.height).any(axis=0)))


def _only(table: StepTable, kept: Mask) -> StepTable:
    if kept.all():
        return table
    return StepTable(**{f.name: getattr(table, f.name)[..., kept] for f in fields(StepTable)})
