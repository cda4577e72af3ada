"""Makes Datasets of a table's columns, with a record of what was used and what was not."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...curves.grouping import curves_of
from ...curves.traces import blocked
from ...errors import DataError, Notice, counted, listed
from ...measurements.dataset import Dataset, DataSource
from ...measurements.quantities import FORCE_LIMITS
from ...measurements.units import UNITS, large_value
from ...theory.terms import Array, Index, Mask
from ..headers import AXES, QUANTITIES, RATIO_UNITS
from .axes import Understood, read_force, read_twist, stretching_rows
from .body import rows_passing
from .columns import Columns
from .layout import Curve
from .sections import Remarks

_OBSERVABLE = {"extension": "extension_nm", "torque": "torque_pNnm", "ceff": "ceff_nm"}
_BAD_ERROR_BAR = "a zero, negative or missing error"
_NO_NAME = ("", "NA", "nan", "NaN")  # in a column of molecules
_LARGEST_MEASUREMENT = 1e12  # no quantity here comes near it, in pN and nm
_LARGEST_RELATIVE_EXTENSION = 2.5  # overstretched DNA reaches 1.7


@dataclass(frozen=True)
class TableOrigin:
    """Where a table is from, and what is known of it beyond its cells."""

    name: str  # of a molecule that the table does not name
    path: str
    sha256: str | None
    sheet: str | None
    force: float | None  # in pN, from --force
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
    """What the pieces of one Dataset have in common."""

    molecule: str | None
    observable: str
    in_turns: bool
    errors: str | None  # "error", or "sd" where they are known only up to a factor
    kT_power: int


class _Reason(NamedTuple):
    """Why rows are left out."""

    text: str  # it finishes "left out 3 rows with"
    code: str  # of the warning


@dataclass
class _Tally:
    """How many rows a table has, and which of them could not be used, by reason."""

    rows: int = 0  # in a wide table, a row counts once for each curve
    skipped: int = 0
    dropped: dict[_Reason, list[Index]] = field(default_factory=dict)

    def drop(
        self, reason: str, bad: Mask, usable: Mask, row: Index, code: str = "rows-skipped"
    ) -> Mask:
        """Returns the usable rows less the bad ones, whose numbers it notes under the reason."""
        if (bad & usable).any():
            self.dropped.setdefault(_Reason(reason, code), []).append(row[bad & usable])
        return usable & ~bad

    def notices(self, label: str) -> Iterator[Notice]:
        """Yields a warning for each reason, which names its rows."""
        for reason, parts in self.dropped.items():
            rows = np.unique(np.concatenate(parts))
            noun = "rows" if len(rows) > 1 else "row"
            message = (
                f"{label}: left out {counted(len(rows), 'row')} with {reason.text}: "
                f"{noun} {listed(rows.tolist())}."
            )
            if reason.code == "bad-error-bar":
                message += " Correct them, or ignore the column with --column ROLE_error=none."
            yield Notice(reason.code, message)


def assemble(table: Columns, origin: TableOrigin) -> list[Dataset]:
    """Returns a Dataset for each molecule and observable of a table, in pN and nm.

    Raw traces are averaged into blocks. The Datasets share one Source, which holds the warnings.
    """
    for role in QUANTITIES:
        if places := table.places_of(role):
            table.settle_units(places)
    tally = _Tally()
    understood: Understood = {}
    pieces: dict[_Kind, list[_Piece]] = {}
    for curve in table.layout.curves:
        for kind, piece in _pieces(table, curve, origin, tally, understood):
            pieces.setdefault(kind, []).append(piece)
    if not pieces:
        raise _no_usable_row(table, tally)

    notices = [*table.layout.notices, *table.notices, *tally.notices(table.label)]
    if empty := _empty_columns(table, table.layout.measured):
        notices.append(Notice("column-ignored", _no_values_message(table, empty)))
    if ignored := table.body.ignored:
        message = f"{table.label}: left out text, totals or commented rows: row {listed(ignored)}."
        notices.append(Notice("rows-skipped", message))

    source = DataSource(origin.path, origin.sha256, origin.sheet, tally.rows, tally.skipped, (), ())
    datasets = []
    correlation_times = []
    for kind, parts in pieces.items():
        data, times = blocked(_dataset(kind, parts, origin.name, source, table.bp))
        datasets.append(data)
        correlation_times += times
    if correlation_times:
        rows_used = tally.rows - tally.skipped
        notices.append(_blocking_notice(table.label, datasets, rows_used, correlation_times))

    account = (
        census(datasets, tally.rows, tally.skipped),
        *(f"{role}: {text}" for role, text in understood.items()),
    )
    source = replace(source, understood=account, notices=tuple(dict.fromkeys(notices)))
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


def _empty_columns(table: Columns, places: list[int]) -> list[int]:
    """Returns those of the columns that hold no number."""
    return [place for place in places if np.isnan(table.body.numbers[place]).all()]


def _no_values_message(table: Columns, places: list[int]) -> str:
    return f"{table.label}: no values in {listed(map(table.layout.column_name, places), 4)}."


def _no_usable_row(table: Columns, tally: _Tally) -> DataError:
    """Returns the error for a table that gives no point, with the likeliest cause."""
    layout = table.layout
    empty = _empty_columns(table, layout.numeric)
    role = layout.headers[empty[0]].role if empty else None
    if role in AXES:
        cure = f"--column {role}=none"
        if role == "force":
            cure += " and give --force F"
        column = layout.column_name(empty[0])
        return DataError(f"{table.label}: {column} is empty. Fill it in, or ignore it with {cure}.")
    if set(layout.measured) <= set(empty):
        message = _no_values_message(table, layout.measured)
        return DataError(f"{message} Check that the data were exported with the header.")
    why = "; ".join(reason.text for reason in tally.dropped) or "no value"
    return DataError(f"{table.label}: no row can be used; each has {why}. Check the columns.")


def _blocking_notice(
    label: str, datasets: list[Dataset], rows: int, correlation_times: list[float]
) -> Notice:
    """Returns the notice that raw traces were averaged. The correlation times are in rows."""
    blocks: Counter[str] = Counter()
    for data in datasets:
        observable = data.observable.removesuffix("_nm").removesuffix("_pNnm").replace("_", " ")
        blocks[observable] += len(data)
    if len(blocks) > 1:
        made = " and ".join(f"{counted(n, 'block')} of {name}" for name, n in blocks.items())
    else:
        made = counted(blocks.total(), "block")
    ends = (min(correlation_times), max(correlation_times))
    span = "-".join(dict.fromkeys(f"{time:.0f}" for time in ends))
    return Notice(
        "blocked",
        f"{label}: these are raw traces, in which {span} neighbouring rows count as one "
        f"measurement. {counted(rows, 'row')} were averaged into "
        f"{made}, each at one force and nearly one twist.",
    )


def _pieces(
    table: Columns, curve: Curve, origin: TableOrigin, tally: _Tally, understood: Understood
) -> Iterator[tuple[_Kind, _Piece]]:
    """Yields a curve's usable points, for each observable and molecule, after their kind.

    The rows are counted in `tally`, and the columns that were read are noted in `understood`.
    """
    layout = table.layout
    row = table.body.row
    force = read_force(table, curve, origin.remarks, origin.force, understood)
    twist, in_turns = read_twist(table, curve, force, understood)
    values = [table.physical(place) for place, _ in curve.values]
    has_value = reduce(np.logical_or, map(np.isfinite, values))
    stretching = stretching_rows(force, twist) & has_value
    if stretching.any():
        twist = np.where(stretching, 0.0, twist)
        count = counted(int(stretching.sum()), "row")
        understood.setdefault("twist", f"none in {count}, so sigma = 0")

    in_curve = _rows_of_curve(table, curve, twist, has_value)
    lacking = ~has_value | np.isnan(force) | _lacks_twist(table, curve, twist, values)
    usable = tally.drop("a missing value", lacking, in_curve, row)
    usable = _drop_impossible_rows(table, force, [twist, *values], usable, tally)
    _note_labels(table, curve, understood)

    time = _optional_column(table, curve.time)
    repeats = _optional_column(table, curve.count)
    used = np.zeros(len(row), dtype=bool)
    for (place, error_place), value in zip(curve.values, values, strict=True):
        observable = _observable(table, place, value, understood)
        is_ceff = observable == "ceff_nm"  # which is a property of the relaxed molecule
        twist_of_value = np.zeros(len(row)) if is_ceff else twist
        keep = usable & np.isfinite(value) & np.isfinite(twist_of_value)
        error, error_kind = _errors(table, curve, place, error_place, keep, understood)
        if error_kind and error_place is not None:
            reason = f"{_BAD_ERROR_BAR} in {layout.column_name(error_place)}"
            keep = tally.drop(reason, ~(error > 0), keep, row, code="bad-error-bar")
        used |= keep
        all_rows = _Piece(force, twist_of_value, value, error, row, time, repeats)
        kT_power = UNITS[table.units[place]].kT_power
        # A Dataset has turns or sigma, so rows at sigma = 0 cannot join those in turns.
        for molecule, rows in _groups(table, curve.molecule, keep, stretching & in_turns):
            has_turns = in_turns and not is_ceff and not stretching[rows[0]]
            kind = _Kind(molecule, observable, has_turns, error_kind, kT_power)
            if len(rows) == len(row):
                yield kind, all_rows  # no copy is needed
            else:
                yield kind, _Piece._make(column[rows] for column in all_rows)
    tally.rows += int(in_curve.sum())
    tally.skipped += int(in_curve.sum()) - int(used.sum())


def _rows_of_curve(table: Columns, curve: Curve, twist: Array, has_value: Mask) -> Mask:
    """Returns, for each row, whether it belongs to a curve and passes --where.

    In a wide table a curve ends at its last value, and has no part in a row that it leaves blank.
    """
    in_curve = rows_passing(table.body, table.layout, curve)
    if table.layout.wide:
        up_to_last_value = np.maximum.accumulate(has_value[::-1])[::-1]
        in_curve &= up_to_last_value & (has_value | np.isfinite(twist))
    return in_curve


def _lacks_twist(table: Columns, curve: Curve, twist: Array, values: list[Array]) -> Mask:
    """Returns, for each row, whether it has no twist and needs one. A row with C_eff does not."""
    last_place, _ = curve.values[-1]  # C_eff comes last
    if table.layout.headers[last_place].role == "ceff":
        return np.isnan(twist) & ~np.isfinite(values[-1])
    return np.isnan(twist)


def _drop_impossible_rows(
    table: Columns, force: Array, others: list[Array], usable: Mask, tally: _Tally
) -> Mask:
    """Returns the usable rows less those with an impossible force or other value, or no name."""
    row = table.body.row
    usable = tally.drop("a force at or below zero", force < FORCE_LIMITS[0], usable, row)
    usable = tally.drop("a force above 10,000 pN", force > FORCE_LIMITS[1], usable, row)
    huge = reduce(np.logical_or, (np.abs(column) > _LARGEST_MEASUREMENT for column in others))
    usable = tally.drop("a value too large to be a measurement", huge, usable, row)
    if table.body.molecule is not None:
        codes, names = table.body.molecule
        unnamed = np.array([name in _NO_NAME for name in names])[codes]
        usable = tally.drop("no molecule name", unnamed, usable, row)
    return usable


def _note_labels(table: Columns, curve: Curve, understood: Understood) -> None:
    """Notes in `understood` what names a curve's molecule, and which columns --where tests."""
    layout = table.layout
    has_title = curve.molecule is not None and layout.headers[curve.first_value].titled
    if layout.molecule is not None:
        understood.setdefault("molecule", table.described(layout.molecule))
    elif table.body.molecule is not None or has_title:
        understood.setdefault("molecule", "the titles")
    for place, row_filter in curve.row_filters:
        understood.setdefault(f"rows by {row_filter.header}", table.described(place))


def _optional_column(table: Columns, place: int | None) -> Array:
    """Returns a column's numbers as written, or NaN for each row if there is no such column."""
    if place is None:
        return np.broadcast_to(np.nan, len(table.body.row))
    return table.body.numbers[place]


def _observable(table: Columns, place: int, value: Array, understood: Understood) -> str:
    """Returns the observable in a measured column, and notes the column in `understood`."""
    role = table.layout.headers[place].role or ""
    if role != "extension" or table.units[place] not in RATIO_UNITS:
        understood.setdefault(role, table.described(place))
        return _OBSERVABLE[role]
    size = large_value(value)
    if size > _LARGEST_RELATIVE_EXTENSION:
        raise DataError(
            f"{table.label}: {table.layout.column_name(place)} reaches {size:.3g}, which "
            f"is too large for z/L. Give its unit: {table.unit_advice(place, ['um', '%'])}."
        )
    understood.setdefault("z/L", table.described(place))
    return "relative_extension"


def _errors(
    table: Columns, curve: Curve, value: int, place: int | None, keep: Mask, understood: Understood
) -> tuple[Array, str | None]:
    """Returns the error bars in column `place` for the column `value`, and their kind.

    The kind is 'error' for standard errors, 'sd' for deviations that can only weigh the points,
    and None if there are no usable ones.
    """
    if place is None:
        return np.broadcast_to(1.0, len(keep)), None
    layout = table.layout
    error = table.error_bars(place, value)
    if np.isnan(error).all():
        return error, None
    column = layout.column_name(place)
    if keep.any() and not (error[keep] > 0).any():
        problem = f"every row has {_BAD_ERROR_BAR} in {column}, so the column is not used."
        table.notices.append(Notice("bad-error-bar", f"{table.label}: {problem}"))
        return error, None
    role = layout.headers[value].role
    kind = layout.headers[place].error
    meaning = "standard error"
    if kind == "sd" and curve.count is not None and (table.body.numbers[curve.count] >= 1).any():
        count = table.body.numbers[curve.count]
        error = error / np.sqrt(np.where(count >= 1, count, np.nan))
        kind = "error"
        meaning = f"standard deviation, divided by the root of {layout.title(curve.count)}"
    elif kind == "sd":
        meaning = "standard deviation, used as relative weights"
        message = (
            f"{table.label}: {column} is a standard deviation, not the error of a mean, so it only "
            "weighs points against each other and the noise level comes from the residuals. Give "
            "the number of samples with --column count=HEADER, or say --column "
            f"{role}_error={layout.option_target(place)} if these are the points' errors."
        )
        table.notices.append(Notice("standard-deviation", message))
    understood.setdefault(f"{role} error", f"{table.described(place)} ({meaning})")
    return error, kind


def _groups(
    table: Columns, molecule: str | None, keep: Mask, apart: Mask
) -> Iterator[tuple[str | None, Index]]:
    """Yields each molecule's name and kept rows. Its rows marked `apart` come separately.

    Of a molecule's two groups, the one that starts first in the file is yielded first.
    """
    for name, rows in _rows_by_molecule(table, molecule, keep):
        in_second_group = apart[rows] != apart[rows[0]]
        if in_second_group.any():
            yield name, rows[~in_second_group]
            yield name, rows[in_second_group]
        else:
            yield name, rows


def _rows_by_molecule(
    table: Columns, molecule: str | None, keep: Mask
) -> Iterator[tuple[str | None, Index]]:
    """Yields each molecule's name and kept rows. If rows name none, all are of `molecule`."""
    rows = np.flatnonzero(keep)
    if not rows.size:
        return
    if table.body.molecule is None:
        yield molecule, rows
        return
    codes, names = table.body.molecule
    rows = rows[np.argsort(codes[rows], kind="stable")]
    for group in np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1):
        yield names[codes[group[0]]], group


def _dataset(
    kind: _Kind, parts: list[_Piece], name: str, source: DataSource, bp: float | None
) -> Dataset:
    """Returns pieces of one kind as a Dataset. It is called `name` if they name no molecule."""
    points = parts[0]
    if len(parts) > 1:
        points = _Piece._make(map(np.concatenate, zip(*parts, strict=True)))
    has_standard_errors = kind.errors == "error"
    return Dataset(
        name=name if kind.molecule is None else kind.molecule,
        observable=kind.observable,
        force_pN=points.force,
        sigma=None if kind.in_turns else points.twist,
        turns=points.twist if kind.in_turns else None,
        value=points.value,
        error=points.error if has_standard_errors else None,
        row=points.row,
        rows=np.ones(len(points.row), dtype=np.int32),
        source=source,
        bp=bp,
        named_in_table=kind.molecule is not None,
        kT_power=kind.kT_power,
        relative_error=points.error / np.median(points.error) if kind.errors == "sd" else None,
        time=points.time if _is_one_clock(points.time, points.force) else None,
        repeats=points.repeats if has_standard_errors and _are_counts(points.repeats) else None,
    )


def _is_one_clock(time: Array, force: Array) -> bool:
    """Whether the times are complete, vary, and do not start again at each force.

    Times that start again do not say in which order the forces were measured.
    """
    if not np.isfinite(time).all() or np.ptp(time) == 0:
        return False
    if (np.diff(time) >= 0).all() or np.ptp(force) == 0:
        return True
    _, which_force = np.unique(force, return_inverse=True)
    start_times = np.full(which_force.max() + 1, np.inf)
    np.minimum.at(start_times, which_force, time)
    return bool(np.ptp(start_times) > 0)


def _are_counts(values: Array) -> bool:
    """Whether all values are whole numbers of at least 2, as it takes to show a spread."""
    return bool((values >= 2).all() and (values % 1 == 0).all())
