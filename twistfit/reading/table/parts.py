"""The parts of a table that its columns of labels tell apart: conditions and flow cells."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from ...curves.grouping import members, same_forces
from ...errors import DataError, Notice, UsageError, counted, listed
from ...measurements.amounts import Amount, first_spellings, in_kelvin, unit_in
from ...measurements.dataset import Dataset
from ...measurements.numbers import is_missing
from ...theory.terms import Index, Mask
from .assemble import Origin, assemble
from .body import MOST_LABELS, Labels
from .columns import Columns

_FEWEST_ROWS = 5  # of a curve
_STRAY_ROWS = 2  # a label on so few rows is a slip
_CURE = (
    "Give --by the column that names the conditions, such as a concentration, or give one file "
    "for each condition."
)


def datasets_of(table: Columns, origin: Origin) -> list[Dataset]:
    """Returns the Datasets of a whole table. Under --by, each knows its condition."""
    table = _with_beads_of_each_flow_cell(table)
    if table.layout.by is None:
        return _assembled(table, origin)
    return list(_by_condition(table, origin, table.layout.by))


def _with_beads_of_each_flow_cell(table: Columns) -> Columns:
    """Returns the table with bead1 as A:bead1 and B:bead1, if it occurs in two flow cells."""
    body, place = table.body, table.layout.flow_cell
    if place is None or body.molecule is None:
        return table
    cells, beads = _filled_down(body.labels[place]), body.molecule
    pairs, codes = np.unique(
        np.column_stack([cells.codes, beads.codes]), axis=0, return_inverse=True
    )
    named = [bead for cell, bead in pairs if cells.names[cell] and beads.names[bead]]
    if len(set(named)) == len(named):
        return table
    names = [
        beads.names[bead] and f"{cells.names[cell]}:{beads.names[bead]}" for cell, bead in pairs
    ]
    return replace(table, body=replace(body, molecule=Labels(codes.ravel(), names)))


def _assembled(table: Columns, origin: Origin) -> list[Dataset]:
    """Returns the Datasets of one condition, with its temperature if a column gives that."""
    table.notices += _pooled_in_spite_of_a_column(table)
    datasets, place = assemble(table, origin), table.layout.temperature
    if place is None or np.isnan(values := table.body.numbers[place]).all():
        return datasets
    unit = unit_in(table.layout.headers[place].text)
    temperature = in_kelvin(Amount(float(np.nanmedian(values)), unit))
    return [replace(data, temperature=temperature) for data in datasets]


def _pooled_in_spite_of_a_column(table: Columns) -> Iterator[Notice]:
    """Yields a warning for each unread column under whose values one bead repeats its curves."""
    body, layout = table.body, table.layout
    spare = [place for place in layout.spare if place in body.labels]
    if not spare:
        return
    bead = np.zeros(len(body.row), np.intp) if body.molecule is None else body.molecule.codes
    setting: Index = np.zeros(len(body.row), np.intp)
    if (force := layout.curves[0].force) is not None:
        setting = same_forces(np.fmax(body.numbers[force], np.finfo(float).tiny))
    if (twist := layout.curves[0].twist) is not None:
        step = np.unique(body.numbers[twist], return_inverse=True)[1]
        setting = setting * (step.max() + 1) + step
    for place in spare:
        codes, names = body.labels[place]
        for rows in members(bead):
            blocks = [rows[own] for own in members(codes[rows]) if len(own) >= _FEWEST_ROWS]
            if len(blocks) > 1 and np.isin(setting[blocks[1]], setting[blocks[0]]).mean() > 0.5:
                whose = (
                    "The molecule" if body.molecule is None else body.molecule.names[bead[rows[0]]]
                )
                values = [names[codes[block[0]]] for block in blocks]
                yield Notice(
                    "column-ignored",
                    f"{table.label}: {whose} has curves where {layout.numbered(place)} is "
                    f"{listed(values, 4)}, and all are taken as one bead's.",
                    cure="If they are different beads, give them different names, or choose some "
                    f'with --where "{layout.headers[place].text}={values[0]}".',
                )
                break


def _filled_down(labels: Labels) -> Labels:
    """Returns the labels on every row, if they stand only in the first row of each block."""
    codes, names = labels
    filled = np.array([bool(name) for name in names])[codes]
    if filled.mean() > 1 / _FEWEST_ROWS:
        return labels
    return Labels(codes[_last_of(filled)], names)


def _last_of(marked: Mask) -> Index:
    """Returns, for each row, the last marked one up to it. Before the first, a row is its own."""
    rows = np.arange(len(marked))
    last = np.maximum.accumulate(np.where(marked, rows, -1))
    return np.where(last < 0, rows, last)


def _condition_of_each_row(table: Columns, place: int) -> Labels:
    """Returns the labels in the column of conditions, with one spelling for each.

    A footer or a rule has no numbers. It goes with the rows beside it, and is left out of them as
    it is without --by.
    """
    codes, names = _filled_down(table.body.labels[place])
    numbers = (table.body.numbers[at] for at in table.layout.numeric if at != place)
    has_numbers = reduce(np.logical_or, map(np.isfinite, numbers), np.zeros(len(codes), bool))
    if has_numbers.any():
        codes = codes[np.maximum(_last_of(has_numbers), has_numbers.argmax())]
    spelling = first_spellings(names[code] for code in dict.fromkeys(codes.tolist()))
    first = {name: code for code, name in enumerate(names)}
    return Labels(np.array([first[spelling.get(name, name)] for name in names])[codes], names)


def _is_stray(name: str, size: int, usual_size: float) -> bool:
    """Whether a label is no condition. 'none' and '-' are one if they have the rows of one."""
    if not name or (name.startswith("#") and is_missing(name)):
        return True
    return size < usual_size / 2 if is_missing(name) else size <= _STRAY_ROWS


def _by_condition(table: Columns, origin: Origin, place: int) -> Iterator[Dataset]:
    """Yields the Datasets of each condition, in the order in which the conditions first occur."""
    (codes, names), column = _condition_of_each_row(table, place), table.layout.numbered(place)
    parts = {names[codes[rows[0]]]: rows for rows in sorted(members(codes), key=min)}
    sizes = [len(rows) for name, rows in parts.items() if name]
    if not sizes:
        raise UsageError(f"--by: {column} of {table.label} is empty. {_CURE}")
    usual_size = float(np.median([size for size in sizes if size > _STRAY_ROWS] or sizes))
    strays = [name for name, rows in parts.items() if _is_stray(name, len(rows), usual_size)]
    stray_rows = sum(len(parts[name]) for name in strays if name)
    if len(sizes) > MOST_LABELS or usual_size < _FEWEST_ROWS or stray_rows > sum(sizes) / 2:
        raise UsageError(
            f"--by: {column} of {table.label} has {counted(len(sizes), 'different value')} in "
            f"{counted(sum(sizes), 'row')}, so they cannot be conditions. {_CURE}"
        )
    if place in table.layout.numeric and table.layout.headers[place].role != "force":
        raise UsageError(f"--by: {column} of {table.label} is part of the curves. {_CURE}")

    notices = list(table.notices)
    for name in strays:
        rows, label = table.body.row[parts.pop(name)].tolist(), f"'{name}'" if name else "nothing"
        message = f"{table.label}: left out {counted(len(rows), 'row')} with {label} in {column}"
        cure = "Fill in the condition on every row."
        notices.append(Notice("rows-skipped", f"{message}: row {listed(rows)}.", cure=cure))
    header = table.layout.headers[place].text
    for name in parts:
        own = table.body.only(codes == names.index(name))
        try:
            datasets = _assembled(replace(table, body=own, notices=list(notices)), origin)
        except DataError as error:
            raise DataError(f"Where {column} is {name}: {error}") from None
        yield from (replace(data, condition=name, condition_header=header) for data in datasets)
