"""Parts a table's rows by its columns of labels: into conditions, and the beads of flow cells."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...curves.grouping import group_members, same_forces
from ...errors import DataError, Notice, UsageError, counted, listed
from ...measurements.amounts import Amount, first_spellings, in_kelvin, unit_in
from ...measurements.dataset import Dataset
from ...measurements.numbers import is_missing
from ...theory.terms import Index, Mask
from .assemble import TableOrigin, assemble
from .body import MOST_LABELS, Labels
from .columns import Columns

_FEWEST_ROWS = 5  # of a curve
_STRAY_ROWS = 2  # a label on so few rows is a slip
_CURE = (
    "Give --by the column that names the conditions, such as a concentration, or give one file "
    "for each condition."
)


def datasets_of(table: Columns, origin: TableOrigin) -> list[Dataset]:
    """Returns the Datasets of a whole table. Under --by, each knows its condition."""
    table = _with_beads_of_each_flow_cell(table)
    if table.layout.by is None:
        return _datasets_of_one_condition(table, origin)
    return list(_datasets_by_condition(table, origin, table.layout.by))


def _with_beads_of_each_flow_cell(table: Columns) -> Columns:
    """Returns the table with bead1 as A:bead1 and B:bead1, if it occurs in two flow cells."""
    body = table.body
    if table.layout.flow_cell is None or body.molecule is None:
        return table
    cells = _filled_down(body.labels[table.layout.flow_cell])
    beads = body.molecule
    pairs, codes = np.unique(
        np.column_stack([cells.codes, beads.codes]), axis=0, return_inverse=True
    )
    named_beads = [bead for cell, bead in pairs if cells.names[cell] and beads.names[bead]]
    if len(set(named_beads)) == len(named_beads):
        return table
    names = [
        f"{cells.names[cell]}:{beads.names[bead]}" if beads.names[bead] else ""
        for cell, bead in pairs
    ]
    return replace(table, body=replace(body, molecule=Labels(codes.ravel(), names)))


def _filled_down(labels: Labels) -> Labels:
    """Returns the labels on every row, if they stand only in the first row of each block."""
    codes, names = labels
    filled = np.array([bool(name) for name in names])[codes]
    if filled.mean() > 1 / _FEWEST_ROWS:
        return labels
    return Labels(codes[_last_marked(filled)], names)


def _last_marked(marked: Mask) -> Index:
    """Returns, for each row, the last marked one up to it. Before the first, a row is its own."""
    rows = np.arange(len(marked))
    last = np.maximum.accumulate(np.where(marked, rows, -1))
    return np.where(last < 0, rows, last)


def _datasets_of_one_condition(table: Columns, origin: TableOrigin) -> list[Dataset]:
    """Returns the Datasets of one condition, with its temperature in K if a column gives that."""
    table.notices += _pooling_warnings(table)
    datasets = assemble(table, origin)
    place = table.layout.temperature
    if place is None or np.isnan(table.body.numbers[place]).all():
        return datasets
    median = float(np.nanmedian(table.body.numbers[place]))
    temperature = in_kelvin(Amount(median, unit_in(table.layout.headers[place].text)))
    return [replace(data, temperature=temperature) for data in datasets]


def _pooling_warnings(table: Columns) -> Iterator[Notice]:
    """Yields a warning for each unread column under whose values one bead repeats its curves."""
    body = table.body
    spare = [place for place in table.layout.spare if place in body.labels]
    if not spare:
        return
    bead = np.zeros(len(body.row), np.intp) if body.molecule is None else body.molecule.codes
    setting = _setting_of_each_row(table)
    for place in spare:
        codes, names = body.labels[place]
        for rows in group_members(bead):
            blocks = [
                rows[group] for group in group_members(codes[rows]) if len(group) >= _FEWEST_ROWS
            ]
            if len(blocks) < 2:
                continue
            mostly_repeats = np.isin(setting[blocks[1]], setting[blocks[0]]).mean() > 0.5
            if not mostly_repeats:
                continue
            whose = "The molecule" if body.molecule is None else body.molecule.names[bead[rows[0]]]
            values = [names[codes[block[0]]] for block in blocks]
            yield Notice(
                "column-ignored",
                f"{table.label}: {whose} has curves where {table.layout.column_name(place)} is "
                f"{listed(values, 4)}, and all are taken as one bead's.",
                cure="If they are different beads, give them different names, or choose some "
                f'with --where "{table.layout.headers[place].text}={values[0]}".',
            )
            break


def _setting_of_each_row(table: Columns) -> Index:
    """Returns a number for each row, which rows at the same force and twist share."""
    curve = table.layout.curves[0]
    setting: Index = np.zeros(len(table.body.row), np.intp)
    if curve.force is not None:
        setting = same_forces(np.fmax(table.body.numbers[curve.force], np.finfo(float).tiny))
    if curve.twist is not None:
        _, which_twist = np.unique(table.body.numbers[curve.twist], return_inverse=True)
        setting = setting * (which_twist.max() + 1) + which_twist
    return setting


def _datasets_by_condition(table: Columns, origin: TableOrigin, place: int) -> Iterator[Dataset]:
    """Yields the Datasets of each condition that a column names, in the order of the file."""
    column = table.layout.column_name(place)
    codes, names = _condition_of_each_row(table, place)
    rows_by_name = {names[codes[rows[0]]]: rows for rows in sorted(group_members(codes), key=min)}
    strays = _stray_labels(rows_by_name, f"{column} of {table.label}")
    if place in table.layout.numeric and table.layout.headers[place].role != "force":
        raise UsageError(f"--by: {column} of {table.label} is part of the curves. {_CURE}")

    notices = list(table.notices)
    for name in strays:
        rows = table.body.row[rows_by_name.pop(name)].tolist()
        label = f"'{name}'" if name else "nothing"
        message = f"{table.label}: left out {counted(len(rows), 'row')} with {label} in {column}"
        cure = "Fill in the condition on every row."
        notices.append(Notice("rows-skipped", f"{message}: row {listed(rows)}.", cure=cure))
    header = table.layout.headers[place].text
    for name in rows_by_name:
        part = replace(
            table, body=table.body.only(codes == names.index(name)), notices=list(notices)
        )
        try:
            datasets = _datasets_of_one_condition(part, origin)
        except DataError as error:
            raise DataError(f"Where {column} is {name}: {error}") from None
        yield from (replace(data, condition=name, condition_header=header) for data in datasets)


def _condition_of_each_row(table: Columns, place: int) -> Labels:
    """Returns the labels in the column of conditions, with one spelling for each.

    A footer or a rule has no numbers. It goes with the rows beside it, and is left out of them as
    it is without --by.
    """
    codes, names = _filled_down(table.body.labels[place])
    has_numbers = np.zeros(len(codes), bool)
    for other in table.layout.numeric:
        if other != place:
            has_numbers |= np.isfinite(table.body.numbers[other])
    if has_numbers.any():
        codes = codes[np.maximum(_last_marked(has_numbers), has_numbers.argmax())]
    spelling = first_spellings(names[code] for code in dict.fromkeys(codes.tolist()))
    code_of = {name: code for code, name in enumerate(names)}
    return Labels(np.array([code_of[spelling.get(name, name)] for name in names])[codes], names)


def _stray_labels(rows_by_name: dict[str, Index], column: str) -> list[str]:
    """Returns the labels that are no conditions. Refuses a column that is mostly such labels."""
    sizes = [len(rows) for name, rows in rows_by_name.items() if name]
    if not sizes:
        raise UsageError(f"--by: {column} is empty. {_CURE}")
    usual_size = float(np.median([size for size in sizes if size > _STRAY_ROWS] or sizes))
    strays = [name for name, rows in rows_by_name.items() if _is_stray(name, len(rows), usual_size)]
    stray_rows = sum(len(rows_by_name[name]) for name in strays if name)
    if len(sizes) > MOST_LABELS or usual_size < _FEWEST_ROWS or stray_rows > sum(sizes) / 2:
        raise UsageError(
            f"--by: {column} has {counted(len(sizes), 'different value')} in "
            f"{counted(sum(sizes), 'row')}, so they cannot be conditions. {_CURE}"
        )
    return strays


def _is_stray(name: str, size: int, usual_size: float) -> bool:
    """Whether a label on `size` rows is no condition.

    'none' and '-' are a condition if they have about as many rows as one. '#N/A' never is.
    """
    if not name:
        return True
    if is_missing(name):
        return name.startswith("#") or size < usual_size / 2
    return size <= _STRAY_ROWS
