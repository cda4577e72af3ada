"""The tables of a fit's points and curves: cuts, residuals, and what each curve shows."""

from collections.abc import Iterator, Sequence

from ..measurements.records import records
from ..rounding import decimals_for, digits, fixed, with_error
from ..studies.result import Fit, details_of
from ..studies.views.curves import QUANTITIES
from ..studies.views.panels import Panel, by_cut, by_force, tally
from .text import Block

_FAMILY_NAMES = {"extension": "Extension", "torque": "Torque", "ceff": "C_eff"}
_POINT_FORMATS = {
    "relative_extension": (4, "z/L"),
    "extension_nm": (1, "nm"),
    "torque_pNnm": (2, "pN nm"),
    "ceff_nm": (1, "nm"),
}
_MOST_POINTS = 40
_CURVE_HEADERS = (
    "top\n(turns)",
    "top\n(nm)",
    "buckling\n(turns)",
    "slope\n(nm/turn)",
    "plateau\n(pN nm)",
)


def _name(panel: Panel) -> str:
    stretched = (panel.family, panel.along) == ("extension", "force")
    return "Stretching" if stretched else _FAMILY_NAMES[panel.family]


def _decimals(panel: Panel) -> int:
    rms = tally("", panel.residual[panel.cut == 0]).rms
    decimals = min(8, decimals_for(rms or 0.01, 0) + (panel.family == "extension"))
    return max(min(decimals, 4 if panel.unit == "z/L" else 1), decimals - 1)


def residuals_block(panel: Panel, brief: bool) -> Block:
    """By force. `brief` leaves out how well the points that were not used are predicted."""
    decimals, pairs = _decimals(panel), by_force(panel)
    idle = [used.label for used, _ in pairs if brief and not used.points]
    rows = [
        [used.label, f"{used.points:,}", fixed(used.mean, decimals), fixed(used.rms, decimals),
         f"{cut.points:,}", *[fixed(cut.rms, decimals)] * (not brief)]
        for used, cut in pairs
        if used.label not in idle
    ]  # fmt: skip
    headers = ["force (pN)", "used", "mean", "rms", "not used", *["their rms"] * (not brief)]
    title = f"{_name(panel)} residuals by force ({panel.unit})"
    title += f"; none used at {', '.join(idle)} pN" * bool(idle)
    return Block(title, headers, rows, "r" * len(headers))


def cuts_block(panel: Panel) -> Block:
    """A point counts as predicted only where the theory holds."""
    decimals = _decimals(panel)
    rows = [
        [t.label, f"{t.points:,}", f"{t.predicted:,}", fixed(t.mean, decimals),
         fixed(t.rms, decimals)]
        for t in by_cut(panel)
    ]  # fmt: skip
    title = (
        f"{_name(panel)}: what each cut removed, and how well the fit predicts it ({panel.unit})"
    )
    return Block(title, ["cut", "points", "predicted", "mean residual", "rms"], rows, "lrrrr")


def points_block(result: Fit) -> Block:
    """All that were used, or of many the furthest."""
    details = details_of(result)
    if len(used := details.used()) <= _MOST_POINTS:
        columns, title = details.point_columns(used), "The points used"
    else:
        columns = details.point_columns(chosen := details.furthest(8))
        shifts = details.estimate.solution.curve_shifts[chosen]
        columns["residual"] -= shifts
        what = "their own curve's line" if shifts.any() else "the fit"
        title = f"The points furthest from {what} (--residuals saves all)"
    rows = []
    for point in records(columns):
        decimals, unit = _POINT_FORMATS[point["observable"]]
        rows.append([
            point["dataset"], str(point["row"]), digits(point["force_pN"], 3),
            fixed(point["sigma"], 4), fixed(point["measured"], decimals),
            fixed(point["residual"], decimals), unit,
        ])  # fmt: skip
    headers = ["molecule", "row", "pN", "sigma", "measured", "residual", "unit"]
    return Block(title, headers, rows, "lrrrrrl")


def _curve_rows(result: Fit) -> Iterator[tuple[str, list[str], list[str]]]:
    """For each side that shows anything: its molecule, what was measured, and Marko's values."""
    details = details_of(result)
    model = records(details.marko_columns())
    for row, expected in zip(records(details.curve_columns()), model, strict=True):
        # The top belongs to both sides, and is shown with the first.
        cells = [
            "" if name.startswith("top") and row["side"] == "negative" else
            "-" if row[name] is None else
            with_error(row[name], row[f"{name}_error"]).replace(" ", "")
            for name in QUANTITIES
        ]  # fmt: skip
        if row["phase"] == "melted":
            cells[2] = "melted"
        if set(cells) - {"", "-"}:
            head = [digits(row["force_pN"], 3), "+" if row["side"] == "positive" else "-"]
            beside = [
                text
                for name, value in expected.items()
                for text in (fixed(row[name], 1), fixed(value, 1))
            ]
            compared = row["phase"] == "plectoneme" and any(
                v is not None for v in expected.values()
            )
            yield row["molecule"], head + cells, (head + beside) * compared


def _curve_table(
    title: str, headers: Sequence[str], named: list[tuple[str, list[str]]], width: int, note: str
) -> Iterator[Block]:
    """Without its empty columns, which come `width` at a time."""
    if not named:
        return
    shown = [row for _, row in named]
    filled = [bool(set(column) - {"", "-"}) for column in zip(*shown, strict=True)]
    kept = [0, 1, *(at for at in range(2, len(filled)) if filled[at - (at - 2) % width])]
    headers = [["pN", "side", *headers][at] for at in kept]
    rows = [[row[at] for at in kept] for row in shown]
    names = [name for name, _ in named]
    molecules = list(dict.fromkeys(names))
    for molecule in molecules:
        own = [row for row, name in zip(rows, names, strict=True) if name == molecule]
        heading = title + f": {molecule}" * (len(molecules) > 1)
        yield Block(heading, headers, own, "r" * len(headers), [note] * (molecule == molecules[-1]))


def curve_blocks(fits: Sequence[Fit], most: int = 6) -> Iterator[Block]:
    """What the curves of up to `most` molecules show, and for one fit Marko's model beside it."""
    molecules = [name for fit in fits for name in details_of(fit).problem.molecules]
    rows = [row for fit in fits[:most] for row in _curve_rows(fit) if row[0] in molecules[:most]]
    more = f" --curves saves those of all {len(molecules):,} molecules." * (len(molecules) > most)
    yield from _curve_table(
        "What each curve shows", _CURVE_HEADERS, [(name, row) for name, row, _ in rows], 1,
        f"Read from the points. Side + is overwound. Slopes are per turn of overwinding.{more}",
    )  # fmt: skip
    if len(fits) == 1:
        P = fits[0].parameters["P"]
        yield from _curve_table(
            "Beside Marko's model",
            [text for header in _CURVE_HEADERS[2:] for text in (header, "model")],
            [(name, row) for name, _, row in rows if row], 2,
            f"For the fitted rod, with P = {digits(P.value, 3)} nm"
            f"{' assumed' if P.fixed or P.assumed else ' from these flanks'}.",
        )  # fmt: skip
