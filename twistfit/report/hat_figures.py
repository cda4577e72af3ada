"""The figures of a fit's curves: the full figure, the simple one, and sheets of many molecules."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.gridspec import SubplotSpec
from matplotlib.transforms import Bbox

from ..errors import Level, listed
from ..fitting.problem import BUCKLING, OUTLIER
from ..studies.result import Fit, details_of
from ..studies.views.details import Details
from ..studies.views.lines import FitOverlay, evenly_spaced
from ..studies.views.panels import Panel
from .canvas import (
    FORCE,
    ORANGE,
    SIGMA,
    TWO_COLUMNS,
    Y_LABELS,
    empty_place,
    label,
    place_legend,
    plain_number,
    round_ticks,
)
from .panel_drawing import MARKO_FLANK, PanelDrawing
from .verdict import parameter_text

_X_LABELS = {"turns": "turns", "sigma": SIGMA, "force": FORCE}

# The full figure. Heights are in inches.
_HATS_HEIGHT = 3.2
_CROWN_ROW_HEIGHT = 2.4
_SIDE_BY_SIDE_HEIGHT = 3.0
_PLAIN_HEIGHT = 4.2
_TITLE_HEIGHT = 0.4
_CROWNS_IN_ROW = 4
_MOST_CROWNS = 2 * _CROWNS_IN_ROW
_MOSTLY_FITTED = 0.8  # a share of the points; with more, a close-up would repeat the whole view
_MOST_NAMES_IN_TITLE = 6
_LONGEST_TITLE = 80  # characters

# The simple figure. Sizes are a width and a height, as fractions of the axes.
_INSET_SIZES = ((0.54, 0.52), (0.5, 0.48), (0.44, 0.44))  # with the labels; tried in this order
_INSET_LABELS = (0.17, 0.15)  # what the labels take at an inset's left, and below it
_COLOUR_BAR = (0.03, 0.42)
_COLOUR_BAR_WITH_LABELS = (0.23, 0.46)
_SMALL_TYPE = 0.85  # the type of an inset or a colour bar, beside that of the axes
_SHOULDER = 0.5  # how far the view goes past the fitted points, as a fraction of their range

# A sheet of thumbnails, which fits a printed page. Margins are in inches.
SHEET_COLUMNS = 4
SHEET_ROWS = 6
_LEFT_MARGIN, _BOTTOM_MARGIN = 0.4, 0.32
_SIDE_MARGINS, _TOP_AND_BOTTOM_MARGINS = 0.46, 0.64
_MOST_THUMBNAIL_POINTS = 2000


def _y_label(panel: Panel, result: Fit) -> str:
    """Returns the label of a panel's vertical axis."""
    if panel.family != "extension" or panel.unit != "nm":
        return Y_LABELS[panel.family]
    drifts = any(name.startswith("drift") and p.value for name, p in result.parameters.items())
    return "extension less drift (nm)" if drifts else "extension (nm)"


def _residual_label(panel: Panel) -> str:
    """Returns the label of the axis of a panel's residuals."""
    return f"residual ({panel.unit})"


def _crown_series(drawing: PanelDrawing) -> list[int]:
    """Returns the series whose crowns are drawn close up, spread over the forces."""
    panel = drawing.panel
    if panel.family != "extension" or panel.along == "force":
        return []
    if drawing.series_count == 1 and drawing.used.mean() > _MOSTLY_FITTED:
        return []
    fitted_points = np.bincount(panel.series[drawing.used], minlength=drawing.series_count)
    with_crown = [series for series in drawing.lines if fitted_points[series] > 1]
    return evenly_spaced(np.array(with_crown, dtype=np.intp), _MOST_CROWNS)


def _crown_grid(count: int) -> tuple[int, int]:
    """Returns the numbers of rows and of columns for so many crowns."""
    rows = 1 if count <= _CROWNS_IN_ROW else 2
    return rows, math.ceil(count / rows)


def _is_side_by_side(drawing: PanelDrawing) -> bool:
    """Whether this is torque against twist, of which only a part was fitted."""
    panel = drawing.panel
    is_partly_fitted = bool(0 < drawing.used.mean() < _MOSTLY_FITTED)
    return panel.family == "torque" and panel.along != "force" and is_partly_fitted


def _height(drawing: PanelDrawing) -> float:
    """Returns the height of a panel's part of the full figure, in inches."""
    if crowns := _crown_series(drawing):
        rows, _ = _crown_grid(len(crowns))
        return _HATS_HEIGHT + _CROWN_ROW_HEIGHT * rows
    return _SIDE_BY_SIDE_HEIGHT if _is_side_by_side(drawing) else _PLAIN_HEIGHT


def _axes_over_residuals(part: SubFigure, place: SubplotSpec) -> tuple[Axes, Axes]:
    """Returns new axes for curves, and lower ones beneath them for their residuals."""
    grid = place.subgridspec(2, 1, height_ratios=[2, 1], hspace=0.02)
    axes = part.add_subplot(grid[0])
    return axes, part.add_subplot(grid[1], sharex=axes)


def _mark_melting(drawing: PanelDrawing, axes: Axes) -> None:
    """Writes "melted" above the melted sides of hats, if there are any."""
    panel = drawing.panel
    if not drawing.melted.any() or panel.family != "extension":
        return
    x = float(np.median(panel.x[drawing.melted]))
    y = float(panel.y[drawing.melted].max())
    axes.annotate(
        "melted", (x, y), (0, 5), textcoords="offset points", ha="center", size=8, color="0.3"
    )
    low, high = axes.get_ylim()
    axes.set_ylim(low, max(high, y + 0.09 * (high - low)))


def _note_shift(drawing: PanelDrawing, axes: Axes, series: int) -> None:
    """Writes how far the mixed model moved a line, since the residuals no longer show it."""
    panel = drawing.panel
    shift = float(drawing.shift[drawing.used & (panel.series == series)].mean())
    decimals, unit = (1, " nm") if panel.unit == "nm" else (4, "")
    if round(shift, decimals):
        size = f"{shift:+.{decimals}f}{unit}"
        text = f"line moved\nby {size}".replace("-", "\N{MINUS SIGN}")
        axes.text(0.5, 0.03, text, transform=axes.transAxes, ha="center", size=6.5, color="0.3")


def _note_sampling(drawing: PanelDrawing, axes: Axes) -> None:
    """Writes how many of the points and lines were drawn, if not all were."""
    shown, total = int(drawing.shown.sum()), len(drawing.panel.x)
    counts = []
    if shown < total:
        counts.append(f"{shown:,} of {total:,} points")
    if len(drawing.lines) < drawing.series_count:
        counts.append(f"{len(drawing.lines):,} of {drawing.series_count:,} lines")
    if counts:
        axes.text(1, 0.01, f"{listed(counts)} drawn", transform=axes.transAxes, ha="right", size=7)


def _draw_hats_over_crowns(
    drawing: PanelDrawing, part: SubFigure, crowns: Sequence[int], y_label: str
) -> Axes:
    """Draws whole hats, and below them these series' crowns. Returns the axes of the hats."""
    panel = drawing.panel
    rows, columns = _crown_grid(len(crowns))
    heights = [_HATS_HEIGHT, _CROWN_ROW_HEIGHT * rows]
    upper, lower = part.subfigures(2, squeeze=False, height_ratios=heights)[:, 0]
    whole: Axes = upper.subplots()
    drawing.draw(whole)
    whole.set_xlabel(_X_LABELS[panel.along])
    grid = lower.add_gridspec(rows, columns)
    for number, series in enumerate(crowns):
        row, column = divmod(number, columns)
        axes, below = _axes_over_residuals(lower, grid[row, column])
        drawing.draw(axes, below, only_series=series, close_up=True)
        _note_shift(drawing, axes, series)
        axes.set_title(f"crown at {panel.names[series]}", size=8.5, pad=3)
        axes.yaxis.set_major_locator(round_ticks(4))
        below.xaxis.set_major_locator(round_ticks(3 if columns > 2 else 6))
        below.xaxis.set_major_formatter(plain_number)
        below.set_xlabel("σ" if panel.along == "sigma" else _X_LABELS[panel.along], labelpad=1)
        axes.tick_params(labelsize=7.5)
        below.tick_params(labelsize=7.5)
        if column == 0:
            axes.set_ylabel(y_label.replace(" less drift", ""), size=8)
            below.set_ylabel(_residual_label(panel), size=7.5)
    return whole


def _draw_side_by_side(drawing: PanelDrawing, part: SubFigure) -> Axes:
    """Draws whole curves, and beside them the fitted part. Returns the axes of the whole."""
    grid = part.add_gridspec(1, 2, width_ratios=[3, 2])
    whole: Axes = part.add_subplot(grid[0])
    close, below = _axes_over_residuals(part, grid[1])
    drawing.draw(whole)
    drawing.draw(close, below, close_up=True)
    whole.set_xlabel(_X_LABELS[drawing.panel.along])
    close.set_title("where it was fitted", size=8.5, pad=3)
    below.set_xlabel(_X_LABELS[drawing.panel.along])
    below.set_ylabel(_residual_label(drawing.panel), size=7.5)
    return whole


def _draw_full_panel(drawing: PanelDrawing, part: SubFigure, y_label: str) -> None:
    """Draws one panel of the full figure in the layout that suits it, with its legend."""
    if crowns := _crown_series(drawing):
        whole = _draw_hats_over_crowns(drawing, part, crowns, y_label)
    elif _is_side_by_side(drawing):
        whole = _draw_side_by_side(drawing, part)
    else:
        whole, below = _axes_over_residuals(part, part.add_gridspec()[0])
        drawing.draw(whole, below)
        below.set(xlabel=_X_LABELS[drawing.panel.along], ylabel=_residual_label(drawing.panel))
    whole.set_ylabel(y_label)
    _mark_melting(drawing, whole)
    drawing.draw_legend(whole)
    _note_sampling(drawing, whole)


def _title(result: Fit, parameters: Sequence[str]) -> str:
    """Returns the full figure's title: the molecules, these parameters' values, and any faults."""
    molecules = details_of(result).problem.molecules
    names = ", ".join(map(label, molecules)) if len(molecules) <= _MOST_NAMES_IN_TITLE else ""
    if not names or len(names) > _LONGEST_TITLE:
        names = f"{len(molecules)} molecules"
    values = ",  ".join(parameter_text(name, result.parameters[name]) for name in parameters)
    title = f"{names}\n{values}  (total errors; {result.model} model)"
    if faults := [notice.code for notice in result.warnings if notice.level is Level.FAULT]:
        title += f"\nDo not quote yet: {listed(dict.fromkeys(faults))}"
    return title


def draw_fit(result: Fit, figure: Figure) -> None:
    """Draws the full figure: each observable's whole curves, and close up the fitted part."""
    details = details_of(result)
    drawings = [PanelDrawing(panel, details.lines(panel)) for panel in details.panels()]
    heights = [_height(drawing) for drawing in drawings]
    figure.set_size_inches(TWO_COLUMNS, _TITLE_HEIGHT + sum(heights))
    parts = figure.subfigures(len(drawings), squeeze=False, height_ratios=heights)[:, 0]
    for drawing, part in zip(drawings, parts, strict=True):
        _draw_full_panel(drawing, part, _y_label(drawing.panel, result))
    parameters = ["A", "C"]
    if any(MARKO_FLANK in drawing.marks_drawn for drawing in drawings):
        parameters.append("P")
    figure.suptitle(_title(result, parameters), x=0.01, ha="left", size=9)


def _simple_drawing(details: Details, panel: Panel) -> PanelDrawing:
    """Returns a drawing with only filled and open points, and only the lines that were fitted."""
    overlay = details.lines(panel)
    lines = {}
    for series, line in overlay.lines.items():
        lines[series] = line._replace(straight=[], melted=np.zeros_like(line.melted))
        if details.estimate.flanks is None:
            lines[series] = lines[series]._replace(beyond=np.full_like(line.beyond, np.nan))
    # Under any other cut, a glitch is drawn as a mere open point.
    no_glitches = replace(panel, cut=np.where(panel.cut == OUTLIER, BUCKLING, panel.cut))
    return PanelDrawing(no_glitches, overlay._replace(lines=lines))


def _draw_simple_panel(
    drawing: PanelDrawing, result: Fit, axes: Axes, marker_size: float, ticks: int
) -> None:
    """Draws points and their lines on labelled axes, which have at most so many ticks."""
    panel = drawing.panel
    users_lines = len(axes.lines)
    drawing.draw(axes, marker_size=marker_size)
    for line in axes.lines[users_lines:]:
        line.set_linewidth(0.35 * marker_size)
    axes.set(xlabel=_X_LABELS[panel.along], ylabel=_y_label(panel, result))
    axes.yaxis.set_major_locator(round_ticks(ticks))
    if panel.along == "sigma":
        ticks = min(ticks, 6)  # its labels are long
    if panel.along != "force":
        axes.xaxis.set_major_locator(round_ticks(ticks))
        axes.xaxis.set_major_formatter(plain_number)


def _narrow_to_shoulders(drawing: PanelDrawing, axes: Axes) -> None:
    """Narrows the view of many hats to their crowns and shoulders, which would else be a blur."""
    twists = np.unique(drawing.panel.x)
    fitted = drawing.panel.x[drawing.used]
    reach = _SHOULDER * np.ptp(fitted)
    limits = list(axes.get_xlim())
    for end, wanted in enumerate((fitted.min() - reach, fitted.max() + reach)):
        # The edge goes in the widest gap nearby, so that it cuts no column of points in half.
        near = twists[np.abs(twists - wanted) < reach / 4]
        if len(near) > 1 and twists[0] < wanted < twists[-1]:
            gap = int(np.diff(near).argmax())
            limits[end] = float(near[gap : gap + 2].mean())
    heights = drawing.panel.y[drawing.used]
    axes.set_xlim(*limits)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], heights.min() - _SHOULDER * np.ptp(heights)))


def _small_type(axes: Axes) -> float:
    """Returns the font size for an inset or a colour bar in these axes, in points."""
    return _SMALL_TYPE * float(axes.xaxis.label.get_fontsize())


def _draw_inset(drawing: PanelDrawing, result: Fit, axes: Axes) -> list[Bbox]:
    """Draws a second panel inside the first if there is room, and returns any place it takes."""
    for width, height in _INSET_SIZES:
        place = empty_place(axes, width, height)
        if place is not None:
            break
    else:
        return []
    left, below = _INSET_LABELS
    inset = axes.inset_axes(
        (place.x0 + left, place.y0 + below, place.width - left, place.height - below)
    )
    _draw_simple_panel(drawing, result, inset, marker_size=2.2, ticks=3)
    inset.tick_params(labelsize=_small_type(axes), length=2, pad=1.5)
    for axis in (inset.xaxis, inset.yaxis):
        axis.label.set_fontsize(_small_type(axes))
        axis.labelpad = 1
    return [place]


def _draw_simple_key(drawing: PanelDrawing, axes: Axes, occupied: Sequence[Bbox]) -> None:
    """Names the forces, or the twists of stretching curves, in a legend or on a colour bar."""
    if drawing.colour_scale:
        place = empty_place(axes, *_COLOUR_BAR_WITH_LABELS, occupied)
        if place is None:
            bar_axes = axes.inset_axes((1.03, 0.2, 0.035, 0.78))  # at the right of the axes
        else:
            bar_axes = axes.inset_axes((place.x0, place.y0 + 0.02, *_COLOUR_BAR))
        drawing.draw_colour_bar(bar_axes, drawing.colour_scale)
        bar_axes.tick_params(labelsize=_small_type(axes), length=2, pad=1.5)
    elif keys := drawing.series_keys(width=1.5):
        place_legend(axes, keys, occupied)


def draw_simple_fit(result: Fit, axes: Axes) -> None:
    """Draws the one panel for a paper: the first kind of curve, and a second as an inset.

    Hats come before stretching curves, and extension before torque and C_eff. The panel has no
    names and no notes, and the inset is left out if there is no room for it.
    """
    details = details_of(result)
    main, *others = (_simple_drawing(details, panel) for panel in details.panels()[:2])
    point_count = main.shown.sum()
    if point_count < 100:
        marker_size = 3.4
    elif point_count < 400:
        marker_size = 2.6
    else:
        marker_size = 2.2
    _draw_simple_panel(main, result, axes, marker_size, ticks=7)
    if main.colour_scale and main.panel.along != "force" and main.used.any():
        _narrow_to_shoulders(main, axes)
    occupied = _draw_inset(others[0], result, axes) if others else []
    _draw_simple_key(main, axes, occupied)


class Thumbnail(NamedTuple):
    """One molecule's curves on a sheet, with the remark under its name and whether it looks bad."""

    name: str
    remark: str
    bad: bool
    panel: Panel
    overlay: FitOverlay


def sheets(thumbnails: Sequence[Thumbnail]) -> Iterator[Sequence[Thumbnail]]:
    """Yields thumbnails in groups that each fit on a printed page."""
    count = SHEET_COLUMNS * SHEET_ROWS
    return (thumbnails[first : first + count] for first in range(0, len(thumbnails), count))


def _draw_thumbnail(thumbnail: Thumbnail, axes: Axes, width: float, height: float) -> None:
    """Draws one molecule's curves and name, in a cell of this width and height in inches."""
    panel = thumbnail.panel
    PanelDrawing(panel, thumbnail.overlay, _MOST_THUMBNAIL_POINTS).draw(axes, marker_size=1.8)
    if panel.along != "force":
        axes.xaxis.set_major_formatter(plain_number)
        axes.xaxis.set_major_locator(round_ticks(3))
    axes.yaxis.set_major_locator(round_ticks(3))
    axes.tick_params(labelsize=6, length=2, pad=1)
    along = {"sigma": "σ", "force": "pN"}.get(panel.along, panel.along)
    write = partial(axes.text, transform=axes.transAxes)
    below = -0.2 / (height - _TOP_AND_BOTTOM_MARGINS)
    units = f"{panel.unit} against {along}"
    write(0.5, below, units, size=6, color="0.3", ha="center", va="center")
    left = -0.3 / (width - _SIDE_MARGINS)
    title = f"{label(thumbnail.name, int(14 * width))}\n{thumbnail.remark}"
    write(left, 1.03, title, size=7, color=ORANGE if thumbnail.bad else "black", va="bottom")


def draw_sheet(thumbnails: Sequence[Thumbnail], figure: Figure) -> None:
    """Draws a grid of thumbnails, which are larger if they are few.

    They are placed by hand, since a layout engine would take longer than the drawing.
    """
    columns = min(max(math.ceil(math.sqrt(len(thumbnails))), 2), SHEET_COLUMNS)
    rows = math.ceil(len(thumbnails) / columns)
    width = TWO_COLUMNS / columns
    height = 0.82 * width
    sheet_height = rows * height
    figure.set_layout_engine("none")
    figure.set_size_inches(TWO_COLUMNS, sheet_height)
    for number, thumbnail in enumerate(thumbnails):
        row, column = divmod(number, columns)
        place = (
            (column * width + _LEFT_MARGIN) / TWO_COLUMNS,
            ((rows - 1 - row) * height + _BOTTOM_MARGIN) / sheet_height,
            (width - _SIDE_MARGINS) / TWO_COLUMNS,
            (height - _TOP_AND_BOTTOM_MARGINS) / sheet_height,
        )
        _draw_thumbnail(thumbnail, figure.add_axes(place), width, height)
