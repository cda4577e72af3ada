"""Opens what the user names, sends it to the right reader, and names the molecules."""

import glob
import hashlib
import os
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import numpy as np

from ..errors import DataError, UsageError
from ..measurements.dataset import Dataset
from ..measurements.quantities import check_forces, quantity
from . import limits
from .formats.text import Grid, text_grid
from .options import ReadOptions
from .table.assemble import Origin, assemble
from .table.body import read_body
from .table.columns import Columns
from .table.head import find_head
from .table.layout import choices, plan

if TYPE_CHECKING:
    import pandas as pd

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DECIMAL = {None: "", "point": ".", "comma": ",", ".": ".", ",": ","}


def expand(pattern: str | os.PathLike[str], seen: set[str]) -> Iterator[str]:
    """The paths for a shell pattern, which Windows leaves to the program, less those `seen`."""
    pattern = os.fspath(pattern)
    found = [] if os.path.lexists(pattern) else sorted(glob.glob(pattern))  # noqa: PTH207
    for path in found or [pattern]:
        real = path if path == "-" or "\0" in path else os.path.realpath(path)
        if real not in seen:
            seen.add(real)
            yield path


def _bytes(path: str) -> bytes:
    try:
        if path == "-":
            raw = sys.stdin.buffer.read(limits.FILE_BYTES + 1)
        elif Path(path).is_dir():
            raise UsageError(f"{path} is a folder. Name its files, as in {Path(path, '*.csv')}.")
        elif Path(path).stat().st_size > limits.FILE_BYTES:
            raise limits.exceeded(path, limits.FILE_BYTES // 2**20, "MB")
        else:
            with Path(path).open("rb") as file:
                raw = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise UsageError(f"Cannot read '{path}': {reason}. Check the path.") from None
    if len(raw) > limits.FILE_BYTES:
        raise limits.exceeded(path, limits.FILE_BYTES // 2**20, "MB")
    return raw


def _checked(options: ReadOptions) -> tuple[float | None, float | None, str]:
    """The base pairs, force and decimal mark that the user gave."""
    for name in options.keys() - ReadOptions.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument '{name}'")
    bp, force = options.get("bp"), options.get("force")
    if bp is not None and not 50 <= bp <= 1e8:
        raise UsageError(f"--bp must be a number of base pairs, at least 50, not {bp:g}.")
    if force is not None:
        force = quantity(str(force), "pN", "--force")
        check_forces(np.array([force]))
    if options.get("decimal") not in _DECIMAL:
        raise UsageError(f"--decimal must be point or comma, not {options['decimal']!r}.")
    return bp, force, _DECIMAL[options.get("decimal")]


def _grids(raw: bytes, label: str, options: ReadOptions) -> list[tuple[str | None, Grid]]:
    if raw.startswith(_WORKBOOK_STARTS):
        from .formats.workbook import workbook_grids

        sheets = options.get("sheet") or []
        return list(workbook_grids(raw, label, [sheets] if isinstance(sheets, str) else [*sheets]))
    grid = text_grid(raw, label)
    # Instruments do write tab-separated text as .xls, so that name is let through.
    if Path(label).suffix.lower() in (".xlsx", ".xlsm", ".ods"):
        raise DataError(
            f"{label} is a text file, not a workbook. Rename it to end in .csv or .txt."
        )
    return [(None, grid)]


def read_file(path: str, **options: Unpack[ReadOptions]) -> list[Dataset]:
    """The Datasets of a file, or of standard input for '-'."""
    bp, force, decimal = _checked(options)
    chosen = choices(options.get("column"))
    raw = _bytes(path)
    label, name = ("standard input", "stdin") if path == "-" else (path, Path(path).stem)
    checksum = hashlib.sha256(raw).hexdigest()
    datasets = []
    for sheet, grid in _grids(raw, label, options):
        head, rows = find_head(grid, {target.lower() for _, target in chosen})
        layout = plan(head, chosen)
        body = read_body(grid, head, rows, layout, decimal)
        titles = [(number, " ".join(cells)) for number, cells in head.others]
        remarks = sorted((dict(titles) | dict(grid.comments)).items())
        origin = Origin(name, path, checksum, sheet, force, [(0, sheet or ""), *remarks])
        datasets += assemble(Columns(grid.label, layout, body, bp), origin)
    return datasets


def read_frame(frame: "pd.DataFrame", name: str, **options: Unpack[ReadOptions]) -> list[Dataset]:
    """The Datasets of a DataFrame, whose column names are read like a file's header."""
    from .table.frame import frame_body, frame_head

    bp, force, decimal = _checked(options)
    frame, head = frame_head(frame, name)
    layout = plan(head, choices(options.get("column")))
    table = Columns(name, layout, frame_body(frame, name, layout, decimal), bp)
    return assemble(table, Origin(name, name, None, None, force, []))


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
        return data.name, data.source.path if data.source.sha256 else data.source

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
