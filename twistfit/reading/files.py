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
from .options import Reading, ReadOptions, checked
from .table.assemble import Origin
from .table.body import Body
from .table.cells import read_body
from .table.columns import Columns
from .table.head import Head
from .table.joining import joined
from .table.layout import Layout
from .table.parts import datasets_of
from .table.roles import plan
from .table.rows import rows_where
from .table.sections import Remarks
from .table.sheets import hidden, refuse_uncalculated
from .table.splitting import Table, head_of, heads_side_by_side, tables_of

if TYPE_CHECKING:
    import pandas as pd

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _bytes(path: str) -> bytes:
    if os.path.isdir(path):  # noqa: PTH112
        raise UsageError(f"{path} is a folder. Name its files, as in {Path(path, '*.csv')}.")
    most = limits.FILE_BYTES
    if not (os.path.isfile(path) and Path(path).stat().st_size > most):  # noqa: PTH113
        raw = sys.stdin.buffer.read(most + 1) if path == "-" else first_bytes(path, most + 1)
        if len(raw) <= most:
            return raw
    raise limits.exceeded(path, most // 2**20, "MB")


def _holds_table(grid: Grid, reading: Reading) -> bool:
    """Whether a sheet has many rows of numbers, or a few under a header that can be read."""
    top = grid.peek(1000)
    if sum(sum(map(is_number, cells[:50])) > 1 for _, cells in top) >= 5:
        return True
    try:
        plan(head_of(grid, reading), reading)
    except TwistfitError:
        return bool(grid.marks.uncalculated)
    return True


def _grids(raw: bytes, label: str, reading: Reading) -> Iterator[tuple[str | None, Grid]]:
    if raw.startswith(_WORKBOOK_STARTS):
        from .formats.workbook import Workbook

        book = Workbook(raw, label)
        for name in book.named(reading.sheets) or [
            book.only_table(lambda grid: _holds_table(grid, reading))
        ]:
            yield name, book.grid(name)
        return
    grid = text_grid(raw, label)
    # Instruments do write tab-separated text as .xls, so that name is let through.
    if Path(label).suffix.lower() in (".xlsx", ".xlsm", ".ods"):
        raise DataError(
            f"{label} is a text file, not a workbook. Rename it to end in .csv or .txt."
        )
    yield None, grid


def read_file(
    path: str,
    same_molecule: bool = False,
    alone: bool = True,
    by: str | None = None,
    **options: Unpack[ReadOptions],
) -> list[Dataset]:
    """The Datasets of a file, or of standard input for '-'. Empty if it has no wanted molecule.

    Said of a file `alone`, `same_molecule` joins its titled blocks; of several, it matches them.
    """
    reading = checked(options)
    one_molecule = same_molecule and alone and not reading.molecules
    reading = replace(reading, same_molecule=same_molecule, one_molecule=one_molecule, by=by)
    raw = _bytes(path)
    label, name = ("standard input", "stdin") if path == "-" else (path, Path(path).stem)
    checksum = hashlib.sha256(raw).hexdigest()
    datasets = []
    for sheet, grid in _grids(raw, label, reading):
        origin = Origin(name, path, checksum, sheet, None, Remarks(grid.label, path, {}))
        tables = [(table.head, _read_table(table, origin)) for table in tables_of(grid, reading)]
        datasets += joined(tables, reading)
    return datasets


def _read_table(table: Table, origin: Origin) -> list[Dataset]:
    """Returns the Datasets of one table of a file."""
    grid, head, reading = table
    layout = _wanted_curves(plan(head, reading), reading, origin.path, origin.name)
    if not layout.curves:
        return []
    refuse_uncalculated(grid, layout.numeric + layout.textual, head.first_row)
    body = read_body(grid, head, layout, reading.decimal)
    lines = {0: origin.sheet or ""} | {row: " ".join(cells) for row, cells in head.others}
    lines |= body.titles | dict(grid.comments)
    remarks, notices = replace(origin.remarks, lines=dict(sorted(lines.items()))), list[Notice]()
    if not reading.one_molecule:
        body, notices = remarks.with_molecules(body, head, layout)
        notices = [] if reading.same_molecule else notices
    origin = replace(origin, force=reading.force, remarks=remarks)
    chosen = _wanted_rows(body, layout, reading, origin)
    if chosen is None:
        return []
    notices += hidden(grid, layout, chosen)
    return datasets_of(Columns(grid.label, layout, chosen, reading.bp, notices), origin)


def read_frame(
    frame: "pd.DataFrame",
    name: str,
    same_molecule: bool = False,
    by: str | None = None,
    **options: Unpack[ReadOptions],
) -> list[Dataset]:
    """The Datasets of a DataFrame, whose column names are read like a file's header."""
    from .table.frame import first_rows, frame_head

    reading = replace(checked(options), same_molecule=same_molecule, by=by)
    frame, head = frame_head(frame, name)
    parts = heads_side_by_side(head, first_rows(frame), reading)
    if not parts:
        return _read_columns(frame, head, reading)
    tables = []
    for columns, part, own_options in parts:
        filled = np.flatnonzero(frame.iloc[:, columns.start : columns.stop].notna().any(axis=1))
        own = frame.iloc[: max(filled, default=0) + 1].copy()
        for place in (place for place, header in enumerate(part.names) if not header):
            own.isetitem(place, np.nan)
        tables.append((part, _read_columns(own, part, own_options)))
    return joined(tables, replace(reading, one_molecule=same_molecule and not reading.molecules))


def _read_columns(frame: "pd.DataFrame", head: Head, reading: Reading) -> list[Dataset]:
    """Returns the Datasets of one table of a DataFrame."""
    from .table.frame import frame_body

    name = head.label
    layout = _wanted_curves(plan(head, reading), reading, name, name)
    if not layout.curves:
        return []
    origin = Origin(name, name, None, None, reading.force, Remarks(name, name, {}))
    body = _wanted_rows(frame_body(frame, name, layout, reading.decimal), layout, reading, origin)
    return datasets_of(Columns(name, layout, body, reading.bp), origin) if body else []


def _wanted_curves(layout: Layout, reading: Reading, path: str, name: str) -> Layout:
    """Less the blocks of other molecules, whose cells are then never converted."""
    curves = [
        curve
        for curve in layout.curves
        if curve.molecule is None
        or layout.molecule is not None
        or reading.wants(curve.molecule, path, name)
    ]
    return replace(layout, curves=curves)


def _wanted_rows(body: Body, layout: Layout, reading: Reading, origin: Origin) -> Body | None:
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
    """Molecules of different files are different molecules, unless the user joins them."""
    if same_molecule:
        tables = {data.source for data in datasets}
        if len({(data.source, data.name) for data in datasets}) == len(tables):
            return [replace(data, name=datasets[0].name) for data in datasets]
        if not all(data.named_in_table for data in datasets):
            raise UsageError(
                "--same-molecule cannot tell which molecule a file without a molecule column "
                "belongs to. Give every file such a column, or none."
            )
        return datasets

    def owner(data: Dataset) -> tuple[str, object]:
        return data.name, data.source.path if data.source.sha256 or data.condition else data.source

    owners = {owner(data): data for data in datasets}
    names = {key: data.name for key, data in owners.items()}
    for longer in (lambda path: Path(path).stem, lambda path: Path(path).name, str):
        shared = Counter(names.values())
        for key, data in owners.items():
            if shared[names[key]] > 1:
                names[key] = longer(data.source.path) + f":{data.name}" * data.named_in_table
    shared = Counter(names.values())
    for number, key in enumerate(owners, 1):
        if shared[names[key]] > 1:
            names[key] += f" ({number})"
    return [d if d.name == names[owner(d)] else replace(d, name=names[owner(d)]) for d in datasets]
