"""The figure of one fit for a paper: a single panel, with no names and no notes."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from ..fitting.problem import BUCKLING, OUTLIER
from ..studies.result import Fit, details_of
from ..studies.views.details import Details
from ..studies.views.panels import Panel
from .canvas import empty_place, place_legend, plain_number
from .hat_figures import X_LABELS, Drawing, y_label_of

# As fractions of the axes: the sizes to try for an inset with its labels, what those labels take
# at its left and below it, and a colour bar without and with its labels.
_INSETS, _INSET_LABELS = ((0.54, 0.52), (0.5, 0.48), (0.44, 0.44)), (0.17, 0.15)
_BAR, _LABELLED_BAR = (0.03, 0.42), (0.23, 0.46)
_SMALLER = 0.85  # the type of an inset or a colour bar, beside that of the axes
_SHOULDER = 0.5  # how far the view goes past the fitted points, as a fraction of their range


def _plain_drawing(details: Details, panel: Panel) -> Drawing:
    """Returns a drawing with only filled and open points, and only the lines that were fitted."""
    overlay, lines = details.lines(panel), {}
    for series, line in overlay.lines.items():
        lines[series] = line._replace(straight=[], melted=np.zeros_like(line.melted))
        if details.estimate.flanks is None:
            lines[series] = lines[series]._replace(beyond=np.full_like(line.beyond, np.nan))
    no_glitches = replace(panel, cut=np.where(panel.cut == OUTLIER, BUCKLING, panel.cut))
    return Drawing(no_glitches, overlay._replace(lines=lines))


def _draw_panel(drawing: Drawing, result: Fit, axes: Axes, size: float, ticks: int) -> None:
    """Draws points of this size with their lines, on labelled axes with so many ticks at most."""
    before = len(axes.lines)
    drawing.draw(axes, size=size)
    for line in axes.lines[before:]:
        line.set_linewidth(0.35 * size)
    axes.set(xlabel=X_LABELS[drawing.panel.along], ylabel=y_label_of(drawing.panel, result))
    axes.yaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    if drawing.panel.along != "force":
        ticks = min(ticks, 6) if drawing.panel.along == "sigma" else ticks  # its labels are long
        axes.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(plain_number)


def _close_in(drawing: Drawing, axes: Axes) -> None:
    """Narrows the view of many hats to their crowns and shoulders, which would else be a blur."""
    twists, fitted = np.unique(drawing.panel.x), drawing.panel.x[drawing.used]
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
    return _SMALLER * float(axes.xaxis.label.get_fontsize())


def _draw_inset(drawing: Drawing, result: Fit, axes: Axes) -> list[Bbox]:
    """Draws a second panel inside the first if there is room, and returns the place it takes."""
    place = next(filter(None, (empty_place(axes, *size) for size in _INSETS)), None)
    if place is None:
        return []
    left, below = _INSET_LABELS
    inset = axes.inset_axes(
        (place.x0 + left, place.y0 + below, place.width - left, place.height - below)
    )
    _draw_panel(drawing, result, inset, size=2.2, ticks=3)
    inset.tick_params(labelsize=_small_type(axes), length=2, pad=1.5)
    for axis in (inset.xaxis, inset.yaxis):
        axis.label.set_fontsize(_small_type(axes))
        axis.labelpad = 1
    return [place]


def _draw_key(drawing: Drawing, axes: Axes, taken: list[Bbox]) -> None:
    """Names the forces, or the twists of stretching curves, in a legend or on a colour bar."""
    panel = drawing.panel
    if drawing.bar:
        place = empty_place(axes, *_LABELLED_BAR, taken)
        inside = place and (place.x0, place.y0 + 0.02, *_BAR)
        bar = axes.inset_axes(inside or (1.03, 0.2, 0.035, 0.78))
        drawing.colour_bar(bar, drawing.bar)
        bar.tick_params(labelsize=_small_type(axes), length=2, pad=1.5)
    elif panel.along != "force" or panel.levels.any():
        pairs = list(zip(panel.names, drawing.shades, strict=True))[::-1]
        place_legend(
            axes, [Line2D([], [], color=c, lw=1.5, label=name) for name, c in pairs], taken
        )


def draw_simple_fit(result: Fit, axes: Axes) -> None:
    """Draws the first kind of curve that was measured, and a second as an inset if there is room.

    Hats come before stretching curves, and extension before torque and C_eff.
    """
    details = details_of(result)
    main, *others = (_plain_drawing(details, panel) for panel in details.panels()[:2])
    count = int(main.shown.sum())
    _draw_panel(
        main, result, axes, size=3.4 if count < 100 else 2.6 if count < 400 else 2.2, ticks=7
    )
    if main.bar and main.panel.along != "force" and main.used.any():
        _close_in(main, axes)
    _draw_key(main, axes, _draw_inset(others[0], result, axes) if others else [])
