"""The lines of a fit's figure. The model is drawn only where it holds."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...curves.grouping import group_members
from ...curves.landmarks import MELTED, PLECTONEME
from ...fitting.estimate import Estimate
from ...fitting.evaluation import evaluate, own_values, unit_length
from ...fitting.problem import CEFF, OUTLIER, Points
from ...measurements.records import Columns
from ...theory.rod import turns_per_sigma
from ...theory.terms import Array, Index, Mask
from .curves import OVERWOUND, UNDERWOUND, MeasuredCurve
from .panels import Panel, abscissa, ordinate, where_valid

_STEPS = 301  # vertices of a line
_FORCE_MARGIN = 1.1  # the factor by which a line reaches past the forces of its points
_SAMPLE = 500  # points, which are enough to find the median length
_MOST_LINES = 40  # more would hide the points
_COLUMN_OF = {
    ("extension", "nm"): "extension_nm",
    ("extension", "z/L"): "relative_extension",
    ("torque", "pN nm"): "torque_pNnm",
    ("ceff", "nm"): "ceff_nm",
}
_MELTED_FROM = -0.015  # sigma; on a melted side, the points below this are marked as melted
# An underwound flank with less than this fraction of the overwound one's slope is partly melted.
_SYMMETRIC = 0.85


class Lines(NamedTuple):
    """The lines through one series of a panel, in its units. NaN is a gap.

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


class FitOverlay(NamedTuple):
    """What the fit adds to a panel's points.

    Attributes:
        lines: by series. Of very many series, only a sample has them.
        shift: at each point, how far the mixed model moves its curve. The lines include this.
    """

    lines: dict[int, Lines]
    shift: Array


def overlay(fit: Estimate, panel: Panel, curves: list[MeasuredCurve]) -> FitOverlay:
    """Returns the lines to draw through a panel's series. `curves` are all those of the fit.

    Molecules that share a series get the line of the one with the median length.
    """
    drawn = evenly_spaced(np.arange(len(panel.levels)), _MOST_LINES)
    if panel.along == "force":
        lines = {series: _along_force(fit, panel, panel.series == series) for series in drawn}
        return FitOverlay(lines, np.zeros(len(panel.x)))

    series_of_point = np.full(fit.problem.points.size, -1)
    series_of_point[panel.which] = panel.series
    series_of_curves = [set(series_of_point[curve.points].tolist()) for curve in curves]
    shift = _curve_shifts(fit, panel)
    curve_number = fit.problem.points.curve[panel.which]
    lines = {}
    for series in drawn:
        its_curves = [
            curve
            for curve, its_series in zip(curves, series_of_curves, strict=True)
            if series in its_series
        ]
        unshifted = _along_twist(fit, panel, series, its_curves)
        in_series = panel.series == series
        lines[series] = _shifted(
            unshifted, panel.x[in_series], shift[in_series], curve_number[in_series]
        )
    return FitOverlay(lines, shift)


def evenly_spaced(numbers: Index, most: int) -> list[int]:
    """Returns at most so many of the numbers, evenly spaced from the first to the last."""
    places = np.linspace(0, len(numbers) - 1, min(most, len(numbers))).round().astype(np.intp)
    return [int(number) for number in numbers[places]]


def _curve_shifts(fit: Estimate, panel: Panel) -> Array:
    """Returns how far the mixed model moves the curve at each point of a panel, in its unit.

    Past its fitted points a curve keeps the last shift. A curve of one point is not moved.
    """
    points = fit.problem.points.take(panel.which)
    used = panel.cut == 0
    shift = np.zeros(points.size)
    fitted_shift = fit.solution.curve_shifts[panel.which]
    if not fitted_shift[used].any():
        return shift
    if panel.unit != "nm":
        fitted_shift = fitted_shift / unit_length(points, fit.x)
    used_in_curve = np.bincount(points.curve, used)[points.curve]
    movable = np.flatnonzero(used_in_curve > 1)
    for places in group_members(points.curve[movable]):
        of_curve = movable[places]
        fitted = of_curve[used[of_curve]]
        fitted = fitted[np.argsort(panel.x[fitted])]
        shift[of_curve] = np.interp(panel.x[of_curve], panel.x[fitted], fitted_shift[fitted])
    return shift


def _shifted(lines: Lines, x: Array, shift: Array, curve: Index) -> Lines:
    """Returns a series' lines, moved by the mean shift of its curves.

    `x`, `shift` and `curve` are those of the series' points.
    """
    if not shift.any():
        return lines
    order = np.argsort(x)
    curves = [order[places] for places in group_members(curve[order])]
    mean = np.mean([np.interp(lines.x, x[points], shift[points]) for points in curves], axis=0)
    return lines._replace(fitted=lines.fitted + mean, beyond=lines.beyond + mean, shift=mean)


def _typical_point(fit: Estimate, which: Index) -> int:
    """Returns the place of one of these points whose molecule has the median length."""
    sample = which[:: 1 + len(which) // _SAMPLE]
    lengths = own_values(fit.problem.points.take(sample), fit.x)["L"]
    return int(sample[np.argsort(lengths, kind="stable")[len(sample) // 2]])


def _copies_at_sigma(fit: Estimate, place: int, sigma: Array) -> Points:
    """Returns copies of one point at other twists, with the turns that its file would give."""
    points = fit.problem.points.take(np.full(len(sigma), place))
    molecule = own_values(points, fit.x)
    turns = molecule["turn0"] + points.sense * sigma * turns_per_sigma(points.omega0, molecule["L"])
    relaxed = points.relaxed & (points.kind == CEFF)
    return points._replace(sigma=np.zeros(len(sigma)), turns=turns, relaxed=relaxed)


def _along_force(fit: Estimate, panel: Panel, in_series: Mask) -> Lines:
    """Returns the line of the model through one stretching curve."""
    measured = panel.x[in_series]
    force = np.geomspace(measured.min() / _FORCE_MARGIN, measured.max() * _FORCE_MARGIN, _STEPS)
    grid = fit.problem.points.take(np.full(_STEPS, _typical_point(fit, panel.which[in_series])))
    grid = grid._replace(force=force, compliance=np.zeros(_STEPS))
    model = evaluate(fit.problem, grid, fit.x, cuts=True, whole=fit.problem.settings.whole_curve)
    within_cuts = np.where(model.cut == 0, model.predicted, np.nan)
    return Lines(
        x=force,
        fitted=ordinate(panel.as_measured, fit, grid, within_cuts),
        beyond=np.full(_STEPS, np.nan),
        straight=[],
        melted=np.zeros(len(measured), dtype=bool),
    )


def _along_twist(fit: Estimate, panel: Panel, series: int, curves: list[MeasuredCurve]) -> Lines:
    """Returns the lines through the curves against twist at one force, before any shift."""
    which = panel.which[panel.series == series]
    typical = _typical_point(fit, which)
    measured_sigma = fit.model.sigma[which]
    margin = 0.01 * np.ptp(measured_sigma) + 1e-4  # so that the line reaches the outermost points
    sigma = np.linspace(measured_sigma.min() - margin, measured_sigma.max() + margin, _STEPS)
    grid = _copies_at_sigma(fit, typical, sigma)
    grid = grid._replace(force=np.full(_STEPS, panel.levels[series]))

    model = evaluate(fit.problem, grid, fit.x, cuts=True)
    inside = model.cut == 0
    beyond = np.full(_STEPS, np.nan)
    if fit.problem.settings.active_cuts.buckling and inside.any():
        beyond = _beyond_cuts(fit, grid, sigma, inside, measured_sigma.max(), curves)
    straight = []
    if panel.family == "extension" and len(curves) == 1:
        drawn_sigma = sigma[np.isfinite(beyond)]
        straight = list(_straight_flanks(fit, panel, curves[0], typical, drawn_sigma))
    return Lines(
        x=abscissa(panel.along, panel.as_measured, fit, grid),
        fitted=ordinate(panel.as_measured, fit, grid, np.where(inside, model.predicted, np.nan)),
        beyond=ordinate(panel.as_measured, fit, grid, beyond),
        straight=straight,
        melted=_melted_points(fit, which, curves),
    )


def _beyond_cuts(
    fit: Estimate,
    grid: Points,
    sigma: Array,
    inside: Mask,
    highest_sigma: float,
    curves: list[MeasuredCurve],
) -> Array:
    """Returns Marko's shoulder and flank along a grid, on the sides where the data buckle.

    It is NaN elsewhere. `inside` is where the grid is within the cuts, and `highest_sigma` is that
    of the data.
    """
    predicted, on_flank = where_valid(fit, grid, melting=False)
    data_reach_flank = (on_flank & (sigma > 0) & (sigma < highest_sigma)).any()
    flank_was_fitted = fit.flanks is not None and bool(data_reach_flank)
    buckles_over = _shows_plectoneme(curves, OVERWOUND) or flank_was_fitted
    buckles = np.where(sigma > 0, buckles_over, _shows_plectoneme(curves, UNDERWOUND))
    # One step of overlap joins this line to the fitted one.
    outside = np.convolve(~inside, [1, 1, 1], "same") > 0
    return np.where(outside & buckles, predicted, np.nan)


def _shows_plectoneme(curves: list[MeasuredCurve], sign: int) -> bool:
    """Whether any of the curves shows a plectoneme on this side, without melting."""
    for curve in curves:
        side = curve.side(sign)
        if side.phase == PLECTONEME and side.slope:
            overwound = curve.side(OVERWOUND).slope
            if not overwound or abs(side.slope.value) > _SYMMETRIC * abs(overwound.value):
                return True
        elif sign == OVERWOUND and curve.plateau(OVERWOUND):
            return True
    return False


def _straight_flanks(
    fit: Estimate, panel: Panel, curve: MeasuredCurve, typical: int, drawn_sigma: Array
) -> Iterator[Array]:
    """Yields each measured flank of a hat that has no line of the model, as [x or y, end].

    `drawn_sigma` is where the model's flanks are drawn, and `typical` is a point of the series.
    """
    for sign in (OVERWOUND, UNDERWOUND):
        line = curve.side(sign).line
        if not line:
            continue
        sigma, z = np.transpose(line)
        if (sign * drawn_sigma > sign * sigma[0]).any():
            continue
        ends = _copies_at_sigma(fit, typical, sigma)
        x = abscissa(panel.along, panel.as_measured, fit, ends)
        y = ordinate(panel.as_measured, fit, ends, z * unit_length(ends, fit.x))
        yield np.array([x, y])


def _melted_points(fit: Estimate, which: Index, curves: list[MeasuredCurve]) -> Mask:
    """Returns, for these points, whether each was cut and lies on a side that has melted."""
    melted_curves = [curve.points for curve in curves if curve.side(UNDERWOUND).phase == MELTED]
    if not melted_curves:
        return np.zeros(len(which), dtype=bool)
    of_melted_curve = np.isin(which, np.concatenate(melted_curves))
    was_cut = ~np.isin(fit.model.cut[which], (0, OUTLIER))
    return of_melted_curve & (fit.model.sigma[which] < _MELTED_FROM) & was_cut


def _unbroken(values: Array) -> list[Index]:
    """Returns the places of each run of two or more values without a gap."""
    places = np.flatnonzero(np.isfinite(values))
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    return [run for run in runs if len(run) > 1]


def line_columns(panel: Panel, drawn: FitOverlay) -> Iterator[Columns]:
    """Yields each unbroken line of a panel as a table, in the panel's own units."""
    along = "force_pN" if panel.along == "force" else panel.along
    across = "force_pN" if panel.across == "force" else panel.across
    for series, lines in drawn.lines.items():
        kinds = [
            ("fit", lines.x, lines.fitted, lines.shift),
            ("flank", lines.x, lines.beyond, lines.shift),
        ]
        kinds += [("straight", x, y, 0.0) for x, y in lines.straight]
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
    dtypes = {name: column.dtype for table in tables for name, column in table.items()}
    columns = {}
    # Labels come first, and the shift last.
    for name in sorted(dtypes, key=lambda name: (dtypes[name].kind == "f", name == "shift")):
        missing = np.array(None if dtypes[name].kind == "O" else np.nan)
        parts = [table.get(name, np.full(len(table["line"]), missing)) for table in tables]
        columns[name] = np.concatenate(parts)
    return columns
