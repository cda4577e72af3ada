"""The tables of a fit's points and curves: cuts, residuals, and what each curve shows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ..measurements.records import records
from ..rounding import decimals_for, digits, fixed, with_error
from ..studies.result import Fit, details_of
from ..studies.views.curves import QUANTITIES
from ..studies.views.panels import Panel, tallies_by_cut, tallies_by_force, tally
from .text import Block

_FAMILY_NAMES = {"extension": "Extension", "torque": "Torque", "ceff": "C_eff"}
_DECIMALS_AND_UNIT = {
    "relative_extension": (4, "z/L"),
    "extension_nm": (1, "nm"),
    "torque_pNnm": (2, "pN nm"),
    "ceff_nm": (1, "nm"),
}
_MOST_POINTS = 40  # that are all listed; more would fill a screen
_FURTHEST_POINTS = 8  # that are listed, if there are more
_MOST_DECIMALS = 8  # data without noise would ask for any number
# These head the columns of QUANTITIES. Marko's model has a value for all but the top.
_TOP_HEADERS = ("top\n(turns)", "top\n(nm)")
_SIDE_HEADERS = ("buckling\n(turns)", "slope\n(nm/turn)", "plateau\n(pN nm)")
_NO_VALUE = {"", "-"}


def _panel_name(panel: Panel) -> str:
    """Returns the word for a panel in a table's title."""
    if panel.family == "extension" and panel.along == "force":
        return "Stretching"
    return _FAMILY_NAMES[panel.family]


def _residual_decimals(panel: Panel) -> int:
    """Returns the decimals for a panel's residuals, from the rms of the points that were used.

    An extension gets one more than the rms needs. The last is dropped if it is finer than usual.
    """
    rms = tally("", panel.residual[panel.cut == 0]).rms
    decimals = decimals_for(rms or 0.01, 0)
    if panel.family == "extension":
        decimals += 1
    decimals = min(decimals, _MOST_DECIMALS)
    usual = 4 if panel.unit == "z/L" else 1
    return decimals - 1 if decimals > usual else decimals


def residuals_block(panel: Panel, brief: bool) -> Block:
    """Returns the table of a panel's residuals by force.

    `brief` leaves out how well the points that were not used are predicted, and the rows of forces
    at which none was used.
    """
    decimals = _residual_decimals(panel)
    tallies = tallies_by_force(panel)
    unused_forces = [used.label for used, _ in tallies if brief and not used.points]
    rows = []
    for used, unused in tallies:
        if used.label in unused_forces:
            continue
        mean, rms = fixed(used.mean, decimals), fixed(used.rms, decimals)
        row = [used.label, f"{used.points:,}", mean, rms, f"{unused.points:,}"]
        if not brief:
            row.append(fixed(unused.rms, decimals))
        rows.append(row)
    headers = ["force (pN)", "used", "mean", "rms", "not used"]
    if not brief:
        headers.append("their rms")
    title = f"{_panel_name(panel)} residuals by force ({panel.unit})"
    if unused_forces:
        title += f"; none used at {', '.join(unused_forces)} pN"
    return Block(title, headers, rows, "r" * len(headers))


def cuts_block(panel: Panel) -> Block:
    """Returns the table of the points that each cut removed from a panel, with their residuals.

    A point counts as predicted only where the theory holds.
    """
    decimals = _residual_decimals(panel)
    rows = []
    for cut in tallies_by_cut(panel):
        mean, rms = fixed(cut.mean, decimals), fixed(cut.rms, decimals)
        rows.append([cut.label, f"{cut.points:,}", f"{cut.predicted:,}", mean, rms])
    title = (
        f"{_panel_name(panel)}: what each cut removed, and how well the fit predicts it "
        f"({panel.unit})"
    )
    return Block(title, ["cut", "points", "predicted", "mean residual", "rms"], rows, "lrrrr")


def _point_row(point: Mapping[str, Any]) -> list[str]:
    """Returns one point's cells for `points_block`."""
    decimals, unit = _DECIMALS_AND_UNIT[point["observable"]]
    return [
        point["dataset"],
        str(point["row"]),
        digits(point["force_pN"], 3),
        fixed(point["sigma"], 4),
        fixed(point["measured"], decimals),
        fixed(point["residual"], decimals),
        unit,
    ]


def points_block(result: Fit) -> Block:
    """Returns the table of the points that were used; of many, only those furthest from the fit."""
    details = details_of(result)
    used = details.used()
    if len(used) <= _MOST_POINTS:
        columns = details.point_columns(used)
        title = "The points used"
    else:
        furthest = details.worst_points(_FURTHEST_POINTS)
        columns = details.point_columns(furthest)
        shifts = details.estimate.solution.curve_shifts[furthest]
        columns["residual"] -= shifts
        reference = "their own curve's line" if shifts.any() else "the fit"
        title = f"The points furthest from {reference} (--residuals saves all)"
    headers = ["molecule", "row", "pN", "sigma", "measured", "residual", "unit"]
    return Block(title, headers, [_point_row(point) for point in records(columns)], "lrrrrrl")


class _SideRow(NamedTuple):
    """One side of one curve, as a row of a table.

    Attributes:
        place: the cells that give its force and its side.
        values: the other cells.
    """

    molecule: str
    place: list[str]
    values: list[str]


def _side_row(side: Mapping[str, Any], values: list[str]) -> _SideRow:
    """Returns the row with these values for one record of `Details.curve_columns`."""
    sign = "+" if side["side"] == "positive" else "-"
    return _SideRow(side["molecule"], [digits(side["force_pN"], 3), sign], values)


def _measured_cells(side: Mapping[str, Any]) -> list[str]:
    """Returns the top, buckling point, slope and plateau of one side of a curve, with errors."""
    cells = []
    for name in QUANTITIES:
        if name.startswith("top") and side["side"] == "negative":
            cells.append("")  # the top belongs to both sides, and is shown with the first
        elif side[name] is None:
            cells.append("-")
        else:
            cells.append(with_error(side[name], side[f"{name}_error"]).replace(" ", ""))
    if side["phase"] == "melted":
        cells[len(_TOP_HEADERS)] = "melted"  # in place of the buckling point
    return cells


def _measured_rows(result: Fit) -> Iterator[_SideRow]:
    """Yields what was read from the points, for each side of a curve that shows anything."""
    for side in records(details_of(result).curve_columns()):
        cells = _measured_cells(side)
        if set(cells) - _NO_VALUE:
            yield _side_row(side, cells)


def _marko_rows(result: Fit) -> Iterator[_SideRow]:
    """Yields each measured value beside that of Marko's model, for the sides with a plectoneme."""
    details = details_of(result)
    sides = records(details.curve_columns())
    for side, model in zip(sides, records(details.marko_columns()), strict=True):
        is_modelled = any(value is not None for value in model.values())
        if side["phase"] == "plectoneme" and is_modelled and set(_measured_cells(side)) - _NO_VALUE:
            cells = []
            for name, value in model.items():
                cells += [fixed(side[name], 1), fixed(value, 1)]
            yield _side_row(side, cells)


def _side_blocks(
    title: str, headers: Sequence[str], sides: Sequence[_SideRow], note: str, group_size: int = 1
) -> Iterator[Block]:
    """Yields a table of these sides for each molecule, with the note under the last.

    The columns of values come in groups. A group is left out if its first column is empty.
    """
    kept: list[int] = []
    for first in range(0, len(headers), group_size):
        if any(side.values[first] not in _NO_VALUE for side in sides):
            kept += range(first, first + group_size)
    headers = ["pN", "side", *(headers[column] for column in kept)]
    molecules = list(dict.fromkeys(side.molecule for side in sides))
    for molecule in molecules:
        rows = [
            [*side.place, *(side.values[column] for column in kept)]
            for side in sides
            if side.molecule == molecule
        ]
        heading = f"{title}: {molecule}" if len(molecules) > 1 else title
        notes = [note] if molecule == molecules[-1] else []
        yield Block(heading, headers, rows, "r" * len(headers), notes)


def _marko_blocks(result: Fit, molecules: Sequence[str]) -> Iterator[Block]:
    """Yields the tables that set these molecules' curves beside Marko's model."""
    headers = []
    for header in _SIDE_HEADERS:
        headers += [header, "model"]
    sides = [side for side in _marko_rows(result) if side.molecule in molecules]
    P = result.parameters["P"]
    origin = "assumed" if P.fixed or P.assumed else "from these flanks"
    note = f"For the fitted rod, with P = {digits(P.value, 3)} nm {origin}."
    return _side_blocks("Beside Marko's model", headers, sides, note, group_size=2)


def curve_blocks(fits: Sequence[Fit], most: int = 6) -> Iterator[Block]:
    """Yields tables of what the curves of up to `most` molecules show, read from the points.

    For a single fit, tables with the values of Marko's model follow.
    """
    molecules = [name for fit in fits for name in details_of(fit).problem.molecules]
    shown = molecules[:most]
    sides = [side for fit in fits[:most] for side in _measured_rows(fit) if side.molecule in shown]
    note = "Read from the points. Side + is overwound. Slopes are per turn of overwinding."
    if len(molecules) > most:
        note += f" --curves saves those of all {len(molecules):,} molecules."
    yield from _side_blocks("What each curve shows", _TOP_HEADERS + _SIDE_HEADERS, sides, note)
    if len(fits) == 1:
        yield from _marko_blocks(fits[0], shown)
