"""Opens what the user names, sends it to the right reader, and names the molecules."""

import hashlib
import os
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import numpy as np

from ..errors import DataError, Notice, TwistfitError, UsageError
from ..measurements.dataset import Dataset
from ..measurements.numbers import is_number
from ..measurements.text import first_bytes
from . import limits
from .formats.grid import Grid
from .formats.text import text_grid
from .options import Reading, ReadOptions, checked_options
from .table.assemble import TableOrigin
from .table.body import Body, rows_where
from .table.cells import hidden_cell_warnings, read_body, refuse_uncalculated
from .table.columns import Columns
from .table.head import SEARCHED_ROWS, TELLING_CELLS, Head
from .table.joining import join_tables
from .table.layout import TableLayout
from .table.parts import datasets_of
from .table.roles import layout_of
from .table.sections import Remarks
from .table.splitting import Table, head_of, heads_side_by_side, tables_of

if TYPE_CHECKING:
    import pandas as pd

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # of xlsx and ods, and of xls
_ROWS_OF_A_TABLE = 5  # a sheet of notes seldom has so many rows of numbers


def read_file(
    path: str,
    same_molecule: bool = False,
    alone: bool = True,
    by: str | None = None,
    **options: Unpack[ReadOptions],
) -> list[Dataset]:
    """Returns the Datasets of a file, or of standard input for '-'.

    The list is empty if the file has none of the wanted molecules. If the file is the only input
    (`alone`), `same_molecule` joins its titled blocks. Otherwise they keep their names, by which
    they are matched across files. For `by`, see `Reading`.
    """
    reading = checked_options(options)
    one_molecule = same_molecule and alone and not reading.molecules
    reading = replace(reading, same_molecule=same_molecule, one_molecule=one_molecule, by=by)
    raw = _read_bytes(path)
    label = "standard input" if path == "-" else path
    name = "stdin" if path == "-" else Path(path).stem
    checksum = hashlib.sha256(raw).hexdigest()
    datasets = []
    for sheet, grid in _grids(raw, label, reading):
        origin = TableOrigin(name, path, checksum, sheet, None, Remarks(grid.label, path, {}))
        tables = [(table.head, _read_table(table, origin)) for table in tables_of(grid, reading)]
        datasets += join_tables(tables, reading)
    return datasets


def _read_bytes(path: str) -> bytes:
    """Returns the content of a file, or of standard input for '-', if it is not too large."""
    if os.path.isdir(path):  # noqa: PTH112
        raise UsageError(f"{path} is a folder. Name its files, as in {Path(path, '*.csv')}.")
    limit = limits.FILE_BYTES
    too_large = limits.exceeded(path, limit // 2**20, "MB")
    if os.path.isfile(path) and Path(path).stat().st_size > limit:  # noqa: PTH113
        raise too_large
    # A pipe does not tell its size beforehand.
    raw = sys.stdin.buffer.read(limit + 1) if path == "-" else first_bytes(path, limit + 1)
    if len(raw) > limit:
        raise too_large
    return raw


def _grids(raw: bytes, label: str, reading: Reading) -> Iterator[tuple[str | None, Grid]]:
    """Yields the name and the cells of each wanted sheet. A text file is one sheet with no name."""
    if raw.startswith(_WORKBOOK_STARTS):
        from .formats.workbook import Workbook

        book = Workbook(raw, label)
        if reading.sheets:
            names = book.sheets_named(reading.sheets)
        else:
            names = [book.only_sheet_with_table(lambda grid: _holds_table(grid, reading))]
        for name in names:
            yield name, book.grid(name)
        return
    grid = text_grid(raw, label)
    # Instruments do write tab-separated text as .xls, so that name is let through.
    if Path(label).suffix.lower() in (".xlsx", ".xlsm", ".ods"):
        raise DataError(
            f"{label} is a text file, not a workbook. Rename it to end in .csv or .txt."
        )
    yield None, grid


def _holds_table(grid: Grid, reading: Reading) -> bool:
    """Whether a sheet has many rows of numbers, or a few under a header that can be read."""
    numbers_by_row = (
        sum(map(is_number, cells[:TELLING_CELLS])) for _, cells in grid.peek(SEARCHED_ROWS)
    )
    if sum(numbers > 1 for numbers in numbers_by_row) >= _ROWS_OF_A_TABLE:
        return True
    try:
        layout_of(head_of(grid, reading), reading)
    except TwistfitError:
        return bool(grid.marks.uncalculated)  # its numbers may be formulas without results
    return True


def _read_table(table: Table, origin: TableOrigin) -> list[Dataset]:
    """Returns the Datasets of one table of a file."""
    grid, head, reading = table
    layout = _with_wanted_curves(layout_of(head, reading), reading, origin.path, origin.name)
    if not layout.curves:
        return []
    refuse_uncalculated(grid, layout.numeric + layout.textual, head.first_row)
    body = read_body(grid, head, layout, reading.decimal)
    remarks = replace(origin.remarks, lines=_lines_of_text(table, body, origin.sheet))
    notices: list[Notice] = []
    if not reading.one_molecule:
        body, joining_warnings = remarks.with_molecules(body, head, layout)
        if not reading.same_molecule:
            notices += joining_warnings
    origin = replace(origin, force=reading.force, remarks=remarks)
    wanted = _wanted_rows(body, layout, reading, origin)
    if wanted is None:
        return []
    notices += hidden_cell_warnings(grid, layout, wanted)
    return datasets_of(Columns(grid.label, layout, wanted, reading.bp, notices), origin)


def _lines_of_text(table: Table, body: Body, sheet: str | None) -> dict[int, str]:
    """Returns a table's titles and comments by row, in order. The sheet's name is row 0."""
    lines = {0: sheet or ""}
    lines |= {row: " ".join(cells) for row, cells in table.head.other_lines}
    lines |= body.titles
    lines |= dict(table.grid.comments)
    return dict(sorted(lines.items()))


def read_frame(
    frame: "pd.DataFrame",
    name: str,
    same_molecule: bool = False,
    by: str | None = None,
    **options: Unpack[ReadOptions],
) -> list[Dataset]:
    """Returns the Datasets of a DataFrame, whose column names are read like a file's header."""
    from .table.frame import first_rows, frame_head, frame_of_one_table

    reading = replace(checked_options(options), same_molecule=same_molecule, by=by)
    frame, head = frame_head(frame, name)
    parts = heads_side_by_side(head, first_rows(frame), reading)
    if not parts:
        return _read_frame_table(frame, head, reading)
    tables = []
    for columns, part_head, part_reading in parts:
        part = frame_of_one_table(frame, part_head, columns)
        tables.append((part_head, _read_frame_table(part, part_head, part_reading)))
    one_molecule = same_molecule and not reading.molecules
    return join_tables(tables, replace(reading, one_molecule=one_molecule))


def _read_frame_table(frame: "pd.DataFrame", head: Head, reading: Reading) -> list[Dataset]:
    """Returns the Datasets of one table of a DataFrame."""
    from .table.frame import frame_body

    name = head.label
    layout = _with_wanted_curves(layout_of(head, reading), reading, name, name)
    if not layout.curves:
        return []
    origin = TableOrigin(name, name, None, None, reading.force, Remarks(name, name, {}))
    wanted = _wanted_rows(frame_body(frame, name, layout, reading.decimal), layout, reading, origin)
    if wanted is None:
        return []
    return datasets_of(Columns(name, layout, wanted, reading.bp), origin)


def _with_wanted_curves(layout: TableLayout, reading: Reading, path: str, name: str) -> TableLayout:
    """Returns the layout without the blocks of molecules that --molecule leaves out.

    Their cells are then never converted.
    """
    curves = [
        curve
        for curve in layout.curves
        if curve.molecule is None
        or layout.molecule is not None
        or reading.wants(curve.molecule, path, name)
    ]
    return replace(layout, curves=curves)


def _wanted_rows(
    body: Body, layout: TableLayout, reading: Reading, origin: TableOrigin
) -> Body | None:
    """Returns the rows that --molecule and --where keep, or None if no molecule is wanted."""
    if reading.molecules and body.molecule:
        codes, names = body.molecule
        wanted = np.array([reading.wants(name, origin.path, origin.name) for name in names])[codes]
        if not wanted.any():
            return None
        body = body.only(wanted)
    elif not any(reading.wants(c.molecule, origin.path, origin.name) for c in layout.curves):
        return None
    return rows_where(origin.remarks.label, body, layout)


def named_apart(datasets: list[Dataset], same_molecule: bool) -> list[Dataset]:
    """Returns the Datasets, renamed so that molecules of different files have different names.

    Namesakes are told apart by their file's stem, then its name, then its path, and last by a
    number. With `same_molecule` the files hold the same molecules, and share their names instead.
    """
    if same_molecule:
        return _named_alike(datasets)
    molecules = {_molecule_key(data): data for data in datasets}
    names = {key: data.name for key, data in molecules.items()}
    for file_name in (lambda path: Path(path).stem, lambda path: Path(path).name, str):
        uses = Counter(names.values())
        for key, data in molecules.items():
            if uses[names[key]] > 1:
                prefix = file_name(data.source.path)
                names[key] = f"{prefix}:{data.name}" if data.named_in_table else prefix
    uses = Counter(names.values())
    for number, key in enumerate(molecules, 1):
        if uses[names[key]] > 1:
            names[key] += f" ({number})"
    renamed = []
    for data in datasets:
        name = names[_molecule_key(data)]
        renamed.append(data if data.name == name else replace(data, name=name))
    return renamed


def _molecule_key(data: Dataset) -> tuple[str, object]:
    """Returns what the Datasets of one molecule share: its name, and its file or DataFrame."""
    if data.source.sha256 or data.condition:
        return data.name, data.source.path
    return data.name, data.source  # two DataFrames may have the same label


def _named_alike(datasets: list[Dataset]) -> list[Dataset]:
    """Returns the Datasets under one name if each table has one molecule, and else unchanged."""
    tables = {data.source for data in datasets}
    if len({(data.source, data.name) for data in datasets}) == len(tables):
        return [replace(data, name=datasets[0].name) for data in datasets]
    if not all(data.named_in_table for data in datasets):
        raise UsageError(
            "--same-molecule cannot tell which molecule a file without a molecule column "
            "belongs to. Give every file such a column, or none."
        )
    return datasets
