"""Reads a curve's force and twist, and tells a stretching curve from a hat by them.

Taking a twisted molecule for a relaxed one is a costly misreading, so a twist in doubt is refused.
"""

import numpy as np

from ...errors import DataError, Notice, listed
from ...measurements.units import large_value
from ...theory.terms import Array, Mask
from .columns import Columns
from .layout import Curve
from .sections import Remarks, unreadable_force

Understood = dict[str, str]  # for the user: each thing that was read, and where it was read from

_JUDGED_ROWS = 1000  # a stretching curve beside a hat shows in its first rows
_LEAST_SIGMA = 0.001  # no hat is so narrow, so such a column was in fractions and not in percent
_ROWS_PER_FORCE_OF_A_HAT = 3  # or more; a stretching curve has about one
_LEAST_SPAN = 1.5  # of a stretching curve's forces; the force of a hat jitters by far less
_FEWEST_STEPS = 3  # two may be the borders between three hats
_MOST_ROWS_PER_STEP = 4  # a stretching curve may repeat each force; a hat has far more rows
_STEADY = 2 / 3  # of a sweep's steps go the way of the one before; in random order a third do


def read_force(
    table: Columns, curve: Curve, remarks: Remarks, given: float | None, understood: Understood
) -> Array:
    """Returns the force of each row in pN, and notes its source in `understood`.

    `given` is the value of --force. A column of forces, or a force in the header, overrides it.
    """
    if curve.force is None:
        force, source = _force_without_column(table, curve, remarks, given)
        understood.setdefault("force", f"from {source}")
        return force
    understood.setdefault("force", table.described(curve.force))
    if given is not None:
        message = f"{table.label} has a force column, so --force does not apply to it."
        table.notices.append(Notice("unused-setting", message))
    return table.physical(curve.force)


def _force_without_column(
    table: Columns, curve: Curve, remarks: Remarks, given: float | None
) -> tuple[Array, str]:
    """Returns the force of each row in pN, for a curve with no force column, and its source."""
    layout = table.layout
    in_header = layout.headers[curve.first_value].force
    if in_header is not None:
        if given not in (None, in_header):
            message = f"{table.label} has forces in its headers, so --force does not apply to it."
            table.notices.append(Notice("unused-setting", message))
        return np.full(len(table.body.row), in_header), "the headers"
    # --force can stand in for an unreadable force only if the table has a single curve.
    if curve.first_value in layout.unreadable_forces and (given is None or layout.wide):
        row, text = layout.unreadable_forces[curve.first_value]
        raise unreadable_force(table.label, row, text, option_helps=not layout.wide)
    if force_and_source := remarks.forces(table.body, given):
        return force_and_source
    places = [place for place, header in enumerate(layout.headers) if header.text or layout.alone]
    names = listed(map(layout.title, places), 12)
    raise DataError(
        f"{table.label} has no force column among {names}. Name it with --column force=HEADER, "
        "or give the force of a single curve with --force F."
    )


def read_twist(
    table: Columns, curve: Curve, force: Array, understood: Understood
) -> tuple[Array, bool]:
    """Returns the twist of each row, and whether it is in turns and not sigma.

    A curve with no twist column has sigma = 0. The twist's source is noted in `understood`.
    """
    layout = table.layout
    if curve.twist is not None:
        role = layout.headers[curve.twist].role or ""
        twist = table.physical(curve.twist)
        understood.setdefault(role, table.described(curve.twist))
        _refuse_two_tables(table, curve, force, twist)
        if role == "sigma" and not (twist <= 0).any():
            _refuse_doubtful_sigma(table, curve.twist)
        if role == "sigma" and table.units[curve.twist] == "%":
            _warn_of_doubtful_percent(table, curve.twist, twist)
        return twist, role == "turns"
    for place in layout.possible_twists:
        # n is a count of samples or of turns, and only turns can be negative.
        if layout.headers[place].role == "n" and (table.body.numbers[place] < 0).any():
            understood.setdefault("turns", table.described(place))
            return table.body.numbers[place], True
    _check_for_unnamed_twist(table, force)
    if any(layout.headers[place].role != "ceff" for place, _ in curve.values):
        understood.setdefault("twist", "none, so sigma = 0")
    return np.zeros(len(force)), False


def _refuse_two_tables(table: Columns, curve: Curve, force: Array, twist: Array) -> None:
    """Refuses a hat's twist beside a stretching curve's force, if an extension was not found."""
    layout = table.layout
    if curve.force is None or curve.twist is None or layout.headers[curve.force].chosen:
        return
    between = range(min(curve.force, curve.twist) + 1, max(curve.force, curve.twist))
    has_unread_column = not set(between) <= set(layout.numeric)
    if has_unread_column and is_swept(force[:_JUDGED_ROWS], twist[:_JUDGED_ROWS]):
        names = f"{layout.column_name(curve.force)} and {layout.column_name(curve.twist)}"
        raise DataError(
            f"{table.label}: {names} both change from row to row, as if a stretching curve stood "
            "beside a hat, but the extension of one of them is not found. Name both, each with "
            "--column extension=NUMBER. If this is one table, say "
            f"--column force={layout.option_target(curve.force)}."
        )


def _refuse_doubtful_sigma(table: Columns, place: int) -> None:
    """Refuses a column of positive sigmas if there is a sign that it is a standard deviation.

    The signs are a column of turns to which it is not proportional, and values that are too large
    for a fraction.
    """
    header = table.layout.headers[place]
    alternative = None
    for turns in table.layout.possible_twists:
        ratio = table.body.numbers[turns] / table.body.numbers[place]
        ratio = ratio[np.isfinite(ratio)]
        if ratio.size and ratio.min() <= 0.5 * ratio.max():  # rounding explains no factor of two
            alternative = f"turns={turns + 1}"
    unit_as_written = header.unit or table.body.units.get(place, "1")
    if alternative is None and table.units[place] != unit_as_written:
        alternative = f"extension_sd={place + 1}"
    if alternative and not header.chosen:
        raise DataError(
            f"{table.label}: {table.layout.column_name(place)} is positive throughout, so it may "
            "be the supercoiling density or a standard deviation. Say which: "
            f"--column sigma={place + 1} or --column {alternative}."
        )


def _warn_of_doubtful_percent(table: Columns, place: int, sigma: Array) -> None:
    """Adds a warning if a sigma that was read in percent comes out too small for a hat.

    An xls file or an export may hold the fractions that a spreadsheet showed as percent.
    """
    size = large_value(sigma)
    if 0 < size <= _LEAST_SIGMA and not table.layout.headers[place].chosen:
        message = (
            f"{table.label}: {table.layout.column_name(place)} is read in percent, and so reaches "
            f"only sigma = {size:.2g}. If it holds fractions: {table.unit_advice(place, ['1'])}."
        )
        table.notices.append(Notice("unit-inferred", message))


def _check_for_unnamed_twist(table: Columns, force: Array) -> None:
    """Adds a warning if an unknown column varies as a twist would, in a table without one.

    Many rows at each force are a hat, whatever its twist column is called, and are refused.
    """
    force_count = len(np.unique(force))
    varying = []
    for place in table.layout.possible_twists:
        values = table.body.numbers[place]
        counts_rows = values[0] in (0, 1) and bool((np.diff(values) == 1).all())
        is_unnamed = table.layout.headers[place].text in ("", "Unnamed: 0")
        is_index = counts_rows and (force_count > 1 or is_unnamed)
        if len(np.unique(values[np.isfinite(values)])) > 2 and not is_index:
            varying.append(place)
    if not varying:
        return
    problem = (
        f"{table.label}: no column is known as the twist, but "
        f"{listed(map(table.layout.column_name, varying), 4)} might be. Say --column "
        f"turns={varying[0] + 1}, --column sigma={varying[0] + 1}, or --column turns=none for an "
        "untwisted molecule."
    )
    if force_count <= len(force) / _ROWS_PER_FORCE_OF_A_HAT:
        raise DataError(problem)
    table.notices.append(Notice("column-ignored", problem))


def spans_forces(force: Array) -> bool:
    """Whether these forces differ by more than the jitter of a single one."""
    force = force[force > 0]
    return bool(force.size and force.max() > _LEAST_SPAN * force.min())


def is_swept(force: Array, twist: Array | None = None) -> bool:
    """Whether the force rises or falls from row to row, as in a stretching curve.

    If `twist` is given, it must move on in the same rows. No experiment does that, so the two
    columns then belong to different tables.
    """
    filled = np.isfinite(force) if twist is None else np.isfinite(force) & np.isfinite(twist)
    force = force[filled]
    steps = np.count_nonzero(np.diff(force))
    if steps < max(_FEWEST_STEPS, len(force) / _MOST_ROWS_PER_STEP - 1):
        return False
    onward = _keeps_direction(force)
    if twist is not None:
        onward &= _keeps_direction(twist[filled])
    return spans_forces(force) and bool(onward.sum() > _STEADY * (steps - 1))


def _keeps_direction(values: Array) -> Mask:
    """Returns, for each step between rows, whether it goes the way of the last change."""
    steps = np.sign(np.diff(values))
    changes = np.flatnonzero(steps)
    onward = np.zeros(len(steps), dtype=bool)
    onward[changes[1:]] = steps[changes[1:]] == steps[changes[:-1]]
    return onward


def stretching_rows(force: Array, twist: Array) -> Mask:
    """Returns, for each row, whether it is of a stretching curve whose twist was left empty."""
    empty = np.isnan(twist)
    stretching = np.zeros(len(twist), dtype=bool)
    edges = np.flatnonzero(np.diff(empty, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        # A lone twist above the gap may be meant for all its rows, as a merged cell is.
        follows_hat = start >= 2 and not empty[start - 2]
        if stop - start > _FEWEST_STEPS and (start == 0 or follows_hat):
            stretching[start:stop] = is_swept(force[start:stop])
    return stretching
