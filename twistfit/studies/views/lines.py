"""The lines of a fit's figure. The model is drawn only where it holds."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...curves.grouping import members
from ...curves.landmarks import MELTED, PLECTONEME
from ...fitting.estimate import Estimate
from ...fitting.evaluation import evaluate, own_values, unit_length
from ...fitting.problem import CEFF, OUTLIER, Points
from ...measurements.records import Columns
from ...theory.rod import turns_per_sigma
from ...theory.terms import Array, Index, Mask
from .curves import Shown
from .panels import Panel, abscissa, ordinate, where_valid

_STEPS = 301
_MOST_LINES = 40  # more would hide the points
_COLUMN_OF = {
    ("extension", "nm"): "extension_nm",
    ("extension", "z/L"): "relative_extension",
    ("torque", "pN nm"): "torque_pNnm",
    ("ceff", "nm"): "ceff_nm",
}
_MELTED_FROM = -0.015  # sigma
_SYMMETRIC = 0.85  # an underwound flank that is gentler than this is partly melted


class Lines(NamedTuple):
    """For one series of a panel, in its units. NaN is no line.

    Attributes:
        fitted: along `x`, the model within the cuts.
        beyond: along `x`, the shoulder and the flanks of Marko's model.
        straight: measured flanks that the model does not cover, each as [x or y, end].
        melted: of the series' points, those on a side that the data show to be melted.
        shift: along `x`, how far the mixed model has moved `fitted` and `beyond`.
    """

    x: Array
    fitted: Array
    beyond: Array
    straight: list[Array]
    melted: Mask
    shift: Array | float = 0.0


class Overlay(NamedTuple):
    """What the fit adds to a panel's points.

    Attributes:
        lines: by series; of very many, for a sample.
        shift: at each point, how far the mixed model moves its curve. The lines include this.
    """

    lines: dict[int, Lines]
    shift: Array


def _shifts(fit: Estimate, panel: Panel) -> Array:
    """Past its fitted points a curve keeps the last shift. A curve of one point is not moved."""
    points, used = fit.problem.points.take(panel.which), panel.cut == 0
    shift = np.zeros(points.size)
    known = fit.solution.curve_shifts[panel.which]
    if not known[used].any():
        return shift
    known = known / (1.0 if panel.unit == "nm" else unit_length(points, fit.x))
    shared = np.flatnonzero(np.bincount(points.curve, used)[points.curve] > 1)
    for own in (shared[places] for places in members(points.curve[shared])):
        fitted = own[used[own]][np.argsort(panel.x[own[used[own]]])]
        shift[own] = np.interp(panel.x[own], panel.x[fitted], known[fitted])
    return shift


def _moved(line: Lines, x: Array, shift: Array, curve: Index) -> Lines:
    """By the shift of the series' curve, or the mean of its curves' shifts."""
    if not shift.any():
        return line
    order = np.argsort(x)
    each = (order[own] for own in members(curve[order]))
    mean = np.mean([np.interp(line.x, x[own], shift[own]) for own in each], axis=0)
    return line._replace(fitted=line.fitted + mean, beyond=line.beyond + mean, shift=mean)


def _typical(fit: Estimate, which: Index) -> int:
    """A point of the molecule with the median length."""
    sample = which[:: 1 + len(which) // 500]
    lengths = own_values(fit.problem.points.take(sample), fit.x)["L"]
    return int(sample[np.argsort(lengths, kind="stable")[len(sample) // 2]])


def _at_sigma(fit: Estimate, like: int, sigma: Array) -> Points:
    """Copies of one point at other twists, with the turns that its file would give."""
    points = fit.problem.points.take(np.full(len(sigma), like))
    own = own_values(points, fit.x)
    turns = own["turn0"] + points.sense * sigma * turns_per_sigma(points.omega0, own["L"])
    relaxed = points.relaxed & (points.kind == CEFF)
    return points._replace(sigma=np.zeros(len(sigma)), turns=turns, relaxed=relaxed)


def _coils(curves: list[Shown], sign: int) -> bool:
    """Whether the data show a plectoneme on this side, and nothing else."""
    for curve in curves:
        side, over = curve.side(sign), curve.side(1).slope
        if side.phase == PLECTONEME and side.slope:
            if not over or abs(side.slope.value) > _SYMMETRIC * abs(over.value):
                return True
        elif sign > 0 and curve.plateaus[0]:
            return True
    return False


def _along_force(fit: Estimate, panel: Panel, own: Mask) -> Lines:
    x = np.geomspace(panel.x[own].min() / 1.1, panel.x[own].max() * 1.1, _STEPS)
    grid = fit.problem.points.take(np.full(_STEPS, _typical(fit, panel.which[own])))
    grid = grid._replace(force=x, compliance=np.zeros(_STEPS))
    model = evaluate(fit.problem, grid, fit.x, cuts=True, whole=fit.problem.settings.whole_curve)
    inside = np.where(model.cut == 0, model.predicted, np.nan)
    fitted = ordinate(panel.as_measured, fit, grid, inside)
    return Lines(x, fitted, np.full(_STEPS, np.nan), [], np.zeros(own.sum(), dtype=bool))


def _along_twist(fit: Estimate, panel: Panel, series: int, curves: list[Shown]) -> Lines:
    which = panel.which[panel.series == series]
    like, measured = _typical(fit, which), fit.model.sigma[which]
    margin = 0.01 * np.ptp(measured) + 1e-4
    sigma = np.linspace(measured.min() - margin, measured.max() + margin, _STEPS)
    grid = _at_sigma(fit, like, sigma)._replace(force=np.full(_STEPS, panel.levels[series]))
    model = evaluate(fit.problem, grid, fit.x, cuts=True)
    inside, beyond = model.cut == 0, np.full(_STEPS, np.nan)
    if fit.problem.settings.active_cuts.buckling and inside.any():
        valid, on_flank = where_valid(fit, grid, melting=False)
        reached = on_flank & (sigma > 0) & (sigma < measured.max())
        over = _coils(curves, 1) or bool(fit.flanks is not None and reached.any())
        # One step of overlap joins the two lines.
        outside = np.convolve(~inside, [1, 1, 1], "same") > 0
        beyond = np.where(outside & np.where(sigma > 0, over, _coils(curves, -1)), valid, np.nan)
    straight = []
    for sign in (1, -1) if panel.family == "extension" and len(curves) == 1 else ():
        line = curves[0].side(sign).line
        if line and not np.isfinite(beyond[sign * sigma > sign * line[0][0]]).any():
            at, z = np.transpose(line)
            ends = _at_sigma(fit, like, at)
            y = ordinate(panel.as_measured, fit, ends, z * unit_length(ends, fit.x))
            straight.append(np.array([abscissa(panel.along, panel.as_measured, fit, ends), y]))
    molten = [c.points for c in curves if c.side(-1).phase == MELTED]
    melted = np.isin(which, np.concatenate(molten)) if molten else np.zeros(len(which), dtype=bool)
    return Lines(
        abscissa(panel.along, panel.as_measured, fit, grid),
        ordinate(panel.as_measured, fit, grid, np.where(inside, model.predicted, np.nan)),
        ordinate(panel.as_measured, fit, grid, beyond),
        straight,
        melted & (measured < _MELTED_FROM) & ~np.isin(fit.model.cut[which], (0, OUTLIER)),
    )


def overlay(fit: Estimate, panel: Panel, curves: list[Shown]) -> Overlay:
    """Molecules that share a series get the line of the one with the median length."""
    chosen = evenly(np.arange(len(panel.levels)), _MOST_LINES)
    if panel.along == "force":
        lines = {n: _along_force(fit, panel, panel.series == n) for n in chosen}
        return Overlay(lines, np.zeros(len(panel.x)))
    series_of = np.full(fit.problem.points.size, -1)
    series_of[panel.which] = panel.series
    in_series = [(set(series_of[shown.points].tolist()), shown) for shown in curves]
    shift, curve, lines = _shifts(fit, panel), fit.problem.points.curve[panel.which], {}
    for series in chosen:
        own = panel.series == series
        line = _along_twist(fit, panel, series, [c for at, c in in_series if series in at])
        lines[series] = _moved(line, panel.x[own], shift[own], curve[own])
    return Overlay(lines, shift)


def evenly(numbers: Index, most: int) -> list[int]:
    """At most so many of them, evenly spaced from the first to the last."""
    places = np.linspace(0, len(numbers) - 1, min(most, len(numbers))).round().astype(np.intp)
    return [int(number) for number in numbers[places]]


def _unbroken(values: Array) -> list[Index]:
    """Returns the places of each run of two or more values without a gap."""
    places = np.flatnonzero(np.isfinite(values))
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    return [run for run in runs if len(run) > 1]


def line_columns(panel: Panel, drawn: Overlay) -> Iterator[Columns]:
    """Yields each unbroken line of a panel as a table, in the panel's own units."""
    along, across = ("force_pN" if key == "force" else key for key in (panel.along, panel.across))
    for series, line in drawn.lines.items():
        kinds = [
            ("fit", line.x, line.fitted, line.shift),
            ("flank", line.x, line.beyond, line.shift),
        ]
        kinds += [("straight", x, y, 0.0) for x, y in line.straight]
        for kind, x, y, shift in kinds:
            for run in _unbroken(y):
                yield {
                    "kind": np.full(len(run), kind, dtype=object),
                    across: np.full(len(run), panel.levels[series]),
                    along: x[run],
                    _COLUMN_OF[panel.family, panel.unit]: y[run],
                    "shift": np.broadcast_to(shift, len(x))[run],
                }


def numbered_lines(lines: Iterable[Columns]) -> Columns:
    """Returns the lines in one table, numbered from 1. A column that a line lacks has no value."""
    tables = [
        {"line": np.full(len(line["kind"]), number)} | line for number, line in enumerate(lines, 1)
    ]
    if not tables:
        return {"line": np.zeros(0, dtype=int), "kind": np.zeros(0, dtype=object)}
    samples = {name: column for table in tables for name, column in table.items()}
    columns = {}
    # Labels come first, and the shift last.
    for name in sorted(samples, key=lambda n: (samples[n].dtype.kind == "f", n == "shift")):
        missing = np.array(None if samples[name].dtype == object else np.nan)
        parts = [table.get(name, np.full(len(table["line"]), missing)) for table in tables]
        columns[name] = np.concatenate(parts)
    return columns
