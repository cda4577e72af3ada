"""A curve's twist. Taking a twisted molecule for a relaxed one is a costly misreading."""

import numpy as np

from ...errors import DataError, Notice, listed
from ...measurements.units import large_value
from ...theory.terms import Array
from .columns import Columns
from .layout import Curve
from .sweeps import is_swept

_JUDGED_ROWS = 1000  # a stretching curve beside a hat shows in its first rows


def read_twist(
    table: Columns, curve: Curve, force: Array, said: dict[str, str]
) -> tuple[Array, bool]:
    """The twist of each row, and whether it is in turns. What was understood goes into `said`."""
    layout = table.layout
    if curve.twist is not None:
        role, twist = layout.headers[curve.twist].role or "", table.physical(curve.twist)
        said.setdefault(role, table.described(curve.twist))
        _refuse_two_tables(table, curve, force, twist)
        if role == "sigma" and not (twist <= 0).any():
            _refuse_doubtful_sigma(table, curve.twist)
        if role == "sigma" and table.units[curve.twist] == "%":
            _doubt_percent(table, curve.twist, twist)
        return twist, role == "turns"
    for place in layout.suspects:
        # n is a count of samples or of turns, and only turns can be negative.
        if layout.headers[place].role == "n" and (table.body.numbers[place] < 0).any():
            said.setdefault("turns", table.described(place))
            return table.body.numbers[place], True
    _refuse_hidden_twist(table, force)
    if any(layout.headers[place].role != "ceff" for place, _ in curve.values):
        said.setdefault("twist", "none, so sigma = 0")
    return np.zeros(len(force)), False


def _refuse_two_tables(table: Columns, curve: Curve, force: Array, twist: Array) -> None:
    """Refuses a hat's twist beside a stretching curve's force, if an extension was not found."""
    layout = table.layout
    if curve.force is None or curve.twist is None or layout.headers[curve.force].chosen:
        return
    between = range(min(curve.force, curve.twist) + 1, max(curve.force, curve.twist))
    if {*between} <= {*layout.numeric} or not is_swept(force[:_JUDGED_ROWS], twist[:_JUDGED_ROWS]):
        return
    raise DataError(
        f"{table.label}: {layout.numbered(curve.force)} and {layout.numbered(curve.twist)} both "
        "change from row to row, as if a stretching curve stood beside a hat, but the extension "
        "of one of them is not found. Name both, each with --column extension=NUMBER. If this is "
        f"one table, say --column force={layout.target(curve.force)}."
    )


def _doubt_percent(table: Columns, place: int, sigma: Array) -> None:
    """An xls file or an export may hold the fractions that a spreadsheet showed as percent."""
    size = large_value(sigma)
    if 0 < size <= 0.001 and not table.layout.headers[place].chosen:
        message = (
            f"{table.label}: {table.layout.numbered(place)} is read in percent, and so reaches "
            f"only sigma = {size:.2g}. If it holds fractions: {table.stating(place, ['1'])}."
        )
        table.notices.append(Notice("unit-inferred", message))


def _refuse_hidden_twist(table: Columns, force: Array) -> None:
    """Many rows at each force are a hat curve, whatever its twist column is called."""
    forces, varying = len(np.unique(force)), []
    for place in table.layout.suspects:
        values, text = table.body.numbers[place], table.layout.headers[place].text
        counts_rows = values[0] in (0, 1) and bool((np.diff(values) == 1).all())
        is_index = counts_rows and (forces > 1 or text in ("", "Unnamed: 0"))
        if len(np.unique(values[np.isfinite(values)])) > 2 and not is_index:
            varying.append(place)
    if not varying:
        return
    problem = (
        f"{table.label}: no column is known as the twist, but "
        f"{listed(map(table.layout.numbered, varying), 4)} might be. Say --column "
        f"turns={varying[0] + 1}, --column sigma={varying[0] + 1}, or --column turns=none for an "
        "untwisted molecule."
    )
    if forces <= len(force) / 3:
        raise DataError(problem)
    table.notices.append(Notice("column-ignored", problem))


def _refuse_doubtful_sigma(table: Columns, place: int) -> None:
    """A column called sigma that is positive throughout is often a standard deviation."""
    header, sigma = table.layout.headers[place], table.body.numbers[place]
    other = None
    for turns in table.layout.suspects:
        ratio = table.body.numbers[turns] / sigma
        ratio = ratio[np.isfinite(ratio)]
        if ratio.size and not 0.5 * ratio.max() < ratio.min():
            other = f"turns={turns + 1}"
    if table.units[place] != (header.unit or table.body.units.get(place, "1")):
        other = other or f"extension_sd={place + 1}"
    if other and not header.chosen:
        raise DataError(
            f"{table.label}: {table.layout.numbered(place)} is positive throughout, so it may "
            "be the supercoiling density or a standard deviation. Say which: "
            f"--column sigma={place + 1} or --column {other}."
        )
