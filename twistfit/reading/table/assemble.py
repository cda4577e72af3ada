"""From a table's columns to Datasets, with a record of what was used and what was not."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...curves.grouping import curves_of
from ...curves.traces import blocked
from ...errors import DataError, Notice, counted, listed
from ...measurements.dataset import Dataset, Source
from ...measurements.quantities import FORCE_LIMITS
from ...measurements.units import UNITS, large_value
from ...theory.terms import Array, Index, Mask
from ..headers import MEASURED, TWISTS
from .columns import Columns
from .layout import Curve
from .rows import meeting
from .sections import Remarks, unreadable_force
from .sweeps import stretching_rows
from .twist import read_twist

_OBSERVABLE = {"extension": "extension_nm", "torque": "torque_pNnm", "ceff": "ceff_nm"}
_BAD_BAR = "a zero, negative or missing error"


@dataclass(frozen=True)
class Origin:
    """Where a table is from, and what it leaves to be said."""

    name: str
    path: str
    sha256: str | None
    sheet: str | None
    force: float | None
    remarks: Remarks


class _Piece(NamedTuple):
    """The usable points of one column, or of one molecule in it."""

    force: Array
    twist: Array
    value: Array
    error: Array
    row: Index
    time: Array
    repeats: Array


class _Kind(NamedTuple):
    """Pieces of one kind join into one Dataset."""

    molecule: str | None
    observable: str
    in_turns: bool
    errors: str | None  # "error", or "sd" where they are known only up to a factor
    kT_power: int


class _Tally:
    """Rows that could not be used, by reason."""

    def __init__(self) -> None:
        self.rows = self.skipped = 0
        self.reasons: dict[str, list[Index]] = {}

    def drop(self, reason: str, bad: Mask, good: Mask, row: Index) -> Mask:
        if (bad & good).any():
            self.reasons.setdefault(reason, []).append(row[bad & good])
        return good & ~bad

    def notices(self, label: str) -> Iterator[Notice]:
        for reason, parts in self.reasons.items():
            rows = np.unique(np.concatenate(parts))
            which = listed(rows.tolist())
            code = "bad-error-bar" if reason.startswith(_BAD_BAR) else "rows-skipped"
            cure = " Correct them, or ignore the column with --column ROLE_error=none."
            yield Notice(
                code,
                f"{label}: left out {counted(len(rows), 'row')} with {reason}: "
                f"row{'s' * (len(rows) > 1)} {which}.{cure * (code == 'bad-error-bar')}",
            )


def assemble(table: Columns, origin: Origin) -> list[Dataset]:
    """One Dataset for each molecule and observable of a table."""
    layout, body = table.layout, table.body
    headers = [(place, layout.headers[place]) for place in layout.numeric]
    for role in ("force", *TWISTS, *MEASURED):
        if places := [place for place, h in headers if h.role == role and not h.error]:
            table.settle_units(places)
    tally, said = _Tally(), dict[str, str]()
    pieces: dict[_Kind, list[_Piece]] = {}
    for curve in layout.curves:
        for kind, piece in _pieces(table, curve, origin, tally, said):
            pieces.setdefault(kind, []).append(piece)
    notices = [*layout.notices, *table.notices, *tally.notices(table.label)]
    empty = [p for p in layout.numeric if np.isnan(body.numbers[p]).all()]
    if not pieces and empty and (role := layout.headers[empty[0]].role or "") in ("force", *TWISTS):
        raise DataError(
            f"{table.label}: {layout.numbered(empty[0])} is empty. Fill it in, or ignore it with "
            f"--column {role}=none{' and give --force F' * (role == 'force')}."
        )
    if unfilled := sorted({*empty} & {*layout.measured}):
        message = f"{table.label}: no values in {listed(map(layout.numbered, unfilled), 4)}."
        if unfilled == layout.measured:
            raise DataError(f"{message} Check that the data were exported with the header.")
        notices.append(Notice("column-ignored", message))
    if not pieces:
        why = "; ".join(tally.reasons) or "no value"
        raise DataError(f"{table.label}: no row can be used; each has {why}. Check the columns.")
    if body.ignored:
        message = (
            f"{table.label}: left out text, totals or commented rows: row {listed(body.ignored)}."
        )
        notices.append(Notice("rows-skipped", message))
    source = Source(origin.path, origin.sha256, origin.sheet, tally.rows, tally.skipped, (), ())
    datasets, times = [], []
    for kind, parts in pieces.items():
        data, found = blocked(_dataset(kind, parts, origin.name, source, table.bp))
        datasets.append(data)
        times += found
    if times:
        rows, blocks = tally.rows - tally.skipped, Counter[str]()
        for data in datasets:
            blocks[data.observable.removesuffix("_nm").removesuffix("_pNnm")] += len(data)
        made = " and ".join(
            counted(count, "block") + f" of {name.replace('_', ' ')}" * (len(blocks) > 1)
            for name, count in blocks.items()
        )
        span = "-".join(dict.fromkeys(f"{time:.0f}" for time in (min(times), max(times))))
        message = (
            f"{table.label}: these are raw traces, in which {span} neighbouring rows count as one "
            f"measurement. {counted(rows, 'row')} were averaged into "
            f"{made}, each at one force and nearly one twist."
        )
        notices.append(Notice("blocked", message))
    understood = (
        census(datasets, tally.rows, tally.skipped),
        *(f"{role}: {text}" for role, text in said.items()),
    )
    source = replace(source, understood=understood, notices=tuple(dict.fromkeys(notices)))
    return [replace(data, source=source) for data in datasets]


def census(datasets: list[Dataset], rows: int, skipped: int) -> str:
    """Returns the count of rows, molecules and forces with which the output starts."""
    forces = np.unique(np.concatenate([curves_of(data).forces for data in datasets]))
    span = " to ".join(dict.fromkeys(f"{force:.3g}" for force in (forces[0], forces[-1])))
    unusable = f" ({skipped:,} unusable)" if skipped else ""
    return (
        f"{counted(rows, 'row')}{unusable}, "
        f"{counted(len({data.name for data in datasets}), 'molecule')}, "
        f"{counted(len(forces), 'force')} ({span} pN)"
    )


def _dataset(
    kind: _Kind, parts: list[_Piece], name: str, source: Source, bp: float | None
) -> Dataset:
    force, twist, value, error, row, time, repeats = (
        np.concatenate(arrays) if len(arrays) > 1 else arrays[0]
        for arrays in zip(*parts, strict=True)
    )
    return Dataset(
        name=name if kind.molecule is None else kind.molecule,
        observable=kind.observable,
        force_pN=force,
        sigma=None if kind.in_turns else twist,
        turns=twist if kind.in_turns else None,
        value=value,
        error=error if kind.errors == "error" else None,
        row=row,
        rows=np.ones(len(row), dtype=np.int32),
        source=source,
        bp=bp,
        named_in_table=kind.molecule is not None,
        kT_power=kind.kT_power,
        relative_error=error / np.median(error) if kind.errors == "sd" else None,
        time=time if _is_one_clock(time, force) else None,
        repeats=repeats if kind.errors == "error" and _are_counts(repeats) else None,
    )


def _is_one_clock(time: Array, force: Array) -> bool:
    """Times that start again at each force do not say in which order the forces were measured."""
    if not (np.isfinite(time).all() and np.ptp(time)):
        return False
    if (np.diff(time) >= 0).all() or not np.ptp(force):
        return True
    _, level = np.unique(force, return_inverse=True)
    firsts = np.full(level.max() + 1, np.inf)
    np.minimum.at(firsts, level, time)
    return bool(np.ptp(firsts) > 0)


def _are_counts(values: Array) -> bool:
    """It takes two values to show a spread."""
    return bool((values >= 2).all() and (values % 1 == 0).all())


def _pieces(
    table: Columns, curve: Curve, origin: Origin, tally: _Tally, said: dict[str, str]
) -> Iterator[tuple[_Kind, _Piece]]:
    layout, body, row = table.layout, table.body, table.body.row
    if curve.force is None:
        force, where = _missing_force(table, curve, origin)
        said.setdefault("force", f"from {where}")
    else:
        force = table.physical(curve.force)
        said.setdefault("force", table.described(curve.force))
        if origin.force is not None:
            message = f"{table.label} has a force column, so --force does not apply to it."
            table.notices.append(Notice("unused-setting", message))
    twist, in_turns = read_twist(table, curve, force, said)
    values = [table.physical(place) for place, _ in curve.values]
    has_value = reduce(np.logical_or, map(np.isfinite, values))
    untwisted = stretching_rows(force, twist) & has_value
    if untwisted.any():
        twist = np.where(untwisted, 0.0, twist)
        said.setdefault("twist", f"none in {counted(int(untwisted.sum()), 'row')}, so sigma = 0")
    good = np.ones(len(row), dtype=bool)
    if layout.wide:
        good = np.maximum.accumulate(has_value[::-1])[::-1] & (has_value | np.isfinite(twist))
    good &= meeting(body, layout, curve)
    present, used = int(good.sum()), np.zeros(len(row), dtype=bool)
    only_ceff = np.isfinite(values[-1]) & (layout.headers[curve.values[-1][0]].role == "ceff")
    lacking = ~has_value | np.isnan(force) | (np.isnan(twist) & ~only_ceff)
    good = tally.drop("a missing value", lacking, good, row)
    good = tally.drop("a force at or below zero", force < FORCE_LIMITS[0], good, row)
    good = tally.drop("a force above 10,000 pN", force > FORCE_LIMITS[1], good, row)
    huge = reduce(np.logical_or, (np.abs(column) > 1e12 for column in (twist, *values)))
    good = tally.drop("a value too large to be a measurement", huge, good, row)
    if body.molecule is not None:
        named_by = "the titles" if layout.molecule is None else table.described(layout.molecule)
        said.setdefault("molecule", named_by)
        unnamed = np.array([name in ("", "NA", "nan", "NaN") for name in body.molecule.names])
        good = tally.drop("no molecule name", unnamed[body.molecule.codes], good, row)
    elif curve.molecule is not None and layout.headers[curve.values[0][0]].titled:
        said.setdefault("molecule", "the titles")
    for place, condition in curve.conditions:
        said.setdefault(f"rows by {condition.header}", table.described(place))
    unknown = np.broadcast_to(np.nan, len(row))
    time, repeats = (unknown if p is None else body.numbers[p] for p in (curve.time, curve.count))
    for (place, error_place), value in zip(curve.values, values, strict=True):
        header, unit = layout.headers[place], table.units[place]
        role = header.role or ""
        relative = role == "extension" and unit in ("1", "%")
        said.setdefault("z/L" if relative else role, table.described(place))
        if relative and large_value(value) > 2.5:
            raise DataError(
                f"{table.label}: {layout.numbered(place)} reaches {large_value(value):.3g}, which "
                f"is too large for z/L. Give its unit: {table.stating(place, ['um', '%'])}."
            )
        own_twist = np.zeros(len(row)) if role == "ceff" else twist
        keep = good & np.isfinite(value) & np.isfinite(own_twist)
        error, errors = _errors(table, curve, place, error_place, keep, said)
        if errors and error_place is not None:
            keep = tally.drop(
                f"{_BAD_BAR} in {layout.numbered(error_place)}", ~(error > 0), keep, row
            )
        used |= keep
        for molecule, rows in _groups(table, curve.molecule, keep, untwisted & in_turns):
            observable = "relative_extension" if relative else _OBSERVABLE[role]
            turned = in_turns and role != "ceff" and not untwisted[rows[0]]
            kind = _Kind(molecule, observable, turned, errors, UNITS[unit].kT_power)
            columns = (force, own_twist, value, error, row, time, repeats)
            whole = len(rows) == len(row)
            yield kind, _Piece._make(column if whole else column[rows] for column in columns)
    tally.rows += present
    tally.skipped += present - int(used.sum())


def _missing_force(table: Columns, curve: Curve, origin: Origin) -> tuple[Array, str]:
    """The force of a curve with no force column, row by row, and where it was found."""
    layout, place = table.layout, curve.values[0][0]
    labelled, alone = layout.headers[place].force, not layout.wide
    if labelled is not None:
        if origin.force not in (None, labelled):
            message = f"{table.label} has forces in its headers, so --force does not apply to it."
            table.notices.append(Notice("unused-setting", message))
        return np.full(len(table.body.row), labelled), "the headers"
    if place in layout.doubts and (origin.force is None or not alone):
        row, text = layout.doubts[place]
        raise unreadable_force(table.label, row, text, ", or give the force with --force F" * alone)
    if found := origin.remarks.forces(table.body, origin.force):
        return found
    places = [place for place, header in enumerate(layout.headers) if header.text or layout.alone]
    names = listed(map(layout.title, places), 12)
    raise DataError(
        f"{table.label} has no force column among {names}. Name it with --column force=HEADER, "
        "or give the force of a single curve with --force F."
    )


def _errors(
    table: Columns, curve: Curve, value: int, place: int | None, keep: Mask, said: dict[str, str]
) -> tuple[Array, str | None]:
    """The error bars of a column, and whether they are standard errors or only deviations."""
    if place is None:
        return np.broadcast_to(1.0, len(keep)), None
    error, kind = table.error_bars(place, value), table.layout.headers[place].error
    role, title = table.layout.headers[value].role, table.layout.numbered(place)
    if np.isnan(error).all():
        return error, None
    if keep.any() and not (error[keep] > 0).any():
        message = f"{table.label}: every row has {_BAD_BAR} in {title}, so the column is not used."
        table.notices.append(Notice("bad-error-bar", message))
        return error, None
    meaning = "standard error"
    if kind == "sd" and curve.count is not None and (table.body.numbers[curve.count] >= 1).any():
        count = table.body.numbers[curve.count]
        error, kind = error / np.sqrt(np.where(count >= 1, count, np.nan)), "error"
        meaning = f"standard deviation, divided by the root of {table.layout.title(curve.count)}"
    elif kind == "sd":
        meaning = "standard deviation, used as relative weights"
        message = (
            f"{table.label}: {title} is a standard deviation, not the error of a mean, so it only "
            "weighs points against each other and the noise level comes from the residuals. Give "
            f"the number of samples with --column count=HEADER, or say --column "
            f"{role}_error={table.layout.target(place)} if these are the points' errors."
        )
        table.notices.append(Notice("standard-deviation", message))
    said.setdefault(f"{role} error", f"{table.described(place)} ({meaning})")
    return error, kind


def _groups(
    table: Columns, tag: str | None, keep: Mask, untwisted: Mask
) -> Iterator[tuple[str | None, Index]]:
    """Yields each molecule's rows, with those of a stretching curve apart, in the file's order."""
    for molecule, rows in _by_molecule(table, tag, keep):
        later = untwisted[rows] != untwisted[rows[0]]
        for part in (rows[~later], rows[later]) if later.any() else (rows,):
            yield molecule, part


def _by_molecule(table: Columns, tag: str | None, keep: Mask) -> Iterator[tuple[str | None, Index]]:
    rows = np.flatnonzero(keep)
    if not rows.size:
        return
    if table.body.molecule is None:
        yield tag, rows
        return
    codes, names = table.body.molecule
    rows = rows[np.argsort(codes[rows], kind="stable")]
    for own in np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1):
        yield names[codes[own[0]]], own
